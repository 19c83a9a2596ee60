//! How well the data determines the fitted params, from the linearised model: the covariance is `s² (JᵀJ)⁻¹`.

use super::optimise::{Linearisation, Objective};
use crate::algebra::dense::{Matrix, cholesky, cholesky_solve, dot};
use crate::algebra::vector::brief;
use crate::study::Monitor;
use crate::support::record::Row;

/// Added to the diagonal of `JᵀJ`, relative to its largest entry. A variance near its reciprocal shows a singular one.
const RIDGE: f64 = 1e-13;
/// The relative standard deviation above which a param counts as undetermined.
const VAGUE: f64 = 0.5;

/// `<param>_sd`, `correlation_<a>_<b>` and `identifiable`, with warnings to the monitor.
pub(super) fn describe(objective: &Objective, point: &[f64], linear: &Linearisation, monitor: &mut dyn Monitor) -> Row {
    let (misfit, variables, count) = (objective.misfit, &objective.variables.0, point.len());
    // Tikhonov terms make any problem look determined, and are no knowledge of the params.
    let (measured, informative) = (misfit.data.len(), misfit.data.len() + misfit.ties.len());
    let mut normal =
        Matrix::from_fn(count, count, |row, column| dot(&linear.columns[row][..informative], &linear.columns[column]));
    let largest = linear.columns.iter().map(|column| dot(&column[..measured], column)).fold(1e-200, f64::max);
    (0..count).for_each(|index| normal[(index, index)] += RIDGE * largest.max(1e-2 * normal[(index, index)]));
    let mut inverse = Matrix::identity(count);
    let is_regular = cholesky(&mut normal);
    (0..count).for_each(|column| cholesky_solve(&normal, inverse.column_mut(column)));

    let has_deviations = misfit.measurements.curves.iter().all(|curve| curve.spread.is_some());
    let freedom = informative as f64 - count as f64;
    let scatter = (freedom > 0.0).then(|| dot(&linear.residuals[..measured], &linear.residuals) / freedom);
    let variance = if has_deviations { scatter.unwrap_or(1.0).max(1.0) } else { scatter.unwrap_or(f64::NAN) };
    if has_deviations && variance > 1.0 + 5.0 * (2.0 / freedom).sqrt() {
        monitor.note(format!("warning: the model misses the data by {} times its standard errors; the reported deviations are widened by that factor", brief(variance.sqrt())));
    } else if variance.is_nan() {
        monitor.note(
            "warning: with no `_sd` or `_sem` columns and no more residuals than unknowns, there are no standard deviations"
                .to_owned(),
        );
    }

    let (unknowns, params, mut row) = (&misfit.plan.unknowns, objective.variables.params(point), Row::default());
    let variable_of =
        |unknown: usize| variables.iter().position(|variable| variable.unknowns.contains(&unknown)).unwrap_or(0);
    let is_undetermined = |variable: usize| !is_regular || inverse[(variable, variable)] * RIDGE * largest > 1e-4;
    let mut vague = Vec::new();
    for (index, unknown) in unknowns.iter().enumerate() {
        let variable = variable_of(index);
        let spread =
            if is_undetermined(variable) { f64::INFINITY } else { (variance * inverse[(variable, variable)]).sqrt() };
        let deviation = spread * objective.variables.slope(point, variable);
        row.set(&format!("{}_sd", unknown.name), deviation);
        if spread.is_infinite() || deviation > VAGUE * params[index].abs().max(variables[variable].scale.unwrap_or(0.0))
        {
            vague.push(format!("`{}`", unknown.name));
        }
        if variables[variable].bounds.contains(&point[variable]) {
            monitor.note(format!(
                "warning: `{}` ended on its bound {}, so the data asks for a value beyond it",
                unknown.name,
                brief(params[index])
            ));
        }
    }
    for (b, a) in (0..unknowns.len()).flat_map(|b| (0..b).map(move |a| (b, a))) {
        let (i, j) = (variable_of(a), variable_of(b));
        row.set(
            &format!("correlation_{}_{}", unknowns[a].name, unknowns[b].name),
            inverse[(i, j)] / (inverse[(i, i)] * inverse[(j, j)]).sqrt(),
        );
    }
    row.set("identifiable", vague.is_empty());
    if !vague.is_empty() {
        let cause = if freedom < 0.0 {
            format!("the cost sees only {measured} numbers for {count} unknowns")
        } else {
            "quite different values fit the data as well".to_owned()
        };
        monitor.note(format!(
            "warning: not identifiable from this data: {}; {cause}. Tie or fix some params, or measure more curves",
            vague.join(", ")
        ));
    }
    if !misfit.tikhonov.is_empty() {
        monitor.note("warning: Tikhonov terms draw the params towards zero, and the standard deviations do not include that bias".to_owned());
    }
    row
}
