//! What the coefficients may hide from quadrature: a thin barrier, say, or a tiny absorbing spot. On each part of a cell
//! that stays unresolved, the terms of the bound are taken at their worst over the coefficients' enclosures.

use super::cell_terms::CellTerms;
use crate::dense::{Matrix, dot};
use crate::formula::Enclosure;
use crate::method::Solution;
use crate::space::Basis;
use crate::vector;

#[derive(Default)]
pub(super) struct Unseen {
    /// For each sample that is in doubt: by how much `κ∇u − βs` may be off, and a lower bound on the diffusion.
    pub fluxes: Vec<Option<(f64, f64)>>,
    /// Bounds on the squared L2 norm and on the integral of what `μu` may be off by.
    pub load_square: f64,
    pub load_integral: f64,
    /// What may be missing from the squared energies of the solution and of its nonconforming `rest`.
    pub energy: f64,
    pub rest_energy: f64,
    pub is_unbounded: bool,
    ranges: Vec<Enclosure>,
    gradients: [Matrix; 2],
}

impl Unseen {
    /// `terms` are this cell's, and `rest` has the given basis.
    pub fn take(&mut self, solution: &Solution, cell: usize, terms: &CellTerms, (rest, rest_basis): (&[f64], &Basis)) {
        let (setting, polynomial, hidden) = (solution.setting(), solution.field.cell(cell), &terms.resolver.hidden);
        self.fluxes.clear();
        (self.load_square, self.load_integral, self.energy, self.rest_energy, self.is_unbounded) = Default::default();
        if setting.coefficients(cell).is_uniform || hidden.is_empty() {
            return;
        }
        self.fluxes.resize(terms.samples.len(), None);
        solution.field.space.basis(cell).gradient(polynomial, &mut self.gradients[0]);
        rest_basis.gradient(if rest.is_empty() { &[0.0] } else { rest }, &mut self.gradients[1]);
        for (part, points) in hidden {
            let Some(spread) = setting.spread(cell, part, &mut self.ranges) else {
                self.is_unbounded = true;
                continue;
            };
            for point in points.clone() {
                let (functions, weight) = (terms.samples.values().column(point), terms.samples.weights[point]);
                let [value, jump] = [polynomial, rest].map(|coefficients| dot(coefficients, functions));
                let [slope, rest_slope] = self.gradients.each_ref().map(|gradient| {
                    let component =
                        |axis: usize| if axis < part.dimension { dot(gradient.column(axis), functions) } else { 0.0 };
                    vector::norm([0, 1, 2].map(component))
                });
                if spread.diffusion + spread.advection > 0.0 {
                    let doubt = spread.diffusion * slope + spread.advection * (value - jump).abs();
                    self.fluxes[point] = Some((doubt, spread.least_diffusion));
                }
                self.load_square += weight * (spread.reaction * value).powi(2);
                self.load_integral += weight * spread.reaction * value.abs();
                self.energy += weight * (spread.diffusion * slope * slope + spread.damping * value * value);
                self.rest_energy +=
                    weight * (spread.diffusion * rest_slope * rest_slope + spread.damping * jump * jump);
            }
        }
    }
}
