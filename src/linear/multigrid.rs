//! Local multigrid for continuous linear elements on a bisection forest.
//!
//! Each level removes one generation of midpoints, and smooths only those and their parents. So a cycle has linear
//! cost however deep the grading (Chen, Nochetto and Xu, *Optimal multilevel methods for graded bisection grids*, 2012).

use super::aggregation::Aggregation;
use super::sparse::{Entry, RowSum, diagonal_of, row_product};
use super::{Breakdown, Sparse};
use crate::algebra::jagged::Jagged;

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

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Descent {
    parent: u32,
    child: u32,
}

/// The matrix on ever coarser levels. Few rows change from one to the next, so a new version is just appended.
struct Coarsening {
    versions: Jagged<Entry>,
    /// For each vertex, the latest version of its row, and the generation whose removal last changed it.
    current: Vec<u32>,
    changed_by: Vec<u16>,
    sum: RowSum,
}

impl Coarsening {
    fn new(matrix: Sparse) -> Self {
        let size = matrix.rows.len();
        Self {
            versions: matrix.rows,
            current: (0..size as u32).collect(),
            changed_by: vec![0; size],
            sum: RowSum::new(size),
        }
    }

    #[inline]
    fn row(&self, vertex: u32) -> &[Entry] {
        &self.versions[self.current[vertex as usize] as usize]
    }

    /// Removes the midpoints of one generation, and returns the level that still has them.
    fn remove(&mut self, ancestry: &Ancestry, generation: u16, removed: &[u32]) -> Level {
        let of_child = |&child: &u32| ancestry.free_parents(child).map(move |parent| Descent { parent, child });
        let mut descents: Vec<Descent> = removed.iter().flat_map(of_child).collect();
        descents.sort_unstable();
        let families = || descents.chunk_by(|a, b| a.parent == b.parent);
        let mut level = Level::default();
        for &vertex in removed {
            let [a, b] = ancestry.parents_of(vertex);
            level.midpoints.push([vertex, a, b]);
        }
        for vertex in removed.iter().copied().chain(families().map(|family| family[0].parent)) {
            level.smoothed.push((vertex, diagonal_of(self.row(vertex), vertex as usize).recip()));
            level.rows.push(self.row(vertex).iter().copied());
        }
        families().for_each(|family| self.coarsen(ancestry, generation, family[0].parent, family));
        for &(neighbour, _) in level.rows.iter().take(removed.len()).flatten() {
            let is_kept = ancestry.generations[neighbour as usize] != generation;
            if is_kept && self.changed_by[neighbour as usize] != generation {
                self.coarsen(ancestry, generation, neighbour, &[]);
            }
        }
        level
    }

    /// The row of `Pᵀ A P` for a kept `vertex`, where `P` gives each removed midpoint the mean of its parents.
    fn coarsen(&mut self, ancestry: &Ancestry, generation: u16, vertex: u32, family: &[Descent]) {
        for (weight, source) in std::iter::once((1.0, vertex)).chain(family.iter().map(|descent| (0.5, descent.child)))
        {
            for &(column, value) in &self.versions[self.current[source as usize] as usize] {
                if ancestry.generations[column as usize] == generation {
                    ancestry.free_parents(column).for_each(|parent| self.sum.add(parent, 0.5 * weight * value));
                } else {
                    self.sum.add(column, weight * value);
                }
            }
        }
        self.changed_by[vertex as usize] = generation;
        self.current[vertex as usize] = self.versions.len() as u32;
        self.versions.push(self.sum.drain());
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
