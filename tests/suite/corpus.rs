//! Other people's Gmsh files, from the folder that `ESTIMARK_MESH_CORPUS` names. Its `manifest.json` has their counts
//! and measures.

use crate::support::*;
use serde_json::Value;

fn entries() -> Vec<(String, Value)> {
    let folder =
        std::path::PathBuf::from(std::env::var_os("ESTIMARK_MESH_CORPUS").expect("ESTIMARK_MESH_CORPUS is set"));
    let path = |entry: &Value| folder.join(entry["file"].as_str().unwrap()).display().to_string();
    json(folder.join("manifest.json")).as_array().unwrap().iter().map(|entry| (path(entry), entry.clone())).collect()
}

fn summary(path: &str) -> Value {
    let (status, text, errors) = outcome(&mut estimark(&project(""), &["mesh", path, "--json"]));
    assert_eq!(status, 0, "{errors}");
    serde_json::from_str(&text).unwrap()
}

#[test]
#[ignore = "needs ESTIMARK_MESH_CORPUS"]
fn every_mesh_loads_with_the_counts_and_the_measure_of_the_manifest() {
    for (path, entry) in entries() {
        let found = summary(&path);
        let cells: u64 = entry["cell_counts"].as_object().unwrap().values().map(|count| count.as_u64().unwrap()).sum();
        assert_eq!(
            (&found["dimension"], found["cells"].as_u64(), &found["boundary_faces"]),
            (&entry["dimension"], Some(cells), &entry["exterior_faces"]),
            "{path}"
        );
        assert!(
            (found["measure"].as_f64().unwrap() / entry["total_measure"].as_f64().unwrap() - 1.0).abs() < 1e-11,
            "{path}: {}",
            found["measure"]
        );
        for (kind, count) in [("regions", "cells"), ("boundaries", "faces")] {
            assert_eq!(found[kind].as_object().unwrap().len(), entry[kind].as_array().unwrap().len(), "{path}");
            for group in entry[kind].as_array().unwrap() {
                let name = group["name"].as_str().map_or(group["tag"].to_string(), str::to_owned);
                assert_eq!(found[kind][&name], group[count], "{path}: {name}");
            }
        }
    }
}

#[test]
#[ignore = "needs ESTIMARK_MESH_CORPUS"]
fn every_mesh_reproduces_a_parabola_adapts_and_is_written_back_whole() {
    for (path, entry) in entries() {
        let size = entry["total_measure"].as_f64().unwrap().powf(1.0 / entry["dimension"].as_f64().unwrap());
        let before = summary(&path);
        // The degree of a parabola after it is pulled back through the cells' maps.
        let degree = if before["curved_cells"] == 0 { 2 } else { 2 * entry["geometric_order"].as_u64().unwrap() };
        let folder = folder_with(&format!(
            r#"Workflow(steps: {{
                "mesh": ReadMesh(file: {path:?}),
                "parabola": Problem(exact: "(x^2 - 3*x*y + 2*z^2) / {size}^2", source: "exact_source", boundary: {{"*": Dirichlet("exact")}}),
                "exact": Solve(mesh: "mesh", problem: "parabola", method: Swip(degree: {degree}), solver: Direct, observe: {{"square": Integral(of: "u^2")}}),
                "wave": Problem(exact: "sin(3 * (x + y/2 + z) / {size})", source: "exact_source", boundary: {{"*": Dirichlet("exact")}}),
                "run": Adapt(mesh: "mesh", problem: "wave", method: Swip(degree: 1), until: (cycles: 4)),
                "claims": Check(["exact.l2_error < 1e-9 * sqrt(exact.square)", "run.energy_order > 0", "run.guaranteed && run.effectivity_min >= 1"]),
            }})"#
        ));
        let (status, _, errors) = outcome(&mut estimark(folder.path(), &["run", "test.ron", "--out", "out"]));
        assert_eq!(status, 0, "{path}: {errors}");
        let after = summary(folder.path().join("out/run/mesh.msh").to_str().unwrap());
        assert!(
            (after["measure"].as_f64().unwrap() / before["measure"].as_f64().unwrap() - 1.0).abs() < 1e-11,
            "{path}"
        );
        for kind in ["region_measures", "boundary_measures"] {
            for (name, measure) in before[kind].as_object().unwrap() {
                assert!(
                    (after[kind][name].as_f64().unwrap() / measure.as_f64().unwrap() - 1.0).abs() < 1e-9,
                    "{path}: {name}"
                );
            }
        }
    }
}
