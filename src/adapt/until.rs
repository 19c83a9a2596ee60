//! When the loop ends, and why.

use super::Marking;
use crate::algebra::vector::{brief, rounded_up};
use crate::estimate::{Estimate, energy_norm};
use crate::method::Solution;
use crate::support::error::Result;
use crate::support::record::Row;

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

    /// The estimate that would meet a goal. For an observable's error, `relative` refers to that observable.
    pub(super) fn target(&self, solution: &Solution, estimate: &Estimate) -> Result<Option<f64>> {
        let size = || {
            estimate.goal.map_or_else(|| energy_norm(solution.setting(), &solution.field), |goal| Ok(goal.value.abs()))
        };
        let relative = self.relative.map(|share| size().map(|size| share * size)).transpose()?;
        Ok(self.estimate.into_iter().chain(relative).reduce(f64::max))
    }

    pub(super) fn stuck(&self, reason: String) -> Stop {
        Stop { reason, falls_short: self.has_goal() }
    }

    pub(super) fn stop(
        &self,
        row: &Row,
        solution: &Solution,
        estimate: Option<&Estimate>,
        marking: Option<Marking>,
    ) -> Result<Option<Stop>> {
        let target = estimate.map_or(Ok(None), |estimate| self.target(solution, estimate))?;
        if let Some((estimate, target)) = estimate.zip(target).filter(|(estimate, target)| estimate.value() <= *target)
        {
            let reason = format!(
                "the estimate {} meets the goal {}",
                brief(rounded_up(estimate.value(), 6)),
                brief(rounded_up(target, 6))
            );
            return Ok(Some(Stop { reason, falls_short: false }));
        }
        let reached = |key: &str, limit: Option<f64>, offset: f64| {
            limit.filter(|&limit| row.number(key).is_some_and(|value| value + offset >= limit))
        };
        let is_round_off = |estimate: &Estimate| {
            let (value, parts) = (estimate.energy(), estimate.parts);
            value <= 30.0 * parts.round_off
                || value < 3.0 * parts.algebraic && value < 1e5 * parts.round_off
                || estimate.goal.is_some_and(|goal| estimate.value() < 1e-11 * goal.value.abs())
        };
        let reason = if let Some(dofs) = reached("dofs", self.dofs, 0.0) {
            format!("reached {} unknowns", brief(dofs))
        } else if let Some(cycles) = reached("cycle", self.cycles.map(|cycles| cycles as f64), 1.0) {
            format!("reached {cycles} cycle{}", if cycles == 1.0 { "" } else { "s" })
        } else if let Some(seconds) = reached("seconds", self.seconds, 0.0) {
            format!("reached {} seconds", brief(seconds))
        } else if estimate.is_some_and(is_round_off) && (marking != Some(Marking::All) || self.has_goal()) {
            "the estimate is down to round-off, and refining cannot lower it".to_owned()
        } else {
            return Ok(None);
        };
        Ok(Some(self.stuck(reason)))
    }
}
