//! The weights of averages and the penalty on each face.
//!
//! Let `λ` be the least constant with `‖κ∇v·n‖²_F ≤ λ ‖κ^½∇v‖²_T`. On a straight simplex with constant `κ` it is at
//! most `n·κn · k(k + d − 1)/d · |F|/|T|` (Warburton and Hesthaven, *On the constants in hp-finite element trace
//! inverse inequalities*, 2003); elsewhere it is bounded through the local matrices. With `N` faces to a cell and
//! weights `w`, the interior penalty form is coercive for any penalty above `Σ N w² λ` over the cells at the face.

use super::local_matrix::{Diffusion, LocalMatrix, Volume};
use crate::algebra::dense::{Matrix, cholesky, dot, forward_substitute};
use crate::algebra::jagged::Jagged;
use crate::algebra::vector::{form, inner};
use crate::mesh::{Face, Mesh};
use crate::problem::{Sampled, Setting};
use crate::space::{Basis, Place, Samples};
use crate::support::error::{Error, Result};
use crate::support::parallel;

/// How far the default penalty lies above the proven threshold.
const SAFETY: f64 = 1.5;
/// The share of its largest entry that makes a stiffness matrix definite, and changes `λ` by little more than round-off.
const SHIFT: f64 = 1e-11;
/// The share of the lower-order terms that this shift must cover, as subtracting them leaves their round-off behind.
const LOWER_ORDER_SHARE: f64 = 1e-3;
/// Stands in for the largest entry where there is no diffusion at all; times the shift, it is still a normal number.
const TINY: f64 = 1e-290;

/// How the two sides of a face are weighted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Average {
    /// A half each.
    Plain,
    /// Each by the other's share of `n·κn`.
    Harmonic,
}

#[derive(Clone, Copy)]
pub(super) enum Penalty {
    None,
    /// This multiple of the default.
    Proven(f64),
    /// `η γ_F / h_F`, where `γ_F` is the harmonic mean of `n·κn`.
    Given(f64),
}

pub(super) struct FaceWeights {
    faces: Vec<FaceWeight>,
}

struct FaceWeight {
    of_first: f64,
    penalty: f64,
}

/// What one cell brings to a face.
#[derive(Clone, Copy, Default)]
struct SideConstants {
    /// `n·κn`
    diffusion: f64,
    /// `N λ`
    trace: f64,
}

impl FaceWeights {
    pub fn new(setting: &Setting, average: Average, penalty: Penalty) -> Result<Self> {
        let mesh = setting.mesh();
        let face_counts = (0..mesh.cell_count()).map(|cell| mesh.faces_of(cell).len());
        let mut sides = Jagged::filled(face_counts, SideConstants::default());
        let needs_traces = matches!(penalty, Penalty::Proven(_));
        sides.fill(|scratch: &mut Scratch, cell, sides| scratch.measure(setting, cell, needs_traces, sides))?;
        let of_face =
            |_: &mut (), index: usize| Ok(FaceWeight::new(mesh, &mesh.faces()[index], &sides, average, penalty));
        Ok(Self { faces: parallel::map_items(mesh.faces().len(), of_face)? })
    }

    /// The weight of `cell`'s side of a face.
    #[inline]
    pub fn weight(&self, mesh: &Mesh, face: usize, cell: usize) -> f64 {
        let of_first = self.faces[face].of_first;
        if mesh.faces()[face].first().cell == cell { of_first } else { 1.0 - of_first }
    }

    #[inline]
    pub fn penalty(&self, face: usize) -> f64 {
        self.faces[face].penalty
    }
}

impl FaceWeight {
    #[inline]
    fn new(mesh: &Mesh, face: &Face, sides: &Jagged<SideConstants>, average: Average, penalty: Penalty) -> Self {
        let first = sides[face.first().cell][face.first().local];
        let second = face.second().map_or(SideConstants { trace: 0.0, ..first }, |side| sides[side.cell][side.local]);
        let total = first.diffusion + second.diffusion;
        let share = |side: SideConstants| if total > 0.0 { side.diffusion / total } else { 0.5 };
        let weight_against = |other: SideConstants| if average == Average::Harmonic { share(other) } else { 0.5 };
        let of_first = if face.is_boundary() { 1.0 } else { weight_against(second) };
        let of_second = weight_against(first);
        let threshold = of_first * of_first * first.trace + of_second * of_second * second.trace;
        let penalty = match penalty {
            Penalty::None => 0.0,
            Penalty::Proven(factor) => factor * SAFETY * threshold,
            Penalty::Given(eta) => eta * 2.0 * first.diffusion * share(second) / face_diameter(mesh, face),
        };
        Self { of_first, penalty }
    }
}

/// A point takes that of its smaller cell.
fn face_diameter(mesh: &Mesh, face: &Face) -> f64 {
    if mesh.dimension() > 1 {
        return mesh.diameter_of(&mesh.face_vertices(face.first()));
    }
    let own = mesh.diameter(face.first().cell);
    face.second().map_or(own, |other| own.min(mesh.diameter(other.cell)))
}

#[derive(Default)]
struct Scratch {
    samples: Samples,
    coefficients: Sampled,
    volume: Volume,
    /// The Cholesky factor `L` of `∫ κ∇u·∇v`.
    stiffness: LocalMatrix,
    gram: LocalMatrix,
    fluxes: Matrix,
}

impl Scratch {
    fn measure(
        &mut self,
        setting: &Setting,
        cell: usize,
        needs_traces: bool,
        sides: &mut [SideConstants],
    ) -> Result<()> {
        let mesh = setting.mesh();
        if mesh.is_plain(cell) && setting.coefficients(cell).has_uniform_diffusion {
            measure_simplex(setting, cell, sides);
            return Ok(());
        }
        let basis = setting.space.basis(cell);
        if needs_traces {
            self.factorise_stiffness(setting, cell, &basis)?;
        }
        for (side, _, face) in mesh.sides(cell) {
            let samples = &mut self.samples;
            samples.take(mesh, Place::Face(side), &basis, setting.face_exactness(face, basis.degree()));
            setting.sample_coefficients(cell, samples, &mut self.coefficients)?;
            let across = |point: usize| inner(self.coefficients.conormal(samples, point), samples.normals[point]);
            let diffusion = (samples.integrate(across) / samples.measure()).max(0.0);
            let trace = if needs_traces { sides.len() as f64 * self.trace_constant(&basis) } else { 0.0 };
            sides[side.local] = SideConstants { diffusion, trace };
        }
        Ok(())
    }

    fn factorise_stiffness(&mut self, setting: &Setting, cell: usize, basis: &Basis) -> Result<()> {
        let size = basis.len();
        let lower_order = &mut self.gram;
        self.stiffness.entries.reset(size, size);
        lower_order.entries.reset(size, size);
        self.volume.add_terms(setting, cell, basis, 0.0, Diffusion::Included, &mut self.stiffness)?;
        self.volume.add_terms(setting, cell, basis, 0.0, Diffusion::LeftOut, lower_order)?;
        let stiffness = &mut self.stiffness.entries;
        stiffness.add_scaled(-1.0, &lower_order.entries);
        let entry = |i: usize| stiffness[(i, i)].max(LOWER_ORDER_SHARE * lower_order.entries[(i, i)].abs());
        let largest = (0..size).map(entry).fold(TINY, f64::max);
        (0..size).for_each(|i| stiffness[(i, i)] += SHIFT * largest);
        if cholesky(stiffness) {
            return Ok(());
        }
        let place = setting.mesh().describe_cell(cell);
        Err(Error::failed(format!("{place} is too distorted to carry polynomials of degree {}", basis.degree())))
    }

    /// On the sampled face, `λ` is the largest eigenvalue of `G = L⁻¹ (∫_F κ∇u·n κ∇v·n) L⁻ᵀ`. That is at most the root
    /// of the Frobenius norm of `G²`.
    fn trace_constant(&mut self, basis: &Basis) -> f64 {
        let Self { samples, coefficients, stiffness, gram, fluxes, .. } = self;
        samples.differentiate(basis);
        samples.derivatives(basis, |point| coefficients.conormal(samples, point), fluxes);
        (0..samples.len()).for_each(|point| forward_substitute(&stiffness.entries, fluxes.column_mut(point)));
        gram.entries.reset(basis.len(), basis.len());
        gram.add_form((0, 0), samples, fluxes.view(), |_| 1.0, fluxes.view());
        let scale = (0..basis.len()).map(|i| gram.entries[(i, i)]).fold(f64::MIN_POSITIVE, f64::max);
        gram.entries.scale_columns(|_| scale.recip());
        let square = Matrix::product(gram.entries.view(), gram.entries.view());
        scale * dot(square.data(), square.data()).powf(0.25)
    }
}

/// The closed form of Warburton and Hesthaven, for a gradient, which has degree `k − 1`.
#[inline]
fn measure_simplex(setting: &Setting, cell: usize, sides: &mut [SideConstants]) {
    let frame = setting.mesh().frame(cell);
    let degree = setting.space.degree(cell);
    let growth = (sides.len() * degree * (degree + frame.dimension - 1)) as f64 / frame.dimension as f64;
    for (local, side) in sides.iter_mut().enumerate() {
        let normal = frame.face_normal(local);
        let diffusion = form(normal, &setting.coefficients(cell).mean.diffusion, normal).max(0.0);
        *side = SideConstants { diffusion, trace: diffusion * growth * frame.face_measure(local) / frame.measure };
    }
}
