//! Whatever goes wrong on one rank ends all of them, with one message and the usual status.

use crate::job::{Ended, Job, PROGRAM, mpirun};

#[track_caller]
fn assert_failed(ended: &Ended, status: i32, message: &str) {
    let counts = ["error", message].map(|text| ended.text.lines().filter(|line| line.contains(text)).count());
    assert!(ended.status == status && counts[1] == 1 && counts[0] <= 1, "{}: {}", ended.status, ended.text);
}

#[test]
fn bad_input_is_reported_once() {
    let run = |options: &str| {
        let steps = format!(
            r#""mesh": Grid(cells: [6, 6]), "problem": Problem(source: 1, boundary: {{"*": Dirichlet(0)}}),
            "run": Solve(mesh: "mesh", problem: "problem", {options}),"#
        );
        Job::of_steps(&steps).run(3, "out", &[])
    };
    assert_failed(&run("methd: Cg"), 2, "has no option `methd`");
    assert_failed(&run("method: Swip(degree: 2, penalty: 0.01)"), 1, "the penalty 0.01 is too small");
    assert_failed(&run(r#"solver: Petsc(options: "-pc_typ jacobi")"#), 2, "no use for the option `-pc_typ`");
    assert_failed(&run(r#"solver: Petsc(options: "-pc_type nonesuch")"#), 2, "PETSc failed");
}

#[test]
fn an_error_in_one_ranks_cells_stops_its_step_and_no_other() {
    let job = Job::of_steps(
        r#""mesh": Grid(cells: [8, 8]),
        "late": Problem(source: "sqrt(2.4 - x - y - t)", initial: 0, boundary: {"*": Dirichlet(0)}),
        "run": Evolve(mesh: "mesh", problem: "late", dt: 0.1, end: 1),
        "problem": Problem(source: 1, boundary: {"*": Dirichlet(0)}), "other": Solve(mesh: "mesh", problem: "problem"),"#,
    );
    let [serial, shared] = [0, 5].map(|ranks| job.run(ranks, &format!("on{ranks}"), &[]));
    assert_failed(&shared, 2, "at t = 0.5");
    assert_eq!(shared.steps["other"]["status"], "ok");
    assert_eq!(shared.history("run").len(), serial.history("run").len());
    assert!(job.path().join("on5/run/solution.pvtu").exists());
}

#[test]
fn a_lack_of_memory_on_one_rank_keeps_the_last_cycle() {
    let job = Job::of_steps(
        r#""mesh": Grid(cells: [8, 8]), "problem": Problem(source: 1, boundary: {"*": Dirichlet(0)}),
        "run": Adapt(mesh: "mesh", problem: "problem", method: Swip(degree: 3), mark: All, until: (estimate: 1e-14)),"#,
    );
    let script = format!(r#"[ "$OMPI_COMM_WORLD_RANK" = 2 ] && export ESTIMARK_MEMORY_MB=1; exec {PROGRAM} "$@""#);
    let words = [mpirun(3), ["sh", "-c", &script, "sh"].map(str::to_owned).to_vec()].concat();
    let ended = job.start(job.command(&words), "out", &[]).wait();
    assert_failed(&ended, 3, "more memory, which is not free");
    assert!(!ended.history("run").is_empty() && job.path().join("out/run/solution.pvtu").exists());
}

#[test]
fn a_folder_that_one_rank_cannot_write_to_is_an_error_of_all() {
    let job = Job::of_steps(
        r#""mesh": Grid(cells: [4, 4]), "problem": Problem(source: 1, boundary: {"*": Dirichlet(0)}),
        "run": Solve(mesh: "mesh", problem: "problem"),"#,
    );
    std::fs::create_dir_all(job.path().join("out/run/solution/rank_0001.vtu/taken")).unwrap();
    assert_failed(&job.run(2, "out", &[]), 1, "cannot write");
}
