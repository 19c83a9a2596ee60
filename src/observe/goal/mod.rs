//! The error in one observable `J`, through the dual problem `a(v, z) = J(v)`.
//!
//! For continuous approximations `s` of `u` and `ζ` of `z`, and a linear `J`,
//!
//! `J(u) = J(s) + ℓ(ζ) − a(s, ζ) − ∫_D σ*·n (g − s) + R*(u − s)`,
//!
//! where `ℓ` is the load, `σ*` the equilibrated dual flux and `g` the Dirichlet data. All but the last term are
//! computed, and the dual residual `R*` is bounded by the product of the two energy bounds. So the interval narrows at
//! twice the energy order. For a flux, `z` is 1 more on the sides that it leaves through than beyond them.
//!
//! A point value is `ℓ(S)` plus such a functional, with the singular part `S` of Green's function. Then `z = −S` on the
//! Dirichlet boundary, which `ζ` misses; so `−∫_D σ·n (z − ζ)` is added, and what that leaves is of the same order.

mod corrected;
mod linearised;
mod target;

pub(crate) use target::Target;

use crate::algebra::dense::{add_scaled, dot};
use crate::algebra::vector;
use crate::estimate::{DualSolution, Estimate, Evidence, Goal, Verdict, estimate};
use crate::linear::Tolerance;
use crate::method::{Solution, Steady, SteadySystem, choose_solver};
use crate::observe::Observable;
use crate::proof::Upper;
use crate::space::Field;
use crate::support::error::Result;
use crate::support::phase::phase;
use corrected::{Corrected, Proved};
use target::Form;

const UNSYMMETRIC: &str = "with advection the problem is not symmetric";
const FREE_CONSTANT: &str =
    "on a curved or axisymmetric body, the constant that Neumann conditions leave free is not bounded";

/// A solution with its estimate in the energy norm.
#[derive(Clone, Copy)]
struct Estimated<'a> {
    solution: &'a Solution,
    energy: &'a Estimate,
}

impl<'a> Estimated<'a> {
    fn proved(self) -> Option<Proved<'a>> {
        Some(Proved { solution: self.solution, evidence: self.energy.evidence.as_ref()? })
    }
}

impl Target {
    /// An interval for the observable, with indicators that refine for it. `system` is the one that was solved.
    pub fn bound(&self, solution: &Solution, energy: &Estimate, system: &Steady) -> Result<Goal> {
        match system {
            Steady::Plain(system) => self.of_plain(solution, energy, system),
            Steady::General(_) => self.of_general(Estimated { solution, energy }),
        }
    }

    fn of_plain(&self, solution: &Solution, energy: &Estimate, system: &SteadySystem) -> Result<Goal> {
        let primal = Estimated { solution, energy };
        let unknown = Goal { energy: energy.value(), ..Goal::none(solution.field.mesh().cell_count()) };
        if let Form::Prescribed(data) = self.form {
            let obstacle = solution.setting().joints().dirichlet.and(energy.reason()).map(str::to_owned);
            return Ok(Goal { value: data.value, verdict: Verdict::new(data.error, obstacle), ..unknown });
        }
        let (dual_solution, dual_energy) = solve_and_estimate(&self.dual_system(solution, system)?, primal)?;
        let _estimating = phase!("estimate");
        let dual = Estimated { solution: &dual_solution, energy: &dual_energy };
        let obstacle = self.obstacle(primal, dual);
        if let (None, Some(own), Some(other)) = (&obstacle, primal.proved(), dual.proved()) {
            return self.proved_bound([own, other], [energy, dual.energy]);
        } else if self.is_subtracted() {
            let reason = obstacle.unwrap_or_else(|| "the estimator builds no flux".to_owned());
            return match estimate_corrected(self, [primal, dual], &reason)? {
                Some(goal) => Ok(goal),
                None => self.linearised(solution.setting(), reason).of_plain(solution, energy, system),
            };
        }
        let mut terms = products(primal, dual);
        if let Some((own, other)) = primal.proved().zip(dual.proved()) {
            add_scaled(&mut terms, 1.0, &corrected::dirichlet_terms(own, other));
        }
        // A residual `r` moves the observable by `z·r`.
        let mesh = solution.field.mesh();
        let total = mesh.sum_over_cells(|cell| terms[cell]);
        let near = || solution.discretisation.unknowns_near(&dual_solution.field);
        let weights = if mesh.team().all(dual_solution.unknowns.len() == solution.unknowns.len()) {
            dual_solution.unknowns.clone()
        } else {
            near()?
        };
        let algebraic = mesh.team().sum(dot(&weights, &system.residual(&solution.unknowns))).abs();
        Ok(Goal {
            value: self.observable.value(solution, Some(energy), 0.0)?,
            verdict: Verdict::new(Upper::sampled(total + algebraic), obstacle),
            squared_indicators: terms.iter().map(|term| term * total).collect(),
            algebraic,
            ..unknown
        })
    }

    fn proved_bound(&self, problems: [Proved; 2], [energy, dual_energy]: [&Estimate; 2]) -> Result<Goal> {
        let Corrected { centre, quadrature_errors, shared, round_off, .. } = corrected::value(self, problems)?;
        let quadrature_error: Upper =
            problems[0].solution.field.mesh().team().sum(quadrature_errors.iter().copied().sum());
        let [own, other] = problems.map(|problem| problem.evidence);
        let [error, residual] = [own, other].map(|evidence| evidence.distance.value());
        let pairs = energy.squared_indicators().iter().zip(dual_energy.squared_indicators());
        let shares: Vec<[f64; 2]> =
            pairs.map(|(own, other)| [own * residual * residual, other * error * error]).collect();
        let indicator =
            |([own, other], local): (&[f64; 2], Upper)| (own + other) / 2.0 + (local * quadrature_error).value();
        let is_unresolved =
            |([own, other], local): (&[f64; 2], &Upper)| 2.0 * (*local * quadrature_error).value() > own + other;
        let mut width = residuals(problems[0].solution, own, other) + quadrature_error + shared + round_off;
        if let Form::Integral { measure, .. } = self.form {
            let share = measure.error * Upper::proved((measure.value - measure.error.value()).max(0.0).recip());
            width += share * (Upper::proved(centre.abs()) + width);
        }
        let dual = self.is_subtracted().then(|| DualSolution {
            setting: problems[1].solution.setting().clone(),
            field: problems[1].solution.field.clone(),
            squared_indicators: dual_energy.squared_indicators().to_vec(),
            dominates: shares.iter().map(|[own, other]| other > own).collect(),
            is_unresolved: shares.iter().zip(&quadrature_errors).map(is_unresolved).collect(),
        });
        Ok(Goal {
            value: centre,
            verdict: Verdict::new(width, None),
            squared_indicators: shares.iter().zip(quadrature_errors).map(indicator).collect(),
            energy: energy.value(),
            algebraic: 0.0,
            round_off: round_off.value(),
            dual,
        })
    }

    fn obstacle(&self, primal: Estimated, dual: Estimated) -> Option<String> {
        let mesh = primal.solution.field.mesh();
        let own = match &self.form {
            Form::Linearised(reason) => Some(reason.as_str()),
            Form::Integral { .. } if primal.solution.floating.any() && mesh.has_atlas() => Some(FREE_CONSTANT),
            _ if primal.solution.setting().equation.has_advection => Some(UNSYMMETRIC),
            _ => primal.energy.reason(),
        };
        if own.is_some() {
            return own.map(str::to_owned);
        }
        let reason = dual.energy.reason()?;
        let joints = dual.solution.setting().joints();
        let place = |at| vector::describe(at, mesh.dimension());
        Some(match (&self.observable, joints.dirichlet, joints.steps) {
            (Observable::Flux(names), Some(gap), _) => format!(
                "{} meets another Dirichlet boundary at {}, and the energy norm does not bound how the flux is shared between them",
                crate::support::error::listed(names.boundaries.iter().flatten()),
                place(gap.at)
            ),
            (Observable::Flux(_), _, Some(gap)) => {
                format!("its faces end inside the body at {}, and the energy norm bounds no such flux", place(gap.at))
            }
            _ if self.is_subtracted() => format!("once the point's singularity is subtracted, {reason}"),
            _ => format!("in the dual problem, {reason}"),
        })
    }

    fn dual_system(&self, primal: &Solution, system: &SteadySystem) -> Result<SteadySystem> {
        let setting = primal.setting();
        let assembling = phase!("assemble");
        let mut sink = Field::zero(&setting.space);
        if let Form::Linearised(_) = self.form {
            sink.add_scaled(-1.0, &self.observable.derivative(&primal.field.projected(&setting.space)?, 0.0)?);
        }
        let dual = setting.of_dual(self.dual.clone())?;
        if system.serves(&dual) {
            return system.with_data(dual, sink);
        }
        let discretisation = primal.discretisation.like(dual)?;
        drop(assembling);
        let kind = if primal.iterations > 0 { primal.solver } else { choose_solver(&discretisation, false) };
        SteadySystem::with_sink(discretisation, kind, Some(sink))
    }
}

/// A bound counts the solver's error, so a few digits are tried first. Any other estimate gets them all.
fn solve_and_estimate(system: &SteadySystem, primal: Estimated) -> Result<(Solution, Estimate)> {
    /// Of the dual's energy norm, and the share of its estimate that the solver may then leave.
    const FIRST_TRY: Tolerance = Tolerance { absolute: 0.0, relative: 1e-6 };
    const ALGEBRAIC_LIMIT: f64 = 0.03;
    let solve = |guess: Option<Vec<f64>>, tolerance: Tolerance| {
        let solution = system.solve(guess, tolerance)?;
        let _estimating = phase!("estimate");
        estimate(&solution, primal.energy.estimator).map(|energy| (solution, energy))
    };
    if primal.energy.reason().is_some() || primal.solution.setting().equation.has_advection {
        return solve(None, Tolerance::ROUND_OFF);
    }
    let (solution, energy) = solve(None, FIRST_TRY)?;
    let is_enough = energy.reason().is_none() && energy.parts.algebraic <= ALGEBRAIC_LIMIT * energy.value();
    if is_enough || solution.iterations == 0 {
        Ok((solution, energy))
    } else {
        solve(Some(solution.unknowns), Tolerance::ROUND_OFF)
    }
}

/// For each cell, the product of the two indicators.
fn products(primal: Estimated, dual: Estimated) -> Vec<f64> {
    let pairs = primal.energy.squared_indicators().iter().zip(dual.energy.squared_indicators());
    pairs.map(|(own, other)| (own * other).sqrt()).collect()
}

/// An estimate for a point value that has no bound. The subtracted dual tells the error of the corrected value only, so
/// this is `None` where that cannot be computed.
fn estimate_corrected(target: &Target, [primal, dual]: [Estimated; 2], reason: &str) -> Result<Option<Goal>> {
    let Some((own, other)) = primal.proved().zip(dual.proved()) else { return Ok(None) };
    let Corrected { centre, quadrature_errors, shared, round_off, likely_round_off } =
        corrected::value(target, [own, other])?;
    let mut terms = products(primal, dual);
    // Below the worst round-off, an enclosure shows only its own rounding.
    let felt = |error: Upper| (error.value() - round_off.value()).max(0.0);
    terms.iter_mut().zip(quadrature_errors).for_each(|(term, error)| *term += felt(error));
    let total = primal.solution.field.mesh().sum_over_cells(|cell| terms[cell]) + shared.value() + likely_round_off;
    Ok((centre + total).is_finite().then(|| Goal {
        value: centre,
        verdict: Verdict::new(Upper::sampled(total), Some(reason.to_owned())),
        squared_indicators: terms.iter().map(|term| term * total).collect(),
        energy: primal.energy.value(),
        round_off: likely_round_off,
        ..Goal::none(terms.len())
    }))
}

/// A bound on `R*(u − s)`, and on what the dual's miss of its Dirichlet data leaves. The bound on a problem's imbalances
/// holds for functions that vanish on the Dirichlet boundary, so each lifting meets the other's imbalances directly.
fn residuals(primal: &Solution, own: &Evidence, other: &Evidence) -> Upper {
    let lifted = |unbalanced: &Evidence, lifting: &Evidence| {
        let cells = unbalanced.imbalances.iter().zip(&lifting.lifted_norms).zip(primal.field.space.measures());
        let terms =
            cells.map(|((&imbalance, &norm), measure)| imbalance * norm * Upper::proved(measure.sqrt().recip()));
        primal.field.mesh().team().sum(terms.sum::<Upper>())
    };
    let of_dual_lifting = Upper::proved(2.0) * own.distance * other.lifting + lifted(own, other);
    own.distance * other.distance + other.unbalanced * own.lifting + lifted(other, own) + of_dual_lifting
}
