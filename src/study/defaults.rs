//! The choices that a run's author has left open.

use super::{Choices, EstimateChoice, MethodChoice, Needs};
use crate::estimate::Estimator;
use crate::method::{Method, MethodKind};
use crate::problem::{Order, Setting};

/// The lowest that gains much from a smooth solution, and still cheap where it is not.
pub(crate) const DEFAULT_DEGREE: usize = 2;

impl Choices {
    /// `surveys` have each species' coefficients on the first mesh.
    pub(super) fn method_for(&self, surveys: &[Setting], needs: Needs) -> Method {
        let degree = match self.method {
            MethodChoice::Given(method) => return method,
            MethodChoice::Auto(degree) => degree,
        };
        if surveys[0].equation.order == Order::Fourth {
            Method::new(MethodKind::StabilizerFreeWg(Default::default()), degree.unwrap_or(DEFAULT_DEGREE + 1))
        } else if self.estimate == EstimateChoice::Given(Estimator::Ainsworth) {
            Method::swip(degree.unwrap_or(1))
        } else if surveys.iter().all(|own| own.equation.species.is_still || self.can_be_continuous(own, needs)) {
            Method::cg(degree.unwrap_or(DEFAULT_DEGREE))
        } else {
            Method::swip(degree.unwrap_or(DEFAULT_DEGREE))
        }
    }

    fn can_be_continuous(&self, survey: &Setting, needs: Needs) -> bool {
        let is_elliptic = survey.all_coefficients().all(|coefficients| coefficients.least_diffusion > 0.0);
        let needs_faces = self.estimate == EstimateChoice::Given(Estimator::EquilibratedFlux) || needs.is_explicit;
        let is_curved_in_time =
            needs.prefers_curved_cells() && survey.mesh().has_curves() && survey.equation.is_plain();
        is_elliptic && !survey.equation.has_advection && !is_curved_in_time && !needs_faces
    }

    pub(super) fn estimator_for(&self, method: &Method, needs: Needs) -> Option<Estimator> {
        match self.estimate {
            EstimateChoice::Default if needs.is_transient && !needs.refines => None,
            EstimateChoice::Default | EstimateChoice::Goal(_) => Some(Estimator::default_for(method)),
            EstimateChoice::Given(estimator) => Some(estimator),
            EstimateChoice::Off => None,
        }
    }
}
