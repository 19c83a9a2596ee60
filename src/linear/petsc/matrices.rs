//! The rows that a rank owns, in PETSc's numbering.

use super::binding::{Int, Rows, SplitRows};
use crate::linear::{BlockMatrix, Sparse};
use crate::ranks::Halo;
use crate::support::error::{Error, ErrorKind, Result};

const UNNUMBERED: Int = -1;

/// The own entries of a list are numbered in their order, rank after rank.
pub(super) struct Numbering {
    /// Of each entry, the copies too.
    numbers: Vec<Int>,
    own: std::ops::Range<Int>,
    pub total: Int,
}

fn narrowed(count: usize, what: &str) -> Result<Int> {
    Int::try_from(count).map_err(|_| {
        Error::new(ErrorKind::Limit, format!("{count} {what} are more than this PETSc's integers can count"))
            .remedy("use more ranks, or a PETSc that was built `--with-64-bit-indices`")
    })
}

impl Numbering {
    /// Of those entries that are `counted`.
    pub fn new(halo: &Halo, counted: impl Fn(usize) -> bool) -> Result<Self> {
        let own = || (0..halo.is_own.len()).filter(|&entry| halo.is_own[entry] && counted(entry));
        let count = own().count();
        let tally = halo.team.tally(count);
        let total = narrowed(tally.total, "unknowns")?;
        let first = tally.before as Int;
        let mut numbers = vec![UNNUMBERED; halo.is_own.len()];
        own().zip(first..).for_each(|(entry, number)| numbers[entry] = number);
        halo.update(&mut numbers);
        Ok(Self { numbers, own: first..first + count as Int, total })
    }

    /// A matrix with these columns, and with room for so many `entries`.
    fn matrix(&self, height: Int, entries: usize) -> Result<SplitRows> {
        narrowed(entries, "entries in one rank's matrix")?;
        // PETSc tests the pointers even of empty arrays.
        let rows = |room: usize| Rows {
            starts: vec![0],
            columns: Vec::with_capacity(room.max(1)),
            values: Vec::with_capacity(room.max(1)),
        };
        let own_columns = self.own.end - self.own.start;
        Ok(SplitRows { own: rows(entries), foreign: rows(0), own_columns, shape: [height, self.total] })
    }

    /// Appends a row, whose own columns must ascend.
    #[inline]
    fn push(&self, rows: &mut SplitRows, entries: impl Iterator<Item = (u32, f64)>, foreign: &mut Vec<(Int, f64)>) {
        for (column, value) in entries {
            let number = self.numbers[column as usize];
            if self.own.contains(&number) {
                rows.own.columns.push(number - self.own.start);
                rows.own.values.push(value);
            } else if number != UNNUMBERED {
                foreign.push((number, value));
            }
        }
        foreign.sort_unstable_by_key(|entry| entry.0);
        for (number, value) in foreign.drain(..) {
            rows.foreign.columns.push(number);
            rows.foreign.values.push(value);
        }
        [&mut rows.own, &mut rows.foreign].into_iter().for_each(|rows| rows.starts.push(rows.columns.len() as Int));
    }

    /// Of a matrix whose rows it numbers. Columns without a number are fixed, and are left out.
    pub fn rows_of(&self, matrix: &BlockMatrix) -> Result<SplitRows> {
        let blocks =
            || (0..matrix.block_count()).filter(|&block| self.own.contains(&self.numbers[matrix.offset(block)]));
        let mut rows = self.matrix(self.total, blocks().map(|block| matrix.panel(block).len()).sum())?;
        let mut foreign = Vec::new();
        for block in blocks() {
            let columns = &matrix.columns(block)[..matrix.position(block, matrix.rows())];
            let height = matrix.range(block).len();
            for row in 0..height {
                let values = matrix.panel(block)[row..].iter().step_by(height);
                self.push(&mut rows, columns.iter().copied().zip(values.copied()), &mut foreign);
            }
        }
        Ok(rows)
    }

    /// Of an `embedding` whose rows it numbers, and whose columns are the `nodes` that any row has.
    pub fn interpolation(&self, embedding: &Sparse, nodes: &Halo) -> Result<SplitRows> {
        let mut is_used = vec![false; embedding.columns];
        embedding.rows.items().iter().for_each(|&(node, _)| is_used[node as usize] = true);
        let coarse = Self::new(nodes, |node| is_used[node])?;
        let mut rows = coarse.matrix(self.total, embedding.rows.items().len())?;
        let (mut row, mut foreign) = (Vec::new(), Vec::new());
        for (entries, _) in embedding.rows.iter().zip(&self.numbers).filter(|(_, number)| self.own.contains(number)) {
            row.extend_from_slice(entries);
            row.sort_unstable_by_key(|entry: &(u32, f64)| entry.0);
            coarse.push(&mut rows, row.drain(..), &mut foreign);
        }
        Ok(rows)
    }
}
