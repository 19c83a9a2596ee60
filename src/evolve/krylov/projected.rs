//! The evolution within a Krylov space of `S = (A + σM)⁻¹M`, whose Hessenberg matrix is `H`.
//!
//! With `B = H⁻¹ − σ`, the coordinates solve `c′ = σe₁ − Bc` from `c = −e₁`. `H` may be singular, so this takes `2ᵏ` steps
//! of an L-stable scheme of order 2 by repeated squaring, and never forms `B`.

use crate::algebra::dense::{Lu, Matrix, add_scaled};

/// The `k`. The scheme's error falls like `4⁻ᵏ`, and the round-off of stiff modes grows like `2ᵏ`; both are below 1e-10.
const SQUARINGS: i32 = 18;
/// The scheme's step is `R = (1 − b) W + b W²`, with `W = (1 + γτB)⁻¹`.
const GAMMA: f64 = 1.0 - std::f64::consts::FRAC_1_SQRT_2;
const B: f64 = (1.0 - GAMMA) / GAMMA;

/// `H⁻¹c` at a `time`, or NaN.
pub(super) fn weights(hessenberg: &Matrix, shift: f64, time: f64) -> Vec<f64> {
    let size = hessenberg.rows();
    let step = GAMMA * time / f64::from(SQUARINGS).exp2();
    let mut stiffness = Matrix::identity(size);
    stiffness.add_scaled(-shift, hessenberg);
    let mut system = hessenberg.clone();
    system.add_scaled(step, &stiffness);
    let mut lu = Lu::default();
    if !lu.factorise(size, system.data()) {
        return vec![f64::NAN; size];
    }
    let solved = |mut matrix: Matrix| {
        (0..size).for_each(|column| lu.solve(matrix.column_mut(column)));
        matrix
    };
    let damping = solved(hessenberg.clone());
    let mut mixing = Matrix::identity(size);
    mixing.add_scaled(B, &damping);
    // A step is `c += change · c + forced`. Keeping `R − 1` rather than `R` keeps the digits of slow modes.
    let mut change = Matrix::default();
    change.set_product(-step, solved(stiffness).view(), mixing.view());
    let mut forced = vec![0.0; size];
    damping.view().apply(shift * step, mixing.column(0), &mut forced);
    // It ends as `e₁` after all steps but one.
    let mut free = Matrix::identity(size).column(0).to_vec();
    for _ in 0..SQUARINGS {
        change.view().apply(1.0, &free.clone(), &mut free);
        let half = forced.clone();
        add_scaled(&mut forced, 1.0, &half);
        change.view().apply(1.0, &half, &mut forced);
        let mut doubled = Matrix::product(change.view(), change.view());
        doubled.add_scaled(2.0, &change);
        change = doubled;
    }
    // `c′ = H⁻¹ exp(−Bt) e₁`, and `H⁻¹c = σ (c + e₁) − c′`.
    let mut weights: Vec<f64> = free.iter().map(|entry| (B - 1.0) * entry).collect();
    damping.view().apply(-B, &free, &mut weights);
    lu.solve(&mut weights);
    add_scaled(&mut weights, shift, &forced);
    add_scaled(&mut weights, -shift, change.column(0));
    weights
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_single_mode_has_its_closed_form() {
        for (decay, time) in [(0.0, 3.0), (1e-3, 1.0), (2.0, 0.7), (50.0, 2.0), (1e14, 1.0), (-0.5, 4.0)] {
            let shift = 1.5;
            let weight = weights(&Matrix::from_fn(1, 1, |_, _| 1.0 / (decay + shift)), shift, time)[0];
            let integral: f64 = if decay == 0.0 { time } else { -f64::exp_m1(-decay * time) / decay };
            let exact = (decay + shift) * (shift * integral - f64::exp(-decay * time));
            assert!((weight / exact - 1.0).abs() < 1e-9, "{decay}: {weight} for {exact}");
        }
    }
}
