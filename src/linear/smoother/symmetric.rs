//! Sweeps for a symmetric matrix. A block's row is also its column, so one reading of it gives both the block's change
//! and what that does to the others' residuals.
//!
//! A range's sweep leaves out its *seam*, the blocks that couple to an earlier range. The seams are swept apart, in
//! order. Updating both sides at once could diverge.

use super::{Blocks, Marks, Pieces, range_length};
use crate::algebra::dense::add_scaled;
use crate::linear::panel::Direction::{Backward, Forward};
use crate::linear::{BlockMatrix, Breakdown};

/// Several ranges even out the threads' work. So many are used if the seams then have less than this share of the
/// blocks, as judged by so many.
const RANGES_PER_THREAD: usize = 4;
const SMALL_SEAMS: f64 = 0.015;
const SEAM_SAMPLES: usize = 2000;

pub(in crate::linear) struct Symmetric {
    blocks: Blocks,
    seam: Vec<usize>,
}

impl Symmetric {
    pub fn new(matrix: &BlockMatrix) -> Result<Self, Breakdown> {
        let threads = rayon::current_num_threads();
        let short = range_length(matrix, RANGES_PER_THREAD * threads);
        let is_in_seam = |&block: &usize| (matrix.columns(block)[0] as usize) < matrix.offset(block - block % short);
        let sampled = (0..matrix.block_count()).step_by(matrix.block_count() / SEAM_SAMPLES + 1);
        let has_small_seams = (sampled.clone().filter(is_in_seam).count() as f64) < SMALL_SEAMS * sampled.len() as f64;
        let length = if threads > 1 && has_small_seams { short } else { range_length(matrix, threads) };
        let blocks = Blocks::new(matrix, length)?;
        Ok(Self { seam: (0..matrix.block_count()).filter(|&block| blocks.marks[block].start > 0).collect(), blocks })
    }

    /// One forward sweep from zero. It sets `excess` to `A · solution − load`.
    pub fn forward(&self, matrix: &BlockMatrix, load: &[f64], solution: &mut [f64], excess: &mut [f64]) {
        self.blocks.each_range(matrix, [solution, excess], |range, Pieces { base, solution, other: excess }| {
            solution.fill(0.0);
            excess.iter_mut().zip(&load[base..]).for_each(|(excess, load)| *excess = -load);
            self.blocks.each(
                matrix,
                range.filter(|&block| self.blocks.marks[block].start == 0),
                #[inline(always)]
                |mut block| {
                    block.excess.copy_from_slice(&excess[block.first - base..][..block.change.len()]);
                    block.relax(&mut solution[block.first - base..]);
                    block.panel.add_transposed(0..block.marks.end, block.change, excess, base);
                },
            );
        });
        self.blocks.each(
            matrix,
            self.seam.iter().copied(),
            #[inline(always)]
            |mut block| {
                block.measure(load, solution);
                block.relax(&mut solution[block.first..]);
                excess[block.first..][..block.change.len()].copy_from_slice(block.excess);
                block.panel.add_transposed(0..block.marks.free, block.change, excess, 0);
            },
        );
    }

    /// One backward sweep. It sets `product` to `A · solution`; `seams` is scratch space.
    pub fn backward(
        &self,
        matrix: &BlockMatrix,
        load: &[f64],
        [solution, product]: [&mut [f64]; 2],
        seams: &mut [f64],
    ) {
        self.blocks.each(
            matrix,
            self.seam.iter().rev().copied(),
            #[inline(always)]
            |mut block| {
                block.measure(load, solution);
                block.relax(&mut solution[block.first..]);
                seams[block.first..][..block.change.len()]
                    .copy_from_slice(&solution[block.first..][..block.change.len()]);
            },
        );
        let seams = &*seams;
        self.blocks.each_range(matrix, [solution, product], |range, Pieces { base, solution, other: product }| {
            self.blocks.each(
                matrix,
                range.rev().filter(|&block| self.blocks.marks[block].start == 0),
                #[inline(always)]
                |mut block| {
                    let Marks { diagonal, end, free, .. } = block.marks;
                    let size = block.change.len();
                    let load = &load[block.first..][..size];
                    add_scaled(block.excess, -1.0, load);
                    block.panel.add_product(end..free, seams, 0, Backward, block.excess);
                    block.panel.add_product(0..end, solution, base, Backward, block.excess);
                    block.relax(&mut solution[block.first - base..]);
                    product[block.first - base..][..size].copy_from_slice(load);
                    block.panel.add_transposed(diagonal + size as u32..end, block.change, product, base);
                },
            );
        });
        self.blocks.each(
            matrix,
            self.seam.iter().copied(),
            #[inline(always)]
            |block| {
                block.panel.add_product(0..block.marks.free, solution, 0, Forward, block.excess);
                product[block.first..][..block.change.len()].copy_from_slice(block.excess);
            },
        );
    }
}

impl super::Block<'_> {
    /// Sets its excess from the whole vectors.
    #[inline(always)]
    fn measure(&mut self, load: &[f64], solution: &[f64]) {
        self.panel.add_product(0..self.marks.free, solution, 0, Forward, self.excess);
        add_scaled(self.excess, -1.0, &load[self.first..][..self.change.len()]);
    }
}
