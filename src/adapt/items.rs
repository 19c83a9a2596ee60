//! What there is to refine: which errors the layers answer for, and which the cells that they were cut from.

use super::layers::{Core, Layers};
use super::smoothness::{HIGHEST_AMONG_LAYERS, HIGHEST_DEGREE, Treatment};
use crate::algebra::dense::dot;
use crate::estimate::Estimate;
use crate::method::Solution;
use crate::ranks::Team;
use crate::space::{Field, Space};

/// The share of a squared indicator at a feature that stays with the cell: thinner layers do not lower the error along it.
const KEPT_SHARE: f64 = 0.4;
/// At a feature, the rest of the error falls about like the degree to minus this power.
const DEGREE_POWER: f64 = 3.5;
/// Under advection, an unresolved layer shows as a jump at its face. A jump counts from this share of the solution's
/// range, or from so many times the greatest one away from all features. Smaller ones are errors of the scheme.
const LARGE_JUMP: f64 = 0.01;
const JUMP_CONTRAST: f64 = 30.0;
/// In 2D, a cell at a boundary layer that is still rough at this degree has something else in it, and is bisected.
const SETTLED_DEGREE: u8 = 7;

/// A solution, with the squared indicator and the treatment of each cell.
pub(super) struct Judged<'a> {
    pub solution: &'a Solution,
    pub estimate: &'a Estimate,
    pub squares: Vec<f64>,
    pub treatments: Vec<Treatment>,
}

/// The cells of the base, and the core of each feature.
pub(super) struct Items {
    pub squares: Vec<f64>,
    /// Empty without hp-refinement.
    pub treatments: Vec<Treatment>,
    pub cores: Vec<Core>,
    /// For each cell, unless there are no features.
    families: Vec<Family>,
}

impl Items {
    /// Sorts the cells' errors by what can be done about them.
    pub fn new(layers: &Layers, judged: Judged, base: &Space) -> Self {
        let Judged { solution, estimate, squares, treatments } = judged;
        let mesh = &**solution.field.mesh();
        if layers.is_empty() {
            return Self { squares, treatments, cores: Vec::new(), families: Vec::new() };
        }
        let touched = layers.touched(mesh);
        let mut cores = layers.cores(mesh, &touched);
        let rest = estimate.evidence.as_ref().and_then(|evidence| evidence.rest.as_ref());
        if let Some(rest) = rest.filter(|_| solution.setting().equation.has_advection) {
            close_quiet_faces(&mut cores, &touched, &solution.field, rest);
        }
        let parent = |cell: usize| mesh.layered().map_or(cell, |layered| layered.parent(cell));
        let count = base.mesh().cell_count();
        let mut families = vec![Family::default(); count];
        for (cell, (&square, &treatment)) in squares.iter().zip(&treatments).enumerate() {
            let open: Vec<usize> = touched[cell].iter().copied().filter(|&stack| cores[stack].most_steps > 0).collect();
            let family = &mut families[parent(cell)];
            family.cells += 1;
            family.is_at_edge |= touched[cell].iter().any(|&stack| cores[stack].is_edge);
            family.touches |= !touched[cell].is_empty();
            let kept = if open.is_empty() { square } else { KEPT_SHARE * square };
            for &stack in &open {
                let core = &mut cores[stack];
                core.square += (square - kept) / open.len() as f64;
                core.cells += 1;
                core.degree = core.degree.max(base.degree(parent(cell)) as f64);
            }
            family.add(kept, treatment, open.is_empty());
        }
        let treatment = |(cell, family): (usize, &Family)| family.treatment(base.degrees()[cell], mesh.dimension());
        Self {
            squares: families.iter().map(|family| family.square).collect(),
            treatments: families.iter().enumerate().map(treatment).collect(),
            cores,
            families,
        }
    }

    pub fn total(&self, team: &Team) -> f64 {
        team.sum(self.squares.iter().sum::<f64>()) + self.cores.iter().map(|core| core.square).sum::<f64>()
    }

    pub fn is_at_feature(&self, cell: usize) -> bool {
        self.families.get(cell).is_some_and(|family| family.touches)
    }

    /// The number of cells that its layers make of it.
    pub fn parts(&self, cell: usize) -> usize {
        self.families.get(cell).map_or(1, |family| family.cells)
    }
}

/// The data may happen to leave no layer where the equation allows one, and thin cells would only blunt the bound.
/// `rest` is the `field` less a continuous function with the Dirichlet data.
fn close_quiet_faces(cores: &mut [Core], touched: &[Vec<usize>], field: &Field, rest: &Field) {
    let jump = |cell: usize| dot(rest.cell(cell), rest.cell(cell)).sqrt();
    let means = || (0..touched.len()).map(|cell| field.cell(cell)[0]);
    let range = means().fold(f64::NEG_INFINITY, f64::max) - means().fold(f64::INFINITY, f64::min);
    let away = (0..touched.len()).filter(|&cell| touched[cell].is_empty()).map(jump).reduce(f64::max);
    let least = (LARGE_JUMP * range).min(JUMP_CONTRAST * away.unwrap_or(f64::INFINITY));
    let mut has_jump = vec![false; cores.len()];
    for cell in (0..touched.len()).filter(|&cell| jump(cell) > least) {
        touched[cell].iter().for_each(|&stack| has_jump[stack] = true);
    }
    for (core, has_jump) in cores.iter_mut().zip(has_jump) {
        if !core.is_edge && !has_jump {
            core.most_steps = 0;
        }
    }
}

/// The parts of one cell of the base.
#[derive(Clone, Copy, Default)]
struct Family {
    cells: usize,
    touches: bool,
    is_at_edge: bool,
    square: f64,
    /// How the part with the greatest indicator was judged, and the square of that.
    judgement: Option<Treatment>,
    worst: f64,
}

impl Family {
    fn add(&mut self, square: f64, treatment: Treatment, may_decide: bool) {
        self.square += square;
        if may_decide && (self.judgement.is_none() || square > self.worst) {
            self.judgement = Some(treatment);
            self.worst = square;
        }
    }

    /// What is rough at a feature is left to its layers, as long as there is `room` for a higher degree.
    fn treatment(&self, degree: u8, dimension: usize) -> Treatment {
        let highest = if dimension == 3 { HIGHEST_AMONG_LAYERS } else { HIGHEST_DEGREE[dimension - 1] };
        let room = highest.saturating_sub(degree);
        // Over the next two degrees.
        let algebraic = (f64::from(degree) / f64::from(degree + 2)).powf(DEGREE_POWER / 2.0);
        let is_unlayered = !self.touches && self.cells == 1;
        match self.judgement {
            Some(Treatment::Bisect) if is_unlayered || dimension < 3 && degree >= SETTLED_DEGREE => Treatment::Bisect,
            _ if room == 0 => Treatment::Bisect,
            Some(Treatment::Raise { decay, .. }) if !self.is_at_edge && dimension < 3 => {
                Treatment::Raise { decay, room }
            }
            _ => Treatment::Raise { decay: algebraic, room },
        }
    }
}
