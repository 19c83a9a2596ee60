//! Parallel loops over fixed ranges, so that results do not depend on how the threads happen to share the work.

use rayon::prelude::*;
use std::ops::Range;

use crate::error::Result;

/// Consecutive ranges that cover `0..count`: enough to balance the load, few enough to share scratch buffers.
pub(crate) fn ranges(count: usize) -> Vec<Range<usize>> {
    ranges_of(count, (count / 16).clamp(8, 1024))
}

pub(crate) fn ranges_of(count: usize, length: usize) -> Vec<Range<usize>> {
    (0..count).step_by(length.max(1)).map(|start| start..count.min(start + length.max(1))).collect()
}

/// One result for each of [`ranges`], in order; or the first error in that order.
pub(crate) fn map_ranges<T: Send>(count: usize, work: impl Fn(Range<usize>) -> Result<T> + Sync) -> Result<Vec<T>> {
    ranges(count).into_par_iter().map(&work).collect::<Vec<_>>().into_iter().collect()
}

/// One result for each item. `work` gets scratch space that it shares with nearby items.
pub(crate) fn map_items<S: Default, T: Send>(
    count: usize,
    work: impl Fn(&mut S, usize) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let parts = map_ranges(count, |range| {
        let (mut scratch, mut part) = (S::default(), Vec::with_capacity(range.len()));
        for item in range {
            part.push(work(&mut scratch, item)?);
        }
        Ok(part)
    })?;
    let mut all = Vec::with_capacity(count);
    parts.into_iter().for_each(|mut part| all.append(&mut part));
    Ok(all)
}

/// Cuts `data` into one piece for each range, where item `i` begins at `offset(i)`.
pub(crate) fn split<'a, T>(
    mut data: &'a mut [T],
    ranges: &[Range<usize>],
    offset: impl Fn(usize) -> usize,
) -> Vec<&'a mut [T]> {
    let cut = |range: &Range<usize>| {
        let (piece, rest) = std::mem::take(&mut data).split_at_mut(offset(range.end) - offset(range.start));
        data = rest;
        piece
    };
    ranges.iter().map(cut).collect()
}

/// Lets `work` write each item's part of `data`, which runs from `offset(item)` to `offset(item + 1)`.
pub(crate) fn fill_items<S: Default, T: Send>(
    data: &mut [T],
    count: usize,
    offset: impl Fn(usize) -> usize + Sync,
    work: impl Fn(&mut S, usize, &mut [T]) -> Result<()> + Sync,
) -> Result<()> {
    let ranges = ranges(count);
    let pieces = split(data, &ranges, &offset);
    let fill = |(range, piece): (Range<usize>, &mut [T])| {
        let (mut scratch, base) = (S::default(), offset(range.start));
        range
            .into_iter()
            .try_for_each(|item| work(&mut scratch, item, &mut piece[offset(item) - base..offset(item + 1) - base]))
    };
    ranges.into_par_iter().zip(pieces).map(fill).collect::<Vec<_>>().into_iter().collect()
}
