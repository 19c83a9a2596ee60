//! What a release has stored, in `tests/data/released`, and what another build leaves behind.

use serde_json::Value;
use std::path::{Path, PathBuf};
use tempfile::TempDir;

use crate::support::*;

fn copy_folder(from: &Path, to: &Path) {
    std::fs::create_dir_all(to).unwrap();
    for entry in from.read_dir().unwrap().map(Result::unwrap) {
        if entry.path().is_dir() {
            copy_folder(&entry.path(), &to.join(entry.file_name()));
        } else {
            std::fs::write(to.join(entry.file_name()), std::fs::read(entry.path()).unwrap()).unwrap();
        }
    }
}

fn released() -> TempDir {
    let folder = TempDir::new().unwrap();
    copy_folder(&project("tests/data/released/64ba0e3"), folder.path());
    folder
}

/// The steps in `results.json`, and the log.
#[track_caller]
fn run_in(folder: &TempDir, out: &str, arguments: &[&str]) -> (Value, String) {
    let (status, _, log) = outcome(estimark(folder.path(), &["run", "--threads", "1", "--out", out]).args(arguments));
    assert_eq!(status, 0, "{log}");
    (json(folder.path().join(out).join("results.json"))["steps"].clone(), log)
}

fn stored_files(folder: &TempDir, out: &str, extension: &str) -> Vec<PathBuf> {
    let paths = folder.path().join(out).join(".estimark").read_dir().unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|end| end == extension)).collect()
}

#[test]
fn a_released_workflow_gives_every_key_that_it_gave_and_its_meshes_are_read_whole() {
    let folder = released();
    let before = json(folder.path().join("finished/results.json"))["steps"].clone();
    let mesh = estimark::Mesh::read(folder.path().join("finished/adapt/mesh.msh")).unwrap();
    assert!(before["adapt"]["values"]["cells"] == mesh.cell_count() && (mesh.measure() - 3.0).abs() < 1e-12);
    let (after, _) = run_in(&folder, "finished", &[]);
    for (name, step) in before.as_object().unwrap() {
        let has_keys =
            |old: &Value, new: &Value| old.as_object().into_iter().flatten().all(|(key, _)| new.get(key).is_some());
        assert!(has_keys(step, &after[name]) && has_keys(&step["values"], &after[name]["values"]), "{name}");
        assert!(has_keys(&step["history"][0], &after[name]["history"][0]) && after[name]["cached"] == false, "{name}");
    }
}

#[test]
fn every_kind_of_step_carries_on_from_a_released_checkpoint() {
    let folder = released();
    let finished = json(folder.path().join("finished/results.json"))["steps"].clone();
    let cases = [
        ("adapt", "total", 1e-5),
        ("hp", "total", 1e-8),
        ("evolve", "mass", 1e-5),
        ("fit", "kappa", 1e-3),
        ("sweep", "estimate", 1e-3),
    ];
    for (step, key, tolerance) in cases {
        let out = format!("stopped-{step}");
        let stopped = json(folder.path().join(&out).join("results.json"))["steps"][step]["history"].clone();
        let (after, log) = run_in(&folder, &out, &["--only", step]);
        assert!(
            log.contains("carries on from its checkpoint") && stored_files(&folder, &out, "checkpoint").is_empty(),
            "{step}: {log}"
        );
        // Only a row that was kept has its time to the last digit.
        for (old, new) in stopped.as_array().unwrap().iter().zip(after[step]["history"].as_array().unwrap()) {
            assert!(
                old["seconds"] == new["seconds"] && new["guaranteed"] != true || step == "sweep",
                "{step}: {old} {new}"
            );
        }
        let [found, expected] = [&after, &finished].map(|steps| steps[step]["values"][key].as_f64().unwrap());
        assert!((found - expected).abs() < tolerance, "{step}: {found} and {expected}");
        assert!(!["adapt", "hp"].contains(&step) || after[step]["values"]["guaranteed"] == true);
    }
}

#[test]
fn another_builds_result_is_kept_only_while_a_checkpoint_needs_it() {
    let folder = released();
    let is_cached = |steps: &Value| ["mesh", "fixed", "fit"].map(|step| steps[step]["cached"] == true);
    let (first, _) = run_in(&folder, "stopped-fit", &["--only", "fit"]);
    assert!(is_cached(&first) == [false, true, false] && first["fixed"]["notes"].to_string().contains("another build"));
    assert_eq!(is_cached(&run_in(&folder, "stopped-fit", &["--only", "fit"]).0), [true, false, true]);
    // The key of the build follows the signature, the version and the key of the inputs.
    for path in stored_files(&folder, "stopped-fit", "done") {
        let mut bytes = std::fs::read(&path).unwrap();
        bytes[44] ^= 1;
        std::fs::write(path, bytes).unwrap();
    }
    assert_eq!(is_cached(&run_in(&folder, "stopped-fit", &["--only", "mesh"]).0), [false; 3]);
}

#[test]
fn a_checkpoint_of_a_later_version_is_set_aside_whole() {
    let folder = released();
    let path = stored_files(&folder, "stopped-hp", "checkpoint").remove(0);
    let mut bytes = std::fs::read(&path).unwrap();
    bytes[8] = 200;
    std::fs::write(&path, &bytes).unwrap();
    let (_, log) = run_in(&folder, "stopped-hp", &["--only", "hp"]);
    assert!(
        log.contains("a newer Estimark") && std::fs::read(path.with_extension("unused")).unwrap() == bytes,
        "{log}"
    );
}
