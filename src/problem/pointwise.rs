//! Diffusion, advection and reaction at points.

use super::datum::not_finite;
use super::terms::Terms;
use super::{CellMedium, Setting};
use crate::algebra::vector::{self, Point, brief};
use crate::formula::Inputs;
use crate::space::Samples;
use crate::support::error::{Error, Result};

pub(crate) type Pointwise = Terms<f64>;

/// As shares of a tensor's greatest eigenvalue: what round-off may leave of a symmetry, and of a zero.
const ASYMMETRY: f64 = 1e-12;
const ZERO_EIGENVALUE: f64 = 1e-14;
/// A face is sampled this share of its cell's size inside it, so that a switch along the face takes the cell's side.
const INSIDE: f64 = 1e-10;

impl Pointwise {
    /// The least eigenvalue of a valid diffusion, with round-off about zero removed.
    pub(super) fn check(&self, point: Point, dimension: usize) -> Result<f64> {
        let parts = [
            ("diffusion", self.diffusion.as_flattened()),
            ("advection", &self.advection),
            ("reaction", &[self.reaction]),
            ("advection", &[self.damping]),
        ];
        for (key, values) in parts {
            if let Some(&value) = values.iter().find(|value| !value.is_finite()) {
                return Err(not_finite(&format!("`{key}`"), value, point, dimension).about(key));
            }
        }
        let vector::EigenvalueRange { least, greatest } = vector::eigenvalue_range(&self.diffusion, dimension);
        let tensor = &self.diffusion;
        let place = || vector::describe(point, dimension);
        if (0..3).any(|a| (0..a).any(|b| (tensor[a][b] - tensor[b][a]).abs() > ASYMMETRY * greatest.abs())) {
            return Err(Error::input(format!("the diffusion tensor is not symmetric at {}", place()))
                .remedy("make entries (i, j) and (j, i) equal")
                .about("diffusion"));
        }
        if least < -ZERO_EIGENVALUE * greatest.abs() {
            let what = if least == greatest { "" } else { "least eigenvalue " };
            return Err(Error::input(format!("the diffusion is negative ({what}{}) at {}", brief(least), place()))
                .remedy("the equation is −div(κ∇u) = f with κ ≥ 0, so the minus sign is there already")
                .about("diffusion"));
        }
        Ok(if least < ZERO_EIGENVALUE * greatest { 0.0 } else { least })
    }
}

/// The coefficients at the points of some [`Samples`].
#[derive(Default)]
pub(crate) struct Sampled {
    /// Just one if they are uniform.
    values: Vec<Pointwise>,
    outputs: Vec<f64>,
    inside: Vec<Point>,
    slots: Vec<f64>,
}

impl Sampled {
    #[inline]
    fn set_uniform(&mut self, value: Pointwise) {
        self.values.clear();
        self.values.push(value);
    }

    #[inline]
    pub fn at(&self, point: usize) -> &Pointwise {
        &self.values[point.min(self.values.len() - 1)]
    }

    /// `β·n`
    #[inline]
    pub fn outflow(&self, samples: &Samples, point: usize) -> f64 {
        vector::inner(self.at(point).advection, samples.normals[point])
    }

    /// `κn`
    #[inline]
    pub fn conormal(&self, samples: &Samples, point: usize) -> Point {
        vector::transform(&self.at(point).diffusion, samples.normals[point])
    }
}

impl Setting {
    /// Evaluates a cell's coefficients at `samples`, in it or on one of its faces.
    #[inline]
    pub fn sample_coefficients(&self, cell: usize, samples: &Samples, result: &mut Sampled) -> Result<()> {
        match self.coefficients(cell) {
            uniform if uniform.is_uniform => result.set_uniform(uniform.mean),
            _ => self.medium(cell).sample(samples, result)?,
        }
        Ok(())
    }
}

impl CellMedium<'_> {
    pub(super) fn sample(&self, samples: &Samples, result: &mut Sampled) -> Result<()> {
        if self.coefficients.is_uniform {
            result.set_uniform(self.coefficients.mean);
            return Ok(());
        }
        result.values.clear();
        let program = &self.medium.terms.program;
        let count = samples.len();
        result.inside.clone_from(&samples.points);
        if program.has_switches() && !samples.normals.is_empty() {
            let step = INSIDE * self.space.mesh().diameter(self.cell)
                + 8.0 * f64::EPSILON * vector::magnitude(samples.points[0]);
            result
                .inside
                .iter_mut()
                .zip(&samples.normals)
                .for_each(|(point, &normal)| *point = vector::add(*point, -step, normal));
        }
        self.state.inspect(|state| state.take_at(samples, &mut result.slots));
        program.evaluate(Inputs { solution: &result.slots, ..Inputs::at(&result.inside) }, &mut result.outputs);
        result
            .values
            .extend((0..count).map(|point| Pointwise::from_outputs(|output| result.outputs[output * count + point])));
        match result.outputs.iter().position(|value| !value.is_finite()) {
            Some(at) => result.values[at % count]
                .check(program.image(samples.points[at % count]), self.space.mesh().dimension())
                .map(drop),
            None => Ok(()),
        }
    }
}
