//! Fits params so that the observables of a time-dependent run match measured curves.

mod adjoint;
mod bracket;
mod choice;
mod data;
mod effects;
mod levels;
mod misfit;
mod model;
mod optimise;
mod sensitivity;
mod statistics;
mod system;
mod tangent;
#[cfg(test)]
mod tests;
mod timing;
mod variables;

pub(crate) use data::{Measurements, read_function};
pub(crate) use levels::{Checkpoint, run};
pub(crate) use misfit::Cost;
pub(crate) use model::Fitting;
pub(crate) use optimise::Optimiser;
pub(crate) use variables::{Tie, Unknown};

use crate::evolve::{Schedule, Scheme, Tolerances};
use crate::observe::Observable;
use crate::study::Study;
use crate::support::error::{Error, Result};
use crate::support::record::Row;

#[derive(Debug, Clone)]
pub(crate) struct FitPlan {
    pub unknowns: Vec<Unknown>,
    pub tie: Option<Tie>,
    pub cost: Cost,
    pub optimiser: Option<Optimiser>,
    pub iterations: usize,
    /// How many measurements each mean and SD in the data stands for.
    pub replicates: usize,
    /// Of each param's deviation, below which refining must bring the simulation's effect on it.
    pub share_of_sd: Option<f64>,
}

impl FitPlan {
    /// Of some `data`: the least standard error of a curve as a share of its greatest value, times the share of that to
    /// which the fit refines. Zero without error bars.
    pub fn precision(&self, data: &Measurements) -> f64 {
        let of_curve = |curve: &data::Curve| {
            let size = curve.points.iter().map(|point| point.value.abs()).fold(f64::MIN_POSITIVE, f64::max);
            let least = curve.points.iter().map(|point| point.error_bar.unwrap_or(0.0)).fold(f64::INFINITY, f64::min);
            least
                / size
                / if curve.error_bar == Some(data::ErrorBar::Deviation) { (self.replicates as f64).sqrt() } else { 1.0 }
        };
        data.curves.iter().map(of_curve).fold(f64::INFINITY, f64::min)
            * self.share_of_sd.map_or(1.0, |share| share.min(1.0))
    }
}

pub(crate) struct Fitted {
    pub values: Row,
    /// A row for each time: the model, the data and its SD.
    pub curves: Vec<Row>,
    /// Whether it has converged, and is as fine as was asked.
    pub is_complete: bool,
}

/// Refuses a run that cannot be differentiated. Takes the values of fluxes at time zero out of the `data`, as a run has none.
pub(crate) fn check(study: &Study, schedule: &Schedule, data: &mut Measurements) -> Result<()> {
    if schedule.scheme == Some(Scheme::SspRk3) || schedule.tolerances != Tolerances::default() {
        return Err(Error::input("a fit needs an implicit scheme with a fixed mesh and step")
            .remedy("remove `adapt` and `SspRk3`; `until: (share_of_sd: 0.25)` lets the fit refine for itself")
            .about("step"));
    }
    for curve in &mut data.curves {
        let refusal = |remedy: &str| {
            Err(Error::input(format!("the observable `{}` cannot be fitted", curve.name)).remedy(remedy).about("data"))
        };
        match study.observables.iter().find(|(name, _)| *name == curve.name).map(|(_, observable)| observable) {
            Some(Observable::Integral { .. } | Observable::Point { .. } | Observable::Extreme { .. }) => {}
            Some(Observable::Flux(_)) if curve.points.iter().all(|point| point.time == 0.0) => {
                return refusal("a flux needs measurements after time zero");
            }
            Some(Observable::Flux(_)) if curve.points.iter().any(|point| point.time == 0.0) => {
                curve.points.retain(|point| point.time > 0.0);
                data.notes.push(format!("passed over `{}` at time zero, where a run has no flux", curve.name));
            }
            Some(Observable::Flux(_)) => {}
            _ => return refusal("use `Integral`, `Mean`, `Point`, `Min`, `Max` or `Flux`"),
        }
    }
    Ok(())
}
