//! Quadrature points on a cell or face of any shape, and a basis evaluated at them.

use super::{Basis, Doubt, Effort, Orthonormal, Resolver, Table, dubiner};
use crate::dense::{Matrix, add_scaled, zeroed};
use crate::formula::{Inputs, Program};
use crate::mesh::{Barycentric, Mesh, Piece, Side};
use crate::quadrature::{self, Rule};
use crate::vector::{self, Point};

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
        (self.table, self.piece_count) = (None, 0);
    }

    fn add_piece(&mut self, piece: &Piece, place: Place, rule: &Rule) {
        if self.piece_count == 0 {
            self.first_edges = piece.simplex.edges();
        }
        self.piece_count += 1;
        self.coordinates.extend_from_slice(&rule.points);
        for (at, weight) in rule.iter() {
            let (point, measure) = match place {
                Place::Cell(_) => piece.volume_sample(at),
                Place::Face(_) => {
                    let (point, normal, measure) = piece.surface_sample(at);
                    self.normals.push(normal);
                    (point, measure)
                }
            };
            self.points.push(point);
            self.weights.push(weight * measure);
        }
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
            let normal;
            (normal, measure) = frame.face(face);
            self.normals.resize(table.points.len(), normal);
        }
        self.points.extend(table.points.iter().map(|at| simplex.point(at)));
        self.weights.extend(table.rule.weights.iter().map(|weight| weight * measure));
        (self.table, self.exactness) = (Some(table), exactness);
    }

    /// As [`Self::take`], with more points wherever `program` needs them.
    pub fn take_resolving(
        &mut self,
        mesh: &Mesh,
        place: Place,
        basis: &Basis,
        exactness: usize,
        (resolver, program, effort): (&mut Resolver, &Program, Effort),
    ) -> Doubt {
        if let Basis::Simplex { simplex, frame, .. } = basis {
            let (domain, normal) =
                place.local_face().map_or((*simplex, [0.0; 3]), |face| (simplex.face(face), frame.face(face).0));
            let (rule, doubt) = resolver.rule(program, &domain, normal, exactness, effort);
            if std::ptr::eq(rule, quadrature::rule(domain.dimension, exactness)) {
                self.take(mesh, place, basis, exactness);
                return doubt;
            }
            self.clear();
            Self::for_pieces(mesh, place, |piece| self.add_piece(&piece, place, rule));
            // Barycentric coordinates keep their accuracy next to a vertex, where positions may not.
            let inside: Vec<_> = rule
                .points
                .iter()
                .map(|at| place.local_face().map_or(*at, |face| dubiner::on_face(face, at)))
                .collect();
            dubiner::tabulate(frame.dimension, basis.degree(), &inside, &mut self.values);
            return doubt;
        }
        self.clear();
        let mut doubt = Doubt::default();
        Self::for_pieces(mesh, place, |piece| {
            let normal = place.local_face().map_or([0.0; 3], |_| piece.surface_sample(&[0.0; 4]).1);
            let (rule, found) = resolver.rule(program, &piece.simplex, normal, exactness_on(&piece, exactness), effort);
            self.add_piece(&piece, place, rule);
            doubt = doubt.and(found);
        });
        basis.tabulate(&self.points, &mut self.values);
        doubt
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
            let (direction, column) = (direction(point), result.column_mut(point));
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
                crate::dense::dot(coefficients.column(axis), values.column(point))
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
