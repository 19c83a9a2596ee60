//! Layers of thin cells: where `Hp` puts them, what they save, and the bound on them.

use crate::random::*;
use crate::support::*;
use estimark::Results;
use fastrand::Rng;

/// Of the unit source on the Fichera corner, within 5e-8. A conforming solution with 479,606 unknowns has 0.397968787,
/// which is below it, and by no more than the square of its bound, 2.8e-4.
const FICHERA_ENERGY: f64 = 0.39796883;

fn has_layers(results: &Results, step: &str) -> bool {
    results.value(step, "layer_cells").is_some_and(|cells| cells > 0.0)
}

fn options(rng: &mut Rng, methods: &[&str], dimension: usize) -> String {
    let method = *rng.choice(methods).unwrap();
    let estimator = if method == "Cg" || rng.bool() { "" } else { "estimate: PatchFlux," };
    let degree = rng.usize(1..=5 - dimension);
    let cycles = if dimension == 3 { 2 } else { 4 };
    format!("method: {method}(degree: {degree}), {estimator} refine: Hp, until: (cycles: {cycles}), fields: Off")
}

/// Runs random problems, of which at least half must end with layers.
fn assert_bounds_hold(seed: u64, count: u64, steps: impl Fn(usize, &mut Rng) -> String) {
    let with_layers = |(case, mut rng): (usize, Rng)| {
        let steps = steps(case, &mut rng);
        let results = run(&steps);
        assert_bound_holds(&results, "run", &steps);
        has_layers(&results, "run")
    };
    let layered: Vec<bool> = cases(seed, count).map(with_layers).collect();
    assert!(2 * layered.iter().filter(|&&has| has).count() >= layered.len(), "{layered:?}");
}

#[test]
fn the_bound_holds_on_layers_of_reaction_and_advection() {
    let folder = folder_with("");
    assert_bounds_hold(31, 20, |_, rng| {
        let size = 10f64.powf(6.0 * rng.f64() - 3.0);
        let width = size * 10f64.powf(-2.0 - 2.0 * rng.f64());
        let flow = [-1.0, 2.0 * rng.f64() - 1.0].map(|speed| speed / width);
        let (terms, others, methods) = if rng.bool() {
            let reaction = rng.choice([0.0, 1.0 / (width * size)]).unwrap();
            let terms = format!("advection: {flow:?}, reaction: {reaction:e}");
            (terms, r#"Dirichlet("exact")"#.to_owned(), ["Swip", "Sip"])
        } else {
            (format!("reaction: {:e}", width.powi(-2)), condition(rng, size), ["Cg", "Swip"])
        };
        format!(
            r#"{} "problem": Problem(
                {terms}, exact: "(1 - exp(-x / {width:e})) * cos({:e} * y)", source: "exact_source",
                boundary: {{"left": Dirichlet("exact"), "*": {others}}},
            ),
            "run": Adapt(mesh: "mesh", problem: "problem", {})"#,
            halves(&folder, rng, 2, size),
            2.0 * rng.f64() / size,
            options(rng, &methods, 2),
        )
    });
}

/// The solutions need no source that has the layer, whose enclosures would be slow on tetrahedra.
#[test]
fn the_bound_holds_on_boundary_layers_in_three_dimensions() {
    assert_bounds_hold(36, 4, |case, rng| {
        let width = 10f64.powf(-2.0 - rng.f64() / 2.0);
        let (terms, methods) = match case % 2 {
            0 => (format!("diffusion: {width:e}, advection: [-1, 0, 0], source: 0"), ["Swip", "Sip"]),
            _ => (format!("diffusion: {:e}, reaction: 1, source: 1", width * width), ["Cg", "Swip"]),
        };
        format!(
            r#""mesh": Grid(cells: [3, 1, 1]), "problem": Problem(
                {terms}, exact: "1 - exp(-x / {width:e})", boundary: {{"xmin": Dirichlet(0), "xmax": Dirichlet("exact"), "*": Neumann(0)}},
            ),
            "run": Adapt(mesh: "mesh", problem: "problem", {})"#,
            options(rng, &methods, 3),
        )
    });
}

/// In 3D the edges are singular where conditions or materials change, and in 2D the reaction asks for layers.
#[test]
fn the_bound_holds_on_layers_at_joints_and_changes_of_condition() {
    let folder = folder_with("");
    assert_bounds_hold(32, 16, |case, rng| {
        let dimension = 2 + case % 2;
        let reaction = (dimension == 2).then(|| 10f64.powf(4.0 + 3.0 * rng.f64()));
        let materials =
            Materials { reaction, ..if rng.bool() { Materials::draw(rng) } else { Materials::draw_joined(rng) } };
        let mesh = halves(&folder, rng, dimension, materials.size);
        let with_patch = format!(r#""left": "nx < -0.9 && y < {:e}""#, materials.size * 0.5);
        format!(
            r#"{} {} "run": Adapt(mesh: "mesh", problem: "problem", {})"#,
            mesh.replace(r#""left": "nx < -0.9""#, &with_patch),
            materials.problem(rng, r#"Dirichlet("exact")"#),
            options(rng, &["Cg", "Cg", "Swip", "Sip"], dimension),
        )
    });
}

#[test]
fn the_bound_holds_on_curved_and_axisymmetric_layers() {
    let folder = folder_with("");
    assert_bounds_hold(33, 9, |case, rng| {
        let path = folder.path().join("bent.msh");
        std::fs::write(&path, bent_mesh(rng, 2, 2)).unwrap();
        let meshes =
            [format!("ReadMesh(file: {path:?})"), "Disk(size: 0.7)".to_owned(), "Grid(cells: [2, 2])".to_owned()];
        let is_axial = case % 3 == 2 || case % 3 == 0 && rng.bool();
        let width = 10f64.powf(-2.0 - rng.f64());
        let layer = if case % 3 == 0 {
            "0".to_owned()
        } else {
            format!("exp((x^2 + {} * y^2 - 1) / {:e})", 2 - case % 3, 2.0 * width)
        };
        format!(
            r#""mesh": {}, "problem": Problem(
                {} reaction: {:e}, exact: "cos(2 * x) * sin(1 + y) + {layer}", source: "exact_source", boundary: {{"*": {}}},
            ),
            "run": Adapt(mesh: "mesh", problem: "problem", {})"#,
            meshes[case % 3],
            if is_axial { "symmetry: Axial," } else { "" },
            width.powi(-2),
            condition(rng, 1.0),
            options(rng, &["Cg", "Swip"], 2),
        )
    });
}

/// `−w² u'' + u = 1` between two walls has the mean `1 − 2w tanh(1/2w)`, and sends `w tanh(1/2w)` through each.
#[test]
fn intervals_hold_on_layers() {
    for (case, mut rng) in cases(34, 8) {
        let width = 10f64.powf(-2.0 - 3.0 * rng.f64());
        let outflow = width * (0.5 / width).tanh();
        let (observable, truth) = match case % 4 {
            0 | 3 => ("Integral", 1.0 - 2.0 * outflow),
            1 => (r#"Flux(boundary: "xmin")"#, outflow),
            _ => (r#"Integral(of: "u * x")"#, 0.5 - outflow),
        };
        let steps = format!(
            r#""mesh": Grid(cells: {:?}), "problem": Problem(
                diffusion: {:e}, reaction: 1, source: 1, boundary: {{"xmin": Dirichlet(0), "xmax": Dirichlet(0), "*": Neumann(0)}},
            ),
            "run": Adapt(
                mesh: "mesh", problem: "problem", observe: {{"j": {observable}}}, estimate: Goal(observable: "j"),
                method: {}(degree: 2), refine: Hp, until: (cycles: 3), fields: Off,
            )"#,
            &[rng.usize(2..4), rng.usize(1..3), 1][..if case % 4 == 3 { 3 } else { 2 }],
            width * width,
            rng.choice(["Cg", "Swip"]).unwrap(),
        );
        let results = run(&steps);
        assert_encloses(&results, truth, &steps);
        assert!(has_layers(&results, "run"), "{steps}");
    }
}

/// The true error of `Cg` is the root of the energy that it lacks.
pub fn assert_fichera_converges_exponentially(tolerance: f64, most_unknowns: f64) {
    let results = succeeded(run_file(&project("benches/fichera-defaults.ron"), &[("tolerance", tolerance)]));
    let history = |key: &str| results.history("adaptive", key);
    let errors: Vec<f64> = history("total").iter().map(|total| (FICHERA_ENERGY - total).sqrt()).collect();
    let effectivities: Vec<f64> = history("estimate").iter().zip(&errors).map(|(bound, error)| bound / error).collect();
    assert!(effectivities.iter().all(|ratio| (1.0..1.5).contains(ratio)), "{effectivities:?}");
    let dofs = history("dofs");
    let last = dofs.len() - 1;
    assert!(has_layers(&results, "adaptive") && dofs[last] < most_unknowns, "{dofs:?}");
    // Theory has `exp(−b · dofs^⅕)`, while bisection of degree 2 falls like `dofs^−⅔` at best.
    let rate = (errors[last - 2] / errors[last]).ln() / (dofs[last].powf(0.2) - dofs[last - 2].powf(0.2));
    assert!(rate > 0.6, "{rate}: {errors:?} for {dofs:?}");
}

#[test]
fn the_defaults_follow_the_edges_of_the_fichera_corner() {
    assert_fichera_converges_exponentially(3e-3, 6e4);
}

#[test]
fn the_defaults_resolve_an_outflow_layer_with_few_unknowns() {
    let results = succeeded(run_file(&project("benches/layer.ron"), &[]));
    assert!(has_layers(&results, "adaptive") && results.value("adaptive", "dofs").unwrap() <= 1e4);
}

/// The bound of a layer's energy, `√w`, is as sharp for any width.
#[test]
fn the_bound_stays_sharp_however_thin_a_layer_of_reaction_is() {
    for (cells, width) in [("[3, 2]", 1e-2), ("[3, 2]", 1e-6), ("[3, 1, 1]", 1e-5)] {
        let results = run(&format!(
            r#""mesh": Grid(cells: {cells}), "problem": Problem(
                diffusion: {:e}, reaction: 1, source: 1, boundary: {{"xmin": Dirichlet(0), "*": Neumann(0)}},
            ),
            "run": Adapt(mesh: "mesh", problem: "problem", refine: Hp, observe: {{"j": Integral}}, until: (cycles: 2), fields: Off)"#,
            width * width
        ));
        let effectivity = value(&results, "estimate") / (1.0 - width - value(&results, "j")).sqrt();
        assert!((1.0..3.0).contains(&effectivity), "{cells}, {width}: {effectivity}");
    }
}

#[test]
fn a_re_entrant_corner_inside_a_layer_is_graded_too() {
    let results = run(r#""mesh": ReadMesh(file: "MESHES/lshape.msh"),
        "problem": Problem(diffusion: 1e-6, reaction: 1, source: 1, boundary: {"*": Dirichlet(0)}),
        "run": Adapt(mesh: "mesh", problem: "problem", until: (relative: 1e-5), fields: Off)"#);
    assert!(value(&results, "dofs") < 3e4, "{:?}", results.history("run", "dofs"));
}

#[test]
fn sheets_contacts_and_heated_parts_get_layers_and_no_more_than_two_walls_would() {
    for (source, joint) in [("1", r#""joint": Contact(1e-3),"#), ("0", r#""joint": Sheet(1e-3),"#), ("\"x < 0.5\"", "")]
    {
        let results = run(&format!(
            r#""box": Grid(cells: [2, 2, 2]), "mesh": Label(mesh: "box", boundaries: {{"joint": "abs(x - 0.5) < 1e-9"}}),
            "problem": Problem(diffusion: 1e-6, reaction: 1, source: {source}, boundary: {{{joint} "xmin": Dirichlet(0), "*": Neumann(0)}}),
            "run": Adapt(mesh: "mesh", problem: "problem", refine: Hp, until: (estimate: 1e-2, dofs: 2e4), fields: Off)"#
        ));
        assert!(has_layers(&results, "run") && value(&results, "layer_cells") < 1500.0, "{joint}");
    }
}

#[test]
fn layers_that_would_multiply_the_cells_are_no_default_and_heed_a_limit() {
    let results = try_run(
        r#""mesh": Grid(cells: [3, 3, 3]), "problem": Problem(diffusion: 1e-6, reaction: 1, source: 1, boundary: {"*": Dirichlet(0)}),
        "run": Adapt(mesh: "mesh", problem: "problem", until: (relative: 1e-3, cycles: 1), fields: Off),
        "hp": Adapt(mesh: "mesh", problem: "problem", refine: Hp, until: (relative: 1e-3, dofs: 2000), fields: Off)"#,
    );
    assert_eq!(results.text("run", "refine"), Some("Bisection"));
    assert!(results.value("hp", "dofs").unwrap() < 1e4, "{:?}", results.history("hp", "dofs"));
}

#[test]
fn nothing_is_layered_without_a_feature_or_under_bisection() {
    let fichera = r#"ReadMesh(file: "MESHES/fichera.msh")"#;
    for (mesh, options) in [("Grid(cells: [2, 2, 2])", "Hp"), (fichera, "Bisection"), (fichera, "Hp, method: Hdg")] {
        let results = run(&format!(
            r#""mesh": {mesh}, "problem": Problem(source: 1, boundary: {{"*": Dirichlet(0)}}),
            "run": Adapt(mesh: "mesh", problem: "problem", refine: {options}, until: (cycles: 2), fields: Off)"#
        ));
        assert!(!has_layers(&results, "run"), "{mesh}, {options}");
    }
}

#[test]
fn a_layered_mesh_keeps_its_curves_and_names_in_later_steps_and_in_its_file() {
    let folder = folder_with(
        r#"Workflow(steps: {
            "disk": Disk(size: 0.7), "problem": Problem(diffusion: 1e-5, reaction: 1, source: 1, boundary: {"*": Dirichlet(0)}),
            "run": Adapt(mesh: "disk", problem: "problem", until: (relative: 1e-3)),
            "again": Adapt(mesh: "run", problem: "problem", observe: {"area": Integral(of: "1")}, until: (cycles: 2)),
        })"#,
    );
    let (status, _, errors) = outcome(&mut estimark(folder.path(), &["run", "--quiet", "--out", "out"]));
    assert_eq!(status, 0, "{errors}");
    let steps = &json(folder.path().join("out/results.json"))["steps"];
    let [first, again] = ["run", "again"].map(|step| &steps[step]["values"]);
    assert!(first["layer_cells"].as_f64().unwrap() > 0.0 && again["guaranteed"] == true);
    assert_eq!(steps["again"]["history"][0]["cells"], first["cells"]);
    assert!((again["area"].as_f64().unwrap() - std::f64::consts::PI).abs() < 1e-10, "{again}");
    let read = run(&format!(r#""run": ReadMesh(file: {:?})"#, folder.path().join("out/run/mesh.msh")));
    assert_eq!(first["cells"], value(&read, "cells") as u64);
    assert!((value(&read, "measure") - std::f64::consts::PI).abs() < 1e-6);
}
