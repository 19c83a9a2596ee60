//! Cells that touch only in a vertex or along an edge. Nothing flows through such a contact, so the solution need not
//! be continuous there; but continuous elements would tie it together as long as the vertices are shared.

use std::sync::Arc;

use super::{Draft, Mesh, Side, VertexList};
use crate::algebra::jagged::Jagged;
use crate::support::error::Result;

impl Mesh {
    /// Gives each group of cells that are joined through faces at a vertex its own copy of that vertex.
    pub(super) fn separated(self: Arc<Self>) -> Result<Arc<Self>> {
        let mut draft = Draft::new(self.dimension, self.vertices.clone());
        let cells = self.unpinched_cells(&mut draft);
        let copies = draft.vertices.len() - self.vertices.len();
        // A curved mesh gets no bound, and its curves are tied to the numbers of its vertices.
        if copies == 0 || self.has_curves() {
            return Ok(self);
        }
        (draft.names, draft.notes) = ((*self.names).clone(), self.notes.clone());
        draft.notes.push(format!("doubled {copies} of the vertices, where cells touch without sharing a face"));
        for (cell, vertices) in cells.iter().enumerate() {
            draft.add_cell(self.shape(cell), vertices, self.cell_labels[cell]);
        }
        for face in self.faces.iter().filter(|face| face.label != 0) {
            let Side { cell, local } = face.first();
            let vertices: VertexList = self.shape(cell).face(&cells[cell], local);
            draft.add_face(&vertices, face.label);
        }
        draft.finish()
    }

    /// The cells' new vertices; the copies are added to `draft`.
    fn unpinched_cells(&self, draft: &mut Draft) -> Jagged<u32> {
        let (around, mut cells) = (self.vertex_cells(), self.cells.clone());
        let mut is_on_boundary = vec![false; self.vertices.len()];
        for face in self.faces.iter().filter(|face| face.is_boundary()) {
            self.face_vertices(face.first()).iter().for_each(|&vertex| is_on_boundary[vertex as usize] = true);
        }
        for vertex in (0..self.vertices.len() as u32).filter(|&vertex| is_on_boundary[vertex as usize]) {
            let mut left = around[vertex as usize].to_vec();
            self.take_group(vertex, &mut left);
            while !left.is_empty() {
                let copy = draft.vertices.len() as u32;
                draft.vertices.push(self.vertices[vertex as usize]);
                for cell in self.take_group(vertex, &mut left) {
                    cells[cell as usize].iter_mut().filter(|own| **own == vertex).for_each(|own| *own = copy);
                }
            }
        }
        cells
    }

    /// Takes from `left` its last cell, and all that are joined to it through faces at `vertex`.
    fn take_group(&self, vertex: u32, left: &mut Vec<u32>) -> Vec<u32> {
        let (mut group, mut next) = (Vec::from_iter(left.pop()), 0);
        while let Some(&cell) = group.get(next) {
            let at_vertex = self.sides(cell as usize).filter(|(side, ..)| self.face_vertices(*side).contains(&vertex));
            for other in at_vertex.filter_map(|(_, _, face)| face.across(cell as usize)) {
                let place = left.iter().position(|&waiting| waiting as usize == other.cell);
                group.extend(place.map(|place| left.swap_remove(place)));
            }
            next += 1;
        }
        group
    }
}
