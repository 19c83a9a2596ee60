//! Sparse factorisations: Cholesky's, and faer's LU for matrices that are not definite.

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::sparse::linalg::lu::{self, LuRef, NumericLu, SymbolicLu};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par};

use super::cholesky::Cholesky;
use super::{BlockMatrix, Breakdown, Structure};

pub(super) enum Factors {
    Empty,
    Cholesky(Box<Cholesky>),
    /// Of the transpose, scaled symmetrically by `scales`.
    Lu {
        symbolic: SymbolicLu<usize>,
        numeric: Box<NumericLu<usize, f64>>,
        scales: Vec<f64>,
    },
}

/// The rows of a matrix, compressed; faer reads them as the columns of the transpose.
#[derive(Default)]
struct Rows {
    starts: Vec<usize>,
    columns: Vec<usize>,
    values: Vec<f64>,
}

impl Rows {
    fn new(matrix: &BlockMatrix) -> Self {
        let capacity = matrix.values().len();
        let mut rows =
            Self { starts: vec![0], columns: Vec::with_capacity(capacity), values: Vec::with_capacity(capacity) };
        for block in 0..matrix.block_count() {
            let range = matrix.range(block);
            let panel = matrix.panel(block);
            for local in 0..range.len() {
                let count = matrix.position(block, matrix.rows());
                rows.columns.extend(matrix.columns(block)[..count].iter().map(|&column| column as usize));
                rows.values.extend(panel[local..].iter().step_by(range.len()).take(count));
                rows.starts.push(rows.columns.len());
            }
        }
        rows
    }

    fn transpose(&self) -> SparseColMatRef<'_, usize, f64> {
        let size = self.starts.len() - 1;
        SparseColMatRef::new(
            SymbolicSparseColMatRef::new_checked(size, size, &self.starts, None, &self.columns),
            &self.values,
        )
    }
}

fn scratch(request: StackReq) -> Result<MemBuffer, Breakdown> {
    MemBuffer::try_new(request).map_err(|_| Breakdown::OutOfMemory)
}

impl Factors {
    pub fn new(matrix: &BlockMatrix, structure: Structure) -> Result<Self, Breakdown> {
        match structure {
            _ if matrix.rows() == 0 => Ok(Self::Empty),
            Structure::Definite => Ok(Self::Cholesky(Box::new(Cholesky::new(matrix)?))),
            Structure::General => Self::lu(matrix),
        }
    }

    fn lu(matrix: &BlockMatrix) -> Result<Self, Breakdown> {
        // Pivoting compares entries, so cells of very different sizes must first be brought to one scale.
        let mut scales = Vec::with_capacity(matrix.rows());
        for block in 0..matrix.block_count() {
            let largest = matrix.panel(block).iter().fold(0.0, |largest: f64, value| largest.max(value.abs()));
            if !largest.is_normal() {
                return Err(Breakdown::Singular);
            }
            scales.extend(matrix.range(block).map(|_| largest.sqrt().recip()));
        }
        // Pivoting hides the size of the factors until they exist; this is their usual fill.
        if !crate::support::memory::has_room_for(
            16.0 * matrix.values().len() as f64 * (matrix.block_count() as f64).powf(0.25).max(4.0),
        ) {
            return Err(Breakdown::OutOfMemory);
        }
        let mut rows = Rows::new(matrix);
        for (row, ends) in rows.starts.windows(2).enumerate() {
            (ends[0]..ends[1]).for_each(|entry| rows.values[entry] *= scales[row] * scales[rows.columns[entry]]);
        }
        // The simplicial code panics on a zero pivot; the supernodal code gives a solution that is not finite.
        let params = lu::LuSymbolicParams {
            supernodal_flop_ratio_threshold: faer::sparse::linalg::SupernodalThreshold::FORCE_SUPERNODAL,
            ..Default::default()
        };
        let symbolic =
            lu::factorize_symbolic_lu(rows.transpose().symbolic(), params).map_err(|_| Breakdown::OutOfMemory)?;
        let mut numeric = Box::new(NumericLu::new());
        let par = Par::rayon(0);
        let mut memory = scratch(symbolic.factorize_numeric_lu_scratch::<f64>(par, Default::default()))?;
        symbolic
            .factorize_numeric_lu(&mut numeric, rows.transpose(), par, MemStack::new(&mut memory), Default::default())
            .map_err(|_| Breakdown::Singular)?;
        Ok(Self::Lu { symbolic, numeric, scales })
    }

    /// Overwrites the load with the solution.
    pub fn solve(&self, vector: &mut [f64]) {
        let size = vector.len();
        match self {
            Self::Empty => {}
            Self::Cholesky(factor) => factor.solve(vector),
            Self::Lu { symbolic, numeric, scales } => {
                let scale =
                    |vector: &mut [f64]| vector.iter_mut().zip(scales).for_each(|(entry, scale)| *entry *= scale);
                let mut memory = MemBuffer::new(symbolic.solve_transpose_in_place_scratch::<f64>(1, Par::Seq));
                scale(vector);
                let column = MatMut::from_column_major_slice_mut(vector, size, 1);
                LuRef::new_unchecked(symbolic, numeric).solve_transpose_in_place_with_conj(
                    Conj::No,
                    column,
                    Par::Seq,
                    MemStack::new(&mut memory),
                );
                scale(vector);
            }
        }
    }
}
