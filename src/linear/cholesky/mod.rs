//! The sparse Cholesky factorisation. It works on the blocks, and on separate subtrees of the elimination tree at once;
//! faer finds the supernodes and does the dense work.

mod numeric;
mod ordering;
mod substitution;
mod supernodes;

use std::sync::Arc;

pub(super) use ordering::Orders;
pub(crate) use ordering::is_worth_factorising;

use super::{BlockMatrix, Breakdown};
use crate::support::memory;
use substitution::{Factor, Schedule};
use supernodes::Supernodes;

pub(super) struct Cholesky {
    supernodes: Arc<Supernodes>,
    values: Vec<f64>,
    schedule: Schedule,
}

impl Cholesky {
    pub fn new(matrix: &BlockMatrix) -> Result<Self, Breakdown> {
        let supernodes = ordering::best_supernodes(matrix)?;
        if !memory::has_room_for(8.0 * supernodes.entry_count() as f64) {
            return Err(Breakdown::OutOfMemory);
        }
        let values = numeric::factorise(matrix, &supernodes)?;
        Ok(Self { schedule: Schedule::new(&supernodes), supernodes, values })
    }

    /// Overwrites the load with the solution.
    pub fn solve(&self, vector: &mut [f64]) {
        let places = &self.supernodes.places;
        let mut permuted = vec![0.0; vector.len()];
        vector.iter().zip(places).for_each(|(&entry, &place)| permuted[place as usize] = entry);
        Factor { supernodes: &self.supernodes, values: &self.values }.solve(&self.schedule, &mut permuted);
        vector.iter_mut().zip(places).for_each(|(entry, &place)| *entry = permuted[place as usize]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::algebra::dense::{Matrix, dot};
    use crate::algebra::jagged;

    /// A sum of random definite matrices, each on the blocks at the corners of one cube of a grid.
    fn grid_matrix(rng: &mut fastrand::Rng, side: usize, largest: usize) -> BlockMatrix {
        let count = side.pow(3);
        let offsets = jagged::offsets((0..count).map(|_| rng.usize(1..=largest)));
        let corners = |first: usize| {
            (0..8).map(move |bits| (first + bits % 2 + bits / 2 % 2 * side + bits / 4 * side * side) as u32)
        };
        let cubes: Vec<Vec<u32>> =
            (0..count).map(|first| corners(first).filter(|&block| block < count as u32).collect()).collect();
        let mut matrix = BlockMatrix::new(offsets.clone(), count, |block, coupled| {
            coupled.extend(cubes.iter().filter(|cube| cube.contains(&(block as u32))).flatten());
        });
        for mut rows in matrix.split_rows(std::slice::from_ref(&(0..count))) {
            for cube in &cubes {
                let size =
                    cube.iter().map(|&block| (offsets[block as usize + 1] - offsets[block as usize]) as usize).sum();
                let wide = Matrix::from_fn(size, size + 2, |_, _| rng.f64() - 0.5);
                rows.add_local(cube, cube, &Matrix::product(wide.view(), wide.t()));
            }
        }
        matrix
    }

    #[test]
    fn the_solution_satisfies_the_system_and_an_indefinite_one_is_refused() {
        let mut rng = fastrand::Rng::with_seed(4);
        for (side, largest) in [(2, 1), (3, 40), (9, 1), (11, 9)] {
            let mut matrix = grid_matrix(&mut rng, side, largest);
            let mut residual: Vec<f64> = (0..matrix.rows()).map(|_| rng.f64()).collect();
            let mut solution = residual.clone();
            Cholesky::new(&matrix).unwrap().solve(&mut solution);
            matrix.add_product(-1.0, &solution, &mut residual);
            assert!(dot(&residual, &residual) < 1e-22, "{side} {largest}");
            matrix.values_mut()[0] = -1.0;
            assert!(matches!(Cholesky::new(&matrix), Err(Breakdown::NotDefinite)));
        }
    }
}
