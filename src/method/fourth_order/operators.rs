//! The weak operators of one cell. With `j_b = v₀ − v_b` and `j_g = κ∇v₀·n − v_g`, for all polynomials `p` and `q`:
//!
//! `(E_w v, p) = (E v₀, p) + ⟨j_b, κ∇p·n⟩ − ⟨j_g, p⟩` and `(G_w v, q) = (∇v₀, q) − ⟨j_b, q·n⟩`.

use crate::algebra::dense::Matrix;
use crate::algebra::vector::{Point, Tensor, form, transform};
use crate::mesh::{Mesh, Side};
use crate::method::local_matrix::LocalMatrix;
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

    pub fn new(setting: &Setting, cell: usize, degrees: Degrees, reaction_jumps: bool) -> Self {
        let mesh = setting.mesh();
        let sizes = Sizes::new(mesh.dimension(), degrees);
        let unknowns = sizes.own + mesh.faces_of(cell).len() * (sizes.value + sizes.flux);
        let basis = Basis::new(mesh, cell, degrees.operator.max(degrees.gradient));
        let mut builder = Builder {
            basis: &basis,
            diffusion: &setting.coefficients(cell).mean.diffusion,
            degrees,
            sizes,
            weak: LocalMatrix::zeros(sizes.operator, unknowns),
            gradient: (0..mesh.dimension()).map(|_| LocalMatrix::zeros(sizes.gradient, unknowns)).collect(),
        };
        builder.add_volume_terms();
        let strong = builder.weak.entries.clone();
        mesh.sides(cell).for_each(|(side, ..)| builder.add_face_terms(mesh, side));
        let mut operators = Self {
            strong,
            weak: builder.weak.entries,
            gradient: builder.gradient.into_iter().map(|component| component.entries).collect(),
            form: Matrix::default(),
            reaction_jumps,
            value_size: sizes.value,
            flux_size: sizes.flux,
            basis,
            origin: mesh.vertices()[mesh.cell(cell)[0] as usize],
        };
        operators.form = operators.apply_form(setting, cell, &Matrix::identity(unknowns));
        operators
    }

    /// The cell's form applied to each column of `unknowns`, operator by operator.
    pub fn apply_form(&self, setting: &Setting, cell: usize, unknowns: &Matrix) -> Matrix {
        let mean = &setting.coefficients(cell).mean;
        let measure = self.basis.measure();
        let own = 0..setting.space.range(cell).len();
        let columns = 0..unknowns.columns();
        let mut image = Matrix::product(self.weak.view(), unknowns.view());
        let mut result = Matrix::zeros(unknowns.rows(), unknowns.columns());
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

/// Of `v₀`, `E_w` and `G_w` on one cell.
#[derive(Clone, Copy)]
pub(super) struct Degrees {
    pub own: usize,
    pub operator: usize,
    pub gradient: usize,
}

/// The numbers of coefficients: of `v₀`, `∇v₀`, `E_w v` and a component of `G_w v`, and on a face of `v_b` and `v_g`.
#[derive(Clone, Copy)]
struct Sizes {
    own: usize,
    slope: usize,
    operator: usize,
    gradient: usize,
    value: usize,
    flux: usize,
}

impl Sizes {
    fn new(dimension: usize, degrees: Degrees) -> Self {
        Self {
            own: size(dimension, degrees.own),
            slope: size(dimension, degrees.own - 1),
            operator: size(dimension, degrees.operator),
            gradient: size(dimension, degrees.gradient),
            value: size(dimension - 1, degrees.own),
            flux: size(dimension - 1, degrees.own - 1),
        }
    }
}

/// `E_w` and `G_w`, term by term. The mass matrix of the basis is the identity times the cell's measure.
struct Builder<'a> {
    basis: &'a Basis<'static>,
    diffusion: &'a Tensor,
    degrees: Degrees,
    sizes: Sizes,
    weak: LocalMatrix,
    gradient: Vec<LocalMatrix>,
}

impl Builder<'_> {
    /// `(E v₀, p)` and `(∇v₀, q)`
    fn add_volume_terms(&mut self) {
        let Sizes { own, slope, .. } = self.sizes;
        let derivatives = || self.basis.derivatives().iter().zip(self.basis.axes());
        for (first, &a) in derivatives() {
            let first = first.block(0..slope, 0..own);
            for (component, along) in self.gradient.iter_mut().zip(a) {
                component.entries.add_at((0, 0), along, first);
            }
            for (second, &b) in derivatives() {
                let second = second.block(0..slope, 0..slope);
                self.weak.entries.add_product_at((0, 0), form(a, self.diffusion, b), second, first);
            }
        }
    }

    fn add_face_terms(&mut self, mesh: &Mesh, side: Side) {
        let Self { basis, sizes, .. } = *self;
        let mut samples = Samples::default();
        let mut fluxes = Matrix::default();
        let mut buffer = Matrix::default();
        samples.take(mesh, Place::Face(side), basis, self.degrees.own + basis.degree());
        samples.differentiate(basis);
        samples.derivatives(basis, |point| transform(self.diffusion, samples.normals[point]), &mut fluxes);
        let values = |count: usize| samples.values().block(0..count, 0..samples.len());
        let fluxes = |count: usize| fluxes.block(0..count, 0..samples.len());
        let on_face = samples.face_basis(mesh.dimension(), self.degrees.own, &mut buffer);
        let on_face = |count: usize| on_face.block(0..count, 0..samples.len());
        let start = sizes.own + side.local * (sizes.value + sizes.flux);
        let scale = basis.measure().recip();
        // `⟨j_b, κ∇p·n⟩` and `−⟨j_b, q·n⟩`
        for (column, jump, scale) in [(0, values(sizes.own), scale), (start, on_face(sizes.value), -scale)] {
            self.weak.add_form((0, column), &samples, fluxes(sizes.operator), |_| scale, jump);
            for (axis, component) in self.gradient.iter_mut().enumerate() {
                let factor = |point: usize| -scale * samples.normals[point][axis];
                component.add_form((0, column), &samples, values(sizes.gradient), factor, jump);
            }
        }
        // `−⟨j_g, p⟩`
        for (column, jump, scale) in [(0, fluxes(sizes.own), scale), (start + sizes.value, on_face(sizes.flux), -scale)]
        {
            self.weak.add_form((0, column), &samples, values(sizes.operator), |_| -scale, jump);
        }
    }
}
