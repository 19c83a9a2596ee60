//! Continuous elements on the straight simplices. Any other cell is a weak Galerkin cell whose face unknowns, towards
//! a continuous neighbour, are that neighbour's trace: the coupled method of Guan and Zhao (2026).

use super::layout::Context;
use super::local::Local;
use super::local_matrix::Diffusion;
use super::scheme::Scheme;
use super::trace::{Reach, take_traces};
use super::wg::Wg;
use crate::support::error::Result;

pub(super) struct Cg;

impl Scheme for Cg {
    fn local_matrix(&self, context: Context, cell: usize, shift: f64, local: &mut Local) -> Result<()> {
        let Some(continuous) = context.layout.continuous_on(cell) else {
            return Wg.local_matrix(context, cell, shift, local);
        };
        let Local { matrix, traces, volume, buffers: [shapes, tested, _], .. } = local;
        let basis = context.setting.space.basis(cell);
        // First in the orthonormal basis, then for the shape functions.
        matrix.entries.reset(basis.len(), basis.len() + 1);
        volume.add_terms(context.setting, cell, &basis, shift, Diffusion::Included, matrix)?;
        for trace in take_traces(context, cell, &basis, Reach::Natural, traces)? {
            trace.add_lower_order_terms(context, matrix);
        }
        let (shapes, transposed) = if context.layout.raised_corners(cell).next().is_some() {
            let shapes = context.layout.shapes(continuous, cell, shapes);
            (shapes, shapes.t())
        } else {
            continuous.shapes_and_transpose(cell, shapes)
        };
        let count = shapes.columns();
        tested.set_product(1.0, transposed, matrix.entries.view());
        matrix.entries.reset(count, count + 1);
        matrix.entries.add_product_at((0, 0), 1.0, tested.block(0..count, 0..basis.len()), shapes.view());
        matrix.entries.column_mut(count).copy_from_slice(tested.column(basis.len()));
        Ok(())
    }
}
