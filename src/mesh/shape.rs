//! Cell shapes and their faces, with vertices numbered as in Gmsh.

use smallvec::SmallVec;

pub(crate) type VertexList = SmallVec<[u32; 4]>;

#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(crate) enum Shape {
    Simplex,
    /// Four or more vertices, anticlockwise; it need not be convex.
    Polygon,
    Pyramid,
    Prism,
    Hexahedron,
}

impl Shape {
    /// The faces of a polyhedron, each anticlockwise from outside.
    pub(super) fn polyhedron_faces(self) -> &'static [&'static [usize]] {
        match self {
            Self::Simplex | Self::Polygon => &[],
            Self::Pyramid => &[&[0, 3, 2, 1], &[0, 1, 4], &[1, 2, 4], &[2, 3, 4], &[3, 0, 4]],
            Self::Prism => &[&[0, 1, 4, 3], &[0, 3, 5, 2], &[1, 2, 5, 4], &[0, 2, 1], &[3, 4, 5]],
            Self::Hexahedron => {
                &[&[0, 3, 2, 1], &[0, 1, 5, 4], &[0, 4, 7, 3], &[1, 2, 6, 5], &[2, 3, 7, 6], &[4, 5, 6, 7]]
            }
        }
    }

    #[inline]
    pub(super) fn face_count(self, vertices: usize) -> usize {
        if matches!(self, Self::Simplex | Self::Polygon) { vertices } else { self.polyhedron_faces().len() }
    }

    #[inline]
    pub(super) fn face(self, cell: &[u32], local: usize) -> VertexList {
        match self {
            Self::Simplex => {
                let at = |i: usize| cell.get(i + usize::from(i >= local)).copied().unwrap_or(0);
                VertexList::from_buf_and_len(std::array::from_fn(at), cell.len() - 1)
            }
            Self::Polygon => VertexList::from_slice(&[cell[local], cell[(local + 1) % cell.len()]]),
            _ => self.polyhedron_faces()[local].iter().map(|&corner| cell[corner]).collect(),
        }
    }

    /// Renumbers the vertices so that the cell changes its orientation.
    pub(super) fn mirror(self, cell: &mut [u32]) {
        match self {
            Self::Simplex | Self::Polygon => cell.reverse(),
            Self::Pyramid => cell.swap(1, 3),
            Self::Prism | Self::Hexahedron => cell.rotate_left(cell.len() / 2),
        }
    }

    pub fn name(self, vertices: usize) -> &'static str {
        match (self, vertices) {
            (Self::Simplex, 2) => "interval",
            (Self::Simplex, 3) => "triangle",
            (Self::Simplex, _) => "tetrahedron",
            (Self::Polygon, 4) => "quadrilateral",
            (Self::Polygon, _) => "polygon",
            (Self::Pyramid, _) => "pyramid",
            (Self::Prism, _) => "prism",
            (Self::Hexahedron, _) => "hexahedron",
        }
    }
}
