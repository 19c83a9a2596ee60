//! Lists of lists in two flat arrays.

use std::ops::{Index, IndexMut};

use crate::support::error::Result;
use crate::support::parallel;

#[derive(Debug, Clone, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Jagged<T> {
    offsets: Vec<u32>,
    items: Vec<T>,
}

impl<T> Default for Jagged<T> {
    fn default() -> Self {
        Self { offsets: vec![0], items: Vec::new() }
    }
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

impl<T: Copy> Jagged<T> {
    pub fn filled(lengths: impl IntoIterator<Item = usize>, value: T) -> Self {
        let offsets = offsets(lengths);
        Self { items: vec![value; offsets[offsets.len() - 1] as usize], offsets }
    }

    /// Lists of equal `length`.
    pub fn regular(items: Vec<T>, length: usize) -> Self {
        Self { offsets: (0..=items.len() / length).map(|list| (list * length) as u32).collect(), items }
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
        self.offsets.push(self.items.len() as u32);
    }

    /// Adds a list of `length` copies of `value`, and returns it.
    #[inline]
    pub fn push_filled(&mut self, length: usize, value: T) -> &mut [T] {
        let start = self.items.len();
        self.items.resize(start + length, value);
        self.offsets.push(self.items.len() as u32);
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
        self.items.resize(self.offset(self.len()), T::default());
    }

    pub fn clear(&mut self) {
        self.offsets.truncate(1);
        self.items.clear();
    }

    /// Joins the lists of all `parts`.
    pub fn concat(parts: Vec<Self>) -> Self {
        let mut all = Self::default();
        all.offsets.reserve(parts.iter().map(Self::len).sum());
        all.items.reserve(parts.iter().map(|part| part.items.len()).sum());
        for part in parts {
            let base = all.items.len() as u32;
            all.offsets.extend(part.offsets[1..].iter().map(|offset| base + offset));
            all.items.extend_from_slice(&part.items);
        }
        all
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    #[inline]
    pub fn offset(&self, list: usize) -> usize {
        self.offsets[list] as usize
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
    pub fn fill<S: Default>(&mut self, work: impl Fn(&mut S, usize, &mut [T]) -> Result<()> + Sync) -> Result<()>
    where
        T: Send,
    {
        let offsets = &self.offsets;
        parallel::fill_items(&mut self.items, offsets.len() - 1, |list| offsets[list] as usize, work)
    }
}

impl<T> Index<usize> for Jagged<T> {
    type Output = [T];

    #[inline]
    fn index(&self, list: usize) -> &[T] {
        &self.items[self.offsets[list] as usize..self.offsets[list + 1] as usize]
    }
}

impl<T> IndexMut<usize> for Jagged<T> {
    #[inline]
    fn index_mut(&mut self, list: usize) -> &mut [T] {
        &mut self.items[self.offsets[list] as usize..self.offsets[list + 1] as usize]
    }
}

impl Jagged<u32> {
    /// Adds the list of all numbers in these `ranges`.
    #[inline]
    pub fn push_ranges(&mut self, ranges: impl Iterator<Item = std::ops::Range<u32>>) {
        ranges.for_each(|range| self.items.extend(range));
        self.offsets.push(self.items.len() as u32);
    }
}
