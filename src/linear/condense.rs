//! Static condensation: `S = A_kk − A_ki A_ii⁻¹ A_ik`, where the interior blocks `i` couple only to kept blocks `k`.

use super::matrix::add_panel_product;
use super::{BlockMatrix, Breakdown, Sparse};
use crate::algebra::dense::{Lu, Matrix, View, add_scaled};
use crate::algebra::jagged::{self, Jagged};
use crate::mesh::NONE;
use crate::support::error::Error;
use crate::support::parallel;

pub(super) struct Condensation {
    pub complement: BlockMatrix,
    /// The old number of each kept unknown.
    kept: Vec<u32>,
    /// `A_ii⁻¹` for each interior block; empty for the others.
    inverses: Jagged<f64>,
}

impl Condensation {
    pub fn new(matrix: &BlockMatrix, interior: &[bool]) -> Result<Self, Breakdown> {
        let count = matrix.block_count();
        let mut inverses = Jagged::filled(
            (0..count).map(|block| if interior[block] { matrix.range(block).len().pow(2) } else { 0 }),
            0.0,
        );
        let invert = |lu: &mut Lu, block: usize, inverse: &mut [f64]| {
            if interior[block] && !lu.factorise(matrix.range(block).len(), matrix.diagonal_block(block)) {
                return Err(Error::from(Breakdown::Singular));
            }
            lu.invert_into(inverse);
            Ok(())
        };
        inverses.fill(invert).map_err(|_| Breakdown::Singular)?;

        let kept_blocks: Vec<usize> = (0..count).filter(|&block| !interior[block]).collect();
        let mut new_blocks = vec![NONE; count];
        kept_blocks.iter().enumerate().for_each(|(new, &old)| new_blocks[old] = new as u32);
        let row_blocks = matrix.row_blocks();
        // The blocks in a block's row, each with the position of its first column.
        let blocks_in = |block: usize| {
            let columns = matrix.columns(block).iter().enumerate();
            let blocks = columns
                .filter_map(|(at, &column)| Some((at, column as usize, *row_blocks.get(column as usize)? as usize)));
            blocks.filter(|&(_, column, other)| column == matrix.offset(other)).map(|(at, _, other)| (at, other))
        };
        let offsets = jagged::offsets(kept_blocks.iter().map(|&block| matrix.range(block).len()));
        let mut complement = BlockMatrix::new(offsets, kept_blocks.len(), |new, blocks| {
            blocks
                .extend(blocks_in(kept_blocks[new]).map(|(_, other)| new_blocks[other]).filter(|&other| other != NONE));
        });
        parallel::for_each(complement.split_rows(&parallel::ranges(kept_blocks.len())), |mut rows| {
            let (mut gain, mut update) = (Matrix::default(), Matrix::default());
            rows.clear();
            for new in rows.blocks.clone() {
                let block = kept_blocks[new];
                let own = View::new(matrix.panel(block), matrix.range(block).len(), matrix.columns(block).len());
                for (at, other) in blocks_in(block) {
                    let size = matrix.range(other).len();
                    let entries = own.block(0..own.rows(), at..at + size);
                    if !interior[other] {
                        rows.add(new, new_blocks[other] as usize, entries);
                        continue;
                    }
                    gain.set_product(-1.0, entries, View::new(&inverses[other], size, size));
                    update.set_product(
                        1.0,
                        gain.view(),
                        View::new(matrix.panel(other), size, matrix.columns(other).len()),
                    );
                    for (at, third) in blocks_in(other).filter(|&(_, third)| third != other) {
                        rows.add(
                            new,
                            new_blocks[third] as usize,
                            update.block(0..own.rows(), at..at + matrix.range(third).len()),
                        );
                    }
                }
            }
        });
        let kept = kept_blocks.iter().flat_map(|&block| matrix.range(block)).map(|unknown| unknown as u32).collect();
        Ok(Self { complement, kept, inverses })
    }

    pub fn kept_rows(&self, matrix: &Sparse) -> Sparse {
        let mut rows = Jagged::default();
        self.kept.iter().for_each(|&row| rows.push(matrix.rows[row as usize].iter().copied()));
        Sparse { rows, columns: matrix.columns }
    }

    /// Writes `A_ii⁻¹ (load − A_ik known)` to the interior unknowns of `result`.
    fn solve_interior(&self, matrix: &BlockMatrix, load: &[f64], known: Option<&[f64]>, result: &mut [f64]) {
        matrix.for_row_ranges(result, |blocks, result| {
            let (base, mut rest) = (matrix.offset(blocks.start), Vec::new());
            for block in blocks.filter(|&block| !self.inverses[block].is_empty()) {
                let rows = matrix.range(block);
                rest.clear();
                rest.extend_from_slice(&load[rows.clone()]);
                if let Some(known) = known {
                    add_panel_product(
                        &mut rest,
                        -1.0,
                        matrix.panel(block),
                        &matrix.columns(block)[..matrix.position(block, known.len())],
                        known,
                        0,
                    );
                }
                for (column, &factor) in self.inverses[block].chunks_exact(rows.len()).zip(&rest) {
                    add_scaled(&mut result[rows.start - base..rows.end - base], factor, column);
                }
            }
            0.0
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
        let (mut work, mut rest) = (vec![0.0; load.len()], load.to_vec());
        self.solve_interior(matrix, load, None, &mut work);
        matrix.add_product(-1.0, &work, &mut rest);
        let mut kept = gather(solution);
        let iterations = solve_complement(&gather(&rest), &mut kept)?;
        work.fill(0.0);
        self.kept.iter().zip(kept).for_each(|(&unknown, value)| work[unknown as usize] = value);
        solution.copy_from_slice(&work);
        self.solve_interior(matrix, load, Some(&work), solution);
        Ok(iterations)
    }
}
