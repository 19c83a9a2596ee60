//! Sends the spans and events of a run to the log, to `trace.jsonl` and to `trace.perfetto.json`.

use serde::Serializer;
use serde_json::{Value, json};
use std::io::{self, Write};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use tracing::Level;
use tracing_subscriber::fmt::format::FmtSpan;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{EnvFilter, Layer, filter, fmt};

use super::console::{Console, use_colour};
use crate::output::Folder;
use crate::ranks::{Team, Traffic};
use crate::support::error::{Error, Result};
use crate::support::memory;

const PERFETTO_FILE: &str = "trace.perfetto.json";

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

/// The trace of a rank other than the leader, which stays in its memory.
#[derive(Clone, Default)]
struct Buffer(Arc<Mutex<Vec<u8>>>);

impl Buffer {
    fn bytes(&self) -> MutexGuard<'_, Vec<u8>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Write for Buffer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.bytes().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Dropping it completes this rank's Perfetto trace.
pub(super) struct Traces {
    guard: tracing_chrome::FlushGuard,
    buffer: Buffer,
}

impl Traces {
    /// Only the leader logs, and writes files.
    pub fn install(team: &Team, folder: &Folder, console: Arc<Console>, verbosity: u8) -> Result<Self> {
        let level = if verbosity == 0 { "warn" } else { "estimark=info" };
        let asked = || EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new(level));
        let log = fmt::layer()
            .with_writer(move || Log(console.clone()))
            .with_ansi(use_colour())
            .with_target(false)
            .with_timer(fmt::time::uptime())
            .with_span_events(if verbosity > 1 { FmtSpan::CLOSE } else { FmtSpan::NONE })
            .with_filter(if team.is_leader() { asked() } else { EnvFilter::new("error") });
        let ours =
            || filter::Targets::new().with_target("estimark", if verbosity > 2 { Level::TRACE } else { Level::INFO });
        let files = team.on_leader(|| Ok((folder.create("trace.jsonl")?, folder.create(PERFETTO_FILE)?)))?;
        let (lines, perfetto) = files.map(|(lines, perfetto)| (BestEffort(lines), BestEffort(perfetto))).unzip();
        let lines =
            lines.map(|file| fmt::layer().json().with_span_events(FmtSpan::CLOSE).with_writer(Mutex::new(file)));
        let buffer = Buffer::default();
        let writer: Box<dyn Write + Send> = perfetto.map_or(Box::new(buffer.clone()), |file| Box::new(file));
        let (perfetto, guard) = tracing_chrome::ChromeLayerBuilder::new()
            .writer(writer)
            .include_args(true)
            .include_locations(false)
            .build();
        let subscriber =
            tracing_subscriber::registry().with(log).with(lines.with_filter(ours())).with(perfetto.with_filter(ours()));
        subscriber.try_init().map_err(|cause| Error::failed(format!("cannot start tracing: {cause}")))?;
        Ok(Self { guard, buffer })
    }

    /// Gives each rank a track in the leader's Perfetto trace, which ends with what the rank has sent and held.
    pub fn finish(self, team: &Team, folder: &Folder) {
        if team.is_alone() {
            return;
        }
        let Traffic { meetings, exchanges, gathered_bytes, exchanged_bytes } = team.traffic();
        tracing::info!(
            meetings,
            exchanges,
            gathered_bytes,
            exchanged_bytes,
            peak_bytes = memory::peak_bytes(),
            "totals"
        );
        drop(self.guard);
        let read = || std::fs::read(folder.path(PERFETTO_FILE)).unwrap_or_default();
        let own = if team.is_leader() { read() } else { std::mem::take(&mut *self.buffer.bytes()) };
        let events = team.collect(own).into_iter().enumerate().flat_map(track);
        if team.is_leader() {
            let _ = folder.write(PERFETTO_FILE, |writer| Ok(serde_json::Serializer::new(writer).collect_seq(events)?));
        }
    }
}

/// The events of a rank's trace, as those of a process of its own.
fn track((rank, trace): (usize, Vec<u8>)) -> Vec<Value> {
    let mut events: Vec<Value> = serde_json::from_slice(&trace).unwrap_or_default();
    events.push(json!({"ph": "M", "name": "process_name", "args": {"name": format!("rank {rank}")}}));
    events.iter_mut().filter(|event| event.is_object()).for_each(|event| event["pid"] = json!(rank + 1));
    events
}
