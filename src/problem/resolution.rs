//! What the quadrature of a cell's coefficients must achieve. It decides how sharp a bound is, never whether it holds.

use std::f64::consts::PI;

use super::enclosed::{Enclosed, FluxFactors, shared_flux_degree};
use super::terms::TERM_COUNT;
use crate::proof::{Demand, UnmetAssumption, View};
use crate::space::Spectrum;

/// The relative error allowed in a coefficient for degree 0. Each degree up to `STRICTEST` asks for four times less,
/// about as the error of the solution falls on a coarse mesh.
const TOLERANCE: f64 = 0.01;
const STRICTEST: usize = 8;
/// The same for the weight of a flux, whose error only multiplies the bound.
const WEIGHT_TOLERANCE: f64 = 0.03;
/// The same for the Jacobian, where it meets the highest terms of a flux. Those are about as large as the bound, and
/// are counted at their peaks.
const MAP_TOLERANCE: f64 = 3e-3;
/// The proved error of a curved cell's denominator is far above the real one, and only the real one harms a scheme.
const SCHEME_SHARE: f64 = 0.05;
/// One over the share of a cell that a cut may leave unresolved.
const CUT: f64 = 50.0;
/// Beyond this contrast within a part, the cut gets sharper in proportion, by up to as much again. It is also the
/// contrast that is assumed where a coefficient may vanish.
const CONTRAST: f64 = 100.0;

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

/// A demand for one solution `u`: that its products with the coefficients are close to polynomials.
pub(crate) struct Sharpness {
    /// Of `∇u` and of `u`.
    pub slopes: Spectrum,
    pub values: Spectrum,
    /// The root mean square that `κ^-½` times the flux may be off by.
    pub allowed: f64,
}

/// The demand on the coefficients of a cell.
pub(super) struct Resolution<'a> {
    pub degree: usize,
    pub diameter: f64,
    pub purpose: Purpose,
    /// What is known already of the diffusion and of the damping.
    pub least_diffusion: f64,
    pub least_damping: f64,
    pub sharpness: Option<&'a Sharpness>,
}

fn over(error: f64, size: f64) -> f64 {
    if error == 0.0 { 0.0 } else { error / size }
}

impl Resolution<'_> {
    pub fn for_scheme(degree: usize, diameter: f64) -> Self {
        let unknown = f64::NEG_INFINITY;
        Self {
            degree,
            diameter,
            purpose: Purpose::Scheme,
            least_diffusion: unknown,
            least_damping: unknown,
            sharpness: None,
        }
    }

    /// That of the reconstructed flux.
    fn least_flux_degree(&self) -> usize {
        self.degree + 2
    }

    /// The sum of the relative errors of the three coefficients.
    fn risk(&self, found: &Enclosed, factors: &FluxFactors, exactness: usize) -> f64 {
        let degree = shared_flux_degree(exactness, self.least_flux_degree());
        let least = factors.weights.high.recip();
        let diffusion = if least > 0.0 { least } else { found.diffusion.range.high / CONTRAST };
        let rate = diffusion / self.diameter.powi(2) + found.damping.range.low.max(0.0);
        // On a curved cell the rest of the diffusion, its denominator, has the degrees that two gradients leave.
        let spare = exactness + 2 - 2 * self.degree.max(1);
        let of_denominator = match self.purpose {
            _ if factors.map.is_none() => 0.0,
            Purpose::Proof => over(found.diffusion.fit.excess(spare), diffusion),
            _ => SCHEME_SHARE * factors.weight.excess(spare) * diffusion,
        };
        over(factors.diffusion.excess(degree), diffusion)
            + of_denominator
            + over(factors.advection.excess(degree), (rate * self.diameter).max(found.advection.range.high / CONTRAST))
            + over(found.reaction.fit.excess(degree), rate.max(found.reaction.range.least()))
    }

    /// Of what only the norm of a flux needs.
    fn norm_excess(&self, factors: &FluxFactors, exactness: usize) -> f64 {
        let least = self.least_flux_degree();
        let degree =
            if factors.map.is_some() { factors.degree(exactness, least) } else { shared_flux_degree(exactness, least) };
        let of_weight = (factors.weight.excess(exactness - 2 * degree) / factors.weights.high).min(1.0);
        of_weight / WEIGHT_TOLERANCE + factors.map.map_or(0.0, |map| map.fit.excess(degree - least) / MAP_TOLERANCE)
    }

    /// The reconstructed flux is not known yet, and `κ∇u` stands in for it. An error in the load counts as a flux of
    /// `h/π` times its size.
    fn solution_excess(&self, sharpness: &Sharpness, found: &Enclosed, factors: &FluxFactors, exactness: usize) -> f64 {
        let Sharpness { slopes, values, allowed } = sharpness;
        let degree = factors.degree(exactness, self.least_flux_degree());
        // The reconstructed flux has three degrees more than `∇u`, and the Jacobian gets what they leave.
        let of_map = factors
            .map
            .map_or(0.0, |map| slopes.excess(&map.fit, degree.saturating_sub(3)) * found.diffusion.range.high);
        let error = of_map
            + slopes.excess(factors.diffusion, degree)
            + values.excess(factors.advection, degree)
            + values.excess(&found.reaction.fit, exactness / 2) * self.diameter / PI;
        over(error, allowed / factors.weights.high.sqrt())
    }
}

impl Demand for Resolution<'_> {
    type Found = Enclosed;

    fn read(&self, view: &View) -> Enclosed {
        let mut enclosed = Enclosed::read(view);
        enclosed.diffusion.range.low = enclosed.diffusion.range.low.max(self.least_diffusion);
        enclosed.damping.range.low = enclosed.damping.range.low.max(self.least_damping);
        enclosed
    }

    fn excess(&self, found: &Enclosed, _: bool, exactness: usize) -> f64 {
        let factors = found.flux_factors();
        let risk = self.risk(found, &factors, exactness);
        let of_norm = if self.purpose == Purpose::FluxNorm { self.norm_excess(&factors, exactness) } else { 0.0 };
        let excess = risk * 4f64.powi(self.degree.min(STRICTEST) as i32) / TOLERANCE + of_norm;
        let of_solution =
            self.sharpness.map_or(0.0, |sharpness| self.solution_excess(sharpness, found, &factors, exactness));
        excess.min(CUT * (risk / CONTRAST).clamp(1.0, CONTRAST)).max(of_solution)
    }

    fn unmet(&self, view: &View) -> Option<UnmetAssumption> {
        let unbounded = (0..TERM_COUNT).find(|&output| !view.range(output).is_bounded())?;
        Some(UnmetAssumption { is_certain: view.is_surely_unbounded(unbounded), at: view.pole() })
    }
}
