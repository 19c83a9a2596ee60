//! One moment of a step, with its steady bound; and the distance of its potential from what came before.

use std::f64::consts::PI;

use super::{Squares, Weights};
use crate::algebra::vector::describe;
use crate::estimate::{Estimate, Estimator, estimate};
use crate::method::Solution;
use crate::problem::{Material, Setting};
use crate::proof::Upper;
use crate::space::{Basis, Field, Place, Samples, Spectrum};
use crate::support::error::Result;
use crate::support::parallel;

pub(crate) struct Moment {
    pub solution: Solution,
    /// `u` as the scheme has it, and `v`.
    pub polynomials: Field,
    pub rate: Field,
    pub estimate: Estimate,
    /// `s` but for the lifting of the Dirichlet data, `u` less that, and the lifting.
    pub(super) potential: Field,
    pub(super) gap: Field,
    pub(super) lifted: Squares,
    /// `η`, and how the cells share its square.
    pub(super) energy: Upper,
    pub(super) squares: Vec<f64>,
    /// For each cell, what its imbalance adds to `ρ`.
    pub(super) leaks: Vec<Upper>,
}

/// What the sink of a cell misses of `c v`: its L2 norm, and its integral.
#[derive(Clone, Copy, Default)]
struct Missed {
    norm: Upper,
    total: Upper,
}

/// A jump of the potential.
pub(crate) struct Jump {
    pub size: Upper,
    /// The squares of the cells that are too large for it, and the norm on the others, for which the step is too long.
    pub of_coarse_cells: Vec<f64>,
    pub of_long_step: f64,
}

impl Moment {
    pub fn new(solution: Solution, rate: Field, estimator: Estimator, weights: &Weights) -> Result<Self> {
        let setting = solution.setting();
        let mut estimate = estimate(&solution, estimator)?;
        let evidence = estimate.evidence.as_ref();
        let rest = evidence.and_then(|evidence| evidence.rest.as_ref());
        let mut potential = solution.field.projected(&rest.unwrap_or(&solution.field).space)?;
        rest.inspect(|rest| potential.add_scaled(-1.0, rest));
        let polynomials = solution.discretisation.polynomials(&solution.unknowns)?;
        let mut gap = polynomials.projected(&potential.space)?;
        gap.add_scaled(-1.0, &potential);
        let missed = missed_by_sink(&solution, &rate, weights)?;
        let imbalance = |cell: usize| missed[cell].total + evidence.map_or(Upper::ZERO, |own| own.imbalances[cell]);
        let extra = |cell: usize| {
            let poincare = setting.mesh().diameter(cell) / PI / setting.coefficients(cell).least_diffusion.sqrt();
            Upper::proved(poincare) * missed[cell].norm + Upper::proved(weights.cells[cell].by_energy) * imbalance(cell)
        };
        let cells = || 0..missed.len();
        let energy = Upper::proved(estimate.value()) + Upper::norm(cells().map(extra));
        let squares = cells().map(|cell| estimate.squared_indicators[cell] + extra(cell).value().powi(2)).collect();
        let leaks = cells().map(|cell| Upper::proved(weights.cells[cell].by_capacity) * imbalance(cell)).collect();
        let lifted = weights.of_norms(evidence.into_iter().flat_map(|own| own.lifted_norms.iter().copied()));
        if let Some(reason) = weights.capacity.as_ref().and_then(|own| unmet(own, "the capacity")) {
            estimate = estimate.without_guarantee(reason);
        }
        Ok(Self { solution, polynomials, rate, estimate, potential, gap, lifted, energy, squares, leaks })
    }

    /// `‖u_h − s‖`
    pub fn nonconformity(&self, weights: &Weights) -> Result<Upper> {
        let mut rest = self.solution.field.projected(&self.potential.space)?;
        rest.add_scaled(-1.0, &self.potential);
        Ok(weights.squares(&rest).norm() + self.lifted.norm())
    }

    /// What the last places of the moments add to `∫ ρ` over a step.
    pub fn round_off(&self, weights: &Weights) -> Upper {
        Upper::proved(16.0 * f64::EPSILON) * weights.squares(&self.polynomials).norm()
    }

    /// From the initial value, at the start of a `step`. It comes with the reason if that could not be integrated.
    pub fn jump_from_start(&self, weights: &Weights, step: f64) -> Result<(Jump, Option<String>)> {
        let setting = self.solution.setting();
        let start = setting.of_dual(setting.equation.at_time(0.0).with_source(Material::start).into())?;
        let mut remainders = Vec::new();
        let mut squares = Vec::new();
        for (cell, own) in weights.cells.iter().enumerate() {
            let projection = start.source(cell);
            let mut difference = vec![0.0; projection.coefficients.len().max(self.potential.cell(cell).len())];
            difference.iter_mut().zip(projection.coefficients).for_each(|(sum, term)| *sum += term);
            difference.iter_mut().zip(self.potential.cell(cell)).for_each(|(sum, term)| *sum -= term);
            let square: f64 = difference.iter().map(|entry| entry * entry).sum();
            squares.push(Upper::proved(own.capacity * setting.space.measures()[cell] * square));
            remainders.push(projection.remainder);
        }
        let jump = self.jump(Squares(squares), weights.of_norms(remainders.into_iter()), weights, step);
        Ok((jump, unmet(&start, "the initial value")))
    }

    /// From an `earlier` moment of the same time, which may have another mesh, with its `earlier_weights`.
    pub fn jump_from(&self, earlier: &Self, earlier_weights: &Weights, weights: &Weights, step: f64) -> Result<Jump> {
        let mut carried = earlier.potential.projected(&self.potential.space)?;
        // It is zero where the new cells are no larger, and else what the projection has lost.
        let mut lost = carried.projected(&earlier.potential.space)?;
        lost.add_scaled(-1.0, &earlier.potential);
        carried.add_scaled(-1.0, &self.potential);
        let jump = self.jump(weights.squares(&carried), Squares::default(), weights, step);
        Ok(Jump { size: jump.size + earlier_weights.squares(&lost).norm() + earlier.lifted.norm(), ..jump })
    }

    /// Given the `squares` of the polynomials' difference, and of what is `unresolved` by those.
    fn jump(&self, mut squares: Squares, mut unresolved: Squares, weights: &Weights, step: f64) -> Jump {
        unresolved.add_roots(1.0, &self.lifted);
        let is_coarse = |cell: usize| weights.crossing_time(self.solution.setting(), cell) > step;
        let own = |cell: usize| squares.0[cell].value();
        let spatial = |cell: usize| {
            unresolved.0.get(cell).map_or(0.0, |square| square.value()) + if is_coarse(cell) { own(cell) } else { 0.0 }
        };
        let of_coarse_cells = (0..squares.0.len()).map(spatial).collect();
        let of_long_step = (0..squares.0.len()).filter(|&cell| !is_coarse(cell)).map(own).sum::<f64>().sqrt();
        squares.add_roots(1.0, &unresolved);
        Jump { size: squares.norm(), of_coarse_cells, of_long_step }
    }
}

/// Of a setting whose source stands for this `subject`.
fn unmet(setting: &Setting, subject: &str) -> Option<String> {
    let (_, unmet) = setting.unmet_by_data()?;
    Some(format!(
        "{subject} could not be shown to be square integrable near {}",
        describe(unmet.at, setting.mesh().dimension())
    ))
}

/// The sink is `c v` only up to its projection and a quadrature, unless `c` is constant.
fn missed_by_sink(solution: &Solution, rate: &Field, weights: &Weights) -> Result<Vec<Missed>> {
    let mesh = solution.field.mesh();
    let Some((capacity, sink)) = weights.capacity.as_ref().zip(solution.sink.as_ref()) else {
        return Ok(vec![Missed::default(); mesh.cell_count()]);
    };
    parallel::map_items(mesh.cell_count(), |(samples, values): &mut (Samples, [Vec<f64>; 3]), cell| {
        if solution.setting().material(cell).capacity.constant().is_some() || !mesh.is_plain(cell) {
            return Ok(Missed::default());
        }
        let projection = capacity.source(cell);
        let degree = rate.space.degree(cell);
        let basis = Basis::new(mesh, cell, degree + 1);
        samples.take(mesh, Place::Cell(cell), &basis, 4 * degree + 2);
        for (polynomial, values) in
            [projection.coefficients, rate.cell(cell), sink.cell(cell)].into_iter().zip(&mut *values)
        {
            samples.evaluate(polynomial, values);
        }
        let difference = |point: usize| values[0][point] * values[1][point] - values[2][point];
        let greatest_rate: f64 = Spectrum::of(mesh.dimension(), [rate.cell(cell)]).peaks().iter().sum();
        Ok(Missed {
            norm: Upper::proved(samples.integrate(|point| difference(point).powi(2))).sqrt()
                + projection.remainder * Upper::proved(greatest_rate),
            total: Upper::proved(samples.integrate(difference).abs())
                + projection.error_against(rate.cell(cell), mesh.dimension(), basis.measure()),
        })
    })
}
