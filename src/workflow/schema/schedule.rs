//! The options of `Evolve` that concern time.

use crate::evolve::{MAX_STEPS, Schedule, Scheme, Tolerances};
use crate::observe::Observable;
use crate::study::{Choices, EstimateChoice};
use crate::workflow::diagnostic::Checked;
use crate::workflow::options::Options;
use crate::workflow::scope::Scope;
use crate::workflow::syntax::Node;

pub(super) fn read(scope: &Scope, options: &Options, choices: &Choices) -> Checked<Schedule> {
    let positive = |key: &str| options.read(key, |node| scope.positive(node));
    let schedule = Schedule {
        scheme: options.read("scheme", |node| node.choice("scheme", &Scheme::NAMED))?,
        step: positive("dt")?,
        end: scope.positive(options.need("end")?)?,
        tolerances: options.read("adapt", |node| tolerances(scope, node))?.unwrap_or_default(),
        save_interval: positive("save_interval")?,
    };
    let Tolerances { space, time, space_time, .. } = schedule.tolerances;
    if schedule.step.is_some_and(|step| schedule.end / step > MAX_STEPS as f64) && time.or(space_time).is_none() {
        let message = format!("the run would take more than {MAX_STEPS} steps");
        return Err(options.need("dt")?.fault(message, "use a longer step, or `adapt: (time: …)`"));
    } else if choices.estimate == EstimateChoice::Off && space.or(space_time).is_some() {
        return Err(options.need("estimate")?.fault("adapting the mesh needs an estimate", "leave `estimate` out"));
    }
    match conflict(&schedule, choices) {
        Some([message, remedy]) => Err(options.need("adapt")?.fault(message, remedy)),
        None => Ok(schedule),
    }
}

fn tolerances(scope: &Scope, node: &Node) -> Checked<Tolerances> {
    let options = node.options(&["estimate", "time", "space_time", "observables"])?;
    let positive = |key: &str| options.read(key, |node| scope.positive(node));
    Ok(Tolerances {
        space: positive("estimate")?,
        time: positive("time")?,
        space_time: positive("space_time")?,
        observables: positive("observables")?,
    })
}

/// What is wrong with `adapt`, and the remedy.
fn conflict(schedule: &Schedule, choices: &Choices) -> Option<[&'static str; 2]> {
    let Tolerances { space, time, space_time, observables } = schedule.tolerances;
    let count = [space, time, space_time, observables].iter().flatten().count();
    let has_curve = choices.observables.iter().any(|(_, observable)| !matches!(observable, Observable::Line(_)));
    Some(match schedule.scheme {
        _ if space_time.or(observables).is_some() && count > 1 => [
            "`space_time` and `observables` each choose both the mesh and the steps",
            "keep just one of them in `adapt`",
        ],
        _ if observables.is_some() && !has_curve => {
            ["there is no observable to refine for", "give the step `observe`, with more than a `Line`"]
        }
        Some(Scheme::SspRk3) if time.or(space_time).or(observables).is_some() => [
            "the step of `SspRk3` is set by stability, not by a tolerance",
            "keep only `estimate`, or use an implicit scheme",
        ],
        Some(Scheme::Exponential) if space.or(space_time).is_some() => [
            "`Exponential` keeps its mesh, and has no bound in time",
            "leave `scheme` out, or refine with `adapt: (observables: …)`",
        ],
        _ => return None,
    })
}
