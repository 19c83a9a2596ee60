//! The bisection forest: one binary tree over each cell of the first mesh, whose leaves are the present cells.

use std::sync::Arc;

use super::{Mesh, NONE};
use crate::algebra::vector;

#[derive(Debug, Clone)]
pub(crate) struct Forest {
    pub(super) root: Arc<Mesh>,
    /// The first are the roots, in the order of their cells.
    pub(super) nodes: Vec<Node>,
    /// For each vertex that the root lacks, the ends of the edge that it halves.
    pub(super) parents: Vec<[u32; 2]>,
    /// The node of each cell. Cells are numbered depth first.
    pub(super) leaves: Vec<u32>,
    /// The first cell of each tree, then the number of cells.
    pub(super) first_cells: Vec<u32>,
}

/// A marked simplex (Arnold, Mukherjee and Pouly, *Locally adapted tetrahedral meshes using bisection*, 2000).
/// On a triangle, and on each face of a tetrahedron, the rule is newest-vertex bisection.
#[derive(Debug, Clone, Copy, serde::Serialize, serde::Deserialize)]
pub(crate) struct Node {
    /// The edge between the first two is the next to be halved.
    pub vertices: [u32; 4],
    /// For each vertex, one bit for each vertex of the root that it is a combination of.
    pub(super) supports: [u8; 4],
    /// In a tetrahedron, for the face of vertices 2, 3 and 0 (or 1): the corner opposite its marked edge.
    apexes: [u8; 2],
    flagged: bool,
    pub(super) first_child: u32,
}

impl Node {
    /// Marks the longest edge of the cell and of each face. Ties go by vertex number, so neighbours agree.
    fn root(mesh: &Mesh, cell: usize) -> Self {
        let vertices = mesh.cell(cell);
        let rank = |a: usize, b: usize| {
            let (a, b) = (vertices[a.min(b)], vertices[a.max(b)]);
            (vector::distance(mesh.vertices[a as usize], mesh.vertices[b as usize]).to_bits(), a, b)
        };
        let edges = (1..vertices.len()).flat_map(|b| (0..b).map(move |a| (a, b)));
        let (a, b) = edges.max_by_key(|&(a, b)| rank(a, b)).unwrap_or((0, 1));
        let mut order = [0, 1, 2, 3];
        order.sort_by_key(|&corner| corner != a && corner != b);
        let apex = |own: usize| {
            let options = [(own, 2, 3), (2, own, 3), (3, own, 2)];
            options.into_iter().max_by_key(|&(_, a, b)| rank(order[a], order[b])).map_or(0, |(apex, ..)| apex as u8)
        };
        Self {
            vertices: order.map(|corner| vertices.get(corner).copied().unwrap_or(NONE)),
            supports: order.map(|corner| 1 << corner),
            apexes: if vertices.len() == 4 { [apex(0), apex(1)] } else { [0; 2] },
            flagged: false,
            first_child: NONE,
        }
    }

    /// The half that keeps vertex `side`. Its last vertex is `middle`.
    pub(super) fn child(&self, dimension: usize, side: usize, middle: u32) -> Self {
        let apex = usize::from(self.apexes[side]);
        let kept = match (dimension, apex) {
            (3, 2) => [side, 3, 2],
            (3, 3) => [side, 2, 3],
            (3, _) => [2, 3, side],
            _ => [side, 2, 3],
        };
        let is_planar = dimension == 3 && apex >= 2 && self.apexes[0] == self.apexes[1];
        let mut child = Self {
            vertices: [NONE; 4],
            supports: [0; 4],
            apexes: [3, if is_planar && self.flagged { 2 } else { 3 }],
            flagged: is_planar && !self.flagged,
            first_child: NONE,
        };
        for (corner, &from) in kept[..dimension].iter().enumerate() {
            (child.vertices[corner], child.supports[corner]) = (self.vertices[from], self.supports[from]);
        }
        (child.vertices[dimension], child.supports[dimension]) = (middle, self.supports[0] | self.supports[1]);
        child
    }

    #[inline]
    pub fn children(&self) -> Option<[usize; 2]> {
        (self.first_child != NONE).then_some([self.first_child as usize, self.first_child as usize + 1])
    }
}

impl Forest {
    /// The forest of a simplicial mesh that has not been refined.
    pub(crate) fn plant(root: &Arc<Mesh>) -> Self {
        let count = root.cell_count() as u32;
        let nodes = (0..root.cell_count()).map(|cell| Node::root(root, cell)).collect();
        Self {
            root: root.clone(),
            nodes,
            parents: Vec::new(),
            leaves: (0..count).collect(),
            first_cells: (0..=count).collect(),
        }
    }

    pub fn root(&self) -> &Mesh {
        &self.root
    }

    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    pub fn leaves(&self) -> &[u32] {
        &self.leaves
    }

    pub fn parents(&self) -> &[[u32; 2]] {
        &self.parents
    }

    pub fn roots_of_cells(&self) -> impl Iterator<Item = usize> {
        let trees = self.first_cells.windows(2).enumerate();
        trees.flat_map(|(root, ends)| std::iter::repeat_n(root, (ends[1] - ends[0]) as usize))
    }

    pub(super) fn visit_leaves(&self, node: usize, visit: &mut impl FnMut(usize)) {
        match self.nodes[node].children() {
            Some(children) => children.into_iter().for_each(|child| self.visit_leaves(child, visit)),
            None => visit(node),
        }
    }
}

impl Mesh {
    /// For two meshes refined from one root: every pair of a cell of `old` and a cell of this mesh that overlap, in
    /// the order of both. One of each pair contains the other.
    pub(crate) fn overlay(&self, old: &Mesh) -> Vec<[u32; 2]> {
        fn walk(forests: [Option<&Forest>; 2], nodes: [usize; 2], cells: &mut [u32; 2], pairs: &mut Vec<[u32; 2]>) {
            let children = [0, 1].map(|mesh| forests[mesh].and_then(|forest| forest.nodes[nodes[mesh]].children()));
            if let [Some(old), Some(new)] = children {
                return (0..2).for_each(|side| walk(forests, [old[side], new[side]], cells, pairs));
            }
            let finer = usize::from(children[0].is_none());
            let mut add = |_| {
                pairs.push(*cells);
                cells[finer] += 1;
            };
            match forests[finer] {
                Some(forest) => forest.visit_leaves(nodes[finer], &mut add),
                None => add(0),
            }
            cells[1 - finer] += 1;
        }
        let (mut pairs, mut cells) = (Vec::with_capacity(self.cell_count()), [0, 0]);
        for root in 0..self.forest().map_or(self, Forest::root).cell_count() {
            walk([old.forest(), self.forest()], [root, root], &mut cells, &mut pairs);
        }
        pairs
    }
}
