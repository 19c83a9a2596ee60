//! What a run shows: a live line on the terminal, and a table for each step as it ends.

use indicatif::{ProgressBar, ProgressStyle};
use std::io::{IsTerminal, Write};
use std::path::Path;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use crate::output::{printable, table};
use crate::support::key::Key;
use crate::support::record::{Row, Value};
use crate::workflow::{Observer, Results, Status, StepReport};

const TABLE_ROWS: usize = 24;

/// Writes to standard output. If its reader has gone, the output just ends; a run still writes its results.
pub(super) fn print(text: &str) {
    let mut stdout = std::io::stdout().lock();
    let _ = stdout.write_all(printable(text).as_bytes()).and_then(|()| stdout.flush());
}

pub(super) fn use_colour() -> bool {
    std::io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

pub(super) fn error(message: &str) {
    let _ = writeln!(
        std::io::stderr(),
        "{}: {}",
        if use_colour() { "\x1b[1;31merror\x1b[0m" } else { "error" },
        printable(message)
    );
}

pub(super) struct Console {
    quiet: bool,
    line: ProgressBar,
    /// The latest words of each running step, and when the line was last drawn.
    running: Mutex<(Vec<(String, String)>, Instant)>,
    start: Instant,
}

impl Console {
    pub fn new(quiet: bool) -> Self {
        let line = if quiet { ProgressBar::hidden() } else { ProgressBar::new_spinner() };
        line.set_style(
            ProgressStyle::with_template("{spinner} {elapsed:>3} {wide_msg}")
                .unwrap_or_else(|_| ProgressStyle::default_spinner()),
        );
        if !line.is_hidden() {
            line.enable_steady_tick(Duration::from_millis(120));
        }
        Self { quiet, line, running: Mutex::new((Vec::new(), Instant::now())), start: Instant::now() }
    }

    /// Writes to standard error, above the live line.
    pub fn log(&self, bytes: &[u8]) {
        let _ = self.line.suspend(|| std::io::stderr().write_all(bytes));
    }

    fn show(&self, text: &str) {
        if !self.quiet {
            self.line.suspend(|| print(text));
        }
    }

    pub fn conclude(&self, results: &Results, out: &Path) {
        self.line.finish_and_clear();
        let verdict = results.status().summary();
        self.show(&format!(
            "{verdict} ({:.2} s); open {}\n",
            self.start.elapsed().as_secs_f64(),
            out.join("report.html").display()
        ));
    }
}

impl Observer for Console {
    fn progress(&self, step: &str, text: &dyn Fn() -> String) {
        if self.line.is_hidden() {
            return;
        }
        let (steps, drawn) = &mut *self.running.lock().unwrap_or_else(PoisonError::into_inner);
        match steps.iter_mut().find(|(name, _)| name == step) {
            Some(_) if drawn.elapsed() < Duration::from_millis(20) => return,
            Some((_, latest)) => *latest = text(),
            None => steps.push((step.to_owned(), text())),
        }
        *drawn = Instant::now();
        self.line.set_message(printable(
            &steps.iter().map(|(name, text)| format!("{name}: {text}")).collect::<Vec<_>>().join(" | "),
        ));
    }

    fn finished(&self, report: &StepReport) {
        self.running.lock().unwrap_or_else(PoisonError::into_inner).0.retain(|(name, _)| *name != report.name);
        self.show(&describe(report));
        if let Some(message) = &report.error {
            self.line.suspend(|| error(message));
        }
        if self.quiet {
            let shortfall = report
                .values
                .get(Key::StoppedBecause)
                .filter(|_| report.status == Status::Limit)
                .map(|reason| format!("warning: stopped short of its goal: {reason}"));
            let warnings = report.notes.iter().filter(|note| note.starts_with("warning")).cloned().chain(shortfall);
            warnings.for_each(|warning| self.log(printable(&format!("{}: {warning}\n", report.name)).as_bytes()));
        }
    }
}

/// More would bury the fitted params; all are in `results.json`.
const SHOWN_CORRELATIONS: usize = 10;

fn describe(report: &StepReport) -> String {
    let mut lines = match report.kind.as_str() {
        "Check" => report.history.iter().map(condition_line).collect(),
        _ if report.history.is_empty() => Vec::new(),
        _ => [history_lines(report), conclusions(report)].concat(),
    };
    let labelled_note =
        |note: &String| if note.starts_with("warning") { note.clone() } else { format!("note: {note}") };
    lines.extend(report.notes.iter().map(labelled_note));
    if !report.phases.is_empty() {
        let times: Vec<String> = report.phases.iter().map(|(name, seconds)| format!("{name} {seconds:.2} s")).collect();
        lines.push(format!("time: {}", times.join(", ")));
    }
    let body: String = lines.iter().map(|line| format!("  {line}\n")).collect();
    format!("{}: {}\n{body}{}", report.name, headline(report), if lines.len() > 1 { "\n" } else { "" })
}

fn shown(report: &StepReport, key: impl AsRef<str>) -> Option<String> {
    report.values.get(&key).map(|value| table::cell(key.as_ref(), value))
}

/// Those of the `keys` that the step has, each with its value.
fn labelled(report: &StepReport, keys: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let items = keys.into_iter().filter_map(|key| Some(format!("{} {}", key.as_ref(), shown(report, &key)?)));
    items.collect::<Vec<_>>().join(", ")
}

fn headline(report: &StepReport) -> String {
    let choices = [Key::Degree, Key::Estimator, Key::Solver, Key::Mark, Key::Refine, Key::Scheme];
    let method = shown(report, Key::Method).filter(|_| report.kind != "Sweep");
    let mut facts = vec![report.kind.clone()];
    facts.extend(method.map(|method| format!("{method}, {}", labelled(report, choices))));
    facts.extend(shown(report, Key::Measure).map(|_| labelled(report, [Key::Dimension, Key::Cells, Key::Measure])));
    facts.extend((report.status != Status::Ok).then(|| report.status.name().replace('_', " ").to_uppercase()));
    facts.extend(report.cached.then(|| "unchanged, from the cache".to_owned()));
    facts.join("; ")
}

fn condition_line(row: &Row) -> String {
    let text = |key: Key| row.get(key).map_or(String::new(), Value::to_string);
    let outcome = if row.number(Key::Holds) == Some(1.0) { "ok    " } else { "FAILED" };
    format!("{outcome}  {}  [{}]", text(Key::Condition), text(Key::Values))
}

fn history_lines(report: &StepReport) -> Vec<String> {
    let mut lines = table::text(&report.history, TABLE_ROWS, &report.observables);
    let shown = table::cells(&report.history, TABLE_ROWS, &report.observables).len() - 1;
    if shown < report.history.len() {
        lines.insert(shown + 1, format!("({shown} of {} rows; all are in history.csv)", report.history.len()));
    }
    lines
}

/// Why the run ended, and what it found.
fn conclusions(report: &StepReport) -> Vec<String> {
    let stop = shown(report, Key::StoppedBecause).filter(|_| report.kind != "Sweep");
    let is_claimed =
        report.values.get(Key::Estimate).is_some() && report.values.number(Key::SpaceTimeGuaranteed) != Some(1.0);
    let obstacle = shown(report, Key::NotGuaranteedBecause).filter(|_| is_claimed);
    let mut lines = Vec::from_iter(stop.map(|reason| format!("stopped: {reason}")));
    lines.extend(obstacle.map(|reason| format!("not guaranteed: {reason}")));
    if report.kind == "Fit" {
        let correlations = report.values.iter().map(|(key, _)| key).filter(|key| key.starts_with("correlation_"));
        lines.extend(table::fitted(&report.values));
        lines.push(labelled(report, correlations.take(SHOWN_CORRELATIONS)));
    }
    lines.extend(table::parts_in_time(&report.values).filter(|_| report.kind == "Evolve"));
    lines.push(labelled(report, report.orders()));
    lines.retain(|line| !line.is_empty());
    lines
}
