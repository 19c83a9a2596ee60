//! The names of the results, and which steps give them. Observables and fitted params add names of their own.

/// Results that come together.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Group {
    Mesh,
    /// Of every run; then of those without and with time.
    Run,
    Steady,
    Transient,
    /// Of a run with an estimate, with an observable's estimate, and with an exact solution.
    Estimate,
    Goal,
    Error,
    /// Those of the errors that need an estimate too.
    Effectivity,
    /// Of a nonlinear or coupled run.
    Newton,
    /// Of a run with a bound in time.
    SpaceTime,
    /// Those that need several meshes.
    Order,
    /// Texts that say what a run chose, and why it ended.
    Choice,
    Fit,
    Check,
    /// Of every run and fit. An observable or a param of the same name goes first.
    Team,
}

macro_rules! keys {
    ($($key:ident = $name:literal $(in $($group:ident),+)?;)+) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub(crate) enum Key { $($key),+ }

        impl Key {
            const ALL: &[Self] = &[$(Self::$key),+];

            /// In `results.json`, in tables and in a workflow's formulas.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$key => $name),+ }
            }

            pub fn is_in(self, group: Group) -> bool {
                match self { $(Self::$key => [$($(Group::$group),+)?].contains(&group)),+ }
            }
        }
    };
}

keys! {
    Dimension = "dimension" in Mesh;
    Cells = "cells" in Mesh, Run;
    Vertices = "vertices" in Mesh;
    Measure = "measure" in Mesh;
    Dofs = "dofs" in Run;
    Guaranteed = "guaranteed" in Run;
    Degree = "degree" in Run;
    SolverIterations = "solver_iterations" in Run;
    Seconds = "seconds" in Run, Fit;
    NewtonIterations = "newton_iterations" in Newton;
    Cycle = "cycle" in Steady;
    Time = "t" in Transient;
    TimeStep = "dt" in Transient;
    Steps = "steps" in Transient;
    RejectedSteps = "rejected_steps" in Transient;
    SpaceTimeDofs = "space_time_dofs" in Transient;
    Estimate = "estimate" in Estimate;
    EstimateFlux = "estimate_flux" in Estimate;
    EstimateNonconforming = "estimate_nonconforming" in Estimate;
    EstimateData = "estimate_data" in Estimate;
    EstimateAlgebraic = "estimate_algebraic" in Estimate;
    EstimateOrder = "estimate_order" in Estimate, Order;
    EnergyEstimate = "energy_estimate" in Goal;
    EnergyError = "energy_error" in Error;
    L2Error = "l2_error" in Error;
    Effectivity = "effectivity" in Error, Effectivity;
    EffectivityMin = "effectivity_min" in Error, Effectivity;
    EffectivityMax = "effectivity_max" in Error, Effectivity;
    EnergyOrder = "energy_order" in Error, Order;
    L2Order = "l2_order" in Error, Order;
    SpaceTimeEstimate = "space_time_estimate" in SpaceTime;
    SpaceTimeGuaranteed = "space_time_guaranteed" in SpaceTime;
    SpaceTimeOfSpace = "space_time_of_space" in SpaceTime;
    SpaceTimeOfTime = "space_time_of_time" in SpaceTime;
    SpaceTimeOfData = "space_time_of_data" in SpaceTime;
    SpaceTimeOfMesh = "space_time_of_mesh" in SpaceTime;
    // With an exact solution too.
    SpaceTimeError = "space_time_error";
    SpaceTimeEffectivity = "space_time_effectivity";
    // Of some methods only.
    LayerCells = "layer_cells";
    DofsCg = "dofs_cg";
    DofsWg = "dofs_wg";
    DiscreteEnergyError = "discrete_energy_error";
    DiscreteL2Error = "discrete_l2_error";
    DiscreteGradientError = "discrete_gradient_error";
    DiscreteOperatorError = "discrete_operator_error";
    Method = "method" in Choice;
    Estimator = "estimator" in Choice;
    Solver = "solver" in Choice;
    Mark = "mark" in Choice;
    Refine = "refine" in Choice;
    Scheme = "scheme" in Choice;
    StoppedBecause = "stopped_because" in Choice;
    NotGuaranteedBecause = "not_guaranteed_because" in Choice;
    Cost = "cost" in Fit;
    Iterations = "iterations" in Fit;
    Converged = "converged" in Fit;
    Identifiable = "identifiable" in Fit;
    Passed = "passed" in Check;
    Failed = "failed" in Check;
    Ranks = "ranks" in Team;
    // Shown, but not offered to other steps.
    LoadImbalance = "load_imbalance";
    Optimiser = "optimiser";
    Condition = "condition";
    Holds = "holds";
    Values = "values";
}

impl Key {
    /// Each order of convergence, with the result that it is the order of.
    pub const ORDERS: [(Self, Self); 3] =
        [(Self::EnergyOrder, Self::EnergyError), (Self::L2Order, Self::L2Error), (Self::EstimateOrder, Self::Estimate)];

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|key| key.name() == name)
    }

    /// Whether an observable of this name would hide it.
    pub fn is_of_runs(self) -> bool {
        use Group::{Choice, Error, Estimate, Goal, Run, Steady, Transient};
        [Run, Steady, Transient, Estimate, Goal, Error, Choice].into_iter().any(|group| self.is_in(group))
    }
}

impl Group {
    pub fn keys(self) -> impl Iterator<Item = Key> {
        Key::ALL.iter().copied().filter(move |key| key.is_in(self))
    }
}

impl AsRef<str> for Key {
    fn as_ref(&self) -> &str {
        self.name()
    }
}
