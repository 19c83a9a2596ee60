//! What an inexact solve and inexact quadrature add to the bound. The cells' imbalances `I_T` add `Σ I_T · mean_T(v)`
//! to the residual, and any lowest-order Raviart-Thomas field `τ` with `∫_T div τ = I_T` that crosses only Dirichlet
//! boundary bounds its dual norm by `‖κ^-½ τ‖`.
//! [`super::routing`] finds such a field.

use std::f64::consts::PI;

use super::cell_flux::CellBound;
use super::monotone::Hold;
use super::{contacts, routing};
use crate::mesh::Parts;
use crate::method::Solution;
use crate::proof::Upper;
use crate::support::parallel;

/// The dual norm of the imbalances. `None` if a part without Dirichlet faces has no proved reaction or Robin term to
/// take them up.
pub(super) fn of_imbalances(solution: &Solution, cells: &[CellBound]) -> Option<Upper> {
    dual_norm(solution, cells, parallel::tabulate(cells.len(), |cell| cells[cell].imbalance)).map(Upper::proved)
}

/// The same for imbalances of which only the sizes are bounded. They do at most the work that these sizes do on `|v|`,
/// which has the energy of `v`.
pub(super) fn of_quadrature(solution: &Solution, cells: &[CellBound], total: Upper) -> Option<Upper> {
    if total.value() == 0.0 {
        return Some(total);
    }
    let mut shares: Vec<f64> = cells.iter().map(|cell| cell.quadrature_error.value() / total.value()).collect();
    let grounded = ground(solution, &mut shares);
    Some(total * Upper::proved(dual_norm(solution, cells, shares)? + grounded))
}

/// On a floating part the error is fixed only up to a constant, so let it have mean zero on one cell, where Poincaré's
/// inequality then bounds the mean of `|v|`. This moves the sum of each part's `errors` there, after adding it once more
/// as the uniform load that keeps the part in balance. Returns what that adds to the bound.
fn ground(solution: &Solution, errors: &mut [f64]) -> f64 {
    let setting = solution.setting();
    let floating = &solution.floating;
    let measures = solution.field.space.measures();
    if !floating.any() {
        return 0.0;
    }
    let means = floating.means(measures, |cell| errors[cell]);
    let resistance = |cell: usize| {
        (setting.mesh().diameter(cell) / PI).powi(2) / (measures[cell] * setting.coefficients(cell).least_diffusion)
    };
    let (mesh, team) = (setting.mesh(), setting.mesh().team());
    // For each part: the least resistance, and the rank and the cell that have it.
    let mut sinks: Vec<Option<(f64, usize, usize)>> = vec![None; means.len()];
    let better = |best: Option<(f64, _, _)>, next: Option<(f64, _, _)>| {
        best.filter(|best| next.is_none_or(|next| best.0 <= next.0)).or(next)
    };
    for cell in mesh.own_cells().filter(|&cell| floating.floats(cell)) {
        let part = floating.parts[cell] as usize;
        errors[cell] += means[part] * measures[cell];
        sinks[part] = better(sinks[part], Some((resistance(cell), team.rank(), cell)));
    }
    let totals = floating.sums(|cell| errors[cell]);
    let sinks =
        team.reduce(sinks, |all, next| all.into_iter().zip(next).map(|(all, next)| better(all, next)).collect());
    let mut square = 0.0;
    for ((resistance, rank, cell), total) in
        sinks.into_iter().zip(totals).filter_map(|(sink, total)| Some((sink?, total)))
    {
        if rank == team.rank() {
            errors[cell] -= total;
        }
        square += total * total * resistance;
    }
    square.sqrt()
}

/// A number whose product with `(mean_T v)²` is at most the energy of `v` in the cell.
fn storage(solution: &Solution, cell: usize) -> f64 {
    let setting = solution.setting();
    let coefficients = setting.coefficients(cell);
    let damping = match coefficients.axis().filter(|_| !setting.equation.has_advection) {
        Some(axis) => axis.damping_of_mean(setting.mesh(), cell, coefficients.least_diffusion),
        None => coefficients.least_damping,
    };
    solution.field.space.measures()[cell] * damping.max(0.0)
}

/// The better of carrying the imbalances off and charging each to its cell's damping.
fn dual_norm(solution: &Solution, cells: &[CellBound], mut imbalances: Vec<f64>) -> Option<f64> {
    let setting = solution.setting();
    let unbalanced = imbalances.iter().enumerate().filter(|(_, imbalance)| **imbalance != 0.0);
    let mut squares = unbalanced.map(|(cell, imbalance)| (imbalance / storage(solution, cell).sqrt()).powi(2));
    let square = squares.try_fold(0.0, |sum, square| square.is_finite().then_some(sum + square));
    let charged = setting.mesh().team().sum(square.unwrap_or(f64::INFINITY)).sqrt();
    let absorbed = absorb(solution, cells, &mut imbalances)? + contacts::pass(setting, cells, &mut imbalances)?;
    let carried = routing::carrying_norm(setting, &imbalances) + absorbed;
    Some(if charged < carried { charged } else { carried })
}

/// The connected parts without Dirichlet faces, in which only reaction and Robin terms can take up an imbalance.
struct ClosedParts<'a> {
    solution: &'a Solution,
    bounds: &'a [CellBound],
    /// For each cell, its part.
    parts: Vec<u32>,
    is_closed: Vec<bool>,
}

impl<'a> ClosedParts<'a> {
    /// `None` if there are none.
    fn new(solution: &'a Solution, bounds: &'a [CellBound]) -> Option<Self> {
        let has_dirichlet = || solution.setting().boundary_faces().any(|(.., boundary)| boundary.is_essential());
        let team = solution.field.mesh().team();
        if solution.floating.is_floating.len() == 1 && team.any(has_dirichlet()) {
            return None;
        }
        let Parts { of_cells: parts, count } = solution.setting().bodies();
        let mut is_closed = vec![true; count];
        let essential = solution.setting().boundary_faces().filter(|(.., boundary)| boundary.is_essential());
        essential.for_each(|(_, side, _)| is_closed[parts[side.cell] as usize] = false);
        let is_closed = team.all_each(is_closed);
        is_closed.contains(&true).then_some(Self { solution, bounds, parts, is_closed })
    }

    fn cells(&self) -> impl Iterator<Item = usize> {
        self.solution.field.mesh().own_cells().filter(|&cell| self.is_closed[self.parts[cell] as usize])
    }

    /// On a floating part the error has mean zero, so a uniform load does no work on it.
    fn capacity(&self, cell: usize) -> f64 {
        match self.solution.floating.floats(cell) {
            true => self.solution.field.space.measures()[cell],
            false => self.on_faces(cell) + storage(self.solution, cell) + self.hold(cell).in_cell,
        }
    }

    fn hold(&self, cell: usize) -> Hold {
        self.bounds[cell].hold.as_deref().copied().unwrap_or_default()
    }

    /// The part of its capacity that lies on its faces.
    fn on_faces(&self, cell: usize) -> f64 {
        self.bounds[cell].robin + self.hold(cell).on_faces
    }

    /// For each part, the sum over its cells.
    fn sums(&self, value: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; self.is_closed.len()];
        self.cells().for_each(|cell| sums[self.parts[cell] as usize] += value(cell));
        self.solution.field.mesh().team().sums(sums)
    }
}

/// For each cell, whether it lies in a closed part. `None` if none does.
pub(super) fn closed_cells(solution: &Solution) -> Option<Vec<bool>> {
    ClosedParts::new(solution, &[]).map(|own| own.parts.iter().map(|&part| own.is_closed[part as usize]).collect())
}

/// Whether each closed part takes up all its imbalances with a change of the solution by no more than `leeway`.
pub(super) fn is_within(solution: &Solution, cells: &[CellBound], leeway: f64) -> bool {
    let Some(closed) = ClosedParts::new(solution, cells) else { return true };
    let totals = closed.sums(|cell| cells[cell].imbalance);
    let errors = closed.sums(|cell| cells[cell].quadrature_error.value() + 2.0 * f64::EPSILON * cells[cell].turnover);
    let capacities = closed.sums(|cell| closed.capacity(cell));
    (0..totals.len()).all(|part| totals[part].abs() + errors[part] <= leeway * capacities[part])
}

/// What the round-off in the balance of the closed parts adds. A weak reaction magnifies it by `1/√μ`.
pub(super) fn of_round_off(solution: &Solution, cells: &[CellBound]) -> Upper {
    let Some(closed) = ClosedParts::new(solution, cells) else { return Upper::ZERO };
    let turnovers = closed.sums(|cell| if solution.floating.floats(cell) { 0.0 } else { cells[cell].turnover });
    let parts = turnovers.into_iter().zip(closed.sums(|cell| closed.capacity(cell)));
    let magnified =
        parts.filter(|&(_, capacity)| capacity > 0.0).map(|(turnover, capacity)| turnover / capacity.sqrt());
    Upper::norm(magnified.map(|size| Upper::proved(2.0 * f64::EPSILON * size)))
}

/// Takes the total imbalance out of each part without Dirichlet faces, where reaction and Robin terms are strongest.
/// Returns what that adds to the bound.
fn absorb(solution: &Solution, cells: &[CellBound], imbalances: &mut [f64]) -> Option<f64> {
    let setting = solution.setting();
    let mesh = solution.setting().mesh();
    let measures = solution.field.space.measures();
    let Some(closed) = ClosedParts::new(solution, cells) else { return Some(0.0) };
    let totals = closed.sums(|cell| imbalances[cell]);
    let capacities = closed.sums(|cell| closed.capacity(cell));
    if capacities.iter().zip(&closed.is_closed).any(|(&capacity, &is_closed)| is_closed && capacity <= 0.0) {
        return None;
    }
    let mut stored = 0.0;
    let mut carried = 0.0;
    for cell in closed.cells() {
        let part = closed.parts[cell] as usize;

        let level = totals[part] / capacities[part];
        imbalances[cell] -= level * closed.capacity(cell);
        if !solution.floating.floats(cell) {
            stored += level * level * closed.capacity(cell);
            // The means over a cell and over its face differ by at most `h ‖∇v‖ / (d √|T|)`.
            carried += (level * closed.on_faces(cell) * mesh.diameter(cell) / mesh.dimension() as f64).powi(2)
                / (measures[cell] * setting.coefficients(cell).least_diffusion);
        }
    }
    Some(mesh.team().sum(stored).sqrt() + mesh.team().sum(carried).sqrt())
}
