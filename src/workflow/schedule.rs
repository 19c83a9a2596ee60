//! Runs each step as soon as those that it needs are done, several side by side.

use std::collections::HashSet;
use std::sync::{Arc, OnceLock, mpsc};

use super::graph::Queue;
use super::outcome::Outcome;
use super::{Results, RunOptions, StepId, StepReport, Workflow, store};
use crate::output::{Folder, RESULTS_FILE, Report};
use crate::ranks::Team;
use crate::support::error::Result;
use crate::support::memory::{self, Threads};

/// The most steps, or points of a sweep, that run at once.
const MAX_SIDE_BY_SIDE: usize = 8;

/// Is told how a run is going.
pub(crate) trait Observer: Sync {
    fn progress(&self, _step: &str, _text: &dyn Fn() -> String) {}

    fn finished(&self, _report: &StepReport) {}
}

impl Observer for () {}

pub(super) struct Run<'a> {
    pub workflow: &'a Workflow,
    pub team: &'a Team,
    pub folder: &'a Folder,
    pub options: &'a RunOptions,
    pub observer: &'a dyn Observer,
    /// The steps that those with a checkpoint need.
    foundations: OnceLock<HashSet<StepId>>,
}

impl Run<'_> {
    /// Whether a step that needs this one has a checkpoint, which might not fit if this one were computed again.
    pub fn has_checkpoint_after(&self, step: StepId) -> bool {
        let find = || {
            let unfinished = store::unfinished_steps(self.folder);
            self.workflow.ancestors(unfinished.iter().filter_map(|name| self.workflow.step_ids.get(name).copied()))
        };
        self.foundations.get_or_init(find).contains(&step)
    }

    /// Runs jobs side by side, until `next` has no more to give. It is called with each result, and with `None` when
    /// there is room for another job.
    ///
    /// Each job has a thread pool of its own. In a shared one, a thread that waits could take up a whole other job,
    /// and its own would stand still until that ends.
    pub fn side_by_side<J: Send, T: Send>(
        &self,
        work: impl Fn(J) -> T + Sync,
        mut next: impl FnMut(Option<T>) -> Option<J>,
    ) -> Result<()> {
        let (sender, receiver) = mpsc::channel();
        let parent = tracing::Span::current();
        let work = &work;
        let threads = Threads::fitting(self.options.threads);
        // Under `ulimit`, a request too many ends the process; and each job looks only at what is free now.
        // Ranks must take their jobs in one order.
        let at_once = if memory::is_address_space_capped() || !self.team.is_alone() {
            1
        } else {
            threads.count.min(MAX_SIDE_BY_SIDE)
        };
        std::thread::scope(|scope| {
            let mut idle = Vec::new();
            let mut running = 0;
            let mut result = None;
            loop {
                while let Some(job) = (result.is_some() || running < at_once).then(|| next(result.take())).flatten() {
                    let pool = idle.pop().map_or_else(|| threads.builder().build(), Ok);
                    let pool: rayon::ThreadPool = pool.map_err(memory::cannot_start_threads)?;
                    let sender = sender.clone();
                    let parent = &parent;
                    let run = move || {
                        let done = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                            pool.install(|| parent.in_scope(|| work(job)))
                        }));
                        sender.send((pool, done))
                    };
                    std::thread::Builder::new().spawn_scoped(scope, run).map_err(memory::cannot_start_threads)?;
                    running += 1;
                }
                let Some((pool, done)) = (running > 0).then(|| receiver.recv().ok()).flatten() else { return Ok(()) };
                idle.push(pool);
                (running, result) = (running - 1, Some(done.unwrap_or_else(|panic| std::panic::resume_unwind(panic))));
            }
        })
    }
}

impl Workflow {
    pub(crate) fn run_in(
        &self,
        team: &Team,
        folder: &Folder,
        options: &RunOptions,
        wanted: &[StepId],
        observer: &dyn Observer,
    ) -> Result<Results> {
        let _workflow =
            tracing::info_span!("workflow", file = %self.source.path.display(), steps = wanted.len()).entered();
        let mut results = Results { params: self.params.clone(), steps: Vec::new() };
        team.on_leader(|| {
            folder.set_results_aside();
            folder.write(RESULTS_FILE, |writer| Ok(serde_json::to_writer_pretty(writer, &results.json("running"))?))
        })?;
        let run = Run { workflow: self, team, folder, options, observer, foundations: OnceLock::new() };
        let outcomes = vec![OnceLock::new(); self.steps.len()];
        let mut queue = Queue::new(self, wanted);
        run.side_by_side(
            |step: StepId| (step, run.step(step, &self.params, &outcomes, "")),
            |finished: Option<(StepId, Outcome)>| {
                if let Some((step, outcome)) = finished {
                    observer.finished(&outcome.report);
                    outcomes[step].get_or_init(|| Arc::new(outcome));
                    queue.finish(step);
                }
                queue.take_ready()
            },
        )?;
        results.steps = outcomes.iter().filter_map(|outcome| Some(outcome.get()?.report.clone())).collect();
        let done: Vec<StepId> = (0..outcomes.len()).filter(|&step| outcomes[step].get().is_some()).collect();
        team.on_leader(|| self.write_results(folder, &results, &done))?;
        Ok(results)
    }

    /// Of the steps that are `done`.
    fn write_results(&self, folder: &Folder, results: &Results, done: &[StepId]) -> Result<()> {
        let json = results.json(results.status().name());
        folder.write(RESULTS_FILE, |writer| Ok(serde_json::to_writer_pretty(writer, &json)?))?;
        let place = |step: StepId| done.partition_point(|&other| other < step);
        let report = Report {
            file: &self.source.path.file_name().unwrap_or_default().to_string_lossy(),
            text: &self.source.text,
            params: &self.params,
            status: results.status(),
            steps: &results.steps,
            edges: self
                .order
                .iter()
                .filter(|step| done.binary_search(step).is_ok())
                .flat_map(|&step| self.needs(step).map(move |needed| (place(needed), place(step))))
                .collect(),
        };
        report.write(folder)
    }
}
