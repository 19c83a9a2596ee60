//! Chooses the mesh and the steps so that the [bound in time](crate::estimate::in_time) meets a tolerance.

mod account;
mod trial;

pub(super) use account::Account;

use std::rc::Rc;

use super::march::{Drive, Ended, March, Reached, Saved, Watch};
use super::pace::Pace;
use super::stepper::Stepper;
use super::{Checkpoint, Course, control};
use crate::adapt::{Marks, refinable_squares, refine};
use crate::algebra::vector::{brief, rounded_up};
use crate::estimate::in_time::{self, Drift, Moment, Weights};
use crate::estimate::true_error;
use crate::study::{Monitor, Study};
use crate::support::error::Result;
use crate::support::key::Key;
use crate::support::record::Row;
use trial::{Start, Trial};

/// A run that misses the tolerance is repeated so often at most, and then aims at this share of it.
const MOST_REPEATS: usize = 4;
const AIM_OF_REPEAT: f64 = 0.85;
/// So often a step is halved, and its cells with it, for data whose change has no bound.
const MOST_TRIES_TO_BOUND: usize = 8;
/// A step is shortened so much for a jump that it smooths over.
const SHORTER_FOR_JUMP: f64 = 0.25;
/// Each change of the mesh adds to the bound, so a step that refines goes on to this share of its budget.
const LASTING: f64 = 0.7;
/// Refining is given up once so many rounds have left that share of the error, or after so many in all.
const PATIENCE: usize = 10;
const PROGRESS: f64 = 0.85;
const MOST_REFINEMENTS: usize = 200;
/// As a share of the end. A short first step would be content with a coarse mesh.
const FIRST_STEP: f64 = 0.02;
/// Once refining has failed, the steps may spend this multiple of what it had reached.
const LENIENCE: f64 = 1.5;

pub(super) fn run(
    study: &Study,
    course: &Course,
    tolerance: f64,
    checkpoint: Checkpoint,
    monitor: &mut dyn Monitor,
) -> Result<Ended> {
    let (mut paused, mut account) = match checkpoint.march {
        Some(Saved::SpaceTime(paused, account)) => (Some(paused), account),
        _ => (None, Account::new(tolerance, 0)),
    };
    let mut watch = checkpoint.watch;
    loop {
        let step = course.schedule.step.or(Some(FIRST_STEP * course.schedule.end));
        let pace = Pace { step, changes_mesh: true, ..course.free_pace() };
        let stepper = Stepper::new(study, &course.timeline, pace, paused.take())?;
        let mut march = Bounded::new(stepper, account, course.timeline.piece_count() - 1)?;
        let mut ended = Drive { study, end: course.schedule.end, round: None }.run(&mut march, watch, monitor)?;
        let Account { aim, repeats, lenience, .. } = march.account;
        let estimate = march.account.estimate();
        let [shown, goal] = [rounded_up(estimate, 6), tolerance].map(brief);
        ended.falls_short = estimate > tolerance || estimate.is_nan();
        if !ended.falls_short || repeats == MOST_REPEATS || lenience.is_some() || !estimate.is_finite() {
            let outcome = if ended.falls_short { "could not be brought down to" } else { "meets" };
            ended
                .results
                .set(Key::StoppedBecause, format!("the estimate {shown} of the whole run {outcome} the goal {goal}"));
            return Ok(ended);
        }
        tracing::info!("the estimate {shown} misses the goal {goal}, so the run is repeated more finely");
        monitor.restart(&study.notes);
        (account, watch) = (Account::new(aim * AIM_OF_REPEAT * tolerance / estimate, repeats + 1), Watch::default());
    }
}

/// Steps that keep within their budgets.
struct Bounded<'a> {
    stepper: Stepper<'a>,
    account: Account,
    breaks: usize,
    /// Of the stepper's mesh and piece; `None` until they are needed.
    weights: Option<Rc<Weights>>,
    drift: Option<Drift>,
    /// The end of the latest step, with the weights of its mesh.
    last: Option<(Rc<Moment>, Rc<Weights>)>,
}

enum Verdict {
    Accept { next_step: Option<f64> },
    Shorten { to: Option<f64> },
    Refine { marks: Marks, step: Option<f64> },
}

/// Within one step.
#[derive(Default)]
struct Tries {
    /// Before each refinement, the multiple of its budget that had been spent.
    excesses: Vec<f64>,
    to_bound: usize,
}

impl<'a> Bounded<'a> {
    fn new(stepper: Stepper<'a>, mut account: Account, breaks: usize) -> Result<Self> {
        in_time::obstacle(&stepper.study.equation).inspect(|reason| account.obstruct(reason));
        let mut own = Self { stepper, account, breaks, weights: None, drift: None, last: None };
        if own.stepper.counters.steps > 0 {
            let moment = own.moment(own.stepper.solution()?, own.stepper.history.rate.clone())?;
            own.last = Some((moment, own.weights()?));
        }
        Ok(own)
    }

    /// The marks that bring these `squares` well below 1. `None` if refining is given up, which the account then allows for.
    fn marks(&mut self, squares: &[f64], kept: f64, tries: &mut Tries, monitor: &mut dyn Monitor) -> Option<Marks> {
        let excess = squares.iter().sum::<f64>().sqrt();
        let earlier = tries.excesses.len().checked_sub(PATIENCE).map(|before| tries.excesses[before]);
        let may_go_on =
            earlier.is_none_or(|earlier| excess < PROGRESS * earlier) && tries.excesses.len() < MOST_REFINEMENTS;
        if let Some(squares) =
            refinable_squares(self.stepper.operator.space().mesh(), squares).ok().filter(|_| may_go_on)
        {
            tries.excesses.push(excess);
            return Some(control::to_refine(self.stepper.study.team(), &squares, LASTING, kept));
        }
        let lenience = LENIENCE * excess * self.account.lenience.unwrap_or(1.0);
        if excess > 1.0 && self.account.lenience.replace(lenience).is_none() {
            let time = brief(self.stepper.time());
            monitor.note(format!(
                "warning: at t = {time}, refining left the error in space above its share of the tolerance"
            ));
        }
        None
    }

    fn judge(&mut self, trial: &Trial, tries: &mut Tries, monitor: &mut dyn Monitor) -> Verdict {
        let step = trial.span.step;
        let may_shorten = !self.stepper.is_shortest(trial.from, step);
        if !trial.bound.unbounded.is_empty() && self.account.obstacle.is_none() && tries.to_bound < MOST_TRIES_TO_BOUND
        {
            tries.to_bound += 1;
            let mut bisections = vec![0; trial.bound.indicators.len()];
            trial
                .bound
                .unbounded
                .iter()
                .for_each(|&cell| bisections[cell] = u8::from(tries.to_bound.is_multiple_of(2)));
            return Verdict::Refine { marks: Marks::new(bisections), step: may_shorten.then_some(step / 2.0) };
        }
        if let Some((jump, budget)) =
            trial.start.controlled(&self.account, self.breaks).filter(|(jump, budget)| jump.size.value() > *budget)
        {
            let in_space = jump.of_coarse_cells.iter().sum::<f64>().sqrt();
            let scale = (jump.size.value() / budget / in_space).powi(2);
            if jump.of_long_step > in_space && may_shorten {
                return Verdict::Shorten { to: Some(SHORTER_FOR_JUMP * step) };
            } else if let Some(marks) =
                self.marks(&Vec::from_iter(jump.of_coarse_cells.iter().map(|own| scale * own)), 0.5, tries, monitor)
            {
                return Verdict::Refine { marks, step: None };
            }
        }
        let bill = self.bill(trial);
        let time_ratio = self.account.time_ratio(&bill);
        let next_step = control::next_step(step, time_ratio, self.stepper.pace.scheme.order(), 1.0);
        if time_ratio > 1.0 && may_shorten {
            return Verdict::Shorten { to: next_step };
        }
        let squares = self.account.space_squares(&bill);
        let kept = self.stepper.kept_by_bisection();
        let allowed = if tries.excesses.is_empty() { 1.0 } else { LASTING };
        match (squares.iter().sum::<f64>().sqrt() > allowed)
            .then(|| self.marks(&squares, kept, tries, monitor))
            .flatten()
        {
            Some(marks) => Verdict::Refine { marks, step: None },
            None => Verdict::Accept { next_step: next_step.filter(|&next| may_shorten || next > step) },
        }
    }

    fn accept(&mut self, trial: Trial, next_step: Option<f64>) -> Result<Reached> {
        let weights = self.weights()?;
        let right = &trial.moments[2];
        let bill = self.bill(&trial);
        match &trial.start {
            Start::Initial(jump) => self.account.book_start(jump.size),
            Start::AtBreak { jump, .. } => self.account.book_break(jump.size),
            Start::OnNewMesh(jump) => drop(self.account.take(jump.size)),
            Start::Smooth => {}
        }
        self.account.squares = self.account.space_squares(&bill);
        self.account.book(&bill, right.nonconformity(&weights)?, right.round_off(&weights));
        trial.obstacle(right.solution.field.mesh()).inspect(|reason| self.account.obstruct(reason));
        let mut results = Row::default();
        self.account.describe(&mut results);
        if let Some((squared, at_end)) = trial.step().squared_error()?.zip(true_error(&right.solution)?) {
            self.account.squared_error += squared;
            let error = at_end.stored.hypot(self.account.squared_error.sqrt());
            results.set(Key::SpaceTimeError, error);
            results.set(Key::SpaceTimeEffectivity, self.account.estimate() / error);
        }
        self.stepper.accept(trial.span.step, next_step);
        self.last = Some((right.clone(), weights));
        let estimate = Some(right.estimate.clone().without_guarantee(control::ONLY_IN_SPACE));
        Ok(Reached { estimate, results, ..Reached::by(&self.stepper, right.solution.clone()) })
    }
}

impl March for Bounded<'_> {
    fn advance(&mut self, monitor: &mut dyn Monitor) -> Result<Reached> {
        if self.last.is_some() && self.account.may_coarsen(self.stepper.time() / self.stepper.pace.end) {
            self.stepper.coarsen(&self.account.squares, 1.0)?;
        }
        self.stepper.pass_break()?;
        if self.stepper.is_starting() {
            (self.weights, self.drift) = (None, None);
        }
        let mut tries = Tries::default();
        loop {
            let before = self.stepper.history.clone();
            let trial = self.trial()?;
            let verdict = self.judge(&trial, &mut tries, monitor);
            match verdict {
                Verdict::Accept { next_step } => return self.accept(trial, next_step),
                Verdict::Shorten { to } => {
                    self.stepper.history = before;
                    self.stepper.damp();
                    self.stepper.reject(trial.span.step, to, "space_time")?;
                }
                Verdict::Refine { marks, step } => {
                    self.stepper.history = before;
                    self.stepper.move_to_mesh(&refine(self.stepper.operator.space().mesh(), &marks)?)?;
                    step.into_iter().for_each(|step| self.stepper.set_step(step));
                }
            }
        }
    }

    fn saved(&self) -> Saved {
        Saved::SpaceTime(self.stepper.paused(), self.account.clone())
    }

    fn summary(&self) -> Row {
        let mut row = self.stepper.summary();
        self.account.obstacle.as_deref().inspect(|&reason| row.set(Key::NotGuaranteedBecause, reason));
        row
    }
}
