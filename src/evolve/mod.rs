//! Time stepping, with a mesh and a step that may follow the solution.

mod checkpoint;
mod control;
mod curves;
mod explicit;
mod exponential;
mod krylov;
mod local;
mod march;
mod operator;
mod pace;
mod resolution;
mod ringing;
mod rows;
mod schedule;
mod scheme;
mod space_time;
mod stepper;
mod timeline;

pub(crate) use checkpoint::Checkpoint;
pub(crate) use exponential::EXPECTED_SOLVES;
pub(crate) use krylov::{Flight, Member, Stages};
pub(crate) use operator::Operator;
pub(crate) use resolution::{Resolution, StoredResolution, Tails, has_stalled};
pub(crate) use schedule::{MAX_STEPS, Schedule, Tolerances};
pub(crate) use scheme::{History, Scheme, Stage, rate_of};
pub(crate) use timeline::{Piece, Timeline};

use crate::study::{Monitor, Study};
use crate::support::error::Result;
use crate::support::key::Key;
use crate::support::record::Row;
use exponential::Exponential;
use local::{LocalControl, TimeTolerance};
use march::{Drive, Ended, March, Saved};
use pace::Pace;
use stepper::Stepper;

/// The local error of steps that were left to us, as a share of the solution's change: on a fixed mesh, and on one whose
/// changes would force much shorter steps at that.
const OWN_TOLERANCE: f64 = 1e-7;
const OWN_TOLERANCE_WITH_MESH: f64 = 1e-5;
/// As a share of the end.
const OWN_FIRST_STEP: f64 = 1e-3;

/// A schedule, with what the data does in time and the scheme that follows from both.
struct Course<'a> {
    schedule: &'a Schedule,
    timeline: Timeline,
    scheme: Scheme,
}

/// Steps from time zero, or from a `checkpoint`, to the end. Returns whether a tolerance was missed, and the names of
/// its choices.
pub(crate) fn run(
    study: &Study,
    schedule: &Schedule,
    checkpoint: Option<Checkpoint>,
    monitor: &mut dyn Monitor,
) -> Result<(bool, Row)> {
    let timeline = Timeline::new(&study.equation, &study.mesh, schedule.end);
    let course = Course { schedule, scheme: schedule.scheme_for(&timeline), timeline };
    let checkpoint = checkpoint.unwrap_or_default();
    let ended = match schedule.tolerances {
        Tolerances { observables: Some(tolerance), .. } => curves::run(study, &course, tolerance, checkpoint, monitor)?,
        Tolerances { space_time: Some(tolerance), .. } => {
            space_time::run(study, &course, tolerance, checkpoint, monitor)?
        }
        _ => course.run(study, checkpoint, monitor)?,
    };
    course.warning(&ended).into_iter().for_each(|warning| monitor.note(warning));
    Ok((ended.falls_short, ended.results))
}

impl Course<'_> {
    /// Whether the steps are equal, whatever the data does.
    fn has_fixed_step(&self) -> bool {
        let Tolerances { time, space_time, observables, .. } = self.schedule.tolerances;
        match self.scheme {
            Scheme::Exponential => false,
            Scheme::SspRk3 => true,
            _ => self.schedule.step.is_some() && time.or(space_time).or(observables).is_none(),
        }
    }

    fn warning(&self, ended: &Ended) -> Option<String> {
        match ended.results.number(Key::Steps).filter(|_| self.has_fixed_step()) {
            Some(steps) => self.timeline.warning_for(self.schedule.end / steps),
            None => self.timeline.warning(),
        }
    }

    /// With steps that adapt.
    fn free_pace(&self) -> Pace {
        let Schedule { step, end, .. } = *self.schedule;
        Pace::adapting(self.scheme, end, step.unwrap_or(OWN_FIRST_STEP * end))
    }

    fn exponential<'a>(&'a self, study: &'a Study, saved: Option<Saved>) -> Result<Box<dyn March + 'a>> {
        let paused = if let Some(Saved::Exponential(paused)) = saved { Some(paused) } else { None };
        let rows = self.timeline.rows(self.schedule.intervals());
        Ok(Box::new(Exponential::new(study, &self.timeline, rows, paused)?))
    }

    fn stepping<'a>(
        &'a self,
        study: &'a Study,
        pace: Pace,
        time_tolerance: Option<TimeTolerance>,
        saved: Option<Saved>,
    ) -> Result<Box<dyn March + 'a>> {
        let paused = if let Some(Saved::Steps(paused)) = saved { Some(paused) } else { None };
        let space_tolerance = self.schedule.tolerances.space;
        let stepper =
            Stepper::new(study, &self.timeline, Pace { changes_mesh: space_tolerance.is_some(), ..pace }, paused)?;
        Ok(Box::new(LocalControl { stepper, space_tolerance, time_tolerance }))
    }

    /// Once, with the tolerances of each step if it has any.
    fn run(&self, study: &Study, checkpoint: Checkpoint, monitor: &mut dyn Monitor) -> Result<Ended> {
        let Schedule { step, end, tolerances, .. } = *self.schedule;
        let mut march = if self.scheme == Scheme::Exponential {
            self.exponential(study, checkpoint.march)?
        } else if self.has_fixed_step() {
            let even =
                |step: f64| if self.scheme == Scheme::SspRk3 { step } else { end / self.schedule.count(step) as f64 };
            let pace = Pace { step: step.map(even), adapts: false, ..self.free_pace() };
            self.stepping(study, pace, None, checkpoint.march)?
        } else {
            let share = if tolerances.space.is_some() { OWN_TOLERANCE_WITH_MESH } else { OWN_TOLERANCE };
            let own =
                || local::greatest_change(study, &self.timeline).map(|change| TimeTolerance::share_of(change, share));
            let tolerance = tolerances.time.map(TimeTolerance::given).map_or_else(own, Ok)?;
            self.stepping(study, self.free_pace(), Some(tolerance), checkpoint.march)?
        };
        Drive { study, end, round: None }.run(&mut *march, checkpoint.watch, monitor)
    }
}
