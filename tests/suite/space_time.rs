//! The bound on the error of a whole run in time.

use crate::random::{Materials, bent_mesh, cases, condition, halves};
use crate::support::*;
use estimark::Results;
use fastrand::Rng;

#[track_caller]
fn assert_holds(results: &Results, context: &str) {
    let reason = results.text("run", "not_guaranteed_because");
    assert!(value(results, "space_time_guaranteed") == 1.0, "{reason:?}: {context}");
    let ratios = results.history("run", "space_time_effectivity");
    assert!(!ratios.is_empty() && ratios.iter().all(|&ratio| ratio >= 1.0), "{ratios:?}: {context}");
}

fn scheme(rng: &mut Rng) -> &'static str {
    rng.choice(["Bdf2", "Bdf2", "CrankNicolson", "BackwardEuler"]).unwrap()
}

/// Checks that the bound holds and meets the tolerance, and returns it.
fn bound_for(steps: &str, options: &str, tolerance: f64) -> f64 {
    let workflow = format!(
        r#"{steps} "run": Evolve(mesh: "mesh", problem: "problem", {options} adapt: (space_time: {tolerance:e}), fields: Off)"#
    );
    let results = run(&workflow);
    assert_holds(&results, &workflow);
    let bound = value(&results, "space_time_estimate");
    assert!(bound <= tolerance, "{workflow}");
    bound
}

/// Runs with a tolerance that any mesh meets, and then with a share of what that run has reached.
fn run_twice(steps: &str, options: &str, share: f64) {
    bound_for(steps, options, share * bound_for(steps, options, 1e100));
}

#[test]
fn it_holds_for_random_schemes_methods_and_data() {
    for (case, mut rng) in cases(3, 18) {
        let dimension = [1, 1, 2, 2, 2, 3][case % 6];
        let size = 10f64.powf(4.0 * rng.f64() - 2.0);
        let end = size * size * 10f64.powf(2.0 * rng.f64() - 1.5);
        let folder = folder_with("");
        let mesh = halves(&folder, &mut rng, dimension, size);
        let [x, y, t] = [format!("(x / {size:e})"), format!("((y + z / 2) / {size:e})"), format!("(t / {end:e})")];
        let [a, b] = [1.0 + 3.0 * rng.f64(), 6.0 * rng.f64()];
        let exact = [
            format!("cos({a} * {x} + {b} * {t}) * exp({y})"),
            format!("exp(-{a} * (({x} - {t})^2 + {y}^2) * 5)"),
            format!("sin({a} * {x} + {y}) * (1 + abs({t} - 0.4) + max(0, {t} - 0.7)^2)"),
            format!("(1 + {x} * {y}) * sin({b} * {t})"),
        ];
        let exact = rng.choice(exact).unwrap();
        let capacity = [r#"1"#.to_owned(), r#"{"1": 1, "2": 5}"#.to_owned(), format!(r#""2 + sin(3 * {x})""#)];
        let diffusion = rng.choice(["1".to_owned(), format!(r#""1 + {x}^2""#)]).unwrap();
        let problem = format!(
            r#""problem": Problem(diffusion: {diffusion}, capacity: {}, reaction: {:e}, exact: "{exact}", source: "exact_source",
                boundary: {{"left": {}, "*": {}}}),"#,
            rng.choice(capacity).unwrap(),
            rng.choice([0.0, 0.0, 5.0]).unwrap() / size / size,
            condition(&mut rng, size),
            condition(&mut rng, size)
        );
        let method = rng.choice(["Cg", "Cg", "Cg", "Swip", "Sip", "Ldg", "WeakGradient", "Hdg", "Wg"]).unwrap();
        let degree = rng.usize(1..=if dimension == 3 { 2 } else { 3 });
        let options = format!("method: {method}(degree: {degree}), scheme: {}, end: {end:e},", scheme(&mut rng));
        let steps = mesh + &problem;
        // A run that refines takes a hundred times as long in 3D, so only the first of every three does.
        if dimension == 3 && case % 18 != 5 {
            bound_for(&steps, &options, 1e100);
        } else {
            run_twice(&steps, &options, [0.1, 0.5, 0.9][dimension - 1]);
        }
    }
}

#[test]
fn it_holds_with_contacts_sheets_curves_and_an_axis() {
    for (case, mut rng) in cases(4, 8) {
        let folder = folder_with("");
        let steps = if case % 2 == 0 {
            let materials = Materials { size: 1.0, contrast: 4.0, ..Materials::draw_joined(&mut rng) };
            let materials = Materials { resistance: materials.resistance.min(1.0).ceil(), ..materials };
            // Each formula of the solution has this factor once.
            let problem =
                materials.problem(&mut rng, r#"Dirichlet("exact")"#).replace("cos(1 +", "sin(2 + 3 * t) * cos(1 +");
            halves(&folder, &mut rng, 1 + case / 2 % 2, 1.0) + &problem
        } else {
            let path = folder.path().join("bent.msh");
            std::fs::write(&path, bent_mesh(&mut rng, 2, 2)).unwrap();
            format!(
                r#""mesh": ReadMesh(file: {path:?}), "problem": Problem({} capacity: 2, exact: "cos(x^2 + y + 2 * t)",
                    source: "exact_source", boundary: {{"*": {}}}),"#,
                if case % 4 == 1 { "symmetry: Axial," } else { "" },
                condition(&mut rng, 1.0)
            )
        };
        let method = rng.choice(["Cg", "Swip"]).unwrap();
        run_twice(&steps, &format!("method: {method}(degree: 2), scheme: {}, end: 0.5,", scheme(&mut rng)), 0.5);
    }
}

/// The pulse lies between the three moments of a step that could be taken, and the start contradicts the boundary.
#[test]
fn it_holds_for_a_narrow_pulse_and_a_rough_start() {
    let pulse = r#""mesh": Grid(cells: [2]), "problem": Problem(exact: "x^2 * exp(-((t - 0.3) / 0.01)^2)", source: "exact_source",
        boundary: {"*": Dirichlet("exact")}),"#;
    run_twice(pulse, "end: 1, dt: 1,", 0.1);
    let results = run(r#""mesh": Grid(cells: [2]), "problem": Problem(initial: 1, boundary: {"*": Dirichlet(0)}),
        "run": Evolve(mesh: "mesh", problem: "problem", end: 0.1, adapt: (space_time: 0.05), observe: {"mean": Mean}, fields: Off)"#);
    assert_eq!(value(&results, "space_time_guaranteed"), 1.0);
    let times = results.history("run", "t");
    for (row, (mean, bound)) in
        results.history("run", "mean")[1..].iter().zip(results.history("run", "space_time_estimate")).enumerate()
    {
        let early = 1.0 - 4.0 * (times[row + 1] / std::f64::consts::PI).sqrt();
        let exact = if times[row + 1] < 1e-3 { early } else { crate::exponential::drained(4.0, times[row + 1])[0] };
        assert!((mean - exact).abs() <= bound && bound <= 0.05, "row {row}");
    }
}

#[test]
fn it_is_sharp_on_smooth_solutions_and_falls_at_the_schemes_order() {
    for (scheme, order, tolerance) in [("BackwardEuler", 1.0, 8e-2), ("Bdf2", 2.0, 3e-3), ("CrankNicolson", 2.0, 2e-3)]
    {
        let sizes = [tolerance, tolerance / 8.0].map(|tolerance| {
            let results = run(&format!(
                r#""mesh": Grid(cells: [4]),
                "problem": Problem(exact: "cos(2 * x + 3 * t)", source: "exact_source", boundary: {{"*": Dirichlet("exact")}}),
                "run": Evolve(mesh: "mesh", problem: "problem", method: Cg(degree: 5), scheme: {scheme}, end: 1,
                    adapt: (space_time: {tolerance:e}), fields: Off)"#
            ));
            assert_holds(&results, scheme);
            assert!(value(&results, "space_time_effectivity") < 4.0, "{scheme}");
            ["space_time_estimate", "steps"].map(|key| value(&results, key))
        });
        let measured = (sizes[0][0] / sizes[1][0]).ln() / (sizes[1][1] / sizes[0][1]).ln();
        assert!((measured - order).abs() < 0.25, "{scheme}: {measured} from {sizes:?}");
    }
}

#[test]
fn where_the_theorem_does_not_hold_it_says_why() {
    for (problem, reason) in [
        (r#"advection: [1, 0], boundary: {"*": Dirichlet(0)}"#, "advection"),
        (r#"diffusion: "1 + t", boundary: {"*": Dirichlet(0)}"#, "depends on `t`"),
        // It is continuous at the three moments of a step of the whole length.
        (r#"boundary: {"xmin": Dirichlet("sin(2 * pi * t)"), "*": Dirichlet(0)}"#, "Dirichlet data"),
    ] {
        let results = run(&format!(
            r#""mesh": Grid(cells: [2, 2]), "problem": Problem(initial: 0, source: 1, {problem}),
            "run": Evolve(mesh: "mesh", problem: "problem", end: 1, dt: 1, adapt: (space_time: 1e3), fields: Off)"#
        ));
        assert_eq!(value(&results, "space_time_guaranteed"), 0.0);
        assert!(results.text("run", "not_guaranteed_because").unwrap().contains(reason), "{problem}");
    }
}
