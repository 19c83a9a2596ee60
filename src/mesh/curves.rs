//! Curved geometry, stored edge by edge and face by face, so that neighbours always agree.
//!
//! A simplex maps barycentric coordinates `λ` to
//! `Σ λᵢ xᵢ + Σ_edges λa λb q(λb − λa) + Σ_faces λa λb λc r(λb, λc)`, with `a < b < c` and polynomials `q`, `r`.
//! The last two sums are its *bend*. Bisection restricts the bend, so refinement never changes the domain.

use std::collections::HashMap;

use super::{Barycentric, Simplex};
use crate::algebra::dense::{Lu, Matrix};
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
    edges: Vec<([usize; 2], &'a [Point])>,
    faces: Vec<([usize; 3], &'a [Point])>,
}

fn exponents() -> impl Iterator<Item = (i32, i32)> {
    (0..).flat_map(|degree| (0..=degree).map(move |second| (degree - second, second)))
}

/// `x^exponent` and its derivative.
fn power(x: f64, exponent: i32) -> (f64, f64) {
    (x.powi(exponent), if exponent == 0 { 0.0 } else { f64::from(exponent) * x.powi(exponent - 1) })
}

/// The coefficients that give `values` at the samples, where `basis(sample, function)` is the collocation matrix.
fn collocate(values: &[Point], basis: impl FnMut(usize, usize) -> f64) -> Vec<Point> {
    let mut lu = Lu::default();
    assert!(lu.factorise(values.len(), Matrix::from_fn(values.len(), values.len(), basis).data()));
    let axes: [Vec<f64>; 3] = std::array::from_fn(|axis| {
        let mut column: Vec<f64> = values.iter().map(|value| value[axis]).collect();
        lu.solve(&mut column);
        column
    });
    (0..values.len()).map(|index| axes.each_ref().map(|column| column[index])).collect()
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
                piece.edges.extend(self.edges.get(&[vertices[a], vertices[b]]).map(|q| ([a, b], &q[..])));
                for c in b + 1..vertices.len() {
                    let bubble = self.faces.get(&[vertices[a], vertices[b], vertices[c]]).filter(|r| !r.is_empty());
                    piece.faces.extend(bubble.map(|r| ([a, b, c], &r[..])));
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
        while q.pop_if(|last| magnitude(*last) < 1e-15 * length).is_some() {}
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
            scale((a * b * c).recip(), sub(samples[sample].1, piece.bend(&[a, b, c, 0.0]).0))
        };
        let values: Vec<Point> = (0..samples.len()).map(rest).collect();
        let powers: Vec<_> = exponents().take(samples.len()).collect();
        let mut r =
            collocate(&values, |sample, j| sorted(sample)[1].powi(powers[j].0) * sorted(sample)[2].powi(powers[j].1));
        let size = piece.simplex.diameter();
        if values.iter().all(|&value| magnitude(value) < 1e-9 * size) {
            r.clear();
        }
        self.faces.insert(key, r);
    }

    /// Bends the diagonal from the first to the third corner so that the two triangles follow the Coons patch of the
    /// quadrilateral. With `exact`, they also take its warp and pass through `centre`, unless the `blur` of the
    /// corners explains those.
    pub fn bend_quad(&mut self, points: &[Point], corners: [u32; 4], exact: bool, centre: Option<Point>, blur: f64) {
        let [p0, p1, p2, p3] = corners.map(|vertex| points[vertex as usize]);
        let side = |from: usize, to: usize| {
            (corners[from] < corners[to], self.piece(points, &sorted([corners[from], corners[to]])))
        };
        let sides = [side(0, 1), side(3, 2), side(0, 3), side(1, 2)];
        let along = |side: usize, t: f64| {
            sides[side].1.bend(&if sides[side].0 { [1.0 - t, t, 0.0, 0.0] } else { [t, 1.0 - t, 0.0, 0.0] }).0
        };
        let coons = |s: f64, t: f64| {
            let terms = [(1.0 - t, along(0, s)), (t, along(1, s)), (1.0 - s, along(2, t)), (s, along(3, t))];
            terms.into_iter().fold([0.0; 3], |sum, (weight, bend)| add(sum, weight, bend))
        };
        let twist = add(sub(p0, p1), 1.0, sub(p2, p3));
        let normal = vector::cross(sub(p2, p0), sub(p3, p1));
        let diagonal = vector::distance(p0, p2);
        let noise = 1e-10 * diagonal + (8.0 * blur).min(1e-4 * diagonal).max(8.0 * f64::EPSILON * magnitude(p0));
        let lift = centre.filter(|_| exact).map_or([0.0; 3], |centre| {
            sub(centre, add(vector::midpoint(vector::midpoint(p0, p2), vector::midpoint(p1, p3)), 1.0, coons(0.5, 0.5)))
        });
        let edge_order = sides.iter().map(|(_, piece)| piece.order()).max().unwrap_or(1);
        let leaves_plane = |offset: Point| vector::inner(offset, normal).abs() > noise * norm(normal);
        if edge_order == 1 && !(exact && (leaves_plane(twist) || leaves_plane(lift))) {
            return;
        }
        let order = if norm(lift) > noise { 4.max(edge_order + 1) } else { edge_order + 1 };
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

    /// Appends the midpoint of the edge to `points`, and bends the two halves.
    pub fn halve_edge(&mut self, points: &mut Vec<Point>, ends: [u32; 2]) {
        let [a, b] = sorted(ends);
        let straight = vector::midpoint(points[a as usize], points[b as usize]);
        if self.edges.is_empty() || !self.edges.contains_key(&[a, b]) {
            return points.push(straight);
        }
        let piece = self.piece(points, &[a, b]);
        let half = [0.5, 0.5, 0.0, 0.0];
        let halves =
            [(a, [1.0, 0.0, 0.0, 0.0]), (b, [0.0, 1.0, 0.0, 0.0])].map(|(end, at)| (end, piece.edge_samples(at, half)));
        let middle = points.len() as u32;
        points.push(add(straight, 1.0, piece.bend(&half).0));
        halves.iter().for_each(|(end, samples)| self.fit_edge(points, [*end, middle], samples));
    }

    /// Bends the edge from `apex` to `middle`, which halves the edge `ends`. Inside the domain the new edge is
    /// straight, unless the triangle bends by more than `mild` times its least height and could tangle.
    pub fn halve_triangle(&mut self, points: &[Point], ends: [u32; 2], apex: u32, middle: u32, mild: f64) {
        let key = sorted([ends[0], ends[1], apex]);
        let (piece, pinned) = (self.piece(points, &key), self.faces.contains_key(&key));
        let largest =
            piece.edges.iter().map(|(_, q)| q.iter().map(|&term| norm(term)).sum::<f64>() / 4.0).fold(0.0, f64::max);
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
        let of_edges: f64 = self.edges.iter().map(|(_, q)| sum(q) / 4.0).sum();
        of_edges + self.faces.iter().map(|(_, r)| sum(r) / 27.0).sum::<f64>()
    }

    /// The polynomial degree of the map.
    pub fn order(&self) -> usize {
        let of_face = |r: &[Point]| exponents().nth(r.len() - 1).map_or(0, |(b, c)| (b + c) as usize) + 3;
        let edges = self.edges.iter().map(|(_, q)| q.len() + 1);
        edges.chain(self.faces.iter().map(|(_, r)| of_face(r))).max().unwrap_or(1)
    }

    /// The displacement from the straight simplex, and its derivative by each barycentric coordinate.
    fn bend(&self, at: &Barycentric) -> (Point, [Point; 4]) {
        let (mut bend, mut slopes) = ([0.0; 3], [[0.0; 3]; 4]);
        for &([a, b], q) in &self.edges {
            let s = at[b] - at[a];
            let horner = |(value, slope): (Point, Point), &term: &Point| (add(term, s, value), add(value, s, slope));
            let (value, slope) = q.iter().rev().fold(([0.0; 3], [0.0; 3]), horner);
            let bubble = at[a] * at[b];
            bend = add(bend, bubble, value);
            slopes[a] = add(add(slopes[a], at[b], value), -bubble, slope);
            slopes[b] = add(add(slopes[b], at[a], value), bubble, slope);
        }
        for &([a, b, c], r) in &self.faces {
            for (&term, (i, j)) in r.iter().zip(exponents()) {
                let ((pb, db), (pc, dc)) = (power(at[b], i + 1), power(at[c], j + 1));
                bend = add(bend, at[a] * pb * pc, term);
                for (corner, factor) in [(a, pb * pc), (b, at[a] * db * pc), (c, at[a] * pb * dc)] {
                    slopes[corner] = add(slopes[corner], factor, term);
                }
            }
        }
        (bend, slopes)
    }

    /// The bend of the part with these `corners`, against its own straight simplex.
    fn bend_within(&self, corners: &[Barycentric], weights: &[f64]) -> Point {
        let at = std::array::from_fn(|i| corners.iter().zip(weights).map(|(corner, weight)| weight * corner[i]).sum());
        corners
            .iter()
            .zip(weights)
            .fold(self.bend(&at).0, |bend, (corner, weight)| add(bend, -weight, self.bend(corner).0))
    }

    fn edge_samples(&self, from: Barycentric, to: Barycentric) -> Vec<(f64, Point)> {
        edge_parameters(self.order()).map(|t| (t, self.bend_within(&[from, to], &[1.0 - t, t]))).collect()
    }

    pub fn point(&self, at: &Barycentric) -> Point {
        add(self.simplex.point(at), 1.0, self.bend(at).0)
    }

    fn point_and_edges(&self, at: &Barycentric) -> (Point, [Point; 3]) {
        let ((bend, slopes), edges) = (self.bend(at), self.simplex.edges());
        (
            add(self.simplex.point(at), 1.0, bend),
            std::array::from_fn(|i| add(edges[i], 1.0, sub(slopes[i + 1], slopes[0]))),
        )
    }

    /// For a piece of a cell: the point, and the measure that the piece would have if it were everywhere as here.
    pub fn volume_sample(&self, at: &Barycentric) -> (Point, f64) {
        let (point, edges) = self.point_and_edges(at);
        (point, self.sign * signed_measure(self.simplex.dimension, &edges))
    }

    /// For a piece of a face: the point, the unit normal, and the measure as for [`Self::volume_sample`].
    pub fn surface_sample(&self, at: &Barycentric) -> (Point, Point, f64) {
        let (point, edges) = self.point_and_edges(at);
        let area = area_vector(self.simplex.dimension, &edges);
        (point, scale(self.sign / norm(area), area), norm(area))
    }

    /// The barycentric coordinates of `point` in a piece of a cell, by Newton's method.
    pub fn locate(&self, point: Point) -> Barycentric {
        let mut at = self.simplex.locate(&self.simplex.frame(), point);
        for _ in 0..if self.is_bent() && at.iter().all(|&weight| weight > -1.0) { 20 } else { 0 } {
            let (image, [a, b, c]) = self.point_and_edges(&at);
            let tangent = Simplex { dimension: self.simplex.dimension, corners: [[0.0; 3], a, b, c] }.frame();
            at = std::array::from_fn(|corner| at[corner] + vector::inner(tangent.gradients[corner], sub(point, image)));
        }
        at
    }
}
