//! A cell's polynomial as enclosures need it: in powers of the distance from the centre of a part.

use super::Basis;
use crate::algebra::dense::{Matrix, dot};
use crate::algebra::simplex::Simplex;
use crate::algebra::vector::{Point, inner, sub};
use crate::formula::Polynomial;

/// In the cell's own coordinates about `origin`.
pub(crate) struct Taylor {
    origin: Point,
    axes: Vec<Point>,
    degree: usize,
    /// That of `ξ₀ᵃ ξ₁ᵇ ξ₂ᶜ` is at `a + n b + n² c`, with `n = degree + 1`.
    coefficients: Vec<f64>,
}

impl Taylor {
    pub fn new(basis: &Basis, polynomial: &[f64], origin: Point) -> Self {
        let (degree, axes, mut values) = (basis.degree(), basis.axes().to_vec(), Matrix::default());
        basis.tabulate(&[origin], &mut values);
        let coefficients = vec![0.0; (degree + 1).pow(axes.len() as u32)];
        let mut taylor = Self { origin, axes, degree, coefficients };
        taylor.fill(basis, values.data(), polynomial.to_vec(), 0, [0; 3]);
        taylor
    }

    fn stride(&self, axis: usize) -> usize {
        (self.degree + 1).pow(axis as u32)
    }

    /// `derivative` is the one for these `powers`, over their factorials; those from `axis` on are still zero.
    fn fill(&mut self, basis: &Basis, values: &[f64], mut derivative: Vec<f64>, axis: usize, mut powers: [usize; 3]) {
        if axis == self.axes.len() {
            let place: usize = (0..axis).map(|axis| powers[axis] * self.stride(axis)).sum();
            self.coefficients[place] = dot(&derivative, values);
            return;
        }
        loop {
            self.fill(basis, values, derivative.clone(), axis + 1, powers);
            powers[axis] += 1;
            let Some(left) = self.degree.checked_sub(powers.iter().sum()) else { return };
            let mut next = vec![0.0; super::size(self.axes.len(), left)];
            basis.derivatives()[axis].view().apply((powers[axis] as f64).recip(), &derivative, &mut next);
            derivative = next;
        }
    }

    /// The coefficients about another point, by Horner's scheme along each axis.
    fn about(&self, point: Point) -> Vec<f64> {
        let (mut coefficients, count) = (self.coefficients.clone(), self.degree + 1);
        for (axis, &direction) in self.axes.iter().enumerate() {
            let (shift, stride) = (inner(direction, sub(point, self.origin)), self.stride(axis));
            for start in (0..coefficients.len()).filter(|place| (place / stride).is_multiple_of(count)) {
                for power in (0..self.degree).flat_map(|lowest| (lowest..self.degree).rev()) {
                    coefficients[start + power * stride] += shift * coefficients[start + (power + 1) * stride];
                }
            }
        }
        coefficients
    }

    pub fn on(&self, simplex: &Simplex) -> Polynomial {
        let centre = simplex.centre();
        let coefficients = self.about(centre);
        let (mut corners, mut reaches) = ([coefficients[0]; 4], [0.0f64; 3]);
        for (axis, &direction) in self.axes.iter().enumerate().filter(|_| self.degree > 0) {
            for (corner, value) in corners.iter_mut().enumerate() {
                let step = inner(direction, sub(simplex.corners[corner.min(simplex.dimension)], centre));
                *value += coefficients[self.stride(axis)] * step;
                reaches[axis] = reaches[axis].max(step.abs());
            }
        }
        let mut higher = smallvec::smallvec![0.0; self.degree.saturating_sub(1)];
        for (place, coefficient) in coefficients.iter().enumerate().filter(|(_, coefficient)| **coefficient != 0.0) {
            let powers = [0, 1, 2].map(|axis| place / self.stride(axis) % (self.degree + 1));
            let reach: f64 = reaches.iter().zip(powers).map(|(reach, power)| reach.powi(power as i32)).product();
            if let Some(part) = powers.iter().sum::<usize>().checked_sub(2).and_then(|order| higher.get_mut(order)) {
                *part += coefficient.abs() * reach;
            }
        }
        Polynomial { value: coefficients[0], corners, higher }
    }
}
