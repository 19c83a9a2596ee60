//! The steps and their options: from nodes to the values that the numerical modules take.

mod coupled;
mod fit;
mod mesh;
mod method;
mod observable;
mod problem;
mod run;
mod schedule;

use std::ops::Range;
use std::sync::Arc;

pub(super) use coupled::species_names;
pub(super) use fit::FitStep;
pub(super) use mesh::MeshStep;
pub(super) use problem::PROBLEM_KEYS;
pub(super) use run::{Fields, Loop, RunStep};

use super::StepId;
use super::diagnostic::{Checked, Diagnostic};
use super::scope::{Context, Scope};
use super::syntax::{Name, Node};
use crate::formula::Expr;
use crate::problem::Problem;
use crate::support::error::suggest;

pub(super) const KINDS: [&str; 14] = [
    "ReadMesh",
    "Grid",
    "Polygon",
    "Disk",
    "Label",
    "Problem",
    "Coupled",
    "FourthOrder",
    "Solve",
    "Adapt",
    "Evolve",
    "Fit",
    "Sweep",
    "Check",
];
const GIVE_A_MESH: [&str; 8] = ["ReadMesh", "Grid", "Polygon", "Disk", "Label", "Solve", "Adapt", "Evolve"];
pub(super) const MAX_SWEEP_POINTS: usize = 10_000;

pub(super) enum Step {
    Mesh(MeshStep),
    Problem(Arc<Problem>),
    Run(Box<RunStep>),
    Fit(FitStep),
    Sweep(SweepStep),
    Check(Vec<Condition>),
}

pub(super) struct SweepStep {
    pub step: StepId,
    pub over: Vec<(String, Vec<f64>)>,
}

pub(super) struct Condition {
    pub text: String,
    pub span: Range<usize>,
    pub holds: Expr,
}

impl Scope<'_> {
    pub fn read_step(&self, step: StepId) -> Checked<Step> {
        let kind = self.workflow.steps[step].kind;
        let node = &self.workflow.steps[step].node;
        Ok(match kind {
            "Problem" | "FourthOrder" => Step::Problem(Arc::new(problem::read(self, kind, node, false)?)),
            "Coupled" => Step::Problem(Arc::new(coupled::read(self, node)?)),
            "Fit" => Step::Fit(fit::read(self, node)?),
            "Solve" | "Adapt" | "Evolve" => Step::Run(Box::new(run::read(self, step, kind, node)?)),
            "Sweep" => Step::Sweep(self.read_sweep(node)?),
            "Check" => {
                let condition = |node: &Node| {
                    Ok(Condition {
                        text: node.text()?.to_owned(),
                        span: node.span.clone(),
                        holds: self.formula(node, Context::Number)?,
                    })
                };
                Step::Check(
                    node.options(&["conditions"])?
                        .need("conditions")?
                        .list()?
                        .iter()
                        .map(condition)
                        .collect::<Checked<_>>()?,
                )
            }
            _ => Step::Mesh(mesh::read(self, step, kind, node)?),
        })
    }

    fn mesh(&self, node: &Node) -> Checked<StepId> {
        self.step(node, "a mesh", &GIVE_A_MESH).inspect(|&step| self.uses.borrow_mut().meshes.push(step))
    }

    fn check_param(&self, name: &Name) -> Checked<()> {
        match self.params.contains_key(&name.text) {
            true => Ok(()),
            false => Err(Diagnostic::new(
                &name.span,
                format!("`{}` is not one of the `params`", name.text),
                suggest(&name.text, "params", self.params.keys()),
            )),
        }
    }

    fn read_sweep(&self, node: &Node) -> Checked<SweepStep> {
        let options = node.options(&["step", "over"])?;
        let step = self.step(options.need("step")?, "a step", &[])?;
        let map = options.need("over")?;
        let over =
            options.entries("over", |name, values| self.check_param(name).and_then(|()| self.numbers(values)))?;
        let points: f64 = over.iter().map(|(_, values)| values.len() as f64).product();
        if over.is_empty() || !(1.0..=MAX_SWEEP_POINTS as f64).contains(&points) {
            let message = format!("the sweep has {} points", if over.is_empty() { 0.0 } else { points });
            return Err(map.fault(
                message,
                format!("give it from 1 to {MAX_SWEEP_POINTS}; larger studies can run as array jobs with `--set`"),
            ));
        }
        Ok(SweepStep { step, over })
    }
}
