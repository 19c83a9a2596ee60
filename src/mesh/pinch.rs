//! Cells that touch only in a vertex or along an edge. Nothing flows through such a contact, so the solution need not
//! be continuous there; but continuous elements would tie it together as long as the vertices are shared.

use std::sync::Arc;

use super::{Draft, Mesh, Side, VertexList};
use crate::algebra::jagged::Jagged;
use crate::support::error::Result;

struct Unpinched {
    cells: Jagged<u32>,
    /// For each vertex, the old one that it stands for.
    originals: Vec<u32>,
}

impl Unpinched {
    /// Numbers each copy next to its original. So every cell keeps the order of its vertices, on which its bends rest.
    fn in_order(mut self) -> Self {
        let mut order: Vec<usize> = (0..self.originals.len()).collect();
        order.sort_by_key(|&vertex| self.originals[vertex]);
        let mut numbers = vec![0; order.len()];
        order.iter().zip(0..).for_each(|(&vertex, number)| numbers[vertex] = number);
        self.cells.items_mut().iter_mut().for_each(|vertex| *vertex = numbers[*vertex as usize]);
        self.originals.sort_unstable();
        self
    }
}

impl Mesh {
    /// Gives each group of cells that are joined through faces at a vertex its own copy of that vertex.
    pub(super) fn separated(self: Arc<Self>) -> Result<Arc<Self>> {
        // The diagonals of other curved cells would be bent anew.
        if self.has_curves() && !self.is_simplicial() {
            return Ok(self);
        }
        let Unpinched { cells, originals } = self.unpinched().in_order();
        let copies = originals.len() - self.vertices.len();
        if copies == 0 {
            return Ok(self);
        }
        let mut draft =
            Draft::new(self.dimension, originals.iter().map(|&vertex| self.vertices[vertex as usize]).collect());
        draft.names = (*self.names).clone();
        draft.notes.clone_from(&self.notes);
        draft.notes.push(format!("doubled {copies} of the vertices, where cells touch without sharing a face"));
        for (cell, vertices) in cells.iter().enumerate() {
            draft.add_cell(self.shape(cell), vertices, self.cell_labels[cell]);
            if self.is_curved(cell) {
                draft.curves.copy_simplex(&self.curves, self.cell(cell), vertices);
            }
        }
        for face in self.faces.iter().filter(|face| face.label != 0) {
            let Side { cell, local } = face.first();
            let vertices: VertexList = self.shape(cell).face(&cells[cell], local);
            draft.add_face(&vertices, face.label);
        }
        draft.finish()
    }

    /// With the copies after all the old vertices.
    fn unpinched(&self) -> Unpinched {
        let mut originals: Vec<u32> = (0..self.vertices.len() as u32).collect();
        let around = self.vertex_cells();
        let mut cells = self.cells.clone();
        let mut is_on_boundary = vec![false; self.vertices.len()];
        for face in self.faces.iter().filter(|face| face.is_boundary()) {
            self.face_vertices(face.first()).iter().for_each(|&vertex| is_on_boundary[vertex as usize] = true);
        }
        for vertex in (0..self.vertices.len() as u32).filter(|&vertex| is_on_boundary[vertex as usize]) {
            let mut left = around[vertex as usize].to_vec();
            self.take_group(vertex, &mut left);
            while !left.is_empty() {
                let copy = originals.len() as u32;
                originals.push(vertex);
                for cell in self.take_group(vertex, &mut left) {
                    cells[cell as usize].iter_mut().filter(|own| **own == vertex).for_each(|own| *own = copy);
                }
            }
        }
        Unpinched { cells, originals }
    }

    /// Takes from `left` its last cell, and all that are joined to it through faces at `vertex`.
    fn take_group(&self, vertex: u32, left: &mut Vec<u32>) -> Vec<u32> {
        let mut group = Vec::from_iter(left.pop());
        let mut next = 0;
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
