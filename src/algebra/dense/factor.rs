//! Factorisations of small matrices. All are sequential, so they may run inside a parallel loop or a `OnceLock`.

use super::{Matrix, add_scaled, dot};

/// Up to this size, plain loops beat the set-up of faer's blocked factorisation.
const BLOCKED_FROM: usize = 40;

/// Overwrites the lower triangle with `L`, where `A = L Lᵀ`. False if `A` is not positive definite.
#[must_use]
pub(crate) fn cholesky(matrix: &mut Matrix) -> bool {
    let size = matrix.rows;
    if size > BLOCKED_FROM {
        use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
        let view = faer::MatMut::from_column_major_slice_mut(&mut matrix.data, size, size);
        let scratch = cholesky_in_place_scratch::<f64>(size, faer::Par::Seq, Default::default());
        let mut memory = faer::dyn_stack::MemBuffer::new(scratch);
        let stack = faer::dyn_stack::MemStack::new(&mut memory);
        return cholesky_in_place(view, Default::default(), faer::Par::Seq, stack, Default::default()).is_ok();
    }
    for j in 0..size {
        let (done, rest) = matrix.data.split_at_mut(j * size);
        let column = &mut rest[j..size];
        for earlier in done.chunks_exact(size).filter(|earlier| earlier[j] != 0.0) {
            add_scaled(column, -earlier[j], &earlier[j..]);
        }
        if column[0] <= 0.0 || column[0].is_nan() {
            return false;
        }
        let scale = column[0].sqrt().recip();
        column.iter_mut().for_each(|entry| *entry *= scale);
    }
    true
}

/// Overwrites `vector` with `L⁻¹ vector`.
#[inline]
pub(crate) fn forward_substitute(factor: &Matrix, vector: &mut [f64]) {
    for j in 0..factor.rows {
        if vector[j] != 0.0 {
            let column = factor.column(j);
            let value = vector[j] / column[j];
            vector[j] = value;
            add_scaled(&mut vector[j + 1..], -value, &column[j + 1..]);
        }
    }
}

/// Overwrites `vector` with `(L Lᵀ)⁻¹ vector`.
#[inline]
pub(crate) fn cholesky_solve(factor: &Matrix, vector: &mut [f64]) {
    forward_substitute(factor, vector);
    backward_substitute(factor, vector);
}

/// Overwrites `vector` with `L⁻ᵀ vector`.
#[inline]
fn backward_substitute(factor: &Matrix, vector: &mut [f64]) {
    for j in (0..factor.rows).rev() {
        let column = factor.column(j);
        vector[j] = (vector[j] - dot(&column[j + 1..], &vector[j + 1..])) / column[j];
    }
}

/// An LU factorisation with row pivoting, for the many tiny blocks of a matrix: it allocates nothing after the first.
#[derive(Default)]
pub(crate) struct Lu {
    factors: Matrix,
    pivots: Vec<usize>,
}

impl Lu {
    /// Factorises the square column-major matrix `entries`. False if it is singular.
    #[must_use]
    pub fn factorise(&mut self, size: usize, entries: &[f64]) -> bool {
        let factors = &mut self.factors;
        factors.reset(size, size);
        factors.data.copy_from_slice(entries);
        self.pivots.clear();
        for j in 0..size {
            let column = factors.column(j);
            let pivot = (j..size).fold(j, |best, row| if column[row].abs() > column[best].abs() { row } else { best });
            if !column[pivot].is_normal() {
                return false;
            }
            self.pivots.push(pivot);
            (0..size).for_each(|column| factors.column_mut(column).swap(j, pivot));
            let (done, rest) = factors.data.split_at_mut((j + 1) * size);
            let scale = done[j * size + j].recip();
            let below = &mut done[j * size + j + 1..];
            below.iter_mut().for_each(|entry| *entry *= scale);
            for later in rest.chunks_exact_mut(size) {
                let factor = later[j];
                add_scaled(&mut later[j + 1..], -factor, below);
            }
        }
        true
    }

    pub fn solve(&self, vector: &mut [f64]) {
        let size = self.pivots.len();
        self.pivots.iter().enumerate().for_each(|(row, &pivot)| vector.swap(row, pivot));
        for j in 0..size {
            let value = vector[j];
            add_scaled(&mut vector[j + 1..], -value, &self.factors.column(j)[j + 1..]);
        }
        for j in (0..size).rev() {
            let value = vector[j] / self.factors[(j, j)];
            vector[j] = value;
            add_scaled(&mut vector[..j], -value, self.factors.column(j));
        }
    }

    /// Writes the inverse into `inverse`, column by column.
    pub fn invert_into(&self, inverse: &mut [f64]) {
        inverse.fill(0.0);
        for (j, column) in inverse.chunks_exact_mut(self.pivots.len().max(1)).enumerate() {
            column[j] = 1.0;
            self.solve(column);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn distance(left: &Matrix, right: &Matrix) -> f64 {
        left.data.iter().zip(&right.data).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max)
    }

    #[test]
    fn products_and_factorisations_agree_with_their_definitions() {
        let mut rng = fastrand::Rng::with_seed(1);
        for size in [1, 2, 5, 7, 11, 19, 50] {
            let wide = Matrix::from_fn(size, size + 3, |_, _| rng.f64() - 0.5);
            let gram = Matrix::product(wide.view(), wide.t());
            let by_sum = Matrix::from_fn(size, size, |i, j| (0..size + 3).map(|k| wide[(i, k)] * wide[(j, k)]).sum());
            assert!(distance(&gram, &by_sum) < 1e-13);

            let mut factor = gram.clone();
            let mut solved = gram.clone();
            assert!(cholesky(&mut factor));
            (0..size).for_each(|j| cholesky_solve(&factor, solved.column_mut(j)));
            assert!(distance(&solved, &Matrix::identity(size)) < 1e-10);

            let mut lu = Lu::default();
            assert!(lu.factorise(size, &gram.data));
            lu.invert_into(&mut solved.data);
            assert!(distance(&Matrix::product(solved.t(), gram.view()), &Matrix::identity(size)) < 1e-10);
        }
    }
}
