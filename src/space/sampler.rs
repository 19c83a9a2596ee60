//! Samples a formula as finely as its own size demands.

use super::{Basis, PartSamples, Place, Samples};
use crate::algebra::simplex::{Frame, Simplex};
use crate::algebra::vector::{self, Point};
use crate::formula::{Approximation, Expansion, Program};
use crate::mesh::Mesh;
use crate::proof::{Accuracy, Domain, Effort, Part, Resolver, Solution, UnmetAssumption};
use crate::support::error::Result;

/// Where to sample a basis, and for which program.
#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    pub mesh: &'a Mesh,
    pub place: Place,
    pub basis: &'a Basis<'a>,
    pub exactness: usize,
    pub program: &'a Program,
    pub solution: Option<Solution<'a>>,
    /// A subdivision to begin with.
    pub start: &'a [Part],
}

impl<'a> Request<'a> {
    #[inline]
    pub fn new(mesh: &'a Mesh, place: Place, basis: &'a Basis, exactness: usize, program: &'a Program) -> Self {
        Self { mesh, place, basis, exactness, program, solution: None, start: &[] }
    }
}

#[derive(Default)]
pub(crate) struct Sampler {
    pub samples: Samples,
    resolver: Resolver<Approximation>,
    surroundings: Surroundings,
}

/// A simplex around some cells, on which a program is analytic but for `hidden`. The cells are so much smaller that
/// the standard rule measures it well, which saves enclosing it on each.
#[derive(Default)]
struct Surroundings {
    program: Option<Program>,
    simplex: Simplex,
    frame: Frame,
    hidden: f64,
    /// After a failure, so many cells do not try again.
    pause: usize,
    expansion: Expansion,
}

impl Surroundings {
    /// About a cell's centre, which takes in the next few dozen cells.
    const ENLARGED: f64 = 8.0;
    /// What may hide there, as a share of the error that one cell is allowed.
    const HIDDEN_SHARE: f64 = 0.01;
    /// A cell's next neighbours would fail for the same reason.
    const PAUSE: usize = 6;

    fn cover(&mut self, request: &Request, accuracy: &Accuracy) -> bool {
        let (Basis::Simplex { simplex: cell, .. }, Place::Cell(_)) = (request.basis, request.place) else {
            return false;
        };
        let is_known = self.program.as_ref().is_some_and(|known| known.is_same(request.program));
        let allowed = Self::HIDDEN_SHARE * accuracy.remainder.min(accuracy.mean);
        let is_inside = |&corner: &Point| self.simplex.locate(&self.frame, corner).iter().all(|&share| share >= 0.0);
        let is_small = cell.diameter() * Self::ENLARGED <= 2.0 * self.simplex.diameter();
        if is_known && self.hidden <= allowed && is_small && cell.vertices().iter().all(is_inside) {
            return true;
        } else if self.pause > 0 {
            self.pause -= 1;
            return false;
        }
        let centre = cell.centre();
        let mut simplex = *cell;
        for corner in &mut simplex.corners[..=cell.dimension] {
            *corner = vector::add(centre, Self::ENLARGED, vector::sub(*corner, centre));
        }
        let domain = Domain::new(request.program, simplex, [0.0; 3]);
        let whole = Part::whole(cell.dimension);
        domain.expand(&whole, &mut self.expansion);
        let weighted = self.expansion.outputs().zip(accuracy.weights).filter(|(_, weight)| *weight > 0.0);
        self.hidden = weighted.map(|(model, weight)| weight * model.approximation().hidden()).sum();
        (self.program, self.simplex, self.frame) = (Some(request.program.clone()), simplex, simplex.frame());
        self.pause = if self.hidden <= allowed { 0 } else { Self::PAUSE };
        self.pause == 0
    }
}

impl Sampler {
    /// `work` does the caller's work on some samples, and says what accuracy its result calls for. It is run on ever
    /// better samples, and last on those that are kept. The subdivision to begin with may be another program's.
    pub fn sample(&mut self, request: &Request, work: &mut dyn FnMut(&Samples) -> Result<Accuracy>) -> Result<()> {
        // A pole that a zero factor removes calls for no subdivision, yet has no value. A rule of other points misses it.
        let other = Request { exactness: request.exactness + 2, ..*request };
        self.resolve(request, work).or_else(|error| self.resolve(&other, work).map_err(|_| error))
    }

    fn resolve(&mut self, request: &Request, work: &mut dyn FnMut(&Samples) -> Result<Accuracy>) -> Result<()> {
        let start: Vec<Part> = request.start.iter().map(Part::outline).collect();
        let Request { mesh, place, basis, exactness, program, .. } = *request;
        let request = &Request { start: &start, ..*request };
        self.samples.take_parts(mesh, place, basis, exactness, &start);
        let mut outcome = work(&self.samples);
        self.resolver.clear();
        if program.polynomial_degree().is_some_and(|degree| degree <= exactness / 2) {
            self.resolver.found.resize(start.len().max(1), Approximation::default());
            return outcome.map(drop);
        }
        let is_measured = |accuracy: &&Accuracy| accuracy.is_measurement && start.len() <= 1;
        if outcome.as_ref().ok().filter(is_measured).is_some_and(|accuracy| self.surroundings.cover(request, accuracy))
        {
            self.resolver.found.push(Approximation::within(f64::INFINITY));
            return Ok(());
        }
        for effort in Effort::ROUNDS {
            // A point of the standard rule may have hit a pole, which a subdivision avoids.
            let accuracy = outcome.as_ref().map_or(Accuracy { remainder: 0.0, ..Accuracy::ANY }, |accuracy| *accuracy);
            let had_failed = outcome.is_err();
            if self.samples.take_resolving(request, &mut self.resolver, &accuracy, effort, true) {
                outcome = Ok(work(&self.samples)?);
            }
            if self.resolver.is_final && (!had_failed || outcome.is_err()) {
                break;
            }
        }
        outcome.map(drop)
    }

    /// Each part, with how close polynomials come to the program there.
    #[inline]
    pub fn parts(&self) -> impl Iterator<Item = (PartSamples<'_>, &Approximation)> {
        self.samples.parts().zip(&self.resolver.found)
    }

    /// Empty if it is the one that was given to begin with.
    pub fn subdivision(&self) -> &[Part] {
        &self.resolver.parts
    }

    pub fn unmet(&self) -> Option<UnmetAssumption> {
        self.resolver.unmet
    }
}
