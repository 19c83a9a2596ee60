//! Refining and coarsening: bisect what is wanted, then close the mesh by bisecting every cell with a halved edge.

use std::sync::{Arc, OnceLock};

use super::forest::with_room;
use super::topology::Cells;
use super::twins::{Order, TwinFaces};
use super::{Curves, Forest, Mesh, NONE, Node, Shape, Side, Simplex, Twigs};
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

/// A cell whose parts are bisected unequally.
pub(crate) struct Uneven<'a> {
    pub cell: usize,
    /// Given a part's centre, and the number of bisections that made it.
    pub is_too_large: Box<dyn Fn(Point, u8) -> bool + 'a>,
}

impl Mesh {
    /// Bisects each cell of a simplicial mesh `bisections[cell]` times, and others as conformity requires.
    #[cfg(test)]
    pub(crate) fn bisected(self: &Arc<Self>, bisections: &[u8]) -> Result<Arc<Mesh>> {
        self.graded(bisections, &[], &[])
    }

    /// Bisects each cell `bisections[cell]` times, the parts at each of the `poles` as often as it says, those of the
    /// `uneven` cells as they wish, and others as conformity requires. The poles ascend by vertex.
    pub(crate) fn graded(self: &Arc<Self>, bisections: &[u8], poles: &[Pole], uneven: &[Uneven]) -> Result<Arc<Mesh>> {
        // Closing the mesh adds about half as many in 2D, and more in 3D.
        let wanted: usize = self.own_of(bisections).iter().map(|&count| (1 << count) - 1).sum();
        let mut bisector = Bisector::new(self, wanted * self.dimension);
        let extent = self.extent();
        let node_of = |cell: usize| self.forest.as_ref().map_or(cell, |forest| forest.leaves[cell] as usize);
        for cell in self.own_cells() {
            bisector.bisect_repeatedly(node_of(cell), bisections[cell]);
            for vertex in self.cell(cell).iter().filter(|_| !poles.is_empty()) {
                poles
                    .binary_search_by_key(vertex, |pole| pole.vertex)
                    .into_iter()
                    .for_each(|pole| bisector.grade(node_of(cell), poles[pole], extent));
            }
        }
        for cell in uneven.iter().filter(|uneven| self.owns(uneven.cell)) {
            bisector.follow(node_of(cell.cell), cell, 0, extent);
        }
        self.grown_by(bisector)
    }

    /// Undoes the last bisection wherever both halves are `expendable` and conformity allows it.
    pub(crate) fn coarsened(self: &Arc<Self>, expendable: &[bool]) -> Result<Arc<Mesh>> {
        let Some(old) = &self.forest else { return Ok(self.clone()) };
        let cells = self.cells_of_nodes();
        // A bisection that has no own cell under it is left to the other ranks.
        let mut is_own: Vec<bool> = cells.iter().map(|&cell| cell != NONE && self.owns(cell as usize)).collect();
        for (index, node) in old.nodes.iter().enumerate().rev() {
            node.children().inspect(|&[first, second]| is_own[index] = is_own[first] || is_own[second]);
        }
        let mut bisector = Bisector::new(&old.root, old.nodes.len() / 2);
        let mut stack: Vec<[usize; 2]> = (0..old.root.cell_count()).rev().map(|root| [root, root]).collect();
        while let Some([was, node]) = stack.pop() {
            match old.nodes[was].children().filter(|_| is_own[was]) {
                None => {}
                Some(halves) if halves.iter().all(|&half| expendable.get(cells[half] as usize) == Some(&true)) => {}
                Some(halves) => {
                    let children = bisector.bisect(node);
                    stack.extend([[halves[1], children[1]], [halves[0], children[0]]]);
                }
            }
        }
        self.grown_by(bisector)
    }

    /// This root with the bisections of a `forest` on the same cells, whose vertices have the numbers `originals` here.
    pub(super) fn refined_like(self: &Arc<Self>, forest: &Forest, originals: &[u32]) -> Result<Arc<Mesh>> {
        let mut bisector = Bisector::new(self, forest.nodes.len() / 2);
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

/// The old cells that one thread searches for hanging leaves at a time.
const SEARCHED_TOGETHER: usize = 256;
/// Finding the cells around an edge costs about as much as searching so many.
const SEARCH_COST: usize = 2;

fn is_divisible(simplex: &Simplex, extent: f64) -> bool {
    simplex.diameter() > (1e3 * f64::EPSILON * simplex.magnitude()).max(LEAST_SHARE * extent).max(LEAST_DIAMETER)
}

/// A midpoint, and the lower end of its edge.
#[derive(Clone, Copy)]
struct Listed {
    middle: u32,
    lower: u32,
}

impl Listed {
    const END: Self = Self { middle: NONE, lower: NONE };
}

pub(super) struct Bisector<'a> {
    old: &'a Mesh,
    /// It lists all the leaves that it had at the start: the *old cells*.
    pub forest: Forest,
    pub first_new_node: usize,
    pub points: Vec<Point>,
    curves: Curves,
    /// The new midpoints as linked lists: for each vertex, the latest on an edge to a lower one. Few edges lead down
    /// from a vertex, however many are halved at it.
    latest: Vec<Listed>,
    /// For each new vertex, the one before it.
    earlier: Vec<Listed>,
    /// For each new vertex, two old ones that every old cell which touches it has.
    anchors: Vec<[u32; 2]>,
    /// The number of new vertices at which no leaf hangs.
    closed: usize,
    /// The old cells at each old vertex.
    around: OnceLock<Jagged<u32>>,
    glued: TwinFaces,
}

impl<'a> Bisector<'a> {
    /// With room for so many `bisections`.
    pub fn new(old: &'a Arc<Mesh>, bisections: usize) -> Self {
        // Each halves an edge that it shares with at least one other, but for the few at the boundary.
        let middles = bisections / old.dimension.min(2);
        let forest =
            || old.forest.as_ref().map_or_else(|| Forest::plant(old), |forest| forest.with_room(bisections, middles));
        let (mut forest, points) = parallel::join(forest, || with_room(&old.vertices, middles));
        if old.is_shared() {
            forest.list_leaves();
        }
        Self {
            old,
            first_new_node: forest.nodes.len(),
            forest,
            closed: 0,
            around: OnceLock::new(),
            points,
            curves: old.curves.clone(),
            latest: with_room(&vec![Listed::END; old.vertices.len()], middles),
            earlier: Vec::with_capacity(middles),
            anchors: Vec::with_capacity(middles),
            glued: TwinFaces::new(old),
        }
    }

    #[inline(always)]
    fn middle_of(&self, a: u32, b: u32) -> Option<u32> {
        let mut listed = self.latest[a.max(b) as usize];
        while listed.middle != NONE && listed.lower != a.min(b) {
            listed = self.earlier[listed.middle as usize - self.old.vertices.len()];
        }
        (listed.middle != NONE).then_some(listed.middle)
    }

    #[inline]
    fn add_middle(&mut self, a: u32, b: u32) -> u32 {
        let ends = [a.min(b), a.max(b)];
        let middle = self.points.len() as u32;
        self.curves.halve_edge(&mut self.points, ends);
        self.forest.parents.push(ends);
        self.earlier.push(std::mem::replace(&mut self.latest[ends[1] as usize], Listed { middle, lower: ends[0] }));
        self.latest.push(Listed::END);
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
        if !self.curves.is_empty() || self.old.is_periodic() {
            self.halve_faces(&parent.vertices[..=dimension], middle);
        }
        let first = self.forest.nodes.len();
        self.forest.nodes[node].first_child = first as u32;
        self.forest.nodes.extend_from_slice(&parent.halves(dimension, middle));
        [first, first + 1]
    }

    /// Those of a simplex that are curved or glued.
    #[cold]
    fn halve_faces(&mut self, corners: &[u32], middle: u32) {
        self.curves.halve_faces(&self.points, corners, middle);
        for face in self.glued.halved_with(corners) {
            let [a, b] = face.twin_edge();
            let twin = self.middle_of(a, b).unwrap_or_else(|| self.add_middle(a, b));
            self.glued.halve(&face, [middle, twin]);
        }
    }

    /// The chosen nodes of some twigs, which are made where they are missing.
    pub fn graft(&mut self, twigs: &Twigs) -> Vec<u32> {
        twigs.follow(|node| self.forest.nodes[node].children().unwrap_or_else(|| self.bisect(node)))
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

    fn follow(&mut self, node: usize, cell: &Uneven, bisections: u8, extent: f64) {
        let simplex = Simplex::of(&self.points, &self.forest.nodes[node].vertices[..=self.old.dimension]);
        if (cell.is_too_large)(simplex.centre(), bisections) && is_divisible(&simplex, extent) {
            let children = self.forest.nodes[node].children().unwrap_or_else(|| self.bisect(node));
            children.into_iter().for_each(|child| self.follow(child, cell, bisections + 1, extent));
        }
    }

    /// Whether a leaf has a halved edge.
    #[inline]
    fn hangs(&self, node: usize) -> bool {
        let vertices = &self.forest.nodes[node].vertices[..=self.old.dimension];
        (1..vertices.len()).any(|b| (0..b).any(|a| self.middle_of(vertices[a], vertices[b]).is_some()))
    }

    /// Bisects a leaf, and then its parts for as long as they hang.
    fn close(&mut self, node: usize) {
        for child in self.bisect(node) {
            if self.hangs(child) {
                self.close(child);
            }
        }
    }

    /// The leaves that hang in these old `cells`.
    fn hanging(&self, cells: &[u32]) -> Vec<u32> {
        let of_part = |cells: &[u32]| {
            let mut leaves = Vec::new();
            let mut visit = |leaf: usize| leaves.extend(self.hangs(leaf).then_some(leaf as u32));
            cells
                .iter()
                .for_each(|&cell| self.forest.visit_leaves(self.forest.leaves[cell as usize] as usize, &mut visit));
            leaves
        };
        parallel::map(cells.chunks(SEARCHED_TOGETHER), of_part).concat()
    }

    fn corners_of_old(&self, cell: usize) -> &[u32] {
        &self.forest.nodes[self.forest.leaves[cell] as usize].vertices[..=self.old.dimension]
    }

    fn old_cells_at(&self, vertex: u32) -> &[u32] {
        let corners = |cell: usize| self.corners_of_old(cell).iter().map(move |&own| (own as usize, cell as u32));
        let group = || match self.old.is_shared() {
            true => Jagged::grouped(self.old.vertices.len(), || (0..self.forest.leaves.len()).flat_map(corners)),
            false => self.old.vertex_cells(),
        };
        &self.around.get_or_init(group)[vertex as usize]
    }

    /// Bisects until no leaf hangs.
    pub fn close_all(&mut self) -> Result<()> {
        let count = self.forest.leaves.len();
        let mut is_waiting = vec![false; count];
        while self.closed < self.anchors.len() {
            let anchors = &self.anchors[self.closed..];
            let waiting: Vec<u32> = if anchors.len() * SEARCH_COST > count {
                (0..count as u32).collect()
            } else {
                let this = &*self;
                let on_edge = |&[a, b]: &[u32; 2]| {
                    let at_end = this.old_cells_at(b).iter().copied();
                    at_end.filter(move |&cell| this.corners_of_old(cell as usize).contains(&a))
                };
                let is_new = |&cell: &u32| !std::mem::replace(&mut is_waiting[cell as usize], true);
                anchors.iter().flat_map(on_edge).filter(is_new).collect()
            };
            waiting.iter().for_each(|&cell| is_waiting[cell as usize] = false);
            self.closed = self.anchors.len();
            self.hanging(&waiting).into_iter().for_each(|leaf| self.close(leaf as usize));
        }
        if self.forest.nodes.len() > 2 * super::MAX_CELLS {
            return Err(Error::failed(format!("refinement has reached the limit of {} cells", super::MAX_CELLS)));
        }
        Ok(())
    }

    /// With the positions of its vertices.
    pub fn into_forest(self) -> (Forest, Vec<Point>) {
        (self.forest, self.points)
    }

    pub fn finish(mut self) -> Result<Arc<Mesh>> {
        self.close_all()?;
        self.around.take();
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
    pub(super) fn sides_within(&self, leaves: &Mesh, side: Side) -> Vec<Side> {
        let part = |cell: usize| {
            if self.leaves[cell] as usize == side.cell {
                return Some(Side { cell, ..side });
            }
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

/// Leaves that are cells of the root, whatever their shapes.
fn connected_roots(forest: &Forest, vertices: Vec<Point>) -> Result<Mesh> {
    let root = &forest.root;
    let (mut cells, mut pieces) = (Jagged::default(), Jagged::default());
    for cell in forest.roots_of_cells() {
        cells.push(root.cell(cell).iter().copied());
        pieces.push(root.pieces[cell].iter().copied());
    }
    let shapes = forest.roots_of_cells().map(|cell| root.shapes[cell]).collect();
    let labels = forest.roots_of_cells().map(|cell| root.cell_labels[cell]).collect();
    let mesh =
        Cells { dimension: root.dimension, vertices, cells, shapes, labels, names: root.names.clone() }.connect()?;
    Ok(Mesh { pieces, ..mesh })
}

fn connected_simplices(forest: &Forest, vertices: Vec<Point>) -> Result<Mesh> {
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
    Cells {
        dimension: root.dimension,
        vertices,
        cells: Jagged::regular(cells, corners),
        shapes: vec![Shape::Simplex; forest.leaves.len()],
        labels: forest.roots_of_cells().map(|cell| root.cell_labels[cell]).collect(),
        names: root.names.clone(),
    }
    .connect_conforming()
}

/// The mesh of the leaves, with the names of their roots.
pub(super) fn leaf_mesh(forest: &Forest, vertices: Vec<Point>) -> Result<Mesh> {
    let root = &forest.root;
    let mut mesh = if root.is_simplicial() { connected_simplices } else { connected_roots }(forest, vertices)?;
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
