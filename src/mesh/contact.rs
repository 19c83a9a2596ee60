//! Finds boundary faces that meet: whole, as along a slit; in part, as at a hanging node; or nearly.

use super::boxes::BoxTree;
use super::facet::Facet;
use super::overlap::Overlap;
use super::precision::Precision;
use super::{Barycentric, Mesh, Side, lattice};
use crate::algebra::vector::{self, Point};
use crate::support::parallel;

/// Faces whose normals have a product below this look at each other.
const FACING: f64 = -0.5;
/// A curved face can also bulge into the cell of one that stands at about a right angle to it.
const BESIDE: f64 = 0.25;

/// A narrow gap between faces that do not match, as where two parts have meshed one curve differently.
#[derive(Clone, Copy)]
pub(super) struct Gap {
    pub at: Point,
    pub width: f64,
}

/// Of all but the slits, the first that is found.
#[derive(Default)]
pub(super) struct Contacts {
    /// The centres of the faces that have a twin.
    pub slits: Vec<Point>,
    /// A cell that touches another with a part of a face.
    pub hanging: Option<usize>,
    /// Of a curved cell, beyond its chords.
    pub overlap: Option<Overlap>,
    pub gap: Option<Gap>,
}

impl Contacts {
    fn followed_by(mut self, later: Self) -> Self {
        self.slits.extend(later.slits);
        Self {
            slits: self.slits,
            hanging: self.hanging.or(later.hanging),
            overlap: self.overlap.or(later.overlap),
            gap: self.gap.or(later.gap),
        }
    }
}

/// How a facet meets one that it faces.
enum Meeting {
    Twins,
    InPart,
    Nearly(Gap),
}

struct Search<'a> {
    mesh: &'a Mesh,
    precision: Precision,
    facets: Vec<Facet<'a>>,
    tree: BoxTree,
    /// Where a face is probed for lying in another cell.
    probes: Vec<Barycentric>,
}

impl Mesh {
    pub(super) fn contacts(&self, precision: Precision) -> Contacts {
        let sides = self.faces.iter().filter(|face| face.is_boundary()).map(|face| face.first());
        let facets: Vec<Facet> = sides.flat_map(|side| self.facets(side, precision)).collect();
        let tree = BoxTree::new(facets.len(), |index| facets[index].bounds());
        let probes = if self.has_curves() { lattice::Ordering::GMSH.points(self.dimension - 1, 4) } else { Vec::new() };
        let search = Search { mesh: self, precision, facets, tree, probes };
        let of_some = |some: &[Facet]| some.iter().map(|facet| search.around(facet)).reduce(Contacts::followed_by);
        let parts = parallel::map(search.facets.chunks(1 << 10), of_some);
        parts.into_iter().flatten().fold(Contacts::default(), Contacts::followed_by)
    }

    fn coincide(&self, sides: [Side; 2], tolerance: f64) -> bool {
        let [first, second] = sides.map(|side| self.face_vertices(side));
        let are_close =
            |a: u32, b: u32| vector::distance(self.vertices[a as usize], self.vertices[b as usize]) <= tolerance;
        first.len() == second.len() && first.iter().all(|&a| second.iter().any(|&b| are_close(a, b)))
    }
}

impl Search<'_> {
    fn around(&self, facet: &Facet) -> Contacts {
        let mut found = Contacts::default();
        self.tree.find(&facet.bounds(), &mut |other| {
            let other = Some(&self.facets[other]).filter(|other| other.side.cell != facet.side.cell)?;
            let alignment = vector::inner(facet.normal, other.normal);
            if alignment < BESIDE && found.overlap.is_none() {
                found.overlap = self.bulge_into(facet, other);
            }
            match (alignment < FACING).then(|| self.meeting(facet, other))?? {
                Meeting::Twins if facet.is_first_piece => {
                    found.slits = vec![self.mesh.centre_of(&self.mesh.face_vertices(facet.side))];
                }
                Meeting::Twins => {}
                Meeting::InPart => found.hanging = found.hanging.or(Some(other.side.cell)),
                Meeting::Nearly(gap) => found.gap = found.gap.or(Some(gap)),
            }
            None::<()>
        });
        found
    }

    fn meeting(&self, facet: &Facet, other: &Facet) -> Option<Meeting> {
        let sides = [facet.side, other.side];
        if self.mesh.coincide(sides, facet.tolerance.min(other.tolerance)) {
            return Some(Meeting::Twins);
        }
        if facet.piece.simplex.dimension == 0 || facet.width() > other.width() {
            return None;
        }
        let is_bent = facet.piece.is_bent() || other.piece.is_bent();
        if !is_bent && facet.lies_on(other) {
            return Some(Meeting::InPart);
        }
        let at = facet.centre();
        let width = other.gap_to(at)?;
        // A face that lies behind the other by a good part of its cell is the far side of a thin wall.
        let is_in_front = width > -other.inaccuracy().min(facet.thickness / 4.0);
        if !is_in_front || width > other.reach() {
            return None;
        }
        if is_bent && width <= other.inaccuracy() {
            return Some(Meeting::InPart);
        }
        // Faces that match across a gap are the walls of a slot or a notch.
        if self.mesh.coincide(sides, other.reach()) {
            return None;
        }
        let is_rounding = self.share_a_vertex(sides) && width <= self.precision.least_sure_gap(at);
        Some(if is_rounding { Meeting::InPart } else { Meeting::Nearly(Gap { at, width: width.abs() }) })
    }

    fn share_a_vertex(&self, sides: [Side; 2]) -> bool {
        let [first, second] = sides.map(|side| self.mesh.face_vertices(side));
        first.iter().any(|vertex| second.contains(vertex))
    }

    /// A point of `facet` inside the cell of `other`, if one of the two is curved.
    fn bulge_into(&self, facet: &Facet, other: &Facet) -> Option<Overlap> {
        if !facet.piece.is_bent() && !other.piece.is_bent() {
            return None;
        }
        let is_behind = |&point: &Point| other.gap_to(point).is_some_and(|gap| gap < -other.inaccuracy());
        let mut behind = self.probes.iter().map(|at| facet.piece.point(at)).filter(is_behind);
        // The rim of a face may lie on a neighbouring cell, which is no overlap.
        let margin = other.tolerance / other.thickness;
        let at = behind.find(|&point| self.mesh.holds(other.side.cell, point, margin))?;
        Some(Overlap { cells: [facet.side.cell, other.side.cell], at })
    }
}
