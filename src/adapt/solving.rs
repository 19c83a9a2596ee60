//! The linear solver's tolerance, from cycle to cycle.

use serde::{Deserialize, Serialize};
use std::ops::RangeInclusive;

use super::{Marking, Plan, Refinement, Strategy};
use crate::estimate::Estimator;
use crate::linear::Tolerance;
use crate::study::Study;

/// The share of the estimate that an inexact solve should take, and the most that it may.
const ALGEBRAIC_SHARE: f64 = 0.028;
pub(super) const ALGEBRAIC_LIMIT: f64 = 0.06;
/// The least tolerance of the solver, as a share of the estimate.
pub(super) const TIGHTEST: f64 = 1e-9;
/// From one solve to the next. Loosening is slow, as too loose a solve costs a second estimate.
const TOLERANCE_CHANGE: RangeInclusive<f64> = 1e-3..=2.0;
/// If the estimate is so much smaller than expected, the tolerance was too loose for the observables.
const SURPRISE: f64 = 8.0;

/// How hard the linear solver should try.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Solving {
    /// The estimate that this cycle is likely to have; zero if that is unknown.
    pub expected: f64,
    /// The tolerance as a share of it, and the loosest that this may become.
    pub share: f64,
    pub loosest: f64,
    /// Set once iterating has proved slower than factorising.
    pub prefers_direct: bool,
    /// The estimate that the planner predicted; zero if it did not.
    pub predicted: f64,
}

impl Solving {
    pub fn new(study: &Study, plan: &Plan, strategy: Strategy) -> Self {
        let loosest = Self::loosest(study, plan);
        let prefers_direct = strategy.refinement == Refinement::Hp && study.mesh.dimension() < 3;
        Self { expected: 0.0, share: loosest, loosest, prefers_direct, predicted: 0.0 }
    }

    /// Errors in L2 and in observables are far smaller than the energy error, and show a loose solve first.
    fn loosest(study: &Study, plan: &Plan) -> f64 {
        if plan.marking == Some(Marking::All) {
            // A convergence study, whose orders in L2 must come out right.
            2e-4
        } else if study.observables.is_empty() && study.estimator != Some(Estimator::PatchFlux) {
            // The patches' estimate costs many iterations, and a loose solve would mean a second one.
            2e-2
        } else if study.mesh.dimension() == 3 {
            // No mesh that fits makes the observables as accurate as in 2D.
            6e-3
        } else {
            3e-3
        }
    }

    /// Aims the next solve at [`ALGEBRAIC_SHARE`], given the `algebraic` part of this one's estimate and the `rest`.
    /// Returns whether this one was too loose.
    pub fn learn(&mut self, algebraic: f64, rest: f64) -> bool {
        let tolerance = self.share * self.expected;
        let change = (ALGEBRAIC_SHARE * rest / algebraic).clamp(*TOLERANCE_CHANGE.start(), *TOLERANCE_CHANGE.end());
        self.share = (tolerance / rest * change).clamp(TIGHTEST, self.loosest);
        self.expected = rest;
        algebraic > ALGEBRAIC_LIMIT * rest || tolerance > SURPRISE * self.loosest * rest
    }

    pub fn tolerance(&self) -> Tolerance {
        Tolerance { absolute: self.share * self.expected, ..Tolerance::ROUND_OFF }
    }
}
