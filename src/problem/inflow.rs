//! Notes on a flow that crosses a boundary where its author may have meant a wall. `Neumann(0)` stops only diffusion.

use std::collections::BTreeSet;

use super::{ConditionKind, Sampled, Setting};
use crate::algebra::vector;
use crate::space::{Place, Samples};
use crate::support::error::{Result, listed};

/// Below this share of the greatest speed, what crosses a face is the error of the wall's shape.
const WALL: f64 = 1e-6;
const EXACTNESS: usize = 4;

impl Setting {
    /// From samples of the advection at this time.
    pub fn notes_on_flow(&self) -> Result<Vec<String>> {
        let mesh = self.mesh();
        if !self.equation.has_advection {
            return Ok(Vec::new());
        }
        let speed = self.all_coefficients().map(|cell| vector::norm(cell.mean.advection)).fold(0.0, f64::max);
        let [mut inlets, mut outlets] = [const { BTreeSet::new() }; 2];
        let mut has_inflow = false;
        let mut samples = Samples::default();
        let mut coefficients = Sampled::default();
        for (_, side, boundary) in self.boundary_faces().filter(|(_, side, _)| !mesh.is_on_axis(*side)) {
            samples.take(mesh, Place::Face(side), &self.space.basis(side.cell), EXACTNESS);
            self.sample_coefficients(side.cell, &samples, &mut coefficients)?;
            let crosses =
                |sign: f64| (0..samples.len()).any(|at| sign * coefficients.outflow(&samples, at) > WALL * speed);
            let is_neumann = boundary.kind == ConditionKind::Robin && boundary.robin.is_zero();
            let name =
                || mesh.names().boundaries.titles(mesh.face(side).label as usize).next().unwrap_or("*".to_owned());
            has_inflow |= crosses(-1.0) && (boundary.is_open() || !boundary.value.is_zero());
            inlets.extend((is_neumann && crosses(-1.0)).then(name));
            outlets.extend((is_neumann && crosses(1.0)).then(name));
        }
        let note = |way: &str, names: BTreeSet<String>, result: &str| {
            let names = (!names.is_empty()).then(|| listed(names))?;
            Some(format!(
                "the flow {way} through the `Neumann` boundary {names}, {result}; `TotalFlux(0)` is a closed wall"
            ))
        };
        let entering = note("enters", inlets, "and brings in whatever value the solution has there");
        let draining =
            note("leaves", outlets, "and nothing enters, so the contents drain away").filter(|_| !has_inflow);
        Ok(entering.into_iter().chain(draining).collect())
    }
}
