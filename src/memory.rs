//! Refuses work that would outgrow the memory, before the operating system ends the process for it.

use sysinfo::{ProcessRefreshKind, ProcessesToUpdate, System};

use crate::error::{Error, ErrorKind, Result};

/// The most that the process may use, in MiB; for a batch system that the process cannot see.
const LIMIT_VARIABLE: &str = "ESTIMARK_MEMORY_MB";

fn available(limit: Option<f64>) -> f64 {
    let mut system = System::new();
    system.refresh_memory();
    if system.total_memory() == 0 {
        return limit.unwrap_or(f64::INFINITY);
    }
    let in_group = system.cgroup_limits().map_or(u64::MAX, |group| group.total_memory.saturating_sub(group.rss));
    let own = sysinfo::get_current_pid().ok().filter(|_| limit.is_some()).and_then(|pid| {
        system.refresh_processes_specifics(
            ProcessesToUpdate::Some(&[pid]),
            false,
            ProcessRefreshKind::nothing().with_memory(),
        );
        Some(system.process(pid)?.memory())
    });
    (system.available_memory().min(in_group) as f64)
        .min(limit.map_or(f64::INFINITY, |limit| limit - own.unwrap_or(0) as f64))
}

pub(crate) fn has_room_for(bytes: f64) -> bool {
    if bytes < 8e6 {
        return true;
    }
    let limit = std::env::var(LIMIT_VARIABLE).ok().and_then(|text| text.trim().parse::<f64>().ok());
    bytes < 0.9 * available(limit.map(|megabytes| megabytes * 1048576.0))
}

/// An error of kind [`ErrorKind::Limit`] unless there is room for the work on this many unknowns.
pub(crate) fn reserve(bytes: f64, unknowns: usize) -> Result<()> {
    if has_room_for(bytes) {
        return Ok(());
    }
    let message = format!("{unknowns} unknowns would need about {:.2} GB more memory, which is not free", bytes / 1e9);
    Err(Error::new(ErrorKind::Limit, message).remedy("ask for less accuracy, or try a higher degree on fewer cells"))
}
