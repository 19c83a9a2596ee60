//! The mesh that a run works on.

use std::sync::Arc;

use super::Needs;
use crate::algebra::vector;
use crate::mesh::Mesh;
use crate::method::{Method, MethodKind};
use crate::support::error::Result;

pub(super) struct Geometry {
    pub mesh: Arc<Mesh>,
    /// What was done on the user's behalf, or stands in the way of a bound.
    pub notes: Vec<String>,
}

impl Geometry {
    /// `given` is prepared for the problem.
    pub fn new(given: &Arc<Mesh>, method: &Method, needs: Needs) -> Result<Self> {
        let mut mesh = if needs.refines { given.to_simplices()? } else { method.suitable_mesh(given)? };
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
        // In time there is no bound to gain, and polynomials on the curved cells themselves keep the mass diagonal.
        if method.can_pull_back(&mesh) && (!needs.is_transient || method.kind == MethodKind::Cg) {
            match mesh.straightened()? {
                Ok(straight) => mesh = straight,
                Err(fold) => notes.push(format!(
                    "warning: the curved cell near {} {} over; use smaller cells there, or Gmsh's `-optimize_ho`",
                    vector::describe(fold.at, mesh.dimension()),
                    if fold.is_certain { "folds" } else { "could not be shown not to fold" }
                )),
            }
        }
        Ok(Self { mesh, notes })
    }
}
