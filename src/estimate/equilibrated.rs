//! The guaranteed bound. Let `s` be continuous with the Dirichlet data as its trace, and let the residual of the
//! solution have the dual norm `η`. Then `‖u − u_h‖² ≤ η² + ‖u_h − s‖²` in the energy norm, and any flux in `H(div)`
//! that balances the load on each cell bounds `η` (Ern and Vohralík, *Polynomial-degree-robust a posteriori estimates
//! in a unified setting*, 2015; with advection, Ern, Stephansen and Vohralík, *Guaranteed and robust discontinuous
//! Galerkin a posteriori error estimates for convection-diffusion-reaction problems*, 2010).
//!
//! `estimate² = (‖conforming‖ + algebraic)² + ‖nonconforming‖²`, with norms over the cells.

use super::cell_flux::{CellBound, CellFlux, Reconstruction};
use super::dirichlet::Liftings;
use super::{Estimate, Estimator, Evidence, Parts, Verdict, algebraic, patch_flux, patch_potential};
use crate::error::Result;
use crate::method::Solution;
use crate::parallel;
use crate::problem::{Sampled, Setting};
use crate::space::{Continuous, Field, Flaw, Place, Samples};
use crate::vector;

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
    let (flux, potential): (Result<_>, Result<_>) = rayon::join(flux, potential);
    let (flux, (liftings, rest)) = (flux?, potential?);
    let reconstruction = Reconstruction { solution, flux: &flux, rest: rest.as_ref(), liftings: &liftings, estimator };
    let cells =
        parallel::map_items(mesh.cell_count(), |scratch: &mut CellFlux, cell| scratch.bound(&reconstruction, cell))?;

    let norm = |part: fn(&CellBound) -> f64| cells.iter().map(|cell| part(cell).powi(2)).sum::<f64>().sqrt();
    // Doubts have no known sign, and the worst case is that they all have the same.
    let doubt: f64 = cells.iter().map(|cell| cell.doubt).sum();
    let unresolved =
        if doubt > 0.0 { algebraic::bound(solution, &cells, |cell| cell.doubt).unwrap_or(0.0) } else { 0.0 };
    let sums = || {
        let parts = Parts {
            flux: norm(|cell| cell.flux),
            nonconforming: norm(|cell| cell.potential),
            data: (norm(|cell| cell.oscillation) + unresolved).hypot(norm(|cell| cell.dirichlet)),
            algebraic: 0.0,
            round_off: norm(|cell| cell.round_off),
        };
        let per_doubt = if doubt > 0.0 { unresolved * unresolved / doubt } else { 0.0 };
        let square =
            |cell: &CellBound| cell.conforming().powi(2) + cell.nonconforming().powi(2) + per_doubt * cell.doubt;
        (
            parts,
            norm(CellBound::conforming) + unresolved,
            norm(CellBound::nonconforming),
            cells.iter().map(square).collect(),
        )
    };
    let (imbalance, (parts, conforming, nonconforming, squared_indicators)) =
        rayon::join(|| algebraic::bound(solution, &cells, |cell| cell.imbalance), sums);
    let algebraic = imbalance.unwrap_or(0.0) + parts.round_off;
    let total = (conforming + algebraic).hypot(nonconforming);
    let incoercive = cells.iter().position(|cell| !cell.is_coercive).map(|cell| {
        format!(
            "the problem is not coercive: μ + ½ div β, or γ + ½ β·n on the boundary, is not positive in {}",
            mesh.describe_cell(cell)
        )
    });
    let unbounded = cells
        .iter()
        .position(|cell| cell.has_unbounded_coefficient)
        .map(|cell| format!("a coefficient could not be shown to be bounded in {}", mesh.describe_cell(cell)));
    let unanchored = || {
        imbalance
            .is_none()
            .then(|| "the reaction or Robin coefficient that fixes the solution has no positive lower bound".to_owned())
    };
    let reason = describe_flaw(
        setting.data_flaw().or(liftings.flaw.map(|flaw| ("the gradient of the Dirichlet data", flaw))),
        mesh.dimension(),
    )
    .or_else(|| {
        liftings.jump.map(|point| {
            format!(
                "the Dirichlet data jumps near {}, so the solution has infinite energy",
                vector::describe(point, mesh.dimension())
            )
        })
    })
    .or(incoercive)
    .or(unbounded)
    .or_else(unanchored)
    .or(advection_jump(setting)?);
    Ok(Estimate {
        verdict: reason.map_or(Verdict::Bound(total), |reason| Verdict::Indicator(total, reason)),
        squared_indicators,
        estimator,
        goal: None,
        evidence: Some(Evidence {
            imbalances: cells.iter().map(|cell| cell.imbalance).collect(),
            lifted_means: liftings
                .norms()
                .zip(setting.space.measures())
                .map(|(norm, measure)| norm / measure.sqrt())
                .collect(),
            unseen_energy: norm(|cell| cell.unseen_energy),
            rest,
            flux,
        }),
        parts: Parts { algebraic, ..parts },
    })
}

fn describe_flaw(flaw: Option<(&str, Flaw)>, dimension: usize) -> Option<String> {
    flaw.map(|(what, flaw)| match flaw {
        Flaw::NotSquareIntegrable(point) => {
            format!("{what} is not square integrable near {}", vector::describe(point, dimension))
        }
        Flaw::Unbounded(point) => {
            format!("{what} could not be shown to be square integrable near {}", vector::describe(point, dimension))
        }
    })
}

/// The bound integrates the advection by parts, so `β·n` must not jump.
fn advection_jump(setting: &Setting) -> Result<Option<String>> {
    let (mesh, equation) = (setting.mesh(), &setting.equation);
    let mut fields = equation.materials().map(|material| &material.operator.formulas()[9..12]);
    let first = fields.next();
    if !equation.has_advection
        || fields.all(|field| Some(field) == first)
            && !equation.materials().any(|material| material.operator.program.has_switches())
    {
        return Ok(None);
    }
    let jumps = parallel::map_items(mesh.faces().len(), |(samples, sampled): &mut (Samples, [Sampled; 2]), index| {
        let (face, mut outflows) = (&mesh.faces()[index], [0.0; 2]);
        let Some(second) = face.second() else {
            return Ok(setting.coefficients(face.first().cell).has_rough_advection);
        };
        for ((side, sampled), outflow) in [face.first(), second].into_iter().zip(sampled.iter_mut()).zip(&mut outflows)
        {
            samples.place(mesh, Place::Face(side), 2);
            setting.sample_coefficients(side.cell, samples, sampled)?;
            *outflow = sampled.outflow(samples, 0);
        }
        let is_rough = [face.first(), second].iter().any(|side| setting.coefficients(side.cell).has_rough_advection);
        let speed =
            vector::norm(sampled[0].at(0).advection) + vector::norm(setting.coefficients(second.cell).mean.advection);
        Ok(is_rough || (outflows[0] + outflows[1]).abs() > 1e-8 * speed)
    })?;
    let face = jumps.iter().position(|&jumps| jumps).map(|index| mesh.faces()[index]);
    Ok(face.map(|face| {
        format!("the normal component of the advection jumps in or next to {}", mesh.describe_cell(face.first().cell))
    }))
}
