//! What every kind of run has: a mesh, a problem, and the choices of method, estimator and solver, with those that
//! the user left open filled in.

mod checks;
mod defaults;
mod geometry;
mod points;
mod report;
mod sharing;

use std::sync::Arc;

pub(crate) use defaults::DEFAULT_DEGREE;
use geometry::Geometry;
pub(crate) use sharing::parts_of;

use crate::estimate::{Estimate, Estimator};
use crate::linear::SolverChoice;
use crate::mesh::{Array, Mesh};
use crate::method::{Method, Solution};
use crate::observe::Observable;
use crate::observe::goal::Target;
use crate::problem::{Equation, Feature, Problem, Setting};
use crate::space::Space;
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
    /// The errors in the observables with these indices.
    Goal(Vec<usize>),
    Off,
}

/// The options of a run, as its author gave them.
#[derive(Debug, Clone)]
pub(crate) struct Choices {
    pub method: MethodChoice,
    pub estimate: EstimateChoice,
    pub solver: SolverChoice,
    pub observables: Vec<(String, Observable)>,
    /// Those that the problem and the observables use.
    pub arrays: Vec<Arc<Array>>,
}

/// What a run does with its mesh and with time.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Needs {
    /// By an estimator of the solution's error; or else by comparing runs.
    pub refines: bool,
    pub compares: bool,
    pub is_transient: bool,
    pub is_explicit: bool,
    pub is_proved_in_time: bool,
}

impl Needs {
    /// In time, polynomials on the curved cells themselves keep the mass diagonal, but have no bound.
    fn prefers_curved_cells(self) -> bool {
        self.is_transient && !self.is_proved_in_time
    }
}

#[derive(Clone)]
pub(crate) struct Study {
    /// The first mesh, whole.
    pub mesh: Arc<Mesh>,
    /// This rank's part of it, if several share the run.
    pub part: Option<Arc<Mesh>>,
    pub equation: Arc<Equation>,
    pub method: Method,
    pub estimator: Option<Estimator>,
    pub solver: SolverChoice,
    pub observables: Vec<(String, Observable)>,
    /// The observables whose errors are estimated.
    pub targets: Vec<Target>,
    /// Whether the method was left to us, and its degree too.
    pub is_automatic: bool,
    pub has_free_degree: bool,
    pub has_outflow_layer: bool,
    /// What layers would follow, on a mesh of tetrahedra that is coarse enough for them to pay.
    pub coarse_features: Option<Vec<Feature>>,
    /// What was done on the user's behalf.
    pub notes: Vec<String>,
}

/// Receives what a run finds, as it finds it.
pub(crate) trait Monitor {
    fn record(&mut self, row: Row, solution: &Solution, estimate: Option<&Estimate>) -> Result<()>;

    /// A row that has no solution to go with it.
    fn record_row(&mut self, row: Row);

    fn rows(&self) -> &[Row];

    /// The run begins again: all that it has recorded is void, and of the notes only these still hold.
    fn restart(&mut self, notes: &[String]);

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
        let bare = &problem.prepare(given).map_err(of_problem)?;
        let bind = |mesh: &Mesh| {
            let mut equation = Equation::bind(problem, mesh, needs.is_transient)?;
            equation.is_proved_in_time = needs.is_proved_in_time;
            Ok(Arc::new(equation))
        };
        let has_node_array = choices.arrays.iter().any(|array| array.is_on_vertices());
        let surveyed = if has_node_array { bare.to_simplices()? } else { bare.clone() }.with_arrays(&choices.arrays)?;
        let surveys = surveys(&surveyed, &bind(&surveyed).map_err(of_problem)?).map_err(of_problem)?;
        let survey = &surveys[0];
        let mut method = choices.method_for(&surveys, needs);
        let geometry = |method: &Method| Geometry::new(bare, problem, choices, method, needs);
        let mut found = geometry(&method)?;
        let is_automatic = matches!(choices.method, MethodChoice::Auto(_));
        if is_automatic && method.is_continuous() && found.mesh.has_curves() {
            method = Method::swip(method.degree);
            found = geometry(&method)?;
        }
        let Geometry { mesh, mut notes } = found;
        let is_surveyed = Arc::ptr_eq(&mesh, bare) && !has_node_array;
        let mesh = if is_surveyed { surveyed } else { mesh.with_arrays(&choices.arrays)? };
        let is_new = !is_surveyed && (mesh.has_atlas() || mesh.has_arrays() || mesh.is_periodic());
        let equation = if is_new { bind(&mesh).map_err(of_problem)? } else { survey.equation.clone() };
        notes.extend(problem.notes_on_inner_faces(bare));
        let mut study = Self {
            mesh,
            part: None,
            equation,
            method,
            estimator: choices.estimator_for(&method, needs),
            solver: choices.solver.clone(),
            targets: Vec::new(),
            is_automatic,
            has_free_degree: choices.method == MethodChoice::Auto(None)
                && choices.estimate != EstimateChoice::Given(Estimator::Ainsworth),
            has_outflow_layer: needs.refines && problem.is_plain() && survey.has_outflow_layer(),
            coarse_features: (needs.refines && problem.is_plain() && is_coarse_solid(survey.mesh()))
                .then(|| survey.features()),
            observables: choices.observables.clone(),
            notes,
        };
        study.check(&surveys, choices.goals(), needs)?;
        study.complete(&surveys, choices.goals(), needs).map(|()| study)
    }

    pub fn has_point_goal(&self) -> bool {
        self.targets.iter().any(Target::is_subtracted)
    }

    /// Whether hp-refinement may use thin cells. A given penalty, and the other methods and estimators, scale with the
    /// diameter of a cell. The value at a point needs round cells around it, and little else. Layers do not nest, so
    /// Newton's method would have no start on them.
    pub fn takes_layers(&self) -> bool {
        let has_flux = matches!(self.estimator, Some(Estimator::PatchFlux | Estimator::EquilibratedFlux));
        let suits = self.method.takes_seams() && self.method.given_penalty().is_none() && !self.has_point_goal();
        has_flux
            && suits
            && self.equation.is_plain()
            && self.mesh.dimension() > 1
            && self.mesh.is_all_plain()
            && !self.mesh.is_periodic()
    }
}

/// For each species, its coefficients on a mesh.
fn surveys(mesh: &Arc<Mesh>, equation: &Arc<Equation>) -> Result<Vec<Setting>> {
    let space = Space::uniform(mesh, 0)?;
    let survey =
        |own: &Arc<Equation>| Setting::new(space.clone(), own.clone(), None).map_err(|error| own.species.about(error));
    equation.shared().map(survey).collect()
}

fn is_coarse_solid(mesh: &Mesh) -> bool {
    /// Beyond so many cells, a few bisections cost less than the degrees that hp adds to them all.
    const COARSE_CELLS: usize = 2000;
    mesh.dimension() == 3 && mesh.cell_count() <= COARSE_CELLS && mesh.is_all_plain() && !mesh.is_periodic()
}

impl Choices {
    /// The indices of the observables whose errors are estimated.
    pub fn goals(&self) -> &[usize] {
        if let EstimateChoice::Goal(goals) = &self.estimate { goals } else { &[] }
    }
}
