//! The results that every kind of run reports.

use super::Study;
use crate::estimate::{Estimate, true_error};
use crate::method::Solution;
use crate::support::error::Result;
use crate::support::record::Row;

impl Study {
    /// Adds a solution's sizes, its estimate, and its errors if the exact solution is known.
    pub fn describe(&self, solution: &Solution, estimate: Option<&Estimate>, row: &mut Row) -> Result<()> {
        row.set("cells", solution.field.mesh().cell_count());
        row.set("dofs", solution.unknown_count());
        if let Some(estimate) = estimate {
            row.set("estimate", estimate.value());
        }
        row.set("guaranteed", estimate.is_some_and(|estimate| estimate.reason().is_none()));
        if let Some(Estimate { parts, goal, .. }) = estimate {
            goal.iter().for_each(|goal| row.set("energy_estimate", goal.energy));
            row.set("estimate_flux", parts.flux);
            row.set("estimate_nonconforming", parts.nonconforming);
            row.set("estimate_data", parts.data);
            row.set("estimate_algebraic", parts.algebraic);
        }
        if let Some(error) = true_error(solution).map_err(|error| error.about("problem"))? {
            row.set("energy_error", error.energy);
            row.set("l2_error", error.l2);
        }
        solution.discretisation.add_results(&solution.unknowns, row)?;
        if let Some((estimate, error)) = estimate.zip(row.number("energy_error").filter(|&error| error > 0.0)) {
            row.set("effectivity", estimate.energy() / error);
        }
        Ok(())
    }

    /// The names of what was chosen, and why the estimate is no bound.
    pub fn choices(&self, solution: &Solution, estimate: Option<&Estimate>) -> Row {
        let (solver, mut row) = (solution.solver, Row::default());
        row.set("method", self.method.name());
        row.set("degree", usize::from(solution.setting().space.degrees().iter().copied().max().unwrap_or(0)));
        let name = |estimate: &Estimate| {
            if estimate.goal.is_some() { "Goal".to_owned() } else { format!("{:?}", estimate.estimator) }
        };
        row.set("estimator", estimate.map_or("Off".to_owned(), name));
        row.set("solver", format!("{solver:?}"));
        estimate
            .map_or(Some("no estimate was asked for"), Estimate::reason)
            .inspect(|&reason| row.set("not_guaranteed_because", reason));
        row
    }
}
