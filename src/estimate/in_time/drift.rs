//! What the data has beyond the parabola through its values at the three moments of a step, by enclosures in time.

use std::collections::HashMap;
use std::f64::consts::{PI, SQRT_2};

use super::lifting::{self, Remainders};
use super::weights::enclose;
use super::{Squares, Weights};
use crate::algebra::simplex::Simplex;
use crate::algebra::vector::{self, Point};
use crate::estimate::cell::trace_constant;
use crate::formula::{Change, Expansion, Expr, Extent, Interval, Motion, Variable};
use crate::mesh::{Mesh, Side};
use crate::problem::Setting;
use crate::proof::Upper;
use crate::support::error::Result;
use crate::support::parallel;

/// Interval arithmetic overestimates a steep source a hundredfold on a cell. So a cell whose square is above this share of
/// the mean is halved so often.
const LARGE: f64 = 0.1;
const HALVINGS: usize = 4;

/// The formulas of one piece of a run, made ready as they are met.
pub(crate) struct Drift {
    /// By the fingerprint of the source in the body; without those that are parabolas themselves.
    sources: HashMap<u64, Motion>,
    on_faces: HashMap<u64, Option<Motion>>,
    /// By that of the Dirichlet data, and whether its cell has a chart.
    slopes: HashMap<(u64, bool), [Expr; 3]>,
    /// Why the Dirichlet data could not be shown to be continuous at all times.
    pub obstacle: Option<String>,
}

/// What the remainder adds to `η` and to `ρ`, at any time of a step.
pub(super) struct Drifted {
    pub energy: Upper,
    pub rate: Upper,
    /// The part of `ρ` in the cells that a jump runs through.
    pub rough: Squares,
    pub unbounded: Vec<usize>,
}

/// The same for one cell.
#[derive(Clone, Copy, Default)]
pub(super) struct CellDrift {
    pub energy: f64,
    pub rate: f64,
    rough: f64,
}

/// A cell or one of its faces, over a span of time.
#[derive(Clone, Copy)]
pub(super) struct Prism<'a> {
    pub mesh: &'a Mesh,
    pub cell: usize,
    pub simplex: Simplex,
    pub normal: Point,
    pub time: Interval,
}

#[derive(Default)]
pub(super) struct Scratch {
    expansion: Expansion,
    ranges: Vec<Interval>,
}

/// Bounds on the remainder of a datum, and on its derivative by time.
#[derive(Clone, Copy, Default)]
pub(super) struct Remainder {
    pub size: f64,
    pub rate: f64,
    /// Whether a jump lies in the place at the step's start or end.
    is_rough: bool,
}

impl<'a> Prism<'a> {
    pub fn over_side(mesh: &'a Mesh, side: Side, time: Interval) -> Self {
        let cell = mesh.simplex(side.cell);
        Self {
            mesh,
            cell: side.cell,
            simplex: cell.face(side.local),
            normal: cell.frame().face_normal(side.local),
            time,
        }
    }

    pub fn change(&self, motion: &Motion, scratch: &mut Scratch) -> Change {
        let program = motion.program.on(&self.mesh.site(self.cell));
        if program.chart().is_some() {
            scratch.expansion.time = self.time;
            return motion.change(&enclose(&program, self.simplex, self.normal, &mut scratch.expansion));
        }
        let place = Extent::around(self.simplex.vertices().iter().copied());
        program.ranges(
            &Extent { normal: self.normal.map(Interval::point), time: self.time, ..place },
            &mut scratch.ranges,
        );
        motion.change(&scratch.ranges)
    }

    /// With the nodes 0, ½ and 1, the Lebesgue constant is 5/4, `Σ |ℓᵢ(s)| |s − sᵢ|` is below ½, and the nodal polynomial
    /// over 3! is below 0.00802, with a slope of 1/12 at most (for that bound on the derivative: Shadrin, *Error bounds for
    /// Lagrange interpolation*, 1995). The parabola's slope is 3/2 of one mean slope less ½ of another, at worst.
    fn remainder(&self, motion: &Motion, scratch: &mut Scratch) -> Remainder {
        let Change { value, slope, higher } = self.change(motion, scratch);
        let step = self.time.width();
        let mut jumps_at =
            |time: f64| !Self { time: Interval::point(time), ..*self }.change(motion, scratch).slope.is_bounded();
        Remainder {
            size: (1.125 * value.width())
                .min(0.25 * step * slope.width())
                .min(0.00802 * step.powi(3) * higher.greatest()),
            rate: (1.5 * slope.width()).min(step * step / 12.0 * higher.greatest()),
            is_rough: motion.may_jump() && !slope.is_bounded() && (jumps_at(self.time.low) || jumps_at(self.time.high)),
        }
    }

    /// With the root mean square of the sizes on the parts that so many `halvings` make.
    fn mean_remainder(&self, motion: &Motion, halvings: usize, scratch: &mut Scratch) -> Remainder {
        if halvings == 0 {
            return self.remainder(motion, scratch);
        }
        let (a, b, _) = self.simplex.longest_edge();
        let [first, second] = [a, b].map(|moved| {
            let mut half = *self;
            half.simplex.corners[moved] = vector::midpoint(self.simplex.corners[a], self.simplex.corners[b]);
            half.mean_remainder(motion, halvings - 1, scratch)
        });
        let size = first.size.hypot(second.size) / SQRT_2;
        Remainder { size, rate: first.rate.max(second.rate), is_rough: first.is_rough || second.is_rough }
    }
}

fn motion_of(formula: &Expr) -> Option<Motion> {
    (formula.uses(Variable::Time) && !formula.is_polynomial_in_time(3)).then(|| Motion::new(formula, 3))
}

impl CellDrift {
    fn add_rate(&mut self, remainder: Remainder, factor: f64) {
        let part = if remainder.is_rough { &mut self.rough } else { &mut self.rate };
        *part += if remainder.size == 0.0 { 0.0 } else { factor * remainder.size };
    }
}

impl Drift {
    /// `setting` is on a piece of this `time`, and `on_piece` takes a formula there.
    pub fn new(setting: &Setting, time: Interval, on_piece: impl Fn(&Expr) -> Expr) -> Self {
        let mut sources = HashMap::new();
        for source in setting.equation.materials().map(|material| &material.body_source) {
            sources.entry(source.fingerprint()).or_insert_with(|| motion_of(&on_piece(source)));
        }
        Self {
            sources: sources.into_iter().filter_map(|(key, motion)| Some((key, motion?))).collect(),
            on_faces: HashMap::new(),
            slopes: HashMap::new(),
            obstacle: lifting::discontinuity(setting, time),
        }
    }

    pub(super) fn remainder(&mut self, formula: &Expr, prism: Prism, scratch: &mut Scratch) -> Remainder {
        let motion = self.on_faces.entry(formula.fingerprint()).or_insert_with(|| motion_of(formula));
        motion.as_ref().map_or_else(Remainder::default, |motion| prism.remainder(motion, scratch))
    }

    /// A bound on the gradient of the remainder, along a face.
    pub(super) fn slope_of_remainder(&mut self, formula: &Expr, prism: Prism, scratch: &mut Scratch) -> f64 {
        let has_chart = prism.mesh.chart(prism.cell).is_some();
        let slope = |axis: usize| {
            if has_chart { formula.derivative_on_chart(axis) } else { formula.derivative(Variable::POSITION[axis]) }
        };
        let slopes =
            self.slopes.entry((formula.fingerprint(), has_chart)).or_insert_with(|| [0, 1, 2].map(slope)).clone();
        let place = Extent::around(prism.simplex.vertices().iter().copied());
        let axes = (0..3).filter(|&axis| place.position[axis].width() > 0.0);
        axes.map(|axis| self.remainder(&slopes[axis], prism, scratch).size).fold(0.0, f64::hypot)
    }

    pub(super) fn over(&mut self, setting: &Setting, weights: &Weights, from: f64, to: f64) -> Result<Drifted> {
        let time = Interval::new(from, to);
        let mut cells = self.of_sources(setting, weights, time)?;
        self.add_at_axis(setting, weights, time, &mut cells);
        self.add_fluxes(setting, weights, time, &mut cells);
        Remainders::new(self, setting, time).add_lifting(setting, weights, &mut cells);
        let is_bounded = |own: &CellDrift| (own.energy + own.rate + own.rough).is_finite();
        let unbounded: Vec<usize> = (0..cells.len()).filter(|&cell| !is_bounded(&cells[cell])).collect();
        unbounded.iter().for_each(|&cell| cells[cell] = CellDrift::default());
        let squares =
            |part: fn(&CellDrift) -> f64| Squares(cells.iter().map(|own| Upper::proved(part(own).powi(2))).collect());
        Ok(Drifted {
            energy: squares(|own| own.energy).norm(),
            rate: squares(|own| own.rate).norm(),
            rough: squares(|own| own.rough),
            unbounded,
        })
    }

    /// The load `r` has the norm `‖r/c‖`. The cells that add the most are enclosed again, in parts.
    fn of_sources(&self, setting: &Setting, weights: &Weights, time: Interval) -> Result<Vec<CellDrift>> {
        let mesh = setting.mesh();
        let in_cell = |cell: usize, halvings: usize, scratch: &mut Scratch| {
            let mut drift = CellDrift::default();
            let motion = self.sources.get(&setting.material(cell).body_source.fingerprint());
            if let Some(motion) = motion.filter(|_| setting.coefficients(cell).axis().is_none()) {
                let prism = Prism { mesh, cell, simplex: mesh.simplex(cell), normal: [0.0; 3], time };
                let own = weights.cells[cell];
                let factor = (own.capacity * setting.space.measures()[cell]).sqrt() / own.body_capacity;
                drift.add_rate(prism.mean_remainder(motion, halvings, scratch), factor);
            }
            drift
        };
        let whole =
            parallel::map_items(mesh.cell_count(), |scratch: &mut Scratch, cell| Ok(in_cell(cell, 0, scratch)))?;
        let square = |own: &CellDrift| (own.rate + own.rough).powi(2);
        let mean = whole.iter().map(square).filter(|own| own.is_finite()).sum::<f64>() / whole.len() as f64;
        parallel::map_items(mesh.cell_count(), |scratch: &mut Scratch, cell| {
            let is_large = square(&whole[cell]) > LARGE * mean;
            Ok(if is_large { in_cell(cell, HALVINGS, scratch) } else { whole[cell] })
        })
    }

    /// There only the source with the weight in it need be bounded. Its mean and the rest are taken apart.
    fn add_at_axis(&mut self, setting: &Setting, weights: &Weights, time: Interval, cells: &mut [CellDrift]) {
        let mesh = setting.mesh();
        let mut scratch = Scratch::default();
        for cell in (0..cells.len()).filter(|&cell| setting.coefficients(cell).axis().is_some()) {
            let prism = Prism { mesh, cell, simplex: mesh.simplex(cell), normal: [0.0; 3], time };
            let remainder = self.remainder(&setting.material(cell).source.formulas()[0], prism, &mut scratch);
            let measure = setting.space.measures()[cell];
            let poincare = mesh.diameter(cell) / PI / setting.coefficients(cell).least_diffusion.sqrt();
            cells[cell].add_rate(remainder, measure * weights.cells[cell].by_capacity);
            cells[cell].energy +=
                remainder.size * (measure * weights.cells[cell].by_energy + measure.sqrt() * poincare);
        }
    }

    /// On a natural face or a sheet, `∫ r v ≤ sup |r| (|F| |mean v| + √|F| ‖v − mean v‖)`, with the mean over the cell.
    fn add_fluxes(&mut self, setting: &Setting, weights: &Weights, time: Interval, cells: &mut [CellDrift]) {
        let mesh = setting.mesh();
        let mut scratch = Scratch::default();
        let natural = setting.boundary_faces().filter(|(.., boundary)| !boundary.is_essential());
        let sides = mesh.all_sides().take_while(|_| setting.equation.has_side_sources());
        let sheets = sides.filter_map(|side| Some((side, setting.equation.sheet(mesh, side)?)));
        for (side, datum) in natural.map(|(_, side, boundary)| (side, &boundary.value)).chain(sheets) {
            let remainder = self.remainder(&datum.formulas()[0], Prism::over_side(mesh, side, time), &mut scratch);
            if remainder.size > 0.0 {
                let simplex = mesh.simplex(side.cell);
                let measure = mesh.simplex_face_measure(side);
                let own = weights.cells[side.cell];
                let trace = trace_constant(&simplex, &simplex.frame(), side.local);
                let per_energy = trace / setting.coefficients(side.cell).least_diffusion.sqrt();
                cells[side.cell].add_rate(remainder, measure * own.by_capacity);
                cells[side.cell].energy += remainder.size * (measure * own.by_energy + measure.sqrt() * per_energy);
            }
        }
    }
}
