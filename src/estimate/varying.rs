//! The terms of the bound on a cell whose coefficients vary: sums over the samples of each part, plus what the
//! enclosures prove that these may miss.

use super::cell_terms::CellTerms;
use crate::algebra::dense::{Matrix, add_scaled, dot};
use crate::algebra::vector::{self, Point, form, inner};
use crate::formula::{Approximation, Interval};
use crate::problem::{Coefficient, CoefficientSampler, Enclosed, FluxFactors};
use crate::proof::{Approximate, Upper};
use crate::space::{Basis, PartSamples, Samples, Spectrum};

/// A polynomial and its gradient, at some samples and by their terms of each degree.
#[derive(Default)]
pub(crate) struct SampledPolynomial {
    pub(super) values: Vec<f64>,
    gradients: Vec<Point>,
    pub(super) spectrum: Spectrum,
    slope_spectrum: Spectrum,
    buffer: Matrix,
}

impl SampledPolynomial {
    pub(super) fn take_values(&mut self, samples: &Samples, dimension: usize, polynomial: &[f64]) {
        samples.evaluate(polynomial, &mut self.values);
        self.spectrum = Spectrum::of(dimension, [polynomial]);
    }

    pub fn take(&mut self, samples: &Samples, basis: &Basis, polynomial: &[f64]) {
        let dimension = basis.axes().len();
        self.take_values(samples, dimension, polynomial);
        basis.gradient(polynomial, &mut self.buffer);
        samples.evaluate_vector(&self.buffer, &mut self.gradients);
        self.slope_spectrum = Spectrum::of(dimension, (0..dimension).map(|axis| self.buffer.column(axis)));
    }

    /// The root mean square on a part.
    pub(super) fn size(&self, part: &PartSamples) -> f64 {
        part.root_mean_square(|point| self.values[point].powi(2))
    }

    fn steepness(&self, part: &PartSamples) -> f64 {
        part.root_mean_square(|point| inner(self.gradients[point], self.gradients[point]))
    }
}

/// What a polynomial leaves out of some data.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Missed {
    /// In the L2 norm.
    pub remainder: Upper,
    /// In the integral.
    pub quadrature_error: Upper,
}

impl Missed {
    pub fn and(self, other: Self) -> Self {
        Self {
            remainder: self.remainder + other.remainder,
            quadrature_error: self.quadrature_error + other.quadrature_error,
        }
    }
}

/// The term `∫ c w v` that advection leaves for a nonconforming `w`, with `c = ½ div β` in a cell or `½ β·n` on a face.
/// It is charged to the energy's weight of `v²` where that is not much smaller than `c`, and else counts as data.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Skew {
    /// With the factor `|c| / √weight`.
    charged: Product,
    /// With the factor `|c|`.
    as_data: Product,
}

/// A factor times `w`, on some parts.
#[derive(Debug, Clone, Copy, Default)]
struct Product {
    greatest_factor: f64,
    squared_norm: Upper,
}

/// What a [`Skew`] adds to the bound.
pub(super) struct SkewTerms {
    /// To the flux term.
    pub charged: Upper,
    pub as_data: Missed,
}

/// Under a weight of less than this share of `|c|`, the factor would exceed `10 √|c|`, and data is cheaper.
const LEAST_WEIGHT: f64 = 0.01;

impl Product {
    fn add(&mut self, factor: f64, norm: Upper) {
        self.greatest_factor = self.greatest_factor.max(factor);
        self.squared_norm += (Upper::proved(factor) * norm).squared();
    }

    fn with_lifting(&self, lifting: Upper) -> Upper {
        self.squared_norm.sqrt() + Upper::proved(self.greatest_factor) * lifting
    }
}

impl Skew {
    /// The weight is `own + c`, and at least `least`. `norm` is that of `w` on the part.
    pub fn add(&mut self, c: Interval, own: Interval, least: f64, norm: Upper) {
        let size = c.greatest();
        let weight = if own.low >= 0.0 && c.low >= 0.0 { least.max(size) } else { least };
        if weight > LEAST_WEIGHT * size {
            self.charged.add(size / weight.sqrt(), norm);
        } else {
            self.as_data.add(size, norm);
        }
    }

    /// The terms when a lifting of this norm is added to `w`, on a cell or face of this `measure`.
    pub fn with_lifting(&self, lifting: Upper, measure: f64) -> SkewTerms {
        let remainder = self.as_data.with_lifting(lifting);
        let as_data = Missed { remainder, quadrature_error: remainder * Upper::proved(measure.sqrt()) };
        SkewTerms { charged: self.charged.with_lifting(lifting), as_data }
    }
}

impl CoefficientSampler {
    /// `∫ κ∇a·∇b + (μ + ½ div β) a b` on each part, and the bound that the coefficients' sizes alone give.
    fn energy_terms(&self, a: &SampledPolynomial, b: &SampledPolynomial) -> impl Iterator<Item = (Approximate, Upper)> {
        let slopes = a.slope_spectrum.times(&b.slope_spectrum);
        let values = a.spectrum.times(&b.spectrum);
        self.parts().map(move |(part, enclosed)| {
            let steepness = a.steepness(&part) * b.steepness(&part);
            let size = a.size(&part) * b.size(&part);
            let value = part.integrate(|point| {
                let here = self.coefficients.at(point);
                form(a.gradients[point], &here.diffusion, b.gradients[point])
                    + here.damping * a.values[point] * b.values[point]
            });
            let error = slopes.error(&enclosed.diffusion.fit, part.exactness, steepness)
                + values.error(&enclosed.damping.fit, part.exactness, size);
            let most = enclosed.diffusion.range.high * steepness + enclosed.damping.range.greatest() * size;
            (Approximate { value, error: part.integral_error(error) }, part.bound(most * part.measure))
        })
    }

    /// The energy product of two polynomials.
    pub(crate) fn energy_product(&self, a: &SampledPolynomial, b: &SampledPolynomial) -> Approximate {
        self.energy_terms(a, b).map(|(term, _)| term).sum()
    }

    /// The squared energy norm.
    pub(super) fn squared_energy(&self, a: &SampledPolynomial) -> Upper {
        self.energy_terms(a, a).map(|(term, most)| term.upper().min(most)).sum()
    }

    pub(super) fn skew(&self, rest: &SampledPolynomial) -> Skew {
        let mut skew = Skew::default();
        for (part, enclosed) in self.parts() {
            let norm = part.norm(|point| rest.values[point].powi(2), 0.0);
            skew.add(enclosed.spreading, enclosed.reaction.range, enclosed.damping.range.low, norm);
        }
        skew
    }
}

/// The solution `u_h`, and the function `s` that the advection carries, at the samples of [`CellTerms`].
#[derive(Default)]
pub(super) struct Varying {
    pub solution: SampledPolynomial,
    pub transported: SampledPolynomial,
    gaps: Vec<Point>,
    /// Of `σ`, on a curved cell.
    field_spectrum: Spectrum,
}

/// `‖κ^-½ (σ − κ∇u_h + βs)‖`
#[derive(Clone, Copy, Default)]
pub(super) struct FluxGap {
    pub bound: Upper,
    /// The part of the bound that finer samples would take away.
    pub avoidable: f64,
}

impl From<Upper> for FluxGap {
    fn from(bound: Upper) -> Self {
        Self { bound, avoidable: 0.0 }
    }
}

/// Below this share of the gap, no other way of bounding it can do much better.
const SMALL_MISS: f64 = 0.1;

impl Varying {
    /// What the load leaves out of `μ u_h`.
    pub fn absorption(&self, terms: &CellTerms) -> Missed {
        let mut square = Upper::ZERO;
        let mut quadrature_error = Upper::ZERO;
        for (part, enclosed) in terms.sampler.parts().filter(|_| !terms.absorption.is_empty()) {
            let size = self.solution.size(&part);
            let error = |degree: usize| self.solution.spectrum.error(&enclosed.reaction.fit, degree, size);
            square += part.norm(|point| terms.absorption[point].powi(2), error(part.exactness / 2)).squared();
            quadrature_error += part.integral_error(error(part.exactness));
        }
        Missed { remainder: square.sqrt(), quadrature_error }
    }

    /// How close a polynomial of `degree` comes to `s` times an `advection`.
    fn transport_error(&self, part: &PartSamples, advection: &Approximation, degree: usize) -> f64 {
        if advection.error(0) == 0.0 {
            return 0.0;
        }
        self.transported.spectrum.error(advection, degree, self.transported.size(part))
    }

    /// `‖κ^-½ (σ − κ∇u_h + βs)‖` for the field `σ` of this `degree`, whose component along each of some axes has a list
    /// of coefficients.
    pub fn gap<'a>(
        &mut self,
        terms: &CellTerms,
        field: impl Iterator<Item = (&'a [f64], Point)> + Clone,
        degree: usize,
    ) -> FluxGap {
        let sampler = &terms.sampler;
        let gap_at = |(point, &flux): (usize, &Point)| {
            let values = sampler.samples.values().column(point);
            field.clone().fold(flux, |gap, (component, axis)| vector::add(gap, -dot(component, values), axis))
        };
        self.gaps.clear();
        self.gaps.extend(terms.fluxes.iter().enumerate().map(gap_at));
        let dimension = field.clone().count();
        if sampler.parts().any(|(_, enclosed)| enclosed.flux_factors().map.is_some()) {
            self.field_spectrum = spectrum_of(field, dimension);
        }
        let mut square = Upper::ZERO;
        let mut sampled_square = 0.0;
        for (part, enclosed) in sampler.parts() {
            let sampled = self.sampled_gap(sampler, &part, dimension);
            square += self.gap_on(sampler, &part, enclosed, sampled, degree).squared();
            sampled_square += sampled * sampled;
        }
        let excess = square.value().sqrt() - sampled_square.sqrt();
        let is_analytic = || sampler.parts().all(|(_, enclosed)| enclosed.is_analytic());
        FluxGap { bound: square.sqrt(), avoidable: if excess > 0.0 && is_analytic() { excess } else { 0.0 } }
    }

    /// What the rule gives for `‖κ^-½ Y‖`, where `Y` is the gap.
    fn sampled_gap(&self, sampler: &CoefficientSampler, part: &PartSamples, dimension: usize) -> f64 {
        let inverse = |point: usize| vector::inverse(&sampler.coefficients.at(point).diffusion, dimension);
        part.integrate(|point| form(self.gaps[point], &inverse(point), self.gaps[point])).abs().sqrt()
    }

    /// `‖κ^-½ Y‖` on a part, for the gap `Y` whose samples give `sampled`.
    ///
    /// In the terms of [`FluxFactors`]: `GY` is within `miss` of a polynomial `P`, and `W` within some `ε` of one that
    /// the rule integrates against `P²`. So `‖W^½ P‖² ≤ (its sum over the samples) + 2ε ‖P‖²`, and `miss` is paid once to
    /// reach `P` and once to leave it.
    fn gap_on(
        &self,
        sampler: &CoefficientSampler,
        part: &PartSamples,
        enclosed: &Enclosed,
        sampled: f64,
        least_degree: usize,
    ) -> Upper {
        let factors = enclosed.flux_factors();
        let degree = factors.degree(part.exactness, least_degree);
        let miss = self.polynomial_miss(part, &factors, degree) * part.measure.sqrt();
        let root_weight = factors.weights.high.sqrt();
        let length = part.integrate(|point| inner(self.gaps[point], self.gaps[point])).sqrt();
        // Over the samples, `‖GY‖` is at most `‖G‖ ‖Y‖`, and `‖W^½ GY‖` over the root of the least eigenvalue of `W`.
        let mapped = |map: &Coefficient| (map.range.high * length).min(sampled / factors.weights.low.max(0.0).sqrt());
        // Of `P`: without the weight, and with it over the samples.
        let plain = factors.map.map_or(length, mapped) + miss;
        let weighted = sampled + miss * root_weight;
        let of_weight = 2.0 * factors.weight.error(part.exactness - 2 * degree) * plain * plain;
        let bound = part.bound((weighted * weighted + of_weight).sqrt().min(plain * root_weight) + miss * root_weight);
        if miss * root_weight < SMALL_MISS * weighted {
            bound
        } else {
            bound.min(self.gap_apart(sampler, part, enclosed, degree))
        }
    }

    /// How close a polynomial of `degree` comes to `GY = Gκ∇u_h − Gβs − Gσ`. `σ` has no sampled size, so only its
    /// termwise bound counts.
    fn polynomial_miss(&self, part: &PartSamples, factors: &FluxFactors, degree: usize) -> f64 {
        self.solution.slope_spectrum.error(factors.diffusion, degree, self.solution.steepness(part))
            + self.transport_error(part, factors.advection, degree)
            + factors.map.map_or(0.0, |map| self.field_spectrum.error(&map.fit, degree, f64::INFINITY))
    }

    /// `‖κ^-½ (σ + βs)‖ + ‖κ^½ ∇u_h‖`, which is better across a strong jump.
    fn gap_apart(&self, sampler: &CoefficientSampler, part: &PartSamples, enclosed: &Enclosed, degree: usize) -> Upper {
        let others = |point: usize| {
            let diffusive =
                vector::transform(&sampler.coefficients.at(point).diffusion, self.solution.gradients[point]);
            vector::sub(self.gaps[point], diffusive)
        };
        let Interval { low, high } = enclosed.diffusion.range;
        let transport = self.transport_error(part, &enclosed.advection.fit, degree);
        part.norm(|point| inner(others(point), others(point)), transport) * Upper::proved(low.sqrt().recip())
            + part.bound((high * part.measure).sqrt() * self.solution.steepness(part))
    }
}

/// Of a field whose component along each of some axes has a list of coefficients.
fn spectrum_of<'a>(field: impl Iterator<Item = (&'a [f64], Point)>, dimension: usize) -> Spectrum {
    let mut cartesian = vec![Vec::new(); dimension];
    for (component, axis) in field {
        for (target, along) in cartesian.iter_mut().zip(axis) {
            target.resize(component.len(), 0.0);
            add_scaled(target, along, component);
        }
    }
    Spectrum::of(dimension, cartesian.iter().map(Vec::as_slice))
}
