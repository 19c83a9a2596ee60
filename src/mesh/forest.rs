//! The bisection forest: one binary tree over each cell of the first mesh, whose leaves are the present cells.

use std::collections::HashMap;
use std::sync::Arc;

use super::{Mesh, NONE};
use crate::algebra::jagged::Jagged;
use crate::algebra::vector;
use crate::support::parallel;

/// The trees differ much in size, so the threads share them out in this many lots.
const LOTS: usize = 32;

#[derive(Debug, Clone)]
pub(crate) struct Forest {
    pub(super) root: Arc<Mesh>,
    /// The first are the roots, in the order of their cells.
    pub(super) nodes: Vec<Node>,
    /// For each vertex that the root lacks, the ends of the edge that it halves.
    pub(super) parents: Vec<[u32; 2]>,
    /// The node of each cell. Cells are numbered depth first. In one rank's part, only some leaves are cells.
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
    /// Whether it is planar, and came from a planar one that was not flagged.
    flagged: bool,
    pub(super) first_child: u32,
}

impl Node {
    /// Marks the longest edge of the cell and of each face. Ties go by vertex number, so neighbours agree. An edge
    /// on a periodic side ranks as the lowest of its `twins`.
    fn root(mesh: &Mesh, cell: usize, twins: &HashMap<[u32; 2], [u32; 2]>) -> Self {
        let vertices = mesh.cell(cell);
        let rank = |a: usize, b: usize| {
            let ends = [a.min(b), a.max(b)].map(|corner| vertices[corner]);
            let ends = twins.get(&ends).copied().unwrap_or(ends);
            let [from, to] = ends.map(|vertex| mesh.vertices[vertex as usize]);
            (vector::distance(from, to).to_bits(), ends)
        };
        let edges = (1..vertices.len()).flat_map(|b| (0..b).map(move |a| (a, b)));
        let (a, b) = edges.max_by_key(|&(a, b)| rank(a, b)).unwrap_or((0, 1));
        let mut order = [0, 1, 2, 3];
        order.sort_by_key(|&corner| corner != a && corner != b);
        let apex = |own: usize| {
            // Each is an apex and the ends of the edge opposite it.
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
    ///
    /// Its other vertices are one whole face of the parent, and that face's marked edge is the next to be halved. So the
    /// ends of that edge come first, and the face's apex third:
    ///
    /// | apex of the inherited face | marked edge | the child's vertices |
    /// |---|---|---|
    /// | `side` | 2–3 | 2, 3, `side`, middle |
    /// | 2 | `side`–3 | `side`, 3, 2, middle |
    /// | 3 | `side`–2 | `side`, 2, 3, middle |
    ///
    /// A face that has `middle` marks the edge opposite it, so its apex is the child's vertex 3. There is one exception.
    /// A tetrahedron is *planar* if all its marked edges lie in one face, that is, if both apexes are 2 or both are 3.
    /// If it is not flagged, its children are planar and flagged. If it is, the face between its children instead marks
    /// the edge from `middle` to the child's vertex 1, so its apex is 2. Those children are not planar, and theirs are
    /// planar and not flagged. So only finitely many shapes occur. A triangle's child is always `side`, 2, middle.
    #[inline(always)]
    fn child(&self, dimension: usize, side: usize, middle: u32) -> Self {
        let apex = usize::from(self.apexes[side]);
        let is_planar = dimension == 3 && apex >= 2 && self.apexes[0] == self.apexes[1];
        let Self { vertices, supports, .. } = *self;
        let support = supports[0] | supports[1];
        let tetrahedron = |[a, b, c]: [usize; 3]| {
            ([vertices[a], vertices[b], vertices[c], middle], [supports[a], supports[b], supports[c], support])
        };
        let (vertices, supports) = match (dimension, apex) {
            (1, _) => ([vertices[side], middle, NONE, NONE], [supports[side], support, 0, 0]),
            (2, _) => ([vertices[side], vertices[2], middle, NONE], [supports[side], supports[2], support, 0]),
            (_, 2) => tetrahedron([side, 3, 2]),
            (_, 3) => tetrahedron([side, 2, 3]),
            _ => tetrahedron([2, 3, side]),
        };
        Self {
            vertices,
            supports,
            apexes: [3, if is_planar && self.flagged { 2 } else { 3 }],
            flagged: is_planar && !self.flagged,
            first_child: NONE,
        }
    }

    #[inline(always)]
    pub(super) fn halves(&self, dimension: usize, middle: u32) -> [Self; 2] {
        [self.child(dimension, 0, middle), self.child(dimension, 1, middle)]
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
        let twins = root.lowest_twin_edges();
        let nodes = (0..root.cell_count()).map(|cell| Node::root(root, cell, &twins)).collect();
        Self {
            root: root.clone(),
            nodes,
            parents: Vec::new(),
            leaves: (0..count).collect(),
            first_cells: (0..=count).collect(),
        }
    }

    /// A copy that can take so many more `bisections` and `middles` without moving.
    pub(super) fn with_room(&self, bisections: usize, middles: usize) -> Self {
        Self {
            root: self.root.clone(),
            nodes: with_room(&self.nodes, 2 * bisections),
            parents: with_room(&self.parents, middles),
            leaves: self.leaves.clone(),
            first_cells: self.first_cells.clone(),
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

    /// The first of the cells in a tree.
    pub fn first_cell(&self, root: usize) -> usize {
        self.first_cells[root] as usize
    }

    pub fn roots_of_cells(&self) -> impl Iterator<Item = usize> {
        let trees = self.first_cells.windows(2).enumerate();
        trees.flat_map(|(root, ends)| std::iter::repeat_n(root, (ends[1] - ends[0]) as usize))
    }

    pub(super) fn list_leaves(&mut self) {
        let count = self.root.cell_count();
        let of_trees = |roots: std::ops::Range<usize>| {
            let mut trees = Jagged::default();
            let mut leaves = Vec::new();
            for root in roots {
                self.visit_leaves(root, &mut |node| leaves.push(node as u32));
                trees.push(leaves.drain(..));
            }
            trees
        };
        let trees = Jagged::concat(parallel::map(parallel::ranges_of(count, count / LOTS), of_trees));
        (self.first_cells, self.leaves) = (trees.offsets().to_vec(), trees.items().to_vec());
    }

    pub(super) fn visit_leaves(&self, node: usize, visit: &mut impl FnMut(usize)) {
        let mut node = node;
        while let Some([first, second]) = self.nodes[node].children() {
            self.visit_leaves(first, visit);
            node = second;
        }
        visit(node);
    }
}

/// A copy with room for so many `more`.
pub(super) fn with_room<T: Copy>(items: &[T], more: usize) -> Vec<T> {
    let mut copy = Vec::with_capacity(items.len() + more);
    copy.extend_from_slice(items);
    copy
}

impl Mesh {
    /// For two meshes refined from one root: every pair of a cell of `old` and a cell of this mesh that overlap, in
    /// the order of both, as `[old, new]`. One of each pair contains the other.
    pub(crate) fn overlay(&self, old: &Mesh) -> Vec<[u32; 2]> {
        /// `cells` has the next cell of each mesh. Where one has a leaf, that is paired with all the other's below it.
        fn walk(forests: [Option<&Forest>; 2], nodes: [usize; 2], cells: &mut [u32; 2], pairs: &mut Vec<[u32; 2]>) {
            let children_in = |mesh: usize| forests[mesh].and_then(|forest| forest.nodes[nodes[mesh]].children());
            let children = [children_in(0), children_in(1)];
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
        assert!(self.layered.is_none() && old.layered.is_none(), "layers do not nest");
        if self.is_shared() || old.is_shared() {
            return self.overlay_of_parts(old);
        }
        let forests = [old.forest(), self.forest()];
        let first_cells = |root: usize| forests.map(|forest| forest.map_or(root, |own| own.first_cell(root)) as u32);
        let of_trees = |roots: std::ops::Range<usize>| {
            let mut cells = first_cells(roots.start);
            let mut pairs = Vec::with_capacity((first_cells(roots.end)[1] - cells[1]) as usize);
            roots.for_each(|root| walk(forests, [root, root], &mut cells, &mut pairs));
            pairs
        };
        let count = self.root().cell_count();
        parallel::map(parallel::ranges_of(count, count / LOTS), of_trees).concat()
    }
}
