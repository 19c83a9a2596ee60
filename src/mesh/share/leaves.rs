//! All leaves of one rank's forest, in their order.

use std::ops::Range;

use super::twigs::{Position, Sign, Signs, Twigs};
use crate::algebra::jagged;
use crate::mesh::Forest;

pub(super) struct Leaves<'a> {
    pub forest: &'a Forest,
    /// The node of each.
    pub nodes: Vec<u32>,
    /// The number under each node, and before each tree.
    counts: Vec<u32>,
    firsts: Vec<u32>,
}

impl<'a> Leaves<'a> {
    pub fn new(forest: &'a Forest) -> Self {
        let mut counts = vec![1; forest.nodes.len()];
        // Children come after their parents.
        for (index, node) in forest.nodes.iter().enumerate().rev() {
            node.children().inspect(|&[first, second]| counts[index] = counts[first] + counts[second]);
        }
        let roots = 0..forest.root.cell_count();
        let firsts = jagged::offsets(roots.clone().map(|root| counts[root] as usize));
        // The leaves before each node. A pass in the order of the nodes waits far less for memory than a walk down the trees.
        let mut before = vec![0; forest.nodes.len()];
        before[..roots.end].copy_from_slice(&firsts[roots.clone()]);
        let mut nodes = vec![0; firsts[roots.end] as usize];
        for (index, node) in forest.nodes.iter().enumerate() {
            match node.children() {
                Some([first, second]) => {
                    [before[first], before[second]] = [before[index], before[index] + counts[first]]
                }
                None => nodes[before[index] as usize] = index as u32,
            }
        }
        Self { forest, nodes, counts, firsts }
    }

    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    /// The vertices of a leaf, in any order.
    #[inline]
    pub fn corners(&self, leaf: usize) -> &[u32] {
        let root = &self.forest.root;
        let node = self.nodes[leaf] as usize;
        if root.is_simplicial() { &self.forest.nodes[node].vertices[..=root.dimension] } else { root.cell(node) }
    }

    /// The leaves that some `nodes` are, which are in their order.
    pub fn of_nodes(&self, nodes: &[u32]) -> Vec<u32> {
        let mut wanted = nodes.iter().peekable();
        (0..self.len() as u32).filter(|&leaf| wanted.next_if_eq(&&self.nodes[leaf as usize]).is_some()).collect()
    }

    /// The number of leaves that end before a position or at it, and of those that begin before it.
    fn before(&self, position: &Position) -> [usize; 2] {
        let mut node = position.root;
        let mut count = self.firsts[node] as usize;
        for &turn in &position.turns {
            let Some([first, second]) = self.forest.nodes[node].children() else { return [count, count + 1] };
            count += if turn { self.counts[first] as usize } else { 0 };
            node = if turn { second } else { first };
        }
        [count; 2]
    }

    fn between(&self, starts: &[Position], rank: usize, side: usize) -> Range<usize> {
        self.before(&starts[rank])[side]..starts.get(rank + 1).map_or(self.len(), |next| self.before(next)[1])
    }

    /// Those that begin in the range of a `rank`.
    pub fn owned_by(&self, starts: &[Position], rank: usize) -> Range<usize> {
        self.between(starts, rank, 1)
    }

    /// Those that have a part in it.
    pub fn touched_by(&self, starts: &[Position], rank: usize) -> Range<usize> {
        if starts.get(rank + 1) == Some(&starts[rank]) { 0..0 } else { self.between(starts, rank, 0) }
    }

    /// Where a leaf begins or, after the last, where all end.
    pub fn position(&self, leaf: usize) -> Position {
        let root = self.firsts.partition_point(|&first| first as usize <= leaf) - 1;
        let mut left = leaf as u32 - self.firsts[root];
        let mut node = root;
        let mut turns = Vec::new();
        while let Some([first, second]) = (left > 0).then(|| self.forest.nodes[node].children()).flatten() {
            let turn = left >= self.counts[first];
            turns.push(turn);
            (node, left) = if turn { (second, left - self.counts[first]) } else { (first, left) };
        }
        Position { root, turns }
    }

    /// Of some ascending leaves.
    pub fn twigs(&self, mut chosen: &[u32]) -> Twigs {
        let mut twigs = Twigs::default();
        while let Some(&leaf) = chosen.first() {
            let root = self.firsts.partition_point(|&first| first <= leaf) - 1;
            twigs.push_tree(root, |signs| self.describe(root, self.firsts[root], &mut chosen, signs));
        }
        twigs
    }

    /// Of a node whose leaves begin with the `first`. Takes those among them from the `chosen`.
    fn describe(&self, node: usize, first: u32, chosen: &mut &[u32], signs: &mut Signs) {
        if chosen.first().is_none_or(|&leaf| leaf >= first + self.counts[node]) {
            return signs.push(Sign::Passed);
        }
        let Some([left, right]) = self.forest.nodes[node].children() else {
            chosen.split_off_first();
            return signs.push(Sign::Chosen);
        };
        signs.push(Sign::Forked);
        self.describe(left, first, chosen, signs);
        self.describe(right, first + self.counts[left], chosen, signs);
    }
}
