//! The problem of one vertex. Each cell's free face fluxes are `y₀ − Hλ` for multipliers `λ` on the faces, and the
//! demand that neighbours agree, `Σ H λ = Σ y₀`, is a small sparse positive definite system.

use super::member::Member;
use super::response::Response;
use crate::algebra::dense::{BlockSystem, add_scaled, zeroed};
use crate::algebra::jagged::Jagged;
use crate::mesh::{Mesh, NONE};
use crate::method::FaceFlux;

/// The label of a component that has a Dirichlet face.
const OPEN: u32 = u32::MAX;

/// What some patches add to `|F| σ·n` of some faces.
#[derive(Default)]
pub(super) struct FaceParts {
    faces: Vec<FacePart>,
    fluxes: Vec<f64>,
}

struct FacePart {
    face: u32,
    length: u32,
}

impl FaceParts {
    pub fn with_capacity(parts: usize, width: usize) -> Self {
        Self { faces: Vec::with_capacity(parts), fluxes: Vec::with_capacity(parts * width) }
    }

    #[inline(always)]
    pub fn push(&mut self, face: usize, flux: impl ExactSizeIterator<Item = f64>) {
        self.faces.push(FacePart { face: face as u32, length: flux.len() as u32 });
        for entry in flux {
            self.fluxes.push(entry);
        }
    }

    /// Adds a part of this `length`, and returns it.
    #[inline(always)]
    fn push_zeros(&mut self, face: usize, length: usize) -> &mut [f64] {
        let start = self.fluxes.len();
        self.push(face, std::iter::repeat_n(0.0, length));
        &mut self.fluxes[start..]
    }

    pub fn len(&self) -> usize {
        self.faces.len()
    }

    pub fn truncate(&mut self, count: usize) {
        let dropped: u32 = self.faces.drain(count..).map(|part| part.length).sum();
        self.fluxes.truncate(self.fluxes.len() - dropped as usize);
    }

    pub fn add_to(&self, flux: &mut FaceFlux) {
        let mut rest = &self.fluxes[..];
        for &FacePart { face, length } in &self.faces {
            add_scaled(&mut flux[face as usize], 1.0, rest.split_off(..length as usize).unwrap_or_default());
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Sizes {
    pub dimension: usize,
    /// The number of coefficients of a face's flux.
    pub width: usize,
}

/// The members of a patch, by ascending cell, and their records, which begin with the `first`.
pub(super) struct Members<'a> {
    pub cells: &'a [u32],
    pub members: &'a [Member],
    pub records: &'a mut Jagged<f64>,
    pub first: usize,
}

impl Members<'_> {
    #[inline(always)]
    fn response(&mut self, member: usize, sizes: Sizes) -> Response<'_> {
        Response::of(&mut self.records[self.first + member], sizes.dimension * sizes.width)
    }
}

/// For each slot of a member, the place of its multiplier and the face that it gives the flux of, or [`NONE`].
#[derive(Clone, Copy)]
struct Links {
    inner: [u32; 3],
    owned: [u32; 3],
}

#[derive(Default)]
pub(super) struct Patch {
    links: Vec<Links>,
    /// For each face inside the patch, one of its members.
    inner: Vec<u32>,
    /// For each member, the last of those that it is joined to through faces, or [`OPEN`].
    components: Vec<u32>,
    system: BlockSystem,
    multipliers: Vec<f64>,
    buffer: Vec<f64>,
}

/// The labels of the components without a Dirichlet face.
#[inline(always)]
fn closed(components: &[u32]) -> impl Iterator<Item = u32> {
    (0..components.len() as u32).filter(|&member| components[member as usize] == member)
}

impl Patch {
    /// Appends the patch's free fluxes to `parts`. False if its system is not definite.
    #[inline(always)]
    pub fn solve(&mut self, mesh: &Mesh, members: &mut Members, sizes: Sizes, parts: &mut FaceParts) -> bool {
        self.connect(mesh, members, sizes);
        self.spread_defects(members, sizes);
        self.assemble(members, sizes);
        self.pin_constants();
        let is_definite = self.system.solve(&mut self.multipliers);
        self.push_fluxes(members, sizes, parts);
        is_definite
    }

    #[inline(always)]
    fn connect(&mut self, mesh: &Mesh, members: &Members, sizes: Sizes) {
        self.links.clear();
        self.inner.clear();
        self.components.clear();
        for (index, member) in members.members.iter().enumerate() {
            let cell = member.cell as usize;
            let faces = mesh.faces_of(cell);
            let mut links = Links { inner: [NONE; 3], owned: [NONE; 3] };
            self.components.push(index as u32);
            for slot in 0..sizes.dimension {
                let local = slot + usize::from(slot >= member.corner.into());
                match mesh.faces()[faces[local] as usize].across(cell) {
                    Some(other) if other.cell < cell => {
                        let earlier = members.cells.partition_point(|&own| (own as usize) < other.cell);
                        links.inner[slot] = self.links[earlier].inner[members.members[earlier].slot(other.local)];
                        self.join(index, self.components[earlier]);
                    }
                    Some(_) => {
                        links.inner[slot] = self.inner.len() as u32;
                        self.inner.push(index as u32);
                    }
                    None if member.free[local] > 0 => self.join(index, OPEN),
                    None => continue,
                }
                if mesh.faces()[faces[local] as usize].first().cell == cell {
                    links.owned[slot] = faces[local];
                }
            }
            self.links.push(links);
        }
    }

    #[inline(always)]
    fn join(&mut self, member: usize, label: u32) {
        let low = self.components[member].min(label);
        let high = self.components[member].max(label);
        if low != high {
            self.components.iter_mut().for_each(|label| *label = if *label == low { high } else { *label });
        }
    }

    /// The sums of a closed component must cancel. An inexact solve leaves a defect, which stays behind as the cells'
    /// imbalance.
    #[inline(always)]
    fn spread_defects(&self, members: &mut Members, sizes: Sizes) {
        for label in closed(&self.components) {
            let own = || (0..self.components.len()).filter(|&member| self.components[member] == label);
            let defect = own().map(|member| members.response(member, sizes).sum).sum::<f64>() / own().count() as f64;
            for member in own() {
                let response = members.response(member, sizes);
                add_scaled(response.offset, -defect, response.per_sum);
            }
        }
    }

    /// `Σ H` into the system, and `Σ y₀` into the multipliers.
    #[inline(always)]
    fn assemble(&mut self, members: &mut Members, sizes: Sizes) {
        let Sizes { dimension, width } = sizes;
        let inner = |links: Links| (0..dimension).filter(move |&slot| links.inner[slot] != NONE);
        self.system.reset(self.inner.len(), width);
        for &links in &self.links {
            for (first, second) in [(0, 1), (0, 2), (1, 2)].map(|(a, b)| (links.inner[a], links.inner[b])) {
                if first != NONE && second != NONE {
                    self.system.couple(first as usize, second as usize);
                }
            }
        }
        self.system.arrange();
        let load = zeroed(&mut self.multipliers, self.inner.len() * width);
        for (member, &links) in self.links.iter().enumerate() {
            let free = (0..dimension).filter(|&slot| links.inner[slot] != NONE || links.owned[slot] != NONE).count();
            let mut response = members.response(member, sizes);
            for slot in inner(links) {
                if free == 1 {
                    response.fix(slot * width);
                }
                let column = links.inner[slot] as usize;
                add_scaled(&mut load[column * width..][..width], 1.0, &response.offset[slot * width..][..width]);
                for other in inner(links) {
                    let block = &response.matrix[(slot * dimension * width + other) * width..];
                    self.system.add(links.inner[other] as usize, column, width, block, dimension * width);
                }
            }
        }
    }

    /// Makes the system regular, without changing the fluxes.
    #[inline(always)]
    fn pin_constants(&mut self) {
        // The multipliers of a closed component are fixed up to a constant.
        for label in closed(&self.components) {
            let is_own = |&face: &usize| self.components[self.inner[face] as usize] == label;
            let diagonals = (0..self.inner.len()).filter(is_own).map(|face| (*self.system.corner(face), face));
            if let Some((diagonal, face)) = diagonals.reduce(|best, next| if next.0 >= best.0 { next } else { best }) {
                *self.system.corner(face) = if diagonal > 0.0 { 2.0 * diagonal } else { 1.0 };
            }
        }
        // Between two cells that have no other free face, the means are fixed already.
        for face in 0..self.inner.len() {
            let diagonal = self.system.corner(face);
            *diagonal = if *diagonal == 0.0 { 1.0 } else { *diagonal };
        }
    }

    /// From the first cell of each face.
    #[inline(always)]
    fn push_fluxes(&mut self, members: &mut Members, sizes: Sizes, parts: &mut FaceParts) {
        let Sizes { dimension, width } = sizes;
        let own = zeroed(&mut self.buffer, dimension * width);
        for (member, links) in self.links.iter().enumerate().filter(|(_, links)| links.owned != [NONE; 3]) {
            let response = members.response(member, sizes);
            for (&inner, own) in links.inner.iter().zip(own[..dimension * width].chunks_exact_mut(width)) {
                match inner {
                    NONE => own.fill(0.0),
                    _ => own.copy_from_slice(&self.multipliers[inner as usize * width..][..width]),
                }
            }
            for slot in (0..dimension).filter(|&slot| links.owned[slot] != NONE) {
                for (place, flux) in parts.push_zeros(links.owned[slot] as usize, width).iter_mut().enumerate() {
                    *flux = response.flux(slot * width + place, &own[..dimension * width]);
                }
            }
        }
    }
}
