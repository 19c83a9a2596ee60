//! Checks what a factorisation returns. A tiny pivot gives numbers that are finite, and mean nothing.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::direct::Factors;
use super::petsc::Mumps;
use super::{BlockMatrix, Breakdown, Structure};
use crate::algebra::dense::add_scaled;
use crate::ranks::{Halo, Team};

/// The backward error up to which a solve counts as stable, and how often one that is not may be refined.
const STABLE: f64 = 1e-10;
const REFINEMENTS: usize = 4;
/// The shares of the load that the residual may be: without a warning, and at all.
const ACCURATE: f64 = 1e-3;
const MEANINGFUL: f64 = 0.1;
/// Below this size, as in the far tail of a pulse, a residual has no digits to judge by.
const UNDERFLOW: f64 = 1e-280;

/// Factors whose solves are checked, until one has shown them to be sound.
pub(super) struct VerifiedFactors {
    factors: Maker,
    /// If MUMPS has them.
    rows: Option<Arc<Halo>>,
    is_sound: AtomicBool,
}

enum Maker {
    Own(Factors),
    Mumps(Mumps),
}

/// Norms after scaling the matrix to entries of size one, so that small cells count like large ones.
#[derive(serde::Serialize, serde::Deserialize)]
struct Sizes {
    load: f64,
    solution: f64,
    residual: f64,
}

impl Sizes {
    fn new(matrix: &BlockMatrix, blocks: impl Iterator<Item = usize>, [load, solution, residual]: [&[f64]; 3]) -> Self {
        let mut sizes = Self { load: 0.0, solution: 0.0, residual: 0.0 };
        for block in blocks {
            let largest = |values: &[f64]| values.iter().fold(0.0, |largest: f64, value| largest.max(value.abs()));
            let rows = matrix.range(block);
            let scale = largest(matrix.panel(block)).sqrt();
            sizes.load = sizes.load.max(largest(&load[rows.clone()]) / scale);
            sizes.solution = sizes.solution.max(largest(&solution[rows.clone()]) * scale);
            sizes.residual = sizes.residual.max(largest(&residual[rows]) / scale);
        }
        sizes
    }

    fn greater(self, other: Self) -> Self {
        Self {
            load: self.load.max(other.load),
            solution: self.solution.max(other.solution),
            residual: self.residual.max(other.residual),
        }
    }
}

impl VerifiedFactors {
    /// By MUMPS, if it is said who owns the `rows`.
    pub fn new(matrix: &BlockMatrix, structure: Structure, rows: Option<&Arc<Halo>>) -> Result<Self, Breakdown> {
        let factors = match rows {
            Some(rows) => Maker::Mumps(Mumps::new(matrix, structure, rows)?),
            None => Maker::Own(Factors::new(matrix, structure)?),
        };
        Ok(Self { factors, rows: rows.cloned(), is_sound: AtomicBool::new(false) })
    }

    fn substitute(&self, vector: &mut [f64]) -> Result<(), Breakdown> {
        match &self.factors {
            Maker::Own(factors) => factors.solve(vector),
            Maker::Mumps(factors) => factors.solve(vector)?,
        }
        Ok(())
    }

    pub fn solve(&self, matrix: &BlockMatrix, load: &[f64], solution: &mut [f64]) -> Result<(), Breakdown> {
        let team = self.rows.as_ref().map_or(Team::ALONE, |rows| &rows.team);
        let is_own = |&block: &usize| self.rows.as_ref().is_none_or(|rows| rows.is_own[matrix.offset(block)]);
        solution.copy_from_slice(load);
        self.substitute(solution)?;
        for refinement in 0..=REFINEMENTS {
            if !team.all(solution.iter().all(|value| value.is_finite())) {
                break;
            } else if self.is_sound.load(Ordering::Relaxed) {
                return Ok(());
            }
            let mut residual = load.to_vec();
            matrix.add_product(-1.0, solution, &mut residual);
            let sizes = Sizes::new(matrix, (0..matrix.block_count()).filter(is_own), [load, solution, &residual]);
            let sizes = team.reduce(sizes, Sizes::greater);
            if sizes.load + sizes.solution < UNDERFLOW && sizes.load > 0.0 {
                return Ok(());
            } else if sizes.residual <= STABLE * (sizes.load + sizes.solution) {
                return self.judge(&sizes, refinement == 0);
            }
            self.substitute(&mut residual)?;
            add_scaled(solution, 1.0, &residual);
        }
        Err(Breakdown::Singular)
    }

    /// Even a stable solve leaves a large residual if the matrix is singular to working precision.
    fn judge(&self, sizes: &Sizes, is_unrefined: bool) -> Result<(), Breakdown> {
        if sizes.residual > MEANINGFUL * sizes.load {
            return Err(Breakdown::Singular);
        } else if sizes.residual > ACCURATE * sizes.load {
            let share = crate::algebra::vector::brief(sizes.residual / sizes.load);
            tracing::warn!("the matrix is nearly singular: a direct solve left a residual of {share} times the load");
        }
        self.is_sound.store(is_unrefined && sizes.load > 0.0, Ordering::Relaxed);
        Ok(())
    }
}
