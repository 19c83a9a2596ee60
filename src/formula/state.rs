//! Formulas that have the *state* in them: the solution, or its species.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::expr::{Expr, Kind};
use super::operations::{Binary, Unary};
use super::variable::Variable;

/// Two terms that add up to a formula.
#[derive(Clone)]
pub(crate) struct Split {
    /// It has no state in it.
    pub free: Expr,
    pub rest: Expr,
}

/// What keeps a formula defined and finite, whatever the state does.
#[derive(Default)]
pub(crate) struct Provisos {
    pub positive: Vec<Expr>,
    pub not_negative: Vec<Expr>,
}

impl Split {
    fn map(self, change: impl Fn(Expr) -> Expr) -> Self {
        Self { free: change(self.free), rest: change(self.rest) }
    }
}

impl Expr {
    pub fn uses_state(&self) -> bool {
        self.uses(Variable::Solution)
    }

    /// Each of its parts that has the state in it, once.
    fn parts_with_state(&self) -> Vec<&Expr> {
        let mut parts = Vec::new();
        let mut pending = vec![self];
        let mut seen = HashSet::new();
        while let Some(part) = pending.pop() {
            if part.uses_state() && seen.insert(part.fingerprint()) {
                pending.extend(part.operands());
                parts.push(part);
            }
        }
        parts
    }

    /// Its parts that depend on this `species` alone, and may jump with it.
    pub fn switching_parts(&self, species: usize) -> Vec<&Expr> {
        let is_own = |part: &&Expr| part.uses_only(Variable::Solution) && part.species() == [species];
        self.parts_with_state().into_iter().filter(|part| part.switches_on(Variable::Solution)).filter(is_own).collect()
    }

    /// Unlike [`Self::uses`], this tells the variables of the state apart.
    pub fn mentions(&self, variable: Variable) -> bool {
        self.parts_with_state().contains(&&variable.into())
    }

    /// The species that it mentions, ascending.
    pub fn species(&self) -> Vec<usize> {
        let index = |part: &Expr| match part.kind() {
            Kind::Variable(Variable::Species(index)) => Some(usize::from(*index)),
            _ => None,
        };
        Vec::from_iter(self.parts_with_state().into_iter().filter_map(index).collect::<BTreeSet<_>>())
    }

    /// With a `value` in place of each species.
    pub fn with_species(&self, value: impl Fn(usize) -> Expr) -> Expr {
        let meanings = self.species().into_iter().map(|index| (Variable::species(index), value(index)));
        self.substitute_all(&meanings.collect::<Vec<_>>())
    }

    /// Only constants are multiplied into a sum. With a rough factor, terms that cancel would get different quadrature.
    pub fn split_by_state(&self) -> Split {
        self.split_shared(&mut HashMap::new())
    }

    fn split_shared(&self, done: &mut HashMap<u64, Split>) -> Split {
        if !self.uses_state() {
            return Split { free: self.clone(), rest: 0.0.into() };
        } else if let Some(split) = done.get(&self.fingerprint()) {
            return split.clone();
        }
        let split = match self.kind() {
            Kind::Unary(Unary::Negate, a) => a.split_shared(done).map(|term| -term),
            Kind::Binary(operation @ (Binary::Add | Binary::Subtract), a, b) => {
                let [a, b] = [a, b].map(|term| term.split_shared(done));
                Split { free: a.free.binary(*operation, b.free), rest: a.rest.binary(*operation, b.rest) }
            }
            Kind::Binary(Binary::Multiply, a, b) if a.constant().is_some() => {
                b.split_shared(done).map(|term| a.clone() * term)
            }
            Kind::Binary(operation @ (Binary::Multiply | Binary::Divide), a, b) if b.constant().is_some() => {
                a.split_shared(done).map(|term| term.binary(*operation, b.clone()))
            }
            _ => Split { free: 0.0.into(), rest: self.clone() },
        };
        done.insert(self.fingerprint(), split.clone());
        split
    }

    /// If it is written as a `factor` times something without the state, that.
    pub fn cofactor(&self, factor: &Expr) -> Option<Expr> {
        let other = match self.kind() {
            _ if self == factor => return Some(1.0.into()),
            Kind::Binary(Binary::Multiply, a, b) if a == factor => b,
            Kind::Binary(Binary::Multiply, a, b) if b == factor => a,
            _ => return None,
        };
        Some(other.clone()).filter(|other| !other.uses_state())
    }

    /// With what `change` makes of each divisor that has the state in it.
    pub fn with_divisors(&self, change: &mut impl FnMut(Expr) -> Expr) -> Expr {
        self.with_divisors_shared(change, &mut HashMap::new())
    }

    fn with_divisors_shared(&self, change: &mut impl FnMut(Expr) -> Expr, done: &mut HashMap<u64, Expr>) -> Expr {
        if !self.uses_state() {
            return self.clone();
        } else if let Some(result) = done.get(&self.fingerprint()) {
            return result.clone();
        }
        let rebuilt = self.with_operands(|operand| operand.with_divisors_shared(change, done));
        let result = match rebuilt.kind() {
            Kind::Binary(Binary::Divide, a, b) if b.uses_state() => a.clone() / change(b.clone()),
            Kind::Unary(power @ Unary::Power(..0), a) => change(a.clone()).unary(*power),
            _ => rebuilt,
        };
        done.insert(self.fingerprint(), result.clone());
        result
    }

    pub fn provisos(&self) -> Provisos {
        let mut all = Provisos::default();
        for part in self.parts_with_state() {
            match part.kind() {
                Kind::Binary(Binary::Divide, _, a) | Kind::Unary(Unary::Power(..0), a) => {
                    all.positive.push(a.clone().abs());
                }
                Kind::Unary(Unary::Tan, a) => all.positive.push(a.clone().unary(Unary::Cos).abs()),
                Kind::Unary(Unary::Asin | Unary::Acos, a) => all.not_negative.push(Expr::from(1.0) - a.clone().abs()),
                Kind::Unary(Unary::Sqrt, a) => all.not_negative.push(a.clone()),
                Kind::Binary(Binary::Power, a, b) if b.constant() > Some(0.0) => all.not_negative.push(a.clone()),
                Kind::Unary(Unary::Log, a) | Kind::Binary(Binary::Power, a, _) => all.positive.push(a.clone()),
                _ => {}
            }
        }
        all.positive.retain(Expr::uses_state);
        all.not_negative.retain(Expr::uses_state);
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formula::{Extent, Interval, Program};

    fn formula(text: &str) -> Expr {
        crate::formula::parse::<crate::formula::FormulaError>(text, &mut |name, _| {
            Ok(Variable::named(name).unwrap().into())
        })
        .unwrap()
    }

    #[test]
    fn terms_without_the_state_are_split_off() {
        let Split { free, rest } = formula("2 * (x - u^3) - y * (1 - u) + 5").split_by_state();
        assert!((free - formula("2*x + 5")).cancels());
        assert!((rest + formula("2*u^3 + y*(1 - u)")).cancels());
    }

    #[test]
    fn one_denominator_shows_the_sign_of_a_saturating_slope() {
        let texts = ["u / (0.1 + u)", "u^2 / (4 + u^2)", "u / sqrt(1 + u^2)", "u / (1 + abs(u))", "3 - 1 / (2 + u)"];
        for text in texts {
            let slope = formula(&text.replace('u', "t")).derivative(Variable::Time);
            let program = Program::new(&[slope.over_one_denominator().unwrap(), slope]);
            let mut ranges = Vec::new();
            program.ranges(&Extent::around([[0.0; 3]]).during(0.0, f64::INFINITY), &mut ranges);
            assert!(ranges[0].low >= 0.0, "{text}: {ranges:?}");
            program.ranges(&Extent { time: Interval::point(0.7), ..Extent::around([[0.0; 3]]) }, &mut ranges);
            assert!(ranges[0].hull(ranges[1]).width() < 1e-10, "{text}: {ranges:?}");
        }
    }
}
