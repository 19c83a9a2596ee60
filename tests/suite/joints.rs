//! Contacts, sheets, periodic sides and closed walls, against closed forms.

use crate::support::*;
use estimark::Results;

const CELLS: [&str; 3] = ["[4]", "[4, 2]", "[2, 1, 1]"];

/// The unit box with a `joint` at x = 1/2 between `left` and `right`.
fn halves(cells: &str) -> String {
    format!(
        r#""grid": Grid(cells: {cells}),
        "mesh": Label(mesh: "grid", regions: {{"left": "x < 0.5", "right": 1}}, boundaries: {{"joint": "abs(x - 0.5) < 1e-9"}}),"#
    )
}

#[track_caller]
fn assert_near(results: &Results, key: &str, exact: f64, tolerance: f64, context: &str) {
    let computed = value(results, key);
    assert!((computed - exact).abs() <= tolerance, "{key} is {computed}, not {exact}: {context}");
}

#[test]
fn a_contact_is_a_resistance_in_series() {
    // 0.5 / 1 + 1 / 4 + 0.5 / 2 = 1
    for (cells, method) in CELLS.into_iter().flat_map(|cells| ["Cg", "Swip", "Sip", "Ldg"].map(|name| (cells, name))) {
        let steps = format!(
            r#"{} "problem": Problem(
                diffusion: {{"left": 1, "right": 2}},
                boundary: {{"xmin": Dirichlet(3), "xmax": Dirichlet(0), "joint": Contact(4), "*": Neumann(0)}},
            ),
            "run": Solve(mesh: "mesh", problem: "problem", method: {method}, solver: Direct, observe: {{
                "out": Flux(boundary: "xmax"), "across": Flux(boundary: "joint", from: "left"),
                "back": Flux(boundary: "joint", from: "right"), "warm": Mean(region: "left"), "cold": Mean(region: "right"),
            }})"#,
            halves(cells)
        );
        let results = run(&steps);
        let exact = [("out", 3.0), ("across", 3.0), ("back", -3.0), ("warm", 2.25), ("cold", 0.375), ("estimate", 0.0)];
        exact.into_iter().for_each(|(key, exact)| assert_near(&results, key, exact, 1e-9, &steps));
    }
}

#[test]
fn the_fluxes_from_the_two_sides_of_a_sheet_differ_by_its_source() {
    for (cells, method) in CELLS.into_iter().flat_map(|cells| ["Cg", "Swip"].map(|name| (cells, name))) {
        let steps = format!(
            r#"{} "problem": Problem(
                diffusion: {{"left": 1, "right": 3}}, source: {{"left": 0, "right": 8}},
                boundary: {{"xmin": Dirichlet(0), "xmax": Dirichlet(0), "joint": Sheet(6), "*": Neumann(0)}},
            ),
            "run": Adapt(
                mesh: "mesh", problem: "problem", method: {method}(degree: 1), until: (cycles: 3), estimate: Goal(observable: ["j", "k"]),
                observe: {{"j": Flux(boundary: "joint", from: "left"), "k": Flux(boundary: "joint", from: "right")}},
            )"#,
            halves(cells)
        );
        // u = 1 at the joint, so 2 flows to the left; the rest of the sheet's 6 goes right.
        let results = run(&steps);
        assert_encloses(&results, -2.0, &steps);
        assert!(value(&results, "k_lower") <= -4.0 && -4.0 <= value(&results, "k_upper"), "{steps}");
    }
}

#[test]
fn two_compartments_mix_through_a_membrane_and_keep_their_total() {
    for options in ["method: Cg", "method: Swip", "adapt: (estimate: 1e-3)"] {
        let steps = format!(
            r#"{} "problem": Problem(
                diffusion: 1e5, initial: {{"left": 1, "right": 0}}, boundary: {{"joint": Contact(0.25), "*": Neumann(0)}},
            ),
            "run": Evolve(mesh: "mesh", problem: "problem", dt: 0.01, end: 1, {options}, observe: {{"left": Mean(region: "left"), "all": Integral}})"#,
            halves("[4, 2]")
        );
        let results = run(&steps);
        assert_near(&results, "left", 0.5 + 0.5 * (-1f64).exp(), 1e-4, &steps);
        assert_near(&results, "all", 0.5, 1e-8, &steps);
    }
}

#[test]
fn a_fit_finds_the_permeability_of_a_membrane() {
    for optimiser in ["GaussNewton", "QuasiNewton"] {
        let folder = folder_with(&format!(
            r#"Workflow(params: {{"h": 1}}, steps: {{
                {} "problem": Problem(
                    diffusion: 1e5, initial: {{"left": 1, "right": 0}}, boundary: {{"joint": Contact("h"), "*": Neumann(0)}},
                ),
                "model": Evolve(mesh: "mesh", problem: "problem", dt: 0.01, end: 1, observe: {{"left": Mean(region: "left")}}),
                "run": Fit(step: "model", data: "data.csv", unknowns: {{"h": (min: 0.01, max: 10)}}, optimiser: {optimiser}),
            }})"#,
            halves("[4]")
        ));
        let rows = (1..=10).map(|row| f64::from(row) / 10.0).map(|t| format!("{t},{}\n", 0.5 + 0.5 * (-t).exp()));
        std::fs::write(folder.path().join("data.csv"), format!("t,left\n{}", rows.collect::<String>())).unwrap();
        assert_near(&succeeded(run_file(&folder.path().join("test.ron"), &[])), "h", 0.25, 2e-4, optimiser);
    }
}

#[test]
fn periodic_layers_conduct_with_their_harmonic_mean() {
    let meshes = ["[4]", "[4, 1]", "[4, 3], shape: Quad", "[2, 1, 1]", "[2, 2, 2], shape: Hexahedron"];
    for (cells, method) in meshes.into_iter().flat_map(|cells| ["Cg", "Swip"].map(|name| (cells, name))) {
        let others = ["", r#""ymin": Periodic(with: "ymax"),"#, r#""zmax": Periodic(with: "zmin"),"#];
        let dimension = cells.split(']').next().unwrap().split(',').count();
        let steps = format!(
            r#"{} "problem": Problem(
                diffusion: {{"left": 1, "right": 3}}, boundary: {{"xmin": Periodic(with: "xmax", jump: 2), {}}},
            ),
            "run": Adapt(
                mesh: "mesh", problem: "problem", method: {method}, solver: Direct, mark: All, until: (cycles: 2),
                observe: {{"out": Flux(boundary: "xmax"), "into": Flux(boundary: "xmin"), "mean": Mean, "top": Max}},
            )"#,
            halves(cells),
            others[..dimension].concat(),
        );
        let results = run(&steps);
        let exact = [("out", 3.0), ("into", -3.0), ("mean", 0.0), ("top", 1.25), ("estimate", 0.0)];
        exact.into_iter().for_each(|(key, exact)| assert_near(&results, key, exact, 1e-8, &steps));
    }
}

#[test]
fn one_cell_will_do_for_a_period() {
    for cells in ["[1]", "[1, 1]", "[1, 1, 1]"] {
        let steps = format!(
            r#""mesh": Grid(cells: {cells}),
            "problem": Problem(reaction: 1, exact: "sinh(x - 0.5)", boundary: {{"xmax": Periodic(with: "xmin", jump: "2 * sinh(0.5)"), {}}}),
            "run": Solve(mesh: "mesh", problem: "problem")"#,
            if cells == "[1]" { "" } else { r#""*": Neumann(0)"# }
        );
        assert_bound_holds(&run(&steps), "run", &steps);
    }
}

#[test]
fn a_wave_comes_round_a_periodic_box() {
    for options in ["dt: 2e-3", "scheme: SspRk3", "dt: 2e-3, adapt: (estimate: 1e-2)"] {
        let diffusion = if options.contains("Ssp") { 0.0 } else { 0.01 };
        let steps = format!(
            r#""mesh": Grid(cells: [8, 8]), "problem": Problem(
                diffusion: {diffusion}, advection: [1, 0.5], exact: "sin(2 * pi * (x + y - 1.5 * t)) * exp(-8 * pi^2 * {diffusion} * t)",
                boundary: {{"xmin": Periodic(with: "xmax"), "ymin": Periodic(with: "ymax")}},
            ),
            "run": Evolve(mesh: "mesh", problem: "problem", method: Swip(degree: 3), end: 0.5, {options}, fields: Off)"#
        );
        assert_near(&run(&steps), "l2_error", 0.0, 3e-3, &steps);
    }
}

#[test]
fn a_wall_of_no_total_flux_keeps_what_flows_against_it() {
    let vessel = |wall: &str| {
        run(&format!(
            r#""mesh": Grid(cells: [8, 2]), "problem": Problem(diffusion: 0.5, advection: [1, 0], initial: 1, boundary: {{"*": {wall}}}),
            "run": Evolve(mesh: "mesh", problem: "problem", dt: 0.05, end: 4, observe: {{"all": Integral, "end": Point([1, 0.5]), "out": Flux}})"#
        ))
    };
    let closed = vessel("TotalFlux(0)");
    assert_near(&closed, "all", 1.0, 1e-10, "closed");
    assert_near(&closed, "out", 0.0, 1e-10, "closed");
    assert_near(&closed, "end", 2.0 / (1.0 - (-2f64).exp()), 1e-3, "closed");
}

#[test]
fn flow_through_a_neumann_boundary_gets_a_note() {
    let notes = |boundary: &str| {
        let folder = folder_with(&format!(
            r#"Workflow(steps: {{
                "mesh": Grid(cells: [4, 2]), "problem": Problem(advection: ["x", 0], initial: 1, boundary: {{{boundary}}}),
                "run": Evolve(mesh: "mesh", problem: "problem", dt: 0.5, end: 1),
            }})"#
        ));
        outcome(&mut estimark(folder.path(), &["run", "--quiet"]));
        json(folder.path().join("out/test/results.json"))["steps"]["run"]["notes"].to_string()
    };
    assert!(notes(r#""*": Neumann(0)"#).contains("TotalFlux"));
    assert!(!notes(r#""*": TotalFlux(0)"#).contains("TotalFlux"));
}

#[test]
fn what_cannot_be_joined_is_refused_by_name() {
    let cases = [
        (r#""xmin": Periodic(with: "ymax")"#, "", "match"),
        (r#""xmin": Periodic(with: "xmxa")"#, "", "did you mean `xmax`"),
        (r#""xmin": Periodic(with: "xmax", jump: "y")"#, "", "jump"),
        (r#""xmin": Periodic(with: "xmax", jump: 1)"#, "method: Hdg", "Hdg"),
        (r#""xmin": Contact(1)"#, "", "inner"),
        (r#""joint": Contact(-1)"#, "", "negative"),
        (r#""joint": Sheet("nx")"#, "", "normal"),
        (r#""joint": Contact(1)"#, "method: Wg", "Wg"),
        (r#""joint": Sheet(1)"#, "method: Hdg", "Hdg"),
        (r#""joint": Contact(1)"#, r#"observe: {"j": Flux(boundary: "joint")}"#, "from"),
    ];
    for (condition, options, words) in cases {
        let message = refusal(&format!(
            r#"Workflow(steps: {{
                {} "problem": Problem(source: 1, boundary: {{{condition}, "*": Dirichlet(0)}}),
                "run": Solve(mesh: "mesh", problem: "problem", {options}),
            }})"#,
            halves("[4, 2]")
        ));
        assert!(message.contains(words) && message.contains("test.ron:"), "{condition}: {message}");
    }
}
