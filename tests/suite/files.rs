//! Files as other programs write them. They are in `tests/data/files`.

use estimark::{Mesh, Workflow};
use serde_json::{Value, json};

use crate::support::*;

fn file(name: &str) -> String {
    project(&format!("tests/data/files/{name}")).display().to_string()
}

#[track_caller]
fn summary(arguments: &[&str]) -> Value {
    let (_, text, errors) = outcome(estimark(&project(""), &["mesh", "--json"]).args(arguments));
    serde_json::from_str(&text).expect(&errors)
}

#[track_caller]
fn assert_says(text: impl ToString, words: &[&str]) {
    let text = text.to_string();
    assert!(words.iter().all(|word| text.contains(word)), "{text}");
}

#[track_caller]
fn refusal(steps: &str) -> String {
    let folder = folder_with(&format!("Workflow(steps: {{{steps}}})"));
    Workflow::load(folder.path().join("test.ron"), &[]).err().unwrap().to_string()
}

#[test]
fn cells_that_do_not_fit_together_are_refused_with_the_remedy() {
    assert_says(
        Workflow::load(file("overlap.ron"), &[]).err().unwrap(),
        &["overlaps the cell at (", "BooleanFragments"],
    );
    assert_says(Mesh::read(file("hanging-float32.vtu")).unwrap_err(), &["hanging node"]);
    assert_says(Mesh::read(file("points-per-cell.vtu")).unwrap_err(), &["falls apart", "merge: true"]);
}

#[test]
fn merging_joins_cells_that_have_points_of_their_own() {
    let results = run(&format!(
        r#""mesh": ReadMesh(file: {:?}, merge: true), "run": Solve(mesh: "mesh", problem: "problem"),
        "problem": Problem(exact: "x * y", boundary: {{"*": Dirichlet("exact")}})"#,
        file("points-per-cell.vtu")
    ));
    assert!(value(&results, "l2_error") < 1e-13);
    assert_eq!(summary(&[&file("points-per-cell.vtu"), "--merge"])["parts"], 1);
}

#[test]
fn valid_files_are_read_whole() {
    let disk = summary(&[&file("parametric-nodes.msh")]);
    assert!(disk["cells"] == 25 && (disk["measure"].as_f64().unwrap() - std::f64::consts::PI).abs() < 1e-3, "{disk}");
    for (name, cells, measure) in [
        ("with-views.msh", 25, 2.973524),
        ("lagrange-cells.vtu", 8, 4.0),
        ("legacy.vtk", 2, 2.0),
        ("xz-plane.msh", 52, 2.0),
    ] {
        let found = summary(&[&file(name)]);
        assert!(
            found["cells"] == cells && (found["measure"].as_f64().unwrap() - measure).abs() < 1e-6,
            "{name}: {found}"
        );
    }
}

#[test]
fn what_a_run_does_not_use_of_a_file_is_said() {
    let cases = [
        ("one-partition.msh", "only partition"),
        ("save-all.msh", "Mesh.SaveAll"),
        ("with-views.msh", "did not use the view"),
        ("xz-plane.msh", "its z is called y"),
        ("material-ids.vtu", "the regions are the values of the array"),
    ];
    cases.iter().for_each(|(name, words)| assert_says(&summary(&[&file(name)])["notes"], &[words]));
    let solving = |name: &str, problem: &str| {
        refusal(&format!(
            r#""m": ReadMesh(file: {:?}), "p": Problem({problem}), "s": Solve(mesh: "m", problem: "p")"#,
            file(name)
        ))
    };
    assert_says(solving("save-all.msh", r#"boundary: {"hot": Dirichlet(0)}"#), &["`hot`", "Mesh.SaveAll"]);
    assert_says(
        solving("xz-plane.msh", r#"source: "z", boundary: {"*": Dirichlet(0)}"#),
        &["`z` is 0", "its z is called y"],
    );
}

#[test]
fn regions_keep_their_identity_through_our_own_files() {
    for name in ["tag-int8.vtu", "negative-tag.vtu", "material-ids.vtu"] {
        let folder = folder_with(&format!(
            r#"Workflow(steps: {{"read": ReadMesh(file: {:?}), "copy": Label(mesh: "read")}})"#,
            file(name)
        ));
        assert_eq!(outcome(&mut estimark(folder.path(), &["run", "--out", "out"])).0, 0);
        let before = summary(&[&file(name)]);
        let after = summary(&[folder.path().join("out/copy/mesh.msh").to_str().unwrap()]);
        assert!(
            before["regions"].as_object().unwrap().len() > 1 && before["regions"] == after["regions"],
            "{before}\n{after}"
        );
        assert!(name.starts_with("material") || before["regions"]["-1"] != json!(null), "{before}");
    }
}

#[test]
fn a_value_holds_on_the_inner_faces_of_its_group() {
    let results = succeeded(run_file(file("inner-edge.ron").as_ref(), &[]));
    assert!(["q", "mid", "guaranteed"].iter().all(|key| (results.value("s", key).unwrap() - 1.0).abs() < 1e-10));
}

#[test]
fn comments_may_nest_and_end_the_file() {
    for name in ["last-line-comment.ron", "nested-comment.ron"] {
        assert_eq!(succeeded(run_file(file(name).as_ref(), &[])).value("s", "dofs"), Some(25.0));
    }
}

#[test]
fn a_stray_quote_is_named_by_its_line() {
    assert_says(Workflow::load(file("open-quote.ron"), &[]).err().unwrap(), &["open-quote.csv: line 3: a quote"]);
}

/// The table is `Example_bleached_pole.xlsx` of the repository heleneayari/FRAP (CC BY 4.0), saved as CSV.
#[test]
#[ignore = "needs ESTIMARK_FRAP_TABLE"]
fn a_published_recovery_curve_is_weighted_by_its_standard_error() {
    let table = std::env::var_os("ESTIMARK_FRAP_TABLE").expect("ESTIMARK_FRAP_TABLE is set");
    let table = std::fs::read_to_string(table).unwrap();
    let by_hand = std::fs::read_to_string(file("frap-pole.ron")).unwrap();
    let refining = by_hand
        .replace("[50]", "[5]")
        .replace("dt: 0.5,", "")
        .replace("unknowns", "until: (share_of_sd: 0.25), unknowns");
    let cases = [("Standard Error", 0.017655), ("Other", 0.031368)];
    for (workflow, (heading, expected)) in
        [&by_hand, &refining].into_iter().flat_map(|own| cases.map(|case| (own, case)))
    {
        let folder = folder_with(workflow);
        std::fs::write(folder.path().join("frap-pole.csv"), table.replace("Standard Error", heading)).unwrap();
        let (status, text, errors) = outcome(&mut estimark(folder.path(), &["run", "--out", "out"]));
        assert!(status == 0 && text.contains("from line 16 on, which has no time"), "{text}{errors}");
        let found = json(folder.path().join("out/results.json"))["steps"]["fit"]["values"]["D"].as_f64().unwrap();
        // The search stops within a few thousandths of the deviation, which is 0.004.
        assert!((found - expected).abs() < 1e-5, "{heading}: {found}");
    }
}

#[test]
fn a_standard_error_is_not_divided_by_the_replicates() {
    let folder = folder_with(
        &std::fs::read_to_string(file("open-quote.ron")).unwrap().replace("unknowns", "replicates: 4, unknowns"),
    );
    let deviation = |heading: &str, spread: f64| {
        std::fs::write(
            folder.path().join("open-quote.csv"),
            format!("t,mass,{heading}\n0.3,0.6,{spread}\n0.4,0.8,{spread}\n"),
        )
        .unwrap();
        succeeded(run_file(&folder.path().join("test.ron"), &[])).value("fit", "f_sd").unwrap()
    };
    // The mass is f t, so the deviation of f is the standard error over √Σt².
    assert!([deviation("mass_sem", 0.1), deviation("mass_sd", 0.2)].iter().all(|found| (found - 0.2).abs() < 1e-6));
}

#[test]
fn each_of_many_regions_gets_its_own_value() {
    const REGIONS: usize = 5000;
    let nodes: String = (0..=REGIONS).map(|node| format!("{} {node} 0 0\n", node + 1)).collect();
    let cells: String = (1..=REGIONS).map(|cell| format!("{cell} 1 1 {cell} {cell} {}\n", cell + 1)).collect();
    let values: String = (1..=REGIONS).map(|region| format!("\"{region}\": \"k{region}\", ")).collect();
    let defines: String = (1..=REGIONS).map(|region| format!("\"k{region}\": {region}, ")).collect();
    let folder = folder_with(&format!(
        r#"Workflow(define: {{{defines}}}, steps: {{"mesh": ReadMesh(file: "layers.msh"),
        "problem": Problem(diffusion: {{{values}}}, boundary: {{"*": Dirichlet("x > 1")}}),
        "run": Solve(mesh: "mesh", problem: "problem", observe: {{"first": Point([1])}})}})"#
    ));
    let mesh = format!(
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{}\n{nodes}$EndNodes\n$Elements\n{REGIONS}\n{cells}$EndElements\n",
        REGIONS + 1
    );
    std::fs::write(folder.path().join("layers.msh"), mesh).unwrap();
    let resistance: f64 = (1..=REGIONS).map(|region| 1.0 / region as f64).sum();
    assert!(
        (value(&succeeded(run_file(&folder.path().join("test.ron"), &[])), "first") * resistance - 1.0).abs() < 1e-8
    );
}
