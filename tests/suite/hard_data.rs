//! Data that samples misjudge. The workflows are in `tests/data/bounds`; every answer is a closed form.

use std::f64::consts::PI;

use estimark::Results;

use crate::random::{cases, condition};
use crate::support::*;

fn attempt(name: &str) -> Results {
    run_file(&project(&format!("tests/data/bounds/{name}.ron")), &[])
}

#[track_caller]
fn case(name: &str) -> Results {
    succeeded(attempt(name))
}

/// Every row is guaranteed, and its interval for `q` holds the truth.
#[track_caller]
fn assert_intervals_hold(results: &Results, step: &str, truth: f64) {
    assert!(results.history(step, "guaranteed").iter().all(|&flag| flag == 1.0));
    let lower = results.history(step, "q_lower");
    let upper = results.history(step, "q_upper");
    assert!(!lower.is_empty());
    for (lower, upper) in lower.into_iter().zip(upper) {
        assert!(lower <= truth && truth <= upper, "{truth} and [{lower}, {upper}]");
    }
}

/// No row is guaranteed, and the reason has these words.
#[track_caller]
fn assert_withdrawn(results: &Results, step: &str, words: &[&str]) {
    let reason = results.text(step, "not_guaranteed_because").unwrap_or("");
    assert!(results.history(step, "guaranteed").iter().all(|&flag| flag == 0.0), "{reason}");
    assert!(words.iter().all(|word| reason.contains(word)), "{reason}");
}

#[test]
fn radial_flow_to_a_well_is_bounded() {
    let line = case("well-1d");
    ["run", "p4"].iter().for_each(|step| assert_bound_holds(&line, step, step));
    assert!((value(&line, "energy_error") - 0.298).abs() < 1e-3);
    assert_intervals_hold(&case("well-2d"), "run", 1.0 / 1e4f64.ln());
}

#[test]
fn the_round_off_that_a_weak_reaction_magnifies_is_in_the_bound() {
    for (reaction, cells) in [(7.53e-6, 1), (3e-9, 1), (1.1e-7, 3), (4e-11, 10)] {
        let results = run(&format!(
            r#""mesh": Grid(cells: [{cells}]), "run": Solve(mesh: "mesh", problem: "problem", method: Cg(degree: 2)),
            "problem": Problem(reaction: {reaction:e}, exact: "x^2", source: "exact_source", boundary: {{"*": Neumann("exact_flux")}})"#
        ));
        assert_bound_holds(&results, "run", &format!("reaction {reaction}"));
        assert!(value(&results, "estimate") < 1e-13 / f64::sqrt(reaction));
    }
}

#[test]
fn the_round_off_in_a_trace_that_meets_large_robin_data_is_in_the_interval() {
    for (ratio, cooling, method) in
        [(2.98e-4, 59.0, "Cg"), (1.3e-5, 700.0, "Cg"), (7e-4, 3e4, "Swip"), (2e-6, 11.0, "Hdg")]
    {
        let results = run(&format!(
            r#""mesh": Grid(cells: [4]), "problem": Problem(
                diffusion: "if(x > 0.75, {ratio}, 1)", source: -2,
                boundary: {{"xmin": Dirichlet(-0.5625), "xmax": Robin(coefficient: {cooling}, value: "2 + {cooling} * 0.4375 / {ratio}")}},
            ),
            "run": Solve(mesh: "mesh", problem: "problem", method: {method}(degree: 3), observe: {{"q": Integral}}, estimate: Goal(observable: "q"))"#
        ));
        assert_intervals_hold(&results, "run", 5.0 / 96.0 / ratio - 9.0 / 32.0);
    }
}

#[test]
fn the_outflow_of_a_lorentzian_source_lies_in_its_interval() {
    let results = case("lorentzian");
    ["run", "p1"].iter().for_each(|step| assert_intervals_hold(&results, step, (3f64.atan() + 7f64.atan()) / 10.0));
}

#[test]
fn a_tiny_reaction_does_not_amplify_the_quadrature_error() {
    let antiderivative = |t: f64| t * t.atan() - t.hypot(1.0).ln();
    let results = case("tiny-reaction");
    let mean = (antiderivative(3.0) - antiderivative(-7.0)) / 10.0;
    for step in ["run", "p1"] {
        assert_bound_holds(&results, step, step);
        assert!((results.value(step, "mean").unwrap() - mean).abs() < 1e-5);
    }
}

/// The source is a spike of mass 1e6 π / 4097, whose solution has the energy norm 551.
#[test]
fn nested_powers_do_not_pass_for_smooth() {
    let results = case("nested-power");
    assert!(results.history("run", "estimate")[0] > 551.0 && value(&results, "guaranteed") == 1.0);
    let flat = run(r#""m": Grid(cells: [2, 2]),
        "p": Problem(source: "1e6 * (1 - ((x - 0.31)^2 + (y - 0.67)^2))^4096", boundary: {"*": Dirichlet(0)}),
        "run": Adapt(mesh: "m", problem: "p", until: (estimate: 10), observe: {"total": Integral})"#);
    assert!((value(&results, "total") / value(&flat, "total") - 1.0).abs() < 0.01);
}

#[test]
fn a_reaction_that_is_negative_between_the_samples_withdraws_the_guarantee() {
    assert_withdrawn(&case("negative-reaction"), "run", &["is not coercive", "negative at (0)"]);
}

#[test]
fn jumps_in_dirichlet_data_are_found_and_placed() {
    let results = case("top-hat");
    assert_withdrawn(&results, "run", &["jumps by 1 at (0.125, 1)"]);
    assert_withdrawn(&results, "corner", &["jumps by 0.506", "at (1, 1)"]);
    assert_withdrawn(&attempt("lid"), "run", &["jumps by 1 at (0, 1)", "infinite energy"]);
}

#[test]
fn the_constant_part_of_a_goal_has_its_error() {
    let results = case("goal-constant");
    assert_intervals_hold(&results, "run", 0.09 * PI);
    assert!(value(&results, "estimate") < 1e-4);
}

#[test]
fn nonlinear_integrals_are_resolved_with_the_solution_in_them() {
    let results = case("nonlinear-integral");
    assert!((value(&results, "a") / (0.09 * PI) - 1.0).abs() < 1e-5);
    assert!((value(&results, "e") / (PI / 1000.0) - 1.0).abs() < 1e-8);
}

#[test]
fn the_energy_error_has_its_robin_term() {
    let results = case("robin-energy-error");
    assert_bound_holds(&results, "run", "Robin");
    assert!((value(&results, "energy_error") - 3.749).abs() < 1e-3);
}

/// Problem 10 of Trefethen's hundred-digit challenge.
#[test]
fn the_estimate_of_a_point_value_covers_its_error_near_round_off() {
    let results = case("long-box");
    assert!((value(&results, "p") - 3.837587979251226e-7).abs() <= value(&results, "estimate"));
}

#[test]
fn parts_that_touch_at_a_vertex_balance_on_their_own() {
    let results = case("touching");
    assert!(["run", "dg"].iter().all(|step| results.value(step, "guaranteed") == Some(1.0)));
}

#[test]
fn turning_fibres_are_shown_to_be_positive_definite() {
    assert_eq!(value(&case("fibres"), "guaranteed"), 1.0);
}

#[test]
fn an_extreme_tensor_is_not_blamed_on_the_cells() {
    let results = attempt("anisotropy");
    assert_bound_holds(&results, "s", "anisotropy");
    let centre = (PI * (0.75f64.sqrt() - 0.5) / 2.0).sin();
    assert!((results.value("s", "centre").unwrap() - centre).abs() < 1e-5);
}

#[test]
fn an_unbounded_reaction_is_named() {
    assert_withdrawn(&case("unbounded-reaction"), "run", &["is not bounded near (0, 0)"]);
}

#[test]
fn a_flux_that_meets_another_dirichlet_boundary_names_the_corner() {
    assert_withdrawn(&case("flux-corner"), "run", &["(0, 0)"]);
}

#[test]
fn the_reaction_bounds_a_problem_without_much_diffusion() {
    let results = case("advection");
    assert_bound_holds(&results, "run", "advection");
    assert!(value(&results, "effectivity") < 200.0 && value(&results, "dofs") < 1e4);
}

#[test]
fn a_cut_and_a_singular_line_are_followed_to_the_end() {
    assert_eq!(value(&case("inclusion"), "guaranteed"), 1.0);
    let results = case("singular-source");
    assert!(value(&results, "dofs") >= 2e4);
    assert_withdrawn(&results, "run", &["the source is not square integrable"]);
}

#[test]
fn an_undecided_assumption_is_not_reported_as_false() {
    let results = run(r#""m": Grid(cells: [2, 2]),
        "p": Problem(reaction: "sin(x * y)^2 + cos(x * y)^2 - 1", source: 1, boundary: {"*": Dirichlet(0)}),
        "run": Solve(mesh: "m", problem: "p")"#);
    assert_withdrawn(&results, "run", &["could not be shown to be coercive"]);
}

#[test]
fn an_exact_solution_does_not_make_the_solver_stricter() {
    let iterations = |exact: &str| {
        let results = run(&format!(
            r#""m": Grid(cells: [4, 4]), "p": Problem({exact} source: "2 * (x - x^2 + y - y^2)", boundary: {{"*": Dirichlet(0)}}),
            "run": Adapt(mesh: "m", problem: "p", method: Cg(degree: 1), solver: Iterative, until: (dofs: 1e4), fields: Off)"#
        ));
        results.history("run", "solver_iterations")
    };
    assert_eq!(iterations(r#"exact: "(x - x^2) * (y - y^2)","#), iterations(""));
}

/// Enclosures of these formulas are far too wide on a coarse face, and so is their round-off.
#[test]
fn a_jump_next_to_a_steep_formula_is_no_round_off() {
    let lids = [
        "sinh(50*x) / cosh(50*x)",
        "exp(200*(x - 0.5)) / (1 + exp(200*(x - 0.5)))",
        "(if(x < 0.1, 0, 1) + x * exp(-400*(x^2 - x + 0.25))) * if(x < 0.9, 1, 10 - 10*x)",
    ];
    for (lid, cells) in lids.into_iter().flat_map(|lid| [(lid, 1), (lid, 4)]) {
        let results = run(&format!(
            r#""m": Grid(cells: [{cells}, {cells}]), "p": Problem(boundary: {{"ymax": Dirichlet("{lid}"), "*": Dirichlet(0)}}),
            "run": Solve(mesh: "m", problem: "p")"#
        ));
        assert_withdrawn(&results, "run", &["the Dirichlet data jumps by 1"]);
    }
    let results = run(r#""m": Grid(cells: [1]),
        "p": Problem(advection: ["if(x < 0.5, 20, -20) + 1e-12 * x * exp(-1000*(x^2 - x + 0.25))"], reaction: 1, source: 1,
            boundary: {"*": Dirichlet(0)}),
        "run": Solve(mesh: "m", problem: "p")"#);
    assert_withdrawn(&results, "run", &["the advection jumps by 40 at (0.5)"]);
}

#[test]
fn a_steep_logistic_source_is_resolved() {
    let results = run(r#""m": Grid(cells: [2]),
        "p": Problem(source: "exp(200*(x - 0.3)) / (1 + exp(200*(x - 0.3)))", boundary: {"*": Dirichlet(0)}),
        "run": Solve(mesh: "m", problem: "p")"#);
    assert!(value(&results, "guaranteed") == 1.0 && value(&results, "estimate") < 0.2);
}

#[test]
fn what_is_only_steep_or_small_is_not_called_a_jump_or_a_zero() {
    let problems = [
        r#"boundary: {"*": Dirichlet("atan(tan(2*x))^2")}"#,
        r#"boundary: {"*": Dirichlet("sign(x^2 - 0.3) * abs(x^2 - 0.3)^0.6")}"#,
        r#"diffusion: [[1, 0], [0, 1e-15]], source: 1, boundary: {"*": Dirichlet(0)}"#,
    ];
    for problem in problems {
        let results = run(&format!(
            r#""m": Grid(cells: [2, 2]), "p": Problem({problem}), "run": Solve(mesh: "m", problem: "p")"#
        ));
        assert_withdrawn(&results, "run", &["could not be shown"]);
    }
    let results = run(
        r#""m": Grid(cells: [2]), "p": Problem(diffusion: "exp(-800*x)", reaction: 1, boundary: {"*": Dirichlet(1)}),
        "run": Solve(mesh: "m", problem: "p")"#,
    );
    assert_withdrawn(&results, "run", &["could not be shown"]);
    let results = run(r#""m": Grid(cells: [2, 2]), "p": Problem(boundary: {"*": Dirichlet("if(x^2 < 0.3, 0, 2)")}),
        "run": Solve(mesh: "m", problem: "p")"#);
    assert_withdrawn(&results, "run", &["jumps by 2 at (0.547"]);
}

#[test]
fn data_whose_squares_underflow_has_no_bound() {
    let problems = [("source: 1e-170", "u"), ("source: 1", "1e-170 * u"), ("diffusion: 1e-200, source: 1e-200", "u")];
    for (problem, integrand) in problems {
        let results = run(&format!(
            r#""m": Grid(cells: [2]), "p": Problem({problem}, boundary: {{"*": Dirichlet(0)}}),
            "run": Solve(mesh: "m", problem: "p", estimate: Goal(observable: "q"), observe: {{"q": Integral(of: "{integrand}")}})"#
        ));
        assert_withdrawn(&results, "run", &["choose other units"]);
    }
}

#[test]
fn an_angle_of_the_solution_is_no_linear_goal() {
    for integrand in ["atan2(u, 0)", "atan2(0, u)"] {
        let results = run(&format!(
            r#""m": Grid(cells: [2]), "p": Problem(source: "x - 0.4", boundary: {{"*": Dirichlet(0)}}),
            "run": Solve(mesh: "m", problem: "p", estimate: Goal(observable: "q"), observe: {{"q": Integral(of: "{integrand}")}})"#
        ));
        assert_withdrawn(&results, "run", &["linear"]);
    }
}

/// On a fine mesh, a polynomial with a proved remainder stands in for a smooth diffusion.
#[test]
fn the_bound_holds_where_diffusion_varies_gently_and_is_as_sharp_as_for_a_constant() {
    for (case, mut rng) in cases(35, 12) {
        let dimension = if case % 4 == 3 { 3 } else { 2 };
        let steps = format!(
            r#""mesh": Grid(cells: {:?}), "problem": Problem(
                diffusion: "{:e} * (2 + WAVE * sin(x + {} * y - z))", reaction: {}, exact: "sin(3 * x + 1) * exp(y - z)",
                source: "exact_source", boundary: {{"xmin": Dirichlet("exact"), "*": {}}},
            ),
            "run": Adapt(mesh: "mesh", problem: "problem", method: {}(degree: {}), until: (cycles: 2), fields: Off)"#,
            &[if dimension == 3 { 3 } else { 12 }; 3][..dimension],
            10f64.powf(2.0 * rng.f64() - 1.0),
            rng.f64(),
            rng.choice([0, 0, 1]).unwrap(),
            condition(&mut rng, 1.0),
            rng.choice(["Cg", "Cg", "Swip"]).unwrap(),
            rng.usize(1..=6 - dimension),
        );
        let wave = rng.f64() * if dimension == 3 { 0.1 } else { 0.7 };
        let [varying, constant] = [wave, 0.0].map(|wave| run(&steps.replace("WAVE", &wave.to_string())));
        assert_bound_holds(&varying, "run", &steps);
        let [own, other] = [&varying, &constant].map(|results| results.history("run", "effectivity")[0]);
        assert!(own < 1.2 * other, "{own} against {other}, for {wave}: {steps}");
    }
}
