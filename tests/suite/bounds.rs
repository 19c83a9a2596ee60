//! A guaranteed estimate is never below the true error, and is claimed only where its theorem applies.

use crate::support::*;

#[test]
fn the_bound_holds_for_random_meshes_degrees_jumps_conditions_and_scales() {
    let mut rng = fastrand::Rng::with_seed(11);
    let folder = folder_with("");
    for case in 0..150 {
        let dimension = [2, 2, 2, 1, 2, 3][case % 6];
        let size = 10f64.powf(12.0 * rng.f64() - 6.0);
        let path = folder.path().join(format!("{case}.msh"));
        let cells = 2 * rng.usize(1..=if dimension == 3 { 1 } else { 3 });
        std::fs::write(&path, distorted_mesh(&mut rng, dimension, cells, size)).unwrap();
        let jump = 10f64.powf(6.0 * rng.f64());
        let degree = rng.usize(1..=if dimension == 3 { 3 } else { 5 });
        let method = rng.choice(["Swip", "Swip", "Sip", "Ldg", "WeakGradient", "Wg", "Hdg", "Cg"]).unwrap();
        let estimator = if method == "Cg" || rng.bool() { "PatchFlux" } else { "EquilibratedFlux" };
        let reaction = rng.choice([0.0, 0.0, 1.0, 1e4]).unwrap() / size / size;
        let robin = rng.choice([1.0, 1e3]).unwrap() / size;
        let conditions = [
            r#"Dirichlet("exact")"#.to_owned(),
            r#"Neumann("exact_flux")"#.to_owned(),
            format!(r#"Robin(coefficient: {robin:e}, value: "exact_flux + {robin:e} * exact")"#),
        ];
        // It vanishes on the interface, and its flux is continuous there.
        let a = 3.0 + 6.0 * rng.f64();
        let b = 6.0 * rng.f64();
        let shape = format!("sin({a} * (x / {size:e} - 0.5)) * cos(1 + {b} * (y + z/2) / {size:e})");
        let steps = format!(
            r#""read": ReadMesh(file: {path:?}), "mesh": Label(mesh: "read", boundaries: {{"left": "nx < -0.9", "rest": 1}}),
            "problem": Problem(
                diffusion: {{"1": 1, "2": {jump:e}}}, reaction: {reaction:e}, exact: {{"1": "{shape}", "2": "{shape} / {jump:e}"}},
                source: "exact_source", boundary: {{"left": {}, "rest": {}}},
            ),
            "run": Adapt(mesh: "mesh", problem: "problem", method: {method}(degree: {degree}), estimate: {estimator}, until: (cycles: 3), fields: Off)"#,
            rng.choice(&conditions).unwrap(),
            rng.choice(&conditions).unwrap(),
        );
        assert_bound_holds(&run(&steps), "run", &steps);
    }
}

#[test]
fn the_bound_holds_for_random_advection_and_reaction() {
    let mut rng = fastrand::Rng::with_seed(13);
    let folder = folder_with("");
    for case in 0..60 {
        let dimension = [2, 1, 2, 1, 2, 3][case % 6];
        let path = folder.path().join(format!("{case}.msh"));
        std::fs::write(&path, distorted_mesh(&mut rng, dimension, 2, 1.0)).unwrap();
        let diffusion = 10f64.powf(-9.0 * rng.f64());
        let reaction = 10f64.powf(5.0 * rng.f64() - 3.0);
        // Each flows in at x = 0 and out at x = 1, and has no negative divergence.
        let fields =
            [[r#"1"#, "0.5", "-0.3"], [r#""1 + x""#, r#""x - 0.5""#, "0"], [r#""exp(y)""#, r#""sin(5 * x)""#, "1"]];
        let advection = rng.choice(fields).unwrap()[..dimension].join(", ");
        let outlet = [
            r#"Dirichlet("exact")"#,
            r#"Neumann("exact_flux")"#,
            r#"Robin(coefficient: 3, value: "exact_flux + 3 * exact")"#,
        ];
        let steps = format!(
            r#""read": ReadMesh(file: {path:?}), "mesh": Label(mesh: "read", boundaries: {{"outlet": "nx > 0.9", "rest": 1}}),
            "problem": Problem(
                diffusion: {diffusion:e}, advection: [{advection}], reaction: {reaction:e}, exact: "atan({} * (x - 0.4 - y / 3)) + z",
                source: "exact_source", boundary: {{"outlet": {}, "rest": Dirichlet("exact")}},
            ),
            "run": Adapt(mesh: "mesh", problem: "problem", method: {}(degree: {}), estimate: {}, until: (cycles: 3), fields: Off)"#,
            rng.usize(1..if dimension == 3 { 4 } else { 30 }),
            rng.choice(outlet).unwrap(),
            rng.choice(["Swip", "Swip", "Sip", "Ldg", "WeakGradient", "Wg", "Hdg"]).unwrap(),
            rng.usize(1..=if dimension == 3 { 2 } else { 4 }),
            rng.choice(["EquilibratedFlux", "PatchFlux"]).unwrap(),
        );
        assert_bound_holds(&run(&steps), "run", &steps);
    }
}

/// Final effectivities of the default and the sharp estimator, and the error at 30,000 unknowns, against the table of an
/// independent implementation.
#[test]
fn effectivities_and_errors_are_within_the_reference_limits() {
    let checkerboard = |alpha: f64| {
        let text = std::fs::read_to_string(project("workflows/checkerboard.ron")).unwrap();
        let steps = &text[text.find("\"square\"").unwrap()..text.find("\"adaptive\"").unwrap()];
        let steps = steps
            .replace("rho", "hypot(x, y)^alpha")
            .replace("q)", "(alpha * pi / 4))")
            .replace("alpha", &alpha.to_string());
        steps.replace("\"board\"", "\"mesh\"").replace("\"interface\"", "\"problem\"")
    };
    let sine = r#""mesh": Grid(cells: [4, 4]), "problem": Problem(exact: "sin(2*pi*x) * sin(2*pi*y)", source: "exact_source", boundary: {"*": Dirichlet(0)}),"#;
    // The reference starts from 24 right triangles.
    let lshape = r#""mesh": Polygon(points: [[0, 0], [0.5, 0], [1, 0], [1, 0.5], [1, 1], [0.5, 1], [0, 1], [-0.5, 1], [-1, 1], [-1, 0.5], [-1, 0], [-1, -0.5], [-1, -1], [-0.5, -1], [0, -1], [0, -0.5]],
        lines: [[[0.5, 0.5], [0, 0.5], [-0.5, 0.5], [-0.5, 0], [-0.5, -0.5]]], size: 1), "problem": Problem(exact: "hypot(x, y)^(2/3) * sin(2/3 * (3*pi/4 + atan2(-x - y, y - x)))", boundary: {"*": Dirichlet("exact")}),"#;
    let cases = [
        (
            sine.to_owned(),
            &[1.14, 1.20, 1.15, 1.15][..],
            &[1.33, 1.39, 1.36, 1.35][..],
            &[23.3, 153.0, 913.0, 8060.0][..],
            1.06,
        ),
        (lshape.to_owned(), &[1.35, 1.38, 1.25, 1.24], &[1.62, 1.67, 1.75, 1.85], &[1.67, 10.8, 134.0, 2780.0], 1.12),
        (checkerboard(0.25), &[1.55, 1.57], &[2.18, 2.39], &[5.06, 78.8], 1.3),
        (checkerboard(0.1), &[1.76, 1.68], &[3.19, 3.53], &[5.87, 156.0], 1.45),
    ];
    for (case, (problem, last, worst, constants, sharp)) in cases.into_iter().enumerate() {
        for degree in 1..=last.len() {
            let results = run(&format!(
                r#"{problem}
                "run": Adapt(mesh: "mesh", problem: "problem", method: Swip(degree: {degree}), until: (dofs: 3e4), fields: Off),
                "sharp": Solve(mesh: "run", problem: "problem", method: Swip(degree: {degree}), estimate: PatchFlux, fields: Off)"#
            ));
            let constant = value(&results, "energy_error") * value(&results, "dofs").powf(degree as f64 / 2.0);
            let sharpest = results.value("sharp", "effectivity").unwrap();
            let report = format!(
                "case {case}, degree {degree}: {} {} {constant} {sharpest}",
                value(&results, "effectivity"),
                value(&results, "effectivity_max")
            );
            ["run", "sharp"].iter().for_each(|step| assert_bound_holds(&results, step, &report));
            assert!(
                value(&results, "effectivity") <= 1.1 * last[degree - 1]
                    && value(&results, "effectivity_max") <= 1.15 * worst[degree - 1],
                "{report}"
            );
            assert!(
                constant <= 1.3 * constants[degree - 1]
                    && value(&results, "energy_order") >= 0.9 * degree as f64
                    && sharpest <= sharp,
                "{report}"
            );
        }
    }
}

#[test]
fn oscillating_dirichlet_data_does_not_break_the_bound() {
    for (degree, estimator) in
        (1..=4).flat_map(|degree| ["EquilibratedFlux", "PatchFlux"].map(|estimator| (degree, estimator)))
    {
        for (cells, exact) in
            [("[2, 2]", "sin(8*pi*x) * exp(-8*pi*y)"), ("[1, 1, 1]", "sin(3*pi*x) * cos(4*pi*z) * exp(-5*pi*y)")]
        {
            let results = run(&format!(
                r#""mesh": Grid(cells: {cells}), "problem": Problem(exact: "{exact}", boundary: {{"*": Dirichlet("exact")}}),
                "run": Solve(mesh: "mesh", problem: "problem", method: Swip(degree: {degree}), estimate: {estimator})"#
            ));
            assert_bound_holds(&results, "run", exact);
            assert!(
                value(&results, "estimate_data") > value(&results, "estimate_flux") / 4.0
                    && value(&results, "effectivity") < 8.0,
                "{exact}"
            );
        }
    }
}

#[test]
fn the_bound_is_sharp_in_three_dimensions_and_where_reaction_dominates() {
    let cases = [
        ("[4, 4, 4]", 0.0, "Swip(degree: 1), estimate: EquilibratedFlux", 2.0),
        ("[4, 4, 4]", 0.0, "Swip(degree: 2), estimate: EquilibratedFlux", 2.0),
        ("[4, 4, 4]", 0.0, "Swip(degree: 2), estimate: PatchFlux", 1.3),
        ("[4, 4, 4]", 0.0, "Cg(degree: 1)", 1.3),
        ("[4, 4, 4]", 0.0, "Cg(degree: 2)", 1.3),
        ("[12, 12]", 1e6, "Swip(degree: 2)", 2.5),
    ];
    for (cells, reaction, options, limit) in cases {
        let results = run(&format!(
            r#""mesh": Grid(cells: {cells}),
            "problem": Problem(reaction: {reaction}, exact: "sin(pi*x) * sin(pi*y) * cos(2*z)", source: "exact_source", boundary: {{"*": Dirichlet("exact")}}),
            "run": Adapt(mesh: "mesh", problem: "problem", method: {options}, mark: All, until: (cycles: 2), fields: Off)"#
        ));
        assert_bound_holds(&results, "run", options);
        assert!(value(&results, "effectivity") < limit, "{options}: {}", value(&results, "effectivity"));
    }
}

/// For continuous elements the squared error is the exact energy less the discrete one, which is the integral of u.
#[test]
fn the_torsion_bound_covers_the_missing_energy() {
    for degree in 1..=3 {
        let results = run(&format!(
            r#""mesh": ReadMesh(file: "MESHES/lshape.msh"), "problem": Problem(source: 1, boundary: {{"*": Dirichlet(0)}}),
            "run": Adapt(mesh: "mesh", problem: "problem", method: Cg(degree: {degree}), solver: Direct, until: (dofs: 8e3), observe: {{"energy": Integral}})"#
        ));
        for (bound, energy) in results.history("run", "estimate").into_iter().zip(results.history("run", "energy")) {
            assert!(
                (1.0..1.5).contains(&(bound / (0.21407580268653 - energy).sqrt())),
                "degree {degree}: {bound} {energy}"
            );
        }
    }
}

#[test]
fn narrow_features_never_get_a_bound_below_the_error() {
    let mut rng = fastrand::Rng::with_seed(12);
    for case in 0..40 {
        let x = 0.1 + 0.8 * rng.f64();
        let y = 0.1 + 0.8 * rng.f64();
        let width = 10f64.powf(-1.5 - 5.0 * rng.f64());
        let radius = |y: f64| format!("(((x - {x})^2 + (y - {y})^2) / {width:e}^2)");
        // The last two are harmonic, so that only the boundary data shows them.
        let dipole = format!("{width:e} * (y + {width:e}) / ((x - {x})^2 + (y + {width:e})^2)");
        let (exact, source, bottom) = match case % 5 {
            0 => (format!("exp(-{})", radius(y)), r#""exact_source""#, r#"Dirichlet("exact")"#),
            1 => (format!("if({0} < 1, (1 - {0})^2, 0)", radius(y)), r#""exact_source""#, r#"Dirichlet("exact")"#),
            2 => (format!("max(0, 1 - {})^3", radius(y)), r#""exact_source""#, r#"Dirichlet("exact")"#),
            3 => (dipole, "0", r#"Dirichlet("exact")"#),
            _ => (dipole, "0", r#"Neumann("exact_flux")"#),
        };
        let method = rng.choice(["Swip(degree: 1)", "Cg(degree: 2)", "Swip(degree: 3)"]).unwrap();
        // A feature is most easily missed at first; some are also followed until they are resolved.
        let until = if case < 5 { "estimate: 0.3" } else { "cycles: 2" };
        let steps = format!(
            r#""mesh": Grid(cells: [2, 2]),
            "problem": Problem(exact: "{exact} + x*y/10", source: {source}, boundary: {{"ymin": {bottom}, "*": Dirichlet("exact")}}),
            "run": Adapt(mesh: "mesh", problem: "problem", method: {method}, until: ({until}), fields: Off)"#
        );
        let results = run(&steps);
        assert_bound_holds(&results, "run", &steps);
        assert!(
            results.history("run", "energy_error")[0] > 0.5,
            "the error's own quadrature must see the feature: {steps}"
        );
    }
}

/// Without the narrow feature the solution is 1. With it, most of that is drawn off there.
#[test]
fn a_narrow_feature_of_a_coefficient_is_found() {
    let bump = "exp(-1e8 * ((x - 0.31)^2 + y^2))";
    for problem in [
        format!(r#"boundary: {{"ymin": Robin(coefficient: "1e4 * {bump}", value: 0), "*": Dirichlet(1)}}"#),
        r#"boundary: {"ymin": Robin(coefficient: "1e4 * (abs(x - 0.31) < 1e-4)", value: 0), "*": Dirichlet(1)}"#
            .to_owned(),
        format!(r#"reaction: "1e8 * {bump}", boundary: {{"ymin": Neumann(0), "*": Dirichlet(1)}}"#),
    ] {
        let results = run(&format!(
            r#""mesh": Grid(cells: [2, 2]), "problem": Problem({problem}),
            "run": Adapt(mesh: "mesh", problem: "problem", until: (estimate: 0.02), observe: {{"u": Point([0.31, 0])}}, fields: Off)"#
        ));
        assert!(value(&results, "guaranteed") == 1.0 && value(&results, "u") < 0.5, "{problem}");
    }
}

/// Nearly all of the drop from 1 to 0 lies across the barrier, so the energy error of a line that ignores it is about 1.
#[test]
fn a_thin_barrier_is_not_overlooked() {
    for (cells, diffusion) in [
        ("[2]", "if(abs(x - 0.31) < 1e-9, 1e-11, 1)"),
        ("[2, 2]", "if(abs(x - 0.31) < 1e-6, 1e-8, 1)"),
        ("[2, 2]", "1 - (1 - 1e-12) * exp(-1e8 * (x - 0.31)^2)"),
    ] {
        let results = run(&format!(
            r#""mesh": Grid(cells: {cells}),
            "problem": Problem(diffusion: "{diffusion}", boundary: {{"xmin": Dirichlet(0), "xmax": Dirichlet(1), "*": Neumann(0)}}),
            "run": Adapt(mesh: "mesh", problem: "problem", until: (cycles: 2), fields: Off)"#
        ));
        assert!(results.history("run", "estimate").iter().all(|&estimate| estimate > 1.0), "{diffusion}");
    }
}

#[test]
fn broken_assumptions_withdraw_the_guarantee_and_say_why() {
    let zero = r#"boundary: {"*": Dirichlet(0)}"#;
    let cases = [
        (
            "[4, 4]",
            format!(r#"source: "1 / hypot(x - 0.5, y - 0.5)", {zero}"#),
            "not square integrable near (0.5, 0.5)",
        ),
        (
            "[4, 4]",
            format!(r#"source: "1 / hypot(x - 0.31, y - 0.67)", {zero}"#),
            "square integrable near (0.31, 0.67)",
        ),
        ("[4, 4]", r#"boundary: {"xmin": Neumann("y^-0.6"), "*": Dirichlet(0)}"#.to_owned(), "square integrable"),
        ("[4, 4]", r#"boundary: {"ymax": Dirichlet(1), "*": Dirichlet(0)}"#.to_owned(), "jumps"),
        ("[4, 4]", r#"boundary: {"*": Dirichlet("x > 0.5")}"#.to_owned(), "jumps"),
        ("[4, 4]", r#"boundary: {"*": Dirichlet("x^2 + (abs(x - 0.3) < 1e-4)")}"#.to_owned(), "jumps"),
        ("[2, 2, 2]", r#"boundary: {"zmax": Dirichlet("x*(1 - x)"), "*": Dirichlet(0)}"#.to_owned(), "jumps"),
        ("[2, 2, 2]", r#"boundary: {"*": Dirichlet("hypot(x - 0.3, y - 0.2) < 0.01")}"#.to_owned(), "jumps"),
        (
            "[4, 4]",
            r#"source: 1, boundary: {"xmin": Robin(coefficient: "y^-0.3", value: 0), "*": Dirichlet(0)}"#.to_owned(),
            "bounded",
        ),
        ("[4, 4]", format!("reaction: -30, source: 1, {zero}"), "not coercive"),
        (
            "[4, 4]",
            r#"source: 1, boundary: {"xmin": Robin(coefficient: -0.1, value: 0), "*": Dirichlet(0)}"#.to_owned(),
            "not coercive",
        ),
        ("[4, 4]", format!(r#"advection: ["-x", 0], source: 1, {zero}"#), "not coercive"),
        ("[4, 4]", format!(r#"advection: ["1 + (x > 0.5)", 0], source: 1, {zero}"#), "advection jumps"),
        ("[4, 4]", format!(r#"diffusion: "x", source: 1, {zero}"#), "not bounded away from zero"),
    ];
    for (cells, problem, reason) in cases {
        let results = run(&format!(
            r#""mesh": Grid(cells: {cells}), "problem": Problem({problem}), "run": Solve(mesh: "mesh", problem: "problem")"#
        ));
        let given = results.text("run", "not_guaranteed_because").unwrap_or("");
        assert!(value(&results, "guaranteed") == 0.0 && given.contains(reason), "{problem}: {given}");
    }
}

#[test]
fn harmless_roughness_keeps_the_guarantee() {
    let problems = [
        r#"exact: "hypot(x, y)^(2/3) * sin(2/3 * atan2(y, x))", source: "exact_source", boundary: {"*": Dirichlet("exact")}"#,
        r#"exact: "hypot(x - 0.5, y - 0.5)^1.5", source: "exact_source", boundary: {"*": Dirichlet("exact")}"#,
        r#"exact: "sin(pi*x) * sin(pi*y)", source: "exact_source", boundary: {"*": Dirichlet("exact")}"#,
        r#"exact: "abs(x - 0.37)^3", source: "exact_source", boundary: {"*": Dirichlet("exact")}"#,
        r#"diffusion: "if(x < 0.37, 1, 10)", exact: "if(x < 0.37, x - 0.37, (x - 0.37) / 10)", boundary: {"*": Dirichlet("exact")}"#,
    ];
    for problem in problems {
        let results = run(&format!(
            r#""mesh": Grid(cells: [2, 2]), "problem": Problem({problem}), "run": Adapt(mesh: "mesh", problem: "problem", until: (cycles: 6))"#
        ));
        assert_bound_holds(&results, "run", problem);
    }
}
