//! The usual demand on a rule: that a function is close to a polynomial whose square the rule integrates, and closer
//! still to one that the rule integrates.

use super::domain::View;
use super::resolver::Demand;
use crate::formula::Approximation;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Accuracy {
    /// The outputs count together, with these weights.
    pub weights: [f64; 4],
    /// The degree of a polynomial that they are multiplied by.
    pub factor_degree: usize,
    /// The root mean square of a small remainder of the function. Its bound may be a twentieth too large.
    pub remainder: f64,
    /// By how much the mean may be off.
    pub mean: f64,
    /// The same where the function is analytic, if that comes cheaply.
    pub polish: f64,
    /// What the polish counts for at most. At 20, a twentieth of the simplex may stay without it.
    pub persistence: f64,
    pub is_measurement: bool,
}

/// The share of a squared remainder that its bound may add, and that a measurement may be off by in the worst case.
const SQUARE_SHARE: f64 = 0.1;
const MEASURED_SHARE: f64 = 0.05;
/// A series falls fast if it loses this factor from half of a rule's exactness to all of it. Its bound is then far
/// above the rule's real error.
const FAST: f64 = 50.0;
/// An error of less than so many times the round-off is not chased.
const NOISE: f64 = 100.0;

impl Accuracy {
    /// Asks for nothing but a bound.
    pub const ANY: Self = Self {
        weights: [1.0, 0.0, 0.0, 0.0],
        factor_degree: 0,
        remainder: f64::INFINITY,
        mean: f64::INFINITY,
        polish: f64::INFINITY,
        persistence: 20.0,
        is_measurement: false,
    };
}

impl Demand for Accuracy {
    type Found = Approximation;

    #[inline]
    fn read(&self, view: &View) -> Approximation {
        let weighted = self.weights.iter().enumerate().filter(|(_, weight)| **weight > 0.0);
        weighted
            .map(|(output, &weight)| view.approximation(output).scaled(weight))
            .reduce(Approximation::plus)
            .unwrap_or_default()
    }

    #[inline]
    fn excess(&self, found: &Approximation, is_broken: bool, exactness: usize) -> f64 {
        let over = |error: f64, allowed: f64| if error <= 0.0 { 0.0 } else { error / allowed.max(1e-140) };
        let degrees = [exactness / 2, exactness].map(|degree| degree - self.factor_degree);
        // Where the series falls fast, the rule is accurate whatever the bound says, if nothing else hides there.
        let is_accurate = self.is_measurement && found.error(degrees[1]) <= found.error(degrees[0]) / FAST;
        let [fit, integral] =
            if is_accurate { [found.hidden(); 2] } else { degrees.map(|degree| found.excess(degree)) };
        // The norm on a part is at most that of the samples plus twice the error, and (1 + x)² = 1 + 2x + x².
        let x = over(2.0 * fit - NOISE * found.noise, self.remainder);
        let share = if self.is_measurement { MEASURED_SHARE } else { SQUARE_SHARE };
        let polish = if is_broken { 0.0 } else { over(integral, self.polish).min(self.persistence) };
        (x * (2.0 + x) / share).max(over(integral - NOISE * found.noise, self.mean)).max(polish)
    }

    fn is_measurement(&self) -> bool {
        self.is_measurement
    }
}
