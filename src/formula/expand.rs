//! Runs a program on [`Model`]s.

use std::f64::consts::PI;

use super::approximation::NO_DEGREE;
use super::interval::{Interval, ROUNDING};
use super::model::{Corners, Model, Polynomial, Seams, corners_where, span};
use super::operations::{Binary, Unary};
use super::program::{Instruction, Program};
use super::series::Series;
use super::switches::{Cut, Fact};
use super::variable::Variable;
use crate::algebra::simplex::Simplex;
use crate::algebra::vector::Point;

/// A simplex, with what else the variables stand for on it.
#[derive(Clone, Copy)]
pub(crate) struct Region<'a> {
    pub simplex: &'a Simplex,
    /// For each coordinate of each corner, the size of the terms that it was computed from.
    pub terms: &'a [Point; 4],
    pub normal: Point,
    pub facts: &'a [Fact],
    /// For each [slot](Variable::slot), as far as the program reads them.
    pub solution: &'a [Polynomial],
}

/// The models of a program's registers on one simplex.
#[derive(Default)]
pub(crate) struct Expansion {
    pub(super) registers: Vec<Model>,
    pub(super) cuts: Vec<Cut>,
    pub(super) facts: Vec<Fact>,
    pub(super) outputs: Vec<usize>,
    pub(super) dimension: usize,
    /// Of the position on the program's chart, if it has one.
    pub(super) chart: Option<Box<Expansion>>,
    /// For a program that still has the time in it. Only the ranges of its models are then of use.
    pub time: Interval,
}

impl Expansion {
    pub fn expand(&mut self, program: &Program, region: Region) {
        match program.chart() {
            Some(chart) => self.chart.get_or_insert_default().expand(&chart.position, Region { facts: &[], ..region }),
            None => self.chart = None,
        }
        self.registers.clear();
        self.cuts.clear();
        self.facts.clear();
        self.facts.extend_from_slice(region.facts);
        self.outputs.clone_from(&program.outputs);
        self.dimension = region.simplex.dimension;
        let located = program.chart().map(|chart| (chart, chart.locate(region.simplex, region.terms)));
        for (&instruction, &is_live) in program.instructions.iter().zip(&program.outline.is_live) {
            let mut model = match (&located, instruction.derivative_output()) {
                _ if !is_live => Model::default(),
                (Some((chart, part)), Some(output)) => chart.model(output, part),
                _ => self.execute(instruction, program, &region),
            };
            if model.degree == 1 && model.range.low < 0.0 && model.range.high > 0.0 {
                model.seams.crossing = Some(self.registers.len() as u32);
            }
            self.registers.push(model);
        }
    }

    #[inline]
    pub fn output(&self, output: usize) -> &Model {
        &self.registers[self.outputs[output]]
    }

    pub fn outputs(&self) -> impl Iterator<Item = &Model> {
        self.outputs.iter().map(|&register| &self.registers[register])
    }

    /// The zero set of a switch or pole that an output depends on.
    pub fn cut(&self) -> Option<Cut> {
        self.outputs().find_map(|model| model.seams.cut).map(|cut| self.cuts[cut as usize])
    }

    /// A plane on which a narrow peak is likely to be centred.
    pub fn likely_peak(&self) -> Option<Cut> {
        let is_rough = |model: &&Model| model.degree > 1 && model.bend() > model.deviation();
        let crossing = self.outputs().filter(is_rough).find_map(|model| model.seams.crossing)?;
        Cut::of(&self.registers[crossing as usize], None)
    }

    /// All corners of the simplex.
    pub fn all_corners(&self) -> Corners {
        (2 << self.dimension) - 1
    }

    /// The corners at which an output may have a pole.
    pub fn poles(&self) -> Corners {
        self.outputs().fold(0, |poles, model| poles | model.seams.poles) & self.all_corners()
    }

    /// The corners at which a function vanishes, or else those at which it seems to come closest.
    pub fn likely_zeros(&self, model: &Model) -> Corners {
        let sizes = model.corners.map(f64::abs);
        let near = span(sizes).low + 1e-3 * span(sizes).width();
        (if model.zeros != 0 { model.zeros } else { corners_where(|corner| sizes[corner] <= near) })
            & self.all_corners()
    }

    #[inline]
    fn execute(&mut self, instruction: Instruction, program: &Program, region: &Region) -> Model {
        let of = |register: usize| &self.registers[register];
        match instruction {
            Instruction::Constant(value) => Model::constant(value),
            Instruction::Variable(Variable::Array { id, part }) => Model::constant(program.site().number(id, part)),
            Instruction::Variable(Variable::Time) => {
                Model::rough(self.time, Seams { is_broken: true, ..Seams::default() })
            }
            Instruction::Variable(variable) => match (&self.chart, variable.chart_output()) {
                (Some(chart), Some(axis @ 0..3)) if chart.output(axis).is_straight() => {
                    chart.output(axis).straightened()
                }
                // A polynomial has no seams, and the chart's likely cuts name registers of its own.
                (Some(chart), Some(output)) => Model { seams: Seams::default(), ..*chart.output(output) },
                _ => region.variable(variable),
            },
            Instruction::Unary(Unary::Negate, a) => of(a).negated(),
            Instruction::Binary(Binary::Flush, a, _) => *of(a),
            Instruction::Binary(Binary::Add, a, b) => of(a).plus(of(b)),
            Instruction::Binary(Binary::Subtract, a, b) => of(a).plus(&of(b).negated()),
            Instruction::Binary(Binary::Multiply, a, b) => of(a).times(of(b)),
            Instruction::Unary(operation, a) => self.unary(operation, &{ *of(a) }),
            Instruction::Binary(operation, a, b) => self.binary(operation, &{ *of(a) }, &{ *of(b) }),
            Instruction::Select(condition, a, b) => self.select(&{ *of(condition) }, &{ *of(a) }, &{ *of(b) }),
        }
    }

    fn unary(&mut self, operation: Unary, a: &Model) -> Model {
        if let Some(value) = a.as_constant() {
            return Model::constant(operation.apply(value));
        } else if let Unary::Table(table) | Unary::TableSlope(table) = operation {
            return self.tabulated(table, operation.is_switch(), a);
        } else if operation.is_switch() {
            return self.step(operation, a);
        } else if operation == Unary::Abs {
            return self.absolute(a);
        }
        let degree = match operation {
            Unary::Power(exponent @ 1..) => a.degree.saturating_mul(exponent as u32),
            _ => NO_DEGREE,
        };
        let mut model = a.composed(Series::of(operation, a.value), a.range.unary(operation), degree);
        match operation {
            Unary::Power(..0) | Unary::Log => self.add_pole(&mut model, a, true),
            Unary::Power(exponent) => model.seams.underflows |= underflows(a, exponent.into()),
            Unary::Exp => model.seams.underflows |= model.range.low < f64::MIN_POSITIVE,
            Unary::Sin | Unary::Cos if a.degree == 1 && model.range.low < 0.0 && model.range.high > 0.0 => {
                keep_to_arch(&mut model, a, if operation == Unary::Sin { 0.0 } else { -0.5 });
            }
            Unary::Sqrt => self.add_pole(&mut model, a, false),
            Unary::Tan if !a.range.unary(operation).is_bounded() => {
                model.seams = Seams { is_broken: true, may_jump: true, ..model.seams };
            }
            Unary::Asin | Unary::Acos if a.range.greatest() >= 1.0 => model.seams.is_broken = true,
            _ => {}
        }
        use Unary::*;
        if matches!(operation, Power(1..) | Sqrt | Sin | Tan | Asin | Atan | Sinh | Tanh) {
            model.zeros |= a.zeros;
        }
        model.avoids_zero |= a.avoids_zero && matches!(operation, Power(_) | Sqrt | Asin | Atan | Sinh | Tanh);
        model.avoids_zero |= operation == Exp;
        model
    }

    /// Notes that `model` is not analytic where `argument` vanishes.
    fn add_pole(&mut self, model: &mut Model, argument: &Model, may_jump: bool) {
        if argument.range.least() > 0.0 {
            return;
        }
        if !argument.avoids_zero {
            model.seams = self.broken(model.seams, argument, may_jump, None);
        }
        if argument.zeros != 0 || argument.corners != [argument.value; 4] {
            model.seams.poles |= self.likely_zeros(argument);
        }
    }

    fn binary(&mut self, operation: Binary, a: &Model, b: &Model) -> Model {
        match (operation, a.as_constant(), b.as_constant()) {
            (_, Some(a), Some(b)) => Model::constant(operation.apply(a, b)),
            (Binary::Min | Binary::Max, ..) => self.extreme(operation, a, b),
            (Binary::Divide, _, Some(divisor)) if divisor != 0.0 => a.scaled(|value| value / divisor),
            (Binary::Divide, ..) => a.times(&self.unary(Unary::Power(-1), b)),
            (Binary::Power, _, Some(exponent)) => self.power(a, exponent),
            (Binary::Power, ..) => self.varying_power(a, b),
            (Binary::Hypot, Some(0.0), _) => self.absolute(b),
            (Binary::Hypot, _, Some(0.0)) => self.absolute(a),
            (Binary::Hypot, ..) => self.modulus(a, b),
            _ => self.angle(a, b),
        }
    }

    fn power(&mut self, base: &Model, exponent: f64) -> Model {
        if exponent == 0.0 {
            return Model::constant(1.0);
        }
        let range = base.range.binary(Binary::Power, Interval::point(exponent));
        let mut model = base.composed(Series::of_power(base.value, exponent), range, NO_DEGREE);
        self.add_pole(&mut model, base, exponent < 0.0);
        model.zeros = if exponent > 0.0 { base.zeros } else { 0 };
        model.avoids_zero |= base.avoids_zero;
        model.seams.underflows |= underflows(base, exponent);
        model
    }

    fn varying_power(&mut self, base: &Model, exponent: &Model) -> Model {
        let range = base.range.binary(Binary::Power, exponent.range);
        let product = exponent.times(&self.unary(Unary::Log, base));
        if base.range.low <= 0.0 {
            return Model::rough(range, product.seams.and(base.seams).and(exponent.seams));
        }
        let model = self.unary(Unary::Exp, &product);
        if model.degree == 0 { model } else { Model { range: model.range.meet(range), ..model } }
    }

    fn modulus(&mut self, a: &Model, b: &Model) -> Model {
        let mut model = a.polar(b, Binary::Hypot, a.range.binary(Binary::Hypot, b.range));
        model.zeros = a.zeros & b.zeros;
        model.avoids_zero |= a.avoids_zero || b.avoids_zero;
        let modulus = model;
        self.add_pole(&mut model, &modulus, false);
        model
    }

    fn angle(&mut self, y: &Model, x: &Model) -> Model {
        let seams = y.seams.and(x.seams);
        let range = match (y.sign(), x.sign()) {
            (Some(0.0), Some(sign)) => return Model::constant(Binary::Atan2.apply(0.0, sign)),
            (Some(sign), Some(0.0)) => return Model::constant(Binary::Atan2.apply(sign, 0.0)),
            (Some(1.0), _) => y.range.upper_angle(x.range),
            (Some(-1.0), _) => -(-y.range).upper_angle(x.range),
            (_, Some(1.0)) => y.range.binary(Binary::Atan2, x.range),
            (sign, _) => {
                let seams = self.broken(seams, if sign.is_some() { x } else { y }, true, None);
                let poles = seams.poles | y.zeros & x.zeros;
                return Model::rough(y.range.binary(Binary::Atan2, x.range), Seams { poles, ..seams });
            }
        };
        let mut model = y.polar(x, Binary::Atan2, range);
        model.seams.poles |= y.zeros & x.zeros;
        if !y.avoids_zero && !x.avoids_zero {
            model.seams = self.broken(model.seams, y, true, None);
        }
        model
    }
}

/// Whether a power may underflow on more than a sliver.
#[inline]
fn underflows(base: &Model, exponent: f64) -> bool {
    let small = base.range.least().max(1e-8 * base.range.greatest());
    (exponent > 8.0 || small < 1e-30) && small.powf(exponent) < f64::MIN_POSITIVE
}

/// Gives a wave one sign if its affine `angle` stays between two zeros, but for round-off. They lie at `offset` plus a
/// whole number of half turns.
fn keep_to_arch(wave: &mut Model, angle: &Model, offset: f64) {
    let arch = (angle.value / PI - offset).floor();
    let [from, to] = [arch, arch + 1.0].map(|turns| angle.plus(&Model::constant(-(turns + offset) * PI)));
    if from.range.low >= 0.0 && to.range.high <= 0.0 {
        wave.range = wave.range.meet(Interval::new(0.0, if arch % 2.0 == 0.0 { 1.0 } else { -1.0 }));
        (wave.zeros, wave.avoids_zero) = (from.zeros | to.zeros, true);
    }
}

impl Region<'_> {
    #[inline]
    fn variable(&self, variable: Variable) -> Model {
        let of_solution =
            |place: usize| self.solution.get(place).map_or(Model::constant(f64::NAN), |own| own.model_within(0.0));
        match variable {
            Variable::X | Variable::Y | Variable::Z | Variable::Straight(_) => self.coordinate(variable.axis()),
            Variable::NormalX | Variable::NormalY | Variable::NormalZ => Model::constant(self.normal[variable.axis()]),
            _ => variable.slot().map_or(Model::constant(f64::NAN), of_solution),
        }
    }

    #[inline]
    fn coordinate(&self, axis: usize) -> Model {
        let last = self.simplex.dimension;
        let corners: [f64; 4] = std::array::from_fn(|corner| self.simplex.corners[corner.min(last)][axis]);
        if corners == [corners[0]; 4] {
            return Model::constant(corners[0]);
        }
        let centre = corners[..=last].iter().sum::<f64>() / (last + 1) as f64;
        Model::affine(centre, corners, std::array::from_fn(|corner| ROUNDING * self.terms[corner.min(last)][axis]))
    }
}
