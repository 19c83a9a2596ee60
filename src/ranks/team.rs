//! What the ranks compute together. Each result is the same on all of them, to the last bit.

use std::iter::Sum;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, Location, catch_unwind};
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Wire;
use super::meeting::{Meetings, Traffic};
use crate::support::checkpoint::{decode, encode};
use crate::support::error::{Error, Result};
use crate::support::parallel;

/// What can be sent.
pub(crate) trait Message: Serialize + DeserializeOwned {}

impl<T: Serialize + DeserializeOwned> Message for T {}

/// What can be sent in lists.
pub(crate) trait Entry: Message + Copy + Send + Sync {}

impl<T: Message + Copy + Send + Sync> Entry for T {}

/// The ranks of a run, as one of them sees them. The first is the *leader*.
#[derive(Clone, Default)]
pub(crate) struct Team(Option<Arc<Meetings>>);

/// Of items that are numbered rank after rank.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Tally {
    /// The number of this rank's first.
    pub before: usize,
    pub total: usize,
}

impl Tally {
    /// Every so many of all ranks' items, about `size` in all: those among this rank's `items`.
    pub fn sample<I: IntoIterator>(self, items: I, size: usize) -> impl Iterator<Item = I::Item> {
        let stride = self.total / size + 1;
        items.into_iter().skip(self.before.next_multiple_of(stride) - self.before).step_by(stride)
    }
}

fn opened<T: Message>(messages: Vec<Vec<u8>>) -> Vec<T> {
    messages.iter().map(|bytes| decode(bytes).expect("ranks that are in step send one type")).collect()
}

impl std::fmt::Debug for Team {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "rank {} of {}", self.rank(), self.size())
    }
}

impl Team {
    pub const ALONE: &'static Self = &Self(None);

    #[cfg_attr(not(any(test, feature = "mpi")), expect(dead_code, reason = "only MPI and the tests have a wire"))]
    pub(super) fn on(wire: Box<dyn Wire>) -> Self {
        Self((wire.size() > 1).then(|| Arc::new(Meetings::new(wire))))
    }

    pub fn rank(&self) -> usize {
        self.0.as_ref().map_or(0, |all| all.wire.rank())
    }

    pub fn size(&self) -> usize {
        self.0.as_ref().map_or(1, |all| all.wire.size())
    }

    #[inline]
    pub fn is_alone(&self) -> bool {
        self.0.is_none()
    }

    pub fn is_leader(&self) -> bool {
        self.rank() == 0
    }

    /// This rank's share of so many items, which follows that of the rank before.
    pub fn share_of(&self, count: usize) -> Range<usize> {
        let first_of = |rank: usize| (rank * count).div_ceil(self.size());
        first_of(self.rank())..first_of(self.rank() + 1)
    }

    pub fn traffic(&self) -> Traffic {
        self.0.as_ref().map_or_else(Traffic::default, |all| all.traffic())
    }

    /// Runs `work`, which may be work of the team. If it fails on any rank, all get that error.
    #[track_caller]
    pub fn agreed<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        match &self.0 {
            Some(all) => all.agreed(Location::caller(), work),
            None => work(),
        }
    }

    /// As [`Self::agreed`], and a panic becomes an error even on one rank.
    #[track_caller]
    pub fn guarded<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        match &self.0 {
            Some(all) => all.agreed(Location::caller(), work),
            None => catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err(Error::defect())),
        }
    }

    /// Runs `work` on the leader alone. If it fails, all ranks get its error.
    #[track_caller]
    pub fn on_leader<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<Option<T>> {
        self.agreed(|| self.is_leader().then(work).transpose())
    }

    /// Returns once every rank has come.
    #[track_caller]
    pub fn meet(&self) {
        self.gather(());
    }

    /// The value of each rank.
    #[track_caller]
    pub fn gather<T: Message>(&self, value: T) -> Vec<T> {
        match &self.0 {
            Some(all) => opened(all.gather(Location::caller(), &encode(&value))),
            None => vec![value],
        }
    }

    /// Sends a message to each rank, and returns the one from each.
    #[track_caller]
    pub fn exchange<T: Message>(&self, messages: Vec<T>) -> Vec<T> {
        let Some(all) = &self.0 else { return messages };
        let bytes: Vec<_> = messages.into_iter().map(|message| encode(&message)).collect();
        opened(all.exchange(Location::caller(), &bytes))
    }

    /// The value of each rank for the leader, and none for the others.
    #[track_caller]
    pub fn collect<T: Message>(&self, value: T) -> Vec<T> {
        let messages = std::iter::once(Some(value)).chain((1..self.size()).map(|_| None));
        self.exchange(messages.collect()).into_iter().flatten().collect()
    }

    /// The values of all ranks, joined in their order.
    #[track_caller]
    #[inline]
    pub fn reduce<T: Message>(&self, value: T, join: impl FnMut(T, T) -> T) -> T {
        if self.is_alone() { value } else { self.gather(value).into_iter().reduce(join).expect("a team has ranks") }
    }

    #[track_caller]
    pub fn sum<T: Message + Sum>(&self, value: T) -> T {
        self.reduce(value, |sum, next| [sum, next].into_iter().sum())
    }

    /// Entry by entry.
    #[track_caller]
    pub fn sums(&self, values: Vec<f64>) -> Vec<f64> {
        self.reduce(values, |sums, next| sums.iter().zip(next).map(|(sum, next)| sum + next).collect())
    }

    #[track_caller]
    pub fn max(&self, value: f64) -> f64 {
        self.reduce(value, f64::max)
    }

    #[track_caller]
    pub fn any(&self, flag: bool) -> bool {
        self.reduce(flag, |any, next| any || next)
    }

    #[track_caller]
    pub fn all(&self, flag: bool) -> bool {
        !self.any(!flag)
    }

    /// Entry by entry.
    #[track_caller]
    pub fn all_each(&self, flags: Vec<bool>) -> Vec<bool> {
        self.reduce(flags, |all, next| all.iter().zip(next).map(|(all, next)| *all && next).collect())
    }

    /// That of the first rank that has one.
    #[track_caller]
    pub fn first<T: Message>(&self, value: Option<T>) -> Option<T> {
        self.reduce(value, Option::or)
    }

    /// The leader's.
    #[track_caller]
    pub fn leaders<T: Message>(&self, value: T) -> T {
        self.first(self.is_leader().then_some(value)).expect("the leader has a value")
    }

    /// Given the number of this rank's items.
    #[track_caller]
    pub fn tally(&self, count: usize) -> Tally {
        let counts = self.gather(count);
        Tally { before: counts[..self.rank()].iter().sum(), total: counts.iter().sum() }
    }

    /// [`parallel::join`] for two tasks that both need the team. Several ranks take them in turn.
    pub fn join<A: Send, B: Send>(
        &self,
        first: impl FnOnce() -> A + Send,
        second: impl FnOnce() -> B + Send,
    ) -> (A, B) {
        if self.is_alone() { parallel::join(first, second) } else { (first(), second()) }
    }

    /// The same for [`parallel::map`]. It ends at the first error.
    pub fn map<I: Send, T: Send>(
        &self,
        tasks: impl IntoIterator<Item = I>,
        work: impl Fn(I) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        if self.is_alone() {
            parallel::map(tasks, work).into_iter().collect()
        } else {
            tasks.into_iter().map(work).collect()
        }
    }
}

/// For a library whose objects belong to all ranks.
#[cfg_attr(not(feature = "mpi"), allow(dead_code))]
impl Team {
    /// A number for one that all ranks are about to make.
    pub fn next_object(&self) -> u64 {
        self.0.as_ref().map_or(0, |all| all.next_object())
    }

    /// Calls `free` at the first meeting at which all ranks have retired this `object`. A rank that has failed drops it
    /// while the others are elsewhere.
    pub fn retire(&self, object: u64, free: impl FnOnce() + Send + 'static) {
        match &self.0 {
            Some(all) => all.retire(object, Box::new(free)),
            None => free(),
        }
    }

    /// Ends the job with an `error` of the library, if the other ranks are stuck in it.
    pub fn end_unless_met(&self, error: &Error) {
        self.0.iter().for_each(|all| all.end_unless_met(error));
    }
}
