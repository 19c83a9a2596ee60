//! The limits that Linux sets on this process's memory: those of `ulimit`, and those of its control groups.

use std::fs::read_to_string;
use std::path::{Path, PathBuf};

/// A limit in bytes, and where to read how much of it is taken.
struct Limit {
    bytes: f64,
    file: PathBuf,
    /// The start of the line in that file, and the bytes in its unit.
    key: &'static str,
    unit: f64,
}

impl Limit {
    fn left(&self) -> f64 {
        self.bytes - self.unit * number_after(&self.file, self.key).unwrap_or(0.0)
    }
}

/// None on other systems.
pub(super) struct Limits {
    of_process: Vec<Limit>,
    of_groups: Vec<Limit>,
    /// The addresses that faer's matrix product may reserve in each thread at any time: twice the largest cache.
    pub buffer_bytes: f64,
}

/// The number that follows `key` at the start of a line.
pub(super) fn number_after(file: &Path, key: &str) -> Option<f64> {
    let text = read_to_string(file).ok()?;
    text.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
}

/// The limits of the group on one line of `/proc/self/cgroup`, and of all groups above it.
fn group_limits(root: &Path, line: &str) -> Vec<Limit> {
    // What counts is the memory that the system cannot take back, without cached files.
    let (mount, limit, key, group) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
        [_, "", group] => ("sys/fs/cgroup", "memory.max", "anon ", group),
        [_, kinds, group] if kinds.split(',').any(|kind| kind == "memory") => {
            ("sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss ", group)
        }
        _ => return Vec::new(),
    };
    let folders = Path::new(group.trim_start_matches('/')).ancestors().map(|group| root.join(mount).join(group));
    let of_folder = |folder: PathBuf| {
        Some(Limit { bytes: number_after(&folder.join(limit), "")?, file: folder.join("memory.stat"), key, unit: 1.0 })
    };
    folders.filter_map(of_folder).collect()
}

impl Limits {
    /// `root` is that of the file system.
    pub fn under(root: &Path) -> Self {
        let own = root.join("proc/self");
        let of_process = |(name, key): (&str, &'static str)| {
            Some(Limit { bytes: number_after(&own.join("limits"), name)?, file: own.join("status"), key, unit: 1024.0 })
        };
        let groups = read_to_string(own.join("cgroup")).unwrap_or_default();
        let cache = read_to_string(root.join("sys/devices/system/cpu/cpu0/cache/index3/size")).unwrap_or_default();
        Self {
            buffer_bytes: 2.0 * 1024.0 * cache.trim().trim_end_matches('K').parse().unwrap_or(0.0),
            of_process: [("Max address space", "VmSize:"), ("Max data size", "VmData:")]
                .into_iter()
                .filter_map(of_process)
                .collect(),
            of_groups: groups.lines().flat_map(|line| group_limits(root, line)).collect(),
        }
    }

    pub fn address_space(&self) -> f64 {
        self.of_process.iter().map(|limit| limit.bytes).fold(f64::INFINITY, f64::min)
    }

    /// The bytes that the tightest limit leaves now, for work on so many threads.
    pub fn room(&self, threads: usize) -> f64 {
        let of_process = self.of_process.iter().map(|limit| limit.left() - threads as f64 * self.buffer_bytes);
        of_process.fold(self.room_in_groups(), f64::min)
    }

    /// What the control groups leave to all their processes together.
    pub fn room_in_groups(&self) -> f64 {
        self.of_groups.iter().map(Limit::left).fold(f64::INFINITY, f64::min)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn room(files: &[(&str, &str)]) -> f64 {
        let root = tempfile::TempDir::new().unwrap();
        for (path, text) in files {
            std::fs::create_dir_all(root.path().join(path).parent().unwrap()).unwrap();
            std::fs::write(root.path().join(path), text).unwrap();
        }
        Limits::under(root.path()).room(1)
    }

    #[test]
    fn the_tightest_limit_of_the_own_group_and_those_above_it_counts() {
        let second_version = [
            ("proc/self/cgroup", "0::/slurm/job/step\n"),
            ("sys/fs/cgroup/slurm/job/step/memory.max", "max\n"),
            ("sys/fs/cgroup/slurm/job/memory.max", "5000\n"),
            ("sys/fs/cgroup/slurm/job/memory.stat", "anon_thp 7\nanon 1000\nfile 3000\n"),
            ("sys/fs/cgroup/slurm/memory.max", "9000\n"),
            ("sys/fs/cgroup/other/memory.max", "10\n"),
        ];
        let first_version = [
            ("proc/self/cgroup", "5:cpu,cpuacct:/x\n4:memory:/job\n"),
            ("sys/fs/cgroup/memory/job/memory.limit_in_bytes", "8000\n"),
            ("sys/fs/cgroup/memory/job/memory.stat", "rss 1\ntotal_rss 500\n"),
        ];
        let of_ulimit = [
            ("proc/self/limits", "Max data size  unlimited  unlimited  bytes\nMax address space  4096  8192  bytes\n"),
            ("proc/self/status", "VmSize:\t  3 kB\n"),
        ];
        assert_eq!(
            [room(&second_version), room(&first_version), room(&of_ulimit), room(&[])],
            [4e3, 7500.0, 1024.0, f64::INFINITY]
        );
    }
}
