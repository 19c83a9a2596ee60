//! The derivative of a stage's solution by one variable.

use super::bracket::{Bracket, SystemChange};
use super::system::rate;
use crate::algebra::dense::add_scaled;
use crate::evolve::{Member, Operator};
use crate::method::{Past, System};
use crate::observe::Observable;
use crate::problem::Setting;
use crate::space::Field;
use crate::support::error::Result;
use crate::support::phase::phase;

pub(super) struct Tangent {
    bracket: Bracket,
    /// Whether the problem is linear and scalar, so that the derivatives of its matrix and its load are all that it needs.
    is_plain: bool,
    change: SystemChange,
    settings: Option<[Setting; 2]>,
    /// On both sides of the bracket, once they have been needed; and their time.
    sides: Option<([System; 2], f64)>,
    unknowns: Vec<f64>,
}

/// What a stage has given for the solution itself.
pub(super) struct Solved<'a> {
    pub time: f64,
    pub unknowns: &'a [f64],
    pub history: &'a Field,
    /// If some variable changes the capacity of a plain problem.
    pub rate: Option<Field>,
    pub with_load: bool,
}

impl Tangent {
    pub fn new(bracket: Bracket, is_plain: bool) -> Self {
        Self { bracket, is_plain, change: SystemChange::default(), settings: None, sides: None, unknowns: Vec::new() }
    }

    pub fn is_plain(&self) -> bool {
        self.is_plain
    }

    pub fn changes_capacity(&self) -> bool {
        self.bracket.changes_capacity()
    }

    /// Assembles what is new at this time.
    pub fn update(&mut self, operator: &Operator, time: f64) -> Result<()> {
        let is_first = self.change.load.is_empty();
        self.unknowns.resize(operator.system.len(), 0.0);
        if self.is_plain && (is_first || self.bracket.varies()) {
            let _assembling = phase!(quiet "assemble");
            let with_matrix = is_first || self.bracket.operator_uses_time();
            let SystemChange { load, matrix } = self.bracket.system(operator.discretisation(), time, with_matrix)?;
            self.change = SystemChange { load, matrix: matrix.or(self.change.matrix.take()) };
        }
        Ok(())
    }

    fn sides(&mut self, operator: &Operator, time: f64) -> Result<&mut [System; 2]> {
        let new = || self.bracket.systems(&operator.system, time).map(|sides| (sides, time));
        let known = self.sides.take().map_or_else(new, Ok)?;
        let (sides, known) = self.sides.insert(known);
        if std::mem::replace(known, time) != time {
            sides.iter_mut().try_for_each(|side| side.move_to(time))?;
        }
        Ok(sides)
    }

    /// For the derivative's `combined` history.
    pub fn solve(&mut self, operator: &Operator, solved: &Solved, combined: &Field) -> Result<Vec<f64>> {
        let Solved { time, unknowns, .. } = *solved;
        let mut load = if solved.with_load { self.change.load.clone() } else { vec![0.0; unknowns.len()] };
        self.change.matrix.iter().for_each(|matrix| matrix.add_product(-1.0, unknowns, &mut load));
        let mut density = operator.setting().times_capacity(combined)?;
        if let Some(rate) = solved.rate.as_ref().filter(|_| self.bracket.changes_capacity()) {
            let change = self.bracket.mass_change(&mut self.settings, operator.setting(), time, rate)?;
            density.to_mut().add_scaled(-1.0, &change);
        }
        operator.solve_with(None, load, &density, &mut self.unknowns)?;
        Ok(self.unknowns.clone())
    }

    /// The same for any problem. Its load is the difference of the solution's defects on both sides of the bracket.
    pub fn solve_general(&mut self, operator: &mut Operator, solved: &Solved, combined: &Field) -> Result<Vec<f64>> {
        let width = self.bracket.width;
        let mut load = vec![0.0; solved.unknowns.len()];
        for (side, sign) in self.sides(operator, solved.time)?.iter_mut().zip([-1.0, 1.0]) {
            let history = Field::combination(&[(1.0, solved.history), (sign * width / 2.0, combined)]);
            let past = Past { shift: operator.system.shift(), history: Some(&history) };
            let defect = if solved.with_load { System::defect } else { System::defect_without_data };
            add_scaled(&mut load, sign / width, &defect(side, past, solved.unknowns)?);
        }
        operator.solve_derivative(&load, &mut self.unknowns)?;
        Ok(self.unknowns.clone())
    }

    /// A flux depends on the params directly too, so it is taken on both sides of the bracket.
    pub fn flux_change(
        &mut self,
        flux: &Observable,
        operator: &Operator,
        time: f64,
        [own, change]: [&Member; 2],
    ) -> Result<f64> {
        let width = self.bracket.width;
        let mut difference = 0.0;
        for (side, sign) in self.sides(operator, time)?.iter().zip([-1.0, 1.0]) {
            let shift = sign * width / 2.0;
            let mut unknowns = own.unknowns.clone();
            add_scaled(&mut unknowns, shift, &change.unknowns);
            let rate = Field::combination(&[(1.0, rate(own)), (shift, rate(change))]);
            difference += sign * flux.value(&side.solution(unknowns, Some(&rate))?, None, time)?;
        }
        Ok(difference / width)
    }
}
