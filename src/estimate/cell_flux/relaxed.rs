//! The flux of a relaxed cell minimises `‖κ^-½ (σ − Q)‖² + ‖load + div σ‖² / μ` for its face fluxes. Both norms are terms
//! of the bound, so any result is valid.

use super::{CellFlux, Misfit};
use crate::algebra::dense::{cholesky, cholesky_solve, dot, zeroed};
use crate::estimate::cell::Cell;
use crate::estimate::raviart_thomas::{RaviartThomas, flux_metric};
use crate::proof::Upper;
use crate::space::size;

impl CellFlux {
    /// Leaves out the mean of the residual. `None` if the cell is too thin for its system.
    pub(super) fn relaxed_flux(&mut self, cell: &Cell, storage: f64, remainder: Upper) -> Option<Misfit> {
        let frame = &cell.frame;
        let space = RaviartThomas::get(frame.dimension, cell.degree);
        let metric = flux_metric(&cell.simplex, frame, &cell.coefficients.inverse);
        let inner = space.inner();
        let miss_count = space.divergence.columns();
        inner.gram.evaluate(&metric, &mut self.gram);
        (0..miss_count).for_each(|miss| self.gram[(miss, miss)] += storage.recip());
        cholesky(&mut self.gram).then_some(())?;
        // From the field that balances the whole load.
        self.minimise(space, &metric, frame.measure, size(frame.dimension, cell.degree), false);
        let steps = zeroed(&mut self.bubbles, inner.fields.columns());
        inner.fields.t().apply(1.0, &self.weighted, steps);
        cholesky_solve(&self.gram, steps);
        inner.fields.view().apply(-1.0, steps, &mut self.gap);
        space.weigh(&metric, &self.gap, &mut self.weighted);
        let misses = &steps[..miss_count];
        let beyond = &self.terms.load[size(frame.dimension, cell.degree)..];
        let residual = Upper::proved(dot(misses, misses) / frame.measure + frame.measure * dot(beyond, beyond)).sqrt();
        let mut flux = self.norm_of_gap(cell, dot(&self.gap, &self.weighted));
        flux.bound += cell.oscillation(residual);
        Some(Misfit { flux, oscillation: cell.oscillation(remainder) })
    }
}
