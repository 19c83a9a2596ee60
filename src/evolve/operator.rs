//! The semi-discrete system `M u' + A u = b` on one mesh. What does not change in time is assembled, evaluated and
//! factorised once.

use std::sync::Arc;

use crate::linear::{
    BlockMatrix, LatestPattern, Solver, SolverChoice, SolverKind, Structure, Tolerance, is_worth_factorising,
};
use crate::method::{Discretisation, Method, Solution};
use crate::problem::{Equation, Setting};
use crate::space::{Continuous, Field, Space};
use crate::support::error::Result;
use crate::support::phase::phase;

/// Tight enough that mass is conserved to ten digits over a long run.
const TOLERANCE: Tolerance = Tolerance { absolute: 0.0, relative: 1e-13 };

pub(crate) struct Operator {
    pub discretisation: Discretisation,
    time: f64,
    load: Vec<f64>,
    /// `A + σM`, with its `σ`.
    matrix: Option<(f64, Arc<BlockMatrix>)>,
    pub pattern: LatestPattern,
    solver: Option<Solver>,
    kind: Option<SolverKind>,
    /// How often a matrix is likely to be solved with.
    expected_solves: usize,
}

impl Operator {
    pub fn new(
        space: Arc<Space>,
        equation: &Equation,
        method: Method,
        time: f64,
        solver: &SolverChoice,
        expected_solves: usize,
    ) -> Result<Self> {
        let _assembling = phase!(quiet "assemble");
        let setting =
            Setting::new(space, Arc::new(equation.at_time(time)), None).map_err(|error| error.about("problem"))?;
        let discretisation = Discretisation::with_petsc(setting, method, solver.petsc.clone())?;
        let expected_solves = if equation.operator_uses_time() { 1 } else { expected_solves };
        Ok(Self {
            load: discretisation.load()?,
            discretisation,
            time,
            matrix: None,
            pattern: LatestPattern::default(),
            solver: None,
            kind: solver.kind,
            expected_solves,
        })
    }

    pub fn space(&self) -> &Arc<Space> {
        &self.discretisation.setting.space
    }

    pub fn setting(&self) -> &Setting {
        &self.discretisation.setting
    }

    pub fn load(&self) -> &[f64] {
        &self.load
    }

    pub fn solver_kind(&self) -> SolverKind {
        self.solver.as_ref().map_or(SolverKind::Direct, Solver::kind)
    }

    /// With these `unknowns`, and this `∂u/∂t`.
    pub fn solution(&self, unknowns: Vec<f64>, rate: &Field) -> Result<Solution> {
        Ok(Solution { solver: self.solver_kind(), ..self.discretisation.solution_in_time(unknowns, rate)? })
    }

    /// The `σ` of the latest matrix.
    pub fn shift(&self) -> f64 {
        self.matrix.as_ref().map_or(0.0, |(shift, _)| *shift)
    }

    pub fn move_to(&mut self, time: f64) -> Result<()> {
        let equation = self.discretisation.setting.equation.clone();
        if time == self.time || !equation.uses_time() {
            return Ok(());
        }
        let _assembling = phase!(quiet "assemble");
        let operator_changes = equation.operator_uses_time();
        let setting = self
            .discretisation
            .setting
            .at_time(time)
            .map_err(|error| error.within(format_args!("at t = {}", crate::algebra::vector::brief(time))))?;
        (self.discretisation, self.time) = (self.discretisation.with_setting(setting, operator_changes)?, time);
        if operator_changes {
            (self.matrix, self.solver) = (None, None);
        }
        if operator_changes || equation.data_uses_time() {
            self.load = self.discretisation.load()?;
        }
        Ok(())
    }

    /// `A + shift · M`
    pub fn matrix(&mut self, shift: f64) -> Result<Arc<BlockMatrix>> {
        if let Some((_, matrix)) = self.matrix.as_ref().filter(|(known, _)| *known == shift) {
            return Ok(matrix.clone());
        }
        (self.matrix, self.solver) = (None, None);
        let _assembling = phase!(quiet "assemble");
        let matrix = Arc::new(self.pattern.share_with(self.discretisation.matrix(shift)?));
        Ok(self.matrix.insert((shift, matrix)).1.clone())
    }

    /// Makes [`Self::solve`] ready for this shift.
    pub fn prepare(&mut self, shift: f64) -> Result<()> {
        let matrix = self.matrix(shift)?;
        if self.solver.is_none() {
            let _solving = phase!(quiet "factorise");
            let discretisation = &self.discretisation;
            let may_iterate = crate::method::choose_solver(discretisation, true) == SolverKind::Iterative;
            // The whole costs each rank about as many times the work of its own part as there are ranks.
            let team = discretisation.setting.mesh().team();
            let is_worthwhile = || team.all(is_worth_factorising(&matrix, self.expected_solves.div_ceil(team.size())));
            let automatic = || if may_iterate && !is_worthwhile() { SolverKind::Iterative } else { SolverKind::Direct };
            self.solver = Some(discretisation.solver(matrix.clone(), self.kind.unwrap_or_else(automatic))?);
        }
        Ok(())
    }

    /// `(A + σM)⁻¹ σM field`: the part that the method can represent, with what decays within a step damped.
    pub fn filtered(&self, field: &Field) -> Result<Field> {
        let density = Field::combination(&[(self.shift(), &*self.setting().times_capacity(field)?)]);
        let mut unknowns = vec![0.0; self.load.len()];
        self.solve(None, unknowns.clone(), &density, &mut unknowns)?;
        self.discretisation.polynomials(&unknowns)
    }

    /// Makes a `field` continuous, with the Dirichlet data and the jumps of a `time` if it has one. What averaging takes away
    /// comes back [filtered](Self::filtered), which keeps its integral between closed walls.
    pub fn conform(&self, field: &mut Field, time: Option<f64>) -> Result<()> {
        let continuous = Continuous::new(self.space(), |_| true);
        let mut rest = field.clone();
        let mut fixed = Vec::new();
        if let Some(time) = time {
            let setting = self.setting().with_formulas(self.setting().equation.at_time(time));
            setting.steps().subtract_from(&mut rest);
            fixed = setting.dirichlet_interpolant(&continuous)?;
        }
        continuous.average(&mut rest, |cell| self.space().measures()[cell], &fixed)?;
        field.add_scaled(-1.0, &rest);
        field.add_scaled(1.0, &self.filtered(&rest)?);
        Ok(())
    }

    /// A solver for the transpose of the prepared matrix, unless that is the matrix itself.
    pub fn transposed_solver(&self) -> Result<Option<Solver>> {
        let solver = self.solver.as_ref().filter(|_| self.discretisation.structure() == Structure::General);
        solver
            .map(|solver| self.discretisation.solver(Arc::new(solver.matrix().transposed()), solver.kind()))
            .transpose()
    }

    /// Solves `(A + σM) u = b + M h` for the `combined` history `h`. Returns the number of iterations.
    pub fn solve_stage(&self, combined: &Field, unknowns: &mut [f64]) -> Result<usize> {
        self.solve(None, self.load.clone(), &*self.setting().times_capacity(combined)?, unknowns)
    }

    /// Adds `∫ density · v` to the free rows of `load`, and solves with `solver` or else the prepared one. Returns the
    /// number of iterations.
    pub fn solve(
        &self,
        solver: Option<&Solver>,
        mut load: Vec<f64>,
        density: &Field,
        unknowns: &mut [f64],
    ) -> Result<usize> {
        let solver = solver.or(self.solver.as_ref()).expect("the operator is prepared before it is solved with");
        let fixed = load[solver.matrix().rows()..].to_vec();
        self.discretisation.add_cell_load(|cell| (1.0, density.cell(cell)), &mut load);
        load[solver.matrix().rows()..].copy_from_slice(&fixed);
        solver.solve(&load, unknowns, TOLERANCE).map_err(|breakdown| self.discretisation.explain(breakdown))
    }
}
