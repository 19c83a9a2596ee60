//! What every kind of run has: a mesh, a problem, and the choices of method, estimator and solver, with those that
//! the user left open filled in.

mod checks;
mod defaults;
mod report;

use std::sync::Arc;

pub(crate) use defaults::DEFAULT_DEGREE;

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
        let given = &problem.cut(given).map_err(of_problem)?;
        let equation = Arc::new(Equation::bind(problem, given, needs.is_transient).map_err(of_problem)?);
        let survey = Setting::new(Space::uniform(given, 0)?, equation.clone(), None).map_err(of_problem)?;
        let method = choices.method_for(&survey, needs);
        let mesh = if needs.refines { given.to_simplices()? } else { method.suitable_mesh(given)? };
        let split = (!Arc::ptr_eq(&mesh, given))
            .then(|| format!("split the {} cells into {} simplices", given.cell_count(), mesh.cell_count()));
        let study = Self {
            mesh,
            equation,
            method,
            estimator: choices.estimator_for(&method, needs),
            solver: choices.solver,
            goal: if let EstimateChoice::Goal(index) = choices.estimate { Some(index) } else { None },
            is_automatic: matches!(choices.method, MethodChoice::Auto(_)),
            has_free_degree: choices.method == MethodChoice::Auto(None)
                && choices.estimate != EstimateChoice::Given(Estimator::Ainsworth),
            observables: choices.observables.clone(),
            notes: split.into_iter().chain(problem.notes_on_inner_faces(given)).collect(),
        };
        study.check(&survey, needs).map(|()| study)
    }
}
