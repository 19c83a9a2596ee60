//! Samples of a basis and of the coefficients in a cell.

use super::enclosed::{Enclosed, Resolution};
use super::{Sampled, Setting};
use crate::proof::{Effort, Resolver};
use crate::space::{Basis, PartSamples, Place, Request, Samples};
use crate::support::error::Result;

/// Beyond this degree each part costs so much that refining the cell is the cheaper way to a sharp bound.
const DEAR_DEGREE: usize = 6;

#[derive(Default)]
pub(crate) struct CoefficientSampler {
    pub samples: Samples,
    pub coefficients: Sampled,
    resolver: Resolver<Enclosed>,
}

/// What the samples are for.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) enum Purpose {
    #[default]
    Scheme,
    /// The rule is the scheme's or a finer one, and each of its parts is enclosed.
    Proof,
    /// As `Proof`, and `κ⁻¹` is resolved too.
    FluxNorm,
}

impl CoefficientSampler {
    /// Samples finely enough for products of polynomials of `degree`.
    pub fn take(
        &mut self,
        setting: &Setting,
        cell: usize,
        basis: &Basis,
        degree: usize,
        purpose: Purpose,
    ) -> Result<()> {
        let (mesh, coefficients) = (setting.mesh(), setting.coefficients(cell));
        let (place, exactness) = (Place::Cell(cell), setting.cell_exactness(cell, degree));
        if coefficients.is_uniform || mesh.is_plain(cell) && purpose == Purpose::Scheme {
            self.samples.take_parts(mesh, place, basis, exactness, coefficients.parts());
        } else {
            let request = Request::new(mesh, place, basis, exactness, setting.material(cell).survey(mesh.dimension()));
            let demand = Resolution {
                has_inverse: purpose == Purpose::FluxNorm,
                least_diffusion: coefficients.least_diffusion,
                least_damping: coefficients.least_damping,
                ..Resolution::for_scheme(setting.space.degree(cell), mesh.diameter(cell))
            };
            let request = Request { start: coefficients.parts(), ..request };
            let effort = if degree > DEAR_DEGREE { Effort::Glance } else { Effort::Search };
            self.samples.take_resolving(&request, &mut self.resolver, &demand, effort, false);
        }
        setting.sample_coefficients(cell, &self.samples, &mut self.coefficients)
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
