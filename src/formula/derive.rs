//! Exact derivatives. Steps and switches count as piecewise constant.

use std::collections::HashMap;

use super::expr::{Expr, Kind};
use super::operations::{Binary, Unary};
use super::variable::Variable;

impl Expr {
    pub fn derivative(&self, variable: Variable) -> Expr {
        derive(self, variable, &mut HashMap::new())
    }

    /// On a chart, the derivative by one of the coordinates that it maps from: `Σᵢ ∂/∂xᵢ · ∂Φᵢ/∂x̂`. It is unknown if
    /// that would need the second derivatives of the map.
    pub fn derivative_on_chart(&self, axis: usize) -> Expr {
        if self.uses(Variable::jacobian(0, 0)) {
            return Variable::Pending.into();
        }
        let term = |row: usize| self.derivative(Variable::POSITION[row]) * Variable::jacobian(row, axis).into();
        (0..3).map(term).sum()
    }

    pub fn gradient(&self, dimension: usize) -> Vec<Expr> {
        Variable::POSITION[..dimension].iter().map(|&axis| self.derivative(axis)).collect()
    }
}

fn derive(expr: &Expr, variable: Variable, done: &mut HashMap<u64, Expr>) -> Expr {
    if !expr.uses(variable) {
        return 0.0.into();
    }
    if let Some(result) = done.get(&expr.fingerprint()) {
        return result.clone();
    }
    let mut of = |operand: &Expr| derive(operand, variable, done);
    let result = match expr.kind() {
        Kind::Constant(_) => 0.0.into(),
        Kind::Variable(own) => f64::from(*own == variable).into(),
        Kind::Unary(operation, a) => outer_derivative(*operation, a.clone(), expr.clone()) * of(a),
        Kind::Select(condition, a, b) => condition.clone().select(of(a), of(b)),
        Kind::Binary(operation, a, b) => {
            let da = of(a);
            let db = of(b);
            let a = a.clone();
            let b = b.clone();
            let value = expr.clone();
            match operation {
                Binary::Add => da + db,
                Binary::Subtract => da - db,
                Binary::Multiply => da * b + a * db,
                Binary::Divide => (da - value * db) / b,
                Binary::Power => {
                    let lowered = a.clone().binary(Binary::Power, b.clone() - 1.0.into());
                    b * lowered * da + value * a.unary(Unary::Log) * db
                }
                Binary::Atan2 => {
                    // Dividing twice by the radius cannot underflow, as its square could.
                    let radius = a.clone().binary(Binary::Hypot, b.clone());
                    (b * da - a * db) / radius.clone() / radius
                }
                Binary::Hypot => (a * da + b * db) / value,
                Binary::Min => (b - a).unary(Unary::IsPositive).select(da, db),
                Binary::Max => (a - b).unary(Unary::IsPositive).select(da, db),
                Binary::Flush => da,
            }
        }
    };
    done.insert(expr.fingerprint(), result.clone());
    result
}

/// `f'(a)`, given `value = f(a)`.
fn outer_derivative(operation: Unary, a: Expr, value: Expr) -> Expr {
    let one = || Expr::from(1.0);
    let square = |expr: Expr| expr.unary(Unary::Power(2));
    match operation {
        Unary::Negate => -one(),
        Unary::Power(exponent) => Expr::from(f64::from(exponent)) * a.unary(Unary::Power(exponent - 1)),
        Unary::Sin => a.unary(Unary::Cos),
        Unary::Cos => -a.unary(Unary::Sin),
        Unary::Tan => one() + square(value),
        Unary::Asin => one() / (one() - square(a)).unary(Unary::Sqrt),
        Unary::Acos => -one() / (one() - square(a)).unary(Unary::Sqrt),
        Unary::Atan => one() / (one() + square(a)),
        Unary::Sinh => a.unary(Unary::Cosh),
        Unary::Cosh => a.unary(Unary::Sinh),
        Unary::Tanh => one() - square(value),
        Unary::Exp => value,
        Unary::Log => one() / a,
        Unary::Sqrt => Expr::from(0.5) / value,
        Unary::Abs => a.unary(Unary::Sign),
        Unary::Table(table) => a.unary(Unary::TableSlope(table)),
        Unary::TableSlope(_) => 0.0.into(),
        Unary::Sign | Unary::Floor | Unary::IsPositive | Unary::IsNotNegative | Unary::IsZero => 0.0.into(),
    }
}
