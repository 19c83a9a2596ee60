//! Orthonormal polynomials in physical coordinates, on a cell or face of any shape.
//!
//! Each is an earlier one times a coordinate, orthogonalised twice against all before it. Unlike orthogonalised
//! monomials, this keeps full accuracy at high degree.

use super::{Place, Samples, size};
use crate::algebra::dense::{Matrix, add_scaled, dot};
use crate::algebra::vector::{self, Point};
use crate::mesh::Mesh;

#[derive(Debug, Clone)]
pub(crate) struct Orthonormal {
    pub degree: usize,
    pub measure: f64,
    centre: Point,
    /// Coordinate `a` is `axes[a] · (x − centre)`; over the cell they are uncorrelated and have variance 1.
    pub(super) axes: Vec<Point>,
    /// For each function, the axis and the earlier function that it comes from.
    parents: Vec<(usize, usize)>,
    /// Column `j` holds what is taken from the product, and on the diagonal the norm of the rest.
    recurrence: Matrix,
    /// As [`super::Reference::derivatives`], along the axes.
    pub(super) derivatives: Vec<Matrix>,
}

/// For each monomial in graded order, a variable that divides it and the index of the quotient.
fn parents(dimension: usize, degree: usize) -> Vec<(usize, usize)> {
    let mut all = vec![(dimension, 0)];
    for lower in 0..degree {
        let previous = if lower == 0 { 0 } else { size(dimension, lower - 1) }..all.len();
        for axis in 0..dimension {
            let quotients: Vec<usize> = previous.clone().filter(|&index| all[index].0 >= axis).collect();
            all.extend(quotients.into_iter().map(|index| (axis, index)));
        }
    }
    all
}

/// A quadrature rule whose weights add up to one.
struct Means<'a> {
    points: &'a [Point],
    weights: Vec<f64>,
    centre: Point,
}

impl Means<'_> {
    fn coordinate(&self, axis: Point) -> Vec<f64> {
        self.points.iter().map(|&point| vector::inner(axis, vector::sub(point, self.centre))).collect()
    }

    fn of_product(&self, a: &[f64], b: &[f64]) -> f64 {
        a.iter().zip(b).zip(&self.weights).map(|((a, b), weight)| a * b * weight).sum()
    }

    /// Gram-Schmidt on the coordinates.
    fn decorrelate(&self, axes: &mut [Point]) {
        for axis in 0..axes.len() {
            for earlier in 0..axis {
                let overlap = self.of_product(&self.coordinate(axes[axis]), &self.coordinate(axes[earlier]));
                axes[axis] = vector::add(axes[axis], -overlap, axes[earlier]);
            }
            let coordinate = self.coordinate(axes[axis]);
            axes[axis] = vector::scale(self.of_product(&coordinate, &coordinate).sqrt().recip(), axes[axis]);
        }
    }
}

/// The functions at the points of a rule, a column for each: as they are, and times the weights.
struct Tabulated {
    values: Matrix,
    weighted: Matrix,
}

impl Orthonormal {
    pub fn of_cell(mesh: &Mesh, cell: usize, degree: usize) -> Self {
        let mut samples = Samples::default();
        samples.place(mesh, Place::Cell(cell), (2 * degree).max(2));
        Self::new(&samples.points, &samples.weights, (0..mesh.dimension()).map(vector::unit).collect(), degree)
    }

    /// The polynomials in the coordinates along `axes`, orthonormal for this quadrature rule.
    pub fn new(points: &[Point], weights: &[f64], mut axes: Vec<Point>, degree: usize) -> Self {
        let measure: f64 = weights.iter().sum();
        let weights: Vec<f64> = weights.iter().map(|weight| weight / measure).collect();
        let centre =
            points.iter().zip(&weights).fold([0.0; 3], |sum, (&point, &weight)| vector::add(sum, weight, point));
        let means = Means { points, weights, centre };
        means.decorrelate(&mut axes);
        let coordinates: Vec<Vec<f64>> = axes.iter().map(|&axis| means.coordinate(axis)).collect();
        let parents = parents(axes.len(), degree);
        let recurrence = Matrix::identity(parents.len());
        let mut basis = Self { degree, measure, centre, axes, parents, recurrence, derivatives: Vec::new() };
        let tabulated = basis.find_recurrence(&means, &coordinates);
        basis.derivatives = basis.differentiate_recurrence(&tabulated, &coordinates);
        basis
    }

    fn find_recurrence(&mut self, means: &Means, coordinates: &[Vec<f64>]) -> Tabulated {
        let mut values = Matrix::zeros(means.points.len(), self.parents.len());
        let mut weighted = values.clone();
        let mut next = vec![1.0; means.points.len()];
        for (j, &(axis, parent)) in self.parents.iter().enumerate() {
            if j > 0 {
                next = values.column(parent).iter().zip(&coordinates[axis]).map(|(value, x)| value * x).collect();
                for _ in 0..2 {
                    let mut overlaps = vec![0.0; j];
                    weighted.t().apply(1.0, &next, &mut overlaps);
                    values.view().apply(-1.0, &overlaps, &mut next);
                    add_scaled(self.recurrence.column_mut(j), 1.0, &overlaps);
                }
                self.recurrence[(j, j)] = means.of_product(&next, &next).abs().sqrt();
            }
            for (point, value) in next.iter().map(|value| value / self.recurrence[(j, j)]).enumerate() {
                values[(point, j)] = value;
                weighted[(point, j)] = value * means.weights[point];
            }
        }
        Tabulated { values, weighted }
    }

    fn differentiate_recurrence(
        &self,
        Tabulated { values, weighted }: &Tabulated,
        coordinates: &[Vec<f64>],
    ) -> Vec<Matrix> {
        let lower = size(self.axes.len(), self.degree.saturating_sub(1));
        // `times[a]` multiplies a polynomial of lower degree by coordinate `a`.
        let times = |coordinate: &Vec<f64>| {
            let product = Matrix::from_fn(values.rows(), lower, |point, j| coordinate[point] * values[(point, j)]);
            Matrix::product(weighted.block(0..values.rows(), 0..lower).t(), product.view())
        };
        let times: Vec<Matrix> = coordinates.iter().map(times).collect();
        let derivative = |by: usize| {
            let mut derivative = Matrix::zeros(lower, self.parents.len());
            for (j, &(axis, parent)) in self.parents.iter().enumerate().skip(1) {
                let mut column = vec![0.0; lower];
                column[parent] = f64::from(axis == by);
                times[axis].view().apply(1.0, derivative.column(parent), &mut column);
                derivative.view().apply(-1.0, &self.recurrence.column(j)[..j], &mut column);
                add_scaled(derivative.column_mut(j), self.recurrence[(j, j)].recip(), &column);
            }
            derivative
        };
        (0..self.axes.len()).map(derivative).collect()
    }

    /// One column of values for each point.
    pub fn tabulate(&self, points: &[Point], values: &mut Matrix) {
        values.reset(self.parents.len(), points.len());
        for (point, &position) in points.iter().enumerate() {
            let column = values.column_mut(point);
            let offset = vector::sub(position, self.centre);
            column[0] = 1.0;
            for (j, &(axis, parent)) in self.parents.iter().enumerate().skip(1) {
                let steps = self.recurrence.column(j);
                column[j] = (vector::inner(self.axes[axis], offset) * column[parent] - dot(&steps[..j], &column[..j]))
                    / steps[j];
            }
        }
    }
}
