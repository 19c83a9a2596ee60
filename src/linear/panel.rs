//! The product of one block row with a vector.

use std::ops::Range;

use super::BlockMatrix;
use crate::algebra::dense::{add_scaled, dot, zeroed};

/// The order in which columns are read. Only an unbroken stream is fetched from memory ahead of time.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Direction {
    Forward,
    Backward,
}

/// The entries of a block row, column after column.
#[derive(Clone, Copy)]
pub(super) struct Panel<'a> {
    columns: &'a [u32],
    entries: &'a [f64],
}

impl<'a> Panel<'a> {
    #[inline(always)]
    pub fn of(matrix: &'a BlockMatrix, block: usize) -> Self {
        Self { columns: matrix.columns(block), entries: matrix.panel(block) }
    }

    /// The positions of the columns that a vector of this `length` has.
    #[inline(always)]
    pub fn within(self, length: usize) -> Range<u32> {
        let beyond = self.columns.iter().rev().take_while(|&&column| column as usize >= length).count();
        0..(self.columns.len() - beyond) as u32
    }

    /// Adds the product with the columns at these `positions` to `sums`. The `input` begins at the unknown `base`.
    #[inline(always)]
    pub fn add_product(
        self,
        positions: Range<u32>,
        input: &[f64],
        base: usize,
        direction: Direction,
        sums: &mut [f64],
    ) {
        let size = sums.len();
        let [from, to] = [positions.start as usize, positions.end as usize];
        let columns = &self.columns[from..to];
        let entries = &self.entries[from * size..][..columns.len() * size];
        for step in 0..columns.len() {
            let at = if direction == Direction::Forward { step } else { columns.len() - 1 - step };
            add_scaled(sums, input[columns[at] as usize - base], &entries[at * size..][..size]);
        }
    }

    /// Adds the transpose of those columns times `input` to the `output`, which begins at the unknown `base`.
    #[inline(always)]
    pub fn add_transposed(self, positions: Range<u32>, input: &[f64], output: &mut [f64], base: usize) {
        let [from, to] = [positions.start as usize, positions.end as usize];
        let entries = self.entries[from * input.len()..].chunks_exact(input.len());
        for (&column, entries) in self.columns[from..to].iter().zip(entries) {
            output[column as usize - base] += dot(entries, input);
        }
    }
}

/// Runs `work`, which should be inlined, on so many zeros. For the common sizes they stay in registers, and for others
/// they are taken from `spare`.
#[inline(always)]
pub(super) fn with_sums(size: usize, spare: &mut Vec<f64>, work: impl FnOnce(&mut [f64])) {
    with_two(
        size,
        spare,
        #[inline(always)]
        |sums, _| work(sums),
    );
}

/// The same with two such vectors.
#[inline(always)]
pub(super) fn with_two(size: usize, spare: &mut Vec<f64>, work: impl FnOnce(&mut [f64], &mut [f64])) {
    match size {
        1 => work(&mut [0.0; 1], &mut [0.0; 1]),
        2 => work(&mut [0.0; 2], &mut [0.0; 2]),
        3 => work(&mut [0.0; 3], &mut [0.0; 3]),
        4 => work(&mut [0.0; 4], &mut [0.0; 4]),
        6 => work(&mut [0.0; 6], &mut [0.0; 6]),
        10 => work(&mut [0.0; 10], &mut [0.0; 10]),
        _ => {
            let (first, second) = zeroed(spare, 2 * size).split_at_mut(size);
            work(first, second);
        }
    }
}
