//! The indicator and the errors of the fourth-order scheme.

use super::operators::Operators;
use super::{EXTRA_EXACTNESS, StabilizerFreeWg};
use crate::algebra::dense::{Matrix, View, add_scaled, dot};
use crate::algebra::vector::{self, Point, form};
use crate::method::layout::Context;
use crate::method::local::Local;
use crate::method::scheme::OwnIndicator;
use crate::method::trace::project_on_face;
use crate::problem::{Datum, Setting};
use crate::proof::Accuracy;
use crate::space::{Basis, Place, Request, Sampler, weighted_square};
use crate::support::error::Result;
use crate::support::key::Key;
use crate::support::parallel;
use crate::support::record::Row;

/// The weight of the source's oscillation in the indicator; chosen by experiment.
const OSCILLATION_WEIGHT: f64 = 1e-4;

/// The relative error allowed in the integral of the exact solution over a cell.
const MEASURED: f64 = 1e-9;

fn times(matrix: &Matrix, vector: &[f64]) -> Matrix {
    Matrix::product(matrix.view(), View::new(vector, vector.len(), 1))
}

impl StabilizerFreeWg {
    /// The cell's unknowns and all its faces', the clamped ones too.
    fn gather(&self, context: Context, cell: usize, unknowns: &[f64], local: &mut Local) -> Result<Vec<f64>> {
        local.gather(context.layout, cell, unknowns);
        self.selection(context, cell, &mut local.buffers[0])?;
        Ok(times(&local.buffers[0], &local.unknowns).data().to_vec())
    }

    /// `‖E_w u − E u₀‖²` and the weighted `h⁴ ‖f − Q₀f‖²`, for each cell.
    pub(super) fn indicators(&self, context: Context, unknowns: &[f64]) -> Result<Vec<OwnIndicator>> {
        let setting = context.setting;
        let space = &context.setting.space;
        parallel::map_items(setting.mesh().cell_count(), |local: &mut Local, cell| {
            let all = self.gather(context, cell, unknowns, local)?;
            let operators = self.operators(cell);
            let source = setting.source(cell);
            let mut gap = times(&operators.weak, &all);
            operators.strong.view().apply(-1.0, &all, gap.data_mut());
            let measure = space.measures()[cell];
            let beyond = source.coefficients.get(space.range(cell).len()..).unwrap_or_default();
            let oscillation = source.remainder.value().powi(2) + measure * dot(beyond, beyond);
            Ok(OwnIndicator {
                squared_solution: measure * dot(gap.data(), gap.data()),
                squared_data: OSCILLATION_WEIGHT * setting.mesh().diameter(cell).powi(4) * oscillation,
            })
        })
    }

    /// The error in the scheme's energy norm, and the three norms of `Q_h u − u_h` that Wang and Zhang tabulate.
    pub(super) fn add_errors(&self, context: Context, unknowns: &[f64], row: &mut Row) -> Result<()> {
        let setting = context.setting;
        let cells = parallel::map_items(setting.mesh().cell_count(), |scratch: &mut Scratch, index| {
            let Some(exact) = &setting.material(index).exact else { return Ok(SquaredErrors::default()) };
            let unknowns = self.gather(context, index, unknowns, &mut scratch.local)?;
            let basis = setting.space.basis(index);
            scratch.errors(&Cell { setting, index, basis, operators: self.operators(index), exact, unknowns })
        })?;
        let norm = |part: fn(&SquaredErrors) -> f64| cells.iter().map(part).sum::<f64>().sqrt();
        row.set(Key::EnergyError, norm(|cell| cell.energy));
        row.set(Key::DiscreteL2Error, norm(|cell| cell.value));
        row.set(Key::DiscreteGradientError, norm(|cell| cell.gradient));
        row.set(Key::DiscreteOperatorError, norm(|cell| cell.operator));
        Ok(())
    }
}

/// The last three are those of `e = Q_h u − u_h`: `‖e₀‖²`, `2 ‖κ^½ G_w e‖²` and `‖E_w e‖²`.
#[derive(Default)]
struct SquaredErrors {
    energy: f64,
    value: f64,
    gradient: f64,
    operator: f64,
}

struct Cell<'a> {
    setting: &'a Setting,
    index: usize,
    basis: Basis<'a>,
    operators: &'a Operators,
    /// `u`, its gradient and `Eu`.
    exact: &'a Datum,
    unknowns: Vec<f64>,
}

impl Cell<'_> {
    /// `G_w v`, with a column for each component.
    fn weak_gradient(&self, unknowns: &[f64]) -> Matrix {
        let components: Vec<Matrix> =
            self.operators.gradient.iter().map(|component| times(component, unknowns)).collect();
        Matrix::from_fn(components[0].rows(), components.len(), |function, axis| components[axis][(function, 0)])
    }
}

fn vector_of(dimension: usize, component: impl Fn(usize) -> f64) -> Point {
    std::array::from_fn(|axis| if axis < dimension { component(axis) } else { 0.0 })
}

#[derive(Default)]
struct Scratch {
    local: Local,
    sampler: Sampler,
    /// The outputs of the exact solution at the samples.
    values: Vec<f64>,
    /// The basis of the weak operators there.
    functions: Matrix,
}

impl Scratch {
    fn errors(&mut self, cell: &Cell) -> Result<SquaredErrors> {
        self.sample_exact(cell)?;
        let energy = self.squared_energy_error(cell);
        let mut gap = self.projection(cell)?;
        add_scaled(&mut gap, -1.0, &cell.unknowns);
        let measure = cell.basis.measure();
        let diffusion = &cell.setting.coefficients(cell.index).mean.diffusion;
        let own = &gap[..cell.basis.len()];
        let weak = times(&cell.operators.weak, &gap);
        Ok(SquaredErrors {
            energy,
            value: measure * dot(own, own),
            gradient: 2.0 * measure * weighted_square(diffusion, &cell.weak_gradient(&gap)),
            operator: measure * dot(weak.data(), weak.data()),
        })
    }

    fn sample_exact(&mut self, cell: &Cell) -> Result<()> {
        let mesh = cell.setting.mesh();
        let exactness = 2 * cell.operators.basis.degree() + 2;
        let request = Request::new(mesh, Place::Cell(cell.index), &cell.basis, exactness, &cell.exact.program);
        self.sampler.sample(&request, &mut |samples| {
            cell.exact.evaluate(samples.inputs(), mesh.dimension(), &mut self.values)?;
            let size = (samples.integrate(|point| self.values[point].powi(2)) / cell.basis.measure()).sqrt();
            Ok(Accuracy { mean: MEASURED * size, is_measurement: true, ..Accuracy::ANY })
        })
    }

    /// `‖Eu − E_w u_h‖² + 2 |μ| ‖κ^½ (∇u − G_w u_h)‖² + μ² ‖u − u₀‖²`
    fn squared_energy_error(&mut self, cell: &Cell) -> f64 {
        let mesh = cell.setting.mesh();
        let mean = &cell.setting.coefficients(cell.index).mean;
        let samples = &self.sampler.samples;
        // The operators may have been made on a translate of this cell.
        let shift = vector::sub(cell.operators.origin, mesh.vertices()[mesh.cell(cell.index)[0] as usize]);
        let points: Vec<Point> = samples.points.iter().map(|&point| vector::add(point, 1.0, shift)).collect();
        cell.operators.basis.tabulate(&points, &mut self.functions);
        let weak = times(&cell.operators.weak, &cell.unknowns);
        let gradient = cell.weak_gradient(&cell.unknowns);
        samples.integrate(|point| {
            let error = |output: usize, coefficients: &[f64]| {
                self.values[output * samples.len() + point] - dot(coefficients, self.functions.column(point))
            };
            let slope = vector_of(mesh.dimension(), |axis| error(1 + axis, gradient.column(axis)));
            error(1 + mesh.dimension(), weak.data()).powi(2)
                + 2.0 * mean.reaction.abs() * form(slope, &mean.diffusion, slope)
                + (mean.reaction * error(0, &cell.unknowns[..cell.basis.len()])).powi(2)
        })
    }

    /// `Q_h u`: the projection of `u` in the cell, whose samples it uses up, and of `u` and `κ∇u·n` on each face.
    fn projection(&mut self, cell: &Cell) -> Result<Vec<f64>> {
        let mesh = cell.setting.mesh();
        let degree = cell.basis.degree();
        let diffusion = &cell.setting.coefficients(cell.index).mean.diffusion;
        let samples = &mut self.sampler.samples;
        let mut projection = vec![0.0; cell.basis.len()];
        samples.add_moments(cell.basis.measure().recip(), |point| self.values[point], &mut projection);
        for (side, ..) in mesh.sides(cell.index) {
            samples.place(mesh, Place::Face(side), 2 * degree + EXTRA_EXACTNESS);
            cell.exact.evaluate(samples.inputs(), mesh.dimension(), &mut self.values)?;
            let count = samples.len();
            let slope = |point: usize| vector_of(mesh.dimension(), |axis| self.values[(1 + axis) * count + point]);
            let fluxes: Vec<f64> =
                (0..count).map(|point| form(samples.normals[point], diffusion, slope(point))).collect();
            projection.extend(project_on_face(mesh.dimension(), samples, degree, &self.values));
            projection.extend(project_on_face(mesh.dimension(), samples, degree - 1, &fluxes));
        }
        Ok(projection)
    }
}
