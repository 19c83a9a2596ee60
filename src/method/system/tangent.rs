//! The derivative of the laws, and of the diffusion, by the state. It is kept cell by cell, as *blocks* that take the
//! polynomial of one species to a density of loss in the equation of another.

use std::sync::Arc;

use super::{Member, Past, System, drift};
use crate::algebra::dense::{Matrix, View, add_scaled};
use crate::algebra::jagged::Jagged;
use crate::formula::Inputs;
use crate::problem::{CellState, Law, State};
use crate::space::{Field, Place, Samples};
use crate::support::error::Result;
use crate::support::{memory, parallel};

pub(super) struct Tangent {
    /// For each species' equation.
    rows: Vec<Rows>,
}

/// For each cell its blocks, and all their entries.
#[derive(Default)]
struct Rows {
    heads: Jagged<Head>,
    entries: Jagged<f64>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) enum Kind {
    /// Symmetric, and it keeps the matrix definite.
    #[default]
    Definite,
    /// Symmetric, with a gain somewhere.
    Gaining,
    /// Of the diffusion.
    Drift,
}

#[derive(Clone, Copy, Default)]
struct Head {
    cell: u32,
    len: u32,
    species: u8,
    kind: Kind,
}

#[derive(Clone, Copy)]
pub(super) struct Block<'a> {
    /// Whose polynomial it takes.
    pub species: usize,
    pub cell: usize,
    pub kind: Kind,
    /// Column by column. A single one stands for a multiple of the identity.
    pub entries: &'a [f64],
}

impl Block<'_> {
    /// Adds `scale` times it to a `matrix` of its shape.
    #[inline]
    pub fn add_to(&self, scale: f64, matrix: &mut Matrix) {
        match self.entries {
            [factor] => (0..matrix.rows()).for_each(|row| matrix[(row, row)] += scale * factor),
            entries => add_scaled(matrix.data_mut(), scale, entries),
        }
    }
}

/// Collects the blocks of one cell.
#[derive(Default)]
pub(super) struct Builder {
    heads: Vec<Head>,
    entries: Vec<f64>,
    pub samples: Samples,
    pub slots: Vec<f64>,
    pub values: Vec<f64>,
    pub weighted: Matrix,
    pub block: Matrix,
}

impl Builder {
    /// Takes over its `block`.
    pub fn push(&mut self, species: usize, cell: usize, kind: Kind) {
        self.heads.push(Head { cell: cell as u32, len: self.block.data().len() as u32, species: species as u8, kind });
        self.entries.extend_from_slice(self.block.data());
    }

    /// Sets `values` to the outputs of a program. At a kink or a root a slope may have no value, and then zero will do.
    pub fn evaluate(&mut self, program: &crate::formula::Program) {
        program.evaluate(Inputs { solution: &self.slots, ..self.samples.inputs() }, &mut self.values);
        self.values.iter_mut().filter(|value| !value.is_finite()).for_each(|value| *value = 0.0);
    }

    fn add_law(&mut self, state: CellState, place: Place, law: &Law, shift: f64) {
        let CellState { cell, species, .. } = state;
        let space = &state.state.fields.space;
        let constant =
            |output: usize| law.slopes.constants()[output].filter(|&own| own == 0.0 || matches!(place, Place::Cell(_)));
        if (0..=law.reads.len()).any(|output| constant(output).is_none()) {
            state.state.rules.take(space, place, &space.basis(cell), &mut self.samples);
            state.take(self.samples.values(), law.has_capacity(), &mut self.slots);
            self.evaluate(&law.slopes.program);
        }
        // The rate is `σu − h`. Its slope only corrects the mass matrix.
        let by_species = law.reads.iter().map(|&read| (read.saturating_sub(species.given), 1.0));
        for (output, (other, factor)) in by_species.chain([(species.index, shift)]).enumerate() {
            let is_gaining = match constant(output) {
                Some(0.0) => continue,
                Some(slope) => {
                    self.block.assign_entries(1, 1, [factor * slope].into_iter());
                    slope < 0.0
                }
                None => {
                    let Self { samples, values, weighted, block, .. } = self;
                    let slopes = &values[output * samples.len()..][..samples.len()];
                    weighted.assign_scaled_columns(samples.values(), |point| samples.weights[point] * slopes[point]);
                    block.set_product(factor / space.measures()[cell], weighted.view(), samples.values().t());
                    slopes.iter().any(|&slope| slope < 0.0)
                }
            };
            self.push(other, cell, if is_gaining && output < law.reads.len() { Kind::Gaining } else { Kind::Definite });
        }
    }
}

impl Rows {
    fn new(member: &Member, state: &State, shift: f64) -> Result<Self> {
        let setting = &member.discretisation.setting;
        let species = &setting.equation.species;
        let count = setting.mesh().cell_count();
        let size = setting.space.len() as f64 / count.max(1) as f64;
        let widest = setting.equation.laws().filter(|law| !law.is_uniform()).map(|law| law.reads.len()).max();
        // The parts are copied once.
        memory::reserve(16.0 * size * size * (count * widest.unwrap_or(0)) as f64, member.load.len(), "unknowns")?;
        let parts = parallel::map_ranges(count, |cells| {
            let (mut rows, mut builder) = (Self::default(), Builder::default());
            for cell in cells {
                for (place, law) in setting.laws_at(cell) {
                    builder.add_law(CellState { state, cell, species, reads: &law.reads }, place, law, shift);
                }
                if species.given == 0 {
                    drift::add_blocks(&mut builder, &member.discretisation, cell);
                }
                rows.heads.push(builder.heads.drain(..));
                rows.entries.push(builder.entries.drain(..));
            }
            Ok(rows)
        })?;
        let (heads, entries) = parts.into_iter().map(|part| (part.heads, part.entries)).unzip();
        Ok(Self { heads: Jagged::concat(heads), entries: Jagged::concat(entries) })
    }
}

impl Tangent {
    /// Of the equation of one `species`, on a cell.
    #[inline]
    pub fn blocks(&self, species: usize, cell: usize) -> impl Iterator<Item = Block<'_>> + Clone {
        let Rows { heads, entries } = &self.rows[species];
        heads[cell].iter().scan(&entries[cell], |rest, head| {
            let entries = rest.split_off(..head.len as usize)?;
            Some(Block { species: head.species.into(), cell: head.cell as usize, kind: head.kind, entries })
        })
    }

    /// Of the slope of one species' law by an `other`, on a cell.
    pub fn mean(&self, species: usize, other: usize, cell: usize) -> f64 {
        let blocks = self.blocks(species, cell).filter(|block| block.species == other && block.kind != Kind::Drift);
        blocks.map(|block| block.entries[0]).sum()
    }

    /// Whether the equation of a `species` has any block that is `wanted`.
    pub fn has(&self, species: usize, wanted: impl Fn(usize, Kind) -> bool) -> bool {
        self.rows[species].heads.items().iter().any(|head| wanted(head.species.into(), head.kind))
    }

    /// Minus the loss that a `change` makes in the equation of one `species`, as far as the species are `counted`.
    pub fn gain(&self, species: usize, change: &Field, counted: impl Fn(usize) -> bool + Sync) -> Result<Field> {
        Field::build(&change.space, |(), cell, gain| {
            for block in self.blocks(species, cell).filter(|block| counted(block.species)) {
                let polynomial = change.cell_of(block.species, block.cell);
                match block.entries {
                    [factor] => add_scaled(gain, -factor, polynomial),
                    entries => View::new(entries, gain.len(), polynomial.len()).apply(-1.0, polynomial, gain),
                }
            }
            Ok(())
        })
    }
}

impl System {
    /// Makes sure of the matrices and the tangent. Any state serves a linear system.
    pub(super) fn linearise(&mut self) -> Result<()> {
        let shift = self.shift;
        let zero = || Field::zeros(self.space(), self.members.len());
        let state = match self.state.clone() {
            Some(state) if Arc::ptr_eq(&state.rules, &self.rules) || !self.is_linear => state,
            _ => self.set_state(Past { shift, history: None }, zero())?,
        };
        self.members.iter_mut().try_for_each(|member| member.matrix(shift).map(drop))?;
        if self.tangent.is_none() {
            let rows = parallel::map(&self.members, |member| Rows::new(member, &state, shift));
            self.tangent = Some(Tangent { rows: rows.into_iter().collect::<Result<_>>()? });
            self.preconditioner.iter_mut().for_each(|own| own.is_fresh = false);
        }
        Ok(())
    }

    pub(super) fn tangent(&self) -> &Tangent {
        self.tangent.as_ref().expect("a system is linearised before its tangent is used")
    }

    /// Takes the system's derivative times a `change` from the free rows of a `load`. `fields` are its polynomials.
    pub(super) fn subtract_tangent(&self, change: &[f64], fields: &Field, load: &mut [f64]) -> Result<()> {
        self.for_each_part(load, |index, member, range, load| {
            member.add_density(&self.tangent().gain(index, fields, |_| true)?.coefficients, load);
            member.assembled().add_product(-1.0, &change[range], load);
            Ok(())
        })
    }
}
