//! The derivatives of the curves by each variable, from a sweep forward in time.

use super::bracket::Bracket;
use super::model::Model;
use super::timing::{Stretch, Timing};
use super::variables::Variables;
use crate::evolve::Tails;
use crate::support::error::Result;

/// So many variables share a sweep; each holds a matrix.
const AT_ONCE: usize = 4;
/// For a difference of whole runs, which have about eight digits.
const RUN_STEP: f64 = 1e-3;

impl Model<'_> {
    /// The curves, and their derivatives by each variable.
    pub(super) fn sensitivities(
        &self,
        variables: &Variables,
        point: &[f64],
        mut tails: Option<&mut Tails>,
    ) -> Result<(Vec<f64>, Vec<Vec<f64>>)> {
        let equation = self.fitting.equation(&variables.params(point))?;
        let stretches = self.stretches(&equation, &[])?;
        let mut derivatives = vec![Vec::new(); variables.len()];
        let mut bracketed = Vec::new();
        for (variable, derivative) in derivatives.iter_mut().enumerate() {
            let bracket = Bracket::new(self, variables, point, variable)?;
            if bracket.moves_break(false) && !matches!(self.timing, Timing::Even { .. }) {
                *derivative = self.difference_of_runs(variables, point, variable, &stretches)?;
            } else {
                bracketed.push((variable, bracket));
            }
        }
        loop {
            let (batch, brackets): (Vec<_>, Vec<_>) = bracketed.drain(..bracketed.len().min(AT_ONCE)).unzip();
            let mut curves = self.simulate(&equation, &stretches, &brackets, tails.as_deref_mut())?;
            batch.into_iter().zip(curves.drain(1..)).for_each(|(variable, own)| derivatives[variable] = own);
            if bracketed.is_empty() {
                return Ok((curves.swap_remove(0), derivatives));
            }
        }
    }

    /// For a variable that moves the steps themselves.
    fn difference_of_runs(
        &self,
        variables: &Variables,
        point: &[f64],
        variable: usize,
        like: &[Stretch],
    ) -> Result<Vec<f64>> {
        let (sides, width) = variables.bracket(point, variable, RUN_STEP);
        let [below, above] = sides.map(|params| self.curves(&params, like, None));
        Ok(below?.into_iter().zip(above?).map(|(below, above)| (above - below) / width).collect())
    }
}
