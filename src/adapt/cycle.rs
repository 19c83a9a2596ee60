//! The work of one cycle, and what one cycle hands to the next.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::checkpoint::Checkpoint;
use super::items::{Items, Judged};
use super::layers::Layers;
use super::mark::mark_items;
use super::planner::{Planned, Planner};
use super::refine::refine_space;
use super::ridges::Ridge;
use super::solving::{ALGEBRAIC_LIMIT, Solving, TIGHTEST};
use super::until::Spent;
use super::{Marks, Plan, Refinement, Strategy, goals, mark_among, refinable_indicators, smoothness};
use crate::estimate::{Estimate, Estimator, estimate, prepare};
use crate::linear::SolverKind;
use crate::linear::Tolerance;
use crate::method::{Discretisation, Solution, Steady, choose_solver};
use crate::observe::Observable;
use crate::problem::Setting;
use crate::space::{Field, Space};
use crate::study::{Monitor, Study};
use crate::support::checkpoint::State;
use crate::support::error::Result;
use crate::support::key::Key;
use crate::support::parallel;
use crate::support::phase::phase;
use crate::support::record::Row;

/// How far the planner's last miss is trusted to repeat itself.
const SHORTFALL: RangeInclusive<f64> = 0.85..=1.25;
/// In 2D a factorisation costs about so many iterations.
const SLOW_ITERATIONS: usize = 100;

pub(super) struct Progress<'a> {
    study: &'a Study,
    plan: &'a Plan,
    strategy: Strategy,
    cycle: usize,
    /// The space without its layers, and with them.
    base: Arc<Space>,
    space: Arc<Space>,
    /// `None` until the problem's features have been looked for.
    layers: Option<Layers>,
    /// The last solution, and its species' settings unless the run was resumed.
    previous: Option<(Field, Vec<Setting>)>,
    solving: Solving,
}

impl<'a> Progress<'a> {
    pub fn start(study: &'a Study, plan: &'a Plan, checkpoint: Option<Checkpoint>) -> Result<Self> {
        let strategy = plan.strategy(study);
        let checkpoint =
            checkpoint.map_or_else(|| Checkpoint::first(study, Solving::new(study, plan, strategy)), Ok)?;
        let Checkpoint { cycle, base, layers, previous, solving } = checkpoint;
        let space = layers.as_ref().map_or_else(|| Ok(base.clone()), |layers| layers.space(&base))?;
        Ok(Self {
            study,
            plan,
            strategy,
            cycle,
            base,
            layers,
            space,
            previous: previous.map(|field| (field, Vec::new())),
            solving,
        })
    }

    pub fn state(&self) -> State {
        let previous = self.previous.as_ref().map(|(field, _)| field);
        Checkpoint::save(self.cycle, &self.base, self.layers.as_ref(), previous, self.solving)
    }

    pub fn span(&self) -> tracing::Span {
        tracing::info_span!("cycle", cycle = self.cycle, cells = self.space.mesh().total_cells())
    }

    pub fn solve(&mut self) -> Result<(Steady, Solution)> {
        let space = self.space.clone();
        let is_needed = self.strategy.refinement == Refinement::Hp && space.mesh().is_all_plain();
        let is_for_patches = self.study.estimator == Some(Estimator::PatchFlux) || space.mesh().layered().is_some();
        parallel::join(|| self.assemble_and_solve(), || (is_needed && is_for_patches).then(|| prepare(&space))).0
    }

    fn assemble_and_solve(&mut self) -> Result<(Steady, Solution)> {
        let study = self.study;
        let (previous, settings) = self.previous.take().unzip();
        let is_direct = study.solver.kind.map_or(self.solving.prefers_direct, |kind| kind == SolverKind::Direct);
        let previous = previous.filter(|_| !is_direct || !study.equation.is_plain());
        let (all, guess) = {
            let _assembling = phase!("assemble", cells = self.space.mesh().total_cells());
            let discretise = || {
                let equations = study.equation.shared().cloned();
                Discretisation::of_species(
                    &self.space,
                    equations,
                    study.method,
                    &study.solver.petsc,
                    &settings.unwrap_or_default(),
                )
            };
            // Numbering takes one thread, so the others carry the last solution over meanwhile.
            study.team().join(discretise, || previous.map(|field| field.projected(&self.space)))
        };
        let all = all?;
        let automatic = || {
            if self.solving.prefers_direct || self.space.mesh().layered().is_some() {
                return SolverKind::Direct;
            }
            let moving = all.iter().find(|own| !own.setting.equation.species.is_still);
            choose_solver(moving.unwrap_or(&all[0]), self.solving.expected > 0.0)
        };
        let kind = study.solver.kind.unwrap_or_else(automatic);
        // The estimate of an observable of a nonlinear problem has no part for the solver's error.
        let is_exact = !study.targets.is_empty() && !study.equation.is_plain();
        let tolerance = if is_exact { Tolerance::ROUND_OFF } else { self.solving.tolerance() };
        let (system, solution) = Steady::solved(all, kind, guess.transpose()?, tolerance)?;
        let has_stalled = kind == SolverKind::Iterative && solution.solver == SolverKind::Direct;
        self.solving.prefers_direct |= has_stalled && self.space.mesh().dimension() == 2;
        Ok((system, solution))
    }

    pub fn estimate(&mut self, system: Steady, solution: Solution) -> Result<(Solution, Option<Estimate>)> {
        let has_goals = !self.study.targets.is_empty();
        let mut system = (system.can_improve(&solution) || has_goals).then_some(system);
        let (solution, energy) = self.estimate_energy(system.as_mut(), solution)?;
        let Some(mut system) = system.filter(|_| has_goals) else { return Ok((solution, energy)) };
        let Self { study, plan, .. } = *self;
        let for_goals = |solution: &Solution, energy: Option<Estimate>, system: &Steady| {
            energy.map(|energy| goals::estimate(study, &plan.until, solution, energy, system)).transpose()
        };
        let estimate = for_goals(&solution, energy, &system)?;
        let is_loose = estimate
            .iter()
            .flat_map(|own| &own.goals)
            .any(|goal| goal.algebraic > ALGEBRAIC_LIMIT * goal.verdict.value());
        let may_tighten = solution.solver == SolverKind::Iterative && self.solving.expected > 0.0;
        if !(is_loose && may_tighten && self.solving.loosest > TIGHTEST) {
            return Ok((solution, estimate));
        }
        (self.solving.share, self.solving.loosest) = (TIGHTEST, TIGHTEST);
        let solution = system.improve(solution, self.solving.tolerance())?;
        let (solution, energy) = self.estimate_energy(None, solution)?;
        let estimate = for_goals(&solution, energy, &system)?;
        Ok((solution, estimate))
    }

    /// Estimates the error, and solves on for as long as the solver's own error is a noticeable part of it.
    fn estimate_energy(
        &mut self,
        system: Option<&mut Steady>,
        mut solution: Solution,
    ) -> Result<(Solution, Option<Estimate>)> {
        let Some(estimator) = self.study.estimator else { return Ok((solution, None)) };
        let mut system = system.filter(|system| system.can_improve(&solution));
        let mut before = f64::INFINITY;
        loop {
            let estimating = phase!("estimate", estimate = tracing::field::Empty, guaranteed = tracing::field::Empty);
            let estimate = estimate(&solution, estimator)?;
            estimating.span.record("estimate", estimate.value()).record("guaranteed", estimate.reason().is_none());
            drop(estimating);
            let Some(system) = system.as_mut().filter(|_| self.solving.expected > 0.0) else {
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
                // GMRES has reached its floor, and that of a factorisation is lower.
                let setting = solution.setting();
                self.solving.prefers_direct |=
                    is_loose && setting.equation.has_advection && setting.mesh().dimension() == 2;
                return Ok((solution, Some(estimate)));
            }
            before = algebraic;
            solution = system.improve(solution, self.solving.tolerance())?;
        }
    }

    /// Hands the cycle's row to the monitor.
    pub fn report(&self, solution: &Solution, estimate: Option<&Estimate>, monitor: &mut dyn Monitor) -> Result<Spent> {
        let observing = phase!("observe");
        let mut row = Row::default();
        row.set(Key::Cycle, self.cycle);
        self.study.describe(solution, estimate, &mut row)?;
        if self.strategy.refinement == Refinement::Hp {
            row.set(Key::Degree, self.space.highest_degree());
        }
        for (index, (name, observable)) in self.study.observables.iter().enumerate() {
            let is_goal = self.study.targets.iter().any(|target| target.index == index);
            if !is_goal || matches!(observable, Observable::Extreme { .. }) {
                let recorded = observable.record(name, solution, estimate, 0.0, &mut row);
                recorded.map_err(|error| error.about(name).about("observe"))?;
            }
            estimate.inspect(|estimate| goals::record(self.study, estimate, index, &mut row));
        }
        let seconds = self.study.team().leaders(monitor.seconds());
        let spent = Spent { dofs: solution.unknown_count(), cycles: self.cycle + 1, seconds };
        row.set(Key::SolverIterations, solution.iterations);
        row.set(Key::Seconds, spent.seconds);
        drop(observing);
        monitor.record(row, solution, estimate)?;
        Ok(spent)
    }

    /// The marks, or why nothing can be refined.
    pub fn mark(&mut self, solution: &Solution, estimate: Option<&Estimate>) -> Result<Result<Marks, String>> {
        let _marking = phase!("mark", cells = self.space.mesh().total_cells());
        let mesh = self.space.mesh();
        self.solving.expected = estimate.map_or(0.0, Estimate::energy);
        let Some(estimate) = estimate else { return Ok(Ok(Marks::all(mesh.cell_count()))) };
        let squares = match refinable_indicators(mesh, estimate) {
            Ok(squares) => squares,
            Err(reason) => return Ok(Err(reason)),
        };
        let is_hp = self.strategy.refinement == Refinement::Hp;
        if let Some(marking) = self.strategy.marking.filter(|_| !is_hp) {
            return Ok(Ok(mark_among(mesh.team(), &squares, marking)));
        }
        let items = self.items(solution, estimate, squares)?;
        let marks = match self.strategy.marking {
            Some(marking) => mark_items(self.base.mesh(), &items, marking),
            None => self.planned(solution, estimate, &items)?,
        };
        if let Some(layers) = &mut self.layers {
            layers.deepen(&items.cores, &marks.deepenings, &self.base, self.plan.until.dofs)?;
        }
        Ok(Ok(marks))
    }

    fn items(&mut self, solution: &Solution, estimate: &Estimate, squares: Vec<f64>) -> Result<Items> {
        let is_hp = self.strategy.refinement == Refinement::Hp;
        let mut treatments = Vec::new();
        if is_hp {
            // The scheme's own degree, which post-processing may have raised.
            let of = |own: &Solution| {
                Ok(smoothness::treatments(own.setting(), &own.field.projected(&self.space)?, &squares))
            };
            let mut all = solution.species().map(of).collect::<Result<Vec<_>>>()?;
            let of_dominant = estimate.dominant.iter().enumerate().map(|(cell, &own)| all[usize::from(own)][cell]);
            treatments = if all.len() > 1 { of_dominant.collect() } else { all.swap_remove(0) };
            let open = estimate.goals.iter().filter(|goal| self.plan.until.is_open(goal));
            smoothness::overrule(&mut treatments, &Vec::from_iter(open.filter_map(|goal| goal.dual.as_ref())));
        }
        let has_layers = is_hp
            && self.study.takes_layers()
            && estimate.estimator != Estimator::Residual
            && self.study.part.is_none();
        let features = || if has_layers { solution.setting().features() } else { Vec::new() };
        let layers = self.layers.get_or_insert_with(|| Layers::new(features()));
        Ok(Items::new(layers, Judged { solution, estimate, squares, treatments }, &self.base))
    }

    fn planned(&mut self, solution: &Solution, estimate: &Estimate, items: &Items) -> Result<Marks> {
        let is_hp = self.strategy.refinement == Refinement::Hp;
        let total = items.total(self.study.team()).sqrt();
        // The indicators leave out the solver's part of the estimate, which the next cycle will have too.
        let share = self.plan.until.target(solution, estimate)?.unwrap_or(0.0) / estimate.value();
        // The width of an observable's interval is the product of two errors, and the plan is for each of them.
        let power = if estimate.goals.is_empty() { 1.0 } else { 2.0 };
        let goal = total * share.powf(1.0 / power);
        let miss = if self.solving.predicted > 0.0 { (total / self.solving.predicted).powf(1.0 / power) } else { 1.0 };
        let shortfall = miss.clamp(*SHORTFALL.start(), *SHORTFALL.end());
        let room = self.plan.until.dofs.filter(|_| !is_hp).map(|limit| limit / solution.unknown_count() as f64);
        let ridges = &if is_hp { Vec::new() } else { Ridge::all(&solution.leading().setting().without_state()) };
        let Planned { marks, predicted } =
            Planner { space: &self.base, items, ridges, goal, room, shortfall, is_hp }.plan();
        self.solving.predicted = total * (predicted / total).powf(power);
        Ok(marks)
    }

    pub fn refine(&mut self, solution: Solution, marks: &Marks) -> Result<()> {
        let _refining = phase!("refine", marked = marks.count());
        self.base = refine_space(&self.base, marks)?;
        let space = self.layers.as_ref().map_or_else(|| Ok(self.base.clone()), |layers| layers.space(&self.base))?;
        let dimension = space.mesh().dimension();
        let degree = space.highest_degree().max(1);
        self.solving.expected *=
            (space.total_len() as f64 / self.space.total_len() as f64).powf(-(degree as f64) / dimension as f64);
        self.solving.prefers_direct |= dimension == 2 && solution.iterations > SLOW_ITERATIONS;
        // Layers do not nest, so nothing carries over to them or from them.
        let is_nested = [&space, &self.space].iter().all(|space| space.mesh().layered().is_none());
        (self.cycle, self.space) = (self.cycle + 1, space);
        let settings = solution.species().map(|own| own.setting().without_state()).collect();
        let fields = if solution.others.is_empty() { solution.field } else { solution.fields().clone() };
        self.previous = is_nested.then_some((fields, settings));
        Ok(())
    }
}
