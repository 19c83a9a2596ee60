//! The options of a run in time, and the choices that they leave open.

use super::{Scheme, Timeline};
use crate::study::Study;
use crate::support::error::{Error, Result};

pub(crate) const MAX_STEPS: usize = 2_000_000;
/// Each piece costs `Exponential` a factorisation and dozens of solves. Beyond so many it is not the default.
const FEW_PIECES: usize = 200;
/// Between the rows of a run that has no `dt`, and whose rows are not its steps.
const INTERVALS: f64 = 100.0;

#[derive(Debug, Clone, Default)]
pub(crate) struct Schedule {
    pub scheme: Option<Scheme>,
    /// The step or, if it adapts, the first one; or else the spacing of the rows.
    pub step: Option<f64>,
    pub end: f64,
    pub tolerances: Tolerances,
    /// Of the saved fields.
    pub save_interval: Option<f64>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Tolerances {
    /// The spatial estimate that each step must meet by refining.
    pub space: Option<f64>,
    /// The local error in time, in L2, that each step must meet.
    pub time: Option<f64>,
    /// For the bound on the whole run's error.
    pub space_time: Option<f64>,
    /// For each observable in each row.
    pub observables: Option<f64>,
}

impl Schedule {
    /// The number of equal steps, no longer than `step`, that reach the end.
    pub fn count(&self, step: f64) -> usize {
        (self.end / step * (1.0 - 1e-12)).ceil().max(1.0) as usize
    }

    /// The number of equal intervals between the rows, where those are not the steps.
    pub(super) fn intervals(&self) -> usize {
        let own = self.end / INTERVALS;
        let dividing = self.save_interval.map(|interval| interval / (interval / own * (1.0 - 1e-12)).ceil());
        self.count(self.step.or(dividing).unwrap_or(own)).min(MAX_STEPS)
    }

    pub fn scheme_for(&self, timeline: &Timeline) -> Scheme {
        let Tolerances { space, space_time, observables, .. } = self.tolerances;
        let is_free = (self.step.is_none() || observables.is_some()) && space.or(space_time).is_none();
        let is_exponential = || is_free && timeline.piece_count() <= FEW_PIECES && timeline.suits_exponential();
        self.scheme.unwrap_or_else(|| if is_exponential() { Scheme::Exponential } else { Scheme::Bdf2 })
    }

    /// Everything that can be known without stepping.
    pub fn check(&self, study: &Study) -> Result<()> {
        if let Some(own) = study.equation.all().find(|own| !own.has_start()) {
            let error = Error::input("the problem has no initial value")
                .remedy("give it `initial`, or an `exact` solution to start from");
            return Err(own.species.about(error).about("problem"));
        }
        match self.scheme {
            Some(Scheme::SspRk3) if !study.equation.is_plain() => {
                Err(Error::input("`SspRk3` is not offered for a nonlinear or coupled problem")
                    .remedy("use an implicit scheme")
                    .about("scheme"))
            }
            Some(Scheme::SspRk3) if !study.method.is_discontinuous() => {
                Err(Error::input(format!("`SspRk3` is not offered for `{}`", study.method.name()))
                    .remedy("use `Swip`, `Sip`, `Ldg` or `WeakGradient`, or an implicit scheme")
                    .about("scheme"))
            }
            Some(Scheme::Exponential) => Timeline::new(&study.equation, &study.mesh, self.end).check_constant(),
            _ => Ok(()),
        }
    }
}

impl Timeline {
    pub fn suits_exponential(&self) -> bool {
        self.is_linear && self.changing_option().is_none()
    }

    /// Refuses data that `Exponential` cannot follow.
    pub fn check_constant(&self) -> Result<()> {
        if !self.is_linear {
            return Err(Error::input("`Exponential` needs a linear problem")
                .remedy("use `Bdf2`, or leave `scheme` out")
                .about("scheme"));
        }
        let Some(option) = self.changing_option() else { return Ok(()) };
        let what = if option.is_empty() { "a coefficient".to_owned() } else { format!("`{option}`") };
        Err(Error::input(format!(
            "`Exponential` needs data that is constant between switches, but {what} varies with `t`"
        ))
        .remedy("use `Bdf2`, or leave `scheme` out")
        .about("scheme"))
    }
}
