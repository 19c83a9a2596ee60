//! The expression graph. Constructors fold constants, so a formula of params alone is a number.

use std::collections::HashMap;
use std::ops::{Add, Div, Mul, Neg, Sub};
use std::sync::Arc;

use super::operations::{Binary, Unary};
use super::variable::{ARRAYS, Variable};

#[derive(Debug, PartialEq)]
pub(super) enum Kind {
    Constant(f64),
    Variable(Variable),
    Unary(Unary, Expr),
    Binary(Binary, Expr, Expr),
    Select(Expr, Expr, Expr),
}

#[derive(Debug)]
struct Node {
    kind: Kind,
    depth: u32,
    /// One bit for each [`Variable`] that occurs.
    variables: u16,
    /// A hash of the structure, which stands in for a walk that could take exponential time on a shared graph.
    fingerprint: u64,
}

/// A formula, as a graph with shared parts.
#[derive(Debug, Clone)]
pub(crate) struct Expr(Arc<Node>);

impl PartialEq for Expr {
    fn eq(&self, other: &Self) -> bool {
        self.0.fingerprint == other.0.fingerprint
    }
}

impl From<f64> for Expr {
    fn from(value: f64) -> Self {
        Self::new(Kind::Constant(value))
    }
}

impl From<Variable> for Expr {
    fn from(variable: Variable) -> Self {
        Self::new(Kind::Variable(variable))
    }
}

impl Expr {
    fn new(kind: Kind) -> Self {
        use std::hash::{Hash, Hasher};
        let mut hasher = std::hash::DefaultHasher::new();
        std::mem::discriminant(&kind).hash(&mut hasher);
        let mut depth = 0;
        let mut variables = 0;
        let operands: &[&Expr] = match &kind {
            Kind::Constant(value) => {
                value.to_bits().hash(&mut hasher);
                &[]
            }
            Kind::Variable(variable) => {
                variable.hash(&mut hasher);
                variables = variable.bit();
                &[]
            }
            Kind::Unary(operation, a) => {
                operation.hash(&mut hasher);
                &[a]
            }
            Kind::Binary(operation, a, b) => {
                operation.hash(&mut hasher);
                &[a, b]
            }
            Kind::Select(condition, a, b) => &[condition, a, b],
        };
        for operand in operands {
            depth = depth.max(operand.0.depth + 1);
            variables |= operand.0.variables;
            operand.0.fingerprint.hash(&mut hasher);
        }
        Self(Arc::new(Node { kind, depth, variables, fingerprint: hasher.finish() }))
    }

    pub(super) fn kind(&self) -> &Kind {
        &self.0.kind
    }

    pub fn fingerprint(&self) -> u64 {
        self.0.fingerprint
    }

    pub(super) fn depth(&self) -> u32 {
        self.0.depth
    }

    pub fn constant(&self) -> Option<f64> {
        if let Kind::Constant(value) = self.0.kind { Some(value) } else { None }
    }

    pub fn is_zero(&self) -> bool {
        self.constant() == Some(0.0)
    }

    pub fn uses(&self, variable: Variable) -> bool {
        self.0.variables & variable.bit() != 0
    }

    pub fn uses_only(&self, variable: Variable) -> bool {
        self.0.variables == variable.bit()
    }

    pub fn uses_arrays(&self) -> bool {
        self.0.variables & ARRAYS != 0
    }

    pub fn uses_slopes(&self) -> bool {
        self.uses(Variable::Slope(0))
    }

    /// Whether it may jump within a cell, or along a face that its arrays do not.
    pub fn switches_in_space(&self) -> bool {
        Variable::POSITION.iter().any(|&axis| self.switches_on(axis))
    }

    pub fn uses_normal(&self) -> bool {
        Variable::NORMAL.iter().any(|&component| self.uses(component))
    }

    /// Whether `variable` decides a switch or an angle's quadrant, which no derivative shows.
    pub fn switches_on(&self, variable: Variable) -> bool {
        let mut pending = vec![self];
        let mut seen = std::collections::HashSet::new();
        while let Some(expr) = pending.pop() {
            match expr.kind() {
                _ if !expr.uses(variable) || !seen.insert(expr.fingerprint()) => {}
                Kind::Unary(operation, _) if operation.is_switch() => return true,
                Kind::Binary(Binary::Atan2, ..) => return true,
                Kind::Select(condition, ..) if condition.uses(variable) => return true,
                Kind::Unary(_, a) => pending.push(a),
                Kind::Binary(_, a, b) | Kind::Select(_, a, b) => pending.extend([a, b]),
                Kind::Constant(_) | Kind::Variable(_) => {}
            }
        }
        false
    }

    pub(super) fn unary(self, operation: Unary) -> Self {
        match (operation, self.kind()) {
            (_, Kind::Constant(value)) => operation.apply(*value).into(),
            (Unary::Negate, Kind::Unary(Unary::Negate, inner)) => inner.clone(),
            (Unary::Power(0), _) => 1.0.into(),
            (Unary::Power(1), _) => self,
            _ => Self::new(Kind::Unary(operation, self)),
        }
    }

    pub(super) fn binary(self, operation: Binary, right: Self) -> Self {
        use Binary::*;
        match (operation, self.constant(), right.constant()) {
            (_, Some(a), Some(b)) => operation.apply(a, b).into(),
            (Add, Some(0.0), _) | (Multiply, Some(1.0), _) | (Multiply, _, Some(0.0)) => right,
            (Add | Subtract, _, Some(0.0)) | (Multiply | Divide, _, Some(1.0)) => self,
            (Multiply | Divide, Some(0.0), _) | (Flush, Some(_), _) => self,
            (Subtract, Some(0.0), _) => -right,
            (Multiply, ..) if self == right => self.unary(Unary::Power(2)),
            (Power, _, Some(0.5)) => self.unary(Unary::Sqrt),
            (Power, _, Some(b)) if b.fract() == 0.0 && b.abs() < 1e9 => self.unary(Unary::Power(b as i32)),
            // The inner one's kink along a line would hide that a pole is only a point.
            (Hypot, ..) if self.legs().len() + right.legs().len() > 2 => {
                self.legs().into_iter().chain(right.legs()).map(|leg| leg.powi(2)).sum::<Self>().sqrt()
            }
            _ => Self::new(Kind::Binary(operation, self, right)),
        }
    }

    /// Formulas whose squares add up to this one's.
    fn legs(&self) -> Vec<Self> {
        match self.kind() {
            Kind::Binary(Binary::Hypot, a, b) => vec![a.clone(), b.clone()],
            _ => vec![self.clone()],
        }
    }

    /// `then` where this formula is not zero, `otherwise` where it is.
    pub(super) fn select(self, then: Self, otherwise: Self) -> Self {
        match self.constant() {
            Some(0.0) => otherwise,
            Some(value) if value.is_nan() => self,
            Some(_) => then,
            None if then == otherwise => then,
            None => Self::new(Kind::Select(self, then, otherwise)),
        }
    }

    /// This formula, with zero in place of a value that is only round-off next to the largest of `terms`.
    pub fn flushed(self, terms: impl IntoIterator<Item = Expr>) -> Self {
        let size = terms.into_iter().fold(Expr::from(0.0), |sum, term| sum + term.unary(Unary::Abs));
        self.binary(Binary::Flush, size)
    }

    /// The product. If this is a quotient by `factor`, the two cancel, and leave no removable pole.
    pub fn times_cancelling(self, factor: &Expr) -> Self {
        match self.kind() {
            Kind::Binary(Binary::Divide, dividend, divisor) if divisor == factor => dividend.clone(),
            _ => factor.clone() * self,
        }
    }

    pub fn sqrt(self) -> Self {
        self.unary(Unary::Sqrt)
    }

    pub fn log(self) -> Self {
        self.unary(Unary::Log)
    }

    pub fn abs(self) -> Self {
        self.unary(Unary::Abs)
    }

    pub fn powi(self, exponent: i32) -> Self {
        self.unary(Unary::Power(exponent))
    }

    pub fn hypot(self, other: Self) -> Self {
        self.binary(Binary::Hypot, other)
    }

    pub fn max(self, other: Self) -> Self {
        self.binary(Binary::Max, other)
    }

    /// `then` where this formula is positive, and else `otherwise`.
    pub fn if_positive(self, then: Self, otherwise: Self) -> Self {
        self.unary(Unary::IsPositive).select(then, otherwise)
    }

    pub fn substitute(&self, variable: Variable, replacement: &Expr) -> Self {
        self.substitute_all(&[(variable, replacement.clone())])
    }

    /// Replaces all at once, so that a replacement may itself hold these variables.
    pub fn substitute_all(&self, meanings: &[(Variable, Expr)]) -> Self {
        self.substitute_shared(meanings, &mut HashMap::new())
    }

    /// Its outermost operation, on what `visit` makes of the operands.
    pub(super) fn with_operands(&self, mut visit: impl FnMut(&Self) -> Self) -> Self {
        match self.kind() {
            Kind::Constant(_) | Kind::Variable(_) => self.clone(),
            Kind::Unary(operation, a) => visit(a).unary(*operation),
            Kind::Binary(operation, a, b) => visit(a).binary(*operation, visit(b)),
            Kind::Select(condition, a, b) => visit(condition).select(visit(a), visit(b)),
        }
    }

    fn substitute_shared(&self, meanings: &[(Variable, Expr)], done: &mut HashMap<u64, Expr>) -> Self {
        if !meanings.iter().any(|(variable, _)| self.uses(*variable)) {
            return self.clone();
        }
        if let Some(result) = done.get(&self.fingerprint()) {
            return result.clone();
        }
        let result = match self.kind() {
            Kind::Variable(own) => {
                meanings.iter().find(|(variable, _)| variable == own).map_or(self, |(_, meaning)| meaning).clone()
            }
            _ => self.with_operands(|operand| operand.substitute_shared(meanings, done)),
        };
        done.insert(self.fingerprint(), result.clone());
        result
    }
}

macro_rules! operator {
    ($trait:ident, $method:ident, $operation:ident) => {
        impl $trait for Expr {
            type Output = Expr;

            fn $method(self, right: Expr) -> Expr {
                self.binary(Binary::$operation, right)
            }
        }
    };
}

operator!(Add, add, Add);
operator!(Sub, sub, Subtract);
operator!(Mul, mul, Multiply);
operator!(Div, div, Divide);

impl Neg for Expr {
    type Output = Expr;

    fn neg(self) -> Expr {
        self.unary(Unary::Negate)
    }
}

impl std::iter::Sum for Expr {
    fn sum<I: Iterator<Item = Expr>>(terms: I) -> Expr {
        terms.fold(0.0.into(), Add::add)
    }
}
