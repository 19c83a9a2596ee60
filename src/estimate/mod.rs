//! A posteriori error estimates. An estimator returns a [`Verdict::Bound`] only where it has checked the assumptions
//! of its theorem; otherwise it returns an indicator, and the reason.

mod algebraic;
mod axis_flux;
mod cell;
mod cell_flux;
mod cell_terms;
mod contacts;
mod dirichlet;
mod equilibrated;
pub(crate) mod in_time;
mod monotone;
mod natural;
mod nonlinear;
mod obstacles;
mod patch_flux;
mod patch_potential;
mod raviart_thomas;
mod reactive;
mod residual;
mod routing;
#[cfg(test)]
mod tests;
mod totals;
mod true_error;
mod varying;

pub(crate) use cell_terms::energy_norm;
pub(crate) use natural::{BoundaryFace, Exchange};
pub(crate) use patch_flux::conservative_flux;
pub(crate) use true_error::true_error;
pub(crate) use varying::SampledPolynomial;

use crate::algebra::vector;
use crate::method::{FaceFlux, Method, MethodKind, OwnIndicator, Solution};
use crate::problem::Setting;
use crate::proof::Upper;
use crate::space::{Field, Space};
use crate::support::error::{Error, Result};
use crate::support::parallel;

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
    /// Zero for a ghost.
    pub(crate) squared_indicators: Vec<f64>,
    /// The estimator that ran, which is `Residual` where the one asked for cannot.
    pub(crate) estimator: Estimator,
    pub(crate) parts: Parts,
    pub(crate) evidence: Option<Evidence>,
    /// If this is the error of some observables; the estimate is then the greatest of theirs.
    pub(crate) goals: Vec<Goal>,
    /// For each cell, the species with the greatest share of its indicator; empty if there is only one.
    pub(crate) dominant: Vec<u8>,
}

#[derive(Debug, Clone)]
pub(crate) struct Goal {
    /// Of the observable.
    pub value: f64,
    /// The half-width of its interval.
    pub verdict: Verdict,
    pub squared_indicators: Vec<f64>,
    /// The estimate of the error in the energy norm.
    pub energy: f64,
    /// The part of the observable's estimate that is the linear solver's error in `value`.
    pub algebraic: f64,
    /// The part that is round-off, which refining does not lower.
    pub round_off: f64,
    /// Kept if it may be rough where the solution is smooth.
    pub dual: Option<DualSolution>,
}

#[derive(Clone)]
pub(crate) struct DualSolution {
    pub setting: Setting,
    pub field: Field,
    pub squared_indicators: Vec<f64>,
    /// For each cell, whether its error has the greater share of the indicator.
    pub dominates: Vec<bool>,
    /// Whether that share is the quadrature's, which only a smaller cell lowers.
    pub is_unresolved: Vec<bool>,
}

impl std::fmt::Debug for DualSolution {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.field.fmt(formatter)
    }
}

impl Goal {
    /// Zero, and without an error on any of so many cells.
    pub fn none(cells: usize) -> Self {
        let squared_indicators = vec![0.0; cells];
        Self {
            value: 0.0,
            verdict: Verdict::Bound(0.0),
            squared_indicators,
            energy: 0.0,
            algebraic: 0.0,
            round_off: 0.0,
            dual: None,
        }
    }
}

/// What a bound was made from.
#[derive(Debug, Clone)]
pub(crate) struct Evidence {
    /// The solution less its continuous potential, unless that is itself.
    pub rest: Option<Field>,
    pub flux: FaceFlux,
    /// Whether that balances the load, which it need not on layers of reaction.
    pub is_conservative: bool,
    /// The distance of the exact solution from that potential, and the dual norm of the potential's residual.
    pub distance: Upper,
    /// For each cell, how far the flux may be from balancing the exact load; and the dual norm of all that.
    pub imbalances: Vec<Upper>,
    pub unbalanced: Upper,
    /// The energy of the lifting of the Dirichlet data, and its L2 norm on each cell, if there is one.
    pub lifting: Upper,
    pub lifted_norms: Vec<Upper>,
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

impl Verdict {
    pub(crate) fn value(&self) -> f64 {
        let (Self::Bound(value) | Self::Indicator(value, _)) = *self;
        value
    }

    /// Why this is not a bound.
    pub(crate) fn reason(&self) -> Option<&str> {
        if let Self::Indicator(_, reason) = self { Some(reason) } else { None }
    }

    /// The only way to a bound: a proved number, and no obstacle.
    pub(crate) fn new(size: Upper, obstacle: Option<String>) -> Self {
        match (size.as_proved(), obstacle) {
            (Some(bound), None) => Self::Bound(bound),
            (_, Some(reason)) => Self::Indicator(size.value(), reason),
            (None, None) => Self::Indicator(size.value(), "the error of a quadrature could not be bounded".to_owned()),
        }
    }
}

impl Estimate {
    /// The estimate, and whether it is a bound.
    pub fn verdict(&self) -> &Verdict {
        &self.verdict
    }

    /// The estimate, whether or not it is a bound.
    pub fn value(&self) -> f64 {
        self.verdict.value()
    }

    /// Each cell's share of the squared estimate.
    pub fn squared_indicators(&self) -> &[f64] {
        &self.squared_indicators
    }

    /// The estimate of the error in the energy norm.
    pub(crate) fn energy(&self) -> f64 {
        self.goals.first().map_or(self.value(), |goal| goal.energy)
    }

    /// Why this is not a bound.
    pub(crate) fn reason(&self) -> Option<&str> {
        self.verdict.reason()
    }

    /// The solution of a point source has no finite energy, so the error is weighted by the distance from it (Agnelli,
    /// Garau and Morin, *A posteriori error estimates for elliptic problems with Dirac measure terms in weighted
    /// spaces*, 2014).
    fn beside_diracs(mut self, setting: &Setting) -> Self {
        /// Of the mesh's extent. Beyond it the weight is 1.
        const REACH: f64 = 0.1;
        let mesh = setting.mesh();
        let reach = REACH * mesh.extent();
        let is_bounded = mesh.dimension() + mesh.symmetry().power() == 1;
        let whole = mesh.sum_over_cells(|cell| self.squared_indicators[cell]);
        for (cell, square) in self.squared_indicators.iter_mut().enumerate().filter(|_| !is_bounded) {
            let centre = mesh.image(cell, mesh.centre_of(mesh.cell(cell)));
            let distances =
                setting.equation.dirac_points().map(|at| vector::distance(at, centre) + mesh.diameter(cell));
            *square *= (distances.fold(reach, f64::min) / reach).powi(2);
        }
        let kept = mesh.sum_over_cells(|cell| self.squared_indicators[cell]) / whole.max(f64::MIN_POSITIVE);
        let reason =
            "the singularity of a point source is not subtracted, so the error is weighted by the distance from it";
        Self { verdict: Verdict::Indicator(self.value() * kept.sqrt(), reason.to_owned()), ..self }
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

/// Estimates the error of a solution in the energy norm.
pub fn estimate(solution: &Solution, estimator: Estimator) -> Result<Estimate> {
    match solution.setting().lacks_laws() {
        true => nonlinear::estimate(solution, estimator),
        false => of_linear(solution, estimator),
    }
}

/// For one species, whose data has its laws in it.
fn of_linear(solution: &Solution, estimator: Estimator) -> Result<Estimate> {
    estimator.check(&solution.discretisation.method)?;
    if let Some(terms) = solution.discretisation.own_indicators(&solution.unknowns)? {
        return Ok(of_own_indicators(&terms, estimator));
    }
    let obstacle = match estimator {
        Estimator::Residual => Some("a residual estimate holds only up to an unknown constant".to_owned()),
        _ => solution.field.mesh().team().first(obstacles::to_reconstruction(solution)),
    };
    let mut estimate = match obstacle {
        Some(reason) => residual::estimate(solution, reason)?,
        None => equilibrated::estimate(solution, estimator)?,
    };
    if !estimate.value().is_finite() && estimate.estimator != Estimator::Residual {
        estimate = residual::estimate(solution, estimate.reason().unwrap_or_default().to_owned())?;
    }
    if solution.setting().equation.has_diracs() {
        estimate = estimate.beside_diracs(solution.setting());
    }
    if !estimate.value().is_finite() {
        return Err(Error::failed("the error estimate is not a finite number")
            .remedy("look for data that is huge or singular, and rescale the units"));
    }
    Ok(estimate)
}

/// Makes the reference matrices that a bound on this space will need. At high degrees they cost as much as the bound,
/// and threads that meet the same one in their cells would only wait for each other.
pub(crate) fn prepare(space: &Space) {
    let mut degrees = space.degrees().to_vec();
    degrees.sort_unstable_by(|a, b| b.cmp(a));
    degrees.dedup();
    parallel::for_each(degrees, |degree| {
        patch_flux::prepare(space.mesh(), degree);
        cell_flux::prepare(space.mesh().dimension(), degree.into());
    });
}

fn of_own_indicators(cells: &[OwnIndicator], estimator: Estimator) -> Estimate {
    let norm = |part: fn(&OwnIndicator) -> f64| cells.iter().map(part).sum::<f64>().sqrt();
    let nonconforming = norm(|cell| cell.squared_solution);
    let data = norm(|cell| cell.squared_data);
    let reason = "the fourth-order indicator is tested, but not proved to be a bound";
    Estimate {
        verdict: Verdict::Indicator(nonconforming.hypot(data), reason.to_owned()),
        squared_indicators: cells.iter().map(|cell| cell.squared_solution + cell.squared_data).collect(),
        estimator,
        parts: Parts { nonconforming, data, ..Parts::default() },
        evidence: None,
        goals: Vec::new(),
        dominant: Vec::new(),
    }
}
