//! An equation and its data: as written ([`Problem`]), bound to a mesh's names ([`Equation`]), and sampled on its
//! cells ([`Setting`]).

mod assign;
mod assumptions;
mod axis;
mod bind;
mod binder;
mod capacity;
mod coefficients;
mod conditions;
mod data;
mod datum;
mod definition;
mod dirichlet;
mod dual;
mod enclosed;
mod equation;
mod features;
mod floors;
mod frozen;
mod gentle;
mod in_time;
mod inflow;
mod integrator;
mod law;
mod material;
mod monotone;
mod operator;
mod peaks;
mod pointwise;
mod pole;
mod projector;
mod pull_back;
mod resolution;
mod rules;
mod sampler;
mod sources;
mod species;
mod state;
mod steps;
mod survey;
mod terms;
mod varying;

use std::collections::BTreeSet;
use std::sync::{Arc, OnceLock};

pub(crate) use axis::AxisCell;
pub(crate) use coefficients::{CellCoefficients, CellMedium};
pub(crate) use data::Projection;
pub(crate) use data::project;
pub(crate) use datum::Datum;
pub use definition::Problem;
pub(crate) use definition::{Condition, ConditionKind, Data, Order, PointSource};
pub(crate) use dual::Functional;
pub(crate) use enclosed::{Coefficient, Enclosed, FluxFactors};
pub(crate) use equation::Equation;
pub(crate) use features::{Feature, FeatureKind};
pub(crate) use gentle::Gentle;
pub(crate) use in_time::Timed;
pub(crate) use integrator::Integrator;
pub(crate) use law::{Law, Varying};
pub(crate) use material::{Boundary, Material, Medium};
pub(crate) use monotone::StateEnclosure;
pub(crate) use pointwise::{Pointwise, Sampled};
pub(crate) use pole::{Pole, Spot, Subtracted};
pub(crate) use pull_back::PullBack;
pub(crate) use resolution::{Purpose, Sharpness};
pub(crate) use rules::Rules;
pub(crate) use sampler::CoefficientSampler;
pub(crate) use species::{MOST_SPECIES, Species};
pub(crate) use state::{CellState, State};
pub(crate) use steps::Steps;
pub(crate) use terms::FACE_OUTPUT;

use crate::mesh::{Face, Mesh, NONE, Parts, Side};
use crate::space::{Field, Jump, Space};
use crate::support::error::Result;
use capacity::Masses;
use coefficients::Coefficients;
use data::ProjectedData;
use frozen::Frozen;

/// An equation at one time on one space, with its coefficients and data checked and projected. Assembly and the
/// estimators read the same projections, so what the scheme balances is what the bound sees.
#[derive(Clone)]
pub(crate) struct Setting {
    pub space: Arc<Space>,
    pub equation: Arc<Equation>,
    coefficients: Arc<Coefficients>,
    masses: Arc<Masses>,
    data: Arc<ProjectedData>,
    steps: Arc<Steps>,
    /// What the solution is taken to be, if any data depends on it.
    frozen: Option<Frozen>,
}

/// One side of a contact. `condition.robin · ([u] − jump)` leaves through it.
#[derive(Clone, Copy)]
pub(crate) struct Contact<'a> {
    pub own: Side,
    pub other: Side,
    pub condition: &'a Boundary,
    pub jump: f64,
}

impl Contact<'_> {
    /// `[u] − jump`
    pub fn excess(&self, field: &Field) -> Jump {
        let mut excess = field.jump(self.own, self.other);
        excess.polynomial[0] -= self.jump;
        excess
    }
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
            if Arc::ptr_eq(mesh, old.mesh()) && mesh.is_all_plain() && old.degrees() == self.space.degrees() {
                return (0..mesh.cell_count() as u32).collect();
            }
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
        let previous = previous.map(Setting::without_state);
        let previous = previous.as_ref().map(|setting| Previous::new(setting, &space));
        let with_guess = |error| equation.with_guess(error);
        let coefficients = Arc::new(Coefficients::new(&space, &equation, previous.as_ref()).map_err(with_guess)?);
        let data = Arc::new(ProjectedData::new(&space, &equation, &coefficients, previous.as_ref())?);
        let masses = Arc::new(Masses::new(&space, &equation).map_err(with_guess)?);
        let steps = Arc::new(Steps::new(&equation, space.mesh()));
        Ok(Self { space, equation, coefficients, masses, data, steps, frozen: None })
    }

    /// For a `dual` of its equation. Without advection that has the same coefficients.
    pub fn of_dual(&self, dual: Arc<Equation>) -> Result<Self> {
        if dual.has_advection {
            return Self::new(self.space.clone(), dual, None);
        }
        let data = Arc::new(ProjectedData::new(&self.space, &dual, &self.coefficients, None)?);
        Ok(Self { data, steps: Arc::new(Steps::new(&dual, self.mesh())), equation: dual, ..self.clone() })
    }

    /// With the formulas of an `equation`, for work that reads neither its projected data nor its coefficients.
    pub fn with_formulas(&self, equation: Equation) -> Self {
        Self { equation: Arc::new(equation), ..self.clone() }
    }

    /// The same at another time, without a state. What does not depend on time is not evaluated again.
    pub fn at_time(&self, time: f64) -> Result<Self> {
        let mut next = self.without_state();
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
        if self.equation.jumps_use_time() {
            next.steps = Arc::new(Steps::new(&next.equation, self.mesh()));
        }
        Ok(next)
    }

    #[inline]
    pub fn steps(&self) -> &Arc<Steps> {
        &self.steps
    }

    /// Each side at a contact, with the side beyond and the condition on the jump.
    pub fn contacts(&self) -> impl Iterator<Item = Contact<'_>> {
        let faces = self.boundary_faces().take_while(|_| !self.mesh().cuts().contacts.is_empty());
        faces.filter_map(|(_, side, _)| self.contact(side))
    }

    #[inline]
    pub fn contact(&self, own: Side) -> Option<Contact<'_>> {
        let other = self.mesh().in_contact_with(own)?;
        let condition = self.equation.contact(self.mesh(), own)?;
        Some(Contact { own, other, condition, jump: self.equation.jump(self.mesh(), own).unwrap_or(0.0) })
    }

    /// The sets of cells that are joined through faces, or through contacts that conduct.
    pub fn bodies(&self) -> Parts {
        let parts = self.mesh().connected_parts();
        if self.mesh().cuts().contacts.is_empty() {
            return parts;
        }
        let conducting = self.contacts().filter(|contact| !contact.condition.robin.is_zero());
        let pairs: BTreeSet<_> =
            conducting.map(|own| [own.own, own.other].map(|side| parts.of_cells[side.cell])).collect();
        parts.joined(self.mesh().team().gather(pairs).into_iter().flatten())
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

    /// Whether a natural condition asks for no flux, whatever the solution is.
    #[inline]
    pub fn is_insulated(&self, boundary: &Boundary) -> bool {
        boundary.value.is_zero() && boundary.robin.is_zero() && boundary.law.is_none() && !self.equation.has_advection
    }

    /// Whether a cell has a natural condition that is not insulation, or a contact.
    #[inline(always)]
    pub fn has_face_terms(&self, cell: usize) -> bool {
        let mesh = self.mesh();
        let has_term = |face| {
            self.boundary(face)
                .is_some_and(|own| !own.is_essential() && (!self.is_insulated(own) || mesh.is_contact(face)))
        };
        self.is_at_boundary(cell) && mesh.sides(cell).any(|(.., face)| has_term(face))
    }

    /// Whether a cell has no advection, and no face that asks for a flux.
    #[inline(always)]
    pub fn is_quiet(&self, cell: usize) -> bool {
        !self.equation.has_advection && !self.has_side_sources() && !self.has_face_terms(cell)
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
