//! How the step and the mesh respond to the estimates.

use std::ops::RangeInclusive;

use crate::adapt::{Marking, Marks, mark_among};
use crate::estimate::{Estimate, estimate};
use crate::mesh::Mesh;
use crate::method::Solution;
use crate::ranks::Team;
use crate::study::Study;
use crate::support::error::Result;
use crate::support::phase::phase;

/// A new step aims at this share of the tolerance, as a rejection costs a new matrix.
const AIM_IN_TIME: f64 = 0.7;
/// From one step to the next. BDF2 is stable for ratios below 1 + √2.
const STEP_RATIOS: RangeInclusive<f64> = 0.1..=2.0;
/// A step keeps its matrix until its error is above that share of the tolerance, or it could grow by this factor.
const NEAR_TOLERANCE: f64 = 0.9;
const WORTHWHILE_GROWTH: f64 = 1.3;
/// Refinement aims at this share of the tolerance, so that the mesh lasts for some steps.
const AIM_IN_SPACE: f64 = 0.8;
/// Of Dörfler's marking. Less would repeat the step too often, and more would overshoot.
const MARKED_SHARES: RangeInclusive<f64> = 0.2..=0.8;
/// A merged cell has at most this part of an even share of the squared tolerance, lest it is split again at once.
const MERGED_SHARE: f64 = 0.25;
/// Coarsening is worth a new matrix if it can reach one cell in so many.
pub(super) const WORTHWHILE_COARSENING: usize = 20;
/// Beyond so many refinements in one step, the data is taken to be too rough for the tolerance.
pub(super) const MOST_REFINEMENTS: usize = 60;
/// Why a step's estimate is no bound.
pub(super) const ONLY_IN_SPACE: &str = "it covers the spatial error of one time step, not the error in time";

pub(super) fn estimate_of_step(study: &Study, solution: &Solution) -> Result<Option<Estimate>> {
    let _estimating = phase!(quiet "estimate");
    let Some(estimator) = study.estimator else { return Ok(None) };
    Ok(Some(estimate(solution, estimator)?.without_guarantee(ONLY_IN_SPACE)))
}

fn within(range: RangeInclusive<f64>, value: f64) -> f64 {
    value.clamp(*range.start(), *range.end())
}

/// The step to try after one whose local `error` has this `order`, or `None` to keep it, and with it the matrix.
pub(super) fn next_step(step: f64, error: f64, order: usize, tolerance: f64) -> Option<f64> {
    let ratio = within(STEP_RATIOS, (AIM_IN_TIME * tolerance / error).powf((order as f64).recip()));
    (error > NEAR_TOLERANCE * tolerance || ratio > WORTHWHILE_GROWTH).then_some(step * ratio)
}

/// The cells to bisect so that the estimate comes to lie a little below `tolerance`, where one bisection keeps
/// `kept` of a cell's squared indicator.
pub(super) fn to_refine(team: &Team, squares: &[f64], tolerance: f64, kept: f64) -> Marks {
    let excess = 1.0 - (AIM_IN_SPACE * tolerance).powi(2) / team.sum(squares.iter().sum::<f64>());
    mark_among(team, squares, Marking::Dorfler(within(MARKED_SHARES, excess / (1.0 - kept))))
}

/// The cells that would stay well below their even share of the tolerance if they were merged; `None` if there are
/// too few.
pub(super) fn to_coarsen(mesh: &Mesh, squares: &[f64], tolerance: f64, kept: f64) -> Option<Vec<bool>> {
    let threshold = MERGED_SHARE * kept * tolerance * tolerance / mesh.total_cells() as f64;
    let mut expendable: Vec<bool> = squares.iter().map(|&square| square < threshold).collect();
    mesh.update_ghosts(&mut expendable);
    let count = mesh.team().sum(mesh.own_of(&expendable).iter().filter(|&&is| is).count());
    (count * WORTHWHILE_COARSENING > mesh.total_cells()).then_some(expendable)
}
