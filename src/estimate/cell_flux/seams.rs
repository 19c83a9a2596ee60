//! What a contact and the sources on a side add to a cell's flux and to its bound. Each side answers for its own.

use super::{CellBound, CellFlux, Sums};
use crate::algebra::dense::{add_scaled, zeroed};
use crate::estimate::axis_flux::vanish_at_axis;
use crate::estimate::cell::{Cell, Reconstruction};
use crate::estimate::natural::BoundaryFace;
use crate::estimate::varying::Missed;
use crate::mesh::Side;
use crate::problem::Contact;
use crate::proof::Upper;
use crate::space::size;
use crate::support::error::Result;

impl CellFlux {
    #[inline]
    pub(super) fn add_seam(
        &mut self,
        reconstruction: &Reconstruction,
        cell: &Cell,
        side: Side,
        sums: &mut Sums,
        bound: &mut CellBound,
    ) -> Result<()> {
        let setting = reconstruction.solution.setting();
        let width = size(cell.frame.dimension - 1, cell.degree);
        let mut missed = match setting.contact(side) {
            Some(contact) => self.take_contact(reconstruction, cell, contact, sums, bound)?,
            None if setting.side_sources(side).next().is_none() => return Ok(()),
            None => {
                zeroed(&mut self.natural.flux, width);
                Missed::default()
            }
        };
        let flux = &mut self.natural.flux;
        for source in setting.side_sources(side) {
            add_scaled(flux, 1.0, source.coefficients);
            missed = missed.and(Missed { remainder: source.remainder, quadrature_error: source.quadrature_error() });
        }
        let measure = cell.frame.face_measure(side.local);
        if cell.coefficients.axis().is_some() {
            missed.remainder += Upper::proved(vanish_at_axis(setting.mesh(), side, flux) * measure.sqrt());
        }
        add_scaled(&mut self.face_fluxes[side.local * width..][..width], measure, flux);
        bound.oscillation += missed.remainder * Upper::proved(cell.energy_trace_constant(side.local));
        bound.quadrature_error += missed.quadrature_error;
        Ok(())
    }

    /// Leaves `−h [u_h]` as the natural face's flux, and returns what that misses. Half of `∮ h [·]²` is this side's.
    fn take_contact(
        &mut self,
        reconstruction: &Reconstruction,
        cell: &Cell,
        contact: Contact,
        sums: &mut Sums,
        bound: &mut CellBound,
    ) -> Result<Missed> {
        let solution = reconstruction.solution;
        let setting = solution.setting();
        let face = BoundaryFace::of_contact(setting.mesh(), contact);
        let excess = contact.excess(&solution.field);
        let rest = reconstruction.rest.map(|rest| rest.jump(contact.own, contact.other)).unwrap_or_default();
        let basis = cell.basis(excess.degree.max(rest.degree));
        self.natural.take_of(setting, face, &basis, cell.degree, &excess.polynomial)?;
        self.exchange.tolerance = cell.allowed_error.map(|allowed| allowed / cell.energy_scale(solution));
        self.exchange.take(setting, face, &basis, cell.degree)?;
        let terms = self.exchange.terms(setting, face, &self.natural.flux, [&excess.polynomial, &rest.polynomial], 0.0);
        let measure = cell.frame.face_measure(contact.own.local);
        sums.squared_potential += Upper::proved(0.5) * terms.squared_rest;
        // `[w]² ≤ 2 w² + 2 w′²` for the liftings on the two sides.
        sums.squared_lifting += Upper::proved(2.0 * terms.damping.high) * cell.lifting.on_face(measure).squared();
        bound.contacts.get_or_insert_default()[contact.own.local] = measure * terms.damping.low.max(0.0);
        bound.note_unmet(&terms);
        Ok(terms.missed)
    }
}
