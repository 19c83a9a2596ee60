//! Interpolates Dirichlet data by a continuous function.

use super::{Datum, Setting};
use crate::algebra::dense::{add_scaled, dot, zeroed};
use crate::algebra::simplex::Simplex;
use crate::algebra::vector::{self, Point};
use crate::formula::{Approximation, Inputs};
use crate::mesh::Corner;
use crate::proof::{Accuracy, Continuity, Domain, Effort, Quadrature, Resolver};
use crate::space::{Continuous, bubble_duals};
use crate::support::error::Result;

#[derive(Default)]
struct Scratch {
    continuity: Continuity,
    resolver: Resolver<Approximation>,
    quadrature: Quadrature,
    values: Vec<f64>,
}

impl Scratch {
    /// Where there is no limit, a value nearby serves the scheme; the bound is then withdrawn.
    fn vertex_value(&mut self, data: &Datum, face: &Domain, corner: usize) -> Result<f64> {
        data.constant().or_else(|| self.continuity.limit(face, corner)).map_or_else(
            || {
                let simplex = &face.simplex;
                let vertex = face.simplex.corners[corner];
                let step = 1e-13 + 8.0 * f64::EPSILON * simplex.magnitude() / simplex.diameter().max(f64::MIN_POSITIVE);
                let inside = vector::add(vertex, step.min(0.01), vector::sub(simplex.centre(), vertex));
                let inputs = Inputs { points: &[inside], normals: &[face.normal], solution: &[] };
                data.evaluate(inputs, simplex.dimension + 1, &mut self.values).map(|()| self.values[0])
            },
            Ok,
        )
    }

    /// Any moments give a valid bound, so a modest effort will do.
    fn moments(
        &mut self,
        data: &Datum,
        entity: &Domain,
        dimension: usize,
        degree: usize,
        moments: &mut [f64],
    ) -> Result<()> {
        let own = entity.simplex.dimension;
        let exactness = 2 * degree + 4;
        self.resolver.clear();
        if data.program.polynomial_degree().is_none_or(|own| own > degree + 4) {
            entity.evaluate(entity.simplex.centre(), &mut self.values);
            let accuracy = Accuracy { mean: 1e-6 * self.values[0].abs(), is_measurement: true, ..Accuracy::ANY };
            self.resolver.resolve(entity, &[], exactness, &accuracy, Effort::Glance);
        } else {
            self.resolver.parts.push(crate::proof::Part::whole(own));
        }
        self.quadrature.assemble(&self.resolver.parts, own, exactness);
        let rule = &self.quadrature.rule;
        let points: Vec<Point> = entity.simplex.points(&rule.points);
        let inputs = Inputs { points: &points, normals: &vec![entity.normal; points.len()], solution: &[] };
        data.evaluate(inputs, dimension, &mut self.values)?;
        self.values.iter_mut().zip(&rule.weights).for_each(|(value, weight)| *value *= weight);
        bubble_duals(own, degree, &rule.points).view().apply(1.0, &self.values, moments);
        Ok(())
    }
}

impl Setting {
    /// The coefficients of `continuous` on the Dirichlet faces, as `(shape function, value)`: the data's values at
    /// the vertices and its moments on edges and faces. The steps are taken off.
    pub fn dirichlet_interpolant(&self, continuous: &Continuous) -> Result<Vec<(usize, f64)>> {
        let mesh = self.mesh();
        let mut fixed = Vec::<(usize, f64)>::new();
        let mut starts = std::collections::HashMap::new();
        let mut scratch = Scratch::default();
        let mut polynomial = Vec::new();
        for (_, side, boundary) in self
            .boundary_faces()
            .filter(|(_, side, boundary)| boundary.is_essential() && continuous.takes_part(side.cell))
        {
            let cell = mesh.simplex(side.cell);
            let hierarchy = continuous.hierarchy(side.cell);
            let data = &boundary.value;
            let degree = continuous.space.degree(side.cell);
            let normal = cell.frame().face_normal(side.local);
            let polynomial = zeroed(&mut polynomial, hierarchy.shapes.rows());
            for (entity, local, functions) in
                continuous.entities(side.cell).filter(|(_, local, _)| !local.corners.contains(&side.local))
            {
                let corner = Corner { cell: side.cell, local: local.corners[0] };
                let step = if local.corners.len() == 1 { self.steps().height(corner) } else { 0.0 };
                let start = *starts.entry(entity).or_insert(fixed.len());
                if start == fixed.len() {
                    let part = cell.entity(&local.corners);
                    let mut moments = vec![0.0; functions.len()];
                    let on = |simplex: Simplex| Domain::new(&data.program, simplex, normal);
                    if part.dimension == 0 {
                        let corner = local.corners[0] - usize::from(local.corners[0] > side.local);
                        moments[0] = scratch.vertex_value(data, &on(cell.face(side.local)), corner)? - step;
                    } else if !data.is_zero() && !moments.is_empty() {
                        scratch.moments(data, &on(part), mesh.dimension(), degree, &mut moments)?;
                    }
                    let rest = functions.clone().zip(moments).map(|(function, moment)| {
                        moment - dot(hierarchy.duals.column(function), polynomial) * f64::from(part.dimension > 0)
                    });
                    fixed.extend(continuous.range(entity).zip(rest));
                }
                for (function, &(_, value)) in functions.zip(&fixed[start..]) {
                    add_scaled(polynomial, value + step, hierarchy.shapes.column(function));
                }
            }
        }
        Ok(fixed)
    }
}
