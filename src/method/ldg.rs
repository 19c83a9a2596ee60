//! Local DG in its primal form (Di Pietro and Ern, 2012, 4.4): `∫ κ G(u)·G(v) + Σ_F p ∫ [u][v]`, with the discrete
//! gradient `G` of the solution's degree and harmonic weights. Any positive penalty is stable.

use super::face_weights::{Average, FaceWeights, Penalty};
use super::lifted::{FaceFactors, Lifted};
use super::trace::{Beyond, Trace};
use crate::problem::Setting;
use crate::support::error::Result;

/// Of the interior penalty's. The lifting keeps the scheme stable, so it can leave the jumps more freedom.
const PENALTY_SHARE: f64 = 0.25;

pub(super) struct Ldg {
    weights: FaceWeights,
}

impl Ldg {
    pub fn new(setting: &Setting, penalty: Option<f64>) -> Result<Self> {
        let penalty = penalty.map_or(Penalty::Proven(PENALTY_SHARE), Penalty::Given);
        Ok(Self { weights: FaceWeights::new(setting, Average::Harmonic, penalty)? })
    }
}

impl Lifted for Ldg {
    fn gradient_degree(&self, setting: &Setting, cell: usize) -> usize {
        setting.space.degree(cell)
    }

    fn face_factors(&self, setting: &Setting, cell: usize, trace: &Trace) -> FaceFactors {
        // Each of two cells adds half of the penalty term.
        let share = if trace.beyond == Beyond::Data { 1.0 } else { 0.5 };
        let weight = self.weights.weight(setting.mesh(), trace.face, cell);
        FaceFactors { weight, penalty: share * self.weights.penalty(trace.face) }
    }
}
