//! The discretisations. Each is a [`Scheme`]: it says which unknowns it has and fills one cell's local matrix.
//! Numbering, assembly, condensation and solving are shared, and all hand on a [`crate::Field`] and a [`FaceFlux`].

mod cg;
mod checks;
mod discretisation;
mod face_weights;
mod floating;
mod flux;
mod fourth_order;
mod hdg;
mod interior_penalty;
mod layout;
mod ldg;
mod lifted;
mod lifting;
mod local;
mod local_matrix;
mod scheme;
mod seams;
mod solution;
mod solve;
mod steady;
mod still;
mod system;
mod trace;
mod transfer;
mod weak_gradient;
mod wg;
mod wg_cg;

use std::fmt;

pub(crate) use discretisation::Discretisation;
pub(crate) use floating::Floating;
pub(crate) use flux::FaceFlux;
pub(crate) use fourth_order::WeakDegrees;
pub(crate) use scheme::OwnIndicator;
pub use solution::Solution;
pub(crate) use solve::{SteadySystem, choose_solver};
pub(crate) use steady::Steady;
pub use steady::solve;
pub(crate) use system::{Effort, Past, Solving, System};

use crate::problem::{Equation, Setting};
use crate::support::error::Result;
use crate::support::key::Key;
use face_weights::Average;
use interior_penalty::InteriorPenalty;
use layout::Unknowns;
use scheme::Scheme;

/// A discretisation and its degree.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Method {
    pub(crate) kind: MethodKind,
    pub(crate) degree: usize,
    /// Whether advection takes the mean of both sides of a face, not the upwind value.
    pub(crate) centred: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum MethodKind {
    Swip {
        penalty: Option<f64>,
    },
    Sip {
        penalty: Option<f64>,
    },
    Ldg {
        penalty: Option<f64>,
    },
    WeakGradient {
        gradient_degree: Option<usize>,
        eta: Option<f64>,
        delta: f64,
    },
    Wg,
    Hdg,
    Cg,
    WgCg,
    StabilizerFreeWg(WeakDegrees),
    /// For a species that does not move, whatever the others take.
    Still,
}

impl Method {
    pub(crate) fn new(kind: MethodKind, degree: usize) -> Self {
        Self { kind, degree, centred: false }
    }

    /// Symmetric weighted interior penalty DG, with a penalty that is provably enough.
    pub fn swip(degree: usize) -> Self {
        Self::new(MethodKind::Swip { penalty: None }, degree)
    }

    /// Continuous elements.
    pub fn cg(degree: usize) -> Self {
        Self::new(MethodKind::Cg, degree)
    }

    /// The same of another degree. A given penalty, which could be too small for that, is dropped.
    pub(crate) fn with_degree(self, degree: usize) -> Self {
        let kind = match self.kind {
            kind if degree == self.degree => kind,
            MethodKind::Swip { .. } => MethodKind::Swip { penalty: None },
            MethodKind::Sip { .. } => MethodKind::Sip { penalty: None },
            MethodKind::WeakGradient { gradient_degree, eta, delta } => {
                let gradient_degree = gradient_degree.map(|own| own + degree - self.degree);
                MethodKind::WeakGradient { gradient_degree, eta, delta }
            }
            kind => kind,
        };
        Self { kind, degree, ..self }
    }

    /// For one species of a problem.
    pub(crate) fn for_species(self, equation: &Equation) -> Self {
        if equation.species.is_still { Self::new(MethodKind::Still, self.degree) } else { self }
    }

    pub(crate) fn name(&self) -> &'static str {
        match self.kind {
            MethodKind::Swip { .. } => "Swip",
            MethodKind::Sip { .. } => "Sip",
            MethodKind::Ldg { .. } => "Ldg",
            MethodKind::WeakGradient { .. } => "WeakGradient",
            MethodKind::Wg => "Wg",
            MethodKind::Hdg => "Hdg",
            MethodKind::Cg => "Cg",
            MethodKind::WgCg => "WgCg",
            MethodKind::StabilizerFreeWg(_) => "StabilizerFreeWg",
            MethodKind::Still => "Still",
        }
    }

    fn unknowns(&self) -> Unknowns {
        match self.kind {
            MethodKind::Swip { .. }
            | MethodKind::Sip { .. }
            | MethodKind::Ldg { .. }
            | MethodKind::WeakGradient { .. }
            | MethodKind::Still => Unknowns::Cells,
            MethodKind::Wg | MethodKind::Hdg => Unknowns::CellsAndFaces,
            MethodKind::Cg | MethodKind::WgCg => Unknowns::ContinuousWherePlain,
            MethodKind::StabilizerFreeWg(_) => Unknowns::CellsFacesAndFluxes,
        }
    }

    fn scheme(&self, setting: &Setting) -> Result<Box<dyn Scheme>> {
        Ok(match self.kind {
            MethodKind::Swip { penalty } => Box::new(InteriorPenalty::new(setting, Average::Harmonic, penalty)?),
            MethodKind::Sip { penalty } => Box::new(InteriorPenalty::new(setting, Average::Plain, penalty)?),
            MethodKind::Ldg { penalty } => Box::new(ldg::Ldg::new(setting, penalty)?),
            MethodKind::WeakGradient { gradient_degree, eta, delta } => {
                let excess = gradient_degree.map(|degree| degree - self.degree);
                Box::new(weak_gradient::WeakGradient::new(setting, excess, eta, delta)?)
            }
            MethodKind::Wg => Box::new(wg::Wg),
            MethodKind::Still => Box::new(still::Still),
            MethodKind::Hdg => Box::new(hdg::Hdg::new(setting)),
            MethodKind::Cg => Box::new(cg::Cg),
            MethodKind::WgCg => Box::new(wg_cg::WgCg),
            MethodKind::StabilizerFreeWg(degrees) => Box::new(fourth_order::StabilizerFreeWg::new(setting, degrees)?),
        })
    }

    pub(crate) fn is_continuous(&self) -> bool {
        self.unknowns() == Unknowns::ContinuousWherePlain
    }

    /// Whether all unknowns belong to cells, so that the mass matrix can be inverted.
    pub(crate) fn is_discontinuous(&self) -> bool {
        self.unknowns() == Unknowns::Cells
    }

    /// Whether every face has unknowns of its own.
    pub(crate) fn is_hybrid(&self) -> bool {
        !self.is_continuous() && !self.is_discontinuous()
    }

    /// Whether it takes prescribed jumps, and sources on faces.
    pub(crate) fn takes_seams(&self) -> bool {
        matches!(self.kind, MethodKind::Cg | MethodKind::Swip { .. } | MethodKind::Sip { .. })
    }

    pub(crate) fn is_fourth_order(&self) -> bool {
        matches!(self.kind, MethodKind::StabilizerFreeWg(_))
    }

    /// The results that only this method gives, with or without an exact solution.
    pub(crate) fn own_keys(&self, has_exact: bool) -> Vec<Key> {
        let (sizes, errors): (&[Key], &[Key]) = match self.kind {
            MethodKind::WgCg => (&[Key::LayerCells, Key::DofsCg, Key::DofsWg], &[Key::DiscreteEnergyError]),
            MethodKind::StabilizerFreeWg(_) => {
                (&[], &[Key::DiscreteL2Error, Key::DiscreteGradientError, Key::DiscreteOperatorError])
            }
            _ => (&[], &[]),
        };
        [sizes, if has_exact { errors } else { &[] }].concat()
    }

    fn is_symmetric(&self) -> bool {
        !matches!(self.kind, MethodKind::WeakGradient { delta, .. } if delta != 1.0)
    }

    /// The penalty, if the user gave one that could be too small.
    pub(crate) fn given_penalty(&self) -> Option<f64> {
        if let MethodKind::Swip { penalty } | MethodKind::Sip { penalty } = self.kind { penalty } else { None }
    }
}

impl fmt::Display for Method {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}(degree: {})", self.name(), self.degree)
    }
}
