//! PETSc's solvers, for a matrix whose rows several ranks share: MUMPS, and Krylov methods with hypre's BoomerAMG.

mod binding;
mod matrices;
mod options;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

pub(crate) use binding::{finish, start};

use super::krylov::{MAX_ITERATIONS, RESIDUALS};
use super::{BlockMatrix, Breakdown, Embedding, Library, Structure, Tolerance};
use crate::algebra::dense::dot;
use crate::ranks::Halo;
use crate::support::error::{Error, Result};
use binding::{Int, Ksp, Recipe};
use matrices::Numbering;

/// The per cent by which MUMPS may exceed its estimate of the work space, one try after the other.
const MARGINS: [usize; 3] = [50, 300, 2000];
/// Its codes for a work space that is too small, and for memory that it could not get.
const OUT_OF_SPACE: [Int; 6] = [-8, -9, -14, -15, -17, -20];
const OUT_OF_MEMORY: [Int; 4] = [-5, -7, -13, -19];
/// The entries of its array `INFOG`.
const STATUS: Int = 1;
const NEGATIVE_PIVOTS: Int = 12;

pub(crate) fn check_built() -> Result<()> {
    Ok(())
}

/// A solver, and the rows that it has of a local matrix.
struct Distributed {
    /// `None` if no rank has any.
    ksp: Option<Ksp>,
    rows: Arc<Halo>,
}

impl Distributed {
    /// Overwrites a load with the solution. Returns the number of iterations, if they converge.
    fn solve(&self, vector: &mut [f64], share: f64, absolute: f64) -> Result<Option<usize>> {
        let Some(ksp) = &self.ksp else { return Ok(Some(0)) };
        let is_own = &self.rows.is_own;
        let mut load: Vec<f64> =
            vector.iter().zip(is_own).filter(|(_, is_own)| **is_own).map(|(entry, _)| *entry).collect();
        let mut solution = vec![0.0; load.len()];
        let solved = ksp.solve(&mut load, &mut solution, share, absolute, MAX_ITERATIONS)?;
        let mut own = solution.into_iter();
        for (entry, &is_own) in vector.iter_mut().zip(is_own) {
            *entry = is_own.then(|| own.next()).flatten().unwrap_or(0.0);
        }
        self.rows.update(vector);
        Ok(solved.has_converged.then_some(solved.iterations))
    }
}

pub(super) struct Mumps(Distributed);

impl Mumps {
    pub fn new(matrix: &BlockMatrix, structure: Structure, rows: &Arc<Halo>) -> Result<Self, Breakdown> {
        let numbering = Numbering::new(rows, |_| true)?;
        if numbering.total == 0 {
            return Ok(Self(Distributed { ksp: None, rows: rows.clone() }));
        }
        let is_definite = structure == Structure::Definite;
        let defect = if is_definite { Breakdown::NotDefinite } else { Breakdown::Singular };
        for margin in MARGINS {
            let options = &options::direct(structure, margin);
            let recipe = Recipe { matrix: numbering.rows_of(matrix)?, is_definite, coarse: None, options };
            let ksp = Ksp::new(&rows.team, recipe)?;
            match ksp.mumps_info(STATUS)? {
                status if OUT_OF_SPACE.contains(&status) => {}
                status if OUT_OF_MEMORY.contains(&status) => break,
                status if status < 0 || is_definite && ksp.mumps_info(NEGATIVE_PIVOTS)? > 0 => return Err(defect),
                _ => return Ok(Self(Distributed { ksp: Some(ksp), rows: rows.clone() })),
            }
        }
        Err(Breakdown::OutOfMemory)
    }

    /// Overwrites the load with the solution.
    pub fn solve(&self, vector: &mut [f64]) -> Result<(), Breakdown> {
        self.0.solve(vector, 0.0, 0.0)?.map(drop).ok_or(Breakdown::Singular)
    }
}

pub(super) struct Krylov {
    solver: Distributed,
    given: Arc<str>,
    /// Whether it measures the error in the energy norm, as conjugate gradients do.
    has_energy: bool,
    /// Whether all vertices are fixed, so that only a finer mesh will have a second level.
    lacks_vertices: bool,
    has_solved: AtomicBool,
}

impl Krylov {
    /// `embedding` takes values at the `nodes` to the rows.
    pub fn new(
        matrix: &BlockMatrix,
        structure: Structure,
        library: &Library,
        embedding: &Embedding,
        nodes: &Halo,
    ) -> Result<Self> {
        let Library { unknowns: rows, options: given } = library;
        let numbering = Numbering::new(rows, |_| true)?;
        let is_definite = structure == Structure::Definite;
        let linear = is_definite.then(|| Numbering::of_linear_functions(embedding, rows, nodes)).transpose()?;
        let lacks_vertices = linear.as_ref().is_some_and(|linear| linear.total == 0);
        // Continuous elements of degree 1 are their own coarse space.
        let linear = linear.filter(|linear| (1..numbering.total).contains(&linear.total));
        let coarse = linear.map(|linear| numbering.coarse_space(&linear, embedding, matrix)).transpose()?;
        let options = &options::iterative(structure, coarse.as_ref(), given);
        let recipe = Recipe { matrix: numbering.rows_of(matrix)?, is_definite, coarse, options };
        let ksp = (numbering.total > 0).then(|| Ksp::new(&rows.team, recipe)).transpose();
        Ok(Self {
            solver: Distributed { ksp: ksp.map_err(|error| options::blame(error, given))?, rows: rows.clone() },
            has_energy: is_definite && !options::chooses_method(given),
            given: given.clone(),
            lacks_vertices,
            has_solved: AtomicBool::new(false),
        })
    }

    /// Improves the `solution`. Returns the number of iterations, or `None` if they stall.
    pub fn solve(
        &self,
        matrix: &BlockMatrix,
        load: &[f64],
        solution: &mut [f64],
        tolerance: Tolerance,
    ) -> Result<Option<usize>> {
        let rows = &self.solver.rows;
        rows.clear_copies(solution);
        rows.update(solution);
        let mut change = load.to_vec();
        rows.clear_copies(&mut change);
        let of_load = dot(&change, if self.has_energy { solution } else { load });
        matrix.add_product(-1.0, solution, &mut change);
        rows.clear_copies(&mut change);
        let (share, absolute) = if self.has_energy {
            // 2 b·x − x·Ax, which is at most the energy of the solution.
            let energy = rows.team.sum(of_load + dot(&change, solution)).max(0.0);
            (tolerance.relative, tolerance.absolute.max(tolerance.relative * energy.sqrt()))
        } else {
            (
                f64::EPSILON,
                tolerance.relative.clamp(*RESIDUALS.start(), *RESIDUALS.end()) * rows.team.sum(of_load).sqrt(),
            )
        };
        let iterations = self.solver.solve(&mut change, share, absolute.max(f64::MIN_POSITIVE));
        let iterations = iterations.map_err(|error| options::blame(error, &self.given))?;
        self.check_options()?;
        solution.iter_mut().zip(change).for_each(|(entry, change)| *entry += change);
        Ok(iterations)
    }

    /// PETSc passes over an option that it does not know. It has read them all by the end of the first solve.
    fn check_options(&self) -> Result<()> {
        let is_due = !self.has_solved.swap(true, Ordering::Relaxed) && !self.given.is_empty();
        let Some(ksp) = self.solver.ksp.as_ref().filter(|_| is_due) else { return Ok(()) };
        let mut unused = ksp.unused_options()?;
        unused.retain(|name| options::names(&self.given).any(|given| given.eq_ignore_ascii_case(name)));
        unused.retain(|name| !(self.lacks_vertices && options::is_for_levels(name)));
        // A rank without rows may not have made the solver that an option is for.
        let all = self.solver.rows.team.gather(unused);
        let Some(name) = all[0].iter().find(|name| all.iter().all(|unused| unused.contains(name))) else {
            return Ok(());
        };
        let error = Error::input(format!("PETSc has no use for the option `-{name}`"));
        Err(error
            .remedy("check its spelling, and that it belongs to the chosen `-ksp_type` and `-pc_type`")
            .about("solver"))
    }
}
