//! Scratch space for a scheme's work on one cell.

use super::layout::Layout;
use super::lifting::Lifting;
use super::local_matrix::{LocalMatrix, Volume};
use super::trace::Trace;
use crate::algebra::dense::Matrix;

#[derive(Default)]
pub(super) struct Local {
    pub matrix: LocalMatrix,
    /// The values of the local unknowns, and then 1.
    pub unknowns: Vec<f64>,
    pub traces: Vec<Trace>,
    pub volume: Volume,
    pub lifting: Lifting,
    /// Without a meaning of their own: each scheme names them as it takes them.
    pub buffers: [Matrix; 3],
    pub values: [Vec<f64>; 2],
}

impl Local {
    /// Picks a cell's local unknowns out of all.
    pub fn gather(&mut self, layout: &Layout, cell: usize, unknowns: &[f64]) {
        self.unknowns.clear();
        layout.cells[cell].iter().for_each(|&block| self.unknowns.extend_from_slice(&unknowns[layout.range(block)]));
        self.unknowns.push(1.0);
    }
}
