//! Takes one time step, again and again with a finer mesh or a shorter step until its estimates are met.

use serde::{Deserialize, Serialize};
use std::sync::Arc;

use super::{History, MAX_STEPS, Operator, Schedule, Scheme, control, initial_field};
use crate::adapt::{Marks, refinable_indicators, refine};
use crate::algebra::dense::dot;
use crate::algebra::vector::brief;
use crate::estimate::{Estimate, estimate};
use crate::mesh::Mesh;
use crate::method::Solution;
use crate::space::{Field, Space, StoredSpace};
use crate::study::{Monitor, Study};
use crate::support::checkpoint::State;
use crate::support::error::{Error, Result};
use crate::support::key::Key;
use crate::support::phase::phase;
use crate::support::record::Row;

/// Beyond so many refinements in one step, the data is taken to be too rough for the tolerance.
const MAX_REFINEMENTS: usize = 60;
/// As a share of the end. A shorter step is lost in the round-off of the time.
const SHORTEST_STEP: f64 = 1e-13;
/// What is left of the run counts as nothing below this share of a step.
const SLIVER: f64 = 1e-6;
/// The stable step is an estimate, on the safe side. Our own is this share of it, and the user's may be that multiple.
const OWN_STEP_SHARE: f64 = 0.9;
const GIVEN_STEP_MULTIPLE: f64 = 1.05;
/// At so many times the stable step of a changing operator is estimated.
const STABILITY_SAMPLES: u32 = 13;
/// An explicit scheme takes so many steps where any length is stable, to follow the source.
const UNLIMITED_STEPS: f64 = 100.0;
/// The most steps between two attempts at coarsening.
const LONGEST_WAIT: usize = 4;

#[derive(Clone, Copy)]
struct Judgement {
    is_met: bool,
    better_step: Option<f64>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Counters {
    steps: usize,
    rejected: usize,
    space_time_dofs: usize,
    last_step: f64,
    next_step: f64,
    /// The time and the step number from which the steps have been equal; so no round-off builds up.
    origin: (f64, usize),
    /// The first step at which coarsening is tried again, and how long the wait was.
    coarsening: (usize, usize),
    has_warned: bool,
}

/// Of [`Stored`].
const STATE_VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Stored {
    counters: Counters,
    space: StoredSpace,
    states: Vec<(f64, Vec<f64>)>,
    rate: Vec<f64>,
    unknowns: Vec<f64>,
}

/// Where a run that was stopped carries on.
pub(crate) struct Checkpoint {
    counters: Counters,
    history: History,
    unknowns: Vec<f64>,
}

impl Checkpoint {
    pub fn open(state: &State, study: &Study) -> Result<Self> {
        let Stored { counters, space, states, rate, unknowns } = state.open(STATE_VERSION)?;
        let space = space.restore(&study.mesh)?;
        let field = |coefficients| Field { space: space.clone(), coefficients };
        let states = states.into_iter().map(|(time, state)| (time, field(state))).collect();
        Ok(Self { counters, history: History { states, rate: field(rate) }, unknowns })
    }
}

pub(super) struct Stepper<'a> {
    study: &'a Study,
    schedule: &'a Schedule,
    operator: Operator,
    history: History,
    unknowns: Vec<f64>,
    counters: Counters,
}

impl<'a> Stepper<'a> {
    pub fn new(study: &'a Study, schedule: &'a Schedule, checkpoint: Option<Checkpoint>) -> Result<Self> {
        if let Some(Checkpoint { counters, history, unknowns }) = checkpoint {
            let operator = Self::operator(study, schedule, history.rate.space.clone(), history.states[0].0)?;
            return Ok(Self { study, schedule, operator, history, unknowns, counters });
        }
        let space = Space::uniform(&study.mesh, study.method.degree)?;
        let operator = Self::operator(study, schedule, space.clone(), 0.0)?;
        let history = History::new(initial_field(&space, &study.equation)?);
        let mut stepper = Self {
            study,
            schedule,
            unknowns: operator.discretisation.unknowns_near(history.latest())?,
            operator,
            history,
            counters: Counters::default(),
        };
        let step = schedule.step.unwrap_or(schedule.end);
        stepper.set_step(if schedule.time_tolerance.is_some() {
            step.min(schedule.end)
        } else {
            schedule.end / schedule.count(step) as f64
        });
        stepper.limit_explicit_step()?;
        Ok(stepper)
    }

    fn operator(study: &Study, schedule: &Schedule, space: Arc<Space>, time: f64) -> Result<Operator> {
        let adapts = schedule.space_tolerance.or(schedule.time_tolerance).is_some();
        let solves = schedule.step.filter(|_| !adapts).map_or(3, |step| schedule.count(step));
        Operator::new(space, &study.equation, study.method, time, study.solver, solves)
    }

    pub fn state(&self) -> State {
        State::new(
            STATE_VERSION,
            &Stored {
                counters: self.counters.clone(),
                space: StoredSpace::new(self.operator.space()),
                states: self.history.states.iter().map(|(time, field)| (*time, field.coefficients.clone())).collect(),
                rate: self.history.rate.coefficients.clone(),
                unknowns: self.unknowns.clone(),
            },
        )
    }

    pub fn time(&self) -> f64 {
        self.history.states[0].0
    }

    pub fn steps(&self) -> usize {
        self.counters.steps
    }

    pub fn last_step(&self) -> f64 {
        self.counters.last_step
    }

    pub fn summary(&self) -> Row {
        let mut row = Row::default();
        row.set(Key::Scheme, format!("{:?}", self.schedule.scheme));
        row.set(Key::Steps, self.counters.steps);
        row.set(Key::RejectedSteps, self.counters.rejected);
        row.set(Key::SpaceTimeDofs, self.counters.space_time_dofs);
        row
    }

    /// The initial value, on the mesh of the `first` step's solution.
    pub fn start(&self, first: &Solution) -> Result<Solution> {
        let discretisation = first
            .discretisation
            .with_setting(first.setting().at_time(0.0)?, self.study.equation.operator_uses_time())?;
        let field = initial_field(&first.setting().space, &self.study.equation)?;
        Ok(Solution {
            unknowns: discretisation.unknowns_near(&field)?,
            discretisation,
            field: field.projected(&first.field.space)?,
            iterations: 0,
            ..first.clone()
        })
    }

    fn set_step(&mut self, step: f64) {
        (self.counters.next_step, self.counters.origin) = (step, (self.time(), self.counters.steps));
    }

    /// Chooses or checks the step of the explicit scheme, for this mesh and the rest of the run.
    fn limit_explicit_step(&mut self) -> Result<()> {
        if self.schedule.scheme != Scheme::SspRk3 {
            return Ok(());
        }
        let now = self.time();
        let remaining = self.schedule.end - self.time();
        let mut limit = f64::INFINITY;
        // Uneven times, which no period of the data can hide behind.
        for part in (0..if self.study.equation.operator_uses_time() { STABILITY_SAMPLES } else { 1 })
            .map(|sample| if sample == 1 { 1.0 } else { (f64::from(sample) * 0.618_034).fract() })
        {
            self.operator.move_to(now + part * remaining)?;
            limit = limit.min(self.operator.stable_step()?);
        }
        match self.schedule.step {
            Some(step)
                if step <= limit || step <= GIVEN_STEP_MULTIPLE * limit && self.schedule.space_tolerance.is_none() =>
            {
                self.set_step(remaining / (remaining / step * (1.0 - 1e-9)).ceil())
            }
            Some(step) if self.schedule.space_tolerance.is_none() => {
                let message = format!(
                    "`dt: {}` is too long for `SspRk3` on this mesh, which is stable up to about {}",
                    brief(step),
                    brief(limit)
                );
                return Err(Error::input(message).remedy("shorten it, or leave it out to have it chosen").about("dt"));
            }
            _ if remaining / limit > MAX_STEPS as f64 => {
                let message =
                    format!("a stable step is {}, so the run would take more than {MAX_STEPS} steps", brief(limit));
                return Err(Error::input(message)
                    .remedy("use an implicit scheme; diffusion and small cells force tiny explicit steps")
                    .about("scheme"));
            }
            _ => self.set_step(
                remaining
                    / (remaining / (OWN_STEP_SHARE * limit)).ceil().max(if limit.is_finite() {
                        1.0
                    } else {
                        UNLIMITED_STEPS
                    }),
            ),
        }
        Ok(())
    }

    fn move_to_mesh(&mut self, mesh: &Arc<Mesh>) -> Result<()> {
        let earlier = self.operator.setting().clone();
        let space = Space::uniform(mesh, self.study.method.degree)?;
        self.operator = Self::operator(self.study, self.schedule, space.clone(), self.time())?;
        let refining = phase!(quiet "refine");
        self.history = if self.counters.steps == 0 {
            History::new(initial_field(&space, &self.study.equation)?)
        } else {
            self.history.carried_over(&earlier, self.operator.setting())?
        };
        drop(refining);
        self.unknowns = self.operator.discretisation.unknowns_near(self.history.latest())?;
        self.limit_explicit_step()
    }

    /// Takes the next step as it stands. Returns its length.
    fn attempt(&mut self) -> Result<(f64, Solution)> {
        let Counters { steps, last_step, next_step: mut step, origin, .. } = self.counters;
        let mut end = origin.0 + (steps + 1 - origin.1) as f64 * step;
        if end > self.schedule.end - SLIVER * step {
            step = if (end - self.schedule.end).abs() < SLIVER * step { step } else { self.schedule.end - self.time() };
            end = self.schedule.end;
        }
        let mut iterations = 0;
        if self.schedule.scheme == Scheme::SspRk3 {
            let (field, rate) = self.operator.explicit_step(self.history.latest(), end, step)?;
            self.unknowns.clone_from(&field.coefficients);
            self.history = History { states: vec![(end, field)], rate };
        } else {
            for stage in self.schedule.scheme.stages(steps, end, step, last_step) {
                self.operator.move_to(stage.time)?;
                self.operator.prepare(stage.shift)?;
                let _solving = phase!(quiet "solve");
                let combined = self.history.combine(&stage);
                iterations += self.operator.solve_stage(&combined, &mut self.unknowns)?;
                self.history.push_stage(&stage, self.operator.discretisation.polynomials(&self.unknowns)?, combined);
            }
        }
        let discretisation = self.operator.discretisation.clone();
        let solver = self.operator.solver_kind();
        let field = discretisation.field(&self.unknowns)?;
        let sink = Some(discretisation.setting.times_capacity(&self.history.rate)?.into_owned());
        Ok((
            step,
            Solution {
                discretisation,
                unknowns: self.unknowns.clone(),
                field,
                sink,
                floating: Arc::default(),
                solver,
                iterations,
            },
        ))
    }

    /// The share of a cell's squared indicator that one bisection leaves.
    fn kept_by_bisection(&self) -> f64 {
        (-2.0 * self.study.method.degree.max(1) as f64 / self.study.mesh.dimension() as f64).exp2()
    }

    /// By the local error of the step just taken.
    fn judge(&self, step: f64, tolerance: f64) -> Result<Judgement> {
        let (mut error, order) = self.history.local_error(self.schedule.scheme, step);
        if self.study.method.is_continuous() {
            // An initial or transferred state is discontinuous. What the method drops of it is no error in time.
            error = self.operator.filtered(&error)?;
        }
        let measures = error.space.body_measures().iter().enumerate();
        let error =
            measures.map(|(cell, measure)| measure * dot(error.cell(cell), error.cell(cell))).sum::<f64>().sqrt();
        Ok(Judgement { is_met: error <= tolerance, better_step: control::next_step(step, error, order, tolerance) })
    }

    pub fn advance(&mut self, monitor: &mut dyn Monitor) -> Result<(Solution, Option<Estimate>)> {
        let Schedule { space_tolerance, time_tolerance, .. } = *self.schedule;
        let mut refinements = 0;
        loop {
            let before = space_tolerance.or(time_tolerance).map(|_| self.history.clone());
            let (step, solution) = self.attempt()?;
            let judgement = time_tolerance.map(|tolerance| self.judge(step, tolerance)).transpose()?;
            let better_step = judgement.and_then(|judgement| judgement.better_step);
            if judgement.is_some_and(|judgement| !judgement.is_met)
                && let Some(before) = before
            {
                self.history = before;
                self.reject(step, better_step)?;
                continue;
            }
            let estimate = self.estimate(&solution)?;
            if let Some(marks) = self.marks(estimate.as_ref(), refinements, monitor)
                && let Some(before) = before
            {
                self.history = before;
                self.move_to_mesh(&refine(solution.field.mesh(), &marks)?)?;
                refinements += 1;
                continue;
            }
            self.counters.steps += 1;
            self.counters.last_step = step;
            self.counters.space_time_dofs += solution.unknown_count();
            better_step.into_iter().for_each(|step| self.set_step(step));
            return Ok((solution, estimate));
        }
    }

    fn reject(&mut self, step: f64, shorter: Option<f64>) -> Result<()> {
        self.counters.rejected += 1;
        if step < SHORTEST_STEP * self.schedule.end || self.counters.steps + self.counters.rejected > MAX_STEPS {
            let [time, step] = [self.time(), step].map(brief);
            let message = format!("at t = {time} the step fell to {step}, and the tolerance is still not met");
            let remedy = "loosen `time`, or smooth data that jumps in time";
            return Err(Error::failed(message).remedy(remedy).about("time").about("adapt"));
        }
        self.set_step(shorter.unwrap_or(step / 2.0));
        Ok(())
    }

    fn estimate(&self, solution: &Solution) -> Result<Option<Estimate>> {
        let _estimating = phase!(quiet "estimate");
        let Some(estimator) = self.study.estimator else { return Ok(None) };
        let reason = "it covers the spatial error of one time step, not the error in time";
        Ok(Some(estimate(solution, estimator)?.without_guarantee(reason)))
    }

    /// Where to refine before the step is taken again; `None` if its estimate is met, or cannot be.
    fn marks(&mut self, estimate: Option<&Estimate>, refinements: usize, monitor: &mut dyn Monitor) -> Option<Marks> {
        let tolerance = self.schedule.space_tolerance?;
        let estimate = estimate.filter(|estimate| estimate.value() > tolerance)?;
        if refinements < MAX_REFINEMENTS
            && let Ok(squares) = refinable_indicators(self.operator.space().mesh(), estimate)
        {
            return Some(control::to_refine(&squares, tolerance, self.kept_by_bisection()));
        }
        if !std::mem::replace(&mut self.counters.has_warned, true) {
            let [time, value] = [self.time(), estimate.value()].map(brief);
            monitor.note(format!("warning: at t = {time}, refining left the estimate at {value}, above its tolerance"));
        }
        None
    }

    /// Whether every step met its tolerance.
    pub fn met_tolerance(&self) -> bool {
        !self.counters.has_warned
    }

    pub fn coarsen(&mut self, estimate: Option<&Estimate>) -> Result<()> {
        let mesh = self.operator.space().mesh().clone();
        let (due, wait) = self.counters.coarsening;
        let wanted = estimate.zip(self.schedule.space_tolerance).filter(|_| self.counters.steps >= due);
        let Some(expendable) = wanted.and_then(|(estimate, tolerance)| {
            control::to_coarsen(estimate.squared_indicators(), tolerance, self.kept_by_bisection())
        }) else {
            return Ok(());
        };
        let coarse = {
            let _coarsening = phase!(quiet "refine");
            mesh.coarsened(&expendable)?
        };
        // Conformity may keep nearly all of them, and then it is no use asking again at once.
        let is_worthwhile =
            (mesh.cell_count() - coarse.cell_count()) * control::WORTHWHILE_COARSENING > mesh.cell_count();
        let wait = if is_worthwhile { 0 } else { (wait + 1).min(LONGEST_WAIT) };
        self.counters.coarsening = (self.counters.steps + wait, wait);
        if is_worthwhile { self.move_to_mesh(&coarse) } else { Ok(()) }
    }
}
