//! Carries out marks: a new mesh, and a degree for each of its cells.

use std::sync::Arc;

use super::Marks;
use crate::error::{Error, Result};
use crate::mesh::Mesh;
use crate::space::Space;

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
    let cells: usize = bisections.iter().map(|&count| 1 << count).sum();
    crate::memory::reserve(400.0 * cells as f64, cells)?;
    simplices.graded(&bisections, &marks.poles)
}

/// Children inherit the degree. No cell stays two degrees below a neighbour, which it would hold back.
pub(super) fn refine_space(space: &Space, marks: &Marks) -> Result<Arc<Space>> {
    let mesh = refine(space.mesh(), marks)?;
    if marks.raises.is_empty() {
        return Space::uniform(&mesh, space.degree(0));
    }
    let degrees: Vec<u8> = mesh
        .overlay(space.mesh())
        .into_iter()
        .map(|[old, _]| space.degrees()[old as usize] + marks.raises[old as usize])
        .collect();
    let levelled =
        |cell: usize| mesh.neighbours(cell).map(|other| degrees[other].saturating_sub(1)).fold(degrees[cell], u8::max);
    Space::new(&mesh, (0..degrees.len()).map(levelled).collect())
}
