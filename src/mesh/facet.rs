//! The simplices of the boundary, and how one lies to another.

use super::boxes::{Bounds, widened};
use super::overlap::{common_point, shrunk};
use super::precision::Precision;
use super::{Barycentric, Mesh, Piece, Side, Simplex};
use crate::algebra::simplex::area_vector;
use crate::algebra::vector::{self, Point};

/// Faces that share less than about this part of the smaller one's width only meet at their rims.
const RIM: f64 = 0.02;
/// A gap below this share of a face's width is narrow. Two polygons in one circle leave no more, if each has at least
/// seven sides, as Gmsh's coarsest has.
const NARROW: f64 = 0.125;
/// Each step of a projection gains a factor of the bend's slope.
const PROJECTION_STEPS: usize = 40;

/// A piece of a boundary face.
pub(super) struct Facet<'a> {
    pub side: Side,
    pub is_first_piece: bool,
    pub piece: Piece<'a>,
    /// Of its corners' plane, and outward.
    pub normal: Point,
    /// Of its cell.
    size: f64,
    pub thickness: f64,
    /// Points that are closer count as one.
    pub tolerance: f64,
}

impl Facet<'_> {
    pub fn width(&self) -> f64 {
        self.piece.simplex.diameter()
    }

    /// The widest gap in front of it that is narrow.
    pub fn reach(&self) -> f64 {
        (NARROW * self.width()).max(self.tolerance)
    }

    /// With the space within reach.
    pub fn bounds(&self) -> Bounds {
        let with_front = |&corner: &Point| [corner, vector::add(corner, self.reach(), self.normal)];
        let corners = self.piece.simplex.vertices().iter().flat_map(with_front);
        widened(vector::bounding_box(corners), self.tolerance + self.piece.bulge())
    }

    /// How far it may lie from the surface that was meshed. A parabola of height `s` over a chord `h` misses its circle
    /// by `s³/h²`; the two sides of a seam may both do so.
    pub fn inaccuracy(&self) -> f64 {
        self.tolerance + 2.0 * self.piece.bulge().powi(3) / self.width().powi(2)
    }

    pub fn centre(&self) -> Point {
        let corners = self.piece.simplex.dimension + 1;
        self.piece.point(&std::array::from_fn(|corner| f64::from(corner < corners) / corners as f64))
    }

    /// Above its corners' plane.
    fn height(&self, point: Point) -> f64 {
        vector::inner(self.normal, vector::sub(point, self.piece.simplex.corners[0]))
    }

    /// In this simplex, the first coordinates of a point of the facet's plane are those in the facet.
    fn cone(&self) -> Simplex {
        let base = self.piece.simplex;
        let mut cone = Simplex { dimension: base.dimension + 1, ..base };
        cone.corners[cone.dimension] = vector::add(base.centre(), self.size, self.normal);
        cone
    }

    /// Whether some of its chord lies on that of a facet that is no smaller.
    pub fn lies_on(&self, larger: &Self) -> bool {
        let own = &self.piece.simplex;
        if own.vertices().iter().any(|&corner| larger.height(corner).abs() > self.tolerance) {
            return false;
        }
        let narrowest = own.measure() / own.diameter().powi(own.dimension as i32 - 1);
        let rim = (RIM + 6.0 * self.tolerance / narrowest).min(1.0);
        common_point(&shrunk(own, own.centre(), rim), &larger.cone(), own.dimension + 1).is_some()
    }

    /// How far `point` lies in front of the true surface, along the normal; `None` if it lies beside it.
    pub fn gap_to(&self, point: Point) -> Option<f64> {
        let cone = self.cone();
        let frame = cone.frame();
        let foot = |point: Point| cone.locate(&frame, vector::add(point, -self.height(point), self.normal));
        let target = foot(point);
        let mut at = target;
        for _ in 0..PROJECTION_STEPS {
            let below = self.piece.point(&at);
            let reached = foot(below);
            let step: Barycentric = std::array::from_fn(|corner| target[corner] - reached[corner]);
            if step.iter().all(|change| change.abs() * self.width() < self.tolerance) {
                let is_above = at[..cone.dimension].iter().all(|&weight| weight > -RIM);
                return is_above.then(|| self.height(point) - self.height(below));
            }
            at = std::array::from_fn(|corner| at[corner] + step[corner]);
        }
        None
    }
}

impl Mesh {
    pub(super) fn facets(&self, side: Side, precision: Precision) -> impl Iterator<Item = Facet<'_>> {
        let size = self.diameter(side.cell);
        let measure = self.cell_measure(side.cell);
        self.face_pieces(side).enumerate().map(move |(index, piece)| {
            let simplex = piece.simplex;
            let area = area_vector(simplex.dimension, &simplex.edges());
            let thickness = (measure / simplex.measure()).min(size);
            Facet {
                side,
                is_first_piece: index == 0,
                normal: vector::scale(piece.sign / vector::norm(area), area),
                piece,
                size,
                thickness,
                tolerance: precision.tolerance(simplex.centre(), size, thickness),
            }
        })
    }
}
