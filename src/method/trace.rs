//! A face as one cell sees it: the cell's functions, whatever lies beyond, and the face terms of advection and of
//! Robin's condition, which are the same for every scheme.

use super::layout::{Context, Unknowns};
use super::local_matrix::LocalMatrix;
use crate::algebra::dense::{Matrix, View, cholesky, cholesky_solve, dot};
use crate::mesh::Side;
use crate::problem::{Sampled, Setting};
use crate::space::{Basis, Continuous, Place, Samples};
use crate::support::error::Result;

/// What stands on the other side of a face.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub(super) enum Beyond {
    /// The neighbour's polynomial.
    Neighbour(Side),
    /// Unknowns on the face itself, which both cells share.
    Shared,
    /// Dirichlet data.
    Data,
    /// Nothing: the face has a Neumann or Robin condition.
    #[default]
    Nothing,
}

#[derive(Default)]
pub(super) struct Trace {
    pub face: usize,
    pub beyond: Beyond,
    pub own: Samples,
    pub coefficients: Sampled,
    /// The number of the cell's own unknowns; the sampled basis may be richer.
    own_size: usize,
    /// Of a neighbour.
    pub other: Samples,
    pub other_coefficients: Sampled,
    /// The functions beyond, unless they are a neighbour's, and their first column in the local matrix.
    outer: Matrix,
    pub outer_start: usize,
    /// Whether the face has a Neumann or Robin condition, with these data and coefficients.
    pub is_natural: bool,
    /// Whether that condition gives the whole flux, so that the advection adds none.
    is_closed: bool,
    data: Vec<f64>,
    robin: Vec<f64>,
    buffer: Matrix,
}

/// How much of the faces is sampled.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reach {
    BothSides,
    /// Everything but the neighbours' polynomials.
    OwnSide,
    /// Only the faces with a Neumann or Robin condition.
    Natural,
}

/// Samples the faces of a cell. `basis` is the cell's own, or a richer one.
pub(super) fn take_traces<'a>(
    context: Context,
    cell: usize,
    basis: &Basis,
    reach: Reach,
    traces: &'a mut Vec<Trace>,
) -> Result<&'a mut [Trace]> {
    let setting = context.setting;
    let mut count = 0;
    let mut next_column = setting.space.range(cell).len();
    for (side, index, face) in setting.mesh().sides(cell) {
        let is_natural = setting.boundary(face).is_some_and(|boundary| !boundary.is_essential());
        if reach == Reach::Natural && !is_natural {
            continue;
        }
        if traces.len() == count {
            traces.push(Trace::default());
        }
        let trace = &mut traces[count];
        count += 1;
        trace.face = index;
        trace.is_natural = is_natural;
        trace.is_closed = setting.boundary(face).is_some_and(|boundary| !boundary.is_open());
        trace.outer_start = next_column;
        let exactness = setting.face_exactness(face, setting.space.face_degree(index));
        let exactness = exactness + basis.degree() - setting.space.degree(cell);
        trace.take_own(setting, side, basis, exactness)?;
        next_column += trace.take_beyond(context, cell, reach, exactness)?;
    }
    Ok(&mut traces[..count])
}

/// The advective flux through a face is `inner · u_inner + outer · u_outer`.
struct Upwinding {
    inner: f64,
    outer: f64,
}

impl Trace {
    #[inline]
    fn take_own(&mut self, setting: &Setting, side: Side, basis: &Basis, exactness: usize) -> Result<()> {
        let mesh = setting.mesh();
        self.own_size = setting.space.range(side.cell).len();
        self.own.take(mesh, Place::Face(side), basis, exactness);
        setting.sample_coefficients(side.cell, &self.own, &mut self.coefficients)?;
        let Some(boundary) = setting.boundary(&mesh.faces()[self.face]) else { return Ok(()) };
        setting.boundary_values(self.face, boundary, &self.own, &mut self.buffer, &mut self.data)?;
        boundary.robin.evaluate(self.own.inputs(), mesh.dimension(), &mut self.robin)
    }

    /// Finds and samples what lies beyond. Returns the number of its unknowns.
    #[inline]
    fn take_beyond(&mut self, context: Context, cell: usize, reach: Reach, exactness: usize) -> Result<usize> {
        let Context { setting, layout, .. } = context;
        let mesh = setting.mesh();
        let space = &setting.space;
        let other = mesh.faces()[self.face].across(cell);
        if other.is_none() && !self.is_natural {
            self.beyond = Beyond::Data;
            self.outer.assign_view(View::new(&self.data, 1, self.data.len()));
            self.outer_start = layout.local_size(cell);
            return Ok(0);
        }
        let has_face_unknowns = layout.unknowns != Unknowns::Cells && layout.continuous_on(cell).is_none();
        if has_face_unknowns {
            self.beyond = Beyond::Shared;
            match other.and_then(|other| Some((other, layout.continuous_on(other.cell)?))) {
                Some((other, continuous)) => self.take_continuous(continuous, other, exactness),
                None => {
                    let degree = space.face_degree(self.face);
                    self.outer.assign(self.own.face_basis(mesh.dimension(), degree, &mut self.buffer));
                }
            }
            return Ok(self.outer.rows());
        }
        self.beyond = other.map_or(Beyond::Nothing, Beyond::Neighbour);
        if let Some(other) = other.filter(|_| reach == Reach::BothSides) {
            self.other.take(mesh, Place::Face(other), &space.basis(other.cell), exactness);
            setting.sample_coefficients(other.cell, &self.other, &mut self.other_coefficients)?;
        }
        Ok(other.map_or(0, |other| space.range(other.cell).len()))
    }

    /// The shape functions of a continuous neighbour that do not vanish on the face.
    fn take_continuous(&mut self, continuous: &Continuous, other: Side, exactness: usize) {
        let space = &continuous.space;
        self.other.take(space.mesh(), Place::Face(other), &space.basis(other.cell), exactness);
        let on_face = continuous.entities(other.cell).filter(|(_, local, _)| !local.corners.contains(&other.local));
        let functions: Vec<usize> = on_face.flat_map(|(.., functions)| functions).collect();
        let shapes = &continuous.hierarchy(other.cell).shapes;
        let value = |row: usize, point: usize| dot(shapes.column(functions[row]), self.other.values().column(point));
        self.outer = Matrix::from_fn(functions.len(), self.other.len(), value);
    }

    /// The cell's own functions.
    #[inline]
    pub fn inner(&self) -> View<'_> {
        self.own.values().block(0..self.own_size, 0..self.own.len())
    }

    /// The functions beyond the face; for Dirichlet data, the data itself.
    #[inline]
    pub fn outer(&self) -> View<'_> {
        if let Beyond::Neighbour(_) = self.beyond { self.other.values().view() } else { self.outer.view() }
    }

    #[inline]
    pub fn inner_value(&self, unknowns: &[f64], point: usize) -> f64 {
        dot(&unknowns[..self.own_size], self.own.values().column(point))
    }

    #[inline]
    pub fn outer_value(&self, unknowns: &[f64], point: usize) -> f64 {
        let functions = if let Beyond::Neighbour(_) = self.beyond { self.other.values() } else { &self.outer };
        dot(&unknowns[self.outer_start..], functions.column(point))
    }

    /// What the advection carries through a natural face, for each unit of `u`.
    #[inline]
    fn leaving(&self, point: usize) -> f64 {
        if self.is_closed { 0.0 } else { self.coefficients.outflow(&self.own, point) }
    }

    /// Between two cells each supplies its own outflow, so the flux is conservative even if `β` jumps.
    #[inline]
    fn upwinding(&self, centred: bool, point: usize) -> Upwinding {
        let outflow = self.coefficients.outflow(&self.own, point);
        let other_outflow = || self.other_coefficients.outflow(&self.other, point);
        match self.beyond {
            Beyond::Neighbour(_) if centred => Upwinding { inner: outflow / 2.0, outer: -other_outflow() / 2.0 },
            Beyond::Neighbour(_) => Upwinding { inner: outflow.max(0.0), outer: -other_outflow().max(0.0) },
            Beyond::Nothing => Upwinding { inner: self.leaving(point), outer: 0.0 },
            Beyond::Shared | Beyond::Data => Upwinding { inner: outflow.max(0.0), outer: outflow.min(0.0) },
        }
    }

    /// Adds the advective flux times `v` (less the face's own `v`, where it has unknowns), and a natural condition.
    pub fn add_lower_order_terms(&self, context: Context, matrix: &mut LocalMatrix) {
        if context.setting.equation.has_advection {
            self.add_advection(context.centred, 0, self.inner(), 1.0, matrix);
            if self.beyond == Beyond::Shared {
                self.add_advection(context.centred, self.outer_start, self.outer(), -1.0, matrix);
            }
        }
        if self.is_natural {
            self.add_natural_condition(matrix);
        }
    }

    /// `sign ∫ flux · test`, for the functions from this `row` on.
    fn add_advection(&self, centred: bool, row: usize, test: View, sign: f64, matrix: &mut LocalMatrix) {
        let upwinding = |point: usize| self.upwinding(centred, point);
        matrix.add_form((row, 0), &self.own, test, |point| sign * upwinding(point).inner, self.inner());
        if self.beyond != Beyond::Nothing {
            let factor = |point: usize| sign * upwinding(point).outer;
            matrix.add_form((row, self.outer_start), &self.own, test, factor, self.outer());
        }
    }

    /// `∫ (γu − g) v`. On the face's own unknowns also `∫ β·n u v`, as there the advective flux leaves the domain.
    fn add_natural_condition(&self, matrix: &mut LocalMatrix) {
        let is_shared = self.beyond == Beyond::Shared;
        let start = if is_shared { self.outer_start } else { 0 };
        let functions = if is_shared { self.outer() } else { self.inner() };
        let outflow = |point: usize| if is_shared { self.leaving(point) } else { 0.0 };
        matrix.add_form((start, start), &self.own, functions, |point| self.robin[point] + outflow(point), functions);
        let data = View::new(&self.data, 1, self.data.len());
        matrix.add_form((start, matrix.data_column()), &self.own, functions, |_| -1.0, data);
    }

    /// This cell's part of the flux `κ∇u·n − β·n u`, given its part of the first term. Between two cells that is its
    /// own outflow; on shared unknowns, half of the whole.
    #[inline]
    pub fn flux(&self, context: Context, unknowns: &[f64], point: usize, diffusive: impl FnOnce() -> f64) -> f64 {
        let outflow = self.coefficients.outflow(&self.own, point);
        let inner = || self.inner_value(unknowns, point);
        let outer = || self.outer_value(unknowns, point);
        if self.is_natural {
            let value = if self.beyond == Beyond::Shared { outer() } else { inner() };
            return self.data[point] - (self.robin[point] + self.leaving(point)) * value;
        }
        let advective = match self.beyond {
            _ if outflow == 0.0 => 0.0,
            Beyond::Neighbour(_) if context.centred => outflow / 2.0 * inner(),
            Beyond::Neighbour(_) => outflow.max(0.0) * inner(),
            _ if outflow > 0.0 => outflow * inner(),
            _ => outflow * outer(),
        };
        let share = if self.beyond == Beyond::Shared { 0.5 } else { 1.0 };
        share * (diffusive() - advective)
    }
}

/// The L2 projection onto a face's basis of the function that has these `values` at its `samples`.
pub(super) fn project_on_face(dimension: usize, samples: &Samples, degree: usize, values: &[f64]) -> Vec<f64> {
    let mut buffer = Matrix::default();
    let mut weighted = Matrix::default();
    let functions = samples.face_basis(dimension, degree, &mut buffer);
    weighted.assign_scaled_columns(functions, |point| samples.weights[point]);
    let mut gram = Matrix::product(weighted.view(), functions.t());
    let mut coefficients = vec![0.0; functions.rows()];
    weighted.view().apply(1.0, values, &mut coefficients);
    assert!(cholesky(&mut gram), "a face's basis is independent");
    cholesky_solve(&gram, &mut coefficients);
    coefficients
}
