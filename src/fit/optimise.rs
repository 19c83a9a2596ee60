//! Minimises the cost within bounds. A variable at a bound that the gradient presses against is held there.

use serde::{Deserialize, Serialize};

use super::adjoint::Recording;
use super::misfit::Misfit;
use super::model::Model;
use super::variables::Variables;
use crate::algebra::dense::{Matrix, cholesky, cholesky_solve, dot};
use crate::evolve::Tails;
use crate::support::error::{ErrorKind, Result};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Optimiser {
    /// Levenberg-Marquardt, on forward sensitivities.
    GaussNewton,
    /// BFGS, on the adjoint gradient.
    QuasiNewton,
    /// Steepest descent, on the adjoint gradient.
    GradientDescent,
}

/// A step in a logarithm or a scaled param is never longer than this; a shorter one than that ends the search.
const LONGEST_STEP: f64 = 1.0;
pub(super) const SHORTEST_STEP: f64 = 1e-6;
/// Marquardt's damping, as a share of the diagonal: at first, and at least after a failed step. It changes by his factor.
const FIRST_DAMPING: f64 = 0.01;
const DAMPING_AFTER_FAILURE: f64 = 1e-3;
const DAMPING_FACTOR: f64 = 10.0;
/// A variable that the data hardly sees is damped as if it had this share of the largest diagonal entry.
const LEAST_DIAGONAL: f64 = 1e-4;
/// This share of that entry keeps the matrix definite without any damping.
const RIDGE: f64 = 1e-14;
/// With noisy data, a gain below this share of the cost moves the params by far less than their standard deviations.
/// That holds unless damping above the second number has made the step short.
const NEGLIGIBLE_GAIN: f64 = 1e-7;
const LIGHT_DAMPING: f64 = 0.1;
/// Armijo's rule: a step must achieve this share of the gain that its slope promises, or is cut by that factor.
const SUFFICIENT_GAIN: f64 = 1e-4;
const BACKTRACKING: f64 = 4.0;

pub(super) struct Objective<'a> {
    pub model: &'a Model<'a>,
    pub misfit: &'a Misfit<'a>,
    pub variables: &'a Variables,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Linearisation {
    pub observed: Vec<f64>,
    pub residuals: Vec<f64>,
    /// The residuals' derivatives by each variable.
    pub columns: Vec<Vec<f64>>,
}

pub(super) struct Sweep {
    observed: Vec<f64>,
    recording: Option<Recording>,
}

impl Linearisation {
    fn gradient(&self) -> Vec<f64> {
        self.columns.iter().map(|column| dot(column, &self.residuals)).collect()
    }

    /// `JᵀJ`
    fn hessian(&self) -> Vec<f64> {
        self.columns.iter().flat_map(|column| self.columns.iter().map(|other| dot(column, other))).collect()
    }
}

impl Objective<'_> {
    /// The derivatives of the params' own residuals by a variable.
    fn param_slopes(&self, point: &[f64], variable: usize) -> Vec<f64> {
        let mut change = vec![0.0; self.misfit.plan.unknowns.len()];
        self.variables.0[variable]
            .unknowns
            .iter()
            .for_each(|&unknown| change[unknown] = self.variables.slope(point, variable));
        self.misfit.of_params().map(|residual| residual.linear_part(&change)).collect()
    }

    pub fn linearise(&self, point: &[f64]) -> Result<Linearisation> {
        self.linearise_seeing(point, None)
    }

    /// `tails` get the solution at the measured times.
    pub fn linearise_seeing(&self, point: &[f64], tails: Option<&mut Tails>) -> Result<Linearisation> {
        let (observed, derivatives) = self.model.sensitivities(self.variables, point, tails)?;
        let column = |(variable, derivative): (usize, &Vec<f64>)| {
            self.misfit
                .data
                .iter()
                .map(|residual| residual.linear_part(derivative))
                .chain(self.param_slopes(point, variable))
                .collect()
        };
        Ok(Linearisation {
            residuals: self.misfit.residuals(&observed, &self.variables.params(point)),
            columns: derivatives.iter().enumerate().map(column).collect(),
            observed,
        })
    }

    /// The cost, and the sweep from which [`Self::gradient`] goes on.
    pub fn cost(&self, point: &[f64]) -> Result<(f64, Sweep)> {
        let _sweep = tracing::info_span!("forward_sweep").entered();
        let (observed, recording) = self.model.recorded(&self.variables.params(point))?;
        let residuals = self.misfit.residuals(&observed, &self.variables.params(point));
        Ok((dot(&residuals, &residuals) / 2.0, Sweep { observed, recording }))
    }

    /// By the adjoint if that can follow the model, and else by the sensitivities.
    pub fn gradient(&self, point: &[f64], sweep: Sweep) -> Result<Vec<f64>> {
        let _sweep = tracing::info_span!("adjoint_sweep").entered();
        let Some(recorded) = sweep.recording else { return Ok(self.linearise(point)?.gradient()) };
        let residuals = self.misfit.residuals(&sweep.observed, &self.variables.params(point));
        let mut weights = vec![0.0; sweep.observed.len()];
        for (residual, value) in self.misfit.data.iter().zip(&residuals) {
            residual.terms.iter().for_each(|&(index, weight)| weights[index] += weight * value);
        }
        let of_data = self.model.adjoint(recorded, &weights, self.variables, point)?.into_iter().enumerate();
        Ok(of_data
            .map(|(variable, part)| {
                part + dot(&self.param_slopes(point, variable), &residuals[self.misfit.data.len()..])
            })
            .collect())
    }
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Search {
    pub point: Vec<f64>,
    pub cost: f64,
    pub iterations: usize,
    pub converged: bool,
    pub linearisation: Option<Linearisation>,
    gradient: Vec<f64>,
    /// The model of the Hessian, column by column.
    hessian: Vec<f64>,
    damping: f64,
}

/// A trial point at which the model breaks down, or its data is invalid, is just too far.
fn unless_unsound<T>(trial: Result<T>) -> Result<Option<T>> {
    trial.map(Some).or_else(|error| {
        if matches!(error.kind(), ErrorKind::Input | ErrorKind::Failed) { Ok(None) } else { Err(error) }
    })
}

impl Search {
    pub fn start(objective: &Objective, optimiser: Optimiser) -> Result<Self> {
        let mut search =
            Self { point: objective.variables.start(), ..Self::default() }.evaluated(objective, optimiser)?;
        if optimiser == Optimiser::GaussNewton {
            search.damping = FIRST_DAMPING;
        } else {
            search.set_scalar_hessian(2.0 * dot(&search.gradient, &search.gradient).sqrt());
        }
        Ok(search)
    }

    /// The change of the variables that follows from this change of the `gradient`, in the linear model at the optimum.
    pub fn response(&self, variables: &Variables, linear: &Linearisation, gradient: Vec<f64>) -> Vec<f64> {
        Self { point: self.point.clone(), gradient, hessian: linear.hessian(), ..Self::default() }
            .full_direction(variables)
    }

    /// With the cost and its derivatives taken anew at its point.
    pub fn evaluated(mut self, objective: &Objective, optimiser: Optimiser) -> Result<Self> {
        if optimiser == Optimiser::GaussNewton {
            self.take_linearisation(objective.linearise(&self.point)?);
        } else {
            let (cost, recorded) = objective.cost(&self.point)?;
            (self.cost, self.gradient) = (cost, objective.gradient(&self.point, recorded)?);
        }
        Ok(self)
    }

    fn set_scalar_hessian(&mut self, value: f64) {
        self.hessian = Matrix::identity(self.point.len()).data().iter().map(|entry| entry * value).collect();
    }

    fn take_linearisation(&mut self, linear: Linearisation) {
        self.cost = dot(&linear.residuals, &linear.residuals) / 2.0;
        self.gradient = linear.gradient();
        self.hessian = linear.hessian();
        self.linearisation = Some(linear);
    }

    fn direction(&self, variables: &Variables) -> Vec<f64> {
        let step = self.full_direction(variables);
        let longest = step.iter().fold(LONGEST_STEP, |longest: f64, entry| longest.max(entry.abs()));
        step.into_iter().map(|entry| entry * LONGEST_STEP / longest).collect()
    }

    /// The step to the minimum of the damped quadratic model, over the variables that are free to move.
    fn full_direction(&self, variables: &Variables) -> Vec<f64> {
        let count = self.point.len();
        let is_held = |index: usize| {
            let [min, max] = variables.0[index].bounds;
            let slope = self.gradient[index];
            self.point[index] <= min && slope > 0.0 || self.point[index] >= max && slope < 0.0
        };
        let largest = (0..count).map(|index| self.hessian[index * (count + 1)]).fold(f64::MIN_POSITIVE, f64::max);
        let mut matrix = Matrix::from_fn(count, count, |row, column| match self.hessian[column * count + row] {
            entry if row == column => entry + self.damping * entry.max(LEAST_DIAGONAL * largest) + RIDGE * largest,
            _ if is_held(row) || is_held(column) => 0.0,
            entry => entry,
        });
        let mut step: Vec<f64> =
            (0..count).map(|index| if is_held(index) { 0.0 } else { -self.gradient[index] }).collect();
        if cholesky(&mut matrix) {
            cholesky_solve(&matrix, &mut step);
        }
        step
    }

    /// One iteration. Returns whether the point moved; if not, the search has converged.
    pub fn step(&mut self, objective: &Objective, optimiser: Optimiser) -> Result<bool> {
        let mut length = 1.0;
        loop {
            let moved = self.point.iter().zip(self.direction(objective.variables)).zip(&objective.variables.0);
            let trial: Vec<f64> = moved
                .map(|((value, step), variable)| (value + length * step).clamp(variable.bounds[0], variable.bounds[1]))
                .collect();
            let step: Vec<f64> = trial.iter().zip(&self.point).map(|(new, old)| new - old).collect();
            let gain = -dot(&step, &self.gradient);
            let is_undamped = optimiser == Optimiser::GaussNewton && self.damping < LIGHT_DAMPING;
            let is_negligible = is_undamped && (0.0..NEGLIGIBLE_GAIN * self.cost).contains(&gain);
            if is_negligible || !step.iter().any(|entry| entry.abs() > SHORTEST_STEP) {
                self.converged = true;
                return Ok(false);
            }
            let is_accepted = match optimiser {
                Optimiser::GaussNewton => self.try_damped(objective, &trial)?,
                _ => self.try_along_line(objective, optimiser, &trial, &step)?,
            };
            if is_accepted {
                self.point = trial;
                self.iterations += 1;
                return Ok(true);
            } else if optimiser != Optimiser::GaussNewton {
                length /= BACKTRACKING;
            }
        }
    }

    /// Takes the derivatives at `trial` if it lowers the cost, and else raises the damping.
    fn try_damped(&mut self, objective: &Objective, trial: &[f64]) -> Result<bool> {
        let is_better = |linear: &Linearisation| dot(&linear.residuals, &linear.residuals) / 2.0 < self.cost;
        let Some(linear) = unless_unsound(objective.linearise(trial))?.filter(is_better) else {
            self.damping = (DAMPING_FACTOR * self.damping).max(DAMPING_AFTER_FAILURE);
            return Ok(false);
        };
        self.damping /= DAMPING_FACTOR;
        self.take_linearisation(linear);
        Ok(true)
    }

    /// Takes the gradient at `trial`, which is a `step` away, if it lowers the cost enough.
    fn try_along_line(
        &mut self,
        objective: &Objective,
        optimiser: Optimiser,
        trial: &[f64],
        step: &[f64],
    ) -> Result<bool> {
        let wanted = self.cost - SUFFICIENT_GAIN * (-dot(step, &self.gradient)).max(0.0);
        let Some((cost, recorded)) = unless_unsound(objective.cost(trial))?.filter(|(cost, _)| *cost < wanted) else {
            return Ok(false);
        };
        let gradient = objective.gradient(trial, recorded)?;
        let change: Vec<f64> = gradient.iter().zip(&self.gradient).map(|(new, old)| new - old).collect();
        self.learn_curvature(optimiser, step, &change);
        self.cost = cost;
        self.gradient = gradient;
        Ok(true)
    }

    /// BFGS's update; for steepest descent, the step length of Barzilai and Borwein.
    fn learn_curvature(&mut self, optimiser: Optimiser, step: &[f64], change: &[f64]) {
        let count = step.len();
        let curvature = dot(step, change);
        if curvature <= 0.0 {
            return self.hessian.iter_mut().for_each(|entry| *entry /= 2.0);
        }
        if self.iterations == 0 || optimiser == Optimiser::GradientDescent {
            self.set_scalar_hessian(curvature / dot(step, step));
        }
        if optimiser == Optimiser::QuasiNewton {
            let image: Vec<f64> = self.hessian.chunks_exact(count).map(|column| dot(column, step)).collect();
            for (at, entry) in self.hessian.iter_mut().enumerate() {
                *entry += change[at / count] * change[at % count] / curvature
                    - image[at / count] * image[at % count] / dot(&image, step);
            }
        }
    }
}
