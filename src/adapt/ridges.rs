//! Planned bisection at singular edges. Beside one, a cell's parts have very unequal errors, so each is bisected as often
//! as its own distance from the edge calls for.

use std::collections::HashMap;

use crate::algebra::vector::{self, Point};
use crate::mesh::{Mesh, Support, Uneven};
use crate::problem::{Feature, FeatureKind, Setting};

/// In one cycle.
pub(super) const MOST_BISECTIONS: u8 = 9;
/// Conformity makes a bisection at the edge cost about 2 to this power of them, so the parts may keep as much more error.
const CLOSURE_COST: f64 = 2.0;

/// A tetrahedron that touches a singular edge.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Ridge {
    pub cell: usize,
    /// The solution goes like the distance to this power.
    pub order: f64,
    degree: f64,
    edges: Vec<[Point; 2]>,
}

impl Ridge {
    /// All of a setting, by ascending cell.
    pub fn all(setting: &Setting) -> Vec<Self> {
        let mesh = &**setting.mesh();
        let has_edges = mesh.dimension() == 3 && mesh.is_all_plain() && !mesh.is_periodic();
        let features = if has_edges { setting.features() } else { Vec::new() };
        let mut closure = HashMap::<Support, Vec<&Feature>>::new();
        for feature in features.iter().filter(|feature| matches!(feature.kind, FeatureKind::Edge { .. })) {
            feature.along.parts().for_each(|part| closure.entry(part).or_default().push(feature));
        }
        if closure.is_empty() {
            return Vec::new();
        }
        let at_vertex = |support: &Support| if support.dimension() <= 1 { closure.get(support) } else { None };
        let at_vertices: Vec<_> = mesh.supports().iter().map(at_vertex).collect();
        let ridge = |cell: usize| {
            let touched = mesh.cell(cell).iter().filter_map(|&vertex| at_vertices[vertex as usize]).flatten();
            Self::new(mesh, cell, setting.space.degree(cell), touched.copied())
        };
        (0..mesh.cell_count()).filter_map(ridge).collect()
    }

    fn new<'a>(mesh: &Mesh, cell: usize, degree: usize, touched: impl Iterator<Item = &'a Feature>) -> Option<Self> {
        let mut ridge = Self { cell, order: 1.0, degree: degree.max(1) as f64, edges: Vec::new() };
        for feature in touched {
            let FeatureKind::Edge { order } = feature.kind else { continue };
            let edge = [0, 1].map(|end| mesh.vertices()[feature.along.vertices()[end] as usize]);
            ridge.order = ridge.order.min(order);
            ridge.edges.extend((!ridge.edges.contains(&edge)).then_some(edge));
        }
        (!ridge.edges.is_empty()).then_some(ridge)
    }

    /// The base-2 logarithm, up to a constant, of the squared error on a part that has this `centre` after so many
    /// `bisections`: `|T| h^2p r^(2λ − 2p − 2)`.
    fn error(&self, centre: Point, bisections: u8) -> f64 {
        let to_edge = |&[from, to]: &[Point; 2]| {
            let along = vector::sub(to, from);
            let share = vector::inner(vector::sub(centre, from), along) / vector::inner(along, along);
            vector::distance(centre, vector::add(from, share.clamp(0.0, 1.0), along))
        };
        let distance = self.edges.iter().map(to_edge).fold(f64::INFINITY, f64::min);
        2.0 * (self.order - self.degree - 1.0) * distance.log2()
            - (1.0 + 2.0 * self.degree / 3.0) * f64::from(bisections)
    }
}

/// A ridge, and the base-2 logarithm of the factor by which its squared error is too large.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct MarkedRidge {
    pub ridge: Ridge,
    pub excess: f64,
}

impl MarkedRidge {
    pub fn is_refined(&self) -> bool {
        self.excess > CLOSURE_COST
    }

    pub fn uneven(&self, mesh: &Mesh) -> Uneven<'_> {
        let level = self.ridge.error(mesh.simplex(self.ridge.cell).centre(), 0) - self.excess + CLOSURE_COST;
        let is_too_large = move |centre: Point, bisections: u8| {
            bisections < MOST_BISECTIONS && self.ridge.error(centre, bisections) > level
        };
        Uneven { cell: self.ridge.cell, is_too_large: Box::new(is_too_large) }
    }
}
