//! A species that neither diffuses nor flows: a polynomial on each cell, which meets no other.

use super::layout::Context;
use super::local::Local;
use super::local_matrix::Diffusion;
use super::scheme::Scheme;
use crate::support::error::Result;

pub(super) struct Still;

impl Scheme for Still {
    fn has_own_rows_only(&self) -> bool {
        true
    }

    fn local_matrix(&self, context: Context, cell: usize, shift: f64, local: &mut Local) -> Result<()> {
        let basis = context.setting.space.basis(cell);
        local.matrix.entries.reset(basis.len(), basis.len() + 1);
        local.volume.add_terms(context.setting, cell, &basis, shift, Diffusion::LeftOut, &mut local.matrix)
    }
}
