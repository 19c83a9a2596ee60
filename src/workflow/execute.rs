//! Runs one step, or takes its results from the cache.

use std::sync::atomic::Ordering;

use super::diagnostic::Diagnostic;
use super::job::Job;
use super::outcome::{Outcome, Outcomes};
use super::recorder::Recorder;
use super::schedule::Run;
use super::schema::{Condition, Loop, MeshStep, RunStep, Step};
use super::scope::Scope;
use super::store::Slot;
use super::{Params, Status, StepId, StepReport};
use crate::adapt::{self, Plan};
use crate::evolve;
use crate::observe::Observable;
use crate::output::{escaped_name, unreserved, write_csv, write_msh};
use crate::study::Study;
use crate::support::error::{Error, ErrorKind, Result};
use crate::support::key::Key;
use crate::support::phase;
use crate::support::record::{Row, Value, summarise};

impl Run<'_> {
    /// `prefix` is the identity of the sweep's point, or empty.
    pub fn step(&self, step: StepId, params: &Params, outcomes: &Outcomes, prefix: &str) -> Outcome {
        let workflow = self.workflow;
        let node = &self.workflow.steps[step];
        let span =
            tracing::info_span!("step", step = %node.name.text, kind = node.kind, status = tracing::field::Empty)
                .entered();
        let mut outcome = Outcome {
            report: StepReport { name: node.name.text.clone(), kind: node.kind.to_owned(), ..StepReport::default() },
            ..Outcome::default()
        };
        if self.team.any(self.options.interrupt.load(Ordering::Relaxed)) {
            outcome.report.status = Status::Interrupted;
        } else if let Some(needed) =
            workflow.needs(step).find(|&needed| outcomes[needed].get().is_none_or(|outcome| !outcome.is_complete))
        {
            outcome.report.status = Status::Skipped;
            outcome.report.notes.push(format!("it needs `{}`, which did not finish", workflow.steps[needed].name.text));
        } else {
            let identity = format!("{prefix}{}", escaped_name(&node.name.text));
            outcome.key = workflow.key(step, params, outcomes);
            let job = Job {
                run: self,
                team: self.team,
                step,
                params,
                outcomes,
                slot: Slot::new(self.folder, &identity, outcome.key, self.options.fresh),
                folder: identity.split('/').map(unreserved).collect::<Vec<_>>().join("/"),
                identity,
            };
            // A defect of ours must not take the other steps' results with it.
            let mut own = None;
            let ended =
                self.team.guarded(|| job.execute(&mut outcome).map_err(|fault| own.insert(fault).error.clone()));
            if let Err(error) = ended {
                let own = own.filter(|own: &Diagnostic| own.error.message() == error.message());
                let fault = own.unwrap_or_else(|| workflow.place(step, error));
                (outcome.report.status, outcome.is_complete) = (Status::of_error(fault.error.kind()), false);
                outcome.report.error =
                    (fault.error.kind() != ErrorKind::Interrupted).then(|| workflow.source.error(&[fault]).to_string());
            }
        }
        span.record("status", outcome.report.status.name());
        outcome
    }
}

impl Job<'_> {
    pub fn is_in_sweep(&self) -> bool {
        self.folder.contains('/')
    }

    fn execute(&self, outcome: &mut Outcome) -> Result<(), Diagnostic> {
        let workflow = self.run.workflow;
        let step = Scope::new(workflow, self.params, Some(self.outcomes)).read_step(self.step)?;
        let place = |error: Error| workflow.place(self.step, error);
        match &step {
            Step::Mesh(recipe) => outcome.mesh = self.mesh(recipe).transpose().map_err(place)?,
            Step::Problem(problem) => outcome.problem = Some(problem.clone()),
            _ => {}
        }
        let is_cheap = matches!(step, Step::Mesh(_) | Step::Problem(_) | Step::Check(_));
        let is_stored = !(is_cheap && self.is_in_sweep());
        let source = if let Step::Run(run) = &step { self.needed(run.mesh).mesh.clone() } else { outcome.mesh.clone() };
        let is_taken = workflow.is_mesh_taken(self.step);
        let mut load = || self.slot.load(outcome, is_taken, || !is_cheap && self.run.has_checkpoint_after(self.step));
        if self.team.any(is_stored && self.team.is_leader() && load()) {
            outcome.inherit_names(source.as_deref());
            tracing::info!("`{}` is unchanged; its results come from the cache", outcome.report.name);
        } else {
            self.compute(&step, outcome).map_err(place)?;
            // What went wrong is shown with its place in the file, which may move; so it is never cached.
            if is_stored && outcome.report.error.is_none() && self.team.is_leader() {
                self.slot.store(outcome, !is_cheap).map_err(place)?;
            }
        }
        self.hand_out(if let Step::Run(run) = &step { Some(run) } else { None }, outcome).map_err(place)?;
        outcome.is_complete = matches!(outcome.report.status, Status::Ok | Status::Limit | Status::CheckFailed);
        Ok(())
    }

    fn compute(&self, step: &Step, outcome: &mut Outcome) -> Result<()> {
        phase::take_account();
        let ended = self.team.agreed(|| match step {
            Step::Mesh(recipe) => self.describe_mesh(recipe, outcome),
            Step::Problem(_) => Ok(()),
            Step::Run(run) => self.with_study(run, outcome, |job, study, outcome| job.solve(run, study, outcome)),
            Step::Fit(fit) => self.fit(fit, outcome),
            Step::Sweep(sweep) => self.sweep(sweep, outcome),
            Step::Check(conditions) => self.check(conditions, &mut outcome.report),
        });
        let report = &mut outcome.report;
        let history = std::mem::take(&mut report.history);
        let written = if history.is_empty() {
            Ok(())
        } else {
            self.write(report, "history.csv", |writer| write_csv(writer, &history))
        };
        report.history = history;
        phase::take_account().iter().for_each(|(name, seconds)| phase::add(&mut report.phases, name, *seconds));
        ended.and(written)
    }

    /// Lets the leader write a file in the step's folder, and list it in the report.
    pub fn write(
        &self,
        report: &mut StepReport,
        name: &str,
        content: impl FnOnce(&mut dyn std::io::Write) -> std::io::Result<()>,
    ) -> Result<()> {
        if !self.team.is_leader() {
            return Ok(());
        }
        let path = format!("{}/{name}", self.folder);
        self.slot.invalidate();
        let size = self.run.folder.write(&path, content)?;
        report.files.retain(|(known, _)| *known != path);
        report.files.push((path, size));
        Ok(())
    }

    pub fn needed(&self, step: StepId) -> &Outcome {
        self.outcomes[step].get().expect("a step runs after those that it needs")
    }

    fn mesh(&self, recipe: &MeshStep) -> Option<Result<std::sync::Arc<crate::Mesh>>> {
        let prepared = self.run.workflow.meshes.get(self.step).cloned().flatten().filter(|_| !self.is_in_sweep());
        prepared.map(Ok).or_else(|| recipe.build(|other| self.needed(other).mesh.clone()))
    }

    fn describe_mesh(&self, recipe: &MeshStep, Outcome { report, mesh, .. }: &mut Outcome) -> Result<()> {
        let Some(mesh) = mesh else { return Ok(()) };
        report.values.set(Key::Dimension, mesh.dimension());
        report.values.set(Key::Cells, mesh.cell_count());
        report.values.set(Key::Vertices, mesh.vertices().len());
        report.values.set(Key::Measure, mesh.measure());
        report.notes = mesh.notes().to_vec();
        if self.is_in_sweep() || matches!(recipe, MeshStep::Read { .. }) {
            Ok(())
        } else {
            self.write(report, "mesh.msh", |writer| write_msh(writer, mesh))
        }
    }

    pub fn study(&self, run: &RunStep) -> Result<Study> {
        let inputs = self.needed(run.mesh).mesh.as_ref().zip(self.needed(run.problem).problem.as_ref());
        let (mesh, problem) = inputs.expect("the kinds of the steps were checked");
        run.study(mesh, problem)
    }

    fn solve(&self, run: &RunStep, study: &Study, outcome: &mut Outcome) -> Result<()> {
        outcome.report.notes = study.notes.clone();
        outcome.report.dimension = Some(study.mesh.dimension());
        let numbers = || study.observables.iter().filter(|(_, observable)| !matches!(observable, Observable::Line(_)));
        outcome.report.observables = numbers().map(|(name, _)| name.clone()).collect();
        let mut recorder = Recorder::new(self, Some((study, run)), std::mem::take(&mut outcome.report));
        let ended = self.team.agreed(|| run_loop(&run.kind, study, &mut recorder));
        let written = recorder.finish(outcome);
        let report = &mut outcome.report;
        report.values = summarise(&report.history, report.dimension.filter(|_| matches!(run.kind, Loop::Adapt(_))));
        let is_curve =
            |(_, own): &&(String, Observable)| run.needs().is_transient && !matches!(own, Observable::Crossing { .. });
        for (name, _) in numbers().filter(is_curve) {
            let values = || report.history.iter().filter_map(|row| row.number(name));
            let range =
                [("min", values().fold(f64::INFINITY, f64::min)), ("max", values().fold(f64::NEG_INFINITY, f64::max))];
            for (key, value) in range.map(|(end, value)| (format!("{name}_{end}"), value)) {
                report.values.set(&key, report.values.number(&key).unwrap_or(value));
            }
        }
        let (falls_short, choices) = ended?;
        report.values.extend(&choices);
        report.status = if falls_short { Status::Limit } else { Status::Ok };
        written
    }

    fn check(&self, conditions: &[Condition], report: &mut StepReport) -> Result<()> {
        let workflow = self.run.workflow;
        let mut faults = Vec::new();
        for condition in conditions {
            let scope = Scope::new(workflow, self.params, Some(self.outcomes));
            let _ = scope.formula(
                &super::syntax::Node {
                    span: condition.span.clone(),
                    kind: super::syntax::Kind::Text(condition.text.clone()),
                },
                super::scope::Context::Number,
            );
            let uses = scope.uses.into_inner();
            let results = uses.values.iter().filter_map(|(step, key, _)| {
                Some(format!(
                    "{}.{key} = {}",
                    workflow.steps[*step].name.text,
                    self.needed(*step).report.values.get(key)?
                ))
            });
            let mut values: Vec<String> = results
                .chain(uses.params.iter().map(|name| format!("{name} = {}", Value::Number(self.params[name]))))
                .collect();
            let mut seen = std::collections::HashSet::new();
            values.retain(|value| seen.insert(value.clone()));
            let holds = condition.holds.constant().is_some_and(|value| value != 0.0 && !value.is_nan());
            let mut row = Row::default();
            row.set(Key::Condition, condition.text.as_str());
            row.set(Key::Holds, holds);
            row.set(Key::Values, values.join(", "));
            report.history.push(row);
            if !holds {
                faults.push(Diagnostic::new(
                    &condition.span,
                    format!("the check `{}` failed", condition.text),
                    format!("the values are: {}", values.join(", ")),
                ));
            }
        }
        report.values.set(Key::Passed, faults.is_empty());
        report.values.set(Key::Failed, faults.len());
        if !faults.is_empty() {
            (report.status, report.error) = (Status::CheckFailed, Some(workflow.source.error(&faults).to_string()));
        }
        Ok(())
    }
}

/// From the step's checkpoint, if it has one. Returns whether a goal was missed, and the names of the loop's choices.
fn run_loop(kind: &Loop, study: &Study, recorder: &mut Recorder) -> Result<(bool, Row)> {
    let mut adapt = |plan: &Plan| {
        let checkpoint = recorder.resume(study, |state| adapt::Checkpoint::open(state, study));
        adapt::run(study, plan, checkpoint, recorder)
    };
    match kind {
        Loop::Solve => adapt(&Plan::single()).map(|(_, choices)| (false, choices)),
        Loop::Adapt(plan) => adapt(plan).map(|(stop, mut choices)| {
            choices.extend(&plan.describe(study));
            choices.set(Key::StoppedBecause, stop.reason);
            (stop.falls_short, choices)
        }),
        Loop::Evolve(schedule) => {
            let checkpoint = recorder.resume(study, |state| evolve::Checkpoint::open(state, study));
            evolve::run(study, schedule, checkpoint, recorder)
        }
    }
}
