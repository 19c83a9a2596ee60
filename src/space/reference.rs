//! Matrices of the reference simplex, computed once for each dimension and degree.
//! Reference coordinate `a` is the barycentric coordinate `a + 1`.

use std::sync::OnceLock;

use super::{MAX_AUXILIARY_DEGREE, dubiner, size};
use crate::algebra::dense::{Matrix, View};
use crate::algebra::lanes::LaneTensor;
use crate::algebra::quadrature::{self, Rule};
use crate::algebra::simplex::{Barycentric, Frame};
use crate::algebra::vector::{self, Tensor};

/// A value for each dimension and degree, made on first use. Making one must not use rayon: a thread that waits for
/// it could be handed the very task that it is waiting for.
pub(crate) struct PerDegree<T>([[OnceLock<Box<T>>; MAX_AUXILIARY_DEGREE + 1]; 4]);

impl<T> PerDegree<T> {
    pub const fn new() -> Self {
        Self([const { [const { OnceLock::new() }; MAX_AUXILIARY_DEGREE + 1] }; 4])
    }

    #[inline]
    pub fn get(&self, dimension: usize, degree: usize, make: impl FnOnce() -> T) -> &T {
        self.0[dimension][degree].get_or_init(|| Box::new(make()))
    }
}

/// A matrix that depends linearly on a symmetric tensor: `Σ_ab metric(a, b) Xₐᵀ X_b`.
pub(crate) struct MetricSum {
    size: usize,
    /// One column for each `a ≤ b`.
    terms: Matrix,
}

impl MetricSum {
    pub fn new(components: &[View]) -> Self {
        let term = |(a, b): (usize, usize)| {
            let mut sum = Matrix::product(components[a].t(), components[b]);
            if a != b {
                sum.add_at((0, 0), 1.0, sum.clone().t());
            }
            sum
        };
        let terms: Vec<Matrix> = (0..components.len()).flat_map(|b| (0..=b).map(move |a| (a, b))).map(term).collect();
        let size = terms[0].rows();
        let mut all = Matrix::zeros(size * size, terms.len());
        terms.iter().enumerate().for_each(|(index, term)| all.column_mut(index).copy_from_slice(term.data()));
        Self { size, terms: all }
    }

    /// What multiplies each entry of the metric, in the lower triangle of these rows and columns.
    pub fn lower_triangle(&self, chosen: &[usize]) -> Vec<[f64; 6]> {
        let terms = |entry: usize| {
            std::array::from_fn(|term| if term < self.terms.columns() { self.terms[(entry, term)] } else { 0.0 })
        };
        let row = |last: usize| chosen[..=last].iter().map(move |column| terms(chosen[last] * self.size + column));
        (0..chosen.len()).flat_map(row).collect()
    }

    #[inline]
    pub fn evaluate(&self, metric: &Tensor, result: &mut Matrix) {
        /// Up to this size, a plain loop is done before the product's kernel has begun.
        const SMALL: usize = 6;
        let weights = LaneTensor::pack(metric);
        if self.size <= SMALL && self.terms.columns() == 3 {
            let terms = self.terms.column(0).iter().zip(self.terms.column(1)).zip(self.terms.column(2));
            let entries = terms.map(|((a, b), c)| weights[0] * a + weights[1] * b + weights[2] * c);
            return result.assign_entries(self.size, self.size, entries);
        }
        result.reset(self.size, self.size);
        self.terms.view().apply(1.0, &weights, result.data_mut());
    }
}

impl Frame {
    /// `|T| ∇ξₐ · K ∇ξ_b`, which turns reference derivatives into the energy `∫ K∇u·∇v`.
    #[inline(always)]
    pub(crate) fn metric(&self, diffusion: &Tensor) -> Tensor {
        let [_, axes @ ..] = self.gradients;
        vector::gram(self.dimension, axes, diffusion, self.measure)
    }
}

pub(crate) struct Reference {
    /// Column `j` of matrix `a` holds the coefficients of `∂ₐφⱼ`, which has one degree less.
    pub derivatives: Vec<Matrix>,
    /// Column `j` of matrix `f` holds the coefficients of `φⱼ` on face `f`, in that face's basis.
    pub traces: Vec<Matrix>,
    stiffness: OnceLock<MetricSum>,
    hats: OnceLock<Vec<Matrix>>,
    dimension: usize,
    degree: usize,
}

impl Reference {
    #[inline]
    pub fn get(dimension: usize, degree: usize) -> &'static Self {
        static ALL: PerDegree<Reference> = PerDegree::new();
        ALL.get(dimension, degree, || Self::new(dimension, degree))
    }

    fn new(dimension: usize, degree: usize) -> Self {
        let trace = |face: usize| {
            let own = Table::get(dimension - 1, degree, 2 * degree, None);
            let cell = Table::get(dimension, degree, 2 * degree, Some(face));
            Matrix::product(own.weighted.view(), cell.values.t())
        };
        let traces: Vec<Matrix> = (0..if dimension == 0 { 0 } else { dimension + 1 }).map(trace).collect();
        // For φᵢ of lower degree than φⱼ, ∫ φᵢ ∂ₐφⱼ is a boundary integral; otherwise it is zero.
        let derivative = |axis: usize| {
            let mut boundary = Matrix::product(traces[0].t(), traces[0].view());
            boundary.add_product(-1.0, traces[axis + 1].t(), traces[axis + 1].view());
            let degrees: Vec<usize> = (0..boundary.rows()).map(|index| dubiner::degree_of(dimension, index)).collect();
            let entry =
                |i: usize, j: usize| if degrees[i] < degrees[j] { dimension as f64 * boundary[(i, j)] } else { 0.0 };
            Matrix::from_fn(size(dimension, degree.saturating_sub(1)), boundary.columns(), entry)
        };
        let derivatives = (0..dimension).map(derivative).collect();
        Self { derivatives, traces, stiffness: OnceLock::new(), hats: OnceLock::new(), dimension, degree }
    }

    /// With [`Frame::metric`], the stiffness matrix.
    pub fn stiffness(&self) -> &MetricSum {
        self.stiffness.get_or_init(|| MetricSum::new(&self.derivatives.iter().map(Matrix::view).collect::<Vec<_>>()))
    }

    /// Multiplication by the barycentric coordinate of `corner`, which raises the degree by one.
    pub fn hat(&self, corner: usize) -> &Matrix {
        let product = |corner: usize| {
            let table = Table::get(self.dimension, self.degree + 1, 2 * self.degree + 2, None);
            let mut weighted = table.weighted.clone();
            weighted.scale_columns(|point| table.points[point][corner]);
            Matrix::product(
                weighted.view(),
                table.values.block(0..size(self.dimension, self.degree), 0..table.rule.len()).t(),
            )
        };
        &self.hats.get_or_init(|| (0..=self.dimension).map(product).collect())[corner]
    }
}

/// The basis at the points of a quadrature rule, on the simplex or on one of its faces.
pub(crate) struct Table {
    pub rule: &'static Rule,
    /// In the coordinates of the simplex.
    pub points: Vec<Barycentric>,
    /// One column for each point.
    pub values: Matrix,
    /// The values times the weights, so that `weighted · samples` is a projection.
    pub weighted: Matrix,
    slopes: OnceLock<Vec<Matrix>>,
    dimension: usize,
    degree: usize,
}

impl Table {
    #[inline]
    pub fn get(dimension: usize, degree: usize, exactness: usize, face: Option<usize>) -> &'static Self {
        static ALL: PerDegree<Vec<[OnceLock<Box<Table>>; 5]>> = PerDegree::new();
        let slots = ALL.get(dimension, degree, || (0..=quadrature::MAX_DEGREE).map(|_| Default::default()).collect());
        slots[exactness.min(quadrature::MAX_DEGREE)][face.unwrap_or(4)].get_or_init(|| {
            let rule = quadrature::rule(dimension - usize::from(face.is_some()), exactness);
            let points: Vec<_> =
                rule.points.iter().map(|at| face.map_or(*at, |face| dubiner::on_face(face, at))).collect();
            let mut values = Matrix::default();
            let mut weighted = Matrix::default();
            dubiner::tabulate(dimension, degree, &points, &mut values);
            weighted.assign_scaled_columns(&values, |point| rule.weights[point]);
            Box::new(Self { rule, points, values, weighted, slopes: OnceLock::new(), dimension, degree })
        })
    }

    /// The derivatives along each reference axis, laid out like the values.
    #[inline]
    pub fn slopes(&self) -> &[Matrix] {
        self.slopes.get_or_init(|| {
            let slope = |derivative: &Matrix| {
                Matrix::product(derivative.t(), self.values.block(0..derivative.rows(), 0..self.rule.len()))
            };
            Reference::get(self.dimension, self.degree).derivatives.iter().map(slope).collect()
        })
    }
}
