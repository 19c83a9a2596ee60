//! The error in one observable `J`, through the dual problem `a(v, z) = J(v)`.
//!
//! For continuous approximations `s` of `u` and `ζ` of `z`, and a linear `J`,
//!
//! `J(u) = J(s) + ℓ(ζ) − a(s, ζ) − ∫_D σ*·n (g − s) + R*(u − s)`,
//!
//! where `ℓ` is the load, `σ*` the equilibrated dual flux and `g` the Dirichlet data. All but the last term are
//! computed, and the dual residual `R*` is bounded by the product of the two energy bounds. So the interval narrows at
//! twice the energy order. For a flux through a boundary, `z` is 1 on that boundary.

use std::sync::Arc;

use crate::dense::{Matrix, dot};
use crate::error::Result;
use crate::estimate::{Estimate, Evidence, Verdict, energy_norm, estimate};
use crate::formula::{Expr, Variable};
use crate::linear::Tolerance;
use crate::method::{Discretisation, Solution, SteadySystem, choose_solver};
use crate::observe::Observable;
use crate::phase::phase;
use crate::problem::Setting;
use crate::space::{Field, Place, Reference, Samples};

/// Turns the `energy` estimate into the half-width of an interval for `observable`, with indicators that refine for it.
pub(crate) fn bound(observable: &Observable, primal: &Solution, energy: Estimate) -> Result<Estimate> {
    let (dual, flux_through) = solve_dual(observable, primal)?;
    let _estimating = phase!("estimate");
    let dual_energy = estimate(&dual, energy.estimator)?;
    let obstacle = match observable {
        Observable::Point(_) => Some("a point value is not bounded by the energy norm".to_owned()),
        Observable::Integral { .. } | Observable::Volume { .. } if !observable.is_linear() => {
            Some("the observable is not linear in the solution".to_owned())
        }
        _ if primal.setting().equation.has_advection => Some("with advection the problem is not symmetric".to_owned()),
        _ => energy
            .reason()
            .map(str::to_owned)
            .or(dual_energy.reason().map(|reason| format!("in the dual problem, {reason}"))),
    };
    let pairs = || energy.squared_indicators().iter().zip(dual_energy.squared_indicators());
    let (verdict, centre, indicators): (_, _, Vec<f64>) =
        match (obstacle, energy.evidence.as_ref().zip(dual_energy.evidence.as_ref())) {
            (None, Some((own, other))) => {
                let Corrected { centre, round_off, doubts } =
                    corrected_value(observable, [(primal, own), (&dual, other)], &flux_through)?;
                let (doubt, unseen) = (doubts.iter().sum::<f64>(), own.unseen_energy * other.unseen_energy);
                let [error, residual] =
                    [&energy, &dual_energy].map(|estimate| estimate.value() + estimate.parts.nonconforming);
                // The dual's imbalance meets the lifting of the Dirichlet data, which does not vanish on the boundary.
                let lifted = other
                    .imbalances
                    .iter()
                    .zip(&own.lifted_means)
                    .map(|(imbalance, mean)| (imbalance * mean).abs())
                    .sum::<f64>();
                let half_width = error * residual
                    + dual_energy.parts.algebraic * energy.parts.data
                    + lifted
                    + doubt
                    + unseen
                    + round_off;
                let indicators = pairs().zip(doubts).map(|((own, other), local)| {
                    (own * residual * residual + other * error * error) / 2.0 + local * doubt
                });
                (Verdict::Bound(half_width), centre, indicators.collect())
            }
            (obstacle, _) => {
                let products: Vec<f64> = pairs().map(|(own, other)| (own * other).sqrt()).collect();
                let total: f64 = products.iter().sum();
                (
                    Verdict::Indicator(total, obstacle.unwrap_or_default()),
                    observable.value(primal, Some(&energy), 0.0)?,
                    products.iter().map(|product| product * total).collect(),
                )
            }
        };
    Ok(Estimate { verdict, squared_indicators: indicators, goal: Some((centre, energy.value())), ..energy })
}

/// Also returns, for each label of a face, whether the observable is the flux through it.
fn solve_dual(observable: &Observable, primal: &Solution) -> Result<(Solution, Vec<bool>)> {
    let (setting, mesh) = (primal.setting(), primal.field.mesh());
    let assembling = phase!("assemble");
    let (mut sources, mut sink) = (Vec::new(), Field::zero(&setting.space));
    let mut flux_through = vec![false; mesh.names().boundaries.label_count()];
    match observable {
        Observable::Flux { boundary } => flux_through = mesh.names().boundaries.select_or_all(boundary)?,
        Observable::Integral { of, region, is_mean } if observable.is_linear() => {
            let chosen = mesh.names().regions.select_or_all(region)?;
            let measure: f64 = (0..mesh.cell_count())
                .filter(|&cell| chosen[mesh.cell_label(cell)])
                .map(|cell| setting.space.measures()[cell])
                .sum();
            let density = of.derivative(Variable::Solution) / Expr::from(if *is_mean { measure } else { 1.0 });
            sources =
                chosen.into_iter().map(|is_inside| if is_inside { density.clone() } else { 0.0.into() }).collect();
        }
        _ => sink.add_scaled(-1.0, &observable.derivative(&primal.field.projected(&setting.space)?, 0.0)?),
    }
    let equation = Arc::new(setting.equation.dual(&sources, &flux_through));
    let discretisation =
        Discretisation::new(Setting::new(setting.space.clone(), equation, None)?, primal.discretisation.method)?;
    drop(assembling);
    let kind = if primal.iterations > 0 { primal.solver } else { choose_solver(&discretisation, false) };
    Ok((SteadySystem::with_sink(discretisation, kind, Some(sink))?.solve(None, Tolerance::ROUND_OFF)?, flux_through))
}

/// The sum of the computed terms, and bounds on what it may be off by.
struct Corrected {
    centre: f64,
    round_off: f64,
    /// Through the quadrature of the data, cell by cell.
    doubts: Vec<f64>,
}

fn corrected_value(
    observable: &Observable,
    both: [(&Solution, &Evidence); 2],
    flux_through: &[bool],
) -> Result<Corrected> {
    let [(primal, _), (dual, dual_evidence)] = both;
    let (setting, mesh, dimension) = (primal.setting(), primal.field.mesh(), primal.field.mesh().dimension());
    let [s, z] = both.map(|(solution, evidence)| match &evidence.rest {
        Some(rest) => {
            solution.field.projected(&rest.space).map(|field| Field::combination(&[(1.0, &field), (-1.0, rest)]))
        }
        None => Ok(solution.field.clone()),
    });
    let (s, z, mut terms, mut doubts) = (s?, z?, Vec::new(), vec![0.0; mesh.cell_count()]);
    // Orthonormal functions of degree k peak below (k + 1)^d.
    let peak = |polynomial: &[f64]| {
        polynomial[0].abs() + polynomial.len() as f64 * polynomial[1..].iter().map(|value| value.abs()).sum::<f64>()
    };
    let beyond =
        |data: &[f64], polynomial: &[f64]| polynomial.get(data.len()..).map_or(0.0, |rest| dot(rest, rest).sqrt());
    for (cell, &measure) in s.space.measures().iter().enumerate() {
        for (solution, other) in [(primal, z.cell(cell)), (dual, s.cell(cell))] {
            let source = solution.setting().source(cell);
            terms.push(
                measure
                    * (dot(source.coefficients, other)
                        - solution.sink.as_ref().map_or(0.0, |sink| dot(sink.cell(cell), other))),
            );
            doubts[cell] += source.doubt_with_quadrature(measure) * peak(other)
                + source.remainder * measure.sqrt() * beyond(source.coefficients, other);
        }
    }
    // a(s, ζ) by polarisation, with the two brought to one size.
    let ratio =
        Some(energy_norm(setting, &s)? / energy_norm(setting, &z)?).filter(|ratio| ratio.is_normal()).unwrap_or(1.0);
    for sign in [1.0, -1.0] {
        terms.push(
            -sign * energy_norm(setting, &Field::combination(&[(1.0, &s), (sign * ratio, &z)]))?.powi(2)
                / (4.0 * ratio),
        );
    }
    let (mut samples, mut buffer, mut values) =
        (Samples::default(), Matrix::default(), [Vec::new(), Vec::new(), Vec::new(), Vec::new()]);
    for (index, side, boundary) in setting.boundary_faces() {
        let (data, measure, basis) =
            (setting.boundary_data(index, boundary), mesh.face_measure(side), s.space.basis(side.cell));
        if boundary.is_essential() {
            let (flux, trace) =
                (&dual_evidence.flux[index], Reference::get(dimension, basis.degree()).traces[side.local].view());
            let mut missed = vec![0.0; flux.len()];
            crate::dense::add_scaled(&mut missed, 1.0, data.coefficients);
            trace.apply(-1.0, s.cell(side.cell), &mut missed);
            terms.push(-measure * dot(flux, &missed));
            doubts[side.cell] += data.doubt_with_quadrature(measure) * peak(flux)
                + data.remainder * measure.sqrt() * beyond(data.coefficients, flux);
            continue;
        }
        let [given, robin, own, other] = &mut values;
        samples.take(mesh, Place::Face(side), &basis, 2 * basis.degree() + 6);
        setting.boundary_values(index, boundary, &samples, &mut buffer, given)?;
        boundary.second.evaluate(samples.inputs(), dimension, robin)?;
        samples.evaluate(s.cell(side.cell), own);
        samples.evaluate(z.cell(side.cell), other);
        let counted = f64::from(flux_through[mesh.faces()[index].label as usize]);
        terms.push(samples.integrate(|point| (given[point] - robin[point] * own[point]) * (other[point] - counted)));
        let robin_range = boundary.robin_range(&mesh.simplex(side.cell).face(side.local), samples.normals[0]);
        let unseen = robin_range.map_or(0.0, |range| range.unseen()) * measure * peak(s.cell(side.cell));
        doubts[side.cell] += (unseen + data.doubt_with_quadrature(measure)) * (peak(z.cell(side.cell)) + counted);
    }
    if let Observable::Integral { .. } = observable {
        terms.push(observable.of_field(&Field::zero(&s.space), 0.0)?);
    }
    let round_off = 8.0 * f64::EPSILON * (terms.len() as f64).sqrt() * terms.iter().map(|term| term.abs()).sum::<f64>();
    Ok(Corrected { centre: terms.iter().sum(), round_off, doubts })
}
