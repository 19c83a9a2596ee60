//! The polynomial map `Φ` from a straight simplex to a curved one, as the programs that run on it need it.

use std::sync::Arc;

use super::expr::Expr;
use super::interval::ROUNDING;
use super::model::Model;
use super::monomials::Monomials;
use super::operations::{Binary, Unary};
use super::program::{Instruction, Program};
use super::variable::Variable;
use crate::algebra::simplex::Simplex;
use crate::algebra::vector::{self, Point};

pub(crate) type Chart = Arc<Map>;

#[derive(Debug)]
pub(crate) struct Map {
    /// `Φ` alone, and then with its derivatives, in the order of [`Variable::chart_output`].
    pub(super) position: Program,
    pub(super) whole: Program,
    /// The coordinates `ξ` run from the centre of the straight simplex along its edges.
    centre: Point,
    gradients: [Point; 3],
    derivatives: Vec<Derivative>,
}

/// An entry of the Jacobian, a cofactor or the determinant. Their terms largely cancel, so they are multiplied out.
#[derive(Debug)]
struct Derivative {
    polynomial: Monomials,
    /// Bounds on its terms about any point of the simplex: as they are, and each times its degree.
    size: f64,
    sensitivity: f64,
}

impl Derivative {
    fn new(polynomial: Monomials) -> Self {
        // Neither the centre of a part nor a step from it has a coordinate beyond 1.
        let reach = |degree: usize| 2f64.powi(degree as i32);
        let size = polynomial.weighted_size(reach);
        Self { size, sensitivity: polynomial.weighted_size(|degree| degree as f64 * reach(degree)), polynomial }
    }
}

/// A simplex within that of a [`Map`], in the coordinates `ξ`.
pub(super) struct Located {
    centre: Point,
    steps: [Point; 4],
    corners: usize,
    /// The round-off in a coordinate.
    blur: f64,
}

/// For a matrix with these entries: an entry of `det F · F⁻ᵀ`.
pub(crate) fn cofactor(entry: impl Fn(usize, usize) -> Expr, row: usize, column: usize) -> Expr {
    let entry = |down: usize, right: usize| entry((row + down) % 3, (column + right) % 3);
    entry(1, 1) * entry(2, 2) - entry(1, 2) * entry(2, 1)
}

impl Map {
    /// `map` is made of sums and products of the position.
    pub fn new(map: [Expr; 3], simplex: &Simplex) -> Self {
        let jacobian = map.each_ref().map(|component| component.gradient(3));
        let entry = |row: usize, column: usize| jacobian[row][column].clone();
        let determinant = (0..3).map(|column| entry(0, column) * cofactor(entry, 0, column)).sum();
        let cofactors = (0..9).filter(|_| simplex.dimension == 3).map(|index| cofactor(entry, index / 3, index % 3));
        let outputs = map.iter().cloned().chain([determinant]).chain(jacobian.concat()).chain(cofactors);
        let whole = Program::new(&outputs.collect::<Vec<_>>());
        let registers = multiplied_out(&whole, simplex);
        let derivative = |&register: &usize| Derivative::new(registers[register].clone());
        let [_, gradients @ ..] = simplex.frame().gradients;
        Self {
            position: Program::new(&map),
            derivatives: whole.outputs[3..].iter().map(derivative).collect(),
            whole,
            centre: simplex.centre(),
            gradients,
        }
    }

    /// `terms` has the sizes that the coordinates of each corner were computed from.
    pub(super) fn locate(&self, simplex: &Simplex, terms: &[Point; 4]) -> Located {
        let coordinates = |step: Point| self.gradients.map(|gradient| vector::inner(gradient, step));
        let centre = simplex.centre();
        let greatest = |points: &[Point]| points.iter().map(|&point| vector::magnitude(point)).fold(0.0, f64::max);
        Located {
            centre: coordinates(vector::sub(centre, self.centre)),
            steps: simplex.corners.map(|corner| coordinates(vector::sub(corner, centre))),
            corners: simplex.dimension + 1,
            // `ξ` is a gradient times a difference of three rounded coordinates, for the centre and for a step alike.
            blur: 8.0 * ROUNDING * greatest(&self.gradients) * greatest(terms).max(vector::magnitude(self.centre)),
        }
    }

    /// Of an `output` beyond the position.
    pub(super) fn model(&self, output: usize, part: &Located) -> Model {
        let Derivative { polynomial, size, sensitivity } = &self.derivatives[output - 3];
        if let Some(value) = polynomial.as_constant() {
            return Model::constant(value);
        }
        // For each degree, a term is rounded a few times in the shift and in its bound. It also moves with `ξ`.
        let error = polynomial.error + size * ROUNDING + sensitivity * (4.0 * ROUNDING + part.blur);
        polynomial.on(part.centre, &part.steps[..part.corners]).model_within(error)
    }
}

/// Each register of a program as a polynomial in `ξ`. Anything but a sum or a product is not a number.
fn multiplied_out(program: &Program, simplex: &Simplex) -> Vec<Monomials> {
    let constant = |value: f64| Monomials::affine(simplex.dimension, value, [0.0; 3]);
    let mut registers: Vec<Monomials> = Vec::new();
    for &instruction in &program.instructions {
        registers.push(match instruction {
            Instruction::Constant(value) => constant(value),
            Instruction::Variable(variable @ (Variable::X | Variable::Y | Variable::Z)) => {
                let slopes = simplex.edges().map(|edge| edge[variable.axis()]);
                Monomials::affine(simplex.dimension, simplex.centre()[variable.axis()], slopes)
            }
            Instruction::Unary(Unary::Negate, a) => constant(0.0).plus(-1.0, &registers[a]),
            Instruction::Unary(Unary::Power(exponent @ 0..), a) => {
                (0..exponent).fold(constant(1.0), |power, _| power.times(&registers[a]))
            }
            Instruction::Binary(Binary::Flush, a, _) => registers[a].clone(),
            Instruction::Binary(Binary::Add, a, b) => registers[a].plus(1.0, &registers[b]),
            Instruction::Binary(Binary::Subtract, a, b) => registers[a].plus(-1.0, &registers[b]),
            Instruction::Binary(Binary::Multiply, a, b) => registers[a].times(&registers[b]),
            _ => constant(f64::NAN),
        });
    }
    registers
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formula::{Expansion, Inputs, Region};

    /// Samples of each derivative lie in its range, and within its bend of its affine part.
    #[test]
    fn the_enclosures_of_a_map_hold_its_values_on_any_part() {
        let mut rng = fastrand::Rng::with_seed(5);
        for case in 0..60 {
            let dimension = 2 + case % 2;
            let mut point = || std::array::from_fn(|axis| if axis < dimension { 3.0 + rng.f64() } else { 0.0 });
            let cell = Simplex {
                dimension,
                corners: std::array::from_fn(|corner| if corner <= dimension { point() } else { [0.0; 3] }),
            };
            let mut factor = || {
                (0..dimension)
                    .map(|axis| (Expr::from(Variable::POSITION[axis]) - 3.5.into()) * rng.f64().into())
                    .sum::<Expr>()
            };
            let mut bend = || (0..2 + case % 3).fold(Expr::from(0.3), |product, _| product * (factor() + 0.2.into()));
            let map = [0, 1, 2]
                .map(|axis| Expr::from(Variable::POSITION[axis]) + if axis < dimension { bend() } else { 0.0.into() });
            let chart = Arc::new(Map::new(map, &cell));
            let last = if dimension == 3 { Variable::cofactor(1, 2) } else { Variable::jacobian(0, 0) };
            let outputs = [Variable::determinant(dimension), Variable::jacobian(1, 0), last].map(Expr::from);
            let program = Program::new(&outputs).on(&crate::formula::Site::of_chart(&chart));
            let mut weights = || {
                let shares: [f64; 4] = std::array::from_fn(|corner| f64::from(corner <= dimension) * rng.f64().powi(3));
                shares.map(|share| share / shares.iter().sum::<f64>())
            };
            let part = Simplex { dimension, corners: std::array::from_fn(|_| cell.point(&weights())) };
            let mut expansion = Expansion::default();
            expansion.expand(
                &program,
                Region { simplex: &part, terms: &part.corners, normal: [0.0; 3], facts: &[], solution: &[] },
            );
            let mut values = Vec::new();
            for at in std::iter::repeat_with(weights).take(40) {
                program.evaluate(Inputs::at(&[part.point(&at)]), &mut values);
                for (model, &value) in expansion.outputs().zip(&values) {
                    let affine: f64 = model.corners.iter().zip(at).map(|(corner, share)| corner * share).sum();
                    assert!(model.range.low <= value && value <= model.range.high, "case {case}");
                    assert!((value - affine).abs() <= model.bend() && model.bend() < 10.0, "case {case}");
                }
            }
        }
    }
}
