//! Lists of lists in two flat arrays.

use std::ops::{Index, IndexMut, Range};

use crate::support::error::Result;
use crate::support::parallel;

#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub(crate) struct Jagged<T> {
    offsets: Vec<u32>,
    items: Vec<T>,
    /// If not zero, the length of every list. Finding one then needs no look at the offsets, which would often wait
    /// for memory.
    #[serde(skip)]
    width: u32,
}

impl<T> Default for Jagged<T> {
    fn default() -> Self {
        Self { offsets: vec![0], items: Vec::new(), width: 0 }
    }
}

impl<T: PartialEq> PartialEq for Jagged<T> {
    fn eq(&self, other: &Self) -> bool {
        self.offsets == other.offsets && self.items == other.items
    }
}

/// The distance between all `offsets` if they have one, else zero.
fn common_width(offsets: &[u32]) -> u32 {
    let width = offsets.get(1).copied().unwrap_or(0);
    let is_even =
        |part: &[u32]| part.iter().zip(&part[1..]).fold(true, |all, (start, end)| all & (end - start == width));
    let is_likely = offsets.last().is_some_and(|&last| last as usize == width as usize * (offsets.len() - 1));
    if is_likely && is_even(offsets) { width } else { 0 }
}

/// Zero, then the running sums of `lengths`.
pub(crate) fn offsets(lengths: impl IntoIterator<Item = usize>) -> Vec<u32> {
    let mut total = 0;
    let ends = lengths.into_iter().map(|length| {
        total += length;
        total as u32
    });
    let offsets = std::iter::once(0).chain(ends).collect();
    assert!(u32::try_from(total).is_ok(), "the size limits keep indices within 32 bits");
    offsets
}

impl<T: Copy + Send + Sync> Jagged<T> {
    pub fn filled(lengths: impl IntoIterator<Item = usize>, value: T) -> Self {
        let offsets = offsets(lengths);
        let items = parallel::repeated(offsets[offsets.len() - 1] as usize, || value);
        Self { items, width: common_width(&offsets), offsets }
    }

    /// Lists of equal `length`.
    pub fn regular(items: Vec<T>, length: usize) -> Self {
        let offsets = (0..items.len() / length + 1).map(|list| (list * length) as u32).collect();
        Self { offsets, items, width: length as u32 }
    }

    /// Groups `(list, item)` pairs by list, keeping their order. `pairs` is called twice.
    pub fn grouped<I: Iterator<Item = (usize, T)>>(lists: usize, pairs: impl Fn() -> I) -> Self
    where
        T: Default,
    {
        let mut next = vec![0u32; lists];
        pairs().for_each(|(list, _)| next[list] += 1);
        let mut result = Self::filled(next.iter().map(|&count| count as usize), T::default());
        next.copy_from_slice(&result.offsets[..lists]);
        pairs().for_each(|(list, item)| {
            result.items[next[list] as usize] = item;
            next[list] += 1;
        });
        result
    }

    #[inline]
    pub fn push(&mut self, list: impl IntoIterator<Item = T>) {
        self.items.extend(list);
        self.end_list();
    }

    /// Adds the list that `work` appends to the items.
    #[inline(always)]
    pub fn push_with(&mut self, work: impl FnOnce(&mut Vec<T>)) {
        work(&mut self.items);
        self.end_list();
    }

    /// Adds a list of `length` copies of `value`, and returns it.
    #[inline]
    pub fn push_filled(&mut self, length: usize, value: T) -> &mut [T] {
        let start = self.items.len();
        self.items.resize(start + length, value);
        self.end_list();
        &mut self.items[start..]
    }

    /// Makes room for lists of these `lengths`.
    pub fn reserve(&mut self, lengths: impl Iterator<Item = usize>) {
        self.offsets.reserve(lengths.size_hint().0);
        self.items.reserve(lengths.sum());
    }

    /// Becomes lists of these `lengths`, whose items are yet to be written.
    pub fn reshape(&mut self, lengths: impl Iterator<Item = usize>)
    where
        T: Default,
    {
        self.offsets = offsets(lengths);
        self.width = common_width(&self.offsets);
        self.items.resize(self.offset(self.len()), T::default());
    }

    pub fn clear(&mut self) {
        self.offsets.truncate(1);
        self.items.clear();
    }

    /// Joins the lists of all `parts`.
    pub fn concat(parts: Vec<Self>) -> Self {
        let join_offsets = || {
            let mut offsets = Vec::with_capacity(1 + parts.iter().map(Self::len).sum::<usize>());
            offsets.push(0);
            for part in &parts {
                let base = offsets[offsets.len() - 1];
                offsets.extend(part.offsets[1..].iter().map(|offset| base + offset));
            }
            offsets
        };
        let join_items = || parallel::concat(&Vec::from_iter(parts.iter().map(Self::items)));
        let (offsets, items) = parallel::join(join_offsets, join_items);
        Self { width: common_width(&offsets), offsets, items }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    #[inline]
    pub fn offset(&self, list: usize) -> usize {
        if self.width > 0 { list * self.width as usize } else { self.offsets[list] as usize }
    }

    pub fn offsets(&self) -> &[u32] {
        &self.offsets
    }

    pub fn items(&self) -> &[T] {
        &self.items
    }

    pub fn items_mut(&mut self) -> &mut [T] {
        &mut self.items
    }

    pub fn iter(&self) -> impl Iterator<Item = &[T]> + Clone {
        self.offsets.windows(2).map(|ends| &self.items[ends[0] as usize..ends[1] as usize])
    }

    /// Lets `work` write each list, in parallel.
    pub fn fill<S: Default>(&mut self, work: impl Fn(&mut S, usize, &mut [T]) -> Result<()> + Sync) -> Result<()> {
        let offsets = &self.offsets;
        parallel::fill_items(&mut self.items, offsets.len() - 1, |list| offsets[list] as usize, work)
    }
}

impl<T> Jagged<T> {
    /// Makes a list of the items after the last one.
    #[inline(always)]
    fn end_list(&mut self) {
        let end = self.items.len() as u32;
        let length = end - self.offsets[self.offsets.len() - 1];
        self.width = if self.offsets.len() == 1 || length == self.width { length } else { 0 };
        self.offsets.push(end);
    }

    #[inline(always)]
    fn range(&self, list: usize) -> Range<usize> {
        match self.width as usize {
            0 => self.offsets[list] as usize..self.offsets[list + 1] as usize,
            width => list * width..(list + 1) * width,
        }
    }
}

impl<T> Index<usize> for Jagged<T> {
    type Output = [T];

    #[inline(always)]
    fn index(&self, list: usize) -> &[T] {
        &self.items[self.range(list)]
    }
}

impl<T> IndexMut<usize> for Jagged<T> {
    #[inline(always)]
    fn index_mut(&mut self, list: usize) -> &mut [T] {
        let range = self.range(list);
        &mut self.items[range]
    }
}

impl Jagged<u32> {
    /// Adds the list of all numbers in these `ranges`.
    #[inline]
    pub fn push_ranges(&mut self, ranges: impl Iterator<Item = Range<u32>>) {
        ranges.for_each(|range| self.items.extend(range));
        self.end_list();
    }
}
