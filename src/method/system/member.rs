//! The linear part of one species' equations, `(A + σM) u = b`.

use std::sync::Arc;

use super::Solving;
use crate::linear::{BlockMatrix, LatestPattern, Solver, SolverKind, Tolerance, is_worth_factorising};
use crate::method::{Discretisation, choose_solver};
use crate::problem::State;
use crate::support::error::{Error, Result};

pub(crate) struct Member {
    pub discretisation: Discretisation,
    /// For a fixed unknown, its value.
    pub load: Vec<f64>,
    pub pattern: LatestPattern,
    /// The latest matrix, and its `σ` unless the coefficients have changed since.
    matrix: Option<(Option<f64>, Arc<BlockMatrix>)>,
    /// Of that, if it is the whole system.
    pub solver: Option<Solver>,
}

impl Member {
    pub(super) fn new(discretisation: Discretisation) -> Result<Self> {
        Ok(Self {
            load: discretisation.load()?,
            discretisation,
            pattern: LatestPattern::default(),
            matrix: None,
            solver: None,
        })
    }

    /// The number of its unknowns that are not fixed. They come first.
    pub fn free(&self) -> usize {
        let layout = &self.discretisation.layout;
        layout.offsets[layout.free_blocks] as usize
    }

    pub fn is_still(&self) -> bool {
        self.discretisation.setting.equation.species.is_still
    }

    /// Files an error under its species.
    pub(super) fn about(&self, error: Error) -> Error {
        self.discretisation.setting.equation.species.about(error).about("problem")
    }

    fn forget_matrix(&mut self) {
        self.matrix.iter_mut().for_each(|(shift, _)| *shift = None);
        self.solver = None;
    }

    /// Returns whether its matrix has changed.
    pub(super) fn move_to(&mut self, time: f64) -> Result<bool> {
        let equation = self.discretisation.setting.equation.clone();
        if !equation.uses_time() {
            return Ok(false);
        }
        let operator_changes = equation.operator_uses_time() || equation.is_varying();
        let setting = self.discretisation.setting.at_time(time).map_err(|error| equation.species.about(error))?;
        self.discretisation = self.discretisation.with_setting(setting, operator_changes)?;
        if operator_changes {
            self.forget_matrix();
        }
        if operator_changes || equation.data_uses_time() {
            self.load = self.discretisation.load()?;
        }
        Ok(operator_changes)
    }

    /// Takes the diffusion at this `state`, if it depends on that.
    pub(super) fn follow(&mut self, state: &Arc<State>) -> Result<()> {
        if !self.discretisation.setting.equation.is_varying() {
            return Ok(());
        }
        let next = self.discretisation.with_state(state).map_err(|error| self.about(error))?;
        if !next.setting.has_coefficients_of(&self.discretisation.setting) {
            self.forget_matrix();
            // The others weigh their Dirichlet data by the diffusion.
            if !next.method.is_continuous() {
                self.load = next.load()?;
            }
        }
        self.discretisation = next;
        Ok(())
    }

    pub fn has_matrix(&self, shift: f64) -> bool {
        self.matrix.as_ref().is_some_and(|(known, _)| *known == Some(shift))
    }

    /// `A + shift · M`
    pub fn matrix(&mut self, shift: f64) -> Result<&Arc<BlockMatrix>> {
        if !self.has_matrix(shift) {
            self.solver = None;
            let matrix = match self.matrix.take() {
                Some((_, earlier)) => self.discretisation.matrix_like(Some(&earlier), shift)?,
                None => self.pattern.share_with(self.discretisation.matrix(shift)?),
            };
            self.matrix = Some((Some(shift), Arc::new(matrix)));
        }
        Ok(self.assembled())
    }

    pub(super) fn assembled(&self) -> &Arc<BlockMatrix> {
        &self.matrix.as_ref().expect("a member is assembled before it is applied").1
    }

    /// For its matrix, or for one with more terms in the cells.
    pub(super) fn solver_of(&self, matrix: Arc<BlockMatrix>, solving: Solving) -> Result<Solver> {
        let discretisation = &self.discretisation;
        let automatic = || {
            // The whole costs each rank about as many times the work of its own part as there are ranks.
            let team = discretisation.setting.mesh().team();
            let is_worthwhile =
                || team.all(is_worth_factorising(&matrix, solving.expected_solves.div_ceil(team.size())));
            let iterates = choose_solver(discretisation, true) == SolverKind::Iterative && !is_worthwhile();
            if iterates { SolverKind::Iterative } else { SolverKind::Direct }
        };
        let kind = if self.is_still() { SolverKind::Direct } else { solving.kind.unwrap_or_else(automatic) };
        discretisation.solver(matrix, kind)
    }

    /// Adds `∫ density · v` to the rows of its free unknowns.
    pub fn add_density(&self, density: &[f64], load: &mut [f64]) {
        let space = &self.discretisation.setting.space;
        let fixed = load[self.free()..].to_vec();
        self.discretisation.add_cell_load(|cell| (1.0, &density[space.range(cell)]), load);
        load[self.free()..].copy_from_slice(&fixed);
    }

    /// Returns the number of iterations.
    pub fn solve(&self, solver: &Solver, load: &[f64], unknowns: &mut [f64], tolerance: Tolerance) -> Result<usize> {
        solver.solve(load, unknowns, tolerance).map_err(|breakdown| self.discretisation.explain(breakdown))
    }
}
