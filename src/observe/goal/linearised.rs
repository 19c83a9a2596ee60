//! The error in an observable of a nonlinear or coupled problem. The dual problem is that of the derivative at the computed
//! solution, and the estimate is the sum of the products of the two problems' indicators.

use std::sync::Arc;

use super::target::Form;
use super::{Estimated, Target, corrected, products};
use crate::algebra::dense::add_scaled;
use crate::estimate::{Goal, Verdict, estimate};
use crate::linear::Tolerance;
use crate::method::{Solution, Solving, System};
use crate::observe::Observable;
use crate::problem::{Equation, Functional, Setting};
use crate::proof::Upper;
use crate::space::Field;
use crate::support::error::Result;
use crate::support::phase::phase;

const LINEARISED: &str = "the dual problem is linearised at the computed solution";
const COUPLED: &str = "no bound is proved for coupled species";

impl Target {
    pub(super) fn for_general(index: usize, observable: &Observable, setting: &Setting) -> Result<Self> {
        let equation = &setting.equation;
        let reason = if equation.is_linear() && equation.species_count() > 1 { COUPLED } else { LINEARISED };
        let (form, only) = match observable {
            Observable::Flux(place) => (Form::Flux(place.select(setting.mesh())?), place.species),
            _ => (Form::Linearised(reason.to_owned()), None),
        };
        let functional = |own: &Equation| match &form {
            Form::Flux(counted) if !own.species.is_still && only.is_none_or(|only| only == own.species.index) => {
                Functional::Flux(counted.clone())
            }
            _ => Functional::Zero,
        };
        let dual = equation.linearised_dual(setting.mesh(), &Vec::from_iter(equation.all().map(functional)));
        let dual = Arc::new(dual.expect("only a functional on faces can weigh them unevenly"));
        Ok(Self { index, observable: observable.clone(), dual, form })
    }

    /// The primal problem has been solved to round-off.
    pub(super) fn of_general(&self, primal: Estimated) -> Result<Goal> {
        let Estimated { solution, energy } = primal;
        let dual = self.solve_dual(solution)?;
        let _estimating = phase!("estimate");
        let dual = Estimated { solution: &dual, energy: &estimate(&dual, energy.estimator)? };
        let mut terms = products(primal, dual);
        if let Some((own, other)) = primal.proved().zip(dual.proved()) {
            add_scaled(&mut terms, 1.0, &corrected::dirichlet_terms(own, other));
        }
        let total = solution.field.mesh().sum_over_cells(|cell| terms[cell]);
        let reason = if let Form::Linearised(reason) = &self.form { reason } else { LINEARISED };
        Ok(Goal {
            value: self.observable.value(solution, Some(energy), 0.0)?,
            verdict: Verdict::new(Upper::sampled(total), Some(reason.to_owned())),
            squared_indicators: terms.iter().map(|term| term * total).collect(),
            energy: energy.value(),
            ..Goal::none(terms.len())
        })
    }

    fn solve_dual(&self, primal: &Solution) -> Result<Solution> {
        let assembling = phase!("assemble");
        let given = primal.setting().state_in(0, &[]).state.fields.clone();
        let mut sink = Field::zeros(&given.space, given.species);
        if let Form::Linearised(_) = self.form {
            sink.add_scaled(-1.0, &self.observable.derivative(&given, 0.0)?);
        }
        let of_species = |(own, dual): (&Solution, &Arc<Equation>)| {
            own.discretisation.like(own.setting().without_state().of_dual(dual.clone())?)
        };
        let all = primal.species().zip(self.dual.shared()).map(of_species).collect::<Result<_>>()?;
        let mut system =
            System::new(all, Solving { kind: Some(primal.solver), expected_solves: 1 })?.with_given(given, sink);
        drop(assembling);
        system.solve_steady(vec![0.0; system.len()], Tolerance::ROUND_OFF)
    }
}
