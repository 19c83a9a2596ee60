//! The polynomials that the estimators take from one cell: its flux `κ∇u − βu` and its load `f − μu − ∂u/∂t`. With
//! uniform coefficients they need no quadrature.

use crate::algebra::dense::{Matrix, add_scaled, dot, zeroed};
use crate::algebra::vector::{self, Point, form, inner, transform};
use crate::method::Solution;
use crate::problem::{CellMedium, CoefficientSampler, Pointwise, Purpose, Setting, Sharpness};
use crate::space::{Basis, Field, Spectrum};
use crate::support::error::Result;
use crate::support::parallel;

#[derive(Default)]
pub(super) struct CellTerms {
    /// Sampled only if the coefficients vary.
    pub sampler: CoefficientSampler,
    pub purpose: Purpose,
    /// If set, the samples are to miss no more than this of `‖κ^-½ flux‖`.
    pub allowed_error: Option<f64>,
    /// Column `a` has the coefficients of `covector(a) · (κ∇u − βs)`.
    pub flux: Matrix,
    /// `κ∇u − βs` at the samples.
    pub fluxes: Vec<Point>,
    pub load: Vec<f64>,
    /// What `load` leaves out of `μu`, at the samples; empty if that is nothing.
    pub absorption: Vec<f64>,
    gradient: Matrix,
    weight: Matrix,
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
        self.take_of(solution, solution.setting().medium(cell), basis, transported, covector)
    }

    /// The same for another medium than the cell's own.
    #[inline]
    pub fn take_of(
        &mut self,
        solution: &Solution,
        medium: CellMedium,
        basis: &Basis,
        transported: &[f64],
        covector: impl Fn(usize) -> Point,
    ) -> Result<()> {
        let cell = medium.cell;
        let source = solution.setting().source(medium.cell);
        let load = zeroed(&mut self.load, basis.len().max(source.coefficients.len()));
        add_scaled(load, 1.0, source.coefficients);
        solution.sink.iter().for_each(|sink| add_scaled(load, -1.0, sink.cell(cell)));
        self.absorption.clear();
        self.flux.reset(basis.len(), basis.axes().len());
        let own = basis.truncated(solution.field.space.degree(cell));
        let polynomial = solution.field.cell(cell);
        if medium.coefficients.is_uniform {
            self.add_uniform(&medium.coefficients.mean, &own, polynomial, transported, covector);
            return Ok(());
        }
        if let Some(gentle) = medium.coefficients.gentle.as_ref().filter(|_| self.purpose == Purpose::Scheme) {
            add_scaled(&mut self.load, -medium.coefficients.mean.reaction, polynomial);
            own.directional_derivatives(polynomial, covector, &mut self.gradient);
            gentle.multiplication(own.axes().len(), own.degree().max(1) - 1, basis.len(), &mut self.weight);
            self.flux.add_product_at((0, 0), 1.0, self.weight.t(), self.gradient.view());
            return Ok(());
        }
        self.sampler.sharpness = self.allowed_error.map(|allowed| self.sharpness(&own, polynomial, allowed));
        // The rule is the assembly's where that is enough, so that the load balances the scheme's flux to round-off.
        self.sampler.take(medium, basis, own.degree().max(basis.degree().saturating_sub(2)), self.purpose)?;
        self.add_sampled_flux(&own, polynomial, transported, covector);
        if medium.coefficients.may_react {
            self.add_sampled_absorption(basis, polynomial);
        }
        Ok(())
    }

    fn sharpness(&mut self, basis: &Basis, polynomial: &[f64], allowed: f64) -> Sharpness {
        let dimension = basis.axes().len();
        basis.gradient(polynomial, &mut self.gradient);
        Sharpness {
            slopes: Spectrum::of(dimension, (0..dimension).map(|axis| self.gradient.column(axis))),
            values: Spectrum::of(dimension, [polynomial]),
            allowed: allowed / basis.measure().sqrt(),
        }
    }

    #[inline]
    fn add_uniform(
        &mut self,
        terms: &Pointwise,
        basis: &Basis,
        polynomial: &[f64],
        transported: &[f64],
        covector: impl Fn(usize) -> Point,
    ) {
        add_scaled(&mut self.load, -terms.reaction, polynomial);
        basis.directional_derivatives(
            polynomial,
            |axis| transform(&terms.diffusion, covector(axis)),
            &mut self.gradient,
        );
        for axis in 0..basis.axes().len() {
            add_scaled(self.flux.column_mut(axis), 1.0, self.gradient.column(axis));
            if terms.advection != [0.0; 3] {
                add_scaled(self.flux.column_mut(axis), -inner(covector(axis), terms.advection), transported);
            }
        }
    }

    fn add_sampled_flux(
        &mut self,
        basis: &Basis,
        polynomial: &[f64],
        transported: &[f64],
        covector: impl Fn(usize) -> Point,
    ) {
        let samples = &self.sampler.samples;
        let sampled = &self.sampler.coefficients;
        basis.gradient(polynomial, &mut self.gradient);
        samples.evaluate_vector(&self.gradient, &mut self.fluxes);
        samples.evaluate(transported, &mut self.values);
        for (point, flux) in self.fluxes.iter_mut().enumerate() {
            let here = sampled.at(point);
            *flux = vector::add(transform(&here.diffusion, *flux), -self.values[point], here.advection);
        }
        for axis in 0..basis.axes().len() {
            let component = |point: usize| inner(covector(axis), self.fluxes[point]);
            samples.add_moments(basis.measure().recip(), component, self.flux.column_mut(axis));
        }
    }

    fn add_sampled_absorption(&mut self, basis: &Basis, polynomial: &[f64]) {
        let samples = &self.sampler.samples;
        let sampled = &self.sampler.coefficients;
        samples.evaluate(polynomial, &mut self.absorption);
        self.absorption.iter_mut().enumerate().for_each(|(point, value)| *value *= sampled.at(point).reaction);
        let moments = zeroed(&mut self.values, basis.len());
        samples.add_moments(basis.measure().recip(), |point| self.absorption[point], moments);
        add_scaled(&mut self.load, -1.0, moments);
        samples.values().t().apply(-1.0, moments, &mut self.absorption);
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
            let here = self.sampler.coefficients.at(point);
            let gradient = self.gradients[point];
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
            terms.sampler.take(setting.medium(cell), &basis, basis.degree(), Purpose::Scheme)?;
        }
        Ok(terms.energy(setting, cell, &basis, field.cell(cell)))
    })?;
    Ok(setting.mesh().sum_over_cells(|cell| energies[cell]).sqrt())
}
