//! The cost: half the sum of squared residuals, each of which is linear in the observables or in the params.

use super::data::ErrorBar;
use super::{FitPlan, Measurements, Model};
use crate::support::key::Key;
use crate::support::record::Row;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Cost {
    /// One residual for each measurement.
    TimeResolved,
    /// One for each curve: its integral over time, as in Laadhari (2025).
    TimeIntegrated,
}

/// `Σ weight · entry − target`
pub(super) struct Residual {
    pub terms: Vec<(usize, f64)>,
    pub target: f64,
}

impl Residual {
    pub fn linear_part(&self, entries: &[f64]) -> f64 {
        self.terms.iter().map(|&(index, weight)| weight * entries[index]).sum()
    }

    fn value(&self, entries: &[f64]) -> f64 {
        self.linear_part(entries) - self.target
    }

    fn scaled(self, factor: f64) -> Self {
        Self {
            terms: self.terms.into_iter().map(|(index, weight)| (index, factor * weight)).collect(),
            target: factor * self.target,
        }
    }
}

pub(super) struct Misfit<'a> {
    /// Of the observables, listed step by step and within a step curve by curve.
    pub data: Vec<Residual>,
    /// Of the params: a soft tie, which says something of them, and Tikhonov terms, which do not.
    pub ties: Vec<Residual>,
    pub tikhonov: Vec<Residual>,
    pub plan: &'a FitPlan,
    pub measurements: &'a Measurements,
    model: &'a Model<'a>,
}

impl<'a> Misfit<'a> {
    pub fn new(model: &'a Model, measurements: &'a Measurements, plan: &'a FitPlan) -> Self {
        let mut misfit = Self { data: Vec::new(), ties: Vec::new(), tikhonov: Vec::new(), plan, measurements, model };
        for (index, curve) in measurements.curves.iter().enumerate() {
            let replicates = if curve.error_bar == Some(ErrorBar::Deviation) { plan.replicates as f64 } else { 1.0 };
            let deviation = |point: usize| curve.points[point].error_bar.map(|spread| spread / replicates.sqrt());
            let points = curve
                .points
                .iter()
                .map(|point| Residual { terms: misfit.interpolation(index, point.time), target: point.value });
            let residuals: Vec<Residual> = match plan.cost {
                Cost::TimeResolved => points
                    .enumerate()
                    .map(|(point, residual)| residual.scaled(deviation(point).map_or(1.0, f64::recip)))
                    .collect(),
                Cost::TimeIntegrated => {
                    let last = curve.points.len() - 1;
                    let weight = |point: usize| {
                        (curve.points[(point + 1).min(last)].time - curve.points[point.saturating_sub(1)].time) / 2.0
                    };
                    let parts: Vec<Residual> =
                        points.enumerate().map(|(point, residual)| residual.scaled(weight(point))).collect();
                    let variance: Option<f64> =
                        (0..=last).map(|point| Some((weight(point) * deviation(point)?).powi(2))).sum();
                    let integral = Residual {
                        target: parts.iter().map(|part| part.target).sum(),
                        terms: parts.into_iter().flat_map(|part| part.terms).collect(),
                    };
                    vec![integral.scaled(
                        variance.filter(|&variance| variance > 0.0).map_or(1.0, |variance| variance.sqrt().recip()),
                    )]
                }
            };
            misfit.data.extend(residuals);
        }
        if let Some((unknowns, weight)) = plan.tie.as_ref().and_then(|tie| Some((&tie.unknowns, tie.weight?.sqrt()))) {
            misfit.ties = unknowns
                .windows(2)
                .map(|pair| Residual { terms: vec![(pair[0], weight), (pair[1], -weight)], target: 0.0 })
                .collect();
        }
        let weighted = plan.unknowns.iter().enumerate().filter(|(_, unknown)| unknown.tikhonov > 0.0);
        misfit.tikhonov = weighted
            .map(|(index, unknown)| Residual { terms: vec![(index, unknown.tikhonov.sqrt())], target: 0.0 })
            .collect();
        misfit
    }

    /// A curve at any time, from the parabola through the three nearest steps.
    fn interpolation(&self, curve: usize, time: f64) -> Vec<(usize, f64)> {
        let steps = self.model.steps;
        let position = time / self.model.step();
        let first = (position.round() as usize).saturating_sub(1).min(steps.saturating_sub(2));
        let nodes = first..=(first + 2).min(steps);
        let weight = |node: usize| {
            nodes
                .clone()
                .filter(|&other| other != node)
                .map(|other| (position - other as f64) / (node as f64 - other as f64))
                .product()
        };
        nodes.clone().map(|node| (node * self.measurements.curves.len() + curve, weight(node))).collect()
    }

    pub fn of_params(&self) -> impl Iterator<Item = &Residual> {
        self.ties.iter().chain(&self.tikhonov)
    }

    /// Those of the data, then of the ties, then the Tikhonov terms.
    pub fn residuals(&self, observed: &[f64], params: &[f64]) -> Vec<f64> {
        self.data
            .iter()
            .map(|residual| residual.value(observed))
            .chain(self.of_params().map(|residual| residual.value(params)))
            .collect()
    }

    /// The model and the data at each measured time.
    pub fn curves(&self, observed: &[f64]) -> Vec<Row> {
        let mut rows = std::collections::BTreeMap::<(u64, usize), Row>::new();
        for (index, curve) in self.measurements.curves.iter().enumerate() {
            for point in &curve.points {
                let row = rows.entry((point.time.to_bits(), point.line)).or_default();
                row.set(Key::Time, point.time);
                row.set(&curve.name, point.value);
                if let Some((kind, spread)) = curve.error_bar.zip(point.error_bar) {
                    row.set(format!("{}_{}", curve.name, kind.suffix()), spread);
                }
                row.set(
                    format!("{}_fit", curve.name),
                    Residual { terms: self.interpolation(index, point.time), target: 0.0 }.linear_part(observed),
                );
            }
        }
        rows.into_values().collect()
    }
}
