//! What a discretisation must provide.

use super::face_weights::FaceWeights;
use super::flux::SideFluxes;
use super::layout::Context;
use super::local::Local;
use crate::space::Field;
use crate::support::error::Result;
use crate::support::record::Row;

/// One cell's terms of a scheme's own indicator.
pub(crate) struct OwnIndicator {
    pub squared_solution: f64,
    pub squared_data: f64,
}

pub(super) trait Scheme: Send + Sync {
    /// Whether a cell's local matrix has only that cell's own rows.
    fn has_own_rows_only(&self) -> bool {
        false
    }

    /// Fills [`Local::matrix`], with `shift` times the mass matrix added.
    fn local_matrix(&self, context: Context, cell: usize, shift: f64, local: &mut Local) -> Result<()>;

    /// This cell's part of the outward flux `κ∇u·n − β·n u` through each face; the two sides' parts, with their
    /// signs, add up to it. [`Local::unknowns`] holds the solution. Returns false if the scheme has no face flux.
    fn side_fluxes(&self, _: Context, _cell: usize, _: &mut Local, _: &mut SideFluxes) -> Result<bool> {
        Ok(false)
    }

    /// Of an interior penalty scheme.
    fn face_weights(&self) -> Option<&FaceWeights> {
        None
    }

    /// A better solution than the cells' own polynomials, if the scheme has one.
    fn postprocess(&self, _: Context, _unknowns: &[f64]) -> Result<Option<Field>> {
        Ok(None)
    }

    /// The local matrix times [`Local::unknowns`], if the scheme can form that more accurately than its matrix can.
    fn accurate_product(&self, _: Context, _cell: usize, _: &mut Local) -> Result<Option<Vec<f64>>> {
        Ok(None)
    }

    /// For a scheme with an indicator of its own.
    fn own_indicators(&self, _: Context, _unknowns: &[f64]) -> Result<Option<Vec<OwnIndicator>>> {
        Ok(None)
    }

    /// Adds the results that only this scheme has.
    fn add_results(&self, _: Context, _unknowns: &[f64], _: &mut Row) -> Result<()> {
        Ok(())
    }
}
