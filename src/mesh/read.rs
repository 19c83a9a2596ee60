//! Opens a mesh file and picks its reader.

use std::path::Path;
use std::sync::Arc;

use super::{Mesh, gmsh, vtu};
use crate::error::Result;
use crate::text;

pub(super) const MAX_FILE_BYTES: u64 = 4 << 30;

impl Mesh {
    /// Reads a Gmsh file (MSH 2.2 or 4.1, ASCII or binary) or a VTU file.
    pub fn read(path: impl AsRef<Path>) -> Result<Arc<Mesh>> {
        let path = path.as_ref();
        Self::from_bytes(&text::read_file(path, MAX_FILE_BYTES)?).map_err(|error| error.within(path.display()))
    }

    pub(crate) fn from_bytes(bytes: &[u8]) -> Result<Arc<Mesh>> {
        let bytes = text::narrow(bytes);
        let draft = if bytes.trim_ascii_start().starts_with(b"<") { vtu::read(&bytes) } else { gmsh::read(&bytes) }?;
        draft.finish()?.separated()
    }
}
