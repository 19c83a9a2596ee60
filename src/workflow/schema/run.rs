//! The steps that solve.

use std::sync::Arc;

use crate::adapt::{Marking, Plan, Refinement, Until};
use crate::estimate::Estimator;
use crate::evolve::{Schedule, Scheme};
use crate::linear::{SolverChoice, SolverKind};
use crate::mesh::Mesh;
use crate::observe::Observable;
use crate::problem::Problem;
use crate::study::{Choices, EstimateChoice, MethodChoice, Needs, Study};
use crate::workflow::StepId;
use crate::workflow::diagnostic::{Checked, Diagnostic};
use crate::workflow::options::Options;
use crate::workflow::scope::Scope;
use crate::workflow::syntax::Node;

pub(in crate::workflow) struct RunStep {
    pub mesh: StepId,
    pub problem: StepId,
    pub choices: Choices,
    pub fields: Fields,
    pub kind: Loop,
    pub is_refined_by_fit: bool,
}

pub(in crate::workflow) enum Loop {
    Solve,
    Adapt(Plan),
    Evolve(Schedule),
}

/// Which meshes and solutions are written.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::workflow) enum Fields {
    Final,
    /// Of every so many rows.
    Every(usize),
    /// Of the first row at or after each multiple of this time.
    Interval(f64),
    Off,
}

impl RunStep {
    pub fn needs(&self) -> Needs {
        match &self.kind {
            Loop::Evolve(schedule) => Needs {
                refines: schedule.tolerances.space.or(schedule.tolerances.space_time).is_some(),
                compares: schedule.tolerances.observables.is_some() || self.is_refined_by_fit,
                is_transient: true,
                is_explicit: schedule.scheme == Some(Scheme::SspRk3),
                is_proved_in_time: schedule.tolerances.space_time.is_some(),
            },
            kind => Needs { refines: matches!(kind, Loop::Adapt(_)), ..Needs::default() },
        }
    }

    /// The run on this mesh and problem, with all checked that can be without solving.
    pub fn study(&self, mesh: &Arc<Mesh>, problem: &Problem) -> crate::Result<Study> {
        let study = Study::new(mesh, problem, &self.choices, self.needs())?;
        if let Loop::Evolve(schedule) = &self.kind {
            schedule.check(&study)?;
        }
        let is_hp = matches!(&self.kind, Loop::Adapt(plan) if plan.refinement == Some(Refinement::Hp));
        if is_hp && (study.method.is_fourth_order() || study.estimator == Some(Estimator::Ainsworth)) {
            return Err(crate::Error::input(
                "`Hp` is not offered with `FourthOrder` or `Ainsworth`, which need one degree",
            )
            .remedy("use `Bisection`")
            .about("refine"));
        }
        Ok(study)
    }
}

pub(super) fn read(scope: &Scope, step: StepId, kind: &str, node: &Node) -> Checked<RunStep> {
    let own: &[&str] = match kind {
        "Adapt" => &["mark", "refine", "until"],
        "Evolve" => &["scheme", "dt", "end", "adapt", "save_every", "save_interval"],
        _ => &[],
    };
    let (role, problems): (_, &[&str]) = if kind == "Evolve" {
        ("a second-order problem", &["Problem", "Coupled"])
    } else {
        ("a problem", &["Problem", "Coupled", "FourthOrder"])
    };
    let options =
        node.options(&[&["mesh", "problem", "method", "estimate", "solver", "observe", "fields"], own].concat())?;
    let mesh = scope.mesh(options.need("mesh")?)?;
    let problem = scope.step(options.need("problem")?, role, problems)?;
    let stated = &scope.workflow.steps[problem];
    scope.species.replace(if stated.kind == "Coupled" { super::species_names(&stated.node) } else { Vec::new() });
    let observables = options.entries("observe", |name, node| super::observable::read(scope, name, node))?;
    options.read("observe", |node| super::observable::check_crossings(node, &observables, kind == "Evolve"))?;
    let choices = Choices {
        method: options.read("method", |node| super::method::read(scope, node))?.unwrap_or(MethodChoice::Auto(None)),
        estimate: options
            .read("estimate", |node| estimator(node, &observables, kind != "Evolve"))?
            .unwrap_or(EstimateChoice::Default),
        solver: options.read("solver", solver)?.unwrap_or_default(),
        observables,
        arrays: scope.workflow.arrays_of(&[step, problem]),
    };
    let fields = options.read("fields", |node| {
        node.choice("choice", &[("Final", Fields::Final), ("Every", Fields::Every(1)), ("Off", Fields::Off)])
    })?;
    let by_steps = |node: &Node| {
        scope.whole(node, 1).map_err(|fault| Diagnostic {
            error: fault.error.remedy("`save_every` counts steps; `save_interval` takes a time"),
            ..fault
        })
    };
    let series = options
        .read("save_every", by_steps)?
        .map(Fields::Every)
        .or(options.read("save_interval", |node| scope.positive(node))?.map(Fields::Interval));
    let kind = match kind {
        "Adapt" => Loop::Adapt(plan(scope, &options, &choices)?),
        "Evolve" => Loop::Evolve(super::schedule::read(scope, &options, &choices)?),
        _ => Loop::Solve,
    };
    let fields = series.filter(|_| fields != Some(Fields::Off)).or(fields).unwrap_or(Fields::Final);
    Ok(RunStep { mesh, problem, choices, fields, kind, is_refined_by_fit: false })
}

fn solver(node: &Node) -> Checked<SolverChoice> {
    if node.variant("solver", &["Direct", "Iterative", "Petsc"])? == "Petsc" {
        return Ok(SolverChoice::petsc(node.options(&["options"])?.read("options", Node::text)?.unwrap_or_default()));
    }
    let kind = node.choice("solver", &[("Direct", SolverKind::Direct), ("Iterative", SolverKind::Iterative)])?;
    Ok(SolverChoice { kind: Some(kind), petsc: None })
}

fn estimator(node: &Node, observables: &[(String, Observable)], is_steady: bool) -> Checked<EstimateChoice> {
    let known: Vec<_> =
        Estimator::NAMED.iter().map(|&(name, estimator)| (name, Some(estimator))).chain([("Off", None)]).collect();
    let names: Vec<_> = known.iter().map(|&(name, _)| name).chain(is_steady.then_some("Goal")).collect();
    if node.variant("estimator", &names)? != "Goal" {
        return Ok(node.choice("estimator", &known)?.map_or(EstimateChoice::Off, EstimateChoice::Given));
    }
    let wanted = node.options(&["observable"])?.need("observable")?;
    super::observable::goals(wanted, observables).map(EstimateChoice::Goal)
}

/// `None` for `Planned`.
fn marking(scope: &Scope, node: &Node) -> Checked<Option<Marking>> {
    let name = node.variant("marking", &["Dorfler", "Maximum", "All", "Planned"])?;
    let options = node.options(if name == "All" || name == "Planned" { &[] } else { &["theta"] })?;
    let theta = options.read("theta", |node| {
        scope.number_where(node, "a share above 0 and at most 1", |theta| theta > 0.0 && theta <= 1.0)
    })?;
    Ok(match name {
        "Dorfler" => Some(Marking::Dorfler(theta.unwrap_or(0.5))),
        "Maximum" => Some(Marking::Maximum(theta.unwrap_or(0.5))),
        "All" => Some(Marking::All),
        _ => None,
    })
}

fn plan(scope: &Scope, options: &Options, choices: &Choices) -> Checked<Plan> {
    const GOALS: [&str; 5] = ["estimate", "relative", "dofs", "cycles", "seconds"];
    let node = options.need("until")?;
    let goals = node.options(&GOALS)?;
    if GOALS.iter().all(|key| goals.get(key).is_none()) {
        return Err(
            node.fault("`until` is empty, so the loop would never end", format!("give any of {}", GOALS.join(", ")))
        );
    }
    let positive = |key: &str| goals.read(key, |node| scope.positive(node));
    let cycles = goals.read("cycles", |node| scope.whole(node, 1))?;
    let until = Until {
        estimate: positive("estimate")?,
        relative: positive("relative")?,
        dofs: positive("dofs")?,
        cycles,
        seconds: positive("seconds")?,
    };
    let marking = options.read("mark", |node| marking(scope, node))?;
    let refinement = options.read("refine", |node| {
        node.choice("refinement", &[("Bisection", Refinement::Bisection), ("Hp", Refinement::Hp)])
    })?;
    if marking == Some(None) && matches!(choices.estimate, EstimateChoice::Goal(_)) {
        return Err(options
            .need("mark")?
            .fault("`Planned` predicts the energy error, not that of a goal", "leave `mark` out"));
    }
    if choices.estimate == EstimateChoice::Off
        && (until.has_goal()
            || refinement == Some(Refinement::Hp)
            || marking.is_some_and(|marking| marking != Some(Marking::All)))
    {
        return Err(options.need("estimate")?.fault(
            "this loop needs an estimate",
            "choose an estimator, or use `mark: All` and stop by `dofs`, `cycles` or `seconds`",
        ));
    }
    Ok(Plan {
        is_planned: marking == Some(None),
        marking: marking.flatten().or((choices.estimate == EstimateChoice::Off).then_some(Marking::All)),
        refinement,
        until,
    })
}
