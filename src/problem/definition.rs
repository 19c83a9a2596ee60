//! A problem as its author wrote it, before it meets a mesh.

use crate::formula::{self, Expr, FormulaError, Variable};
use crate::mesh::Symmetry;
use crate::support::error::{Error, Result, suggest};

/// A number or formula, a list of values, or a value for each region.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Data {
    Formula(Expr),
    List(Vec<Data>),
    ByRegion(Vec<(String, Data)>),
}

impl From<f64> for Data {
    fn from(value: f64) -> Self {
        Self::Formula(value.into())
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ConditionKind {
    Dirichlet,
    /// `κ∇u·n + γu = g`; Neumann for `γ = 0`.
    Robin,
    Clamped,
    /// `(κ∇u − βu)·n + γu = g`
    TotalFlux,
    /// On inner faces: `γ` times the jump flows across, or they are a source `g`.
    Contact,
    Sheet,
    /// The value is the jump.
    Periodic,
}

impl ConditionKind {
    /// Whether the value of `u` is given.
    #[inline]
    pub fn is_essential(self) -> bool {
        matches!(self, Self::Dirichlet | Self::Clamped)
    }

    pub fn is_inner(self) -> bool {
        matches!(self, Self::Contact | Self::Sheet)
    }
}

/// A well or a point charge.
#[derive(Debug, Clone)]
pub(crate) struct PointSource {
    pub at: Vec<f64>,
    pub rate: Expr,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Condition {
    pub kind: ConditionKind,
    pub value: Data,
    /// `γ`
    pub robin: Data,
    pub clamped_flux: Data,
    /// Of the periodic side that names it.
    pub partner: Option<String>,
}

impl Condition {
    pub fn new(kind: ConditionKind, value: Data) -> Self {
        Self { kind, value, robin: 0.0.into(), clamped_flux: 0.0.into(), partner: None }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Order {
    Second,
    /// `(−div κ∇ + μ)² u = f`
    Fourth,
}

/// The equation `div(−κ∇u + βu) + μu = f` and its boundary conditions. It starts as Laplace's equation without
/// conditions; data are formulas, as in a workflow, and may make it nonlinear.
#[derive(Debug, Clone)]
pub struct Problem {
    pub(crate) order: Order,
    pub(crate) diffusion: Data,
    pub(crate) advection: Option<Data>,
    pub(crate) reaction: Data,
    pub(crate) source: Data,
    pub(crate) point_sources: Vec<PointSource>,
    pub(crate) capacity: Data,
    pub(crate) symmetry: Symmetry,
    pub(crate) exact: Option<Data>,
    pub(crate) initial: Option<Data>,
    pub(crate) boundary: Vec<(String, Condition)>,
    /// Of the species, if it is one.
    pub(crate) name: Option<String>,
    /// Whether it is a species that neither diffuses nor flows.
    pub(crate) is_still: bool,
    /// The species after this one.
    pub(crate) others: Vec<Problem>,
}

impl Default for Problem {
    fn default() -> Self {
        Self {
            order: Order::Second,
            diffusion: 1.0.into(),
            advection: None,
            reaction: 0.0.into(),
            source: 0.0.into(),
            point_sources: Vec::new(),
            capacity: 1.0.into(),
            symmetry: Symmetry::None,
            exact: None,
            initial: None,
            boundary: Vec::new(),
            name: None,
            is_still: false,
            others: Vec::new(),
        }
    }
}

impl Condition {
    pub fn uses_state(&self) -> bool {
        self.value.uses_state() || self.robin.uses_state()
    }
}

impl Data {
    pub fn uses_state(&self) -> bool {
        match self {
            Self::Formula(formula) => formula.uses_state(),
            Self::List(items) => items.iter().any(Self::uses_state),
            Self::ByRegion(entries) => entries.iter().any(|(_, data)| data.uses_state()),
        }
    }

    pub(crate) fn parse(text: &str) -> Result<Self> {
        let names = || Variable::NAMED.iter().map(|&(name, _)| name);
        let parsed = formula::parse(text, &mut |name, span| {
            let unknown =
                || FormulaError::new(span, format!("unknown name `{name}`"), suggest(name, "variables", names()));
            Variable::named(name).map(Expr::from).ok_or_else(unknown)
        });
        parsed.map(Self::Formula).map_err(|error| {
            let column = text[..error.span.start].chars().count() + 1;
            Error::input(format!("in \"{text}\", column {column}: {}", error.message)).remedy(error.remedy)
        })
    }
}

impl Problem {
    /// Sets the scalar `κ`.
    pub fn diffusion(self, formula: &str) -> Result<Self> {
        Ok(Self { diffusion: Data::parse(formula)?, ..self })
    }

    /// Sets `μ`.
    pub fn reaction(self, formula: &str) -> Result<Self> {
        Ok(Self { reaction: Data::parse(formula)?, ..self })
    }

    /// Sets `f`.
    pub fn source(self, formula: &str) -> Result<Self> {
        Ok(Self { source: Data::parse(formula)?, ..self })
    }

    /// Sets the exact solution, against which errors are measured.
    pub fn exact(self, formula: &str) -> Result<Self> {
        Ok(Self { exact: Some(Data::parse(formula)?), ..self })
    }

    /// Demands `u = value` on the named boundary, and on any inner faces of that name; `"*"` is all other outer faces.
    pub fn dirichlet(self, boundary: &str, value: &str) -> Result<Self> {
        self.condition(boundary, ConditionKind::Dirichlet, value, "0")
    }

    /// Demands `κ∇u·n = value`.
    pub fn neumann(self, boundary: &str, value: &str) -> Result<Self> {
        self.robin(boundary, "0", value)
    }

    /// Demands `κ∇u·n + coefficient · u = value`.
    pub fn robin(self, boundary: &str, coefficient: &str, value: &str) -> Result<Self> {
        self.condition(boundary, ConditionKind::Robin, value, coefficient)
    }

    fn condition(mut self, boundary: &str, kind: ConditionKind, value: &str, robin: &str) -> Result<Self> {
        let condition = Condition { robin: Data::parse(robin)?, ..Condition::new(kind, Data::parse(value)?) };
        self.boundary.retain(|(name, _)| name != boundary);
        self.boundary.push((boundary.to_owned(), condition));
        Ok(self)
    }
}
