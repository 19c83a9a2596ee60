//! Starts the program on several ranks, and compares its results.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

use crate::support::{folder_with, json};

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_estimark");
/// Every process of a job has its folder in this variable. No other process is ever signalled.
const MARK: &str = "ESTIMARK_TEST_JOB";
/// A job that takes longer hangs.
const PATIENCE: Duration = Duration::from_secs(600);

/// A folder with `test.ron`.
pub struct Job(TempDir);

pub struct Running<'a> {
    job: &'a Job,
    child: Child,
    out: PathBuf,
}

pub struct Ended {
    pub status: i32,
    /// Both of its streams.
    pub text: String,
    pub steps: Value,
}

/// Open MPI's launcher, with its own reports of a failed job left out.
pub fn mpirun(ranks: usize) -> Vec<String> {
    let options = "mpirun --quiet --oversubscribe --bind-to none --allow-run-as-root -np";
    options.split(' ').map(str::to_owned).chain([ranks.to_string()]).collect()
}

impl Job {
    pub fn new(workflow: &str) -> Self {
        Self(folder_with(workflow))
    }

    pub fn of_steps(steps: &str) -> Self {
        Self::new(&format!("Workflow(steps: {{\n{steps}\n}})"))
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn with_file(self, name: &str, text: &str) -> Self {
        std::fs::write(self.path().join(name), text).unwrap();
        self
    }

    /// In the job's folder, and with its mark.
    pub fn command(&self, words: &[String]) -> Command {
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]).current_dir(self.path()).env(MARK, self.path()).env_remove("RUST_LOG");
        command.envs([("OMPI_MCA_btl", "self,vader"), ("OMPI_MCA_oob_tcp_if_include", "lo"), ("OMPI_MCA_pml", "ob1")]);
        // The jobs of all tests share the cores, and a rank that spins would keep one from the rank that it waits for.
        command.env("OMPI_MCA_mpi_yield_when_idle", "1");
        command
    }

    /// The program on so many `ranks`; with zero, without a launcher.
    pub fn program(&self, ranks: usize) -> Command {
        self.command(&[if ranks == 0 { Vec::new() } else { mpirun(ranks) }, vec![PROGRAM.to_owned()]].concat())
    }

    /// `arguments` follow those of a run into the folder `out`.
    pub fn start(&self, mut program: Command, out: &str, arguments: &[&str]) -> Running<'_> {
        let log = File::create(self.path().join(format!("{out}.log"))).unwrap();
        let file = (!arguments.iter().any(|word| word.ends_with(".ron"))).then_some("test.ron");
        program.args(["run", "--threads", "1", "--out", out]).args(file).args(arguments);
        let child = program.stdin(Stdio::null()).stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap();
        Running { job: self, child, out: self.path().join(out) }
    }

    pub fn run(&self, ranks: usize, out: &str, arguments: &[&str]) -> Ended {
        self.start(self.program(ranks), out, arguments).wait()
    }

    /// Its processes that have this entry in their environment too.
    fn processes(&self, entry: Option<&str>) -> Vec<String> {
        let mark = format!("{MARK}={}", self.path().display());
        let is_ours = |id: &String| {
            let environment = std::fs::read(format!("/proc/{id}/environ")).unwrap_or_default();
            let has = |entry: &str| environment.split(|&byte| byte == 0).any(|own| own == entry.as_bytes());
            has(&mark) && entry.is_none_or(has)
        };
        let names =
            std::fs::read_dir("/proc").unwrap().flatten().filter_map(|entry| entry.file_name().into_string().ok());
        names.filter(|name| name.parse::<u32>().is_ok()).filter(is_ours).collect()
    }

    /// Of one `rank`, or else to all its processes.
    pub fn signal(&self, name: &str, rank: Option<usize>) {
        let processes = self.processes(rank.map(|rank| format!("OMPI_COMM_WORLD_RANK={rank}")).as_deref());
        assert!(rank.is_none() || processes.len() == 1, "the run has ended too soon");
        for id in processes {
            let _ = Command::new("sh").args(["-c", &format!("kill -s {name} {id}")]).stderr(Stdio::null()).status();
        }
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        self.signal("KILL", None);
    }
}

/// Polls until a condition holds.
#[track_caller]
fn until(mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "the job hangs");
        std::thread::sleep(Duration::from_millis(2));
    }
}

impl Running<'_> {
    /// The rows that it has recorded so far.
    pub fn rows(&self) -> usize {
        let trace = std::fs::read_to_string(self.out.join("trace.jsonl")).unwrap_or_default();
        trace
            .lines()
            .filter(|line| line.contains("recorder") && line.contains("dofs") && !line.contains("close"))
            .count()
    }

    pub fn wait_for_rows(&mut self, rows: usize) {
        until(|| self.rows() >= rows || self.child.try_wait().unwrap().is_some());
    }

    /// Until none of the job's processes is left.
    pub fn wait(mut self) -> Ended {
        until(|| self.child.try_wait().unwrap().is_some());
        until(|| self.job.processes(None).is_empty());
        let results = self.out.join("results.json");
        Ended {
            status: self.child.wait().unwrap().code().unwrap_or(-1),
            text: std::fs::read_to_string(self.out.with_extension("log")).unwrap(),
            steps: if results.exists() { json(results)["steps"].take() } else { Value::Null },
        }
    }
}

impl Ended {
    #[track_caller]
    pub fn succeeded(self) -> Self {
        assert_eq!(self.status, 0, "{}", self.text);
        self
    }

    #[track_caller]
    pub fn value(&self, step: &str, key: &str) -> f64 {
        self.steps[step]["values"][key].as_f64().unwrap_or_else(|| panic!("no {step}.{key}: {}", self.text))
    }

    pub fn history(&self, step: &str) -> &[Value] {
        self.steps[step]["history"].as_array().unwrap()
    }

    /// Each row of each step has the same counts as the `serial` run's, and numbers that differ by at most this `share` of
    /// the greatest under their key. A difference of two runs has the round-off of its terms, and an order that of the
    /// smallest estimate.
    #[track_caller]
    pub fn assert_agrees_with(&self, serial: &Self, share: f64) {
        const OF_THE_MACHINE: [&str; 5] = ["seconds", "ranks", "solver", "solver_iterations", "estimate_algebraic"];
        let mut faults = Vec::new();
        for (name, step) in serial.steps.as_object().unwrap().iter().filter(|(_, step)| step["kind"] != "Check") {
            let rows = |ended: &Self| [ended.history(name), &[ended.steps[name]["values"].clone()]].concat();
            let (expected, found) = (rows(serial), rows(self));
            if expected.len() != found.len() {
                faults.push(format!("{name} has {} rows, not {}", found.len() - 1, expected.len() - 1));
                continue;
            }
            let greatest =
                |key: &str| expected.iter().filter_map(|row| row[key].as_f64()).fold(0.0, |a, b| b.abs().max(a));
            let size = |key: &str| match key.rsplit_once('_') {
                Some((of, "error")) => greatest(key).max(greatest(of)),
                Some((of, "order")) => {
                    let least = expected.iter().filter_map(|row| row[of].as_f64()).fold(f64::INFINITY, f64::min);
                    greatest(key).max(greatest(of) / least)
                }
                _ => greatest(key),
            };
            let differs = |key: &str, expected: &Value, found: &Value| match expected.as_f64().zip(found.as_f64()) {
                Some((a, b)) if expected.is_f64() => (a - b).abs() > share * size(key) + 1e-12,
                _ => expected != found,
            };
            let entries = expected.iter().zip(&found).enumerate().flat_map(|(row, (expected, found))| {
                expected.as_object().unwrap().iter().map(move |(key, value)| (row, key, value, &found[key]))
            });
            let mut wrong =
                entries.filter(|(_, key, a, b)| !OF_THE_MACHINE.contains(&key.as_str()) && differs(key, a, b));
            faults.extend(
                wrong
                    .next()
                    .map(|(row, key, a, b)| format!("{name}, {}, row {row}: {key} is {b}, not {a}", step["kind"])),
            );
        }
        assert!(faults.is_empty(), "{}", faults.join("\n"));
    }
}
