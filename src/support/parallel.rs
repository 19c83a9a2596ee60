//! Parallel loops over fixed ranges, so that results do not depend on how the threads happen to share the work.
//!
//! Rayon gets each task as a trait object. Compiled anew for every loop, its scheduler would take a fifth of the build.

use rayon::prelude::*;
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use crate::support::error::Result;

/// Less is written sooner than another thread could wake up.
const SHARED_BYTES: usize = 1 << 20;

fn run_all(count: usize, task: &(dyn Fn(usize) + Sync)) {
    (0..count).into_par_iter().for_each(task);
}

fn run_both(first: &mut (dyn FnMut() + Send), second: &mut (dyn FnMut() + Send)) {
    rayon::join(first, second);
}

/// The results of two tasks that may run side by side.
pub(crate) fn join<A: Send, B: Send>(first: impl FnOnce() -> A + Send, second: impl FnOnce() -> B + Send) -> (A, B) {
    let mut first = Some(first);
    let mut second = Some(second);
    let mut a = None;
    let mut b = None;
    run_both(&mut || a = first.take().map(|task| task()), &mut || b = second.take().map(|task| task()));
    a.zip(b).expect("each task runs once")
}

/// Each task costs a lock, so it should stand for many cells or rows.
pub(crate) fn for_each<I: Send>(tasks: impl IntoIterator<Item = I>, work: impl Fn(I) + Sync) {
    let slots: Vec<Mutex<Option<I>>> = tasks.into_iter().map(|task| Mutex::new(Some(task))).collect();
    run_all(slots.len(), &|index| {
        let task = slots[index].lock().unwrap_or_else(PoisonError::into_inner).take();
        task.into_iter().for_each(&work);
    });
}

/// As [`for_each`], with the results in order.
pub(crate) fn map<I: Send, T: Send>(tasks: impl IntoIterator<Item = I>, work: impl Fn(I) -> T + Sync) -> Vec<T> {
    let mut tasks: Vec<(Option<I>, Option<T>)> = tasks.into_iter().map(|task| (Some(task), None)).collect();
    for_each(&mut tasks, |(task, result)| *result = task.take().map(&work));
    tasks.into_iter().filter_map(|(_, result)| result).collect()
}

/// A value for each index, where one is quick to compute.
pub(crate) fn tabulate<T: Send + Default>(count: usize, value: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let mut values = defaults(count);
    let length = (count / 16).clamp(256, 4096);
    for_each(values.chunks_mut(length).enumerate(), |(chunk, values)| {
        values.iter_mut().zip(chunk * length..).for_each(|(slot, index)| *slot = value(index));
    });
    values
}

/// Consecutive ranges that cover `0..count`: enough to balance the load, few enough to share scratch buffers.
pub(crate) fn ranges(count: usize) -> Vec<Range<usize>> {
    ranges_of(count, (count / 16).clamp(8, 1024))
}

/// A few ranges for each thread, for work whose scratch space is as large as the whole.
pub(crate) fn shares(count: usize) -> Vec<Range<usize>> {
    ranges_of(count, count.div_ceil(4 * rayon::current_num_threads()).max(256))
}

pub(crate) fn ranges_of(count: usize, length: usize) -> Vec<Range<usize>> {
    (0..count).step_by(length.max(1)).map(|start| start..count.min(start + length.max(1))).collect()
}

/// One result for each of [`ranges`], in order; or the first error in that order.
pub(crate) fn map_ranges<T: Send>(count: usize, work: impl Fn(Range<usize>) -> Result<T> + Sync) -> Result<Vec<T>> {
    map(ranges(count), work).into_iter().collect()
}

/// One result for each item. `work` gets scratch space that it shares with nearby items.
pub(crate) fn map_items<S: Default, T: Send>(
    count: usize,
    work: impl Fn(&mut S, usize) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let parts = map_ranges(count, |range| {
        let mut scratch = S::default();
        let mut part = Vec::with_capacity(range.len());
        for item in range {
            part.push(work(&mut scratch, item)?);
        }
        Ok(part)
    })?;
    let mut all = Vec::with_capacity(count);
    parts.into_iter().for_each(|mut part| all.append(&mut part));
    Ok(all)
}

/// So many default values.
pub(crate) fn defaults<T: Send + Default>(count: usize) -> Vec<T> {
    repeated(count, T::default)
}

/// So many of a `value`. Writing fresh pages is slow, so the threads share it.
pub(crate) fn repeated<T: Send>(count: usize, value: impl Fn() -> T + Sync) -> Vec<T> {
    if count * size_of::<T>() < SHARED_BYTES {
        return std::iter::repeat_with(value).take(count).collect();
    }
    (0..count).into_par_iter().with_min_len(SHARED_BYTES / 4 / size_of::<T>()).map(|_| value()).collect()
}

/// The `parts` one after the other.
pub(crate) fn concat<T: Copy + Send + Sync>(parts: &[&[T]]) -> Vec<T> {
    let count: usize = parts.iter().map(|part| part.len()).sum();
    let Some(&first) = parts.iter().find_map(|part| part.first()).filter(|_| count * size_of::<T>() >= SHARED_BYTES)
    else {
        return parts.concat();
    };
    let mut all = repeated(count, || first);
    let mut rest = &mut all[..];
    let targets = parts.iter().map(|&part| (rest.split_off_mut(..part.len()).unwrap_or_default(), part));
    for_each(targets, |(target, part)| target.copy_from_slice(part));
    all
}

/// Lets `work` write each of [`ranges`] of `data`.
pub(crate) fn fill_ranges<T: Send>(
    data: &mut [T],
    work: impl Fn(Range<usize>, &mut [T]) -> Result<()> + Sync,
) -> Result<()> {
    let ranges = ranges(data.len());
    let pieces = split(data, &ranges, |item| item);
    map(ranges.into_iter().zip(pieces), |(range, piece)| work(range, piece)).into_iter().collect()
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
        let mut scratch = S::default();
        let base = offset(range.start);
        range
            .into_iter()
            .try_for_each(|item| work(&mut scratch, item, &mut piece[offset(item) - base..offset(item + 1) - base]))
    };
    map(ranges.into_iter().zip(pieces), fill).into_iter().collect()
}
