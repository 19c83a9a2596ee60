//! The guaranteed bound. Let `s` be continuous with the Dirichlet data as its trace, and let the residual of the
//! solution have the dual norm `η`. Then `‖u − u_h‖² ≤ η² + ‖u_h − s‖²` in the energy norm, and any flux in `H(div)`
//! that balances the load on each cell bounds `η` (Ern and Vohralík, *Polynomial-degree-robust a posteriori estimates
//! in a unified setting*, 2015; with advection, Ern, Stephansen and Vohralík, *Guaranteed and robust discontinuous
//! Galerkin a posteriori error estimates for convection-diffusion-reaction problems*, 2010).

use super::cell::{Cell, Reconstruction};
use super::cell_flux::{self, CellBound, CellFlux};
use super::dirichlet::Liftings;
use super::monotone;
use super::totals::add_up;
use super::{Estimate, Estimator, axis_flux, patch_flux, patch_potential, reactive};
use crate::algebra::vector;
use crate::mesh::{Mesh, Side};
use crate::method::{FaceFlux, Solution};
use crate::space::{Continuous, Field};
use crate::support::error::Result;
use crate::support::parallel;

/// The solution less a continuous function that interpolates the Dirichlet data and has the prescribed jumps;
/// `None` if it is one itself.
pub(super) fn nonconformity(solution: &Solution, estimator: Estimator) -> Result<Option<Field>> {
    let setting = solution.setting();
    if solution.discretisation.method.is_continuous() {
        return Ok(None);
    }
    let mut rest = match estimator {
        Estimator::PatchFlux => solution.field.projected(&solution.field.space.raised()?)?,
        _ => solution.field.clone(),
    };
    setting.steps().subtract_from(&mut rest);
    let continuous = Continuous::new(&rest.space, |_| true);
    let fixed = setting.dirichlet_interpolant(&continuous)?;
    // Weighting by the diffusion puts the correction on the side where it costs least.
    let weight = |cell: usize| match estimator {
        Estimator::Ainsworth => 1.0,
        _ => (0..3).map(|axis| setting.coefficients(cell).mean.diffusion[axis][axis]).sum(),
    };
    continuous.average(&mut rest, weight, &fixed)?;
    rest.update_ghosts();
    if estimator == Estimator::PatchFlux {
        patch_potential::improve(setting, &continuous, &fixed, &mut rest)?;
        rest.update_ghosts();
    }
    Ok(Some(rest))
}

pub(super) fn estimate(solution: &Solution, estimator: Estimator) -> Result<Estimate> {
    let setting = solution.setting();
    let mesh = solution.setting().mesh();
    let flux = || match (solution.flux()?, estimator) {
        (Some(flux), Estimator::Ainsworth | Estimator::EquilibratedFlux) => Ok(flux),
        (flux, _) => patch_flux::equilibrate(solution, flux.as_ref()),
    };
    let potential = || {
        let rest = nonconformity(solution, estimator)?;
        Ok((Liftings::new(solution, rest.as_ref())?, rest))
    };
    let is_layered = mesh.layered().is_some();
    let (local, potential): (_, Result<_>) = parallel::join(|| (!is_layered).then(flux), potential);
    let (liftings, rest) = potential?;
    let flux = match local {
        Some(flux) => flux?,
        None => patch_flux::minimise(solution, rest.as_ref())?.map_or_else(flux, Ok)?,
    };
    let mut flux = axis_flux::vanishing_at_axis(mesh, flux);
    make_single_valued(mesh, &mut flux);
    let advected = || setting.all_coefficients().filter(|_| setting.equation.has_advection);
    let has_seams = || setting.equation.has_side_sources() || setting.contacts().next().is_some();
    let reconstruction = Reconstruction {
        solution,
        flux: &flux,
        rest: rest.as_ref(),
        liftings: &liftings,
        estimator,
        speed: mesh
            .team()
            .max(advected().map(|coefficients| vector::norm(coefficients.mean.advection)).fold(0.0, f64::max)),
        is_reactive: setting.equation.has_advection
            && mesh.team().all(advected().all(reactive::applies) && !has_seams()),
        allowed_error: None,
    };
    let mut cells = cell_flux::bounds(&reconstruction)?;
    sharpen(reconstruction, &mut cells)?;
    monotone::add_terms(&reconstruction, &mut cells)?;
    Ok(add_up(solution, estimator, &cells, &liftings, rest, flux))
}

/// Two ranks may find slightly different fluxes for a face between them. The bound needs one: that of its first cell.
fn make_single_valued(mesh: &Mesh, flux: &mut FaceFlux) {
    let passed = mesh.pass_to_ghosts(|cell, list| {
        for (side, index, face) in mesh.sides(cell) {
            let is_shared = face.first() == side && face.second().is_some_and(|other| !mesh.owns(other.cell));
            list.extend(flux[index].iter().filter(|_| is_shared).map(|&term| (side.local as u8, term)));
        }
    });
    for (cell, terms) in
        passed.iter().flat_map(|(cell, list)| list.chunk_by(|a, b| a.0 == b.0).map(move |own| (cell, own)))
    {
        let index = mesh.face_index(Side { cell, local: terms[0].0.into() });
        flux[index].iter_mut().zip(terms).for_each(|(own, term)| *own = term.1);
    }
}

/// Coefficients are first sampled without regard to the solution. If that makes up more than this share of the bound,
/// as it does once a high degree has made the error tiny, the cells to blame are sampled again.
const AVOIDABLE_SHARE: f64 = 0.1;
/// They then aim at this share, all together.
const SHARPENED_SHARE: f64 = 0.02;

fn sharpen(reconstruction: Reconstruction, cells: &mut [CellBound]) -> Result<()> {
    let setting = reconstruction.solution.setting();
    let mesh = setting.mesh();
    if mesh.team().all(setting.all_coefficients().all(|coefficients| coefficients.is_uniform)) {
        return Ok(());
    }
    let norm = |part: fn(&CellBound) -> f64| mesh.sum_over_cells(|cell| part(&cells[cell]).powi(2)).sqrt();
    let avoidable = norm(|cell| cell.avoidable);
    if avoidable == 0.0 {
        return Ok(());
    }
    let unavoidable =
        norm(|cell| (cell.flux.value() - cell.avoidable).hypot(cell.nonconforming().value()) + cell.round_off);
    if avoidable <= AVOIDABLE_SHARE * unavoidable {
        return Ok(());
    }
    let allowed = SHARPENED_SHARE * unavoidable / (mesh.total_cells() as f64).sqrt();
    // A cell within twice its aim is not worth sampling again.
    let is_to_blame = |cell: &CellBound| cell.avoidable > 2.0 * allowed.max(SHARPENED_SHARE * cell.flux.value());
    let chosen: Vec<usize> = (0..cells.len()).filter(|&cell| is_to_blame(&cells[cell])).collect();
    let reconstruction = Reconstruction { allowed_error: Some(allowed), ..reconstruction };
    let again = |scratch: &mut CellFlux, place: usize| {
        scratch.bound(&reconstruction, Cell::new(&reconstruction, chosen[place]))
    };
    for (&cell, bound) in chosen.iter().zip(parallel::map_items(chosen.len(), again)?) {
        if bound.conforming().is_better_than(cells[cell].conforming()) {
            cells[cell] = bound;
        }
    }
    Ok(())
}
