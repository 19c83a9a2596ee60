//! The binary form of everything that a run stores to carry on from.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::support::error::{Error, Result};

pub(crate) fn encode(value: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(value).expect("plain data can be written to memory")
}

pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    postcard::from_bytes(bytes).map_err(|error| Error::failed(format!("it cannot be read ({error})")))
}

/// What a loop needs to carry on. The encoding names no fields, so a loop that changes what it saves, or what that
/// means, raises its version, and keeps the old type to convert from.
#[derive(Serialize, Deserialize)]
pub(crate) struct State {
    pub version: u32,
    pub bytes: Vec<u8>,
    /// Whether another build of the program saved it.
    #[serde(skip)]
    pub is_foreign: bool,
    /// If several ranks saved it.
    #[serde(skip)]
    pub parts: Option<Parts>,
}

/// What single ranks have saved of their own cells: this rank's, or those that it has to read, in their order.
#[derive(Clone)]
pub(crate) struct Parts(pub Vec<Vec<u8>>);

impl State {
    pub fn new(version: u32, value: &impl Serialize) -> Self {
        Self { version, bytes: encode(value), is_foreign: false, parts: None }
    }

    /// The value, if it has this version.
    pub fn open<T: DeserializeOwned>(&self, version: u32) -> Result<T> {
        if self.version == version { decode(&self.bytes) } else { Err(Error::failed("a newer Estimark saved it")) }
    }
}
