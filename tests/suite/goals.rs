//! Intervals for observables.

use crate::support::*;

#[test]
fn the_torsion_interval_holds_on_every_cycle_and_narrows_at_twice_the_order() {
    for (method, degree) in [("Cg", 1), ("Cg", 2), ("Swip", 1), ("Swip", 2), ("Hdg", 1)] {
        let results = run(&format!(
            r#""mesh": ReadMesh(file: "MESHES/lshape.msh"), "problem": Problem(source: 1, boundary: {{"*": Dirichlet(0)}}),
            "run": Adapt(mesh: "mesh", problem: "problem", method: {method}(degree: {degree}), observe: {{"j": Integral}}, estimate: Goal(observable: "j"), until: (dofs: 1e4))"#
        ));
        assert_encloses(&results, 0.21407580268653, method);
        assert!(value(&results, "estimate_order") > 1.85 * f64::from(degree), "{method} {degree}");
    }
}

#[test]
fn intervals_hold_for_means_weighted_integrals_and_fluxes_with_any_boundary_data() {
    // u = exp(x) sin(3y + 1), and these are ∫ sin(3y + 1) dy over (0, 1) and Euler's number.
    let across = (1f64.cos() - 4f64.cos()) / 3.0;
    let e = 1f64.exp();
    let dirichlet = r#"Dirichlet("exact")"#;
    let neumann = r#"Neumann("exact_flux")"#;
    let robin = r#"Robin(coefficient: 2, value: "exact_flux + 2*exact")"#;
    let cases = [
        (dirichlet, dirichlet, r#"Mean(region: "left")"#, 2.0 * (e.sqrt() - 1.0) * across),
        (dirichlet, robin, r#"Integral(of: "x * u + y")"#, across + 0.5),
        (dirichlet, neumann, r#"Flux(boundary: "xmax")"#, -e * across),
        (robin, dirichlet, r#"Flux(boundary: "xmax")"#, -e * across),
        (neumann, neumann, r#"Mean(region: "left")"#, (2.0 * (e.sqrt() - 1.0) - (e - 1.0)) * across),
    ];
    for ((right, rest, observable, exact), method) in cases.into_iter().flat_map(|case| {
        ["Cg(degree: 1)", "Swip(degree: 1)", "Cg(degree: 3)", "Ldg(degree: 2)"].map(|method| (case, method))
    }) {
        let steps = format!(
            r#""grid": Grid(cells: [2, 2]), "mesh": Label(mesh: "grid", regions: {{"left": "x < 0.5"}}),
            "problem": Problem(exact: "exp(x) * sin(3*y + 1)", source: "exact_source", boundary: {{"xmax": {right}, "*": {rest}}}),
            "run": Adapt(mesh: "mesh", problem: "problem", method: {method}, observe: {{"j": {observable}}}, estimate: Goal(observable: "j"), until: (estimate: 1e-3))"#
        );
        assert_encloses(&run(&steps), exact, &steps);
    }
}

#[test]
fn the_estimate_of_a_point_value_falls_under_neumann_conditions_alone() {
    let results = run(r#""mesh": Grid(cells: [2, 2]),
        "problem": Problem(exact: "cos(pi * x) * exp(y)", source: "exact_source", boundary: {"*": Neumann("exact_flux")}),
        "run": Adapt(
            mesh: "mesh", problem: "problem", observe: {"j": Point([0.3, 0.4])}, estimate: Goal(observable: "j"),
            until: (estimate: 1e-6, dofs: 50000),
        )"#);
    let error = (value(&results, "j") - (0.3 * std::f64::consts::PI).cos() * 0.4f64.exp()).abs();
    assert!(error < 1e-6 && value(&results, "estimate") < 1e-6, "{:?}", results.history("run", "estimate"));
}

#[test]
fn gradients_and_nonlinear_observables_get_an_estimate_but_no_guarantee() {
    for (observable, exact, reason) in [
        (r#"Point(at: [0.3, 0.4], of: "ux")"#, 0.3f64.exp() * 0.4f64.sin(), "gradient"),
        (r#"Integral(of: "u^2")"#, (2f64.exp() - 1.0) * (2.0 - 2f64.sin()) / 8.0, "not linear"),
    ] {
        let results = run(&format!(
            r#""mesh": Grid(cells: [2, 2]), "problem": Problem(exact: "exp(x) * sin(y)", boundary: {{"*": Dirichlet("exact")}}),
            "run": Adapt(mesh: "mesh", problem: "problem", observe: {{"j": {observable}}}, estimate: Goal(observable: "j"), until: (estimate: 1e-6))"#
        ));
        assert!(results.text("run", "not_guaranteed_because").unwrap().contains(reason));
        assert!((value(&results, "j") - exact).abs() < 1e-6, "{observable}");
    }
}
