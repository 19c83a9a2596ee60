//! Block-sparse systems and their solvers.

mod aggregation;
mod cholesky;
mod condense;
mod corners;
mod direct;
mod galerkin;
mod halving;
mod krylov;
mod matrix;
mod multigrid;
mod panel;
mod smoother;
mod sparse;
mod two_level;
mod verify;

use std::sync::{Arc, OnceLock};

pub(crate) use cholesky::is_worth_factorising;
pub(crate) use corners::Corners;
pub(crate) use matrix::{BlockMatrix, BlockRows, LatestPattern};
pub(crate) use sparse::Sparse;

use crate::support::error::{Error, Result};
use condense::Condensation;
use direct::Factors;
use two_level::TwoLevel;
use verify::VerifiedFactors;

/// How a linear system is solved.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum SolverKind {
    Direct,
    Iterative,
}

/// What is known of a matrix.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Structure {
    /// Symmetric, and positive definite unless an option is wrong.
    Definite,
    General,
}

/// The continuous piecewise linear functions among the unknowns, on which the iterative solver builds.
pub(crate) struct LinearFunctions<'a> {
    pub embedding: Embedding,
    /// For each of the last vertices, the ends of the edge that it halves.
    pub parents: &'a [[u32; 2]],
}

pub(crate) enum Embedding {
    /// For each unknown, the one of `count` vertices whose hat function it is, or `NONE`. Such an unknown is a block.
    Hats { vertices: Vec<u32>, count: usize },
    /// Only without interior blocks.
    Corners(Corners),
    /// Each unknown as a combination of values at vertices.
    General(Sparse),
}

/// When an iteration may stop: once the error, in the matrix's energy norm, is below either.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Tolerance {
    pub absolute: f64,
    /// Of the solution's own energy norm.
    pub relative: f64,
}

impl Tolerance {
    pub const ROUND_OFF: Self = Self { absolute: 0.0, relative: 1e-13 };
}

/// Why a matrix could not be factorised.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Breakdown {
    NotDefinite,
    Singular,
    OutOfMemory,
}

impl From<Breakdown> for Error {
    fn from(breakdown: Breakdown) -> Self {
        match breakdown {
            Breakdown::NotDefinite => Error::failed("the matrix is not positive definite"),
            Breakdown::Singular => Error::failed("the matrix is singular"),
            Breakdown::OutOfMemory => {
                Error::new(crate::ErrorKind::Limit, "the factorisation would not fit in memory".to_owned())
            }
        }
    }
}

/// Overwrites a load with the solution, for a caller that checks the result itself.
pub(crate) fn solve_definite(matrix: &BlockMatrix, vector: &mut [f64]) -> Result<(), Breakdown> {
    Factors::new(matrix, Structure::Definite)?.solve(vector);
    if vector.iter().all(|value| value.is_finite()) { Ok(()) } else { Err(Breakdown::Singular) }
}

/// A matrix that is ready to solve with, any number of times.
pub(crate) struct Solver {
    matrix: Arc<BlockMatrix>,
    condensation: Option<Condensation>,
    structure: Structure,
    preconditioner: Option<TwoLevel>,
    /// Made at once for a direct solver, and by an iterative one if it stalls.
    factors: OnceLock<VerifiedFactors>,
}

impl Solver {
    /// Eliminates the `interior` blocks, which must not couple to each other, and prepares the rest: iteratively if
    /// there are `linear` functions.
    pub fn new(
        matrix: Arc<BlockMatrix>,
        interior: &[bool],
        structure: Structure,
        linear: Option<LinearFunctions>,
    ) -> Result<Self, Breakdown> {
        let condensation = interior.contains(&true).then(|| Condensation::new(&matrix, interior)).transpose()?;
        let mut solver = Self { matrix, condensation, structure, preconditioner: None, factors: OnceLock::new() };
        if let Some(mut linear) = linear {
            if let Some(condensation) = &solver.condensation {
                linear.embedding = condensation.kept_rows(&linear.embedding);
            }
            solver.preconditioner = TwoLevel::new(solver.reduced(), structure, linear).ok();
        }
        if solver.preconditioner.is_none() {
            solver.factors()?;
        }
        Ok(solver)
    }

    fn reduced(&self) -> &BlockMatrix {
        self.condensation.as_ref().map_or(&self.matrix, |condensation| &condensation.complement)
    }

    fn factors(&self) -> Result<&VerifiedFactors, Breakdown> {
        if let Some(factors) = self.factors.get() {
            return Ok(factors);
        }
        let factors = Factors::new(self.reduced(), self.structure)?;
        Ok(self.factors.get_or_init(|| VerifiedFactors::new(factors)))
    }

    pub fn matrix(&self) -> &Arc<BlockMatrix> {
        &self.matrix
    }

    pub fn kind(&self) -> SolverKind {
        if self.factors.get().is_some() { SolverKind::Direct } else { SolverKind::Iterative }
    }

    /// Improves `solution`, and returns the number of iterations. The entries of `load` beyond the matrix's rows are
    /// the values of the fixed unknowns.
    pub fn solve(&self, load: &[f64], solution: &mut [f64], tolerance: Tolerance) -> Result<usize, Breakdown> {
        let rows = self.matrix.rows();
        let mut load = std::borrow::Cow::Borrowed(load);
        solution[rows..].copy_from_slice(&load[rows..]);
        if load[rows..].iter().any(|&value| value != 0.0) {
            let mut fixed = vec![0.0; solution.len()];
            fixed[rows..].copy_from_slice(&load[rows..]);
            self.matrix.add_product(-1.0, &fixed, &mut load.to_mut()[..rows]);
        }
        let load = &load[..rows];
        let solution = &mut solution[..rows];
        match &self.condensation {
            None => self.solve_reduced(load, solution, tolerance),
            Some(condensation) => condensation
                .solve(&self.matrix, load, solution, |load, solution| self.solve_reduced(load, solution, tolerance)),
        }
    }

    fn solve_reduced(&self, load: &[f64], solution: &mut [f64], tolerance: Tolerance) -> Result<usize, Breakdown> {
        if let (Some(preconditioner), None) = (&self.preconditioner, self.factors.get()) {
            let method =
                if self.structure == Structure::Definite { krylov::conjugate_gradients } else { krylov::gmres };
            if let Some(iterations) = method(self.reduced(), preconditioner, load, solution, tolerance) {
                return Ok(iterations);
            }
            tracing::warn!("the iterative solver stalled on {} unknowns; solving directly instead", load.len());
        }
        self.factors()?.solve(self.reduced(), load, solution).map(|()| 0)
    }
}
