//! Proofs about formulas on a simplex, by subdividing it until enclosures decide: quadrature with a proved error,
//! lower bounds, and continuity. What they prove is an [`Upper`], the only kind of number that a guarantee accepts.

mod accuracy;
mod continuity;
mod domain;
mod least;
mod part;
mod resolver;
mod rule;
#[cfg(test)]
mod tests;
mod upper;

pub(crate) use accuracy::Accuracy;
pub(crate) use continuity::{Continuity, Facet, Gap};
pub(crate) use domain::{Domain, Solution, View};
pub(crate) use least::{Least, Quantity, Search};
pub(crate) use part::Part;
pub(crate) use resolver::{Demand, Effort, Resolver};
pub(crate) use rule::{Quadrature, Stretch};
pub(crate) use upper::{Approximate, Upper};

use crate::algebra::vector::Point;

/// A place where an assumption fails, or could not be shown to hold.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct UnmetAssumption {
    pub is_certain: bool,
    pub at: Point,
}

impl UnmetAssumption {
    /// The first that certainly fails, or else the first.
    pub fn worst(candidates: impl IntoIterator<Item = Self>) -> Option<Self> {
        candidates.into_iter().min_by_key(|unmet| !unmet.is_certain)
    }
}
