//! Preconditioned Krylov methods. Each returns its number of iterations, or `None` if it stalls.

use super::two_level::{Scratch, TwoLevel};
use super::{BlockMatrix, Tolerance};
use crate::algebra::dense;
use crate::ranks::Team;
use crate::support::parallel;

pub(super) const MAX_ITERATIONS: usize = 600;
const CHUNK: usize = 16384;

fn dot(left: &[f64], right: &[f64]) -> f64 {
    let chunks = left.chunks(CHUNK).zip(right.chunks(CHUNK));
    parallel::map(chunks, |(left, right)| dense::dot(left, right)).iter().sum()
}

/// `output = keep · output + scale · input`
fn update(output: &mut [f64], keep: f64, scale: f64, input: &[f64]) {
    parallel::for_each(output.chunks_mut(CHUNK).zip(input.chunks(CHUNK)), |(output, input)| {
        update_part(output, keep, scale, input);
    });
}

/// [`update`] for two vectors in one pass. Returns their new product.
fn update_both([first, second]: [&mut [f64]; 2], keep: f64, scales: [f64; 2], inputs: [&[f64]; 2]) -> f64 {
    let chunks = first.chunks_mut(CHUNK).zip(second.chunks_mut(CHUNK)).enumerate();
    let products = parallel::map(chunks, |(chunk, (first, second))| {
        update_part(first, keep, scales[0], &inputs[0][chunk * CHUNK..]);
        update_part(second, keep, scales[1], &inputs[1][chunk * CHUNK..]);
        dense::dot(first, second)
    });
    products.iter().sum()
}

fn update_part(output: &mut [f64], keep: f64, scale: f64, input: &[f64]) {
    output.iter_mut().zip(input).for_each(|(output, input)| *output = keep * *output + scale * input);
}

fn residual(matrix: &BlockMatrix, load: &[f64], solution: &[f64]) -> Vec<f64> {
    let mut residual = parallel::tabulate(load.len(), |row| load[row]);
    matrix.add_product(-1.0, solution, &mut residual);
    residual
}

/// The error's energy is estimated by `r·Br`, where `B` is the preconditioner.
pub(super) fn conjugate_gradients(
    matrix: &BlockMatrix,
    preconditioner: &TwoLevel,
    load: &[f64],
    solution: &mut [f64],
    tolerance: Tolerance,
) -> Option<usize> {
    let mut residual = residual(matrix, load, solution);
    let mut scratch = Scratch::new(load.len());
    let [mut direction, mut image, mut work] = [load.len(); 3].map(parallel::defaults::<f64>);
    // 2 b·x − x·Ax, which grows to the energy of the solution.
    let mut energy = dot(load, solution) + dot(&residual, solution);
    let mut previous = f64::INFINITY;
    for iteration in 0..MAX_ITERATIONS {
        preconditioner.apply(matrix, &residual, &mut work, &mut scratch);
        let error = dot(&residual, &work);
        if error.abs() <= tolerance.absolute.powi(2).max(tolerance.relative.powi(2) * energy) && iteration > 0
            || error == 0.0
        {
            return Some(iteration);
        }
        let curvature =
            update_both([&mut direction, &mut image], error / previous, [1.0; 2], [&work, &scratch.product]);
        let step = error / curvature;
        if !(error > 0.0 && step > 0.0 && step.is_finite()) {
            return None;
        }
        update_both([solution, &mut residual], 1.0, [step, -step], [&direction, &image]);
        // Where a rough solve will do, the last contraction predicts the new error, which saves applying `B` to see it.
        if iteration > 0 && error * (error / previous) <= tolerance.absolute.powi(2) {
            return Some(iteration + 1);
        }
        (energy, previous) = (energy + step * error, error);
    }
    None
}

/// So many vectors are kept, which is about the memory of the matrix.
const RESTART: usize = 40;
/// The relative residuals that GMRES aims at. They say little of the error, so they stay near round-off.
pub(super) const RESIDUALS: std::ops::RangeInclusive<f64> = 1e-12..=1e-10;
/// By this factor the true residual may exceed the one that the rotations predict.
const DRIFT: f64 = 10.0;

/// Restarted GMRES, preconditioned from the right. Without an energy norm it uses the relative tolerance alone, on
/// the residual.
pub(super) fn gmres(
    matrix: &BlockMatrix,
    preconditioner: &TwoLevel,
    load: &[f64],
    solution: &mut [f64],
    tolerance: Tolerance,
) -> Option<usize> {
    let target = tolerance.relative.clamp(*RESIDUALS.start(), *RESIDUALS.end()) * dot(load, load).sqrt();
    let mut scratch = Scratch::new(load.len());
    let mut work = vec![0.0; load.len()];
    let mut iterations = 0;
    let mut previous = f64::INFINITY;
    while iterations < MAX_ITERATIONS {
        let mut next = residual(matrix, load, solution);
        let mut length = dot(&next, &next).sqrt();
        if length <= DRIFT * target {
            return Some(iterations);
        } else if length.is_nan() || length > 0.5 * previous {
            return None;
        }
        previous = length;
        let mut basis = Vec::<Vec<f64>>::new();
        let mut projected = Hessenberg::new(length);
        while basis.len() < RESTART && projected.residual() > target {
            next.iter_mut().for_each(|entry| *entry /= length);
            preconditioner.apply(matrix, &next, &mut work, &mut scratch);
            basis.push(std::mem::replace(&mut next, vec![0.0; load.len()]));
            matrix.add_product(1.0, &work, &mut next);
            let overlaps = basis.iter().map(|earlier| orthogonalise(&mut next, earlier)).collect();
            length = dot(&next, &next).sqrt();
            projected.push(overlaps, length);
            iterations += 1;
        }
        next.fill(0.0);
        basis.iter().zip(projected.solve()).for_each(|(direction, weight)| update(&mut next, 1.0, weight, direction));
        preconditioner.apply(matrix, &next, &mut work, &mut scratch);
        update(solution, 1.0, 1.0, &work);
    }
    None
}

/// One cycle of flexible GMRES (Saad, *A flexible inner-outer preconditioned GMRES algorithm*, 1993), for a caller that
/// applies the operator and the preconditioner itself. Of each residual, a rank has only its own entries.
pub(crate) struct Flexible<'a> {
    team: &'a Team,
    basis: Vec<Vec<f64>>,
    directions: Vec<Vec<f64>>,
    projected: Hessenberg,
}

impl<'a> Flexible<'a> {
    pub fn new(team: &'a Team, mut residual: Vec<f64>) -> Self {
        let length = normalise(team, &mut residual);
        Self { team, basis: vec![residual], directions: Vec::new(), projected: Hessenberg::new(length) }
    }

    /// The length of the residual.
    pub fn residual(&self) -> f64 {
        self.projected.residual()
    }

    pub fn iterations(&self) -> usize {
        self.directions.len()
    }

    /// What is to be preconditioned next.
    pub fn next(&self) -> &[f64] {
        &self.basis[self.directions.len()]
    }

    /// Adds the `direction` that has come of that, with its `image` under the operator.
    pub fn extend(&mut self, direction: Vec<f64>, mut image: Vec<f64>) {
        let mut column = vec![0.0; self.basis.len()];
        // A good preconditioner leaves little of the image, and the second round takes the round-off out of that.
        for _ in 0..2 {
            let overlaps = self.team.sums(self.basis.iter().map(|earlier| dot(earlier, &image)).collect());
            self.basis.iter().zip(&overlaps).for_each(|(earlier, overlap)| update(&mut image, 1.0, -overlap, earlier));
            dense::add_scaled(&mut column, 1.0, &overlaps);
        }
        self.projected.push(column, normalise(self.team, &mut image));
        self.basis.push(image);
        self.directions.push(direction);
    }

    pub fn add_to(self, solution: &mut [f64]) {
        let terms = self.directions.iter().zip(self.projected.solve());
        terms.for_each(|(direction, weight)| update(solution, 1.0, weight, direction));
    }
}

/// Returns the length that it had.
fn normalise(team: &Team, vector: &mut [f64]) -> f64 {
    let length = team.sum(dot(vector, vector)).sqrt();
    let scale = if length > 0.0 { length.recip() } else { 0.0 };
    vector.iter_mut().for_each(|entry| *entry *= scale);
    length
}

/// Takes the part along `unit` out of `vector`, and returns its size.
fn orthogonalise(vector: &mut [f64], unit: &[f64]) -> f64 {
    let overlap = dot(unit, vector);
    update(vector, 1.0, -overlap, unit);
    overlap
}

/// The small least-squares problem of GMRES, kept triangular by Givens rotations.
struct Hessenberg {
    columns: Vec<Vec<f64>>,
    /// The cosine and sine of each.
    rotations: Vec<[f64; 2]>,
    load: Vec<f64>,
}

impl Hessenberg {
    fn new(residual: f64) -> Self {
        Self { columns: Vec::new(), rotations: Vec::new(), load: vec![residual] }
    }

    fn residual(&self) -> f64 {
        self.load[self.columns.len()].abs()
    }

    /// Appends a `column`, with the entry `below` its diagonal.
    fn push(&mut self, mut column: Vec<f64>, below: f64) {
        for (row, &[cosine, sine]) in self.rotations.iter().enumerate() {
            let upper = column[row];
            column[row] = cosine * upper + sine * column[row + 1];
            column[row + 1] = cosine * column[row + 1] - sine * upper;
        }
        let last = self.columns.len();
        let pivot = column[last].hypot(below);
        let [cosine, sine] = [column[last] / pivot, below / pivot];
        self.rotations.push([cosine, sine]);
        self.load.push(-sine * self.load[last]);
        self.load[last] *= cosine;
        column[last] = pivot;
        self.columns.push(column);
    }

    fn solve(mut self) -> Vec<f64> {
        for (row, column) in self.columns.iter().enumerate().rev() {
            let weight = self.load[row] / column[row];
            self.load[row] = weight;
            dense::add_scaled(&mut self.load[..row], -weight, column);
        }
        self.load
    }
}
