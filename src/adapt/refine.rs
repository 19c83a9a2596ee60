//! Carries out marks: a new mesh, and a degree for each of its cells.

use std::sync::Arc;

use super::Marks;
use super::smoothness::HIGHEST_DEGREE;
use crate::mesh::Mesh;
use crate::space::{Space, size};
use crate::support::error::{Error, Result};

/// Away from a singular vertex, about so many degrees more make up for cells of twice the size.
const DEGREES_PER_HALVING: f64 = 0.25;

/// Bisects the marked cells by the newest-vertex rule, and as many others as keep the mesh conforming. Names are
/// inherited. Cells that are not simplices are first split into simplices.
pub fn refine(mesh: &Arc<Mesh>, marks: &Marks) -> Result<Arc<Mesh>> {
    if marks.cells != mesh.cell_count() {
        return Err(Error::input(format!(
            "the marks are for {} cells, but the mesh has {}",
            marks.cells,
            mesh.cell_count()
        )));
    }
    let simplices = mesh.to_simplices()?;
    let bisections = match &marks.bisections {
        None => vec![mesh.dimension() as u8; simplices.cell_count()],
        Some(bisections) if mesh.is_simplicial() => bisections.clone(),
        Some(bisections) => {
            let marked = (0..marks.cells).filter(|&cell| bisections[cell] > 0);
            let pieces: std::collections::HashSet<&[u32]> = marked.flat_map(|cell| mesh.piece_vertices(cell)).collect();
            (0..simplices.cell_count()).map(|cell| u8::from(pieces.contains(simplices.cell(cell)))).collect()
        }
    };
    let cells: usize = simplices.own_of(&bisections).iter().map(|&count| 1 << count).sum();
    crate::support::memory::reserve(400.0 * cells as f64, cells, "cells")?;
    let uneven: Vec<_> = marks.ridges.iter().map(|ridge| ridge.uneven(mesh)).collect();
    simplices.graded(&bisections, &marks.poles, &uneven)
}

/// Children inherit the degree, but towards a singular vertex it falls with their size. No cell stays two degrees below
/// a neighbour, which it would hold back.
pub(super) fn refine_space(space: &Space, marks: &Marks) -> Result<Arc<Space>> {
    let mesh = refine(space.mesh(), marks)?;
    if marks.raises.is_empty() {
        return Space::uniform(&mesh, space.degree(0));
    }
    let old_mesh = space.mesh();
    let pairs = mesh.overlay(space.mesh());
    let mut degrees = vec![0; mesh.own_cells().start];
    for family in pairs.chunk_by(|a, b| a[0] == b[0]).filter(|family| old_mesh.owns(family[0][0] as usize)) {
        let old = family[0][0] as usize;
        let measure = |pair: &[u32; 2]| mesh.simplex(pair[1] as usize).measure();
        let inherited = space.degrees()[old] + marks.raises[old];
        if marks.poles.iter().any(|pole| old_mesh.cell(old).contains(&pole.vertex)) {
            let least = family.iter().map(measure).fold(f64::INFINITY, f64::min);
            // Measures differ by whole numbers of bisections, which round-off must not blur.
            let steps = |ratio: f64| (DEGREES_PER_HALVING * ratio.log2().round() / mesh.dimension() as f64) as u8;
            degrees.extend(family.iter().map(|pair| {
                let rising = inherited.min(2) + steps(measure(pair) / least);
                // The vertex may not be singular after all, so a high degree is given up no faster than that.
                let falling = inherited.saturating_sub(steps(space.measures()[old] / measure(pair)));
                rising.max(falling).min(HIGHEST_DEGREE[mesh.dimension() - 1])
            }));
        } else {
            degrees.extend(family.iter().map(|_| inherited));
        }
    }
    degrees.resize(mesh.cell_count(), 0);
    mesh.update_ghosts(&mut degrees);
    let levelled =
        |cell: usize| mesh.neighbours(cell).map(|other| degrees[other].saturating_sub(1)).fold(degrees[cell], u8::max);
    balanced(&mesh, mesh.own_cells().map(levelled).collect())
}

/// The space with these `degrees` on the own cells, and about as many coefficients on each rank.
fn balanced(mesh: &Arc<Mesh>, degrees: Vec<u8>) -> Result<Arc<Space>> {
    if !mesh.is_shared() {
        return Space::new(mesh, degrees);
    }
    let mesh = mesh.balanced(&Vec::from_iter(degrees.iter().map(|&own| size(mesh.dimension(), own.into()) as f64)))?;
    Space::new(&mesh, mesh.spread(&degrees))
}
