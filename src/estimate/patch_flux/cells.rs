//! What the flux's problem needs to know of each cell, found once for all its corners.

use crate::algebra::dense::{add_scaled, dot};
use crate::algebra::jagged::Jagged;
use crate::algebra::lanes::LaneTensor;
use crate::algebra::simplex::Frame;
use crate::algebra::vector;
use crate::estimate::cell::storage;
use crate::estimate::cell_terms::CellTerms;
use crate::estimate::natural::{BoundaryFace, NaturalFace};
use crate::estimate::raviart_thomas::flux_metric;
use crate::mesh::Face;
use crate::method::{FaceFlux, Solution};
use crate::space::{Basis, Field, Reference, size};
use crate::support::error::Result;
use crate::support::parallel;

/// The cells of a page. A thread fills one at a time, and few enough suit a mesh of a few costly cells.
const PAGE: usize = 64;

/// What the cells' data is taken from.
#[derive(Clone, Copy)]
pub(super) struct Origin<'a> {
    pub solution: &'a Solution,
    /// The scheme's own flux, if the patches need it to be solvable.
    pub own: Option<&'a FaceFlux>,
    /// If the advection is to carry the solution less this.
    pub rest: Option<&'a Field>,
}

pub(super) struct CellData<'a> {
    /// Of [`flux_metric`].
    pub metric: &'a [f64],
    /// The components of the solution's flux `Q`, one after the other.
    pub flux: &'a [f64],
    /// `−|T| load`
    pub divergence: &'a [f64],
    /// `|F|` times the flux that natural conditions, contacts and sources ask for, face after face; empty if none does.
    pub known: &'a [f64],
}

/// Where the parts of a cell's record end.
#[derive(Clone, Copy)]
struct Header {
    flux_end: u16,
    divergence_end: u16,
    natural: u8,
}

#[derive(Default)]
struct Page {
    headers: Vec<Header>,
    records: Jagged<f64>,
}

pub(super) struct Cells {
    pages: Vec<Page>,
    metric_size: usize,
    /// Of each cell; zero unless it is relaxed. Empty without layers.
    storages: Vec<f64>,
}

impl Cells {
    /// `degree` gives the highest degree of any field on a cell.
    pub fn new(origin: Origin, degree: impl Fn(usize) -> usize + Sync) -> Result<Self> {
        let mesh = origin.solution.field.mesh();
        let count = mesh.cell_count();
        let pages = parallel::map_items(count.div_ceil(PAGE), |scratch: &mut Scratch, page| {
            scratch.page.headers.clear();
            scratch.page.records.clear();
            (page * PAGE..count.min((page + 1) * PAGE)).try_for_each(|cell| scratch.add(origin, cell, degree(cell)))?;
            Ok(Page { headers: scratch.page.headers.clone(), records: scratch.page.records.clone() })
        });
        let layered = 0..if mesh.layered().is_some() { count } else { 0 };
        let storages = layered.map(|cell| storage(origin.solution, cell).unwrap_or(0.0)).collect();
        Ok(Self { pages: pages?, metric_size: size(2, mesh.dimension() - 1), storages })
    }

    pub fn storage(&self, cell: usize) -> f64 {
        self.storages[cell]
    }

    /// One bit for each face whose flux is all known.
    #[inline]
    pub fn natural(&self, cell: usize) -> u8 {
        self.pages[cell / PAGE].headers[cell % PAGE].natural
    }

    #[inline(always)]
    pub fn of(&self, cell: usize) -> CellData<'_> {
        let page = &self.pages[cell / PAGE];
        let Header { flux_end, divergence_end, .. } = page.headers[cell % PAGE];
        let (rest, known) = page.records[cell % PAGE].split_at(divergence_end.into());
        let (rest, divergence) = rest.split_at(flux_end.into());
        let (metric, flux) = rest.split_at(self.metric_size);
        CellData { metric, flux, divergence, known }
    }
}

#[derive(Default)]
struct Scratch {
    page: Page,
    terms: CellTerms,
    natural: NaturalFace,
    transported: Vec<f64>,
    known: Vec<f64>,
}

/// Without the zeros at its end.
fn used_length(coefficients: &[f64]) -> usize {
    coefficients.iter().rposition(|&value| value != 0.0).map_or(0, |last| last + 1)
}

impl Scratch {
    fn add(&mut self, origin: Origin, cell: usize, degree: usize) -> Result<()> {
        let solution = origin.solution;
        if origin.own.is_none() && solution.setting().coefficients(cell).is_uniform && solution.setting().is_quiet(cell)
        {
            match solution.field.mesh().dimension() {
                1 => self.add_ordinary::<1>(solution, cell, degree),
                2 => self.add_ordinary::<2>(solution, cell, degree),
                _ => self.add_ordinary::<3>(solution, cell, degree),
            }
            return Ok(());
        }
        self.add_any(origin, cell, degree)
    }

    /// The same as [`Self::add_any`] for a quiet cell with uniform coefficients.
    #[inline(always)]
    fn add_ordinary<const DIMENSION: usize>(&mut self, solution: &Solution, cell: usize, degree: usize) {
        let setting = solution.setting();
        let mesh = setting.mesh();
        let coefficients = setting.coefficients(cell);
        let polynomial = solution.field.cell(cell);
        let simplex = mesh.simplex_of(&mesh.cell(cell)[..=DIMENSION]);
        let frame = simplex.frame();
        let stiffness = frame.metric(&coefficients.mean.diffusion);
        let metric = LaneTensor::pack(&flux_metric(&simplex, &frame, &coefficients.inverse));
        let derivatives = &Reference::get(DIMENSION, solution.field.space.degree(cell)).derivatives[..DIMENSION];
        let source = setting.source(cell).coefficients;
        let sink = solution.sink.as_ref().map_or(&[][..], |sink| sink.cell(cell));
        let absorbed = if coefficients.mean.reaction == 0.0 { &[] } else { polynomial };
        let rows = derivatives[0].rows();
        let metric_end = size(2, DIMENSION - 1);
        let flux_end = metric_end + DIMENSION * rows;
        let divergence_end = flux_end + source.len().max(sink.len()).max(absorbed.len()).min(size(DIMENSION, degree));
        let (record, divergence) = self.page.records.push_filled(divergence_end, 0.0).split_at_mut(flux_end);
        record[..metric_end].copy_from_slice(&metric[..metric_end]);
        for row in 0..rows {
            let mut slopes = [0.0; 3];
            // A derivative has a lower degree.
            for (column, &coefficient) in polynomial.iter().enumerate().skip(row + 1) {
                (0..DIMENSION).for_each(|axis| slopes[axis] += derivatives[axis][(row, column)] * coefficient);
            }
            (0..DIMENSION)
                .for_each(|axis| record[metric_end + axis * rows + row] = vector::inner(stiffness[axis], slopes));
        }
        add_scaled(divergence, -frame.measure, source);
        add_scaled(divergence, frame.measure, sink);
        add_scaled(divergence, frame.measure * coefficients.mean.reaction, absorbed);
        let is_natural = |face: &Face| face.is_boundary() && !setting.is_dirichlet(face);
        let bits = || mesh.sides(cell).map(|(side, _, face)| u8::from(is_natural(face)) << side.local).sum();
        let natural = if setting.is_at_boundary(cell) { bits() } else { 0 };
        self.page.headers.push(Header { flux_end: flux_end as u16, divergence_end: divergence_end as u16, natural });
    }

    #[inline(never)]
    fn add_any(&mut self, origin: Origin, cell: usize, degree: usize) -> Result<()> {
        let solution = origin.solution;
        let simplex = solution.field.mesh().simplex(cell);
        let frame = simplex.frame();
        let basis = Basis::Simplex { simplex, frame, degree: degree.max(solution.field.space.degree(cell)) };
        let covector = |axis: usize| vector::scale(frame.measure, frame.gradients[axis + 1]);
        let mut transported = solution.field.cell(cell);
        if let Some(rest) = origin.rest {
            self.transported.clear();
            self.transported.extend_from_slice(transported);
            add_scaled(&mut self.transported, -1.0, rest.cell(cell));
            transported = &self.transported;
        }
        self.terms.take(solution, cell, &basis, transported, covector)?;
        let natural = self.take_faces(solution, cell, &basis, &frame, degree)?;
        if let Some(own) = origin.own {
            self.set_mean_flux(solution, own, cell, &frame, natural);
        }
        let metric = flux_metric(&simplex, &frame, &solution.setting().coefficients(cell).inverse);
        self.record(&LaneTensor::pack(&metric)[..size(2, frame.dimension - 1)], &frame, degree, natural);
        Ok(())
    }

    /// Sets the known fluxes, and returns the natural faces.
    #[inline]
    fn take_faces(
        &mut self,
        solution: &Solution,
        cell: usize,
        basis: &Basis,
        frame: &Frame,
        degree: usize,
    ) -> Result<u8> {
        let setting = solution.setting();
        let width = size(frame.dimension - 1, degree);
        let mut natural = 0;
        self.known.clear();
        for (side, index, face) in setting.mesh().sides(cell) {
            let mut add = |flux: &[f64]| {
                self.known.resize((frame.dimension + 1) * width, 0.0);
                add_scaled(&mut self.known[side.local * width..][..width], frame.face_measure(side.local), flux);
            };
            if let Some(boundary) = setting.boundary(face).filter(|boundary| !boundary.is_essential()) {
                natural |= 1 << side.local;
                if !setting.is_insulated(boundary) {
                    self.natural.take(solution, BoundaryFace { side, index, boundary }, basis, degree)?;
                    add(&self.natural.flux);
                }
            }
            if self.natural.take_extras(solution, side, degree)? {
                add(&self.natural.flux);
            }
        }
        Ok(natural)
    }

    /// Gives a discontinuous solution's `Q` the mean that its face fluxes imply, `∫ Q·∇ψ = ∮ ψ flux + ∫ ψ·load`, which
    /// makes the patches solvable.
    fn set_mean_flux(&mut self, solution: &Solution, own: &FaceFlux, cell: usize, frame: &Frame, natural: u8) {
        let dimension = frame.dimension;
        let hat = |dimension: usize, corner: usize| Reference::get(dimension, 0).hat(corner).column(0);
        let mut wanted = [0.0; 4];
        (0..=dimension)
            .for_each(|corner| wanted[corner] = frame.measure * dot(hat(dimension, corner), &self.terms.load));
        let width = self.known.len() / (dimension + 1);
        for (side, index, face) in solution.field.mesh().sides(cell) {
            let is_own = natural >> side.local & 1 == 0;
            let scale = f64::from(is_own) * face.sign(cell) * frame.face_measure(side.local);
            let known = &self.known[side.local * width..][..width];
            for (place, corner) in (0..=dimension).filter(|&corner| corner != side.local).enumerate() {
                wanted[corner] +=
                    scale * dot(hat(dimension - 1, place), &own[index]) + dot(hat(dimension - 1, place), known);
            }
        }
        let imbalance = wanted.iter().sum::<f64>() / (dimension + 1) as f64;
        (0..dimension).for_each(|axis| self.terms.flux[(0, axis)] = wanted[axis + 1] - imbalance);
    }

    #[inline]
    fn record(&mut self, metric: &[f64], frame: &Frame, degree: usize, natural: u8) {
        let length = size(frame.dimension, degree);
        let components = (0..frame.dimension).map(|axis| &self.terms.flux.column(axis)[..length]);
        let flux_length = components.clone().map(used_length).fold(1, usize::max);
        let load = &self.terms.load[..used_length(&self.terms.load[..length])];
        let flux_end = metric.len() + frame.dimension * flux_length;
        let divergence_end = flux_end + load.len();
        let record = self.page.records.push_filled(divergence_end + self.known.len(), 0.0);
        add_scaled(record, 1.0, metric);
        for (target, component) in record[metric.len()..].chunks_exact_mut(flux_length).zip(components) {
            add_scaled(target, 1.0, component);
        }
        add_scaled(&mut record[flux_end..], -frame.measure, load);
        add_scaled(&mut record[divergence_end..], 1.0, &self.known);
        self.page.headers.push(Header { flux_end: flux_end as u16, divergence_end: divergence_end as u16, natural });
    }
}
