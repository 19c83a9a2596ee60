//! What came of a step.

use std::sync::{Arc, OnceLock};

use super::StepReport;
use crate::mesh::{Mesh, StoredMesh};
use crate::problem::Problem;

/// A BLAKE3 hash.
pub(super) type Digest = [u8; 32];

#[derive(Default)]
pub(super) struct Outcome {
    pub report: StepReport,
    pub mesh: Option<Arc<Mesh>>,
    /// On the leader, in place of a mesh that the ranks have refined together and that no step takes.
    pub packed_mesh: Option<StoredMesh>,
    pub problem: Option<Arc<Problem>>,
    /// A hash of all that the step depends on.
    pub key: Digest,
    /// Whether the step ran to an end of its own, so that others can build on it.
    pub is_complete: bool,
}

impl Outcome {
    /// Lets a mesh that has been stored name the file that its `source` came from.
    pub fn inherit_names(&self, source: Option<&Mesh>) {
        self.mesh.as_ref().zip(source).inspect(|(stored, source)| stored.names().inherit_origin(source.names()));
    }
}

/// By step; empty for one that has not run.
pub(super) type Outcomes = [OnceLock<Arc<Outcome>>];
