//! The solution, as the formulas of the data read it.

use std::sync::Arc;

use super::{Law, Rules, Species};
use crate::algebra::dense::{Matrix, zeroed};
use crate::algebra::simplex::Simplex;
use crate::algebra::vector;
use crate::formula::{Inputs, Polynomial, Variable};
use crate::space::{Field, Samples, Taylor};
use crate::support::error::{Error, Result};

pub(crate) struct State {
    /// The given species, and then the unknown ones.
    pub fields: Field,
    /// Of the unknown ones, in time.
    pub rate: Option<Field>,
    pub rules: Arc<Rules>,
}

/// On one cell, for some formulas of one species.
#[derive(Clone, Copy)]
pub(crate) struct CellState<'a> {
    pub state: &'a State,
    pub cell: usize,
    pub species: &'a Species,
    pub reads: &'a [usize],
}

impl<'a> CellState<'a> {
    /// The slot and the polynomial of each variable.
    fn polynomials(self, with_rate: bool) -> impl Iterator<Item = (usize, &'a [f64])> {
        let Self { state, cell, species, reads } = self;
        let rate = state.rate.as_ref().filter(|_| with_rate).map(|rate| (0, rate.cell_of(species.index, cell)));
        reads.iter().map(move |&read| (Variable::FIRST_SPECIES + read, state.fields.cell_of(read, cell))).chain(rate)
    }

    fn slot_count(self) -> usize {
        Variable::FIRST_SPECIES + self.reads.last().map_or(0, |last| last + 1)
    }

    /// Fills the slots, given the cell's `functions` at some points.
    #[inline]
    pub fn take(self, functions: &Matrix, with_rate: bool, slots: &mut Vec<f64>) {
        let count = functions.columns();
        let slots = zeroed(slots, self.slot_count() * count);
        for (slot, polynomial) in self.polynomials(with_rate) {
            functions.t().apply(1.0, polynomial, &mut slots[slot * count..][..count]);
        }
    }

    /// The same for `samples` whose basis may be too poor.
    pub fn take_at(self, samples: &Samples, slots: &mut Vec<f64>) {
        let space = &self.state.fields.space;
        if samples.values().rows() >= space.range(self.cell).len() {
            return self.take(samples.values(), false, slots);
        }
        let mut functions = Matrix::default();
        space.basis(self.cell).tabulate(&samples.points, &mut functions);
        self.take(&functions, false, slots);
    }

    /// Sets `values` to the outputs of a `law`'s loss at the `samples`, or says where the state has left its domain.
    #[inline]
    pub fn evaluate(self, law: &Law, samples: &Samples, slots: &mut Vec<f64>, values: &mut Vec<f64>) -> Result<()> {
        let mesh = self.state.fields.mesh();
        self.take(samples.values(), law.has_capacity(), slots);
        let count = samples.len();
        let evaluated = law.loss.evaluate(Inputs { solution: slots, ..samples.inputs() }, mesh.dimension(), values);
        if let Err(error) = evaluated {
            let point = values.iter().position(|value| !value.is_finite()).unwrap_or(0) % count;
            return Err(self.with_values(error, slots, point, count));
        }
        let Some(point) = values[count..].iter().position(|&capacity| capacity <= 0.0) else { return Ok(()) };
        let place = vector::describe(mesh.image(self.cell, samples.points[point]), mesh.dimension());
        let error = Error::input(format!("the capacity is not positive at {place}")).about("capacity");
        Err(self.with_values(error, slots, point, count))
    }

    /// Adds to an `error` the state at one of so many points.
    pub fn with_values(self, error: Error, slots: &[f64], point: usize, count: usize) -> Error {
        let values = self.reads.iter().map(|&read| (read, slots[(Variable::FIRST_SPECIES + read) * count + point]));
        error.within(format_args!("for {}", self.species.describe(values)))
    }

    /// A function that gives the slots on a part of the cell, for enclosures.
    pub fn enclosed(self) -> impl Fn(&Simplex) -> Vec<Polynomial> + use<'a> {
        let space = &self.state.fields.space;
        let basis = space.basis(self.cell);
        let centre = space.mesh().centre_of(space.mesh().cell(self.cell));
        let taylors: Vec<_> =
            self.polynomials(false).map(|(slot, own)| (slot, Taylor::new(&basis, own, centre))).collect();
        move |simplex: &Simplex| {
            let mut slots = vec![Polynomial::default(); self.slot_count()];
            taylors.iter().for_each(|(slot, taylor)| slots[*slot] = taylor.on(simplex));
            slots
        }
    }
}
