//! The entries of the factor. Each supernode takes its columns of the matrix, subtracts what the earlier ones give, and
//! is then factorised as a dense panel.

use std::ops::Range;
use std::sync::{Mutex, OnceLock, PoisonError};

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{MatMut, Par};

use super::supernodes::Supernodes;
use crate::algebra::dense::{View, add_product, add_scaled, vectorised, zeroed};
use crate::algebra::jagged::Jagged;
use crate::linear::{BlockMatrix, Breakdown};
use crate::support::parallel;

/// The most columns that are updated at once, and the rows that are divided at once. Their products stay in the cache.
const STRIP: usize = 128;
/// Up to so many columns, plain loops beat the set-up of faer's factorisation.
const NARROW: usize = 16;
/// Fewer operations are done before another thread has woken.
const LEAST_SHARED_WORK: f64 = 1e6;
/// The subtrees for each thread, which balances their load.
const SUBTREES: f64 = 8.0;
/// A node's own bookkeeping takes as long as so many operations.
const OVERHEAD: f64 = 2e4;

pub(super) fn factorise(matrix: &BlockMatrix, supernodes: &Supernodes) -> Result<Vec<f64>, Breakdown> {
    let mut values = vec![0.0; supernodes.entry_count()];
    let nodes = parallel::ranges_of(supernodes.len(), 1);
    let panels = parallel::split(&mut values, &nodes, |node| supernodes.starts[node]);
    let (updaters, stages) = parallel::join(|| supernodes.updaters(), || stages(supernodes));
    let factorisation = Factorisation {
        matrix,
        supernodes,
        updaters,
        waiting: panels.into_iter().map(Mutex::new).collect(),
        done: nodes.iter().map(|_| OnceLock::new()).collect(),
        spares: Mutex::default(),
    };
    for tasks in &stages {
        let run = |nodes: &Vec<u32>| {
            factorisation.with_scratch(|scratch| nodes.iter().all(|&node| factorisation.finish(node as usize, scratch)))
        };
        if parallel::map(tasks, run).contains(&false) {
            return Err(Breakdown::NotDefinite);
        }
    }
    drop(factorisation);
    Ok(values)
}

/// Stages of tasks, which are lists of nodes. The first stage has whole subtrees, and the others single nodes above them.
fn stages(supernodes: &Supernodes) -> Vec<Vec<Vec<u32>>> {
    let count = supernodes.len();
    let mut works: Vec<f64> = (0..count).map(|node| supernodes.work(node) + OVERHEAD).collect();
    let most = (works.iter().sum::<f64>() / (SUBTREES * rayon::current_num_threads() as f64)).max(LEAST_SHARED_WORK);
    let mut heights = vec![0; count];
    for node in 0..count {
        heights[node] += usize::from(works[node] > most);
        if let Some(parent) = supernodes.parent(node) {
            works[parent] += works[node];
            heights[parent] = heights[parent].max(heights[node]);
        }
    }
    let mut stages: Vec<Vec<Vec<u32>>> = vec![Vec::new(); heights.iter().max().map_or(0, |highest| highest + 1)];
    let mut tasks = vec![0; count];
    let mut filled = f64::INFINITY;
    for node in (0..count).rev() {
        let stage = &mut stages[heights[node]];
        let parent = supernodes.parent(node).filter(|&parent| heights[parent] == 0);
        if heights[node] > 0 {
            stage.push(Vec::new());
        } else if parent.is_none() {
            // Small subtrees share a task.
            if filled + works[node] > most {
                stage.push(Vec::new());
                filled = 0.0;
            }
            filled += works[node];
        }
        tasks[node] = parent.map_or(stage.len() - 1, |parent| tasks[parent]);
        stage[tasks[node]].push(node as u32);
    }
    stages.iter_mut().flatten().for_each(|nodes| nodes.reverse());
    stages
}

struct Factorisation<'a> {
    matrix: &'a BlockMatrix,
    supernodes: &'a Supernodes,
    updaters: Jagged<u32>,
    /// Each panel before it is factorised, and afterwards.
    waiting: Vec<Mutex<&'a mut [f64]>>,
    done: Vec<OnceLock<&'a [f64]>>,
    spares: Mutex<Vec<Scratch>>,
}

#[derive(Default)]
struct Scratch {
    /// For each row of the present supernode, its place in the panel.
    rows: Vec<u32>,
    update: Update,
}

#[derive(Default)]
struct Update {
    product: Vec<f64>,
    runs: Vec<Run>,
}

/// Rows that are consecutive both in an update and in its target.
struct Run {
    source: Range<usize>,
    target: usize,
}

/// Some columns of a panel.
struct Strip<'a> {
    node: usize,
    /// In the whole factor.
    columns: Range<usize>,
    entries: &'a mut [f64],
}

impl Factorisation<'_> {
    fn with_scratch<T>(&self, work: impl FnOnce(&mut Scratch) -> T) -> T {
        let spares = || self.spares.lock().unwrap_or_else(PoisonError::into_inner);
        let mut scratch = spares().pop().unwrap_or_default();
        let result = work(&mut scratch);
        spares().push(scratch);
        result
    }

    /// False if the matrix is not definite.
    fn finish(&self, node: usize, scratch: &mut Scratch) -> bool {
        let panel = std::mem::take(&mut *self.waiting[node].lock().unwrap_or_else(PoisonError::into_inner));
        let columns = self.supernodes.columns(node);
        let height = self.supernodes.height(node);
        let Scratch { rows, update } = scratch;
        rows.resize(self.matrix.rows(), 0);
        let all_rows = columns.clone().chain(self.supernodes.below[node].iter().map(|&row| row as usize));
        all_rows.zip(0..).for_each(|(row, place)| rows[row] = place);
        self.take_columns(node, rows, panel);
        if columns.len() <= STRIP / 2 {
            self.update(Strip { node, columns: columns.clone(), entries: panel }, rows, update);
        } else {
            // An even number of equal strips, so that two threads can share them.
            let width = columns.len().div_ceil(2 * columns.len().div_ceil(2 * STRIP));
            parallel::for_each(
                panel.chunks_mut(width * height).zip(columns.clone().step_by(width)),
                |(entries, first)| {
                    let strip = Strip { node, columns: first..columns.end.min(first + width), entries };
                    self.with_scratch(|other| self.update(strip, rows, &mut other.update));
                },
            );
        }
        let is_definite =
            if columns.len() <= NARROW { factorise_narrow(panel, height) } else { factorise_wide(panel, height) };
        self.done[node].get_or_init(|| panel);
        is_definite
    }

    /// The matrix is symmetric, so its rows serve.
    fn take_columns(&self, node: usize, rows: &[u32], panel: &mut [f64]) {
        let height = self.supernodes.height(node);
        let first = self.supernodes.columns(node).start;
        // Writing fresh pages before reading them spares each a second fault.
        panel.fill(0.0);
        let mut rest = panel;
        for block in self.supernodes.blocks(node).iter().map(|&block| block as usize) {
            let width = self.matrix.range(block).len();
            let own = rest.split_off_mut(..width * height).unwrap_or_default();
            for (&column, entries) in
                self.matrix.columns(block).iter().zip(self.matrix.panel(block).chunks_exact(width))
            {
                if let Some(&place) =
                    self.supernodes.places.get(column as usize).filter(|&&place| place as usize >= first)
                {
                    let row = rows[place as usize] as usize;
                    entries.iter().enumerate().for_each(|(column, &entry)| own[column * height + row] = entry);
                }
            }
        }
    }

    fn update(&self, strip: Strip, rows: &[u32], Update { product, runs }: &mut Update) {
        let height = self.supernodes.height(strip.node);
        for earlier in self.updaters[strip.node].iter().map(|&earlier| earlier as usize) {
            let below = &self.supernodes.below[earlier];
            let [from, to] =
                [strip.columns.start, strip.columns.end].map(|end| below.partition_point(|&row| (row as usize) < end));
            if from == to {
                continue;
            }
            let depth = self.supernodes.columns(earlier).len();
            let whole =
                View::new(self.done[earlier].get().expect("an earlier stage has it"), depth + below.len(), depth);
            let left = whole.block(depth + from..depth + below.len(), 0..depth);
            let right = whole.block(depth + from..depth + to, 0..depth).t();
            let start = |row: u32| (row as usize - strip.columns.start) * height;
            find_runs(below[from..].iter().map(|&row| rows[row as usize] as usize), runs);
            if let [run] = &runs[..] {
                add_product(&mut strip.entries[start(below[from]) + run.target..], height, -1.0, left, right);
                continue;
            }
            add_product(zeroed(product, left.rows() * right.columns()), left.rows(), 1.0, left, right);
            vectorised(
                #[inline(always)]
                || {
                    for (&column, source) in below[from..to].iter().zip(product.chunks_exact(left.rows())) {
                        let target = &mut strip.entries[start(column)..][..height];
                        for run in &*runs {
                            add_scaled(&mut target[run.target..], -1.0, &source[run.source.clone()]);
                        }
                    }
                },
            );
        }
    }
}

fn find_runs(targets: impl Iterator<Item = usize>, runs: &mut Vec<Run>) {
    runs.clear();
    for (source, target) in targets.enumerate() {
        match runs.last_mut().filter(|run| run.target + run.source.len() == target) {
            Some(run) => run.source.end += 1,
            None => runs.push(Run { source: source..source + 1, target }),
        }
    }
}

fn factorise_narrow(panel: &mut [f64], height: usize) -> bool {
    vectorised(
        #[inline(always)]
        || {
            for pivot in 0..panel.len() / height {
                let (done, rest) = panel.split_at_mut(pivot * height);
                let column = &mut rest[pivot..height];
                for earlier in done.chunks_exact(height) {
                    add_scaled(column, -earlier[pivot], &earlier[pivot..]);
                }
                let scale = column[0].sqrt().recip();
                if !(scale > 0.0 && scale.is_finite()) {
                    return false;
                }
                column.iter_mut().for_each(|entry| *entry *= scale);
            }
            true
        },
    )
}

fn factorise_wide(panel: &mut [f64], height: usize) -> bool {
    let width = panel.len() / height;
    let (mut square, below) = MatMut::from_column_major_slice_mut(panel, height, width).split_at_row_mut(width);
    let par = if width > 4 * STRIP { Par::rayon(0) } else { Par::Seq };
    let mut memory = MemBuffer::new(cholesky_in_place_scratch::<f64>(width, par, Default::default()));
    if cholesky_in_place(square.rb_mut(), Default::default(), par, MemStack::new(&mut memory), Default::default())
        .is_err()
    {
        return false;
    }
    let divide = |rows: MatMut<f64>| solve_lower_triangular_in_place(square.rb(), rows.transpose_mut(), Par::Seq);
    if width <= STRIP / 2 {
        divide(below);
        return true;
    }
    let mut strips = vec![below];
    while let Some(rest) = strips.pop_if(|rest| rest.nrows() > STRIP) {
        strips.extend(<[_; 2]>::from(rest.split_at_row_mut(STRIP)));
    }
    parallel::for_each(strips, divide);
    true
}
