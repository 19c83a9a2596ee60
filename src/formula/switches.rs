//! Switches and kinks on a simplex: one branch where the sign of the argument is proved, and else a place to cut.

use super::expand::Expansion;
use super::interval::Interval;
use super::model::{Model, Seams, span};
use super::operations::{Binary, Unary};

/// The zero set of a function, which lies where the affine function with these `corners` is within `bend` of zero.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Cut {
    pub corners: [f64; 4],
    /// Zero for a plane.
    pub bend: f64,
    /// The switch whose argument it is.
    pub switch: Option<u32>,
}

/// The sign of a switch's argument, as proved on a larger simplex.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Fact {
    pub switch: u32,
    pub is_positive: bool,
}

impl Cut {
    pub(super) fn of(argument: &Model, switch: Option<u32>) -> Option<Self> {
        let bend = if argument.degree == 1 { 0.0 } else { 1.001 * argument.bend() };
        let ends = span(argument.corners);
        let divides = |level: f64| ends.low < level && level < ends.high;
        (divides(bend) || divides(-bend)).then_some(Self { corners: argument.corners, bend, switch })
    }

    /// The share of the affine function's range that is left undecided.
    pub fn blur(&self) -> f64 {
        let ends = span(self.corners);
        ends.meet(Interval::new(-self.bend, self.bend)).width() / ends.width()
    }
}

impl Model {
    /// An analytic function that is not zero at the centre is so almost nowhere.
    fn is_rarely_zero(&self) -> bool {
        let is_analytic_and_not_zero =
            || !self.seams.is_broken && self.slack.iter().any(|&slack| self.value.abs() > slack);
        if self.seams.underflows { self.range.least() > 0.0 } else { self.avoids_zero || is_analytic_and_not_zero() }
    }

    /// Its sign almost everywhere.
    pub(super) fn sign(&self) -> Option<f64> {
        match self.range {
            Interval::ZERO => Some(0.0),
            range if range.low >= 0.0 && self.is_rarely_zero() => Some(1.0),
            range if range.high <= 0.0 && self.is_rarely_zero() => Some(-1.0),
            _ => None,
        }
    }
}

impl Expansion {
    /// The register being worked on.
    fn current(&self) -> u32 {
        self.registers.len() as u32
    }

    fn decide(&self, argument: &Model) -> Option<f64> {
        let fact = self.facts.iter().find(|fact| fact.switch == self.current());
        fact.map(|fact| if fact.is_positive { 1.0 } else { -1.0 }).or_else(|| argument.sign())
    }

    /// `seams`, broken along the zero set of `argument`.
    pub(super) fn broken(&mut self, seams: Seams, argument: &Model, may_jump: bool, switch: Option<u32>) -> Seams {
        let cut = seams.cut.or_else(|| {
            let along_crossing = || Cut::of(&self.registers[argument.seams.crossing? as usize], None);
            let own = Cut::of(argument, switch).filter(|cut| switch.is_some() || cut.bend == 0.0);
            self.cuts.push(own.or_else(along_crossing)?);
            Some(self.cuts.len() as u32 - 1)
        });
        Seams { is_broken: true, may_jump: seams.may_jump || may_jump, cut, ..seams }
    }

    pub(super) fn step(&mut self, operation: Unary, argument: &Model) -> Model {
        if operation == Unary::Floor {
            return self.floor(argument);
        }
        let range = argument.range.unary(operation);
        match self.decide(argument) {
            Some(sign) => Model::constant(operation.apply(sign)),
            None if range.width() == 0.0 => Model::constant(range.low),
            None if operation == Unary::IsZero && argument.is_rarely_zero() => Model::constant(0.0),
            None => Model::rough(range, self.broken(argument.seams, argument, true, Some(self.current()))),
        }
    }

    fn floor(&mut self, argument: &Model) -> Model {
        let level = argument.value.floor();
        let [above, below] = [level, level + 1.0].map(|level| argument.plus(&Model::constant(-level)));
        let undecided = match (above.range.low >= 0.0, below.sign() == Some(-1.0)) {
            (true, true) => return Model::constant(level),
            (true, false) => below,
            (false, _) => above,
        };
        // A fact could not say which of the levels it is about, so none is tied to this switch.
        Model::rough(argument.range.unary(Unary::Floor), self.broken(argument.seams, &undecided, true, Some(u32::MAX)))
    }

    pub(super) fn absolute(&mut self, argument: &Model) -> Model {
        let range = argument.range.unary(Unary::Abs);
        match self.decide(argument) {
            sign if sign == Some(1.0) || argument.range.low >= 0.0 => Model { range, ..*argument },
            sign if sign == Some(-1.0) || argument.range.high <= 0.0 => Model { range, ..argument.negated() },
            _ => {
                let seams = self.broken(argument.seams, argument, false, Some(self.current()));
                Model { zeros: argument.zeros, ..Model::rough(range, seams) }
            }
        }
    }

    /// `min` or `max`.
    pub(super) fn extreme(&mut self, operation: Binary, a: &Model, b: &Model) -> Model {
        let difference = a.plus(&b.negated());
        let range = a.range.binary(operation, b.range);
        let (larger, smaller) = match self.decide(&difference) {
            sign if sign == Some(1.0) || difference.range.low >= 0.0 => (a, b),
            sign if sign == Some(-1.0) || difference.range.high <= 0.0 => (b, a),
            _ => {
                let seams = self.broken(a.seams.and(b.seams), &difference, false, Some(self.current()));
                return Model { zeros: a.zeros & b.zeros, ..Model::rough(range, seams) };
            }
        };
        let chosen = if operation == Binary::Max { larger } else { smaller };
        if chosen.degree == 0 { *chosen } else { Model { range: chosen.range.meet(range), ..*chosen } }
    }

    pub(super) fn select(&mut self, condition: &Model, then: &Model, otherwise: &Model) -> Model {
        if condition.range == Interval::ZERO {
            *otherwise
        } else if condition.is_rarely_zero() {
            *then
        } else {
            let seams = self.broken(condition.seams, condition, true, None).and(then.seams).and(otherwise.seams);
            let noise = [then.greatest_noise().max(otherwise.greatest_noise()); 4];
            Model { noise, ..Model::rough(then.range.hull(otherwise.range), seams) }
        }
    }
}
