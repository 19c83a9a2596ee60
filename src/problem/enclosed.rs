//! What is proved of diffusion, advection and reaction on a part of a cell.

use super::terms::{OUTPUT, TERM_COUNT};
use crate::algebra::vector::{self, Tensor};
use crate::formula::{Approximation, Interval};
use crate::proof::View;

/// The first outputs of a survey for `κ`, `β` and `κ⁻¹`.
const DIFFUSION: usize = OUTPUT.diffusion[0][0];
const ADVECTION: usize = OUTPUT.advection[0];
const INVERSE: usize = TERM_COUNT;
/// On a curved cell, `W` of the [`FluxFactors`] stands in for `κ⁻¹`, and `G`, `Gκ` and `Gβ` follow.
const MAP: usize = INVERSE + 9;
const MAPPED_DIFFUSION: usize = MAP + 9;
const MAPPED_ADVECTION: usize = MAPPED_DIFFUSION + 9;

/// A coefficient on a part. For a tensor the range is that of its eigenvalues, and for a vector that of its length.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Coefficient {
    pub range: Interval,
    pub fit: Approximation,
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Enclosed {
    pub diffusion: Coefficient,
    inverse: Approximation,
    mapped: Option<MappedFlux>,
    pub advection: Coefficient,
    pub reaction: Coefficient,
    /// `μ + ½ div β`
    pub damping: Coefficient,
    /// `½ div β`
    pub spreading: Interval,
    /// Whether an eigenvalue that comes out as zero is zero, and not just lost to round-off or underflow.
    pub(super) has_plain_eigenvalues: bool,
    /// Each of the operator's outputs, if it is constant, and else NaN.
    pub(super) constants: [f64; TERM_COUNT],
}

#[derive(Debug, Clone, Copy)]
struct MappedFlux {
    /// Its range is that of its norm.
    map: Coefficient,
    diffusion: Approximation,
    advection: Approximation,
    weights: Interval,
}

impl MappedFlux {
    fn read(view: &View) -> Self {
        Self {
            map: Coefficient { range: Interval::new(0.0, squared_norm(view, MAP).sqrt()), fit: matrix_fit(view, MAP) },
            diffusion: matrix_fit(view, MAPPED_DIFFUSION),
            advection: vector_fit(view, MAPPED_ADVECTION, 1).unwrap_or_default(),
            weights: Interval { low: least_eigenvalue(view, INVERSE), high: greatest_eigenvalue(view, INVERSE) },
        }
    }
}

/// Without symmetry, the worst row or column bounds the norm of the error.
fn matrix_fit(view: &View, first: usize) -> Approximation {
    let columns = (0..view.dimension()).filter_map(|column| vector_fit(view, first + column, 3));
    columns.fold(tensor_fit(view, first), Approximation::max)
}

/// The errors in the entries add up along a row, and the worst row bounds the norm of a symmetric error.
fn tensor_fit(view: &View, first: usize) -> Approximation {
    let rows = (0..view.dimension()).filter_map(|row| vector_fit(view, first + 3 * row, 1));
    rows.reduce(Approximation::max).unwrap_or_default()
}

/// Of the outputs that are `stride` apart. `None` if they are constant.
fn vector_fit(view: &View, first: usize, stride: usize) -> Option<Approximation> {
    let outputs = (0..view.dimension()).map(|axis| first + axis * stride);
    let varying = outputs.filter(|&output| view.model(output).as_constant().is_none());
    varying.map(|output| view.approximation(output)).reduce(Approximation::plus)
}

fn is_diagonal(view: &View, first: usize) -> bool {
    (0..9).all(|entry| entry % 4 == 0 || view.model(first + entry).range == Interval::ZERO)
}

/// The greatest sum of the sizes along a row, or with the `strides` swapped along a column.
fn greatest_sum(view: &View, first: usize, [across, along]: [usize; 2]) -> f64 {
    let sum = |line: usize| (0..3).map(|place| view.range(first + across * line + along * place).greatest()).sum();
    (0..3).map(sum).fold(0.0, f64::max)
}

/// A bound on the square of the factor by which a matrix stretches.
fn squared_norm(view: &View, first: usize) -> f64 {
    let squares: f64 = (first..first + 9).map(|output| view.range(output).greatest().powi(2)).sum();
    squares.min(greatest_sum(view, first, [3, 1]) * greatest_sum(view, first, [1, 3]))
}

/// Of a symmetric tensor.
fn greatest_eigenvalue(view: &View, first: usize) -> f64 {
    greatest_sum(view, first, [3, 1])
}

/// A lower bound on the eigenvalues of the diffusion. In a strongly bent cell, `κ⁻¹ = Gᵀ W G` gives the better one.
pub(super) fn least_diffusion(view: &View) -> f64 {
    let direct = least_eigenvalue(view, DIFFUSION);
    if view.output_count() <= MAP || least_eigenvalue(view, INVERSE) < 0.0 {
        return direct;
    }
    direct.max((squared_norm(view, MAP) * greatest_eigenvalue(view, INVERSE)).recip())
}

/// An entry of a tensor, and how far it may be off.
struct Entry {
    value: f64,
    error: f64,
}

/// Of the greatest eigenvalue, for the rotations that find the least.
const ROTATION_ROUND_OFF: f64 = 1e-14;

/// No eigenvalue moves by more than the sum of a row's errors.
fn least_within(dimension: usize, entry: impl Fn(usize) -> Entry) -> f64 {
    let tensor: Tensor = std::array::from_fn(|row| std::array::from_fn(|column| entry(3 * row + column).value));
    if !tensor.as_flattened().iter().all(|entry| entry.is_finite()) {
        return f64::NEG_INFINITY;
    }
    let row_sum = |row: usize| (0..dimension).map(|column| entry(3 * row + column).error).sum();
    let shift = (0..dimension).map(row_sum).fold(0.0, f64::max);
    let vector::EigenvalueRange { least, greatest } = vector::eigenvalue_range(&tensor, dimension);
    least - shift - ROTATION_ROUND_OFF * greatest.abs()
}

fn least_eigenvalue(view: &View, first: usize) -> f64 {
    let dimension = view.dimension();
    if is_diagonal(view, first) {
        return (0..dimension).map(|axis| view.lower_bound(first + 4 * axis)).fold(f64::INFINITY, f64::min);
    }
    // Raising a diagonal entry lowers no eigenvalue.
    let by_ranges = least_within(dimension, |entry| match view.range(first + entry) {
        range if entry % 4 == 0 => Entry { value: range.low, error: 0.0 },
        range => Entry { value: range.middle(), error: range.width() / 2.0 },
    });
    // The least eigenvalue is concave, so that of the affine part is least at a corner.
    let model = |entry: usize| view.model(first + entry);
    let at = |corner: usize| {
        least_within(dimension, |entry| Entry { value: model(entry).corners[corner], error: model(entry).bend() })
    };
    by_ranges.max((0..=dimension).map(at).fold(f64::INFINITY, f64::min))
}

impl Enclosed {
    pub(super) fn read(view: &View) -> Self {
        let scalar = |output: usize| Coefficient { range: view.range(output), fit: view.approximation(output) };
        let speed = vector::norm([0, 1, 2].map(|axis| view.range(ADVECTION + axis).greatest()));
        Self {
            diffusion: Coefficient {
                range: Interval { low: least_diffusion(view), high: greatest_eigenvalue(view, DIFFUSION) },
                fit: tensor_fit(view, DIFFUSION),
            },
            mapped: (view.output_count() > MAP).then(|| MappedFlux::read(view)),
            inverse: tensor_fit(view, INVERSE),
            advection: Coefficient {
                range: Interval::new(0.0, speed),
                fit: vector_fit(view, ADVECTION, 1).unwrap_or_default(),
            },
            reaction: scalar(OUTPUT.reaction),
            damping: scalar(OUTPUT.damping),
            spreading: view.range(OUTPUT.spreading),
            has_plain_eigenvalues: is_diagonal(view, DIFFUSION)
                && ![0, 4, 8].iter().any(|&entry| view.model(entry).may_underflow()),
            constants: std::array::from_fn(|output| view.model(output).as_constant().unwrap_or(f64::NAN)),
        }
    }
}

impl Enclosed {
    /// Whether higher degrees and smaller parts make every error as small as round-off.
    pub fn is_analytic(&self) -> bool {
        [&self.diffusion, &self.advection, &self.reaction].iter().all(|coefficient| coefficient.fit.hidden() == 0.0)
    }

    #[inline]
    pub fn flux_factors(&self) -> FluxFactors<'_> {
        match &self.mapped {
            Some(MappedFlux { map, diffusion, advection, weights }) => {
                FluxFactors { map: Some(map), diffusion, advection, weight: &self.inverse, weights: *weights }
            }
            None => FluxFactors {
                map: None,
                diffusion: &self.diffusion.fit,
                advection: &self.advection.fit,
                weight: &self.inverse,
                weights: Interval {
                    low: self.diffusion.range.high.recip(),
                    high: self.diffusion.range.low.max(0.0).recip(),
                },
            },
        }
    }
}

/// The norm of a flux `Y` as `∫ GY·W GY`, where `κ⁻¹ = Gᵀ W G`. On a straight cell `G` is the identity. On a curved one
/// it is the Jacobian, which takes the denominator out of `Gκ` and the distortion out of `W`.
pub(crate) struct FluxFactors<'a> {
    /// `G`, unless it is the identity.
    pub map: Option<&'a Coefficient>,
    /// `Gκ`, `Gβ` and `W`
    pub diffusion: &'a Approximation,
    pub advection: &'a Approximation,
    pub weight: &'a Approximation,
    /// The eigenvalues of `W`.
    pub weights: Interval,
}

/// The relative error in `W` that a rule's spare degrees are kept for. It adds itself to the bound.
const WEIGHT_ERROR: f64 = 0.01;

/// The degree of the polynomial that stands in for a flux of at least `least` degrees, where the rule's exactness is
/// shared evenly between its square and `W`.
#[inline]
pub(super) fn shared_flux_degree(exactness: usize, least: usize) -> usize {
    least + exactness.saturating_sub(2 * least + 2) / 4
}

impl FluxFactors<'_> {
    /// The same where `W` gets no more than it needs.
    #[inline]
    pub fn degree(&self, exactness: usize, least: usize) -> usize {
        let is_enough = |degree: &usize| self.weight.error(exactness - 2 * degree) <= WEIGHT_ERROR * self.weights.high;
        let shared = shared_flux_degree(exactness, least);
        (shared + 1..=exactness / 2).take_while(is_enough).last().unwrap_or(shared)
    }
}
