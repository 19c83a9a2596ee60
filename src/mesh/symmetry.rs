//! Bodies of revolution. The mesh is a section, `x` is the radius, and every integral has a weight.

use std::f64::consts::PI;
use std::sync::Arc;

use super::Mesh;
use crate::algebra::vector;
use crate::formula::{Expr, Variable};
use crate::support::error::{Error, Result};

/// A vertex lies on the axis if it misses it by less than this share of the mesh's extent, as after a rotation.
const ON_AXIS: f64 = 1e-13;
/// A mesher may miss it by more. Only below zero is that sure to be an error, and only up to this share of a cell.
const JUST_BEYOND: f64 = 1e-6;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Symmetry {
    #[default]
    None,
    Axial,
    Spherical,
}

impl Symmetry {
    pub const NAMED: [(&str, Self); 2] = [("Axial", Self::Axial), ("Spherical", Self::Spherical)];

    /// The weight is `constant · x^power`.
    pub fn power(self) -> usize {
        self as usize
    }

    pub fn constant(self) -> f64 {
        [1.0, 2.0 * PI, 4.0 * PI][self.power()]
    }

    pub fn weight_at(self, radius: f64) -> f64 {
        self.constant() * radius.powi(self.power() as i32)
    }

    /// `x^power`
    pub fn monomial(self) -> Expr {
        (0..self.power()).fold(1.0.into(), |product, _| product * Variable::X.into())
    }

    /// The weight times `formula`.
    pub fn weighted(self, formula: Expr) -> Expr {
        Expr::from(self.constant()) * formula.times_cancelling(&self.monomial())
    }

    fn check_dimension(self, dimension: usize) -> Result<()> {
        let (fits, section) = match self {
            Self::None => return Ok(()),
            Self::Axial => (dimension < 3, "mesh a radius, or a section with the radius as `x` and the axis as `y`"),
            Self::Spherical => {
                (dimension == 1, "mesh a radius as an interval; in 2D, `Axial` turns half a disk into a ball")
            }
        };
        let message = format!("`{self:?}` does not fit a mesh of {dimension} dimensions");
        if fits { Ok(()) } else { Err(Error::input(message).remedy(section)) }
    }
}

impl Mesh {
    /// Checks that it is a section for this symmetry, and puts the vertices at the axis exactly on it.
    pub(super) fn as_section(self: &Arc<Self>, symmetry: Symmetry) -> Result<Arc<Self>> {
        symmetry.check_dimension(self.dimension)?;
        if symmetry == Symmetry::None {
            return Ok(self.clone());
        }
        let mut root = self.forest().map_or(&**self, |forest| forest.root()).clone();
        let has_moved = root.snap_to_axis();
        root.check_beside_axis()?;
        if has_moved { self.with_root(root) } else { Ok(self.clone()) }
    }

    fn snap_to_axis(&mut self) -> bool {
        let extent = self.extent();
        let mut has_moved = false;
        for cell in 0..self.cell_count() {
            let reach = JUST_BEYOND * self.diameter(cell);
            for &vertex in &self.cells[cell] {
                let radius = &mut self.vertices[vertex as usize][0];
                if *radius != 0.0 && (-reach..reach.min(ON_AXIS * extent)).contains(radius) {
                    (*radius, has_moved) = (0.0, true);
                }
            }
        }
        has_moved
    }

    fn check_beside_axis(&self) -> Result<()> {
        if let Some(&beyond) = self.vertices.iter().find(|vertex| vertex[0] < 0.0) {
            let message =
                format!("`x` is the radius, but the mesh reaches {}", vector::describe(beyond, self.dimension));
            return Err(Error::input(message).remedy("mesh only the side of the axis where x ≥ 0"));
        }
        let mut along_axis = self.faces.iter().filter(|face| self.has_ends_on_axis(face.first()));
        let is_arc = |face: &&super::Face| self.face_pieces(face.first()).any(|piece| piece.is_bent());
        along_axis.find(is_arc).map_or(Ok(()), |face| {
            let message =
                format!("a curved edge of {} has both ends on the axis", self.describe_cell(face.first().cell));
            Err(Error::input(message).remedy("mesh that curve with at least two edges"))
        })
    }

    fn has_ends_on_axis(&self, side: super::Side) -> bool {
        self.face_vertices(side).iter().all(|&vertex| self.vertices[vertex as usize][0] == 0.0)
    }

    /// Whether a face lies on the axis of a body of revolution, where it has no area.
    #[inline]
    pub(crate) fn is_on_axis(&self, side: super::Side) -> bool {
        self.symmetry() != Symmetry::None && self.has_ends_on_axis(side)
    }

    #[inline]
    pub(crate) fn touches_axis(&self, cell: usize) -> bool {
        self.symmetry() != Symmetry::None
            && self.cell(cell).iter().any(|&vertex| self.vertices[vertex as usize][0] == 0.0)
    }
}
