//! The cells and the sides of faces that some names stand for.

use super::{Groups, Mesh, Side};
use crate::support::error::{Error, Result};

/// By label. `None` stands for `"*"`.
#[derive(Debug, Clone, Default)]
pub(crate) struct Selection {
    regions: Option<Vec<bool>>,
    boundaries: Option<Vec<bool>>,
}

fn union(groups: &Groups, names: &[String]) -> Result<Option<Vec<bool>>> {
    let mut chosen = vec![false; groups.label_count()];
    for name in names.iter().filter(|name| *name != "*") {
        groups.labels_of(name)?.iter().for_each(|&label| chosen[label as usize] = true);
    }
    Ok(Some(chosen).filter(|_| !names.is_empty() && names.iter().all(|name| name != "*")))
}

impl Selection {
    /// An empty list stands for `"*"`. `region_key` is the option that names the regions.
    pub fn new(mesh: &Mesh, regions: &[String], boundaries: &[String], region_key: &str) -> Result<Self> {
        Ok(Self {
            regions: union(&mesh.names.regions, regions).map_err(|error: Error| error.about(region_key))?,
            boundaries: union(&mesh.names.boundaries, boundaries).map_err(|error: Error| error.about("boundary"))?,
        })
    }

    #[inline]
    pub fn has_region(&self, label: usize) -> bool {
        self.regions.as_ref().is_none_or(|chosen| chosen[label])
    }

    #[inline]
    pub fn has_cell(&self, mesh: &Mesh, cell: usize) -> bool {
        self.has_region(mesh.cell_label(cell))
    }

    /// Of a face and of its cell.
    #[inline]
    pub fn has_labels(&self, face: u32, cell: usize) -> bool {
        self.boundaries.as_ref().is_none_or(|chosen| chosen[face as usize]) && self.has_region(cell)
    }

    /// Whether it has a side by name, and not just by `"*"`.
    pub fn names_side(&self, mesh: &Mesh, side: Side) -> bool {
        self.boundaries.is_some() && self.has_labels(mesh.label_of(side), mesh.cell_label(side.cell))
    }

    /// Whether what leaves through a side counts. `"*"` is the whole border of the regions, cuts included.
    #[inline]
    pub fn counts_flux(&self, mesh: &Mesh, side: Side) -> bool {
        let is_on_border = || mesh.face(side).across(side.cell).is_none_or(|other| !self.has_cell(mesh, other.cell));
        self.has_labels(mesh.label_of(side), mesh.cell_label(side.cell))
            && (self.boundaries.is_some() || is_on_border())
    }

    /// The weight of a side in an integral. Both sides of an inner face share it; `"*"` is the outer faces.
    pub fn weight(&self, mesh: &Mesh, side: Side) -> f64 {
        let has = |side: Side| self.has_labels(mesh.label_of(side), mesh.cell_label(side.cell));
        match mesh.facing(side).filter(|_| !mesh.is_outer(side)) {
            _ if !has(side) || mesh.is_on_axis(side) => 0.0,
            None => 1.0,
            Some(_) if self.boundaries.is_none() => 0.0,
            Some(other) if has(other) => 0.5,
            Some(_) => 1.0,
        }
    }
}
