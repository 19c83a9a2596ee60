//! Time stepping, with a mesh and a step that may follow the solution.

mod control;
mod explicit;
mod operator;
mod scheme;
mod stepper;

pub(crate) use operator::Operator;
pub(crate) use scheme::{History, Scheme, Stage};
pub(crate) use stepper::Checkpoint;

use crate::estimate::Estimate;
use crate::method::Solution;
use crate::observe::Probe;
use crate::problem::{Equation, project};
use crate::space::{Field, Space};
use crate::study::{Monitor, Study};
use crate::support::error::{Error, Result};
use crate::support::key::Key;
use crate::support::phase::phase;
use crate::support::record::Row;
use stepper::Stepper;

pub(crate) const MAX_STEPS: usize = 2_000_000;

#[derive(Debug, Clone)]
pub(crate) struct Schedule {
    pub scheme: Scheme,
    /// The step or, if it adapts, the first one. `None` lets an explicit scheme choose.
    pub step: Option<f64>,
    pub end: f64,
    /// The spatial estimate that each step must meet by refining.
    pub space_tolerance: Option<f64>,
    /// The local error in time, in L2, that each step must meet.
    pub time_tolerance: Option<f64>,
}

impl Schedule {
    /// The number of equal steps, no longer than `step`, that reach the end.
    pub fn count(&self, step: f64) -> usize {
        (self.end / step * (1.0 - 1e-12)).ceil().max(1.0) as usize
    }

    /// Everything that can be known without stepping.
    pub fn check(&self, study: &Study) -> Result<()> {
        if study.equation.materials().any(|material| material.initial.is_none() && material.exact.is_none()) {
            return Err(Error::input("the problem has no initial value")
                .remedy("give it `initial`, or an `exact` solution to start from")
                .about("problem"));
        }
        if self.scheme == Scheme::SspRk3 && !study.method.is_discontinuous() {
            let message = format!("`SspRk3` is not offered for `{}`", study.method.name());
            return Err(Error::input(message)
                .remedy("use `Swip`, `Sip`, `Ldg` or `WeakGradient`, or an implicit scheme")
                .about("scheme"));
        }
        Ok(())
    }
}

/// The projection of the initial value.
pub(crate) fn initial_field(space: &std::sync::Arc<Space>, equation: &Equation) -> Result<Field> {
    let start = equation.at_time(0.0);
    let datum = |cell: usize| {
        let material = start.material(space.mesh(), cell);
        material.initial.as_ref().or(material.exact.as_ref()).unwrap_or(&material.source)
    };
    project(space, datum)
}

/// Steps from time zero, or from a `checkpoint`, to the end. Returns whether a tolerance was missed, and the names of
/// its choices.
pub(crate) fn run(
    study: &Study,
    schedule: &Schedule,
    checkpoint: Option<Checkpoint>,
    monitor: &mut dyn Monitor,
) -> Result<(bool, Row)> {
    let mut stepper = Stepper::new(study, schedule, checkpoint)?;
    let mut probes = Probes::default();
    loop {
        let _step = tracing::trace_span!("time_step", t = stepper.time()).entered();
        let (solution, estimate) = stepper.advance(monitor)?;
        if stepper.steps() == 1 {
            // Only now is it known on which mesh the run begins.
            let start = stepper.start(&solution)?;
            monitor.record(probes.row(study, &start, None, [0.0; 2], monitor.seconds())?, &start, None)?;
        }
        let row = probes.row(
            study,
            &solution,
            estimate.as_ref(),
            [stepper.time(), stepper.last_step()],
            monitor.seconds(),
        )?;
        monitor.record(row, &solution, estimate.as_ref())?;
        if stepper.time() >= schedule.end {
            let mut choices = study.choices(&solution, estimate.as_ref());
            choices.extend(&stepper.summary());
            return Ok((!stepper.met_tolerance(), choices));
        }
        stepper.coarsen(estimate.as_ref())?;
        monitor.pause(&|| stepper.state())?;
    }
}

/// The observables, prepared for the space that the solution last had.
#[derive(Default)]
struct Probes {
    space: Option<std::sync::Arc<Space>>,
    probes: Vec<Probe>,
}

impl Probes {
    fn row(
        &mut self,
        study: &Study,
        solution: &Solution,
        estimate: Option<&Estimate>,
        [time, step]: [f64; 2],
        seconds: f64,
    ) -> Result<Row> {
        let _observing = phase!(quiet "observe");
        let space = &solution.field.space;
        let mut row = Row::default();
        if self.space.as_ref().is_none_or(|known| !std::sync::Arc::ptr_eq(known.mesh(), space.mesh())) {
            self.probes =
                study.observables.iter().map(|(_, observable)| Probe::new(observable, space)).collect::<Result<_>>()?;
            self.space = Some(space.clone());
        }
        row.set(Key::Time, time);
        row.set(Key::TimeStep, step);
        study.describe(solution, estimate, &mut row)?;
        for ((name, observable), probe) in study.observables.iter().zip(&self.probes) {
            let recorded = match probe.constant_derivative() {
                Some(_) => probe.of_field(&solution.field, time).map(|value| row.set(name, value)),
                None => observable.record(name, solution, estimate, time, &mut row),
            };
            recorded.map_err(|error| error.about(name).about("observe"))?;
        }
        row.set(Key::SolverIterations, solution.iterations);
        row.set(Key::Seconds, seconds);
        Ok(row)
    }
}
