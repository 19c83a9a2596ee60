//! The adaptive loop: solve, estimate, stop?, mark, refine.

mod cycle;
mod goals;
mod mark;
mod planner;
mod refine;
mod smoothness;
mod until;

pub(crate) use cycle::Checkpoint;
pub(crate) use mark::refinable_indicators;
pub use mark::{Marking, Marks, mark};
pub use refine::refine;
pub(crate) use until::{Stop, Until};

use crate::observe::goal::Target;
use crate::study::{Monitor, Study};
use crate::support::error::Result;
use crate::support::key::Key;
use crate::support::record::Row;
use cycle::Progress;

/// Of the squared estimate, for a point value. The meshes stay small, so the number of cycles decides the time.
const POINT_SHARE: f64 = 0.9;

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
        let is_elliptic = !study.equation.has_advection && !study.method.is_fourth_order();
        let is_free = is_elliptic && study.is_automatic && self.marking.is_none() && self.until.has_goal();
        // In 3D, singular edges would need stretched cells for hp to pay; and it needs a dual solution of finite energy.
        let has_dual_energy = study.targets.iter().all(Target::has_dual_energy);
        let has_point = study.targets.iter().any(Target::is_subtracted);
        let hp_is_faster =
            is_free && study.has_free_degree && (study.mesh.dimension() < 3 || has_point) && has_dual_energy;
        let refinement = self.refinement.unwrap_or(if hp_is_faster { Refinement::Hp } else { Refinement::Bisection });
        // Planning relies on the energy error of an elliptic problem falling as theory says.
        let is_planned =
            self.is_planned || is_elliptic && study.targets.is_empty() && (is_free || refinement == Refinement::Hp);
        let share = if has_point && refinement == Refinement::Hp { POINT_SHARE } else { 0.5 };
        Strategy { marking: self.marking.or((!is_planned).then_some(Marking::Dorfler(share))), refinement }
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
        let finish = |stop: Stop| Ok((stop, study.choices(&solution, estimate.as_ref())));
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
