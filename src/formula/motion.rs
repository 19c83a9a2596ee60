//! Encloses how a formula changes over a span of time.

use super::expr::Expr;
use super::forks::Fork;
use super::interval::Interval;
use super::program::Program;
use super::variable::Variable;

/// The outputs of its program are the formula, its first and one higher derivative by time, and its forks' arguments.
#[derive(Clone)]
pub(crate) struct Motion {
    pub program: Program,
    forks: Vec<Fork>,
}

/// Over some place and span of time. A derivative that may not exist throughout has no bounds.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Change {
    pub value: Interval,
    pub slope: Interval,
    pub higher: Interval,
}

impl Motion {
    /// With the higher derivative of this `order`.
    pub fn new(formula: &Expr, order: usize) -> Self {
        let forks = formula.forks_in_time();
        let slope = formula.derivative(Variable::Time);
        let higher = (1..order).fold(slope.clone(), |lower, _| lower.derivative(Variable::Time));
        let arguments = forks.iter().map(|fork| fork.argument.clone());
        let outputs: Vec<Expr> = [formula.clone(), slope, higher].into_iter().chain(arguments).collect();
        Self { program: Program::new(&outputs), forks }
    }

    pub fn may_jump(&self) -> bool {
        self.forks.iter().any(|fork| fork.may_jump && !fork.is_in_time_alone())
    }

    /// Given the `ranges` of the program's outputs.
    pub fn change(&self, ranges: &[Interval]) -> Change {
        let open = || self.forks.iter().zip(&ranges[3..]).filter(|(fork, range)| !fork.is_decided(**range));
        Change {
            value: ranges[0],
            slope: if open().any(|(fork, _)| fork.may_jump) { Interval::WHOLE } else { ranges[1] },
            higher: if open().next().is_some() { Interval::WHOLE } else { ranges[2] },
        }
    }
}

impl Expr {
    /// Whether it is a polynomial in time of a degree below `order`.
    pub fn is_polynomial_in_time(&self, order: usize) -> bool {
        let derivative = (0..order).fold(self.clone(), |lower, _| lower.derivative(Variable::Time));
        derivative.is_zero() && self.forks_in_time().is_empty()
    }
}
