//! The places along which a solution may vary much faster across than along: singular edges, and boundary layers.

use std::collections::{BTreeMap, HashSet};
use std::f64::consts::PI;

use serde::{Deserialize, Serialize};

use super::{Boundary, CellCoefficients, Equation, Pointwise, Setting};
use crate::algebra::vector::{self, form, inner};
use crate::mesh::{Face, Mesh, Side, Support};

/// Up to this power of the distance, an edge counts as singular. Facets of a smooth surface stay above it.
const SINGULAR_ORDER: f64 = 0.86;
/// Where materials meet, the power is sought in so many steps.
const ORDER_STEPS: usize = 43;
/// A boundary layer is thin if its cell is so many times as high as it is wide.
const THIN: f64 = 8.0;

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Feature {
    pub along: Support,
    pub kind: FeatureKind,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) enum FeatureKind {
    /// The solution goes like the distance to this power.
    Edge { order: f64 },
    /// It has a part that decays exponentially over this distance.
    Face { width: f64 },
}

/// The cells around an edge, in their order.
struct Fan {
    sectors: Vec<Sector>,
    /// Whether the first and the last face have Dirichlet data; `None` if the fan closes.
    ends: Option<[bool; 2]>,
}

/// In the coordinates in which its diffusion is isotropic.
struct Sector {
    angle: f64,
    diffusion: f64,
}

impl Fan {
    /// From `(φ, κφ′/λ)` on the first face to that on the last, for `u = r^λ φ(angle)`. Column by column.
    fn transfer(&self, order: f64) -> [[f64; 2]; 2] {
        let mut columns = [[1.0, 0.0], [0.0, 1.0]];
        for sector in &self.sectors {
            let (sine, cosine) = (order * sector.angle).sin_cos();
            let ratio = sector.diffusion / self.sectors[0].diffusion;
            columns = columns
                .map(|[value, flux]| [cosine * value + sine * flux / ratio, cosine * flux - sine * value * ratio]);
        }
        columns
    }

    /// The least `λ`, if that makes the edge singular.
    fn order(&self) -> Option<f64> {
        let first = self.sectors[0].diffusion;
        if self.sectors.iter().all(|sector| (sector.diffusion / first - 1.0).abs() < 1e-6) {
            let [from, to] = self.ends?;
            let angle: f64 = self.sectors.iter().map(|sector| sector.angle).sum();
            return Some(if from == to { PI } else { PI / 2.0 } / angle).filter(|&order| order < SINGULAR_ORDER);
        }
        let misfit = |order: f64| match (self.transfer(order), self.ends) {
            (columns, Some([from, to])) => columns[usize::from(from)][usize::from(!to)],
            (columns, None) => columns[0][0] + columns[1][1] - 2.0,
        };
        let step = SINGULAR_ORDER / ORDER_STEPS as f64;
        let sign = misfit(1e-3 * step).signum();
        (1..=ORDER_STEPS).map(|steps| steps as f64 * step).find(|&order| sign * misfit(order) <= 0.0)
    }
}

/// The root of a setting's mesh, each cell with the coefficients of the first in its tree.
struct Roots<'a> {
    root: &'a Mesh,
    equation: &'a Equation,
    cells: Vec<RootCell>,
}

#[derive(Serialize, Deserialize)]
struct RootCell {
    mean: Pointwise,
    is_uniform: bool,
}

impl Setting {
    fn roots(&self) -> Roots<'_> {
        let of_cell = |cell: usize| {
            let CellCoefficients { mean, is_uniform, .. } = *self.coefficients(cell);
            RootCell { mean, is_uniform }
        };
        Roots { root: self.mesh().root(), equation: &self.equation, cells: self.mesh().of_first_cells(of_cell) }
    }

    /// Those of the root. The mesh has straight simplices, and no layers.
    pub fn features(&self) -> Vec<Feature> {
        self.roots().features()
    }

    /// Whether the flow meets Dirichlet data in a thin layer.
    pub fn has_outflow_layer(&self) -> bool {
        self.equation.has_advection && self.mesh().root().is_simplicial() && self.roots().has_outflow_layer()
    }
}

impl Roots<'_> {
    fn features(&self) -> Vec<Feature> {
        let root = self.root;
        let extent = root.extent();
        // The two sides of a cut share their vertices, and so one feature.
        let mut widths = BTreeMap::<Support, f64>::new();
        for face in root.faces() {
            if let Some(width) = self.layer_width(face, extent) {
                let least = widths.entry(Support::of(root.face_vertices(face.first()))).or_insert(width);
                *least = least.min(width);
            }
        }
        // In 2D an edge is a vertex, which bisection grades well enough unless it lies in a boundary layer.
        let in_layers: HashSet<Support> = widths.keys().flat_map(|along| along.parts()).collect();
        let mut features = if root.dimension() == 3 || !widths.is_empty() { self.singular_edges() } else { Vec::new() };
        features.retain(|edge| root.dimension() == 3 || in_layers.contains(&edge.along));
        features.extend(widths.into_iter().map(|(along, width)| Feature { along, kind: FeatureKind::Face { width } }));
        features
    }

    fn has_outflow_layer(&self) -> bool {
        let root = self.root;
        let extent = root.extent();
        let is_outflow = |side: Side| {
            inner(self.cells[side.cell].mean.advection, root.frame(side.cell).face_normal(side.local)) > 0.0
        };
        let has_layer = |face: &Face| {
            self.is_essential(face) && is_outflow(face.first()) && self.layer_width(face, extent).is_some()
        };
        root.faces().iter().any(has_layer)
    }

    /// For a face of the root.
    fn is_essential(&self, face: &Face) -> bool {
        face.is_boundary() && self.equation.boundary(self.root, face).is_essential()
    }

    /// Whether a face of the root is on the boundary, or between two materials.
    fn is_border(&self, face: &Face) -> bool {
        let root = self.root;
        let Some(second) = face.second() else { return !root.is_on_axis(face.first()) };
        let cells = [face.first().cell, second.cell];
        let [own, other] = cells.map(|cell| &self.cells[cell]);
        let differ = own.mean.diffusion != other.mean.diffusion || own.mean.reaction != other.mean.reaction;
        differ && (own.is_uniform && other.is_uniform || root.cell_label(cells[0]) != root.cell_label(cells[1]))
    }

    /// `1/k` for the solution `exp(−k · distance)` beside a border, if that is thin. Flow along the face acts like a reaction.
    fn layer_width(&self, face: &Face, extent: f64) -> Option<f64> {
        let root = self.root;
        let of_side = |side: Side| {
            let mean = &self.cells[side.cell].mean;
            let speed = vector::norm(mean.advection);
            if speed == 0.0 && mean.reaction <= 0.0 {
                return None;
            }
            let frame = root.frame(side.cell);
            let normal = frame.face_normal(side.local);
            let height = vector::norm(frame.gradients[side.local]).recip();
            let diffusion = form(normal, &mean.diffusion, normal);
            let outflow = inner(mean.advection, normal);
            let reaction = mean.reaction.max(0.0) + speed / extent;
            let width = 2.0 * diffusion / (outflow + (outflow * outflow + 4.0 * diffusion * reaction).sqrt());
            (width > 0.0 && THIN * width < height).then_some(width)
        };
        let sides = [Some(face.first()), face.second()].into_iter().flatten();
        self.may_have_layer(face).then(|| sides.filter_map(of_side).reduce(f64::min)).flatten()
    }

    /// Any datum may change between regions, or on a named face. The layer at an insulated wall is too weak to pay for.
    fn may_have_layer(&self, face: &Face) -> bool {
        let root = self.root;
        if let Some(second) = face.second() {
            let parts_regions = root.cell_label(face.first().cell) != root.cell_label(second.cell);
            return parts_regions || face.label != 0 || self.is_border(face);
        }
        let is_insulated = |own: &Boundary| !own.is_essential() && own.value.is_zero() && own.robin.is_zero();
        self.is_border(face) && (root.is_contact(face) || !is_insulated(self.equation.boundary(root, face)))
    }

    fn singular_edges(&self) -> Vec<Feature> {
        let root = self.root;
        let mut seen = HashSet::new();
        let mut features = Vec::new();
        let borders = || root.faces().iter().filter(|face| self.is_border(face));
        let corners = || 0..=root.dimension();
        // A fan that has ends must be entered at one.
        for face in borders().filter(|face| face.is_boundary()).chain(borders().filter(|face| !face.is_boundary())) {
            let side = face.first();
            for exit in corners().filter(|&exit| exit != side.local) {
                let ends = corners().filter(|&corner| corner != side.local && corner != exit);
                let along = Support::of(ends.map(|corner| root.cell(side.cell)[corner]));
                if !seen.contains(&along) {
                    let order = self.fan(side, along).order();
                    features.extend(order.map(|order| Feature { along, kind: FeatureKind::Edge { order } }));
                    // Beyond a cut, the same edge has another fan.
                    seen.extend(
                        (order.is_some() || root.facing(side).is_none() || !face.is_boundary()).then_some(along),
                    );
                }
            }
        }
        features
    }

    /// Around an `edge` of a face, into the cell of its side `start`.
    fn fan(&self, start: Side, edge: Support) -> Fan {
        let root = self.root;
        let mut sectors = Vec::new();
        let mut entry = start;
        loop {
            let is_exit =
                |&corner: &usize| corner != entry.local && !edge.vertices().contains(&root.cell(entry.cell)[corner]);
            let exit =
                Side { local: (0..=root.dimension()).find(is_exit).expect("an edge leaves two corners"), ..entry };
            let frame = root.frame(entry.cell);
            let [a, b] = [entry, exit].map(|side| frame.face_normal(side.local));
            let tensor = &self.cells[entry.cell].mean.diffusion;
            let cosine = -form(a, tensor, b);
            let sine = (form(a, tensor, a) * form(b, tensor, b) - cosine * cosine).max(0.0).sqrt();
            sectors.push(Sector { angle: sine.atan2(cosine), diffusion: sine / vector::norm(vector::cross(a, b)) });
            match root.face(exit).across(entry.cell) {
                None => {
                    return Fan { sectors, ends: Some([start, exit].map(|side| self.is_essential(root.face(side)))) };
                }
                Some(next) if next == start => return Fan { sectors, ends: None },
                Some(next) => entry = next,
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn order(sectors: &[(f64, f64)], ends: Option<[bool; 2]>) -> Option<f64> {
        let sector = |&(degrees, diffusion): &(f64, f64)| Sector { angle: degrees.to_radians(), diffusion };
        Fan { sectors: sectors.iter().map(sector).collect(), ends }.order()
    }

    #[test]
    fn the_orders_of_edges_are_those_of_theory() {
        let is_near = |order: Option<f64>, truth: f64| (order.unwrap() - truth).abs() <= 0.02;
        assert!(is_near(order(&[(90.0, 1.0); 3], Some([true; 2])), 2.0 / 3.0));
        assert!(is_near(order(&[(90.0, 1.0); 2], Some([true, false])), 0.5));
        assert_eq!(order(&[(90.0, 1.0)], Some([true, false])), None);
        // A flat interface, and a checkerboard: `(4/π) atan(1/√contrast)`.
        assert_eq!(order(&[(180.0, 1.0), (180.0, 50.0)], None), None);
        let checkerboard = [(90.0, 1.0), (90.0, 50.0)].repeat(2);
        assert!(is_near(order(&checkerboard, None), 4.0 / PI * 50f64.sqrt().recip().atan()));
        // A good conductor's corner acts like a re-entrant Dirichlet boundary.
        assert!(is_near(order(&[(90.0, 1e4), (270.0, 1.0)], None), 2.0 / 3.0));
    }
}
