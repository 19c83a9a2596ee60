//! Finds the owner of whatever several cells may share, such as a vertex or a block of unknowns.

use std::ops::Range;

use super::Mesh;
use crate::ranks::Halo;

impl Mesh {
    /// For `count` items, each of which has some `entries` in a list. An item belongs to the first cell that lists it.
    /// `items_of` must list a cell's items in the same order on every rank; it gives `None` where that is not known.
    pub(crate) fn halo<'a>(
        &self,
        count: usize,
        entries: impl Fn(usize) -> Range<usize>,
        items_of: impl Fn(usize) -> Option<&'a [u32]>,
    ) -> Halo {
        let team = self.team();
        let rank = team.rank() as u32;
        let items = |cell: usize| items_of(cell).unwrap_or_default().iter().map(|&item| item as usize);
        // The owner of each, and its first entry there.
        let mut origins: Vec<Option<[u32; 2]>> = vec![None; count];
        for cell in (0..self.own_cells().end).rev() {
            items(cell).for_each(|item| origins[item] = self.owns(cell).then(|| [rank, entries(item).start as u32]));
        }
        // The first round tells each rank of the items of its own cells, and the second of those of its ghosts.
        for _ in 0..2 {
            let passed = self.pass_to_ghosts(|cell, list| list.extend(items(cell).map(|item| origins[item])));
            for (item, origin) in passed.iter().flat_map(|(cell, list)| items(cell).zip(list)) {
                origins[item] = origins[item].or(*origin);
            }
        }
        let mut is_own = vec![false; count.checked_sub(1).map_or(0, |last| entries(last).end)];
        let mut copies = vec![Vec::new(); team.size()];
        for (item, [owner, first]) in origins.into_iter().enumerate().filter_map(|(item, own)| Some((item, own?))) {
            match owner == rank {
                true => is_own[entries(item)].fill(true),
                false => copies[owner as usize].extend(entries(item).zip(first..).map(|(own, at)| [own as u32, at])),
            }
        }
        Halo::new(team, is_own, copies)
    }
}
