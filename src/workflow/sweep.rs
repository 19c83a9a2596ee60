//! Runs a step, and whatever it needs that changes, for every combination of some params.

use std::sync::Arc;

use super::job::Job;
use super::outcome::Outcome;
use super::schema::SweepStep;
use super::{Params, Status, StepReport};
use crate::support::error::Result;
use crate::support::record::{Row, Value, summarise};

impl SweepStep {
    /// The last param varies fastest.
    pub(super) fn points(&self, params: &Params) -> Vec<Params> {
        self.over.iter().fold(vec![params.clone()], |points, (name, values)| {
            let with = |point: &Params, value: f64| point.clone().into_iter().chain([(name.clone(), value)]).collect();
            points.iter().flat_map(|point| values.iter().map(move |&value| with(point, value))).collect()
        })
    }

    pub(super) fn describe(&self, point: &Params) -> String {
        format!(
            "at {}",
            self.over
                .iter()
                .map(|(name, _)| format!("{name} = {}", Value::Number(point[name])))
                .collect::<Vec<_>>()
                .join(", ")
        )
    }
}

impl Job<'_> {
    /// Each point is cached like a step, so a sweep that was cut short carries on.
    pub(super) fn sweep(&self, sweep: &SweepStep, Outcome { report, .. }: &mut Outcome) -> Result<()> {
        let points = sweep.points(self.params);
        let affected = self.run.workflow.affected(sweep.step, sweep.over.iter().map(|(name, _)| name));
        let run_point = |index: usize| {
            let _point = tracing::info_span!("point", index).entered();
            let mut outcomes = self.outcomes.to_vec();
            for &step in &affected {
                let outcome = self.run.step(step, &points[index], &outcomes, &format!("{}/{index}/", self.identity));
                outcomes[step] = Arc::new(outcome).into();
            }
            (index, affected.iter().filter_map(|&step| Some(outcomes[step].get()?.report.clone())).collect::<Vec<_>>())
        };
        let mut done = vec![Vec::<StepReport>::new(); points.len()];
        let mut waiting = 0..points.len();
        self.run.side_by_side(run_point, |finished| {
            finished.into_iter().for_each(|(index, reports)| done[index] = reports);
            self.run.observer.progress(&report.name, &|| format!("point {} of {}", waiting.start, points.len()));
            waiting.next()
        })?;
        for (point, reports) in points.iter().zip(done) {
            let mut row = Row::default();
            let place = sweep.describe(point);
            let set_params = |row: &mut Row| sweep.over.iter().for_each(|(name, _)| row.set(name, point[name]));
            set_params(&mut row);
            if let Some(target) = reports.last().filter(|target| target.status != Status::Interrupted) {
                row.extend(&target.values);
                set_params(&mut row);
            }
            report.history.push(row);
            for step in reports {
                report.status =
                    report.status.max(if step.status == Status::Skipped { Status::Ok } else { step.status });
                report.dimension = step.dimension.or(report.dimension);
                report.files.extend(step.files);
                report.observables = step.observables;
                step.phases
                    .iter()
                    .for_each(|(name, seconds)| crate::support::phase::add(&mut report.phases, name, *seconds));
                if !matches!(step.status, Status::Ok | Status::Skipped | Status::Interrupted) {
                    report.notes.push(format!("{place}, `{}` ended with the status {}", step.name, step.status.name()));
                }
                report.error = report.error.take().or(step.error.map(|error| format!("{place}: {error}")));
            }
        }
        report.swept = sweep.over.iter().map(|(name, _)| name.clone()).collect();
        report.values = summarise(&report.history, report.dimension);
        if report.status == Status::Interrupted {
            Err(crate::Error::new(crate::ErrorKind::Interrupted, "interrupted".to_owned()))
        } else {
            Ok(())
        }
    }
}
