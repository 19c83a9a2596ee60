//! Refinement that aims at a given estimate in few cycles.
//!
//! Each cell gets the cheapest treatment that is predicted to bring it down to a common level, and the level is
//! chosen so that the total meets the aim. No such prediction holds at a singular vertex, but grading the mesh towards
//! one costs only a few cells for each level; so that is done early, and as deep as the final goal needs.

use super::Marks;
use super::items::Items;
use super::layers::Core;
use super::ridges::{MOST_BISECTIONS, MarkedRidge, Ridge};
use super::smoothness::{self, Peak, Treatment};
use crate::mesh::{Mesh, Pole};
use crate::space::Space;

/// The most by which a cycle multiplies the cells, in one, two and three dimensions.
const GROWTH: [f64; 3] = [8.0, 5.0, 4.0];
/// The most by which a cycle of hp-refinement is asked to lower the estimate.
const HP_GAIN: [f64; 3] = [30.0, 10.0, 5.0];
/// The last cycle aims at this many times the unknowns that should meet the goal, as missing it would cost another.
const MARGIN: [f64; 3] = [1.07, 1.07, 1.08];
/// Whole degrees and layers overshoot anyway.
const MARGIN_OF_3D_HP: f64 = 1.03;
/// Towards a singular vertex, the error is taken to fall like the size to this power.
const SINGULAR_ORDER: f64 = 0.6;
/// Over one cycle, hp lowers the estimate about like the unknowns to this power; in all, it multiplies the cells so.
const HP_ORDER: f64 = 3.0;
const HP_CELL_GROWTH: f64 = 4.0;
/// The work on a tetrahedron grows about like its degree to this power. A cycle multiplies it by so much at most.
const COST_POWER: f64 = 3.0;
const MOST_COST: f64 = 6.0;
/// The work of one more halving towards a feature, as a share of that on the cells which touch it.
const CORE_COST: f64 = 0.5;
/// The most degrees that a cell gains in a cycle; its decay says little of any further ones.
const MOST_RAISES: u8 = 3;
/// The gain of one cycle may be exceeded by this power of it, if that saves a cycle.
const OVERREACH: f64 = 0.3;
/// A cycle aims at this share of the estimate at most, so that it is worth its cost.
const LEAST_PROGRESS: f64 = 0.9;
/// Grading looks no further ahead than this factor, in the estimate and in the number of cells.
const HORIZON: f64 = 1e6;
/// A prediction takes so many cells, and all whose share of the squared estimate is above 2 to this power.
const SAMPLE_SIZE: usize = 20_000;
const LARGE: f32 = -14.0;
/// So far below an even share of the aim, nearly every cell would get its whole allowance, whatever its indicator.
const LEVEL_RANGE: f32 = 4.0;
/// They find the level to a fraction of a per cent.
const HALVINGS: usize = 14;

pub(super) struct Planner<'a> {
    /// Without layers.
    pub space: &'a Space,
    pub items: &'a Items,
    pub ridges: &'a [Ridge],
    /// What the estimate should be in the end; zero if there is no such goal.
    pub goal: f64,
    /// By how much the unknowns must grow to reach their limit, if they have one.
    pub room: Option<f64>,
    /// By how much the last prediction fell short.
    pub shortfall: f64,
    pub is_hp: bool,
}

pub(super) struct Planned {
    pub marks: Marks,
    /// The estimate that they should leave.
    pub predicted: f64,
}

/// The estimates to reach.
struct Aims {
    next: f64,
    last: f64,
}

/// What treating a cell should do to its share of the squared estimate, in base-2 logarithms.
#[derive(Clone, Copy)]
struct Forecast {
    share: f32,
    /// What one step adds to that, and how many are allowed.
    change: f32,
    most_steps: f32,
    /// The work that it causes, and what one step adds to that.
    cost: f32,
    growth: f32,
}

impl Forecast {
    /// At an edge of the order `λ`, a step keeps `2^(−2λ/3)` of the share, and `2^(−(2λ + 1)/3)` on each part there.
    fn follow(&mut self, ridge: &Ridge) {
        self.change = (-2.0 * ridge.order / 3.0) as f32;
        self.growth = -2.0 / 3.0;
        self.most_steps = MOST_BISECTIONS.into();
    }
}

impl Planner<'_> {
    pub fn plan(&self) -> Planned {
        let Items { squares, treatments, cores, .. } = self.items;
        let team = self.space.mesh().team();
        let total = self.items.total(team);
        let aims = self.aims(total.sqrt());
        let mut marks = Marks::new(vec![0; squares.len()]);
        let is_graded = self.grade(total.sqrt(), aims.last, &mut marks);
        let treatment = |cell: usize| treatments.get(cell).copied().unwrap_or(Treatment::Bisect);
        let share = |cell: usize| if is_graded[cell] { 0.0 } else { squares[cell] / total };
        let of_cells = (0..squares.len()).map(|cell| self.forecast(cell, share(cell), treatment(cell)));
        let of_cores = cores.iter().map(|core| self.forecast_of_core(core, total));
        let mut forecasts: Vec<Forecast> = of_cells.chain(of_cores).collect();
        self.ridges.iter().for_each(|ridge| forecasts[ridge.cell].follow(ridge));
        let sample = sample(self.space.mesh(), &forecasts);
        let predict = |level: f32| (total * team.sum(self.predicted_share(&sample, level))).sqrt();
        let costs: f64 =
            team.sum(sample.iter().map(|(forecast, weight)| weight * f64::from(forecast.cost.exp2())).sum());
        let even_share = aims.next * aims.next / total / costs;
        let is_affordable =
            |level: f32| !self.is_3d_hp() || team.sum(self.predicted_cost(&sample, level)) < MOST_COST * costs;
        let level = highest_level(even_share.log2() as f32 - LEVEL_RANGE, |level| {
            predict(level) > aims.next && is_affordable(level)
        });
        let mut counts = forecasts.iter().map(|&forecast| self.steps(forecast, level) as u8);
        let (mut bisections, raises): (Vec<u8>, _) = (0..squares.len())
            .zip(&mut counts)
            .map(|(cell, count)| if treatment(cell) == Treatment::Bisect { (count, 0) } else { (0, count) })
            .unzip();
        marks.deepenings = counts.collect();
        for ridge in self.ridges {
            let marked = MarkedRidge { ridge: ridge.clone(), excess: (forecasts[ridge.cell].share - level).into() };
            bisections[ridge.cell] = marked.is_refined().into();
            marks.ridges.push(marked);
        }
        marks.bisections = Some(bisections);
        marks.raises = if self.is_hp { raises } else { Vec::new() };
        Planned { marks, predicted: predict(level) }
    }

    fn dimension(&self) -> usize {
        self.space.mesh().dimension()
    }

    fn is_3d_hp(&self) -> bool {
        self.is_hp && self.dimension() == 3
    }

    /// The estimate falls like the unknowns to this power.
    fn order(&self) -> f64 {
        if self.is_hp { HP_ORDER } else { self.space.degree(0).max(1) as f64 / self.dimension() as f64 }
    }

    fn aims(&self, estimate: f64) -> Aims {
        let order = self.order();
        let index = self.dimension() - 1;
        let goal = self.goal.max(self.room.map_or(0.0, |room| estimate * room.powf(-order)));
        let most_gain = if self.is_hp { HP_GAIN[index] } else { GROWTH[index].powf(order) };
        if goal <= 0.0 {
            let next = (estimate / most_gain.sqrt()).min(LEAST_PROGRESS * estimate);
            return Aims { next, last: next };
        }
        let margin = if self.is_3d_hp() { MARGIN_OF_3D_HP } else { MARGIN[index] };
        let safe_goal = goal / (margin.powf(order) * self.shortfall);
        // Equal gains in all the cycles that are left, so that the last is neither tiny nor huge.
        let cycles = ((estimate / safe_goal).ln() / most_gain.ln() - OVERREACH).ceil().max(1.0);
        let next = (estimate * (safe_goal / estimate).powf(cycles.recip())).min(LEAST_PROGRESS * estimate);
        Aims { next, last: goal.max(next / HORIZON) }
    }

    /// Marks the singular vertices, so deep that their cells get an even share of the `last` estimate. Returns which
    /// cells need no other treatment.
    fn grade(&self, estimate: f64, last: f64, marks: &mut Marks) -> Vec<bool> {
        let mesh = self.space.mesh();
        let dimension = self.dimension() as f64;
        let growth = if self.is_hp { HP_CELL_GROWTH } else { (estimate / last).powf(self.order().recip()) };
        let last_cells = mesh.total_cells() as f64 * growth.clamp(1.0, HORIZON);
        let mut is_graded = vec![false; self.items.squares.len()];
        for Peak { vertex, cells, largest, most } in smoothness::singular_vertices(mesh, &self.items.squares) {
            let levels = (largest * last_cells / last.powi(2)).log2() * dimension / (2.0 * SINGULAR_ORDER);
            let is_layered = cells.iter().any(|&cell| self.items.is_at_feature(cell));
            if levels >= dimension && (mesh.dimension() < 3 || self.is_hp) && !is_layered {
                marks.poles.push(Pole { vertex, depth: most.min(levels as u8) });
                cells.into_iter().for_each(|cell| is_graded[cell] = self.is_hp);
            }
        }
        is_graded
    }

    fn forecast(&self, cell: usize, share: f64, treatment: Treatment) -> Forecast {
        let share = share.log2() as f32;
        let dimension = self.dimension();
        let degree = self.space.degree(cell) as f64;
        let cost = (self.items.parts(cell) as f32).log2() + self.cost_of(degree);
        if let Treatment::Raise { decay, room } = treatment {
            let growth = self.cost_of(degree + 1.0) - self.cost_of(degree);
            return Forecast {
                share,
                change: (2.0 * decay.log2()) as f32,
                most_steps: room.min(MOST_RAISES).into(),
                cost,
                growth,
            };
        }
        // hp bisects only where the solution is too rough for a higher order than 2, and halves the size but once.
        let order = self.space.degree(cell).clamp(1, if self.is_hp { 2 } else { usize::MAX });
        let most_steps = if self.is_hp { dimension } else { 2 * dimension };
        Forecast {
            share,
            change: (-2.0 * order as f64 / dimension as f64) as f32,
            most_steps: most_steps as f32,
            cost,
            growth: 0.0,
        }
    }

    fn forecast_of_core(&self, core: &Core, total: f64) -> Forecast {
        Forecast {
            share: (core.square / total).log2() as f32,
            change: core.change as f32,
            most_steps: core.most_steps.into(),
            cost: (CORE_COST * core.cells.max(1) as f64).log2() as f32 + self.cost_of(core.degree),
            growth: 0.0,
        }
    }

    /// Of a cell of this degree, as a logarithm. Only on tetrahedra does it grow fast enough to matter.
    fn cost_of(&self, degree: f64) -> f32 {
        if self.is_3d_hp() { (COST_POWER * degree.log2()) as f32 } else { 0.0 }
    }

    fn predicted_cost(&self, sample: &[(Forecast, f64)], level: f32) -> f64 {
        let cost = |forecast: Forecast| (forecast.cost + self.steps(forecast, level) * forecast.growth).exp2();
        sample.iter().map(|&(forecast, weight)| weight * f64::from(cost(forecast))).sum()
    }

    /// That bring a cell down to `level`. A bisection also shares the indicator between two cells.
    #[inline]
    fn steps(&self, forecast: Forecast, level: f32) -> f32 {
        let fall = f32::from(!self.is_hp) - forecast.change + forecast.growth;
        ((forecast.share - forecast.cost - level) / fall).ceil().clamp(0.0, forecast.most_steps)
    }

    /// Of the squared estimate.
    fn predicted_share(&self, sample: &[(Forecast, f64)], level: f32) -> f64 {
        let share = |forecast: Forecast| (forecast.share + self.steps(forecast, level) * forecast.change).exp2();
        sample.iter().map(|&(forecast, weight)| weight * f64::from(share(forecast))).sum()
    }
}

/// Some of those of the own cells and of the cores, each with the number of cells that it stands for.
fn sample(mesh: &Mesh, forecasts: &[Forecast]) -> Vec<(Forecast, f64)> {
    let own = mesh.own_cells().chain(mesh.cell_count()..forecasts.len());
    let stride = (mesh.total_cells() + forecasts.len() - mesh.cell_count()) / SAMPLE_SIZE + 1;
    let chosen = |(place, forecast): (usize, Forecast)| match forecast.share > LARGE {
        true => Some((forecast, 1.0)),
        false => (place % stride == 0).then_some((forecast, stride as f64)),
    };
    (mesh.tally().before..).zip(own.map(|item| forecasts[item])).filter_map(chosen).collect()
}

/// By bisection between `lowest` and zero.
fn highest_level(lowest: f32, is_too_high: impl Fn(f32) -> bool) -> f32 {
    let mut low = lowest;
    let mut high = 0.0;
    for _ in 0..HALVINGS {
        let middle = (low + high) / 2.0;
        if is_too_high(middle) { high = middle } else { low = middle }
    }
    low
}
