//! Small sparse positive definite systems of equal square blocks, as on a vertex patch.

use super::{add_scaled, dot, vectorised};

const ABSENT: u32 = u32::MAX;
/// In place of a size that is known when compiling.
const ANY: usize = 0;

/// Block elimination in the order of least degree.
#[derive(Default)]
pub(crate) struct BlockSystem {
    count: usize,
    width: usize,
    /// Where block `(i, j)` with `i ≥ j` begins, at `i · count + j`.
    starts: Vec<u32>,
    entries: Vec<f64>,
    degrees: Vec<u32>,
    /// The blocks that are not yet eliminated, ascending.
    remaining: Vec<usize>,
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
        let start = &mut self.starts[row * self.count + column];
        let size = self.width * self.width;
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
                2 => self.solve_with::<2>(vector),
                3 => self.solve_with::<3>(vector),
                6 => self.solve_with::<6>(vector),
                10 => self.solve_with::<10>(vector),
                _ => self.solve_with::<ANY>(vector),
            },
        )
    }

    #[inline(always)]
    fn solve_with<const WIDTH: usize>(&mut self, vector: &mut [f64]) -> bool {
        let width = if WIDTH == ANY { self.width } else { WIDTH };
        self.order.clear();
        self.neighbours.clear();
        self.gains.clear();
        self.remaining.clear();
        self.remaining.extend(0..self.count);
        while let Some(place) = (0..self.remaining.len()).min_by_key(|&place| self.degrees[self.remaining[place]]) {
            let pivot = self.remaining.remove(place);
            let diagonal = self.diagonal_start(pivot);
            if !invert::<WIDTH>(&mut self.entries[diagonal..][..width * width], width) {
                return false;
            }
            let first = self.neighbours.len();
            self.gather_neighbours(pivot, width);
            self.eliminate::<WIDTH>(pivot, first, width, vector);
            self.order.push((pivot, self.neighbours.len()));
        }
        self.substitute_back(width, vector);
        true
    }

    #[inline(always)]
    fn diagonal_start(&self, block: usize) -> usize {
        self.starts[block * (self.count + 1)] as usize
    }

    /// Appends the remaining neighbours of `pivot`, and sets `row` to `block(neighbour, pivot)` for each.
    #[inline(always)]
    fn gather_neighbours(&mut self, pivot: usize, width: usize) {
        self.row.clear();
        for &other in &self.remaining {
            let start = self.starts[other.max(pivot) * self.count + other.min(pivot)];
            if start != ABSENT {
                self.degrees[other] -= 1;
                self.neighbours.push(other);
                let block = &self.entries[start as usize..][..width * width];
                let end = self.row.len();
                self.row.extend_from_slice(block);
                if other < pivot {
                    transpose(block, &mut self.row[end..], width);
                }
            }
        }
    }

    /// Takes an inverted `pivot` out of the equations of its neighbours, which are those from the `first` on.
    #[inline(always)]
    fn eliminate<const WIDTH: usize>(&mut self, pivot: usize, first: usize, width: usize, vector: &mut [f64]) {
        let size = width * width;
        let diagonal = self.diagonal_start(pivot);
        self.gains.resize(self.neighbours.len() * size, 0.0);
        let row = std::mem::take(&mut self.row);
        let mut gains = std::mem::take(&mut self.gains);
        let pairs = row.chunks_exact(size).zip(gains[first * size..].chunks_exact_mut(size));
        for (place, (block, gain)) in (first..).zip(pairs) {
            let block = &block[..size];
            let gain = &mut gain[..size];
            subtract_product::<WIDTH>(gain, &self.entries[diagonal..], width, |k, j| -block[k * width + j]);
            for (j, column) in gain.chunks_exact(width).enumerate() {
                vector[self.neighbours[place] * width + j] -= dot(column, &vector[pivot * width..][..width]);
            }
            for (later, left) in (first..).zip(row.chunks_exact(size)).skip(place - first) {
                let target = self.block(self.neighbours[later], self.neighbours[place]);
                subtract_product::<WIDTH>(target, left, width, |k, j| gain[j * width + k]);
            }
        }
        self.row = row;
        self.gains = gains;
    }

    #[inline(always)]
    fn substitute_back(&mut self, width: usize, vector: &mut [f64]) {
        let size = width * width;
        for (step, &(pivot, end)) in self.order.iter().enumerate().rev() {
            let inverse = &self.entries[self.diagonal_start(pivot)..][..size];
            self.row.clear();
            self.row.extend(inverse.chunks_exact(width).map(|column| dot(column, &vector[pivot * width..][..width])));
            for place in step.checked_sub(1).map_or(0, |before| self.order[before].1)..end {
                let known = &vector[self.neighbours[place] * width..][..width];
                for (column, value) in self.gains[place * size..][..size].chunks_exact(width).zip(known) {
                    add_scaled(&mut self.row[..width], -value, column);
                }
            }
            vector[pivot * width..][..width].copy_from_slice(&self.row[..width]);
        }
    }
}

#[inline(always)]
fn transpose(block: &[f64], transposed: &mut [f64], width: usize) {
    let transposed = &mut transposed[..width * width];
    (0..width).for_each(|j| (0..width).for_each(|i| transposed[j * width + i] = block[i * width + j]));
}

/// `target −= left · right` for square blocks. With a known `WIDTH` each column is summed in registers.
#[inline(always)]
fn subtract_product<const WIDTH: usize>(
    target: &mut [f64],
    left: &[f64],
    width: usize,
    right: impl Fn(usize, usize) -> f64,
) {
    if WIDTH == ANY {
        for (j, column) in target.chunks_exact_mut(width).enumerate() {
            (0..width).for_each(|k| add_scaled(column, -right(k, j), &left[k * width..]));
        }
        return;
    }
    let target = &mut target[..WIDTH * WIDTH];
    let left = &left[..WIDTH * WIDTH];
    for j in 0..WIDTH {
        let mut sums = [0.0; WIDTH];
        for k in 0..WIDTH {
            let factor = right(k, j);
            for i in 0..WIDTH {
                sums[i] += left[k * WIDTH + i] * factor;
            }
        }
        for i in 0..WIDTH {
            target[j * WIDTH + i] -= sums[i];
        }
    }
}

/// Inverts a positive definite matrix in place, by Gauss-Jordan elimination. False if it is not definite.
#[inline(always)]
fn invert<const SIZE: usize>(matrix: &mut [f64], size: usize) -> bool {
    let size = if SIZE == ANY { size } else { SIZE };
    for pivot in 0..size {
        let (before, rest) = matrix[..size * size].split_at_mut(pivot * size);
        let (column, after) = rest.split_at_mut(size);
        let scale = column[pivot].recip();
        let copy = std::array::from_fn::<_, SIZE, _>(|row| column[row]);
        if !(scale > 0.0 && scale.is_finite()) {
            return false;
        }
        for others in [before, after] {
            for other in others.chunks_exact_mut(size) {
                let factor = other[pivot] * scale;
                if SIZE == ANY {
                    add_scaled(other, -factor, column);
                }
                for row in 0..SIZE {
                    other[row] -= factor * copy[row];
                }
                other[pivot] = factor;
            }
        }
        column.iter_mut().for_each(|entry| *entry *= -scale);
        column[pivot] = scale;
    }
    true
}

/// [`invert`], unrolled for the sizes that are common.
#[must_use]
#[inline]
pub(crate) fn invert_definite(matrix: &mut [f64], size: usize) -> bool {
    vectorised(
        #[inline(always)]
        || match size {
            4 => invert::<4>(matrix, size),
            6 => invert::<6>(matrix, size),
            9 => invert::<9>(matrix, size),
            10 => invert::<10>(matrix, size),
            18 => invert::<18>(matrix, size),
            _ => invert::<ANY>(matrix, size),
        },
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::algebra::dense::Matrix;

    #[test]
    fn the_sparse_solution_satisfies_the_dense_system() {
        let mut rng = fastrand::Rng::with_seed(10);
        for (count, width) in [(1, 1), (7, 2), (20, 3), (12, 6), (5, 7)] {
            let mut dense = Matrix::identity(count * width);
            let mut system = BlockSystem::default();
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
            let mut solution = load.clone();
            let mut residual = load;
            assert!(system.solve(&mut solution));
            dense.view().apply(-1.0, &solution, &mut residual);
            assert!(dot(&residual, &residual) < 1e-26);
        }
    }
}
