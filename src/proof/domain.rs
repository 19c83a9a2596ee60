//! A program on a simplex, and what it is proved to do on a part of that.

use super::UnmetAssumption;
use super::part::{Halves, Part};
use super::rule::{Grading, mean_power};
use crate::algebra::simplex::Simplex;
use crate::algebra::vector::{self, Point};
use crate::formula::{Approximation, Corners, Expansion, Growth, Inputs, Interval, Model, Polynomial, Program, Region};

/// Gives the polynomials that `u` and its slopes stand for on a simplex.
pub(crate) type Solution<'a> = &'a dyn Fn(&Simplex) -> Vec<Polynomial>;

/// A part is not halved below so many last places of its coordinates, which keeps a rule's points off its corners.
const LAST_PLACES: f64 = 1e4;
/// Nor below this share of the whole, so that low powers of its size stay in range.
const SMALLEST: f64 = 1e-55;

#[derive(Clone, Copy)]
pub(crate) struct Domain<'a> {
    pub program: &'a Program,
    pub simplex: Simplex,
    pub normal: Point,
    pub solution: Option<Solution<'a>>,
}

impl<'a> Domain<'a> {
    #[inline]
    pub fn new(program: &'a Program, simplex: Simplex, normal: Point) -> Self {
        Self { program, simplex, normal, solution: None }
    }

    #[inline]
    pub(super) fn simplex_of(&self, part: &Part) -> Simplex {
        let mut simplex = self.simplex;
        if part.share < 1.0 {
            simplex.corners = part.corners.map(|at| self.simplex.point(&at));
            self.simplex.pin(&mut simplex.corners[..=self.simplex.dimension]);
        }
        simplex
    }

    /// For each corner, the size of the terms of its coordinates.
    #[inline]
    fn terms(&self, part: &Part) -> [Point; 4] {
        let sizes = Simplex { corners: self.simplex.corners.map(|corner| corner.map(f64::abs)), ..self.simplex };
        if part.share < 1.0 { part.corners.map(|at| sizes.point(&at)) } else { sizes.corners }
    }

    #[inline]
    pub fn expand(&self, part: &Part, expansion: &mut Expansion) {
        let simplex = &self.simplex_of(part);
        let terms = &self.terms(part);
        let solution = self.solution.map(|solution| solution(simplex)).unwrap_or_default();
        let region = Region { simplex, terms, normal: self.normal, facts: &part.facts, solution: &solution };
        expansion.expand(self.program, region);
    }

    pub fn evaluate(&self, point: Point, values: &mut Vec<f64>) {
        self.program.evaluate(Inputs { points: &[point], normals: &[self.normal], solution: &[] }, values);
    }

    /// The greatest round-off at these `corners` of a part. It is taken a little inside, on the right side of a switch.
    pub(super) fn round_off(&self, part: &Part, corners: Corners) -> f64 {
        const INSIDE: f64 = 1e-3;
        let simplex = self.simplex_of(part);
        let inside = |corner: Point| vector::add(corner, INSIDE, vector::sub(simplex.centre(), corner));
        let chosen = (0..=simplex.dimension).filter(|corner| corners & (1 << corner) != 0);
        chosen.map(|corner| self.program.round_off(inside(simplex.corners[corner]), self.normal)).fold(0.0, f64::max)
    }

    /// The length of a step, counting only the directions in which the program is not affine.
    fn length(&self, step: Point) -> f64 {
        let size = vector::magnitude(step).max(f64::MIN_POSITIVE);
        let unit = vector::scale(size.recip(), step);
        size * vector::form(unit, self.program.metric(), unit).max(0.0).sqrt()
    }

    /// About the least distance that positions with these terms can tell apart.
    fn resolution(&self, terms: Point) -> f64 {
        let metric = self.program.metric();
        let blur: f64 = (0..3).map(|axis| metric[axis][axis].sqrt() * terms[axis]).sum();
        (f64::EPSILON * blur).max(SMALLEST / LAST_PLACES * self.simplex.diameter()).max(1e-76)
    }

    /// The ends of the edge that is longest for the program, and that length.
    fn longest_edge(&self, part: &Part) -> ([usize; 2], f64) {
        let corners = self.simplex_of(part).corners;
        let edges = (1..=self.simplex.dimension).flat_map(|b| (0..b).map(move |a| [a, b]));
        let lengths = edges.map(|[a, b]| ([a, b], self.length(vector::sub(corners[a], corners[b]))));
        lengths.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default()
    }

    /// `None` if the part is too small.
    pub(super) fn halve(&self, part: &Part) -> Option<Halves> {
        let (ends, length) = self.longest_edge(part);
        let resolution = ends.map(|end| self.resolution(self.terms(part)[end]));
        (length > LAST_PLACES * resolution[0].max(resolution[1])).then(|| part.split_edge(ends, [0.5; 2]))
    }
}

/// How the outputs grow towards a face of a part.
struct Singularity {
    pole: Corners,
    /// Of the pole within the part.
    codimension: f64,
    growths: Vec<Growth>,
}

/// A program's outputs on one part.
pub(crate) struct View<'a> {
    domain: &'a Domain<'a>,
    part: &'a Part,
    expansion: &'a Expansion,
    exactness: usize,
    singularity: Option<Singularity>,
}

impl<'a> View<'a> {
    /// For a rule of this `exactness`, before the part's extra.
    #[inline]
    pub fn new(domain: &'a Domain<'a>, part: &'a Part, exactness: usize, expansion: &'a mut Expansion) -> Self {
        domain.expand(part, expansion);
        let mut view = Self { domain, part, expansion, exactness, singularity: None };
        if view.expansion.outputs().any(|model| !model.range.is_bounded()) {
            let pole = view.expansion.poles();
            let codimension = f64::from((view.expansion.all_corners() & !pole).count_ones());
            let growths = view.expansion.growth(domain.program, pole);
            view.singularity = growths.map(|growths| Singularity { pole, codimension, growths });
        }
        view
    }

    #[inline]
    pub fn model(&self, output: usize) -> &Model {
        self.expansion.output(output)
    }

    pub fn output_count(&self) -> usize {
        self.domain.program.output_count()
    }

    pub fn dimension(&self) -> usize {
        self.domain.simplex.dimension
    }

    #[inline]
    pub fn range(&self, output: usize) -> Interval {
        let range = self.model(output).range;
        self.singularity.as_ref().map_or(range, |singularity| range.meet(singularity.growths[output].range()))
    }

    /// A lower bound that also sees a function rise from zero at a corner.
    pub fn lower_bound(&self, output: usize) -> f64 {
        let range = self.range(output);
        if range.low >= 0.0 || range.high <= 0.0 {
            return range.low;
        }
        let growths = self.expansion.growth(self.domain.program, self.expansion.likely_zeros(self.model(output)));
        growths.map_or(range.low, |growths| growths[output].range().low.max(range.low))
    }

    /// Next to a pole, the errors are root mean squares, over the part and over the points of its rule alike.
    #[inline]
    pub fn approximation(&self, output: usize) -> Approximation {
        let model = self.model(output);
        let Some(singularity) = &self.singularity else { return model.approximation() };
        if self.range(output).is_bounded() {
            return model.approximation().capped(self.range(output).width() / 2.0);
        }
        let Growth { power, factor, .. } = singularity.growths[output];
        let mean_square =
            mean_power(self.dimension(), singularity.pole, 2.0 * power, self.part.exactness(self.exactness));
        Approximation::within(factor.greatest() * mean_square.sqrt())
    }

    pub(super) fn is_broken(&self) -> bool {
        self.expansion.outputs().any(Model::is_broken)
    }

    fn unbounded(&self) -> impl Iterator<Item = usize> {
        (0..self.domain.program.output_count()).filter(|&output| !self.range(output).is_bounded())
    }

    pub fn is_bounded(&self) -> bool {
        self.unbounded().next().is_none()
    }

    /// The middle of the suspected pole, or else of the part.
    pub fn pole(&self) -> Point {
        let pole = self.singularity.as_ref().map_or(self.expansion.all_corners(), |singularity| singularity.pole);
        let weights = std::array::from_fn(|corner| f64::from((pole >> corner) & 1) / f64::from(pole.count_ones()));
        self.domain.simplex_of(self.part).point(&weights)
    }

    /// Whether an output is proved to be infinite at the pole.
    pub fn is_surely_unbounded(&self, output: usize) -> bool {
        let growth = self.singularity.as_ref().map(|singularity| singularity.growths[output]);
        growth.is_some_and(|growth| growth.power < 0.0 && growth.factor.least() > 0.0)
    }

    /// Where an output is not square integrable, or not known to be.
    pub fn unmet(&self) -> Option<UnmetAssumption> {
        let diverges = |output: usize| {
            let Some(Singularity { codimension, growths, .. }) = &self.singularity else { return Some(false) };
            let Growth { power, factor, .. } = growths[output];
            let is_too_steep = 2.0 * power + codimension < 1e-9;
            (is_too_steep || !factor.is_bounded()).then_some(is_too_steep && factor.least() > 0.0)
        };
        self.unbounded().filter_map(diverges).max().map(|is_certain| UnmetAssumption { is_certain, at: self.pole() })
    }

    /// A grading that integrates this power of the outputs, if they are infinite at the pole alone, and integrable.
    pub(super) fn grading(&self, exponent: f64) -> Option<Grading> {
        /// `e^−14` is about a millionth.
        const DIGITS: f64 = 14.0;
        let Singularity { pole, codimension, growths } = self.singularity.as_ref().filter(|_| !self.is_bounded())?;
        let least_power = self.unbounded().map(|output| growths[output].power).fold(0.0, f64::min);
        let decay = codimension + exponent * least_power;
        let corner = pole.trailing_zeros() as usize;
        let room = self.domain.longest_edge(self.part).1 / self.domain.resolution(self.domain.terms(self.part)[corner]);
        let depth =
            (DIGITS / decay.max(0.0)).min((room / 100.0).ln()).clamp(1.0, if decay > 0.0 { 128.0 } else { 4.0 });
        self.unbounded().all(|output| growths[output].factor.is_bounded()).then_some(Grading { pole: *pole, depth })
    }
}
