//! The orthonormal polynomials of a simplex (Dubiner, *Spectral methods on triangles and other domains*, 1991),
//! ordered by degree.

use std::sync::LazyLock;

use super::MAX_AUXILIARY_DEGREE;
use crate::algebra::dense::Matrix;
use crate::algebra::lanes::{LANES, Lanes};
use crate::algebra::simplex::Barycentric;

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
        let s = 2.0 * n + alpha;
        let scale = |n: f64| (2.0 * n + alpha + 1.0).sqrt();
        let step = scale(n) / scale(n - 1.0);
        let divisor = 2.0 * n * (n + alpha) * (s - 2.0);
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

/// Visits `(n, factor · tⁿ Pₙ(x / t))` for `n` up to `degree`, at `N` points side by side.
#[inline(always)]
fn jacobi<const N: usize>(
    recurrence: &[[f64; 3]],
    degree: usize,
    [x, t]: [[f64; N]; 2],
    factor: [f64; N],
    mut visit: impl FnMut(usize, [f64; N]),
) {
    let mut value = factor.map(|factor| factor * recurrence[0][0]);
    let mut previous = [0.0; N];
    for (n, [a, b, c]) in recurrence[..=degree].iter().enumerate() {
        if n > 0 {
            for i in 0..N {
                (value[i], previous[i]) = ((a * x[i] + b * t[i]) * value[i] - c * t[i] * t[i] * previous[i], value[i]);
            }
        }
        visit(n, value);
    }
}

/// Visits the index of every basis function up to `degree`, and its values at the `points`. The constant comes again
/// last, without round-off.
#[inline(always)]
fn visit_all<const N: usize>(
    dimension: usize,
    degree: usize,
    points: &[Barycentric; N],
    mut visit: impl FnMut(usize, [f64; N]),
) {
    let table = &**RECURRENCE;
    let two = points.map(|at| at[0] + at[1]);
    let three = points.map(|at| at[0] + at[1] + at[2]);
    let first = [points.map(|at| at[1] - at[0]), two];
    let second = [std::array::from_fn(|i| points[i][2] - two[i]), three];
    let third = [std::array::from_fn(|i| points[i][3] - three[i]), [1.0; N]];
    let triangle = |n: usize| n * (n + 1) / 2;
    match dimension {
        0 => {}
        1 => jacobi(&table[0], degree, first, [1.0; N], &mut visit),
        2 => jacobi(
            &table[0],
            degree,
            first,
            [0.5f64.sqrt(); N],
            #[inline(always)]
            |p, outer| {
                jacobi(
                    &table[2 * p + 1],
                    degree - p,
                    second,
                    outer,
                    #[inline(always)]
                    |q, value| visit(triangle(p + q) + q, value),
                );
            },
        ),
        _ => jacobi(
            &table[0],
            degree,
            first,
            [6f64.sqrt().recip(); N],
            #[inline(always)]
            |p, outer| {
                jacobi(
                    &table[2 * p + 1],
                    degree - p,
                    second,
                    outer,
                    #[inline(always)]
                    |q, middle| {
                        jacobi(
                            &table[2 * (p + q) + 2],
                            degree - p - q,
                            third,
                            middle,
                            #[inline(always)]
                            |r, value| {
                                let n = p + q + r;
                                visit(triangle(n) * (n + 2) / 3 + triangle(q + r) + r, value);
                            },
                        );
                    },
                );
            },
        ),
    }
    visit(0, [1.0; N]);
}

/// Writes every basis function up to `degree` at one point.
pub(crate) fn evaluate(dimension: usize, degree: usize, at: &Barycentric, values: &mut [f64]) {
    visit_all(dimension, degree, &[*at], |function, [value]| values[function] = value);
}

/// The value of each lane's polynomial at that lane's point.
#[inline(always)]
pub(super) fn sum_in_lanes(
    dimension: usize,
    degree: usize,
    polynomials: &[Lanes],
    points: &[Barycentric; LANES],
) -> Lanes {
    let mut sum = polynomials[0];
    visit_all(
        dimension,
        degree,
        points,
        #[inline(always)]
        |function, values| {
            if function > 0 {
                sum += polynomials[function] * Lanes(values)
            }
        },
    );
    sum
}

/// One column of values for each point.
pub(crate) fn tabulate(dimension: usize, degree: usize, points: &[Barycentric], values: &mut Matrix) {
    // One recurrence is a chain of dependent steps; several at once keep the processor busy.
    const BATCH: usize = 4;
    let count = size(dimension, degree);
    let (batches, rest) = points.as_chunks::<BATCH>();
    values.reset(count, points.len());
    for (batch, columns) in batches.iter().zip(values.data_mut().chunks_exact_mut(BATCH * count)) {
        visit_all(dimension, degree, batch, |function, values| {
            (0..BATCH).for_each(|lane| columns[lane * count + function] = values[lane]);
        });
    }
    for (point, at) in (points.len() - rest.len()..).zip(rest) {
        evaluate(dimension, degree, at, values.column_mut(point));
    }
}

/// A point of the face opposite `corner`, in the coordinates of the cell.
pub(crate) fn on_face(corner: usize, at: &Barycentric) -> Barycentric {
    std::array::from_fn(|i| if i == corner { 0.0 } else { at[i - usize::from(i > corner)] })
}
