//! Joins a `Fit` step to the `Evolve` step that it fits, whose problem is read anew for each set of values.

use super::job::Job;
use super::outcome::{Outcome, Outcomes};
use super::recorder::Recorder;
use super::schema::{FitStep, Loop, RunStep, Step};
use super::scope::Scope;
use super::{Params, Status, Workflow};
use crate::evolve::Schedule;
use crate::fit::{self, Fitting, Measurements};
use crate::output::write_csv;
use crate::study::Study;
use crate::support::error::{Error, Result};

impl Workflow {
    /// The run that is fitted, and its data. The unknowns may enter nothing but its problem.
    pub(super) fn fit_inputs(
        &self,
        fit: &FitStep,
        params: &Params,
        outcomes: Option<&Outcomes>,
    ) -> Result<(Box<RunStep>, Schedule, Measurements)> {
        let read = Scope::new(self, params, outcomes).read_step(fit.step).map_err(|fault| fault.error)?;
        let Step::Run(mut run) = read else { unreachable!("the kind of the fitted step was checked") };
        run.is_refined_by_fit = fit.plan.share_of_sd.is_some();
        let Loop::Evolve(schedule) = &run.kind else { unreachable!("the kind of the fitted step was checked") };
        for name in fit.plan.unknowns.iter().map(|unknown| &unknown.name) {
            let about = |error: Error| error.about(name).about("unknowns");
            let affected = self.affected(fit.step, std::iter::once(name));
            if let Some(&other) =
                affected.iter().find(|&&step| step != run.problem && self.steps[step].uses.params.contains(name))
            {
                let message = format!(
                    "`{name}` enters the step `{}`, but only params of the problem can be fitted",
                    self.steps[other].name.text
                );
                return Err(about(Error::input(message).remedy("give that step a param of its own")));
            } else if affected.is_empty() {
                return Err(about(
                    Error::input(format!(
                        "`{name}` does not enter the problem `{}`",
                        self.steps[run.problem].name.text
                    ))
                    .remedy(format!("use \"{name}\" in its data")),
                ));
            }
        }
        let names: Vec<String> = run.choices.observables.iter().map(|(name, _)| name.clone()).collect();
        if names.is_empty() {
            return Err(Error::input("the fitted step observes nothing")
                .remedy("give it `observe`, with the names of the data's columns")
                .about("step"));
        }
        let end = if outcomes.is_none() && !self.steps[fit.step].uses.values.is_empty() {
            f64::INFINITY
        } else {
            schedule.end
        };
        let data =
            Measurements::read(&fit.data, fit.sheet.as_deref(), &names, end).map_err(|error| error.about("data"))?;
        let schedule = schedule.clone();
        Ok((run, schedule, data))
    }
}

/// Of the run that is fitted.
struct Inputs<'a> {
    run: &'a RunStep,
    study: &'a Study,
    schedule: &'a Schedule,
    data: &'a Measurements,
}

impl Job<'_> {
    pub(super) fn fit(&self, step: &FitStep, outcome: &mut Outcome) -> Result<()> {
        let (run, schedule, mut data) = self.run.workflow.fit_inputs(step, self.params, Some(self.outcomes))?;
        self.with_study(&run, outcome, |job, study, outcome| {
            fit::check(study, &schedule, &mut data)?;
            job.fit_study(step, Inputs { run: &run, study, schedule: &schedule, data: &data }, outcome)
        })
    }

    fn fit_study(
        &self,
        step: &FitStep,
        Inputs { run, study, schedule, data }: Inputs,
        outcome: &mut Outcome,
    ) -> Result<()> {
        let workflow = self.run.workflow;
        let problem_of = |values: &[f64]| {
            let params = self
                .params
                .clone()
                .into_iter()
                .chain(step.plan.unknowns.iter().map(|unknown| unknown.name.clone()).zip(values.iter().copied()))
                .collect();
            match Scope::new(workflow, &params, Some(self.outcomes))
                .read_step(run.problem)
                .map_err(|fault| fault.error)?
            {
                Step::Problem(problem) => Ok(std::sync::Arc::unwrap_or_clone(problem)),
                _ => unreachable!("the kind of the problem step was checked"),
            }
        };
        let fitting = Fitting { study, schedule, data, precision: step.plan.precision(data), problem_of: &problem_of };
        outcome.report.notes.clone_from(&data.notes);
        let mut recorder = Recorder::new(self, None, std::mem::take(&mut outcome.report));
        let checkpoint = recorder.resume(study, |state| fit::Checkpoint::open(state, study));
        let ended = self.team.agreed(|| fit::run(fitting, &step.plan, checkpoint, &mut recorder));
        recorder.finish(outcome)?;
        let report = &mut outcome.report;
        report.values = report.history.last().cloned().unwrap_or_default();
        let fitted = ended?;
        let is_param =
            |key: &str| step.plan.unknowns.iter().any(|unknown| unknown.name == key && key.ends_with("_error"));
        fitted
            .values
            .iter()
            .filter(|(key, _)| !is_param(key))
            .for_each(|(key, value)| report.values.set(key, value.clone()));
        report.status = if fitted.is_complete { Status::Ok } else { Status::Limit };
        self.write(report, "curves.csv", |writer| write_csv(writer, &fitted.curves))?;
        report.curves = fitted.curves;
        Ok(())
    }
}
