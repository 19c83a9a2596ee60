//! Keeps the ranks in step. Whatever they do together begins with a *meeting*, and a rank that has failed brings its
//! error to the next one. The others then unwind to where it was caught, so none waits for a rank that will not come.

use std::any::Any;
use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, Location, catch_unwind, resume_unwind};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Wire;
use crate::support::checkpoint::encode;
use crate::support::error::{Error, Result, SentError};

/// A library's failure on one rank may leave the others inside that library. They get so long to come.
const PATIENCE: Duration = Duration::from_secs(30);

pub(super) struct Meetings {
    pub wire: Box<dyn Wire>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// Of the nested calls of [`Meetings::agreed`].
    depth: u32,
    /// What frees an object of all ranks, by its number, once this rank has dropped it.
    retired: BTreeMap<u64, Box<dyn FnOnce() + Send>>,
    objects: u64,
    /// Dropping it calls off the end of the process.
    alarm: Option<Sender<()>>,
    traffic: Traffic,
}

/// What one rank has sent.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Traffic {
    pub meetings: usize,
    pub exchanges: usize,
    /// To all ranks, and to single ones.
    pub gathered_bytes: usize,
    pub exchanged_bytes: usize,
}

/// What a rank brings to a meeting, before its message.
#[derive(Serialize, Deserialize)]
struct Note {
    /// The line of source that called it.
    line: u32,
    retired: Vec<u64>,
    failure: Option<Failure>,
}

#[derive(Serialize, Deserialize)]
struct Failure {
    /// Where it is caught.
    depth: u32,
    error: SentError,
}

impl Meetings {
    pub fn new(wire: Box<dyn Wire>) -> Self {
        Self { wire, state: Mutex::default() }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn traffic(&self) -> Traffic {
        self.state().traffic
    }

    /// The message of each rank. Unwinds if one has failed.
    pub fn gather(&self, place: &Location, message: &[u8]) -> Vec<Vec<u8>> {
        self.meet(place, None, message).unwrap_or_else(|failure| resume_unwind(Box::new(failure)))
    }

    pub fn exchange(&self, place: &Location, messages: &[Vec<u8>]) -> Vec<Vec<u8>> {
        self.gather(place, &[]);
        let traffic = &mut self.state().traffic;
        traffic.exchanges += 1;
        traffic.exchanged_bytes += messages.iter().map(Vec::len).sum::<usize>();
        self.wire.exchange(messages)
    }

    fn meet(&self, place: &Location, error: Option<&Error>, message: &[u8]) -> Result<Vec<Vec<u8>>, Failure> {
        let depth = self.state().depth;
        let failure = error.map(|error| Failure { depth, error: error.into() });
        let note = Note { line: place.line(), retired: self.state().retired.keys().copied().collect(), failure };
        let bytes = [&encode(&note), message].concat();
        let all = self.wire.gather(&bytes);
        let mut state = self.state();
        state.alarm = None;
        state.traffic.meetings += 1;
        state.traffic.gathered_bytes += bytes.len();
        let open = |bytes: &Vec<u8>| {
            let (note, message) = postcard::take_from_bytes::<Note>(bytes).expect("all ranks run one program");
            (note, message.to_vec())
        };
        let (notes, messages): (Vec<Note>, _) = all.iter().map(open).unzip();
        for object in note.retired.iter().filter(|object| notes.iter().all(|note| note.retired.contains(object))) {
            state.retired.remove(object).into_iter().for_each(|free| free());
        }
        let is_in_step = notes.iter().all(|other| other.line == note.line);
        match notes.into_iter().filter_map(|note| note.failure).min_by_key(|failure| failure.depth) {
            Some(failure) => Err(failure),
            None if is_in_step => Ok(messages),
            None => {
                let error = Error::defect().within(format_args!("the ranks fell out of step at {place}"));
                Err(Failure { depth: 1, error: (&error).into() })
            }
        }
    }

    /// See [`super::Team::agreed`].
    pub fn agreed<T>(&self, place: &Location, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.state().depth += 1;
        let ended = match catch_unwind(AssertUnwindSafe(work)).map_err(<Box<dyn Any + Send>>::downcast::<Failure>) {
            Err(Ok(failure)) => Err(*failure),
            ended => {
                let own = ended.unwrap_or_else(|_| Err(Error::defect()));
                self.meet(place, own.as_ref().err(), &[]).map(|_| own)
            }
        };
        let depth = self.state().depth;
        self.state().depth -= 1;
        match ended {
            Ok(own) => own,
            Err(failure) if failure.depth < depth => resume_unwind(Box::new(failure)),
            Err(failure) => Err(failure.error.into()),
        }
    }

    pub fn next_object(&self) -> u64 {
        let mut state = self.state();
        state.objects += 1;
        state.objects
    }

    pub fn retire(&self, object: u64, free: Box<dyn FnOnce() + Send>) {
        self.state().retired.insert(object, free);
    }

    /// Ends the process with this `error`, and so the job, unless the ranks soon meet again.
    pub fn end_unless_met(&self, error: &Error) {
        let (alarm, called_off) = mpsc::channel();
        let error = error.clone();
        self.state().alarm = Some(alarm);
        std::thread::spawn(move || {
            if called_off.recv_timeout(PATIENCE) == Err(RecvTimeoutError::Timeout) {
                tracing::error!("{error}");
                std::process::exit(if error.kind() == crate::ErrorKind::Limit { 3 } else { 1 });
            }
        });
    }
}
