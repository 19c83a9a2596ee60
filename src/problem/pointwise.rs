//! Diffusion, advection and reaction at points.

use super::Setting;
use super::equation::not_finite;
use crate::algebra::vector::{self, Point, Tensor, brief};
use crate::formula::Inputs;
use crate::space::Samples;
use crate::support::error::{Error, Result};

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Pointwise {
    pub diffusion: Tensor,
    pub advection: Point,
    pub reaction: f64,
    /// `μ + ½ div β`, the weight of `u²` in the energy.
    pub damping: f64,
}

impl Pointwise {
    #[inline]
    pub(super) fn from_outputs(output: impl Fn(usize) -> f64) -> Self {
        let triple = |first: usize| [output(first), output(first + 1), output(first + 2)];
        Self {
            diffusion: [triple(0), triple(3), triple(6)],
            advection: triple(9),
            reaction: output(12),
            damping: output(13),
        }
    }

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
        let ((least, greatest), tensor) = (vector::eigenvalue_range(&self.diffusion, dimension), &self.diffusion);
        let place = || vector::describe(point, dimension);
        if (0..3).any(|a| (0..a).any(|b| (tensor[a][b] - tensor[b][a]).abs() > 1e-12 * greatest.abs())) {
            return Err(Error::input(format!("the diffusion tensor is not symmetric at {}", place()))
                .remedy("make entries (i, j) and (j, i) equal")
                .about("diffusion"));
        }
        if least < -1e-14 * greatest.abs() {
            let what = if least == greatest { "" } else { "least eigenvalue " };
            return Err(Error::input(format!("the diffusion is negative ({what}{}) at {}", brief(least), place()))
                .remedy("the equation is −div(κ∇u) = f with κ ≥ 0, so the minus sign is there already")
                .about("diffusion"));
        }
        Ok(if least < 1e-14 * greatest { 0.0 } else { least })
    }
}

/// The coefficients at the points of some [`Samples`].
#[derive(Default)]
pub(crate) struct Sampled {
    /// Just one if they are uniform.
    values: Vec<Pointwise>,
    outputs: Vec<f64>,
    inside: Vec<Point>,
}

impl Sampled {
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
        result.values.clear();
        if self.coefficients(cell).is_uniform {
            result.values.push(self.coefficients(cell).mean);
            return Ok(());
        }
        let (program, count) = (&self.material(cell).operator.program, samples.len());
        result.inside.clone_from(&samples.points);
        if program.has_switches() && !samples.normals.is_empty() {
            let step = 1e-10 * self.mesh().diameter(cell) + 8.0 * f64::EPSILON * vector::magnitude(samples.points[0]);
            result
                .inside
                .iter_mut()
                .zip(&samples.normals)
                .for_each(|(point, &normal)| *point = vector::add(*point, -step, normal));
        }
        program.evaluate(Inputs::at(&result.inside), &mut result.outputs);
        result
            .values
            .extend((0..count).map(|point| Pointwise::from_outputs(|output| result.outputs[output * count + point])));
        match result.outputs.iter().position(|value| !value.is_finite()) {
            Some(at) => result.values[at % count].check(samples.points[at % count], self.mesh().dimension()).map(drop),
            None => Ok(()),
        }
    }
}
