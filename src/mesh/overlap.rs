//! Finds cells that overlap.
//!
//! If no cell folds over its neighbour, the number of cells that cover a point changes only across boundary faces. So
//! wherever it exceeds one, a boundary face, drawn a little into its own cell, meets another cell.

use smallvec::SmallVec;

use super::boxes::{BoxTree, widened};
use super::precision::Precision;
use super::{Barycentric, Frame, Mesh, Piece, Side, Simplex};
use crate::algebra::simplex::area_vector;
use crate::algebra::vector::{self, Point};
use crate::support::parallel;

/// A place that two cells cover.
pub(super) struct Overlap {
    pub cells: [usize; 2],
    pub at: Point,
}

/// A corner of a polygon, with its coordinates in the simplex that clips it.
#[derive(Clone, Copy)]
struct Corner {
    point: Point,
    weights: Barycentric,
}

/// A point of the convex hull of `corners` at which the first `sides` coordinates in `simplex` are not negative.
pub(super) fn common_point(corners: &[Point], simplex: &Simplex, sides: usize) -> Option<Point> {
    let frame = simplex.frame();
    let mut ring: SmallVec<[Corner; 8]> =
        corners.iter().map(|&point| Corner { point, weights: simplex.locate(&frame, point) }).collect();
    if (0..sides).any(|side| ring.iter().all(|corner| corner.weights[side] < 0.0)) {
        return None;
    }
    for side in 0..sides {
        let edges = ring.iter().zip(ring.iter().cycle().skip(1));
        ring = edges.flat_map(|(from, to)| clipped_edge(from, to, side)).flatten().collect();
    }
    let share = (ring.len() as f64).recip();
    (!ring.is_empty()).then(|| ring.iter().fold([0.0; 3], |sum, corner| vector::add(sum, share, corner.point)))
}

/// What one step of Sutherland and Hodgman's clipping keeps: the edge's start, and where it crosses the `side`.
fn clipped_edge(from: &Corner, to: &Corner, side: usize) -> [Option<Corner>; 2] {
    let start = from.weights[side];
    let end = to.weights[side];
    let crossing = ((start >= 0.0) != (end >= 0.0)).then(|| {
        let share = start / (start - end);
        Corner {
            point: vector::add(from.point, share, vector::sub(to.point, from.point)),
            weights: std::array::from_fn(|i| from.weights[i] + share * (to.weights[i] - from.weights[i])),
        }
    });
    [(start >= 0.0).then_some(*from), crossing]
}

/// The corners of `simplex`, moved by this share of the way to `centre`.
pub(super) fn shrunk(simplex: &Simplex, centre: Point, share: f64) -> SmallVec<[Point; 4]> {
    simplex.vertices().iter().map(|&corner| vector::add(corner, share, vector::sub(centre, corner))).collect()
}

/// The least height of a cell.
pub(super) fn thickness(frame: &Frame) -> f64 {
    frame.gradients.iter().map(|&gradient| vector::norm(gradient)).fold(0.0, f64::max).recip()
}

impl Mesh {
    /// A cell that lies on the same side of a face as its neighbour.
    pub(super) fn first_fold(&self) -> Option<usize> {
        let normal = |side: Side| match self.is_simplicial() {
            true => {
                let simplex = self.simplex(side.cell);
                let face = simplex.face(side.local);
                let area = area_vector(self.dimension - 1, &face.edges());
                let outward = vector::inner(area, vector::sub(face.corners[0], simplex.corners[side.local]));
                vector::scale(outward.signum() / vector::magnitude(area), area)
            }
            false => {
                self.face_pieces(side).map(|piece| piece.surface_sample(&[0.0; 4]).normal).next().unwrap_or_default()
            }
        };
        let folds = |face: &&super::Face| {
            face.second().is_some_and(|other| vector::inner(normal(face.first()), normal(other)) > 0.0)
        };
        let found = parallel::map(self.faces.chunks(1 << 14), |faces| faces.iter().find(folds));
        found.into_iter().flatten().next().map(|face| face.first().cell)
    }

    /// An overlap that is deeper than rounding explains.
    pub(super) fn first_overlap(&self, precision: Precision) -> Option<Overlap> {
        let corners = |cell: usize| self.cell(cell).iter().map(|&vertex| self.vertices[vertex as usize]);
        let tree = BoxTree::new(self.cell_count(), |cell| vector::bounding_box(corners(cell)));
        let sides: Vec<Side> = self.faces.iter().filter(|face| face.is_boundary()).map(|face| face.first()).collect();
        let at_side = |&side: &Side| {
            self.face_pieces(side).find_map(|face| self.overlap_behind(side.cell, &face, &tree, precision))
        };
        parallel::map(sides.chunks(1 << 10), |sides| sides.iter().find_map(at_side)).into_iter().flatten().next()
    }

    fn overlap_behind(&self, cell: usize, face: &Piece, tree: &BoxTree, precision: Precision) -> Option<Overlap> {
        let has_face = |piece: &Piece| face.vertices[..self.dimension].iter().all(|own| piece.vertices.contains(own));
        let owner = self.cell_pieces(cell).find(has_face)?;
        let centre = owner.simplex.centre();
        let frame = owner.simplex.frame();
        let depth = precision.tolerance(centre, owner.simplex.diameter(), thickness(&frame)) / thickness(&frame);
        let probe = shrunk(&face.simplex, centre, (self.dimension + 1) as f64 * depth);
        // Most cells nearby lie beyond a side of the owner, which is quicker to see than clipping.
        let is_beyond = |other: &Simplex| {
            let weights = other.corners.map(|corner| owner.simplex.locate(&frame, corner));
            (0..=self.dimension).any(|side| weights[..=self.dimension].iter().all(|at| at[side] < depth / 2.0))
        };
        tree.find(&vector::bounding_box(probe.iter().copied()), &mut |other| {
            let pieces = self.piece_vertices(other).filter(|_| other != cell).map(|piece| self.simplex_of(piece));
            let mut near = pieces.filter(|piece| !is_beyond(piece));
            let at = near.find_map(|piece| common_point(&probe, &piece, self.dimension + 1))?;
            match self.is_curved(cell) || self.is_curved(other) {
                true => self.also_covered(cell, owner.point(&owner.simplex.locate(&frame, at)), tree),
                false => Some(Overlap { cells: [cell, other], at }),
            }
        })
    }

    /// The chords of curved cells may cross where the cells do not, so a point of the true `cell` decides.
    fn also_covered(&self, cell: usize, at: Point, tree: &BoxTree) -> Option<Overlap> {
        tree.find(&widened([at; 2], self.diameter(cell) / 2.0), &mut |other| {
            (other != cell && self.holds(other, at, 0.0)).then_some(Overlap { cells: [cell, other], at })
        })
    }

    /// Whether `point` lies in a piece of the true `cell`, with no coordinate below `margin`.
    pub(super) fn holds(&self, cell: usize, point: Point, margin: f64) -> bool {
        self.cell_pieces(cell).any(|piece| {
            let weights = piece.locate(point);
            let is_found = vector::distance(piece.point(&weights), point) < 1e-9 * piece.simplex.diameter();
            is_found && weights[..=self.dimension].iter().all(|&weight| weight >= margin)
        })
    }
}
