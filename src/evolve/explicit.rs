//! The three-stage strong-stability-preserving Runge-Kutta scheme (Shu and Osher, 1988), for methods whose unknowns
//! all lie in the cells.

use super::stepper::Stepper;
use super::{MAX_STEPS, Operator, Scheme};
use crate::algebra::dense::dot;
use crate::algebra::vector::brief;
use crate::space::Field;
use crate::support::error::{Error, Result};

/// The power iteration takes so many steps. The last ones are averaged, as complex eigenvalues make its growth swing.
const POWER_STEPS: usize = 40;
const AVERAGED_STEPS: usize = 10;
/// The step times the spectral radius. The scheme is stable up to 1.73 on the imaginary axis, where centred fluxes put
/// the spectrum, and 2.51 on the real axis, where upwinding and diffusion put its largest part. The iteration may fall
/// a little short of the radius.
const CENTRED_LIMIT: f64 = 1.6;
const UPWIND_LIMIT: f64 = 2.3;
/// The stable step is an estimate, on the safe side. Our own is this share of it, and the user's may be that multiple.
const OWN_STEP_SHARE: f64 = 0.9;
const GIVEN_STEP_MULTIPLE: f64 = 1.05;
/// At so many times the stable step of a changing operator is estimated.
const STABILITY_SAMPLES: u32 = 13;
/// An explicit scheme takes so many steps where any length is stable, to follow the source.
const UNLIMITED_STEPS: f64 = 100.0;

impl Stepper<'_> {
    /// Chooses or checks the step of the explicit scheme, for this mesh and the rest of the run.
    pub(super) fn limit_explicit_step(&mut self) -> Result<()> {
        if self.pace.scheme != Scheme::SspRk3 {
            return Ok(());
        }
        let now = self.time();
        let remaining = self.pace.end - self.time();
        let mut limit = f64::INFINITY;
        // Uneven times, which no period of the data can hide behind.
        for part in (0..if self.study.equation.operator_uses_time() { STABILITY_SAMPLES } else { 1 })
            .map(|sample| if sample == 1 { 1.0 } else { (f64::from(sample) * 0.618_034).fract() })
        {
            self.operator.move_to(now + part * remaining)?;
            limit = limit.min(self.operator.stable_step()?);
        }
        match self.pace.step {
            Some(step) if step <= limit || step <= GIVEN_STEP_MULTIPLE * limit && !self.pace.changes_mesh => {
                self.set_step(remaining / (remaining / step * (1.0 - 1e-9)).ceil())
            }
            Some(step) if !self.pace.changes_mesh => {
                let message = format!(
                    "`dt: {}` is too long for `SspRk3` on this mesh, which is stable up to about {}",
                    brief(step),
                    brief(limit)
                );
                return Err(Error::input(message).remedy("shorten it, or leave it out to have it chosen").about("dt"));
            }
            _ if remaining / limit > MAX_STEPS as f64 => {
                let message =
                    format!("a stable step is {}, so the run would take more than {MAX_STEPS} steps", brief(limit));
                return Err(Error::input(message)
                    .remedy("use an implicit scheme; diffusion and small cells force tiny explicit steps")
                    .about("scheme"));
            }
            _ => self.set_step(
                remaining
                    / (remaining / (OWN_STEP_SHARE * limit)).ceil().max(if limit.is_finite() {
                        1.0
                    } else {
                        UNLIMITED_STEPS
                    }),
            ),
        }
        Ok(())
    }
}

fn squared_length(field: &Field) -> f64 {
    field.mesh().team().sum(dot(field.own_coefficients(), field.own_coefficients()))
}

impl Operator {
    /// `M⁻¹ (load − A u)`
    fn rate(&mut self, field: &Field, with_load: bool) -> Result<Field> {
        let matrix = self.matrix(0.0)?;
        let space = &field.space;
        let _stepping = crate::support::phase::phase!(quiet "solve");
        let mut coefficients = if with_load { self.load().to_vec() } else { vec![0.0; space.len()] };
        matrix.add_product(-1.0, &field.coefficients, &mut coefficients);
        space.fill(&mut coefficients, |(), cell, rate| {
            rate.iter_mut().for_each(|entry| *entry /= space.measures()[cell]);
            self.setting().divide_by_capacity(cell, rate);
            Ok(())
        })?;
        let mut rate = Field::new(space.clone(), coefficients);
        rate.update_ghosts();
        Ok(rate)
    }

    /// The longest stable step at this time, from the spectral radius of `M⁻¹A`.
    pub(super) fn stable_step(&mut self) -> Result<f64> {
        let space = self.space().clone();
        // A start without a pattern, from two irrational numbers.
        let before = space.mesh().team().tally(space.own_range().len()).before;
        let coefficients = (0..space.len())
            .map(|index| (before + index).saturating_sub(space.own_range().start))
            .map(|index| (index as f64 * 0.618_033_988_749_895).fract() * (index as f64 * 0.414_213_562).fract() - 0.25)
            .collect();
        let mut field = Field::new(space, coefficients);
        field.update_ghosts();
        let mut growths = Vec::new();
        for _ in 0..POWER_STEPS {
            let length = squared_length(&field).sqrt();
            if length == 0.0 {
                return Ok(f64::INFINITY);
            }
            field.coefficients.iter_mut().for_each(|entry| *entry /= length);
            growths.push(length);
            field = self.rate(&field, false)?;
        }
        let radius = growths[POWER_STEPS - AVERAGED_STEPS..]
            .iter()
            .map(|growth| growth.powf(1.0 / AVERAGED_STEPS as f64))
            .product::<f64>();
        Ok(if self.discretisation().method.centred { CENTRED_LIMIT } else { UPWIND_LIMIT } / radius)
    }

    /// One step that ends at `end`. Returns the solution, and its mean rate over the step.
    pub(super) fn explicit_step(&mut self, start: &Field, end: f64, step: f64) -> Result<(Field, Field)> {
        let mut current = start.clone();
        for (before_end, kept) in [(1.0, 0.0), (0.0, 0.75), (0.5, 1.0 / 3.0)] {
            self.move_to(end - before_end * step)?;
            let rate = self.rate(&current, true)?;
            current = Field::combination(&[(kept, start), (1.0 - kept, &current), ((1.0 - kept) * step, &rate)]);
        }
        self.move_to(end)?;
        if squared_length(&current).is_finite() {
            let rate = Field::combination(&[(step.recip(), &current), (-step.recip(), start)]);
            return Ok((current, rate));
        }
        Err(Error::failed(format!("the solution blew up before t = {}", brief(end)))
            .remedy("use a smaller `dt`, or an implicit scheme")
            .about("dt"))
    }
}
