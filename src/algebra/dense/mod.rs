//! Small dense matrices for the work on one cell. Buffers are reused, so hot loops do not allocate.

mod blocks;
mod factor;
mod inverse;
mod product;

pub(crate) use blocks::{BlockSystem, invert_definite};
pub(crate) use factor::{Lu, cholesky, cholesky_solve, forward_substitute};
pub(crate) use inverse::{RightInverse, solve};
pub(crate) use product::{add_product, add_scaled, dot, vectorised};

use std::ops::{Index, IndexMut, Range};

/// A column-major matrix.
#[derive(Debug, Clone, Default)]
pub(crate) struct Matrix {
    rows: usize,
    columns: usize,
    data: Vec<f64>,
}

/// A borrowed, possibly transposed, block of a matrix.
#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    data: &'a [f64],
    rows: usize,
    columns: usize,
    row_step: usize,
    column_step: usize,
}

impl Matrix {
    pub fn zeros(rows: usize, columns: usize) -> Self {
        Self { rows, columns, data: vec![0.0; rows * columns] }
    }

    pub fn from_fn(rows: usize, columns: usize, mut entry: impl FnMut(usize, usize) -> f64) -> Self {
        let mut data = Vec::with_capacity(rows * columns);
        (0..columns).for_each(|column| data.extend((0..rows).map(|row| entry(row, column))));
        Self { rows, columns, data }
    }

    pub fn identity(size: usize) -> Self {
        Self::from_fn(size, size, |row, column| f64::from(row == column))
    }

    pub fn product(left: View, right: View) -> Self {
        let mut result = Self::default();
        result.set_product(1.0, left, right);
        result
    }

    /// Becomes a zero matrix of this size, keeping its buffer.
    #[inline]
    pub fn reset(&mut self, rows: usize, columns: usize) {
        (self.rows, self.columns) = (rows, columns);
        self.data.clear();
        self.data.resize(rows * columns, 0.0);
    }

    #[inline]
    pub fn append_columns(&mut self, count: usize) {
        self.columns += count;
        self.data.resize(self.rows * self.columns, 0.0);
    }

    #[inline]
    pub fn truncate_columns(&mut self, columns: usize) {
        self.columns = columns;
        self.data.truncate(self.rows * columns);
    }

    #[inline]
    pub fn assign(&mut self, other: &Matrix) {
        (self.rows, self.columns) = (other.rows, other.columns);
        self.data.clone_from(&other.data);
    }

    /// Column after column.
    #[inline]
    pub fn assign_entries(&mut self, rows: usize, columns: usize, entries: impl Iterator<Item = f64>) {
        (self.rows, self.columns) = (rows, columns);
        self.data.clear();
        self.data.extend(entries);
    }

    #[inline]
    pub fn assign_view(&mut self, other: View) {
        (self.rows, self.columns) = (other.rows, other.columns);
        self.data.clear();
        if other.row_step == 1 && other.column_step == other.rows {
            self.data.extend_from_slice(&other.data[..other.rows * other.columns]);
        } else {
            (0..other.columns).for_each(|column| self.data.extend((0..other.rows).map(|row| other.get(row, column))));
        }
    }

    #[inline]
    pub fn rows(&self) -> usize {
        self.rows
    }

    #[inline]
    pub fn columns(&self) -> usize {
        self.columns
    }

    #[inline]
    pub fn data(&self) -> &[f64] {
        &self.data
    }

    #[inline]
    pub fn data_mut(&mut self) -> &mut [f64] {
        &mut self.data
    }

    #[inline]
    pub fn column(&self, column: usize) -> &[f64] {
        &self.data[column * self.rows..][..self.rows]
    }

    #[inline]
    pub fn column_mut(&mut self, column: usize) -> &mut [f64] {
        &mut self.data[column * self.rows..][..self.rows]
    }

    #[inline]
    pub fn view(&self) -> View<'_> {
        View::new(&self.data, self.rows, self.columns)
    }

    /// The transpose.
    #[inline]
    pub fn t(&self) -> View<'_> {
        self.view().t()
    }

    #[inline]
    pub fn block(&self, rows: Range<usize>, columns: Range<usize>) -> View<'_> {
        self.view().block(rows, columns)
    }

    /// `self += scale · left · right`
    #[inline]
    pub fn add_product(&mut self, scale: f64, left: View, right: View) {
        debug_assert_eq!((self.rows, self.columns), (left.rows, right.columns));
        add_product(&mut self.data, self.rows, scale, left, right);
    }

    /// Adds `scale · left · right` to the block whose first entry is `(row, column)`.
    #[inline]
    pub fn add_product_at(&mut self, (row, column): (usize, usize), scale: f64, left: View, right: View) {
        debug_assert!(row + left.rows <= self.rows && column + right.columns <= self.columns);
        if left.rows > 0 && right.columns > 0 {
            add_product(&mut self.data[column * self.rows + row..], self.rows, scale, left, right);
        }
    }

    #[inline]
    pub fn set_product(&mut self, scale: f64, left: View, right: View) {
        self.reset(left.rows, right.columns);
        self.add_product(scale, left, right);
    }

    #[inline]
    pub fn add_scaled(&mut self, scale: f64, other: &Matrix) {
        debug_assert_eq!((self.rows, self.columns), (other.rows, other.columns));
        add_scaled(&mut self.data, scale, &other.data);
    }

    /// Adds `scale · other` to the block whose first entry is `(row, column)`.
    #[inline]
    pub fn add_at(&mut self, (row, column): (usize, usize), scale: f64, other: View) {
        if other.row_step == 1 && other.rows == self.rows && other.column_step == self.rows {
            return add_scaled(&mut self.data[column * self.rows..][..other.rows * other.columns], scale, other.data);
        }
        for j in 0..other.columns {
            for (i, entry) in self.column_mut(column + j)[row..][..other.rows].iter_mut().enumerate() {
                *entry += scale * other.get(i, j);
            }
        }
    }

    /// Becomes `other` with column `j` multiplied by `factor(j)`.
    #[inline]
    pub fn assign_scaled_columns(&mut self, other: &Matrix, factor: impl Fn(usize) -> f64) {
        self.assign(other);
        self.scale_columns(factor);
    }

    #[inline]
    pub fn scale_columns(&mut self, factor: impl Fn(usize) -> f64) {
        for column in 0..self.columns {
            let factor = factor(column);
            self.column_mut(column).iter_mut().for_each(|entry| *entry *= factor);
        }
    }
}

impl Index<(usize, usize)> for Matrix {
    type Output = f64;

    #[inline]
    fn index(&self, (row, column): (usize, usize)) -> &f64 {
        &self.data[column * self.rows + row]
    }
}

impl IndexMut<(usize, usize)> for Matrix {
    #[inline]
    fn index_mut(&mut self, (row, column): (usize, usize)) -> &mut f64 {
        &mut self.data[column * self.rows + row]
    }
}

impl<'a> View<'a> {
    #[inline]
    pub fn new(data: &'a [f64], rows: usize, columns: usize) -> Self {
        Self { data, rows, columns, row_step: 1, column_step: rows }
    }

    #[inline]
    pub fn rows(&self) -> usize {
        self.rows
    }

    #[inline]
    pub fn columns(&self) -> usize {
        self.columns
    }

    #[inline]
    pub fn get(&self, row: usize, column: usize) -> f64 {
        self.data[row * self.row_step + column * self.column_step]
    }

    /// If its entries lie side by side.
    #[inline]
    pub fn column(&self, column: usize) -> Option<&'a [f64]> {
        (self.row_step == 1).then(|| &self.data[column * self.column_step..][..self.rows])
    }

    /// The transpose.
    #[inline]
    pub fn t(self) -> Self {
        Self { rows: self.columns, columns: self.rows, row_step: self.column_step, column_step: self.row_step, ..self }
    }

    #[inline]
    pub fn block(self, rows: Range<usize>, columns: Range<usize>) -> Self {
        debug_assert!(rows.end <= self.rows && columns.end <= self.columns);
        let start = (rows.start * self.row_step + columns.start * self.column_step).min(self.data.len());
        Self { data: &self.data[start..], rows: rows.len(), columns: columns.len(), ..self }
    }

    pub fn to_matrix(self) -> Matrix {
        Matrix::from_fn(self.rows, self.columns, |row, column| self.get(row, column))
    }

    /// `output += scale · self · input`. Entries that either vector lacks count as zero, which in a hierarchical
    /// basis is projection or padding.
    #[inline]
    pub fn apply(self, scale: f64, input: &[f64], output: &mut [f64]) {
        let rows = self.rows.min(output.len());
        let columns = self.columns.min(input.len());
        add_product(output, rows, scale, Self { rows, columns, ..self }, View::new(input, columns, 1));
    }
}

/// Makes `buffer` a vector of `length` zeros.
#[inline]
pub(crate) fn zeroed(buffer: &mut Vec<f64>, length: usize) -> &mut [f64] {
    buffer.clear();
    buffer.resize(length, 0.0);
    buffer
}
