//! Face fluxes from local problems around each vertex (Braess and Schöberl, *Equilibrated residual error estimator
//! for edge elements*, 2008; Ern and Vohralík, 2015).
//!
//! With `ψ` the hat function of a vertex and `Q` the solution's flux, the patch's Raviart-Thomas field minimises
//! `‖κ^-½ (σ − I(ψQ))‖` subject to `div σ = Q·∇ψ − ψ·load`, with no flux through the patch's rim; `I` interpolates.
//! [`response`] eliminates each cell's inner freedoms, and [`patch`] solves for the face fluxes that are left. In 2D
//! nearly all patches are [`ring`]s, which are solved sooner.

mod cells;
mod member;
mod patch;
mod response;
mod ring;
#[cfg(test)]
mod tests;
mod wedge;
mod whole;

use std::sync::{Mutex, PoisonError};

use crate::algebra::dense::{add_scaled, zeroed};
use crate::algebra::jagged::Jagged;
use crate::mesh::{Face, Mesh};
use crate::method::{FaceFlux, Solution};
use crate::space::{Space, size};
use crate::support::error::{Error, Result};
use crate::support::parallel;
use cells::{Cells, Origin};
use member::{Member, WHOLE};
use patch::{FaceParts, Members, Patch, Sizes};
use response::Responder;
use ring::Rings;
pub(super) use whole::minimise;

/// The shares of its trace that are added to the metric, one after the other until the patches can be solved.
/// Any metric gives a valid flux, but one of extreme anisotropy leaves their systems no digits.
const TEMPERINGS: [f64; 4] = [0.0, 1e-7, 1e-4, 1.0];
/// The members of a batch: enough to fill the lanes of each corner, and few enough to stay in the cache.
const BATCH_MEMBERS: std::ops::RangeInclusive<usize> = 96..=384;
/// In 2D a thread takes up to so many members at a time, which nearly fills the lanes for each length of ring.
const RING_MEMBERS: usize = 3072;
/// For each thread, the fluxes of about so many members wait to be added at most, which bounds their memory.
const WAITING_MEMBERS: usize = 50_000;

/// The scheme's own conservative flux, or else an equilibrated one.
pub(crate) fn conservative_flux(solution: &Solution) -> Result<FaceFlux> {
    let solution = &*solution.with_laws_as_data(None)?;
    solution.flux()?.map_or_else(|| equilibrate(solution, None), Ok)
}

/// The sum of all patches' face fluxes. `own` is the scheme's flux, if it has one.
pub(super) fn equilibrate(solution: &Solution, own: Option<&FaceFlux>) -> Result<FaceFlux> {
    let space = &*solution.field.space;
    let degrees = Degrees::new(space);
    let (cells, (patches, mut flux)) = parallel::join(
        || Cells::new(Origin { solution, own, rest: None }, |cell| degrees.highest_on(cell)),
        || (Patches::new(&degrees), degrees.zero_flux()),
    );
    let cells = cells?;
    let mut add = |parts: Vec<FaceParts>| parts.iter().for_each(|part| part.add_to(&mut flux));
    let spare_batches = Mutex::new(Vec::<Batch>::new());
    let solve = |vertices: &[u32]| {
        let spares = || spare_batches.lock().unwrap_or_else(PoisonError::into_inner);
        let mut batch = spares().pop().unwrap_or_default();
        let part = batch.solve(&patches, &cells, vertices);
        spares().push(batch);
        part
    };
    // The fluxes are added in a fixed order, each group's while the next is solved.
    let mut solved = Vec::new();
    let length = patches.batch_length(if space.mesh().dimension() == 2 { RING_MEMBERS } else { *BATCH_MEMBERS.end() });
    let waiting = patches.vertices_for(WAITING_MEMBERS * rayon::current_num_threads());
    for group in patches.vertices.chunks(waiting.next_multiple_of(length)) {
        let (parts, ()) = parallel::join(|| parallel::map(group.chunks(length), solve), || add(solved));
        solved = parts.into_iter().collect::<Result<_>>()?;
    }
    add(solved);
    per_measure(solution, flux)
}

/// Turns `|F| σ·n` into a face flux.
fn per_measure(solution: &Solution, mut flux: FaceFlux) -> Result<FaceFlux> {
    let mesh = solution.field.mesh();
    flux.fill(|(), face, own| {
        let scale = mesh.simplex_face_measure(mesh.faces()[face].first()).recip();
        own.iter_mut().for_each(|entry| *entry *= scale);
        Ok(())
    })?;
    // On the boundary the cells hand on all that they know, but a face's flux leaves out the sources of its sides.
    for (side, source) in solution.setting().all_side_sources().filter(|(side, _)| mesh.face(*side).is_boundary()) {
        add_scaled(&mut flux[mesh.face_index(side)], -1.0, source.coefficients);
    }
    Ok(flux)
}

/// Adds what a member knows of the flux through the boundary.
fn push_known(mesh: &Mesh, cells: &Cells, member: &Member, buffer: &mut Vec<f64>, parts: &mut FaceParts) {
    let data = cells.of(member.cell as usize);
    if data.known.is_empty() {
        return;
    }
    for (side, index, _) in mesh.sides(member.cell as usize).filter(|(.., face)| face.is_boundary()) {
        let known = zeroed(buffer, size(mesh.dimension() - 1, member.degree.into()));
        member.add_known(&data, mesh.dimension(), side.local, known);
        parts.push(index, known.iter().copied());
    }
}

/// That a cell needs. In 3D a degree less costs a tenth of the sharpness, and saves more than that in time.
fn flux_degree(space: &Space, cell: usize) -> u8 {
    flux_degree_for(space.mesh(), space.degrees()[cell])
}

fn flux_degree_for(mesh: &Mesh, own: u8) -> u8 {
    own - u8::from(own > 1 && mesh.dimension() == 3)
}

/// For the cells of this degree.
pub(super) fn prepare(mesh: &Mesh, degree: u8) {
    let corners = if mesh.layered().is_some() { WHOLE..=WHOLE } else { 0..=mesh.dimension() as u8 };
    let degree = flux_degree_for(mesh, degree);
    corners.for_each(|corner| Responder::prepare(mesh.dimension(), &Member { corner, degree, ..Member::default() }));
    if has_rings(mesh, degree) && mesh.layered().is_none() {
        wedge::WedgeForms::get(degree.into());
    }
}

#[inline]
fn has_rings(mesh: &Mesh, degree: u8) -> bool {
    mesh.dimension() == 2 && (1..=ring::HIGHEST_DEGREE).contains(&degree)
}

/// Of the patches' fields.
struct Degrees<'a> {
    mesh: &'a Mesh,
    of_nodes: Vec<u8>,
    is_one: bool,
}

impl<'a> Degrees<'a> {
    fn new(space: &'a Space) -> Self {
        let mesh = &**space.mesh();
        if space.has_one_degree() {
            return Self { mesh, of_nodes: vec![flux_degree(space, 0); mesh.node_count()], is_one: true };
        }
        let mut of_nodes = vec![1; mesh.node_count()];
        for cell in 0..mesh.cell_count() {
            let degree = flux_degree(space, cell);
            mesh.nodes_of(cell).iter().for_each(|&node| of_nodes[node as usize] = degree.max(of_nodes[node as usize]));
        }
        Self { mesh, of_nodes, is_one: false }
    }

    #[inline]
    fn highest(&self, nodes: impl Iterator<Item = u32>) -> usize {
        match self.is_one {
            true => self.of_nodes[0].into(),
            false => nodes.map(|node| self.of_nodes[node as usize]).fold(1, u8::max).into(),
        }
    }

    #[inline]
    fn highest_on(&self, cell: usize) -> usize {
        self.highest(self.mesh.nodes_of(cell).iter().copied())
    }

    fn zero_flux(&self) -> FaceFlux {
        let mesh = self.mesh;
        let width = |face: &Face| size(mesh.dimension() - 1, self.highest(mesh.face_nodes(face.first())));
        match self.is_one {
            true => Jagged::filled(std::iter::repeat_n(width(&mesh.faces()[0]), mesh.faces().len()), 0.0),
            false => Jagged::filled(mesh.faces().iter().map(width), 0.0),
        }
    }
}

struct Patches<'a> {
    degrees: &'a Degrees<'a>,
    /// The cells of each vertex.
    around: Jagged<u32>,
    /// Those of the own cells: by degree, and then by first cell.
    vertices: Vec<u32>,
}

impl<'a> Patches<'a> {
    fn new(degrees: &'a Degrees) -> Self {
        let mesh = degrees.mesh;
        let mut is_listed = vec![false; mesh.node_count()];
        let all = mesh.own_cells().flat_map(|cell| mesh.nodes_of(cell)).copied();
        let mut vertices: Vec<u32> =
            all.filter(|&node| !std::mem::replace(&mut is_listed[node as usize], true)).collect();
        if !degrees.is_one {
            vertices.sort_by_key(|&vertex| std::cmp::Reverse(degrees.of_nodes[vertex as usize]));
        }
        Self { degrees, around: mesh.node_cells(), vertices }
    }

    /// In vertices, for `most` members at most. A small mesh gets a dozen batches, so that it still uses several threads.
    fn batch_length(&self, most: usize) -> usize {
        self.vertices_for((self.around.items().len() / 12).clamp(*BATCH_MEMBERS.start(), most))
    }

    /// How many have so many `members` on average.
    fn vertices_for(&self, members: usize) -> usize {
        (members * self.vertices.len()).div_ceil(self.around.items().len()).max(1)
    }
}

/// Scratch space for the patches of some vertices.
#[derive(Default)]
struct Batch {
    rings: Rings,
    members: Vec<Member>,
    responder: Responder,
    records: Jagged<f64>,
    patch: Patch,
    buffer: Vec<f64>,
}

impl Batch {
    fn solve(&mut self, patches: &Patches, cells: &Cells, vertices: &[u32]) -> Result<FaceParts> {
        let Degrees { mesh, of_nodes, .. } = patches.degrees;
        // Each inner face has two members, and a few more lie on the boundary.
        let members: usize = vertices.iter().map(|&vertex| patches.around[vertex as usize].len()).sum();
        let width = size(mesh.dimension() - 1, of_nodes[vertices[0] as usize].into());
        let mut parts = FaceParts::with_capacity(members * mesh.dimension() * 9 / 16, width);
        let mut is_ring = |vertex: u32| {
            let degree = of_nodes[vertex as usize];
            has_rings(mesh, degree) && self.rings.take(mesh, cells, vertex, &patches.around[vertex as usize], degree)
        };
        let mut others: Vec<u32> = vertices.iter().copied().filter(|&vertex| !is_ring(vertex)).collect();
        self.rings.solve(cells, &mut parts, &mut others);
        for vertices in others.chunks(patches.batch_length(*BATCH_MEMBERS.end())) {
            self.solve_any(patches, cells, vertices, &mut parts)?;
        }
        Ok(parts)
    }

    /// For patches of any shape.
    fn solve_any(&mut self, patches: &Patches, cells: &Cells, vertices: &[u32], parts: &mut FaceParts) -> Result<()> {
        let mesh = patches.degrees.mesh;
        self.list_members(patches, cells, vertices);
        let before = parts.len();
        let solved = TEMPERINGS.iter().find_map(|&tempering| {
            parts.truncate(before);
            self.solve_tempered(patches, cells, vertices, tempering, parts)
        });
        solved.ok_or_else(|| {
            Error::failed(format!(
                "near {}, a cell is too thin for a patch flux",
                mesh.describe_cell(self.members[0].cell as usize)
            ))
            .remedy("use `estimate: EquilibratedFlux` with a discontinuous method")
        })?;
        self.members.iter().for_each(|member| push_known(mesh, cells, member, &mut self.buffer, parts));
        Ok(())
    }

    fn list_members(&mut self, patches: &Patches, cells: &Cells, vertices: &[u32]) {
        let mesh = patches.degrees.mesh;
        self.members.clear();
        for &vertex in vertices {
            let degree = patches.degrees.of_nodes[vertex as usize];
            let width = size(mesh.dimension() - 1, degree.into()) as u16;
            self.members.extend(patches.around[vertex as usize].iter().map(|&cell| {
                let natural = cells.natural(cell as usize);
                let free = std::array::from_fn(|face| if natural >> face & 1 == 0 { width } else { 0 });
                Member { cell, corner: mesh.corner_at(cell as usize, vertex) as u8, degree, is_relaxed: false, free }
            }));
        }
    }

    fn solve_tempered(
        &mut self,
        patches: &Patches,
        cells: &Cells,
        vertices: &[u32],
        tempering: f64,
        parts: &mut FaceParts,
    ) -> Option<()> {
        let Self { members, responder, records, patch, .. } = self;
        let mesh = patches.degrees.mesh;
        responder.respond(cells, mesh.dimension(), members, tempering, records).then_some(())?;
        let mut first = 0;
        for &vertex in vertices {
            let cells = &patches.around[vertex as usize];
            let own = &mut Members { cells, members: &members[first..][..cells.len()], records, first };
            first += cells.len();
            // Literal sizes let the compiler unroll the loops of the commonest cases.
            let is_solved = match (mesh.dimension(), size(mesh.dimension() - 1, own.members[0].degree.into())) {
                (2, 2) => patch.solve(mesh, own, Sizes { dimension: 2, width: 2 }, parts),
                (2, 3) => patch.solve(mesh, own, Sizes { dimension: 2, width: 3 }, parts),
                (3, 3) => patch.solve(mesh, own, Sizes { dimension: 3, width: 3 }, parts),
                (dimension, width) => patch.solve(mesh, own, Sizes { dimension, width }, parts),
            };
            is_solved.then_some(())?;
        }
        Some(())
    }
}
