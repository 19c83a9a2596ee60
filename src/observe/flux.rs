//! What flows out through some sides.

use crate::estimate::{Estimate, conservative_flux};
use crate::mesh::Selection;
use crate::method::Solution;
use crate::problem::{Integrator, Setting};
use crate::proof::Approximate;
use crate::space::Place;
use crate::support::error::Result;

pub(super) fn leaving(selection: &Selection, solution: &Solution, estimate: Option<&Estimate>) -> Result<f64> {
    let evidence = estimate.and_then(|estimate| estimate.evidence.as_ref()).filter(|evidence| evidence.rest.is_none());
    let flux = match evidence.filter(|evidence| evidence.is_conservative) {
        Some(evidence) => &evidence.flux,
        None => &conservative_flux(solution)?,
    };
    let setting = solution.setting();
    let mesh = setting.mesh();
    let mut total = 0.0;
    for side in mesh.all_sides().filter(|&side| mesh.owns(side.cell) && selection.counts_flux(mesh, side)) {
        let sign = if mesh.face(side).first() == side { 1.0 } else { -1.0 };
        let sources: f64 = setting.side_sources(side).map(|source| source.coefficients[0]).sum();
        total -= (sign * flux[mesh.face_index(side)][0] + sources) * mesh.face_measure(side);
    }
    Ok(mesh
        .team()
        .sum(total + mesh.own_of(&of_subtracted(selection, setting)?).iter().map(|cell| cell.value).sum::<f64>()))
}

/// For each cell, what the subtracted part of the solution adds; nothing if there is none.
pub(super) fn of_subtracted(selection: &Selection, setting: &Setting) -> Result<Vec<Approximate>> {
    let mesh = setting.mesh();
    let count = setting.equation.subtracted.as_ref().map_or(0, |_| mesh.cell_count());
    crate::support::parallel::map_items(count, |integrator: &mut Integrator, cell| {
        let counted = mesh.sides(cell).map(|(side, ..)| side).filter(|&side| selection.counts_flux(mesh, side));
        let outflows = counted.filter_map(|side| Some((side, setting.subtracted_outflow(side)?)));
        outflows.map(|(side, outflow)| integrator.integrate(&setting.space, Place::Face(side), &outflow)).sum()
    })
}
