//! A cell in a problem for the flux, and the reference matrices that such cells share.

use std::sync::OnceLock;

use super::cells::CellData;
use crate::algebra::dense::add_scaled;
use crate::algebra::lanes::SharedMatrix;
use crate::estimate::raviart_thomas::RaviartThomas;
use crate::space::{PerDegree, Reference, size};

/// In place of a corner, where the hat function is 1.
pub(super) const WHOLE: u8 = 4;
/// For each degree: the corners, the whole cell, and that relaxed.
const KINDS: usize = WHOLE as usize + 2;

/// A cell in the patch of one of its corners.
#[derive(Clone, Copy, Default)]
pub(super) struct Member {
    pub cell: u32,
    pub corner: u8,
    /// Of the field.
    pub degree: u8,
    /// Only with [`WHOLE`].
    pub is_relaxed: bool,
    /// For each face, how many coefficients of its flux are free.
    pub free: [u16; 4],
}

impl Member {
    /// Members of one kind share their reference matrices.
    pub fn kind(&self) -> usize {
        usize::from(self.degree) * KINDS + self.kind_in_degree()
    }

    fn kind_in_degree(&self) -> usize {
        usize::from(self.corner) + usize::from(self.is_relaxed)
    }

    /// The place of a face among those that the hat function does not vanish on.
    #[inline(always)]
    pub fn slot(&self, face: usize) -> usize {
        face - usize::from(face > self.corner.into())
    }

    /// The number of coefficients on those faces.
    pub fn flux_count(&self, dimension: usize) -> usize {
        (dimension + usize::from(self.corner == WHOLE)) * size(dimension - 1, self.degree.into())
    }

    /// Adds the hat function times what is known of a face's `|F| σ·n`.
    pub fn add_known(&self, data: &CellData, dimension: usize, face: usize, result: &mut [f64]) {
        let width = data.known.len() / (dimension + 1);
        let known = &data.known[face * width..][..width];
        let corner = usize::from(self.corner);
        if self.corner == WHOLE {
            add_scaled(result, 1.0, known);
        } else if corner != face {
            let hat = Reference::get(dimension - 1, self.degree.into()).hat(corner - usize::from(corner > face));
            hat.view().apply(1.0, known, result);
        }
    }
}

/// The reference matrices of one kind of member. Its unknowns are the inner ones, and then the fluxes of its slots.
pub(super) struct Kind {
    pub space: &'static RaviartThomas,
    pub corner: usize,
    /// Those of the slots.
    pub faces: Vec<usize>,
    /// The number of inner unknowns: the bubbles, and then the misses of the divergence.
    pub inner: usize,
    /// If it is relaxed, the transposed fields of those misses.
    pub misses: Option<SharedMatrix>,
    pub gram: Vec<[f64; 6]>,
    /// Multiplication by the hat function: of the load, and of each component of the flux.
    pub hat: Option<(SharedMatrix, Vec<SharedMatrix>)>,
    /// At degree 1, where they are shorter than the way through the fields.
    pub loads: Option<Loads>,
}

/// What a member's data is multiplied by. That is the components of `Q`, and then `−|T| load`.
pub(super) struct Loads {
    /// For `−l` of each unknown, by the entry of the metric.
    pub terms: Vec<[f64; 6]>,
    /// For the sum.
    pub sums: Vec<f64>,
}

impl Kind {
    /// `tabulate` finds its loads from the rest.
    pub fn get(dimension: usize, member: &Member, tabulate: fn(&Self) -> Loads) -> &'static Self {
        static ALL: PerDegree<[OnceLock<Kind>; KINDS]> = PerDegree::new();
        let of_degree = ALL.get(dimension, member.degree.into(), Default::default);
        of_degree[member.kind_in_degree()].get_or_init(|| Self::new(dimension, member, tabulate))
    }

    fn new(dimension: usize, member: &Member, tabulate: fn(&Self) -> Loads) -> Self {
        let degree = member.degree.into();
        let corner = usize::from(member.corner);
        let space = RaviartThomas::get(dimension, degree);
        let faces: Vec<usize> = (0..=dimension).filter(|&face| face != corner).collect();
        let bubbles = space.flux_size()..space.free.columns();
        let fluxes = faces.iter().flat_map(|face| face * space.face_size..(face + 1) * space.face_size);
        let inner = bubbles.start..bubbles.end + if member.is_relaxed { space.divergence.columns() } else { 0 };
        let unknowns: Vec<usize> = inner.clone().chain(fluxes).collect();
        let full_gram = member.is_relaxed.then(|| space.full_gram());
        let localised = |axis: usize| SharedMatrix::new(space.localisation(corner, axis).view());
        let hat = || SharedMatrix::new(Reference::get(dimension, degree).hat(corner).view());
        let kind = Self {
            space,
            loads: None,
            corner,
            faces,
            inner: inner.len(),
            misses: member.is_relaxed.then(|| SharedMatrix::new(space.divergence.t())),
            gram: full_gram.as_ref().unwrap_or_else(|| space.free_gram()).lower_triangle(&unknowns),
            hat: (corner <= dimension).then(|| (hat(), (0..dimension).map(localised).collect())),
        };
        Self { loads: (degree == 1).then(|| tabulate(&kind)), ..kind }
    }

    pub fn flux_count(&self) -> usize {
        self.faces.len() * self.space.face_size
    }
}
