//! What came of a step.

use std::sync::{Arc, OnceLock};

use super::StepReport;
use crate::mesh::Mesh;
use crate::problem::Problem;

/// A BLAKE3 hash.
pub(super) type Digest = [u8; 32];

#[derive(Default)]
pub(super) struct Outcome {
    pub report: StepReport,
    pub mesh: Option<Arc<Mesh>>,
    pub problem: Option<Arc<Problem>>,
    /// A hash of all that the step depends on.
    pub key: Digest,
    /// Whether the step ran to an end of its own, so that others can build on it.
    pub is_complete: bool,
}

/// By step; empty for one that has not run.
pub(super) type Outcomes = [OnceLock<Arc<Outcome>>];
