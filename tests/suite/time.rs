//! Orders in time and space, conservation, and the control of the step.

use crate::support::*;

#[test]
fn the_implicit_schemes_have_their_orders_with_every_method() {
    for (scheme, order) in [("BackwardEuler", 1.0), ("Bdf2", 2.0), ("CrankNicolson", 2.0)] {
        for method in ["Swip", "Ldg", "WeakGradient", "Wg", "Hdg", "Cg"] {
            // Exact in space, with coefficients and all kinds of data that depend on time.
            let evolve = |dt: f64| {
                format!(
                    r#"Evolve(mesh: "mesh", problem: "problem", method: {method}(degree: 2), scheme: {scheme}, dt: {dt}, end: 1, fields: Off)"#
                )
            };
            let results = run(&format!(
                r#""mesh": Grid(cells: [2, 2]),
                "problem": Problem(diffusion: "(1 + t) / 10", reaction: "t", exact: "(1 + x^2 - x*y) * cos(3*t + 1)", source: "exact_source",
                    boundary: {{"xmin": Dirichlet("exact"), "*": Neumann("exact_flux")}}),
                "coarse": {}, "run": {}"#,
                evolve(0.008),
                evolve(0.004)
            ));
            let worst = |step| results.history(step, "l2_error").into_iter().fold(0.0, f64::max);
            let found = (worst("coarse") / worst("run")).log2();
            assert!(
                (found - order).abs() < 0.1 && value(&results, "l2_error") < 3.0 * 0.004f64.powf(order),
                "{scheme} {method}: {found}"
            );
            assert_eq!((value(&results, "t"), results.history("run", "t").len()), (1.0, 251));
        }
    }
}

#[test]
fn runge_kutta_has_order_three_and_refuses_an_unstable_step() {
    let steps = |dt: &str| {
        format!(
            r#""mesh": Grid(cells: [2]), "problem": Problem(diffusion: 0, advection: [1], exact: "x * (1 + x) * sin(5*t + 1)", source: "exact_source", boundary: {{"*": Dirichlet(0)}}),
            "run": Evolve(mesh: "mesh", problem: "problem", method: Swip(degree: 2), scheme: SspRk3, end: 1, {dt})"#
        )
    };
    let error = |dt: &str| value(&run(&steps(dt)), "l2_error");
    assert!(((error("dt: 0.01") / error("dt: 0.005")).log2() - 3.0).abs() < 0.1);
    assert!(value(&run(&steps("").replace("[2]", "[16]")), "l2_error") < 1e-3);
    assert!(try_run(&steps("dt: 0.5")).errors().next().unwrap().contains("stable up to about"));
}

#[test]
fn the_order_in_space_is_one_above_the_degree() {
    let heat = r#"exact: "sin(pi*x) * cos(2*y) * exp(-t)", source: "exact_source""#;
    let transport = r#"diffusion: 0, advection: [1, 0.5], exact: "sin(3*(x - t) + 2*(y - t/2))""#;
    for (problem, options) in [(heat, "scheme: CrankNicolson, solver: Iterative"), (transport, "scheme: SspRk3")] {
        for degree in 1..=3 {
            let error = |cells: usize| {
                let steps = format!(
                    r#""mesh": Grid(cells: [{cells}, {cells}]), "problem": Problem({problem}, boundary: {{"*": Dirichlet("exact")}}),
                    "run": Evolve(mesh: "mesh", problem: "problem", method: Swip(degree: {degree}), {options}, dt: 1e-3, end: 0.2, fields: Off)"#
                );
                value(&run(&steps), "l2_error")
            };
            assert!((error(5) / error(10)).log2() > f64::from(degree) + 0.85, "{options} {degree}");
        }
    }
}

#[test]
fn mass_is_conserved_while_the_mesh_refines_and_coarsens() {
    for (cells, options, tolerance) in [
        ("[4, 4]", "method: Cg, scheme: CrankNicolson", 2e-2),
        ("[4, 4]", "method: Hdg(degree: 1), scheme: BackwardEuler", 5e-2),
        ("[2, 2, 2]", "method: Swip(degree: 1), scheme: Bdf2", 8e-2),
    ] {
        let results = run(&format!(
            r#""mesh": Grid(cells: {cells}), "problem": Problem(diffusion: 0.2, initial: "exp(-60 * ((x - 0.3)^2 + (y - 0.4)^2 + z^2))", boundary: {{"*": Neumann(0)}}),
            "run": Evolve(mesh: "mesh", problem: "problem", {options}, dt: 0.002, end: 0.3, adapt: (estimate: {tolerance}), observe: {{"mass": Integral}}, fields: Off)"#
        ));
        let sizes = results.history("run", "cells");
        assert!(value(&results, "mass_max") / value(&results, "mass_min") - 1.0 < 1e-10, "{options}");
        assert!(
            sizes[1] > 2.0 * sizes[sizes.len() - 1] && value(&results, "guaranteed") == 0.0,
            "{options}: {sizes:?}"
        );
    }
}

#[test]
fn the_step_follows_the_local_error() {
    for scheme in ["BackwardEuler", "Bdf2", "CrankNicolson"] {
        let evolve = |tolerance: f64| {
            run(&format!(
                r#""mesh": Grid(cells: [2]), "problem": Problem(exact: "(1 + x^2) * tanh(50 * (t - 1))", source: "exact_source", boundary: {{"*": Dirichlet("exact")}}),
                "run": Evolve(mesh: "mesh", problem: "problem", scheme: {scheme}, dt: 0.01, end: 3, adapt: (time: {tolerance:e}), fields: Off)"#
            ))
        };
        let loose = evolve(1e-3);
        let tight = evolve(1e-6);
        let greatest = |results: &estimark::Results, key| results.history("run", key).into_iter().fold(0.0, f64::max);
        let shortest = tight.history("run", "dt")[1..].iter().copied().fold(1.0, f64::min);
        assert!(
            greatest(&tight, "l2_error") < greatest(&loose, "l2_error") / 10.0 && greatest(&tight, "l2_error") < 1e-3,
            "{scheme}"
        );
        assert!(greatest(&tight, "dt") > 100.0 * shortest && value(&tight, "t") == 3.0, "{scheme}");
    }
}

#[test]
fn the_step_adapts_from_a_start_that_breaks_the_boundary_condition() {
    for method in ["Cg", "Swip"] {
        let results = run(&format!(
            r#""mesh": Grid(cells: [8]), "problem": Problem(initial: 1, boundary: {{"*": Dirichlet(0)}}),
            "run": Evolve(mesh: "mesh", problem: "problem", method: {method}(degree: 3), dt: 0.01, end: 0.3, adapt: (time: 1e-6), observe: {{"mean": Mean}})"#
        ));
        let squared_pi = std::f64::consts::PI.powi(2);
        assert!((value(&results, "mean") - 8.0 / squared_pi * (-0.3 * squared_pi).exp()).abs() < 1e-4, "{method}");
    }
}

/// The decay of one mode gives `mean = 2a/π · exp(−π² κ t)`.
#[test]
fn every_optimiser_recovers_the_params_and_later_steps_can_use_them() {
    let folder = folder_with("");
    let curve = |time: f64| 3.0 / std::f64::consts::PI * (-std::f64::consts::PI.powi(2) * 0.2 * time).exp();
    let rows: String =
        (1..=9).map(|index| 0.1037 * f64::from(index)).map(|time| format!("{time},{},0.01\n", curve(time))).collect();
    std::fs::write(folder.path().join("decay.csv"), format!("t,mean,mean_sd\n{rows}")).unwrap();
    for optimiser in ["GaussNewton", "QuasiNewton", "GradientDescent"] {
        let workflow = format!(
            r#"Workflow(params: {{"kappa": 1, "a": 0}}, steps: {{
                "mesh": Grid(cells: [4]), "problem": Problem(diffusion: "kappa", initial: "a * sin(pi*x)", boundary: {{"*": Dirichlet(0)}}),
                "decay": Evolve(mesh: "mesh", problem: "problem", method: Swip(degree: 3), dt: 0.005, end: 1, observe: {{"mean": Mean}}),
                "run": Fit(step: "decay", data: "decay.csv", optimiser: {optimiser}, unknowns: {{"kappa": (min: 0.001), "a": (min: -5, max: 5)}}),
                "later": Grid(to: ["run.a"], cells: [1]),
            }})"#
        );
        std::fs::write(folder.path().join("fit.ron"), workflow).unwrap();
        let results = succeeded(run_file(&folder.path().join("fit.ron"), &[]));
        assert!(
            (value(&results, "kappa") - 0.2).abs() < 1e-4
                && (results.value("later", "measure").unwrap() - 1.5).abs() < 1e-3,
            "{optimiser}"
        );
        // The covariance of the analytic model, from its two derivatives.
        let sums = (1..=9).map(|index| 0.1037 * f64::from(index)).fold([0.0; 3], |[aa, ak, kk], time| {
            let by_a = curve(time) / 1.5 / 0.01;
            let by_kappa = -std::f64::consts::PI.powi(2) * time * curve(time) / 0.01;
            [aa + by_a * by_a, ak + by_a * by_kappa, kk + by_kappa * by_kappa]
        });
        assert!(
            (value(&results, "kappa_sd") / (sums[0] / (sums[0] * sums[2] - sums[1] * sums[1])).sqrt() - 1.0).abs()
                < 1e-2
        );
        assert!((value(&results, "correlation_kappa_a") + sums[1] / (sums[0] * sums[2]).sqrt()).abs() < 1e-2);
    }
}
