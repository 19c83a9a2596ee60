//! Everything that can be known without solving: builds the meshes, binds the problems to their names, and checks
//! the methods and the results that steps ask of each other.

use std::sync::Arc;

use super::diagnostic::{Checked, Diagnostic, MAX_FAULTS};
use super::schema::{FitStep, Loop, MAX_SWEEP_POINTS, MeshStep, RunStep, Step, SweepStep};
use super::scope::Scope;
use super::{Params, StepId, Workflow};
use crate::mesh::Mesh;
use crate::method::{Method, MethodKind};
use crate::observe::{AXES, Observable};
use crate::problem::{Order, Problem};
use crate::study::{EstimateChoice, MethodChoice, Study};
use crate::support::error::suggest;
use crate::support::key::{Group, Key};

/// What is known of a step before it runs.
#[derive(Clone, Default)]
struct Known {
    /// Its mesh or, if `is_provisional`, a coarser one with the same names.
    mesh: Option<Arc<Mesh>>,
    is_provisional: bool,
    problem: Option<Arc<Problem>>,
    has_exact: bool,
    is_fourth_order: bool,
    /// Whether it is nonlinear or coupled.
    has_laws: bool,
    /// The numbers that it will give; `None` if the step is at fault.
    keys: Option<Vec<String>>,
    /// How many runs it stands for.
    runs: usize,
    /// To sharing it among ranks, in a build that can.
    obstacle: Obstacle,
}

type Obstacle = Option<&'static str>;
type FinalMesh = Option<Arc<Mesh>>;

impl Workflow {
    /// The meshes that are final already and the obstacles to sharing, or the faults.
    pub(super) fn preflight(&self) -> Result<(Vec<FinalMesh>, Vec<Obstacle>), Vec<Diagnostic>> {
        let mut known = vec![Known::default(); self.steps.len()];
        let mut faults = Vec::new();
        for &step in &self.order {
            match self.inspect(step, &self.params, &known) {
                Ok(found) => known[step] = found,
                Err(fault) => faults.push(fault),
            }
            if faults.len() >= MAX_FAULTS {
                break;
            }
        }
        if faults.is_empty() {
            Ok(known.into_iter().map(|known| (known.mesh.filter(|_| !known.is_provisional), known.obstacle)).unzip())
        } else {
            Err(faults)
        }
    }

    fn inspect(&self, step: StepId, params: &Params, known: &[Known]) -> Checked<Known> {
        self.check_used_results(step, known)?;
        Ok(match Scope::new(self, params, None).read_step(step)? {
            Step::Mesh(recipe) => self.inspect_mesh(step, &recipe, known)?,
            Step::Problem(problem) => Known {
                has_exact: problem.species().all(|own| own.exact.is_some()),

                is_fourth_order: problem.order == Order::Fourth,
                has_laws: !problem.is_plain(),
                problem: (!self.awaits_results(step)).then(|| problem.clone()),
                keys: Some(Vec::new()),
                ..Known::default()
            },
            Step::Run(run) => self.inspect_run(step, &run, known)?,
            Step::Fit(fit) => self.inspect_fit(step, &fit, params, known)?,
            Step::Sweep(sweep) => self.inspect_sweep(step, &sweep, params, known)?,
            Step::Check(_) => Known { keys: Some(names(Group::Check.keys())), ..Known::default() },
        })
    }

    /// Whether some of its options are known only once other steps have run.
    fn awaits_results(&self, step: StepId) -> bool {
        !self.steps[step].uses.values.is_empty()
    }

    fn check_used_results(&self, step: StepId, known: &[Known]) -> Checked<()> {
        for (other, key, span) in &self.steps[step].uses.values {
            let Some(keys) = known[*other].keys.as_ref().filter(|keys| !keys.contains(key)) else { continue };
            let name = &self.steps[*other].name.text;
            let is_run = keys.iter().any(|key| key == Key::Dofs.name());
            let remedy = if is_run && Key::named(key).is_some_and(|key| key.is_in(Group::Error)) {
                "it needs the problem's `exact`, and an effectivity an estimate too".to_owned()
            } else {
                suggest(key, &format!("results of `{name}`"), keys)
            };
            return Err(Diagnostic::new(span, format!("the step `{name}` has no result `{key}`"), remedy));
        }
        Ok(())
    }

    fn inspect_mesh(&self, step: StepId, recipe: &MeshStep, known: &[Known]) -> Checked<Known> {
        let is_provisional = self.needs(step).any(|needed| known[needed].is_provisional);
        let built = if self.awaits_results(step) { None } else { recipe.build(|other| known[other].mesh.clone()) };
        // A label may match only cells that refinement has yet to make.
        let built = built.filter(|built| built.is_ok() || !is_provisional);
        let mesh = built.transpose().map_err(|error| self.place(step, error))?;
        Ok(Known { mesh, is_provisional, keys: Some(names(Group::Mesh.keys())), ..Known::default() })
    }

    fn inspect_run(&self, step: StepId, run: &RunStep, known: &[Known]) -> Checked<Known> {
        let mesh = known[run.mesh].mesh.clone();
        let problem = &known[run.problem];
        let inputs = mesh.as_ref().zip(problem.problem.as_ref()).filter(|_| !self.awaits_results(step));
        let check = |(mesh, problem): (&Arc<Mesh>, &Arc<Problem>)| obstacle_in(run, &run.study(mesh, problem)?);
        let obstacle = inputs.map_or(Ok(None), check).map_err(|error| self.place(step, error))?;
        let dimension = mesh.as_ref().map_or(3, |mesh| mesh.dimension());
        let keys =
            problem.keys.as_ref().map(|_| [names(fixed_keys(run, problem)), observed_keys(run, dimension)].concat());
        Ok(Known { mesh, is_provisional: true, keys, runs: 1, obstacle, ..Known::default() })
    }

    fn inspect_fit(&self, step: StepId, fit: &FitStep, params: &Params, known: &[Known]) -> Checked<Known> {
        let check = || {
            let (run, schedule, mut data) = self.fit_inputs(fit, params, None)?;
            let inputs = known[run.mesh].mesh.as_ref().zip(known[run.problem].problem.as_ref());
            let Some((mesh, problem)) = inputs else { return Ok(None) };
            let study = run.study(mesh, problem)?;
            crate::fit::check(&study, &schedule, &mut data).and_then(|()| obstacle_in(&run, &study))
        };
        let obstacle =
            if known[fit.step].keys.is_some() { check().map_err(|error| self.place(step, error))? } else { None };
        let mut keys = names(Group::Fit.keys().chain(Group::Team.keys()));
        for (index, unknown) in fit.plan.unknowns.iter().enumerate() {
            let name = &unknown.name;
            keys.extend(fit.plan.unknowns[..index].iter().map(|other| format!("correlation_{}_{name}", other.name)));
            keys.extend([name.clone(), format!("{name}_sd"), format!("{name}_error")]);
        }
        keys.extend(names([Key::Cells, Key::Degree, Key::Dofs].into_iter().filter(|_| fit.plan.share_of_sd.is_some())));
        Ok(Known { keys: Some(keys), runs: 1, obstacle, ..Known::default() })
    }

    fn inspect_sweep(&self, step: StepId, sweep: &SweepStep, params: &Params, known: &[Known]) -> Checked<Known> {
        /// Sweeps with more points have only their first and last ones tried.
        const TRIED: usize = 64;
        let target = &self.steps[sweep.step].name.text;
        if let Some((name, _)) =
            sweep.over.iter().find(|(name, _)| self.affected(sweep.step, std::iter::once(name)).is_empty())
        {
            let error = crate::Error::input(format!("`{target}` does not depend on `{name}`"))
                .remedy(format!("use \"{name}\" in it, or in a step that it needs"));
            return Err(self.place(step, error.about(name).about("over")));
        }
        let points = sweep.points(params);
        let affected = self.affected(sweep.step, sweep.over.iter().map(|(name, _)| name));
        let runs = points.len() * affected.iter().map(|&step| known[step].runs).max().unwrap_or(0).max(1);
        if runs > MAX_SWEEP_POINTS {
            return Err(self.place(
                step,
                crate::Error::input(format!(
                    "with the sweeps inside it, the sweep has more than {MAX_SWEEP_POINTS} points"
                ))
                .about("over"),
            ));
        }
        let is_sound = !self.awaits_results(step) && affected.iter().all(|&step| known[step].keys.is_some());
        for (index, point) in points.iter().enumerate().filter(|_| is_sound) {
            let mut known = known.to_vec();
            for &other in &affected {
                let inspected = match points.len() <= TRIED || index == 0 || index + 1 == points.len() {
                    true => self.inspect(other, point, &known),
                    false => Scope::new(self, point, None).read_step(other).map(|_| Known::default()),
                };
                known[other] = inspected
                    .map_err(|fault| Diagnostic { error: fault.error.within(sweep.describe(point)), ..fault })?;
            }
        }
        let own = sweep.over.iter().map(|(name, _)| name.clone());
        let keys = known[sweep.step].keys.as_ref().map(|keys| {
            let orders = Key::ORDERS.into_iter().filter(|(_, of)| keys.iter().any(|key| key == of.name()));
            keys.iter().cloned().chain(own).chain(names(orders.map(|(order, _)| order))).collect()
        });
        Ok(Known { keys, runs, ..Known::default() })
    }
}

fn obstacle_in(run: &RunStep, study: &Study) -> crate::Result<Obstacle> {
    if cfg!(feature = "mpi") { run.obstacle_to_sharing(study) } else { Ok(None) }
}

fn names(keys: impl IntoIterator<Item = Key>) -> Vec<String> {
    keys.into_iter().map(|key| key.name().to_owned()).collect()
}

/// The numbers that a run gives, whatever it observes.
fn fixed_keys(run: &RunStep, problem: &Known) -> Vec<Key> {
    let needs = run.needs();
    let is_unasked = run.choices.estimate == EstimateChoice::Default && needs.is_transient && !needs.refines;
    let has_estimate = run.choices.estimate != EstimateChoice::Off && !is_unasked;
    let is_given = |group: &Group| match group {
        Group::Steady => !needs.is_transient,
        Group::Transient => needs.is_transient,
        Group::Estimate | Group::Effectivity => has_estimate,
        Group::Goal => matches!(run.choices.estimate, EstimateChoice::Goal(_)),
        Group::Error => problem.has_exact,
        Group::SpaceTime => needs.is_proved_in_time,
        Group::Order => matches!(run.kind, Loop::Adapt(_)),
        _ => true,
    };
    let groups =
        [Group::Run, Group::Steady, Group::Transient, Group::Estimate, Group::Goal, Group::Error, Group::SpaceTime];
    let is_offered =
        |key: &Key| [Group::Effectivity, Group::Order].iter().all(|part| !key.is_in(*part) || is_given(part));
    let own = match run.choices.method {
        MethodChoice::Given(method) => method.own_keys(problem.has_exact),
        MethodChoice::Auto(_) if problem.is_fourth_order => {
            Method::new(MethodKind::StabilizerFreeWg(Default::default()), 2).own_keys(problem.has_exact)
        }
        MethodChoice::Auto(_) => Vec::new(),
    };
    let in_time = [Key::SpaceTimeError, Key::SpaceTimeEffectivity]
        .into_iter()
        .filter(|_| needs.is_proved_in_time && problem.has_exact);
    groups
        .into_iter()
        .filter(is_given)
        .flat_map(Group::keys)
        .filter(is_offered)
        .chain(own)
        .chain(in_time)
        .chain(Group::Newton.keys().filter(|_| problem.has_laws))
        .chain(Group::Team.keys())
        .collect()
}

/// The observables, with the interval of a goal and their ranges in time.
fn observed_keys(run: &RunStep, dimension: usize) -> Vec<String> {
    let mut keys = Vec::new();
    let goals = run.choices.goals();
    for (index, (name, observable)) in run.choices.observables.iter().enumerate() {
        match observable {
            Observable::Line(_) => continue,
            Observable::Extreme { .. } => keys.extend(AXES.iter().take(dimension).map(|axis| format!("{name}_{axis}"))),
            _ => {}
        }
        keys.push(name.clone());
        if goals.contains(&index) {
            keys.extend([format!("{name}_lower"), format!("{name}_upper")]);
            keys.extend((goals.len() > 1).then(|| format!("{name}_guaranteed")));
        }
        keys.extend(run.needs().compares.then(|| format!("{name}_error")));
        if run.needs().is_transient && !matches!(observable, Observable::Crossing { .. }) {
            keys.extend([format!("{name}_min"), format!("{name}_max")]);
        }
    }
    keys
}
