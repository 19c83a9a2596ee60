//! A tree of bounding boxes over items that are listed in a spatial order already, so that it is built in one pass.

use crate::algebra::vector::{self, Point};
use crate::support::parallel;

/// The lowest and the highest corner.
pub(super) type Bounds = [Point; 2];

const BRANCHES: usize = 4;

pub(super) struct BoxTree {
    /// The items' own boxes, then one for every few boxes of the level before, down to a single one.
    levels: Vec<Vec<Bounds>>,
}

#[inline]
fn meet([low, high]: &Bounds, [other_low, other_high]: &Bounds) -> bool {
    (0..3).all(|axis| low[axis] <= other_high[axis] && other_low[axis] <= high[axis])
}

pub(super) fn widened([low, high]: Bounds, margin: f64) -> Bounds {
    [vector::add(low, -margin, [1.0; 3]), vector::add(high, margin, [1.0; 3])]
}

impl BoxTree {
    pub fn new(count: usize, bounds: impl Fn(usize) -> Bounds + Sync) -> Self {
        let mut levels = vec![parallel::tabulate(count, bounds)];
        while let Some(last) = levels.last().filter(|last| last.len() > 1) {
            let hulls = last.chunks(BRANCHES).map(|group| vector::bounding_box(group.as_flattened().iter().copied()));
            levels.push(hulls.collect());
        }
        Self { levels }
    }

    /// The first result of `test` on an item whose box meets `bounds`.
    pub fn find<T>(&self, bounds: &Bounds, test: &mut impl FnMut(usize) -> Option<T>) -> Option<T> {
        self.find_below(self.levels.len() - 1, 0, bounds, test)
    }

    fn find_below<T>(
        &self,
        level: usize,
        first: usize,
        bounds: &Bounds,
        test: &mut impl FnMut(usize) -> Option<T>,
    ) -> Option<T> {
        let boxes = &self.levels[level];
        let mut met = (first..boxes.len().min(first + BRANCHES)).filter(|&index| meet(&boxes[index], bounds));
        met.find_map(|index| match level {
            0 => test(index),
            _ => self.find_below(level - 1, index * BRANCHES, bounds, test),
        })
    }
}
