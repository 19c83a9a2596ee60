//! The elementary functions of a [`Model`], through bounds on the tails of their Taylor series.

use std::f64::consts::{FRAC_PI_2, TAU};

use super::approximation::{NO_DEGREE, RADII};
use super::interval::{Interval, ROUNDING};
use super::model::{Model, largest};
use super::operations::{Binary, Unary};

/// A function `g` about a point `v`.
#[derive(Clone, Copy)]
pub(super) struct Series {
    value: f64,
    slope: f64,
    tail: Tail,
}

/// The form of a bound on `Σ_{j≥2} |g⁽ʲ⁾(v)| rʲ / j!`.
#[derive(Clone, Copy)]
enum Tail {
    Exponential {
        at: f64,
    },
    /// The derivatives are `g` and `g'` in turn, but for their signs.
    Wave,
    WholePower {
        base: f64,
        exponent: i32,
    },
    /// With `x = r / distance`, the term of order two is at most `second · x²`, and each further one at most
    /// `ratio · x` times the one before.
    Pole {
        second: f64,
        distance: f64,
        ratio: f64,
    },
}

/// Up to here geometric series stand in for `exp`, which is dear.
const SHORT: f64 = 2.0;

impl Series {
    pub fn of(operation: Unary, at: f64) -> Self {
        let value = operation.apply(at);
        let pole = |second: f64, distance: f64| Tail::Pole { second, distance, ratio: 1.0 };
        let (slope, tail) = match operation {
            Unary::Exp => (value, Tail::Exponential { at }),
            Unary::Sin => (at.cos(), Tail::Wave),
            Unary::Cos => (-at.sin(), Tail::Wave),
            Unary::Sinh => (at.cosh(), Tail::Wave),
            Unary::Cosh => (at.sinh(), Tail::Wave),
            Unary::Power(2) => (2.0 * at, Tail::WholePower { base: at.abs(), exponent: 2 }),
            Unary::Power(-1) => (-value * value, pole(value.abs(), at.abs())),
            Unary::Power(exponent) => return Self::of_power(at, exponent.into()),
            Unary::Sqrt => (0.5 / value, pole(value / 8.0, at)),
            Unary::Log => (at.recip(), pole(0.5, at)),
            // The poles are ±i, and the coefficients Im (v − i)⁻ʲ / j.
            Unary::Atan => ((1.0 + at * at).recip(), pole(at.hypot(1.0).recip().min(0.5), at.hypot(1.0))),
            // Both are sums of simple poles, whose inverse squared distances add up to sec² v and to tanh v / v.
            Unary::Tan => {
                let slope = 1.0 + value * value;
                let distance = at.cos().abs().asin();
                (slope, pole(slope * distance, distance))
            }
            Unary::Tanh => {
                let distance = at.hypot(FRAC_PI_2);
                (at.cosh().powi(-2), pole(at.abs().recip().min(1.0) * distance, distance))
            }
            Unary::Asin | Unary::Acos => {
                let steepness = ((1.0 - at) * (1.0 + at)).sqrt().recip();
                let distance = 1.0 - at.abs();
                (
                    if operation == Unary::Asin { steepness } else { -steepness },
                    pole(steepness * distance / 2.0, distance),
                )
            }
            _ => (f64::NAN, pole(f64::NAN, 0.0)),
        };
        Self { value, slope, tail }
    }

    pub fn of_power(at: f64, exponent: f64) -> Self {
        let value = at.powf(exponent);
        if exponent >= 2.0 && exponent.fract() == 0.0 && exponent < f64::from(i32::MAX) {
            let tail = Tail::WholePower { base: at.abs(), exponent: exponent as i32 };
            return Self { value, slope: exponent * at.powf(exponent - 1.0), tail };
        }
        let tail = Tail::Pole {
            second: (value * exponent * (exponent - 1.0)).abs() / 2.0,
            distance: at.abs(),
            ratio: ((exponent - 2.0).abs() / 3.0).max(1.0),
        };
        Self { value, slope: exponent * value / at, tail }
    }

    #[inline(always)]
    fn tail(&self, r: f64) -> f64 {
        let value = self.value.abs();
        let slope = self.slope.abs();
        match self.tail {
            Tail::Exponential { .. } if r < SHORT => value * r * r / (2.0 - 2.0 * r / 3.0),
            Tail::Exponential { at } => (at + r + ROUNDING * (at.abs() + r)).exp(),
            Tail::Wave if r < SHORT => r * r * (value + slope * r / 3.0) / (2.0 - r * r / 6.0),
            Tail::Wave => (value + slope) * r.exp() / 2.0,
            Tail::WholePower { exponent: 2, .. } => r * r,
            Tail::WholePower { base, exponent } => {
                let size = f64::from(exponent);
                size * (size - 1.0) / 2.0 * r * r * ((base + r) * (1.0 + ROUNDING)).powi(exponent - 2)
            }
            Tail::Pole { second, distance, ratio } => geometric(second, r / distance, ratio),
        }
    }

    /// A bound on `|g'|` within `reach` of the point. The tail is convex, so its slope is below that of a chord.
    #[inline]
    fn steepness(&self, reach: f64) -> f64 {
        // A short chord stays clear of a pole that is just out of reach.
        let step = reach / 8.0;
        self.slope.abs() + if reach > 0.0 { self.tail(reach + step) / step } else { 0.0 }
    }
}

/// `second · x² (1 + ratio · x + (ratio · x)² + …)`, unless that is near to diverging.
#[inline(always)]
fn geometric(second: f64, x: f64, ratio: f64) -> f64 {
    if (0.0..0.999).contains(&(ratio * x)) { second * x * x / (0.9999 - ratio * x) } else { f64::INFINITY }
}

impl Model {
    /// `g` of this function, whose `range` is known. The caller adds what it knows of zeros and seams.
    #[inline]
    pub(super) fn composed(&self, series: Series, range: Interval, degree: u32) -> Self {
        let majorant = self.majorant();
        let slope = series.slope;
        let reach = self.deviation() + self.bend();
        let mut steepness = 0.0;
        let slack = std::array::from_fn(|lane| {
            if lane == 0 || self.slack[lane] != self.slack[lane - 1] {
                steepness = series.steepness(reach + self.slack[lane]);
            }
            steepness * self.slack[lane]
        });
        Self {
            range,
            corners: self.corners.map(|corner| series.value + slope * (corner - self.value)),
            value: series.value,
            noise: [(slope.abs() + series.tail(reach).min(range.width()) / reach) * self.greatest_noise(); 4],
            rest: std::array::from_fn(|lane| slope.abs() * self.rest[lane] + series.tail(majorant[lane])),
            slack,
            degree,
            avoids_zero: false,
            zeros: 0,
            seams: self.seams,
        }
        .settled()
    }

    /// `hypot(self, x)` or `atan2(self, x)`: the modulus or the argument of `z = x + i·self`, whose series converge
    /// while `z` moves by less than its modulus. An angle's `range` must lie in one half plane.
    pub(super) fn polar(&self, x: &Self, operation: Binary, range: Interval) -> Self {
        let y = self;
        let modulus = Binary::Hypot.apply(self.value, x.value);
        let is_angle = operation == Binary::Atan2;
        let (value, by_y, by_x, size) = if is_angle {
            let angle = operation.apply(y.value, x.value);
            let turns = ((range.middle() - angle) / TAU).round();
            (angle + TAU * turns, x.value / modulus / modulus, -y.value / modulus / modulus, 1.0)
        } else {
            (modulus, y.value / modulus, x.value / modulus, modulus)
        };
        let steps: [[f64; 2]; 4] = std::array::from_fn(|i| [y.corners[i] - y.value, x.corners[i] - x.value]);
        let deviation = largest(steps.map(|[up, across]| Binary::Hypot.apply(up, across)));
        let rest = |lane: usize| {
            let moved = RADII[lane] * deviation + y.rest[lane] + x.rest[lane];
            by_y.abs() * y.rest[lane] + by_x.abs() * x.rest[lane] + geometric(size / 2.0, moved / modulus, 1.0)
        };
        let clearance = modulus - deviation - y.bend() - x.bend();
        let slack = |lane: usize| {
            let slack = y.slack[lane] + x.slack[lane];
            if is_angle { slack / (clearance - slack).max(0.0) } else { slack }
        };
        Self {
            range,
            corners: steps.map(|[up, across]| value + by_y * up + by_x * across),
            value,
            noise: [size / modulus * (y.greatest_noise() + x.greatest_noise()); 4],
            rest: std::array::from_fn(rest),
            slack: std::array::from_fn(slack),
            degree: NO_DEGREE,
            avoids_zero: false,
            zeros: 0,
            seams: y.seams.and(x.seams),
        }
        .settled()
    }
}
