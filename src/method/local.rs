//! One cell's local matrix, and the volume terms that all second-order schemes share.

use super::lifting::Lifting;
use super::trace::Trace;
use crate::algebra::dense::{Matrix, View};
use crate::problem::{CoefficientSampler, Purpose, Setting};
use crate::space::{Basis, Samples};
use crate::support::error::Result;

/// Rows are test functions and columns unknowns, both in the order of the layout. One more column holds the
/// boundary data, as if it were an unknown with the value 1.
#[derive(Default)]
pub(super) struct LocalMatrix {
    pub entries: Matrix,
    weighted: Matrix,
}

/// Scratch space for the work on one cell.
#[derive(Default)]
pub(super) struct Local {
    pub matrix: LocalMatrix,
    /// The values of the local unknowns, and then 1.
    pub unknowns: Vec<f64>,
    pub traces: Vec<Trace>,
    pub volume: Volume,
    pub lifting: Lifting,
    pub buffers: [Matrix; 3],
    pub values: [Vec<f64>; 3],
}

#[derive(Default)]
pub(super) struct Volume {
    pub sampler: CoefficientSampler,
    buffers: [Matrix; 2],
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

impl Volume {
    /// Samples `basis` and the coefficients, for products of two polynomials of its degree.
    pub fn take(&mut self, setting: &Setting, cell: usize, basis: &Basis) -> Result<()> {
        self.sampler.take(setting, cell, basis, basis.degree(), Purpose::Scheme)
    }

    /// Adds `∫ (μ + shift) u v − u β·∇v`, and with `diffusion` also `∫ κ∇u·∇v`, for the cell's own polynomials,
    /// which come first.
    pub fn add_terms(
        &mut self,
        setting: &Setting,
        cell: usize,
        basis: &Basis,
        shift: f64,
        diffusion: bool,
        matrix: &mut LocalMatrix,
    ) -> Result<()> {
        let coefficients = setting.coefficients(cell);
        let is_simple = coefficients.is_uniform && !setting.equation.has_advection;
        if diffusion && coefficients.has_uniform_diffusion {
            basis.stiffness(&coefficients.mean.diffusion, &mut self.buffers[0]);
            matrix.entries.add_at((0, 0), 1.0, self.buffers[0].view());
        }
        let mass = basis.measure() * (shift + if coefficients.is_uniform { coefficients.mean.reaction } else { 0.0 });
        (0..basis.len()).for_each(|function| matrix.entries[(function, function)] += mass);
        if is_simple {
            return Ok(());
        }
        self.take(setting, cell, basis)?;
        self.sampler.samples.differentiate(basis);
        let (samples, sampled, [test, trial]) = (&self.sampler.samples, &self.sampler.coefficients, &mut self.buffers);
        let values = samples.values().view();
        if !coefficients.is_uniform {
            matrix.add_form((0, 0), samples, values, |point| sampled.at(point).reaction, values);
        }
        if setting.equation.has_advection {
            samples.derivatives(basis, |point| sampled.at(point).advection, test);
            matrix.add_form((0, 0), samples, test.view(), |_| -1.0, values);
        }
        for axis in 0..if diffusion && !coefficients.has_uniform_diffusion { basis.axes().len() } else { 0 } {
            samples.derivatives(basis, |_| crate::algebra::vector::unit(axis), test);
            samples.derivatives(basis, |point| sampled.at(point).diffusion[axis], trial);
            matrix.add_form((0, 0), samples, test.view(), |_| 1.0, trial.view());
        }
        Ok(())
    }
}
