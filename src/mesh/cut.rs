//! Inner faces on which a value is prescribed. Each becomes two boundary faces that share their vertices, so every
//! method and estimator treats them like the outer boundary.

use std::sync::Arc;

use super::topology::Cells;
use super::{Face, Forest, Mesh, NONE};
use crate::support::error::Result;

impl Mesh {
    /// The same cells and refinement, cut along just the inner faces with these `labels`, which ascend.
    pub(crate) fn cut_along(self: &Arc<Self>, labels: &[u32]) -> Result<Arc<Self>> {
        if self.cuts == labels {
            return Ok(self.clone());
        }
        let Some(forest) = &self.forest else { return self.reconnected(labels).map(Arc::new) };
        let forest = Forest { root: forest.root.cut_along(labels)?, ..forest.clone() };
        forest.into_mesh(self.vertices.clone(), self.curves.clone())
    }

    /// As its user knows it: without cuts, and with its curves.
    pub(crate) fn joined(self: &Arc<Self>) -> Result<Arc<Self>> {
        self.without_atlas()?.cut_along(&[])
    }

    /// The labels along which it is cut.
    pub(crate) fn cuts(&self) -> &[u32] {
        &self.cuts
    }

    /// The labels that inner faces have, whether or not they are cut, in ascending order.
    pub(crate) fn inner_labels(&self) -> Vec<u32> {
        let root = self.forest().map_or(self, Forest::root);
        let inner = root.faces.iter().filter(|face| face.label != 0 && !face.is_boundary()).map(|face| face.label);
        Vec::from_iter(inner.chain(self.cuts.iter().copied()).collect::<std::collections::BTreeSet<u32>>())
    }

    /// For a mesh without a forest.
    pub(super) fn reconnected(&self, labels: &[u32]) -> Result<Self> {
        let Self { dimension, vertices, cells, shapes, cell_labels, names, curves, curved, pieces, notes, .. } =
            self.clone();
        let connected = Cells { dimension, vertices, cells, shapes, labels: cell_labels, names }.connect()?;
        let mut mesh = Self { curves, curved, pieces, notes, ..connected };
        for (&new, &old) in mesh.cell_faces.items().iter().zip(self.cell_faces.items()) {
            mesh.faces[new as usize].label = self.faces[old as usize].label;
        }
        mesh.cut(labels);
        Ok(mesh)
    }

    /// For a mesh that has no cuts yet. The faces stay in the order of their first cells.
    pub(super) fn cut(&mut self, labels: &[u32]) {
        if labels.is_empty() {
            return;
        }
        let old = std::mem::take(&mut self.faces);
        let mut renumbered = self.cell_faces.clone();
        for cell in 0..self.cell_count() {
            for (local, &index) in self.cell_faces[cell].iter().enumerate() {
                let mut face = old[index as usize];
                if labels.binary_search(&face.label).is_ok() {
                    face = Face { cells: [cell as u32, NONE], locals: [local as u8, 0], ..face };
                }
                if face.first().cell == cell {
                    for side in [Some(face.first()), face.second()].into_iter().flatten() {
                        renumbered[side.cell][side.local] = self.faces.len() as u32;
                    }
                    self.faces.push(face);
                }
            }
        }
        (self.cell_faces, self.cuts) = (renumbered, labels.to_vec());
    }
}
