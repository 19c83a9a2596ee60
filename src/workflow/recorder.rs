//! Follows a running loop: keeps its rows, writes its fields, and saves checkpoints.

use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use super::StepReport;
use super::job::Job;
use super::outcome::Outcome;
use super::schema::{Fields, Loop, RunStep};
use super::store::Saved;
use crate::estimate::Estimate;
use crate::mesh::{Mesh, StoredMesh};
use crate::method::Solution;
use crate::observe::{Line, Observable, Snapshot};
use crate::output::{Frame, PROFILE_KEY, file_name, table, write_csv, write_msh, write_pvd, write_pvtu, write_vtu};
use crate::study::{Monitor, Study};
use crate::support::checkpoint::State;
use crate::support::error::{Error, ErrorKind, Result};
use crate::support::key::Key;
use crate::support::phase::phase;
use crate::support::record::Row;

/// The least time between checkpoints, in seconds.
const INTERVAL_VARIABLE: &str = "ESTIMARK_CHECKPOINT_SECONDS";
const DEFAULT_INTERVAL: f64 = 5.0;
/// The report pictures a time-dependent run at so many even intervals, and a loop whenever its unknowns have grown so.
const TIME_FRAMES: f64 = 12.0;
const FRAME_GROWTH: f64 = 3.0;

pub(super) struct Recorder<'a> {
    job: &'a Job<'a>,
    fields: Fields,
    /// The run's first mesh, and whether it refines that.
    first_mesh: Option<(Arc<Mesh>, bool)>,
    is_continuous: bool,
    lines: Vec<(String, Line)>,
    /// The final time of a time-dependent run.
    end: Option<f64>,
    report: StepReport,
    series: Vec<(f64, String)>,
    /// The latest solution, and its squared indicators.
    latest: Option<(Snapshot, Option<Vec<f64>>)>,
    start: Instant,
    earlier_seconds: f64,
    interval: Option<f64>,
    next_checkpoint: f64,
}

impl<'a> Recorder<'a> {
    pub fn new(job: &'a Job, run: Option<(&Study, &RunStep)>, report: StepReport) -> Self {
        let interval = std::env::var(INTERVAL_VARIABLE).ok().and_then(|text| text.parse().ok());
        let line = |(name, observable): &(String, Observable)| match observable {
            Observable::Line(line) => Some((name.clone(), line.clone())),
            _ => None,
        };
        Self {
            job,
            fields: run.map_or(Fields::Off, |(_, run)| run.fields),
            first_mesh: run.map(|(study, run)| (study.mesh.clone(), run.needs().refines || run.needs().compares)),
            is_continuous: run.is_some_and(|(study, _)| {
                study.equation.all().all(|own| study.method.for_species(own).is_continuous())
                    && study.mesh.cuts().contacts.is_empty()
            }),
            lines: run.map_or_else(Vec::new, |(study, _)| study.observables.iter().filter_map(line).collect()),
            end: run
                .and_then(|(_, run)| if let Loop::Evolve(schedule) = &run.kind { Some(schedule.end) } else { None }),
            report,
            series: Vec::new(),
            latest: None,
            start: Instant::now(),
            earlier_seconds: 0.0,
            interval,
            next_checkpoint: interval.unwrap_or(DEFAULT_INTERVAL),
        }
    }

    /// Takes over what the step's checkpoint has recorded, and returns what `open` makes of the loop's state. A
    /// checkpoint that cannot be used is set aside.
    pub fn resume<T>(&mut self, study: &Study, open: impl FnOnce(&State) -> Result<T>) -> Option<T> {
        let with_state = |saved: Saved| match saved.ignored_inner_faces && !study.mesh.cuts().labels.is_empty() {
            true => Err(Error::failed("an older Estimark saved it, which passed over the values on inner faces")),
            false => Ok((open(&saved.state)?, saved)),
        };
        let name = self.report.name.clone();
        let team = self.job.team;
        match team.agreed(|| self.job.slot.checkpoint(team)?.map(with_state).transpose()).transpose()? {
            Ok((state, saved)) => {
                tracing::warn!("`{name}` carries on from its checkpoint, after {} rows", saved.report.history.len());
                let notes = std::mem::take(&mut self.report.notes);
                (self.report, self.series, self.earlier_seconds) = (saved.report, saved.series, saved.seconds);
                let new: Vec<String> = notes.into_iter().filter(|note| !self.report.notes.contains(note)).collect();
                self.report.notes.extend(new);
                Some(state)
            }
            Err(cause) => {
                let kept = team.is_leader().then(|| self.job.slot.set_checkpoint_aside())?;
                tracing::warn!(
                    "`{name}` starts again. Its checkpoint is not used, as {cause}; it is kept as {}",
                    kept.display()
                );
                None
            }
        }
    }

    /// Returns the name of the file with this `stem`. On several ranks that lists one from each.
    fn write_field(&mut self, stem: &str) -> Result<String> {
        let team = self.job.team;
        let name = format!("{stem}.{}", if team.is_alone() { "vtu" } else { "pvtu" });
        let Some((latest, indicators)) = &self.latest else { return Ok(name) };
        let content = |writer: &mut dyn Write| write_vtu(writer, latest, self.is_continuous, indicators.as_deref());
        if team.is_alone() {
            return self.job.write(&mut self.report, &name, content).map(|()| name);
        }
        let path = |piece: &str| format!("{}/{piece}", self.job.folder);
        let own = (!latest.field.mesh().own_cells().is_empty()).then(|| format!("{stem}/rank_{:04}.vtu", team.rank()));
        if team.is_leader() {
            self.job.slot.invalidate();
        }
        team.meet();
        let written = own.map(|piece| self.job.run.folder.write(&path(&piece), content).map(|size| (piece, size)));
        let (pieces, sizes): (Vec<String>, Vec<u64>) = team.collect(written.transpose()?).into_iter().flatten().unzip();
        self.report.files.retain(|(known, _)| !known.starts_with(&path(&format!("{stem}/"))));
        self.report.files.extend(pieces.iter().map(|piece| path(piece)).zip(sizes));
        self.job.write(&mut self.report, &name, |writer| write_pvtu(writer, latest, &pieces, indicators.is_some()))?;
        Ok(name)
    }

    /// Gives the `outcome` the latest mesh. One that ranks have refined together is made whole only for a later step.
    fn hand_over_mesh(&self, outcome: &mut Outcome) -> Result<()> {
        let (Some((latest, _)), Some((first, refines))) = (&self.latest, &self.first_mesh) else { return Ok(()) };
        let mesh = latest.field.mesh();
        if !mesh.is_shared() || !refines {
            outcome.mesh = Some(if mesh.is_shared() { first } else { mesh }.joined()?);
            return Ok(());
        }
        let twigs = mesh.team().collect(mesh.twigs_of(&[mesh.own_cells()])).concat();
        let packed = StoredMesh::of_twigs(&*first.joined()?, twigs);
        match self.job.run.workflow.is_mesh_taken(self.job.step) && mesh.team().is_leader() {
            true => outcome.mesh = Some(packed.restore()?),
            false => outcome.packed_mesh = Some(packed),
        }
        Ok(())
    }

    /// Of the latest solution. The report gets the rows too, each with the name of its line.
    fn write_profiles(&mut self) -> Result<()> {
        let Some((latest, _)) = &self.latest else { return Ok(()) };
        for (name, line) in &self.lines {
            let rows = line.profile(latest.fields(), latest.time)?;
            self.job.write(&mut self.report, &format!("{}.csv", file_name(name)), |writer| write_csv(writer, &rows))?;
            self.report.curves.extend(rows.into_iter().map(|mut row| {
                row.set(PROFILE_KEY, name.as_str());
                row
            }));
        }
        Ok(())
    }

    /// Pictures the latest solution, if it is the last or far enough from the one pictured before.
    fn draw(&mut self, is_last: bool) {
        let history = &self.report.history;
        let frames = &mut self.report.frames;
        let (Some((latest, indicators)), Some(row)) = (&self.latest, history.last()) else { return };
        let stage = |row: &Row| match self.end {
            Some(end) => (row.number(Key::Time).unwrap_or(0.0) / end * TIME_FRAMES + 1e-9).floor(),
            None => row.number(Key::Dofs).unwrap_or(1.0).log(FRAME_GROWTH),
        };
        let is_due = frames.last().is_none_or(|frame| {
            frame.row + 1 < history.len() && (is_last || stage(row) >= stage(&history[frame.row]) + 1.0)
        });
        if self.fields != Fields::Off && !self.job.is_in_sweep() && self.job.team.leaders(is_due) {
            let _drawing = phase!("draw");
            frames.push(Frame::new(history.len() - 1, latest, indicators.as_deref()));
        }
    }

    /// Writes the latest solution, however the loop ended, and hands everything over.
    pub fn finish(mut self, outcome: &mut Outcome) -> Result<()> {
        let team = self.job.team;
        let write = || {
            self.draw(true);
            self.write_profiles()?;
            self.hand_over_mesh(outcome)?;
            if self.latest.is_none() || self.fields == Fields::Off {
                return Ok(());
            }
            let _writing = phase!("write");
            let name = self.write_field("solution")?;
            let last = self.report.history.last().and_then(|row| row.number(Key::Time));
            let last = last.filter(|&time| self.series.last().is_none_or(|frame| frame.0 < time));
            self.series.extend(last.map(|time| (time, name)));
            if let Some(mesh) = &outcome.mesh {
                self.job.write(&mut self.report, "mesh.msh", |writer| write_msh(writer, mesh))?;
            }
            if self.series.is_empty() {
                Ok(())
            } else {
                self.job.write(&mut self.report, "solution.pvd", |writer| write_pvd(writer, &self.series))
            }
        };
        let written = team.agreed(write);
        outcome.report = self.report;
        written
    }
}

impl Monitor for Recorder<'_> {
    fn record(&mut self, row: Row, solution: &Solution, estimate: Option<&Estimate>) -> Result<()> {
        // Whichever rank fails next, all then have the same latest solution.
        self.job.team.meet();
        let index = self.report.history.len();
        let time = row.number(Key::Time).filter(|_| self.end.is_some());
        let indicators = estimate.map(|estimate| estimate.squared_indicators().to_vec());
        self.latest = Some((Snapshot::new(solution, time.unwrap_or(0.0)), indicators));
        let is_due = match self.fields {
            Fields::Every(rows) => index.is_multiple_of(rows),
            Fields::Interval(interval) => {
                let count = |time: f64| (time / interval + 1e-9).floor();
                self.series.last().is_none_or(|frame| count(time.unwrap_or(0.0)) > count(frame.0))
            }
            Fields::Final => time == Some(0.0),
            Fields::Off => false,
        };
        self.record_row(row);
        self.draw(false);
        if is_due {
            let _writing = phase!("write");
            let name = self.write_field(&format!("solution_{index:04}"))?;
            if time.is_none() && self.job.team.is_alone() {
                let mesh = solution.field.mesh().joined()?;
                self.job.write(&mut self.report, &format!("mesh_{index:04}.msh"), |writer| write_msh(writer, &mesh))?;
            }
            self.series.push((time.unwrap_or(index as f64), name));
        }
        Ok(())
    }

    fn record_row(&mut self, row: Row) {
        let line = || {
            let keys = ["cycle", "iterations", "t", "dofs", "estimate", "cost"].into_iter();
            let shown = keys.filter_map(|key| Some(format!("{key} {}", table::cell(key, row.get(key)?))));
            let left = self
                .end
                .zip(row.number(Key::Time).filter(|&time| time > 0.0))
                .map(|(end, time)| format!("{:.0} s left", self.seconds() * (end / time - 1.0)));
            shown.chain(left).collect::<Vec<_>>().join(", ")
        };
        tracing::info!(dofs = row.number(Key::Dofs), estimate = row.number(Key::Estimate), "{}", line());
        self.job.run.observer.progress(&self.report.name, &line);
        self.report.history.push(row);
    }

    fn rows(&self) -> &[Row] {
        &self.report.history
    }

    fn restart(&mut self, notes: &[String]) {
        for (path, _) in self.report.files.drain(..) {
            // A file that stays is listed nowhere.
            let _ = std::fs::remove_file(self.job.run.folder.path(&path));
        }
        self.report.notes = notes.to_vec();
        self.report.history.clear();
        self.report.frames.clear();
        self.series.clear();
        // The last checkpoint names those files, so the next is due at once.
        self.next_checkpoint = 0.0;
    }

    fn pause(&mut self, state: &dyn Fn() -> State) -> Result<()> {
        let team = self.job.team;
        let is_interrupted = team.any(self.job.run.options.interrupt.load(Ordering::Relaxed));
        let now = self.start.elapsed().as_secs_f64();
        if is_interrupted || team.leaders(now >= self.next_checkpoint) {
            crate::support::phase::take_account()
                .iter()
                .for_each(|(name, seconds)| crate::support::phase::add(&mut self.report.phases, name, *seconds));
            let _saving = phase!("checkpoint");
            self.job.slot.save_checkpoint(
                team,
                &Saved {
                    report: self.report.clone(),
                    series: self.series.clone(),
                    seconds: self.seconds(),
                    state: state(),
                    ignored_inner_faces: false,
                },
            )?;
            // Unless the user sets the interval, saving takes a thirtieth of the time at most.
            let after = self.start.elapsed().as_secs_f64();
            self.next_checkpoint = after + self.interval.unwrap_or(DEFAULT_INTERVAL.max(30.0 * (after - now)));
        }
        if is_interrupted { Err(Error::new(ErrorKind::Interrupted, "interrupted".to_owned())) } else { Ok(()) }
    }

    fn note(&mut self, note: String) {
        self.report.notes.push(note);
    }

    fn seconds(&self) -> f64 {
        self.earlier_seconds + self.start.elapsed().as_secs_f64()
    }
}
