//! A scalar diffusion that varies little within a cell, as a smooth one does on most cells of a fine mesh. A polynomial
//! with a proved remainder then stands in for it, and nothing need be sampled or enclosed again.

use std::sync::{Arc, OnceLock};

use smallvec::SmallVec;

use super::terms::OUTPUT;
use super::{CellCoefficients, Medium, Pointwise};
use crate::algebra::dense::{Matrix, zeroed};
use crate::algebra::simplex::Simplex;
use crate::algebra::vector;
use crate::formula::Interval;
use crate::formula::{Expansion, Inputs};
use crate::proof::{Domain, Part, View};
use crate::space::{PerDegree, Space, Table, degree_of, size};

/// By dimension. The products of higher degrees cost more than samples.
const HIGHEST_DEGREE: [usize; 3] = [0, 4, 3];
/// Of the greatest value against the least. The flux is weighted with the least, which adds a quarter of this.
const VARIATION: f64 = 0.08;
/// The polynomial's error, as a share of the diffusion, that a scheme can bear.
const TOLERANCE: f64 = 1e-4;

#[derive(Debug)]
pub(crate) struct Gentle {
    /// In the cell's basis.
    polynomial: SmallVec<[f64; 10]>,
    /// Proved bounds: on the root mean square of what the polynomial leaves out, and on the diffusion.
    pub remainder: f64,
    pub greatest: f64,
}

impl Gentle {
    /// Whether a cell of this `degree` may be gentle.
    pub(super) fn suits(dimension: usize, degree: usize) -> bool {
        (1..=HIGHEST_DEGREE[dimension - 1]).contains(&degree)
    }

    /// Whether a diffusion with this `range` is, if a polynomial leaves this `remainder` of it.
    pub(super) fn admits(range: Interval, remainder: f64) -> bool {
        range.low > 0.0 && range.high <= (1.0 + VARIATION) * range.low && remainder <= TOLERANCE * range.low
    }

    /// Of a cell whose other terms are the constants of its `medium`.
    pub(super) fn coefficients(
        medium: &Medium,
        simplex: &Simplex,
        polynomial: &[f64],
        range: Interval,
        remainder: f64,
    ) -> Option<CellCoefficients> {
        let constants = medium.terms.constants();
        let diagonal = |output: usize| (0..simplex.dimension).any(|axis| output == OUTPUT.diffusion[axis][axis]);
        let mean =
            Pointwise::from_outputs(
                |output| if diagonal(output) { polynomial[0] } else { constants[output].unwrap_or(0.0) },
            );
        let gentle = Self { polynomial: SmallVec::from_slice(polynomial), remainder, greatest: range.high };
        Some(CellCoefficients {
            least_diffusion: range.low,
            is_uniform: false,
            has_uniform_diffusion: false,
            gentle: Some(Arc::new(gentle)),
            ..CellCoefficients::uniform(mean, simplex.centre(), simplex.dimension).ok()?
        })
    }

    /// Sets `result` to the transpose of the matrix that multiplies the polynomials of `degree` by this one, as far as the
    /// first `rows` of that go.
    pub fn multiplication(&self, dimension: usize, degree: usize, rows: usize, result: &mut Matrix) {
        let own = degree_of(dimension, self.polynomial.len() - 1);
        result.reset(size(dimension, degree), rows.min(size(dimension, degree + own)));
        products(dimension, degree, own).view().apply(1.0, &self.polynomial, result.data_mut());
    }
}

/// Column `j` has the means of `φⱼ φₖ φᵢ`, for `φₖ` up to `degree` and `φⱼ` up to `own`, with `k` running fastest.
fn products(dimension: usize, degree: usize, own: usize) -> &'static Matrix {
    static ALL: PerDegree<[OnceLock<Matrix>; 6]> = PerDegree::new();
    ALL.get(dimension, degree, Default::default)[own].get_or_init(|| {
        let Table { values, weighted, .. } = Table::get(dimension, degree + own, 2 * (degree + own), None);
        let count = size(dimension, degree);
        let mean = |at: usize, j: usize| {
            (0..values.columns())
                .map(|point| values[(j, point)] * values[(at % count, point)] * weighted[(at / count, point)])
                .sum()
        };
        Matrix::from_fn(count * values.rows(), size(dimension, own), mean)
    })
}

#[derive(Default)]
pub(super) struct GentleSurvey {
    expansion: Expansion,
    points: Vec<vector::Point>,
    values: Vec<f64>,
    polynomial: Vec<f64>,
}

impl GentleSurvey {
    /// For a straight simplex without a chart. `None` unless it is gentle, and all other terms are constants.
    pub fn coefficients(&mut self, space: &Space, cell: usize, medium: &Medium) -> Option<CellCoefficients> {
        let dimension = space.mesh().dimension();
        let program = medium.scalar_diffusion(dimension).filter(|_| Gentle::suits(dimension, space.degree(cell)))?;
        let degree = Some(program.polynomial_degree().unwrap_or(usize::MAX).min(space.degree(cell) + 1))
            .filter(|&own| own > 0)?;
        let simplex = space.mesh().simplex(cell);
        let table = Table::get(dimension, degree, 2 * degree, None);
        self.points.clear();
        self.points.extend(table.points.iter().map(|at| simplex.point(at)));
        program.evaluate(Inputs::at(&self.points), &mut self.values);
        let is_close = |value: &f64| (value / self.values[0] - 1.0).abs() < VARIATION;
        if !self.values.iter().all(is_close) {
            return None;
        }
        let domain = Domain::new(program, simplex, [0.0; 3]);
        let whole = Part::whole(dimension);
        let view = View::new(&domain, &whole, 2 * degree, &mut self.expansion);
        let range = view.range(0);
        // The rule is exact for squares of this degree, so the projection adds at most the best error once more.
        let remainder = 2.0 * view.approximation(0).error(degree);
        if !Gentle::admits(range, remainder) || view.model(0).as_constant().is_some() {
            return None;
        }
        table.weighted.view().apply(1.0, &self.values, zeroed(&mut self.polynomial, size(dimension, degree)));
        Gentle::coefficients(medium, &simplex, &self.polynomial, range, remainder)
    }
}
