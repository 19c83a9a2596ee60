//! The places at which a formula takes one of several smooth branches, and the parts in which a pulse could hide.

use std::collections::{HashMap, HashSet};

use super::expr::{Expr, Kind};
use super::interval::Interval;
use super::operations::{Binary, Unary};
use super::table::Table;
use super::variable::Variable;

/// Up to this power, a formula has no features much narrower than those of its base.
const MILD_POWER: i32 = 3;

/// A switch or a kink. Which branch it takes depends on its `argument`.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Fork {
    pub argument: Expr,
    pub may_jump: bool,
    rule: Rule,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Rule {
    Step(Unary),
    Segment(&'static Table),
}

impl Fork {
    fn of(expr: &Expr) -> Option<Self> {
        let by_sign = |argument: Expr, may_jump: bool| Self { argument, may_jump, rule: Rule::Step(Unary::Sign) };
        Some(match expr.kind() {
            Kind::Unary(operation @ (Unary::Table(table) | Unary::TableSlope(table)), a) => {
                Self { argument: a.clone(), may_jump: operation.is_switch(), rule: Rule::Segment(table) }
            }
            Kind::Unary(Unary::Abs, a) => by_sign(a.clone(), false),
            Kind::Unary(Unary::IsZero, a) | Kind::Binary(Binary::Atan2, a, _) | Kind::Select(a, ..) => {
                by_sign(a.clone(), true)
            }
            Kind::Unary(operation, a) if operation.is_switch() => {
                Self { argument: a.clone(), may_jump: true, rule: Rule::Step(*operation) }
            }
            Kind::Binary(Binary::Min | Binary::Max, a, b) => by_sign(a.clone() - b.clone(), false),
            _ => return None,
        })
    }

    /// The number of the branch. It never falls as the argument's `value` grows.
    pub fn branch(&self, value: f64) -> f64 {
        match self.rule {
            Rule::Step(operation) => operation.apply(value),
            Rule::Segment(table) => table.segment(value) as f64,
        }
    }

    /// Whether it takes one branch for all of this `range` of its argument.
    pub fn is_decided(&self, range: Interval) -> bool {
        self.branch(range.low) == self.branch(range.high)
    }

    pub fn is_in_time_alone(&self) -> bool {
        self.argument.uses_only(Variable::Time)
    }
}

/// A function of time that is neither a sum nor a product.
pub(crate) struct Atom {
    pub formula: Expr,
    /// Whether it is the argument of another one, or a part of that.
    pub is_inner: bool,
}

impl Expr {
    /// Those that its value depends on.
    pub(super) fn operands(&self) -> Vec<&Expr> {
        match self.kind() {
            Kind::Constant(_) | Kind::Variable(_) => Vec::new(),
            Kind::Unary(_, a) | Kind::Binary(Binary::Flush, a, _) => vec![a],
            Kind::Binary(_, a, b) => vec![a, b],
            Kind::Select(condition, a, b) => vec![condition, a, b],
        }
    }

    /// Each comes after those that its argument holds.
    pub fn forks(&self) -> Vec<Fork> {
        let mut forks = Vec::new();
        self.add_forks(&mut forks, &mut HashSet::new());
        forks
    }

    fn add_forks(&self, forks: &mut Vec<Fork>, seen: &mut HashSet<u64>) {
        if seen.insert(self.fingerprint()) {
            self.operands().into_iter().for_each(|operand| operand.add_forks(forks, seen));
            forks.extend(Fork::of(self));
        }
    }

    pub fn forks_in_time(&self) -> Vec<Fork> {
        self.forks().into_iter().filter(|fork| fork.argument.uses(Variable::Time)).collect()
    }

    /// With each fork in time alone replaced by the branch that it takes at this `time`.
    pub fn on_branch(&self, time: f64) -> Self {
        self.on_shared_branch(time, &mut HashMap::new())
    }

    fn on_shared_branch(&self, time: f64, done: &mut HashMap<u64, Expr>) -> Self {
        if !self.uses(Variable::Time) {
            return self.clone();
        } else if let Some(result) = done.get(&self.fingerprint()) {
            return result.clone();
        }
        let mut visit = |operand: &Expr| operand.on_shared_branch(time, done);
        let rebuilt = match self.kind() {
            Kind::Constant(_) | Kind::Variable(_) => self.clone(),
            Kind::Unary(operation, a) => visit(a).unary(*operation),
            Kind::Binary(operation, a, b) => visit(a).binary(*operation, visit(b)),
            Kind::Select(condition, a, b) => visit(condition).select(visit(a), visit(b)),
        };
        let result = rebuilt.own_branch(time).unwrap_or(rebuilt);
        done.insert(self.fingerprint(), result.clone());
        result
    }

    /// `None` unless its outermost operation is a fork in time alone.
    fn own_branch(&self, time: f64) -> Option<Self> {
        let fork = Fork::of(self).filter(Fork::is_in_time_alone)?;
        let value = fork.argument.substitute(Variable::Time, &time.into()).constant().filter(|own| !own.is_nan())?;
        let choose = |takes_first: bool, first: &Expr, second: &Expr| if takes_first { first } else { second }.clone();
        Some(match self.kind() {
            Kind::Unary(Unary::Table(table), a) => table.line_at(value, a.clone()),
            Kind::Unary(Unary::Abs, a) => choose(value >= 0.0, a, &-a.clone()),
            Kind::Unary(operation, _) => operation.apply(value).into(),
            Kind::Binary(Binary::Min, a, b) => choose(value <= 0.0, a, b),
            Kind::Binary(Binary::Max, a, b) => choose(value >= 0.0, a, b),
            Kind::Select(_, a, b) => choose(value != 0.0, a, b),
            _ => return None,
        })
    }

    /// A sum of products of them and of `t` is the formula itself. Switches in time alone are left out.
    pub fn atoms(&self) -> Vec<Atom> {
        let mut atoms = Vec::new();
        let mut pending = vec![(self, false)];
        let mut seen = HashSet::new();
        while let Some((expr, is_inner)) = pending.pop() {
            let is_atom = match expr.kind() {
                _ if !expr.uses(Variable::Time) || !seen.insert((expr.fingerprint(), is_inner)) => continue,
                Kind::Unary(operation, a) if operation.is_switch() && a.uses_only(Variable::Time) => continue,
                Kind::Unary(operation, _) => !matches!(operation, Unary::Negate | Unary::Power(1..=MILD_POWER)),
                Kind::Binary(Binary::Add | Binary::Subtract | Binary::Multiply | Binary::Flush, ..) => false,
                Kind::Binary(Binary::Divide, _, divisor) => divisor.uses(Variable::Time),
                kind => matches!(kind, Kind::Binary(..)),
            };
            atoms.extend(is_atom.then(|| Atom { formula: expr.clone(), is_inner }));
            pending.extend(expr.operands().into_iter().map(|operand| (operand, is_inner || is_atom)));
        }
        atoms
    }
}
