//! The loop that every way through time shares: advance, record, pause.

use serde::{Deserialize, Serialize};

use super::curves::Round;
use super::rows::Rows;
use super::stepper::{Paused, Stepper};
use super::{Checkpoint, Scheme, exponential, ringing, space_time};
use crate::estimate::Estimate;
use crate::method::Solution;
use crate::observe::Crossings;
use crate::study::{Monitor, Study};
use crate::support::checkpoint::Parts;
use crate::support::error::Result;
use crate::support::key::Key;
use crate::support::record::Row;

/// Where a step has ended.
pub(super) struct Reached {
    pub time: f64,
    pub step: f64,
    /// The number of steps so far.
    pub count: usize,
    pub solution: Solution,
    pub estimate: Option<Estimate>,
    /// Whether it gets a row, and what else that has.
    pub is_row: bool,
    pub results: Row,
    /// Whether the data has a break there.
    pub ends_piece: bool,
}

impl Reached {
    /// By the step that a `stepper` has just accepted.
    pub fn by(stepper: &Stepper, solution: Solution) -> Self {
        Self {
            time: stepper.time(),
            step: stepper.counters.last_step,
            count: stepper.counters.steps,
            solution,
            estimate: None,
            is_row: stepper.pace.has_row_at(stepper.time()),
            results: Row::default(),
            ends_piece: stepper.time() >= stepper.piece.to,
        }
    }
}

pub(super) trait March {
    fn advance(&mut self, monitor: &mut dyn Monitor) -> Result<Reached>;

    /// Gets ready for the next step.
    fn settle(&mut self, _reached: &Reached) -> Result<()> {
        Ok(())
    }

    /// The solution at a `time` within the latest step, if it is known there.
    fn solution_at(&mut self, _time: f64) -> Result<Option<Solution>> {
        Ok(None)
    }

    /// Whether the solution zigzags from step to step.
    fn rings(&self) -> bool {
        false
    }

    fn saved(&self) -> Saved;

    fn summary(&self) -> Row;

    /// Whether it has missed a tolerance.
    fn falls_short(&self) -> bool {
        false
    }
}

/// What each kind of [`March`] needs to carry on.
#[derive(Serialize, Deserialize)]
pub(super) enum Saved {
    Steps(Paused),
    Exponential(exponential::Paused),
    SpaceTime(Paused, space_time::Account),
}

impl Saved {
    /// What single ranks keep of it.
    pub fn parts(&mut self) -> &mut Option<Parts> {
        match self {
            Self::Steps(paused) | Self::SpaceTime(paused, _) => &mut paused.parts,
            Self::Exponential(paused) => &mut paused.parts,
        }
    }
}

/// What the loop itself remembers.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Watch {
    crossings: Crossings,
    /// The time at which the solution was first seen to ring.
    ringing: Option<f64>,
}

pub(super) struct Ended {
    pub falls_short: bool,
    /// The names of its choices, and its counts.
    pub results: Row,
}

pub(super) struct Drive<'a> {
    pub study: &'a Study,
    pub end: f64,
    /// The last of the loop that has refined for the observables.
    pub round: Option<&'a Round>,
}

impl Drive<'_> {
    pub fn run(&self, march: &mut dyn March, mut watch: Watch, monitor: &mut dyn Monitor) -> Result<Ended> {
        let study = self.study;
        let mut rows = Rows::new(self.round.map_or(&[], |round| &round.errors));
        loop {
            let span = tracing::trace_span!("time_step", t = tracing::field::Empty).entered();
            let reached = march.advance(monitor)?;
            span.record("t", reached.time);
            if reached.count == 1 {
                // Only now is it known on which mesh the run begins.
                rows.record(study, &start(study, &reached)?, &mut watch.crossings, march, monitor)?;
            }
            rows.record(study, &reached, &mut watch.crossings, march, monitor)?;
            let is_last = reached.time >= self.end;
            if watch.ringing.is_none() && (is_last || reached.count.is_power_of_two()) && march.rings() {
                watch.ringing = Some(reached.time);
            }
            if is_last {
                return Ok(finish(study, &reached, march, &watch, monitor));
            }
            march.settle(&reached)?;
            monitor.pause(&|| Checkpoint::save(self.round, Some(march.saved()), &watch))?;
        }
    }
}

/// The initial value, on the mesh of the `first` step.
fn start(study: &Study, Reached { solution: first, .. }: &Reached) -> Result<Reached> {
    let solution = first.at_start(&study.equation.start(&first.setting().space)?)?;
    let results = Row::default();
    Ok(Reached { time: 0.0, step: 0.0, count: 0, solution, estimate: None, is_row: true, results, ends_piece: false })
}

fn finish(study: &Study, last: &Reached, march: &dyn March, watch: &Watch, monitor: &mut dyn Monitor) -> Ended {
    let mut results = study.choices(&last.solution, last.estimate.as_ref());
    results.extend(&march.summary());
    let may_ring = results.get(Key::Scheme) == Some(&format!("{:?}", Scheme::CrankNicolson).into());
    let ringing = may_ring.then(|| ringing::warning(study, monitor.rows(), watch.ringing)).flatten();
    ringing.into_iter().chain(study.notes_on_laws(&last.solution, None)).for_each(|warning| monitor.note(warning));
    for (name, warning) in watch.crossings.missed(&study.observables) {
        results.set(name, f64::NAN);
        monitor.note(warning);
    }
    Ended { falls_short: march.falls_short(), results }
}
