//! The cost: half the sum of squared residuals, each of which is linear in the observables or in the params.

use super::data::ErrorBar;
use super::{FitPlan, Fitting, Measurements};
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
    /// Of the observables, listed time by time and within a time curve by curve.
    pub data: Vec<Residual>,
    /// Of the params: a soft tie, which says something of them, and Tikhonov terms, which do not.
    pub ties: Vec<Residual>,
    pub tikhonov: Vec<Residual>,
    pub plan: &'a FitPlan,
    pub measurements: &'a Measurements,
    times: Vec<f64>,
}

impl<'a> Misfit<'a> {
    pub fn new(fitting: Fitting<'a>, plan: &'a FitPlan) -> Self {
        let (measurements, times) = (fitting.data, fitting.times());
        let mut misfit = Self { data: Vec::new(), ties: Vec::new(), tikhonov: Vec::new(), plan, measurements, times };
        for (index, curve) in measurements.curves.iter().enumerate() {
            let replicates = if curve.error_bar == Some(ErrorBar::Deviation) { plan.replicates as f64 } else { 1.0 };
            let deviation = |point: usize| curve.points[point].error_bar.map(|spread| spread / replicates.sqrt());
            let points = curve
                .points
                .iter()
                .map(|point| Residual { terms: vec![(misfit.place(index, point.time), 1.0)], target: point.value });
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

    /// Of a curve at a measured time, among the observables.
    fn place(&self, curve: usize, time: f64) -> usize {
        self.times.partition_point(|&own| own < time) * self.measurements.curves.len() + curve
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
                row.set(format!("{}_fit", curve.name), observed[self.place(index, point.time)]);
            }
        }
        rows.into_values().collect()
    }
}
