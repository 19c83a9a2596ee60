//! Where a factor has entries. A *supernode* is some consecutive columns with the same rows, stored as one dense panel.

use std::ops::Range;

use faer::sparse::linalg::cholesky::{self, CholeskySymbolicParams, SymbolicCholeskyRaw, SymmetricOrdering};
use faer::sparse::linalg::{SupernodalThreshold, SymbolicSupernodalParams};

use super::ordering::Graph;
use crate::algebra::jagged::{self, Jagged};
use crate::linear::{BlockMatrix, Breakdown};
use crate::mesh::NONE;

/// Supernodes of up to so many columns are merged, if at most this share of the entries is then zero.
const MERGING: [(usize, f64); 4] = [(4, 1.0), (16, 0.5), (48, 0.1), (usize::MAX, 0.05)];

#[derive(Debug)]
pub(super) struct Supernodes {
    /// The blocks in the order of elimination, and the place of each unknown in that order.
    blocks: Jagged<u32>,
    pub places: Vec<u32>,
    /// The first column of each, and its rows below its own.
    firsts: Vec<u32>,
    pub below: Jagged<u32>,
    /// Where its panel begins.
    pub starts: Vec<usize>,
    /// The supernode of each column.
    pub owners: Vec<u32>,
}

impl Supernodes {
    pub fn new(matrix: &BlockMatrix, graph: &Graph, order: &[u32]) -> Result<Self, Breakdown> {
        let mut inverse = vec![0; order.len()];
        order.iter().zip(0..).for_each(|(&old, new)| inverse[old as usize] = new);
        let ordering = SymmetricOrdering::Custom(faer::perm::PermRef::new_checked(order, &inverse, order.len()));
        let block_size = matrix.rows().div_ceil(order.len());
        let merging = MERGING.map(|(columns, share)| (columns / block_size, share));
        let params = CholeskySymbolicParams {
            // Even a factor without fill is above this.
            supernodal_flop_ratio_threshold: SupernodalThreshold(-1.0),
            supernodal_params: SymbolicSupernodalParams { relax: Some(&merging) },
            ..Default::default()
        };
        let symbolic = cholesky::factorize_symbolic_cholesky(graph.as_faer(), faer::Side::Upper, ordering, params);
        let symbolic = symbolic.map_err(|_| Breakdown::OutOfMemory)?;
        let mut blocks = Jagged::default();
        let mut below = Jagged::default();
        let offsets = jagged::offsets(order.iter().map(|&block| matrix.range(block as usize).len()));
        match symbolic.raw() {
            SymbolicCholeskyRaw::Supernodal(raw) => {
                for node in 0..raw.n_supernodes() {
                    blocks.push(
                        order[raw.supernode_begin()[node] as usize..raw.supernode_end()[node] as usize].iter().copied(),
                    );
                    let rows = raw.supernode(node).pattern().iter();
                    below.push_ranges(rows.map(|&block| offsets[block as usize]..offsets[block as usize + 1]));
                }
            }
            SymbolicCholeskyRaw::Simplicial(_) => unreachable!("supernodes were asked for"),
        }
        Ok(Self::of(matrix, blocks, below))
    }

    fn of(matrix: &BlockMatrix, blocks: Jagged<u32>, below: Jagged<u32>) -> Self {
        let mut places = vec![0; matrix.rows()];
        let unknowns = blocks.items().iter().flat_map(|&block| matrix.range(block as usize));
        unknowns.zip(0..).for_each(|(unknown, place)| places[unknown] = place);
        let width = |blocks: &[u32]| blocks.iter().map(|&block| matrix.range(block as usize).len()).sum();
        let firsts = jagged::offsets(blocks.iter().map(width));
        let mut all = Self { blocks, places, firsts, below, starts: vec![0], owners: Vec::new() };
        for node in 0..all.len() {
            all.starts.push(all.starts[node] + all.columns(node).len() * all.height(node));
            all.owners.extend(std::iter::repeat_n(node as u32, all.columns(node).len()));
        }
        all
    }

    pub fn len(&self) -> usize {
        self.blocks.len()
    }

    pub fn entry_count(&self) -> usize {
        self.starts[self.len()]
    }

    pub fn blocks(&self, node: usize) -> &[u32] {
        &self.blocks[node]
    }

    #[inline(always)]
    pub fn columns(&self, node: usize) -> Range<usize> {
        self.firsts[node] as usize..self.firsts[node + 1] as usize
    }

    #[inline(always)]
    pub fn height(&self, node: usize) -> usize {
        self.columns(node).len() + self.below[node].len()
    }

    /// It comes after its child.
    pub fn parent(&self, node: usize) -> Option<usize> {
        self.below[node].first().map(|&row| self.owners[row as usize] as usize)
    }

    /// About the operations that its columns cause.
    pub fn work(&self, node: usize) -> f64 {
        let columns = self.columns(node).len() as f64;
        let below = self.below[node].len() as f64;
        columns * (columns * columns / 3.0 + columns * below + below * below)
    }

    /// For each, those that have rows in its columns, ascending.
    pub fn updaters(&self) -> Jagged<u32> {
        let of_node = |node: usize| {
            let mut last = NONE;
            let owners = self.below[node].iter().map(|&row| self.owners[row as usize]);
            owners
                .filter(move |&owner| std::mem::replace(&mut last, owner) != owner)
                .map(move |owner| (owner as usize, node as u32))
        };
        Jagged::grouped(self.len(), || (0..self.len()).flat_map(of_node))
    }
}
