//! The coarse space where each block is a polynomial on a simplex. Its first unknowns are the linear part, which follows
//! from the values at the corners by the same weights in every cell.

use super::{BlockMatrix, Sparse};
use crate::algebra::dense::Matrix;
use crate::algebra::jagged::Jagged;
use crate::mesh::NONE;
use crate::support::parallel;

/// The blocks whose parts of the coarse matrix are stored together, and the vertices that a thread takes at a time.
const PAGE: usize = 2048;

pub(crate) struct Corners {
    /// The vertices of each block.
    vertices: Jagged<u32>,
    /// For each vertex, four times each block that has it, plus its corner there.
    around: Jagged<u32>,
    /// For each corner, the first unknowns of its hat function.
    hats: [[f64; 4]; 4],
}

/// What a block row adds to one column of the coarse matrix, in the row of each corner.
#[derive(Clone, Copy)]
struct Column<const COUNT: usize> {
    vertex: u32,
    entries: [f64; COUNT],
}

impl Corners {
    /// There are `count` vertices, and `hats` has a column for each corner.
    pub fn new(vertices: Jagged<u32>, count: usize, hats: &Matrix) -> Self {
        let corners = hats.columns();
        let slots = || {
            let all = vertices.items().chunks_exact(corners).zip((0..).step_by(4));
            all.flat_map(|(own, first)| own.iter().zip(first..).map(|(&vertex, slot)| (vertex as usize, slot)))
        };
        let weight = |corner: usize, row: usize| if corner.max(row) < corners { hats[(row, corner)] } else { 0.0 };
        let hats = std::array::from_fn(|corner| std::array::from_fn(|row| weight(corner, row)));
        Self { around: Jagged::grouped(count, slots), vertices, hats }
    }

    pub(super) fn count(&self) -> usize {
        self.around.len()
    }

    /// `coarse += Pᵀ fine`
    pub(super) fn restrict(&self, matrix: &BlockMatrix, fine: &[f64], coarse: &mut [f64]) {
        let mut moments = parallel::defaults::<[f64; 4]>(self.vertices.len());
        let corners = self.vertices[0].len();
        parallel::for_each(moments.chunks_mut(PAGE).enumerate(), |(page, moments)| {
            for (moments, block) in moments.iter_mut().zip(page * PAGE..) {
                let own = &fine[matrix.offset(block)..][..corners];
                let own: [f64; 4] = std::array::from_fn(|row| own.get(row).copied().unwrap_or(0.0));
                *moments =
                    self.hats.map(|hat| (hat[0] * own[0] + hat[1] * own[1]) + (hat[2] * own[2] + hat[3] * own[3]));
            }
        });
        let moments = moments.as_flattened();
        parallel::for_each(coarse.chunks_mut(PAGE).enumerate(), |(page, sums)| {
            for (sum, vertex) in sums.iter_mut().zip(page * PAGE..) {
                *sum += self.around[vertex].iter().map(|&slot| moments[slot as usize]).sum::<f64>();
            }
        });
    }

    /// `fine += P coarse`
    pub(super) fn prolong(&self, matrix: &BlockMatrix, coarse: &[f64], fine: &mut [f64]) {
        matrix.for_row_ranges(fine, |blocks, fine| {
            let base = matrix.offset(blocks.start);
            for block in blocks {
                let vertices = &self.vertices[block];
                let mut linear = [0.0; 4];
                for (&vertex, hat) in vertices.iter().zip(&self.hats) {
                    (0..4).for_each(|row| linear[row] += coarse[vertex as usize] * hat[row]);
                }
                let own = &mut fine[matrix.offset(block) - base..][..vertices.len()];
                own.iter_mut().zip(linear).for_each(|(own, term)| *own += term);
            }
        });
    }

    /// `Pᵀ A P`
    pub(super) fn galerkin(&self, matrix: &BlockMatrix) -> Sparse {
        match self.vertices[0].len() {
            2 => self.galerkin_with::<2>(matrix),
            3 => self.galerkin_with::<3>(matrix),
            _ => self.galerkin_with::<4>(matrix),
        }
    }

    fn galerkin_with<const COUNT: usize>(&self, matrix: &BlockMatrix) -> Sparse {
        let owners = matrix.row_blocks();
        let pages = parallel::map(parallel::ranges_of(matrix.block_count(), PAGE), |blocks| {
            let mut page = Jagged::<Column<COUNT>>::default();
            page.reserve(std::iter::repeat_n(2 * COUNT, blocks.len()));
            blocks.for_each(|block| page.push_with(|columns| self.add_columns(matrix, &owners, block, columns)));
            page
        });
        Sparse::from_sums(self.count(), self.count(), |vertex, sum| {
            for &slot in &self.around[vertex] {
                let [block, corner] = [slot as usize / 4, slot as usize % 4];
                pages[block / PAGE][block % PAGE]
                    .iter()
                    .for_each(|column| sum.add(column.vertex, column.entries[corner]));
            }
        })
    }

    /// Appends those of a `block`, of which its own vertices have one each. `owners` has the block of each unknown.
    #[inline(always)]
    fn add_columns<const COUNT: usize>(
        &self,
        matrix: &BlockMatrix,
        owners: &[u32],
        block: usize,
        columns: &mut Vec<Column<COUNT>>,
    ) {
        let height = matrix.range(block).len();
        let own: [u32; COUNT] = std::array::from_fn(|corner| self.vertices[block][corner]);
        let first = columns.len();
        columns.extend(own.map(|vertex| Column { vertex, entries: [0.0; COUNT] }));
        let mut position = 0;
        while let Some(&column) = matrix.columns(block).get(position) {
            let other = owners[column as usize] as usize;
            let panel = &matrix.panel(block)[position * height..];
            let tested: [[f64; COUNT]; COUNT] = std::array::from_fn(|unknown| {
                let entries = &panel[unknown * height..][..COUNT];
                std::array::from_fn(|corner| (0..COUNT).map(|row| self.hats[corner][row] * entries[row]).sum())
            });
            for (&vertex, hat) in self.vertices[other][..COUNT].iter().zip(&self.hats) {
                let entries: [f64; COUNT] = std::array::from_fn(|corner| {
                    (0..COUNT).map(|unknown| hat[unknown] * tested[unknown][corner]).sum()
                });
                match (0..COUNT).fold(NONE, |found, corner| if own[corner] == vertex { corner as u32 } else { found }) {
                    NONE => columns.push(Column { vertex, entries }),
                    corner => (0..COUNT).for_each(|row| columns[first + corner as usize].entries[row] += entries[row]),
                }
            }
            position += matrix.range(other).len();
        }
    }
}
