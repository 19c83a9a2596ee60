//! What surrounds the payload of a stored file: `ESTIMARK`, the format's version (four bytes), the key of the step's
//! inputs, from version 2 on the key of the build, and a BLAKE3 hash of the payload.

use std::io::{self, Write};

use super::key::BUILD;
use crate::support::error::{Error, Result};
use crate::workflow::outcome::Digest;

const MAGIC: &[u8; 8] = b"ESTIMARK";
/// From version 3 on, a refined mesh may be stored as its bisections. From version 4 on it may be stored as its leaves,
/// and a checkpoint says whether it has parts.
const VERSION: u32 = 4;

pub(super) struct Envelope<'a> {
    pub version: u32,
    pub inputs: Digest,
    /// Whether another build of the program wrote it.
    pub is_foreign: bool,
    pub payload: &'a [u8],
}

impl<'a> Envelope<'a> {
    pub fn open(bytes: &'a [u8]) -> Result<Self> {
        let damaged = || Error::failed("it is damaged");
        let (version, mut rest) = bytes.strip_prefix(MAGIC).and_then(<[u8]>::split_first_chunk).ok_or_else(damaged)?;
        let version = u32::from_le_bytes(*version);
        if version > VERSION {
            return Err(Error::failed("a newer Estimark saved it"));
        }
        let mut next_key = || {
            let (key, after) = rest.split_first_chunk::<32>().ok_or_else(damaged)?;
            rest = after;
            Ok::<Digest, Error>(*key)
        };
        let inputs = next_key()?;
        let is_foreign = version == 1 || next_key()? != *BUILD;
        let hash = next_key()?;
        if blake3::hash(rest) == hash {
            Ok(Self { version, inputs, is_foreign, payload: rest })
        } else {
            Err(damaged())
        }
    }

    pub fn write(writer: &mut dyn Write, inputs: &Digest, payload: &[u8]) -> io::Result<()> {
        let hash: Digest = blake3::hash(payload).into();
        let parts: [&[u8]; 6] = [MAGIC, &VERSION.to_le_bytes(), inputs, &*BUILD, &hash, payload];
        parts.iter().try_for_each(|part| writer.write_all(part))
    }
}
