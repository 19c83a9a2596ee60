//! Schemes built on a discrete gradient. The lifting `Ru` of a cell's jumps is the vector polynomial with
//!
//! `∫_T Ru·q = −Σ_F θ ∫_F [u] q·n` for all `q` of the gradient's degree,
//!
//! where `[u]` is the cell's value less what lies beyond the face. The cell's term of the form is
//!
//! `∫ κ(∇u + a Ru)·∇v + κ(∇u + b Ru)·Rv + Σ_F p ∫_F [u][v]`.
//!
//! With `a = b = 1` the first part is the energy of the discrete gradient `∇u + Ru`.

use super::Context;
use super::flux::SideFluxes;
use super::local::{Local, LocalMatrix, Volume};
use super::trace::{Beyond, Reach, Trace, take_traces};
use crate::algebra::dense::{Matrix, dot};
use crate::problem::Setting;
use crate::space::{Basis, size};
use crate::support::error::Result;

/// What distinguishes one such scheme from another.
pub(super) trait Lifted: Sync {
    fn gradient_degree(&self, setting: &Setting, cell: usize) -> usize;

    /// `(θ, p)` on one face of a cell.
    fn face(&self, setting: &Setting, cell: usize, trace: &Trace) -> (f64, f64);

    /// `(a, b)`
    fn factors(&self, _: &Setting, _cell: usize) -> (f64, f64) {
        (1.0, 1.0)
    }
}

/// Each operator has a row for each local unknown, and one block of columns for each component.
#[derive(Default)]
pub(super) struct Lifting {
    broken: Matrix,
    lifted: LocalMatrix,
    sum: Matrix,
    flux: Matrix,
    mass: LocalMatrix,
    /// The number of polynomials of the gradient's degree.
    size: usize,
}

impl Lifting {
    /// Samples the faces and builds the broken gradient and the lifting.
    pub fn build<'a>(
        &mut self,
        scheme: &impl Lifted,
        context: Context,
        cell: usize,
        traces: &'a mut Vec<Trace>,
        volume: &mut Volume,
    ) -> Result<&'a [Trace]> {
        let (setting, dimension) = (context.setting, context.setting.mesh().dimension());
        let (own, degree) = (setting.space.basis(cell), scheme.gradient_degree(setting, cell));
        let rich = if degree > own.degree() { Basis::new(setting.mesh(), cell, degree) } else { own.clone() };
        let (rows, size) = (context.layout.local_size(cell) + 1, size(dimension, degree));
        self.size = size;
        self.broken.reset(rows, dimension * size);
        self.lifted.entries.reset(rows, dimension * size);
        for (derivative, axis) in own.derivatives().iter().zip(own.axes()) {
            (0..dimension)
                .for_each(|component| self.broken.add_at((0, component * size), axis[component], derivative.t()));
        }
        let traces = take_traces(context, cell, &rich, Reach::BothSides, traces)?;
        for trace in traces.iter().filter(|trace| trace.beyond != Beyond::Nothing) {
            let (weight, tests) = (
                scheme.face(setting, cell, trace).0 / own.measure(),
                trace.own.values().block(0..size, 0..trace.own.len()),
            );
            for component in 0..dimension {
                let factor = |point: usize| weight * trace.own.normals[point][component];
                self.lifted.add_form((0, component * size), &trace.own, trace.inner(), |point| -factor(point), tests);
                self.lifted.add_form((trace.outer_start, component * size), &trace.own, trace.outer(), factor, tests);
            }
        }
        if !setting.coefficients(cell).has_uniform_diffusion {
            volume.take(setting, cell, &rich)?;
            let (samples, functions) = (
                &volume.sampler.samples,
                volume.sampler.samples.values().block(0..size, 0..volume.sampler.samples.len()),
            );
            self.mass.entries.reset(dimension * size, dimension * size);
            for (a, b) in (0..dimension).flat_map(|a| (0..dimension).map(move |b| (a, b))) {
                let factor = |point: usize| volume.sampler.coefficients.at(point).diffusion[a][b] / own.measure();
                if (0..samples.len()).any(|point| factor(point) != 0.0) {
                    self.mass.add_form((a * size, b * size), samples, functions, factor, functions);
                }
            }
        }
        Ok(traces)
    }

    /// Sets `flux` to the projection of `κ(∇u + factor · Ru)`.
    fn set_flux(&mut self, setting: &Setting, cell: usize, factor: f64) {
        self.sum.assign(&self.broken);
        self.sum.add_scaled(factor, &self.lifted.entries);
        let coefficients = setting.coefficients(cell);
        if !coefficients.has_uniform_diffusion {
            return self.flux.set_product(1.0, self.sum.view(), self.mass.entries.view());
        }
        self.flux.reset(self.sum.rows(), self.sum.columns());
        let block = self.sum.rows() * self.size;
        for (target, row) in self.flux.data_mut().chunks_exact_mut(block).zip(&coefficients.mean.diffusion) {
            for (source, &entry) in self.sum.data().chunks_exact(block).zip(row).filter(|(_, entry)| **entry != 0.0) {
                crate::algebra::dense::add_scaled(target, entry, source);
            }
        }
    }

    /// The coefficients of `∇u + Ru`, one column for each component.
    pub fn gradient(&self, unknowns: &[f64], result: &mut Matrix) {
        result.reset(self.size, self.broken.columns() / self.size);
        self.broken.t().apply(1.0, unknowns, result.data_mut());
        self.lifted.entries.t().apply(1.0, unknowns, result.data_mut());
    }
}

pub(super) fn local_matrix(
    scheme: &impl Lifted,
    context: Context,
    cell: usize,
    shift: f64,
    local: &mut Local,
) -> Result<()> {
    let Local { matrix, traces, volume, lifting, .. } = local;
    let (setting, basis) = (context.setting, context.setting.space.basis(cell));
    let traces = lifting.build(scheme, context, cell, traces, volume)?;
    let ((rows, columns), (first, second)) =
        ((lifting.broken.rows(), lifting.broken.columns()), scheme.factors(setting, cell));
    matrix.entries.reset(rows, rows);
    lifting.set_flux(setting, cell, first);
    matrix.entries.add_product_at(
        (0, 0),
        basis.measure(),
        lifting.broken.block(0..basis.len(), 0..columns),
        lifting.flux.t(),
    );
    if second != first {
        lifting.set_flux(setting, cell, second);
    }
    matrix.entries.add_product(basis.measure(), lifting.lifted.entries.view(), lifting.flux.t());
    volume.add_terms(setting, cell, &basis, shift, false, matrix)?;
    for trace in traces {
        trace.add_lower_order_terms(context, matrix);
        let penalty = scheme.face(setting, cell, trace).1;
        if trace.beyond != Beyond::Nothing && penalty != 0.0 {
            let sides = [(0, trace.inner(), 1.0), (trace.outer_start, trace.outer(), -1.0)];
            for ((row, test, sign), (column, trial, other_sign)) in
                sides.into_iter().flat_map(|test| sides.map(|trial| (test, trial)))
            {
                matrix.add_form((row, column), &trace.own, test, |_| sign * other_sign * penalty, trial);
            }
        }
    }
    Ok(())
}

/// The diffusive part is `θ κ(∇u + b Ru)·n − p [u]`.
pub(super) fn side_fluxes(
    scheme: &impl Lifted,
    context: Context,
    cell: usize,
    local: &mut Local,
    fluxes: &mut SideFluxes,
) -> Result<bool> {
    let Local { traces, volume, lifting, unknowns, values: [flux, ..], .. } = local;
    let traces = lifting.build(scheme, context, cell, traces, volume)?;
    lifting.set_flux(context.setting, cell, scheme.factors(context.setting, cell).1);
    lifting.flux.t().apply(1.0, unknowns, crate::algebra::dense::zeroed(flux, lifting.flux.columns()));
    for trace in traces {
        let (weight, penalty) = scheme.face(context.setting, cell, trace);
        fluxes.add(context, trace, unknowns, |point| {
            let components = flux.chunks_exact(lifting.size).zip(trace.own.normals[point]);
            let normal_flux: f64 =
                components.map(|(component, normal)| normal * dot(component, trace.own.values().column(point))).sum();
            weight * normal_flux - penalty * (trace.inner_value(unknowns, point) - trace.outer_value(unknowns, point))
        });
    }
    Ok(true)
}

/// Implements [`super::Scheme`] for a [`Lifted`] scheme; any further methods follow its name.
macro_rules! scheme_from_lifting {
    ($scheme:ty $(, $method:item)*) => {
        impl $crate::method::Scheme for $scheme {
            fn local_matrix(&self, context: $crate::method::Context, cell: usize, shift: f64, local: &mut $crate::method::Local) -> $crate::Result<()> {
                $crate::method::lifting::local_matrix(self, context, cell, shift, local)
            }

            fn side_fluxes(
                &self,
                context: $crate::method::Context,
                cell: usize,
                local: &mut $crate::method::Local,
                fluxes: &mut $crate::method::flux::SideFluxes,
            ) -> $crate::Result<bool> {
                $crate::method::lifting::side_fluxes(self, context, cell, local, fluxes)
            }

            $($method)*
        }
    };
}
pub(super) use scheme_from_lifting;
