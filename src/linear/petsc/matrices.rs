//! The rows that a rank owns, in PETSc's numbering.

use super::binding::{CoarseSpace, Int, Rows, SplitRows};
use crate::linear::{BlockMatrix, Embedding, Sparse};
use crate::mesh::NONE;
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

    /// Of a matrix whose rows it numbers. Rows and columns without a number are left out.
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

    /// Of the linear functions among the `rows` of a matrix: of their hats, or else of the `nodes` that any row has.
    pub fn of_linear_functions(embedding: &Embedding, rows: &Halo, nodes: &Halo) -> Result<Self> {
        match embedding {
            Embedding::Hats { vertices, .. } => Self::new(rows, |row| vertices[row] != NONE),
            Embedding::General(embedding) => {
                let mut is_used = vec![false; embedding.columns];
                embedding.rows.items().iter().for_each(|&(node, _)| is_used[node as usize] = true);
                Self::new(nodes, |node| is_used[node])
            }
            Embedding::Corners(_) => unreachable!("it is made only for our own solver"),
        }
    }

    /// For a `matrix` whose rows it numbers. The matrix of hats is a part of that, and is copied: PETSc's product would
    /// take longer on two ranks than on one.
    pub fn coarse_space(&self, coarse: &Self, embedding: &Embedding, matrix: &BlockMatrix) -> Result<CoarseSpace> {
        Ok(match embedding {
            Embedding::General(embedding) => {
                CoarseSpace { interpolation: self.interpolation(coarse, embedding)?, matrix: None }
            }
            _ => CoarseSpace { interpolation: self.injection(coarse)?, matrix: Some(coarse.rows_of(matrix)?) },
        })
    }

    /// From those of its rows that are also `coarse` ones.
    fn injection(&self, coarse: &Self) -> Result<SplitRows> {
        let mut rows = coarse.matrix(self.total, coarse.own.len())?;
        for row in (0..self.numbers.len()).filter(|&row| self.own.contains(&self.numbers[row])) {
            coarse.push(&mut rows, std::iter::once((row as u32, 1.0)), &mut Vec::new());
        }
        Ok(rows)
    }

    /// Of an `embedding` whose rows it numbers, and whose columns the `coarse` one does.
    fn interpolation(&self, coarse: &Self, embedding: &Sparse) -> Result<SplitRows> {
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
