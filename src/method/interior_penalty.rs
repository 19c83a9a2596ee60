//! SIP and SWIP (Di Pietro and Ern, *Mathematical Aspects of Discontinuous Galerkin Methods*, 2012, 4.2 and 4.5):
//!
//! `a(u, v) = Σ_T ∫ κ∇u·∇v − Σ_F ∫ ({κ∇u}·n [v] + [u] {κ∇v}·n − p [u][v])`
//!
//! Seen from a cell, `[u]` is its value less the neighbour's or the Dirichlet data, and `n` points outward. `p` is
//! the penalty, and `w` the cell's weight in the average `{·}`.

use super::face_weights::{Average, FaceWeights, Penalty};
use super::flux::SideFluxes;
use super::layout::Context;
use super::local::Local;
use super::local_matrix::{Diffusion, LocalMatrix};
use super::scheme::Scheme;
use super::trace::{Beyond, Reach, Trace, take_traces};
use crate::algebra::dense::{Matrix, add_scaled, dot, vectorised, zeroed};
use crate::algebra::simplex::Frame;
use crate::algebra::vector::{Point, inner, transform};
use crate::problem::Setting;
use crate::space::{Basis, Reference, Table};
use crate::support::error::Result;

pub(super) struct InteriorPenalty {
    weights: FaceWeights,
}

impl InteriorPenalty {
    pub fn new(setting: &Setting, average: Average, penalty: Option<f64>) -> Result<Self> {
        let penalty = penalty.map_or(Penalty::Proven(1.0), Penalty::Given);
        Ok(Self { weights: FaceWeights::new(setting, average, penalty)? })
    }
}

/// The frame of a cell whose face terms need only reference tables: it lies among straight simplices of its own degree,
/// and they all have uniform coefficients without advection. Nearly every cell is such, and skips the general sampling.
#[inline]
fn ordinary_frame<'a>(setting: &Setting, cell: usize, basis: &'a Basis) -> Option<&'a Frame> {
    let (space, mesh, Basis::Simplex { frame, degree, .. }) = (&setting.space, setting.mesh(), basis) else {
        return None;
    };
    let is_ordinary =
        |cell: usize| mesh.is_plain(cell) && space.degree(cell) == *degree && setting.coefficients(cell).is_uniform;
    let are_all_alike = space.has_one_degree() && mesh.is_all_plain() && setting.are_all_uniform();
    let has_ordinary_neighbours = || are_all_alike || mesh.neighbours(cell).all(is_ordinary);
    (!setting.equation.has_advection && !setting.is_at_boundary(cell) && is_ordinary(cell) && has_ordinary_neighbours())
        .then_some(frame)
}

/// Writes `scale · κ∇φ·n` on a face, laid out like the values of its `table`.
#[inline(always)]
fn conormal_slopes(table: &Table, frame: &Frame, conormal: Point, scale: f64, result: &mut [f64]) {
    result.fill(0.0);
    for (slopes, &axis) in table.slopes().iter().zip(&frame.gradients[1..]) {
        add_scaled(result, scale * inner(conormal, axis), &slopes.data()[..result.len()]);
    }
}

/// A cell's own functions on a face, point after point.
struct Tests<'a> {
    weights: &'a [f64],
    measure: f64,
    penalty: f64,
    values: &'a [f64],
    /// `w κ∇v·n`
    fluxes: &'a [f64],
}

impl Tests<'_> {
    /// Adds `∫ (p [u] − {κ∇u}·n) v − [u] w κ∇v·n` for the `SIZE` functions of one side, or for any number if that is 0.
    /// `sign` is theirs in the jump.
    #[inline(always)]
    fn add<const SIZE: usize>(&self, block: &mut [f64], sign: f64, values: &[f64], fluxes: &[f64]) {
        let size = if SIZE == 0 { values.len() / self.weights.len() } else { SIZE };
        for (trial, column) in block.chunks_exact_mut(size).enumerate() {
            let mut sums = [0.0; SIZE];
            let own = self.values.chunks_exact(size).zip(self.fluxes.chunks_exact(size));
            let trials = values.chunks_exact(size).zip(fluxes.chunks_exact(size));
            for ((weight, (own_values, own_fluxes)), (values, fluxes)) in self.weights.iter().zip(own).zip(trials) {
                let jump = sign * weight * self.measure * values[trial];
                let of_value = self.penalty * jump - weight * self.measure * fluxes[trial];
                let target = if SIZE == 0 { &mut *column } else { &mut sums };
                for test in 0..size {
                    target[test] += of_value * own_values[test] - jump * own_fluxes[test];
                }
            }
            add_scaled(column, 1.0, &sums);
        }
    }
}

impl InteriorPenalty {
    /// The face terms of an ordinary cell with `SIZE` functions, or with any number for 0.
    #[inline(always)]
    fn add_ordinary_faces<const SIZE: usize>(&self, setting: &Setting, cell: usize, frame: &Frame, local: &mut Local) {
        let mesh = setting.mesh();
        let degree = setting.space.degree(cell);
        let Local { matrix, values: [own_flux, other_flux], .. } = local;
        let size = if SIZE == 0 { matrix.entries.rows() } else { SIZE };
        let (diagonal, beyond) = matrix.entries.data_mut().split_at_mut(size * size);
        for ((side, index, face), block) in mesh.sides(cell).zip(beyond.chunks_exact_mut(size * size)) {
            let Some(other) = face.across(cell) else { continue };
            let normal = frame.face_normal(side.local);
            let measure = frame.face_measure(side.local);
            let [own_table, other_table] =
                [side, other].map(|side| Table::get(frame.dimension, degree, 2 * degree, Some(side.local)));
            let weight = self.weights.weight(mesh, index, cell);
            let penalty = self.weights.penalty(index);
            let conormal = |cell: usize| transform(&setting.coefficients(cell).mean.diffusion, normal);
            own_flux.resize(own_table.values.data().len(), 0.0);
            other_flux.resize(own_flux.len(), 0.0);
            conormal_slopes(own_table, frame, conormal(cell), weight, own_flux);
            conormal_slopes(
                other_table,
                &mesh.simplex(other.cell).frame(),
                conormal(other.cell),
                1.0 - weight,
                other_flux,
            );
            let [values, other_values] = [own_table, other_table].map(|table| table.values.data());
            let test = Tests { weights: &own_table.rule.weights, measure, penalty, values, fluxes: own_flux };
            test.add::<SIZE>(diagonal, 1.0, values, own_flux);
            test.add::<SIZE>(block, -1.0, other_values, other_flux);
        }
    }

    /// The terms of any face but a natural one, for the cell's own `v`.
    fn add_sampled_face(
        &self,
        setting: &Setting,
        cell: usize,
        basis: &Basis,
        trace: &mut Trace,
        matrix: &mut LocalMatrix,
        [own_flux, other_flux, test]: &mut [Matrix; 3],
    ) {
        let weight = self.weights.weight(setting.mesh(), trace.face, cell);
        trace.own.differentiate(basis);
        trace.own.derivatives(basis, |point| trace.coefficients.conormal(&trace.own, point), own_flux);
        // `−{κ∇u}·n v`, where the neighbour's own normal has the other sign.
        if let Beyond::Neighbour(other) = trace.beyond {
            let basis = setting.space.basis(other.cell);
            trace.other.differentiate(&basis);
            trace.other.derivatives(&basis, |point| trace.other_coefficients.conormal(&trace.other, point), other_flux);
            matrix.add_form((0, trace.outer_start), &trace.own, trace.inner(), |_| 1.0 - weight, other_flux.view());
        }
        matrix.add_form((0, 0), &trace.own, trace.inner(), |_| -weight, own_flux.view());
        // `[u] (p v − w κ∇v·n)`
        test.assign_scaled_columns(trace.own.values(), |_| self.weights.penalty(trace.face));
        test.add_scaled(-weight, own_flux);
        matrix.add_form((0, 0), &trace.own, test.view(), |_| 1.0, trace.inner());
        matrix.add_form((0, trace.outer_start), &trace.own, test.view(), |_| -1.0, trace.outer());
    }
}

impl Scheme for InteriorPenalty {
    fn has_own_rows_only(&self) -> bool {
        true
    }

    fn face_weights(&self) -> Option<&FaceWeights> {
        Some(&self.weights)
    }

    fn local_matrix(&self, context: Context, cell: usize, shift: f64, local: &mut Local) -> Result<()> {
        let setting = context.setting;
        let basis = context.setting.space.basis(cell);
        local.matrix.entries.reset(basis.len(), context.layout.local_size(cell) + 1);
        local.volume.add_terms(setting, cell, &basis, shift, Diffusion::Included, &mut local.matrix)?;
        if let Some(frame) = ordinary_frame(setting, cell, &basis) {
            // The sizes of degrees 1 and 2 in 2D and 3D, and of degree 3 in 2D, get unrolled loops.
            vectorised(
                #[inline(always)]
                || match basis.len() {
                    3 => self.add_ordinary_faces::<3>(setting, cell, frame, local),
                    4 => self.add_ordinary_faces::<4>(setting, cell, frame, local),
                    6 => self.add_ordinary_faces::<6>(setting, cell, frame, local),
                    10 => self.add_ordinary_faces::<10>(setting, cell, frame, local),
                    _ => self.add_ordinary_faces::<0>(setting, cell, frame, local),
                },
            );
            return Ok(());
        }
        let Local { matrix, traces, buffers, .. } = local;
        for trace in take_traces(context, cell, &basis, Reach::BothSides, traces)? {
            trace.add_lower_order_terms(context, matrix);
            if !trace.is_natural {
                self.add_sampled_face(setting, cell, &basis, trace, matrix, buffers);
            }
        }
        Ok(())
    }

    /// The cell's part of `{κ∇u}·n − p [u]` is `w κ∇u·n − p u`.
    fn side_fluxes(&self, context: Context, cell: usize, local: &mut Local, fluxes: &mut SideFluxes) -> Result<bool> {
        let Local { traces, unknowns, buffers: [gradient, ..], values: [flux, ..], .. } = local;
        let mesh = context.setting.mesh();
        let basis = context.setting.space.basis(cell);
        basis.gradient(&unknowns[..basis.len()], gradient);
        if let Some(frame) = ordinary_frame(context.setting, cell, &basis) {
            for (side, index, _) in mesh.sides(cell) {
                let conormal =
                    transform(&context.setting.coefficients(cell).mean.diffusion, frame.face_normal(side.local));
                let flux = zeroed(flux, basis.len());
                let weight = self.weights.weight(mesh, index, cell);
                add_scaled(flux, -self.weights.penalty(index), unknowns);
                (0..frame.dimension).for_each(|axis| add_scaled(flux, weight * conormal[axis], gradient.column(axis)));
                fluxes.add_trace(&Reference::get(frame.dimension, basis.degree()).traces[side.local], flux);
            }
            return Ok(true);
        }
        for trace in take_traces(context, cell, &basis, Reach::OwnSide, traces)? {
            let weight = self.weights.weight(mesh, trace.face, cell);
            let penalty = self.weights.penalty(trace.face);
            fluxes.add(context, trace, unknowns, |point| {
                let conormal = trace.coefficients.conormal(&trace.own, point);
                let values = trace.own.values().column(point);
                let flux: f64 =
                    (0..mesh.dimension()).map(|axis| conormal[axis] * dot(gradient.column(axis), values)).sum();
                let data = if trace.beyond == Beyond::Data { trace.outer_value(unknowns, point) } else { 0.0 };
                weight * flux - penalty * (trace.inner_value(unknowns, point) - data)
            });
        }
        Ok(true)
    }
}
