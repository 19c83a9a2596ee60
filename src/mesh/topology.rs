//! Finds the faces of a list of cells, by sorting the faces around each vertex.

use std::sync::Arc;

use super::{Curves, Face, Mesh, NONE, Names, Shape, Side};
use crate::algebra::jagged::Jagged;
use crate::algebra::vector::{self, Point};
use crate::support::error::{Error, Result};

/// Cells that are ready to be joined: ordered, oriented, and without duplicates.
pub(super) struct Cells {
    pub dimension: usize,
    pub vertices: Vec<Point>,
    pub cells: Jagged<u32>,
    pub shapes: Vec<Shape>,
    pub labels: Vec<u32>,
    pub names: Arc<Names>,
}

/// The vertices of a face in ascending order, padded with [`NONE`].
#[inline]
pub(super) fn face_key(vertices: &[u32]) -> [u32; 4] {
    let mut key = std::array::from_fn(|i| vertices.get(i).copied().unwrap_or(NONE));
    if !key.is_sorted() {
        key.sort_unstable();
    }
    key
}

impl Cells {
    /// The mesh with these cells, straight and with unlabelled faces.
    pub fn connect(self) -> Result<Mesh> {
        let Self { dimension, vertices, cells, shapes, labels, names } = self;
        let face_counts = cells.iter().zip(&shapes).map(|(cell, shape)| shape.face_count(cell.len()));
        let cell_faces = Jagged::filled(face_counts, NONE);
        let mut mesh = Mesh {
            dimension,
            vertices,
            cells,
            shapes,
            cell_labels: labels,
            cell_faces,
            faces: Vec::new(),
            names,
            curves: Curves::default(),
            curved: Vec::new(),
            pieces: Jagged::default(),
            forest: None,
            cuts: Default::default(),
            beyond_cuts: Default::default(),
            glue: None,
            nodes: None,
            locals: None,
            atlas: None,
            chart_numbers: Vec::new(),
            notes: Vec::new(),
        };
        let partners = mesh.partners()?;
        mesh.number_faces(&partners);
        Ok(mesh)
    }
}

/// A side of a face, filed under its lowest vertex. Sorting brings the two sides of a face together.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct FiledSide {
    other_vertices: [u32; 3],
    cell: u32,
    local: u8,
}

impl FiledSide {
    fn side(self) -> Side {
        Side { cell: self.cell as usize, local: self.local.into() }
    }
}

/// The later side of a face; its cell is [`NONE`] on the boundary.
#[derive(Clone, Copy)]
struct Partner {
    cell: u32,
    local: u8,
}

impl Mesh {
    fn filed_sides(&self, cell: usize) -> impl Iterator<Item = (usize, FiledSide)> {
        let shape = self.shapes[cell];
        let vertices = self.cell(cell);
        (0..shape.face_count(vertices.len())).map(move |local| {
            let [lowest, other_vertices @ ..] = face_key(&shape.face(vertices, local));
            (lowest as usize, FiledSide { other_vertices, cell: cell as u32, local: local as u8 })
        })
    }

    /// By the index of a face's earlier side.
    fn partners(&self) -> Result<Vec<Partner>> {
        let all = || (0..self.cell_count()).flat_map(|cell| self.filed_sides(cell));
        let mut around: Jagged<FiledSide> = Jagged::grouped(self.vertices.len(), all);
        around.fill(|(), _, sides| {
            sides.sort_unstable();
            let triple = sides.windows(3).find(|run| run[0].other_vertices == run[2].other_vertices);
            triple.map_or(Ok(()), |run| Err(self.overshared(run[0].side())))
        })?;
        let mut partners = vec![Partner { cell: NONE, local: 0 }; self.cell_faces.items().len()];
        for pair in around.iter().flat_map(|sides| sides.windows(2)) {
            if pair[0].other_vertices == pair[1].other_vertices {
                partners[self.side_index(pair[0].side())] = Partner { cell: pair[1].cell, local: pair[1].local };
            }
        }
        Ok(partners)
    }

    fn overshared(&self, side: Side) -> Error {
        let place = vector::describe(self.centre_of(&self.face_vertices(side)), self.dimension);
        Error::input(format!("the mesh is not conforming: three or more cells share the face at {place}"))
            .remedy("remove the overlapping cells; in Gmsh, join the parts with `BooleanFragments`")
    }

    /// In the order of their first cells.
    fn number_faces(&mut self, partners: &[Partner]) {
        // Each inner face has two sides; the rest is a guess at the boundary.
        self.faces.reserve(partners.len() / 2 + 1024);
        for cell in 0..self.cell_count() {
            for local in 0..self.cell_faces[cell].len() {
                if self.cell_faces[cell][local] != NONE {
                    continue;
                }
                let partner = partners[self.side_index(Side { cell, local })];
                let index = self.faces.len() as u32;
                self.cell_faces[cell][local] = index;
                if partner.cell != NONE {
                    self.cell_faces[partner.cell as usize][usize::from(partner.local)] = index;
                }
                self.faces.push(Face {
                    cells: [cell as u32, partner.cell],
                    locals: [local as u8, partner.local],
                    is_glued: false,
                    label: 0,
                });
            }
        }
    }
}
