//! When the loop ends, and why.

use super::Marking;
use crate::algebra::vector::{brief, rounded_up};
use crate::estimate::{Estimate, Goal, Parts, energy_norm};
use crate::method::Solution;
use crate::support::error::Result;

/// An estimate within this factor of the round-off in it is that round-off.
const ROUND_OFF_FACTOR: f64 = 30.0;
/// So is one within the first factor of the solver's part, if it is within the second of the round-off: the solver has
/// then run out of digits.
const ALGEBRAIC_FACTOR: f64 = 3.0;
const SOLVER_ROUND_OFF_FACTOR: f64 = 1e5;
/// The sums that make up an observable's value have no more digits than this share of it.
const GOAL_ROUND_OFF: f64 = 1e-11;
/// An interval within this factor of its own round-off, which grows with the mesh, will get little narrower.
const ROUND_OFF_MARGIN: f64 = 3.0;

/// What the loop has used so far, with the present cycle.
#[derive(Debug, Clone, Copy)]
pub(super) struct Spent {
    pub dofs: usize,
    pub cycles: usize,
    pub seconds: f64,
}

/// The first that is met ends the loop. The first two are goals, the others limits.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Until {
    pub estimate: Option<f64>,
    pub relative: Option<f64>,
    pub dofs: Option<f64>,
    pub cycles: Option<usize>,
    pub seconds: Option<f64>,
}

#[derive(Debug, Clone)]
pub(crate) struct Stop {
    pub reason: String,
    /// Whether there was a goal and it is not met.
    pub falls_short: bool,
}

impl Until {
    pub fn has_goal(&self) -> bool {
        self.estimate.is_some() || self.relative.is_some()
    }

    /// The estimate that would meet a goal. For observables `relative` refers to each, and the one that is farthest from
    /// its own target decides.
    pub(super) fn target(&self, solution: &Solution, estimate: &Estimate) -> Result<Option<f64>> {
        if let [_, _, ..] = estimate.goals[..] {
            let room =
                |goal: &Goal| Some(self.target_for(goal.value.abs())? / goal.verdict.value().max(f64::MIN_POSITIVE));
            return Ok(estimate
                .goals
                .iter()
                .filter_map(room)
                .reduce(f64::min)
                .map(|room| room.min(f64::MAX) * estimate.value()));
        }
        let size = || {
            let squares = solution.species().map(|own| energy_norm(own.setting(), &own.field).map(|norm| norm * norm));
            estimate
                .goals
                .first()
                .map_or_else(|| squares.sum::<Result<f64>>().map(f64::sqrt), |goal| Ok(goal.value.abs()))
        };
        Ok(self.target_for(self.relative.map_or(Ok(0.0), |_| size())?))
    }

    fn target_for(&self, size: f64) -> Option<f64> {
        self.estimate.into_iter().chain(self.relative.map(|share| share * size)).reduce(f64::max)
    }

    /// Whether refining is still of use to an observable.
    pub(super) fn is_open(&self, goal: &Goal) -> bool {
        let width = goal.verdict.value();
        let target = self.target_for(goal.value.abs()).unwrap_or(0.0);
        let is_out_of_reach = target < goal.round_off && width < ROUND_OFF_MARGIN * goal.round_off;
        width > target && width >= GOAL_ROUND_OFF * goal.value.abs() && !is_out_of_reach
    }

    pub(super) fn stuck(&self, reason: String) -> Stop {
        Stop { reason, falls_short: self.has_goal() }
    }

    pub(super) fn stop(
        &self,
        spent: Spent,
        solution: &Solution,
        estimate: Option<&Estimate>,
        marking: Option<Marking>,
    ) -> Result<Option<Stop>> {
        if let Some(estimate) = estimate
            && let Some(target) = self.target(solution, estimate)?
            && estimate.value() <= target
        {
            let [value, target] = [estimate.value(), target].map(|number| brief(rounded_up(number, 6)));
            let reason = match estimate.goals.len() {
                count @ 2.. => format!("all {count} observables meet the goal"),
                _ => format!("the estimate {value} meets the goal {target}"),
            };
            return Ok(Some(Stop { reason, falls_short: false }));
        }
        // A convergence study goes on to its limits, whatever it finds.
        let is_study = marking == Some(Marking::All) && !self.has_goal();
        let is_exhausted = !is_study && estimate.is_some_and(|estimate| self.is_round_off(estimate));
        let exhausted = || "the estimate is down to round-off, and refining cannot lower it".to_owned();
        Ok(self.reached_limit(spent).or_else(|| is_exhausted.then(exhausted)).map(|reason| self.stuck(reason)))
    }

    fn reached_limit(&self, spent: Spent) -> Option<String> {
        if let Some(dofs) = self.dofs.filter(|&limit| spent.dofs as f64 >= limit) {
            Some(format!("reached {} unknowns", brief(dofs)))
        } else if let Some(cycles) = self.cycles.filter(|&limit| spent.cycles >= limit) {
            Some(format!("reached {cycles} cycle{}", if cycles == 1 { "" } else { "s" }))
        } else {
            self.seconds
                .filter(|&limit| spent.seconds >= limit)
                .map(|limit| format!("reached {} seconds", brief(limit)))
        }
    }

    fn is_round_off(&self, estimate: &Estimate) -> bool {
        let energy = estimate.energy();
        let Parts { round_off, algebraic, .. } = estimate.parts;
        let is_exact = energy <= ROUND_OFF_FACTOR * round_off
            || energy < ALGEBRAIC_FACTOR * algebraic && energy < SOLVER_ROUND_OFF_FACTOR * round_off;
        // A point's interval also has the quadrature of its singular part, which refining lowers.
        let open = || estimate.goals.iter().filter(|goal| self.is_open(goal));
        is_exact && open().all(|goal| goal.dual.is_none()) || !estimate.goals.is_empty() && open().next().is_none()
    }
}
