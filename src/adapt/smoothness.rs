//! Decides between smaller cells and a higher degree, from the computed solution and its indicators alone.

use std::f64::consts::PI;

use crate::algebra::dense::{Matrix, dot, zeroed};
use crate::estimate::DualSolution;
use crate::mesh::Mesh;
use crate::problem::Setting;
use crate::space::{Field, size};

/// In one, two and three dimensions. Beyond it a cell costs more than its halves would.
pub(super) const HIGHEST_DEGREE: [u8; 3] = [16, 16, 9];
/// If a degree more keeps more than this share of the error, the solution counts as rough on the cell.
const ROUGH: f64 = 0.5;
/// The same two among layers in 3D, where a bisection spreads through all the thin cells beside it.
pub(super) const HIGHEST_AMONG_LAYERS: u8 = 11;
const ROUGH_AMONG_LAYERS: f64 = 0.65;
/// Below this degree there are too few coefficients to see their decay, and the degree is just raised.
const LEAST_TO_JUDGE: usize = 4;
/// By how much the indicators around a singular vertex exceed those around each neighbour.
const PEAK: f64 = 2.0;
/// The share of the error that a degree more is expected to keep: where that cannot be seen yet, and at best.
const ASSUMED_DECAY: f64 = 0.25;
const BEST_DECAY: f64 = 0.2;
/// From this share of a cell's squared indicator on, its source decides.
const SOURCE_SHARE: f64 = 0.1;
/// So many halvings of the size are risked at once towards a vertex of the first mesh, as corners are the usual poles.
const CORNER_CREDIT: f64 = 4.0;
/// The most bisections towards a vertex in one cycle, by dimension. In 3D each level costs many cells.
const DEEPEST_GRADING: [f64; 3] = [24.0, 24.0, 6.0];

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Treatment {
    Bisect,
    /// By up to `room` degrees, each of which is predicted to keep the share `decay` of the error.
    Raise {
        decay: f64,
        room: u8,
    },
}

/// Judges each cell by how fast the energy of its polynomial falls with the degree, and that of its source.
pub(super) fn treatments(setting: &Setting, field: &Field, squares: &[f64]) -> Vec<Treatment> {
    let dimension = field.mesh().dimension();
    let identity = [0, 1, 2].map(crate::algebra::vector::unit);
    let is_among_layers = dimension == 3 && field.mesh().layered().is_some();
    let highest = usize::from(if is_among_layers { HIGHEST_AMONG_LAYERS } else { HIGHEST_DEGREE[dimension - 1] });
    let rough = if is_among_layers { ROUGH_AMONG_LAYERS } else { ROUGH };
    let mut tail = Vec::new();
    let mut gradient = Matrix::default();
    let judge = |cell: usize| {
        let basis = field.space.basis(cell);
        let degree = field.space.degree(cell);
        let mut energy_from = |lowest: usize| {
            let first = size(dimension, lowest - 1);
            zeroed(&mut tail, basis.len())[first..].copy_from_slice(&field.cell(cell)[first..]);
            basis.energy(&identity, &tail, &mut gradient)
        };
        let source = setting.source(cell);
        let top = source.coefficients.get(size(dimension, degree.max(1) - 1)..).unwrap_or_default();
        let oscillation = (source.remainder.value() * field.mesh().diameter(cell) / PI).powi(2)
            / setting.coefficients(cell).least_diffusion;
        if oscillation > SOURCE_SHARE * squares[cell]
            && source.remainder.value() > ROUGH * (basis.measure() * dot(top, top)).sqrt()
        {
            return Treatment::Bisect;
        } else if degree < LEAST_TO_JUDGE {
            return Treatment::Raise { decay: ASSUMED_DECAY, room: (LEAST_TO_JUDGE - degree) as u8 };
        }
        // The energies are squares, and two degrees apart.
        let decay = (energy_from(degree) / energy_from(degree - 2)).powf(0.25);
        if degree < highest && decay <= rough {
            Treatment::Raise { decay: decay.max(BEST_DECAY), room: (highest - degree) as u8 }
        } else {
            Treatment::Bisect
        }
    };
    (0..field.mesh().cell_count()).map(judge).collect()
}

pub(super) struct Peak {
    pub vertex: u32,
    pub cells: Vec<usize>,
    /// Of their squared indicators.
    pub largest: f64,
    /// How many bisections towards it can be risked at once.
    pub most: u8,
}

/// The vertices at which the indicators peak sharply. A peak may be chance; but the further the mesh has been graded
/// towards it already, the likelier it is a singularity, and so is any vertex of the first mesh.
pub(super) fn singular_vertices(mesh: &Mesh, squares: &[f64]) -> Vec<Peak> {
    let mean = mesh.sum_over_cells(|cell| squares[cell]) / mesh.total_cells() as f64;
    let mut squares = squares.to_vec();
    mesh.update_ghosts(&mut squares);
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
    let (root, parents) = mesh.forest().map_or((mesh, &[][..]), |forest| (forest.root(), forest.parents()));
    let dimension = mesh.dimension() as f64;
    let around_root = std::cell::LazyCell::new(|| root.vertex_cells());
    let judge = |(vertex, cells): (u32, Vec<usize>)| {
        let (first_size, credit) = match (vertex as usize).checked_sub(root.vertices().len()) {
            Some(midpoint) => (mesh.diameter_of(&parents[midpoint]) / 2.0, -dimension),
            None => (
                around_root[vertex as usize].iter().map(|&cell| root.diameter(cell as usize)).fold(0.0, f64::max),
                CORNER_CREDIT * dimension,
            ),
        };
        let so_far =
            dimension * (first_size / cells.iter().map(|&cell| mesh.diameter(cell)).fold(0.0, f64::max)).log2();
        let most = (2.0 * so_far + credit).min(DEEPEST_GRADING[mesh.dimension() - 1]);
        let largest = cells.iter().map(|&cell| squares[cell]).fold(0.0, f64::max);
        let is_own = cells.iter().any(|&cell| mesh.owns(cell));
        (most >= dimension && is_own).then_some(Peak { vertex, cells, largest, most: most as u8 })
    };
    peaks.into_iter().filter(|(vertex, _)| is_peak[*vertex as usize]).filter_map(judge).collect()
}

/// Where a dual solution has the greater error, it decides the `treatments`.
pub(super) fn overrule(treatments: &mut [Treatment], duals: &[&DualSolution]) {
    let count = treatments.len();
    let mut is_decided = vec![false; count];
    for dual in duals {
        let own = self::treatments(&dual.setting, &dual.field, &dual.squared_indicators);
        for cell in (0..count).filter(|&cell| dual.dominates[cell]) {
            if !std::mem::replace(&mut is_decided[cell], true) || own[cell] == Treatment::Bisect {
                treatments[cell] = own[cell];
            }
        }
    }
    for cell in (0..count).filter(|&cell| duals.iter().any(|dual| dual.is_unresolved[cell])) {
        treatments[cell] = Treatment::Bisect;
    }
}
