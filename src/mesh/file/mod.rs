//! Opens a mesh file and picks its reader. Each reader gives a [`Listing`].

mod arrays;
mod element;
pub(crate) mod gmsh;
mod listing;
mod merge;
mod plane;
mod vtk;

use std::path::Path;
use std::sync::Arc;

use super::Mesh;
use crate::support::error::Result;
use crate::support::text;
use arrays::Wanted;
use listing::Listing;

const MAX_FILE_BYTES: u64 = 4 << 30;

impl Mesh {
    /// Reads a Gmsh file (MSH 2.2 or 4.1), or a VTK unstructured grid (`.vtu` or `.vtk`).
    pub fn read(path: impl AsRef<Path>) -> Result<Arc<Mesh>> {
        Self::read_merging(path.as_ref(), false, &[])
    }

    /// With `merge`, points that coincide become one. `keys` name the arrays that formulas use.
    pub(crate) fn read_merging(path: &Path, merge: bool, keys: &[String]) -> Result<Arc<Mesh>> {
        let bytes = text::read_file(path, MAX_FILE_BYTES)?;
        let with_note = |mut listing: Listing| {
            listing.notes.extend(vtk::note_of_partition(path));
            listing.into_mesh(merge)
        };
        Listing::of(&bytes, Wanted { keys, with_values: false })
            .and_then(with_note)
            .map_err(|error| error.within(path.display()))
    }

    #[cfg(any(test, fuzzing))]
    pub(crate) fn from_bytes(bytes: &[u8], merge: bool) -> Result<Arc<Mesh>> {
        Listing::of(bytes, Wanted { keys: &["k".to_owned()], with_values: true })?.into_mesh(merge)
    }
}

impl Listing {
    fn of(bytes: &[u8], wanted: Wanted) -> Result<Self> {
        let bytes = text::narrow(bytes);
        match bytes.trim_ascii_start() {
            [b'<', ..] => vtk::read_xml(&bytes, wanted),
            start if vtk::is_legacy(start) => vtk::read_legacy(start, wanted),
            _ => gmsh::read(&bytes, wanted),
        }
    }

    fn into_mesh(self, merge: bool) -> Result<Arc<Mesh>> {
        self.into_draft(merge)?.finish()?.separated()
    }
}
