//! A lowest-order Raviart-Thomas field `τ` that carries the cells' imbalances to the Dirichlet boundary.
//!
//! Each node of the forest evens out the imbalance of its two halves across the face between them, so that what
//! cancels locally travels no further. What is left on the roots follows the paths of least resistance.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use crate::algebra::simplex::Simplex;
use crate::algebra::vector::{self, Point, sub};
use crate::mesh::{Mesh, NONE, Node};
use crate::problem::Setting;
use crate::support::parallel;

/// The trees differ much in size, so the threads share them out in this many lots.
const LOTS: usize = 64;

/// `‖κ^-½ τ‖`. The `imbalances` of a part without Dirichlet faces must add up to zero.
pub(super) fn carrying_norm(setting: &Setting, imbalances: &[f64]) -> f64 {
    let trees = Trees::new(setting, imbalances);
    let outflows = trees.root_outflows();
    let count = trees.root.cell_count();
    let of_lot = |lot: Range<usize>| lot.map(|tree| trees.squared_norm(tree, &outflows)).collect::<Vec<_>>();
    let square: f64 = parallel::map(parallel::ranges_of(count, count / LOTS), of_lot).iter().flatten().sum();
    setting.mesh().team().sum(square).sqrt()
}

/// `value + slope · (x − origin)`
#[derive(Clone, Copy, Default)]
struct LowestOrder {
    origin: Point,
    value: Point,
    slope: f64,
}

impl LowestOrder {
    #[inline]
    fn at(&self, point: Point) -> Point {
        vector::add(self.value, self.slope, sub(point, self.origin))
    }

    /// Adds the field that carries `flux` out through the face opposite `corner` alone.
    /// `weight` is `1 / d|T|`.
    #[inline]
    fn with_flux(self, weight: f64, corner: Point, flux: f64) -> Self {
        Self { origin: corner, value: self.at(corner), slope: self.slope + flux * weight }
    }

    /// At the axis the field has no finite norm. But its work `∫ τ·∇v` is the sum of its flux through each face times
    /// the difference between the means of `v` there and in the cell, which is at most `h ‖∇v‖ / (d √|T|)`.
    fn work_at_axis(&self, setting: &Setting, cell: usize, simplex: &Simplex) -> f64 {
        let frame = simplex.frame();
        let flux = |corner: usize| {
            let value = self.at(simplex.face(corner).centre());
            frame.face_measure(corner) * vector::inner(value, frame.face_normal(corner)).abs()
        };
        let total: f64 = (0..=simplex.dimension).map(flux).sum();
        let conductance = frame.measure * setting.coefficients(cell).least_diffusion;
        total * simplex.diameter() / (simplex.dimension as f64 * conductance.sqrt())
    }

    /// For an affine field with the values `τᵢ` at the corners, `∫ |τ|² = |T| (Σ |τᵢ|² + |Σ τᵢ|²) / (d + 1)(d + 2)`.
    #[inline]
    fn squared_norm(&self, setting: &Setting, cell: usize) -> f64 {
        let mesh = setting.mesh();
        let coefficients = setting.coefficients(cell);
        if coefficients.axis().is_some() {
            return self.work_at_axis(setting, cell, &mesh.simplex(cell)).powi(2);
        }
        let square = |value: Point| match coefficients.has_uniform_diffusion {
            true => vector::form(value, &coefficients.inverse, value),
            false => vector::inner(value, value) / coefficients.least_diffusion,
        };
        let mut sum = [0.0; 3];
        let mut squares = 0.0;
        for value in mesh.cell(cell).iter().map(|&vertex| self.at(mesh.vertices()[vertex as usize])) {
            sum = vector::add(sum, 1.0, value);
            squares += square(value);
        }
        let divisor = (mesh.dimension() + 1) * (mesh.dimension() + 2);
        setting.space.measures()[cell] * (squares + square(sum)) / divisor as f64
    }
}

/// A way from a root to the Dirichlet boundary. The least in order is the one of least resistance.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Path {
    /// The bits of a positive number, which are ordered as it is.
    resistance: u64,
    cell: usize,
    /// The face through which it leaves the cell; [`NONE`] at the sink of a part without Dirichlet faces.
    exit: u32,
}

struct Trees<'a> {
    setting: &'a Setting,
    root: &'a Mesh,
    /// Empty if the mesh was never refined.
    nodes: &'a [Node],
    /// For each node: the sum of the imbalances under it, and one of the own cells there or [`NONE`].
    imbalances: Vec<f64>,
    cells: Vec<u32>,
    /// For each tree, the least diffusion in its first cell.
    diffusions: Vec<f64>,
}

impl<'a> Trees<'a> {
    fn new(setting: &'a Setting, imbalances: &[f64]) -> Self {
        let mesh = &**setting.mesh();
        let nodes = mesh.forest().map_or(&[][..], |forest| forest.nodes());
        let mut cells = vec![NONE; nodes.len().max(imbalances.len())];
        for cell in mesh.own_cells() {
            cells[mesh.forest().map_or(cell, |forest| forest.leaves()[cell] as usize)] = cell as u32;
        }
        // Children come after their parents.
        for (index, node) in nodes.iter().enumerate().rev() {
            node.children().inspect(|&[first, second]| cells[index] = cells[first].min(cells[second]));
        }
        Self {
            setting,
            root: mesh.forest().map_or(mesh, |forest| forest.root()),
            nodes,
            imbalances: mesh.sums_under_nodes(imbalances),
            cells,
            diffusions: mesh.of_first_cells(|cell| setting.coefficients(cell).least_diffusion),
        }
    }

    /// `‖κ^-½ τ‖²` on one tree.
    fn squared_norm(&self, tree: usize, root_outflows: &[f64]) -> f64 {
        let whole = self.root.simplex(tree);
        let weight = (whole.dimension as f64 * whole.measure()).recip();
        let mut field = LowestOrder::default();
        for (side, index, face) in self.root.sides(tree) {
            field = field.with_flux(weight, whole.corners[side.local], face.sign(tree) * root_outflows[index]);
        }
        self.squared_norm_under(tree, weight, &field)
    }

    /// The same for a node that gets this `field` from its parent.
    fn squared_norm_under(&self, node: usize, weight: f64, field: &LowestOrder) -> f64 {
        if self.cells[node] == NONE {
            return 0.0;
        }
        let Some(children) = self.nodes.get(node).and_then(Node::children) else {
            return field.squared_norm(self.setting, self.cells[node] as usize);
        };
        let of_half = |side: usize| {
            let kept = self.setting.mesh().vertices()[self.nodes[node].vertices[side] as usize];
            let excess = self.imbalances[children[side]] - self.imbalances[node] / 2.0;
            self.squared_norm_under(children[side], 2.0 * weight, &field.with_flux(2.0 * weight, kept, excess))
        };
        of_half(0) + of_half(1)
    }

    /// The flux out of the first cell of each face of the root mesh.
    fn root_outflows(&self) -> Vec<f64> {
        let mut carried = self.imbalances[..self.root.cell_count()].to_vec();
        let mut outflows = vec![0.0; self.root.faces().len()];
        for Path { cell, exit, .. } in self.best_paths().into_iter().rev().filter(|path| path.exit != NONE) {
            let face = &self.root.faces()[exit as usize];
            outflows[exit as usize] = face.sign(cell) * carried[cell];
            face.across(cell).inspect(|other| carried[other.cell] += carried[cell]);
        }
        outflows
    }

    /// `h² / κ|T|`
    fn resistance(&self, tree: usize) -> f64 {
        let diffusion = self.diffusions[tree];
        self.root.diameter(tree).powi(2) / (self.root.simplex(tree).measure() * diffusion)
    }

    /// Dijkstra's algorithm: a path for each root, after that of the root which it leads to.
    fn best_paths(&self) -> Vec<Path> {
        let root = self.root;
        let path = |cell: usize, exit: usize, beyond: f64| {
            Reverse(Path { resistance: (beyond + self.resistance(cell)).to_bits(), cell, exit: exit as u32 })
        };
        let mut queue = BinaryHeap::new();
        for (index, face) in root.faces().iter().enumerate() {
            if face.is_boundary() && self.setting.equation.boundary(root, face).is_essential() {
                queue.push(path(face.first().cell, index, 0.0));
            }
        }
        let mut paths = Vec::with_capacity(root.cell_count());
        let mut is_reached = vec![false; root.cell_count()];
        for seed in 0..=root.cell_count() {
            while let Some(Reverse(best)) = queue.pop() {
                if std::mem::replace(&mut is_reached[best.cell], true) {
                    continue;
                }
                for (_, index, face) in root.sides(best.cell) {
                    let other = face.across(best.cell).filter(|other| !is_reached[other.cell]);
                    queue.extend(other.map(|other| path(other.cell, index, f64::from_bits(best.resistance))));
                }
                paths.push(best);
            }
            // A part without Dirichlet faces sums to zero, and any of its cells can be the sink.
            if is_reached.get(seed) == Some(&false) {
                queue.push(Reverse(Path { resistance: 0, cell: seed, exit: NONE }));
            }
        }
        paths
    }
}
