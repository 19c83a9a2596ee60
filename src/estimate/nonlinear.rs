//! The estimate for a nonlinear or coupled problem. Each species is estimated as the solution of a linear problem that has
//! the laws at the computed state among its data, so the residual is the nonlinear one, Newton's error included.

use super::{Estimate, Estimator, Parts, Verdict, of_linear};
use crate::algebra::dense::dot;
use crate::algebra::vector::brief;
use crate::formula::Interval;
use crate::method::Solution;
use crate::space::size;
use crate::support::error::Result;

/// Of its size. A solution that leaves the range by more is another one than the range holds.
const STRAY: f64 = 0.1;

pub(super) fn estimate(solution: &Solution, estimator: Estimator) -> Result<Estimate> {
    let range = proved_range(solution, estimator);
    let of_species = |own: &Solution| match own.setting().equation.species.is_still {
        true => Ok(of_still(own, estimator)),
        false => of_linear(&*own.with_laws_as_data(range.clone().ok())?, estimator),
    };
    let mut all = solution.species().map(of_species).collect::<Result<Vec<_>>>()?;
    let estimate = if all.len() == 1 { all.swap_remove(0) } else { combined(&all) };
    Ok(match range {
        Ok(_) => estimate,
        Err(reason) => estimate.without_guarantee(reason),
    })
}

/// In which the laws increase and both solutions lie, or why there is no bound.
fn proved_range(solution: &Solution, estimator: Estimator) -> Result<Interval, String> {
    let setting = solution.setting();
    let equation = &setting.equation;
    let obstacles = [
        (!solution.others.is_empty(), "no bound is proved for coupled species"),
        (equation.species.is_still, "the species does not diffuse"),
        (equation.is_varying(), "the diffusion depends on the solution"),
        (equation.is_transient || equation.species.given > 0, "the problem is linearised"),
        (estimator == Estimator::Residual, "a residual estimate holds only up to an unknown constant"),
    ];
    if let Some((_, reason)) = obstacles.into_iter().find(|&(applies, _)| applies) {
        return Err(reason.to_owned());
    }
    let (mesh, measures) = (setting.mesh(), setting.space.measures());
    let mean = |cell: usize| solution.field.cell(cell)[0];
    let seed = mesh.sum_over_cells(|cell| measures[cell] * mean(cell)) / mesh.sum_over_cells(|cell| measures[cell]);
    let range = setting.monotone_range(seed)?;
    let allowed = STRAY * solution.field.sizes()[0];
    let stray = mesh.own_cells().map(mean).find(|&value| value < range.low - allowed || value > range.high + allowed);
    mesh.team().first(stray).map_or(Ok(range), |value| {
        Err(format!(
            "the computed solution reaches u = {}, where a loss may decrease with u; try another `initial`",
            brief(value)
        ))
    })
}

/// A species that does not move has no energy. Its error in L2 is taken to be its terms of the highest degree.
fn of_still(solution: &Solution, estimator: Estimator) -> Estimate {
    let (field, mesh) = (&solution.field, solution.field.mesh());
    let square = |cell: usize| {
        let top = &field.cell(cell)[size(mesh.dimension(), field.space.degree(cell).max(1) - 1)..];
        if mesh.owns(cell) { field.space.body_measures()[cell] * dot(top, top) } else { 0.0 }
    };
    let squared_indicators: Vec<f64> = (0..mesh.cell_count()).map(square).collect();
    let data = mesh.sum_over_cells(|cell| squared_indicators[cell]).sqrt();
    let round_off = 4.0 * f64::EPSILON * field.weighted_inner(field, field.space.body_measures()).sqrt();
    Estimate {
        verdict: Verdict::Indicator(data, String::new()),
        squared_indicators,
        estimator,
        parts: Parts { data, algebraic: round_off, round_off, ..Parts::default() },
        evidence: None,
        goals: Vec::new(),
        dominant: Vec::new(),
    }
}

/// The squares of `all` species add up.
fn combined(all: &[Estimate]) -> Estimate {
    let norm = |part: fn(&Estimate) -> f64| all.iter().map(|own| part(own).powi(2)).sum::<f64>().sqrt();
    let cells = 0..all[0].squared_indicators.len();
    let squares = |cell: usize| all.iter().map(move |own| own.squared_indicators[cell]);
    let dominant =
        |cell: usize| squares(cell).enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(own, _)| own as u8);
    let has_fallen_back = all.iter().any(|own| own.estimator == Estimator::Residual);
    Estimate {
        verdict: Verdict::Indicator(norm(Estimate::value), String::new()),
        squared_indicators: cells.clone().map(|cell| squares(cell).sum()).collect(),
        estimator: if has_fallen_back { Estimator::Residual } else { all[0].estimator },
        parts: Parts {
            flux: norm(|own| own.parts.flux),
            nonconforming: norm(|own| own.parts.nonconforming),
            data: norm(|own| own.parts.data),
            algebraic: norm(|own| own.parts.algebraic),
            round_off: norm(|own| own.parts.round_off),
        },
        evidence: None,
        goals: Vec::new(),
        dominant: cells.map(dominant).collect(),
    }
}
