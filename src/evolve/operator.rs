//! The semi-discrete system `M u' + A u + N(u) = b` on one mesh. What does not change in time is assembled, evaluated and
//! factorised once.

use std::sync::Arc;

use crate::algebra::vector::brief;
use crate::linear::{BlockMatrix, Solver, SolverChoice, Structure, Tolerance};
use crate::method::{Discretisation, Effort, Method, Past, Solution, Solving, System};
use crate::problem::{Equation, Setting};
use crate::space::{Continuous, Field, Space};
use crate::support::error::Result;
use crate::support::phase::phase;

/// Tight enough that mass is conserved to ten digits over a long run.
const TOLERANCE: Tolerance = Tolerance { absolute: 0.0, relative: 1e-13 };
/// About the solves with each species' matrix in a stage that is nonlinear or coupled.
const SOLVES_OF_STAGE: usize = 6;

pub(crate) struct Operator {
    pub system: System,
    time: f64,
}

impl Operator {
    /// `expected_solves` is how many stages are likely to share a matrix.
    pub fn new(
        space: Arc<Space>,
        equation: &Equation,
        method: Method,
        time: f64,
        solver: &SolverChoice,
        expected_solves: usize,
    ) -> Result<Self> {
        let _assembling = phase!(quiet "assemble");
        let equations = equation.all().map(|own| Arc::new(own.at_time(time)));
        let all = Discretisation::of_species(&space, equations, method, &solver.petsc, &[])?;
        let expected_solves = match equation.is_plain() {
            true if equation.operator_uses_time() => 1,
            true => expected_solves,
            false => SOLVES_OF_STAGE * expected_solves,
        };
        Ok(Self { system: System::new(all, Solving { kind: solver.kind, expected_solves })?, time })
    }

    pub fn space(&self) -> &Arc<Space> {
        self.system.space()
    }

    /// With these `unknowns`, and this `∂u/∂t`.
    pub fn solution(&self, unknowns: Vec<f64>, rate: &Field) -> Result<Solution> {
        self.system.solution(unknowns, Some(rate))
    }

    pub fn move_to(&mut self, time: f64) -> Result<()> {
        if std::mem::replace(&mut self.time, time) == time {
            return Ok(());
        }
        let _assembling = phase!(quiet "assemble");
        self.system.move_to(time).map_err(|error| error.within(format_args!("at t = {}", brief(time))))
    }

    /// Makes the solves ready for this shift.
    pub fn prepare(&mut self, shift: f64) -> Result<()> {
        if self.system.is_plain() {
            self.matrix(shift)?;
        }
        let _solving = phase!(quiet "factorise");
        self.system.prepare(shift)
    }

    /// `(A + σM)⁻¹ σM field`: the part that the method can represent, with what decays within a step damped.
    pub fn filtered(&mut self, field: &Field) -> Result<Field> {
        let mut load = vec![0.0; self.system.len()];
        let density = Field::combination(&[(self.system.shift(), &*self.system.times_capacity(field)?)]);
        self.system.add_density(&density, &mut load);
        if !self.system.is_plain() {
            return self.system.swept(&load);
        }
        let mut unknowns = vec![0.0; load.len()];
        self.system.solve_tangent(&load, &mut unknowns, TOLERANCE)?;
        self.system.polynomials(&unknowns)
    }

    /// Solves the stage with the prepared shift for the `combined` history `h`.
    pub fn solve_stage(&mut self, combined: &Field, unknowns: &mut [f64]) -> Result<Effort> {
        let past = Past { shift: self.system.shift(), history: Some(combined) };
        let (is_linear, time) = (self.system.is_linear(), self.time);
        let solved = self.system.solve(past, unknowns, TOLERANCE);
        solved.map_err(|error| if is_linear { error } else { error.within(format_args!("at t = {}", brief(time))) })
    }

    /// Adds `∫ density · v` to the free rows of `load`, and solves with the derivative of the latest stage.
    pub fn solve(&mut self, mut load: Vec<f64>, density: &Field, unknowns: &mut [f64]) -> Result<()> {
        self.system.add_density(density, &mut load);
        self.system.solve_tangent(&load, unknowns, TOLERANCE).map(drop)
    }

    /// The same for a `load` that is a difference, and has only so many digits.
    pub fn solve_derivative(&mut self, load: &[f64], unknowns: &mut [f64]) -> Result<()> {
        self.system.solve_tangent(load, unknowns, Tolerance { relative: 1e-10, ..TOLERANCE }).map(drop)
    }
}

/// For a linear scalar problem. Of any other, these concern the linear part of the first species.
impl Operator {
    pub fn discretisation(&self) -> &Discretisation {
        &self.system.members[0].discretisation
    }

    pub fn setting(&self) -> &Setting {
        self.system.setting()
    }

    pub fn load(&self) -> &[f64] {
        &self.system.members[0].load
    }

    /// `A + shift · M`
    pub fn matrix(&mut self, shift: f64) -> Result<Arc<BlockMatrix>> {
        let member = &mut self.system.members[0];
        let _assembling = (!member.has_matrix(shift)).then(|| phase!(quiet "assemble"));
        member.matrix(shift).cloned()
    }

    /// Makes a `field` continuous, with the Dirichlet data and the jumps of a `time` if it has one. What averaging takes away
    /// comes back [filtered](Self::filtered), which keeps its integral between closed walls.
    pub fn conform(&mut self, field: &mut Field, time: Option<f64>) -> Result<()> {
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
        let discretisation = self.discretisation();
        let solver =
            self.system.members[0].solver.as_ref().filter(|_| discretisation.structure() == Structure::General);
        solver.map(|solver| discretisation.solver(Arc::new(solver.matrix().transposed()), solver.kind())).transpose()
    }

    /// As [`Self::solve`], with another `solver` if there is one. Several threads may do so at once.
    pub fn solve_with(
        &self,
        solver: Option<&Solver>,
        mut load: Vec<f64>,
        density: &Field,
        unknowns: &mut [f64],
    ) -> Result<()> {
        let member = &self.system.members[0];
        let solver = solver.or(member.solver.as_ref()).expect("the operator is prepared before it is solved with");
        member.add_density(&density.coefficients, &mut load);
        member.solve(solver, &load, unknowns, TOLERANCE).map(drop)
    }
}
