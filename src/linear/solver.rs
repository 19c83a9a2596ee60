//! A matrix that is ready to solve with, any number of times: by our own solvers, or by PETSc's.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use super::condense::Condensation;
use super::two_level::TwoLevel;
use super::verify::VerifiedFactors;
use super::{BlockMatrix, Breakdown, Library, LinearFunctions, SolverKind, Structure, Tolerance, krylov, petsc};
use crate::ranks::Halo;

pub(crate) struct Solver {
    matrix: Arc<BlockMatrix>,
    condensation: Option<Condensation>,
    structure: Structure,
    /// If PETSc solves: all unknowns, and the rows that are left after condensing.
    unknowns: Option<Arc<Halo>>,
    library: Option<Library>,
    iteration: Option<Iteration>,
    /// Made at once for a direct solver, and by an iterative one if it stalls.
    factors: OnceLock<VerifiedFactors>,
}

enum Iteration {
    Own(Box<TwoLevel>),
    Petsc(petsc::Krylov),
}

impl Solver {
    /// Eliminates the `interior` blocks, which must not couple to each other, and prepares the rest: iteratively if
    /// there are `linear` functions.
    pub fn new(
        matrix: Arc<BlockMatrix>,
        interior: &[bool],
        structure: Structure,
        linear: Option<LinearFunctions>,
        library: Option<Library>,
    ) -> Result<Self, Breakdown> {
        let condensation = interior.contains(&true).then(|| Condensation::new(&matrix, interior)).transpose()?;
        let unknowns = library.as_ref().map(|library| library.unknowns.clone());
        let library = library.map(|Library { unknowns, options }| {
            let all = || Cow::Owned((0..matrix.rows() as u32).collect());
            let kept = condensation.as_ref().map_or_else(all, |condensation| Cow::Borrowed(&condensation.kept[..]));
            Library { unknowns: Arc::new(unknowns.of_kept(&kept)), options }
        });
        let factors = OnceLock::new();
        let mut solver = Self { matrix, condensation, structure, unknowns, library, iteration: None, factors };
        solver.iteration = linear.map(|linear| solver.iteration(linear)).transpose()?.flatten();
        if solver.iteration.is_none() {
            solver.factors()?;
        }
        Ok(solver)
    }

    /// `None` if the matrix does not suit our own.
    fn iteration(&self, mut linear: LinearFunctions) -> Result<Option<Iteration>, Breakdown> {
        if let Some(condensation) = &self.condensation {
            linear.embedding = condensation.kept_rows(&linear.embedding);
        }
        let Some((library, nodes)) = self.library.as_ref().zip(linear.nodes.take()) else {
            return Ok(TwoLevel::new(self.reduced(), self.structure, linear).ok().map(Box::new).map(Iteration::Own));
        };
        let embedding = &linear.embedding;
        Ok(Some(Iteration::Petsc(petsc::Krylov::new(self.reduced(), self.structure, library, embedding, &nodes)?)))
    }

    fn reduced(&self) -> &BlockMatrix {
        self.condensation.as_ref().map_or(&self.matrix, |condensation| &condensation.complement)
    }

    fn factors(&self) -> Result<&VerifiedFactors, Breakdown> {
        if let Some(factors) = self.factors.get() {
            return Ok(factors);
        }
        let rows = self.library.as_ref().map(|library| &library.unknowns);
        let factors = VerifiedFactors::new(self.reduced(), self.structure, rows)?;
        Ok(self.factors.get_or_init(|| factors))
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
        solution[rows..].copy_from_slice(&load[rows..]);
        let load = &self.less_fixed(load)[..rows];
        let free = &mut solution[..rows];
        let solve = |load: &[f64], solution: &mut [f64]| self.solve_reduced(load, solution, tolerance);
        let iterations = match &self.condensation {
            None => solve(load, free),
            Some(condensation) => condensation.solve(&self.matrix, load, free, solve),
        }?;
        self.unknowns.iter().for_each(|unknowns| unknowns.update(solution));
        Ok(iterations)
    }

    /// The load less what the fixed unknowns do. A rank may not see the face that fixes a ghost, so the owner decides.
    fn less_fixed<'a>(&self, load: &'a [f64]) -> Cow<'a, [f64]> {
        let rows = self.matrix.rows();
        let has_values = load[rows..].iter().any(|&value| value != 0.0);
        if !self.unknowns.as_ref().map_or(has_values, |unknowns| unknowns.team.any(has_values)) {
            return load.into();
        }
        let mut fixed = vec![0.0; load.len()];
        fixed[rows..].copy_from_slice(&load[rows..]);
        self.unknowns.iter().for_each(|unknowns| unknowns.update(&mut fixed));
        let mut rest = load.to_vec();
        self.matrix.add_product(-1.0, &fixed, &mut rest[..rows]);
        rest.into()
    }

    fn solve_reduced(&self, load: &[f64], solution: &mut [f64], tolerance: Tolerance) -> Result<usize, Breakdown> {
        if let (Some(iteration), None) = (&self.iteration, self.factors.get()) {
            let own = if self.structure == Structure::Definite { krylov::conjugate_gradients } else { krylov::gmres };
            let iterations = match iteration {
                Iteration::Own(preconditioner) => own(self.reduced(), preconditioner, load, solution, tolerance),
                Iteration::Petsc(krylov) => krylov.solve(self.reduced(), load, solution, tolerance)?,
            };
            if let Some(iterations) = iterations {
                return Ok(iterations);
            }
            let of_ranks = |Library { unknowns, .. }: &Library| unknowns.team.sum(unknowns.own_count());
            let count = self.library.as_ref().map_or(load.len(), of_ranks);
            tracing::warn!("the iterative solver stalled on {count} unknowns; solving directly instead");
        }
        self.factors()?.solve(self.reduced(), load, solution).map(|()| 0)
    }
}
