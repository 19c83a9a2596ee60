//! The differential operator as formulas, from which the data for an exact solution is derived.

use super::terms::{self, Terms};
use crate::formula::{Expr, Variable};
use crate::mesh::Symmetry;

/// `c ∂/∂t + div(−κ∇ + β) + μ` in one region, with as many entries as the mesh has dimensions.
pub(super) struct Operator {
    pub diffusion: Vec<Vec<Expr>>,
    /// Empty if there is none.
    pub advection: Vec<Expr>,
    pub reaction: Expr,
    pub capacity: Expr,
}

impl Operator {
    /// With a `value` for each species in its coefficients.
    pub fn at_state(&self, value: impl Fn(usize) -> Expr) -> Self {
        let at = |formula: &Expr| formula.with_species(&value);
        Self {
            diffusion: self.diffusion.iter().map(|row| row.iter().map(at).collect()).collect(),
            advection: self.advection.clone(),
            reaction: at(&self.reaction),
            capacity: at(&self.capacity),
        }
    }

    pub fn terms(&self) -> Terms<Expr> {
        let dimension = self.diffusion.len();
        let diffusion = terms::tensor(dimension, |row, column| self.diffusion[row][column].clone());
        let advection = terms::vector(self.advection.len(), |axis| self.advection[axis].clone());
        Terms::new(diffusion, advection, self.reaction.clone(), dimension)
    }

    /// The steady part.
    pub fn apply(&self, u: &Expr) -> Expr {
        let transport: Vec<Expr> = self.advection.iter().map(|velocity| velocity.clone() * u.clone()).collect();
        Expr::divergence(&transport) - u.diffused(&self.diffusion) + self.reaction.clone() * u.clone()
    }

    /// With the weight `xᵐ`, the divergence of a flux `q` gains `m qₓ / x`. The result is a quotient by `xᵐ`, which the
    /// weight cancels.
    pub fn source_for(&self, u: &Expr, symmetry: Symmetry) -> Expr {
        let plain = self.capacity.clone() * u.derivative(Variable::Time) + self.apply(u);
        if symmetry == Symmetry::None {
            return plain;
        }
        let carried = self.advection.first().map_or(0.0.into(), |velocity| velocity.clone() * u.clone());
        let radial_flux = carried - u.flux(&self.diffusion)[0].clone();
        let weight = symmetry.monomial();
        let weighted = weight.clone() * plain + weight.derivative(Variable::X) * radial_flux;
        if weighted.cancels() { 0.0.into() } else { weighted / weight }
    }

    /// `κ∇u·n`
    pub fn normal_flux(&self, u: &Expr) -> Expr {
        u.flux(&self.diffusion).into_iter().zip(Variable::NORMAL).map(|(entry, normal)| entry * normal.into()).sum()
    }
}
