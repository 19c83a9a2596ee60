//! A cell's polynomial as enclosures need it: in powers of the distance from the centre of a part.

use super::Basis;
use crate::algebra::dense::{Matrix, dot};
use crate::algebra::simplex::Simplex;
use crate::algebra::vector::{Point, inner, sub};
use crate::formula::{Monomials, Polynomial};

/// In the cell's own coordinates about `origin`.
pub(crate) struct Taylor {
    origin: Point,
    axes: Vec<Point>,
    degree: usize,
    monomials: Monomials,
}

impl Taylor {
    pub fn new(basis: &Basis, polynomial: &[f64], origin: Point) -> Self {
        let degree = basis.degree();
        let axes = basis.axes().to_vec();
        let mut values = Matrix::default();
        basis.tabulate(&[origin], &mut values);
        let monomials = Monomials::zero(axes.len(), degree);
        let mut taylor = Self { origin, axes, degree, monomials };
        taylor.fill(basis, values.data(), polynomial.to_vec(), 0, [0; 3]);
        taylor
    }

    /// `derivative` is the one for these `powers`, over their factorials; those from `axis` on are still zero.
    fn fill(&mut self, basis: &Basis, values: &[f64], mut derivative: Vec<f64>, axis: usize, mut powers: [usize; 3]) {
        if axis == self.axes.len() {
            return self.monomials.set(powers, dot(&derivative, values));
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

    pub fn on(&self, simplex: &Simplex) -> Polynomial {
        let coordinates =
            |step: Point| [0, 1, 2].map(|axis| self.axes.get(axis).map_or(0.0, |&along| inner(along, step)));
        let centre = simplex.centre();
        let steps = simplex.corners.map(|corner| coordinates(sub(corner, centre)));
        self.monomials.on(coordinates(sub(centre, self.origin)), &steps[..=simplex.dimension])
    }
}
