//! Chooses the cells to refine. Ties break by index.

use super::dorfler;
use super::items::Items;
use super::ridges::MarkedRidge;
use super::smoothness::{Peak, Treatment, singular_vertices};
use crate::algebra::vector::brief;
use crate::estimate::Estimate;
use crate::mesh::{Mesh, Pole};
use crate::ranks::Team;
use crate::support::parallel;

/// A rule that picks cells by their indicators.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Marking {
    /// A smallest set that holds this share of the squared estimate.
    Dorfler(f64),
    /// The cells whose indicator is at least this share of the largest.
    Maximum(f64),
    /// Every edge is halved.
    All,
}

/// The cells to refine.
#[derive(Debug, Clone)]
pub struct Marks {
    /// How often each cell is bisected; `None` halves every edge.
    pub(crate) bisections: Option<Vec<u8>>,
    /// Vertices towards which the mesh is graded, each with a number of bisections.
    pub(super) poles: Vec<Pole>,
    /// Cells at singular edges, whose parts are bisected further.
    pub(super) ridges: Vec<MarkedRidge>,
    /// How far each cell's degree rises; empty without hp-refinement.
    pub(super) raises: Vec<u8>,
    /// How many steps the layers at each feature get thinner.
    pub(super) deepenings: Vec<u8>,
    pub(super) cells: usize,
}

impl Marks {
    pub(crate) fn new(bisections: Vec<u8>) -> Self {
        let all = Self::all(bisections.len());
        Self { bisections: Some(bisections), ..all }
    }

    pub(super) fn all(cells: usize) -> Self {
        Self {
            bisections: None,
            cells,
            poles: Vec::new(),
            ridges: Vec::new(),
            raises: Vec::new(),
            deepenings: Vec::new(),
        }
    }

    /// The number of marked cells.
    pub fn count(&self) -> usize {
        self.bisections
            .as_ref()
            .map_or(self.cells, |bisections| bisections.iter().chain(&self.raises).filter(|&&count| count > 0).count())
    }
}

/// Picks cells by their squared indicators, in linear time.
pub fn mark(squared_indicators: &[f64], marking: Marking) -> Marks {
    mark_among(Team::ALONE, squared_indicators, marking)
}

/// The same among the cells of all ranks. Ghosts have the indicator zero.
pub(crate) fn mark_among(team: &Team, squared_indicators: &[f64], marking: Marking) -> Marks {
    match marking {
        Marking::Dorfler(theta) => Marks::new(dorfler::marks(team, squared_indicators, theta)),
        Marking::Maximum(theta) => {
            let threshold = theta * theta * team.max(squared_indicators.iter().copied().fold(0.0, f64::max));
            Marks::new(squared_indicators.iter().map(|&square| u8::from(square >= threshold && square > 0.0)).collect())
        }
        Marking::All => Marks::all(squared_indicators.len()),
    }
}

/// The same for hp-refinement, where each of the `items` on a `mesh` without layers gets its own treatment.
pub(super) fn mark_items(mesh: &Mesh, items: &Items, marking: Marking) -> Marks {
    /// They lower the error about as much as a degree more does.
    const HALVINGS: u8 = 2;
    let all: Vec<f64> = items.squares.iter().copied().chain(items.cores.iter().map(|core| core.square)).collect();
    let mut marked = mark_among(mesh.team(), &all, marking).bisections.unwrap_or_else(|| vec![1; all.len()]);
    mesh.update_ghosts(&mut marked);
    let cores = marked.split_off(items.squares.len()).into_iter().zip(&items.cores);
    let deepenings = cores.map(|(count, core)| core.most_steps.min(HALVINGS * count)).collect();
    let mut treatments = items.treatments.clone();
    let mut poles = Vec::new();
    for Peak { vertex, cells, .. } in singular_vertices(mesh, &items.squares) {
        if cells.iter().any(|&cell| marked[cell] > 0) && !cells.iter().any(|&cell| items.is_at_feature(cell)) {
            poles.push(Pole { vertex, depth: mesh.dimension() as u8 });
            cells.into_iter().for_each(|cell| treatments[cell] = Treatment::Bisect);
        }
    }
    let counts =
        |(count, treatment): (u8, Treatment)| if treatment == Treatment::Bisect { (count, 0) } else { (0, count) };
    let (bisections, raises) = marked.into_iter().zip(treatments).map(counts).unzip();
    Marks { poles, raises, deepenings, ..Marks::new(bisections) }
}

/// A cell below this part of an even share will not be marked, and need not be measured.
const RELEVANT: f64 = 1e-3;

/// The squared indicators, with zero for the cells that floating point cannot split; or why that leaves too little.
pub(crate) fn refinable_indicators(mesh: &Mesh, estimate: &Estimate) -> Result<Vec<f64>, String> {
    refinable_squares(mesh, estimate.squared_indicators())
}

pub(crate) fn refinable_squares(mesh: &Mesh, all: &[f64]) -> Result<Vec<f64>, String> {
    let extent = mesh.extent();
    let total = mesh.sum_over_cells(|cell| all[cell]);
    let is_stuck =
        |cell: usize| all[cell] * mesh.total_cells() as f64 > RELEVANT * total && !mesh.can_bisect(cell, extent);
    let squares = parallel::tabulate(all.len(), |cell| if is_stuck(cell) { 0.0 } else { all[cell] });
    let stuck = (0..all.len()).filter(|&cell| squares[cell] < all[cell]);
    let describe = |cell: usize| (all[cell], mesh.describe_cell(cell), brief(mesh.diameter(cell)));
    let worst = mesh.team().gather(stuck.max_by(|&a, &b| all[a].total_cmp(&all[b])).map(describe));
    match worst.into_iter().flatten().max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((_, cell, size)) if mesh.sum_over_cells(|cell| squares[cell]) < 0.5 * total => Err(format!(
            "most of the estimate lies in cells as small as floating point allows, such as {cell} (size {size}); if the \
             solution is singular there, move that point to the origin"
        )),
        _ => Ok(squares),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dorfler_marks_what_sorting_would() {
        let mut rng = fastrand::Rng::with_seed(9);
        for _ in 0..300 {
            // Whole numbers make ties common and sums exact.
            let squares: Vec<f64> = (0..rng.usize(1..60)).map(|_| f64::from(rng.u8(0..6)).powi(2)).collect();
            let theta = f64::from(rng.u8(1..=8)) / 8.0;
            let mut order: Vec<usize> = (0..squares.len()).collect();
            order.sort_by(|&a, &b| squares[b].total_cmp(&squares[a]));
            let mut missing = theta * squares.iter().sum::<f64>();
            let mut expected = vec![0; squares.len()];
            for cell in order {
                expected[cell] = u8::from(missing > 0.0);
                missing -= squares[cell];
            }
            assert_eq!(dorfler::marks(Team::ALONE, &squares, theta), expected, "{squares:?} {theta}");
        }
    }

    #[test]
    fn maximum_marking_compares_indicators_not_their_squares() {
        assert_eq!(mark(&[16.0, 4.0, 3.9, 0.0], Marking::Maximum(0.5)).bisections.unwrap(), [1, 1, 0, 0]);
    }
}
