//! The shape functions of continuous elements on the reference simplex.
//!
//! Each vertex, edge, face and the cell itself is an *entity*, with the functions `b qᵢ`: `b` is the product of its
//! barycentric coordinates, and the `qᵢ` are orthonormal on it for the weight `b` and ordered by degree. So vertices
//! have the hat functions, the coefficients of a trace are its moments against the `qᵢ`, and a lower degree is a
//! truncation.

use std::ops::Range;
use std::sync::OnceLock;

use super::{MetricSum, PerDegree, Reference, Table, dubiner, size};
use crate::algebra::dense::{Matrix, cholesky, cholesky_solve, forward_substitute};
use crate::algebra::simplex::Barycentric;

pub(crate) struct Hierarchy {
    /// By dimension, the cell last.
    pub entities: Vec<Entity>,
    /// Column `j` holds shape function `j` in the orthonormal basis.
    pub shapes: Matrix,
    pub transposed_shapes: Matrix,
    /// Column `j` takes a polynomial to its coefficient `j`.
    pub coefficients: Matrix,
    /// Column `j` takes a polynomial to its moment against `qⱼ`.
    pub duals: Matrix,
    forms: OnceLock<Forms>,
}

/// The reference matrices of the shape functions.
pub(crate) struct Forms {
    /// Their derivatives along each reference axis, in the orthonormal basis.
    pub gradients: Vec<Matrix>,
    pub stiffness: MetricSum,
    pub mass: Matrix,
}

pub(crate) struct Entity {
    pub corners: Vec<usize>,
    /// Its shape functions.
    pub functions: Range<usize>,
}

/// The number of shape functions inside an entity.
#[inline]
pub(crate) fn bubble_count(dimension: usize, degree: usize) -> usize {
    degree.checked_sub(dimension + 1).map_or(0, |degree| size(dimension, degree))
}

/// The corners of each entity of a simplex, by dimension. Faces come in the order of their opposite corners.
pub(super) fn entity_corners(dimension: usize) -> Vec<Vec<usize>> {
    let mut masks: Vec<u32> = (1..2 << dimension).collect();
    masks.sort_by_key(|&mask| (mask.count_ones(), if mask.count_ones() == 1 { mask } else { !mask }));
    masks.into_iter().map(|mask| (0..=dimension).filter(|corner| mask >> corner & 1 == 1).collect()).collect()
}

/// The values of the `qᵢ` of an entity of this `dimension`, one column for each point.
pub(crate) fn bubble_duals(dimension: usize, degree: usize, points: &[Barycentric]) -> Matrix {
    static FACTORS: PerDegree<Matrix> = PerDegree::new();
    let Some(inner) = degree.checked_sub(dimension + 1) else { return Matrix::zeros(0, points.len()) };
    let factor = FACTORS.get(dimension, degree, || {
        let table = Table::get(dimension, inner, 2 * degree, None);
        let mut weighted = table.weighted.clone();
        weighted.scale_columns(|point| table.points[point][..=dimension].iter().product());
        let mut gram = Matrix::product(weighted.view(), table.values.t());
        assert!(cholesky(&mut gram));
        gram
    });
    let mut values = Matrix::default();
    dubiner::tabulate(dimension, inner, points, &mut values);
    (0..points.len()).for_each(|point| forward_substitute(factor, values.column_mut(point)));
    values
}

impl Hierarchy {
    #[inline]
    pub fn get(dimension: usize, degree: usize) -> &'static Self {
        static ALL: PerDegree<Hierarchy> = PerDegree::new();
        ALL.get(dimension, degree, || Self::new(dimension, degree))
    }

    #[inline]
    pub fn forms(dimension: usize, degree: usize) -> &'static Forms {
        let hierarchy = Self::get(dimension, degree);
        hierarchy.forms.get_or_init(|| {
            let shapes = &hierarchy.shapes;
            let derivatives = Reference::get(dimension, degree).derivatives.iter();
            let gradients: Vec<Matrix> = derivatives.map(|own| Matrix::product(own.view(), shapes.view())).collect();
            let stiffness = MetricSum::new(&gradients.iter().map(Matrix::view).collect::<Vec<_>>());
            Forms { gradients, stiffness, mass: Matrix::product(shapes.t(), shapes.view()) }
        })
    }

    /// Column `j` takes a polynomial to its coefficient `j` in another basis, where each entity's functions have the least
    /// energy on a regular simplex that the entities around it can give them. Averaging these coefficients removes a jump
    /// at less cost than averaging moments does.
    pub fn low_energy_duals(dimension: usize, degree: usize) -> &'static Matrix {
        static ALL: PerDegree<Matrix> = PerDegree::new();
        ALL.get(dimension, degree, || {
            let hierarchy = Self::get(dimension, degree);
            hierarchy.inverse_of(&hierarchy.low_energy_shapes(dimension, degree)).t().to_matrix()
        })
    }

    /// The inverse of `shapes`, where each function vanishes on the entities that do not hold its own.
    fn inverse_of(&self, shapes: &Matrix) -> Matrix {
        let triangular = Matrix::product(self.duals.t(), shapes.view());
        let mut inverse = self.duals.t().to_matrix();
        (0..inverse.columns()).for_each(|column| forward_substitute(&triangular, inverse.column_mut(column)));
        inverse
    }

    fn low_energy_shapes(&self, dimension: usize, degree: usize) -> Matrix {
        let slopes = &Self::forms(dimension, degree).gradients;
        let mut stiffness = Matrix::zeros(self.shapes.rows(), self.shapes.rows());
        let mut shapes = self.shapes.clone();
        for (a, b) in (0..dimension).flat_map(|a| (0..dimension).map(move |b| (a, b))) {
            stiffness.add_product(if a == b { dimension as f64 } else { -1.0 }, slopes[a].t(), slopes[b].view());
        }
        for (index, entity) in self.entities.iter().enumerate() {
            let holders = self.entities[index + 1..]
                .iter()
                .filter(|other| entity.corners.iter().all(|corner| other.corners.contains(corner)));
            let free: Vec<usize> = holders.flat_map(|other| other.functions.clone()).collect();
            let mut factor =
                Matrix::from_fn(free.len(), free.len(), |row, column| stiffness[(free[row], free[column])]);
            assert!(cholesky(&mut factor), "functions that vanish at the vertices have energy");
            for function in entity.functions.clone() {
                let mut weights: Vec<f64> = free.iter().map(|&other| stiffness[(other, function)]).collect();
                cholesky_solve(&factor, &mut weights);
                for (&other, weight) in free.iter().zip(weights) {
                    crate::algebra::dense::add_scaled(shapes.column_mut(function), -weight, self.shapes.column(other));
                }
            }
        }
        shapes
    }

    fn new(dimension: usize, degree: usize) -> Self {
        let count = size(dimension, degree);
        let table = Table::get(dimension, degree, 2 * degree, None);
        let mut hierarchy = Self {
            entities: Vec::new(),
            shapes: Matrix::zeros(count, count),
            transposed_shapes: Matrix::default(),
            coefficients: Matrix::default(),
            forms: OnceLock::new(),
            duals: Matrix::zeros(count, count),
        };
        let mut start = 0;
        for corners in entity_corners(dimension) {
            let own = corners.len() - 1;
            let functions = start..start + bubble_count(own, degree);
            // Into the cell, each function extends homogeneously in the entity's coordinates.
            let reach = |at: &Barycentric| corners.iter().map(|&corner| at[corner]).sum::<f64>();
            let restrict = |at: &Barycentric| {
                std::array::from_fn(|i| corners.get(i).map_or(0.0, |&corner| at[corner] / reach(at)))
            };
            let duals = bubble_duals(own, degree, &table.points.iter().map(restrict).collect::<Vec<_>>());
            let values = Matrix::from_fn(table.points.len(), functions.len(), |point, i| {
                let at = &table.points[point];
                corners.iter().map(|&corner| at[corner]).product::<f64>()
                    * reach(at).powi(dubiner::degree_of(own, i) as i32)
                    * duals[(i, point)]
            });
            hierarchy.shapes.add_product_at((0, start), 1.0, table.weighted.view(), values.view());

            let rule = crate::algebra::quadrature::rule(own, 2 * degree);
            let embed = |at: &Barycentric| {
                std::array::from_fn(|i| corners.iter().position(|&corner| corner == i).map_or(0.0, |place| at[place]))
            };
            let mut duals = bubble_duals(own, degree, &rule.points);
            let mut traces = Matrix::default();
            duals.scale_columns(|point| rule.weights[point]);
            dubiner::tabulate(dimension, degree, &rule.points.iter().map(embed).collect::<Vec<_>>(), &mut traces);
            hierarchy.duals.add_product_at((0, start), 1.0, traces.view(), duals.t());
            start = functions.end;
            hierarchy.entities.push(Entity { corners, functions });
        }
        hierarchy.transposed_shapes = hierarchy.shapes.t().to_matrix();
        hierarchy.coefficients = hierarchy.inverse_of(&hierarchy.shapes).t().to_matrix();
        hierarchy
    }
}
