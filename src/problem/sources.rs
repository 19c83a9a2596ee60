//! Sources that are not spread over the cells: on the sides of faces, and at points.

use std::collections::HashMap;

use super::equation::Rim;
use super::pole::Peak;
use super::{Coefficients, Datum, Equation, PointSource, Setting};
use crate::algebra::dense::{Matrix, add_scaled};
use crate::algebra::vector::Point;
use crate::formula::{ArrayId, Inputs, Local};
use crate::mesh::{Mesh, Side, Symmetry};
use crate::space::Space;
use crate::support::error::Result;

/// A point source as it stands: its load is `rate · v(at)`.
#[derive(Debug, Clone)]
pub(super) struct Dirac {
    pub at: Point,
    pub rate: Datum,
}

impl Dirac {
    pub fn new(source: &PointSource, mesh: &Mesh) -> Result<Self> {
        let at = mesh.find(&source.at)?.given;
        Ok(Self { at, rate: Datum::scalar(&["point_sources"], source.rate.clone()) })
    }
}

/// In the formula of a border, the first entry of the cell's own diffusion, where that is uniform.
pub(super) fn own_diffusion() -> ArrayId {
    ArrayId::named("")
}

/// An equation with its coefficients on one mesh.
#[derive(Clone, Copy)]
pub(super) struct Surveyed<'a> {
    pub mesh: &'a Mesh,
    pub equation: &'a Equation,
    pub coefficients: &'a Coefficients,
}

impl Surveyed<'_> {
    /// Whether the formulas or the diffusion may differ beyond a side, or nothing lies there.
    fn is_border(&self, side: Side) -> bool {
        let Self { mesh, coefficients, .. } = *self;
        let Some(other) = mesh.face(side).across(side.cell).filter(|_| !mesh.face(side).is_glued) else { return true };
        let [own, beyond] = [side.cell, other.cell].map(|cell| coefficients.of(mesh, cell));
        mesh.cell_label(side.cell) != mesh.cell_label(other.cell)
            || mesh.has_arrays() && mesh.zone(side.cell) != mesh.zone(other.cell)
            || own.has_uniform_diffusion && beyond.has_uniform_diffusion && own.mean.diffusion != beyond.mean.diffusion
    }

    /// Those of a side, be it a Dirichlet side or not.
    pub fn sources_on(&self, side: Side) -> impl Iterator<Item = Datum> {
        let Self { mesh, equation, .. } = *self;
        let has_area = mesh.is_plain(side.cell) && !mesh.is_on_axis(side);
        let rim = Rim { zone: mesh.zone(side.cell), face_label: mesh.label_of(side) };
        let sheet = equation.sheets.get(&rim).filter(|_| rim.face_label != 0 || mesh.is_outer(side));
        let border = equation.material(mesh, side.cell).border.as_ref().filter(|_| self.is_border(side));
        sheet.cloned().into_iter().chain(border.and_then(|_| self.border_on(side))).filter(move |_| has_area)
    }

    fn border_on(&self, side: Side) -> Option<Datum> {
        let border = self.equation.material(self.mesh, side.cell).border.as_ref()?;
        let diffusion = self.coefficients.of(self.mesh, side.cell).mean.diffusion[0][0];
        Some(border.on(&self.mesh.site(side.cell).with(Local::constant(own_diffusion(), diffusion))))
    }

    /// In the order of the sides. A Dirichlet side has no use for any.
    pub fn side_sources(&self) -> Vec<(Side, Datum)> {
        let Self { mesh, equation, .. } = *self;
        let is_held =
            |side: Side| mesh.face(side).is_boundary() && equation.boundary(mesh, mesh.face(side)).is_essential();
        if !equation.has_side_sources() {
            return Vec::new();
        }
        let free = mesh.all_sides().filter(|&side| !is_held(side));
        free.flat_map(|side| self.sources_on(side).map(move |datum| (side, datum))).collect()
    }
}

impl Setting {
    fn surveyed(&self) -> Surveyed<'_> {
        Surveyed { mesh: self.mesh(), equation: &self.equation, coefficients: &self.coefficients }
    }

    /// The formulas of the sources on a side, also where Dirichlet data makes them idle.
    pub fn formulas_on(&self, side: Side) -> Vec<Datum> {
        self.surveyed().sources_on(side).collect()
    }

    /// The density of what the subtracted part of the solution sends out through any side.
    pub fn subtracted_outflow(&self, side: Side) -> Option<Datum> {
        self.equation.subtracted.as_ref().filter(|_| !self.mesh().is_on_axis(side))?;
        self.surveyed().border_on(side)
    }
}

impl Equation {
    /// Where the point sources lie that are not subtracted.
    pub fn dirac_points(&self) -> impl Iterator<Item = Point> {
        self.diracs.iter().map(|dirac| dirac.at)
    }

    /// Those at which the solution is infinite.
    pub fn dirac_peaks(&self, mesh: &Mesh) -> impl Iterator<Item = Peak> {
        let is_unbounded =
            |dirac: &&Dirac| mesh.dimension() > 1 || mesh.symmetry() != Symmetry::None && dirac.at[0] == 0.0;
        let peak = |dirac: &Dirac| Peak { at: dirac.at, sign: dirac.rate.constant().map_or(1.0, f64::signum) };
        self.diracs.iter().filter(is_unbounded).filter(|dirac| !dirac.rate.formulas()[0].is_zero()).map(peak)
    }

    /// For the cells that hold those, the polynomial that has their load.
    pub(super) fn dirac_densities(&self, space: &Space) -> Result<HashMap<usize, Vec<f64>>> {
        let mesh = space.mesh();
        let mut densities = HashMap::new();
        let mut values = Matrix::default();
        let mut rate = Vec::new();
        for dirac in &self.diracs {
            let found = match mesh.find(&dirac.at[..mesh.dimension()]) {
                Err(_) if mesh.is_shared() => continue,
                found => found?,
            };
            dirac.rate.evaluate(Inputs::at(&[dirac.at]), mesh.dimension(), &mut rate)?;
            space.basis(found.cell).tabulate(&[found.inside], &mut values);
            let density = densities.entry(found.cell).or_insert_with(|| vec![0.0; values.rows()]);
            add_scaled(density, rate[0] / space.measures()[found.cell], values.data());
        }
        Ok(densities)
    }
}
