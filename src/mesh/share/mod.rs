//! A mesh that several ranks share (after Bangerth, Burstedde, Heister and Kronbichler, *Algorithms and data structures
//! for massively parallel generic adaptive finite element codes*, 2011).
//!
//! Each rank *owns* a range of the leaves, in their depth-first order. Its *part* is an ordinary mesh of those and of
//! the *ghosts*: one or two layers of other ranks' leaves around them. The part ends at its *fringe*, which counts as an
//! insulated boundary. Whatever is computed near the fringe means nothing, so sums take the own cells only, and ghosts
//! get their values from their owners.
//!
//! A rank's forest is conforming, and as coarse as it can be away from the part. Its vertices are numbered in an order
//! that all ranks agree on, so that a cell has the same basis wherever it is held.

mod growth;
mod halo;
mod leaves;
mod order;
mod part;
#[cfg(test)]
mod tests;
mod trees;
mod twigs;

use std::ops::Range;

use twigs::Position;
pub(crate) use twigs::Twigs;

use super::Mesh;
use crate::algebra::jagged::Jagged;
use crate::ranks::{Entry, Message, Tally, Team};

/// How a run's meshes are shared.
#[derive(Debug, Clone)]
pub(crate) struct Sharing {
    pub team: Team,
    /// Of ghosts. Each has the cells that share a vertex with those before.
    pub layers: u8,
    /// Whether cells differ in their work. Refining then moves none, and [`Mesh::balanced`] does.
    pub is_weighted: bool,
}

/// What a part knows of the whole.
#[derive(Debug)]
pub(crate) struct Share {
    sharing: Sharing,
    /// Where the range of each rank begins.
    starts: Vec<Position>,
    own: Range<usize>,
    /// Of the own cells.
    tally: Tally,
    /// Whether each cell is an own one, or shares a vertex with one.
    is_near: Vec<bool>,
    /// By rank, the own cells that it has as ghosts, and the ghosts that it owns.
    lent: Jagged<u32>,
    borrowed: Jagged<u32>,
}

impl Mesh {
    /// The ranks that share it.
    #[inline]
    pub(crate) fn team(&self) -> &Team {
        self.share.as_ref().map_or(Team::ALONE, |share| &share.sharing.team)
    }

    pub(crate) fn sharing(&self) -> Option<&Sharing> {
        self.share.as_ref().map(|share| &share.sharing)
    }

    #[inline]
    pub(crate) fn is_shared(&self) -> bool {
        self.share.is_some()
    }

    #[inline]
    pub(crate) fn own_cells(&self) -> Range<usize> {
        self.share.as_ref().map_or(0..self.cell_count(), |share| share.own.clone())
    }

    #[inline]
    pub(crate) fn owns(&self, cell: usize) -> bool {
        self.share.as_ref().is_none_or(|share| share.own.contains(&cell))
    }

    /// Whether a cell is an own one, or shares a vertex with one.
    #[inline]
    pub(crate) fn is_near(&self, cell: usize) -> bool {
        self.share.as_ref().is_none_or(|share| share.is_near[cell])
    }

    /// Whether its ghosts reach beyond those, on any rank.
    pub(crate) fn has_outer_ghosts(&self) -> bool {
        self.share.as_ref().is_some_and(|share| share.sharing.layers > 1)
    }

    /// Of the own cells among those of all ranks.
    pub(crate) fn tally(&self) -> Tally {
        self.share.as_ref().map_or(Tally { before: 0, total: self.cell_count() }, |share| share.tally)
    }

    /// The cells of all ranks.
    pub(crate) fn total_cells(&self) -> usize {
        self.tally().total
    }

    /// Over the cells of all ranks.
    #[track_caller]
    pub(crate) fn sum_over_cells(&self, term: impl FnMut(usize) -> f64) -> f64 {
        self.team().sum(self.own_cells().map(term).sum())
    }

    /// Of a list with an entry for each cell, or with none.
    pub(crate) fn own_of<'a, T>(&self, entries: &'a [T]) -> &'a [T] {
        entries.get(self.own_cells()).unwrap_or_default()
    }

    /// Gives each ghost the default entry.
    pub(crate) fn clear_ghosts<T: Default>(&self, entries: &mut [T]) {
        let own = self.own_cells();
        (0..own.start).chain(own.end..entries.len()).for_each(|cell| entries[cell] = T::default());
    }

    /// Lets the owner of each ghost `pack` a list for it.
    #[track_caller]
    pub(crate) fn pass_to_ghosts<T: Entry>(&self, pack: impl Fn(usize, &mut Vec<T>)) -> Passed<'_, T> {
        let Some(share) = &self.share else { return Passed { cells: &[], lists: Jagged::default() } };
        let message = |cells: &[u32]| {
            let mut lists = Jagged::default();
            cells.iter().for_each(|&cell| lists.push_with(|list| pack(cell as usize, list)));
            lists
        };
        let messages = self.team().exchange(share.lent.iter().map(message).collect());
        Passed { cells: share.borrowed.items(), lists: Jagged::concat(messages) }
    }

    /// Gives each ghost the entry that its owner has.
    #[track_caller]
    pub(crate) fn update_ghosts<T: Entry>(&self, entries: &mut [T]) {
        let passed = self.pass_to_ghosts(|cell, list| list.push(entries[cell]));
        passed.iter().for_each(|(cell, list)| entries[cell] = list[0]);
    }

    /// For each cell of the root, a `value` of the first cell in its tree.
    #[track_caller]
    pub(crate) fn of_first_cells<T: Message>(&self, value: impl Fn(usize) -> T) -> Vec<T> {
        let Some(forest) = self.forest() else { return (0..self.cell_count()).map(value).collect() };
        let first_leaf = |mut node: usize| {
            while let Some([first, _]) = forest.nodes[node].children() {
                node = first;
            }
            node
        };
        let is_own = |&root: &usize| {
            let cell = forest.first_cell(root);
            !self.is_shared() || self.owns(cell) && forest.leaves[cell] as usize == first_leaf(root)
        };
        let own = (0..forest.root.cell_count()).filter(is_own).map(|root| value(forest.first_cell(root)));
        self.team().gather(own.collect::<Vec<T>>()).into_iter().flatten().collect()
    }

    /// The entry of each cell, given those of all ranks' cells in their order: some from each rank in turn.
    pub(crate) fn spread<T: Entry + Default>(&self, given: &[T]) -> Vec<T> {
        let team = self.team();
        let first = team.tally(given.len()).before;
        let place = |cell: usize| cell.saturating_sub(first).min(given.len());
        let ranges = team.gather([self.tally().before, self.tally().before + self.own_cells().len()]);
        let own = team.exchange(ranges.into_iter().map(|[from, to]| given[place(from)..place(to)].to_vec()).collect());
        let mut entries = vec![T::default(); self.cell_count()];
        entries[self.own_cells()].copy_from_slice(&own.concat());
        self.update_ghosts(&mut entries);
        entries
    }

    /// Whether each rank owns the same region in an `other` mesh, or one of them is whole.
    pub(crate) fn has_ranges_of(&self, other: &Mesh) -> bool {
        match (&self.share, &other.share) {
            (Some(own), Some(other)) => own.starts == other.starts,
            _ => true,
        }
    }
}

/// What the owners of the ghosts have sent.
pub(crate) struct Passed<'a, T> {
    cells: &'a [u32],
    lists: Jagged<T>,
}

impl<T: Entry> Passed<'_, T> {
    /// Each ghost with its list.
    pub fn iter(&self) -> impl Iterator<Item = (usize, &[T])> {
        self.cells.iter().map(|&cell| cell as usize).zip(self.lists.iter())
    }
}
