//! Structured meshes of an interval, a rectangle or a box.

use std::sync::Arc;

use super::draft::check_cell_count;
use super::{Draft, Mesh, Shape};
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

    /// The dimension, and the cells of one box. Bit `a` of a corner says whether it is at the far end of axis `a`;
    /// corners 8 and 9 are the inner points of the zigzag.
    fn pattern(self) -> (usize, Shape, &'static [&'static [usize]]) {
        match self {
            Self::Interval => (1, Shape::Simplex, &[&[0, 1]]),
            Self::Triangle => (2, Shape::Simplex, &[&[0, 1, 3], &[0, 2, 3]]),
            Self::AntiTriangle => (2, Shape::Simplex, &[&[0, 1, 2], &[1, 2, 3]]),
            Self::Quad => (2, Shape::Polygon, &[&[0, 1, 3, 2]]),
            Self::Zigzag => (2, Shape::Polygon, &[&[0, 1, 3, 9, 8], &[0, 8, 9, 3, 2]]),
            Self::Tetrahedron => (
                3,
                Shape::Simplex,
                &[&[0, 1, 3, 7], &[0, 1, 5, 7], &[0, 2, 3, 7], &[0, 2, 6, 7], &[0, 4, 5, 7], &[0, 4, 6, 7]],
            ),
            Self::Prism => (3, Shape::Prism, &[&[0, 1, 3, 4, 5, 7], &[0, 3, 2, 4, 7, 6]]),
            Self::Hexahedron => (3, Shape::Hexahedron, &[&[0, 1, 3, 2, 4, 5, 7, 6]]),
        }
    }
}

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
        let (needed, shape, pattern) = kind.pattern();
        if needed != dimension {
            let fitting =
                GridShape::NAMED.iter().filter(|(_, shape)| shape.pattern().0 == dimension).map(|(name, _)| *name);
            return Err(Error::input(format!("`{kind:?}` needs {needed} coordinates, but the grid has {dimension}"))
                .remedy(format!("use {}", fitting.collect::<Vec<_>>().join(" or ")))
                .about("shape"));
        }
        check_cell_count(cells.iter().map(|&count| count as f64).product::<f64>() * pattern.len() as f64)
            .map_err(|error| error.about("cells"))?;

        let counts: [usize; 3] = std::array::from_fn(|axis| cells.get(axis).copied().unwrap_or(0));
        let strides = [1, counts[0] + 1, (counts[0] + 1) * (counts[1] + 1)];
        let index =
            |vertex: usize| -> [usize; 3] { std::array::from_fn(|axis| vertex / strides[axis] % (counts[axis] + 1)) };
        // Weighing both ends puts the last vertex, and the middle of a symmetric grid, exactly where it belongs.
        let position = |index: [usize; 3], shift: [f64; 3]| {
            let part = |axis: usize| (index[axis] as f64 + shift[axis]) / counts[axis] as f64;
            std::array::from_fn(|axis| {
                if axis < dimension { (1.0 - part(axis)) * from[axis] + part(axis) * to[axis] } else { 0.0 }
            })
        };
        let corner_count = strides[2] * (counts[2] + 1);
        let mut draft =
            Draft::new(dimension, (0..corner_count).map(|vertex| position(index(vertex), [0.0; 3])).collect());
        let sides: Vec<u32> = ["xmin", "xmax", "ymin", "ymax", "zmin", "zmax"][..2 * dimension]
            .iter()
            .map(|name| draft.names.boundaries.named(name))
            .collect();
        for origin in (0..corner_count).filter(|&vertex| (0..dimension).all(|axis| index(vertex)[axis] < counts[axis]))
        {
            let inner = draft.vertices.len();
            if kind == GridShape::Zigzag {
                draft.vertices.extend(
                    [[0.75, 1.0 / 3.0, 0.0], [0.25, 2.0 / 3.0, 0.0]].map(|shift| position(index(origin), shift)),
                );
            }
            let vertex = |corner: usize| match corner {
                8.. => inner + corner - 8,
                _ => origin + (0..3).map(|axis| (corner >> axis & 1) * strides[axis]).sum::<usize>(),
            };
            for corners in pattern {
                let cell: super::VertexList = corners.iter().map(|&corner| vertex(corner) as u32).collect();
                draft.add_cell(shape, &cell, 0);
                for face in (0..shape.face_count(cell.len())).map(|local| shape.face(&cell, local)) {
                    let is_on = |side: usize, vertex: usize| {
                        vertex < corner_count && index(vertex)[side / 2] == side % 2 * counts[side / 2]
                    };
                    if let Some(side) =
                        (0..2 * dimension).find(|&side| face.iter().all(|&vertex| is_on(side, vertex as usize)))
                    {
                        draft.add_face(&face, sides[side]);
                    }
                }
            }
        }
        draft.finish()
    }
}
