//! Positive definite systems in lanes, whose rows begin with zeros. The factors `L D Lᵀ` keep those zeros.

use super::lanes::Lanes;

#[derive(Default)]
pub(crate) struct LaneEnvelope {
    rows: Vec<Row>,
    /// Each row from its first column to the diagonal, where the factors have `D⁻¹`.
    entries: Vec<Lanes>,
    /// One row of `L D`.
    scaled: Vec<Lanes>,
}

#[derive(Clone, Copy)]
struct Row {
    first_column: usize,
    /// Among the entries.
    start: usize,
}

impl LaneEnvelope {
    /// Becomes a zero matrix whose rows begin in these columns.
    pub fn reset(&mut self, first_columns: impl Iterator<Item = usize>) {
        let mut start = 0;
        self.rows.clear();
        for (row, first_column) in first_columns.enumerate() {
            self.rows.push(Row { first_column, start });
            start += row + 1 - first_column;
        }
        Lanes::zeroed(&mut self.entries, start);
        self.scaled.resize(self.rows.len(), Lanes::ZERO);
    }

    /// Adds to an entry, and so to its mirror image.
    #[inline(always)]
    pub fn add(&mut self, row: usize, column: usize, value: Lanes) {
        let Row { first_column, start } = self.rows[row.max(column)];
        self.entries[start + row.min(column) - first_column] += value;
    }

    /// Overwrites a load with the solution, and destroys the matrix. False unless that is definite in all lanes.
    #[must_use]
    #[inline(always)]
    pub fn solve(&mut self, vector: &mut [Lanes]) -> bool {
        let mut is_definite = true;
        for (row, &Row { first_column, start }) in self.rows.iter().enumerate() {
            let (done, own) = self.entries.split_at_mut(start);
            let (own, diagonal) = own.split_at_mut(row - first_column);
            let mut pivot = diagonal[0];
            let mut load = vector[row];
            for (entry, column) in own.iter_mut().zip(first_column..) {
                let other = self.rows[column];
                let shared = first_column.max(other.first_column);
                let earlier = &done[other.start + shared - other.first_column..][..=column - shared];
                let scaled = *entry - Lanes::dot(&self.scaled[shared..column], earlier);
                self.scaled[column] = scaled;
                *entry = scaled * earlier[column - shared];
                pivot -= scaled * *entry;
                load -= *entry * vector[column];
            }
            diagonal[0] = pivot.recip();
            vector[row] = load;
            is_definite &= diagonal[0].are_positive();
        }
        self.substitute_back(vector);
        is_definite
    }

    #[inline(always)]
    fn substitute_back(&self, vector: &mut [Lanes]) {
        for (row, (entry, own)) in vector.iter_mut().zip(&self.rows).enumerate() {
            *entry = *entry * self.entries[own.start + row - own.first_column];
        }
        for (row, &Row { first_column, start }) in self.rows.iter().enumerate().rev() {
            let value = vector[row];
            for (entry, &factor) in vector[first_column..row].iter_mut().zip(&self.entries[start..]) {
                *entry -= factor * value;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_lane_solves_its_own_system() {
        let mut rng = fastrand::Rng::with_seed(5);
        for size in [1, 2, 7, 30] {
            let firsts: Vec<usize> = (0..size).map(|row| rng.usize(..=row)).collect();
            let mut random = || Lanes(std::array::from_fn(|_| rng.f64() - 0.5));
            let expected: Vec<Lanes> = (0..size).map(|_| random()).collect();
            let mut vector = vec![Lanes::ZERO; size];
            let mut matrix = LaneEnvelope::default();
            matrix.reset(firsts.iter().copied());
            for row in 0..size {
                let diagonal = Lanes::ONE * size as f64 + random();
                matrix.add(row, row, diagonal);
                vector[row] += diagonal * expected[row];
                for column in firsts[row]..row {
                    let entry = random();
                    matrix.add(column, row, entry);
                    vector[row] += entry * expected[column];
                    vector[column] += entry * expected[row];
                }
            }
            assert!(matrix.solve(&mut vector));
            assert!(
                vector.iter().zip(expected).all(|(&own, other)| (own - other).0.iter().all(|gap| gap.abs() < 1e-14))
            );
        }
    }
}
