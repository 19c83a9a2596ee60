//! Names cells and faces by conditions on their centres.

use std::sync::Arc;

use super::{Array, Groups, Mesh};
use crate::algebra::vector::{self, Point};
use crate::formula::{Expr, Inputs, Local, Program, Site, Variable};
use crate::support::error::{Error, Result};

/// The cells or faces that conditions choose from.
#[derive(Default)]
struct Candidates {
    /// In the mesh.
    indices: Vec<usize>,
    centres: Vec<Point>,
    normals: Vec<Point>,
    /// The label of the first condition that has held.
    labels: Vec<Option<u32>>,
    /// The arrays at each, if there are any. A face has those of its first cell.
    locals: Vec<Arc<[Local]>>,
}

impl Candidates {
    /// The places of those at which `condition` holds. It must be a number at all that are still free.
    fn matching(&self, name: &str, condition: &Expr, dimension: usize) -> Result<Vec<usize>> {
        let inputs = Inputs { points: &self.centres, normals: &self.normals, solution: &[] };
        let mut holds = Vec::new();
        let program = Program::new(std::slice::from_ref(condition));
        program.evaluate(inputs, &mut holds);
        let mut value = Vec::new();
        for (place, locals) in self.locals.iter().enumerate().filter(|_| condition.uses_arrays()) {
            let normals = self.normals.get(place..=place).unwrap_or_default();
            let site = Site { chart: None, locals: Some(locals.clone()) };
            program
                .on(&site)
                .evaluate(Inputs { points: &self.centres[place..=place], normals, solution: &[] }, &mut value);
            holds[place] = value[0];
        }
        if let Some(place) = (0..holds.len()).find(|&place| self.labels[place].is_none() && holds[place].is_nan()) {
            let place = vector::describe(self.centres[place], dimension);
            return Err(Error::input(format!("the condition for `{name}` is not a number at {place}")));
        }
        Ok((0..holds.len()).filter(|&place| holds[place] != 0.0).collect())
    }

    /// Gives `name` to those of the `matches` that are still free.
    fn name(&mut self, name: &str, mut matches: Vec<usize>, groups: &mut Groups) -> Result<()> {
        matches.retain(|&place| self.labels[place].is_none());
        if matches.is_empty() {
            return Err(Error::input(format!("the {} `{name}` would be empty", groups.singular())).remedy(
                "its condition holds at no centre that is still free; allow for round-off, as in `x < 1e-9`, or use a finer mesh",
            ));
        }
        let label = groups.named(name);
        matches.into_iter().for_each(|place| self.labels[place] = Some(label));
        Ok(())
    }

    /// The index and the new label of each that has one.
    fn renamed(&self) -> impl Iterator<Item = (usize, u32)> {
        self.indices.iter().zip(&self.labels).filter_map(|(&index, &label)| Some((index, label?)))
    }
}

impl Mesh {
    /// The same cells, renamed where a condition holds. The first match wins. The result starts a new forest.
    pub(crate) fn labelled(
        &self,
        regions: &[(String, Expr)],
        boundaries: &[(String, Expr)],
        arrays: &[Arc<Array>],
    ) -> Result<Arc<Mesh>> {
        let locals = if arrays.is_empty() { Vec::new() } else { self.locals_of(arrays, false)? };
        let mut mesh = Mesh { forest: None, notes: Vec::new(), ..self.clone() };
        mesh.name_cells(regions, &locals).map_err(|error| error.about("regions"))?;
        mesh.name_faces(boundaries, &locals).map_err(|error| error.about("boundaries"))?;
        Ok(Arc::new(mesh))
    }

    /// Refuses a coordinate that the file had, but that went by another name when its mesh was laid flat.
    pub(crate) fn check_axes(&self, formula: &Expr) -> Result<()> {
        let is_lost = |axis: usize| formula.uses(Variable::POSITION[axis]) || formula.uses(Variable::NORMAL[axis]);
        match (&self.names.turn, (self.dimension..3).find(|&axis| is_lost(axis))) {
            (Some(turn), Some(axis)) => {
                Err(Error::input(format!("`{}` is 0 everywhere on this mesh", ["x", "y", "z"][axis])).remedy(turn))
            }
            _ => Ok(()),
        }
    }

    fn name_cells(&mut self, conditions: &[(String, Expr)], locals: &[Arc<[Local]>]) -> Result<()> {
        let mut cells = Candidates {
            indices: (0..self.cell_count()).collect(),
            centres: self.cells.iter().map(|cell| self.centre_of(cell)).collect(),
            normals: Vec::new(),
            labels: vec![None; self.cell_count()],
            locals: locals.to_vec(),
        };
        for (name, condition) in conditions {
            let matches = self.check_axes(condition).and_then(|()| cells.matching(name, condition, self.dimension));
            let regions = &mut Arc::make_mut(&mut self.names).regions;
            matches.and_then(|matches| cells.name(name, matches, regions)).map_err(|error| error.about(name))?;
        }
        cells.renamed().for_each(|(cell, label)| self.cell_labels[cell] = label);
        Ok(())
    }

    /// A condition that holds on no outer face chooses among the inner ones.
    fn name_faces(&mut self, conditions: &[(String, Expr)], locals: &[Arc<[Local]>]) -> Result<()> {
        let mut outer = self.face_candidates(true, locals);
        let mut inner = None;
        for (name, condition) in conditions {
            let about = |error: Error| error.about(name);
            self.check_axes(condition).map_err(about)?;
            let mut matches = outer.matching(name, condition, self.dimension).map_err(about)?;
            let mut faces = &mut outer;
            if matches.is_empty() {
                faces = inner.get_or_insert_with(|| self.face_candidates(false, locals));
                matches = faces.matching(name, condition, self.dimension).map_err(about)?;
                self.notes.push(format!("`{name}` matches no outer face, and names inner faces"));
            }
            faces.name(name, matches, &mut Arc::make_mut(&mut self.names).boundaries).map_err(about)?;
        }
        let renamed = outer.renamed().chain(inner.iter().flat_map(Candidates::renamed));
        renamed.for_each(|(face, label)| self.faces[face].label = label);
        Ok(())
    }

    fn face_candidates(&self, are_outer: bool, locals: &[Arc<[Local]>]) -> Candidates {
        let middle = std::array::from_fn(|corner| f64::from(corner < self.dimension) / self.dimension as f64);
        let mut faces = Candidates::default();
        for (index, face) in self.faces.iter().enumerate().filter(|(_, face)| face.is_boundary() == are_outer) {
            faces.indices.push(index);
            faces.centres.push(self.centre_of(&self.face_vertices(face.first())));
            faces
                .normals
                .extend(self.face_pieces(face.first()).take(1).map(|piece| piece.surface_sample(&middle).normal));
            faces.labels.push(None);
            faces.locals.extend(locals.get(face.first().cell).cloned());
        }
        faces
    }
}
