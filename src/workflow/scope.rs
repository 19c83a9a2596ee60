//! What the names in a step mean. Reading a step through a scope also notes everything that it depends on.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::path::PathBuf;

use super::diagnostic::{Checked, Diagnostic};
use super::measured::ArrayUse;
use super::outcome::Outcomes;
use super::syntax::{Kind, Node};
use super::{Params, StepId, Workflow};
use crate::algebra::vector::brief;
use crate::formula::{self, Expr, FormulaError, Table, Variable};
use crate::problem::Data;
use crate::support::error::{Error, suggest};

const MAX_DEFINE_CHAIN: usize = 40;

#[derive(Debug, Clone, Default)]
pub(super) struct Uses {
    pub steps: Vec<(StepId, Range<usize>)>,
    /// Those of them whose meshes it takes.
    pub meshes: Vec<StepId>,
    /// Each `step.value`, with its place.
    pub values: Vec<(StepId, String, Range<usize>)>,
    pub params: BTreeSet<String>,
    pub defines: BTreeSet<usize>,
    pub tables: BTreeSet<usize>,
    pub arrays: Vec<ArrayUse>,
    pub files: Vec<PathBuf>,
}

/// The variables that a formula may use.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Context {
    Number,
    Region,
    Boundary,
    Data,
    /// Data that may depend on the solution.
    Law,
    /// A rate or a jump.
    Time,
    Observable,
    OnFaces,
    /// A `define`, which is checked where it is used.
    Any,
}

impl Context {
    fn allows(self, variable: Variable) -> bool {
        let is_position = Variable::POSITION.contains(&variable);
        match self {
            Self::Number => false,
            Self::Region => is_position,
            Self::Boundary => is_position || Variable::NORMAL.contains(&variable),
            Self::Data => !matches!(variable, Variable::Solution | Variable::Slope(_)),
            Self::Law => !matches!(variable, Variable::Slope(_)),
            Self::Time => variable == Variable::Time,
            Self::Observable => {
                is_position || matches!(variable, Variable::Time | Variable::Solution | Variable::Slope(_))
            }
            Self::OnFaces => Self::Observable.allows(variable) || Variable::NORMAL.contains(&variable),
            Self::Any => true,
        }
    }
}

pub(super) struct Scope<'a> {
    pub workflow: &'a Workflow,
    pub params: &'a Params,
    /// `None` while checking, when results are pending.
    outcomes: Option<&'a Outcomes>,
    pub uses: RefCell<Uses>,
    /// Of the step that is being read, or of its problem.
    pub species: RefCell<Vec<String>>,
    defines: RefCell<BTreeMap<usize, Expr>>,
    /// The defines that are being read, each inside the one before.
    chain: RefCell<Vec<usize>>,
    /// The tables that have been read, and as `None` those that are being read.
    tables: RefCell<BTreeMap<usize, Option<Option<&'static Table>>>>,
}

enum Fault {
    InFormula(FormulaError),
    Placed(Diagnostic),
}

impl From<FormulaError> for Fault {
    fn from(error: FormulaError) -> Self {
        Self::InFormula(error)
    }
}

impl<'a> Scope<'a> {
    pub fn new(workflow: &'a Workflow, params: &'a Params, outcomes: Option<&'a Outcomes>) -> Self {
        Self {
            workflow,
            params,
            outcomes,
            uses: RefCell::default(),
            species: RefCell::default(),
            defines: RefCell::default(),
            chain: RefCell::default(),
            tables: RefCell::default(),
        }
    }

    pub fn formula(&self, node: &Node, context: Context) -> Checked<Expr> {
        let text = match &node.kind {
            Kind::Number(number) => return Ok((*number).into()),
            Kind::Text(text) => text,
            _ => {
                return Err(
                    node.expected("a number or a formula", "a formula, or the name of a param, goes in \"quotes\"")
                );
            }
        };
        // With escapes in the string, places inside it no longer match the file's.
        let is_verbatim = node.span.len() == text.len() + 2;
        let place = |span: Range<usize>| {
            if is_verbatim {
                node.span.start + 1 + span.start..node.span.start + 1 + span.end
            } else {
                node.span.clone()
            }
        };
        let mut resolve = |name: &str, span| self.resolve(name, &place(span), context).map_err(Fault::Placed);
        let mut look_up = |table, span, argument| self.look_up(table, &place(span), argument).map_err(Fault::Placed);
        formula::parse_with_tables(text, &mut resolve, &self.workflow.measured.table_names, &mut look_up).map_err(
            |fault| match fault {
                Fault::InFormula(error) => Diagnostic::new(&place(error.span), error.message, error.remedy),
                Fault::Placed(diagnostic) => diagnostic,
            },
        )
    }

    fn resolve(&self, name: &str, span: &Range<usize>, context: Context) -> Checked<Expr> {
        let expr = if let Some(&value) = self.params.get(name) {
            self.uses.borrow_mut().params.insert(name.to_owned());
            value.into()
        } else if let Some(&index) = self.workflow.define_ids.get(name) {
            self.define(index, span)?
        } else if let Some(variable) = self.species_named(name) {
            variable.into()
        } else if let Some((step, key)) = name.split_once('.') {
            self.result(step, key, span)?
        } else {
            self.variable(name, span, context)?.into()
        };
        let slopes = [("the gradient of u", Variable::SLOPE[0])];
        let mut unknown =
            Variable::NAMED.into_iter().chain(slopes).filter(|&(_, own)| expr.uses(own) && !context.allows(own));
        let array = (expr.uses_arrays() && matches!(context, Context::Number | Context::Time)).then_some("an array");
        let Some(variable) = array.or_else(|| unknown.next().map(|(variable, _)| variable)) else { return Ok(expr) };
        let message = match variable == name || !self.workflow.define_ids.contains_key(name) {
            true => format!("`{name}` has no value here"),
            false if variable.contains(' ') => format!("`{name}` uses {variable}, which has no value here"),
            false => format!("`{name}` uses `{variable}`, which has no value here"),
        };
        let remedy = match context {
            Context::Number => "this must be one number, made of params, constant defines and results of steps",
            Context::Time => "this must be the same everywhere, but may depend on t",
            Context::Data => {
                "only a `Problem`'s `diffusion`, `capacity`, `reaction`, `source` and natural conditions can depend on the solution"
            }
            Context::Law => "the data can depend on the solution, but not on its gradient",
            Context::Observable | Context::OnFaces => {
                "an observable can use x, y, z, t, u, ux, uy and uz, and on a boundary nx, ny and nz"
            }
            _ => "a label's condition can use x, y and z, and on a boundary nx, ny and nz",
        };
        Err(Diagnostic::new(span, message, remedy))
    }

    /// A single one is the solution itself.
    fn species_named(&self, name: &str) -> Option<Variable> {
        let species = self.species.borrow();
        let index = species.iter().position(|own| own == name)?;
        Some(if species.len() == 1 { Variable::Solution } else { Variable::species(index) })
    }

    fn variable(&self, name: &str, span: &Range<usize>, context: Context) -> Checked<Variable> {
        let all = || Variable::NAMED.into_iter().chain(Variable::SLOPE_NAMES.into_iter().zip(Variable::SLOPE));
        all().find(|&(known, _)| known == name).map(|(_, variable)| variable).ok_or_else(|| {
            let variables = all().filter(|&(_, variable)| context.allows(variable)).map(|(name, _)| name);
            let defines = self.workflow.defines.iter().map(|(name, _)| name.text.as_str());
            let species = self.species.borrow();
            let known =
                self.params.keys().chain(&*species).map(String::as_str).chain(defines).chain(["pi"]).chain(variables);
            let remedy = if name == "e" {
                "Euler's number is exp(1)".to_owned()
            } else {
                suggest(name, "names known here", known)
            };
            Diagnostic::new(span, format!("unknown name `{name}`"), remedy)
        })
    }

    fn look_up(&self, index: usize, span: &Range<usize>, argument: Expr) -> Checked<Expr> {
        let known = self.tables.borrow().get(&index).copied();
        let depth = self.tables.borrow().values().filter(|table| table.is_none()).count();
        let table = match known {
            Some(Some(table)) => table,
            None if depth < MAX_DEFINE_CHAIN => {
                self.tables.borrow_mut().insert(index, None);
                let table = self.table(index)?;
                self.tables.borrow_mut().insert(index, Some(table));
                table
            }
            _ => {
                return Err(Diagnostic::new(
                    span,
                    "the tables form a cycle, or too long a chain",
                    "give their points as numbers",
                ));
            }
        };
        Ok(table.map_or_else(|| argument.clone() + Variable::Pending.into(), |table| table.of(argument.clone())))
    }

    pub fn define(&self, index: usize, span: &Range<usize>) -> Checked<Expr> {
        if let Some(expr) = self.defines.borrow().get(&index) {
            return Ok(expr.clone());
        }
        let defines = &self.workflow.defines;
        let chain = self.chain.borrow().clone();
        if let Some(start) = chain.iter().position(|&other| other == index) {
            let cycle: Vec<&str> =
                chain[start..].iter().chain([&index]).map(|&define| defines[define].0.text.as_str()).collect();
            return Err(Diagnostic::new(
                span,
                format!("the defines form a cycle: {}", cycle.join(" -> ")),
                "a define cannot depend on itself",
            ));
        } else if chain.len() >= MAX_DEFINE_CHAIN {
            return Err(Diagnostic::new(
                span,
                format!("defines are nested more than {MAX_DEFINE_CHAIN} deep"),
                "merge some of them",
            ));
        }
        self.chain.borrow_mut().push(index);
        let expr = self.formula(&defines[index].1, Context::Any);
        self.chain.borrow_mut().pop();
        self.uses.borrow_mut().defines.insert(index);
        expr.inspect(|expr| drop(self.defines.borrow_mut().insert(index, expr.clone())))
    }

    fn find_step(&self, name: &str, span: &Range<usize>) -> Checked<StepId> {
        let step = self.workflow.step_named(name).map_err(|error| Diagnostic { span: span.clone(), error })?;
        self.uses.borrow_mut().steps.push((step, span.clone()));
        Ok(step)
    }

    fn result(&self, name: &str, key: &str, span: &Range<usize>) -> Checked<Expr> {
        let step = self.find_step(name, span)?;
        if let Some(array) = self.array(step, key, span) {
            return Ok(array);
        }
        self.uses.borrow_mut().values.push((step, key.to_owned(), span.clone()));
        let Some(values) = self.outcomes.and_then(|outcomes| Some(&outcomes[step].get()?.report.values)) else {
            return Ok(Variable::Pending.into());
        };
        values.number(key).map(Expr::from).ok_or_else(|| {
            let numbers = values.iter().filter(|(_, value)| value.number().is_some()).map(|(key, _)| key);
            let remedy = if key.ends_with("_order") {
                "an order needs two rows with different unknowns".to_owned()
            } else {
                suggest("", "numbers that it gave", numbers)
            };
            Diagnostic { span: span.clone(), error: Error::failed(format!("`{name}` gave no `{key}`")).remedy(remedy) }
        })
    }

    /// The step that a string names. It must be of one of these `kinds`, unless there are none.
    pub fn step(&self, node: &Node, role: &str, kinds: &[&str]) -> Checked<StepId> {
        let step = self.find_step(node.text()?, &node.span)?;
        let steps = &self.workflow.steps;
        if kinds.is_empty() || kinds.contains(&steps[step].kind) {
            return Ok(step);
        }
        let fitting = steps.iter().filter(|step| kinds.contains(&step.kind)).map(|step| &step.name.text);
        Err(node.fault(
            format!("`{}` is a `{}` step, not {role}", steps[step].name.text, steps[step].kind),
            suggest("", &format!("steps that give {role}"), fitting),
        ))
    }

    /// A path, relative to the workflow file.
    pub fn file(&self, node: &Node) -> Checked<PathBuf> {
        let path = self
            .workflow
            .source
            .path
            .parent()
            .unwrap_or(std::path::Path::new(""))
            .join(node.text()?.replace('\\', "/"));
        self.uses.borrow_mut().files.push(path.clone());
        Ok(path)
    }

    /// A number that `fits`; one that is still pending counts as `1`.
    pub fn number_where(&self, node: &Node, what: &str, fits: impl Fn(f64) -> bool) -> Checked<f64> {
        match self.formula(node, Context::Number)?.constant() {
            Some(value) if !value.is_finite() || !fits(value) => {
                Err(node.fault(format!("expected {what}, found {}", brief(value)), format!("give {what}")))
            }
            value => Ok(value.unwrap_or(1.0)),
        }
    }

    pub fn number(&self, node: &Node) -> Checked<f64> {
        self.number_where(node, "a finite number", |_| true)
    }

    pub fn positive(&self, node: &Node) -> Checked<f64> {
        self.number_where(node, "a positive number", |value| value > 0.0)
    }

    pub fn whole(&self, node: &Node, least: usize) -> Checked<usize> {
        let is_whole = |value: f64| (value - value.round()).abs() < 1e-9 && value.round() >= least as f64;
        Ok(self.number_where(node, &format!("a whole number of at least {least}"), is_whole)?.round() as usize)
    }

    pub fn flag(&self, node: &Node) -> Checked<bool> {
        match node.kind {
            Kind::Call { .. } => node.choice("truth value", &[("true", true), ("false", false)]),
            _ => Ok(self.number(node)? != 0.0),
        }
    }

    pub fn numbers(&self, node: &Node) -> Checked<Vec<f64>> {
        node.list()?.iter().map(|item| self.number(item)).collect()
    }

    /// A field: a formula, a list of fields, or a map from regions to fields.
    pub fn data(&self, node: &Node, context: Context) -> Checked<Data> {
        Ok(match &node.kind {
            Kind::List(items) => Data::List(items.iter().map(|item| self.data(item, context)).collect::<Checked<_>>()?),
            Kind::Map(entries) => Data::ByRegion(
                entries
                    .iter()
                    .map(|(name, item)| Ok((name.text.clone(), self.data(item, context)?)))
                    .collect::<Checked<_>>()?,
            ),
            _ => Data::Formula(self.formula(node, context)?),
        })
    }
}
