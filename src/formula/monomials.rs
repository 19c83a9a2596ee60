//! Polynomials in up to three coordinates `ξ`, by their coefficients. Terms that cancel do so here exactly, while the
//! enclosures of a formula would add their sizes up.

use smallvec::SmallVec;

use super::interval::ROUNDING;
use super::model::Polynomial;
use crate::algebra::vector::{self, Point};

/// Terms up to this degree get their sharp bound on a simplex. Higher ones are small, and would cost the most.
const SHARP_DEGREE: usize = 4;

#[derive(Debug, Clone)]
pub(crate) struct Monomials {
    dimension: usize,
    degree: usize,
    /// That of `ξ₀ᵃ ξ₁ᵇ ξ₂ᶜ` is at `a + n b + n² c`, with `n = degree + 1`.
    coefficients: Vec<f64>,
    /// A bound on what round-off has changed of its values, where no coordinate exceeds 1 in size.
    pub(super) error: f64,
}

impl Monomials {
    pub fn zero(dimension: usize, degree: usize) -> Self {
        Self { dimension, degree, coefficients: vec![0.0; (degree + 1).pow(dimension as u32)], error: 0.0 }
    }

    /// `value + slopes·ξ`
    pub(super) fn affine(dimension: usize, value: f64, slopes: Point) -> Self {
        let mut affine = Self::zero(dimension, usize::from(slopes != [0.0; 3]));
        affine.coefficients[0] = value;
        for axis in (0..dimension).filter(|&axis| slopes[axis] != 0.0) {
            affine.set(std::array::from_fn(|other| usize::from(other == axis)), slopes[axis]);
        }
        affine.error = ROUNDING * (affine.size() - value.abs());
        affine
    }

    pub fn set(&mut self, powers: [usize; 3], coefficient: f64) {
        let place = self.place(powers);
        self.coefficients[place] = coefficient;
    }

    pub(super) fn as_constant(&self) -> Option<f64> {
        (self.degree == 0).then(|| self.coefficients[0])
    }

    #[inline]
    fn place(&self, [a, b, c]: [usize; 3]) -> usize {
        a + (self.degree + 1) * (b + (self.degree + 1) * c)
    }

    /// The highest power of an axis, beside others that add up to `used`.
    #[inline]
    fn highest(&self, axis: usize, used: usize) -> usize {
        if axis < self.dimension { self.degree - used } else { 0 }
    }

    #[inline]
    fn for_powers(&self, mut visit: impl FnMut([usize; 3])) {
        for c in 0..=self.highest(2, 0) {
            for b in 0..=self.highest(1, c) {
                (0..=self.highest(0, b + c)).for_each(|a| visit([a, b, c]));
            }
        }
    }

    /// The coefficients that are not zero, each after its place in a polynomial like `other`.
    fn terms_in(&self, other: &Self) -> Vec<(usize, f64)> {
        let mut terms = Vec::new();
        self.for_powers(|powers| terms.push((other.place(powers), self.coefficients[self.place(powers)])));
        terms.retain(|&(_, coefficient)| coefficient != 0.0);
        terms
    }

    /// The sum of the sizes of its coefficients, each with the `weight` of its degree.
    pub(super) fn weighted_size(&self, weight: impl Fn(usize) -> f64) -> f64 {
        let mut size = 0.0;
        self.for_powers(|powers @ [a, b, c]| size += self.coefficients[self.place(powers)].abs() * weight(a + b + c));
        size
    }

    fn size(&self) -> f64 {
        self.weighted_size(|_| 1.0)
    }

    /// `self + sign · other`
    pub(super) fn plus(&self, sign: f64, other: &Self) -> Self {
        let mut sum = Self::zero(self.dimension, self.degree.max(other.degree));
        for (factor, polynomial) in [(1.0, self), (sign, other)] {
            polynomial.terms_in(&sum).into_iter().for_each(|(place, term)| sum.coefficients[place] += factor * term);
        }
        Self { error: self.error + other.error + ROUNDING * sum.size(), ..sum }
    }

    pub(super) fn times(&self, other: &Self) -> Self {
        let mut product = Self::zero(self.dimension, self.degree + other.degree);
        // Each sum rounds by a share of what it has reached.
        let mut rounded = 0.0;
        let others = other.terms_in(&product);
        for (own_place, own) in self.terms_in(&product) {
            for &(place, term) in &others {
                product.coefficients[own_place + place] += own * term;
                rounded += product.coefficients[own_place + place].abs() + (own * term).abs();
            }
        }
        let inherited = self.error * other.size() + (self.size() + self.error) * other.error;
        Self { error: inherited + ROUNDING * rounded, ..product }
    }

    /// The coefficients about another point, by Horner's scheme along each axis.
    fn about(&self, point: Point) -> SmallVec<[f64; 128]> {
        let mut shifted = SmallVec::from_slice(&self.coefficients);
        for (axis, &shift) in point[..self.dimension].iter().enumerate() {
            let stride = (self.degree + 1).pow(axis as u32);
            self.for_powers(|powers| {
                let length = if powers[axis] == 0 { self.degree - powers.iter().sum::<usize>() } else { 0 };
                let start = self.place(powers);
                for lowest in 0..length {
                    for power in (lowest..length).rev() {
                        shifted[start + power * stride] += shift * shifted[start + (power + 1) * stride];
                    }
                }
            });
        }
        shifted
    }

    /// On the simplex whose corners lie these `steps` from its `centre`.
    pub fn on(&self, centre: Point, steps: &[Point]) -> Polynomial {
        let coefficients = self.about(centre);
        let reaches = [0, 1, 2].map(|axis| steps.iter().map(|step| step[axis].abs()).fold(0.0, f64::max));
        let mut forms = [Form::default(); SHARP_DEGREE + 1];
        let mut higher: SmallVec<[f64; 8]> = smallvec::smallvec![0.0; self.degree.saturating_sub(1)];
        self.for_powers(|powers @ [a, b, c]| {
            let coefficient = coefficients[self.place(powers)];
            if let Some(form) = forms.get_mut(a + b + c) {
                form.0[b][c] = coefficient;
            } else if coefficient != 0.0 {
                let reach: f64 = reaches.iter().zip(powers).map(|(reach, power)| reach.powi(power as i32)).product();
                higher[a + b + c - 2] += coefficient.abs() * reach;
            }
        });
        for degree in 2..=self.degree.min(SHARP_DEGREE) {
            higher[degree - 2] = forms[degree].bound(degree, steps);
        }
        let at_corner = |corner: usize| coefficients[0] + forms[1].linear(steps[corner.min(steps.len() - 1)]);
        Polynomial { value: coefficients[0], corners: std::array::from_fn(at_corner), higher }
    }
}

/// The terms of one degree, by the powers of `ξ₁` and `ξ₂`.
#[derive(Clone, Copy, Default)]
struct Form([[f64; SHARP_DEGREE + 1]; SHARP_DEGREE + 1]);

impl Form {
    #[inline]
    fn linear(&self, step: Point) -> f64 {
        vector::inner([self.0[0][0], self.0[1][0], self.0[0][1]], step)
    }

    /// The derivative along `step`, over the degree.
    #[inline]
    fn polar(&self, degree: usize, step: Point) -> Self {
        let [x, y, z] = vector::scale((degree as f64).recip(), step);
        let mut lower = Self::default();
        for b in 0..degree {
            for c in 0..degree - b {
                lower.0[b][c] = (degree - b - c) as f64 * x * self.0[b][c]
                    + (b + 1) as f64 * y * self.0[b + 1][c]
                    + (c + 1) as f64 * z * self.0[b][c + 1];
            }
        }
        lower
    }

    /// Its greatest Bernstein coefficient on the simplex of the `steps`. Those are its polar form at the corners.
    fn bound(&self, degree: usize, steps: &[Point]) -> f64 {
        let beginning_with = |first: usize| match degree {
            1 => self.linear(steps[first]).abs(),
            _ => self.polar(degree, steps[first]).bound(degree - 1, &steps[first..]),
        };
        (0..steps.len()).map(beginning_with).fold(0.0, f64::max)
    }
}
