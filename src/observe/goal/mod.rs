//! The error in one observable `J`, through the dual problem `a(v, z) = J(v)`.
//!
//! For continuous approximations `s` of `u` and `ζ` of `z`, and a linear `J`,
//!
//! `J(u) = J(s) + ℓ(ζ) − a(s, ζ) − ∫_D σ*·n (g − s) + R*(u − s)`,
//!
//! where `ℓ` is the load, `σ*` the equilibrated dual flux and `g` the Dirichlet data. All but the last term are
//! computed, and the dual residual `R*` is bounded by the product of the two energy bounds. So the interval narrows at
//! twice the energy order. For a flux through a boundary, `z` is 1 on that boundary.

mod corrected;

use std::sync::Arc;

use crate::algebra::dense::{add_scaled, dot};
use crate::algebra::vector;
use crate::estimate::{Estimate, Evidence, Goal, Verdict, estimate};
use crate::formula::{Expr, Variable};
use crate::linear::Tolerance;
use crate::method::{Discretisation, Solution, SteadySystem, choose_solver};
use crate::observe::Observable;
use crate::problem::Setting;
use crate::proof::Upper;
use crate::space::Field;
use crate::support::error::Result;
use crate::support::phase::phase;
use corrected::{Corrected, Proved};

/// Turns the `energy` estimate into the half-width of an interval for `observable`, with indicators that refine for it.
/// `residual` is what the linear solver left of the primal system.
pub(crate) fn bound(
    observable: &Observable,
    primal: &Solution,
    energy: Estimate,
    residual: &[f64],
) -> Result<Estimate> {
    let (dual, flux_through) = solve_dual(observable, primal)?;
    let _estimating = phase!("estimate");
    let dual_energy = estimate(&dual, energy.estimator)?;
    let obstacle = obstacle(observable, primal, &energy, &dual, &dual_energy);
    let problems =
        energy.evidence.as_ref().zip(dual_energy.evidence.as_ref()).map(|(own, other)| {
            [Proved { solution: primal, evidence: own }, Proved { solution: &dual, evidence: other }]
        });
    let pairs = energy.squared_indicators().iter().zip(dual_energy.squared_indicators());
    if let (None, Some(problems)) = (&obstacle, problems) {
        let Corrected { centre, quadrature_errors, shared } = corrected::value(observable, problems, &flux_through)?;
        let (quadrature_error, [own, other]): (Upper, _) =
            (quadrature_errors.iter().copied().sum(), problems.map(|problem| problem.evidence));
        let [error, residual] = [own, other].map(|evidence| evidence.distance.value());
        let indicators = pairs.zip(quadrature_errors).map(|((own, other), local)| {
            (own * residual * residual + other * error * error) / 2.0 + (local * quadrature_error).value()
        });
        return Ok(Estimate {
            verdict: Verdict::new(dual_residual(primal, own, other) + quadrature_error + shared, None),
            squared_indicators: indicators.collect(),
            goal: Some(Goal { value: centre, energy: energy.value(), algebraic: 0.0 }),
            ..energy
        });
    }
    let mut terms: Vec<f64> = pairs.map(|(own, other)| (own * other).sqrt()).collect();
    problems.into_iter().for_each(|[own, other]| add_scaled(&mut terms, 1.0, &corrected::dirichlet_terms(own, other)));
    // A residual `r` moves the observable by `z·r`.
    let total = terms.iter().sum::<f64>();
    let algebraic = dot(&dual.unknowns, residual).abs();
    Ok(Estimate {
        verdict: Verdict::new(Upper::sampled(total + algebraic), obstacle),
        squared_indicators: terms.iter().map(|term| term * total).collect(),
        goal: Some(Goal { value: observable.value(primal, Some(&energy), 0.0)?, energy: energy.value(), algebraic }),
        ..energy
    })
}

fn obstacle(
    observable: &Observable,
    primal: &Solution,
    energy: &Estimate,
    dual: &Solution,
    dual_energy: &Estimate,
) -> Option<String> {
    match observable {
        Observable::Point(_) => return Some("a point value is not bounded by the energy norm".to_owned()),
        Observable::Integral { .. } | Observable::Volume { .. } if !observable.is_linear() => {
            return Some("the observable is not linear in the solution".to_owned());
        }
        Observable::Integral { .. } if primal.floating.any() && primal.field.mesh().has_atlas() => {
            return Some(
                "on a curved or axisymmetric body, the constant that Neumann conditions leave free is not bounded"
                    .to_owned(),
            );
        }
        _ if primal.setting().equation.has_advection => {
            return Some("with advection the problem is not symmetric".to_owned());
        }
        _ if energy.reason().is_some() => return energy.reason().map(str::to_owned),
        _ => {}
    }
    let reason = dual_energy.reason()?;
    Some(match (observable, dual.setting().joints().dirichlet) {
        (Observable::Flux { boundary }, Some(gap)) => format!(
            "`{boundary}` meets another Dirichlet boundary at {}, and the energy norm does not bound how the flux is shared between them",
            vector::describe(gap.at, primal.field.mesh().dimension())
        ),
        _ => format!("in the dual problem, {reason}"),
    })
}

/// A bound on `R*(u − s)`. The bound on the dual's imbalances holds for functions that vanish on the Dirichlet
/// boundary, so the lifting of the data is taken out of `u − s`, and meets the imbalances directly.
fn dual_residual(primal: &Solution, own: &Evidence, other: &Evidence) -> Upper {
    let cells = other.imbalances.iter().zip(&own.lifted_norms).zip(primal.field.space.measures());
    let lifted = cells.map(|((&imbalance, &norm), measure)| imbalance * norm * Upper::proved(measure.sqrt().recip()));
    own.distance * other.distance + other.unbalanced * own.lifting + lifted.sum()
}

/// Also returns, for each label of a face, whether the observable is the flux through it.
fn solve_dual(observable: &Observable, primal: &Solution) -> Result<(Solution, Vec<bool>)> {
    let setting = primal.setting();
    let mesh = primal.field.mesh();
    let assembling = phase!("assemble");
    let mut sources = Vec::new();
    let mut sink = Field::zero(&setting.space);
    let mut flux_through = vec![false; mesh.names().boundaries.label_count()];
    match observable {
        Observable::Flux { boundary } => flux_through = mesh.names().boundaries.select_or_all(boundary)?,
        Observable::Integral { of, region, is_mean } if observable.is_linear() => {
            let chosen = mesh.names().regions.select_or_all(region)?;
            let measure: f64 = (0..mesh.cell_count())
                .filter(|&cell| chosen[mesh.cell_label(cell)])
                .map(|cell| setting.space.body_measures()[cell])
                .sum();
            let density = of.derivative(Variable::Solution) / Expr::from(if *is_mean { measure } else { 1.0 });
            sources =
                chosen.into_iter().map(|is_inside| if is_inside { density.clone() } else { 0.0.into() }).collect();
        }
        _ => sink.add_scaled(-1.0, &observable.derivative(&primal.field.projected(&setting.space)?, 0.0)?),
    }
    let equation = Arc::new(setting.equation.dual(mesh, &sources, &flux_through));
    let discretisation =
        Discretisation::new(Setting::new(setting.space.clone(), equation, None)?, primal.discretisation.method)?;
    drop(assembling);
    let kind = if primal.iterations > 0 { primal.solver } else { choose_solver(&discretisation, false) };
    Ok((SteadySystem::with_sink(discretisation, kind, Some(sink))?.solve(None, Tolerance::ROUND_OFF)?, flux_through))
}
