//! The files of a checkpoint that hold the fields of single ranks.

use std::time::{SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

use super::{Envelope, Slot};
use crate::ranks::Team;
use crate::support::checkpoint::Parts;
use crate::support::error::{Error, Result};

/// The extensions of the folders with the parts of the checkpoint, and of one that was set aside.
const PARTS: &str = "parts";
const UNUSED_PARTS: &str = "unused-parts";

/// The parts that were saved together.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Edition {
    stamp: u64,
    count: usize,
}

impl Edition {
    fn prefix(self) -> String {
        format!("{:x}-", self.stamp)
    }
}

impl Slot<'_> {
    fn part(&self, edition: Edition, rank: usize) -> String {
        format!("{}.{PARTS}/{}{rank}", self.stem, edition.prefix())
    }

    pub(super) fn write_parts(&self, team: &Team, own: &Parts) -> Result<Edition> {
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        let edition = Edition { stamp: team.leaders(now.as_micros() as u64), count: team.size() };
        let write = |part: &Vec<u8>| {
            self.folder
                .write(&self.part(edition, team.rank()), |writer| Envelope::write(writer, &self.key, part))
                .map(drop)
        };
        team.agreed(|| own.0.iter().try_for_each(write))?;
        Ok(edition)
    }

    /// Each rank reads some, in their order.
    pub(super) fn read_parts(&self, team: &Team, edition: Edition) -> Result<Parts> {
        let read = |index: usize| {
            let unreadable =
                |cause| Error::failed(format!("its part {index} of {} cannot be read ({cause})", edition.count));
            let bytes = std::fs::read(self.folder.path(&self.part(edition, index))).map_err(unreadable)?;
            Ok(Envelope::open(&bytes)?.payload.to_vec())
        };
        team.share_of(edition.count).map(read).collect::<Result<_>>().map(Parts)
    }

    /// A part that stays is named nowhere.
    pub(super) fn remove_parts_but(&self, kept: Option<Edition>) {
        let is_kept = |name: &str| kept.is_some_and(|kept| name.starts_with(&kept.prefix()));
        for entry in self.path(PARTS).read_dir().into_iter().flatten().flatten() {
            if !is_kept(&entry.file_name().to_string_lossy()) {
                let _ = std::fs::remove_file(entry.path());
            }
        }
        let _ = std::fs::remove_dir(self.path(PARTS));
    }

    pub(super) fn set_parts_aside(&self) {
        let _ = std::fs::remove_dir_all(self.path(UNUSED_PARTS));
        let _ = std::fs::rename(self.path(PARTS), self.path(UNUSED_PARTS));
    }
}
