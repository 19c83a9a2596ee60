//! Quadrature points on a cell or face of any shape, and a basis evaluated at them.

use std::ops::Range;

use super::{Basis, Orthonormal, Request, Table, dubiner};
use crate::algebra::dense::{Matrix, add_scaled, zeroed};
use crate::algebra::quadrature::{self, Rule};
use crate::algebra::simplex::Barycentric;
use crate::algebra::vector::{self, Point};
use crate::formula::Inputs;
use crate::mesh::{Mesh, Piece, Side};
use crate::proof::{Demand, Domain, Effort, Part, Quadrature, Resolver, Stretch, Upper};

#[derive(Debug, Clone, Copy)]
pub(crate) enum Place {
    Cell(usize),
    Face(Side),
}

impl Place {
    pub fn cell(self) -> usize {
        match self {
            Self::Cell(cell) | Self::Face(Side { cell, .. }) => cell,
        }
    }

    fn local_face(self) -> Option<usize> {
        if let Self::Face(side) = self { Some(side.local) } else { None }
    }
}

/// Both sides of a face get the same points, in the same order, for the same exactness.
#[derive(Default)]
pub(crate) struct Samples {
    pub points: Vec<Point>,
    pub weights: Vec<f64>,
    /// On a face, out of the cell.
    pub normals: Vec<Point>,
    /// The points within their piece, unless a table has them.
    coordinates: Vec<Barycentric>,
    piece_count: usize,
    /// Of the first piece. They span a face alike from both sides.
    first_edges: [Point; 3],
    /// On a straight simplex with a standard rule, nothing needs evaluating.
    table: Option<&'static Table>,
    exactness: usize,
    values: Matrix,
    slopes: Vec<Matrix>,
    /// The points of each part, unless there is a table.
    stretches: Vec<Stretch>,
    /// Whether the rules are those of a straight simplex, for which errors are proved.
    is_straight: bool,
    quadrature: Quadrature,
}

/// The samples on one part of a subdivided cell or face.
pub(crate) struct PartSamples<'a> {
    pub points: Range<usize>,
    pub exactness: usize,
    pub measure: f64,
    weights: &'a [f64],
    is_proved: bool,
}

impl PartSamples<'_> {
    #[inline]
    pub fn integrate(&self, sample: impl Fn(usize) -> f64) -> f64 {
        self.points.clone().map(|point| self.weights[point] * sample(point)).sum()
    }

    /// Turns a formula that holds for a rule of this exactness into a bound.
    #[inline]
    pub fn bound(&self, value: f64) -> Upper {
        if self.is_proved { Upper::proved(value) } else { Upper::sampled(value) }
    }

    /// Of a function with these squares, if it is a polynomial of at most half the exactness.
    #[inline]
    pub fn root_mean_square(&self, square: impl Fn(usize) -> f64) -> f64 {
        if self.measure > 0.0 { (self.integrate(square) / self.measure).sqrt() } else { 0.0 }
    }

    /// The L2 norm of a function with these squares, which is within `error` of a polynomial of half the exactness.
    /// The rule is exact for that polynomial's square, and the error is paid once to reach it and once to leave it.
    #[inline]
    pub fn norm(&self, square: impl Fn(usize) -> f64, error: f64) -> Upper {
        self.bound(self.integrate(square).abs().sqrt()) + self.if_finite(2.0 * error * self.measure.sqrt())
    }

    /// The error in the integral of a function that is within `error` of a polynomial of the full exactness.
    #[inline]
    pub fn integral_error(&self, error: f64) -> Upper {
        self.if_finite(2.0 * error * self.measure)
    }

    /// Without a finite error the samples are all that there is.
    #[inline]
    fn if_finite(&self, error: f64) -> Upper {
        if error.is_finite() { self.bound(error) } else { Upper::sampled(0.0) }
    }
}

/// What the rule on a piece must integrate exactly, for its result to be as good as that of `exactness` on a flat one.
fn exactness_on(piece: &Piece, exactness: usize) -> usize {
    match (piece.order(), piece.simplex.dimension) {
        (1, _) => exactness,
        (2, 3) => (2 * exactness + 3).min(exactness + 9),
        (2, _) => 2 * exactness + 3,
        (_, 3) => exactness + 9,
        (order, _) => exactness + exactness * order / 16 + 12,
    }
}

impl Samples {
    #[inline]
    pub fn len(&self) -> usize {
        self.weights.len()
    }

    pub fn measure(&self) -> f64 {
        self.weights.iter().sum()
    }

    #[inline]
    pub fn inputs(&self) -> Inputs<'_> {
        Inputs { points: &self.points, normals: &self.normals, solution: &[] }
    }

    #[inline]
    fn clear(&mut self) {
        self.points.clear();
        self.weights.clear();
        self.normals.clear();
        self.coordinates.clear();
        self.stretches.clear();
        (self.table, self.piece_count, self.is_straight) = (None, 0, false);
    }

    fn add_piece(&mut self, piece: &Piece, place: Place, rule: &Rule) {
        let first = self.len();
        if self.piece_count == 0 {
            self.first_edges = piece.simplex.edges();
        }
        self.piece_count += 1;
        self.coordinates.extend_from_slice(&rule.points);
        let is_face = matches!(place, Place::Face(_));
        let sample = |at: &Barycentric| if is_face { piece.surface_sample(at) } else { piece.volume_sample(at) };
        if piece.is_bent() {
            for (at, weight) in rule.iter() {
                let here = sample(at);
                self.points.push(here.point);
                self.normals.extend(is_face.then_some(here.normal));
                self.weights.push(weight * here.measure);
            }
            return;
        }
        let anywhere = sample(&rule.points[0]);
        self.points.extend(rule.points.iter().map(|at| piece.simplex.point(at)));
        piece.simplex.pin(&mut self.points[first..]);
        self.normals.extend(std::iter::repeat_n(anywhere.normal, if is_face { rule.len() } else { 0 }));
        self.weights.extend(rule.weights.iter().map(|weight| weight * anywhere.measure));
    }

    fn for_pieces(mesh: &Mesh, place: Place, visit: impl FnMut(Piece)) {
        match place {
            Place::Cell(cell) => mesh.cell_pieces(cell).for_each(visit),
            Place::Face(side) => mesh.face_pieces(side).for_each(visit),
        }
    }

    /// Sets the points and weights alone.
    pub fn place(&mut self, mesh: &Mesh, place: Place, exactness: usize) {
        self.clear();
        Self::for_pieces(mesh, place, |piece| {
            self.add_piece(&piece, place, quadrature::rule(piece.simplex.dimension, exactness_on(&piece, exactness)));
        });
    }

    /// Samples `basis` with a rule that is exact for polynomials of degree `exactness`.
    #[inline]
    pub fn take(&mut self, mesh: &Mesh, place: Place, basis: &Basis, exactness: usize) {
        let Basis::Simplex { simplex, frame, degree } = basis else {
            self.place(mesh, place, exactness);
            return basis.tabulate(&self.points, &mut self.values);
        };
        self.clear();
        let table = Table::get(frame.dimension, *degree, exactness, place.local_face());
        let mut measure = frame.measure;
        if let Some(face) = place.local_face() {
            measure = frame.face_measure(face);
            self.normals.resize(table.points.len(), frame.face_normal(face));
        }
        self.points.extend(table.points.iter().map(|at| simplex.point(at)));
        if let Some(face) = place.local_face() {
            simplex.face(face).pin(&mut self.points);
        }
        self.weights.extend(table.rule.weights.iter().map(|weight| weight * measure));
        (self.table, self.exactness, self.is_straight) = (Some(table), exactness.min(quadrature::MAX_DEGREE), true);
    }

    /// As [`Self::take`] on a straight simplex, with a rule on each of its `parts`.
    #[inline]
    pub fn take_parts(&mut self, mesh: &Mesh, place: Place, basis: &Basis, exactness: usize, parts: &[Part]) {
        if let Some(exactness) = Part::standard(parts, exactness) {
            return self.take(mesh, place, basis, exactness);
        }
        self.clear();
        Self::for_pieces(mesh, place, |piece| self.add_parts(&piece, place, exactness, parts));
        // Barycentric coordinates keep their accuracy next to a vertex, where positions may not.
        let in_cell = |at: &Barycentric| place.local_face().map_or(*at, |face| dubiner::on_face(face, at));
        let inside: Vec<Barycentric> = self.coordinates.iter().map(in_cell).collect();
        dubiner::tabulate(mesh.dimension(), basis.degree(), &inside, &mut self.values);
        self.is_straight = true;
    }

    fn add_parts(&mut self, piece: &Piece, place: Place, exactness: usize, parts: &[Part]) {
        let mut quadrature = std::mem::take(&mut self.quadrature);
        let first = self.len();
        quadrature.assemble(parts, piece.simplex.dimension, exactness);
        self.add_piece(piece, place, &quadrature.rule);
        let shifted = |stretch: &Stretch| Stretch {
            points: first + stretch.points.start..first + stretch.points.end,
            ..*stretch
        };
        self.stretches.extend(quadrature.stretches.iter().map(shifted));
        self.quadrature = quadrature;
    }

    /// As [`Self::take`], on the parts that `resolver` finds. Returns false, and changes nothing, if they are a
    /// straight simplex with the standard rule that is taken already.
    pub fn take_resolving<D: Demand>(
        &mut self,
        request: &Request,
        resolver: &mut Resolver<D::Found>,
        demand: &D,
        effort: Effort,
        is_taken: bool,
    ) -> bool {
        let Request { mesh, place, basis, exactness, program, solution, start } = *request;
        resolver.clear();
        if let Basis::Simplex { simplex, frame, .. } = basis {
            let on_face = |face: usize| (simplex.face(face), frame.face_normal(face));
            let (simplex, normal) = place.local_face().map_or((*simplex, [0.0; 3]), on_face);
            resolver.resolve(&Domain { program, simplex, normal, solution }, start, exactness, demand, effort);
            if is_taken && self.table.is_some() && Part::standard(&resolver.parts, exactness) == Some(self.exactness) {
                return false;
            }
            self.take_parts(mesh, place, basis, exactness, &resolver.parts);
            return true;
        }
        self.clear();
        Self::for_pieces(mesh, place, |piece| {
            let normal = place.local_face().map_or([0.0; 3], |_| piece.surface_sample(&[0.0; 4]).normal);
            let first = resolver.parts.len();
            let exactness = exactness_on(&piece, exactness);
            resolver.resolve(
                &Domain { program, simplex: piece.simplex, normal, solution },
                &[],
                exactness,
                demand,
                effort,
            );
            self.add_parts(&piece, place, exactness, &resolver.parts[first..]);
        });
        basis.tabulate(&self.points, &mut self.values);
        true
    }

    /// The samples of each part, in the order of the parts.
    #[inline]
    pub fn parts(&self) -> impl Iterator<Item = PartSamples<'_>> {
        let whole = Stretch { points: 0..self.len(), exactness: self.table.map(|_| self.exactness) };
        let stretches = self.stretches.is_empty().then_some(whole).into_iter().chain(self.stretches.iter().cloned());
        stretches.map(|Stretch { points, exactness }| PartSamples {
            measure: self.weights[points.clone()].iter().sum(),
            exactness: exactness.unwrap_or(quadrature::MAX_DEGREE),
            is_proved: self.is_straight && exactness.is_some(),
            weights: &self.weights,
            points,
        })
    }

    /// One row for each basis function, one column for each point.
    #[inline]
    pub fn values(&self) -> &Matrix {
        self.table.map_or(&self.values, |table| &table.values)
    }

    /// Prepares [`Self::derivatives`].
    #[inline]
    pub fn differentiate(&mut self, basis: &Basis) {
        if self.table.is_none() {
            self.slopes.resize_with(basis.axes().len(), Matrix::default);
            for (slope, derivative) in self.slopes.iter_mut().zip(basis.derivatives()) {
                slope.set_product(1.0, derivative.t(), self.values.block(0..derivative.rows(), 0..self.points.len()));
            }
        }
    }

    /// `direction(point) · ∇φ`, laid out like the values.
    #[inline]
    pub fn derivatives(&self, basis: &Basis, direction: impl Fn(usize) -> Point, result: &mut Matrix) {
        let slopes = self.table.map_or(&self.slopes[..], Table::slopes);
        result.reset(slopes[0].rows(), self.len());
        for point in 0..self.len() {
            let direction = direction(point);
            let column = result.column_mut(point);
            for (slope, &axis) in slopes.iter().zip(basis.axes()) {
                add_scaled(column, vector::inner(direction, axis), slope.column(point));
            }
        }
    }

    /// A polynomial at each point.
    #[inline]
    pub fn evaluate(&self, coefficients: &[f64], result: &mut Vec<f64>) {
        self.values().t().apply(1.0, coefficients, zeroed(result, self.len()));
    }

    /// A vector field at each point, from one column of coefficients for each component.
    pub fn evaluate_vector(&self, coefficients: &Matrix, result: &mut Vec<Point>) {
        let values = self.values();
        let component = |point: usize, axis: usize| {
            if axis < coefficients.columns() {
                crate::algebra::dense::dot(coefficients.column(axis), values.column(point))
            } else {
                0.0
            }
        };
        result.clear();
        result.extend((0..self.len()).map(|point| std::array::from_fn(|axis| component(point, axis))));
    }

    /// `moments += scale · ∫ f φ`, for the `f` that has the values `sample(point)`.
    #[inline]
    pub fn add_moments(&self, scale: f64, sample: impl Fn(usize) -> f64, moments: &mut [f64]) {
        let values = self.values();
        for (point, weight) in self.weights.iter().enumerate() {
            add_scaled(moments, scale * weight * sample(point), values.column(point));
        }
    }

    #[inline]
    pub fn integrate(&self, sample: impl Fn(usize) -> f64) -> f64 {
        self.weights.iter().enumerate().map(|(point, weight)| weight * sample(point)).sum()
    }

    /// The basis of a face itself, which both sides share, at its points. It starts with 1, and is orthonormal in
    /// the mean unless the face is a curved simplex. A quadrilateral face needs an exactness of twice `degree`.
    #[inline]
    pub fn face_basis<'a>(&self, dimension: usize, degree: usize, buffer: &'a mut Matrix) -> &'a Matrix {
        if self.table.is_some() {
            return &Table::get(dimension - 1, degree, self.exactness, None).values;
        }
        if self.piece_count == 1 {
            dubiner::tabulate(dimension - 1, degree, &self.coordinates, buffer);
        } else {
            let axes =
                self.first_edges[..2].iter().map(|&edge| vector::scale(vector::norm(edge).recip(), edge)).collect();
            Orthonormal::new(&self.points, &self.weights, axes, degree).tabulate(&self.points, buffer);
        }
        buffer
    }
}
