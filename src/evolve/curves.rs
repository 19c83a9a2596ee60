//! Refines mesh, degree and steps until the observed curves are accurate. Each round compares a run with one of a higher
//! degree, and with one of shorter steps. Only the last round's run is recorded.

use serde::{Deserialize, Serialize};

use super::march::{Drive, Ended, March, Saved, Watch};
use super::pace::Pace;
use super::{Checkpoint, Course, Resolution, Scheme, StoredResolution, Tails, exponential, has_stalled, local};
use crate::algebra::vector::{brief, rounded_up};
use crate::estimate::Estimate;
use crate::method::Solution;
use crate::observe::Observable;
use crate::problem::Equation;
use crate::study::{Monitor, Study};
use crate::support::checkpoint::State;
use crate::support::error::{ErrorKind, Result};
use crate::support::key::Key;
use crate::support::record::Row;

/// The local error of the first round's steps, as a share of the solution's change.
const FIRST_TOLERANCE: f64 = 1e-4;
/// The shares of the tolerance that space and time should take.
const SPACE_SHARE: f64 = 0.7;
const TIME_SHARE: f64 = 0.3;
/// The tails are taken in the rows whose number is a power of two, or a multiple of this.
const TAIL_ROWS: usize = 16;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Round {
    pub resolution: StoredResolution,
    /// The greatest error of each round so far.
    greatest: Vec<f64>,
    /// Empty until the last round has been judged; then `<name>_error` for each row.
    pub errors: Vec<Row>,
    /// Why that was the last, if it has missed the tolerance.
    shortfall: Option<String>,
}

struct Refinement<'a> {
    study: &'a Study,
    course: &'a Course<'a>,
    tolerance: f64,
    /// About how far the solution moves.
    change: f64,
}

/// What the runs of one round show.
struct Findings {
    rows: Vec<Row>,
    /// For each observable, the greatest error in space; then the greatest of any in space, in time, and in all.
    of_observables: Vec<f64>,
    space: f64,
    time: f64,
    total: f64,
    /// What no refinement lowers.
    floor: f64,
    tails: Tails,
}

pub(super) fn run(
    study: &Study,
    course: &Course,
    tolerance: f64,
    checkpoint: Checkpoint,
    monitor: &mut dyn Monitor,
) -> Result<Ended> {
    let change =
        if course.scheme == Scheme::Exponential { 0.0 } else { local::greatest_change(study, &course.timeline)? };
    let refinement = Refinement { study, course, tolerance, change };
    let first = || Resolution::of(study).stored().map(Round::first);
    let mut round = checkpoint.round.map_or_else(first, Ok)?;
    let mut before = None;
    while round.errors.is_empty() {
        match study.team().agreed(|| refinement.next(&round, monitor)) {
            Ok((next, as_last)) => (round, before) = (next, Some(as_last)),
            Err(error) if error.kind() == ErrorKind::Limit => {
                let shortfall = Some(error.message().to_owned());
                round = Round { shortfall, ..before.take().ok_or(error)? };
            }
            Err(error) => return Err(error),
        }
    }
    let resolution = round.resolution.restore(study)?;
    if study.team().is_alone() {
        // Ranks may have stored it. A whole field in the checkpoint needs the whole mesh beside it.
        round.resolution = resolution.stored()?;
    }
    let last = resolution.study(study);
    let mut march = refinement.march(&last, &resolution, checkpoint.march)?;
    let drive = Drive { study: &last, end: course.schedule.end, round: Some(&round) };
    let mut ended = drive.run(&mut *march, checkpoint.watch, monitor)?;
    let [count, greatest] =
        [round.greatest.len().to_string(), brief(rounded_up(round.greatest[round.greatest.len() - 1], 2))];
    let reached = format!("in round {count}, the observables' errors are estimated at {greatest} at most");
    let reason = round.shortfall.as_ref().map_or(reached.clone(), |shortfall| format!("{reached}, and {shortfall}"));
    ended.results.set(Key::StoppedBecause, reason);
    if study.equation.all().flat_map(Equation::laws).any(|law| law.may_jump()) {
        let warning = "warning: the data jumps with the solution, so the errors fall erratically, and may exceed their \
                       estimates many times; a smooth formula mends that";
        monitor.note(warning.to_owned());
    }
    Ok(Ended { falls_short: round.shortfall.is_some(), ..ended })
}

impl Round {
    fn first(resolution: StoredResolution) -> Self {
        Self { resolution, greatest: Vec::new(), errors: Vec::new(), shortfall: None }
    }
}

impl Refinement<'_> {
    fn march<'a>(
        &'a self,
        study: &'a Study,
        resolution: &Resolution,
        saved: Option<Saved>,
    ) -> Result<Box<dyn March + 'a>> {
        let Course { schedule, timeline, scheme } = self.course;
        if *scheme == Scheme::Exponential {
            return self.course.exponential(study, saved);
        }
        let share = (-f64::from(resolution.halvings)).exp2();
        let longest = share * schedule.end / schedule.intervals() as f64;
        let pace = Pace {
            longest,
            rows: timeline.rows(schedule.intervals()),
            ..Pace::adapting(*scheme, schedule.end, longest)
        };
        let tolerance =
            local::TimeTolerance::share_of(self.change, FIRST_TOLERANCE * share.powi(scheme.order() as i32 + 1));
        self.course.stepping(study, pace, Some(tolerance), saved)
    }

    /// The rows of a run that is not recorded.
    fn rows(&self, resolution: &Resolution, mut aside: Aside) -> Result<Vec<Row>> {
        let study = Study { estimator: None, ..resolution.study(self.study) };
        let drive = Drive { study: &study, end: self.course.schedule.end, round: None };
        drive.run(&mut *self.march(&study, resolution, None)?, Watch::default(), &mut aside)?;
        Ok(aside.rows)
    }

    /// Judges a `round`. Returns the next, or itself if it is the last; and itself as it would be if it were.
    fn next(&self, round: &Round, monitor: &mut dyn Monitor) -> Result<(Round, Round)> {
        let resolution = round.resolution.restore(self.study)?;
        let _round =
            tracing::info_span!("round", cells = resolution.mesh().total_cells(), degree = resolution.degree).entered();
        let findings = self.findings(&resolution, round, monitor)?;
        tracing::info!(
            "the observables' errors are about {} in space and {} in time",
            brief(findings.space),
            brief(findings.time)
        );
        let greatest = [&round.greatest[..], &[findings.total]].concat();
        let is_met = findings.total <= self.tolerance;
        let shortfall = match () {
            () if findings.total <= 2.0 * findings.floor => Some("that is round-off"),
            () => has_stalled(&greatest).then_some("refining no longer lowers them"),
        };
        let shortfall = shortfall.filter(|_| !is_met).map(str::to_owned);
        let as_last =
            Round { resolution: round.resolution.clone(), greatest, errors: findings.rows.clone(), shortfall };
        if is_met || as_last.shortfall.is_some() {
            return Ok((as_last.clone(), as_last));
        }
        let resolution = self.refined(resolution, &findings)?.stored()?;
        Ok((Round { resolution, errors: Vec::new(), ..as_last.clone() }, as_last))
    }

    fn refined(&self, mut resolution: Resolution, findings: &Findings) -> Result<Resolution> {
        let Findings { space, time, .. } = *findings;
        // Neither is refined far beyond the other, whose runs would only cost more.
        if space > SPACE_SHARE * self.tolerance.max(time / 10.0) || time <= TIME_SHARE * self.tolerance {
            let observables = &self.study.observables;
            let open = findings.of_observables.iter().zip(observables).filter(|(error, _)| **error > space / 10.0);
            let weighted: Vec<_> =
                open.filter_map(|(&error, (_, own))| Some((error, own.curve_among(observables)?))).collect();
            let enriched = resolution.enriched().study(self.study);
            let blame = findings.tails.blame(&enriched, &self.study.equation, self.course.schedule.end, &weighted)?;
            resolution = resolution.refined(&blame, self.study.has_free_degree)?;
        }
        let allowed = TIME_SHARE * self.tolerance.max(space / 10.0);
        Ok(if time > allowed {
            resolution.with_shorter_steps(time / allowed, self.course.scheme.order())
        } else {
            resolution
        })
    }

    /// Whether refining brings an observable's value at time zero to its limit soon. A flux has none there.
    fn controls_start(&self, observable: &Observable) -> bool {
        let is_smooth = self
            .study
            .equation
            .all()
            .flat_map(Equation::materials)
            .all(|own| !own.start().formulas_now()[0].switches_in_space());
        is_smooth && observable.is_of_field()
    }

    fn findings(&self, resolution: &Resolution, round: &Round, monitor: &mut dyn Monitor) -> Result<Findings> {
        let observables = &self.study.observables;
        let mut tails = Tails::beyond(resolution);
        let with_start = observables.iter().any(|(_, observable)| self.controls_start(observable));
        let own = self.rows(resolution, Aside::new(monitor, round, None))?;
        let richer = self.rows(&resolution.enriched(), Aside::new(monitor, round, Some((&mut tails, with_start))))?;
        let has_steps = self.course.scheme != Scheme::Exponential;
        let shorter =
            if has_steps { self.rows(&resolution.halved(), Aside::new(monitor, round, None))? } else { own.clone() };
        let in_time = (1.0 - (-(self.course.scheme.order() as f64)).exp2()).recip();
        let rows = vec![Row::default(); own.len()];
        let of_observables = vec![0.0; observables.len()];
        let mut findings = Findings { rows, of_observables, space: 0.0, time: 0.0, total: 0.0, floor: 0.0, tails };
        for (index, (name, observable)) in observables.iter().enumerate() {
            let curves = [&own, &richer, &shorter].map(|rows| self.curve(rows, name, observable));
            let floor = exponential::TOLERANCE * curves[0].iter().fold(0.0, |size: f64, value| size.max(value.abs()));
            for row in 0..curves[0].len() {
                let space = resolution.extrapolation() * (curves[1][row] - curves[0][row]).abs();
                let time = in_time * (curves[2][row] - curves[0][row]).abs();
                own[row].get(name).inspect(|_| findings.rows[row].set(format!("{name}_error"), space + time + floor));
                if row > 0 || self.controls_start(observable) {
                    findings.of_observables[index] = findings.of_observables[index].max(space);
                    findings.space = findings.space.max(space);
                    findings.time = findings.time.max(time);
                    findings.total = findings.total.max(space + time + floor);
                    findings.floor = findings.floor.max(floor);
                }
            }
        }
        Ok(findings)
    }

    /// An observable in each row; nothing for a line. A crossing has one value, which is the end if it was not reached.
    fn curve(&self, rows: &[Row], name: &str, observable: &Observable) -> Vec<f64> {
        match observable {
            Observable::Crossing { .. } => {
                vec![rows[rows.len() - 1].number(name).unwrap_or(self.course.schedule.end); rows.len()]
            }
            _ => rows.iter().filter_map(|row| row.number(name)).collect(),
        }
    }
}

/// Keeps the rows of a run to itself. A checkpoint meanwhile is that of the round's start.
struct Aside<'a> {
    monitor: &'a mut dyn Monitor,
    round: &'a Round,
    rows: Vec<Row>,
    /// With whether they include the start's.
    tails: Option<(&'a mut Tails, bool)>,
}

impl<'a> Aside<'a> {
    fn new(monitor: &'a mut dyn Monitor, round: &'a Round, tails: Option<(&'a mut Tails, bool)>) -> Self {
        Self { monitor, round, rows: Vec::new(), tails }
    }
}

impl Monitor for Aside<'_> {
    fn record(&mut self, row: Row, solution: &Solution, _: Option<&Estimate>) -> Result<()> {
        let index = self.rows.len();
        if let Some((tails, with_start)) = &mut self.tails
            && (index > 0 || *with_start)
            && (index.is_power_of_two() || index.is_multiple_of(TAIL_ROWS))
        {
            tails.add(solution.fields());
        }
        self.record_row(row);
        Ok(())
    }

    fn record_row(&mut self, row: Row) {
        self.rows.push(row);
    }

    fn rows(&self) -> &[Row] {
        &self.rows
    }

    fn restart(&mut self, _: &[String]) {
        self.rows.clear();
    }

    fn pause(&mut self, _: &dyn Fn() -> State) -> Result<()> {
        self.monitor.pause(&|| Checkpoint::save(Some(self.round), None, &Watch::default()))
    }

    fn note(&mut self, _: String) {}

    fn seconds(&self) -> f64 {
        self.monitor.seconds()
    }
}
