//! How a scheme's steps are chosen, and where each ends.

use serde::{Deserialize, Serialize};

use super::Scheme;
use super::timeline::{Piece, Pulses};

/// What is left to a stop counts as nothing below this share of a step.
const SLIVER: f64 = 1e-6;
/// Steps that differ by less than this share are one, and keep their matrix.
const SAME_STEP: f64 = 1e-9;
/// As a share of its piece. A step is not shortened further for what it may hide, as it would be without end at a pole.
const SHORTEST_FOR_PULSE: f64 = 1e-10;

#[derive(Debug, Clone)]
pub(super) struct Pace {
    pub scheme: Scheme,
    pub end: f64,
    /// The step or, if it adapts, the first one. `None` lets an explicit scheme choose.
    pub step: Option<f64>,
    /// Whether the step adapts. It then lands on the data's breaks, and passes over no pulse.
    pub adapts: bool,
    pub longest: f64,
    /// The times of the rows, on which the steps land too. If there are none, each step gives a row.
    pub rows: Vec<f64>,
    pub changes_mesh: bool,
}

impl Pace {
    /// With steps that adapt, from a `first` one.
    pub fn adapting(scheme: Scheme, end: f64, first: f64) -> Self {
        Self { scheme, end, step: Some(first), adapts: true, longest: end, rows: Vec::new(), changes_mesh: false }
    }

    pub fn has_row_at(&self, time: f64) -> bool {
        self.rows.is_empty() || self.rows.binary_search_by(|row| row.total_cmp(&time)).is_ok()
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Span {
    pub step: f64,
    pub end: f64,
}

/// It is stored in checkpoints.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Counters {
    pub steps: usize,
    pub rejected: usize,
    pub space_time_dofs: usize,
    pub last_step: f64,
    pub next_step: f64,
    /// The time and the step number from which the steps have been equal; so no round-off builds up.
    pub origin: (f64, usize),
    /// The first step at which coarsening is tried again, and how long the wait was.
    pub coarsening: (usize, usize),
    pub has_warned: bool,
}

impl Counters {
    pub fn set_step(&mut self, time: f64, step: f64) {
        (self.next_step, self.origin) = (step, (time, self.steps));
    }

    /// The next step from this `time`, shortened until it hides none of the `pulses`.
    pub fn next_span(&mut self, time: f64, pace: &Pace, piece: Piece, pulses: &Pulses) -> Span {
        loop {
            let span = match pace.rows.get(pace.rows.partition_point(|&row| row <= time)) {
                Some(&row) => self.evenly_towards(row, time, pace),
                None if piece.from > 0.0 || piece.to < pace.end => self.evenly_towards(piece.to, time, pace),
                None => self.towards_end(time, pace),
            };
            if span.step < SHORTEST_FOR_PULSE * (piece.to - piece.from) || !pulses.may_hide_between(time, span.end) {
                return span;
            }
            self.set_step(time, span.step / 2.0);
        }
    }

    /// Only the last step is shortened.
    fn towards_end(&self, time: f64, pace: &Pace) -> Span {
        let step = self.next_step;
        let end = self.origin.0 + (self.steps + 1 - self.origin.1) as f64 * step;
        match end - pace.end {
            beyond if beyond.abs() < SLIVER * step => Span { step, end: pace.end },
            beyond if beyond > 0.0 => Span { step: pace.end - time, end: pace.end },
            _ => Span { step, end },
        }
    }

    fn evenly_towards(&self, stop: f64, time: f64, pace: &Pace) -> Span {
        let count = ((stop - time) / self.next_step.min(pace.longest) - SLIVER).ceil().max(1.0);
        let even = (stop - time) / count;
        let step = if (even - self.last_step).abs() < SAME_STEP * even { self.last_step } else { even };
        Span { step, end: if count == 1.0 { stop } else { time + even } }
    }
}
