//! Face fluxes from local problems around each vertex (Braess and Schöberl, *Equilibrated residual error estimator
//! for edge elements*, 2008; Ern and Vohralík, 2015).
//!
//! With `ψ` the hat function of a vertex and `Q` the solution's flux, the patch's Raviart-Thomas field minimises
//! `‖κ^-½ (σ − I(ψQ))‖` subject to `div σ = Q·∇ψ − ψ·load`, with no flux through the patch's rim; `I` interpolates.
//! Each cell's inner freedoms are eliminated first.
//! Then each cell's face fluxes follow from multipliers on the faces, and the demand that
//! neighbours agree is a small sparse positive definite system for those.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use super::cell_terms::CellTerms;
use super::natural::{BoundaryFace, NaturalFace};
use super::raviart_thomas::{RaviartThomas, flux_metric};
use crate::algebra::dense::{BlockSystem, Matrix, add_scaled, dot, eliminate, invert_definite, zeroed};
use crate::algebra::jagged::Jagged;
use crate::algebra::vector::{self, Tensor};
use crate::method::{FaceFlux, Solution};
use crate::space::{Basis, Reference, size};
use crate::support::error::{Error, Result};
use crate::support::parallel;

/// The scheme's own conservative flux, or else an equilibrated one.
pub(crate) fn conservative_flux(solution: &Solution) -> Result<FaceFlux> {
    solution.flux()?.map_or_else(|| equilibrate(solution, None), Ok)
}

/// `own` is the scheme's flux, if it has one.
pub(super) fn equilibrate(solution: &Solution, own: Option<&FaceFlux>) -> Result<FaceFlux> {
    let (space, mesh) = (&solution.field.space, solution.field.mesh());
    let around = mesh.vertex_cells();
    let mut degrees: Vec<u8> = around
        .iter()
        .map(|cells| cells.iter().map(|&cell| space.degrees()[cell as usize]).max().unwrap_or(1))
        .collect();
    let is_uniform = degrees.windows(2).all(|pair| pair[0] == pair[1]);
    // In 3D a degree less costs a tenth of the sharpness, and saves more than that in time.
    if is_uniform && degrees[0] > 1 && mesh.dimension() == 3 {
        degrees.iter_mut().for_each(|degree| *degree -= 1);
    }
    let patches = Patches { solution, own, around, degrees };
    let face_degree = |face: &crate::mesh::Face| {
        mesh.face_vertices(face.first()).iter().map(|&vertex| patches.degrees[vertex as usize]).max().unwrap_or(1)
    };
    let sizes = mesh
        .faces()
        .iter()
        .map(|face| size(mesh.dimension() - 1, if is_uniform { patches.degrees[0] } else { face_degree(face) }.into()));
    let mut flux = Jagged::filled(sizes, 0.0);
    // A batch's cells at its rim are prepared twice, so batches are as large as a cache's worth of matrices allows.
    let matrix_size = RaviartThomas::get(mesh.dimension(), patches.degrees[0].into()).flux_size().pow(2);
    let length = (mesh.cell_count() / 8)
        .clamp(16, (if mesh.dimension() == 3 { 6_000_000 } else { 200_000 } / matrix_size).max(64));
    let mut add = |parts: Vec<(Vec<u32>, Jagged<f64>)>| {
        for (&face, coefficients) in parts.iter().flat_map(|(faces, fluxes)| faces.iter().zip(fluxes.iter())) {
            add_scaled(&mut flux[face as usize], 1.0, coefficients);
        }
    };
    // The fluxes are added in a fixed order, each group's while the next is solved.
    let (mut solved, spares) = (Vec::new(), Mutex::new(Vec::<Batch>::new()));
    for group in parallel::ranges_of(mesh.cell_count(), length).chunks(32) {
        let solve = |cells: &Range<usize>| {
            let spare = || spares.lock().unwrap_or_else(PoisonError::into_inner);
            let mut batch = spare().pop().unwrap_or_default();
            let part = batch.solve_all(&patches, cells.clone());
            spare().push(batch);
            part
        };
        let (parts, ()) = parallel::join(|| parallel::map(group, solve), || add(solved));
        solved = parts.into_iter().collect::<Result<_>>()?;
    }
    add(solved);
    Ok(flux)
}

/// The shares of its trace that are added to the weight `κ⁻¹`, one after the other until the patches can be solved.
/// Any weight gives a valid flux, but one of extreme anisotropy leaves their systems no digits.
const TEMPERINGS: [f64; 4] = [0.0, 1e-7, 1e-4, 1.0];

fn tempered(inverse: &Tensor, tempering: f64) -> Tensor {
    let shift = tempering * (inverse[0][0] + inverse[1][1] + inverse[2][2]);
    let is_used = |axis: usize| f64::from(inverse[axis][axis] > 0.0);
    std::array::from_fn(|row| vector::add(inverse[row], shift * is_used(row), vector::unit(row)))
}

const OPEN: usize = usize::MAX;

struct Patches<'a> {
    solution: &'a Solution,
    own: Option<&'a FaceFlux>,
    around: Jagged<u32>,
    /// For each vertex, the degree of its patch's field.
    degrees: Vec<u8>,
}

#[derive(Default)]
struct Batch {
    tempering: f64,
    /// The prepared cells, each with a degree, ascending.
    keys: Vec<(u32, u8)>,
    /// For each of them: the quadratic form in its outward face fluxes, then for each corner the linear form, the sum
    /// that the fluxes must have and the fluxes through natural faces, and last the measures of the faces.
    prepared: Jagged<f64>,
    terms: CellTerms,
    natural: NaturalFace,
    matrices: [Matrix; 4],
    vectors: [Vec<f64>; 3],
    system: BlockSystem,
    /// For each cell of a patch, `H` and `y₀` of its free fluxes `y₀ − Hλ`.
    responses: Jagged<f64>,
    /// The place among the prepared cells, and the patch's corner, of each cell of a patch.
    members: Vec<(usize, usize)>,
    /// For each face inside a patch, the first of its two links.
    inner: Vec<usize>,
    links: Vec<Link>,
    components: Vec<usize>,
}

/// A face of a patch's cell whose flux is unknown.
#[derive(Clone, Copy)]
struct Link {
    member: usize,
    local: usize,
    face: usize,
    /// Its multiplier's place; a Dirichlet face has none.
    inner: Option<usize>,
}

impl Batch {
    /// Solves the patches of the vertices whose first cell is among `cells`.
    fn solve_all(&mut self, patches: &Patches, cells: Range<usize>) -> Result<(Vec<u32>, Jagged<f64>)> {
        let mut attempt = |tempering: f64| {
            self.tempering = tempering;
            self.solve_each(patches, cells.clone())
        };
        TEMPERINGS[1..].iter().fold(attempt(TEMPERINGS[0]), |result, &tempering| result.or_else(|_| attempt(tempering)))
    }

    fn solve_each(&mut self, patches: &Patches, cells: Range<usize>) -> Result<(Vec<u32>, Jagged<f64>)> {
        let mesh = patches.solution.field.mesh();
        let owned = |cell: usize| {
            mesh.cell(cell)
                .iter()
                .map(|&vertex| vertex as usize)
                .filter(move |&vertex| patches.around[vertex][0] as usize == cell)
        };
        let vertices: Vec<usize> = cells.flat_map(owned).collect();
        self.keys.clear();
        self.keys.extend(
            vertices
                .iter()
                .flat_map(|&vertex| patches.around[vertex].iter().map(move |&cell| (cell, patches.degrees[vertex]))),
        );
        self.keys.sort_unstable();
        self.keys.dedup();
        self.prepared.clear();
        (0..self.keys.len())
            .try_for_each(|key| self.prepare(patches, self.keys[key].0 as usize, self.keys[key].1.into()))?;
        let mut result = Default::default();
        for vertex in vertices {
            self.connect(patches, vertex);
            // Literal sizes let the compiler unroll the loops of the commonest cases.
            match (mesh.dimension(), size(mesh.dimension() - 1, patches.degrees[vertex].into())) {
                (2, 2) => self.solve(patches, vertex, (3, 2), &mut result),
                (2, 3) => self.solve(patches, vertex, (3, 3), &mut result),
                (3, 3) => self.solve(patches, vertex, (4, 3), &mut result),
                (3, 6) => self.solve(patches, vertex, (4, 6), &mut result),
                (dimension, width) => self.solve(patches, vertex, (dimension + 1, width), &mut result),
            }?;
        }
        Ok(result)
    }

    fn prepare(&mut self, patches: &Patches, cell: usize, degree: usize) -> Result<()> {
        let (solution, setting, mesh) = (patches.solution, patches.solution.setting(), patches.solution.field.mesh());
        let (simplex, dimension) = (mesh.simplex(cell), mesh.dimension());
        let (frame, space, reference) =
            (simplex.frame(), RaviartThomas::get(dimension, degree), Reference::get(dimension, degree));
        let basis = Basis::Simplex { simplex, frame, degree: degree.max(solution.field.space.degree(cell)) };
        let (fluxes, moment_count) = (space.flux_size(), size(dimension, degree));
        self.terms.take(solution, cell, &basis, solution.field.cell(cell), |axis| {
            vector::scale(frame.measure, frame.gradients[axis + 1])
        })?;
        let ([gram, weighted, known, divergences], [target, ..]) = (&mut self.matrices, &mut self.vectors);
        let (flux, load) = (&mut self.terms.flux, &self.terms.load[..moment_count]);

        // `|T| (Q·∇ψ − ψ·load)` for each corner, so far without the first term.
        divergences.reset(moment_count, dimension + 1);
        (0..=dimension).for_each(|corner| {
            reference.hat(corner).view().apply(-frame.measure, load, divergences.column_mut(corner))
        });
        known.reset(fluxes, dimension + 1);
        let mut moments = [0.0; 4];
        for (side, index, face) in mesh.sides(cell) {
            let natural = setting.boundary(face).filter(|boundary| !boundary.is_essential());
            let (given, sign) = match (natural, patches.own) {
                (Some(boundary), _) => {
                    self.natural.take(solution, BoundaryFace { side, index, boundary }, &basis, degree)?;
                    (&self.natural.flux[..], 1.0)
                }
                (None, Some(own)) => (&own[index], face.sign(cell)),
                (None, None) => continue,
            };
            for (place, corner) in (0..=dimension).filter(|&corner| corner != side.local).enumerate() {
                let product = zeroed(target, if natural.is_some() { space.face_size } else { 1 });
                Reference::get(dimension - 1, degree).hat(place).view().apply(
                    sign * frame.face(side.local).1,
                    given,
                    product,
                );
                moments[corner] += product[0];
                if natural.is_some() {
                    known.column_mut(corner)[side.local * space.face_size..][..space.face_size]
                        .copy_from_slice(product);
                }
            }
        }
        // A discontinuous solution's flux gets the mean that its face fluxes imply, which makes the patches solvable.
        if patches.own.is_some() {
            let wanted: [f64; 4] =
                std::array::from_fn(
                    |corner| if corner <= dimension { moments[corner] - divergences[(0, corner)] } else { 0.0 },
                );
            (0..dimension).for_each(|axis| {
                flux[(0, axis)] = wanted[axis + 1] - wanted.iter().sum::<f64>() / (dimension + 1) as f64
            });
        }
        for axis in 0..dimension {
            add_scaled(divergences.column_mut(0), -1.0, flux.column(axis));
            add_scaled(divergences.column_mut(axis + 1), 1.0, flux.column(axis));
        }

        let metric = flux_metric(&simplex, &frame, &tempered(&setting.coefficients(cell).inverse, self.tempering));
        weighted.reset(space.free.rows(), dimension + 1);
        for corner in 0..=dimension {
            let gap = zeroed(target, space.free.rows());
            space.divergence.view().apply(1.0, &divergences.column(corner)[1..], gap);
            (0..dimension).for_each(|axis| space.localised(corner, axis).view().apply(-1.0, flux.column(axis), gap));
            space.weigh(&metric, gap, weighted.column_mut(corner));
        }
        let (free_gram, transposed) = space.free_gram();
        free_gram.evaluate(&metric, gram);
        let count = gram.rows();
        gram.append_columns(dimension + 1);
        gram.add_product_at((0, count), 1.0, transposed.view(), weighted.view());
        eliminate(gram, fluxes);
        let record = self.prepared.push_filled(fluxes * fluxes + (dimension + 1) * (2 * fluxes + 2), 0.0);
        let (forms, rest) = record.split_at_mut(fluxes * (fluxes + dimension + 1));
        for (target, column) in forms.chunks_exact_mut(fluxes).zip((0..fluxes).chain(count..gram.columns())) {
            target.copy_from_slice(&gram.column(column)[..fluxes]);
        }
        let (sums, rest) = rest.split_at_mut(dimension + 1);
        let (given, measures) = rest.split_at_mut(known.data().len());
        given.copy_from_slice(known.data());
        for corner in 0..=dimension {
            (sums[corner], measures[corner]) = (divergences[(0, corner)], frame.face(corner).1);
        }
        Ok(())
    }

    /// Lists the patch's cells and free faces. Cells joined through faces form a component, labelled by its last cell,
    /// or [`OPEN`] if it has a Dirichlet face.
    fn connect(&mut self, patches: &Patches, vertex: usize) {
        let (setting, mesh) = (patches.solution.setting(), patches.solution.field.mesh());
        self.members.clear();
        self.inner.clear();
        self.links.clear();
        self.components.clear();
        for (member, &cell) in patches.around[vertex].iter().enumerate() {
            let corner = mesh.cell(cell as usize).partition_point(|&other| (other as usize) < vertex);
            self.members.push((self.keys.partition_point(|&key| key < (cell, patches.degrees[vertex])), corner));
            self.components.push(member);
            for (side, index, face) in mesh.sides(cell as usize) {
                if side.local == corner || face.is_boundary() && !setting.is_dirichlet(face) {
                    continue;
                }
                let earlier = self.inner.iter().position(|&link| self.links[link].face == index);
                if earlier.is_some() || face.is_boundary() {
                    let other = earlier.map_or(OPEN, |place| self.components[self.links[self.inner[place]].member]);
                    let (low, high) = (other.min(self.components[member]), other.max(self.components[member]));
                    self.components.iter_mut().for_each(|label| *label = if *label == low { high } else { *label });
                }
                let inner = earlier.or((!face.is_boundary()).then_some(self.inner.len()));
                self.inner.extend((earlier.is_none() && !face.is_boundary()).then_some(self.links.len()));
                self.links.push(Link { member, local: side.local, face: index, inner });
            }
        }
    }

    /// Solves the connected patch, whose cells have so many `corners` and whose faces have `width` coefficients.
    #[inline(always)]
    fn solve(
        &mut self,
        patches: &Patches,
        vertex: usize,
        (corners, width): (usize, usize),
        (faces, output): &mut (Vec<u32>, Jagged<f64>),
    ) -> Result<()> {
        let (mesh, cells) = (patches.solution.field.mesh(), &patches.around[vertex]);
        let share =
            |member: usize| Share::of(&self.prepared[self.members[member].0], self.members[member].1, corners, width);
        let breakdown = || {
            Error::failed(format!("{} is too thin for a patch flux", mesh.describe_cell(cells[0] as usize)))
                .remedy("use `estimate: EquilibratedFlux` with a discontinuous method")
        };
        let [sums, multipliers, scratch] = &mut self.vectors;
        sums.clear();
        sums.extend((0..cells.len()).map(|member| share(member).free_sum()));
        let closed = || (0..cells.len()).filter(|&member| self.components[member] == member);
        for label in closed() {
            // An inexact solve leaves a defect, which stays behind as the cells' imbalance.
            let members = || (0..cells.len()).filter(|&member| self.components[member] == label);
            let defect = members().map(|member| sums[member]).sum::<f64>() / members().count() as f64;
            members().for_each(|member| sums[member] -= defect);
        }

        self.system.reset(self.inner.len(), width);
        self.responses.clear();
        let multipliers = zeroed(multipliers, self.inner.len() * width);
        let by_cell = || self.links.chunk_by(|a, b| a.member == b.member);
        for own in by_cell() {
            let count = own.len() * width;
            let (response, offset) = self.responses.push_filled(count * (count + 1), 0.0).split_at_mut(count * count);
            let (share, sum, scratch) = (share(own[0].member), sums[own[0].member], zeroed(scratch, 2 * count));
            let is_definite = match own.len() + 1 == corners {
                true => share.respond(&own[..corners - 1], sum, response, offset, scratch),
                false => share.respond(own, sum, response, offset, scratch),
            };
            if !is_definite {
                return Err(breakdown());
            }
            let inner = || own.iter().enumerate().filter_map(|(place, link)| Some((place * width, link.inner?)));
            for (left, column) in inner() {
                add_scaled(&mut multipliers[column * width..][..width], 1.0, &offset[left..]);
                for (top, row) in inner().filter(|&(_, row)| row >= column) {
                    for (j, target) in
                        self.system.block(row, column)[..width * width].chunks_exact_mut(width).enumerate()
                    {
                        add_scaled(target, 1.0, &response[(left + j) * count + top..][..width]);
                    }
                }
            }
        }
        // The multipliers of a closed component are fixed up to a constant.
        for label in closed() {
            let own =
                (0..self.inner.len()).filter(|&face| self.components[self.links[self.inner[face]].member] == label);
            let strongest = own.map(|face| (self.system.block(face, face)[0], face)).max_by(|a, b| a.0.total_cmp(&b.0));
            if let Some((diagonal, face)) = strongest {
                self.system.block(face, face)[0] = if diagonal > 0.0 { 2.0 * diagonal } else { 1.0 };
            }
        }
        // Between two cells that have no other free face, the means are fixed already.
        for face in 0..self.inner.len() {
            let diagonal = &mut self.system.block(face, face)[0];
            *diagonal = if *diagonal == 0.0 { 1.0 } else { *diagonal };
        }
        if !self.system.solve(multipliers) {
            return Err(breakdown());
        }

        for (own, response) in by_cell().zip(self.responses.iter()) {
            let (count, cell, share) = (own.len() * width, cells[own[0].member] as usize, share(own[0].member));
            let values = zeroed(scratch, count);
            own.iter().zip(values.chunks_exact_mut(width)).for_each(|(link, values)| {
                link.inner.inspect(|face| values.copy_from_slice(&multipliers[face * width..][..width]));
            });
            for (place, link) in own.iter().enumerate().filter(|(_, link)| mesh.faces()[link.face].sign(cell) > 0.0) {
                let flux = |row: usize| response[count * count + row] - dot(&response[row * count..][..count], values);
                faces.push(link.face as u32);
                output.push((place * width..(place + 1) * width).map(|row| flux(row) / share.measures[link.local]));
            }
        }
        for (member, &cell) in cells.iter().enumerate().filter(|&(member, _)| share(member).has_known()) {
            let share = share(member);
            for (side, index, _) in mesh.sides(cell as usize).filter(|(.., face)| face.is_boundary()) {
                faces.push(index as u32);
                let known = &share.known[side.local * width..][..width];
                output.push(known.iter().map(|value| value / share.measures[side.local]));
            }
        }
        Ok(())
    }
}

/// A prepared cell, as the patch of one of its corners sees it.
struct Share<'a> {
    width: usize,
    form: &'a [f64],
    linear: &'a [f64],
    sum: f64,
    known: &'a [f64],
    measures: &'a [f64],
}

impl<'a> Share<'a> {
    #[inline(always)]
    fn of(prepared: &'a [f64], corner: usize, corners: usize, width: usize) -> Self {
        let fluxes = corners * width;
        let (form, rest) = prepared.split_at(fluxes * fluxes);
        let (linear, rest) = rest.split_at(corners * fluxes);
        let (sums, rest) = rest.split_at(corners);
        let (known, measures) = rest.split_at(corners * fluxes);
        let of_corner = |values: &'a [f64]| &values[corner * fluxes..][..fluxes];
        Self { width, form, linear: of_corner(linear), sum: sums[corner], known: of_corner(known), measures }
    }

    #[inline(always)]
    fn has_known(&self) -> bool {
        self.known.iter().any(|&value| value != 0.0)
    }

    #[inline(always)]
    fn free_sum(&self) -> f64 {
        self.sum - self.known.iter().step_by(self.width).sum::<f64>()
    }

    /// The fluxes that minimise `½ y·Sy + (l + λ)·y` subject to `c·y = sum` are `y₀ − Hλ`. With `w = S⁻¹c`,
    /// `H = S⁻¹ − wwᵀ / c·w` and `y₀ = w sum / c·w − Hl`. False if `S` is not definite.
    #[inline(always)]
    fn respond(&self, links: &[Link], sum: f64, response: &mut [f64], offset: &mut [f64], scratch: &mut [f64]) -> bool {
        let (width, count, fluxes, has_known) =
            (self.width, links.len() * self.width, self.linear.len(), self.has_known());
        let (response, offset) = (&mut response[..count * count], &mut offset[..count]);
        let (linear, weights) = scratch[..2 * count].split_at_mut(count);
        let sources = links.iter().flat_map(|link| link.local * width..(link.local + 1) * width);
        for ((column, linear), source) in response.chunks_exact_mut(count).zip(linear.iter_mut()).zip(sources) {
            let form = &self.form[source * fluxes..][..fluxes];
            *linear = self.linear[source] + if has_known { dot(form, self.known) } else { 0.0 };
            for (part, link) in column.chunks_exact_mut(width).zip(links) {
                part.copy_from_slice(&form[link.local * width..][..width]);
            }
        }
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
}
