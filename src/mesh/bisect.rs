//! Refining and coarsening: bisect what is wanted, then close the mesh by bisecting every cell with a halved edge.

use std::sync::Arc;

use super::topology::Cells;
use super::twins::{Order, TwinFaces};
use super::{Curves, Forest, Mesh, NONE, Node, Shape, Side, Simplex};
use crate::algebra::jagged::Jagged;
use crate::algebra::vector::Point;
use crate::support::error::{Error, Result};
use crate::support::parallel;

/// A vertex to grade towards, and how often the cells at it are bisected.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Pole {
    pub vertex: u32,
    pub depth: u8,
}

impl Mesh {
    /// Bisects each cell of a simplicial mesh `bisections[cell]` times, and others as conformity requires.
    #[cfg(test)]
    pub(crate) fn bisected(self: &Arc<Self>, bisections: &[u8]) -> Result<Arc<Mesh>> {
        self.graded(bisections, &[])
    }

    /// Bisects each cell `bisections[cell]` times, the parts at each of the `poles` as often as it says, and others as
    /// conformity requires. The poles ascend by vertex.
    pub(crate) fn graded(self: &Arc<Self>, bisections: &[u8], poles: &[Pole]) -> Result<Arc<Mesh>> {
        let mut bisector = Bisector::new(self);
        let extent = self.extent();
        // Closing the mesh adds about half.
        bisector.forest.nodes.reserve(bisections.iter().map(|&count| 3 * ((1 << count) - 1)).sum());
        for (cell, &count) in bisections.iter().enumerate() {
            let node = bisector.forest.leaves[cell] as usize;
            bisector.bisect_repeatedly(node, count);
            for vertex in self.cell(cell).iter().filter(|_| !poles.is_empty()) {
                poles
                    .binary_search_by_key(vertex, |pole| pole.vertex)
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

    /// This root with the bisections of a `forest` on the same cells, whose vertices have the numbers `originals` here.
    pub(super) fn refined_like(self: &Arc<Self>, forest: &Forest, originals: &[u32]) -> Result<Arc<Mesh>> {
        let mut bisector = Bisector::new(self);
        for (cell, node) in bisector.forest.nodes.iter_mut().enumerate() {
            *node = forest.nodes[cell];
            node.first_child = NONE;
            for corner in 0..=self.dimension {
                node.vertices[corner] = originals[node.vertices[corner] as usize];
                node.supports[corner] = 1 << self.cell(cell).partition_point(|&own| own < node.vertices[corner]);
            }
        }
        let mut bisected: Vec<usize> =
            (0..forest.nodes.len()).filter(|&node| forest.nodes[node].first_child != NONE).collect();
        bisected.sort_unstable_by_key(|&node| forest.nodes[node].first_child);
        for node in bisected {
            bisector.bisect(node);
        }
        bisector.forest.into_mesh(bisector.points, bisector.curves)
    }

    /// Whether floating-point numbers can still place the midpoints of a cell's edges to three digits.
    pub(crate) fn can_bisect(&self, cell: usize, extent: f64) -> bool {
        is_divisible(&self.simplex(cell), extent)
    }
}

/// Of a cell's diameter, against the mesh's extent and by itself. Near the origin positions keep their digits, but
/// beyond these the squares of measures underflow.
const LEAST_SHARE: f64 = 1e-60;
const LEAST_DIAMETER: f64 = 1e-70;

fn is_divisible(simplex: &Simplex, extent: f64) -> bool {
    simplex.diameter() > (1e3 * f64::EPSILON * simplex.magnitude()).max(LEAST_SHARE * extent).max(LEAST_DIAMETER)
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
    glued: TwinFaces,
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
            glued: TwinFaces::new(old),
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
        let ends = [a.min(b), a.max(b)];
        let middle = self.points.len() as u32;
        self.curves.halve_edge(&mut self.points, ends);
        self.forest.parents.push(ends);
        self.earlier.push(std::mem::replace(&mut self.latest[ends[0] as usize], middle));
        self.latest.push(NONE);
        // A cell that touches the middle touches both ends, so a new end's anchors serve.
        let newer = (ends[1] as usize).checked_sub(self.old.vertices.len());
        self.anchors.push(newer.map_or(ends, |newer| self.anchors[newer]));
        middle
    }

    fn bisect(&mut self, node: usize) -> [usize; 2] {
        let parent = self.forest.nodes[node];
        let dimension = self.old.dimension;
        let [a, b, ..] = parent.vertices;
        let middle = self.middle_of(a, b).unwrap_or_else(|| self.add_middle(a, b));
        self.curves.halve_faces(&self.points, &parent.vertices[..=dimension], middle);
        for face in self.glued.halved_with(&parent.vertices[..=dimension]) {
            let [a, b] = face.twin_edge();
            let twin = self.middle_of(a, b).unwrap_or_else(|| self.add_middle(a, b));
            self.glued.halve(&face, [middle, twin]);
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

    fn grade(&mut self, node: usize, pole: Pole, extent: f64) {
        let vertices = &self.forest.nodes[node].vertices[..=self.old.dimension];
        if pole.depth > 0
            && vertices.contains(&pole.vertex)
            && is_divisible(&Simplex::of(&self.points, vertices), extent)
        {
            let children = self.forest.nodes[node].children().unwrap_or_else(|| self.bisect(node));
            children.into_iter().for_each(|child| self.grade(child, Pole { depth: pole.depth - 1, ..pole }, extent));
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
        let around = self.old.vertex_cells();
        let mut seen = 0;
        let mut waiting = Vec::new();
        let mut is_waiting = vec![false; self.old.cell_count()];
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
        if !self.glued.twins.is_empty() {
            self.number_twins_together();
        }
        self.forest.into_mesh(self.points, self.curves)
    }

    /// A glued mesh has no curves to renumber.
    fn number_twins_together(&mut self) {
        let order = Order::new(&self.points, self.old.vertices.len(), self.glued.twins.iter().copied());
        self.points = order.arranged(&self.points);
        self.forest.parents = order.arranged(&self.forest.parents);
        for ends in &mut self.forest.parents {
            *ends = super::curves::sorted(ends.map(|end| order.new_number(end)));
        }
        for node in &mut self.forest.nodes {
            node.vertices = node.vertices.map(|vertex| order.new_number(vertex));
        }
    }
}

impl Forest {
    /// The same bisections of another `root` with the same cells. Its curves decide where the new vertices lie.
    pub(super) fn replanted(&self, root: Arc<Mesh>) -> Result<Arc<Mesh>> {
        let mut points = root.vertices.clone();
        let mut curves = root.curves.clone();
        let mut bisected: Vec<_> = self.nodes.iter().filter(|node| node.children().is_some()).collect();
        bisected.sort_unstable_by_key(|node| node.first_child);
        for node in bisected {
            let middle = self.nodes[node.first_child as usize].vertices[root.dimension];
            if middle as usize == points.len() {
                curves.halve_edge(&mut points, [node.vertices[0], node.vertices[1]]);
            }
            curves.halve_faces(&points, &node.vertices[..=root.dimension], middle);
        }
        Self { root, ..self.clone() }.into_mesh(points, curves)
    }

    /// The sides of the `leaves` that make up a side of the root. Only the vertex opposite such a side is off that one.
    fn sides_within(&self, leaves: &Mesh, side: Side) -> Vec<Side> {
        let part = |cell: usize| {
            let node: &Node = &self.nodes[self.leaves[cell] as usize];
            let mut off = (0..=leaves.dimension).filter(|&corner| node.supports[corner] >> side.local & 1 == 1);
            let (Some(corner), None) = (off.next(), off.next()) else { return None };
            Some(Side { cell, local: leaves.cell(cell).partition_point(|&vertex| vertex < node.vertices[corner]) })
        };
        (self.first_cells[side.cell] as usize..self.first_cells[side.cell + 1] as usize).filter_map(part).collect()
    }

    /// The mesh of the leaves.
    pub(super) fn into_mesh(self, points: Vec<Point>, curves: Curves) -> Result<Arc<Mesh>> {
        let mut forest = self;
        forest.list_leaves();
        let mut mesh = leaf_mesh(&forest, points)?;
        mesh.set_curves(curves);
        mesh.forest = Some(forest);
        Ok(Arc::new(mesh))
    }
}

/// The mesh of the leaves, with the names of their roots.
fn leaf_mesh(forest: &Forest, vertices: Vec<Point>) -> Result<Mesh> {
    let root = &forest.root;
    let corners = forest.root.dimension + 1;
    let mut cells = vec![0; forest.leaves.len() * corners];
    parallel::fill_items(
        &mut cells,
        forest.leaves.len(),
        |cell| cell * corners,
        |(), cell, own| {
            let mut vertices = forest.nodes[forest.leaves[cell] as usize].vertices;
            // A sorting network, which needs no branches.
            for [a, b] in [[0, 1], [2, 3], [0, 2], [1, 3], [1, 2]] {
                (vertices[a], vertices[b]) = (vertices[a].min(vertices[b]), vertices[a].max(vertices[b]));
            }
            own.iter_mut().zip(vertices).for_each(|(own, vertex)| *own = vertex);
            Ok(())
        },
    )?;
    let mut mesh = Cells {
        dimension: root.dimension,
        vertices,
        cells: Jagged::regular(cells, corners),
        shapes: vec![Shape::Simplex; forest.leaves.len()],
        labels: forest.roots_of_cells().map(|cell| root.cell_labels[cell]).collect(),
        names: root.names.clone(),
    }
    .connect_conforming()?;
    for side in root.all_sides() {
        let label = root.label_of(side);
        for part in if label == 0 { Vec::new() } else { forest.sides_within(&mesh, side) } {
            let index = mesh.face_index(part);
            mesh.faces[index].label = label;
        }
    }
    mesh.cut(&root.cuts);
    mesh.glue_like(root, |mesh, side| forest.sides_within(mesh, side))?;
    mesh.number_nodes();
    mesh.locals = root.locals.as_ref().map(|locals| locals.for_leaves(forest));
    mesh.atlas.clone_from(&root.atlas);
    if !root.chart_numbers.is_empty() {
        mesh.chart_numbers = forest.roots_of_cells().map(|cell| root.chart_numbers[cell]).collect();
    }
    Ok(mesh)
}
