//! A lower bound on a function over a simplex, by branch and bound.

use super::UnmetAssumption;
use super::domain::{Domain, View};
use super::part::Part;
use crate::algebra::vector::Point;
use crate::formula::{Cut, Expansion};

/// A function of a program's outputs.
pub(crate) struct Quantity<'a> {
    pub lower_bound: &'a dyn Fn(&View) -> f64,
    pub value: &'a dyn Fn(&[f64]) -> f64,
    /// Whether a lower bound of zero is of no use.
    pub must_be_positive: bool,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Least {
    pub bound: f64,
    /// The least value that was met. It is the function's own, not that of a switch on its very edge.
    pub seen: f64,
    pub seen_at: Point,
    /// Where the bound is lowest.
    pub weakest_at: Point,
}

/// A bound of this share of a value that is taken is sharp enough.
const SHARP: f64 = 0.5;
/// The parts that may be spent on the sign, and on sharpening a bound that has the right one.
const PARTS_FOR_SIGN: usize = 3000;
const PARTS_FOR_SHARPNESS: usize = 40;

impl Least {
    /// Without a search, and so without a place but `centre`.
    pub fn known(bound: f64, seen: f64, centre: Point) -> Self {
        Self { bound, seen, seen_at: centre, weakest_at: centre }
    }

    pub fn is_sharp(bound: f64, seen: f64) -> bool {
        bound >= 0.0 && bound >= SHARP * seen
    }

    /// A value that is negative within its round-off refutes nothing.
    fn without_noise(self, domain: &Domain) -> Self {
        let is_noise = self.seen < 0.0 && -self.seen <= domain.program.round_off(self.seen_at, domain.normal);
        Self { seen: if is_noise { 0.0 } else { self.seen }, ..self }
    }

    /// Where the function is negative, or may be.
    pub fn negative(&self) -> Option<UnmetAssumption> {
        let is_certain = self.seen < 0.0;
        (self.bound < 0.0)
            .then_some(UnmetAssumption { is_certain, at: if is_certain { self.seen_at } else { self.weakest_at } })
    }

    /// Where the function is not positive, or may not be.
    pub fn not_positive(&self) -> Option<UnmetAssumption> {
        let is_certain = self.seen <= 0.0;
        (self.bound <= 0.0)
            .then_some(UnmetAssumption { is_certain, at: if is_certain { self.seen_at } else { self.weakest_at } })
    }
}

#[derive(Default)]
pub(crate) struct Search {
    expansion: Expansion,
    values: Vec<f64>,
}

struct Candidate {
    part: Part,
    bound: f64,
    cut: Option<Cut>,
}

impl Search {
    pub fn least(&mut self, domain: &Domain, quantity: &Quantity) -> Least {
        let dimension = domain.simplex.dimension;
        let centre = domain.simplex.centre();
        let mut least = Least { bound: f64::NEG_INFINITY, seen: f64::INFINITY, seen_at: centre, weakest_at: centre };
        let mut candidates = vec![self.inspect(domain, quantity, Part::whole(dimension), &mut least)];
        loop {
            // Of equals the last is taken, so that the search dives.
            let lowest =
                (0..candidates.len()).rev().min_by(|&a, &b| candidates[a].bound.total_cmp(&candidates[b].bound));
            let Candidate { part, bound, cut } = candidates.remove(lowest.unwrap_or(0));
            (least.bound, least.weakest_at) = (bound, domain.simplex_of(&part).centre());
            let has_sign = bound > 0.0 || bound == 0.0 && !quantity.must_be_positive;
            let is_refuted = least.seen < 0.0 || least.seen == 0.0 && quantity.must_be_positive;
            let budget = if has_sign { PARTS_FOR_SHARPNESS } else { PARTS_FOR_SIGN };
            if is_refuted || Least::is_sharp(bound, least.seen) || candidates.len() >= budget {
                return least.without_noise(domain);
            }
            let along_cut = cut.map(|cut| part.cut(&cut, dimension, &mut |_| ())).filter(|parts| parts.len() > 1);
            let Some(parts) = along_cut.or_else(|| domain.halve(&part).map(|halves| halves.parts.into())) else {
                return least;
            };
            for part in parts {
                let candidate = self.inspect(domain, quantity, part, &mut least);
                candidates.push(Candidate { bound: candidate.bound.max(bound), ..candidate });
            }
        }
    }

    fn inspect(&mut self, domain: &Domain, quantity: &Quantity, part: Part, least: &mut Least) -> Candidate {
        let bound = (quantity.lower_bound)(&View::new(domain, &part, 0, &mut self.expansion));
        let simplex = domain.simplex_of(&part);
        let corners = if self.expansion.touches_seam(domain.program) { &[] } else { simplex.vertices() };
        for &point in corners.iter().chain([&simplex.centre()]) {
            domain.evaluate(point, &mut self.values);
            // No value lies below a proved bound but by round-off.
            let value = (quantity.value)(&self.values);
            if value.max(bound) < least.seen && !value.is_nan() {
                (least.seen, least.seen_at) = (value.max(bound), point);
            }
        }
        let plane = self.expansion.cut().filter(|cut| cut.blur() < 0.1);
        Candidate { bound: bound.max(f64::NEG_INFINITY), cut: plane.or_else(|| self.expansion.likely_peak()), part }
    }
}
