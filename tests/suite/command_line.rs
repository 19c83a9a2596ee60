//! What a user sees: exit codes, tables, traces and files.

use crate::support::*;

const SMALL: &str = r#"Workflow(params: {"goal": 1e-2, "limit": 1}, steps: {
    "mesh": ReadMesh(file: "MESHES/lshape.msh"), "problem": Problem(source: 1, boundary: {"*": Dirichlet(0)}),
    "run": Adapt(mesh: "mesh", problem: "problem", method: Swip, until: (estimate: "goal", dofs: 2000)),
    "check": Check(["run.estimate < limit"]),
})"#;

#[test]
fn exit_codes_tell_how_a_run_ended() {
    let folder = folder_with(SMALL);
    for (setting, code, status, words) in [
        ("goal=1/100", 0, "ok", "meets the goal"),
        ("goal=1e-9", 3, "limit", "reached 2000 unknowns"),
        ("limit=0", 4, "check_failed", "run.estimate = 0.00"),
    ] {
        let (found, table, errors) = outcome(&mut estimark(folder.path(), &["run", "test.ron", "--set", setting]));
        assert!(found == code && table.contains(words), "{setting}: {table}{errors}");
        assert_eq!(json(folder.path().join("out/test/results.json"))["status"], status);
    }
    for arguments in [
        &["run", "test.ron", "--set", "gaol=1"][..],
        &["run", "test.ron", "--only", "nothing"],
        &["check", "tset.ron"],
        &["mesh", "test.ron"],
        &["run", "test.ron", "--set", "goal=0,5"],
    ] {
        let (code, table, errors) = outcome(&mut estimark(folder.path(), arguments));
        assert!(code == 2 && table.is_empty() && errors.contains("help"), "{arguments:?}: {errors}");
    }
    assert_eq!(
        outcome(&mut estimark(folder.path(), &["run", "test.ron", "--quiet"])),
        (0, String::new(), String::new())
    );
    assert!(outcome(&mut estimark(folder.path(), &["graph", "test.ron"])).1.contains("\"problem\" -> \"run\";"));
    assert!(outcome(&mut estimark(folder.path(), &["completions", "bash"])).1.contains("--fresh"));
}

#[test]
fn a_run_writes_its_results_and_traces_every_phase() {
    let folder = folder_with(SMALL);
    let (_, table, log) = outcome(&mut estimark(folder.path(), &["run", "test.ron", "-v", "--out", "out"]));
    assert!(
        table.contains("guaranteed")
            && table.contains("time: assemble")
            && log.contains("cycle 1, dofs")
            && !log.contains('\x1b'),
        "{table}{log}"
    );
    let out = folder.path().join("out");
    let (run, history) = (
        &json(out.join("results.json"))["steps"]["run"],
        std::fs::read_to_string(out.join("run/history.csv")).unwrap(),
    );
    assert!(
        history.starts_with("cycle,cells,dofs,estimate,guaranteed,")
            && history.lines().count() == run["history"].as_array().unwrap().len() + 1
    );
    assert_eq!(estimark::Mesh::read(out.join("run/mesh.msh")).unwrap().cell_count(), run["values"]["cells"]);

    let lines: Vec<serde_json::Value> = std::fs::read_to_string(out.join("trace.jsonl"))
        .unwrap()
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect();
    let perfetto = json(out.join("trace.perfetto.json"));
    for name in ["workflow", "step", "cycle", "assemble", "solve", "estimate", "mark", "refine"] {
        assert!(
            lines.iter().any(|line| line["span"]["name"] == name)
                && perfetto.as_array().unwrap().iter().any(|event| event["name"] == name),
            "{name}"
        );
    }
    let last = lines.iter().rfind(|line| line["span"]["name"] == "estimate").unwrap();
    assert_eq!((&last["span"]["estimate"], &last["spans"][1]["step"]), (&run["values"]["estimate"], &"run".into()));
}

#[test]
fn names_stay_text_and_never_become_paths() {
    let folder = folder_with(
        r#"Workflow(steps: {
            "../../<script>\"": Grid(cells: [2, 2]), "problem": Problem(source: 1, boundary: {"*": Dirichlet(0)}),
            "/tmp/</svg>&": Adapt(mesh: "../../<script>\"", problem: "problem", until: (cycles: 2), observe: {"=cmd|<b>": Mean}),
        })"#,
    );
    assert_eq!(outcome(&mut estimark(folder.path(), &["run", "test.ron", "--out", "a/b/out"])).0, 0);
    let count = |path: &str| folder.path().join(path).read_dir().unwrap().count();
    assert_eq!([count(""), count("a"), count("a/b")], [2, 1, 1]);
    let read = |path: &str| std::fs::read_to_string(folder.path().join("a/b/out").join(path)).unwrap();
    assert!(read("%2Ftmp%2F%3C%2Fsvg%3E%26/history.csv").contains(",'=cmd|<b>,"));
    let report = read("report.html");
    assert!(
        report.contains("&lt;script&gt;")
            && !report.contains("</svg>&")
            && !report.contains("<b>")
            && report.matches("<script>").count() == 1
    );
    assert!(outcome(&mut estimark(folder.path(), &["graph", "test.ron"])).1.contains(r#""../../<script>\"" ->"#));
}

#[test]
fn names_that_windows_reserves_are_escaped() {
    let folder = folder_with(r#"Workflow(steps: {"aux": Grid, "Com1": Grid, "console": Grid})"#);
    assert_eq!(outcome(&mut estimark(folder.path(), &["run", "--out", "out"])).0, 0);
    assert!(
        ["%61ux", "%43om1", "console"].iter().all(|name| folder
            .path()
            .join("out")
            .join(name)
            .join("mesh.msh")
            .exists())
    );
}

#[test]
fn every_example_can_be_written_out_and_checked_in_an_empty_folder() {
    let folder = tempfile::TempDir::new().unwrap();
    let listing = outcome(&mut estimark(folder.path(), &["new"])).1;
    let names: Vec<&str> =
        listing.lines().filter_map(|line| line.strip_prefix("  ")?.split_whitespace().next()).collect();
    let files = project("workflows").read_dir().unwrap().map(|entry| entry.unwrap().path());
    assert_eq!(names.len(), files.filter(|path| path.extension().unwrap() == "ron").count(), "{listing}");
    assert!(names[0].starts_with("nafems") && listing.find("lshape") < listing.find("laadhari"), "{listing}");
    for name in names {
        assert_eq!(outcome(&mut estimark(folder.path(), &["new", name, name])).0, 0);
        let (status, _, errors) = outcome(&mut estimark(&folder.path().join(name), &["check"]));
        assert_eq!(status, 0, "{errors}");
    }
    std::fs::write(folder.path().join("lshape/lshape.ron"), "mine").unwrap();
    assert_eq!(outcome(&mut estimark(folder.path(), &["new", "lshape", "lshape"])).0, 2);
    assert_eq!(std::fs::read_to_string(folder.path().join("lshape/lshape.ron")).unwrap(), "mine");
}

#[test]
fn a_closed_pipe_ends_the_output_without_a_panic() {
    let folder = folder_with(SMALL);
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let (status, _, errors) = outcome(estimark(folder.path(), &["run", "test.ron"]).stdout(writer));
    assert!(status == 0 && errors.is_empty(), "{status} {errors}");
    assert_eq!(json(folder.path().join("out/test/results.json"))["status"], "ok");
}

#[test]
#[cfg(not(feature = "mpi"))]
fn a_build_without_mpi_refuses_several_ranks_and_petsc() {
    let workflow = |solver: &str| {
        format!(
            r#"Workflow(steps: {{"mesh": Grid(), "problem": Problem(source: 1, boundary: {{"*": Dirichlet(0)}}),
            "run": Solve(mesh: "mesh", problem: "problem", solver: {solver})}})"#
        )
    };
    assert!(refusal(&workflow("Petsc")).contains("built without PETSc"));
    let folder = folder_with(&workflow("Direct"));
    let on_rank = |rank: &str| {
        let mut command = estimark(folder.path(), &["run", "test.ron", "--out", "out"]);
        command.envs([("OMPI_COMM_WORLD_RANK", rank), ("OMPI_COMM_WORLD_SIZE", "2")]);
        command
    };
    let [leader, other] = ["0", "1"].map(|rank| outcome(&mut on_rank(rank)));
    assert!(leader.0 == 2 && leader.2.contains("built without MPI, but was started on 2 ranks"), "{leader:?}");
    assert!(other.0 == 2 && other.2.is_empty() && !folder.path().join("out").exists());
    assert_eq!(outcome(on_rank("1").env("ESTIMARK_ALONE", "1")).0, 0);
    assert_eq!(json(folder.path().join("out/results.json"))["steps"]["run"]["values"]["ranks"], 1);
}
