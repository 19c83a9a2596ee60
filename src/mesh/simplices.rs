//! Turns a mesh of any cells into one of simplices.

use std::sync::Arc;

use super::pieces::split_face;
use super::{Draft, Mesh, Shape};
use crate::support::error::Result;

impl Mesh {
    /// The mesh whose cells are this one's pieces.
    pub(crate) fn to_simplices(self: &Arc<Self>) -> Result<Arc<Self>> {
        if self.is_simplicial() {
            return Ok(self.clone());
        }
        let mut draft = Draft::new(self.dimension, self.vertices.clone());
        draft.names = (*self.names).clone();
        draft.curves = self.curves.clone();
        for cell in 0..self.cell_count() {
            self.piece_vertices(cell).for_each(|piece| draft.add_cell(Shape::Simplex, piece, self.cell_labels[cell]));
        }
        for face in self.faces.iter().filter(|face| face.label != 0) {
            split_face(self.face_vertices(face.first())).iter().for_each(|part| draft.add_face(part, face.label));
        }
        draft.finish()?.cut_along(&self.cuts)?.with_symmetry(self.symmetry())
    }
}
