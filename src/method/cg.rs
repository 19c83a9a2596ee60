//! Continuous elements on the straight simplices. Any other cell is a weak Galerkin cell whose face unknowns, towards
//! a continuous neighbour, are that neighbour's trace: the coupled method of Guan and Zhao (2026).

use super::layout::Context;
use super::local::Local;
use super::local_matrix::Diffusion;
use super::scheme::Scheme;
use super::trace::{Reach, take_traces};
use super::wg::Wg;
use crate::problem::CellCoefficients;
use crate::space::{Continuous, Hierarchy};
use crate::support::error::Result;

pub(super) struct Cg;

impl Scheme for Cg {
    fn local_matrix(&self, context: Context, cell: usize, shift: f64, local: &mut Local) -> Result<()> {
        let Some(continuous) = context.layout.continuous_on(cell) else {
            return Wg.local_matrix(context, cell, shift, local);
        };
        if shift == 0.0 && has_volume_terms_only(context, cell) {
            set_from_forms(context, continuous, cell, local);
            return Ok(());
        }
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

/// Whether a cell has uniform or gentle coefficients, no advection, and no term on any face.
#[inline]
fn has_volume_terms_only(context: Context, cell: usize) -> bool {
    let setting = context.setting;
    let coefficients = setting.coefficients(cell);
    (coefficients.is_uniform || coefficients.gentle.is_some())
        && !setting.equation.has_advection
        && context.layout.raised_corners(cell).next().is_none()
        && !setting.has_face_terms(cell)
}

/// The matrix of such a cell is a sum of reference matrices.
#[inline]
fn set_from_forms(context: Context, continuous: &Continuous, cell: usize, local: &mut Local) {
    let Local { matrix, volume, buffers: [whole, ..], .. } = local;
    let frame = context.setting.mesh().simplex(cell).frame();
    let CellCoefficients { mean, gentle, .. } = context.setting.coefficients(cell);
    let forms = Hierarchy::forms(frame.dimension, context.setting.space.degree(cell));
    if let Some(gentle) = gentle {
        matrix.entries.reset(forms.mass.rows(), forms.mass.rows());
        volume.add_gentle(gentle, &context.setting.space.basis(cell), &forms.gradients, &mut matrix.entries);
    } else {
        forms.stiffness.evaluate(&frame.metric(&mean.diffusion), &mut matrix.entries);
    }
    if mean.reaction != 0.0 {
        matrix.entries.add_scaled(frame.measure * mean.reaction, &forms.mass);
    }
    if !continuous.is_whole(cell) {
        let kept: Vec<usize> = continuous.entities(cell).flat_map(|(.., functions)| functions).collect();
        std::mem::swap(whole, &mut matrix.entries);
        matrix.entries.reset(kept.len(), kept.len());
        for (column, &source) in kept.iter().enumerate() {
            let source = whole.column(source);
            matrix.entries.column_mut(column).iter_mut().zip(&kept).for_each(|(entry, &row)| *entry = source[row]);
        }
    }
    matrix.entries.append_columns(1);
}
