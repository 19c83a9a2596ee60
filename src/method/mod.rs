//! The discretisations. Each is a [`Scheme`]: it says which unknowns it has and fills one cell's local matrix.
//! Numbering, assembly, condensation and solving are shared, and all hand on a [`crate::Field`] and a [`FaceFlux`].

mod cg;
mod discretisation;
mod face_weights;
mod flux;
mod fourth_order;
mod hdg;
mod interior_penalty;
mod layout;
mod ldg;
mod lifting;
mod local;
mod solve;
mod trace;
mod transfer;
mod weak_gradient;
mod wg;
mod wg_cg;

use std::fmt;

pub(crate) use discretisation::Discretisation;
pub(crate) use flux::FaceFlux;
pub(crate) use fourth_order::WeakDegrees;
pub use solve::{Solution, solve};
pub(crate) use solve::{SteadySystem, choose_solver};

use crate::mesh::Mesh;
use crate::problem::{Equation, Order, Setting};
use crate::space::{Field, MAX_AUXILIARY_DEGREE, MAX_DEGREE};
use crate::support::error::{Error, Result};
use crate::support::record::Row;
use layout::{Layout, Unknowns};
use local::Local;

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
    Swip { penalty: Option<f64> },
    Sip { penalty: Option<f64> },
    Ldg { penalty: Option<f64> },
    WeakGradient { gradient_degree: Option<usize>, eta: Option<f64>, delta: f64 },
    Wg,
    Hdg,
    Cg,
    WgCg,
    StabilizerFreeWg(WeakDegrees),
}

/// What a discretisation must provide.
trait Scheme: Send + Sync {
    /// Whether a cell's local matrix has only that cell's own rows.
    fn has_own_rows_only(&self) -> bool {
        false
    }

    /// Fills [`Local::matrix`], with `shift` times the mass matrix added.
    fn local_matrix(&self, context: Context, cell: usize, shift: f64, local: &mut Local) -> Result<()>;

    /// This cell's part of the outward flux `κ∇u·n − β·n u` through each face; the two sides' parts, with their
    /// signs, add up to it. [`Local::unknowns`] holds the solution. Returns false if the scheme has no face flux.
    fn side_fluxes(
        &self,
        context: Context,
        cell: usize,
        local: &mut Local,
        fluxes: &mut flux::SideFluxes,
    ) -> Result<bool>;

    /// A better solution than the cells' own polynomials, if the scheme has one.
    fn postprocess(&self, _: Context, _unknowns: &[f64]) -> Result<Option<Field>> {
        Ok(None)
    }

    /// The local matrix times [`Local::unknowns`], if the scheme can form that more accurately than its matrix can.
    fn accurate_product(&self, _: Context, _cell: usize, _: &mut Local) -> Result<Option<Vec<f64>>> {
        Ok(None)
    }

    /// For a scheme with an indicator of its own, each cell's squared terms: of the solution, and of the data.
    fn own_indicators(&self, _: Context, _unknowns: &[f64]) -> Result<Option<Vec<[f64; 2]>>> {
        Ok(None)
    }

    /// Adds the results that only this scheme has.
    fn add_results(&self, _: Context, _unknowns: &[f64], _: &mut Row) -> Result<()> {
        Ok(())
    }
}

#[derive(Clone, Copy)]
struct Context<'a> {
    setting: &'a Setting,
    layout: &'a Layout,
    centred: bool,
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
        }
    }

    fn unknowns(&self) -> Unknowns {
        match self.kind {
            MethodKind::Swip { .. }
            | MethodKind::Sip { .. }
            | MethodKind::Ldg { .. }
            | MethodKind::WeakGradient { .. } => Unknowns::Cells,
            MethodKind::Wg | MethodKind::Hdg => Unknowns::CellsAndFaces,
            MethodKind::Cg | MethodKind::WgCg => Unknowns::ContinuousWherePlain,
            MethodKind::StabilizerFreeWg(_) => Unknowns::CellsFacesAndFluxes,
        }
    }

    fn scheme(&self, setting: &Setting) -> Result<Box<dyn Scheme>> {
        Ok(match self.kind {
            MethodKind::Swip { penalty } => Box::new(interior_penalty::InteriorPenalty::new(setting, true, penalty)?),
            MethodKind::Sip { penalty } => Box::new(interior_penalty::InteriorPenalty::new(setting, false, penalty)?),
            MethodKind::Ldg { penalty } => Box::new(ldg::Ldg::new(setting, penalty)?),
            MethodKind::WeakGradient { gradient_degree, eta, delta } => Box::new(weak_gradient::WeakGradient::new(
                setting,
                gradient_degree.map(|degree| degree - self.degree),
                eta,
                delta,
            )?),
            MethodKind::Wg => Box::new(wg::Wg),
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

    pub(crate) fn is_fourth_order(&self) -> bool {
        matches!(self.kind, MethodKind::StabilizerFreeWg(_))
    }

    /// The keys of the results that only this method gives: always, and with an exact solution.
    pub(crate) fn own_keys(&self) -> [&'static [&'static str]; 2] {
        match self.kind {
            MethodKind::WgCg => [&["layer_cells", "dofs_cg", "dofs_wg"], &["discrete_energy_error"]],
            MethodKind::StabilizerFreeWg(_) => {
                [&[], &["discrete_l2_error", "discrete_gradient_error", "discrete_operator_error"]]
            }
            _ => [&[], &[]],
        }
    }

    fn is_symmetric(&self) -> bool {
        !matches!(self.kind, MethodKind::WeakGradient { delta, .. } if delta != 1.0)
    }

    /// The penalty, if the user gave one that could be too small.
    fn given_penalty(&self) -> Option<f64> {
        if let MethodKind::Swip { penalty } | MethodKind::Sip { penalty } = self.kind { penalty } else { None }
    }

    /// Refuses options that are out of range.
    pub(crate) fn check_options(&self) -> Result<()> {
        let least = if self.kind == MethodKind::Hdg { 0 } else { 1 + usize::from(self.is_fourth_order()) };
        if !(least..=MAX_DEGREE).contains(&self.degree) {
            let message = format!("`{}` takes degrees from {least} to {MAX_DEGREE}, not {}", self.name(), self.degree);
            return Err(Error::input(message).about("degree"));
        }
        if let MethodKind::WeakGradient { gradient_degree, eta, delta } = self.kind {
            if gradient_degree.is_some_and(|degree| !(self.degree..=MAX_AUXILIARY_DEGREE - 4).contains(&degree)) {
                let message = format!(
                    "`gradient_degree` must lie between the degree, {}, and {}",
                    self.degree,
                    MAX_AUXILIARY_DEGREE - 4
                );
                return Err(Error::input(message)
                    .remedy("below the degree the scheme is not stable")
                    .about("gradient_degree"));
            }
            if eta.is_some_and(|eta| {
                eta < 0.0 || eta == 0.0 && gradient_degree.is_none_or(|degree| degree == self.degree)
            }) {
                let remedy = "make it positive; zero also needs a `gradient_degree` above the degree";
                return Err(Error::input("this `eta` gives a singular matrix").remedy(remedy).about("eta"));
            }
            if !(-1.0..=3.0).contains(&delta) {
                return Err(Error::input("the scheme is stable only for `delta` from -1 to 3").about("delta"));
            }
        }
        Ok(())
    }

    /// Refuses unknowns on faces where no diffusion would determine them.
    pub(crate) fn check_coefficients(&self, setting: &Setting) -> Result<()> {
        let mesh = setting.mesh();
        if self.is_discontinuous() || setting.all_coefficients().all(|coefficients| coefficients.least_diffusion > 0.0)
        {
            return Ok(());
        }
        let vanishes = |&cell: &usize| {
            crate::algebra::vector::eigenvalue_range(&setting.coefficients(cell).mean.diffusion, mesh.dimension()).0
                <= 0.0
        };
        (0..mesh.cell_count()).find(vanishes).map_or(Ok(()), |cell| {
            let message = format!(
                "`{}` is not offered where the diffusion vanishes, as in {}",
                self.name(),
                mesh.describe_cell(cell)
            );
            Err(Error::input(message).remedy("use `Swip`, `Sip`, `Ldg` or `WeakGradient`"))
        })
    }

    /// Refuses a combination of method, mesh and equation that is not offered.
    pub(crate) fn check(&self, mesh: &Mesh, equation: &Equation) -> Result<()> {
        self.check_options()?;
        let refuse = |what: &str, offered: &str| {
            Err(Error::input(format!("`{}` is not offered {what}", self.name())).remedy(format!("use {offered}")))
        };
        let others = "`Swip`, `Sip`, `Ldg`, `WeakGradient`, `Wg` or `Hdg`";
        match self.kind {
            MethodKind::StabilizerFreeWg(degrees) if equation.order == Order::Fourth => {
                degrees.check(mesh, self.degree)
            }
            MethodKind::StabilizerFreeWg(_) => {
                refuse("for a second-order `Problem`", &format!("`Cg`, `WgCg`, {others}"))
            }
            _ if equation.order == Order::Fourth => refuse("for `FourthOrder`", "`StabilizerFreeWg`"),
            MethodKind::Cg if mesh.has_curves() => refuse("on curved cells", &format!("`WgCg`, {others}")),
            MethodKind::Cg | MethodKind::WgCg if equation.has_advection => refuse("with advection", others),
            _ => Ok(()),
        }
    }
}

impl fmt::Display for Method {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}(degree: {})", self.name(), self.degree)
    }
}
