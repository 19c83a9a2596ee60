//! The parts of a simplex, and how they are split.

use smallvec::SmallVec;

use super::rule::Grading;
use crate::algebra::simplex::Barycentric;
use crate::formula::{Cut, Fact};

#[derive(Debug, Clone)]
pub(crate) struct Part {
    /// Barycentric coordinates keep their accuracy next to a vertex, where positions may not.
    pub(super) corners: [Barycentric; 4],
    /// Its fraction of the whole.
    pub(super) share: f64,
    pub(super) facts: SmallVec<[Fact; 2]>,
    /// By how much its rule's exactness exceeds the one asked for.
    pub(super) extra: usize,
    pub(super) grading: Option<Grading>,
}

/// The two sides of a split edge. Half `i` has kept the corner `ends[i]`, and faces the other with all its others.
pub(super) struct Halves {
    pub parts: [Part; 2],
    pub ends: [usize; 2],
}

/// A part, with the values of an affine function at its corners.
struct Valued {
    part: Part,
    values: [f64; 4],
}

impl Part {
    #[inline]
    pub fn whole(dimension: usize) -> Self {
        let corners = std::array::from_fn(|corner| std::array::from_fn(|i| f64::from(i == corner && i <= dimension)));
        Self { corners, share: 1.0, facts: SmallVec::new(), extra: 0, grading: None }
    }

    /// The exactness of its rule, if it is all of the simplex and has a standard one.
    #[inline]
    pub fn standard(parts: &[Self], exactness: usize) -> Option<usize> {
        match parts {
            [] => Some(exactness),
            [only] if only.grading.is_none() => Some(only.exactness(exactness)),
            _ => None,
        }
    }

    pub fn share(&self) -> f64 {
        self.share
    }

    #[inline]
    pub fn exactness(&self, base: usize) -> usize {
        (base + self.extra).min(crate::algebra::quadrature::MAX_DEGREE)
    }

    /// The same part for another program, whose switches are others.
    pub fn outline(&self) -> Self {
        Self { facts: SmallVec::new(), ..self.clone() }
    }

    #[inline]
    pub(super) fn embed(&self, at: &Barycentric) -> Barycentric {
        std::array::from_fn(|i| (0..4).map(|corner| at[corner] * self.corners[corner][i]).sum())
    }

    /// Splits the edge between `ends` at the point that has these `weights` of them.
    pub(super) fn split_edge(&self, ends: [usize; 2], weights: [f64; 2]) -> Halves {
        let point =
            std::array::from_fn(|i| weights[0] * self.corners[ends[0]][i] + weights[1] * self.corners[ends[1]][i]);
        let parts = [1, 0].map(|moved| {
            let mut half = Self { share: self.share * weights[moved], extra: 0, grading: None, ..self.clone() };
            half.corners[ends[moved]] = point;
            half
        });
        Halves { parts, ends }
    }

    /// Splits along a plane, or on both sides of a curved zero set. `observe` sees each split of an edge.
    pub(super) fn cut(&self, cut: &Cut, dimension: usize, observe: &mut dyn FnMut(&Halves)) -> Vec<Self> {
        let mut pending = vec![Valued { part: self.clone(), values: cut.corners }];
        let mut parts = Vec::new();
        while let Some(Valued { mut part, values }) = pending.pop() {
            let crossed = |level: f64| {
                let corners = || 0..=dimension;
                let low = corners().find(|&i| values[i] < level)?;
                let high = corners().find(|&i| values[i] > level)?;
                Some((level, [low, high]))
            };
            let Some((level, [low, high])) = crossed(cut.bend).or_else(|| crossed(-cut.bend)) else {
                let own = &values[..=dimension];
                let sign = [1.0, -1.0].into_iter().find(|sign| own.iter().all(|value| sign * value >= cut.bend));
                part.facts.extend(cut.switch.zip(sign).map(|(switch, sign)| Fact { switch, is_positive: sign > 0.0 }));
                parts.push(part);
                continue;
            };
            let rise = values[high] - values[low];
            let halves = part.split_edge([low, high], [(values[high] - level) / rise, (level - values[low]) / rise]);
            observe(&halves);
            for (part, moved) in halves.parts.into_iter().zip([high, low]) {
                let mut values = values;
                values[moved] = level;
                pending.push(Valued { part, values });
            }
        }
        parts
    }
}
