//! The operations of a formula, and their values.

use super::table::Table;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Unary {
    Negate,
    Power(i32),
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Sinh,
    Cosh,
    Tanh,
    Exp,
    Log,
    Sqrt,
    Abs,
    Sign,
    Floor,
    IsPositive,
    IsNotNegative,
    IsZero,
    Table(&'static Table),
    /// The derivative of a table.
    TableSlope(&'static Table),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    Atan2,
    Hypot,
    Min,
    Max,
    /// The left operand, or zero where it is only the round-off of terms as large as the right one.
    Flush,
}

impl Unary {
    pub fn is_switch(self) -> bool {
        use Unary::*;
        matches!(self, Sign | Floor | IsPositive | IsNotNegative | IsZero | TableSlope(_))
    }

    #[inline(always)]
    pub fn apply(self, a: f64) -> f64 {
        // A test of NaN is NaN, so that bad data cannot hide behind a comparison.
        let test = |holds: bool| if a.is_nan() { a } else { f64::from(holds) };
        match self {
            Self::Negate => -a,
            Self::Power(2) => a * a,
            Self::Power(exponent) => a.powi(exponent),
            Self::Sin => a.sin(),
            Self::Cos => a.cos(),
            Self::Tan => a.tan(),
            Self::Asin => a.asin(),
            Self::Acos => a.acos(),
            Self::Atan => a.atan(),
            Self::Sinh => a.sinh(),
            Self::Cosh => a.cosh(),
            Self::Tanh => a.tanh(),
            Self::Exp => a.exp(),
            Self::Log => a.ln(),
            Self::Sqrt => a.sqrt(),
            Self::Abs => a.abs(),
            Self::Sign => test(a > 0.0) - test(a < 0.0),
            Self::Floor => a.floor(),
            Self::IsPositive => test(a > 0.0),
            Self::IsNotNegative => test(a >= 0.0),
            Self::IsZero => test(a == 0.0),
            Self::Table(table) => table.value(a),
            Self::TableSlope(table) => table.slope(a),
        }
    }
}

impl Binary {
    #[inline(always)]
    pub fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Divide => a / b,
            Self::Power => a.powf(b),
            // Adding zero turns -0 into +0, so the angle on the negative axis is always +pi.
            Self::Atan2 => (a + 0.0).atan2(b + 0.0),
            Self::Hypot if (a * a + b * b).is_normal() => (a * a + b * b).sqrt(),
            Self::Hypot => a.hypot(b),
            Self::Min | Self::Max if a.is_nan() || b.is_nan() => f64::NAN,
            Self::Min => a.min(b),
            Self::Max => a.max(b),
            Self::Flush if a.abs() < 1e-13 * b => 0.0,
            Self::Flush => a,
        }
    }
}

#[inline(always)]
pub(super) fn select(condition: f64, then: f64, otherwise: f64) -> f64 {
    match condition {
        0.0 => otherwise,
        _ if condition.is_nan() => condition,
        _ => then,
    }
}
