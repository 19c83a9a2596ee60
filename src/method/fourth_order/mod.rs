//! Stabiliser-free weak Galerkin for `(−E + μ)² u = f` with `E = div κ∇` (Wang and Zhang).
//!
//! The unknowns are `u₀` of degree `k` in each cell, and on each face the value `u_b` of degree `k` and the flux `u_g`
//! of degree `k − 1`, out of the face's first cell. With the weak operators of [`operators`], the form is
//!
//! `Σ_T (E_w u, E_w v) + 2μ (κ G_w u, G_w v) + μ² (u₀, v₀)`.
//!
//! That expands the square by parts, which is wrong where `μ` jumps. If it does, the form is
//! `Σ_T (E_w u − μu₀, E_w v − μv₀)` instead.

mod measure;
mod operators;

use std::collections::HashMap;

use super::layout::Context;
use super::local::Local;
use super::scheme::{OwnIndicator, Scheme};
use super::trace::project_on_face;
use crate::algebra::dense::{Matrix, View};
use crate::algebra::vector;
use crate::mesh::{Mesh, Shape, Side};
use crate::problem::{Boundary, Datum, Setting};
use crate::space::{MAX_AUXILIARY_DEGREE, Place, Samples, size};
use crate::support::error::{Error, Result};
use crate::support::parallel;
use crate::support::record::Row;
use operators::{Degrees, Operators};

/// On a face, beyond the product of two polynomials: the errors of this scheme are so small that its data needs it.
const EXTRA_EXACTNESS: usize = 8;

/// The degrees of `E_w` and `G_w`, where the user chose them.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct WeakDegrees {
    pub operator: Option<usize>,
    pub gradient: Option<usize>,
}

impl WeakDegrees {
    /// The least degree of `E_w` that gives a cell a tenth more equations than its share of the unknowns. This is
    /// where the computed stability constant levels off under refinement, on triangles, squares and pentagons.
    fn least_stable(mesh: &Mesh, cell: usize, degree: usize, share_of_faces: f64) -> usize {
        let dimension = mesh.dimension();
        let per_face = size(dimension - 1, degree) + size(dimension - 1, degree - 1);
        let unknowns = size(dimension, degree) as f64 + share_of_faces * (mesh.faces_of(cell).len() * per_face) as f64;
        (degree..).find(|&rich| size(dimension, rich) as f64 >= 1.1 * unknowns).unwrap_or(degree)
    }

    /// The defaults on simplices and polygons are those of the paper's tables.
    fn on(&self, mesh: &Mesh, cell: usize, degree: usize) -> Degrees {
        let faces = mesh.faces_of(cell).len();
        let default = match mesh.shape(cell) {
            Shape::Simplex => degree + 4,
            Shape::Polygon => (2 * faces + degree - 2).max(faces + 2 * degree - 1),
            _ => Self::least_stable(mesh, cell, degree, 1.0) + 2,
        };
        Degrees {
            own: degree,
            operator: self.operator.unwrap_or(default),
            gradient: self.gradient.unwrap_or(degree + 2),
        }
    }

    pub(super) fn check(&self, mesh: &Mesh, degree: usize) -> Result<()> {
        for cell in 0..mesh.cell_count() {
            let Degrees { operator, gradient, .. } = self.on(mesh, cell, degree);
            let least = Self::least_stable(mesh, cell, degree, 0.5);
            let shape = mesh.shape(cell).name(mesh.cell(cell).len());
            if operator < least {
                let message = format!(
                    "`operator_degree: {operator}` gives a singular or unstable matrix: on a {shape}, the weak operator would have too few equations for the unknowns"
                );
                return Err(Error::input(message)
                    .remedy(format!("use at least {least}, or leave it out"))
                    .about("operator_degree"));
            } else if gradient + 1 < degree {
                return Err(Error::input("below the degree less one, the weak gradient loses the gradient itself")
                    .about("gradient_degree"));
            } else if operator.max(gradient) > MAX_AUXILIARY_DEGREE {
                let message = format!(
                    "a weak operator would have degree {} on {}; the limit is {MAX_AUXILIARY_DEGREE}",
                    operator.max(gradient),
                    mesh.describe_cell(cell)
                );
                return Err(Error::input(message).remedy("lower the degrees, or use cells with fewer faces"));
            }
        }
        Ok(())
    }
}

pub(super) struct StabilizerFreeWg {
    /// Cells that are translates of each other, with the same coefficients, share their operators.
    classes: Vec<Operators>,
    class_of: Vec<u32>,
}

/// Offsets that agree to so many bits of a cell's size count as equal.
const CLASS_BITS: f64 = 42.0;

/// Equal for cells that are translates of each other, with their vertices in the same order and the same coefficients.
fn class_key(setting: &Setting, cell: usize) -> Vec<u64> {
    let mesh = setting.mesh();
    let vertices = mesh.cell(cell);
    let mean = &setting.coefficients(cell).mean;
    // The shift keeps the usual sizes, which are powers of √2, away from the steps.
    let scale = (mesh.diameter(cell).log2() + 0.3).floor();
    let position = |vertex: u32| mesh.vertices()[vertex as usize];
    let offsets = vertices.iter().flat_map(|&vertex| vector::sub(position(vertex), position(vertices[0])));
    // Adding zero turns −0 into 0.
    let offsets = offsets.map(|offset| (offset * (CLASS_BITS - scale).exp2()).round() + 0.0);
    let ranks = vertices.iter().map(|vertex| vertices.iter().filter(|&other| other < vertex).count() as f64);
    let own = [scale, mean.reaction, if mesh.is_curved(cell) { cell as f64 } else { -1.0 }];
    offsets.chain(ranks).chain(own).chain(mean.diffusion.into_iter().flatten()).map(f64::to_bits).collect()
}

impl StabilizerFreeWg {
    pub fn new(setting: &Setting, degrees: WeakDegrees) -> Result<Self> {
        let mesh = setting.mesh();
        let mut known = HashMap::new();
        let mut representatives = Vec::new();
        let mut class_of = Vec::new();
        for cell in 0..mesh.cell_count() {
            if !setting.coefficients(cell).is_uniform {
                return Err(Error::input(format!("a coefficient varies inside {}", mesh.describe_cell(cell))).remedy(
                    "`FourthOrder` takes diffusion and reaction that are constant in each cell; give them by region",
                ));
            }
            let key = class_key(setting, cell);
            class_of.push(*known.entry(key).or_insert_with(|| {
                representatives.push(cell);
                representatives.len() as u32 - 1
            }));
        }
        let reaction_jumps = (0..mesh.cell_count())
            .any(|cell| setting.coefficients(cell).mean.reaction != setting.coefficients(0).mean.reaction);
        let classes = parallel::map_items(representatives.len(), |(), class| {
            let cell = representatives[class];
            Ok(Operators::new(setting, cell, degrees.on(mesh, cell, setting.space.degree(cell)), reaction_jumps))
        })?;
        Ok(Self { classes, class_of })
    }

    fn operators(&self, cell: usize) -> &Operators {
        &self.classes[self.class_of[cell] as usize]
    }

    /// The projections of a value and a flux onto a face's unknowns.
    fn project(setting: &Setting, side: Side, data: [&Datum; 2]) -> Result<Vec<f64>> {
        let mesh = setting.mesh();
        let degree = setting.space.degree(side.cell);
        let mut samples = Samples::default();
        let mut values = Vec::new();
        let mut all = Vec::new();
        samples.place(mesh, Place::Face(side), 2 * degree + EXTRA_EXACTNESS);
        for (datum, degree) in data.into_iter().zip([degree, degree - 1]) {
            datum.evaluate(samples.inputs(), mesh.dimension(), &mut values)?;
            all.extend(project_on_face(mesh.dimension(), &samples, degree, &values));
        }
        Ok(all)
    }

    /// Takes the local unknowns, with the data's 1 at their end, to the cell's and then each face's, seen from inside.
    fn selection(&self, context: Context, cell: usize, result: &mut Matrix) -> Result<()> {
        let setting = context.setting;
        let operators = self.operators(cell);
        let own = setting.space.range(cell).len();
        let width = operators.face_size();
        let data = context.layout.local_size(cell);
        result.reset(operators.form.rows(), data + 1);
        (0..own).for_each(|unknown| result[(unknown, unknown)] = 1.0);
        let mut column = own;
        for (side, _, face) in setting.mesh().sides(cell) {
            let row = own + side.local * width;
            match setting.boundary(face) {
                Some(Boundary { value, clamped_flux, .. }) if value.is_zero() && clamped_flux.is_zero() => {}
                Some(Boundary { value, clamped_flux, .. }) => result.column_mut(data)[row..row + width]
                    .copy_from_slice(&Self::project(setting, side, [value, clamped_flux])?),
                None => {
                    (0..width).for_each(|unknown| {
                        result[(row + unknown, column + unknown)] =
                            if unknown < operators.value_size { 1.0 } else { face.sign(cell) }
                    });
                    column += width;
                }
            }
        }
        Ok(())
    }
}

impl Scheme for StabilizerFreeWg {
    fn local_matrix(&self, context: Context, cell: usize, _: f64, local: &mut Local) -> Result<()> {
        let [selection, product, _] = &mut local.buffers;
        self.selection(context, cell, selection)?;
        product.set_product(1.0, self.operators(cell).form.view(), selection.view());
        local.matrix.entries.set_product(1.0, selection.t(), product.view());
        Ok(())
    }

    /// The matrix squares the weak operators, and its round-off with them.
    fn accurate_product(&self, context: Context, cell: usize, local: &mut Local) -> Result<Option<Vec<f64>>> {
        let [selection, all, _] = &mut local.buffers;
        self.selection(context, cell, selection)?;
        all.set_product(1.0, selection.view(), View::new(&local.unknowns, local.unknowns.len(), 1));
        let image = self.operators(cell).apply_form(context.setting, cell, all);
        Ok(Some(Matrix::product(selection.t(), image.view()).data().to_vec()))
    }

    fn own_indicators(&self, context: Context, unknowns: &[f64]) -> Result<Option<Vec<OwnIndicator>>> {
        self.indicators(context, unknowns).map(Some)
    }

    fn add_results(&self, context: Context, unknowns: &[f64], row: &mut Row) -> Result<()> {
        if context.setting.equation.has_exact() { self.add_errors(context, unknowns, row) } else { Ok(()) }
    }
}
