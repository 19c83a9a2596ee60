//! Interval arithmetic that rounds outward. A function is enclosed where it is defined.

use std::f64::consts::{FRAC_PI_2, PI, TAU};
use std::ops::{Add, Mul, Neg, Sub};

use super::operations::{Binary, Unary};

/// A bound on the relative error of one operation or library function, of which the worst lose two last places.
pub(super) const ROUNDING: f64 = 4.0 * f64::EPSILON;
/// Stands above whatever underflows.
const TINY: f64 = 1e-300;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Interval {
    pub low: f64,
    pub high: f64,
}

impl Interval {
    pub const WHOLE: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY };
    pub const ZERO: Self = Self { low: 0.0, high: 0.0 };

    /// Between two numbers in either order.
    #[inline]
    pub fn new(a: f64, b: f64) -> Self {
        match (a <= b, b <= a) {
            (true, _) => Self { low: a, high: b },
            (_, true) => Self { low: b, high: a },
            _ => Self::WHOLE,
        }
    }

    #[inline]
    pub fn point(value: f64) -> Self {
        Self::new(value, value)
    }

    /// Moves each end outward by its rounding error. Zero stays zero, so signs survive.
    #[inline]
    pub fn outward(self) -> Self {
        Self {
            low: self.low * (1.0 - ROUNDING.copysign(self.low)),
            high: self.high * (1.0 + ROUNDING.copysign(self.high)),
        }
    }

    #[inline]
    pub fn hull(self, other: Self) -> Self {
        Self { low: self.low.min(other.low), high: self.high.max(other.high) }
    }

    /// The common part of two enclosures of one thing.
    #[inline]
    pub fn meet(self, other: Self) -> Self {
        Self::new(self.low.max(other.low), self.high.min(other.high))
    }

    #[inline]
    pub fn is_bounded(self) -> bool {
        self.low.is_finite() && self.high.is_finite()
    }

    #[inline]
    pub fn width(self) -> f64 {
        if self.is_bounded() { self.high - self.low } else { f64::INFINITY }
    }

    #[inline]
    pub fn middle(self) -> f64 {
        self.low / 2.0 + self.high / 2.0
    }

    /// The least absolute value.
    #[inline]
    pub fn least(self) -> f64 {
        self.low.max(-self.high).max(0.0)
    }

    /// The greatest absolute value.
    #[inline]
    pub fn greatest(self) -> f64 {
        self.high.max(-self.low)
    }

    #[inline]
    fn abs(self) -> Self {
        Self { low: self.least(), high: self.greatest() }
    }

    /// The image under a monotone function.
    #[inline]
    fn map(self, function: impl Fn(f64) -> f64) -> Self {
        Self::new(function(self.low), function(self.high)).outward()
    }

    /// Without what lies outside a function's domain. Adding zero turns -0 into +0.
    fn clamped(self, low: f64, high: f64) -> Self {
        Self { low: self.low.clamp(low, high) + 0.0, high: self.high.clamp(low, high) + 0.0 }
    }

    pub(super) fn reciprocal(self) -> Self {
        if self.low >= 0.0 && self.high > 0.0 {
            self.abs().clamped(0.0, f64::INFINITY).map(f64::recip)
        } else if self.high <= 0.0 && self.low < 0.0 {
            -(-self).reciprocal()
        } else {
            Self::WHOLE
        }
    }

    /// Whether it may hold `phase` plus a multiple of `period`.
    fn reaches(self, phase: f64, period: f64) -> bool {
        let turns = (self - Self::point(phase).outward()) * Self::point(period.recip()).outward();
        turns.high.floor() >= turns.low.ceil()
    }

    fn wave(self, operation: Unary, crest: f64) -> Self {
        if self.width() >= TAU {
            return Self::new(-1.0, 1.0);
        }
        let ends = self.map(|value| operation.apply(value)).clamped(-1.0, 1.0);
        Self {
            low: if self.reaches(crest + PI, TAU) { -1.0 } else { ends.low },
            high: if self.reaches(crest, TAU) { 1.0 } else { ends.high },
        }
    }

    fn whole_power(self, exponent: i32) -> Self {
        let base = if exponent % 2 == 0 { self.abs() } else { self };
        let power = match exponent.unsigned_abs() {
            1 => base,
            2 if base.greatest() == 1.0 => base.map(|value| value * value).clamped(0.0, 1.0),
            2 => base.map(|value| value * value),
            size => base.map(|value| value.powf(f64::from(size))),
        };
        if exponent < 0 { power.reciprocal() } else { power }
    }

    pub(super) fn unary(self, operation: Unary) -> Self {
        let apply = |value: f64| operation.apply(value);
        match operation {
            Unary::Negate => -self,
            Unary::Power(exponent) => self.whole_power(exponent),
            Unary::Sin => self.wave(operation, FRAC_PI_2),
            Unary::Cos => self.wave(operation, 0.0),
            Unary::Tan if self.reaches(FRAC_PI_2, PI) => Self::WHOLE,
            Unary::Tan | Unary::Atan | Unary::Sinh => self.map(apply),
            Unary::Tanh => self.map(apply).clamped(-1.0, 1.0),
            Unary::Asin | Unary::Acos => self.clamped(-1.0, 1.0).map(apply),
            Unary::Exp => Self { high: self.high.exp().max(TINY), low: self.low.exp() }.outward(),
            Unary::Cosh => self.abs().map(apply),
            Unary::Log | Unary::Sqrt => self.clamped(0.0, f64::INFINITY).map(apply),
            Unary::Abs => self.abs(),
            Unary::Table(table) => table.range(self),
            Unary::TableSlope(table) => table.slopes(self),
            Unary::IsZero => Self::new(f64::from(self.greatest() == 0.0), f64::from(self.least() == 0.0)),
            Unary::Sign | Unary::Floor | Unary::IsPositive | Unary::IsNotNegative => {
                Self::new(apply(self.low), apply(self.high))
            }
        }
    }

    /// The range of a function that is monotone in each argument.
    #[inline]
    fn over_corners(self, other: Self, function: impl Fn(f64, f64) -> f64) -> Self {
        let side = |a: f64| Self::new(function(a, other.low), function(a, other.high));
        side(self.low).hull(side(self.high)).outward()
    }

    /// The angle of the points whose second coordinate is in `self` and not negative.
    pub(super) fn upper_angle(self, x: Self) -> Self {
        let y = self.clamped(0.0, f64::INFINITY);
        y.over_corners(x, |y, x| Binary::Atan2.apply(y, x)).hull(match y.low == 0.0 && x.least() == 0.0 {
            true => Self::point(FRAC_PI_2).outward(),
            false => Self::point(Binary::Atan2.apply(y.low, x.low)),
        })
    }

    pub(super) fn binary(self, operation: Binary, other: Self) -> Self {
        match operation {
            Binary::Flush => self,
            Binary::Add => self + other,
            Binary::Subtract => self - other,
            Binary::Multiply => self * other,
            Binary::Divide => self * other.reciprocal(),
            Binary::Min => Self { low: self.low.min(other.low), high: self.high.min(other.high) },
            Binary::Max => Self { low: self.low.max(other.low), high: self.high.max(other.high) },
            Binary::Hypot => {
                Self::new(self.least().hypot(other.least()), self.greatest().hypot(other.greatest())).outward()
            }
            // A negative base has powers only for whole exponents, of either sign.
            Binary::Power if self.low < 0.0 && other.high.floor() >= other.low => {
                let size = self.abs().binary(operation, other);
                size.hull(-size)
            }
            Binary::Power => self.clamped(0.0, f64::INFINITY).over_corners(other, f64::powf),
            Binary::Atan2 if self.low >= 0.0 => self.upper_angle(other),
            Binary::Atan2 if self.high < 0.0 => -(-self).upper_angle(other),
            Binary::Atan2 => self.upper_angle(other).hull(-(-self).upper_angle(other)),
        }
    }

    /// The range of the derivative of a function without jumps.
    pub(super) fn slope(self, operation: Unary) -> Self {
        let one = Self::point(1.0);
        let square = |range: Self| range.whole_power(2);
        match operation {
            Unary::Negate => -one,
            Unary::Power(exponent) => Self::point(exponent.into()) * self.whole_power(exponent - 1),
            Unary::Sin => self.unary(Unary::Cos),
            Unary::Cos => -self.unary(Unary::Sin),
            Unary::Tan => one + square(self.unary(Unary::Tan)),
            Unary::Asin => (one - square(self)).unary(Unary::Sqrt).reciprocal(),
            Unary::Acos => -self.slope(Unary::Asin),
            Unary::Atan => (one + square(self)).reciprocal(),
            Unary::Sinh => self.unary(Unary::Cosh),
            Unary::Cosh => self.unary(Unary::Sinh),
            Unary::Tanh => one - square(self.unary(Unary::Tanh)),
            Unary::Exp => self.unary(Unary::Exp),
            Unary::Log => self.reciprocal(),
            Unary::Sqrt => Self::point(0.5) * self.unary(Unary::Sqrt).reciprocal(),
            Unary::Abs => self.unary(Unary::Sign),
            Unary::Table(table) => table.slopes(self).outward(),
            Unary::TableSlope(_) => Self::WHOLE,
            Unary::Sign | Unary::Floor | Unary::IsPositive | Unary::IsNotNegative | Unary::IsZero => Self::WHOLE,
        }
    }
}

impl Add for Interval {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        // `max` and `min` turn the NaN of ∞ − ∞ into the safe end.
        let low = self.low + other.low;
        let high = self.high + other.high;
        Self { low: low.max(f64::NEG_INFINITY), high: high.min(f64::INFINITY) }.outward()
    }
}

impl Neg for Interval {
    type Output = Self;

    #[inline]
    fn neg(self) -> Self {
        Self { low: -self.high, high: -self.low }
    }
}

impl Sub for Interval {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

impl Mul for Interval {
    type Output = Self;

    /// An infinite end is never attained, so zero times it is zero.
    #[inline]
    fn mul(self, other: Self) -> Self {
        self.over_corners(other, |a, b| if a == 0.0 || b == 0.0 { 0.0 } else { a * b })
    }
}
