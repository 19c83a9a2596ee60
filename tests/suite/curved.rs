//! Curved cells and bodies of revolution: closed forms, and the bound on random problems.

use std::f64::consts::{LN_2, PI};

use crate::random::bent_mesh;
use crate::support::*;

/// The steps `mesh` and `problem`, with an observable and its exact value.
struct Body {
    steps: String,
    observable: &'static str,
    truth: f64,
}

/// The flux of `log r` or `1/r` is the same through any surface around the origin, so a mesh's own shape keeps it.
fn bodies() -> [Body; 5] {
    let body = |mesh: &str, problem: &str, observable, truth| Body {
        steps: format!(r#""mesh": {mesh}, "problem": Problem({problem})"#),
        observable,
        truth,
    };
    let shell = format!("ReadMesh(file: {:?})", project("tests/data/shell.msh"));
    [
        body(
            "Disk(size: 0.5)",
            r#"exact: "1 - x^2 - y^2", source: 4, boundary: {"*": Dirichlet(0)}"#,
            "Integral",
            PI / 2.0,
        ),
        body(
            r#"ReadMesh(file: "MESHES/annulus.msh")"#,
            r#"exact: "-log(x^2 + y^2) / log(4)", boundary: {"*": Dirichlet("exact")}"#,
            r#"Flux(boundary: "outer")"#,
            2.0 * PI / LN_2,
        ),
        body(
            "Grid(from: [0.5], to: [1], cells: [3])",
            r#"symmetry: Spherical, exact: "1/x - 1", boundary: {"xmin": Dirichlet(1), "xmax": Dirichlet(0)}"#,
            r#"Flux(boundary: "xmax")"#,
            4.0 * PI,
        ),
        body(
            "Polygon(points: [[0, -1], [1, -1], [1, 1], [0, 1]], circles: [(radius: 0.5)], size: 0.3)",
            r#"symmetry: Axial, exact: "1 / hypot(x, y) - 1", boundary: {"circle0": Dirichlet(1), "*": Dirichlet("exact")}"#,
            r#"Flux(boundary: "circle0")"#,
            -4.0 * PI,
        ),
        body(
            &shell,
            r#"exact: "1 / sqrt(x^2 + y^2 + z^2) - 1", boundary: {"cuts": Neumann(0), "*": Dirichlet("exact")}"#,
            r#"Flux(boundary: "outer")"#,
            PI / 2.0,
        ),
    ]
}

#[test]
fn intervals_hold_the_closed_forms_on_every_cycle_and_the_bound_is_sharp() {
    for Body { steps, observable, truth } in bodies() {
        let cycles = if steps.contains("shell.msh") { 3 } else { 6 };
        let common = format!(
            r#"mesh: "mesh", problem: "problem", method: Cg(degree: 2), until: (cycles: {cycles}), fields: Off"#
        );
        let results = run(&format!(
            r#"{steps}, "run": Adapt({common}),
            "goal": Adapt({common}, observe: {{"q": {observable}}}, estimate: Goal(observable: "q"))"#
        ));
        ["run", "goal"].iter().for_each(|step| assert_bound_holds(&results, step, &steps));
        assert!(value(&results, "effectivity_max") < 1.3, "{steps}: {:?}", results.history("run", "effectivity"));
        let intervals = results.history("goal", "q_lower").into_iter().zip(results.history("goal", "q_upper"));
        intervals.for_each(|(lower, upper)| assert!(lower <= truth && truth <= upper, "{steps}: [{lower}, {upper}]"));
        assert!(results.value("goal", "estimate").unwrap() < 0.01 * truth.abs(), "{steps}");
    }
}

/// An algebraic rate needs the same factor in the unknowns for each three digits, and an exponential one ever less.
#[test]
fn hp_converges_exponentially_and_stays_sharp() {
    for Body { steps, .. } in &bodies()[..4] {
        let adapt = |tolerance: f64| {
            format!(
                r#"Adapt(mesh: "mesh", problem: "problem", refine: Hp, until: (estimate: {tolerance:e}), fields: Off)"#
            )
        };
        let results = run(&format!(r#"{steps}, "four": {}, "run": {}"#, adapt(1e-4), adapt(1e-8)));
        assert_bound_holds(&results, "run", steps);
        let growth = value(&results, "dofs") / results.value("four", "dofs").unwrap();
        assert!(growth < 8.0, "{steps}: {:?}", results.history("run", "dofs"));
        assert!(value(&results, "effectivity_max") < 1.6, "{steps}: {:?}", results.history("run", "effectivity"));
    }
}

/// A mesh step, its dimension, and the symmetries that it can have.
fn random_body(
    rng: &mut fastrand::Rng,
    case: usize,
    folder: &std::path::Path,
) -> (String, usize, &'static [&'static str]) {
    let mut bent = |dimension: usize, cells: usize| {
        let path = folder.join(format!("{case}.msh"));
        std::fs::write(&path, bent_mesh(rng, dimension, cells)).unwrap();
        format!("ReadMesh(file: {path:?})")
    };
    match case % 8 {
        0 => (bent(3, 1), 3, &[""]),
        1 | 2 => (bent(2, 2), 2, &["", "symmetry: Axial,"]),
        3 => (format!("Grid(cells: [{}, 2])", rng.usize(1..4)), 2, &["symmetry: Axial,"]),
        4 | 5 => {
            let from = rng.choice([0.0, 0.0, 1e-3, 0.5]).unwrap();
            (
                format!("Grid(from: [{from}], to: [1], cells: [{}])", rng.usize(1..6)),
                1,
                &["symmetry: Axial,", "symmetry: Spherical,"],
            )
        }
        _ => {
            let centre = rng.choice([[0.0, 0.5], [0.5, 0.45], [1.0, 1.0]]).unwrap();
            let circle = format!("(center: {centre:?}, radius: {}, hole: {})", 0.05 + 0.3 * rng.f64(), rng.bool());
            (
                format!("Polygon(points: [[0, 0], [1, 0], [1, 1], [0, 1]], circles: [{circle}], size: 1)"),
                2,
                &["", "symmetry: Axial,"],
            )
        }
    }
}

/// `PROPTEST_CASES` asks for more.
#[test]
fn the_bound_holds_for_random_curved_and_axisymmetric_problems() {
    let mut rng = fastrand::Rng::with_seed(17);
    let folder = folder_with("");
    for case in 0..std::env::var("PROPTEST_CASES").map_or(64, |text| text.parse().unwrap()) {
        let (mesh, dimension, symmetries) = random_body(&mut rng, case, folder.path());
        let symmetry = rng.choice(symmetries).unwrap();
        let weak = if mesh.starts_with("Grid") { "WeakGradient" } else { "Ldg" };
        let method = rng.choice(["Cg", "Cg", "Cg", "Swip", "Swip", "Sip", "Ldg", weak, "Hdg"]).unwrap();
        let estimator = if method == "Cg" || rng.bool() { "PatchFlux" } else { "EquilibratedFlux" };
        let tensor = if dimension == 2 && symmetry.is_empty() { r#"[[2, "x / 2"], ["x / 2", 1]]"# } else { "1e-2" };
        let diffusion = rng.choice(["1", "30", r#""1 + x^2 + sin(2 * y)^2""#, tensor]).unwrap();
        let has_advection = method != "Cg" && rng.usize(..4) == 0;
        let advection = if has_advection {
            format!("advection: [{}],", [r#""x""#, "1", "0.5"][..dimension].join(", "))
        } else {
            String::new()
        };
        let conditions = [
            r#"Dirichlet("exact")"#,
            r#"Neumann("exact_flux")"#,
            r#"Robin(coefficient: 5, value: "exact_flux + 5 * exact")"#,
        ];
        let conditions = &conditions[..if has_advection { 1 } else { 3 }];
        // It is even in `x`, and so smooth across an axis.
        let exact = format!("cos({} * x) * sin(1 + {} * (y + z / 2))", 1.0 + 5.0 * rng.f64(), 4.0 * rng.f64());
        let reaction = rng.choice([0.0, 0.0, 1.0, 1e3]).unwrap();
        let [right, others] = [(); 2].map(|()| rng.choice(conditions).unwrap());
        // Robin faces that all end on the axis are not shown to fix the solution, which the manual lists as a limit.
        if mesh == "Grid(cells: [1, 2])" && reaction == 0.0 && right.contains("Neumann") && others.contains("Robin") {
            continue;
        }
        let steps = format!(
            r#""given": {mesh}, "mesh": Label(mesh: "given", boundaries: {{"right": "nx > 0.5"}}),
            "problem": Problem(
                {symmetry} diffusion: {diffusion}, {advection} reaction: {reaction}, exact: "{exact}", source: "exact_source",
                boundary: {{"right": {right}, "*": {others}}},
            ),
            "run": Adapt(mesh: "mesh", problem: "problem", method: {method}(degree: {}), estimate: {estimator}, until: (cycles: {}), fields: Off)"#,
            rng.usize(1..=if dimension == 3 { 2 } else { 4 }),
            5 - dimension,
        );
        let results = try_run(&steps);
        assert_eq!(results.errors().collect::<Vec<_>>(), [""; 0], "{steps}");
        assert_bound_holds(&results, "run", &steps);
    }
}

#[test]
fn circles_have_their_exact_areas_and_a_tangent_one_is_refused() {
    let polygon =
        |circles: &str| format!("Polygon(points: [[0, 0], [2, 0], [2, 1], [0, 1]], circles: [{circles}], size: 0.4)");
    let circles = "(center: [0.5, 0.5], radius: 0.3), (center: [2, 1], radius: 0.4), (center: [1.3, 0], radius: 0.2, hole: false)";
    let results = run(&format!(
        r#""mesh": {}, "problem": Problem(boundary: {{"*": Dirichlet(1)}}),
        "run": Solve(mesh: "mesh", problem: "problem", observe: {{"half": Integral(region: "disk2")}})"#,
        polygon(circles)
    ));
    assert!((results.value("mesh", "measure").unwrap() - (2.0 - PI * (0.09 + 0.04))).abs() < 1e-13);
    assert!((value(&results, "half") - PI * 0.02).abs() < 1e-13);

    let folder =
        folder_with(&format!(r#"Workflow(steps: {{"mesh": {}}})"#, polygon("(center: [1, 0.3], radius: 0.3)")));
    let (status, _, errors) = outcome(&mut estimark(folder.path(), &["check", "test.ron"]));
    assert!(status == 2 && errors.contains("touches") && errors.contains("(1, 0)"), "{errors}");
}

/// Each of these arcs is short, and has the chord of a line or of another arc.
#[test]
fn a_shallow_arc_is_not_lost_to_its_chord() {
    let cap = |radius: f64, height: f64| {
        radius.powi(2) * (height / radius).acos() - height * (radius.powi(2) - height.powi(2)).sqrt()
    };
    let chord = r#"lines: [[["-sqrt(1 - 0.98^2)", 0.98], ["sqrt(1 - 0.98^2)", 0.98]]], circles: [(radius: 1)]"#;
    let cases = [
        (chord, PI),
        ("circles: [(center: [0, 3.98], radius: 1)]", cap(1.0, 0.98)),
        ("circles: [(center: [-0.99, 0], radius: 1), (center: [0.99, 0], radius: 1)]", 2.0 * (PI - cap(1.0, 0.99))),
    ];
    for (options, missing) in cases {
        let results =
            run(&format!(r#""mesh": Polygon(points: [[-3, -3], [3, -3], [3, 3], [-3, 3]], size: 1, {options})"#));
        assert!((results.value("mesh", "measure").unwrap() - (36.0 - missing)).abs() < 1e-12, "{options}");
    }
}

#[test]
fn parts_that_touch_in_a_point_stay_apart_with_and_without_curves() {
    for (circles, missing) in
        [("", 0.0), ("(center: [0.8, -1], radius: 0.3), (center: [-1, 0], radius: 0.2)", PI * 0.085)]
    {
        let results = run(&format!(
            r#""mesh": Polygon(
                points: [[-2, -1], [0, -1], [2, -1], [2, 1], [0, 1], [-2, 1]], holes: [[[0, -1], [0.5, 0], [0, 1], [-0.5, 0]]],
                circles: [{circles}], size: 1,
            ),
            "problem": Problem(boundary: {{"side2": Dirichlet(1), "side5": Dirichlet(0), "*": Neumann(0)}}),
            "run": Solve(mesh: "mesh", problem: "problem", observe: {{"flow": Flux(boundary: "side5")}})"#
        ));
        assert!(value(&results, "estimate") < 1e-10 && value(&results, "flow").abs() < 1e-10, "{circles}");
        assert!((results.value("mesh", "measure").unwrap() - (7.0 - missing)).abs() < 1e-12, "{circles}");
    }
}

#[test]
fn the_estimate_of_an_integral_over_an_insulated_ball_follows_its_error() {
    let results = run(r#""mesh": Grid(cells: [2]),
        "problem": Problem(symmetry: Spherical, exact: "x^4 - 3/7", source: "exact_source", boundary: {"xmax": Neumann("exact_flux")}),
        "run": Adapt(
            mesh: "mesh", problem: "problem", method: Cg(degree: 1), until: (cycles: 12),
            observe: {"moment": Integral(of: "u * x")}, estimate: Goal(observable: "moment"),
        )"#);
    let error = (value(&results, "moment") - 4.0 * PI * (1.0 / 8.0 - 3.0 / 28.0)).abs();
    assert!(error < 1e-3 && (error / 2.0..30.0 * error).contains(&value(&results, "estimate")), "{error}");
}

#[test]
fn a_reaction_fixes_the_solution_where_all_cells_touch_the_axis() {
    for (cells, symmetry) in [("1", "Axial"), ("1", "Spherical"), ("1, 2", "Axial")] {
        for reaction in [1e-6, 1.0, 1e4] {
            let steps = format!(
                r#""mesh": Grid(cells: [{cells}]),
                "problem": Problem(
                    symmetry: {symmetry}, reaction: {reaction:e}, exact: "cos(9 * x + y)^2 + cos(9 * x - y)^2",
                    source: "exact_source", boundary: {{"*": Neumann("exact_flux")}},
                ),
                "run": Solve(mesh: "mesh", problem: "problem")"#
            );
            assert_bound_holds(&run(&steps), "run", &steps);
        }
    }
}

/// The bound that charges the reaction has no data term, and no proof at an axis.
#[test]
fn at_the_axis_only_the_equilibrated_bound_is_used() {
    for (from, is_equilibrated) in [(0.0, true), (0.5, false)] {
        let results = run(&format!(
            r#""mesh": Grid(from: [{from}], to: [1], cells: [4]),
            "problem": Problem(
                symmetry: Axial, diffusion: "1e-8 * exp(x)", advection: ["exp(x)"], exact: "cos(3 * x)", source: "exact_source",
                boundary: {{"*": Dirichlet("exact")}},
            ),
            "run": Solve(mesh: "mesh", problem: "problem", method: Swip(degree: 1))"#
        ));
        assert_bound_holds(&results, "run", "");
        assert_eq!(value(&results, "estimate_data") > 0.0, is_equilibrated);
    }
}

#[test]
fn a_faceted_curve_is_named_beside_the_verdict() {
    let warns = |sides: u32| {
        let point = |index: u32| (2.0 * PI * f64::from(index) / f64::from(sides)).sin_cos();
        let points: Vec<String> = (0..sides).map(point).map(|(y, x)| format!("[{x}, {y}]")).collect();
        let folder = folder_with(&format!(
            r#"Workflow(steps: {{"mesh": Polygon(points: [{}], size: 0.4), "problem": Problem(source: 1, boundary: {{"*": Dirichlet(0)}}),
                "run": Solve(mesh: "mesh", problem: "problem")}})"#,
            points.join(", ")
        ));
        let (status, text, _) = outcome(&mut estimark(folder.path(), &["run", "test.ron", "--out", "out"]));
        assert_eq!(status, 0);
        text.contains("flat facets") && text.contains("-order 2")
    };
    assert!(warns(24) && !warns(4) && !warns(6));
}

#[test]
fn a_capacity_scales_time_and_its_heat_is_kept_as_the_mesh_changes() {
    for scheme in ["Bdf2, method: Cg(degree: 3), dt: 2e-3", "SspRk3, method: Swip(degree: 3)"] {
        let results = run(&format!(
            r#""mesh": Grid(cells: [4]),
            "problem": Problem(capacity: "5 + x", exact: "exp(-t) * sin(3 * x)", source: "exact_source", boundary: {{"*": Dirichlet("exact")}}),
            "given": Problem(capacity: "5 + x", exact: "exp(-t) * sin(3 * x)", source: "(4 - x) * exact", boundary: {{"*": Dirichlet("exact")}}),
            "run": Evolve(mesh: "mesh", problem: "given", scheme: {scheme}, end: 0.2, fields: Off),
            "derived": Evolve(mesh: "mesh", problem: "problem", scheme: {scheme}, end: 0.2, fields: Off)"#
        ));
        assert!(value(&results, "l2_error") < 1e-4, "{scheme}");
        assert!((results.value("derived", "l2_error").unwrap() / value(&results, "l2_error") - 1.0).abs() < 1e-6);
    }
    let results = run(r#""mesh": Grid(cells: [2, 2]),
        "problem": Problem(symmetry: Axial, capacity: "1 + 3 * y", initial: "exp(-30 * (x^2 + y^2))", boundary: {"*": Neumann(0)}),
        "run": Evolve(
            mesh: "mesh", problem: "problem", method: Swip(degree: 2), dt: 0.02, end: 0.4, adapt: (estimate: 2e-3),
            observe: {"heat": Integral(of: "(1 + 3 * y) * u")}, fields: Off,
        )"#);
    let cells = results.history("run", "cells");
    assert!(cells[cells.len() - 1] < cells[1] / 2.0, "{cells:?}");
    assert!(value(&results, "heat_max") / value(&results, "heat_min") - 1.0 < 1e-10);
}
