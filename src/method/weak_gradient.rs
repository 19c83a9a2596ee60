//! Laadhari's stabilised weak-gradient DG (2025). With `c = 1 + s` the cell's term is
//!
//! `∫ κ(∇u + cRu)·(∇v + cRv) − s κ∇u·Rv − δ s κRu·∇v`.
//!
//! By default `s = 1` and the weights are harmonic, which is independent of units, grading and contrast. With `eta`,
//! `s = η / √h_T` and the weights are a half, as in the paper. Dirichlet data enters through the lifting.

use super::face_weights::{FaceWeights, Penalty};
use super::lifting::{Lifted, scheme_from_lifting};
use super::trace::Trace;
use crate::problem::Setting;
use crate::space::MAX_AUXILIARY_DEGREE;
use crate::support::error::Result;

pub(super) struct WeakGradient {
    weights: FaceWeights,
    /// How far the gradient's degree lies above the solution's, if the user chose it.
    excess: Option<usize>,
    eta: Option<f64>,
    delta: f64,
}

impl WeakGradient {
    pub fn new(setting: &Setting, excess: Option<usize>, eta: Option<f64>, delta: f64) -> Result<Self> {
        Ok(Self { weights: FaceWeights::new(setting, eta.is_none(), Penalty::None)?, excess, eta, delta })
    }
}

impl Lifted for WeakGradient {
    fn gradient_degree(&self, setting: &Setting, cell: usize) -> usize {
        // The lifting must see the jumps on all faces, so each face beyond a simplex's asks for one degree more.
        let extra_faces = setting.mesh().faces_of(cell).len() - setting.mesh().dimension() - 1;
        (setting.space.degree(cell) + self.excess.unwrap_or(extra_faces)).min(MAX_AUXILIARY_DEGREE - 4)
    }

    fn face(&self, setting: &Setting, cell: usize, trace: &Trace) -> (f64, f64) {
        (self.weights.weight(trace.face, &setting.mesh().faces()[trace.face], cell), 0.0)
    }

    fn factors(&self, setting: &Setting, cell: usize) -> (f64, f64) {
        let strength = self.eta.map_or(1.0, |eta| eta / setting.mesh().diameter(cell).sqrt());
        (1.0 + strength - self.delta * strength, (1.0 + strength).powi(2))
    }
}

scheme_from_lifting!(WeakGradient);
