//! A steady problem of any kind, ready to be solved.

use std::sync::Arc;

use super::{Discretisation, Effort, Method, Past, Solution, Solving, SteadySystem, System, choose_solver};
use crate::linear::{SolverKind, Tolerance};
use crate::mesh::Mesh;
use crate::problem::{Equation, Problem};
use crate::space::{Field, Space};
use crate::support::error::Result;
use crate::support::phase::phase;

pub(crate) enum Steady {
    /// Linear and scalar. Only this may leave a constant free.
    Plain(Box<SteadySystem>),
    General(Box<System>),
}

/// Solves a steady problem on a mesh, to round-off.
pub fn solve(mesh: &Arc<Mesh>, problem: &Problem, method: Method) -> Result<Solution> {
    method.check_options()?;
    let mesh = problem.prepare(mesh)?;
    let mut mesh = if problem.is_plain() { method.suitable_mesh(&mesh)? } else { mesh.to_simplices()? };
    if method.can_pull_back(&mesh) {
        mesh = mesh.straightened()?.unwrap_or(mesh);
    }
    let equation = Arc::new(Equation::bind(problem, &mesh, false)?);
    let space = Space::uniform(&mesh, method.degree)?;
    let all = Discretisation::of_species(&space, equation.shared().cloned(), method, &None, &[])?;
    let kind = choose_solver(&all[0], false);
    Steady::solved(all, kind, None, Tolerance::ROUND_OFF).map(|(_, solution)| solution)
}

impl Steady {
    /// Assembles and solves, with a discretisation for each species, from a `guess` in their space.
    pub fn solved(
        mut all: Vec<Discretisation>,
        kind: SolverKind,
        guess: Option<Field>,
        tolerance: Tolerance,
    ) -> Result<(Self, Solution)> {
        if all[0].setting.equation.is_plain() {
            let discretisation = all.swap_remove(0);
            let guess = guess.filter(|_| kind == SolverKind::Iterative).map(|field| {
                let _transferring = phase!("refine", dofs = discretisation.total_len());
                discretisation.unknowns_of(field)
            });
            let system = SteadySystem::new(discretisation, kind)?;
            let solution = system.solve(guess.transpose()?, tolerance)?;
            return Ok((Self::Plain(Box::new(system)), solution));
        }
        let assembling = phase!("assemble");
        let mut system = System::new(all, Solving { kind: Some(kind), expected_solves: 1 })?;
        system.is_cold = guess.is_none();
        let start = || system.setting().equation.start(system.space()).map_err(|error| error.about("problem"));
        let unknowns = system.unknowns_near(&guess.map_or_else(start, Ok)?)?;
        drop(assembling);
        let solution = system.solve_steady(unknowns, tolerance)?;
        Ok((Self::General(Box::new(system)), solution))
    }

    /// Whether solving on from this `solution` could make it better.
    pub fn can_improve(&self, solution: &Solution) -> bool {
        solution.solver == SolverKind::Iterative || matches!(self, Self::General(_))
    }

    pub fn improve(&mut self, solution: Solution, tolerance: Tolerance) -> Result<Solution> {
        let so_far = Effort { iterations: solution.iterations, newton_iterations: solution.newton_iterations };
        let improved = match self {
            Self::Plain(system) => system.solve(Some(solution.unknowns), tolerance),
            Self::General(system) => {
                system.solve_steady(solution.species().flat_map(|own| &own.unknowns).copied().collect(), tolerance)
            }
        };
        Ok(improved?.after(so_far))
    }
}

impl System {
    pub fn solve_steady(&mut self, mut unknowns: Vec<f64>, tolerance: Tolerance) -> Result<Solution> {
        let solving = phase!("solve", dofs = self.total_len(), iterations = tracing::field::Empty);
        let effort = self.solve(Past::NONE, &mut unknowns, tolerance)?;
        solving.span.record("iterations", effort.iterations);
        Ok(self.solution(unknowns, None)?.after(effort))
    }
}
