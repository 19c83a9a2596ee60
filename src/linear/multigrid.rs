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
        let (size, root_size) = (matrix.rows.len(), matrix.rows.len() - parents.len());
        let mut generations = vec![0u16; size];
        for (index, ends) in parents.iter().enumerate() {
            generations[root_size + index] = 1 + generations[ends[0] as usize].max(generations[ends[1] as usize]);
        }
        let is_free: Vec<bool> = matrix.rows.iter().map(|row| !row.is_empty()).collect();
        let count = generations.iter().max().map_or(0, |&deepest| usize::from(deepest) + 1);
        let by_generation: Jagged<u32> = Jagged::grouped(count, || {
            (root_size..size)
                .filter(|&vertex| is_free[vertex])
                .map(|vertex| (generations[vertex].into(), vertex as u32))
        });

        // Rows change level by level; a new version is appended, and `current` points to it.
        let (mut rows, mut current) = (matrix.rows, (0..size as u32).collect::<Vec<_>>());
        let (mut levels, mut sum, mut seen) = (Vec::new(), RowSum::new(size), vec![0u16; size]);
        for generation in (1..count).rev() {
            let removed = &by_generation[generation];
            let row_of = |vertex: u32| &rows[current[vertex as usize] as usize];
            let parents_of = |vertex: u32| parents[vertex as usize - root_size];
            let free_parents = |vertex: u32| parents_of(vertex).into_iter().filter(|&parent| is_free[parent as usize]);
            let is_removed = |vertex: u32| usize::from(generations[vertex as usize]) == generation;
            let mut children: Vec<[u32; 2]> =
                removed.iter().flat_map(|&child| free_parents(child).map(move |parent| [parent, child])).collect();
            children.sort_unstable();

            let mut level = Level {
                midpoints: removed
                    .iter()
                    .map(|&vertex| [vertex, parents_of(vertex)[0], parents_of(vertex)[1]])
                    .collect(),
                ..Level::default()
            };
            let (mut changed, mut new_rows) = (Vec::new(), Jagged::default());
            let mut coarsen = |vertex: u32, children: &[[u32; 2]]| {
                for (weight, source) in std::iter::once((1.0, vertex)).chain(children.iter().map(|pair| (0.5, pair[1])))
                {
                    for &(column, value) in row_of(source) {
                        match is_removed(column) {
                            true => free_parents(column).for_each(|parent| sum.add(parent, 0.5 * weight * value)),
                            false => sum.add(column, weight * value),
                        }
                    }
                }
                changed.push(vertex);
                new_rows.push(sum.drain());
            };
            for family in children.chunk_by(|a, b| a[0] == b[0]) {
                seen[family[0][0] as usize] = generation as u16;
                coarsen(family[0][0], family);
            }
            for &(neighbour, _) in removed.iter().flat_map(|&vertex| row_of(vertex)) {
                if !is_removed(neighbour)
                    && std::mem::replace(&mut seen[neighbour as usize], generation as u16) != generation as u16
                {
                    coarsen(neighbour, &[]);
                }
            }
            for vertex in
                removed.iter().copied().chain(children.chunk_by(|a, b| a[0] == b[0]).map(|family| family[0][0]))
            {
                level.smoothed.push((vertex, diagonal_of(row_of(vertex), vertex as usize).recip()));
                level.rows.push(row_of(vertex).iter().copied());
            }
            levels.push(level);
            for (vertex, row) in changed.into_iter().zip(new_rows.iter()) {
                current[vertex as usize] = rows.len() as u32;
                rows.push(row.iter().copied());
            }
        }
        let mut root = Sparse { rows: Jagged::default(), columns: root_size };
        for &version in &current[..root_size] {
            root.rows.push(rows[version as usize].iter().copied().filter(|entry| (entry.0 as usize) < root_size));
        }
        Ok(Self { levels, root: Aggregation::new(root)?, root_size })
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
