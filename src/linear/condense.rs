//! Static condensation: `S = A_kk − A_ki A_ii⁻¹ A_ik`, where the interior blocks `i` couple only to kept blocks `k`.

use super::panel::{Direction, Panel, with_sums};
use super::{BlockMatrix, BlockRows, Breakdown, Embedding, Sparse};
use crate::algebra::dense::{Lu, Matrix, View, add_scaled};
use crate::algebra::jagged::{self, Jagged};
use crate::mesh::NONE;
use crate::support::error::Error;
use crate::support::parallel;

pub(super) struct Condensation {
    pub complement: BlockMatrix,
    /// The old number of each kept unknown.
    pub kept: Vec<u32>,
    /// `A_ii⁻¹` for each interior block; empty for the others.
    inverses: Jagged<f64>,
}

/// `A_ii⁻¹` for each interior block.
fn invert_interior(matrix: &BlockMatrix, interior: &[bool]) -> Result<Jagged<f64>, Breakdown> {
    let size = |block: usize| if interior[block] { matrix.range(block).len().pow(2) } else { 0 };
    let mut inverses = Jagged::filled((0..matrix.block_count()).map(size), 0.0);
    let invert = |lu: &mut Lu, block: usize, inverse: &mut [f64]| {
        if !interior[block] {
            return Ok(());
        } else if !lu.factorise(matrix.range(block).len(), matrix.diagonal_block(block)) {
            return Err(Error::from(Breakdown::Singular));
        }
        lu.invert_into(inverse);
        Ok(())
    };
    inverses.fill(invert).map_err(|_| Breakdown::Singular)?;
    Ok(inverses)
}

/// What the complement is made from.
struct Elimination<'a> {
    matrix: &'a BlockMatrix,
    inverses: &'a Jagged<f64>,
    /// The old number of each kept block, and the new number of each block; [`NONE`] for an interior one.
    kept_blocks: &'a [usize],
    new_blocks: Vec<u32>,
    /// The block of each unknown.
    row_blocks: Vec<u32>,
}

impl Elimination<'_> {
    /// The blocks in a block's row, each after the position of its first column.
    #[inline]
    fn blocks_in(&self, block: usize) -> impl Iterator<Item = (usize, usize)> {
        self.matrix.columns(block).iter().enumerate().filter_map(|(at, &column)| {
            let other = *self.row_blocks.get(column as usize)? as usize;
            (column as usize == self.matrix.offset(other)).then_some((at, other))
        })
    }

    #[inline]
    fn panel(&self, block: usize) -> View<'_> {
        View::new(self.matrix.panel(block), self.matrix.range(block).len(), self.matrix.columns(block).len())
    }

    fn complement(&self) -> BlockMatrix {
        let offsets = jagged::offsets(self.kept_blocks.iter().map(|&block| self.matrix.range(block).len()));
        let mut complement = BlockMatrix::new(offsets, self.kept_blocks.len(), |new, blocks| {
            let others = self.blocks_in(self.kept_blocks[new]).map(|(_, other)| self.new_blocks[other]);
            blocks.extend(others.filter(|&other| other != NONE));
        });
        parallel::for_each(complement.split_rows(&parallel::ranges(self.kept_blocks.len())), |rows| self.fill(rows));
        complement
    }

    fn fill(&self, mut rows: BlockRows) {
        let mut gain = Matrix::default();
        let mut update = Matrix::default();
        for new in rows.blocks.clone() {
            let own = self.panel(self.kept_blocks[new]);
            for (at, other) in self.blocks_in(self.kept_blocks[new]) {
                let size = self.matrix.range(other).len();
                let entries = own.block(0..own.rows(), at..at + size);
                if self.new_blocks[other] != NONE {
                    rows.add(new, self.new_blocks[other] as usize, entries);
                    continue;
                }
                gain.set_product(-1.0, entries, View::new(&self.inverses[other], size, size));
                update.set_product(1.0, gain.view(), self.panel(other));
                for (at, third) in self.blocks_in(other).filter(|&(_, third)| third != other) {
                    let columns = at..at + self.matrix.range(third).len();
                    rows.add(new, self.new_blocks[third] as usize, update.block(0..own.rows(), columns));
                }
            }
        }
    }
}

impl Condensation {
    pub fn new(matrix: &BlockMatrix, interior: &[bool]) -> Result<Self, Breakdown> {
        let inverses = invert_interior(matrix, interior)?;
        let kept_blocks: Vec<usize> = (0..matrix.block_count()).filter(|&block| !interior[block]).collect();
        let mut new_blocks = vec![NONE; matrix.block_count()];
        kept_blocks.iter().enumerate().for_each(|(new, &old)| new_blocks[old] = new as u32);
        let row_blocks = matrix.row_blocks();
        let elimination =
            Elimination { matrix, inverses: &inverses, kept_blocks: &kept_blocks, new_blocks, row_blocks };
        let complement = elimination.complement();
        let kept = kept_blocks.iter().flat_map(|&block| matrix.range(block)).map(|unknown| unknown as u32).collect();
        Ok(Self { complement, kept, inverses })
    }

    pub fn kept_rows(&self, embedding: &Embedding) -> Embedding {
        let kept = self.kept.iter().map(|&row| row as usize);
        match embedding {
            Embedding::Hats { vertices, count } => {
                Embedding::Hats { vertices: kept.map(|row| vertices[row]).collect(), count: *count }
            }
            Embedding::Corners(_) => unreachable!("its blocks couple to their neighbours"),
            Embedding::General(matrix) => {
                let mut rows = Jagged::default();
                kept.for_each(|row| rows.push(matrix.rows[row].iter().copied()));
                Embedding::General(Sparse { rows, columns: matrix.columns })
            }
        }
    }

    /// Writes `A_ii⁻¹ (load − A_ik known)` to the interior unknowns of `result`.
    fn solve_interior(&self, matrix: &BlockMatrix, load: &[f64], known: &[f64], result: &mut [f64]) {
        matrix.for_row_ranges(result, |blocks, result| {
            let base = matrix.offset(blocks.start);
            let mut spare = Vec::new();
            for block in blocks.filter(|&block| !self.inverses[block].is_empty()) {
                let rows = matrix.range(block);
                let panel = Panel::of(matrix, block);
                with_sums(
                    rows.len(),
                    &mut spare,
                    #[inline(always)]
                    |sums| {
                        panel.add_product(panel.within(known.len()), known, 0, Direction::Forward, sums);
                        let columns = self.inverses[block].chunks_exact(sums.len());
                        for ((column, sum), load) in columns.zip(sums).zip(&load[rows.clone()]) {
                            add_scaled(&mut result[rows.start - base..], load - *sum, column);
                        }
                    },
                );
            }
        });
    }

    /// Solves the whole system, given a way to solve with the complement.
    pub fn solve(
        &self,
        matrix: &BlockMatrix,
        load: &[f64],
        solution: &mut [f64],
        solve_complement: impl FnOnce(&[f64], &mut [f64]) -> Result<usize, Breakdown>,
    ) -> Result<usize, Breakdown> {
        let gather = |vector: &[f64]| self.kept.iter().map(|&unknown| vector[unknown as usize]).collect::<Vec<_>>();
        let mut work = vec![0.0; load.len()];
        let mut rest = load.to_vec();
        self.solve_interior(matrix, load, &[], &mut work);
        matrix.add_product(-1.0, &work, &mut rest);
        let mut kept = gather(solution);
        let iterations = solve_complement(&gather(&rest), &mut kept)?;
        work.fill(0.0);
        self.kept.iter().zip(kept).for_each(|(&unknown, value)| work[unknown as usize] = value);
        solution.copy_from_slice(&work);
        self.solve_interior(matrix, load, &work, solution);
        Ok(iterations)
    }
}
