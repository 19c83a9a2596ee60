//! A polynomial by the sizes of its terms of each degree. On a small cell these fall fast, so its product with a
//! smooth function is much closer to a polynomial of given degree than its own degree suggests.

use smallvec::SmallVec;

use super::size;
use crate::algebra::dense::dot;
use crate::formula::Approximation;

#[derive(Debug, Clone, Default)]
pub(crate) struct Spectrum(SmallVec<[f64; 12]>);

impl Spectrum {
    /// Of the field on a simplex that has these coefficients for its components. A polynomial of degree `j` is nowhere
    /// above `size(j)` times its root mean square: that is sharp at a vertex, and any point is a vertex of simplices
    /// that tile the whole.
    pub fn of<'a>(dimension: usize, components: impl IntoIterator<Item = &'a [f64]>) -> Self {
        let mut squares = SmallVec::<[f64; 12]>::new();
        for mut rest in components {
            let mut degree = 0;
            let mut done = 0;
            while !rest.is_empty() {
                let (terms, later) = rest.split_at((size(dimension, degree) - done).clamp(1, rest.len()));
                squares.resize(squares.len().max(degree + 1), 0.0);
                squares[degree] += dot(terms, terms);
                (rest, degree, done) = (later, degree + 1, size(dimension, degree));
            }
        }
        Self(
            squares.iter().enumerate().map(|(degree, square)| size(dimension, degree) as f64 * square.sqrt()).collect(),
        )
    }

    /// For each degree, a bound on the terms of that degree.
    pub fn peaks(&self) -> &[f64] {
        &self.0
    }

    /// Of the product, or the inner product, of the two.
    pub fn times(&self, other: &Self) -> Self {
        let mut peaks = smallvec::smallvec![0.0; (self.0.len() + other.0.len()).saturating_sub(1)];
        for (degree, own) in self.0.iter().enumerate() {
            other.0.iter().zip(&mut peaks[degree..]).for_each(|(other, peak)| *peak += own * other);
        }
        Self(peaks)
    }

    /// The part of [`Self::error`] that is worth reducing, for a `degree` no lower than its own.
    pub fn excess(&self, function: &Approximation, degree: usize) -> f64 {
        self.0.iter().enumerate().map(|(own, peak)| peak * function.excess(degree.saturating_sub(own))).sum()
    }

    /// How close a polynomial of `degree` comes to this one times a function, on a part of the simplex. The result is
    /// a mean of the kind that `size` is of this polynomial there.
    #[inline]
    pub fn error(&self, function: &Approximation, degree: usize, size: f64) -> f64 {
        let Some(lowest) = (degree + 1).checked_sub(self.0.len()) else { return f64::INFINITY };
        let coarse = function.error(lowest);
        if coarse == 0.0 || size == 0.0 {
            return 0.0;
        }
        let termwise = self.0.iter().enumerate().map(|(own, peak)| peak * function.error(degree - own));
        termwise.sum::<f64>().min(coarse * size)
    }
}
