//! The matrix of a subspace.

use super::sparse::Entry;
use super::{BlockMatrix, Sparse};
use crate::algebra::dense::add_scaled;
use crate::algebra::jagged::Jagged;
use crate::mesh::NONE;
use crate::support::parallel;

/// `Pᵀ A P`. Each block row is read once, and gives a short row for each vertex that the block depends on.
pub(super) fn galerkin(matrix: &BlockMatrix, embedding: &Sparse) -> Sparse {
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
