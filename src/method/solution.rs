//! What a solve hands on.

use std::borrow::Cow;
use std::sync::Arc;

use super::floating::Floating;
use super::{Discretisation, Effort, FaceFlux};
use crate::linear::SolverKind;
use crate::problem::{Setting, State};
use crate::space::Field;
use crate::support::error::Result;

/// A discrete solution, with all that estimators and observables need to know of it.
#[derive(Clone)]
pub struct Solution {
    pub(crate) discretisation: Discretisation,
    pub(crate) unknowns: Vec<f64>,
    pub(crate) field: Field,
    /// What is taken from the source: `c ∂u/∂t` in a time step, or minus an observable's density in a dual problem.
    pub(crate) sink: Option<Field>,
    pub(crate) floating: Arc<Floating>,
    pub(crate) solver: SolverKind,
    pub(crate) iterations: usize,
    pub(crate) newton_iterations: usize,
    /// Of the species after this one.
    pub(crate) others: Vec<Solution>,
}

impl Solution {
    /// The solution as a polynomial on each cell.
    pub fn field(&self) -> &Field {
        &self.field
    }

    /// The number of unknowns, before any condensation.
    pub fn unknown_count(&self) -> usize {
        self.species().map(|own| own.discretisation.total_len()).sum()
    }

    /// The `polynomials` of these `unknowns` may be known.
    pub(crate) fn new(discretisation: Discretisation, unknowns: Vec<f64>, polynomials: Option<&[f64]>) -> Result<Self> {
        Ok(Self {
            field: discretisation.field(&unknowns, polynomials)?,
            discretisation,
            unknowns,
            sink: None,
            floating: Arc::default(),
            solver: SolverKind::Direct,
            iterations: 0,
            newton_iterations: 0,
            others: Vec::new(),
        })
    }

    /// Of `all` species, one after the other.
    pub(super) fn joined(mut all: Vec<Self>) -> Self {
        Self { others: all.split_off(1), ..all.swap_remove(0) }
    }

    /// With more `effort` spent on it.
    pub(crate) fn after(self, effort: Effort) -> Self {
        let newton_iterations = self.newton_iterations + effort.newton_iterations;
        Self { iterations: self.iterations + effort.iterations, newton_iterations, ..self }
    }

    pub(crate) fn species(&self) -> impl Iterator<Item = &Self> + Clone {
        std::iter::once(self).chain(&self.others)
    }

    /// The first species that moves, if any does.
    pub(crate) fn leading(&self) -> &Self {
        self.species().find(|own| !own.setting().equation.species.is_still).unwrap_or(self)
    }

    /// Of all species. Several have one space, and so are not post-processed.
    pub(crate) fn fields(&self) -> &Field {
        self.setting().state().filter(|_| !self.others.is_empty()).map_or(&self.field, |state| &state.fields)
    }

    pub(crate) fn setting(&self) -> &Setting {
        &self.discretisation.setting
    }

    pub(crate) fn flux(&self) -> Result<Option<FaceFlux>> {
        self.discretisation.flux(&self.unknowns)
    }

    /// This species alone, as the solution of a linear problem. See [`Setting::with_laws_as_data`].
    pub(crate) fn with_laws_as_data(&self, range: Option<crate::formula::Interval>) -> Result<Cow<'_, Self>> {
        if !self.setting().lacks_laws() {
            return Ok(Cow::Borrowed(self));
        }
        let setting = self.setting().with_laws_as_data(range);
        let setting = setting.map_err(|error| self.setting().equation.species.about(error).about("problem"))?;
        let discretisation = self.discretisation.with_setting(setting, false)?;
        let Self { unknowns, field, sink, floating, .. } = self;
        let (unknowns, field, sink, floating) = (unknowns.clone(), field.clone(), sink.clone(), floating.clone());
        Ok(Cow::Owned(Self { discretisation, unknowns, field, sink, floating, others: Vec::new(), ..*self }))
    }

    /// For the solution of a run's first step: its `start`, on the same mesh.
    pub(crate) fn at_start(&self, start: &Field) -> Result<Self> {
        let with_start = |known: &Arc<State>| {
            Arc::new(State { fields: start.clone(), rate: known.rate.clone(), rules: known.rules.clone() })
        };
        let state = self.setting().state().map(with_start);
        let of_species = |(index, own): (usize, &Self)| {
            let equation = &own.setting().equation;
            let changes = equation.operator_uses_time() || equation.is_varying();
            let mut discretisation = own.discretisation.with_setting(own.setting().at_time(0.0)?, changes)?;
            if let Some(state) = &state {
                discretisation = discretisation.with_state(state)?;
            }
            Ok(Self {
                unknowns: discretisation.unknowns_near(&start.only(index))?,
                discretisation,
                field: start.only(index).projected(&own.field.space)?,
                iterations: 0,
                newton_iterations: 0,
                others: Vec::new(),
                ..own.clone()
            })
        };
        self.species().enumerate().map(of_species).collect::<Result<_>>().map(Self::joined)
    }
}
