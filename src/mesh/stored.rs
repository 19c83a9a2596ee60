//! A mesh as a checkpoint holds it. It comes back with the same numbering, so that a resumed run repeats an unbroken
//! one to the last bit.

use serde::{Deserialize, Serialize};
use std::sync::Arc;

use super::forest::Node;
use super::topology::Cells;
use super::{Curves, Forest, Mesh, Names, Shape};
use crate::algebra::jagged::Jagged;
use crate::algebra::vector::Point;
use crate::support::error::Result;

#[derive(Serialize, Deserialize)]
pub(crate) struct StoredMesh {
    dimension: usize,
    vertices: Vec<Point>,
    cells: Jagged<u32>,
    shapes: Vec<Shape>,
    labels: Vec<u32>,
    face_labels: Vec<u32>,
    names: Names,
    curves: Curves,
    pieces: Jagged<[u32; 4]>,
    /// If there is one, the fields above describe the root.
    refinement: Option<Refinement>,
}

#[derive(Serialize, Deserialize)]
struct Refinement {
    vertices: Vec<Point>,
    nodes: Vec<Node>,
    parents: Vec<[u32; 2]>,
    curves: Curves,
}

impl StoredMesh {
    pub fn new(mesh: &Mesh) -> Self {
        let root = mesh.forest().map_or(mesh, Forest::root);
        let joined = (!root.cuts.labels.is_empty() || root.is_periodic())
            .then(|| root.reconnected(&Default::default()).expect("these cells were connected before"));
        let root = joined.as_ref().unwrap_or(root);
        Self {
            dimension: root.dimension,
            vertices: root.vertices.clone(),
            cells: root.cells.clone(),
            shapes: root.shapes.clone(),
            labels: root.cell_labels.clone(),
            face_labels: root.faces.iter().map(|face| face.label).collect(),
            names: (*root.names).clone(),
            curves: root.curves.clone(),
            pieces: root.pieces.clone(),
            refinement: mesh.forest().map(|forest| Refinement {
                vertices: mesh.vertices.clone(),
                nodes: forest.nodes.clone(),
                parents: forest.parents.clone(),
                curves: mesh.curves.clone(),
            }),
        }
    }

    /// Whether both are refined from the same cells with the same names, as they are unless a reader has changed.
    fn is_related_to(&self, mesh: &Mesh) -> bool {
        let other = Self::new(mesh);
        (&self.vertices, &self.cells, &self.labels, &self.face_labels)
            == (&other.vertices, &other.cells, &other.labels, &other.face_labels)
            && self.names.agree_with(&other.names)
    }

    /// With all that a run has added to its `first` mesh, from whose root it must be refined.
    pub fn restore_in_run(self, first: &Arc<Mesh>) -> Result<Arc<Mesh>> {
        if !self.is_related_to(first) {
            return Err(crate::Error::failed("the mesh that it began on is now read or made differently"));
        } else if !first.is_periodic() {
            return self.restore()?.cut_along(first.cuts())?.with_atlas_of(first)?.with_arrays_of(first);
        }
        self.refinement.map_or_else(|| Ok(first.shared_root()), |refinement| refinement.on(first.shared_root()))
    }

    /// Without cuts.
    pub fn restore(self) -> Result<Arc<Mesh>> {
        let Self { dimension, vertices, cells, shapes, labels, face_labels, names, curves, pieces, refinement } = self;
        let mut root = Cells { dimension, vertices, cells, shapes, labels, names: Arc::new(names) }.connect()?;
        root.faces.iter_mut().zip(face_labels).for_each(|(face, label)| face.label = label);
        root.pieces = pieces;
        root.set_curves(curves);
        let root = Arc::new(root);
        refinement.map_or_else(|| Ok(root.clone()), |refinement| refinement.on(root.clone()))
    }
}

impl Refinement {
    fn on(self, root: Arc<Mesh>) -> Result<Arc<Mesh>> {
        let Self { vertices, nodes, parents, curves } = self;
        Forest { root, nodes, parents, leaves: Vec::new(), first_cells: Vec::new() }.into_mesh(vertices, curves)
    }
}
