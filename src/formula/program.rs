//! Formulas compiled to a flat list of instructions, each of which runs over a batch of points.

use std::cell::RefCell;
use std::collections::HashMap;
use std::ops::Deref;
use std::sync::Arc;

use super::chart::Chart;
use super::expr::{Expr, Kind};
use super::operations::{Binary, Unary, select};
use super::outline::Outline;
use super::site::Site;
use super::variable::Variable;
use crate::algebra::dense::vectorised;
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

    /// The output of a chart that it reads, unless that is the position.
    #[inline]
    pub fn derivative_output(self) -> Option<usize> {
        if let Self::Variable(variable) = self { variable.chart_output().filter(|&output| output >= 3) } else { None }
    }
}

/// Several formulas that share their common parts.
///
/// With a *chart*, they are formulas on a curved cell, and the points that they get lie on a straight one. The chart
/// gives the position and the derivatives of the map between the two, so all curved cells share one list of instructions.
/// So do all cells of a mesh with arrays, whose numbers come from the [`Site`] too.
#[derive(Debug, Clone, Default)]
pub(crate) struct Program {
    code: Arc<Code>,
    site: Site,
}

#[derive(Debug, Default)]
pub(crate) struct Code {
    pub(super) instructions: Vec<Instruction>,
    /// Each register's degree as a polynomial in the position and the Jacobian, if it is one.
    pub(super) degrees: Vec<Option<u32>>,
    pub(super) outputs: Vec<usize>,
    pub(super) outline: Outline,
}

impl Deref for Program {
    type Target = Code;

    #[inline]
    fn deref(&self) -> &Code {
        &self.code
    }
}

/// Values of the variables, point by point. A list that no formula reads may be empty.
#[derive(Clone, Copy, Default)]
pub(crate) struct Inputs<'a> {
    pub points: &'a [Point],
    pub normals: &'a [Point],
    /// For each [slot](Variable::slot), its values at all points.
    pub solution: &'a [f64],
}

impl<'a> Inputs<'a> {
    pub fn at(points: &'a [Point]) -> Self {
        Self { points, ..Self::default() }
    }
}

impl Code {
    fn new(formulas: &[Expr]) -> Self {
        let mut code = Self::default();
        let mut registers = HashMap::new();
        code.outputs = formulas.iter().map(|formula| code.emit(formula, &mut registers)).collect();
        code.outline = Outline::new(&code);
        code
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
            Instruction::Variable(variable) => variable.degree(),
            Instruction::Unary(Unary::Negate, a) | Instruction::Binary(Binary::Flush, a, _) => of(a),
            Instruction::Unary(Unary::Power(exponent @ 0..), a) => of(a)?.checked_mul(exponent as u32),
            Instruction::Binary(Binary::Add | Binary::Subtract, a, b) => Some(of(a)?.max(of(b)?)),
            Instruction::Binary(Binary::Multiply, a, b) => of(a)?.checked_add(of(b)?),
            Instruction::Binary(Binary::Divide, a, b) if of(b) == Some(0) => of(a),
            _ => None,
        }
    }
}

impl Program {
    pub fn new(formulas: &[Expr]) -> Self {
        Self { code: Arc::new(Code::new(formulas)), site: Site::default() }
    }

    #[inline]
    pub fn chart(&self) -> Option<&Chart> {
        self.site.chart.as_ref()
    }

    #[inline]
    pub fn site(&self) -> &Site {
        &self.site
    }

    /// The same formulas at another site.
    pub fn on(&self, site: &Site) -> Self {
        Self { code: self.code.clone(), site: site.clone() }
    }

    /// Where one of the points that it gets lies in space.
    pub fn image(&self, point: Point) -> Point {
        let Some(chart) = self.chart() else { return point };
        let mut values = Vec::new();
        chart.position.evaluate(Inputs::at(&[point]), &mut values);
        [values[0], values[1], values[2]]
    }

    pub fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.code, &other.code) && self.site.is_same(&other.site)
    }

    /// A formula and its derivatives along the chosen axes of the points that this program gets; zero for the others.
    pub fn with_slopes(&self, formula: &Expr, axes: [bool; 3]) -> Vec<Expr> {
        let slope = |axis: usize| match self.chart() {
            _ if !axes[axis] => 0.0.into(),
            Some(_) => formula.derivative_on_chart(axis),
            None => formula.derivative(Variable::POSITION[axis]),
        };
        vec![formula.clone(), slope(0), slope(1), slope(2)]
    }

    /// Whether it reads nothing but the time.
    pub fn is_same_everywhere(&self) -> bool {
        !self
            .instructions
            .iter()
            .any(|own| matches!(own, Instruction::Variable(variable) if *variable != Variable::Time))
    }

    /// Whether two outputs are computed as one.
    pub fn has_same_outputs(&self, first: usize, second: usize) -> bool {
        self.outputs[first] == self.outputs[second]
    }

    pub fn output_count(&self) -> usize {
        self.outputs.len()
    }

    /// No output has a higher degree on a flat cell or face, if all are polynomials.
    pub fn polynomial_degree(&self) -> Option<usize> {
        let own =
            self.outputs.iter().try_fold(0, |degree, &output| Some(degree.max(self.degrees[output]? as usize)))?;
        self.chart().map_or(Some(own), |chart| own.checked_mul(chart.position.polynomial_degree()?))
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
        const EVEN: Tensor = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]];
        if self.chart().is_some() { &EVEN } else { &self.outline.metric }
    }

    /// Writes output `o` at point `p` to `values[o * points + p]`.
    pub fn evaluate(&self, inputs: Inputs, values: &mut Vec<f64>) {
        thread_local!(static MAPPED: RefCell<Vec<f64>> = const { RefCell::new(Vec::new()) });
        let Some(chart) = self.chart() else { return self.run(inputs, &[], values) };
        MAPPED.with_borrow_mut(|mapped| {
            let map = if self.outline.uses_derivatives { &chart.whole } else { &chart.position };
            map.run(inputs, &[], mapped);
            self.run(inputs, mapped, values);
        });
    }

    /// `mapped` has the outputs of the chart, if there is one.
    fn run(&self, inputs: Inputs, mapped: &[f64], values: &mut Vec<f64>) {
        thread_local!(static REGISTERS: RefCell<Vec<[f64; BATCH]>> = const { RefCell::new(Vec::new()) });
        values.resize(inputs.points.len() * self.outputs.len(), 0.0);
        REGISTERS.with_borrow_mut(|registers| {
            if registers.len() < self.instructions.len() {
                registers.resize(self.instructions.len(), [0.0; BATCH]);
            }
            vectorised(
                #[inline(always)]
                || self.run_batches(inputs, mapped, registers, values),
            );
        });
    }

    #[inline(always)]
    fn run_batches(&self, inputs: Inputs, mapped: &[f64], registers: &mut [[f64; BATCH]], values: &mut [f64]) {
        let count = inputs.points.len();
        for start in (0..count).step_by(BATCH) {
            let length = BATCH.min(count - start);
            for (index, &instruction) in self.instructions.iter().enumerate() {
                let (earlier, rest) = registers.split_at_mut(index);
                match instruction {
                    Instruction::Variable(Variable::Array { id, part }) => rest[0].fill(self.site.number(id, part)),
                    Instruction::Variable(variable) => load(variable, inputs, mapped, start, &mut rest[0][..length]),
                    _ => execute(instruction, earlier, &mut rest[0][..length]),
                }
            }
            for (output, &register) in self.outputs.iter().enumerate() {
                values[output * count + start..][..length].copy_from_slice(&registers[register][..length]);
            }
        }
    }
}

#[inline(always)]
fn each(result: &mut [f64], value: impl Fn(usize) -> f64) {
    for (lane, result) in (0..BATCH).zip(result) {
        *result = value(lane);
    }
}

/// A variable's values from the point `start` on.
#[inline]
fn load(variable: Variable, inputs: Inputs, mapped: &[f64], start: usize, result: &mut [f64]) {
    if let Some(output) = variable.chart_output().filter(|_| !mapped.is_empty()) {
        return result.copy_from_slice(&mapped[output * inputs.points.len() + start..][..result.len()]);
    }
    if let Some(slot) = variable.slot() {
        return result.copy_from_slice(&inputs.solution[slot * inputs.points.len() + start..][..result.len()]);
    }
    let axis = variable.axis();
    match variable {
        Variable::X | Variable::Y | Variable::Z | Variable::Straight(_) => {
            each(result, |lane| inputs.points[start + lane][axis])
        }
        Variable::NormalX | Variable::NormalY | Variable::NormalZ => {
            each(result, |lane| inputs.normals[start + lane][axis]);
        }
        _ => result.fill(f64::NAN),
    }
}

#[inline(always)]
fn execute(instruction: Instruction, registers: &[[f64; BATCH]], result: &mut [f64]) {
    // The cheap operations get loops of their own, which the compiler turns into vector code.
    match instruction {
        Instruction::Constant(value) => result.fill(value),
        Instruction::Variable(_) => result.fill(f64::NAN),
        Instruction::Unary(operation, a) => {
            let a = &registers[a];
            match operation {
                Unary::Negate => each(result, |lane| -a[lane]),
                Unary::Power(2) => each(result, |lane| a[lane] * a[lane]),
                Unary::Power(3) => each(result, |lane| a[lane] * (a[lane] * a[lane])),
                Unary::Power(4) => each(result, |lane| (a[lane] * a[lane]) * (a[lane] * a[lane])),
                Unary::Sqrt => each(result, |lane| a[lane].sqrt()),
                Unary::Abs => each(result, |lane| a[lane].abs()),
                Unary::IsPositive => each(result, |lane| Unary::IsPositive.apply(a[lane])),
                _ => each(result, |lane| operation.apply(a[lane])),
            }
        }
        Instruction::Binary(operation, a, b) => {
            let a = &registers[a];
            let b = &registers[b];
            match operation {
                Binary::Add => each(result, |lane| a[lane] + b[lane]),
                Binary::Subtract => each(result, |lane| a[lane] - b[lane]),
                Binary::Multiply => each(result, |lane| a[lane] * b[lane]),
                Binary::Divide => each(result, |lane| a[lane] / b[lane]),
                Binary::Max => each(result, |lane| Binary::Max.apply(a[lane], b[lane])),
                Binary::Flush => each(result, |lane| Binary::Flush.apply(a[lane], b[lane])),
                _ => each(result, |lane| operation.apply(a[lane], b[lane])),
            }
        }
        Instruction::Select(condition, a, b) => {
            each(result, |lane| select(registers[condition][lane], registers[a][lane], registers[b][lane]));
        }
    }
}
