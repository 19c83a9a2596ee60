//! A solution as files and pictures show it: with the part that its point sources give, and with its flux.

use std::collections::HashMap;
use std::sync::Arc;

use super::formula::{Evaluator, Formula};
use crate::algebra::dense::Matrix;
use crate::algebra::vector::{self, Point};
use crate::formula::{Expr, Inputs, Program, Site, Variable};
use crate::mesh::lattice::Ordering;
use crate::method::Solution;
use crate::problem::{Equation, State};
use crate::space::Field;
use crate::support::parallel;

/// At a point source, what is shown is taken this share of the way to the centre of the cell.
const BESIDE: f64 = 0.02;

pub(crate) struct Snapshot {
    /// Without the subtracted part.
    pub field: Field,
    pub time: f64,
    equation: Arc<Equation>,
    subtracted: Option<Program>,
    /// Of all species, if there are several or the diffusion depends on them.
    state: Option<Arc<State>>,
    /// Of the species after this one.
    others: Vec<Snapshot>,
}

impl Snapshot {
    pub fn new(solution: &Solution, time: f64) -> Self {
        let of_species = |(index, own): (usize, &Solution)| {
            let equation = own.setting().equation.clone();
            let subtracted = equation.subtracted.as_ref().map(|own| Program::new(std::slice::from_ref(&own.formula)));
            let state = own.setting().state().filter(|_| !solution.others.is_empty() || equation.is_varying()).cloned();
            let field = solution.fields().only(index).into_owned();
            Self { field, time, equation, subtracted, state, others: Vec::new() }
        };
        Self { others: solution.species().enumerate().skip(1).map(of_species).collect(), ..of_species((0, solution)) }
    }

    pub fn species(&self) -> impl Iterator<Item = &Self> + Clone {
        std::iter::once(self).chain(&self.others)
    }

    /// `None` for the solution of a plain `Problem`.
    pub fn name(&self) -> Option<&str> {
        self.equation.species.name()
    }

    /// Of all species.
    pub fn fields(&self) -> &Field {
        self.state.as_ref().map_or(&self.field, |state| &state.fields)
    }

    /// Moves those of some points of a straight cell that lie at a point source.
    fn beside_peaks(&self, cell: usize, points: &[Point]) -> Vec<Point> {
        let mesh = self.field.mesh();
        let peaks = self.equation.subtracted.as_ref().map_or(&[][..], |own| &own.peaks);
        let moved = |&point: &Point| {
            let is_near = |at: Point| vector::distance(mesh.image(cell, point), at) < 1e-6 * mesh.diameter(cell);
            let share = if peaks.iter().any(|peak| is_near(peak.at)) { BESIDE } else { 0.0 };
            vector::add(point, share, vector::sub(mesh.centre_of(mesh.cell(cell)), point))
        };
        if peaks.is_empty() { points.to_vec() } else { points.iter().map(moved).collect() }
    }

    /// Makes the field's `values` at some points of a straight cell those of the solution.
    pub fn complete(&self, cell: usize, points: &[Point], values: &mut [f64]) {
        let Some(subtracted) = &self.subtracted else { return };
        let site = Site { chart: self.field.mesh().chart(cell).cloned(), locals: None };
        let mut parts = Vec::new();
        subtracted.on(&site).evaluate(Inputs::at(&self.beside_peaks(cell, points)), &mut parts);
        values.iter_mut().zip(parts).for_each(|(value, part)| *value += part);
    }

    /// A function that gives `−κ∇u + βu` at some points of a straight cell, given its basis there.
    pub fn fluxes(&self) -> impl FnMut(usize, &[Point], &Matrix) -> Vec<Point> {
        let mesh = self.field.mesh();
        let mut formulas = HashMap::new();
        let mut evaluator = Evaluator::default();
        // The formulas take this species first, and then all.
        let all = self.equation.is_varying().then(|| Field::stacked([self.field.clone(), self.fields().clone()]));
        move |cell: usize, points: &[Point], functions: &Matrix| {
            let formula = formulas.entry(mesh.cell_label(cell)).or_insert_with(|| {
                let whole =
                    |flux: Expr| self.equation.subtracted.as_ref().map_or(flux.clone(), |own| own.added_to(&flux));
                let after_own = |flux: Expr| flux.with_species(|index| Variable::species(index + 1).into());
                Formula::pointwise(
                    mesh,
                    &self.equation.material(mesh, cell).body.flux().map(whole).map(after_own),
                    self.time,
                )
            });
            // Just inside, where a switch along a face takes the cell's side.
            let centre = mesh.centre_of(mesh.cell(cell));
            let inside = |point: Point| vector::add(point, 1e-9, vector::sub(centre, point));
            let points: Vec<Point> = self.beside_peaks(cell, points).into_iter().map(inside).collect();
            let values = evaluator.evaluate_with(
                formula,
                all.as_ref().unwrap_or(&self.field),
                cell,
                Inputs::at(&points),
                functions,
            );
            (0..points.len()).map(|point| [0, 1, 2].map(|axis| values[axis * points.len() + point])).collect()
        }
    }

    /// About the least and the greatest value of the solution.
    pub fn range(&self) -> [f64; 2] {
        let mesh = self.field.mesh();
        let of_cells = |cells: std::ops::Range<usize>| {
            let mut functions = Matrix::default();
            let mut lattices = HashMap::new();
            let mut range = [f64::INFINITY, f64::NEG_INFINITY];
            for (cell, piece) in cells
                .filter(|&cell| mesh.owns(cell))
                .flat_map(|cell| mesh.cell_pieces(cell).map(move |piece| (cell, piece)))
            {
                let order = self.field.space.degree(cell).max(1);
                let lattice = lattices.entry(order).or_insert_with(|| Ordering::VTK.points(mesh.dimension(), order));
                let points: Vec<Point> = lattice.iter().map(|at| piece.point(at)).collect();
                let mut values = vec![0.0; points.len()];
                self.field.space.basis(cell).tabulate(&points, &mut functions);
                functions.t().apply(1.0, self.field.cell(cell), &mut values);
                self.complete(cell, &points, &mut values);
                range = values.into_iter().fold(range, |[low, high], value| [low.min(value), high.max(value)]);
            }
            range
        };
        let ranges = parallel::map(parallel::ranges(mesh.cell_count()), of_cells);
        let hull = |a: [f64; 2], b: [f64; 2]| [a[0].min(b[0]), a[1].max(b[1])];
        mesh.team().reduce(ranges.into_iter().reduce(hull).unwrap_or_default(), hull)
    }
}
