//! Names cells and boundary faces by conditions on their centres.

use std::sync::Arc;

use super::{Groups, Mesh};
use crate::error::{Error, Result};
use crate::formula::{Expr, Inputs, Program};
use crate::vector::{self, Point};

/// For each point, the label of the first condition that holds there.
fn first_matches(
    groups: &mut Groups,
    conditions: &[(String, Expr)],
    inputs: Inputs,
    dimension: usize,
) -> Result<Vec<Option<u32>>> {
    let (mut labels, mut holds) = (vec![None; inputs.points.len()], Vec::new());
    for (name, condition) in conditions {
        let fault = |error: Error| error.about(name).about(groups.plural());
        Program::new(std::slice::from_ref(condition)).evaluate(inputs, &mut holds);
        if let Some(point) = (0..holds.len()).find(|&point| labels[point].is_none() && holds[point].is_nan()) {
            let place = vector::describe(inputs.points[point], dimension);
            return Err(fault(Error::input(format!("the condition for `{name}` is not a number at {place}"))));
        }
        let matches: Vec<usize> =
            (0..holds.len()).filter(|&point| labels[point].is_none() && holds[point] != 0.0).collect();
        if matches.is_empty() {
            return Err(fault(Error::input(format!("the {} `{name}` would be empty", groups.singular())).remedy(
                "its condition holds at no centre that is still free; allow for round-off, as in `x < 1e-9`, or use a finer mesh",
            )));
        }
        let label = groups.named(name);
        matches.into_iter().for_each(|point| labels[point] = Some(label));
    }
    Ok(labels)
}

impl Mesh {
    /// The same cells, renamed where a condition holds. The first match wins. The result starts a new forest.
    pub(crate) fn labelled(&self, regions: &[(String, Expr)], boundaries: &[(String, Expr)]) -> Result<Arc<Mesh>> {
        let mut mesh = Mesh { forest: None, notes: Vec::new(), ..self.clone() };
        let names = Arc::make_mut(&mut mesh.names);
        let centres: Vec<Point> = self.cells.iter().map(|cell| self.centre_of(cell)).collect();
        let matches = first_matches(&mut names.regions, regions, Inputs::at(&centres), self.dimension)?;
        mesh.cell_labels.iter_mut().zip(matches).for_each(|(label, new)| *label = new.unwrap_or(*label));

        let sides = || self.faces.iter().filter(|face| face.is_boundary()).map(|face| face.first());
        let points: Vec<Point> = sides().map(|side| self.centre_of(&self.face_vertices(side))).collect();
        let middle = std::array::from_fn(|corner| f64::from(corner < self.dimension) / self.dimension as f64);
        let normals: Vec<Point> =
            sides().filter_map(|side| Some(self.face_pieces(side).next()?.surface_sample(&middle).1)).collect();
        let inputs = Inputs { points: &points, normals: &normals, solution: &[] };
        let matches = first_matches(&mut names.boundaries, boundaries, inputs, self.dimension)?;
        let faces = mesh.faces.iter_mut().filter(|face| face.is_boundary());
        faces.zip(matches).for_each(|(face, new)| face.label = new.unwrap_or(face.label));
        Ok(Arc::new(mesh))
    }
}
