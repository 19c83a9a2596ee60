//! What laws that increase with `u` add to the bound of the linear problem that has `N(u_h)` among its data.
//!
//! With `v = u − s`, the error's equation has the further term `P = ∫ (N(u) − N(u_h)) v`, which enters the squared bound as
//! `−2P`. Its integrand is negative only where `u` lies between `u_h` and `s`, and there it is at least `−L (u_h − s)² / 4` for
//! the greatest slope `L`. So the squared bound grows by `½ ∫ L (u_h − s)²`.
//!
//! Where `u_h` may leave the range in which the laws increase, its nearest value there stands in, and the difference in `N`
//! counts as an error in the data.
//!
//! A body without Dirichlet faces may be held by its laws alone. If their slope is at least `c` within `d` of `u_h` and `s`, then
//! `P` holds `c ∫ min(v², d |v|)` more, but for an error `c (u_h − s)` in the data. That takes up imbalances as a reaction
//! `c` would, as long as they call for a change below `d`.

use super::algebraic;
use super::cell::{Cell, Reconstruction};
use super::cell_flux::CellBound;
use crate::algebra::dense::{add_scaled, dot, zeroed};
use crate::formula::Interval;
use crate::problem::StateEnclosure;
use crate::proof::Upper;
use crate::space::{Place, Reference, Spectrum, Taylor, degree_of, size};
use crate::support::error::Result;
use crate::support::parallel;

/// `d`, as a share of the solution's size.
const LEEWAY: f64 = 0.25;

/// `∫ c` over a cell, and over its faces.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Hold {
    pub in_cell: f64,
    pub on_faces: f64,
}

struct Laws<'a> {
    reconstruction: &'a Reconstruction<'a>,
    range: Interval,
    leeway: f64,
    /// Empty if no cell is in a closed part.
    is_closed: Vec<bool>,
}

#[derive(Default)]
struct Scratch {
    enclosure: StateEnclosure,
    /// `u_h − s`, but for the lifting.
    gap: Vec<f64>,
    trace: Vec<f64>,
}

fn widened(range: Interval, by: f64) -> Interval {
    range + Interval::new(-by, by)
}

/// By how far `values` may leave a `range`.
fn excursion(values: Interval, range: Interval) -> f64 {
    (range.low - values.low).max(values.high - range.high).max(0.0)
}

/// The nearest part of a `range`.
fn within(values: Interval, range: Interval) -> Interval {
    Interval::new(values.low.clamp(range.low, range.high), values.high.clamp(range.low, range.high))
}

pub(super) fn add_terms(reconstruction: &Reconstruction, cells: &mut [CellBound]) -> Result<()> {
    let Reconstruction { solution, rest, liftings, .. } = *reconstruction;
    let Some(range) = solution.setting().proved_range() else { return Ok(()) };
    let is_closed = algebraic::closed_cells(solution).unwrap_or_default();
    let leeway = LEEWAY * solution.field.sizes()[0];
    if rest.is_none() && liftings.is_empty() && is_closed.is_empty() && range == Interval::WHOLE {
        return Ok(());
    }
    let laws = Laws { reconstruction, range, leeway, is_closed };
    let mesh = solution.field.mesh();
    parallel::fill_ranges(cells, |cells, bounds| {
        let mut scratch = Scratch::default();
        let own =
            cells.zip(bounds).filter(|&(cell, _)| mesh.owns(cell) && solution.setting().laws_at(cell).next().is_some());
        own.for_each(|(cell, bound)| laws.add_to(&mut scratch, cell, bound));
        Ok(())
    })?;
    if !algebraic::is_within(solution, cells, leeway) {
        cells.iter_mut().for_each(|cell| cell.hold = None);
    }
    Ok(())
}

impl Laws<'_> {
    /// Of `u_h` on a cell. The dearer enclosure is made only where the cheap one leaves the range.
    fn values(&self, cell: usize, polynomial: &[f64]) -> Interval {
        let space = &self.reconstruction.solution.setting().space;
        let swing = Spectrum::of(space.mesh().dimension(), [polynomial]).peaks()[1..].iter().sum();
        let values = widened(Interval::point(polynomial[0]), swing);
        if excursion(values, self.range) == 0.0
            && self.is_closed.is_empty()
            && self.reconstruction.liftings.of(cell).is_zero()
        {
            return values;
        }
        let simplex = space.mesh().simplex(cell);
        values.meet(Taylor::new(&space.basis(cell), polynomial, simplex.centre()).on(&simplex).range())
    }

    fn add_to(&self, scratch: &mut Scratch, index: usize, bound: &mut CellBound) {
        let Reconstruction { solution, rest, liftings, .. } = *self.reconstruction;
        let setting = solution.setting();
        let mesh = setting.mesh();
        let polynomial = setting.state_in(index, &[]).state.fields.cell(index);
        let rest = rest.map_or(&[][..], |rest| rest.cell(index));
        let gap = zeroed(&mut scratch.gap, rest.len().max(solution.field.cell(index).len()));
        [(1.0, polynomial), (-1.0, solution.field.cell(index)), (1.0, rest)]
            .iter()
            .for_each(|(sign, own)| add_scaled(gap, *sign, own));
        let values = self.values(index, polynomial);
        let reach = Spectrum::of(mesh.dimension(), [&*gap]).peaks().iter().sum::<f64>() + liftings.of(index).peak;
        let (around, beyond) = (widened(values, reach), excursion(values, self.range));
        let may_hold = self.is_closed.get(index) == Some(&true) && excursion(around, self.range) == 0.0;
        if reach == 0.0 && beyond == 0.0 && !may_hold {
            return;
        }
        let cell = Cell::new(self.reconstruction, index);
        for (place, law) in setting.laws_at(index) {
            let (measure, gap) = scratch.gap_on(&cell, place);
            let mut slopes = |states: Interval| scratch.enclosure.slopes(law, mesh, place, states);
            let steepest = if reach > 0.0 { slopes(within(around, self.range)).high } else { 0.0 };
            bound.potential = bound.potential.hypot(Upper::proved(steepest / 2.0).sqrt() * gap);
            let least =
                if may_hold { slopes(within(widened(around, self.leeway), self.range)).low.max(0.0) } else { 0.0 };
            let outside =
                if beyond > 0.0 { slopes(values.hull(within(values, self.range))).greatest() * beyond } else { 0.0 };
            add_data(
                &cell,
                place,
                measure,
                Upper::proved(outside * measure.sqrt()) + Upper::proved(least) * gap,
                bound,
            );
            if least > 0.0 {
                let hold = bound.hold.get_or_insert_default();
                *if let Place::Cell(_) = place { &mut hold.in_cell } else { &mut hold.on_faces } += least * measure;
            }
        }
    }
}

impl Scratch {
    /// The measure of a place, and the L2 norm of `u_h − s` on it.
    fn gap_on(&mut self, cell: &Cell, place: Place) -> (f64, Upper) {
        let norm = |measure: f64, coefficients: &[f64]| Upper::proved(measure * dot(coefficients, coefficients)).sqrt();
        let Place::Face(side) = place else {
            return (cell.frame.measure, norm(cell.frame.measure, &self.gap) + cell.lifting.norm);
        };
        let dimension = cell.frame.dimension;
        let degree = degree_of(dimension, self.gap.len() - 1);
        let trace = zeroed(&mut self.trace, size(dimension - 1, degree));
        Reference::get(dimension, degree).traces[side.local].view().apply(1.0, &self.gap, trace);
        let measure = cell.frame.face_measure(side.local);
        (measure, norm(measure, trace) + cell.lifting.on_face(measure))
    }
}

/// For an error in the data of this L2 `norm` on a place of this `measure`.
fn add_data(cell: &Cell, place: Place, measure: f64, norm: Upper, bound: &mut CellBound) {
    let corner = if let Place::Face(side) = place { Some(side.local) } else { None };
    let on_face = |corner: usize| Upper::proved(cell.energy_trace_constant(corner)) * norm;
    bound.oscillation += corner.map_or_else(|| cell.oscillation(norm), on_face);
    bound.quadrature_error += Upper::proved(measure.sqrt()) * norm;
    bound.reactive.iter_mut().for_each(|reactive| reactive.add_data(cell, corner, norm));
}
