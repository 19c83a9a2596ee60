//! The sums of the bound in time over a run, and what each step may add to them.

use serde::{Deserialize, Serialize};

use crate::estimate::in_time::StepBound;
use crate::proof::Upper;
use crate::support::key::Key;
use crate::support::record::Row;

/// The shares of the tolerance for space and for time. The steps spend about 0.8 of each, which leaves room for the changes of the mesh.
const SPACE_SHARE: f64 = 0.7;
const TIME_SHARE: f64 = 0.3;
/// Cells are joined only while the changes of the mesh have taken less than this share, counted up to the present.
const MESH_SHARE: f64 = 0.15;
/// For the initial error, whose square is added to that of space; and for all breaks of the data together.
const START_SHARE: f64 = 0.3;
const BREAK_SHARE: f64 = 0.15;
/// This share of each budget goes to the steps by their length. The rest goes by their number `n`, as
/// `k / (n + k)(n + k + 1)` with the second number, so that the tiny steps of a rough start get some.
const BY_LENGTH: f64 = 0.8;
const EARLY_STEPS: f64 = 40.0;
/// A new mesh starts a transient that no step resolves. So many times its jump are booked to it, and that fades so.
const TRANSIENT: f64 = 2.0;
const FADING: f64 = 0.6;

/// One part of the bound: the integral of its `η²`, and of its `ρ` with its jumps.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Part {
    squared: f64,
    linear: f64,
}

impl Part {
    fn size(self) -> f64 {
        self.squared.sqrt() + self.linear
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(in crate::evolve) struct Account {
    /// What the steps aim at, and the number of runs before this one.
    pub aim: f64,
    pub repeats: usize,
    /// The integral of the square of all the parts' `η` together, and that of the bend.
    squared: f64,
    squared_bend: f64,
    space: Part,
    time: Part,
    data: Part,
    mesh: Part,
    /// Of the latest solution.
    nonconformity: f64,
    /// What is left of the allowance for a transient.
    transient: f64,
    /// By this factor a step may miss its budget in space, once refining has failed to meet that.
    pub lenience: Option<f64>,
    pub obstacle: Option<String>,
    pub squared_error: f64,
    /// The latest step's squared shares of its budget in space.
    pub squares: Vec<f64>,
}

/// A step's terms, beside what it may spend.
pub(in crate::evolve) struct Bill<'a> {
    pub bound: &'a StepBound,
    pub step: f64,
    /// Its share of each budget.
    pub share: f64,
    /// The `λ` of Poincaré's inequality, which turns a `ρ` into an `η` of `ρ/√λ`.
    pub decay: f64,
    /// What a change of the mesh before it has added.
    pub mesh_jump: f64,
}

impl Bill<'_> {
    pub fn share_of(step: f64, end: f64, number: usize) -> f64 {
        let late = number as f64 + EARLY_STEPS;
        BY_LENGTH * step / end + (1.0 - BY_LENGTH) * EARLY_STEPS / (late * (late + 1.0))
    }

    /// The bound of a whole run whose steps all had this `η`, or this `ρ`.
    fn of_energy(&self, energy: f64) -> f64 {
        energy * (self.step / self.share).sqrt()
    }

    fn of_rate(&self, rate: f64) -> f64 {
        if self.has_decay() { self.of_energy(rate / self.decay.sqrt()) } else { rate * self.step / self.share }
    }

    /// Whether a `ρ` costs less as an `η`.
    fn has_decay(&self) -> bool {
        self.decay * self.step > self.share
    }
}

impl Account {
    pub fn new(aim: f64, repeats: usize) -> Self {
        Self { aim, repeats, ..Self::default() }
    }

    /// Notes it if the number is no proof.
    pub fn take(&mut self, size: Upper) -> f64 {
        if size.as_proved().is_none() {
            self.obstruct("the error of a quadrature could not be bounded");
        }
        size.value()
    }

    pub fn obstruct(&mut self, reason: &str) {
        self.obstacle.get_or_insert_with(|| reason.to_owned());
    }

    /// For the jump at time zero, or at each of so many `breaks`.
    pub fn budget_of_jump(&self, breaks: Option<usize>) -> f64 {
        self.aim * breaks.map_or(START_SHARE, |count| BREAK_SHARE / count as f64) * self.lenience.unwrap_or(1.0)
    }

    pub fn may_coarsen(&self, elapsed: f64) -> bool {
        self.mesh.linear < MESH_SHARE * self.aim * (elapsed + 0.2)
    }

    /// The share of the step's `ρ` in space and in time that is not put down to a transient.
    fn own_share(&self, bill: &Bill) -> f64 {
        let rate = bill.bound.time_rate.value() + bill.bound.space_rate.norm().value();
        (1.0 - (self.transient + TRANSIENT * bill.mesh_jump) / (rate * bill.step)).max(0.0)
    }

    /// What the step spends in time, as a multiple of its budget.
    pub fn time_ratio(&self, bill: &Bill) -> f64 {
        let StepBound { time_rate, bend, data, data_rate, .. } = *bill.bound;
        let rate = self.own_share(bill) * time_rate.value() + data_rate.value();
        (bill.of_rate(rate) + bill.of_energy((bend + data).value())) / (TIME_SHARE * self.aim)
    }

    /// The same in space, as squares that the cells share.
    pub fn space_squares(&self, bill: &Bill) -> Vec<f64> {
        let StepBound { space, indicators, space_rate, .. } = bill.bound;
        let budget = SPACE_SHARE * self.aim * self.lenience.unwrap_or(1.0);
        let of_energy = bill.of_energy(space.value()) / budget;
        let of_rate = bill.of_rate(self.own_share(bill) * space_rate.norm().value()) / budget;
        let scale = |ratio: f64, sum: f64| if sum > 0.0 { ratio * (of_energy + of_rate) / sum } else { 0.0 };
        let scales = [scale(of_energy, indicators.iter().sum()), scale(of_rate, space_rate.norm().value().powi(2))];
        indicators.iter().zip(&space_rate.0).map(|(own, rate)| scales[0] * own + scales[1] * rate.value()).collect()
    }

    pub fn book_start(&mut self, jump: Upper) {
        self.squared = self.take(jump).powi(2);
        self.data.squared = self.squared;
    }

    pub fn book_break(&mut self, jump: Upper) {
        self.data.linear += self.take(jump);
    }

    pub fn book(&mut self, bill: &Bill, nonconformity: Upper, round_off: Upper) {
        let StepBound { space, space_rate, time_rate, bend, data, data_rate, .. } = bill.bound;
        let own = self.own_share(bill);
        let [space_rate, time_rate, data_rate] =
            [space_rate.norm(), *time_rate, *data_rate].map(|rate| self.take(rate));
        let energies = [self.take(*space), 0.0, self.take(*data)];
        self.squared_bend += bill.step * self.take(*bend).powi(2);
        self.nonconformity = self.take(nonconformity);
        self.space.linear += round_off.value();
        self.mesh.linear += bill.mesh_jump + (1.0 - own) * (space_rate + time_rate) * bill.step;
        self.transient = FADING * (self.transient + TRANSIENT * bill.mesh_jump);
        let mut total = 0.0;
        let parts = [&mut self.space, &mut self.time, &mut self.data].into_iter().zip(energies);
        for ((part, mut energy), rate) in parts.zip([own * space_rate, own * time_rate, data_rate]) {
            if bill.has_decay() {
                energy += rate / bill.decay.sqrt();
            } else {
                part.linear += rate * bill.step;
            }
            part.squared += bill.step * energy * energy;
            total += energy;
        }
        self.squared += bill.step * total * total;
    }

    /// Of the error up to the latest step.
    pub fn estimate(&self) -> f64 {
        let linear: f64 = [self.space, self.time, self.data, self.mesh].iter().map(|part| part.linear).sum();
        self.squared.sqrt() + linear + self.nonconformity + self.squared_bend.sqrt()
    }

    pub fn describe(&self, row: &mut Row) {
        row.set(Key::SpaceTimeEstimate, self.estimate());
        row.set(Key::SpaceTimeGuaranteed, self.obstacle.is_none());
        row.set(Key::SpaceTimeOfSpace, self.space.size() + self.nonconformity);
        row.set(Key::SpaceTimeOfTime, self.time.size() + self.squared_bend.sqrt());
        row.set(Key::SpaceTimeOfData, self.data.size());
        row.set(Key::SpaceTimeOfMesh, self.mesh.size());
    }
}
