//! Plain sparse rows, for transfer operators and coarse levels.

use super::BlockMatrix;
use crate::algebra::jagged::{self, Jagged};
use crate::support::parallel;

pub(crate) type Entry = (u32, f64);

#[derive(Debug, Clone, Default)]
pub(crate) struct Sparse {
    pub rows: Jagged<Entry>,
    pub columns: usize,
}

/// Sums the entries of one row, given in any order.
pub(super) struct RowSum {
    /// Each is [`UNTOUCHED`] between two rows.
    sums: Vec<f64>,
    /// The first `count` have been added to.
    columns: Vec<u32>,
    count: usize,
}

/// Adding nothing but zeros of this sign would leave it so, and none is added.
const UNTOUCHED: f64 = -0.0;
/// Below this share of its row's largest, an entry is what round-off left of terms that cancel.
const CANCELLED: f64 = 1e-13;

impl RowSum {
    pub fn new(columns: usize) -> Self {
        Self { sums: vec![UNTOUCHED; columns], columns: vec![0; columns + 1], count: 0 }
    }

    /// It has no branch, as whether a column is new cannot be foreseen.
    #[inline(always)]
    pub fn add(&mut self, column: u32, value: f64) {
        let sum = &mut self.sums[column as usize];
        self.columns[self.count] = column;
        self.count += usize::from(sum.to_bits() == UNTOUCHED.to_bits());
        *sum += value + 0.0;
    }

    /// Makes a row of the sums, without those that have cancelled to round-off.
    #[inline]
    pub fn move_into(&mut self, rows: &mut Jagged<Entry>) {
        let columns = &self.columns[..std::mem::take(&mut self.count)];
        let largest = columns.iter().map(|&column| self.sums[column as usize].abs()).fold(0.0, f64::max);
        let entries =
            columns.iter().map(|&column| (column, std::mem::replace(&mut self.sums[column as usize], UNTOUCHED)));
        rows.push(entries.filter(|(_, value)| value.abs() > CANCELLED * largest));
    }
}

#[inline]
pub(super) fn row_product(row: &[Entry], input: &[f64]) -> f64 {
    row.iter().map(|&(column, value)| value * input[column as usize]).sum()
}

#[inline]
pub(super) fn diagonal_of(row: &[Entry], index: usize) -> f64 {
    row.iter().find(|entry| entry.0 as usize == index).map_or(0.0, |entry| entry.1)
}

impl Sparse {
    /// The matrix whose rows `fill` sums up, in parallel.
    pub(super) fn from_sums(rows: usize, columns: usize, fill: impl Fn(usize, &mut RowSum) + Sync) -> Self {
        let part = |range: std::ops::Range<usize>| {
            let mut part = Jagged::default();
            let mut sum = RowSum::new(columns);
            for row in range {
                fill(row, &mut sum);
                sum.move_into(&mut part);
            }
            part
        };
        Self { rows: Jagged::concat(parallel::map(parallel::shares(rows), part)), columns }
    }

    pub(super) fn transposed(&self) -> Self {
        let entries = || {
            let rows = self.rows.iter().enumerate();
            rows.flat_map(|(row, entries)| {
                entries.iter().map(move |&(column, value)| (column as usize, (row as u32, value)))
            })
        };
        Self { rows: Jagged::grouped(self.columns, entries), columns: self.rows.len() }
    }

    pub(super) fn times(&self, right: &Sparse) -> Self {
        Self::from_sums(self.rows.len(), right.columns, |row, sum| {
            for &(middle, left) in &self.rows[row] {
                right.rows[middle as usize].iter().for_each(|&(column, value)| sum.add(column, left * value));
            }
        })
    }

    /// `output += self · input`
    pub fn add_product(&self, input: &[f64], output: &mut [f64]) {
        const CHUNK: usize = 8192;
        parallel::for_each(output.chunks_mut(CHUNK).enumerate(), |(chunk, output)| {
            output
                .iter_mut()
                .enumerate()
                .for_each(|(row, output)| *output += row_product(&self.rows[chunk * CHUNK + row], input));
        });
    }

    /// The square matrix with a symmetric pattern, and 1 on the diagonal of each empty row.
    pub(super) fn to_blocks(&self) -> BlockMatrix {
        let size = self.rows.len();
        let transpose = self.transposed();
        let mut matrix = BlockMatrix::new(jagged::offsets(std::iter::repeat_n(1, size)), size, |row, columns| {
            columns.extend(self.rows[row].iter().chain(&transpose.rows[row]).map(|entry| entry.0).chain([row as u32]));
        });
        for mut rows in matrix.split_rows(std::slice::from_ref(&(0..size))) {
            for row in 0..size {
                let unit = [(row as u32, 1.0)];
                for &(column, value) in if self.rows[row].is_empty() { &unit } else { &self.rows[row] } {
                    rows.add(row, column as usize, crate::algebra::dense::View::new(&[value], 1, 1));
                }
            }
        }
        matrix
    }
}
