//! Why a system has not been solved, in words.

use super::newton::Iterate;
use super::{Past, System};
use crate::algebra::dense::{Matrix, cholesky};
use crate::algebra::vector::{self, brief};
use crate::method::Floating;
use crate::support::error::{Error, Result};

/// So many of the first and of the last residuals are shown.
const SHOWN: usize = 3;
/// Laws are dependent if what one has beside the others has less than this share of its square.
const DEPENDENT: f64 = 1e-12;

/// Of one run of Newton's method.
#[derive(Default)]
pub(super) struct Failure {
    /// After each iteration, as a share of the first. Empty if the first guess has none.
    pub residuals: Vec<f64>,
    /// Where the last is greatest.
    place: Option<String>,
    /// What went wrong in the last step.
    pub cause: Option<Error>,
}

impl Failure {
    pub fn locate(&mut self, system: &System, iterate: &Iterate, weights: &[f64]) -> Result<()> {
        let mesh = system.space().mesh();
        let fields = system.polynomials(&iterate.unknowns)?;
        let mut worst = (0.0, None);
        for (_, member, range) in system.parts() {
            for cell in mesh.own_cells() {
                let rows = member.discretisation.layout.local_unknowns(cell).map(|row| range.start + row);
                let size = rows.map(|row| (weights[row] * iterate.defect[row]).abs()).fold(0.0, f64::max);
                worst = if size > worst.0 { (size, Some(cell)) } else { worst };
            }
        }
        let describe = |cell: usize| {
            let place = vector::describe(mesh.image(cell, mesh.centre_of(mesh.cell(cell))), mesh.dimension());
            let means = (0..fields.species).map(|species| (species, fields.cell_of(species, cell)[0]));
            format!("near {place}, where {}", system.setting().equation.species.describe(means))
        };
        let greater = |own: (f64, Option<String>), next: (f64, _)| if next.0 > own.0 { next } else { own };
        self.place = mesh.team().reduce((worst.0, worst.1.map(describe)), greater).1;
        Ok(())
    }

    pub fn error(self, system: &System, past: Past, has_continued: bool) -> Error {
        let cause = match self.cause {
            Some(cause) if self.residuals.is_empty() => {
                let start =
                    if system.setting().equation.is_transient { "the start of a step" } else { "the first guess" };
                return cause.within(format_args!("at {start}")).remedy(
                    "give `initial` values for which the formula is valid, or guard it, as in `max(u, 0)`: a computed \
                     solution may undershoot",
                );
            }
            cause => cause,
        };
        let last = self.residuals.len().saturating_sub(SHOWN);
        let shown = |(index, residual): (usize, &f64)| match index {
            _ if index < SHOWN || index >= last => Some(brief(vector::rounded_up(*residual, 3))),
            SHOWN => Some("…".to_owned()),
            _ => None,
        };
        let mut message = format!(
            "Newton's method did not converge{}. Its residuals were {}",
            if has_continued { ", nor did continuation" } else { "" },
            self.residuals.iter().enumerate().filter_map(shown).collect::<Vec<_>>().join(", ")
        );
        message.extend(self.place.map(|place| format!("; the last is greatest {place}")));
        message.extend(cause.as_ref().map(|cause| format!(". A further step fails: {}", cause.message())));
        let remedy = match past.history {
            _ if cause.is_some_and(|cause| cause.kind() == crate::ErrorKind::Input) => {
                "guard that formula, as in `max(u, 0)`; if the solution runs away, there may be none"
            }
            Some(_) if !has_continued => "no step is short enough, so the solution may blow up there",
            Some(_) => "shorten `dt`, or leave it out; a source that grows with the solution may make it blow up",
            None if system.settings().any(|setting| setting.equation.is_varying()) => {
                "give an `initial` guess near the solution, or start from a mesh that resolves the diffusion"
            }
            None => {
                "give an `initial` guess near the solution. A source that grows with it may allow no steady one, which \
                 an `Evolve` step would show"
            }
        };
        Error::failed(message).remedy(remedy).about("problem")
    }
}

impl System {
    /// Refuses a steady problem whose laws conserve a sum of species that nothing else holds: any amount of that is steady.
    pub(super) fn check_determined(&mut self, past: Past) -> Result<()> {
        let floats =
            |index: &usize| !Floating::new(&self.members[*index].discretisation.setting).is_floating.contains(&false);
        let closed: Vec<usize> =
            (0..self.members.len()).take_while(|_| past.history.is_none()).filter(floats).collect();
        if closed.is_empty() || self.given.is_some() {
            return Ok(());
        }
        self.linearise()?;
        let (tangent, space) = (self.tangent(), self.space());
        let mut products = Matrix::zeros(closed.len(), closed.len());
        for cell in space.mesh().own_cells() {
            let slopes =
                Matrix::from_fn(closed.len(), self.members.len(), |own, other| tangent.mean(closed[own], other, cell));
            products.add_product(space.measures()[cell], slopes.view(), slopes.t());
        }
        let sums = self.team().sums(products.data().to_vec());
        let size = |own: usize| sums[own * (closed.len() + 1)].sqrt();
        let scaled = |row: usize, column: usize| {
            sums[row + column * closed.len()] / size(row) / size(column) - DEPENDENT * f64::from(row == column)
        };
        let is_zero = self.state.as_ref().is_some_and(|state| state.fields.sizes().iter().all(|&size| size == 0.0));
        let is_regular = (0..closed.len()).all(|own| size(own) > 0.0)
            && cholesky(&mut Matrix::from_fn(closed.len(), closed.len(), scaled));
        if is_regular || is_zero && !self.is_linear {
            return Ok(());
        }
        Err(Error::input("the steady problem does not determine its solution: nothing fixes the total amount")
            .remedy("give a Dirichlet or Robin condition somewhere, or let an `Evolve` step run to the steady state")
            .about("problem"))
    }
}
