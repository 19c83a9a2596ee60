//! The integral of a formula in `u`, on a rule that resolves the formula with the computed `u` in it.

use super::formula::{Formula, State};
use super::{Names, STATE, state_of, uses_state};
use crate::algebra::dense::{Matrix, add_scaled};
use crate::algebra::simplex::Simplex;
use crate::algebra::vector;
use crate::formula::{Expr, Inputs, Program, Variable};
use crate::mesh::Selection;
use crate::problem::{Datum, Integrator, PullBack};
use crate::proof::{Accuracy, Approximate, Upper};
use crate::ranks::Tally;
use crate::space::{Field, Place, Request, Sampler, Samples, Space, Taylor};
use crate::support::error::Result;
use crate::support::parallel;

/// By dimension, the relative error allowed in the worst case for a formula that jumps. The true one is far smaller.
const ROUGH: [f64; 3] = [1e-10, 1e-5, 1e-3];
/// The same for a smooth formula, where that comes cheaply.
const POLISH: f64 = 1e-10;
/// Up to this degree a polynomial gets a rule that is exact.
const HIGHEST_DEGREE: usize = 40;
/// About so many cells show the typical size of a formula.
const SAMPLE_SIZE: usize = 500;

pub(super) struct Integrand<'a> {
    /// Times the density of the body's measure.
    formula: Formula,
    field: &'a Field,
    /// Of the formula with the field in it, if that is a polynomial on the cells without a chart.
    degree: Option<usize>,
    /// Whether it is the field itself, whose means are known.
    is_solution: bool,
    /// About its mean size.
    typical: f64,
    /// The relative error allowed on a cell.
    rough: f64,
    support: Support,
    scale: f64,
}

/// What an integral is taken over.
struct Support {
    selection: Selection,
    is_on_faces: bool,
}

#[derive(Default)]
struct Scratch {
    sampler: Sampler,
    state: State,
    values: Vec<f64>,
    slopes: Matrix,
}

impl Support {
    fn new(space: &Space, names: &Names) -> Result<Self> {
        Ok(Self { selection: names.select(space.mesh())?, is_on_faces: names.boundaries.is_some() })
    }

    /// The cell or some of its sides, each with its weight.
    fn places(&self, space: &Space, cell: usize) -> impl Iterator<Item = (Place, f64)> {
        let mesh = space.mesh();
        let whole = (!self.is_on_faces && self.selection.has_cell(mesh, cell)).then_some((Place::Cell(cell), 1.0));
        let sides = mesh.sides(cell).take_while(|_| self.is_on_faces);
        let faces = sides.map(|(side, ..)| (Place::Face(side), self.selection.weight(mesh, side)));
        whole.into_iter().chain(faces.filter(|(_, weight)| *weight > 0.0))
    }

    fn pulled_back(&self, pull_back: PullBack, formula: Expr) -> Expr {
        if self.is_on_faces {
            pull_back.on_face(&formula)
        } else {
            pull_back.mesh.density(formula, pull_back.has_chart)
        }
    }
}

/// Of some regions or faces of the body.
pub(super) fn measure(space: &Space, names: &Names) -> Result<Approximate> {
    let mesh = space.mesh();
    let support = Support::new(space, names)?;
    let density = Formula::new(mesh, &[1.0.into()], 0.0, |pull_back, one| support.pulled_back(pull_back, one));
    let mut integrator = Integrator::default();
    let of_place = |(place, weight): (Place, f64)| match place {
        Place::Cell(cell) => Ok(Approximate { value: space.body_measures()[cell], error: Upper::ZERO }),
        Place::Face(_) => Ok(integrator.integrate(space, place, &density.on(mesh, place.cell()))?.scaled(weight)),
    };
    let own =
        mesh.own_cells().flat_map(|cell| support.places(space, cell)).map(of_place).sum::<Result<Approximate>>()?;
    Ok(mesh.team().sum(own))
}

/// The density `w` with `δ(integral) = ∫ w δu`.
pub(super) fn derivative(of: &Expr, names: &Names, is_mean: bool, field: &Field, time: f64) -> Result<Field> {
    let mut density = Field::zeros(&field.space, field.species);
    for (variable, species, axis) in state_of(of, field.mesh().dimension()) {
        let integrand = Integrand::changed(of, names, is_mean, field, time, &|of| of.derivative(variable))?;
        add_scaled(density.of_mut(species), 1.0, &integrand.moments(axis)?.coefficients);
    }
    // A ghost at the fringe has faces that are no part of the boundary.
    density.update_ghosts();
    Ok(density)
}

impl<'a> Integrand<'a> {
    pub fn new(of: &Expr, names: &Names, is_mean: bool, field: &'a Field, time: f64) -> Result<Self> {
        Self::changed(of, names, is_mean, field, time, &|of| of)
    }

    /// With a `change` to the formula, once its slopes are those on the straight cell.
    fn changed(
        of: &Expr,
        names: &Names,
        is_mean: bool,
        field: &'a Field,
        time: f64,
        change: &dyn Fn(Expr) -> Expr,
    ) -> Result<Self> {
        let mesh = field.mesh();
        let highest = field.space.highest_degree();
        let support = Support::new(&field.space, names)?;
        let formula = Formula::new(mesh, std::slice::from_ref(of), time, |pull_back, of| {
            support.pulled_back(pull_back, change(of))
        });
        // Any polynomial of the field's degree shows the formula's.
        let stand_in = (0..highest).fold(Expr::from(1.5), |power, _| power * (Expr::from(Variable::X) + 0.5.into()));
        let plain = formula.without_chart();
        let shape = plain.formulas_now()[0].substitute_all(&STATE.map(|own| (own, stand_in.clone())));
        let shape = Program::new(&[shape.with_species(|_| stand_in.clone())]);
        let degree = shape.polynomial_degree().filter(|&degree| degree <= HIGHEST_DEGREE && highest > 0);
        let cells = mesh.own_cells().filter(|&cell| support.places(&field.space, cell).next().is_some());
        let is_sampled = degree.is_none() || mesh.has_atlas();
        let tally = || Tally { total: mesh.total_cells(), ..mesh.team().tally(cells.clone().count()) };
        let some: Vec<usize> = if is_sampled { tally().sample(cells, SAMPLE_SIZE).collect() } else { Vec::new() };
        // Of `n` cells, a surface cuts about one in `n^(1/d)`.
        let rough = ROUGH[mesh.dimension() - 1] * (mesh.total_cells() as f64).powf(1.0 / mesh.dimension() as f64);
        let scale = if is_mean { measure(&field.space, names)?.value.recip() } else { 1.0 };
        let is_solution = !mesh.has_atlas() && plain.formulas_now()[0] == Variable::Solution.into();
        Ok(Self { typical: typical(plain, field, &some), is_solution, formula, field, degree, rough, scale, support })
    }

    /// Makes the total error fall as the mesh is refined, where it would stay the same.
    pub fn tightening(self) -> Self {
        Self { rough: ROUGH[self.field.mesh().dimension() - 1], ..self }
    }

    fn degree_on(&self, cell: usize) -> Option<usize> {
        self.degree.filter(|_| self.field.mesh().chart(cell).is_none())
    }

    pub fn total(&self) -> Result<f64> {
        let Self { field, support, .. } = self;
        let mesh = field.mesh();
        if !self.is_solution || support.is_on_faces {
            return Ok(mesh.team().sum(self.by_cell()?.iter().map(|cell| cell.value).sum()));
        }
        let cells = mesh.own_cells().filter(|&cell| support.selection.has_cell(mesh, cell));
        Ok(mesh.team().sum(cells.map(|cell| self.scale * (field.space.measures()[cell] * field.cell(cell)[0])).sum()))
    }

    /// Zero for a ghost.
    pub fn by_cell(&self) -> Result<Vec<Approximate>> {
        parallel::map_items(self.field.mesh().cell_count(), |scratch: &mut Scratch, cell| {
            let of_place = |(place, weight): (Place, f64)| {
                self.sample(place, 0, scratch)?;
                let errors = scratch.sampler.parts().map(|(part, fit)| part.integral_error(fit.error(part.exactness)));
                let error = if self.degree_on(cell).is_some() { Upper::ZERO } else { errors.sum() };
                let value = scratch.sampler.samples.integrate(|point| scratch.values[point]);
                Ok(Approximate { value, error }.scaled(self.scale * weight))
            };
            self.support.places(&self.field.space, cell).filter(|_| self.field.mesh().owns(cell)).map(of_place).sum()
        })
    }

    /// The polynomials whose products with `v` are those of the scaled formula with `v`, or with its slope along an `axis`.
    fn moments(&self, axis: Option<usize>) -> Result<Field> {
        let space = &self.field.space;
        Field::build(space, |scratch: &mut Scratch, cell, density| {
            for (place, weight) in self.support.places(space, cell) {
                self.sample(place, space.degree(cell), scratch)?;
                let scale = weight * self.scale / space.measures()[cell];
                let samples = &mut scratch.sampler.samples;
                let Some(axis) = axis else {
                    samples.add_moments(scale, |point| scratch.values[point], density);
                    continue;
                };
                samples.differentiate(&space.basis(cell));
                samples.derivatives(&space.basis(cell), |_| vector::unit(axis), &mut scratch.slopes);
                for (point, weight) in samples.weights.iter().enumerate() {
                    add_scaled(density, scale * weight * scratch.values[point], scratch.slopes.column(point));
                }
            }
            Ok(())
        })
    }

    /// Evaluates the formula on a cell or face, for products with polynomials of degree `factor_degree`.
    fn sample(&self, place: Place, factor_degree: usize, scratch: &mut Scratch) -> Result<()> {
        let mesh = self.field.mesh();
        let cell = place.cell();
        let Scratch { sampler, state, values, .. } = scratch;
        let basis = self.field.space.basis(cell);
        let sited = (mesh.has_atlas() || mesh.has_arrays()).then(|| self.formula.on(mesh, cell));
        let datum = sited.as_ref().unwrap_or(self.formula.without_chart());
        let mut evaluate = |samples: &Samples| {
            self.formula.take(self.field, cell, samples.values(), state);
            datum.evaluate(Inputs { solution: &state.values, ..samples.inputs() }, mesh.dimension(), values)?;
            let size = self.typical.max(samples.integrate(|point| values[point].abs()) / samples.measure());
            Ok(Accuracy { factor_degree, mean: self.rough * size, polish: POLISH * size, ..Accuracy::ANY })
        };
        if let Some(degree) = self.degree_on(cell) {
            sampler.samples.take(mesh, place, &basis, degree + factor_degree);
            return evaluate(&sampler.samples).map(drop);
        }
        let taylors = std::cell::LazyCell::new(|| self.taylors(cell, &datum.formulas_now()[0]));
        let on_part = |simplex: &Simplex| {
            taylors.iter().map(|own| own.as_ref().map(|taylor| taylor.on(simplex)).unwrap_or_default()).collect()
        };
        let mut request = Request::new(mesh, place, &basis, 2 * basis.degree() + 8, &datum.program);
        if uses_state(&datum.formulas_now()[0]) {
            request.solution = Some(&on_part);
        }
        sampler.sample(&request, &mut evaluate)
    }

    /// On a cell, for each slot that a `formula` reads.
    fn taylors(&self, cell: usize, formula: &Expr) -> Vec<Option<Taylor>> {
        let mesh = self.field.mesh();
        let basis = self.field.space.basis(cell);
        let mut gradient = Matrix::default();
        basis.gradient(self.field.cell(cell), &mut gradient);
        let mut slots = Vec::new();
        for (variable, species, axis) in state_of(formula, mesh.dimension()) {
            let polynomial = axis.map_or(self.field.cell_of(species, cell), |axis| gradient.column(axis));
            slots.resize_with(variable.slot().unwrap_or(0), || None);
            slots.push(Some(Taylor::new(&basis, polynomial, mesh.centre_of(mesh.cell(cell)))));
        }
        slots
    }
}

/// The mean size of a formula at the centres of some `cells`, with their means for `u`.
fn typical(datum: &Datum, field: &Field, cells: &[usize]) -> f64 {
    let mesh = field.mesh();
    let mut values = Vec::new();
    let points: Vec<_> = cells.iter().map(|&cell| mesh.centre_of(mesh.cell(cell))).collect();
    let mut solution: Vec<f64> = cells.iter().map(|&cell| field.cell(cell)[0]).collect();
    solution.resize(STATE.len() * cells.len(), 0.0);
    solution
        .extend((0..field.species).flat_map(|species| cells.iter().map(move |&cell| field.cell_of(species, cell)[0])));
    let normals = vec![[1.0; 3]; cells.len()];
    datum.program.evaluate(Inputs { points: &points, normals: &normals, solution: &solution }, &mut values);
    let measures = || cells.iter().map(|&cell| field.space.measures()[cell]);
    let sizes = values.iter().zip(measures()).filter(|(value, _)| value.is_finite());
    let sums = mesh.team().sums(vec![sizes.map(|(value, measure)| value.abs() * measure).sum(), measures().sum()]);
    sums[0] / sums[1].max(f64::MIN_POSITIVE)
}
