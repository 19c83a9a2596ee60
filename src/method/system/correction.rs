//! Solves with the system's derivative, by GMRES around its preconditioner. That is kept for as long as it pays.

use super::System;
use super::blocks::{Direction, Preconditioner};
use crate::algebra::dense::{add_scaled, dot};
use crate::linear::{Flexible, SolverKind, Tolerance};
use crate::support::error::{Error, ErrorKind, Result};

/// The iterations between restarts, and the most restarts.
const CYCLE: usize = 30;
const MOST_CYCLES: usize = 20;
/// What a cycle must gain for a sweep to go on: beside factorised blocks, and where a factorisation would be dear.
const GAIN: f64 = 1e5;
const PATIENT_GAIN: f64 = 2.0;
/// A preconditioner costs about so many iterations, and is made anew once its age has cost as many.
const PRICE: f64 = 15.0;
/// The most that an iterative solver of one block aims at within a sweep.
const INNER: f64 = 1e-3;
/// The most that a step of Newton's method may leave of the residual.
const FORCING: f64 = 1e-2;
/// Of the largest species. A smaller one is resolved as if it had this size.
const LEAST_SIZE: f64 = 1e-14;
/// What round-off leaves in each row of a scaled residual.
const ROUND_OFF: f64 = 1e-16;

/// What has been found out about the coupling of the species.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Coupling {
    #[default]
    Weak,
    /// A sweep is slow, so the whole is factorised.
    Strong,
    /// But that does not fit.
    Unfactorised,
}

#[derive(Clone, Copy)]
pub(super) enum Aim {
    /// Of a linear system.
    Solution(Tolerance),
    /// Of a step of Newton's method, whose own error is the square of its size.
    Step(Tolerance),
    /// What the preconditioner gives will do. It lags the diffusion and any gain, as Picard's iteration does.
    Sweep,
}

pub(super) struct Correction {
    pub change: Vec<f64>,
    /// They make a residual about the change that it calls for, as a share of each species' size.
    pub weights: Vec<f64>,
    /// The greatest change of a species as a share of its size, and of the largest's.
    pub share: f64,
    pub overall_share: f64,
    /// About its energy norm.
    pub energy: f64,
    pub iterations: usize,
}

impl Aim {
    /// Of the residual, given the first direction.
    fn reduction(self, first: &Correction) -> f64 {
        let enough = |tolerance: Tolerance| (tolerance.relative / first.share).max(tolerance.absolute / first.energy);
        match self {
            Self::Solution(tolerance) => enough(tolerance),
            Self::Step(tolerance) => enough(tolerance).max(first.share.min(FORCING)),
            Self::Sweep => 1.0,
        }
    }

    /// For the first sweep. One that `is_complete` is the whole solve, and goes on to a tolerance that is known.
    fn inner(self, is_complete: bool) -> Tolerance {
        match self {
            Self::Solution(tolerance) | Self::Step(tolerance) if is_complete && tolerance.absolute > 0.0 => tolerance,
            Self::Solution(tolerance) | Self::Step(tolerance) => Tolerance { relative: INNER, ..tolerance },
            Self::Sweep => gaining(INNER),
        }
    }
}

fn gaining(relative: f64) -> Tolerance {
    Tolerance { absolute: 0.0, relative }
}

fn scaled(vector: &[f64], factor: impl Fn(usize) -> f64) -> Vec<f64> {
    vector
        .iter()
        .enumerate()
        .map(|(row, entry)| Some(factor(row)).filter(|&own| own != 0.0).map_or(0.0, |own| own * entry))
        .collect()
}

impl System {
    /// Of a `defect` with these `weights`.
    pub(super) fn norm(&self, defect: &[f64], weights: &[f64]) -> f64 {
        let weighted = scaled(defect, |row| weights[row]);
        self.team().sum(dot(&weighted, &weighted)).sqrt()
    }

    /// Below this, a [norm](Self::norm) is round-off.
    pub(super) fn floor(&self) -> f64 {
        ROUND_OFF * (self.total_len() as f64).sqrt()
    }

    /// The next solve makes a new one.
    pub(super) fn retire_preconditioner(&mut self) {
        self.preconditioner.iter_mut().for_each(|own| own.wear = f64::INFINITY);
    }

    pub(super) fn preconditioner(&mut self) -> Result<&Preconditioner> {
        self.linearise()?;
        self.preconditioner.take_if(|own| own.shift != self.shift || own.wear > PRICE);
        if self.preconditioner.is_none() {
            let team = self.team().clone();
            let made = match team.agreed(|| self.new_preconditioner(self.coupling == Coupling::Strong)) {
                Err(error) if error.kind() == ErrorKind::Limit && self.coupling == Coupling::Strong => {
                    self.coupling = Coupling::Unfactorised;
                    self.new_preconditioner(false)
                }
                made => made,
            };
            self.preconditioner = Some(made?);
        }
        Ok(self.preconditioner.as_ref().expect("it has just been made"))
    }

    /// The preconditioner's answer to a `load`, which is zero for the fixed unknowns.
    pub fn swept(&mut self, load: &[f64]) -> Result<crate::space::Field> {
        if self.members.len() > 1 {
            // A sweep passes from one species to the next by the tangent.
            self.linearise()?;
        }
        let preconditioner = self.preconditioner.as_ref().expect("a system has been solved before it is swept");
        Ok(preconditioner.apply(self, load, gaining(INNER))?.fields)
    }

    /// The change that takes a `defect` away, to first order, from species of these `sizes`.
    pub(super) fn correction(&mut self, defect: &[f64], sizes: &[f64], aim: Aim) -> Result<Correction> {
        loop {
            self.preconditioner()?;
            let mut preconditioner = self.preconditioner.take().expect("it has just been made");
            let found = self.iterate(&mut preconditioner, defect, sizes, aim);
            let is_last_resort = preconditioner.is_whole() || self.coupling == Coupling::Unfactorised;
            let is_fresh = preconditioner.is_fresh;
            self.preconditioner = Some(preconditioner);
            match found? {
                Some(correction) => return Ok(correction),
                None if is_fresh && is_last_resort => {
                    return Err(Error::failed("the equations are singular, or nearly so: their solver has stalled")
                        .remedy("a steady problem may not determine its solution; in time, use shorter steps")
                        .about("problem"));
                }
                None if is_fresh => self.coupling = Coupling::Strong,
                None => {}
            }
            self.retire_preconditioner();
        }
    }

    /// A `change` as a correction of a `residual`, given the sizes of its species.
    fn measured(&self, change: Vec<f64>, own: &[f64], residual: &[f64], sizes: &[f64], scales: &[f64]) -> Correction {
        let largest = sizes.iter().chain(own).fold(f64::MIN_POSITIVE.sqrt(), |largest, &size| largest.max(size));
        let size = |index: usize| match sizes[index].max(own[index]) {
            0.0 => largest,
            size => size.max(LEAST_SIZE * largest),
        };
        let weights =
            self.parts().flat_map(|(index, _, range)| scales[range].iter().map(move |scale| scale / size(index)));
        Correction {
            weights: weights.collect(),
            share: (0..own.len()).map(|index| own[index] / size(index)).fold(0.0, f64::max),
            overall_share: own.iter().fold(0.0, |share, own| (own / largest).max(share)),
            energy: self.team().sum(dot(&scaled(&change, |row| f64::from(scales[row] != 0.0)), residual)).abs().sqrt(),
            change,
            iterations: 0,
        }
    }

    /// `None` if it is too slow with this preconditioner.
    fn iterate(
        &self,
        preconditioner: &mut Preconditioner,
        defect: &[f64],
        sizes: &[f64],
        aim: Aim,
    ) -> Result<Option<Correction>> {
        let residual = scaled(defect, |row| f64::from(preconditioner.scales[row] != 0.0));
        let is_exact = preconditioner.is_fresh && preconditioner.is_complete;
        let inner = aim.inner(is_exact);
        let first = preconditioner.apply(self, &residual, inner)?;
        let measure =
            |change: Vec<f64>, own: &[f64]| self.measured(change, own, &residual, sizes, &preconditioner.scales);
        let guess =
            Correction { iterations: first.iterations, ..measure(first.unknowns.clone(), &first.fields.sizes()) };
        let start = self.norm(&residual, &guess.weights);
        let reduction = aim.reduction(&guess).max(self.floor() / start);
        let is_enough = first.iterations == 0 || reduction >= inner.relative;
        if !start.is_finite() || start == 0.0 || reduction >= 1.0 || is_exact && is_enough {
            return Ok(Some(guess));
        }
        let needed = (-reduction.log10() / preconditioner.digits).ceil().max(1.0);
        let limit = if preconditioner.is_fresh { CYCLE * MOST_CYCLES } else { (needed + PRICE) as usize };
        let search = Search { system: self, preconditioner, weights: &guess.weights, target: reduction * start, limit };
        let Some(found) = search.run(&residual, first)? else { return Ok(None) };
        let iterations = found.iterations;
        let correction = if matches!(aim, Aim::Solution(_)) {
            // Only Newton's method goes by the sizes.
            Correction { iterations, change: found.change, ..guess }
        } else {
            let sizes = self.polynomials(&found.change)?.sizes();
            Correction { iterations, weights: guess.weights, ..measure(found.change, &sizes) }
        };
        match preconditioner.is_fresh {
            true => preconditioner.digits = (start / found.residual).log10() / found.sweeps as f64,
            false => preconditioner.wear += (found.sweeps as f64 - needed).max(0.0),
        }
        Ok(Some(correction))
    }
}

/// GMRES on the weighted residual.
struct Search<'a> {
    system: &'a System,
    preconditioner: &'a Preconditioner,
    weights: &'a [f64],
    target: f64,
    /// Of its sweeps.
    limit: usize,
}

struct Found {
    change: Vec<f64>,
    residual: f64,
    sweeps: usize,
    /// The sweeps, or the iterations within them if there are any.
    iterations: usize,
}

impl Search<'_> {
    /// `first` is what the preconditioner makes of the `load`.
    fn run(&self, load: &[f64], first: Direction) -> Result<Option<Found>> {
        let Self { system, preconditioner, weights, .. } = *self;
        let is_patient = preconditioner.kind() == SolverKind::Iterative || system.coupling != Coupling::Weak;
        let mut found = Found { change: vec![0.0; load.len()], residual: f64::INFINITY, sweeps: 0, iterations: 0 };
        let mut residual = load.to_vec();
        let mut known = Some(first);
        loop {
            let mut krylov = Flexible::new(system.team(), scaled(&residual, |row| weights[row]));
            let before = krylov.residual();
            while krylov.residual() > self.target && krylov.iterations() < CYCLE && found.sweeps < self.limit {
                let next = || scaled(krylov.next(), |row| if weights[row] == 0.0 { 0.0 } else { weights[row].recip() });
                let inner = gaining((self.target / krylov.residual() / 4.0).max(INNER));
                let direction = known.take().map_or_else(|| preconditioner.apply(system, &next(), inner), Ok)?;
                let mut image = vec![0.0; load.len()];
                system.subtract_tangent(&direction.unknowns, &direction.fields, &mut image)?;
                krylov.extend(direction.unknowns, scaled(&image, |row| -weights[row]));
                found.sweeps += 1;
                found.iterations += direction.iterations.max(1);
            }
            found.residual = krylov.residual();
            let mut change = vec![0.0; load.len()];
            krylov.add_to(&mut change);
            add_scaled(&mut found.change, 1.0, &change);
            if found.residual <= self.target {
                return Ok(Some(found));
            }
            let has_gained = found.residual * if is_patient { PATIENT_GAIN } else { GAIN } < before;
            if !has_gained || found.sweeps >= self.limit {
                return Ok(None);
            }
            system.subtract_tangent(&change, &system.polynomials(&change)?, &mut residual)?;
        }
    }
}
