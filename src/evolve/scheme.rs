//! The implicit schemes, as sequences of stages `(A + σM) u = b + M h`, where `h` combines earlier solutions.
//! A stage's `∂u/∂t` is `σu − h`. With equal steps all stages of a scheme have one `σ`, and so one matrix.

use crate::problem::Setting;
use crate::space::Field;
use crate::support::error::Result;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scheme {
    BackwardEuler,
    Bdf2,
    CrankNicolson,
    SspRk3,
    Exponential,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Stage {
    pub time: f64,
    /// `σ`
    pub shift: f64,
    /// In `h`, of the solutions of the last three stages, the latest first, and of the latest's `∂u/∂t`.
    pub weights: [f64; 3],
    pub rate_weight: f64,
    pub ends_step: bool,
}

impl Scheme {
    pub const NAMED: [(&str, Self); 5] = [
        ("BackwardEuler", Self::BackwardEuler),
        ("Bdf2", Self::Bdf2),
        ("CrankNicolson", Self::CrankNicolson),
        ("SspRk3", Self::SspRk3),
        ("Exponential", Self::Exponential),
    ];

    /// Of an implicit scheme.
    pub fn order(self) -> usize {
        if self == Self::BackwardEuler { 1 } else { 2 }
    }

    /// The stages of step number `index` since the scheme was started, of length `step` and ending at `end`, after one of length `previous`.
    pub fn stages(self, index: usize, end: f64, step: f64, previous: f64) -> Vec<Stage> {
        let stage = |before_end: f64, shift: f64, weights: [f64; 3], rate_weight: f64| Stage {
            time: end - before_end * step,
            shift: shift / step,
            weights: weights.map(|weight| weight / step),
            rate_weight,
            ends_step: before_end == 0.0,
        };
        match (self, index) {
            // The mean of backward Euler's results after 2/3 and 4/3 of the step. Its error is of second order.
            (Self::Bdf2, 0) => {
                vec![stage(1.0 / 3.0, 1.5, [1.5, 0.0, 0.0], 0.0), stage(0.0, 1.5, [0.75, 0.75, 0.0], 0.0)]
            }
            (Self::Bdf2, _) => {
                let ratio = step / previous;
                let mut weights = [0.0; 3];
                (weights[0], weights[if index == 1 { 2 } else { 1 }]) = (1.0 + ratio, -ratio * ratio / (1.0 + ratio));
                vec![stage(0.0, (1.0 + 2.0 * ratio) / (1.0 + ratio), weights, 0.0)]
            }
            // Rannacher's start: two half steps of backward Euler damp what rough data would leave ringing.
            (Self::CrankNicolson, 0) => {
                [0.5, 0.0].map(|before_end| stage(before_end, 2.0, [2.0, 0.0, 0.0], 0.0)).to_vec()
            }
            (Self::CrankNicolson, _) => vec![stage(0.0, 2.0, [2.0, 0.0, 0.0], 1.0)],
            (Self::BackwardEuler | Self::SspRk3 | Self::Exponential, _) => vec![stage(0.0, 1.0, [1.0, 0.0, 0.0], 0.0)],
        }
    }
}

/// `σu − h`
pub(crate) fn rate_of(shift: f64, solution: &Field, mut combined: Field) -> Field {
    let entries = combined.coefficients.iter_mut().zip(&solution.coefficients);
    entries.for_each(|(entry, value)| *entry = shift * value - *entry);
    combined
}

/// What the next stage needs of the past.
#[derive(Clone)]
pub(crate) struct History {
    /// Up to four times and solutions, the latest first.
    pub states: Vec<(f64, Field)>,
    /// The latest's `∂u/∂t`.
    pub rate: Field,
}

impl History {
    pub fn new(time: f64, start: Field) -> Self {
        Self { rate: Field::zeros(&start.space, start.species), states: vec![(time, start)] }
    }

    pub fn time(&self) -> f64 {
        self.states[0].0
    }

    pub fn latest(&self) -> &Field {
        &self.states[0].1
    }

    /// `h`
    pub fn combine(&self, stage: &Stage) -> Field {
        let terms = stage
            .weights
            .into_iter()
            .zip(self.states.iter().map(|(_, field)| field))
            .chain([(stage.rate_weight, &self.rate)]);
        Field::combination(&terms.filter(|term| term.0 != 0.0).collect::<Vec<_>>())
    }

    pub fn push(&mut self, time: f64, solution: Field, rate: Field) {
        self.states.truncate(3);
        self.states.insert(0, (time, solution));
        self.rate = rate;
    }

    /// Adds a stage's solution, given its `h`.
    pub fn push_stage(&mut self, stage: &Stage, solution: Field, combined: Field) {
        let rate = rate_of(stage.shift, &solution, combined);
        self.push(stage.time, solution, rate);
    }

    /// The same on another mesh. Each solution keeps its content, and so every scheme does.
    pub fn carried_over(&self, earlier: &[Setting], settings: &[&Setting]) -> Result<Self> {
        let carried = |field: &Field| {
            Field::of_each(field.species, |own| settings[own].carried_over(&earlier[own], &field.only(own)))
        };
        let states =
            self.states.iter().take(3).map(|(time, field)| Ok((*time, carried(field)?))).collect::<Result<_>>()?;
        Ok(Self { states, rate: carried(&self.rate)? })
    }

    /// The local error of the last step, from a divided difference, and its order in the step. In the first
    /// steps the difference has a lower order, which errs on the safe side.
    pub fn local_error(&self, scheme: Scheme, step: f64) -> (Field, usize) {
        let states = &self.states[..self.states.len().min(if scheme == Scheme::BackwardEuler { 3 } else { 4 })];
        let weight = |time: f64| {
            states.iter().filter(|other| other.0 != time).map(|other| step / (time - other.0)).product::<f64>()
        };
        // The error constants 2/9 and 1/12 times 3!, and 1/2 times 2!.
        let constant = match (scheme, states.len()) {
            (Scheme::Bdf2, 4) => 4.0 / 3.0,
            (Scheme::CrankNicolson, 4) => 0.5,
            _ => 1.0,
        };
        let terms: Vec<_> = states.iter().map(|(time, field)| (constant * weight(*time), field)).collect();
        (Field::combination(&terms), states.len() - 1)
    }
}
