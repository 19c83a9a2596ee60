//! The residual indicator, for cells of any shape and any mix of diffusion, advection and reaction. With the cell's
//! scale `ℓ = h / 2k` and stiffness `ρ = κ/ℓ² + |β|/ℓ + |μ|`,
//!
//! `η_T² = ‖f − μu + div(κ∇u − βu)‖² / ρ + Σ_F (‖[κ∇u·n]‖² / ℓρ + (n·κn / ℓ + |β·n|) ‖[u]‖²) / 4`.

use super::cell_terms::CellTerms;
use super::natural::{BoundaryFace, NaturalFace};
use super::{Estimate, Estimator, Parts, Verdict};
use crate::algebra::dense::{Matrix, add_scaled, dot, zeroed};
use crate::algebra::jagged::Jagged;
use crate::algebra::simplex::Frame;
use crate::algebra::vector::{self, inner};
use crate::mesh::{Mesh, Side};
use crate::method::Solution;
use crate::problem::Sampled;
use crate::space::{Basis, Place, Reference, Samples, size};
use crate::support::error::Result;
use crate::support::parallel;

pub(super) fn estimate(solution: &Solution, reason: String) -> Result<Estimate> {
    let mesh = solution.field.mesh();
    let parts = parallel::map_ranges(mesh.cell_count(), |cells| {
        let mut scratch = Scratch::default();
        let mut sides = Jagged::default();
        let interiors = cells.map(|cell| scratch.sample(solution, cell, &mut sides)).collect::<Result<Vec<_>>>()?;
        Ok((interiors, sides))
    })?;
    let (interiors, sides): (Vec<_>, Vec<_>) = parts.into_iter().unzip();
    let interiors = interiors.concat();
    let sides = Jagged::concat(sides);
    let mut squares =
        parallel::map_items(mesh.cell_count(), |(), cell| Ok(Squares::new(mesh, cell, &interiors, &sides)))?;
    mesh.clear_ghosts(&mut squares);
    let norm = |part: fn(&Squares) -> f64| mesh.sum_over_cells(|cell| part(&squares[cell])).sqrt();
    let round_off = mesh.sum_over_cells(|cell| interiors[cell].squared_round_off).sqrt();
    Ok(Estimate {
        verdict: Verdict::Indicator(norm(Squares::total), reason),
        squared_indicators: squares.iter().map(Squares::total).collect(),
        estimator: Estimator::Residual,
        evidence: None,
        goals: Vec::new(),
        dominant: Vec::new(),
        parts: Parts {
            flux: norm(|cell| cell.flux),
            nonconforming: norm(|cell| cell.jumps),
            data: norm(|cell| cell.data),
            algebraic: round_off,
            round_off,
        },
    })
}

/// The terms of `η_T²`.
#[derive(Default)]
struct Squares {
    /// Of the residual in the cell, and of the jumps of the flux.
    flux: f64,
    /// Of the solution.
    jumps: f64,
    data: f64,
}

impl Squares {
    fn new(mesh: &Mesh, cell: usize, interiors: &[Interior], sides: &Jagged<f64>) -> Self {
        let own = interiors[cell];
        let mut flux = own.squared_residual / own.stiffness;
        let mut jumps = 0.0;
        for (side, _, face) in mesh.sides(cell) {
            let other = face.across(cell);
            let here = Trace::read(&sides[mesh.side_index(side)]);
            let there = other.map(|other| Trace::read(&sides[mesh.side_index(other)]));
            let there = there.unwrap_or(Trace { fluxes: &[], values: &[], ..here });
            let beyond = other.map_or(own, |other| interiors[other.cell]);
            let conductance = (own.length * own.stiffness).max(beyond.length * beyond.stiffness);
            flux += squared_sum(here.fluxes, 1.0, there.fluxes, 0.25 / conductance);
            let diffusion = here.diffusion.min(there.diffusion);
            // Where the diffusion vanishes on one side only, the exact solution may jump.
            let may_jump = diffusion == 0.0 && here.diffusion.max(there.diffusion) > 0.0;
            let advection = if may_jump { 0.0 } else { here.advection };
            jumps += squared_sum(here.values, -1.0, there.values, (diffusion / own.length + advection) / 4.0);
        }
        Self { flux, jumps, data: own.squared_oscillation / own.stiffness }
    }

    fn total(&self) -> f64 {
        self.flux + self.jumps + self.data
    }
}

/// `weight · |own + sign · other|²`, where `other` may be empty. The weight comes first, lest the square overflow.
fn squared_sum(own: &[f64], sign: f64, other: &[f64], weight: f64) -> f64 {
    let sums = own.iter().enumerate().map(|(index, own)| own + sign * other.get(index).unwrap_or(&0.0));
    sums.map(|sum| weight * sum * sum).sum()
}

/// What the inside of a cell gives.
#[derive(Clone, Copy, Default)]
struct Interior {
    squared_residual: f64,
    squared_oscillation: f64,
    /// `ℓ` and `ρ`
    length: f64,
    stiffness: f64,
    squared_round_off: f64,
}

/// One side of a face, stored as one list in this order. On the boundary it has the defects of the condition.
#[derive(Clone, Copy)]
struct Trace<'a> {
    /// `n·κn` and `|β·n|`
    diffusion: f64,
    advection: f64,
    /// The diffusive flux and the solution, each scaled so that a sum of squares is an integral.
    fluxes: &'a [f64],
    values: &'a [f64],
}

impl<'a> Trace<'a> {
    fn read(list: &'a [f64]) -> Self {
        let (fluxes, values) = list[2..].split_at(list.len() / 2 - 1);
        Self { diffusion: list[0], advection: list[1], fluxes, values }
    }

    /// Appends one with so many fluxes and values, and returns their places.
    fn push(sides: &mut Jagged<f64>, diffusion: f64, advection: f64, count: usize) -> (&mut [f64], &mut [f64]) {
        let list = sides.push_filled(2 + 2 * count, 0.0);
        list[0] = diffusion;
        list[1] = advection;
        list[2..].split_at_mut(count)
    }
}

#[derive(Default)]
struct Scratch {
    terms: CellTerms,
    natural: NaturalFace,
    extras: NaturalFace,
    /// Whether any face may have a prescribed jump or a source.
    has_seams: Option<bool>,
    samples: Samples,
    coefficients: Sampled,
    /// Of the solution.
    gradient: Matrix,
    buffer: Matrix,
    flux: Vec<f64>,
    data: Vec<f64>,
    values: Vec<f64>,
}

impl Scratch {
    /// Appends a [`Trace`] for each side.
    fn sample(&mut self, solution: &Solution, cell: usize, sides: &mut Jagged<f64>) -> Result<Interior> {
        let mesh = solution.field.mesh();
        let basis = solution.field.space.basis(cell);
        let interior = self.interior(solution, cell, &basis)?;
        basis.gradient(solution.field.cell(cell), &mut self.gradient);
        let has_seams = self.has_seams(solution);
        let is_simple = |cell: usize| mesh.is_plain(cell) && solution.setting().coefficients(cell).is_uniform;
        for (side, index, face) in mesh.sides(cell) {
            let are_both_simple = is_simple(cell) && face.across(cell).is_some_and(|other| is_simple(other.cell));
            let are_both_simple = are_both_simple && !has_seams;
            match &basis {
                Basis::Simplex { frame, .. } if are_both_simple => self.push_exact(solution, side, index, frame, sides),
                _ => self.push_sampled(solution, side, index, &basis, sides)?,
            }
        }
        Ok(interior)
    }

    fn has_seams(&mut self, solution: &Solution) -> bool {
        let equation = &solution.setting().equation;
        *self.has_seams.get_or_insert_with(|| equation.may_jump() || equation.has_side_sources())
    }

    /// Takes what a contact, sources and a prescribed jump ask for out of a side's sampled `fluxes` and `values`.
    fn subtract_seam(
        extras: &mut NaturalFace,
        solution: &Solution,
        side: Side,
        samples: &Samples,
        [fluxes, values]: [&mut [f64]; 2],
    ) -> Result<()> {
        let mesh = solution.field.mesh();
        let degree = solution.field.space.degree(side.cell);
        let jump = solution.setting().equation.jump(mesh, side).filter(|_| !mesh.face(side).is_boundary());
        let roots = samples.weights.iter().map(|weight| weight.sqrt());
        values.iter_mut().zip(roots.clone()).for_each(|(value, root)| *value -= root * jump.unwrap_or(0.0) / 2.0);
        if extras.take_extras(solution, side, degree)? {
            let mut buffer = Matrix::default();
            let functions = samples.face_basis(mesh.dimension(), degree, &mut buffer);
            roots
                .enumerate()
                .for_each(|(point, root)| fluxes[point] -= root * dot(&extras.flux, functions.column(point)));
        }
        Ok(())
    }

    fn interior(&mut self, solution: &Solution, cell: usize, basis: &Basis) -> Result<Interior> {
        let mesh = solution.field.mesh();
        let polynomial = solution.field.cell(cell);
        self.terms.take(solution, cell, basis, polynomial, |axis| basis.axes()[axis])?;
        let remainder = self.terms.sampled_remainder(solution.setting(), cell);
        let CellTerms { load: residual, flux, .. } = &mut self.terms;
        for (axis, derivative) in basis.derivatives().iter().enumerate() {
            derivative.view().apply(1.0, flux.column(axis), residual);
        }
        let mean = &solution.setting().coefficients(cell).mean;
        let length = mesh.diameter(cell) / (2 * basis.degree()) as f64;
        let diffusion = (0..3).map(|axis| mean.diffusion[axis][axis]).sum::<f64>() / mesh.dimension() as f64;
        let stiffness = diffusion / (length * length) + vector::norm(mean.advection) / length + mean.reaction.abs();
        let stiffness = stiffness.max(f64::MIN_POSITIVE);
        Ok(Interior {
            squared_residual: basis.measure() * dot(residual, residual),
            squared_oscillation: remainder.powi(2),
            length,
            stiffness,
            squared_round_off: (4.0 * f64::EPSILON).powi(2) * stiffness * basis.measure() * dot(polynomial, polynomial),
        })
    }

    /// Between straight simplices with uniform coefficients: coefficients in the face's basis.
    fn push_exact(&mut self, solution: &Solution, side: Side, index: usize, frame: &Frame, sides: &mut Jagged<f64>) {
        let space = &solution.field.space;
        let mean = &solution.setting().coefficients(side.cell).mean;
        let normal = frame.face_normal(side.local);
        let conormal = vector::transform(&mean.diffusion, normal);
        let flux = zeroed(&mut self.flux, self.gradient.rows());
        (0..frame.dimension).for_each(|axis| add_scaled(flux, conormal[axis], self.gradient.column(axis)));
        let count = size(frame.dimension - 1, space.face_degree(index));
        let (fluxes, values) = Trace::push(sides, inner(conormal, normal), inner(mean.advection, normal).abs(), count);
        let trace = Reference::get(frame.dimension, space.degree(side.cell)).traces[side.local].view();
        let scale = frame.face_measure(side.local).sqrt();
        trace.apply(scale, flux, fluxes);
        if !solution.discretisation.method.is_continuous() || !space.mesh().is_all_plain() {
            trace.apply(scale, solution.field.cell(side.cell), values);
        }
    }

    /// On any other face: samples.
    fn push_sampled(
        &mut self,
        solution: &Solution,
        side: Side,
        index: usize,
        basis: &Basis,
        sides: &mut Jagged<f64>,
    ) -> Result<()> {
        let setting = solution.setting();
        let mesh = setting.mesh();
        let boundary = setting.boundary(&mesh.faces()[index]);
        let degree = solution.field.space.face_degree(index);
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
            setting.boundary_values(index, boundary, samples, &mut self.buffer, &mut self.data)?;
        }
        samples.evaluate(solution.field.cell(side.cell), &mut self.values);
        let outflow = |point: usize| coefficients.outflow(samples, point);
        let across = |point: usize| inner(coefficients.conormal(samples, point), samples.normals[point]);
        // Boundary data matters to the advection only where it flows in.
        let speed = |point: usize| if boundary.is_some() { -outflow(point).min(0.0) } else { outflow(point).abs() };
        let diffusion = samples.integrate(across) / samples.measure();
        let advection = samples.integrate(speed) / samples.measure();
        let (fluxes, values) = Trace::push(sides, diffusion, advection, samples.len());
        for (point, &value) in self.values.iter().enumerate() {
            let conormal = coefficients.conormal(samples, point);
            let slope = |axis: usize| dot(self.gradient.column(axis), samples.values().column(point));
            let flux: f64 = (0..mesh.dimension()).map(|axis| conormal[axis] * slope(axis)).sum();
            let scale = samples.weights[point].sqrt();
            if natural.is_some() {
                fluxes[point] = scale * (flux - outflow(point) * value - self.natural.values[point]);
            } else if boundary.is_some() {
                values[point] = scale * (value - self.data[point]);
            } else {
                fluxes[point] = scale * flux;
                values[point] = scale * value;
            }
        }
        Self::subtract_seam(&mut self.extras, solution, side, samples, [fluxes, values])
    }
}
