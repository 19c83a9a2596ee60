//! Subdivides a simplex, and raises the degree of each part's rule, until a program is proved to be resolved.
//!
//! How far this gets decides only how sharp a bound is. Whatever stays unresolved is measured, and enters the bound.

use std::collections::BinaryHeap;

use super::UnmetAssumption;
use super::domain::{Domain, View};
use super::part::Part;
use crate::formula::{Cut, Expansion};

/// What a caller needs of each part.
pub(crate) trait Demand {
    /// What it keeps of the part's enclosures.
    type Found;

    fn read(&self, view: &View) -> Self::Found;

    /// How far a rule of this `exactness` misses the demand. The mean over the simplex should not exceed 1.
    fn excess(&self, found: &Self::Found, is_broken: bool, exactness: usize) -> f64;

    /// Where the program lacks the bound that the demand rests on.
    fn unmet(&self, view: &View) -> Option<UnmetAssumption> {
        view.unmet()
    }

    /// Whether a number will do without a proof, so that poles can get graded rules.
    fn is_measurement(&self) -> bool {
        false
    }
}

/// How many parts may be spent.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Effort {
    Glance,
    Search,
    Full,
}

impl Effort {
    /// A demand often depends on the function's size, of which each round gives a better idea.
    pub const ROUNDS: [Self; 3] = [Self::Glance, Self::Search, Self::Full];

    /// A tetrahedron's rule has about five times the points of a triangle's.
    fn parts(self, dimension: usize) -> usize {
        match self {
            Self::Glance => 40,
            Self::Search => 250,
            Self::Full if dimension == 3 => 600,
            Self::Full => 2000,
        }
    }
}

/// By dimension, the extra degrees of exactness that a part may get. They are cheaper than halving it.
const LADDERS: [&[usize]; 4] = [&[0], &[0, 4, 8, 16, 24, 40], &[0, 2, 4, 8, 12, 16], &[0, 2, 4, 6, 10]];
/// Beyond so many parts the demand is eased, by up to the factor `MOST_EASED`.
const PATIENCE: f64 = 100.0;
const MOST_EASED: f64 = 10.0;
/// The shares of a part that a cut may leave undecided: to be made at once, and to do better than halving.
const NEARLY_STRAIGHT: f64 = 0.01;
const USEFUL_CUT: f64 = 0.5;

struct Leaf<F> {
    part: Part,
    found: F,
    /// Times its share.
    excess: f64,
    unmet: Option<UnmetAssumption>,
    cut: Option<Cut>,
    likely_peak: Option<Cut>,
}

impl<F> Leaf<F> {
    /// Capped, so that taking it out of a sum leaves no round-off that matters.
    fn burden(&self) -> f64 {
        self.excess.min(10.0 * MOST_EASED)
    }
}

pub(crate) struct Resolver<F> {
    /// The parts so far, and what was found on each.
    pub parts: Vec<Part>,
    pub found: Vec<F>,
    pub unmet: Option<UnmetAssumption>,
    /// Whether more effort would not have changed the result.
    pub is_final: bool,
    expansion: Expansion,
}

impl<F> Default for Resolver<F> {
    fn default() -> Self {
        Self { parts: Vec::new(), found: Vec::new(), unmet: None, is_final: true, expansion: Expansion::default() }
    }
}

impl<F> Resolver<F> {
    pub fn clear(&mut self) {
        self.parts.clear();
        self.found.clear();
        (self.unmet, self.is_final) = (None, true);
    }

    /// Adds the parts of a simplex, for rules of at least this `exactness`. It begins with the parts `start` of the
    /// same program, or else with the whole.
    pub fn resolve<D>(&mut self, domain: &Domain, start: &[Part], exactness: usize, demand: &D, effort: Effort)
    where
        D: Demand<Found = F>,
    {
        let mut job = Job {
            first: self.parts.len(),
            budget: effort.parts(domain.simplex.dimension) + start.len(),
            resolver: self,
            domain,
            exactness,
            demand,
            leaves: Vec::new(),
            queue: BinaryHeap::new(),
            burden: 0.0,
        };
        if start.len() > 1 {
            start.iter().for_each(|part| job.add(part.clone()));
        } else {
            let whole = job.inspect(Part::whole(domain.simplex.dimension));
            if whole.excess <= 1.0 {
                return job.keep(whole);
            }
            job.push(whole);
        }
        job.run();
    }
}

struct Job<'a, D: Demand> {
    resolver: &'a mut Resolver<D::Found>,
    domain: &'a Domain<'a>,
    exactness: usize,
    demand: &'a D,
    /// The place of this simplex's first part in the resolver.
    first: usize,
    budget: usize,
    leaves: Vec<Option<Leaf<D::Found>>>,
    /// The worst first. Among the unbounded, that is the newest, so that the search dives to the cause.
    queue: BinaryHeap<(u64, usize)>,
    burden: f64,
}

impl<D: Demand> Job<'_, D> {
    fn inspect(&mut self, part: Part) -> Leaf<D::Found> {
        let mut part = Part { extra: 0, grading: None, ..part };
        let view = View::new(self.domain, &part, self.exactness, &mut self.resolver.expansion);
        let found = self.demand.read(&view);
        let unmet = self.demand.unmet(&view);
        let is_broken = view.is_broken();
        let excess = |extra: usize| self.demand.excess(&found, is_broken, self.exactness + extra);
        let is_measurement = self.demand.is_measurement();
        // In a quarter of a triangle, the angle at the pole is small enough for one rule.
        let is_narrow = part.share <= 1.0 / self.domain.simplex.dimension.pow(2) as f64;
        let (extra, grading, excess) = match unmet {
            _ if is_measurement && is_narrow && !is_broken && view.grading(2.0).is_some() => {
                (0, view.grading(2.0), 0.0)
            }
            Some(UnmetAssumption { is_certain: true, .. }) if !is_measurement => (0, view.grading(1.0), 0.0),
            Some(_) => (0, None, f64::INFINITY),
            None if !view.is_bounded() => (0, None, excess(0)),
            None => {
                let extra = cheapest(LADDERS[view.dimension()], excess);
                (extra, None, excess(extra))
            }
        };
        let excess = if excess.is_nan() { f64::INFINITY } else { excess * part.share };
        (part.extra, part.grading) = (extra, grading);
        let expansion = &self.resolver.expansion;
        let likely_peak = if excess > part.share { expansion.likely_peak() } else { None };
        Leaf { found, excess, unmet, cut: expansion.cut(), likely_peak, part }
    }

    fn add(&mut self, part: Part) {
        let leaf = self.inspect(part);
        self.push(leaf);
    }

    fn push(&mut self, leaf: Leaf<D::Found>) {
        if leaf.excess == 0.0 {
            return self.keep(leaf);
        }
        self.burden += leaf.burden();
        self.queue.push((leaf.excess.to_bits(), self.leaves.len()));
        self.leaves.push(Some(leaf));
    }

    fn keep(&mut self, leaf: Leaf<D::Found>) {
        self.resolver.unmet = UnmetAssumption::worst(self.resolver.unmet.into_iter().chain(leaf.unmet));
        self.resolver.parts.push(leaf.part);
        self.resolver.found.push(leaf.found);
    }

    fn count(&self) -> usize {
        self.resolver.parts.len() - self.first + self.queue.len()
    }

    fn allowed(&self) -> f64 {
        (self.count() as f64 / PATIENCE).powi(2).clamp(1.0, MOST_EASED)
    }

    fn run(&mut self) {
        while let Some(leaf) = self.queue.pop().and_then(|(_, index)| self.leaves[index].take()) {
            let is_needed = self.burden > self.allowed();
            let is_affordable = self.count() < self.budget;
            // Once one part is lost, there is no proof to be had from the others that have no bound.
            let is_lost = leaf.unmet.is_some() && self.resolver.unmet.is_some() && !self.demand.is_measurement();
            self.resolver.is_final &= is_affordable || !is_needed || is_lost;
            let parts = if is_needed && is_affordable && !is_lost { self.split(&leaf) } else { None };
            self.burden -= leaf.burden();
            match parts {
                Some(parts) => parts.into_iter().for_each(|part| self.add(part)),
                None => self.keep(leaf),
            }
        }
    }

    fn split(&self, leaf: &Leaf<D::Found>) -> Option<Vec<Part>> {
        let dimension = self.domain.simplex.dimension;
        // A cut along a curve leaves slivers, which are dear to divide further. So it waits until it will be the last.
        let is_due = |cut: &Cut| {
            let is_last =
                dimension == 1 || self.burden * cut.blur() <= self.allowed() || 4 * self.count() >= self.budget;
            cut.blur() < NEARLY_STRAIGHT || is_last && cut.blur() < USEFUL_CUT
        };
        match leaf.cut.map_or(leaf.likely_peak, |cut| Some(cut).filter(is_due)) {
            Some(cut) => Some(leaf.part.cut(&cut, dimension, &mut |_| ())).filter(|parts| parts.len() > 1),
            None => self.domain.halve(&leaf.part).map(|halves| halves.parts.into()),
        }
    }
}

/// The first rung that meets the demand, or else that comes close to what the last one does.
fn cheapest(ladder: &[usize], excess: impl Fn(usize) -> f64) -> usize {
    if excess(0) <= 1.0 {
        return 0;
    }
    let enough = ladder.last().map_or(1.0, |&highest| (2.0 * excess(highest)).max(1.0));
    ladder.iter().copied().find(|&extra| excess(extra) <= enough).unwrap_or(0)
}
