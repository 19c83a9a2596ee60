//! VTK's numbers for the types of cell.

use crate::algebra::vector::{self, Point};
use crate::mesh::Shape;
use crate::mesh::file::element::{Convention, ElementType};
use crate::support::error::Error;

/// The highest order of a Lagrange cell, which is that of our own solutions.
const MAX_ORDER: usize = 16;

const POINT: ElementType = ElementType::linear(0, Shape::Simplex, 1);
const LINE: ElementType = ElementType::linear(1, Shape::Simplex, 2);
const TRIANGLE: ElementType = ElementType::linear(2, Shape::Simplex, 3);
const QUAD: ElementType = ElementType::linear(2, Shape::Polygon, 4);
const TETRAHEDRON: ElementType = ElementType::linear(3, Shape::Simplex, 4);
const HEXAHEDRON: ElementType = ElementType::linear(3, Shape::Hexahedron, 8);
const PRISM: ElementType = ElementType::linear(3, Shape::Prism, 6);
const PYRAMID: ElementType = ElementType::linear(3, Shape::Pyramid, 5);

/// The straight cell with the same corners.
fn linear(code: i64) -> Option<ElementType> {
    Some(match code {
        0..=2 => POINT,
        3 | 4 | 21 | 35 | 68 | 75 => LINE,
        5 | 6 | 22 | 34 | 69 | 76 => TRIANGLE,
        7..=9 | 23 | 28 | 70 | 77 => QUAD,
        10 | 24 | 71 | 78 => TETRAHEDRON,
        11 | 12 | 25 | 29 | 72 | 79 => HEXAHEDRON,
        13 | 26 | 32 | 73 | 80 => PRISM,
        14 | 27 | 37 => PYRAMID,
        _ => return None,
    })
}

pub(super) fn dimension(code: i64) -> Option<usize> {
    linear(code).map(|kind| kind.dimension)
}

pub(super) fn refusal(number: u64, code: i64, points: usize) -> Error {
    Error::input(format!("cell {number} has VTK type {code} with {points} points, which cannot be read")).remedy(
        "use linear, quadratic or Lagrange cells, or polygons; ParaView's Tetrahedralize \
         (`vtkDataSetTriangleFilter`) splits any other cell into simplices",
    )
}

pub(super) struct Cell {
    pub kind: ElementType,
    /// A polyline or a strip, in which each node after the first few adds an element.
    is_chain: bool,
}

impl Cell {
    /// `None` unless the type has so many `nodes`. It may reorder them.
    pub fn new(code: i64, nodes: &mut [u32], points: &[Point]) -> Option<Self> {
        let linear = linear(code)?;
        let count = nodes.len();
        let quadratic =
            |is_complete: bool| ElementType { order: 2, is_complete, convention: Convention::Vtk, ..linear };
        let lagrange = |order: usize| ElementType { order, convention: Convention::Lagrange, ..linear };
        let fits = |kind: &ElementType| kind.node_count() == count;
        let kind = match (code, count) {
            (0..=2 | 4 | 6, _) => Some(linear),
            (7, 3..) => Some(ElementType { corners: count, ..linear }),
            (3..=14 | 75..=80, _) => Some(linear).filter(fits),
            // These also have nodes on faces or inside, which a quadratic cell's edges determine.
            (34 | 69, 7) | (71, 15) | (73, 21) | (37, 19) => Some(quadratic(false)),
            (21..=32, _) => [quadratic(true), quadratic(false)].into_iter().find(fits),
            _ => (1..=MAX_ORDER).map(lagrange).find(fits),
        }?;
        if matches!(code, 8 | 11) {
            nodes.chunks_exact_mut(4).for_each(|layer| layer.swap(2, 3));
        }
        let is_old = code == 72 && kind.order > 1 && has_swapped_edges(kind.order, nodes, points);
        let convention = if is_old { Convention::OldLagrange } else { kind.convention };
        Some(Self { kind: ElementType { convention, ..kind }, is_chain: matches!(code, 4 | 6) })
    }

    /// The nodes of each element that it stands for.
    pub fn parts<'a>(&self, nodes: &'a [u32]) -> impl Iterator<Item = &'a [u32]> + use<'a> {
        nodes.windows(if self.is_chain { self.kind.corners } else { nodes.len().max(1) })
    }
}

/// Writers disagree on the last two edges of a Lagrange hexahedron, whatever version they claim; the geometry tells.
fn has_swapped_edges(order: usize, nodes: &[u32], points: &[Point]) -> bool {
    let point = |place: usize| points[nodes[place] as usize];
    let distance_from = |corner: usize| {
        let expected =
            vector::add(point(corner), (order as f64).recip(), vector::sub(point(corner + 4), point(corner)));
        vector::distance(point(8 + 10 * (order - 1)), expected)
    };
    distance_from(3) < distance_from(2)
}
