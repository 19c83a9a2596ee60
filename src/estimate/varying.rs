//! The terms of the bound on a cell whose coefficients vary: sums over the samples of each part, plus what the
//! enclosures prove that these may miss.

use super::cell_terms::CellTerms;
use crate::algebra::dense::{Matrix, dot};
use crate::algebra::vector::{self, Point, form, inner};
use crate::formula::Interval;
use crate::problem::{CoefficientSampler, Enclosed, flux_degree};
use crate::proof::Upper;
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

/// A number, and how far it may be from the truth.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Approximate {
    pub value: f64,
    pub error: Upper,
}

/// What a polynomial leaves out of some data.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Missed {
    /// In the L2 norm.
    pub remainder: Upper,
    /// In the integral.
    pub doubt: Upper,
}

impl Missed {
    pub fn and(self, other: Self) -> Self {
        Self { remainder: self.remainder + other.remainder, doubt: self.doubt + other.doubt }
    }
}

/// The term `∫ c w v` that advection leaves for a nonconforming `w`, with `c = ½ div β` in a cell or `½ β·n` on a face.
/// It is charged to the energy's weight of `v²` where that is not much smaller than `c`, and else counts as data.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Skew {
    /// Of `|c| / √weight` on the first kind of part, and of `|c|` on the second.
    greatest: [f64; 2],
    squares: [Upper; 2],
}

impl Skew {
    /// The weight is `own + c`, and at least `least`. `norm` is that of `w` on the part.
    pub fn add(&mut self, c: Interval, own: Interval, least: f64, norm: Upper) {
        let size = c.greatest();
        let weight = if own.low >= 0.0 && c.low >= 0.0 { least.max(size) } else { least };
        let (kind, factor) = if weight > size / 100.0 { (0, size / weight.sqrt()) } else { (1, size) };
        self.greatest[kind] = self.greatest[kind].max(factor);
        self.squares[kind] += (Upper::proved(factor) * norm).squared();
    }

    /// What is charged to the energy, and the data, when a lifting of this norm is added to `w`.
    pub fn with_lifting(&self, lifting: Upper, measure: f64) -> (Upper, Missed) {
        let [charged, data] =
            [0, 1].map(|kind| self.squares[kind].sqrt() + Upper::proved(self.greatest[kind]) * lifting);
        (charged, Missed { remainder: data, doubt: data * Upper::proved(measure.sqrt()) })
    }
}

impl CoefficientSampler {
    /// `∫ κ∇a·∇b + (μ + ½ div β) a b` on each part, and the bound that the coefficients' sizes alone give.
    fn energy_terms(&self, a: &SampledPolynomial, b: &SampledPolynomial) -> impl Iterator<Item = (Approximate, Upper)> {
        let (slopes, values) = (a.slope_spectrum.times(&b.slope_spectrum), a.spectrum.times(&b.spectrum));
        self.parts().map(move |(part, enclosed)| {
            let (steepness, size) = (a.steepness(&part) * b.steepness(&part), a.size(&part) * b.size(&part));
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
        self.energy_terms(a, b).fold(Approximate::default(), |sum, (term, _)| Approximate {
            value: sum.value + term.value,
            error: sum.error + term.error,
        })
    }

    /// The squared energy norm.
    pub(super) fn squared_energy(&self, a: &SampledPolynomial) -> Upper {
        self.energy_terms(a, a).map(|(term, most)| (Upper::proved(term.value) + term.error).min(most)).sum()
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
}

impl Varying {
    /// What the load leaves out of `μ u_h`.
    pub fn absorption(&self, terms: &CellTerms) -> Missed {
        let (mut square, mut doubt) = (Upper::ZERO, Upper::ZERO);
        for (part, enclosed) in terms.sampler.parts().filter(|_| !terms.absorption.is_empty()) {
            let size = self.solution.size(&part);
            let error = |degree: usize| self.solution.spectrum.error(&enclosed.reaction.fit, degree, size);
            square += part.norm(|point| terms.absorption[point].powi(2), error(part.exactness / 2)).squared();
            doubt += part.integral_error(error(part.exactness));
        }
        Missed { remainder: square.sqrt(), doubt }
    }

    /// How close a polynomial of `degree` comes to `βs`.
    fn transport_error(&self, part: &PartSamples, enclosed: &Enclosed, degree: usize) -> f64 {
        let is_constant = enclosed.advection.fit.error(0) == 0.0;
        if is_constant {
            0.0
        } else {
            self.transported.spectrum.error(&enclosed.advection.fit, degree, self.transported.size(part))
        }
    }

    /// `‖κ^-½ (σ − κ∇u_h + βs)‖²` for the field `σ` of this `degree`, whose component along each of the `axes` has a
    /// list of coefficients.
    pub fn squared_gap<'a>(
        &self,
        terms: &CellTerms,
        field: impl Iterator<Item = (&'a [f64], Point)> + Clone,
        degree: usize,
        gaps: &mut Vec<Point>,
    ) -> Upper {
        let (sampler, values) = (&terms.sampler, terms.sampler.samples.values());
        let gap = |(point, &flux): (usize, &Point)| {
            field
                .clone()
                .fold(flux, |gap, (component, axis)| vector::add(gap, -dot(component, values.column(point)), axis))
        };
        gaps.clear();
        gaps.extend(terms.fluxes.iter().enumerate().map(gap));
        let dimension = field.count();
        sampler
            .parts()
            .map(|(part, enclosed)| self.gap_on(sampler, &part, enclosed, gaps, [dimension, degree]).squared())
            .sum()
    }

    /// The gap `Y` is within `miss` of a polynomial, whose square the rule integrates against a polynomial near `κ⁻¹`.
    fn gap_on(
        &self,
        sampler: &CoefficientSampler,
        part: &PartSamples,
        enclosed: &Enclosed,
        gaps: &[Point],
        [dimension, least_degree]: [usize; 2],
    ) -> Upper {
        let (degree, range) = (flux_degree(part.exactness, least_degree), enclosed.diffusion.range);
        let (steepness, transport) = (self.solution.steepness(part), self.transport_error(part, enclosed, degree));
        let error = self.solution.slope_spectrum.error(&enclosed.diffusion.fit, degree, steepness) + transport;
        let (miss, softness) = (error * part.measure.sqrt(), range.low.sqrt().recip());
        let diffusion = |point: usize| &sampler.coefficients.at(point).diffusion;
        let plain = part.integrate(|point| inner(gaps[point], gaps[point])).sqrt() + miss;
        let weighted =
            part.integrate(|point| form(gaps[point], &vector::inverse(diffusion(point), dimension), gaps[point]));
        let sampled = weighted.max(0.0).sqrt() + miss * softness;
        let unseen = 2.0 * enclosed.inverse.error(part.exactness - 2 * degree) * plain * plain;
        let bound = part.bound((sampled * sampled + unseen).sqrt().min(plain * softness) + miss * softness);
        if miss * softness < 0.1 * sampled {
            return bound;
        }
        // Across a strong jump it is better to part `κ∇u_h` from the rest.
        let others = |point: usize| {
            vector::sub(gaps[point], vector::transform(diffusion(point), self.solution.gradients[point]))
        };
        let apart = part.norm(|point| inner(others(point), others(point)), transport) * Upper::proved(softness);
        bound.min(apart + part.bound((range.high * part.measure).sqrt() * steepness))
    }
}
