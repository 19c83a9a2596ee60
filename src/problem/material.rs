//! The compiled formulas of one zone of a mesh, and of its boundary faces.

use std::sync::Arc;

use super::terms::{FACE_OUTPUT, FaceTerms, OUTPUT, TERM_COUNT, Terms};
use super::{ConditionKind, Datum, Law, Varying};
use crate::formula::{Expr, Program};

/// Diffusion, advection and reaction.
#[derive(Debug, Clone)]
pub(crate) struct Medium {
    pub terms: Datum,
    /// The terms, and then `κ⁻¹` row by row or its [factors](super::FluxFactors): all that a bound needs enclosed.
    survey: Datum,
}

impl Medium {
    pub(super) fn new(terms: Terms<Expr>, inverse: [[Expr; 3]; 3]) -> Self {
        // The inverse of a constant needs no enclosure, and need not exist.
        let is_constant = terms.diffusion.as_flattened().iter().all(|entry| entry.constant().is_some());
        Self::with_factors(
            terms,
            inverse.into_iter().flatten().map(|entry| if is_constant { 0.0.into() } else { entry }),
        )
    }

    /// `factors` are the outputs of the survey after the terms.
    pub(super) fn with_factors(terms: Terms<Expr>, factors: impl Iterator<Item = Expr>) -> Self {
        let terms: Vec<Expr> = terms.into_outputs().collect();
        let survey = Datum::new(&[], terms.iter().cloned().chain(factors).collect(), 0.0);
        Self { terms: Datum::new(&[], terms, 0.0), survey }
    }

    pub(super) fn formulas(&self) -> Terms<Expr> {
        Terms::from_outputs(|output| self.terms.formulas()[output].clone())
    }

    pub(super) fn formulas_now(&self) -> Terms<Expr> {
        Terms::from_outputs(|output| self.terms.formulas_now()[output].clone())
    }

    /// Whatever stands for each output of its `terms`.
    pub fn by_name<T: Copy>(&self, outputs: &[T]) -> Terms<T> {
        Terms::from_outputs(|output| outputs[output])
    }

    pub(super) fn survey(&self) -> &Program {
        &self.survey.program
    }

    /// With zeros for `κ⁻¹`.
    pub(super) fn survey_of_terms(&self) -> &Program {
        self.survey.derived(0, |all| all[..TERM_COUNT].iter().cloned().chain(vec![0.0.into(); 9]).collect())
    }

    pub(super) fn advection(&self, dimension: usize) -> &Program {
        self.terms.derived(0, |terms| OUTPUT.advection[..dimension].iter().map(|&axis| terms[axis].clone()).collect())
    }

    /// If it is a multiple of the identity, there is no advection, and the reaction is constant.
    pub(super) fn scalar_diffusion(&self, dimension: usize) -> Option<&Program> {
        let constants = self.terms.constants();
        let is_diagonal = |output: usize| (0..dimension).any(|axis| output == OUTPUT.diffusion[axis][axis]);
        let fits = |output: usize| match output {
            _ if is_diagonal(output) => self.terms.program.has_same_outputs(0, output),
            _ if output == OUTPUT.reaction || output == OUTPUT.damping => constants[output].is_some(),
            _ => constants[output] == Some(0.0),
        };
        (constants[0].is_none() && (0..TERM_COUNT).all(fits))
            .then(|| self.terms.derived(1, |terms| vec![terms[0].clone()]))
    }

    /// Reversing the advection changes no error, so it keeps the factors.
    pub(super) fn adjoint(&self) -> Self {
        Self::with_factors(self.formulas().adjoint(), self.survey.formulas()[TERM_COUNT..].iter().cloned())
    }

    pub(super) fn map(&self, change: &impl Fn(&Datum) -> Datum) -> Self {
        Self { terms: change(&self.terms), survey: change(&self.survey) }
    }
}

/// The coefficients, the source and the capacity have the density of the body's measure in them.
#[derive(Debug, Clone)]
pub(crate) struct Material {
    /// Of its cells.
    pub label: usize,
    /// The coefficients, the source and the capacity in the body itself, at all times. The diffusion may have the state in it.
    pub body: Arc<Terms<Expr>>,
    pub body_source: Expr,
    pub body_capacity: Expr,
    pub medium: Medium,
    /// In a body of revolution, the medium without the weight, which vanishes on the axis.
    pub unweighted: Option<Medium>,
    pub source: Datum,
    /// The same source, if it is a pole's singular function, which has a faster projection.
    pub singular_source: Option<Arc<super::Pole>>,
    /// A source on the sides of its cells wherever it [borders](super::Setting::is_border) on anything else.
    pub border: Option<Datum>,
    pub capacity: Datum,
    /// The exact solution and its gradient; in a fourth-order problem, then `div κ∇u`.
    pub exact: Option<Datum>,
    pub initial: Option<Datum>,
    /// What the state adds. The other data then has the linear part, with a typical state in the diffusion and the capacity.
    pub law: Option<Box<Law>>,
    pub varying: Option<Box<Varying>>,
}

impl Material {
    /// The exact solution without its derivatives.
    pub fn exact_value(&self) -> Option<&Program> {
        self.exact.as_ref().map(|exact| exact.derived(0, |formulas| formulas[..1].to_vec()))
    }

    /// With a `change` to each datum.
    pub(super) fn map(&self, change: impl Fn(&Datum) -> Datum) -> Self {
        Self {
            label: self.label,
            body: self.body.clone(),
            body_source: self.body_source.clone(),
            body_capacity: self.body_capacity.clone(),
            medium: self.medium.map(&change),
            border: self.border.as_ref().map(&change),
            unweighted: self.unweighted.as_ref().map(|medium| medium.map(&change)),
            source: change(&self.source),
            singular_source: self.singular_source.clone(),
            capacity: change(&self.capacity),
            exact: self.exact.as_ref().map(&change),
            initial: self.initial.as_ref().map(&change),
            law: self.law.as_ref().map(|law| law.map(&change)),
            varying: self.varying.as_ref().map(|varying| varying.map(&change)),
        }
    }
}

/// The formulas of a boundary condition.
#[derive(Debug, Clone)]
pub(super) struct BoundaryFormulas {
    pub kind: ConditionKind,
    pub value: Expr,
    pub robin: Expr,
    pub clamped_flux: Expr,
}

impl BoundaryFormulas {
    /// Nothing diffuses through it.
    pub fn insulated() -> Self {
        Self { kind: ConditionKind::Robin, value: 0.0.into(), robin: 0.0.into(), clamped_flux: 0.0.into() }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Boundary {
    pub kind: ConditionKind,
    pub value: Datum,
    /// `γ`
    pub robin: Datum,
    pub clamped_flux: Datum,
    /// The [`FaceTerms`]; zeros on an essential boundary.
    pub exchange: Datum,
    /// A further condition on the jump across the face, whose `γ` is the contact's conductance.
    pub contact: Option<Box<Boundary>>,
    /// What the state adds to a natural condition.
    pub law: Option<Box<Law>>,
}

impl Boundary {
    /// `outflow` is `β·n`.
    pub(super) fn new(subject: &[&str], formulas: BoundaryFormulas, outflow: Expr) -> Self {
        let terms = match formulas.kind {
            ConditionKind::TotalFlux => FaceTerms::of_total_flux(formulas.robin.clone(), outflow),
            kind => FaceTerms::new(formulas.robin.clone(), if kind.is_essential() { 0.0.into() } else { outflow }),
        };
        Self {
            kind: formulas.kind,
            contact: None,
            law: None,
            exchange: Datum::new(subject, terms.into_outputs(), 0.0),
            value: Datum::scalar(subject, formulas.value),
            robin: Datum::scalar(subject, formulas.robin),
            clamped_flux: Datum::scalar(subject, formulas.clamped_flux),
        }
    }

    /// With a `change` to each datum.
    pub(super) fn map(&self, change: &dyn Fn(&Datum) -> Datum) -> Self {
        Self {
            kind: self.kind,
            contact: self.contact.as_ref().map(|contact| Box::new(contact.map(change))),
            law: self.law.as_ref().map(|law| law.map(change)),
            value: change(&self.value),
            robin: change(&self.robin),
            clamped_flux: change(&self.clamped_flux),
            exchange: change(&self.exchange),
        }
    }

    /// The condition of the adjoint problem, whose data is that of the flux through this boundary if that `is_counted`.
    pub(super) fn adjoint(&self, is_counted: bool) -> Self {
        let exchange = |output: usize| self.exchange.formulas()[output].clone();
        let counted = Expr::from(f64::from(is_counted));
        let robin = exchange(FACE_OUTPUT.total);
        let value = if self.is_essential() { counted } else { counted * robin.clone() };
        let kind = if self.is_essential() { self.kind } else { ConditionKind::Robin };
        let formulas = BoundaryFormulas { kind, value, robin, clamped_flux: 0.0.into() };
        let outflow = Expr::from(-2.0) * exchange(FACE_OUTPUT.half_outflow);
        Self { contact: self.contact.clone(), ..Self::new(&["observe"], formulas, outflow) }
    }

    /// Whether the value of `u` is given.
    #[inline]
    pub fn is_essential(&self) -> bool {
        self.kind.is_essential()
    }

    /// Whether the advection carries `u` through a natural face, beside the flux that the condition gives.
    #[inline]
    pub fn is_open(&self) -> bool {
        self.kind != ConditionKind::TotalFlux
    }

    /// Whether the energy norm has a term on this boundary.
    pub fn has_energy(&self) -> bool {
        self.exchange.constants()[FACE_OUTPUT.damping] != Some(0.0)
    }

    /// `½ β·n`
    pub fn half_outflow(&self) -> &Program {
        self.exchange.derived(0, |formulas| vec![formulas[FACE_OUTPUT.half_outflow].clone()])
    }

    /// The data, and its derivatives along the chosen axes. Those across a face may be infinite, and are left zero.
    pub fn with_slopes(&self, axes: [bool; 3]) -> &Program {
        let slot = (0..3).map(|axis| usize::from(axes[axis]) << axis).sum();
        self.value.derived(slot, |formulas| self.value.program.with_slopes(&formulas[0], axes))
    }
}
