//! The time-dependent run as a function of the params, and its forward sweep.

use std::sync::Arc;

use super::Measurements;
use crate::evolve::{History, Operator, Schedule, Stage, initial_field};
use crate::observe::Probe;
use crate::problem::{Equation, Problem};
use crate::space::{Field, Space};
use crate::study::Study;
use crate::support::error::Result;
use crate::support::phase::phase;

type ProblemOf<'a> = &'a (dyn Fn(&[f64]) -> Result<Problem> + Sync);

pub(crate) struct Model<'a> {
    pub(super) study: &'a Study,
    schedule: &'a Schedule,
    problem_of: ProblemOf<'a>,
    pub(super) space: Arc<Space>,
    /// One for each measured curve.
    pub(super) probes: Vec<Probe>,
    /// As many as reach the last measurement.
    pub(super) steps: usize,
    pub(super) stages: Vec<Stage>,
}

/// A forward sweep.
pub(super) struct Sweep {
    pub operator: Operator,
    pub initial: Field,
    /// Step by step from time zero, and within a step curve by curve.
    pub observed: Vec<f64>,
}

impl<'a> Model<'a> {
    /// `problem_of` gives the problem for values of the unknowns.
    pub fn new(
        study: &'a Study,
        schedule: &'a Schedule,
        data: &Measurements,
        problem_of: ProblemOf<'a>,
    ) -> Result<Self> {
        let space = Space::uniform(&study.mesh, study.method.degree)?;
        let measured =
            data.curves.iter().filter_map(|curve| study.observables.iter().find(|(name, _)| *name == curve.name));
        let probes = measured.map(|(_, observable)| Probe::new(observable, &space)).collect::<Result<_>>()?;
        let mut model = Self { study, schedule, problem_of, space, probes, steps: 0, stages: Vec::new() };
        let step = model.step();
        let last = data.curves.iter().flat_map(|curve| &curve.points).map(|point| point.time).fold(0.0, f64::max);
        model.steps = ((last / step).round() as usize + 1).max(2).min((schedule.end / step).round() as usize);
        model.stages = (0..model.steps)
            .flat_map(|index| schedule.scheme.stages(index, (index + 1) as f64 * step, step, step))
            .collect();
        Ok(model)
    }

    pub(super) fn step(&self) -> f64 {
        self.schedule.end / self.schedule.count(self.schedule.step.unwrap_or(self.schedule.end)) as f64
    }

    pub(super) fn equation(&self, params: &[f64]) -> Result<Equation> {
        Equation::bind(&(self.problem_of)(params)?, &self.study.mesh, true).map_err(|error| error.about("problem"))
    }

    /// Runs the model. `visit` sees each stage's unknowns and history, with the operator ready for it.
    pub(super) fn forward(
        &self,
        params: &[f64],
        mut visit: impl FnMut(&Stage, &Operator, &[f64], &History) -> Result<()>,
    ) -> Result<Sweep> {
        let equation = self.equation(params)?;
        let study = self.study;
        let mut operator =
            Operator::new(self.space.clone(), &equation, study.method, 0.0, study.solver, 2 * self.stages.len())?;
        let initial = initial_field(&self.space, &equation)?;
        let observe = |field: &Field, time: f64| {
            self.probes.iter().map(|probe| probe.of_field(field, time)).collect::<Result<Vec<_>>>()
        };
        let mut unknowns = operator.discretisation.unknowns_near(&initial)?;
        let mut observed = observe(&initial, 0.0)?;
        let mut history = History::new(initial.clone());
        for stage in &self.stages {
            operator.move_to(stage.time)?;
            operator.prepare(stage.shift)?;
            let solving = phase!(quiet "forward");
            let combined = history.combine(stage);
            operator.solve_stage(&combined, &mut unknowns)?;
            history.push_stage(stage, operator.discretisation.polynomials(&unknowns)?, combined);
            if stage.ends_step {
                observed.extend(observe(history.latest(), stage.time)?);
            }
            drop(solving);
            visit(stage, &operator, &unknowns, &history)?;
        }
        Ok(Sweep { operator, initial, observed })
    }
}
