//! The mesh that a run works on.

use std::sync::Arc;

use super::{Choices, Needs};
use crate::algebra::vector;
use crate::mesh::Mesh;
use crate::method::{Method, MethodKind};
use crate::problem::Problem;
use crate::support::error::{Error, Result};

pub(super) struct Geometry {
    pub mesh: Arc<Mesh>,
    /// What was done on the user's behalf, or stands in the way of a bound.
    pub notes: Vec<String>,
}

impl Geometry {
    /// `given` is prepared for the problem.
    pub fn new(given: &Arc<Mesh>, problem: &Problem, choices: &Choices, method: &Method, needs: Needs) -> Result<Self> {
        let has_seams = problem.needs_simplices();
        let splits =
            needs.refines || needs.compares || has_seams || choices.arrays.iter().any(|array| array.is_on_vertices());
        let mut mesh = if splits { given.to_simplices()? } else { method.suitable_mesh(given)? };
        let mut notes = Vec::new();
        if !Arc::ptr_eq(&mesh, given) {
            notes.push(format!("split the {} cells into {} simplices", given.cell_count(), mesh.cell_count()));
        }
        notes.extend(given.faceted_curve().map(|place| {
            format!(
                "warning: near {} the mesh looks like a curve cut into flat facets. The results hold for those facets, \
                 and a round part's may differ by per cents; keep the curve with Gmsh's `-order 2`, or with `circles`",
                vector::describe(place, given.dimension())
            )
        }));
        if method.can_pull_back(&mesh) && (!needs.prefers_curved_cells() || method.kind == MethodKind::Cg || has_seams)
        {
            match mesh.straightened()? {
                Ok(straight) => mesh = straight,
                Err(fold) => notes.push(format!(
                    "warning: the curved cell near {} {} over; use smaller cells there, or Gmsh's `-optimize_ho`",
                    vector::describe(fold.at, mesh.dimension()),
                    if fold.is_certain { "folds" } else { "could not be shown not to fold" }
                )),
            }
        }
        if has_seams && mesh.has_curves() && problem.is_plain() {
            let cells = if method.can_pull_back(&mesh) {
                "that may fold over".to_owned()
            } else {
                format!("with `{}`", method.name())
            };
            return Err(Error::input(format!(
                "`Contact`, `Sheet` and `Periodic` are not offered on curved cells {cells}"
            ))
            .remedy("use `Cg` or `Swip`, on cells that do not fold")
            .about("method"));
        }
        let pairings = problem.pairings();
        if !pairings.is_empty() {
            let count = mesh.cell_count();
            mesh = mesh.glued(&pairings).map_err(|error| error.about("boundary").about("problem"))?;
            let note = "bisected the cells that reached from a periodic side to its partner";
            notes.extend((mesh.cell_count() > count).then(|| note.to_owned()));
        }
        Ok(Self { mesh, notes })
    }
}
