//! Block Gauss-Seidel, where each thread sweeps one range of blocks at a time.

mod downstream;
mod symmetric;

use std::ops::Range;

use super::panel::{Panel, with_two};
use super::{BlockMatrix, Breakdown};
use crate::algebra::dense::{Lu, add_scaled, invert_definite, vectorised};
use crate::algebra::jagged::Jagged;
use crate::support::parallel;
pub(super) use downstream::Downstream;
pub(super) use symmetric::Symmetric;

/// Fewer entries are swept sooner than another thread could wake up.
const ENTRIES_PER_THREAD: usize = 40_000;

/// What any sweep needs to know of the blocks.
struct Blocks {
    ranges: Vec<Range<usize>>,
    inverses: Jagged<f64>,
    marks: Vec<Marks>,
}

/// How many columns of a block row lie before its range, its diagonal block, the range's end and the fixed unknowns.
#[derive(Clone, Copy, Default)]
struct Marks {
    start: u32,
    diagonal: u32,
    end: u32,
    free: u32,
}

/// The parts of the solution and of one more vector that begin with the unknown `base`.
struct Pieces<'a> {
    base: usize,
    solution: &'a mut [f64],
    other: &'a mut [f64],
}

/// A block that is being relaxed.
struct Block<'a> {
    /// Its first unknown.
    first: usize,
    marks: Marks,
    panel: Panel<'a>,
    inverse: &'a [f64],
    /// `A x − load`, and the change of the solution that undoes that. Both are zero at first.
    excess: &'a mut [f64],
    change: &'a mut [f64],
}

impl Blocks {
    /// In ranges of this `length`.
    fn new(matrix: &BlockMatrix, length: usize) -> Result<Self, Breakdown> {
        let count = matrix.block_count();
        let ranges = parallel::ranges_of(count, length);
        let marks = parallel::tabulate(count, |block| Marks::new(matrix, block, &ranges[block / length]));
        let mut inverses = Jagged::filled((0..count).map(|block| matrix.range(block).len().pow(2)), 0.0);
        let inverted = inverses.fill(|lu: &mut Lu, block, inverse| {
            let size = matrix.range(block).len();
            let entries = &matrix.panel(block)[marks[block].diagonal as usize * size..][..size * size];
            inverse.iter_mut().zip(entries).for_each(|(own, entry)| *own = *entry);
            if !invert_definite(inverse, size) {
                lu.factorise(size, entries).then(|| lu.invert_into(inverse)).ok_or(Breakdown::Singular)?;
            }
            Ok(())
        });
        inverted.map_err(|_| Breakdown::Singular)?;
        Ok(Self { ranges, inverses, marks })
    }

    /// Runs `work`, which should be inlined, on each of the `blocks`.
    #[inline(always)]
    fn each(&self, matrix: &BlockMatrix, blocks: impl Iterator<Item = usize>, mut work: impl FnMut(Block)) {
        let mut spare = Vec::new();
        vectorised(
            #[inline(always)]
            || {
                for block in blocks {
                    let rows = matrix.range(block);
                    let (marks, panel, inverse) = (self.marks[block], Panel::of(matrix, block), &self.inverses[block]);
                    with_two(
                        rows.len(),
                        &mut spare,
                        #[inline(always)]
                        |excess, change| work(Block { first: rows.start, marks, panel, inverse, excess, change }),
                    );
                }
            },
        );
    }

    /// Runs `work` on each range of blocks, with its parts of the two `vectors`.
    fn each_range(&self, matrix: &BlockMatrix, vectors: [&mut [f64]; 2], work: impl Fn(Range<usize>, Pieces) + Sync) {
        let [solution, other] = vectors.map(|own| parallel::split(own, &self.ranges, |block| matrix.offset(block)));
        parallel::for_each(self.ranges.iter().zip(solution).zip(other), |((blocks, solution), other)| {
            work(blocks.clone(), Pieces { base: matrix.offset(blocks.start), solution, other });
        });
    }
}

/// For so many `ranges` at most.
fn range_length(matrix: &BlockMatrix, ranges: usize) -> usize {
    matrix.block_count().div_ceil(ranges.min(matrix.values().len() / ENTRIES_PER_THREAD).max(1)).max(1)
}

impl Block<'_> {
    /// Sets the change, and adds it to the `solution`, which begins with this block.
    #[inline(always)]
    fn relax(&mut self, solution: &mut [f64]) {
        let size = self.change.len();
        for (column, &excess) in self.inverse[..size * size].chunks_exact(size).zip(&*self.excess) {
            add_scaled(self.change, -excess, column);
        }
        add_scaled(&mut solution[..size], 1.0, self.change);
    }
}

impl Marks {
    #[inline]
    fn new(matrix: &BlockMatrix, block: usize, range: &Range<usize>) -> Self {
        let columns = matrix.columns(block);
        let before = |other: usize| match (columns, matrix.offset(other)) {
            ([first, ..], limit) if *first as usize >= limit => 0,
            ([.., last], limit) if (*last as usize) < limit => columns.len() as u32,
            (_, limit) => matrix.position(block, limit) as u32,
        };
        let [start, diagonal, end, free] = [range.start, block, range.end, matrix.block_count()].map(before);
        Self { start, diagonal, end, free }
    }
}
