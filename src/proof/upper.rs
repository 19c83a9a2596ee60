//! Numbers that are proved to lie above what they stand for.

use std::iter::Sum;
use std::ops::{Add, AddAssign, Mul};

/// A bound on a quantity that is not negative. Whatever a sampled number has entered stays unproved, and no `f64`
/// becomes one of these without saying which it is.
#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
// Each cell has several, and padding would nearly double their memory.
#[repr(C, packed)]
pub(crate) struct Upper {
    value: f64,
    is_proved: bool,
}

impl Default for Upper {
    fn default() -> Self {
        Self::ZERO
    }
}

impl Upper {
    pub const ZERO: Self = Self { value: 0.0, is_proved: true };

    /// For a closed form in polynomials, geometry and enclosures. A value that was lost to NaN bounds nothing.
    #[inline]
    pub fn proved(value: f64) -> Self {
        Self { value: if value.is_nan() { f64::INFINITY } else { value.max(0.0) }, is_proved: true }
    }

    /// For anything that rests on the values at some points.
    #[inline]
    pub fn sampled(value: f64) -> Self {
        Self { value, is_proved: false }
    }

    /// The number, proved or not.
    #[inline]
    pub fn value(self) -> f64 {
        self.value
    }

    pub fn as_proved(self) -> Option<f64> {
        (self.is_proved && self.value.is_finite()).then_some(self.value)
    }

    #[inline]
    pub fn sqrt(self) -> Self {
        Self { value: self.value.sqrt(), ..self }
    }

    #[inline]
    pub fn squared(self) -> Self {
        self * self
    }

    #[inline]
    pub fn hypot(self, other: Self) -> Self {
        Self { value: self.value.hypot(other.value), is_proved: self.is_proved && other.is_proved }
    }

    /// Of two bounds on one quantity: the smaller one, unless only the other is proved.
    #[inline]
    pub fn is_better_than(self, other: Self) -> bool {
        self.value < other.value && (self.is_proved || other.as_proved().is_none())
    }

    /// The better of two bounds on one quantity.
    #[inline]
    pub fn min(self, other: Self) -> Self {
        if other.is_better_than(self) { other } else { self }
    }

    /// The Euclidean norm.
    pub fn norm(terms: impl IntoIterator<Item = Self>) -> Self {
        terms.into_iter().map(Self::squared).sum::<Self>().sqrt()
    }
}

impl Add for Upper {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self { value: self.value + other.value, is_proved: self.is_proved && other.is_proved }
    }
}

impl AddAssign for Upper {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Mul for Upper {
    type Output = Self;

    /// Nothing times a factor without a bound is nothing.
    #[inline]
    fn mul(self, other: Self) -> Self {
        let value = if self.value == 0.0 || other.value == 0.0 { 0.0 } else { self.value * other.value };
        Self { value, is_proved: self.is_proved && other.is_proved }
    }
}

impl Sum for Upper {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::ZERO, Add::add)
    }
}

/// A number, and how far it may be from the truth.
#[derive(Debug, Clone, Copy, Default, serde::Serialize, serde::Deserialize)]
pub(crate) struct Approximate {
    pub value: f64,
    pub error: Upper,
}

impl Approximate {
    pub fn scaled(self, factor: f64) -> Self {
        Self { value: factor * self.value, error: Upper::proved(factor.abs()) * self.error }
    }

    /// Of a quantity that is not negative.
    pub fn upper(self) -> Upper {
        Upper::proved(self.value) + self.error
    }
}

impl Sum for Approximate {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::default(), |sum, term| Self { value: sum.value + term.value, error: sum.error + term.error })
    }
}
