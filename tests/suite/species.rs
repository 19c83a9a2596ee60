//! Coupled species: closed forms, what their reactions conserve, fits, files, and what is refused.

use crate::support::*;
use estimark::Status;

const BINDING: &str = r#""rod": Grid(from: [0], to: [10], cells: [5]),
    "mesh": Label(mesh: "rod", regions: {"spot": "x < 2"}),
    "problem": Coupled(species: {
        "free": Problem(diffusion: "D", source: "off * bound - on * free", initial: {"spot": 0, "*": "off / (on + off)"},
            boundary: {"*": Neumann(0)}),
        "bound": Problem(diffusion: 0, reaction: "off", source: "on * free", initial: {"spot": 0, "*": "on / (on + off)"}),
    }),"#;
const SPOT: &str =
    r#"observe: {"spot": Mean(of: "free + bound", region: "spot"), "total": Integral(of: "free + bound")}"#;

/// The mean in the spot of [`BINDING`], as a series of cosines.
fn recovery([diffusivity, on, off]: [f64; 3], time: f64) -> f64 {
    let limit = on / (on + off) * (-off * time).exp();
    let term = |mode: u32| {
        let wave = f64::from(mode) * std::f64::consts::PI / 10.0;
        let diffusion = diffusivity * wave * wave;
        let total = diffusion + on + off;
        let fast = (total + (total * total - 4.0 * diffusion * off).sqrt()) / 2.0;
        let slow = diffusion * off / fast;
        let share = (diffusion * off / (on + off) - slow) / (fast - slow);
        ((2.0 * wave).sin() / wave).powi(2)
            * (share * (-fast * time).exp() + (1.0 - share) * (-slow * time).exp() - limit)
    };
    0.8 * (1.0 - limit) - (1..4000).map(term).sum::<f64>() / 10.0
}

fn binding([diffusivity, on, off]: [f64; 3], steps: &str) -> String {
    format!(r#"Workflow(params: {{"D": {diffusivity}, "on": {on}, "off": {off}}}, steps: {{ {BINDING} {steps} }})"#)
}

#[test]
fn frap_with_binding_meets_its_series_solution() {
    let cases = [
        ([3.0, 0.2, 0.1], "adapt: (observables: 1e-6)", 2e-6),
        ([3.0, 2e3, 1e3], "adapt: (observables: 1e-6)", 2e-6),
        ([30.0, 0.01, 0.05], "method: Swip, adapt: (observables: 1e-5)", 2e-5),
        ([3.0, 0.2, 0.1], "scheme: Bdf2, method: Cg(degree: 6), adapt: (time: 1e-6)", 2e-4),
    ];
    for (rates, options, tolerance) in cases {
        let run = format!(r#""run": Evolve(mesh: "mesh", problem: "problem", end: 20, {options}, {SPOT})"#);
        let results = run_workflow(&binding(rates, &run));
        for (time, spot) in results.history("run", "t").into_iter().zip(results.history("run", "spot")) {
            let error = spot - recovery(rates, time);
            assert!(time < 0.2 || error.abs() < tolerance, "{rates:?} {options} at {time}: {error}");
        }
        let drift = value(&results, "total_max") - value(&results, "total_min");
        assert!(drift < 1e-10, "{rates:?} {options}: {drift}");
    }
}

/// Fits exact curves, from a start that is off by a factor of two.
fn fitted(truth: [f64; 3], options: &str) -> (String, serde_json::Value) {
    let times = (1..=40).map(|row| f64::from(row * row) / 40.0);
    let rows: String = times.map(|time| format!("{time},{},0.002\n", recovery(truth, time))).collect();
    let steps = format!(
        r#"{BINDING} "run": Evolve(mesh: "mesh", problem: "problem", end: 40, method: Cg(degree: 6), {options} {SPOT}),
        "fit": Fit(step: "run", data: "spot.csv", unknowns: {{"D": (min: 1e-3), "on": (min: 1e-3), "off": (min: 1e-3)}})"#
    );
    let params = format!(r#""D": {}, "on": {}, "off": {}"#, truth[0] / 2.0, 2.0 * truth[1], 2.0 * truth[2]);
    let (_, text, steps) = run_program(&steps, &params, &[("spot.csv", &format!("t,spot,spot_sem\n{rows}"))]);
    (text, steps["fit"]["values"].clone())
}

#[test]
fn a_fit_recovers_the_diffusivity_and_both_rates_or_says_that_it_cannot() {
    for (options, tolerance) in [("", 1e-3), ("dt: 0.025, scheme: Bdf2,", 3e-2)] {
        let (text, values) = fitted([3.0, 0.2, 0.1], options);
        for (name, truth) in [("D", 3.0), ("on", 0.2), ("off", 0.1)] {
            assert!((values[name].as_f64().expect(&text) / truth - 1.0).abs() < tolerance, "{options}: {values}");
        }
        assert_eq!(values["identifiable"], true);
    }
    // Fast binding only slows the diffusion down.
    let (text, values) = fitted([3.0, 2e3, 1e3], "");
    assert!(values["identifiable"] == false && text.contains("warning"), "{text}");
}

#[test]
fn a_fit_finds_the_params_of_nonlinear_laws() {
    let run = r#""mesh": Grid(cells: [3]),
        "problem": Coupled(species: {
            "a": Problem(diffusion: "D * (1 + b)", source: "-k * a * b", initial: 1, boundary: {"xmin": Neumann("2 - h * a^2"), "*": Neumann(0)}),
            "b": Problem(diffusion: 0, source: "-k * a * b", initial: "1 + x"),
        }),
        "run": Evolve(mesh: "mesh", problem: "problem", method: Cg(degree: 2), dt: 0.1, end: 2,
            observe: {"far": Point(at: [1], of: "a"), "left": Mean(of: "b"), "in": Flux(boundary: "xmin", of: "a")}),"#;
    let (_, _, truth) = run_program(run, r#""D": 0.3, "k": 1.5, "h": 0.7"#, &[]);
    let row = |row: &serde_json::Value| format!("{},{},{},{}\n", row["t"], row["far"], row["left"], row["in"]);
    let table: String = truth["run"]["history"].as_array().unwrap()[1..].iter().map(row).collect();
    let fit =
        r#""fit": Fit(step: "run", data: "all.csv", unknowns: {"D": (min: 0.01), "k": (min: 0.01), "h": (min: 0.01)})"#;
    let files = [("all.csv", &*format!("t,far,left,in\n{table}"))];
    let (_, text, steps) = run_program(&format!("{run} {fit}"), r#""D": 0.6, "k": 1, "h": 1"#, &files);
    let values = &steps["fit"]["values"];
    for (name, truth) in [("D", 0.3), ("k", 1.5), ("h", 0.7)] {
        assert!((values[name].as_f64().expect(&text) - truth).abs() < 1e-6, "{values}");
    }
    assert!(values["iterations"].as_f64().unwrap() <= 8.0, "wrong derivatives would take longer: {values}");
}

#[test]
fn what_reactions_conserve_is_conserved_to_round_off() {
    let options = [
        "method: Cg(degree: 2), dt: 0.05",
        "method: Swip(degree: 1), dt: 0.05, scheme: CrankNicolson",
        "method: Hdg(degree: 1), dt: 0.1, scheme: BackwardEuler",
        "method: Swip(degree: 2), adapt: (estimate: 3e-2, time: 1e-3)",
        "method: Cg(degree: 2), adapt: (estimate: 3e-2, time: 1e-3)",
    ];
    for options in options {
        let results = run_workflow(&format!(
            r#"Workflow(define: {{"rate": "(20 + 10 * sin(5*x)) * a * b / (1 + a^2) - c"}}, steps: {{
                "mesh": Grid(cells: [3, 3]),
                "problem": Coupled(species: {{
                    "a": Problem(diffusion: 0.1, source: "-rate", initial: "exp(-10 * (x^2 + y^2))", boundary: {{"*": Neumann(0)}}),
                    "b": Problem(diffusion: 0.02, capacity: 2, source: "-2 * rate", initial: "1 + x", boundary: {{"*": Neumann(0)}}),
                    "c": Problem(diffusion: 0, source: "rate", initial: 0),
                }}),
                "run": Evolve(mesh: "mesh", problem: "problem", end: 0.5, {options},
                    observe: {{"first": Integral(of: "a + c"), "second": Integral(of: "b + c"), "made": Integral(of: "c")}}),
            }})"#
        ));
        for name in ["first", "second"] {
            let drift = value(&results, &format!("{name}_max")) - value(&results, &format!("{name}_min"));
            assert!(drift < 1e-12, "{options}: {name} drifts by {drift}");
        }
        assert!(value(&results, "made") > 0.05, "{options}");
    }
}

#[test]
fn steady_species_converge_at_their_order_and_are_estimated() {
    for (method, exchange) in [("Cg", 1.0), ("Swip", 1.0), ("Hdg", 1.0), ("Cg", 1e6)] {
        let flow = if method == "Cg" { "" } else { "advection: [1, 0]," };
        let results = run_workflow(&format!(
            r#"Workflow(params: {{"n": 4}}, define: {{"p": "1 + sin(2*x) * y", "q": "exp(x - y)"}}, steps: {{
                "mesh": Grid(cells: ["n", "n"]),
                "problem": Coupled(species: {{
                    "a": Problem(exact: "p", source: "exact_source + {exchange} * (p * q - a * b)", boundary: {{"*": Dirichlet("exact")}}),
                    "b": Problem(diffusion: 3, {flow} exact: "q", source: "exact_source + {exchange} * (a - p - b + q)",
                        boundary: {{"xmin": Dirichlet("exact"), "*": Neumann("exact_flux")}}),
                }}),
                "one": Solve(mesh: "mesh", problem: "problem", method: {method}(degree: 2)),
                "run": Sweep(step: "one", over: {{"n": [4, 8, 16]}}),
            }})"#
        ));
        let [order, error, effectivity] = ["l2_order", "l2_error", "effectivity"].map(|key| value(&results, key));
        // `Hdg` is post-processed.
        assert!(
            (-0.1..0.3).contains(&(order - 3.0 - f64::from(method == "Hdg"))) && error < 2e-5,
            "{method} {exchange}: {order} {error}"
        );
        assert!(exchange > 1.0 || (1.0..3.0).contains(&effectivity), "{method}: {effectivity}");
        assert!(results.text("one", "not_guaranteed_because").unwrap().contains("coupled"));
    }
}

#[test]
fn refinement_follows_every_species_and_the_files_carry_them() {
    let folder = folder_with(
        r#"Workflow(steps: {
            "mesh": Grid(cells: [4, 4]),
            "problem": Coupled(species: {
                "a": Problem(exact: "exp(-200 * (x^2 + y^2))", source: "exact_source", boundary: {"*": Dirichlet("exact")}),
                "b": Problem(exact: "exp(-200 * ((x-1)^2 + (y-1)^2))", source: "exact_source + a - exp(-200 * (x^2 + y^2))",
                    boundary: {"*": Dirichlet("exact")}),
            }),
            "run": Adapt(mesh: "mesh", problem: "problem", until: (estimate: 1e-3)),
        })"#,
    );
    assert_eq!(outcome(&mut estimark(folder.path(), &["run", "test.ron", "--out", "out"])).0, 0);
    let values = &json(folder.path().join("out/results.json"))["steps"]["run"]["values"];
    assert!(values["energy_error"].as_f64().unwrap() < 1e-3 && values["dofs"].as_f64().unwrap() < 2e4, "{values}");
    let read = |name: &str| String::from_utf8_lossy(&std::fs::read(folder.path().join(name)).unwrap()).into_owned();
    let fields = read("out/run/solution.vtu");
    assert!(["a", "b", "a_flux", "b_flux"].iter().all(|name| fields.contains(&format!("Name=\"{name}\""))));
}

#[test]
fn faults_of_coupled_problems_name_their_species() {
    let refused = |species: &str, step: &str| {
        refusal(&format!(
            r#"Workflow(params: {{"k": 1}}, steps: {{"mesh": Grid(), "problem": Coupled(species: {{{species}}}),
                "run": Solve(mesh: "mesh", problem: "problem", {step})}})"#
        ))
    };
    let held = r#"Problem(source: "b", boundary: {"*": Dirichlet(0)})"#;
    let cases = [
        (String::new(), "", "from 1 to"),
        (format!(r#""a": {held}"#), "", "`b`"),
        (format!(r#""k": {held}, "b": {held}"#), "", "both a species"),
        (format!(r#""x": {held}, "b": {held}"#), "", "`x`"),
        (format!(r#""a": {held}, "b": Problem(boundary: {{"*": Dirichlet("a")}})"#), "", "`a`"),
        (format!(r#""a": {held}, "b": Problem(source: "a")"#), "", "boundary"),
        (format!(r#""a": {held}, "b": {held}"#), r#"observe: {"m": Mean}"#, "`of`"),
    ];
    for (species, step, expected) in cases {
        assert!(refused(&species, step).contains(expected), "{expected}: {}", refused(&species, step));
    }
    let closed = try_run(
        r#""mesh": Grid(), "run": Solve(mesh: "mesh", problem: "problem"), "problem": Coupled(species: {
            "a": Problem(source: "b - a", initial: 1, boundary: {"*": Neumann(0)}), "b": Problem(diffusion: 0, source: "a - b", initial: 0)})"#,
    );
    assert_eq!(closed.status(), Status::BadInput);
    assert!(closed.errors().any(|error| error.contains("total amount")));
}
