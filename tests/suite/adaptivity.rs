//! Marking, stopping and hp-refinement.

use crate::support::*;
use estimark::Status;

const LSHAPE: &str = r#""mesh": ReadMesh(file: "MESHES/lshape.msh"),
    "problem": Problem(exact: "hypot(x, y)^(2/3) * sin(2/3 * (3*pi/4 + atan2(-x - y, y - x)))", boundary: {"*": Dirichlet("exact")}),"#;

#[test]
fn hp_converges_exponentially_with_every_kind_of_method() {
    for options in [
        "method: Cg",
        "method: Swip(degree: 1)",
        "method: Hdg(degree: 1), estimate: PatchFlux",
        "mark: Dorfler(theta: 0.6)",
    ] {
        let results = run(&format!(
            r#"{LSHAPE} "run": Adapt(mesh: "mesh", problem: "problem", refine: Hp, {options}, until: (estimate: 1e-5))"#
        ));
        assert_bound_holds(&results, "run", options);
        assert!(
            value(&results, "dofs") < 2e4 && value(&results, "degree") >= 5.0,
            "{options}: {}",
            value(&results, "dofs")
        );
    }
    let results = run(&format!(r#"{LSHAPE} "run": Adapt(mesh: "mesh", problem: "problem", until: (estimate: 1e-9))"#));
    assert_eq!(results.text("run", "refine"), Some("Hp"));
    // The slope of log(error) against the cube root of the unknowns is the same early and late.
    let points: Vec<_> = results
        .history("run", "dofs")
        .iter()
        .zip(results.history("run", "energy_error"))
        .map(|(dofs, error)| (dofs.cbrt(), error.ln()))
        .collect();
    let slope = |from: usize, to: usize| (points[to].1 - points[from].1) / (points[to].0 - points[from].0);
    let early = slope(1, points.len() / 2);
    let late = slope(points.len() / 2, points.len() - 1);
    assert!(late < -0.4 && (late / early - 1.0).abs() < 0.35, "{early} {late}");
}

#[test]
fn hp_works_in_one_and_three_dimensions() {
    for (cells, exact, tolerance, most) in
        [("[2]", "x^1.7 + sin(9*x)", 1e-8, 300.0), ("[2, 2, 2]", "exp(-8 * ((x - 0.3)^2 + y^2 + z^2))", 4e-3, 1e4)]
    {
        let results = run(&format!(
            r#""mesh": Grid(cells: {cells}), "problem": Problem(exact: "{exact}", source: "exact_source", boundary: {{"*": Dirichlet("exact")}}),
            "run": Adapt(mesh: "mesh", problem: "problem", refine: Hp, until: (estimate: {tolerance:e}))"#
        ));
        assert_bound_holds(&results, "run", exact);
        assert!(
            value(&results, "dofs") < most && value(&results, "degree") > 3.0,
            "{exact}: {}",
            value(&results, "dofs")
        );
    }
}

#[test]
fn each_marking_and_the_residual_indicator_restore_the_order() {
    for options in ["mark: Maximum(theta: 0.5)", "estimate: Residual", "estimate: Ainsworth, mark: Dorfler(0.3)"] {
        let results = run(&format!(
            r#"{LSHAPE} "run": Adapt(mesh: "mesh", problem: "problem", method: Swip(degree: 1), {options}, until: (dofs: 1e4))"#
        ));
        assert!(value(&results, "energy_order") > 0.93, "{options}");
        assert_eq!(value(&results, "guaranteed") == 1.0, !options.contains("Residual"));
    }
}

#[test]
fn the_planned_route_lands_just_below_the_goal_in_few_cycles() {
    for (degree, goal) in [(1, 1e-2), (2, 2e-4), (4, 1e-6)] {
        let results = run(&format!(
            r#"{LSHAPE} "run": Adapt(mesh: "mesh", problem: "problem", method: Auto(degree: {degree}), until: (estimate: {goal:e}))"#
        ));
        assert_bound_holds(&results, "run", "Auto");
        assert!(
            value(&results, "cycle") <= 8.0 && value(&results, "estimate") > 0.7 * goal,
            "{degree}: {:?}",
            results.history("run", "estimate")
        );
    }
}

#[test]
fn other_cells_are_split_into_simplices_and_get_a_bound() {
    for (cells, shape) in
        [("[2, 2]", "Quad"), ("[2, 2]", "Zigzag"), ("[2, 2, 1]", "Prism"), ("[2, 1, 2]", "Hexahedron")]
    {
        let results = run(&format!(
            r#""mesh": Grid(cells: {cells}, shape: {shape}), "problem": Problem(exact: "exp(x) * cos(y)", boundary: {{"xmin": Neumann("exact_flux"), "*": Dirichlet("exact")}}),
            "run": Adapt(mesh: "mesh", problem: "problem", method: Swip(degree: 1), until: (cycles: 5))"#
        ));
        assert_bound_holds(&results, "run", shape);
    }
}

#[test]
fn a_loop_that_cannot_go_on_stops_and_says_why() {
    let cases = [
        (r#"exact: "x", boundary: {"*": Dirichlet("exact")}"#, "estimate: 1e-30", "round-off"),
        (r#"boundary: {"*": Dirichlet("x > 0.5 && y > 0.5 && x + y > 1.75")}"#, "estimate: 1e-3", "floating point"),
        (r#"source: 1, boundary: {"*": Dirichlet(0)}"#, "estimate: 1e-9, dofs: 500", "500 unknowns"),
        (r#"source: 1, boundary: {"*": Dirichlet(0)}"#, "relative: 1e-9, seconds: 1e-9", "seconds"),
    ];
    for (problem, until, reason) in cases {
        let results = try_run(&format!(
            r#""mesh": Grid(cells: [4, 4]), "problem": Problem({problem}), "run": Adapt(mesh: "mesh", problem: "problem", method: Swip(degree: 1), until: ({until}))"#
        ));
        let given = results.text("run", "stopped_because").unwrap();
        assert!(results.status() == Status::Limit && given.contains(reason), "{given}");
    }
}

/// Many small steps of Dörfler's marking give nearly the best mesh. A few planned ones must grade the edges as well.
#[test]
fn planned_bisection_follows_singular_edges() {
    let size = |mark: &str| {
        let results = run(&format!(
            r#""grid": Grid(cells: [4, 2, 2]), "mesh": Label(mesh: "grid", boundaries: {{"foot": "z < 1e-9 && x < 0.5"}}),
            "problem": Problem(source: 1, boundary: {{"foot": Dirichlet(0), "*": Neumann(0)}}),
            "run": Adapt(mesh: "mesh", problem: "problem", method: Cg(degree: 2), mark: {mark}, until: (estimate: 0.045), fields: Off)"#
        ));
        assert_eq!(value(&results, "guaranteed"), 1.0);
        (value(&results, "estimate") * value(&results, "dofs").powf(0.5), value(&results, "cycle"))
    };
    let (planned, best) = (size("Planned"), size("Dorfler(theta: 0.5)"));
    assert!(planned.0 < 1.15 * best.0 && planned.1 < best.1 / 2.0, "{planned:?} against {best:?}");
}
