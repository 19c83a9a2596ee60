//! A second bound on the residual, for advection with a reaction. An equilibrated flux pays `1/√κ` for every misfit.
//! Here the residual is integrated by parts instead, and its cell and face terms are charged to the damping `μ`:
//!
//! `η_T = ‖load + div Q‖ / √μ + Σ_F m_F ‖½ [Q·n]‖_F`, where `Q` is the projection of `κ∇u_h − βs`.
//!
//! As `s` and `β·n` are continuous, only the diffusive flux jumps.

use super::cell_flux::{Cell, CellBound};
use super::cell_terms::CellTerms;
use crate::algebra::dense::{add_scaled, dot};
use crate::problem::Setting;
use crate::proof::Upper;
use crate::space::{Reference, size};

#[derive(Debug)]
pub(super) struct ReactiveCell {
    /// All terms but the jumps.
    pub inside: Upper,
    faces: Vec<ReactiveFace>,
}

#[derive(Debug)]
struct ReactiveFace {
    /// `Q·n` out of the cell in the face's basis, times the root of its measure.
    flux: Vec<f64>,
    root_measure: f64,
    /// `‖v‖_F ≤ constant · |||v|||_T`
    constant: Upper,
}

impl ReactiveCell {
    /// The load of `terms` leaves out `remainder`, and their flux is `misfit` from the true one.
    pub fn new(cell: &Cell, terms: &CellTerms, remainder: Upper, misfit: Upper) -> Self {
        let (frame, dimension, degree) = (&cell.frame, cell.frame.dimension, cell.degree + 1);
        let (damping, diffusion) = (cell.coefficients.least_damping, cell.coefficients.least_diffusion);
        let (reference, mut residual) = (Reference::get(dimension, degree), terms.load.clone());
        for (axis, derivative) in reference.derivatives.iter().enumerate() {
            derivative.view().apply(frame.measure.recip(), terms.flux.column(axis), &mut residual);
        }
        let face = |corner: usize| {
            let (measure, mut flux) = (frame.face(corner).1, vec![0.0; size(dimension - 1, degree)]);
            // Column `a` is `|T| ∇λₐ₊₁·Q`, and `|F| n = −d |T| ∇λ`.
            let factor = if corner == 0 { 1.0 } else { -1.0 } * dimension as f64 / measure.sqrt();
            for axis in (0..dimension).filter(|&axis| corner == 0 || corner == axis + 1) {
                reference.traces[corner].view().apply(factor, terms.flux.column(axis), &mut flux);
            }
            // ‖v‖²_F ≤ |F|/|T| (‖v‖² + 2 reach/d ‖v‖ ‖∇v‖)
            let spread = damping.recip() + cell.reach(corner) / (dimension as f64 * (damping * diffusion).sqrt());
            ReactiveFace {
                flux,
                root_measure: measure.sqrt(),
                constant: Upper::proved(measure / frame.measure * spread).sqrt(),
            }
        };
        let residual = Upper::proved(frame.measure * dot(&residual, &residual)).sqrt() + remainder;
        Self {
            inside: residual * Upper::proved(damping.sqrt().recip()) + misfit,
            faces: (0..=dimension).map(face).collect(),
        }
    }

    /// The face opposite `corner` asks for this `flux`, and for a `remainder` beyond it.
    pub fn set_natural(&mut self, corner: usize, flux: &[f64], remainder: Upper) {
        let face = &mut self.faces[corner];
        add_scaled(&mut face.flux, -face.root_measure, flux);
        self.inside += face.constant * (Upper::proved(dot(&face.flux, &face.flux)).sqrt() + remainder);
    }
}

/// Each cell's `η_T`, if they were prepared.
pub(super) fn indicators(setting: &Setting, cells: &[CellBound]) -> Option<Vec<Upper>> {
    let of_cell = |(cell, bound): (usize, &CellBound)| {
        let own = bound.reactive.as_ref()?;
        let mut total = own.inside;
        for (side, other) in setting.mesh().sides(cell).filter_map(|(side, _, face)| Some((side, face.across(cell)?))) {
            let (here, there) = (&own.faces[side.local], &cells[other.cell].reactive.as_ref()?.faces[other.local]);
            let at = |flux: &[f64], index: usize| flux.get(index).copied().unwrap_or(0.0);
            let jumps =
                (0..here.flux.len().max(there.flux.len())).map(|index| at(&here.flux, index) + at(&there.flux, index));
            total += here.constant * Upper::proved(jumps.map(|jump| jump * jump / 4.0).sum()).sqrt();
        }
        Some(total)
    };
    cells.iter().enumerate().map(of_cell).collect()
}
