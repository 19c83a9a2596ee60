//! Inner faces with a prescribed value or a contact. Each becomes two boundary faces that share their vertices, so
//! every method and estimator treats them like the outer boundary.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::topology::Cells;
use super::{Face, Forest, Mesh, NONE, Side};
use crate::support::error::Result;

/// The labels of the inner faces that have become boundary faces, in ascending order.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Cuts {
    pub labels: Vec<u32>,
    /// Those of them across which the solution may jump.
    pub contacts: Vec<u32>,
}

impl Mesh {
    /// The same cells and refinement, with just these `cuts`.
    pub(crate) fn cut_along(self: &Arc<Self>, cuts: &Cuts) -> Result<Arc<Self>> {
        if self.cuts == *cuts {
            return Ok(self.clone());
        }
        let Some(forest) = &self.forest else { return self.reconnected(cuts).map(Arc::new) };
        let forest = Forest { root: forest.root.cut_along(cuts)?, ..forest.clone() };
        forest.into_mesh(self.vertices.clone(), self.curves.clone())
    }

    /// As its user knows it: with its curves, and without all that a run has added.
    pub(crate) fn joined(self: &Arc<Self>) -> Result<Arc<Self>> {
        if let Some(layered) = self.layered() {
            return layered.detached(self);
        }
        self.unglued()?.without_atlas()?.with_arrays(&[])?.cut_along(&Cuts::default())
    }

    pub(crate) fn cuts(&self) -> &Cuts {
        &self.cuts
    }

    /// The side that lay against this one before any cut, or that is glued to it.
    #[inline]
    pub(crate) fn facing(&self, side: Side) -> Option<Side> {
        let beyond_cut = || self.beyond_cuts.get(&(self.face_index(side) as u32)).copied();
        self.face(side).across(side.cell).or_else(beyond_cut)
    }

    /// The side beyond a contact.
    #[inline]
    pub(crate) fn in_contact_with(&self, side: Side) -> Option<Side> {
        let is_contact = !self.cuts.contacts.is_empty() && self.is_contact(self.face(side));
        is_contact.then(|| self.facing(side)).flatten()
    }

    #[inline]
    pub(crate) fn is_contact(&self, face: &Face) -> bool {
        face.is_boundary() && self.cuts.contacts.binary_search(&face.label).is_ok()
    }

    /// The labels that inner faces have, whether or not they are cut, in ascending order.
    pub(crate) fn inner_labels(&self) -> Vec<u32> {
        let is_inner = |face: &&Face| face.label != 0 && !face.is_boundary() && !face.is_glued;
        let inner = self.root().faces.iter().filter(is_inner).map(|face| face.label);
        Vec::from_iter(inner.chain(self.cuts.labels.iter().copied()).collect::<BTreeSet<u32>>())
    }

    /// For a mesh without a forest.
    pub(super) fn reconnected(&self, cuts: &Cuts) -> Result<Self> {
        let Self { dimension, vertices, cells, shapes, cell_labels, names, curves, curved, pieces, notes, .. } =
            self.clone();
        let connected = Cells { dimension, vertices, cells, shapes, labels: cell_labels, names }.connect()?;
        let mut mesh = Self { curves, curved, pieces, notes, ..connected };
        for side in self.all_sides() {
            let index = mesh.face_index(side);
            mesh.faces[index].label = self.label_of(side);
        }
        mesh.cut(cuts);
        mesh.number_nodes();
        Ok(mesh)
    }

    /// For a mesh that has no cuts yet.
    pub(super) fn cut(&mut self, cuts: &Cuts) {
        if cuts.labels.is_empty() {
            return;
        }
        let is_cut = |face: &Face| cuts.labels.binary_search(&face.label).is_ok();
        let pairs =
            self.faces.iter().filter(|face| is_cut(face)).filter_map(|face| Some([face.first(), face.second()?]));
        let pairs: Vec<[Side; 2]> = pairs.collect();
        self.replace_faces(|side, face| match is_cut(&face) {
            true => Face { cells: [side.cell as u32, NONE], locals: [side.local as u8, 0], ..face },
            false => face,
        });
        let both_ways = pairs.into_iter().flat_map(|[first, second]| [[first, second], [second, first]]);
        self.beyond_cuts = both_ways.map(|[own, other]| (self.face_index(own) as u32, other)).collect();
        self.cuts = cuts.clone();
    }

    /// Gives each side the face that `replacement` makes of its own. The faces stay in the order of their first cells.
    pub(super) fn replace_faces(&mut self, replacement: impl Fn(Side, Face) -> Face) {
        let old = std::mem::take(&mut self.faces);
        let mut renumbered = self.cell_faces.clone();
        for cell in 0..self.cell_count() {
            for (local, &index) in self.cell_faces[cell].iter().enumerate() {
                let face = replacement(Side { cell, local }, old[index as usize]);
                if face.first() == (Side { cell, local }) {
                    for side in [Some(face.first()), face.second()].into_iter().flatten() {
                        renumbered[side.cell][side.local] = self.faces.len() as u32;
                    }
                    self.faces.push(face);
                }
            }
        }
        let moved = |(face, other): (u32, Side)| {
            let own = old[face as usize].first();
            (renumbered[own.cell][own.local], other)
        };
        self.beyond_cuts = self.beyond_cuts.drain().map(moved).collect();
        self.cell_faces = renumbered;
    }
}
