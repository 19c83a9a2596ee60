//! A disk meshed in rings, with its boundary on the circle to round-off.

use spade::{DelaunayTriangulation, Point2, Triangulation};
use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use super::draft::check_cell_count;
use super::{Draft, Mesh, Shape};
use crate::support::error::{Error, Result};

impl Mesh {
    /// Ring `j` has `round(2πj)` vertices. With `layer`, the last two have `floor(2πj)` for the outer `j`, and the cells
    /// between them are quadrilaterals with radial sides, as in Guan and Zhao (2026).
    pub(crate) fn disk(centre: [f64; 2], radius: f64, size: f64, layer: bool) -> Result<Arc<Mesh>> {
        let rings = (radius / size).round().max(if layer { 2.0 } else { 1.0 });
        check_cell_count(TAU * rings * rings).map_err(|error| error.about("size"))?;
        let rings = rings as usize;
        let count = |ring: usize| match layer && ring + 1 >= rings {
            true => (TAU * rings as f64).floor() as usize,
            false => ((TAU * ring as f64).round() as usize).max(1),
        };
        let mut unit = Vec::new();
        for ring in 0..=rings {
            let distance = ring as f64 / rings as f64;
            let step = TAU / count(ring) as f64;
            unit.extend(
                (0..count(ring))
                    .map(|index| (step * index as f64).sin_cos())
                    .map(|(y, x)| Point2::new(distance * x, distance * y)),
            );
        }
        let rim_count = count(rings);
        let rim = unit.len() - count(rings);
        let mut draft =
            Draft::new(2, unit.iter().map(|at| [centre[0] + radius * at.x, centre[1] + radius * at.y, 0.0]).collect());
        unit.truncate(if layer { rim } else { unit.len() });
        let inside = DelaunayTriangulation::<Point2<f64>>::bulk_load_stable(unit)
            .map_err(|error| Error::failed(format!("the disk could not be triangulated: {error}")))?;
        for face in inside.inner_faces() {
            draft.add_cell(Shape::Simplex, &face.vertices().map(|vertex| vertex.index() as u32), 0);
        }
        let circle = draft.names.boundaries.named("circle");
        let half_angle = PI / rim_count as f64;
        for index in 0..rim_count {
            let ends = [index, (index + 1) % rim_count].map(|index| (rim + index) as u32);
            if layer {
                draft.add_cell(
                    Shape::Polygon,
                    &[ends[0] - rim_count as u32, ends[0], ends[1], ends[1] - rim_count as u32],
                    0,
                );
            }
            draft.add_face(&ends, circle);
            draft.curves.bend_arc(&draft.vertices, ends, radius, (2 * index + 1) as f64 * half_angle, half_angle);
        }
        draft.finish()
    }
}
