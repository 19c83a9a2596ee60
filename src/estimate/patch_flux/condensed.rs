//! A cell's part of the patch problems of its corners, with its inner freedoms eliminated. What is left for a corner is
//! to minimise `½ y·Sy + l·y` over the cell's outward face fluxes `y`, whose means must have a given sum.

use super::Patches;
use crate::algebra::dense::{Matrix, add_scaled, eliminate, zeroed};
use crate::algebra::jagged::Jagged;
use crate::algebra::simplex::Frame;
use crate::algebra::vector::{self, Tensor};
use crate::estimate::cell_terms::CellTerms;
use crate::estimate::natural::{BoundaryFace, NaturalFace};
use crate::estimate::raviart_thomas::{RaviartThomas, flux_metric};
use crate::space::{Basis, Reference, size};
use crate::support::error::Result;

#[derive(Clone, Copy)]
pub(super) struct Sizes {
    /// Of a cell.
    pub corners: usize,
    /// The number of coefficients of a face's flux.
    pub width: usize,
}

/// A condensed cell, as the patch of one of its corners sees it.
pub(super) struct Share<'a> {
    pub width: usize,
    /// `S` and `l`
    pub form: &'a [f64],
    pub linear: &'a [f64],
    sum: f64,
    /// The fluxes through natural faces, plus the sources on any side.
    pub known: &'a [f64],
    /// Of the faces.
    pub measures: &'a [f64],
}

impl Share<'_> {
    #[inline(always)]
    pub fn has_known(&self) -> bool {
        self.known.iter().any(|&value| value != 0.0)
    }

    /// What the means of the other fluxes must add up to.
    #[inline(always)]
    pub fn free_sum(&self) -> f64 {
        self.sum - self.known.iter().step_by(self.width).sum::<f64>()
    }
}

/// A cell with the degree of a patch's field. It is condensed once for each degree among its corners.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key {
    pub cell: u32,
    pub degree: u8,
}

#[derive(Default)]
pub(super) struct CondensedCells {
    /// Ascending.
    keys: Vec<Key>,
    /// For each key: `S`, then each corner's `l`, sum and known fluxes, and last the measures of the faces.
    records: Jagged<f64>,
    scratch: Scratch,
}

impl CondensedCells {
    pub fn condense_around(&mut self, patches: &Patches, vertices: &[usize], tempering: f64) -> Result<()> {
        self.keys.clear();
        for &vertex in vertices {
            self.keys.extend(patches.around[vertex].iter().map(|&cell| Key { cell, degree: patches.degrees[vertex] }));
        }
        self.keys.sort_unstable();
        self.keys.dedup();
        self.records.clear();
        self.keys.iter().try_for_each(|&key| self.scratch.condense(patches, key, tempering, &mut self.records))
    }

    #[inline]
    pub fn place_of(&self, key: Key) -> usize {
        self.keys.partition_point(|&other| other < key)
    }

    #[inline(always)]
    pub fn share(&self, place: usize, corner: usize, Sizes { corners, width }: Sizes) -> Share<'_> {
        let fluxes = corners * width;
        let (form, rest) = self.records[place].split_at(fluxes * fluxes);
        let (linear, rest) = rest.split_at(corners * fluxes);
        let (sums, rest) = rest.split_at(corners);
        let (known, measures) = rest.split_at(corners * fluxes);
        let linear = &linear[corner * fluxes..][..fluxes];
        Share { width, form, linear, sum: sums[corner], known: &known[corner * fluxes..][..fluxes], measures }
    }
}

struct Cell {
    index: usize,
    frame: Frame,
    /// Holds both the solution and the patch's divergence.
    basis: Basis<'static>,
    degree: usize,
    space: &'static RaviartThomas,
}

impl Cell {
    /// Each corner of a face, with the matrix that multiplies by its hat function there.
    #[inline]
    fn hats_on(&self, face: usize) -> impl Iterator<Item = (usize, &'static Matrix)> {
        let reference = Reference::get(self.frame.dimension - 1, self.degree);
        let corners = (0..=self.frame.dimension).filter(move |&corner| corner != face);
        corners.enumerate().map(|(place, corner)| (corner, reference.hat(place)))
    }
}

/// `divergences`, `known` and `weighted` have a column for each corner.
#[derive(Default)]
struct Scratch {
    terms: CellTerms,
    natural: NaturalFace,
    /// `|T| (Q·∇ψ − ψ·load)`
    divergences: Matrix,
    known: Matrix,
    weighted: Matrix,
    /// `[S l]`, at first with the bubbles.
    gram: Matrix,
    buffer: Vec<f64>,
}

impl Scratch {
    fn condense(&mut self, patches: &Patches, key: Key, tempering: f64, records: &mut Jagged<f64>) -> Result<()> {
        let solution = patches.solution;
        let index = key.cell as usize;
        let degree = usize::from(key.degree);
        let simplex = patches.mesh().simplex(index);
        let frame = simplex.frame();
        let basis = Basis::Simplex { simplex, frame, degree: degree.max(solution.field.space.degree(index)) };
        let cell = Cell { index, frame, basis, degree, space: RaviartThomas::get(frame.dimension, degree) };
        let covector = |axis: usize| vector::scale(frame.measure, frame.gradients[axis + 1]);
        self.terms.take(solution, index, &cell.basis, solution.field.cell(index), covector)?;
        self.set_localised_load(&cell);
        let outflows = self.take_faces(patches, &cell)?;
        if patches.own.is_some() {
            self.set_mean_flux(frame.dimension, outflows);
        }
        self.add_flux_times_slopes(frame.dimension);
        let weight = tempered(&solution.setting().coefficients(index).inverse, tempering);
        self.eliminate_bubbles(cell.space, &flux_metric(&simplex, &frame, &weight));
        self.record(&cell, records);
        Ok(())
    }

    /// Sets `divergences` to `−|T| ψ·load`.
    #[inline]
    fn set_localised_load(&mut self, cell: &Cell) {
        let dimension = cell.frame.dimension;
        let reference = Reference::get(dimension, cell.degree);
        let load = &self.terms.load[..size(dimension, cell.degree)];
        self.divergences.reset(load.len(), dimension + 1);
        for corner in 0..=dimension {
            reference.hat(corner).view().apply(-cell.frame.measure, load, self.divergences.column_mut(corner));
        }
    }

    /// Sets `known` to `ψ` times the flux that each natural face, contact and source asks for. Returns `∮ ψ flux` for each
    /// corner, over those and, if the scheme has a flux, over the other faces too.
    #[inline]
    fn take_faces(&mut self, patches: &Patches, cell: &Cell) -> Result<[f64; 4]> {
        self.known.reset(cell.space.flux_size(), cell.frame.dimension + 1);
        let mut outflows = [0.0; 4];
        for (side, index, face) in patches.mesh().sides(cell.index) {
            let natural = patches.solution.setting().boundary(face).filter(|boundary| !boundary.is_essential());
            if let Some(boundary) = natural {
                let face = BoundaryFace { side, index, boundary };
                self.natural.take(patches.solution, face, &cell.basis, cell.degree)?;
                self.add_known(cell, side.local, &mut outflows);
            } else if let Some(own) = patches.own {
                let scale = face.sign(cell.index) * cell.frame.face_measure(side.local);
                for (corner, hat) in cell.hats_on(side.local) {
                    hat.view().apply(scale, &own[index], &mut outflows[corner..=corner]);
                }
            }
            if self.natural.take_extras(patches.solution, side, cell.degree)? {
                self.add_known(cell, side.local, &mut outflows);
            }
        }
        Ok(outflows)
    }

    /// Of the flux that the natural face holds.
    fn add_known(&mut self, cell: &Cell, face: usize, outflows: &mut [f64; 4]) {
        let width = cell.space.face_size;
        for (corner, hat) in cell.hats_on(face) {
            let product = zeroed(&mut self.buffer, width);
            hat.view().apply(cell.frame.face_measure(face), &self.natural.flux, product);
            outflows[corner] += product[0];
            add_scaled(&mut self.known.column_mut(corner)[face * width..], 1.0, product);
        }
    }

    /// Gives a discontinuous solution's `Q` the mean that its face fluxes imply, `∫ Q·∇ψ = ∮ ψ flux + ∫ ψ·load`, which
    /// makes the patches solvable.
    #[inline]
    fn set_mean_flux(&mut self, dimension: usize, outflows: [f64; 4]) {
        let wanted = |corner: usize| outflows[corner] - self.divergences[(0, corner)];
        let imbalance = (0..=dimension).map(wanted).sum::<f64>() / (dimension + 1) as f64;
        for axis in 0..dimension {
            self.terms.flux[(0, axis)] = wanted(axis + 1) - imbalance;
        }
    }

    /// Adds `|T| Q·∇ψ` to `divergences`. The gradients of the hat functions add up to zero.
    #[inline]
    fn add_flux_times_slopes(&mut self, dimension: usize) {
        for axis in 0..dimension {
            add_scaled(self.divergences.column_mut(0), -1.0, self.terms.flux.column(axis));
            add_scaled(self.divergences.column_mut(axis + 1), 1.0, self.terms.flux.column(axis));
        }
    }

    /// Sets `gram` to the quadratic form of `σ − I(ψQ)`, for a `σ` of the right divergence, and minimises that over the
    /// bubbles.
    #[inline]
    fn eliminate_bubbles(&mut self, space: &RaviartThomas, metric: &Tensor) {
        let corners = space.dimension + 1;
        self.weighted.reset(space.free.rows(), corners);
        for corner in 0..corners {
            let gap = zeroed(&mut self.buffer, space.free.rows());
            space.divergence.view().apply(1.0, &self.divergences.column(corner)[1..], gap);
            for axis in 0..space.dimension {
                space.localised(corner, axis).view().apply(-1.0, self.terms.flux.column(axis), gap);
            }
            space.weigh(metric, gap, self.weighted.column_mut(corner));
        }
        let free = space.free_products();
        free.gram.evaluate(metric, &mut self.gram);
        let count = self.gram.rows();
        self.gram.append_columns(corners);
        self.gram.add_product_at((0, count), 1.0, free.transposed.view(), self.weighted.view());
        eliminate(&mut self.gram, space.flux_size());
    }

    #[inline]
    fn record(&self, cell: &Cell, records: &mut Jagged<f64>) {
        let fluxes = cell.space.flux_size();
        let corners = cell.frame.dimension + 1;
        let record = records.push_filled(fluxes * fluxes + corners * (2 * fluxes + 2), 0.0);
        let (forms, rest) = record.split_at_mut(fluxes * (fluxes + corners));
        let columns = (0..fluxes).chain(self.gram.rows()..self.gram.columns());
        for (target, column) in forms.chunks_exact_mut(fluxes).zip(columns) {
            target.copy_from_slice(&self.gram.column(column)[..fluxes]);
        }
        let (sums, rest) = rest.split_at_mut(corners);
        let (known, measures) = rest.split_at_mut(corners * fluxes);
        known.copy_from_slice(self.known.data());
        for corner in 0..corners {
            sums[corner] = self.divergences[(0, corner)];
            measures[corner] = cell.frame.face_measure(corner);
        }
    }
}

/// `κ⁻¹`, with this share of its trace added to the diagonal.
fn tempered(inverse: &Tensor, tempering: f64) -> Tensor {
    let shift = tempering * (inverse[0][0] + inverse[1][1] + inverse[2][2]);
    let is_used = |axis: usize| f64::from(inverse[axis][axis] > 0.0);
    std::array::from_fn(|row| vector::add(inverse[row], shift * is_used(row), vector::unit(row)))
}
