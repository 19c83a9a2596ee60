//! The steady linear problem: choosing a solver, assembling and solving.

use std::sync::Arc;

use super::floating::Floating;
use super::{Discretisation, Method, MethodKind, Solution};
use crate::algebra::dense::add_scaled;
use crate::algebra::vector;
use crate::linear::{Solver, SolverKind, Structure, Tolerance};
use crate::mesh::Mesh;
use crate::problem::{CellCoefficients, Order, Setting};
use crate::space::Field;
use crate::support::error::{Error, Result};
use crate::support::parallel;
use crate::support::phase::phase;

impl Method {
    /// Whether it is defined by polynomials on the curved cells themselves.
    pub(crate) fn is_on_physical_cells(&self) -> bool {
        use MethodKind::{StabilizerFreeWg, WeakGradient, Wg, WgCg};
        matches!(self.kind, Wg | WgCg | WeakGradient { .. } | StabilizerFreeWg(_))
    }

    /// Whether it can work on the straightened mesh.
    pub(crate) fn can_pull_back(&self, mesh: &Mesh) -> bool {
        mesh.is_simplicial() && !self.is_on_physical_cells()
    }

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
    let setting = &discretisation.setting;
    let mesh = discretisation.setting.mesh();
    // Smoothing by cells loses its grip on anisotropy. In 3D a factorisation costs so much that it is borne for longer.
    let greatest_anisotropy = if mesh.dimension() == 2 { 20.0 } else { 1e3 };
    let is_isotropic = |coefficients: &CellCoefficients| {
        let eigenvalues = vector::eigenvalue_range(&coefficients.mean.diffusion, mesh.dimension());
        eigenvalues.least > eigenvalues.greatest / greatest_anisotropy
    };
    // Upwind fluxes suit the sweeps, unless the reaction is a gain. In time, one factorisation serves many steps.
    let is_swept_downstream = || {
        let is_upwind = setting.equation.has_advection && !discretisation.method.centred;
        let is_damped = setting.all_coefficients().all(|coefficients| coefficients.least_damping >= 0.0);
        is_upwind && is_damped && discretisation.has_own_rows_only && !setting.equation.is_transient
    };
    // The measured numbers of unknowns from which iterating is faster.
    let threshold = match (mesh.dimension(), discretisation.structure(), is_warm) {
        (1, ..) => usize::MAX,
        (2, Structure::Definite, true) => 3_000,
        (2, Structure::Definite, false) => 500_000,
        (2, _, true) if is_swept_downstream() => 5_000,
        (2, _, false) if is_swept_downstream() => 100_000,
        (2, ..) => 1_500_000,
        (_, Structure::Definite, true) => 2_000,
        _ => 20_000,
    };
    // An iteration can converge on an indefinite matrix, and a penalty that is too small would go unnoticed.
    let is_safe = discretisation.method.given_penalty().is_none()
        && mesh.is_simplicial()
        && setting.equation.order == Order::Second;
    let iterates = discretisation.total_len() > threshold && is_safe && setting.all_coefficients().all(is_isotropic);
    if mesh.team().all(iterates) { SolverKind::Iterative } else { SolverKind::Direct }
}

/// An assembled steady problem, which can be solved to ever tighter tolerances.
pub(crate) struct SteadySystem {
    discretisation: Discretisation,
    load: Vec<f64>,
    solver: Arc<Solver>,
    sink: Option<Field>,
    floating: Arc<Floating>,
}

impl SteadySystem {
    pub fn new(discretisation: Discretisation, kind: SolverKind) -> Result<Self> {
        Self::with_sink(discretisation, kind, None)
    }

    /// A `sink` is taken from the source, and also takes up whatever the data of a floating part does not balance.
    pub fn with_sink(discretisation: Discretisation, kind: SolverKind, mut sink: Option<Field>) -> Result<Self> {
        let assembling = phase!("assemble", dofs = discretisation.total_len());
        let (matrix, rest) = parallel::join(
            || discretisation.matrix(0.0),
            || Ok::<_, Error>((discretisation.load()?, Floating::new(&discretisation.setting))),
        );
        let mut matrix = matrix?;
        let (mut load, mut floating) = rest?;
        let fixed = load[matrix.rows()..].to_vec();
        sink.iter().for_each(|sink| discretisation.add_cell_load(|cell| (-1.0, sink.cell(cell)), &mut load));
        if floating.any() {
            floating.anchor(&discretisation, &mut matrix, &mut load, sink.as_mut())?;
        }
        load[matrix.rows()..].copy_from_slice(&fixed);
        drop(assembling);
        let _solving = phase!("solve", dofs = discretisation.total_len());
        let solver = Arc::new(discretisation.solver(Arc::new(matrix), kind)?);
        Ok(Self { discretisation, load, solver, sink, floating: Arc::new(floating) })
    }

    /// Whether the `dual` of its problem has the same matrix, and no constant to pin.
    pub fn serves(&self, dual: &Setting) -> bool {
        let own = &self.discretisation.setting;
        !own.equation.has_advection
            && !self.floating.any()
            && own.mesh().team().all(own.steps().has_corners_of(dual.steps()))
    }

    /// For a dual problem that it [serves](Self::serves).
    pub fn with_data(&self, dual: Setting, sink: Field) -> Result<Self> {
        let discretisation = self.discretisation.with_setting(dual, false)?;
        let mut load = discretisation.load()?;
        let rows = self.solver.matrix().rows();
        let fixed = load[rows..].to_vec();
        discretisation.add_cell_load(|cell| (-1.0, sink.cell(cell)), &mut load);
        load[rows..].copy_from_slice(&fixed);
        Ok(Self {
            discretisation,
            load,
            solver: self.solver.clone(),
            sink: Some(sink),
            floating: self.floating.clone(),
        })
    }

    /// What the matrix leaves of the load, in the rows of the free unknowns that this rank owns.
    pub fn residual(&self, unknowns: &[f64]) -> Vec<f64> {
        let mut residual = self.load[..self.solver.matrix().rows()].to_vec();
        self.solver.matrix().add_product(-1.0, unknowns, &mut residual);
        self.floating.unpin(unknowns, &mut residual);
        self.discretisation.keep_own(&mut residual);
        residual
    }

    pub fn solve(&self, guess: Option<Vec<f64>>, tolerance: Tolerance) -> Result<Solution> {
        let discretisation = &self.discretisation;
        let solving = phase!("solve", dofs = discretisation.total_len(), iterations = tracing::field::Empty);
        let mut unknowns = guess.unwrap_or_else(|| vec![0.0; discretisation.len()]);
        let iterations = self
            .solver
            .solve(&self.load, &mut unknowns, tolerance)
            .map_err(|breakdown| discretisation.explain(breakdown))?;
        if let Some(residual) = discretisation.accurate_residual(&unknowns)? {
            let mut correction = vec![0.0; unknowns.len()];
            self.solver.solve(&residual, &mut correction, tolerance)?;
            add_scaled(&mut unknowns, 1.0, &correction);
        }
        solving.span.record("iterations", iterations);
        if self.floating.any() {
            self.floating.remove_means(discretisation, &mut unknowns)?;
        }
        Ok(Solution {
            sink: self.sink.clone(),
            floating: self.floating.clone(),
            solver: self.solver.kind(),
            iterations,
            ..Solution::new(discretisation.clone(), unknowns, None)?
        })
    }
}
