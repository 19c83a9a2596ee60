//! What every kind of run has: a mesh, a problem, and the choices of method, estimator and solver, with those that
//! the user left open filled in.

mod checks;
mod defaults;
mod geometry;
mod report;

use std::sync::Arc;

pub(crate) use defaults::DEFAULT_DEGREE;
use geometry::Geometry;

use crate::estimate::{Estimate, Estimator};
use crate::linear::SolverKind;
use crate::mesh::Mesh;
use crate::method::Method;
use crate::observe::Observable;
use crate::problem::{Equation, Problem, Setting};
use crate::space::{Field, Space};
use crate::support::checkpoint::State;
use crate::support::error::{Error, Result};
use crate::support::record::Row;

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
        let given = &problem.prepare(given).map_err(of_problem)?;
        let bind = |mesh: &Mesh| Equation::bind(problem, mesh, needs.is_transient).map(Arc::new).map_err(of_problem);
        let survey = Setting::new(Space::uniform(given, 0)?, bind(given)?, None).map_err(of_problem)?;
        let mut method = choices.method_for(&survey, needs);
        let mut geometry = Geometry::new(given, &method, needs)?;
        let is_automatic = matches!(choices.method, MethodChoice::Auto(_));
        if is_automatic && method.is_continuous() && geometry.mesh.has_curves() {
            method = Method::swip(method.degree);
            geometry = Geometry::new(given, &method, needs)?;
        }
        let Geometry { mesh, notes } = geometry;
        let equation = if mesh.has_atlas() { bind(&mesh)? } else { survey.equation.clone() };
        let study = Self {
            mesh,
            equation,
            method,
            estimator: choices.estimator_for(&method, needs),
            solver: choices.solver,
            goal: if let EstimateChoice::Goal(index) = choices.estimate { Some(index) } else { None },
            is_automatic,
            has_free_degree: choices.method == MethodChoice::Auto(None)
                && choices.estimate != EstimateChoice::Given(Estimator::Ainsworth),
            observables: choices.observables.clone(),
            notes: notes.into_iter().chain(problem.notes_on_inner_faces(given)).collect(),
        };
        study.check(&survey, needs).map(|()| study)
    }
}
