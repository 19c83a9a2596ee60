//! Chooses how a fitted run gets through time, once, from the params that the search starts with.

use super::bracket::Bracket;
use super::model::{Fitting, Model};
use super::timing::Timing;
use super::variables::{Variable, Variables};
use crate::evolve::{Resolution, Scheme};
use crate::support::error::Result;

/// Without `dt`, a run starts with so many steps, and never gets more than so many.
const FIRST_STEPS: f64 = 64.0;
const MOST_STEPS: f64 = 16_384.0;
/// They are halved until that changes no curve by more than this share of its size.
const ACCURACY: f64 = 1e-4;
/// In the variables. A param that is zero may switch off the data's dependence on time, so that is also tested beside it.
const NUDGE: f64 = 0.013;

impl Fitting<'_> {
    /// With `refines`, the steps will be halved as the fit needs.
    pub(super) fn timing(self, variables: &Variables, refines: bool) -> Result<Timing> {
        let schedule = self.schedule;
        let start = variables.start();
        let timeline = self.timeline(&self.equation(&variables.params(&start))?, schedule.end);
        let nudge = |(value, own): (&f64, &Variable)| {
            if value + NUDGE <= own.bounds[1] { value + NUDGE } else { (value - NUDGE).max(own.bounds[0]) }
        };
        let nudged = self.equation(&variables.params(&Vec::from_iter(start.iter().zip(&variables.0).map(nudge))));
        let beside = nudged.map_or(Scheme::Exponential, |own| schedule.scheme_for(&self.timeline(&own, schedule.end)));
        let scheme = match schedule.scheme_for(&timeline) {
            Scheme::Exponential if beside == Scheme::Exponential => return Ok(Timing::Exponential),
            Scheme::Exponential => beside,
            scheme => scheme,
        };
        let mut lands = timeline.piece_count() > 1 && (refines || schedule.step.is_none());
        for variable in 0..variables.len() {
            lands |= Bracket::moves_jump(self, variables, &start, variable)?;
        }
        let with_step =
            |step: f64| if lands { Timing::Landing { scheme, step } } else { Timing::Even { scheme, step } };
        if let Some(step) = schedule.step {
            return Ok(with_step(schedule.end / schedule.count(step) as f64));
        }
        let mut steps = FIRST_STEPS;
        while steps < MOST_STEPS && timeline.unresolved_by(schedule.end / steps).is_some() {
            steps *= 2.0;
        }
        let curves = |steps: f64| {
            let model = Model::new(self, &Resolution::of(self.study), with_step(schedule.end / steps))?;
            model.curves(&variables.params(&start), &[], None)
        };
        let mut coarse = if refines { None } else { Some(curves(steps)?) };
        while let Some(before) = coarse.take().filter(|_| steps < MOST_STEPS) {
            steps *= 2.0;
            coarse = Some(curves(steps)?).filter(|now| !agree(&before, now, self.data.curves.len()));
        }
        Ok(with_step(schedule.end / steps))
    }
}

/// For lists of so many `curves`.
fn agree(coarse: &[f64], fine: &[f64], curves: usize) -> bool {
    (0..curves).all(|curve| {
        let pairs = || coarse.iter().zip(fine).skip(curve).step_by(curves);
        let size = pairs().fold(0.0, |size: f64, (_, own)| size.max(own.abs()));
        !pairs().any(|(coarse, fine)| (coarse - fine).abs() > ACCURACY * size)
    })
}
