//! Layers of thin cells towards vertices, edges and faces of the root (for their use, see Schötzau, Schwab and Wihler,
//! *hp-DGFEM for second order elliptic problems in polyhedra II*, 2013).
//!
//! A layered mesh is made from a *base*, which bisection has refined. It has no forest of its own and is never refined:
//! the next one is made from the next base.

mod levels;
mod slice;
mod slicing;
mod staircase;
mod support;
#[cfg(test)]
mod tests;

use std::sync::Arc;

pub(crate) use levels::THINNEST;
pub(crate) use support::Support;

use super::topology::Cells;
use super::{Curves, Mesh, Shape, Side};
use crate::algebra::jagged::Jagged;
use crate::algebra::simplex::Barycentric;
use crate::algebra::vector::Point;
use crate::support::error::Result;
use slice::Slice;
use slicing::Slicer;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Layer {
    pub along: Support,
    /// Of the innermost cells.
    pub thickness: f64,
    /// No cut is needed beyond this distance.
    pub outer: f64,
    /// The power of the distance that the energy norm of the solution's singular part falls with.
    pub order: f64,
}

/// How a mesh was made from its base.
#[derive(Debug)]
pub(crate) struct Layered {
    pub base: Arc<Mesh>,
    slices: Vec<Slice>,
    supports: Vec<Support>,
}

impl Layered {
    /// The cell of the base that a cell is a part of. They ascend.
    #[inline]
    pub fn parent(&self, cell: usize) -> usize {
        self.slices[cell].parent as usize
    }

    /// The logarithm of the factor by which the singular parts of a solution are smaller on a cell than on its parent.
    pub fn fading(&self, cell: usize) -> f64 {
        self.slices[cell].fading.into()
    }

    pub(super) fn children(&self, parent: usize) -> std::ops::Range<usize> {
        let first = |parent: usize| self.slices.partition_point(|slice| (slice.parent as usize) < parent);
        first(parent)..first(parent + 1)
    }

    /// The side of its parent that a side lies in.
    fn side_of_parent(&self, side: Side) -> Option<Side> {
        let corners = 0..=self.base.dimension;
        let touched = corners
            .clone()
            .filter(|&own| own != side.local)
            .fold(0, |all, own| all | self.slices[side.cell].corners[own]);
        corners
            .into_iter()
            .find(|corner| touched >> corner & 1 == 0)
            .map(|local| Side { cell: self.parent(side.cell), local })
    }

    /// The cells with these `vertices` and with their parents' names, straight and without cuts.
    fn mesh(&self, vertices: Vec<Point>) -> Result<Mesh> {
        let base = &self.base;
        let corners = base.dimension + 1;
        let cells = self.slices.iter().flat_map(|slice| &slice.vertices[..corners]).copied().collect();
        let mut mesh = Cells {
            dimension: base.dimension,
            vertices,
            cells: Jagged::regular(cells, corners),
            shapes: vec![Shape::Simplex; self.slices.len()],
            labels: self.slices.iter().map(|slice| base.cell_labels[slice.parent as usize]).collect(),
            names: base.names.clone(),
        }
        .connect_conforming()?;
        for face in &mut mesh.faces {
            face.label = self.side_of_parent(face.first()).map_or(0, |side| base.label_of(side));
        }
        Ok(mesh)
    }

    /// The cells of `mesh`, as the root of a new forest, without all that a run has added. Each takes its parent's curves.
    pub(super) fn detached(&self, mesh: &Mesh) -> Result<Arc<Mesh>> {
        let curved = self.base.joined()?;
        let mut points = mesh.vertices.clone();
        let corners_of = |cell: usize| -> Vec<Barycentric> {
            let parent = self.base.simplex(self.parent(cell));
            mesh.simplex(cell).vertices().iter().map(|&corner| parent.locate(&parent.frame(), corner)).collect()
        };
        let piece_of = |cell: usize| curved.curves.piece(&curved.vertices, curved.cell(self.parent(cell)));
        let charted = || (0..mesh.cell_count()).filter(|&cell| mesh.chart(cell).is_some());
        for cell in charted() {
            let piece = piece_of(cell);
            mesh.cell(cell)
                .iter()
                .zip(corners_of(cell))
                .for_each(|(&vertex, at)| points[vertex as usize] = piece.point(&at));
        }
        points[..curved.vertices.len()].copy_from_slice(&curved.vertices);
        let mut curves = Curves::default();
        for cell in charted() {
            let must_keep = |local: usize| {
                let side = self.side_of_parent(Side { cell, local });
                side.is_some_and(|side| curved.curves.is_pinned(&curved.face_vertices(side)))
            };
            curves.restrict(&points, &piece_of(cell), mesh.cell(cell), &corners_of(cell), must_keep);
        }
        let mut detached = self.mesh(points)?;
        detached.set_curves(curves);
        Ok(Arc::new(detached))
    }
}

impl Mesh {
    /// For a mesh of straight simplices that is not periodic. Layers towards vertices are cut first, and those along
    /// faces last.
    pub(crate) fn with_layers(self: &Arc<Self>, layers: &[Layer]) -> Result<Arc<Self>> {
        if layers.is_empty() {
            return Ok(self.clone());
        }
        let mut slicer = Slicer::new(self);
        for dimension in 0..self.dimension {
            slicer.slice(layers.iter().filter(|layer| layer.along.dimension() == dimension));
        }
        let Slicer { points, supports, slices, .. } = slicer;
        let layered = Layered { base: self.clone(), slices, supports };
        let parents = || layered.slices.iter().map(|slice| slice.parent as usize);
        let mut mesh = layered.mesh(points)?;
        mesh.cut(&self.cuts);
        mesh.number_nodes();
        mesh.locals = self.locals.as_ref().map(|locals| locals.for_parts(parents()));
        mesh.atlas.clone_from(&self.atlas);
        mesh.chart_numbers = parents().filter_map(|parent| self.chart_numbers.get(parent)).copied().collect();
        mesh.layered = Some(Arc::new(layered));
        Ok(Arc::new(mesh))
    }

    #[inline]
    pub(crate) fn layered(&self) -> Option<&Layered> {
        self.layered.as_deref()
    }
}
