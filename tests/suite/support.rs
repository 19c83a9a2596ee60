use estimark::{Results, RunOptions, Status, Workflow};
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use tempfile::TempDir;

pub fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// A folder with `test.ron` in it. `MESHES` in the text stands for the project's meshes.
pub fn folder_with(workflow: &str) -> TempDir {
    let folder = TempDir::new().unwrap();
    let meshes = project("meshes").display().to_string().replace('\\', "/");
    std::fs::write(folder.path().join("test.ron"), workflow.replace("MESHES", &meshes)).unwrap();
    folder
}

pub fn run_file(path: &Path, overrides: &[(&str, f64)]) -> Results {
    run_part(path, overrides, None)
}

/// Runs the step `only` with what it needs, or else all steps.
pub fn run_part(path: &Path, overrides: &[(&str, f64)], only: Option<&str>) -> Results {
    let workflow = Workflow::load(path, overrides).unwrap_or_else(|error| panic!("{error}"));
    let out = TempDir::new().unwrap();
    let mut options = RunOptions::new(out.path());
    options.threads = 2;
    options.only = only.map(str::to_owned);
    workflow.run(&options).unwrap()
}

#[track_caller]
pub fn succeeded(results: Results) -> Results {
    assert_eq!(results.status(), Status::Ok, "{}", results.errors().collect::<Vec<_>>().join("\n"));
    results
}

/// Runs these steps, however they end.
pub fn try_run(steps: &str) -> Results {
    run_file(&folder_with(&format!("Workflow(steps: {{\n{steps}\n}})")).path().join("test.ron"), &[])
}

#[track_caller]
pub fn run(steps: &str) -> Results {
    let results = try_run(steps);
    assert_eq!(results.status(), Status::Ok, "{}\n{steps}", results.errors().collect::<Vec<_>>().join("\n"));
    results
}

#[track_caller]
pub fn run_workflow(text: &str) -> Results {
    succeeded(run_file(&folder_with(text).path().join("test.ron"), &[]))
}

/// The message with which `check` refuses a workflow.
#[track_caller]
pub fn refusal(text: &str) -> String {
    let loaded = Workflow::load(folder_with(text).path().join("test.ron"), &[]);
    loaded.err().unwrap_or_else(|| panic!("it passed: {text}")).to_string()
}

/// The last value of the step `run`.
#[track_caller]
pub fn value(results: &Results, key: &str) -> f64 {
    results.value("run", key).unwrap_or_else(|| panic!("no {key}"))
}

#[track_caller]
pub fn assert_bound_holds(results: &Results, step: &str, context: &str) {
    let guaranteed = results.history(step, "guaranteed");
    let effectivities = results.history(step, "effectivity");
    assert!(
        guaranteed.iter().all(|&flag| flag == 1.0),
        "{context}: {:?}",
        results.text(step, "not_guaranteed_because")
    );
    assert!(
        !effectivities.is_empty() && effectivities.iter().all(|&ratio| ratio >= 1.0),
        "{context}: {effectivities:?}"
    );
}

/// The interval of the observable `j` of the step `run` is guaranteed and holds, on every cycle.
#[track_caller]
pub fn assert_encloses(results: &Results, exact: f64, context: &str) {
    assert!(
        results.history("run", "guaranteed").iter().all(|&flag| flag == 1.0),
        "{context}: {:?}",
        results.text("run", "not_guaranteed_because")
    );
    for (lower, upper) in results.history("run", "j_lower").into_iter().zip(results.history("run", "j_upper")) {
        assert!(lower <= exact && exact <= upper, "{context}: {exact} outside [{lower}, {upper}]");
    }
}

pub fn estimark(folder: &Path, arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_estimark"));
    command.current_dir(folder).args(arguments).env_remove("RUST_LOG");
    command
}

/// The program, started by a shell that has run `prelude`.
pub fn in_shell(folder: &Path, prelude: &str, arguments: &str) -> Command {
    let mut command = Command::new("sh");
    command.current_dir(folder).args([
        "-c",
        &format!("{prelude} exec \"$0\" {arguments}"),
        env!("CARGO_BIN_EXE_estimark"),
    ]);
    command
}

/// The exit status, standard output and standard error.
pub fn outcome(command: &mut Command) -> (i32, String, String) {
    let Output { status, stdout, stderr } = command.output().unwrap();
    (status.code().unwrap_or(-1), String::from_utf8_lossy(&stdout).into(), String::from_utf8_lossy(&stderr).into())
}

pub fn json(path: impl AsRef<Path>) -> serde_json::Value {
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}

/// An MSH 2.2 file of the box from the origin to `size`, with `cells` squares or cubes a side, cut into simplices and
/// with its inner vertices moved at random. The plane `x = size / 2` stays flat, and parts the regions 1 and 2.
pub fn distorted_mesh(rng: &mut fastrand::Rng, dimension: usize, cells: usize, size: f64) -> String {
    let count = (cells + 1).pow(dimension as u32);
    let strides = [1, cells + 1, (cells + 1).pow(2)];
    let index = |node: usize| strides.map(|stride| node / stride % (cells + 1));
    let mut text = format!("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{count}\n");
    for node in 0..count {
        let is_pinned = |axis: usize| index(node)[axis] % cells == 0 || axis == 0 && 2 * index(node)[0] == cells;
        let shift =
            [0, 1, 2].map(|axis| if is_pinned(axis) { 0.0 } else { (rng.f64() - 0.5) * 0.9 / dimension as f64 });
        let [x, y, z] = [0, 1, 2].map(|axis| (index(node)[axis] as f64 + shift[axis]) / cells as f64 * size);
        text += &format!("{} {x:e} {y:e} {z:e}\n", node + 1);
    }
    let paths = [[0, 1, 2], [1, 0, 2], [0, 2, 1], [1, 2, 0], [2, 0, 1], [2, 1, 0]];
    let mut elements = Vec::new();
    for origin in (0..count).filter(|&node| index(node)[..dimension].iter().all(|&at| at < cells)) {
        for path in &paths[..[1, 2, 6][dimension - 1]] {
            let nodes = (0..=dimension)
                .map(|steps| (origin + 1 + path[..steps].iter().map(|&axis| strides[axis]).sum::<usize>()).to_string());
            let region = 1 + 2 * index(origin)[0] / cells;
            elements.push(format!(
                "{} {} 1 {region} {}\n",
                elements.len() + 1,
                [1, 2, 4][dimension - 1],
                nodes.collect::<Vec<_>>().join(" ")
            ));
        }
    }
    format!("{text}$EndNodes\n$Elements\n{}\n{}$EndElements\n", elements.len(), elements.concat())
}

/// Runs these steps through the program, beside some `files`. Returns its exit status, its output and `results.json`.
pub fn run_program(steps: &str, params: &str, files: &[(&str, &str)]) -> (i32, String, serde_json::Value) {
    let folder = folder_with(&format!("Workflow(params: {{{params}}}, steps: {{\n{steps}\n}})"));
    files.iter().for_each(|(name, text)| std::fs::write(folder.path().join(name), text).unwrap());
    let (status, text, errors) = outcome(&mut estimark(folder.path(), &["run", "test.ron", "--out", "out"]));
    let results = folder.path().join("out/results.json");
    (status, text + &errors, if results.exists() { json(results)["steps"].take() } else { serde_json::Value::Null })
}
