//! A setting with a state put into its data. That makes it the setting of a linear problem, in which the state has the same
//! residual as in the nonlinear one. So fluxes and estimates need to know nothing of laws.

use std::sync::Arc;

use super::coefficients::Coefficients;
use super::data::Projections;
use super::projector::{Aim, Projector, Standard, typical};
use super::{CellState, Law, Projection, Setting, State};
use crate::algebra::dense::add_scaled;
use crate::formula::Interval;
use crate::proof::{UnmetAssumption, Upper};
use crate::space::{Basis, Place, Request, Samples};
use crate::support::error::Result;
use crate::support::parallel;

/// Up to so many degrees beyond the projection's, an exact rule for a polynomial law costs less than enclosures.
const EXACT_DEGREES: usize = 3;

#[derive(Clone)]
pub(super) struct Frozen {
    state: Arc<State>,
    /// Those at the typical state.
    stand_ins: Arc<Coefficients>,
    loads: Option<Arc<Loads>>,
}

/// The source and the boundary data, less the laws, wherever there is one.
pub(super) struct Loads {
    cells: Projections,
    faces: Projections,
    /// That of [`Setting::monotone_range`], if the errors are proved.
    range: Option<Interval>,
}

impl Loads {
    #[inline]
    pub fn in_cell(&self, cell: usize) -> Option<Projection<'_>> {
        Some(self.cells.stored(cell)).filter(|own| !own.coefficients.is_empty())
    }

    /// By its `index` among the boundary faces.
    pub fn on_face(&self, index: usize) -> Option<Projection<'_>> {
        Some(self.faces.stored(index)).filter(|own| !own.coefficients.is_empty())
    }

    pub fn unmet(&self) -> Option<(&'static str, UnmetAssumption)> {
        let in_cells = self.cells.unmet().map(|unmet| ("the absorption", unmet));
        in_cells.or(self.faces.unmet().map(|unmet| ("the loss through the boundary", unmet)))
    }
}

/// A law, with the linear data that it is taken from.
struct Item<'a> {
    place: Place,
    law: &'a Law,
    linear: Projection<'a>,
}

impl Setting {
    pub fn with_state(&self, state: Arc<State>) -> Result<Self> {
        let stand_ins = self.frozen.as_ref().map_or(&self.coefficients, |frozen| &frozen.stand_ins).clone();
        let is_known = self.state().is_some_and(|known| known.fields.coefficients == state.fields.coefficients);
        let mut next =
            Self { frozen: Some(Frozen { state, stand_ins: stand_ins.clone(), loads: None }), ..self.clone() };
        if self.equation.is_varying() && !is_known {
            next.coefficients = Arc::new(next.varying_coefficients(&stand_ins, self.frozen.is_some())?);
        }
        Ok(next)
    }

    pub fn has_coefficients_of(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.coefficients, &other.coefficients)
    }

    pub fn without_state(&self) -> Self {
        let coefficients = self.frozen.as_ref().map_or(&self.coefficients, |frozen| &frozen.stand_ins).clone();
        Self { frozen: None, coefficients, ..self.clone() }
    }

    #[inline]
    pub fn state(&self) -> Option<&Arc<State>> {
        self.frozen.as_ref().map(|frozen| &frozen.state)
    }

    /// For formulas that have these `reads`, in a setting that has a state.
    #[inline]
    pub fn state_in<'a>(&'a self, cell: usize, reads: &'a [usize]) -> CellState<'a> {
        let state = self.state().expect("only a setting with a state is asked for it");
        CellState { state, cell, species: &self.equation.species, reads }
    }

    #[inline(always)]
    pub(super) fn loads(&self) -> Option<&Loads> {
        self.frozen.as_ref()?.loads.as_deref()
    }

    /// Whether its source and boundary data still lack the laws.
    pub fn lacks_laws(&self) -> bool {
        self.frozen.as_ref().is_some_and(|frozen| frozen.loads.is_none())
    }

    /// The one that its laws were made data with.
    pub fn proved_range(&self) -> Option<Interval> {
        self.loads()?.range
    }

    /// With the laws at its state in the source and the boundary data. Given a `range`, their errors are proved.
    pub fn with_laws_as_data(&self, range: Option<Interval>) -> Result<Self> {
        let mesh = self.mesh();
        let in_cell = |cell: usize| {
            Some(Item { place: Place::Cell(cell), law: self.material(cell).law.as_ref()?, linear: self.source(cell) })
        };
        let on_face = |index: usize| {
            let index = self.data.faces[index] as usize;
            let face = &mesh.faces()[index];
            let boundary = self.boundary(face)?;
            let law = boundary.law.as_ref()?;
            Some(Item { place: Place::Face(face.first()), law, linear: self.boundary_data(index, boundary) })
        };
        let of_source =
            typical(&self.space, mesh.own_cells(), |cell| Some((Place::Cell(cell), &self.material(cell).source)));
        let standard = |typical: f64| range.map(|_| Standard { typical, aim: Aim::Prove });
        let cells = self.project_laws(mesh.cell_count(), standard(of_source.max(self.typical_loss())), in_cell)?;
        let faces = self.project_laws(self.data.faces.len(), standard(0.0), on_face)?;
        let loads = Some(Arc::new(Loads { cells, faces, range }));
        Ok(Self { frozen: self.frozen.clone().map(|frozen| Frozen { loads, ..frozen }), ..self.clone() })
    }

    /// About the mean size of the laws in the cells.
    fn typical_loss(&self) -> f64 {
        const SAMPLE_SIZE: usize = 200;
        let mesh = self.mesh();
        let (mut samples, mut slots, mut values) = (Samples::default(), Vec::new(), Vec::new());
        let mut sums = vec![0.0, f64::MIN_POSITIVE];
        for cell in mesh.tally().sample(mesh.own_cells(), SAMPLE_SIZE) {
            let Some(law) = &self.material(cell).law else { continue };
            samples.take(mesh, Place::Cell(cell), &self.space.basis(cell), 0);
            if self.state_in(cell, &law.reads).evaluate(law, &samples, &mut slots, &mut values).is_ok() {
                add_scaled(&mut sums, self.space.measures()[cell], &[values[0].abs(), 1.0]);
            }
        }
        let sums = mesh.team().sums(sums);
        sums[0] / sums[1]
    }

    fn project_laws<'a>(
        &'a self,
        count: usize,
        standard: Option<Standard>,
        item: impl Fn(usize) -> Option<Item<'a>> + Sync,
    ) -> Result<Projections> {
        let parts = parallel::map_ranges(count, |range| {
            let (mut part, mut projector, mut slots) = (Projections::default(), Projector::default(), Vec::new());
            for index in range {
                let Some(item) = item(index) else {
                    part.push(index, &[], &[], None);
                    continue;
                };
                let unmet = self.project_law(&item, standard, &mut projector, &mut slots)?;
                let Projector { coefficients, errors, .. } = &mut projector;
                coefficients.iter_mut().for_each(|entry| *entry = -*entry);
                add_scaled(coefficients, 1.0, item.linear.coefficients);
                errors.resize(errors.len().max(1 + item.linear.quadrature_errors.len()), Upper::ZERO);
                let of_linear = [&item.linear.remainder].into_iter().chain(item.linear.quadrature_errors);
                errors.iter_mut().zip(of_linear).for_each(|(own, &other)| *own += other);
                part.push(index, coefficients, errors, unmet);
            }
            Ok(part)
        });
        parts.map(Projections::joined)
    }

    /// Without a `standard`, on the scheme's own rule.
    fn project_law(
        &self,
        &Item { place, law, .. }: &Item,
        standard: Option<Standard>,
        projector: &mut Projector,
        slots: &mut Vec<f64>,
    ) -> Result<Option<UnmetAssumption>> {
        let mesh = self.mesh();
        let state = self.state_in(place.cell(), &law.reads);
        let degree = self.space.degree(place.cell()) + 1;
        let basis = Basis::new(mesh, place.cell(), degree);
        let evaluate = &mut |samples: &Samples, values: &mut Vec<f64>| state.evaluate(law, samples, slots, values);
        let exact = law.degree(degree - 1).filter(|&own| own <= degree + EXACT_DEGREES);
        let remainder = match (standard, exact) {
            (None, _) => {
                state.state.rules.take(&self.space, place, &basis, &mut projector.sampler.samples);
                Upper::sampled(projector.project_samples(&basis, evaluate)?)
            }
            (Some(_), Some(own)) => {
                projector.sampler.samples.take(mesh, place, &basis, 2 * own.max(degree));
                Upper::proved(projector.project_samples(&basis, evaluate)?)
            }
            (Some(standard), None) => {
                let request = Request::new(mesh, place, &basis, 2 * degree + 4, &law.loss.program);
                projector.resolve(&Request { solution: Some(&state.enclosed()), ..request }, standard, evaluate)?;
                return Ok(projector.sampler.unmet());
            }
        };
        projector.errors.clear();
        projector.errors.push(remainder);
        Ok(None)
    }
}
