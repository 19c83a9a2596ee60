//! Finds the faces of a list of cells, by sorting the faces around each vertex.

use std::sync::Arc;

use super::{Curves, Face, Mesh, NONE, Names, Shape, Side};
use crate::algebra::jagged::Jagged;
use crate::algebra::vector::Point;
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
            cuts: Vec::new(),
            notes: Vec::new(),
        };
        // An entry holds the face's other vertices, its cell and its place in that cell.
        let mut around: Jagged<([u32; 3], u32, u8)> = Jagged::grouped(mesh.vertices.len(), || {
            (0..mesh.cell_count()).flat_map(|cell| {
                let (shape, vertices) = (mesh.shapes[cell], mesh.cell(cell));
                (0..shape.face_count(vertices.len())).map(move |local| {
                    let [first, others @ ..] = face_key(&shape.face(vertices, local));
                    (first as usize, (others, cell as u32, local as u8))
                })
            })
        });
        around.fill(|(), _, entries| {
            entries.sort_unstable();
            entries.windows(3).find(|run| run[0].0 == run[2].0).map_or(Ok(()), |run| {
                let side = Side { cell: run[0].1 as usize, local: run[0].2.into() };
                let place = crate::algebra::vector::describe(mesh.centre_of(&mesh.face_vertices(side)), dimension);
                Err(Error::input(format!("the mesh is not conforming: three or more cells share the face at {place}"))
                    .remedy("remove the overlapping cells; in Gmsh, join the parts with `BooleanFragments`"))
            })
        })?;

        // First note each side's partner, then number the faces in the order of their cells.
        let mut partners = vec![(NONE, 0); mesh.cell_faces.items().len()];
        for pair in around.iter().flat_map(|entries| entries.windows(2)).filter(|pair| pair[0].0 == pair[1].0) {
            partners[mesh.cell_faces.offset(pair[0].1 as usize) + usize::from(pair[0].2)] = (pair[1].1, pair[1].2);
        }
        mesh.faces.reserve(partners.len() / 2 + 1024);
        for cell in 0..mesh.cell_count() {
            for local in 0..mesh.cell_faces[cell].len() {
                if mesh.cell_faces[cell][local] == NONE {
                    let (other, other_local) = partners[mesh.cell_faces.offset(cell) + local];
                    mesh.cell_faces[cell][local] = mesh.faces.len() as u32;
                    if other != NONE {
                        mesh.cell_faces[other as usize][usize::from(other_local)] = mesh.faces.len() as u32;
                    }
                    mesh.faces.push(Face { cells: [cell as u32, other], locals: [local as u8, other_local], label: 0 });
                }
            }
        }
        Ok(mesh)
    }
}
