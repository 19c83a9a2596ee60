//! The weights of averages and the penalty on each face.
//!
//! Let `λ` be the least constant with `‖κ∇v·n‖²_F ≤ λ ‖κ^½∇v‖²_T`. On a straight simplex with constant `κ` it is at
//! most `n·κn · k(k + d − 1)/d · |F|/|T|` (Warburton and Hesthaven, *On the constants in hp-finite element trace
//! inverse inequalities*, 2003); elsewhere it is bounded through the local matrices. With `N` faces to a cell and
//! weights `w`, the interior penalty form is coercive for any penalty above `Σ N w² λ` over the cells at the face.

use super::local::{LocalMatrix, Volume};
use crate::algebra::dense::{Matrix, cholesky, dot, forward_substitute};
use crate::algebra::jagged::Jagged;
use crate::algebra::vector::{form, inner};
use crate::mesh::{Face, Side};
use crate::problem::{Sampled, Setting};
use crate::space::{Place, Samples};
use crate::support::error::Result;
use crate::support::parallel;

/// How far the default penalty lies above the proven threshold.
const SAFETY: f64 = 1.5;

#[derive(Clone, Copy)]
pub(super) enum Penalty {
    None,
    /// This multiple of the default.
    Proven(f64),
    /// `η γ_F / h_F`
    Given(f64),
}

pub(super) struct FaceWeights {
    /// The weight of the first side, and the penalty.
    faces: Vec<[f64; 2]>,
}

#[derive(Default)]
struct Scratch {
    samples: Samples,
    coefficients: Sampled,
    volume: Volume,
    matrices: [LocalMatrix; 2],
    fluxes: Matrix,
}

impl FaceWeights {
    /// With `harmonic`, a side's weight is the other side's share of `n·κn`; otherwise a half.
    pub fn new(setting: &Setting, harmonic: bool, penalty: Penalty) -> Result<Self> {
        let mesh = setting.mesh();
        // For each side, `n·κn` and `N λ`.
        let mut sides = Jagged::filled((0..mesh.cell_count()).map(|cell| mesh.faces_of(cell).len()), [0.0; 2]);
        sides.fill(|scratch: &mut Scratch, cell, sides| {
            scratch.measure(setting, cell, matches!(penalty, Penalty::Proven(_)), sides)
        })?;
        let of_face = |_: &mut (), index: usize| {
            let face = &mesh.faces()[index];
            let of = |side: Side| sides[side.cell][side.local];
            let ([own, own_trace], other) = (of(face.first()), face.second().map(of));
            let [other, other_trace] = other.unwrap_or([own, 0.0]);
            let share = if own + other > 0.0 { other / (own + other) } else { 0.5 };
            let weight = if face.is_boundary() {
                1.0
            } else if harmonic {
                share
            } else {
                0.5
            };
            let other_weight = if harmonic && own + other > 0.0 { own / (own + other) } else { 0.5 };
            let diameter = || match mesh.dimension() {
                1 => [Some(face.first()), face.second()]
                    .into_iter()
                    .flatten()
                    .map(|side| mesh.diameter(side.cell))
                    .fold(f64::INFINITY, f64::min),
                _ => mesh.diameter_of(&mesh.face_vertices(face.first())),
            };
            let penalty = match penalty {
                Penalty::None => 0.0,
                Penalty::Proven(factor) => {
                    factor * SAFETY * (weight * weight * own_trace + other_weight * other_weight * other_trace)
                }
                Penalty::Given(eta) => eta * 2.0 * own * share / diameter(),
            };
            Ok([weight, penalty])
        };
        Ok(Self { faces: parallel::map_items(mesh.faces().len(), of_face)? })
    }

    /// The weight of `cell`'s side of the face with this index.
    #[inline]
    pub fn weight(&self, index: usize, face: &Face, cell: usize) -> f64 {
        if face.first().cell == cell { self.faces[index][0] } else { 1.0 - self.faces[index][0] }
    }

    #[inline]
    pub fn penalty(&self, index: usize) -> f64 {
        self.faces[index][1]
    }
}

impl Scratch {
    fn measure(&mut self, setting: &Setting, cell: usize, with_traces: bool, sides: &mut [[f64; 2]]) -> Result<()> {
        let (mesh, coefficients, degree) = (setting.mesh(), setting.coefficients(cell), setting.space.degree(cell));
        let (count, dimension) = (sides.len() as f64, mesh.dimension());
        if mesh.is_plain(cell) && coefficients.has_uniform_diffusion {
            let frame = mesh.frame(cell);
            for (local, side) in sides.iter_mut().enumerate() {
                let (normal, measure) = frame.face(local);
                let across = form(normal, &coefficients.mean.diffusion, normal).max(0.0);
                *side = [
                    across,
                    count * across * (degree * (degree + dimension - 1)) as f64 / dimension as f64 * measure
                        / frame.measure,
                ];
            }
            return Ok(());
        }
        let (basis, [stiffness, gram]) = (setting.space.basis(cell), &mut self.matrices);
        let size = basis.len();
        if with_traces {
            stiffness.entries.reset(size, size);
            gram.entries.reset(size, size);
            // The diffusive part alone. A trace of the identity makes it definite, and changes λ by round-off.
            self.volume.add_terms(setting, cell, &basis, 0.0, true, stiffness)?;
            self.volume.add_terms(setting, cell, &basis, 0.0, false, gram)?;
            stiffness.entries.add_scaled(-1.0, &gram.entries);
            let largest = (0..size)
                .map(|i| stiffness.entries[(i, i)].max(1e-3 * gram.entries[(i, i)].abs()))
                .fold(1e-290, f64::max);
            (0..size).for_each(|i| stiffness.entries[(i, i)] += 1e-11 * largest);
            if !cholesky(&mut stiffness.entries) {
                return Err(crate::Error::failed(format!(
                    "{} is too distorted to carry polynomials of degree {degree}",
                    mesh.describe_cell(cell)
                )));
            }
        }
        for (side, _, face) in mesh.sides(cell) {
            let samples = &mut self.samples;
            samples.take(mesh, Place::Face(side), &basis, setting.face_exactness(face, degree));
            setting.sample_coefficients(cell, samples, &mut self.coefficients)?;
            let across = samples
                .integrate(|point| inner(self.coefficients.conormal(samples, point), samples.normals[point]))
                / samples.measure();
            sides[side.local] = [across.max(0.0), 0.0];
            if with_traces {
                samples.differentiate(&basis);
                samples.derivatives(&basis, |point| self.coefficients.conormal(samples, point), &mut self.fluxes);
                (0..samples.len())
                    .for_each(|point| forward_substitute(&stiffness.entries, self.fluxes.column_mut(point)));
                gram.entries.reset(size, size);
                gram.add_form((0, 0), samples, self.fluxes.view(), |_| 1.0, self.fluxes.view());
                // The largest eigenvalue of `G` is at most the root of the Frobenius norm of `G²`.
                let scale = (0..size).map(|i| gram.entries[(i, i)]).fold(f64::MIN_POSITIVE, f64::max);
                gram.entries.scale_columns(|_| scale.recip());
                let square = Matrix::product(gram.entries.view(), gram.entries.view());
                sides[side.local][1] = count * scale * dot(square.data(), square.data()).powf(0.25);
            }
        }
        Ok(())
    }
}
