//! One cell's local matrix, and the volume terms that all second-order schemes share.

use crate::algebra::dense::{Matrix, View};
use crate::algebra::vector;
use crate::problem::{CoefficientSampler, Gentle, Purpose, Setting};
use crate::space::{Basis, Samples, degree_of};
use crate::support::error::Result;

/// Rows are test functions and columns unknowns, both in the order of the layout. One more column holds the
/// boundary data, as if it were an unknown with the value 1.
#[derive(Default)]
pub(super) struct LocalMatrix {
    pub entries: Matrix,
    weighted: Matrix,
}

impl LocalMatrix {
    pub fn zeros(rows: usize, columns: usize) -> Self {
        Self { entries: Matrix::zeros(rows, columns), weighted: Matrix::default() }
    }

    pub fn data_column(&self) -> usize {
        self.entries.columns() - 1
    }

    /// Adds `∫ factor · trial · test` at `(row, column)`; the functions have one column for each point.
    #[inline]
    pub fn add_form(
        &mut self,
        at: (usize, usize),
        samples: &Samples,
        test: View,
        factor: impl Fn(usize) -> f64,
        trial: View,
    ) {
        self.weighted.assign_view(test);
        self.weighted.scale_columns(|point| samples.weights[point] * factor(point));
        self.entries.add_product_at(at, 1.0, self.weighted.view(), trial.t());
    }
}

/// The terms of a cell's own polynomials, which come first in its local matrix.
#[derive(Default)]
pub(super) struct Volume {
    pub sampler: CoefficientSampler,
    test: Matrix,
    trial: Matrix,
    weight: Matrix,
}

/// Whether `∫ κ∇u·∇v` is among the volume terms, or the scheme has its own gradient.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Diffusion {
    Included,
    LeftOut,
}

impl Volume {
    /// Samples `basis` and the coefficients, for products of two polynomials of its degree.
    pub fn take(&mut self, setting: &Setting, cell: usize, basis: &Basis) -> Result<()> {
        self.sampler.take(setting.medium(cell), basis, basis.degree(), Purpose::Scheme)
    }

    /// Adds `∫ κ∇u·∇v + (μ + shift · c) u v − u β·∇v`. What is uniform needs no quadrature.
    pub fn add_terms(
        &mut self,
        setting: &Setting,
        cell: usize,
        basis: &Basis,
        shift: f64,
        diffusion: Diffusion,
        matrix: &mut LocalMatrix,
    ) -> Result<()> {
        let coefficients = setting.coefficients(cell);
        if diffusion == Diffusion::Included && coefficients.has_uniform_diffusion {
            basis.stiffness(&coefficients.mean.diffusion, &mut self.test);
            matrix.entries.add_at((0, 0), 1.0, self.test.view());
        }
        if let Some(gentle) = coefficients.gentle.as_ref().filter(|_| diffusion == Diffusion::Included) {
            self.add_gentle(gentle, basis, basis.derivatives(), &mut matrix.entries);
        }
        let is_simple = coefficients.is_uniform || coefficients.gentle.is_some();
        if is_simple && coefficients.mean.reaction != 0.0 {
            let absorption = basis.measure() * coefficients.mean.reaction;
            (0..basis.len()).for_each(|function| matrix.entries[(function, function)] += absorption);
        }
        if shift != 0.0 {
            setting.add_mass(cell, shift, &mut matrix.entries);
        }
        if is_simple && !setting.equation.has_advection {
            return Ok(());
        }
        self.take(setting, cell, basis)?;
        self.sampler.samples.differentiate(basis);
        if !coefficients.is_uniform {
            self.add_reaction(matrix);
        }
        if setting.equation.has_advection {
            self.add_advection(basis, matrix);
        }
        if diffusion == Diffusion::Included && !coefficients.has_uniform_diffusion {
            self.add_diffusion(basis, matrix);
        }
        Ok(())
    }

    /// `∫ κ∇u·∇v`, for the functions whose derivatives along the axes of `basis` are the columns of `slopes`.
    pub fn add_gentle(&mut self, gentle: &Gentle, basis: &Basis, slopes: &[Matrix], matrix: &mut Matrix) {
        let axes = basis.axes();
        let count = slopes[0].rows();
        gentle.multiplication(axes.len(), degree_of(axes.len(), count - 1), count, &mut self.weight);
        for (test, &axis) in slopes.iter().zip(axes) {
            self.test.reset(count, test.columns());
            for (trial, &other) in slopes.iter().zip(axes) {
                self.test.add_scaled(basis.measure() * vector::inner(axis, other), trial);
            }
            self.trial.set_product(1.0, self.test.t(), self.weight.view());
            matrix.add_product_at((0, 0), 1.0, self.trial.view(), test.view());
        }
    }

    /// `∫ μ u v`
    fn add_reaction(&self, matrix: &mut LocalMatrix) {
        let CoefficientSampler { samples, coefficients, .. } = &self.sampler;
        let values = samples.values().view();
        matrix.add_form((0, 0), samples, values, |point| coefficients.at(point).reaction, values);
    }

    /// `−∫ u β·∇v`
    fn add_advection(&mut self, basis: &Basis, matrix: &mut LocalMatrix) {
        let CoefficientSampler { samples, coefficients, .. } = &self.sampler;
        samples.derivatives(basis, |point| coefficients.at(point).advection, &mut self.test);
        matrix.add_form((0, 0), samples, self.test.view(), |_| -1.0, samples.values().view());
    }

    /// `∫ κ∇u·∇v`
    fn add_diffusion(&mut self, basis: &Basis, matrix: &mut LocalMatrix) {
        let CoefficientSampler { samples, coefficients, .. } = &self.sampler;
        for axis in 0..basis.axes().len() {
            samples.derivatives(basis, |_| vector::unit(axis), &mut self.test);
            samples.derivatives(basis, |point| coefficients.at(point).diffusion[axis], &mut self.trial);
            matrix.add_form((0, 0), samples, self.test.view(), |_| 1.0, self.trial.view());
        }
    }
}
