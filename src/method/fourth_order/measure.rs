//! The indicator and the errors of the fourth-order scheme.

use super::StabilizerFreeWg;
use crate::algebra::dense::{Matrix, View, add_scaled, dot};
use crate::algebra::vector::{self, form};
use crate::method::trace::project_on_face;
use crate::method::{Context, Local};
use crate::proof::Accuracy;
use crate::space::{Place, Request, Sampler, weighted_square};
use crate::support::error::Result;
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
    pub(super) fn indicators(&self, context: Context, unknowns: &[f64]) -> Result<Vec<[f64; 2]>> {
        let (setting, space) = (context.setting, &context.setting.space);
        parallel::map_items(setting.mesh().cell_count(), |local: &mut Local, cell| {
            let (all, operators, source) =
                (self.gather(context, cell, unknowns, local)?, self.operators(cell), setting.source(cell));
            let mut gap = times(&operators.weak, &all);
            operators.strong.view().apply(-1.0, &all, gap.data_mut());
            let (measure, beyond) =
                (space.measures()[cell], source.coefficients.get(space.range(cell).len()..).unwrap_or_default());
            let oscillation = source.remainder.value().powi(2) + measure * dot(beyond, beyond);
            Ok([
                measure * dot(gap.data(), gap.data()),
                OSCILLATION_WEIGHT * setting.mesh().diameter(cell).powi(4) * oscillation,
            ])
        })
    }

    /// The error in the scheme's energy norm, and the three norms of `Q_h u − u_h` that Wang and Zhang tabulate.
    pub(super) fn add_errors(&self, context: Context, unknowns: &[f64], row: &mut Row) -> Result<()> {
        let (setting, mesh) = (context.setting, context.setting.mesh());
        let cells = parallel::map_items(mesh.cell_count(), |(local, sampler): &mut (Local, Sampler), cell| {
            let (all, operators, mean) =
                (self.gather(context, cell, unknowns, local)?, self.operators(cell), &setting.coefficients(cell).mean);
            let (basis, Some(exact)) = (setting.space.basis(cell), &setting.material(cell).exact) else {
                return Ok([0.0; 4]);
            };
            let (dimension, measure, [values, ..], [_, rich, _]) =
                (mesh.dimension(), basis.measure(), &mut local.values, &mut local.buffers);
            let gradient_of = |unknowns: &[f64]| {
                let components: Vec<Matrix> =
                    operators.gradient.iter().map(|component| times(component, unknowns)).collect();
                Matrix::from_fn(components[0].rows(), dimension, |function, axis| components[axis][(function, 0)])
            };

            let exactness = 2 * operators.basis.degree() + 2;
            sampler.sample(
                &Request::new(mesh, Place::Cell(cell), &basis, exactness, &exact.program),
                &mut |samples| {
                    exact.evaluate(samples.inputs(), dimension, values)?;
                    let size = (samples.integrate(|point| values[point].powi(2)) / measure).sqrt();
                    Ok(Accuracy { mean: MEASURED * size, is_measurement: true, ..Accuracy::ANY })
                },
            )?;
            let samples = &mut sampler.samples;
            let shift = vector::sub(operators.origin, mesh.vertices()[mesh.cell(cell)[0] as usize]);
            operators.basis.tabulate(
                &samples.points.iter().map(|&point| vector::add(point, 1.0, shift)).collect::<Vec<_>>(),
                rich,
            );
            let (weak, gradient) = (times(&operators.weak, &all), gradient_of(&all));
            let energy =
                samples.integrate(|point| {
                    let error = |output: usize, coefficients: &[f64]| {
                        values[output * samples.len() + point] - dot(coefficients, rich.column(point))
                    };
                    let slope = std::array::from_fn(|axis| {
                        if axis < dimension { error(1 + axis, gradient.column(axis)) } else { 0.0 }
                    });
                    error(1 + dimension, weak.data()).powi(2)
                        + 2.0 * mean.reaction.abs() * form(slope, &mean.diffusion, slope)
                        + (mean.reaction * error(0, &all[..basis.len()])).powi(2)
                });

            let mut gap = vec![0.0; basis.len()];
            samples.add_moments(measure.recip(), |point| values[point], &mut gap);
            for (side, ..) in mesh.sides(cell) {
                samples.place(mesh, Place::Face(side), 2 * basis.degree() + 8);
                let count = samples.len();
                exact.evaluate(samples.inputs(), dimension, values)?;
                let slope = |point: usize| {
                    std::array::from_fn(|axis| if axis < dimension { values[(1 + axis) * count + point] } else { 0.0 })
                };
                let fluxes: Vec<f64> =
                    (0..count).map(|point| form(samples.normals[point], &mean.diffusion, slope(point))).collect();
                gap.extend(project_on_face(mesh.dimension(), samples, basis.degree(), values));
                gap.extend(project_on_face(mesh.dimension(), samples, basis.degree() - 1, &fluxes));
            }
            add_scaled(&mut gap, -1.0, &all);
            let (own, weak) = (&gap[..basis.len()], times(&operators.weak, &gap));
            Ok([
                energy,
                measure * dot(own, own),
                2.0 * measure * weighted_square(&mean.diffusion, &gradient_of(&gap)),
                measure * dot(weak.data(), weak.data()),
            ])
        })?;
        for (part, key) in ["energy_error", "discrete_l2_error", "discrete_gradient_error", "discrete_operator_error"]
            .into_iter()
            .enumerate()
        {
            row.set(key, cells.iter().map(|cell| cell[part]).sum::<f64>().sqrt());
        }
        Ok(())
    }
}
