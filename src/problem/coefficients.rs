//! Diffusion, advection and reaction on each cell: checked, averaged, bounded, and given a rule that resolves them.

use std::sync::Arc;

use super::enclosed::{DAMPING, Enclosed, OPERATOR_OUTPUTS, Resolution, least_eigenvalue};
use super::{Equation, Material, Pointwise, Previous, Setting};
use crate::algebra::vector::{self, Point, Tensor};
use crate::mesh::{Mesh, NONE};
use crate::proof::{Domain, Effort, Flaw, Least, Part, Quantity, Resolver, Search};
use crate::space::{Basis, Place, Request, Samples, Space};
use crate::support::error::Result;
use crate::support::parallel;

/// What a rule gets for varying coefficients, beyond the product of two polynomials.
pub(super) const EXTRA_EXACTNESS: usize = 6;

#[derive(Debug, Clone, Default)]
pub(crate) struct CellCoefficients {
    pub mean: Pointwise,
    /// Of the mean diffusion, where that is definite.
    pub inverse: Tensor,
    /// Proved lower bounds on the eigenvalues of the diffusion, and on the damping.
    pub least_diffusion: f64,
    pub least_damping: f64,
    /// Whether the mean is the value everywhere in the cell: for all coefficients, and for the diffusion.
    pub is_uniform: bool,
    pub has_uniform_diffusion: bool,
    /// False only if the reaction is proved to vanish.
    pub may_react: bool,
    detail: Option<Arc<Detail>>,
}

/// What few cells have.
#[derive(Debug, Default)]
struct Detail {
    /// Empty for the standard rule.
    parts: Vec<Part>,
    flaws: CoefficientFlaws,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct CoefficientFlaws {
    pub vanishing_diffusion: Option<Flaw>,
    pub negative_damping: Option<Flaw>,
    pub unbounded: Option<Flaw>,
}

impl Detail {
    fn if_any(self) -> Option<Arc<Self>> {
        (!self.parts.is_empty() || self.flaws != CoefficientFlaws::default()).then(|| Arc::new(self))
    }
}

impl CellCoefficients {
    fn uniform(mean: Pointwise, point: Point, dimension: usize) -> Result<Self> {
        let least_diffusion = mean.check(point, dimension)?;
        let has_zero = (0..dimension).any(|axis| mean.diffusion[axis][axis] == 0.0);
        let flaws = CoefficientFlaws {
            vanishing_diffusion: (least_diffusion <= 0.0).then_some(Flaw { is_certain: has_zero, at: point }),
            negative_damping: (mean.damping < 0.0).then_some(Flaw { is_certain: true, at: point }),
            unbounded: None,
        };
        Ok(Self {
            inverse: vector::inverse(&mean.diffusion, dimension),
            least_diffusion,
            least_damping: mean.damping,
            is_uniform: true,
            has_uniform_diffusion: true,
            may_react: mean.reaction != 0.0,
            detail: Detail { parts: Vec::new(), flaws }.if_any(),
            mean,
        })
    }

    /// The subdivision of a straight simplex that resolves them; empty for the standard rule.
    #[inline]
    pub fn parts(&self) -> &[Part] {
        self.detail.as_ref().map_or(&[], |detail| &detail.parts)
    }
}

pub(super) struct Coefficients {
    /// One for each label if all are constant, else one for each cell.
    entries: Vec<CellCoefficients>,
    by_label: bool,
}

impl Coefficients {
    pub fn all(&self) -> impl Iterator<Item = &CellCoefficients> {
        self.entries.iter().filter(|entry| entry.is_uniform || !self.by_label)
    }

    /// `previous` has the same operator.
    pub fn new(space: &Space, equation: &Equation, previous: Option<&Previous>) -> Result<Self> {
        let mesh = space.mesh();
        let by_label = equation.materials().all(|material| material.operator.constants().iter().all(Option::is_some));
        let of = |survey: &mut Survey, cell: usize| survey.cell(space, cell, equation.material(mesh.cell_label(cell)));
        if !by_label {
            let previous = previous.map(|previous| (previous.setting, previous.unchanged()));
            let entries = parallel::map_items(mesh.cell_count(), |survey: &mut Survey, cell| match previous {
                Some((old, unchanged)) if unchanged[cell] != NONE => {
                    Ok(old.coefficients(unchanged[cell] as usize).clone())
                }
                _ => of(survey, cell),
            });
            return Ok(Self { entries: entries?, by_label });
        }
        let (mut entries, mut survey) =
            (vec![CellCoefficients::default(); equation.materials.len()], Survey::default());
        for cell in 0..mesh.cell_count() {
            if !entries[mesh.cell_label(cell)].is_uniform {
                entries[mesh.cell_label(cell)] = of(&mut survey, cell)?;
            }
        }
        Ok(Self { entries, by_label })
    }
}

#[derive(Default)]
struct Survey {
    samples: Samples,
    resolver: Resolver<Enclosed>,
    search: Search,
    values: Vec<f64>,
}

impl Survey {
    fn cell(&mut self, space: &Space, cell: usize, material: &Material) -> Result<CellCoefficients> {
        let (mesh, degree) = (space.mesh(), space.degree(cell));
        let (dimension, centre) = (mesh.dimension(), mesh.centre_of(mesh.cell(cell)));
        let demand = Resolution::for_scheme(degree, mesh.diameter(cell));
        self.resolver.clear();
        for piece in mesh.cell_pieces(cell) {
            let domain = Domain::new(material.survey(dimension), piece.simplex, [0.0; 3]);
            self.resolver.resolve(&domain, &[], 2 * degree + EXTRA_EXACTNESS, &demand, Effort::Full);
        }
        // A switch along the faces leaves a formula constant on the cell.
        let found = &self.resolver.found;
        let fixed: [Option<f64>; OPERATOR_OUTPUTS] = std::array::from_fn(|output| {
            Some(found[0].constants[output]).filter(|&first| found.iter().all(|part| part.constants[output] == first))
        });
        if fixed.iter().all(Option::is_some) {
            return CellCoefficients::uniform(
                Pointwise::from_outputs(|output| found[0].constants[output]),
                centre,
                dimension,
            );
        }
        let least_of = |bound: fn(&Enclosed) -> f64| found.iter().map(bound).fold(f64::INFINITY, f64::min);
        let bounds = [least_of(|part| part.diffusion.range.low), least_of(|part| part.damping.range.low)];
        let may_react = found.iter().any(|part| part.reaction.range.greatest() > 0.0);
        let is_standard = !mesh.is_plain(cell) || Part::standard(&self.resolver.parts, 0) == Some(0);
        let parts = if is_standard { Vec::new() } else { self.resolver.parts.clone() };
        let (unbounded, is_plain) = (self.resolver.flaw, found.iter().all(|part| part.has_plain_eigenvalues));

        let (mean, seen) = self.average(mesh, cell, material, &parts, &fixed)?;
        let [diffusion, damping] = self.sharpened(mesh, cell, material, bounds, seen);
        let flaws = CoefficientFlaws {
            vanishing_diffusion: diffusion
                .not_positive()
                .map(|flaw| Flaw { is_certain: flaw.is_certain && is_plain, ..flaw }),
            negative_damping: damping.negative(),
            unbounded,
        };
        Ok(CellCoefficients {
            inverse: vector::inverse(&mean.diffusion, dimension),
            least_diffusion: diffusion.bound.max(0.0),
            least_damping: damping.bound,
            is_uniform: false,
            has_uniform_diffusion: fixed[..9].iter().all(Option::is_some),
            may_react,
            detail: Detail { parts, flaws }.if_any(),
            mean,
        })
    }

    /// The mean, and the least samples of the diffusion and of the damping. Bad samples are errors.
    fn average(
        &mut self,
        mesh: &Mesh,
        cell: usize,
        material: &Material,
        parts: &[Part],
        fixed: &[Option<f64>],
    ) -> Result<(Pointwise, [f64; 2])> {
        let (place, basis) = (Place::Cell(cell), Basis::new(mesh, cell, 0));
        if mesh.is_plain(cell) {
            self.samples.take_parts(mesh, place, &basis, 4, parts);
        } else {
            let request = Request::new(mesh, place, &basis, EXTRA_EXACTNESS, material.survey(mesh.dimension()));
            let demand = Resolution::for_scheme(0, mesh.diameter(cell));
            self.samples.take_resolving(&request, &mut self.resolver, &demand, Effort::Search, false);
        }
        material.operator.program.evaluate(self.samples.inputs(), &mut self.values);
        let (count, measure) = (self.samples.len(), self.samples.measure());
        let mut seen = [f64::INFINITY; 2];
        for (point, &position) in self.samples.points.iter().enumerate() {
            let here = Pointwise::from_outputs(|output| self.values[output * count + point]);
            seen = [seen[0].min(here.check(position, mesh.dimension())?), seen[1].min(here.damping)];
        }
        let average = |output: usize| self.samples.integrate(|point| self.values[output * count + point]) / measure;
        Ok((Pointwise::from_outputs(|output| fixed[output].unwrap_or_else(|| average(output))), seen))
    }

    /// Searches for better lower `bounds` on the diffusion and the damping, where they are far below what was `seen`.
    fn sharpened(
        &mut self,
        mesh: &Mesh,
        cell: usize,
        material: &Material,
        bounds: [f64; 2],
        seen: [f64; 2],
    ) -> [Least; 2] {
        let (dimension, at) = (mesh.dimension(), mesh.centre_of(mesh.cell(cell)));
        let eigenvalue = |values: &[f64]| {
            vector::eigenvalue_range(&Pointwise::from_outputs(|output| values[output]).diffusion, dimension).0
        };
        let quantities = [
            Quantity { lower_bound: &least_eigenvalue, value: &eigenvalue, must_be_positive: true },
            Quantity {
                lower_bound: &|view| view.lower_bound(DAMPING),
                value: &|values| values[DAMPING],
                must_be_positive: false,
            },
        ];
        [0, 1].map(|which| {
            let known = Least { bound: bounds[which], seen: seen[which], seen_at: at, weakest_at: at };
            if Least::is_sharp(known.bound, known.seen) {
                return known;
            }
            let domains =
                mesh.cell_pieces(cell).map(|piece| Domain::new(&material.operator.program, piece.simplex, [0.0; 3]));
            let found = domains.map(|domain| self.search.least(&domain, &quantities[which]));
            let least = found.min_by(|a, b| a.bound.total_cmp(&b.bound)).unwrap_or(known);
            Least { bound: least.bound.max(known.bound), ..least }
        })
    }
}

impl Setting {
    #[inline]
    pub fn coefficients(&self, cell: usize) -> &CellCoefficients {
        &self.coefficients.entries[if self.coefficients.by_label { self.mesh().cell_label(cell) } else { cell }]
    }

    pub fn all_coefficients(&self) -> impl Iterator<Item = &CellCoefficients> {
        self.coefficients.all()
    }

    /// The worst flaw of one kind in any cell.
    pub fn coefficient_flaw(&self, kind: fn(&CoefficientFlaws) -> Option<Flaw>) -> Option<Flaw> {
        Flaw::worst(self.all_coefficients().filter_map(|entry| kind(&entry.detail.as_ref()?.flaws)))
    }
}
