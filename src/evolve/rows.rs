//! The rows of a run in time.

use std::sync::Arc;

use super::march::{March, Reached};
use crate::estimate::Estimate;
use crate::method::Solution;
use crate::observe::{Crossings, Observable, Probe, Sample};
use crate::space::{Field, Space};
use crate::study::{Monitor, Study};
use crate::support::error::Result;
use crate::support::key::Key;
use crate::support::phase::phase;
use crate::support::record::Row;

pub(super) struct Rows<'a> {
    /// The observables, prepared for the space that the solution last had.
    space: Option<Arc<Space>>,
    probes: Vec<Probe>,
    /// Their estimated errors in each row, if those are known.
    errors: &'a [Row],
}

impl<'a> Rows<'a> {
    pub fn new(errors: &'a [Row]) -> Self {
        Self { space: None, probes: Vec::new(), errors }
    }

    /// Follows the `crossings` through a step, and hands its row to the monitor if it has one.
    pub fn record(
        &mut self,
        study: &Study,
        reached: &Reached,
        crossings: &mut Crossings,
        march: &mut dyn March,
        monitor: &mut dyn Monitor,
    ) -> Result<()> {
        let Reached { time, step, solution, .. } = reached;
        let estimate = reached.estimate.as_ref();
        if !reached.is_row && !study.observables.iter().any(|(_, own)| matches!(own, Observable::Crossing { .. })) {
            return Ok(());
        }
        let observing = phase!(quiet "observe");
        let mut row = Row::default();
        row.set(Key::Time, *time);
        row.set(Key::TimeStep, *step);
        if reached.is_row {
            study.describe(solution, estimate, &mut row)?;
            row.extend(&reached.results);
        }
        self.observe(study, solution, estimate, *time, &mut row)?;
        let mut value_at = |name: &str, time: f64| {
            let mut row = Row::default();
            let solution = march.solution_at(time)?;
            solution.iter().try_for_each(|solution| self.observe(study, solution, None, time, &mut row))?;
            Ok(row.number(name))
        };
        crossings.follow(
            &study.observables,
            Sample { time: *time, ends_piece: reached.ends_piece },
            &mut row,
            &mut value_at,
        )?;
        self.errors.get(monitor.rows().len()).inspect(|errors| row.fill_from(errors));
        row.set(Key::SolverIterations, solution.iterations);
        row.set(Key::Seconds, monitor.seconds());
        drop(observing);
        if reached.is_row { monitor.record(row, solution, estimate) } else { Ok(()) }
    }

    fn observe(
        &mut self,
        study: &Study,
        solution: &Solution,
        estimate: Option<&Estimate>,
        time: f64,
        row: &mut Row,
    ) -> Result<()> {
        let Field { space, species, .. } = solution.fields();
        if self.space.as_ref().is_none_or(|known| !Arc::ptr_eq(known.mesh(), space.mesh())) {
            self.probes = study
                .observables
                .iter()
                .map(|(_, observable)| Probe::new(observable, space, *species))
                .collect::<Result<_>>()?;
            self.space = Some(space.clone());
        }
        for ((name, observable), probe) in study.observables.iter().zip(&self.probes) {
            let recorded = match probe.linear() {
                Some(_) => probe.of_field(solution.fields(), time).map(|value| row.set(name, value)),
                None => observable.record(name, solution, estimate, time, row),
            };
            recorded.map_err(|error| error.about(name).about("observe"))?;
        }
        Ok(())
    }
}
