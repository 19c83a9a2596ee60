//! Forward and backward substitution with a supernodal Cholesky factor, on several threads.
//!
//! Subtrees of the elimination tree touch only their own unknowns and those of the trunk above them, so each thread
//! takes some subtrees and a vector of its own.

use std::collections::BinaryHeap;

use super::supernodes::Supernodes;
use crate::algebra::dense::{add_scaled, dot, vectorised};
use crate::support::parallel;

/// Smaller factors are done before another thread has woken.
const LEAST_SHARED_ENTRIES: usize = 200_000;
/// Beyond this, the trunk and the threads' vectors cost more than is gained.
const MOST_THREADS: usize = 8;
const ALLOWED_IMBALANCE: f64 = 1.05;

pub(super) struct Factor<'a> {
    pub supernodes: &'a Supernodes,
    pub values: &'a [f64],
}

/// Lists of supernodes, each ascending.
pub(super) struct Schedule {
    trunk: Vec<usize>,
    shares: Vec<Vec<usize>>,
}

impl Schedule {
    pub fn new(supernodes: &Supernodes) -> Self {
        let count = supernodes.len();
        let threads = rayon::current_num_threads().min(MOST_THREADS);
        if threads == 1 || supernodes.entry_count() < LEAST_SHARED_ENTRIES {
            return Self { trunk: (0..count).collect(), shares: Vec::new() };
        }
        let parents: Vec<_> = (0..count).map(|node| supernodes.parent(node)).collect();
        let mut weights: Vec<usize> = supernodes.starts.windows(2).map(|ends| ends[1] - ends[0]).collect();
        let mut children = vec![Vec::new(); count];
        let mut subtrees = BinaryHeap::new();
        for (node, parent) in parents.iter().enumerate() {
            match *parent {
                Some(parent) => {
                    weights[parent] += weights[node];
                    children[parent].push((weights[node], node));
                }
                None => subtrees.push((weights[node], node)),
            }
        }
        let mut owners = vec![None; count];
        let dealt = loop {
            if let Some(dealt) = deal_evenly(&subtrees, threads) {
                break dealt;
            }
            let heaviest = subtrees.pop().map(|(_, root)| std::mem::take(&mut children[root]));
            subtrees.extend(heaviest.into_iter().flatten());
        };
        dealt.into_iter().for_each(|(root, thread)| owners[root] = Some(thread));
        for node in (0..count).rev() {
            owners[node] = owners[node].or(parents[node].and_then(|parent| owners[parent]));
        }
        let owned_by = |owner: Option<usize>| (0..count).filter(|&node| owners[node] == owner).collect();
        Self { trunk: owned_by(None), shares: (0..threads).map(|thread| owned_by(Some(thread))).collect() }
    }
}

/// Gives each subtree, heaviest first, to the thread with the least work; nothing if that leaves the shares uneven.
fn deal_evenly(subtrees: &BinaryHeap<(usize, usize)>, threads: usize) -> Option<Vec<(usize, usize)>> {
    let limit = ALLOWED_IMBALANCE * subtrees.iter().map(|subtree| subtree.0).sum::<usize>() as f64 / threads as f64;
    if subtrees.peek().is_some_and(|heaviest| heaviest.0 as f64 > limit) {
        return None;
    }
    let mut loads = vec![0; threads];
    let deal = |(weight, root): (usize, usize)| {
        let thread = (0..threads).min_by_key(|&thread| loads[thread])?;
        loads[thread] += weight;
        (loads[thread] as f64 <= limit).then_some((root, thread))
    };
    subtrees.clone().into_sorted_vec().into_iter().rev().map(deal).collect()
}

impl Factor<'_> {
    /// Overwrites `b` with `L⁻ᵀ L⁻¹ b`.
    pub fn solve(&self, schedule: &Schedule, vector: &mut [f64]) {
        let descend = |share: &Vec<usize>| {
            let mut own = vec![0.0; vector.len()];
            self.add(share, vector, &mut own);
            self.forward(share, &mut own);
            own
        };
        let mut parts: Vec<Vec<f64>> = parallel::map(&schedule.shares, descend);
        parts.iter().for_each(|own| self.add(&schedule.trunk, own, vector));
        self.forward(&schedule.trunk, vector);
        self.backward(&schedule.trunk, vector);
        parallel::for_each(parts.iter_mut().zip(&schedule.shares), |(own, share)| {
            self.copy(&schedule.trunk, vector, own);
            self.backward(share, own);
        });
        parts.iter().zip(&schedule.shares).for_each(|(own, share)| self.copy(share, own, vector));
    }

    fn add(&self, nodes: &[usize], from: &[f64], to: &mut [f64]) {
        nodes.iter().flat_map(|&node| self.supernodes.columns(node)).for_each(|row| to[row] += from[row]);
    }

    fn copy(&self, nodes: &[usize], from: &[f64], to: &mut [f64]) {
        nodes.iter().flat_map(|&node| self.supernodes.columns(node)).for_each(|row| to[row] = from[row]);
    }

    /// Applies the columns of each supernode to the vector's entries in their rows.
    #[inline(always)]
    fn visit(&self, nodes: impl Iterator<Item = usize>, vector: &mut [f64], is_forward: bool) {
        let mut entries = Vec::new();
        let starts = &self.supernodes.starts;
        for node in nodes {
            let own = self.supernodes.columns(node);
            let below = &self.supernodes.below[node];
            entries.clear();
            entries.extend_from_slice(&vector[own.clone()]);
            entries.extend(below.iter().map(|&row| vector[row as usize]));
            let columns = &self.values[starts[node]..starts[node + 1]];
            if is_forward {
                eliminate(columns, &mut entries)
            } else {
                substitute(columns, &mut entries)
            }
            let (head, tail) = entries.split_at(own.len());
            vector[own].copy_from_slice(head);
            if is_forward {
                below.iter().zip(tail).for_each(|(&row, &entry)| vector[row as usize] = entry);
            }
        }
    }

    fn forward(&self, nodes: &[usize], vector: &mut [f64]) {
        vectorised(
            #[inline(always)]
            || self.visit(nodes.iter().copied(), vector, true),
        );
    }

    fn backward(&self, nodes: &[usize], vector: &mut [f64]) {
        vectorised(
            #[inline(always)]
            || self.visit(nodes.iter().rev().copied(), vector, false),
        );
    }
}

#[inline(always)]
fn eliminate(columns: &[f64], entries: &mut [f64]) {
    for (pivot, column) in columns.chunks_exact(entries.len()).enumerate() {
        let value = entries[pivot] / column[pivot];
        entries[pivot] = value;
        add_scaled(&mut entries[pivot + 1..], -value, &column[pivot + 1..]);
    }
}

#[inline(always)]
fn substitute(columns: &[f64], entries: &mut [f64]) {
    for (pivot, column) in columns.chunks_exact(entries.len()).enumerate().rev() {
        entries[pivot] = (entries[pivot] - dot(&column[pivot + 1..], &entries[pivot + 1..])) / column[pivot];
    }
}
