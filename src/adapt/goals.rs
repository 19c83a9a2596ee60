//! Refining for several observables at once.

use super::Until;
use crate::estimate::{Estimate, Goal, Verdict};
use crate::method::{Solution, Steady};
use crate::ranks::Team;
use crate::study::Study;
use crate::support::error::Result;
use crate::support::record::Row;

/// The `energy` estimate, turned into the greatest half-width of the goals' intervals.
pub(super) fn estimate(
    study: &Study,
    until: &Until,
    solution: &Solution,
    energy: Estimate,
    system: &Steady,
) -> Result<Estimate> {
    let bound = |target: &crate::observe::goal::Target| {
        let name = &study.observables[target.index].0;
        target.bound(solution, &energy, system).map_err(|error| error.about(name).about("observe"))
    };
    let goals = study.targets.iter().map(bound).collect::<Result<Vec<Goal>>>()?;
    let width = goals.iter().map(|goal| goal.verdict.value()).fold(0.0, f64::max);
    let reason = study.targets.iter().zip(&goals).find_map(|(target, goal)| {
        let reason = goal.verdict.reason()?;
        Some(if goals.len() > 1 {
            format!("for `{}`, {reason}", study.observables[target.index].0)
        } else {
            reason.to_owned()
        })
    });
    let verdict = reason.map_or(Verdict::Bound(width), |reason| Verdict::Indicator(width, reason));
    Ok(Estimate { verdict, squared_indicators: indicators(study.team(), &goals, until, width), goals, ..energy })
}

/// Each goal that is still open gets an equal share of the squared `width`.
fn indicators(team: &Team, goals: &[Goal], until: &Until, width: f64) -> Vec<f64> {
    let mut open: Vec<&Goal> = goals.iter().filter(|goal| until.is_open(goal)).collect();
    if open.is_empty() {
        open.extend(goals);
    }
    if let [only] = open[..] {
        return only.squared_indicators.clone();
    }
    let mut squares = vec![0.0; goals[0].squared_indicators.len()];
    for goal in &open {
        let total = team.sum(goal.squared_indicators.iter().sum::<f64>()).max(f64::MIN_POSITIVE);
        let share = width * width / open.len() as f64;
        squares.iter_mut().zip(&goal.squared_indicators).for_each(|(sum, own)| *sum += share * (own / total));
    }
    squares
}

/// Sets the observable with this `index` and its interval, if it is a goal.
pub(super) fn record(study: &Study, estimate: &Estimate, index: usize, row: &mut Row) {
    let name = &study.observables[index].0;
    for (_, goal) in study.targets.iter().zip(&estimate.goals).filter(|(target, _)| target.index == index) {
        row.set(name, goal.value);
        row.set(format!("{name}_lower"), (goal.value - goal.verdict.value()).next_down());
        row.set(format!("{name}_upper"), (goal.value + goal.verdict.value()).next_up());
        if estimate.goals.len() > 1 {
            row.set(format!("{name}_guaranteed"), goal.verdict.reason().is_none());
        }
    }
}
