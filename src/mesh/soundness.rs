//! Refuses cells that do not fit together, and notes what fits but may not be meant.

use super::overlap::Overlap;
use super::precision::Precision;
use super::{Mesh, Parts, lattice};
use crate::algebra::vector;
use crate::support::error::{Error, Result};

const JOIN_PARTS: &str = "mesh the parts together; in Gmsh, join them with \
                          `BooleanFragments{ Surface{:}; Delete; }{}`, or the same with `Volume`";
const MERGE: &str = "`ReadMesh(file: …, merge: true)` joins the points that coincide";

/// A Jacobian may be negative by this share of the straight cell's. A run then finds the fold, and gives no bound.
const SLIGHT_FOLD: f64 = 0.05;

/// Gives the words that name a cell in its file.
pub(super) type Numbering<'a> = &'a dyn Fn(usize) -> String;

impl Mesh {
    fn misfit(&self, cell: usize, number: Numbering, fault: &str) -> Error {
        Error::input(format!("the mesh is not conforming: {}{} {fault}", self.describe_cell(cell), number(cell)))
    }

    pub(super) fn check_unfolded(&self, number: Numbering) -> Result<()> {
        self.first_fold().map_or(Ok(()), |cell| {
            Err(self
                .misfit(cell, number, "folds over its neighbour")
                .remedy("mend the geometry there and mesh it again"))
        })
    }

    pub(super) fn check_untangled(&self, number: Numbering) -> Result<()> {
        let samples = lattice::Ordering::GMSH.points(self.dimension, 4);
        let is_tangled = |cell: usize| {
            let mut pieces = self.cell_pieces(cell);
            pieces.any(|piece| {
                samples.iter().any(|at| piece.volume_sample(at).measure < -SLIGHT_FOLD * piece.simplex.measure())
            })
        };
        (0..self.cell_count()).find(|&cell| self.is_curved(cell) && is_tangled(cell)).map_or(Ok(()), |cell| {
            let message = format!("{}{} is so curved that it folds over", self.describe_cell(cell), number(cell));
            Err(Error::input(message).remedy("use smaller cells there, or Gmsh's `-optimize_ho`"))
        })
    }

    fn refuse_overlap(&self, overlap: Option<Overlap>, number: Numbering) -> Result<()> {
        let Some(Overlap { cells: [cell, other], at }) = overlap else { return Ok(()) };
        let place = vector::describe(at, self.dimension);
        let fault = format!("overlaps {}{} at {place}", self.describe_cell(other), number(other));
        Err(self.misfit(cell, number, &fault).remedy(JOIN_PARTS))
    }

    /// For a mesh from a file, whose parts may have been made one by one. Returns the notes.
    pub(super) fn check_parts(&self, precision: Precision, number: Numbering) -> Result<Vec<String>> {
        self.refuse_overlap(tracing::info_span!("overlaps").in_scope(|| self.first_overlap(precision)), number)?;
        let contacts = tracing::info_span!("contacts").in_scope(|| self.contacts(precision));
        if let Some(cell) = contacts.hanging {
            let fault = "touches a neighbour without sharing a whole face, as at a hanging node";
            return Err(self.misfit(cell, number, fault).remedy(JOIN_PARTS));
        }
        self.refuse_overlap(contacts.overlap, number)?;
        let Parts { of_cells: parts, count } = self.connected_parts();
        if !contacts.slits.is_empty() && count == self.cell_count() {
            let message = format!("the mesh falls apart into its {count} cells, as each has points of its own");
            return Err(Error::input(message).remedy(MERGE));
        }
        let of_slits = contacts.slits.first().map(|&first| {
            let faces = contacts.slits.len();
            let place = vector::describe(first, self.dimension);
            format!(
                "warning: {faces} boundary faces lie on each other in pairs, as at {place}, and count as a slit; if \
                 that is not meant, {MERGE}"
            )
        });
        let of_gaps = contacts.gap.map(|gap| {
            format!(
                "warning: nothing flows across a gap of {} at {}, between much wider faces that do not match; if its \
                 sides should touch, {JOIN_PARTS}",
                vector::brief(gap.width),
                vector::describe(gap.at, self.dimension)
            )
        });
        let of_parts = parts.iter().position(|&part| part > 0).map(|other| {
            let [first, second] = [0, other].map(|cell| self.describe_cell(cell));
            format!(
                "the mesh has {count} unconnected parts, between which nothing flows; one holds {first}, another \
                 {second}"
            )
        });
        Ok(of_slits.into_iter().chain(of_gaps).chain(of_parts).collect())
    }
}
