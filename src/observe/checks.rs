//! Refuses names and points that the mesh lacks, and values that do not exist.

use super::{Names, Observable};
use crate::algebra::simplex::Barycentric;
use crate::algebra::vector::{self, Point};
use crate::formula::{Expr, Variable};
use crate::mesh::{Mesh, Selection, Side};
use crate::support::error::{Error, Result, listed};

/// As a share of the mesh's extent.
const SAME_POINT: f64 = 1e-12;
/// As a share of a cell's height.
const ON_FACE: f64 = 1e-9;

/// The simplices that hold a point, each with its coordinates there.
fn cells_at(mesh: &Mesh, point: Point) -> Result<Vec<(usize, Barycentric)>> {
    let inside = mesh.find(&point[..mesh.dimension()])?.inside;
    let located = |cell: usize| (cell, mesh.simplex(cell).locate(&mesh.frame(cell), inside));
    let simplices = (0..mesh.cell_count()).filter(|&cell| mesh.is_plain(cell));
    Ok(simplices.map(located).filter(|(_, at)| at.iter().all(|&weight| weight >= -ON_FACE)).collect())
}

impl Names {
    fn check(&self, mesh: &Mesh, needs_area: bool) -> Result<()> {
        let selection = self.select(mesh)?;
        if !(0..mesh.cell_count()).any(|cell| selection.has_cell(mesh, cell)) {
            return Err(Error::input(format!("the region {} has no cells", listed(&self.regions))).about("region"));
        }
        let Some(boundaries) = &self.boundaries else { return Ok(()) };
        let counts = |side| selection.weight(mesh, side) > 0.0 || !needs_area && selection.names_side(mesh, side);
        if mesh.all_sides().any(counts) {
            return Ok(());
        }
        let place = if self.regions.is_empty() { "with an area" } else { "at that region" };
        Err(Error::input(format!("the boundary {} has no face {place}", listed(boundaries))).about("boundary"))
    }

    fn check_flux(&self, mesh: &Mesh) -> Result<()> {
        Selection::new(mesh, &self.regions, &[], "from")?;
        for name in self.boundaries.iter().flatten().filter(|name| *name != "*") {
            let selection = Selection::new(mesh, &self.regions, std::slice::from_ref(name), "from")?;
            let counted = || mesh.all_sides().filter(|&side| selection.counts_flux(mesh, side));
            let is_closed_in = |side| {
                let other = mesh.facing(side).filter(|_| !mesh.is_outer(side));
                let is_held = mesh.face(side).is_boundary() && mesh.in_contact_with(side).is_none();
                !is_held && other.is_some_and(|other| selection.counts_flux(mesh, other))
            };
            let (fault, remedy) = match (counted().next(), counted().any(is_closed_in), self.regions.is_empty()) {
                (Some(_), false, _) => continue,
                (_, _, true) => {
                    ("does not lie on the boundary of the mesh, so it has no outward side", "say `from` which region")
                }
                (None, ..) => ("does not border on that region", "name a region on one side of it"),
                _ => ("has that region on both sides", "name a region on just one side of it; `Label` can make one"),
            };
            return Err(Error::input(format!("`{name}` {fault}")).remedy(remedy).about("boundary"));
        }
        Ok(())
    }
}

impl Observable {
    pub fn check(&self, mesh: &Mesh) -> Result<()> {
        self.formula().map_or(Ok(()), |of| mesh.check_axes(of)).map_err(|error| error.about("of"))?;
        match self {
            Self::Integral { place, .. } => place.check(mesh, true),
            Self::Extreme { place, .. } => place.check(mesh, false),
            Self::Point { at, .. } => mesh.find(at).map(drop),
            Self::Line(line) if mesh.locate_all(&line.points_in(mesh)?).iter().all(Option::is_none) => {
                Err(Error::input("the line lies outside the mesh").remedy("`estimark mesh` shows a mesh's extent"))
            }
            Self::Flux(place) => place.check_flux(mesh),
            Self::Line(_) | Self::Volume { .. } | Self::Crossing { .. } => Ok(()),
        }
    }

    /// A source on an inner face belongs to neither side, so the flux through that face has no one value.
    pub fn check_flux_beside(&self, mesh: &Mesh, source: Point) -> Result<()> {
        let Self::Flux(place) = self else { return Ok(()) };
        let selection = place.select(mesh)?;
        let is_counted = |side: Side| {
            mesh.facing(side).is_some_and(|other| [side, other].iter().any(|&own| selection.counts_flux(mesh, own)))
        };
        let is_on_counted = |&(cell, at): &(usize, Barycentric)| {
            (0..=mesh.dimension()).any(|local| at[local] <= ON_FACE && is_counted(Side { cell, local }))
        };
        let is_all_of_it = place.regions.is_empty() && place.boundaries.iter().flatten().all(|name| name == "*");
        if is_all_of_it || !cells_at(mesh, source)?.iter().any(is_on_counted) {
            return Ok(());
        }
        let place = vector::describe(source, mesh.dimension());
        Err(Error::input(format!("the point source at {place} lies on these faces, and on neither side of them"))
            .remedy("move it to one side, or observe other faces"))
    }

    /// The solution is infinite at a point source, with this `sign`. Any number for it would be one of the mesh alone.
    pub fn check_beside(&self, mesh: &Mesh, source: Point, sign: f64) -> Result<()> {
        let is_infinite = match self {
            Self::Point { at, of } => {
                let distance = vector::distance(mesh.point_from(at)?, source);
                distance <= SAME_POINT * mesh.extent() && super::uses_state(of)
            }
            Self::Extreme { of, place, sign: wanted } if place.boundaries.is_none() => {
                let position = [0, 1, 2].map(|axis| (Variable::POSITION[axis], Expr::from(source[axis])));
                let state = super::STATE.map(|variable| (variable, Expr::from(sign * f64::INFINITY)));
                let limit = of.substitute_all(&position).substitute_all(&state).constant();
                let cell = mesh.find(&source[..mesh.dimension()])?.cell;
                limit == Some(wanted * f64::INFINITY) && place.select(mesh)?.has_cell(mesh, cell)
            }
            Self::Integral { of, place, .. } if place.boundaries.is_none() && of.uses_slopes() => {
                let selection = place.select(mesh)?;
                cells_at(mesh, source)?.iter().any(|&(cell, _)| selection.has_cell(mesh, cell))
            }
            _ => false,
        };
        if !is_infinite {
            return Ok(());
        }
        Err(Error::input(format!(
            "its formula is infinite at the point source at {}",
            vector::describe(source, mesh.dimension())
        ))
        .remedy("observe a point at the well's radius, or a region or boundary beside it"))
    }
}
