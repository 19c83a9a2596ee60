//! Projects a formula onto the polynomials of one cell or face, with bounds on what that leaves out.

use std::ops::Range;

use super::{Boundary, Coefficients, Datum, Equation, Order};
use crate::algebra::dense::{Matrix, add_scaled, dot, zeroed};
use crate::formula::Inputs;
use crate::mesh::Mesh;
use crate::proof::{Accuracy, Upper};
use crate::space::{Basis, Place, Request, Sampler, Samples, Space, size};
use crate::support::error::Result;

/// Variation so far below the data's typical size is not chased, for a proof and otherwise.
const FLOOR: f64 = 1e-7;
const MEASURED_FLOOR: f64 = 1e-3;
/// Over these degrees the first of them falls tenfold for each, as such a cell's error may be smaller than it.
const FALLING: std::ops::RangeInclusive<usize> = 5..=10;
/// The error allowed in a mean, as a share of the highest terms of the projection.
const MEAN_SHARE: f64 = 0.01;
/// The same as a share of the data's size, where a mean is wanted to round-off.
const POLISH: f64 = 1e-14;
/// Below this share of the diffusion's strength, a reaction amplifies the error in the total noticeably.
const WEAK: f64 = 0.01;
/// About so many cells or faces show the typical size of the data.
const SAMPLE_SIZE: usize = 500;

/// What a projection's accuracy is measured against.
#[derive(Clone, Copy, Default)]
pub(super) struct Standard {
    pub typical: f64,
    pub aim: Aim,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Aim {
    /// No bound will rest on it.
    #[default]
    Measure,
    Prove,
    /// The total is also wanted to round-off.
    Polish,
}

impl Aim {
    pub fn of(mesh: &Mesh, equation: &Equation, coefficients: &Coefficients) -> Self {
        if equation.is_proved_in_time && mesh.is_all_plain() {
            return Self::Prove;
        } else if equation.is_transient || equation.order == Order::Fourth || !mesh.is_all_plain() {
            return Self::Measure;
        } else if mesh.dimension() == 1 {
            return Self::Polish;
        } else if equation.boundaries().any(Boundary::is_essential) {
            return Self::Prove;
        }
        // Without Dirichlet faces, an error in the total is divided by the reaction or by Robin's coefficient.
        let extent = mesh.extent();
        let means = || coefficients.all().map(|cell| &cell.mean);
        let robins = equation.boundaries().map(|boundary| boundary.robin.constant().unwrap_or(f64::MIN_POSITIVE));
        let hold =
            mesh.team().max(means().map(|mean| mean.reaction * extent).chain(robins).fold(0.0, f64::max)) * extent;
        let is_weak = hold > 0.0 && means().any(|mean| hold < WEAK * mean.diffusion[0][0]);
        if mesh.team().any(is_weak) { Self::Polish } else { Self::Prove }
    }
}

#[derive(Default)]
pub(super) struct Projector {
    pub sampler: Sampler,
    values: Vec<f64>,
    buffer: Matrix,
    pub coefficients: Vec<f64>,
    /// The remainder and then the quadrature errors, unless all are zero.
    pub errors: Vec<Upper>,
}

/// Writes a function's values at some samples.
pub(super) type Evaluate<'a> = &'a mut dyn FnMut(&Samples, &mut Vec<f64>) -> Result<()>;

/// Sets `coefficients` to the projection of some `values`, and leaves its residual in those. Returns the root mean square
/// of that.
fn expand(samples: &Samples, functions: &Matrix, values: &mut [f64], coefficients: &mut Vec<f64>) -> f64 {
    let measure = samples.measure();
    let coefficients = zeroed(coefficients, functions.rows());
    for (point, weight) in samples.weights.iter().enumerate() {
        add_scaled(coefficients, weight / measure * values[point], functions.column(point));
    }
    functions.t().apply(-1.0, coefficients, values);
    (samples.integrate(|point| values[point].powi(2)) / measure).sqrt()
}

/// Those of a `basis`, or of its degree on a face.
fn functions<'a>(samples: &'a Samples, basis: &Basis, buffer: &'a mut Matrix) -> &'a Matrix {
    if samples.normals.is_empty() {
        samples.values()
    } else {
        samples.face_basis(basis.axes().len(), basis.degree(), buffer)
    }
}

impl Standard {
    /// `remainder` is the root mean square of what the samples have beyond these `coefficients`.
    fn accuracy(self, coefficients: &[f64], remainder: f64, place: Place, dimension: usize, degree: usize) -> Accuracy {
        let for_proof =
            FLOOR / 10f64.powi(degree.clamp(*FALLING.start(), *FALLING.end()) as i32 - *FALLING.start() as i32);
        let floor = self.typical * if self.aim == Aim::Measure { MEASURED_FLOOR } else { for_proof };
        let from = |lowest: usize| {
            let terms = &coefficients[lowest.checked_sub(1).map_or(0, |below| size(dimension, below))..];
            dot(terms, terms).sqrt().max(remainder).max(floor)
        };
        // A source's remainder gains a power of the cell's size in the bound, so it may be of one order less.
        let lowest = if matches!(place, Place::Cell(_)) { degree.saturating_sub(1).max(1).min(degree) } else { degree };
        Accuracy {
            remainder: from(lowest),
            mean: MEAN_SHARE * from(degree),
            polish: if self.aim == Aim::Polish { POLISH * from(0).max(self.typical) } else { f64::INFINITY },
            // On an interval, parts are cheap.
            persistence: if dimension == 1 { 1e6 } else { Accuracy::ANY.persistence },
            is_measurement: self.aim == Aim::Measure,
            ..Accuracy::ANY
        }
    }
}

impl Projector {
    /// Sets the coefficients and the errors.
    pub fn project(
        &mut self,
        mesh: &Mesh,
        place: Place,
        basis: &Basis,
        datum: &Datum,
        standard: Standard,
    ) -> Result<()> {
        let degree = basis.degree();
        let own_degree = datum.program.polynomial_degree().unwrap_or(usize::MAX);
        let exactness = own_degree.min(degree + 2) + own_degree.clamp(degree, degree + 2);
        let request = Request::new(mesh, place, basis, exactness, &datum.program);
        self.resolve(&request, standard, &mut |samples, values| {
            datum.evaluate(samples.inputs(), mesh.dimension(), values)
        })
    }

    /// On the samples that the sampler has. Returns the L2 norm of the remainder, as far as they show it.
    pub fn project_samples(&mut self, basis: &Basis, evaluate: Evaluate) -> Result<f64> {
        let Self { sampler: Sampler { samples, .. }, values, buffer, coefficients, .. } = self;
        evaluate(samples, values)?;
        Ok(expand(samples, functions(samples, basis, buffer), values, coefficients) * samples.measure().sqrt())
    }

    /// As [`Self::project`], for the program of a `request`.
    pub fn resolve(&mut self, request: &Request, standard: Standard, evaluate: Evaluate) -> Result<()> {
        let Self { sampler, values, buffer, coefficients, errors } = self;
        let Request { mesh, place, basis, program, .. } = *request;
        let degree = basis.degree();
        let dimension = mesh.dimension() - usize::from(matches!(place, Place::Face(_)));
        let own_degree = program.polynomial_degree().unwrap_or(usize::MAX);
        let mut project = |samples: &Samples| {
            evaluate(samples, values)?;
            let remainder = expand(samples, functions(samples, basis, buffer), values, coefficients);
            Ok(standard.accuracy(coefficients, remainder, place, dimension, degree))
        };
        sampler.sample(request, &mut project)?;
        errors.clear();
        if own_degree > degree && standard.aim == Aim::Measure {
            errors.push(Upper::sampled(sampler.samples.integrate(|point| values[point].powi(2)).max(0.0).sqrt()));
        } else if own_degree > degree {
            let square = |point: usize| values[point].powi(2);
            errors
                .push(Upper::norm(sampler.parts().map(|(part, fit)| part.norm(square, fit.error(part.exactness / 2)))));
        }
        if own_degree > degree + 2 {
            errors.resize(degree + 2, Upper::ZERO);
            for (part, fit) in sampler.parts() {
                (0..=degree)
                    .for_each(|factor| errors[1 + factor] += part.integral_error(fit.error(part.exactness - factor)));
            }
        }
        Ok(())
    }
}

/// The mean size of the data at the centres of some cells. Of the items, those of the `own` cells are this rank's.
pub(super) fn typical<'a>(space: &Space, own: Range<usize>, item: impl Fn(usize) -> Option<(Place, &'a Datum)>) -> f64 {
    let mesh = space.mesh();
    let mut values = Vec::new();
    let mut sums = vec![0.0, f64::MIN_POSITIVE];
    for (place, datum) in mesh.team().tally(own.len()).sample(own, SAMPLE_SIZE).filter_map(item) {
        let centre = [mesh.centre_of(mesh.cell(place.cell()))];
        let measure = space.measures()[place.cell()];
        datum.program.evaluate(Inputs { points: &centre, normals: &[[1.0; 3]], solution: &[] }, &mut values);
        sums[0] += if values[0].is_finite() { measure * values[0].abs() } else { 0.0 };
        sums[1] += measure;
    }
    let sums = mesh.team().sums(sums);
    sums[0] / sums[1]
}
