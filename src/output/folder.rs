//! The output folder. One run holds it at a time, and each file appears whole or not at all.

use std::fs::{self, File, TryLockError};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use crate::support::error::{Error, Result};

/// The subfolder for the lock, the cache and the checkpoints.
const PRIVATE: &str = ".estimark";
pub(crate) const RESULTS_FILE: &str = "results.json";
pub(super) const REPORT_FILE: &str = "report.html";

pub(crate) struct Folder {
    root: PathBuf,
    /// The leader has it. The operating system releases it however the process ends.
    _lock: Option<File>,
}

/// A name as one harmless component of a path. Different names stay different.
pub(crate) fn file_name(name: &str) -> String {
    unreserved(&escaped_name(name))
}

/// Escapes the first letter of a name that Windows takes for a device. It is done on every system, so that a folder
/// can be copied to any other.
pub(crate) fn unreserved(name: &str) -> String {
    let lower = name.to_ascii_lowercase();
    let port = lower.strip_prefix("com").or(lower.strip_prefix("lpt"));
    let is_port = port.is_some_and(|number| number.chars().count() == 1 && "0123456789¹²³".contains(number));
    if is_port || ["con", "prn", "aux", "nul"].contains(&lower.as_str()) {
        format!("%{:02X}{}", name.as_bytes()[0], &name[1..])
    } else {
        name.to_owned()
    }
}

/// With nothing but letters, digits, `_`, `-` and escapes.
pub(crate) fn escaped_name(name: &str) -> String {
    let encode = |character: char| match character {
        '_' | '-' => character.to_string(),
        _ if character.is_alphanumeric() => character.to_string(),
        _ => character.to_string().bytes().map(|byte| format!("%{byte:02X}")).collect(),
    };
    name.chars().map(encode).collect()
}

fn cannot_write(path: &Path, cause: io::Error) -> Error {
    let remedy = match cause.kind() {
        io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded | io::ErrorKind::FileTooLarge => {
            "the disk is full; free some space and run the same command again, or choose another folder with `--out`"
        }
        _ => "choose a folder that can be written with `--out`",
    };
    Error::failed(format!("cannot write {}: {cause}", path.display())).remedy(remedy)
}

impl Folder {
    pub fn open(root: &Path) -> Result<Self> {
        let path = root.join(PRIVATE).join("lock");
        // Windows locks no file that is open only for appending.
        let open = |()| File::options().read(true).write(true).create(true).truncate(false).open(&path);
        let lock = fs::create_dir_all(root.join(PRIVATE)).and_then(open);
        let lock = lock.map_err(|cause| cannot_write(root, cause))?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => {
                Err(Error::failed(format!("another run is writing to {}", root.display()))
                    .remedy("wait for it to end, or give this run a folder of its own with `--out`"))
            }
            // Some network file systems have no locks, and a run there must still be possible.
            Ok(()) | Err(TryLockError::Error(_)) => Ok(Self { root: root.to_owned(), _lock: Some(lock) }),
        }
    }

    /// The folder that the leader of this rank has opened.
    pub fn of_leader(root: &Path) -> Self {
        Self { root: root.to_owned(), _lock: None }
    }

    pub fn path(&self, relative: &str) -> PathBuf {
        self.root.join(relative)
    }

    /// The name of a file that is not meant for the user.
    pub fn private(name: &str) -> String {
        format!("{PRIVATE}/{name}")
    }

    fn aside(&self, name: &str) -> PathBuf {
        self.path(&Self::private(&format!("previous-{name}")))
    }

    /// Moves the files that tell how the last run ended out of sight, so that none is taken for this run's. Returns
    /// their names.
    pub fn set_results_aside(&self) -> Vec<&'static str> {
        [RESULTS_FILE, REPORT_FILE]
            .into_iter()
            .filter(|name| fs::rename(self.path(name), self.aside(name)).is_ok())
            .collect()
    }

    /// Undoes that for a file, when no run comes of it.
    pub fn put_back(&self, name: &str) {
        let _ = fs::rename(self.aside(name), self.path(name));
    }

    /// For a file that grows while the run goes on.
    pub fn create(&self, relative: &str) -> Result<File> {
        File::create(self.path(relative)).map_err(|cause| cannot_write(&self.path(relative), cause))
    }

    /// Writes a file under another name, and then renames it. Returns its size.
    pub fn write(&self, relative: &str, content: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<u64> {
        let path = self.path(relative);
        let partial =
            self.path(&Self::private(&format!("{}.partial", &blake3::hash(relative.as_bytes()).to_hex()[..16])));
        let attempt = || {
            path.parent().map_or(Ok(()), fs::create_dir_all)?;
            let mut writer = BufWriter::with_capacity(1 << 16, File::create(&partial)?);
            content(&mut writer)?;
            let size = writer.into_inner().map_err(io::IntoInnerError::into_error)?.metadata()?.len();
            fs::rename(&partial, &path).map(|()| size)
        };
        attempt().map_err(|cause| {
            let _ = fs::remove_file(&partial);
            cannot_write(&path, cause)
        })
    }

    /// Whether a file that was written with this size is still there.
    pub fn holds(&self, relative: &str, size: u64) -> bool {
        let stays_inside = Path::new(relative).components().all(|part| matches!(part, std::path::Component::Normal(_)));
        stays_inside && fs::metadata(self.path(relative)).is_ok_and(|metadata| metadata.len() == size)
    }
}
