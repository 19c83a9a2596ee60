//! A posteriori error estimates. An estimator returns a [`Verdict::Bound`] only where it has checked the assumptions
//! of its theorem; otherwise it returns an indicator, and the reason.

mod algebraic;
mod cell_flux;
mod cell_terms;
mod dirichlet;
mod equilibrated;
mod patch_flux;
mod patch_potential;
mod raviart_thomas;
mod residual;
#[cfg(test)]
mod tests;
mod true_error;
mod unseen;

pub(crate) use cell_terms::energy_norm;
pub(crate) use patch_flux::conservative_flux;
pub(crate) use true_error::true_error;

use crate::error::{Error, Result};
use crate::mesh::Mesh;
use crate::method::{FaceFlux, Method, MethodKind, Solution};
use crate::space::Field;

/// How the error is estimated.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Estimator {
    /// Ainsworth's bound for degree 1: a linear flux with a bubble correction, and a plainly averaged potential.
    Ainsworth,
    /// A flux equilibrated cell by cell, and a weighted Oswald potential.
    EquilibratedFlux,
    /// Flux and potential from problems on vertex patches. The sharpest bound, and the one for continuous elements.
    PatchFlux,
    /// Cell residuals and jumps. It works everywhere, but bounds nothing.
    Residual,
}

/// The size of the error, and what can be claimed of it.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Verdict {
    /// A theorem makes this an upper bound of the error in the energy norm.
    Bound(f64),
    /// No theorem does, for this reason.
    Indicator(f64, String),
}

/// The estimate of a solution's error, in total and cell by cell.
#[derive(Debug, Clone)]
pub struct Estimate {
    pub(crate) verdict: Verdict,
    pub(crate) squared_indicators: Vec<f64>,
    /// The estimator that ran, which is `Residual` where the one asked for cannot.
    pub(crate) estimator: Estimator,
    pub(crate) parts: Parts,
    pub(crate) evidence: Option<Evidence>,
    /// If this is the error of an observable: its value, and the estimate of the energy error.
    pub(crate) goal: Option<(f64, f64)>,
}

/// What a bound was made from.
#[derive(Debug, Clone)]
pub(crate) struct Evidence {
    /// The solution less its continuous potential, unless that is itself.
    pub rest: Option<Field>,
    pub flux: FaceFlux,
    pub imbalances: Vec<f64>,
    /// For each cell, a bound on the mean of the lifting of the Dirichlet data; empty if there is none.
    pub lifted_means: Vec<f64>,
    /// What quadrature may have missed of the solution's energy norm.
    pub unseen_energy: f64,
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Parts {
    pub flux: f64,
    pub nonconforming: f64,
    pub data: f64,
    /// From an inexact solve; it includes the round-off.
    pub algebraic: f64,
    /// What storing the solution in floating point can add to its error.
    pub round_off: f64,
}

impl Estimate {
    /// The estimate, and whether it is a bound.
    pub fn verdict(&self) -> &Verdict {
        &self.verdict
    }

    /// The estimate, whether or not it is a bound.
    pub fn value(&self) -> f64 {
        let (Verdict::Bound(value) | Verdict::Indicator(value, _)) = self.verdict;
        value
    }

    /// Each cell's share of the squared estimate.
    pub fn squared_indicators(&self) -> &[f64] {
        &self.squared_indicators
    }

    /// The estimate of the error in the energy norm.
    pub(crate) fn energy(&self) -> f64 {
        self.goal.map_or(self.value(), |(_, energy)| energy)
    }

    /// Why this is not a bound.
    pub(crate) fn reason(&self) -> Option<&str> {
        if let Verdict::Indicator(_, reason) = &self.verdict { Some(reason) } else { None }
    }

    pub(crate) fn without_guarantee(self, reason: impl Into<String>) -> Self {
        Self { verdict: Verdict::Indicator(self.value(), reason.into()), ..self }
    }
}

impl Estimator {
    pub(crate) const NAMED: [(&str, Self); 4] = [
        ("Ainsworth", Self::Ainsworth),
        ("EquilibratedFlux", Self::EquilibratedFlux),
        ("PatchFlux", Self::PatchFlux),
        ("Residual", Self::Residual),
    ];

    pub(crate) fn default_for(method: &Method) -> Self {
        match method.kind {
            MethodKind::StabilizerFreeWg(_) => Self::Residual,
            _ if method.is_continuous() => Self::PatchFlux,
            _ => Self::EquilibratedFlux,
        }
    }

    /// Refuses a method that this estimator is not offered for.
    pub(crate) fn check(self, method: &Method) -> Result<()> {
        let refuse = |offered: &str| {
            Err(Error::input(format!("`{self:?}` is not offered for {method}")).remedy(format!("use {offered}")))
        };
        match self {
            _ if method.is_fourth_order() && self != Self::Residual => {
                refuse("`Residual`, which is the scheme's own indicator, or `Off`")
            }
            Self::Ainsworth | Self::EquilibratedFlux if method.is_continuous() => {
                refuse("`PatchFlux` or `Residual`; continuous elements have no face flux")
            }
            Self::Ainsworth if method.degree != 1 || method.kind == MethodKind::Hdg => {
                refuse("`EquilibratedFlux`, `PatchFlux` or `Residual`; `Ainsworth` is for degree 1")
            }
            _ => Ok(()),
        }
    }
}

/// Why no flux can be reconstructed on this mesh.
fn unsupported_cells(mesh: &Mesh) -> Option<String> {
    if mesh.has_curves() {
        return Some("no bound is proved on curved cells".to_owned());
    }
    let cell = (0..mesh.cell_count()).find(|&cell| !mesh.is_simplicial() && !mesh.is_plain(cell))?;
    Some(format!(
        "no bound is proved on a {}; `Adapt` splits such cells into simplices",
        mesh.shape(cell).name(mesh.cell(cell).len())
    ))
}

/// Estimates the error of a solution in the energy norm.
pub fn estimate(solution: &Solution, estimator: Estimator) -> Result<Estimate> {
    let (setting, mesh) = (solution.setting(), solution.setting().mesh());
    estimator.check(&solution.discretisation.method)?;
    if let Some(terms) = solution.discretisation.own_indicators(&solution.unknowns)? {
        let norm = |part: usize| terms.iter().map(|term| term[part]).sum::<f64>().sqrt();
        let parts = Parts { nonconforming: norm(0), data: norm(1), ..Parts::default() };
        let verdict = Verdict::Indicator(
            norm(0).hypot(norm(1)),
            "the fourth-order indicator is tested, but not proved to be a bound".to_owned(),
        );
        return Ok(Estimate {
            verdict,
            squared_indicators: terms.iter().map(|term| term[0] + term[1]).collect(),
            estimator,
            parts,
            evidence: None,
            goal: None,
        });
    }
    let vanishing = || {
        setting.all_coefficients().any(|coefficients| coefficients.least_diffusion <= 0.0).then(|| {
            let cell =
                (0..mesh.cell_count()).find(|&cell| setting.coefficients(cell).least_diffusion <= 0.0).unwrap_or(0);
            format!("the diffusion is not bounded away from zero in {}", mesh.describe_cell(cell))
        })
    };
    let obstacle = match estimator {
        Estimator::Residual => Some("a residual estimate holds only up to an unknown constant".to_owned()),
        _ => unsupported_cells(mesh).or_else(vanishing),
    };
    let estimate = match obstacle {
        Some(reason) => residual::estimate(solution, reason)?,
        None => equilibrated::estimate(solution, estimator)?,
    };
    if !estimate.value().is_finite() {
        return Err(Error::failed("the error estimate is not a finite number")
            .remedy("look for data that is huge or singular, and rescale the units"));
    }
    Ok(estimate)
}
