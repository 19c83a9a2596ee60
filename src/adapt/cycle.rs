//! The work of one cycle, and what one cycle hands to the next.

use serde::{Deserialize, Serialize};
use std::ops::RangeInclusive;
use std::sync::Arc;

use super::planner::{Planned, Planner};
use super::refine::refine_space;
use super::until::Spent;
use super::{Marking, Marks, Plan, Refinement, Strategy, goals, mark, refinable_indicators, smoothness};
use crate::estimate::{Estimate, Estimator, estimate};
use crate::linear::{SolverKind, Tolerance};
use crate::method::{Discretisation, Solution, SteadySystem, choose_solver};
use crate::observe::Observable;
use crate::problem::Setting;
use crate::space::{Field, Space, StoredSpace};
use crate::study::{Monitor, Study};
use crate::support::checkpoint::State;
use crate::support::error::{Error, Result};
use crate::support::key::Key;
use crate::support::phase::phase;
use crate::support::record::Row;

/// The share of the estimate that an inexact solve should take, and the most that it may.
const ALGEBRAIC_SHARE: f64 = 0.028;
const ALGEBRAIC_LIMIT: f64 = 0.06;
/// The least tolerance of the solver, as a share of the estimate.
const TIGHTEST: f64 = 1e-9;
/// From one solve to the next. Loosening is slow, as too loose a solve costs a second estimate.
const TOLERANCE_CHANGE: RangeInclusive<f64> = 1e-3..=2.0;
/// If the estimate is so much smaller than expected, the tolerance was too loose for the observables.
const SURPRISE: f64 = 8.0;
/// How far the planner's last miss is trusted to repeat itself.
const SHORTFALL: RangeInclusive<f64> = 0.85..=1.25;
/// In 2D a factorisation costs about so many iterations.
const SLOW_ITERATIONS: usize = 100;

pub(super) struct Progress<'a> {
    study: &'a Study,
    plan: &'a Plan,
    strategy: Strategy,
    cycle: usize,
    space: Arc<Space>,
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
    /// The estimate that the planner predicted; zero if it did not.
    predicted: f64,
}

impl Solving {
    /// Errors in L2 and in observables are far smaller than the energy error, and show a loose solve first.
    fn loosest(study: &Study, plan: &Plan) -> f64 {
        if plan.marking == Some(Marking::All) {
            // A convergence study, whose orders in L2 must come out right.
            2e-4
        } else if study.estimator == Some(Estimator::PatchFlux) {
            // Its estimate costs many iterations, and a loose solve would mean a second one.
            1e-3
        } else if study.observables.is_empty() {
            2e-2
        } else {
            3e-3
        }
    }

    /// Aims the next solve at [`ALGEBRAIC_SHARE`], given the `algebraic` part of this one's estimate and the `rest`.
    /// Returns whether this one was too loose.
    fn learn(&mut self, algebraic: f64, rest: f64) -> bool {
        let tolerance = self.share * self.expected;
        let change = (ALGEBRAIC_SHARE * rest / algebraic).clamp(*TOLERANCE_CHANGE.start(), *TOLERANCE_CHANGE.end());
        self.share = (tolerance / rest * change).clamp(TIGHTEST, self.loosest);
        self.expected = rest;
        algebraic > ALGEBRAIC_LIMIT * rest || tolerance > SURPRISE * self.loosest * rest
    }

    fn tolerance(&self) -> Tolerance {
        Tolerance { absolute: self.share * self.expected, ..Tolerance::ROUND_OFF }
    }
}

/// Of [`Stored`].
const STATE_VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Stored {
    cycle: usize,
    space: StoredSpace,
    previous: Option<(StoredSpace, Vec<f64>)>,
    solving: Solving,
}

/// Where a loop that was stopped carries on.
pub(crate) struct Checkpoint {
    cycle: usize,
    space: Arc<Space>,
    previous: Option<Field>,
    solving: Solving,
}

impl Checkpoint {
    pub fn open(state: &State, study: &Study) -> Result<Self> {
        let Stored { cycle, space, previous, solving } = state.open(STATE_VERSION)?;
        let field = |(space, coefficients): (StoredSpace, _)| {
            Ok::<_, Error>(Field { space: space.restore(&study.mesh)?, coefficients })
        };
        Ok(Self { cycle, space: space.restore(&study.mesh)?, previous: previous.map(field).transpose()?, solving })
    }
}

impl<'a> Progress<'a> {
    pub fn start(study: &'a Study, plan: &'a Plan, checkpoint: Option<Checkpoint>) -> Result<Self> {
        let strategy = plan.strategy(study);
        if let Some(Checkpoint { cycle, space, previous, solving }) = checkpoint {
            return Ok(Self {
                study,
                plan,
                strategy,
                cycle,
                space,
                previous: previous.map(|field| (field, None)),
                solving,
            });
        }
        let loosest = Solving::loosest(study, plan);
        let solving = Solving {
            expected: 0.0,
            share: loosest,
            loosest,
            prefers_direct: strategy.refinement == Refinement::Hp && study.mesh.dimension() < 3,
            predicted: 0.0,
        };
        Ok(Self {
            study,
            plan,
            strategy,
            cycle: 0,
            space: Space::uniform(&study.mesh, study.method.degree)?,
            previous: None,
            solving,
        })
    }

    pub fn state(&self) -> State {
        let previous =
            self.previous.as_ref().map(|(field, _)| (StoredSpace::new(&field.space), field.coefficients.clone()));
        State::new(
            STATE_VERSION,
            &Stored { cycle: self.cycle, space: StoredSpace::new(&self.space), previous, solving: self.solving },
        )
    }

    pub fn span(&self) -> tracing::Span {
        tracing::info_span!("cycle", cycle = self.cycle, cells = self.space.mesh().cell_count())
    }

    pub fn solve(&mut self) -> Result<(SteadySystem, Solution)> {
        let study = self.study;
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

    pub fn estimate(&mut self, system: SteadySystem, solution: Solution) -> Result<(Solution, Option<Estimate>)> {
        let has_goals = !self.study.targets.is_empty();
        let system = (solution.solver == SolverKind::Iterative || has_goals).then_some(system);
        let (solution, energy) = self.estimate_energy(system.as_ref(), solution)?;
        let Some(system) = system.filter(|_| has_goals) else { return Ok((solution, energy)) };
        let Self { study, plan, .. } = *self;
        let for_goals = |solution: &Solution, energy: Option<Estimate>| {
            energy.map(|energy| goals::estimate(study, &plan.until, solution, energy, &system)).transpose()
        };
        let estimate = for_goals(&solution, energy)?;
        let is_loose = estimate
            .iter()
            .flat_map(|own| &own.goals)
            .any(|goal| goal.algebraic > ALGEBRAIC_LIMIT * goal.verdict.value());
        let may_tighten = solution.solver == SolverKind::Iterative && self.solving.expected > 0.0;
        if !(is_loose && may_tighten && self.solving.loosest > TIGHTEST) {
            return Ok((solution, estimate));
        }
        (self.solving.share, self.solving.loosest) = (TIGHTEST, TIGHTEST);
        let so_far = solution.iterations;
        let mut solution = system.solve(Some(solution.unknowns), self.solving.tolerance())?;
        solution.iterations += so_far;
        let (solution, energy) = self.estimate_energy(None, solution)?;
        let estimate = for_goals(&solution, energy)?;
        Ok((solution, estimate))
    }

    /// Estimates the error, and solves on for as long as the solver's own error is a noticeable part of it.
    fn estimate_energy(
        &mut self,
        system: Option<&SteadySystem>,
        mut solution: Solution,
    ) -> Result<(Solution, Option<Estimate>)> {
        let Some(estimator) = self.study.estimator else { return Ok((solution, None)) };
        let system = system.filter(|_| solution.solver == SolverKind::Iterative);
        let mut before = f64::INFINITY;
        loop {
            let estimating = phase!("estimate", estimate = tracing::field::Empty, guaranteed = tracing::field::Empty);
            let estimate = estimate(&solution, estimator)?;
            estimating.span.record("estimate", estimate.value()).record("guaranteed", estimate.reason().is_none());
            drop(estimating);
            let Some(system) = system.filter(|_| self.solving.expected > 0.0) else {
                return Ok((solution, Some(estimate)));
            };
            // An indicator has no algebraic part, and the solver's tolerance stands in for it.
            let algebraic = if estimate.estimator == Estimator::Residual {
                self.solving.tolerance().absolute
            } else {
                estimate.parts.algebraic - estimate.parts.round_off
            };
            let rest = (estimate.value() - estimate.parts.algebraic).max(estimate.parts.round_off);
            let is_loose = self.solving.learn(algebraic, rest);
            if !is_loose || algebraic > before / 2.0 {
                return Ok((solution, Some(estimate)));
            }
            let so_far = solution.iterations;
            before = algebraic;
            solution = system.solve(Some(solution.unknowns), self.solving.tolerance())?;
            solution.iterations += so_far;
        }
    }

    /// Hands the cycle's row to the monitor.
    pub fn report(&self, solution: &Solution, estimate: Option<&Estimate>, monitor: &mut dyn Monitor) -> Result<Spent> {
        let observing = phase!("observe");
        let mut row = Row::default();
        row.set(Key::Cycle, self.cycle);
        self.study.describe(solution, estimate, &mut row)?;
        if self.strategy.refinement == Refinement::Hp {
            row.set(Key::Degree, usize::from(self.space.degrees().iter().copied().max().unwrap_or(0)));
        }
        for (index, (name, observable)) in self.study.observables.iter().enumerate() {
            let is_goal = self.study.targets.iter().any(|target| target.index == index);
            if !is_goal || matches!(observable, Observable::Extreme { .. }) {
                let recorded = observable.record(name, solution, estimate, 0.0, &mut row);
                recorded.map_err(|error| error.about(name).about("observe"))?;
            }
            estimate.inspect(|estimate| goals::record(self.study, estimate, index, &mut row));
        }
        let spent = Spent { dofs: solution.unknown_count(), cycles: self.cycle + 1, seconds: monitor.seconds() };
        row.set(Key::SolverIterations, solution.iterations);
        row.set(Key::Seconds, spent.seconds);
        drop(observing);
        monitor.record(row, solution, estimate)?;
        Ok(spent)
    }

    /// The marks, or why nothing can be refined.
    pub fn mark(&mut self, solution: &Solution, estimate: Option<&Estimate>) -> Result<Result<Marks, String>> {
        let _marking = phase!("mark", cells = self.space.mesh().cell_count());
        let mesh = self.space.mesh();
        self.solving.expected = estimate.map_or(0.0, Estimate::energy);
        let Some(estimate) = estimate else { return Ok(Ok(Marks::all(mesh.cell_count()))) };
        let squares = match refinable_indicators(mesh, estimate) {
            Ok(squares) => squares,
            Err(reason) => return Ok(Err(reason)),
        };
        // The scheme's own degree, which post-processing may have raised.
        let is_raised = !Arc::ptr_eq(&solution.field.space, &self.space);
        let projected = is_raised.then(|| solution.field.projected(&self.space)).transpose()?;
        let field = projected.as_ref().unwrap_or(&solution.field);
        let is_hp = self.strategy.refinement == Refinement::Hp;
        Ok(Ok(match self.strategy.marking {
            Some(marking) if is_hp => {
                let open = estimate.goals.iter().filter(|goal| self.plan.until.is_open(goal));
                let duals: Vec<_> = open.filter_map(|goal| goal.dual.as_ref()).collect();
                smoothness::choose(solution.setting(), field, &duals, &squares, mark(&squares, marking))
            }
            Some(marking) => mark(&squares, marking),
            None => {
                let total = squares.iter().sum::<f64>().sqrt();
                // The indicators leave out the solver's part of the estimate, which the next cycle will have too.
                let goal = self.plan.until.target(solution, estimate)?.unwrap_or(0.0) * total / estimate.value();
                let miss = if self.solving.predicted > 0.0 { total / self.solving.predicted } else { 1.0 };
                let shortfall = miss.clamp(*SHORTFALL.start(), *SHORTFALL.end());
                let room = self.plan.until.dofs.filter(|_| !is_hp).map(|limit| limit / solution.unknown_count() as f64);
                let Planned { marks, predicted } =
                    Planner { setting: solution.setting(), field, squares: &squares, goal, room, shortfall, is_hp }
                        .plan();
                self.solving.predicted = predicted;
                marks
            }
        }))
    }

    pub fn refine(&mut self, solution: Solution, marks: &Marks) -> Result<()> {
        let _refining = phase!("refine", marked = marks.count());
        let space = refine_space(&self.space, marks)?;
        let dimension = space.mesh().dimension();
        let degree = space.degrees().iter().max().map_or(1, |&degree| degree.max(1));
        self.solving.expected *=
            (space.len() as f64 / self.space.len() as f64).powf(-f64::from(degree) / dimension as f64);
        self.solving.prefers_direct |= dimension == 2 && solution.iterations > SLOW_ITERATIONS;
        (self.cycle, self.space) = (self.cycle + 1, space);
        self.previous = Some((solution.field, Some(solution.discretisation.setting)));
        Ok(())
    }
}
