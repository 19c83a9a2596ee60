//! Checks, averages and bounds the coefficients of a cell, and finds a rule that resolves them.

use std::sync::Arc;

use super::coefficients::{Detail, EXTRA_EXACTNESS, UnmetByCoefficients};
use super::enclosed::{self, Enclosed};
use super::gentle::GentleSurvey;
use super::resolution::Resolution;
use super::terms::{OUTPUT, TERM_COUNT, Terms};
use super::{AxisCell, CellCoefficients, Equation, Medium, Pointwise};
use crate::algebra::vector::{self, Point};
use crate::formula::Program;
use crate::mesh::Mesh;
use crate::proof::{Domain, Effort, Least, Part, Quantity, Resolver, Search, UnmetAssumption};
use crate::space::{Basis, Place, Request, Samples, Space};
use crate::support::error::Result;

/// Enough for a mean that only steers weights and penalties.
const MEAN_EXACTNESS: usize = 4;

#[derive(Default)]
pub(super) struct Survey {
    gentle: GentleSurvey,
    samples: Samples,
    resolver: Resolver<Enclosed>,
    search: Search,
    values: Vec<f64>,
}

/// A medium on a cell.
#[derive(Clone, Copy)]
struct Site<'a> {
    mesh: &'a Mesh,
    cell: usize,
    degree: usize,
    medium: &'a Medium,
    /// Whether it has a weight that is zero in the cell.
    is_degenerate: bool,
}

impl<'a> Site<'a> {
    fn survey(&self) -> &'a Program {
        if self.is_degenerate { self.medium.survey_of_terms() } else { self.medium.survey() }
    }

    fn centre(&self) -> Point {
        self.mesh.centre_of(self.mesh.cell(self.cell))
    }
}

/// What samples show of the coefficients.
struct Seen {
    mean: Pointwise,
    least_diffusion: f64,
    least_damping: f64,
}

impl Survey {
    pub fn cell(&mut self, space: &Space, cell: usize, equation: &Equation) -> Result<CellCoefficients> {
        let mesh = &**space.mesh();
        let material = equation.material(mesh, cell);
        let is_ordinary = mesh.is_plain(cell) && mesh.chart(cell).is_none() && !mesh.touches_axis(cell);
        // A step in time estimates nothing, and so has little to gain.
        if is_ordinary
            && !equation.is_transient
            && !equation.has_advection
            && let Some(gentle) = self.gentle.coefficients(space, cell, &material.medium)
        {
            return Ok(gentle);
        }
        let site = Site { mesh, cell, degree: space.degree(cell), medium: &material.medium, is_degenerate: false };
        let Some(medium) = material.unweighted.as_ref().filter(|_| mesh.touches_axis(cell)) else {
            return self.coefficients(site);
        };
        let axis = AxisCell::new(mesh, cell, self.coefficients(Site { medium, ..site })?);
        let weighted = self.coefficients(Site { is_degenerate: true, ..site })?;
        let least_diffusion = axis.effective_diffusion(mesh, cell);
        let undecided = (least_diffusion <= 0.0).then_some(UnmetAssumption { is_certain: false, at: site.centre() });
        let own = weighted.unmet();
        let bare = axis.unweighted.unmet();
        // Without advection the weight just multiplies the damping, and enclosures would lose its sign at the axis.
        let keeps_sign = !equation.has_advection && axis.least_ratio > 0.0 && bare.negative_damping.is_none();
        let least_damping = if keeps_sign { weighted.least_damping.max(0.0) } else { weighted.least_damping };
        let unmet = UnmetByCoefficients {
            vanishing_diffusion: bare.vanishing_diffusion.or(undecided),
            negative_damping: own.negative_damping.filter(|_| !keeps_sign),
            unbounded: own.unbounded.or(bare.unbounded),
        };
        let detail = Detail { parts: weighted.parts().to_vec(), unmet, axis: Some(axis) };
        Ok(CellCoefficients { least_diffusion, least_damping, detail: Some(Arc::new(detail)), ..weighted })
    }

    fn coefficients(&mut self, site: Site) -> Result<CellCoefficients> {
        let dimension = site.mesh.dimension();
        let fixed = self.resolve(site);
        if !fixed.contains(&None) {
            let mean = Pointwise::from_outputs(|output| fixed[output].unwrap_or_default());
            return CellCoefficients::uniform(mean, site.centre(), dimension);
        }
        let found = &self.resolver.found;
        let least_of = |bound: fn(&Enclosed) -> f64| found.iter().map(bound).fold(f64::INFINITY, f64::min);
        let diffusion = least_of(|part| part.diffusion.range.low);
        let damping = least_of(|part| part.damping.range.low);
        let may_react = found.iter().any(|part| part.reaction.range.greatest() > 0.0);
        let has_plain_eigenvalues = found.iter().all(|part| part.has_plain_eigenvalues);
        let is_standard = !site.mesh.is_plain(site.cell) || Part::standard(&self.resolver.parts, 0) == Some(0);
        let parts = if is_standard { Vec::new() } else { self.resolver.parts.clone() };
        let unbounded = self.resolver.unmet;

        let seen = self.sample(site, &parts, &fixed)?;
        let diffusion = self.least_diffusion(site, diffusion, seen.least_diffusion);
        let damping = self.least_damping(site, damping, seen.least_damping);
        let qualified =
            |unmet: UnmetAssumption| UnmetAssumption { is_certain: unmet.is_certain && has_plain_eigenvalues, ..unmet };
        let unmet = UnmetByCoefficients {
            vanishing_diffusion: diffusion.not_positive().map(qualified),
            negative_damping: damping.negative(),
            unbounded,
        };
        Ok(CellCoefficients {
            mean: seen.mean,
            inverse: vector::inverse(&seen.mean.diffusion, dimension),
            least_diffusion: diffusion.bound.max(0.0),
            least_damping: damping.bound,
            is_uniform: false,
            has_uniform_diffusion: !Terms::from_outputs(|output| fixed[output])
                .diffusion
                .as_flattened()
                .contains(&None),
            may_react,
            gentle: None,
            detail: Detail { parts, unmet, axis: None }.if_any(),
        })
    }

    /// Subdivides the cell, and returns the terms that are constant on it, as a switch along its faces leaves them.
    fn resolve(&mut self, site: Site) -> [Option<f64>; TERM_COUNT] {
        let constants = site.medium.terms.constants();
        if !constants.contains(&None) {
            return std::array::from_fn(|output| constants[output]);
        }
        let demand = Resolution::for_scheme(site.degree, site.mesh.diameter(site.cell));
        self.resolver.clear();
        for piece in site.mesh.cell_pieces(site.cell) {
            let domain = Domain::new(site.survey(), piece.simplex, [0.0; 3]);
            self.resolver.resolve(&domain, &[], 2 * site.degree + EXTRA_EXACTNESS, &demand, Effort::Full);
        }
        let found = &self.resolver.found;
        std::array::from_fn(|output| {
            Some(found[0].constants[output]).filter(|&first| found.iter().all(|part| part.constants[output] == first))
        })
    }

    /// Bad samples are errors.
    fn sample(&mut self, site: Site, parts: &[Part], fixed: &[Option<f64>]) -> Result<Seen> {
        let Site { mesh, cell, .. } = site;
        let place = Place::Cell(cell);
        let basis = Basis::new(mesh, cell, 0);
        if mesh.is_plain(cell) {
            self.samples.take_parts(mesh, place, &basis, MEAN_EXACTNESS, parts);
        } else {
            let request = Request::new(mesh, place, &basis, EXTRA_EXACTNESS, site.survey());
            let demand = Resolution::for_scheme(0, mesh.diameter(cell));
            self.samples.take_resolving(&request, &mut self.resolver, &demand, Effort::Search, false);
        }
        site.medium.terms.program.evaluate(self.samples.inputs(), &mut self.values);
        let count = self.samples.len();
        let measure = self.samples.measure();
        let average = |output: usize| self.samples.integrate(|point| self.values[output * count + point]) / measure;
        let mean = Pointwise::from_outputs(|output| fixed[output].unwrap_or_else(|| average(output)));
        let mut seen = Seen { mean, least_diffusion: f64::INFINITY, least_damping: f64::INFINITY };
        for (point, &position) in self.samples.points.iter().enumerate() {
            let here = Pointwise::from_outputs(|output| self.values[output * count + point]);
            seen.least_diffusion = seen.least_diffusion.min(here.check(position, mesh.dimension())?);
            seen.least_damping = seen.least_damping.min(here.damping);
        }
        Ok(seen)
    }

    fn least_diffusion(&mut self, site: Site, bound: f64, seen: f64) -> Least {
        let eigenvalue = |values: &[f64]| {
            vector::eigenvalue_range(&Pointwise::from_outputs(|output| values[output]).diffusion, site.mesh.dimension())
                .least
        };
        let quantity = Quantity { lower_bound: &enclosed::least_diffusion, value: &eigenvalue, must_be_positive: true };
        if site.is_degenerate {
            Least::known(0.0, 0.0, site.centre())
        } else {
            self.sharpened(site, &quantity, bound, seen)
        }
    }

    fn least_damping(&mut self, site: Site, bound: f64, seen: f64) -> Least {
        let quantity = Quantity {
            lower_bound: &|view| view.lower_bound(OUTPUT.damping),
            value: &|values| values[OUTPUT.damping],
            must_be_positive: false,
        };
        self.sharpened(site, &quantity, bound, seen)
    }

    /// Searches for a better lower `bound`, if that is far below what was `seen`.
    fn sharpened(&mut self, site: Site, quantity: &Quantity, bound: f64, seen: f64) -> Least {
        let known = Least::known(bound, seen, site.centre());
        if Least::is_sharp(bound, seen) {
            return known;
        }
        let program = if site.mesh.chart(site.cell).is_some() { site.survey() } else { &site.medium.terms.program };
        let domains = site.mesh.cell_pieces(site.cell).map(|piece| Domain::new(program, piece.simplex, [0.0; 3]));
        let found = domains.map(|domain| self.search.least(&domain, quantity));
        let least = found.min_by(|a, b| a.bound.total_cmp(&b.bound)).unwrap_or(known);
        Least { bound: least.bound.max(bound), ..least }
    }
}
