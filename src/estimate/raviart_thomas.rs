//! Raviart-Thomas fields on the reference simplex.
//!
//! A field is `σ = Σₐ σ̂ₐ eₐ / |T|`, with `eₐ` the edges from the first vertex. Each component `σ̂ₐ` is stored by
//! its coefficients of degree `l + 1`, one component after the other. Then `|T| div σ = Σₐ ∂ₐσ̂ₐ`, and `|F| σ·n` is
//! `d Σₐ σ̂ₐ` on face 0 and `−d σ̂ₐ` on face `a + 1`.

use std::sync::OnceLock;

use crate::algebra::dense::{Matrix, add_scaled, right_inverse_and_kernel};
use crate::algebra::simplex::{Frame, Simplex};
use crate::algebra::vector::{Tensor, form};
use crate::space::{MetricSum, PerDegree, Reference, size};

pub(super) struct RaviartThomas {
    pub dimension: usize,
    degree: usize,
    /// The number of coefficients of a component, and of a face's flux.
    pub component_size: usize,
    pub face_size: usize,
    /// The fields with one coefficient of `|F| σ·n` on one face and a constant divergence; then the *bubbles*, which
    /// have neither flux nor divergence.
    pub free: Matrix,
    /// The fields with one coefficient of `|T| div σ`, from the second on, and no flux.
    pub divergence: Matrix,
    /// From any field of degree `l + 1` to one of this space with the same moments of flux and divergence.
    interpolation: Matrix,
    pub bubble_gram: MetricSum,
    localised: OnceLock<Vec<Matrix>>,
    free_gram: OnceLock<(MetricSum, Matrix)>,
}

impl RaviartThomas {
    #[inline]
    pub fn get(dimension: usize, degree: usize) -> &'static Self {
        static ALL: PerDegree<RaviartThomas> = PerDegree::new();
        ALL.get(dimension, degree, || Self::new(dimension, degree))
    }

    fn new(dimension: usize, degree: usize) -> Self {
        let (component_size, low, face_size) =
            (size(dimension, degree + 1), size(dimension, degree), size(dimension - 1, degree));
        let (reference, lower) = (Reference::get(dimension, degree + 1), Reference::get(dimension, degree));
        // The space is P_l^d plus the position times the polynomials of degree exactly l.
        let mut space = Matrix::zeros(dimension * component_size, dimension * low + face_size);
        let faces = (dimension + 1) * face_size;
        let mut constraints = Matrix::zeros(faces + low - 1, dimension * component_size);
        for axis in 0..dimension {
            let first = axis * component_size;
            space.add_at((first, axis * low), 1.0, Matrix::identity(low).view());
            space.add_at(
                (first + low, dimension * low),
                1.0,
                lower.hat(axis + 1).block(low..component_size, low - face_size..low),
            );
            for (face, sign) in [(0, 1.0), (axis + 1, -1.0)] {
                constraints.add_at(
                    (face * face_size, first),
                    sign * dimension as f64,
                    reference.traces[face].block(0..face_size, 0..component_size),
                );
            }
            constraints.add_at((faces, first), 1.0, reference.derivatives[axis].block(1..low, 0..component_size));
        }
        let (inverse, kernel) = right_inverse_and_kernel(&Matrix::product(constraints.view(), space.view()));
        let mut free = Matrix::zeros(space.rows(), faces + kernel.columns());
        free.add_product_at((0, 0), 1.0, space.view(), inverse.block(0..inverse.rows(), 0..faces));
        free.add_product_at((0, faces), 1.0, space.view(), kernel.view());
        let divergence = Matrix::product(space.view(), inverse.block(0..inverse.rows(), faces..inverse.columns()));
        let bubble_gram = gram(&free, faces, dimension);
        let interpolation = Matrix::product(Matrix::product(space.view(), inverse.view()).view(), constraints.view());
        let (localised, free_gram) = Default::default();
        Self {
            dimension,
            degree,
            component_size,
            face_size,
            free,
            divergence,
            interpolation,
            bubble_gram,
            localised,
            free_gram,
        }
    }

    /// The number of flux coefficients on all faces.
    #[inline]
    pub fn flux_size(&self) -> usize {
        (self.dimension + 1) * self.face_size
    }

    /// The Gram matrix of [`Self::free`], and those fields transposed.
    pub fn free_gram(&self) -> &(MetricSum, Matrix) {
        self.free_gram.get_or_init(|| (gram(&self.free, 0, self.dimension), self.free.t().to_matrix()))
    }

    /// From component `axis` of a field, to its share of the interpolant of the field times a corner's hat function.
    pub fn localised(&self, corner: usize, axis: usize) -> &Matrix {
        let product = |index: usize| {
            let (first, hat) = (
                index % self.dimension * self.component_size,
                Reference::get(self.dimension, self.degree).hat(index / self.dimension),
            );
            Matrix::product(
                self.interpolation.block(0..self.free.rows(), first..first + self.component_size),
                hat.view(),
            )
        };
        &self.localised.get_or_init(|| (0..self.dimension * (self.dimension + 1)).map(product).collect())
            [corner * self.dimension + axis]
    }

    /// `weighted = metric · field`, component by component.
    #[inline]
    pub fn weigh(&self, metric: &Tensor, field: &[f64], weighted: &mut [f64]) {
        weighted.fill(0.0);
        for (row, target) in metric.iter().zip(weighted.chunks_exact_mut(self.component_size)) {
            row.iter()
                .zip(field.chunks_exact(self.component_size))
                .for_each(|(&entry, source)| add_scaled(target, entry, source));
        }
    }
}

fn gram(fields: &Matrix, first: usize, dimension: usize) -> MetricSum {
    let size = fields.rows() / dimension;
    MetricSum::new(
        &(0..dimension)
            .map(|axis| fields.block(axis * size..(axis + 1) * size, first..fields.columns()))
            .collect::<Vec<_>>(),
    )
}

/// `eₐ · K⁻¹ e_b / |T|`, which turns components into the norm `∫ σ·K⁻¹σ`.
#[inline]
pub(super) fn flux_metric(simplex: &Simplex, frame: &Frame, inverse: &Tensor) -> Tensor {
    let (edges, mut metric) = (simplex.edges(), [[0.0; 3]; 3]);
    for a in 0..frame.dimension {
        for b in 0..=a {
            let entry = form(edges[a], inverse, edges[b]) / frame.measure;
            (metric[a][b], metric[b][a]) = (entry, entry);
        }
    }
    metric
}
