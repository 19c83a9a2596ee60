//! Schemes built on a [discrete gradient](super::lifting). The cell's term of the form is
//!
//! `∫ κ(∇u + a Ru)·∇v + κ(∇u + b Ru)·Rv + Σ_F p ∫_F [u][v]`.
//!
//! With `a = b = 1` the first part is the energy of the discrete gradient `∇u + Ru`.

use super::flux::SideFluxes;
use super::layout::Context;
use super::lifting::Lifting;
use super::local::Local;
use super::local_matrix::{Diffusion, LocalMatrix, Volume};
use super::scheme::Scheme;
use super::trace::{Beyond, Reach, Trace, take_traces};
use crate::algebra::dense::{dot, zeroed};
use crate::problem::Setting;
use crate::space::{Basis, Field};
use crate::support::error::Result;

/// Of one face, as one cell sees it.
pub(super) struct FaceFactors {
    /// `θ`
    pub weight: f64,
    /// `p`
    pub penalty: f64,
}

/// Of `Ru`.
pub(super) struct LiftingFactors {
    /// `a`
    pub against_gradient: f64,
    /// `b`
    pub against_lifting: f64,
}

/// What distinguishes one such scheme from another.
pub(super) trait Lifted: Send + Sync {
    fn gradient_degree(&self, setting: &Setting, cell: usize) -> usize;

    fn face_factors(&self, setting: &Setting, cell: usize, trace: &Trace) -> FaceFactors;

    fn lifting_factors(&self, _: &Setting, _cell: usize) -> LiftingFactors {
        LiftingFactors { against_gradient: 1.0, against_lifting: 1.0 }
    }

    /// As [`Scheme::postprocess`].
    fn recover(&self, _: Context, _unknowns: &[f64]) -> Result<Option<Field>> {
        Ok(None)
    }
}

/// Samples the faces of a cell, which it returns, and builds its `lifting`.
pub(super) fn build<'a>(
    scheme: &dyn Lifted,
    context: Context,
    cell: usize,
    lifting: &mut Lifting,
    traces: &'a mut Vec<Trace>,
    volume: &mut Volume,
) -> Result<&'a [Trace]> {
    let setting = context.setting;
    let own = setting.space.basis(cell);
    let degree = scheme.gradient_degree(setting, cell);
    let rich = if degree > own.degree() { Basis::new(setting.mesh(), cell, degree) } else { own.clone() };
    lifting.reset(&own, context.layout.local_size(cell) + 1, degree);
    let traces = take_traces(context, cell, &rich, Reach::BothSides, traces)?;
    for trace in traces.iter() {
        lifting.add_jump(trace, scheme.face_factors(setting, cell, trace).weight / own.measure());
    }
    if !setting.coefficients(cell).has_uniform_diffusion {
        volume.take(setting, cell, &rich)?;
        lifting.set_diffusion(volume, own.measure());
    }
    Ok(traces)
}

/// `p ∫_F [u][v]`
fn add_penalty(trace: &Trace, penalty: f64, matrix: &mut LocalMatrix) {
    if trace.beyond == Beyond::Nothing || penalty == 0.0 {
        return;
    }
    let sides = [(0, trace.inner(), 1.0), (trace.outer_start, trace.outer(), -1.0)];
    for (row, test, test_sign) in sides {
        for (column, trial, trial_sign) in sides {
            matrix.add_form((row, column), &trace.own, test, |_| test_sign * trial_sign * penalty, trial);
        }
    }
}

impl<L: Lifted> Scheme for L {
    fn local_matrix(&self, context: Context, cell: usize, shift: f64, local: &mut Local) -> Result<()> {
        let Local { matrix, traces, volume, lifting, .. } = local;
        let setting = context.setting;
        let basis = setting.space.basis(cell);
        let traces = build(self, context, cell, lifting, traces, volume)?;
        let LiftingFactors { against_gradient, against_lifting } = self.lifting_factors(setting, cell);
        matrix.entries.reset(lifting.broken.rows(), lifting.broken.rows());
        // `∫ κ(∇u + a Ru)·∇v`, which only the cell's own `v` have.
        lifting.set_flux(setting.coefficients(cell), against_gradient);
        let own_gradients = lifting.broken.block(0..basis.len(), 0..lifting.broken.columns());
        matrix.entries.add_product_at((0, 0), basis.measure(), own_gradients, lifting.flux.t());
        // `∫ κ(∇u + b Ru)·Rv`
        if against_lifting != against_gradient {
            lifting.set_flux(setting.coefficients(cell), against_lifting);
        }
        matrix.entries.add_product(basis.measure(), lifting.lifted.entries.view(), lifting.flux.t());
        volume.add_terms(setting, cell, &basis, shift, Diffusion::LeftOut, matrix)?;
        for trace in traces {
            trace.add_lower_order_terms(context, matrix);
            add_penalty(trace, self.face_factors(setting, cell, trace).penalty, matrix);
        }
        Ok(())
    }

    /// The diffusive part is `θ κ(∇u + b Ru)·n − p [u]`.
    fn side_fluxes(&self, context: Context, cell: usize, local: &mut Local, fluxes: &mut SideFluxes) -> Result<bool> {
        let Local { traces, volume, lifting, unknowns, values: [flux, _], .. } = local;
        let setting = context.setting;
        let traces = build(self, context, cell, lifting, traces, volume)?;
        lifting.set_flux(setting.coefficients(cell), self.lifting_factors(setting, cell).against_lifting);
        lifting.flux.t().apply(1.0, unknowns, zeroed(flux, lifting.flux.columns()));
        for trace in traces {
            let FaceFactors { weight, penalty } = self.face_factors(setting, cell, trace);
            fluxes.add(context, trace, unknowns, |point| {
                let values = trace.own.values().column(point);
                let components = flux.chunks_exact(lifting.size).zip(trace.own.normals[point]);
                let normal_flux: f64 = components.map(|(component, normal)| normal * dot(component, values)).sum();
                let jump = trace.inner_value(unknowns, point) - trace.outer_value(unknowns, point);
                weight * normal_flux - penalty * jump
            });
        }
        Ok(true)
    }

    fn postprocess(&self, context: Context, unknowns: &[f64]) -> Result<Option<Field>> {
        self.recover(context, unknowns)
    }
}
