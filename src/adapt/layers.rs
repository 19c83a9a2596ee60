//! The layers of hp-refinement: how thin they are at each feature of the problem.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::algebra::vector;
use crate::mesh::{Layer, Mesh, Support, THINNEST};
use crate::problem::{Feature, FeatureKind};
use crate::space::Space;
use crate::support::error::Result;

/// The first and the last cut of a boundary layer, in its widths. Beyond the first, nothing is left of it.
const OUTER_WIDTHS: f64 = 25.0;
const INNER_WIDTHS: f64 = 5.0;
/// The share of its squared indicators that a boundary layer is expected to keep, once it has its cuts.
const RESOLVED_SHARE: f64 = 0.01;
/// The most halvings of an edge's thickness in one cycle.
const MOST_HALVINGS: u8 = 5;
/// Towards an edge, a layer loses so many degrees for each factor e by which the singular part has faded, down to the
/// least. Steeper slopes save unknowns, but blunt the bound.
const DEGREE_SLOPE: f64 = 0.33;
const LEAST_DEGREE: f64 = 2.0;
/// About how many parts a tetrahedron gets at a feature, and where boundary layers meet.
const PARTS_AT_FEATURE: usize = 12;
const PARTS_AT_KINK: usize = 200;
/// Features meet in a corner or a crease if the cosine between them is above this. Facets of a curve stay below.
const KINK: f64 = -0.65;

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Stack {
    feature: Feature,
    /// Of the innermost cells, if there are layers.
    thickness: Option<f64>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Layers {
    stacks: Vec<Stack>,
}

/// The cells that touch a feature, as something to refine.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Core {
    pub square: f64,
    /// What one step does to that, as a base-2 logarithm, and how many are allowed.
    pub change: f64,
    pub most_steps: u8,
    /// How many there are, and their highest degree.
    pub cells: usize,
    pub degree: f64,
    pub is_edge: bool,
    /// From the feature to the farthest vertex.
    height: f64,
}

impl Layers {
    pub fn new(features: Vec<Feature>) -> Self {
        Self { stacks: features.into_iter().map(|feature| Stack { feature, thickness: None }).collect() }
    }

    pub fn is_empty(&self) -> bool {
        self.stacks.is_empty()
    }

    /// The space on the layered mesh. Towards a singular edge the degree falls with what there is to approximate.
    pub fn space(&self, base: &Arc<Space>) -> Result<Arc<Space>> {
        let mesh = base.mesh().with_layers(&self.layers(base.mesh().root()))?;
        let Some(layered) = mesh.layered() else { return Ok(base.clone()) };
        let degree = |cell: usize| {
            let own = base.degree(layered.parent(cell)) as f64;
            (own - DEGREE_SLOPE * layered.fading(cell)).round().max(own.min(LEAST_DEGREE)) as u8
        };
        Space::new(&mesh, (0..mesh.cell_count()).map(degree).collect())
    }

    /// Of a mesh of tetrahedra, once all features have their layers.
    pub fn predicted_cells(mut self, mesh: &Mesh) -> usize {
        self.stacks.iter_mut().for_each(|stack| stack.thickness = Some(0.0));
        let layers = self.layers(mesh.root());
        let (own, kinks) = layers.split_at(self.stacks.len());
        let supports = mesh.supports();
        let touching = |layers: &[Layer]| {
            let closure: HashSet<Support> = layers.iter().flat_map(|layer| layer.along.parts()).collect();
            let is_near = |&vertex: &u32| closure.contains(&supports[vertex as usize]);
            (0..mesh.cell_count()).filter(|&cell| mesh.cell(cell).iter().any(is_near)).count()
        };
        mesh.cell_count() + PARTS_AT_FEATURE * touching(own) + PARTS_AT_KINK * touching(kinks)
    }

    fn layers(&self, root: &Mesh) -> Vec<Layer> {
        let layer = |stack: &Stack| {
            let (outer, order) = match stack.feature.kind {
                FeatureKind::Edge { order } => (f64::INFINITY, order),
                FeatureKind::Face { width } => (OUTER_WIDTHS * width, 0.0),
            };
            Some(Layer { along: stack.feature.along, thickness: stack.thickness?, outer, order })
        };
        let mut layers: Vec<Layer> = self.stacks.iter().filter_map(layer).collect();
        for dimension in (1..root.dimension()).rev() {
            layers.extend(kinks(root, &layers, dimension));
        }
        layers
    }

    /// For each cell, the stacks that it has a vertex on.
    pub fn touched(&self, mesh: &Mesh) -> Vec<Vec<usize>> {
        let mut closure = HashMap::<Support, Vec<usize>>::new();
        for (index, stack) in self.stacks.iter().enumerate() {
            stack.feature.along.parts().for_each(|part| closure.entry(part).or_default().push(index));
        }
        let at_vertices: Vec<Option<&Vec<usize>>> =
            mesh.supports().iter().map(|support| closure.get(support)).collect();
        let of_cell = |cell: usize| {
            mesh.cell(cell).iter().filter_map(|&vertex| at_vertices[vertex as usize]).flatten().copied().collect()
        };
        (0..mesh.cell_count()).map(of_cell).collect()
    }

    /// Without their indicators.
    pub fn cores(&self, mesh: &Mesh, touched: &[Vec<usize>]) -> Vec<Core> {
        let mut heights = vec![0.0; self.stacks.len()];
        for (cell, &stack) in
            touched.iter().enumerate().flat_map(|(cell, stacks)| stacks.iter().map(move |stack| (cell, stack)))
        {
            let distance = |&point: &vector::Point| self.stacks[stack].feature.along.distance(mesh.vertices(), point);
            heights[stack] = mesh.simplex(cell).vertices().iter().map(distance).fold(heights[stack], f64::max);
        }
        let core = |(stack, height): (&Stack, f64)| {
            let height = stack.thickness.map_or(height, |thickness| thickness.min(height));
            let (change, most_steps) = match stack.feature.kind {
                FeatureKind::Edge { order } => {
                    let length = if mesh.dimension() == 3 {
                        mesh.diameter_of(stack.feature.along.vertices())
                    } else {
                        mesh.root().extent()
                    };
                    let room = (height / (THINNEST * length)).log2();
                    (-2.0 * order, MOST_HALVINGS.min(room as u8))
                }
                FeatureKind::Face { width } => (RESOLVED_SHARE.log2(), u8::from(height > 2.0 * INNER_WIDTHS * width)),
            };
            let is_edge = matches!(stack.feature.kind, FeatureKind::Edge { .. });
            Core { is_edge, square: 0.0, cells: 0, degree: 1.0, change, most_steps, height }
        };
        self.stacks.iter().zip(heights).map(core).collect()
    }

    /// Takes so many `steps` at each of the `cores`. If the space would then have more than `most` coefficients, the
    /// cores with the smaller indicators wait.
    pub fn deepen(&mut self, cores: &[Core], steps: &[u8], base: &Arc<Space>, most: Option<f64>) -> Result<()> {
        let mut chosen: Vec<usize> = (0..steps.len()).filter(|&core| steps[core] > 0).collect();
        chosen.sort_by(|&a, &b| cores[b].square.total_cmp(&cores[a].square));
        loop {
            let mut deeper = self.clone();
            chosen.iter().for_each(|&core| deeper.stacks[core].deepen(&cores[core], steps[core]));
            match most.filter(|_| chosen.len() > 1) {
                Some(most) if deeper.space(base)?.len() as f64 > most => chosen.truncate(chosen.len() / 2),
                _ => {
                    *self = deeper;
                    return Ok(());
                }
            }
        }
    }
}

impl Stack {
    fn deepen(&mut self, core: &Core, steps: u8) {
        self.thickness = Some(match self.feature.kind {
            FeatureKind::Edge { .. } => core.height / f64::from(steps).exp2(),
            FeatureKind::Face { width } => INNER_WIDTHS * width,
        });
    }
}

/// The layers towards the corners or creases in which boundary layers of this `dimension` meet.
fn kinks(root: &Mesh, layers: &[Layer], dimension: usize) -> Vec<Layer> {
    let mut meeting = BTreeMap::<Support, Vec<&Layer>>::new();
    for layer in layers.iter().filter(|layer| layer.along.dimension() == dimension && layer.order == 0.0) {
        let rim = layer.along.parts().filter(|part| part.dimension() + 1 == dimension);
        rim.for_each(|part| meeting.entry(part).or_default().push(layer));
    }
    let kink = |(along, layers): (Support, Vec<&Layer>)| {
        let direction = |layer: &Layer| {
            let offset = vector::sub(root.centre_of(layer.along.vertices()), root.centre_of(along.vertices()));
            let across = along.across(root.vertices(), offset);
            vector::scale(vector::norm(across).recip(), across)
        };
        let is_bent = layers[1..].iter().any(|layer| vector::inner(direction(layers[0]), direction(layer)) > KINK);
        let thinnest = **layers.iter().min_by(|a, b| a.thickness.total_cmp(&b.thickness)).filter(|_| is_bent)?;
        Some(Layer { along, ..thinnest })
    };
    meeting.into_iter().filter_map(kink).collect()
}
