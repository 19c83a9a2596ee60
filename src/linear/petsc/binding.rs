//! A thin binding to PETSc. Every call holds one lock, as PETSc is not made for threads, and has its error code checked.

#![allow(unsafe_code)]

use std::ffi::{CStr, CString};
use std::ptr::{null, null_mut};
use std::sync::{Mutex, MutexGuard, PoisonError};

use mpi::ffi::MPI_Comm;

use crate::ranks::Team;
use crate::support::error::{Error, ErrorKind, Result};

#[allow(warnings, clippy::all)]
mod ffi {
    use mpi::ffi::MPI_Comm;

    include!(concat!(env!("OUT_DIR"), "/petsc.rs"));
}

pub(super) type Int = ffi::PetscInt;

/// Whether PETSc has been started.
static LIBRARY: Mutex<bool> = Mutex::new(false);

fn lock() -> MutexGuard<'static, bool> {
    LIBRARY.lock().unwrap_or_else(PoisonError::into_inner)
}

fn checked(code: ffi::PetscErrorCode) -> Result<()> {
    if code == 0 {
        return Ok(());
    }
    let (mut general, mut specific) = (null(), null_mut());
    // SAFETY: PETSc points these to strings of its own, or leaves them null. The lock keeps them from changing.
    let text = unsafe {
        let is_known = ffi::PetscErrorMessage(code, &mut general, &mut specific) == 0;
        let texts = [specific.cast_const(), general].into_iter().filter(|text| is_known && !text.is_null());
        texts.map(|text| CStr::from_ptr(text).to_string_lossy().trim().to_owned()).find(|text| !text.is_empty())
    };
    let kind = if code == ffi::PETSC_ERR_MEM as ffi::PetscErrorCode { ErrorKind::Limit } else { ErrorKind::Failed };
    Err(Error::new(kind, format!("PETSc failed with the code {code}: {}", text.unwrap_or_default())))
}

/// Starts PETSc, unless that has been done. The ranks of a launcher must all call it.
pub(crate) fn start() -> Result<()> {
    let mut is_started = lock();
    if !*is_started {
        crate::ranks::start_library()?;
        // SAFETY: the strings end in zeros, and PETSc copies them. A null database is the global one.
        unsafe {
            checked(ffi::PetscOptionsSetValue(null_mut(), c"-no_signal_handler".as_ptr(), c"true".as_ptr()))?;
            checked(ffi::PetscInitializeNoArguments())?;
            checked(ffi::PetscPushErrorHandler(Some(ffi::PetscReturnErrorHandler), null_mut()))?;
        }
        *is_started = true;
    }
    Ok(())
}

/// Ends PETSc, once no solver is left.
pub(crate) fn finish() -> Result<()> {
    let mut is_started = lock();
    // SAFETY: it has been started, and is not used again.
    if std::mem::take(&mut *is_started) { checked(unsafe { ffi::PetscFinalize() }) } else { Ok(()) }
}

/// Compressed rows, whose columns ascend.
pub(super) struct Rows {
    pub starts: Vec<Int>,
    pub columns: Vec<Int>,
    pub values: Vec<f64>,
}

/// One rank's rows of a matrix. PETSc works in these very arrays.
pub(super) struct SplitRows {
    /// The entries in the rank's own columns, which are counted from its first; and in the others.
    pub own: Rows,
    pub foreign: Rows,
    pub own_columns: Int,
    /// The rows and the columns of all ranks.
    pub shape: [Int; 2],
}

/// What a solver is made from.
pub(super) struct Recipe<'a> {
    pub matrix: SplitRows,
    pub is_definite: bool,
    /// For a preconditioner of two levels.
    pub coarse: Option<CoarseSpace>,
    pub options: &'a str,
}

pub(super) struct CoarseSpace {
    pub interpolation: SplitRows,
    /// Without it, the options must ask for Galerkin's product.
    pub matrix: Option<SplitRows>,
}

/// How a solve has ended.
pub(super) struct Solved {
    pub has_converged: bool,
    pub iterations: usize,
}

/// PETSc's objects, each null until it is made.
struct Handles {
    options: ffi::PetscOptions,
    solver: ffi::KSP,
    /// The system's, the interpolation from the coarse space, and that space's.
    matrices: [ffi::Mat; 3],
    /// For the load and the solution. They have no entries of their own.
    vectors: [ffi::Vec; 2],
    arrays: Vec<SplitRows>,
}

// SAFETY: the objects are tied to no thread, and are used only under the lock.
unsafe impl Send for Handles {}
unsafe impl Sync for Handles {}

impl Handles {
    fn new() -> Self {
        let (matrices, vectors) = ([null_mut(); 3], [null_mut(); 2]);
        Self { options: null_mut(), solver: null_mut(), matrices, vectors, arrays: Vec::new() }
    }

    /// Runs `work` under the lock, with the solver's own options in place of the global ones.
    fn with_options<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let _library = lock();
        // SAFETY: the database lives as long as the handles, and is popped before the lock is released.
        checked(unsafe { ffi::PetscOptionsPush(self.options) })?;
        let result = work();
        checked(unsafe { ffi::PetscOptionsPop() }).and(result)
    }

    fn add_matrix(&mut self, team: &Team, mut rows: SplitRows) -> Result<()> {
        let SplitRows { own, foreign, own_columns, shape: [height, width] } = &mut rows;
        let count = own.starts.len() as Int - 1;
        let pointers =
            |rows: &mut Rows| (rows.starts.as_mut_ptr(), rows.columns.as_mut_ptr(), rows.values.as_mut_ptr());
        let ((i, j, a), (oi, oj, oa)) = (pointers(own), pointers(foreign));
        let (ranks, matrix) = (communicator(team), &mut self.matrices[self.arrays.len()]);
        // SAFETY: the arrays fit these sizes. They move into the handles, which drop them after the matrix.
        let code = unsafe {
            match team.is_alone() {
                true => ffi::MatCreateSeqAIJWithArrays(ranks, count, *width, i, j, a, matrix),
                false => ffi::MatCreateMPIAIJWithSplitArrays(
                    ranks,
                    count,
                    *own_columns,
                    *height,
                    *width,
                    i,
                    j,
                    a,
                    oi,
                    oj,
                    oa,
                    matrix,
                ),
            }
        };
        self.arrays.push(rows);
        checked(code)
    }

    fn create(&mut self, team: &Team, recipe: Recipe) -> Result<()> {
        let options = CString::new(recipe.options).map_err(|_| Error::input("the options have a zero byte"))?;
        let (ranks, count, total) = (communicator(team), recipe.matrix.own_columns, recipe.matrix.shape[0]);
        let _library = lock();
        self.add_matrix(team, recipe.matrix)?;
        if let Some(CoarseSpace { interpolation, matrix }) = recipe.coarse {
            self.add_matrix(team, interpolation)?;
            matrix.into_iter().try_for_each(|rows| self.add_matrix(team, rows))?;
        }
        let [matrix, interpolation, coarse_matrix] = self.matrices;
        let (mut preconditioner, mut coarse_solver) = (null_mut(), null_mut());
        // SAFETY: each object is made before it is used, and the string ends in a zero.
        unsafe {
            checked(ffi::PetscOptionsCreate(&mut self.options))?;
            checked(ffi::PetscOptionsInsertString(self.options, options.as_ptr()))?;
            for vector in &mut self.vectors {
                checked(match team.is_alone() {
                    true => ffi::VecCreateSeqWithArray(ranks, 1, count, null(), vector),
                    false => ffi::VecCreateMPIWithArray(ranks, 1, count, total, null(), vector),
                })?;
            }
            if recipe.is_definite {
                checked(ffi::MatSetOption(matrix, ffi::MAT_SPD, ffi::PETSC_TRUE))?;
            }
            checked(ffi::KSPCreate(ranks, &mut self.solver))?;
            checked(ffi::KSPSetOperators(self.solver, matrix, matrix))?;
            checked(ffi::KSPGetPC(self.solver, &mut preconditioner))?;
            if !interpolation.is_null() {
                checked(ffi::PCSetType(preconditioner, c"mg".as_ptr()))?;
                checked(ffi::PCMGSetLevels(preconditioner, 2, null_mut()))?;
                checked(ffi::PCMGSetInterpolation(preconditioner, 1, interpolation))?;
            }
            if !coarse_matrix.is_null() {
                checked(ffi::PCMGGetCoarseSolve(preconditioner, &mut coarse_solver))?;
                checked(ffi::KSPSetOperators(coarse_solver, coarse_matrix, coarse_matrix))?;
            }
        }
        Ok(())
    }

    fn destroy(mut self) -> Result<()> {
        let library = lock();
        if !*library {
            return Ok(());
        }
        // SAFETY: each is null or alive, and none is used again.
        unsafe {
            checked(ffi::KSPDestroy(&mut self.solver))?;
            self.matrices.iter_mut().try_for_each(|matrix| checked(ffi::MatDestroy(matrix)))?;
            self.vectors.iter_mut().try_for_each(|vector| checked(ffi::VecDestroy(vector)))?;
            checked(ffi::PetscOptionsDestroy(&mut self.options))
        }
    }
}

fn communicator(team: &Team) -> MPI_Comm {
    // SAFETY: these are constants.
    unsafe { if team.is_alone() { mpi::ffi::RSMPI_COMM_SELF } else { mpi::ffi::RSMPI_COMM_WORLD } }
}

/// A matrix with a way to solve with it. All ranks of its team make each call together.
pub(super) struct Ksp {
    team: Team,
    object: u64,
    rows: usize,
    handles: Handles,
}

impl Ksp {
    pub fn new(team: &Team, recipe: Recipe) -> Result<Self> {
        start()?;
        // A rank that has failed meanwhile draws no number, so the others must not either.
        team.meet();
        let rows = recipe.matrix.own_columns as usize;
        let mut ksp = Self { team: team.clone(), object: team.next_object(), rows, handles: Handles::new() };
        together(team, || ksp.handles.create(team, recipe))?;
        let solver = ksp.handles.solver;
        // SAFETY: the solver has its matrix.
        ksp.call(|| unsafe { checked(ffi::KSPSetFromOptions(solver)).and_then(|()| checked(ffi::KSPSetUp(solver))) })?;
        Ok(ksp)
    }

    fn call<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        together(&self.team, || self.handles.with_options(work))
    }

    /// From zero, until the residual is below `absolute` or below this `share` of the first. Options may scale the `load`.
    pub fn solve(
        &self,
        load: &mut [f64],
        solution: &mut [f64],
        share: f64,
        absolute: f64,
        most: usize,
    ) -> Result<Solved> {
        assert_eq!([load.len(), solution.len()], [self.rows; 2]);
        let Handles { solver, vectors: [b, x], .. } = self.handles;
        let (mut reason, mut iterations) = (0, 0);
        // SAFETY: both arrays have the vectors' length, and are taken out of them again.
        self.call(|| unsafe {
            checked(ffi::KSPSetTolerances(solver, share, absolute, DIVERGED, most as Int))?;
            checked(ffi::VecPlaceArray(b, load.as_mut_ptr()))?;
            let placed = checked(ffi::VecPlaceArray(x, solution.as_mut_ptr()));
            let solved = placed.and_then(|()| checked(ffi::KSPSolve(solver, b, x)));
            solved.and(checked(ffi::VecResetArray(b))).and(checked(ffi::VecResetArray(x)))?;
            checked(ffi::KSPGetConvergedReason(solver, &mut reason))?;
            checked(ffi::KSPGetIterationNumber(solver, &mut iterations))
        })?;
        Ok(Solved { has_converged: reason > 0, iterations: iterations as usize })
    }

    /// An entry of the array `INFOG`, if the preconditioner is a factorisation by MUMPS.
    pub fn mumps_info(&self, entry: Int) -> Result<Int> {
        let (mut preconditioner, mut factors, mut value) = (null_mut(), null_mut(), 0);
        // SAFETY: the solver is set up. PETSc refuses a preconditioner of another kind.
        self.call(|| unsafe {
            checked(ffi::KSPGetPC(self.handles.solver, &mut preconditioner))?;
            checked(ffi::PCFactorGetMatrix(preconditioner, &mut factors))?;
            checked(ffi::MatMumpsGetInfog(factors, entry, &mut value))
        })?;
        Ok(value)
    }

    /// The names of the options that nothing has asked for, without their dashes.
    pub fn unused_options(&self) -> Result<Vec<String>> {
        let (mut count, mut names, mut values) = (0, null_mut(), null_mut());
        // SAFETY: PETSc lends so many strings, until they are given back.
        self.call(|| unsafe {
            checked(ffi::PetscOptionsLeftGet(self.handles.options, &mut count, &mut names, &mut values))?;
            let name = |index: usize| CStr::from_ptr(*names.add(index)).to_string_lossy().into_owned();
            let unused = (0..count as usize).map(name).collect();
            checked(ffi::PetscOptionsLeftRestore(self.handles.options, &mut count, &mut names, &mut values))?;
            Ok(unused)
        })
    }
}

/// The growth of the residual at which a solve is given up.
const DIVERGED: f64 = 1e8;

/// No rank enters PETSc unless all do, and an error there is that of all.
fn together<T>(team: &Team, work: impl FnOnce() -> Result<T>) -> Result<T> {
    team.meet();
    team.agreed(|| work().inspect_err(|error| team.end_unless_met(error)))
}

impl Drop for Ksp {
    fn drop(&mut self) {
        let handles = std::mem::replace(&mut self.handles, Handles::new());
        self.team.retire(self.object, move || handles.destroy().unwrap_or_else(|error| tracing::warn!("{error}")));
    }
}
