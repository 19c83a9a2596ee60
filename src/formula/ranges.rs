//! Plain interval arithmetic on a box in space and time. It is far cheaper than an expansion, and less sharp.

use super::interval::Interval;
use super::program::{Instruction, Program};
use super::variable::Variable;
use crate::algebra::vector::{self, Point};

/// The values that the variables may take.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Extent {
    pub position: [Interval; 3],
    pub normal: [Interval; 3],
    pub time: Interval,
}

impl Extent {
    /// The box around some `points`, at time zero and with any normal.
    pub fn around(points: impl IntoIterator<Item = Point>) -> Self {
        let [low, high] = vector::bounding_box(points);
        Self {
            position: [0, 1, 2].map(|axis| Interval::new(low[axis], high[axis])),
            normal: [Interval::new(-1.0, 1.0); 3],
            time: Interval::ZERO,
        }
    }

    pub fn during(self, from: f64, to: f64) -> Self {
        Self { time: Interval::new(from, to), ..self }
    }

    /// The point at these `shares` of the way along each axis.
    pub fn point(self, shares: Point) -> Self {
        let along = |axis: usize| self.position[axis].low + shares[axis] * self.position[axis].width();
        Self { position: [0, 1, 2].map(|axis| Interval::point(along(axis))), ..self }
    }
}

impl Program {
    /// Sets `ranges` to an enclosure of each output. It takes no chart into account, and knows nothing of one.
    pub fn ranges(&self, extent: &Extent, ranges: &mut Vec<Interval>) {
        ranges.clear();
        for &instruction in &self.instructions {
            let range = match instruction {
                Instruction::Constant(value) => Interval::point(value),
                Instruction::Variable(variable) => self.range_of(variable, extent),
                Instruction::Unary(operation, a) => ranges[a].unary(operation),
                Instruction::Binary(operation, a, b) => ranges[a].binary(operation, ranges[b]),
                Instruction::Select(condition, _, b) if ranges[condition] == Interval::ZERO => ranges[b],
                Instruction::Select(condition, a, _) if ranges[condition].least() > 0.0 => ranges[a],
                Instruction::Select(_, a, b) => ranges[a].hull(ranges[b]),
            };
            ranges.push(range);
        }
        let registers = ranges.len();
        self.outputs.iter().for_each(|&output| ranges.push(ranges[output]));
        ranges.drain(..registers);
    }

    fn range_of(&self, variable: Variable, extent: &Extent) -> Interval {
        match variable {
            Variable::X | Variable::Y | Variable::Z => extent.position[variable.axis()],
            Variable::NormalX | Variable::NormalY | Variable::NormalZ => extent.normal[variable.axis()],
            Variable::Time => extent.time,
            Variable::Array { id, part } => Interval::point(self.site().number(id, part)),
            _ => Interval::WHOLE,
        }
    }
}
