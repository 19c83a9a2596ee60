//! The same small linear algebra for several cells at once, each in its own lane of a vector. That fills the vectors
//! whatever the sizes are, and shares the cost of loops and indices.

use std::ops::{Add, AddAssign, Index, IndexMut, Mul, Neg, Sub, SubAssign};

use super::dense::{View, vectorised};
use super::jagged::Jagged;

/// Two vectors of AVX2, which hides half the latency of a sum.
pub(crate) const LANES: usize = 8;
/// Below this share of a reference matrix's greatest entry, an entry is a zero with round-off.
const ROUND_OFF: f64 = 1e-15;

/// One number for each cell.
#[derive(Debug, Clone, Copy, Default)]
#[repr(align(64))]
pub(crate) struct Lanes(pub [f64; LANES]);

impl Lanes {
    pub const ZERO: Self = Self([0.0; LANES]);
    pub const ONE: Self = Self([1.0; LANES]);

    #[inline(always)]
    fn zip(mut self, other: Self, operation: impl Fn(f64, f64) -> f64) -> Self {
        for lane in 0..LANES {
            self.0[lane] = operation(self.0[lane], other.0[lane]);
        }
        self
    }

    #[inline(always)]
    pub fn recip(self) -> Self {
        Self::ONE.zip(self, |one, value| one / value)
    }

    /// And finite, in all lanes.
    #[inline(always)]
    pub fn are_positive(self) -> bool {
        self.0.iter().fold(true, |all, &value| all & (value > 0.0) & value.is_finite())
    }

    /// Over the common length.
    #[inline(always)]
    pub fn dot(left: &[Self], right: &[Self]) -> Self {
        let mut sum = Self::ZERO;
        for (&left, &right) in left.iter().zip(right) {
            sum += left * right;
        }
        sum
    }

    /// Makes `buffer` so many zeros.
    #[inline]
    pub fn zeroed(buffer: &mut Vec<Self>, length: usize) -> &mut [Self] {
        buffer.clear();
        buffer.resize(length, Self::ZERO);
        buffer
    }

    /// Writes one `lane` of a vector, over the common length.
    #[inline(always)]
    pub fn set(vector: &mut [Self], lane: usize, values: &[f64]) {
        vector.iter_mut().zip(values).for_each(|(entry, &value)| entry[lane] = value);
    }
}

macro_rules! lane_by_lane {
    ($($operation:ident $name:ident),*) => {$(
        impl $operation for Lanes {
            type Output = Self;

            #[inline(always)]
            fn $name(self, other: Self) -> Self {
                self.zip(other, f64::$name)
            }
        }
    )*};
}
lane_by_lane!(Add add, Sub sub, Mul mul);

impl Mul<f64> for Lanes {
    type Output = Self;

    #[inline(always)]
    fn mul(self, factor: f64) -> Self {
        self * Self([factor; LANES])
    }
}

impl Neg for Lanes {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        Self::ZERO - self
    }
}

impl AddAssign for Lanes {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Lanes {
    #[inline(always)]
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

impl Index<usize> for Lanes {
    type Output = f64;

    #[inline(always)]
    fn index(&self, lane: usize) -> &f64 {
        &self.0[lane]
    }
}

impl IndexMut<usize> for Lanes {
    #[inline(always)]
    fn index_mut(&mut self, lane: usize) -> &mut f64 {
        &mut self.0[lane]
    }
}

/// A matrix that is the same in all lanes, without its zeros.
pub(crate) struct SharedMatrix {
    rows: Jagged<SharedEntry>,
}

#[derive(Clone, Copy)]
struct SharedEntry {
    column: usize,
    value: f64,
}

impl SharedMatrix {
    pub fn new(matrix: View) -> Self {
        let entries = |row: usize| {
            (0..matrix.columns()).map(move |column| SharedEntry { column, value: matrix.get(row, column) })
        };
        let greatest = (0..matrix.rows()).flat_map(entries).fold(0.0, |size: f64, entry| size.max(entry.value.abs()));
        let mut rows = Jagged::default();
        for row in 0..matrix.rows() {
            rows.push(entries(row).filter(|entry| entry.value.abs() > ROUND_OFF * greatest));
        }
        Self { rows }
    }

    /// `output += scale · self · input`. Entries that either vector lacks count as zero.
    pub fn apply(&self, scale: f64, input: &[Lanes], output: &mut [Lanes]) {
        self.apply_from(0, scale, input, output);
    }

    /// The same with the rows from the `first` on.
    pub fn apply_from(&self, first: usize, scale: f64, input: &[Lanes], output: &mut [Lanes]) {
        vectorised(
            #[inline(always)]
            || {
                for (row, output) in (first..self.rows.len()).zip(output) {
                    let mut sum = Lanes::ZERO;
                    for entry in &self.rows[row] {
                        let Some(&factor) = input.get(entry.column) else { break };
                        sum += factor * entry.value;
                    }
                    *output += sum * scale;
                }
            },
        );
    }
}

/// A symmetric tensor in each lane, by the entries `(a, b)` with `a ≤ b`, column after column.
#[derive(Clone, Copy, Default)]
pub(crate) struct LaneTensor(pub [Lanes; 6]);

/// The place of an entry of a symmetric matrix among those of its triangle.
#[inline(always)]
fn packed(row: usize, column: usize) -> usize {
    row.max(column) * (row.max(column) + 1) / 2 + row.min(column)
}

impl LaneTensor {
    #[inline(always)]
    pub fn pack(tensor: &super::vector::Tensor) -> [f64; 6] {
        [tensor[0][0], tensor[0][1], tensor[1][1], tensor[0][2], tensor[1][2], tensor[2][2]]
    }

    /// Adds this `share` of the trace to the diagonal.
    pub fn temper(&mut self, share: f64) {
        let shift = (self.0[0] + self.0[2] + self.0[5]) * share;
        (0..3).for_each(|axis| self.0[packed(axis, axis)] += shift);
    }

    /// `result = self · field`, for a field with one list of coefficients for each of `dimension` components.
    pub fn apply(&self, dimension: usize, field: &[Lanes], result: &mut Vec<Lanes>) {
        result.resize(field.len(), Lanes::ZERO);
        vectorised(
            #[inline(always)]
            || match dimension {
                1 => self.apply_in::<1>(field, result),
                2 => self.apply_in::<2>(field, result),
                _ => self.apply_in::<3>(field, result),
            },
        );
    }

    #[inline(always)]
    fn apply_in<const DIMENSION: usize>(&self, field: &[Lanes], result: &mut [Lanes]) {
        let length = field.len() / DIMENSION;
        let components: [&[Lanes]; DIMENSION] = std::array::from_fn(|axis| &field[axis * length..][..length]);
        for row in 0..DIMENSION {
            let weights: [Lanes; DIMENSION] = std::array::from_fn(|axis| self.0[packed(row, axis)]);
            for (place, target) in result[row * length..][..length].iter_mut().enumerate() {
                let mut sum = weights[0] * components[0][place];
                for axis in 1..DIMENSION {
                    sum += weights[axis] * components[axis][place];
                }
                *target = sum;
            }
        }
    }
}

/// A symmetric matrix in each lane, and then its factors `L D Lᵀ`.
#[derive(Default)]
pub(crate) struct LaneMatrix {
    size: usize,
    /// The lower triangle, row by row. The factors have `D⁻¹` on the diagonal.
    entries: Vec<Lanes>,
    row: Vec<Lanes>,
    /// `L⁻ᵀ` of the last rows and columns, row by row.
    upper: Vec<Lanes>,
}

impl LaneMatrix {
    /// Becomes the matrix of this `size` whose entries, in the lower triangle, are `terms` times those of `tensor`.
    pub fn combine(&mut self, size: usize, terms: &[[f64; 6]], tensor: &LaneTensor, dimension: usize) {
        self.size = size;
        self.entries.resize(terms.len(), Lanes::ZERO);
        vectorised(
            #[inline(always)]
            || {
                let [a, b, c, d, e, f] = &tensor.0;
                for (entry, terms) in self.entries.iter_mut().zip(terms) {
                    let plane = *a * terms[0] + *b * terms[1] + *c * terms[2];
                    *entry = if dimension < 3 { plane } else { plane + *d * terms[3] + *e * terms[4] + *f * terms[5] };
                }
            },
        );
    }

    pub fn add_to_diagonal(&mut self, unknowns: std::ops::Range<usize>, value: Lanes) {
        unknowns.for_each(|unknown| self.entries[packed(unknown, unknown)] += value);
    }

    /// In one lane, gives an unknown the row and the column of the identity.
    pub fn decouple(&mut self, lane: usize, unknown: usize) {
        (0..self.size).for_each(|other| self.entries[packed(unknown, other)][lane] = f64::from(other == unknown));
    }

    /// False unless it is positive definite in all lanes.
    #[must_use]
    pub fn factorise(&mut self) -> bool {
        self.row.resize(self.size, Lanes::ZERO);
        vectorised(
            #[inline(always)]
            || {
                let mut is_definite = true;
                for row in 0..self.size {
                    let (done, own) = self.entries.split_at_mut(packed(row, 0));
                    for column in 0..row {
                        let earlier = &done[packed(column, 0)..][..=column];
                        self.row[column] = own[column] - Lanes::dot(&self.row[..column], earlier);
                        own[column] = self.row[column] * earlier[column];
                    }
                    own[row] = (own[row] - Lanes::dot(&self.row[..row], own)).recip();
                    is_definite &= own[row].are_positive();
                }
                is_definite
            },
        )
    }

    /// Overwrites a load with the solution. Only the entries from the `first` on are completed.
    pub fn solve(&self, vector: &mut [Lanes], first: usize) {
        vectorised(
            #[inline(always)]
            || {
                for row in 0..self.size {
                    let sum = Lanes::dot(&vector[..row], &self.entries[packed(row, 0)..]);
                    vector[row] -= sum;
                }
                for (row, entry) in vector.iter_mut().enumerate().skip(first) {
                    *entry = *entry * self.entries[packed(row, row)];
                }
                for row in (first..self.size).rev() {
                    let value = vector[row];
                    for (entry, &factor) in vector[first..row].iter_mut().zip(&self.entries[packed(row, first)..]) {
                        *entry -= factor * value;
                    }
                }
            },
        );
    }

    /// Of a matrix of this `SIZE` that is not factorised: sets its `inverse`, as a whole square, and overwrites a load
    /// with the solution. Gauss-Jordan elimination does twice the work of the factors, but in loops of one length, which
    /// is sooner done. False unless it is positive definite in all lanes.
    #[must_use]
    pub fn invert_small<const SIZE: usize>(&self, inverse: &mut Vec<Lanes>, vector: &mut [Lanes]) -> bool {
        inverse.resize(inverse.len().max(SIZE * SIZE), Lanes::ZERO);
        let rows = &mut inverse.as_chunks_mut::<SIZE>().0[..SIZE];
        vectorised(
            #[inline(always)]
            || {
                for (index, row) in rows.iter_mut().enumerate() {
                    (0..SIZE).for_each(|column| row[column] = self.entries[packed(index, column)]);
                }
                let mut is_definite = true;
                for pivot in 0..SIZE {
                    let scale = std::mem::replace(&mut rows[pivot][pivot], Lanes::ONE).recip();
                    is_definite &= scale.are_positive();
                    let mut own = rows[pivot];
                    own.iter_mut().for_each(|entry| *entry = *entry * scale);
                    let load = vector[pivot] * scale;
                    for (row, entry) in rows.iter_mut().zip(&mut *vector) {
                        let factor = std::mem::replace(&mut row[pivot], Lanes::ZERO);
                        for column in 0..SIZE {
                            row[column] -= factor * own[column];
                        }
                        *entry -= factor * load;
                    }
                    (rows[pivot], vector[pivot]) = (own, load);
                }
                is_definite
            },
        )
    }

    /// The rows and columns of the inverse from the `first` on, as a whole square.
    pub fn invert_from(&mut self, first: usize, inverse: &mut Vec<Lanes>) {
        let count = self.size - first;
        self.upper.resize(count * count, Lanes::ZERO);
        inverse.resize(count * count, Lanes::ZERO);
        vectorised(
            #[inline(always)]
            || {
                for row in 0..count {
                    let own = &mut self.upper[row * count..][..count];
                    own[row] = Lanes::ONE;
                    for column in row + 1..count {
                        own[column] =
                            -Lanes::dot(&own[row..column], &self.entries[packed(first + column, first + row)..]);
                    }
                    for (column, &entry) in own.iter().enumerate().skip(row) {
                        self.row[column] = entry * self.entries[packed(first + column, first + column)];
                    }
                    for other in 0..=row {
                        let entry = Lanes::dot(&self.row[row..count], &self.upper[other * count + row..]);
                        inverse[row * count + other] = entry;
                        inverse[other * count + row] = entry;
                    }
                }
            },
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::algebra::dense::{Matrix, solve};

    #[test]
    fn each_lane_has_the_solution_and_the_inverse_of_its_own_matrix() {
        let mut rng = fastrand::Rng::with_seed(3);
        for (size, first) in [(1, 0), (4, 0), (9, 3), (20, 19)] {
            let random = |_| Matrix::from_fn(size, size + 2, |_, _| rng.f64() - 0.5);
            let grams = [0; LANES].map(random).map(|wide| Matrix::product(wide.view(), wide.t()));
            let entry = |row: usize, column: usize| Lanes(grams.each_ref().map(|gram| gram[(row, column)]));
            let entries = (0..size).flat_map(|row| (0..=row).map(move |column| entry(row, column))).collect();
            let mut matrix = LaneMatrix { size, entries, ..Default::default() };
            let mut inverse = Vec::new();
            let mut solution = vec![Lanes::ZERO; size];
            solution[0] = Lanes::ONE;
            let (mut whole, mut direct) = (Vec::new(), solution.clone());
            assert!(size != 4 || matrix.invert_small::<4>(&mut whole, &mut direct));
            assert!(matrix.factorise());
            matrix.solve(&mut solution, first);
            matrix.invert_from(first, &mut inverse);
            for (lane, gram) in grams.iter().enumerate() {
                let expected = solve(gram.clone(), Matrix::identity(size));
                let is_close =
                    |value: f64, row, column| (value - expected[(row, column)]).abs() < 1e-9 * expected[(row, row)];
                let count = size - first;
                assert!(whole.iter().enumerate().all(|(at, entry)| is_close(entry[lane], at / size, at % size)));
                assert!(size != 4 || (0..size).all(|row| is_close(direct[row][lane], row, 0)));
                assert!((first..size).all(|row| is_close(solution[row][lane], row, 0)));
                assert!((0..count * count).all(|at| is_close(
                    inverse[at][lane],
                    first + at / count,
                    first + at % count
                )));
            }
        }
    }

    #[test]
    fn one_indefinite_lane_is_noticed() {
        let mut entries = vec![Lanes::ONE, Lanes::ZERO, Lanes::ONE];
        entries[1][5] = 2.0;
        assert!(!LaneMatrix { size: 2, entries, ..Default::default() }.factorise());
    }
}
