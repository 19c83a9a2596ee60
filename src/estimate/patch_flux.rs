//! Face fluxes from local problems around each vertex (Braess and Schöberl, *Equilibrated residual error estimator
//! for edge elements*, 2008; Ern and Vohralík, 2015).
//!
//! With `ψ` the hat function of a vertex and `Q` the solution's flux, the patch's Raviart-Thomas field minimises
//! `‖κ^-½ (σ − ψQ)‖` subject to `div σ = Q·∇ψ − ψ·load`, with no flux through the patch's rim. Each cell's inner
//! freedoms are eliminated first, which leaves the face fluxes and one balance for each cell.

use rayon::prelude::*;
use std::ops::Range;

use super::cell_terms::{CellTerms, NaturalFace};
use super::raviart_thomas::{RaviartThomas, flux_metric};
use crate::dense::{Matrix, add_scaled, cholesky, cholesky_solve, dot, eliminate, forward_substitute, zeroed};
use crate::error::{Error, Result};
use crate::jagged::Jagged;
use crate::method::{FaceFlux, Solution};
use crate::parallel;
use crate::space::{Basis, Reference, size};
use crate::vector;

/// The scheme's own conservative flux, or else an equilibrated one.
pub(crate) fn conservative_flux(solution: &Solution) -> Result<FaceFlux> {
    solution.flux()?.map_or_else(|| equilibrate(solution, None), Ok)
}

/// `own` is the scheme's flux, if it has one.
pub(super) fn equilibrate(solution: &Solution, own: Option<&FaceFlux>) -> Result<FaceFlux> {
    let (space, mesh) = (&solution.field.space, solution.field.mesh());
    let around = mesh.vertex_cells();
    let degrees: Vec<u8> = around
        .iter()
        .map(|cells| cells.iter().map(|&cell| space.degrees()[cell as usize]).max().unwrap_or(1))
        .collect();
    let patches = Patches { solution, own, around, degrees };
    let face_degree = |face: &crate::mesh::Face| {
        mesh.face_vertices(face.first()).iter().map(|&vertex| patches.degrees[vertex as usize]).max().unwrap_or(1)
    };
    let is_uniform = patches.degrees.windows(2).all(|pair| pair[0] == pair[1]);
    let sizes = mesh
        .faces()
        .iter()
        .map(|face| size(mesh.dimension() - 1, if is_uniform { patches.degrees[0] } else { face_degree(face) }.into()));
    let mut flux = Jagged::filled(sizes, 0.0);
    // A batch's cells at its rim are prepared twice, so batches are as large as a cache's worth of matrices allows.
    let matrix_size = RaviartThomas::get(mesh.dimension(), patches.degrees[0].into()).flux_size().pow(2);
    let length = (mesh.cell_count() / 8)
        .clamp(16, (if mesh.dimension() == 3 { 3_000_000 } else { 200_000 } / matrix_size).max(64));
    for group in parallel::ranges_of(mesh.cell_count(), length).chunks(64) {
        let parts: Vec<_> = group
            .par_iter()
            .map_init(Batch::default, |batch, cells| batch.solve_all(&patches, cells.clone()))
            .collect();
        for part in parts {
            let (faces, coefficients) = part?;
            faces
                .iter()
                .zip(coefficients.iter())
                .for_each(|(&face, coefficients)| add_scaled(&mut flux[face as usize], 1.0, coefficients));
        }
    }
    Ok(flux)
}

struct Patches<'a> {
    solution: &'a Solution,
    own: Option<&'a FaceFlux>,
    around: Jagged<u32>,
    /// For each vertex, the highest degree around it.
    degrees: Vec<u8>,
}

#[derive(Default)]
struct Batch {
    /// The prepared cells, each with a degree, ascending.
    keys: Vec<(u32, u8)>,
    /// For each of them: the quadratic form in its outward face fluxes, then for each corner the linear form, the sum
    /// that the fluxes must have and the fluxes through natural faces, and last the measures of the faces.
    prepared: Jagged<f64>,
    terms: CellTerms,
    natural: NaturalFace,
    matrices: [Matrix; 4],
    vectors: [Vec<f64>; 3],
    faces: Vec<u32>,
    links: Vec<Link>,
    components: Vec<usize>,
}

/// A face of a patch's cell whose flux is unknown.
#[derive(Clone, Copy)]
struct Link {
    member: usize,
    local: usize,
    unknown: usize,
    sign: f64,
}

impl Batch {
    /// Solves the patches of the vertices whose first cell is among `cells`.
    fn solve_all(&mut self, patches: &Patches, cells: Range<usize>) -> Result<(Vec<u32>, Jagged<f64>)> {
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
        vertices.into_iter().try_for_each(|vertex| self.solve(patches, vertex, &mut result))?;
        Ok(result)
    }

    fn prepare(&mut self, patches: &Patches, cell: usize, degree: usize) -> Result<()> {
        let (solution, setting, mesh) = (patches.solution, patches.solution.setting(), patches.solution.field.mesh());
        let (simplex, dimension) = (mesh.simplex(cell), mesh.dimension());
        let (frame, space, reference) =
            (simplex.frame(), RaviartThomas::get(dimension, degree), Reference::get(dimension, degree));
        let (basis, fluxes) = (Basis::Simplex { simplex, frame, degree }, space.flux_size());
        self.terms.take(solution, cell, &basis, solution.field.cell(cell), |axis| {
            vector::scale(frame.measure, frame.gradients[axis + 1])
        })?;
        let ([gram, weighted, known, divergences], [target, ..]) = (&mut self.matrices, &mut self.vectors);
        let (flux, load) = (&mut self.terms.flux, &self.terms.load[..basis.len()]);

        // `|T| (Q·∇ψ − ψ·load)` for each corner, so far without the first term.
        divergences.reset(basis.len(), dimension + 1);
        (0..=dimension).for_each(|corner| {
            reference.hat(corner).view().apply(-frame.measure, load, divergences.column_mut(corner))
        });
        known.reset(fluxes, dimension + 1);
        let mut moments = [0.0; 4];
        for (side, index, face) in mesh.sides(cell) {
            let natural = setting.boundary(face).filter(|boundary| !boundary.is_essential());
            let (given, sign) = match (natural, patches.own) {
                (Some(boundary), _) => {
                    self.natural.take(solution, (side, index, boundary), &basis, degree)?;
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

        let metric = flux_metric(&simplex, &frame, &setting.coefficients(cell).inverse);
        weighted.reset(space.free.rows(), dimension + 1);
        for corner in 0..=dimension {
            let gap = zeroed(target, space.free.rows());
            space.divergence.view().apply(1.0, &divergences.column(corner)[1..], gap);
            for (axis, component) in gap.chunks_exact_mut(space.component_size).enumerate() {
                reference.hat(corner).view().apply(-1.0, flux.column(axis), component);
            }
            space.weigh(&metric, gap, weighted.column_mut(corner));
        }
        let (free_gram, transposed) = space.free_gram();
        free_gram.evaluate(&metric, gram);
        let count = gram.rows();
        gram.append_columns(dimension + 1);
        gram.add_product_at((0, count), 1.0, transposed.view(), weighted.view());
        eliminate(gram, fluxes);
        let columns = (0..fluxes).chain(count..gram.columns()).flat_map(|column| &gram.column(column)[..fluxes]);
        let sums = (0..=dimension).map(|corner| divergences[(0, corner)]);
        self.prepared.push(
            columns
                .copied()
                .chain(sums)
                .chain(known.data().iter().copied())
                .chain((0..=dimension).map(|local| frame.face(local).1)),
        );
        Ok(())
    }

    fn solve(
        &mut self,
        patches: &Patches,
        vertex: usize,
        (faces, coefficients): &mut (Vec<u32>, Jagged<f64>),
    ) -> Result<()> {
        let (setting, mesh, cells) =
            (patches.solution.setting(), patches.solution.field.mesh(), &patches.around[vertex]);
        let (corners, width) = (mesh.dimension() + 1, size(mesh.dimension() - 1, patches.degrees[vertex].into()));
        let fluxes = corners * width;
        let corner_of = |cell: u32| mesh.cell(cell as usize).partition_point(|&other| (other as usize) < vertex);
        let prepared_of =
            |cell: u32| &self.prepared[self.keys.partition_point(|&key| key < (cell, patches.degrees[vertex]))];

        // The cells fall into components that are joined through faces; a Dirichlet face opens its component.
        const OPEN: usize = usize::MAX;
        self.faces.clear();
        self.links.clear();
        self.components.clear();
        for (member, &cell) in cells.iter().enumerate() {
            self.components.push(member);
            for (side, index, face) in mesh.sides(cell as usize).filter(|(side, _, face)| {
                side.local != corner_of(cell) && (!face.is_boundary() || setting.is_dirichlet(face))
            }) {
                let earlier = self.links.iter().find(|link| self.faces[link.unknown] == index as u32).copied();
                if earlier.is_some() || face.is_boundary() {
                    let joined = [self.components[member], earlier.map_or(OPEN, |link| self.components[link.member])];
                    self.components
                        .iter_mut()
                        .filter(|label| **label == joined[0].min(joined[1]))
                        .for_each(|label| *label = joined[0].max(joined[1]));
                }
                self.links.push(Link {
                    member,
                    local: side.local,
                    unknown: earlier.map_or(self.faces.len(), |link| link.unknown),
                    sign: face.sign(cell as usize),
                });
                self.faces.extend(earlier.is_none().then_some(index as u32));
            }
        }

        let ([matrix, balances, schur, _], [linear, sums, measures]) = (&mut self.matrices, &mut self.vectors);
        let count = self.faces.len() * width;
        matrix.reset(count, count);
        balances.reset(count, cells.len());
        let (linear, sums, measures) =
            (zeroed(linear, count), zeroed(sums, cells.len()), zeroed(measures, self.faces.len()));
        let mut links = &self.links[..];
        for (member, &cell) in cells.iter().enumerate() {
            let (corner, (form, rest)) = (corner_of(cell), prepared_of(cell).split_at(fluxes * fluxes));
            let (own_linear, (own_sums, rest)) = (&rest[corner * fluxes..], rest[corners * fluxes..].split_at(corners));
            let (known, own_measures) = (&rest[corner * fluxes..][..fluxes], &rest[corners * fluxes..]);
            let own =
                links.split_off(..links.iter().take_while(|link| link.member == member).count()).unwrap_or_default();
            sums[member] = own_sums[corner] - known.iter().step_by(width).sum::<f64>();
            for (side, index, _) in mesh.sides(cell as usize).filter(|(side, ..)| {
                own.len() + 1 < corners && known[side.local * width..][..width].iter().any(|&value| value != 0.0)
            }) {
                faces.push(index as u32);
                coefficients
                    .push(known[side.local * width..][..width].iter().map(|value| value / own_measures[side.local]));
            }
            for link in own {
                (balances[(link.unknown * width, member)], measures[link.unknown]) =
                    (link.sign, own_measures[link.local]);
                for j in 0..width {
                    let (source, column) =
                        (&form[(link.local * width + j) * fluxes..][..fluxes], link.unknown * width + j);
                    linear[column] += link.sign
                        * (own_linear[link.local * width + j]
                            + if own.len() + 1 < corners { dot(source, known) } else { 0.0 });
                    for other in own.iter().filter(|other| other.unknown >= link.unknown) {
                        add_scaled(
                            &mut matrix.column_mut(column)[other.unknown * width..][..width],
                            link.sign * other.sign,
                            &source[other.local * width..],
                        );
                    }
                }
            }
        }

        // Minimise ½ y·Ay + linear·y subject to balancesᵀ y = sums, through A = L Lᵀ and the Schur complement.
        let breakdown = || {
            Error::failed(format!("{} is too thin for a patch flux", mesh.describe_cell(cells[0] as usize)))
                .remedy("use `estimate: EquilibratedFlux` with a discontinuous method")
        };
        if !cholesky(matrix) {
            return Err(breakdown());
        }
        forward_substitute(matrix, linear);
        crate::dense::forward_substitute_all(matrix, balances);
        schur.set_product(1.0, balances.t(), balances.view());
        for closed in (0..cells.len()).filter(|&member| self.components[member] == member) {
            // An inexact solve leaves a defect, which stays behind as the cells' imbalance.
            let members = || (0..cells.len()).filter(|&member| self.components[member] == closed);
            let defect = members().map(|member| sums[member]).sum::<f64>() / members().count() as f64;
            members().for_each(|member| sums[member] -= defect);
            let pin = members().max_by(|&a, &b| schur[(a, a)].total_cmp(&schur[(b, b)])).unwrap_or(closed);
            schur[(pin, pin)] = if schur[(pin, pin)] > 0.0 { 2.0 * schur[(pin, pin)] } else { 1.0 };
        }
        balances.t().apply(1.0, linear, sums);
        if !cholesky(schur) {
            return Err(breakdown());
        }
        cholesky_solve(schur, sums);
        balances.view().apply(-1.0, sums, linear);
        crate::dense::backward_substitute(matrix, linear);
        faces.extend_from_slice(&self.faces);
        linear
            .chunks_exact(width)
            .zip(measures)
            .for_each(|(flux, measure)| coefficients.push(flux.iter().map(|value| -value / *measure)));
        Ok(())
    }
}
