//! What an inexact solve and inexact quadrature add to the bound. The cells' imbalances `I_T` add `Σ I_T · mean_T(v)`
//! to the residual, and any lowest-order Raviart-Thomas field `τ` with `∫_T div τ = I_T` that crosses only Dirichlet
//! boundary bounds its dual norm by `‖κ^-½ τ‖`.
//!
//! Each node of the forest evens out the imbalance of its two halves across the face between them, so that what
//! cancels locally travels no further. What is left on the roots follows the paths of least resistance.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::cell_flux::CellBound;
use crate::algebra::simplex::Simplex;
use crate::algebra::vector::{self, Point, sub};
use crate::mesh::{Mesh, NONE};
use crate::method::Solution;
use crate::problem::Setting;
use crate::proof::Upper;
use crate::support::parallel;

/// `value + slope · (x − origin)`
#[derive(Clone, Copy, Default)]
struct LowestOrder {
    origin: Point,
    value: Point,
    slope: f64,
}

impl LowestOrder {
    /// Adds the field that carries `flux` out through the face opposite `corner` alone.
    fn with_flux(self, simplex: &Simplex, corner: Point, flux: f64) -> Self {
        let value = vector::add(self.value, self.slope, sub(corner, self.origin));
        Self { origin: corner, value, slope: self.slope + flux / (simplex.dimension as f64 * simplex.measure()) }
    }

    fn squared_norm(&self, setting: &Setting, cell: usize, simplex: &Simplex) -> f64 {
        let coefficients = setting.coefficients(cell);
        let square = |value: Point| match coefficients.has_uniform_diffusion {
            true => vector::form(value, &coefficients.inverse, value),
            false => vector::inner(value, value) / coefficients.least_diffusion,
        };
        let values =
            simplex.vertices().iter().map(|&corner| vector::add(self.value, self.slope, sub(corner, self.origin)));
        let (sum, squares) = values
            .fold(([0.0; 3], 0.0), |(sum, squares), value| (vector::add(sum, 1.0, value), squares + square(value)));
        setting.space.measures()[cell] * (squares + square(sum))
            / ((simplex.dimension + 1) * (simplex.dimension + 2)) as f64
    }
}

/// The dual norm of the imbalances. `None` if a part without Dirichlet faces has no proved reaction or Robin term to
/// take them up.
pub(super) fn of_imbalances(solution: &Solution, cells: &[CellBound]) -> Option<Upper> {
    dual_norm(solution, cells, cells.iter().map(|cell| cell.imbalance).collect()).map(Upper::proved)
}

/// The same for imbalances of which only the sizes are bounded. They do at most the work that these sizes do on `|v|`,
/// which has the energy of `v`.
pub(super) fn of_doubts(solution: &Solution, cells: &[CellBound]) -> Option<Upper> {
    let total: Upper = cells.iter().map(|cell| cell.doubt).sum();
    if total.value() == 0.0 {
        return Some(total);
    }
    let mut shares: Vec<f64> = cells.iter().map(|cell| cell.doubt.value() / total.value()).collect();
    let grounded = ground(solution, &mut shares);
    Some(total * Upper::proved(dual_norm(solution, cells, shares)? + grounded))
}

/// On a floating part the error is fixed only up to a constant, so let it have mean zero on one cell, where Poincaré's
/// inequality then bounds the mean of `|v|`. This moves the sum of each part's `doubts` there, after adding it once more
/// as the uniform load that keeps the part in balance. Returns what that adds to the bound.
fn ground(solution: &Solution, doubts: &mut [f64]) -> f64 {
    let (setting, floating, measures) = (solution.setting(), &solution.floating, solution.field.space.measures());
    if !floating.any() {
        return 0.0;
    }
    let means = floating.means(measures, |cell| doubts[cell]);
    let resistance = |cell: usize| {
        (setting.mesh().diameter(cell) / std::f64::consts::PI).powi(2)
            / (measures[cell] * setting.coefficients(cell).least_diffusion)
    };
    let (mut sinks, mut totals) = (vec![None; means.len()], vec![0.0; means.len()]);
    for cell in (0..doubts.len()).filter(|&cell| floating.floats(cell)) {
        let part = floating.parts[cell] as usize;
        doubts[cell] += means[part] * measures[cell];
        totals[part] += doubts[cell];
        sinks[part] = sinks[part].filter(|&best| resistance(best) <= resistance(cell)).or(Some(cell));
    }
    let mut square = 0.0;
    for (sink, total) in sinks.into_iter().zip(totals).filter_map(|(sink, total)| Some((sink?, total))) {
        doubts[sink] -= total;
        square += total * total * resistance(sink);
    }
    square.sqrt()
}

/// The better of carrying the imbalances off and charging each to its cell's damping.
fn dual_norm(solution: &Solution, cells: &[CellBound], imbalances: Vec<f64>) -> Option<f64> {
    let (setting, measures) = (solution.setting(), solution.field.space.measures());
    let capacity = |cell: usize| measures[cell] * setting.coefficients(cell).least_damping.max(0.0);
    let unbalanced = imbalances.iter().enumerate().filter(|(_, imbalance)| **imbalance != 0.0);
    let charged = unbalanced.map(|(cell, imbalance)| (imbalance / capacity(cell).sqrt()).powi(2)).sum::<f64>().sqrt();
    carry(solution, cells, imbalances).map(|carried| if charged < carried { charged } else { carried })
}

fn carry(solution: &Solution, cells: &[CellBound], mut imbalances: Vec<f64>) -> Option<f64> {
    let (setting, mesh) = (solution.setting(), solution.setting().mesh());
    let absorbed = absorb(solution, cells, &mut imbalances)?;
    let root = mesh.forest().map_or(&**mesh, |forest| forest.root());
    let (nodes, leaves) = mesh.forest().map_or((&[][..], &[][..]), |forest| (forest.nodes(), forest.leaves()));
    // For each node, its total imbalance and the first of its cells.
    let mut totals: Vec<(f64, u32)> = vec![(0.0, 0); nodes.len().max(cells.len())];
    for (cell, &imbalance) in imbalances.iter().enumerate() {
        totals[leaves.get(cell).map_or(cell, |&node| node as usize)] = (imbalance, cell as u32);
    }
    for (node, [first, second]) in
        nodes.iter().enumerate().rev().filter_map(|(index, node)| Some((index, node.children()?)))
    {
        totals[node] = (totals[first].0 + totals[second].0, totals[first].1);
    }
    let outflows = route(setting, root, &totals);
    let of_tree = |tree: usize| {
        let simplex = root.simplex(tree);
        let add_face = |field: LowestOrder, (side, index, face): (crate::mesh::Side, usize, &crate::mesh::Face)| {
            field.with_flux(&simplex, simplex.corners[side.local], face.sign(tree) * outflows[index])
        };
        let (mut stack, mut sum) = (smallvec::SmallVec::<[_; 4]>::new(), 0.0);
        stack.push((tree, simplex, root.sides(tree).fold(LowestOrder::default(), add_face)));
        while let Some((node, simplex, field)) = stack.pop() {
            let Some(children) = nodes.get(node).and_then(|node| node.children()) else {
                sum += field.squared_norm(setting, totals[node].1 as usize, &simplex);
                continue;
            };
            for (side, child) in children.into_iter().enumerate() {
                let half = mesh.simplex_of(&nodes[child].vertices[..=mesh.dimension()]);
                let (kept, excess) =
                    (mesh.vertices()[nodes[node].vertices[side] as usize], totals[child].0 - totals[node].0 / 2.0);
                stack.push((child, half, field.with_flux(&half, kept, excess)));
            }
        }
        sum
    };
    let of_trees = |roots: std::ops::Range<usize>| roots.map(&of_tree).collect::<Vec<_>>();
    let sums = parallel::map(parallel::ranges_of(root.cell_count(), root.cell_count() / 64), of_trees);
    Some(sums.iter().flatten().sum::<f64>().sqrt() + absorbed)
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
        let (parts, count) = solution.setting().mesh().connected_parts();
        let mut is_closed = vec![true; count];
        let essential = solution.setting().boundary_faces().filter(|(.., boundary)| boundary.is_essential());
        essential.for_each(|(_, side, _)| is_closed[parts[side.cell] as usize] = false);
        is_closed.contains(&true).then_some(Self { solution, bounds, parts, is_closed })
    }

    fn cells(&self) -> impl Iterator<Item = usize> {
        (0..self.parts.len()).filter(|&cell| self.is_closed[self.parts[cell] as usize])
    }

    /// On a floating part the error has mean zero, so a uniform load does no work on it.
    fn capacity(&self, cell: usize) -> f64 {
        let measure = self.solution.field.space.measures()[cell];
        let damping = self.solution.setting().coefficients(cell).least_damping.max(0.0);
        if self.solution.floating.floats(cell) { measure } else { self.bounds[cell].robin + damping * measure }
    }

    /// For each part, the sum over its cells.
    fn sums(&self, value: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; self.is_closed.len()];
        self.cells().for_each(|cell| sums[self.parts[cell] as usize] += value(cell));
        sums
    }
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
    let (setting, mesh, measures) = (solution.setting(), solution.setting().mesh(), solution.field.space.measures());
    let Some(closed) = ClosedParts::new(solution, cells) else { return Some(0.0) };
    let (totals, capacities) = (closed.sums(|cell| imbalances[cell]), closed.sums(|cell| closed.capacity(cell)));
    let (mut stored, mut carried) = (0.0, 0.0);
    for cell in closed.cells() {
        let part = closed.parts[cell] as usize;
        if capacities[part] <= 0.0 {
            return None;
        }
        let level = totals[part] / capacities[part];
        imbalances[cell] -= level * closed.capacity(cell);
        if !solution.floating.floats(cell) {
            stored += level * level * closed.capacity(cell);
            // The means over a cell and over its face differ by at most `h ‖∇v‖ / (d √|T|)`.
            carried += (level * cells[cell].robin * mesh.diameter(cell) / mesh.dimension() as f64).powi(2)
                / (measures[cell] * setting.coefficients(cell).least_diffusion);
        }
    }
    Some(stored.sqrt() + carried.sqrt())
}

/// The flux out of the first cell of each face of `root` that carries the trees' totals to the Dirichlet boundary.
fn route(setting: &Setting, root: &Mesh, totals: &[(f64, u32)]) -> Vec<f64> {
    let resistance = |cell: usize| {
        root.diameter(cell).powi(2)
            / (root.simplex(cell).measure() * setting.coefficients(totals[cell].1 as usize).least_diffusion)
    };
    let mut queue = BinaryHeap::new();
    for (index, face) in root.faces().iter().enumerate().filter(|(_, face)| face.is_boundary()) {
        let cell = face.first().cell;
        if setting.equation.boundary(face.label, root.cell_label(cell)).is_essential() {
            queue.push(Reverse((resistance(cell).to_bits(), cell, index as u32)));
        }
    }
    let (mut order, mut is_reached) = (Vec::with_capacity(root.cell_count()), vec![false; root.cell_count()]);
    for seed in 0..=root.cell_count() {
        while let Some(Reverse((distance, cell, exit))) = queue.pop() {
            if !std::mem::replace(&mut is_reached[cell], true) {
                order.push((cell, exit));
                let onward =
                    root.sides(cell).filter_map(|(_, index, face)| Some((face.across(cell)?.cell, index as u32)));
                queue.extend(onward.filter(|&(other, _)| !is_reached[other]).map(|(other, index)| {
                    Reverse(((f64::from_bits(distance) + resistance(other)).to_bits(), other, index))
                }));
            }
        }
        // A part without Dirichlet faces sums to zero, and any of its cells can be the sink.
        if is_reached.get(seed) == Some(&false) {
            queue.push(Reverse((0, seed, NONE)));
        }
    }
    let (mut carried, mut outflows) =
        (totals[..root.cell_count()].iter().map(|total| total.0).collect::<Vec<_>>(), vec![0.0; root.faces().len()]);
    for (cell, exit) in order.into_iter().rev().filter(|&(_, exit)| exit != NONE) {
        let face = &root.faces()[exit as usize];
        outflows[exit as usize] = face.sign(cell) * carried[cell];
        face.across(cell).inspect(|other| carried[other.cell] += carried[cell]);
    }
    outflows
}
