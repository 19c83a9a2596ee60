//! A sparse matrix whose rows come in blocks. Each block row is one dense column-major panel with a list of columns,
//! so blocks of one row give ordinary compressed rows, and blocks of any mix of sizes cost no more.

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use super::cholesky::Orders;
use super::panel::{Direction, Panel, with_sums};
use crate::algebra::dense::{Matrix, View, add_scaled, vectorised};
use crate::algebra::jagged::Jagged;
use crate::support::parallel;

/// Columns beyond the rows belong to fixed unknowns.
#[derive(Debug, Clone)]
pub(crate) struct BlockMatrix {
    pattern: Arc<Pattern>,
    values: Vec<f64>,
}

#[derive(Debug)]
struct Pattern {
    /// The first unknown of each block, those without rows too.
    offsets: Vec<u32>,
    /// The ascending columns of each block row.
    columns: Jagged<u32>,
    /// Where each panel begins.
    starts: Vec<usize>,
    /// Whether each block is one unknown.
    has_unit_blocks: bool,
    orders: Orders,
}

/// The pattern of the latest matrix in a series, so that the next need not be ordered anew. Clones share it.
#[derive(Default, Clone)]
pub(crate) struct LatestPattern(Arc<Mutex<Option<Arc<Pattern>>>>);

impl LatestPattern {
    pub fn share_with(&self, mut matrix: BlockMatrix) -> BlockMatrix {
        let mut latest = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let own = &matrix.pattern;
        latest.take_if(|latest| latest.offsets != own.offsets || latest.columns != own.columns);
        matrix.pattern = latest.get_or_insert(matrix.pattern).clone();
        matrix
    }
}

/// Consecutive block rows, which one thread may write.
pub(crate) struct BlockRows<'a> {
    pub blocks: Range<usize>,
    pattern: &'a Pattern,
    values: &'a mut [f64],
}

impl Pattern {
    #[inline]
    fn range(&self, block: usize) -> Range<usize> {
        self.offsets[block] as usize..self.offsets[block + 1] as usize
    }
}

impl BlockMatrix {
    /// A zero matrix with rows for the first `row_blocks` blocks. `couple` lists the blocks in a block's row, in any
    /// order and with repeats.
    pub fn new(offsets: Vec<u32>, row_blocks: usize, couple: impl Fn(usize, &mut Vec<u32>) + Sync) -> Self {
        let has_unit_blocks = offsets.iter().enumerate().all(|(block, &offset)| offset as usize == block);
        let part = |range: Range<usize>| {
            let mut columns = Jagged::default();
            let mut blocks = Vec::new();
            let mut is_listed = vec![false; offsets.len()];
            for block in range {
                blocks.clear();
                couple(block, &mut blocks);
                let mut count = 0;
                for place in 0..blocks.len() {
                    let other = blocks[place];
                    blocks[count] = other;
                    count += usize::from(!std::mem::replace(&mut is_listed[other as usize], true));
                }
                let blocks = &mut blocks[..count];
                blocks.iter().for_each(|&other| is_listed[other as usize] = false);
                blocks.sort_unstable();
                match has_unit_blocks {
                    true => columns.push(blocks.iter().copied()),
                    false => columns
                        .push_ranges(blocks.iter().map(|&other| offsets[other as usize]..offsets[other as usize + 1])),
                }
            }
            columns
        };
        let columns = Jagged::concat(parallel::map(parallel::shares(row_blocks), part));
        let mut starts = vec![0; row_blocks + 1];
        for block in 0..row_blocks {
            starts[block + 1] = starts[block] + (offsets[block + 1] - offsets[block]) as usize * columns[block].len();
        }
        Self {
            values: parallel::defaults(starts[row_blocks]),
            pattern: Arc::new(Pattern { offsets, columns, starts, has_unit_blocks, orders: Orders::default() }),
        }
    }

    pub fn zeros_like(&self) -> Self {
        Self { pattern: self.pattern.clone(), values: parallel::defaults(self.values.len()) }
    }

    pub(super) fn orders(&self) -> &Orders {
        &self.pattern.orders
    }

    #[inline]
    pub fn block_count(&self) -> usize {
        self.pattern.columns.len()
    }

    #[inline]
    pub fn offset(&self, block: usize) -> usize {
        self.pattern.offsets[block] as usize
    }

    pub fn rows(&self) -> usize {
        self.offset(self.block_count())
    }

    #[inline]
    pub fn range(&self, block: usize) -> Range<usize> {
        self.pattern.range(block)
    }

    #[inline]
    pub fn block_of(&self, row: usize) -> usize {
        match self.pattern.has_unit_blocks {
            true => row,
            false => self.pattern.offsets.partition_point(|&offset| offset as usize <= row) - 1,
        }
    }

    /// The block of each row.
    pub fn row_blocks(&self) -> Vec<u32> {
        let mut blocks = Vec::with_capacity(self.rows());
        (0..self.block_count()).for_each(|block| blocks.resize(self.offset(block + 1), block as u32));
        blocks
    }

    pub fn values(&self) -> &[f64] {
        &self.values
    }

    pub fn values_mut(&mut self) -> &mut [f64] {
        &mut self.values
    }

    #[inline]
    pub fn columns(&self, block: usize) -> &[u32] {
        &self.pattern.columns[block]
    }

    #[inline]
    pub fn panel(&self, block: usize) -> &[f64] {
        &self.values[self.pattern.starts[block]..self.pattern.starts[block + 1]]
    }

    /// How many of a block row's columns lie before `column`.
    #[inline]
    pub fn position(&self, block: usize, column: usize) -> usize {
        self.columns(block).partition_point(|&other| (other as usize) < column)
    }

    /// The square block on the diagonal, column by column.
    pub fn diagonal_block(&self, block: usize) -> &[f64] {
        let range = self.range(block);
        &self.panel(block)[self.position(block, range.start) * range.len()..][..range.len() * range.len()]
    }

    /// Doubles the first diagonal entry of a block. If the kernel is one vector that is not zero there, this makes the
    /// matrix regular without changing the solution of a consistent system. Returns what it has added.
    pub fn pin(&mut self, block: usize) -> f64 {
        let at = self.pattern.starts[block] + self.position(block, self.offset(block)) * self.range(block).len();
        let largest = self.panel(block).iter().fold(0.0, |largest: f64, value| largest.max(value.abs()));
        let added = if self.values[at] > 1e-10 * largest { self.values[at] } else { largest };
        self.values[at] += added;
        added
    }

    /// One writer for each of these consecutive ranges of blocks.
    pub fn split_rows(&mut self, ranges: &[Range<usize>]) -> Vec<BlockRows<'_>> {
        let pattern = &*self.pattern;
        let pieces = parallel::split(&mut self.values, ranges, |block| pattern.starts[block]);
        ranges
            .iter()
            .zip(pieces)
            .map(|(blocks, values)| BlockRows { blocks: blocks.clone(), pattern, values })
            .collect()
    }

    /// Runs `work` on ranges of blocks and their rows of `vector`, in parallel.
    pub fn for_row_ranges(&self, vector: &mut [f64], work: impl Fn(Range<usize>, &mut [f64]) + Sync) {
        if self.values.len() < 40_000 {
            return work(0..self.block_count(), &mut vector[..self.rows()]);
        }
        let ranges = parallel::ranges_of(self.block_count(), self.block_count().div_ceil(32));
        let pieces = parallel::split(vector, &ranges, |block| self.offset(block));
        parallel::for_each(ranges.into_iter().zip(pieces), |(blocks, piece)| work(blocks, piece));
    }

    /// `output += scale · A · input`. Columns that `input` lacks count as zero.
    pub fn add_product(&self, scale: f64, input: &[f64], output: &mut [f64]) {
        self.for_row_ranges(output, |blocks, output| self.add_rows_product(blocks, scale, input, output));
    }

    /// `output` begins with the first of these `blocks`.
    fn add_rows_product(&self, blocks: Range<usize>, scale: f64, input: &[f64], output: &mut [f64]) {
        let base = self.offset(blocks.start);
        let mut spare = Vec::new();
        vectorised(
            #[inline(always)]
            || {
                for block in blocks {
                    let rows = self.range(block);
                    let panel = Panel::of(self, block);
                    with_sums(
                        rows.len(),
                        &mut spare,
                        #[inline(always)]
                        |sums| {
                            panel.add_product(panel.within(input.len()), input, 0, Direction::Forward, sums);
                            add_scaled(&mut output[rows.start - base..][..sums.len()], scale, sums);
                        },
                    );
                }
            },
        );
    }

    /// `A += left · rightᵀ` on the pattern.
    pub fn add_outer_product(&mut self, left: &[f64], right: &[f64]) {
        let ranges = parallel::ranges_of(self.block_count(), self.block_count().div_ceil(32));
        parallel::for_each(self.split_rows(&ranges), |rows| {
            let mut values = rows.values;
            for block in rows.blocks {
                let left = &left[rows.pattern.range(block)];
                for &column in &rows.pattern.columns[block] {
                    add_scaled(values.split_off_mut(..left.len()).unwrap_or_default(), right[column as usize], left);
                }
            }
        });
    }

    /// The transpose of the square part, whose pattern must be symmetric.
    pub fn transposed(&self) -> Self {
        let mut result = self.zeros_like();
        let blocks = self.row_blocks();
        parallel::for_each(result.split_rows(&parallel::ranges(self.block_count())), |mut rows| {
            for block in rows.blocks.clone() {
                let starts = self
                    .columns(block)
                    .iter()
                    .filter_map(|&column| blocks.get(column as usize).map(|&other| (column, other as usize)));
                for (_, other) in starts.filter(|&(column, other)| column as usize == self.offset(other)) {
                    let size = self.range(other).len();
                    let at = self.position(other, self.offset(block));
                    rows.add(
                        block,
                        other,
                        View::new(&self.panel(other)[at * size..], size, self.range(block).len()).t(),
                    );
                }
            }
        });
        result
    }
}

impl BlockRows<'_> {
    /// The columns and the panel of one of these block rows.
    #[inline(always)]
    pub fn panel(&mut self, block: usize) -> (&[u32], &mut [f64]) {
        let starts = &self.pattern.starts;
        let base = self.pattern.starts[self.blocks.start];
        (&self.pattern.columns[block], &mut self.values[starts[block] - base..starts[block + 1] - base])
    }

    /// Adds a local matrix, whose rows and columns run through these blocks. Rows that are not here are left out.
    pub fn add_local(&mut self, row_blocks: &[u32], column_blocks: &[u32], local: &Matrix) {
        vectorised(
            #[inline(always)]
            || match column_blocks.len() {
                ..=4 => self.add_columns::<4>(row_blocks, column_blocks, local.rows(), local.data()),
                5..=8 => self.add_columns::<8>(row_blocks, column_blocks, local.rows(), local.data()),
                _ => {
                    let mut entries = local.data();
                    for blocks in column_blocks.chunks(16) {
                        self.add_columns::<16>(row_blocks, blocks, local.rows(), entries);
                        let width: usize = blocks.iter().map(|&block| self.pattern.range(block as usize).len()).sum();
                        entries = &entries[width * local.rows()..];
                    }
                }
            },
        );
    }

    /// For up to `COUNT` blocks of columns, which lie `stride` apart among the `entries`.
    #[inline(always)]
    fn add_columns<const COUNT: usize>(&mut self, row_blocks: &[u32], blocks: &[u32], stride: usize, entries: &[f64]) {
        let pattern = self.pattern;
        let firsts: [u32; COUNT] =
            std::array::from_fn(|index| blocks.get(index).map_or(0, |&block| pattern.offsets[block as usize]));
        let mut first_row = 0;
        for block in row_blocks.iter().map(|&block| block as usize) {
            let height = pattern.range(block).len();
            let mut source = &entries[first_row..];
            first_row += height;
            if !self.blocks.contains(&block) {
                continue;
            }
            let (columns, panel) = self.panel(block);
            let positions = positions(columns, firsts);
            if pattern.has_unit_blocks {
                for (column, &at) in positions.iter().enumerate().take(blocks.len()) {
                    panel[at as usize] += source[column * stride];
                }
                continue;
            }
            for (&other, at) in blocks.iter().zip(positions) {
                let width = pattern.range(other as usize).len();
                let target = &mut panel[at as usize * height..][..width * height];
                match height {
                    _ if height == stride => add_scaled(target, 1.0, source),
                    1 => target.iter_mut().enumerate().for_each(|(column, entry)| *entry += source[column * stride]),
                    _ => (0..width).for_each(|column| {
                        add_scaled(&mut target[column * height..][..height], 1.0, &source[column * stride..]);
                    }),
                }
                source = source.get(width * stride..).unwrap_or_default();
            }
        }
    }

    /// Adds to the block in one of these rows and the columns of block `other`.
    #[inline]
    pub fn add(&mut self, block: usize, other: usize, entries: View) {
        let first = self.pattern.offsets[other];
        let (columns, panel) = self.panel(block);
        let at = columns.partition_point(|&column| column < first);
        let target = &mut panel[at * entries.rows()..][..entries.rows() * entries.columns()];
        for (j, column) in target.chunks_exact_mut(entries.rows()).enumerate() {
            match entries.column(j) {
                Some(source) => add_scaled(column, 1.0, source),
                None => column.iter_mut().enumerate().for_each(|(i, entry)| *entry += entries.get(i, j)),
            }
        }
    }
}

/// How many of the ascending `columns` lie before each of the `wanted` ones.
#[inline(always)]
fn positions<const COUNT: usize>(columns: &[u32], wanted: [u32; COUNT]) -> [u32; COUNT] {
    /// Up to this length, counting in the lanes of a vector is faster than searching.
    const SHORT: usize = 128;
    if columns.len() > SHORT {
        return wanted.map(|own| columns.partition_point(|&column| column < own) as u32);
    }
    let mut counts = [0; COUNT];
    // An exit that depends on the data also keeps the compiler from putting the columns into the lanes instead.
    let last = wanted.into_iter().fold(0, u32::max);
    for &column in columns.iter().take_while(|&&column| column < last) {
        for (count, own) in counts.iter_mut().zip(wanted) {
            // There are fewer than 2³¹ unknowns, and vectors compare signed numbers.
            *count += u32::from((column as i32) < own as i32);
        }
    }
    counts
}
