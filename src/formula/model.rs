//! What is proved of one function on one simplex, and its arithmetic.
//!
//! In each lane the function is `value + linear part + higher Taylor terms + e`. The linear part is known exactly, by
//! its values at the corners; `rest` bounds the higher terms as in [`Approximation`], and `slack` bounds `e`, which
//! holds round-off and whatever is not analytic.

use smallvec::SmallVec;

use super::approximation::{Approximation, DECAY, LANES, Lanes, NO_DEGREE, RADII, beyond};
use super::interval::{Interval, ROUNDING};

/// A set of the corners of a simplex, one bit each.
pub(crate) type Corners = u8;

/// A Taylor series this many times wider than the range says less than the range does.
const USELESS: f64 = 4.0;
/// The share of such a range that may be put down to round-off.
const GREATEST_NOISE: f64 = 1e-12;
/// The order of a typical rule, by which a lane is judged.
const TYPICAL_ORDER: usize = 16;

/// What keeps a function from being analytic, and where a cut would help.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Seams {
    /// It may fail to be analytic, or even continuous, inside the open simplex.
    pub is_broken: bool,
    pub may_jump: bool,
    /// It may evaluate to zero where it is not, so no switch on it is decided by that.
    pub underflows: bool,
    /// Its place among the cuts of the expansion.
    pub cut: Option<u32>,
    /// The register of an affine part that changes sign; its zero is a likely place for a pole or a peak.
    pub crossing: Option<u32>,
    /// The corners at which a pole is suspected.
    pub poles: Corners,
}

impl Seams {
    #[inline]
    pub fn and(self, other: Self) -> Self {
        Self {
            is_broken: self.is_broken || other.is_broken,
            may_jump: self.may_jump || other.may_jump,
            underflows: self.underflows || other.underflows,
            cut: self.cut.or(other.cut),
            crossing: self.crossing.or(other.crossing),
            poles: self.poles | other.poles,
        }
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Model {
    /// It holds almost everywhere.
    pub range: Interval,
    /// `value` plus the linear part. A simplex with fewer corners repeats its last.
    pub corners: [f64; 4],
    pub(super) value: f64,
    /// The round-off in each corner: a bound if the function is affine, and otherwise a guide.
    pub(super) noise: [f64; 4],
    pub(super) rest: Lanes,
    pub(super) slack: Lanes,
    pub(super) degree: u32,
    /// It has no zero in the open simplex.
    pub(super) avoids_zero: bool,
    /// The corners at which it vanishes by its form.
    pub(super) zeros: Corners,
    pub(super) seams: Seams,
}

#[inline]
pub(super) fn largest(values: [f64; 4]) -> f64 {
    values[0].max(values[1]).max(values[2].max(values[3]))
}

#[inline]
pub(super) fn span(values: [f64; 4]) -> Interval {
    Interval::new(values[0], values[1]).hull(Interval::new(values[2], values[3]))
}

#[inline]
pub(super) fn corners_where(test: impl Fn(usize) -> bool) -> Corners {
    (0..4).map(|corner| u8::from(test(corner)) << corner).sum()
}

/// An end that passes zero only by the round-off of its own terms stops there, as that of `1 − x²` does at `x = 1`.
#[inline]
fn sum_of(a: Interval, b: Interval) -> Interval {
    let Interval { low, high } = a + b;
    let is_noise =
        |end: f64, term: f64, other: f64| end.abs() <= (16.0 * ROUNDING * term.abs()).min(1e-6 * other.abs());
    if low < 0.0 && low.is_finite() && is_noise(low, a.low, high) {
        Interval { low: 0.0, high }
    } else if high > 0.0 && high.is_finite() && is_noise(high, a.high, low) {
        Interval { low, high: 0.0 }
    } else {
        Interval { low, high }
    }
}

impl Model {
    /// Constants are taken as floating point makes them, as they are when a formula is evaluated.
    #[inline]
    pub(super) fn constant(value: f64) -> Self {
        if !value.is_finite() {
            let seams = Seams { is_broken: true, may_jump: true, ..Seams::default() };
            return Self::rough(Interval::point(value).hull(Interval::point(value.clamp(f64::MIN, f64::MAX))), seams);
        }
        Self {
            range: Interval::point(value),
            corners: [value; 4],
            value,
            avoids_zero: value != 0.0,
            zeros: if value == 0.0 { 0b1111 } else { 0 },
            ..Self::default()
        }
    }

    /// A corner that is zero within its noise counts as zero, so that a switch along a face is decided on both sides.
    #[inline]
    pub(super) fn affine(value: f64, corners: [f64; 4], noise: [f64; 4]) -> Self {
        let zeros = corners_where(|corner| corners[corner].abs() <= noise[corner]);
        let blur = largest(noise);
        let is_snapped = |corner: usize| zeros != 0b1111 && zeros & (1 << corner) != 0;
        let end = |sign: f64| std::array::from_fn(|i| if is_snapped(i) { 0.0 } else { corners[i] + sign * noise[i] });
        let range = span(end(-1.0)).hull(span(end(1.0))).outward();
        if !range.is_bounded() {
            return Self::constant(f64::NAN);
        }
        Self {
            range,
            corners: std::array::from_fn(|corner| if is_snapped(corner) { 0.0 } else { corners[corner] }),
            value,
            noise,
            rest: [0.0; LANES],
            slack: [2.0 * blur; LANES],
            degree: 1,
            avoids_zero: zeros != 0b1111 && (range.low >= 0.0 || range.high <= 0.0),
            zeros,
            seams: Seams::default(),
        }
    }

    /// A function of which only the range is known.
    pub(super) fn rough(range: Interval, seams: Seams) -> Self {
        let value = if range.is_bounded() { range.middle() } else { 0.0 };
        let radius = if range.is_bounded() { range.width() / 2.0 + ROUNDING * value.abs() } else { f64::INFINITY };
        Self {
            range,
            corners: [value; 4],
            value,
            noise: [ROUNDING * value.abs(); 4],
            rest: [0.0; LANES],
            slack: [radius; LANES],
            degree: NO_DEGREE,
            avoids_zero: range.least() > 0.0,
            zeros: 0,
            seams,
        }
    }

    #[inline]
    pub fn as_constant(&self) -> Option<f64> {
        (self.degree == 0).then_some(self.value)
    }

    pub fn is_broken(&self) -> bool {
        self.seams.is_broken
    }

    pub fn may_jump(&self) -> bool {
        self.seams.may_jump
    }

    pub fn may_underflow(&self) -> bool {
        self.seams.underflows
    }

    /// A bound on the linear part.
    #[inline]
    pub(super) fn deviation(&self) -> f64 {
        largest(self.corners.map(|corner| (corner - self.value).abs()))
    }

    /// A bound on the distance from the affine function with the values `corners`.
    #[inline]
    pub fn bend(&self) -> f64 {
        if self.degree <= 1 { self.slack[0] } else { beyond(2, &self.rest, &self.slack) }
    }

    /// Whether it is a curved polynomial that bends by less than its round-off, as any does on a small enough simplex.
    #[inline]
    pub(super) fn is_straight(&self) -> bool {
        self.degree > 1 && self.bend() <= 8.0 * self.greatest_noise()
    }

    /// The same as an affine function. Its zero is then a plane, at which a cut can make a pole a corner.
    pub(super) fn straightened(&self) -> Self {
        let noise = self.bend().max(self.greatest_noise());
        // Where a face is tangent to an axis, the other coordinate varies by round-off alone.
        if self.deviation() <= 2.0 * noise {
            Self::constant(self.value)
        } else {
            Self::affine(self.value, self.corners, [noise; 4])
        }
    }

    /// In each lane, a bound on all Taylor terms but the constant.
    #[inline]
    pub(super) fn majorant(&self) -> Lanes {
        let deviation = self.deviation();
        std::array::from_fn(|lane| RADII[lane] * deviation + self.rest[lane])
    }

    #[inline]
    pub(super) fn greatest_noise(&self) -> f64 {
        largest(self.noise)
    }

    pub fn approximation(&self) -> Approximation {
        let noise = self.greatest_noise();
        Approximation {
            degree: self.degree,
            radius: self.range.width() / 2.0,
            rest: self.rest,
            slack: self.slack,
            noise: if noise.is_finite() { noise } else { 0.0 },
        }
    }

    /// Finishes an operation: adds its round-off, and lets the range and the series sharpen each other.
    #[inline]
    pub(super) fn settled(mut self) -> Self {
        let deviation = self.deviation();
        let rounding = 2.0 * ROUNDING * (self.value.abs() + deviation);
        self.noise = [self.noise[0] + rounding; 4];
        for lane in 0..LANES {
            self.rest[lane] *= 1.0 + 8.0 * ROUNDING;
            self.slack[lane] = self.slack[lane] * (1.0 + 8.0 * ROUNDING) + rounding;
        }
        let bend = beyond(2, &self.rest, &self.slack);
        self.range = self.range.meet(span(self.corners) + Interval::new(-bend, bend));
        self.avoids_zero |= self.range.least() > 0.0;
        let is_useful = bend.is_finite() && bend <= USELESS * (self.range.width() + 2.0 * self.noise[0]);
        if !is_useful {
            let Self { degree, avoids_zero, zeros, .. } = self;
            // The noise has blown up with the series, and would excuse any error.
            let noise = [self.noise[0].min(GREATEST_NOISE * self.range.greatest()); 4];
            return Self { degree, avoids_zero, zeros, noise, ..Self::rough(self.range, self.seams) };
        }
        for (lane, decay) in DECAY[TYPICAL_ORDER].iter().enumerate() {
            // Where the series has blown up, the affine part alone does better, and spoils no sum that it enters.
            let is_better = self.rest[lane] * decay + self.slack[lane] <= deviation + bend;
            if !is_better {
                (self.rest[lane], self.slack[lane]) = (0.0, bend);
            }
        }
        self
    }

    #[inline]
    pub(super) fn negated(&self) -> Self {
        Self { range: -self.range, corners: self.corners.map(|corner| -corner), value: -self.value, ..*self }
    }

    #[inline]
    pub(super) fn plus(&self, other: &Self) -> Self {
        let corners: [f64; 4] = std::array::from_fn(|corner| self.corners[corner] + other.corners[corner]);
        let value = self.value + other.value;
        match (self.as_constant(), other.as_constant()) {
            (Some(_), Some(_)) => return Self::constant(value),
            (Some(0.0), _) => return *other,
            (_, Some(0.0)) => return *self,
            _ if self.degree.max(other.degree) == 1 => {
                // A constant is itself the rounding of what was meant.
                let terms = |i: usize| ROUNDING * (self.corners[i].abs() + other.corners[i].abs());
                return Self::affine(
                    value,
                    corners,
                    std::array::from_fn(|i| self.noise[i] + other.noise[i] + terms(i)),
                );
            }
            _ => {}
        }
        let have_one_sign = self.range.low.min(other.range.low) >= 0.0 || self.range.high.max(other.range.high) <= 0.0;
        Self {
            range: sum_of(self.range, other.range),
            corners,
            value,
            noise: [self.greatest_noise() + other.greatest_noise(); 4],
            rest: std::array::from_fn(|lane| self.rest[lane] + other.rest[lane]),
            slack: std::array::from_fn(|lane| self.slack[lane] + other.slack[lane]),
            degree: self.degree.max(other.degree),
            avoids_zero: have_one_sign && (self.avoids_zero || other.avoids_zero),
            zeros: self.zeros & other.zeros,
            seams: self.seams.and(other.seams),
        }
        .settled()
    }

    /// The image under `scale`, which multiplies or divides by a constant other than zero.
    #[inline]
    pub(super) fn scaled(&self, scale: impl Fn(f64) -> f64) -> Self {
        let value = scale(self.value);
        let corners = self.corners.map(&scale);
        let noise = std::array::from_fn(|i| scale(self.noise[i]).abs() + ROUNDING * corners[i].abs());
        match self.degree {
            0 => Self::constant(value),
            1 => {
                let scaled = Self::affine(value, corners, noise);
                Self { seams: Seams { crossing: self.seams.crossing, ..scaled.seams }, ..scaled }
            }
            _ => Self {
                range: Interval::new(scale(self.range.low), scale(self.range.high)).outward(),
                corners,
                value,
                noise,
                rest: self.rest.map(|rest| scale(rest).abs()),
                slack: self.slack.map(|slack| scale(slack).abs()),
                ..*self
            }
            .settled(),
        }
    }

    #[inline]
    pub(super) fn times(&self, other: &Self) -> Self {
        match (self.as_constant(), other.as_constant()) {
            (Some(0.0), _) | (_, Some(0.0)) => return Self::constant(0.0),
            (Some(factor), _) => return other.scaled(|value| factor * value),
            (_, Some(factor)) => return self.scaled(|value| factor * value),
            _ => {}
        }
        let a = self.value;
        let b = other.value;
        let own = self.majorant();
        let others = other.majorant();
        let rest = |lane: usize| a.abs() * other.rest[lane] + b.abs() * self.rest[lane] + own[lane] * others[lane];
        // With capitals for the analytic parts, ab − AB = (a − A) b + A (b − B).
        let slack = |lane: usize| {
            self.slack[lane] * other.range.greatest() + (self.range.greatest() + self.slack[lane]) * other.slack[lane]
        };
        Self {
            range: self.range * other.range,
            corners: std::array::from_fn(|i| a * b + a * (other.corners[i] - b) + b * (self.corners[i] - a)),
            value: a * b,
            noise: [self.greatest_noise() * other.range.greatest() + self.range.greatest() * other.greatest_noise(); 4],
            rest: std::array::from_fn(rest),
            slack: std::array::from_fn(slack),
            degree: self.degree.saturating_add(other.degree),
            avoids_zero: self.avoids_zero && other.avoids_zero,
            zeros: self.zeros | other.zeros,
            seams: self.seams.and(other.seams),
        }
        .settled()
    }
}

/// A polynomial about the centre of a simplex.
#[derive(Debug, Clone, Default)]
pub(crate) struct Polynomial {
    pub value: f64,
    /// The value plus the linear part.
    pub corners: [f64; 4],
    /// Bounds on the homogeneous parts of degree two, three and so on.
    pub higher: SmallVec<[f64; 8]>,
}

impl Polynomial {
    pub fn range(&self) -> Interval {
        self.model_within(0.0).range
    }

    /// Of a function that is within `error` of it.
    pub(super) fn model_within(&self, error: f64) -> Model {
        let rest = |radius: f64| self.higher.iter().rev().fold(0.0, |sum, part| radius * sum + part) * radius * radius;
        Model {
            range: Interval::WHOLE,
            corners: self.corners,
            value: self.value,
            noise: [error; 4],
            rest: RADII.map(rest),
            slack: [error; LANES],
            // Degree 1 is kept for what has a bound on the noise of each corner.
            degree: self.higher.len().max(1) as u32 + 1,
            ..Model::default()
        }
        .settled()
    }
}
