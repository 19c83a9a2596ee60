//! The flux term on a cell at the axis of a body of revolution. The diffusion there is `wκ` for a weight `w ≥ c xᵐ`
//! that vanishes on the axis, and the flux pays `1/w`. With the projection `τ` of `κ∇u_h − βs`,
//!
//! `‖(wκ)^-½ (σ − w(κ∇u_h − βs))‖ ≤ ‖(c xᵐ κ)^-½ (σ − wτ)‖ + √(max w) ‖κ^-½ (τ − κ∇u_h + βs)‖`.
//!
//! `σ − wτ` is a polynomial. Its norm is finite if all of `σ` vanishes on a face along the axis, and not only its
//! normal part: if `σ` is `x` times a polynomial. So the faces that end on the axis get fluxes that vanish there, and
//! the cell's bubbles cancel what is left of the tangential part.

use super::cell_terms::CellTerms;
use super::raviart_thomas::{RaviartThomas, flux_metric};
use super::varying::{FluxGap, Varying};
use crate::algebra::dense::{Matrix, RightInverse, View, add_scaled, cholesky, cholesky_solve, dot};
use crate::algebra::jagged::Jagged;
use crate::algebra::quadrature::{self, Rule};
use crate::algebra::simplex::{Barycentric, Simplex};
use crate::algebra::vector::{self, Tensor};
use crate::mesh::{Mesh, Side, Symmetry};
use crate::method::{FaceFlux, Solution};
use crate::problem::{AxisCell, CellMedium, Purpose};
use crate::proof::Upper;
use crate::space::{Basis, dubiner};
use crate::support::error::Result;

/// Makes a face's flux vanish at an end on the axis, by the least change that keeps its mean. Returns the root mean
/// square of the change.
pub(super) fn vanish_at_axis(mesh: &Mesh, side: Side, flux: &mut [f64]) -> f64 {
    let mut ends = mesh.face_vertices(side);
    ends.sort_unstable();
    let at = match ends.iter().map(|&end| mesh.vertices()[end as usize][0] == 0.0).collect::<Vec<_>>()[..] {
        [true, false] => [1.0, 0.0, 0.0, 0.0],
        [false, true] => [0.0, 1.0, 0.0, 0.0],
        _ => return 0.0,
    };
    let mut functions = vec![0.0; flux.len()];
    dubiner::evaluate(1, flux.len() - 1, &at, &mut functions);
    let value = dot(flux, &functions);
    let square = dot(&functions[1..], &functions[1..]);
    add_scaled(&mut flux[1..], -value / square, &functions[1..]);
    value.abs() / square.sqrt()
}

/// The same for all faces. A flux that is only a mean gets a slope.
pub(super) fn vanishing_at_axis(mesh: &Mesh, flux: FaceFlux) -> FaceFlux {
    if mesh.symmetry() == Symmetry::None || mesh.dimension() == 1 {
        return flux;
    }
    let mut result = Jagged::filled(flux.iter().map(|own| own.len().max(2)), 0.0);
    for (index, face) in mesh.faces().iter().enumerate() {
        add_scaled(&mut result[index], 1.0, &flux[index]);
        if mesh.touches_axis(face.first().cell) {
            vanish_at_axis(mesh, face.first(), &mut result[index]);
        }
    }
    result
}

/// A rule whose sum over `Y²` is at least the mean of `Y² / xᵐ`, for polynomials `Y` of `degree` that vanish on a face
/// along the axis.
///
/// A triangle is a cone `p + t (q(s) − p)`, whose mean is `2 ∫∫ t · ds dt`. If just `p` is on the axis, `x = t ρ(s)` with
/// the radius `ρ` of `q`, so `t` cancels, and the convex `1/ρ` lies below its chord. If the other two corners are,
/// `Y² / x` is a polynomial.
fn singular_rule(simplex: &Simplex, power: usize, degree: usize) -> Rule {
    let radius = |at: &Barycentric| simplex.point(at)[0];
    let line = quadrature::rule(1, 2 * degree + 1);
    let mut rule = Rule::default();
    if simplex.dimension == 1 {
        line.iter().for_each(|(at, weight)| rule.push(*at, weight / radius(at).powi(power as i32)));
        return rule;
    }
    let radii = simplex.corners.map(|corner| corner[0]);
    let has_face_on_axis = axis_corners(simplex).len() == 2;
    // The odd one out: the only corner on the axis, or the only one off it.
    let apex = (0..3).find(|&corner| (radii[corner] == 0.0) != has_face_on_axis).unwrap_or(0);
    let [first, second] = [(apex + 1) % 3, (apex + 2) % 3];
    for (&[near, far, ..], radial_weight) in line.iter() {
        for (&[own, other, ..], weight) in line.iter() {
            let mut at = [0.0; 4];
            (at[apex], at[first], at[second]) = (near, far * own, far * other);
            let density = if has_face_on_axis { far / radius(&at) } else { own / radii[first] + other / radii[second] };
            rule.push(at, 2.0 * radial_weight * weight * density);
        }
    }
    rule
}

fn axis_corners(simplex: &Simplex) -> Vec<usize> {
    (0..=simplex.dimension).filter(|&corner| simplex.corners[corner][0] == 0.0).collect()
}

/// Some vector fields at some points: for each component, a row for each point and a column for each field.
struct Tabulated(Vec<Matrix>);

impl Tabulated {
    /// `functions` has the basis at the points, and each column of `fields` one component after the other.
    fn new(functions: &Matrix, fields: View) -> Self {
        let size = functions.rows();
        let count = fields.columns();
        let component =
            |axis: usize| Matrix::product(functions.t(), fields.block(axis * size..(axis + 1) * size, 0..count));
        Self((0..fields.rows() / size).map(component).collect())
    }

    /// `Σ weight · a·metric b`, for each field `a` of these and `b` of the `others`.
    fn products(&self, metric: &Tensor, weights: &[f64], others: &Self) -> Matrix {
        let mut products = Matrix::zeros(self.0[0].columns(), others.0[0].columns());
        for (own, row) in self.0.iter().zip(metric) {
            let mut weighted = own.t().to_matrix();
            weighted.scale_columns(|point| weights[point]);
            others
                .0
                .iter()
                .zip(row)
                .for_each(|(other, &entry)| products.add_product(entry, weighted.view(), other.view()));
        }
        products
    }

    /// Adds a combination of the `others` to a single field.
    fn add(&mut self, others: &Self, combination: &[f64]) {
        self.0.iter_mut().zip(&others.0).for_each(|(own, other)| other.view().apply(1.0, combination, own.data_mut()));
    }
}

fn column(coefficients: &[f64]) -> View<'_> {
    View::new(coefficients, coefficients.len(), 1)
}

/// The combinations of a cell's bubbles that leave a field no tangential part on the axis.
struct Admissible {
    particular: Vec<f64>,
    /// Any combination of these columns may be added to it.
    freedoms: Matrix,
}

impl Admissible {
    /// As its divergence is of lower degree, the field is a polynomial of `degree`. Its tangential part vanishes at both
    /// ends, as the bubbles' do, so `degree − 1` Gauss points fix it.
    fn new(simplex: &Simplex, degree: usize, field: &[f64], bubbles: View) -> Self {
        let [from, to] = axis_corners(simplex)[..] else {
            return Self { particular: vec![0.0; bubbles.columns()], freedoms: Matrix::identity(bubbles.columns()) };
        };
        let on_axis = |(at, _): (&Barycentric, f64)| {
            let mut point = [0.0; 4];
            (point[from], point[to]) = (at[0], at[1]);
            point
        };
        let points: Vec<Barycentric> = quadrature::rule(1, 2 * (degree - 1) - 1).iter().map(on_axis).collect();
        let mut functions = Matrix::default();
        dubiner::tabulate(2, degree + 1, &points, &mut functions);
        let tangential = |fields: View| {
            let mut sum = Matrix::zeros(points.len(), fields.columns());
            let components = Tabulated::new(&functions, fields).0.into_iter().zip(simplex.edges());
            components.for_each(|(component, edge)| sum.add_scaled(edge[1] / simplex.diameter(), &component));
            sum
        };
        let RightInverse { inverse, kernel: freedoms } = RightInverse::of(&tangential(bubbles));
        let mut particular = vec![0.0; bubbles.columns()];
        inverse.view().apply(-1.0, tangential(column(field)).data(), &mut particular);
        Self { particular, freedoms }
    }
}

#[derive(Default)]
pub(super) struct AxisFlux {
    /// Of the medium without the weight.
    terms: CellTerms,
    varying: Varying,
    /// The second term of the bound.
    misfit: FluxGap,
}

impl AxisFlux {
    /// Projects the flux of the unweighted `medium` onto `basis`. Returns the greatest `|β| √(w / κ)`.
    pub fn take(
        &mut self,
        solution: &Solution,
        medium: CellMedium,
        axis: &AxisCell,
        basis: &Basis,
        transported: &[f64],
        allowed_error: Option<f64>,
    ) -> Result<f64> {
        let coefficients = medium.coefficients;
        let dimension = basis.axes().len();
        let covector = |component: usize| vector::scale(basis.measure(), basis.axes()[component]);
        let scale = axis.greatest_weight.sqrt();
        self.terms.purpose = Purpose::FluxNorm;
        self.terms.allowed_error = allowed_error.map(|allowed| allowed / scale);
        self.terms.take_of(solution, medium, basis, transported, covector)?;
        let per_speed = (axis.greatest_weight / coefficients.least_diffusion).sqrt();
        self.misfit = FluxGap::default();
        // With uniform coefficients the projection is the flux itself.
        if coefficients.is_uniform {
            return Ok(per_speed * vector::norm(coefficients.mean.advection));
        }
        let samples = &self.terms.sampler.samples;
        let own = solution.field.space.basis(medium.cell);
        self.varying.solution.take(samples, &own, solution.field.cell(medium.cell));
        self.varying.transported.take_values(samples, dimension, transported);
        let edges = medium.space.mesh().simplex(medium.cell).edges();
        let axes = edges.map(|edge| vector::scale(basis.measure().recip(), edge));
        let projection = self.terms.flux.data().chunks_exact(basis.len()).zip(axes);
        let gap = self.varying.gap(&self.terms, projection, basis.degree());
        self.misfit = FluxGap { bound: Upper::proved(scale) * gap.bound, avoidable: scale * gap.avoidable };
        Ok(per_speed * self.terms.sampler.greatest(|part| part.advection.range.high))
    }

    /// The flux term for the best of the fields with the face fluxes and the divergence of `field`, which is of the
    /// Raviart-Thomas space of `degree` and has a divergence of lower degree.
    pub fn best(&self, mesh: &Mesh, cell: usize, axis: &AxisCell, degree: usize, field: &[f64]) -> FluxGap {
        let simplex = mesh.simplex(cell);
        let map = mesh.map(cell);
        let symmetry = mesh.symmetry();
        let gap_degree = degree + 1 + symmetry.power() * map.order();
        let rule = singular_rule(&simplex, symmetry.power(), gap_degree);
        let mut functions = Matrix::default();
        dubiner::tabulate(simplex.dimension, degree + 1, &rule.points, &mut functions);
        let mut gap = Tabulated::new(&functions, column(field));
        for (gap, own) in gap.0.iter_mut().zip(Tabulated::new(&functions, column(self.terms.flux.data())).0) {
            let weights = rule.points.iter().map(|at| symmetry.weight_at(map.image(simplex.point(at))[0]));
            gap.data_mut()
                .iter_mut()
                .zip(own.data())
                .zip(weights)
                .for_each(|((gap, own), weight)| *gap -= weight * own);
        }
        let metric = flux_metric(&simplex, &simplex.frame(), &greatest_inverse(axis));
        let space = RaviartThomas::get(simplex.dimension, degree);
        if simplex.dimension == 2 {
            let admissible = Admissible::new(&simplex, degree, field, space.bubbles());
            let bubbles = Tabulated::new(&functions, space.bubbles());
            gap.add(&bubbles, &admissible.particular);
            minimise(&mut gap, &bubbles, &admissible.freedoms, &metric, &rule.weights);
        }
        // `w ≥ least_ratio · xᵐ`
        let square = gap.products(&metric, &rule.weights, &gap)[(0, 0)] / axis.least_ratio;
        let is_exact = 2 * gap_degree < quadrature::MAX_DEGREE;
        let square = if is_exact { Upper::proved(square) } else { Upper::sampled(square) };
        FluxGap { bound: self.misfit.bound + square.sqrt(), ..self.misfit }
    }
}

/// A tensor above `κ⁻¹` in the whole cell.
fn greatest_inverse(axis: &AxisCell) -> Tensor {
    match &axis.unweighted {
        uniform if uniform.has_uniform_diffusion => uniform.inverse,
        varying => [0, 1, 2].map(|row| vector::scale(varying.least_diffusion.recip(), vector::unit(row))),
    }
}

/// Lowers the norm of `gap` by those combinations of the `bubbles` that are free. Any of them gives a bound.
fn minimise(gap: &mut Tabulated, bubbles: &Tabulated, freedoms: &Matrix, metric: &Tensor, weights: &[f64]) {
    let free =
        Tabulated(bubbles.0.iter().map(|component| Matrix::product(component.view(), freedoms.view())).collect());
    let mut gram = free.products(metric, weights, &free);
    if cholesky(&mut gram) {
        let mut combination: Vec<f64> = free.products(metric, weights, gap).data().iter().map(|slope| -slope).collect();
        cholesky_solve(&gram, &mut combination);
        gap.add(&free, &combination);
    }
}
