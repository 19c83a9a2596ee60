//! A second bound on the residual, for advection with a reaction. An equilibrated flux pays `1/√κ` for every misfit.
//! Here the residual is integrated by parts instead, and its cell and face terms are charged to the damping `μ`:
//!
//! `η_T = ‖load + div Q‖ / √μ + Σ_F m_F ‖½ [Q·n]‖_F`, where `Q` is the projection of `κ∇u_h − βs`.
//!
//! As `s` and `β·n` are continuous, only the diffusive flux jumps.

use super::cell::Cell;
use super::cell_terms::CellTerms;
use crate::algebra::dense::{add_scaled, dot};
use crate::mesh::Mesh;
use crate::problem::CellCoefficients;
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

/// Its trace inequality needs a diffusion that is bounded away from zero at every point, which the axis lacks.
pub(super) fn applies(coefficients: &CellCoefficients) -> bool {
    coefficients.least_damping > 0.0 && coefficients.axis().is_none()
}

impl ReactiveCell {
    /// The load of `terms` leaves out `remainder`, and their flux is `misfit` from the true one.
    pub fn new(cell: &Cell, terms: &CellTerms, remainder: Upper, misfit: Upper) -> Self {
        let frame = &cell.frame;
        let dimension = cell.frame.dimension;
        let degree = cell.degree + 1;
        let damping = cell.coefficients.least_damping;
        let diffusion = cell.coefficients.least_diffusion;
        let reference = Reference::get(dimension, degree);
        let mut residual = terms.load.clone();
        for (axis, derivative) in reference.derivatives.iter().enumerate() {
            derivative.view().apply(frame.measure.recip(), terms.flux.column(axis), &mut residual);
        }
        let face = |corner: usize| {
            let measure = frame.face_measure(corner);
            let mut flux = vec![0.0; size(dimension - 1, degree)];
            // Column `a` is `|T| ∇λₐ₊₁·Q`, and `|F| n = −d |T| ∇λ`.
            let factor = if corner == 0 { 1.0 } else { -1.0 } * dimension as f64 / measure.sqrt();
            for axis in (0..dimension).filter(|&axis| corner == 0 || corner == axis + 1) {
                reference.traces[corner].view().apply(factor, terms.flux.column(axis), &mut flux);
            }
            // ‖v‖²_F ≤ |F|/|T| (‖v‖² + 2 reach/d ‖v‖ ‖∇v‖)
            let per_energy = damping.recip() + cell.reach(corner) / (dimension as f64 * (damping * diffusion).sqrt());
            ReactiveFace {
                flux,
                root_measure: measure.sqrt(),
                constant: Upper::proved(measure / frame.measure * per_energy).sqrt(),
            }
        };
        let residual = Upper::proved(frame.measure * dot(&residual, &residual)).sqrt() + remainder;
        Self {
            inside: residual * Upper::proved(damping.sqrt().recip()) + misfit,
            faces: (0..=dimension).map(face).collect(),
        }
    }

    /// For more data of this L2 `norm` on the face opposite a `corner`, or else in the cell.
    pub fn add_data(&mut self, cell: &Cell, corner: Option<usize>, norm: Upper) {
        let in_cell = Upper::proved(cell.coefficients.least_damping.sqrt().recip());
        self.inside += corner.map_or(in_cell, |corner| self.faces[corner].constant) * norm;
    }

    /// The face opposite `corner` asks for this `flux`, and for a `remainder` beyond it.
    pub fn set_natural(&mut self, corner: usize, flux: &[f64], remainder: Upper) {
        let face = &mut self.faces[corner];
        add_scaled(&mut face.flux, -face.root_measure, flux);
        self.inside += face.constant * (Upper::proved(dot(&face.flux, &face.flux)).sqrt() + remainder);
    }
}

/// Each cell's `η_T`. `prepared` gives a cell's terms, if it has any.
pub(super) fn indicators<'a>(mesh: &Mesh, prepared: impl Fn(usize) -> Option<&'a ReactiveCell>) -> Option<Vec<Upper>> {
    let of_cell = |cell: usize| {
        let own = prepared(cell)?;
        let mut total = own.inside;
        for (side, other) in mesh.sides(cell).filter_map(|(side, _, face)| Some((side, face.across(cell)?))) {
            total += own.faces[side.local].jump_term(&prepared(other.cell)?.faces[other.local]);
        }
        Some(total)
    };
    let all: Option<Vec<Upper>> =
        (0..mesh.cell_count()).map(|cell| if mesh.owns(cell) { of_cell(cell) } else { Some(Upper::ZERO) }).collect();
    mesh.team().all(all.is_some()).then_some(all).flatten()
}

impl ReactiveFace {
    /// `m_F ‖½ [Q·n]‖_F`
    fn jump_term(&self, other: &Self) -> Upper {
        let at = |flux: &[f64], index: usize| flux.get(index).copied().unwrap_or(0.0);
        let jump = |index: usize| at(&self.flux, index) + at(&other.flux, index);
        let square: f64 = (0..self.flux.len().max(other.flux.len())).map(|index| jump(index).powi(2) / 4.0).sum();
        self.constant * Upper::proved(square).sqrt()
    }
}
