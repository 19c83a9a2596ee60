//! The computed terms of the observable, `J(s) + ℓ(ζ) − a(s, ζ) − ∫_D σ*·n (g − s)`, and their proved error.

use crate::algebra::dense::{Matrix, add_scaled, dot};
use crate::estimate::{Approximate, BoundaryFace, Evidence, Exchange, SampledPolynomial};
use crate::method::Solution;
use crate::observe::Observable;
use crate::problem::{CoefficientSampler, Purpose};
use crate::proof::Upper;
use crate::space::{Field, Reference, size};
use crate::support::error::Result;
use crate::support::parallel;

/// A solution whose error is bounded.
#[derive(Clone, Copy)]
pub(super) struct Proved<'a> {
    pub solution: &'a Solution,
    pub evidence: &'a Evidence,
}

impl Proved<'_> {
    /// Its continuous approximation.
    fn potential(&self) -> Result<Field> {
        let Some(rest) = &self.evidence.rest else { return Ok(self.solution.field.clone()) };
        Ok(Field::combination(&[(1.0, &self.solution.field.projected(&rest.space)?), (-1.0, rest)]))
    }

    /// The source of a floating part counts less its exact mean, which the imbalances bound. This is the most that
    /// this mean can do to `other`.
    fn mean_defect(&self, other: &Field) -> Upper {
        let floating = &self.solution.floating;
        let measures = other.space.measures();
        if !floating.any() {
            return Upper::ZERO;
        }
        let means = floating.means(measures, |cell| measures[cell] * other.cell(cell)[0]);
        let terms = self.evidence.imbalances.iter().zip(&floating.parts);
        terms.map(|(&imbalance, &part)| imbalance * Upper::proved(means[part as usize].abs())).sum()
    }
}

pub(super) struct Corrected {
    pub centre: f64,
    /// The errors of quadrature in each cell.
    pub quadrature_errors: Vec<Upper>,
    /// Those of no one cell, and round-off.
    pub shared: Upper,
}

/// A sum, with what bounds its errors.
#[derive(Clone, Copy, Default)]
struct Tally {
    value: f64,
    sizes: f64,
    /// What the last places of the polynomials can do to it.
    blur: f64,
    quadrature_error: Upper,
}

impl Tally {
    fn add(&mut self, value: f64, quadrature_error: Upper) {
        self.value += value;
        self.sizes += value.abs();
        self.quadrature_error += quadrature_error;
    }
}

struct Terms<'a> {
    primal: Proved<'a>,
    dual: Proved<'a>,
    s: &'a Field,
    zeta: &'a Field,
    /// For each label of a face, whether the observable is the flux through it.
    flux_through: &'a [bool],
}

#[derive(Default)]
struct Scratch {
    sampler: CoefficientSampler,
    polynomials: [SampledPolynomial; 2],
    exchange: Exchange,
    matrices: [Matrix; 2],
}

pub(super) fn value(observable: &Observable, [primal, dual]: [Proved; 2], flux_through: &[bool]) -> Result<Corrected> {
    let s = &primal.potential()?;
    let zeta = &dual.potential()?;
    let terms = Terms { primal, dual, s, zeta, flux_through };
    let mut cells =
        parallel::map_items(s.mesh().cell_count(), |scratch: &mut Scratch, cell| terms.of_cell(scratch, cell))?;
    for (tally, constant) in cells.iter_mut().zip(observable.constant_parts(&s.space)?) {
        tally.add(constant.value, constant.error);
    }
    let sizes: f64 = cells.iter().map(|cell| cell.sizes).sum();
    let blur: f64 = cells.iter().map(|cell| cell.blur).sum();
    let round_off = Upper::proved(8.0 * f64::EPSILON * (4.0 * cells.len() as f64).sqrt() * sizes + blur);
    Ok(Corrected {
        centre: cells.iter().map(|cell| cell.value).sum(),
        quadrature_errors: cells.iter().map(|cell| cell.quadrature_error).collect(),
        shared: primal.mean_defect(zeta) + dual.mean_defect(s) + round_off,
    })
}

/// For each cell, the size of what a continuous solution's miss of the Dirichlet data does to the observable. That is
/// of first order, so the product of the two estimates does not show it. Other methods impose the data weakly.
pub(super) fn dirichlet_terms(primal: Proved, dual: Proved) -> Vec<f64> {
    let s = &primal.solution.field;
    let setting = primal.solution.setting();
    let terms = Terms { primal, dual, s, zeta: s, flux_through: &[] };
    let mut sizes = vec![0.0; s.mesh().cell_count()];
    for (index, side, boundary) in setting.boundary_faces() {
        if boundary.is_essential() && primal.evidence.rest.is_none() {
            let mut tally = Tally::default();
            terms.add_dirichlet(BoundaryFace { side, index, boundary }, &mut tally);
            sizes[side.cell] += tally.value.abs();
        }
    }
    sizes
}

impl Terms<'_> {
    fn of_cell(&self, scratch: &mut Scratch, cell: usize) -> Result<Tally> {
        let setting = self.primal.solution.setting();
        let mesh = self.s.mesh();
        let mut tally = Tally::default();
        let measure = self.s.space.measures()[cell];
        for (solution, other) in [(self.primal.solution, self.zeta.cell(cell)), (self.dual.solution, self.s.cell(cell))]
        {
            let source = solution.setting().source(cell);
            tally
                .add(measure * dot(source.coefficients, other), source.error_against(other, mesh.dimension(), measure));
            solution.sink.iter().for_each(|sink| tally.add(-measure * dot(sink.cell(cell), other), Upper::ZERO));
        }
        let Approximate { value, error } = self.energy_product(scratch, cell)?;
        tally.add(-value, error);
        for (side, index, face) in mesh.sides(cell) {
            match setting.boundary(face).map(|boundary| BoundaryFace { side, index, boundary }) {
                Some(face) if face.boundary.is_essential() => self.add_dirichlet(face, &mut tally),
                Some(face) => self.add_natural(scratch, face, &mut tally)?,
                None => {}
            }
        }
        Ok(Tally { blur: self.blur(cell), ..tally })
    }

    /// A polynomial's trace is known to the last places of its coefficients, however small it is. There it meets the
    /// other problem's flux, and `ζ` also meets Robin data, which may be far larger than the flux that it leaves.
    fn blur(&self, cell: usize) -> f64 {
        let setting = self.primal.solution.setting();
        let mesh = self.s.mesh();
        let norm = |coefficients: &[f64]| dot(coefficients, coefficients).sqrt();
        let s = norm(self.s.cell(cell));
        let zeta = norm(self.zeta.cell(cell));
        let mut total = 0.0;
        for (side, index, face) in mesh.sides(cell) {
            let robin = setting.boundary(face).filter(|boundary| boundary.has_energy());
            let data = robin.map_or(0.0, |boundary| norm(setting.boundary_data(index, boundary).coefficients));
            let [own, other] = [self.primal, self.dual].map(|problem| norm(&problem.evidence.flux[index]));
            total += mesh.face_measure(side) * ((own + data) * zeta + other * s);
        }
        2.0 * f64::EPSILON * (self.s.space.degree(cell) + 1) as f64 * total
    }

    fn energy_product(&self, scratch: &mut Scratch, cell: usize) -> Result<Approximate> {
        let setting = self.primal.solution.setting();
        let basis = self.s.space.basis(cell);
        let polynomials = [self.s.cell(cell), self.zeta.cell(cell)];
        let coefficients = setting.coefficients(cell);
        if coefficients.is_uniform {
            let [own, other] = &mut scratch.matrices;
            let mean = &coefficients.mean;
            basis.directional_derivatives(polynomials[0], |axis| mean.diffusion[axis], own);
            basis.gradient(polynomials[1], other);
            let density = dot(own.data(), other.data()) + mean.reaction * dot(polynomials[0], polynomials[1]);
            return Ok(Approximate { value: basis.measure() * density, error: Upper::ZERO });
        }
        scratch.sampler.take(setting.medium(cell), &basis, basis.degree(), Purpose::Proof)?;
        for (sampled, polynomial) in scratch.polynomials.iter_mut().zip(polynomials) {
            sampled.take(&scratch.sampler.samples, &basis, polynomial);
        }
        Ok(scratch.sampler.energy_product(&scratch.polynomials[0], &scratch.polynomials[1]))
    }

    /// A cell's polynomial in the basis of a face.
    fn trace(&self, face: BoundaryFace, polynomial: &[f64]) -> Vec<f64> {
        let dimension = self.s.mesh().dimension();
        let degree = self.s.space.degree(face.side.cell);
        let mut trace = vec![0.0; size(dimension - 1, degree)];
        Reference::get(dimension, degree).traces[face.side.local].view().apply(1.0, polynomial, &mut trace);
        trace
    }

    /// Adds `sign · ∫ g · weight` for the boundary data `g`.
    fn add_data(&self, face: BoundaryFace, sign: f64, weight: &[f64], tally: &mut Tally) {
        let mesh = self.s.mesh();
        let data = self.primal.solution.setting().boundary_data(face.index, face.boundary);
        let measure = mesh.face_measure(face.side);
        tally.add(
            sign * measure * dot(data.coefficients, weight),
            data.error_against(weight, mesh.dimension() - 1, measure),
        );
    }

    fn add_dirichlet(&self, face: BoundaryFace, tally: &mut Tally) {
        let flux = &self.dual.evidence.flux[face.index];
        let measure = self.s.mesh().face_measure(face.side);
        self.add_data(face, -1.0, flux, tally);
        tally.add(measure * dot(flux, &self.trace(face, self.s.cell(face.side.cell))), Upper::ZERO);
    }

    /// `∫ (g − γs) ζ`, with `ζ − 1` where the flux is the observable.
    fn add_natural(&self, scratch: &mut Scratch, face: BoundaryFace, tally: &mut Tally) -> Result<()> {
        let setting = self.primal.solution.setting();
        let mesh = self.s.mesh();
        let cell = face.side.cell;
        let mut weight = self.zeta.cell(cell).to_vec();
        add_scaled(&mut weight, -f64::from(self.flux_through[mesh.faces()[face.index].label as usize]), &[1.0]);
        self.add_data(face, 1.0, &self.trace(face, &weight), tally);
        if face.boundary.has_energy() {
            let basis = self.s.space.basis(cell);
            scratch.exchange.take(setting, face, &basis, basis.degree())?;
            let Approximate { value, error } = scratch.exchange.product(mesh.dimension(), [self.s.cell(cell), &weight]);
            tally.add(-value, error);
        }
        Ok(())
    }
}
