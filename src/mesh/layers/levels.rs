//! The distances at which the edges that leave a vertex are cut.

use super::Layer;

/// The least ratio between the distances of two levels. With high degrees, few and steep layers cost least.
const LEAST_RATIO: f64 = 0.12;
/// Towards a singularity, the logarithm of the distance goes like the level to this power: the outer layers hold most of
/// the error, so they are the mildest.
const STEEPENING: f64 = 1.2;
/// A cut leaves at most this share of what remains of an edge.
pub(super) const GREATEST_SHARE: f64 = 0.6;
/// Of a cell's reach, and of the size of its coordinates. Thinner cells leave the solvers too few digits.
pub(crate) const THINNEST: f64 = 1e-7;
const LEAST_OF_MAGNITUDE: f64 = 1e-10;

#[derive(Clone, Default)]
pub(super) struct Levels {
    /// Descending, and empty at a vertex that is far from all layers.
    pub distances: Vec<f64>,
    /// That of the farthest vertex that it shares a cell with.
    pub reach: f64,
    pub order: f64,
}

impl Levels {
    pub fn new(layer: &Layer, reach: f64, magnitude: f64) -> Self {
        let inner = layer.thickness.max(THINNEST * reach).max(LEAST_OF_MAGNITUDE * magnitude);
        let has_outer = inner < layer.outer && layer.outer < LEAST_RATIO * reach;
        let outer = if has_outer { layer.outer } else { reach };
        // The tolerance keeps round-off from adding a level.
        let needed = ((inner / outer).ln() / LEAST_RATIO.ln() - 1e-9).ceil().max(1.0);
        let count = if inner < GREATEST_SHARE * reach { needed as i32 } else { 0 };
        let power = if layer.order > 0.0 { STEEPENING } else { 1.0 };
        let distance = |level: i32| outer * (inner / outer).powf((f64::from(level) / f64::from(count)).powf(power));
        Self { distances: (i32::from(!has_outer)..=count).map(distance).collect(), reach, order: layer.order }
    }

    pub fn is_near(&self) -> bool {
        !self.distances.is_empty()
    }

    /// Of a level's distance to that of the one before.
    pub fn ratio(&self, level: usize) -> Option<f64> {
        Some(self.distances.get(level)? / level.checked_sub(1).map_or(self.reach, |before| self.distances[before]))
    }

    /// Beyond a level.
    pub fn fading(&self, level: usize) -> f64 {
        let distance = self.distances[..level.min(self.distances.len())].last().unwrap_or(&self.reach);
        self.order * (self.reach / distance).ln()
    }
}
