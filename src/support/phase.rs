//! Phases of the work. Each is a `tracing` span, and adds its duration to this thread's account of where the time went.

use std::cell::RefCell;
use std::time::Instant;

thread_local!(static ACCOUNT: RefCell<Vec<(String, f64)>> = const { RefCell::new(Vec::new()) });

pub(crate) struct Phase {
    pub span: tracing::span::EnteredSpan,
    name: &'static str,
    start: Instant,
}

/// Starts a phase with these span fields; it ends when the value is dropped. Phases must not nest.
/// Those of a time step begin with `quiet`, and are traced only on request.
macro_rules! phase {
    (quiet $name:literal) => {
        $crate::support::phase::Phase::new($name, tracing::trace_span!($name))
    };
    ($name:literal $($fields:tt)*) => {
        $crate::support::phase::Phase::new($name, tracing::info_span!($name $($fields)*))
    };
}
pub(crate) use phase;

impl Phase {
    pub fn new(name: &'static str, span: tracing::Span) -> Self {
        Self { span: span.entered(), name, start: Instant::now() }
    }
}

impl Drop for Phase {
    fn drop(&mut self) {
        ACCOUNT.with_borrow_mut(|account| add(account, self.name, self.start.elapsed().as_secs_f64()));
    }
}

pub(crate) fn add(account: &mut Vec<(String, f64)>, name: &str, seconds: f64) {
    match account.iter_mut().find(|(known, _)| known == name) {
        Some((_, total)) => *total += seconds,
        None => account.push((name.to_owned(), seconds)),
    }
}

/// The seconds by phase since the last call on this thread.
pub(crate) fn take_account() -> Vec<(String, f64)> {
    ACCOUNT.take()
}
