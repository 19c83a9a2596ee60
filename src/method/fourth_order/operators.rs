//! The weak operators of one cell. With `j_b = v₀ − v_b` and `j_g = κ∇v₀·n − v_g`, for all polynomials `p` and `q`:
//!
//! `(E_w v, p) = (E v₀, p) + ⟨j_b, κ∇p·n⟩ − ⟨j_g, p⟩` and `(G_w v, q) = (∇v₀, q) − ⟨j_b, q·n⟩`.

use crate::algebra::dense::Matrix;
use crate::algebra::vector::{Point, form, transform};
use crate::method::local::LocalMatrix;
use crate::problem::Setting;
use crate::space::{Basis, Place, Samples, size};

/// Each has a column for each unknown: the cell's, then value and flux face by face.
pub(super) struct Operators {
    /// `E v₀` and `E_w v` in `basis`.
    pub strong: Matrix,
    pub weak: Matrix,
    /// `G_w v`, component by component.
    pub gradient: Vec<Matrix>,
    pub form: Matrix,
    reaction_jumps: bool,
    pub value_size: usize,
    flux_size: usize,
    /// Of the cell that the operators were made on, whose first vertex is `origin`.
    pub basis: Basis<'static>,
    pub origin: Point,
}

impl Operators {
    pub fn face_size(&self) -> usize {
        self.value_size + self.flux_size
    }

    pub fn new(
        setting: &Setting,
        cell: usize,
        [operator_degree, gradient_degree]: [usize; 2],
        reaction_jumps: bool,
    ) -> Self {
        let (mesh, degree, dimension) = (setting.mesh(), setting.space.degree(cell), setting.mesh().dimension());
        let (basis, mean) =
            (Basis::new(mesh, cell, operator_degree.max(gradient_degree)), &setting.coefficients(cell).mean);
        let [own, rich, slopes] = [degree, operator_degree, gradient_degree].map(|degree| size(dimension, degree));
        let (value_size, flux_size) = (size(dimension - 1, degree), size(dimension - 1, degree - 1));
        let (unknowns, lower, measure) =
            (own + mesh.faces_of(cell).len() * (value_size + flux_size), size(dimension, degree - 1), basis.measure());

        let (mut strong, mut gradient) = (Matrix::zeros(rich, unknowns), Vec::new());
        gradient.resize_with(dimension, || LocalMatrix::zeros(slopes, unknowns));
        for (first, &a) in basis.derivatives().iter().zip(basis.axes()) {
            gradient
                .iter_mut()
                .zip(a)
                .for_each(|(component, along)| component.entries.add_at((0, 0), along, first.block(0..lower, 0..own)));
            for (second, &b) in basis.derivatives().iter().zip(basis.axes()) {
                strong.add_product_at(
                    (0, 0),
                    form(a, &mean.diffusion, b),
                    second.block(0..lower, 0..lower),
                    first.block(0..lower, 0..own),
                );
            }
        }
        let mut weak = LocalMatrix::zeros(rich, unknowns);
        weak.entries.assign(&strong);
        let (mut samples, mut fluxes, mut buffer) = (Samples::default(), Matrix::default(), Matrix::default());
        for (side, ..) in mesh.sides(cell) {
            samples.take(mesh, Place::Face(side), &basis, degree + basis.degree());
            samples.differentiate(&basis);
            samples.derivatives(&basis, |point| transform(&mean.diffusion, samples.normals[point]), &mut fluxes);
            let (values, on_face) = (samples.values(), samples.face_basis(dimension, degree, &mut buffer));
            let first = |functions: &Matrix, count: usize| functions.block(0..count, 0..samples.len()).to_matrix();
            let column = own + side.local * (value_size + flux_size);
            for (column, jump, sign) in [(0, first(values, own), 1.0), (column, first(on_face, value_size), -1.0)] {
                weak.add_form((0, column), &samples, first(&fluxes, rich).view(), |_| sign / measure, jump.view());
                for (axis, component) in gradient.iter_mut().enumerate() {
                    component.add_form(
                        (0, column),
                        &samples,
                        first(values, slopes).view(),
                        |point| -sign * samples.normals[point][axis] / measure,
                        jump.view(),
                    );
                }
            }
            for (column, jump, sign) in
                [(0, first(&fluxes, own), 1.0), (column + value_size, first(on_face, flux_size), -1.0)]
            {
                weak.add_form((0, column), &samples, first(values, rich).view(), |_| -sign / measure, jump.view());
            }
        }

        let mut operators = Self {
            strong,
            weak: weak.entries,
            gradient: gradient.into_iter().map(|component| component.entries).collect(),
            form: Matrix::default(),
            reaction_jumps,
            value_size,
            flux_size,
            basis,
            origin: mesh.vertices()[mesh.cell(cell)[0] as usize],
        };
        operators.form = operators.apply_form(setting, cell, &Matrix::identity(unknowns));
        operators
    }

    /// The cell's form applied to each column of `unknowns`, operator by operator.
    pub fn apply_form(&self, setting: &Setting, cell: usize, unknowns: &Matrix) -> Matrix {
        let (mean, measure) = (&setting.coefficients(cell).mean, self.basis.measure());
        let (own, columns) = (0..setting.space.range(cell).len(), 0..unknowns.columns());
        let (mut image, mut result) =
            (Matrix::product(self.weak.view(), unknowns.view()), Matrix::zeros(unknowns.rows(), unknowns.columns()));
        if self.reaction_jumps {
            image.add_at((0, 0), -mean.reaction, unknowns.block(own.clone(), columns.clone()));
            result.add_at((0, 0), -measure * mean.reaction, image.block(own, columns));
        } else if mean.reaction != 0.0 {
            result.add_at((0, 0), measure * mean.reaction.powi(2), unknowns.block(own, columns));
            for (component, row) in self.gradient.iter().zip(mean.diffusion) {
                let slope = Matrix::product(component.view(), unknowns.view());
                self.gradient.iter().zip(row).for_each(|(other, entry)| {
                    result.add_product(2.0 * measure * mean.reaction * entry, other.t(), slope.view())
                });
            }
        }
        result.add_product(measure, self.weak.t(), image.view());
        result
    }
}
