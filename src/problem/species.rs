//! Problems and equations of several species. The first of them holds the others.

use std::borrow::Cow;
use std::sync::Arc;

use super::{Equation, Law, Problem, project};
use crate::algebra::vector::brief;
use crate::formula::{Expr, Inputs, Variable};
use crate::mesh::Mesh;
use crate::space::{Field, Space};
use crate::support::error::{Error, Result};

/// A dual problem has twice as many in its formulas, and their numbers are bytes.
pub(crate) const MOST_SPECIES: usize = 100;
/// About so many cells show a typical value.
const SAMPLE_SIZE: usize = 500;

/// An equation's place among those of its problem.
#[derive(Debug, Clone, Default)]
pub(crate) struct Species {
    pub index: usize,
    /// The number of fields that come before the unknown ones in the state, and are given.
    pub given: usize,
    pub is_still: bool,
    /// Of all species; none for a plain `Problem`.
    pub names: Arc<[String]>,
    /// For each, about the mean of its initial value or else of its Dirichlet data. Empty for a linear scalar problem.
    pub typical: Arc<[f64]>,
}

impl Species {
    pub fn name(&self) -> Option<&str> {
        self.names.get(self.index).map(String::as_str)
    }

    /// Files an error of the problem under this species.
    pub fn about(&self, error: Error) -> Error {
        filed_under(self.name(), error)
    }

    /// For messages.
    pub fn describe(&self, values: impl IntoIterator<Item = (usize, f64)>) -> String {
        let name = |index: usize| self.names.get(index).map_or("u", String::as_str);
        let entries = values.into_iter().map(|(index, value)| format!("{} = {}", name(index), brief(value)));
        entries.collect::<Vec<_>>().join(", ")
    }

    /// A formula at the typical state.
    pub(super) fn stand_in(&self, formula: &Expr) -> Expr {
        formula.with_species(|index| self.typical[index].into())
    }

    /// A formula at a state near that, at which no term is likely to vanish by chance.
    pub(super) fn at_any_state(&self, formula: &Expr) -> Expr {
        let value = |index: usize| {
            let share = 0.83 - 0.0017 * index as f64;
            self.typical.get(index).filter(|&&value| value != 0.0).map_or(0.41 * share, |value| value * share)
        };
        formula.with_species(|index| value(index).into()).substitute(Variable::Rate, &0.59.into())
    }
}

fn filed_under(name: Option<&str>, error: Error) -> Error {
    match name {
        Some(name) => error.about(name).about("species"),
        None => error,
    }
}

impl Problem {
    pub(crate) fn species(&self) -> impl Iterator<Item = &Self> + Clone {
        std::iter::once(self).chain(&self.others)
    }

    pub(crate) fn about(&self, error: Error) -> Error {
        filed_under(self.name.as_deref(), error)
    }

    pub(super) fn has_laws_on_faces(&self) -> bool {
        self.species().flat_map(|own| &own.boundary).any(|(_, condition)| condition.uses_state())
    }

    /// Whether it is linear and scalar, by the form of its data.
    pub(crate) fn is_plain(&self) -> bool {
        let in_cells = [&self.diffusion, &self.reaction, &self.source, &self.capacity];
        self.name.is_none() && !in_cells.iter().any(|data| data.uses_state()) && !self.has_laws_on_faces()
    }
}

impl Equation {
    pub fn all(&self) -> impl Iterator<Item = &Self> + Clone {
        std::iter::once(self).chain(self.others.iter().map(|other| &**other))
    }

    /// The same, each to be shared.
    pub fn shared(self: &Arc<Self>) -> impl Iterator<Item = &Arc<Self>> {
        std::iter::once(self).chain(&self.others)
    }

    pub fn species_count(&self) -> usize {
        1 + self.others.len()
    }

    /// Whether it is of a linear scalar problem.
    pub fn is_plain(&self) -> bool {
        self.species.typical.is_empty()
    }

    /// Of this species.
    pub fn laws(&self) -> impl Iterator<Item = &Law> {
        let on_faces = self.boundaries().filter_map(|boundary| boundary.law.as_deref());
        self.materials().filter_map(|material| material.law.as_deref()).chain(on_faces)
    }

    /// Whether the diffusion of this species depends on the state.
    pub fn is_varying(&self) -> bool {
        !self.is_plain() && self.materials().any(|material| material.varying.is_some())
    }

    /// In the unknowns, of all species.
    pub fn is_linear(&self) -> bool {
        let is_linear = |own: &Self| !own.is_varying() && own.laws().all(|law| law.is_linear);
        self.is_plain() || self.species.given > 0 || self.all().all(is_linear)
    }

    /// For an `error` in a coefficient, which has been taken at the typical state.
    pub(super) fn with_guess(&self, error: Error) -> Error {
        if !self.is_varying() && !self.laws().any(Law::has_capacity) {
            return error;
        }
        let state = self.species.describe(self.species.typical.iter().copied().enumerate());
        error.within(format_args!("for {state}")).remedy("give `initial` values for which it is valid")
    }

    /// See [`Species::typical`].
    pub(super) fn typical_value(&self, mesh: &Mesh) -> f64 {
        let mut values = Vec::new();
        let mut sums = [0.0, f64::MIN_POSITIVE];
        let mut add = |datum: &super::Datum, vertices: &[u32], weight: f64| {
            let inputs = Inputs { points: &[mesh.centre_of(vertices)], normals: &[[1.0; 3]], solution: &[] };
            datum.program.evaluate(inputs, &mut values);
            sums = if values[0].is_finite() { [sums[0] + weight * values[0], sums[1] + weight] } else { sums };
        };
        if self.has_start() {
            for cell in (0..mesh.cell_count()).step_by(mesh.cell_count() / SAMPLE_SIZE + 1) {
                add(self.material(mesh, cell).start(), mesh.cell(cell), mesh.cell_measure(cell));
            }
        } else {
            for face in mesh.faces().iter().filter(|face| face.is_boundary()) {
                let boundary = Some(self.boundary(mesh, face)).filter(|boundary| boundary.is_essential());
                boundary
                    .inspect(|own| add(&own.value, &mesh.face_vertices(face.first()), mesh.face_measure(face.first())));
            }
        }
        sums[0] / sums[1]
    }

    /// A steady run does not start from the exact solution.
    pub fn has_start(&self) -> bool {
        self.materials().all(|own| own.initial.is_some() || self.is_transient && own.exact.is_some())
    }

    /// Of all species: the projection of the initial value, or without one the typical value.
    pub fn start(&self, space: &Arc<Space>) -> Result<Field> {
        let of = |equation: &Self| {
            if !equation.has_start() {
                let typical = equation.species.typical.get(equation.species.index).copied().unwrap_or(0.0);
                return Field::build(space, |(), _, own| {
                    own[0] = typical;
                    Ok(())
                });
            }
            let start = if equation.uses_time() { Cow::Owned(equation.at_time(0.0)) } else { Cow::Borrowed(equation) };
            project(space, |cell| start.material(space.mesh(), cell).start())
                .map_err(|error| equation.species.about(error))
        };
        self.all().map(of).collect::<Result<Vec<_>>>().map(Field::stacked)
    }
}
