//! The derivatives of the observables by each variable, from a sweep forward in time.

use super::bracket::{Bracket, SystemChange};
use super::model::Model;
use super::variables::Variables;
use crate::evolve::{History, Operator, Stage, initial_field};
use crate::problem::Setting;
use crate::space::Field;
use crate::support::error::Result;
use crate::support::parallel;
use crate::support::phase::phase;

/// So many variables share a sweep; each holds a matrix.
const AT_ONCE: usize = 4;

/// One variable's part of the sweep.
struct Tangent {
    bracket: Bracket,
    change: SystemChange,
    settings: Option<[Setting; 2]>,
    history: History,
    unknowns: Vec<f64>,
    observed: Vec<f64>,
}

impl Tangent {
    /// Assembles what is new at this time.
    fn update(&mut self, operator: &Operator, time: f64) -> Result<()> {
        let is_first = self.change.load.is_empty();
        if is_first || self.bracket.varies() {
            let with_matrix = is_first || self.bracket.operator_uses_time();
            let SystemChange { load, matrix } = self.bracket.system(&operator.discretisation, time, with_matrix)?;
            self.change = SystemChange { load, matrix: matrix.or(self.change.matrix.take()) };
            self.unknowns.resize(operator.discretisation.len(), 0.0);
        }
        Ok(())
    }

    /// Follows a stage that has given these `unknowns` and this `rate`.
    fn advance(&mut self, stage: &Stage, operator: &Operator, unknowns: &[f64], rate: &Field) -> Result<()> {
        let mut load = self.change.load.clone();
        self.change.matrix.iter().for_each(|matrix| matrix.add_product(-1.0, unknowns, &mut load));
        let combined = self.history.combine(stage);
        let mut density = operator.setting().times_capacity(&combined)?;
        if self.bracket.changes_capacity() {
            let change = self.bracket.mass_change(&mut self.settings, operator.setting(), stage.time, rate)?;
            density.to_mut().add_scaled(-1.0, &change);
        }
        operator.solve(None, load, &density, &mut self.unknowns)?;
        self.history.push_stage(stage, operator.discretisation.polynomials(&self.unknowns)?, combined);
        Ok(())
    }
}

impl Model<'_> {
    /// What a `change` of the solution does to each observable.
    fn observe_change(&self, field: &Field, change: &Field, time: f64) -> Result<Vec<f64>> {
        self.probes.iter().map(|probe| Ok(probe.derivative(field, time)?.inner(change))).collect()
    }

    fn tangent(&self, bracket: Bracket, initial: &Field) -> Result<Tangent> {
        let change = bracket.initial(self)?;
        Ok(Tangent {
            observed: self.observe_change(initial, &change, 0.0)?,
            history: History::new(change),
            bracket,
            change: SystemChange::default(),
            settings: None,
            unknowns: Vec::new(),
        })
    }

    /// The observables, and their derivatives by each variable.
    pub(super) fn sensitivities(&self, variables: &Variables, point: &[f64]) -> Result<(Vec<f64>, Vec<Vec<f64>>)> {
        let params = variables.params(point);
        let initial = initial_field(&self.space, &self.equation(&params)?)?;
        let mut observed = Vec::new();
        let mut derivatives = Vec::new();
        for batch in parallel::ranges_of(variables.len(), AT_ONCE) {
            let start = |variable: usize| self.tangent(Bracket::new(self, variables, point, variable)?, &initial);
            let mut tangents = batch.map(start).collect::<Result<Vec<_>>>()?;
            let sweep = self.forward(&params, |stage, operator, unknowns, history| {
                let _differentiating = phase!(quiet "sensitivities");
                tangents.iter_mut().try_for_each(|tangent| tangent.update(operator, stage.time))?;
                let follow = |tangent: &mut Tangent| {
                    tangent.advance(stage, operator, unknowns, &history.rate)?;
                    if stage.ends_step {
                        let changes = self.observe_change(history.latest(), tangent.history.latest(), stage.time)?;
                        tangent.observed.extend(changes);
                    }
                    Ok(())
                };
                parallel::map(&mut tangents, follow).into_iter().collect()
            })?;
            observed = sweep.observed;
            derivatives.extend(tangents.into_iter().map(|tangent| tangent.observed));
        }
        Ok((observed, derivatives))
    }
}
