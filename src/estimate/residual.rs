//! The residual indicator, for cells of any shape and any mix of diffusion, advection and reaction. With the cell's
//! scale `ℓ = h / 2k` and stiffness `ρ = κ/ℓ² + |β|/ℓ + |μ|`,
//!
//! `η_T² = ‖f − μu + div(κ∇u − βu)‖² / ρ + Σ_F (‖[κ∇u·n]‖² / ℓρ + (n·κn / ℓ + |β·n|) ‖[u]‖²) / 4`.

use super::cell_terms::CellTerms;
use super::natural::{BoundaryFace, NaturalFace};
use super::{Estimate, Estimator, Parts, Verdict};
use crate::algebra::dense::{Matrix, add_scaled, dot, zeroed};
use crate::algebra::jagged::Jagged;
use crate::algebra::vector::{self, inner};
use crate::method::Solution;
use crate::problem::Sampled;
use crate::space::{Basis, Place, Reference, Samples, size};
use crate::support::error::Result;
use crate::support::parallel;

/// One cell's terms.
#[derive(Clone, Copy, Default)]
struct Interior {
    residual: f64,
    oscillation: f64,
    length: f64,
    stiffness: f64,
    round_off: f64,
}

#[derive(Default)]
struct Scratch {
    terms: CellTerms,
    natural: NaturalFace,
    samples: Samples,
    coefficients: Sampled,
    gradient: Matrix,
    buffer: Matrix,
    vectors: [Vec<f64>; 2],
    side: Vec<f64>,
}

pub(super) fn estimate(solution: &Solution, reason: String) -> Result<Estimate> {
    let mesh = solution.field.mesh();
    let parts = parallel::map_ranges(mesh.cell_count(), |cells| {
        let (mut scratch, mut sides) = (Scratch::default(), Jagged::default());
        let interiors = cells.map(|cell| scratch.sample(solution, cell, &mut sides)).collect::<Result<Vec<_>>>()?;
        Ok((interiors, sides))
    })?;
    let (interiors, sides): (Vec<_>, Vec<_>) = parts.into_iter().unzip();
    let (interiors, sides) = (interiors.concat(), Jagged::concat(sides));
    let squares = parallel::map_items(mesh.cell_count(), |(), cell| {
        let own = interiors[cell];
        let (mut flux, mut jumps) = (own.residual / own.stiffness, 0.0);
        for (side, _, face) in mesh.sides(cell) {
            let (other, here) = (face.across(cell), &sides[mesh.side_index(side)]);
            let (there, beyond) =
                other.map_or((&[][..], own), |other| (&sides[mesh.side_index(other)], interiors[other.cell]));
            let (count, at) = ((here.len() - 2) / 2, |index: usize| there.get(index).copied().unwrap_or(0.0));
            let square = |first: usize, sign: f64| {
                (first..first + count).map(|index| (here[index] + sign * at(index)).powi(2)).sum::<f64>()
            };
            let diffusion = if other.is_some() { here[0].min(there[0]) } else { here[0] };
            flux += square(2, 1.0) / (own.length * own.stiffness).max(beyond.length * beyond.stiffness) / 4.0;
            // Where the diffusion vanishes on one side only, the exact solution may jump.
            let advection = if diffusion == 0.0 && here[0].max(at(0)) > 0.0 { 0.0 } else { here[1] };
            jumps += square(2 + count, -1.0) * (diffusion / own.length + advection) / 4.0;
        }
        Ok([flux, jumps, own.oscillation / own.stiffness])
    })?;
    let norm = |part: usize| squares.iter().map(|square| square[part]).sum::<f64>().sqrt();
    let squared_indicators: Vec<f64> = squares.iter().map(|square| square.iter().sum()).collect();
    let round_off = interiors.iter().map(|cell| cell.round_off).sum::<f64>().sqrt();
    Ok(Estimate {
        verdict: Verdict::Indicator(squared_indicators.iter().sum::<f64>().sqrt(), reason),
        squared_indicators,
        estimator: Estimator::Residual,
        evidence: None,
        goal: None,
        parts: Parts { flux: norm(0), nonconforming: norm(1), data: norm(2), algebraic: round_off, round_off },
    })
}

impl Scratch {
    /// Appends a list for each side: `n·κn`, `|β·n|`, then the diffusive flux and the value, each scaled so that a sum
    /// of squares is an integral. On the boundary they are the defects of its condition.
    fn sample(&mut self, solution: &Solution, cell: usize, sides: &mut Jagged<f64>) -> Result<Interior> {
        let (setting, space, polynomial) = (solution.setting(), &solution.field.space, solution.field.cell(cell));
        let (mesh, basis, mean) = (space.mesh(), space.basis(cell), &setting.coefficients(cell).mean);
        self.terms.take(solution, cell, &basis, polynomial, |axis| basis.axes()[axis])?;
        let remainder = self.terms.sampled_remainder(setting, cell);
        let CellTerms { load, flux, .. } = &mut self.terms;
        basis
            .derivatives()
            .iter()
            .enumerate()
            .for_each(|(axis, derivative)| derivative.view().apply(1.0, flux.column(axis), load));
        let length = mesh.diameter(cell) / (2 * basis.degree()) as f64;
        let diffusion = (0..3).map(|axis| mean.diffusion[axis][axis]).sum::<f64>() / mesh.dimension() as f64;
        let stiffness = (diffusion / (length * length) + vector::norm(mean.advection) / length + mean.reaction.abs())
            .max(f64::MIN_POSITIVE);
        let round_off = (4.0 * f64::EPSILON).powi(2) * stiffness * basis.measure() * dot(polynomial, polynomial);
        let interior = Interior {
            residual: basis.measure() * dot(load, load),
            oscillation: remainder.powi(2),
            length,
            stiffness,
            round_off,
        };

        basis.gradient(polynomial, &mut self.gradient);
        let is_simple = |cell: usize| mesh.is_plain(cell) && setting.coefficients(cell).is_uniform;
        for (side, index, face) in mesh.sides(cell) {
            let degree = space.face_degree(index);
            if let (Basis::Simplex { frame, .. }, true) =
                (&basis, is_simple(cell) && face.across(cell).is_some_and(|other| is_simple(other.cell)))
            {
                let ((normal, measure), count) = (frame.face(side.local), size(mesh.dimension() - 1, degree));
                let (conormal, trace) = (
                    vector::transform(&mean.diffusion, normal),
                    Reference::get(mesh.dimension(), basis.degree()).traces[side.local].view(),
                );
                let (flux, list) =
                    (zeroed(&mut self.vectors[0], self.gradient.rows()), zeroed(&mut self.side, 2 + 2 * count));
                (0..mesh.dimension()).for_each(|axis| add_scaled(flux, conormal[axis], self.gradient.column(axis)));
                (list[0], list[1]) = (inner(conormal, normal), inner(mean.advection, normal).abs());
                trace.apply(measure.sqrt(), flux, &mut list[2..2 + count]);
                if !solution.discretisation.method.is_continuous() || !mesh.is_all_plain() {
                    trace.apply(measure.sqrt(), polynomial, &mut list[2 + count..]);
                }
            } else {
                self.sample_side(solution, side, index, &basis)?;
            }
            sides.push(self.side.iter().copied());
        }
        Ok(interior)
    }

    fn sample_side(&mut self, solution: &Solution, side: crate::mesh::Side, index: usize, basis: &Basis) -> Result<()> {
        let (setting, mesh) = (solution.setting(), solution.field.mesh());
        let (face, [data, values]) = (&mesh.faces()[index], &mut self.vectors);
        let (boundary, degree) = (setting.boundary(face), solution.field.space.face_degree(index));
        let natural = boundary.filter(|boundary| !boundary.is_essential());
        let (samples, coefficients) = if let Some(boundary) = natural {
            self.natural.take(solution, BoundaryFace { side, index, boundary }, basis, degree)?;
            (&self.natural.samples, &self.natural.coefficients)
        } else {
            self.samples.take(mesh, Place::Face(side), basis, 2 * degree + 2);
            setting.sample_coefficients(side.cell, &self.samples, &mut self.coefficients)?;
            (&self.samples, &self.coefficients)
        };
        if let Some(boundary) = boundary.filter(|boundary| boundary.is_essential()) {
            setting.boundary_values(index, boundary, samples, &mut self.buffer, data)?;
        }
        samples.evaluate(solution.field.cell(side.cell), values);
        let (count, measure) = (samples.len(), samples.measure());
        let list = zeroed(&mut self.side, 2 + 2 * count);
        list[0] =
            samples.integrate(|point| inner(coefficients.conormal(samples, point), samples.normals[point])) / measure;
        list[1] = samples.integrate(|point| {
            if boundary.is_some() {
                -coefficients.outflow(samples, point).min(0.0)
            } else {
                coefficients.outflow(samples, point).abs()
            }
        }) / measure;
        for point in 0..count {
            let conormal = coefficients.conormal(samples, point);
            let flux: f64 = (0..mesh.dimension())
                .map(|axis| conormal[axis] * dot(self.gradient.column(axis), samples.values().column(point)))
                .sum();
            let (flux, value) = match (natural, boundary) {
                (Some(_), _) => {
                    (flux - coefficients.outflow(samples, point) * values[point] - self.natural.values[point], 0.0)
                }
                (_, Some(_)) => (0.0, values[point] - data[point]),
                _ => (flux, values[point]),
            };
            (list[2 + point], list[2 + count + point]) =
                (samples.weights[point].sqrt() * flux, samples.weights[point].sqrt() * value);
        }
        Ok(())
    }
}
