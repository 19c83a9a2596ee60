//! How a formula behaves towards a corner, an edge or a face of a simplex, where an enclosure alone may be infinite.
//!
//! Every point of the simplex is `(1 − t) p + t q`, with `p` on that pole, `q` on the opposite face and `0 < t ≤ 1`.
//! The arithmetic keeps each register in the form `limit + tᵖ · factor`.

use super::expand::Expansion;
use super::interval::Interval;
use super::model::{Corners, Model};
use super::operations::{Binary, Unary};
use super::program::{Instruction, Program};

/// `|ln t| ≤ t^−ε / (e ε)`; this `ε` leaves room for a few logarithms in a square integrable function.
const LOGARITHM: f64 = 0.05;
/// Powers that differ by less have only been rounded differently.
const SAME_POWER: f64 = 1e-12;
/// The opposite face is halved up to so many times for each of its dimensions.
const HALVINGS: usize = 3;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Growth {
    /// Zero unless the power is positive.
    pub limit: Interval,
    pub power: f64,
    pub factor: Interval,
}

/// An operation on limits. Numbers are taken as floating point makes them, as constants are.
fn of_limits(operation: Binary, a: Interval, b: Interval) -> Interval {
    match a.width() == 0.0 && b.width() == 0.0 {
        true => Interval::point(operation.apply(a.low, b.low)),
        false => a.binary(operation, b),
    }
}

impl Growth {
    fn constant(limit: Interval) -> Self {
        Self { limit, power: 1.0, factor: Interval::ZERO }
    }

    fn pure(power: f64, factor: Interval) -> Self {
        if factor == Interval::ZERO {
            return Self::constant(factor);
        }
        Self { limit: Interval::ZERO, power: if power.abs() < SAME_POWER { 0.0 } else { power }, factor }
    }

    /// The factor that goes with a power no greater than its own, as `t` to a positive power is between 0 and 1.
    fn factor_at(self, power: f64) -> Interval {
        if self.power > power + SAME_POWER { self.factor.hull(Interval::ZERO) } else { self.factor }
    }

    pub fn range(self) -> Interval {
        match self.power {
            _ if self.factor == Interval::ZERO => self.limit,
            0.0.. => self.limit + self.factor_at(0.0),
            _ => self.factor * Interval::new(1.0, f64::INFINITY),
        }
    }

    /// The same without a limit.
    fn purified(self) -> Self {
        let Self { limit, power, factor } = self;
        if limit == Interval::ZERO {
            return self;
        }
        // A limit that is a speck of round-off with the factor's sign only adds to the factor.
        if limit.greatest() < 1e-12 * factor.least() && (limit * factor).low >= 0.0 {
            return Self::pure(power, factor * Interval::new(1.0, f64::INFINITY));
        }
        Self::pure(0.0, self.range())
    }

    fn common_power(self, other: Self) -> f64 {
        match (self.factor == Interval::ZERO, other.factor == Interval::ZERO) {
            (true, _) => other.power,
            (_, true) => self.power,
            _ => self.power.min(other.power),
        }
    }

    /// Combines limits and factors alike, which is right for a sum and for a choice between the two.
    fn termwise(self, other: Self, limit: Interval, combine: impl Fn(Interval, Interval) -> Interval) -> Self {
        let power = self.common_power(other);
        let factor = combine(self.factor_at(power), other.factor_at(power));
        if power > 0.0 {
            return Self { limit, power, factor };
        }
        Self::pure(power, factor + Self::pure(0.0, limit).factor_at(power))
    }

    fn plus(self, other: Self) -> Self {
        self.termwise(other, of_limits(Binary::Add, self.limit, other.limit), |a, b| a + b)
    }

    fn hull(self, other: Self) -> Self {
        self.termwise(other, self.limit.hull(other.limit), Interval::hull)
    }

    fn negated(self) -> Self {
        Self { limit: -self.limit, factor: -self.factor, ..self }
    }

    fn times(self, other: Self) -> Self {
        Self::constant(of_limits(Binary::Multiply, self.limit, other.limit))
            .plus(Self::pure(self.power, self.factor * other.limit))
            .plus(Self::pure(other.power, other.factor * self.limit))
            .plus(Self::pure(self.power + other.power, self.factor * other.factor))
    }

    /// By the mean value theorem, for a function with this `limit` and these `slope`s.
    fn smooth(self, limit: Interval, slope: Interval) -> Option<Self> {
        (self.power > 0.0 && slope.is_bounded() && limit.is_bounded()).then(|| Self {
            limit,
            power: self.power,
            factor: self.factor * slope,
        })
    }

    fn raised(self, exponent: f64) -> Self {
        let raise = |range: Interval, exponent: f64| match exponent.fract() == 0.0 && exponent.abs() < 1e9 {
            true if exponent == 0.0 => Interval::point(1.0),
            true => range.unary(Unary::Power(exponent as i32)),
            false => range.binary(Binary::Power, Interval::point(exponent)),
        };
        let pure = self.purified();
        let limit = if self.limit.width() == 0.0 {
            Interval::point(self.limit.low.powf(exponent))
        } else {
            raise(self.limit, exponent)
        };
        let slope = Interval::point(exponent) * raise(self.range(), exponent - 1.0);
        let is_pure = self.limit == Interval::ZERO || exponent < 0.0 && pure.power > 0.0;
        let smooth = self.smooth(limit, slope).filter(|_| !is_pure);
        let base = if is_pure { pure } else { Self::pure(0.0, self.range()) };
        smooth.unwrap_or_else(|| Self::pure(base.power * exponent, raise(base.factor, exponent)))
    }

    /// An interval with the function's signs. Only strict signs carry over.
    fn signs(self) -> Interval {
        self.purified().factor
    }

    fn unary(self, operation: Unary) -> Self {
        let pure = self.purified();
        match operation {
            Unary::Negate => self.negated(),
            Unary::Power(exponent) => self.raised(exponent.into()),
            Unary::Sqrt => self.raised(0.5),
            Unary::Abs if self.limit == Interval::ZERO => Self::pure(self.power, self.factor.unary(operation)),
            Unary::Log if pure.power != 0.0 && pure.factor != Interval::ZERO => {
                let logarithm = Interval::new(0.0, -pure.power / (std::f64::consts::E * LOGARITHM)).outward();
                Self::pure(-LOGARITHM, logarithm).plus(Self::pure(0.0, pure.factor.unary(operation)))
            }
            Unary::Floor => self.floor(),
            Unary::TableSlope(table) => Self::constant_or_bounded(table.slopes(self.range())),
            _ if operation.is_switch() => Self::constant_or_bounded(self.signs().unary(operation)),
            _ => {
                let limit = match self.limit.width() == 0.0 {
                    true => Interval::point(operation.apply(self.limit.low)),
                    false => self.limit.unary(operation),
                };
                let smooth = self.smooth(limit, self.range().slope(operation));
                smooth.unwrap_or_else(|| Self::pure(0.0, self.range().unary(operation)))
            }
        }
    }

    fn constant_or_bounded(range: Interval) -> Self {
        if range.width() == 0.0 { Self::constant(range) } else { Self::pure(0.0, range) }
    }

    fn floor(self) -> Self {
        let level = self.limit.low.round();
        let is_near = self.power > 0.0 && self.limit.width() == 0.0 && self.factor.greatest() < 1.0;
        let is_on_level = is_near && (self.limit.low - level).abs() <= 16.0 * f64::EPSILON * level.abs();
        match is_on_level {
            true => {
                Self::constant(Interval::point(level)).plus(Self::constant_or_bounded(self.factor.unary(Unary::Floor)))
            }
            false => Self::constant_or_bounded(self.range().unary(Unary::Floor)),
        }
    }

    fn binary(self, operation: Binary, other: Self) -> Self {
        match operation {
            Binary::Flush => self,
            Binary::Add => self.plus(other),
            Binary::Subtract => self.plus(other.negated()),
            Binary::Multiply => self.times(other),
            Binary::Divide => self.times(other.raised(-1.0)),
            Binary::Power if other.range().width() == 0.0 => self.raised(other.range().low),
            Binary::Power => Self::pure(0.0, self.range().binary(operation, other.range())),
            Binary::Min | Binary::Max => {
                let lead = self.plus(other.negated()).signs();
                match (lead.low >= 0.0, lead.high <= 0.0, operation == Binary::Max) {
                    (true, _, true) | (_, true, false) => self,
                    (true, ..) | (_, true, _) => other,
                    _ => self.hull(other),
                }
            }
            Binary::Hypot | Binary::Atan2 => self.polar(operation, other),
        }
    }

    /// Both functions are homogeneous: the modulus of degree 1, the angle of degree 0.
    fn polar(self, operation: Binary, x: Self) -> Self {
        if operation == Binary::Hypot && (self.limit != Interval::ZERO || x.limit != Interval::ZERO) {
            return self.raised(2.0).plus(x.raised(2.0)).raised(0.5);
        }
        let y = self.purified();
        let x = x.purified();
        let power = y.common_power(x);
        let up = y.factor_at(power);
        let across = x.factor_at(power);
        match operation {
            Binary::Hypot => Self::pure(power, up.binary(operation, across)),
            _ if y.factor.high < 0.0 => Self::pure(0.0, -(-up).upper_angle(across)),
            _ => Self::pure(0.0, up.binary(operation, across)),
        }
    }
}

/// The pole, and a part of the opposite face by the barycentric coordinates of its corners.
#[derive(Clone, Copy)]
struct Join {
    pole: Corners,
    opposite: [[f64; 4]; 3],
    count: usize,
    /// Only `t` up to this is looked at, and scaled to 1.
    reach: f64,
}

impl Join {
    fn affine(&self, model: &Model) -> Growth {
        let hull = |values: &mut dyn Iterator<Item = f64>| values.map(Interval::point).reduce(Interval::hull);
        let mut on_pole = (0..4).filter(|corner| self.pole & (1 << corner) != 0).map(|corner| model.corners[corner]);
        let at = |weights: &[f64; 4]| (0..4).map(|corner| weights[corner] * model.corners[corner]).sum();
        let limit = hull(&mut on_pole).unwrap_or(Interval::WHOLE);
        let far = hull(&mut self.opposite[..self.count].iter().map(at)).unwrap_or(Interval::WHOLE);
        Growth { limit, power: 1.0, factor: (far.outward() - limit) * Interval::point(self.reach) }
    }

    /// Halves the edge between the first two corners, and moves the new corner last so that the edges take turns.
    fn halves(&self) -> [Self; 2] {
        let middle = std::array::from_fn(|i| (self.opposite[0][i] + self.opposite[1][i]) / 2.0);
        [0, 1].map(|kept| {
            let mut half = *self;
            (half.opposite[0], half.opposite[1]) = (self.opposite[kept], middle);
            if self.count == 3 {
                half.opposite.swap(1, 2);
            }
            half
        })
    }
}

impl Expansion {
    /// The growth of every register towards the face with the corners `pole`, for `t` up to `reach`. `None` if that
    /// is no proper face.
    pub(super) fn growths(&self, program: &Program, pole: Corners, reach: f64) -> Option<Vec<Growth>> {
        let mut join = Join { pole, opposite: [[0.0; 4]; 3], count: 0, reach };
        if pole == 0 || pole == self.all_corners() {
            return None;
        }
        for corner in (0..=self.dimension).filter(|corner| pole & (1 << corner) == 0) {
            join.opposite[join.count][corner] = 1.0;
            join.count += 1;
        }
        Some(self.grow_on_parts(program, &join, HALVINGS * (join.count - 1)))
    }

    /// The growth of each output towards the face with the corners `pole`.
    pub fn growth(&self, program: &Program, pole: Corners) -> Option<Vec<Growth>> {
        let growths = self.growths(program, pole, 1.0)?;
        Some(self.outputs.iter().map(|&register| growths[register]).collect())
    }

    fn grow_on_parts(&self, program: &Program, join: &Join, halvings: usize) -> Vec<Growth> {
        let growths = self.grow(program, join);
        if halvings == 0 || self.outputs.iter().all(|&register| growths[register].factor.is_bounded()) {
            return growths;
        }
        let [first, second] = join.halves();
        let first = self.grow_on_parts(program, &first, halvings - 1);
        if self.outputs.iter().all(|&register| !first[register].factor.is_bounded()) {
            return growths;
        }
        first.into_iter().zip(self.grow_on_parts(program, &second, halvings - 1)).map(|(a, b)| a.hull(b)).collect()
    }

    fn grow(&self, program: &Program, join: &Join) -> Vec<Growth> {
        let of_chart = self
            .chart
            .as_ref()
            .zip(program.chart())
            .map(|(own, chart)| (own.grow(&chart.position, join), &chart.position));
        let mut growths: Vec<Growth> = Vec::with_capacity(self.registers.len());
        for (&instruction, model) in program.instructions.iter().zip(&self.registers) {
            let growth = match instruction {
                _ if model.degree == 0 => Growth::constant(model.range),
                _ if model.degree == 1 => join.affine(model),
                Instruction::Constant(_) => Growth::pure(0.0, model.range),
                Instruction::Variable(variable) => match (&of_chart, variable.chart_output()) {
                    (Some((mapped, position)), Some(axis @ 0..3)) => mapped[position.outputs[axis]],
                    _ => Growth::pure(0.0, model.range),
                },
                Instruction::Unary(operation, a) => growths[a].unary(operation),
                Instruction::Binary(operation, a, b) => growths[a].binary(operation, growths[b]),
                Instruction::Select(condition, a, b) => match growths[condition].signs() {
                    Interval::ZERO => growths[b],
                    signs if signs.least() > 0.0 => growths[a],
                    _ => growths[a].hull(growths[b]),
                },
            };
            let is_vague = growth.power == 0.0 || !growth.factor.is_bounded() && model.range.is_bounded();
            growths.push(if is_vague { Growth::pure(0.0, growth.range().meet(model.range)) } else { growth });
        }
        growths
    }
}
