//! What a step's results may be relied on for, in sentences.

use crate::output::{Status, StepReport, table};
use crate::support::key::Key;
use crate::support::record::Value;

/// Each with whether it is good news. Steps that only prepare have none.
pub(super) fn sentences(step: &StepReport) -> Vec<(bool, String)> {
    let value = |key: &str| table::entry(&step.values, key);
    let mut sentences = Vec::new();
    if !matches!(step.status, Status::Ok | Status::Limit | Status::CheckFailed) {
        sentences.push((false, format!("Did not finish: {}.", step.status.name().replace('_', " "))));
    } else if step.kind == "Check" {
        let failed: Vec<_> = step.history.iter().filter(|row| row.number(Key::Holds) != Some(1.0)).collect();
        let held = step.history.len() - failed.len();
        sentences.push((failed.is_empty(), format!("{held} of {} checks hold.", step.history.len())));
        let conditions = failed.iter().filter_map(|row| row.get(Key::Condition).zip(row.get(Key::Values)));
        sentences.extend(conditions.map(|(condition, values)| (false, format!("Failed: {condition}, with {values}."))));
    } else if step.kind == "Sweep" {
        let bounded = step.history.iter().filter(|row| row.number(Key::Guaranteed) == Some(1.0)).count();
        sentences.push((
            step.status == Status::Ok,
            format!("{} points, {bounded} with a guaranteed bound.", step.history.len()),
        ));
    } else if step.kind == "Fit" {
        let is_sound = step.status == Status::Ok && step.values.number(Key::Identifiable) == Some(1.0);
        sentences.extend(table::fitted(&step.values).map(|fitted| (is_sound, format!("{fitted}."))));
        let shortfall = match value("stopped_because").filter(|_| step.values.number(Key::Converged) == Some(1.0)) {
            Some(reason) => format!("Stopped short of its goal: {reason}."),
            None => "The fit did not converge.".to_owned(),
        };
        sentences.extend((step.status == Status::Limit).then_some((false, shortfall)));
    } else {
        sentences.extend(accuracy(step));
        sentences.extend(step.observables.iter().filter_map(|name| observed(step, name)));
        let stop = if step.status == Status::Limit { "Stopped short of its goal" } else { "Stopped" };
        sentences
            .extend(value("stopped_because").map(|reason| (step.status == Status::Ok, format!("{stop}: {reason}."))));
    }
    sentences.extend(step.notes.iter().filter(|note| note.starts_with("warning")).map(|note| (false, note.clone())));
    sentences
}

fn accuracy(step: &StepReport) -> Option<(bool, String)> {
    let value = |key: &str| table::entry(&step.values, key);
    let unknowns = value("dofs")?;
    let reason = value("not_guaranteed_because").unwrap_or_default();
    if let Some((estimate, parts)) = value("space_time_estimate").zip(table::parts_in_time(&step.values)) {
        return Some(match step.values.number(Key::SpaceTimeGuaranteed) == Some(1.0) {
            true => (true, format!("Guaranteed: the error of the whole run is at most {estimate}; {parts}.")),
            false => (
                false,
                format!("The whole run's error is estimated at {estimate}; {parts}. This is not guaranteed: {reason}."),
            ),
        });
    }
    let Some(estimate) = value("estimate") else {
        let reach = value("t").map_or("Solved".to_owned(), |time| format!("Reached t = {time}"));
        return Some((true, format!("{reach} with {unknowns} unknowns, without an error bound.")));
    };
    if step.values.get(Key::Guaranteed) != Some(&Value::Flag(true)) {
        return Some((false, format!("The error is estimated at {estimate}. This is not guaranteed: {reason}.")));
    }
    let has_intervals = step.observables.iter().any(|name| table::interval(&step.values, name).is_some());
    let claim = if has_intervals {
        "the intervals below hold".to_owned()
    } else {
        format!("the energy error is at most {estimate}")
    };
    Some((true, format!("Guaranteed: {claim}, with {unknowns} unknowns.")))
}

fn observed(step: &StepReport, name: &str) -> Option<(bool, String)> {
    let value = table::observed(&step.values, name)?;
    Some(match table::interval(&step.values, name) {
        Some(interval) if table::is_proved(&step.values, name) => (true, format!("{name} lies in {interval}.")),
        Some(interval) => (false, format!("{name} is {value}, and estimated to lie in {interval}.")),
        None if step.values.number(name).is_some_and(f64::is_nan) => (false, format!("{name} has no value.")),
        None if step.values.get(format!("{name}_error")).is_some() => {
            (true, format!("{name} is {value}; that error is an estimate."))
        }
        None => (true, format!("{name} is {value}, without an interval.")),
    })
}
