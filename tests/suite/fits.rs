//! Fits that estimate and lower the simulation's effect, and the derivatives that they rest on.

use crate::exponential::drained;
use crate::support::*;
use serde_json::Value;

/// The exact mean and flux of a drained rod with the diffusivity 0.3, with error bars.
fn drained_table(columns: &[usize]) -> String {
    let heading: String =
        columns.iter().map(|&column| ["mean", "flux"][column]).map(|name| format!(",{name},{name}_sem")).collect();
    let row = |time: f64| {
        format!(
            "{time}{}\n",
            columns.iter().map(|&column| format!(",{},1e-4", drained(0.3, time)[column])).collect::<String>()
        )
    };
    format!("t{heading}\n") + &[0.05, 0.1, 0.2, 0.35, 0.5, 1.0].map(row).concat()
}

fn fit_drained(cells: &str, evolve: &str, fit: &str, columns: &[usize]) -> (String, Value) {
    let steps = format!(
        r#""mesh": Grid(cells: {cells}), "problem": Problem(diffusion: "D", initial: 1, boundary: {{"xmin": Dirichlet(0), "*": Neumann(0)}}),
        "run": Evolve(mesh: "mesh", problem: "problem", end: 1, {evolve} observe: {{"mean": Mean, "flux": Flux(boundary: "xmin")}}, fields: Off),
        "fit": Fit(step: "run", data: "data.csv", {fit} unknowns: {{"D": (min: 0.01, max: 10)}})"#
    );
    let (status, text, mut results) = run_program(&steps, r#""D": 0.5"#, &[("data.csv", &drained_table(columns))]);
    assert_eq!(status, 0, "{text}");
    (text, results["fit"]["values"].take())
}

fn number(values: &Value, key: &str) -> f64 {
    values[key].as_f64().unwrap_or_else(|| panic!("no {key} in {values}"))
}

#[test]
fn the_estimated_effect_is_near_the_real_one_and_a_large_one_is_a_warning() {
    for (cells, evolve, columns) in [
        ("[4]", "method: Cg(degree: 1),", &[0][..]),
        ("[2]", "", &[0]),
        ("[20]", "dt: 0.025,", &[0]),
        ("[20]", "dt: 0.01, scheme: BackwardEuler,", &[0]),
        ("[3, 1]", "method: Swip(degree: 1), dt: 0.005,", &[0]),
        ("[4]", "method: Swip(degree: 1),", &[1]),
        ("[5]", "method: Cg(degree: 1), dt: 0.005,", &[0, 1]),
    ] {
        let (text, values) = fit_drained(cells, evolve, "", columns);
        let [real, estimate] = [(number(&values, "D") - 0.3).abs(), number(&values, "D_error")];
        assert!((1.0 / 3.0..3.0).contains(&(estimate / real)), "{cells} {evolve}: {estimate} for {real}");
        assert_eq!(text.contains("give the fit `until"), estimate > number(&values, "D_sd"), "{text}");
    }
}

#[test]
fn a_fit_refines_until_the_effect_is_small_beside_the_deviation() {
    for (cells, evolve, optimiser, columns) in [
        ("[1]", "", "GaussNewton", &[0, 1][..]),
        ("[2, 1]", "", "QuasiNewton", &[0]),
        ("[2]", "method: Swip(degree: 2), dt: 0.05,", "GaussNewton", &[0]),
    ] {
        let (text, values) =
            fit_drained(cells, evolve, &format!("optimiser: {optimiser}, until: (share_of_sd: 0.25),"), columns);
        let deviation = number(&values, "D_sd");
        assert!(number(&values, "D_error") <= 0.25 * deviation && !text.contains("warning"), "{text}");
        assert!((number(&values, "D") - 0.3).abs() < 0.5 * deviation, "{text}");
    }
}

/// The mass is `πR²/4`, so four values with the deviation 0.001 give `R` that over `πR`.
#[test]
fn a_param_in_a_switch_in_space_has_its_derivative() {
    let steps = r#""mesh": Grid(cells: [2, 2]), "problem": Problem(initial: "hypot(x, y) < R", boundary: {"*": Neumann(0)}),
        "run": Evolve(mesh: "mesh", problem: "problem", end: 1, dt: 0.25, observe: {"c": Integral}, fields: Off),
        "fit": Fit(step: "run", data: "data.csv", unknowns: {"R": (min: 0.01, max: 1)})"#;
    let table =
        "t,c,c_sd\n".to_owned() + &[0.25, 0.5, 0.75, 1.0].map(|time| format!("{time},0.07068583,0.001\n")).concat();
    let values = &run_program(steps, r#""R": 0.35"#, &[("data.csv", &table)]).2["fit"]["values"];
    assert!(
        (number(values, "R") - 0.3).abs() < 1e-4 && (number(values, "R_sd") / 0.001061 - 1.0).abs() < 5e-3,
        "{values}"
    );
}

/// A source of `2t` or 1 until `T` leaves the mass `T²` or `T`.
#[test]
fn a_param_in_a_switch_in_time_has_its_derivative() {
    for (source, options, mass, slope) in
        [("1", "", 0.43, 1.0), ("1", "dt: 0.1,", 0.43, 1.0), ("2 * t", "", 0.43 * 0.43, 0.86)]
    {
        let steps = format!(
            r#""mesh": Grid(cells: [1]), "problem": Problem(source: "if(t < T, {source}, 0)", initial: 0, boundary: {{"*": Neumann(0)}}),
            "run": Evolve(mesh: "mesh", problem: "problem", end: 1, {options} observe: {{"mass": Integral}}, fields: Off),
            "fit": Fit(step: "run", data: "data.csv", unknowns: {{"T": (min: 0.01, max: 0.7)}})"#
        );
        let table = format!("t,mass,mass_sd\n0.8,{mass},0.01\n1,{mass},0.01\n");
        let values = &run_program(&steps, r#""T": 0.27"#, &[("data.csv", &table)]).2["fit"]["values"];
        let deviation = 0.01 / 2f64.sqrt() / slope;
        assert!(
            (number(values, "T") - 0.43).abs() < 1e-4 && (number(values, "T_sd") / deviation - 1.0).abs() < 1e-3,
            "{values}"
        );
    }
}
