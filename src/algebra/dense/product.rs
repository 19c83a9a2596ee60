//! The product kernel, with vector instructions chosen at run time.

use super::View;

/// Above this many multiplications faer's blocked kernel repays its set-up.
const LARGE: usize = 6000;

/// Runs `work`, which should be inlined, compiled for the widest vectors that this processor has.
#[inline(always)]
pub(crate) fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(work)
}

#[inline(always)]
pub(crate) fn dot(left: &[f64], right: &[f64]) -> f64 {
    let length = left.len().min(right.len());
    let (left, left_rest) = left[..length].as_chunks::<4>();
    let (right, right_rest) = right[..length].as_chunks::<4>();
    let mut sums = [0.0; 4];
    for (left, right) in left.iter().zip(right) {
        for lane in 0..4 {
            sums[lane] += left[lane] * right[lane];
        }
    }
    let rest: f64 = left_rest.iter().zip(right_rest).map(|(left, right)| left * right).sum();
    (sums[0] + sums[2]) + (sums[1] + sums[3]) + rest
}

/// `output += scale · input`, over their common length.
#[inline(always)]
pub(crate) fn add_scaled(output: &mut [f64], scale: f64, input: &[f64]) {
    output.iter_mut().zip(input).for_each(|(output, input)| *output += scale * input);
}

/// `output += scale · left · right`, where the columns of `output` lie `stride` apart.
pub(crate) fn add_product(output: &mut [f64], stride: usize, scale: f64, left: View, right: View) {
    debug_assert_eq!(left.columns, right.rows);
    let work = left.rows * left.columns * right.columns;
    if work == 0 {
    } else if work > LARGE && right.columns > 1 {
        let output = faer::MatMut::from_column_major_slice_with_stride_mut(output, left.rows, right.columns, stride);
        faer::linalg::matmul::matmul(output, faer::Accum::Add, for_faer(left), for_faer(right), scale, faer::Par::Seq);
    } else {
        pulp::Arch::new().dispatch(Product { output, stride, scale, left, right });
    }
}

fn for_faer(view: View<'_>) -> faer::MatRef<'_, f64> {
    if view.row_step == 1 && (view.column_step >= view.rows || view.columns == 1) {
        faer::MatRef::from_column_major_slice_with_stride(view.data, view.rows, view.columns, view.column_step)
    } else {
        faer::MatRef::from_column_major_slice_with_stride(view.data, view.columns, view.rows, view.row_step).transpose()
    }
}

struct Product<'a> {
    output: &'a mut [f64],
    stride: usize,
    scale: f64,
    left: View<'a>,
    right: View<'a>,
}

impl pulp::WithSimd for Product<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(mut self, _: S) {
        if self.left.row_step != 1 {
            return self.by_rows();
        }
        let mut row = 0;
        while row < self.left.rows {
            row += match self.left.rows - row {
                1 => self.tile::<1>(row),
                2 => self.tile::<2>(row),
                3 => self.tile::<3>(row),
                4 | 5 => self.tile::<4>(row),
                6 | 7 => self.tile::<6>(row),
                8 | 9 => self.tile::<8>(row),
                10 | 11 => self.tile::<10>(row),
                12..=15 => self.tile::<12>(row),
                _ => self.tile::<16>(row),
            };
        }
    }
}

impl Product<'_> {
    /// `ROWS` rows of the product, accumulated in registers.
    #[inline(always)]
    fn tile<const ROWS: usize>(&mut self, row: usize) -> usize {
        let left = self.left;
        let right = self.right;
        for column in 0..right.columns {
            let mut sums = [0.0; ROWS];
            for inner in 0..left.columns {
                let factor = right.get(inner, column);
                let entries = &left.data[inner * left.column_step + row..][..ROWS];
                for lane in 0..ROWS {
                    sums[lane] += entries[lane] * factor;
                }
            }
            let output = &mut self.output[column * self.stride + row..][..ROWS];
            for lane in 0..ROWS {
                output[lane] += self.scale * sums[lane];
            }
        }
        ROWS
    }

    /// For a transposed left factor, whose rows are contiguous.
    #[inline(always)]
    fn by_rows(self) {
        let left = self.left;
        let right = self.right;
        for column in 0..right.columns {
            for row in 0..left.rows {
                let entries = &left.data[row * left.row_step..][..left.columns];
                let sum = if right.row_step == 1 {
                    dot(entries, &right.data[column * right.column_step..][..right.rows])
                } else {
                    entries.iter().enumerate().map(|(inner, entry)| entry * right.get(inner, column)).sum()
                };
                self.output[column * self.stride + row] += self.scale * sum;
            }
        }
    }
}
