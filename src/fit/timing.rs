//! How a fitted run gets through time.

use crate::evolve::{Piece, Scheme, Stage, Timeline};

/// A piece gets at least so many steps, for the parabolas that the curves are read from.
const LEAST_STEPS: usize = 4;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Timing {
    Exponential,
    /// Equal steps, wherever the data switches.
    Even {
        scheme: Scheme,
        step: f64,
    },
    /// Steps no longer than this that land on the data's breaks, and so move with them.
    Landing {
        scheme: Scheme,
        step: f64,
    },
}

/// A piece of a run with its equal steps, of which `Exponential` has none.
#[derive(Debug, Clone, Copy)]
pub(super) struct Stretch {
    pub piece: Piece,
    pub step: f64,
    pub steps: usize,
}

impl Timing {
    pub fn scheme(self) -> Scheme {
        match self {
            Self::Exponential => Scheme::Exponential,
            Self::Even { scheme, .. } | Self::Landing { scheme, .. } => scheme,
        }
    }

    pub fn halved(self, times: u32) -> Self {
        let shorter = |step: f64| step / f64::from(times).exp2();
        match self {
            Self::Exponential => self,
            Self::Even { scheme, step } => Self::Even { scheme, step: shorter(step) },
            Self::Landing { scheme, step } => Self::Landing { scheme, step: shorter(step) },
        }
    }

    pub fn landing(self) -> Self {
        if let Self::Even { scheme, step } = self { Self::Landing { scheme, step } } else { self }
    }

    /// Up to the `last` measurement, for a run to this `end`. `timeline` gives that of the data up to a time. The pieces get
    /// as many steps as those `like` them have, so that a difference of two runs is smooth in the params.
    pub fn stretches(self, last: f64, end: f64, timeline: impl Fn(f64) -> Timeline, like: &[Stretch]) -> Vec<Stretch> {
        let longest = match self {
            Self::Even { step, .. } => {
                let steps = ((last / step).round() as usize + 1).max(2).min((end / step).round() as usize);
                return vec![Stretch { piece: Piece::whole(end), step, steps }];
            }
            Self::Landing { step, .. } => step,
            Self::Exponential => f64::INFINITY,
        };
        let timeline = timeline(if last > 0.0 { last } else { end });
        let stretch = |(index, piece): (usize, Piece)| {
            let own = (((piece.to - piece.from) / longest * (1.0 - 1e-9)).ceil() as usize).max(LEAST_STEPS);
            let steps = if like.len() == timeline.piece_count() { like[index].steps } else { own };
            Stretch { piece, step: (piece.to - piece.from) / steps as f64, steps }
        };
        timeline.pieces().enumerate().map(stretch).collect()
    }
}

impl Stretch {
    pub fn stages(&self, scheme: Scheme) -> Vec<Stage> {
        let end = |index: usize| self.piece.from + (index + 1) as f64 * self.step;
        (0..self.steps).flat_map(|index| scheme.stages(index, end(index), self.step, self.step)).collect()
    }

    /// The steps, counted from its start, and their weights in the parabola through the three nearest to a `time`.
    pub fn interpolation(&self, time: f64) -> impl Iterator<Item = (usize, f64)> {
        let position = (time - self.piece.from) / self.step;
        let first = (position.round() as usize).saturating_sub(1).min(self.steps.saturating_sub(2));
        let nodes = first..=(first + 2).min(self.steps);
        nodes.clone().map(move |node| {
            let others = nodes.clone().filter(|&other| other != node);
            (node, others.map(|other| (position - other as f64) / (node as f64 - other as f64)).product())
        })
    }
}
