//! Steps that meet their own estimates: each is taken again and again, with a finer mesh or a shorter length.

use std::sync::Arc;

use super::march::{March, Reached, Saved};
use super::pace::Pace;
use super::stepper::Stepper;
use super::{Scheme, Timeline, control};
use crate::adapt::{Marks, refinable_indicators, refine};
use crate::algebra::vector::brief;
use crate::estimate::Estimate;
use crate::space::Field;
use crate::study::{Monitor, Study};
use crate::support::error::Result;
use crate::support::record::Row;

/// The run that measures the solution takes at least so many steps.
const PILOT_STEPS: f64 = 16.0;
/// Of the solution's size. A change below it is round-off.
const LEAST_CHANGE: f64 = 1e-5;
/// Of the solution's norm. A zigzag above it is reported.
const RINGING: f64 = 1e-3;

pub(super) struct LocalControl<'a> {
    pub stepper: Stepper<'a>,
    pub space_tolerance: Option<f64>,
    pub time_tolerance: Option<TimeTolerance>,
}

/// Of a step's local error, in L2.
pub(super) struct TimeTolerance {
    least: f64,
    /// Of how far a nonlinear problem has moved from its start, which long steps may not have shown.
    share: f64,
    start: Option<Field>,
}

impl TimeTolerance {
    pub fn given(least: f64) -> Self {
        Self { least, share: 0.0, start: None }
    }

    /// A `share` of the [greatest](greatest_change) `change`.
    pub fn share_of(change: f64, share: f64) -> Self {
        Self { least: share * change, share, start: None }
    }

    fn at(&mut self, study: &Study, state: &Field) -> Result<f64> {
        if self.share == 0.0 || study.equation.is_linear() {
            return Ok(self.least);
        }
        let known = self.start.take().filter(|start| Arc::ptr_eq(&start.space, &state.space));
        let start = self.start.insert(known.map_or_else(|| study.equation.start(&state.space), Ok)?);
        Ok(self.least.max(self.share * distance(state, start)))
    }
}

#[derive(Clone, Copy)]
struct Judgement {
    is_met: bool,
    better_step: Option<f64>,
}

/// In L2, on the body.
fn norm(field: &Field) -> f64 {
    field.weighted_inner(field, field.space.body_measures()).sqrt()
}

fn distance(state: &Field, start: &Field) -> f64 {
    norm(&Field::combination(&[(1.0, state), (-1.0, start)]))
}

/// About how far the solution gets from its start, by a few steps of backward Euler. Tolerances that the user has left
/// open are shares of that.
pub(super) fn greatest_change(study: &Study, timeline: &Timeline) -> Result<f64> {
    let step = timeline.end / PILOT_STEPS;
    let mut stepper = Stepper::new(study, timeline, Pace::adapting(Scheme::BackwardEuler, timeline.end, step), None)?;
    let start = stepper.history.latest().clone();
    let mut greatest = (LEAST_CHANGE * norm(&start)).max(f64::MIN_POSITIVE.sqrt());
    while stepper.time() < timeline.end {
        stepper.pass_break()?;
        let (span, _) = stepper.attempt()?;
        stepper.accept(span.step, Some(step));
        greatest = greatest.max(distance(stepper.history.latest(), &start));
        if stepper.counters.rejected > 0 {
            // Such steps are too long for the laws, and might blow up where the solution does not.
            break;
        }
    }
    Ok(greatest)
}

impl LocalControl<'_> {
    /// By the local error of the step just taken.
    fn judge(&mut self, step: f64) -> Result<Option<Judgement>> {
        let Stepper { study, history, operator, pace, .. } = &mut self.stepper;
        let Some(tolerance) = &mut self.time_tolerance else { return Ok(None) };
        let tolerance = tolerance.at(study, history.latest())?;
        let (mut error, order) = history.local_error(pace.scheme, step);
        if study.method.is_continuous() {
            // An initial or transferred state is discontinuous. What the method drops of it is no error in time.
            error = operator.filtered(&error)?;
        }
        for (index, setting) in operator.system.settings().enumerate().filter(|(_, own)| own.may_have_peaks()) {
            setting.weigh_by_capacity(history.latest(), error.of_mut(index));
        }
        let error = norm(&error);
        Ok(Some(Judgement {
            is_met: error <= tolerance,
            better_step: control::next_step(step, error, order, tolerance),
        }))
    }

    /// Where to refine before the step is taken again; `None` if its estimate is met, or cannot be.
    fn marks(&mut self, estimate: Option<&Estimate>, refinements: usize, monitor: &mut dyn Monitor) -> Option<Marks> {
        let tolerance = self.space_tolerance?;
        let estimate = estimate.filter(|estimate| estimate.value() > tolerance)?;
        if refinements < control::MOST_REFINEMENTS
            && let Ok(squares) = refinable_indicators(self.stepper.operator.space().mesh(), estimate)
        {
            return Some(control::to_refine(
                self.stepper.study.team(),
                &squares,
                tolerance,
                self.stepper.kept_by_bisection(),
            ));
        }
        if !std::mem::replace(&mut self.stepper.counters.has_warned, true) {
            let [time, value] = [self.stepper.time(), estimate.value()].map(brief);
            monitor.note(format!("warning: at t = {time}, refining left the estimate at {value}, above its tolerance"));
        }
        None
    }
}

impl March for LocalControl<'_> {
    fn advance(&mut self, monitor: &mut dyn Monitor) -> Result<Reached> {
        let mut refinements = 0;
        self.stepper.pass_break()?;
        loop {
            let may_repeat = self.space_tolerance.is_some() || self.time_tolerance.is_some();
            let before = may_repeat.then(|| self.stepper.history.clone());
            let (span, solution) = self.stepper.attempt()?;
            let judgement = self.judge(span.step)?;
            let better_step = judgement.and_then(|judgement| judgement.better_step);
            if judgement.is_some_and(|judgement| !judgement.is_met)
                && let Some(before) = before
            {
                self.stepper.history = before;
                self.stepper.reject(span.step, better_step, "time")?;
                continue;
            }
            let estimate = control::estimate_of_step(self.stepper.study, &solution)?;
            if let Some(marks) = self.marks(estimate.as_ref(), refinements, monitor)
                && let Some(before) = before
            {
                self.stepper.history = before;
                self.stepper.move_to_mesh(&refine(solution.field.mesh(), &marks)?)?;
                refinements += 1;
                continue;
            }
            self.stepper.accept(span.step, better_step);
            if self.stepper.passed_peak == Some(span.end) {
                monitor.note(format!(
"warning: the step to t = {} passes over a peak or a steep part of a law, such as a latent heat, and \
                     misses it; shorten `dt`, or leave it out",
brief(span.end)
));
            }
            return Ok(Reached { estimate, ..Reached::by(&self.stepper, solution) });
        }
    }

    fn settle(&mut self, reached: &Reached) -> Result<()> {
        let Some((estimate, tolerance)) = reached.estimate.as_ref().zip(self.space_tolerance) else { return Ok(()) };
        self.stepper.coarsen(estimate.squared_indicators(), tolerance)
    }

    /// If the last two second differences point against each other, and are large.
    fn rings(&self) -> bool {
        let Stepper { history, pace, counters, .. } = &self.stepper;
        let is_even = pace.scheme == Scheme::CrankNicolson && !pace.adapts && counters.steps > 3;
        let (true, [a, b, c, d]) = (is_even, &history.states[..]) else { return false };
        let [later, earlier] =
            [[a, b, c], [b, c, d]].map(|[a, b, c]| Field::combination(&[(0.25, &a.1), (-0.5, &b.1), (0.25, &c.1)]));
        let is_opposed = later.inner(&earlier) < -0.5 * (later.inner(&later) * earlier.inner(&earlier)).sqrt();
        is_opposed && norm(&later) > RINGING * norm(&a.1).max(norm(&d.1))
    }

    fn saved(&self) -> Saved {
        Saved::Steps(self.stepper.paused())
    }

    fn summary(&self) -> Row {
        self.stepper.summary()
    }

    fn falls_short(&self) -> bool {
        self.stepper.counters.has_warned
    }
}
