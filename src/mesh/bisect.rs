//! Refining and coarsening: bisect what is wanted, then close the mesh by bisecting every cell with a halved edge.

use std::sync::Arc;

use super::topology::Cells;
use super::{Curves, Forest, Mesh, NONE, Shape, Simplex};
use crate::algebra::jagged::Jagged;
use crate::algebra::vector::Point;
use crate::support::error::{Error, Result};

impl Mesh {
    /// Bisects each cell of a simplicial mesh `bisections[cell]` times, and others as conformity requires.
    #[cfg(test)]
    pub(crate) fn bisected(self: &Arc<Self>, bisections: &[u8]) -> Result<Arc<Mesh>> {
        self.graded(bisections, &[])
    }

    /// Bisects each cell `bisections[cell]` times, the parts at each of the `poles` as often as it says, and others as
    /// conformity requires.
    pub(crate) fn graded(self: &Arc<Self>, bisections: &[u8], poles: &[(u32, u8)]) -> Result<Arc<Mesh>> {
        let (mut bisector, extent) = (Bisector::new(self), self.extent());
        for (cell, &count) in bisections.iter().enumerate() {
            let node = bisector.forest.leaves[cell] as usize;
            bisector.bisect_repeatedly(node, count);
            for vertex in self.cell(cell).iter().filter(|_| !poles.is_empty()) {
                poles
                    .binary_search_by_key(vertex, |pole| pole.0)
                    .into_iter()
                    .for_each(|pole| bisector.grade(node, poles[pole], extent));
            }
        }
        bisector.finish()
    }

    /// Undoes the last bisection wherever both halves are `expendable` and conformity allows it.
    pub(crate) fn coarsened(self: &Arc<Self>, expendable: &[bool]) -> Result<Arc<Mesh>> {
        let Some(old) = &self.forest else { return Ok(self.clone()) };
        let mut cells = vec![NONE; old.nodes.len()];
        old.leaves.iter().enumerate().for_each(|(cell, &node)| cells[node as usize] = cell as u32);
        let mut bisector = Bisector::new(&old.root);
        let mut stack: Vec<[usize; 2]> = (0..old.root.cell_count()).rev().map(|root| [root, root]).collect();
        while let Some([was, node]) = stack.pop() {
            match old.nodes[was].children() {
                None => {}
                Some(halves) if halves.iter().all(|&half| expendable.get(cells[half] as usize) == Some(&true)) => {}
                Some(halves) => {
                    let children = bisector.bisect(node);
                    stack.extend([[halves[1], children[1]], [halves[0], children[0]]]);
                }
            }
        }
        bisector.finish()
    }

    /// Whether floating-point numbers can still place the midpoints of a cell's edges to three digits.
    pub(crate) fn can_bisect(&self, cell: usize, extent: f64) -> bool {
        is_divisible(&self.simplex(cell), extent)
    }
}

fn is_divisible(simplex: &Simplex, extent: f64) -> bool {
    simplex.diameter() > (1e3 * f64::EPSILON * simplex.magnitude()).max(1e-60 * extent).max(1e-70)
}

struct Bisector<'a> {
    old: &'a Mesh,
    forest: Forest,
    points: Vec<Point>,
    curves: Curves,
    /// The new midpoints as linked lists: the latest on an edge from each vertex to a higher one ...
    latest: Vec<u32>,
    /// ... and for each new vertex, the one before it.
    earlier: Vec<u32>,
    /// For each new vertex, two old ones that every old cell which touches it has.
    anchors: Vec<[u32; 2]>,
}

impl<'a> Bisector<'a> {
    fn new(old: &'a Arc<Mesh>) -> Self {
        Self {
            old,
            forest: old.forest.clone().unwrap_or_else(|| Forest::plant(old)),
            points: old.vertices.clone(),
            curves: old.curves.clone(),
            latest: vec![NONE; old.vertices.len()],
            earlier: Vec::new(),
            anchors: Vec::new(),
        }
    }

    #[inline]
    fn middle_of(&self, a: u32, b: u32) -> Option<u32> {
        let mut middle = self.latest[a.min(b) as usize];
        while middle != NONE && self.forest.parents[middle as usize - self.forest.root.vertices.len()][1] != a.max(b) {
            middle = self.earlier[middle as usize - self.old.vertices.len()];
        }
        (middle != NONE).then_some(middle)
    }

    fn add_middle(&mut self, a: u32, b: u32) -> u32 {
        let (ends, middle) = ([a.min(b), a.max(b)], self.points.len() as u32);
        self.curves.halve_edge(&mut self.points, ends);
        self.forest.parents.push(ends);
        self.earlier.push(std::mem::replace(&mut self.latest[ends[0] as usize], middle));
        self.latest.push(NONE);
        let newer = (ends[1] as usize).checked_sub(self.old.vertices.len());
        self.anchors.push(newer.map_or(ends, |newer| self.anchors[newer]));
        middle
    }

    fn bisect(&mut self, node: usize) -> [usize; 2] {
        let (parent, dimension) = (self.forest.nodes[node], self.old.dimension);
        let [a, b, ..] = parent.vertices;
        let middle = self.middle_of(a, b).unwrap_or_else(|| self.add_middle(a, b));
        if self.old.has_curves() {
            let mild = if dimension == 2 { 0.04 } else { 0.01 };
            for &apex in &parent.vertices[2..=dimension] {
                self.curves.halve_triangle(&self.points, [a, b], apex, middle, mild);
            }
        }
        let first = self.forest.nodes.len();
        self.forest.nodes[node].first_child = first as u32;
        self.forest.nodes.extend([0, 1].map(|side| parent.child(dimension, side, middle)));
        [first, first + 1]
    }

    fn bisect_repeatedly(&mut self, node: usize, count: u8) {
        if count > 0 {
            self.bisect(node).into_iter().for_each(|child| self.bisect_repeatedly(child, count - 1));
        }
    }

    fn grade(&mut self, node: usize, (pole, depth): (u32, u8), extent: f64) {
        let vertices = &self.forest.nodes[node].vertices[..=self.old.dimension];
        if depth > 0 && vertices.contains(&pole) && is_divisible(&Simplex::of(&self.points, vertices), extent) {
            let children = self.forest.nodes[node].children().unwrap_or_else(|| self.bisect(node));
            children.into_iter().for_each(|child| self.grade(child, (pole, depth - 1), extent));
        }
    }

    /// Bisects the leaves under `node` until none has a halved edge.
    fn close(&mut self, node: usize) {
        let children = self.forest.nodes[node].children().or_else(|| {
            let vertices = &self.forest.nodes[node].vertices[..=self.old.dimension];
            let hangs = (1..vertices.len()).any(|b| (0..b).any(|a| self.middle_of(vertices[a], vertices[b]).is_some()));
            hangs.then(|| self.bisect(node))
        });
        children.into_iter().flatten().for_each(|child| self.close(child));
    }

    fn finish(mut self) -> Result<Arc<Mesh>> {
        let (around, mut seen) = (self.old.vertex_cells(), 0);
        let (mut waiting, mut is_waiting) = (Vec::new(), vec![false; self.old.cell_count()]);
        while seen < self.anchors.len() {
            for &[a, b] in &self.anchors[seen..] {
                for &cell in around[b as usize].iter().filter(|&&cell| self.old.cell(cell as usize).contains(&a)) {
                    if !std::mem::replace(&mut is_waiting[cell as usize], true) {
                        waiting.push(cell as usize);
                    }
                }
            }
            seen = self.anchors.len();
            for cell in waiting.drain(..) {
                is_waiting[cell] = false;
                self.close(self.forest.leaves[cell] as usize);
            }
        }
        if self.forest.nodes.len() > 2 * super::MAX_CELLS {
            return Err(Error::failed(format!("refinement has reached the limit of {} cells", super::MAX_CELLS)));
        }
        self.forest.into_mesh(self.points, self.curves)
    }
}

impl Forest {
    /// The mesh of the leaves.
    pub(super) fn into_mesh(self, points: Vec<Point>, curves: Curves) -> Result<Arc<Mesh>> {
        let mut forest = self;
        let (mut leaves, mut first_cells) =
            (Vec::with_capacity(forest.nodes.len() / 2 + forest.root.cell_count()), vec![0]);
        for root in 0..forest.root.cell_count() {
            forest.visit_leaves(root, &mut |node| leaves.push(node as u32));
            first_cells.push(leaves.len() as u32);
        }
        (forest.leaves, forest.first_cells) = (leaves, first_cells);
        let mut mesh = leaf_mesh(&forest, points)?;
        mesh.set_curves(curves);
        mesh.forest = Some(forest);
        Ok(Arc::new(mesh))
    }
}

/// The mesh of the leaves, with the names of their roots.
fn leaf_mesh(forest: &Forest, vertices: Vec<Point>) -> Result<Mesh> {
    let (root, corners) = (&forest.root, forest.root.dimension + 1);
    let mut cells = Vec::with_capacity(forest.leaves.len() * corners);
    for &leaf in &forest.leaves {
        cells.extend_from_slice(&super::curves::sorted(forest.nodes[leaf as usize].vertices)[..corners]);
    }
    let mut mesh = Cells {
        dimension: root.dimension,
        vertices,
        cells: Jagged::regular(cells, corners),
        shapes: vec![Shape::Simplex; forest.leaves.len()],
        labels: forest.roots_of_cells().map(|cell| root.cell_labels[cell]).collect(),
        names: root.names.clone(),
    }
    .connect()?;
    for (tree, ends) in forest.first_cells.windows(2).enumerate() {
        for (side, _, face) in root.sides(tree).filter(|(.., face)| face.label != 0) {
            for cell in ends[0] as usize..ends[1] as usize {
                // A face lies in the root's face if only the vertex opposite it is off that face.
                let node = &forest.nodes[forest.leaves[cell] as usize];
                let mut off = (0..corners).filter(|&corner| node.supports[corner] >> side.local & 1 == 1);
                if let (Some(corner), None) = (off.next(), off.next()) {
                    let local = mesh.cell(cell).partition_point(|&vertex| vertex < node.vertices[corner]);
                    mesh.faces[mesh.cell_faces[cell][local] as usize].label = face.label;
                }
            }
        }
    }
    mesh.cut(&root.cuts);
    Ok(mesh)
}
