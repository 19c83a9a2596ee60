//! An equation and its data: as written ([`Problem`]), bound to a mesh's names ([`Equation`]), and sampled on its
//! cells ([`Setting`]).

mod assign;
mod assumptions;
mod axis;
mod bind;
mod capacity;
mod coefficients;
mod conditions;
mod data;
mod datum;
mod definition;
mod dirichlet;
mod enclosed;
mod equation;
mod material;
mod operator;
mod pointwise;
mod pull_back;
mod resolution;
mod sampler;
mod survey;
mod terms;

use std::sync::{Arc, OnceLock};

pub(crate) use axis::AxisCell;
pub(crate) use coefficients::{CellCoefficients, CellMedium};
pub(crate) use data::Projection;
pub(crate) use data::project;
pub(crate) use datum::Datum;
pub use definition::Problem;
pub(crate) use definition::{Condition, ConditionKind, Data, Order};
pub(crate) use enclosed::{Coefficient, Enclosed, FluxFactors};
pub(crate) use equation::Equation;
pub(crate) use material::{Boundary, Material, Medium};
pub(crate) use pointwise::{Pointwise, Sampled};
pub(crate) use resolution::{Purpose, Sharpness};
pub(crate) use sampler::CoefficientSampler;
pub(crate) use terms::FACE_OUTPUT;

use crate::mesh::{Face, Mesh, NONE};
use crate::space::Space;
use crate::support::error::Result;
use capacity::Masses;
use coefficients::Coefficients;
use data::ProjectedData;

/// An equation at one time on one space, with its coefficients and data checked and projected. Assembly and the
/// estimators read the same projections, so what the scheme balances is what the bound sees.
#[derive(Clone)]
pub(crate) struct Setting {
    pub space: Arc<Space>,
    pub equation: Arc<Equation>,
    coefficients: Arc<Coefficients>,
    masses: Arc<Masses>,
    data: Arc<ProjectedData>,
}

/// An earlier setting, whose work the cells that are unchanged in a new space reuse.
struct Previous<'a> {
    setting: &'a Setting,
    space: &'a Space,
    unchanged: OnceLock<Vec<u32>>,
}

impl<'a> Previous<'a> {
    fn new(setting: &'a Setting, space: &'a Space) -> Self {
        Self { setting, space, unchanged: OnceLock::new() }
    }

    /// For each new cell its old number, or `NONE`. The first call must come from outside any parallel loop.
    fn unchanged(&self) -> &[u32] {
        self.unchanged.get_or_init(|| {
            let old = &self.setting.space;
            let mesh = self.space.mesh();
            let mut unchanged = vec![NONE; mesh.cell_count()];
            for [was, cell] in if mesh.is_all_plain() { mesh.overlay(old.mesh()) } else { Vec::new() } {
                let was = was as usize;
                let cell = cell as usize;
                if old.degree(was) == self.space.degree(cell) && old.mesh().simplex(was) == mesh.simplex(cell) {
                    unchanged[cell] = was as u32;
                }
            }
            unchanged
        })
    }
}

impl Setting {
    /// `previous` has the same equation on an earlier mesh of the forest; cells that are unchanged reuse its work.
    pub fn new(space: Arc<Space>, equation: Arc<Equation>, previous: Option<&Setting>) -> Result<Self> {
        let previous = previous.map(|setting| Previous::new(setting, &space));
        let coefficients = Arc::new(Coefficients::new(&space, &equation, previous.as_ref())?);
        let data = Arc::new(ProjectedData::new(&space, &equation, &coefficients, previous.as_ref())?);
        let masses = Arc::new(Masses::new(&space, &equation)?);
        Ok(Self { space, equation, coefficients, masses, data })
    }

    /// The same at another time. What does not depend on time is not evaluated again.
    pub fn at_time(&self, time: f64) -> Result<Self> {
        let mut next = self.clone();
        if self.equation.uses_time() {
            next.equation = Arc::new(self.equation.at_time(time));
        }
        if self.equation.operator_uses_time() {
            next.coefficients = Arc::new(Coefficients::new(&self.space, &next.equation, None)?);
            next.masses = Arc::new(Masses::new(&self.space, &next.equation)?);
        }
        if self.equation.data_uses_time() {
            let source_is_constant = !self.equation.materials().any(|material| material.source.uses_time());
            let previous = source_is_constant.then(|| Previous::new(self, &self.space));
            next.data =
                Arc::new(ProjectedData::new(&self.space, &next.equation, &next.coefficients, previous.as_ref())?);
        }
        Ok(next)
    }

    #[inline]
    pub fn mesh(&self) -> &Arc<Mesh> {
        self.space.mesh()
    }

    #[inline]
    pub fn material(&self, cell: usize) -> &Material {
        self.equation.material(self.mesh(), cell)
    }

    /// The condition on a face, if it is on the boundary.
    #[inline]
    pub fn boundary(&self, face: &Face) -> Option<&Boundary> {
        face.is_boundary().then(|| self.equation.boundary(self.mesh(), face))
    }

    #[inline]
    pub fn is_dirichlet(&self, face: &Face) -> bool {
        self.boundary(face).is_some_and(Boundary::is_essential)
    }

    /// The exactness of a rule on a face for two polynomials of `degree`, and for data of one degree more. Both sides
    /// get the same value.
    #[inline]
    pub fn face_exactness(&self, face: &Face, degree: usize) -> usize {
        let own = face.first().cell;
        let varies = |cell: usize| !self.coefficients(cell).is_uniform;
        match (face.second(), self.boundary(face)) {
            (Some(other), _) => 2 * degree + if varies(own) || varies(other.cell) { 4 } else { 0 },
            (_, Some(boundary)) if varies(own) || boundary.robin.constant().is_none() || !self.mesh().is_plain(own) => {
                2 * degree + 6
            }
            _ => 2 * degree + 1,
        }
    }
}
