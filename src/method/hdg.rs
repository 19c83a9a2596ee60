//! Hybridisable DG with the flux eliminated: cell, face and gradient have one degree `k`, and the stabilisation
//! `τ = n·κn / L` does not grow under refinement; `L` is the size of the domain. The gradient and the cell means then
//! superconverge on simplices, and a local solve recovers a solution of degree and energy order `k + 1` (Cockburn,
//! Gopalakrishnan and Sayas, *A projection-based error analysis of HDG methods*, 2010).

use super::layout::Context;
use super::lifted::{FaceFactors, Lifted, build};
use super::local::Local;
use super::trace::Trace;
use super::wg;
use crate::algebra::dense::{cholesky, cholesky_solve};
use crate::algebra::vector::transform;
use crate::linear::Breakdown;
use crate::problem::Setting;
use crate::space::Field;
use crate::support::error::Result;

/// Of `L` to a cell's size. In very small cells `τ` alone holds the highest modes, and must stay clear of round-off.
const MAX_LENGTH_RATIO: f64 = 1e4;

pub(super) struct Hdg {
    extent: f64,
}

impl Hdg {
    pub fn new(setting: &Setting) -> Self {
        Self { extent: setting.mesh().extent() }
    }

    /// `∫ κ∇u*·∇v = ∫ κ G(u)·∇v` for the cell's mean `κ` and all `v` of degree `k + 1`, with `∫ u* = ∫ u`.
    fn raised_solution(&self, context: Context, unknowns: &[f64]) -> Result<Field> {
        let raised = context.setting.space.raised()?;
        Field::build(&raised, |local: &mut Local, cell, result| {
            local.gather(context.layout, cell, unknowns);
            let Local { lifting, traces, volume, unknowns, buffers: [gradient, stiffness, _], .. } = local;
            build(self, context, cell, lifting, traces, volume)?;
            lifting.gradient(unknowns, gradient);
            let basis = raised.basis(cell);
            let diffusion = &context.setting.coefficients(cell).mean.diffusion;
            for (derivative, &axis) in basis.derivatives().iter().zip(basis.axes()) {
                for (component, weight) in transform(diffusion, axis).into_iter().enumerate().take(gradient.columns()) {
                    derivative.t().apply(basis.measure() * weight, gradient.column(component), result);
                }
            }
            basis.stiffness(diffusion, stiffness);
            // The constant's row is empty; make it say that the mean is kept.
            stiffness[(0, 0)] = 1.0;
            result[0] = unknowns[0];
            if !cholesky(stiffness) {
                return Err(Breakdown::NotDefinite.into());
            }
            cholesky_solve(stiffness, result);
            Ok(())
        })
    }
}

impl Lifted for Hdg {
    fn gradient_degree(&self, setting: &Setting, cell: usize) -> usize {
        setting.space.degree(cell)
    }

    fn face_factors(&self, setting: &Setting, cell: usize, trace: &Trace) -> FaceFactors {
        let length = self.extent.min(MAX_LENGTH_RATIO * setting.mesh().diameter(cell));
        FaceFactors { weight: 1.0, penalty: wg::normal_diffusion(setting, cell, trace) / length }
    }

    fn recover(&self, context: Context, unknowns: &[f64]) -> Result<Option<Field>> {
        self.raised_solution(context, unknowns).map(Some)
    }
}
