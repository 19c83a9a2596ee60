//! The preconditioner: a forward block sweep, a correction among the continuous linear functions, a backward sweep.

use super::direct::Factors;
use super::multigrid::Multigrid;
use super::smoother::Smoother;
use super::sparse::Entry;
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
            let (restriction, galerkin) = match Selection::of(matrix, &embedding) {
                Some(selection) => parallel::join(|| embedding.transposed(), || selection.submatrix(matrix)),
                None => parallel::join(|| embedding.transposed(), || galerkin(matrix, &embedding)),
            };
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

/// An embedding that gives each vertex at most one unknown, which is a block of its own, as with continuous elements.
struct Selection {
    /// The block of each vertex, and the vertex of each unknown; or [`NONE`].
    blocks: Vec<u32>,
    vertices: Vec<u32>,
}

impl Selection {
    fn of(matrix: &BlockMatrix, embedding: &Sparse) -> Option<Self> {
        let mut blocks = vec![NONE; embedding.columns];
        let mut vertices = vec![NONE; matrix.rows()];
        for block in 0..matrix.block_count() {
            for row in matrix.range(block) {
                match embedding.rows[row] {
                    [] => {}
                    [(vertex, 1.0)] if matrix.range(block).len() == 1 && blocks[vertex as usize] == NONE => {
                        (blocks[vertex as usize], vertices[row]) = (block as u32, vertex);
                    }
                    _ => return None,
                }
            }
        }
        Some(Self { blocks, vertices })
    }

    /// `Pᵀ A P`
    fn submatrix(&self, matrix: &BlockMatrix) -> Sparse {
        let part = |vertices: std::ops::Range<usize>| {
            let mut rows = Jagged::default();
            for &block in &self.blocks[vertices] {
                let row =
                    (block != NONE).then(|| matrix.columns(block as usize).iter().zip(matrix.panel(block as usize)));
                let kept = |(&column, &value): (&u32, &f64)| {
                    self.vertices.get(column as usize).filter(|&&vertex| vertex != NONE).map(|&vertex| (vertex, value))
                };
                rows.push(row.into_iter().flatten().filter_map(kept));
            }
            rows
        };
        let count = self.blocks.len();
        Sparse { rows: Jagged::concat(parallel::map(parallel::shares(count), part)), columns: count }
    }
}

/// `Pᵀ A P`. Each block row is read once, and gives a short row for each vertex that the block depends on.
fn galerkin(matrix: &BlockMatrix, embedding: &Sparse) -> Sparse {
    let part = |blocks: std::ops::Range<usize>| {
        let mut product = BlockProduct::new(embedding.columns);
        let mut short = ShortRows::default();
        for block in blocks {
            product.set(matrix, embedding, block);
            short.add(&product, embedding, matrix.offset(block));
        }
        short
    };
    let parts = parallel::map(parallel::shares(matrix.block_count()), part);
    let lists = Jagged::grouped(embedding.columns, || {
        parts.iter().zip(0u32..).flat_map(|(short, part)| {
            short.owners.iter().zip(0u32..).map(move |(&owner, list)| (owner as usize, (part, list)))
        })
    });
    Sparse::from_sums(embedding.columns, embedding.columns, |vertex, sum| {
        for &(part, list) in &lists[vertex] {
            parts[part as usize].rows[list as usize].iter().for_each(|&(other, value)| sum.add(other, value));
        }
    })
}

/// The rows of `A P` in one block, as far as `Pᵀ` reads them: the unknowns of linear functions come first.
struct BlockProduct {
    height: usize,
    /// The columns that are not zero, and their entries.
    vertices: Vec<u32>,
    entries: Vec<f64>,
    /// For each vertex, where its entries begin, or [`NONE`].
    starts: Vec<u32>,
}

impl BlockProduct {
    fn new(vertex_count: usize) -> Self {
        Self { height: 0, vertices: Vec::new(), entries: Vec::new(), starts: vec![NONE; vertex_count] }
    }

    #[inline]
    fn set(&mut self, matrix: &BlockMatrix, embedding: &Sparse, block: usize) {
        self.vertices.drain(..).for_each(|vertex| self.starts[vertex as usize] = NONE);
        self.entries.clear();
        let height = matrix.range(block).rposition(|row| !embedding.rows[row].is_empty()).map_or(0, |last| last + 1);
        self.height = height;
        let columns = matrix.columns(block).iter().zip(matrix.panel(block).chunks_exact(matrix.range(block).len()));
        for (&column, entries) in
            columns.take_while(|&(&column, _)| height > 0 && (column as usize) < embedding.rows.len())
        {
            for &(vertex, weight) in &embedding.rows[column as usize] {
                let start = &mut self.starts[vertex as usize];
                if *start == NONE {
                    *start = self.entries.len() as u32;
                    self.vertices.push(vertex);
                    self.entries.resize(self.entries.len() + height, 0.0);
                }
                add_scaled(&mut self.entries[*start as usize..][..height], weight, entries);
            }
        }
    }
}

/// Terms of the rows of `Pᵀ A P`, each with the vertex that it belongs to.
#[derive(Default)]
struct ShortRows {
    owners: Vec<u32>,
    rows: Jagged<Entry>,
}

impl ShortRows {
    /// The block of `product` begins with the unknown `offset`.
    #[inline]
    fn add(&mut self, product: &BlockProduct, embedding: &Sparse, offset: usize) {
        let first = self.rows.len();
        for local in 0..product.height {
            for &(owner, weight) in &embedding.rows[offset + local] {
                let known = self.owners[first..].iter().position(|&known| known == owner);
                let list = known.map_or(self.rows.len(), |place| first + place);
                if known.is_none() {
                    self.owners.push(owner);
                    self.rows.push(product.vertices.iter().map(|&vertex| (vertex, 0.0)));
                }
                for ((_, value), column) in self.rows[list].iter_mut().zip(product.entries.chunks_exact(product.height))
                {
                    *value += weight * column[local];
                }
            }
        }
    }
}
