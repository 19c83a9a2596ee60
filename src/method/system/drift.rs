//! The derivative of a diffusion that depends on the state. A change `δ` of a species adds the flux `q = δ κ′∇u`, and so
//!
//! `∫ q·∇v − Σ_F ∫ {q}·n [v]`.
//!
//! That is exact for continuous elements. For the others it leaves out terms of the size of the solution's jumps.

use super::tangent::{Builder, Kind};
use crate::algebra::dense::Matrix;
use crate::algebra::vector::{Point, inner};
use crate::mesh::Side;
use crate::method::Discretisation;
use crate::problem::{Setting, Varying};
use crate::space::{Place, Samples};

/// For the rows of a cell. The setting must have the state.
pub(super) fn add_blocks(builder: &mut Builder, discretisation: &Discretisation, cell: usize) {
    let setting = &discretisation.setting;
    let mesh = setting.mesh();
    if let Some(varying) = &setting.material(cell).varying {
        in_cell(builder, setting, varying, cell);
    }
    if discretisation.method.is_continuous() || setting.state().is_none() {
        return;
    }
    for (side, index, face) in mesh.sides(cell).filter(|(.., face)| !face.is_boundary() || setting.is_dirichlet(face)) {
        let plain = if face.is_boundary() { 1.0 } else { 0.5 };
        let weight = discretisation.scheme.face_weights().map_or(plain, |weights| weights.weight(mesh, index, cell));
        on_face(builder, setting, [side, side], -weight);
        face.across(cell).inspect(|&other| on_face(builder, setting, [side, other], 1.0 - weight));
    }
}

/// Sets the builder's values to `κ′∇u` at its samples.
fn evaluate(builder: &mut Builder, setting: &Setting, varying: &Varying, cell: usize) {
    let Builder { samples, slots, block: gradient, .. } = builder;
    let state = setting.state_in(cell, &varying.reads);
    state.take(samples.values(), false, slots);
    setting.space.basis(cell).gradient(state.state.fields.cell_of(state.species.index, cell), gradient);
    for axis in 0..gradient.columns() {
        samples.values().t().apply(
            1.0,
            gradient.column(axis),
            &mut slots[(1 + axis) * samples.len()..][..samples.len()],
        );
    }
    builder.evaluate(&varying.drift.program);
}

/// For entry `read` of the species that it reads, at one of so many points.
fn drift(values: &[f64], read: usize, point: usize, count: usize) -> Point {
    [0, 1, 2].map(|axis| values[(3 * read + axis) * count + point])
}

fn in_cell(builder: &mut Builder, setting: &Setting, varying: &Varying, cell: usize) {
    let basis = setting.space.basis(cell);
    let coefficients = setting.coefficients(cell);
    // On a gentle cell `κ′` is nearly constant, and the rest of the integrand has the degree `3p − 2`.
    let exactness = if coefficients.gentle.is_some() { 3 * basis.degree() - 1 } else { 2 * basis.degree() + 4 };
    builder.samples.take_parts(setting.mesh(), Place::Cell(cell), &basis, exactness, coefficients.parts());
    builder.samples.differentiate(&basis);
    evaluate(builder, setting, varying, cell);
    for (read, &species) in varying.reads.iter().enumerate() {
        let Builder { samples, values, weighted, block, .. } = builder;
        samples.derivatives(&basis, |point| drift(values, read, point, samples.len()), weighted);
        weighted.scale_columns(|point| samples.weights[point]);
        block.set_product(basis.measure().recip(), weighted.view(), samples.values().t());
        builder.push(species, cell, Kind::Drift);
    }
}

/// `factor ∫ q·n v`, for `v` on the `test` side, and `q` and `n` on the `trial` side.
fn on_face(builder: &mut Builder, setting: &Setting, [test, trial]: [Side; 2], factor: f64) {
    let Some(varying) = &setting.material(trial.cell).varying else { return };
    let (mesh, space) = (setting.mesh(), &setting.space);
    let exactness = setting.face_exactness(mesh.face(test), space.face_degree(mesh.face_index(test)));
    let take =
        |samples: &mut Samples, side: Side| samples.take(mesh, Place::Face(side), &space.basis(side.cell), exactness);
    take(&mut builder.samples, test);
    let tests: Matrix = builder.samples.values().clone();
    take(&mut builder.samples, trial);
    evaluate(builder, setting, varying, trial.cell);
    for (read, &species) in varying.reads.iter().enumerate() {
        let Builder { samples, values, weighted, block, .. } = builder;
        let outflow = |point: usize| inner(drift(values, read, point, samples.len()), samples.normals[point]);
        weighted.assign_scaled_columns(&tests, |point| samples.weights[point] * outflow(point));
        block.set_product(factor / space.measures()[test.cell], weighted.view(), samples.values().t());
        builder.push(species, trial.cell, Kind::Drift);
    }
}
