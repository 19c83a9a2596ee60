//! Finds cells that overlap, and faces that touch without being shared.

use super::{Mesh, Side, Simplex};
use crate::error::{Error, Result};
use crate::vector::{self, Point};

/// The centre of a piece of a boundary face, and that piece's index.
type Site = (Point, usize);

/// Arranges `sites` as a k-d tree: the median by one axis in the middle, and so on in each half.
fn arrange(sites: &mut [Site], axis: usize, dimension: usize) {
    if sites.len() > 1 {
        let (below, _, above) = sites.select_nth_unstable_by(sites.len() / 2, |a, b| a.0[axis].total_cmp(&b.0[axis]));
        arrange(below, (axis + 1) % dimension, dimension);
        arrange(above, (axis + 1) % dimension, dimension);
    }
}

fn visit_within(sites: &[Site], axis: usize, dimension: usize, [low, high]: [Point; 2], visit: &mut impl FnMut(&Site)) {
    let Some(middle) = sites.get(sites.len() / 2) else { return };
    if (0..dimension).all(|axis| (low[axis]..=high[axis]).contains(&middle.0[axis])) {
        visit(middle);
    }
    if low[axis] <= middle.0[axis] {
        visit_within(&sites[..sites.len() / 2], (axis + 1) % dimension, dimension, [low, high], visit);
    }
    if middle.0[axis] <= high[axis] {
        visit_within(&sites[sites.len() / 2 + 1..], (axis + 1) % dimension, dimension, [low, high], visit);
    }
}

impl Mesh {
    /// `number` gives the words that name a cell in its file.
    pub(super) fn check_overlaps(&mut self, number: impl Fn(usize) -> String) -> Result<()> {
        let fault = |cell: usize, fault: &str| {
            Error::input(format!("the mesh is not conforming: {}{} {fault}", self.describe_cell(cell), number(cell)))
        };
        let normal = |side: Side| {
            self.face_pieces(side).map(|piece| piece.surface_sample(&[0.0; 4]).1).next().unwrap_or_default()
        };
        let mut boundary: Vec<(usize, Simplex, Point)> = Vec::new();
        for face in &self.faces {
            let own = face.first();
            match face.second() {
                Some(other) if vector::inner(normal(own), normal(other)) > 0.0 => {
                    return Err(
                        fault(own.cell, "folds over its neighbour").remedy("mend the geometry there and mesh it again")
                    );
                }
                Some(_) => {}
                None => boundary.extend(
                    self.face_pieces(own).map(|piece| (own.cell, piece.simplex, piece.surface_sample(&[0.0; 4]).1)),
                ),
            }
        }
        let mut sites: Vec<Site> =
            boundary.iter().enumerate().map(|(index, (_, face, _))| (face.centre(), index)).collect();
        arrange(&mut sites, 0, self.dimension);
        let (mut slits, mut hanging) = (Vec::new(), None);
        for (index, &(cell, face, normal)) in boundary.iter().enumerate() {
            let size = self.diameter(cell);
            let height = self.cell_measure(cell) / face.measure();
            let tolerance = (1e-7 * size).min(1e-3 * height);
            // The prism over the face, in which the last barycentric coordinate is the distance from it.
            let mut cone = Simplex { dimension: self.dimension, ..face };
            cone.corners[self.dimension] = vector::add(face.centre(), size, normal);
            let frame = cone.frame();
            let [low, high] = vector::bounding_box(face.vertices().iter().copied());
            let reach = [vector::add(low, -tolerance, [1.0; 3]), vector::add(high, tolerance, [1.0; 3])];
            visit_within(&sites, 0, self.dimension, reach, &mut |&(centre, other)| {
                let at = cone.locate(&frame, centre);
                if other != index
                    && at[self.dimension].abs() * size <= tolerance
                    && at[..self.dimension].iter().all(|&weight| weight > -1e-7)
                {
                    let is_corner =
                        |&point: &Point| face.vertices().iter().any(|&own| vector::distance(own, point) <= tolerance);
                    if boundary[other].1.vertices().iter().all(is_corner) {
                        slits.push(centre)
                    } else {
                        hanging = hanging.or(Some(cell))
                    }
                }
            });
        }
        if let Some(cell) = hanging {
            return Err(fault(cell, "touches a neighbour without sharing a whole face, as at a hanging node")
                .remedy("mesh the parts together; in Gmsh, join them with `Coherence;` or `BooleanFragments`"));
        }
        if let Some(&first) = slits.first() {
            self.notes.push(format!(
                "{} boundary faces lie on each other in pairs, as at {}, and count as a slit; if the parts should be \
                 joined, merge their nodes (`Coherence Mesh;` in Gmsh)",
                slits.len(),
                vector::describe(first, self.dimension)
            ));
        }
        Ok(())
    }
}
