//! Data that switches or pulses in time, ringing, and crossings.

use crate::random::cases;
use crate::support::*;
use fastrand::Rng;
use std::f64::consts::PI;

/// A formula of the height 1 around a time, and its integral.
fn pulse(rng: &mut Rng) -> (String, f64) {
    let centre = 0.1 + 0.8 * rng.f64();
    let width = 10f64.powf(-2.0 - 4.0 * rng.f64());
    let [from, to] = [centre - width, centre + width];
    let shapes = [
        (format!("if(t > {from} && t < {to}, 1, 0)"), 2.0 * width),
        (format!("(abs(t - {centre}) <= {width:e})"), 2.0 * width),
        (format!("max(0, 1 - abs(t - {centre}) / {width:e})"), width),
        (format!("max(0, 1 - ((t - {centre}) / {width:e})^2)"), 4.0 / 3.0 * width),
        (format!("exp(-((t - {centre}) / {width:e})^2)"), PI.sqrt() * width),
        (format!("(tanh((t - {from}) / {:e}) - tanh((t - {to}) / {:e})) / 2", width / 3.0, width / 3.0), 2.0 * width),
        (
            format!("if(t > {centre}, exp(({centre} - t) / {width:e}) - exp(2 * ({centre} - t) / {width:e}), 0)"),
            width / 2.0,
        ),
        (format!("t / {width:e} * exp(-t / {width:e} - 1e-9 * x)"), width),
        (format!("(1 + ((t - {centre}) / {width:e})^2)^-4"), 5.0 / 16.0 * PI * width),
        (format!("(t - 0.2 * floor(t / 0.2) > 0.1 - {width:e} && t - 0.2 * floor(t / 0.2) < 0.1)"), 5.0 * width),
        (format!("(abs(t - {centre} - {width:e} * x) < {width:e})"), 2.0 * width),
    ];
    rng.choice(shapes).unwrap()
}

/// Between closed walls, the mass at the end is all that was put in.
#[test]
fn no_pulse_in_a_source_or_a_flux_is_lost() {
    for (case, mut rng) in cases(1, 40) {
        let (shape, integral) = pulse(&mut rng);
        let (background, steady) =
            rng.choice([("0", 0.0), ("t", 0.5), ("sin(3 * t)", (1.0 - 3f64.cos()) / 3.0)]).unwrap();
        let data = format!("{background} + {shape} / {integral:e}");
        let problem = match rng.bool() {
            true => format!(r#"source: "{data}", boundary: {{"*": Neumann(0)}}"#),
            false => format!(r#"boundary: {{"xmin": Neumann("{data}"), "*": Neumann(0)}}"#),
        };
        let options =
            ["", "dt: 0.5, adapt: (time: 1e-6),", "scheme: CrankNicolson, adapt: (time: 1e-6),", "scheme: Bdf2,"];
        let options = rng.choice(options).unwrap();
        let results = run(&format!(
            r#""mesh": Grid(cells: [2]), "problem": Problem(initial: 0, {problem}),
            "run": Evolve(mesh: "mesh", problem: "problem", end: 1, {options} observe: {{"mass": Integral}}, fields: Off)"#
        ));
        let mass = value(&results, "mass");
        assert!((mass - steady - 1.0).abs() < 2e-3, "case {case}: {mass} for {problem} with {options}");
    }
}

#[test]
fn no_pulse_in_dirichlet_data_is_lost() {
    for (case, mut rng) in cases(2, 12) {
        let (shape, integral) = pulse(&mut rng);
        // With `u(0) = g` and a closed end, `∫ u sin(πx/2) dx` obeys `m′ = −(π/2)² κ m + (π/2) κ g`.
        let results = run(&format!(
            r#""mesh": Grid(cells: [2]),
            "problem": Problem(diffusion: 0.01, initial: 0, boundary: {{"xmin": Dirichlet("{shape} / {integral:e}"), "*": Neumann(0)}}),
            "run": Evolve(mesh: "mesh", problem: "problem", method: Swip(degree: 4), end: 1, dt: 0.3, adapt: (time: 1e-6),
                observe: {{"mode": Integral(of: "u * sin(pi * x / 2)")}}, fields: Off)"#
        ));
        let share = value(&results, "mode") / (0.01 * PI / 2.0);
        assert!((0.97..1.005).contains(&share), "case {case}: {share} for {shape}");
    }
}

#[test]
fn steps_land_on_switches_and_on_the_kinks_of_a_table() {
    let results = run_workflow(
        r#"Workflow(tables: {"power": Curve(points: [[0.1, 0], [0.3, 2], [0.35, 0]])}, steps: {
        "mesh": Grid(cells: [2]),
        "problem": Problem(source: "power(t) + if(t > 0.6 && t < 0.8, 5, 0)", initial: 0, boundary: {"*": Neumann(0)}),
        "run": Evolve(mesh: "mesh", problem: "problem", end: 1, dt: 0.001, adapt: (time: 1e-6), observe: {"mass": Integral}, fields: Off),
    })"#,
    );
    let times = results.history("run", "t");
    assert!([0.1, 0.3, 0.35, 0.6, 0.8].iter().all(|time| times.contains(time)), "{times:?}");
    assert!((value(&results, "mass") - 1.25).abs() < 1e-5);
}

#[test]
fn a_fixed_step_that_misses_the_data_is_reported_with_the_time() {
    let warning = |source: &str, step: f64| {
        let steps = format!(
            r#""mesh": Grid(cells: [2]), "problem": Problem(source: "{source}", initial: 0, boundary: {{"*": Neumann(0)}}),
            "run": Evolve(mesh: "mesh", problem: "problem", end: 1, dt: {step}, fields: Off)"#
        );
        let (status, text, _) = run_program(&steps, "", &[]);
        assert_eq!(status, 0, "{text}");
        text.lines().find(|line| line.contains("do not resolve")).map(str::to_owned)
    };
    let peak = "exp(-((t - 0.625) / 0.004)^2)";
    for (source, step, time) in [
        ("t > 0.6 && t < 0.61", 0.05, "t = 0.6;"),
        (peak, 0.05, "t = 0.625;"),
        ("exp(-(x - 0.5)^2 - ((t - 0.625) / 0.004)^2)", 0.05, "t = 0.625;"),
        ("sin(40 * pi * t)", 0.05, "t = 0."),
    ] {
        assert!(warning(source, step).is_some_and(|line| line.contains(time)), "{source}");
    }
    for (source, step) in
        [("t > 0.6 && t < 0.8", 0.01), (peak, 0.001), ("exp(-t) * sin(x + t)", 0.25), ("if(t < 0.5, t, 0.5)", 0.1)]
    {
        assert_eq!(warning(source, step), None, "{source}");
    }
}

/// A fast material beside a slow one, whose inlet flux is −1.974e19 at the end.
#[test]
fn ringing_is_reported_and_shows_in_the_table() {
    let steps = |options: &str| {
        format!(
            r#""grid": Grid(from: [0], to: [99e-6], cells: [99]),
            "mesh": Label(mesh: "grid", regions: {{"fast": "x < 33e-6", "slow": "1"}}),
            "problem": Problem(diffusion: {{"fast": 1.274e-7, "slow": 2.622e-11}}, initial: 0, boundary: {{"xmin": Dirichlet(3.0537e25), "xmax": Dirichlet(0)}}),
            "run": Evolve(mesh: "mesh", problem: "problem", end: 20, {options} observe: {{"inlet": Flux(boundary: "xmin")}}, fields: Off)"#
        )
    };
    let (_, text, _) = run_program(&steps("dt: 0.5, scheme: CrankNicolson,"), "", &[]);
    assert!(text.contains("warning: `CrankNicolson` rings: `inlet`"), "{text}");
    assert!(text.lines().any(|line| line.trim_start().starts_with("16.5 ")), "{text}");
    let (_, text, results) = run_program(&steps(""), "", &[]);
    assert!(
        !text.contains("warning")
            && (results["run"]["values"]["inlet"].as_f64().unwrap() / -1.974e19 - 1.0).abs() < 1e-3
    );
    let smooth = r#""mesh": Grid(cells: [8]), "problem": Problem(initial: "sin(pi * x)", boundary: {"*": Dirichlet(0)}),
        "run": Evolve(mesh: "mesh", problem: "problem", end: 0.3, dt: 0.01, scheme: CrankNicolson, observe: {"mass": Integral}, fields: Off)"#;
    assert!(!run_program(smooth, "", &[]).1.contains("warning"));
}

#[test]
fn a_crossing_is_found_between_the_rows() {
    for (options, tolerance) in
        [("", 1e-9), ("dt: 0.9, scheme: Exponential,", 1e-9), ("dt: 0.01,", 1e-4), ("scheme: Bdf2,", 1e-4)]
    {
        let results = run(&format!(
            r#""mesh": Grid(cells: [1]), "problem": Problem(reaction: 1, initial: 1, boundary: {{"*": Neumann(0)}}),
            "run": Evolve(mesh: "mesh", problem: "problem", end: 2, {options} fields: Off, observe: {{
                "half": Crossing(observable: "mass", level: 0.5), "mass": Integral, "never": Crossing(observable: "mass", level: 2),
            }})"#
        ));
        assert!((value(&results, "half") - 2f64.ln()).abs() < tolerance, "{options}: {}", value(&results, "half"));
        assert!(value(&results, "never").is_nan());
    }
}

#[test]
fn options_in_time_that_cannot_work_are_refused() {
    for (source, step, message) in [
        (
            "1",
            r#"Solve(mesh: "m", problem: "p", observe: {"a": Mean, "b": Crossing(observable: "a", level: 1)})"#,
            "steady",
        ),
        (
            "1",
            r#"Evolve(mesh: "m", problem: "p", end: 1, observe: {"mean": Mean, "b": Crossing(observable: "maen", level: 1)})"#,
            "`mean`",
        ),
        ("sin(t)", r#"Evolve(mesh: "m", problem: "p", end: 1, scheme: Exponential)"#, "`source` varies with `t`"),
        (
            "1",
            r#"Evolve(mesh: "m", problem: "p", end: 1, scheme: Exponential, adapt: (space_time: 1))"#,
            "no bound in time",
        ),
        ("1", r#"Evolve(mesh: "m", problem: "p", end: 1, adapt: (space_time: 1, time: 1))"#, "just one"),
        ("1", r#"Evolve(mesh: "m", problem: "p", end: 1, adapt: (observables: 1))"#, "no observable"),
    ] {
        let text = refusal(&format!(
            r#"Workflow(steps: {{"m": Grid(cells: [2]), "p": Problem(source: "{source}", initial: 0, boundary: {{"*": Dirichlet(0)}}), "r": {step}}})"#
        ));
        assert!(text.contains(message), "{text}");
    }
}
