//! Scalar problems with `u` in their data: closed forms, Newton's method, the bound, and what is refused.

use crate::random::*;
use crate::support::*;
use estimark::Status;
use fastrand::Rng;

const METHODS: [&str; 6] = ["Cg", "Swip", "Sip", "Ldg", "Hdg", "WeakGradient"];

#[test]
fn every_method_reproduces_a_polynomial_under_a_cubic_law() {
    for method in METHODS.iter().chain(&["Wg"]) {
        let results = run(&format!(
            r#""mesh": Grid(cells: [2, 3]),
            "problem": Problem(reaction: "1 + u^2", exact: "1 + x*y - y^2", source: "exact_source", boundary: {{"*": Dirichlet("exact")}}),
            "run": Solve(mesh: "mesh", problem: "problem", method: {method}(degree: 3))"#
        ));
        assert!(value(&results, "l2_error") < 1e-10, "{method}: {}", value(&results, "l2_error"));
        assert!((2.0..=7.0).contains(&value(&results, "newton_iterations")), "{method}");
    }
}

/// With `κ = 1 + u²`, Kirchhoff's `θ = u + u³/3` is harmonic, and Cardano's formula gives `u`.
#[test]
fn a_conductivity_that_depends_on_the_temperature_meets_kirchhoffs_closed_form() {
    for method in ["Cg", "Swip", "Sip", "Ldg"] {
        let results = run_workflow(&format!(
            r#"Workflow(params: {{"n": 4}}, define: {{"theta": "1.5 * exp(x) * cos(y)", "root": "(theta + sqrt(theta^2 + 1))^(1/3)"}}, steps: {{
                "mesh": Grid(cells: ["n", "n"]),
                "problem": Problem(diffusion: "1 + u^2", exact: "root - 1/root", boundary: {{"ymin": Neumann(0), "*": Dirichlet("exact")}}),
                "one": Solve(mesh: "mesh", problem: "problem", method: {method}(degree: 2), observe: {{"out": Flux(boundary: "xmin")}}),
                "run": Sweep(step: "one", over: {{"n": [6, 12, 24]}}),
            }})"#
        ));
        assert!((value(&results, "l2_order") - 3.0).abs() < 0.15, "{method}: {}", value(&results, "l2_order"));
        assert!(value(&results, "l2_error") < 1e-6, "{method}: {}", value(&results, "l2_error"));
        assert!((value(&results, "out") - 1f64.sin()).abs() < 1e-3, "{method}: {}", value(&results, "out"));
        assert!((1.0..3.0).contains(&value(&results, "effectivity")), "{method}: {}", value(&results, "effectivity"));
        assert!(results.text("one", "not_guaranteed_because").unwrap().contains("diffusion depends"));
    }
}

/// The residuals of the iterations of a step's first solve, from its trace.
fn residuals(problem: &str, method: &str) -> Vec<f64> {
    let folder = folder_with(&format!(
        r#"Workflow(steps: {{"mesh": Grid(cells: [6, 6]), "problem": {problem},
            "run": Solve(mesh: "mesh", problem: "problem", method: {method}(degree: 2))}})"#
    ));
    assert_eq!(outcome(&mut estimark(folder.path(), &["run", "test.ron", "--out", "out"])).0, 0);
    let trace = std::fs::read_to_string(folder.path().join("out/trace.jsonl")).unwrap();
    let events = trace.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
    let iterations = events.filter(|event| event["span"]["name"] == "newton");
    iterations.filter_map(|event| event["span"]["residual"].as_f64()).collect()
}

#[test]
fn newtons_method_converges_quadratically() {
    let absorbing = r#"Problem(source: "60 - 5 * exp(u)", boundary: {"xmin": Dirichlet(0), "*": Neumann("-u^3")})"#;
    let conducting = r#"Problem(diffusion: "exp(u)", source: 20, boundary: {"*": Dirichlet("x")})"#;
    for (problem, method) in [(absorbing, "Cg"), (absorbing, "Swip"), (conducting, "Cg")] {
        let all = residuals(problem, method);
        let near: Vec<f64> = all.iter().copied().filter(|residual| (1e-12..0.1).contains(residual)).collect();
        let order = |three: &[f64]| (three[2] / three[1]).ln() / (three[1] / three[0]).ln();
        assert!(near.windows(3).next_back().is_some_and(|last| order(last) > 1.7), "{problem} {method}: {all:?}");
    }
}

#[test]
fn continuation_finds_what_newtons_method_does_not() {
    // The residual has a minimum at u = 0.82, which is no root.
    let results = run(r#""mesh": Grid(cells: [4]),
        "problem": Problem(source: "-(u^3 - 2*u + 2)", initial: 0.8, boundary: {"*": Neumann(0)}),
        "run": Solve(mesh: "mesh", problem: "problem", observe: {"mean": Mean})"#);
    assert!((value(&results, "mean") + 1.769_292_354_238_631).abs() < 1e-9);
    assert_eq!(value(&results, "guaranteed"), 0.0);
}

/// Losses that never decrease.
const INCREASING: [&str; 7] = [
    "u^3",
    "sinh(u)",
    "exp(u)",
    "u * abs(u)",
    "(u + max(u - 2, 0))",
    "(u + tanh(3 * (u - 2)))",
    "(1 + x*x) * u^5 / 20",
];
/// Those that do so only for some negative `u`.
const OF_POSITIVE_VALUES: [&str; 3] = ["u^4", "u^2", "4 * u / (0.5 + u)"];

/// A manufactured problem. If it `is_positive`, its data has no loss at zero, and so its solution stays above that.
fn monotone_problem(rng: &mut Rng, size: f64, is_positive: bool) -> String {
    let laws = if is_positive { &OF_POSITIVE_VALUES[..] } else { &INCREASING };
    let balance = |law: &str| format!("({} - {law})", law.replace('u', "exact"));
    let [rate, transfer] = [(); 2].map(|()| balance(rng.choice(laws).unwrap()));
    let rate = format!("{:e} * {rate}", 10f64.powf(4.0 * rng.f64() - 2.0) / size / size);
    let transfer = format!("{:e} * {transfer}", 10f64.powf(2.0 * rng.f64() - f64::from(!is_positive)) / size);
    let [a, b] = [1.0 + 3.0 * rng.f64(), 3.0 * rng.f64()];
    let exact = match is_positive {
        true => format!("1.5 + sin(1 + x / {size:e}) * cos({b} * (y + z/2) / 4 / {size:e})"),
        false => format!("1 + 2 * sin({a} * x / {size:e}) * cos(1 + {b} * (y + z/2) / {size:e})"),
    };
    let radiating = format!(r#"Neumann("exact_flux + {transfer}")"#);
    let [left, rest] = [(); 2].map(|()| rng.choice([r#"Dirichlet("exact")"#, &radiating]).unwrap());
    format!(
        r#""problem": Problem(exact: "{exact}", initial: 2, source: "exact_source + {rate}",
            boundary: {{"left": {left}, "*": {rest}}}),"#
    )
}

#[test]
fn the_bound_holds_for_monotone_laws() {
    let folder = tempfile::TempDir::new().unwrap();
    let mut flags = Vec::new();
    for (case, mut rng) in cases(18, 36) {
        let dimension = [1, 2, 2, 3][case % 4];
        let size = 10f64.powf(2.0 * rng.f64() - 1.5);
        let mesh = halves(&folder, &mut rng, dimension, size);
        let problem = monotone_problem(&mut rng, size, case % 3 == 0);
        let method = rng.choice(["Cg", "Cg", "Swip", "Sip"]).unwrap();
        let degree = rng.usize(1..=if dimension == 3 { 2 } else { 3 });
        let solver = rng.choice(["Direct", "Iterative"]).unwrap();
        let steps = format!(
            r#"{mesh} {problem} "run": Adapt(mesh: "mesh", problem: "problem", method: {method}(degree: {degree}),
                solver: {solver}, until: (cycles: 3), fields: Off)"#
        );
        let results = run(&steps);
        // A body that only its laws hold may be too coarse for a proof.
        let is_held = problem.contains("Dirichlet");
        for (flag, effectivity) in
            results.history("run", "guaranteed").into_iter().zip(results.history("run", "effectivity"))
        {
            assert!(if flag == 1.0 { effectivity >= 1.0 } else { !is_held }, "case {case}, {effectivity}: {steps}");
            flags.push(flag);
        }
    }
    assert!(flags.iter().sum::<f64>() > 0.85 * flags.len() as f64, "{flags:?}");
}

/// Each coefficient is 2 where the wall is 16 above the ambient 300.
#[test]
fn a_film_coefficient_that_depends_on_the_temperature_keeps_the_guarantee() {
    for film in ["abs(u - 300)^0.25", "(1 + (u - 300)^2 / 256)", "sqrt(abs(300 - u)) / 2"] {
        for (method, value) in [("Cg", format!("{film} * 300")), ("Swip", format!("300 * ({film})"))] {
            let steps = format!(
                r#""mesh": Grid(cells: [2, 2]),
                "problem": Problem(exact: "316 + 32 * sin(1 - x)", source: "exact_source", boundary: {{
                    "xmin": Dirichlet("exact"), "xmax": Robin(coefficient: "{film}", value: "{value}"), "*": Neumann(0)}}),
                "run": Adapt(mesh: "mesh", problem: "problem", method: {method}(degree: 2), until: (cycles: 4))"#
            );
            let results = run(&steps);
            assert_bound_holds(&results, "run", &steps);
            assert!(results.history("run", "effectivity").iter().all(|&own| own < 2.0), "{steps}");
        }
    }
}

#[test]
fn the_bound_is_sharp_for_the_usual_laws() {
    let laws = [
        r#"reaction: "5 * u^2", source: "exact_source", boundary: {"*": Dirichlet("exact")}"#,
        r#"reaction: "8 / (1 + u)", source: "exact_source", boundary: {"*": Dirichlet("exact")}"#,
        r#"source: "exact_source + sinh(exact) - sinh(u)", boundary: {"*": Neumann("exact_flux")}"#,
        r#"source: "exact_source", boundary: {"xmin": Dirichlet("exact"), "*": Neumann("exact_flux + 3 * (exact^4 - u^4)")}"#,
    ];
    for (law, options) in laws.iter().flat_map(|law| ["", "method: Swip(degree: 2),"].map(|options| (law, options))) {
        let results = run(&format!(
            r#""mesh": Grid(cells: [3, 3]), "problem": Problem(exact: "1 + sin(1 + x) * cos(y)", {law}),
            "run": Adapt(mesh: "mesh", problem: "problem", {options} until: (estimate: 1e-4), fields: Off)"#
        ));
        assert_bound_holds(&results, "run", law);
        assert!(value(&results, "effectivity") < 1.8, "{law} {options}: {}", value(&results, "effectivity"));
        assert!(value(&results, "newton_iterations") <= 3.0, "{law} {options}");
    }
}

#[test]
fn a_problem_that_may_have_several_solutions_is_never_guaranteed() {
    let problems = [
        r#"source: "2 * exp(u)", boundary: {"*": Dirichlet(0)}"#,
        r#"source: "30 * (u - u^3)", initial: 1, boundary: {"*": Dirichlet(0)}"#,
        r#"source: "30 * (u - u^3)", initial: 1, boundary: {"*": Neumann(0)}"#,
        r#"source: "30 * u * (1 - u)", initial: 1, boundary: {"*": Dirichlet(0)}"#,
        r#"source: "1 - 40 * (u > 5) * (5 - u)", boundary: {"*": Dirichlet(0)}"#,
        r#"source: "1 - sin(u)", boundary: {"xmin": Dirichlet(0), "xmax": Neumann(0.1)}"#,
        r#"source: 1, boundary: {"xmin": Dirichlet(0), "xmax": Neumann("0.1 * u^2")}"#,
    ];
    for problem in problems {
        let results = run(&format!(
            r#""mesh": Grid(cells: [16]), "problem": Problem({problem}), "run": Solve(mesh: "mesh", problem: "problem")"#
        ));
        assert_eq!(value(&results, "guaranteed"), 0.0, "{problem}");
        assert!(results.text("run", "not_guaranteed_because").unwrap().contains(" u"), "{problem}");
    }
}

/// Bratu's problem has `u(½) = 2 log cosh(θ/4)`, where `θ = √(2λ) cosh(θ/4)`.
#[test]
fn the_first_guess_chooses_between_solutions() {
    for (guess, theta) in [("0", 1.517_164_599_050_8f64), ("16 * x * (1 - x)", 10.938_702_772_122_1)] {
        let results = run(&format!(
            r#""mesh": Grid(cells: [8]), "problem": Problem(source: "exp(u)", initial: "{guess}", boundary: {{"*": Dirichlet(0)}}),
            "run": Adapt(mesh: "mesh", problem: "problem", observe: {{"top": Point([0.5])}}, until: (estimate: 1e-6))"#
        ));
        assert!((value(&results, "top") - 2.0 * (theta / 4.0).cosh().ln()).abs() < 1e-6, "{}", value(&results, "top"));
    }
}

#[test]
fn a_goal_is_linearised_and_says_so() {
    let results = run(r#""mesh": Grid(cells: [3, 3]),
        "problem": Problem(reaction: "20 * u^2", exact: "sin(pi*x) * sin(pi*y)", source: "exact_source", boundary: {"*": Dirichlet(0)}),
        "run": Adapt(mesh: "mesh", problem: "problem", method: Cg(degree: 2), observe: {"j": Integral}, estimate: Goal(observable: "j"),
            until: (estimate: 1e-6))"#);
    assert!((value(&results, "j") - (2.0 / std::f64::consts::PI).powi(2)).abs() < 1e-6);
    assert_eq!(value(&results, "guaranteed"), 0.0);
    assert!(results.text("run", "not_guaranteed_because").unwrap().contains("linearised"));
}

#[test]
fn the_schemes_keep_their_order_with_every_kind_of_law() {
    for (scheme, order) in [("BackwardEuler", 1.0), ("Bdf2", 2.0), ("CrankNicolson", 2.0)] {
        let error = |dt: f64| {
            let results = run(&format!(
                r#""mesh": Grid(cells: [3]),
                "problem": Problem(capacity: "1 + u", diffusion: "2 + u", reaction: "u", exact: "(1 + x*x) * exp(-t)", source: "exact_source",
                    boundary: {{"xmin": Dirichlet("exact"), "xmax": Neumann("exact_flux + exact^4 - u^4")}}),
                "run": Evolve(mesh: "mesh", problem: "problem", method: Cg(degree: 2), scheme: {scheme}, dt: {dt}, end: 1)"#
            ));
            value(&results, "l2_error")
        };
        let [coarse, fine] = [0.02, 0.01].map(error);
        assert!(
            ((coarse / fine).log2() - order).abs() < 0.15 && fine < 0.01f64.powf(order),
            "{scheme}: {coarse} {fine}"
        );
    }
}

/// From a step, the front of Fisher's equation has about the speed `2 − 3/(2t)`. Between the times 28 and 30, finite
/// differences with the spacings 0.2 and 0.1 extrapolate to 1.94737.
#[test]
fn a_front_from_a_step_tends_to_the_least_speed() {
    let results = run(r#""mesh": Grid(from: [-20], to: [140], cells: [80]),
        "problem": Problem(source: "u * (1 - u)", initial: "x < 0", boundary: {"*": Neumann(0)}),
        "run": Evolve(mesh: "mesh", problem: "problem", method: Cg(degree: 4), scheme: CrankNicolson, dt: 0.02, end: 30,
            observe: {"mass": Integral})"#);
    let masses = results.history("run", "mass");
    let speed = (masses[masses.len() - 1] - masses[masses.len() - 101]) / 2.0;
    assert!((speed - 1.94737).abs() < 5e-4, "{speed}");
}

#[test]
fn failures_name_the_residuals_the_place_and_a_remedy() {
    let failure = |problem: &str, step: &str| {
        let results = try_run(&format!(r#""mesh": Grid(cells: [8]), "problem": Problem({problem}), "run": {step}"#));
        assert_ne!(results.status(), Status::Ok, "{problem}");
        (results.errors().collect::<Vec<_>>().join("\n"), results)
    };
    let solve = r#"Solve(mesh: "mesh", problem: "problem")"#;
    let (message, _) = failure(r#"source: "5 * exp(u)", boundary: {"*": Dirichlet(0)}"#, solve);
    assert!(
        ["did not converge", "residuals were 1, ", "near ", "initial"].iter().all(|part| message.contains(part)),
        "{message}"
    );
    let (message, _) = failure(r#"source: "log(u)", boundary: {"*": Dirichlet(0)}"#, solve);
    assert!(["u = 0", "first guess", "max(u, 0)"].iter().all(|part| message.contains(part)), "{message}");

    // u = 1 / (1 − t) blows up.
    let evolve = r#"Evolve(mesh: "mesh", problem: "problem", dt: 0.01, end: 2, observe: {"mean": Mean})"#;
    let (message, results) = failure(r#"source: "u^2", initial: 1, boundary: {"*": Neumann(0)}"#, evolve);
    assert!(message.contains("blow up") && message.contains("t = 0.9"), "{message}");
    assert!((0.9..1.0).contains(results.history("run", "t").last().unwrap()));
}

/// Bratu's problem has solutions up to λ = 3.5138, and up to 4.1 on two linear cells.
#[test]
fn the_last_good_cycle_is_kept() {
    let (status, text, steps) = run_program(
        r#""mesh": Grid(cells: [2]), "problem": Problem(source: "3.55 * exp(u)", boundary: {"*": Dirichlet(0)}),
        "run": Adapt(mesh: "mesh", problem: "problem", method: Cg(degree: 1), mark: All, until: (estimate: 1e-3))"#,
        "",
        &[],
    );
    assert!(status == 1 && text.contains("did not converge"), "{text}");
    assert!(steps["run"]["history"].as_array().unwrap().len() >= 2 && steps["run"]["values"]["cells"].is_number());
}

#[test]
fn what_needs_a_linear_problem_is_refused() {
    let evolve = |problem: &str, options: &str| {
        refusal(&format!(
            r#"Workflow(steps: {{"mesh": Grid(), "problem": Problem(initial: 1, {problem}),
                "run": Evolve(mesh: "mesh", problem: "problem", end: 1, {options})}})"#
        ))
    };
    let cubic = r#"source: "-u^3", boundary: {"*": Neumann(0)}"#;
    for options in ["scheme: Exponential", "scheme: SspRk3, method: Swip", "adapt: (space_time: 1e-2)"] {
        assert!(evolve(cubic, options).contains("linear"), "{}", evolve(cubic, options));
    }
    for problem in [r#"boundary: {"*": Dirichlet("u")}"#, r#"advection: ["u", 0], boundary: {"*": Dirichlet(0)}"#] {
        assert!(evolve(problem, "").contains("`u`"), "{}", evolve(problem, ""));
    }
}

/// The exit status, the output and the last values of a step on the unit interval.
fn on_a_rod(problem: &str, step: &str, options: &str) -> (i32, String, serde_json::Value) {
    let steps = format!(
        r#""mesh": Grid(cells: [4]), "problem": Problem({problem}), "run": {step}(mesh: "mesh", problem: "problem", {options})"#
    );
    let (status, text, mut steps) = run_program(&steps, "", &[]);
    (status, text, steps["run"]["values"].take())
}

/// The mean at the end of a run between closed walls, and the output.
fn final_mean(problem: &str, options: &str) -> (f64, String) {
    let problem = format!(r#"{problem}, boundary: {{"*": Neumann(0)}}"#);
    let (status, text, values) = on_a_rod(&problem, "Evolve", &format!(r#"{options}, observe: {{"mean": Mean}}"#));
    assert!(status == 0 && values["steps"].as_f64() < Some(5e3), "{problem}: {text}");
    (values["mean"].as_f64().unwrap(), text)
}

#[test]
fn no_step_passes_over_a_latent_heat_unnoticed() {
    let peaks = [
        ("1 + 100 * exp(-((u - 0.5) / 0.01)^2)", std::f64::consts::PI.sqrt()),
        ("1 + 100 * max(0, 1 - abs(u - 0.5) / 0.01)", 1.0),
        ("1 + 50 * (u > 0.49) * (u < 0.51)", 1.0),
        ("1 + 25 * (tanh(300 * (u - 0.49)) - tanh(300 * (u - 0.51)))", 1.0),
    ];
    for (capacity, latent) in peaks {
        let problem = format!(r#"capacity: "{capacity}", source: 1, initial: 0"#);
        let (mean, text) = final_mean(&problem, "end: 3");
        assert!((mean - 3.0 + latent).abs() < 1e-3 && !text.contains("warning"), "{capacity}: {text}");
        assert!(final_mean(&problem, "end: 3, dt: 0.3").1.contains("passes over a peak"), "{capacity}");
    }
    // The time through a burst is `∫ du / (1 + 3 (|u − ½| < 0.01))`.
    let (mean, _) = final_mean(r#"source: "1 + 3 * (abs(u - 0.5) < 0.01)", initial: 0"#, "end: 3");
    assert!((mean - 3.015).abs() < 1e-3, "{mean}");
}

#[test]
fn chosen_steps_follow_growth_from_a_seed_and_up_to_a_blow_up() {
    let (mean, _) = final_mean(r#"source: "u^2", initial: 1"#, "end: 0.9");
    assert!((mean - 10.0).abs() < 2e-2, "{mean}");
    let (mean, _) = final_mean(r#"source: "u * (1 - u)", initial: 1e-3"#, "end: 100");
    assert!((mean - 1.0).abs() < 1e-6, "{mean}");
}

/// For a small `K`, the uptake `10 u / (K + u)` leaves `5 (x − 1 + 1/√5)²` near the surface, and nothing behind.
#[test]
fn a_saturating_uptake_stays_on_its_side_of_the_pole() {
    for (constant, deviation) in [(0.1, 0.5), (1e-2, 0.1), (1e-3, 0.02)] {
        let problem =
            format!(r#"source: "-10 * u / ({constant} + u)", boundary: {{"xmax": Dirichlet(1), "*": Neumann(0)}}"#);
        let (status, text, values) = on_a_rod(&problem, "Adapt", r#"until: (relative: 1e-4), observe: {"mean": Mean}"#);
        assert!(status == 0 && values["guaranteed"] == true && text.contains("one solution above"), "{text}");
        assert!((values["mean"].as_f64().unwrap() * 45f64.sqrt() - 1.0).abs() < deviation, "{text}");
    }
    let (mean, text) = final_mean(r#"source: "-10 * u / (0.01 + u)", initial: 1"#, "end: 1, dt: 0.02");
    assert!(mean.abs() < 1e-6 && !text.contains("pole"), "{text}");
    assert!(final_mean(r#"source: "-30 - u / (1 + u)", initial: 1"#, "end: 1, dt: 0.02").1.contains("pole"));
}

/// Kirchhoff's `∫ κ du` falls linearly, so the flux is that integral over the whole range.
#[test]
fn steep_conductivities_are_solved_from_no_guess() {
    let conductivities = [
        ("0.01 + max(u, 0)^3", 0.26),
        ("max(100 - 396 * u, max(1, 12 * u - 2))", 16.75),
        ("1 + 100 * u^2", 103.0 / 3.0),
    ];
    for ((diffusion, flux), method) in conductivities.iter().flat_map(|own| ["Cg", "Swip"].map(|method| (own, method)))
    {
        let problem = format!(r#"diffusion: "{diffusion}", boundary: {{"xmin": Dirichlet(1), "xmax": Dirichlet(0)}}"#);
        let options =
            format!(r#"method: {method}, until: (relative: 1e-3), observe: {{"out": Flux(boundary: "xmax")}}"#);
        let (status, text, values) = on_a_rod(&problem, "Adapt", &options);
        assert!(status == 0 && (values["out"].as_f64().unwrap() / flux - 1.0).abs() < 1e-3, "{diffusion}: {text}");
    }
}

#[test]
fn an_iterate_that_runs_away_on_a_flat_law_is_no_solution() {
    let problem = r#"source: "0.9 - tanh(20 * u)", initial: 2, boundary: {"*": Neumann(0)}"#;
    let (status, text, values) = on_a_rod(problem, "Solve", r#"observe: {"mean": Mean}"#);
    assert!(status == 0 && (values["mean"].as_f64().unwrap() - 0.9f64.atanh() / 20.0).abs() < 1e-9, "{text}");
}
