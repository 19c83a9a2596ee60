//! The bound for `c ∂u/∂t + Au = f`, step by step.
//!
//! A step has three *moments*: its start, middle and end. At each, `uᵢ` solves the steady problem with the source
//! `fᵢ − c vᵢ`, and the steady bound gives `ηᵢ` and a continuous `sᵢ` with the Dirichlet data. Let `U`, `V` and `S` be the
//! parabolas in time through those, and `‖·‖` the L2 norm weighted by `c`. Testing with `u − S` gives
//!
//! `d/dt ‖u − S‖² + |||u − U|||² ≤ η² + 2ρ ‖u − S‖`, with `η = Σ |ℓᵢ| ηᵢ` and `ρ = ‖V − S′‖`.
//!
//! So `(‖u − S‖² + ∫ |||u − U|||²)^½` grows by at most `(∫ η²)^½ + ∫ ρ`, and by `‖S⁺ − S⁻‖` where `S` jumps. What the data
//! has beyond its own parabola adds to `η` and `ρ`. Each size here is a root mean square over the step.

mod drift;
mod lifting;
mod moment;
mod weights;

pub(crate) use drift::Drift;
pub(crate) use moment::{Jump, Moment};
pub(crate) use weights::Weights;

use std::f64::consts::PI;

use super::dirichlet::Liftings;
use super::true_error;
use crate::method::Solution;
use crate::problem::Equation;
use crate::proof::Upper;
use crate::space::Field;
use crate::support::error::Result;

/// `∫ |ℓᵢ ℓⱼ|` over the unit step.
const OVERLAPS: [[f64; 3]; 3] =
    [[2.0 / 15.0, 0.125, 1.0 / 30.0], [0.125, 8.0 / 15.0, 0.125], [1.0 / 30.0, 0.125, 2.0 / 15.0]];
/// Gauss's points on it and their weights, which are exact for the square of a parabola.
const GAUSS: [[f64; 2]; 3] =
    [[0.112_701_665_379_258_3, 5.0 / 18.0], [0.5, 8.0 / 18.0], [0.887_298_334_620_741_7, 5.0 / 18.0]];
/// The rate of the Dirichlet data's lifting is bounded finely only if its plain bound adds this share to `η` over the run.
const NOTICEABLE: f64 = 0.01;

/// For each cell, the square of its part of a norm.
#[derive(Clone, Default)]
pub(crate) struct Squares(pub Vec<Upper>);

impl Squares {
    pub fn norm(&self) -> Upper {
        self.0.iter().copied().sum::<Upper>().sqrt()
    }

    fn add(&mut self, weight: f64, other: &Self) {
        self.0.resize(self.0.len().max(other.0.len()), Upper::ZERO);
        self.0.iter_mut().zip(&other.0).for_each(|(own, &other)| *own += Upper::proved(weight) * other);
    }

    /// Becomes those of a sum, by the triangle inequality in each cell.
    fn add_roots(&mut self, factor: f64, other: &Self) {
        self.0.resize(self.0.len().max(other.0.len()), Upper::ZERO);
        let sum = |own: Upper, other: Upper| (own.sqrt() + Upper::proved(factor) * other.sqrt()).squared();
        self.0.iter_mut().zip(&other.0).for_each(|(own, &other)| *own = sum(*own, other));
    }
}

/// The terms of one step.
pub(crate) struct StepBound {
    /// `η`, and how the cells share it.
    pub space: Upper,
    pub indicators: Vec<f64>,
    /// The parts of `ρ` that smaller cells lower, and that shorter steps do.
    pub space_rate: Squares,
    pub time_rate: Upper,
    /// The energy by which `U` differs from the line between its ends.
    pub bend: Upper,
    /// What the data's remainder adds to `η` and to `ρ`.
    pub data: Upper,
    pub data_rate: Upper,
    /// The cells on which that has no bound. They are left out.
    pub unbounded: Vec<usize>,
}

/// The three moments of a step from one time to another.
#[derive(Clone, Copy)]
pub(crate) struct Step<'a> {
    pub moments: [&'a Moment; 3],
    pub from: f64,
    pub to: f64,
}

impl Step<'_> {
    fn length(&self) -> f64 {
        self.to - self.from
    }

    /// Of `values(t) − d/dt primitives(t)`, for the parabolas through the fields of the moments.
    fn mean_squares(&self, weights: &Weights, values: Option<[&Field; 3]>, primitives: [&Field; 3]) -> Squares {
        let mut squares = Squares::default();
        for [s, weight] in GAUSS {
            let shares = [(1.0 - s) * (1.0 - 2.0 * s), 4.0 * s * (1.0 - s), s * (2.0 * s - 1.0)];
            let slopes = [4.0 * s - 3.0, 4.0 - 8.0 * s, 4.0 * s - 1.0].map(|slope| -slope / self.length());
            let terms = slopes.into_iter().zip(primitives).chain(shares.into_iter().zip(values.into_iter().flatten()));
            squares.add(weight, &weights.squares(&Field::combination(&Vec::from_iter(terms))));
        }
        squares
    }

    /// Of a parabola whose sizes at the moments are these.
    fn mean_size(sizes: [Upper; 3]) -> Upper {
        let products = (0..9).map(|at| Upper::proved(OVERLAPS[at / 3][at % 3]) * sizes[at / 3] * sizes[at % 3]);
        products.sum::<Upper>().sqrt()
    }

    pub fn bound(&self, weights: &Weights, drift: &mut Drift, end: f64) -> Result<StepBound> {
        let [left, middle, right] = self.moments;
        let space = Self::mean_size(self.moments.map(|moment| moment.energy));
        let drifted = drift.over(right.solution.setting(), weights, self.from, self.to)?;
        let leak = |cell: usize| Self::mean_size(self.moments.map(|moment| moment.leaks[cell])).squared();
        let mut space_rate = Squares((0..right.leaks.len()).map(leak).collect());
        let (gap_rate, gap_energy) = self.gap_terms(weights);
        space_rate.add_roots(1.0, &gap_rate);
        space_rate.add_roots(1.0, &self.lifted_rate(weights, NOTICEABLE * space.value() / end.sqrt())?);
        space_rate.add_roots(1.0, &drifted.rough);
        let rates = Some(self.moments.map(|moment| &moment.rate));
        let [first, second, third] = self.moments.map(|moment| &moment.solution.field);
        let bulge = Field::combination(&[(-0.5, first), (1.0, second), (-0.5, third)]);
        let indicator = |cell: usize| {
            (left.squares[cell] + 2.0 * middle.squares[cell] + right.squares[cell]) / 4.0 + gap_energy.0[cell].value()
        };
        Ok(StepBound {
            space: space + gap_energy.norm(),
            indicators: (0..right.squares.len()).map(indicator).collect(),
            space_rate,
            time_rate: self.mean_squares(weights, rates, self.moments.map(|moment| &moment.polynomials)).norm(),
            bend: Upper::proved(OVERLAPS[1][1].sqrt()) * weights.energy(right.solution.setting(), &bulge)?,
            data: drifted.energy,
            data_rate: drifted.rate,
            unbounded: drifted.unbounded,
        })
    }

    /// What `U′ − S′` adds to `ρ`, and to `η`. In a cell of constant capacity that diffusion crosses within the step, its part
    /// without a mean costs less by Poincaré's inequality.
    fn gap_terms(&self, weights: &Weights) -> (Squares, Squares) {
        let setting = self.moments[2].solution.setting();
        let factor = |cell: usize| {
            let capacity = setting.material(cell).capacity.constant()?;
            let square =
                capacity * (setting.mesh().diameter(cell) / PI).powi(2) / setting.coefficients(cell).least_diffusion;
            (square < self.length()).then_some(square)
        };
        let factors: Vec<Option<f64>> = (0..setting.mesh().cell_count()).map(factor).collect();
        let mut kept = self.moments.map(|moment| moment.gap.clone());
        let mut local = kept.clone();
        for (kept, local) in kept.iter_mut().zip(&mut local) {
            for (cell, factor) in factors.iter().enumerate() {
                let range = kept.space.range(cell);
                let first = if factor.is_some() { range.start + 1 } else { range.end };
                kept.coefficients[first..range.end].fill(0.0);
                local.coefficients[range.start..first].fill(0.0);
            }
        }
        let mut energy = self.mean_squares(weights, None, local.each_ref());
        energy
            .0
            .iter_mut()
            .zip(factors)
            .for_each(|(square, factor)| *square = Upper::proved(factor.unwrap_or(0.0)) * *square);
        (self.mean_squares(weights, None, kept.each_ref()), energy)
    }

    /// Of the lifting `w` of what the potentials miss of the Dirichlet data. It is linear in both, and
    /// `τ w′ = (w₂ − w₀) + (4s − 2)(w₀ − 2w₁ + w₂)`.
    fn lifted_rate(&self, weights: &Weights, negligible: f64) -> Result<Squares> {
        let setting = self.moments[2].solution.setting();
        let mut rate = Squares::default();
        if !setting.equation.boundaries().any(|own| own.is_essential() && own.value.uses_time()) {
            return Ok(rate);
        }
        let bend = 2.0 / 3f64.sqrt();
        for (moment, factor) in self.moments.iter().zip([1.0 + bend, 2.0 * bend, 1.0 + bend]) {
            rate.add_roots(factor / self.length(), &moment.lifted);
        }
        if rate.norm().value() <= negligible {
            return Ok(rate);
        }
        let mut fine = Squares::default();
        for (shares, factor) in [([-1.0, 0.0, 1.0], 1.0), ([1.0, -2.0, 1.0], bend)] {
            let times = [self.from, self.from.midpoint(self.to), self.to];
            let combined = setting.with_formulas(setting.equation.with_combined_boundary(shares, times));
            let terms: Vec<_> = shares.into_iter().zip(self.moments.map(|moment| &moment.potential)).collect();
            let liftings =
                Liftings::of_field(&combined, &Field::combination(&terms), None, &self.moments[2].potential)?;
            if liftings.gap.is_some() || liftings.unmet.is_some() {
                return Ok(rate);
            }
            fine.add_roots(factor / self.length(), &weights.of_norms(liftings.norms()));
        }
        Ok(if fine.norm().is_better_than(rate.norm()) { fine } else { rate })
    }

    /// `∫ |||u − u_h|||²` over the step, for the line between its ends. `None` without an exact solution.
    pub fn squared_error(&self) -> Result<Option<f64>> {
        let [left, _, right] = self.moments.map(|moment| &moment.solution);
        if !right.setting().equation.has_exact() {
            return Ok(None);
        }
        let at_point = |[s, weight]: [f64; 2]| {
            let setting =
                right.setting().with_formulas(right.setting().equation.at_time(self.from + s * self.length()));
            let discretisation = right.discretisation.with_setting(setting, false)?;
            let field = Field::combination(&[(1.0 - s, &left.field), (s, &right.field)]);
            let error = true_error(&Solution { discretisation, field, ..right.clone() })?;
            Ok(error.map(|error| weight * self.length() * error.energy.powi(2)))
        };
        GAUSS.into_iter().map(at_point).sum()
    }
}

/// Why the theorem does not hold for this equation.
pub(crate) fn obstacle(equation: &Equation) -> Option<&'static str> {
    match () {
        () if equation.has_advection => Some("no bound in time is proved with advection"),
        () if equation.operator_uses_time() => Some("no bound in time is proved for a coefficient that depends on `t`"),
        () => equation.jumps_use_time().then_some("no bound in time is proved for a periodic jump that depends on `t`"),
    }
}
