//! Measured data in formulas: the `tables` of a workflow, and the arrays of its mesh files.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::diagnostic::{Checked, Diagnostic};
use super::schema::{MeshStep, Step};
use super::scope::Scope;
use super::syntax::{Name, Node};
use super::{StepId, Workflow};
use crate::algebra::vector::brief;
use crate::fit::read_function;
use crate::formula::{ArrayId, Expr, Table, Variable};
use crate::mesh::Array;
use crate::support::key::{Group, Key};

#[derive(Default)]
pub(super) struct Measured {
    pub table_names: Vec<String>,
    pub tables: Vec<TableNode>,
    /// By the step that reads their file, and their key.
    arrays: HashMap<(StepId, String), Arc<Array>>,
}

pub(super) struct TableNode {
    pub name: Name,
    pub node: Node,
    /// A file is read once.
    of_file: OnceLock<&'static Table>,
}

/// An array as a formula names it.
#[derive(Debug, Clone)]
pub(super) struct ArrayUse {
    pub reader: StepId,
    pub key: String,
    pub span: Range<usize>,
}

impl Measured {
    pub fn new(tables: Vec<(Name, Node)>) -> Self {
        let table_names = tables.iter().map(|(name, _)| name.text.clone()).collect();
        let tables =
            tables.into_iter().map(|(name, node)| TableNode { name, node, of_file: OnceLock::new() }).collect();
        Self { table_names, tables, arrays: HashMap::new() }
    }
}

impl Scope<'_> {
    /// `None` while a point awaits the result of a step.
    pub(super) fn table(&self, index: usize) -> Checked<Option<&'static Table>> {
        let TableNode { node, of_file, .. } = &self.workflow.measured.tables[index];
        node.variant("table", &["Curve"])?;
        let options = node.options(&["points", "file", "x", "y", "sheet"])?;
        self.uses.borrow_mut().tables.insert(index);
        match (options.get("points"), options.get("file")) {
            (Some(points), None) => node.options(&["points"]).and_then(|_| self.points(points)),
            (None, Some(file)) => {
                let path = self.file(file)?;
                if of_file.get().is_none() {
                    let columns = [options.need("x")?.text()?, options.need("y")?.text()?];
                    let points = read_function(&path, options.read("sheet", Node::group)?.as_deref(), columns);
                    let _ = of_file
                        .set(Table::new(&points.map_err(|error| Diagnostic { span: file.span.clone(), error })?));
                }
                Ok(of_file.get().copied())
            }
            _ => Err(node.fault("a `Curve` has either `points` or a `file`", "write Curve(points: [[0, 1], [2, 5]])")),
        }
    }

    fn points(&self, list: &Node) -> Checked<Option<&'static Table>> {
        let mut points: Vec<[f64; 2]> = Vec::new();
        let mut is_pending = false;
        for node in list.list()? {
            let [at, value] = node.list()? else { return Err(node.fault("a point needs two numbers", "write [x, y]")) };
            is_pending |= self.is_pending(at)? | self.is_pending(value)?;
            let point = [self.number(at)?, self.number(value)?];
            if let Some(before) = points.last().filter(|before| before[0] >= point[0] && !is_pending) {
                let message = format!("the points must ascend, but {} follows {}", brief(point[0]), brief(before[0]));
                return Err(node.fault(message, "sort them; for a step, put two points close together"));
            }
            points.push(point);
        }
        if points.is_empty() {
            return Err(list.fault("the curve has no points", "write [[0, 1], [2, 5]]"));
        }
        Ok((!is_pending).then(|| Table::new(&points)))
    }

    fn is_pending(&self, node: &Node) -> Checked<bool> {
        Ok(self.formula(node, super::scope::Context::Number)?.uses(Variable::Pending))
    }

    /// `None` if `step.key` is a result. Until the arrays are read, each stands as one on the cells.
    pub(super) fn array(&self, step: StepId, key: &str, span: &Range<usize>) -> Option<Expr> {
        let is_result = Key::named(key).is_some_and(|key| key.is_in(Group::Mesh));
        let reader = self.workflow.reader_of(step).filter(|_| !is_result)?;
        self.uses.borrow_mut().arrays.push(ArrayUse { reader, key: key.to_owned(), span: span.clone() });
        let known = self.workflow.measured.arrays.get(&(reader, key.to_owned()));
        Some(known.map_or_else(|| ArrayId::named(key).formula(0), |array| array.formula()))
    }
}

impl Workflow {
    /// The `ReadMesh` step that a step is, or that it labels.
    fn reader_of(&self, step: StepId) -> Option<StepId> {
        let labelled = |&step: &StepId| {
            let options = self.steps[step].node.options(&["mesh", "regions", "boundaries"]).ok()?;
            self.step_named(options.get("mesh")?.text().ok()?).ok().filter(|_| self.steps[step].kind == "Label")
        };
        let mut chain = std::iter::successors(Some(step), labelled).take(self.steps.len());
        chain.find(|&step| self.steps[step].kind == "ReadMesh")
    }

    /// The keys of the arrays that formulas take from a step's file.
    pub(super) fn array_keys(&self, reader: StepId) -> Vec<String> {
        let keys = self.measured.arrays.keys().filter(|(step, _)| *step == reader);
        keys.map(|(_, key)| key.clone()).collect()
    }

    /// Those that some steps use.
    pub(super) fn arrays_of(&self, steps: &[StepId]) -> Vec<Arc<Array>> {
        let uses = steps.iter().flat_map(|&step| &self.steps[step].uses.arrays);
        let names: BTreeSet<(StepId, String)> = uses.map(|used| (used.reader, used.key.clone())).collect();
        names.iter().filter_map(|name| self.measured.arrays.get(name).cloned()).collect()
    }

    /// Each file is read once, for all of its arrays that any step uses.
    pub(super) fn read_arrays(&mut self) -> Checked<()> {
        let mut wanted = BTreeMap::<StepId, BTreeMap<String, Range<usize>>>::new();
        for ArrayUse { reader, key, span } in self.steps.iter().flat_map(|step| step.uses.arrays.clone()) {
            wanted.entry(reader).or_default().entry(key).or_insert(span);
        }
        for (reader, spans) in wanted {
            let Step::Mesh(MeshStep::Read { file, merge, .. }) =
                Scope::new(self, &self.params, None).read_step(reader)?
            else {
                continue;
            };
            let keys: Vec<String> = spans.keys().cloned().collect();
            let arrays = Array::read(&file, merge, &self.steps[reader].name.text, &keys);
            for ((key, span), array) in
                spans.into_iter().zip(arrays.map_err(|error| self.place(reader, error.about("file")))?)
            {
                self.measured.arrays.insert((reader, key), array.map_err(|error| Diagnostic { span, error })?);
            }
        }
        Ok(())
    }
}
