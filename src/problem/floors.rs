//! Keeps a law from its poles at negative states. `u / (K + u)` has one just below zero, and beyond it a second branch that
//! no concentration takes, but on which an iterate or an undershoot would stay. So such a divisor gets a floor.

use super::law::over_states;
use super::{Setting, Species};
use crate::formula::{Expr, Extent, Interval, Program, Variable};
use crate::space::Field;

/// Of the least that the divisor is for states that are not negative.
const FLOOR: f64 = 0.1;
/// Of a species' size. So much of a cell's mean may be an undershoot.
const UNDERSHOOT: f64 = 0.01;

/// Of a formula in the state alone.
pub(super) fn range(program: &Program, states: Interval) -> Interval {
    let mut ranges = Vec::new();
    program.ranges(&Extent { time: states, ..Extent::around([[0.0; 3]]) }, &mut ranges);
    ranges[0]
}

/// A `loss` with its floors. By how much each such divisor lies above its floor is added to the `margins`.
pub(super) fn with_floors(loss: &Expr, species: &Species, margins: &mut Vec<Expr>) -> Expr {
    loss.with_divisors(&mut |divisor| {
        let is_positive = |read: &usize| species.typical.get(*read).is_some_and(|&typical| typical >= 0.0);
        if !divisor.uses_only(Variable::Solution) || !divisor.species().iter().all(is_positive) {
            return divisor;
        }
        let program = Program::new(&[over_states(&divisor)]);
        let floor = FLOOR * range(&program, Interval::new(0.0, f64::INFINITY)).low;
        if !(floor > 0.0 && range(&program, Interval::WHOLE).low < floor) {
            return divisor;
        }
        margins.push(divisor.clone() - floor.into());
        divisor.max(floor.into())
    })
}

impl Setting {
    /// Whether some `fields` lie where a floor has changed a law, and by more than an undershoot.
    pub fn rests_on_floor(&self, fields: &Field) -> bool {
        if self.equation.laws().all(|law| law.margins.is_empty()) {
            return false;
        }
        let sizes = fields.sizes();
        let rests = |cell: usize| {
            let value = |species: usize| Expr::from(fields.cell_of(species, cell)[0] + UNDERSHOOT * sizes[species]);
            let is_negative = (0..fields.species).any(|species| fields.cell_of(species, cell)[0] < 0.0);
            let mut margins = self.laws_at(cell).flat_map(|(_, law)| law.margins.iter());
            is_negative && margins.any(|margin| margin.with_species(value).constant().is_some_and(|own| own < 0.0))
        };
        self.mesh().team().any(self.mesh().own_cells().any(rests))
    }
}
