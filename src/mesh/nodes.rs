//! One numbering of the vertices and edges that a solution is continuous on. A *node* is a vertex, but periodic sides
//! join several vertices into one node, and a contact parts a vertex into one for each side.

use std::collections::HashMap;

use super::{Mesh, NONE, Side, cells_around};
use crate::algebra::jagged::Jagged;

#[derive(Debug, Clone)]
pub(super) struct Nodes {
    /// For each cell, those of its corners.
    of_cells: Jagged<u32>,
    count: usize,
    /// In 3D, a number for each edge on a periodic side or a contact, by its ends in each cell around it.
    edges: HashMap<[Corner; 2], u32>,
}

/// A vertex as one of its simplices has it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Corner {
    pub cell: usize,
    pub local: usize,
}

impl Corner {
    /// The same corner of the simplex beyond the face `own`, which is `other` there.
    pub fn across(self, own: Side, other: Side) -> Self {
        let place = self.local - usize::from(self.local > own.local);
        Self { cell: other.cell, local: place + usize::from(place >= other.local) }
    }
}

impl Mesh {
    /// The node of each corner of a cell. They need not ascend.
    #[inline]
    pub(crate) fn nodes_of(&self, cell: usize) -> &[u32] {
        self.nodes.as_ref().map_or_else(|| self.cell(cell), |nodes| &nodes.of_cells[cell])
    }

    pub(crate) fn node_count(&self) -> usize {
        self.nodes.as_ref().map_or(self.vertices.len(), |nodes| nodes.count)
    }

    /// Whether the nodes are other than the vertices.
    pub(crate) fn has_seams(&self) -> bool {
        self.nodes.is_some()
    }

    /// The cells around each node.
    pub(crate) fn node_cells(&self) -> Jagged<u32> {
        cells_around(self.cell_nodes(), self.node_count())
    }

    /// The nodes of each cell.
    pub(crate) fn cell_nodes(&self) -> &Jagged<u32> {
        self.nodes.as_ref().map_or(&self.cells, |nodes| &nodes.of_cells)
    }

    /// The corner of a cell that is at one of its nodes.
    #[inline]
    pub(crate) fn corner_at(&self, cell: usize, node: u32) -> usize {
        self.nodes_of(cell).iter().position(|&own| own == node).expect("the cell has this node")
    }

    /// The nodes of a face of a simplex, in the order in which both sides see them.
    pub(crate) fn face_nodes(&self, side: Side) -> impl Iterator<Item = u32> {
        let nodes = self.nodes_of(side.cell).iter().enumerate();
        nodes.filter(move |&(corner, _)| corner != side.local).map(|(_, &node)| node)
    }

    /// The corners of a face of a simplex.
    pub(crate) fn face_corners(&self, side: Side) -> impl Iterator<Item = Corner> + use<> {
        (0..=self.dimension)
            .filter(move |&local| local != side.local)
            .map(move |local| Corner { cell: side.cell, local })
    }

    /// A key that all tetrahedra around an edge share. The `ends` ascend. Its first entry is a vertex, which few keys
    /// share, as few edges lead down from a new vertex.
    #[inline]
    pub(crate) fn edge_key(&self, cell: usize, ends: [usize; 2]) -> [u32; 2] {
        let corners = [Corner { cell, local: ends[0] }, Corner { cell, local: ends[1] }];
        let on_seam = self.nodes.as_ref().and_then(|nodes| nodes.edges.get(&corners));
        let vertices = self.vertices.len() as u32;
        on_seam.map_or_else(
            || [self.cell(cell)[ends[1]], self.cell(cell)[ends[0]]],
            |&number| [number % vertices, vertices + number],
        )
    }

    /// The side with which the solution is continuous across a face, but for a prescribed jump.
    pub(crate) fn continued(&self, side: Side) -> Option<Side> {
        self.facing(side).filter(|_| !self.is_contact(self.face(side)))
    }

    /// A vertex, an edge or a face in each simplex that can be reached around it, through the faces that `may_cross`
    /// allows. It is given by its corners.
    pub(crate) fn fan(&self, start: &[Corner], may_cross: impl Fn(Side) -> bool) -> Vec<Vec<Corner>> {
        let mut found = vec![start.to_vec()];
        let mut next = 0;
        while let Some(corners) = found.get(next).cloned() {
            for own in self.sides_at(&corners).filter(|&side| may_cross(side)) {
                let across = |other: Side| corners.iter().map(|corner| corner.across(own, other)).collect();
                found.extend(self.continued(own).map(across).filter(|beyond| !found.contains(beyond)));
            }
            next += 1;
        }
        found
    }

    /// The sides of a simplex that hold all of these `corners`.
    pub(crate) fn sides_at(&self, corners: &[Corner]) -> impl Iterator<Item = Side> {
        let holds_all = |local: &usize| corners.iter().all(|corner| corner.local != *local);
        (0..=self.dimension).filter(holds_all).map(|local| Side { cell: corners[0].cell, local })
    }

    /// After cutting and gluing.
    pub(super) fn number_nodes(&mut self) {
        let on_seam = self.faces.iter().filter(|face| face.is_glued || self.is_contact(face));
        let sides: Vec<Side> = on_seam.map(|face| face.first()).collect();
        if sides.is_empty() || !self.is_simplicial() {
            return;
        }
        let mut of_cells = self.cells.clone();
        let first_new = self.vertices.len() as u32;
        let mut next = first_new;
        for corner in sides.iter().flat_map(|&side| self.face_corners(side)) {
            if of_cells[corner.cell][corner.local] < first_new {
                self.fan(&[corner], |_| true).iter().flatten().for_each(|own| of_cells[own.cell][own.local] = next);
                next += 1;
            }
        }
        let mut numbers = vec![NONE; next as usize];
        let mut count = 0;
        for node in of_cells.items_mut() {
            if numbers[*node as usize] == NONE {
                numbers[*node as usize] = count;
                count += 1;
            }
            *node = numbers[*node as usize];
        }
        self.nodes = Some(Nodes { of_cells, count: count as usize, edges: self.number_edges(&sides) });
    }

    fn number_edges(&self, sides: &[Side]) -> HashMap<[Corner; 2], u32> {
        let mut edges = HashMap::new();
        let mut count = 0;
        for &side in sides.iter().filter(|_| self.dimension == 3) {
            let corners: Vec<Corner> = self.face_corners(side).collect();
            for ends in [[0, 1], [0, 2], [1, 2]].map(|ends| ends.map(|end| corners[end])) {
                if !edges.contains_key(&ends) {
                    edges.extend(self.fan(&ends, |_| true).iter().map(|ends| ([ends[0], ends[1]], count)));
                    count += 1;
                }
            }
        }
        edges
    }
}
