//! The computed terms of the observable, `J(s) + ℓ(ζ) − a(s, ζ) − ∫_D σ*·n (g − s)`, and their proved error.

use super::Target;
use super::target::Form;
use crate::algebra::dense::{Matrix, add_scaled, dot};
use crate::estimate::{BoundaryFace, Evidence, Exchange, SampledPolynomial};
use crate::mesh::{Selection, Side};
use crate::method::Solution;
use crate::problem::{CoefficientSampler, Projection, Purpose};
use crate::proof::{Approximate, Upper};
use crate::space::{Basis, Field, Reference, size};
use crate::support::error::Result;
use crate::support::parallel;

/// A solution whose error is bounded.
#[derive(Clone, Copy)]
pub(super) struct Proved<'a> {
    pub solution: &'a Solution,
    pub evidence: &'a Evidence,
}

impl Proved<'_> {
    /// For a side on the boundary.
    fn data_on(&self, side: Side) -> Projection<'_> {
        let setting = self.solution.setting();
        let mesh = setting.mesh();
        setting.boundary_data(mesh.face_index(side), setting.equation.boundary(mesh, mesh.face(side)))
    }

    /// Its continuous approximation.
    fn potential(&self) -> Result<Field> {
        let Some(rest) = &self.evidence.rest else { return Ok(self.solution.field.clone()) };
        Ok(Field::combination(&[(1.0, &self.solution.field.projected(&rest.space)?), (-1.0, rest)]))
    }

    /// The source of a floating part counts less its exact mean, which the imbalances bound. This is the most that
    /// this mean can do to `other`, plus a function with the integrals `more` over the cells.
    fn mean_defect(&self, other: &Field, more: &[Approximate]) -> Upper {
        let floating = &self.solution.floating;
        let measures = other.space.measures();
        if !floating.any() {
            return Upper::ZERO;
        }
        let more = |cell: usize| more.get(cell).copied().unwrap_or_default();
        let means = floating.means(measures, |cell| measures[cell] * other.cell(cell)[0] + more(cell).value);
        let errors = floating.means(measures, |cell| more(cell).error.value());
        let terms = self.evidence.imbalances.iter().zip(&floating.parts);
        let defect = |(&imbalance, &part): (&Upper, &u32)| {
            imbalance * Upper::proved(means[part as usize].abs() + errors[part as usize])
        };
        other.mesh().team().sum(terms.map(defect).sum())
    }
}

pub(super) struct Corrected {
    pub centre: f64,
    /// The errors of quadrature in each cell.
    pub quadrature_errors: Vec<Upper>,
    /// Those of no one cell.
    pub shared: Upper,
    /// At its worst, and as it is likely to be.
    pub round_off: Upper,
    pub likely_round_off: f64,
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
    /// The sides that the observable is the flux through.
    counted: Option<&'a Selection>,
    /// Whether the dual has boundary data that is a part of the observable.
    has_dual_data: bool,
}

#[derive(Default)]
struct Scratch {
    sampler: CoefficientSampler,
    polynomials: [SampledPolynomial; 2],
    exchange: Exchange,
    matrices: [Matrix; 2],
}

pub(super) fn value(target: &Target, [primal, dual]: [Proved; 2]) -> Result<Corrected> {
    let s = &primal.potential()?;
    let zeta = &dual.potential()?;
    let counted = if let Form::Flux(selection) = &target.form { Some(selection) } else { None };
    let terms = Terms { primal, dual, s, zeta, counted, has_dual_data: target.is_subtracted() };
    let mesh = s.mesh();
    let mut cells = parallel::map_items(mesh.cell_count(), |scratch: &mut Scratch, cell| {
        if mesh.owns(cell) { terms.of_cell(scratch, cell) } else { Ok(Tally::default()) }
    })?;
    for (tally, known) in cells.iter_mut().zip(target.known(primal.solution.setting(), dual.solution.setting())?) {
        tally.add(known.value, known.error);
    }
    // The whole solution has mean zero, so the even load that a floating dual has lost meets minus its subtracted part.
    let subtracted = &primal.solution.floating.subtracted;
    for (cell, (tally, part)) in cells.iter_mut().zip(subtracted).enumerate() {
        let term = part.scaled(dual.solution.sink.as_ref().map_or(0.0, |sink| -sink.cell(cell)[0]));
        tally.add(term.value, term.error);
    }
    let singular = match &target.form {
        Form::Point { singular, .. } if primal.solution.floating.any() => singular.integrals(&s.space)?,
        _ => Vec::new(),
    };
    mesh.clear_ghosts(&mut cells);
    let sizes = mesh.sum_over_cells(|cell| cells[cell].sizes);
    let blur = mesh.sum_over_cells(|cell| cells[cell].blur);
    let round_off = Upper::proved(8.0 * f64::EPSILON * (4.0 * mesh.total_cells() as f64).sqrt() * sizes + blur);
    Ok(Corrected {
        centre: mesh.sum_over_cells(|cell| cells[cell].value),
        quadrature_errors: cells.iter().map(|cell| cell.quadrature_error).collect(),
        shared: primal.mean_defect(zeta, &singular) + dual.mean_defect(s, subtracted),
        round_off,
        likely_round_off: 4.0 * f64::EPSILON * sizes,
    })
}

/// For each cell, the size of what a continuous solution's miss of the Dirichlet data does to the observable. That is
/// of first order, so the product of the two estimates does not show it. Other methods impose the data weakly.
pub(super) fn dirichlet_terms(primal: Proved, dual: Proved) -> Vec<f64> {
    let s = &primal.solution.field;
    let setting = primal.solution.setting();
    let terms = Terms { primal, dual, s, zeta: s, counted: None, has_dual_data: false };
    let mut sizes = vec![0.0; s.mesh().cell_count()];
    for (_, side, boundary) in setting.boundary_faces() {
        if boundary.is_essential() && primal.evidence.rest.is_none() && s.mesh().owns(side.cell) {
            let mut tally = Tally::default();
            terms.add_dirichlet(side, [primal, dual], s, &mut tally);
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
                Some(face) if face.boundary.is_essential() => {
                    self.add_dirichlet(side, [self.primal, self.dual], self.s, &mut tally);
                    if self.has_dual_data {
                        self.add_dirichlet(side, [self.dual, self.primal], self.zeta, &mut tally);
                    }
                }
                Some(face) => self.add_natural(scratch, face, &mut tally)?,
                None => {}
            }
            self.add_seam(scratch, side, &mut tally)?;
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
            let [sources, dual_sources] = [self.primal, self.dual].map(|problem| {
                problem.solution.setting().side_sources(side).map(|source| norm(source.coefficients)).sum::<f64>()
            });
            total += mesh.face_measure(side) * ((own + data + sources) * zeta + (other + dual_sources) * s);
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
    fn trace(&self, side: Side, polynomial: &[f64]) -> Vec<f64> {
        let dimension = self.s.mesh().dimension();
        let degree = self.s.space.degree(side.cell);
        let mut trace = vec![0.0; size(dimension - 1, degree)];
        Reference::get(dimension, degree).traces[side.local].view().apply(1.0, polynomial, &mut trace);
        trace
    }

    /// Adds `sign · ∫ data · weight` on a face.
    fn add_product(&self, side: Side, data: Projection, sign: f64, weight: &[f64], tally: &mut Tally) {
        let mesh = self.s.mesh();
        let measure = mesh.face_measure(side);
        tally.add(
            sign * measure * dot(data.coefficients, weight),
            data.error_against(weight, mesh.dimension() - 1, measure),
        );
    }

    /// `−∫ σ·n (g − potential)`, with the data of one problem and the flux of the other.
    fn add_dirichlet(&self, side: Side, [own, other]: [Proved; 2], potential: &Field, tally: &mut Tally) {
        let mesh = self.s.mesh();
        let flux = &other.evidence.flux[mesh.face_index(side)];
        self.add_product(side, own.data_on(side), -1.0, flux, tally);
        tally.add(mesh.face_measure(side) * dot(flux, &self.trace(side, potential.cell(side.cell))), Upper::ZERO);
    }

    /// `ζ` on a side's cell, or `ζ − 1` if the flux through that side is the observable.
    fn weight(&self, side: Side) -> Vec<f64> {
        let mut weight = self.zeta.cell(side.cell).to_vec();
        let is_counted = self.counted.is_some_and(|counted| counted.counts_flux(self.s.mesh(), side));
        add_scaled(&mut weight, -f64::from(is_counted), &[1.0]);
        weight
    }

    /// `∫ (g − γs) ζ`, and the dual's own data times `s`.
    fn add_natural(&self, scratch: &mut Scratch, face: BoundaryFace, tally: &mut Tally) -> Result<()> {
        let side = face.side;
        let weight = self.weight(side);
        self.add_product(side, self.primal.data_on(side), 1.0, &self.trace(side, &weight), tally);
        if self.has_dual_data {
            self.add_product(side, self.dual.data_on(side), 1.0, &self.trace(side, self.s.cell(side.cell)), tally);
        }
        if face.boundary.has_energy() {
            let basis = self.s.space.basis(side.cell);
            scratch.exchange.take(self.primal.solution.setting(), face, &basis, basis.degree())?;
            let product = scratch.exchange.product(self.s.mesh().dimension(), [self.s.cell(side.cell), &weight]);
            tally.add(-product.value, product.error);
        }
        Ok(())
    }

    /// The sources on a side, and its half of `−∫ h [s] [ζ]`.
    fn add_seam(&self, scratch: &mut Scratch, side: Side, tally: &mut Tally) -> Result<()> {
        let mesh = self.s.mesh();
        let [primal, dual] = [self.primal, self.dual].map(|problem| problem.solution.setting());
        for source in primal.side_sources(side) {
            self.add_product(side, source, 1.0, &self.trace(side, &self.weight(side)), tally);
        }
        for source in dual.side_sources(side) {
            self.add_product(side, source, 1.0, &self.trace(side, self.s.cell(side.cell)), tally);
        }
        if let Some((contact, dual_contact)) = primal.contact(side).zip(dual.contact(side)) {
            let jumps = [contact.excess(self.s), dual_contact.excess(self.zeta)];
            let basis = Basis::new(mesh, side.cell, jumps[0].degree);
            scratch.exchange.take(primal, BoundaryFace::of_contact(mesh, contact), &basis, basis.degree())?;
            let product = scratch.exchange.product(mesh.dimension(), jumps.each_ref().map(|jump| &jump.polynomial[..]));
            let half = product.scaled(-0.5);
            tally.add(half.value, half.error);
        }
        Ok(())
    }
}
