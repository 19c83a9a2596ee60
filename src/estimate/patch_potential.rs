//! Brings a continuous function `s` closer to the solution. With `ψ` the hat function of a vertex, the correction on
//! its patch vanishes on the patch's rim and on Dirichlet faces, and lies closest in energy to `ψ (u_h − s)`.

use crate::algebra::dense::{Matrix, add_scaled, cholesky, cholesky_solve, dot, zeroed};
use crate::problem::Setting;
use crate::space::{Continuous, Field, Hierarchy, MetricSum, PerDegree, Reference};
use crate::support::error::Result;
use crate::support::parallel;

/// The shape functions' reference matrices.
struct Shapes {
    gradients: Vec<Matrix>,
    stiffness: MetricSum,
    mass: Matrix,
}

impl Shapes {
    fn get(dimension: usize, degree: usize) -> &'static Self {
        static ALL: PerDegree<Shapes> = PerDegree::new();
        ALL.get(dimension, degree, || {
            let shapes = &Hierarchy::get(dimension, degree).shapes;
            let derivatives = Reference::get(dimension, degree).derivatives.iter();
            let gradients: Vec<Matrix> =
                derivatives.map(|derivative| Matrix::product(derivative.view(), shapes.view())).collect();
            let stiffness = MetricSum::new(&gradients.iter().map(Matrix::view).collect::<Vec<_>>());
            Self { gradients, stiffness, mass: Matrix::product(shapes.t(), shapes.view()) }
        })
    }
}

#[derive(Default)]
struct Patch {
    /// The shape functions of the patch.
    unknowns: Vec<usize>,
    /// For each cell, its shape functions that take part and their places among the unknowns.
    places: crate::algebra::jagged::Jagged<(usize, usize)>,
    matrices: [Matrix; 3],
    vectors: [Vec<f64>; 3],
}

/// Improves `rest = u_h − s`. The coefficients in `fixed` stay as they are.
pub(super) fn improve(
    setting: &Setting,
    continuous: &Continuous,
    fixed: &[(usize, f64)],
    rest: &mut Field,
) -> Result<()> {
    let (mesh, mut is_fixed) = (setting.mesh(), vec![false; continuous.len()]);
    fixed.iter().for_each(|&(function, _)| is_fixed[function] = true);
    let around = mesh.vertex_cells();
    let parts = parallel::map_ranges(mesh.cell_count(), |cells| {
        let (mut patch, mut corrections) = (Patch::default(), Vec::new());
        for cell in cells {
            for &vertex in mesh.cell(cell).iter().filter(|&&vertex| around[vertex as usize][0] as usize == cell) {
                patch.solve(setting, continuous, &is_fixed, rest, (vertex, &around[vertex as usize]), &mut corrections);
            }
        }
        Ok(corrections)
    })?;
    let mut correction = vec![0.0; continuous.len()];
    parts.into_iter().flatten().for_each(|(function, value)| correction[function] += value);
    continuous.space.fill(&mut rest.coefficients, |(), cell, polynomial| {
        continuous.add_to_cell(cell, 0..4, -1.0, &correction, polynomial);
        Ok(())
    })
}

impl Patch {
    fn solve(
        &mut self,
        setting: &Setting,
        continuous: &Continuous,
        is_fixed: &[bool],
        rest: &Field,
        (vertex, cells): (u32, &[u32]),
        corrections: &mut Vec<(usize, f64)>,
    ) {
        let (mesh, dimension) = (setting.mesh(), setting.mesh().dimension());
        let corner_of = |cell: usize| mesh.cell(cell).partition_point(|&other| other < vertex);
        self.unknowns.clear();
        self.places.clear();
        for cell in cells.iter().map(|&cell| cell as usize) {
            let inside = continuous.entities(cell).filter(|(entity, local, _)| {
                local.corners.contains(&corner_of(cell)) && !is_fixed[continuous.range(*entity).start]
            });
            self.places.push(inside.flat_map(|(entity, _, functions)| {
                let start =
                    self.unknowns.iter().position(|&known| known == continuous.range(entity).start).unwrap_or_else(
                        || {
                            self.unknowns.extend(continuous.range(entity));
                            self.unknowns.len() - functions.len()
                        },
                    );
                functions.zip(start..)
            }));
        }
        let ([matrix, local, slopes], [load, product, weighted]) = (&mut self.matrices, &mut self.vectors);
        matrix.reset(self.unknowns.len(), self.unknowns.len());
        let load = zeroed(load, self.unknowns.len());
        for (cell, places) in cells.iter().map(|&cell| cell as usize).zip(self.places.iter()) {
            let (frame, degree, mean) = (mesh.frame(cell), rest.space.degree(cell), &setting.coefficients(cell).mean);
            let (shapes, metric, mass) =
                (Shapes::get(dimension, degree), frame.metric(&mean.diffusion), frame.measure * mean.damping.max(0.0));
            let hat = Reference::get(dimension, degree).hat(corner_of(cell));
            hat.view().apply(1.0, rest.cell(cell), zeroed(product, hat.rows()));
            slopes.reset(shapes.gradients[0].rows(), dimension);
            for (derivative, row) in Reference::get(dimension, degree + 1).derivatives.iter().zip(metric) {
                derivative.view().apply(1.0, product, zeroed(weighted, slopes.rows()));
                (0..dimension).for_each(|axis| add_scaled(slopes.column_mut(axis), row[axis], weighted));
            }
            shapes.stiffness.evaluate(&metric, local);
            if mass > 0.0 {
                local.add_scaled(mass, &shapes.mass);
            }
            for &(function, place) in places {
                load[place] += (0..dimension)
                    .map(|axis| dot(shapes.gradients[axis].column(function), slopes.column(axis)))
                    .sum::<f64>();
                load[place] += mass * dot(continuous.hierarchy(cell).shapes.column(function), product);
                places.iter().for_each(|&(other, row)| matrix[(row, place)] += local[(other, function)]);
            }
        }
        // Any continuous function gives a bound, so a patch too thin to solve is just left as it is.
        if cholesky(matrix) {
            cholesky_solve(matrix, load);
            corrections.extend(self.unknowns.iter().copied().zip(load.iter().copied()));
        }
    }
}
