//! Refuses options, meshes and equations that a method is not offered for.

use std::ops::RangeInclusive;

use super::weak_gradient::MAX_GRADIENT_DEGREE;
use super::{Method, MethodKind};
use crate::algebra::vector;
use crate::mesh::Mesh;
use crate::problem::{Equation, Order, Setting};
use crate::space::MAX_DEGREE;
use crate::support::error::{Error, Result};

/// The form of `WeakGradient` is proved stable for these, but for −1, where it is only found to be.
const STABLE_DELTAS: RangeInclusive<f64> = -1.0..=3.0;

impl Method {
    /// Refuses options that are out of range.
    pub(crate) fn check_options(&self) -> Result<()> {
        let least = if self.kind == MethodKind::Hdg { 0 } else { 1 + usize::from(self.is_fourth_order()) };
        if !(least..=MAX_DEGREE).contains(&self.degree) {
            let message = format!("`{}` takes degrees from {least} to {MAX_DEGREE}, not {}", self.name(), self.degree);
            return Err(Error::input(message).about("degree"));
        }
        let MethodKind::WeakGradient { gradient_degree, eta, delta } = self.kind else { return Ok(()) };
        if gradient_degree.is_some_and(|degree| !(self.degree..=MAX_GRADIENT_DEGREE).contains(&degree)) {
            let message =
                format!("`gradient_degree` must lie between the degree, {}, and {MAX_GRADIENT_DEGREE}", self.degree);
            return Err(Error::input(message)
                .remedy("below the degree the scheme is not stable")
                .about("gradient_degree"));
        }
        let is_richer = gradient_degree.is_some_and(|degree| degree > self.degree);
        if eta.is_some_and(|eta| eta < 0.0 || eta == 0.0 && !is_richer) {
            let remedy = "make it positive; zero also needs a `gradient_degree` above the degree";
            return Err(Error::input("this `eta` gives a singular matrix").remedy(remedy).about("eta"));
        }
        if !STABLE_DELTAS.contains(&delta) {
            return Err(Error::input("the scheme is stable only for `delta` from -1 to 3").about("delta"));
        }
        Ok(())
    }

    /// Refuses unknowns on faces where no diffusion would determine them.
    pub(crate) fn check_coefficients(&self, setting: &Setting) -> Result<()> {
        if self.is_discontinuous() || setting.all_coefficients().all(|cell| cell.least_diffusion > 0.0) {
            return Ok(());
        }
        let mesh = setting.mesh();
        let vanishes = |&cell: &usize| {
            vector::eigenvalue_range(&setting.coefficients(cell).mean.diffusion, mesh.dimension()).least <= 0.0
        };
        let Some(cell) = (0..mesh.cell_count()).find(vanishes) else { return Ok(()) };
        let place = mesh.describe_cell(cell);
        let message = format!("`{}` is not offered where the diffusion vanishes, as in {place}", self.name());
        Err(Error::input(message).remedy("use `Swip`, `Sip`, `Ldg` or `WeakGradient`"))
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
            _ if !equation.is_plain() && !mesh.is_all_plain() => refuse(
                "for a nonlinear or coupled problem on these cells",
                "`Cg` or `Swip`, on simplices that do not fold",
            ),
            _ if self.is_hybrid() && (equation.is_varying() || equation.boundaries().any(|own| own.law.is_some())) => {
                refuse(
                    "where the diffusion or a condition depends on the solution",
                    "`Cg`, `Swip`, `Sip`, `Ldg` or `WeakGradient`",
                )
            }
            MethodKind::Cg if mesh.has_curves() => {
                refuse("on curved cells that may fold over", &format!("smaller cells there, or `WgCg`, {others}"))
            }
            MethodKind::Cg | MethodKind::WgCg if equation.has_advection => refuse("with advection", others),
            _ if equation.has_advection && equation.has_periodic_jump() => {
                Err(Error::input("`Periodic` with a `jump` is not offered with advection")
                    .remedy("solve for the solution less its linear trend `g·x`, with the source `−β·g` added"))
            }
            _ => self.unoffered_seam(mesh, equation).map_or(Ok(()), |seam| refuse(seam, "`Cg`, `Swip` or `Sip`")),
        }
    }

    fn unoffered_seam(&self, mesh: &Mesh, equation: &Equation) -> Option<&'static str> {
        let has_contact = !mesh.cuts().contacts.is_empty();
        let unoffered = [
            (equation.has_periodic_jump(), "for `Periodic` with a `jump`"),
            (has_contact && !self.is_discontinuous(), "with `Contact`"),
            (!self.takes_seams() && equation.has_side_sources(), "with `Sheet`"),
        ];
        unoffered.into_iter().find(|&(applies, _)| applies && !self.takes_seams()).map(|(_, what)| what)
    }
}
