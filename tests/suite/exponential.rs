//! The scheme `Exponential`, and runs that refine for their observables.

use crate::support::*;
use std::f64::consts::PI;

/// Against steps so short that their own error is about 1e-7.
#[test]
fn it_agrees_with_short_steps_for_every_kind_of_method() {
    for (method, extra) in [
        ("Cg(degree: 2)", r#"capacity: "1 + x","#),
        ("Swip(degree: 1)", "advection: [3, 1],"),
        ("Hdg(degree: 1)", r#"reaction: "if(t < 0.1, -2, 1)","#),
        ("WeakGradient(degree: 1)", ""),
    ] {
        let evolve = |options: &str| {
            format!(
                r#"Evolve(mesh: "mesh", problem: "problem", method: {method}, end: 0.2, {options} fields: Off,
                    observe: {{"mass": Integral, "out": Flux(boundary: "xmin"), "square": Integral(of: "u^2")}})"#
            )
        };
        let results = run(&format!(
            r#""mesh": Grid(cells: [2, 2]),
            "problem": Problem({extra} source: "x * (t < 0.05)", initial: "x < 0.5",
                boundary: {{"xmin": Dirichlet("y * (t > 0.1)"), "*": Robin(coefficient: 1, value: 1)}}),
            "run": {}, "steps": {}"#,
            evolve(""),
            evolve("scheme: Bdf2, adapt: (time: 1e-9),")
        ));
        assert_eq!(results.text("run", "scheme"), Some("Exponential"));
        for key in ["mass", "out", "square"] {
            let [own, other] = ["run", "steps"].map(|step| results.value(step, key).unwrap());
            assert!((own - other).abs() < 5e-6, "{method}, {key}: {own} and {other}");
        }
    }
}

/// It takes many legs to carry a wave five times around.
#[test]
fn it_follows_pure_transport() {
    let results = run(r#""mesh": Grid(cells: [12]),
        "problem": Problem(diffusion: 0, advection: [1], exact: "exp(sin(2 * pi * (x - t)))", boundary: {"xmin": Periodic(with: "xmax")}),
        "run": Evolve(mesh: "mesh", problem: "problem", method: Swip(degree: 5), end: 5, dt: 2.5, scheme: Exponential, fields: Off)"#);
    assert_eq!(results.history("run", "t"), [0.0, 2.5, 5.0]);
    assert!(value(&results, "l2_error") < 1e-5, "{}", value(&results, "l2_error"));
}

#[test]
fn a_solution_at_rest_stays_and_one_that_overflows_is_an_error() {
    let steps = |reaction: f64| {
        format!(
            r#""mesh": Grid(cells: [3]), "problem": Problem(reaction: {reaction}, initial: 2, boundary: {{"*": Neumann(0)}}),
            "run": Evolve(mesh: "mesh", problem: "problem", end: 10, observe: {{"mass": Integral}}, fields: Off)"#
        )
    };
    assert!((value(&run(&steps(0.0)), "mass") - 2.0).abs() < 1e-11);
    assert!(try_run(&steps(-1e3)).errors().any(|error| error.contains("overflow")));
}

/// The mean of a rod that starts at 1 and is held at 0 at one end; and the flux there.
pub fn drained(diffusivity: f64, time: f64) -> [f64; 2] {
    let waves = || (0..400).map(|mode| (f64::from(mode) + 0.5) * PI);
    let decay = |wave: f64| 2.0 * (-diffusivity * wave * wave * time).exp();
    [waves().map(|wave| decay(wave) / (wave * wave)).sum(), diffusivity * waves().map(decay).sum::<f64>()]
}

#[test]
fn refining_for_the_observables_meets_the_tolerance_in_every_row() {
    for (options, cells, tolerance) in
        [("", "[2]", 1e-6), ("scheme: Bdf2,", "[2]", 1e-3), ("method: Swip(degree: 2),", "[2, 1]", 1e-3)]
    {
        let results = run(&format!(
            r#""mesh": Grid(cells: {cells}), "problem": Problem(initial: 1, boundary: {{"xmin": Dirichlet(0), "*": Neumann(0)}}),
            "run": Evolve(mesh: "mesh", problem: "problem", end: 0.2, dt: 0.01, {options} adapt: (observables: {tolerance:e}),
                observe: {{"mean": Mean, "flux": Flux(boundary: "xmin")}}, fields: Off)"#
        ));
        let times = results.history("run", "t");
        assert_eq!(times.len(), 21);
        for (curve, name) in ["mean", "flux"].into_iter().enumerate() {
            let errors = results
                .history("run", name)
                .into_iter()
                .zip(&times)
                .map(|(own, &time)| (own - drained(1.0, time)[curve]).abs());
            let error = errors.skip(1).fold(0.0, f64::max);
            let estimate = results.history("run", &format!("{name}_error")).into_iter().skip(1).fold(0.0, f64::max);
            assert!(estimate <= tolerance && error < 2.0 * estimate, "{options} {name}: {error}, estimated {estimate}");
        }
    }
}

#[test]
fn a_tolerance_below_round_off_ends_with_a_limit() {
    let steps = r#""mesh": Grid(cells: [2]), "problem": Problem(initial: "sin(pi * x)", boundary: {"*": Dirichlet(0)}),
        "run": Evolve(mesh: "mesh", problem: "problem", end: 0.1, adapt: (observables: 1e-18), observe: {"mean": Mean}, fields: Off)"#;
    let (status, text, _) = run_program(steps, "", &[]);
    assert!(status == 3 && text.contains("round-off"), "{text}");
}
