//! Slower ways towards a solution, for where Newton's method fails. Each hands over to it as soon as it can.

use super::correction::{Aim, Correction, Coupling};
use super::newton::{FEW_ITERATIONS, is_of_state};
use super::{Effort, Past, System};
use crate::algebra::dense::add_scaled;
use crate::linear::Tolerance;
use crate::space::Field;
use crate::support::error::Result;

/// The steps of continuation: how many are tried, and by what factor one is longer after a success and shorter after a
/// failure. Each is solved to a few digits.
const PSEUDO_STEPS: usize = 60;
const LONGER: f64 = 4.0;
const SHORTER: f64 = 16.0;
const ROUGHLY: Tolerance = Tolerance { absolute: 0.0, relative: 1e-5 };
/// Picard's iteration: its most sweeps, their first and least relaxation, and what they gain between two tries of Newton's.
const SWEEPS: usize = 300;
const FIRST_RELAXATION: f64 = 0.5;
const LEAST_RELAXATION: f64 = 0.02;
const GAIN: f64 = 100.0;
/// A smaller change of a sweep is round-off.
const SETTLED: f64 = 1e-11;

impl System {
    /// Lags the diffusion, and relaxes each sweep by Aitken's rule (Irons and Tuck, *A version of the Aitken accelerator for
    /// computer iteration*, 1969).
    pub(super) fn relaxed(
        &mut self,
        past: Past,
        mut unknowns: Vec<f64>,
        tolerance: Tolerance,
        effort: &mut Effort,
    ) -> Result<Option<Vec<f64>>> {
        let _relaxing = tracing::info_span!("relaxation").entered();
        let team = self.team().clone();
        let (mut relaxation, mut next_try) = (FIRST_RELAXATION, GAIN.recip());
        let mut previous: Option<Vec<f64>> = None;
        for _ in 0..SWEEPS {
            let sweep = match team.agreed(|| self.sweep(past, &unknowns)) {
                Err(error) if is_of_state(&error) => break,
                sweep => sweep?,
            };
            *effort += Effort { iterations: sweep.iterations, newton_iterations: 1 };
            if let Some(previous) = &previous {
                relaxation = (relaxation * self.aitken_factor(previous, &sweep)).clamp(LEAST_RELAXATION, 1.0);
            }
            add_scaled(&mut unknowns, relaxation, &sweep.change);
            if sweep.share <= tolerance.relative.max(SETTLED) || sweep.energy <= tolerance.absolute {
                return Ok(Some(unknowns));
            } else if sweep.share < next_try {
                next_try = sweep.share / GAIN;
                if let Ok(solved) = self.newton(past, unknowns.clone(), tolerance, FEW_ITERATIONS, effort)? {
                    return Ok(Some(solved));
                }
            }
            previous = Some(sweep.change);
        }
        Ok(None)
    }

    fn sweep(&mut self, past: Past, unknowns: &[f64]) -> Result<Correction> {
        let defect = self.defect(past, unknowns)?;
        self.coupling = Coupling::Weak;
        self.retire_preconditioner();
        self.correction(&defect, &self.sizes(), Aim::Sweep)
    }

    /// `−p·d / d·d`, for the difference `d` of a `sweep` from the previous one `p`.
    fn aitken_factor(&self, previous: &[f64], sweep: &Correction) -> f64 {
        let own = || (0..previous.len()).filter(|&row| sweep.weights[row] != 0.0);
        let difference = |row: usize| sweep.change[row] - previous[row];
        let along = self.team().sum(own().map(|row| -previous[row] * difference(row)).sum::<f64>());
        along / self.team().sum(own().map(|row| difference(row).powi(2)).sum::<f64>()).max(f64::MIN_POSITIVE)
    }

    /// Takes ever longer steps in a time of its own (Kelley and Keyes, *Convergence analysis of pseudo-transient
    /// continuation*, 1998).
    pub(super) fn continued(
        &mut self,
        past: Past,
        mut unknowns: Vec<f64>,
        tolerance: Tolerance,
        effort: &mut Effort,
    ) -> Result<Option<Vec<f64>>> {
        let _continuing = tracing::info_span!("continuation").entered();
        let slowest = self.members.iter().map(|member| self.slowest_rate(member)).fold(0.0, f64::max);
        let mut rate = [past.shift, slowest, 1.0].into_iter().find(|&rate| rate > 0.0).unwrap_or(1.0);
        for _ in 0..PSEUDO_STEPS {
            let mut history = Field::combination(&[(rate, &self.polynomials(&unknowns)?)]);
            past.history.inspect(|own| history.add_scaled(1.0, own));
            let step = Past { shift: past.shift + rate, history: Some(&history) };
            let Ok(next) = self.newton(step, unknowns.clone(), ROUGHLY, FEW_ITERATIONS, effort)? else {
                rate *= SHORTER;
                continue;
            };
            (unknowns, rate) = (next, rate / LONGER);
            if let Ok(solved) = self.newton(past, unknowns.clone(), tolerance, FEW_ITERATIONS, effort)? {
                return Ok(Some(solved));
            }
        }
        Ok(None)
    }
}
