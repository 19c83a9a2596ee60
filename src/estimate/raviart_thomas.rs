//! Raviart-Thomas fields on the reference simplex.
//!
//! A field is `σ = Σₐ σ̂ₐ eₐ / |T|`, with `eₐ` the edges from the first vertex. Each component `σ̂ₐ` is stored by
//! its coefficients of degree `l + 1`, one component after the other. Then `|T| div σ = Σₐ ∂ₐσ̂ₐ`, and `|F| σ·n` is
//! `d Σₐ σ̂ₐ` on face 0 and `−d σ̂ₐ` on face `a + 1`.

use std::sync::OnceLock;

use crate::algebra::dense::{Matrix, RightInverse, View, add_scaled};
use crate::algebra::lanes::SharedMatrix;
use crate::algebra::simplex::{Frame, Simplex};
use crate::algebra::vector::{self, Tensor};
use crate::space::{MetricSum, PerDegree, Reference, size};

pub(super) struct RaviartThomas {
    pub dimension: usize,
    pub degree: usize,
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
    bubble_gram: OnceLock<MetricSum>,
    free_gram: OnceLock<MetricSum>,
    shared: OnceLock<SharedFields>,
    inner: OnceLock<InnerFields>,
}

/// All fields without flux: those with a divergence, and then the bubbles.
pub(super) struct InnerFields {
    pub fields: Matrix,
    pub gram: MetricSum,
}

pub(super) struct SharedFields {
    /// Takes the first coefficient of each face, then the second of each, and so on.
    pub faces: SharedMatrix,
    pub divergence: SharedMatrix,
    pub free_transposed: SharedMatrix,
}

impl RaviartThomas {
    #[inline]
    pub fn get(dimension: usize, degree: usize) -> &'static Self {
        static ALL: PerDegree<RaviartThomas> = PerDegree::new();
        ALL.get(dimension, degree, || Self::new(dimension, degree))
    }

    fn new(dimension: usize, degree: usize) -> Self {
        let face_size = size(dimension - 1, degree);
        let fluxes = (dimension + 1) * face_size;
        let space = spanning_fields(dimension, degree);
        let moments = flux_and_divergence(dimension, degree);
        let RightInverse { inverse, kernel } = RightInverse::of(&Matrix::product(moments.view(), space.view()));
        // The fields that have one of these moments each.
        let dual = Matrix::product(space.view(), inverse.view());
        let rows = || 0..space.rows();
        let mut free = Matrix::zeros(space.rows(), fluxes + kernel.columns());
        free.add_at((0, 0), 1.0, dual.block(rows(), 0..fluxes));
        free.add_product_at((0, fluxes), 1.0, space.view(), kernel.view());
        Self {
            dimension,
            degree,
            component_size: size(dimension, degree + 1),
            face_size,
            divergence: dual.block(rows(), fluxes..dual.columns()).to_matrix(),
            interpolation: Matrix::product(dual.view(), moments.view()),
            free,
            bubble_gram: OnceLock::new(),
            free_gram: OnceLock::new(),
            shared: OnceLock::new(),
            inner: OnceLock::new(),
        }
    }

    /// The number of flux coefficients on all faces.
    #[inline]
    pub fn flux_size(&self) -> usize {
        (self.dimension + 1) * self.face_size
    }

    #[inline]
    pub fn bubbles(&self) -> View<'_> {
        self.free.block(0..self.free.rows(), self.flux_size()..self.free.columns())
    }

    /// One component of some `fields`.
    pub fn component<'a>(&self, fields: &'a Matrix, axis: usize) -> View<'a> {
        fields.block(axis * self.component_size..(axis + 1) * self.component_size, 0..fields.columns())
    }

    /// From component `axis` of a field, to its share of the interpolant of the field times a corner's hat function.
    pub fn localisation(&self, corner: usize, axis: usize) -> Matrix {
        let first = axis * self.component_size;
        let interpolation = self.interpolation.block(0..self.free.rows(), first..first + self.component_size);
        Matrix::product(interpolation, Reference::get(self.dimension, self.degree).hat(corner).view())
    }

    /// Of all the `free` fields.
    pub fn free_gram(&self) -> &MetricSum {
        self.free_gram.get_or_init(|| gram(&self.free, 0, self.dimension))
    }

    pub fn bubble_gram(&self) -> &MetricSum {
        self.bubble_gram.get_or_init(|| gram(&self.free, self.flux_size(), self.dimension))
    }

    pub fn inner(&self) -> &InnerFields {
        self.inner.get_or_init(|| {
            let fields = side_by_side(self.divergence.view(), self.bubbles());
            InnerFields { gram: gram(&fields, 0, self.dimension), fields }
        })
    }

    /// Of the `free` fields, and then those with a divergence.
    pub fn full_gram(&self) -> MetricSum {
        gram(&side_by_side(self.free.view(), self.divergence.view()), 0, self.dimension)
    }

    /// Its matrices, for many cells at once.
    pub fn shared(&self) -> &SharedFields {
        self.shared.get_or_init(|| {
            let corners = self.dimension + 1;
            let by_degree = |row: usize, at: usize| self.free[(row, at % corners * self.face_size + at / corners)];
            SharedFields {
                faces: SharedMatrix::new(Matrix::from_fn(self.free.rows(), self.flux_size(), by_degree).view()),
                divergence: SharedMatrix::new(self.divergence.view()),
                free_transposed: SharedMatrix::new(self.free.t()),
            }
        })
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

/// `P_l^d`, and then the position times the polynomials of degree exactly `l`.
fn spanning_fields(dimension: usize, degree: usize) -> Matrix {
    let high = size(dimension, degree + 1);
    let low = size(dimension, degree);
    let top = size(dimension - 1, degree);
    let mut fields = Matrix::zeros(dimension * high, dimension * low + top);
    for axis in 0..dimension {
        let times_position = Reference::get(dimension, degree).hat(axis + 1).block(low..high, low - top..low);
        fields.add_at((axis * high, axis * low), 1.0, Matrix::identity(low).view());
        fields.add_at((axis * high + low, dimension * low), 1.0, times_position);
    }
    fields
}

/// From a field to the coefficients of `|F| σ·n` on each face, and of `|T| div σ` without its mean, which they fix.
fn flux_and_divergence(dimension: usize, degree: usize) -> Matrix {
    let high = size(dimension, degree + 1);
    let low = size(dimension, degree);
    let face_size = size(dimension - 1, degree);
    let fluxes = (dimension + 1) * face_size;
    let reference = Reference::get(dimension, degree + 1);
    let mut moments = Matrix::zeros(fluxes + low - 1, dimension * high);
    for axis in 0..dimension {
        for (face, sign) in [(0, 1.0), (axis + 1, -1.0)] {
            let trace = reference.traces[face].block(0..face_size, 0..high);
            moments.add_at((face * face_size, axis * high), sign * dimension as f64, trace);
        }
        moments.add_at((fluxes, axis * high), 1.0, reference.derivatives[axis].block(1..low, 0..high));
    }
    moments
}

fn side_by_side(left: View, right: View) -> Matrix {
    let mut both = Matrix::zeros(left.rows(), left.columns() + right.columns());
    both.add_at((0, 0), 1.0, left);
    both.add_at((0, left.columns()), 1.0, right);
    both
}

/// Of the `fields` from the `first` on.
fn gram(fields: &Matrix, first: usize, dimension: usize) -> MetricSum {
    let size = fields.rows() / dimension;
    let component = |axis: usize| fields.block(axis * size..(axis + 1) * size, first..fields.columns());
    MetricSum::new(&(0..dimension).map(component).collect::<Vec<_>>())
}

/// `eₐ · K⁻¹ e_b / |T|`, which turns components into the norm `∫ σ·K⁻¹σ`.
#[inline(always)]
pub(super) fn flux_metric(simplex: &Simplex, frame: &Frame, inverse: &Tensor) -> Tensor {
    vector::gram(frame.dimension, simplex.edges(), inverse, frame.measure.recip())
}
