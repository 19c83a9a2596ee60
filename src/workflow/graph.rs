//! The graph that the steps form by naming each other.

use petgraph::graph::{DiGraph, NodeIndex};
use std::collections::{BTreeSet, HashSet};

use super::diagnostic::{Checked, Diagnostic};
use super::{StepId, Workflow};
use crate::support::error::Result;

/// The steps that wait for others. Of those that are ready, the first in the file goes first.
pub(super) struct Queue<'a> {
    workflow: &'a Workflow,
    /// For each step, how many of those that it needs are not done; `None` if it is not wanted.
    missing: Vec<Option<usize>>,
    ready: BTreeSet<StepId>,
}

impl<'a> Queue<'a> {
    /// `wanted` must hold all that its steps need.
    pub fn new(workflow: &'a Workflow, wanted: &[StepId]) -> Self {
        let mut missing = vec![None; workflow.steps.len()];
        wanted.iter().for_each(|&step| missing[step] = Some(workflow.needs(step).count()));
        Self { workflow, ready: wanted.iter().copied().filter(|&step| missing[step] == Some(0)).collect(), missing }
    }

    pub fn take_ready(&mut self) -> Option<StepId> {
        self.ready.pop_first()
    }

    pub fn finish(&mut self, step: StepId) {
        for next in self.workflow.graph.neighbors(NodeIndex::new(step)).map(NodeIndex::index) {
            self.missing[next] = self.missing[next].map(|count| count - 1);
            self.ready.extend((self.missing[next] == Some(0)).then_some(next));
        }
    }
}

impl Workflow {
    pub(super) fn connect(&mut self) -> Checked<()> {
        self.graph = DiGraph::new();
        for _ in &self.steps {
            self.graph.add_node(());
        }
        for (step, node) in self.steps.iter().enumerate() {
            let mut seen = HashSet::new();
            for &(used, _) in node.uses.steps.iter().filter(|(used, _)| seen.insert(*used)) {
                self.graph.add_edge(NodeIndex::new(used), NodeIndex::new(step), ());
            }
        }
        let mut queue = Queue::new(self, &Vec::from_iter(0..self.steps.len()));
        let mut order = Vec::new();
        while let Some(step) = queue.take_ready() {
            queue.finish(step);
            order.push(step);
        }
        self.order = order;
        if self.order.len() < self.steps.len() { Err(self.cycle()) } else { Ok(()) }
    }

    fn cycle(&self) -> Diagnostic {
        let components = petgraph::algo::kosaraju_scc(&self.graph);
        let cyclic = components
            .iter()
            .find(|component| component.len() > 1 || self.graph.contains_edge(component[0], component[0]));
        let members: HashSet<StepId> = cyclic.into_iter().flatten().map(|node| node.index()).collect();
        let inside = |step: StepId| members.contains(&step);
        let mut path = Vec::from_iter((0..self.steps.len()).find(|&step| inside(step)));
        let mut span = 0..0;
        while let Some((next, place)) =
            path.last().and_then(|&last| self.steps[last].uses.steps.iter().find(|used| inside(used.0)))
        {
            let earlier = path.iter().position(|step| step == next);
            path.push(*next);
            if let Some(start) = earlier {
                (path, span) = (path.split_off(start), place.clone());
                break;
            }
        }
        let names: Vec<&str> = path.iter().map(|&step| self.steps[step].name.text.as_str()).collect();
        Diagnostic::new(
            &span,
            format!("the steps form a cycle: {}", names.join(" -> ")),
            "each of these needs the next; remove one of the references",
        )
    }

    /// The steps that `step` names.
    pub(super) fn needs(&self, step: StepId) -> impl Iterator<Item = StepId> {
        self.graph.neighbors_directed(NodeIndex::new(step), petgraph::Incoming).map(NodeIndex::index)
    }

    /// Whether any step takes the mesh of this one.
    pub(super) fn is_mesh_taken(&self, step: StepId) -> bool {
        self.graph.neighbors(NodeIndex::new(step)).any(|next| self.steps[next.index()].uses.meshes.contains(&step))
    }

    /// All that these steps need, directly or not.
    pub(super) fn ancestors(&self, steps: impl IntoIterator<Item = StepId>) -> HashSet<StepId> {
        let mut stack = Vec::from_iter(steps);
        let mut found = HashSet::new();
        while let Some(step) = stack.pop() {
            stack.extend(self.needs(step).filter(|&needed| found.insert(needed)));
        }
        found
    }

    /// `step` and all that it needs, in the order in which they can run.
    fn upstream(&self, step: StepId) -> Vec<StepId> {
        let ancestors = self.ancestors([step]);
        self.order.iter().copied().filter(|other| *other == step || ancestors.contains(other)).collect()
    }

    /// Of `step` and all that it needs, those whose results change with these params.
    pub(super) fn affected<'a>(&self, step: StepId, params: impl Iterator<Item = &'a String> + Clone) -> Vec<StepId> {
        let mut steps = self.upstream(step);
        let mut affected = HashSet::new();
        steps.retain(|&step| {
            let uses_one = params.clone().any(|param| self.steps[step].uses.params.contains(param));
            (uses_one || self.needs(step).any(|needed| affected.contains(&needed))) && affected.insert(step)
        });
        steps
    }

    pub(crate) fn wanted_steps(&self, only: Option<&str>) -> Result<Vec<StepId>> {
        only.map_or(Ok(self.order.clone()), |name| Ok(self.upstream(self.step_named(name)?)))
    }

    /// The graph of the steps, in Graphviz's DOT language.
    pub fn dot(&self) -> String {
        let quoted =
            |text: &str| crate::output::printable(text).replace('\\', "\\\\").replace('"', "\\\"").replace('\n', " ");
        let names: Vec<String> = self.steps.iter().map(|step| quoted(&step.name.text)).collect();
        let nodes = self
            .steps
            .iter()
            .zip(&names)
            .map(|(step, name)| format!("    \"{name}\" [label=\"{name}\\n{}\"];\n", step.kind));
        let edges =
            self.graph.raw_edges().iter().map(|edge| {
                format!("    \"{}\" -> \"{}\";\n", names[edge.source().index()], names[edge.target().index()])
            });
        format!("digraph workflow {{\n    node [shape=box];\n{}}}\n", nodes.chain(edges).collect::<String>())
    }
}
