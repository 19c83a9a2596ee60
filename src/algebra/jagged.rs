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
        u32::try_from(total).expect("the size limits keep indices within 32 bits")
    });
    std::iter::once(0).chain(ends).collect()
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

    pub fn clear(&mut self) {
        self.offsets.truncate(1);
        self.items.clear();
    }

    /// Joins the lists of all `parts`.
    pub fn concat(parts: Vec<Self>) -> Self {
        let mut all = Self::default();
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
