//! Fits params so that the observables of a time-dependent run match measured curves.

mod adjoint;
mod bracket;
mod data;
mod misfit;
mod model;
mod optimise;
mod sensitivity;
mod statistics;
#[cfg(test)]
mod tests;
mod variables;

pub(crate) use data::{Measurements, read_function};
pub(crate) use misfit::Cost;
pub(crate) use model::Model;
pub(crate) use optimise::Optimiser;
pub(crate) use variables::{Tie, Unknown};

use crate::evolve::{Schedule, Scheme};
use crate::observe::Observable;
use crate::study::{Monitor, Study};
use crate::support::checkpoint::State;
use crate::support::error::{Error, Result};
use crate::support::key::Key;
use crate::support::record::Row;
use misfit::Misfit;
use optimise::{Objective, Search};
use variables::Variables;

/// With more unknowns than this, one adjoint sweep is cheaper than a sensitivity for each.
const FEW_UNKNOWNS: usize = 4;

#[derive(Debug, Clone)]
pub(crate) struct FitPlan {
    pub unknowns: Vec<Unknown>,
    pub tie: Option<Tie>,
    pub cost: Cost,
    pub optimiser: Option<Optimiser>,
    pub iterations: usize,
    /// How many measurements each mean and SD in the data stands for.
    pub replicates: usize,
}

/// Of the stored [`Search`].
const STATE_VERSION: u32 = 1;

/// Where a fit that was stopped carries on.
pub(crate) struct Checkpoint {
    search: Search,
    is_foreign: bool,
}

impl Checkpoint {
    pub fn open(state: &State) -> Result<Self> {
        Ok(Self { search: state.open(STATE_VERSION)?, is_foreign: state.is_foreign })
    }
}

pub(crate) struct Fitted {
    pub values: Row,
    /// A row for each time: the model, the data and its SD.
    pub curves: Vec<Row>,
    pub converged: bool,
}

/// Refuses a run that cannot be differentiated.
pub(crate) fn check(study: &Study, schedule: &Schedule, data: &Measurements) -> Result<()> {
    if schedule.scheme == Scheme::SspRk3 || schedule.space_tolerance.or(schedule.time_tolerance).is_some() {
        return Err(Error::input("a fit needs an implicit scheme with a fixed mesh and step")
            .remedy("remove `adapt`, and use `Bdf2`, `CrankNicolson` or `BackwardEuler`")
            .about("step"));
    }
    let is_smooth = |name: &str| {
        study.observables.iter().any(|(known, observable)| {
            known == name
                && matches!(
                    observable,
                    Observable::Integral { .. } | Observable::Point { .. } | Observable::Extreme { .. }
                )
        })
    };
    match data.curves.iter().find(|curve| !is_smooth(&curve.name)) {
        Some(curve) => Err(Error::input(format!("the observable `{}` cannot be fitted", curve.name))
            .remedy("use `Integral`, `Mean`, `Point`, `Min` or `Max`")
            .about("data")),
        None => Ok(()),
    }
}

/// Optimises from the start, or from a `checkpoint`.
pub(crate) fn run(
    model: &Model,
    plan: &FitPlan,
    data: &Measurements,
    checkpoint: Option<Checkpoint>,
    monitor: &mut dyn Monitor,
) -> Result<Fitted> {
    let variables = Variables::new(&plan.unknowns, plan.tie.as_ref());
    let misfit = Misfit::new(model, data, plan);
    let objective = Objective { model, misfit: &misfit, variables: &variables };
    let optimiser = plan.optimiser.unwrap_or(if variables.len() <= FEW_UNKNOWNS {
        Optimiser::GaussNewton
    } else {
        Optimiser::QuasiNewton
    });
    let record = |search: &Search, monitor: &mut dyn Monitor| {
        let mut row = Row::default();
        row.set(Key::Iterations, search.iterations);
        row.set(Key::Cost, search.cost);
        plan.unknowns
            .iter()
            .zip(variables.params(&search.point))
            .for_each(|(unknown, value)| row.set(&unknown.name, value));
        row.set(Key::Seconds, monitor.seconds());
        monitor.record_row(row);
    };
    let mut search = match checkpoint {
        // Another build's cost may be lower than any that this one can reach, which would look like convergence.
        Some(Checkpoint { search, is_foreign: true }) => search.evaluated(&objective, optimiser)?,
        Some(Checkpoint { search, .. }) => search,
        None => Search::start(&objective, optimiser).inspect(|search| record(search, monitor))?,
    };
    while !search.converged && search.iterations < plan.iterations {
        monitor.pause(&|| State::new(STATE_VERSION, &search))?;
        let _iteration = tracing::info_span!("iteration", iteration = search.iterations, cost = search.cost).entered();
        if search.step(&objective, optimiser)? {
            record(&search, monitor);
        }
    }
    let linear = search.linearisation.take().map_or_else(|| objective.linearise(&search.point), Ok)?;
    let mut values = statistics::describe(&objective, &search.point, &linear, monitor);
    values.set(Key::Optimiser, format!("{optimiser:?}"));
    values.set(Key::Converged, search.converged);
    values.set(
        Key::StoppedBecause,
        if search.converged {
            "the cost has stopped falling".to_owned()
        } else {
            format!("reached {} iterations without converging", plan.iterations)
        },
    );
    Ok(Fitted { values, curves: misfit.curves(&linear.observed), converged: search.converged })
}
