//! The steady problem: assembling, the constants that pure Neumann conditions leave free, and solving.

use std::sync::Arc;

use super::{Discretisation, FaceFlux, Method, MethodKind};
use crate::algebra::vector::brief;
use crate::linear::{BlockMatrix, Solver, SolverKind, Structure, Tolerance};
use crate::mesh::Mesh;
use crate::problem::{Equation, Problem, Setting};
use crate::space::{Field, Place, Samples, Space};
use crate::support::error::{Error, Result};
use crate::support::parallel;
use crate::support::phase::phase;

/// A discrete solution, with all that estimators and observables need to know of it.
#[derive(Clone)]
pub struct Solution {
    pub(crate) discretisation: Discretisation,
    pub(crate) unknowns: Vec<f64>,
    pub(crate) field: Field,
    /// What is taken from the source: `∂u/∂t` in a time step, or minus an observable's density in a dual problem.
    pub(crate) sink: Option<Field>,
    pub(crate) floating: Arc<Floating>,
    pub(crate) solver: SolverKind,
    pub(crate) iterations: usize,
}

/// The connected parts on which the problem fixes the solution only up to a constant.
#[derive(Default)]
pub(crate) struct Floating {
    /// For each cell, its part.
    pub parts: Vec<u32>,
    pub is_floating: Vec<bool>,
    /// `∫f + ∮g` of a part, if that is small enough to be let pass, yet proved not to be zero.
    pub proved_imbalance: Option<f64>,
}

impl Floating {
    pub fn new(setting: &Setting) -> Self {
        let (parts, count) = setting.mesh().connected_parts();
        let mut is_floating = vec![true; count];
        for (_, side, _) in
            setting.boundary_faces().filter(|(.., boundary)| boundary.is_essential() || !boundary.second.is_zero())
        {
            is_floating[parts[side.cell] as usize] = false;
        }
        if is_floating.contains(&true) {
            (0..parts.len())
                .filter(|&cell| setting.coefficients(cell).mean.reaction != 0.0)
                .for_each(|cell| is_floating[parts[cell] as usize] = false);
        }
        Self { parts, is_floating, proved_imbalance: None }
    }

    /// Whether a cell is in such a part.
    pub fn floats(&self, cell: usize) -> bool {
        self.parts.get(cell).is_some_and(|&part| self.is_floating[part as usize])
    }

    pub fn any(&self) -> bool {
        self.is_floating.contains(&true)
    }

    /// For each floating part, the mean of a quantity with these integrals over the cells; zero for the others.
    pub fn means(&self, measures: &[f64], integral: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut sums = vec![[0.0; 2]; self.is_floating.len()];
        for (cell, &part) in self.parts.iter().enumerate() {
            sums[part as usize] = [sums[part as usize][0] + integral(cell), sums[part as usize][1] + measures[cell]];
        }
        sums.iter()
            .zip(&self.is_floating)
            .map(|([total, measure], &floats)| if floats { total / measure } else { 0.0 })
            .collect()
    }
}

impl Solution {
    /// The solution as a polynomial on each cell.
    pub fn field(&self) -> &Field {
        &self.field
    }

    /// The number of unknowns, before any condensation.
    pub fn unknown_count(&self) -> usize {
        self.unknowns.len()
    }

    pub(crate) fn setting(&self) -> &Setting {
        &self.discretisation.setting
    }

    pub(crate) fn flux(&self) -> Result<Option<FaceFlux>> {
        self.discretisation.flux(&self.unknowns)
    }
}

/// Solves a steady problem on a mesh, to round-off.
pub fn solve(mesh: &Arc<Mesh>, problem: &Problem, method: Method) -> Result<Solution> {
    method.check_options()?;
    let mesh = method.suitable_mesh(&problem.cut(mesh)?)?;
    let setting =
        Setting::new(Space::uniform(&mesh, method.degree)?, Arc::new(Equation::bind(problem, &mesh, false)?), None)?;
    let discretisation = Discretisation::new(setting, method)?;
    let kind = choose_solver(&discretisation, false);
    SteadySystem::new(discretisation, kind)?.solve(None, Tolerance::ROUND_OFF)
}

impl Method {
    /// The mesh, split into simplices where the method needs that.
    pub(crate) fn suitable_mesh(&self, mesh: &Arc<Mesh>) -> Result<Arc<Mesh>> {
        let has_straight_polytope = || (0..mesh.cell_count()).any(|cell| !mesh.is_plain(cell) && !mesh.is_curved(cell));
        if self.kind == MethodKind::Cg || self.kind == MethodKind::WgCg && has_straight_polytope() {
            mesh.to_simplices()
        } else {
            Ok(mesh.clone())
        }
    }
}

/// The faster solver for this system. With `is_warm`, there is a good first guess and a few digits will do.
pub(crate) fn choose_solver(discretisation: &Discretisation, is_warm: bool) -> SolverKind {
    let (setting, mesh) = (&discretisation.setting, discretisation.setting.mesh());
    let is_isotropic = |coefficients: &crate::problem::CellCoefficients| {
        let (least, greatest) =
            crate::algebra::vector::eigenvalue_range(&coefficients.mean.diffusion, mesh.dimension());
        least > greatest / if mesh.dimension() == 2 { 20.0 } else { 1e3 }
    };
    let threshold = match (mesh.dimension(), discretisation.structure(), is_warm) {
        (1, ..) => usize::MAX,
        (2, Structure::Definite, true) => 3_000,
        (2, Structure::Definite, false) => 500_000,
        (2, ..) => 1_500_000,
        (_, Structure::Definite, true) => 2_000,
        _ => 20_000,
    };
    // An iteration can converge on an indefinite matrix, and a penalty that is too small would go unnoticed.
    let is_safe = discretisation.method.given_penalty().is_none()
        && mesh.is_simplicial()
        && setting.equation.order == crate::problem::Order::Second;
    if discretisation.len() > threshold && is_safe && setting.all_coefficients().all(is_isotropic) {
        SolverKind::Iterative
    } else {
        SolverKind::Direct
    }
}

/// An assembled steady problem, which can be solved to ever tighter tolerances.
pub(crate) struct SteadySystem {
    discretisation: Discretisation,
    load: Vec<f64>,
    solver: Solver,
    sink: Option<Field>,
    floating: Arc<Floating>,
}

impl SteadySystem {
    pub fn new(discretisation: Discretisation, kind: SolverKind) -> Result<Self> {
        Self::with_sink(discretisation, kind, None)
    }

    /// A `sink` is taken from the source, and also takes up whatever the data of a floating part does not balance.
    pub fn with_sink(discretisation: Discretisation, kind: SolverKind, mut sink: Option<Field>) -> Result<Self> {
        let assembling = phase!("assemble", dofs = discretisation.len());
        let (matrix, rest) = parallel::join(
            || discretisation.matrix(0.0),
            || Ok::<_, Error>((discretisation.load()?, Floating::new(&discretisation.setting))),
        );
        let (mut matrix, (mut load, mut floating)) = (matrix?, rest?);
        let fixed = load[matrix.rows()..].to_vec();
        sink.iter().for_each(|sink| discretisation.add_cell_load(|cell| (-1.0, sink.cell(cell)), &mut load));
        if floating.any() {
            floating.proved_imbalance = anchor(&discretisation, &floating, &mut matrix, &mut load, sink.as_mut())?;
        }
        load[matrix.rows()..].copy_from_slice(&fixed);
        drop(assembling);
        let _solving = phase!("solve", dofs = discretisation.len());
        let solver = discretisation.solver(Arc::new(matrix), kind)?;
        Ok(Self { discretisation, load, solver, sink, floating: Arc::new(floating) })
    }

    /// What the matrix leaves of the load, in the rows of the free unknowns.
    pub fn residual(&self, unknowns: &[f64]) -> Vec<f64> {
        let mut residual = self.load[..self.solver.matrix().rows()].to_vec();
        self.solver.matrix().add_product(-1.0, unknowns, &mut residual);
        residual
    }

    pub fn solve(&self, guess: Option<Vec<f64>>, tolerance: Tolerance) -> Result<Solution> {
        let discretisation = &self.discretisation;
        let solving = phase!("solve", dofs = discretisation.len(), iterations = tracing::field::Empty);
        let mut unknowns = guess.unwrap_or_else(|| vec![0.0; discretisation.len()]);
        let iterations = self
            .solver
            .solve(&self.load, &mut unknowns, tolerance)
            .map_err(|breakdown| discretisation.explain(breakdown))?;
        if let Some(residual) = discretisation.accurate_residual(&unknowns)? {
            let mut correction = vec![0.0; unknowns.len()];
            self.solver.solve(&residual, &mut correction, tolerance)?;
            crate::algebra::dense::add_scaled(&mut unknowns, 1.0, &correction);
        }
        solving.span.record("iterations", iterations);
        if self.floating.any() {
            let (field, measures) = (discretisation.polynomials(&unknowns)?, discretisation.setting.space.measures());
            let means = self.floating.means(measures, |cell| measures[cell] * field.cell(cell)[0]);
            for (block, cell) in discretisation.constant_blocks() {
                unknowns[discretisation.layout.range(block as u32).start] -= means[self.floating.parts[cell] as usize];
            }
        }
        let field = discretisation.field(&unknowns)?;
        Ok(Solution {
            discretisation: discretisation.clone(),
            unknowns,
            field,
            sink: self.sink.clone(),
            floating: self.floating.clone(),
            solver: self.solver.kind(),
            iterations,
        })
    }
}

/// The shares of the data's size by which a floating part may be out of balance: at all, and through round-off.
const TOLERATED: f64 = 1e-5;
const ROUND_OFF: f64 = 1e-11;

/// The data of a connected part.
#[derive(Clone, Copy, Default)]
struct Budget {
    size: f64,
    /// The error of its quadrature.
    doubt: f64,
}

impl Budget {
    fn of_parts(setting: &Setting, floating: &Floating) -> Result<Vec<Self>> {
        let (mesh, mut budgets) = (setting.mesh(), vec![Self::default(); floating.is_floating.len()]);
        for (cell, measure) in setting.space.measures().iter().enumerate() {
            let (source, budget) = (setting.source(cell), &mut budgets[floating.parts[cell] as usize]);
            budget.size += measure * source.coefficients.iter().map(|value| value.abs()).sum::<f64>();
            budget.doubt += source.doubt().value();
        }
        let (mut samples, mut buffer, mut values) = (Samples::default(), Default::default(), Vec::new());
        for (face, side, boundary) in setting.boundary_faces() {
            samples.take(mesh, Place::Face(side), &setting.space.basis(side.cell), 4);
            setting.boundary_values(face, boundary, &samples, &mut buffer, &mut values)?;
            let budget = &mut budgets[floating.parts[side.cell] as usize];
            budget.size += samples.integrate(|point| values[point].abs());
            budget.doubt += match mesh.is_plain(side.cell) {
                true => setting.boundary_data(face, boundary).doubt().value(),
                false => 1e-3 * samples.integrate(|point| (values[point] - values[0]).abs()),
            };
        }
        Ok(budgets)
    }

    fn allowing(&self, share: f64) -> f64 {
        self.doubt + share * self.size
    }
}

/// Checks that the data of each floating part balances, removes what quadrature leaves of the imbalance, and pins the
/// part's constant. Returns an imbalance that is more than quadrature and round-off explain.
fn anchor(
    discretisation: &Discretisation,
    floating: &Floating,
    matrix: &mut BlockMatrix,
    load: &mut [f64],
    sink: Option<&mut Field>,
) -> Result<Option<f64>> {
    let (setting, layout) = (&discretisation.setting, &discretisation.layout);
    let (mesh, measures, count) = (setting.mesh(), setting.space.measures(), floating.is_floating.len());
    let part_of = |cell: usize| floating.parts[cell] as usize;
    if setting.equation.has_advection {
        return Err(Error::input("with advection, Neumann conditions alone do not determine a steady solution")
            .remedy("give a Dirichlet or Robin condition somewhere, or a reaction")
            .about("boundary"));
    }
    let (mut imbalances, mut pins) = (vec![0.0; count], vec![None; count]);
    let (budgets, mut proved) = (Budget::of_parts(setting, floating)?, None);
    // The pin goes where the coupling is strongest, so that round-off elsewhere cannot drift against it.
    for (block, cell) in
        discretisation.constant_blocks().into_iter().filter(|&(_, cell)| floating.is_floating[part_of(cell)])
    {
        imbalances[part_of(cell)] += load[layout.range(block as u32).start];
        let strength = (layout.interior.get(block) != Some(&true), matrix.diagonal_block(block)[0].abs().to_bits());
        pins[part_of(cell)] = pins[part_of(cell)].max(Some((strength, block, cell)));
    }
    let mut spread = vec![0.0; measures.len()];
    for (part, pin) in pins.into_iter().enumerate() {
        let Some((_, block, cell)) = pin else { continue };
        if imbalances[part].abs() > budgets[part].allowing(TOLERATED) && sink.is_none() {
            let place =
                if count > 1 { format!(" on the part that holds {}", mesh.describe_cell(cell)) } else { String::new() };
            let message = format!(
                "the pure Neumann problem has no solution: ∫f + ∮g = {}{place}, but must be zero",
                brief(imbalances[part])
            );
            return Err(Error::input(message)
                .remedy("balance the source and the boundary flux, or give a Dirichlet or Robin condition somewhere")
                .about("boundary"));
        }
        if imbalances[part].abs() > budgets[part].allowing(ROUND_OFF) && sink.is_none() {
            proved = Some(imbalances[part]);
        }
        matrix.pin(block);
        spread[cell] = imbalances[part];
    }
    let means = floating.means(measures, |cell| spread[cell]);
    if let Some(sink) = sink {
        (0..measures.len()).for_each(|cell| sink.coefficients[setting.space.offset(cell)] += means[part_of(cell)]);
    }
    discretisation.add_cell_load(|cell| (-means[part_of(cell)], &[1.0]), load);
    Ok(proved)
}
