//! The discrete gradient `∇u + Ru` of one cell. The lifting `Ru` of its jumps is the vector polynomial with
//!
//! `∫_T Ru·q = −Σ_F θ ∫_F [u] q·n` for all `q` of the gradient's degree,
//!
//! where `[u]` is the cell's value less what lies beyond the face, and `θ` is the cell's weight on that face.

use super::local_matrix::{LocalMatrix, Volume};
use super::trace::{Beyond, Trace};
use crate::algebra::dense::{Matrix, add_scaled};
use crate::problem::{CellCoefficients, CoefficientSampler};
use crate::space::{Basis, size};

/// Each operator has a row for each local unknown, and one block of columns for each component.
#[derive(Default)]
pub(super) struct Lifting {
    /// `∇u` and `Ru`
    pub broken: Matrix,
    pub lifted: LocalMatrix,
    /// Set by [`Self::set_flux`].
    pub flux: Matrix,
    sum: Matrix,
    /// Multiplies by a varying `κ`, and projects.
    diffusion: LocalMatrix,
    /// The number of polynomials of the gradient's degree.
    pub size: usize,
}

impl Lifting {
    /// Sets `∇u` for the cell's own `basis` among so many `unknowns`, and leaves `Ru` zero.
    pub fn reset(&mut self, basis: &Basis, unknowns: usize, gradient_degree: usize) {
        let dimension = basis.axes().len();
        self.size = size(dimension, gradient_degree);
        self.broken.reset(unknowns, dimension * self.size);
        self.lifted.entries.reset(unknowns, dimension * self.size);
        for (derivative, axis) in basis.derivatives().iter().zip(basis.axes()) {
            for (component, &along) in axis[..dimension].iter().enumerate() {
                self.broken.add_at((0, component * self.size), along, derivative.t());
            }
        }
    }

    /// Adds one face to `Ru`. The mass matrix is the identity times `|T|`, so `scale` is `θ / |T|`.
    pub fn add_jump(&mut self, trace: &Trace, scale: f64) {
        if trace.beyond == Beyond::Nothing {
            return;
        }
        let samples = &trace.own;
        let tests = samples.values().block(0..self.size, 0..samples.len());
        for component in 0..self.broken.columns() / self.size {
            let column = component * self.size;
            let factor = |point: usize| scale * samples.normals[point][component];
            self.lifted.add_form((0, column), samples, trace.inner(), |point| -factor(point), tests);
            self.lifted.add_form((trace.outer_start, column), samples, trace.outer(), factor, tests);
        }
    }

    /// Prepares [`Self::set_flux`] for a varying `κ`, which `volume` has sampled on a cell of this `measure`.
    pub fn set_diffusion(&mut self, volume: &Volume, measure: f64) {
        let CoefficientSampler { samples, coefficients, .. } = &volume.sampler;
        let functions = samples.values().block(0..self.size, 0..samples.len());
        let dimension = self.broken.columns() / self.size;
        self.diffusion.entries.reset(dimension * self.size, dimension * self.size);
        for (a, b) in (0..dimension).flat_map(|a| (0..dimension).map(move |b| (a, b))) {
            let factor = |point: usize| coefficients.at(point).diffusion[a][b] / measure;
            if (0..samples.len()).any(|point| factor(point) != 0.0) {
                self.diffusion.add_form((a * self.size, b * self.size), samples, functions, factor, functions);
            }
        }
    }

    /// Sets `flux` to the projection of `κ(∇u + factor · Ru)`.
    pub fn set_flux(&mut self, coefficients: &CellCoefficients, factor: f64) {
        self.sum.assign(&self.broken);
        self.sum.add_scaled(factor, &self.lifted.entries);
        if !coefficients.has_uniform_diffusion {
            return self.flux.set_product(1.0, self.sum.view(), self.diffusion.entries.view());
        }
        self.flux.reset(self.sum.rows(), self.sum.columns());
        let block = self.sum.rows() * self.size;
        for (target, row) in self.flux.data_mut().chunks_exact_mut(block).zip(&coefficients.mean.diffusion) {
            for (source, &entry) in self.sum.data().chunks_exact(block).zip(row).filter(|(_, entry)| **entry != 0.0) {
                add_scaled(target, entry, source);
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
