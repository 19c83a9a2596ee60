//! Laadhari's stabilised weak-gradient DG (2025). With `c = 1 + s` the cell's term is
//!
//! `∫ κ(∇u + cRu)·(∇v + cRv) − s κ∇u·Rv − δ s κRu·∇v`.
//!
//! By default `s = 1` and the weights are harmonic, which is independent of units, grading and contrast. With `eta`,
//! `s = η / √h_T` and the weights are a half, as in the paper. Dirichlet data enters through the lifting.

use super::face_weights::{Average, FaceWeights, Penalty};
use super::lifted::{FaceFactors, Lifted, LiftingFactors};
use super::trace::Trace;
use crate::problem::Setting;
use crate::space::MAX_AUXILIARY_DEGREE;
use crate::support::error::Result;

/// Leaves room for the degrees that a flux reconstruction adds.
pub(super) const MAX_GRADIENT_DEGREE: usize = MAX_AUXILIARY_DEGREE - 4;

pub(super) struct WeakGradient {
    weights: FaceWeights,
    /// How far the gradient's degree lies above the solution's, if the user chose it.
    excess: Option<usize>,
    eta: Option<f64>,
    delta: f64,
}

impl WeakGradient {
    pub fn new(setting: &Setting, excess: Option<usize>, eta: Option<f64>, delta: f64) -> Result<Self> {
        let average = if eta.is_none() { Average::Harmonic } else { Average::Plain };
        Ok(Self { weights: FaceWeights::new(setting, average, Penalty::None)?, excess, eta, delta })
    }
}

impl Lifted for WeakGradient {
    fn gradient_degree(&self, setting: &Setting, cell: usize) -> usize {
        // The lifting must see the jumps on all faces, so each face beyond a simplex's asks for one degree more.
        let extra_faces = setting.mesh().faces_of(cell).len() - setting.mesh().dimension() - 1;
        (setting.space.degree(cell) + self.excess.unwrap_or(extra_faces)).min(MAX_GRADIENT_DEGREE)
    }

    fn face_factors(&self, setting: &Setting, cell: usize, trace: &Trace) -> FaceFactors {
        FaceFactors { weight: self.weights.weight(setting.mesh(), trace.face, cell), penalty: 0.0 }
    }

    /// Multiplying the term out gives `a = c − δs` and `b = c²`; the factor of `∇u·Rv` is `c − s = 1`.
    fn lifting_factors(&self, setting: &Setting, cell: usize) -> LiftingFactors {
        let strength = self.eta.map_or(1.0, |eta| eta / setting.mesh().diameter(cell).sqrt());
        LiftingFactors {
            against_gradient: 1.0 + strength - self.delta * strength,
            against_lifting: (1.0 + strength).powi(2),
        }
    }
}
