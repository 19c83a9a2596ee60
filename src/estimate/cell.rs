//! A cell as the bound sees it, and the constants of its inequalities.

use std::f64::consts::PI;

use super::Estimator;
use super::dirichlet::{Lifting, Liftings};
use crate::algebra::dense::dot;
use crate::algebra::simplex::{Frame, Simplex};
use crate::algebra::vector;
use crate::method::{FaceFlux, Solution};
use crate::problem::CellCoefficients;
use crate::proof::Upper;
use crate::space::{Basis, Field, size};

/// The flux has one degree more than the solution. At high degrees, a tetrahedron with constant data does without:
/// that costs a few per cent of the sharpness, and saves half the work.
#[inline]
pub(super) fn may_be_lean(dimension: usize, degree: usize) -> bool {
    dimension == 3 && degree >= 4
}

/// Whether reaction outweighs diffusion at the size of a cell.
#[inline]
fn is_reactive(coefficients: &CellCoefficients, simplex: &Simplex) -> bool {
    let CellCoefficients { least_damping, least_diffusion, .. } = *coefficients;
    least_damping > 0.0 && least_damping * simplex.diameter().powi(2) > least_diffusion
}

/// `μ |T|` of a *relaxed* cell, whose flux need not balance the load, as the reaction takes up the rest. Such are the
/// reactive cells of a layered mesh: carrying a residual along them would cost their length over the layer's width.
pub(super) fn storage(solution: &Solution, cell: usize) -> Option<f64> {
    let mesh = solution.field.mesh();
    mesh.layered()?;
    let coefficients = solution.setting().coefficients(cell);
    let is_relaxed = coefficients.axis().is_none() && is_reactive(coefficients, &mesh.simplex(cell));
    is_relaxed.then(|| coefficients.least_damping * solution.field.space.measures()[cell])
}

/// The greatest distance from a corner to the face opposite.
fn reach(simplex: &Simplex, corner: usize) -> f64 {
    simplex.vertices().iter().map(|&other| vector::distance(other, simplex.corners[corner])).fold(0.0, f64::max)
}

/// `‖v − mean_T v‖_F ≤ constant · ‖∇v‖_T` on the face opposite `corner`.
///
/// The field `x − corner` leaves through that face alone, so the divergence theorem for `z²` times it gives
/// `‖z‖²_F ≤ |F|/|T| (‖z‖² + 2 reach/d ‖z‖ ‖∇z‖)`. Poincaré's inequality then bounds `z = v − mean_T v`.
pub(super) fn trace_constant(simplex: &Simplex, frame: &Frame, corner: usize) -> f64 {
    let poincare = simplex.diameter() / PI;
    let ratio = frame.face_measure(corner) / frame.measure;
    (ratio * poincare * (poincare + 2.0 * reach(simplex, corner) / frame.dimension as f64)).sqrt()
}

/// The face fluxes and the continuous function `s` that a bound is made from.
#[derive(Clone, Copy)]
pub(super) struct Reconstruction<'a> {
    pub solution: &'a Solution,
    pub flux: &'a FaceFlux,
    /// `u_h − s`, before the lifting of the Dirichlet data.
    pub rest: Option<&'a Field>,
    pub liftings: &'a Liftings,
    pub estimator: Estimator,
    /// About the greatest length of the advection.
    pub speed: f64,
    /// Whether the residual is also to be charged to the reaction.
    pub is_reactive: bool,
    /// In a second pass, what the samples of the coefficients may add to a cell's flux term.
    pub allowed_error: Option<f64>,
}

/// What is known of a cell before any work on it.
pub(super) struct Cell<'a> {
    pub index: usize,
    pub simplex: Simplex,
    pub frame: Frame,
    pub coefficients: &'a CellCoefficients,
    /// Of the flux's divergence, and of its normal components.
    pub degree: usize,
    /// Of the solution.
    pub own_degree: usize,
    /// `u_h − s`, which may be empty.
    pub rest: &'a [f64],
    pub rest_degree: usize,
    pub lifting: Lifting,
    pub allowed_error: Option<f64>,
}

impl<'a> Cell<'a> {
    #[inline(always)]
    pub fn new(reconstruction: &Reconstruction<'a>, index: usize) -> Self {
        let Reconstruction { solution, flux, rest, liftings, .. } = *reconstruction;
        let mesh = solution.field.mesh();
        let own_degree = solution.field.space.degree(index);
        let widest = mesh.faces_of(index).iter().map(|&face| flux[face as usize].len()).max().unwrap_or(0);
        let has_contacts = !mesh.cuts().contacts.is_empty();
        let in_contact =
            mesh.sides(index).take_while(|_| has_contacts).filter_map(|(side, ..)| mesh.in_contact_with(side));
        let highest = in_contact.map(|other| solution.field.space.degree(other.cell)).fold(own_degree, usize::max);
        let coefficients = solution.setting().coefficients(index);
        let has_constant_data = || coefficients.is_uniform && solution.setting().source(index).coefficients.len() == 1;
        let is_lean = may_be_lean(mesh.dimension(), own_degree) && has_constant_data();
        let least_degree = (highest + usize::from(!is_lean)..)
            .find(|&degree| size(mesh.dimension() - 1, degree) >= widest)
            .unwrap_or(0);
        let simplex = mesh.simplex(index);
        Self {
            index,
            simplex,
            frame: simplex.frame(),
            coefficients,
            // At the axis, one degree more with the same divergence leaves enough bubbles to cancel the tangential part.
            degree: least_degree + usize::from(coefficients.axis().is_some()),
            own_degree,
            rest: rest.map_or(&[], |rest| rest.cell(index)),
            rest_degree: rest.map_or(0, |rest| rest.space.degree(index)),
            lifting: liftings.of(index),
            allowed_error: reconstruction.allowed_error,
        }
    }

    pub fn basis(&self, degree: usize) -> Basis<'static> {
        Basis::Simplex { simplex: self.simplex, frame: self.frame, degree }
    }

    pub fn reach(&self, corner: usize) -> f64 {
        reach(&self.simplex, corner)
    }

    /// `‖v − mean_T v‖_T ≤ h/π ‖∇v‖_T` on any convex cell (Payne and Weinberger, 1960).
    pub fn poincare_constant(&self) -> f64 {
        self.simplex.diameter() / PI
    }

    /// The dual norm of a load with this L2 `norm` and no mean.
    #[inline]
    pub fn oscillation(&self, norm: Upper) -> Upper {
        if norm.value() == 0.0 {
            return norm;
        }
        let poincare = self.poincare_constant() / self.coefficients.least_diffusion.sqrt();
        Upper::proved(poincare.min(self.coefficients.least_damping.max(0.0).sqrt().recip())) * norm
    }

    #[inline]
    pub fn is_reactive(&self) -> bool {
        is_reactive(self.coefficients, &self.simplex)
    }

    pub fn trace_constant(&self, corner: usize) -> f64 {
        trace_constant(&self.simplex, &self.frame, corner)
    }

    /// The same against the energy.
    pub fn energy_trace_constant(&self, corner: usize) -> f64 {
        self.trace_constant(corner) / self.coefficients.least_diffusion.sqrt()
    }

    /// About the energy that the solution would have here if it fell to zero across the cell.
    pub fn energy_scale(&self, solution: &Solution) -> f64 {
        let polynomial = solution.field.cell(self.index);
        let square = self.coefficients.least_diffusion * self.frame.measure * dot(polynomial, polynomial);
        square.sqrt() / self.simplex.diameter()
    }

    /// The energy that two last places of each coefficient of the solution's `polynomial` can have. By the inverse
    /// inequality, a gradient is about `(k + 1)² |∇λ|` times the value at most.
    #[inline(always)]
    pub fn round_off(&self, polynomial: &[f64]) -> f64 {
        let mean = &self.coefficients.mean;
        let metric = self.frame.metric(&mean.diffusion);
        // The gradients of the corners add up to zero.
        let of_corners = [metric[0][0], metric[1][1], metric[2][2], metric.as_flattened().iter().sum()];
        let steepest = of_corners.into_iter().fold(0.0, f64::max);
        let stiffness = steepest * (self.own_degree + 1).pow(4) as f64 + mean.damping.abs() * self.frame.measure;
        2.0 * f64::EPSILON * (stiffness * dot(polynomial, polynomial)).sqrt()
    }
}
