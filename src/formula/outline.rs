//! What can be told of a program before it meets a cell.

use super::operations::{Binary, Unary};
use super::program::{Code, Instruction};
use super::variable::Variable;
use crate::algebra::vector::{self, Point, Tensor};

#[derive(Debug, Clone, Default)]
pub(super) struct Outline {
    /// For each register, whether an output depends on it.
    pub is_live: Vec<bool>,
    pub has_switches: bool,
    pub has_seams: bool,
    /// Of a chart.
    pub uses_derivatives: bool,
    /// `Σ d dᵀ` over the unit gradients `d` of the affine parts that enter other than affinely.
    pub metric: Tensor,
}

impl Outline {
    pub fn new(program: &Code) -> Self {
        let mut is_live = vec![false; program.instructions.len()];
        program.outputs.iter().for_each(|&output| is_live[output] = true);
        for (register, instruction) in program.instructions.iter().enumerate().rev() {
            if is_live[register] {
                instruction.operands().for_each(|operand| is_live[operand] = true);
            }
        }
        let live = || program.instructions.iter().zip(&is_live).filter(|(_, is_live)| **is_live).map(|pair| *pair.0);
        Self {
            has_switches: live().any(is_switch),
            has_seams: live().any(|instruction| is_switch(instruction) || can_have_pole(program, instruction)),
            uses_derivatives: program.instructions.iter().any(|instruction| instruction.derivative_output().is_some()),
            metric: metric(program, &is_live),
            is_live,
        }
    }
}

fn is_switch(instruction: Instruction) -> bool {
    match instruction {
        Instruction::Unary(operation, _) => operation.is_switch(),
        Instruction::Select(..) => true,
        _ => false,
    }
}

fn can_have_pole(program: &Code, instruction: Instruction) -> bool {
    match instruction {
        Instruction::Unary(Unary::Power(..0) | Unary::Tan | Unary::Log, _) => true,
        Instruction::Binary(Binary::Atan2 | Binary::Power, ..) => true,
        Instruction::Binary(Binary::Divide, _, divisor) => program.degrees[divisor] != Some(0),
        _ => false,
    }
}

fn metric(program: &Code, is_live: &[bool]) -> Tensor {
    let mut gradients = Vec::new();
    let mut directions = Vec::<Point>::new();
    for (register, &instruction) in program.instructions.iter().enumerate() {
        let gradient = affine_gradient(program, instruction, &gradients);
        gradients.push(gradient);
        if gradient.is_some() || !is_live[register] {
            continue;
        }
        if matches!(instruction, Instruction::Variable(variable) if variable.slot().is_some()) {
            return [0, 1, 2].map(vector::unit);
        }
        if !matches!(instruction, Instruction::Binary(Binary::Add | Binary::Subtract, ..)) {
            let slopes = instruction.operands().filter_map(|operand| gradients[operand]);
            let units = slopes.map(|slope| vector::scale(vector::norm(slope).recip(), slope));
            for unit in units.filter(|unit| unit.iter().all(|component| component.is_finite())) {
                if !directions.iter().any(|&known| vector::norm(vector::cross(known, unit)) < 1e-12) {
                    directions.push(unit);
                }
            }
        }
    }
    std::array::from_fn(|row| directions.iter().fold([0.0; 3], |sum, &unit| vector::add(sum, unit[row], unit)))
}

/// The gradient of an instruction that is affine in the position, given those of the earlier ones.
fn affine_gradient(program: &Code, instruction: Instruction, earlier: &[Option<Point>]) -> Option<Point> {
    let constant = |register: usize| match program.instructions[register] {
        Instruction::Constant(value) => Some(value),
        _ => None,
    };
    match instruction {
        Instruction::Variable(variable) if variable.slot().is_some() => None,
        Instruction::Variable(variable) => Some(Variable::POSITION.map(|axis| f64::from(axis == variable))),
        Instruction::Constant(_) => Some([0.0; 3]),
        Instruction::Unary(Unary::Negate, a) => Some(vector::scale(-1.0, earlier[a]?)),
        Instruction::Binary(Binary::Add, a, b) => Some(vector::add(earlier[a]?, 1.0, earlier[b]?)),
        Instruction::Binary(Binary::Subtract, a, b) => Some(vector::sub(earlier[a]?, earlier[b]?)),
        Instruction::Binary(Binary::Divide, a, b) => Some(vector::scale(constant(b)?.recip(), earlier[a]?)),
        Instruction::Binary(Binary::Multiply, a, b) => match constant(a) {
            Some(factor) => Some(vector::scale(factor, earlier[b]?)),
            None => Some(vector::scale(constant(b)?, earlier[a]?)),
        },
        _ => None,
    }
}
