//! Whether a step would pass over something that its ends do not show. Each [atom](Expr::atoms) of the data is judged by
//! itself, so a small pulse counts beside a large background.

use std::collections::{BinaryHeap, HashSet};

use super::Piece;
use crate::formula::{Change, Expr, Extent, Interval, Motion, Variable};
use crate::problem::Timed;

/// A step hides a pulse if the atom may stray from its chord by this multiple of what its ends differ by.
const HIDDEN: f64 = 1.5;
/// Of the atom's size.
const ROUND_OFF: f64 = 1e-13;
/// A step resolves an atom that strays by less than this share of its whole variation: a sine with four steps to the
/// period does not.
const RESOLVED: f64 = 0.15;
/// An atom that also varies in space is followed at up to so many points: in each step that adapts, and once for equal
/// steps, with so many enclosures at most.
const POINTS_OF_STEP: f64 = 28.0;
const POINTS_OF_RUN: f64 = 300.0;
const ENCLOSURES: usize = 200_000;

/// An atom, and where it holds.
#[derive(Clone)]
struct Watched {
    motion: Motion,
    place: Extent,
}

/// What an atom does over a step.
struct Sight {
    /// How far it may be from its chord, beyond what its place alone leaves open.
    stray: f64,
    /// Of both ends.
    ends: Interval,
    change: Change,
}

impl Watched {
    fn change(&self, from: f64, to: f64, ranges: &mut Vec<Interval>) -> Change {
        self.motion.program.ranges(&self.place.during(from, to), ranges);
        self.motion.change(ranges)
    }

    fn look(&self, from: f64, to: f64, ranges: &mut Vec<Interval>) -> Sight {
        let [first, last] = [from, to].map(|time| self.change(time, time, ranges).value);
        let change = self.change(from, to, ranges);
        let step = to - from;
        let by_range = change.value.width() - first.width().max(last.width());
        let stray = by_range.min(step / 4.0 * change.slope.width()).min(step * step / 8.0 * change.higher.greatest());
        let ends = first.hull(last);
        Sight { stray: if ends.is_bounded() { stray - ROUND_OFF * ends.greatest() } else { 0.0 }, ends, change }
    }

    /// Itself at the points of a lattice, along the axes that its `formula` varies on.
    fn at_points(&self, formula: &Expr, most: f64) -> Vec<Self> {
        let varies = |axis: usize| formula.uses(Variable::POSITION[axis]) && self.place.position[axis].width() > 0.0;
        let axes = (0..3).filter(|&axis| varies(axis)).count();
        if axes == 0 || self.motion.may_jump() {
            return Vec::new();
        }
        let side = most.powf((axes as f64).recip()) as usize;
        let counts = [0, 1, 2].map(|axis| if varies(axis) { side } else { 1 });
        let point = |index: usize| {
            let places = [index, index / counts[0], index / (counts[0] * counts[1])];
            let shares = [0, 1, 2].map(|axis| ((places[axis] % counts[axis]) as f64 + 0.5) / counts[axis] as f64);
            Self { motion: self.motion.clone(), place: self.place.point(shares) }
        };
        (0..counts.iter().product()).map(point).collect()
    }
}

/// Of one piece: each atom at some places, with a bound on its whole variation there.
#[derive(Default)]
pub(in crate::evolve) struct Pulses(Vec<(Watched, f64)>);

impl Pulses {
    pub fn new(data: &[Timed], piece: Piece) -> Self {
        let mut watched = Vec::new();
        for Timed { formula, place, .. } in data {
            for atom in piece.formula(formula).atoms() {
                let whole = Watched { motion: Motion::new(&atom.formula, 2), place: *place };
                let variation = whole.change(piece.from, piece.to, &mut Vec::new()).value.width();
                watched.extend(whole.at_points(&atom.formula, POINTS_OF_STEP).into_iter().map(|own| (own, variation)));
                watched.push((whole, variation));
            }
        }
        Self(watched)
    }

    /// Two atoms that are each plain may still make a pulse, as two fronts do; so each must be resolved too.
    pub fn may_hide_between(&self, from: f64, to: f64) -> bool {
        let mut ranges = Vec::new();
        self.0.iter().any(|(watched, variation)| {
            let Sight { stray, ends, change } = watched.look(from, to, &mut ranges);
            let is_plain = change.slope.least() > 0.0 || change.higher.width() <= change.higher.least();
            stray > RESOLVED * variation || !is_plain && stray > HIDDEN * ends.width()
        })
    }
}

/// The earliest time at which an atom was found to be unresolved by equal steps. Those that meet one of the `jumps` are
/// not judged.
pub(super) fn unresolved(data: &[Timed], jumps: &[f64], end: f64, step: f64) -> Option<f64> {
    let mut seen = HashSet::new();
    let atoms = data.iter().flat_map(|timed| timed.formula.atoms().into_iter().map(|atom| (atom, timed.place)));
    let outer = atoms.filter(|(atom, _)| !atom.is_inner && seen.insert(atom.formula.fingerprint()));
    let times = outer.filter_map(|(atom, place)| {
        let whole = Watched { motion: Motion::new(&atom.formula, 2), place };
        let places = [whole.at_points(&atom.formula, POINTS_OF_RUN), vec![whole]].concat();
        worst_step(&places, jumps, step, (end / step).round().max(1.0) as usize)
    });
    times.reduce(f64::min)
}

/// Some consecutive steps at one place. Those that may stray the most are looked into first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Stretch {
    stray_bits: u64,
    place: usize,
    steps: [usize; 2],
}

/// The middle of the step, of so many, on which an atom strays the most, if that is too far.
fn worst_step(places: &[Watched], jumps: &[f64], step: f64, count: usize) -> Option<f64> {
    let mut ranges = Vec::new();
    let mut variation: f64 = 0.0;
    let mut heap = BinaryHeap::new();
    let mut pending: Vec<_> = (0..places.len()).map(|place| (place, [0, count])).collect();
    for _ in 0..ENCLOSURES {
        for (place, steps) in pending.drain(..) {
            let [from, to] = steps.map(|index| index as f64 * step);
            let sight = places[place].look(from, to, &mut ranges);
            let seen = sight.ends.hull(places[place].change(0.0, 0.0, &mut ranges).value).width();
            variation = variation.max(if seen.is_finite() { seen } else { 0.0 });
            heap.push(Stretch { stray_bits: sight.stray.max(0.0).to_bits(), place, steps });
        }
        let is_unresolved = |stretch: &Stretch| f64::from_bits(stretch.stray_bits) > RESOLVED * variation;
        let Stretch { place, steps: [first, last], .. } = heap.pop().filter(is_unresolved)?;
        let middle = first.midpoint(last);
        let next_jump = jumps.get(jumps.partition_point(|&jump| jump < (first as f64 - 1e-6) * step));
        if last - first > 1 {
            pending.extend([(place, [first, middle]), (place, [middle, last])]);
        } else if next_jump.is_none_or(|&jump| jump > (last as f64 + 1e-6) * step) {
            return Some((first as f64 + 0.5) * step);
        }
    }
    None
}
