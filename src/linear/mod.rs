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
#[cfg_attr(not(feature = "mpi"), path = "without_petsc.rs")]
pub(crate) mod petsc;
mod smoother;
mod solver;
mod sparse;
mod two_level;
mod verify;

use std::sync::Arc;

pub(crate) use cholesky::is_worth_factorising;
pub(crate) use corners::Corners;
pub(crate) use krylov::Flexible;
pub(crate) use matrix::{BlockMatrix, BlockRows, LatestPattern};
pub(crate) use solver::Solver;
pub(crate) use sparse::Sparse;

use crate::ranks::Halo;
use crate::support::error::{Error, Result};
use direct::Factors;

/// How a linear system is solved.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum SolverKind {
    Direct,
    Iterative,
}

/// What a run's author has said of the solver.
#[derive(Debug, Clone, Default)]
pub(crate) struct SolverChoice {
    pub kind: Option<SolverKind>,
    /// The options, if PETSc is asked for by name.
    pub petsc: Option<Arc<str>>,
}

impl SolverChoice {
    /// Without options, PETSc iterates or factorises where our own solvers would.
    pub fn petsc(options: &str) -> Self {
        let options = options.trim();
        Self { kind: (!options.is_empty()).then_some(SolverKind::Iterative), petsc: Some(options.into()) }
    }
}

/// For a system that PETSc solves.
#[derive(Clone)]
pub(crate) struct Library {
    /// A rank's own rows are complete. The others mean nothing.
    pub unknowns: Arc<Halo>,
    pub options: Arc<str>,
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
    /// Who owns each vertex, if PETSc solves.
    pub nodes: Option<Halo>,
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
#[derive(Debug, Clone)]
pub(crate) enum Breakdown {
    NotDefinite,
    Singular,
    OutOfMemory,
    Library(Error),
}

impl From<Error> for Breakdown {
    fn from(error: Error) -> Self {
        Self::Library(error)
    }
}

impl From<Breakdown> for Error {
    fn from(breakdown: Breakdown) -> Self {
        match breakdown {
            Breakdown::NotDefinite => Error::failed("the matrix is not positive definite"),
            Breakdown::Singular => Error::failed("the matrix is singular"),
            Breakdown::Library(error) => error,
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
