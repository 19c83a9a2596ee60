//! The kinds of element that files hold, and where their nodes lie. All formats list the corners first, in one order,
//! then the nodes on each edge, and then those on faces and inside; they differ in the order of edges and faces.

use crate::mesh::Shape;
use crate::mesh::lattice::Ordering;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Convention {
    Gmsh,
    /// VTK's quadratic cells.
    Vtk,
    /// VTK's cells of any order, and those of VTK 8, in whose hexahedra two edges change places.
    Lagrange,
    OldLagrange,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct ElementType {
    pub dimension: usize,
    pub shape: Shape,
    pub corners: usize,
    pub order: usize,
    /// Whether its faces and its inside carry nodes too.
    pub is_complete: bool,
    pub convention: Convention,
}

type Edges = &'static [[usize; 2]];

const QUAD: Edges = &[[0, 1], [1, 2], [2, 3], [3, 0]];
const GMSH_PYRAMID: Edges = &[[0, 1], [0, 3], [0, 4], [1, 2], [1, 4], [2, 3], [2, 4], [3, 4]];
const GMSH_PRISM: Edges = &[[0, 1], [0, 2], [0, 3], [1, 2], [1, 4], [2, 5], [3, 4], [3, 5], [4, 5]];
const GMSH_HEXAHEDRON: Edges =
    &[[0, 1], [0, 3], [0, 4], [1, 2], [1, 5], [2, 3], [2, 6], [3, 7], [4, 5], [4, 7], [5, 6], [6, 7]];
const VTK_PYRAMID: Edges = &[[0, 1], [1, 2], [2, 3], [3, 0], [0, 4], [1, 4], [2, 4], [3, 4]];
const VTK_PRISM: Edges = &[[0, 1], [1, 2], [2, 0], [3, 4], [4, 5], [5, 3], [0, 3], [1, 4], [2, 5]];
const LAGRANGE_HEXAHEDRON: Edges =
    &[[0, 1], [1, 2], [3, 2], [0, 3], [4, 5], [5, 6], [7, 6], [4, 7], [0, 4], [1, 5], [2, 6], [3, 7]];
const OLD_LAGRANGE_HEXAHEDRON: Edges =
    &[[0, 1], [1, 2], [3, 2], [0, 3], [4, 5], [5, 6], [7, 6], [4, 7], [0, 4], [1, 5], [3, 7], [2, 6]];

impl ElementType {
    pub const fn linear(dimension: usize, shape: Shape, corners: usize) -> Self {
        Self { dimension, shape, corners, order: 1, is_complete: true, convention: Convention::Gmsh }
    }

    pub fn node_count(&self) -> usize {
        let side = self.order + 1;
        match self.shape {
            _ if self.order == 1 => self.corners,
            _ if !self.is_complete => self.corners + self.edges().len() * (self.order - 1),
            Shape::Simplex => (1..=self.dimension).fold(1, |count, axis| count * (self.order + axis) / axis),
            Shape::Polygon => side * side,
            Shape::Pyramid => (1..=side).map(|layer| layer * layer).sum(),
            Shape::Prism => side * side * (side + 1) / 2,
            Shape::Hexahedron => side * side * side,
        }
    }

    fn ordering(&self) -> &'static Ordering {
        if self.convention == Convention::Gmsh { &Ordering::GMSH } else { &Ordering::VTK }
    }

    /// In the order and direction in which their nodes follow the corners. With one node, the direction is of no
    /// account.
    pub fn edges(&self) -> Edges {
        match (self.shape, self.convention) {
            (Shape::Simplex, _) => &self.ordering().edges[..self.dimension * (self.dimension + 1) / 2],
            (Shape::Polygon, Convention::Gmsh) => QUAD,
            (Shape::Polygon, _) => &LAGRANGE_HEXAHEDRON[..4],
            (Shape::Pyramid, Convention::Gmsh) => GMSH_PYRAMID,
            (Shape::Pyramid, _) => VTK_PYRAMID,
            (Shape::Prism, Convention::Gmsh) => GMSH_PRISM,
            (Shape::Prism, _) => VTK_PRISM,
            (Shape::Hexahedron, Convention::Gmsh) => GMSH_HEXAHEDRON,
            (Shape::Hexahedron, Convention::OldLagrange) => OLD_LAGRANGE_HEXAHEDRON,
            (Shape::Hexahedron, _) => LAGRANGE_HEXAHEDRON,
        }
    }

    /// The faces of a tetrahedron, if they carry nodes.
    pub fn triangles(&self) -> &'static [[usize; 3]] {
        let has_nodes = self.is_complete && self.dimension == 3 && self.shape == Shape::Simplex && self.order > 2;
        if has_nodes { &self.ordering().faces } else { &[] }
    }

    /// The faces of another solid whose centres follow the nodes on the edges.
    pub fn centred_faces(&self) -> &'static [usize] {
        match (self.shape, self.convention) {
            _ if !self.is_complete || self.order != 2 => &[],
            (Shape::Simplex | Shape::Polygon, _) => &[],
            (Shape::Pyramid, _) => &[0],
            (Shape::Prism, Convention::Gmsh) => &[0, 1, 2],
            (Shape::Prism, _) => &[0, 2, 1],
            (Shape::Hexahedron, Convention::Gmsh) => &[0, 1, 2, 3, 4, 5],
            (Shape::Hexahedron, _) => &[2, 3, 1, 4, 0, 5],
        }
    }

    /// Whether its faces have nodes that are not followed.
    pub fn has_unused_face_nodes(&self) -> bool {
        self.is_complete && self.dimension == 3 && self.shape != Shape::Simplex && self.order > 2
    }
}
