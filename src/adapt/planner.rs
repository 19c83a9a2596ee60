//! Refinement that aims at a given estimate in few cycles.
//!
//! Each cell gets the cheapest treatment that is predicted to bring it down to a common level, and the level is
//! chosen so that the total meets the aim. No such prediction holds at a singular vertex, but grading the mesh towards
//! one costs only a few cells for each level; so that is done early, and as deep as the final goal needs.

use super::Marks;
use super::smoothness::{self, Peak, Treatment};
use crate::problem::Setting;
use crate::space::Field;

/// The most by which a cycle multiplies the cells, in one, two and three dimensions. Singular edges make long
/// steps wasteful in 3D.
const GROWTH: [f64; 3] = [8.0, 5.0, 2.5];
/// The most by which a cycle of hp-refinement is asked to lower the estimate.
const HP_GAIN: [f64; 3] = [30.0, 10.0, 3.0];
/// The last cycle aims at this many times the unknowns that should meet the goal, as missing it would cost another.
const MARGIN: [f64; 3] = [1.07, 1.07, 1.15];
/// Towards a singular vertex, the error is taken to fall like the size to this power.
const SINGULAR_ORDER: f64 = 0.6;

pub(super) struct Planner<'a> {
    pub setting: &'a Setting,
    pub field: &'a Field,
    pub squares: &'a [f64],
    /// What the estimate should be in the end; zero if there is no such goal.
    pub goal: f64,
    /// By how much the unknowns must grow to reach their limit, if they have one.
    pub room: Option<f64>,
    /// By how much the last prediction fell short.
    pub shortfall: f64,
    pub is_hp: bool,
}

impl Planner<'_> {
    /// The marks, and the estimate that they are predicted to leave.
    pub fn plan(&self) -> (Marks, f64) {
        let (space, mesh) = (&self.field.space, self.field.mesh());
        let (dimension, total) = (mesh.dimension() as f64, self.squares.iter().sum::<f64>());
        let order = if self.is_hp { 3.0 } else { space.degree(0).max(1) as f64 / dimension };
        let (estimate, at_limit) = (total.sqrt(), self.room.map_or(0.0, |room| total.sqrt() * room.powf(-order)));
        let goal = self.goal.max(at_limit);
        let last = goal / (MARGIN[mesh.dimension() - 1].powf(order) * self.shortfall);
        let most = if self.is_hp { HP_GAIN[mesh.dimension() - 1] } else { GROWTH[mesh.dimension() - 1].powf(order) };
        // Equal gains in all the cycles that are left, so that the last is neither tiny nor huge.
        let cycles = ((estimate / last).ln() / most.ln() - 0.3).ceil().max(1.0);
        let aim = if goal > 0.0 { estimate * (last / estimate).powf(cycles.recip()) } else { estimate / most.sqrt() }
            .min(0.9 * estimate);

        let final_goal = if goal > 0.0 { goal.max(1e-6 * aim) } else { aim };
        let final_cells = mesh.cell_count() as f64
            * if self.is_hp { 4.0 } else { (estimate / final_goal).powf(order.recip()).clamp(1.0, 1e6) };
        let mut marks = Marks::new(vec![0; self.squares.len()]);
        let mut is_graded = vec![false; self.squares.len()];
        for Peak { vertex, cells, most } in smoothness::singular_vertices(mesh, self.squares) {
            let largest = cells.iter().map(|&cell| self.squares[cell]).fold(0.0, f64::max);
            let levels = (largest * final_cells / final_goal.powi(2)).log2() * dimension / (2.0 * SINGULAR_ORDER);
            if levels >= dimension && (mesh.dimension() < 3 || self.is_hp) {
                marks.poles.push((vertex, most.min(levels as u8)));
                cells.into_iter().for_each(|cell| is_graded[cell] = self.is_hp);
            }
        }
        let treatments =
            if self.is_hp { smoothness::treatments(self.setting, self.field, self.squares) } else { Vec::new() };
        let treatment = |cell: usize| treatments.get(cell).copied().unwrap_or(Treatment::Bisect);
        // One step of a cell's treatment leaves this share of its squared indicator, in the base-2 logarithm.
        let kept = |cell: usize| match treatment(cell) {
            Treatment::Bisect => {
                -2.0 * space.degree(cell).clamp(1, if self.is_hp { 2 } else { usize::MAX }) as f64 / dimension
            }
            Treatment::Raise { decay, .. } => 2.0 * decay.log2(),
        };
        let logs: Vec<[f32; 3]> = (0..self.squares.len())
            .map(|cell| {
                let limit = if let Treatment::Raise { room, .. } = treatment(cell) {
                    f32::from(room.min(3))
                } else {
                    (if self.is_hp { 1.0 } else { 2.0 }) * dimension as f32
                };
                [
                    if is_graded[cell] { f32::NEG_INFINITY } else { (self.squares[cell] / total).log2() as f32 },
                    kept(cell) as f32,
                    limit,
                ]
            })
            .collect();
        // A bisection also shares the indicator between two cells.
        let steps = |[own, kept, limit]: [f32; 3], level: f32| {
            ((own - level) / (f32::from(!self.is_hp) - kept)).ceil().clamp(0.0, limit)
        };
        let stride = logs.len() / 20_000 + 1;
        let is_large = |log: &[f32; 3]| log[0] > -14.0;
        let sample: Vec<([f32; 3], f64)> = logs
            .iter()
            .enumerate()
            .filter(|(cell, log)| is_large(log) || cell % stride == 0)
            .map(|(_, log)| (*log, if is_large(log) { 1.0 } else { stride as f64 }))
            .collect();
        let predict = |level: f32| {
            (total
                * sample
                    .iter()
                    .map(|&(log, weight)| weight * f64::from((log[0] + steps(log, level) * log[1]).exp2()))
                    .sum::<f64>())
            .sqrt()
        };
        // Below this level nearly every cell would get its whole allowance, whatever its indicator.
        let mut levels = [(aim * aim / total / logs.len() as f64).log2() as f32 - 4.0, 0.0];
        for _ in 0..14 {
            let middle = (levels[0] + levels[1]) / 2.0;
            levels[usize::from(predict(middle) > aim)] = middle;
        }
        let counts = logs.iter().map(|&log| steps(log, levels[0]) as u8);
        let (bisections, raises) = counts
            .enumerate()
            .map(|(cell, count)| if treatment(cell) == Treatment::Bisect { (count, 0) } else { (0, count) })
            .unzip();
        (marks.bisections, marks.raises) = (Some(bisections), if self.is_hp { raises } else { Vec::new() });
        (marks, predict(levels[0]))
    }
}
