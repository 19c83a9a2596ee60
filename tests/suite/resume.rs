//! The cache, checkpoints, and runs that are killed.

use crate::support::*;
use serde_json::Value;
use std::path::Path;
use std::time::Duration;

const LONG_STEPS: &str = r#"Workflow(params: {"k": 2, "kappa": 1, "rate": 1}, steps: {
    "mesh": ReadMesh(file: "MESHES/lshape.msh"),
    "steady": Problem(source: "exp(x)", boundary: {"*": Dirichlet("x*y")}),
    "adapt": Adapt(mesh: "mesh", problem: "steady", method: Swip(degree: "k"), until: (dofs: 1e4)),
    "hp": Adapt(mesh: "mesh", problem: "steady", until: (estimate: 1e-8)),
    "walled": Problem(diffusion: 1e-5, reaction: 1, source: "exp(x)", boundary: {"*": Dirichlet(0)}),
    "layered": Adapt(mesh: "mesh", problem: "walled", until: (estimate: 1e-5)),
    "bored": Polygon(points: [[0, -1], [1, -1], [1, 1], [0, 1]], circles: [(radius: 0.5)], size: 0.5),
    "revolved": Problem(symmetry: Axial, source: 1, boundary: {"*": Dirichlet(0)}),
    "cell": Polygon(points: [[0, 0], [1, 0], [1, 1], [0, 1]], lines: [[[0.3, 0.2], [0.6, 0.8]]], size: 0.4),
    "cracked": Problem(boundary: {"side3": Periodic(with: "side1", jump: 1), "side0": Periodic(with: "side2"), "line0": Contact(1)}),
    "joined": Adapt(mesh: "cell", problem: "cracked", method: Cg(degree: 2), until: (dofs: 5e3)),
    "curved": Adapt(mesh: "bored", problem: "revolved", method: Cg(degree: 2), until: (dofs: 3e3)),
    "small": Adapt(mesh: "mesh", problem: "steady", method: Cg(degree: "k"), until: (dofs: 3e3)),
    "sweep": Sweep(step: "small", over: {"k": [1, 2, 3, 4]}),
    "heat": Problem(diffusion: "kappa", reaction: "rate", initial: "exp(-30 * ((x + 0.5)^2 + y^2))", boundary: {"*": Dirichlet(0)}),
    "evolve": Evolve(mesh: "mesh", problem: "heat", dt: 1e-4, end: 0.2, adapt: (estimate: 3e-2, time: 1e-5), save_every: 40),
    "fixed": Evolve(mesh: "mesh", problem: "heat", method: Swip(degree: 3), dt: 0.002, end: 0.3, observe: {"mass": Integral}),
    "switched": Problem(diffusion: "kappa", source: "t > 0.1", initial: "x^2", boundary: {"*": Robin(coefficient: "rate", value: 0)}),
    "exponential": Evolve(mesh: "mesh", problem: "switched", method: Cg(degree: 3), end: 0.3,
        observe: {"mass": Mean, "when": Crossing(observable: "mass", level: 0.3)}),
    "curves": Evolve(mesh: "mesh", problem: "switched", end: 0.3, dt: 0.005, scheme: Bdf2, adapt: (observables: 1e-4), observe: {"mass": Mean}),
    "bounded": Evolve(mesh: "mesh", problem: "switched", end: 0.3, scheme: CrankNicolson, adapt: (space_time: 2e-2)),
    "cubic": Problem(source: "30 * exp(x) - u^3", boundary: {"*": Neumann("1 - u^3")}, initial: 1),
    "newton": Adapt(mesh: "mesh", problem: "cubic", method: Cg(degree: 2), mark: Dorfler, until: (dofs: 4e3)),
    "binding": Coupled(species: {
        "a": Problem(source: "b - 5 * a^2", initial: "x^2", boundary: {"*": Neumann(0)}),
        "b": Problem(diffusion: 0, source: "5 * a^2 - b", initial: 0),
    }),
    "species": Evolve(mesh: "mesh", problem: "binding", dt: 0.002, end: 0.2, adapt: (estimate: 3e-2), observe: {"mass": Mean(of: "b")}),
    "plain": Evolve(mesh: "mesh", problem: "heat", end: 0.3, dt: 0.3, scheme: Exponential, observe: {"mass": Integral}),
    "refining": Fit(step: "plain", data: "mass.csv", until: (share_of_sd: 0.01), unknowns: {"kappa": (min: 0.01)}),
    "fit": Fit(step: "fixed", data: "mass.csv", optimiser: QuasiNewton, unknowns: {"kappa": (min: 0.01), "rate": (min: 0.01)}),
})"#;

fn long_steps() -> tempfile::TempDir {
    let folder = folder_with(LONG_STEPS);
    std::fs::write(folder.path().join("mass.csv"), "t,mass\n0.05,0.08\n0.1,0.055\n0.2,0.025\n0.3,0.012\n").unwrap();
    folder
}

/// The results without what depends on the clock or the cache.
fn numbers(out: &Path) -> Value {
    fn strip(value: &mut Value) {
        match value {
            Value::Object(entries) => {
                entries.retain(|key, _| !["seconds", "phases", "cached"].contains(&key.as_str()));
                entries.values_mut().for_each(strip);
            }
            Value::Array(items) => items.iter_mut().for_each(strip),
            _ => {}
        }
    }
    let mut results = json(out.join("results.json"));
    strip(&mut results);
    results
}

/// Waits until the trace shows that a run has recorded `rows` rows, or the run ends.
fn wait_for_rows(child: &mut std::process::Child, out: &Path, rows: usize) {
    let recorded = || {
        std::fs::read_to_string(out.join("trace.jsonl"))
            .unwrap_or_default()
            .lines()
            .filter(|line| line.contains("recorder"))
            .count()
    };
    while child.try_wait().unwrap().is_none() && recorded() < rows {
        std::thread::sleep(Duration::from_millis(1));
    }
}

#[test]
fn a_run_that_is_killed_again_and_again_ends_with_the_numbers_of_an_unbroken_one() {
    let folder = long_steps();
    for (step, rows) in [
        ("adapt", 8),
        ("hp", 2),
        ("layered", 2),
        ("curved", 4),
        ("joined", 4),
        ("sweep", 30),
        ("evolve", 30),
        ("fit", 153),
        ("exponential", 20),
        ("curves", 10),
        ("bounded", 10),
        ("refining", 5),
        ("newton", 3),
        ("species", 10),
    ] {
        let command = |out: &str| {
            estimark(folder.path(), &["run", "test.ron", "--quiet", "--threads", "2", "--only", step, "--out", out])
        };
        let whole = format!("whole-{step}");
        let broken = format!("broken-{step}");
        assert_eq!(outcome(&mut command(&whole)).0, 0);
        let mut log = String::new();
        for kill in 0..3 {
            let _ = std::fs::remove_file(folder.path().join(&broken).join("trace.jsonl"));
            let mut child = command(&broken)
                .env("ESTIMARK_CHECKPOINT_SECONDS", "0")
                .stderr(std::process::Stdio::piped())
                .spawn()
                .unwrap();
            wait_for_rows(&mut child, &folder.path().join(&broken), if kill > 0 && step == "fit" { 3 } else { rows });
            let files = || folder.path().join(&broken).join(".estimark").read_dir().into_iter().flatten().flatten();
            let has_checkpoint = || files().any(|file| file.path().extension().is_some_and(|end| end == "checkpoint"));
            while child.try_wait().unwrap().is_none() && !has_checkpoint() {
                std::thread::sleep(Duration::from_millis(1));
            }
            let _ = child.kill();
            log += &String::from_utf8_lossy(&child.wait_with_output().unwrap().stderr);
        }
        let (status, _, errors) = outcome(&mut command(&broken));
        assert!(status == 0 && (log + &errors).contains("carries on from its checkpoint"), "{step}: {errors}");
        assert!(numbers(&folder.path().join(whole)) == numbers(&folder.path().join(broken)), "{step}");
    }
}

#[cfg(unix)]
#[test]
fn an_interrupt_writes_what_is_finished_and_a_second_run_is_kept_out() {
    let folder = folder_with(&LONG_STEPS.replace("dofs: 1e4", "seconds: 600").replace("mass.csv", "endless.csv"));
    std::fs::write(folder.path().join("endless.csv"), "t,mass\n0.1,0.05\n").unwrap();
    let arguments = ["run", "test.ron", "--quiet", "--only", "adapt", "--out", "out"];
    let mut child = estimark(folder.path(), &arguments).stderr(std::process::Stdio::null()).spawn().unwrap();
    wait_for_rows(&mut child, &folder.path().join("out"), 3);
    let (status, _, errors) = outcome(&mut estimark(folder.path(), &arguments));
    assert!(
        std::process::Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap().success()
    );
    assert_eq!(child.wait().unwrap().code(), Some(130));
    assert!(status == 1 && errors.contains("another run is writing"), "{errors}");
    let results = json(folder.path().join("out/results.json"));
    assert!(results["status"] == "interrupted" && results["steps"]["adapt"]["history"].as_array().unwrap().len() >= 3);
    assert!(folder.path().join("out/adapt/solution.vtu").exists());
}

#[cfg(unix)]
#[test]
fn no_signal_leaves_the_results_of_another_run() {
    let folder = folder_with(
        r#"Workflow(params: {"n": 1}, steps: {"mesh": Grid(cells: [2, 2]), "heat": Problem(initial: "x", boundary: {"*": Neumann(0)}),
        "run": Evolve(mesh: "mesh", problem: "heat", dt: 1, end: "n")})"#,
    );
    let out = folder.path().join("out");
    // `nohup` ignores the hangup, so the signal after it is the first.
    let cases = [
        ("", "TERM TERM", Some(130), "interrupted"),
        ("", "HUP", Some(130), "interrupted"),
        ("", "KILL", None, "running"),
        ("trap '' HUP;", "HUP KILL", None, "running"),
    ];
    for (prelude, signals, code, status) in cases {
        let (finished, _, errors) = outcome(&mut estimark(folder.path(), &["run", "--out", "out"]));
        assert!(
            finished == 0 && (signals != "HUP" || errors.contains("inputs have changed; it is kept as")),
            "{errors}"
        );
        std::fs::remove_file(out.join("trace.jsonl")).unwrap();
        let mut command = in_shell(folder.path(), prelude, "run --quiet --out out --set n=2e6");
        let mut child = command.stderr(std::process::Stdio::null()).spawn().unwrap();
        wait_for_rows(&mut child, &out, 3);
        let is_hangup_ignored = std::fs::read_to_string("/proc/self/status").is_ok_and(|own| {
            own.lines()
                .any(|line| line.starts_with("SigIgn") && line.ends_with(['1', '3', '5', '7', '9', 'b', 'd', 'f']))
        });
        // Tests that themselves run under `nohup` hand that on.
        let signals = if signals == "HUP" && is_hangup_ignored { "HUP TERM" } else { signals };
        for signal in signals.split(' ') {
            std::process::Command::new("sh").args(["-c", &format!("kill -{signal} {}", child.id())]).status().unwrap();
            if !prelude.is_empty() {
                wait_for_rows(&mut child, &out, 2000);
            }
        }
        assert_eq!(child.wait().unwrap().code(), code, "{signals}");
        let results = json(out.join("results.json"));
        assert!(results["status"] == status && results["params"]["n"] == 2e6, "{signals}: {}", results["status"]);
        assert_eq!(out.join("report.html").exists(), code.is_some());
    }
}

#[test]
fn a_workflow_that_is_refused_leaves_the_last_results() {
    let folder = folder_with(r#"Workflow(params: {"n": 2}, steps: {"mesh": Grid(cells: ["n"])})"#);
    assert_eq!(outcome(&mut estimark(folder.path(), &["run"])).0, 0);
    assert_eq!(outcome(&mut estimark(folder.path(), &["run", "--set", "n=0"])).0, 2);
    assert!(
        json(folder.path().join("out/test/results.json"))["params"]["n"] == 2.0
            && folder.path().join("out/test/report.html").exists()
    );
    let (status, ..) = outcome(estimark(folder.path(), &["run", "--set", "n=4e6"]).env("ESTIMARK_MEMORY_MB", "100"));
    assert!(status == 3 && !folder.path().join("out/test/results.json").exists());
}

#[test]
fn only_what_changed_runs_again() {
    let text = r#"Workflow(params: {"k": 1, "f": 1}, steps: {
        "mesh": ReadMesh(file: "own.msh"), "one": Problem(source: 1, boundary: {"*": Dirichlet(0)}), "two": Problem(source: "f", boundary: {"*": Dirichlet(0)}),
        "a": Adapt(mesh: "mesh", problem: "one", method: Swip(degree: "k"), until: (cycles: 3), fields: Every), "b": Solve(mesh: "a", problem: "two"),
    })"#;
    let folder = folder_with(text);
    let mesh = std::fs::read_to_string(project("meshes/lshape.msh")).unwrap();
    let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
    let computed = |extra: &[&str]| {
        let (status, _, errors) = outcome(estimark(folder.path(), &["run", "test.ron", "--out", "out"]).args(extra));
        assert_eq!(status, 0, "{errors}");
        let results = json(folder.path().join("out/results.json"));
        results["steps"]
            .as_object()
            .unwrap()
            .iter()
            .filter(|(_, step)| step["cached"] == false)
            .map(|(name, _)| name.as_str())
            .collect::<Vec<_>>()
            .join(" ")
    };
    write("own.msh", &mesh);
    assert_eq!(computed(&[]), "mesh one two a b");
    let first = numbers(&folder.path().join("out"));
    write("test.ron", &format!("// A comment changes nothing.\n{text}"));
    assert_eq!(computed(&[]), "");
    assert_eq!(computed(&["--set", "f=2"]), "two b");
    assert_eq!(computed(&[]), "two b");
    assert_eq!(numbers(&folder.path().join("out")), first, "a mesh from the cache must be the same mesh");
    assert_eq!(computed(&["--set", "k=2"]), "a b");
    assert_eq!(computed(&["--set", "k=2", "--fresh"]), "mesh one two a b");
    write("own.msh", &mesh.replace("plate", "sheet"));
    assert_eq!(computed(&[]), "mesh a b");
    std::fs::remove_file(folder.path().join("out/b/solution.vtu")).unwrap();
    assert_eq!(computed(&[]), "b");

    for path in folder
        .path()
        .join("out/.estimark")
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension().is_some_and(|end| end == "done"))
    {
        let mut bytes = std::fs::read(&path).unwrap();
        *bytes.last_mut().unwrap() ^= 1;
        std::fs::write(path, bytes).unwrap();
    }
    assert_eq!(computed(&[]), "mesh one two a b");

    write("out/a/notes.txt", "mine");
    write("test.ron", &text.replace("cycles: 3", "cycles: 2"));
    computed(&[]);
    assert!(folder.path().join("out/a/notes.txt").exists() && !folder.path().join("out/a/solution_0002.vtu").exists());
}

#[test]
fn a_run_that_would_outgrow_its_memory_stops_with_its_last_results() {
    let folder = folder_with(
        r#"Workflow(steps: {"mesh": Grid, "problem": Problem(source: 1, boundary: {"*": Dirichlet(0)}),
        "run": Adapt(mesh: "mesh", problem: "problem", method: Swip, mark: All, until: (estimate: 1e-12))})"#,
    );
    let mut commands = vec![estimark(folder.path(), &["run", "--out", "out"])];
    commands[0].env("ESTIMARK_MEMORY_MB", "200");
    if cfg!(target_os = "linux") {
        // The linear algebra reserves twice the largest cache, and the estimates allow for that once more.
        let cache = std::fs::read_to_string("/sys/devices/system/cpu/cpu0/cache/index3/size").unwrap_or_default();
        let kilobytes = 200_000 + 4 * cache.trim().trim_end_matches('K').parse().unwrap_or(0);
        let limits = ["-v", "-d"].map(|flag| format!("ulimit {flag} {kilobytes};"));
        commands.extend(limits.map(|limit| in_shell(folder.path(), &limit, "run --out out --threads 16")));
    }
    for mut command in commands {
        let (status, _, errors) = outcome(&mut command);
        assert!(status == 3 && errors.contains("memory"), "{command:?}: {errors}");
        assert!(
            json(folder.path().join("out/results.json"))["steps"]["run"]["values"]["dofs"].as_u64().unwrap() > 10_000
        );
        assert!(folder.path().join("out/run/solution.vtu").exists());
        std::fs::remove_dir_all(folder.path().join("out")).unwrap();
    }
}

#[cfg(unix)]
#[test]
fn a_file_that_cannot_be_written_whole_is_a_clear_error_and_leaves_the_old_one() {
    let folder = folder_with(
        r#"Workflow(params: {"n": 2}, steps: {"mesh": Grid(cells: [2, 2]), "problem": Problem(source: 1, boundary: {"*": Dirichlet(0)}),
        "run": Adapt(mesh: "mesh", problem: "problem", method: Swip, mark: All, until: (cycles: "n"))})"#,
    );
    assert_eq!(outcome(&mut estimark(folder.path(), &["run", "test.ron", "--out", "out"])).0, 0);
    let old = std::fs::read(folder.path().join("out/run/solution.vtu")).unwrap();
    let (status, _, errors) =
        outcome(&mut in_shell(folder.path(), "trap '' XFSZ; ulimit -f 1000;", "run --out out --set n=7"));
    assert!(status == 1 && errors.contains("solution.vtu") && errors.contains("disk is full"), "{errors}");
    assert!(std::fs::read(folder.path().join("out/run/solution.vtu")).unwrap() == old);
    assert_eq!(json(folder.path().join("out/results.json"))["steps"]["run"]["values"]["cycle"], 6);
}
