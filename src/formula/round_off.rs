//! About how far floating point leaves a formula from its exact value at one point.

use super::operations::{Binary, select};
use super::program::{Instruction, Program};
use super::variable::Variable;
use crate::algebra::vector::Point;

/// A slope is also taken over a step so many times the error, and the lesser counts. Thus a cusp or a jump next to the
/// argument passes on no more than 1e-12 of its height.
const LONG_STEP: f64 = 1e12;

#[derive(Clone, Copy)]
struct Rounded {
    value: f64,
    error: f64,
}

impl Rounded {
    fn new(value: f64, inherited: f64) -> Self {
        let error = inherited + f64::EPSILON * value.abs();
        Self { value, error: if error.is_finite() { error } else { 0.0 } }
    }

    /// What its error does to `function`, to first order.
    fn passed_on(self, function: impl Fn(f64) -> f64) -> f64 {
        let change =
            |stretch: f64| (function(self.value + stretch * self.error) - function(self.value)).abs() / stretch;
        change(1.0).min(change(LONG_STEP)).max(0.0)
    }
}

impl Program {
    /// The sum over the outputs. Unlike the noise of an enclosure, it owes nothing to the values at other points.
    pub fn round_off(&self, point: Point, normal: Point) -> f64 {
        self.rounded_outputs(point, normal).iter().map(|output| output.error).sum()
    }

    fn rounded_outputs(&self, point: Point, normal: Point) -> Vec<Rounded> {
        let mapped = self.chart().map(|chart| chart.whole.rounded_outputs(point, normal));
        let mut registers: Vec<Rounded> = Vec::with_capacity(self.instructions.len());
        for &instruction in &self.instructions {
            let output = if let Instruction::Variable(variable) = instruction { variable.chart_output() } else { None };
            registers.push(match (mapped.as_ref().zip(output), instruction) {
                (Some((mapped, output)), _) => mapped[output],
                (_, Instruction::Variable(Variable::Array { id, part })) => {
                    Rounded::new(self.site().number(id, part), 0.0)
                }
                (_, Instruction::Variable(Variable::Straight(axis))) => Rounded::new(point[usize::from(axis)], 0.0),
                _ => execute(instruction, &registers, point, normal),
            });
        }
        self.outputs.iter().map(|&output| registers[output]).collect()
    }
}

fn execute(instruction: Instruction, registers: &[Rounded], point: Point, normal: Point) -> Rounded {
    match instruction {
        Instruction::Constant(value) => Rounded::new(value, 0.0),
        Instruction::Variable(variable) => {
            let mut known = Variable::POSITION.iter().zip(point).chain(Variable::NORMAL.iter().zip(normal));
            Rounded::new(known.find(|&(&name, _)| name == variable).map_or(f64::NAN, |(_, value)| value), 0.0)
        }
        Instruction::Unary(operation, a) => {
            let a = registers[a];
            let inherited = if operation.is_switch() { 0.0 } else { a.passed_on(|a| operation.apply(a)) };
            Rounded::new(operation.apply(a.value), inherited)
        }
        Instruction::Binary(Binary::Flush, a, _) => registers[a],
        Instruction::Binary(operation, a, b) => {
            let a = registers[a];
            let b = registers[b];
            let from_first = a.passed_on(|first| operation.apply(first, b.value));
            let from_second = b.passed_on(|second| operation.apply(a.value, second));
            Rounded::new(operation.apply(a.value, b.value), from_first + from_second)
        }
        Instruction::Select(condition, a, b) => {
            let condition = registers[condition].value;
            let a = registers[a];
            let b = registers[b];
            Rounded { value: select(condition, a.value, b.value), error: select(condition, a.error, b.error).max(0.0) }
        }
    }
}
