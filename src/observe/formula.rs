//! Formulas in the solution, compiled for the cells of a mesh.

use std::collections::BTreeSet;

use crate::algebra::dense::{Matrix, zeroed};
use crate::algebra::vector::Point;
use crate::formula::{Expr, Inputs, Variable};
use crate::mesh::Mesh;
use crate::problem::{Datum, PullBack};
use crate::space::Field;

pub(super) struct Formula {
    /// For the cells without a chart, and for the others.
    data: [Datum; 2],
    uses_slopes: bool,
    species: Vec<usize>,
}

/// The solution and, if they are needed, its slopes at some points, as a program takes them.
#[derive(Default)]
pub(super) struct State {
    pub values: Vec<f64>,
    gradient: Matrix,
}

impl Formula {
    /// `finish` takes each formula, whose slopes are then those on the straight cell, the rest of the way there.
    pub fn new(mesh: &Mesh, formulas: &[Expr], time: f64, finish: impl Fn(PullBack, Expr) -> Expr) -> Self {
        let data = [false, true].map(|has_chart| {
            let pull_back = PullBack { mesh, has_chart: has_chart && mesh.has_atlas() };
            Datum::new(&["of"], formulas.iter().map(|of| finish(pull_back, pull_back.slopes_in(of))).collect(), time)
        });
        let species: BTreeSet<usize> = formulas.iter().flat_map(Expr::species).collect();
        Self { data, uses_slopes: formulas.iter().any(Expr::uses_slopes), species: Vec::from_iter(species) }
    }

    /// For values at points.
    pub fn pointwise(mesh: &Mesh, formulas: &[Expr], time: f64) -> Self {
        Self::new(mesh, formulas, time, |pull_back, of| pull_back.at_face(&of))
    }

    pub fn without_chart(&self) -> &Datum {
        &self.data[0]
    }

    pub fn on(&self, mesh: &Mesh, cell: usize) -> Datum {
        self.data[usize::from(mesh.chart(cell).is_some())].on(&mesh.site(cell))
    }

    /// `functions` has the cell's basis at the points.
    pub fn take(&self, field: &Field, cell: usize, functions: &Matrix, state: &mut State) {
        let count = functions.columns();
        let own = if self.uses_slopes { Variable::FIRST_SPECIES } else { 1 };
        let values = zeroed(
            &mut state.values,
            self.species.last().map_or(own, |last| Variable::FIRST_SPECIES + last + 1) * count,
        );
        for &species in &self.species {
            functions.t().apply(
                1.0,
                field.cell_of(species, cell),
                &mut values[(Variable::FIRST_SPECIES + species) * count..],
            );
        }
        functions.t().apply(1.0, field.cell(cell), values);
        if self.uses_slopes {
            field.space.basis(cell).gradient(field.cell(cell), &mut state.gradient);
            for axis in 0..field.mesh().dimension() {
                functions.t().apply(1.0, state.gradient.column(axis), &mut values[(1 + axis) * count..]);
            }
        }
    }
}

/// Evaluates formulas at any points of a straight cell.
#[derive(Default)]
pub(super) struct Evaluator {
    functions: Matrix,
    state: State,
    /// Formula by formula. They need not be finite.
    values: Vec<f64>,
}

impl Evaluator {
    pub fn evaluate(
        &mut self,
        formula: &Formula,
        field: &Field,
        cell: usize,
        points: &[Point],
        normal: Point,
    ) -> &[f64] {
        let mut functions = std::mem::take(&mut self.functions);
        field.space.basis(cell).tabulate(points, &mut functions);
        let inputs = Inputs { points, normals: &vec![normal; points.len()], solution: &[] };
        self.evaluate_with(formula, field, cell, inputs, &functions);
        self.functions = functions;
        &self.values
    }

    /// The same where the cell's basis at the points is known.
    pub fn evaluate_with(
        &mut self,
        formula: &Formula,
        field: &Field,
        cell: usize,
        inputs: Inputs,
        functions: &Matrix,
    ) -> &[f64] {
        formula.take(field, cell, functions, &mut self.state);
        let inputs = Inputs { solution: &self.state.values, ..inputs };
        formula.on(field.mesh(), cell).program.evaluate(inputs, &mut self.values);
        &self.values
    }
}
