//! Everything that can be known without solving: builds the meshes, binds the problems to their names, and checks
//! the methods and the results that steps ask of each other.

use std::sync::Arc;

use super::diagnostic::{Checked, Diagnostic, MAX_FAULTS};
use super::results::{ERROR_KEYS, ESTIMATE_KEYS, EVOLVE_KEYS, FIT_KEYS, MESH_KEYS, RUN_KEYS};
use super::schema::{Loop, MAX_SWEEP_POINTS, RunStep, Step, SweepStep};
use super::scope::Scope;
use super::{Params, StepId, Workflow};
use crate::mesh::Mesh;
use crate::method::{Method, MethodKind};
use crate::problem::Problem;
use crate::study::{EstimateChoice, MethodChoice};
use crate::support::error::suggest;

/// What is known of a step before it runs.
#[derive(Clone, Default)]
struct Known {
    /// Its mesh or, if `is_provisional`, a coarser one with the same names.
    mesh: Option<Arc<Mesh>>,
    is_provisional: bool,
    problem: Option<Arc<Problem>>,
    has_exact: bool,
    is_fourth_order: bool,
    /// The numbers that it will give; `None` if the step is at fault.
    keys: Option<Vec<String>>,
    /// How many runs it stands for.
    runs: usize,
}

impl Workflow {
    /// The meshes that are final already, or the faults.
    pub(super) fn preflight(&self) -> Result<Vec<Option<Arc<Mesh>>>, Vec<Diagnostic>> {
        let (mut known, mut faults) = (vec![Known::default(); self.steps.len()], Vec::new());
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
            Ok(known.into_iter().map(|known| known.mesh.filter(|_| !known.is_provisional)).collect())
        } else {
            Err(faults)
        }
    }

    fn inspect(&self, step: StepId, params: &Params, known: &[Known]) -> Checked<Known> {
        let uses = &self.steps[step].uses;
        for (other, key, span) in &uses.values {
            if let Some(keys) = known[*other].keys.as_ref().filter(|keys| !keys.contains(key)) {
                let name = &self.steps[*other].name.text;
                let remedy = if ERROR_KEYS.contains(&key.as_str()) && keys.iter().any(|key| key == "dofs") {
                    "it needs the problem's `exact`, and an effectivity an estimate too".to_owned()
                } else {
                    suggest(key, &format!("results of `{name}`"), keys)
                };
                return Err(Diagnostic::new(span, format!("the step `{name}` has no result `{key}`"), remedy));
            }
        }
        let is_pending = !uses.values.is_empty();
        let keys = |keys: &[&str]| Some(keys.iter().map(|&key| key.to_owned()).collect());
        Ok(match Scope::new(self, params, None).read_step(step)? {
            Step::Mesh(recipe) => {
                let is_provisional = self.needs(step).any(|needed| known[needed].is_provisional);
                let built = if is_pending { None } else { recipe.build(|other| known[other].mesh.clone()) };
                // A label may match only cells that refinement has yet to make.
                let mesh = built
                    .filter(|built| built.is_ok() || !is_provisional)
                    .transpose()
                    .map_err(|error| self.place(step, error))?;
                Known { mesh, is_provisional, keys: keys(&MESH_KEYS), ..Known::default() }
            }
            Step::Problem(problem) => Known {
                has_exact: problem.exact.is_some(),
                is_fourth_order: problem.order == crate::problem::Order::Fourth,
                problem: (!is_pending).then_some(problem),
                keys: keys(&[]),
                ..Known::default()
            },
            Step::Run(run) => {
                let (mesh, problem) = (&known[run.mesh], &known[run.problem]);
                if let Some((mesh, problem)) = mesh.mesh.as_ref().zip(problem.problem.as_ref()).filter(|_| !is_pending)
                {
                    run.study(mesh, problem).map_err(|error| self.place(step, error))?;
                }
                let keys = problem.keys.as_ref().map(|_| run_keys(&run, problem));
                Known { mesh: mesh.mesh.clone(), is_provisional: true, keys, runs: 1, ..Known::default() }
            }
            Step::Fit(fit) => {
                let inspect = || {
                    let (run, schedule, data) = self.fit_inputs(&fit, params, None)?;
                    let inputs = known[run.mesh].mesh.as_ref().zip(known[run.problem].problem.as_ref());
                    inputs.map_or(Ok(()), |(mesh, problem)| {
                        crate::fit::check(&run.study(mesh, problem)?, &schedule, &data)
                    })
                };
                known[fit.step].keys.as_ref().map_or(Ok(()), |_| inspect()).map_err(|error| self.place(step, error))?;
                let names: Vec<&String> = fit.plan.unknowns.iter().map(|unknown| &unknown.name).collect();
                let own = names.iter().enumerate().flat_map(|(index, name)| {
                    names[..index]
                        .iter()
                        .map(move |other| format!("correlation_{other}_{name}"))
                        .chain([(*name).clone(), format!("{name}_sd")])
                });
                Known {
                    keys: Some(FIT_KEYS.map(str::to_owned).into_iter().chain(own).collect()),
                    runs: 1,
                    ..Known::default()
                }
            }
            Step::Sweep(sweep) => self.inspect_sweep(step, &sweep, params, known)?,
            Step::Check(_) => Known { keys: keys(&["passed", "failed"]), ..Known::default() },
        })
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
        let (points, affected) =
            (sweep.points(params), self.affected(sweep.step, sweep.over.iter().map(|(name, _)| name)));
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
        let is_sound =
            self.steps[step].uses.values.is_empty() && affected.iter().all(|&step| known[step].keys.is_some());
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
            let orders = [("energy_order", "energy_error"), ("l2_order", "l2_error"), ("estimate_order", "estimate")];
            let orders = orders
                .into_iter()
                .filter(|(_, of)| keys.iter().any(|key| key == of))
                .map(|(order, _)| order.to_owned());
            keys.iter().cloned().chain(own).chain(orders).collect()
        });
        Ok(Known { keys, runs, ..Known::default() })
    }
}

fn run_keys(run: &RunStep, problem: &Known) -> Vec<String> {
    let is_unasked =
        run.choices.estimate == EstimateChoice::Default && run.needs().is_transient && !run.needs().refines;
    let has_estimate = run.choices.estimate != EstimateChoice::Off && !is_unasked;
    let [own, own_errors] = match run.choices.method {
        MethodChoice::Given(method) => method.own_keys(),
        MethodChoice::Auto(_) if problem.is_fourth_order => {
            Method::new(MethodKind::StabilizerFreeWg(Default::default()), 2).own_keys()
        }
        MethodChoice::Auto(_) => [&[][..]; 2],
    };
    let of_loop: &[&str] = if run.needs().is_transient { &EVOLVE_KEYS } else { &["cycle"] };
    let groups = [
        (true, &RUN_KEYS[..]),
        (true, of_loop),
        (true, own),
        (has_estimate, &ESTIMATE_KEYS),
        (problem.has_exact, &ERROR_KEYS),
        (problem.has_exact, own_errors),
    ];
    let is_offered = |key: &&str| {
        (has_estimate || !key.starts_with("effectivity"))
            && (matches!(run.kind, Loop::Adapt(_)) || !key.ends_with("_order"))
    };
    let fixed =
        groups.into_iter().filter(|(is_there, _)| *is_there).flat_map(|(_, keys)| keys).copied().filter(is_offered);
    let goal = if let EstimateChoice::Goal(index) = run.choices.estimate {
        Some(&run.choices.observables[index].0)
    } else {
        None
    };
    let of_goal = goal
        .into_iter()
        .flat_map(|name| [format!("{name}_lower"), format!("{name}_upper"), "energy_estimate".to_owned()]);
    let transient = run.choices.observables.iter().filter(|_| run.needs().is_transient);
    let ranges = transient.flat_map(|(name, _)| [format!("{name}_min"), format!("{name}_max")]);
    fixed
        .map(str::to_owned)
        .chain(of_goal)
        .chain(ranges)
        .chain(run.choices.observables.iter().map(|(name, _)| name.clone()))
        .collect()
}
