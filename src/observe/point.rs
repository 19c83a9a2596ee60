//! Values at a point, and along a line.

use super::formula::{Evaluator, Formula};
use super::{AXES, state_of};
use crate::algebra::dense::{Matrix, add_scaled, dot, zeroed};
use crate::algebra::vector::{self, Point};
use crate::formula::Expr;
use crate::mesh::{Found, Mesh};
use crate::space::Field;
use crate::support::error::{Error, Result};
use crate::support::record::{Row, Value};

fn evaluate(formula: &Formula, place: Found, field: &Field) -> Result<Vec<f64>> {
    let values = Evaluator::default().evaluate(formula, field, place.cell, &[place.inside], [0.0; 3]).to_vec();
    if values.iter().all(|value| value.is_finite()) {
        return Ok(values);
    }
    let at = vector::describe(place.given, field.mesh().dimension());
    Err(Error::input(format!("`of` has no finite value at {at}"))
        .remedy("look for a division by zero there")
        .about("of"))
}

/// One rank has the `place`.
pub(super) fn value(of: &Expr, place: Option<Found>, field: &Field, time: f64) -> Result<f64> {
    let formula = Formula::pointwise(field.mesh(), std::slice::from_ref(of), time);
    let own = place.map(|place| evaluate(&formula, place, field)).transpose()?;
    Ok(field.mesh().team().first(own).map_or(f64::NAN, |values| values[0]))
}

/// The density `w` with `δ(value) = ∫ w δu`.
pub(super) fn derivative(of: &Expr, place: Option<Found>, field: &Field, time: f64) -> Result<Field> {
    let mut density = place
        .map_or_else(|| Ok(Field::zeros(&field.space, field.species)), |place| density_at(of, place, field, time))?;
    density.update_ghosts();
    Ok(density)
}

fn density_at(of: &Expr, place: Found, field: &Field, time: f64) -> Result<Field> {
    let space = &field.space;
    let basis = space.basis(place.cell);
    let mut functions = Matrix::default();
    let mut gradient = Matrix::default();
    let mut unit = Vec::new();
    let mut density = Field::zeros(space, field.species);
    basis.tabulate(&[place.inside], &mut functions);
    for (variable, species, axis) in state_of(of, space.mesh().dimension()) {
        let target = &mut density.of_mut(species)[space.range(place.cell)];
        let formula = Formula::new(field.mesh(), std::slice::from_ref(of), time, |_, of| of.derivative(variable));
        let factor = evaluate(&formula, place, field)?[0] / space.measures()[place.cell];
        let Some(axis) = axis else {
            add_scaled(target, factor, functions.data());
            continue;
        };
        for (function, entry) in target.iter_mut().enumerate().filter(|_| factor != 0.0) {
            zeroed(&mut unit, basis.len())[function] = 1.0;
            basis.gradient(&unit, &mut gradient);
            *entry += factor * dot(gradient.column(axis), functions.data());
        }
    }
    Ok(density)
}

/// Evenly spaced points, with both ends.
#[derive(Debug, Clone)]
pub(crate) struct Line {
    pub from: Vec<f64>,
    pub to: Vec<f64>,
    pub points: usize,
    pub of: Expr,
}

impl Line {
    pub(super) fn points_in(&self, mesh: &Mesh) -> Result<Vec<Point>> {
        let from = mesh.point_from(&self.from).map_err(|error| error.about("from"))?;
        let to = mesh.point_from(&self.to).map_err(|error| error.about("to"))?;
        let last = self.points - 1;
        let at = |index: usize| vector::add(from, index as f64 / last as f64, vector::sub(to, from));
        Ok((0..last).map(at).chain([to]).collect())
    }

    /// For each point its `distance` from the first, its coordinates and, within the mesh, its `value`.
    pub fn profile(&self, field: &Field, time: f64) -> Result<Vec<Row>> {
        let mesh = field.mesh();
        let points = self.points_in(mesh)?;
        let formula = Formula::pointwise(mesh, std::slice::from_ref(&self.of), time);
        let mut evaluator = Evaluator::default();
        let found = mesh.locate_all(&points);
        let value = |(found, is_own): (&Option<Found>, Option<bool>)| {
            let found = found.filter(|_| is_own == Some(true))?;
            Some(evaluator.evaluate(&formula, field, found.cell, &[found.inside], [0.0; 3])[0])
        };
        let own: Vec<Option<f64>> = found.iter().zip(mesh.answers_for(&found)).map(value).collect();
        let values = mesh.team().reduce(own, |all, next| all.into_iter().zip(next).map(|(a, b)| a.or(b)).collect());
        let row = |(&point, value): (&Point, Option<f64>)| {
            let mut row = Row::default();
            row.set("distance", vector::distance(points[0], point));
            AXES.iter().zip(point).take(mesh.dimension()).for_each(|(axis, coordinate)| row.set(axis, coordinate));
            row.set("value", value.filter(|value| value.is_finite()).map_or("".into(), Value::from));
            row
        };
        Ok(points.iter().zip(values).map(row).collect())
    }
}
