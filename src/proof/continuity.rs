//! Whether a function, or the normal component of a field, is continuous within a simplex and from one to the next.

use super::accuracy::Accuracy;
use super::domain::Domain;
use super::part::{Halves, Part};
use super::resolver::{Effort, Resolver};
use super::rule::Quadrature;
use crate::algebra::simplex::Simplex;
use crate::algebra::vector::{self, Point};
use crate::formula::{Approximation, Corners, Expansion, Expr, Inputs, Program, Site, Variable};

/// Values that differ by this share of the function's size, or by so many times their own round-off, are one number
/// that was computed in two ways.
const ROUND_OFF: f64 = 1e-13;
const NOISE: f64 = 64.0;
/// The parts that one simplex may be split into.
const MOST_PARTS: usize = 4000;

/// A place where the function jumps, or could not be shown not to.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Gap {
    /// The height of the jump, if one was found.
    pub height: Option<f64>,
    pub at: Point,
}

/// One side of a facet: the simplex there, and its corner that is not on the facet.
#[derive(Clone, Copy)]
pub(crate) struct Facet<'a> {
    pub domain: Domain<'a>,
    pub opposite: usize,
}

/// What a function tends to on a facet.
struct Trace {
    formula: Expr,
    site: Site,
    noise: f64,
}

/// A program with one output is a function; one with more is a field on a cell.
#[derive(Default)]
pub(crate) struct Continuity {
    /// The size of the function.
    scale: f64,
    expansion: Expansion,
    resolver: Resolver<Approximation>,
    quadrature: Quadrature,
    values: Vec<f64>,
}

impl Continuity {
    pub fn for_size(scale: f64) -> Self {
        Self { scale, ..Self::default() }
    }

    fn tolerance(&self, noise: f64) -> f64 {
        ROUND_OFF * self.scale + NOISE * noise
    }

    /// Whether a switch or a pole may lie on the simplex or its rim.
    pub fn touches_seam(&mut self, domain: &Domain) -> bool {
        domain.program.has_seams() && {
            domain.expand(&Part::whole(domain.simplex.dimension), &mut self.expansion);
            self.expansion.touches_seam(domain.program)
        }
    }

    /// The limit of a function at a corner, from inside the simplex; `None` if none could be shown.
    pub fn limit(&mut self, domain: &Domain, corner: usize) -> Option<f64> {
        if domain.simplex.dimension > 0 && self.touches_seam(domain) {
            let limits = self.expansion.limits(domain.program, 1 << corner);
            let noise = domain.round_off(&Part::whole(domain.simplex.dimension), 1 << corner);
            let is_one = limits.width() <= self.tolerance(noise) + ROUND_OFF * limits.greatest();
            return (is_one && limits.is_bounded()).then(|| limits.middle());
        }
        domain.evaluate(domain.simplex.corners[corner], &mut self.values);
        Some(self.values[0]).filter(|value| value.is_finite())
    }

    /// Looks for a jump between the limits at a vertex, which is this corner of each simplex. The first should
    /// exceed the second by `rise`.
    pub fn at_vertex(&mut self, sides: [(Domain, usize); 2], rise: f64) -> Option<Gap> {
        let at = sides[0].0.simplex.corners[sides[0].1];
        let mut noise = 0.0;
        let limits = sides.map(|(domain, corner)| {
            noise += domain.round_off(&Part::whole(domain.simplex.dimension), 1 << corner);
            self.limit(&domain, corner)
        });
        let [Some(first), Some(second)] = limits else { return Some(Gap { height: None, at }) };
        let height = (first - second - rise).abs();
        (height > self.tolerance(noise)).then_some(Gap { height: Some(height), at })
    }

    /// Looks for a jump in the open simplex.
    pub fn within(&mut self, domain: &Domain) -> Option<Gap> {
        let dimension = domain.simplex.dimension;
        let mut pending = vec![Part::whole(dimension)];
        let mut count = 0;
        while let Some(part) = pending.pop().filter(|_| domain.program.has_seams()) {
            domain.expand(&part, &mut self.expansion);
            let jumping = self.expansion.outputs().filter(|model| model.may_jump());
            let height = jumping.map(|model| model.range.width()).fold(0.0, f64::max);
            if height == 0.0 || height <= self.tolerance(domain.round_off(&part, self.expansion.all_corners())) {
                continue;
            }
            count += 1;
            let unknown = Gap { height: None, at: domain.simplex_of(&part).centre() };
            let cut = self.expansion.cut().filter(|cut| cut.blur() < 0.5);
            if let Some(curved) = cut.filter(|cut| cut.bend > 0.0 && dimension > 1) {
                return Some(self.across_curve(domain, &part, curved.corners).unwrap_or(unknown));
            } else if count > MOST_PARTS {
                return Some(unknown);
            }
            let mut gap = None;
            let mut compare = |halves: &Halves| gap = gap.or_else(|| self.between_halves(domain, halves));
            match cut {
                Some(cut) => pending.extend(part.cut(&cut, dimension, &mut compare)),
                None => match domain.halve(&part) {
                    Some(halves) => {
                        compare(&halves);
                        pending.extend(halves.parts);
                    }
                    None => gap = Some(Gap { height: self.step_height(domain, &part), ..unknown }),
                },
            }
            if gap.is_some() {
                return gap;
            }
        }
        None
    }

    /// The height of a step in an interval that is too short to split. Unlike a steep slope, a step is as high from afar.
    fn step_height(&mut self, domain: &Domain, part: &Part) -> Option<f64> {
        const FAR: f64 = 1e3;
        let simplex = Some(domain.simplex_of(part)).filter(|simplex| simplex.dimension == 1)?;
        let centre = simplex.centre();
        let edge = vector::sub(simplex.corners[1], simplex.corners[0]);
        let [near, far] = [1.0, FAR].map(|reach| {
            let [before, after] = [-reach, reach].map(|offset| {
                domain.evaluate(vector::add(centre, offset, edge), &mut self.values);
                self.values[0]
            });
            (after - before).abs()
        });
        (near > FAR * self.tolerance(domain.round_off(part, 0b11)) && (far - near).abs() < 0.01 * near).then_some(near)
    }

    /// No finite number of parts shows two branches to agree along a curve, but a line across it can show a jump.
    fn across_curve(&mut self, domain: &Domain, part: &Part, values: [f64; 4]) -> Option<Gap> {
        let simplex = domain.simplex_of(part);
        let order = |a: &usize, b: &usize| values[*a].total_cmp(&values[*b]);
        let ends = [(0..=simplex.dimension).min_by(order)?, (0..=simplex.dimension).max_by(order)?];
        let line = Domain { simplex: simplex.entity(&ends), ..*domain };
        (domain.program.output_count() == 1).then(|| self.within(&line))?.filter(|gap| gap.height.is_some())
    }

    fn between_halves(&mut self, domain: &Domain, halves: &Halves) -> Option<Gap> {
        let simplex = domain.simplex_of(&halves.parts[0]);
        let normal = facet_normal(domain, &simplex, halves.ends[0]);
        let traces = [0, 1].map(|side| self.trace(domain, &halves.parts[side], halves.ends[side], normal));
        self.compare(traces, &simplex.face(halves.ends[0]))
    }

    /// Looks for a jump across the facet that two simplices share.
    pub fn between(&mut self, sides: [Facet; 2]) -> Option<Gap> {
        let Facet { domain, opposite } = sides[0];
        let whole = Part::whole(domain.simplex.dimension);
        let normal = facet_normal(&domain, &domain.simplex, opposite);
        let traces = sides.map(|side| self.trace(&side.domain, &whole, side.opposite, normal));
        self.compare(traces, &domain.simplex.face(opposite))
    }

    /// As [`Self::between`] for two facets that stand for each other corner by corner, as periodic ones do. The first
    /// side should exceed the second by `rise`.
    pub fn between_apart(&mut self, sides: [Facet; 2], rise: f64) -> Option<Gap> {
        // A formula can be moved only if it has no chart.
        let (sides, rise) = match sides[1].domain.program.chart() {
            Some(_) => ([sides[1], sides[0]], -rise),
            None => (sides, rise),
        };
        let [first, second] = [(sides[0], 1.0), (sides[1], -1.0)].map(|(Facet { domain, opposite }, sign)| {
            let sign = if domain.program.output_count() == 1 { 1.0 } else { sign };
            let normal = vector::scale(sign, facet_normal(&domain, &domain.simplex, opposite));
            self.trace(&domain, &Part::whole(domain.simplex.dimension), opposite, normal)
        });
        let [here, there] = sides.map(|side| side.domain.simplex.face(side.opposite));
        let is_movable = |trace: &Trace| trace.site.chart.is_none() || trace.formula.constant().is_some();
        let moved = second.filter(is_movable).map(|trace| Trace {
            formula: trace.formula.substitute_all(&corresponding(&here, &there)) + rise.into(),
            site: Site::default(),
            ..trace
        });
        self.compare([first, moved], &here)
    }

    /// Looks for a difference between the limit on a facet and the `formulas` as they stand there.
    pub fn towards(&mut self, side: Facet, formulas: &[Expr]) -> Option<Gap> {
        let Facet { domain, opposite } = side;
        let normal = facet_normal(&domain, &domain.simplex, opposite);
        let trace = self.trace(&domain, &Part::whole(domain.simplex.dimension), opposite, normal);
        let literal = Trace { formula: along(normal, formulas), site: domain.program.site().clone(), noise: 0.0 };
        self.compare([trace, Some(literal)], &domain.simplex.face(opposite))
    }

    /// A formula for the limits of a function on a facet; `None` if none could be shown.
    pub fn formula_on(&mut self, side: Facet) -> Option<Expr> {
        let whole = Part::whole(side.domain.simplex.dimension);
        self.trace(&side.domain, &whole, side.opposite, [1.0, 0.0, 0.0]).map(|trace| trace.formula)
    }

    fn trace(&mut self, domain: &Domain, part: &Part, opposite: usize, normal: Point) -> Option<Trace> {
        domain.expand(part, &mut self.expansion);
        let corners: Corners = self.expansion.all_corners() & !(1 << opposite);
        let formula = along(normal, &self.expansion.traces(domain.program, corners)?);
        Some(Trace { formula, site: domain.program.site().clone(), noise: domain.round_off(part, corners) })
    }

    fn compare(&mut self, traces: [Option<Trace>; 2], facet: &Simplex) -> Option<Gap> {
        let [Some(first), Some(second)] = traces else { return Some(Gap { height: None, at: facet.centre() }) };
        if first.formula == second.formula {
            return None;
        }
        // The charts of the two sides agree on the facet, and so do their derivatives along it.
        let site = if second.site.chart.is_some() && first.site.chart.is_none() { &second.site } else { &first.site };
        let program = Program::new(&[first.formula - second.formula]).on(site);
        self.differs_from_zero(&Domain::new(&program, *facet, [0.0; 3]), first.noise + second.noise)
    }

    /// `None` if the root mean square of the first output is proved to be round-off.
    pub fn differs_from_zero(&mut self, domain: &Domain, noise: f64) -> Option<Gap> {
        const EXACTNESS: usize = 12;
        let tolerance = self.tolerance(noise);
        let dimension = domain.simplex.dimension;
        let glance = self.largest_sample(domain, &[Part::whole(dimension)], EXACTNESS);
        if glance.height > Some(tolerance) {
            return Some(glance);
        }
        let accuracy = Accuracy { remainder: 20.0 * tolerance, ..Accuracy::ANY };
        self.resolver.clear();
        self.resolver.resolve(domain, &[], EXACTNESS, &accuracy, Effort::Full);
        let parts = std::mem::take(&mut self.resolver.parts);
        let largest = self.largest_sample(domain, &parts, EXACTNESS);
        let unsampled = |(part, found): (&Part, &Approximation)| {
            let excused = NOISE * found.noise.min(domain.round_off(part, (2 << dimension) - 1));
            part.share * (found.error(part.exactness(EXACTNESS) / 2) - excused).max(0.0).powi(2)
        };
        match largest.height {
            Some(height) if height > tolerance => Some(largest),
            Some(_)
                if parts.iter().zip(&self.resolver.found).map(unsampled).sum::<f64>().sqrt() <= 10.0 * tolerance =>
            {
                None
            }
            _ => Some(Gap { height: None, ..largest }),
        }
    }

    /// Without a height if a sample is not finite.
    fn largest_sample(&mut self, domain: &Domain, parts: &[Part], exactness: usize) -> Gap {
        self.quadrature.assemble(parts, domain.simplex.dimension, exactness);
        let points = domain.simplex.points(&self.quadrature.rule.points);
        let normals = vec![domain.normal; points.len()];
        domain.program.evaluate(Inputs { points: &points, normals: &normals, solution: &[] }, &mut self.values);
        let sizes = points.into_iter().zip(self.values.iter().map(|value| value.abs()));
        let (at, height) = sizes.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default();
        Gap { height: height.is_finite().then_some(height), at }
    }
}

/// The position on the facet `there`, as a function of the straight position on the congruent one `here`.
fn corresponding(here: &Simplex, there: &Simplex) -> [(Variable, Expr); 3] {
    let [from, to] = [here, there].map(Simplex::edges);
    let gram = from.map(|edge| from.map(|other| vector::inner(edge, other)));
    let inverse = vector::inverse(&gram, here.dimension.max(1));
    let offset = |axis: usize| Expr::from(Variable::Straight(axis as u8)) - here.corners[0][axis].into();
    [0, 1, 2].map(|row| {
        let pairs = || (0..here.dimension).flat_map(|a| (0..here.dimension).map(move |b| (a, b)));
        let slope = |axis: usize| pairs().map(|(a, b)| to[a][row] * inverse[a][b] * from[b][axis]).sum::<f64>();
        let change: Expr = (0..3).map(|axis| Expr::from(slope(axis)) * offset(axis)).sum();
        (Variable::POSITION[row], Expr::from(there.corners[0][row]) + change)
    })
}

/// The weights of the outputs in what must be continuous.
fn facet_normal(domain: &Domain, simplex: &Simplex, opposite: usize) -> Point {
    if domain.program.output_count() == 1 { [1.0, 0.0, 0.0] } else { simplex.frame().face_normal(opposite) }
}

fn along(normal: Point, components: &[Expr]) -> Expr {
    components.iter().zip(normal).map(|(component, share)| component.clone() * share.into()).sum()
}
