//! Numbers taken from a solution: integrals, means, point values, boundary fluxes and volumes.

pub(crate) mod goal;
mod integral;
mod volume;

use std::sync::Arc;

use crate::algebra::dense::{Matrix, dot};
use crate::algebra::vector::{self, Point};
use crate::estimate::{Approximate, Estimate, conservative_flux};
use crate::formula::{Expr, Variable};
use crate::mesh::Mesh;
use crate::method::Solution;
use crate::space::{Field, Space};
use crate::support::error::{Error, Result};
use integral::Integrand;

#[derive(Debug, Clone)]
pub(crate) enum Observable {
    /// Of a formula in `u` over a region; with `is_mean`, divided by the region's measure.
    Integral {
        of: Expr,
        region: String,
        is_mean: bool,
    },
    Point(Vec<f64>),
    /// `∫ (−κ∇u + βu)·n`, from the conservative flux: what leaves the domain.
    Flux {
        boundary: String,
    },
    /// The measure of the set where `u` is below a level.
    Volume {
        below: f64,
    },
}

impl Observable {
    /// Refuses names and points that the mesh lacks.
    pub fn check(&self, mesh: &Mesh) -> Result<()> {
        match self {
            Self::Integral { of, region, .. } => {
                mesh.check_axes(of).map_err(|error| error.about("of"))?;
                let chosen = mesh.names().regions.select_or_all(region).map_err(|error| error.about("region"))?;
                if !(0..mesh.cell_count()).any(|cell| chosen[mesh.cell_label(cell)]) {
                    return Err(Error::input(format!("the region `{region}` has no cells")).about("region"));
                }
            }
            Self::Point(coordinates) => drop(locate(mesh, coordinates)?),
            Self::Flux { boundary } => {
                let chosen =
                    mesh.names().boundaries.select_or_all(boundary).map_err(|error| error.about("boundary"))?;
                let mut faces = mesh.faces().iter().filter(|face| chosen[face.label as usize]).peekable();
                if boundary != "*" && (faces.peek().is_none() || faces.any(|face| !face.is_boundary())) {
                    return Err(Error::input(format!(
                        "`{boundary}` does not lie on the boundary of the mesh, so it has no outward side"
                    ))
                    .about("boundary"));
                }
            }
            Self::Volume { .. } => {}
        }
        Ok(())
    }

    /// Whether it is a constant plus a linear function of the cells' polynomials.
    pub fn is_linear(&self) -> bool {
        match self {
            Self::Integral { of, .. } => {
                !of.derivative(Variable::Solution).uses(Variable::Solution) && !of.switches_on(Variable::Solution)
            }
            Self::Point(_) => true,
            Self::Flux { .. } | Self::Volume { .. } => false,
        }
    }

    pub fn uses_time(&self) -> bool {
        matches!(self, Self::Integral { of, .. } if of.uses(Variable::Time))
    }

    /// Continuous elements have no flux of their own, and take the one that their `estimate` made.
    pub fn value(&self, solution: &Solution, estimate: Option<&Estimate>, time: f64) -> Result<f64> {
        let Self::Flux { boundary } = self else { return self.of_field(&solution.field, time) };
        let evidence =
            estimate.and_then(|estimate| estimate.evidence.as_ref()).filter(|evidence| evidence.rest.is_none());
        let mesh = solution.field.mesh();
        let flux = match evidence {
            Some(evidence) => &evidence.flux,
            None => &conservative_flux(solution)?,
        };
        let chosen = mesh.names().boundaries.select_or_all(boundary)?;
        let faces =
            mesh.faces().iter().enumerate().filter(|(_, face)| face.is_boundary() && chosen[face.label as usize]);
        Ok(faces.map(|(index, face)| -flux[index][0] * mesh.face_measure(face.first())).sum())
    }

    /// NaN for a flux, which a field alone does not determine.
    pub fn of_field(&self, field: &Field, time: f64) -> Result<f64> {
        match self {
            Self::Integral { of, region, is_mean } => {
                Ok(Integrand::new(of, region, *is_mean, field, time)?.by_cell()?.iter().map(|cell| cell.value).sum())
            }
            Self::Point(coordinates) => {
                let (cell, values) = point_values(&field.space, coordinates)?;
                Ok(dot(values.data(), field.cell(cell)))
            }
            Self::Volume { below } => Ok(volume::below(field, *below)?.iter().sum()),
            Self::Flux { .. } => Ok(f64::NAN),
        }
    }

    /// Each cell's share of an integral for `u = 0`, with its proved error; nothing for any other observable.
    pub fn constant_parts(&self, space: &Arc<Space>) -> Result<Vec<Approximate>> {
        let Self::Integral { of, region, is_mean } = self else { return Ok(Vec::new()) };
        let of = of.substitute(Variable::Solution, &0.0.into());
        let zero = Field::zero(space);
        Integrand::new(&of, region, *is_mean, &zero, 0.0)?.tightening().by_cell()
    }

    /// The density `w` with `δ(value) = ∫ w δu`, for all but a flux.
    pub fn derivative(&self, field: &Field, time: f64) -> Result<Field> {
        let space = &field.space;
        match self {
            Self::Integral { of, region, is_mean } => {
                Integrand::new(&of.derivative(Variable::Solution), region, *is_mean, field, time)?.density()
            }
            Self::Point(coordinates) => {
                let (cell, values) = point_values(space, coordinates)?;
                let mut density = Field::zero(space);
                crate::algebra::dense::add_scaled(
                    &mut density.coefficients[space.range(cell)],
                    space.measures()[cell].recip(),
                    values.data(),
                );
                Ok(density)
            }
            Self::Volume { below } => {
                // The level set's own density is smeared over a hundredth of the solution's range.
                let means = || (0..space.mesh().cell_count()).map(|cell| (field.cell(cell)[0] - below).abs());
                let reach = 0.01 * means().fold(f64::MIN_POSITIVE, f64::max);
                let less = volume::below(field, below - reach)?;
                let more = volume::below(field, below + reach)?;
                Field::build(space, |(), cell, density| {
                    density[0] = (less[cell] - more[cell]) / (2.0 * reach * space.measures()[cell]);
                    Ok(())
                })
            }
            Self::Flux { .. } => Err(Error::input("a flux has no density in the cells")),
        }
    }
}

fn locate(mesh: &Mesh, coordinates: &[f64]) -> Result<(usize, Point)> {
    if coordinates.len() != mesh.dimension() {
        return Err(Error::input(format!(
            "the point has {} coordinates, but the mesh has {} dimensions",
            coordinates.len(),
            mesh.dimension()
        )));
    }
    let point = std::array::from_fn(|axis| coordinates.get(axis).copied().unwrap_or(0.0));
    let outside = || {
        let [low, high] = vector::bounding_box(mesh.vertices().iter().copied())
            .map(|corner| vector::describe(corner, mesh.dimension()));
        Error::input(format!("the point {} lies outside the mesh", vector::describe(point, mesh.dimension())))
            .remedy(format!("the mesh reaches from {low} to {high}"))
    };
    mesh.locate(point).ok_or_else(outside)
}

fn point_values(space: &Space, coordinates: &[f64]) -> Result<(usize, Matrix)> {
    let (cell, point) = locate(space.mesh(), coordinates)?;
    let mut values = Matrix::default();
    space.basis(cell).tabulate(&[point], &mut values);
    Ok((cell, values))
}

/// An observable made ready for many solutions in one space. A linear one becomes a dot product.
pub(crate) struct Probe {
    observable: Observable,
    /// The density and the constant.
    linear: Option<(Field, f64)>,
}

impl Probe {
    pub fn new(observable: &Observable, space: &Arc<Space>) -> Result<Self> {
        let linearise =
            |zero: Field| Ok::<_, Error>((observable.derivative(&zero, 0.0)?, observable.of_field(&zero, 0.0)?));
        let linear =
            (observable.is_linear() && !observable.uses_time()).then(|| linearise(Field::zero(space))).transpose()?;
        Ok(Self { observable: observable.clone(), linear })
    }

    pub fn of_field(&self, field: &Field, time: f64) -> Result<f64> {
        self.linear.as_ref().map_or_else(
            || self.observable.of_field(field, time),
            |(density, constant)| Ok(constant + density.inner(field)),
        )
    }

    /// The derivative, if it is the same for every solution and time.
    pub fn constant_derivative(&self) -> Option<&Field> {
        self.linear.as_ref().map(|(density, _)| density)
    }

    pub fn derivative(&self, field: &Field, time: f64) -> Result<std::borrow::Cow<'_, Field>> {
        use std::borrow::Cow;
        self.linear.as_ref().map_or_else(
            || self.observable.derivative(field, time).map(Cow::Owned),
            |(density, _)| Ok(Cow::Borrowed(density)),
        )
    }
}
