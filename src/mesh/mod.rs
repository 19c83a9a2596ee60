//! Meshes in one to three dimensions: cells, faces, names and geometry.
//!
//! A simplex lists its vertices in ascending order, and its face `j` lies opposite vertex `j`. Two cells therefore
//! see a shared face or edge in the same order, and nothing downstream handles orientations. Any other cell is a
//! union of simplices, its *pieces*; any simplex may be bent by [`Curves`]. A run straightens a bent mesh of
//! simplices, unless its method is weak Galerkin, and keeps the shape in an [`Atlas`].

mod array;
mod atlas;
mod bisect;
mod boxes;
mod chart;
mod circle;
mod contact;
mod curves;
mod cut;
mod disk;
mod draft;
mod facet;
mod faceting;
mod file;
mod find;
mod forest;
mod glue;
mod grid;
mod label;
pub(crate) mod lattice;
mod layers;
mod names;
mod nodes;
mod outline;
mod overlap;
mod pairing;
mod pieces;
mod pinch;
mod polygon;
mod precision;
mod selection;
mod shape;
mod share;
mod simplices;
mod soundness;
mod stored;
mod symmetry;
#[cfg(test)]
mod tests;
mod topology;
mod twins;

use std::collections::HashMap;
use std::sync::Arc;

pub(crate) use array::Array;
use array::Locals;
use atlas::Atlas;
pub(crate) use bisect::{Pole, Uneven};
pub(crate) use chart::{FaceCurve, Jacobian};
pub(crate) use circle::Circle;
use curves::Curves;
pub(crate) use curves::Piece;
pub(crate) use cut::Cuts;
pub(crate) use draft::Draft;
pub(crate) use file::gmsh::element_code;
pub(crate) use find::Found;
pub(crate) use forest::{Forest, Node};
use glue::Glue;
pub(crate) use grid::GridShape;
use layers::Layered;
pub(crate) use layers::{Layer, Support, THINNEST};
pub(crate) use names::{Groups, Names};
pub(crate) use nodes::Corner;
use nodes::Nodes;
pub(crate) use outline::Outline;
pub(crate) use pairing::{Motion, Pairing};
pub(crate) use selection::Selection;
pub(crate) use shape::{Shape, VertexList};
pub(crate) use share::{Sharing, Twigs};
pub(crate) use stored::StoredMesh;
pub(crate) use symmetry::Symmetry;

use crate::algebra::jagged::Jagged;
use crate::algebra::simplex::{Barycentric, Frame, Simplex};
use crate::algebra::vector::{self, Point};

/// The most cells that a mesh may have.
pub(crate) const MAX_CELLS: usize = 50_000_000;
pub(crate) const NONE: u32 = u32::MAX;

/// A conforming mesh with named regions and boundaries. It never changes; refining returns a new one.
#[derive(Debug, Clone)]
pub struct Mesh {
    dimension: usize,
    vertices: Vec<Point>,
    cells: Jagged<u32>,
    shapes: Vec<Shape>,
    cell_labels: Vec<u32>,
    cell_faces: Jagged<u32>,
    faces: Vec<Face>,
    names: Arc<Names>,
    curves: Curves,
    /// Whether each cell has a curved edge or face; empty if none has.
    curved: Vec<bool>,
    /// The simplices that make up each cell; without lists if all cells are simplices.
    pieces: Jagged<[u32; 4]>,
    forest: Option<Forest>,
    layered: Option<Arc<Layered>>,
    /// If it is one rank's part of a mesh.
    share: Option<Arc<share::Share>>,
    cuts: Cuts,
    /// For each face that a cut has made, the side beyond it.
    beyond_cuts: HashMap<u32, Side>,
    /// In a mesh that a periodic run works on.
    glue: Option<Glue>,
    /// Where contacts part the vertices, or periodic sides join them.
    nodes: Option<Nodes>,
    /// In a mesh that a run with arrays works on.
    locals: Option<Locals>,
    /// In a mesh that a run works on, what its cells stand for.
    atlas: Option<Arc<Atlas>>,
    /// For each cell the number of its chart, or [`NONE`]; empty if there are no charts.
    chart_numbers: Vec<u32>,
    /// What was mended or left out while reading, for the user to see.
    notes: Vec<String>,
}

/// A face between two cells, or of one cell on the boundary. Its normal points out of the first.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Face {
    cells: [u32; 2],
    locals: [u8; 2],
    /// Whether it joins two periodic sides, which lie apart. Its label is that of the first.
    pub is_glued: bool,
    /// Whether only the part of one rank ends here, and not the body.
    pub is_fringe: bool,
    pub label: u32,
}

/// A face as one of its cells sees it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Side {
    pub cell: usize,
    pub local: usize,
}

impl Face {
    #[inline]
    pub fn first(&self) -> Side {
        Side { cell: self.cells[0] as usize, local: self.locals[0].into() }
    }

    #[inline]
    pub fn second(&self) -> Option<Side> {
        (!self.is_boundary()).then_some(Side { cell: self.cells[1] as usize, local: self.locals[1].into() })
    }

    /// The side that is not `cell`'s.
    #[inline]
    pub fn across(&self, cell: usize) -> Option<Side> {
        if self.cells[0] as usize == cell { self.second() } else { Some(self.first()) }
    }

    /// 1 if the face's normal points out of `cell`, else -1.
    #[inline]
    pub fn sign(&self, cell: usize) -> f64 {
        if self.cells[0] as usize == cell { 1.0 } else { -1.0 }
    }

    #[inline]
    pub fn is_boundary(&self) -> bool {
        self.cells[1] == NONE
    }
}

impl Mesh {
    /// 1, 2 or 3.
    #[inline]
    pub fn dimension(&self) -> usize {
        self.dimension
    }

    /// The number of cells.
    #[inline]
    pub fn cell_count(&self) -> usize {
        self.cells.len()
    }

    /// The total length, area or volume.
    pub fn measure(&self) -> f64 {
        let mesh = self.curved_root().unwrap_or(self);
        (0..mesh.cell_count()).map(|cell| mesh.cell_measure(cell)).sum()
    }

    #[inline]
    pub(crate) fn vertices(&self) -> &[Point] {
        &self.vertices
    }

    #[inline]
    pub(crate) fn cell(&self, cell: usize) -> &[u32] {
        &self.cells[cell]
    }

    #[inline]
    pub(crate) fn shape(&self, cell: usize) -> Shape {
        self.shapes[cell]
    }

    #[inline]
    pub(crate) fn cell_label(&self, cell: usize) -> usize {
        self.cell_labels[cell] as usize
    }

    #[inline]
    pub(crate) fn faces(&self) -> &[Face] {
        &self.faces
    }

    #[inline]
    pub(crate) fn faces_of(&self, cell: usize) -> &[u32] {
        &self.cell_faces[cell]
    }

    /// Each face of `cell` as `(side, face index, face)`.
    #[inline]
    pub(crate) fn sides(&self, cell: usize) -> impl Iterator<Item = (Side, usize, &Face)> + Clone {
        let faces = self.cell_faces[cell].iter().enumerate();
        faces.map(move |(local, &face)| (Side { cell, local }, face as usize, &self.faces[face as usize]))
    }

    /// Of all cells, in their order.
    pub(crate) fn all_sides(&self) -> impl Iterator<Item = Side> + Clone {
        (0..self.cell_count()).flat_map(|cell| (0..self.cell_faces[cell].len()).map(move |local| Side { cell, local }))
    }

    #[inline]
    pub(crate) fn face_index(&self, side: Side) -> usize {
        self.cell_faces[side.cell][side.local] as usize
    }

    #[inline]
    pub(crate) fn face(&self, side: Side) -> &Face {
        &self.faces[self.face_index(side)]
    }

    /// The mesh that it is refined from, which may be itself.
    pub(crate) fn root(&self) -> &Self {
        self.base().forest().map_or(self.base(), Forest::root)
    }

    /// The mesh without its layers, which may be itself.
    pub(crate) fn base(&self) -> &Self {
        self.layered().map_or(self, |layered| &layered.base)
    }

    /// The side's place among the sides of all cells.
    #[inline]
    pub(crate) fn side_index(&self, side: Side) -> usize {
        self.cell_faces.offset(side.cell) + side.local
    }

    pub(crate) fn neighbours(&self, cell: usize) -> impl Iterator<Item = usize> + Clone {
        self.sides(cell).filter_map(move |(_, _, face)| Some(face.across(cell)?.cell))
    }

    pub(crate) fn face_vertices(&self, side: Side) -> VertexList {
        self.shapes[side.cell].face(self.cell(side.cell), side.local)
    }

    pub(crate) fn names(&self) -> &Names {
        &self.names
    }

    pub(crate) fn notes(&self) -> &[String] {
        &self.notes
    }

    pub(crate) fn forest(&self) -> Option<&Forest> {
        self.forest.as_ref()
    }

    #[inline]
    pub(crate) fn is_curved(&self, cell: usize) -> bool {
        self.curved.get(cell) == Some(&true)
    }

    /// Whether `cell` is a straight simplex, on which reference matrices serve.
    #[inline]
    pub(crate) fn is_plain(&self, cell: usize) -> bool {
        self.shapes[cell] == Shape::Simplex && !self.is_curved(cell)
    }

    pub(crate) fn has_curves(&self) -> bool {
        !self.curved.is_empty()
    }

    pub(crate) fn is_simplicial(&self) -> bool {
        self.pieces.len() == 0
    }

    pub(crate) fn is_all_plain(&self) -> bool {
        self.is_simplicial() && !self.has_curves()
    }

    /// The straight simplex with these vertices.
    #[inline(always)]
    pub(crate) fn simplex_of(&self, vertices: &[u32]) -> Simplex {
        Simplex::of(&self.vertices, vertices)
    }

    #[inline(always)]
    pub(crate) fn simplex(&self, cell: usize) -> Simplex {
        self.simplex_of(self.cell(cell))
    }

    #[inline]
    pub(crate) fn frame(&self, cell: usize) -> Frame {
        self.simplex(cell).frame()
    }

    /// Of a face of a straight simplex.
    #[inline]
    pub(crate) fn simplex_face_measure(&self, side: Side) -> f64 {
        let vertices = self.cell(side.cell);
        let point = |place: usize| self.vertices[vertices[place + usize::from(place >= side.local)] as usize];
        let edge = |end: usize| vector::sub(point(end), point(0));
        match self.dimension {
            1 => 1.0,
            2 => vector::norm(edge(1)),
            _ => 0.5 * vector::norm(vector::cross(edge(1), edge(2))),
        }
    }

    /// The mean of the vertices.
    pub(crate) fn centre_of(&self, vertices: &[u32]) -> Point {
        let weight = (vertices.len() as f64).recip();
        vertices.iter().fold([0.0; 3], |sum, &vertex| vector::add(sum, weight, self.vertices[vertex as usize]))
    }

    pub(crate) fn diameter_of(&self, vertices: &[u32]) -> f64 {
        let mut square: f64 = 0.0;
        for (index, &a) in vertices.iter().enumerate() {
            for &b in &vertices[..index] {
                let edge = vector::sub(self.vertices[a as usize], self.vertices[b as usize]);
                square = square.max(vector::inner(edge, edge));
            }
        }
        square.sqrt()
    }

    pub(crate) fn diameter(&self, cell: usize) -> f64 {
        self.diameter_of(self.cell(cell))
    }

    /// The longest side of the bounding box.
    pub(crate) fn extent(&self) -> f64 {
        let [low, high] = vector::bounding_box(self.root().vertices.iter().copied());
        vector::magnitude(vector::sub(high, low))
    }

    /// Words that let a user find the cell.
    pub(crate) fn describe_cell(&self, cell: usize) -> String {
        format!("the cell at {}", vector::describe(self.image(cell, self.centre_of(self.cell(cell))), self.dimension))
    }

    /// The cells around each vertex.
    pub(crate) fn vertex_cells(&self) -> Jagged<u32> {
        cells_around(&self.cells, self.vertices.len())
    }

    pub(crate) fn connected_parts(&self) -> Parts {
        if let Some(forest) = &self.forest {
            let Parts { of_cells: parts, count } = forest.root().connected_parts();
            return Parts { of_cells: forest.roots_of_cells().map(|root| parts[root]).collect(), count };
        }
        let mut parts = vec![NONE; self.cell_count()];
        let mut count = 0;
        let mut stack = Vec::new();
        for seed in 0..self.cell_count() {
            if parts[seed] == NONE {
                stack.push(seed);
                while let Some(cell) = stack.pop() {
                    parts[cell] = count;
                    stack.extend(self.neighbours(cell).filter(|&other| parts[other] == NONE));
                }
                count += 1;
            }
        }
        Parts { of_cells: parts, count: count as usize }
    }
}

/// For each of `count` items, the cells that list it.
fn cells_around(lists: &Jagged<u32>, count: usize) -> Jagged<u32> {
    Jagged::grouped(count, || {
        let cells = lists.iter().enumerate();
        cells.flat_map(|(cell, items)| items.iter().map(move |&item| (item as usize, cell as u32)))
    })
}

/// The sets of cells that are joined through faces.
pub(crate) struct Parts {
    pub of_cells: Vec<u32>,
    pub count: usize,
}

impl Parts {
    /// With each pair of parts made one.
    pub fn joined(self, pairs: impl Iterator<Item = [u32; 2]>) -> Self {
        let mut sets = petgraph::unionfind::UnionFind::<u32>::new(self.count);
        if pairs.filter(|pair| sets.union(pair[0], pair[1])).count() == 0 {
            return self;
        }
        let mut firsts = sets.into_labeling();
        let sets = firsts.clone();
        firsts.sort_unstable();
        firsts.dedup();
        let number = |&part: &u32| firsts.partition_point(|&first| first < sets[part as usize]) as u32;
        Self { of_cells: self.of_cells.iter().map(number).collect(), count: firsts.len() }
    }
}
