//! The wire of MPI.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use mpi::datatype::{Partition, PartitionMut};
use mpi::environment::Universe;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives};
use mpi::{Count, Threading};

use super::Wire;
use crate::support::error::{Error, Result};

/// The bytes of a gathered message that travel with its length. Most are a few numbers, and then one call does.
const SLOT: usize = 64;
const LENGTH: usize = size_of::<u32>();
/// A wait spins for so long. It then shows in the trace, and leaves the core to others between its looks.
const SPIN: Duration = Duration::from_micros(300);
const NAP: Duration = Duration::from_micros(30);
const LONGEST_NAP: Duration = Duration::from_millis(2);

static UNIVERSE: Mutex<Option<Universe>> = Mutex::new(None);

/// Starts MPI, unless that has been done. Any thread may call it, but only one at a time.
pub(crate) fn start_library() -> Result<()> {
    let mut universe = UNIVERSE.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some((started, _)) = mpi::initialize_with_threading(Threading::Serialized) {
        *universe = Some(started);
    }
    if mpi::environment::threading_support() >= Threading::Serialized {
        return Ok(());
    }
    Err(Error::failed("this MPI library cannot be called from several threads in turn")
        .remedy("use one that offers MPI_THREAD_SERIALIZED"))
}

pub(super) fn leave() {
    UNIVERSE.lock().unwrap_or_else(PoisonError::into_inner).take();
}

pub(super) struct World {
    rank: usize,
    size: usize,
}

impl World {
    pub fn join() -> Result<Self> {
        start_library()?;
        let world = SimpleCommunicator::world();
        Ok(Self { rank: world.rank() as usize, size: world.size() as usize })
    }

    fn gather_slots(&self, slot: &[u8; SLOT]) -> Vec<u8> {
        let mut slots = vec![0; SLOT * self.size];
        mpi::request::scope(|scope| {
            let start = Instant::now();
            let mut request = SimpleCommunicator::world().immediate_all_gather_into(scope, &slot[..], &mut slots[..]);
            let mut waiting = None;
            while let Err(pending) = request.test() {
                request = pending;
                if start.elapsed() > SPIN {
                    waiting.get_or_insert_with(|| tracing::info_span!("wait").entered());
                    std::thread::sleep((start.elapsed() / 100).clamp(NAP, LONGEST_NAP));
                }
            }
        });
        slots
    }
}

/// Where messages of these lengths begin in one buffer, and where it ends.
fn starts(lengths: &[Count]) -> Vec<Count> {
    let add = |sum: &mut Count, length: &Count| {
        *sum = sum.checked_add(*length).expect("a rank's messages stay below 2 GB, as its cells are limited");
        Some(*sum)
    };
    std::iter::once(0).chain(lengths.iter().scan(0, add)).collect()
}

/// The messages of these `lengths`, which `receive` writes into one buffer.
fn received(lengths: &[Count], receive: impl FnOnce(&mut PartitionMut<[u8], &[Count], &[Count]>)) -> Vec<Vec<u8>> {
    let starts = starts(lengths);
    let mut bytes = vec![0; starts[lengths.len()] as usize];
    receive(&mut PartitionMut::new(&mut bytes[..], lengths, &starts[..lengths.len()]));
    starts.windows(2).map(|ends| bytes[ends[0] as usize..ends[1] as usize].to_vec()).collect()
}

impl Wire for World {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.size
    }

    fn gather(&self, bytes: &[u8]) -> Vec<Vec<u8>> {
        let fits = |length: usize| LENGTH + length <= SLOT;
        let mut slot = [0; SLOT];
        slot[..LENGTH].copy_from_slice(&(bytes.len() as u32).to_le_bytes());
        slot[LENGTH..].iter_mut().zip(bytes).for_each(|(place, byte)| *place = *byte);
        let slots = self.gather_slots(&slot);
        let length = |slot: &[u8]| u32::from_le_bytes(std::array::from_fn(|place| slot[place])) as usize;
        if slots.chunks(SLOT).map(length).all(fits) {
            return slots.chunks(SLOT).map(|slot| slot[LENGTH..][..length(slot)].to_vec()).collect();
        }
        let lengths: Vec<Count> = slots.chunks(SLOT).map(|slot| length(slot) as Count).collect();
        received(&lengths, |buffer| SimpleCommunicator::world().all_gather_varcount_into(bytes, buffer))
    }

    fn exchange(&self, messages: &[Vec<u8>]) -> Vec<Vec<u8>> {
        let world = SimpleCommunicator::world();
        let sent: Vec<Count> = messages.iter().map(|message| message.len() as Count).collect();
        let mut lengths = vec![0; self.size];
        world.all_to_all_into(&sent[..], &mut lengths[..]);
        let (bytes, starts) = (messages.concat(), starts(&sent));
        let outgoing = Partition::new(&bytes[..], &sent[..], &starts[..self.size]);
        received(&lengths, |buffer| world.all_to_all_varcount_into(&outgoing, buffer))
    }
}
