//! The geometry of one straight simplex.

use crate::algebra::vector::{self, Point, cross, inner, norm, scale, sub};

/// Barycentric coordinates; those beyond the simplex's dimension are zero.
pub(crate) type Barycentric = [f64; 4];

/// A point, segment, triangle or tetrahedron.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Simplex {
    pub dimension: usize,
    pub corners: [Point; 4],
}

/// What the affine map of a cell gives: its measure and the gradients of its barycentric coordinates.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Frame {
    pub dimension: usize,
    pub measure: f64,
    pub gradients: [Point; 4],
}

const FACTORIAL: [f64; 4] = [1.0, 1.0, 2.0, 6.0];

/// The signed measure of the simplex spanned by the first `dimension` of `edges`, in that many dimensions.
#[inline]
pub(crate) fn signed_measure(dimension: usize, edges: &[Point; 3]) -> f64 {
    match dimension {
        1 => edges[0][0],
        2 => cross(edges[0], edges[1])[2] / 2.0,
        _ => inner(edges[0], cross(edges[1], edges[2])) / 6.0,
    }
}

/// Normal times measure of the face with these `dimension` edges: to the right of a segment, and by the right-hand
/// rule for a triangle.
#[inline]
pub(crate) fn area_vector(dimension: usize, edges: &[Point; 3]) -> Point {
    match dimension {
        0 => [1.0, 0.0, 0.0],
        1 => [edges[0][1], -edges[0][0], 0.0],
        _ => scale(0.5, cross(edges[0], edges[1])),
    }
}

impl Simplex {
    #[inline(always)]
    pub fn of(points: &[Point], vertices: &[u32]) -> Self {
        let corner = |corner: usize| vertices.get(corner).map_or([0.0; 3], |&vertex| points[vertex as usize]);
        Self { dimension: vertices.len() - 1, corners: [corner(0), corner(1), corner(2), corner(3)] }
    }

    #[inline]
    pub fn vertices(&self) -> &[Point] {
        &self.corners[..=self.dimension]
    }

    /// The edges from the first corner.
    #[inline(always)]
    pub fn edges(&self) -> [Point; 3] {
        let edge = |end: usize| if end <= self.dimension { sub(self.corners[end], self.corners[0]) } else { [0.0; 3] };
        [edge(1), edge(2), edge(3)]
    }

    #[inline]
    pub fn point(&self, weights: &Barycentric) -> Point {
        (0..4).fold([0.0; 3], |sum, corner| vector::add(sum, weights[corner], self.corners[corner]))
    }

    /// Gives `points` of this simplex exactly the coordinates that all its corners share, so that a switch along a
    /// face has one value on it.
    #[inline]
    pub fn pin(&self, points: &mut [Point]) {
        for (axis, &shared) in self.corners[0].iter().enumerate() {
            if self.vertices().iter().all(|corner| corner[axis] == shared) {
                points.iter_mut().for_each(|point| point[axis] = shared);
            }
        }
    }

    /// The pinned points with these coordinates.
    pub fn points(&self, coordinates: &[Barycentric]) -> Vec<Point> {
        let mut points: Vec<Point> = coordinates.iter().map(|at| self.point(at)).collect();
        self.pin(&mut points);
        points
    }

    pub fn centre(&self) -> Point {
        let share = 1.0 / (self.dimension + 1) as f64;
        let mut centre =
            [self.point(&std::array::from_fn(|corner| if corner <= self.dimension { share } else { 0.0 }))];
        self.pin(&mut centre);
        centre[0]
    }

    /// The vertex, edge or face with these `corners`.
    pub fn entity(&self, corners: &[usize]) -> Self {
        let point = |place: usize| corners.get(place).map_or([0.0; 3], |&corner| self.corners[corner]);
        Self { dimension: corners.len() - 1, corners: std::array::from_fn(point) }
    }

    /// The face opposite `corner`.
    #[inline]
    pub fn face(&self, corner: usize) -> Self {
        let corners =
            std::array::from_fn(
                |i| if i < self.dimension { self.corners[i + usize::from(i >= corner)] } else { [0.0; 3] },
            );
        Self { dimension: self.dimension - 1, corners }
    }

    /// Of a cell; negative if it is mirrored.
    #[inline]
    pub fn signed_measure(&self) -> f64 {
        signed_measure(self.dimension, &self.edges())
    }

    /// Of a simplex in a space of any dimension; 1 for a point.
    pub fn measure(&self) -> f64 {
        match self.dimension {
            0 => 1.0,
            1 => norm(self.edges()[0]),
            2 => norm(area_vector(2, &self.edges())),
            _ => self.signed_measure().abs(),
        }
    }

    /// The ends of the longest edge, and its length.
    pub fn longest_edge(&self) -> (usize, usize, f64) {
        let mut longest = (0, 0, 0.0);
        for b in 1..=self.dimension {
            for a in 0..b {
                let edge = sub(self.corners[a], self.corners[b]);
                if inner(edge, edge) > longest.2 {
                    longest = (a, b, inner(edge, edge));
                }
            }
        }
        (longest.0, longest.1, longest.2.sqrt())
    }

    pub fn diameter(&self) -> f64 {
        self.longest_edge().2
    }

    pub fn magnitude(&self) -> f64 {
        self.vertices().iter().map(|&vertex| vector::magnitude(vertex)).fold(0.0, f64::max)
    }

    /// Of a cell, whose dimension is that of the space.
    #[inline(always)]
    pub fn frame(&self) -> Frame {
        let [a, b, c] = self.edges();
        let cofactors = match self.dimension {
            1 => [[1.0, 0.0, 0.0], [0.0; 3], [0.0; 3]],
            2 => [[b[1], -b[0], 0.0], [-a[1], a[0], 0.0], [0.0; 3]],
            _ => [cross(b, c), cross(c, a), cross(a, b)],
        };
        let determinant = inner(a, cofactors[0]);
        let gradient = |axis: usize| scale(determinant.recip(), cofactors[axis]);
        let [x, y, z] = [gradient(0), gradient(1), gradient(2)];
        let first = scale(-1.0, vector::add(vector::add(x, 1.0, y), 1.0, z));
        Frame {
            dimension: self.dimension,
            measure: determinant.abs() / FACTORIAL[self.dimension],
            gradients: [first, x, y, z],
        }
    }

    /// The barycentric coordinates of `point` in this cell.
    #[inline]
    pub fn locate(&self, frame: &Frame, point: Point) -> Barycentric {
        let offset = sub(point, self.corners[0]);
        let weight = |corner: usize| inner(frame.gradients[corner], offset);
        [1.0 + weight(0), weight(1), weight(2), weight(3)]
    }
}

impl Frame {
    /// The outward unit normal of the face opposite `corner`.
    #[inline]
    pub fn face_normal(&self, corner: usize) -> Point {
        scale(-norm(self.gradients[corner]).recip(), self.gradients[corner])
    }

    /// `|F| = d |T| |∇λ|`
    #[inline]
    pub fn face_measure(&self, corner: usize) -> f64 {
        self.dimension as f64 * self.measure * norm(self.gradients[corner])
    }
}
