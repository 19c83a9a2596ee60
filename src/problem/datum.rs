//! Formulas that are evaluated together, at one time and at one site.

use std::sync::{Arc, OnceLock};

use crate::algebra::vector::{self, Point};
use crate::formula::{Expr, Inputs, Program, Site, Variable};
use crate::support::error::{Error, Result};

/// Programs that only proofs need, made on first use. There is a slot for each set of axes.
type Derived = [OnceLock<Program>; 8];

#[derive(Debug, Clone)]
pub(crate) struct Datum {
    formulas: Arc<Formulas>,
    pub program: Program,
    /// The derived programs at its site, if it has one.
    sited: Option<OnceLock<Arc<Derived>>>,
}

/// What all sites share.
#[derive(Debug)]
struct Formulas {
    /// The options that they come from, for messages.
    subject: Vec<String>,
    always: Vec<Expr>,
    now: Vec<Expr>,
    constants: Vec<Option<f64>>,
    derived: Derived,
}

impl Datum {
    pub fn new(subject: &[&str], formulas: Vec<Expr>, time: f64) -> Self {
        let now: Vec<Expr> = formulas.iter().map(|formula| formula.substitute(Variable::Time, &time.into())).collect();
        let program = Program::new(&now);
        let formulas = Formulas {
            subject: subject.iter().map(|&key| key.to_owned()).collect(),
            constants: now.iter().map(|formula| formula.constant().filter(|value| value.is_finite())).collect(),
            always: formulas,
            now,
            derived: Derived::default(),
        };
        Self { formulas: Arc::new(formulas), program, sited: None }
    }

    pub fn scalar(subject: &[&str], formula: Expr) -> Self {
        Self::new(subject, vec![formula], 0.0)
    }

    /// The same formulas at a site. If that has a chart, they must have been pulled back, and serve charts only.
    pub fn on(&self, site: &Site) -> Self {
        let uses_arrays = || self.formulas().iter().any(Expr::uses_arrays);
        let matters = !site.is_empty() && self.constants().contains(&None) && (site.chart.is_some() || uses_arrays());
        Self {
            formulas: self.formulas.clone(),
            program: if matters { self.program.on(site) } else { self.program.on(&Site::default()) },
            sited: matters.then(OnceLock::new),
        }
    }

    /// Without a site, for the same options.
    pub fn changed(&self, change: impl FnOnce(Expr) -> Expr) -> Self {
        let subject: Vec<&str> = self.formulas.subject.iter().map(String::as_str).collect();
        Self::scalar(&subject, change(self.formulas_now()[0].clone()))
    }

    /// The same for all sites of one datum.
    pub fn identity(&self) -> usize {
        Arc::as_ptr(&self.formulas).addr()
    }

    /// Without a site.
    pub fn at_time(&self, time: f64) -> Self {
        if !self.uses_time() {
            return self.clone();
        }
        let subject: Vec<&str> = self.formulas.subject.iter().map(String::as_str).collect();
        Self::new(&subject, self.formulas().to_vec(), time)
    }

    /// With the branches that its switches in time take at this `time`. Without a site.
    pub fn on_branch(&self, time: f64) -> Self {
        if !self.uses_time() {
            return self.clone();
        }
        let subject: Vec<&str> = self.formulas.subject.iter().map(String::as_str).collect();
        Self::new(&subject, self.formulas().iter().map(|formula| formula.on_branch(time)).collect(), time)
    }

    /// For messages.
    pub fn subject(&self) -> String {
        self.formulas.subject.join(" ")
    }

    pub fn uses_time(&self) -> bool {
        self.formulas().iter().any(|formula| formula.uses(Variable::Time))
    }

    pub fn formulas(&self) -> &[Expr] {
        &self.formulas.always
    }

    pub fn formulas_now(&self) -> &[Expr] {
        &self.formulas.now
    }

    /// The program of what `derive` makes of the formulas. Each `slot` of a datum must be used with one `derive`.
    #[inline]
    pub(super) fn derived(&self, slot: usize, derive: impl FnOnce(&[Expr]) -> Vec<Expr>) -> &Program {
        let shared = self.formulas.derived[slot].get_or_init(|| Program::new(&derive(self.formulas_now())));
        let Some(sited) = &self.sited else { return shared };
        sited.get_or_init(Arc::default)[slot].get_or_init(|| shared.on(self.program.site()))
    }

    /// The value of the first formula, if it is the same everywhere.
    #[inline]
    pub fn constant(&self) -> Option<f64> {
        self.formulas.constants[0]
    }

    #[inline]
    pub fn constants(&self) -> &[Option<f64>] {
        &self.formulas.constants
    }

    #[inline]
    pub fn is_zero(&self) -> bool {
        self.constant() == Some(0.0)
    }

    /// As [`Program::evaluate`], but a value that is not finite is an error.
    pub fn evaluate(&self, inputs: Inputs, dimension: usize, values: &mut Vec<f64>) -> Result<()> {
        self.program.evaluate(inputs, values);
        let Some(at) = values.iter().position(|value| !value.is_finite()) else { return Ok(()) };
        let subject = &self.formulas.subject;
        let count = inputs.points.len();
        let what = format!("{}`{}`", if at < count { "" } else { "the gradient of " }, subject.join(" "));
        let error = not_finite(&what, values[at], self.program.image(inputs.points[at % count]), dimension);
        Err(subject.iter().rev().fold(error, |error, key| error.about(key)))
    }
}

pub(super) fn not_finite(what: &str, value: f64, point: Point, dimension: usize) -> Error {
    let value = if value.is_nan() { "not a number (NaN)" } else { "infinite" };
    Error::input(format!("{what} is {value} at {}", vector::describe(point, dimension)))
        .remedy("look for a division by zero, or a root, power or logarithm of a negative number; `if` can guard them")
}
