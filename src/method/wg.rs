//! Classical weak Galerkin: polynomials `u₀` in the cells and `u_b` on the faces, a weak gradient of one degree less,
//! and the stabiliser `n·κn / h ∫_∂T (u₀ − u_b)(v₀ − v_b)`. The tables of Guan and Zhao (2026) fit `h = |T|^(1/d)`.

use super::lifted::{FaceFactors, Lifted};
use super::trace::Trace;
use crate::algebra::vector::form;
use crate::problem::Setting;

pub(super) struct Wg;

/// `n·κn` for the cell's mean diffusion, averaged over the face.
pub(super) fn normal_diffusion(setting: &Setting, cell: usize, trace: &Trace) -> f64 {
    let diffusion = &setting.coefficients(cell).mean.diffusion;
    let samples = &trace.own;
    samples.integrate(|point| form(samples.normals[point], diffusion, samples.normals[point])) / samples.measure()
}

impl Lifted for Wg {
    fn gradient_degree(&self, setting: &Setting, cell: usize) -> usize {
        setting.space.degree(cell) - 1
    }

    fn face_factors(&self, setting: &Setting, cell: usize, trace: &Trace) -> FaceFactors {
        let size = setting.space.measures()[cell].powf((setting.mesh().dimension() as f64).recip());
        FaceFactors { weight: 1.0, penalty: normal_diffusion(setting, cell, trace) / size }
    }
}
