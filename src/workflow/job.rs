//! What the work on one step has at hand.

use super::outcome::Outcomes;
use super::schedule::Run;
use super::store::Slot;
use super::{Params, StepId};
use crate::ranks::Team;

/// One run of a step: by itself, or at a point of a sweep.
#[derive(Clone)]
pub(super) struct Job<'a> {
    pub run: &'a Run<'a>,
    /// The ranks that take part.
    pub team: &'a Team,
    pub step: StepId,
    pub params: &'a Params,
    pub outcomes: &'a Outcomes,
    /// Its name, after those of the sweeps that it is in and the numbers of their points.
    pub identity: String,
    /// Its folder, relative to the output folder.
    pub folder: String,
    pub slot: Slot<'a>,
}
