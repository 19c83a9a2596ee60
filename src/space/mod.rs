//! Piecewise polynomials.
//!
//! Every cell has a hierarchical basis that is orthonormal in the mean, `(1/|T|) ∫ φᵢ φⱼ = δᵢⱼ`. So `φ₀ = 1`, the
//! mass matrix is `|T| I`, and projecting onto a lower degree drops the last coefficients.

mod basis;
mod continuous;
pub(crate) mod dubiner;
mod field;
mod hierarchy;
mod orthonormal;
mod reference;
mod sampler;
mod samples;
mod sheet;
mod species;
mod spectrum;
mod taylor;
#[cfg(test)]
mod tests;
mod transfer;

use std::borrow::Cow;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

pub(crate) use basis::{Basis, weighted_square};
pub(crate) use continuous::Continuous;
pub(crate) use dubiner::{degree_of, size};
pub use field::Field;
pub(crate) use field::{Jump, StoredSpace};
pub(crate) use hierarchy::{Hierarchy, bubble_duals};
use orthonormal::Orthonormal;
pub(crate) use reference::{MetricSum, PerDegree, Reference, Table};
pub(crate) use sampler::{Request, Sampler};
pub(crate) use samples::{PartSamples, Place, Samples};
pub(crate) use sheet::Sheet;
pub(crate) use spectrum::Spectrum;
pub(crate) use taylor::Taylor;

use crate::algebra::jagged;
use crate::mesh::Mesh;
use crate::support::error::{Error, Result};
use crate::support::parallel;

/// The highest degree of a solution.
pub(crate) const MAX_DEGREE: usize = 10;
/// The highest degree of any polynomial, such as a weak gradient.
pub(crate) const MAX_AUXILIARY_DEGREE: usize = 24;
pub(crate) const MAX_UNKNOWNS: usize = 200_000_000;

/// The polynomials of a given degree on each cell of a mesh.
#[derive(Debug)]
pub(crate) struct Space {
    mesh: Arc<Mesh>,
    degrees: Vec<u8>,
    has_one_degree: bool,
    offsets: Vec<u32>,
    measures: Vec<f64>,
    body_measures: OnceLock<Vec<f64>>,
    /// The bases of the cells that are not straight simplices; empty if all are.
    general: Vec<Option<Box<Orthonormal>>>,
}

impl Space {
    pub fn new(mesh: &Arc<Mesh>, degrees: Vec<u8>) -> Result<Arc<Self>> {
        let sizes = degrees.iter().map(|&degree| size(mesh.dimension(), degree.into()));
        if sizes.clone().sum::<usize>() > MAX_UNKNOWNS {
            let message = format!("the problem would have more than {MAX_UNKNOWNS} unknowns");
            return Err(Error::input(message).remedy("use a coarser mesh or a lower degree"));
        }
        let general = parallel::map_items(if mesh.is_all_plain() { 0 } else { degrees.len() }, |(), cell| {
            Ok((!mesh.is_plain(cell)).then(|| Box::new(Orthonormal::of_cell(mesh, cell, degrees[cell].into()))))
        })?;
        let measure = |cell: usize| match general.get(cell) {
            Some(Some(basis)) => basis.measure,
            _ => mesh.simplex(cell).signed_measure().abs(),
        };
        let measures = parallel::tabulate(degrees.len(), measure);
        Ok(Arc::new(Self {
            mesh: mesh.clone(),
            offsets: jagged::offsets(sizes),
            has_one_degree: degrees.iter().all(|&degree| degree == degrees[0]),
            degrees,
            measures,
            body_measures: OnceLock::new(),
            general,
        }))
    }

    pub fn uniform(mesh: &Arc<Mesh>, degree: usize) -> Result<Arc<Self>> {
        Self::new(mesh, vec![degree as u8; mesh.cell_count()])
    }

    /// The space of one degree more on each cell.
    pub fn raised(&self) -> Result<Arc<Self>> {
        Self::new(&self.mesh, self.degrees.iter().map(|degree| degree + 1).collect())
    }

    #[inline]
    pub fn mesh(&self) -> &Arc<Mesh> {
        &self.mesh
    }

    #[inline]
    pub fn degree(&self, cell: usize) -> usize {
        self.degrees[cell].into()
    }

    /// Of each cell.
    #[inline]
    pub fn measures(&self) -> &[f64] {
        &self.measures
    }

    /// Of the part of the body that each cell stands for.
    pub fn body_measures(&self) -> &[f64] {
        if !self.mesh.has_atlas() {
            return &self.measures;
        }
        self.body_measures.get_or_init(|| (0..self.degrees.len()).map(|cell| self.mesh.body_measure(cell)).collect())
    }

    pub fn degrees(&self) -> &[u8] {
        &self.degrees
    }

    #[inline]
    pub fn has_one_degree(&self) -> bool {
        self.has_one_degree
    }

    /// The higher degree of the cells at a face.
    #[inline]
    pub fn face_degree(&self, face: usize) -> usize {
        let face = &self.mesh.faces()[face];
        self.degree(face.first().cell).max(face.second().map_or(0, |side| self.degree(side.cell)))
    }

    /// Of all ranks' cells.
    pub fn highest_degree(&self) -> usize {
        self.mesh.team().reduce(self.degrees.iter().copied().max().unwrap_or(0), u8::max).into()
    }

    /// The coefficients of the own cells.
    pub fn own_range(&self) -> Range<usize> {
        self.offset(self.mesh.own_cells().start)..self.offset(self.mesh.own_cells().end)
    }

    /// The number of all ranks' coefficients.
    pub fn total_len(&self) -> usize {
        self.mesh.team().sum(self.own_range().len())
    }

    pub fn len(&self) -> usize {
        self.offset(self.degrees.len())
    }

    #[inline]
    pub fn offset(&self, cell: usize) -> usize {
        self.offsets[cell] as usize
    }

    #[inline]
    pub fn range(&self, cell: usize) -> Range<usize> {
        self.offset(cell)..self.offset(cell + 1)
    }

    #[inline]
    pub fn basis(&self, cell: usize) -> Basis<'_> {
        match self.general.get(cell) {
            Some(Some(basis)) => Basis::General(Cow::Borrowed(basis)),
            _ => Basis::new(&self.mesh, cell, self.degree(cell)),
        }
    }

    /// Lets `work` write each cell's coefficients, in parallel.
    pub fn fill<S: Default>(
        &self,
        coefficients: &mut [f64],
        work: impl Fn(&mut S, usize, &mut [f64]) -> Result<()> + Sync,
    ) -> Result<()> {
        parallel::fill_items(coefficients, self.degrees.len(), |cell| self.offset(cell), work)
    }
}
