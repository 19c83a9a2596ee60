//! Hybridisable DG with the flux eliminated: cell, face and gradient have one degree `k`, and the stabilisation
//! `τ = n·κn / L` does not grow under refinement; `L` is the size of the domain. The gradient and the cell means then
//! superconverge on simplices, and a local solve recovers a solution of degree and energy order `k + 1` (Cockburn,
//! Gopalakrishnan and Sayas, *A projection-based error analysis of HDG methods*, 2010).

use super::lifting::{Lifted, scheme_from_lifting};
use super::local::Local;
use super::trace::Trace;
use super::{Context, wg};
use crate::algebra::dense::{cholesky, cholesky_solve};
use crate::algebra::vector::transform;
use crate::linear::Breakdown;
use crate::problem::Setting;
use crate::space::Field;
use crate::support::error::Result;

pub(super) struct Hdg {
    extent: f64,
}

impl Hdg {
    pub fn new(setting: &Setting) -> Self {
        Self { extent: setting.mesh().extent() }
    }

    /// `∫ κ∇u*·∇v = ∫ κ G(u)·∇v` for all `v` of degree `k + 1`, with the cell's mean kept.
    fn recover(&self, context: Context, unknowns: &[f64]) -> Result<Field> {
        let raised = context.setting.space.raised()?;
        Field::build(&raised, |local: &mut Local, cell, result| {
            local.gather(context.layout, cell, unknowns);
            let Local { lifting, traces, volume, unknowns, buffers: [gradient, stiffness, _], .. } = local;
            lifting.build(self, context, cell, traces, volume)?;
            lifting.gradient(unknowns, gradient);
            let (basis, diffusion) = (raised.basis(cell), &context.setting.coefficients(cell).mean.diffusion);
            for (derivative, &axis) in basis.derivatives().iter().zip(basis.axes()) {
                for (component, weight) in transform(diffusion, axis).into_iter().enumerate().take(gradient.columns()) {
                    derivative.t().apply(basis.measure() * weight, gradient.column(component), result);
                }
            }
            basis.stiffness(diffusion, stiffness);
            (stiffness[(0, 0)], result[0]) = (1.0, unknowns[0]);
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

    fn face(&self, setting: &Setting, cell: usize, trace: &Trace) -> (f64, f64) {
        // In very small cells `τ` alone holds the highest modes, and must stay clear of round-off.
        (1.0, wg::normal_diffusion(setting, cell, trace) / self.extent.min(1e4 * setting.mesh().diameter(cell)))
    }
}

scheme_from_lifting!(
    Hdg,
    fn postprocess(&self, context: Context, unknowns: &[f64]) -> Result<Option<Field>> {
        self.recover(context, unknowns).map(Some)
    }
);
