//! Local DG in its primal form (Di Pietro and Ern, 2012, 4.4): `∫ κ G(u)·G(v) + Σ_F p ∫ [u][v]`, with the discrete
//! gradient `G` of the solution's degree and harmonic weights. Any positive penalty is stable.

use super::face_weights::{FaceWeights, Penalty};
use super::lifting::{Lifted, scheme_from_lifting};
use super::trace::{Beyond, Trace};
use crate::problem::Setting;
use crate::support::error::Result;

pub(super) struct Ldg {
    weights: FaceWeights,
}

impl Ldg {
    pub fn new(setting: &Setting, penalty: Option<f64>) -> Result<Self> {
        Ok(Self { weights: FaceWeights::new(setting, true, penalty.map_or(Penalty::Proven(0.25), Penalty::Given))? })
    }
}

impl Lifted for Ldg {
    fn gradient_degree(&self, setting: &Setting, cell: usize) -> usize {
        setting.space.degree(cell)
    }

    fn face(&self, setting: &Setting, cell: usize, trace: &Trace) -> (f64, f64) {
        // Each of two cells adds half of the penalty term.
        let share = if trace.beyond == Beyond::Data { 1.0 } else { 0.5 };
        (
            self.weights.weight(trace.face, &setting.mesh().faces()[trace.face], cell),
            share * self.weights.penalty(trace.face),
        )
    }
}

scheme_from_lifting!(Ldg);
