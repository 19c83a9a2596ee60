//! Small sparse positive definite systems of equal square blocks, as on a vertex patch.

use super::{add_scaled, dot, vectorised};

const ABSENT: u32 = u32::MAX;

/// Block elimination in the order of least degree.
#[derive(Default)]
pub(crate) struct BlockSystem {
    count: usize,
    width: usize,
    /// Where block `(i, j)` with `i ≥ j` begins, at `i · count + j`.
    starts: Vec<u32>,
    entries: Vec<f64>,
    degrees: Vec<u32>,
    /// The blocks in the order of elimination, each with the end of its entries in `neighbours`.
    order: Vec<(usize, usize)>,
    neighbours: Vec<usize>,
    /// For each neighbour of each pivot, `pivot⁻¹ · block(pivot, neighbour)`.
    gains: Vec<f64>,
    row: Vec<f64>,
}

impl BlockSystem {
    pub fn reset(&mut self, count: usize, width: usize) {
        (self.count, self.width) = (count, width);
        self.starts.clear();
        self.starts.resize(count * count, ABSENT);
        self.degrees.clear();
        self.degrees.resize(count, 0);
        self.entries.clear();
    }

    /// Block `(row, column)`, column by column, for `row ≥ column`. It starts as zero.
    #[inline(always)]
    pub fn block(&mut self, row: usize, column: usize) -> &mut [f64] {
        let (start, size) = (&mut self.starts[row * self.count + column], self.width * self.width);
        if *start == ABSENT {
            *start = self.entries.len() as u32;
            self.entries.resize(self.entries.len() + size, 0.0);
            self.degrees[row] += 1;
            self.degrees[column] += 1;
        }
        &mut self.entries[*start as usize..][..size]
    }

    /// Overwrites the load with the solution, and destroys the matrix. False if it is not positive definite.
    #[must_use]
    pub fn solve(&mut self, vector: &mut [f64]) -> bool {
        vectorised(
            #[inline(always)]
            || match self.width {
                2 => self.solve_with(2, vector),
                3 => self.solve_with(3, vector),
                6 => self.solve_with(6, vector),
                width => self.solve_with(width, vector),
            },
        )
    }

    /// Inlined, so that a literal `width` unrolls the loops.
    #[inline(always)]
    fn solve_with(&mut self, width: usize, vector: &mut [f64]) -> bool {
        let (count, size) = (self.count, width * width);
        self.order.clear();
        self.neighbours.clear();
        self.gains.clear();
        while let Some(pivot) =
            (0..count).filter(|&block| self.degrees[block] != ABSENT).min_by_key(|&block| self.degrees[block])
        {
            self.degrees[pivot] = ABSENT;
            let (first, diagonal) = (self.neighbours.len(), self.starts[pivot * (count + 1)] as usize);
            if !invert(&mut self.entries[diagonal..][..size], width) {
                return false;
            }
            // `row` gets block(neighbour, pivot) for each neighbour.
            self.row.clear();
            for other in 0..count {
                let start = self.starts[other.max(pivot) * count + other.min(pivot)];
                if start != ABSENT && self.degrees[other] != ABSENT {
                    self.degrees[other] -= 1;
                    self.neighbours.push(other);
                    let block = &self.entries[start as usize..][..size];
                    self.row.extend(
                        (0..size).map(|at| block[if other > pivot { at } else { at % width * width + at / width }]),
                    );
                }
            }
            self.gains.resize(self.neighbours.len() * size, 0.0);
            let (row, mut gains) = (std::mem::take(&mut self.row), std::mem::take(&mut self.gains));
            for (place, (block, gain)) in
                (first..).zip(row.chunks_exact(size).zip(gains[first * size..].chunks_exact_mut(size)))
            {
                let inverse = &self.entries[diagonal..][..size];
                for (j, column) in gain.chunks_exact_mut(width).enumerate() {
                    (0..width).for_each(|k| add_scaled(column, block[k * width + j], &inverse[k * width..][..width]));
                    vector[self.neighbours[place] * width + j] -= dot(column, &vector[pivot * width..][..width]);
                }
                for (later, left) in (first..).zip(row.chunks_exact(size)).skip(place - first) {
                    let target = &mut self.block(self.neighbours[later], self.neighbours[place])[..size];
                    for (column, factors) in target.chunks_exact_mut(width).zip(gain.chunks_exact(width)) {
                        (0..width).for_each(|k| add_scaled(column, -factors[k], &left[k * width..][..width]));
                    }
                }
            }
            (self.row, self.gains) = (row, gains);
            self.order.push((pivot, self.neighbours.len()));
        }
        for (step, &(pivot, end)) in self.order.iter().enumerate().rev() {
            let inverse = &self.entries[self.starts[pivot * (count + 1)] as usize..][..size];
            self.row.clear();
            self.row.extend(inverse.chunks_exact(width).map(|column| dot(column, &vector[pivot * width..][..width])));
            for place in step.checked_sub(1).map_or(0, |before| self.order[before].1)..end {
                let known = &vector[self.neighbours[place] * width..][..width];
                self.gains[place * size..][..size]
                    .chunks_exact(width)
                    .zip(known)
                    .for_each(|(column, value)| add_scaled(&mut self.row[..width], -value, column));
            }
            vector[pivot * width..][..width].copy_from_slice(&self.row[..width]);
        }
        true
    }
}

/// Inverts a positive definite matrix in place, by Gauss-Jordan elimination. False if it is not definite.
#[inline(always)]
fn invert(matrix: &mut [f64], size: usize) -> bool {
    for pivot in 0..size {
        let (before, rest) = matrix[..size * size].split_at_mut(pivot * size);
        let (column, after) = rest.split_at_mut(size);
        let scale = column[pivot].recip();
        if !(scale > 0.0 && scale.is_finite()) {
            return false;
        }
        for other in before.chunks_exact_mut(size).chain(after.chunks_exact_mut(size)) {
            let factor = other[pivot] * scale;
            add_scaled(other, -factor, column);
            other[pivot] = factor;
        }
        column.iter_mut().for_each(|entry| *entry *= -scale);
        column[pivot] = scale;
    }
    true
}

/// [`invert`], unrolled for the sizes that are common.
#[must_use]
pub(crate) fn invert_definite(matrix: &mut [f64], size: usize) -> bool {
    vectorised(
        #[inline(always)]
        || match size {
            3 => invert(matrix, 3),
            4 => invert(matrix, 4),
            6 => invert(matrix, 6),
            10 => invert(matrix, 10),
            18 => invert(matrix, 18),
            _ => invert(matrix, size),
        },
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dense::Matrix;

    #[test]
    fn the_sparse_solution_satisfies_the_dense_system() {
        let mut rng = fastrand::Rng::with_seed(10);
        for (count, width) in [(1, 1), (7, 2), (20, 3), (12, 6), (5, 7)] {
            let (mut dense, mut system) = (Matrix::identity(count * width), BlockSystem::default());
            for _ in 0..2 * count {
                let pair = [rng.usize(..count), rng.usize(..count)];
                let vector = Matrix::from_fn(count * width, 1, |row, _| {
                    if pair.contains(&(row / width)) { rng.f64() - 0.5 } else { 0.0 }
                });
                dense.add_product(1.0, vector.view(), vector.t());
            }
            system.reset(count, width);
            for (row, column) in (0..count * width).flat_map(|row| (0..count * width).map(move |column| (row, column)))
            {
                if row / width >= column / width && dense[(row, column)] != 0.0 {
                    system.block(row / width, column / width)[column % width * width + row % width] =
                        dense[(row, column)];
                }
            }
            let load: Vec<f64> = (0..count * width).map(|_| rng.f64()).collect();
            let (mut solution, mut residual) = (load.clone(), load);
            assert!(system.solve(&mut solution));
            dense.view().apply(-1.0, &solution, &mut residual);
            assert!(dot(&residual, &residual) < 1e-26);
        }
    }
}
