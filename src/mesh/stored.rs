//! A mesh as a checkpoint holds it. It comes back with the same numbering, so that a resumed run repeats an unbroken
//! one to the last bit.

use serde::{Deserialize, Serialize};
use std::sync::Arc;

use super::forest::Node;
use super::topology::Cells;
use super::{Curves, Forest, Mesh, Names, Shape, Twigs};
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
    /// Unless there is none, the fields above describe the root.
    refinement: Refined,
}

/// The first two are encoded like an `Option`, which is what stored files of versions 1 and 2 have.
#[derive(Serialize, Deserialize)]
enum Refined {
    No,
    Nodes(Refinement<Vec<Node>>),
    Bisections(Refinement<Bisections>),
    /// The leaves of a mesh that several ranks shared.
    Twigs(Vec<Twigs>),
}

#[derive(Serialize, Deserialize)]
struct Refinement<Trees> {
    vertices: Vec<Point>,
    trees: Trees,
    parents: Vec<[u32; 2]>,
    curves: Curves,
}

/// The nodes of a forest, of which all but the roots follow from their parents.
#[derive(Serialize, Deserialize)]
struct Bisections {
    roots: Vec<Node>,
    /// For each pair of children in their order: their parent, and their new vertex.
    pairs: Vec<[u32; 2]>,
}

impl Bisections {
    fn of(forest: &Forest) -> Self {
        let count = forest.root.cell_count();
        let mut pairs = vec![[0; 2]; (forest.nodes.len() - count) / 2];
        for (parent, node) in forest.nodes.iter().enumerate() {
            if let Some([first, _]) = node.children() {
                pairs[(first - count) / 2] = [parent as u32, forest.nodes[first].vertices[forest.root.dimension]];
            }
        }
        Self { roots: forest.nodes[..count].to_vec(), pairs }
    }

    fn into_nodes(self, dimension: usize) -> Vec<Node> {
        let mut nodes = self.roots;
        for [parent, middle] in self.pairs {
            nodes[parent as usize].first_child = nodes.len() as u32;
            nodes.extend(nodes[parent as usize].halves(dimension, middle));
        }
        nodes
    }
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
            refinement: mesh.forest().map_or(Refined::No, |forest| {
                Refined::Bisections(Refinement {
                    vertices: mesh.vertices.clone(),
                    trees: Bisections::of(forest),
                    parents: forest.parents.clone(),
                    curves: mesh.curves.clone(),
                })
            }),
        }
    }

    /// The refinement of a mesh's root that has these leaves.
    pub fn of_twigs(mesh: &Mesh, all: Vec<Twigs>) -> Self {
        Self { refinement: Refined::Twigs(all), ..Self::new(mesh.root()) }
    }

    /// Those of each rank, if several shared it.
    pub fn twigs(&self) -> Option<&[Twigs]> {
        if let Refined::Twigs(all) = &self.refinement { Some(all) } else { None }
    }

    /// Whether both are refined from the same cells with the same names, as they are unless a reader has changed.
    fn is_related_to(&self, mesh: &Mesh) -> bool {
        let other = Self::new(mesh);
        (&self.vertices, &self.cells, &self.labels, &self.face_labels)
            == (&other.vertices, &other.cells, &other.labels, &other.face_labels)
            && self.names.agree_with(&other.names)
    }

    /// Fails unless it is refined from the root of a run's `first` mesh.
    pub fn check_root(&self, first: &Mesh) -> Result<()> {
        let changed = || crate::Error::failed("the mesh that it began on is now read or made differently");
        self.is_related_to(first).then_some(()).ok_or_else(changed)
    }

    /// With all that a run has added to its `first` mesh, from whose root it must be refined.
    pub fn restore_in_run(self, first: &Arc<Mesh>) -> Result<Arc<Mesh>> {
        self.check_root(first)?;
        if !first.is_periodic() && self.twigs().is_none() {
            return self.restore()?.cut_along(first.cuts())?.with_atlas_of(first)?.with_arrays_of(first);
        }
        self.refinement.on(first.shared_root())
    }

    /// Without cuts.
    pub fn restore(self) -> Result<Arc<Mesh>> {
        let Self { dimension, vertices, cells, shapes, labels, face_labels, names, curves, pieces, refinement } = self;
        let mut root = Cells { dimension, vertices, cells, shapes, labels, names: Arc::new(names) }.connect()?;
        root.faces.iter_mut().zip(face_labels).for_each(|(face, label)| face.label = label);
        root.pieces = pieces;
        root.set_curves(curves);
        refinement.on(Arc::new(root))
    }
}

impl Refined {
    fn on(self, root: Arc<Mesh>) -> Result<Arc<Mesh>> {
        let Refinement { vertices, trees: nodes, parents, curves } = match self {
            Self::No => return Ok(root),
            Self::Twigs(all) => return root.whole_from(&all),
            Self::Nodes(refinement) => refinement,
            Self::Bisections(Refinement { vertices, trees, parents, curves }) => {
                Refinement { vertices, trees: trees.into_nodes(root.dimension), parents, curves }
            }
        };
        Forest { root, nodes, parents, leaves: Vec::new(), first_cells: Vec::new() }.into_mesh(vertices, curves)
    }
}
