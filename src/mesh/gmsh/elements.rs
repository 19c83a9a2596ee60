//! Gmsh's element types, and where their nodes lie.

use crate::mesh::Shape;
use crate::mesh::lattice::Ordering;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct ElementType {
    pub dimension: usize,
    pub shape: Shape,
    pub corners: usize,
    pub order: usize,
    pub nodes: usize,
}

/// Dimension, shape, corners, whether only the edges carry nodes, and the codes from order 1 up (0 for none).
const FAMILIES: [(usize, Shape, usize, bool, &[i64]); 13] = [
    (0, Shape::Simplex, 1, false, &[15]),
    (1, Shape::Simplex, 2, false, &[1, 8, 26, 27, 28, 62, 63, 64, 65, 66]),
    (2, Shape::Simplex, 3, false, &[2, 9, 21, 23, 25, 42, 43, 44, 45, 46]),
    (2, Shape::Simplex, 3, true, &[0, 0, 20, 22, 24, 52, 53, 54, 55, 56]),
    (2, Shape::Polygon, 4, false, &[3, 10, 36, 37, 38, 47, 48, 49, 50, 51]),
    (2, Shape::Polygon, 4, true, &[0, 16, 39, 40, 41, 57, 58, 59, 60, 61]),
    (3, Shape::Simplex, 4, false, &[4, 11, 29, 30, 31, 71, 72, 73, 74, 75]),
    (3, Shape::Hexahedron, 8, false, &[5, 12]),
    (3, Shape::Hexahedron, 8, true, &[0, 17]),
    (3, Shape::Prism, 6, false, &[6, 13]),
    (3, Shape::Prism, 6, true, &[0, 18]),
    (3, Shape::Pyramid, 5, false, &[7, 14]),
    (3, Shape::Pyramid, 5, true, &[0, 19]),
];

/// The code of the complete element with this many corners.
pub(crate) fn code(dimension: usize, corners: usize, order: usize) -> i64 {
    let family = FAMILIES.iter().find(|family| (family.0, family.2) == (dimension, corners));
    family.map_or(0, |family| family.4[(order - 1).min(family.4.len() - 1)])
}

impl ElementType {
    pub(super) fn from_code(code: i64) -> Option<Self> {
        FAMILIES.iter().find_map(|&(dimension, shape, corners, edges_only, codes)| {
            let order = 1 + codes.iter().position(|&known| known == code && code != 0)?;
            let kind = Self { dimension, shape, corners, order, nodes: 0 };
            let nodes = match shape {
                _ if edges_only || order == 1 => corners + kind.edges().len() * (order - 1),
                Shape::Simplex => (1..=dimension).fold(1, |count, axis| count * (order + axis) / axis),
                Shape::Polygon => (order + 1).pow(2),
                Shape::Pyramid => 14,
                Shape::Prism => 18,
                Shape::Hexahedron => 27,
            };
            Some(Self { nodes, ..kind })
        })
    }

    /// The edges, in the order and direction in which their nodes follow the corners.
    pub(super) fn edges(&self) -> &'static [[usize; 2]] {
        match self.shape {
            Shape::Simplex => &Ordering::GMSH.edges[..self.dimension * (self.dimension + 1) / 2],
            Shape::Polygon => &[[0, 1], [1, 2], [2, 3], [3, 0]],
            Shape::Pyramid => &[[0, 1], [0, 3], [0, 4], [1, 2], [1, 4], [2, 3], [2, 4], [3, 4]],
            Shape::Prism => &[[0, 1], [0, 2], [0, 3], [1, 2], [1, 4], [2, 5], [3, 4], [3, 5], [4, 5]],
            Shape::Hexahedron => {
                &[[0, 1], [0, 3], [0, 4], [1, 2], [1, 5], [2, 3], [2, 6], [3, 7], [4, 5], [4, 7], [5, 6], [6, 7]]
            }
        }
    }
}
