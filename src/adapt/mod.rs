//! The adaptive loop: solve, estimate, stop?, mark, refine.

mod cycle;
mod mark;
mod until;

use std::sync::Arc;

pub(crate) use mark::refinable_indicators;
pub use mark::{Marking, Marks, mark, refine};
pub(crate) use until::{Stop, Until};

use crate::error::Result;
use crate::phase::phase;
use crate::record::Row;
use crate::space::Space;
use crate::study::{Monitor, Study};
use cycle::Progress;

#[derive(Debug, Clone, Default)]
pub(crate) struct Plan {
    /// `None` leaves the choice to the loop.
    pub marking: Option<Marking>,
    pub until: Until,
}

impl Plan {
    pub fn describe(&self) -> Row {
        let mut row = Row::default();
        row.set("mark", format!("{:?}", self.marking.unwrap_or(Marking::Dorfler(0.5))));
        row.set("refine", "Bisection");
        row
    }

    /// One solve and its estimate.
    pub fn single() -> Self {
        Self { marking: None, until: Until { cycles: Some(1), ..Until::default() } }
    }
}

/// Runs the loop from its start, or from a `checkpoint`. Returns why it stopped, and the names of its choices.
pub(crate) fn run(
    study: &Study,
    plan: &Plan,
    checkpoint: Option<&[u8]>,
    monitor: &mut dyn Monitor,
) -> Result<(Stop, Row)> {
    let marking = plan.marking.unwrap_or(Marking::Dorfler(0.5));
    let mut progress = Progress::start(study, plan, checkpoint)?;
    loop {
        let _cycle =
            tracing::info_span!("cycle", cycle = progress.cycle, cells = progress.space.mesh().cell_count()).entered();
        let (system, solution) = progress.solve(study)?;
        let (solution, estimate) = progress.estimate(study, system, solution)?;
        let row = progress.report(study, &solution, estimate.as_ref(), monitor)?;
        let finish = |stop: Stop| Ok((stop, study.choices(solution.solver, estimate.as_ref())));
        if let Some(stop) = plan.until.stop(&row, &solution, estimate.as_ref(), marking)? {
            return finish(stop);
        }
        let marks = match mark::mark_refinable(solution.field.mesh(), estimate.as_ref(), marking) {
            Ok(marks) => marks,
            Err(reason) => return finish(plan.until.stuck(reason)),
        };
        let space: Arc<Space> = {
            let _refining = phase!("refine", marked = marks.count());
            Space::uniform(&refine(solution.field.mesh(), &marks)?, study.method.degree)?
        };
        progress.advance(space, solution, estimate.as_ref());
        monitor.pause(&|| progress.encode())?;
    }
}
