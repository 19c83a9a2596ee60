//! Fill-reducing orders, found on the graph of blocks, which is many times smaller than that of the unknowns.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;

use super::{BlockMatrix, Breakdown};

/// Above so many operations for each block, nested dissection saves more than it costs.
const DISSECTION_THRESHOLD: f64 = 1e6;

/// The blocks in the order of elimination: by minimum degree or, for a costly factorisation, by nested dissection.
pub(super) fn elimination_order(matrix: &BlockMatrix) -> Result<Vec<usize>, Breakdown> {
    let (starts, neighbours) = graph(matrix);
    let (order, count) = minimum_degree(&starts, &neighbours)?;
    let size = matrix.rows() as f64 / matrix.block_count() as f64;
    let dissect = || {
        let [starts, neighbours] =
            [&starts, &neighbours].map(|list| list.iter().map(|&index| index as i32).collect::<Vec<_>>());
        feral_metis::metis_order(&feral_metis::CscPattern::new(matrix.block_count(), &starts, &neighbours)?).ok()
    };
    let is_costly = matrix.block_count() > 1000
        && count.n_mult_subs_ldl * size.powi(3) > DISSECTION_THRESHOLD * matrix.block_count() as f64;
    Ok(is_costly.then(dissect).flatten().map_or(order, |order| order.into_iter().map(|block| block as usize).collect()))
}

/// Whether so many `solves` with a factorisation are likely to be faster than iterating for each.
pub(crate) fn is_worth_factorising(matrix: &BlockMatrix, solves: usize) -> bool {
    // In the time it takes to read one stored entry.
    const OPERATIONS_PER_ENTRY: f64 = 10.0;
    const PASSES_PER_ITERATIVE_SOLVE: f64 = 100.0;
    let (starts, neighbours) = graph(matrix);
    let Ok((_, count)) = minimum_degree(&starts, &neighbours) else { return false };
    let size = matrix.rows() as f64 / matrix.block_count() as f64;
    let entries = (count.n_div + matrix.block_count() as f64) * size * size;
    let operations = count.n_mult_subs_ldl * size.powi(3);
    let direct = operations / OPERATIONS_PER_ENTRY + (20.0 + 2.0 * solves as f64) * entries;
    direct < PASSES_PER_ITERATIVE_SOLVE * (solves * matrix.values().len()) as f64
        && crate::support::memory::has_room_for(16.0 * entries)
}

/// Where each block's neighbours begin, and the neighbours.
fn graph(matrix: &BlockMatrix) -> (Vec<u32>, Vec<u32>) {
    let count = matrix.block_count();
    let row_blocks = matrix.row_blocks();
    let mut starts = vec![0u32];
    let mut neighbours = Vec::new();
    for block in 0..count {
        let columns = matrix
            .columns(block)
            .iter()
            .filter_map(|&column| Some((column as usize, *row_blocks.get(column as usize)?)));
        neighbours
            .extend(columns.filter(|&(column, other)| column == matrix.offset(other as usize)).map(|(_, other)| other));
        starts.push(neighbours.len() as u32);
    }
    (starts, neighbours)
}

fn minimum_degree(starts: &[u32], neighbours: &[u32]) -> Result<(Vec<usize>, amd::FlopCount), Breakdown> {
    let count = starts.len() - 1;
    let graph = SymbolicSparseColMatRef::new_checked(count, count, starts, None, neighbours);
    let mut order = vec![0u32; count];
    let mut inverse = vec![0u32; count];
    let mut memory =
        MemBuffer::try_new(amd::order_scratch::<u32>(count, neighbours.len())).map_err(|_| Breakdown::OutOfMemory)?;
    let count = amd::order(&mut order, &mut inverse, graph, Default::default(), MemStack::new(&mut memory))
        .map_err(|_| Breakdown::OutOfMemory)?;
    Ok((order.into_iter().map(|block| block as usize).collect(), count))
}
