//! One attempt at a step, with its three moments and its terms of the bound.

use std::rc::Rc;
use std::sync::Arc;

use super::account::Bill;
use super::{Account, Bounded};
use crate::estimate::Estimator;
use crate::estimate::in_time::{Drift, Jump, Moment, Step, StepBound, Weights};
use crate::evolve::pace::Span;
use crate::formula::Interval;
use crate::mesh::Mesh;
use crate::method::Solution;
use crate::space::Field;
use crate::support::error::Result;
use crate::support::phase::phase;

/// At a break, no refinement lowers a jump below about so many times the old solution's distance from its potential.
const JUMP_FLOOR: f64 = 4.0;

pub(super) struct Trial {
    pub from: f64,
    pub span: Span,
    pub moments: [Rc<Moment>; 3],
    pub bound: StepBound,
    pub start: Start,
    decay: f64,
    /// Of the data, at the start or throughout.
    obstacle: Option<String>,
}

/// How a step's potential joins what came before.
pub(super) enum Start {
    Smooth,
    Initial(Jump),
    AtBreak { jump: Jump, floor: f64 },
    OnNewMesh(Jump),
}

impl Start {
    /// A jump that the step answers for, and its budget.
    pub fn controlled(&self, account: &Account, breaks: usize) -> Option<(&Jump, f64)> {
        match self {
            Self::Initial(jump) => Some((jump, account.budget_of_jump(None))),
            Self::AtBreak { jump, floor } => Some((jump, account.budget_of_jump(Some(breaks)).max(*floor))),
            Self::Smooth | Self::OnNewMesh(_) => None,
        }
    }
}

impl Trial {
    pub fn step(&self) -> Step<'_> {
        Step { moments: self.moments.each_ref().map(|moment| &**moment), from: self.from, to: self.span.end }
    }

    /// Why its terms are no bound.
    pub fn obstacle(&self, mesh: &Mesh) -> Option<String> {
        let time = crate::algebra::vector::brief(self.from);
        let of_moments = self.moments.iter().find_map(|moment| moment.estimate.reason()).map(str::to_owned);
        let unbounded =
            |&cell: &usize| format!("the data's change with time could not be bounded in {}", mesh.describe_cell(cell));
        let reason = of_moments.or(self.obstacle.clone()).or_else(|| self.bound.unbounded.first().map(unbounded))?;
        Some(if self.from > 0.0 { format!("from t = {time} on, {reason}") } else { reason })
    }
}

impl Bounded<'_> {
    pub(super) fn weights(&mut self) -> Result<Rc<Weights>> {
        let setting = self.stepper.operator.setting();
        let known = self.weights.take().filter(|weights| Arc::ptr_eq(&weights.mesh, setting.mesh()));
        Ok(self.weights.insert(known.map_or_else(|| Weights::new(setting).map(Rc::new), Ok)?).clone())
    }

    pub(super) fn moment(&mut self, solution: Solution, rate: Field) -> Result<Rc<Moment>> {
        let _estimating = phase!(quiet "estimate");
        let study = self.stepper.study;
        let estimator = study.estimator.unwrap_or(Estimator::default_for(&study.method));
        Moment::new(solution, rate, estimator, &*self.weights()?).map(Rc::new)
    }

    fn probe(&mut self, time: f64, value: &Field, rate: &Field) -> Result<Rc<Moment>> {
        let (solution, rate) = self.stepper.probe(time, value, rate)?;
        self.moment(solution, rate)
    }

    pub(super) fn trial(&mut self) -> Result<Trial> {
        let is_kept = |last: &Rc<Moment>| {
            !self.stepper.is_starting() && Arc::ptr_eq(last.rate.mesh(), self.stepper.operator.space().mesh())
        };
        let kept = self.last.as_ref().map(|(last, _)| last.clone()).filter(is_kept);
        if kept.is_none() {
            self.stepper.damp();
            self.stepper.conform()?;
        }
        let before = self.stepper.history.clone();
        let from = before.time();
        let (span, solution) = self.stepper.attempt()?;
        let step = span.end - from;
        let right = self.moment(solution, self.stepper.history.rate.clone())?;
        let mean_rate =
            |start: &Field| Field::combination(&[(step.recip(), &right.polynomials), (-step.recip(), start)]);
        let left = match kept {
            Some(last) => last,
            None if self.stepper.is_starting() => {
                let rate = Field::combination(&[(2.0, &mean_rate(before.latest())), (-1.0, &right.rate)]);
                self.probe(from, before.latest(), &rate)?
            }
            None => self.probe(from, before.latest(), &before.rate)?,
        };
        // Hermite's cubic, at the middle.
        let ends =
            [(0.5, &left.polynomials), (0.5, &right.polynomials), (step / 8.0, &left.rate), (-step / 8.0, &right.rate)];
        let middle = self.probe(from.midpoint(span.end), &Field::combination(&ends), &mean_rate(&left.polynomials))?;
        self.bounded(from, span, [left, middle, right])
    }

    fn bounded(&mut self, from: f64, span: Span, moments: [Rc<Moment>; 3]) -> Result<Trial> {
        let _estimating = phase!(quiet "estimate");
        let weights = self.weights()?;
        let (left, piece) = (&moments[0], self.stepper.piece);
        let on_piece = |formula: &_| piece.formula(formula);
        let drift = self
            .drift
            .get_or_insert_with(|| Drift::new(left.solution.setting(), Interval::new(piece.from, piece.to), on_piece));
        let step = Step { moments: moments.each_ref().map(|moment| &**moment), from, to: span.end };
        let bound = step.bound(&weights, drift, self.stepper.pace.end)?;
        let mut obstacle = drift.obstacle.clone();
        let start = match &self.last {
            None => {
                let (jump, unmet) = left.jump_from_start(&weights, span.step)?;
                obstacle = unmet.or(obstacle);
                Start::Initial(jump)
            }
            Some((last, _)) if Rc::ptr_eq(last, left) => Start::Smooth,
            Some((last, earlier)) => match left.jump_from(last, earlier, &weights, span.step)? {
                jump if self.stepper.is_starting() => {
                    Start::AtBreak { jump, floor: JUMP_FLOOR * last.nonconformity(earlier)?.value() }
                }
                jump => Start::OnNewMesh(jump),
            },
        };
        Ok(Trial { from, span, moments, bound, start, decay: weights.decay, obstacle })
    }

    pub(super) fn bill<'a>(&self, trial: &'a Trial) -> Bill<'a> {
        let step = trial.span.end - trial.from;
        Bill {
            bound: &trial.bound,
            step,
            share: Bill::share_of(step, self.stepper.pace.end, self.stepper.counters.steps),
            decay: trial.decay,
            mesh_jump: if let Start::OnNewMesh(jump) = &trial.start { jump.size.value() } else { 0.0 },
        }
    }
}
