//! A cell at the axis of a body of revolution. There the diffusion is the weight times one that is bounded away from
//! zero, and so at least a constant times `xᵐ`, with `m = 1` about an axis and 2 about a centre. This gives a constant
//! that takes the place of its least value in the inequalities of Poincaré and of the trace. Below,
//! `E² = ∫ xᵐ |∇v|²`, `z` is `v` less its plain mean, and `h` is the diameter.

use std::f64::consts::PI;

use super::CellCoefficients;
use crate::algebra::simplex::Simplex;
use crate::mesh::Mesh;

#[derive(Debug)]
pub(crate) struct AxisCell {
    /// Of the medium without the weight.
    pub unweighted: CellCoefficients,
    /// The weight is at least this times `xᵐ`.
    pub least_ratio: f64,
    pub greatest_weight: f64,
}

impl AxisCell {
    pub(super) fn new(mesh: &Mesh, cell: usize, unweighted: CellCoefficients) -> Self {
        let map = mesh.map(cell);
        let greatest_weight = mesh.symmetry().weight_at(greatest_radius(mesh, cell) + map.greatest_shift());
        Self { unweighted, least_ratio: map.least_weight_ratio(), greatest_weight }
    }

    /// A number `δ` with `‖z‖_T ≤ (h/π) ‖κ^½∇v‖ / √δ`, and `‖z‖²_F ≤ (|F|/|T|) (h²/4) ‖κ^½∇v‖² / δ` on each face off
    /// the axis. That is below the trace constant, as a corner's reach is at least `h/2`, and below `h / (d √|T|)` for a
    /// face's mean. It is no bound at a point: `‖∇v‖ ≤ ‖κ^½∇v‖ / √δ` is false.
    pub(super) fn effective_diffusion(&self, mesh: &Mesh, cell: usize) -> f64 {
        let effective_weight = match mesh.dimension() {
            // No bound is made on other cells, so any positive number serves.
            _ if !mesh.is_plain(cell) => mesh.diameter(cell).powi(mesh.symmetry().power() as i32),
            1 => on_interval(mesh.diameter(cell), mesh.symmetry().power()),
            _ => on_triangle(&mesh.simplex(cell)),
        };
        self.unweighted.least_diffusion * self.least_ratio * effective_weight
    }

    /// A lower bound on the weight at the cell's greatest radius.
    pub fn least_outer_weight(&self, mesh: &Mesh, cell: usize) -> f64 {
        self.least_ratio * greatest_radius(mesh, cell).powi(mesh.symmetry().power() as i32)
    }

    /// A number `c` with `c |T| (mean v)²` at most the cell's energy, given the effective `diffusion` and no advection.
    ///
    /// The mean of `v` is its weighted mean less that of `z`, and `∫ xᵐ ≥ Rᵐ |T| / 3` for the greatest radius `R`. So the
    /// reaction bounds the first, and `‖z‖` the second.
    pub fn damping_of_mean(&self, mesh: &Mesh, cell: usize, diffusion: f64) -> f64 {
        let by_reaction = (self.unweighted.least_damping.max(0.0) * self.least_outer_weight(mesh, cell)).recip();
        let by_diffusion = (mesh.diameter(cell) / PI).powi(2) / diffusion;
        (3.0 * (by_reaction + by_diffusion)).recip()
    }
}

fn greatest_radius(mesh: &Mesh, cell: usize) -> f64 {
    mesh.cell(cell).iter().map(|&vertex| mesh.vertices()[vertex as usize][0]).fold(0.0, f64::max)
}

/// By Hardy's inequality, `‖z‖ ≤ ‖v − v(h)‖ ≤ 2 ‖x v′‖ ≤ 2 h^(1 − m/2) E`, and that also bounds `√h |z(h)|`.
fn on_interval(length: f64, power: usize) -> f64 {
    length.powi(power as i32) / (4.0 * PI * PI)
}

/// The `δ` of the weight `x`. The derivation takes `h = 1` and `E = 1`.
///
/// In the cell: let `a` be the corner of the greatest radius `R`, and `y` be `v` less its weighted mean. The field
/// `x (a − ·)` points nowhere outward, and has the divergence `R − 3x`. So `R ‖y‖² ≤ 3 ‖√x y‖² + 2 ‖√x y‖ E`. As the
/// weight is concave, `‖√x y‖ ≤ E/π` (Payne and Weinberger, *An optimal Poincaré inequality for convex domains*, 1960;
/// with weights, Ferone, Nitsch and Trombetti, *A remark on optimal weighted Poincaré inequalities for convex domains*,
/// 2012).
///
/// On a face: take the whole triangle if it has only one corner `p` on the axis, and else the half at that face, which a
/// median cuts off. Write its points as `p + t (q(s) − p)`. There `x ≥ ρt`, with the least radius `ρ` on the side `q`.
/// With integrals over `s` and `t`, let `A² = ∫ z²`, `B² = ∫ t z²` and `G² = ∫ t² |∇v|²`. Integrating `(t − t²) ∂ₜ z²` by
/// parts gives `A² ≤ 2B² + 2AG`, and the mean of `z²` over any side is at most `A² + 2AG` for the greatest such `A`.
fn on_triangle(simplex: &Simplex) -> f64 {
    let mut radii = [0, 1, 2].map(|corner| simplex.corners[corner][0]);
    radii.sort_by(f64::total_cmp);
    let [_, middle, greatest] = radii;
    let (share, least_radius) = if middle == 0.0 { (0.5, greatest / 2.0) } else { (1.0, middle) };
    let squared_poincare = (3.0 / (PI * PI) + 2.0 / PI) / greatest;
    // `slope` bounds `G`, and `size` bounds `A ≤ G + √(G² + 2B²)`; both times `√(2 · share · |T|)`.
    let slope = least_radius.sqrt().recip();
    let size = slope + (slope * slope + 2.0 * squared_poincare).sqrt();
    let squared_trace = size * (size + 2.0 * slope) / (2.0 * share);
    (PI * PI * squared_poincare).max(4.0 * squared_trace).recip()
}
