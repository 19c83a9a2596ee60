//! The preconditioner: a forward block sweep, a correction among the continuous linear functions, a backward sweep.

use super::direct::Factors;
use super::multigrid::Multigrid;
use super::smoother::Smoother;
use super::{BlockMatrix, Breakdown, LinearFunctions, Sparse, Structure};
use crate::algebra::dense::{add_scaled, zeroed};
use crate::algebra::jagged::Jagged;
use crate::mesh::NONE;
use crate::support::parallel;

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
            let (restriction, galerkin) = parallel::join(|| embedding.transposed(), || galerkin(matrix, &embedding));
            let coarse = match structure {
                Structure::Definite => Coarse::Multigrid(Multigrid::new(galerkin, parents)?),
                Structure::General => Coarse::Factors(Factors::new(&galerkin.to_blocks(), structure)?),
            };
            Ok((restriction, coarse))
        };
        let (coarse, smoother) = parallel::join(coarse, || Smoother::new(matrix));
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

/// `Pᵀ A P`. Each block row is read once, and gives a short row for each vertex that the block depends on.
fn galerkin(matrix: &BlockMatrix, embedding: &Sparse) -> Sparse {
    let part = |blocks: std::ops::Range<usize>| {
        let (mut owners, mut rows) = (Vec::new(), Jagged::default());
        let (mut places, mut vertices, mut product) =
            (vec![NONE; embedding.columns], Vec::<u32>::new(), Vec::<f64>::new());
        for block in blocks {
            let range = matrix.range(block);
            // The unknowns of linear functions come first in their block.
            let height = range.clone().rposition(|row| !embedding.rows[row].is_empty()).map_or(0, |last| last + 1);
            let columns = matrix.columns(block).iter().zip(matrix.panel(block).chunks_exact(range.len()));
            for (&column, entries) in
                columns.take_while(|&(&column, _)| height > 0 && (column as usize) < embedding.rows.len())
            {
                for &(vertex, weight) in &embedding.rows[column as usize] {
                    if places[vertex as usize] == NONE {
                        places[vertex as usize] = product.len() as u32;
                        vertices.push(vertex);
                        product.resize(product.len() + height, 0.0);
                    }
                    add_scaled(&mut product[places[vertex as usize] as usize..][..height], weight, entries);
                }
            }
            let first = rows.len();
            for (local, row) in range.take(height).enumerate() {
                for &(owner, weight) in &embedding.rows[row] {
                    let list = owners[first..]
                        .iter()
                        .position(|&known| known == owner)
                        .map_or(rows.len(), |place| first + place);
                    if list == rows.len() {
                        owners.push(owner);
                        rows.push(vertices.iter().map(|&vertex| (vertex, 0.0)));
                    }
                    rows[list]
                        .iter_mut()
                        .zip(product.chunks_exact(height))
                        .for_each(|(entry, column)| entry.1 += weight * column[local]);
                }
            }
            vertices.drain(..).for_each(|vertex| places[vertex as usize] = NONE);
            product.clear();
        }
        (owners, rows)
    };
    let ranges = parallel::ranges_of(
        matrix.block_count(),
        matrix.block_count().div_ceil(4 * rayon::current_num_threads()).max(256),
    );
    let parts: Vec<(Vec<u32>, Jagged<_>)> = parallel::map(ranges, part);
    let lists = Jagged::grouped(embedding.columns, || {
        parts.iter().zip(0u32..).flat_map(|((owners, _), part)| {
            owners.iter().zip(0u32..).map(move |(&owner, list)| (owner as usize, (part, list)))
        })
    });
    Sparse::from_sums(embedding.columns, embedding.columns, |vertex, sum| {
        for &(part, list) in &lists[vertex] {
            parts[part as usize].1[list as usize].iter().for_each(|&(other, value)| sum.add(other, value));
        }
    })
}
