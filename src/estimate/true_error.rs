//! The error against a known solution, with quadrature graded towards its singularities.

use super::natural::{BoundaryFace, Exchange};
use crate::algebra::dense::{Matrix, add_scaled};
use crate::algebra::vector::{self, Point, form, inner};
use crate::formula::Inputs;
use crate::method::Solution;
use crate::problem::{Contact, Datum, FACE_OUTPUT, Sampled};
use crate::proof::Accuracy;
use crate::space::{Basis, Place, Request, Sampler, Samples};
use crate::support::error::Result;
use crate::support::parallel;

/// The error is not resolved below this share of the polynomials' last coefficients, which are larger than it, but
/// not by many digits.
const FLOOR: f64 = 1e-5;
/// The rule on a contact sees so many degrees of the exact solution beyond the computed one.
const CONTACT_DEGREES: usize = 4;

#[derive(Debug, Clone, Copy)]
pub(crate) struct TrueError {
    pub energy: f64,
    pub l2: f64,
    /// In L2 weighted by the capacity; only for a bound in time.
    pub stored: f64,
}

#[derive(Clone, Copy, Default)]
struct CellError {
    squared_energy: f64,
    squared_stored: f64,
    mean: f64,
    /// The squared L2 norm about the mean.
    squared_deviation: f64,
}

#[derive(Default)]
struct Scratch {
    sampler: Sampler,
    exchange: Exchange,
    coefficients: Sampled,
    gradient: Matrix,
    gradients: Vec<Point>,
    values: Vec<f64>,
    exact: Vec<f64>,
    densities: Vec<f64>,
}

/// `None` if the problem gives no exact solution. The squares of all species add up, with L2 for the energy of one that does
/// not move. Where the solution is fixed only up to a constant, so is the error.
pub(crate) fn true_error(solution: &Solution) -> Result<Option<TrueError>> {
    if !solution.setting().equation.has_exact() {
        return Ok(None);
    }
    let and = |a: TrueError, b: TrueError| TrueError { energy: a.energy.hypot(b.energy), l2: a.l2.hypot(b.l2), ..a };
    let of = |own: &Solution| of_species(own).map_err(|error| own.setting().equation.species.about(error));
    Ok(solution.species().map(of).collect::<Result<Vec<_>>>()?.into_iter().reduce(and))
}

fn of_species(solution: &Solution) -> Result<TrueError> {
    let setting = solution.setting();
    let field = &solution.field;
    let mesh = field.mesh();
    let measures = field.space.body_measures();
    let last = |cell: usize| field.cell(cell).last().map_or(0.0, |value| value.abs());
    let floor = FLOOR * mesh.sum_over_cells(last) / mesh.total_cells() as f64;
    let cells = parallel::map_items(mesh.cell_count(), |scratch: &mut Scratch, cell| {
        let Some(exact) = setting.material(cell).exact.as_ref().filter(|_| mesh.owns(cell)) else {
            return Ok(CellError::default());
        };
        let mut error = scratch.in_cell(solution, cell, exact, floor)?;
        for (side, index, face) in mesh.sides(cell) {
            if let Some(boundary) = setting.boundary(face).filter(|boundary| boundary.has_energy()) {
                error.squared_energy += scratch.on_face(solution, BoundaryFace { side, index, boundary }, floor)?;
            }
            if let Some(contact) = setting.contact(side) {
                error.squared_energy += scratch.on_contact(solution, contact)? / 2.0;
            }
        }
        Ok(error)
    })?;
    let offsets = solution.floating.means(measures, |cell| measures[cell] * cells[cell].mean);
    let offset = |cell: usize| solution.floating.parts.get(cell).map_or(0.0, |&part| offsets[part as usize]);
    let norm = |square: &dyn Fn(usize) -> f64| mesh.sum_over_cells(square).max(0.0).sqrt();
    let l2 = norm(&|cell| cells[cell].squared_deviation + measures[cell] * (cells[cell].mean - offset(cell)).powi(2));
    let energy = if setting.equation.species.is_still { l2 } else { norm(&|cell| cells[cell].squared_energy) };
    Ok(TrueError { energy, stored: norm(&|cell| cells[cell].squared_stored), l2 })
}

impl Scratch {
    fn in_cell(&mut self, solution: &Solution, cell: usize, datum: &Datum, floor: f64) -> Result<CellError> {
        let Self { sampler, coefficients, gradient, gradients, values, exact, densities, .. } = self;
        let setting = solution.setting();
        let mesh = solution.field.mesh();
        let polynomial = solution.field.cell(cell);
        let basis = solution.field.space.basis(cell);
        let dimension = mesh.dimension();
        let diameter = mesh.diameter(cell);
        let map = mesh.map(cell);
        let body_measure = solution.field.space.body_measures()[cell];
        basis.gradient(polynomial, gradient);
        let mut result = CellError::default();
        let mut measure = |samples: &Samples| {
            datum.evaluate(samples.inputs(), dimension, exact)?;
            setting.sample_coefficients(cell, samples, coefficients)?;
            samples.evaluate_vector(gradient, gradients);
            samples.evaluate(polynomial, values);
            let error = |point: usize| exact[point] - values[point];
            let slope = |point: usize| -> Point {
                let along = |axis: usize| exact[(1 + axis) * samples.len() + point] - gradients[point][axis];
                std::array::from_fn(|axis| if axis < dimension { along(axis) } else { 0.0 })
            };
            let energy = |point: usize| {
                let here = coefficients.at(point);
                form(slope(point), &here.diffusion, slope(point)) + here.damping.max(0.0) * error(point).powi(2)
            };
            densities.clear();
            densities.extend(samples.points.iter().map(|&point| map.density(point)));
            let mean = samples.integrate(|point| densities[point] * error(point)) / body_measure;
            let squared_deviation = samples.integrate(|point| densities[point] * (error(point) - mean).powi(2));
            result =
                CellError { squared_energy: samples.integrate(energy), squared_stored: 0.0, mean, squared_deviation };
            if setting.equation.is_proved_in_time {
                setting.material(cell).capacity.evaluate(samples.inputs(), dimension, densities)?;
                result.squared_stored = samples.integrate(|point| densities[point] * error(point).powi(2));
            }
            let steepness = (samples.integrate(|point| inner(slope(point), slope(point))) / basis.measure()).sqrt();
            let weights =
                std::array::from_fn(|output| if output == 0 { 1.0 } else { diameter * f64::from(output <= dimension) });
            Ok(Accuracy {
                weights,
                remainder: (diameter * steepness).max(floor),
                is_measurement: true,
                ..Accuracy::ANY
            })
        };
        // On an interval the bound can be the error itself, so more digits show, and they come cheaply.
        let exactness = 2 * basis.degree() + if dimension == 1 { 16 } else { 6 };
        let request = Request::new(mesh, Place::Cell(cell), &basis, exactness, &datum.program);
        sampler.sample(&Request { start: setting.coefficients(cell).parts(), ..request }, &mut measure)?;
        Ok(result)
    }

    /// `∫ h [u − u_h]²`. Each side's exact solution is taken just inside its cell, in case a switch lies along the face.
    fn on_contact(&mut self, solution: &Solution, contact: Contact) -> Result<f64> {
        let setting = solution.setting();
        let mesh = setting.mesh();
        let jump = solution.field.jump(contact.own, contact.other);
        let basis = Basis::new(mesh, contact.own.cell, jump.degree);
        self.exchange.take(setting, BoundaryFace::of_contact(mesh, contact), &basis, jump.degree + CONTACT_DEGREES)?;
        let samples = &self.exchange.samples;
        samples.evaluate(&jump.polynomial, &mut self.values);
        for (side, sign) in [(contact.own, -1.0), (contact.other, 1.0)] {
            let Some(program) = setting.material(side.cell).exact_value() else { continue };
            let step = if program.has_switches() {
                sign * 64.0 * f64::EPSILON * mesh.simplex(side.cell).magnitude()
            } else {
                0.0
            };
            let inside: Vec<Point> =
                samples.points.iter().map(|&point| vector::add(point, step, samples.normals[0])).collect();
            program.evaluate(Inputs::at(&inside), &mut self.exact);
            add_scaled(&mut self.values, sign, &self.exact);
        }
        contact.condition.robin.evaluate(samples.inputs(), mesh.dimension(), &mut self.exact)?;
        Ok(samples.integrate(|point| self.exact[point].max(0.0) * self.values[point].powi(2)))
    }

    /// `∫ (γ + ½ β·n) (u − u_h)²`, where a negative weight counts as zero.
    fn on_face(&mut self, solution: &Solution, face: BoundaryFace, floor: f64) -> Result<f64> {
        let Self { sampler, exchange, values, exact, .. } = self;
        let setting = solution.setting();
        let mesh = solution.field.mesh();
        let cell = face.side.cell;
        let (basis, Some(program)) = (solution.field.space.basis(cell), setting.material(cell).exact_value()) else {
            return Ok(0.0);
        };
        exchange.take(setting, face, &basis, basis.degree())?;
        let mut energy = 0.0;
        let mut weights = Vec::new();
        let mut measure = |samples: &Samples| {
            program.evaluate(samples.inputs(), exact);
            face.boundary.exchange.evaluate(samples.inputs(), mesh.dimension(), &mut weights)?;
            samples.evaluate(solution.field.cell(cell), values);
            let square = |point: usize| (exact[point] - values[point]).powi(2);
            energy = samples
                .integrate(|point| weights[FACE_OUTPUT.damping * samples.len() + point].max(0.0) * square(point));
            let remainder = (samples.integrate(square) / samples.measure()).sqrt().max(floor);
            Ok(Accuracy { remainder, is_measurement: true, ..Accuracy::ANY })
        };
        let request = Request::new(mesh, Place::Face(face.side), &basis, 2 * basis.degree() + 6, program);
        let start = if mesh.is_plain(cell) { exchange.subdivision() } else { &[] };
        sampler.sample(&Request { start, ..request }, &mut measure)?;
        Ok(energy)
    }
}
