//! The derivatives of the discrete model's parts by one variable.
//!
//! A stage solves `K x = b + M h` with `K = A + σM`, so `K δx = δb − δA x + M δh − δM r`, where `r = σx − h` is its rate.
//! The derivatives of `A`, `M`, `b` and the initial value are central differences of their assembly, which covers every
//! way in which a param enters them, the penalty and the weights too.

use std::sync::Arc;

use super::model::Model;
use super::variables::Variables;
use crate::evolve::initial_field;
use crate::linear::BlockMatrix;
use crate::method::Discretisation;
use crate::problem::{Equation, Setting};
use crate::space::Field;
use crate::support::error::Result;

/// The equation on both sides of the present point, in one variable.
pub(super) struct Bracket {
    equations: [Equation; 2],
    width: f64,
}

impl Bracket {
    pub fn new(model: &Model, variables: &Variables, point: &[f64], variable: usize) -> Result<Self> {
        let ([below, above], width) = variables.bracket(point, variable);
        Ok(Self { equations: [model.equation(&below)?, model.equation(&above)?], width })
    }

    /// Whether the derivatives of the operator and the load change with time.
    pub fn varies(&self) -> bool {
        self.equations.iter().any(|equation| equation.operator_uses_time() || equation.data_uses_time())
    }

    fn difference(&self, below: &[f64], above: &mut [f64]) {
        above.iter_mut().zip(below).for_each(|(above, below)| *above = (*above - below) / self.width);
    }

    pub fn initial(&self, model: &Model) -> Result<Field> {
        let below = initial_field(&model.space, &self.equations[0])?;
        let mut above = initial_field(&model.space, &self.equations[1])?;
        self.difference(&below.coefficients, &mut above.coefficients);
        Ok(above)
    }

    pub fn operator_uses_time(&self) -> bool {
        self.equations.iter().any(Equation::operator_uses_time)
    }

    pub fn changes_capacity(&self) -> bool {
        !self.equations[0].has_capacity_of(&self.equations[1])
    }

    fn setting(&self, side: usize, around: &Setting, time: f64) -> Result<Setting> {
        Setting::new(around.space.clone(), Arc::new(self.equations[side].at_time(time)), None)
    }

    /// `δb`, and with `with_matrix` also `δA` unless it is zero.
    pub fn system(&self, around: &Discretisation, time: f64, with_matrix: bool) -> Result<SystemChange> {
        let at = |side: usize| around.with_setting(self.setting(side, &around.setting, time)?, true);
        let below = at(0)?;
        let above = at(1)?;
        let mut change = SystemChange { load: above.load()?, matrix: None };
        self.difference(&below.load()?, &mut change.load);
        if with_matrix && !self.equations[0].has_operator_of(&self.equations[1]) {
            self.difference(below.matrix(0.0)?.values(), change.matrix.insert(above.matrix(0.0)?).values_mut());
        }
        Ok(change)
    }

    /// `δM` times a field, as a density. `settings` keeps both sides from one call to the next.
    pub fn mass_change(
        &self,
        settings: &mut Option<[Setting; 2]>,
        around: &Setting,
        time: f64,
        field: &Field,
    ) -> Result<Field> {
        let [below, above] = match settings.take().filter(|_| !self.operator_uses_time()) {
            Some(known) => settings.insert(known),
            None => settings.insert([self.setting(0, around, time)?, self.setting(1, around, time)?]),
        };
        let mut change = above.times_capacity(field)?.into_owned();
        self.difference(&below.times_capacity(field)?.coefficients, &mut change.coefficients);
        Ok(change)
    }
}

#[derive(Default)]
pub(super) struct SystemChange {
    pub load: Vec<f64>,
    pub matrix: Option<BlockMatrix>,
}
