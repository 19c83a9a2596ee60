//! The basis of one cell.

use std::borrow::Cow;

use super::{Orthonormal, Reference, dubiner, size};
use crate::algebra::dense::{Matrix, add_scaled, dot};
use crate::algebra::simplex::{Frame, Simplex};
use crate::algebra::vector::{Point, Tensor, form};
use crate::mesh::Mesh;

#[derive(Clone)]
#[allow(clippy::large_enum_variant, reason = "the simplex is the hot case and must not allocate")]
pub(crate) enum Basis<'a> {
    Simplex { simplex: Simplex, frame: Frame, degree: usize },
    General(Cow<'a, Orthonormal>),
}

impl Basis<'_> {
    /// On a cell that is not a straight simplex this is costly; [`super::Space::basis`] has them stored.
    #[inline]
    pub fn new(mesh: &Mesh, cell: usize, degree: usize) -> Self {
        if mesh.is_plain(cell) {
            let simplex = mesh.simplex(cell);
            Self::Simplex { simplex, frame: simplex.frame(), degree }
        } else {
            Self::General(Cow::Owned(Orthonormal::of_cell(mesh, cell, degree)))
        }
    }

    /// The first functions of a simplex's basis. Any other basis stays as it is.
    #[inline]
    pub fn truncated(&self, degree: usize) -> Basis<'_> {
        match self {
            Self::Simplex { simplex, frame, .. } => Basis::Simplex { simplex: *simplex, frame: *frame, degree },
            Self::General(basis) => Basis::General(Cow::Borrowed(basis)),
        }
    }

    #[inline]
    pub fn degree(&self) -> usize {
        match self {
            Self::Simplex { degree, .. } => *degree,
            Self::General(basis) => basis.degree,
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        size(self.axes().len(), self.degree())
    }

    #[inline]
    pub fn measure(&self) -> f64 {
        match self {
            Self::Simplex { frame, .. } => frame.measure,
            Self::General(basis) => basis.measure,
        }
    }

    /// The gradients of the cell's own coordinates.
    #[inline]
    pub fn axes(&self) -> &[Point] {
        match self {
            Self::Simplex { frame, .. } => &frame.gradients[1..=frame.dimension],
            Self::General(basis) => &basis.axes,
        }
    }

    /// Differentiation by each of the cell's own coordinates.
    #[inline]
    pub fn derivatives(&self) -> &[Matrix] {
        match self {
            Self::Simplex { frame, degree, .. } => &Reference::get(frame.dimension, *degree).derivatives,
            Self::General(basis) => &basis.derivatives,
        }
    }

    /// Column `a` of `result` gets the coefficients of `covector(a) · ∇u`, for each axis `a` of space.
    #[inline]
    pub fn directional_derivatives(
        &self,
        coefficients: &[f64],
        covector: impl Fn(usize) -> Point,
        result: &mut Matrix,
    ) {
        let derivatives = self.derivatives();
        let dimension = self.axes().len();
        let rows = derivatives[0].rows();
        result.reset(rows, dimension + 1);
        let (columns, own) = result.data_mut().split_at_mut(rows * dimension);
        for (derivative, &axis) in derivatives.iter().zip(self.axes()) {
            own.fill(0.0);
            derivative.view().apply(1.0, coefficients, own);
            for (a, column) in columns.chunks_exact_mut(rows).enumerate() {
                add_scaled(column, crate::algebra::vector::inner(covector(a), axis), own);
            }
        }
        result.truncate_columns(dimension);
    }

    /// Column `a` of `result` gets the coefficients of `∂u/∂xₐ`.
    #[inline]
    pub fn gradient(&self, coefficients: &[f64], result: &mut Matrix) {
        self.directional_derivatives(coefficients, crate::algebra::vector::unit, result);
    }

    /// `∫ K∇u·∇u` for a constant `K`.
    pub fn energy(&self, diffusion: &Tensor, coefficients: &[f64], gradient: &mut Matrix) -> f64 {
        self.gradient(coefficients, gradient);
        self.measure() * weighted_square(diffusion, gradient).max(0.0)
    }

    /// The matrix of `∫ K∇φⱼ·∇φᵢ` for a constant `K`.
    #[inline]
    pub fn stiffness(&self, diffusion: &Tensor, result: &mut Matrix) {
        match self {
            Self::Simplex { frame, degree, .. } => {
                Reference::get(frame.dimension, *degree).stiffness().evaluate(&frame.metric(diffusion), result);
            }
            Self::General(basis) => {
                result.reset(self.len(), self.len());
                for (left, &a) in basis.derivatives.iter().zip(&basis.axes) {
                    for (right, &b) in basis.derivatives.iter().zip(&basis.axes) {
                        result.add_product(basis.measure * form(a, diffusion, b), left.t(), right.view());
                    }
                }
            }
        }
    }

    /// One column of values for each point.
    pub fn tabulate(&self, points: &[Point], values: &mut Matrix) {
        match self {
            Self::Simplex { simplex, frame, degree } => {
                values.reset(self.len(), points.len());
                for (column, &point) in points.iter().enumerate() {
                    dubiner::evaluate(
                        frame.dimension,
                        *degree,
                        &simplex.locate(frame, point),
                        values.column_mut(column),
                    );
                }
            }
            Self::General(basis) => basis.tabulate(points, values),
        }
    }
}

/// The mean of `v·Kv` for the vector field whose components have the columns of `field` as coefficients.
#[inline]
pub(crate) fn weighted_square(tensor: &Tensor, field: &Matrix) -> f64 {
    let mut sum = 0.0;
    for (a, row) in tensor.iter().enumerate().take(field.columns()) {
        for b in (0..=a).filter(|&b| row[b] != 0.0) {
            sum += if a == b { 1.0 } else { 2.0 } * row[b] * dot(field.column(a), field.column(b));
        }
    }
    sum
}
