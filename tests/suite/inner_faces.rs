//! Values that are prescribed on faces inside the mesh.

use crate::support::*;

const METHODS: [&str; 7] = ["Cg", "Swip", "Sip", "Ldg", "Hdg", "Wg", "WeakGradient"];

/// The unit box, with the plane `x = 1/2` as the group `plane`.
fn halved(dimension: usize) -> String {
    let plane = r#"{"plane": "abs(x - 0.5) < 1e-9 && abs(nx) > 0.99"}"#;
    format!(r#""grid": Grid(cells: {:?}), "mesh": Label(mesh: "grid", boundaries: {plane})"#, vec![2; dimension])
}

#[test]
fn the_bound_holds_for_a_solution_with_a_kink_on_them() {
    let mut rng = fastrand::Rng::with_seed(3);
    for (dimension, method) in (1..=3).flat_map(|dimension| METHODS.map(|method| (dimension, method))) {
        let slope = rng.f64() + 1.0;
        let degree = rng.usize(1..=2);
        let outer = rng.choice(["Dirichlet(\"exact\")", "Neumann(\"exact_flux\")"]).unwrap();
        let results = run(&format!(
            r#"{}, "sides": Label(mesh: "mesh", regions: {{"left": "x < 0.5", "right": "x > 0.5"}}),
            "problem": Problem(
                exact: {{"left": "cos(y + z) + sin({slope} * (0.5 - x))", "right": "cos(y + z) + (x - 0.5) * exp(x + y)"}},
                source: "exact_source", boundary: {{"plane": Dirichlet("cos(y + z)"), "*": {outer}}},
            ),
            "run": Adapt(mesh: "sides", problem: "problem", method: {method}(degree: {degree}), until: (cycles: 4))"#,
            halved(dimension)
        ));
        let context = format!("{dimension}D {method} {degree} {outer}");
        let errors = results.history("run", "energy_error");
        assert_bound_holds(&results, "run", &context);
        assert!(value(&results, "effectivity") < 4.0 && errors[3] < errors[0], "{context}: {errors:?}");
    }
}

#[test]
fn an_electrode_that_ends_inside_takes_up_the_whole_source() {
    let steps = |method: &str| {
        format!(
            r#""mesh": Polygon(points: [[0, 0], [2, 0], [2, 1], [0, 1]], lines: [[[0.5, 0.5], [1.2, 0.6]]], size: 0.4),
            "problem": Problem(source: 1, boundary: {{"line0": Dirichlet(0), "*": Neumann(0)}}),
            "run": Adapt(mesh: "mesh", problem: "problem", method: {method}, estimate: Goal(observable: "mean"),
                observe: {{"mean": Mean, "drain": Flux(boundary: "line0")}}, until: (estimate: 1e-3), solver: Direct),
            "free": Problem(exact: "x * y", boundary: {{"*": Dirichlet("exact")}}), "after": Solve(mesh: "run", problem: "free")"#
        )
    };
    let runs = ["Cg", "Swip", "Hdg"].map(|method| run(&steps(method)));
    for results in &runs {
        assert!(value(results, "guaranteed") == 1.0 && (value(results, "drain") - 2.0).abs() < 1e-9);
        assert!(runs.iter().all(|other| value(other, "mean_lower") <= value(results, "mean_upper")));
        assert!(results.value("after", "l2_error").unwrap() < 1e-10);
    }
}

#[test]
fn a_time_step_keeps_them_while_the_mesh_changes() {
    let results = run(&format!(
        r#"{}, "problem": Problem(exact: "exp(-pi^2 * t) * abs(cos(pi * x))", boundary: {{"plane": Dirichlet(0), "*": Neumann(0)}}),
        "run": Evolve(mesh: "mesh", problem: "problem", dt: 0.002, end: 0.1, adapt: (estimate: 1e-2), observe: {{"mean": Mean}})"#,
        halved(2)
    ));
    let exact = (-0.1 * std::f64::consts::PI.powi(2)).exp() * std::f64::consts::FRAC_2_PI;
    assert!((value(&results, "mean") - exact).abs() < 2e-4);
}

#[test]
fn a_run_tells_what_became_of_them() {
    let folder = |condition: &str| {
        folder_with(&format!(
            r#"Workflow(steps: {{"mesh": ReadMesh(file: {:?}), "run": Solve(mesh: "mesh", problem: "problem"),
            "problem": Problem(boundary: {{{condition} "*": Dirichlet(0)}})}})"#,
            project("tests/data/files/inner-edge.msh")
        ))
    };
    let cases = [
        (r#""hot": Dirichlet(1),"#, "`hot` have the prescribed value too"),
        (r#""hot": Neumann(1),"#, "`hot` have no condition: `Neumann` and `Robin` hold on outer faces only"),
        ("", "`hot` have no condition, and the solution is continuous"),
    ];
    for (condition, words) in cases {
        let (_, text, errors) = outcome(&mut estimark(folder(condition).path(), &["run"]));
        assert!(text.contains(words), "{text}{errors}");
    }
}

#[test]
fn the_library_holds_them_too() {
    let mesh = estimark::Mesh::read(project("tests/data/files/inner-edge.msh")).unwrap();
    let insulated = estimark::Problem::default().neumann("*", "0").unwrap().dirichlet("cold", "0").unwrap();
    let held =
        estimark::solve(&mesh, &insulated.clone().dirichlet("hot", "1").unwrap(), estimark::Method::cg(1)).unwrap();
    let heated =
        estimark::solve(held.field().mesh(), &insulated.neumann("hot", "1").unwrap(), estimark::Method::cg(1)).unwrap();
    assert!([held, heated].iter().all(|solution| (solution.field().at(&[1.0, 0.5]).unwrap() - 1.0).abs() < 1e-12));
}
