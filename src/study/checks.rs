//! Refuses choices that do not go together.

use super::{Needs, Study};
use crate::linear::SolverKind;
use crate::method::MethodKind;
use crate::observe::Observable;
use crate::problem::Setting;
use crate::support::error::{Error, Result};

impl Study {
    pub(super) fn check(&self, surveys: &[Setting], goals: &[usize], needs: Needs) -> Result<()> {
        self.check_method(surveys).map_err(|error| error.about("method"))?;
        if needs.is_proved_in_time && !self.equation.is_plain() {
            return Err(Error::input("no bound in time is proved for a nonlinear or coupled problem")
                .remedy("use `adapt: (estimate: …, time: …)`, or `adapt: (observables: …)`")
                .about("space_time")
                .about("adapt"));
        }
        if self.method.is_fourth_order() {
            self.check_fourth_order(goals)?;
        }
        if self.solver.petsc.is_some() {
            crate::linear::petsc::check_built().map_err(|error| error.about("solver"))?;
        }
        if let Some(estimator) = self.estimator {
            estimator.check(&self.method).map_err(|error| error.about("estimate"))?;
        }
        self.observables.iter().try_for_each(|(name, observable)| {
            self.check_observable(observable, needs).map_err(|error| error.about(name).about("observe"))
        })
    }

    fn check_method(&self, surveys: &[Setting]) -> Result<()> {
        self.equation.all().zip(surveys).try_for_each(|(equation, survey)| {
            let method = self.method.for_species(equation);
            let checked = method.check(&self.mesh, equation).and_then(|()| method.check_coefficients(survey));
            checked.map_err(|error| {
                equation
                    .species
                    .name()
                    .into_iter()
                    .fold(error, |error, name| error.within(format_args!("for `{name}`")))
            })
        })
    }

    fn check_fourth_order(&self, goals: &[usize]) -> Result<()> {
        let refusal = |option: &str| Error::input(format!("`{option}` is not offered for `FourthOrder`"));
        if self.solver.petsc.is_some() {
            Err(refusal("Petsc").remedy("use `Direct`").about("solver"))
        } else if self.solver.kind == Some(SolverKind::Iterative) {
            Err(refusal("Iterative").remedy("use `Direct`").about("solver"))
        } else if !goals.is_empty() {
            Err(refusal("Goal").remedy("use `Residual`").about("estimate"))
        } else {
            Ok(())
        }
    }

    fn check_observable(&self, observable: &Observable, needs: Needs) -> Result<()> {
        observable.check(&self.mesh)?;
        let method = &self.method;
        let lacks_flux = method.is_fourth_order() || method.kind == MethodKind::WgCg && !self.mesh.is_all_plain();
        if matches!(observable, Observable::Flux(_)) && lacks_flux {
            return Err(Error::input(format!("`{}` has no conservative flux", method.name()))
                .remedy("for a second-order problem, `Wg`, `Hdg` and `Swip` have one"));
        }
        if observable.uses_time() && !needs.is_transient {
            return Err(Error::input("the observable depends on `t`, but the run is steady"));
        }
        Ok(())
    }
}
