//! Quadrature that misses nothing: a simplex is bisected wherever interval arithmetic cannot show a formula to be
//! smooth, and graded towards a vertex where the formula is infinite. What stays unresolved is measured.

use std::collections::BinaryHeap;

use crate::formula::{Enclosure, Inputs, Program, Region, VISIBLE, unseen_share};
use crate::mesh::{Barycentric, Simplex};
use crate::quadrature::{self, Rule};
use crate::vector::{self, Point};

/// No part is cut below this fraction of its simplex.
const SMALLEST: f64 = 6e-8;

/// The first output of a program is the function; any others count as derivatives, on the scale of the simplex.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Effort {
    /// For data that a bound depends on. Variation below `floor` is not chased, but counted as doubt.
    Certify { floor: f64 },
    /// For errors and the like, to about four digits or to `floor`.
    Measure { floor: f64 },
}

impl Effort {
    pub const MEASURE: Self = Self::Measure { floor: 0.0 };
}

/// Why no bound can be given.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Flaw {
    NotSquareIntegrable(Point),
    Unbounded(Point),
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Doubt {
    /// A bound on the squared L2 norm of what the rule may have missed.
    pub square: f64,
    /// A bound on its integral.
    pub integral: f64,
    pub flaw: Option<Flaw>,
    /// Where the function changes by more than its derivatives account for.
    pub jump: Option<Point>,
}

impl Doubt {
    pub fn and(self, other: Self) -> Self {
        let (square, integral) = (self.square + other.square, self.integral + other.integral);
        Self { square, integral, flaw: self.flaw.or(other.flaw), jump: self.jump.or(other.jump) }
    }
}

#[derive(Clone, Copy)]
struct Part {
    corners: [Barycentric; 4],
    simplex: Simplex,
    /// Its fraction of the whole.
    share: f64,
    roughness: f64,
    width: f64,
    least: f64,
}

impl Part {
    fn is_hidden(&self) -> bool {
        self.roughness > VISIBLE
    }

    /// How far off a standard rule could be, in the root mean square over the whole.
    fn risk(&self) -> f64 {
        self.width * self.share.sqrt() * unseen_share(self.roughness)
    }

    fn embed(&self, at: &Barycentric) -> Barycentric {
        std::array::from_fn(|i| (0..4).map(|corner| at[corner] * self.corners[corner][i]).sum())
    }
}

#[derive(Default)]
pub(crate) struct Resolver {
    rule: Rule,
    /// The parts of the last rule in which something may still hide, each with its points.
    pub hidden: Vec<(Simplex, std::ops::Range<usize>)>,
    enclosures: Vec<Enclosure>,
    values: Vec<f64>,
    /// A box on which the program at this address is smooth. Nearby cells need no check of their own.
    smooth: Option<(usize, [Point; 2])>,
}

impl Resolver {
    fn roughness(&mut self, program: &Program, region: Region) -> f64 {
        program.enclose(region, &mut self.enclosures);
        self.enclosures.iter().map(|enclosure| enclosure.roughness).fold(0.0, f64::max)
    }

    /// Whether a standard rule will do.
    fn is_smooth(&mut self, program: &Program, simplex: &Simplex, normal: Point) -> bool {
        if simplex.dimension == 0 || program.polynomial_degree().is_some_and(|degree| degree <= 4) {
            return true;
        }
        let ([low, high], address) =
            (vector::bounding_box(simplex.vertices().iter().copied()), std::ptr::from_ref(program).addr());
        let covers = |(known, [from, to]): (usize, [Point; 2])| {
            known == address && (0..3).all(|a| from[a] <= low[a] && high[a] <= to[a])
        };
        if self.smooth.is_some_and(covers) {
            return true;
        }
        let around = [vector::add(low, -4.0, vector::sub(high, low)), vector::add(high, 4.0, vector::sub(high, low))];
        if self.roughness(program, Region::Box(around)) <= 1.0 {
            self.smooth = Some((address, around));
            return true;
        }
        self.roughness(program, Region::Simplex { vertices: simplex.vertices(), normal }) <= 1.0
    }

    /// A rule for `program` times polynomials of degree `exactness` on `simplex`.
    pub fn rule(
        &mut self,
        program: &Program,
        simplex: &Simplex,
        normal: Point,
        exactness: usize,
        effort: Effort,
    ) -> (&Rule, Doubt) {
        let base = quadrature::rule(simplex.dimension, exactness);
        self.hidden.clear();
        if self.is_smooth(program, simplex, normal) {
            return (base, Doubt::default());
        }
        self.rule.clear();
        let mut job =
            Job { resolver: self, program, whole: simplex, size: simplex.diameter(), normal, exactness, effort };
        let doubt = job.run(base);
        (if self.rule.len() == base.len() { base } else { &self.rule }, doubt)
    }
}

struct Job<'a> {
    resolver: &'a mut Resolver,
    program: &'a Program,
    whole: &'a Simplex,
    size: f64,
    normal: Point,
    exactness: usize,
    effort: Effort,
}

impl Job<'_> {
    fn part(&mut self, corners: [Barycentric; 4], share: f64) -> Part {
        let simplex = Simplex { dimension: self.whole.dimension, corners: corners.map(|at| self.whole.point(&at)) };
        let roughness = self
            .resolver
            .roughness(self.program, Region::Simplex { vertices: simplex.vertices(), normal: self.normal });
        let outputs = self
            .resolver
            .enclosures
            .iter()
            .enumerate()
            .map(|(output, range)| (if output == 0 { 1.0 } else { self.size }, range));
        let (width, least) = outputs.fold((0.0f64, 0.0f64), |(width, least), (scale, range)| {
            (width.max(scale * range.loose), least.max(scale * range.least()))
        });
        Part { corners, simplex, share, roughness, width, least }
    }

    fn evaluate(&mut self, points: &[Point]) -> &[f64] {
        let normals = vec![self.normal; points.len()];
        self.program.evaluate(Inputs { points, normals: &normals, solution: &[] }, &mut self.resolver.values);
        &self.resolver.values
    }

    /// The corners of `part` at which an output is not finite.
    fn singular_corners(&mut self, part: &Part) -> Vec<usize> {
        let count = part.simplex.dimension + 1;
        let values = self.evaluate(part.simplex.vertices());
        (0..count).filter(|&corner| values.iter().skip(corner).step_by(count).any(|value| !value.is_finite())).collect()
    }

    /// The least distance from `point` at which positions still have two digits.
    fn resolution(&self, point: Point) -> f64 {
        (100.0 * f64::EPSILON * vector::magnitude(point)).max(1e-55 * self.size).max(1e-72)
    }

    fn run(&mut self, base: &Rule) -> Doubt {
        let (usual, most, floor, digits, graded_from) = match self.effort {
            Effort::Certify { floor } => (200, 3000, floor, 1e-7, 1e-6),
            Effort::Measure { floor } => (60, 1000, floor, 1e-6, 0.3),
        };
        let most = most.min(200_000 / base.len());
        let identity =
            std::array::from_fn(|corner| std::array::from_fn(|i| f64::from(i == corner && i <= self.whole.dimension)));
        let (mut parts, mut queue) = (Vec::new(), BinaryHeap::new());
        let (mut fresh, mut doubt) = (vec![self.part(identity, 1.0)], Doubt::default());
        // A lower bound on the function's mean square, against which small doubts are judged.
        let (mut known, mut splits, mut hunts) = (0.0, 0, 0);
        loop {
            for part in fresh.drain(..) {
                known += part.least.powi(2) * part.share;
                queue.push(((part.risk().to_bits(), part.share.to_bits()), parts.len()));
                parts.push(part);
            }
            let Some((_, index)) = queue.pop() else { return doubt };
            let part: Part = parts[index];
            let (a, b, length) = part.simplex.longest_edge();
            let resolution = self.resolution(part.simplex.corners[a]);
            if part.width.is_infinite() && length <= (graded_from * self.size).max(1e7 * resolution) {
                let singular = self.singular_corners(&part);
                if singular.len() == 1
                    || matches!(self.effort, Effort::Measure { .. })
                        && (1..part.simplex.dimension).contains(&singular.len())
                {
                    doubt.flaw = doubt.flaw.or(self.test_growth(part.simplex.corners[singular[0]], &part.simplex, 0.0));
                    self.add_graded(&part, &singular);
                    continue;
                }
            }
            let (risk, is_tiny) = (part.risk(), length <= (SMALLEST * self.size).max(100.0 * resolution));
            let matters = part.roughness > 1.0 && risk > floor.max(digits * known.sqrt());
            let dominates = part.is_hidden() && risk > 0.01 * known.sqrt();
            if matters && !is_tiny && splits < most.min(usual + hunts + usize::from(dominates)) {
                (splits, hunts) = (splits + 1, hunts + usize::from(dominates));
                known = (known - part.least.powi(2) * part.share).max(0.0);
                let middle = std::array::from_fn(|i| (part.corners[a][i] + part.corners[b][i]) / 2.0);
                for replaced in [a, b] {
                    let mut corners = part.corners;
                    corners[replaced] = middle;
                    fresh.push(self.part(corners, part.share / 2.0));
                }
                continue;
            }
            let first = self.resolver.rule.len();
            base.iter().for_each(|(at, weight)| self.resolver.rule.push(part.embed(at), weight * part.share));
            if part.is_hidden() {
                self.resolver.hidden.push((part.simplex, first..first + base.len()));
                if matches!(self.effort, Effort::Certify { .. }) {
                    doubt = doubt.and(self.doubt_of(&part, is_tiny, base));
                }
            }
        }
    }

    fn doubt_of(&mut self, part: &Part, is_tiny: bool, base: &Rule) -> Doubt {
        let (centre, measure) = (part.simplex.centre(), part.share * self.whole.measure());
        if part.width.is_infinite() {
            let flaw = if is_tiny {
                self.test_growth(centre, self.whole, 10.0 * part.simplex.diameter())
            } else {
                Some(Flaw::Unbounded(centre))
            };
            return Doubt { flaw, ..Doubt::default() };
        }
        let mut jump = None;
        if self.program.output_count() > 1 && self.program.has_switches() {
            let points: Vec<Point> = base.points.iter().map(|at| part.simplex.point(at)).collect();
            let (values, slopes) = self.evaluate(&points).split_at(points.len());
            let largest = |values: &[f64]| values.iter().fold(0.0, |largest: f64, value| largest.max(value.abs()));
            let change = values.iter().map(|value| (value - values[0]).abs()).fold(0.0, f64::max);
            jump =
                (change > 4.0 * largest(slopes) * part.simplex.diameter() + 1e-10 * largest(values)).then_some(centre);
        }
        Doubt { square: part.width.powi(2) * measure, integral: part.width * measure, flaw: None, jump }
    }

    /// Checks that `f² r^dimension` falls towards `pole`, on rays into `simplex` from a distance of `nearest` on.
    fn test_growth(&mut self, pole: Point, simplex: &Simplex, nearest: f64) -> Option<Flaw> {
        const STEP: f64 = 50.0;
        let nearest = nearest.max(self.resolution(pole));
        let mut points = Vec::new();
        for at in &quadrature::rule(simplex.dimension, 4).points {
            let ray = vector::sub(simplex.point(at), pole);
            let length = vector::norm(ray);
            points
                .extend([nearest, STEP * nearest].map(|distance| vector::add(pole, (distance / length).min(1.0), ray)));
        }
        let values = self.evaluate(&points);
        let largest = |offset: usize| {
            values.iter().skip(offset).step_by(2).fold(0.0, |largest: f64, value| largest.max(value.abs()))
        };
        let growth = (largest(0) / largest(1)).ln() / STEP.ln();
        (growth > simplex.dimension as f64 / 2.0 - 0.02).then_some(Flaw::NotSquareIntegrable(pole))
    }

    /// Adds a rule that is graded towards each of the `singular` corners in turn.
    fn add_graded(&mut self, part: &Part, singular: &[usize]) {
        let dimension = part.simplex.dimension;
        let pole = part.simplex.corners[singular[0]];
        let depth = (part.simplex.diameter() / self.resolution(pole))
            .ln()
            .clamp(1.0, if singular.len() == 1 { 128.0 } else { 12.0 });
        let mut rule = quadrature::rule(dimension - singular.len(), self.exactness + 8).clone();
        for cone in dimension + 1 - singular.len()..=dimension {
            // With the radius e^(-τ), every power of it is a smooth function of τ; the layers double in thickness.
            let (base, mut from) = (std::mem::take(&mut rule), 0.0f64);
            while from < depth {
                let to = (2.0 * from).max(0.5).min(depth);
                for (along, radial_weight) in
                    quadrature::rule(1, if from < 2.0 { self.exactness.max(9) + 4 } else { 11 }).iter()
                {
                    let radius = (-(from + along[1] * (to - from))).exp();
                    for (at, weight) in base.iter() {
                        let mut point = at.map(|coordinate| coordinate * radius);
                        point[cone] = 1.0 - radius;
                        rule.push(point, weight * radial_weight * (to - from) * cone as f64 * radius.powi(cone as i32));
                    }
                }
                from = to;
            }
        }
        let mut order = [0, 1, 2, 3];
        order[..=dimension].sort_by_key(|corner| singular.contains(corner));
        let reordered = Part { corners: order.map(|corner| part.corners[corner]), ..*part };
        rule.iter().for_each(|(at, weight)| self.resolver.rule.push(reordered.embed(at), weight * part.share));
    }
}
