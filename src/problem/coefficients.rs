//! What is known of diffusion, advection and reaction on each cell.

use std::sync::Arc;

use super::survey::Survey;
use super::{AxisCell, CellState, Equation, Gentle, Medium, Pointwise, Previous, Setting};
use crate::algebra::vector::{self, Point, Tensor};
use crate::formula::Program;
use crate::mesh::{Mesh, NONE};
use crate::proof::{Part, UnmetAssumption};
use crate::space::Space;
use crate::support::error::Result;
use crate::support::parallel;

/// What a rule gets for varying coefficients, beyond the product of two polynomials.
pub(super) const EXTRA_EXACTNESS: usize = 6;

#[derive(Debug, Clone, Default)]
pub(crate) struct CellCoefficients {
    pub mean: Pointwise,
    /// Of the mean diffusion, where that is definite.
    pub inverse: Tensor,
    /// Proved lower bounds on the eigenvalues of the diffusion, and on the damping. At the axis the first is the
    /// [effective one](AxisCell::effective_diffusion).
    pub least_diffusion: f64,
    pub least_damping: f64,
    /// Whether the mean is the value everywhere in the cell: for all coefficients, and for the diffusion.
    pub is_uniform: bool,
    pub has_uniform_diffusion: bool,
    /// False only if the reaction is proved to vanish.
    pub may_react: bool,
    pub gentle: Option<Arc<Gentle>>,
    pub(super) detail: Option<Arc<Detail>>,
}

/// What few cells have.
#[derive(Debug, Default)]
pub(super) struct Detail {
    /// Empty for the standard rule.
    pub parts: Vec<Part>,
    pub unmet: UnmetByCoefficients,
    pub axis: Option<AxisCell>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct UnmetByCoefficients {
    pub vanishing_diffusion: Option<UnmetAssumption>,
    pub negative_damping: Option<UnmetAssumption>,
    pub unbounded: Option<UnmetAssumption>,
}

impl Detail {
    pub fn if_any(self) -> Option<Arc<Self>> {
        (!self.parts.is_empty() || self.unmet != UnmetByCoefficients::default()).then(|| Arc::new(self))
    }
}

impl CellCoefficients {
    pub(super) fn uniform(mean: Pointwise, point: Point, dimension: usize) -> Result<Self> {
        let least_diffusion = mean.check(point, dimension)?;
        let has_zero = (0..dimension).any(|axis| mean.diffusion[axis][axis] == 0.0);
        let unmet = UnmetByCoefficients {
            vanishing_diffusion: (least_diffusion <= 0.0)
                .then_some(UnmetAssumption { is_certain: has_zero, at: point }),
            negative_damping: (mean.damping < 0.0).then_some(UnmetAssumption { is_certain: true, at: point }),
            unbounded: None,
        };
        Ok(Self {
            inverse: vector::inverse(&mean.diffusion, dimension),
            least_diffusion,
            least_damping: mean.damping,
            is_uniform: true,
            has_uniform_diffusion: true,
            may_react: mean.reaction != 0.0,
            gentle: None,
            detail: Detail { unmet, ..Detail::default() }.if_any(),
            mean,
        })
    }

    /// The subdivision of a straight simplex that resolves them; empty for the standard rule.
    #[inline]
    pub fn parts(&self) -> &[Part] {
        self.detail.as_ref().map_or(&[], |detail| &detail.parts)
    }

    #[inline]
    pub fn axis(&self) -> Option<&AxisCell> {
        self.detail.as_ref()?.axis.as_ref()
    }

    pub(super) fn unmet(&self) -> UnmetByCoefficients {
        self.detail.as_ref().map_or_else(UnmetByCoefficients::default, |detail| detail.unmet)
    }
}

/// A cell's diffusion, advection and reaction: their formulas, and what is known of them there.
#[derive(Clone, Copy)]
pub(crate) struct CellMedium<'a> {
    pub space: &'a Space,
    pub cell: usize,
    pub medium: &'a Medium,
    pub coefficients: &'a CellCoefficients,
    /// If the medium depends on it.
    pub state: Option<CellState<'a>>,
}

impl<'a> CellMedium<'a> {
    /// At the axis the diffusion has no inverse.
    pub(super) fn survey(&self) -> &'a Program {
        if self.coefficients.axis().is_some() { self.medium.survey_of_terms() } else { self.medium.survey() }
    }
}

pub(super) struct Coefficients {
    /// One for each label if all are constant, else one for each cell.
    entries: Vec<CellCoefficients>,
    by_label: bool,
}

impl Coefficients {
    /// With an entry for each cell.
    pub fn of_cells(entries: Vec<CellCoefficients>) -> Self {
        Self { entries, by_label: false }
    }

    pub fn all(&self) -> impl Iterator<Item = &CellCoefficients> {
        self.entries.iter().filter(|entry| entry.is_uniform || !self.by_label)
    }

    #[inline]
    pub fn of(&self, mesh: &Mesh, cell: usize) -> &CellCoefficients {
        &self.entries[if self.by_label { mesh.cell_label(cell) } else { cell }]
    }

    /// `previous` has the same operator.
    pub fn new(space: &Space, equation: &Equation, previous: Option<&Previous>) -> Result<Self> {
        let mesh = space.mesh();
        let is_constant = equation.materials().all(|material| !material.medium.terms.constants().contains(&None));
        let by_label = is_constant && !mesh.has_atlas();
        let of = |survey: &mut Survey, cell: usize| survey.cell(space, cell, equation);
        if !by_label {
            let previous = previous.map(|previous| (previous.setting, previous.unchanged()));
            let mut entries = parallel::defaults(mesh.cell_count());
            parallel::fill_items(
                &mut entries,
                mesh.cell_count(),
                |cell| cell,
                |survey: &mut Survey, cell, entry| {
                    entry[0] = match previous {
                        Some((old, unchanged)) if unchanged[cell] != NONE => {
                            old.coefficients(unchanged[cell] as usize).clone()
                        }
                        _ => of(survey, cell)?,
                    };
                    Ok(())
                },
            )?;
            return Ok(Self { entries, by_label });
        }
        let mut entries = vec![CellCoefficients::default(); mesh.names().regions.label_count()];
        let mut survey = Survey::default();
        for cell in 0..mesh.cell_count() {
            if !entries[mesh.cell_label(cell)].is_uniform {
                entries[mesh.cell_label(cell)] = of(&mut survey, cell)?;
            }
        }
        Ok(Self { entries, by_label })
    }
}

impl Setting {
    #[inline]
    pub fn coefficients(&self, cell: usize) -> &CellCoefficients {
        self.coefficients.of(self.mesh(), cell)
    }

    #[inline]
    pub fn medium(&self, cell: usize) -> CellMedium<'_> {
        let material = self.material(cell);
        let varying = material.varying.as_ref().filter(|_| self.state().is_some());
        CellMedium {
            space: &self.space,
            cell,
            medium: varying.map_or(&material.medium, |varying| &varying.medium),
            coefficients: self.coefficients(cell),
            state: varying.map(|varying| self.state_in(cell, &varying.reads)),
        }
    }

    /// For a cell at the axis.
    pub fn unweighted_medium(&self, cell: usize) -> Option<CellMedium<'_>> {
        let material = self.material(cell);
        let varying = material.varying.as_ref().filter(|_| self.state().is_some());
        let medium = varying.map_or(&material.unweighted, |varying| &varying.unweighted).as_ref()?;
        let axis = self.coefficients(cell).axis()?;
        Some(CellMedium { medium, coefficients: &axis.unweighted, ..self.medium(cell) })
    }

    /// If false, they still may be.
    #[inline]
    pub fn are_all_uniform(&self) -> bool {
        self.coefficients.by_label
    }

    pub fn all_coefficients(&self) -> impl Iterator<Item = &CellCoefficients> {
        self.coefficients.all()
    }

    /// The worst failure of one assumption in any cell.
    pub fn unmet_by_coefficients(
        &self,
        kind: fn(&UnmetByCoefficients) -> Option<UnmetAssumption>,
    ) -> Option<UnmetAssumption> {
        UnmetAssumption::worst(self.all_coefficients().filter_map(|entry| kind(&entry.detail.as_ref()?.unmet)))
    }
}
