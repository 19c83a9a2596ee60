//! Decides between smaller cells and a higher degree, from the computed solution and its indicators alone.

use super::Marks;
use crate::dense::{Matrix, zeroed};
use crate::mesh::Mesh;
use crate::space::{Field, MAX_DEGREE, size};

/// If a degree more keeps more than this share of the error, the solution counts as rough on the cell.
const ROUGH: f64 = 0.5;
/// Below this degree there are too few coefficients to see their decay, and the degree is just raised.
const LEAST_TO_JUDGE: usize = 4;
/// By how much the indicators around a singular vertex exceed those around each neighbour.
const PEAK: f64 = 2.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Treatment {
    Bisect,
    /// By up to `room` degrees, each of which is predicted to keep the share `decay` of the error.
    Raise {
        decay: f64,
        room: u8,
    },
}

/// Judges each cell by how fast the energy of its polynomial falls with the degree.
pub(super) fn treatments(field: &Field) -> Vec<Treatment> {
    let (dimension, identity) = (field.mesh().dimension(), [0, 1, 2].map(crate::vector::unit));
    let (highest, mut tail, mut gradient) =
        (if dimension == 3 { 7 } else { MAX_DEGREE }, Vec::new(), Matrix::default());
    let judge = |cell: usize| {
        let (basis, degree) = (field.space.basis(cell), field.space.degree(cell));
        let mut energy_from = |lowest: usize| {
            let first = size(dimension, lowest - 1);
            zeroed(&mut tail, basis.len())[first..].copy_from_slice(&field.cell(cell)[first..]);
            basis.energy(&identity, &tail, &mut gradient)
        };
        if degree < LEAST_TO_JUDGE {
            return Treatment::Raise { decay: 0.25, room: (LEAST_TO_JUDGE - degree) as u8 };
        }
        let decay = (energy_from(degree) / energy_from(degree - 2)).powf(0.25);
        if degree < highest && decay <= ROUGH {
            Treatment::Raise { decay: decay.max(0.2), room: (highest - degree) as u8 }
        } else {
            Treatment::Bisect
        }
    };
    (0..field.mesh().cell_count()).map(judge).collect()
}

/// The vertices at which the indicators peak sharply, each with its cells.
pub(super) fn singular_vertices(mesh: &Mesh, squares: &[f64]) -> Vec<(u32, Vec<usize>)> {
    let mean = squares.iter().sum::<f64>() / squares.len() as f64;
    // For each vertex the mean logarithm of the indicators around it, which is large only if all of them are.
    let mut sums = vec![(0.0f32, 0.0f32); mesh.vertices().len()];
    for (cell, square) in squares.iter().enumerate() {
        let log = ((square / mean) as f32).max(1e-30).ln();
        mesh.cell(cell)
            .iter()
            .for_each(|&vertex| sums[vertex as usize] = (sums[vertex as usize].0 + log, sums[vertex as usize].1 + 1.0));
    }
    let score = |vertex: u32| sums[vertex as usize].0 / sums[vertex as usize].1;
    let mut is_peak: Vec<bool> = (0..sums.len() as u32).map(|vertex| score(vertex) > PEAK.ln() as f32).collect();
    let mut peaks = std::collections::BTreeMap::<u32, Vec<usize>>::new();
    for cell in 0..squares.len() {
        for &vertex in mesh.cell(cell) {
            if is_peak[vertex as usize] {
                is_peak[vertex as usize] = mesh
                    .cell(cell)
                    .iter()
                    .all(|&other| other == vertex || score(vertex) > score(other) + PEAK.ln() as f32);
                peaks.entry(vertex).or_default().push(cell);
            }
        }
    }
    peaks.into_iter().filter(|(vertex, _)| is_peak[*vertex as usize]).collect()
}

/// Turns marks for bisection into marks for hp-refinement.
pub(super) fn choose(field: &Field, squares: &[f64], marks: Marks) -> Marks {
    let (mesh, mut treatments) = (field.mesh(), treatments(field));
    let marked = marks.bisections.unwrap_or_else(|| vec![1; mesh.cell_count()]);
    let mut poles = Vec::new();
    for (vertex, cells) in
        singular_vertices(mesh, squares).into_iter().filter(|(_, cells)| cells.iter().any(|&cell| marked[cell] > 0))
    {
        poles.push((vertex, mesh.dimension() as u8));
        cells.into_iter().for_each(|cell| treatments[cell] = Treatment::Bisect);
    }
    let (bisections, raises) = marked
        .into_iter()
        .zip(treatments)
        .map(|(count, treatment)| if treatment == Treatment::Bisect { (count, 0) } else { (0, count) })
        .unzip();
    Marks { poles, raises, ..Marks::new(bisections) }
}
