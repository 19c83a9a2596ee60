//! Reads a workflow file: its params, defines and steps, and what each step uses.

use std::collections::HashMap;
use std::path::Path;

use super::diagnostic::{Checked, Diagnostic, MAX_FAULTS, Source};
use super::measured::Measured;
use super::scope::{Scope, Uses};
use super::syntax::{self, Kind, Name, Node};
use super::{Params, StepId, StepNode, Workflow, schema};
use crate::formula;
use crate::support::error::{Error, Result, suggest};
use crate::support::text;

const VERSION: f64 = 1.0;
const MAX_FILE_BYTES: u64 = 64 << 20;
const MAX_ENTRIES: usize = 100_000;
/// File systems allow 255, and a stored step's name has more in it.
const MAX_FOLDER_BYTES: usize = 200;

fn entries(node: &Node) -> Checked<Vec<(Name, Node)>> {
    let entries = node.map()?;
    if entries.len() > MAX_ENTRIES {
        let message = format!("there are more than {MAX_ENTRIES} entries here");
        return Err(node.fault(message, "use a `Sweep`, or several workflows"));
    }
    Ok(entries.to_vec())
}

pub(super) fn check_name(name: &Name) -> Checked<()> {
    let is_word = name.text.starts_with(|first: char| first.is_alphabetic() || first == '_')
        && name.text.chars().all(|next| next.is_alphabetic() || next.is_ascii_digit() || next == '_');
    if formula::is_reserved(&name.text) {
        Err(Diagnostic::new(
            &name.span,
            format!("`{}` has a meaning in formulas already", name.text),
            "choose another name",
        ))
    } else if !is_word {
        Err(Diagnostic::new(
            &name.span,
            format!("`{}` could not be used in a formula", name.text),
            "use letters, digits and _, with a letter first",
        ))
    } else {
        Ok(())
    }
}

impl Workflow {
    /// Everything but the checks that need the meshes.
    pub(crate) fn read(path: &Path, overrides: &[(&str, f64)]) -> Result<Self> {
        Self::from_bytes(path, &text::read_file(path, MAX_FILE_BYTES)?, overrides)
    }

    pub(crate) fn from_bytes(path: &Path, bytes: &[u8], overrides: &[(&str, f64)]) -> Result<Self> {
        let mut source = Source { path: path.to_owned(), text: text::decode(bytes) };
        if !source.text.ends_with('\n') {
            source.text.push('\n');
        }
        let mut workflow = Self {
            source,
            params: Params::new(),
            defines: Vec::new(),
            measured: Measured::default(),
            steps: Vec::new(),
            define_ids: HashMap::new(),
            step_ids: HashMap::new(),
            graph: Default::default(),
            order: Vec::new(),
            meshes: Vec::new(),
            obstacles: Vec::new(),
        };
        workflow.read_outline().map_err(|fault| workflow.source.error(&[fault]))?;
        for &(name, value) in overrides {
            let unknown = Error::input(format!("cannot set `{name}`: {} has no such param", path.display()))
                .remedy(suggest(name, "params", workflow.params.keys()));
            *workflow.params.get_mut(name).ok_or(unknown)? = value;
        }
        let species = workflow.all_species();
        let of_defines = (0..workflow.defines.len()).filter_map(|index| {
            let scope = Scope::new(&workflow, &workflow.params, None);
            scope.species.replace(species.clone());
            scope.define(index, &workflow.defines[index].0.span).err()
        });
        let of_tables = (0..workflow.measured.tables.len())
            .filter_map(|index| Scope::new(&workflow, &workflow.params, None).table(index).err());
        let mut faults: Vec<Diagnostic> = of_defines.chain(of_tables).take(1).collect();
        for step in 0..workflow.steps.len() {
            let scope = Scope::new(&workflow, &workflow.params, None);
            faults.extend(
                scope
                    .read_step(step)
                    .err()
                    .filter(|fault| faults.is_empty() || workflow.steps[step].node.span.contains(&fault.span.start)),
            );
            workflow.steps[step].uses = scope.uses.into_inner();
            if faults.len() >= MAX_FAULTS {
                break;
            }
        }
        if faults.is_empty() {
            faults.extend(workflow.connect().err());
        }
        if faults.is_empty() { Ok(workflow) } else { Err(workflow.source.error(&faults)) }
    }

    /// The names that any `Coupled` step gives, which a define may use.
    fn all_species(&self) -> Vec<String> {
        self.steps
            .iter()
            .filter(|step| step.kind == "Coupled")
            .flat_map(|step| schema::species_names(&step.node))
            .collect()
    }

    fn read_outline(&mut self) -> Checked<()> {
        let root = syntax::parse(&self.source.text)?;
        if !matches!(&root.kind, Kind::Call { name, .. } if name.text.is_empty()) {
            root.variant("kind of file", &["Workflow"])?;
        }
        if let Some((_, version)) =
            root.child("version").filter(|(_, node)| !matches!(node.kind, Kind::Number(VERSION)))
        {
            return Err(version.fault(
                format!("this program reads workflows of version {VERSION}"),
                "a newer workflow needs a newer Estimark",
            ));
        }
        let options = root.options(&["version", "params", "define", "steps", "tables"])?;
        self.read_params(options.read("params", entries)?.unwrap_or_default())?;
        self.defines = options.read("define", entries)?.unwrap_or_default();
        self.index_defines()?;
        self.read_tables(options.read("tables", entries)?.unwrap_or_default())?;
        self.read_steps(options.need("steps")?)
    }

    fn read_params(&mut self, entries: Vec<(Name, Node)>) -> Checked<()> {
        let mut params = Params::new();
        for (name, node) in entries {
            check_name(&name)?;
            params.insert(name.text, Scope::new(self, &Params::new(), None).number(&node)?);
        }
        self.params = params;
        Ok(())
    }

    fn index_defines(&mut self) -> Checked<()> {
        for (index, (name, _)) in self.defines.iter().enumerate() {
            check_name(name)?;
            self.define_ids.insert(name.text.clone(), index);
            if self.params.contains_key(&name.text) {
                let message = format!("`{}` is both a param and a define", name.text);
                return Err(Diagnostic::new(&name.span, message, "rename one of them"));
            }
        }
        Ok(())
    }

    fn read_tables(&mut self, entries: Vec<(Name, Node)>) -> Checked<()> {
        for (name, _) in &entries {
            check_name(name)?;
            if self.params.contains_key(&name.text) || self.define_ids.contains_key(&name.text) {
                let message = format!("`{}` is both a table and a param or define", name.text);
                return Err(Diagnostic::new(&name.span, message, "rename one of them"));
            }
        }
        self.measured = Measured::new(entries);
        Ok(())
    }

    fn read_steps(&mut self, steps: &Node) -> Checked<()> {
        let mut folded = HashMap::new();
        for (name, node) in entries(steps)? {
            if !(1..=MAX_FOLDER_BYTES).contains(&crate::output::file_name(&name.text).len()) {
                let remedy = "it also names the step's folder; keep it to a few words";
                return Err(Diagnostic::new(&name.span, "a step's name is empty or too long", remedy));
            }
            if let Some(other) = folded.insert(name.text.to_lowercase(), name.text.clone()) {
                let message = format!("`{}` differs from `{other}` only in case", name.text);
                return Err(Diagnostic::new(
                    &name.span,
                    message,
                    "many systems would give them one folder; rename one",
                ));
            }
            let kind = node.variant("step", &schema::KINDS)?;
            self.step_ids.insert(name.text.clone(), self.steps.len());
            self.steps.push(StepNode { kind, name, node, uses: Uses::default() });
        }
        if self.steps.is_empty() {
            return Err(steps.fault("the workflow has no steps", "`estimark new` writes examples to start from"));
        }
        Ok(())
    }

    pub(super) fn step_named(&self, name: &str) -> Result<StepId> {
        let names = self.steps.iter().map(|step| &step.name.text);
        let unknown = || Error::input(format!("there is no step `{name}`")).remedy(suggest(name, "steps", names));
        self.step_ids.get(name).copied().ok_or_else(unknown)
    }

    /// Finds the option that a numerical module's error is about, in a step or in its problem.
    pub(super) fn place(&self, step: StepId, error: Error) -> Diagnostic {
        let mut subject = error.subject();
        let problem = self.steps[step]
            .uses
            .steps
            .iter()
            .map(|used| &self.steps[used.0])
            .find(|used| ["Problem", "Coupled", "FourthOrder"].contains(&used.kind));
        if subject.len() > 1 && subject[0] == "problem" {
            subject = &subject[1..];
        }
        let owner = problem
            .filter(|_| {
                subject.first().is_some_and(|key| key == "species" || schema::PROBLEM_KEYS.contains(&key.as_str()))
            })
            .unwrap_or(&self.steps[step]);
        let mut node = &owner.node;
        let mut span = owner.name.span.clone();
        for key in subject {
            if let Some((name, child)) = node.child(key) {
                (node, span) = (child, name.span.start..child.span.end);
            }
        }
        Diagnostic { span, error }
    }
}
