//! Solves `M u′ + A u = b` with constant data by the shift-and-invert Arnoldi method (van den Eshof and Hochbruck,
//! *Preconditioning Lanczos approximations to the matrix exponential*, 2006). Time is covered in *legs*, each as long as
//! one Krylov space stays accurate.

mod basis;
mod projected;

use super::Operator;
use crate::algebra::vector::brief;
use crate::space::Field;
use crate::support::error::{Error, Result};
use crate::support::phase::phase;
use basis::Basis;

/// Beyond so many vectors, a second leg is cheaper. They are added so many at a time, and the error is what those change.
const MOST_VECTORS: usize = 48;
const AT_ONCE: usize = 2;
/// `σ` times the geometric mean of a leg's first and last time. It is rounded to a power of the second number, so that
/// legs share a factorisation.
const SHIFT: f64 = 8.0;
const SHIFT_BASE: f64 = 3.0;
/// The accuracy is tested at times in about this ratio.
const TESTED_RATIO: f64 = 3.0;
/// A leg that reaches none of its times is tried again so many times shorter, down to this share of the time.
const SHORTENING: f64 = 8.0;
const SHORTEST: f64 = 1e-9;
/// A solution whose squared norm is greater is about to overflow, which ever shorter legs would only creep up to.
const GREATEST_SQUARE: f64 = 1e250;

/// Solves the stage `(A + σM) u = b + M h` for several *members*: a solution, and then its derivatives.
pub(crate) trait Stages {
    fn operator(&self) -> &Operator;

    /// The unknowns of each, given its `h`.
    fn solve(&mut self, shift: f64, combined: &[Field], with_load: bool) -> Result<Vec<Vec<f64>>>;
}

impl Stages for Operator {
    fn operator(&self) -> &Operator {
        self
    }

    fn solve(&mut self, shift: f64, combined: &[Field], with_load: bool) -> Result<Vec<Vec<f64>>> {
        self.prepare(shift)?;
        let _solving = phase!(quiet "solve");
        let mut unknowns = vec![0.0; self.system.len()];
        self.solve_member(&combined[0], with_load, &mut unknowns)?;
        Ok(vec![unknowns])
    }
}

impl Operator {
    /// The prepared stage for the `combined` history, with its data or without any.
    pub fn solve_member(&mut self, combined: &Field, with_load: bool, unknowns: &mut [f64]) -> Result<()> {
        if with_load {
            return self.solve_stage(combined, unknowns).map(drop);
        }
        let density = self.system.times_capacity(combined)?;
        Operator::solve(self, vec![0.0; unknowns.len()], &density, unknowns)
    }
}

/// At one time.
pub(crate) struct Member {
    pub unknowns: Vec<f64>,
    pub field: Field,
    pub rate: Option<Field>,
}

/// The way through one piece.
pub(crate) struct Flight {
    /// Where the present leg begins, and how long it may be.
    pub from: f64,
    pub start: Vec<Field>,
    pub longest: f64,
    /// As a share of the solution's change.
    tolerance: f64,
    leg: Option<Leg>,
}

struct Leg {
    basis: Basis,
    to: f64,
}

impl Flight {
    pub fn new(from: f64, start: Vec<Field>, tolerance: f64) -> Self {
        Self { from, start, longest: f64::INFINITY, tolerance, leg: None }
    }

    /// Each member at one of the ascending `times`, which must not lie before the present leg.
    pub fn at(&mut self, stages: &mut dyn Stages, times: &[f64], time: f64, with_rates: bool) -> Result<Vec<Member>> {
        let (basis, time) = self.reach(stages, times, time)?;
        let _combining = phase!(quiet "combine");
        basis.at(stages.operator(), time, with_rates)
    }

    /// Only their unknowns.
    pub fn unknowns_at(&mut self, stages: &mut dyn Stages, times: &[f64], time: f64) -> Result<Vec<Vec<f64>>> {
        let (basis, time) = self.reach(stages, times, time)?;
        let _combining = phase!(quiet "combine");
        Ok(basis.unknowns_at(time))
    }

    /// The space of the leg that holds a `time`, and the time since its start.
    fn reach(&mut self, stages: &mut dyn Stages, times: &[f64], time: f64) -> Result<(&Basis, f64)> {
        loop {
            let leg = self.leg.take().map_or_else(|| self.next_leg(stages, times), Ok)?;
            if time <= leg.to {
                return Ok((&self.leg.insert(leg).basis, time - self.from));
            }
            let members = leg.basis.at(stages.operator(), leg.to - self.from, false)?;
            let growth = if leg.basis.size() < MOST_VECTORS { 2.0 } else { 1.0 };
            self.longest = growth * (leg.to - self.from);
            self.start = members.into_iter().map(|member| member.field).collect();
            self.from = leg.to;
        }
    }

    fn next_leg(&self, stages: &mut dyn Stages, times: &[f64]) -> Result<Leg> {
        let ahead = &times[times.partition_point(|&time| time <= self.from)..];
        let mut to = ahead[ahead.len() - 1].min(self.from + self.longest);
        let is_in_range = self.start.iter().all(|field| field.inner(field) < GREATEST_SQUARE);
        while is_in_range && to - self.from > SHORTEST * (ahead[0] - self.from) {
            if let Some(leg) = self.leg_towards(stages, &self.tested(ahead, to))? {
                return Ok(leg);
            }
            to = self.from + (to - self.from) / SHORTENING;
        }
        Err(Error::failed(format!("the solution cannot be followed beyond t = {}", brief(self.from)))
            .remedy("look for a negative reaction that makes it overflow, or use `Bdf2`"))
    }

    /// Some of the times `ahead`, and then `to`.
    fn tested(&self, ahead: &[f64], to: f64) -> Vec<f64> {
        let mut tested: Vec<f64> = Vec::new();
        for &time in ahead.iter().take_while(|&&time| time < to) {
            if tested.last().is_none_or(|last| time - self.from >= TESTED_RATIO * (last - self.from)) {
                tested.push(time);
            }
        }
        tested.push(to);
        tested
    }

    /// As far as the `tested` times are accurate; `None` if the first is not.
    fn leg_towards(&self, stages: &mut dyn Stages, tested: &[f64]) -> Result<Option<Leg>> {
        let last = tested[tested.len() - 1];
        let wanted = SHIFT / ((tested[0] - self.from).sqrt() * (last - self.from).sqrt());
        let mut basis = Basis::new(stages, SHIFT_BASE.powf(wanted.log(SHIFT_BASE).round()), &self.start)?;
        loop {
            (0..AT_ONCE).try_for_each(|_| basis.extend(stages, self.tolerance))?;
            let has_settled = |&&time: &&f64| basis.has_settled(time - self.from, AT_ONCE, self.tolerance);
            let is_full = basis.size() >= MOST_VECTORS || basis.is_complete();
            if is_full || has_settled(&&last) {
                match tested.iter().take_while(has_settled).last() {
                    Some(&to) if is_full || to == last => return Ok(Some(Leg { basis, to })),
                    None if is_full => return Ok(None),
                    _ => {}
                }
            }
        }
    }
}
