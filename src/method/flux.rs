//! The conservative flux of a scheme.

use super::trace::Trace;
use super::{Context, Discretisation, Local};
use crate::algebra::dense::{Matrix, add_scaled};
use crate::algebra::jagged::Jagged;
use crate::space::size;
use crate::support::error::Result;
use crate::support::parallel;

/// `κ∇u·n − β·n u` out of each face's first cell, in the face's basis; the first coefficient is the mean. On every
/// cell it balances the source: `∫_∂T flux + ∫_T (f − μu) = 0`.
pub(crate) type FaceFlux = Jagged<f64>;

/// Collects the parts of the flux, side by side.
#[derive(Default)]
pub(super) struct SideFluxes {
    sides: Jagged<f64>,
    coefficients: Vec<f64>,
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
        let (space, samples) = (&context.setting.space, &trace.own);
        let (dimension, degree) = (space.mesh().dimension(), space.face_degree(trace.face));
        let (functions, measure) = (samples.face_basis(dimension, degree, &mut self.buffer), samples.measure());
        let coefficients = crate::algebra::dense::zeroed(&mut self.coefficients, size(dimension - 1, degree));
        for (point, weight) in samples.weights.iter().enumerate() {
            add_scaled(
                coefficients,
                weight / measure * trace.flux(context, unknowns, point, || diffusive(point)),
                functions.column(point),
            );
        }
        self.sides.push(coefficients.iter().copied());
    }
}

impl Discretisation {
    /// `None` for continuous elements, whose flux has to be equilibrated first.
    pub fn flux(&self, unknowns: &[f64]) -> Result<Option<FaceFlux>> {
        let (space, mesh) = (&self.setting.space, self.setting.mesh());
        let parts = parallel::map_ranges(mesh.cell_count(), |cells| {
            let (mut local, mut fluxes) = (Local::default(), SideFluxes::default());
            for cell in cells {
                local.gather(&self.layout, cell, unknowns);
                if !self.scheme.side_fluxes(self.context(), cell, &mut local, &mut fluxes)? {
                    return Ok(None);
                }
            }
            Ok(Some(fluxes.sides))
        })?;
        let Some(sides) = parts.into_iter().collect::<Option<_>>().map(Jagged::concat) else { return Ok(None) };
        let mut flux = Jagged::filled(
            (0..mesh.faces().len()).map(|face| size(mesh.dimension() - 1, space.face_degree(face))),
            0.0,
        );
        flux.fill(|(), index, total| {
            let face = &mesh.faces()[index];
            for side in [Some(face.first()), face.second()].into_iter().flatten() {
                add_scaled(total, face.sign(side.cell), &sides[mesh.side_index(side)]);
            }
            Ok(())
        })?;
        Ok(Some(flux))
    }
}
