//! The results that every kind of run reports.

use super::Study;
use crate::algebra::vector::brief;
use crate::estimate::{Estimate, true_error};
use crate::linear::SolverKind;
use crate::method::Solution;
use crate::support::error::Result;
use crate::support::key::Key;
use crate::support::record::Row;

impl Study {
    /// Adds a solution's sizes, its estimate, and its errors if the exact solution is known.
    pub fn describe(&self, solution: &Solution, estimate: Option<&Estimate>, row: &mut Row) -> Result<()> {
        row.set(Key::Cells, solution.field.mesh().total_cells());
        row.set(Key::Dofs, solution.unknown_count());
        if let Some(estimate) = estimate {
            row.set(Key::Estimate, estimate.value());
        }
        row.set(Key::Guaranteed, estimate.is_some_and(|estimate| estimate.reason().is_none()));
        if let Some(Estimate { parts, goals, .. }) = estimate {
            goals.iter().take(1).for_each(|goal| row.set(Key::EnergyEstimate, goal.energy));
            row.set(Key::EstimateFlux, parts.flux);
            row.set(Key::EstimateNonconforming, parts.nonconforming);
            row.set(Key::EstimateData, parts.data);
            row.set(Key::EstimateAlgebraic, parts.algebraic);
        }
        if let Some(error) = true_error(solution).map_err(|error| error.about("problem"))? {
            row.set(Key::EnergyError, error.energy);
            row.set(Key::L2Error, error.l2);
        }
        if let Some(halo) = solution.discretisation.halo().filter(|halo| !halo.team.is_alone()) {
            let even = solution.unknown_count() as f64 / halo.team.size() as f64;
            let own: usize =
                solution.species().filter_map(|own| own.discretisation.halo()).map(|own| own.own_count()).sum();
            row.set(Key::LoadImbalance, halo.team.max(own as f64) / even);
        }
        let leading = solution.leading();
        leading.discretisation.add_results(&leading.unknowns, row)?;
        if !self.equation.is_plain() {
            row.set(Key::NewtonIterations, solution.newton_iterations);
        }
        if let Some((estimate, error)) = estimate.zip(row.number(Key::EnergyError).filter(|&error| error > 0.0)) {
            row.set(Key::Effectivity, estimate.energy() / error);
        }
        Ok(())
    }

    /// What a user should know of the last solution of a nonlinear or coupled problem.
    pub fn notes_on_laws(&self, solution: &Solution, estimate: Option<&Estimate>) -> impl Iterator<Item = String> {
        let is_guaranteed = estimate.is_some_and(|estimate| estimate.reason().is_none());
        let least = solution.setting().equation.least_state().filter(|_| is_guaranteed);
        let range = least.map(|least| {
            format!("the bound is for the one solution above u = {}, where the losses increase", brief(least))
        });
        let rests = solution.species().any(|own| own.setting().rests_on_floor(solution.fields()));
        let floor = "warning: the solution has fallen to a pole of its data, where a divisor was kept from zero; so it does not \
                     solve the stated problem there. If it is meant to lie beyond the pole, give such an `initial` value";
        [range, rests.then(|| floor.to_owned()), self.warning_of_sizes(solution)].into_iter().flatten()
    }

    /// If the species differ so much in size that the tolerances, which are for all together, say little of the smallest.
    fn warning_of_sizes(&self, solution: &Solution) -> Option<String> {
        const CONTRAST: f64 = 1e4;
        let names = &self.equation.species.names;
        let mut sizes = (names.len() > 1).then(|| solution.fields().sizes())?;
        // One that has died out was not small.
        sizes
            .iter_mut()
            .zip(self.equation.species.typical.iter())
            .for_each(|(size, start)| *size = size.max(start.abs()));
        let present = || sizes.iter().copied().zip(names.iter()).filter(|(size, _)| *size > 0.0);
        let (least, small) = present().min_by(|a, b| a.0.total_cmp(&b.0))?;
        let (greatest, large) = present().max_by(|a, b| a.0.total_cmp(&b.0))?;
        (greatest > CONTRAST * least).then(|| {
            format!(
                "warning: `{small}` is {:.0e} times smaller than `{large}`, and errors are judged for all species together; if \
                 it matters, give it other units, or refine for an observable of it",
                greatest / least
            )
        })
    }

    /// The names of what was chosen, and why the estimate is no bound.
    pub fn choices(&self, solution: &Solution, estimate: Option<&Estimate>) -> Row {
        let is_shared = !self.team().is_alone() && self.solver.kind != Some(SolverKind::Direct);
        let solver = if is_shared || self.solver.petsc.is_some() {
            "Petsc".to_owned()
        } else {
            format!("{:?}", solution.solver)
        };
        let mut row = Row::default();
        row.set(Key::Method, self.method.name());
        row.set(Key::Degree, solution.setting().space.highest_degree());
        let name = |estimate: &Estimate| {
            if !estimate.goals.is_empty() { "Goal".to_owned() } else { format!("{:?}", estimate.estimator) }
        };
        row.set(Key::Estimator, estimate.map_or("Off".to_owned(), name));
        row.set(Key::Solver, solver);
        let mesh = solution.field.mesh();
        mesh.layered().inspect(|layered| row.set(Key::LayerCells, mesh.cell_count() - layered.base.cell_count()));
        estimate
            .map_or(Some("no estimate was asked for"), Estimate::reason)
            .inspect(|&reason| row.set(Key::NotGuaranteedBecause, reason));
        row
    }
}
