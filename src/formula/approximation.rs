//! How close polynomials of each degree come to a function on a simplex.
//!
//! If the Taylor terms of order two and more sum in absolute value to at most `rest` on the simplex enlarged by `ρ`
//! about its centre, then those beyond order `n` sum to at most `rest / ρⁿ⁺¹` on the simplex itself. Several `ρ` are
//! carried side by side, as the best one depends on `n`.

pub(super) const LANES: usize = 8;
pub(super) type Lanes = [f64; LANES];
/// Close together at first, for a pole nearby; then far apart, for small cells.
pub(super) const RADII: Lanes = [1.0, 1.5, 2.25, 3.5, 6.0, 12.0, 32.0, 128.0];
/// Stands for the degree of what is no polynomial.
pub(super) const NO_DEGREE: u32 = u32::MAX;

/// `DECAY[n][lane] = ρ⁻ⁿ`
pub(super) static DECAY: [Lanes; 82] = {
    let mut table = [[1.0; LANES]; 82];
    let mut entry = LANES;
    while entry < table.len() * LANES {
        let order = entry / LANES;
        let lane = entry % LANES;
        table[order][lane] = (table[order - 1][lane] / RADII[lane]).next_up();
        entry += 1;
    }
    table
};

/// A bound on the terms from this `order` on.
#[inline]
pub(super) fn beyond(order: usize, rest: &Lanes, slack: &Lanes) -> f64 {
    let decay = &DECAY[order.min(DECAY.len() - 1)];
    (0..LANES).map(|lane| rest[lane] * decay[lane] + slack[lane]).fold(f64::INFINITY, f64::min)
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Approximation {
    pub(super) degree: u32,
    /// The distance from the best constant.
    pub(super) radius: f64,
    pub(super) rest: Lanes,
    /// The distance from the function whose Taylor terms `rest` bounds.
    pub(super) slack: Lanes,
    /// About how much of the error is round-off, which no subdivision removes.
    pub noise: f64,
}

impl Approximation {
    /// Of a function of which nothing is known but its distance from a constant.
    pub fn within(radius: f64) -> Self {
        Self { degree: NO_DEGREE, radius, rest: [0.0; LANES], slack: [radius; LANES], noise: 0.0 }
    }

    /// Some polynomial of this degree is at most so far from the function.
    #[inline]
    pub fn error(&self, degree: usize) -> f64 {
        match degree {
            _ if degree >= self.degree as usize => 0.0,
            0 => self.radius,
            _ => beyond(degree + 1, &self.rest, &self.slack).min(self.radius),
        }
    }

    /// The part of [`Self::error`] that is worth reducing.
    #[inline]
    pub fn excess(&self, degree: usize) -> f64 {
        (self.error(degree) - 4.0 * self.noise).max(0.0)
    }

    /// The part that no degree reduces.
    pub fn hidden(&self) -> f64 {
        self.excess(DECAY.len())
    }

    fn combined(self, other: Self, combine: impl Fn(f64, f64) -> f64) -> Self {
        Self {
            degree: self.degree.max(other.degree),
            radius: combine(self.radius, other.radius),
            rest: std::array::from_fn(|lane| combine(self.rest[lane], other.rest[lane])),
            slack: std::array::from_fn(|lane| combine(self.slack[lane], other.slack[lane])),
            noise: combine(self.noise, other.noise),
        }
    }

    /// With the knowledge that the function is within `radius` of a constant.
    pub fn capped(self, radius: f64) -> Self {
        Self { radius: self.radius.min(radius), ..self }
    }

    /// Bounds the sum of the two errors.
    pub fn plus(self, other: Self) -> Self {
        self.combined(other, |a, b| a + b)
    }

    /// Bounds the greater of the two errors.
    pub fn max(self, other: Self) -> Self {
        self.combined(other, f64::max)
    }

    /// Of the function times a positive `factor`.
    pub fn scaled(self, factor: f64) -> Self {
        self.combined(self, |size, _| factor * size)
    }
}
