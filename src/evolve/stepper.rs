//! Takes time steps, takes them back, and moves to other meshes.

use serde::{Deserialize, Serialize};
use std::sync::Arc;

use super::pace::{Counters, Pace, Span};
use super::timeline::Pulses;
use super::{History, MAX_STEPS, Operator, Piece, Scheme, Stage, Timeline, control, rate_of};
use crate::algebra::vector::brief;
use crate::mesh::Mesh;
use crate::method::{Effort, Solution};
use crate::problem::{Equation, Setting};
use crate::space::{Field, Space, StoredSpace};
use crate::study::{Study, parts_of};
use crate::support::checkpoint::Parts;
use crate::support::error::{Error, ErrorKind, Result};
use crate::support::key::Key;
use crate::support::phase::phase;
use crate::support::record::Row;

/// As a share of the time. A shorter step is lost in its round-off. At the start, it is the second share of the piece.
const SHORTEST_STEP: f64 = 1e-13;
const SHORTEST_FIRST_STEP: f64 = 1e-24;
/// So many steps of BDF2 leave nothing of what Crank-Nicolson would not damp itself.
const DAMPED_STEPS: usize = 4;
/// A step that Newton's method fails in, or that passes over a peak, is tried again so many times shorter.
const AFTER_DIVERGENCE: f64 = 4.0;
/// The most steps between two attempts at coarsening.
const LONGEST_WAIT: usize = 4;

#[derive(Serialize, Deserialize)]
pub(super) struct Stored {
    counters: Counters,
    pub space: StoredSpace,
    states: Vec<(f64, Vec<f64>)>,
    rate: Vec<f64>,
    unknowns: Vec<f64>,
}

/// Where a stepper carries on.
#[derive(Serialize, Deserialize)]
pub(super) struct Paused {
    pub stored: Stored,
    /// The number of steps before the scheme was last started.
    pub started: usize,
    pub damped_until: usize,
    /// On several ranks, the space with the states and then the rate.
    #[serde(skip)]
    pub parts: Option<Parts>,
}

pub(super) struct Stepper<'a> {
    pub study: &'a Study,
    pub pace: Pace,
    timeline: &'a Timeline,
    /// That of the latest step.
    pub piece: Piece,
    pulses: Pulses,
    equation: Equation,
    pub operator: Operator,
    pub history: History,
    unknowns: Vec<f64>,
    pub counters: Counters,
    started: usize,
    /// Up to this step, BDF2 stands in for Crank-Nicolson.
    damped_until: usize,
    /// The first time at which a step that could not be shortened has passed over a peak of a law.
    pub passed_peak: Option<f64>,
}

impl<'a> Stepper<'a> {
    pub fn new(study: &'a Study, timeline: &'a Timeline, pace: Pace, paused: Option<Paused>) -> Result<Self> {
        let Some(Paused { stored, started, damped_until, parts }) = paused else {
            let start = study.equation.start(&study.first_space()?)?;
            let mut stepper = Self::with_history(study, timeline, pace, History::new(0.0, start))?;
            stepper.unknowns = stepper.operator.system.unknowns_near(stepper.history.latest())?;
            stepper.set_step(stepper.pace.step.unwrap_or(timeline.end).min(timeline.end));
            return stepper.limit_explicit_step().map(|()| stepper);
        };
        let Stored { counters, space, states, rate, unknowns } = stored;
        let (times, mut columns): (Vec<f64>, Vec<_>) = states.into_iter().unzip();
        columns.push(rate);
        let whole = space.restore(&study.mesh)?;
        let field = |coefficients| study.stored_field(whole.clone(), coefficients);
        let (stored, mut fields) = match &parts {
            Some(parts) => study.open_sheets(parts, 0, columns.len())?,
            None => (whole.clone(), columns.into_iter().map(field).collect::<Result<_>>()?),
        };
        let space = study.adopt(&stored)?;
        let has_moved = !Arc::ptr_eq(&space, &stored);
        if has_moved {
            fields = fields.iter().map(|field| field.projected(&space)).collect::<Result<_>>()?;
        }
        let rate = fields.pop().expect("the rate is the last");
        let stepper = Self::with_history(
            study,
            timeline,
            pace,
            History { states: times.into_iter().zip(fields).collect(), rate },
        )?;
        let near = || stepper.operator.system.unknowns_near(stepper.history.latest());
        Ok(Self { unknowns: if has_moved { near()? } else { unknowns }, counters, started, damped_until, ..stepper })
    }

    fn with_history(study: &'a Study, timeline: &'a Timeline, pace: Pace, history: History) -> Result<Self> {
        let piece = if pace.adapts { timeline.piece_until(history.time()) } else { Piece::whole(timeline.end) };
        let equation = piece.equation(&study.equation);
        Ok(Self {
            operator: Self::operator(study, &pace, &equation, history.rate.space.clone(), history.time())?,
            pulses: if pace.adapts { timeline.pulses(piece) } else { Pulses::default() },
            unknowns: Vec::new(),
            counters: Counters::default(),
            started: 0,
            damped_until: 0,
            passed_peak: None,
            study,
            pace,
            timeline,
            piece,
            equation,
            history,
        })
    }

    fn operator(study: &Study, pace: &Pace, equation: &Equation, space: Arc<Space>, time: f64) -> Result<Operator> {
        let fixed_step = pace.step.filter(|_| !pace.adapts && !pace.changes_mesh);
        let solves = fixed_step.map_or(3, |step| (pace.end / step).round() as usize);
        let mut operator = Operator::new(space, equation, study.method, time, &study.solver, solves)?;
        operator.system.may_continue = !pace.adapts;
        Ok(operator)
    }

    pub fn paused(&self) -> Paused {
        let History { states, rate } = &self.history;
        let space = self.operator.space();
        let fields: Vec<&Field> = states.iter().map(|(_, field)| field).chain([rate]).collect();
        let parts = space.mesh().is_shared().then(|| parts_of(&[(space, &fields)]));
        let kept = |values: &[f64]| if parts.is_some() { Vec::new() } else { values.to_vec() };
        let stored = Stored {
            counters: self.counters.clone(),
            space: if parts.is_some() { StoredSpace::without_cells(space.mesh()) } else { StoredSpace::new(space) },
            states: states.iter().map(|(time, field)| (*time, kept(&field.coefficients))).collect(),
            rate: kept(&rate.coefficients),
            unknowns: kept(&self.unknowns),
        };
        Paused { stored, started: self.started, damped_until: self.damped_until, parts }
    }

    pub fn time(&self) -> f64 {
        self.history.time()
    }

    /// Whether the next step is the first of its piece.
    pub fn is_starting(&self) -> bool {
        self.counters.steps == self.started
    }

    pub fn summary(&self) -> Row {
        let mut row = Row::default();
        row.set(Key::Scheme, format!("{:?}", self.pace.scheme));
        row.set(Key::Steps, self.counters.steps);
        row.set(Key::RejectedSteps, self.counters.rejected);
        row.set(Key::SpaceTimeDofs, self.counters.space_time_dofs);
        row
    }

    pub fn set_step(&mut self, step: f64) {
        self.counters.set_step(self.time(), step);
    }

    /// Starts the scheme anew if the last step has ended on a break.
    pub fn pass_break(&mut self) -> Result<()> {
        if self.time() < self.piece.to {
            return Ok(());
        }
        self.piece = self.timeline.piece_from(self.time());
        self.pulses = self.timeline.pulses(self.piece);
        self.equation = self.piece.equation(&self.study.equation);
        self.operator =
            Self::operator(self.study, &self.pace, &self.equation, self.operator.space().clone(), self.time())?;
        self.history.states.truncate(1);
        self.started = self.counters.steps;
        Ok(())
    }

    pub fn move_to_mesh(&mut self, mesh: &Arc<Mesh>) -> Result<()> {
        let earlier: Vec<Setting> = self.operator.system.settings().cloned().collect();
        let space = Space::uniform(mesh, self.study.method.degree)?;
        self.operator = Self::operator(self.study, &self.pace, &self.equation, space.clone(), self.time())?;
        let refining = phase!(quiet "refine");
        self.history = if self.counters.steps == 0 {
            History::new(0.0, self.study.equation.start(&space)?)
        } else {
            self.history.carried_over(&earlier, &Vec::from_iter(self.operator.system.settings()))?
        };
        drop(refining);
        self.unknowns = self.operator.system.unknowns_near(self.history.latest())?;
        self.limit_explicit_step()
    }

    fn stages(&self, span: Span) -> Vec<Stage> {
        let Counters { steps, last_step, .. } = self.counters;
        let is_damped = self.pace.scheme == Scheme::CrankNicolson && steps < self.damped_until;
        let scheme = if is_damped { Scheme::Bdf2 } else { self.pace.scheme };
        scheme.stages(steps - self.started, span.end, span.step, last_step)
    }

    /// Keeps Crank-Nicolson from ringing with what has just disturbed the solution.
    pub fn damp(&mut self) {
        self.damped_until = self.counters.steps + DAMPED_STEPS;
    }

    /// Makes the history of a continuous method continuous, with the Dirichlet data. The scheme would drop the rest, but
    /// that would stay in its rates, divided by the step.
    pub fn conform(&mut self) -> Result<()> {
        if !self.study.method.is_continuous() || !self.operator.space().mesh().is_all_plain() {
            return Ok(());
        }
        let span = self.counters.next_span(self.history.time(), &self.pace, self.piece, &self.pulses);
        self.operator.prepare(self.stages(span)[0].shift)?;
        let _refining = phase!(quiet "refine");
        for (time, state) in &mut self.history.states {
            self.operator.conform(state, Some(*time))?;
        }
        self.operator.conform(&mut self.history.rate, None)
    }

    /// Takes the next step. If the steps adapt, it is shortened until Newton's method converges, and until it passes over no
    /// peak of a law. Putting the `history` back undoes it.
    pub fn attempt(&mut self) -> Result<(Span, Solution)> {
        loop {
            let span = self.counters.next_span(self.history.time(), &self.pace, self.piece, &self.pulses);
            let before = (!self.operator.system.is_linear()).then(|| (self.history.clone(), self.unknowns.clone()));
            let taken = self.take(span);
            let passes_peak = taken.is_ok() && before.as_ref().is_some_and(|(history, _)| self.passes_peak(history));
            let has_diverged = taken.as_ref().is_err_and(|error| error.kind() == ErrorKind::Failed);
            match before.filter(|(history, _)| self.pace.adapts && !self.is_shortest(history.time(), span.step)) {
                Some(before) if passes_peak || has_diverged => {
                    (self.history, self.unknowns) = before;
                    self.counters.rejected += 1;
                    self.set_step(span.step / AFTER_DIVERGENCE);
                }
                _ => {
                    self.passed_peak = self.passed_peak.or(passes_peak.then_some(span.end));
                    let effort = taken?;
                    return Ok((span, self.solution()?.after(effort)));
                }
            }
        }
    }

    fn passes_peak(&self, before: &History) -> bool {
        let passes = |own: &Setting| own.may_have_peaks() && own.passes_peak(before.latest(), self.history.latest());
        self.operator.system.settings().any(passes)
    }

    fn take(&mut self, span: Span) -> Result<Effort> {
        let mut effort = Effort::default();
        if self.pace.scheme == Scheme::SspRk3 {
            let (field, rate) = self.operator.explicit_step(self.history.latest(), span.end, span.step)?;
            self.unknowns.clone_from(&field.coefficients);
            self.history = History { states: vec![(span.end, field)], rate };
            return Ok(effort);
        }
        for stage in self.stages(span) {
            self.operator.move_to(stage.time)?;
            self.operator.prepare(stage.shift)?;
            let _solving = phase!(quiet "solve");
            let combined = self.history.combine(&stage);
            effort += self.operator.solve_stage(&combined, &mut self.unknowns)?;
            self.history.push_stage(&stage, self.operator.system.polynomials(&self.unknowns)?, combined);
        }
        Ok(effort)
    }

    /// At the end of the latest step.
    pub fn solution(&self) -> Result<Solution> {
        self.operator.solution(self.unknowns.clone(), &self.history.rate)
    }

    /// A solution at any `time` of the latest step, and its rate, which fit the equation there and lie near a guess of
    /// both. The run does not go on from it.
    pub fn probe(&mut self, time: f64, value: &Field, rate: &Field) -> Result<(Solution, Field)> {
        let shift = self.operator.system.shift();
        self.operator.move_to(time)?;
        self.operator.prepare(shift)?;
        let _solving = phase!(quiet "solve");
        let combined = Field::combination(&[(shift, value), (-1.0, rate)]);
        let mut unknowns = self.unknowns.clone();
        self.operator.solve_stage(&combined, &mut unknowns)?;
        let rate = rate_of(shift, &self.operator.system.polynomials(&unknowns)?, combined);
        Ok((self.operator.solution(unknowns, &rate)?, rate))
    }

    pub fn accept(&mut self, step: f64, next_step: Option<f64>) {
        self.counters.steps += 1;
        self.counters.last_step = step;
        self.counters.space_time_dofs += self.operator.system.total_len();
        next_step.into_iter().for_each(|step| self.set_step(step));
    }

    /// Whether a `step` that begins at this `time` is too short to be shortened.
    pub fn is_shortest(&self, time: f64, step: f64) -> bool {
        step < (SHORTEST_STEP * time).max(SHORTEST_FIRST_STEP * self.piece.to)
    }

    /// Of a `step` that has been undone, and has missed the tolerance of this `option`.
    pub fn reject(&mut self, step: f64, shorter: Option<f64>, option: &str) -> Result<()> {
        self.counters.rejected += 1;
        if self.is_shortest(self.time(), step) || self.counters.steps + self.counters.rejected > MAX_STEPS {
            let [time, step] = [self.time(), step].map(brief);
            let message = format!("at t = {time} the step fell to {step}, and the tolerance is still not met");
            let remedy = format!("give `adapt` a looser `{option}`, or look for data that is infinite there");
            return Err(Error::failed(message).remedy(remedy).about(option).about("adapt"));
        }
        self.set_step(shorter.unwrap_or(step / 2.0));
        Ok(())
    }

    /// The share of a cell's squared indicator that one bisection leaves.
    pub fn kept_by_bisection(&self) -> f64 {
        (-2.0 * self.study.method.degree.max(1) as f64 / self.study.mesh.dimension() as f64).exp2()
    }

    /// Joins the cells whose `squares` lie far below their share of the `tolerance`, if that is worth it.
    pub fn coarsen(&mut self, squares: &[f64], tolerance: f64) -> Result<()> {
        let mesh = self.operator.space().mesh().clone();
        let (due, wait) = self.counters.coarsening;
        let expendable = || control::to_coarsen(&mesh, squares, tolerance, self.kept_by_bisection());
        let Some(expendable) = (self.counters.steps >= due).then(expendable).flatten() else { return Ok(()) };
        let coarse = {
            let _coarsening = phase!(quiet "refine");
            mesh.coarsened(&expendable)?
        };
        // Conformity may keep nearly all of them, and then it is no use asking again at once.
        let is_worthwhile =
            (mesh.total_cells() - coarse.total_cells()) * control::WORTHWHILE_COARSENING > mesh.total_cells();
        let wait = if is_worthwhile { 0 } else { (wait + 1).min(LONGEST_WAIT) };
        self.counters.coarsening = (self.counters.steps + wait, wait);
        if is_worthwhile { self.move_to_mesh(&coarse) } else { Ok(()) }
    }
}
