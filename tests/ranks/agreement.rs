//! Several ranks give the numbers of one. The meshes are distorted, so that no two indicators tie. The data are
//! polynomials, as a quadrature's error depends on the order of a cell's corners.

use crate::job::Job;
use crate::support::{distorted_mesh, json, project};

const MESHES: &str = r#"
    "read1": ReadMesh(file: "1.msh"), "line": Label(mesh: "read1", boundaries: {"left": "nx < -0.9"}),
    "read2": ReadMesh(file: "2.msh"), "square": Label(mesh: "read2", boundaries: {"left": "nx < -0.9"}),
    "parted": Label(mesh: "square", boundaries: {"joint": "abs(x - 0.5) < 1e-9"}),
    "read3": ReadMesh(file: "3.msh"), "cube": Label(mesh: "read3", boundaries: {"left": "nx < -0.9 && y < 0.5"}),
    "mixed": Problem(
        diffusion: {"1": 1, "2": 30}, source: "1 + x*y",
        boundary: {"left": Dirichlet("y^2 + z"), "*": Robin(coefficient: 2, value: "x")},
    ),"#;

const STEADY: &str = r#"
    "floating": Problem(source: "x - 0.5", boundary: {"*": Neumann(0)}),
    "closed": Problem(reaction: {"1": 0, "2": 1}, source: "x*y", boundary: {"*": Neumann(1)}),
    "flow": Problem(diffusion: 0.01, advection: [1, 0.4], reaction: 1, source: "x", boundary: {"*": Dirichlet("y")}),
    "known": Problem(exact: "x^3 * y^2", source: "exact_source", boundary: {"left": Neumann("exact_flux"), "*": Dirichlet("exact")}),
    "cg": Adapt(mesh: "square", problem: "mixed", method: Cg(degree: 3), mark: Dorfler(theta: 0.9), DIRECT until: (cycles: 7)),
    "swip": Adapt(mesh: "square", problem: "mixed", method: Swip(degree: 2), mark: Dorfler(theta: 0.9), DIRECT until: (cycles: 6), fields: Every),
    "sip": Adapt(mesh: "square", problem: "known", method: Sip(degree: 1), estimate: PatchFlux, DIRECT until: (cycles: 5)),
    "weak": Adapt(mesh: "square", problem: "mixed", method: WeakGradient(degree: 2), DIRECT until: (cycles: 5)),
    "ldg": Adapt(mesh: "square", problem: "closed", method: Ldg(degree: 1), mark: Maximum, DIRECT until: (cycles: 4)),
    "hdg": Adapt(mesh: "square", problem: "mixed", method: Hdg(degree: 1), DIRECT until: (cycles: 4)),
    "wg": Adapt(mesh: "square", problem: "known", method: Wg(degree: 2), estimate: Residual, DIRECT until: (cycles: 4)),
    "planned": Adapt(mesh: "square", problem: "mixed", method: Auto(degree: 2), DIRECT until: (estimate: 1e-3)),
    "hp": Adapt(mesh: "square", problem: "mixed", refine: Hp, DIRECT until: (estimate: 1e-5)),
    "hp_dg": Adapt(mesh: "square", problem: "mixed", method: Swip(degree: 2), refine: Hp, mark: Dorfler, DIRECT until: (cycles: 6)),
    "free": Adapt(mesh: "square", problem: "floating", method: Cg(degree: 1), DIRECT until: (cycles: 4), observe: {"j": Max}),
    "advected": Adapt(mesh: "square", problem: "flow", method: Swip(degree: 1), DIRECT until: (cycles: 5)),
    "goals": Adapt(
        mesh: "parted", problem: "mixed", method: Cg(degree: 2), estimate: Goal(observable: ["a", "b"]), DIRECT until: (cycles: 4),
        observe: {"a": Mean(of: "x * u", region: "2"), "b": Flux(boundary: "joint", from: "1")},
    ),
    "joined": Problem(source: "1 + y", boundary: {"joint": Contact("2 + y"), "left": Dirichlet(0), "*": Neumann(0)}),
    "contact": Adapt(mesh: "parted", problem: "joined", method: Cg(degree: 2), DIRECT until: (cycles: 5)),
    "contact_dg": Adapt(mesh: "parted", problem: "joined", method: Swip(degree: 1), DIRECT until: (cycles: 4)),
    "rod": Adapt(mesh: "line", problem: "mixed", method: Swip(degree: 1), DIRECT until: (cycles: 5)),
    "solid": Adapt(mesh: "cube", problem: "mixed", method: Auto(degree: 2), DIRECT until: (dofs: 1500)),
    "solid_dg": Adapt(mesh: "cube", problem: "mixed", method: Swip(degree: 1), DIRECT until: (cycles: 3)),
    "again": Solve(mesh: "cg", problem: "known", method: Swip(degree: 2), DIRECT observe: {
        "point": Point([0.5, 0.5]), "least": Min(of: "u - 9*x - 9*y"), "flux": Flux(boundary: "left"),
        "face": Integral(of: "u^2", boundary: "*"), "profile": Line(from: [0, 0.1], to: [1, 0.8], points: 9),
    }),
    "solid_hp": Adapt(mesh: "cube", problem: "plain", refine: Hp, mark: Dorfler, DIRECT until: (cycles: 4)),
    "radiating": Problem(source: "9 * x - u^3", boundary: {"left": Dirichlet(1), "*": Neumann("1 - u^3")}),
    "newton": Solve(mesh: "hp", problem: "radiating", method: Cg(degree: 1), DIRECT),
    "quads": Grid(cells: [3, 2], shape: Zigzag), "disk": Disk(size: 0.5),
    "plain": Problem(source: "1 + x", boundary: {"*": Dirichlet(0)}),
    "polygons": Solve(mesh: "quads", problem: "plain", method: WeakGradient(degree: 2), DIRECT observe: {"j": Integral}),
    "round": Solve(mesh: "disk", problem: "plain", method: Cg(degree: "k"), DIRECT observe: {"j": Volume(below: 0.1)}),
    "degrees": Sweep(step: "round", over: {"k": [1, 3]}),"#;

const IN_TIME: &str = r#"
    "heat": Problem(
        diffusion: "k", capacity: {"1": 1, "2": "c"}, initial: "x * y^2", source: "t < 0.05",
        boundary: {"left": Dirichlet(0), "*": Robin(coefficient: 1, value: "c")},
    ),
    "front": Problem(diffusion: 0.5, initial: "(x * y)^2", boundary: {"*": Neumann(0)}),
    "carried": Problem(diffusion: 0, advection: [1, 0.3], initial: "x * y", boundary: {"*": Dirichlet(0)}),
    "fixed": Evolve(mesh: "square", problem: "heat", method: Cg(degree: 2), dt: 0.01, end: 0.1, DIRECT OBSERVE save_every: 4),
    "weak": Evolve(mesh: "cube", problem: "heat", method: WeakGradient(degree: 1), scheme: CrankNicolson, dt: 0.02, end: 0.1, DIRECT),
    "krylov": Evolve(mesh: "square", problem: "heat", method: Hdg(degree: 2), scheme: Exponential, dt: 0.02, end: 0.1, DIRECT OBSERVE),
    "explicit": Evolve(mesh: "square", problem: "carried", method: Swip(degree: 2), scheme: SspRk3, end: 0.1, OBSERVE),
    "moving": Evolve(mesh: "square", problem: "front", method: Swip(degree: 2), dt: 0.01, end: 1, adapt: (estimate: 0.01, time: 1e-3), DIRECT),
    "moving_cg": Evolve(mesh: "square", problem: "front", method: Cg(degree: 2), dt: 0.05, end: 1, adapt: (estimate: 0.005), DIRECT),
    "binding": Coupled(species: {
        "a": Problem(diffusion: "1 + b", source: "b - 5 * a^2", initial: "(x * y)^2", boundary: {"*": Neumann(0)}),
        "b": Problem(diffusion: 0, source: "5 * a^2 - b", initial: 0),
    }),
    "species": Evolve(mesh: "square", problem: "binding", method: Cg(degree: 1), dt: 0.05, end: 0.3, adapt: (estimate: 0.1), DIRECT
        observe: {"bound": Mean(of: "b")}),
    "exchange": Coupled(species: {
        "a": Problem(source: "1e5 * (b - a)", initial: "x * y", boundary: {"left": Dirichlet(0), "*": Neumann(0)}),
        "b": Problem(diffusion: 3, source: "1e5 * (a - b)", initial: "x * y", boundary: {"*": Neumann(0)}),
    }),
    "fast": Evolve(mesh: "square", problem: "exchange", method: Swip(degree: 1), scheme: Exponential, dt: 0.05, end: 0.1, DIRECT),
    "curves": Evolve(mesh: "square", problem: "heat", method: Cg(degree: 1), dt: 0.05, end: 0.1, adapt: (observables: 1e-3), DIRECT OBSERVE),"#;

const FITS: &str = r#"
    "forward": Fit(step: "fixed", data: "curve.csv", unknowns: {"k": (min: 0.1), "c": (min: 0.1)}),
    "refining": Fit(step: "krylov", data: "curve.csv", until: (share_of_sd: 0.01), unknowns: {"k": (min: 0.1), "c": (min: 0.1)}),
    "solid": Evolve(mesh: "cube", problem: "heat", method: Cg(degree: 1), dt: 0.02, end: 0.1, DIRECT observe: {
        "mass": Mean, "spot": Mean(of: "u + 0.1 * ux", boundary: "*"),
    }),
    "slopes": Fit(step: "solid", data: "curve.csv", optimiser: QuasiNewton, iterations: 2, unknowns: {"k": (min: 0.1), "c": (min: 0.1)}),
    "adjoint": Fit(step: "fixed", data: "curve.csv", optimiser: QuasiNewton, iterations: 3, unknowns: {"k": (min: 0.1), "c": (min: 0.1)}),"#;

pub fn job(steps: &str) -> Job {
    let observe = r#"observe: {"mass": Mean, "spot": Point([0.7, 0.3])},"#;
    let steps = steps.replace("DIRECT", "solver: Direct,").replace("OBSERVE", observe);
    let mut job = Job::new(&format!(r#"Workflow(params: {{"k": 2, "c": 3}}, steps: {{{MESHES}{steps}}})"#));
    let mut rng = fastrand::Rng::with_seed(5);
    for (dimension, cells) in [(1, 4), (2, 4), (3, 2)] {
        job = job.with_file(&format!("{dimension}.msh"), &distorted_mesh(&mut rng, dimension, cells, 1.0));
    }
    job.with_file("curve.csv", "t,mass,spot\n0.02,0.2,0.17\n0.05,0.26,0.24\n0.08,0.29,0.3\n0.1,0.31,0.33\n")
}

#[test]
fn steady_runs_have_the_serial_cells_and_values() {
    let job = job(STEADY);
    let serial = job.run(0, "serial", &[]).succeeded();
    for ranks in [1, 2, 3, 5] {
        let shared = job.run(ranks, &format!("on{ranks}"), &[]).succeeded();
        shared.assert_agrees_with(&serial, 1e-9);
        let counts = shared.steps.as_object().unwrap().values().filter_map(|step| step["values"]["ranks"].as_u64());
        assert_eq!(counts.filter(|&count| count == ranks as u64).count(), 24, "{}", shared.text);
        let profile = |out: &str| {
            let text = std::fs::read_to_string(job.path().join(out).join("again/profile.csv")).unwrap();
            text.lines().skip(1).map(|line| line.rsplit(',').next().unwrap().parse().unwrap()).collect::<Vec<f64>>()
        };
        assert!(profile("serial").iter().zip(profile(&format!("on{ranks}"))).all(|(a, b)| (a - b).abs() < 1e-9));
    }
    // The cache serves another number of ranks, and a mesh that five have refined is whole for the step that takes it.
    let text = std::fs::read_to_string(job.path().join("test.ron")).unwrap();
    let job = job.with_file("test.ron", &text.replace("points: 9", "points: 10"));
    for (ranks, out) in [(2, "on5"), (0, "on3")] {
        let later = job.run(ranks, out, &[]).succeeded();
        later.assert_agrees_with(&serial, 1e-9);
        assert_eq!([&later.steps["cg"]["cached"], &later.steps["again"]["cached"]], [true, false]);
    }
}

#[test]
fn runs_in_time_have_the_serial_steps_and_values() {
    let job = job(IN_TIME);
    let serial = job.run(0, "serial", &[]).succeeded();
    let cells: Vec<_> = serial.history("moving").iter().map(|row| row["cells"].as_u64()).collect();
    assert!(cells.windows(2).any(|pair| pair[1] < pair[0]), "it never coarsens");
    for ranks in [2, 3, 5] {
        job.run(ranks, &format!("on{ranks}"), &[]).succeeded().assert_agrees_with(&serial, 1e-9);
    }
}

#[test]
fn fits_have_the_serial_params() {
    let job = job(&[IN_TIME, FITS].concat());
    for step in ["forward", "adjoint", "refining", "slopes"] {
        let [serial, shared] = [0, 3].map(|ranks| job.run(ranks, &format!("{step}{ranks}"), &["--only", step]));
        assert_eq!((serial.status, shared.value(step, "ranks")), (shared.status, 3.0), "{}", shared.text);
        // The derivatives are differences of assemblies, with about eight digits.
        for key in ["k", "c", "k_sd", "cost"] {
            assert!((shared.value(step, key) / serial.value(step, key) - 1.0).abs() < 1e-6, "{step}.{key}");
        }
    }
}

#[test]
fn the_yeast_fit_and_the_slotted_sphere_have_the_serial_values() {
    let job = Job::new("");
    let shipped = |name: &str, settings: &[&str]| {
        let file = project(&format!("workflows/{name}.ron"));
        let arguments = [&[file.to_str().unwrap()], settings].concat();
        [0, 2].map(|ranks| job.run(ranks, &format!("{name}{ranks}"), &arguments).succeeded())
    };
    let [serial, shared] = shipped("zalesak-3d", &["--set=n=12", "--set=loss=0.3"]);
    shared.assert_agrees_with(&serial, 1e-9);
    assert_eq!(shared.value("turn", "ranks"), 2.0);
    let [serial, shared] =
        shipped("yeast-cell", &["--set=dt=10", "--set=w_mother=2.3", "--set=w_bud=2.3", "--set=w_neck=1"]);
    assert_eq!(shared.value("fit", "ranks"), 2.0);
    for key in ["w_mother", "w_neck", "w_mother_sd", "w_neck_sd", "cost"] {
        assert!((shared.value("fit", key) / serial.value("fit", key) - 1.0).abs() < 1e-6, "{key}");
    }
}

#[test]
fn a_step_that_cannot_be_shared_is_named_and_runs_on_the_leader() {
    let job = job(
        r#""tile": Grid(cells: [3, 3]), "tiled": Label(mesh: "tile", regions: {"1": "x < 0.5", "2": 1}, boundaries: {"left": "ny < -0.9"}),
        "joined": Problem(source: "x", boundary: {"xmin": Periodic(with: "xmax"), "*": Dirichlet(0)}),
        "alone": Adapt(mesh: "tiled", problem: "joined", method: Cg(degree: 2), until: (cycles: 3)),
        "after": Solve(mesh: "alone", problem: "mixed", DIRECT),"#,
    );
    let (_, text, _) = crate::support::outcome(job.program(0).args(["check", "test.ron"]));
    assert!(
        text.contains("`alone` would use only one of several ranks: `Periodic`") && !text.contains("`after`"),
        "{text}"
    );
    let serial = job.run(0, "serial", &[]).succeeded();
    let shared = job.run(3, "shared", &[]).succeeded();
    assert_eq!([shared.value("alone", "ranks"), shared.value("after", "ranks")], [1.0, 3.0]);
    assert!(shared.text.contains("warning: only one of the 3 ranks ran this"), "{}", shared.text);
    shared.assert_agrees_with(&serial, 1e-9);
}

#[test]
fn the_trace_has_a_track_for_each_rank_that_shows_its_waiting() {
    // The others wait while the leader runs the step that is not shared.
    let job = job(
        r#""plate": FourthOrder(source: 1, boundary: {"*": Clamped()}), "run": Solve(mesh: "square", problem: "plate"),"#,
    );
    job.run(3, "out", &[]).succeeded();
    let trace = json(job.path().join("out/trace.perfetto.json"));
    let has = |process: usize, name: &str| {
        trace.as_array().unwrap().iter().any(|event| event["pid"] == process && event["name"] == name)
    };
    assert!((1..=3).all(|process| has(process, "process_name") && has(process, "step")));
    assert!(has(1, "solve") && has(2, "wait") && has(3, "wait") && !has(2, "solve"));
}
