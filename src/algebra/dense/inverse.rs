//! Dense systems off the hot path, by faer's LU and QR. They are sequential, so they may run inside a `OnceLock`.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::householder;
use faer::linalg::lu::partial_pivoting::{factor as lu, solve as lu_solve};
use faer::linalg::qr::no_pivoting::factor as qr;
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Conj, Mat, MatMut, Par};

use super::Matrix;

impl Matrix {
    fn as_faer(&mut self) -> MatMut<'_, f64> {
        MatMut::from_column_major_slice_mut(&mut self.data, self.rows, self.columns)
    }
}

/// `matrix⁻¹ right`. It has entries that are not finite if the matrix is singular.
pub(crate) fn solve(mut matrix: Matrix, mut right: Matrix) -> Matrix {
    let size = matrix.rows;
    let mut forward = vec![0usize; size];
    let mut backward = vec![0usize; size];
    let to_factorise = lu::lu_in_place_scratch::<usize, f64>(size, size, Par::Seq, Default::default());
    let to_solve = lu_solve::solve_in_place_scratch::<usize, f64>(size, right.columns, Par::Seq);
    let mut memory = MemBuffer::new(to_factorise.or(to_solve));
    let stack = MemStack::new(&mut memory);
    let (_, rows) = lu::lu_in_place(matrix.as_faer(), &mut forward, &mut backward, Par::Seq, stack, Default::default());
    let factors = matrix.as_faer();
    lu_solve::solve_in_place(factors.as_ref(), factors.as_ref(), rows, right.as_faer(), Par::Seq, stack);
    right
}

/// Of a matrix `C` of full row rank.
pub(crate) struct RightInverse {
    /// The least-norm `X` with `C X = I`.
    pub inverse: Matrix,
    /// An orthonormal basis of the kernel of `C`.
    pub kernel: Matrix,
}

impl RightInverse {
    /// With `Cᵀ = [Q₁ Q₂] R`, the inverse is `Q₁ R⁻ᵀ`, and `Q₂` spans the kernel.
    pub fn of(constraints: &Matrix) -> Self {
        let count = constraints.rows;
        let size = constraints.columns;
        let block = qr::recommended_block_size::<f64>(size, count);
        let to_factorise = qr::qr_in_place_scratch::<f64>(size, count, block, Par::Seq, Default::default());
        let to_apply =
            householder::apply_block_householder_sequence_on_the_left_in_place_scratch::<f64>(size, block, size);
        let mut memory = MemBuffer::new(to_factorise.or(to_apply));
        let stack = MemStack::new(&mut memory);
        let mut transposed = constraints.t().to_matrix();
        let mut factors = transposed.as_faer();
        let mut reflections = Mat::zeros(block, count);
        qr::qr_in_place(factors.as_mut(), reflections.as_mut(), Par::Seq, stack, Default::default());

        let mut both = Matrix::identity(size);
        let triangle = factors.as_ref().submatrix(0, 0, count, count);
        solve_lower_triangular_in_place(
            triangle.transpose(),
            both.as_faer().submatrix_mut(0, 0, count, count),
            Par::Seq,
        );
        householder::apply_block_householder_sequence_on_the_left_in_place_with_conj(
            factors.as_ref(),
            reflections.as_ref(),
            Conj::No,
            both.as_faer(),
            Par::Seq,
            stack,
        );
        Self {
            inverse: both.block(0..size, 0..count).to_matrix(),
            kernel: both.block(0..size, count..size).to_matrix(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_close(left: &Matrix, right: &Matrix, expected: &Matrix) -> bool {
        let product = Matrix::product(left.view(), right.view());
        product.data.iter().zip(&expected.data).all(|(a, b)| (a - b).abs() < 1e-10)
    }

    #[test]
    fn inverses_and_kernels_agree_with_their_definitions() {
        let mut rng = fastrand::Rng::with_seed(1);
        for size in [1, 2, 5, 19, 70] {
            let identity = Matrix::identity(size);
            let square = Matrix::from_fn(size, size, |_, _| rng.f64() - 0.5);
            assert!(is_close(&square, &solve(square.clone(), identity.clone()), &identity));

            let wide = Matrix::from_fn(size, size + 3, |_, _| rng.f64() - 0.5);
            let RightInverse { inverse, kernel } = RightInverse::of(&wide);
            assert!(is_close(&wide, &inverse, &identity));
            assert!(is_close(&wide, &kernel, &Matrix::zeros(size, 3)));
            assert!(is_close(&kernel.t().to_matrix(), &kernel, &Matrix::identity(3)));
            assert!(is_close(&kernel.t().to_matrix(), &inverse, &Matrix::zeros(3, size)));
        }
    }
}
