//! What every kind of run has: a mesh, a problem, and the choices of method, estimator and solver, with those that
//! the user left open filled in.

use std::sync::Arc;

use crate::checkpoint::State;
use crate::error::{Error, Result};
use crate::estimate::{Estimate, Estimator, true_error};
use crate::linear::SolverKind;
use crate::mesh::Mesh;
use crate::method::{Method, MethodKind, Solution};
use crate::observe::Observable;
use crate::problem::{Equation, Order, Problem, Setting};
use crate::record::Row;
use crate::space::{Field, Space};

pub(crate) const DEFAULT_DEGREE: usize = 2;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum MethodChoice {
    /// The fastest method with a guaranteed bound, of this degree if one is given.
    Auto(Option<usize>),
    Given(Method),
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum EstimateChoice {
    Default,
    Given(Estimator),
    /// The error in the observable with this index.
    Goal(usize),
    Off,
}

/// The options of a run, as its author gave them.
#[derive(Debug, Clone)]
pub(crate) struct Choices {
    pub method: MethodChoice,
    pub estimate: EstimateChoice,
    pub solver: Option<SolverKind>,
    pub observables: Vec<(String, Observable)>,
}

/// What a run does with its mesh and with time.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Needs {
    pub refines: bool,
    pub is_transient: bool,
    pub is_explicit: bool,
}

#[derive(Clone)]
pub(crate) struct Study {
    pub mesh: Arc<Mesh>,
    pub equation: Arc<Equation>,
    pub method: Method,
    pub estimator: Option<Estimator>,
    pub solver: Option<SolverKind>,
    pub observables: Vec<(String, Observable)>,
    /// The observable whose error is estimated.
    pub goal: Option<usize>,
    /// Whether the method was left to us, and its degree too.
    pub is_automatic: bool,
    pub has_free_degree: bool,
    /// What was done on the user's behalf.
    pub notes: Vec<String>,
}

/// Receives what a run finds, as it finds it.
pub(crate) trait Monitor {
    fn record(&mut self, row: Row, field: &Field, estimate: Option<&Estimate>) -> Result<()>;

    /// A row that has no solution to go with it.
    fn record_row(&mut self, row: Row);

    /// The run could go on from here, given what `state` encodes. An error stops it.
    fn pause(&mut self, state: &dyn Fn() -> State) -> Result<()>;

    fn note(&mut self, note: String);

    /// Since the run began, over all its sittings.
    fn seconds(&self) -> f64;
}

impl Study {
    /// Checks everything that can be known without solving. Faults of the problem are filed under `problem`.
    pub fn new(given: &Arc<Mesh>, problem: &Problem, choices: &Choices, needs: Needs) -> Result<Self> {
        let of_problem = |error: Error| error.about("problem");
        let given = &problem.cut(given).map_err(of_problem)?;
        let equation = Arc::new(Equation::bind(problem, given, needs.is_transient).map_err(of_problem)?);
        let survey = Setting::new(Space::uniform(given, 0)?, equation.clone(), None).map_err(of_problem)?;
        let is_elliptic = survey.all_coefficients().all(|coefficients| coefficients.least_diffusion > 0.0);
        let method = match (choices.method, &choices.estimate) {
            (MethodChoice::Given(method), _) => method,
            (MethodChoice::Auto(degree), _) if equation.order == Order::Fourth => {
                Method::new(MethodKind::StabilizerFreeWg(Default::default()), degree.unwrap_or(DEFAULT_DEGREE + 1))
            }
            (MethodChoice::Auto(degree), EstimateChoice::Given(Estimator::Ainsworth)) => {
                Method::swip(degree.unwrap_or(1))
            }
            (MethodChoice::Auto(degree), estimate) => {
                let needs_faces = *estimate == EstimateChoice::Given(Estimator::EquilibratedFlux) || needs.is_explicit;
                let can_be_continuous = is_elliptic && !equation.has_advection && !given.has_curves() && !needs_faces;
                (if can_be_continuous { Method::cg } else { Method::swip })(degree.unwrap_or(DEFAULT_DEGREE))
            }
        };
        let mesh = if needs.refines { given.to_simplices()? } else { method.suitable_mesh(given)? };
        method
            .check(&mesh, &equation)
            .and_then(|()| method.check_coefficients(&survey))
            .map_err(|error| error.about("method"))?;
        if method.is_fourth_order() && choices.solver == Some(SolverKind::Iterative) {
            return Err(Error::input("`Iterative` is not offered for `FourthOrder`")
                .remedy("use `Direct`")
                .about("solver"));
        }
        let estimator = match choices.estimate {
            EstimateChoice::Default if needs.is_transient && !needs.refines => None,
            EstimateChoice::Goal(_) if method.is_fourth_order() => {
                return Err(Error::input("`Goal` is not offered for `FourthOrder`")
                    .remedy("use `Residual`")
                    .about("estimate"));
            }
            EstimateChoice::Default | EstimateChoice::Goal(_) => Some(Estimator::default_for(&method)),
            EstimateChoice::Given(estimator) => Some(estimator),
            EstimateChoice::Off => None,
        };
        estimator.map_or(Ok(()), |estimator| estimator.check(&method)).map_err(|error| error.about("estimate"))?;
        for (name, observable) in &choices.observables {
            let about = |error: Error| error.about(name).about("observe");
            observable.check(&mesh).map_err(about)?;
            let lacks_flux = method.is_fourth_order() || method.kind == MethodKind::WgCg && !mesh.is_all_plain();
            if matches!(observable, Observable::Flux { .. }) && lacks_flux {
                let error = Error::input(format!("`{}` has no conservative flux", method.name()));
                return Err(about(error.remedy("for a second-order problem, `Wg`, `Hdg` and `Swip` have one")));
            }
            if observable.uses_time() && !needs.is_transient {
                return Err(about(Error::input("the observable depends on `t`, but the run is steady")));
            }
        }
        let split = (!Arc::ptr_eq(&mesh, given))
            .then(|| format!("split the {} cells into {} simplices", given.cell_count(), mesh.cell_count()));
        Ok(Self {
            mesh,
            equation,
            method,
            estimator,
            solver: choices.solver,
            goal: if let EstimateChoice::Goal(index) = choices.estimate { Some(index) } else { None },
            is_automatic: matches!(choices.method, MethodChoice::Auto(_)),
            has_free_degree: choices.method == MethodChoice::Auto(None)
                && choices.estimate != EstimateChoice::Given(Estimator::Ainsworth),
            observables: choices.observables.clone(),
            notes: split.into_iter().chain(problem.notes_on_inner_faces(given)).collect(),
        })
    }

    /// Adds a solution's sizes, its estimate, and its errors if the exact solution is known.
    pub fn describe(&self, solution: &Solution, estimate: Option<&Estimate>, row: &mut Row) -> Result<()> {
        row.set("cells", solution.field.mesh().cell_count());
        row.set("dofs", solution.unknown_count());
        if let Some(estimate) = estimate {
            row.set("estimate", estimate.value());
        }
        row.set("guaranteed", estimate.is_some_and(|estimate| estimate.reason().is_none()));
        if let Some(Estimate { parts, goal, .. }) = estimate {
            goal.iter().for_each(|goal| row.set("energy_estimate", goal.energy));
            row.set("estimate_flux", parts.flux);
            row.set("estimate_nonconforming", parts.nonconforming);
            row.set("estimate_data", parts.data);
            row.set("estimate_algebraic", parts.algebraic);
        }
        if let Some(error) = true_error(solution).map_err(|error| error.about("problem"))? {
            row.set("energy_error", error.energy);
            row.set("l2_error", error.l2);
        }
        solution.discretisation.add_results(&solution.unknowns, row)?;
        if let Some((estimate, error)) = estimate.zip(row.number("energy_error").filter(|&error| error > 0.0)) {
            row.set("effectivity", estimate.energy() / error);
        }
        Ok(())
    }

    /// The names of what was chosen, and why the estimate is no bound.
    pub fn choices(&self, solution: &Solution, estimate: Option<&Estimate>) -> Row {
        let (solver, mut row) = (solution.solver, Row::default());
        row.set("method", self.method.name());
        row.set("degree", usize::from(solution.setting().space.degrees().iter().copied().max().unwrap_or(0)));
        let name = |estimate: &Estimate| {
            if estimate.goal.is_some() { "Goal".to_owned() } else { format!("{:?}", estimate.estimator) }
        };
        row.set("estimator", estimate.map_or("Off".to_owned(), name));
        row.set("solver", format!("{solver:?}"));
        estimate
            .map_or(Some("no estimate was asked for"), Estimate::reason)
            .inspect(|&reason| row.set("not_guaranteed_because", reason));
        row
    }
}
