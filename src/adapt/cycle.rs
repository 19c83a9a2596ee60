//! The work of one cycle, and what one cycle hands to the next.

use serde::{Deserialize, Serialize};
use std::sync::Arc;

use super::{Marking, Plan};
use crate::error::{Error, Result};
use crate::estimate::{Estimate, Estimator, estimate};
use crate::linear::{SolverKind, Tolerance};
use crate::method::{Discretisation, Solution, SteadySystem, choose_solver};
use crate::phase::phase;
use crate::problem::Setting;
use crate::record::Row;
use crate::space::{Field, Space, StoredSpace};
use crate::study::{Monitor, Study};

/// The share of the estimate that an inexact solve should take, and the most that it may.
const ALGEBRAIC_SHARE: f64 = 0.015;
const ALGEBRAIC_LIMIT: f64 = 0.05;

pub(super) struct Progress {
    pub cycle: usize,
    pub space: Arc<Space>,
    /// The last solution, and its setting unless the run was resumed.
    previous: Option<(Field, Option<Setting>)>,
    solving: Solving,
}

/// How hard the linear solver should try.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Solving {
    /// The estimate that this cycle is likely to have; zero if that is unknown.
    expected: f64,
    /// The tolerance as a share of it, and the loosest that this may become.
    share: f64,
    loosest: f64,
    /// Set once iterating has proved slower than factorising.
    prefers_direct: bool,
}

impl Solving {
    fn tolerance(&self) -> Tolerance {
        Tolerance { absolute: self.share * self.expected, ..Tolerance::ROUND_OFF }
    }
}

#[derive(Serialize, Deserialize)]
struct Checkpoint {
    cycle: usize,
    space: StoredSpace,
    previous: Option<(StoredSpace, Vec<f64>)>,
    solving: Solving,
}

impl Progress {
    pub fn start(study: &Study, plan: &Plan, checkpoint: Option<&[u8]>) -> Result<Self> {
        if let Some(Checkpoint { cycle, space, previous, solving }) =
            checkpoint.map(crate::checkpoint::decode).transpose()?
        {
            let previous = previous
                .map(|(space, coefficients)| Ok::<_, Error>((Field { space: space.restore()?, coefficients }, None)))
                .transpose()?;
            return Ok(Self { cycle, space: space.restore()?, previous, solving });
        }
        // Errors in L2 and in observables are far smaller than the energy error, and show a loose solve first.
        let is_study = study.equation.has_exact() || plan.marking == Some(Marking::All);
        let loosest = if is_study {
            2e-4
        } else if study.observables.is_empty() {
            1e-2
        } else {
            3e-3
        };
        let solving = Solving { expected: 0.0, share: loosest, loosest, prefers_direct: false };
        Ok(Self { cycle: 0, space: Space::uniform(&study.mesh, study.method.degree)?, previous: None, solving })
    }

    pub fn encode(&self) -> Vec<u8> {
        let previous =
            self.previous.as_ref().map(|(field, _)| (StoredSpace::new(&field.space), field.coefficients.clone()));
        crate::checkpoint::encode(&Checkpoint {
            cycle: self.cycle,
            space: StoredSpace::new(&self.space),
            previous,
            solving: self.solving,
        })
    }

    pub fn solve(&mut self, study: &Study) -> Result<(SteadySystem, Solution)> {
        let (previous, setting) = self.previous.take().unzip();
        let discretisation = {
            let _assembling = phase!("assemble", cells = self.space.mesh().cell_count());
            let setting = Setting::new(self.space.clone(), study.equation.clone(), setting.flatten().as_ref())
                .map_err(|error| error.about("problem"))?;
            Discretisation::new(setting, study.method)?
        };
        let automatic = || {
            if self.solving.prefers_direct {
                SolverKind::Direct
            } else {
                choose_solver(&discretisation, self.solving.expected > 0.0)
            }
        };
        let kind = study.solver.unwrap_or_else(automatic);
        let guess = previous.filter(|_| kind == SolverKind::Iterative).map(|field| {
            let _transferring = phase!("refine", dofs = discretisation.len());
            discretisation.unknowns_near(&field)
        });
        let system = SteadySystem::new(discretisation, kind)?;
        let solution = system.solve(guess.transpose()?, self.solving.tolerance())?;
        Ok((system, solution))
    }

    /// Estimates the error, and solves on for as long as the solver's own error is a noticeable part of it.
    pub fn estimate(
        &mut self,
        study: &Study,
        system: SteadySystem,
        mut solution: Solution,
    ) -> Result<(Solution, Option<Estimate>)> {
        let Some(estimator) = study.estimator else { return Ok((solution, None)) };
        let system = (solution.solver == SolverKind::Iterative).then_some(system);
        let mut before = f64::INFINITY;
        loop {
            let estimating = phase!("estimate", estimate = tracing::field::Empty, guaranteed = tracing::field::Empty);
            let estimate = estimate(&solution, estimator)?;
            estimating.span.record("estimate", estimate.value()).record("guaranteed", estimate.reason().is_none());
            drop(estimating);
            let Some(system) = system.as_ref().filter(|_| self.solving.expected > 0.0) else {
                return Ok((solution, Some(estimate)));
            };
            let Solving { expected, share, loosest, .. } = self.solving;
            // An indicator has no algebraic part, and the solver's tolerance stands in for it.
            let algebraic = if estimate.estimator == Estimator::Residual {
                share * expected
            } else {
                estimate.parts.algebraic - estimate.parts.round_off
            };
            let rest = (estimate.value() - estimate.parts.algebraic).max(estimate.parts.round_off);
            let is_loose = algebraic > ALGEBRAIC_LIMIT * rest || share * expected > 8.0 * loosest * rest;
            self.solving.share =
                (share * expected / rest * (ALGEBRAIC_SHARE * rest / algebraic).clamp(1e-3, 2.0)).clamp(1e-9, loosest);
            self.solving.expected = rest;
            if !is_loose || algebraic > before / 2.0 {
                return Ok((solution, Some(estimate)));
            }
            let so_far = solution.iterations;
            (before, solution) = (algebraic, system.solve(Some(solution.unknowns), self.solving.tolerance())?);
            solution.iterations += so_far;
        }
    }

    /// Hands the cycle's row to the monitor, and returns it.
    pub fn report(
        &self,
        study: &Study,
        solution: &Solution,
        estimate: Option<&Estimate>,
        monitor: &mut dyn Monitor,
    ) -> Result<Row> {
        let (observing, mut row) = (phase!("observe"), Row::default());
        row.set("cycle", self.cycle);
        study.describe(solution, estimate, &mut row)?;
        for (name, observable) in &study.observables {
            row.set(name, observable.value(solution, 0.0).map_err(|error| error.about(name).about("observe"))?);
        }
        row.set("solver_iterations", solution.iterations);
        row.set("seconds", monitor.seconds());
        drop(observing);
        monitor.record(row.clone(), &solution.field, estimate)?;
        Ok(row)
    }

    pub fn advance(&mut self, space: Arc<Space>, solution: Solution, estimate: Option<&Estimate>) {
        let (dimension, degree) =
            (space.mesh().dimension(), space.degrees().iter().max().map_or(1, |&degree| degree.max(1)));
        let growth = space.len() as f64 / self.space.len() as f64;
        self.solving.expected =
            estimate.map_or(0.0, |estimate| estimate.value() * growth.powf(-f64::from(degree) / dimension as f64));
        self.solving.prefers_direct |= dimension == 2 && solution.iterations > 100;
        (self.cycle, self.space) = (self.cycle + 1, space);
        self.previous = Some((solution.field, Some(solution.discretisation.setting)));
    }
}
