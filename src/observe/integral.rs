//! The integral of a formula in `u`, on a rule that resolves the formula with the computed `u` in it.

use crate::algebra::simplex::Simplex;
use crate::estimate::Approximate;
use crate::formula::{Expr, Inputs, Program, Variable};
use crate::problem::Datum;
use crate::proof::{Accuracy, Upper};
use crate::space::{Field, Place, Request, Sampler, Samples, Taylor};
use crate::support::error::Result;
use crate::support::parallel;

/// By dimension, the relative error allowed in the worst case for a formula that jumps. The true one is far smaller.
const ROUGH: [f64; 3] = [1e-10, 1e-5, 1e-3];
/// The same for a smooth formula, where that comes cheaply.
const POLISH: f64 = 1e-10;
/// Up to this degree a polynomial gets a rule that is exact.
const HIGHEST_DEGREE: usize = 40;

pub(super) struct Integrand<'a> {
    /// Times the density of the body's measure: on the cells without a chart, and on the others.
    formula: Datum,
    charted: Datum,
    field: &'a Field,
    /// Of the formula with the field in it, if that is a polynomial on the cells without a chart.
    degree: Option<usize>,
    /// About its mean size.
    typical: f64,
    /// The relative error allowed on a cell.
    rough: f64,
    chosen: Vec<bool>,
    scale: f64,
}

#[derive(Default)]
struct Scratch {
    sampler: Sampler,
    solution: Vec<f64>,
    values: Vec<f64>,
}

impl<'a> Integrand<'a> {
    pub fn new(of: &Expr, region: &str, is_mean: bool, field: &'a Field, time: f64) -> Result<Self> {
        let mesh = field.mesh();
        let highest = field.space.degrees().iter().max().map_or(0, |&degree| degree);
        let chosen = mesh.names().regions.select_or_all(region)?;
        let cells = || (0..mesh.cell_count()).filter(|&cell| chosen[mesh.cell_label(cell)]);
        let measure: f64 = cells().map(|cell| if is_mean { field.space.body_measures()[cell] } else { 0.0 }).sum();
        let [formula, charted] =
            [false, true].map(|has_chart| Datum::new(&["of"], vec![mesh.density(of.clone(), has_chart)], time));
        // Any polynomial of the field's degree shows the formula's.
        let stand_in = (0..highest).fold(Expr::from(1.5), |power, _| power * (Expr::from(Variable::X) + 0.5.into()));
        let shape = Program::new(&[formula.formulas_now()[0].substitute(Variable::Solution, &stand_in)]);
        let degree = shape.polynomial_degree().filter(|&degree| degree <= HIGHEST_DEGREE && highest > 0);
        let some: Vec<usize> =
            cells().step_by(mesh.cell_count() / 500 + 1).filter(|_| degree.is_none() || mesh.has_atlas()).collect();
        let typical = typical(&formula.program, field, &some);
        // Of `n` cells, a surface cuts about one in `n^(1/d)`.
        let rough = ROUGH[mesh.dimension() - 1] * (mesh.cell_count() as f64).powf(1.0 / mesh.dimension() as f64);
        Ok(Self {
            formula,
            charted,
            field,
            degree,
            typical,
            rough,
            scale: if is_mean { measure.recip() } else { 1.0 },
            chosen,
        })
    }

    /// Makes the total error fall as the mesh is refined, where it would stay the same.
    pub fn tightening(self) -> Self {
        Self { rough: ROUGH[self.field.mesh().dimension() - 1], ..self }
    }

    fn degree_on(&self, cell: usize) -> Option<usize> {
        self.degree.filter(|_| self.field.mesh().chart(cell).is_none())
    }

    pub fn by_cell(&self) -> Result<Vec<Approximate>> {
        parallel::map_items(self.field.mesh().cell_count(), |scratch: &mut Scratch, cell| {
            if !self.sample(cell, 0, scratch)? {
                return Ok(Approximate::default());
            }
            let errors = scratch.sampler.parts().map(|(part, fit)| part.integral_error(fit.error(part.exactness)));
            let error = if self.degree_on(cell).is_some() { Upper::ZERO } else { errors.sum() };
            let value = scratch.sampler.samples.integrate(|point| scratch.values[point]);
            Ok(Approximate { value: self.scale * value, error: Upper::proved(self.scale) * error })
        })
    }

    /// The projection of the scaled formula onto the field's space.
    pub fn density(&self) -> Result<Field> {
        let space = &self.field.space;
        Field::build(space, |scratch: &mut Scratch, cell, density| {
            if self.sample(cell, space.degree(cell), scratch)? {
                let scale = self.scale / space.measures()[cell];
                scratch.sampler.samples.add_moments(scale, |point| scratch.values[point], density);
            }
            Ok(())
        })
    }

    /// Evaluates the formula on a cell of the region, for products with polynomials of degree `factor_degree`.
    fn sample(&self, cell: usize, factor_degree: usize, scratch: &mut Scratch) -> Result<bool> {
        let mesh = self.field.mesh();
        let polynomial = self.field.cell(cell);
        let Scratch { sampler, solution, values } = scratch;
        if !self.chosen[mesh.cell_label(cell)] {
            return Ok(false);
        }
        let basis = self.field.space.basis(cell);
        let dimension = mesh.dimension();
        let charted = mesh.chart(cell).map(|chart| self.charted.on(Some(chart)));
        let formula = charted.as_ref().unwrap_or(&self.formula);
        let mut evaluate = |samples: &Samples| {
            samples.evaluate(polynomial, solution);
            formula.evaluate(Inputs { solution, ..samples.inputs() }, dimension, values)?;
            let size = self.typical.max(samples.integrate(|point| values[point].abs()) / basis.measure());
            Ok(Accuracy { factor_degree, mean: self.rough * size, polish: POLISH * size, ..Accuracy::ANY })
        };
        if let Some(degree) = self.degree_on(cell) {
            sampler.samples.take(mesh, Place::Cell(cell), &basis, degree + factor_degree);
            return evaluate(&sampler.samples).map(|_| true);
        }
        let taylor = std::cell::LazyCell::new(|| Taylor::new(&basis, polynomial, mesh.centre_of(mesh.cell(cell))));
        let on_part = |simplex: &Simplex| taylor.on(simplex);
        let mut request = Request::new(mesh, Place::Cell(cell), &basis, 2 * basis.degree() + 8, &formula.program);
        if formula.formulas_now()[0].uses(Variable::Solution) {
            request.solution = Some(&on_part);
        }
        sampler.sample(&request, &mut evaluate).map(|()| true)
    }
}

/// The mean size of a formula at the centres of some `cells`, with their means for `u`.
fn typical(program: &Program, field: &Field, cells: &[usize]) -> f64 {
    let mesh = field.mesh();
    let mut values = Vec::new();
    let points: Vec<_> = cells.iter().map(|&cell| mesh.centre_of(mesh.cell(cell))).collect();
    let solution: Vec<f64> = cells.iter().map(|&cell| field.cell(cell)[0]).collect();
    program.evaluate(Inputs { points: &points, normals: &points, solution: &solution }, &mut values);
    let measures = || cells.iter().map(|&cell| field.space.measures()[cell]);
    let sizes = values.iter().zip(measures()).filter(|(value, _)| value.is_finite());
    sizes.map(|(value, measure)| value.abs() * measure).sum::<f64>() / measures().sum::<f64>().max(f64::MIN_POSITIVE)
}
