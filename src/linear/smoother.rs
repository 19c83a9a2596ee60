//! Block Gauss-Seidel. Each thread sweeps one range of blocks, but leaves out its *seam*, the blocks that couple to an
//! earlier range. The seams are swept afterwards, in order. Updating both sides at once could diverge.

use std::ops::Range;

use super::matrix::add_panel_product;
use super::{BlockMatrix, Breakdown};
use crate::algebra::dense::{Lu, invert_definite, vectorised};
use crate::algebra::jagged::Jagged;
use crate::support::parallel;

pub(super) struct Smoother {
    ranges: Vec<Range<usize>>,
    inverses: Jagged<f64>,
    /// For each block row, how many columns lie before its range, its diagonal block, the range's end and the fixed
    /// unknowns.
    marks: Vec<[u32; 4]>,
    seam: Vec<usize>,
    /// Whether a block is in a seam, or comes after one that it couples to.
    is_near_seam: Vec<bool>,
    /// `0, 1, 2, …`, as the columns of a dense block.
    dense: Vec<u32>,
}

impl Smoother {
    pub fn new(matrix: &BlockMatrix) -> Result<Self, Breakdown> {
        let count = matrix.block_count();
        let parts = rayon::current_num_threads().min(matrix.values().len() / 40_000).max(1);
        let length = count.div_ceil(parts).max(1);
        let ranges = parallel::ranges_of(count, length);
        let mut inverses = Jagged::filled((0..count).map(|block| matrix.range(block).len().pow(2)), 0.0);
        let inverted = inverses.fill(|lu: &mut Lu, block, inverse| {
            let entries = matrix.diagonal_block(block);
            let size = matrix.range(block).len();
            inverse.copy_from_slice(entries);
            if !invert_definite(inverse, size) {
                lu.factorise(size, entries).then(|| lu.invert_into(inverse)).ok_or(Breakdown::Singular)?;
            }
            Ok(())
        });
        inverted.map_err(|_| Breakdown::Singular)?;
        let marks = |block: usize| {
            let range = &ranges[block / length];
            [range.start, block, range.end, count].map(|other| matrix.position(block, matrix.offset(other)) as u32)
        };
        let marks: Vec<[u32; 4]> = parallel::tabulate(count, marks);
        let seam: Vec<usize> = (0..count).filter(|&block| marks[block][0] > 0).collect();
        let mut is_in_seam = vec![false; matrix.rows()];
        seam.iter().for_each(|&block| is_in_seam[matrix.range(block)].fill(true));
        let is_near = |block: usize| {
            matrix.columns(block)[..=marks[block][1] as usize].iter().any(|&column| is_in_seam[column as usize])
        };
        let is_near_seam = parallel::tabulate(count, is_near);
        let largest = (0..count).map(|block| matrix.range(block).len()).max().unwrap_or(0);
        Ok(Self { ranges, inverses, marks, seam, is_near_seam, dense: (0..largest as u32).collect() })
    }

    fn each_range(&self, matrix: &BlockMatrix, vector: &mut [f64], work: impl Fn(Range<usize>, &mut [f64]) + Sync) {
        let pieces = parallel::split(vector, &self.ranges, |block| matrix.offset(block));
        parallel::for_each(self.ranges.iter().zip(pieces), |(blocks, piece)| work(blocks.clone(), piece));
    }

    fn sweep_seam<'a>(
        &self,
        blocks: impl Iterator<Item = &'a usize>,
        matrix: &BlockMatrix,
        load: &[f64],
        solution: &mut [f64],
    ) {
        let mut rest = Vec::new();
        for &block in blocks {
            rest.clear();
            rest.extend_from_slice(&load[matrix.range(block)]);
            subtract(matrix, block, 0..self.marks[block][3], solution, 0, &mut rest);
            add_panel_product(&mut solution[matrix.range(block)], 1.0, &self.inverses[block], &self.dense, &rest, 0);
        }
    }

    /// One forward sweep from zero, and the residual that it leaves. Together they read the matrix once.
    pub fn forward(&self, matrix: &BlockMatrix, load: &[f64], solution: &mut [f64], residual: &mut [f64]) {
        self.each_range(matrix, solution, |blocks, own| {
            let base = matrix.offset(blocks.start);
            let mut rest = vec![0.0; self.dense.len()];
            own.fill(0.0);
            vectorised(
                #[inline(always)]
                || {
                    for block in blocks.filter(|&block| self.marks[block][0] == 0) {
                        let rows = matrix.range(block);
                        let [_, diagonal, ..] = self.marks[block];
                        let rest = &mut rest[..rows.len()];
                        rest.iter_mut().zip(&load[rows.clone()]).for_each(|(rest, load)| *rest = *load);
                        subtract(matrix, block, 0..diagonal, own, base, rest);
                        add_panel_product(
                            &mut own[rows.start - base..rows.end - base],
                            1.0,
                            &self.inverses[block],
                            &self.dense,
                            rest,
                            0,
                        );
                    }
                },
            );
        });
        self.sweep_seam(self.seam.iter(), matrix, load, solution);
        let solution = &*solution;
        self.each_range(matrix, residual, |blocks, own| {
            let base = matrix.offset(blocks.start);
            own.fill(0.0);
            vectorised(
                #[inline(always)]
                || {
                    for block in blocks {
                        let rows = matrix.range(block);
                        let [_, diagonal, _, free] = self.marks[block];
                        let rest = &mut own[rows.start - base..rows.end - base];
                        let mut first = diagonal + rows.len() as u32;
                        if self.is_near_seam[block] {
                            rest.copy_from_slice(&load[rows]);
                            first = 0;
                        }
                        subtract(matrix, block, first..free, solution, 0, rest);
                    }
                },
            );
        });
    }

    /// One backward sweep. `before` is scratch space.
    pub fn backward(&self, matrix: &BlockMatrix, load: &[f64], solution: &mut [f64], before: &mut [f64]) {
        self.sweep_seam(self.seam.iter().rev(), matrix, load, solution);
        if self.ranges.len() > 1 {
            self.each_range(matrix, before, |blocks, own| {
                own.copy_from_slice(&solution[matrix.offset(blocks.start)..][..own.len()])
            });
        }
        let before = &*before;
        self.each_range(matrix, solution, |blocks, own| {
            let base = matrix.offset(blocks.start);
            let mut rest = vec![0.0; self.dense.len()];
            vectorised(
                #[inline(always)]
                || {
                    for block in blocks.rev().filter(|&block| self.marks[block][0] == 0) {
                        let rows = matrix.range(block);
                        let [.., end, free] = self.marks[block];
                        let rest = &mut rest[..rows.len()];
                        rest.iter_mut().zip(&load[rows.clone()]).for_each(|(rest, load)| *rest = *load);
                        subtract(matrix, block, 0..end, own, base, rest);
                        subtract(matrix, block, end..free, before, 0, rest);
                        add_panel_product(
                            &mut own[rows.start - base..rows.end - base],
                            1.0,
                            &self.inverses[block],
                            &self.dense,
                            rest,
                            0,
                        );
                    }
                },
            );
        });
    }
}

/// Subtracts the product with some of a block row's columns; `input` begins at unknown `base`.
#[inline(always)]
fn subtract(matrix: &BlockMatrix, block: usize, positions: Range<u32>, input: &[f64], base: usize, output: &mut [f64]) {
    if !positions.is_empty() {
        let from = positions.start as usize;
        let to = positions.end as usize;
        add_panel_product(
            output,
            -1.0,
            &matrix.panel(block)[from * output.len()..],
            &matrix.columns(block)[from..to],
            input,
            base,
        );
    }
}
