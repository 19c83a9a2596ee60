//! One cell's terms of the bound. Its flux `σ` is the Raviart-Thomas field, of one degree more than the solution, with
//! the given face fluxes and the load as minus its divergence that lies closest to `κ∇u_h − βs`. Then
//!
//! - `flux = ‖κ^-½ (σ − κ∇u_h + βs)‖`,
//! - `oscillation = m_T ‖load + div σ‖ + Σ_F m_F ‖natural flux − σ·n‖_F`, by Poincaré's and the trace inequality,
//! - `potential = ‖u_h − s‖` in the energy norm.

mod ordinary;
mod relaxed;
mod seams;

use super::Estimator;
use super::axis_flux::{AxisFlux, vanish_at_axis};
use super::cell::{Cell, Reconstruction, storage};
use super::cell_terms::CellTerms;
use super::dirichlet::Lifting;
use super::monotone::Hold;
use super::natural::{BoundaryFace, Exchange, NaturalFace, NaturalTerms};
use super::raviart_thomas::{RaviartThomas, flux_metric};
use super::reactive::ReactiveCell;
use super::varying::{FluxGap, Missed, SampledPolynomial, Skew, Varying};
use crate::algebra::dense::{Matrix, add_scaled, cholesky, cholesky_solve, dot, zeroed};
use crate::algebra::vector::{self, Tensor};
use crate::mesh::Mesh;
use crate::method::Solution;
use crate::problem::{AxisCell, Purpose};
use crate::proof::{UnmetAssumption, Upper};
use crate::space::size;
use crate::support::error::Result;
use crate::support::parallel;
use ordinary::OrdinaryCells;
pub(super) use ordinary::prepare;

#[derive(Debug, Default)]
pub(super) struct CellBound {
    pub flux: Upper,
    /// The part of that which finer samples of the coefficients would take away.
    pub avoidable: f64,
    pub oscillation: Upper,
    pub potential: Upper,
    /// The energy of the lifting of what `s` misses of the Dirichlet data.
    pub dirichlet: Upper,
    /// `∫ load + ∮ σ·n`, which an exact solve makes zero.
    pub imbalance: f64,
    /// The sum of the sizes of its terms.
    pub turnover: f64,
    /// By how much more it may be out of balance, through the quadrature of the data.
    pub quadrature_error: Upper,
    /// A lower bound on `∮ (γ + ½ β·n)` over its natural faces.
    pub robin: f64,
    /// The same for `∮ h` on each face that is a contact.
    pub contacts: Option<Box<[f64; 4]>>,
    /// The energy of the last places of the solution.
    pub round_off: f64,
    pub unmet_on_faces: Option<Box<UnmetOnFaces>>,
    pub reactive: Option<Box<ReactiveCell>>,
    pub hold: Option<Box<Hold>>,
}

/// Of `γ + ½ β·n`.
#[derive(Debug, Default)]
pub(super) struct UnmetOnFaces {
    pub negative: Option<UnmetAssumption>,
    pub unbounded: Option<UnmetAssumption>,
}

impl CellBound {
    fn note_unmet(&mut self, face: &NaturalTerms) {
        if face.negative.or(face.unbounded).is_some() {
            let unmet = self.unmet_on_faces.get_or_insert_default();
            unmet.negative = UnmetAssumption::worst(unmet.negative.into_iter().chain(face.negative));
            unmet.unbounded = unmet.unbounded.or(face.unbounded);
        }
    }

    pub fn conforming(&self) -> Upper {
        self.flux + self.oscillation
    }

    pub fn nonconforming(&self) -> Upper {
        self.potential + self.dirichlet
    }
}

/// What a cell's flux leaves of the solution's flux, and of the load.
#[derive(Clone, Copy, Default)]
struct Misfit {
    flux: FluxGap,
    oscillation: Upper,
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
    axis: AxisFlux,
    rest: SampledPolynomial,
    natural: NaturalFace,
    exchange: Exchange,
    transported: Vec<f64>,
    face_fluxes: Vec<f64>,
    gap: Vec<f64>,
    weighted: Vec<f64>,
    bubbles: Vec<f64>,
    gram: Matrix,
}

/// The terms of all cells.
pub(super) fn bounds(reconstruction: &Reconstruction) -> Result<Vec<CellBound>> {
    let mesh = reconstruction.solution.field.mesh();
    let has_ordinary = ordinary::has_any(reconstruction);
    let mut all = parallel::defaults::<CellBound>(mesh.cell_count());
    parallel::fill_ranges(&mut all, |range, bounds| {
        let mut general = CellFlux::default();
        let mut by_degree = Vec::<OrdinaryCells>::new();
        let finish = |cells: &mut OrdinaryCells, degree: usize, bounds: &mut [CellBound]| {
            let [flux, potential] = cells.finish(mesh.dimension(), degree);
            for (lane, cell) in cells.cells.drain(..).enumerate() {
                bounds[cell - range.start].flux += Upper::proved(flux[lane]).sqrt();
                bounds[cell - range.start].potential = Upper::proved(potential[lane]).sqrt();
            }
        };
        for index in range.clone().filter(|&cell| mesh.owns(cell) || reconstruction.is_reactive && mesh.is_near(cell)) {
            let cell = Cell::new(reconstruction, index);
            if !has_ordinary || !ordinary::is_ordinary(reconstruction, &cell) {
                bounds[index - range.start] = general.bound(reconstruction, cell)?;
                continue;
            }
            by_degree.resize_with(by_degree.len().max(cell.degree + 1), Default::default);
            bounds[index - range.start] = by_degree[cell.degree].push(reconstruction, &cell);
            if by_degree[cell.degree].is_full() {
                finish(&mut by_degree[cell.degree], cell.degree, bounds);
            }
        }
        let waiting = by_degree.iter_mut().enumerate().filter(|(_, cells)| !cells.cells.is_empty());
        waiting.for_each(|(degree, cells)| finish(cells, degree, bounds));
        // Of a ghost, only the flux that its neighbours' jumps need counts.
        for (bound, _) in bounds.iter_mut().zip(range).filter(|&(_, cell)| !mesh.owns(cell)) {
            *bound = CellBound { reactive: bound.reactive.take(), ..CellBound::default() };
        }
        Ok(())
    })?;
    Ok(all)
}

impl CellFlux {
    pub fn bound(&mut self, reconstruction: &Reconstruction, cell: Cell) -> Result<CellBound> {
        let solution = reconstruction.solution;
        let index = cell.index;
        let setting = solution.setting();
        let space = RaviartThomas::get(cell.frame.dimension, cell.degree);
        let mut sums = self.take_volume(solution, &cell)?;
        let mut bound = CellBound { round_off: cell.round_off(solution.field.cell(index)), ..CellBound::default() };
        if reconstruction.is_reactive {
            let misfit = self.projection_misfit(&cell);
            let remainder = sums.missed.remainder + sums.lifted_divergence;
            bound.reactive = Some(Box::new(ReactiveCell::new(&cell, &self.terms, remainder, misfit)));
        }
        zeroed(&mut self.face_fluxes, space.flux_size());
        for (side, index, face) in setting.mesh().sides(cell.index) {
            if let Some(boundary) = setting.boundary(face).filter(|boundary| !boundary.is_essential()) {
                let face = BoundaryFace { side, index, boundary };
                self.add_natural_face(reconstruction, &cell, face, &mut sums, &mut bound)?;
            } else {
                let target = &mut self.face_fluxes[side.local * space.face_size..][..space.face_size];
                add_scaled(
                    target,
                    cell.frame.face_measure(side.local) * face.sign(cell.index),
                    &reconstruction.flux[index],
                );
            }
            self.add_seam(reconstruction, &cell, side, &mut sums, &mut bound)?;
        }
        let storage = storage(solution, index).filter(|&storage| storage > 0.0);
        let relaxed = storage.and_then(|storage| self.relaxed_flux(&cell, storage, sums.missed.remainder));
        let Misfit { flux, oscillation } = relaxed.unwrap_or_else(|| match cell.coefficients.axis() {
            None => self.best_flux(&cell, reconstruction.estimator, sums.missed.remainder),
            Some(axis) => self.best_flux_at_axis(setting.mesh(), &cell, axis, sums.missed.remainder),
        });
        bound.reactive.iter_mut().for_each(|reactive| reactive.inside += sums.skew);
        let load = self.terms.load[0];
        let outflows = self.face_fluxes.iter().step_by(space.face_size);
        let source = setting.source(cell.index).coefficients.first().map_or(0.0, |mean| mean.abs());
        let imbalance = cell.frame.measure * load + outflows.clone().sum::<f64>();
        let absorbed = storage.map(|storage| Upper::proved(imbalance.abs() / storage.sqrt()));
        Ok(CellBound {
            flux: flux.bound + absorbed.unwrap_or_default() + sums.skew + sums.lifted_flux,
            avoidable: flux.avoidable,
            oscillation: bound.oscillation + oscillation,
            potential: sums.squared_potential.sqrt(),
            dirichlet: sums.squared_lifting.sqrt(),
            imbalance: if absorbed.is_some() { 0.0 } else { imbalance },
            turnover: cell.frame.measure * (load.abs() + source) + outflows.map(|flux| flux.abs()).sum::<f64>(),
            quadrature_error: bound.quadrature_error + sums.missed.quadrature_error,
            ..bound
        })
    }

    fn take_volume(&mut self, solution: &Solution, cell: &Cell) -> Result<Sums> {
        let setting = solution.setting();
        let polynomial = solution.field.cell(cell.index);
        let frame = &cell.frame;
        if setting.equation.has_advection || !cell.coefficients.is_uniform {
            let transported = zeroed(&mut self.transported, polynomial.len().max(cell.rest.len()));
            add_scaled(transported, 1.0, polynomial);
            add_scaled(transported, -1.0, cell.rest);
        }
        let covector = |axis: usize| vector::scale(frame.measure, frame.gradients[axis + 1]);
        self.terms.purpose = Purpose::FluxNorm;
        self.terms.allowed_error = cell.allowed_error;
        self.terms.take(solution, cell.index, &cell.basis(cell.degree + 1), &self.transported, covector)?;
        let source = setting.source(cell.index);
        let mut sums = Sums {
            missed: Missed { remainder: source.remainder, quadrature_error: source.quadrature_error() },
            ..Sums::default()
        };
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
        if let Some((axis, medium)) = cell.coefficients.axis().zip(setting.unweighted_medium(cell.index)) {
            let basis = cell.basis(cell.degree + 1);
            let flux_per_norm =
                self.axis.take(solution, medium, axis, &basis, &self.transported, cell.allowed_error)?;
            // In place of the one from the effective diffusion, which is no bound at a point.
            sums.lifted_flux = Upper::proved(flux_per_norm) * cell.lifting.norm;
        }
        Ok(sums)
    }

    fn add_varying(&mut self, solution: &Solution, cell: &Cell, sums: &mut Sums) {
        let setting = solution.setting();
        let dimension = cell.frame.dimension;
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
        let skew = skew.with_lifting(cell.lifting.norm, cell.frame.measure);
        sums.skew = skew.charged;
        sums.missed = sums.missed.and(self.varying.absorption(&self.terms)).and(skew.as_data);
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
        let solution = reconstruction.solution;
        let local = face.side.local;
        let basis = cell.basis(cell.own_degree.max(cell.rest_degree));
        let measure = cell.frame.face_measure(local);
        self.natural.take(solution, face, &basis, cell.degree)?;
        self.exchange.tolerance = cell.allowed_error.map(|allowed| allowed / cell.energy_scale(solution));
        self.exchange.take(solution.setting(), face, &basis, cell.degree)?;
        let flux = &self.natural.flux;
        let terms = self.exchange.terms(
            solution.setting(),
            face,
            flux,
            [solution.field.cell(cell.index), cell.rest],
            reconstruction.speed,
        );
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
        let skew = terms.skew.with_lifting(lifted, measure);
        let mut missed = terms.missed.and(skew.as_data);
        if cell.coefficients.axis().is_some() {
            missed.remainder +=
                Upper::proved(vanish_at_axis(solution.field.mesh(), face.side, target) / measure.sqrt());
        }
        let constant = cell.energy_trace_constant(local).min(least.sqrt().recip());
        bound.oscillation += missed.remainder * Upper::proved(constant);
        bound.quadrature_error += missed.quadrature_error;
        bound.robin += measure * least;
        sums.skew += skew.charged;
        sums.squared_potential += terms.squared_rest;
        sums.squared_lifting += Upper::proved(terms.damping.high) * lifted.squared();
        if let Some(reactive) = &mut bound.reactive {
            reactive.set_natural(local, flux, missed.remainder + Upper::proved(terms.greatest_outflow) * lifted);
        }
        bound.note_unmet(&terms);
        Ok(())
    }

    /// The oscillation of the load, if the divergence matches it up to a degree and its projection leaves `remainder`.
    fn oscillation(&self, cell: &Cell, matched: usize, remainder: Upper) -> Upper {
        let beyond = &self.terms.load[size(cell.frame.dimension, matched)..];
        cell.oscillation(Upper::proved((cell.frame.measure * dot(beyond, beyond)).sqrt()) + remainder)
    }

    fn best_flux(&mut self, cell: &Cell, estimator: Estimator, remainder: Upper) -> Misfit {
        let coefficients = cell.coefficients;
        let frame = &cell.frame;
        // Where reaction dominates, the highest moments of the load cost less as oscillation than as flux.
        let lowest = if cell.is_reactive() { cell.own_degree - 1 } else { cell.degree };
        let matched = if estimator == Estimator::Ainsworth { 0..=0 } else { lowest..=cell.degree };
        let space = RaviartThomas::get(frame.dimension, cell.degree);
        let metric = flux_metric(&cell.simplex, frame, &coefficients.inverse);
        space.bubble_gram().evaluate(&metric, &mut self.gram);
        let has_bubbles = cholesky(&mut self.gram);
        let options = matched.map(|matched| {
            let oscillation = self.oscillation(cell, matched, remainder);
            let square = self.minimise(space, &metric, frame.measure, size(frame.dimension, matched), has_bubbles);
            Misfit { flux: self.norm_of_gap(cell, square), oscillation }
        });
        let total = |misfit: &Misfit| (misfit.flux.bound + misfit.oscillation).value();
        options.min_by(|a, b| total(a).total_cmp(&total(b))).unwrap_or_default()
    }

    /// Given its `square` for the mean diffusion.
    fn norm_of_gap(&mut self, cell: &Cell, square: f64) -> FluxGap {
        if cell.coefficients.is_uniform {
            return Upper::proved(square).sqrt().into();
        }
        add_scaled(&mut self.gap, 1.0, self.terms.flux.data());
        self.varying_gap(cell)
    }

    fn best_flux_at_axis(&mut self, mesh: &Mesh, cell: &Cell, axis: &AxisCell, remainder: Upper) -> Misfit {
        let space = RaviartThomas::get(cell.frame.dimension, cell.degree);
        let matched = cell.degree - 1;
        let field = zeroed(&mut self.gap, space.free.rows());
        space.free.view().apply(1.0, &self.face_fluxes, field);
        space.divergence.view().apply(-cell.frame.measure, &self.terms.load[1..size(space.dimension, matched)], field);
        Misfit {
            flux: self.axis.best(mesh, cell.index, axis, cell.degree, field),
            oscillation: self.oscillation(cell, matched, remainder),
        }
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
        let gap = zeroed(&mut self.gap, length);
        let weighted = zeroed(&mut self.weighted, length);
        add_scaled(gap, -1.0, self.terms.flux.data());
        space.free.view().apply(1.0, &self.face_fluxes, gap);
        space.divergence.view().apply(-measure, &self.terms.load[1..kept], gap);
        if has_bubbles {
            let bubbles = space.bubbles();
            space.weigh(metric, gap, weighted);
            bubbles.t().apply(1.0, weighted, zeroed(&mut self.bubbles, bubbles.columns()));
            cholesky_solve(&self.gram, &mut self.bubbles);
            bubbles.apply(-1.0, &self.bubbles, gap);
        }
        space.weigh(metric, gap, weighted);
        dot(gap, weighted)
    }

    /// `‖κ^-½ (σ − κ∇u_h + βs)‖` for the field `σ` that `gap` holds.
    fn varying_gap(&mut self, cell: &Cell) -> FluxGap {
        let axes = cell.simplex.edges().map(|edge| vector::scale(cell.frame.measure.recip(), edge));
        let field = self.gap.chunks_exact(self.terms.flux.rows()).zip(axes);
        self.varying.gap(&self.terms, field, cell.degree + 1)
    }

    /// The same for the projection of `κ∇u_h − βs` itself.
    fn projection_misfit(&mut self, cell: &Cell) -> Upper {
        if cell.coefficients.is_uniform {
            return Upper::ZERO;
        }
        self.gap.clear();
        self.gap.extend_from_slice(self.terms.flux.data());
        self.varying_gap(cell).bound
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
        let Lifting { gradient, norm, .. } = cell.lifting;
        let coefficients = cell.coefficients;
        if cell.lifting.is_zero() {
            return;
        }
        let least_mean = vector::eigenvalue_range(&coefficients.mean.diffusion, cell.frame.dimension).least;
        let excess = if coefficients.has_uniform_diffusion { 1.0 } else { sizes.diffusion / least_mean };
        self.squared_lifting =
            Upper::proved(excess) * gradient.squared() + Upper::proved(sizes.damping) * norm.squared();
        self.lifted_flux = Upper::proved(sizes.speed / coefficients.least_diffusion.sqrt()) * norm;
        self.lifted_divergence =
            Upper::proved(sizes.speed / least_mean.sqrt()) * gradient + Upper::proved(2.0 * sizes.spreading) * norm;
    }
}
