//! How the step and the mesh respond to the estimates.

use crate::adapt::{Marking, Marks, mark};

/// The step to try after one whose local `error` has this `order`, or `None` to keep it, and with it the matrix.
pub(super) fn next_step(step: f64, error: f64, order: usize, tolerance: f64) -> Option<f64> {
    // BDF2 is stable for ratios below 1 + √2.
    let factor = (0.7 * tolerance / error).powf((order as f64).recip()).clamp(0.1, 2.0);
    (error > 0.9 * tolerance || factor > 1.3).then_some(step * factor)
}

/// The cells to bisect so that the estimate comes to lie a little below `tolerance`, where one bisection keeps
/// `kept` of a cell's squared indicator.
pub(super) fn to_refine(squares: &[f64], tolerance: f64, kept: f64) -> Marks {
    let excess = 1.0 - (0.8 * tolerance).powi(2) / squares.iter().sum::<f64>();
    mark(squares, Marking::Dorfler((excess / (1.0 - kept)).clamp(0.2, 0.8)))
}

/// The cells that would stay well below their even share of the tolerance if they were merged; `None` if there are
/// too few to be worth a new matrix.
pub(super) fn to_coarsen(squares: &[f64], tolerance: f64, kept: f64) -> Option<Vec<bool>> {
    let threshold = 0.25 * kept * tolerance * tolerance / squares.len() as f64;
    let expendable: Vec<bool> = squares.iter().map(|&square| square < threshold).collect();
    (expendable.iter().filter(|&&is| is).count() * 20 > squares.len()).then_some(expendable)
}
