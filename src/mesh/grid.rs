//! Structured meshes of an interval, a rectangle or a box.

use std::sync::Arc;

use super::draft::check_cell_count;
use super::{Draft, Mesh, Shape, VertexList};
use crate::algebra::vector::Point;
use crate::support::error::{Error, Result};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum GridShape {
    Interval,
    Triangle,
    AntiTriangle,
    Quad,
    Zigzag,
    Tetrahedron,
    Prism,
    Hexahedron,
}

impl GridShape {
    pub const NAMED: [(&str, Self); 8] = [
        ("Interval", Self::Interval),
        ("Triangle", Self::Triangle),
        ("AntiTriangle", Self::AntiTriangle),
        ("Quad", Self::Quad),
        ("Zigzag", Self::Zigzag),
        ("Tetrahedron", Self::Tetrahedron),
        ("Prism", Self::Prism),
        ("Hexahedron", Self::Hexahedron),
    ];

    fn dimension(self) -> usize {
        match self {
            Self::Interval => 1,
            Self::Triangle | Self::AntiTriangle | Self::Quad | Self::Zigzag => 2,
            Self::Tetrahedron | Self::Prism | Self::Hexahedron => 3,
        }
    }

    fn cell_shape(self) -> Shape {
        match self {
            Self::Interval | Self::Triangle | Self::AntiTriangle | Self::Tetrahedron => Shape::Simplex,
            Self::Quad | Self::Zigzag => Shape::Polygon,
            Self::Prism => Shape::Prism,
            Self::Hexahedron => Shape::Hexahedron,
        }
    }

    /// The cells of one box. Bit `a` of a corner says whether it is at the far end of axis `a`; corners 8 and 9 are the
    /// [`ZIGZAG`]'s.
    fn pattern(self) -> &'static [&'static [usize]] {
        match self {
            Self::Interval => &[&[0, 1]],
            Self::Triangle => &[&[0, 1, 3], &[0, 2, 3]],
            Self::AntiTriangle => &[&[0, 1, 2], &[1, 2, 3]],
            Self::Quad => &[&[0, 1, 3, 2]],
            Self::Zigzag => &[&[0, 1, 3, 9, 8], &[0, 8, 9, 3, 2]],
            Self::Tetrahedron => {
                &[&[0, 1, 3, 7], &[0, 1, 5, 7], &[0, 2, 3, 7], &[0, 2, 6, 7], &[0, 4, 5, 7], &[0, 4, 6, 7]]
            }
            Self::Prism => &[&[0, 1, 3, 4, 5, 7], &[0, 3, 2, 4, 7, 6]],
            Self::Hexahedron => &[&[0, 1, 3, 2, 4, 5, 7, 6]],
        }
    }

    fn check(self, dimension: usize) -> Result<()> {
        if self.dimension() == dimension {
            return Ok(());
        }
        let fitting = Self::NAMED.iter().filter(|(_, shape)| shape.dimension() == dimension).map(|(name, _)| *name);
        Err(Error::input(format!("`{self:?}` needs {} coordinates, but the grid has {dimension}", self.dimension()))
            .remedy(format!("use {}", fitting.collect::<Vec<_>>().join(" or ")))
            .about("shape"))
    }
}

/// The inner points of the line that cuts a unit box into two pentagons, neither of them convex.
const ZIGZAG: [Point; 2] = [[0.75, 1.0 / 3.0, 0.0], [0.25, 2.0 / 3.0, 0.0]];
const SIDES: [&str; 6] = ["xmin", "xmax", "ymin", "ymax", "zmin", "zmax"];

impl Mesh {
    /// Intervals, triangles or tetrahedra in the box from `from` to `to`, with `cells` boxes along each axis.
    /// The boundaries are `xmin`, `xmax`, … `zmax`.
    pub fn grid(from: &[f64], to: &[f64], cells: &[usize]) -> Result<Arc<Mesh>> {
        Self::shaped_grid(from, to, cells, None)
    }

    pub(crate) fn shaped_grid(
        from: &[f64],
        to: &[f64],
        cells: &[usize],
        shape: Option<GridShape>,
    ) -> Result<Arc<Mesh>> {
        let dimension = from.len();
        if !(1..=3).contains(&dimension) || to.len() != dimension || cells.len() != dimension {
            let message =
                format!("`from`, `to` and `cells` have {dimension}, {} and {} entries", to.len(), cells.len());
            return Err(Error::input(message).remedy("give each the same number of entries: 1, 2 or 3"));
        }
        if !(0..dimension).all(|axis| from[axis] < to[axis] && cells[axis] > 0) {
            return Err(Error::input("the grid is empty")
                .remedy("on each axis `to` must exceed `from`, with at least one cell")
                .about("to"));
        }
        let kind = shape.unwrap_or([GridShape::Interval, GridShape::Triangle, GridShape::Tetrahedron][dimension - 1]);
        kind.check(dimension)?;
        let boxes: f64 = cells.iter().map(|&count| count as f64).product();
        check_cell_count(boxes * kind.pattern().len() as f64).map_err(|error| error.about("cells"))?;
        Grid::new(from, to, cells).draft(kind).finish()
    }
}

/// The corners of the boxes, numbered along `x` first.
struct Grid<'a> {
    from: &'a [f64],
    to: &'a [f64],
    /// Of boxes along each axis; zero beyond the dimension.
    counts: [usize; 3],
    strides: [usize; 3],
}

impl<'a> Grid<'a> {
    fn new(from: &'a [f64], to: &'a [f64], cells: &[usize]) -> Self {
        let counts: [usize; 3] = std::array::from_fn(|axis| cells.get(axis).copied().unwrap_or(0));
        Self { from, to, counts, strides: [1, counts[0] + 1, (counts[0] + 1) * (counts[1] + 1)] }
    }

    fn corner_count(&self) -> usize {
        self.strides[2] * (self.counts[2] + 1)
    }

    fn index(&self, vertex: usize, axis: usize) -> usize {
        vertex / self.strides[axis] % (self.counts[axis] + 1)
    }

    /// Of the point that is `shift` boxes from a corner. Weighing both ends puts the last vertex, and the middle of a
    /// symmetric grid, exactly where it belongs.
    fn position(&self, vertex: usize, shift: Point) -> Point {
        let coordinate = |axis: usize| {
            let share = (self.index(vertex, axis) as f64 + shift[axis]) / self.counts[axis] as f64;
            (1.0 - share) * self.from[axis] + share * self.to[axis]
        };
        std::array::from_fn(|axis| if axis < self.from.len() { coordinate(axis) } else { 0.0 })
    }

    /// Its place in [`SIDES`], if a face is on the boundary.
    fn side_of(&self, face: &[u32]) -> Option<usize> {
        let is_on = |side: usize, vertex: usize| {
            let axis = side / 2;
            vertex < self.corner_count() && self.index(vertex, axis) == side % 2 * self.counts[axis]
        };
        (0..2 * self.from.len()).find(|&side| face.iter().all(|&vertex| is_on(side, vertex as usize)))
    }

    fn draft(&self, kind: GridShape) -> Draft {
        let dimension = self.from.len();
        let shape = kind.cell_shape();
        let corners = (0..self.corner_count()).map(|vertex| self.position(vertex, [0.0; 3]));
        let mut draft = Draft::new(dimension, corners.collect());
        let labels: Vec<u32> = SIDES[..2 * dimension].iter().map(|name| draft.names.boundaries.named(name)).collect();
        let has_box = |&vertex: &usize| (0..dimension).all(|axis| self.index(vertex, axis) < self.counts[axis]);
        for origin in (0..self.corner_count()).filter(has_box) {
            let inner = draft.vertices.len();
            if kind == GridShape::Zigzag {
                draft.vertices.extend(ZIGZAG.map(|shift| self.position(origin, shift)));
            }
            let vertex = |corner: usize| match corner {
                8.. => inner + corner - 8,
                _ => origin + (0..3).map(|axis| (corner >> axis & 1) * self.strides[axis]).sum::<usize>(),
            };
            for corners in kind.pattern() {
                let cell: VertexList = corners.iter().map(|&corner| vertex(corner) as u32).collect();
                draft.add_cell(shape, &cell, 0);
                for face in (0..shape.face_count(cell.len())).map(|local| shape.face(&cell, local)) {
                    self.side_of(&face).into_iter().for_each(|side| draft.add_face(&face, labels[side]));
                }
            }
        }
        draft
    }
}
