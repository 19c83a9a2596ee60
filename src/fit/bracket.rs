//! The derivatives of the discrete model's parts by one variable.
//!
//! A stage solves `K x = b + M h` with `K = A + σM`, so `K δx = δb − δA x + M δh − δM r`, where `r = σx − h` is its rate.
//! The derivatives of `A`, `M`, `b` and the initial value are central differences of their assembly, which covers every
//! way in which a param enters them, the penalty and the weights too.

use std::sync::Arc;

use super::model::{Fitting, Model};
use super::variables::Variables;
use crate::evolve::Piece;
use crate::formula::{Expr, Extent, Fork, Interval, Program, Site};
use crate::linear::BlockMatrix;
use crate::mesh::Mesh;
use crate::method::{Discretisation, System};
use crate::problem::{Equation, Setting};
use crate::space::Field;
use crate::support::error::Result;

/// A central difference over this step is good to ten digits.
const DIFFERENCE_STEP: f64 = 1e-5;
/// The quadrature across a switch in space has far fewer, so there the step moves the switch by this share of a cell, but
/// is no longer than that.
const SWEPT_SHARE: f64 = 0.05;
const LONGEST_STEP: f64 = 0.02;

/// The equation on both sides of the present point, in one variable.
pub(super) struct Bracket {
    equations: [Equation; 2],
    pub width: f64,
}

/// The step that moves the zero set of a function by [`SWEPT_SHARE`] of a cell at most, given the function on both `sides`
/// of a bracket of this `width`.
fn sweeping_step(sides: &[Expr; 2], width: f64, mesh: &Mesh, time: f64) -> f64 {
    let program = Program::new(sides);
    let mut ranges = Vec::new();
    let in_cell = |cell: usize| {
        let program = program.on(&Site { chart: None, ..mesh.site(cell) });
        let mut values: Option<Interval> = None;
        let mut speed: f64 = 0.0;
        for &vertex in mesh.cell(cell) {
            program.ranges(&Extent::around([mesh.vertices()[vertex as usize]]).during(time, time), &mut ranges);
            values = Some(values.map_or(ranges[0], |values| values.hull(ranges[0])));
            speed = speed.max((ranges[1].middle() - ranges[0].middle()).abs() / width);
        }
        let values = values.filter(|values| values.least() < values.width())?;
        Some(SWEPT_SHARE * values.width() / speed)
    };
    (0..mesh.cell_count()).filter_map(in_cell).fold(LONGEST_STEP, f64::min)
}

impl Bracket {
    pub fn new(model: &Model, variables: &Variables, point: &[f64], variable: usize) -> Result<Self> {
        let with_step = |step: f64| Self::with_step(model.fitting, variables.bracket(point, variable, step));
        let narrow = with_step(DIFFERENCE_STEP)?;
        let is_plain_switch = |fork: &Fork| {
            fork.may_jump && !fork.is_in_time_alone() && !fork.argument.forks().iter().any(|inner| inner.may_jump)
        };
        let time = model.fitting.schedule.end / 2.0;
        let moved = narrow.moved_forks(is_plain_switch).into_iter();
        let steps = moved.map(|sides| sweeping_step(&sides, narrow.width, &model.study.mesh, time));
        let wide = steps.reduce(f64::min).filter(|&step| step > DIFFERENCE_STEP).and_then(|step| with_step(step).ok());
        Ok(wide.unwrap_or(narrow))
    }

    fn with_step(fitting: Fitting, ([below, above], width): ([Vec<f64>; 2], f64)) -> Result<Self> {
        Ok(Self { equations: [fitting.equation(&below)?, fitting.equation(&above)?], width })
    }

    /// Whether a variable moves a jump of the data in time.
    pub fn moves_jump(fitting: Fitting, variables: &Variables, point: &[f64], variable: usize) -> Result<bool> {
        Ok(Self::with_step(fitting, variables.bracket(point, variable, DIFFERENCE_STEP))?.moves_break(true))
    }

    /// On both sides, the argument of each fork of a `kind` that the variable enters.
    fn moved_forks(&self, kind: impl Fn(&Fork) -> bool) -> Vec<[Expr; 2]> {
        let [below, above] = self.equations.each_ref().map(|own| own.forks().into_iter().filter(&kind));
        below
            .zip(above)
            .filter(|(below, above)| below != above)
            .map(|(below, above)| [below.argument, above.argument])
            .collect()
    }

    /// Whether the variable moves a jump of the data in time or, unless `jumps_only`, a kink.
    pub fn moves_break(&self, jumps_only: bool) -> bool {
        !self.moved_forks(|fork| fork.is_in_time_alone() && (fork.may_jump || !jumps_only)).is_empty()
    }

    pub fn on(&self, piece: Piece) -> Self {
        Self { equations: self.equations.each_ref().map(|equation| piece.equation(equation)), width: self.width }
    }

    /// Whether the derivatives of the operator and the load change with time.
    pub fn varies(&self) -> bool {
        self.equations.iter().any(|equation| equation.operator_uses_time() || equation.data_uses_time())
    }

    fn difference(&self, below: &[f64], above: &mut [f64]) {
        above.iter_mut().zip(below).for_each(|(above, below)| *above = (*above - below) / self.width);
    }

    pub fn initial(&self, model: &Model) -> Result<Field> {
        let below = self.equations[0].start(&model.space)?;
        let mut above = self.equations[1].start(&model.space)?;
        self.difference(&below.coefficients, &mut above.coefficients);
        Ok(above)
    }

    pub fn operator_uses_time(&self) -> bool {
        self.equations.iter().any(Equation::operator_uses_time)
    }

    pub fn changes_capacity(&self) -> bool {
        !self.equations[0].has_capacity_of(&self.equations[1])
    }

    fn setting(&self, side: usize, around: &Setting, time: f64) -> Result<Setting> {
        Setting::new(around.space.clone(), Arc::new(self.equations[side].at_time(time)), None)
    }

    /// Both sides, with the unknowns of `around`.
    fn sides(&self, around: &Discretisation, time: f64) -> Result<[Discretisation; 2]> {
        let at = |side: usize| around.with_setting(self.setting(side, &around.setting, time)?, true);
        Ok([at(0)?, at(1)?])
    }

    /// The same for all species.
    pub fn systems(&self, around: &System, time: f64) -> Result<[System; 2]> {
        let at = |side: usize| {
            let of_species = |(equation, own): (&Equation, &Discretisation)| {
                own.with_setting(Setting::new(around.space().clone(), Arc::new(equation.at_time(time)), None)?, true)
            };
            let own = around.members.iter().map(|member| &member.discretisation);
            System::new(self.equations[side].all().zip(own).map(of_species).collect::<Result<_>>()?, around.solving)
        };
        Ok([at(0)?, at(1)?])
    }

    pub fn is_plain(&self) -> bool {
        self.equations.iter().all(Equation::is_plain)
    }

    /// `δb`, and with `with_matrix` also `δA` unless it is zero.
    pub fn system(&self, around: &Discretisation, time: f64, with_matrix: bool) -> Result<SystemChange> {
        let [below, above] = self.sides(around, time)?;
        let mut change = SystemChange { load: above.load()?, matrix: None };
        self.difference(&below.load()?, &mut change.load);
        if with_matrix && !self.equations[0].has_operator_of(&self.equations[1]) {
            self.difference(below.matrix(0.0)?.values(), change.matrix.insert(above.matrix(0.0)?).values_mut());
        }
        Ok(change)
    }

    /// `δM` times a field, as a density. `settings` keeps both sides from one call to the next.
    pub fn mass_change(
        &self,
        settings: &mut Option<[Setting; 2]>,
        around: &Setting,
        time: f64,
        field: &Field,
    ) -> Result<Field> {
        let [below, above] = match settings.take().filter(|_| !self.operator_uses_time()) {
            Some(known) => settings.insert(known),
            None => settings.insert([self.setting(0, around, time)?, self.setting(1, around, time)?]),
        };
        let mut change = above.times_capacity(field)?.into_owned();
        self.difference(&below.times_capacity(field)?.coefficients, &mut change.coefficients);
        Ok(change)
    }
}

#[derive(Default)]
pub(super) struct SystemChange {
    pub load: Vec<f64>,
    pub matrix: Option<BlockMatrix>,
}
