//! Refuses work that would outgrow the memory, before the operating system ends the process for it.

mod limits;

use std::path::Path;
use std::sync::{LazyLock, OnceLock};
use sysinfo::{ProcessRefreshKind, ProcessesToUpdate, System};

use crate::support::error::{Error, ErrorKind, Result};
use limits::Limits;

/// The most that the process may use, in MiB; for a batch system that the process cannot see.
const LIMIT_VARIABLE: &str = "ESTIMARK_MEMORY_MB";
/// Less is not worth the question, which takes about as long as touching this much.
const NEGLIGIBLE_BYTES: f64 = 2e6;
/// Formulas and their derivatives are walked recursively. The smaller stack serves all but the very deepest.
const STACK_BYTES: [f64; 2] = [8.0 * 1048576.0, 64.0 * 1048576.0];

static LIMITS: LazyLock<Limits> = LazyLock::new(|| Limits::under(Path::new("/")));

static NEIGHBOURS: OnceLock<Neighbours> = OnceLock::new();

/// How many ranks there are, with this one: on its host, and on the very cores that it may use.
#[derive(Clone, Copy)]
pub(crate) struct Neighbours {
    pub on_host: usize,
    pub on_cores: usize,
}

/// From now on, the process takes only its share of the free memory and of the cores.
pub(crate) fn share_machine(neighbours: Neighbours) {
    NEIGHBOURS.get_or_init(|| neighbours);
}

fn neighbours() -> Neighbours {
    NEIGHBOURS.get().copied().unwrap_or(Neighbours { on_host: 1, on_cores: 1 })
}

fn resident_bytes(system: &mut System) -> Option<f64> {
    let pid = sysinfo::get_current_pid().ok()?;
    let memory_only = ProcessRefreshKind::nothing().with_memory();
    system.refresh_processes_specifics(ProcessesToUpdate::Some(&[pid]), false, memory_only);
    Some(system.process(pid)?.memory() as f64)
}

fn available() -> f64 {
    let mut system = System::new();
    system.refresh_memory();
    let of_machine = if system.total_memory() == 0 { f64::INFINITY } else { system.available_memory() as f64 };
    let given = std::env::var(LIMIT_VARIABLE).ok().and_then(|text| text.trim().parse::<f64>().ok());
    let of_variable = given.map(|megabytes| megabytes * 1048576.0 - resident_bytes(&mut system).unwrap_or(0.0));
    let of_share = of_machine.min(LIMITS.room_in_groups()) / neighbours().on_host as f64;
    of_share.min(of_variable.unwrap_or(f64::INFINITY)).min(LIMITS.room(rayon::current_num_threads()))
}

/// The most that the process has had in memory. Only Linux tells.
pub(crate) fn peak_bytes() -> Option<f64> {
    limits::number_after(Path::new("/proc/self/status"), "VmHWM:").map(|kilobytes| 1024.0 * kilobytes)
}

pub(crate) fn has_room_for(bytes: f64) -> bool {
    bytes < NEGLIGIBLE_BYTES || bytes < 0.9 * available()
}

fn shortage(bytes: f64, what: &str) -> Error {
    let message = format!("{what} would need about {:.2} GB more memory, which is not free", bytes / 1e9);
    Error::new(ErrorKind::Limit, message)
}

/// An error of kind [`ErrorKind::Limit`] unless there is room for the work on `count` of these `items`.
pub(crate) fn reserve(bytes: f64, count: usize, items: &str) -> Result<()> {
    if has_room_for(bytes) {
        return Ok(());
    }
    Err(shortage(bytes, &format!("{count} {items}"))
        .remedy("ask for less accuracy, or try a higher degree on fewer cells"))
}

/// The same for input.
pub(crate) fn reserve_for(bytes: f64, what: &str) -> Result<()> {
    if has_room_for(bytes) {
        Ok(())
    } else {
        Err(shortage(bytes, what).remedy("allow the run more memory, or use less input"))
    }
}

/// Refuses a limit that leaves no room for even the smallest run, beside the linear algebra's buffers.
pub(crate) fn reserve_to_start() -> Result<()> {
    if LIMITS.room(rayon::current_num_threads()) > NEGLIGIBLE_BYTES {
        return Ok(());
    }
    Err(shortage(LIMITS.buffer_bytes + NEGLIGIBLE_BYTES, "starting").remedy("allow the run more memory"))
}

/// Whether `ulimit` caps the addresses that the process may reserve, used or not.
pub(crate) fn is_address_space_capped() -> bool {
    LIMITS.address_space().is_finite()
}

/// The size of a pool of threads.
#[derive(Clone, Copy)]
pub(crate) struct Threads {
    pub count: usize,
    pub stack_bytes: usize,
}

impl Threads {
    /// Zero asks for one for each of its cores. Stacks and buffers take a quarter of the address space at most.
    pub fn fitting(wanted: usize) -> Self {
        let cores = || std::thread::available_parallelism().map_or(1, usize::from) / neighbours().on_cores;
        let wanted = if wanted > 0 { wanted } else { cores().max(1) };
        let room = LIMITS.address_space() / 4.0;
        let stack = (room / 4.0 / wanted as f64).clamp(STACK_BYTES[0], STACK_BYTES[1]).floor();
        Self { count: wanted.min((room / (stack + LIMITS.buffer_bytes)) as usize).max(1), stack_bytes: stack as usize }
    }

    pub fn builder(self) -> rayon::ThreadPoolBuilder {
        rayon::ThreadPoolBuilder::new().num_threads(self.count).stack_size(self.stack_bytes)
    }
}

pub(crate) fn cannot_start_threads(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Limit, format!("cannot start threads: {cause}"))
        .remedy("lower `--threads`, or raise the limits that `ulimit` sets on memory and processes")
}
