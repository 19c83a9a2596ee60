//! A bent simplex as formulas: the map `Φ` from its straight simplex, and the Jacobian `F = ∇Φ`.

use std::sync::Arc;

use super::Piece;
use super::curves::{EdgeBend, FaceBend, exponents};
use crate::algebra::vector::{self, Point};
use crate::formula::{Chart, Expr, Map, Program, Variable, cofactor};
use crate::proof::{Domain, Quantity, Search, UnmetAssumption};

/// The Jacobian of whichever chart a program will run on.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Jacobian {
    pub dimension: usize,
}

impl Jacobian {
    /// Beyond the dimension, it is the identity.
    pub fn entry(self, row: usize, column: usize) -> Expr {
        let is_inside = row.max(column) < self.dimension;
        if is_inside { Variable::jacobian(row, column).into() } else { f64::from(row == column).into() }
    }

    /// An entry of `det F · F⁻ᵀ`, which takes the area vector of a straight face to that of its image.
    pub fn cofactor(self, row: usize, column: usize) -> Expr {
        match self.dimension {
            3 => Variable::cofactor(row, column).into(),
            _ => cofactor(|row, column| self.entry(row, column), row, column),
        }
    }

    pub fn determinant(self) -> Expr {
        Variable::determinant(self.dimension).into()
    }
}

/// A face of a curved cell of the root, as seen from a point on it.
pub(crate) struct FaceCurve {
    /// Of the straight face.
    pub normal: Point,
    /// For a bent edge of a triangle, the straight edge `e`, and the terms `cₖ` of the curve: the point that has moved
    /// by `δ e` lies `δ Σ cₖ δᵏ` from it. There are no terms if the face is flat.
    pub edge: Point,
    pub terms: Vec<Point>,
}

/// `sum · (a + bδ) + term`
fn horner_step(sum: &[Point], [a, b]: [f64; 2], term: Point) -> Vec<Point> {
    let own = |power: usize| sum.get(power).map_or([0.0; 3], |&own| vector::scale(a, own));
    let lower = |power: usize| power.checked_sub(1).map_or(term, |lower| vector::scale(b, sum[lower]));
    (0..=sum.len()).map(|power| vector::add(own(power), 1.0, lower(power))).collect()
}

fn power(base: &Expr, exponent: i32) -> Expr {
    (0..exponent).fold(1.0.into(), |product, _| product * base.clone())
}

impl Piece<'_> {
    /// The barycentric coordinates, each measured from a corner where it vanishes.
    fn coordinates(&self) -> Vec<Expr> {
        let dimension = self.simplex.dimension;
        let frame = self.simplex.frame();
        let coordinate = |corner: usize| {
            let zero = self.simplex.corners[(corner + 1) % (dimension + 1)];
            let offset = |axis: usize| Expr::from(Variable::POSITION[axis]) - zero[axis].into();
            (0..dimension).map(|axis| Expr::from(frame.gradients[corner][axis]) * offset(axis)).sum()
        };
        (0..=dimension).map(coordinate).collect()
    }

    /// One component of `Φ`, by the formula of [`super::curves`].
    fn mapped(&self, at: &[Expr], axis: usize) -> Expr {
        let of_edges = self.edges.iter().map(|&EdgeBend { corners: [a, b], q }| {
            let along = at[b].clone() - at[a].clone();
            let profile = q.iter().rev().fold(Expr::from(0.0), |sum, term| sum * along.clone() + term[axis].into());
            at[a].clone() * at[b].clone() * profile
        });
        let of_faces = self.faces.iter().map(|&FaceBend { corners: [a, b, c], r }| {
            let terms =
                r.iter().zip(exponents()).map(|(term, (i, j))| power(&at[b], i) * power(&at[c], j) * term[axis].into());
            at[a].clone() * at[b].clone() * at[c].clone() * terms.sum::<Expr>()
        });
        Expr::from(Variable::POSITION[axis]) + of_edges.chain(of_faces).sum::<Expr>()
    }

    /// The faces that come within `tolerance` of a point of the straight simplex, but for bent ones of a tetrahedron.
    pub(super) fn faces_through(&self, point: Point, tolerance: f64) -> Vec<FaceCurve> {
        let frame = self.simplex.frame();
        let at = self.simplex.locate(&frame, point);
        let is_near = |&corner: &usize| at[corner].abs() <= tolerance * vector::norm(frame.gradients[corner]);
        let curve = |corner: usize| {
            let flat = FaceCurve { normal: frame.face_normal(corner), edge: [0.0; 3], terms: Vec::new() };
            let is_bulged = self.faces.iter().any(|face| !face.corners.contains(&corner));
            match self.edges.iter().find(|edge| !edge.corners.contains(&corner)) {
                None => (!is_bulged).then_some(flat),
                Some(&EdgeBend { corners: [a, b], q }) => (self.simplex.dimension == 2).then(|| {
                    // The bend is `s (1 − s) q(2s − 1)`, with `s = at[b] + δ`.
                    let profile =
                        q.iter().rev().fold(Vec::new(), |sum, &term| horner_step(&sum, [at[b] - at[a], 2.0], term));
                    let bend = horner_step(&horner_step(&profile, [at[b], 1.0], [0.0; 3]), [at[a], -1.0], [0.0; 3]);
                    let edge = vector::sub(self.simplex.corners[b], self.simplex.corners[a]);
                    let terms = [vector::add(bend[1], 1.0, edge)].into_iter().chain(bend[2..].iter().copied());
                    FaceCurve { edge, terms: terms.collect(), ..flat }
                }),
            }
        };
        (0..=self.simplex.dimension).filter(is_near).filter_map(curve).collect()
    }

    pub(super) fn chart(&self) -> Chart {
        let at = self.coordinates();
        Arc::new(Map::new([0, 1, 2].map(|axis| self.mapped(&at, axis)), &self.simplex))
    }

    /// Where `det F` is not positive, or could not be shown to be. `determinant` is its program on this piece's chart.
    pub(super) fn fold(&self, determinant: &Program, search: &mut Search) -> Option<UnmetAssumption> {
        let quantity =
            Quantity { lower_bound: &|view| view.lower_bound(0), value: &|values| values[0], must_be_positive: true };
        search.least(&Domain::new(determinant, self.simplex, [0.0; 3]), &quantity).not_positive()
    }

    /// A `c` with `Φₓ ≥ c x` on a triangle with `x ≥ 0`. With `a` the end farther from the axis, an edge's bend
    /// `λa λb qₓ` is at least `λa · min(qₓ, 0)`. That lowers corner `a`'s term of `x = Σ λᵢ xᵢ` by a share of it.
    pub(super) fn least_share_of_radius(&self) -> f64 {
        let radii = self.simplex.corners.map(|corner| corner[0]);
        let mut shares = [1.0; 4];
        for &EdgeBend { corners: [a, b], q } in &self.edges {
            let least = q[0][0] - q[1..].iter().map(|term| term[0].abs()).sum::<f64>();
            let farther = if radii[a] > radii[b] { a } else { b };
            shares[farther] += least.min(0.0) / radii[farther];
        }
        shares.into_iter().fold(1.0, f64::min)
    }
}
