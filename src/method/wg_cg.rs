//! The coupled method of Guan and Zhao (2026): [`Cg`], whose curved cells are weak Galerkin cells, and the paper's
//! measures of it.

use super::cg::Cg;
use super::flux::SideFluxes;
use super::layout::Owner;
use super::local::Local;
use super::trace::project_on_face;
use super::{Context, Scheme};
use crate::algebra::dense::{Lu, Matrix, add_scaled, dot};
use crate::formula::Inputs;
use crate::mesh::lattice::Ordering;
use crate::space::{Field, PerDegree, Place, Samples, dubiner, size};
use crate::support::error::Result;
use crate::support::parallel;
use crate::support::record::Row;

pub(super) struct WgCg;

impl Scheme for WgCg {
    fn local_matrix(&self, context: Context, cell: usize, shift: f64, local: &mut Local) -> Result<()> {
        Cg.local_matrix(context, cell, shift, local)
    }

    fn side_fluxes(&self, _: Context, _: usize, _: &mut Local, _: &mut SideFluxes) -> Result<bool> {
        Ok(false)
    }

    fn add_results(&self, context: Context, unknowns: &[f64], row: &mut Row) -> Result<()> {
        let (setting, mesh) = (context.setting, context.setting.mesh());
        let free_faces = mesh.faces().iter().enumerate().filter(|(_, face)| !setting.is_dirichlet(face));
        row.set("layer_cells", (0..mesh.cell_count()).filter(|&cell| !mesh.is_plain(cell)).count());
        row.set("dofs_cg", context.layout.continuous.as_ref().map_or(0, |continuous| continuous.len()));
        row.set(
            "dofs_wg",
            setting.space.len()
                + free_faces
                    .map(|(face, _)| size(mesh.dimension() - 1, setting.space.face_degree(face)))
                    .sum::<usize>(),
        );
        if !setting.equation.has_exact() {
            return Ok(());
        }
        // An exact solution that is not finite at a node has no interpolant.
        let Ok(mut gap) = interpolant(context) else { return Ok(()) };
        add_scaled(&mut gap, -1.0, unknowns);
        let energies = parallel::map_items(mesh.cell_count(), |local: &mut Local, cell| {
            self.local_matrix(context, cell, 0.0, local)?;
            local.gather(context.layout, cell, &gap);
            local.unknowns.pop();
            Ok(local
                .unknowns
                .iter()
                .enumerate()
                .map(|(column, value)| value * dot(local.matrix.entries.column(column), &local.unknowns))
                .sum::<f64>())
        })?;
        row.set("discrete_energy_error", energies.iter().sum::<f64>().max(0.0).sqrt());
        Ok(())
    }
}

/// The unknowns of the exact solution: interpolated at equally spaced nodes in the continuous elements, projected in
/// the layer's cells and on their faces.
fn interpolant(context: Context) -> Result<Vec<f64>> {
    static NODAL: PerDegree<Lu> = PerDegree::new();
    let (setting, mesh, dimension) = (context.setting, context.setting.mesh(), context.setting.mesh().dimension());
    let evaluate = |cell: usize, inputs: Inputs, values: &mut Vec<f64>| {
        setting.material(cell).exact.iter().for_each(|exact| exact.program.evaluate(inputs, values));
        values.truncate(inputs.points.len());
        if values.iter().all(|value| value.is_finite()) {
            Ok(())
        } else {
            Err(crate::Error::input("`exact` is not finite"))
        }
    };
    let field = Field::build(&setting.space, |(samples, values): &mut (Samples, Vec<f64>), cell, polynomial| {
        let (basis, degree) = (setting.space.basis(cell), setting.space.degree(cell));
        if !mesh.is_plain(cell) {
            samples.take(mesh, Place::Cell(cell), &basis, 2 * degree + 6);
            evaluate(cell, samples.inputs(), values)?;
            samples.add_moments(basis.measure().recip(), |point| values[point], polynomial);
            return Ok(());
        }
        let nodes = Ordering::GMSH.points(dimension, degree);
        evaluate(cell, Inputs::at(&nodes.iter().map(|at| mesh.simplex(cell).point(at)).collect::<Vec<_>>()), values)?;
        polynomial.copy_from_slice(values);
        let factorise = || {
            let (mut lu, mut functions) = (Lu::default(), Matrix::default());
            dubiner::tabulate(dimension, degree, &nodes, &mut functions);
            assert!(lu.factorise(nodes.len(), functions.t().to_matrix().data()));
            lu
        };
        NODAL.get(dimension, degree, factorise).solve(polynomial);
        Ok(())
    })?;
    let (mut unknowns, mut samples, mut values) = (context.unknowns_of(field)?, Samples::default(), Vec::new());
    for (block, &owner) in context.layout.owners.iter().enumerate() {
        if let Owner::Face(face) = owner {
            let (side, degree) = (mesh.faces()[face as usize].first(), setting.space.face_degree(face as usize));
            samples.place(mesh, Place::Face(side), 2 * degree + 6);
            evaluate(side.cell, samples.inputs(), &mut values)?;
            unknowns[context.layout.range(block as u32)].copy_from_slice(&project_on_face(
                mesh.dimension(),
                &samples,
                degree,
                &values,
            ));
        }
    }
    Ok(unknowns)
}
