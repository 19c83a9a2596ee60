//! The flux from one problem on the whole mesh. On thin cells the hat functions are steep, and the patches' fluxes lose
//! their sharpness with the cells' aspect ratio. This one is the best that its degrees allow, on any mesh.

use super::cells::{Cells, Origin};
use super::member::{Member, WHOLE};
use super::patch::FaceParts;
use super::response::{Responder, Response};
use super::{TEMPERINGS, per_measure, push_known};
use crate::algebra::dense::{View, add_scaled, zeroed};
use crate::algebra::jagged::{self, Jagged};
use crate::algebra::lanes::LANES;
use crate::linear::{BlockMatrix, solve_definite};
use crate::mesh::{Mesh, NONE, Parts, Side};
use crate::method::{FaceFlux, Solution};
use crate::space::{Field, Space, size};
use crate::support::error::Result;
use crate::support::{memory, parallel};

/// `None` if the cells are too thin for that, or it would not fit. The advection carries the solution less `rest`.
pub(in crate::estimate) fn minimise(solution: &Solution, rest: Option<&Field>) -> Result<Option<FaceFlux>> {
    let space = &*solution.field.space;
    let mesh = &**space.mesh();
    let cells = Cells::new(Origin { solution, own: None, rest }, |cell| degree(space, cell))?;
    let members: Vec<Member> = (0..mesh.cell_count()).map(|cell| member(space, &cells, cell)).collect();
    // The responses, the matrix and its copy for the factorisation.
    let entries: usize = members.iter().map(|member| member.flux_count(mesh.dimension()).pow(2)).sum();
    if !memory::has_room_for(32.0 * entries as f64) {
        return Ok(None);
    }
    let solve = |&tempering: &f64| Whole::new(mesh, &cells, &members, tempering)?.solve(solution);
    let Some(mut parts) = TEMPERINGS.iter().find_map(solve) else { return Ok(None) };
    members.iter().for_each(|member| push_known(mesh, &cells, member, &mut Vec::new(), &mut parts));
    let width = |side: Side| match mesh.face(side).is_boundary() {
        true => size(mesh.dimension() - 1, members[side.cell].degree.into()),
        false => members[side.cell].free[side.local].into(),
    };
    let mut flux = Jagged::filled(mesh.faces().iter().map(|face| width(face.first())), 0.0);
    parts.add_to(&mut flux);
    per_measure(solution, flux).map(Some)
}

fn degree(space: &Space, cell: usize) -> usize {
    super::flux_degree(space, cell).into()
}

/// A face has the lower degree of its cells.
fn member(space: &Space, cells: &Cells, cell: usize) -> Member {
    let mesh = space.mesh();
    let own = degree(space, cell);
    let mut free = [0; 4];
    for (side, _, face) in mesh.sides(cell).filter(|(side, ..)| cells.natural(cell) >> side.local & 1 == 0) {
        let degree = face.across(cell).map_or(own, |other| own.min(degree(space, other.cell)));
        free[side.local] = size(mesh.dimension() - 1, degree) as u16;
    }
    Member { cell: cell as u32, corner: WHOLE, degree: own as u8, is_relaxed: cells.storage(cell) > 0.0, free }
}

struct Whole<'a> {
    mesh: &'a Mesh,
    members: &'a [Member],
    /// The responses, by batches of cells of like degree, and each cell's place among them.
    records: Vec<Jagged<f64>>,
    places: Vec<usize>,
    /// The inner faces, and for each face its place among those.
    inner: Vec<usize>,
    blocks: Vec<u32>,
}

impl<'a> Whole<'a> {
    fn new(mesh: &'a Mesh, cells: &Cells, members: &'a [Member], tempering: f64) -> Option<Self> {
        let mut sorted = members.to_vec();
        sorted.sort_by_key(|member| std::cmp::Reverse(member.degree));
        let mut places = vec![0; members.len()];
        sorted.iter().enumerate().for_each(|(place, member)| places[member.cell as usize] = place);
        let batches: Vec<&[Member]> = sorted.chunks(LANES).collect();
        let records = parallel::map_items(batches.len(), |responder: &mut Responder, batch| {
            let mut records = Jagged::default();
            Ok(responder.respond(cells, mesh.dimension(), batches[batch], tempering, &mut records).then_some(records))
        });
        let inner: Vec<usize> = (0..mesh.faces().len()).filter(|&face| !mesh.faces()[face].is_boundary()).collect();
        let mut blocks = vec![NONE; mesh.faces().len()];
        inner.iter().enumerate().for_each(|(block, &face)| blocks[face] = block as u32);
        Some(Self { mesh, members, records: records.ok()?.into_iter().collect::<Option<_>>()?, places, inner, blocks })
    }

    fn record(&self, cell: usize) -> &[f64] {
        &self.records[self.places[cell] / LANES][self.places[cell] % LANES]
    }

    fn response(&mut self, cell: usize) -> Response<'_> {
        let record = &mut self.records[self.places[cell] / LANES][self.places[cell] % LANES];
        Response::of(record, self.members[cell].flux_count(self.mesh.dimension()))
    }

    /// The free coefficients of a side, among those of its cell.
    fn range(&self, side: Side) -> std::ops::Range<usize> {
        let member = &self.members[side.cell];
        let first = side.local * size(self.mesh.dimension() - 1, member.degree.into());
        first..first + usize::from(member.free[side.local])
    }

    fn both_sides(&self, block: usize) -> impl Iterator<Item = Side> + use<> {
        let face = self.mesh.faces()[self.inner[block]];
        [Some(face.first()), face.second()].into_iter().flatten()
    }

    /// The inner faces of a cell, each with its block.
    fn links(&self, cell: usize) -> impl Iterator<Item = (Side, usize)> {
        self.mesh
            .sides(cell)
            .filter(|(.., face)| !face.is_boundary())
            .map(|(side, face, _)| (side, self.blocks[face] as usize))
    }

    fn solve(mut self, solution: &Solution) -> Option<FaceParts> {
        let parts = self.mesh.connected_parts();
        let is_closed = self.spread_defects(solution, &parts);
        let (mut matrix, mut multipliers) = self.assemble();
        // The multipliers of a closed part are fixed up to a constant. The stiffest face pins that best.
        let mut stiffest: Vec<Option<usize>> = vec![None; parts.count];
        let stiffness = |block: usize| matrix.diagonal_block(block)[0];
        for (block, &face) in self.inner.iter().enumerate() {
            let best = &mut stiffest[parts.of_cells[self.mesh.faces()[face].first().cell] as usize];
            *best = best.filter(|&best| stiffness(best) >= stiffness(block)).or(Some(block));
        }
        for block in stiffest.into_iter().zip(is_closed).filter_map(|(block, is_closed)| block.filter(|_| is_closed)) {
            matrix.pin(block);
        }
        solve_definite(&matrix, &mut multipliers).ok()?;
        Some(self.fluxes(&matrix, &multipliers))
    }

    /// Makes the sums of each part without Dirichlet faces or relaxed cells cancel. Returns which parts are such.
    fn spread_defects(&mut self, solution: &Solution, parts: &Parts) -> Vec<bool> {
        let measures = solution.field.space.measures();
        let mut is_closed = vec![true; parts.count];
        let essential = solution.setting().boundary_faces().filter(|(.., boundary)| boundary.is_essential());
        essential.for_each(|(_, side, _)| is_closed[parts.of_cells[side.cell] as usize] = false);
        let relaxed = self.members.iter().filter(|member| member.is_relaxed);
        relaxed.for_each(|member| is_closed[parts.of_cells[member.cell as usize] as usize] = false);
        let mut defects = vec![0.0; parts.count];
        let mut totals = vec![0.0; parts.count];
        let closed =
            || parts.of_cells.iter().map(|&part| part as usize).enumerate().filter(|&(_, part)| is_closed[part]);
        for (cell, part) in closed() {
            defects[part] += self.response(cell).sum;
            totals[part] += measures[cell];
        }
        for (cell, part) in closed() {
            let response = self.response(cell);
            add_scaled(response.offset, -defects[part] * measures[cell] / totals[part], response.per_sum);
        }
        is_closed
    }

    /// `Σ H` and `Σ y₀`
    fn assemble(&self) -> (BlockMatrix, Vec<f64>) {
        let count = self.inner.len();
        let offsets = jagged::offsets(self.inner.iter().map(|&face| self.range(self.mesh.faces()[face].first()).len()));
        let mut matrix = BlockMatrix::new(offsets, count, |block, coupled| {
            coupled
                .extend(self.both_sides(block).flat_map(|side| self.links(side.cell)).map(|(_, other)| other as u32));
        });
        let size = |side: Side| self.members[side.cell].flux_count(self.mesh.dimension());
        parallel::for_each(matrix.split_rows(&parallel::ranges(count)), |mut rows| {
            for (block, side) in
                rows.blocks.clone().flat_map(|block| self.both_sides(block).map(move |side| (block, side)))
            {
                let response = View::new(self.record(side.cell), size(side), size(side));
                for (own, other) in self.links(side.cell) {
                    rows.add(block, other, response.block(self.range(side), self.range(own)));
                }
            }
        });
        let mut load = vec![0.0; matrix.rows()];
        for (block, side) in (0..count).flat_map(|block| self.both_sides(block).map(move |side| (block, side))) {
            add_scaled(
                &mut load[matrix.range(block)],
                1.0,
                &self.record(side.cell)[size(side).pow(2)..][self.range(side)],
            );
        }
        (matrix, load)
    }

    /// From the first cell of each face.
    fn fluxes(&mut self, matrix: &BlockMatrix, multipliers: &[f64]) -> FaceParts {
        let mesh = self.mesh;
        let mut parts = FaceParts::default();
        let mut buffer = Vec::new();
        for cell in 0..mesh.cell_count() {
            let own = zeroed(&mut buffer, self.members[cell].flux_count(mesh.dimension()));
            self.links(cell)
                .for_each(|(side, block)| own[self.range(side)].copy_from_slice(&multipliers[matrix.range(block)]));
            for (side, index, _) in mesh.sides(cell).filter(|(side, _, face)| face.first() == *side) {
                let rows = self.range(side);
                let response = self.response(cell);
                parts.push(index, rows.map(|row| response.flux(row, own)));
            }
        }
        parts
    }
}
