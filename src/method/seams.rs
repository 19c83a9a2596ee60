//! What contacts, prescribed jumps and sources on faces add to a scheme's matrix, load and flux.

use super::layout::Owner;
use super::local::Local;
use super::{Discretisation, FaceFlux};
use crate::algebra::dense::{Matrix, add_scaled, dot};
use crate::mesh::Side;
use crate::problem::Contact;
use crate::space::{Basis, Field, Place, Reference, Samples};
use crate::support::error::Result;
use crate::support::parallel;

/// What a rule gets for a conductance that varies.
const EXTRA_EXACTNESS: usize = 6;

/// `∫ h [u] v` for the functions `v` of one side.
pub(super) struct Coupling {
    pub rows: Vec<u32>,
    pub columns: Vec<u32>,
    pub entries: Matrix,
}

#[derive(Default)]
struct SampledContact {
    samples: Samples,
    conductance: Vec<f64>,
    exactness: usize,
}

impl SampledContact {
    /// With the polynomials of the higher degree of the two sides.
    fn take(&mut self, discretisation: &Discretisation, contact: Contact) -> Result<()> {
        let space = &discretisation.setting.space;
        let degree = space.degree(contact.own.cell).max(space.degree(contact.other.cell));
        let conductance = &contact.condition.robin;
        self.exactness = 2 * degree + if conductance.constant().is_some() { 0 } else { EXTRA_EXACTNESS };
        let basis = Basis::new(space.mesh(), contact.own.cell, degree);
        self.samples.take(space.mesh(), Place::Face(contact.own), &basis, self.exactness);
        conductance.evaluate(self.samples.inputs(), space.mesh().dimension(), &mut self.conductance)
    }
}

impl Discretisation {
    /// The blocks whose functions do not vanish on a side, and those functions at the points of a rule.
    fn functions_on(&self, side: Side, exactness: usize) -> (Vec<u32>, Matrix) {
        let layout = &*self.layout;
        let mut samples = Samples::default();
        samples.take(self.setting.mesh(), Place::Face(side), &self.setting.space.basis(side.cell), exactness);
        let Some(continuous) = layout.continuous_on(side.cell) else {
            return (vec![layout.cells[side.cell][0]], samples.values().clone());
        };
        let mut buffer = Matrix::default();
        let shapes = layout.shapes(continuous, side.cell, &mut buffer);
        let entities = continuous.entities(side.cell).map(|(_, local, _)| !local.corners.contains(&side.local));
        let steps = layout.raised_corners(side.cell).map(|(corner, _)| corner != side.local);
        let mut blocks = Vec::new();
        let mut functions = Vec::new();
        let mut next = 0;
        for (&block, is_on_face) in layout.cells[side.cell].iter().zip(entities.chain(steps)) {
            let count = layout.range(block).len();
            blocks.extend(is_on_face.then_some(block));
            functions.extend((next..next + count).filter(|_| is_on_face));
            next += count;
        }
        let value = |row: usize, point: usize| dot(shapes.column(functions[row]), samples.values().column(point));
        (blocks, Matrix::from_fn(functions.len(), samples.len(), value))
    }

    /// One for each side of each contact.
    pub(super) fn couplings(&self) -> Result<Vec<Coupling>> {
        let contacts: Vec<Contact> = self.setting.contacts().collect();
        parallel::map_items(contacts.len(), |sampled: &mut SampledContact, index| {
            sampled.take(self, contacts[index])?;
            let (rows, own) = self.functions_on(contacts[index].own, sampled.exactness);
            let (beyond, other) = self.functions_on(contacts[index].other, sampled.exactness);
            let mut weighted = Matrix::default();
            weighted.assign_scaled_columns(&own, |point| sampled.samples.weights[point] * sampled.conductance[point]);
            let mut entries = Matrix::zeros(own.rows(), own.rows() + other.rows());
            entries.add_product_at((0, 0), 1.0, weighted.view(), own.t());
            entries.add_product_at((0, own.rows()), -1.0, weighted.view(), other.t());
            Ok(Coupling { columns: [&rows[..], &beyond].concat(), rows, entries })
        })
    }

    /// Between discontinuous cells, each takes the share of a source that the other has in the average of the flux. That
    /// keeps the scheme consistent. `None` where each side takes its own.
    fn share_of_source(&self, side: Side) -> Option<f64> {
        let mesh = self.setting.mesh();
        let weights = self.scheme.face_weights().filter(|_| !mesh.face(side).is_boundary())?;
        Some(1.0 - weights.weight(mesh, mesh.face_index(side), side.cell))
    }

    pub(super) fn add_seam_load(&self, load: &mut [f64]) -> Result<()> {
        let setting = &self.setting;
        let mesh = setting.mesh();
        if !setting.equation.has_side_sources() && !setting.equation.may_jump() {
            return Ok(());
        }
        // As the polynomial on each cell that has the same load.
        let mut density = Field::zero(&setting.space);
        let mut add = |side: Side, share: f64, source: &[f64]| {
            let trace = &Reference::get(mesh.dimension(), setting.space.degree(side.cell)).traces[side.local];
            let scale = share * mesh.face_measure(side) / setting.space.measures()[side.cell];
            trace.t().apply(scale, source, &mut density.coefficients[setting.space.range(side.cell)]);
        };
        for (side, source) in setting.all_side_sources() {
            let share = self.share_of_source(side);
            add(side, share.unwrap_or(1.0), source.coefficients);
            share.zip(mesh.facing(side)).inspect(|&(share, other)| add(other, 1.0 - share, source.coefficients));
        }
        let mut sampled = SampledContact::default();
        for contact in setting.contacts().filter(|contact| contact.jump != 0.0) {
            sampled.take(self, contact)?;
            let cell = contact.own.cell;
            let scale = contact.jump / setting.space.measures()[cell];
            let moments = &mut density.coefficients[setting.space.range(cell)];
            sampled.samples.add_moments(scale, |point| sampled.conductance[point], moments);
        }
        self.add_cell_load(|cell| (1.0, density.cell(cell)), load);
        if self.method.is_discontinuous() { self.add_jump_load(load) } else { Ok(()) }
    }

    /// Seen from a cell, its neighbour's solution is higher by the jump, which is a multiple of its first function.
    fn add_jump_load(&self, load: &mut [f64]) -> Result<()> {
        let mesh = self.setting.mesh();
        let jump = |side: Side| self.setting.equation.jump(mesh, side).unwrap_or(0.0);
        let mut local = Local::default();
        for side in mesh.all_sides().filter(|&side| !mesh.face(side).is_boundary() && jump(side) != 0.0) {
            self.scheme.local_matrix(self.context(), side.cell, 0.0, &mut local)?;
            let before = mesh.sides(side.cell).take(side.local).filter(|(.., face)| !face.is_boundary()).count();
            let blocks = &self.layout.cells[side.cell];
            let column = blocks[..=before].iter().map(|&block| self.layout.range(block).len()).sum();
            add_scaled(&mut load[self.layout.range(blocks[0])], -jump(side), local.matrix.entries.column(column));
        }
        Ok(())
    }

    /// The heights of the steps, which are fixed unknowns.
    pub(super) fn set_steps(&self, load: &mut [f64]) {
        for (block, owner) in self.layout.owners.iter().enumerate().skip(self.layout.free_blocks) {
            if let Owner::Step(step) = *owner {
                load[self.layout.range(block as u32).start] = self.setting.steps().heights[step as usize];
            }
        }
    }

    /// Completes the flux of a discontinuous scheme.
    pub(super) fn add_seam_flux(&self, unknowns: &[f64], flux: &mut FaceFlux) -> Result<()> {
        let setting = &self.setting;
        let mesh = setting.mesh();
        for (side, source) in setting.all_side_sources() {
            let Some(share) = self.share_of_source(side) else { continue };
            add_scaled(
                &mut flux[mesh.face_index(side)],
                mesh.face(side).sign(side.cell) * (share - 1.0),
                source.coefficients,
            );
        }
        if let Some(weights) = self.scheme.face_weights().filter(|_| setting.equation.may_jump()) {
            for (index, face) in mesh.faces().iter().enumerate().filter(|(_, face)| !face.is_boundary()) {
                flux[index][0] += weights.penalty(index) * setting.equation.jump(mesh, face.first()).unwrap_or(0.0);
            }
        }
        if setting.contacts().next().is_some() {
            self.add_contact_flux(&self.polynomials(unknowns)?, flux)
        } else {
            Ok(())
        }
    }

    fn add_contact_flux(&self, field: &Field, flux: &mut FaceFlux) -> Result<()> {
        let mesh = self.setting.mesh();
        let mut sampled = SampledContact::default();
        let mut buffer = Matrix::default();
        for contact in self.setting.contacts() {
            sampled.take(self, contact)?;
            let SampledContact { samples, conductance, .. } = &sampled;
            let excess = contact.excess(field);
            let functions = samples.face_basis(mesh.dimension(), excess.degree, &mut buffer);
            for (point, weight) in samples.weights.iter().enumerate() {
                let leaving = conductance[point] * dot(&excess.polynomial, samples.values().column(point));
                let scale = -leaving * weight / samples.measure();
                add_scaled(&mut flux[mesh.face_index(contact.own)], scale, functions.column(point));
            }
        }
        Ok(())
    }
}
