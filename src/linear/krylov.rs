//! Preconditioned Krylov methods. Each returns its number of iterations, or `None` if it stalls.

use super::two_level::{Scratch, TwoLevel};
use super::{BlockMatrix, Tolerance};
use crate::algebra::dense;
use crate::support::parallel;

const MAX_ITERATIONS: usize = 600;
const CHUNK: usize = 16384;

fn dot(left: &[f64], right: &[f64]) -> f64 {
    let chunks = left.chunks(CHUNK).zip(right.chunks(CHUNK));
    parallel::map(chunks, |(left, right)| dense::dot(left, right)).iter().sum()
}

/// `output = keep · output + scale · input`
fn update(output: &mut [f64], keep: f64, scale: f64, input: &[f64]) {
    parallel::for_each(output.chunks_mut(CHUNK).zip(input.chunks(CHUNK)), |(output, input)| {
        output.iter_mut().zip(input).for_each(|(output, input)| *output = keep * *output + scale * input);
    });
}

fn residual(matrix: &BlockMatrix, load: &[f64], solution: &[f64]) -> Vec<f64> {
    let mut residual = load.to_vec();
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
    let (mut residual, mut scratch) = (residual(matrix, load, solution), Scratch::default());
    let (mut direction, mut work) = (vec![0.0; load.len()], vec![0.0; load.len()]);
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
        update(&mut direction, error / previous, 1.0, &work);
        parallel::for_each(work.chunks_mut(CHUNK), |chunk| chunk.fill(0.0));
        matrix.add_product(1.0, &direction, &mut work);
        let step = error / dot(&direction, &work);
        if !(error > 0.0 && step > 0.0 && step.is_finite()) {
            return None;
        }
        update(solution, 1.0, step, &direction);
        update(&mut residual, 1.0, -step, &work);
        // Where a rough solve will do, the last contraction predicts the new error, which saves applying `B` to see it.
        if iteration > 0 && error * (error / previous) <= tolerance.absolute.powi(2) {
            return Some(iteration + 1);
        }
        (energy, previous) = (energy + step * error, error);
    }
    None
}

/// Restarted GMRES, preconditioned from the right. Without an energy norm it uses the relative tolerance alone, on
/// the residual.
pub(super) fn gmres(
    matrix: &BlockMatrix,
    preconditioner: &TwoLevel,
    load: &[f64],
    solution: &mut [f64],
    tolerance: Tolerance,
) -> Option<usize> {
    const RESTART: usize = 40;
    let target = tolerance.relative.clamp(1e-12, 1e-10) * dot(load, load).sqrt();
    let (mut scratch, mut work, mut iterations) = (Scratch::default(), vec![0.0; load.len()], 0);
    let mut previous = f64::INFINITY;
    while iterations < MAX_ITERATIONS {
        let mut next = residual(matrix, load, solution);
        let mut length = dot(&next, &next).sqrt();
        if length <= 10.0 * target {
            return Some(iterations);
        } else if length.is_nan() || length > 0.5 * previous {
            return None;
        }
        previous = length;
        let (mut basis, mut columns) = (Vec::<Vec<f64>>::new(), Vec::<Vec<f64>>::new());
        let (mut rotations, mut reduced) = (Vec::<(f64, f64)>::new(), vec![length]);
        while basis.len() < RESTART && reduced[basis.len()].abs() > target {
            next.iter_mut().for_each(|entry| *entry /= length);
            preconditioner.apply(matrix, &next, &mut work, &mut scratch);
            basis.push(std::mem::replace(&mut next, vec![0.0; load.len()]));
            matrix.add_product(1.0, &work, &mut next);
            let mut column = Vec::new();
            for earlier in &basis {
                column.push(dot(earlier, &next));
                update(&mut next, 1.0, -column[column.len() - 1], earlier);
            }
            length = dot(&next, &next).sqrt();
            for (row, &(cosine, sine)) in rotations.iter().enumerate() {
                (column[row], column[row + 1]) =
                    (cosine * column[row] + sine * column[row + 1], cosine * column[row + 1] - sine * column[row]);
            }
            let last = rotations.len();
            let pivot = column[last].hypot(length);
            rotations.push((column[last] / pivot, length / pivot));
            reduced.push(-rotations[last].1 * reduced[last]);
            reduced[last] *= rotations[last].0;
            column[last] = pivot;
            columns.push(column);
            iterations += 1;
        }
        next.fill(0.0);
        for (row, column) in columns.iter().enumerate().rev() {
            let weight = reduced[row] / column[row];
            dense::add_scaled(&mut reduced[..row], -weight, column);
            update(&mut next, 1.0, weight, &basis[row]);
        }
        preconditioner.apply(matrix, &next, &mut work, &mut scratch);
        update(solution, 1.0, 1.0, &work);
    }
    None
}
