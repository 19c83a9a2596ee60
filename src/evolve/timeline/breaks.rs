//! Finds the times at which a switch or a kink of the data changes its branch, by enclosures and bisection.

use std::collections::HashSet;

use crate::formula::{Expr, Extent, Fork, Interval, Program, Variable};
use crate::problem::Timed;

/// Beyond so many breaks, the search is given up.
const MOST_BREAKS: usize = 200_000;
/// So it is after so many enclosures on one piece, and so many more for each break in it.
const ENCLOSURES: usize = 50_000;
const ENCLOSURES_PER_BREAK: usize = 400;
/// Times that differ by less than this share of themselves are one; those below that share of the end are zero.
const SAME_TIME: f64 = 1e-13;
const EARLIEST: f64 = 1e-60;
/// An argument that has underflowed takes either branch to the same effect.
const UNDERFLOW: f64 = 1e-290;
/// Values that differ by less than this share of themselves make no jump.
const SAME_VALUE: f64 = 1e-9;

#[derive(Debug, Clone, Copy)]
pub(super) struct Break {
    pub time: f64,
    /// Or else only a kink.
    pub is_jump: bool,
}

/// A time within a piece. Unlike the middle, it is unlikely to be one at which an argument just touches zero.
pub(super) fn inside(from: f64, to: f64) -> f64 {
    from + 0.414_213_562_373_095 * (to - from)
}

/// Between zero and the `end`, ascending. `None` if the search is given up.
pub(super) fn find(data: &[Timed], end: f64) -> Option<Vec<Break>> {
    let mut times = vec![0.0, end];
    let mut seen = HashSet::new();
    for timed in data.iter().filter(|timed| seen.insert(timed.formula.fingerprint())) {
        for fork in timed.formula.forks().iter().filter(|fork| fork.is_in_time_alone()) {
            times = with_changes_of(fork, &times)?;
        }
    }
    let judge = |times: &[f64]| {
        let sides = [inside(times[0], times[1]), inside(times[1], times[2])];
        let branches = data.iter().map(|timed| (timed.place, sides.map(|side| timed.formula.on_branch(side))));
        let changed: Vec<_> = branches.filter(|(_, [before, after])| before != after).collect();
        let is_jump = changed.iter().any(|(place, branches)| differ(branches, place.during(times[1], times[1])));
        (!changed.is_empty()).then_some(Break { time: times[1], is_jump })
    };
    Some(times.windows(3).filter_map(judge).collect())
}

/// Whether two formulas may differ at some points of a `place`.
fn differ(formulas: &[Expr; 2], place: Extent) -> bool {
    let program = Program::new(formulas);
    let mut ranges = Vec::new();
    let differ_at = |shares: [f64; 3]| {
        program.ranges(&place.point(shares), &mut ranges);
        let both = ranges[0].hull(ranges[1]);
        !both.is_bounded() || both.width() > SAME_VALUE * both.greatest() && ranges[0].least() + ranges[1].least() > 0.0
    };
    [[0.31, 0.57, 0.43], [0.83, 0.19, 0.71]].into_iter().any(differ_at)
}

/// The `times`, between which all forks within this one keep their branches, and those at which it changes its own.
fn with_changes_of(fork: &Fork, times: &[f64]) -> Option<Vec<f64>> {
    let mut all = vec![0.0];
    for piece in times.windows(2) {
        let argument = fork.argument.on_branch(inside(piece[0], piece[1]));
        let changes =
            if argument.constant().is_some() { Vec::new() } else { Search::new(fork, argument).run(piece)? };
        for time in changes {
            if time - all[all.len() - 1] > SAME_TIME * time && piece[1] - time > SAME_TIME * time {
                all.push(time);
            }
        }
        all.push(piece[1]);
    }
    (all.len() <= MOST_BREAKS).then_some(all)
}

/// For a fork whose argument is smooth.
struct Search<'a> {
    fork: &'a Fork,
    /// The argument and its derivative.
    program: Program,
    ranges: Vec<Interval>,
}

impl<'a> Search<'a> {
    fn new(fork: &'a Fork, argument: Expr) -> Self {
        let slope = argument.derivative(Variable::Time);
        Self { fork, program: Program::new(&[argument, slope]), ranges: Vec::new() }
    }

    fn enclose(&mut self, from: f64, to: f64) -> [Interval; 2] {
        self.program.ranges(&Extent::around([[0.0; 3]]).during(from, to), &mut self.ranges);
        [self.ranges[0], self.ranges[1]]
    }

    fn branch_at(&mut self, time: f64) -> f64 {
        self.fork.branch(self.enclose(time, time)[0].middle())
    }

    /// Given that it has one branch at both ends.
    fn keeps_branch(&mut self, from: f64, to: f64) -> bool {
        let [value, slope] = self.enclose(from, to);
        if !value.is_bounded() {
            return self.fork.is_decided(value);
        }
        let middle = from.midpoint(to);
        let by_mean_value = self.enclose(middle, middle)[0] + slope * Interval::new(from - middle, to - middle);
        slope.least() > 0.0 || value.greatest() < UNDERFLOW || self.fork.is_decided(value.meet(by_mean_value))
    }

    /// The changes within a `piece`, ascending.
    fn run(mut self, piece: &[f64]) -> Option<Vec<f64>> {
        let mut changes = Vec::new();
        let mut pending = vec![[piece[0], piece[1]]];
        let mut enclosures = 0;
        while let Some([from, to]) = pending.pop() {
            enclosures += 1;
            if enclosures > ENCLOSURES + ENCLOSURES_PER_BREAK * changes.len() || changes.len() > 2 * MOST_BREAKS {
                return None;
            }
            let ends_agree = self.branch_at(from) == self.branch_at(to);
            let middle = from.midpoint(to);
            if to < EARLIEST * piece[1] || ends_agree && self.keeps_branch(from, to) {
                continue;
            } else if to - from > 2.0 * f64::EPSILON * to {
                pending.extend([[middle, to], [from, middle]]);
            } else if !ends_agree {
                // Fifteen digits give back the number that the user wrote.
                changes.push(format!("{middle:.14e}").parse().unwrap_or(middle));
            }
        }
        Some(changes)
    }
}
