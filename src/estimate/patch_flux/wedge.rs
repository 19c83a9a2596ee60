//! The reference matrices of a *wedge*: a triangle whose corners are renumbered as the patch's vertex, the end of the
//! spoke through which a walk around that vertex enters, and the end of the spoke through which it leaves.

use crate::algebra::dense::Matrix;
use crate::algebra::simplex::Barycentric;
use crate::estimate::raviart_thomas::RaviartThomas;
use crate::space::{MetricSum, PerDegree, Reference, Table, degree_of, dubiner, size};

/// The faces of the two spokes.
const ENTERING: usize = 2;
const LEAVING: usize = 1;
/// Below this, an entry of an orthogonal matrix is a zero with round-off.
const ROUND_OFF: f64 = 1e-13;

/// Its unknowns are the bubbles; the coefficients beyond the mean of the flux along the walk, through the entering and
/// then the leaving spoke; and last the mean that goes through both. Each entry has a term for each one of the metric.
pub(super) struct WedgeForms {
    /// The lower triangle of their Gram matrix, row by row.
    pub gram: Vec<[f64; 6]>,
    /// For each unknown, its load from each coefficient of `Q`, the two components in turn, and of `−|T| load`.
    pub of_flux: Vec<[f64; 3]>,
    pub of_load: Vec<[f64; 3]>,
    /// The mean of the hat function times each function of the basis.
    pub hat: [f64; 3],
    /// By the triangle's own numbers for the first two corners.
    pub renumberings: [[Vec<Term>; 3]; 3],
}

/// What a coefficient adds to one of the same polynomial on the renumbered triangle. They ascend by the `old` one.
#[derive(Clone, Copy)]
pub(super) struct Term {
    pub old: u16,
    pub new: u16,
    pub weight: f64,
}

impl WedgeForms {
    #[inline]
    pub fn get(degree: usize) -> &'static Self {
        static ALL: PerDegree<WedgeForms> = PerDegree::new();
        ALL.get(2, degree, || Self::new(degree))
    }

    fn new(degree: usize) -> Self {
        let space = RaviartThomas::get(2, degree);
        let count = size(2, degree);
        let hat = Reference::get(2, degree).hat(0);
        let fields = free_fields(space);
        // The fields with one coefficient of the divergence. Its mean goes out through the leaving spoke.
        let mut sources = Matrix::zeros(space.free.rows(), count);
        sources.column_mut(0).copy_from_slice(space.free.column(LEAVING * space.face_size));
        sources.add_at((0, 1), 1.0, space.divergence.view());
        // Such a field for `div σ = Q·∇ψ − ψ·load`, less `I(ψQ)`.
        let localised = [0, 1].map(|axis| space.localisation(0, axis));
        let of_flux = Matrix::from_fn(sources.rows(), 2 * count, |row, column| {
            -sources[(row, column / 2)] - localised[column % 2][(row, column / 2)]
        });
        let of_load = Matrix::product(sources.view(), hat.block(0..count, 0..count));
        let components = [0, 1].map(|axis| space.component(&fields, axis));
        Self {
            gram: MetricSum::new(&components).lower_triangle(&Vec::from_iter(0..fields.columns())),
            of_flux: loads(space, &fields, &of_flux),
            of_load: loads(space, &fields, &of_load),
            hat: std::array::from_fn(|function| hat[(0, function)]),
            renumberings: std::array::from_fn(|centre| std::array::from_fn(|from| renumbering(degree, centre, from))),
        }
    }
}

/// One for each unknown.
fn free_fields(space: &RaviartThomas) -> Matrix {
    let rows = space.free.rows();
    let bubbles = space.bubbles().columns();
    let through = |face: usize, first: usize, count: usize| {
        space.free.block(0..rows, face * space.face_size + first..face * space.face_size + first + count)
    };
    let mut fields = Matrix::zeros(rows, bubbles + 2 * space.degree + 1);
    fields.add_at((0, 0), 1.0, space.bubbles());
    for (spoke, (face, sign)) in [(ENTERING, -1.0), (LEAVING, 1.0)].into_iter().enumerate() {
        fields.add_at((0, bubbles + spoke * space.degree), sign, through(face, 1, space.degree));
        fields.add_at((0, bubbles + 2 * space.degree), sign, through(face, 0, 1));
    }
    fields
}

/// Minus the product of each of the `fields` with each of the `gaps`.
fn loads(space: &RaviartThomas, fields: &Matrix, gaps: &Matrix) -> Vec<[f64; 3]> {
    let product = |a: usize, b: usize| Matrix::product(space.component(gaps, a).t(), space.component(fields, b));
    let mut mixed = product(0, 1);
    mixed.add_scaled(1.0, &product(1, 0));
    let terms = [product(0, 0), mixed, product(1, 1)];
    (0..terms[0].data().len()).map(|entry| terms.each_ref().map(|term| -term.data()[entry])).collect()
}

fn renumbering(degree: usize, centre: usize, from: usize) -> Vec<Term> {
    if centre == from {
        return Vec::new();
    }
    let table = Table::get(2, degree, 2 * degree, None);
    let on_triangle = |at: &Barycentric| {
        let mut own = [at[2], at[2], at[2], 0.0];
        (own[centre], own[from]) = (at[0], at[1]);
        own
    };
    let mut values = Matrix::default();
    dubiner::tabulate(2, degree, &table.points.iter().map(on_triangle).collect::<Vec<_>>(), &mut values);
    let matrix = Matrix::product(table.weighted.view(), values.t());
    let term = |new: usize, old: usize| Term { old: old as u16, new: new as u16, weight: matrix[(new, old)] };
    let of_old = |old: usize| (0..size(2, degree_of(2, old))).map(move |new| term(new, old));
    (0..matrix.columns()).flat_map(of_old).filter(|term| term.weight.abs() > ROUND_OFF).collect()
}
