//! The coupled method of Guan and Zhao (2026): [`Cg`], whose curved cells are weak Galerkin cells, and the paper's
//! measures of it.

use super::cg::Cg;
use super::layout::Context;
use super::layout::Owner;
use super::local::Local;
use super::scheme::Scheme;
use super::trace::project_on_face;
use crate::algebra::dense::{Matrix, add_scaled, dot, solve};
use crate::formula::Inputs;
use crate::mesh::lattice::Ordering;
use crate::problem::Setting;
use crate::space::{Field, PerDegree, Place, Samples, dubiner, size};
use crate::support::error::{Error, Result};
use crate::support::key::Key;
use crate::support::parallel;
use crate::support::record::Row;

/// Beyond the product of two polynomials, which keeps a projection's quadrature error far below its own.
const EXTRA_EXACTNESS: usize = 6;

pub(super) struct WgCg;

impl Scheme for WgCg {
    fn local_matrix(&self, context: Context, cell: usize, shift: f64, local: &mut Local) -> Result<()> {
        Cg.local_matrix(context, cell, shift, local)
    }

    fn add_results(&self, context: Context, unknowns: &[f64], row: &mut Row) -> Result<()> {
        let setting = context.setting;
        let mesh = setting.mesh();
        let free_faces = (0..mesh.faces().len()).filter(|&face| !setting.is_dirichlet(&mesh.faces()[face]));
        let on_faces: usize = free_faces.map(|face| size(mesh.dimension() - 1, setting.space.face_degree(face))).sum();
        row.set(Key::LayerCells, (0..mesh.cell_count()).filter(|&cell| !mesh.is_plain(cell)).count());
        row.set(Key::DofsCg, context.layout.continuous.as_ref().map_or(0, |continuous| continuous.len()));
        row.set(Key::DofsWg, setting.space.len() + on_faces);
        if !setting.equation.has_exact() {
            return Ok(());
        }
        // An exact solution that is not finite at a node has no interpolant.
        let Ok(mut gap) = interpolant(context) else { return Ok(()) };
        add_scaled(&mut gap, -1.0, unknowns);
        row.set(Key::DiscreteEnergyError, discrete_energy_norm(context, &gap)?);
        Ok(())
    }
}

/// `√a(v, v)`
fn discrete_energy_norm(context: Context, unknowns: &[f64]) -> Result<f64> {
    let energies = parallel::map_items(context.layout.cells.len(), |local: &mut Local, cell| {
        Cg.local_matrix(context, cell, 0.0, local)?;
        local.gather(context.layout, cell, unknowns);
        // Without the 1 of the boundary data.
        local.unknowns.pop();
        let term = |(column, value): (usize, &f64)| value * dot(local.matrix.entries.column(column), &local.unknowns);
        Ok(local.unknowns.iter().enumerate().map(term).sum::<f64>())
    })?;
    Ok(energies.iter().sum::<f64>().max(0.0).sqrt())
}

fn evaluate_exact(setting: &Setting, cell: usize, inputs: Inputs, values: &mut Vec<f64>) -> Result<()> {
    setting.material(cell).exact.iter().for_each(|exact| exact.program.evaluate(inputs, values));
    values.truncate(inputs.points.len());
    if values.iter().all(|value| value.is_finite()) { Ok(()) } else { Err(Error::input("`exact` is not finite")) }
}

/// From values at equally spaced nodes to coefficients.
fn nodal_interpolation(dimension: usize, degree: usize) -> &'static Matrix {
    static ALL: PerDegree<Matrix> = PerDegree::new();
    ALL.get(dimension, degree, || {
        let mut functions = Matrix::default();
        dubiner::tabulate(dimension, degree, &Ordering::GMSH.points(dimension, degree), &mut functions);
        solve(functions.t().to_matrix(), Matrix::identity(functions.rows()))
    })
}

/// The unknowns of the exact solution: interpolated at equally spaced nodes in the continuous elements, projected in
/// the layer's cells and on their faces.
fn interpolant(context: Context) -> Result<Vec<f64>> {
    let setting = context.setting;
    let mesh = setting.mesh();
    let field = Field::build(&setting.space, |(samples, values): &mut (Samples, Vec<f64>), cell, polynomial| {
        let basis = setting.space.basis(cell);
        if mesh.is_plain(cell) {
            let nodes = Ordering::GMSH.points(mesh.dimension(), basis.degree());
            evaluate_exact(setting, cell, Inputs::at(&mesh.simplex(cell).points(&nodes)), values)?;
            nodal_interpolation(mesh.dimension(), basis.degree()).view().apply(1.0, values, polynomial);
        } else {
            samples.take(mesh, Place::Cell(cell), &basis, 2 * basis.degree() + EXTRA_EXACTNESS);
            evaluate_exact(setting, cell, samples.inputs(), values)?;
            samples.add_moments(basis.measure().recip(), |point| values[point], polynomial);
        }
        Ok(())
    })?;
    let mut unknowns = context.unknowns_of(field)?;
    let mut samples = Samples::default();
    let mut values = Vec::new();
    for (block, &owner) in context.layout.owners.iter().enumerate() {
        let Owner::Face(face) = owner else { continue };
        let side = mesh.faces()[face as usize].first();
        let degree = setting.space.face_degree(face as usize);
        samples.place(mesh, Place::Face(side), 2 * degree + EXTRA_EXACTNESS);
        evaluate_exact(setting, side.cell, samples.inputs(), &mut values)?;
        let projection = project_on_face(mesh.dimension(), &samples, degree, &values);
        unknowns[context.layout.range(block as u32)].copy_from_slice(&projection);
    }
    Ok(unknowns)
}
