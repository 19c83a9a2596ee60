//! Workflows: a RON file of steps that name each other, checked as a whole and then run along its graph.

mod diagnostic;
mod execute;
mod fitting;
mod graph;
mod job;
mod load;
mod measured;
mod options;
mod outcome;
mod preflight;
mod recorder;
mod results;
mod schedule;
mod schema;
mod scope;
mod sharing;
mod store;
mod sweep;
mod syntax;

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

pub use crate::output::Status;
pub(crate) use crate::output::StepReport;
pub use results::Results;
pub(crate) use schedule::Observer;
#[cfg(fuzzing)]
pub(crate) use store::decode_stored;

use crate::mesh::Mesh;
use crate::output::Folder;
use crate::ranks::Team;
use crate::support::error::Result;
use diagnostic::Source;
use scope::Uses;
use syntax::{Name, Node};

/// A step's place in the file.
type StepId = usize;
type Params = BTreeMap<String, f64>;

/// A workflow that has passed every check that needs no solving.
pub struct Workflow {
    source: Source,
    params: Params,
    defines: Vec<(Name, Node)>,
    measured: measured::Measured,
    steps: Vec<StepNode>,
    /// The place of each define and of each step, by its name.
    define_ids: HashMap<String, usize>,
    step_ids: HashMap<String, StepId>,
    /// An edge leads from a step to each that needs it.
    graph: petgraph::graph::DiGraph<(), ()>,
    /// Each step after all that it needs.
    order: Vec<StepId>,
    /// The meshes that checking has built already.
    meshes: Vec<Option<Arc<Mesh>>>,
    /// For each step, what checking has found to keep ranks from sharing it.
    obstacles: Vec<Option<&'static str>>,
}

struct StepNode {
    name: Name,
    kind: &'static str,
    node: Node,
    uses: Uses,
}

/// Where and how a workflow is run.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct RunOptions {
    /// The output folder.
    pub out: PathBuf,
    /// Run only this step, and those that it needs.
    pub only: Option<String>,
    /// The threads that a step may use; zero means one for each core.
    pub threads: usize,
    /// Run every step anew, whatever the output folder holds.
    pub fresh: bool,
    /// Set this to stop the run at its next checkpoint.
    pub interrupt: Arc<AtomicBool>,
}

impl RunOptions {
    /// All steps, on all cores, with results in `out`.
    pub fn new(out: impl Into<PathBuf>) -> Self {
        Self { out: out.into(), only: None, threads: 0, fresh: false, interrupt: Arc::default() }
    }
}

impl Workflow {
    /// Reads and checks a workflow file. `overrides` replace the values of its params.
    pub fn load(path: impl AsRef<Path>, overrides: &[(&str, f64)]) -> Result<Self> {
        let mut workflow = Self::read(path.as_ref(), overrides)?;
        workflow.read_arrays().map_err(|fault| workflow.source.error(&[fault]))?;
        (workflow.meshes, workflow.obstacles) =
            workflow.preflight().map_err(|faults| workflow.source.error(&faults))?;
        Ok(workflow)
    }

    /// Runs the steps and writes their results. A step that fails is no error here: see [`Results::status`].
    pub fn run(&self, options: &RunOptions) -> Result<Results> {
        let wanted = self.wanted_steps(options.only.as_deref())?;
        self.run_in(Team::ALONE, &Folder::open(&options.out)?, options, &wanted, &())
    }
}
