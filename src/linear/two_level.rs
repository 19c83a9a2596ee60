//! The preconditioner: a forward block sweep, a correction among the continuous linear functions, a backward sweep.

use super::direct::Factors;
use super::multigrid::Multigrid;
use super::smoother::Smoother;
use super::{BlockMatrix, Breakdown, LinearFunctions, Sparse, Structure};
use crate::dense::zeroed;

pub(super) struct TwoLevel {
    smoother: Smoother,
    embedding: Sparse,
    restriction: Sparse,
    coarse: Coarse,
}

enum Coarse {
    Multigrid(Multigrid),
    /// Multigrid's coarse levels would be unstable for advection.
    Factors(Factors),
}

#[derive(Default)]
pub(super) struct Scratch {
    fine: Vec<f64>,
    coarse: [Vec<f64>; 2],
    saved: Vec<[f64; 2]>,
}

impl TwoLevel {
    pub fn new(matrix: &BlockMatrix, structure: Structure, linear: LinearFunctions) -> Result<Self, Breakdown> {
        let LinearFunctions { embedding, parents } = linear;
        let coarse = || {
            let (restriction, row_blocks) = (embedding.transposed(), matrix.row_blocks());
            let galerkin = Sparse::from_sums(embedding.columns, embedding.columns, |vertex, sum| {
                for rows in
                    restriction.rows[vertex].chunk_by(|a, b| row_blocks[a.0 as usize] == row_blocks[b.0 as usize])
                {
                    let block = row_blocks[rows[0].0 as usize] as usize;
                    let range = matrix.range(block);
                    for (&column, entries) in
                        matrix.columns(block).iter().zip(matrix.panel(block).chunks_exact(range.len()))
                    {
                        if (column as usize) < row_blocks.len() && !embedding.rows[column as usize].is_empty() {
                            let entry: f64 =
                                rows.iter().map(|&(row, weight)| weight * entries[row as usize - range.start]).sum();
                            embedding.rows[column as usize]
                                .iter()
                                .for_each(|&(other, weight)| sum.add(other, entry * weight));
                        }
                    }
                }
            });
            let coarse = match structure {
                Structure::Definite => Coarse::Multigrid(Multigrid::new(galerkin, parents)?),
                Structure::General => Coarse::Factors(Factors::new(&galerkin.to_blocks(), structure)?),
            };
            Ok((restriction, coarse))
        };
        let (coarse, smoother) = rayon::join(coarse, || Smoother::new(matrix));
        let (restriction, coarse) = coarse?;
        Ok(Self { smoother: smoother?, embedding, restriction, coarse })
    }

    /// `result ≈ A⁻¹ load`
    pub fn apply(&self, matrix: &BlockMatrix, load: &[f64], result: &mut [f64], scratch: &mut Scratch) {
        let Scratch { fine, coarse: [coarse_load, correction], saved } = scratch;
        fine.resize(load.len(), 0.0);
        self.smoother.forward(matrix, load, result, fine);
        self.restriction.add_product(fine, zeroed(coarse_load, self.embedding.columns));
        match &self.coarse {
            Coarse::Multigrid(multigrid) => {
                correction.resize(self.embedding.columns, 0.0);
                multigrid.cycle(coarse_load, correction, saved);
            }
            Coarse::Factors(factors) => {
                factors.solve(coarse_load);
                std::mem::swap(coarse_load, correction);
            }
        }
        self.embedding.add_product(correction, result);
        self.smoother.backward(matrix, load, result, fine);
    }
}
