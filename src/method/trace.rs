//! A face as one cell sees it: the cell's functions, whatever lies beyond, and the face terms of advection and of
//! Robin's condition, which are the same for every scheme.

use super::Context;
use super::layout::Unknowns;
use super::local::LocalMatrix;
use crate::algebra::dense::{Matrix, View, cholesky, cholesky_solve, dot};
use crate::mesh::Side;
use crate::problem::Sampled;
use crate::space::{Basis, Place, Samples};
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
    let Context { setting, layout, .. } = context;
    let (mesh, space) = (setting.mesh(), &setting.space);
    let (own_size, mut count) = (space.range(cell).len(), 0);
    let mut next_column = own_size;
    for (side, index, face) in mesh.sides(cell) {
        let boundary = setting.boundary(face);
        let is_natural = boundary.is_some_and(|boundary| !boundary.is_essential());
        if reach == Reach::Natural && !is_natural {
            continue;
        }
        if traces.len() == count {
            traces.push(Trace::default());
        }
        let trace = &mut traces[count];
        count += 1;
        let degree = space.face_degree(index);
        let exactness = setting.face_exactness(face, degree) + basis.degree() - space.degree(cell);
        trace.own.take(mesh, Place::Face(side), basis, exactness);
        setting.sample_coefficients(cell, &trace.own, &mut trace.coefficients)?;
        (trace.face, trace.own_size, trace.outer_start, trace.is_natural) = (index, own_size, next_column, is_natural);
        if let Some(boundary) = boundary {
            setting.boundary_values(index, boundary, &trace.own, &mut trace.buffer, &mut trace.data)?;
            boundary.second.evaluate(trace.own.inputs(), mesh.dimension(), &mut trace.robin)?;
        }
        let has_face_unknowns = layout.unknowns != Unknowns::Cells && layout.continuous_on(cell).is_none();
        trace.beyond = match face.across(cell) {
            None if !is_natural => {
                trace.outer.assign_view(View::new(&trace.data, 1, trace.data.len()));
                trace.outer_start = layout.local_size(cell);
                Beyond::Data
            }
            None if !has_face_unknowns => Beyond::Nothing,
            Some(other) if !has_face_unknowns => {
                if reach == Reach::BothSides {
                    trace.other.take(mesh, Place::Face(other), &space.basis(other.cell), exactness);
                    setting.sample_coefficients(other.cell, &trace.other, &mut trace.other_coefficients)?;
                }
                next_column += space.range(other.cell).len();
                Beyond::Neighbour(other)
            }
            other => {
                match other.and_then(|other| Some((other, layout.continuous_on(other.cell)?))) {
                    Some((other, continuous)) => {
                        trace.other.take(mesh, Place::Face(other), &space.basis(other.cell), exactness);
                        let on_face = continuous
                            .entities(other.cell)
                            .filter(|(_, local, _)| !local.corners.contains(&other.local));
                        let functions: Vec<usize> = on_face.flat_map(|(.., functions)| functions).collect();
                        let (shapes, values) = (&continuous.hierarchy(other.cell).shapes, trace.other.values());
                        trace.outer = Matrix::from_fn(functions.len(), values.columns(), |row, point| {
                            dot(shapes.column(functions[row]), values.column(point))
                        });
                    }
                    None => trace.outer.assign(trace.own.face_basis(mesh.dimension(), degree, &mut trace.buffer)),
                }
                next_column += trace.outer.rows();
                Beyond::Shared
            }
        };
    }
    Ok(&mut traces[..count])
}

impl Trace {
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

    /// The advective flux is `inner · u_inner + outer · u_outer`. Between two cells each supplies its own outflow,
    /// so the flux is conservative even if `β` jumps.
    #[inline]
    fn advection(&self, centred: bool, point: usize) -> (f64, f64) {
        let outflow = self.coefficients.outflow(&self.own, point);
        match self.beyond {
            Beyond::Neighbour(_) => {
                let inflow = self.other_coefficients.outflow(&self.other, point);
                if centred { (outflow / 2.0, -inflow / 2.0) } else { (outflow.max(0.0), -inflow.max(0.0)) }
            }
            Beyond::Nothing => (outflow, 0.0),
            Beyond::Shared | Beyond::Data => (outflow.max(0.0), outflow.min(0.0)),
        }
    }

    /// Adds the advective flux times `v` (less the face's own `v`, where it has unknowns) and, on a natural face,
    /// `∫ (γu − g) v`.
    pub fn add_lower_order_terms(&self, context: Context, matrix: &mut LocalMatrix) {
        let (samples, inner, start) = (&self.own, self.inner(), self.outer_start);
        if context.setting.equation.has_advection {
            let tests = [Some((0, inner, 1.0)), (self.beyond == Beyond::Shared).then(|| (start, self.outer(), -1.0))];
            for (row, test, sign) in tests.into_iter().flatten() {
                matrix.add_form(
                    (row, 0),
                    samples,
                    test,
                    |point| sign * self.advection(context.centred, point).0,
                    inner,
                );
                if self.beyond != Beyond::Nothing {
                    matrix.add_form(
                        (row, start),
                        samples,
                        test,
                        |point| sign * self.advection(context.centred, point).1,
                        self.outer(),
                    );
                }
            }
        }
        if self.is_natural {
            let is_shared = self.beyond == Beyond::Shared;
            let (at, functions) = if is_shared { (start, self.outer()) } else { (0, inner) };
            let factor = |point: usize| {
                self.robin[point] + if is_shared { self.coefficients.outflow(samples, point) } else { 0.0 }
            };
            matrix.add_form((at, at), samples, functions, factor, functions);
            matrix.add_form(
                (at, matrix.data_column()),
                samples,
                functions,
                |_| -1.0,
                View::new(&self.data, 1, self.data.len()),
            );
        }
    }

    /// This cell's part of the flux `κ∇u·n − β·n u`, given its part of the first term. Between two cells that is its
    /// own outflow; on shared unknowns, half of the whole.
    #[inline]
    pub fn flux(&self, context: Context, unknowns: &[f64], point: usize, diffusive: impl FnOnce() -> f64) -> f64 {
        let outflow = self.coefficients.outflow(&self.own, point);
        let (inner, outer) = (|| self.inner_value(unknowns, point), || self.outer_value(unknowns, point));
        let upwind = || if outflow == 0.0 { 0.0 } else { outflow * if outflow > 0.0 { inner() } else { outer() } };
        match self.beyond {
            _ if self.is_natural => {
                self.data[point]
                    - (self.robin[point] + outflow) * if self.beyond == Beyond::Shared { outer() } else { inner() }
            }
            Beyond::Neighbour(_) if outflow == 0.0 => diffusive(),
            Beyond::Neighbour(_) => {
                diffusive() - if context.centred { outflow / 2.0 } else { outflow.max(0.0) } * inner()
            }
            Beyond::Shared => (diffusive() - upwind()) / 2.0,
            Beyond::Data | Beyond::Nothing => diffusive() - upwind(),
        }
    }
}

/// The L2 projection onto a face's basis of the function that has these `values` at its `samples`.
pub(super) fn project_on_face(dimension: usize, samples: &Samples, degree: usize, values: &[f64]) -> Vec<f64> {
    let (mut buffer, mut weighted) = (Matrix::default(), Matrix::default());
    let functions = samples.face_basis(dimension, degree, &mut buffer);
    weighted.assign_scaled_columns(functions, |point| samples.weights[point]);
    let (mut gram, mut coefficients) = (Matrix::product(weighted.view(), functions.t()), vec![0.0; functions.rows()]);
    weighted.view().apply(1.0, values, &mut coefficients);
    assert!(cholesky(&mut gram), "a face's basis is independent");
    cholesky_solve(&gram, &mut coefficients);
    coefficients
}
