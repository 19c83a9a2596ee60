//! Newton's method with a line search.

use super::correction::{Aim, Correction};
use super::failure::Failure;
use super::{Effort, Past, System};
use crate::algebra::dense::add_scaled;
use crate::linear::Tolerance;
use crate::support::error::{Error, ErrorKind, Result};

/// The most iterations. From far above, each takes only 1 from the argument of an exponential.
const MOST_ITERATIONS: usize = 100;
/// The same where there is another way: a shorter step in time, or the next one of continuation.
pub(super) const FEW_ITERATIONS: usize = 15;
/// A step must lower the residual by this share of what its length promises.
const DECREASE: f64 = 1e-4;
/// The line search ends at this share of a correction; or at that of a large one, which a nearly singular matrix gives.
const SHORTEST: f64 = 1e-3;
const SHORTEST_OF_LARGE: f64 = 1e-14;
/// Of its first guess. A solution that tends to zero has no digits of its own, and is resolved as if it had this size.
const LEAST_SIZE: f64 = 1e-3;
/// After a step that changes the solution by this share, the preconditioner is made anew.
const LARGE_CHANGE: f64 = 0.1;
/// A smaller change that does not halve the residual is round-off.
const NOISE: f64 = 1e-7;
/// An iterate that has moved far, without lowering the residual to this share, has run away.
const RUNAWAY: f64 = 1e-2;

pub(super) struct Iterate {
    pub unknowns: Vec<f64>,
    pub defect: Vec<f64>,
}

/// Where a line search has ended.
struct Step {
    iterate: Iterate,
    /// As a share of the correction.
    length: f64,
    /// The residual, and its share of the one before.
    residual: f64,
    contraction: f64,
}

/// One run of the method.
struct Newton<'a> {
    system: &'a mut System,
    past: Past<'a>,
    tolerance: Tolerance,
    effort: &'a mut Effort,
    failure: Failure,
}

/// Whether another state might not have caused it.
pub(super) fn is_of_state(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::Input | ErrorKind::Failed)
}

impl System {
    pub(super) fn solve_nonlinear(&mut self, past: Past, unknowns: &mut [f64], tolerance: Tolerance) -> Result<Effort> {
        let mut effort = Effort::default();
        let is_varying = self.settings().any(|setting| setting.equation.is_varying());
        let most = if self.may_continue && !is_varying { MOST_ITERATIONS } else { FEW_ITERATIONS };
        let solved = match self.newton(past, unknowns.to_vec(), tolerance, most, &mut effort)? {
            Ok(solved) => solved,
            Err(failure) if !self.may_continue || failure.residuals.is_empty() => {
                return Err(failure.error(self, past, false));
            }
            Err(failure) => {
                let relaxed =
                    if is_varying { self.relaxed(past, unknowns.to_vec(), tolerance, &mut effort)? } else { None };
                let continued = match relaxed {
                    None => self.continued(past, unknowns.to_vec(), tolerance, &mut effort)?,
                    solved => solved,
                };
                continued.ok_or_else(|| failure.error(self, past, true))?
            }
        };
        unknowns.copy_from_slice(&solved);
        self.check_determined(past).map(|()| effort)
    }

    pub(super) fn newton(
        &mut self,
        past: Past,
        start: Vec<f64>,
        tolerance: Tolerance,
        most: usize,
        effort: &mut Effort,
    ) -> Result<Result<Vec<f64>, Failure>> {
        let mut newton = Newton { system: self, past, tolerance, effort, failure: Failure::default() };
        let solved = newton.run(start, most)?;
        let failure = newton.failure;
        solved.is_none().then(|| self.retire_preconditioner());
        Ok(solved.ok_or(failure))
    }
}

impl Newton<'_> {
    /// `None` if the `work` fails for the state that it is tried at, which all ranks then agree on.
    fn attempt<T>(&mut self, work: impl FnOnce(&mut System) -> Result<T>) -> Result<Option<T>> {
        let team = self.system.team().clone();
        match team.agreed(|| work(self.system)) {
            Err(error) if is_of_state(&error) => self.failure.cause = Some(error),
            done => return done.map(Some),
        }
        Ok(None)
    }

    fn evaluate(&mut self, unknowns: Vec<f64>) -> Result<Option<Iterate>> {
        let past = self.past;
        Ok(self.attempt(|system| system.defect(past, &unknowns))?.map(|defect| Iterate { unknowns, defect }))
    }

    fn run(&mut self, start: Vec<f64>, most: usize) -> Result<Option<Vec<f64>>> {
        let Some(mut iterate) = self.evaluate(start)? else { return Ok(None) };
        let least_sizes: Vec<f64> = self.system.sizes().iter().map(|size| LEAST_SIZE * size).collect();
        self.failure.residuals.push(1.0);
        let mut has_moved = false;
        for iteration in 1..=most {
            let span = self.span(iteration).entered();
            let is_cold = std::mem::take(&mut self.system.is_cold) && self.system.members.len() == 1;
            let aim = if is_cold { Aim::Sweep } else { Aim::Step(self.tolerance) };
            let sizes: Vec<f64> =
                self.system.sizes().into_iter().zip(&least_sizes).map(|(size, least)| size.max(*least)).collect();
            let Some(correction) = self.attempt(|system| system.correction(&iterate.defect, &sizes, aim))? else {
                break;
            };
            *self.effort += Effort { iterations: correction.iterations, newton_iterations: 1 };
            let Some(step) = self.search(&iterate, &correction)? else {
                self.failure.locate(self.system, &iterate, &correction.weights)?;
                // A sweep need not lead downhill.
                let Some(again) = is_cold.then(|| self.evaluate(iterate.unknowns)).transpose()?.flatten() else {
                    return Ok(None);
                };
                iterate = again;
                continue;
            };
            let residual = self.failure.residuals[self.failure.residuals.len() - 1] * step.contraction;
            span.record("residual", residual)
                .record("change", step.length * correction.share)
                .record("length", step.length);
            self.failure.residuals.push(residual);
            if has_moved && residual > RUNAWAY && correction.overall_share <= NOISE {
                return self.failure.locate(self.system, &step.iterate, &correction.weights).map(|()| None);
            } else if self.has_converged(&step, &correction) {
                return Ok(Some(step.iterate.unknowns));
            } else if step.length * correction.share > LARGE_CHANGE {
                has_moved = true;
                self.system.retire_preconditioner();
            }
            iterate = step.iterate;
            if iteration == most {
                self.failure.locate(self.system, &iterate, &correction.weights)?;
            }
        }
        Ok(None)
    }

    /// Those in time are traced only on request.
    fn span(&self, iteration: usize) -> tracing::Span {
        use tracing::field::Empty;
        match self.system.setting().equation.is_transient {
            true => tracing::trace_span!("newton", iteration, residual = Empty, change = Empty, length = Empty),
            false => tracing::info_span!("newton", iteration, residual = Empty, change = Empty, length = Empty),
        }
    }

    /// A full step leaves an error of about its own size, times the share of the residual that it leaves.
    fn has_converged(&self, step: &Step, correction: &Correction) -> bool {
        let left = step.contraction.min(1.0);
        let is_small = left * correction.share <= self.tolerance.relative
            || left * correction.energy <= 2.0 * self.tolerance.absolute;
        let is_round_off =
            step.residual <= 4.0 * self.system.floor() || correction.overall_share <= NOISE && left > 0.5;
        step.length == 1.0 && (is_small || is_round_off)
    }

    /// For the longest step along a `correction` that lowers the residual, and stays within the formulas' domains.
    fn search(&mut self, from: &Iterate, correction: &Correction) -> Result<Option<Step>> {
        let before = self.system.norm(&from.defect, &correction.weights);
        let mut length: f64 = 1.0;
        self.failure.cause = None;
        let shortest = if correction.share > LARGE_CHANGE { SHORTEST_OF_LARGE } else { SHORTEST };
        while length > shortest {
            let mut unknowns = from.unknowns.clone();
            add_scaled(&mut unknowns, length, &correction.change);
            let mut contraction = f64::INFINITY;
            if let Some(iterate) = self.evaluate(unknowns)? {
                let residual = self.system.norm(&iterate.defect, &correction.weights);
                contraction = if residual == 0.0 { 0.0 } else { residual / before };
                let is_noise = length == 1.0 && correction.overall_share <= NOISE && residual.is_finite();
                if contraction <= 1.0 - DECREASE * length || is_noise {
                    return Ok(Some(Step { iterate, length, residual, contraction }));
                }
            }
            length /= if contraction < 10.0 { 2.0 } else { 4.0 };
        }
        Ok(None)
    }
}
