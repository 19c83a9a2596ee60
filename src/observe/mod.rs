//! Numbers taken from a solution: integrals, means, extremes, point values, profiles, fluxes and volumes.

mod checks;
mod crossing;
mod extreme;
mod flux;
mod formula;
pub(crate) mod goal;
mod integral;
mod point;
mod probe;
mod snapshot;
mod volume;

pub(crate) use crossing::{Crossings, Sample};
pub(crate) use point::Line;
pub(crate) use probe::Probe;
pub(crate) use snapshot::Snapshot;

use crate::estimate::Estimate;
use crate::formula::{Expr, Variable};
use crate::mesh::{Mesh, Selection};
use crate::method::Solution;
use crate::problem::Subtracted;
use crate::space::Field;
use crate::support::error::{Error, Result};
use crate::support::record::Row;
use integral::Integrand;

/// Each `of` is a formula in the position and the time; and in `u` and its slopes, or else in several species.
#[derive(Debug, Clone)]
pub(crate) enum Observable {
    /// With `is_mean`, divided by the measure of the place.
    Integral {
        of: Expr,
        place: Names,
        is_mean: bool,
    },
    /// The greatest value or, with the `sign` −1, the least.
    Extreme {
        of: Expr,
        place: Names,
        sign: f64,
    },
    Point {
        at: Vec<f64>,
        of: Expr,
    },
    /// It gives no single number.
    Line(Line),
    /// `∫ (−κ∇u + βu)·n`, from the conservative flux: what leaves the regions through the boundaries.
    Flux(Names),
    /// The measure of the set where `u` is below a level.
    Volume {
        below: f64,
    },
    /// The first time at which the observable of this name reaches a level. No one solution gives it.
    Crossing {
        of: String,
        level: f64,
    },
}

/// Some regions, or some faces of theirs. No names at all stand for `"*"`.
#[derive(Debug, Clone, Default)]
pub(crate) struct Names {
    pub regions: Vec<String>,
    pub boundaries: Option<Vec<String>>,
    /// For a flux, the one species that counts; or else all do.
    pub species: Option<usize>,
}

impl Names {
    fn select(&self, mesh: &Mesh) -> Result<Selection> {
        Selection::new(mesh, &self.regions, self.boundaries.as_deref().unwrap_or_default(), "region")
    }
}

/// The solution and its slopes.
const STATE: [Variable; 4] = [Variable::Solution, Variable::SLOPE[0], Variable::SLOPE[1], Variable::SLOPE[2]];
pub(crate) const AXES: [&str; 3] = ["x", "y", "z"];

fn uses_state(formula: &Expr) -> bool {
    STATE.iter().any(|&variable| formula.uses(variable))
}

/// The variables that a formula depends on the solution by, in this `dimension`. Each comes with its species, and with its
/// axis if it is a slope.
fn state_of(formula: &Expr, dimension: usize) -> Vec<(Variable, usize, Option<usize>)> {
    let species = formula.species();
    let count = if species.is_empty() { 1 + dimension * usize::from(formula.uses_slopes()) } else { 0 };
    let own = STATE[..count].iter().enumerate().map(|(index, &variable)| (variable, 0, index.checked_sub(1)));
    own.chain(species.into_iter().map(|index| (Variable::species(index), index, None))).collect()
}

/// What is left of a formula where the solution is zero.
fn at_rest(formula: &Expr) -> Expr {
    formula.substitute_all(&STATE.map(|variable| (variable, 0.0.into())))
}

impl Observable {
    fn formula(&self) -> Option<&Expr> {
        match self {
            Self::Integral { of, .. } | Self::Extreme { of, .. } | Self::Point { of, .. } => Some(of),
            Self::Line(line) => Some(&line.of),
            Self::Flux(_) | Self::Volume { .. } | Self::Crossing { .. } => None,
        }
    }

    /// The same observable of a solution that lacks the `subtracted` part. A flux finds that by itself.
    pub fn with(&self, subtracted: &Subtracted) -> Self {
        let mut whole = match *self {
            Self::Volume { below } => {
                let of = (Expr::from(below) - Variable::Solution.into()).if_positive(1.0.into(), 0.0.into());
                Self::Integral { of, place: Names::default(), is_mean: false }
            }
            _ => self.clone(),
        };
        if let Self::Integral { of, .. }
        | Self::Extreme { of, .. }
        | Self::Point { of, .. }
        | Self::Line(Line { of, .. }) = &mut whole
        {
            *of = subtracted.added_to(of);
        }
        whole
    }

    /// Whether it is a constant plus a linear function of the cells' polynomials.
    pub fn is_linear(&self) -> bool {
        let (Self::Integral { of, .. } | Self::Point { of, .. }) = self else { return false };
        state_of(of, 3)
            .into_iter()
            .all(|(variable, ..)| !uses_state(&of.derivative(variable)) && !of.switches_on(variable))
    }

    /// Whether a field alone gives its value, which then has a [derivative](Self::derivative).
    pub fn is_of_field(&self) -> bool {
        !matches!(self, Self::Flux(_) | Self::Line(_) | Self::Crossing { .. })
    }

    pub fn uses_time(&self) -> bool {
        self.formula().is_some_and(|of| of.uses(Variable::Time))
    }

    /// Sets its value under `name` and, for an extreme, where that is taken. A key that the row has already stays.
    pub fn record(
        &self,
        name: &str,
        solution: &Solution,
        estimate: Option<&Estimate>,
        time: f64,
        row: &mut Row,
    ) -> Result<()> {
        match self {
            Self::Line(_) | Self::Crossing { .. } => {}
            Self::Extreme { of, place, sign } => {
                let found = extreme::find(of, place, *sign, solution.fields(), time)?;
                row.set(name, found.value);
                for (axis, coordinate) in AXES.iter().zip(found.at).take(solution.field.mesh().dimension()) {
                    let key = format!("{name}_{axis}");
                    row.set(&key, row.number(&key).unwrap_or(coordinate));
                }
            }
            _ => row.set(name, self.value(solution, estimate, time)?),
        }
        Ok(())
    }

    /// Continuous elements have no flux of their own, and take the one that their `estimate` made.
    pub fn value(&self, solution: &Solution, estimate: Option<&Estimate>, time: f64) -> Result<f64> {
        match self {
            Self::Flux(place) => {
                let selection = place.select(solution.field.mesh())?;
                let moving = solution.species().enumerate().filter(|(_, own)| !own.setting().equation.species.is_still);
                let counted = moving.filter(|(index, _)| place.species.is_none_or(|own| own == *index));
                counted
                    .map(|(_, own)| flux::leaving(&selection, own, estimate))
                    .sum::<Result<f64>>()
                    .map(|sum| sum + 0.0)
            }
            _ => self.of_field(solution.fields(), time),
        }
    }

    /// NaN unless a field alone determines it.
    pub fn of_field(&self, field: &Field, time: f64) -> Result<f64> {
        match self {
            Self::Integral { of, place, is_mean } => Integrand::new(of, place, *is_mean, field, time)?.total(),
            Self::Extreme { of, place, sign } => Ok(extreme::find(of, place, *sign, field, time)?.value),
            Self::Point { at, of } => point::value(of, field.mesh().find_own(at)?, field, time),
            Self::Volume { below } => {
                Ok(field.mesh().team().sum(field.mesh().own_of(&volume::below(field, *below)?).iter().sum()))
            }
            Self::Flux(_) | Self::Line(_) | Self::Crossing { .. } => Ok(f64::NAN),
        }
    }

    /// The density `w` with `δ(value) = ∫ w δu`.
    pub fn derivative(&self, field: &Field, time: f64) -> Result<Field> {
        match self {
            Self::Integral { of, place, is_mean } => integral::derivative(of, place, *is_mean, field, time),
            Self::Extreme { of, place, sign } => {
                point::derivative(of, extreme::find(of, place, *sign, field, time)?.place, field, time)
            }
            Self::Point { at, of } => point::derivative(of, field.mesh().find_own(at)?, field, time),
            Self::Volume { below } => volume::derivative(field, *below),
            _ => Err(Error::input("the observable has no density in the cells")),
        }
    }
}
