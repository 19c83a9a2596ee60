//! Sweeps that follow the flow. With upwind fluxes a block hardly depends on those downstream of it, so where advection
//! dominates, one such sweep all but solves the system.

use super::{Blocks, Marks, range_length};
use crate::algebra::dense::add_scaled;
use crate::algebra::jagged::Jagged;
use crate::linear::panel::Direction::Forward;
use crate::linear::{BlockMatrix, Breakdown};
use crate::support::parallel;

/// A flow below this share of a block's diagonal does not decide the order, which then stays that of the memory.
const WEAK_FLOW: f64 = 1e-3;

pub(in crate::linear) struct Downstream {
    blocks: Blocks,
    /// Those of each range, in the order of its sweep.
    order: Vec<u32>,
}

impl Downstream {
    pub fn new(matrix: &BlockMatrix) -> Result<Self, Breakdown> {
        let blocks = Blocks::new(matrix, range_length(matrix, rayon::current_num_threads()))?;
        let owners = matrix.row_blocks();
        let order = parallel::map(&blocks.ranges, |range| {
            let mut upstream = Jagged::default();
            for block in range.clone() {
                upstream.push(
                    feeders(matrix, &owners, block, blocks.marks[block]).map(|other| (other - range.start) as u32),
                );
            }
            sources_first(&upstream).into_iter().map(|own| own + range.start as u32).collect::<Vec<_>>()
        });
        Ok(Self { blocks, order: order.concat() })
    }

    /// Improves the `solution`. Each range sees the others as they were `before`, which is scratch space.
    pub fn sweep(&self, matrix: &BlockMatrix, load: &[f64], solution: &mut [f64], before: &mut [f64]) {
        self.blocks.each_range(matrix, [solution, before], |_, pieces| pieces.other.copy_from_slice(pieces.solution));
        let before = &*before;
        let pieces = parallel::split(solution, &self.blocks.ranges, |block| matrix.offset(block));
        parallel::for_each(self.blocks.ranges.iter().zip(pieces), |(range, solution)| {
            let base = matrix.offset(range.start);
            self.blocks.each(
                matrix,
                self.order[range.clone()].iter().map(|&block| block as usize),
                #[inline(always)]
                |mut block| {
                    let Marks { start, end, free, .. } = block.marks;
                    add_scaled(block.excess, -1.0, &load[block.first..][..block.change.len()]);
                    block.panel.add_product(0..start, before, 0, Forward, block.excess);
                    block.panel.add_product(start..end, solution, base, Forward, block.excess);
                    block.panel.add_product(end..free, before, 0, Forward, block.excess);
                    block.relax(&mut solution[block.first - base..]);
                },
            );
        });
    }
}

/// The blocks of its own range that flow into a `block`. Its first function is a constant, and diffusion is symmetric,
/// so the flow between two blocks is the difference between their first entries.
fn feeders(matrix: &BlockMatrix, owners: &[u32], block: usize, marks: Marks) -> impl Iterator<Item = usize> {
    let first_entry = |block: usize, position: usize| matrix.panel(block)[position * matrix.range(block).len()];
    let least = WEAK_FLOW * first_entry(block, marks.diagonal as usize).abs();
    (marks.start as usize..marks.end as usize).filter_map(move |position| {
        let column = matrix.columns(block)[position] as usize;
        let other = owners[column] as usize;
        let inflow = || first_entry(other, matrix.position(other, matrix.offset(block))) - first_entry(block, position);
        (column == matrix.offset(other) && inflow() > least).then_some(other)
    })
}

/// Each item after those `upstream` of it. A loop is broken where it is first met.
fn sources_first(upstream: &Jagged<u32>) -> Vec<u32> {
    let mut order = Vec::with_capacity(upstream.len());
    let mut is_met = vec![false; upstream.len()];
    let mut path = Vec::new();
    for seed in 0..upstream.len() as u32 {
        path.extend((!std::mem::replace(&mut is_met[seed as usize], true)).then_some(seed));
        while let Some(&item) = path.last() {
            match upstream[item as usize].iter().find(|&&other| !is_met[other as usize]) {
                Some(&other) => {
                    is_met[other as usize] = true;
                    path.push(other);
                }
                None => order.extend(path.pop()),
            }
        }
    }
    order
}
