//! The loop of a fit: optimise, estimate what the simulation's error does to the params, and refine if that is asked for.

use serde::{Deserialize, Serialize};

use super::effects::{Effects, Optimum};
use super::misfit::Misfit;
use super::model::{Fitting, Model};
use super::optimise::{Objective, SHORTEST_STEP, Search};
use super::timing::Timing;
use super::variables::Variables;
use super::{FitPlan, Fitted, Optimiser, statistics};
use crate::algebra::vector::{brief, rounded_up};
use crate::evolve::{Resolution, StoredResolution, has_stalled};
use crate::study::{Monitor, Study};
use crate::support::checkpoint::State;
use crate::support::error::{ErrorKind, Result};
use crate::support::key::Key;
use crate::support::record::Row;

/// Version 1 is the [`Search`] alone, and in version 2 the level follows it.
const STATE_VERSION: u32 = 2;
/// With more unknowns than this, one adjoint sweep is cheaper than a sensitivity for each.
const FEW_UNKNOWNS: usize = 4;
/// On fewer coefficients than this, estimates are crude and refining is free; so it goes on to that share of what is asked.
const TINY: usize = 100;
const SHARE_IF_TINY: f64 = 0.01;

/// Of a fit that refines.
#[derive(Clone, Serialize, Deserialize)]
struct Level {
    resolution: StoredResolution,
    /// On each level before, the greatest error of a variable.
    errors: Vec<f64>,
}

/// Where a fit that was stopped carries on.
pub(crate) struct Checkpoint {
    search: Search,
    level: Option<Level>,
    is_foreign: bool,
}

impl Checkpoint {
    pub fn open(state: &State, study: &Study) -> Result<Self> {
        let (search, level): (_, Option<Level>) =
            if state.version == 1 { (state.open(1)?, None) } else { state.open(STATE_VERSION)? };
        level.iter().try_for_each(|level| level.resolution.restore(study).map(drop))?;
        Ok(Self { search, level, is_foreign: state.is_foreign })
    }
}

struct Fit<'a> {
    fitting: Fitting<'a>,
    plan: &'a FitPlan,
    variables: Variables,
    misfit: Misfit<'a>,
    timing: Timing,
    optimiser: Optimiser,
}

/// What one level has found.
struct Judged {
    fitted: Fitted,
    notes: Vec<String>,
    /// Unless it is the last.
    next: Option<Level>,
}

/// Optimises from the start, or from a `checkpoint`.
pub(crate) fn run(
    fitting: Fitting,
    plan: &FitPlan,
    checkpoint: Option<Checkpoint>,
    monitor: &mut dyn Monitor,
) -> Result<Fitted> {
    let variables = Variables::new(&plan.unknowns, plan.tie.as_ref());
    let timing = fitting.timing(&variables, plan.share_of_sd.is_some())?;
    let has_adjoint =
        matches!(timing, Timing::Even { .. }) && variables.len() > FEW_UNKNOWNS && fitting.study.equation.is_plain();
    let optimiser = plan.optimiser.unwrap_or(if has_adjoint { Optimiser::QuasiNewton } else { Optimiser::GaussNewton });
    let fit = Fit { fitting, plan, variables, misfit: Misfit::new(fitting, plan), timing, optimiser };
    // Another build's cost may be lower than any that this one can reach, which would look like convergence.
    let mut is_stale = checkpoint.as_ref().is_some_and(|own| own.is_foreign);
    let (mut search, level) = checkpoint.map(|own| (own.search, own.level)).unzip();
    let mut level = level.flatten().map_or_else(|| fit.first_level(), |level| Ok(Some(level)))?;
    loop {
        let resolution =
            level.as_ref().map_or(Ok(Resolution::of(fitting.study)), |own| own.resolution.restore(fitting.study))?;
        let model = Model::new(fitting, &resolution, timing)?;
        let objective = Objective { model: &model, misfit: &fit.misfit, variables: &fit.variables };
        let mut own = match search.take() {
            Some(search) if is_stale => search.evaluated(&objective, optimiser)?,
            Some(search) => search,
            None => {
                Search::start(&objective, optimiser).inspect(|search| monitor.record_row(fit.row(search, monitor)))?
            }
        };
        fit.converge(&objective, &mut own, level.as_ref(), monitor)?;
        let Judged { fitted, notes, next } = fit.judge(&objective, &resolution, &mut own, level.as_ref(), monitor)?;
        if next.is_none() {
            notes.into_iter().for_each(|note| monitor.note(note));
            return Ok(fitted);
        }
        own.converged = false;
        (search, level, is_stale) = (Some(own), next, true);
    }
}

impl Fit<'_> {
    /// A free degree starts at 1, where the search gets near the optimum cheaply.
    fn first_level(&self) -> Result<Option<Level>> {
        let given = Resolution::of(self.fitting.study);
        let resolution = if self.fitting.study.has_free_degree { given.with_degree(1) } else { given };
        self.plan.share_of_sd.map(|_| Ok(Level { resolution: resolution.stored()?, errors: Vec::new() })).transpose()
    }

    fn row(&self, search: &Search, monitor: &dyn Monitor) -> Row {
        let mut row = Row::default();
        row.set(Key::Iterations, search.iterations);
        row.set(Key::Cost, search.cost);
        let values = self.plan.unknowns.iter().zip(self.variables.params(&search.point));
        values.for_each(|(unknown, value)| row.set(&unknown.name, value));
        row.set(Key::Seconds, monitor.seconds());
        row
    }

    fn converge(
        &self,
        objective: &Objective,
        search: &mut Search,
        level: Option<&Level>,
        monitor: &mut dyn Monitor,
    ) -> Result<()> {
        while !search.converged && search.iterations < self.plan.iterations {
            monitor.pause(&|| State::new(STATE_VERSION, &(&*search, level)))?;
            let _iteration =
                tracing::info_span!("iteration", iteration = search.iterations, cost = search.cost).entered();
            if search.step(objective, self.optimiser)? {
                monitor.record_row(self.row(search, monitor));
            }
        }
        Ok(())
    }

    /// The `<param>_error` of each, or NaN.
    fn errors(&self, point: &[f64], effects: Option<&Effects>) -> Row {
        let mut row = Row::default();
        for (index, unknown) in self.plan.unknowns.iter().enumerate() {
            let variable = self.variables.of_unknown(index);
            let error =
                effects.map_or(f64::NAN, |effects| effects.error(variable) * self.variables.slope(point, variable));
            row.set(format!("{}_error", unknown.name), error);
        }
        row
    }

    /// For each variable, this `share` of its deviation, but no less than the search can tell apart.
    fn allowed(&self, point: &[f64], values: &Row, share: f64) -> Vec<f64> {
        let allowed = |variable: usize| {
            let name = &self.plan.unknowns[self.variables.0[variable].unknowns[0]].name;
            let deviation =
                values.number(format!("{name}_sd")).unwrap_or(f64::NAN) / self.variables.slope(point, variable);
            if deviation.is_nan() { deviation } else { (share * deviation).max(SHORTEST_STEP) }
        };
        (0..self.variables.len()).map(allowed).collect()
    }

    fn judge(
        &self,
        objective: &Objective,
        resolution: &Resolution,
        search: &mut Search,
        level: Option<&Level>,
        monitor: &mut dyn Monitor,
    ) -> Result<Judged> {
        let linear = search.linearisation.take().map_or_else(|| objective.linearise(&search.point), Ok)?;
        let mut notes = Vec::new();
        let mut values = statistics::describe(objective, &search.point, &linear, &mut notes);
        let optimum = Optimum { objective, resolution, timing: self.timing, search, linear: &linear };
        let effects = match search
            .converged
            .then(|| self.fitting.study.team().agreed(|| optimum.effects(level.is_some())))
            .transpose()
        {
            Err(error) if error.kind() != ErrorKind::Interrupted => {
                notes.push(format!("warning: the simulation's error could not be estimated, as {}", error.message()));
                None
            }
            effects => effects?,
        };
        values.fill_from(&self.errors(&search.point, effects.as_ref()));
        let allowed = self.allowed(&search.point, &values, self.plan.share_of_sd.unwrap_or(1.0));
        let is_too_large =
            |&variable: &usize| effects.as_ref().is_some_and(|own| own.error(variable) > allowed[variable]);
        let too_large: Vec<usize> = (0..allowed.len()).filter(is_too_large).collect();
        let mut next = None;
        if let Some((level, effects)) = level.zip(effects.as_ref()) {
            self.record_level(objective.model, search, &mut values, monitor)?;
            next = self.next_level(&optimum, level, effects, &allowed)?;
        }
        notes.extend(self.warning(&too_large, &values));
        let is_known = effects.is_some() && !allowed.iter().any(|own| own.is_nan());
        let is_refined = level.is_none() || is_known && too_large.is_empty();
        values.set(Key::Optimiser, format!("{:?}", self.optimiser));
        values.set(Key::Converged, search.converged);
        values.set(Key::StoppedBecause, self.reason(search.converged, is_refined));
        let curves = self.misfit.curves(&linear.observed);
        Ok(Judged { fitted: Fitted { values, curves, is_complete: search.converged && is_refined }, notes, next })
    }

    /// `None` if the errors are as small as is `allowed`, or no longer fall.
    fn next_level(
        &self,
        optimum: &Optimum,
        level: &Level,
        effects: &Effects,
        allowed: &[f64],
    ) -> Result<Option<Level>> {
        let share = if optimum.objective.model.space.total_len() < TINY { SHARE_IF_TINY } else { 1.0 };
        let aims: Vec<f64> =
            allowed.iter().map(|own| if own.is_nan() { *own } else { (share * own).max(SHORTEST_STEP) }).collect();
        let too_large = (0..aims.len()).filter(|&variable| effects.error(variable) > aims[variable]);
        let Some(greatest) = too_large.map(|variable| effects.error(variable)).reduce(f64::max) else {
            return Ok(None);
        };
        let errors = [&level.errors[..], &[greatest]].concat();
        if has_stalled(&errors) {
            return Ok(None);
        }
        Ok(Some(Level { resolution: optimum.refined(effects, &aims)?.stored()?, errors }))
    }

    /// One more row, with the level's size and the params' deviations and errors. The `values` get its size.
    fn record_level(&self, model: &Model, search: &Search, values: &mut Row, monitor: &mut dyn Monitor) -> Result<()> {
        let mut row = self.row(search, monitor);
        let mut sizes = Row::default();
        sizes.set(Key::Cells, model.space.mesh().total_cells());
        sizes.set(Key::Degree, model.study.method.degree);
        sizes.set(Key::Dofs, model.unknown_count(&self.variables.params(&search.point))?);
        if let Timing::Even { step, .. } | Timing::Landing { step, .. } = model.timing {
            sizes.set(Key::TimeStep, step);
        }
        let keys = self.plan.unknowns.iter().flat_map(|own| ["sd", "error"].map(|kind| format!("{}_{kind}", own.name)));
        keys.for_each(|key| values.number(&key).into_iter().for_each(|value| sizes.set(&key, value)));
        row.fill_from(&sizes);
        monitor.record_row(row);
        Ok(())
    }

    /// Of the `variables` whose error is too large.
    fn warning(&self, variables: &[usize], values: &Row) -> Option<String> {
        let unknowns = variables.iter().flat_map(|&variable| &self.variables.0[variable].unknowns);
        let describe = |&unknown: &usize| {
            let name = &self.plan.unknowns[unknown].name;
            format!(
                "`{name}` by about {}",
                brief(rounded_up(values.number(format!("{name}_error")).unwrap_or(f64::NAN), 2))
            )
        };
        let moved = Some(unknowns.map(describe).collect::<Vec<_>>().join(", ")).filter(|list| !list.is_empty())?;
        Some(match self.plan.share_of_sd {
            Some(_) => format!(
                "warning: the simulation's error is estimated to move {moved}, and refining no longer lowers that"
            ),
            None => format!(
                "warning: the simulation's error is estimated to move {moved}, which is more than the deviation; give the \
                 fit `until: (share_of_sd: 0.25)`"
            ),
        })
    }

    fn reason(&self, has_converged: bool, is_refined: bool) -> String {
        match self.plan.share_of_sd {
            _ if !has_converged => format!("reached {} iterations without converging", self.plan.iterations),
            None => "the cost has stopped falling".to_owned(),
            Some(share) if is_refined => {
                format!("the simulation's estimated effect is below {} of each deviation", brief(share))
            }
            Some(share) => {
                format!("the simulation's effect could not be shown to be below {} of each deviation", brief(share))
            }
        }
    }
}
