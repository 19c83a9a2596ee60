//! The terms of the bound on ordinary cells, several at a time. Such a cell has no advection and nothing to add from its
//! faces. With uniform coefficients it gets the same terms as from [`super::CellFlux`]. With a [`Gentle`] diffusion,
//!
//! `‖κ^-½ (σ − κ∇u_h)‖ ≤ (‖σ − κ_h∇u_h‖ + ‖κ − κ_h‖ max |∇u_h|) / √(least κ)`
//!
//! for its polynomial `κ_h`, and the potential's energy is taken with the greatest `κ`.

use super::CellBound;
use crate::algebra::dense::{Matrix, add_scaled, dot, vectorised, zeroed};
use crate::algebra::lanes::{LANES, LaneMatrix, LaneTensor, Lanes, SharedMatrix};
use crate::algebra::vector::{self, Tensor};
use crate::estimate::Estimator;
use crate::estimate::cell::{Cell, Reconstruction, may_be_lean};
use crate::estimate::raviart_thomas::{RaviartThomas, flux_metric};
use crate::problem::Gentle;
use crate::proof::Upper;
use crate::space::{PerDegree, Reference, Spectrum, size};

/// Whether the run can have ordinary cells.
pub(super) fn has_any(reconstruction: &Reconstruction) -> bool {
    let equation = &reconstruction.solution.setting().equation;
    !equation.has_advection && !equation.has_side_sources() && reconstruction.estimator != Estimator::Ainsworth
}

#[inline]
pub(super) fn is_ordinary(reconstruction: &Reconstruction, cell: &Cell) -> bool {
    (cell.coefficients.is_uniform || cell.coefficients.gentle.is_some())
        && cell.coefficients.axis().is_none()
        && !cell.is_reactive()
        && cell.lifting.is_zero()
        && reconstruction.solution.setting().is_quiet(cell.index)
}

/// The reference matrices for a flux of one degree.
struct Matrices {
    space: &'static RaviartThomas,
    /// Of polynomials up to that degree.
    derivatives: Vec<SharedMatrix>,
    bubbles: SharedMatrix,
    gram: Vec<[f64; 6]>,
}

impl Matrices {
    fn get(dimension: usize, degree: usize) -> &'static Self {
        static ALL: PerDegree<Matrices> = PerDegree::new();
        ALL.get(dimension, degree, || {
            let space = RaviartThomas::get(dimension, degree);
            let derivatives = Reference::get(dimension, degree).derivatives.iter();
            Self {
                space,
                derivatives: derivatives.map(|derivative| SharedMatrix::new(derivative.view())).collect(),
                bubbles: SharedMatrix::new(space.bubbles()),
                gram: space.bubble_gram().lower_triangle(&Vec::from_iter(0..space.bubbles().columns())),
            }
        })
    }
}

/// For the cells on which the solution has this degree.
pub(in crate::estimate) fn prepare(dimension: usize, degree: usize) {
    Matrices::get(dimension, degree + usize::from(!may_be_lean(dimension, degree))).space.shared();
}

/// Cells whose fluxes have one degree, and what they have been given so far.
#[derive(Default)]
pub(super) struct OrdinaryCells {
    /// The cell in each lane.
    pub cells: Vec<usize>,
    /// Of the energy, and of the flux.
    stiffness: LaneTensor,
    metric: LaneTensor,
    /// `|T| μ`
    mass: Lanes,
    solution: Vec<Lanes>,
    rest: Vec<Lanes>,
    /// `−|T| load`
    divergence: Vec<Lanes>,
    /// As [`crate::estimate::raviart_thomas::SharedFields::faces`] takes them.
    face_fluxes: Vec<Lanes>,
    gradient: Vec<Lanes>,
    gap: Vec<Lanes>,
    weighted: Vec<Lanes>,
    bubbles: Vec<Lanes>,
    gram: LaneMatrix,
    /// Of the gentle cells: `κ_h∇u_h` as far as a field's components go, and the squared norm of its higher terms.
    fluxes: Vec<Lanes>,
    beyond: Lanes,
    slopes: Matrix,
    weight: Matrix,
    product: Matrix,
    buffer: Vec<f64>,
}

/// Adds to one lane of a vector, which grows as needed.
#[inline(always)]
fn add(vector: &mut Vec<Lanes>, lane: usize, scale: f64, values: &[f64]) {
    if vector.len() < values.len() {
        vector.resize(values.len(), Lanes::ZERO);
    }
    vector.iter_mut().zip(values).for_each(|(entry, value)| entry[lane] += scale * value);
}

impl OrdinaryCells {
    pub fn is_full(&self) -> bool {
        self.cells.len() == LANES
    }

    /// Takes a cell, and returns its terms but for what [`Self::finish`] adds to the flux and the potential.
    #[inline]
    pub fn push(&mut self, reconstruction: &Reconstruction, cell: &Cell) -> CellBound {
        let solution = reconstruction.solution;
        let Cell { index, frame, coefficients, .. } = cell;
        let lane = self.cells.len() % LANES;
        let polynomial = solution.field.cell(*index);
        let source = solution.setting().source(*index);
        self.cells.push(*index);
        let [diffusion, inverse] = match &coefficients.gentle {
            None => [coefficients.mean.diffusion, coefficients.inverse],
            Some(gentle) => [gentle.greatest, coefficients.least_diffusion.recip()].map(vector::scalar),
        };
        let metric = flux_metric(&cell.simplex, frame, &inverse);
        Lanes::set(&mut self.stiffness.0, lane, &LaneTensor::pack(&frame.metric(&diffusion)));
        Lanes::set(&mut self.metric.0, lane, &LaneTensor::pack(&metric));
        self.mass[lane] = frame.measure * coefficients.mean.damping.max(0.0);
        self.beyond[lane] = 0.0;
        let mut missed = Upper::ZERO;
        match &coefficients.gentle {
            None => add(&mut self.solution, lane, 1.0, polynomial),
            Some(gentle) => missed = self.take_gentle(cell, gentle, polynomial, &metric),
        }
        add(&mut self.rest, lane, 1.0, cell.rest);
        add(&mut self.divergence, lane, -frame.measure, source.coefficients);
        solution.sink.iter().for_each(|sink| add(&mut self.divergence, lane, frame.measure, sink.cell(*index)));
        if coefficients.mean.reaction != 0.0 {
            add(&mut self.divergence, lane, frame.measure * coefficients.mean.reaction, polynomial);
        }
        let outflows = self.take_faces(reconstruction, cell, lane);
        let load = -self.divergence[0][lane];
        let of_source = frame.measure * source.coefficients[0].abs();
        let beyond = source.coefficients.get(size(frame.dimension, cell.degree)..).unwrap_or_default();
        CellBound {
            flux: missed,
            avoidable: missed.value(),
            oscillation: cell.oscillation(Upper::proved(frame.measure * dot(beyond, beyond)).sqrt() + source.remainder),
            imbalance: load + outflows.iter().sum::<f64>(),
            turnover: load.abs() + of_source + outflows.iter().map(|flux| flux.abs()).sum::<f64>(),
            quadrature_error: source.quadrature_error(),
            round_off: cell.round_off(polynomial),
            ..CellBound::default()
        }
    }

    /// Takes `κ_h∇u_h` into the last lane, and returns what that misses of the flux term.
    fn take_gentle(&mut self, cell: &Cell, gentle: &Gentle, polynomial: &[f64], metric: &Tensor) -> Upper {
        let Self { slopes, weight, product, .. } = self;
        let Cell { frame, own_degree, .. } = *cell;
        let lane = (self.cells.len() - 1) % LANES;
        let length = size(frame.dimension, cell.degree + 1);
        cell.basis(own_degree).gradient(polynomial, slopes);
        gentle.multiplication(frame.dimension, own_degree - 1, usize::MAX, weight);
        product.reset(weight.columns(), frame.dimension);
        for axis in 0..frame.dimension {
            let covector = vector::scale(frame.measure, frame.gradients[axis + 1]);
            let along = zeroed(&mut self.buffer, slopes.rows());
            (0..frame.dimension).for_each(|other| add_scaled(along, covector[other], slopes.column(other)));
            weight.t().apply(1.0, along, product.column_mut(axis));
        }
        self.fluxes.resize(frame.dimension * length, Lanes::ZERO);
        for (axis, target) in self.fluxes.chunks_exact_mut(length).enumerate() {
            Lanes::set(target, lane, product.column(axis));
        }
        let tail = |axis: usize| product.column(axis).get(length..).unwrap_or_default();
        let row = |a: usize| (0..frame.dimension).map(|b| metric[a][b] * dot(tail(a), tail(b))).sum::<f64>();
        self.beyond[lane] = (0..frame.dimension).map(row).sum();
        let steepest: f64 =
            Spectrum::of(frame.dimension, (0..frame.dimension).map(|axis| slopes.column(axis))).peaks().iter().sum();
        Upper::proved(gentle.remainder * steepest * (frame.measure / cell.coefficients.least_diffusion).sqrt())
    }

    /// Returns the flux out of each face.
    #[inline]
    fn take_faces(&mut self, reconstruction: &Reconstruction, cell: &Cell, lane: usize) -> [f64; 4] {
        let setting = reconstruction.solution.setting();
        let corners = cell.frame.dimension + 1;
        let mut outflows = [0.0; 4];
        for (side, index, face) in setting.mesh().sides(cell.index) {
            if face.is_boundary() && !setting.is_dirichlet(face) {
                continue;
            }
            let flux = &reconstruction.flux[index];
            let scale = cell.frame.face_measure(side.local) * face.sign(cell.index);
            if self.face_fluxes.len() < corners * flux.len() {
                self.face_fluxes.resize(corners * flux.len(), Lanes::ZERO);
            }
            for (place, value) in flux.iter().enumerate() {
                self.face_fluxes[place * corners + side.local][lane] = scale * value;
            }
            outflows[side.local] = scale * flux[0];
        }
        outflows
    }

    /// The squares of the flux and of the potential in each lane. Afterwards it takes new cells, once those are cleared.
    pub fn finish(&mut self, dimension: usize, degree: usize) -> [Lanes; 2] {
        let matrices = Matrices::get(dimension, degree);
        let shared = matrices.space.shared();
        // An idle lane needs a definite matrix.
        for lane in self.cells.len()..LANES {
            self.metric.0.iter_mut().for_each(|entry| entry[lane] = entry[0]);
        }
        self.solution.resize(self.solution.len().max(1), Lanes::ZERO);
        differentiate(matrices, &self.solution, &mut self.gradient);
        self.stiffness.apply(dimension, &self.gradient, &mut self.weighted);
        let gap = Lanes::zeroed(&mut self.gap, matrices.space.free.rows());
        let components = self.weighted.chunks_exact(self.weighted.len() / dimension);
        for (gap, flux) in gap.chunks_exact_mut(matrices.space.component_size).zip(components) {
            gap.iter_mut().zip(flux).for_each(|(gap, &flux)| *gap = -flux);
        }
        gap.iter_mut().zip(&self.fluxes).for_each(|(gap, &flux)| *gap -= flux);
        shared.faces.apply(1.0, &self.face_fluxes, gap);
        if self.divergence.len() > 1 {
            shared.divergence.apply(1.0, &self.divergence[1..], gap);
        }
        self.add_bubbles(matrices);
        self.metric.apply(dimension, &self.gap, &mut self.weighted);
        let flux = inner(&self.gap, &self.weighted) + self.beyond;
        let potential = if self.rest.is_empty() { Lanes::ZERO } else { self.squared_potential(matrices) };
        [&mut self.solution, &mut self.fluxes, &mut self.rest, &mut self.divergence, &mut self.face_fluxes]
            .into_iter()
            .for_each(Vec::clear);
        [flux, potential]
    }

    /// Any bubbles give a bound, so all are left out if a cell is too thin to find its own.
    fn add_bubbles(&mut self, matrices: &Matrices) {
        let space = matrices.space;
        let count = space.bubbles().columns();
        self.gram.combine(count, &matrices.gram, &self.metric, space.dimension);
        if count > 0 && self.gram.factorise() {
            self.metric.apply(space.dimension, &self.gap, &mut self.weighted);
            let bubbles = Lanes::zeroed(&mut self.bubbles, count);
            space.shared().free_transposed.apply_from(space.flux_size(), 1.0, &self.weighted, bubbles);
            self.gram.solve(bubbles, 0);
            matrices.bubbles.apply(-1.0, bubbles, &mut self.gap);
        }
    }

    fn squared_potential(&mut self, matrices: &Matrices) -> Lanes {
        differentiate(matrices, &self.rest, &mut self.gradient);
        self.stiffness.apply(matrices.space.dimension, &self.gradient, &mut self.weighted);
        inner(&self.gradient, &self.weighted) + self.mass * inner(&self.rest, &self.rest)
    }
}

fn inner(left: &[Lanes], right: &[Lanes]) -> Lanes {
    vectorised(
        #[inline(always)]
        || Lanes::dot(left, right),
    )
}

/// The derivatives along the reference axes, one after the other.
fn differentiate(matrices: &Matrices, polynomial: &[Lanes], gradient: &mut Vec<Lanes>) {
    let dimension = matrices.space.dimension;
    let length = size(dimension, crate::space::degree_of(dimension, polynomial.len() - 1).max(1) - 1);
    for (derivative, component) in
        matrices.derivatives.iter().zip(Lanes::zeroed(gradient, dimension * length).chunks_exact_mut(length))
    {
        derivative.apply(1.0, polynomial, component);
    }
}
