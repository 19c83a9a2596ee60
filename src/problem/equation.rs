//! A problem's formulas, compiled for each region and boundary of a mesh.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use super::assumptions::Joints;
use super::{ConditionKind, Order};
use crate::algebra::vector;
use crate::formula::{Expr, Inputs, Program, Variable};
use crate::support::error::{Error, Result};

/// Formulas that are evaluated together, at one time.
#[derive(Debug, Clone)]
pub(crate) struct Datum {
    /// The options that they come from, for messages.
    subject: Vec<String>,
    formulas: Vec<Expr>,
    /// The formulas at its time.
    now: Vec<Expr>,
    constants: Vec<Option<f64>>,
    pub program: Program,
    /// Programs that only proofs need, made on first use.
    derived: Arc<[OnceLock<Program>; 8]>,
}

impl Datum {
    pub fn new(subject: &[&str], formulas: Vec<Expr>, time: f64) -> Self {
        let now: Vec<Expr> = formulas.iter().map(|formula| formula.substitute(Variable::Time, &time.into())).collect();
        let constants = now.iter().map(|formula| formula.constant().filter(|value| value.is_finite())).collect();
        Self {
            subject: subject.iter().map(|&key| key.to_owned()).collect(),
            formulas,
            constants,
            program: Program::new(&now),
            derived: Arc::default(),
            now,
        }
    }

    pub fn at_time(&self, time: f64) -> Self {
        let subject: Vec<&str> = self.subject.iter().map(String::as_str).collect();
        if self.uses_time() { Self::new(&subject, self.formulas.clone(), time) } else { self.clone() }
    }

    pub fn uses_time(&self) -> bool {
        self.formulas.iter().any(|formula| formula.uses(Variable::Time))
    }

    pub fn formulas(&self) -> &[Expr] {
        &self.formulas
    }

    pub fn formulas_now(&self) -> &[Expr] {
        &self.now
    }

    /// The program of what `derive` makes of the formulas. Each `slot` of a datum must be used with one `derive`.
    #[inline]
    pub(super) fn derived(&self, slot: usize, derive: impl FnOnce(&[Expr]) -> Vec<Expr>) -> &Program {
        self.derived[slot].get_or_init(|| Program::new(&derive(&self.now)))
    }

    /// The value of the first formula, if it is the same everywhere.
    #[inline]
    pub fn constant(&self) -> Option<f64> {
        self.constants[0]
    }

    pub fn constants(&self) -> &[Option<f64>] {
        &self.constants
    }

    #[inline]
    pub fn is_zero(&self) -> bool {
        self.constant() == Some(0.0)
    }

    /// As [`Program::evaluate`], but a value that is not finite is an error.
    pub fn evaluate(&self, inputs: Inputs, dimension: usize, values: &mut Vec<f64>) -> Result<()> {
        self.program.evaluate(inputs, values);
        let Some(at) = values.iter().position(|value| !value.is_finite()) else { return Ok(()) };
        let what = if at < inputs.points.len() { "" } else { "the gradient of " };
        let error = not_finite(
            &format!("{what}`{}`", self.subject.join(" ")),
            values[at],
            inputs.points[at % inputs.points.len()],
            dimension,
        );
        Err(self.subject.iter().rev().fold(error, |error, key| error.about(key)))
    }
}

pub(super) fn not_finite(what: &str, value: f64, point: vector::Point, dimension: usize) -> Error {
    let value = if value.is_nan() { "not a number (NaN)" } else { "infinite" };
    Error::input(format!("{what} is {value} at {}", vector::describe(point, dimension)))
        .remedy("look for a division by zero, or a root, power or logarithm of a negative number; `if` can guard them")
}

#[derive(Debug, Clone)]
pub(crate) struct Material {
    /// `κ` row by row (nine entries), `β` (three), `μ`, and `μ + ½ div β`.
    pub operator: Datum,
    pub source: Datum,
    /// The exact solution and its gradient; in a fourth-order problem, then `div κ∇u`.
    pub exact: Option<Datum>,
    pub initial: Option<Datum>,
}

impl Material {
    /// The exact solution without its derivatives.
    pub fn exact_value(&self) -> Option<&Program> {
        self.exact.as_ref().map(|exact| exact.derived(0, |formulas| formulas[..1].to_vec()))
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Boundary {
    pub kind: ConditionKind,
    pub value: Datum,
    /// Robin's coefficient, or the flux of a clamped boundary.
    pub second: Datum,
    /// `γ + β·n`, `γ + ½ β·n`, `½ β·n` and `γ`.
    pub exchange: Datum,
}

impl Boundary {
    /// `operator` is that of the cells at the boundary.
    pub(super) fn new(subject: &[&str], kind: ConditionKind, [value, second]: [Expr; 2], operator: &Datum) -> Self {
        let advection = operator.formulas()[9..12].iter().zip(Variable::NORMAL);
        let outflow: Expr = advection.map(|(velocity, normal)| velocity.clone() * normal.into()).sum();
        let half = Expr::from(0.5) * outflow.clone();
        let exchange = match kind {
            ConditionKind::Robin => vec![second.clone() + outflow, second.clone() + half.clone(), half, second.clone()],
            _ => vec![0.0.into(); 4],
        };
        let [value, second, exchange] =
            [vec![value], vec![second], exchange].map(|formulas| Datum::new(subject, formulas, 0.0));
        Self { kind, value, second, exchange }
    }

    /// Whether the value of `u` is given.
    #[inline]
    pub fn is_essential(&self) -> bool {
        self.kind != ConditionKind::Robin
    }

    /// Whether the energy norm has a term on this boundary.
    pub fn has_energy(&self) -> bool {
        self.exchange.constants()[1] != Some(0.0)
    }

    /// `½ β·n`
    pub fn outflow(&self) -> &Program {
        self.exchange.derived(0, |formulas| formulas[2..3].to_vec())
    }

    /// The data, and its derivatives along the chosen axes. Those across a face may be infinite, and are left zero.
    pub fn with_slopes(&self, axes: [bool; 3]) -> &Program {
        let slot = (0..3).map(|axis| usize::from(axes[axis]) << axis).sum();
        self.value.derived(slot, |formulas| formulas[0].with_slopes(axes).to_vec())
    }
}

/// It serves every refinement of the mesh that it was bound to, as they have the same labels.
#[derive(Debug, Clone)]
pub(crate) struct Equation {
    pub order: Order,
    pub has_advection: bool,
    pub(super) is_transient: bool,
    /// By cell label; `None` for a label that no cell has.
    pub(super) materials: Vec<Option<Material>>,
    /// By the labels of a face and its cell, as `exact` may depend on the region.
    pub(super) boundaries: BTreeMap<(u32, usize), Boundary>,
    /// Settled once, on the first mesh, so that no later cycle can judge otherwise.
    pub(super) joints: OnceLock<Joints>,
}

impl Equation {
    #[inline]
    pub fn material(&self, label: usize) -> &Material {
        self.materials[label].as_ref().expect("every label that a cell has is bound")
    }

    pub fn materials(&self) -> impl Iterator<Item = &Material> {
        self.materials.iter().flatten()
    }

    #[inline]
    pub fn boundary(&self, face_label: u32, cell_label: usize) -> &Boundary {
        &self.boundaries[&(face_label, cell_label)]
    }

    pub fn boundaries(&self) -> impl Iterator<Item = &Boundary> {
        self.boundaries.values()
    }

    /// Whether all Dirichlet data, if there is any, is one number.
    pub fn has_one_dirichlet_constant(&self) -> bool {
        let mut constants =
            self.boundaries().filter(|boundary| boundary.is_essential()).map(|boundary| boundary.value.constant());
        constants.next().is_none_or(|first| first.is_some() && constants.all(|other| other == first))
    }

    pub fn has_exact(&self) -> bool {
        self.materials().all(|material| material.exact.is_some())
    }

    pub fn operator_uses_time(&self) -> bool {
        self.materials().any(|material| material.operator.uses_time())
            || self.boundaries().any(|boundary| boundary.second.uses_time())
    }

    pub fn data_uses_time(&self) -> bool {
        self.materials().any(|material| material.source.uses_time())
            || self.boundaries().any(|boundary| boundary.value.uses_time())
    }

    /// Whether both have the same coefficients, at all times.
    pub fn has_operator_of(&self, other: &Self) -> bool {
        let formulas = |equation: &Self| {
            let data = equation
                .materials()
                .map(|material| &material.operator)
                .chain(equation.boundaries().map(|boundary| &boundary.second));
            data.flat_map(|datum| datum.formulas().to_vec()).collect::<Vec<_>>()
        };
        formulas(self) == formulas(other)
    }

    pub fn uses_time(&self) -> bool {
        self.operator_uses_time()
            || self.data_uses_time()
            || self.materials().flat_map(|material| &material.exact).any(Datum::uses_time)
    }

    /// The adjoint operator, with these sources by cell label (none if empty). Its boundary data is that of the flux
    /// through the faces whose labels are chosen.
    pub fn dual(&self, sources: &[Expr], flux_through: &[bool]) -> Self {
        let mut dual = Self { joints: OnceLock::new(), ..self.clone() };
        let datum = |formulas: Vec<Expr>| Datum::new(&["observe"], formulas, 0.0);
        for (label, material) in
            dual.materials.iter_mut().enumerate().filter_map(|(label, material)| Some((label, material.as_mut()?)))
        {
            let mut operator = material.operator.formulas().to_vec();
            if self.has_advection {
                operator[9..12].iter_mut().for_each(|velocity| *velocity = -velocity.clone());
                operator[12] = Expr::from(2.0) * operator[13].clone() - operator[12].clone();
            }
            let source = datum(vec![sources.get(label).cloned().unwrap_or(0.0.into())]);
            *material = Material { operator: datum(operator), source, exact: None, initial: None };
        }
        for (&(face_label, label), boundary) in &mut dual.boundaries {
            let robin = boundary.exchange.formulas()[0].clone();
            let counted = Expr::from(f64::from(flux_through[face_label as usize]));
            let data = if boundary.is_essential() { [counted, 0.0.into()] } else { [counted * robin.clone(), robin] };
            let operator = &dual.materials[label].as_ref().unwrap_or(self.material(label)).operator;
            *boundary = Boundary::new(&["observe"], boundary.kind, data, operator);
        }
        dual
    }

    pub fn at_time(&self, time: f64) -> Self {
        let mut next = self.clone();
        let of_materials = next.materials.iter_mut().flatten();
        let of_materials = of_materials
            .flat_map(|material| [&mut material.operator, &mut material.source].into_iter().chain(&mut material.exact));
        let of_boundaries = next
            .boundaries
            .values_mut()
            .flat_map(|boundary| [&mut boundary.value, &mut boundary.second, &mut boundary.exchange]);
        of_materials
            .chain(of_boundaries)
            .filter(|datum| datum.uses_time())
            .for_each(|datum| *datum = datum.at_time(time));
        next
    }
}
