//! The coefficients of the cells whose diffusion depends on the state. They come from samples, as no bound rests on them.

use std::sync::Arc;

use super::coefficients::{Coefficients, Detail, EXTRA_EXACTNESS, UnmetByCoefficients};
use super::{AxisCell, CellCoefficients, CellMedium, CellState, Gentle, Pointwise, Setting};
use crate::algebra::dense::zeroed;
use crate::algebra::vector;
use crate::formula::{Inputs, Interval};
use crate::proof::UnmetAssumption;
use crate::space::{Basis, Place, Samples, Table};
use crate::support::error::Result;
use crate::support::parallel;

#[derive(Default)]
struct Scratch {
    samples: Samples,
    slots: Vec<f64>,
    values: Vec<f64>,
    polynomial: Vec<f64>,
}

impl Setting {
    /// At its state. If it `has_earlier` ones, a cell that was not gentle stays so, lest an iteration go back and forth.
    pub(super) fn varying_coefficients(&self, stand_ins: &Coefficients, has_earlier: bool) -> Result<Coefficients> {
        let mesh = self.mesh();
        let may_be_gentle = !self.equation.is_transient && !self.equation.has_advection;
        let entries = parallel::map_items(mesh.cell_count(), |scratch: &mut Scratch, cell| {
            let medium = CellMedium { coefficients: stand_ins.of(mesh, cell), ..self.medium(cell) };
            let Some(state) = medium.state else { return Ok(medium.coefficients.clone()) };
            let is_open = may_be_gentle && (!has_earlier || self.coefficients(cell).gentle.is_some());
            if let Some(gentle) = is_open.then(|| scratch.gentle(medium, state)).flatten() {
                return Ok(gentle);
            }
            let weighted = scratch.sampled(medium, state)?;
            let varying = self.material(cell).varying.as_ref().and_then(|varying| varying.unweighted.as_ref());
            let Some((unweighted, axis)) = varying.zip(medium.coefficients.axis()) else { return Ok(weighted) };
            let bare =
                scratch.sampled(CellMedium { medium: unweighted, coefficients: &axis.unweighted, ..medium }, state)?;
            let axis = AxisCell::new(mesh, cell, bare);
            let least_diffusion = axis.effective_diffusion(mesh, cell);
            let detail = Detail { parts: weighted.parts().to_vec(), unmet: axis.unweighted.unmet(), axis: Some(axis) };
            Ok(CellCoefficients { least_diffusion, detail: Some(Arc::new(detail)), ..weighted })
        });
        entries.map(Coefficients::of_cells)
    }
}

impl Scratch {
    fn gentle(&mut self, medium: CellMedium, state: CellState) -> Option<CellCoefficients> {
        let CellMedium { space, cell, coefficients, .. } = medium;
        let mesh = space.mesh();
        let degree = space.degree(cell);
        let is_ordinary = mesh.chart(cell).is_none() && coefficients.detail.is_none();
        let program = medium.medium.scalar_diffusion(mesh.dimension());
        let program = program.filter(|_| is_ordinary && Gentle::suits(mesh.dimension(), degree))?;
        let exactness = 2 * degree + 2;
        self.samples.take(mesh, Place::Cell(cell), &Basis::new(mesh, cell, degree + 1), exactness + 2);
        let table = Table::get(mesh.dimension(), degree + 1, exactness + 2, None);
        state.take(&table.values, false, &mut self.slots);
        program.evaluate(Inputs { solution: &self.slots, ..self.samples.inputs() }, &mut self.values);
        let range = self.values.iter().map(|&value| Interval::point(value)).reduce(Interval::hull)?;
        table.weighted.view().apply(1.0, &self.values, zeroed(&mut self.polynomial, table.values.rows()));
        table.values.t().apply(-1.0, &self.polynomial, &mut self.values);
        let squares = table.rule.weights.iter().zip(&self.values).map(|(weight, value)| weight * value * value);
        let remainder = squares.sum::<f64>().sqrt();
        Gentle::admits(range, remainder).then_some(())?;
        Gentle::coefficients(medium.medium, &mesh.simplex(cell), &self.polynomial, range, remainder)
    }

    /// The `medium` has the coefficients at the typical state, whose parts and lower-order terms still hold.
    fn sampled(&mut self, medium: CellMedium, state: CellState) -> Result<CellCoefficients> {
        let CellMedium { space, cell, coefficients, .. } = medium;
        let Self { samples, slots, values, .. } = self;
        let mesh = space.mesh();
        let dimension = mesh.dimension();
        let exactness = 2 * space.degree(cell) + EXTRA_EXACTNESS;
        samples.take_parts(mesh, Place::Cell(cell), &space.basis(cell), exactness, coefficients.parts());
        state.take(samples.values(), false, slots);
        medium.medium.terms.program.evaluate(Inputs { solution: slots, ..samples.inputs() }, values);
        let count = samples.len();
        let mut least_diffusion = f64::INFINITY;
        for (point, &position) in samples.points.iter().enumerate() {
            let here = Pointwise::from_outputs(|output| values[output * count + point]).check(position, dimension);
            least_diffusion = least_diffusion.min(here.map_err(|error| state.with_values(error, slots, point, count))?);
        }
        let measure = samples.measure();
        let mean =
            Pointwise::from_outputs(|output| samples.integrate(|point| values[output * count + point]) / measure);
        let vanishing_diffusion =
            (least_diffusion <= 0.0).then_some(UnmetAssumption { is_certain: true, at: samples.points[0] });
        let unmet = UnmetByCoefficients { vanishing_diffusion, ..coefficients.unmet() };
        Ok(CellCoefficients {
            mean: Pointwise { diffusion: mean.diffusion, ..coefficients.mean },
            inverse: vector::inverse(&mean.diffusion, dimension),
            least_diffusion,
            is_uniform: false,
            has_uniform_diffusion: false,
            gentle: None,
            detail: Detail { parts: coefficients.parts().to_vec(), unmet, axis: None }.if_any(),
            ..*coefficients
        })
    }
}
