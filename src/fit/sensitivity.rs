//! Derivatives of the discrete model: forward for each variable, or backward for all at once.
//!
//! A stage solves `K x = b + M h` with `K = A + σM`, so `K δx = δb − δA x + M δh`. The derivatives of `A`, `b` and the
//! initial value are central differences of their assembly, which covers every way in which a param enters them, the
//! penalty and the weights too.

use std::collections::VecDeque;
use std::sync::Arc;

use super::model::{Model, Recording, Sweep};
use super::variables::Variables;
use crate::algebra::dense::{add_scaled, dot};
use crate::evolve::{History, Operator, initial_field};
use crate::linear::BlockMatrix;
use crate::method::Discretisation;
use crate::problem::{Equation, Setting};
use crate::space::Field;
use crate::support::error::Result;
use crate::support::parallel;
use crate::support::phase::phase;

/// The equation on both sides of the present point, in one variable.
struct Bracket {
    equations: [Equation; 2],
    width: f64,
}

impl Bracket {
    fn new(model: &Model, variables: &Variables, point: &[f64], variable: usize) -> Result<Self> {
        let ([below, above], width) = variables.bracket(point, variable);
        Ok(Self { equations: [model.equation(&below)?, model.equation(&above)?], width })
    }

    /// Whether the derivatives of the operator and the load change with time.
    fn varies(&self) -> bool {
        self.equations.iter().any(|equation| equation.operator_uses_time() || equation.data_uses_time())
    }

    fn difference(&self, below: &[f64], above: &mut [f64]) {
        above.iter_mut().zip(below).for_each(|(above, below)| *above = (*above - below) / self.width);
    }

    fn initial(&self, model: &Model) -> Result<Field> {
        let (below, mut above) =
            (initial_field(&model.space, &self.equations[0])?, initial_field(&model.space, &self.equations[1])?);
        self.difference(&below.coefficients, &mut above.coefficients);
        Ok(above)
    }

    /// `δb`, and with `with_matrix` also `δA` unless it is zero.
    fn system(&self, around: &Discretisation, time: f64, with_matrix: bool) -> Result<(Vec<f64>, Option<BlockMatrix>)> {
        let at = |side: usize| {
            around.with_setting(
                Setting::new(around.setting.space.clone(), Arc::new(self.equations[side].at_time(time)), None)?,
                true,
            )
        };
        let (below, above) = (at(0)?, at(1)?);
        let (mut load, mut matrix) = (above.load()?, None);
        self.difference(&below.load()?, &mut load);
        if with_matrix && !self.equations[0].has_operator_of(&self.equations[1]) {
            self.difference(below.matrix(0.0)?.values(), matrix.insert(above.matrix(0.0)?).values_mut());
        }
        Ok((load, matrix))
    }
}

/// One variable's part of the forward sweep.
struct Tangent {
    bracket: Bracket,
    load: Vec<f64>,
    matrix: Option<BlockMatrix>,
    history: History,
    unknowns: Vec<f64>,
    observed: Vec<f64>,
}

impl Model<'_> {
    /// The observables, and their derivatives by each variable.
    pub(super) fn sensitivities(&self, variables: &Variables, point: &[f64]) -> Result<(Vec<f64>, Vec<Vec<f64>>)> {
        /// Each variable in a sweep holds a matrix.
        const AT_ONCE: usize = 4;
        let (params, mut observed, mut derivatives) = (variables.params(point), Vec::new(), Vec::new());
        let observe = |field: &Field, change: &Field, time: f64| {
            self.probes.iter().map(|probe| Ok(probe.derivative(field, time)?.inner(change))).collect::<Result<Vec<_>>>()
        };
        for batch in crate::support::parallel::ranges_of(variables.len(), AT_ONCE) {
            let initial = initial_field(&self.space, &self.equation(&params)?)?;
            let start = |variable: usize| {
                let bracket = Bracket::new(self, variables, point, variable)?;
                let change = bracket.initial(self)?;
                Ok(Tangent {
                    observed: observe(&initial, &change, 0.0)?,
                    history: History::new(change),
                    bracket,
                    load: Vec::new(),
                    matrix: None,
                    unknowns: Vec::new(),
                })
            };
            let mut tangents = batch.map(start).collect::<Result<Vec<_>>>()?;
            let sweep = self.forward(&params, |stage, operator, unknowns, field| {
                let (_differentiating, operator) = (phase!(quiet "sensitivities"), &*operator);
                for tangent in tangents.iter_mut().filter(|tangent| tangent.load.is_empty() || tangent.bracket.varies())
                {
                    let with_matrix = tangent.load.is_empty() || tangent.bracket.equations[0].operator_uses_time();
                    let (load, matrix) = tangent.bracket.system(&operator.discretisation, stage.time, with_matrix)?;
                    (tangent.load, tangent.matrix) = (load, matrix.or(tangent.matrix.take()));
                    tangent.unknowns.resize(unknowns.len(), 0.0);
                }
                let outcomes = parallel::map(&mut tangents, |tangent| -> Result<()> {
                    let (mut load, combined) = (tangent.load.clone(), tangent.history.combine(stage));
                    tangent.matrix.iter().for_each(|matrix| matrix.add_product(-1.0, unknowns, &mut load));
                    operator.solve(None, load, &combined, &mut tangent.unknowns)?;
                    tangent.history.push_stage(
                        stage,
                        operator.discretisation.polynomials(&tangent.unknowns)?,
                        combined,
                    );
                    if stage.ends_step {
                        tangent.observed.extend(observe(field, tangent.history.latest(), stage.time)?);
                    }
                    Ok(())
                });
                outcomes.into_iter().collect::<Result<()>>()
            })?;
            observed = sweep.observed;
            derivatives.extend(tangents.into_iter().map(|tangent| tangent.observed));
        }
        Ok((observed, derivatives))
    }

    /// A forward sweep that keeps every stage's unknowns for [`Self::adjoint`].
    pub(super) fn recorded(&self, params: &[f64]) -> Result<Recording> {
        let mut states = Vec::new();
        let sweep = self.forward(params, |_, _, unknowns, _| {
            if states.is_empty() {
                crate::support::memory::reserve(
                    8.0 * (unknowns.len() * self.stages.len()) as f64,
                    unknowns.len(),
                    "unknowns",
                )?;
            }
            states.push(unknowns.to_vec());
            Ok(())
        })?;
        Ok((sweep, states))
    }

    /// The gradient of `weights · observed` by the variables, from one backward sweep.
    pub(super) fn adjoint(
        &self,
        (sweep, states): Recording,
        weights: &[f64],
        variables: &Variables,
        point: &[f64],
    ) -> Result<Vec<f64>> {
        let Sweep { mut operator, initial, .. } = sweep;
        let brackets = (0..variables.len())
            .map(|variable| Bracket::new(self, variables, point, variable))
            .collect::<Result<Vec<_>>>()?;
        let operator_varies = brackets.iter().any(|bracket| bracket.equations[1].operator_uses_time());
        let (zero, length) = (|| Field::zero(&self.space), operator.discretisation.len());
        let mut steps = weights.chunks_exact(self.probes.len()).rev();
        let mut add_observed = |field: &dyn Fn() -> Result<Field>, time: f64, density: &mut Field| {
            for (probe, &weight) in
                self.probes.iter().zip(steps.next().unwrap_or_default()).filter(|(_, weight)| **weight != 0.0)
            {
                match probe.constant_derivative() {
                    Some(constant) => density.add_scaled(weight, constant),
                    None => density.add_scaled(weight, &*probe.derivative(&field()?, time)?),
                }
            }
            Ok::<_, crate::Error>(())
        };
        // The densities by which the cost depends on this stage's solution and the three before, and on its rate.
        let (mut solutions, mut rate) = (VecDeque::from([zero(), zero(), zero(), zero()]), zero());
        let mut sums =
            Sums { products: None, multipliers: vec![0.0; length], fixed: zero(), gradient: vec![0.0; brackets.len()] };
        let (mut multiplier, mut transposed) = (vec![0.0; length], None);
        for (index, (stage, unknowns)) in self.stages.iter().zip(states).enumerate().rev() {
            operator.move_to(stage.time)?;
            operator.prepare(stage.shift)?;
            let (matrix, solving) = (operator.matrix(stage.shift)?, phase!(quiet "adjoint"));
            if operator_varies || index + 1 == self.stages.len() {
                transposed = operator.transposed_solver()?;
            }
            let mut density = solutions.pop_front().unwrap_or_else(zero);
            density.add_scaled(stage.shift, &rate);
            if stage.ends_step {
                add_observed(&|| operator.discretisation.polynomials(&unknowns), stage.time, &mut density)?;
            }
            operator.solve(transposed.as_ref(), vec![0.0; length], &density, &mut multiplier)?;
            let mut combined = operator.discretisation.polynomials(&multiplier)?;
            combined.add_scaled(-1.0, &rate);
            solutions
                .iter_mut()
                .zip(stage.weights)
                .filter(|(_, weight)| *weight != 0.0)
                .for_each(|(earlier, weight)| earlier.add_scaled(weight, &combined));
            solutions.push_back(zero());
            rate = Field::combination(&[(stage.rate_weight, &combined)]);

            sums.products.get_or_insert_with(|| matrix.zeros_like()).add_outer_product(&multiplier, &unknowns);
            add_scaled(&mut sums.multipliers, 1.0, &multiplier);
            sums.fixed.add_scaled(1.0, &density);
            drop(solving);
            if index == 0 || brackets.iter().any(Bracket::varies) {
                sums.settle(&brackets, &operator, &matrix, stage.time, index == 0 || operator_varies)?;
            }
        }
        let mut density = solutions.pop_front().unwrap_or_else(zero);
        add_observed(&|| Ok(initial.clone()), 0.0, &mut density)?;
        sums.gradient
            .into_iter()
            .zip(&brackets)
            .map(|(sum, bracket)| Ok(sum + density.inner(&bracket.initial(self)?)))
            .collect()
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
}

impl Sums {
    fn settle(
        &mut self,
        brackets: &[Bracket],
        operator: &Operator,
        matrix: &BlockMatrix,
        time: f64,
        with_matrix: bool,
    ) -> Result<()> {
        let (_assembling, discretisation, rows) = (phase!(quiet "assemble"), &operator.discretisation, matrix.rows());
        let (products, mut direct) = (self.products.take_if(|_| with_matrix), vec![0.0; discretisation.len()]);
        discretisation.add_cell_load(|cell| (1.0, self.fixed.cell(cell)), &mut direct);
        for (bracket, gradient) in brackets.iter().zip(&mut self.gradient) {
            let (mut load, change) = bracket.system(discretisation, time, with_matrix)?;
            let fixed: Vec<f64> =
                load.iter().enumerate().map(|(unknown, &value)| if unknown < rows { 0.0 } else { value }).collect();
            matrix.add_product(-1.0, &fixed, &mut load);
            *gradient += dot(&self.multipliers[..rows], &load) + dot(&direct, &fixed);
            *gradient -=
                change.zip(products.as_ref()).map_or(0.0, |(change, products)| dot(change.values(), products.values()));
        }
        self.multipliers.fill(0.0);
        self.fixed.coefficients.fill(0.0);
        Ok(())
    }
}
