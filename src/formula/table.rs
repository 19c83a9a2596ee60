//! Functions that are linear between given points, and constant beyond them.

use std::collections::HashSet;
use std::hash::{Hash, Hasher};
use std::ops::RangeInclusive;
use std::sync::{LazyLock, Mutex, PoisonError};

use super::expand::Expansion;
use super::expr::Expr;
use super::interval::{Interval, ROUNDING};
use super::model::Model;
use super::operations::Unary;

/// Segment `i` lies between the knots `i − 1` and `i`; the first and the last have no end.
#[derive(Debug)]
pub(crate) struct Table {
    knots: Vec<f64>,
    values: Vec<f64>,
    fingerprint: u64,
}

impl PartialEq for Table {
    fn eq(&self, other: &Self) -> bool {
        self.fingerprint == other.fingerprint
    }
}

impl Eq for Table {}

impl Hash for Table {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.fingerprint.hash(hasher);
    }
}

impl Table {
    /// There must be a point, and the first coordinates must ascend strictly. Each distinct table is kept for good, so
    /// that an instruction can name it and still be copied.
    pub fn new(points: &[[f64; 2]]) -> &'static Self {
        static KNOWN: LazyLock<Mutex<HashSet<&'static Table>>> = LazyLock::new(Mutex::default);
        let mut hasher = std::hash::DefaultHasher::new();
        points.as_flattened().iter().for_each(|number| number.to_bits().hash(&mut hasher));
        let (knots, values) = points.iter().map(|&[knot, value]| (knot, value)).unzip();
        let table = Self { knots, values, fingerprint: hasher.finish() };
        let mut known = KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
        known.get(&table).copied().unwrap_or_else(|| {
            let kept = &*Box::leak(Box::new(table));
            known.insert(kept);
            kept
        })
    }

    pub fn of(&'static self, argument: Expr) -> Expr {
        argument.unary(Unary::Table(self))
    }

    /// The line that it follows around `at`, of an `argument`.
    pub(super) fn line_at(&self, at: f64, argument: Expr) -> Expr {
        let segment = self.segment(at);
        let start = segment.saturating_sub(1);
        Expr::from(self.values[start]) + Expr::from(self.slope_on(segment)) * (argument - self.knots[start].into())
    }

    pub(super) fn segment(&self, at: f64) -> usize {
        self.knots.partition_point(|&knot| knot <= at)
    }

    fn slope_on(&self, segment: usize) -> f64 {
        if segment == 0 || segment == self.knots.len() {
            return 0.0;
        }
        (self.values[segment] - self.values[segment - 1]) / (self.knots[segment] - self.knots[segment - 1])
    }

    pub(super) fn value(&self, at: f64) -> f64 {
        let segment = self.segment(at);
        let start = segment.saturating_sub(1);
        match self.slope_on(segment) {
            _ if at.is_nan() => at,
            0.0 => self.values[start],
            slope => self.values[start] + slope * (at - self.knots[start]),
        }
    }

    /// At a knot, that on its right.
    pub(super) fn slope(&self, at: f64) -> f64 {
        if at.is_nan() { at } else { self.slope_on(self.segment(at)) }
    }

    /// Those that the closed `range` meets.
    fn segments(&self, range: Interval) -> RangeInclusive<usize> {
        self.knots.partition_point(|&knot| knot < range.low)..=self.segment(range.high)
    }

    pub(super) fn has_knot_in(&self, range: Interval) -> bool {
        let segments = self.segments(range);
        segments.start() < segments.end()
    }

    /// Encloses the function less the line with this `slope` through `(origin, 0)`.
    fn range_about(&self, range: Interval, slope: f64, origin: f64) -> Interval {
        let segments = self.segments(range);
        let knots = &self.knots[*segments.start()..*segments.end()];
        let enclosed = |&at: &f64| {
            let segment = self.segment(at);
            let line = if slope == 0.0 { 0.0 } else { slope * (at - origin) };
            let is_exact = slope == 0.0 && (self.slope_on(segment) == 0.0 || self.knots[segment - 1] == at);
            let terms = self.values[segment.saturating_sub(1)].abs() + self.value(at).abs() + line.abs();
            let noise = if is_exact { 0.0 } else { 4.0 * ROUNDING * terms };
            Interval::new(self.value(at) - line - noise, self.value(at) - line + noise)
        };
        knots.iter().chain([&range.high]).map(enclosed).fold(enclosed(&range.low), Interval::hull)
    }

    pub(super) fn range(&self, range: Interval) -> Interval {
        let segments = self.segments(range);
        let ends = &self.values[segments.start().saturating_sub(1)..=(*segments.end()).min(self.values.len() - 1)];
        let hull = ends.iter().map(|&value| Interval::point(value)).reduce(Interval::hull);
        self.range_about(range, 0.0, 0.0).meet(hull.unwrap_or(Interval::WHOLE))
    }

    pub(super) fn slopes(&self, range: Interval) -> Interval {
        let slopes = self.segments(range).map(|segment| Interval::point(self.slope_on(segment)));
        slopes.reduce(Interval::hull).unwrap_or(Interval::WHOLE)
    }

    /// Those that a function enters by more than its round-off.
    fn segments_of(&self, argument: &Model) -> RangeInclusive<usize> {
        let (mut first, mut last) = self.segments(argument.range).into_inner();
        let beyond = |knot: usize| argument.plus(&Model::constant(-self.knots[knot])).range;
        first += usize::from(first < last && beyond(first).low >= 0.0);
        last -= usize::from(first < last && beyond(last - 1).high <= 0.0);
        first..=last
    }
}

impl Expansion {
    /// A table's value or, with `is_slope`, its derivative.
    pub(super) fn tabulated(&mut self, table: &Table, is_slope: bool, argument: &Model) -> Model {
        let (first, last) = table.segments_of(argument).into_inner();
        let line = |slope: f64, origin: f64| argument.plus(&Model::constant(-origin)).times(&Model::constant(slope));
        let range = table.range(argument.range);
        if first == last && is_slope {
            return Model::constant(table.slope_on(first));
        } else if first == last {
            let start = first.saturating_sub(1);
            let model = line(table.slope_on(first), table.knots[start]).plus(&Model::constant(table.values[start]));
            return if model.degree == 0 { model } else { Model { range: model.range.meet(range), ..model } };
        }
        // A fact could not say which of the knots it is about, so none is tied to this switch.
        let about_knot = argument.plus(&Model::constant(-table.knots[(first + last) / 2]));
        let seams = self.broken(argument.seams, &about_knot, is_slope, Some(u32::MAX));
        let Interval { low, high } = argument.range;
        if is_slope {
            return Model::rough(table.slopes(argument.range), seams);
        } else if !argument.range.is_bounded() {
            return Model::rough(range, seams);
        }
        // The chord, and how far the function strays from it.
        let slope = (table.value(high) - table.value(low)) / (high - low);
        let model = line(slope, low).plus(&Model::rough(table.range_about(argument.range, slope, low), seams));
        Model { range: model.range.meet(range), seams, ..model }
    }
}
