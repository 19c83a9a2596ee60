//! Fill-reducing orders, found on the graph of blocks, which is many times smaller than that of the unknowns.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;

use super::{BlockMatrix, Breakdown};

/// The blocks in the order of elimination.
pub(super) fn elimination_order(matrix: &BlockMatrix) -> Result<Vec<usize>, Breakdown> {
    let (count, row_blocks) = (matrix.block_count(), matrix.row_blocks());
    let (mut starts, mut neighbours) = (vec![0u32], Vec::new());
    for block in 0..count {
        let columns = matrix
            .columns(block)
            .iter()
            .filter_map(|&column| Some((column as usize, *row_blocks.get(column as usize)?)));
        neighbours
            .extend(columns.filter(|&(column, other)| column == matrix.offset(other as usize)).map(|(_, other)| other));
        starts.push(neighbours.len() as u32);
    }
    let graph = SymbolicSparseColMatRef::new_checked(count, count, &starts, None, &neighbours);
    let (mut order, mut inverse) = (vec![0u32; count], vec![0u32; count]);
    let mut memory =
        MemBuffer::try_new(amd::order_scratch::<u32>(count, neighbours.len())).map_err(|_| Breakdown::OutOfMemory)?;
    amd::order(&mut order, &mut inverse, graph, Default::default(), MemStack::new(&mut memory))
        .map_err(|_| Breakdown::OutOfMemory)?;
    Ok(order.into_iter().map(|block| block as usize).collect())
}
