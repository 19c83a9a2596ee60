//! What a run shows: a live line on the terminal, and a table for each step as it ends.

use indicatif::{ProgressBar, ProgressStyle};
use std::io::{IsTerminal, Write};
use std::path::Path;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use crate::output::{printable, table};
use crate::support::record::Value;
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
                .get("stopped_because")
                .filter(|_| report.status == Status::Limit)
                .map(|reason| format!("warning: stopped short of its goal: {reason}"));
            let warnings = report.notes.iter().filter(|note| note.starts_with("warning")).cloned().chain(shortfall);
            warnings.for_each(|warning| self.log(printable(&format!("{}: {warning}\n", report.name)).as_bytes()));
        }
    }
}

fn describe(report: &StepReport) -> String {
    let value = |key: &str| report.values.get(key).map(|value| table::cell(key, value));
    let labelled = |keys: &[&str]| {
        keys.iter().filter_map(|key| Some(format!("{key} {}", value(key)?))).collect::<Vec<_>>().join(", ")
    };
    let mut facts = vec![report.kind.clone()];
    facts.extend(value("method").filter(|_| report.kind != "Sweep").map(|method| {
        format!("{method}, {}", labelled(&["degree", "estimator", "solver", "mark", "refine", "scheme"]))
    }));
    facts.extend(value("measure").map(|_| labelled(&["dimension", "cells", "measure"])));
    facts.extend((report.status != Status::Ok).then(|| report.status.name().replace('_', " ").to_uppercase()));
    facts.extend(report.cached.then(|| "unchanged, from the cache".to_owned()));
    let mut lines = Vec::new();
    if report.kind == "Check" {
        for row in &report.history {
            let text = |key: &str| row.get(key).map_or(String::new(), Value::to_string);
            lines.push(format!(
                "{}  {}  [{}]",
                if row.number("holds") == Some(1.0) { "ok    " } else { "FAILED" },
                text("condition"),
                text("values")
            ));
        }
    } else if !report.history.is_empty() {
        lines = table::text(&report.history, TABLE_ROWS);
        if lines.len() <= report.history.len() {
            lines.push(format!("({} of {} rows; all are in history.csv)", lines.len() - 1, report.history.len()));
        }
        lines.extend(
            value("stopped_because").filter(|_| report.kind != "Sweep").map(|reason| format!("stopped: {reason}")),
        );
        lines.extend(
            value("not_guaranteed_because")
                .filter(|_| value("estimate").is_some())
                .map(|reason| format!("not guaranteed: {reason}")),
        );
        lines.extend(table::fitted(&report.values).filter(|_| report.kind == "Fit"));
        let correlations = report
            .values
            .iter()
            .map(|(key, _)| key)
            .filter(|key| key.starts_with("correlation_") && report.kind == "Fit");
        lines.extend(
            Some(labelled(&correlations.take(10).collect::<Vec<_>>())).filter(|correlations| !correlations.is_empty()),
        );
        lines.extend(Some(labelled(report.orders())).filter(|orders| !orders.is_empty()));
    }
    lines.extend(
        report
            .notes
            .iter()
            .map(|note| if note.starts_with("warning") { note.clone() } else { format!("note: {note}") }),
    );
    if !report.phases.is_empty() {
        lines.push(format!(
            "time: {}",
            report.phases.iter().map(|(name, seconds)| format!("{name} {seconds:.2} s")).collect::<Vec<_>>().join(", ")
        ));
    }
    let body: String = lines.iter().map(|line| format!("  {line}\n")).collect();
    format!("{}: {}\n{body}{}", report.name, facts.join("; "), if lines.len() > 1 { "\n" } else { "" })
}
