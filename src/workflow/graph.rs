//! The graph that the steps form by naming each other.

use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::visit::{Dfs, Reversed, Walker};

use super::diagnostic::{Checked, Diagnostic};
use super::{StepId, Workflow};
use crate::error::Result;

impl Workflow {
    pub(super) fn connect(&mut self) -> Checked<()> {
        let mut graph = DiGraph::new();
        for _ in &self.steps {
            graph.add_node(());
        }
        for (step, used) in self
            .steps
            .iter()
            .enumerate()
            .flat_map(|(step, node)| node.uses.steps.iter().map(move |used| (step, used.0)))
        {
            graph.update_edge(NodeIndex::new(used), NodeIndex::new(step), ());
        }
        self.graph = graph;
        if petgraph::algo::toposort(&self.graph, None).is_err() {
            return Err(self.cycle());
        }
        // Of the steps that are ready, the first in the file goes first.
        let mut is_placed = vec![false; self.steps.len()];
        while let Some(step) =
            (0..self.steps.len()).find(|&step| !is_placed[step] && self.needs(step).all(|needed| is_placed[needed]))
        {
            is_placed[step] = true;
            self.order.push(step);
        }
        Ok(())
    }

    fn cycle(&self) -> Diagnostic {
        let components = petgraph::algo::kosaraju_scc(&self.graph);
        let cyclic = components
            .iter()
            .find(|component| component.len() > 1 || self.graph.contains_edge(component[0], component[0]));
        let inside = |step: StepId| cyclic.is_some_and(|component| component.contains(&NodeIndex::new(step)));
        let (mut path, mut span) = (Vec::from_iter((0..self.steps.len()).find(|&step| inside(step))), 0..0);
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

    /// `step` and all that it needs, directly or not, in the order in which they can run.
    fn upstream(&self, step: StepId) -> Vec<StepId> {
        let mut is_needed = vec![false; self.steps.len()];
        Dfs::new(Reversed(&self.graph), NodeIndex::new(step))
            .iter(Reversed(&self.graph))
            .for_each(|node| is_needed[node.index()] = true);
        self.order.iter().copied().filter(|&step| is_needed[step]).collect()
    }

    /// Of `step` and all that it needs, those whose results change with these params.
    pub(super) fn affected<'a>(&self, step: StepId, params: impl Iterator<Item = &'a String> + Clone) -> Vec<StepId> {
        let mut affected = Vec::new();
        for step in self.upstream(step) {
            if params.clone().any(|param| self.steps[step].uses.params.contains(param))
                || self.needs(step).any(|needed| affected.contains(&needed))
            {
                affected.push(step);
            }
        }
        affected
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
