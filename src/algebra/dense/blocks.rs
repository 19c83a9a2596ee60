//! Small sparse positive definite systems of equal square blocks, as on a vertex patch.

use super::{View, add_product, add_scaled, dot, vectorised};

/// In place of a size that is known when compiling.
const ANY: usize = 0;
const BITS: usize = u64::BITS as usize;
/// A key holds a block's degree above so many bits for its number.
const NUMBER_BITS: u32 = 20;

/// Block elimination in the order of least degree. First the blocks are coupled, then arranged, and then added to.
#[derive(Default)]
pub(crate) struct BlockSystem {
    count: usize,
    width: usize,
    /// For each block, one bit for itself and for each that it couples to.
    graph: Vec<u64>,
    keys: Vec<u32>,
    /// Of each block, in the order of elimination.
    ranks: Vec<u32>,
    order: Vec<u32>,
    /// The block rows of the factor, column after column and by rank, and where each column begins.
    rows: Vec<u32>,
    starts: Vec<usize>,
    /// The place of block `(i, j)` among those, at `i · count + j`.
    places: Vec<u32>,
    entries: Vec<f64>,
    buffer: Vec<f64>,
}

/// Of a stored block. Three rows take a whole vector.
#[inline(always)]
fn height(width: usize) -> usize {
    if width == 3 { 4 } else { width }
}

/// Calls `visit` with the place of each bit that is set.
#[inline(always)]
fn for_each_bit(words: &[u64], mut visit: impl FnMut(usize)) {
    for (index, &word) in words.iter().enumerate() {
        let mut rest = word;
        while rest != 0 {
            visit(index * BITS + rest.trailing_zeros() as usize);
            rest &= rest - 1;
        }
    }
}

impl BlockSystem {
    #[inline(always)]
    pub fn reset(&mut self, count: usize, width: usize) {
        (self.count, self.width) = (count, width);
        self.graph.clear();
        self.graph.resize((count + 1) * count.div_ceil(BITS), 0);
        (0..count).for_each(|block| self.couple(block, block));
    }

    #[inline(always)]
    pub fn couple(&mut self, first: usize, second: usize) {
        let words = self.count.div_ceil(BITS);
        self.graph[first * words + second / BITS] |= 1 << (second % BITS);
        self.graph[second * words + first / BITS] |= 1 << (first % BITS);
    }

    /// Chooses the order, and makes room for the factor.
    pub fn arrange(&mut self) {
        vectorised(
            #[inline(always)]
            || match self.count.div_ceil(BITS) {
                1 => self.arrange_with(1),
                words => self.arrange_with(words),
            },
        );
        super::zeroed(&mut self.entries, self.rows.len() * self.width * height(self.width));
    }

    #[inline(always)]
    fn arrange_with(&mut self, words: usize) {
        let count = self.count;
        self.order_by_degree(words);
        self.rows.clear();
        self.starts.clear();
        self.places.resize(self.places.len().max(count * count), 0);
        let (graph, by_rank) = self.graph.split_at_mut(count * words);
        for &column in &self.order {
            self.starts.push(self.rows.len());
            by_rank[..words].fill(0);
            for_each_bit(&graph[column as usize * words..][..words], |row| {
                by_rank[self.ranks[row] as usize / BITS] |= 1 << (self.ranks[row] as usize % BITS);
            });
            for_each_bit(&by_rank[..words], |rank| {
                self.places[self.order[rank] as usize * count + column as usize] = self.rows.len() as u32;
                self.rows.push(self.order[rank]);
            });
        }
        self.starts.push(self.rows.len());
    }

    /// Leaves each block in the graph with the rows of its column of the factor.
    #[inline(always)]
    fn order_by_degree(&mut self, words: usize) {
        let count = self.count;
        let key = |block: usize, bits: &[u64]| {
            let degree: u32 = bits.iter().map(|word| word.count_ones()).sum();
            degree.min((u32::MAX >> NUMBER_BITS) - 1) << NUMBER_BITS | block as u32
        };
        let (graph, own) = self.graph.split_at_mut(count * words);
        let own = &mut own[..words];
        self.keys.clear();
        self.keys.extend((0..count).map(|block| key(block, &graph[block * words..][..words])));
        self.keys.resize(count.next_multiple_of(8), u32::MAX);
        self.ranks.resize(count, 0);
        self.order.clear();
        for rank in 0..count {
            let mut least = [u32::MAX; 8];
            for keys in self.keys.as_chunks::<8>().0 {
                (0..8).for_each(|lane| least[lane] = least[lane].min(keys[lane]));
            }
            let pivot = least.into_iter().fold(u32::MAX, u32::min) as usize % (1 << NUMBER_BITS);
            self.order.push(pivot as u32);
            self.ranks[pivot] = rank as u32;
            self.keys[pivot] = u32::MAX;
            own.copy_from_slice(&graph[pivot * words..][..words]);
            own[pivot / BITS] ^= 1 << (pivot % BITS);
            for_each_bit(own, |other| {
                let bits = &mut graph[other * words..][..words];
                bits.iter_mut().zip(&*own).for_each(|(word, own)| *word |= own);
                bits[pivot / BITS] ^= 1 << (pivot % BITS);
                self.keys[other] = key(other, bits);
            });
        }
    }

    /// Adds to a block, unless its transpose is the one that is stored. The columns of `source` lie `stride` apart.
    #[inline(always)]
    pub fn add(&mut self, row: usize, column: usize, width: usize, source: &[f64], stride: usize) {
        if self.ranks[row] >= self.ranks[column] {
            let size = width * height(width);
            let block = &mut self.entries[self.places[row * self.count + column] as usize * size..][..size];
            for (j, target) in block.chunks_exact_mut(height(width)).enumerate() {
                add_scaled(&mut target[..width], 1.0, &source[j * stride..][..width]);
            }
        }
    }

    /// The first entry of a diagonal block.
    #[inline(always)]
    pub fn corner(&mut self, block: usize) -> &mut f64 {
        &mut self.entries[self.places[block * (self.count + 1)] as usize * self.width * height(self.width)]
    }

    /// Overwrites the load with the solution, and destroys the matrix. False if it is not positive definite.
    #[must_use]
    pub fn solve(&mut self, vector: &mut [f64]) -> bool {
        vectorised(
            #[inline(always)]
            || match self.width {
                2 => self.solve_with::<2, 2>(vector),
                3 => self.solve_with::<3, 4>(vector),
                4 => self.solve_with::<4, 4>(vector),
                5 => self.solve_with::<5, 5>(vector),
                6 => self.solve_with::<6, 6>(vector),
                _ => self.solve_with::<ANY, ANY>(vector),
            },
        )
    }

    #[inline(always)]
    fn solve_with<const WIDTH: usize, const HEIGHT: usize>(&mut self, vector: &mut [f64]) -> bool {
        let width = if WIDTH == ANY { self.width } else { WIDTH };
        let size = width * height(width);
        self.buffer.resize(size + width, 0.0);
        for rank in 0..self.count {
            if !self.eliminate::<WIDTH, HEIGHT>(rank, width, vector) {
                return false;
            }
        }
        for (rank, &pivot) in self.order.iter().enumerate().rev() {
            for place in self.starts[rank] + 1..self.starts[rank + 1] {
                for (j, column) in self.entries[place * size..][..size].chunks_exact(height(width)).enumerate() {
                    vector[pivot as usize * width + j] -=
                        dot(column, &vector[self.rows[place] as usize * width..][..width]);
                }
            }
        }
        true
    }

    /// Takes a pivot out of the equations of its neighbours, and leaves `block · pivot⁻¹` for each in its column.
    #[inline(always)]
    fn eliminate<const WIDTH: usize, const HEIGHT: usize>(
        &mut self,
        rank: usize,
        width: usize,
        vector: &mut [f64],
    ) -> bool {
        let size = width * height(width);
        let end = self.starts[rank + 1];
        let (own, later) = self.entries.split_at_mut(end * size);
        let (inverse, blocks) = own[self.starts[rank] * size..].split_at_mut(size);
        let (gain, load) = self.buffer[..size + width].split_at_mut(size);
        let rows = &self.rows[self.starts[rank] + 1..end];
        if !invert::<WIDTH>(inverse, width, height(width)) {
            return false;
        }
        let solved = &mut vector[self.order[rank] as usize * width..][..width];
        load.copy_from_slice(solved);
        inverse
            .chunks_exact(height(width))
            .zip(solved)
            .for_each(|(column, entry)| *entry = dot(&column[..width], load));
        for (place, &row) in rows.iter().enumerate().rev() {
            gain.fill(0.0);
            add_outer::<WIDTH, HEIGHT>(gain, 1.0, &blocks[place * size..], inverse, width);
            let places = &self.places[row as usize * self.count..];
            for (&column, block) in rows[..=place].iter().zip(blocks.chunks_exact(size)) {
                let target = &mut later[(places[column as usize] as usize - end) * size..];
                add_outer::<WIDTH, HEIGHT>(target, -1.0, gain, block, width);
            }
            for (column, &factor) in gain.chunks_exact(height(width)).zip(&*load) {
                add_scaled(&mut vector[row as usize * width..][..width], -factor, column);
            }
            blocks[place * size..][..size].copy_from_slice(gain);
        }
        true
    }
}

/// `target += sign · left · rightᵀ` for stored blocks.
#[inline(always)]
fn add_outer<const WIDTH: usize, const HEIGHT: usize>(
    target: &mut [f64],
    sign: f64,
    left: &[f64],
    right: &[f64],
    width: usize,
) {
    if WIDTH == ANY {
        return add_product(target, width, sign, View::new(left, width, width), View::new(right, width, width).t());
    }
    let target = &mut target[..WIDTH * HEIGHT];
    let left = &left[..WIDTH * HEIGHT];
    let right = &right[..WIDTH * HEIGHT];
    for j in 0..WIDTH {
        let mut sums: [f64; HEIGHT] = std::array::from_fn(|i| left[i] * right[j]);
        for k in 1..WIDTH {
            for i in 0..HEIGHT {
                sums[i] += left[k * HEIGHT + i] * right[k * HEIGHT + j];
            }
        }
        for i in 0..HEIGHT {
            sums[i] = target[j * HEIGHT + i] + sign * sums[i];
        }
        target[j * HEIGHT..][..HEIGHT].copy_from_slice(&sums);
    }
}

/// Inverts a positive definite matrix in place, by Gauss-Jordan elimination. Its columns lie `stride` apart. False if
/// it is not definite.
#[inline(always)]
fn invert<const SIZE: usize>(matrix: &mut [f64], size: usize, stride: usize) -> bool {
    let size = if SIZE == ANY { size } else { SIZE };
    for pivot in 0..size {
        let (before, rest) = matrix[..size * stride].split_at_mut(pivot * stride);
        let (column, after) = rest.split_at_mut(stride);
        let scale = column[pivot].recip();
        let copy = std::array::from_fn::<_, SIZE, _>(|row| column[row]);
        if !(scale > 0.0 && scale.is_finite()) {
            return false;
        }
        for others in [before, after] {
            for other in others.chunks_exact_mut(stride) {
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
            1 => invert::<1>(matrix, size, size),
            3 => invert::<3>(matrix, size, size),
            4 => invert::<4>(matrix, size, size),
            6 => invert::<6>(matrix, size, size),
            10 => invert::<10>(matrix, size, size),
            _ => invert::<ANY>(matrix, size, size),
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
        for (count, width) in [(1, 1), (7, 2), (20, 3), (12, 6), (5, 7), (150, 3)] {
            let mut dense = Matrix::identity(count * width);
            let mut system = BlockSystem::default();
            system.reset(count, width);
            for _ in 0..2 * count {
                let pair = [rng.usize(..count), rng.usize(..count)];
                system.couple(pair[0], pair[1]);
                let vector = Matrix::from_fn(count * width, 1, |row, _| {
                    if pair.contains(&(row / width)) { rng.f64() - 0.5 } else { 0.0 }
                });
                dense.add_product(1.0, vector.view(), vector.t());
            }
            system.arrange();
            for (row, column) in (0..count).flat_map(|row| (0..count).map(move |column| (row, column))) {
                let block = &dense.data()[(column * count * width + row) * width..];
                if block[0] != 0.0 {
                    system.add(row, column, width, block, count * width);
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
