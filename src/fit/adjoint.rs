//! The gradient of the cost by all variables at once, from a sweep backward in time.

use std::collections::VecDeque;

use super::bracket::{Bracket, SystemChange};
use super::model::{Model, interpolated};
use super::system::System;
use super::timing::{Stretch, Timing};
use super::variables::Variables;
use crate::algebra::dense::{add_scaled, dot};
use crate::evolve::{History, Operator, Stage};
use crate::linear::BlockMatrix;
use crate::problem::Setting;
use crate::space::Field;
use crate::support::error::Result;
use crate::support::memory;
use crate::support::phase::phase;

/// A forward sweep of equal steps, with every stage's unknowns.
pub(super) struct Recording {
    operator: Operator,
    initial: Field,
    stretch: Stretch,
    stages: Vec<Stage>,
    states: Vec<Vec<f64>>,
}

impl Recording {
    /// Every stage's rate.
    fn rates(&self) -> Result<Vec<Field>> {
        let mut history = History::new(0.0, self.initial.clone());
        let replay = |(stage, unknowns): (&Stage, &Vec<f64>)| {
            let combined = history.combine(stage);
            history.push_stage(stage, self.operator.system.polynomials(unknowns)?, combined);
            Ok(history.rate.clone())
        };
        self.stages.iter().zip(&self.states).map(replay).collect()
    }
}

/// The densities by which the cost depends on a stage's solution and the three before, and on its rate.
struct Dependence {
    solutions: VecDeque<Field>,
    rate: Field,
}

impl Dependence {
    /// The whole dependence on the latest solution, also through its rate.
    fn take_latest(&mut self, shift: f64) -> Field {
        self.solutions.push_back(Field::zero(&self.rate.space));
        let mut density = self.solutions.pop_front().expect("a field has just been added");
        density.add_scaled(shift, &self.rate);
        density
    }

    /// Goes back by a stage, whose solution depends on its history `h` by this density.
    fn go_back(&mut self, stage: &Stage, mut on_history: Field) {
        on_history.add_scaled(-1.0, &self.rate);
        let earlier = self.solutions.iter_mut().zip(stage.weights).filter(|(_, weight)| *weight != 0.0);
        earlier.for_each(|(solution, weight)| solution.add_scaled(weight, &on_history));
        self.rate = Field::combination(&[(stage.rate_weight, &on_history)]);
    }
}

impl Model<'_> {
    /// The curves, and what [`Self::adjoint`] needs if that can follow this model.
    pub(super) fn recorded(&self, params: &[f64]) -> Result<(Vec<f64>, Option<Recording>)> {
        let is_even = matches!(self.timing, Timing::Even { .. });
        if !is_even || !self.observables.iter().all(|own| own.is_of_field()) || !self.fitting.is_plain(params) {
            return Ok((self.curves(params, &[], None)?, None));
        }
        self.study.team().agreed(|| self.record(params)).map(|(curves, recording)| (curves, Some(recording)))
    }

    fn record(&self, params: &[f64]) -> Result<(Vec<f64>, Recording)> {
        let equation = self.fitting.equation(params)?;
        let stretch = self.stretches(&equation, &[])?[0];
        let stages = stretch.stages(self.timing.scheme());
        let mut system = System::new(self, &equation, &stretch, &[])?;
        let count = system.operator.system.len();
        memory::reserve(8.0 * (count * stages.len()) as f64, count, "unknowns")?;
        let initial = equation.start(&self.space)?;
        let mut states = Vec::new();
        let nodes = system
            .step_through(&stretch, &mut vec![initial.clone()], &mut |_, own| states.push(own.unknowns.clone()))?;
        let curves = self.times.iter().flat_map(|&time| interpolated(&stretch, &nodes, time)).collect();
        Ok((curves, Recording { operator: system.operator, initial, stretch, stages, states }))
    }

    /// Of the observables at the start and after each step, given the `weights` of the curves.
    fn weights_of_steps(&self, stretch: &Stretch, weights: &[f64]) -> Vec<Vec<f64>> {
        let mut of_steps = vec![vec![0.0; self.probes.len()]; stretch.steps + 1];
        for (&time, own) in self.times.iter().zip(weights.chunks_exact(self.probes.len())) {
            stretch.interpolation(time).for_each(|(node, share)| add_scaled(&mut of_steps[node], share, own));
        }
        of_steps
    }

    /// Adds the derivative of `weights · observed` at one time by the solution, which `field` gives.
    fn add_observed(
        &self,
        weights: &[f64],
        field: &dyn Fn() -> Result<Field>,
        time: f64,
        density: &mut Field,
    ) -> Result<()> {
        for (probe, &weight) in self.probes.iter().zip(weights).filter(|(_, weight)| **weight != 0.0) {
            match probe.linear() {
                Some((constant, _)) => density.add_scaled(weight, constant),
                None => density.add_scaled(weight, &*probe.derivative(&field()?, time)?),
            }
        }
        Ok(())
    }

    /// The gradient of `weights · curves` by the variables.
    pub(super) fn adjoint(
        &self,
        recording: Recording,
        weights: &[f64],
        variables: &Variables,
        point: &[f64],
    ) -> Result<Vec<f64>> {
        let brackets = (0..variables.len()).map(|variable| Bracket::new(self, variables, point, variable));
        let brackets = brackets.collect::<Result<Vec<_>>>()?;
        let operator_varies = brackets.iter().any(Bracket::operator_uses_time);
        let rates = if brackets.iter().any(Bracket::changes_capacity) { recording.rates()? } else { Vec::new() };
        let Recording { mut operator, initial, stretch, stages, states } = recording;
        let zero = Field::zero(&self.space);
        let length = operator.system.len();
        let mut steps = self.weights_of_steps(&stretch, weights);
        let mut dependence = Dependence { solutions: vec![zero.clone(); 4].into(), rate: zero.clone() };
        let mut sums = Sums::new(brackets.len(), length, zero);
        let mut multiplier = vec![0.0; length];
        let mut transposed = None;
        for (index, (stage, unknowns)) in stages.iter().zip(states).enumerate().rev() {
            operator.move_to(stage.time)?;
            operator.prepare(stage.shift)?;
            let matrix = operator.matrix(stage.shift)?;
            let solving = phase!(quiet "adjoint");
            if operator_varies || index + 1 == stages.len() {
                transposed = operator.transposed_solver()?;
            }
            let mut density = dependence.take_latest(stage.shift);
            if stage.ends_step {
                let field = || operator.system.polynomials(&unknowns);
                self.add_observed(&steps.pop().unwrap_or_default(), &field, stage.time, &mut density)?;
            }
            operator.solve_with(transposed.as_ref(), vec![0.0; length], &density, &mut multiplier)?;
            let response = operator.system.polynomials(&multiplier)?;
            dependence.go_back(stage, operator.setting().times_capacity(&response)?.into_owned());
            if let Some(rate) = rates.get(index) {
                sums.add_mass_changes(&brackets, operator.setting(), stage.time, rate, &response)?;
            }
            operator.discretisation().keep_own(&mut multiplier);
            sums.products.get_or_insert_with(|| matrix.zeros_like()).add_outer_product(&multiplier, &unknowns);
            add_scaled(&mut sums.multipliers, 1.0, &multiplier);
            sums.fixed.add_scaled(1.0, &density);
            drop(solving);
            if index == 0 || brackets.iter().any(Bracket::varies) {
                sums.settle(&brackets, &operator, &matrix, stage.time, index == 0 || operator_varies)?;
            }
        }
        let mut density = dependence.take_latest(0.0);
        self.add_observed(&steps.pop().unwrap_or_default(), &|| Ok(initial.clone()), 0.0, &mut density)?;
        let with_initial = |(sum, bracket): (f64, &Bracket)| Ok(sum + density.inner(&bracket.initial(self)?));
        sums.gradient.into_iter().zip(&brackets).map(with_initial).collect()
    }
}

/// Sums over the stages that share their derivatives of `A` and `b`, so that a stage's cost does not grow with the
/// number of variables.
struct Sums {
    /// `Σ λ xᵀ`, on the matrix's pattern.
    products: Option<BlockMatrix>,
    multipliers: Vec<f64>,
    /// The density by which the cost depends on the fixed unknowns directly.
    fixed: Field,
    gradient: Vec<f64>,
    /// For each variable that changes the capacity.
    settings: Vec<Option<[Setting; 2]>>,
}

impl Sums {
    fn new(variables: usize, unknowns: usize, zero: Field) -> Self {
        let gradient = vec![0.0; variables];
        let settings = vec![None; variables];
        Self { products: None, multipliers: vec![0.0; unknowns], fixed: zero, gradient, settings }
    }

    /// Adds `−λ · δM r` for a stage with this `rate` and this `response` `λ`.
    fn add_mass_changes(
        &mut self,
        brackets: &[Bracket],
        around: &Setting,
        time: f64,
        rate: &Field,
        response: &Field,
    ) -> Result<()> {
        for (variable, bracket) in brackets.iter().enumerate().filter(|(_, bracket)| bracket.changes_capacity()) {
            self.gradient[variable] -=
                response.inner(&bracket.mass_change(&mut self.settings[variable], around, time, rate)?);
        }
        Ok(())
    }

    fn settle(
        &mut self,
        brackets: &[Bracket],
        operator: &Operator,
        matrix: &BlockMatrix,
        time: f64,
        with_matrix: bool,
    ) -> Result<()> {
        let _assembling = phase!(quiet "assemble");
        let discretisation = operator.discretisation();
        let rows = matrix.rows();
        let products = self.products.take_if(|_| with_matrix);
        let mut direct = vec![0.0; discretisation.len()];
        discretisation.add_cell_load(|cell| (1.0, self.fixed.cell(cell)), &mut direct);
        discretisation.keep_own(&mut direct);
        for (bracket, gradient) in brackets.iter().zip(&mut self.gradient) {
            let SystemChange { mut load, matrix: change } = bracket.system(discretisation, time, with_matrix)?;
            let mut fixed: Vec<f64> =
                load.iter().enumerate().map(|(unknown, &value)| if unknown < rows { 0.0 } else { value }).collect();
            discretisation.halo().inspect(|halo| halo.update(&mut fixed));
            matrix.add_product(-1.0, &fixed, &mut load);
            let of_matrix =
                change.zip(products.as_ref()).map_or(0.0, |(change, products)| dot(change.values(), products.values()));
            let team = operator.space().mesh().team();
            *gradient += team.sum(dot(&self.multipliers[..rows], &load) + dot(&direct, &fixed));
            *gradient -= team.sum(of_matrix);
        }
        self.multipliers.fill(0.0);
        self.fixed.coefficients.fill(0.0);
        Ok(())
    }
}
