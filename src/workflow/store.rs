//! The cache of finished steps and the checkpoints of running ones.
//!
//! A file is `ESTIMARK`, the format's version (four bytes), the key of the step's inputs, a BLAKE3 hash of the
//! payload, and the payload in postcard's encoding. Whatever does not match is computed again.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::outcome::{Outcome, Outcomes};
use super::{Params, StepId, StepReport, Workflow};
use crate::checkpoint::{decode, encode};
use crate::error::Result;
use crate::mesh::StoredMesh;
use crate::output::Folder;

const MAGIC: &[u8; 8] = b"ESTIMARK";
const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Finished {
    report: StepReport,
    mesh: Option<StoredMesh>,
}

/// The place of one step's files.
pub(super) struct Slot<'a> {
    folder: &'a Folder,
    stem: String,
    key: [u8; 32],
    fresh: bool,
}

impl Workflow {
    /// A hash of the program, the step's options, the params, defines and files that it uses, and the steps that it
    /// needs.
    pub(super) fn key(&self, step: StepId, params: &Params, outcomes: &Outcomes) -> [u8; 32] {
        let (node, mut hasher) = (&self.steps[step], blake3::Hasher::new());
        let defines =
            node.uses.defines.iter().map(|&index| (&self.defines[index].0.text, self.defines[index].1.canonical()));
        let params: Vec<_> = node.uses.params.iter().map(|name| (name, params[name])).collect();
        let needed = |step: StepId| outcomes[step].as_ref();
        let keys: Vec<_> = node.uses.steps.iter().map(|(step, _)| needed(*step).map(|outcome| outcome.key)).collect();
        // A limit in seconds makes a step's results depend on more than its inputs.
        let sizes: Vec<_> = node
            .uses
            .steps
            .iter()
            .map(|(step, _)| needed(*step).and_then(|outcome| outcome.report.values.number("cells")))
            .collect();
        let values: Vec<_> = node
            .uses
            .values
            .iter()
            .map(|(step, key, _)| needed(*step).and_then(|outcome| outcome.report.values.number(key)))
            .collect();
        hasher.update(&encode(&(
            env!("ESTIMARK_SOURCE_HASH"),
            &node.name.text,
            node.node.canonical(),
            defines.collect::<std::collections::BTreeMap<_, _>>(),
            params,
            keys,
            sizes,
            values,
        )));
        for path in &node.uses.files {
            let _ = std::fs::File::open(path)
                .and_then(|file| hasher.update_reader(std::io::Read::take(file, 1 << 32)).map(drop));
        }
        hasher.finalize().into()
    }
}

/// The key and the payload of a sound file.
fn unwrap(bytes: &[u8]) -> Option<([u8; 32], &[u8])> {
    let (key, rest) = bytes.strip_prefix(MAGIC)?.strip_prefix(&VERSION.to_le_bytes())?.split_first_chunk::<32>()?;
    let (hash, payload) = rest.split_first_chunk::<32>()?;
    (blake3::hash(payload) == *hash).then_some((*key, payload))
}

#[cfg(fuzzing)]
pub(crate) fn decode_stored(bytes: &[u8]) {
    let payload = unwrap(bytes).map_or(bytes.get(MAGIC.len() + 68..).unwrap_or_default(), |(_, payload)| payload);
    let _ = (decode::<Finished>(payload), decode::<super::recorder::Saved>(payload));
}

impl<'a> Slot<'a> {
    pub fn new(folder: &'a Folder, step_folder: &str, key: [u8; 32], fresh: bool) -> Self {
        Self { folder, stem: Folder::private(&blake3::hash(step_folder.as_bytes()).to_hex()[..24]), key, fresh }
    }

    /// `None` unless the file is sound and, with `must_match`, was made from the same inputs.
    fn read<T: DeserializeOwned>(&self, extension: &str, must_match: bool) -> Option<T> {
        let path = self.folder.path(&format!("{}.{extension}", self.stem));
        let bytes = std::fs::read(&path).ok()?;
        let Some((key, payload)) = unwrap(&bytes) else {
            must_match.then(|| {
                tracing::warn!("{} is damaged or of another version; its step is computed again", path.display())
            });
            return None;
        };
        decode(Some(payload).filter(|_| key == self.key || !must_match)?).ok()
    }

    fn write(&self, extension: &str, content: &impl Serialize) -> Result<()> {
        let payload = encode(content);
        let parts: [&[u8]; 5] =
            [MAGIC, &VERSION.to_le_bytes(), &self.key, &<[u8; 32]>::from(blake3::hash(&payload)), &payload];
        self.folder
            .write(&format!("{}.{extension}", self.stem), |writer| {
                parts.iter().try_for_each(|part| writer.write_all(part))
            })
            .map(drop)
    }

    /// Fills `outcome` from the cache, if the step is there and its files still are too.
    pub fn load(&self, outcome: &mut Outcome) -> bool {
        let finished = (!self.fresh).then(|| self.read::<Finished>("done", true)).flatten();
        let Some(Finished { report, mesh }) =
            finished.filter(|finished| finished.report.files.iter().all(|(file, size)| self.folder.holds(file, *size)))
        else {
            return false;
        };
        let Ok(mesh) = mesh.map(StoredMesh::restore).transpose() else { return false };
        (outcome.report, outcome.mesh) = (StepReport { cached: true, ..report }, mesh.or(outcome.mesh.take()));
        true
    }

    /// Also removes the checkpoint, and those files of the step's last run that this one has not replaced, if they are
    /// still as that run left them.
    pub fn store(&self, outcome: &Outcome, with_mesh: bool) -> Result<()> {
        let current: std::collections::HashSet<&String> = outcome.report.files.iter().map(|(file, _)| file).collect();
        let earlier = self.read::<Vec<(String, u64)>>("files", false).unwrap_or_default();
        let mesh = outcome.mesh.as_deref().filter(|_| with_mesh).map(StoredMesh::new);
        self.write("done", &Finished { report: outcome.report.clone(), mesh })?;
        for (file, _) in earlier.iter().filter(|(file, size)| !current.contains(file) && self.folder.holds(file, *size))
        {
            let _ = std::fs::remove_file(self.folder.path(file));
        }
        let _ = std::fs::remove_file(self.folder.path(&format!("{}.checkpoint", self.stem)));
        self.write("files", &outcome.report.files)
    }

    /// The step's files are about to change, so what is cached no longer describes them.
    pub fn invalidate(&self) {
        let _ = std::fs::remove_file(self.folder.path(&format!("{}.done", self.stem)));
    }

    pub fn checkpoint<T: DeserializeOwned>(&self) -> Option<T> {
        (!self.fresh).then(|| self.read("checkpoint", true)).flatten()
    }

    pub fn save_checkpoint(&self, state: &impl Serialize) -> Result<()> {
        self.write("checkpoint", state)
    }
}
