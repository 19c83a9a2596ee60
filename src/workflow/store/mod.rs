//! The cache of finished steps and the checkpoints of running ones.
//!
//! A finished step is taken from the cache if its inputs and the build of the program are the same. A checkpoint needs
//! only the same inputs, so that no work is lost on an upgrade.

mod envelope;
mod key;
mod parts;
mod payload;

use serde::Serialize;
use std::path::PathBuf;

pub(super) use payload::Saved;

use super::StepReport;
use super::outcome::{Digest, Outcome};
use crate::mesh::StoredMesh;
use crate::output::Folder;
use crate::ranks::Team;
use crate::support::checkpoint::{decode, encode};
use crate::support::error::{Error, Result};
use envelope::Envelope;
use payload::Finished;

/// The place of one step's files.
#[derive(Clone)]
pub(super) struct Slot<'a> {
    folder: &'a Folder,
    stem: String,
    key: Digest,
    fresh: bool,
}

/// The names of the steps that have a checkpoint.
pub(super) fn unfinished_steps(folder: &Folder) -> Vec<String> {
    let paths = folder.path(&Folder::private("")).read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
    let name = |path: PathBuf| decode(Envelope::open(&std::fs::read(path).ok()?).ok()?.payload).ok();
    paths.filter(|path| path.extension().is_some_and(|extension| extension == "checkpoint")).filter_map(name).collect()
}

#[cfg(fuzzing)]
pub(crate) fn decode_stored(bytes: &[u8]) {
    let _ = Envelope::open(bytes);
    for (version, header) in [(1, 76), (2, 108)] {
        let payload = bytes.get(header..).unwrap_or_default();
        let envelope = Envelope { version, inputs: Digest::default(), is_foreign: true, payload };
        let _ = (Finished::of(&envelope), Saved::of(&envelope));
    }
}

impl<'a> Slot<'a> {
    /// `identity` tells the step from all others, and from itself at the points of sweeps.
    pub fn new(folder: &'a Folder, identity: &str, key: Digest, fresh: bool) -> Self {
        Self { folder, stem: Folder::private(&blake3::hash(identity.as_bytes()).to_hex()[..24]), key, fresh }
    }

    fn path(&self, extension: &str) -> PathBuf {
        self.folder.path(&format!("{}.{extension}", self.stem))
    }

    /// What `take` makes of a file, if there is one from the same inputs.
    fn read<T>(&self, extension: &str, take: impl FnOnce(&Envelope) -> Result<Option<T>>) -> Result<Option<T>> {
        let Some(bytes) = (!self.fresh).then(|| std::fs::read(self.path(extension)).ok()).flatten() else {
            return Ok(None);
        };
        let envelope = Envelope::open(&bytes)?;
        if envelope.inputs == self.key { take(&envelope) } else { Ok(None) }
    }

    fn write(&self, extension: &str, content: &impl Serialize) -> Result<()> {
        let name = format!("{}.{extension}", self.stem);
        let payload = encode(content);
        self.folder.write(&name, |writer| Envelope::write(writer, &self.key, &payload)).map(drop)
    }

    fn holds_files_of(&self, report: &StepReport) -> bool {
        report.files.iter().all(|(file, size)| self.folder.holds(file, *size))
    }

    /// Fills `outcome` from the cache, if the step is there and its files still are too. What another build has
    /// computed is taken only if a checkpoint `builds_on_it`. A mesh that ranks shared is made whole only if it `is_taken`.
    pub fn load(&self, outcome: &mut Outcome, is_taken: bool, builds_on_it: impl FnOnce() -> bool) -> bool {
        let take = |envelope: &Envelope| {
            if envelope.is_foreign && !builds_on_it() {
                return Ok(None);
            }
            let Finished { mut report, mesh } = Finished::of(envelope)?;
            let note = "another build of Estimark computed this; it is kept until the steps that need it have finished";
            report.notes.extend(envelope.is_foreign.then(|| note.to_owned()));
            Ok(Some((
                report,
                mesh.filter(|mesh| is_taken || mesh.twigs().is_none()).map(StoredMesh::restore).transpose()?,
            )))
        };
        let read = self.read("done", take).unwrap_or_else(|cause| {
            tracing::warn!("{} is not used, as {cause}; its step is computed again", self.path("done").display());
            None
        });
        let Some((report, mesh)) = read.filter(|(report, _)| self.holds_files_of(report)) else { return false };
        (outcome.report, outcome.mesh) = (StepReport { cached: true, ..report }, mesh.or(outcome.mesh.take()));
        true
    }

    /// The files that the step's last run wrote, whatever its inputs were.
    fn earlier_files(&self) -> Option<Vec<(String, u64)>> {
        decode(Envelope::open(&std::fs::read(self.path("files")).ok()?).ok()?.payload).ok()
    }

    /// Also removes the checkpoint, and those files of the step's last run that this one has not replaced, if they are
    /// still as that run left them.
    pub fn store(&self, outcome: &mut Outcome, with_mesh: bool) -> Result<()> {
        let current: std::collections::HashSet<&String> = outcome.report.files.iter().map(|(file, _)| file).collect();
        let mesh = outcome.mesh.as_deref().filter(|_| with_mesh).map(StoredMesh::new).or(outcome.packed_mesh.take());
        self.write("done", &Finished { report: outcome.report.clone(), mesh })?;
        for (file, size) in self.earlier_files().unwrap_or_default() {
            if !current.contains(&file) && self.folder.holds(&file, size) {
                let _ = std::fs::remove_file(self.folder.path(&file));
            }
        }
        let _ = std::fs::remove_file(self.path("checkpoint"));
        self.remove_parts_but(None);
        self.write("files", &outcome.report.files)
    }

    /// The step's files are about to change, so what is cached no longer describes them.
    pub fn invalidate(&self) {
        let _ = std::fs::remove_file(self.path("done"));
    }

    /// The checkpoint with this rank's share of its parts, if there is one; or why it cannot be used.
    pub fn checkpoint(&self, team: &Team) -> Result<Option<Saved>> {
        let read = || std::fs::read(self.path("checkpoint")).ok();
        let Some(bytes) = team.first((team.is_leader() && !self.fresh).then(read).flatten()) else { return Ok(None) };
        let envelope = Envelope::open(&bytes)?;
        if envelope.inputs != self.key {
            return Err(Error::failed("the step's inputs have changed"));
        }
        let (mut saved, edition) = Saved::of(&envelope)?;
        let is_changed = |(file, size): &&(String, u64)| team.is_leader() && !self.folder.holds(file, *size);
        if let Some((file, _)) = saved.report.files.iter().find(is_changed) {
            return Err(Error::failed(format!("{file} has changed since")));
        }
        saved.state.parts = edition.map(|edition| self.read_parts(team, edition)).transpose()?;
        Ok(Some(saved))
    }

    /// The file that names the parts comes after them, and the older parts go last. So one checkpoint is always whole.
    pub fn save_checkpoint(&self, team: &Team, saved: &Saved) -> Result<()> {
        let edition = saved.state.parts.as_ref().map(|parts| self.write_parts(team, parts)).transpose()?;
        let write = || self.write("checkpoint", &(saved, edition)).map(|()| self.remove_parts_but(edition));
        team.on_leader(write).map(drop)
    }

    /// Keeps the checkpoint from being overwritten. Returns where it now is.
    pub fn set_checkpoint_aside(&self) -> PathBuf {
        let _ = std::fs::rename(self.path("checkpoint"), self.path("unused"));
        self.set_parts_aside();
        self.path("unused")
    }
}
