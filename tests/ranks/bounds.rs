//! The guarantee on several ranks, with PETSc's iterations.

use crate::job::{Ended, Job};
use crate::random::{Materials, cases, condition, halves};

#[track_caller]
fn assert_bounds_hold(ended: &Ended, steps: impl IntoIterator<Item = String>) {
    for step in steps {
        let holds = |row: &serde_json::Value| row["guaranteed"] == true && row["effectivity"].as_f64() >= Some(1.0);
        assert!(ended.history(&step).iter().all(holds), "{step}: {}", ended.steps[&step]);
    }
}

#[test]
fn the_bound_holds_for_random_problems_with_loose_iterations() {
    let mut steps = Vec::new();
    let mut folders = Vec::new();
    for (case, mut rng) in cases(17, 30) {
        let dimension = [2, 3, 2, 1, 2][case % 5];
        let is_joined = case % 3 == 0;
        let materials = if is_joined { Materials::draw_joined(&mut rng) } else { Materials::draw(&mut rng) };
        folders.push(tempfile::tempdir().unwrap());
        let mesh = halves(&folders[case], &mut rng, dimension, materials.size);
        let left = condition(&mut rng, materials.size);
        let problem = materials.problem(&mut rng, &left);
        let methods = ["Cg", "Cg", "Swip", "Swip", "Sip", "WeakGradient", "Ldg", "Hdg", "Wg"];
        let method = *rng.choice(&methods[..if is_joined { 5 } else { 9 }]).unwrap();
        let run = format!(
            r#""run": Adapt(mesh: "mesh", problem: "problem", method: {method}(degree: {}), refine: {}, estimate: {},
                solver: {}, until: (cycles: 3), fields: Off),"#,
            rng.usize(1..=if dimension == 3 { 2 } else { 4 }),
            if dimension < 3 && rng.bool() { "Hp" } else { "Bisection" },
            if method == "Cg" || rng.bool() { "PatchFlux" } else { "EquilibratedFlux" },
            // The second stops after one cycle of the preconditioner, far from the solution.
            rng.choice(["Iterative", r#"Petsc(options: "-ksp_type preonly")"#]).unwrap(),
        );
        let own = |text: String, name: &str| text.replace(&format!("\"{name}\""), &format!("\"{name}{case}\""));
        steps.push(["read", "mesh", "problem", "run"].into_iter().fold([mesh, problem, run].concat(), own));
    }
    let job = Job::of_steps(&steps.concat());
    for ranks in [2, 3, 5] {
        let ended = job.run(ranks, &format!("on{ranks}"), &[]).succeeded();
        let names = || (0..steps.len()).map(|case| format!("run{case}"));
        assert_bounds_hold(&ended, names());
        let is_loose = |step: &String| ended.value(step, "estimate_algebraic") > 0.1 * ended.value(step, "estimate");
        assert!(names().filter(is_loose).any(|step| ended.value(&step, "ranks") > 1.0), "no solve was loose");
    }
}

#[test]
fn the_bound_holds_with_more_ranks_than_cells() {
    let methods = ["Cg(degree: 1)", "Cg(degree: 3)", "Swip(degree: 2)", "Hdg(degree: 1)"];
    let meshes = ["Grid(from: [0], to: [1], cells: [1])", "Grid(cells: [1, 1])"];
    let mut steps =
        r#""problem": Problem(exact: "exp(x + y/2)", source: "exact_source", boundary: {"*": Dirichlet("exact")}),"#
            .to_owned();
    for (case, (mesh, method)) in meshes.iter().flat_map(|mesh| methods.map(|method| (mesh, method))).enumerate() {
        let solver = ["Direct", "Iterative", "Petsc"][case % 3];
        steps += &format!(
            r#""mesh{case}": {mesh},
            "run{case}": Adapt(mesh: "mesh{case}", problem: "problem", method: {method}, solver: {solver}, until: (cycles: 5)),"#
        );
    }
    let ended = Job::of_steps(&steps).run(5, "out", &[]).succeeded();
    assert_bounds_hold(&ended, (0..8).map(|case| format!("run{case}")));
    assert_eq!(ended.history("run0")[0]["cells"], 1);
}

#[test]
fn the_intervals_of_goals_hold() {
    let job = Job::of_steps(
        r#""mesh": Grid(cells: [3, 3]),
        "problem": Problem(exact: "sin(2*x) * exp(y)", source: "exact_source", boundary: {"*": Dirichlet("exact")}),
        "run": Adapt(mesh: "mesh", problem: "problem", estimate: Goal(observable: ["a", "b"]), solver: Iterative,
            until: (estimate: 1e-6), observe: {"a": Integral, "b": Point([0.5, 0.4])}),"#,
    );
    let exact = [("a", (1.0 - 2f64.cos()) / 2.0 * (1f64.exp() - 1.0)), ("b", 1f64.sin() * 0.4f64.exp())];
    let ended = job.run(3, "out", &[]).succeeded();
    for (row, (name, value)) in ended.history("run").iter().flat_map(|row| exact.map(|goal| (row, goal))) {
        let [lower, upper] = ["lower", "upper"].map(|end| row[format!("{name}_{end}")].as_f64().unwrap());
        assert!(row["guaranteed"] == true && (lower..=upper).contains(&value), "{name}: {row}");
    }
}

#[test]
fn iterations_hardly_grow_with_the_ranks_and_the_load_stays_even() {
    let job = Job::of_steps(
        r#""mesh": ReadMesh(file: "MESHES/fichera.msh"), "problem": Problem(source: 1, boundary: {"*": Dirichlet(0)}),
        "fine": Adapt(mesh: "mesh", problem: "problem", method: Auto(degree: 2), solver: Iterative, until: (dofs: 2e4), fields: Off),
        "run": Solve(mesh: "fine", problem: "problem", method: Cg(degree: 2), solver: Petsc(options: "-ksp_pc_side left"), fields: Off),"#,
    );
    let [one, eight] = [1, 8].map(|ranks| job.run(ranks, &format!("on{ranks}"), &[]).succeeded());
    let iterations = [&one, &eight].map(|ended| ended.value("run", "solver_iterations"));
    assert!(iterations[0] > 5.0 && iterations[1] < 1.5 * iterations[0], "{iterations:?}");
    assert!(eight.value("fine", "load_imbalance") < 1.3, "{}", eight.steps["fine"]);
}

/// The first mesh has no free vertex, and so no second level for the option to be used on.
#[test]
fn the_copied_coarse_matrix_is_galerkins_product() {
    let step = |name: &str, options: &str| {
        format!(
            r#""{name}": Adapt(mesh: "mesh", problem: "problem", method: Cg(degree: 3), until: (cycles: 5),
                solver: Petsc(options: "-mg_levels_ksp_max_it 2 {options}"), fields: Off),"#
        )
    };
    let job = Job::of_steps(&format!(
        r#""mesh": Grid(cells: [1, 1, 1]), "problem": Problem(source: "1 + x + y^2", boundary: {{"*": Dirichlet(0)}}), {} {}"#,
        step("copied", ""),
        step("multiplied", "-pc_mg_galerkin both"),
    ));
    for ranks in [1, 3] {
        let ended = job.run(ranks, &format!("on{ranks}"), &[]).succeeded();
        for key in ["dofs", "solver_iterations", "estimate"] {
            let [copied, multiplied] = ["copied", "multiplied"].map(|step| ended.value(step, key));
            assert!(copied > 0.0 && (copied / multiplied - 1.0).abs() < 1e-6, "{key}: {copied}, {multiplied}");
        }
    }
}
