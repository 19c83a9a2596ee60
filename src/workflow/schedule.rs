//! Runs each step as soon as those that it needs are done, several side by side.

use std::sync::{Arc, mpsc};

use super::outcome::Outcome;
use super::{Results, RunOptions, StepId, StepReport, Workflow};
use crate::error::{Error, Result};
use crate::output::{Folder, Report};

/// The most steps, or points of a sweep, that run at once.
const MAX_SIDE_BY_SIDE: usize = 8;
/// Formulas and their derivatives are walked recursively.
const STACK_BYTES: usize = 64 << 20;

/// Is told how a run is going.
pub(crate) trait Observer: Sync {
    fn progress(&self, _step: &str, _text: &dyn Fn() -> String) {}

    fn finished(&self, _report: &StepReport) {}
}

impl Observer for () {}

pub(super) struct Run<'a> {
    pub workflow: &'a Workflow,
    pub folder: &'a Folder,
    pub options: &'a RunOptions,
    pub observer: &'a dyn Observer,
}

impl Run<'_> {
    fn threads(&self) -> usize {
        if self.options.threads > 0 {
            self.options.threads
        } else {
            std::thread::available_parallelism().map_or(1, usize::from)
        }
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
        let ((sender, receiver), parent, work) = (mpsc::channel(), tracing::Span::current(), &work);
        std::thread::scope(|scope| {
            let (mut idle, mut running, mut result) = (Vec::new(), 0, None);
            loop {
                while let Some(job) = (result.is_some() || running < self.threads().min(MAX_SIDE_BY_SIDE))
                    .then(|| next(result.take()))
                    .flatten()
                {
                    let new =
                        || rayon::ThreadPoolBuilder::new().num_threads(self.threads()).stack_size(STACK_BYTES).build();
                    let pool: rayon::ThreadPool = idle.pop().map_or_else(new, Ok).map_err(|cause| {
                        Error::failed(format!("cannot start threads: {cause}")).remedy("lower `--threads`")
                    })?;
                    let (sender, parent) = (sender.clone(), &parent);
                    scope.spawn(move || {
                        let done = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                            pool.install(|| parent.in_scope(|| work(job)))
                        }));
                        sender.send((pool, done))
                    });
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
        folder: &Folder,
        options: &RunOptions,
        wanted: &[StepId],
        observer: &dyn Observer,
    ) -> Result<Results> {
        let _workflow =
            tracing::info_span!("workflow", file = %self.source.path.display(), steps = wanted.len()).entered();
        let run = Run { workflow: self, folder, options, observer };
        let (mut outcomes, mut waiting) = (vec![None::<Arc<Outcome>>; self.steps.len()], wanted.to_vec());
        run.side_by_side(
            |(step, outcomes): (StepId, Vec<_>)| (step, run.step(step, &self.params, &outcomes, "")),
            |finished| {
                if let Some((step, outcome)) = finished {
                    observer.finished(&outcome.report);
                    outcomes[step] = Some(Arc::new(outcome));
                }
                let ready =
                    waiting.iter().position(|&step| self.needs(step).all(|needed| outcomes[needed].is_some()))?;
                Some((waiting.remove(ready), outcomes.clone()))
            },
        )?;
        let results = Results {
            params: self.params.clone(),
            steps: outcomes.iter().flatten().map(|outcome| outcome.report.clone()).collect(),
        };
        folder.write("results.json", |writer| Ok(serde_json::to_writer_pretty(writer, &results.json())?))?;
        let place = |step: StepId| outcomes[..step].iter().flatten().count();
        let report = Report {
            file: &self.source.path.file_name().unwrap_or_default().to_string_lossy(),
            text: &self.source.text,
            params: &self.params,
            status: results.status(),
            steps: &results.steps,
            edges: wanted
                .iter()
                .flat_map(|&step| self.needs(step).map(move |needed| (place(needed), place(step))))
                .collect(),
        };
        report.write(folder)?;
        Ok(results)
    }
}
