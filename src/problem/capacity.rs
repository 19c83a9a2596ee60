//! The mass matrix of `c ∂u/∂t`, cell by cell. It is divided by the cell's measure, so that it takes the coefficients
//! of `u` to those of the projection of `cu`.

use std::borrow::Cow;
use std::sync::OnceLock;

use super::{Datum, Equation, Setting};
use crate::algebra::dense::{Matrix, View, add_scaled, cholesky, cholesky_solve};
use crate::algebra::jagged::Jagged;
use crate::algebra::vector::{self, brief};
use crate::proof::Accuracy;
use crate::space::{Field, Place, Request, Sampler, Samples, Space};
use crate::support::error::{Error, Result};
use crate::support::parallel;

/// What a rule gets beyond the product of two polynomials; weights and quadratic maps need no more.
const EXTRA_EXACTNESS: usize = 6;
/// The shares of the capacity that a cubic may miss on a part, and that its mean may be off by where it jumps.
const ROUGHNESS: f64 = 1e-2;
const MEAN_ERROR: f64 = 1e-4;

#[derive(Default)]
pub(super) struct Masses {
    /// For each cell its matrix, or one number where the capacity is constant. Empty if that is 1 everywhere.
    cells: Jagged<f64>,
    /// Their Cholesky factors, which few runs need.
    factors: OnceLock<Vec<Matrix>>,
}

#[derive(Default)]
struct Scratch {
    sampler: Sampler,
    values: Vec<f64>,
    weighted: Matrix,
    mass: Matrix,
}

fn not_positive(space: &Space, cell: usize, point: vector::Point) -> Error {
    let place = vector::describe(space.mesh().image(cell, point), space.mesh().dimension());
    Error::input(format!("the capacity is not positive at {place}"))
        .remedy(format!("where nothing is stored, give it a small value, such as {} of the others", brief(1e-9)))
        .about("capacity")
}

impl Scratch {
    fn mass(&mut self, space: &Space, cell: usize, capacity: &Datum) -> Result<&[f64]> {
        let Self { sampler, values, weighted, mass } = self;
        let mesh = space.mesh();
        let basis = space.basis(cell);
        if let Some(value) = capacity.constant() {
            *values = vec![value];
            return if value > 0.0 {
                Ok(values)
            } else {
                Err(not_positive(space, cell, mesh.centre_of(mesh.cell(cell))))
            };
        }
        let mut evaluate = |samples: &Samples| {
            capacity.evaluate(samples.inputs(), mesh.dimension(), values)?;
            if let Some(point) = values.iter().position(|&value| value <= 0.0) {
                return Err(not_positive(space, cell, samples.points[point]));
            }
            let mean = samples.integrate(|point| values[point]) / basis.measure();
            let wanted = Accuracy { remainder: ROUGHNESS * mean, mean: MEAN_ERROR * mean, ..Accuracy::ANY };
            Ok(Accuracy { factor_degree: basis.degree(), is_measurement: true, ..wanted })
        };
        let exactness = 2 * basis.degree() + EXTRA_EXACTNESS;
        sampler.sample(&Request::new(mesh, Place::Cell(cell), &basis, exactness, &capacity.program), &mut evaluate)?;
        let samples = &sampler.samples;
        weighted.assign_scaled_columns(samples.values(), |point| samples.weights[point] * values[point]);
        mass.set_product(basis.measure().recip(), weighted.view(), samples.values().t());
        Ok(mass.data())
    }
}

impl Masses {
    pub fn new(space: &Space, equation: &Equation) -> Result<Self> {
        if !equation.is_transient || equation.materials().all(|material| material.capacity.constant() == Some(1.0)) {
            return Ok(Self::default());
        }
        let parts = parallel::map_ranges(space.mesh().cell_count(), |cells| {
            let mut scratch = Scratch::default();
            let mut masses = Jagged::default();
            for cell in cells {
                masses
                    .push(scratch.mass(space, cell, &equation.material(space.mesh(), cell).capacity)?.iter().copied());
            }
            Ok(masses)
        })?;
        Ok(Self { cells: Jagged::concat(parts), factors: OnceLock::new() })
    }

    #[inline]
    fn of(&self, cell: usize) -> &[f64] {
        if self.cells.len() == 0 { &[1.0] } else { &self.cells[cell] }
    }

    fn factors(&self) -> &[Matrix] {
        let factor = |entries: &[f64]| {
            let size = entries.len().isqrt();
            let mut matrix = View::new(entries, size, size).to_matrix();
            assert!(cholesky(&mut matrix), "a positive capacity has a definite mass matrix");
            matrix
        };
        self.factors.get_or_init(|| self.cells.iter().map(factor).collect())
    }
}

impl Setting {
    pub fn has_capacity(&self) -> bool {
        self.masses.cells.len() > 0
    }

    #[inline]
    pub fn mean_capacity(&self, cell: usize) -> f64 {
        self.masses.of(cell)[0]
    }

    /// Adds `shift · ∫ c φᵢ φⱼ` for the cell's own polynomials, which come first.
    #[inline]
    pub fn add_mass(&self, cell: usize, shift: f64, matrix: &mut Matrix) {
        let size = self.space.range(cell).len();
        let scale = shift * self.space.measures()[cell];
        match self.masses.of(cell) {
            [value] => (0..size).for_each(|function| matrix[(function, function)] += scale * value),
            entries => matrix.add_at((0, 0), scale, View::new(entries, size, size)),
        }
    }

    /// The projection of the capacity times a field of this space.
    pub fn times_capacity<'a>(&self, field: &'a Field) -> Result<Cow<'a, Field>> {
        if !self.has_capacity() {
            return Ok(Cow::Borrowed(field));
        }
        let product = Field::build(&self.space, |(), cell, product| {
            match self.masses.of(cell) {
                [value] => add_scaled(product, *value, field.cell(cell)),
                entries => View::new(entries, product.len(), product.len()).apply(1.0, field.cell(cell), product),
            }
            Ok(())
        });
        product.map(Cow::Owned)
    }

    /// Undoes [`Self::times_capacity`] for the coefficients of one cell.
    #[inline]
    pub fn divide_by_capacity(&self, cell: usize, coefficients: &mut [f64]) {
        match self.masses.of(cell) {
            [value] => coefficients.iter_mut().for_each(|entry| *entry /= value),
            _ => cholesky_solve(&self.masses.factors()[cell], coefficients),
        }
    }

    /// A field of an `earlier` setting on this one's mesh. Cells that are joined keep their content `∫ cu`.
    pub fn carried_over(&self, earlier: &Setting, field: &Field) -> Result<Field> {
        let mut carried = field.projected(&self.space)?;
        if self.has_capacity() && self.mesh().total_cells() < earlier.mesh().total_cells() {
            let wanted = earlier.times_capacity(field)?.projected(&self.space)?;
            let held = self.times_capacity(&carried)?.into_owned();
            for cell in 0..self.mesh().cell_count() {
                let missing = wanted.cell(cell)[0] - held.cell(cell)[0];
                carried.coefficients[self.space.offset(cell)] += missing / self.masses.of(cell)[0];
            }
        }
        Ok(carried)
    }
}
