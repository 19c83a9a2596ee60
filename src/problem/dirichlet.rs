//! Interpolates Dirichlet data by a continuous function.

use super::{Datum, Setting};
use crate::dense::{add_scaled, dot, zeroed};
use crate::error::Result;
use crate::formula::Inputs;
use crate::mesh::Simplex;
use crate::space::{Continuous, Effort, Resolver, bubble_duals};
use crate::vector::{self, Point};

impl Datum {
    /// The limit at a vertex of `face`, coming from inside it.
    fn limit(&self, vertex: Point, face: &Simplex, normal: Point) -> Result<f64> {
        let step = 1e-13 + 8.0 * f64::EPSILON * face.magnitude() / face.diameter().max(f64::MIN_POSITIVE);
        let inside = vector::add(vertex, step.min(0.01), vector::sub(face.centre(), vertex));
        let mut values = Vec::new();
        let mut at = |point: Point| {
            let inputs = Inputs { points: &[point], normals: &[normal], solution: &[] };
            self.evaluate(inputs, face.dimension + 1, &mut values).map(|()| values[0])
        };
        if self.program.has_switches() { at(inside) } else { at(vertex).or_else(|error| at(inside).map_err(|_| error)) }
    }
}

impl Setting {
    /// The coefficients of `continuous` on the Dirichlet faces, as `(shape function, value)`: the data's values at
    /// the vertices and its moments on edges and faces.
    pub fn dirichlet_interpolant(&self, continuous: &Continuous) -> Result<Vec<(usize, f64)>> {
        let mesh = self.mesh();
        let (mut fixed, mut starts) = (Vec::<(usize, f64)>::new(), std::collections::HashMap::new());
        let (mut resolver, mut polynomial, mut values) = (Resolver::default(), Vec::new(), Vec::new());
        for (_, side, boundary) in self
            .boundary_faces()
            .filter(|(_, side, boundary)| boundary.is_essential() && continuous.takes_part(side.cell))
        {
            let (cell, hierarchy, data) = (mesh.simplex(side.cell), continuous.hierarchy(side.cell), &boundary.value);
            let (degree, normal) = (continuous.space.degree(side.cell), cell.frame().face(side.local).0);
            let polynomial = zeroed(&mut polynomial, hierarchy.shapes.rows());
            for (entity, local, functions) in
                continuous.entities(side.cell).filter(|(_, local, _)| !local.corners.contains(&side.local))
            {
                let start = *starts.entry(entity).or_insert(fixed.len());
                if start == fixed.len() {
                    let corners =
                        std::array::from_fn(|i| local.corners.get(i).map_or([0.0; 3], |&corner| cell.corners[corner]));
                    let part = Simplex { dimension: local.corners.len() - 1, corners };
                    let mut moments = vec![0.0; functions.len()];
                    if part.dimension == 0 {
                        moments[0] = data
                            .constant()
                            .map_or_else(|| data.limit(corners[0], &cell.face(side.local), normal), Ok)?;
                    } else if !data.is_zero() {
                        let (rule, _) = resolver.rule(&data.program, &part, normal, 2 * degree + 4, Effort::MEASURE);
                        let points: Vec<Point> = rule.points.iter().map(|at| part.point(at)).collect();
                        data.evaluate(
                            Inputs { points: &points, normals: &vec![normal; points.len()], solution: &[] },
                            mesh.dimension(),
                            &mut values,
                        )?;
                        values.iter_mut().zip(&rule.weights).for_each(|(value, weight)| *value *= weight);
                        bubble_duals(part.dimension, degree, &rule.points).view().apply(1.0, &values, &mut moments);
                    }
                    let rest = functions.clone().zip(moments).map(|(function, moment)| {
                        moment - dot(hierarchy.duals.column(function), polynomial) * f64::from(part.dimension > 0)
                    });
                    fixed.extend(continuous.range(entity).zip(rest));
                }
                for (function, &(_, value)) in functions.zip(&fixed[start..]) {
                    add_scaled(polynomial, value, hierarchy.shapes.column(function));
                }
            }
        }
        Ok(fixed)
    }
}
