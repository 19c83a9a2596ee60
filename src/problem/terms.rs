//! The coefficients of `div(−κ∇u + βu) + μu` by name, whatever stands for each: a formula, a number, or the place of a
//! program's output.

use crate::formula::{Expr, Variable};

#[derive(Debug, Clone, Copy, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Terms<T> {
    /// `κ`
    pub diffusion: [[T; 3]; 3],
    /// `β`
    pub advection: [T; 3],
    /// `μ`
    pub reaction: T,
    /// `μ + ½ div β`, the weight of `u²` in the energy.
    pub damping: T,
    /// `½ div β`
    pub spreading: T,
}

/// Where each term stands among the outputs of a program.
pub(super) const OUTPUT: Terms<usize> = Terms {
    diffusion: [[0, 1, 2], [3, 4, 5], [6, 7, 8]],
    advection: [9, 10, 11],
    reaction: 12,
    damping: 13,
    spreading: 14,
};
pub(super) const TERM_COUNT: usize = 15;

impl<T> Terms<T> {
    #[inline]
    pub(super) fn from_outputs(output: impl Fn(usize) -> T) -> Self {
        Self {
            diffusion: OUTPUT.diffusion.map(|row| row.map(&output)),
            advection: OUTPUT.advection.map(&output),
            reaction: output(OUTPUT.reaction),
            damping: output(OUTPUT.damping),
            spreading: output(OUTPUT.spreading),
        }
    }

    pub(super) fn into_outputs(self) -> impl Iterator<Item = T> {
        let scalars = [self.reaction, self.damping, self.spreading];
        self.diffusion.into_iter().flatten().chain(self.advection).chain(scalars)
    }
}

impl Terms<Expr> {
    pub(super) fn new(diffusion: [[Expr; 3]; 3], advection: [Expr; 3], reaction: Expr, dimension: usize) -> Self {
        let spreading = Expr::from(0.5) * Expr::divergence(&advection[..dimension]);
        Self { diffusion, advection, damping: reaction.clone() + spreading.clone(), reaction, spreading }
    }

    /// `−β·∇z + μz = div(−βz) + (μ + div β) z`
    pub(super) fn adjoint(self) -> Self {
        Self {
            advection: self.advection.map(|velocity| -velocity),
            reaction: self.damping.clone() + self.spreading.clone(),
            spreading: -self.spreading,
            ..self
        }
    }

    /// `−κ∇u + βu`, in the solution and its slopes.
    pub fn flux(&self) -> [Expr; 3] {
        let diffused = |row: usize| {
            (0..3).map(|axis| self.diffusion[row][axis].clone() * Variable::SLOPE[axis].into()).sum::<Expr>()
        };
        [0, 1, 2].map(|row| self.advection[row].clone() * Variable::Solution.into() - diffused(row))
    }

    /// `β·n`
    pub(super) fn outflow(&self) -> Expr {
        self.advection.iter().zip(Variable::NORMAL).map(|(velocity, normal)| velocity.clone() * normal.into()).sum()
    }

    /// `κ⁻¹`, by cofactors.
    pub(super) fn inverse_diffusion(&self, dimension: usize) -> [[Expr; 3]; 3] {
        let entry = |row: usize, column: usize| match (row % 3, column % 3) {
            (row, column) if row.max(column) >= dimension => Expr::from(f64::from(row == column)),
            (row, column) => self.diffusion[row][column].clone(),
        };
        let cofactor =
            |i: usize, j: usize| entry(i + 1, j + 1) * entry(i + 2, j + 2) - entry(i + 1, j + 2) * entry(i + 2, j + 1);
        let determinant: Expr = (0..3).map(|column| entry(0, column) * cofactor(0, column)).sum();
        let is_diagonal = (0..3).all(|row| entry(row, row + 1).is_zero() && entry(row + 1, row).is_zero());
        tensor(dimension, |row, column| match is_diagonal {
            true if row == column => Expr::from(1.0) / entry(row, column),
            true => 0.0.into(),
            false => cofactor(row.min(column), row.max(column)) / determinant.clone(),
        })
    }
}

/// With zeros beyond the dimension.
pub(super) fn vector(dimension: usize, entry: impl Fn(usize) -> Expr) -> [Expr; 3] {
    std::array::from_fn(|axis| if axis < dimension { entry(axis) } else { 0.0.into() })
}

pub(super) fn tensor(dimension: usize, entry: impl Fn(usize, usize) -> Expr) -> [[Expr; 3]; 3] {
    std::array::from_fn(|row| vector(if row < dimension { dimension } else { 0 }, |column| entry(row, column)))
}

/// The coefficients of `u` on a natural face.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct FaceTerms<T> {
    /// `γ + β·n`, which takes `u` to the flux that leaves.
    pub total: T,
    /// `γ + ½ β·n`, the weight of `u²` in the energy.
    pub damping: T,
    /// `½ β·n`
    pub half_outflow: T,
    /// `γ`
    pub robin: T,
}

/// Where each stands among the outputs of a program.
pub(crate) const FACE_OUTPUT: FaceTerms<usize> = FaceTerms { total: 0, damping: 1, half_outflow: 2, robin: 3 };

impl FaceTerms<Expr> {
    pub(super) fn new(robin: Expr, outflow: Expr) -> Self {
        let half_outflow = Expr::from(0.5) * outflow.clone();
        Self { total: robin.clone() + outflow, damping: robin.clone() + half_outflow.clone(), half_outflow, robin }
    }

    /// The whole flux is given, so the advection carries nothing out. On a wall it is the same as [`Self::new`].
    pub(super) fn of_total_flux(robin: Expr, outflow: Expr) -> Self {
        let half_outflow = Expr::from(0.5) * outflow;
        Self { total: robin.clone(), damping: robin.clone() - half_outflow.clone(), half_outflow, robin }
    }

    pub(super) fn into_outputs(self) -> Vec<Expr> {
        vec![self.total, self.damping, self.half_outflow, self.robin]
    }
}
