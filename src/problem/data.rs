//! The source and the boundary data, projected onto polynomials of one degree more than the solution's.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use super::projector::{Aim, Projector, Standard, typical};
use super::sources::Surveyed;
use super::{Boundary, Coefficients, Datum, Equation, Pole, Previous, Setting};
use crate::algebra::dense::{Matrix, add_scaled, dot, zeroed};
use crate::algebra::jagged::Jagged;
use crate::mesh::{Mesh, NONE, Side};
use crate::proof::{UnmetAssumption, Upper};
use crate::space::{Basis, Field, Place, Samples, Space, Spectrum};
use crate::support::error::Result;
use crate::support::parallel;

/// A polynomial, and what it leaves out.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Projection<'a> {
    pub coefficients: &'a [f64],
    /// The L2 norm of the rest.
    pub remainder: Upper,
    /// Entry `j` bounds the integral of the rest times a polynomial of degree `j` that is at most 1. Empty if the
    /// quadrature is exact.
    pub(super) quadrature_errors: &'a [Upper],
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
pub(super) struct Projections {
    coefficients: Jagged<f64>,
    /// The remainder and then the quadrature errors, unless all are zero.
    errors: Jagged<Upper>,
    unmet_at: Vec<(usize, UnmetAssumption)>,
}

pub(super) struct ProjectedData {
    source: Projections,
    /// The boundary faces, ascending.
    pub faces: Vec<u32>,
    /// For each cell, whether it has one.
    is_at_boundary: Vec<bool>,
    boundary: Projections,
    /// The sides that have sources, in their order.
    sides: Vec<(Side, Datum)>,
    on_sides: Projections,
    /// For the cells with a point source, the source's projection with that in it.
    with_diracs: HashMap<usize, Vec<f64>>,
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
    Field::build(space, |scratch: &mut Projector, cell, coefficients| {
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
            let mut scratch = Projector::default();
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
        Ok(Self::joined(parts))
    }

    pub fn joined(parts: Vec<Self>) -> Self {
        let unmet_at = parts.iter().flat_map(|part| part.unmet_at.iter().copied()).collect();
        let (coefficients, errors) = parts.into_iter().map(|part| (part.coefficients, part.errors)).unzip();
        Self { unmet_at, coefficients: Jagged::concat(coefficients), errors: Jagged::concat(errors) }
    }

    pub fn push(&mut self, index: usize, coefficients: &[f64], errors: &[Upper], unmet: Option<UnmetAssumption>) {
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
        self.stored(index)
    }

    /// It has no coefficients if nothing was projected there.
    #[inline]
    pub fn stored(&self, index: usize) -> Projection<'_> {
        let (&remainder, quadrature_errors) = self.errors[index].split_first().unwrap_or((&Upper::ZERO, &[]));
        Projection { coefficients: &self.coefficients[index], remainder, quadrature_errors }
    }

    pub fn unmet(&self) -> Option<UnmetAssumption> {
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
        if let Some(projection) = self.loads().and_then(|loads| loads.in_cell(cell)) {
            return projection;
        }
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
        let index = self.data.faces.partition_point(|&other| (other as usize) < face);
        let with_law = self.loads().and_then(|loads| loads.on_face(index));
        with_law.unwrap_or_else(|| self.data.boundary.get(index, &boundary.value))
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
        of_source
            .or(self.data.boundary.unmet().map(|unmet| ("the boundary data", unmet)))
            .or(on_sides)
            .or_else(|| self.loads()?.unmet())
    }
}
