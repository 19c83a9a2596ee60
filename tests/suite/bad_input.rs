//! Wrong input gets a message with the place, the cause and a remedy; never a panic.

use crate::support::*;
use estimark::{ErrorKind, Mesh, Status, Workflow};

const SOUND: &str = r#"Workflow(
    params: {"k": 1},
    define: {"f": "1 + x"},
    steps: {
        "grid": Grid(cells: [2, 2]),
        "mesh": Label(mesh: "grid", regions: {"left": "x < 0.5", "right": "x > 0.5"}),
        "problem": Problem(diffusion: {"left": 1, "right": 2}, source: "f", boundary: {"xmin": Dirichlet(0), "*": Neumann(0)}),
        "run": Adapt(mesh: "mesh", problem: "problem", method: Swip(degree: "k"), mark: Dorfler(theta: 0.5), until: (cycles: 2)),
        "all": Sweep(step: "run", over: {"k": [1, 2]}),
        "check": Check(["run.estimate < 1"]),
    },
)"#;

#[test]
fn faults_are_found_before_any_work_with_line_column_and_remedy() {
    let cases = [
        ("method:", "metod:", "8:56", "did you mean `method`"),
        ("Swip", "SWIP", "8:64", "did you mean `Swip`"),
        ("Adapt(", "Adpat(", "8:16", "did you mean `Adapt`"),
        (r#"mesh: "mesh""#, r#"mesh: "mseh""#, "8:28", "did you mean `mesh`"),
        (r#"mesh: "mesh""#, r#"mesh: "problem""#, "8:28", "not a mesh"),
        (r#"mesh: "grid""#, r#"mesh: "run""#, "8:28", "mesh -> run -> mesh"),
        (r#""right": 2"#, r#""rigth": 2"#, "7:51", "did you mean `right`"),
        (r#", "right": 2"#, "", "7:28", "region `right` has no value"),
        (r#""xmin""#, r#""Xmin""#, "7:88", "did you mean `xmin`"),
        (r#", "*": Neumann(0)"#, "", "7:77", "`xmin`, `xmax`, `ymin`, `ymax`"),
        (r#"source: "f""#, r#"source: "2 * ff""#, "7:77", "did you mean `f`"),
        ("1 + x", "1 + 2x", "3:25", "2*x"),
        ("1 + x", "sin(x", "3:25", "complete it"),
        ("1 + x", "1 + f", "3:24", "f -> f"),
        ("1 + x", "log(x - 1)", "7:64", "not a number (NaN) at ("),
        ("1 + x", "t", "7:64", "Evolve"),
        (r#""left": 1"#, r#""left": -1"#, "7:28", "the diffusion is negative (-1) at ("),
        (r#""left": 1"#, r#""left": [[1, 2], [0, 1]]"#, "7:28", "not symmetric"),
        ("theta: 0.5", "theta: 0,5", "8:", "decimals with a point"),
        ("theta: 0.5", "theta: 0.5, theta: 1", "8:109", "given twice"),
        ("theta: 0.5", "theta: 1/2", "8:105", "goes in quotes"),
        ("cycles: 2", "cycles: 2.5", "8:126", "whole number"),
        ("(cycles: 2)", "()", "8:117", "never end"),
        (r#""grid": Grid(cells: [2, 2]),"#, r#""grid": Grid(cells: [2, 2])"#, "6:", "missing comma"),
        ("[2, 2]", "[1e6, 1e6]", "5:22", "the limit is"),
        (r#""grid":"#, "“grid”:", "5:9", "plain quotes"),
        ("[1, 2]", "[1, 11]", "8:77", "at k = 11"),
        (r#"Swip(degree: "k")"#, r#"Cg(degree: "k"), estimate: EquilibratedFlux"#, "8:81", "`PatchFlux` or `Residual`"),
        ("Swip", "StabilizerFreeWg", "8:", "degrees from 2"),
        ("run.estimate", "run.estimat", "10:26", "did you mean `estimate`"),
        ("run.estimate", "run.effectivity", "10:26", "`exact`"),
        ("params:", "version: 2, params:", "2:14", "newer Estimark"),
    ];
    for (from, to, place, words) in cases {
        assert!(SOUND.contains(from), "{from}");
        let error = Workflow::load(folder_with(&SOUND.replacen(from, to, 1)).path().join("test.ron"), &[])
            .err()
            .unwrap_or_else(|| panic!("{to} passed"));
        let message = error.to_string();
        assert!(
            error.kind() == ErrorKind::Input
                && message.contains(&format!("test.ron:{place}"))
                && message.contains(words),
            "{to}:\n{message}"
        );
    }
}

#[test]
fn harmless_spellings_and_encodings_give_the_same_results() {
    let folder = folder_with(SOUND);
    let estimate = |bytes: &[u8]| {
        std::fs::write(folder.path().join("täst ω.ron"), bytes).unwrap();
        value(&succeeded(run_file(&folder.path().join("täst ω.ron"), &[])), "estimate")
    };
    let variants: [Vec<u8>; 6] = [
        format!("\u{feff}{}", SOUND.replace('\n', "\r\n")).into(),
        format!("\u{feff}{SOUND}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
        [b"// 25 \xb0C\n", SOUND.as_bytes()].concat(),
        format!("#![enable(implicit_some)]\n{}", SOUND.replace("Dorfler(theta: 0.5)", "Some(Dorfler)")).into(),
        SOUND.replace("1 + x", "1 − (−x)").replace("\"left\": 1", "/* } */ \"left\": 1e0").into(),
        SOUND.replace("left", "größer").replace("Workflow(", "(version: 1,").into(),
    ];
    for variant in variants {
        assert_eq!(estimate(&variant), estimate(SOUND.as_bytes()));
    }
}

#[test]
fn a_failed_step_stops_only_its_dependants() {
    let results = try_run(
        r#""mesh": Grid(cells: [4, 4]), "problem": Problem(source: 1, boundary: {"*": Dirichlet(0)}),
        "weak": Solve(mesh: "mesh", problem: "problem", method: Sip(degree: 2, penalty: 1)),
        "after": Solve(mesh: "weak", problem: "problem"), "run": Solve(mesh: "mesh", problem: "problem")"#,
    );
    assert_eq!(
        (results.status(), results.value("after", "dofs"), value(&results, "dofs")),
        (Status::Failed, None, 81.0)
    );
    assert!(results.errors().next().unwrap().contains("the penalty 1 is too small"));
}

#[test]
fn problems_without_a_solution_say_so() {
    let cases = [
        (r#"source: 1, boundary: {"*": Neumann(0.5)}"#, "∫f + ∮g = 3"),
        (r#"diffusion: 0, source: 1, boundary: {"*": Dirichlet(0)}"#, "singular"),
        (
            r#"diffusion: 1e-30, advection: ["0.5 - y", "x - 0.5"], source: 1, boundary: {"*": Neumann(0)}, reaction: 1e-30"#,
            "singular",
        ),
        (r#"advection: [1, 0.3], source: 1, boundary: {"*": Robin(coefficient: 1e-18, value: 0)}"#, "singular"),
    ];
    for (problem, words) in cases {
        let results = try_run(&format!(
            r#""mesh": Grid(cells: [4, 4]), "problem": Problem({problem}), "run": Solve(mesh: "mesh", problem: "problem")"#
        ));
        assert!(results.errors().next().unwrap().contains(words), "{problem}");
    }
}

fn mutated(rng: &mut fastrand::Rng, bytes: &[u8]) -> Vec<u8> {
    const WORDS: [&str; 12] = ["0", "-1", "1e308", "99999999999", "nan", "\"", "(", "]", ",", " ", "\n", "é"];
    let (mut bytes, at) = (bytes.to_vec(), rng.usize(..bytes.len()));
    let end = (at + rng.usize(..12)).min(bytes.len());
    match rng.u8(..4) {
        0 => bytes.truncate(at),
        1 => bytes[at] = rng.u8(..),
        2 => bytes[at] = b'0' + rng.u8(..10),
        _ => drop(bytes.splice(at..end, rng.choice(WORDS).unwrap().bytes())),
    }
    bytes
}

#[test]
fn mutated_files_are_read_or_refused_as_input() {
    let mut rng = fastrand::Rng::with_seed(13);
    let folder = folder_with(SOUND);
    let path = folder.path().join("mutant");
    let mut refused = 0;
    let mut samples: Vec<_> = project("tests/data")
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.is_file())
        .collect();
    samples.extend(
        ["legacy.vtk", "lagrange-cells.vtu", "with-views.msh"].map(|name| project("tests/data/files").join(name)),
    );
    samples.sort();
    samples.push(folder.path().join("test.ron"));
    for sample in samples {
        let bytes = std::fs::read(&sample).unwrap();
        for _ in 0..400 {
            std::fs::write(&path, mutated(&mut rng, &bytes)).unwrap();
            let error = if sample.extension().unwrap() == "ron" {
                Workflow::load(&path, &[]).err()
            } else {
                Mesh::read(&path).err()
            };
            refused += usize::from(error.is_some());
            assert!(error.is_none_or(|error| error.kind() == ErrorKind::Input && error.to_string().contains("mutant")));
        }
    }
    assert!(refused > 1000);
}

#[test]
fn every_format_gives_the_same_mesh() {
    let summary = |name: &str| {
        let (_, text, errors) = outcome(&mut estimark(&project("tests/data"), &["mesh", name, "--json"]));
        let summary: serde_json::Value = serde_json::from_str(&text).expect(&errors);
        (
            summary["cells"].clone(),
            format!("{:.12}", summary["measure"].as_f64().unwrap()),
            summary["regions"].clone(),
            summary["boundaries"].clone(),
        )
    };
    for name in ["plate-22-ascii.msh", "plate-22-binary.msh", "plate-41-binary.msh"] {
        assert_eq!(summary(name), summary("plate-41-ascii.msh"), "{name}");
    }
    for name in ["polygons-ascii.vtu", "polygons-zlib.vtu", "polygons-appended.vtu"] {
        assert_eq!(
            summary(name),
            (3.into(), "2.000000000000".to_owned(), serde_json::json!({"1": 2, "2": 1}), serde_json::json!({})),
            "{name}"
        );
    }
}
