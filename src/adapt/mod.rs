//! The adaptive loop: solve, estimate, stop?, mark, refine.

mod checkpoint;
mod cycle;
mod dorfler;
mod goals;
mod items;
mod layers;
mod mark;
mod planner;
mod refine;
mod ridges;
mod smoothness;
mod solving;
mod until;

pub(crate) use checkpoint::Checkpoint;
pub use mark::{Marking, Marks, mark};
pub(crate) use mark::{mark_among, refinable_indicators, refinable_squares};
pub use refine::refine;
pub(crate) use until::{Stop, Until};

use crate::observe::goal::Target;
use crate::problem::{Feature, Setting};
use crate::space::Space;
use crate::study::{Monitor, Study};
use crate::support::error::Result;
use crate::support::key::Key;
use crate::support::record::Row;
use cycle::Progress;
use layers::Layers;

/// Of the squared estimate, for a point value. The meshes stay small, so the number of cycles decides the time.
const POINT_SHARE: f64 = 0.9;
/// In 3D, layers that make more cells than this are slower than bisection, unless the tolerance is tight.
const MOST_LAYERED_CELLS: usize = 6000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Refinement {
    Bisection,
    Hp,
}

/// The options of the loop; `None` leaves a choice to it.
#[derive(Debug, Clone, Default)]
pub(crate) struct Plan {
    pub marking: Option<Marking>,
    /// Whether planned marking is asked for by name.
    pub is_planned: bool,
    pub refinement: Option<Refinement>,
    pub until: Until,
}

/// The options with the choices made.
#[derive(Debug, Clone, Copy)]
struct Strategy {
    /// `None` plans each cycle to reach the goal soon.
    marking: Option<Marking>,
    refinement: Refinement,
}

impl Plan {
    /// One solve and its estimate.
    pub fn single() -> Self {
        Self { until: Until { cycles: Some(1), ..Until::default() }, ..Self::default() }
    }

    fn strategy(&self, study: &Study) -> Strategy {
        let is_elliptic = !study.equation.all().any(|own| own.has_advection) && !study.method.is_fourth_order();
        let is_free = study.is_automatic && self.marking.is_none() && self.until.has_goal();
        let has_point = study.has_point_goal();
        let is_affordable =
            |features: &Vec<Feature>| Layers::new(features.clone()).predicted_cells(&study.mesh) <= MOST_LAYERED_CELLS;
        let layers_pay = || {
            study.takes_layers()
                && (study.mesh.dimension() < 3 || study.coarse_features.as_ref().is_some_and(is_affordable))
        };
        let hp_is_faster = match study.mesh.dimension() {
            _ if !is_elliptic => study.has_outflow_layer && layers_pay(),
            3 => has_point || study.targets.is_empty() && layers_pay(),
            _ => true,
        };
        // hp needs a dual solution of finite energy.
        let is_hp =
            is_free && study.has_free_degree && hp_is_faster && study.targets.iter().all(Target::has_dual_energy);
        let refinement = self.refinement.unwrap_or(if is_hp { Refinement::Hp } else { Refinement::Bisection });
        // Planning relies on the energy error falling as theory says, which with advection needs its layers resolved.
        let is_predictable = match refinement {
            Refinement::Hp => is_elliptic || study.has_outflow_layer && study.takes_layers(),
            Refinement::Bisection => is_elliptic && is_free,
        };
        let is_planned = self.is_planned
            || is_predictable && (study.targets.is_empty() || study.mesh.dimension() == 3 && !has_point);
        let share = if has_point && refinement == Refinement::Hp { POINT_SHARE } else { 0.5 };
        Strategy { marking: self.marking.or((!is_planned).then_some(Marking::Dorfler(share))), refinement }
    }

    pub fn is_hp(&self, study: &Study) -> bool {
        self.strategy(study).refinement == Refinement::Hp
    }

    /// Whether the run will have thin cells.
    pub fn has_layers(&self, study: &Study) -> Result<bool> {
        let survey = || Setting::new(Space::uniform(&study.mesh, 0)?, study.equation.clone(), None);
        Ok(self.is_hp(study) && study.takes_layers() && !survey()?.features().is_empty())
    }

    /// The names of its choices.
    pub fn describe(&self, study: &Study) -> Row {
        let strategy = self.strategy(study);
        let mut row = Row::default();
        row.set(Key::Mark, strategy.marking.map_or("Planned".to_owned(), |marking| format!("{marking:?}")));
        row.set(Key::Refine, format!("{:?}", strategy.refinement));
        row
    }
}

/// Runs the loop from its start, or from a `checkpoint`. Returns why it stopped, and the names of its choices.
pub(crate) fn run(
    study: &Study,
    plan: &Plan,
    checkpoint: Option<Checkpoint>,
    monitor: &mut dyn Monitor,
) -> Result<(Stop, Row)> {
    let mut progress = Progress::start(study, plan, checkpoint)?;
    loop {
        let _cycle = progress.span().entered();
        let (system, solution) = progress.solve()?;
        let (solution, estimate) = progress.estimate(system, solution)?;
        let spent = progress.report(&solution, estimate.as_ref(), monitor)?;
        let mut finish = |stop: Stop| {
            study.notes_on_laws(&solution, estimate.as_ref()).for_each(|note| monitor.note(note));
            Ok((stop, study.choices(&solution, estimate.as_ref())))
        };
        if let Some(stop) = plan.until.stop(spent, &solution, estimate.as_ref(), plan.marking)? {
            return finish(stop);
        }
        let marks = match progress.mark(&solution, estimate.as_ref())? {
            Ok(marks) => marks,
            Err(reason) => return finish(plan.until.stuck(reason)),
        };
        progress.refine(solution, &marks)?;
        monitor.pause(&|| progress.state())?;
    }
}
