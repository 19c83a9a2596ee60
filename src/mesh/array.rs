//! Numbers that a mesh file has for its cells or its nodes, and their part on each cell of any mesh that fits in those.

use std::sync::Arc;

use super::boxes::{BoxTree, widened};
use super::{Barycentric, Forest, Mesh, Piece};
use crate::algebra::vector::{self, Point};
use crate::formula::{ArrayId, Expr, Local, Site};
use crate::support::error::{Error, Result};
use crate::support::parallel;

/// A cell's corners are tested so far inside it, and may lie so far outside the array's cell.
const INSET: f64 = 1e-3;
const OUTSIDE: f64 = 1e-6;

#[derive(Debug)]
pub(crate) struct Array {
    /// As formulas call it.
    pub(super) name: String,
    pub(super) mesh: Arc<Mesh>,
    /// For each cell, or for each vertex. Between those it is linear on each simplex.
    pub(super) values: Vec<f64>,
    pub(super) is_on_vertices: bool,
}

/// The arrays on the cells of a root.
#[derive(Debug, Clone)]
pub(super) struct Locals {
    of_roots: Arc<[Arc<[Local]>]>,
    /// For each cell, its root.
    roots: Vec<u32>,
}

impl Locals {
    /// For cells that are parts of these `parents`.
    pub fn for_parts(&self, parents: impl Iterator<Item = usize>) -> Self {
        Self { of_roots: self.of_roots.clone(), roots: parents.map(|parent| self.roots[parent]).collect() }
    }

    pub fn for_leaves(&self, forest: &Forest) -> Self {
        Self { of_roots: self.of_roots.clone(), roots: forest.roots_of_cells().map(|root| root as u32).collect() }
    }
}

fn holds(piece: &Piece, point: Point) -> bool {
    piece.locate(point).iter().all(|&weight| weight > -OUTSIDE)
}

impl Array {
    pub fn formula(&self) -> Expr {
        ArrayId::named(&self.name).formula(if self.is_on_vertices { self.mesh.dimension } else { 0 })
    }

    pub fn is_on_vertices(&self) -> bool {
        self.is_on_vertices
    }

    /// For each cell of `mesh`. With `must_fit`, a cell that reaches beyond one of the array's is an error.
    fn on(&self, mesh: &Mesh, must_fit: bool) -> Result<Vec<Local>> {
        let own = &*self.mesh;
        let bounds = |cell: usize| {
            let corners = own.cell(cell).iter().map(|&vertex| own.vertices[vertex as usize]);
            let bulge = own.cell_pieces(cell).map(|piece| piece.bulge()).fold(0.0, f64::max);
            widened(vector::bounding_box(corners), bulge + OUTSIDE * own.diameter(cell))
        };
        let tree = BoxTree::new(own.cell_count(), bounds);
        parallel::map_items(mesh.cell_count(), |points: &mut Vec<Point>, cell| {
            mesh.test_points(cell, points);
            let points = &points[..if must_fit { points.len() } else { 1 }];
            let local = tree.find(&[points[0]; 2], &mut |holder| self.local(holder, points));
            let local = local.filter(|_| own.dimension == mesh.dimension).ok_or_else(|| {
                Error::input(format!("{} does not lie within one cell of `{}`", mesh.describe_cell(cell), self.name))
                    .remedy("an array serves the mesh that it was read with, and any refinement of that")
            })?;
            match (local.value + vector::norm(local.gradient)).is_finite() {
                true => Ok(local),
                false => {
                    Err(Error::input(format!("`{}` has no finite value in {}", self.name, mesh.describe_cell(cell)))
                        .remedy("give the array a number for every cell, or for every node"))
                }
            }
        })
    }

    /// `None` unless one formula serves all the `points` in this cell.
    fn local(&self, cell: usize, points: &[Point]) -> Option<Local> {
        let id = ArrayId::named(&self.name);
        let pieces = || self.mesh.cell_pieces(cell);
        if !self.is_on_vertices {
            let fits = points.iter().all(|&point| pieces().any(|piece| holds(&piece, point)));
            return fits.then(|| Local::constant(id, self.values[cell]));
        }
        let piece = pieces().find(|piece| points.iter().all(|&point| holds(piece, point)))?;
        let frame = piece.simplex.frame();
        let value = |corner: usize| self.values[piece.vertices[corner] as usize];
        let add = |sum: Point, corner: usize| vector::add(sum, value(corner) - value(0), frame.gradients[corner]);
        let gradient = (1..=self.mesh.dimension).fold([0.0; 3], add);
        Some(Local { id, value: value(0), gradient, origin: piece.simplex.corners[0] })
    }
}

impl Mesh {
    /// The centre of the cell's first simplex, and then a point near each corner of each.
    fn test_points(&self, cell: usize, points: &mut Vec<Point>) {
        let corners = self.dimension + 1;
        let near = |corner: usize, inset: f64| -> Barycentric {
            std::array::from_fn(|own| {
                f64::from(own == corner) * (1.0 - inset) + f64::from(own < corners) * inset / corners as f64
            })
        };
        let map = self.map(cell);
        points.clear();
        for piece in self.cell_pieces(cell) {
            let centre = points.is_empty().then(|| near(0, 1.0));
            let places = centre.into_iter().chain((0..corners).map(|corner| near(corner, INSET)));
            points.extend(places.map(|at| map.image(piece.point(&at))));
        }
    }

    /// For each cell.
    pub(super) fn locals_of(&self, arrays: &[Arc<Array>], must_fit: bool) -> Result<Vec<Arc<[Local]>>> {
        let lists = arrays.iter().map(|array| array.on(self, must_fit)).collect::<Result<Vec<_>>>()?;
        Ok((0..self.cell_count()).map(|cell| lists.iter().map(|list| list[cell]).collect()).collect())
    }

    /// With just these arrays. Each cell of the root becomes a zone of its own.
    pub(crate) fn with_arrays(self: &Arc<Self>, arrays: &[Arc<Array>]) -> Result<Arc<Self>> {
        if arrays.is_empty() && self.locals.is_none() {
            return Ok(self.clone());
        }
        let root = self.root();
        let of_roots = (!arrays.is_empty()).then(|| root.locals_of(arrays, true)).transpose()?;
        let roots = (0..root.cell_count() as u32).collect();
        self.with_root(Self { locals: of_roots.map(|all| Locals { of_roots: all.into(), roots }), ..root.clone() })
    }

    /// With the arrays of a mesh that has the same root.
    pub(super) fn with_arrays_of(self: &Arc<Self>, other: &Self) -> Result<Arc<Self>> {
        match &other.root().locals {
            Some(locals) => self.with_root(Self { locals: Some(locals.clone()), ..self.root().clone() }),
            None => Ok(self.clone()),
        }
    }

    pub(crate) fn has_arrays(&self) -> bool {
        self.locals.is_some()
    }

    /// The root of a cell, if there are arrays.
    #[inline]
    pub(super) fn array_cell(&self, cell: usize) -> Option<usize> {
        self.locals.as_ref().map(|locals| locals.roots[cell] as usize)
    }

    /// What formulas stand for on a cell.
    pub(crate) fn site(&self, cell: usize) -> Site {
        let locals = self.locals.as_ref().map(|locals| locals.of_roots[locals.roots[cell] as usize].clone());
        Site { chart: self.chart(cell).cloned(), locals }
    }
}
