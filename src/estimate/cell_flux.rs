//! One cell's terms of the bound. Its flux `σ` is the Raviart-Thomas field, of one degree more than the solution, with
//! the given face fluxes and the load as minus its divergence that lies closest to `κ∇u_h − βs`. Then
//!
//! - `flux = ‖κ^-½ (σ − κ∇u_h + βs)‖`,
//! - `oscillation = m_T ‖load + div σ‖ + Σ_F m_F ‖natural flux − σ·n‖_F`, by Poincaré's and the trace inequality,
//! - `potential = ‖u_h − s‖` in the energy norm.

use std::f64::consts::PI;

use super::Estimator;
use super::cell_terms::{CellTerms, NaturalFace};
use super::dirichlet::Liftings;
use super::raviart_thomas::{RaviartThomas, flux_metric};
use super::unseen::Unseen;
use crate::dense::{Matrix, add_scaled, cholesky, cholesky_solve, dot, zeroed};
use crate::error::Result;
use crate::method::{FaceFlux, Solution};
use crate::space::{Basis, Field, size};
use crate::vector::{self, Tensor};

pub(super) struct Reconstruction<'a> {
    pub solution: &'a Solution,
    pub flux: &'a FaceFlux,
    /// `u_h − s`, before the lifting of the Dirichlet data.
    pub rest: Option<&'a Field>,
    pub liftings: &'a Liftings,
    pub estimator: Estimator,
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct CellBound {
    pub flux: f64,
    pub oscillation: f64,
    pub potential: f64,
    /// The energy of the lifting of what `s` misses of the Dirichlet data.
    pub dirichlet: f64,
    /// `∫ load + ∮ σ·n`, which an exact solve makes zero.
    pub imbalance: f64,
    /// By how much more it may be out of balance, through data that quadrature could not resolve.
    pub doubt: f64,
    pub unseen_energy: f64,
    /// A lower bound on `∮ (γ + ½ β·n)` over its natural faces.
    pub robin: f64,
    pub round_off: f64,
    pub is_coercive: bool,
    pub has_unbounded_coefficient: bool,
}

impl CellBound {
    pub fn conforming(&self) -> f64 {
        self.flux + self.oscillation
    }

    pub fn nonconforming(&self) -> f64 {
        self.potential + self.dirichlet
    }
}

#[derive(Default)]
pub(super) struct CellFlux {
    terms: CellTerms,
    unseen: Unseen,
    natural: NaturalFace,
    transported: Vec<f64>,
    face_fluxes: Vec<f64>,
    gap: Vec<f64>,
    weighted: Vec<f64>,
    bubbles: Vec<f64>,
    gram: Matrix,
}

/// `|numerator| / √weight`, where nothing over nothing is nothing.
fn over_root(numerator: f64, weight: f64) -> f64 {
    if numerator == 0.0 { 0.0 } else { numerator.abs() / weight.max(0.0).sqrt() }
}

impl CellFlux {
    pub fn bound(&mut self, reconstruction: &Reconstruction, cell: usize) -> Result<CellBound> {
        let Reconstruction { solution, flux, rest, liftings, estimator } = *reconstruction;
        let (setting, polynomial) = (solution.setting(), solution.field.cell(cell));
        let (mesh, coefficients, own_degree) =
            (setting.mesh(), setting.coefficients(cell), solution.field.space.degree(cell));
        let (simplex, dimension) = (mesh.simplex(cell), mesh.dimension());
        let frame = simplex.frame();
        let widest = mesh.faces_of(cell).iter().map(|&face| flux[face as usize].len()).max().unwrap_or(0);
        let degree = (own_degree + 1..).find(|&degree| size(dimension - 1, degree) >= widest).unwrap_or(0);
        let (space, basis) =
            (RaviartThomas::get(dimension, degree), Basis::Simplex { simplex, frame, degree: degree + 1 });
        let (rest, rest_basis) = rest
            .map_or((&[][..], basis.truncated(0)), |rest| (rest.cell(cell), basis.truncated(rest.space.degree(cell))));

        if setting.equation.has_advection || !coefficients.is_uniform {
            let transported = zeroed(&mut self.transported, polynomial.len().max(rest.len()));
            add_scaled(transported, 1.0, polynomial);
            add_scaled(transported, -1.0, rest);
        }
        self.terms.take(solution, cell, &basis, &self.transported, |axis| {
            vector::scale(frame.measure, frame.gradients[axis + 1])
        })?;
        self.unseen.take(solution, cell, &self.terms, (rest, &rest_basis));
        self.terms.remainder += self.unseen.load_square.sqrt();
        let (diameter, lifting) = (simplex.diameter(), liftings.of(cell));
        let poincare = (diameter / (PI * coefficients.least_diffusion.sqrt()))
            .min(coefficients.least_damping.max(0.0).sqrt().recip());
        let mut bound = CellBound {
            imbalance: frame.measure * self.terms.load[0],
            doubt: setting.source(cell).doubt + self.unseen.load_integral,
            unseen_energy: self.unseen.energy.sqrt(),
            has_unbounded_coefficient: self.unseen.is_unbounded,
            is_coercive: coefficients.least_damping >= 0.0,
            ..CellBound::default()
        };
        let mut squared_potential = if rest.is_empty() {
            0.0
        } else {
            self.terms.energy(setting, cell, &rest_basis, rest) + self.unseen.rest_energy
        };
        let mut squared_lifting = self.add_volume_terms(reconstruction, cell, rest, &mut bound);
        // What these terms add for the advection; they are infinite if nothing in the energy controls them.
        let mut transport = bound.flux;

        zeroed(&mut self.face_fluxes, space.flux_size());
        let mut steepest: f64 = 0.0;
        for (side, index, face) in mesh.sides(cell) {
            let measure = frame.face(side.local).1;
            steepest = steepest.max(vector::form(
                frame.gradients[side.local],
                &coefficients.mean.diffusion,
                frame.gradients[side.local],
            ));
            let target = &mut self.face_fluxes[side.local * space.face_size..][..space.face_size];
            let Some(boundary) = setting.boundary(face).filter(|boundary| !boundary.is_essential()) else {
                add_scaled(target, measure * face.sign(cell), &flux[index]);
                continue;
            };
            self.natural.take(
                solution,
                (side, index, boundary),
                &basis.truncated(own_degree.max(rest_basis.degree())),
                degree,
            )?;
            let (natural, samples) = (&self.natural, &self.natural.samples);
            add_scaled(target, measure, &natural.flux);
            let points = || 0..samples.len();
            let sampled_least = points().map(|point| natural.damping(point)).fold(f64::INFINITY, f64::min);
            let least = if coefficients.is_uniform && boundary.second.constant().is_some() {
                sampled_least
            } else {
                natural.least_robin()
            };
            bound.is_coercive &= sampled_least >= 0.0;
            bound.has_unbounded_coefficient |= natural.unseen_robin().is_infinite();
            bound.doubt += natural.doubt;
            let unseen = if bound.has_unbounded_coefficient { 0.0 } else { natural.unseen_robin() };
            let damping = |point: usize| natural.damping(point).max(0.0) + unseen;
            bound.robin += measure * least.max(0.0);
            let reach = simplex
                .vertices()
                .iter()
                .map(|&corner| vector::distance(corner, simplex.corners[side.local]))
                .fold(0.0, f64::max);
            let trace =
                (measure / frame.measure * diameter / PI * (diameter / PI + 2.0 * reach / dimension as f64)).sqrt();
            bound.oscillation +=
                natural.remainder * (trace / coefficients.least_diffusion.sqrt()).min(least.max(0.0).sqrt().recip());
            if solution.discretisation.method.is_hybrid() && least > 0.0 {
                // Its Robin flux comes from the face's own unknowns. Keeping that mean keeps the cell in balance.
                bound.oscillation += (flux[index][0] - natural.flux[0]).abs() * (measure / least).sqrt();
                target[0] = measure * flux[index][0];
            }
            let jump = |point: usize| dot(rest, samples.values().column(point));
            let exchange = |point: usize| over_root(natural.outflow(point) / 2.0, natural.damping(point));
            // Only in 3D does a lifting reach a natural face, from an edge that it shares with a Dirichlet face.
            let lifted = if dimension == 3 { lifting.norm * (measure / frame.measure * 5.0 / 3.0).sqrt() } else { 0.0 };
            squared_potential += samples.integrate(|point| damping(point) * jump(point).powi(2));
            squared_lifting += points().map(damping).fold(0.0, f64::max) * lifted * lifted;
            transport += samples.integrate(|point| (exchange(point) * jump(point)).powi(2)).sqrt()
                + points().map(exchange).fold(0.0, f64::max) * lifted;
        }
        bound.imbalance += self.face_fluxes.iter().step_by(space.face_size).sum::<f64>();
        bound.is_coercive &= transport.is_finite();
        (bound.potential, bound.dirichlet) = (squared_potential.sqrt(), squared_lifting.sqrt());
        let scale = steepest * (own_degree as f64 + 1.0).powi(4) + coefficients.mean.damping.abs();
        bound.round_off = 2.0 * f64::EPSILON * (scale * frame.measure * dot(polynomial, polynomial)).sqrt();

        // Where reaction dominates, the highest moments of the load cost less as oscillation than as flux.
        let is_reactive = coefficients.least_damping * diameter * diameter > coefficients.least_diffusion;
        let lowest = if is_reactive { own_degree - 1 } else { degree };
        let matched = if estimator == Estimator::Ainsworth { 0..=0 } else { lowest..=degree };
        let metric = flux_metric(&simplex, &frame, &coefficients.inverse);
        space.bubble_gram.evaluate(&metric, &mut self.gram);
        let has_bubbles = cholesky(&mut self.gram);
        let options = matched.map(|matched| {
            let (kept, beyond) = self.terms.load.split_at(size(dimension, matched));
            let (kept, oscillation) =
                (kept.len(), poincare * ((frame.measure * dot(beyond, beyond)).sqrt() + self.terms.remainder));
            let square = self.minimise(space, &metric, frame.measure, kept, has_bubbles);
            (
                if coefficients.is_uniform { square } else { self.pointwise_square(space, &basis) }.max(0.0).sqrt(),
                oscillation,
            )
        });
        let (flux, oscillation) = options.min_by(|a, b| (a.0 + a.1).total_cmp(&(b.0 + b.1))).unwrap_or_default();
        bound.flux = flux + if transport.is_finite() { transport } else { 0.0 };
        bound.oscillation += oscillation;
        Ok(bound)
    }

    /// Adds to the flux term what the advection makes of `u_h − s` and of the lifting. Returns the lifting's energy.
    fn add_volume_terms(
        &mut self,
        reconstruction: &Reconstruction,
        cell: usize,
        rest: &[f64],
        bound: &mut CellBound,
    ) -> f64 {
        let (setting, lifting) = (reconstruction.solution.setting(), reconstruction.liftings.of(cell));
        let (coefficients, dimension) = (setting.coefficients(cell), setting.mesh().dimension());
        let (samples, sampled) = (&self.terms.samples, &self.terms.coefficients);
        let values = || {
            (0..if coefficients.is_uniform { 1 } else { samples.len() })
                .map(|point| if coefficients.is_uniform { &coefficients.mean } else { sampled.at(point) })
        };
        let squeeze = |here: &crate::problem::Pointwise| over_root(here.damping - here.reaction, here.damping);
        if setting.equation.has_advection && !coefficients.is_uniform {
            bound.flux += samples
                .integrate(|point| (squeeze(sampled.at(point)) * dot(rest, samples.values().column(point))).powi(2))
                .sqrt();
        }
        if lifting.norm == 0.0 {
            return 0.0;
        }
        let greatest = |value: &dyn Fn(&crate::problem::Pointwise) -> f64| values().map(value).fold(0.0, f64::max);
        bound.flux += lifting.norm
            * greatest(&|here| vector::norm(here.advection) / coefficients.least_diffusion.sqrt() + squeeze(here));
        let excess = match coefficients.has_uniform_diffusion {
            true => 1.0,
            false => {
                greatest(&|here| vector::eigenvalue_range(&here.diffusion, dimension).1)
                    / vector::eigenvalue_range(&coefficients.mean.diffusion, dimension).0
            }
        };
        excess * lifting.gradient.powi(2) + greatest(&|here| here.damping) * lifting.norm.powi(2)
    }

    /// Sets `gap` to the best flux whose divergence matches the load's first `kept` coefficients, less the cell's own
    /// flux. Returns its squared norm for the mean diffusion.
    fn minimise(
        &mut self,
        space: &RaviartThomas,
        metric: &Tensor,
        measure: f64,
        kept: usize,
        has_bubbles: bool,
    ) -> f64 {
        let length = space.free.rows();
        let (gap, weighted) = (zeroed(&mut self.gap, length), zeroed(&mut self.weighted, length));
        add_scaled(gap, -1.0, self.terms.flux.data());
        space.free.view().apply(1.0, &self.face_fluxes, gap);
        space.divergence.view().apply(-measure, &self.terms.load[1..kept], gap);
        if has_bubbles {
            let bubbles = space.free.block(0..length, space.flux_size()..space.free.columns());
            space.weigh(metric, gap, weighted);
            bubbles.t().apply(1.0, weighted, zeroed(&mut self.bubbles, bubbles.columns()));
            cholesky_solve(&self.gram, &mut self.bubbles);
            bubbles.apply(-1.0, &self.bubbles, gap);
        }
        space.weigh(metric, gap, weighted);
        dot(gap, weighted)
    }

    /// The squared flux term by quadrature, for coefficients that vary.
    fn pointwise_square(&mut self, space: &RaviartThomas, basis: &Basis) -> f64 {
        let Basis::Simplex { simplex, frame, .. } = basis else { return f64::NAN };
        add_scaled(&mut self.gap, 1.0, self.terms.flux.data());
        let (terms, edges) = (&self.terms, simplex.edges());
        terms.samples.integrate(|point| {
            let components = self
                .gap
                .chunks_exact(space.component_size)
                .map(|component| dot(component, terms.samples.values().column(point)));
            let gap = components
                .zip(edges)
                .fold(terms.fluxes[point], |gap, (component, edge)| vector::add(gap, -component / frame.measure, edge));
            match self.unseen.fluxes.get(point) {
                Some(&Some((doubt, least_diffusion))) => (vector::norm(gap) + doubt).powi(2) / least_diffusion,
                _ => vector::form(gap, &vector::inverse(&terms.coefficients.at(point).diffusion, frame.dimension), gap),
            }
        })
    }
}
