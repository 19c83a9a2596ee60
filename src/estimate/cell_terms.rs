//! The polynomials that the estimators take from one cell: its flux `κ∇u − βu` and its load `f − μu − ∂u/∂t`. With
//! uniform coefficients they need no quadrature.

use crate::algebra::dense::{Matrix, add_scaled, dot, zeroed};
use crate::algebra::vector::{self, Point, form, inner, transform};
use crate::method::Solution;
use crate::problem::{CoefficientSampler, Purpose, Setting};
use crate::space::{Basis, Field};
use crate::support::error::Result;
use crate::support::parallel;

#[derive(Default)]
pub(super) struct CellTerms {
    /// Sampled only if the coefficients vary.
    pub sampler: CoefficientSampler,
    pub purpose: Purpose,
    /// Column `a` has the coefficients of `covector(a) · (κ∇u − βs)`.
    pub flux: Matrix,
    /// `κ∇u − βs` at the samples.
    pub fluxes: Vec<Point>,
    pub load: Vec<f64>,
    /// What `load` leaves out of `μu`, at the samples; empty if that is nothing.
    pub absorption: Vec<f64>,
    gradient: Matrix,
    gradients: Vec<Point>,
    values: Vec<f64>,
}

impl CellTerms {
    /// `basis` is the solution's on this cell or a richer one, and takes what does not fit a lower degree.
    /// `transported` is the `s` that the advection carries.
    pub fn take(
        &mut self,
        solution: &Solution,
        cell: usize,
        basis: &Basis,
        transported: &[f64],
        covector: impl Fn(usize) -> Point,
    ) -> Result<()> {
        let (setting, polynomial) = (solution.setting(), solution.field.cell(cell));
        let (coefficients, source, dimension) = (setting.coefficients(cell), setting.source(cell), basis.axes().len());
        let load = zeroed(&mut self.load, basis.len().max(source.coefficients.len()));
        add_scaled(load, 1.0, source.coefficients);
        solution.sink.iter().for_each(|sink| add_scaled(load, -1.0, sink.cell(cell)));
        self.absorption.clear();
        self.flux.reset(basis.len(), dimension);
        let own = basis.truncated(solution.field.space.degree(cell));
        if coefficients.is_uniform {
            add_scaled(load, -coefficients.mean.reaction, polynomial);
            own.directional_derivatives(
                polynomial,
                |axis| transform(&coefficients.mean.diffusion, covector(axis)),
                &mut self.gradient,
            );
            for axis in 0..dimension {
                add_scaled(self.flux.column_mut(axis), 1.0, self.gradient.column(axis));
                if setting.equation.has_advection {
                    add_scaled(
                        self.flux.column_mut(axis),
                        -inner(covector(axis), coefficients.mean.advection),
                        transported,
                    );
                }
            }
            return Ok(());
        }
        // The rule is the assembly's where that is enough, so that the load balances the scheme's flux to round-off.
        self.sampler.take(setting, cell, basis, own.degree().max(basis.degree().saturating_sub(2)), self.purpose)?;
        let (samples, sampled) = (&self.sampler.samples, &self.sampler.coefficients);
        own.gradient(polynomial, &mut self.gradient);
        samples.evaluate_vector(&self.gradient, &mut self.fluxes);
        samples.evaluate(transported, &mut self.values);
        for (point, flux) in self.fluxes.iter_mut().enumerate() {
            *flux = vector::add(
                transform(&sampled.at(point).diffusion, *flux),
                -self.values[point],
                sampled.at(point).advection,
            );
        }
        for axis in 0..dimension {
            samples.add_moments(
                basis.measure().recip(),
                |point| inner(covector(axis), self.fluxes[point]),
                self.flux.column_mut(axis),
            );
        }
        if coefficients.may_react {
            samples.evaluate(polynomial, &mut self.absorption);
            self.absorption.iter_mut().enumerate().for_each(|(point, value)| *value *= sampled.at(point).reaction);
            let moments = zeroed(&mut self.values, basis.len());
            samples.add_moments(basis.measure().recip(), |point| self.absorption[point], moments);
            add_scaled(load, -1.0, moments);
            samples.values().t().apply(-1.0, moments, &mut self.absorption);
        }
        Ok(())
    }

    /// The L2 norm of what `load` leaves out, as far as the samples show it.
    pub fn sampled_remainder(&self, setting: &Setting, cell: usize) -> f64 {
        let squares =
            self.absorption.iter().zip(&self.sampler.samples.weights).map(|(value, weight)| weight * value * value);
        setting.source(cell).remainder.value() + squares.sum::<f64>().max(0.0).sqrt()
    }

    /// `∫ κ∇v·∇v + (μ + ½ div β) v²`, where a negative weight counts as zero. Varying coefficients must be sampled.
    pub fn energy(&mut self, setting: &Setting, cell: usize, basis: &Basis, polynomial: &[f64]) -> f64 {
        let coefficients = setting.coefficients(cell);
        if coefficients.is_uniform {
            let mass = coefficients.mean.damping.max(0.0) * basis.measure() * dot(polynomial, polynomial);
            return basis.energy(&coefficients.mean.diffusion, polynomial, &mut self.gradient) + mass;
        }
        basis.gradient(polynomial, &mut self.gradient);
        self.sampler.samples.evaluate_vector(&self.gradient, &mut self.gradients);
        self.sampler.samples.evaluate(polynomial, &mut self.values);
        let density = |point: usize| {
            let (here, gradient) = (self.sampler.coefficients.at(point), self.gradients[point]);
            form(gradient, &here.diffusion, gradient) + here.damping.max(0.0) * self.values[point].powi(2)
        };
        self.sampler.samples.integrate(density).max(0.0)
    }
}

/// The energy norm of a field in the cells, as far as samples show it.
pub(crate) fn energy_norm(setting: &Setting, field: &Field) -> Result<f64> {
    let energies = parallel::map_items(setting.mesh().cell_count(), |terms: &mut CellTerms, cell| {
        let basis = field.space.basis(cell);
        if !setting.coefficients(cell).is_uniform {
            terms.sampler.take(setting, cell, &basis, basis.degree(), Purpose::Scheme)?;
        }
        Ok(terms.energy(setting, cell, &basis, field.cell(cell)))
    })?;
    Ok(energies.iter().sum::<f64>().sqrt())
}
