//! Algebraic multigrid for a mesh that has no forest (Vaněk, Mandel and Brezina, *Algebraic multigrid by smoothed
//! aggregation for second and fourth order elliptic problems*, 1996). A small matrix is just factorised.

use super::direct::Factors;
use super::sparse::{diagonal_of, row_product};
use super::{Breakdown, Sparse, Structure};
use crate::algebra::jagged::Jagged;
use crate::mesh::NONE;

const COARSEST: usize = 3000;
/// `|aᵢⱼ| / √(aᵢᵢ aⱼⱼ)` above which two vertices may share an aggregate.
const STRONG: f64 = 0.05;

pub(super) struct Aggregation {
    matrix: Sparse,
    /// Zero for the empty row of a fixed vertex.
    inverse_diagonal: Vec<f64>,
    below: Below,
}

enum Below {
    Factors(Factors),
    Level { prolongation: Sparse, restriction: Sparse, coarse: Box<Aggregation> },
}

impl Aggregation {
    pub fn new(matrix: Sparse) -> Result<Self, Breakdown> {
        let invert = |(index, row)| Some(diagonal_of(row, index)).filter(|&entry| entry > 0.0).map_or(0.0, f64::recip);
        let inverse_diagonal: Vec<f64> = matrix.rows.iter().enumerate().map(invert).collect();
        let prolongation = (matrix.rows.len() > COARSEST).then(|| prolongation(&matrix, &inverse_diagonal));
        let below = match prolongation.filter(|prolongation| 2 * prolongation.columns < matrix.rows.len()) {
            None => Below::Factors(factorise(&matrix)?),
            Some(prolongation) => {
                let restriction = prolongation.transposed();
                let coarse = Box::new(Self::new(restriction.times(&matrix.times(&prolongation)))?);
                Below::Level { prolongation, restriction, coarse }
            }
        };
        Ok(Self { matrix, inverse_diagonal, below })
    }

    /// One symmetric V-cycle, for a `solution` that is zero on entry.
    pub fn cycle(&self, load: &[f64], solution: &mut [f64]) {
        match &self.below {
            Below::Factors(factors) => {
                for ((solution, load), inverse) in solution.iter_mut().zip(load).zip(&self.inverse_diagonal) {
                    *solution = if *inverse == 0.0 { 0.0 } else { *load };
                }
                factors.solve(solution);
            }
            Below::Level { prolongation, restriction, coarse } => {
                let defect = |row: usize, solution: &[f64]| load[row] - row_product(&self.matrix.rows[row], solution);
                let sweep = |solution: &mut [f64]| {
                    for row in (0..load.len()).chain((0..load.len()).rev()) {
                        solution[row] += self.inverse_diagonal[row] * defect(row, solution);
                    }
                };
                sweep(solution);
                let residual: Vec<f64> = (0..load.len()).map(|row| defect(row, solution)).collect();
                let mut coarse_load = vec![0.0; prolongation.columns];
                let mut correction = vec![0.0; prolongation.columns];
                restriction.add_product(&residual, &mut coarse_load);
                coarse.cycle(&coarse_load, &mut correction);
                prolongation.add_product(&correction, solution);
                sweep(solution);
            }
        }
    }
}

/// On quadrilaterals the vertices' linear functions are dependent, and round-off decides whether the matrix passes for
/// definite. A slight shift makes it so, and the embedding takes what that adds to zero.
fn factorise(matrix: &Sparse) -> Result<Factors, Breakdown> {
    const SHIFT: f64 = 1e-10;
    Factors::new(&matrix.to_blocks(), Structure::Definite).or_else(|_| {
        let shifted = Sparse::from_sums(matrix.rows.len(), matrix.columns, |row, sum| {
            for &(column, value) in &matrix.rows[row] {
                sum.add(column, if column as usize == row { (1.0 + SHIFT) * value } else { value });
            }
        });
        Factors::new(&shifted.to_blocks(), Structure::Definite)
    })
}

/// The indicator functions of the aggregates, smoothed by one Jacobi step along the strong connections.
fn prolongation(matrix: &Sparse, inverse_diagonal: &[f64]) -> Sparse {
    let size = matrix.rows.len();
    let mut strong = Jagged::default();
    for (index, row) in matrix.rows.iter().enumerate() {
        let strength = |column: usize, value: f64| -value * (inverse_diagonal[index] * inverse_diagonal[column]).sqrt();
        strong.push(row.iter().copied().filter(|&(column, value)| strength(column as usize, value) > STRONG));
    }
    let mut aggregates = vec![NONE; size];
    let mut count = 0;
    for seed in (0..size).filter(|&seed| !strong[seed].is_empty()) {
        let members = strong[seed].iter().map(|entry| entry.0 as usize).chain([seed]);
        if members.clone().all(|member| aggregates[member] == NONE) {
            members.for_each(|member| aggregates[member] = count);
            count += 1;
        }
    }
    let seeded = aggregates.clone();
    for vertex in (0..size).filter(|&vertex| seeded[vertex] == NONE) {
        let joined = strong[vertex].iter().filter(|entry| seeded[entry.0 as usize] != NONE);
        aggregates[vertex] = joined.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(NONE, |entry| seeded[entry.0 as usize]);
    }
    Sparse::from_sums(size, count as usize, |row, sum| {
        // Weak connections are lumped into the diagonal, which keeps the constants.
        let diagonal = matrix.rows[row].iter().map(|entry| entry.1).sum::<f64>().max(0.0)
            - strong[row].iter().map(|entry| entry.1).sum::<f64>();
        let neighbours = strong[row].iter().map(|&(column, value)| (column as usize, -2.0 / 3.0 * value / diagonal));
        for (vertex, weight) in neighbours.chain([(row, 1.0 / 3.0)]).filter(|&(vertex, _)| aggregates[vertex] != NONE) {
            sum.add(aggregates[vertex], weight);
        }
    })
}
