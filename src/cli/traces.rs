//! Sends the spans and events of a run to the log, to `trace.jsonl` and to `trace.perfetto.json`.

use std::io::{self, Write};
use std::sync::{Arc, Mutex};
use tracing::Level;
use tracing_subscriber::fmt::format::FmtSpan;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{EnvFilter, Layer, filter, fmt};

use super::console::{Console, use_colour};
use crate::output::Folder;
use crate::support::error::{Error, Result};

struct Log(Arc<Console>);

impl Write for Log {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.log(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A trace is not worth a run: on a full disk it just ends, and the results' own writes report the cause.
struct BestEffort(std::fs::File);

impl Write for BestEffort {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes).or(Ok(bytes.len()))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The Perfetto trace is completed when the returned guard is dropped.
pub(super) fn install(folder: &Folder, console: Arc<Console>, verbosity: u8) -> Result<impl Drop + use<>> {
    let level = if verbosity == 0 { "warn" } else { "estimark=info" };
    let log = fmt::layer()
        .with_writer(move || Log(console.clone()))
        .with_ansi(use_colour())
        .with_target(false)
        .with_timer(fmt::time::uptime())
        .with_span_events(if verbosity > 1 { FmtSpan::CLOSE } else { FmtSpan::NONE })
        .with_filter(EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new(level)));
    let ours =
        || filter::Targets::new().with_target("estimark", if verbosity > 2 { Level::TRACE } else { Level::INFO });
    let lines = fmt::layer()
        .json()
        .with_span_events(FmtSpan::CLOSE)
        .with_writer(Mutex::new(BestEffort(folder.create("trace.jsonl")?)));
    let (perfetto, guard) = tracing_chrome::ChromeLayerBuilder::new()
        .writer(BestEffort(folder.create("trace.perfetto.json")?))
        .include_args(true)
        .include_locations(false)
        .build();
    let subscriber =
        tracing_subscriber::registry().with(log).with(lines.with_filter(ours())).with(perfetto.with_filter(ours()));
    subscriber.try_init().map_err(|cause| Error::failed(format!("cannot start tracing: {cause}")))?;
    Ok(guard)
}
