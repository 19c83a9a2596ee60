//! The guaranteed bound. Let `s` be continuous with the Dirichlet data as its trace, and let the residual of the
//! solution have the dual norm `η`. Then `‖u − u_h‖² ≤ η² + ‖u_h − s‖²` in the energy norm, and any flux in `H(div)`
//! that balances the load on each cell bounds `η` (Ern and Vohralík, *Polynomial-degree-robust a posteriori estimates
//! in a unified setting*, 2015; with advection, Ern, Stephansen and Vohralík, *Guaranteed and robust discontinuous
//! Galerkin a posteriori error estimates for convection-diffusion-reaction problems*, 2010).
//!
//! `estimate² = (‖conforming‖ + algebraic)² + ‖nonconforming‖²`, with norms over the cells.

use super::cell::{Cell, Reconstruction};
use super::cell_flux::{self, CellBound, CellFlux};
use super::dirichlet::Liftings;
use super::{
    Estimate, Estimator, Evidence, Parts, Verdict, algebraic, axis_flux, obstacles, patch_flux, patch_potential,
    reactive,
};
use crate::algebra::vector;
use crate::method::{FaceFlux, Solution};
use crate::proof::Upper;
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
    if estimator == Estimator::PatchFlux {
        patch_potential::improve(setting, &continuous, &fixed, &mut rest)?;
    }
    Ok(Some(rest))
}

/// A bound on the dual norm of the residual.
struct Residual {
    total: Upper,
    flux: Upper,
    /// The oscillation, and what the errors of quadrature add.
    data: Upper,
    unresolved: Upper,
    algebraic: Upper,
    squared_indicators: Vec<f64>,
    /// Whether something is proved to take up the imbalance of each part without Dirichlet faces.
    is_anchored: bool,
}

impl Residual {
    fn equilibrated(solution: &Solution, cells: &[CellBound]) -> Self {
        let (algebraic, unresolved) =
            parallel::join(|| algebraic::of_imbalances(solution, cells), || algebraic::of_quadrature(solution, cells));
        let is_anchored = algebraic.is_some() && unresolved.is_some();
        let algebraic = algebraic.unwrap_or_default();
        let unresolved = unresolved.unwrap_or_default();
        let quadrature_error: f64 = cells.iter().map(|cell| cell.quadrature_error.value()).sum();
        // The quadrature's part of the bound is shared among the indicators by each cell's error.
        let per_error = if quadrature_error > 0.0 { unresolved.value().powi(2) / quadrature_error } else { 0.0 };
        let square = |cell: &CellBound| cell.conforming().value().powi(2) + per_error * cell.quadrature_error.value();
        Self {
            total: Upper::norm(cells.iter().map(CellBound::conforming)) + unresolved + algebraic,
            flux: Upper::norm(cells.iter().map(|cell| cell.flux)),
            data: Upper::norm(cells.iter().map(|cell| cell.oscillation)) + unresolved,
            unresolved,
            algebraic,
            squared_indicators: cells.iter().map(square).collect(),
            is_anchored,
        }
    }

    fn reactive(indicators: Vec<Upper>) -> Self {
        let total = Upper::norm(indicators.iter().copied());
        let zero = Upper::ZERO;
        let squared_indicators = indicators.iter().map(|indicator| indicator.value().powi(2)).collect();
        Self {
            total,
            flux: total,
            data: zero,
            unresolved: zero,
            algebraic: zero,
            squared_indicators,
            is_anchored: true,
        }
    }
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
    let (flux, potential): (Result<_>, Result<_>) = parallel::join(flux, potential);
    let flux = axis_flux::vanishing_at_axis(mesh, flux?);
    let (liftings, rest) = potential?;
    let advected = || setting.all_coefficients().filter(|_| setting.equation.has_advection);
    let has_seams = || setting.equation.has_side_sources() || setting.contacts().next().is_some();
    let reconstruction = Reconstruction {
        solution,
        flux: &flux,
        rest: rest.as_ref(),
        liftings: &liftings,
        estimator,
        speed: advected().map(|coefficients| vector::norm(coefficients.mean.advection)).fold(0.0, f64::max),
        is_reactive: setting.equation.has_advection && advected().all(reactive::applies) && !has_seams(),
        allowed_error: None,
    };
    let mut cells = cell_flux::bounds(&reconstruction)?;
    sharpen(reconstruction, &mut cells)?;
    Ok(add_up(solution, estimator, &cells, &liftings, rest, flux))
}

/// Coefficients are first sampled without regard to the solution. If that makes up more than this share of the bound,
/// as it does once a high degree has made the error tiny, the cells to blame are sampled again.
const AVOIDABLE_SHARE: f64 = 0.1;
/// They then aim at this share, all together.
const SHARPENED_SHARE: f64 = 0.02;

fn sharpen(reconstruction: Reconstruction, cells: &mut [CellBound]) -> Result<()> {
    let norm = |part: fn(&CellBound) -> f64| cells.iter().map(|cell| part(cell).powi(2)).sum::<f64>().sqrt();
    let avoidable = norm(|cell| cell.avoidable);
    if avoidable == 0.0 {
        return Ok(());
    }
    let unavoidable =
        norm(|cell| (cell.flux.value() - cell.avoidable).hypot(cell.nonconforming().value()) + cell.round_off);
    if avoidable <= AVOIDABLE_SHARE * unavoidable {
        return Ok(());
    }
    let allowed = SHARPENED_SHARE * unavoidable / (cells.len() as f64).sqrt();
    // A cell within twice its aim is not worth sampling again.
    let is_to_blame = |cell: &CellBound| cell.avoidable > 2.0 * allowed.max(SHARPENED_SHARE * cell.flux.value());
    let chosen: Vec<usize> = (0..cells.len()).filter(|&cell| is_to_blame(&cells[cell])).collect();
    let reconstruction = Reconstruction { allowed_error: Some(allowed), ..reconstruction };
    let again = |scratch: &mut CellFlux, place: usize| scratch.bound(&reconstruction, Cell::new(&reconstruction, chosen[place]));
    for (&cell, bound) in chosen.iter().zip(parallel::map_items(chosen.len(), again)?) {
        if bound.conforming().is_better_than(cells[cell].conforming()) {
            cells[cell] = bound;
        }
    }
    Ok(())
}

fn add_up(
    solution: &Solution,
    estimator: Estimator,
    cells: &[CellBound],
    liftings: &Liftings,
    rest: Option<Field>,
    flux: FaceFlux,
) -> Estimate {
    let equilibrated = Residual::equilibrated(solution, cells);
    let is_anchored = equilibrated.is_anchored;
    let reactive =
        reactive::indicators(solution.field.mesh(), |cell| cells[cell].reactive.as_deref()).map(Residual::reactive);
    let residual =
        reactive.filter(|reactive| reactive.total.value() < equilibrated.total.value()).unwrap_or(equilibrated);
    let norm = |part: fn(&CellBound) -> Upper| Upper::norm(cells.iter().map(part));
    let potential = norm(|cell| cell.potential);
    let dirichlet = norm(|cell| cell.dirichlet);
    let round_off = norm(|cell| Upper::proved(cell.round_off)) + algebraic::of_round_off(solution, cells);
    let total = (residual.total + round_off).hypot(norm(CellBound::nonconforming));
    let unanchored = "the reaction, Robin coefficient or contact that fixes the solution could not be shown to be positive on any cell or face";
    let obstacle = obstacles::to_bound(solution, liftings, cells).or((!is_anchored).then(|| unanchored.to_owned()));
    let squares = residual.squared_indicators.iter().zip(cells);
    Estimate {
        verdict: Verdict::new(total, obstacle),
        squared_indicators: squares.map(|(square, cell)| square + cell.nonconforming().value().powi(2)).collect(),
        estimator,
        goals: Vec::new(),
        parts: Parts {
            flux: residual.flux.value(),
            nonconforming: potential.value(),
            data: residual.data.hypot(dirichlet).value(),
            algebraic: (residual.algebraic + round_off).value(),
            round_off: round_off.value(),
        },
        evidence: Some(Evidence {
            distance: total + potential,
            unbalanced: residual.algebraic + residual.unresolved + round_off,
            imbalances: cells.iter().map(|cell| Upper::proved(cell.imbalance.abs()) + cell.quadrature_error).collect(),
            lifting: dirichlet,
            lifted_norms: liftings.norms().collect(),
            rest,
            flux,
        }),
    }
}
