//! How well the data determines the fitted params, from the linearised model: the covariance is `s² (JᵀJ)⁻¹`.

use super::misfit::Misfit;
use super::optimise::{Linearisation, Objective};
use crate::algebra::dense::{Matrix, cholesky, cholesky_solve, dot};
use crate::algebra::vector::brief;
use crate::support::key::Key;
use crate::support::record::Row;

/// Added to the diagonal of `JᵀJ`, relative to its largest entry. A variance near its reciprocal shows a singular one.
const RIDGE: f64 = 1e-13;
/// The relative standard deviation above which a param counts as undetermined.
const VAGUE: f64 = 0.5;

/// A variance above this share of the ridge's reciprocal comes from the ridge, and not from the data.
const RIDGE_SHARE: f64 = 1e-4;
/// By so many of its own standard deviations the reduced `χ²` may exceed 1 before the model is said to miss the data.
const SIGNIFICANCE: f64 = 5.0;

/// `<param>_sd`, `correlation_<a>_<b>` and `identifiable`, with warnings among the `notes`.
pub(super) fn describe(objective: &Objective, point: &[f64], linear: &Linearisation, notes: &mut Vec<String>) -> Row {
    let covariance = Covariance::new(objective.misfit, linear);
    let variance = residual_variance(objective.misfit, linear, notes);
    let unknowns = &objective.misfit.plan.unknowns;
    let variables = &objective.variables.0;
    let variable_of = |unknown: usize| objective.variables.of_unknown(unknown);
    let mut row = Row::default();
    let mut vague = Vec::new();
    for (index, (unknown, value)) in unknowns.iter().zip(objective.variables.params(point)).enumerate() {
        let name = &unknown.name;
        let variable = variable_of(index);
        let of_variable = covariance.deviation(variable, variance);
        let deviation = of_variable * objective.variables.slope(point, variable);
        row.set(format!("{name}_sd"), deviation);
        if of_variable.is_infinite() || deviation > VAGUE * value.abs().max(variables[variable].scale.unwrap_or(0.0)) {
            vague.push(format!("`{name}`"));
        }
        if variables[variable].bounds.contains(&point[variable]) {
            let value = brief(value);
            notes.push(format!("warning: `{name}` ended on its bound {value}, so the data asks for a value beyond it"));
        }
    }
    for (b, a) in (0..unknowns.len()).flat_map(|b| (0..b).map(move |a| (b, a))) {
        let key = format!("correlation_{}_{}", unknowns[a].name, unknowns[b].name);
        row.set(key, covariance.correlation(variable_of(a), variable_of(b)));
    }
    row.set(Key::Identifiable, vague.is_empty());
    warn(objective.misfit, linear, &vague, notes);
    row
}

/// Tikhonov terms make any problem look determined, and are no knowledge of the params.
fn informative_count(misfit: &Misfit) -> usize {
    misfit.data.len() + misfit.ties.len()
}

fn degrees_of_freedom(misfit: &Misfit, linear: &Linearisation) -> f64 {
    informative_count(misfit) as f64 - linear.columns.len() as f64
}

/// Of the optimiser's variables, for residuals of variance 1.
struct Covariance {
    /// `(JᵀJ)⁻¹`
    inverse: Matrix,
    is_regular: bool,
    ridge: f64,
}

impl Covariance {
    fn new(misfit: &Misfit, linear: &Linearisation) -> Self {
        let columns = &linear.columns;
        let product = |a: usize, b: usize| dot(&columns[a][..informative_count(misfit)], &columns[b]);
        let mut normal = Matrix::from_fn(columns.len(), columns.len(), product);
        let largest = columns.iter().map(|column| dot(&column[..misfit.data.len()], column)).fold(1e-200, f64::max);
        // A strong tie may be far larger, and the ridge must not vanish in its round-off.
        (0..columns.len())
            .for_each(|index| normal[(index, index)] += RIDGE * largest.max(1e-2 * normal[(index, index)]));
        let mut inverse = Matrix::identity(columns.len());
        let is_regular = cholesky(&mut normal);
        (0..columns.len()).for_each(|column| cholesky_solve(&normal, inverse.column_mut(column)));
        Self { inverse, is_regular, ridge: RIDGE * largest }
    }

    /// Infinite if the data does not determine the variable.
    fn deviation(&self, variable: usize, residual_variance: f64) -> f64 {
        let own = self.inverse[(variable, variable)];
        if !self.is_regular || own * self.ridge > RIDGE_SHARE {
            f64::INFINITY
        } else {
            (residual_variance * own).sqrt()
        }
    }

    fn correlation(&self, a: usize, b: usize) -> f64 {
        self.inverse[(a, b)] / (self.inverse[(a, a)] * self.inverse[(b, b)]).sqrt()
    }
}

/// `s²`: the scatter of the residuals, but no less than the data's own error bars say. NaN if nothing tells it.
fn residual_variance(misfit: &Misfit, linear: &Linearisation, notes: &mut Vec<String>) -> f64 {
    let has_error_bars = misfit.measurements.curves.iter().all(|curve| curve.error_bar.is_some());
    let freedom = degrees_of_freedom(misfit, linear);
    let scatter = (freedom > 0.0).then(|| dot(&linear.residuals[..misfit.data.len()], &linear.residuals) / freedom);
    let variance = if has_error_bars { scatter.unwrap_or(1.0).max(1.0) } else { scatter.unwrap_or(f64::NAN) };
    if has_error_bars && variance > 1.0 + SIGNIFICANCE * (2.0 / freedom).sqrt() {
        notes.push(format!(
            "warning: the model misses the data by {} times its standard errors; the reported deviations are widened \
             by that factor",
            brief(variance.sqrt())
        ));
    } else if variance.is_nan() {
        let note = "warning: with no `_sd` or `_sem` columns and no more residuals than unknowns, there are no \
                    standard deviations";
        notes.push(note.to_owned());
    }
    variance
}

/// Of the params that are `vague`, and of a bias.
fn warn(misfit: &Misfit, linear: &Linearisation, vague: &[String], notes: &mut Vec<String>) {
    if !vague.is_empty() {
        let cause = if degrees_of_freedom(misfit, linear) < 0.0 {
            format!("the cost sees only {} numbers for {} unknowns", misfit.data.len(), linear.columns.len())
        } else {
            "quite different values fit the data as well".to_owned()
        };
        notes.push(format!(
            "warning: not identifiable from this data: {}; {cause}. Tie or fix some params, or measure more curves",
            vague.join(", ")
        ));
    }
    if !misfit.tikhonov.is_empty() {
        let note = "warning: Tikhonov terms draw the params towards zero, and the standard deviations do not include \
                    that bias";
        notes.push(note.to_owned());
    }
}
