//! Several processes, the *ranks*, that work on one run.
//!
//! All ranks run the same code, and call the methods of their [`Team`] in the same order. So a decision that leads to
//! such a call must rest on what all ranks know, and no two such calls may run side by side. A serial run is a team of
//! one, for which each call returns at once.

mod halo;
mod launch;
mod meeting;
#[cfg(test)]
pub(crate) mod mock;
mod team;
#[cfg(test)]
mod tests;
#[cfg(feature = "mpi")]
mod world;

pub(crate) use halo::Halo;
pub(crate) use launch::Launch;
pub(crate) use meeting::Traffic;
pub(crate) use team::{Entry, Message, Tally, Team};
#[cfg(feature = "mpi")]
pub(crate) use world::start_library;

/// Carries bytes between the ranks. Each call returns once every rank has made it.
trait Wire: Send + Sync {
    fn rank(&self) -> usize;

    fn size(&self) -> usize;

    /// The bytes of each rank.
    fn gather(&self, bytes: &[u8]) -> Vec<Vec<u8>>;

    /// Sends a message to each rank, and returns the one from each.
    fn exchange(&self, messages: &[Vec<u8>]) -> Vec<Vec<u8>>;
}
