//! The orthonormal polynomials of a simplex (Dubiner, *Spectral methods on triangles and other domains*, 1991),
//! ordered by degree.

use std::sync::LazyLock;

use super::MAX_AUXILIARY_DEGREE;
use crate::dense::Matrix;
use crate::mesh::Barycentric;

const DEGREES: usize = MAX_AUXILIARY_DEGREE + 1;

/// The number of polynomials up to `degree`.
#[inline]
pub(crate) fn size(dimension: usize, degree: usize) -> usize {
    match dimension {
        0 => 1,
        1 => degree + 1,
        2 => (degree + 1) * (degree + 2) / 2,
        _ => (degree + 1) * (degree + 2) * (degree + 3) / 6,
    }
}

/// The degree of basis function `index`.
pub(crate) fn degree_of(dimension: usize, index: usize) -> usize {
    (0..DEGREES).find(|&degree| size(dimension, degree) > index).unwrap_or(0)
}

/// `[α][n]`: `Pₙ = (a x + b) Pₙ₋₁ − c Pₙ₋₂` for the Jacobi polynomials `P^(α,0)`, scaled by `√(2n + α + 1)`.
static RECURRENCE: LazyLock<Vec<[[f64; 3]; DEGREES]>> = LazyLock::new(|| {
    let coefficients = |alpha: f64, n: f64| {
        let (s, scale) = (2.0 * n + alpha, |n: f64| (2.0 * n + alpha + 1.0).sqrt());
        let (step, divisor) = (scale(n) / scale(n - 1.0), 2.0 * n * (n + alpha) * (s - 2.0));
        match n {
            0.0 => [scale(0.0), 0.0, 0.0],
            1.0 => [step * (alpha + 2.0) / 2.0, step * alpha / 2.0, 0.0],
            _ => {
                let lag = 2.0 * (n + alpha - 1.0) * (n - 1.0) * s * scale(n) / scale(n - 2.0);
                [step * (s - 1.0) * s * (s - 2.0), step * (s - 1.0) * alpha * alpha, lag].map(|term| term / divisor)
            }
        }
    };
    (0..=2 * DEGREES).map(|alpha| std::array::from_fn(|n| coefficients(alpha as f64, n as f64))).collect()
});

/// Visits `(n, factor · tⁿ Pₙ(x / t))` for `n` up to `degree`.
#[inline(always)]
fn jacobi(recurrence: &[[f64; 3]], degree: usize, (x, t): (f64, f64), factor: f64, mut visit: impl FnMut(usize, f64)) {
    let (mut value, mut previous) = (factor * recurrence[0][0], 0.0);
    visit(0, value);
    for (n, [a, b, c]) in recurrence[..=degree].iter().enumerate().skip(1) {
        (value, previous) = ((a * x + b * t) * value - c * t * t * previous, value);
        visit(n, value);
    }
}

/// Writes every basis function up to `degree` at one point.
pub(crate) fn evaluate(dimension: usize, degree: usize, at: &Barycentric, values: &mut [f64]) {
    let table = &**RECURRENCE;
    let (two, three) = (at[0] + at[1], at[0] + at[1] + at[2]);
    let (first, second, third) = ((at[1] - at[0], two), (at[2] - two, three), (at[3] - three, 1.0));
    let triangle = |n: usize| n * (n + 1) / 2;
    match dimension {
        0 => {}
        1 => jacobi(&table[0], degree, first, 1.0, |p, value| values[p] = value),
        2 => jacobi(&table[0], degree, first, 0.5f64.sqrt(), |p, outer| {
            jacobi(&table[2 * p + 1], degree - p, second, outer, |q, value| values[triangle(p + q) + q] = value);
        }),
        _ => jacobi(&table[0], degree, first, 6f64.sqrt().recip(), |p, outer| {
            jacobi(&table[2 * p + 1], degree - p, second, outer, |q, middle| {
                jacobi(&table[2 * (p + q) + 2], degree - p - q, third, middle, |r, value| {
                    let n = p + q + r;
                    values[triangle(n) * (n + 2) / 3 + triangle(q + r) + r] = value;
                });
            });
        }),
    }
    values[0] = 1.0;
}

/// One column of values for each point.
pub(crate) fn tabulate(dimension: usize, degree: usize, points: &[Barycentric], values: &mut Matrix) {
    values.reset(size(dimension, degree), points.len());
    points.iter().enumerate().for_each(|(point, at)| evaluate(dimension, degree, at, values.column_mut(point)));
}

/// A point of the face opposite `corner`, in the coordinates of the cell.
pub(crate) fn on_face(corner: usize, at: &Barycentric) -> Barycentric {
    std::array::from_fn(|i| if i == corner { 0.0 } else { at[i - usize::from(i > corner)] })
}
