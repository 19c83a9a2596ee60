//! Samples of a basis and of the coefficients in a cell.

use super::coefficients::EXTRA_EXACTNESS;
use super::enclosed::Enclosed;
use super::resolution::{Purpose, Resolution, Sharpness};
use super::{CellMedium, CellState, Sampled};
use crate::proof::{Effort, Part, Resolver};
use crate::space::{Basis, PartSamples, Place, Request, Samples};
use crate::support::error::Result;

/// Beyond this degree each part costs so much that refining the cell is the cheaper way to a sharp bound.
const DEAR_DEGREE: usize = 6;

#[derive(Default)]
pub(crate) struct CoefficientSampler {
    pub samples: Samples,
    pub coefficients: Sampled,
    /// A further demand on the next samples that are taken for a proof.
    pub sharpness: Option<Sharpness>,
    resolver: Resolver<Enclosed>,
}

impl CoefficientSampler {
    /// Samples finely enough for products of polynomials of `degree`.
    pub fn take(&mut self, medium: CellMedium, basis: &Basis, degree: usize, purpose: Purpose) -> Result<()> {
        let CellMedium { space, cell, coefficients, .. } = medium;
        let mesh = space.mesh();
        let place = Place::Cell(cell);
        let exactness = 2 * degree + if coefficients.is_uniform { 0 } else { EXTRA_EXACTNESS };
        if coefficients.is_uniform || mesh.is_plain(cell) && purpose == Purpose::Scheme {
            self.samples.take_parts(mesh, place, basis, exactness, coefficients.parts());
        } else {
            let demand = Resolution {
                purpose,
                least_diffusion: coefficients.least_diffusion,
                least_damping: coefficients.least_damping,
                sharpness: self.sharpness.as_ref(),
                degree: space.degree(cell),
                diameter: mesh.diameter(cell),
            };
            let request = Request::new(mesh, place, basis, exactness, medium.survey());
            let state = medium.state.map(CellState::enclosed);
            let start: Vec<Part> =
                coefficients.parts().iter().take_while(|_| state.is_some()).map(Part::outline).collect();
            let request = match &state {
                Some(state) => Request { start: &start, solution: Some(state), ..request },
                None => Request { start: coefficients.parts(), ..request },
            };
            let effort = if degree > DEAR_DEGREE { Effort::Glance } else { Effort::Search };
            self.samples.take_resolving(&request, &mut self.resolver, &demand, effort, false);
        }
        medium.sample(&self.samples, &mut self.coefficients)
    }

    /// Each part with its enclosures, if the coefficients vary and were taken for a proof.
    pub fn parts(&self) -> impl Iterator<Item = (PartSamples<'_>, &Enclosed)> {
        self.samples.parts().zip(&self.resolver.found)
    }

    /// The greatest of some `size` of those enclosures.
    pub fn greatest(&self, size: fn(&Enclosed) -> f64) -> f64 {
        self.resolver.found.iter().map(size).fold(0.0, f64::max)
    }
}
