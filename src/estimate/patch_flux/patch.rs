//! The problem of one vertex. Each cell's free face fluxes are `y₀ − Hλ` for multipliers `λ` on the faces, and the
//! demand that neighbours agree, `Σ H λ = Σ y₀`, is a small sparse positive definite system.

use super::Patches;
use super::condensed::{CondensedCells, Key, Share, Sizes};
use crate::algebra::dense::{BlockSystem, add_scaled, dot, invert_definite, zeroed};
use crate::algebra::jagged::Jagged;
use crate::mesh::Mesh;
use crate::method::FaceFlux;
use crate::support::error::{Error, Result};

/// The label of a component that has a Dirichlet face.
const OPEN: usize = usize::MAX;

/// What some patches add to the flux of some faces.
#[derive(Default)]
pub(super) struct FaceParts {
    faces: Vec<u32>,
    fluxes: Jagged<f64>,
}

impl FaceParts {
    #[inline(always)]
    fn push(&mut self, face: usize, flux: impl Iterator<Item = f64>) {
        self.faces.push(face as u32);
        self.fluxes.push(flux);
    }

    pub fn add_to(&self, flux: &mut FaceFlux) {
        for (&face, part) in self.faces.iter().zip(self.fluxes.iter()) {
            add_scaled(&mut flux[face as usize], 1.0, part);
        }
    }
}

/// A cell of the patch.
#[derive(Clone, Copy)]
struct Member {
    cell: usize,
    /// Among the condensed cells.
    place: usize,
    /// Where it has the patch's vertex.
    corner: usize,
}

/// A face of a member whose flux is unknown.
#[derive(Clone, Copy)]
struct Link {
    member: usize,
    local: usize,
    face: usize,
    /// Its multiplier's place; a Dirichlet face has none.
    inner: Option<usize>,
}

#[derive(Default)]
pub(super) struct Patch {
    members: Vec<Member>,
    /// Member by member.
    links: Vec<Link>,
    /// For each face inside the patch, the first of its two links.
    inner: Vec<usize>,
    /// For each member, the last of those that it is joined to through faces, or [`OPEN`].
    components: Vec<usize>,
    /// For each member, what the means of its free fluxes add up to.
    sums: Vec<f64>,
    /// For each member that has links, `H` and then `y₀`.
    responses: Jagged<f64>,
    system: BlockSystem,
    multipliers: Vec<f64>,
    buffer: Vec<f64>,
}

impl Member {
    #[inline(always)]
    fn share(self, cells: &CondensedCells, sizes: Sizes) -> Share<'_> {
        cells.share(self.place, self.corner, sizes)
    }
}

#[inline(always)]
fn by_member(links: &[Link]) -> impl Iterator<Item = &[Link]> {
    links.chunk_by(|a, b| a.member == b.member)
}

/// The labels of the components without a Dirichlet face.
#[inline(always)]
fn closed(components: &[usize]) -> impl Iterator<Item = usize> {
    (0..components.len()).filter(|&member| components[member] == member)
}

impl Patch {
    /// Lists the cells and the free faces around `vertex`.
    pub fn connect(&mut self, patches: &Patches, cells: &CondensedCells, vertex: usize) {
        let mesh = patches.mesh();
        self.members.clear();
        self.inner.clear();
        self.links.clear();
        self.components.clear();
        for (member, &cell) in patches.around[vertex].iter().enumerate() {
            let place = cells.place_of(Key { cell, degree: patches.degrees[vertex] });
            let cell = cell as usize;
            let corner = mesh.corner_at(cell, vertex as u32);
            self.members.push(Member { cell, place, corner });
            self.components.push(member);
            for (side, index, face) in mesh.sides(cell).filter(|(side, ..)| side.local != corner) {
                let link = Link { member, local: side.local, face: index, inner: None };
                if !face.is_boundary() {
                    self.add_inner_link(link);
                } else if patches.solution.setting().is_dirichlet(face) {
                    self.join(self.components[member], OPEN);
                    self.links.push(link);
                }
            }
        }
    }

    #[inline]
    fn add_inner_link(&mut self, link: Link) {
        let earlier = self.inner.iter().position(|&first| self.links[first].face == link.face);
        let place = earlier.unwrap_or(self.inner.len());
        match earlier {
            Some(place) => self.join(self.components[link.member], self.component_of(place)),
            None => self.inner.push(self.links.len()),
        }
        self.links.push(Link { inner: Some(place), ..link });
    }

    #[inline(always)]
    fn component_of(&self, inner_face: usize) -> usize {
        self.components[self.links[self.inner[inner_face]].member]
    }

    #[inline]
    fn join(&mut self, first: usize, second: usize) {
        let low = first.min(second);
        let high = first.max(second);
        self.components.iter_mut().for_each(|label| *label = if *label == low { high } else { *label });
    }

    /// Solves the patch that was last connected, and appends its fluxes to `parts`.
    #[inline(always)]
    pub fn solve(&mut self, mesh: &Mesh, cells: &CondensedCells, sizes: Sizes, parts: &mut FaceParts) -> Result<()> {
        self.set_sums(cells, sizes);
        let is_definite = self.assemble(cells, sizes);
        if is_definite {
            self.pin_constants();
        }
        if !is_definite || !self.system.solve(&mut self.multipliers) {
            let message = format!("{} is too thin for a patch flux", mesh.describe_cell(self.members[0].cell));
            return Err(Error::failed(message).remedy("use `estimate: EquilibratedFlux` with a discontinuous method"));
        }
        self.push_free_fluxes(mesh, cells, sizes, parts);
        self.push_known_fluxes(mesh, cells, sizes, parts);
        Ok(())
    }

    /// The sums of a closed component must cancel. An inexact solve leaves a defect, which stays behind as the cells'
    /// imbalance.
    #[inline(always)]
    fn set_sums(&mut self, cells: &CondensedCells, sizes: Sizes) {
        self.sums.clear();
        self.sums.extend(self.members.iter().map(|member| member.share(cells, sizes).free_sum()));
        for label in closed(&self.components) {
            let members = || (0..self.members.len()).filter(|&member| self.components[member] == label);
            let defect = members().map(|member| self.sums[member]).sum::<f64>() / members().count() as f64;
            members().for_each(|member| self.sums[member] -= defect);
        }
    }

    /// `Σ H` into the system, and `Σ y₀` into the multipliers. False if a member's form is not definite.
    #[inline(always)]
    fn assemble(&mut self, cells: &CondensedCells, sizes: Sizes) -> bool {
        let Sizes { corners, width } = sizes;
        self.system.reset(self.inner.len(), width);
        self.responses.clear();
        let load = zeroed(&mut self.multipliers, self.inner.len() * width);
        for links in by_member(&self.links) {
            let count = links.len() * width;
            let (response, offset) = self.responses.push_filled(count * (count + 1), 0.0).split_at_mut(count * count);
            let share = self.members[links[0].member].share(cells, sizes);
            let sum = self.sums[links[0].member];
            let buffer = zeroed(&mut self.buffer, 2 * count);
            // The usual number of links is spelt out, so that it is a constant.
            let is_definite = match links.len() + 1 == corners {
                true => share.respond(&links[..corners - 1], sum, response, offset, buffer),
                false => share.respond(links, sum, response, offset, buffer),
            };
            if !is_definite {
                return false;
            }
            let inner = || links.iter().enumerate().filter_map(|(place, link)| Some((place * width, link.inner?)));
            for (left, column) in inner() {
                add_scaled(&mut load[column * width..][..width], 1.0, &offset[left..]);
                for (top, row) in inner().filter(|&(_, row)| row >= column) {
                    let block = &mut self.system.block(row, column)[..width * width];
                    for (j, target) in block.chunks_exact_mut(width).enumerate() {
                        add_scaled(target, 1.0, &response[(left + j) * count + top..][..width]);
                    }
                }
            }
        }
        true
    }

    /// Makes the system regular, without changing the fluxes.
    #[inline(always)]
    fn pin_constants(&mut self) {
        // The multipliers of a closed component are fixed up to a constant.
        for label in closed(&self.components) {
            let is_own = |&face: &usize| self.components[self.links[self.inner[face]].member] == label;
            let diagonals = (0..self.inner.len()).filter(is_own).map(|face| (self.system.block(face, face)[0], face));
            if let Some((diagonal, face)) = diagonals.max_by(|(a, _), (b, _)| a.total_cmp(b)) {
                self.system.block(face, face)[0] = if diagonal > 0.0 { 2.0 * diagonal } else { 1.0 };
            }
        }
        // Between two cells that have no other free face, the means are fixed already.
        for face in 0..self.inner.len() {
            let diagonal = &mut self.system.block(face, face)[0];
            *diagonal = if *diagonal == 0.0 { 1.0 } else { *diagonal };
        }
    }

    /// `(y₀ − Hλ) / |F|`, from the first cell of each face.
    #[inline(always)]
    fn push_free_fluxes(&mut self, mesh: &Mesh, cells: &CondensedCells, sizes: Sizes, parts: &mut FaceParts) {
        let width = sizes.width;
        for (links, response) in by_member(&self.links).zip(self.responses.iter()) {
            let count = links.len() * width;
            let member = self.members[links[0].member];
            let measures = member.share(cells, sizes).measures;
            let own = zeroed(&mut self.buffer, count);
            for (link, own) in links.iter().zip(own.chunks_exact_mut(width)) {
                link.inner.inspect(|face| own.copy_from_slice(&self.multipliers[face * width..][..width]));
            }
            let flux = |row: usize| response[count * count + row] - dot(&response[row * count..][..count], own);
            for (place, link) in links.iter().enumerate() {
                if mesh.faces()[link.face].sign(member.cell) > 0.0 {
                    let rows = place * width..(place + 1) * width;
                    parts.push(link.face, rows.map(|row| flux(row) / measures[link.local]));
                }
            }
        }
    }

    #[inline(always)]
    fn push_known_fluxes(&self, mesh: &Mesh, cells: &CondensedCells, sizes: Sizes, parts: &mut FaceParts) {
        for member in self.members.iter().filter(|member| member.share(cells, sizes).has_known()) {
            let share = member.share(cells, sizes);
            for (side, index, _) in mesh.sides(member.cell).filter(|(.., face)| face.is_boundary()) {
                let known = &share.known[side.local * sizes.width..][..sizes.width];
                parts.push(index, known.iter().map(|value| value / share.measures[side.local]));
            }
        }
    }
}

impl Share<'_> {
    /// The fluxes that minimise `½ y·Sy + (l + λ)·y` subject to `c·y = sum` are `y₀ − Hλ`, where `c` picks the means.
    /// With `w = S⁻¹c`, the `response` is `H = S⁻¹ − wwᵀ / c·w` and the `offset` is `y₀ = w sum / c·w − Hl`. False if
    /// `S` is not definite.
    #[inline(always)]
    fn respond(&self, links: &[Link], sum: f64, response: &mut [f64], offset: &mut [f64], buffer: &mut [f64]) -> bool {
        let width = self.width;
        let count = links.len() * width;
        let response = &mut response[..count * count];
        let offset = &mut offset[..count];
        let (linear, weights) = buffer[..2 * count].split_at_mut(count);
        self.restrict(links, response, linear);
        if !invert_definite(response, count) {
            return false;
        }
        response.chunks_exact(count).step_by(width).for_each(|column| add_scaled(weights, 1.0, column));
        let scale = weights.iter().step_by(width).sum::<f64>().recip();
        for (j, column) in response.chunks_exact_mut(count).enumerate() {
            add_scaled(column, -scale * weights[j], weights);
            if links.len() == 1 {
                // Exactly zero, as the constraint fixes the only mean.
                column[..if j == 0 { count } else { 1 }].fill(0.0);
            }
            offset[j] = weights[j] * scale * sum - dot(column, linear);
        }
        true
    }

    /// `S` and `l` for the fluxes of `links` alone, with the known ones put in.
    #[inline(always)]
    fn restrict(&self, links: &[Link], form: &mut [f64], linear: &mut [f64]) {
        let width = self.width;
        let fluxes = self.linear.len();
        let has_known = self.has_known();
        let sources = links.iter().flat_map(|link| link.local * width..(link.local + 1) * width);
        for ((column, linear), source) in form.chunks_exact_mut(links.len() * width).zip(linear).zip(sources) {
            let whole = &self.form[source * fluxes..][..fluxes];
            *linear = self.linear[source] + if has_known { dot(whole, self.known) } else { 0.0 };
            for (part, link) in column.chunks_exact_mut(width).zip(links) {
                part.copy_from_slice(&whole[link.local * width..][..width]);
            }
        }
    }
}
