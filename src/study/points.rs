//! What needs the coefficients on the run's own mesh: point sources, goals, periodic jumps and the flow at walls.

use std::sync::Arc;

use super::{Needs, Study};
use crate::algebra::vector::{self, brief};
use crate::observe::goal::Target;
use crate::problem::Setting;
use crate::space::Space;
use crate::support::error::{Error, Result};

impl Study {
    /// `surveys` have each species' coefficients on the mesh as it was given.
    pub(super) fn complete(&mut self, surveys: &[Setting], goals: &[usize], needs: Needs) -> Result<()> {
        let of_problem = |error: Error| error.about("problem");
        let survey = &surveys[0];
        for other in surveys[1..].iter().filter(|_| !self.mesh.is_periodic()) {
            self.notes.extend(other.notes_on_flow().map_err(of_problem)?);
        }
        if goals.is_empty() && !self.equation.has_diracs() && !self.mesh.is_periodic() {
            self.notes.extend(survey.notes_on_flow().map_err(of_problem)?);
            return Ok(());
        }
        let space = Space::uniform(&self.mesh, 0)?;
        let is_surveyed = Arc::ptr_eq(survey.mesh(), &self.mesh);
        let mut setting = if is_surveyed {
            survey.clone()
        } else {
            Setting::new(space.clone(), self.equation.clone(), None).map_err(of_problem)?
        };
        self.notes.extend(setting.notes_on_flow().map_err(of_problem)?);
        check_steps(&setting)?;
        for other in self.equation.shared().skip(1).filter(|_| self.mesh.is_periodic()) {
            check_steps(&Setting::new(space.clone(), other.clone(), None).map_err(of_problem)?)?;
        }
        if self.equation.has_diracs() {
            self.check_point_sources(&setting)?;
            if !needs.is_transient && self.subtract(&setting)? {
                setting = Setting::new(space, self.equation.clone(), None).map_err(of_problem)?;
            }
        }
        for &index in goals {
            let (name, observable) = &self.observables[index];
            let target = Target::new(index, observable, &setting, &self.method)
                .map_err(|error| error.about(name).about("observe"))?;
            if !self.method.takes_seams() && target.needs_seams(&setting) {
                let message = format!(
                    "`Goal` for a flux through inner or periodic faces is not offered for `{}`",
                    self.method.name()
                );
                return Err(Error::input(message).remedy("use `Cg`, `Swip` or `Sip`").about("estimate"));
            }
            self.targets.push(target);
        }
        Ok(())
    }

    fn check_point_sources(&self, setting: &Setting) -> Result<()> {
        setting.check_point_sources().map_err(|error| error.about("problem"))?;
        let Setting { equation, .. } = setting;
        for (name, observable) in &self.observables {
            let peaks =
                equation.dirac_peaks(&self.mesh).map(|peak| observable.check_beside(&self.mesh, peak.at, peak.sign));
            let fluxes = equation.dirac_points().map(|at| observable.check_flux_beside(&self.mesh, at));
            peaks.chain(fluxes).collect::<Result<()>>().map_err(|error| error.about(name).about("observe"))?;
        }
        Ok(())
    }

    /// Takes the singularities of the point sources out of the equation, and puts them into the observables. Returns
    /// whether it could.
    fn subtract(&mut self, setting: &Setting) -> Result<bool> {
        let found = match (self.method.takes_seams(), self.mesh.is_all_plain()) {
            _ if !self.equation.is_plain() => Err("that needs a linear problem".to_owned()),
            (true, true) => setting.without_point_sources().map_err(|error| error.about("problem"))?,
            (true, false) => Err("that needs simplices".to_owned()),
            (false, _) => Err("that needs `Cg`, `Swip` or `Sip`".to_owned()),
        };
        match found {
            Err(reason) => {
                self.notes.push(format!("the singularities of the point sources are not subtracted: {reason}"))
            }
            Ok(equation) => {
                let note = "the point sources' singular part is known in closed form; the estimate is of the error in the rest";
                self.notes.push(note.to_owned());
                for (subtracted, (_, observable)) in equation.subtracted.iter().cycle().zip(&mut self.observables) {
                    *observable = observable.with(subtracted);
                }
                self.equation = Arc::new(equation);
            }
        }
        Ok(!self.equation.has_diracs())
    }
}

fn check_steps(setting: &Setting) -> Result<()> {
    let steps = setting.steps();
    if steps.heights.iter().any(|height| !height.is_finite()) {
        return Err(Error::input("a periodic `jump` is not a finite number").about("boundary").about("problem"));
    }
    steps.gap.map_or(Ok(()), |gap| {
        let place = vector::describe(gap.at, setting.mesh().dimension());
        let message =
            format!("around {place}, the periodic jumps add up to {}, not to 0", brief(gap.height.unwrap_or_default()));
        Err(Error::input(message)
            .remedy("give sides that continue each other the same `jump`")
            .about("boundary")
            .about("problem"))
    })
}
