//! The projection of `1/ρ` onto the polynomials of a straight tetrahedron, with proved errors. Subdividing a volume
//! towards a pole is too slow for this.
//!
//! A cell near the pole `p` is the signed sum of the cones from `p` over its faces. With the height `d` of a cone,
//! `∫ ψ/ρ = d ∮ (∫₀¹ t ψ(p + t(q − p)) dt) / ρ(q) dq`, whose inner integral is a polynomial in `q`. On a part of the
//! radius `r` at the distance `D`, Legendre's series of `1/ρ` leaves at most `(r/D)ⁿ⁺¹ / (D − r)` after the degree `n`.

use super::green::Green;
use crate::algebra::dense::{Matrix, add_scaled, dot};
use crate::algebra::quadrature;
use crate::algebra::simplex::Simplex;
use crate::algebra::vector::{self, Point, Tensor};
use crate::mesh::Mesh;
use crate::problem::Projection;
use crate::proof::{Approximate, Upper};
use crate::space::{Basis, size};

/// From this `r/D` on, cones are cheaper than a rule on the cell. Farther off, they would extrapolate `ψ` too far.
const NEAR: f64 = 0.25;
/// The error allowed on each part, as a share of the cell's integral.
const TOLERANCE: f64 = 1e-12;
/// A part that needs a higher degree of the series is halved.
const HIGHEST_DEGREE: usize = 20;

/// A simplex as the pole sees it, in the metric of `ρ`.
#[derive(Clone, Copy)]
struct Sight {
    distance: f64,
    radius: f64,
}

impl Sight {
    /// Between `1/ρ` and a polynomial of this degree.
    fn error(self, degree: usize) -> f64 {
        (self.radius / self.distance).powi(degree as i32 + 1) / (self.distance - self.radius).max(0.0)
    }
}

struct Moments<'a> {
    green: &'a Green,
    /// `K₀⁻¹`
    metric: Tensor,
    basis: Basis<'a>,
    allowed: f64,
    /// The means of `ψ/ρ`, and their errors.
    values: Vec<f64>,
    errors: Vec<f64>,
    /// An upper bound of the mean of `1/ρ²`.
    mean_square: f64,
}

/// `S` on one cell, in its orthonormal basis.
pub(crate) struct Expanded {
    pub coefficients: Vec<f64>,
    /// Of each coefficient.
    pub errors: Vec<f64>,
    /// The L2 norm of the rest.
    pub remainder: Upper,
}

impl Expanded {
    pub fn plus(mut self, other: Self) -> Self {
        add_scaled(&mut self.coefficients, 1.0, &other.coefficients);
        add_scaled(&mut self.errors, 1.0, &other.errors);
        Self { remainder: self.remainder + other.remainder, ..self }
    }

    /// The remainder, and for each degree a bound on the rest's integral against a polynomial that is at most 1.
    pub fn projection_errors(&self, basis: &Basis) -> Vec<Upper> {
        let of_degree = |degree: usize| {
            let errors = &self.errors[..size(3, degree)];
            Upper::proved(basis.measure() * dot(errors, errors).sqrt())
        };
        std::iter::once(self.remainder).chain((0..=basis.degree()).map(of_degree)).collect()
    }

    /// `∫ f S`, for a projection of `f` of the same degree.
    pub fn integral_with(&self, data: Projection, measure: f64) -> Approximate {
        let of_moments: f64 = data.coefficients.iter().zip(&self.errors).map(|(own, error)| own.abs() * error).sum();
        let error = Upper::proved(measure * of_moments)
            + data.error_against(&self.coefficients, 3, measure)
            + data.remainder * self.remainder;
        Approximate { value: measure * dot(data.coefficients, &self.coefficients), error }
    }
}

impl Moments<'_> {
    fn length(&self, from: Point, to: Point) -> f64 {
        let step = vector::sub(to, from);
        vector::form(step, &self.metric, step).sqrt()
    }

    fn sight(&self, simplex: &Simplex) -> Sight {
        let centre = simplex.centre();
        let radius = simplex.vertices().iter().map(|&corner| self.length(centre, corner)).fold(0.0, f64::max);
        Sight { distance: self.length(self.green.at, centre), radius }
    }

    /// Adds the integrals over a part of the cell or of a face, times `factor`.
    fn add(&mut self, part: Simplex, factor: f64) {
        let sight = self.sight(&part);
        let share = factor * part.measure() / self.basis.measure();
        if let Some(degree) = (0..=HIGHEST_DEGREE).find(|&degree| share.abs() * sight.error(degree) <= self.allowed) {
            let round_off = 64.0 * f64::EPSILON / (sight.distance - sight.radius);
            // The terms of the series of `1/ρ²` are up to `n + 1` times as large.
            let of_square = (degree + 2) as f64 * (sight.error(degree) + round_off) / (sight.distance - sight.radius);
            self.mean_square += 2.0 * share.abs() * of_square;
            return self.integrate(&part, share, degree, sight.error(degree) + round_off);
        }
        let (first, second, _) = part.longest_edge();
        let middle = vector::add(part.corners[first], 0.5, vector::sub(part.corners[second], part.corners[first]));
        for end in [first, second] {
            let mut half = part;
            half.corners[end] = middle;
            self.add(half, factor);
        }
    }

    /// `1/ρ` is within `error` of a polynomial of this `degree`. The rule is exact for that times `ψ`, and for `ψ²`.
    fn integrate(&mut self, part: &Simplex, share: f64, degree: usize, error: f64) {
        let own = self.basis.degree();
        let mut squares = vec![0.0; self.values.len()];
        let mut at_point = squares.clone();
        let mut table = Matrix::default();
        for (at, weight) in quadrature::rule(part.dimension, own + degree.max(own)).iter() {
            let point = part.point(at);
            at_point.fill(0.0);
            let mut add = |point: Point, weight: f64| {
                self.basis.tabulate(&[point], &mut table);
                add_scaled(&mut at_point, weight, table.data());
            };
            if part.dimension == 3 {
                add(point, 1.0);
            } else {
                let ray = vector::sub(point, self.green.at);
                for (along, weight) in quadrature::rule(1, own + 1).iter() {
                    add(vector::add(self.green.at, along[1], ray), along[1] * weight);
                }
            }
            let distance = self.length(self.green.at, point);
            let factor = share * weight / distance;
            self.mean_square += factor / distance;
            add_scaled(&mut self.values, factor, &at_point);
            squares.iter_mut().zip(&at_point).for_each(|(sum, value)| *sum += weight * value * value);
        }
        let worst = 2.0 * error * share.abs();
        self.errors.iter_mut().zip(squares).for_each(|(sum, square)| *sum += worst * square.sqrt());
    }

    fn add_cell(&mut self, cell: Simplex) {
        let sight = self.sight(&cell);
        self.allowed = TOLERANCE / (sight.distance + sight.radius);
        if sight.radius < NEAR * sight.distance {
            return self.add(cell, 1.0);
        }
        let frame = cell.frame();
        for local in 0..4 {
            let face = cell.face(local);
            let height = vector::inner(frame.face_normal(local), vector::sub(face.corners[0], self.green.at));
            if height.abs() > self.green.tolerance {
                self.add(face, height);
            }
        }
    }

    /// A bound on the L2 distance of `1/ρ` from the computed polynomial: by Pythagoras, or else by Legendre's series.
    fn remainder(&self, cell: &Simplex) -> f64 {
        let pairs = self.values.iter().zip(&self.errors);
        let captured: f64 = pairs.map(|(value, error)| value * value - 2.0 * value.abs() * error).sum();
        let beyond = self.sight(cell).error(self.basis.degree()) + dot(&self.errors, &self.errors).sqrt();
        (self.mean_square - captured).max(0.0).sqrt().min(beyond) * self.basis.measure().sqrt()
    }
}

impl Green {
    /// Whether `S` is `c/ρ` in a 3D mesh.
    pub fn is_bare(&self) -> bool {
        self.axes == 3 && self.reach.is_none() && self.slope == [0.0; 3]
    }

    /// For a bare `S`, on a straight cell.
    pub fn expanded(&self, mesh: &Mesh, cell: usize, degree: usize) -> Expanded {
        let basis = Basis::new(mesh, cell, degree);
        let [values, errors] = [0, 1].map(|_| vec![0.0; basis.len()]);
        let metric = vector::inverse(&self.shape, 3);
        let mut moments = Moments { green: self, metric, basis, allowed: 0.0, values, errors, mean_square: 0.0 };
        moments.add_cell(mesh.simplex(cell));
        let factor = self.strength.abs();
        Expanded {
            coefficients: moments.values.iter().map(|value| self.strength * value).collect(),
            errors: moments.errors.iter().map(|error| factor * error).collect(),
            remainder: Upper::proved(factor * moments.remainder(&mesh.simplex(cell))),
        }
    }
}
