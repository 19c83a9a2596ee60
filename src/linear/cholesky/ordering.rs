//! Fill-reducing orders, found on the graph of blocks, which is many times smaller than that of the unknowns.

use std::sync::{Arc, OnceLock};

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;

use super::supernodes::Supernodes;
use crate::algebra::jagged::Jagged;
use crate::linear::{BlockMatrix, Breakdown};

/// Above so many operations for each block, nested dissection may save more than it costs.
const DISSECTION_THRESHOLD: f64 = 1e6;

/// What has been found out about a pattern.
#[derive(Debug, Default)]
pub(in crate::linear) struct Orders {
    by_degree: OnceLock<Result<ByDegree, Breakdown>>,
    best: OnceLock<Result<Arc<Supernodes>, Breakdown>>,
}

/// The order of minimum degree, with the size of its factor and the work for that, both in blocks.
#[derive(Debug)]
struct ByDegree {
    order: Vec<u32>,
    entries: f64,
    operations: f64,
}

fn by_degree<'a>(matrix: &'a BlockMatrix, graph: Option<&Graph>) -> Result<&'a ByDegree, Breakdown> {
    let find = || graph.map_or_else(|| Graph::of(matrix).minimum_degree(), Graph::minimum_degree);
    matrix.orders().by_degree.get_or_init(find).as_ref().map_err(Breakdown::clone)
}

/// For the order of minimum degree or, if that is costly and another one is better, of nested dissection.
pub(super) fn best_supernodes(matrix: &BlockMatrix) -> Result<Arc<Supernodes>, Breakdown> {
    matrix.orders().best.get_or_init(|| find_supernodes(matrix).map(Arc::new)).clone()
}

fn find_supernodes(matrix: &BlockMatrix) -> Result<Supernodes, Breakdown> {
    let graph = Graph::of(matrix);
    let by_degree = Supernodes::new(matrix, &graph, &by_degree(matrix, Some(&graph))?.order)?;
    let work = |supernodes: &Supernodes| (0..supernodes.len()).map(|node| supernodes.work(node)).sum::<f64>();
    let is_costly = work(&by_degree) > DISSECTION_THRESHOLD * matrix.block_count() as f64;
    let dissected =
        is_costly.then(|| graph.dissection()).flatten().map(|order| Supernodes::new(matrix, &graph, &order));
    Ok(dissected.transpose()?.filter(|dissected| work(dissected) < work(&by_degree)).unwrap_or(by_degree))
}

/// Whether so many `solves` with a factorisation are likely to be faster than iterating for each.
pub(crate) fn is_worth_factorising(matrix: &BlockMatrix, solves: usize) -> bool {
    // In the time it takes to read one stored entry.
    const OPERATIONS_PER_ENTRY: f64 = 10.0;
    const PASSES_PER_ITERATIVE_SOLVE: f64 = 100.0;
    let Ok(count) = by_degree(matrix, None) else { return false };
    let size = matrix.rows() as f64 / matrix.block_count() as f64;
    let entries = (count.entries + matrix.block_count() as f64) * size * size;
    let operations = count.operations * size.powi(3);
    let direct = operations / OPERATIONS_PER_ENTRY + (20.0 + 2.0 * solves as f64) * entries;
    direct < PASSES_PER_ITERATIVE_SOLVE * (solves * matrix.values().len()) as f64
        && crate::support::memory::has_room_for(16.0 * entries)
}

/// The blocks that each block couples to.
pub(super) struct Graph(Jagged<u32>);

impl Graph {
    fn of(matrix: &BlockMatrix) -> Self {
        let row_blocks = matrix.row_blocks();
        let mut neighbours = Jagged::default();
        for block in 0..matrix.block_count() {
            let columns = matrix.columns(block);
            let mut place = 0;
            neighbours.push(std::iter::from_fn(|| {
                let other = *row_blocks.get(*columns.get(place)? as usize)?;
                place += matrix.range(other as usize).len();
                Some(other)
            }));
        }
        Self(neighbours)
    }

    pub fn as_faer(&self) -> SymbolicSparseColMatRef<'_, u32> {
        SymbolicSparseColMatRef::new_checked(self.0.len(), self.0.len(), self.0.offsets(), None, self.0.items())
    }

    fn minimum_degree(&self) -> Result<ByDegree, Breakdown> {
        let count = self.0.len();
        let mut order = vec![0u32; count];
        let mut inverse = vec![0u32; count];
        let mut memory = MemBuffer::try_new(amd::order_scratch::<u32>(count, self.0.items().len()))
            .map_err(|_| Breakdown::OutOfMemory)?;
        let count =
            amd::order(&mut order, &mut inverse, self.as_faer(), Default::default(), MemStack::new(&mut memory));
        let count = count.map_err(|_| Breakdown::OutOfMemory)?;
        Ok(ByDegree { order, entries: count.n_div, operations: count.n_mult_subs_ldl })
    }

    fn dissection(&self) -> Option<Vec<u32>> {
        let [starts, neighbours] =
            [self.0.offsets(), self.0.items()].map(|list| Vec::from_iter(list.iter().map(|&index| index as i32)));
        let order =
            feral_metis::metis_order(&feral_metis::CscPattern::new(self.0.len(), &starts, &neighbours)?).ok()?;
        Some(order.into_iter().map(|block| block as u32).collect())
    }
}
