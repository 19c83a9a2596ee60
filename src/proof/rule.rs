//! The quadrature rule of a subdivided simplex.

use std::ops::Range;

use super::part::Part;
use crate::algebra::quadrature::{self, Rule};
use crate::algebra::simplex::Barycentric;
use crate::formula::Corners;

/// A rule whose points crowd towards a face. It is accurate for powers of the distance, but comes with no proof.
#[derive(Debug, Clone, Copy)]
pub(super) struct Grading {
    pub pole: Corners,
    /// The points come as close as `e^−depth`.
    pub depth: f64,
}

#[derive(Default)]
pub(crate) struct Quadrature {
    pub rule: Rule,
    /// One for each part.
    pub stretches: Vec<Stretch>,
}

/// The points of one part.
#[derive(Debug, Clone)]
pub(crate) struct Stretch {
    pub points: Range<usize>,
    /// `None` for a graded rule.
    pub exactness: Option<usize>,
}

impl Quadrature {
    pub fn assemble(&mut self, parts: &[Part], dimension: usize, exactness: usize) {
        self.rule.clear();
        self.stretches.clear();
        for part in parts {
            let first = self.rule.len();
            let exactness = part.exactness(exactness);
            let mut add = |at: &Barycentric, weight: f64| self.rule.push(part.embed(at), weight * part.share);
            match part.grading {
                Some(grading) => grading.for_points(dimension, exactness, add),
                None => quadrature::rule(dimension, exactness).iter().for_each(|(at, weight)| add(at, weight)),
            }
            let exactness = part.grading.is_none().then_some(exactness);
            self.stretches.push(Stretch { points: first..self.rule.len(), exactness });
        }
    }
}

/// Points `(1 − t) p + t q` with `p` on the pole and `q` opposite have the density `c tᵐ⁻¹ (1 − t)ᵈ⁻ᵐ` in `t`, where
/// the opposite face has `m` corners. This is `c`.
fn density_constant(dimension: usize, opposite: usize) -> f64 {
    let factorial = |n: usize| (1..=n).product::<usize>() as f64;
    factorial(dimension) / (factorial(opposite - 1) * factorial(dimension - opposite))
}

/// A bound on the mean of `t^exponent`, both over the simplex and over the points of its standard rule.
pub(super) fn mean_power(dimension: usize, pole: Corners, exponent: f64, exactness: usize) -> f64 {
    let opposite = || (0..=dimension).filter(|corner| pole & (1 << corner) == 0);
    let count = opposite().count();
    let exact = density_constant(dimension, count) / (exponent + count as f64 - 1e-9).max(0.0);
    let distance = |at: &Barycentric| opposite().map(|corner| at[corner]).sum::<f64>();
    exact.max(
        quadrature::rule(dimension, exactness).iter().map(|(at, weight)| weight * distance(at).powf(exponent)).sum(),
    )
}

impl Grading {
    /// With `t = e^−τ`, every power of `t` is a smooth function of `τ`. The layers in `τ` double in thickness.
    fn radial_rule(self, exactness: usize) -> impl Iterator<Item = (f64, f64)> {
        let starts = std::iter::successors(Some(0.0), |from: &f64| Some((2.0 * from).max(0.5)));
        starts.take_while(move |&from| from < self.depth).flat_map(move |from| {
            let thickness = (2.0 * from).max(0.5).min(self.depth) - from;
            quadrature::rule(1, if from < 2.0 { exactness.max(9) + 4 } else { 11 }).iter().map(move |(at, weight)| {
                let t = (-(from + at[1] * thickness)).exp();
                (t, weight * thickness * t)
            })
        })
    }

    fn for_points(self, dimension: usize, exactness: usize, mut visit: impl FnMut(&Barycentric, f64)) {
        let (near, far): (Vec<usize>, Vec<usize>) = (0..=dimension).partition(|corner| self.pole & (1 << corner) != 0);
        let [along, across] = [&near, &far].map(|corners| quadrature::rule(corners.len() - 1, exactness + 6));
        for (t, radial_weight) in self.radial_rule(exactness) {
            let density = density_constant(dimension, far.len())
                * t.powi(far.len() as i32 - 1)
                * (1.0 - t).powi(near.len() as i32 - 1);
            for ((p, near_weight), (q, far_weight)) in along.iter().flat_map(|p| across.iter().map(move |q| (p, q))) {
                let mut at = [0.0; 4];
                near.iter().zip(p).for_each(|(&corner, share)| at[corner] = (1.0 - t) * share);
                far.iter().zip(q).for_each(|(&corner, share)| at[corner] = t * share);
                visit(&at, radial_weight * density * near_weight * far_weight);
            }
        }
    }
}
