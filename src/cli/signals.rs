//! Turns Ctrl-C, and the signals by which a batch system or a closed terminal ends a job, into an orderly stop.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crate::support::error::{Error, Result};
use crate::workflow::Status;

/// `timeout` and SLURM signal a process and its group at once. Only a later signal asks to stop without saving.
const ECHO: Duration = Duration::from_secs(1);

/// Sets `interrupt` at the first signal.
pub(super) fn watch(interrupt: Arc<AtomicBool>) -> Result<()> {
    let mut first: Option<Instant> = None;
    let on_signal = move || match first {
        Some(first) if first.elapsed() < ECHO => {}
        Some(_) => std::process::exit(Status::Interrupted.exit_code().into()),
        None => {
            first = Some(Instant::now());
            interrupt.store(true, Ordering::Relaxed);
            tracing::warn!(
                "stopping at the next checkpoint; the same command carries on from there (Ctrl-C again stops at once)"
            );
        }
    };
    install(on_signal).map_err(|cause| Error::failed(format!("cannot watch for Ctrl-C: {cause}")))
}

#[cfg(unix)]
fn install(mut on_signal: impl FnMut() + Send + 'static) -> std::io::Result<()> {
    use signal_hook::consts::{SIGABRT, SIGHUP, SIGINT, SIGTERM};
    // An allocation that `ulimit` refuses, and that no estimate foresaw, prints its size and aborts.
    let is_capped = Arc::new(AtomicBool::new(crate::support::memory::is_address_space_capped()));
    signal_hook::flag::register_conditional_shutdown(SIGABRT, Status::Limit.exit_code().into(), is_capped)?;
    let hangup = (!is_detached()).then_some(SIGHUP);
    let mut signals = signal_hook::iterator::Signals::new([SIGINT, SIGTERM].into_iter().chain(hangup))?;
    std::thread::Builder::new().spawn(move || signals.forever().for_each(|_| on_signal())).map(drop)
}

/// Whether the run is meant to outlive its terminal, as under `nohup`. Only Linux tells; elsewhere the sign is that
/// `nohup` has taken the output from the terminal.
#[cfg(unix)]
fn is_detached() -> bool {
    use std::io::IsTerminal;
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status.lines().find_map(|line| u128::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    ignored.map_or(!std::io::stdout().is_terminal(), |mask| mask >> (signal_hook::consts::SIGHUP - 1) & 1 == 1)
}

#[cfg(not(unix))]
fn install(on_signal: impl FnMut() + Send + 'static) -> Result<(), ctrlc::Error> {
    ctrlc::set_handler(on_signal)
}
