//! Local multigrid for continuous linear elements on a bisection forest.
//!
//! Each level removes one generation of midpoints, and smooths only those and their parents. So a cycle has linear
//! cost however deep the grading (Chen, Nochetto and Xu, *Optimal multilevel methods for graded bisection grids*, 2012).

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use super::aggregation::Aggregation;
use super::sparse::{Entry, RowSum, diagonal_of, row_product};
use super::{Breakdown, Sparse};
use crate::algebra::jagged::Jagged;
use crate::mesh::NONE;
use crate::support::parallel;

pub(super) struct Multigrid {
    /// The finest first.
    levels: Vec<Level>,
    /// Solves on the vertices of the root mesh, which come first.
    root: Aggregation,
    root_size: usize,
}

#[derive(Default)]
struct Level {
    /// Each midpoint that this level has and the next lacks, and its two parents.
    midpoints: Vec<[u32; 3]>,
    /// The smoothed vertices, with their inverse diagonals and their rows.
    smoothed: Vec<(u32, f64)>,
    rows: Jagged<Entry>,
}

impl Multigrid {
    /// `matrix` is symmetric, and has empty rows for the vertices whose value is fixed.
    pub fn new(matrix: Sparse, parents: &[[u32; 2]]) -> Result<Self, Breakdown> {
        let ancestry = Ancestry::new(&matrix, parents);
        let root_size = ancestry.root_size;
        let by_generation = ancestry.free_midpoints();
        let mut coarsening = Coarsening::new(matrix);
        let generations = (1..by_generation.len()).rev();
        let levels =
            generations.map(|generation| coarsening.remove(&ancestry, generation as u16, &by_generation[generation]));
        let levels = levels.collect();
        Ok(Self { levels, root: Aggregation::new(coarsening.leading(root_size))?, root_size })
    }

    /// One symmetric V-cycle. It overwrites `residual`; `saved` is scratch space.
    pub fn cycle(&self, residual: &mut [f64], solution: &mut [f64], saved: &mut Vec<[f64; 2]>) {
        saved.clear();
        for level in &self.levels {
            let start = saved.len();
            saved.extend(level.smoothed.iter().map(|&(vertex, _)| [residual[vertex as usize], 0.0]));
            for ((&(vertex, inverse), row), saved) in
                level.smoothed.iter().zip(level.rows.iter()).zip(&mut saved[start..])
            {
                saved[1] = inverse * residual[vertex as usize];
                row.iter().for_each(|&(column, value)| residual[column as usize] -= value * saved[1]);
            }
            for &[midpoint, a, b] in &level.midpoints {
                let half = 0.5 * residual[midpoint as usize];
                residual[a as usize] += half;
                residual[b as usize] += half;
            }
        }
        solution.fill(0.0);
        self.root.cycle(&residual[..self.root_size], &mut solution[..self.root_size]);
        for level in self.levels.iter().rev() {
            let own = &saved[saved.len() - level.smoothed.len()..];
            for &[midpoint, a, b] in &level.midpoints {
                solution[midpoint as usize] = 0.5 * (solution[a as usize] + solution[b as usize]);
            }
            level.smoothed.iter().zip(own).for_each(|(&(vertex, _), saved)| solution[vertex as usize] += saved[1]);
            for (index, &(vertex, inverse)) in level.smoothed.iter().enumerate().rev() {
                solution[vertex as usize] += inverse * (own[index][0] - row_product(&level.rows[index], solution));
            }
            saved.truncate(saved.len() - level.smoothed.len());
        }
    }
}

/// Where the vertices come from.
struct Ancestry<'a> {
    root_size: usize,
    parents: &'a [[u32; 2]],
    /// Zero on the root mesh, and else one more than that of the younger parent.
    generations: Vec<u16>,
    is_free: Vec<bool>,
}

impl<'a> Ancestry<'a> {
    fn new(matrix: &Sparse, parents: &'a [[u32; 2]]) -> Self {
        let root_size = matrix.rows.len() - parents.len();
        let mut generations = vec![0u16; matrix.rows.len()];
        for (index, ends) in parents.iter().enumerate() {
            generations[root_size + index] = 1 + generations[ends[0] as usize].max(generations[ends[1] as usize]);
        }
        Self { root_size, parents, generations, is_free: matrix.rows.iter().map(|row| !row.is_empty()).collect() }
    }

    /// By generation.
    fn free_midpoints(&self) -> Jagged<u32> {
        let count = self.generations.iter().max().map_or(0, |&deepest| usize::from(deepest) + 1);
        let free = || (self.root_size..self.is_free.len()).filter(|&vertex| self.is_free[vertex]);
        Jagged::grouped(count, || free().map(|vertex| (self.generations[vertex].into(), vertex as u32)))
    }

    #[inline]
    fn parents_of(&self, vertex: u32) -> [u32; 2] {
        self.parents[vertex as usize - self.root_size]
    }

    #[inline]
    fn free_parents(&self, vertex: u32) -> impl Iterator<Item = u32> {
        self.parents_of(vertex).into_iter().filter(|&parent| self.is_free[parent as usize])
    }
}

/// The matrix on ever coarser levels. Few rows change from one to the next, so new versions are just appended.
struct Coarsening {
    versions: Vec<Jagged<Entry>>,
    /// For each vertex, where the latest version of its row is.
    current: Vec<Version>,
    /// For each vertex, its place among those that the present generation changes, or [`NONE`].
    places: Vec<u32>,
    spare_sums: Mutex<Vec<RowSum>>,
}

#[derive(Clone, Copy)]
struct Version {
    list: u32,
    row: u32,
}

impl Coarsening {
    fn new(matrix: Sparse) -> Self {
        let size = matrix.rows.len();
        Self {
            versions: vec![matrix.rows],
            current: (0..size as u32).map(|row| Version { list: 0, row }).collect(),
            places: vec![NONE; size],
            spare_sums: Mutex::default(),
        }
    }

    #[inline]
    fn row(&self, vertex: u32) -> &[Entry] {
        let Version { list, row } = self.current[vertex as usize];
        &self.versions[list as usize][row as usize]
    }

    /// Removes the midpoints of one generation, and returns the level that still has them.
    fn remove(&mut self, ancestry: &Ancestry, generation: u16, removed: &[u32]) -> Level {
        let mut changed = Vec::new();
        let mut places = std::mem::take(&mut self.places);
        let mut list = |vertex: u32, changed: &mut Vec<u32>| {
            if places[vertex as usize] == NONE && ancestry.generations[vertex as usize] != generation {
                places[vertex as usize] = changed.len() as u32;
                changed.push(vertex);
            }
        };
        removed.iter().flat_map(|&child| ancestry.free_parents(child)).for_each(|parent| list(parent, &mut changed));
        let parent_count = changed.len();
        removed.iter().flat_map(|&child| self.row(child)).for_each(|&(neighbour, _)| list(neighbour, &mut changed));
        let descents = |&child: &u32| ancestry.free_parents(child).map(move |parent| (parent, child));
        let by_parent =
            || removed.iter().flat_map(descents).map(|(parent, child)| (places[parent as usize] as usize, child));
        let children = Jagged::grouped(changed.len(), by_parent);
        let ranges = parallel::shares(changed.len());
        let coarsen = |range: &Range<usize>| self.coarsened(ancestry, generation, &changed, &children, range.clone());
        let (level, parts) = parallel::join(
            || self.level(ancestry, removed, &changed[..parent_count]),
            || parallel::map(&ranges, coarsen),
        );
        for (range, rows) in ranges.into_iter().zip(parts) {
            for (&vertex, row) in changed[range].iter().zip(0..) {
                self.current[vertex as usize] = Version { list: self.versions.len() as u32, row };
                places[vertex as usize] = NONE;
            }
            self.versions.push(rows);
        }
        self.places = places;
        level
    }

    fn level(&self, ancestry: &Ancestry, removed: &[u32], parents: &[u32]) -> Level {
        let mut level = Level::default();
        let smoothed = || removed.iter().chain(parents).copied();
        level.rows.reserve(smoothed().map(|vertex| self.row(vertex).len()));
        for &vertex in removed {
            let [a, b] = ancestry.parents_of(vertex);
            level.midpoints.push([vertex, a, b]);
        }
        for vertex in smoothed() {
            level.smoothed.push((vertex, diagonal_of(self.row(vertex), vertex as usize).recip()));
            level.rows.push(self.row(vertex).iter().copied());
        }
        level
    }

    /// The rows of `Pᵀ A P` for a `range` of the `changed` vertices, where `P` gives each removed midpoint the mean of
    /// its parents.
    fn coarsened(
        &self,
        ancestry: &Ancestry,
        generation: u16,
        changed: &[u32],
        children: &Jagged<u32>,
        range: Range<usize>,
    ) -> Jagged<Entry> {
        let spares = || self.spare_sums.lock().unwrap_or_else(PoisonError::into_inner);
        let spare = spares().pop();
        let mut sum = spare.unwrap_or_else(|| RowSum::new(self.current.len()));
        let mut rows = Jagged::default();
        for place in range {
            let mut add = |weight: f64, source: u32| {
                for &(column, value) in self.row(source) {
                    if ancestry.generations[column as usize] == generation {
                        ancestry.free_parents(column).for_each(|parent| sum.add(parent, 0.5 * weight * value));
                    } else {
                        sum.add(column, weight * value);
                    }
                }
            };
            add(1.0, changed[place]);
            children[place].iter().for_each(|&child| add(0.5, child));
            sum.move_into(&mut rows);
        }
        spares().push(sum);
        rows
    }

    /// The present matrix on the first `size` vertices.
    fn leading(&self, size: usize) -> Sparse {
        let mut rows = Jagged::default();
        for vertex in 0..size as u32 {
            rows.push(self.row(vertex).iter().copied().filter(|&(column, _)| (column as usize) < size));
        }
        Sparse { rows, columns: size }
    }
}
