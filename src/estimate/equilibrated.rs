//! The guaranteed bound. Let `s` be continuous with the Dirichlet data as its trace, and let the residual of the
//! solution have the dual norm `η`. Then `‖u − u_h‖² ≤ η² + ‖u_h − s‖²` in the energy norm, and any flux in `H(div)`
//! that balances the load on each cell bounds `η` (Ern and Vohralík, *Polynomial-degree-robust a posteriori estimates
//! in a unified setting*, 2015; with advection, Ern, Stephansen and Vohralík, *Guaranteed and robust discontinuous
//! Galerkin a posteriori error estimates for convection-diffusion-reaction problems*, 2010).
//!
//! `estimate² = (‖conforming‖ + algebraic)² + ‖nonconforming‖²`, with norms over the cells.

use super::cell_flux::{CellBound, CellFlux, Reconstruction};
use super::dirichlet::Liftings;
use super::{
    Estimate, Estimator, Evidence, Parts, Verdict, algebraic, obstacles, patch_flux, patch_potential, reactive,
};
use crate::algebra::vector;
use crate::method::{FaceFlux, Solution};
use crate::proof::Upper;
use crate::space::{Continuous, Field};
use crate::support::error::Result;
use crate::support::parallel;

/// The solution less a continuous function that interpolates the Dirichlet data; `None` if it is one itself.
pub(super) fn nonconformity(solution: &Solution, estimator: Estimator) -> Result<Option<Field>> {
    let setting = solution.setting();
    if solution.discretisation.method.is_continuous() {
        return Ok(None);
    }
    let mut rest = match estimator {
        Estimator::PatchFlux => solution.field.projected(&solution.field.space.raised()?)?,
        _ => solution.field.clone(),
    };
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
}

impl Residual {
    /// Also returns whether something is proved to take up the imbalance of a part without Dirichlet faces.
    fn equilibrated(solution: &Solution, cells: &[CellBound]) -> (Self, bool) {
        let (algebraic, unresolved) =
            parallel::join(|| algebraic::of_imbalances(solution, cells), || algebraic::of_doubts(solution, cells));
        let is_anchored = algebraic.is_some() && unresolved.is_some();
        let (algebraic, unresolved) = (algebraic.unwrap_or_default(), unresolved.unwrap_or_default());
        let doubt: f64 = cells.iter().map(|cell| cell.doubt.value()).sum();
        let per_doubt = if doubt > 0.0 { unresolved.value().powi(2) / doubt } else { 0.0 };
        let square = |cell: &CellBound| cell.conforming().value().powi(2) + per_doubt * cell.doubt.value();
        let residual = Self {
            total: Upper::norm(cells.iter().map(CellBound::conforming)) + unresolved + algebraic,
            flux: Upper::norm(cells.iter().map(|cell| cell.flux)),
            data: Upper::norm(cells.iter().map(|cell| cell.oscillation)) + unresolved,
            unresolved,
            algebraic,
            squared_indicators: cells.iter().map(square).collect(),
        };
        (residual, is_anchored)
    }

    fn reactive(indicators: Vec<Upper>) -> Self {
        let (total, zero) = (Upper::norm(indicators.iter().copied()), Upper::ZERO);
        let squared_indicators = indicators.iter().map(|indicator| indicator.value().powi(2)).collect();
        Self { total, flux: total, data: zero, unresolved: zero, algebraic: zero, squared_indicators }
    }
}

pub(super) fn estimate(solution: &Solution, estimator: Estimator) -> Result<Estimate> {
    let (setting, mesh) = (solution.setting(), solution.setting().mesh());
    let flux = || match (solution.flux()?, estimator) {
        (Some(flux), Estimator::Ainsworth | Estimator::EquilibratedFlux) => Ok(flux),
        (flux, _) => patch_flux::equilibrate(solution, flux.as_ref()),
    };
    let potential = || {
        let rest = nonconformity(solution, estimator)?;
        Ok((Liftings::new(solution, rest.as_ref())?, rest))
    };
    let (flux, potential): (Result<_>, Result<_>) = parallel::join(flux, potential);
    let (flux, (liftings, rest)) = (flux?, potential?);
    let advected = || setting.all_coefficients().filter(|_| setting.equation.has_advection);
    let reconstruction = Reconstruction {
        solution,
        flux: &flux,
        rest: rest.as_ref(),
        liftings: &liftings,
        estimator,
        speed: advected().map(|coefficients| vector::norm(coefficients.mean.advection)).fold(0.0, f64::max),
        is_reactive: setting.equation.has_advection && advected().all(|coefficients| coefficients.least_damping > 0.0),
    };
    let cells =
        parallel::map_items(mesh.cell_count(), |scratch: &mut CellFlux, cell| scratch.bound(&reconstruction, cell))?;
    Ok(add_up(solution, estimator, &cells, &liftings, rest, flux))
}

fn add_up(
    solution: &Solution,
    estimator: Estimator,
    cells: &[CellBound],
    liftings: &Liftings,
    rest: Option<Field>,
    flux: FaceFlux,
) -> Estimate {
    let (equilibrated, is_anchored) = Residual::equilibrated(solution, cells);
    let reactive = reactive::indicators(solution.setting(), cells).map(Residual::reactive);
    let residual =
        reactive.filter(|reactive| reactive.total.value() < equilibrated.total.value()).unwrap_or(equilibrated);
    let norm = |part: fn(&CellBound) -> Upper| Upper::norm(cells.iter().map(part));
    let (potential, dirichlet) = (norm(|cell| cell.potential), norm(|cell| cell.dirichlet));
    let round_off = norm(|cell| Upper::proved(cell.round_off)) + algebraic::of_round_off(solution, cells);
    let total = (residual.total + round_off).hypot(norm(CellBound::nonconforming));
    let unanchored = "the reaction or Robin coefficient that fixes the solution could not be shown to be positive on any cell or face";
    let obstacle = obstacles::to_bound(solution, liftings, cells).or((!is_anchored).then(|| unanchored.to_owned()));
    let squares = residual.squared_indicators.iter().zip(cells);
    Estimate {
        verdict: Verdict::new(total, obstacle),
        squared_indicators: squares.map(|(square, cell)| square + cell.nonconforming().value().powi(2)).collect(),
        estimator,
        goal: None,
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
            imbalances: cells.iter().map(|cell| Upper::proved(cell.imbalance.abs()) + cell.doubt).collect(),
            lifting: dirichlet,
            lifted_norms: liftings.norms().collect(),
            rest,
            flux,
        }),
    }
}
