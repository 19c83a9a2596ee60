//! Integrals of known formulas over cells and faces, as accurate as is cheap, each with its proved error.

use super::Datum;
use crate::formula::Expr;
use crate::proof::{Accuracy, Approximate};
use crate::space::{Basis, Place, Request, Sampler, Samples, Space};
use crate::support::error::Result;
use crate::support::parallel;

/// By dimension, the relative error allowed on a cell or face with a pole or a jump; refining lowers it further.
const ROUGH: [f64; 4] = [0.0, 1e-12, 1e-7, 1e-3];
/// The same where the formula is smooth.
const POLISH: f64 = 1e-13;
const EXACTNESS: usize = 12;

#[derive(Default)]
pub(crate) struct Integrator {
    sampler: Sampler,
    values: Vec<f64>,
}

impl Integrator {
    /// Over the straight cell or face.
    pub fn integrate(&mut self, space: &Space, place: Place, datum: &Datum) -> Result<Approximate> {
        let Self { sampler, values } = self;
        let mesh = space.mesh();
        if datum.is_zero() {
            return Ok(Approximate::default());
        }
        let rough = ROUGH[mesh.dimension() - usize::from(matches!(place, Place::Face(_)))];
        let mut evaluate = |samples: &Samples| {
            datum.evaluate(samples.inputs(), mesh.dimension(), values)?;
            let size = samples.integrate(|point| values[point].abs()) / samples.measure();
            Ok(Accuracy { mean: rough * size, polish: POLISH * size, ..Accuracy::ANY })
        };
        let basis = Basis::new(mesh, place.cell(), 0);
        sampler.sample(&Request::new(mesh, place, &basis, EXACTNESS, &datum.program), &mut evaluate)?;
        let error = sampler.parts().map(|(part, fit)| part.integral_error(fit.error(part.exactness))).sum();
        Ok(Approximate { value: sampler.samples.integrate(|point| values[point]), error })
    }
}

/// Of a formula in the position, over the part of the body that each cell stands for, unless it is `known` there.
pub(super) fn integrals(
    space: &Space,
    formula: &Expr,
    known: impl Fn(usize) -> Option<Approximate> + Sync,
) -> Result<Vec<Approximate>> {
    let mesh = space.mesh();
    let data = [false, true].map(|has_chart| Datum::scalar(&[], mesh.density(formula.clone(), has_chart)));
    parallel::map_items(mesh.cell_count(), |integrator: &mut Integrator, cell| {
        let datum = data[usize::from(mesh.chart(cell).is_some())].on(&mesh.site(cell));
        known(cell).map_or_else(|| integrator.integrate(space, Place::Cell(cell), &datum), Ok)
    })
}
