//! Nodes and elements as any format lists them, and the draft of a mesh that they make.

use std::collections::HashSet;

use super::element::ElementType;
use crate::algebra::jagged::Jagged;
use crate::algebra::simplex::Simplex;
use crate::algebra::vector::{self, Point, cross, norm, sub};
use crate::mesh::draft::check_finite;
use crate::mesh::lattice::Ordering;
use crate::mesh::precision::Precision;
use crate::mesh::topology::face_key;
use crate::mesh::{Draft, Names};
use crate::support::error::Result;

#[derive(Default)]
pub(super) struct Listing {
    /// Of the cells; the other elements name faces.
    pub dimension: usize,
    pub nodes: Vec<Point>,
    /// Whether the file says that the nodes have 32 bits.
    pub is_single: bool,
    /// The first node of each piece after the first. Pieces are joined where their nodes coincide.
    pub piece_starts: Vec<u32>,
    pub elements: Vec<Element>,
    pub element_nodes: Jagged<u32>,
    pub names: Names,
    pub arrays: super::arrays::ListedArrays,
    pub notes: Vec<String>,
}

pub(super) struct Element {
    /// In the file.
    pub number: u64,
    pub kind: ElementType,
    pub label: u32,
}

impl Listing {
    pub fn add(&mut self, element: Element, nodes: &[u32]) {
        if element.kind.dimension == self.dimension || element.label != 0 && element.kind.corners <= 4 {
            self.element_nodes.push(nodes.iter().copied());
            self.elements.push(element);
        }
    }

    /// Each with its nodes.
    pub fn cells(&self) -> impl Iterator<Item = (&Element, &[u32])> {
        self.elements
            .iter()
            .zip(self.element_nodes.iter())
            .filter(|(element, _)| element.kind.dimension == self.dimension)
    }

    /// The nodes that cells have.
    fn used_nodes(&mut self) -> Result<Vec<Point>> {
        let mut is_used = vec![false; self.nodes.len()];
        self.cells().flat_map(|(_, nodes)| nodes).for_each(|&node| is_used[node as usize] = true);
        let used: Vec<Point> =
            self.nodes.iter().zip(is_used).filter_map(|(&node, is_used)| is_used.then_some(node)).collect();
        if used.len() < self.nodes.len() {
            self.notes.push(format!("dropped {} nodes that no cell uses", self.nodes.len() - used.len()));
        }
        check_finite(&used).map(|()| used)
    }

    pub fn into_draft(mut self, merge: bool) -> Result<Draft> {
        let used = self.used_nodes()?;
        let precision = Precision::of(&used, self.is_single);
        self.lay_flat(vector::bounding_box(used), precision)?;
        if merge || !self.piece_starts.is_empty() {
            self.merge_nodes(precision, merge);
        }
        if self.cells().any(|(cell, _)| cell.kind.has_unused_face_nodes()) {
            let note =
                "faces of hexahedra, prisms and pyramids of an order above 2 follow their edges, not their inner nodes";
            self.notes.push(note.to_owned());
        }
        let mut draft = Draft::new(self.dimension, self.nodes);
        let mut bent = HashSet::new();
        (draft.names, draft.notes, draft.precision) = (self.names, self.notes, Some(precision));
        for (Element { number, kind, label }, nodes) in self.elements.into_iter().zip(self.element_nodes.iter()) {
            if kind.dimension < self.dimension {
                draft.add_face(&nodes[..kind.corners], label);
                continue;
            }
            draft.add_cell(kind.shape, &nodes[..kind.corners], label);
            draft.numbers.push(number);
            if kind.order > 1 && kind.dimension > 1 {
                Bender { draft: &mut draft, done: &mut bent, precision }.bend(kind, nodes);
            }
        }
        Ok(draft)
    }
}

/// Bends the edges and faces of elements of higher order. Nodes inside an element do not matter.
struct Bender<'a> {
    draft: &'a mut Draft,
    /// The edges and faces that an earlier element has shaped.
    done: &'a mut HashSet<[u32; 4]>,
    precision: Precision,
}

impl Bender<'_> {
    fn bend(&mut self, kind: ElementType, nodes: &[u32]) {
        let (on_edges, inside) = nodes[kind.corners..].split_at(kind.edges().len() * (kind.order - 1));
        for (edge, inner) in kind.edges().iter().zip(on_edges.chunks(kind.order - 1)) {
            self.bend_edge(edge.map(|corner| nodes[corner]), inner);
        }
        let on_triangle = (kind.order - 1) * (kind.order - 2) / 2;
        for (face, inner) in kind.triangles().iter().zip(inside.chunks(on_triangle.max(1))) {
            self.bend_triangle(face.map(|corner| nodes[corner]), inner, kind.order);
        }
        for (&local, &centre) in kind.centred_faces().iter().zip(inside) {
            let key = face_key(&kind.shape.face(nodes, local));
            let centre = self.draft.vertices[centre as usize];
            self.draft.face_centres.insert(key, centre);
        }
    }

    /// The distance from a straight edge or flat face that is no bend.
    fn noise(&self, flat: &Simplex) -> f64 {
        let rounding = 4.0 * self.precision.blur(flat.magnitude());
        1e-9 * flat.diameter() + rounding.min(1e-4 * flat.diameter()).max(8.0 * f64::EPSILON * flat.magnitude())
    }

    fn bend_edge(&mut self, ends: [u32; 2], inner: &[u32]) {
        if !self.done.insert(face_key(&ends)) {
            return;
        }
        let points = &self.draft.vertices;
        let [from, to] = ends.map(|end| points[end as usize]);
        let sample = |(index, &node): (usize, &u32)| {
            let t = (index + 1) as f64 / (inner.len() + 1) as f64;
            (t, vector::add(sub(points[node as usize], from), -t, sub(to, from)))
        };
        let samples: Vec<_> = inner.iter().enumerate().map(sample).collect();
        let limit = self.noise(&Simplex::of(points, &ends)) * vector::distance(from, to);
        if samples.iter().any(|&(_, offset)| norm(cross(offset, sub(to, from))) > limit) {
            self.draft.curves.fit_edge(points, ends, &samples);
        }
    }

    fn bend_triangle(&mut self, corners: [u32; 3], inner: &[u32], order: usize) {
        if !self.done.insert(face_key(&corners)) {
            return;
        }
        let points = &self.draft.vertices;
        let flat = Simplex::of(&self.draft.vertices, &corners);
        let lattice = Ordering::GMSH.points(2, order).split_off(3 * order);
        let samples: Vec<_> =
            lattice.iter().zip(inner).map(|(at, &node)| (*at, sub(points[node as usize], flat.point(at)))).collect();
        let has_bent_edge = self.draft.curves.piece(points, &face_key(&corners)[..3]).is_bent();
        if has_bent_edge || samples.iter().any(|&(_, offset)| norm(offset) > self.noise(&flat)) {
            self.draft.curves.fit_face(points, corners, &samples);
        }
    }
}
