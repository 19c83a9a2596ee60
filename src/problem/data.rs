//! The source and the boundary data, projected onto polynomials of one degree more than the solution's.

use std::sync::Arc;

use super::{Boundary, Datum, Equation, Setting};
use crate::dense::{Matrix, dot, zeroed};
use crate::error::Result;
use crate::formula::Inputs;
use crate::jagged::Jagged;
use crate::mesh::{Mesh, NONE, Side};
use crate::parallel;
use crate::space::{Basis, Doubt, Effort, Field, Flaw, Place, Resolver, Samples, Space, size};

/// A polynomial, and what it leaves out.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Projection<'a> {
    pub coefficients: &'a [f64],
    /// The L2 norm of the rest, with all that the quadrature may have missed.
    pub remainder: f64,
    /// A bound on the error in the integral.
    pub doubt: f64,
}

impl Projection<'_> {
    /// [`Self::doubt`], with an allowance for Gauss quadrature of smooth data on a place of this `measure`. The rule
    /// has more than twice the projection's degree, so its relative error is below the square of the projection's.
    pub fn doubt_with_quadrature(&self, measure: f64) -> f64 {
        let norm = (measure * dot(self.coefficients, self.coefficients)).sqrt().hypot(self.remainder);
        self.doubt + measure.sqrt() * norm * (self.remainder / norm).powi(2).min(QUADRATURE_ERROR)
    }
}

/// The most that is allowed for the relative error of Gauss quadrature on a piece of roughness 1.
const QUADRATURE_ERROR: f64 = 1e-5;

/// Lists of coefficients, each followed by its remainder and doubt; empty where the data is constant.
#[derive(Default)]
struct Projections {
    lists: Jagged<f64>,
    flaws: Vec<(usize, Flaw)>,
}

pub(super) struct ProjectedData {
    source: Projections,
    /// The boundary faces, ascending.
    faces: Vec<u32>,
    boundary: Projections,
}

#[derive(Default)]
struct Scratch {
    samples: Samples,
    resolver: Resolver,
    values: Vec<f64>,
    buffer: Matrix,
}

impl Scratch {
    /// Projects `datum` onto `coefficients`. Returns the remainder's norm.
    fn project(
        &mut self,
        mesh: &Mesh,
        place: Place,
        basis: &Basis,
        datum: &Datum,
        effort: Effort,
        coefficients: &mut [f64],
    ) -> Result<(f64, Doubt)> {
        let (samples, degree) = (&mut self.samples, basis.degree());
        let own_degree = datum.program.polynomial_degree().map_or(degree + 4, |own| own.min(degree + 8));
        let exactness =
            (degree + own_degree).max(if own_degree > degree { (2 * own_degree).min(2 * degree + 4) } else { 0 });
        let doubt = samples.take_resolving(mesh, place, basis, exactness, (&mut self.resolver, &datum.program, effort));
        datum.evaluate(samples.inputs(), mesh.dimension(), &mut self.values)?;
        let functions = match place {
            Place::Cell(_) => samples.values(),
            Place::Face(_) => samples.face_basis(mesh.dimension(), degree, &mut self.buffer),
        };
        let measure = samples.measure();
        for (point, weight) in samples.weights.iter().enumerate() {
            crate::dense::add_scaled(coefficients, weight / measure * self.values[point], functions.column(point));
        }
        let rest = samples.integrate(|point| (self.values[point] - dot(coefficients, functions.column(point))).powi(2));
        Ok((rest.max(0.0).sqrt() + doubt.square.sqrt(), doubt))
    }
}

/// The L2 projection of `datum(cell)` onto a space.
pub(crate) fn project<'a>(space: &Arc<Space>, datum: impl Fn(usize) -> &'a Datum + Sync) -> Result<Field> {
    Field::build(space, |scratch: &mut Scratch, cell, coefficients| {
        match datum(cell).constant() {
            Some(value) => coefficients[0] = value,
            None => drop(scratch.project(
                space.mesh(),
                Place::Cell(cell),
                &space.basis(cell),
                datum(cell),
                Effort::MEASURE,
                coefficients,
            )?),
        }
        Ok(())
    })
}

impl Projections {
    /// `item(index)` says what to project where; `known(index)` is the same projection in `old`, if there is one.
    fn new<'a>(
        space: &Space,
        count: usize,
        item: impl Fn(usize) -> (Place, Option<&'a Datum>) + Sync,
        known: impl Fn(usize) -> Option<(&'a Projections, usize)> + Sync,
    ) -> Result<Self> {
        let mesh = space.mesh();
        let varying = |index: usize| {
            Some(item(index))
                .and_then(|(place, datum)| Some((place, datum.filter(|datum| datum.constant().is_none())?)))
        };
        // Variation ten digits below the data's typical size is not chased.
        let (mut values, mut sums) = (Vec::new(), [0.0, f64::MIN_POSITIVE]);
        for (place, datum) in (0..count).step_by(count / 500 + 1).filter_map(varying) {
            let (centre, measure) = ([mesh.centre_of(mesh.cell(place.cell()))], space.measures()[place.cell()]);
            datum.program.evaluate(Inputs { points: &centre, normals: &[[1.0; 3]], solution: &[] }, &mut values);
            sums = [sums[0] + if values[0].is_finite() { measure * values[0].abs() } else { 0.0 }, sums[1] + measure];
        }
        let effort = Effort::Certify { floor: 1e-10 * sums[0] / sums[1] };
        let parts = parallel::map_ranges(count, |range| {
            let (mut part, mut scratch, mut list) = (Self::default(), Scratch::default(), Vec::new());
            for index in range {
                list.clear();
                if let Some((old, was)) = known(index) {
                    list.extend_from_slice(&old.lists[was]);
                    part.flaws.extend(old.flaws.iter().filter(|flaw| flaw.0 == was).map(|flaw| (index, flaw.1)));
                } else if let Some((place, datum)) = varying(index) {
                    let cell = place.cell();
                    let basis = if mesh.is_plain(cell) {
                        Basis::new(mesh, cell, space.degree(cell) + 1)
                    } else {
                        space.basis(cell)
                    };
                    let coefficients = zeroed(
                        &mut list,
                        size(mesh.dimension() - usize::from(matches!(place, Place::Face(_))), basis.degree()),
                    );
                    let (remainder, doubt) = scratch.project(mesh, place, &basis, datum, effort, coefficients)?;
                    list.extend([remainder, doubt.integral]);
                    part.flaws.extend(doubt.flaw.map(|flaw| (index, flaw)));
                }
                part.lists.push(list.iter().copied());
            }
            Ok(part)
        })?;
        let flaws = parts.iter().flat_map(|part| part.flaws.iter().copied()).collect();
        Ok(Self { flaws, lists: Jagged::concat(parts.into_iter().map(|part| part.lists).collect()) })
    }

    #[inline]
    fn get<'a>(&'a self, index: usize, datum: &'a Datum) -> Projection<'a> {
        match (&datum.constants()[0], index) {
            (Some(value), _) => Projection { coefficients: std::slice::from_ref(value), remainder: 0.0, doubt: 0.0 },
            (None, index) => {
                let (coefficients, rest) = self.lists[index].split_at(self.lists[index].len() - 2);
                Projection { coefficients, remainder: rest[0], doubt: rest[1] }
            }
        }
    }
}

impl ProjectedData {
    /// `previous` has the same source.
    pub fn new(space: &Space, equation: &Equation, previous: Option<(&Space, &ProjectedData)>) -> Result<Self> {
        let mesh = space.mesh();
        let mut source = Projections::default();
        if equation.materials().any(|material| material.source.constant().is_none()) {
            let mut unchanged = vec![NONE; mesh.cell_count()];
            if let Some((old, _)) = previous.filter(|_| mesh.is_all_plain()) {
                for [was, cell] in mesh.overlay(old.mesh()).into_iter().map(|pair| pair.map(|cell| cell as usize)) {
                    if old.degree(was) == space.degree(cell) && old.mesh().simplex(was) == mesh.simplex(cell) {
                        unchanged[cell] = was as u32;
                    }
                }
            }
            let item = |cell: usize| (Place::Cell(cell), Some(&equation.material(mesh.cell_label(cell)).source));
            let known = |cell: usize| {
                previous.filter(|_| unchanged[cell] != NONE).map(|(_, old)| (&old.source, unchanged[cell] as usize))
            };
            source = Projections::new(space, mesh.cell_count(), item, known)?;
        }
        let faces: Vec<u32> =
            (0..mesh.faces().len() as u32).filter(|&face| mesh.faces()[face as usize].is_boundary()).collect();
        // On other cells the data is sampled where it is needed.
        let item = |index: usize| {
            let face = &mesh.faces()[faces[index] as usize];
            let boundary = equation.boundary(face.label, mesh.cell_label(face.first().cell));
            (Place::Face(face.first()), mesh.is_plain(face.first().cell).then_some(&boundary.value))
        };
        let boundary = Projections::new(space, faces.len(), item, |_| None)?;
        Ok(Self { source, faces, boundary })
    }
}

impl Setting {
    #[inline]
    pub fn source(&self, cell: usize) -> Projection<'_> {
        self.data.source.get(cell, &self.material(cell).source)
    }

    /// Each face on the boundary: its number, its side and its condition.
    pub fn boundary_faces(&self) -> impl Iterator<Item = (usize, Side, &Boundary)> {
        self.data.faces.iter().filter_map(|&index| {
            let face = &self.mesh().faces()[index as usize];
            Some((index as usize, face.first(), self.boundary(face)?))
        })
    }

    /// The data on a boundary face of a straight simplex.
    pub fn boundary_data<'a>(&'a self, face: usize, boundary: &'a Boundary) -> Projection<'a> {
        self.data.boundary.get(self.data.faces.partition_point(|&other| (other as usize) < face), &boundary.value)
    }

    /// The data at the `samples` of a boundary face.
    pub fn boundary_values(
        &self,
        face: usize,
        boundary: &Boundary,
        samples: &Samples,
        buffer: &mut Matrix,
        values: &mut Vec<f64>,
    ) -> Result<()> {
        let (mesh, cell) = (self.mesh(), self.mesh().faces()[face].first().cell);
        if !mesh.is_plain(cell) {
            return boundary.value.evaluate(samples.inputs(), mesh.dimension(), values);
        }
        let functions = samples.face_basis(mesh.dimension(), self.space.degree(cell) + 1, buffer);
        functions.t().apply(1.0, self.boundary_data(face, boundary).coefficients, zeroed(values, samples.len()));
        Ok(())
    }

    /// What keeps the source or the boundary data from being integrated, if anything does.
    pub fn data_flaw(&self) -> Option<(&'static str, Flaw)> {
        let of_source = self.data.source.flaws.first().map(|&(_, flaw)| ("the source", flaw));
        of_source.or(self.data.boundary.flaws.first().map(|&(_, flaw)| ("the boundary data", flaw)))
    }
}
