//! The transfer of a field between meshes of one forest.

use std::sync::Arc;

use super::{Field, Place, Samples, Sheet, Space, Table, degree_of, dubiner, size};
use crate::algebra::dense::{Matrix, add_scaled, dot, vectorised};
use crate::algebra::lanes::{LANES, Lanes};
use crate::algebra::simplex::{Barycentric, Frame, Simplex};
use crate::mesh::{Mesh, NONE};
use crate::support::error::Result;
use crate::support::parallel;

impl Field {
    /// The L2 projection onto a space on the same mesh, or on another refinement of the same root. It keeps the
    /// integral, and is exact where the new cells are no larger and of no lower degree.
    pub(crate) fn projected(&self, space: &Arc<Space>) -> Result<Self> {
        if self.species > 1 {
            return Self::of_each(self.species, |species| self.only(species).projected(space));
        } else if Arc::ptr_eq(self.mesh(), space.mesh()) && space.mesh().is_all_plain() {
            return Self::build(space, |(), cell, own| {
                add_scaled(own, 1.0, self.cell(cell));
                Ok(())
            });
        }
        let mut result = if self.mesh().has_ranges_of(space.mesh()) {
            self.projected_on_own_cells(space)
        } else {
            self.sent_to_owners_in(space.mesh())?.projected_on_own_cells(space)
        };
        result.update_ghosts();
        Ok(result)
    }

    /// The field where this rank owns an `other` mesh.
    fn sent_to_owners_in(&self, other: &Arc<Mesh>) -> Result<Self> {
        let sheets = Sheet::of(&self.space, &[self], &self.mesh().own_cells_by_rank_in(other));
        Ok(Sheet::open(other.team().exchange(sheets), other, 1)?.1.swap_remove(0))
    }

    fn projected_on_own_cells(&self, space: &Arc<Space>) -> Self {
        let count = space.mesh().cell_count();
        let mut pairs = space.mesh().overlay(self.mesh());
        if space.mesh().is_shared() {
            pairs.retain(|pair| space.mesh().owns(pair[1] as usize));
        }
        let mut result = Self::zero(space);
        let ranges = parallel::ranges(count);
        let pieces = parallel::split(&mut result.coefficients, &ranges, |cell| space.offset(cell));
        parallel::for_each(ranges.iter().zip(pieces), |(cells, piece)| {
            let [from, to] = [cells.start, cells.end].map(|end| pairs.partition_point(|pair| (pair[1] as usize) < end));
            Transfer { field: self, space, first: cells.start }.project(&pairs[from..to], piece);
        });
        result
    }
}

/// Onto the cells from the `first` on.
#[derive(Clone, Copy)]
struct Transfer<'a> {
    field: &'a Field,
    space: &'a Space,
    first: usize,
}

#[derive(Default)]
struct Scratch {
    samples: Samples,
    functions: Matrix,
    values: Vec<f64>,
}

impl Transfer<'_> {
    #[inline]
    fn part<'a>(&self, coefficients: &'a mut [f64], cell: usize) -> &'a mut [f64] {
        &mut coefficients[self.space.offset(cell) - self.space.offset(self.first)..][..self.space.range(cell).len()]
    }

    /// `pairs` are those of [`crate::mesh::Mesh::overlay`].
    fn project(self, pairs: &[[u32; 2]], coefficients: &mut [f64]) {
        let mesh = self.space.mesh();
        let old_mesh = self.field.mesh();
        let is_as_large = |old: usize, cell: usize| self.space.measures()[cell] == self.field.space.measures()[old];
        let mut scratch = Scratch::default();
        let mut children = Children::default();
        for sources in pairs.chunk_by(|a, b| a[1] == b[1]) {
            let [old, cell] = sources[0].map(|index| index as usize);
            if sources.len() > 1 || !mesh.is_plain(cell) || !old_mesh.is_plain(old) {
                self.by_samples(sources, &mut scratch, self.part(coefficients, cell));
            } else if is_as_large(old, cell) && mesh.simplex(cell) == old_mesh.simplex(old) {
                add_scaled(self.part(coefficients, cell), 1.0, self.field.cell(old));
            } else if children.push(self, old, cell) {
                children.restrict(self, coefficients);
            }
        }
        children.restrict(self, coefficients);
    }

    fn by_samples(self, sources: &[[u32; 2]], scratch: &mut Scratch, result: &mut [f64]) {
        let Scratch { samples, functions, values } = scratch;
        for [old, cell] in sources.iter().map(|pair| pair.map(|index| index as usize)) {
            let basis = self.space.basis(cell);
            let old_basis = self.field.space.basis(old);
            let polynomial = self.field.cell(old);
            let exactness = basis.degree() + old_basis.degree();
            if sources.len() == 1 {
                samples.take(self.space.mesh(), Place::Cell(cell), &basis, exactness);
                old_basis.tabulate(&samples.points, functions);
                samples.add_moments(basis.measure().recip(), |point| dot(functions.column(point), polynomial), result);
            } else {
                samples.take(self.field.mesh(), Place::Cell(old), &old_basis, exactness);
                samples.evaluate(polynomial, values);
                values.iter_mut().zip(&samples.weights).for_each(|(value, weight)| *value *= weight);
                basis.tabulate(&samples.points, functions);
                functions.view().apply(basis.measure().recip(), values, result);
            }
        }
    }
}

/// Straight simplices that lie inside old ones, one in each lane.
struct Children {
    cells: Vec<usize>,
    /// The latest old cell, which the next child is likely to share.
    parent: (u32, Simplex, Frame),
    /// Each corner's coordinates in the old cell.
    corners: [[Lanes; 4]; 4],
    polynomials: Vec<Lanes>,
    results: Vec<Lanes>,
}

impl Default for Children {
    fn default() -> Self {
        let parent = (NONE, Simplex::default(), Frame::default());
        Self { cells: Vec::new(), parent, corners: Default::default(), polynomials: Vec::new(), results: Vec::new() }
    }
}

impl Children {
    /// Returns whether all lanes are taken.
    #[inline]
    fn push(&mut self, transfer: Transfer, old: usize, cell: usize) -> bool {
        let mesh = transfer.space.mesh();
        let lane = self.cells.len() % LANES;
        if self.parent.0 as usize != old {
            let simplex = transfer.field.mesh().simplex(old);
            self.parent = (old as u32, simplex, simplex.frame());
        }
        let (_, simplex, frame) = &self.parent;
        for (corner, &vertex) in self.corners.iter_mut().zip(mesh.cell(cell)) {
            Lanes::set(corner, lane, &simplex.locate(frame, mesh.vertices()[vertex as usize]));
        }
        let polynomial = transfer.field.cell(old);
        self.polynomials.resize(self.polynomials.len().max(polynomial.len()), Lanes::ZERO);
        Lanes::set(&mut self.polynomials, lane, polynomial);
        self.cells.push(cell);
        self.cells.len() == LANES
    }

    /// Writes their polynomials, and forgets them.
    fn restrict(&mut self, transfer: Transfer, coefficients: &mut [f64]) {
        if self.cells.is_empty() {
            return;
        }
        let dimension = transfer.space.mesh().dimension();
        let degree = degree_of(dimension, self.polynomials.len() - 1);
        let table = Table::get(dimension, degree, 2 * degree, None);
        let results = Lanes::zeroed(&mut self.results, size(dimension, degree));
        vectorised(
            #[inline(always)]
            || {
                for (point, at) in table.points.iter().enumerate() {
                    let mut inside = [Lanes::ZERO; 4];
                    for (corner, &share) in self.corners.iter().zip(at) {
                        (0..4).for_each(|axis| inside[axis] += corner[axis] * share);
                    }
                    let points: [Barycentric; LANES] =
                        std::array::from_fn(|lane| std::array::from_fn(|axis| inside[axis][lane]));
                    let values = dubiner::sum_in_lanes(dimension, degree, &self.polynomials, &points);
                    for (result, &weight) in results.iter_mut().zip(table.weighted.column(point)) {
                        *result += values * weight;
                    }
                }
            },
        );
        for (lane, cell) in self.cells.drain(..).enumerate() {
            transfer.part(coefficients, cell).iter_mut().zip(&self.results).for_each(|(own, all)| *own = all[lane]);
        }
        self.polynomials.clear();
    }
}
