//! Walks through the trees of a part, in which some leaves are no cells.

use std::ops::Range;

use super::leaves::Leaves;
use super::twigs::{Sign, Signs, Twigs};
use crate::mesh::{Forest, Mesh, NONE};

/// How many of the leaves under a node are this rank's.
#[derive(Clone, Copy, PartialEq)]
enum Owned {
    None,
    Some,
    All,
}

impl Mesh {
    /// For each node of the forest its cell, or [`NONE`].
    pub(in crate::mesh) fn cells_of_nodes(&self) -> Vec<u32> {
        let Some(forest) = self.forest() else { return (0..self.cell_count() as u32).collect() };
        let mut cells = vec![NONE; forest.nodes.len()];
        forest.leaves.iter().enumerate().for_each(|(cell, &node)| cells[node as usize] = cell as u32);
        cells
    }

    fn children_of(&self, node: usize) -> Option<[usize; 2]> {
        self.forest()?.nodes[node].children()
    }

    /// The chosen nodes of some twigs, or the leaves that they lie in.
    pub(super) fn nodes_at(&self, twigs: &Twigs) -> Vec<u32> {
        twigs.follow(|node| self.children_of(node).unwrap_or([node; 2]))
    }

    /// For each of some ranges of cells.
    pub(crate) fn twigs_of(&self, ranges: &[Range<usize>]) -> Vec<Twigs> {
        let Some(forest) = self.forest() else { return ranges.iter().cloned().map(Twigs::of_roots).collect() };
        let leaves = Leaves::new(forest);
        let of_cells = leaves.of_nodes(&forest.leaves);
        ranges.iter().map(|cells| leaves.twigs(&of_cells[cells.clone()])).collect()
    }

    /// For each rank, the own cells that have a part in its range of an `other` shared mesh.
    pub(crate) fn own_cells_by_rank_in(&self, other: &Mesh) -> Vec<Range<usize>> {
        let (Some(forest), Some(share)) = (self.forest(), &other.share) else { return vec![self.own_cells()] };
        let leaves = Leaves::new(forest);
        let own = leaves.of_nodes(self.own_of(&forest.leaves));
        let cell = |end: usize| self.own_cells().start + own.partition_point(|&leaf| (leaf as usize) < end);
        let touched = (0..other.team().size()).map(|rank| leaves.touched_by(&share.starts, rank));
        touched.map(|leaves| cell(leaves.start)..cell(leaves.end)).collect()
    }

    /// [`Mesh::overlay`], for the cells that both meshes hold.
    pub(in crate::mesh) fn overlay_of_parts(&self, old: &Mesh) -> Vec<[u32; 2]> {
        let meshes = [old, self];
        let cells = meshes.map(Mesh::cells_of_nodes);
        let mut pairs = Vec::new();
        let mut stack: Vec<[usize; 2]> = (0..self.root().cell_count()).rev().map(|root| [root; 2]).collect();
        while let Some(nodes) = stack.pop() {
            let children = [0, 1].map(|mesh| meshes[mesh].children_of(nodes[mesh]));
            let is_held = |mesh: usize| children[mesh].is_some() || cells[mesh][nodes[mesh]] != NONE;
            let half = |side: usize| [0, 1].map(|mesh| children[mesh].map_or(nodes[mesh], |halves| halves[side]));
            match children {
                _ if !is_held(0) || !is_held(1) => {}
                [None, None] => pairs.push([cells[0][nodes[0]], cells[1][nodes[1]]]),
                _ => stack.extend([half(1), half(0)]),
            }
        }
        pairs
    }

    /// For each node of the forest, the sum of the `terms` of all ranks' cells under it. That is right for the roots,
    /// for the nodes with own cells, and for their children.
    pub(crate) fn sums_under_nodes(&self, terms: &[f64]) -> Vec<f64> {
        let Some(forest) = self.forest() else { return terms.to_vec() };
        let mut sums = vec![0.0; forest.nodes.len()];
        self.own_cells().for_each(|cell| sums[forest.leaves[cell] as usize] = terms[cell]);
        forest.add_up(&mut sums);
        if self.team().is_alone() {
            return sums;
        }
        let cover = self.cover(forest);
        let own: Vec<f64> = self.nodes_at(&cover).into_iter().map(|node| sums[node as usize]).collect();
        let mut all = self.team().gather((cover, own));
        all.remove(self.team().rank());
        let mut foreign = vec![0.0; forest.nodes.len()];
        for (cover, terms) in all {
            self.nodes_at(&cover).into_iter().zip(terms).for_each(|(node, term)| foreign[node as usize] += term);
        }
        forest.add_up(&mut foreign);
        sums.iter().zip(foreign).map(|(own, foreign)| own + foreign).collect()
    }

    /// The greatest subtrees whose leaves are all own cells.
    fn cover(&self, forest: &Forest) -> Twigs {
        fn describe(forest: &Forest, owned: &[Owned], node: usize, signs: &mut Signs) {
            match forest.nodes[node].children().filter(|_| owned[node] == Owned::Some) {
                Some(children) => {
                    signs.push(Sign::Forked);
                    children.into_iter().for_each(|child| describe(forest, owned, child, signs));
                }
                None => signs.push(if owned[node] == Owned::All { Sign::Chosen } else { Sign::Passed }),
            }
        }
        let mut owned = vec![Owned::None; forest.nodes.len()];
        self.own_of(&forest.leaves).iter().for_each(|&node| owned[node as usize] = Owned::All);
        for (index, node) in forest.nodes.iter().enumerate().rev() {
            if let Some([first, second]) = node.children() {
                owned[index] = if owned[first] == owned[second] { owned[first] } else { Owned::Some };
            }
        }
        let mut twigs = Twigs::default();
        for root in (0..forest.root.cell_count()).filter(|&root| owned[root] != Owned::None) {
            twigs.push_tree(root, |signs| describe(forest, &owned, root, signs));
        }
        twigs
    }
}

impl Forest {
    /// Adds the entries of the children to each node's. They come after their parents.
    fn add_up(&self, sums: &mut [f64]) {
        for (index, node) in self.nodes.iter().enumerate().rev() {
            node.children().inspect(|&[first, second]| sums[index] += sums[first] + sums[second]);
        }
    }
}
