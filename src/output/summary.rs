//! What a mesh holds, for `estimark mesh`.

use serde::Serialize;
use std::collections::BTreeMap;
use std::fmt;

use crate::algebra::vector::{self, brief};
use crate::mesh::{Groups, Mesh};

#[derive(Serialize)]
pub(crate) struct MeshSummary {
    dimension: usize,
    cells: usize,
    measure: f64,
    regions: BTreeMap<String, usize>,
    boundaries: BTreeMap<String, usize>,
    region_measures: BTreeMap<String, f64>,
    boundary_measures: BTreeMap<String, f64>,
    vertices: usize,
    boundary_faces: usize,
    unnamed_boundary_faces: usize,
    shapes: BTreeMap<&'static str, usize>,
    curved_cells: usize,
    parts: usize,
    bounding_box: [Vec<f64>; 2],
    notes: Vec<String>,
}

/// The count and the measure of each group, from the label and the measure of each item.
fn tally(
    groups: &Groups,
    items: impl Iterator<Item = (usize, f64)>,
) -> (BTreeMap<String, usize>, BTreeMap<String, f64>) {
    let mut by_label = vec![(0, 0.0); groups.label_count()];
    let mut counts = BTreeMap::new();
    let mut measures = BTreeMap::new();
    items.for_each(|(label, measure)| by_label[label] = (by_label[label].0 + 1, by_label[label].1 + measure));
    for (label, &(count, measure)) in by_label.iter().enumerate().filter(|(_, total)| total.0 > 0) {
        for title in groups.members(label).iter().map(|&group| groups.groups()[group].title()) {
            *counts.entry(title.clone()).or_default() += count;
            *measures.entry(title).or_default() += measure;
        }
    }
    (counts, measures)
}

impl MeshSummary {
    pub fn new(mesh: &Mesh) -> Self {
        let cells = 0..mesh.cell_count();
        let mut shapes = BTreeMap::new();
        cells.clone().for_each(|cell| *shapes.entry(mesh.shape(cell).name(mesh.cell(cell).len())).or_default() += 1);
        let (regions, region_measures) =
            tally(&mesh.names().regions, cells.clone().map(|cell| (mesh.cell_label(cell), mesh.cell_measure(cell))));
        let named = mesh.faces().iter().filter(|face| face.label != 0);
        let (boundaries, boundary_measures) =
            tally(&mesh.names().boundaries, named.map(|face| (face.label as usize, mesh.face_measure(face.first()))));
        let outer = mesh.faces().iter().filter(|face| face.is_boundary());
        Self {
            dimension: mesh.dimension(),
            cells: mesh.cell_count(),
            measure: mesh.measure(),
            regions,
            boundaries,
            region_measures,
            boundary_measures,
            vertices: mesh.vertices().len(),
            boundary_faces: outer.clone().count(),
            unnamed_boundary_faces: outer.filter(|face| face.label == 0).count(),
            shapes,
            curved_cells: cells.filter(|&cell| mesh.is_curved(cell)).count(),
            parts: mesh.connected_parts().count,
            bounding_box: vector::bounding_box(mesh.vertices().iter().copied())
                .map(|corner| corner[..mesh.dimension()].to_vec()),
            notes: mesh.notes().to_vec(),
        }
    }
}

impl fmt::Display for MeshSummary {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let shapes: Vec<String> = self.shapes.iter().map(|(shape, count)| format!("{shape}: {count}")).collect();
        let ranges: Vec<String> = self.bounding_box[0]
            .iter()
            .zip(&self.bounding_box[1])
            .map(|(&low, &high)| format!("[{}, {}]", brief(low), brief(high)))
            .collect();
        writeln!(formatter, "dimension       {}", self.dimension)?;
        writeln!(formatter, "cells           {} ({}; curved: {})", self.cells, shapes.join(", "), self.curved_cells)?;
        writeln!(formatter, "vertices        {}", self.vertices)?;
        writeln!(formatter, "boundary faces  {} (unnamed: {})", self.boundary_faces, self.unnamed_boundary_faces)?;
        writeln!(formatter, "measure         {}", brief(self.measure))?;
        writeln!(formatter, "extent          {}", ranges.join(" x "))?;
        writeln!(formatter, "connected parts {}", self.parts)?;
        for (kind, unit, counts, measures) in [
            ("region", "cells", &self.regions, &self.region_measures),
            ("boundary", "faces", &self.boundaries, &self.boundary_measures),
        ] {
            counts.iter().try_for_each(|(name, count)| {
                writeln!(formatter, "{kind:15} \"{name}\": {count} {unit}, measure {}", brief(measures[name]))
            })?;
        }
        self.notes.iter().try_for_each(|note| writeln!(formatter, "note            {note}"))
    }
}
