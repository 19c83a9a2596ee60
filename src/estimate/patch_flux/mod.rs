//! Face fluxes from local problems around each vertex (Braess and Schöberl, *Equilibrated residual error estimator
//! for edge elements*, 2008; Ern and Vohralík, 2015).
//!
//! With `ψ` the hat function of a vertex and `Q` the solution's flux, the patch's Raviart-Thomas field minimises
//! `‖κ^-½ (σ − I(ψQ))‖` subject to `div σ = Q·∇ψ − ψ·load`, with no flux through the patch's rim; `I` interpolates.
//! [`condensed`] eliminates each cell's inner freedoms, and [`patch`] solves for the face fluxes that are left.

mod condensed;
mod patch;

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use super::raviart_thomas::RaviartThomas;
use crate::algebra::dense::add_scaled;
use crate::algebra::jagged::Jagged;
use crate::mesh::{Face, Mesh};
use crate::method::{FaceFlux, Solution};
use crate::space::{Space, size};
use crate::support::error::Result;
use crate::support::parallel;
use condensed::{CondensedCells, Sizes};
use patch::{FaceParts, Patch};

/// The shares of its trace that are added to the weight `κ⁻¹`, one after the other until the patches can be solved.
/// Any weight gives a valid flux, but one of extreme anisotropy leaves their systems no digits.
const TEMPERINGS: [f64; 4] = [0.0, 1e-7, 1e-4, 1.0];
/// The matrix entries of a batch, by dimension. The cells at its rim are condensed twice, so it is as large as the
/// cache allows; in 3D the rim is so large that leaving the cache costs less.
const BATCH_ENTRIES: [usize; 3] = [200_000, 200_000, 6_000_000];
/// So many batches wait to be added at most, which bounds their memory.
const GROUP: usize = 32;

/// The scheme's own conservative flux, or else an equilibrated one.
pub(crate) fn conservative_flux(solution: &Solution) -> Result<FaceFlux> {
    solution.flux()?.map_or_else(|| equilibrate(solution, None), Ok)
}

/// The sum of all patches' face fluxes. `own` is the scheme's flux, if it has one.
pub(super) fn equilibrate(solution: &Solution, own: Option<&FaceFlux>) -> Result<FaceFlux> {
    let patches = Patches::new(solution, own);
    let mut flux = patches.zero_flux();
    let mut add = |parts: Vec<FaceParts>| parts.iter().for_each(|part| part.add_to(&mut flux));
    let spare_batches = Mutex::new(Vec::<Batch>::new());
    let solve = |cells: &Range<usize>| {
        let spares = || spare_batches.lock().unwrap_or_else(PoisonError::into_inner);
        let mut batch = spares().pop().unwrap_or_default();
        let part = batch.solve(&patches, cells.clone());
        spares().push(batch);
        part
    };
    // The fluxes are added in a fixed order, each group's while the next is solved.
    let mut solved = Vec::new();
    for group in parallel::ranges_of(patches.mesh().cell_count(), patches.batch_length()).chunks(GROUP) {
        let (parts, ()) = parallel::join(|| parallel::map(group, solve), || add(solved));
        solved = parts.into_iter().collect::<Result<_>>()?;
    }
    add(solved);
    // On the boundary the patches hand on all that they know, but a face's flux leaves out the sources of its sides.
    let mesh = patches.mesh();
    for (side, source) in solution.setting().all_side_sources().filter(|(side, _)| mesh.face(*side).is_boundary()) {
        add_scaled(&mut flux[mesh.face_index(side)], -1.0, source.coefficients);
    }
    Ok(flux)
}

struct Patches<'a> {
    solution: &'a Solution,
    own: Option<&'a FaceFlux>,
    /// For each vertex, its cells and the degree of its patch's field.
    around: Jagged<u32>,
    degrees: Vec<u8>,
    has_one_degree: bool,
}

impl<'a> Patches<'a> {
    fn new(solution: &'a Solution, own: Option<&'a FaceFlux>) -> Self {
        let space: &Space = &solution.field.space;
        let around = space.mesh().node_cells();
        let highest = |cells: &[u32]| cells.iter().map(|&cell| space.degrees()[cell as usize]).max().unwrap_or(1);
        let mut degrees: Vec<u8> = around.iter().map(highest).collect();
        let has_one_degree = degrees.windows(2).all(|pair| pair[0] == pair[1]);
        // In 3D a degree less costs a tenth of the sharpness, and saves more than that in time.
        if has_one_degree && degrees[0] > 1 && space.mesh().dimension() == 3 {
            degrees.iter_mut().for_each(|degree| *degree -= 1);
        }
        Self { solution, own, around, degrees, has_one_degree }
    }

    #[inline]
    fn mesh(&self) -> &'a Mesh {
        self.solution.field.mesh()
    }

    /// Each face has the highest degree of its vertices.
    fn zero_flux(&self) -> FaceFlux {
        let mesh = self.mesh();
        let degree = |face: &Face| {
            if self.has_one_degree {
                return self.degrees[0];
            }
            mesh.face_nodes(face.first()).map(|node| self.degrees[node as usize]).max().unwrap_or(1)
        };
        Jagged::filled(mesh.faces().iter().map(|face| size(mesh.dimension() - 1, degree(face).into())), 0.0)
    }

    /// In cells: an eighth of a small mesh, so that it still uses several threads.
    fn batch_length(&self) -> usize {
        let dimension = self.mesh().dimension();
        let entries = RaviartThomas::get(dimension, self.degrees[0].into()).flux_size().pow(2);
        (self.mesh().cell_count() / 8).clamp(16, (BATCH_ENTRIES[dimension - 1] / entries).max(64))
    }

    /// The vertices whose first cell is among `cells`.
    fn owned_by(&self, cells: Range<usize>) -> Vec<usize> {
        let owned = |cell: usize| {
            let vertices = self.mesh().nodes_of(cell).iter().map(|&vertex| vertex as usize);
            vertices.filter(move |&vertex| self.around[vertex][0] as usize == cell)
        };
        cells.flat_map(owned).collect()
    }
}

/// Scratch space for the patches of some neighbouring vertices, which share their cells.
#[derive(Default)]
struct Batch {
    cells: CondensedCells,
    patch: Patch,
}

impl Batch {
    fn solve(&mut self, patches: &Patches, cells: Range<usize>) -> Result<FaceParts> {
        let vertices = patches.owned_by(cells);
        let mut attempt = |tempering: f64| self.solve_tempered(patches, &vertices, tempering);
        TEMPERINGS[1..].iter().fold(attempt(TEMPERINGS[0]), |result, &tempering| result.or_else(|_| attempt(tempering)))
    }

    fn solve_tempered(&mut self, patches: &Patches, vertices: &[usize], tempering: f64) -> Result<FaceParts> {
        let Self { cells, patch } = self;
        cells.condense_around(patches, vertices, tempering)?;
        let mesh = patches.mesh();
        let mut parts = FaceParts::default();
        for &vertex in vertices {
            patch.connect(patches, cells, vertex);
            // Literal sizes let the compiler unroll the loops of the commonest cases.
            match (mesh.dimension() + 1, size(mesh.dimension() - 1, patches.degrees[vertex].into())) {
                (3, 2) => patch.solve(mesh, cells, Sizes { corners: 3, width: 2 }, &mut parts),
                (3, 3) => patch.solve(mesh, cells, Sizes { corners: 3, width: 3 }, &mut parts),
                (4, 3) => patch.solve(mesh, cells, Sizes { corners: 4, width: 3 }, &mut parts),
                (4, 6) => patch.solve(mesh, cells, Sizes { corners: 4, width: 6 }, &mut parts),
                (corners, width) => patch.solve(mesh, cells, Sizes { corners, width }, &mut parts),
            }?;
        }
        Ok(parts)
    }
}
