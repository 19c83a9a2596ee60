//! Checkpoints carry on with any number of ranks.

use std::process::Command;

use crate::agreement::job;
use crate::job::{Ended, Job};

pub const LONG_STEPS: &str = r#"
    "front": Problem(diffusion: 0.5, initial: "(x * y)^2", boundary: {"*": Neumann(0)}),
    "adapt": Adapt(mesh: "square", problem: "mixed", method: Swip(degree: 2), mark: Dorfler(theta: 0.05), DIRECT until: (cycles: 90)),
    "hp": Adapt(mesh: "square", problem: "mixed", method: Cg(degree: 2), refine: Hp, mark: Dorfler(theta: 0.05), DIRECT until: (cycles: 90)),
    "moving": Evolve(mesh: "square", problem: "front", method: Cg(degree: 2), dt: 0.004, end: 1, adapt: (estimate: 0.005), DIRECT OBSERVE),
    "curves": Evolve(mesh: "square", problem: "front", method: Cg(degree: 1), dt: 0.004, end: 1, adapt: (observables: 1e-4), DIRECT OBSERVE),
    "leaps": Evolve(mesh: "square", problem: "front", method: Cg(degree: 1), scheme: Exponential, dt: 0.002, end: 1, adapt: (observables: 1e-4), DIRECT OBSERVE),
    "krylov": Evolve(mesh: "square", problem: "front", method: Swip(degree: 3), scheme: Exponential, dt: 0.002, end: 1, DIRECT OBSERVE),"#;

pub fn saving_always(mut program: Command) -> Command {
    program.env("ESTIMARK_CHECKPOINT_SECONDS", "0");
    program
}

/// The rows that a run has taken from its checkpoint.
#[track_caller]
pub fn rows_kept(ended: &Ended) -> usize {
    let (_, rest) = ended.text.split_once("carries on from its checkpoint, after ").expect(&ended.text);
    rest.split(' ').next().unwrap().parse().unwrap()
}

/// Runs a step until it has so many more rows, and then signals its last rank. Returns how many it had recorded.
fn stopped(job: &Job, ranks: usize, step: &str, signal: &str) -> (Ended, usize) {
    let _ = std::fs::remove_file(job.path().join(step).join("trace.jsonl"));
    let mut running = job.start(saving_always(job.program(ranks)), step, &["--only", step]);
    running.wait_for_rows(4);
    let rows = running.rows();
    job.signal(signal, ranks.checked_sub(1));
    (running.wait(), rows)
}

/// Kills or signals a `step` on ever other ranks, and then lets it end on the `last` ones.
fn carries_on(step: &str, last: usize) {
    let job = job(LONG_STEPS);
    let unbroken = job.run(0, "unbroken", &["--only", step]).succeeded();
    let mut recorded = 0;
    for (ranks, signal) in [(3, "KILL"), (2, "TERM"), (0, "KILL"), (5, "KILL")] {
        let (ended, rows) = stopped(&job, ranks, step, signal);
        assert!(if signal == "TERM" { ended.status == 130 } else { ended.status != 0 }, "{}", ended.text);
        // Only the row in progress is lost, which at the start comes with that of time zero.
        let kept = if recorded > 0 { rows_kept(&ended) } else { 0 };
        assert!(kept + 1 >= recorded, "{step}: {kept} of {recorded} rows");
        recorded = kept + rows;
    }
    let last = job.run(last, step, &["--only", step]).succeeded();
    assert!(rows_kept(&last) + 1 >= recorded);
    last.assert_agrees_with(&unbroken, 1e-8);
    let private = job.path().join(step).join(".estimark").read_dir().unwrap();
    assert!(!private.flatten().any(|entry| entry.path().is_dir()), "parts are left");
}

#[test]
fn a_stopped_steady_run_carries_on_with_other_ranks() {
    carries_on("adapt", 2);
    carries_on("hp", 0);
}

#[test]
fn a_stopped_run_of_steps_carries_on_with_other_ranks() {
    carries_on("moving", 2);
    carries_on("curves", 2);
}

#[test]
fn a_stopped_exponential_run_carries_on_with_other_ranks() {
    carries_on("krylov", 2);
    carries_on("leaps", 2);
}

#[test]
fn a_checkpoint_that_lacks_a_part_is_set_aside() {
    let job = job(LONG_STEPS);
    stopped(&job, 3, "adapt", "TERM");
    let entries = |path: std::path::PathBuf| path.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let parts = entries(job.path().join("adapt/.estimark")).find(|path| path.is_dir()).unwrap();
    std::fs::remove_file(entries(parts).max().unwrap()).unwrap();
    let ended = job.run(2, "adapt", &["--only", "adapt"]).succeeded();
    assert_eq!(ended.text.matches("its part 2 of 3 cannot be read").count(), 1, "{}", ended.text);
    assert_eq!(ended.history("adapt").len(), 90);
}
