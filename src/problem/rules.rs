//! The quadrature of the laws. It follows what they do in space, but not the state, in which the discrete equations thus
//! stay smooth. All species have the same, so that what their laws conserve is conserved.

use std::collections::HashMap;

use super::projector::typical;
use super::{Law, Setting};
use crate::mesh::Side;
use crate::proof::{Accuracy, Part};
use crate::space::{Basis, Place, Request, Sampler, Samples, Space};
use crate::support::error::Result;
use crate::support::parallel;

/// What a rule gets beyond the product of two polynomials. That is exact for a cubic law up to degree 2.
const EXTRA_EXACTNESS: usize = 4;
/// The shares of a law's size that a polynomial may miss on a part, and that its mean may be off by where it jumps.
const ROUGHNESS: f64 = 1e-2;
const MEAN_ERROR: f64 = 1e-4;

/// The parts of the cells and sides that need more than the standard rule.
#[derive(Default)]
pub(crate) struct Rules(HashMap<(usize, Option<usize>), Vec<Part>>);

fn key(place: Place) -> (usize, Option<usize>) {
    (place.cell(), if let Place::Face(side) = place { Some(side.local) } else { None })
}

impl Rules {
    /// With a setting for each species.
    pub fn new(settings: &[&Setting]) -> Result<Self> {
        let space = &*settings[0].space;
        let mesh = space.mesh();
        let mut rules = Self::default();
        for &setting in settings.iter().filter(|own| own.equation.laws().any(|law| law.sample.constant().is_none())) {
            let in_cell = |cell: usize| Some((Place::Cell(cell), &setting.material(cell).law.as_ref()?.sample));
            let size = typical(space, mesh.own_cells(), in_cell);
            let of_cell = |sampler: &mut Sampler, cell: usize| {
                let resolve = |(place, law)| Some((key(place), rules.resolve(sampler, space, place, law, size)?));
                Ok(setting.laws_at(cell).filter_map(resolve).collect::<Vec<_>>())
            };
            let found = parallel::map_items(mesh.cell_count(), of_cell)?;
            rules.0.extend(found.into_iter().flatten());
        }
        Ok(rules)
    }

    /// `None` if the parts so far will do, or if the law has no value at its sample state.
    fn resolve(&self, sampler: &mut Sampler, space: &Space, place: Place, law: &Law, size: f64) -> Option<Vec<Part>> {
        let basis = space.basis(place.cell());
        let mut values = Vec::new();
        let mut evaluate = |samples: &Samples| {
            law.sample.evaluate(samples.inputs(), space.mesh().dimension(), &mut values)?;
            let size = size.max(samples.integrate(|point| values[point].abs()) / samples.measure());
            let wanted = Accuracy { remainder: ROUGHNESS * size, mean: MEAN_ERROR * size, ..Accuracy::ANY };
            Ok(Accuracy { factor_degree: basis.degree(), is_measurement: true, ..wanted })
        };
        let request = Request::new(space.mesh(), place, &basis, exactness(basis.degree()), &law.sample.program);
        sampler.sample(&Request { start: self.parts(place), ..request }, &mut evaluate).ok()?;
        (Part::standard(sampler.subdivision(), 0) != Some(0)).then(|| sampler.subdivision().to_vec())
    }

    #[inline]
    fn parts(&self, place: Place) -> &[Part] {
        if self.0.is_empty() { &[] } else { self.0.get(&key(place)).map_or(&[], Vec::as_slice) }
    }

    /// Samples a `basis` of the cell's degree or of one more.
    #[inline]
    pub fn take(&self, space: &Space, place: Place, basis: &Basis, samples: &mut Samples) {
        samples.take_parts(space.mesh(), place, basis, exactness(space.degree(place.cell())), self.parts(place));
    }
}

fn exactness(degree: usize) -> usize {
    2 * degree + EXTRA_EXACTNESS
}

impl Setting {
    /// Those of a cell and of its sides.
    #[inline]
    pub fn laws_at(&self, cell: usize) -> impl Iterator<Item = (Place, &Law)> {
        let count = if self.is_at_boundary(cell) { self.mesh().dimension() + 1 } else { 0 };
        let on_side =
            move |side: Side| Some((Place::Face(side), self.boundary(self.mesh().face(side))?.law.as_deref()?));
        let on_sides = (0..count).filter_map(move |local| on_side(Side { cell, local }));
        self.material(cell).law.as_deref().map(|law| (Place::Cell(cell), law)).into_iter().chain(on_sides)
    }
}
