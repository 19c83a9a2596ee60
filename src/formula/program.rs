//! Formulas compiled to a flat list of instructions, each of which runs over a batch of points.

use std::cell::RefCell;
use std::collections::HashMap;

use super::expr::{Binary, Expr, Kind, Unary, Variable, select};
use super::outline::Outline;
use crate::algebra::vector::{Point, Tensor};

const BATCH: usize = 32;

/// Instruction `i` writes register `i`; operands are earlier registers.
#[derive(Debug, Clone, Copy)]
pub(super) enum Instruction {
    Constant(f64),
    Variable(Variable),
    Unary(Unary, usize),
    Binary(Binary, usize, usize),
    Select(usize, usize, usize),
}

impl Instruction {
    /// The registers that its value depends on. The scale of a `Flush` only steers rounding.
    pub fn operands(self) -> impl Iterator<Item = usize> {
        let operands = match self {
            Self::Constant(_) | Self::Variable(_) => [None; 3],
            Self::Unary(_, a) | Self::Binary(Binary::Flush, a, _) => [Some(a), None, None],
            Self::Binary(_, a, b) => [Some(a), Some(b), None],
            Self::Select(condition, a, b) => [Some(condition), Some(a), Some(b)],
        };
        operands.into_iter().flatten()
    }
}

/// Several formulas that share their common parts.
#[derive(Debug, Clone, Default)]
pub(crate) struct Program {
    pub(super) instructions: Vec<Instruction>,
    /// Each register's degree as a polynomial in the position, if it is one.
    pub(super) degrees: Vec<Option<u32>>,
    pub(super) outputs: Vec<usize>,
    pub(super) outline: Outline,
}

/// Values of the variables, point by point. A list that no formula reads may be empty.
#[derive(Clone, Copy, Default)]
pub(crate) struct Inputs<'a> {
    pub points: &'a [Point],
    pub normals: &'a [Point],
    pub solution: &'a [f64],
}

impl<'a> Inputs<'a> {
    pub fn at(points: &'a [Point]) -> Self {
        Self { points, ..Self::default() }
    }
}

impl Program {
    pub fn new(formulas: &[Expr]) -> Self {
        let mut program = Self::default();
        let mut registers = HashMap::new();
        program.outputs = formulas.iter().map(|formula| program.emit(formula, &mut registers)).collect();
        program.outline = Outline::new(&program);
        program
    }

    fn emit(&mut self, expr: &Expr, registers: &mut HashMap<u64, usize>) -> usize {
        if let Some(&register) = registers.get(&expr.fingerprint()) {
            return register;
        }
        let mut emit = |operand: &Expr| self.emit(operand, registers);
        let instruction = match expr.kind() {
            Kind::Constant(value) => Instruction::Constant(*value),
            Kind::Variable(variable) => Instruction::Variable(*variable),
            Kind::Unary(operation, a) => Instruction::Unary(*operation, emit(a)),
            Kind::Binary(operation, a, b) => Instruction::Binary(*operation, emit(a), emit(b)),
            Kind::Select(condition, a, b) => Instruction::Select(emit(condition), emit(a), emit(b)),
        };
        self.degrees.push(self.degree_of(instruction));
        self.instructions.push(instruction);
        registers.insert(expr.fingerprint(), self.instructions.len() - 1);
        self.instructions.len() - 1
    }

    fn degree_of(&self, instruction: Instruction) -> Option<u32> {
        let of = |register: usize| self.degrees[register];
        match instruction {
            Instruction::Constant(_) => Some(0),
            Instruction::Variable(Variable::Solution) => None,
            Instruction::Variable(variable) => Some(u32::from(Variable::POSITION.contains(&variable))),
            Instruction::Unary(Unary::Negate, a) | Instruction::Binary(Binary::Flush, a, _) => of(a),
            Instruction::Unary(Unary::Power(exponent @ 0..), a) => of(a)?.checked_mul(exponent as u32),
            Instruction::Binary(Binary::Add | Binary::Subtract, a, b) => Some(of(a)?.max(of(b)?)),
            Instruction::Binary(Binary::Multiply, a, b) => of(a)?.checked_add(of(b)?),
            Instruction::Binary(Binary::Divide, a, b) if of(b) == Some(0) => of(a),
            _ => None,
        }
    }

    pub fn output_count(&self) -> usize {
        self.outputs.len()
    }

    /// The greatest degree of the outputs on a flat cell or face, if all are polynomials.
    pub fn polynomial_degree(&self) -> Option<usize> {
        self.outputs.iter().try_fold(0, |degree, &output| Some(degree.max(self.degrees[output]? as usize)))
    }

    /// Whether a value can jump, so that on a face it matters from which side it is taken.
    pub fn has_switches(&self) -> bool {
        self.outline.has_switches
    }

    /// Whether a value can jump or have a pole.
    pub fn has_seams(&self) -> bool {
        self.outline.has_seams
    }

    /// Measures a step by how far it goes in the directions along which the formulas are not affine.
    pub fn metric(&self) -> &Tensor {
        &self.outline.metric
    }

    /// Writes output `o` at point `p` to `values[o * points + p]`.
    pub fn evaluate(&self, inputs: Inputs, values: &mut Vec<f64>) {
        thread_local!(static REGISTERS: RefCell<Vec<[f64; BATCH]>> = const { RefCell::new(Vec::new()) });
        let count = inputs.points.len();
        values.resize(count * self.outputs.len(), 0.0);
        REGISTERS.with_borrow_mut(|registers| {
            if registers.len() < self.instructions.len() {
                registers.resize(self.instructions.len(), [0.0; BATCH]);
            }
            for start in (0..count).step_by(BATCH) {
                let length = BATCH.min(count - start);
                for (index, &instruction) in self.instructions.iter().enumerate() {
                    let (earlier, rest) = registers.split_at_mut(index);
                    execute(instruction, earlier, &mut rest[0][..length], inputs, start);
                }
                for (output, &register) in self.outputs.iter().enumerate() {
                    values[output * count + start..][..length].copy_from_slice(&registers[register][..length]);
                }
            }
        });
    }
}

#[inline]
fn execute(instruction: Instruction, registers: &[[f64; BATCH]], result: &mut [f64], inputs: Inputs, start: usize) {
    #[inline(always)]
    fn each(result: &mut [f64], value: impl Fn(usize) -> f64) {
        result.iter_mut().take(BATCH).enumerate().for_each(|(lane, result)| *result = value(lane));
    }
    // The cheap operations get loops of their own, which the compiler turns into vector code.
    match instruction {
        Instruction::Constant(value) => result.fill(value),
        Instruction::Variable(variable) => match variable {
            Variable::X | Variable::Y | Variable::Z => {
                each(result, |lane| inputs.points[start + lane][variable as usize])
            }
            Variable::NormalX | Variable::NormalY | Variable::NormalZ => {
                each(result, |lane| inputs.normals[start + lane][variable as usize - Variable::NormalX as usize]);
            }
            Variable::Solution => each(result, |lane| inputs.solution[start + lane]),
            _ => result.fill(f64::NAN),
        },
        Instruction::Unary(operation, a) => {
            let a = &registers[a];
            match operation {
                Unary::Negate => each(result, |lane| -a[lane]),
                Unary::Power(2) => each(result, |lane| a[lane] * a[lane]),
                _ => each(result, |lane| operation.apply(a[lane])),
            }
        }
        Instruction::Binary(operation, a, b) => {
            let (a, b) = (&registers[a], &registers[b]);
            match operation {
                Binary::Add => each(result, |lane| a[lane] + b[lane]),
                Binary::Subtract => each(result, |lane| a[lane] - b[lane]),
                Binary::Multiply => each(result, |lane| a[lane] * b[lane]),
                Binary::Divide => each(result, |lane| a[lane] / b[lane]),
                _ => each(result, |lane| operation.apply(a[lane], b[lane])),
            }
        }
        Instruction::Select(condition, a, b) => {
            each(result, |lane| select(registers[condition][lane], registers[a][lane], registers[b][lane]));
        }
    }
}
