//! A polynomial on each cell.

use std::sync::Arc;

use super::{Place, Reference, Samples, Space, size};
use crate::algebra::dense::{Matrix, add_scaled, dot};
use crate::algebra::vector::Point;
use crate::mesh::{Mesh, Side, StoredMesh};
use crate::support::error::Result;
use crate::support::parallel;

/// A polynomial on each cell of a mesh. It need not be continuous.
#[derive(Debug, Clone)]
pub struct Field {
    pub(crate) space: Arc<Space>,
    /// Species after species. Whatever does not say otherwise takes the first.
    pub(crate) coefficients: Vec<f64>,
    pub(crate) species: usize,
}

#[derive(Default)]
pub(crate) struct Jump {
    pub degree: usize,
    pub polynomial: Vec<f64>,
}

/// A space as a checkpoint holds it.
#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) struct StoredSpace {
    mesh: StoredMesh,
    degrees: Vec<u8>,
}

impl StoredSpace {
    pub fn new(space: &Space) -> Self {
        Self { mesh: StoredMesh::new(space.mesh()), degrees: space.degrees().to_vec() }
    }

    /// For a space that sheets hold. It serves only to tell whether a run still has this `first` mesh.
    pub fn without_cells(first: &Mesh) -> Self {
        Self { mesh: StoredMesh::new(first.root()), degrees: Vec::new() }
    }

    /// Of one `degree` on a mesh that ranks share, with the leaves of all.
    pub fn of_shared(part: &Mesh, degree: usize) -> Self {
        let twigs = part.team().gather(part.twigs_of(&[part.own_cells()])).concat();
        Self { mesh: StoredMesh::of_twigs(part, twigs), degrees: vec![degree as u8] }
    }

    pub fn first_degree(&self) -> usize {
        self.degrees.first().copied().unwrap_or_default().into()
    }

    pub fn into_mesh(self) -> StoredMesh {
        self.mesh
    }

    /// Its mesh must be refined from the `first` one of the run.
    pub fn restore(self, first: &Arc<Mesh>) -> Result<Arc<Space>> {
        Space::new(&self.mesh.restore_in_run(first)?, self.degrees)
    }
}

impl Field {
    /// Of one species.
    pub(crate) fn new(space: Arc<Space>, coefficients: Vec<f64>) -> Self {
        Self { space, coefficients, species: 1 }
    }

    pub(crate) fn zero(space: &Arc<Space>) -> Self {
        Self::zeros(space, 1)
    }

    /// The field whose coefficients `work` writes, cell by cell and in parallel.
    pub(crate) fn build<S: Default>(
        space: &Arc<Space>,
        work: impl Fn(&mut S, usize, &mut [f64]) -> Result<()> + Sync,
    ) -> Result<Self> {
        let mut field = Self::zero(space);
        space.fill(&mut field.coefficients, work)?;
        Ok(field)
    }

    /// The mesh that the field lives on.
    pub fn mesh(&self) -> &Arc<Mesh> {
        self.space.mesh()
    }

    /// The value at a point, or `None` outside the mesh. On a face it is the value of one of the cells there.
    pub fn at(&self, point: &[f64]) -> Option<f64> {
        let point: Point = std::array::from_fn(|axis| point.get(axis).copied().unwrap_or(0.0));
        let (cell, point) = self.mesh().locate(point)?;
        let mut values = Matrix::default();
        self.space.basis(cell).tabulate(&[point], &mut values);
        Some(dot(values.data(), self.cell(cell)))
    }

    #[inline]
    pub(crate) fn cell(&self, cell: usize) -> &[f64] {
        &self.coefficients[self.space.range(cell)]
    }

    pub(crate) fn add_scaled(&mut self, scale: f64, other: &Field) {
        add_scaled(&mut self.coefficients, scale, &other.coefficients);
    }

    /// A polynomial on the simplex of `own`, whose trace there is that of the field less that of the `other` side.
    pub(crate) fn jump(&self, own: Side, other: Side) -> Jump {
        let dimension = self.mesh().dimension();
        let degree = self.space.degree(own.cell).max(self.space.degree(other.cell));
        let traces = &Reference::get(dimension, degree).traces;
        let mut beyond = vec![0.0; size(dimension - 1, degree)];
        traces[other.local].view().apply(1.0, self.cell(other.cell), &mut beyond);
        // The rows of a trace's matrix are orthogonal.
        let extension = &traces[own.local];
        for (row, term) in beyond.iter_mut().enumerate() {
            *term /= (0..extension.columns()).map(|column| extension[(row, column)].powi(2)).sum::<f64>();
        }
        let mut polynomial = vec![0.0; size(dimension, degree)];
        add_scaled(&mut polynomial, 1.0, self.cell(own.cell));
        extension.t().apply(-1.0, &beyond, &mut polynomial);
        Jump { degree, polynomial }
    }

    /// `∫ self · other` over all species, for a field of the same space.
    pub(crate) fn inner(&self, other: &Field) -> f64 {
        self.weighted_inner(other, self.space.measures())
    }

    /// The same with other `measures` of the cells.
    pub(crate) fn weighted_inner(&self, other: &Field, measures: &[f64]) -> f64 {
        let product = |species: usize, cell: usize| dot(self.cell_of(species, cell), other.cell_of(species, cell));
        self.mesh().sum_over_cells(|cell| measures[cell] * (0..self.species).map(|own| product(own, cell)).sum::<f64>())
    }

    /// Those of the own cells.
    pub(crate) fn own_coefficients(&self) -> &[f64] {
        &self.coefficients[self.space.own_range()]
    }

    /// Gives each ghost its owner's polynomials.
    pub(crate) fn update_ghosts(&mut self) {
        let space = self.space.clone();
        for species in 0..self.species {
            let passed = space.mesh().pass_to_ghosts(|cell, list| list.extend(self.cell_of(species, cell)));
            for (cell, polynomial) in passed.iter() {
                self.of_mut(species)[space.range(cell)].copy_from_slice(polynomial);
            }
        }
    }

    /// The projection of the body's measure for each unit of the mesh's.
    pub(crate) fn density(space: &Arc<Space>) -> Result<Self> {
        Self::build(space, |samples: &mut Samples, cell, polynomial| {
            let map = space.mesh().map(cell);
            let basis = space.basis(cell);
            if map.density_degree() == 0 {
                polynomial[0] = 1.0;
            } else {
                samples.take(space.mesh(), Place::Cell(cell), &basis, basis.degree() + map.density_degree());
                samples.add_moments(basis.measure().recip(), |point| map.density(samples.points[point]), polynomial);
            }
            Ok(())
        })
    }

    /// For each cell, the integral over the part of the body that it stands for.
    pub(crate) fn body_integrals(&self) -> Result<Vec<f64>> {
        let mesh = self.mesh();
        parallel::map_items(mesh.cell_count(), |(samples, values): &mut (Samples, Vec<f64>), cell| {
            let map = mesh.map(cell);
            let basis = self.space.basis(cell);
            if map.density_degree() == 0 {
                return Ok(basis.measure() * self.cell(cell)[0]);
            }
            samples.take(mesh, Place::Cell(cell), &basis, basis.degree() + map.density_degree());
            samples.evaluate(self.cell(cell), values);
            Ok(samples.integrate(|point| values[point] * map.density(samples.points[point])))
        })
    }

    /// `Σ weight · field`, over fields of one space.
    pub(crate) fn combination(terms: &[(f64, &Field)]) -> Self {
        let mut sum = Self::zeros(&terms[0].1.space, terms[0].1.species);
        terms.iter().for_each(|&(weight, field)| sum.add_scaled(weight, field));
        sum
    }
}
