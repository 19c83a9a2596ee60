//! The conservative flux of a scheme.

use super::layout::Context;
use super::trace::Trace;
use crate::algebra::dense::{Matrix, add_scaled};
use crate::algebra::jagged::Jagged;
use crate::space::{Space, size};
use crate::support::error::Result;

/// `κ∇u·n − β·n u` out of each face's first cell, in the face's basis; the first coefficient is the mean. On every
/// cell it balances the source: `∫_∂T flux + ∫_T (f − μu) = 0`.
pub(crate) type FaceFlux = Jagged<f64>;

/// Collects the parts of the flux, side by side.
#[derive(Default)]
pub(super) struct SideFluxes {
    sides: Jagged<f64>,
    buffer: Matrix,
}

impl SideFluxes {
    /// Adds the next side, given the cell's part as a polynomial, and the matrix that takes its `trace`.
    #[inline]
    pub fn add_trace(&mut self, trace: &Matrix, polynomial: &[f64]) {
        trace.view().apply(1.0, polynomial, self.sides.push_filled(trace.rows(), 0.0));
    }

    /// Adds the next side, given the cell's part of the diffusive flux at each point.
    #[inline]
    pub fn add(&mut self, context: Context, trace: &Trace, unknowns: &[f64], diffusive: impl Fn(usize) -> f64) {
        let space = &context.setting.space;
        let samples = &trace.own;
        let dimension = space.mesh().dimension();
        let degree = space.face_degree(trace.face);
        let functions = samples.face_basis(dimension, degree, &mut self.buffer);
        let measure = samples.measure();
        let coefficients = self.sides.push_filled(size(dimension - 1, degree), 0.0);
        for (point, weight) in samples.weights.iter().enumerate() {
            let flux = trace.flux(context, unknowns, point, || diffusive(point));
            add_scaled(coefficients, weight / measure * flux, functions.column(point));
        }
    }
}

/// Adds up the two sides of each face, from the `parts` of all cells in their order.
pub(super) fn join_sides(space: &Space, parts: Vec<SideFluxes>) -> Result<FaceFlux> {
    let mesh = space.mesh();
    let sides = Jagged::concat(parts.into_iter().map(|part| part.sides).collect());
    let sizes = (0..mesh.faces().len()).map(|face| size(mesh.dimension() - 1, space.face_degree(face)));
    let mut flux = Jagged::filled(sizes, 0.0);
    flux.fill(|(), index, total| {
        let face = &mesh.faces()[index];
        for side in [Some(face.first()), face.second()].into_iter().flatten() {
            add_scaled(total, face.sign(side.cell), &sides[mesh.side_index(side)]);
        }
        Ok(())
    })?;
    Ok(flux)
}
