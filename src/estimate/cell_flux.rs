//! One cell's terms of the bound. Its flux `σ` is the Raviart-Thomas field, of one degree more than the solution, with
//! the given face fluxes and the load as minus its divergence that lies closest to `κ∇u_h − βs`. Then
//!
//! - `flux = ‖κ^-½ (σ − κ∇u_h + βs)‖`,
//! - `oscillation = m_T ‖load + div σ‖ + Σ_F m_F ‖natural flux − σ·n‖_F`, by Poincaré's and the trace inequality,
//! - `potential = ‖u_h − s‖` in the energy norm.

use std::f64::consts::PI;

use super::Estimator;
use super::cell_terms::CellTerms;
use super::dirichlet::{Lifting, Liftings};
use super::natural::{BoundaryFace, Exchange, NaturalFace};
use super::raviart_thomas::{RaviartThomas, flux_metric};
use super::reactive::ReactiveCell;
use super::varying::{Missed, SampledPolynomial, Skew, Varying};
use crate::algebra::dense::{Matrix, add_scaled, cholesky, cholesky_solve, dot, zeroed};
use crate::algebra::simplex::{Frame, Simplex};
use crate::algebra::vector::{self, Point, Tensor};
use crate::method::{FaceFlux, Solution};
use crate::problem::{CellCoefficients, Purpose};
use crate::proof::{Flaw, Upper};
use crate::space::{Basis, Field, size};
use crate::support::error::Result;

pub(super) struct Reconstruction<'a> {
    pub solution: &'a Solution,
    pub flux: &'a FaceFlux,
    /// `u_h − s`, before the lifting of the Dirichlet data.
    pub rest: Option<&'a Field>,
    pub liftings: &'a Liftings,
    pub estimator: Estimator,
    /// About the greatest length of the advection.
    pub speed: f64,
    /// Whether the residual is also to be charged to the reaction.
    pub is_reactive: bool,
}

#[derive(Debug, Default)]
pub(super) struct CellBound {
    pub flux: Upper,
    pub oscillation: Upper,
    pub potential: Upper,
    /// The energy of the lifting of what `s` misses of the Dirichlet data.
    pub dirichlet: Upper,
    /// `∫ load + ∮ σ·n`, which an exact solve makes zero.
    pub imbalance: f64,
    /// The sum of the sizes of its terms.
    pub turnover: f64,
    /// By how much more it may be out of balance, through the quadrature of the data.
    pub doubt: Upper,
    /// A lower bound on `∮ (γ + ½ β·n)` over its natural faces.
    pub robin: f64,
    pub round_off: f64,
    pub face_flaws: Option<Box<FaceFlaws>>,
    pub reactive: Option<Box<ReactiveCell>>,
}

/// Of `γ + ½ β·n`.
#[derive(Debug, Default)]
pub(super) struct FaceFlaws {
    pub negative: Option<Flaw>,
    pub unbounded: Option<Flaw>,
}

impl CellBound {
    pub fn conforming(&self) -> Upper {
        self.flux + self.oscillation
    }

    pub fn nonconforming(&self) -> Upper {
        self.potential + self.dirichlet
    }
}

/// What is known of a cell before any work on it.
pub(super) struct Cell<'a> {
    pub index: usize,
    pub simplex: Simplex,
    pub frame: Frame,
    pub coefficients: &'a CellCoefficients,
    /// Of the flux's divergence, and of its normal components.
    pub degree: usize,
    own_degree: usize,
    rest: &'a [f64],
    rest_degree: usize,
    lifting: Lifting,
}

impl<'a> Cell<'a> {
    fn new(reconstruction: &Reconstruction<'a>, index: usize) -> Self {
        let Reconstruction { solution, flux, rest, liftings, .. } = *reconstruction;
        let (mesh, own_degree) = (solution.field.mesh(), solution.field.space.degree(index));
        let widest = mesh.faces_of(index).iter().map(|&face| flux[face as usize].len()).max().unwrap_or(0);
        let simplex = mesh.simplex(index);
        Self {
            index,
            simplex,
            frame: simplex.frame(),
            coefficients: solution.setting().coefficients(index),
            degree: (own_degree + 1..).find(|&degree| size(mesh.dimension() - 1, degree) >= widest).unwrap_or(0),
            own_degree,
            rest: rest.map_or(&[], |rest| rest.cell(index)),
            rest_degree: rest.map_or(0, |rest| rest.space.degree(index)),
            lifting: liftings.of(index),
        }
    }

    pub fn basis(&self, degree: usize) -> Basis<'static> {
        Basis::Simplex { simplex: self.simplex, frame: self.frame, degree }
    }

    /// The greatest distance from a corner to the face opposite.
    pub fn reach(&self, corner: usize) -> f64 {
        let distances =
            self.simplex.vertices().iter().map(|&other| vector::distance(other, self.simplex.corners[corner]));
        distances.fold(0.0, f64::max)
    }
}

/// The terms that are collected from the cell's inside and from its natural faces.
#[derive(Default)]
struct Sums {
    /// Of the load.
    missed: Missed,
    squared_potential: Upper,
    squared_lifting: Upper,
    /// What the advection makes of `u_h − s`, as far as the energy's weight of `v²` takes it.
    skew: Upper,
    /// `‖κ^-½ β w‖` and `‖div βw‖` for the lifting `w`.
    lifted_flux: Upper,
    lifted_divergence: Upper,
}

#[derive(Default)]
pub(super) struct CellFlux {
    terms: CellTerms,
    varying: Varying,
    rest: SampledPolynomial,
    natural: NaturalFace,
    exchange: Exchange,
    transported: Vec<f64>,
    face_fluxes: Vec<f64>,
    gap: Vec<f64>,
    gaps: Vec<Point>,
    weighted: Vec<f64>,
    bubbles: Vec<f64>,
    gram: Matrix,
}

impl CellFlux {
    pub fn bound(&mut self, reconstruction: &Reconstruction, index: usize) -> Result<CellBound> {
        let (solution, cell) = (reconstruction.solution, Cell::new(reconstruction, index));
        let (setting, space) = (solution.setting(), RaviartThomas::get(cell.frame.dimension, cell.degree));
        let mut sums = self.take_volume(solution, &cell)?;
        let mut bound = CellBound { round_off: round_off(&cell, solution.field.cell(index)), ..CellBound::default() };
        if reconstruction.is_reactive {
            let misfit = self.projection_misfit(&cell);
            let remainder = sums.missed.remainder + sums.lifted_divergence;
            bound.reactive = Some(Box::new(ReactiveCell::new(&cell, &self.terms, remainder, misfit)));
        }
        zeroed(&mut self.face_fluxes, space.flux_size());
        for (side, index, face) in setting.mesh().sides(index) {
            if let Some(boundary) = setting.boundary(face).filter(|boundary| !boundary.is_essential()) {
                self.add_natural_face(
                    reconstruction,
                    &cell,
                    BoundaryFace { side, index, boundary },
                    &mut sums,
                    &mut bound,
                )?;
            } else {
                let target = &mut self.face_fluxes[side.local * space.face_size..][..space.face_size];
                add_scaled(target, cell.frame.face(side.local).1 * face.sign(cell.index), &reconstruction.flux[index]);
            }
        }
        let [flux, oscillation] = self.best_flux(&cell, reconstruction.estimator, sums.missed.remainder);
        bound.reactive.iter_mut().for_each(|reactive| reactive.inside += sums.skew);
        let (load, outflows) = (self.terms.load[0], self.face_fluxes.iter().step_by(space.face_size));
        let source = setting.source(cell.index).coefficients.first().map_or(0.0, |mean| mean.abs());
        Ok(CellBound {
            flux: flux + sums.skew + sums.lifted_flux,
            oscillation: bound.oscillation + oscillation,
            potential: sums.squared_potential.sqrt(),
            dirichlet: sums.squared_lifting.sqrt(),
            imbalance: cell.frame.measure * load + outflows.clone().sum::<f64>(),
            turnover: cell.frame.measure * (load.abs() + source) + outflows.map(|flux| flux.abs()).sum::<f64>(),
            doubt: bound.doubt + sums.missed.doubt,
            ..bound
        })
    }

    fn take_volume(&mut self, solution: &Solution, cell: &Cell) -> Result<Sums> {
        let (setting, polynomial, frame) = (solution.setting(), solution.field.cell(cell.index), &cell.frame);
        if setting.equation.has_advection || !cell.coefficients.is_uniform {
            let transported = zeroed(&mut self.transported, polynomial.len().max(cell.rest.len()));
            add_scaled(transported, 1.0, polynomial);
            add_scaled(transported, -1.0, cell.rest);
        }
        let covector = |axis: usize| vector::scale(frame.measure, frame.gradients[axis + 1]);
        self.terms.purpose = Purpose::FluxNorm;
        self.terms.take(solution, cell.index, &cell.basis(cell.degree + 1), &self.transported, covector)?;
        let source = setting.source(cell.index);
        let mut sums =
            Sums { missed: Missed { remainder: source.remainder, doubt: source.doubt() }, ..Sums::default() };
        if cell.coefficients.is_uniform {
            if !cell.rest.is_empty() {
                let energy = self.terms.energy(setting, cell.index, &cell.basis(cell.rest_degree), cell.rest);
                sums.squared_potential = Upper::proved(energy);
            }
            let mean = &cell.coefficients.mean;
            let sizes =
                Sizes { diffusion: 0.0, speed: vector::norm(mean.advection), spreading: 0.0, damping: mean.damping };
            sums.add_lifting(cell, sizes);
        } else {
            self.add_varying(solution, cell, &mut sums);
        }
        Ok(sums)
    }

    fn add_varying(&mut self, solution: &Solution, cell: &Cell, sums: &mut Sums) {
        let (setting, dimension) = (solution.setting(), cell.frame.dimension);
        let sampler = &self.terms.sampler;
        self.varying.solution.take(&sampler.samples, &cell.basis(cell.own_degree), solution.field.cell(cell.index));
        if !cell.rest.is_empty() {
            self.rest.take(&sampler.samples, &cell.basis(cell.rest_degree), cell.rest);
            sums.squared_potential = sampler.squared_energy(&self.rest);
        }
        let mut skew = Skew::default();
        if setting.equation.has_advection {
            self.varying.transported.take_values(&sampler.samples, dimension, &self.transported);
            self.rest.take_values(&sampler.samples, dimension, cell.rest);
            skew = sampler.skew(&self.rest);
        }
        let (charged, data) = skew.with_lifting(cell.lifting.norm, cell.frame.measure);
        (sums.skew, sums.missed) = (charged, sums.missed.and(self.varying.absorption(&self.terms)).and(data));
        let sizes = Sizes {
            diffusion: sampler.greatest(|part| part.diffusion.range.high),
            speed: sampler.greatest(|part| part.advection.range.high),
            spreading: sampler.greatest(|part| part.spreading.greatest()),
            damping: sampler.greatest(|part| part.damping.range.high),
        };
        sums.add_lifting(cell, sizes);
    }

    fn add_natural_face(
        &mut self,
        reconstruction: &Reconstruction,
        cell: &Cell,
        face: BoundaryFace,
        sums: &mut Sums,
        bound: &mut CellBound,
    ) -> Result<()> {
        let (solution, local) = (reconstruction.solution, face.side.local);
        let (basis, measure) = (cell.basis(cell.own_degree.max(cell.rest_degree)), cell.frame.face(local).1);
        self.natural.take(solution, face, &basis, cell.degree)?;
        self.exchange.take(solution.setting(), face, &basis, cell.degree)?;
        let flux = &self.natural.flux;
        let terms = self.exchange.terms(solution, face, flux, cell.rest, reconstruction.speed);
        let target = &mut self.face_fluxes[local * flux.len()..][..flux.len()];
        add_scaled(target, measure, flux);
        let least = terms.damping.low.max(0.0);
        if solution.discretisation.method.is_hybrid() && least > 0.0 {
            // Its Robin flux comes from the face's own unknowns. Keeping that mean keeps the cell in balance.
            let mean = reconstruction.flux[face.index][0];
            bound.oscillation += Upper::proved((mean - flux[0]).abs() * (measure / least).sqrt());
            target[0] = measure * mean;
        }
        let lifted = cell.lifting.on_face(measure);
        let (skew, data) = terms.skew.with_lifting(lifted, measure);
        let missed = terms.missed.and(data);
        let constant =
            (trace_constant(cell, local) / cell.coefficients.least_diffusion.sqrt()).min(least.sqrt().recip());
        bound.oscillation += missed.remainder * Upper::proved(constant);
        bound.doubt += missed.doubt;
        bound.robin += measure * least;
        sums.skew += skew;
        sums.squared_potential += terms.squared_rest;
        sums.squared_lifting += Upper::proved(terms.damping.high) * lifted.squared();
        if let Some(reactive) = &mut bound.reactive {
            reactive.set_natural(local, flux, missed.remainder + Upper::proved(terms.greatest_outflow) * lifted);
        }
        if terms.negative.or(terms.unbounded).is_some() {
            let flaws = bound.face_flaws.get_or_insert_default();
            flaws.negative = Flaw::worst(flaws.negative.into_iter().chain(terms.negative));
            flaws.unbounded = flaws.unbounded.or(terms.unbounded);
        }
        Ok(())
    }

    /// The flux term and the oscillation of the load, whose projection leaves this `remainder`.
    fn best_flux(&mut self, cell: &Cell, estimator: Estimator, remainder: Upper) -> [Upper; 2] {
        let (coefficients, frame, diameter) = (cell.coefficients, &cell.frame, cell.simplex.diameter());
        let poincare = diameter / (PI * coefficients.least_diffusion.sqrt());
        let poincare = Upper::proved(poincare.min(coefficients.least_damping.max(0.0).sqrt().recip()));
        // Where reaction dominates, the highest moments of the load cost less as oscillation than as flux.
        let is_reactive = coefficients.least_damping * diameter * diameter > coefficients.least_diffusion;
        let lowest = if is_reactive { cell.own_degree - 1 } else { cell.degree };
        let matched = if estimator == Estimator::Ainsworth { 0..=0 } else { lowest..=cell.degree };
        let space = RaviartThomas::get(frame.dimension, cell.degree);
        let metric = flux_metric(&cell.simplex, frame, &coefficients.inverse);
        space.bubble_gram.evaluate(&metric, &mut self.gram);
        let has_bubbles = cholesky(&mut self.gram);
        let options = matched.map(|matched| {
            let (kept, beyond) = self.terms.load.split_at(size(frame.dimension, matched));
            let oscillation = poincare * (Upper::proved((frame.measure * dot(beyond, beyond)).sqrt()) + remainder);
            let square = self.minimise(space, &metric, frame.measure, kept.len(), has_bubbles);
            if coefficients.is_uniform {
                return [Upper::proved(square).sqrt(), oscillation];
            }
            add_scaled(&mut self.gap, 1.0, self.terms.flux.data());
            [self.varying_gap(cell), oscillation]
        });
        options.min_by(|a, b| (a[0] + a[1]).value().total_cmp(&(b[0] + b[1]).value())).unwrap_or_default()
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

    /// `‖κ^-½ (σ − κ∇u_h + βs)‖` for the field `σ` that `gap` holds.
    fn varying_gap(&mut self, cell: &Cell) -> Upper {
        let axes = cell.simplex.edges().map(|edge| vector::scale(cell.frame.measure.recip(), edge));
        let field = self.gap.chunks_exact(self.terms.flux.rows()).zip(axes);
        self.varying.squared_gap(&self.terms, field, cell.degree + 1, &mut self.gaps).sqrt()
    }

    /// The same for the projection of `κ∇u_h − βs` itself.
    fn projection_misfit(&mut self, cell: &Cell) -> Upper {
        if cell.coefficients.is_uniform {
            return Upper::ZERO;
        }
        self.gap.clear();
        self.gap.extend_from_slice(self.terms.flux.data());
        self.varying_gap(cell)
    }
}

/// Upper bounds over a cell on the eigenvalues of a varying `κ`, and on `|β|`, `|½ div β|` and the damping.
struct Sizes {
    diffusion: f64,
    speed: f64,
    spreading: f64,
    damping: f64,
}

impl Sums {
    fn add_lifting(&mut self, cell: &Cell, sizes: Sizes) {
        let (Lifting { gradient, norm, .. }, coefficients) = (cell.lifting, cell.coefficients);
        if gradient.value() == 0.0 && norm.value() == 0.0 {
            return;
        }
        let least_mean = vector::eigenvalue_range(&coefficients.mean.diffusion, cell.frame.dimension).0;
        let excess = if coefficients.has_uniform_diffusion { 1.0 } else { sizes.diffusion / least_mean };
        self.squared_lifting =
            Upper::proved(excess) * gradient.squared() + Upper::proved(sizes.damping) * norm.squared();
        self.lifted_flux = Upper::proved(sizes.speed / coefficients.least_diffusion.sqrt()) * norm;
        self.lifted_divergence =
            Upper::proved(sizes.speed / least_mean.sqrt()) * gradient + Upper::proved(2.0 * sizes.spreading) * norm;
    }
}

/// `‖v − mean_T v‖_F ≤ constant · ‖∇v‖_T` on the face opposite `corner`.
fn trace_constant(cell: &Cell, corner: usize) -> f64 {
    let (poincare, frame) = (cell.simplex.diameter() / PI, &cell.frame);
    (frame.face(corner).1 / frame.measure * poincare * (poincare + 2.0 * cell.reach(corner) / frame.dimension as f64))
        .sqrt()
}

/// The energy that two last places of each coefficient of the solution can have.
fn round_off(cell: &Cell, polynomial: &[f64]) -> f64 {
    let (mean, frame) = (&cell.coefficients.mean, &cell.frame);
    let slopes =
        frame.gradients[..=frame.dimension].iter().map(|&gradient| vector::form(gradient, &mean.diffusion, gradient));
    let scale = slopes.fold(0.0, f64::max) * (cell.own_degree as f64 + 1.0).powi(4) + mean.damping.abs();
    2.0 * f64::EPSILON * (scale * frame.measure * dot(polynomial, polynomial)).sqrt()
}
