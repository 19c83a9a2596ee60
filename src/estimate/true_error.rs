//! The error against a known solution, with quadrature graded towards its singularities.

use crate::dense::Matrix;
use crate::error::Result;
use crate::method::Solution;
use crate::parallel;
use crate::problem::Sampled;
use crate::space::{Effort, Place, Resolver, Samples};
use crate::vector::{Point, form};

#[derive(Debug, Clone, Copy)]
pub(crate) struct TrueError {
    pub energy: f64,
    pub l2: f64,
}

#[derive(Default)]
struct Scratch {
    samples: Samples,
    resolver: Resolver,
    coefficients: Sampled,
    gradient: Matrix,
    gradients: Vec<Point>,
    values: Vec<f64>,
    exact: Vec<f64>,
}

/// `None` if the problem gives no exact solution. Where the solution is fixed only up to a constant, so is the error.
pub(crate) fn true_error(solution: &Solution) -> Result<Option<TrueError>> {
    let (setting, field) = (solution.setting(), &solution.field);
    let (mesh, measures) = (field.mesh(), field.space.measures());
    if !setting.equation.has_exact() {
        return Ok(None);
    }
    // The polynomials' last coefficients are larger than the error, but not by many digits.
    let last = |cell: usize| field.cell(cell).last().map_or(0.0, |value| value.abs());
    let effort =
        Effort::Measure { floor: 1e-6 * (0..mesh.cell_count()).map(last).sum::<f64>() / mesh.cell_count() as f64 };
    // For each cell the squared energy, the error's mean, and the squared L2 norm about that mean.
    let cells = parallel::map_items(mesh.cell_count(), |scratch: &mut Scratch, cell| {
        let Scratch { samples, resolver, coefficients, gradient, gradients, values, exact } = scratch;
        let (basis, Some(datum)) = (field.space.basis(cell), &setting.material(cell).exact) else {
            return Ok([0.0; 3]);
        };
        samples.take_resolving(
            mesh,
            Place::Cell(cell),
            &basis,
            2 * basis.degree() + 6,
            (resolver, &datum.program, effort),
        );
        datum.evaluate(samples.inputs(), mesh.dimension(), exact)?;
        setting.sample_coefficients(cell, samples, coefficients)?;
        basis.gradient(field.cell(cell), gradient);
        samples.evaluate_vector(gradient, gradients);
        samples.evaluate(field.cell(cell), values);
        let error = |point: usize| exact[point] - values[point];
        let energy = samples.integrate(|point| {
            let slope = std::array::from_fn(|axis| {
                if axis < mesh.dimension() {
                    exact[(1 + axis) * samples.len() + point] - gradients[point][axis]
                } else {
                    0.0
                }
            });
            form(slope, &coefficients.at(point).diffusion, slope)
                + coefficients.at(point).damping.max(0.0) * error(point).powi(2)
        });
        let mean = samples.integrate(error) / measures[cell];
        Ok([energy, mean, samples.integrate(|point| (error(point) - mean).powi(2))])
    })?;
    let offsets = solution.floating.means(measures, |cell| measures[cell] * cells[cell][1]);
    let offset = |cell: usize| solution.floating.parts.get(cell).map_or(0.0, |&part| offsets[part as usize]);
    let l2: f64 = cells
        .iter()
        .enumerate()
        .map(|(cell, [_, mean, spread])| spread + measures[cell] * (mean - offset(cell)).powi(2))
        .sum();
    Ok(Some(TrueError {
        energy: cells.iter().map(|cell| cell[0]).sum::<f64>().max(0.0).sqrt(),
        l2: l2.max(0.0).sqrt(),
    }))
}
