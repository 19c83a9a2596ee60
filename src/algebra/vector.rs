//! Points, vectors and tensors. They always have three components; those beyond the mesh's dimension are zero.

pub(crate) type Point = [f64; 3];
pub(crate) type Tensor = [[f64; 3]; 3];

#[inline]
pub(crate) fn unit(axis: usize) -> Point {
    std::array::from_fn(|other| f64::from(other == axis))
}

/// This multiple of the identity.
#[inline]
pub(crate) fn scalar(factor: f64) -> Tensor {
    [[factor, 0.0, 0.0], [0.0, factor, 0.0], [0.0, 0.0, factor]]
}

#[inline]
pub(crate) fn sub(a: Point, b: Point) -> Point {
    [a[0] - b[0], a[1] - b[1], a[2] - b[2]]
}

/// `a + factor · b`
#[inline]
pub(crate) fn add(a: Point, factor: f64, b: Point) -> Point {
    [a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]]
}

#[inline]
pub(crate) fn scale(factor: f64, a: Point) -> Point {
    [factor * a[0], factor * a[1], factor * a[2]]
}

#[inline]
pub(crate) fn inner(a: Point, b: Point) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

#[inline]
pub(crate) fn cross(a: Point, b: Point) -> Point {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

#[inline]
pub(crate) fn norm(a: Point) -> f64 {
    inner(a, a).sqrt()
}

#[inline]
pub(crate) fn distance(a: Point, b: Point) -> f64 {
    norm(sub(a, b))
}

#[inline]
pub(crate) fn midpoint(a: Point, b: Point) -> Point {
    scale(0.5, add(a, 1.0, b))
}

/// The largest absolute coordinate, which sets the spacing of representable points.
#[inline]
pub(crate) fn magnitude(a: Point) -> f64 {
    a[0].abs().max(a[1].abs()).max(a[2].abs())
}

/// The lower and upper corners of the box around `points`.
pub(crate) fn bounding_box(points: impl IntoIterator<Item = Point>) -> [Point; 2] {
    points.into_iter().fold([[f64::INFINITY; 3], [f64::NEG_INFINITY; 3]], |[low, high], point| {
        [
            std::array::from_fn(|axis| low[axis].min(point[axis])),
            std::array::from_fn(|axis| high[axis].max(point[axis])),
        ]
    })
}

#[inline]
pub(crate) fn transform(tensor: &Tensor, a: Point) -> Point {
    [inner(tensor[0], a), inner(tensor[1], a), inner(tensor[2], a)]
}

/// `a · tensor · b`
#[inline]
pub(crate) fn form(a: Point, tensor: &Tensor, b: Point) -> f64 {
    inner(a, transform(tensor, b))
}

/// `factor` times [`form`] for each pair of the first `dimension` of three `vectors`; the others must be zero.
#[inline(always)]
pub(crate) fn gram(dimension: usize, [a, b, c]: [Point; 3], tensor: &Tensor, factor: f64) -> Tensor {
    let [first, second] = [scale(factor, transform(tensor, a)), scale(factor, transform(tensor, b))];
    let mixed = inner(b, first);
    let last = match dimension {
        3 => [inner(c, first), inner(c, second), factor * form(c, tensor, c)],
        _ => [0.0; 3],
    };
    [[inner(a, first), mixed, last[0]], [mixed, inner(b, second), last[1]], last]
}

/// The inverse of the leading `dimension` rows and columns of a symmetric tensor.
pub(crate) fn inverse(tensor: &Tensor, dimension: usize) -> Tensor {
    let size = tensor[0][0].max(tensor[1][1]).max(tensor[2][2]);
    let mut rows = tensor.map(|row| scale(size.recip(), row));
    (dimension..3).for_each(|axis| rows[axis][axis] = 1.0);
    let mut cofactors = [cross(rows[1], rows[2]), cross(rows[2], rows[0]), cross(rows[0], rows[1])];
    let determinant = inner(rows[0], cofactors[0]);
    (dimension..3).for_each(|axis| cofactors[axis][axis] = 0.0);
    cofactors.map(|row| scale((determinant * size).recip(), row))
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct EigenvalueRange {
    pub least: f64,
    pub greatest: f64,
}

/// Of the leading rows and columns of a symmetric tensor, by Jacobi rotations.
pub(crate) fn eigenvalue_range(tensor: &Tensor, dimension: usize) -> EigenvalueRange {
    let mut a = *tensor;
    // Eight sweeps; they converge quadratically.
    for (p, q, r) in [(0, 1, 2), (0, 2, 1), (1, 2, 0)].into_iter().cycle().take(24) {
        if a[0][1] == 0.0 && a[0][2] == 0.0 && a[1][2] == 0.0 {
            break;
        }
        if a[p][q].abs() > 1e-18 * (a[p][p].abs() + a[q][q].abs()) {
            let ratio = (a[q][q] - a[p][p]) / (2.0 * a[p][q]);
            let tangent = ratio.signum() / (ratio.abs() + ratio.hypot(1.0));
            let cosine = tangent.hypot(1.0).recip();
            a[p][p] -= tangent * a[p][q];
            a[q][q] += tangent * a[p][q];
            (a[p][q], a[q][p]) = (0.0, 0.0);
            (a[r][p], a[r][q]) = (cosine * (a[r][p] - tangent * a[r][q]), cosine * (a[r][q] + tangent * a[r][p]));
            (a[p][r], a[q][r]) = (a[r][p], a[r][q]);
        }
    }
    let diagonal = (0..dimension).map(|axis| a[axis][axis]);
    EigenvalueRange {
        least: diagonal.clone().fold(f64::INFINITY, f64::min),
        greatest: diagonal.fold(f64::NEG_INFINITY, f64::max),
    }
}

/// A number with six significant digits at most, for messages.
pub(crate) fn brief(value: f64) -> String {
    let rounded: f64 = format!("{value:.5e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-3..1e6).contains(&rounded.abs()) {
        format!("{}", rounded + 0.0)
    } else {
        format!("{rounded:e}")
    }
}

/// The least number with so many significant `digits` that is not below `value`.
pub(crate) fn rounded_up(value: f64, digits: usize) -> f64 {
    let text = format!("{value:.*e}", digits - 1);
    let nearest: f64 = text.parse().unwrap_or(value);
    let Some((mantissa, exponent)) = text.split_once('e').filter(|_| nearest < value) else { return nearest };
    let units: i64 = mantissa.replace('.', "").parse().unwrap_or_default();
    let exponent = exponent.parse::<i32>().unwrap_or_default() + 1 - digits as i32;
    format!("{}e{exponent}", units + 1).parse().unwrap_or(value)
}

/// A point as `(x, y)`, for messages.
pub(crate) fn describe(point: Point, dimension: usize) -> String {
    format!("({})", point[..dimension].iter().map(|&value| brief(value)).collect::<Vec<_>>().join(", "))
}
