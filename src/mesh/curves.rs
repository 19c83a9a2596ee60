//! Curved geometry, stored edge by edge and face by face, so that neighbours always agree.
//!
//! A simplex maps barycentric coordinates `λ` to
//! `Σ λᵢ xᵢ + Σ_edges λa λb q(λb − λa) + Σ_faces λa λb λc r(λb, λc)`, with `a < b < c` and polynomials `q`, `r`.
//! The last two sums are its *bend*. Bisection restricts the bend, so refinement never changes the domain.

use std::collections::HashMap;

use super::{Barycentric, Simplex};
use crate::algebra::dense::{Matrix, solve};
use crate::algebra::simplex::{area_vector, signed_measure};
use crate::algebra::vector::{self, Point, add, magnitude, norm, scale, sub};

#[derive(Debug, Clone, Default, serde::Serialize, serde::Deserialize)]
pub(super) struct Curves {
    /// The coefficients of `q`, by ascending power.
    edges: HashMap<[u32; 2], Vec<Point>>,
    /// The coefficients of `r`, in the order of [`exponents`], for faces that must keep their shape: those on a
    /// boundary or an interface.
    faces: HashMap<[u32; 3], Vec<Point>>,
}

/// A simplex that may be bent: a cell or a face, or a part of one.
#[derive(Debug, Clone, Default)]
pub(crate) struct Piece<'a> {
    pub vertices: [u32; 4],
    pub simplex: Simplex,
    /// ±1, such that the measure of a cell's piece is positive and the normal of a face's piece points outward.
    pub(super) sign: f64,
    pub(super) edges: Vec<EdgeBend<'a>>,
    pub(super) faces: Vec<FaceBend<'a>>,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct EdgeBend<'a> {
    pub corners: [usize; 2],
    pub q: &'a [Point],
}

#[derive(Debug, Clone, Copy)]
pub(super) struct FaceBend<'a> {
    pub corners: [usize; 3],
    pub r: &'a [Point],
}

/// The bend at a point, and its derivative by each barycentric coordinate.
struct Bend {
    offset: Point,
    slopes: [Point; 4],
}

/// A point of a piece.
pub(crate) struct PieceSample {
    pub point: Point,
    /// On a face, the outward unit normal; zero in a cell.
    pub normal: Point,
    /// That the piece would have if it were everywhere as here.
    pub measure: f64,
}

/// A side of a quadrilateral, and whether it runs from its lower vertex to its higher one.
struct QuadSide<'a> {
    piece: Piece<'a>,
    ascends: bool,
}

impl QuadSide<'_> {
    fn bend(&self, t: f64) -> Point {
        self.piece.bend(&if self.ascends { [1.0 - t, t, 0.0, 0.0] } else { [t, 1.0 - t, 0.0, 0.0] }).offset
    }
}

/// As shares of an edge's or a face's size: a term of its bend that is round-off. A face's are fitted less well.
const EDGE_ROUND_OFF: f64 = 1e-15;
const FACE_ROUND_OFF: f64 = 1e-9;
/// The share of its height by which a face may bend and still be halved by a straight edge, in two and in three
/// dimensions. A tetrahedron tangles sooner than a triangle.
const MILD_BEND: [f64; 2] = [0.04, 0.01];
/// Far more than a cell that does not fold needs.
const NEWTON_STEPS: usize = 20;

/// `(i, j)` of each term `λbⁱ λcʲ` of `r`, by ascending total degree.
pub(super) fn exponents() -> impl Iterator<Item = (i32, i32)> {
    (0..).flat_map(|degree| (0..=degree).map(move |second| (degree - second, second)))
}

/// `x^exponent` and its derivative.
fn power(x: f64, exponent: i32) -> (f64, f64) {
    (x.powi(exponent), if exponent == 0 { 0.0 } else { f64::from(exponent) * x.powi(exponent - 1) })
}

/// The coefficients that give `values` at the samples, where `basis(sample, function)` is the collocation matrix.
fn collocate(values: &[Point], basis: impl FnMut(usize, usize) -> f64) -> Vec<Point> {
    let count = values.len();
    let coordinates = Matrix::from_fn(count, 3, |sample, axis| values[sample][axis]);
    let coefficients = solve(Matrix::from_fn(count, count, basis), coordinates);
    (0..count).map(|function| [0, 1, 2].map(|axis| coefficients[(function, axis)])).collect()
}

/// Chebyshev points inside (0, 1): as many as fix an edge of this order.
fn edge_parameters(order: usize) -> impl Iterator<Item = f64> {
    (1..order).map(move |index| 0.5 - 0.5 * (std::f64::consts::PI * index as f64 / order as f64).cos())
}

/// The lattice points inside a triangle: as many as fix a face of this order.
fn face_parameters(order: usize) -> impl Iterator<Item = Barycentric> {
    let point = move |b: usize, c: usize| [order - b - c, b, c, 0].map(|index| index as f64 / order as f64);
    (1..order).flat_map(move |b| (1..order - b).map(move |c| point(b, c)))
}

impl Curves {
    pub fn is_empty(&self) -> bool {
        self.edges.is_empty() && self.faces.values().all(Vec::is_empty)
    }

    /// The simplex with these ascending `vertices`.
    pub fn piece(&self, points: &[Point], vertices: &[u32]) -> Piece<'_> {
        let mut piece = Piece::straight(points, vertices);
        for b in 0..vertices.len() {
            for a in 0..b {
                piece
                    .edges
                    .extend(self.edges.get(&[vertices[a], vertices[b]]).map(|q| EdgeBend { corners: [a, b], q }));
                for c in b + 1..vertices.len() {
                    let bubble = self.faces.get(&[vertices[a], vertices[b], vertices[c]]).filter(|r| !r.is_empty());
                    piece.faces.extend(bubble.map(|r| FaceBend { corners: [a, b, c], r }));
                }
            }
        }
        piece
    }

    /// Bends the edge from `a` to `b` through `samples` of `(parameter, displacement from the straight edge)`.
    pub fn fit_edge(&mut self, points: &[Point], [a, b]: [u32; 2], samples: &[(f64, Point)]) {
        let length = vector::distance(points[a as usize], points[b as usize]);
        let direction = if a < b { 1.0 } else { -1.0 };
        let values: Vec<Point> = samples.iter().map(|&(t, bend)| scale((t * (1.0 - t)).recip(), bend)).collect();
        let mut q =
            collocate(&values, |sample, exponent| (direction * (2.0 * samples[sample].0 - 1.0)).powi(exponent as i32));
        while q.pop_if(|last| magnitude(*last) < EDGE_ROUND_OFF * length).is_some() {}
        if !q.is_empty() {
            self.edges.insert([a.min(b), a.max(b)], q);
        }
    }

    /// Bends the edge from `a` to `b` by `bend(parameter)`, a polynomial of this order or close to one.
    pub fn bend_edge(&mut self, points: &[Point], ends: [u32; 2], order: usize, bend: impl Fn(f64) -> Point) {
        let samples: Vec<_> = edge_parameters(order).map(|t| (t, bend(t))).collect();
        self.fit_edge(points, ends, &samples);
    }

    /// Bends a face, whose edges are bent already, through `samples` of `(coordinates, displacement)`.
    pub fn fit_face(&mut self, points: &[Point], corners: [u32; 3], samples: &[(Barycentric, Point)]) {
        let mut order = [0, 1, 2];
        order.sort_by_key(|&corner| corners[corner]);
        let key = order.map(|corner| corners[corner]);
        self.faces.remove(&key);
        let piece = self.piece(points, &key);
        let sorted = |sample: usize| order.map(|corner| samples[sample].0[corner]);
        let rest = |sample: usize| {
            let [a, b, c] = sorted(sample);
            scale((a * b * c).recip(), sub(samples[sample].1, piece.bend(&[a, b, c, 0.0]).offset))
        };
        let values: Vec<Point> = (0..samples.len()).map(rest).collect();
        let powers: Vec<_> = exponents().take(samples.len()).collect();
        let mut r =
            collocate(&values, |sample, j| sorted(sample)[1].powi(powers[j].0) * sorted(sample)[2].powi(powers[j].1));
        let size = piece.simplex.diameter();
        if values.iter().all(|&value| magnitude(value) < FACE_ROUND_OFF * size) {
            r.clear();
        }
        self.faces.insert(key, r);
    }

    /// Bends the diagonal from the first to the third corner so that the two triangles follow the Coons patch of the
    /// quadrilateral. With `exact`, they also take its warp and pass through `centre`, unless the `blur` of the
    /// corners explains those.
    pub fn bend_quad(&mut self, points: &[Point], corners: [u32; 4], exact: bool, centre: Option<Point>, blur: f64) {
        let [p0, p1, p2, p3] = corners.map(|vertex| points[vertex as usize]);
        let side = |[from, to]: [usize; 2]| QuadSide {
            piece: self.piece(points, &sorted([corners[from], corners[to]])),
            ascends: corners[from] < corners[to],
        };
        // At t = 0, t = 1, s = 0 and s = 1.
        let sides = [[0, 1], [3, 2], [0, 3], [1, 2]].map(side);
        let coons = |s: f64, t: f64| {
            let terms = [
                (1.0 - t, sides[0].bend(s)),
                (t, sides[1].bend(s)),
                (1.0 - s, sides[2].bend(t)),
                (s, sides[3].bend(t)),
            ];
            terms.into_iter().fold([0.0; 3], |sum, (weight, bend)| add(sum, weight, bend))
        };
        let twist = add(sub(p0, p1), 1.0, sub(p2, p3));
        let normal = vector::cross(sub(p2, p0), sub(p3, p1));
        let diagonal = vector::distance(p0, p2);
        // The twist sums four corners, each off by up to twice the blur. The cap keeps a real warp in a file of few digits.
        let noise = 1e-10 * diagonal + (8.0 * blur).min(1e-4 * diagonal).max(8.0 * f64::EPSILON * magnitude(p0));
        let lift = centre.filter(|_| exact).map_or([0.0; 3], |centre| {
            sub(centre, add(vector::midpoint(vector::midpoint(p0, p2), vector::midpoint(p1, p3)), 1.0, coons(0.5, 0.5)))
        });
        let edge_order = sides.iter().map(|side| side.piece.order()).max().unwrap_or(1);
        let leaves_plane = |offset: Point| vector::inner(offset, normal).abs() > noise * norm(normal);
        if edge_order == 1 && !(exact && (leaves_plane(twist) || leaves_plane(lift))) {
            return;
        }
        let order = if norm(lift) > noise { 4.max(edge_order + 1) } else { edge_order + 1 };
        // The bilinear patch less its two flat triangles is `(st − min(s, t)) · twist`; the bubble is 1 at the centre.
        let bend = |s: f64, t: f64| {
            let warp = if exact { s * t - s.min(t) } else { 0.0 };
            add(add(coons(s, t), warp, twist), 16.0 * s * (1.0 - s) * t * (1.0 - t), lift)
        };
        let diagonal: Vec<_> = edge_parameters(order).map(|t| (t, bend(t, t))).collect();
        let lower: Vec<_> = face_parameters(order).map(|at| (at, bend(at[1] + at[2], at[2]))).collect();
        let upper: Vec<_> = face_parameters(order).map(|at| (at, bend(at[2], at[1] + at[2]))).collect();
        self.fit_edge(points, [corners[0], corners[2]], &diagonal);
        if exact {
            self.fit_face(points, [corners[0], corners[1], corners[2]], &lower);
            self.fit_face(points, [corners[0], corners[3], corners[2]], &upper);
        }
    }

    /// Keeps exactly these faces in shape under refinement, and forgets the bubbles of all others.
    pub fn pin_only(&mut self, faces: impl IntoIterator<Item = [u32; 3]>) {
        self.faces = faces.into_iter().map(|key| (key, self.faces.remove(&key).unwrap_or_default())).collect();
    }

    /// Follows an order-preserving renumbering of the vertices.
    pub fn renumber(&mut self, new: &[u32]) {
        self.edges = self.edges.drain().map(|(key, q)| (key.map(|vertex| new[vertex as usize]), q)).collect();
        self.faces = self.faces.drain().map(|(key, r)| (key.map(|vertex| new[vertex as usize]), r)).collect();
    }

    /// Takes the bends of the simplex `old` in other `curves`, for the one whose vertices are `new`, in the same order.
    pub fn copy_simplex(&mut self, curves: &Self, old: &[u32], new: &[u32]) {
        for (a, b) in (0..old.len()).flat_map(|b| (0..b).map(move |a| (a, b))) {
            self.edges.extend(curves.edges.get(&[old[a], old[b]]).map(|q| ([new[a], new[b]], q.clone())));
            for c in b + 1..old.len() {
                let bubble = curves.faces.get(&[old[a], old[b], old[c]]);
                self.faces.extend(bubble.map(|r| ([new[a], new[b], new[c]], r.clone())));
            }
        }
    }

    pub fn is_pinned(&self, face: &[u32]) -> bool {
        face.try_into().is_ok_and(|face: [u32; 3]| self.faces.contains_key(&face))
    }

    /// Bends the simplex with these `vertices` as the part of `whole` with these `corners`. Of its faces, those keep their
    /// shape that `must_keep`, given the corner opposite.
    pub fn restrict(
        &mut self,
        points: &[Point],
        whole: &Piece,
        vertices: &[u32],
        corners: &[Barycentric],
        must_keep: impl Fn(usize) -> bool,
    ) {
        for (a, b) in (0..vertices.len()).flat_map(|b| (0..b).map(move |a| (a, b))) {
            self.fit_edge(points, [vertices[a], vertices[b]], &whole.edge_samples(corners[a], corners[b]));
        }
        for opposite in (0..4).filter(|&opposite| vertices.len() == 4 && must_keep(opposite)) {
            let own = [0, 1, 2].map(|place| place + usize::from(place >= opposite));
            let sample = |weights: Barycentric| (weights, whole.bend_within(&own.map(|own| corners[own]), &weights));
            self.fit_face(
                points,
                own.map(|own| vertices[own]),
                &Vec::from_iter(face_parameters(whole.order()).map(sample)),
            );
        }
    }

    /// Appends the midpoint of the edge to `points`, and bends the two halves.
    #[inline]
    pub fn halve_edge(&mut self, points: &mut Vec<Point>, ends: [u32; 2]) {
        let [a, b] = [ends[0].min(ends[1]), ends[0].max(ends[1])];
        let straight = vector::midpoint(points[a as usize], points[b as usize]);
        match self.edges.is_empty() || !self.edges.contains_key(&[a, b]) {
            true => points.push(straight),
            false => self.halve_bent_edge(points, [a, b], straight),
        }
    }

    fn halve_bent_edge(&mut self, points: &mut Vec<Point>, [a, b]: [u32; 2], straight: Point) {
        let piece = self.piece(points, &[a, b]);
        let half = [0.5, 0.5, 0.0, 0.0];
        let halves =
            [(a, [1.0, 0.0, 0.0, 0.0]), (b, [0.0, 1.0, 0.0, 0.0])].map(|(end, at)| (end, piece.edge_samples(at, half)));
        let middle = points.len() as u32;
        points.push(add(straight, 1.0, piece.bend(&half).offset));
        halves.iter().for_each(|(end, samples)| self.fit_edge(points, [*end, middle], samples));
    }

    /// Bends what the bisection of a simplex adds to its faces. `middle` halves the edge of the first two `corners`.
    pub fn halve_faces(&mut self, points: &[Point], corners: &[u32], middle: u32) {
        if self.is_empty() {
            return;
        }
        let mild = MILD_BEND[usize::from(corners.len() > 3)];
        for &apex in &corners[2..] {
            self.halve_triangle(points, [corners[0], corners[1]], apex, middle, mild);
        }
    }

    /// Bends the edge from `apex` to `middle`, which halves the edge `ends`. Inside the domain the new edge is
    /// straight, unless the triangle bends by more than `mild` times its least height and could tangle.
    fn halve_triangle(&mut self, points: &[Point], ends: [u32; 2], apex: u32, middle: u32, mild: f64) {
        let key = sorted([ends[0], ends[1], apex]);
        let piece = self.piece(points, &key);
        let pinned = self.faces.contains_key(&key);
        let largest =
            piece.edges.iter().map(|edge| edge.q.iter().map(|&term| norm(term)).sum::<f64>() / 4.0).fold(0.0, f64::max);
        if !piece.is_bent() || !pinned && largest * piece.simplex.diameter() < mild * 2.0 * piece.simplex.measure() {
            return;
        }
        let at =
            |vertex: u32| -> Barycentric { std::array::from_fn(|corner| f64::from(key.get(corner) == Some(&vertex))) };
        let half = std::array::from_fn(|corner| (at(ends[0])[corner] + at(ends[1])[corner]) / 2.0);
        let edge = piece.edge_samples(at(apex), half);
        let parts = ends.map(|end| {
            let sample = |weights: Barycentric| (weights, piece.bend_within(&[at(end), at(apex), half], &weights));
            (end, face_parameters(piece.order()).map(sample).collect::<Vec<_>>())
        });
        self.fit_edge(points, [apex, middle], &edge);
        if pinned {
            parts.iter().for_each(|(end, samples)| self.fit_face(points, [*end, apex, middle], samples));
        }
    }
}

pub(super) fn sorted<const N: usize>(mut vertices: [u32; N]) -> [u32; N] {
    vertices.sort_unstable();
    vertices
}

impl Piece<'_> {
    pub(super) fn straight(points: &[Point], vertices: &[u32]) -> Self {
        let padded = std::array::from_fn(|corner| vertices.get(corner).copied().unwrap_or(super::NONE));
        Self {
            vertices: padded,
            simplex: Simplex::of(points, vertices),
            sign: 1.0,
            edges: Vec::new(),
            faces: Vec::new(),
        }
    }

    /// Whether the ascending order of the vertices runs against the cell's orientation, or the face's outward normal.
    pub fn is_mirrored(&self) -> bool {
        self.sign < 0.0
    }

    pub fn is_bent(&self) -> bool {
        !(self.edges.is_empty() && self.faces.is_empty())
    }

    /// No point lies farther from its place in the straight simplex, as `λa λb ≤ 1/4` and `λa λb λc ≤ 1/27`.
    pub(super) fn bulge(&self) -> f64 {
        let sum = |terms: &[Point]| terms.iter().map(|&term| norm(term)).sum::<f64>();
        let of_edges: f64 = self.edges.iter().map(|edge| sum(edge.q) / 4.0).sum();
        of_edges + self.faces.iter().map(|face| sum(face.r) / 27.0).sum::<f64>()
    }

    /// The polynomial degree of the map.
    pub fn order(&self) -> usize {
        let of_face = |r: &[Point]| exponents().nth(r.len() - 1).map_or(0, |(b, c)| (b + c) as usize) + 3;
        let edges = self.edges.iter().map(|edge| edge.q.len() + 1);
        edges.chain(self.faces.iter().map(|face| of_face(face.r))).max().unwrap_or(1)
    }

    fn bend(&self, at: &Barycentric) -> Bend {
        let mut bend = [0.0; 3];
        let mut slopes = [[0.0; 3]; 4];
        for &EdgeBend { corners: [a, b], q } in &self.edges {
            let s = at[b] - at[a];
            let horner = |(value, slope): (Point, Point), &term: &Point| (add(term, s, value), add(value, s, slope));
            let (value, slope) = q.iter().rev().fold(([0.0; 3], [0.0; 3]), horner);
            let bubble = at[a] * at[b];
            bend = add(bend, bubble, value);
            slopes[a] = add(add(slopes[a], at[b], value), -bubble, slope);
            slopes[b] = add(add(slopes[b], at[a], value), bubble, slope);
        }
        for &FaceBend { corners: [a, b, c], r } in &self.faces {
            for (&term, (i, j)) in r.iter().zip(exponents()) {
                let (pb, db) = power(at[b], i + 1);
                let (pc, dc) = power(at[c], j + 1);
                bend = add(bend, at[a] * pb * pc, term);
                for (corner, factor) in [(a, pb * pc), (b, at[a] * db * pc), (c, at[a] * pb * dc)] {
                    slopes[corner] = add(slopes[corner], factor, term);
                }
            }
        }
        Bend { offset: bend, slopes }
    }

    /// The bend of the part with these `corners`, against its own straight simplex.
    fn bend_within(&self, corners: &[Barycentric], weights: &[f64]) -> Point {
        let at = std::array::from_fn(|i| corners.iter().zip(weights).map(|(corner, weight)| weight * corner[i]).sum());
        corners
            .iter()
            .zip(weights)
            .fold(self.bend(&at).offset, |bend, (corner, weight)| add(bend, -weight, self.bend(corner).offset))
    }

    fn edge_samples(&self, from: Barycentric, to: Barycentric) -> Vec<(f64, Point)> {
        edge_parameters(self.order()).map(|t| (t, self.bend_within(&[from, to], &[1.0 - t, t]))).collect()
    }

    pub fn point(&self, at: &Barycentric) -> Point {
        add(self.simplex.point(at), 1.0, self.bend(at).offset)
    }

    pub(super) fn point_and_edges(&self, at: &Barycentric) -> (Point, [Point; 3]) {
        let Bend { offset: bend, slopes } = self.bend(at);
        let edges = self.simplex.edges();
        (
            add(self.simplex.point(at), 1.0, bend),
            std::array::from_fn(|i| add(edges[i], 1.0, sub(slopes[i + 1], slopes[0]))),
        )
    }

    /// For a piece of a cell.
    pub fn volume_sample(&self, at: &Barycentric) -> PieceSample {
        let (point, edges) = self.point_and_edges(at);
        PieceSample { point, normal: [0.0; 3], measure: self.sign * signed_measure(self.simplex.dimension, &edges) }
    }

    /// For a piece of a face.
    pub fn surface_sample(&self, at: &Barycentric) -> PieceSample {
        let (point, edges) = self.point_and_edges(at);
        let area = area_vector(self.simplex.dimension, &edges);
        PieceSample { point, normal: scale(self.sign / norm(area), area), measure: norm(area) }
    }

    /// The barycentric coordinates of `point` in a piece of a cell, by Newton's method.
    pub fn locate(&self, point: Point) -> Barycentric {
        let mut at = self.simplex.locate(&self.simplex.frame(), point);
        // A point a whole cell away is outside, and the iteration could diverge there.
        if !self.is_bent() || !at.iter().all(|&weight| weight > -1.0) {
            return at;
        }
        for _ in 0..NEWTON_STEPS {
            let (image, [a, b, c]) = self.point_and_edges(&at);
            let tangent = Simplex { dimension: self.simplex.dimension, corners: [[0.0; 3], a, b, c] }.frame();
            at = std::array::from_fn(|corner| at[corner] + vector::inner(tangent.gradients[corner], sub(point, image)));
        }
        at
    }
}
