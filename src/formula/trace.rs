//! The values that a formula approaches on a facet of a simplex from inside it.

use super::expand::Expansion;
use super::expr::Expr;
use super::growth::Growth;
use super::interval::Interval;
use super::model::{Corners, Model};
use super::operations::{Binary, Unary};
use super::program::{Instruction, Program};

/// So close to a facet, all that has a positive power has fallen far below round-off.
const NEAR: f64 = 1e-30;

impl Growth {
    fn limits(self) -> Interval {
        if self.power > 0.0 && self.factor.is_bounded() { self.limit } else { self.range() }
    }

    /// The limit, if that is one number but for round-off.
    fn number(self) -> Option<f64> {
        Some(self.limits())
            .filter(|limits| limits.is_bounded() && limits.width() <= 1e-13 * limits.greatest())
            .map(Interval::middle)
    }
}

impl Expansion {
    /// Encloses the limits of the first output on the face with these `corners`.
    pub fn limits(&self, program: &Program, corners: Corners) -> Interval {
        self.growths(program, corners, NEAR).map_or(Interval::WHOLE, |growths| growths[self.outputs[0]].limits())
    }

    /// Whether a switch or a pole may lie on the closed simplex. If none does, a formula is its own trace.
    pub fn touches_seam(&self, program: &Program) -> bool {
        let may_vanish = |register: usize| self.registers[register].range.least() == 0.0;
        let is_seam = |instruction: Instruction| match instruction {
            Instruction::Unary(Unary::Floor | Unary::Tan, _) => true,
            Instruction::Unary(Unary::TableSlope(table), a) => table.has_knot_in(self.registers[a].range),
            Instruction::Unary(Unary::Log | Unary::Power(..0), a) => may_vanish(a),
            Instruction::Unary(operation, a) => operation.is_switch() && may_vanish(a),
            Instruction::Binary(Binary::Divide, _, a) | Instruction::Binary(Binary::Power, a, _) => may_vanish(a),
            Instruction::Binary(Binary::Atan2, y, x) => may_vanish(y) && self.registers[x].range.low <= 0.0,
            Instruction::Select(condition, ..) => self.registers[condition].degree > 0 && may_vanish(condition),
            _ => false,
        };
        let mut instructions = program.instructions.iter().zip(&program.outline.is_live);
        instructions.any(|(&instruction, &is_live)| is_live && is_seam(instruction))
    }

    /// For each output, a formula with its limits almost everywhere on the facet with these `corners`.
    pub fn traces(&self, program: &Program, corners: Corners) -> Option<Vec<Expr>> {
        let growths = self.growths(program, corners, NEAR)?;
        let mut traces: Vec<Option<Expr>> = Vec::with_capacity(growths.len());
        for ((&instruction, model), growth) in program.instructions.iter().zip(&self.registers).zip(growths) {
            let trace = match model.as_constant() {
                Some(value) => Some(value.into()),
                None => self.trace(instruction, corners, &traces).or_else(|| growth.number().map(Expr::from)),
            };
            traces.push(trace);
        }
        self.outputs.iter().map(|&register| traces[register].clone()).collect()
    }

    /// `None` where the operation is not continuous on the facet.
    fn trace(&self, instruction: Instruction, corners: Corners, earlier: &[Option<Expr>]) -> Option<Expr> {
        let of = |register: usize| earlier[register].clone();
        let model = |register: usize| &self.registers[register];
        let vanishes = |register: usize| {
            model(register).zeros & corners == corners || earlier[register].as_ref().is_some_and(Expr::is_zero)
        };
        match instruction {
            Instruction::Constant(value) => Some(value.into()),
            Instruction::Variable(variable) => Some(variable.into()),
            Instruction::Unary(Unary::Floor | Unary::TableSlope(_), a) if is_level(model(a), corners) => None,
            Instruction::Unary(Unary::Log | Unary::Power(..0), a) if vanishes(a) => None,
            Instruction::Unary(operation, a) if operation.is_switch() && vanishes(a) => None,
            Instruction::Unary(operation, a) => Some(of(a)?.unary(operation)),
            Instruction::Binary(Binary::Flush, a, _) => of(a),
            Instruction::Binary(Binary::Divide, _, a) | Instruction::Binary(Binary::Power, a, _) if vanishes(a) => None,
            Instruction::Binary(Binary::Atan2, y, x) if vanishes(y) && vanishes(x) => None,
            Instruction::Binary(Binary::Atan2, y, x) => match model(y).sign().filter(|&sign| sign != 0.0) {
                Some(sign) => Some(Expr::from(sign) * of(y)?.unary(Unary::Abs).binary(Binary::Atan2, of(x)?)),
                None if vanishes(y) && model(x).range.low < 0.0 => None,
                None => Some(of(y)?.binary(Binary::Atan2, of(x)?)),
            },
            Instruction::Binary(operation, a, b) => Some(of(a)?.binary(operation, of(b)?)),
            Instruction::Select(condition, a, b) => match model(condition).sign() {
                Some(0.0) => of(b),
                Some(_) => of(a),
                // A condition that is a switch is constant near the facet; any other only tends to its trace.
                None if vanishes(condition) && !model(condition).seams.may_jump => None,
                None => match of(condition)?.constant() {
                    Some(0.0) => of(b),
                    Some(_) => of(a),
                    None => Some(of(condition)?.select(of(a)?, of(b)?)),
                },
            },
        }
    }
}

/// Whether a function may be constant on the face with these `corners`.
fn is_level(model: &Model, corners: Corners) -> bool {
    let values = || (0..4).filter(|corner| corners & (1 << corner) != 0).map(|corner| model.corners[corner]);
    values().fold(f64::NEG_INFINITY, f64::max) - values().fold(f64::INFINITY, f64::min) <= 2.0 * model.bend()
}
