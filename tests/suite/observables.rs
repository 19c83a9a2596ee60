//! Observables, point values and point sources, against closed forms.

use std::f64::consts::PI;

use crate::support::*;

const SADDLE: &str = r#""grid": Grid(cells: [4, 4]), "mesh": Label(mesh: "grid", regions: {"a": "x < 0.25", "b": "x < 0.5", "c": 1}),
    "problem": Problem(exact: "x * y - (x - 0.3)^2", source: 2, boundary: {"*": Dirichlet("exact")}),"#;

#[test]
fn every_kind_of_observable_is_exact_for_a_polynomial() {
    let cases = [
        (r#"Integral(boundary: "xmax")"#, 0.5 - 0.49),
        (r#"Mean(of: "y", boundary: ["xmax", "ymax"])"#, 0.75),
        (r#"Integral(of: "ux * nx + uy * ny", boundary: "*")"#, -2.0),
        (r#"Mean(of: "uy", region: ["a", "b"])"#, 0.25),
        (r#"Point(at: [0.2, 0.7], of: "ux")"#, 0.9),
        (r#"Flux(boundary: ["xmin", "xmax"])"#, 2.0),
        ("Max", 0.55),
        (r#"Max(region: "a")"#, 0.2475),
        (r#"Min(boundary: "ymin")"#, -0.49),
        (r#"Max(of: "hypot(ux, uy)")"#, 1.4f64.hypot(1.0)),
    ];
    let observe: String = cases.iter().enumerate().map(|(at, case)| format!(r#""j{at}": {},"#, case.0)).collect();
    for method in ["Cg", "Swip", "Hdg"] {
        let results = run(&format!(
            r#"{SADDLE} "run": Solve(mesh: "mesh", problem: "problem", method: {method}, observe: {{{observe}}}),
            "place": Check(["abs(run.j6_x - 0.8) < 1e-4 && abs(run.j6_y - 1) < 1e-9"])"#
        ));
        for (at, (observable, exact)) in cases.iter().enumerate() {
            let computed = value(&results, &format!("j{at}"));
            assert!((computed - exact).abs() < 1e-8, "{method}, {observable}: {computed}");
        }
    }
}

#[test]
fn a_profile_is_written_and_thirty_observables_fit_a_terminal() {
    let probes: String = (0..30).map(|at| format!(r#""probe{at}": Point(["{at} / 30", 0.5]),"#)).collect();
    let folder = folder_with(&format!(
        r#"Workflow(steps: {{{SADDLE} "run": Adapt(
            mesh: "mesh", problem: "problem", until: (cycles: 2), observe: {{"cut": Line(from: [0, 0], to: [1, 1], points: 11), {probes}}},
        )}})"#
    ));
    let (status, table, _) = outcome(&mut estimark(folder.path(), &["run"]));
    assert!(
        status == 0 && table.contains("probe29") && table.lines().all(|line| line.chars().count() <= 140),
        "{table}"
    );
    let profile = std::fs::read_to_string(folder.path().join("out/test/run/cut.csv")).unwrap();
    assert_eq!(profile.lines().count(), 12);
    for row in profile.lines().skip(1) {
        let row: Vec<f64> = row.split(',').map(|entry| entry.parse().unwrap()).collect();
        assert!(
            (row[0] - row[1] * 2f64.sqrt()).abs() < 1e-9 && (row[3] - (0.6 * row[1] - 0.09)).abs() < 1e-9,
            "{row:?}"
        );
    }
}

#[test]
fn intervals_hold_for_integrals_on_boundaries() {
    let across = (1f64.cos() - 4f64.cos()) / 3.0;
    for (right, method) in [r#"Dirichlet("exact")"#, r#"Robin(coefficient: 2, value: "exact_flux + 2 * exact")"#]
        .into_iter()
        .flat_map(|right| ["Cg(degree: 1)", "Swip(degree: 2)"].map(|method| (right, method)))
    {
        let steps = format!(
            r#""mesh": Grid(cells: [2, 2]),
            "problem": Problem(exact: "exp(x) * sin(3*y + 1)", source: "exact_source", boundary: {{"xmax": {right}, "*": Dirichlet("exact")}}),
            "run": Adapt(
                mesh: "mesh", problem: "problem", method: {method}, until: (estimate: 1e-3),
                observe: {{"j": Mean(of: "2 * u + y", boundary: "xmax")}}, estimate: Goal(observable: "j"),
            )"#
        );
        assert_encloses(&run(&steps), 2.0 * 1f64.exp() * across + 0.5, &steps);
    }
}

#[test]
fn a_point_has_an_interval_with_tensors_varying_coefficients_curves_and_axes() {
    let square = "Grid(cells: [2, 2])";
    let disk = "Disk(size: 0.7)";
    let cases = [
        (square, "diffusion: [[2, -1], [-1, 3]]", [0.3, 0.6]),
        (square, "diffusion: [[2, -1], [-1, 3]]", [1.0, 1.0]),
        (square, r#"diffusion: "1 + x * y", reaction: "5 * y""#, [0.5, 0.0]),
        (square, r#"diffusion: "1 + x""#, [0.2500000000003, 0.2500000000001]),
        (square, "symmetry: Axial", [0.4, 0.3]),
        (square, "symmetry: Axial", [0.0, 0.3]),
        (disk, "diffusion: 2", [0.1, 0.9]),
        (disk, "diffusion: 2", [0.6, 0.8]),
        (disk, "diffusion: [[2, -1], [-1, 3]]", [1.0, 0.0]),
        ("Disk(size: 0.6)", "diffusion: 2", [-1.0, 0.0]),
    ];
    for (mesh, coefficients, at) in cases {
        let steps = format!(
            r#""mesh": {mesh}, "problem": Problem(
                {coefficients}, exact: "cos(2 * x) * exp(y)", source: "exact_source",
                boundary: {{"*": Robin(coefficient: 2, value: "exact_flux + 2 * exact")}},
            ),
            "run": Adapt(
                mesh: "mesh", problem: "problem", observe: {{"j": Point({at:?})}}, estimate: Goal(observable: "j"),
                until: (estimate: 1e-6, dofs: 2e4), fields: Off,
            )"#
        );
        assert_encloses(&run(&steps), f64::cos(2.0 * at[0]) * f64::exp(at[1]), &steps);
    }
}

/// The sine series of `−Δu = 1` gives 0.05621283 at the cube's centre.
#[test]
fn a_point_inside_a_heated_solid_has_a_narrow_interval() {
    let cases = [
        (r#"source: 1, boundary: {"*": Dirichlet(0)}"#, [0.5, 0.5, 0.5], 0.05621283),
        (r#"reaction: 9, boundary: {"*": Dirichlet("exp(3 * x)")}"#, [0.4, 0.3, 0.55], 1.2f64.exp()),
        (
            r#"diffusion: [[2, 1, 0], [1, 3, 0], [0, 0, 1]], exact: "sin(2 * x + y) * exp(z)", source: "exact_source",
            boundary: {"*": Dirichlet("exact")}"#,
            [0.21, 0.49, 0.7],
            0.91f64.sin() * 0.7f64.exp(),
        ),
    ];
    for (problem, at, exact) in cases {
        let steps = format!(
            r#""mesh": Grid(cells: [2, 2, 2]), "problem": Problem({problem}),
            "run": Adapt(
                mesh: "mesh", problem: "problem", observe: {{"j": Point({at:?})}}, estimate: Goal(observable: "j"),
                until: (relative: 1e-4, dofs: 2e4), fields: Off,
            )"#
        );
        assert_encloses(&run(&steps), exact, &steps);
    }
}

#[test]
fn a_well_in_a_disk_gives_greens_function() {
    // The image of the well at 0.5 lies at 2.
    let exact = ((0.5 * 2.2f64.hypot(0.4)) / 0.7f64.hypot(0.4)).ln() * 3.0 / (2.0 * PI);
    let problem = r#""mesh": Disk(size: 0.5), "problem": Problem(point_sources: [(at: [0.5, 0], rate: 3)], boundary: {"*": Dirichlet(0)}),"#;
    let observe = r#"observe: {"j": Point([-0.2, 0.4]), "out": Flux, "all": Integral}"#;
    let results = run(&format!(
        r#"{problem} "run": Adapt(mesh: "mesh", problem: "problem", {observe}, estimate: Goal(observable: ["j", "out", "all"]), until: (estimate: 1e-6))"#
    ));
    assert_encloses(&results, exact, "steady");
    for (name, exact) in [("out", 3.0), ("all", 3.0 * 0.75 / 4.0)] {
        let [lower, upper] = ["lower", "upper"].map(|end| value(&results, &format!("{name}_{end}")));
        assert!(lower <= exact && exact <= upper, "{name}: {lower} {upper}");
    }
    let in_time = run(&format!(
        r#"{} "run": Evolve(mesh: "mesh", problem: "problem", method: Swip(degree: 4), dt: 0.25, end: 5, {observe})"#,
        problem.replace("Problem(", "Problem(initial: 0, ")
    ));
    assert!((value(&in_time, "j") - exact).abs() < 2e-3 && (value(&in_time, "out") - 3.0).abs() < 1e-6);
}

#[test]
fn what_a_well_leaves_without_a_value_is_refused() {
    let cases = [
        ("Point([0.5, 0.3])", "infinite"),
        (r#"Integral(of: "ux^2 + uy^2")"#, "infinite"),
        (r#"Flux(from: "left")"#, "neither side"),
    ];
    for (observable, words) in cases {
        let message = refusal(&format!(
            r#"Workflow(steps: {{
                "grid": Grid(cells: [2, 2]), "mesh": Label(mesh: "grid", regions: {{"left": "x < 0.5"}}),
                "problem": Problem(point_sources: [(at: [0.5, 0.3], rate: 1)], boundary: {{"*": Dirichlet(0)}}),
                "run": Solve(mesh: "mesh", problem: "problem", observe: {{"j": {observable}}}),
            }})"#
        ));
        assert!(message.contains(words), "{observable}: {message}");
    }
}

#[test]
fn a_point_gets_its_interval_even_where_the_solution_is_exact_at_once() {
    let results = run(
        r#""grid": Grid(cells: [4, 4]), "mesh": Label(mesh: "grid", boundaries: {"joint": "abs(x - 0.5) < 1e-9"}),
        "problem": Problem(boundary: {"xmin": Periodic(with: "xmax", jump: 1), "joint": Contact(1), "*": Neumann(0)}),
        "run": Adapt(mesh: "mesh", problem: "problem", observe: {"j": Point([0.1, 0.3])}, estimate: Goal(observable: "j"), until: (estimate: 1e-3))"#,
    );
    assert_encloses(&results, 0.45, "half of the jump falls at the contact");
}
