//! What is proved of diffusion, advection and reaction on a part of a cell, and what their quadrature must achieve.

use super::Material;
use crate::algebra::vector::{self, Tensor};
use crate::formula::{Approximation, Expr, Interval, Program};
use crate::proof::{Demand, Flaw, View};

/// The outputs of [`Material::survey`] begin with the operator's.
const ADVECTION: usize = 9;
const REACTION: usize = 12;
pub(super) const DAMPING: usize = 13;
pub(super) const OPERATOR_OUTPUTS: usize = 14;
const SPREADING: usize = 14;
const INVERSE: usize = 15;

impl Material {
    /// The operator, `½ div β`, and `κ⁻¹` row by row.
    pub(super) fn survey(&self, dimension: usize) -> &Program {
        self.operator.derived(0, |operator| {
            let spreading = Expr::from(0.5) * Expr::divergence(&operator[ADVECTION..ADVECTION + dimension]);
            operator.iter().cloned().chain([spreading]).chain(inverse(&operator[..9], dimension)).collect()
        })
    }
}

/// Zero for a constant tensor, whose inverse needs no enclosure.
fn inverse(tensor: &[Expr], dimension: usize) -> Vec<Expr> {
    let is_outside = |output: usize| output / 3 >= dimension || output % 3 >= dimension;
    let entry = |row: usize, column: usize| match 3 * (row % 3) + column % 3 {
        output if is_outside(output) => Expr::from(f64::from(output % 4 == 0)),
        output => tensor[output].clone(),
    };
    let cofactor =
        |i: usize, j: usize| entry(i + 1, j + 1) * entry(i + 2, j + 2) - entry(i + 1, j + 2) * entry(i + 2, j + 1);
    let determinant: Expr = (0..3).map(|column| entry(0, column) * cofactor(0, column)).sum();
    let is_constant = tensor.iter().all(|entry| entry.constant().is_some());
    let is_diagonal = (0..9).all(|output| output % 4 == 0 || tensor[output].is_zero());
    let of = |output: usize| match (output / 3, output % 3) {
        (row, column) if is_constant || is_outside(output) || is_diagonal && row != column => 0.0.into(),
        (row, column) if is_diagonal => Expr::from(1.0) / entry(row, column),
        (row, column) => cofactor(row.min(column), row.max(column)) / determinant.clone(),
    };
    (0..9).map(of).collect()
}

/// A coefficient on a part. For a tensor the range is that of its eigenvalues, and for a vector that of its length.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Coefficient {
    pub range: Interval,
    pub fit: Approximation,
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Enclosed {
    pub diffusion: Coefficient,
    pub inverse: Approximation,
    pub advection: Coefficient,
    pub reaction: Coefficient,
    /// `μ + ½ div β`
    pub damping: Coefficient,
    /// `½ div β`
    pub spreading: Interval,
    /// Whether an eigenvalue that comes out as zero is zero, and not just lost to round-off or underflow.
    pub(super) has_plain_eigenvalues: bool,
    /// Each of the operator's outputs, if it is constant, and else NaN.
    pub(super) constants: [f64; OPERATOR_OUTPUTS],
}

/// The errors in the entries add up along a row, and the worst row bounds the norm of a symmetric error.
fn tensor_fit(view: &View, first: usize) -> Approximation {
    let rows = (0..view.dimension()).filter_map(|row| vector_fit(view, first + 3 * row));
    rows.reduce(Approximation::max).unwrap_or_default()
}

/// `None` if it is constant.
fn vector_fit(view: &View, first: usize) -> Option<Approximation> {
    let varying = (first..first + view.dimension()).filter(|&output| view.model(output).as_constant().is_none());
    varying.map(|output| view.approximation(output)).reduce(Approximation::plus)
}

fn is_diagonal(view: &View) -> bool {
    (0..9).all(|output| output % 4 == 0 || view.model(output).range == Interval::ZERO)
}

/// A lower bound on the eigenvalues of the diffusion.
pub(super) fn least_eigenvalue(view: &View) -> f64 {
    let axes = || 0..view.dimension();
    if is_diagonal(view) {
        return axes().map(|axis| view.lower_bound(4 * axis)).fold(f64::INFINITY, f64::min);
    }
    // `of` gives an entry and how far it may be off; a row's sum of that bounds how far an eigenvalue moves.
    let least = |of: &dyn Fn(usize) -> (f64, f64)| {
        let tensor: Tensor = std::array::from_fn(|row| std::array::from_fn(|column| of(3 * row + column).0));
        let spread = axes().map(|row| axes().map(|column| of(3 * row + column).1).sum()).fold(0.0, f64::max);
        let (least, greatest) = vector::eigenvalue_range(&tensor, view.dimension());
        let is_finite = tensor.as_flattened().iter().all(|entry| entry.is_finite());
        if is_finite { least - spread - 1e-14 * greatest.abs() } else { f64::NEG_INFINITY }
    };
    // Raising a diagonal entry lowers no eigenvalue.
    let by_ranges = least(&|output| match view.range(output) {
        range if output % 4 == 0 => (range.low, 0.0),
        range => (range.middle(), range.width() / 2.0),
    });
    // The least eigenvalue is concave, so that of the affine part is least at a corner.
    let at = |corner: usize| least(&|output| (view.model(output).corners[corner], view.model(output).bend()));
    by_ranges.max((0..=view.dimension()).map(at).fold(f64::INFINITY, f64::min))
}

impl Enclosed {
    fn read(view: &View) -> Self {
        let row_sum = |first: usize| (first..first + 3).map(|output| view.range(output).greatest()).sum::<f64>();
        let scalar = |output: usize| Coefficient { range: view.range(output), fit: view.approximation(output) };
        let speed = vector::norm([0, 1, 2].map(|axis| view.range(ADVECTION + axis).greatest()));
        Self {
            diffusion: Coefficient {
                range: Interval {
                    low: least_eigenvalue(view),
                    high: [0, 3, 6].map(row_sum).into_iter().fold(0.0, f64::max),
                },
                fit: tensor_fit(view, 0),
            },
            inverse: tensor_fit(view, INVERSE),
            advection: Coefficient {
                range: Interval::new(0.0, speed),
                fit: vector_fit(view, ADVECTION).unwrap_or_default(),
            },
            reaction: scalar(REACTION),
            damping: scalar(DAMPING),
            spreading: view.range(SPREADING),
            has_plain_eigenvalues: is_diagonal(view)
                && ![0, 4, 8].iter().any(|&entry| view.model(entry).may_underflow()),
            constants: std::array::from_fn(|output| view.model(output).as_constant().unwrap_or(f64::NAN)),
        }
    }
}

/// The degree of the polynomial that stands in for a flux of at least `least` degrees. What the rule's exactness
/// leaves after its square goes to `κ⁻¹`.
#[inline]
pub(crate) fn flux_degree(exactness: usize, least: usize) -> usize {
    least + exactness.saturating_sub(2 * least + 2) / 4
}

/// The demand on the coefficients of a cell.
pub(super) struct Resolution {
    pub degree: usize,
    pub diameter: f64,
    /// Whether `κ⁻¹` is to be integrated too, as it is in the bound but in no scheme.
    pub has_inverse: bool,
    /// What is known already of the diffusion and of the damping.
    pub least_diffusion: f64,
    pub least_damping: f64,
}

/// The relative error allowed in a coefficient for degree 0. Each degree up to `STRICTEST` asks for four times less,
/// about as the error of the solution falls on a coarse mesh.
const TOLERANCE: f64 = 0.01;
const STRICTEST: usize = 8;
/// The same for `κ⁻¹`, whose error only multiplies the bound.
const INVERSE_TOLERANCE: f64 = 0.03;
/// One over the share of a cell that a cut may leave unresolved; up to a hundred times more for contrasts above 100.
const CUT: f64 = 50.0;

impl Resolution {
    pub fn for_scheme(degree: usize, diameter: f64) -> Self {
        let unknown = f64::NEG_INFINITY;
        Self { degree, diameter, has_inverse: false, least_diffusion: unknown, least_damping: unknown }
    }
}

impl Demand for Resolution {
    type Found = Enclosed;

    fn read(&self, view: &View) -> Enclosed {
        let mut enclosed = Enclosed::read(view);
        enclosed.diffusion.range.low = enclosed.diffusion.range.low.max(self.least_diffusion);
        enclosed.damping.range.low = enclosed.damping.range.low.max(self.least_damping);
        enclosed
    }

    fn excess(&self, found: &Enclosed, _: bool, exactness: usize) -> f64 {
        let (degree, range) = (flux_degree(exactness, self.degree + 2), found.diffusion.range);
        // Where the diffusion may vanish, its own size has to serve.
        let diffusion = if range.low > 0.0 { range.low } else { range.high / 100.0 };
        let rate = diffusion / self.diameter.powi(2) + found.damping.range.low.max(0.0);
        let over = |error: f64, size: f64| if error == 0.0 { 0.0 } else { error / size };
        let risk = over(found.diffusion.fit.excess(degree), diffusion)
            + over(found.advection.fit.excess(degree), (rate * self.diameter).max(found.advection.range.high / 100.0))
            + over(found.reaction.fit.excess(degree), rate.max(found.reaction.range.least()));
        let of_inverse = if self.has_inverse { found.inverse.excess(exactness - 2 * degree) * range.low } else { 0.0 };
        let excess =
            risk * 4f64.powi(self.degree.min(STRICTEST) as i32) / TOLERANCE + of_inverse.min(1.0) / INVERSE_TOLERANCE;
        excess.min(CUT * (risk / 100.0).clamp(1.0, 100.0))
    }

    fn flaw(&self, view: &View) -> Option<Flaw> {
        let unbounded = (0..=SPREADING).find(|&output| !view.range(output).is_bounded())?;
        Some(Flaw { is_certain: view.is_surely_unbounded(unbounded), at: view.pole() })
    }
}
