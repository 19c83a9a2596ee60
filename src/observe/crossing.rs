//! The first time at which an observable reaches a level.

use serde::{Deserialize, Serialize};

use super::Observable;
use crate::algebra::vector::brief;
use crate::support::error::Result;
use crate::support::record::Row;

/// A curve is followed by the parabola through so many steps.
const KEPT: usize = 3;
/// As a share of the time.
const ACCURACY: f64 = 1e-13;
const MOST_ITERATIONS: usize = 60;

/// One for each observable that is a crossing.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Crossings(Vec<Crossing>);

#[derive(Clone, Default, Serialize, Deserialize)]
struct Crossing {
    /// The latest times since a break in the data, each with the observable less the level.
    recent: Vec<[f64; 2]>,
    found: Option<f64>,
}

/// The end of a step.
#[derive(Clone, Copy)]
pub(crate) struct Sample {
    pub time: f64,
    pub ends_piece: bool,
}

/// Gives an observable at a time within the latest step, if it is known there.
type ValueAt<'a> = &'a mut dyn FnMut(&str, f64) -> Result<Option<f64>>;

/// The name of each, that of the observable which it follows, and the level.
fn among(observables: &[(String, Observable)]) -> impl Iterator<Item = (&str, &str, f64)> {
    observables.iter().filter_map(|(name, observable)| match observable {
        Observable::Crossing { of, level } => Some((name.as_str(), of.as_str(), *level)),
        _ => None,
    })
}

impl Observable {
    /// Itself or, for a crossing, the one that it follows.
    pub fn curve_among<'a>(&'a self, observables: &'a [(String, Self)]) -> Option<&'a Self> {
        let Self::Crossing { of, .. } = self else { return Some(self) };
        observables.iter().find(|(name, _)| name == of).map(|(_, observable)| observable)
    }
}

impl Crossings {
    /// Takes the observables from a step's `row`, and adds to it the crossings that lie behind it.
    pub fn follow(
        &mut self,
        observables: &[(String, Observable)],
        at: Sample,
        row: &mut Row,
        value_at: ValueAt,
    ) -> Result<()> {
        self.0.resize_with(among(observables).count(), Crossing::default);
        for (crossing, (name, of, level)) in self.0.iter_mut().zip(among(observables)) {
            if let Some(value) = row.number(of).filter(|_| crossing.found.is_none()) {
                crossing.follow(at, value - level, &mut |time| Ok(value_at(of, time)?.map(|value| value - level)))?;
            }
            crossing.found.inspect(|&time| row.set(name, time));
        }
        Ok(())
    }

    /// The names of those that were not found, each with a warning.
    pub fn missed<'a>(&self, observables: &'a [(String, Observable)]) -> Vec<(&'a str, String)> {
        let missed = self.0.iter().zip(among(observables)).filter(|(crossing, _)| crossing.found.is_none());
        let warning = |name: &str, of: &str, level: f64| {
            format!("warning: `{of}` does not reach {} before the end, so `{name}` has no value", brief(level))
        };
        missed.map(|(_, (name, of, level))| (name, warning(name, of, level))).collect()
    }
}

impl Crossing {
    fn follow(&mut self, at: Sample, excess: f64, excess_at: &mut dyn FnMut(f64) -> Result<Option<f64>>) -> Result<()> {
        let before = self.recent.last().copied();
        self.recent.push([at.time, excess]);
        self.recent.drain(..self.recent.len().saturating_sub(KEPT));
        if excess == 0.0 {
            self.found = Some(at.time);
        } else if let Some(before) = before.filter(|before| (before[1] < 0.0) != (excess < 0.0)) {
            let excess_at = |time: f64| Ok(excess_at(time)?.unwrap_or_else(|| self.interpolated(time)));
            self.found = Some(root([before, [at.time, excess]], excess_at)?);
        }
        if at.ends_piece {
            self.recent = vec![[at.time, excess]];
        }
        Ok(())
    }

    fn interpolated(&self, time: f64) -> f64 {
        let weight = |own: f64| {
            let others = self.recent.iter().filter(|other| other[0] != own);
            others.map(|other| (time - other[0]) / (own - other[0])).product::<f64>()
        };
        self.recent.iter().map(|&[own, value]| weight(own) * value).sum()
    }
}

/// Between two points of opposite signs, by the Illinois variant of false position.
fn root([mut old, mut new]: [[f64; 2]; 2], mut function: impl FnMut(f64) -> Result<f64>) -> Result<f64> {
    for _ in 0..MOST_ITERATIONS {
        let time = new[0] - new[1] * (new[0] - old[0]) / (new[1] - old[1]);
        if (time - new[0]).abs().min((time - old[0]).abs()) <= ACCURACY * time {
            return Ok(time);
        }
        let value = function(time)?;
        old = if (value < 0.0) == (new[1] < 0.0) { [old[0], old[1] / 2.0] } else { new };
        new = [time, value];
    }
    Ok(new[0])
}
