//! SIP and SWIP (Di Pietro and Ern, *Mathematical Aspects of Discontinuous Galerkin Methods*, 2012, 4.2 and 4.5):
//!
//! `a(u, v) = Σ_T ∫ κ∇u·∇v − Σ_F ∫ ({κ∇u}·n [v] + [u] {κ∇v}·n − p [u][v])`
//!
//! Seen from a cell, `[u]` is its value less the neighbour's or the Dirichlet data, and `n` points outward.

use super::face_weights::{FaceWeights, Penalty};
use super::flux::SideFluxes;
use super::local::Local;
use super::trace::{Beyond, Reach, take_traces};
use super::{Context, Scheme};
use crate::dense::dot;
use crate::error::Result;
use crate::problem::Setting;

pub(super) struct InteriorPenalty {
    weights: FaceWeights,
}

impl InteriorPenalty {
    pub fn new(setting: &Setting, weighted: bool, penalty: Option<f64>) -> Result<Self> {
        Ok(Self { weights: FaceWeights::new(setting, weighted, penalty.map_or(Penalty::Proven(1.0), Penalty::Given))? })
    }
}

impl Scheme for InteriorPenalty {
    fn has_own_rows_only(&self) -> bool {
        true
    }

    fn local_matrix(&self, context: Context, cell: usize, shift: f64, local: &mut Local) -> Result<()> {
        let Local { matrix, traces, volume, buffers: [own_flux, other_flux, test], .. } = local;
        let (space, basis) = (&context.setting.space, context.setting.space.basis(cell));
        matrix.entries.reset(basis.len(), context.layout.local_size(cell) + 1);
        volume.add_terms(context.setting, cell, &basis, shift, true, matrix)?;
        for trace in take_traces(context, cell, &basis, Reach::BothSides, traces)? {
            trace.add_lower_order_terms(context, matrix);
            if trace.is_natural {
                continue;
            }
            let weight = self.weights.weight(trace.face, &space.mesh().faces()[trace.face], cell);
            trace.own.differentiate(&basis);
            trace.own.derivatives(&basis, |point| trace.coefficients.conormal(&trace.own, point), own_flux);
            if let Beyond::Neighbour(other) = trace.beyond {
                let other_basis = space.basis(other.cell);
                trace.other.differentiate(&other_basis);
                trace.other.derivatives(
                    &other_basis,
                    |point| trace.other_coefficients.conormal(&trace.other, point),
                    other_flux,
                );
                matrix.add_form((0, trace.outer_start), &trace.own, trace.inner(), |_| 1.0 - weight, other_flux.view());
            }
            matrix.add_form((0, 0), &trace.own, trace.inner(), |_| -weight, own_flux.view());
            // What multiplies the jump of `u`: `p v − w κ∇v·n`.
            test.assign_scaled_columns(trace.own.values(), |_| self.weights.penalty(trace.face));
            test.add_scaled(-weight, own_flux);
            matrix.add_form((0, 0), &trace.own, test.view(), |_| 1.0, trace.inner());
            matrix.add_form((0, trace.outer_start), &trace.own, test.view(), |_| -1.0, trace.outer());
        }
        Ok(())
    }

    fn side_fluxes(&self, context: Context, cell: usize, local: &mut Local, fluxes: &mut SideFluxes) -> Result<bool> {
        let Local { traces, unknowns, buffers: [gradient, ..], .. } = local;
        let (mesh, basis) = (context.setting.mesh(), context.setting.space.basis(cell));
        basis.gradient(&unknowns[..basis.len()], gradient);
        for trace in take_traces(context, cell, &basis, Reach::OwnSide, traces)? {
            let (weight, penalty) =
                (self.weights.weight(trace.face, &mesh.faces()[trace.face], cell), self.weights.penalty(trace.face));
            fluxes.add(context, trace, unknowns, |point| {
                let (conormal, values) =
                    (trace.coefficients.conormal(&trace.own, point), trace.own.values().column(point));
                let flux: f64 =
                    (0..mesh.dimension()).map(|axis| conormal[axis] * dot(gradient.column(axis), values)).sum();
                let data = if trace.beyond == Beyond::Data { trace.outer_value(unknowns, point) } else { 0.0 };
                weight * flux - penalty * (trace.inner_value(unknowns, point) - data)
            });
        }
        Ok(true)
    }
}
