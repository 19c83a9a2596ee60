//! Interval arithmetic: the range of a formula over a cell, and whether samples can be trusted to show its shape.
//!
//! Each function has a scale on which it is as good as a low-degree polynomial: a radian or two for `sin` and `exp`,
//! the distance to the singularity for `log`, `/` and `atan`, none at all for a switch. *Roughness* is the largest
//! ratio of an argument's range to that scale. Up to 1, Gauss rules converge fast and nothing can hide between
//! their points. Rounding is to nearest, so the ranges hold to round-off.

use std::cell::RefCell;
use std::f64::consts::{FRAC_PI_2, PI, TAU};

use super::expr::{Binary, Unary, Variable};
use super::program::{Instruction, Program};
use crate::vector::Point;

/// The convex hull of up to four points, or the box around more.
#[derive(Clone, Copy)]
pub(crate) enum Region<'a> {
    Simplex { vertices: &'a [Point], normal: Point },
    Box([Point; 2]),
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Enclosure {
    pub low: f64,
    pub high: f64,
    pub roughness: f64,
    /// How much of the width is due to the rough parts. A smooth formula plus a tiny rough one has little.
    pub loose: f64,
}

/// Up to this roughness a Gauss rule is inaccurate, but sees all that there is.
pub(crate) const VISIBLE: f64 = 4.0;
/// What is put down to round-off: at most this share of a number, and of the range that it ends.
const ROUND_OFF: f64 = 1e-13;
const SLIVER: f64 = 1e-6;

const UNKNOWN: Enclosure =
    Enclosure { low: f64::NEG_INFINITY, high: f64::INFINITY, roughness: f64::INFINITY, loose: f64::INFINITY };

impl Enclosure {
    fn new(a: f64, b: f64, roughness: f64) -> Self {
        if a.is_nan() || b.is_nan() {
            return UNKNOWN;
        }
        let roughness = if roughness.is_nan() { f64::INFINITY } else { roughness };
        let range = Self {
            low: a.min(b),
            high: a.max(b),
            roughness: if a == b && a.is_finite() { 0.0 } else { roughness },
            loose: 0.0,
        };
        Self { loose: if range.roughness > 1.0 { range.width() } else { 0.0 }, ..range }
    }

    /// The result of an operation that is linear in each of its `operands`, with at most these slopes. What an operand
    /// adds below round-off leaves the result smooth.
    fn through(self, operands: [(Self, f64); 2]) -> Self {
        if self.roughness <= 1.0 || self.width().is_infinite() {
            return self;
        }
        let felt = operands
            .into_iter()
            .map(|(operand, slope)| (operand.roughness, operand.loose * slope))
            .filter(|&(_, loose)| loose > 1e-15 * self.greatest());
        let (roughness, loose) =
            felt.fold((1.0f64, 0.0), |(roughness, loose), operand| (roughness.max(operand.0), loose + operand.1));
        Self { roughness, loose: self.width().min(loose), ..self }
    }

    fn point(value: f64) -> Self {
        Self::new(value, value, f64::INFINITY)
    }

    fn around(values: &[f64], roughness: f64) -> Self {
        if values.iter().any(|value| value.is_nan()) {
            return UNKNOWN;
        }
        let low = values.iter().copied().fold(f64::INFINITY, f64::min);
        Self::new(low, values.iter().copied().fold(low, f64::max), roughness)
    }

    pub fn width(&self) -> f64 {
        if self.low.is_finite() && self.high.is_finite() { self.high - self.low } else { f64::INFINITY }
    }

    /// How far from the function a standard rule's picture of it could be.
    pub fn unseen(&self) -> f64 {
        self.loose * unseen_share(self.roughness)
    }

    /// The least absolute value.
    pub fn least(&self) -> f64 {
        self.low.max(-self.high).max(0.0)
    }

    /// The greatest absolute value.
    pub fn greatest(&self) -> f64 {
        self.high.max(-self.low)
    }

    /// Without the ends and their round-off, which is all that a switch along a cell's face has on its far side.
    fn trimmed(self) -> Self {
        let rim = |end: f64| (ROUND_OFF * end.abs()).max(f64::MIN_POSITIVE).min(SLIVER * self.width());
        if self.width().is_finite() {
            Self { low: self.low + rim(self.low), high: self.high - rim(self.high), ..self }
        } else {
            self
        }
    }
}

/// Makes zero of the `sums` that are only the round-off of their `terms`. Each is judged by its own terms, because the
/// little by which a wide range passes zero may be a narrow feature.
fn cancel_round_off<const N: usize>(sums: [f64; N], terms: [f64; N]) -> [f64; N] {
    let width = Enclosure::around(&sums, 0.0).width();
    let is_noise =
        |at: usize| sums[at].is_finite() && sums[at].abs() <= (ROUND_OFF * terms[at].abs()).min(SLIVER * width);
    std::array::from_fn(|at| if is_noise(at) { 0.0 } else { sums[at] })
}

/// The share of a rough function's range that Gauss quadrature may get wrong.
pub(crate) fn unseen_share(roughness: f64) -> f64 {
    if roughness > VISIBLE { 1.0 } else { 1e-2 * (roughness / VISIBLE).powi(6) }
}

/// The roughness of an argument of this `width`, at `distance` from a singularity.
fn near(width: f64, distance: f64) -> f64 {
    if distance > 0.0 { (width / distance).ln_1p() / 2.5f64.ln() } else { f64::INFINITY }
}

fn unary(operation: Unary, a: Enclosure) -> Enclosure {
    let (width, least) = (a.width(), a.least());
    let between = |from: f64, to: f64, roughness: f64| {
        Enclosure::new(operation.apply(from), operation.apply(to), roughness.max(a.roughness))
    };
    let monotone = |roughness: f64| between(a.low, a.high, roughness);
    let even = |roughness: f64| between(least, a.greatest(), roughness);
    let reaches = |phase: f64, period: f64| ((a.high - phase) / period).floor() >= ((a.low - phase) / period).ceil();
    // An argument that is rough itself, such as another switch, may sit on an end of its range.
    let inside = if a.roughness.is_finite() { a.trimmed() } else { a };
    match operation {
        _ if width == 0.0 => Enclosure::point(operation.apply(a.low)),
        Unary::Negate => Enclosure { low: -a.high, high: -a.low, ..a },
        Unary::Power(exponent) => {
            let size = f64::from(exponent.abs());
            let roughness = match exponent {
                0..=8 => 0.0,
                9.. => (size / 8.0).min(size / 3.0 * near(width, least)),
                _ => near(width, least) * (size / 3.0).max(1.0),
            };
            match exponent % 2 {
                0 => even(roughness),
                -1 if least == 0.0 => UNKNOWN,
                _ => monotone(roughness),
            }
        }
        Unary::Sin | Unary::Cos if width >= TAU => Enclosure::new(-1.0, 1.0, (width / 2.0).max(a.roughness)),
        Unary::Sin | Unary::Cos => {
            let (ends, crest) = (monotone(0.0), if operation == Unary::Sin { FRAC_PI_2 } else { 0.0 });
            let low = if reaches(crest + PI, TAU) { -1.0 } else { ends.low };
            Enclosure::new(low, if reaches(crest, TAU) { 1.0 } else { ends.high }, (width / 2.0).max(a.roughness))
        }
        Unary::Tan if reaches(FRAC_PI_2, PI) => UNKNOWN,
        Unary::Tan => monotone(near(width, a.low.cos().abs().min(a.high.cos().abs()))),
        Unary::Asin | Unary::Acos => between(a.low.max(-1.0), a.high.min(1.0), near(width, 1.0 - a.greatest())),
        Unary::Atan | Unary::Tanh => monotone(near(width, least.hypot(1.0))),
        Unary::Exp | Unary::Sinh => monotone(width / 2.0),
        Unary::Cosh => even(width / 2.0),
        Unary::Log | Unary::Sqrt => between(a.low.max(0.0), a.high, near(width, a.low)),
        Unary::Abs => even(if inside.least() > 0.0 { 0.0 } else { f64::INFINITY }),
        Unary::IsZero => Enclosure::new(0.0, f64::from(inside.least() == 0.0), f64::INFINITY),
        Unary::Sign | Unary::Floor | Unary::IsPositive | Unary::IsNotNegative => {
            between(inside.low, inside.high, f64::INFINITY)
        }
    }
}

fn binary(operation: Binary, a: Enclosure, b: Enclosure) -> Enclosure {
    let inherited = a.roughness.max(b.roughness);
    let corners = |a: Enclosure, roughness: f64| {
        let values = [(a.low, b.low), (a.low, b.high), (a.high, b.low), (a.high, b.high)].map(|(a, b)| {
            if operation == Binary::Multiply && (a == 0.0 || b == 0.0) { 0.0 } else { operation.apply(a, b) }
        });
        Enclosure::around(&values, roughness.max(inherited))
    };
    let sum = |ends: [f64; 2]| {
        let [low, high] = cancel_round_off(ends, [a.low, a.high]);
        Enclosure::new(low, high, inherited).through([(a, 1.0), (b, 1.0)])
    };
    let around_origin = || near(a.width().max(b.width()), a.least().hypot(b.least()));
    match operation {
        Binary::Flush => a,
        Binary::Add => sum([a.low + b.low, a.high + b.high]),
        Binary::Subtract => sum([a.low - b.high, a.high - b.low]),
        Binary::Multiply => corners(a, 0.0).through([(a, b.greatest()), (b, a.greatest())]),
        Binary::Divide if b.width() == 0.0 && b.low != 0.0 => {
            corners(a, 0.0).through([(a, b.least().recip()), (b, 0.0)])
        }
        Binary::Divide if a.greatest() == 0.0 => a,
        Binary::Divide if b.least() == 0.0 => UNKNOWN,
        Binary::Divide => corners(a, near(b.width(), b.least())),
        Binary::Power if a.low < 0.0 && b.width() > 0.0 => UNKNOWN,
        Binary::Power => {
            let of_base = near(a.width(), a.low) * (b.greatest() / 3.0).max(1.0);
            let of_exponent = b.width() * a.low.ln().abs().max(a.high.ln().abs()) / 2.0;
            corners(Enclosure { low: a.low.max(0.0), ..a }, of_base.max(of_exponent))
        }
        Binary::Hypot => {
            Enclosure::new(a.least().hypot(b.least()), a.greatest().hypot(b.greatest()), around_origin().max(inherited))
        }
        Binary::Atan2 => {
            let inside = a.trimmed();
            if b.low >= 0.0 || a.width() == 0.0 {
                corners(a, around_origin())
            } else if inside.low > 0.0 {
                corners(Enclosure { low: a.low.max(0.0), ..a }, around_origin())
            } else if inside.high < 0.0 {
                corners(Enclosure { high: a.high.min(-f64::MIN_POSITIVE), ..a }, around_origin())
            } else {
                Enclosure::new(-PI, PI, f64::INFINITY)
            }
        }
    }
}

impl Program {
    /// Writes one enclosure for each output. Affine parts get their exact range on a simplex, so a switch along a
    /// mesh face is decided on both sides.
    pub fn enclose(&self, region: Region, outputs: &mut Vec<Enclosure>) {
        thread_local!(static REGISTERS: RefCell<Vec<(Enclosure, [f64; 4])>> = const { RefCell::new(Vec::new()) });
        REGISTERS.with_borrow_mut(|registers| {
            registers.clear();
            for (&instruction, degree) in self.instructions.iter().zip(&self.degrees) {
                let entry = match region {
                    Region::Simplex { vertices, normal } if degree.is_some_and(|degree| degree <= 1) => {
                        let mut values = std::array::from_fn(|corner| {
                            let vertex = vertices[corner.min(vertices.len() - 1)];
                            affine_value(instruction, vertex, normal, |register| registers[register].1[corner])
                        });
                        if let Instruction::Binary(Binary::Add | Binary::Subtract, term, _) = instruction {
                            values = cancel_round_off(values, registers[term].1);
                        }
                        (Enclosure::around(&values, 0.0), values)
                    }
                    _ => (enclose_step(instruction, region, |register| registers[register].0), [0.0; 4]),
                };
                registers.push(entry);
            }
            outputs.clear();
            outputs.extend(self.outputs.iter().map(|&register| registers[register].0));
        });
    }
}

fn affine_value(instruction: Instruction, vertex: Point, normal: Point, of: impl Fn(usize) -> f64) -> f64 {
    match instruction {
        Instruction::Constant(value) => value,
        Instruction::Variable(variable) => {
            let known = Variable::POSITION.iter().zip(vertex).chain(Variable::NORMAL.iter().zip(normal));
            known.into_iter().find(|(name, _)| **name == variable).map_or(f64::NAN, |(_, value)| value)
        }
        Instruction::Unary(operation, a) => operation.apply(of(a)),
        Instruction::Binary(Binary::Flush, a, _) => of(a),
        Instruction::Binary(operation, a, b) => operation.apply(of(a), of(b)),
        Instruction::Select(..) => f64::NAN,
    }
}

fn enclose_step(instruction: Instruction, region: Region, of: impl Fn(usize) -> Enclosure) -> Enclosure {
    match instruction {
        Instruction::Constant(value) => Enclosure::point(value),
        Instruction::Variable(variable) => match region {
            Region::Box([low, high]) if Variable::POSITION.contains(&variable) => {
                Enclosure::new(low[variable as usize], high[variable as usize], 0.0)
            }
            _ if Variable::NORMAL.contains(&variable) => Enclosure::new(-1.0, 1.0, 0.0),
            _ => UNKNOWN,
        },
        Instruction::Unary(operation, a) => unary(operation, of(a)),
        Instruction::Binary(operation, a, b) => binary(operation, of(a), of(b)),
        Instruction::Select(condition, a, b) => match (of(condition), of(a), of(b)) {
            (condition, a, _) if condition.least() > 0.0 => a,
            (condition, _, b) if condition.greatest() == 0.0 => b,
            (_, a, b) => Enclosure::new(a.low.min(b.low), a.high.max(b.high), f64::INFINITY),
        },
    }
}
