//! The iterative solver: the same answers as the direct one, in a number of iterations that does not grow.

use crate::support::*;

const CHECKERBOARD: &str = r#""grid": Grid(from: [-1, -1], to: [1, 1], cells: [4, 4]), "mesh": Label(mesh: "grid", regions: {"high": "x*y > 0"}),
    "problem": Problem(diffusion: {"high": 25, "*": 1}, source: "1 + x", boundary: {"*": Dirichlet(0)}),"#;

#[test]
fn iterations_stay_bounded_as_the_mesh_grows() {
    let torsion = |mesh: &str| {
        format!(
            r#""mesh": ReadMesh(file: "MESHES/{mesh}.msh"), "problem": Problem(source: 1, boundary: {{"*": Dirichlet(0)}}),"#
        )
    };
    for (name, problem, dofs) in [
        ("lshape", torsion("lshape"), 2e4),
        ("checkerboard", CHECKERBOARD.to_owned(), 2e4),
        ("fichera", torsion("fichera"), 4e4),
    ] {
        for (method, degree) in (1..=6).map(|degree| ("Swip", degree)).chain([("Cg", 1), ("Cg", 3), ("Hdg", 2)]) {
            // Continuous elements have far fewer unknowns on the same mesh.
            let dofs = if method == "Cg" { dofs / 8.0 } else { dofs };
            let results = run(&format!(
                r#"{problem} "run": Adapt(mesh: "mesh", problem: "problem", method: {method}(degree: {degree}), solver: Iterative, mark: Dorfler(0.7), until: (dofs: {dofs}), fields: Off)"#
            ));
            // The first cycle has no estimate to stop by, and solves to round-off.
            let iterations = results.history("run", "solver_iterations").split_off(1);
            let (early, late) = iterations.split_at(iterations.len() / 2);
            let most = |counts: &[f64]| counts.iter().copied().fold(0.0, f64::max);
            let case = format!("{name}, {method}({degree}): {iterations:?}");
            assert_eq!(results.text("run", "solver"), Some("Iterative"), "{case}");
            assert!(
                most(&iterations) <= 15.0 + 10.0 * f64::from(degree) && most(late) <= 1.5 * most(early) + 5.0,
                "{case}"
            );
            assert!(value(&results, "estimate_algebraic") < 0.06 * value(&results, "estimate"), "{case}");
        }
    }
}

#[test]
fn a_mesh_without_a_forest_is_solved_like_the_direct_solver_does() {
    let jump = r#"diffusion: "if(abs(x - 0.5) < 0.25 && abs(y - 0.5) < 0.25, 1e6, 1)""#;
    let cases = [
        ("[72, 72]", "Swip(degree: 1)", jump, 80.0),
        ("[72, 72]", "Cg(degree: 2)", jump, 50.0),
        ("[16, 16, 16]", "Cg(degree: 1)", jump, 50.0),
        ("[24, 24]", "Wg(degree: 2)", jump, 80.0),
        ("[24, 24]", "Hdg(degree: 0)", "reaction: 1", 80.0),
        ("[24, 24], shape: Quad", "WeakGradient(degree: 1)", "reaction: 1", 150.0),
        ("[24, 24]", "Swip(degree: 2)", "diffusion: 0.05, advection: [1, \"x\"]", 100.0),
    ];
    for (cells, method, coefficients, most) in cases {
        let solve = |solver: &str| {
            format!(
                r#"Solve(mesh: "mesh", problem: "problem", method: {method}, solver: {solver}, estimate: Off, fields: Off, observe: {{"total": Integral}})"#
            )
        };
        let results = run(&format!(
            r#""mesh": Grid(cells: {cells}), "problem": Problem({coefficients}, source: 1, boundary: {{"xmin": Dirichlet("y"), "*": Neumann(0)}}), "run": {}, "direct": {}"#,
            solve("Iterative"),
            solve("Direct")
        ));
        assert_eq!(results.text("run", "solver"), Some("Iterative"), "{method}");
        assert!(value(&results, "solver_iterations") <= most, "{method}: {}", value(&results, "solver_iterations"));
        assert!((value(&results, "total") / results.value("direct", "total").unwrap() - 1.0).abs() < 1e-5, "{method}");
    }
}

/// A sweep in the order of the cells would need about as many iterations as there are cells along the flow.
#[test]
fn sweeps_follow_the_flow_whichever_way_it_goes() {
    for (cells, flow) in
        [("[48, 48]", r#"[-2, 1]"#), ("[48, 48]", r#"["y", "-x - 0.1"]"#), ("[10, 10, 10]", "[1, -1, 0.5]")]
    {
        let solve = |solver: &str| {
            format!(
                r#"Solve(mesh: "mesh", problem: "problem", method: Swip(degree: 1), solver: {solver}, estimate: Off, fields: Off, observe: {{"total": Integral}})"#
            )
        };
        let results = run(&format!(
            r#""mesh": Grid(cells: {cells}), "problem": Problem(diffusion: 1e-6, advection: {flow}, source: 1, boundary: {{"*": Dirichlet(0)}}), "run": {}, "direct": {}"#,
            solve("Iterative"),
            solve("Direct")
        ));
        let iterations = value(&results, "solver_iterations");
        assert!(results.text("run", "solver") == Some("Iterative") && iterations <= 12.0, "{flow}: {iterations}");
        assert!((value(&results, "total") / results.value("direct", "total").unwrap() - 1.0).abs() < 1e-7, "{flow}");
    }
}

#[test]
fn a_solver_that_stalls_falls_back_to_the_direct_one() {
    let results = run(r#""mesh": Grid(cells: [40, 40]),
        "problem": Problem(reaction: -3000, exact: "x*y", source: "exact_source", boundary: {"*": Dirichlet("exact")}),
        "run": Solve(mesh: "mesh", problem: "problem", method: Swip(degree: 2), solver: Iterative)"#);
    assert!(results.text("run", "solver") == Some("Direct") && value(&results, "l2_error") < 1e-9);
}
