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

impl Orthonormal {
    pub fn of_cell(mesh: &Mesh, cell: usize, degree: usize) -> Self {
        let mut samples = Samples::default();
        samples.place(mesh, Place::Cell(cell), (2 * degree).max(2));
        let axes = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]];
        Self::new(&samples.points, &samples.weights, axes[..mesh.dimension()].to_vec(), degree)
    }

    /// The polynomials in the coordinates along `axes`, orthonormal for this quadrature rule.
    pub fn new(points: &[Point], weights: &[f64], mut axes: Vec<Point>, degree: usize) -> Self {
        let measure: f64 = weights.iter().sum();
        let weights: Vec<f64> = weights.iter().map(|weight| weight / measure).collect();
        let centre =
            points.iter().zip(&weights).fold([0.0; 3], |sum, (&point, &weight)| vector::add(sum, weight, point));
        let along = |axis: Point| {
            points.iter().map(|&point| vector::inner(axis, vector::sub(point, centre))).collect::<Vec<_>>()
        };
        let mean =
            |a: &[f64], b: &[f64]| a.iter().zip(b).zip(&weights).map(|((a, b), weight)| a * b * weight).sum::<f64>();
        for axis in 0..axes.len() {
            for earlier in 0..axis {
                axes[axis] = vector::add(axes[axis], -mean(&along(axes[axis]), &along(axes[earlier])), axes[earlier]);
            }
            let coordinate = along(axes[axis]);
            axes[axis] = vector::scale(mean(&coordinate, &coordinate).sqrt().recip(), axes[axis]);
        }
        let coordinates: Vec<Vec<f64>> = axes.iter().map(|&axis| along(axis)).collect();
        let (parents, count) = (parents(axes.len(), degree), size(axes.len(), degree));

        let (mut values, mut weighted) = (Matrix::zeros(points.len(), count), Matrix::zeros(points.len(), count));
        let (mut recurrence, mut next) = (Matrix::identity(count), vec![1.0; points.len()]);
        for (j, &(axis, parent)) in parents.iter().enumerate() {
            if j > 0 {
                next = values.column(parent).iter().zip(&coordinates[axis]).map(|(value, x)| value * x).collect();
                for _ in 0..2 {
                    let mut overlaps = vec![0.0; j];
                    weighted.t().apply(1.0, &next, &mut overlaps);
                    values.view().apply(-1.0, &overlaps, &mut next);
                    add_scaled(recurrence.column_mut(j), 1.0, &overlaps);
                }
                recurrence[(j, j)] = mean(&next, &next).abs().sqrt();
            }
            for (point, value) in next.iter().map(|value| value / recurrence[(j, j)]).enumerate() {
                (values[(point, j)], weighted[(point, j)]) = (value, value * weights[point]);
            }
        }

        // Differentiate the recurrence; `times[a]` multiplies a polynomial of lower degree by coordinate `a`.
        let lower = size(axes.len(), degree.saturating_sub(1));
        let times = |coordinate: &Vec<f64>| {
            let product = Matrix::from_fn(points.len(), lower, |point, j| coordinate[point] * values[(point, j)]);
            Matrix::product(weighted.block(0..points.len(), 0..lower).t(), product.view())
        };
        let times: Vec<Matrix> = coordinates.iter().map(times).collect();
        let derivative = |by: usize| {
            let mut derivative = Matrix::zeros(lower, count);
            for (j, &(axis, parent)) in parents.iter().enumerate().skip(1) {
                let mut column = vec![0.0; lower];
                column[parent] = f64::from(axis == by);
                times[axis].view().apply(1.0, derivative.column(parent), &mut column);
                derivative.view().apply(-1.0, &recurrence.column(j)[..j], &mut column);
                add_scaled(derivative.column_mut(j), recurrence[(j, j)].recip(), &column);
            }
            derivative
        };
        let derivatives = (0..axes.len()).map(derivative).collect();
        Self { degree, measure, centre, axes, parents, recurrence, derivatives }
    }

    /// One column of values for each point.
    pub fn tabulate(&self, points: &[Point], values: &mut Matrix) {
        values.reset(self.parents.len(), points.len());
        for (point, &position) in points.iter().enumerate() {
            let (column, offset) = (values.column_mut(point), vector::sub(position, self.centre));
            column[0] = 1.0;
            for (j, &(axis, parent)) in self.parents.iter().enumerate().skip(1) {
                let steps = self.recurrence.column(j);
                column[j] = (vector::inner(self.axes[axis], offset) * column[parent] - dot(&steps[..j], &column[..j]))
                    / steps[j];
            }
        }
    }
}
