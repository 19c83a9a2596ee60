//! The preconditioner: a block sweep, a correction among the continuous linear functions, and another sweep.

use super::direct::Factors;
use super::galerkin::galerkin;
use super::halving::Halving;
use super::multigrid::Multigrid;
use super::smoother::{Downstream, Symmetric};
use super::{BlockMatrix, Breakdown, Corners, Embedding, LinearFunctions, Sparse, Structure};
use crate::algebra::dense::zeroed;
use crate::support::parallel;

pub(super) struct TwoLevel {
    smoother: Smoother,
    transfer: Transfer,
    coarse: Coarse,
}

enum Smoother {
    Symmetric(Symmetric),
    Downstream(Downstream),
}

/// Between the unknowns and the coarse space.
enum Transfer {
    Halving(Halving),
    Corners(Corners),
    General { embedding: Sparse, restriction: Sparse },
}

enum Coarse {
    Multigrid(Multigrid),
    /// Multigrid's coarse levels would be unstable for advection.
    Factors(Factors),
}

pub(super) struct Scratch {
    /// For a definite matrix, its product with the last result.
    pub product: Vec<f64>,
    fine: Vec<f64>,
    coarse: CoarseScratch,
}

#[derive(Default)]
struct CoarseScratch {
    load: Vec<f64>,
    correction: Vec<f64>,
    saved: Vec<[f64; 2]>,
}

impl Scratch {
    pub fn new(rows: usize) -> Self {
        let [product, fine] = [rows; 2].map(parallel::defaults);
        Self { product, fine, coarse: CoarseScratch::default() }
    }
}

impl TwoLevel {
    pub fn new(matrix: &BlockMatrix, structure: Structure, linear: LinearFunctions) -> Result<Self, Breakdown> {
        let LinearFunctions { embedding, parents, .. } = linear;
        let coarse = || match embedding {
            Embedding::Hats { vertices, count } => {
                let halving = Halving::new(&vertices, count, parents);
                let coarse = Coarse::new(halving.galerkin(matrix), structure, &halving.parents);
                (Transfer::Halving(halving), coarse)
            }
            Embedding::Corners(corners) => {
                let coarse = Coarse::new(corners.galerkin(matrix), structure, parents);
                (Transfer::Corners(corners), coarse)
            }
            Embedding::General(embedding) => {
                let coarse = || Coarse::new(galerkin(matrix, &embedding), structure, parents);
                let (coarse, restriction) = parallel::join(coarse, || embedding.transposed());
                (Transfer::General { embedding, restriction }, coarse)
            }
        };
        let smoother = || match structure {
            Structure::Definite => Symmetric::new(matrix).map(Smoother::Symmetric),
            Structure::General => Downstream::new(matrix).map(Smoother::Downstream),
        };
        let ((transfer, coarse), smoother) = parallel::join(coarse, smoother);
        Ok(Self { smoother: smoother?, transfer, coarse: coarse? })
    }

    /// `result ≈ A⁻¹ load`
    pub fn apply(&self, matrix: &BlockMatrix, load: &[f64], result: &mut [f64], scratch: &mut Scratch) {
        let Scratch { product, fine, coarse } = scratch;
        match &self.smoother {
            Smoother::Symmetric(smoother) => {
                smoother.forward(matrix, load, result, fine);
                self.correct(matrix, fine, result, coarse);
                smoother.backward(matrix, load, [result, product], fine);
            }
            Smoother::Downstream(smoother) => {
                result.fill(0.0);
                smoother.sweep(matrix, load, result, fine);
                fine.iter_mut().zip(load).for_each(|(excess, load)| *excess = -load);
                matrix.add_product(1.0, result, fine);
                self.correct(matrix, fine, result, coarse);
                smoother.sweep(matrix, load, result, fine);
            }
        }
    }

    /// Takes from the `result` what the coarse space makes of its `excess`, `A · result − load`.
    fn correct(&self, matrix: &BlockMatrix, excess: &[f64], result: &mut [f64], scratch: &mut CoarseScratch) {
        let CoarseScratch { load: coarse_load, correction, saved } = scratch;
        match &self.transfer {
            Transfer::Halving(halving) => halving.restrict(excess, zeroed(coarse_load, halving.count)),
            Transfer::Corners(corners) => corners.restrict(matrix, excess, zeroed(coarse_load, corners.count())),
            Transfer::General { restriction, .. } => {
                restriction.add_product(excess, zeroed(coarse_load, restriction.rows.len()));
            }
        }
        coarse_load.iter_mut().for_each(|excess| *excess = -*excess);
        match &self.coarse {
            Coarse::Multigrid(multigrid) => {
                correction.resize(coarse_load.len(), 0.0);
                multigrid.cycle(coarse_load, correction, saved);
            }
            Coarse::Factors(factors) => {
                factors.solve(coarse_load);
                std::mem::swap(coarse_load, correction);
            }
        }
        match &self.transfer {
            Transfer::Halving(halving) => halving.prolong(correction, result),
            Transfer::Corners(corners) => corners.prolong(matrix, correction, result),
            Transfer::General { embedding, .. } => embedding.add_product(correction, result),
        }
    }
}

impl Coarse {
    fn new(matrix: Sparse, structure: Structure, parents: &[[u32; 2]]) -> Result<Self, Breakdown> {
        Ok(match structure {
            Structure::Definite => Self::Multigrid(Multigrid::new(matrix, parents)?),
            Structure::General => Self::Factors(Factors::new(&matrix.to_blocks(), structure)?),
        })
    }
}
