//! The source and the boundary data, projected onto polynomials of one degree more than the solution's.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use super::sources::Surveyed;
use super::{Boundary, Coefficients, Datum, Equation, Order, Pole, Previous, Setting};
use crate::algebra::dense::{Matrix, add_scaled, dot, zeroed};
use crate::algebra::jagged::Jagged;
use crate::formula::Inputs;
use crate::mesh::{Mesh, NONE, Side};
use crate::proof::{Accuracy, UnmetAssumption, Upper};
use crate::space::{Basis, Field, Place, Request, Sampler, Samples, Space, Spectrum, size};
use crate::support::error::Result;
use crate::support::parallel;

/// Variation so far below the data's typical size is not chased, for a proof and otherwise.
const FLOOR: f64 = 1e-7;
const MEASURED_FLOOR: f64 = 1e-3;
/// Over these degrees the first of them falls tenfold for each, as such a cell's error may be smaller than it.
const FALLING: std::ops::RangeInclusive<usize> = 5..=10;
/// The error allowed in a mean, as a share of the highest terms of the projection.
const MEAN_SHARE: f64 = 0.01;
/// The same as a share of the data's size, where a mean is wanted to round-off.
const POLISH: f64 = 1e-14;
/// Below this share of the diffusion's strength, a reaction amplifies the error in the total noticeably.
const WEAK: f64 = 0.01;
/// About so many cells or faces show the typical size of the data.
const SAMPLE_SIZE: usize = 500;

/// A polynomial, and what it leaves out.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Projection<'a> {
    pub coefficients: &'a [f64],
    /// The L2 norm of the rest.
    pub remainder: Upper,
    /// Entry `j` bounds the integral of the rest times a polynomial of degree `j` that is at most 1. Empty if the
    /// quadrature is exact.
    quadrature_errors: &'a [Upper],
}

impl Projection<'_> {
    pub const ONE: Projection<'static> =
        Projection { coefficients: &[1.0], remainder: Upper::ZERO, quadrature_errors: &[] };

    /// The error in the integral.
    #[inline]
    pub fn quadrature_error(&self) -> Upper {
        self.quadrature_errors.first().copied().unwrap_or_default()
    }

    /// The error in the integral against a polynomial, on a simplex of this `dimension` and `measure`.
    pub fn error_against(&self, polynomial: &[f64], dimension: usize, measure: f64) -> Upper {
        let (within, beyond) = polynomial.split_at(polynomial.len().min(self.coefficients.len()));
        let spectrum = Spectrum::of(dimension, [within]);
        let moments = self.quadrature_errors.iter().zip(spectrum.peaks());
        let moments = moments.map(|(&error, &peak)| error * Upper::proved(peak));
        moments.sum::<Upper>() + self.remainder * Upper::proved((measure * dot(beyond, beyond)).sqrt())
    }
}

/// One for each cell or face; the lists are empty where the data is constant.
#[derive(Default)]
struct Projections {
    coefficients: Jagged<f64>,
    /// The remainder and then the quadrature errors, unless all are zero.
    errors: Jagged<Upper>,
    unmet_at: Vec<(usize, UnmetAssumption)>,
}

pub(super) struct ProjectedData {
    source: Projections,
    /// The boundary faces, ascending.
    faces: Vec<u32>,
    /// For each cell, whether it has one.
    is_at_boundary: Vec<bool>,
    boundary: Projections,
    /// The sides that have sources, in their order.
    sides: Vec<(Side, Datum)>,
    on_sides: Projections,
    /// For the cells with a point source, the source's projection with that in it.
    with_diracs: HashMap<usize, Vec<f64>>,
}

/// What a projection's accuracy is measured against.
#[derive(Clone, Copy, Default)]
struct Standard {
    typical: f64,
    aim: Aim,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Aim {
    /// No bound will rest on it.
    #[default]
    Measure,
    Prove,
    /// The total is also wanted to round-off.
    Polish,
}

impl Aim {
    fn of(mesh: &Mesh, equation: &Equation, coefficients: &Coefficients) -> Self {
        if equation.is_proved_in_time && mesh.is_all_plain() {
            return Self::Prove;
        } else if equation.is_transient || equation.order == Order::Fourth || !mesh.is_all_plain() {
            return Self::Measure;
        } else if mesh.dimension() == 1 {
            return Self::Polish;
        } else if equation.boundaries().any(Boundary::is_essential) {
            return Self::Prove;
        }
        // Without Dirichlet faces, an error in the total is divided by the reaction or by Robin's coefficient.
        let extent = mesh.extent();
        let means = || coefficients.all().map(|cell| &cell.mean);
        let robins = equation.boundaries().map(|boundary| boundary.robin.constant().unwrap_or(f64::MIN_POSITIVE));
        let hold =
            mesh.team().max(means().map(|mean| mean.reaction * extent).chain(robins).fold(0.0, f64::max)) * extent;
        let is_weak = hold > 0.0 && means().any(|mean| hold < WEAK * mean.diffusion[0][0]);
        if mesh.team().any(is_weak) { Self::Polish } else { Self::Prove }
    }
}

#[derive(Default)]
struct Scratch {
    sampler: Sampler,
    values: Vec<f64>,
    buffer: Matrix,
    coefficients: Vec<f64>,
    errors: Vec<Upper>,
}

impl Standard {
    /// `remainder` is the root mean square of what the samples have beyond these `coefficients`.
    fn accuracy(self, coefficients: &[f64], remainder: f64, place: Place, dimension: usize, degree: usize) -> Accuracy {
        let for_proof =
            FLOOR / 10f64.powi(degree.clamp(*FALLING.start(), *FALLING.end()) as i32 - *FALLING.start() as i32);
        let floor = self.typical * if self.aim == Aim::Measure { MEASURED_FLOOR } else { for_proof };
        let from = |lowest: usize| {
            let terms = &coefficients[lowest.checked_sub(1).map_or(0, |below| size(dimension, below))..];
            dot(terms, terms).sqrt().max(remainder).max(floor)
        };
        // A source's remainder gains a power of the cell's size in the bound, so it may be of one order less.
        let lowest = if matches!(place, Place::Cell(_)) { degree.saturating_sub(1).max(1).min(degree) } else { degree };
        Accuracy {
            remainder: from(lowest),
            mean: MEAN_SHARE * from(degree),
            polish: if self.aim == Aim::Polish { POLISH * from(0).max(self.typical) } else { f64::INFINITY },
            // On an interval, parts are cheap.
            persistence: if dimension == 1 { 1e6 } else { Accuracy::ANY.persistence },
            is_measurement: self.aim == Aim::Measure,
            ..Accuracy::ANY
        }
    }
}

impl Scratch {
    /// Sets the coefficients and the errors.
    fn project(&mut self, mesh: &Mesh, place: Place, basis: &Basis, datum: &Datum, standard: Standard) -> Result<()> {
        let Self { sampler, values, buffer, coefficients, errors } = self;
        let degree = basis.degree();
        let dimension = mesh.dimension() - usize::from(matches!(place, Place::Face(_)));
        let own_degree = datum.program.polynomial_degree().unwrap_or(usize::MAX);
        let exactness = own_degree.min(degree + 2) + own_degree.clamp(degree, degree + 2);
        // Leaves the projection's residual in `values`.
        let mut project = |samples: &Samples| {
            datum.evaluate(samples.inputs(), mesh.dimension(), values)?;
            let functions = match place {
                Place::Cell(_) => samples.values(),
                Place::Face(_) => samples.face_basis(mesh.dimension(), degree, buffer),
            };
            let measure = samples.measure();
            let coefficients = zeroed(coefficients, size(dimension, degree));
            for (point, weight) in samples.weights.iter().enumerate() {
                add_scaled(coefficients, weight / measure * values[point], functions.column(point));
            }
            functions.t().apply(-1.0, coefficients, values);
            let remainder = (samples.integrate(|point| values[point].powi(2)) / measure).sqrt();
            Ok(standard.accuracy(coefficients, remainder, place, dimension, degree))
        };
        sampler.sample(&Request::new(mesh, place, basis, exactness, &datum.program), &mut project)?;
        errors.clear();
        if own_degree > degree && standard.aim == Aim::Measure {
            errors.push(Upper::sampled(sampler.samples.integrate(|point| values[point].powi(2)).max(0.0).sqrt()));
        } else if own_degree > degree {
            let square = |point: usize| values[point].powi(2);
            errors
                .push(Upper::norm(sampler.parts().map(|(part, fit)| part.norm(square, fit.error(part.exactness / 2)))));
        }
        if own_degree > degree + 2 {
            errors.resize(degree + 2, Upper::ZERO);
            for (part, fit) in sampler.parts() {
                (0..=degree)
                    .for_each(|factor| errors[1 + factor] += part.integral_error(fit.error(part.exactness - factor)));
            }
        }
        Ok(())
    }
}

/// The mean size of the data at the centres of some cells. Of the items, those of the `own` cells are this rank's.
fn typical<'a>(space: &Space, own: Range<usize>, item: impl Fn(usize) -> Option<(Place, &'a Datum)>) -> f64 {
    let mesh = space.mesh();
    let mut values = Vec::new();
    let mut sums = vec![0.0, f64::MIN_POSITIVE];
    for (place, datum) in mesh.team().tally(own.len()).sample(own, SAMPLE_SIZE).filter_map(item) {
        let centre = [mesh.centre_of(mesh.cell(place.cell()))];
        let measure = space.measures()[place.cell()];
        datum.program.evaluate(Inputs { points: &centre, normals: &[[1.0; 3]], solution: &[] }, &mut values);
        sums[0] += if values[0].is_finite() { measure * values[0].abs() } else { 0.0 };
        sums[1] += measure;
    }
    let sums = mesh.team().sums(sums);
    sums[0] / sums[1]
}

/// A list of cells or sides, in the order of their cells.
struct Items {
    count: usize,
    /// Those of the own cells.
    own: Range<usize>,
}

impl Items {
    fn of<T>(mesh: &Mesh, items: &[T], cell: impl Fn(&T) -> usize) -> Self {
        let before = |end: usize| items.partition_point(|item| cell(item) < end);
        Self { count: items.len(), own: before(mesh.own_cells().start)..before(mesh.own_cells().end) }
    }
}

/// The L2 projection of `datum(cell)` onto a space.
pub(crate) fn project<'a>(space: &Arc<Space>, datum: impl Fn(usize) -> &'a Datum + Sync) -> Result<Field> {
    let typical = typical(space, space.mesh().own_cells(), |cell| Some((Place::Cell(cell), datum(cell))));
    let standard = Standard { typical, aim: Aim::Measure };
    Field::build(space, |scratch: &mut Scratch, cell, coefficients| {
        if let Some(value) = datum(cell).constant() {
            coefficients[0] = value;
            return Ok(());
        }
        scratch.project(space.mesh(), Place::Cell(cell), &space.basis(cell), datum(cell), standard)?;
        coefficients.copy_from_slice(&scratch.coefficients);
        Ok(())
    })
}

impl Projections {
    /// `item(index)` says what to project where; `known(index)` is the same projection in an older list, if any, and
    /// `singular(index)` the same data as a pole.
    fn new<'a>(
        space: &Space,
        aim: Aim,
        Items { count, own }: Items,
        item: impl Fn(usize) -> Option<(Place, &'a Datum)> + Sync,
        known: impl Fn(usize) -> Option<(&'a Projections, usize)> + Sync,
        singular: impl Fn(usize) -> Option<&'a Pole> + Sync,
    ) -> Result<Self> {
        let mesh = space.mesh();
        let varying = |index: usize| item(index).filter(|(_, datum)| datum.constant().is_none());
        let standard = Standard { typical: typical(space, own, varying), aim };
        let parts = parallel::map_ranges(count, |range| {
            let mut part = Self::default();
            let mut scratch = Scratch::default();
            for index in range {
                if let Some((old, was)) = known(index) {
                    let unmet = old
                        .unmet_at
                        .binary_search_by_key(&was, |unmet| unmet.0)
                        .ok()
                        .map(|place| old.unmet_at[place].1);
                    part.push(index, &old.coefficients[was], &old.errors[was], unmet);
                } else if let Some((place, datum)) = varying(index) {
                    let cell = place.cell();
                    let basis = if mesh.is_plain(cell) {
                        Basis::new(mesh, cell, space.degree(cell) + 1)
                    } else {
                        space.basis(cell)
                    };
                    if let Some(expanded) = singular(index).and_then(|pole| pole.expanded(mesh, cell, basis.degree())) {
                        part.push(index, &expanded.coefficients, &expanded.projection_errors(&basis), None);
                        continue;
                    }
                    scratch.project(mesh, place, &basis, datum, standard)?;
                    part.push(index, &scratch.coefficients, &scratch.errors, scratch.sampler.unmet());
                } else {
                    part.push(index, &[], &[], None);
                }
            }
            Ok(part)
        })?;
        let unmet_at = parts.iter().flat_map(|part| part.unmet_at.iter().copied()).collect();
        let (coefficients, errors) = parts.into_iter().map(|part| (part.coefficients, part.errors)).unzip();
        Ok(Self { unmet_at, coefficients: Jagged::concat(coefficients), errors: Jagged::concat(errors) })
    }

    fn push(&mut self, index: usize, coefficients: &[f64], errors: &[Upper], unmet: Option<UnmetAssumption>) {
        self.coefficients.push(coefficients.iter().copied());
        self.errors.push(errors.iter().copied());
        self.unmet_at.extend(unmet.map(|unmet| (index, unmet)));
    }

    #[inline]
    fn get<'a>(&'a self, index: usize, datum: &'a Datum) -> Projection<'a> {
        if let Some(value) = &datum.constants()[0] {
            return Projection {
                coefficients: std::slice::from_ref(value),
                remainder: Upper::ZERO,
                quadrature_errors: &[],
            };
        }
        let (&remainder, quadrature_errors) = self.errors[index].split_first().unwrap_or((&Upper::ZERO, &[]));
        Projection { coefficients: &self.coefficients[index], remainder, quadrature_errors }
    }

    fn unmet(&self) -> Option<UnmetAssumption> {
        UnmetAssumption::worst(self.unmet_at.iter().map(|unmet| unmet.1))
    }
}

impl ProjectedData {
    /// `previous` has the same source.
    pub fn new(
        space: &Space,
        equation: &Equation,
        coefficients: &Coefficients,
        previous: Option<&Previous>,
    ) -> Result<Self> {
        let mesh = space.mesh();
        let aim = Aim::of(space.mesh(), equation, coefficients);
        let mut source = Projections::default();
        if equation.materials().any(|material| material.source.constant().is_none()) {
            let previous = previous.map(|previous| (&previous.setting.data.source, previous.unchanged()));
            let item = |cell: usize| Some((Place::Cell(cell), &equation.material(mesh, cell).source));
            let known = |cell: usize| {
                let (old, unchanged) = previous?;
                (unchanged[cell] != NONE).then(|| (old, unchanged[cell] as usize))
            };
            let singular = |cell: usize| equation.material(mesh, cell).singular_source.as_deref();
            let cells = Items { count: mesh.cell_count(), own: mesh.own_cells() };
            source = Projections::new(space, aim, cells, item, known, singular)?;
        }
        let faces: Vec<u32> =
            (0..mesh.faces().len() as u32).filter(|&face| mesh.faces()[face as usize].is_boundary()).collect();
        let mut is_at_boundary = vec![false; mesh.cell_count()];
        faces.iter().for_each(|&face| is_at_boundary[mesh.faces()[face as usize].first().cell] = true);
        // On other cells the data is sampled where it is needed.
        let item = |index: usize| {
            let face = &mesh.faces()[faces[index] as usize];
            let boundary = equation.boundary(mesh, face);
            mesh.is_plain(face.first().cell).then_some((Place::Face(face.first()), &boundary.value))
        };
        let items = Items::of(mesh, &faces, |&face| mesh.faces()[face as usize].first().cell);
        let boundary = Projections::new(space, aim, items, item, |_| None, |_| None)?;
        let sides = Surveyed { mesh, equation, coefficients }.side_sources();
        let item = |index: usize| Some((Place::Face(sides[index].0), &sides[index].1));
        let on_sides =
            Projections::new(space, aim, Items::of(mesh, &sides, |(side, _)| side.cell), item, |_| None, |_| None)?;
        let mut with_diracs = equation.dirac_densities(space)?;
        for (&cell, density) in &mut with_diracs {
            let own = source.get(cell, &equation.material(mesh, cell).source).coefficients;
            density.resize(density.len().max(own.len()), 0.0);
            add_scaled(density, 1.0, own);
        }
        Ok(Self { source, faces, is_at_boundary, boundary, sides, on_sides, with_diracs })
    }
}

impl Setting {
    #[inline(always)]
    pub fn source(&self, cell: usize) -> Projection<'_> {
        let projection = self.data.source.get(cell, &self.material(cell).source);
        if self.data.with_diracs.is_empty() { projection } else { self.with_diracs(cell, projection) }
    }

    fn with_diracs<'a>(&'a self, cell: usize, projection: Projection<'a>) -> Projection<'a> {
        self.data.with_diracs.get(&cell).map_or(projection, |coefficients| Projection { coefficients, ..projection })
    }

    /// The sources on a side, in the basis of its face. The flux `κ∇u·n` there is the face's own plus these.
    #[inline]
    pub fn side_sources(&self, side: Side) -> impl Iterator<Item = Projection<'_>> {
        let sides = &self.data.sides;
        let first = sides.partition_point(|(other, _)| (other.cell, other.local) < (side.cell, side.local));
        let own = (first..sides.len()).take_while(move |&index| sides[index].0 == side);
        own.map(|index| self.data.on_sides.get(index, &sides[index].1))
    }

    #[inline(always)]
    pub fn is_at_boundary(&self, cell: usize) -> bool {
        self.data.is_at_boundary[cell]
    }

    #[inline]
    pub(super) fn has_side_sources(&self) -> bool {
        !self.data.sides.is_empty()
    }

    /// Each of those with its side.
    pub fn all_side_sources(&self) -> impl Iterator<Item = (Side, Projection<'_>)> {
        self.data.sides.iter().enumerate().map(|(index, (side, datum))| (*side, self.data.on_sides.get(index, datum)))
    }

    /// Each face on the boundary: its number, its side and its condition.
    pub fn boundary_faces(&self) -> impl Iterator<Item = (usize, Side, &Boundary)> {
        self.data.faces.iter().filter_map(|&index| {
            let face = &self.mesh().faces()[index as usize];
            Some((index as usize, face.first(), self.boundary(face).filter(|_| !face.is_fringe)?))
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
        let mesh = self.mesh();
        let cell = self.mesh().faces()[face].first().cell;
        if !mesh.is_plain(cell) {
            return boundary.value.evaluate(samples.inputs(), mesh.dimension(), values);
        }
        let functions = samples.face_basis(mesh.dimension(), self.space.degree(cell) + 1, buffer);
        functions.t().apply(1.0, self.boundary_data(face, boundary).coefficients, zeroed(values, samples.len()));
        Ok(())
    }

    /// What keeps the source or the boundary data from being integrated, if anything does.
    pub fn unmet_by_data(&self) -> Option<(&'static str, UnmetAssumption)> {
        let of_source = self.data.source.unmet().map(|unmet| ("the source", unmet));
        let on_sides = self.data.on_sides.unmet().map(|unmet| ("the source on a face", unmet));
        of_source.or(self.data.boundary.unmet().map(|unmet| ("the boundary data", unmet))).or(on_sides)
    }
}
