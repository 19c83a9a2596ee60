//! What the simulation's own error does to the fitted params. The curves are simulated once more with a higher degree, and
//! once with a smaller error in time; the linear model at the optimum turns each difference into one of the params.

use super::model::Model;
use super::optimise::{Linearisation, Objective, Search};
use super::timing::Timing;
use crate::algebra::dense::dot;
use crate::evolve::{Resolution, Tails};
use crate::support::error::Result;
use crate::support::phase::phase;

/// The shares of what is allowed that space and time should take.
const SPACE_SHARE: f64 = 0.6;
const TIME_SHARE: f64 = 0.3;
/// Up to so many coefficients, of all the derivatives together, the finer runs have those too.
const FEW_COEFFICIENTS: usize = 50_000;

/// For each variable, how far it would move without the error in space, and without that in time.
pub(super) struct Effects {
    space: Vec<f64>,
    time: Vec<f64>,
    /// For each curve, its part of the first.
    of_curves: Vec<Vec<f64>>,
    tails: Tails,
}

/// An optimum at one resolution.
pub(super) struct Optimum<'a> {
    pub objective: &'a Objective<'a>,
    pub resolution: &'a Resolution,
    /// Before the resolution's halvings.
    pub timing: Timing,
    pub search: &'a Search,
    pub linear: &'a Linearisation,
}

/// The curves of one simulation and, unless those would be dear, the residuals' derivatives.
#[derive(Clone)]
struct Simulated {
    observed: Vec<f64>,
    columns: Vec<Vec<f64>>,
}

impl Optimum<'_> {
    /// Of the variables, to `factor` times the change between two runs, in the curves that are `counted`. The gradient `Jᵀr`
    /// changes through both its factors; the second matters where the model misses the data.
    fn response(&self, factor: f64, [coarse, fine]: [&Simulated; 2], counted: Option<usize>) -> Vec<f64> {
        let curves = self.objective.model.probes.len();
        let change = |at: usize| {
            f64::from(counted.is_none_or(|own| own == at % curves)) * (fine.observed[at] - coarse.observed[at])
        };
        let changes: Vec<f64> = (0..coarse.observed.len()).map(change).collect();
        let residuals: Vec<f64> = self.objective.misfit.data.iter().map(|own| own.linear_part(&changes)).collect();
        let of_variable = |(variable, column): (usize, &Vec<f64>)| {
            let pair = coarse.columns.get(variable).zip(fine.columns.get(variable)).filter(|_| counted.is_none());
            let of_slopes = pair
                .map_or(0.0, |(coarse, fine)| dot(fine, &self.linear.residuals) - dot(coarse, &self.linear.residuals));
            factor * (dot(column, &residuals) + of_slopes)
        };
        let gradient = self.linear.columns.iter().enumerate().map(of_variable).collect();
        self.search.response(self.objective.variables, self.linear, gradient)
    }

    fn simulate(&self, resolution: &Resolution, timing: Timing, tails: Option<&mut Tails>) -> Result<Simulated> {
        let Objective { variables, misfit, .. } = *self.objective;
        let model = &Model::new(self.objective.model.fitting, resolution, timing)?;
        if self.objective.model.space.total_len() * variables.len() > FEW_COEFFICIENTS {
            return Ok(Simulated {
                observed: model.curves(&variables.params(&self.search.point), &[], tails)?,
                columns: Vec::new(),
            });
        }
        let Linearisation { observed, columns, .. } =
            Objective { model, misfit, variables }.linearise_seeing(&self.search.point, tails)?;
        Ok(Simulated { observed, columns })
    }

    /// Only if it `may_refine` do they say where the error arises.
    pub fn effects(&self, may_refine: bool) -> Result<Effects> {
        let _estimating = tracing::info_span!("effects").entered();
        let fitting = self.objective.model.fitting;
        let equation = fitting.equation(&self.objective.variables.params(&self.search.point))?;
        let is_constant = fitting.timeline(&equation, fitting.schedule.end).suits_exponential();
        let own = Simulated { observed: self.linear.observed.clone(), columns: self.linear.columns.clone() };
        let (finer, factor) = match self.timing {
            Timing::Exponential => (own.clone(), 0.0),
            _ if is_constant => (self.simulate(self.resolution, Timing::Exponential, None)?, 1.0),
            timing => {
                let factor = (1.0 - (-(timing.scheme().order() as f64)).exp2()).recip();
                (self.simulate(&self.resolution.halved(), timing.landing(), None)?, factor)
            }
        };
        let mut tails = Tails::beyond(self.resolution);
        let (timing, plain) = if is_constant { (Timing::Exponential, &finer) } else { (self.timing, &own) };
        let richer = self.simulate(&self.resolution.enriched(), timing, may_refine.then_some(&mut tails))?;
        let in_space =
            |counted: Option<usize>| self.response(self.resolution.extrapolation(), [plain, &richer], counted);
        Ok(Effects {
            space: in_space(None),
            time: self.response(factor, [&own, &finer], None),
            of_curves: (0..fitting.data.curves.len()).map(Some).map(in_space).collect(),
            tails,
        })
    }

    /// The next resolution, where the error of each variable is `allowed` to be so large.
    pub fn refined(&self, effects: &Effects, allowed: &[f64]) -> Result<Resolution> {
        let _refining = phase!("refine");
        let excess =
            |changes: &[f64]| changes.iter().zip(allowed).map(|(own, allowed)| own.abs() / allowed).fold(0.0, f64::max);
        let [space, time] = [&effects.space, &effects.time].map(|changes| excess(changes));
        let model = self.objective.model;
        let given = model.fitting.study;
        let mut resolution = self.resolution.clone();
        if space > SPACE_SHARE || time <= TIME_SHARE {
            let equation = model.fitting.equation(&self.objective.variables.params(&self.search.point))?;
            let weights = effects.of_curves.iter().map(|changes| excess(changes));
            let weighted: Vec<_> = weights.zip(model.observables.iter().copied()).collect();
            let blame = effects.tails.blame(
                &resolution.enriched().study(given),
                &equation,
                model.fitting.schedule.end,
                &weighted,
            )?;
            resolution = resolution.refined(&blame, given.has_free_degree)?;
        }
        let order = self.timing.scheme().order();
        Ok(if time > TIME_SHARE { resolution.with_shorter_steps(time / TIME_SHARE, order) } else { resolution })
    }
}

impl Effects {
    /// In a variable. The two parts may cancel, but are too uncertain to be trusted to cancel much.
    pub fn error(&self, variable: usize) -> f64 {
        let [space, time] = [self.space[variable], self.time[variable]];
        (space + time).abs().max(space.abs().min(time.abs()) / 2.0)
    }
}
