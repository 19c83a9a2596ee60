//! faer's sparse factorisations: supernodal Cholesky, and LU for matrices that are not definite.

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::sparse::linalg::cholesky::{self, LltRef, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering};
use faer::sparse::linalg::lu::{self, LuRef, NumericLu, SymbolicLu};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par, Side};

use super::ordering::elimination_order;
use super::substitution::{Factor, Schedule};
use super::{BlockMatrix, Breakdown, Structure};
use crate::support::parallel;

pub(super) enum Factors {
    Empty,
    Cholesky {
        symbolic: SymbolicCholesky<usize>,
        values: Vec<f64>,
        /// For a supernodal factor; faer chooses a simplicial one where there is little fill.
        schedule: Option<Box<Schedule>>,
    },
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
    /// With `lower`, only the entries up to the diagonal.
    fn new(matrix: &BlockMatrix, lower: bool) -> Self {
        let capacity = if lower { matrix.values().len() / 2 + matrix.rows() } else { matrix.values().len() };
        let mut rows =
            Self { starts: vec![0], columns: Vec::with_capacity(capacity), values: Vec::with_capacity(capacity) };
        for block in 0..matrix.block_count() {
            let range = matrix.range(block);
            let panel = matrix.panel(block);
            for (local, row) in range.clone().enumerate() {
                let count = matrix.position(block, if lower { row + 1 } else { matrix.rows() });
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
            Structure::Definite => Self::cholesky(matrix),
            Structure::General => Self::lu(matrix),
        }
    }

    fn cholesky(matrix: &BlockMatrix) -> Result<Self, Breakdown> {
        let (order, rows) = parallel::join(|| elimination_order(matrix), || Rows::new(matrix, true));
        let order: Vec<usize> = order?.into_iter().flat_map(|block| matrix.range(block)).collect();
        let mut inverse = vec![0; order.len()];
        order.iter().enumerate().for_each(|(new, &old)| inverse[old] = new);
        let ordering = SymmetricOrdering::Custom(faer::perm::PermRef::new_checked(&order, &inverse, order.len()));
        let symbolic = cholesky::factorize_symbolic_cholesky(
            rows.transpose().symbolic(),
            Side::Upper,
            ordering,
            Default::default(),
        )
        .map_err(|_| Breakdown::OutOfMemory)?;
        if !crate::support::memory::has_room_for(8.0 * symbolic.len_val() as f64 + 16.0 * rows.values.len() as f64) {
            return Err(Breakdown::OutOfMemory);
        }
        let mut values = vec![0.0; symbolic.len_val()];
        let par = Par::rayon(0);
        let mut memory = scratch(symbolic.factorize_numeric_llt_scratch::<f64>(par, Default::default()))?;
        symbolic
            .factorize_numeric_llt(
                &mut values,
                rows.transpose(),
                Side::Upper,
                Default::default(),
                par,
                MemStack::new(&mut memory),
                Default::default(),
            )
            .map_err(|_| Breakdown::NotDefinite)?;
        let schedule = match symbolic.raw() {
            SymbolicCholeskyRaw::Supernodal(supernodes) => Some(Box::new(Schedule::new(supernodes))),
            SymbolicCholeskyRaw::Simplicial(_) => None,
        };
        Ok(Self::Cholesky { symbolic, values, schedule })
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
        let mut rows = Rows::new(matrix, false);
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
            Self::Cholesky { symbolic, values, schedule } => {
                if let (SymbolicCholeskyRaw::Supernodal(supernodes), Some(schedule), Some(order)) =
                    (symbolic.raw(), schedule, symbolic.perm())
                {
                    let (order, inverse) = order.arrays();
                    let mut permuted: Vec<f64> = order.iter().map(|&row| vector[row]).collect();
                    Factor { symbolic: supernodes, values }.solve(schedule, &mut permuted);
                    return vector.iter_mut().zip(inverse).for_each(|(entry, &row)| *entry = permuted[row]);
                }
                let mut memory = MemBuffer::new(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq));
                let vector = MatMut::from_column_major_slice_mut(vector, size, 1);
                LltRef::new(symbolic, values).solve_in_place_with_conj(
                    Conj::No,
                    vector,
                    Par::Seq,
                    MemStack::new(&mut memory),
                );
            }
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
