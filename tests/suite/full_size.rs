//! Every shipped workflow at its full size, and the figures that the manual quotes from the runs:
//! `cargo test --release --test suite -- --ignored full_size`. Times are left to `benches`.

use estimark::Results;

use crate::support::*;

/// A run, and the page that quotes it.
struct Quoted {
    results: Results,
    page: String,
    faults: Vec<String>,
}

fn read(path: &str) -> String {
    std::fs::read_to_string(project(path)).unwrap()
}

/// Half a unit in the last place of a printed number.
fn rounding(figure: &str) -> f64 {
    let (digits, exponent) = figure.split_once('e').unwrap_or((figure, "0"));
    let decimals = digits.split_once('.').map_or(0, |(_, decimals)| decimals.len());
    0.5 * 10f64.powi(exponent.parse::<i32>().unwrap() - decimals as i32)
}

impl Quoted {
    fn workflow(page: &str, name: &str, overrides: &[(&str, f64)]) -> Self {
        let results = succeeded(run_file(&project(&format!("workflows/{name}.ron")), overrides));
        Self { results, page: read(&format!("docs/{page}.md")), faults: Vec::new() }
    }

    fn paper(name: &str) -> Self {
        Self::workflow("papers", name, &[])
    }

    fn benchmark(name: &str) -> Self {
        Self::workflow("benchmarks", name, &[])
    }

    /// The workflow that a page prints.
    fn tutorial(page: &str, overrides: &[(&str, f64)]) -> Self {
        let page = read(&format!("docs/{page}.md"));
        let folder = folder_with(page.split("```ron").nth(1).unwrap().split("```").next().unwrap());
        for file in ["meshes/bracket.msh", "meshes/yeast.msh", "workflows/yeast-cell.csv"] {
            std::fs::copy(project(file), folder.path().join(file.split_once('/').unwrap().1)).unwrap();
        }
        Self { results: succeeded(run_file(&folder.path().join("test.ron"), overrides)), page, faults: Vec::new() }
    }

    /// The figure is on the page, and is the value to its last digit or within a `share` of it.
    fn compare(&mut self, what: &str, value: f64, figure: &str, share: f64) {
        let number: f64 = figure.replace(',', "").parse().unwrap();
        let is_close = (value - number).abs() <= rounding(figure).max(share * number.abs()) * (1.0 + 1e-9);
        if !is_close || !self.page.contains(figure) {
            self.faults.push(format!("{what} is {value}, and the page has {figure}"));
        }
    }

    fn value(&self, result: &str) -> f64 {
        let (step, key) = result.split_once('.').unwrap();
        self.results.value(step, key).unwrap_or_else(|| panic!("no {result}"))
    }

    /// Pairs of `step.key` and its figure.
    fn has(mut self, figures: &[(&str, &str)]) -> Self {
        figures.iter().for_each(|(result, figure)| self.compare(result, self.value(result), figure, 0.0));
        self
    }

    /// The same for figures that, give or take `margin`, hold the result's interval.
    fn has_intervals(mut self, figures: &[(&str, &str)], margin: &str) -> Self {
        for (result, figure) in figures {
            let [centre, room] = [figure, margin].map(|text| text.parse::<f64>().unwrap());
            let ends = ["lower", "upper"].map(|end| self.value(&format!("{result}_{end}")));
            let is_quoted = self.page.lines().any(|line| line.contains(figure) && line.contains(margin));
            if !is_quoted || ends.iter().any(|end| (end - centre).abs() > room) {
                self.faults.push(format!("{result} lies in {ends:?}, and the page has {figure} ± {margin}"));
            }
        }
        self
    }

    /// The cells of the table rows that begin with `start`.
    fn rows(&self, start: &str) -> Vec<Vec<String>> {
        let lines = self.page.lines().filter(|line| line.starts_with(&format!("| {start}")));
        let rows: Vec<Vec<String>> =
            lines.map(|line| line.split('|').skip(1).map(|cell| cell.trim().to_owned()).collect()).collect();
        assert!(!rows.is_empty(), "no row begins with {start}");
        rows
    }

    /// Each of the `cells` has the paper's value, a slash, and that of one of the step's `keys`.
    fn has_beside(&mut self, step: &str, keys: &[&str], cells: &[String]) {
        for (key, cell) in keys.iter().zip(cells) {
            let result = format!("{step}.{key}");
            self.compare(&result, self.value(&result), cell.split_once(" / ").unwrap().1, 0.0);
        }
    }

    /// A row of the NIST table. The adaptive path depends on round-off, and so on the processor.
    fn has_nist_row(mut self, start: &str, steps: &str) -> Self {
        let cells = self.rows(start).remove(0);
        for (result, figure) in ["h.dofs", "h.effectivity", "hp.dofs", "hp.effectivity"].into_iter().zip(&cells[2..]) {
            let result = format!("{steps}_{result}");
            if !figure.is_empty() {
                self.compare(&result, self.value(&result), figure, 0.1);
            }
        }
        self
    }
}

impl Drop for Quoted {
    fn drop(&mut self) {
        assert!(self.faults.is_empty() || std::thread::panicking(), "{}", self.faults.join("\n"));
    }
}

macro_rules! full_size {
    ($($name:ident: $body:expr,)*) => {
        $(#[test]
        #[ignore = "runs at full size"]
        fn $name() {
            $body;
        })*
    };
}

full_size! {
    drilled_block: {
        let mut run = Quoted::benchmark("drilled-block").has_intervals(&[("solid.flow", "2.149")], "2e-3");
        run.compare("the section's flow", -run.value("section.lost") / 2.0, "2.148751", 0.0);
    },
    cylinder_array: Quoted::benchmark("cylinder-array").has_intervals(&[("cell.conductivity", "2.4154674")], "2e-7"),
    nafems_t2: {
        let mut run = Quoted::benchmark("nafems-t2");
        run.compare("the end's temperature", run.value("run.T"), "927.007606", 0.0);
    },
    nafems_t4: Quoted::benchmark("nafems-t4").has_intervals(&[("edge.probe", "18.2537565")], "6e-7"),
    nafems_cylinders: Quoted::benchmark("nafems-cylinders")
        .has_intervals(&[("hollow.probe", "332.9705"), ("solid.probe", "213.6173")], "2e-4"),
    iso_roof: Quoted::benchmark("iso-10211-roof").has_intervals(&[
        ("run.flow", "9.4915"), ("run.a", "7.0642"), ("run.b", "0.7613"), ("run.c", "7.8972"), ("run.d", "6.2723"),
        ("run.e", "0.8275"), ("run.f", "16.4079"), ("run.g", "16.3336"), ("run.h", "16.7672"), ("run.i", "18.3337"),
    ], "2e-4"),
    iso_bar: Quoted::benchmark("iso-10211-bar").has_intervals(&[("run.flow", "0.5401")], "3e-4").has(&[("run.warmest", "0.804")]),
    source_and_sink: Quoted::benchmark("source-and-sink").has_intervals(&[("run.probe", "0.3436800")], "2e-7"),
    particle: Quoted::benchmark("particle").has(&[("hour.surface", "47599.786"), ("hour.mean", "44986.941")]),
    wall: Quoted::benchmark("two-layer-wall").has(&[("days.at_joint", "0.95745")]),
    di_pietro_ern: Quoted::paper("di-pietro-ern-1d").has(&[("viscosity.l2_order", "3.06")]),
    trapezoid: trapezoid_jumps(),
    lecoq_sine: Quoted::paper("lecoq-sine").has(&[("dirichlet.energy_order", "1.00"), ("neumann.energy_order", "0.99")]),
    lecoq_penalty: {
        let mut run = Quoted::paper("lecoq-penalty").has(&[("penalties.estimate_nonconforming", "0.014")]);
        run.compare("the first jumps", run.results.history("penalties", "estimate_nonconforming")[0], "0.179", 0.0);
    },
    lecoq_lshape: Quoted::paper("lecoq-lshape").has(&[
        ("dirichlet_uniform.energy_order", "0.66"), ("neumann_uniform.energy_order", "0.66"),
        ("dirichlet_adaptive.energy_order", "1.01"), ("neumann_adaptive.energy_order", "1.00"),
    ]),
    lecoq_checkerboard: Quoted::paper("lecoq-checkerboard").has(&[
        ("sip.energy_order", "0.25"), ("swip.energy_order", "0.25"), ("sip.effectivity", "2.4"), ("swip.effectivity", "2.3"),
    ]),
    laadhari_values: Quoted::paper("laadhari-1-values").has(&[
        ("k1_n16.l2_error", "4.369e-4"), ("k1_rich_n16.l2_error", "4.948e-4"), ("k2_n16.l2_error", "5.426e-6"),
        ("k3_delta0_n16.l2_error", "7.325e-8"), ("k3_n16.l2_error", "7.294e-8"), ("k3_eta2_n16.l2_error", "7.535e-8"),
    ]),
    laadhari_advection: Quoted::paper("laadhari-6").has(&[
        ("centred1_n16.l2_error", "8.078e-4"), ("centred2_n16.l2_error", "8.085e-6"), ("centred4_n16.l2_error", "9.198e-10"),
    ]),
    laadhari_orders: {
        let mut run = Quoted::paper("laadhari-1-orders");
        for (step, param, values, figures) in [
            ("triangles_refined", "k", &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0][..], "1.96, 2.92, 3.98, 4.97, 6.06, 7.01"),
            ("quads_refined", "k", &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0], "1.19, 3.11, 4.10, 4.96, 5.82, 6.87"),
            ("default_refined", "k", &[1.0], "2.00"),
            ("symmetric_refined", "eta", &[2.0, 1.0, 0.1, 0.02], "4.00, 3.98, 3.95, 4.10"),
        ] {
            l2_orders(&mut run, "laadhari-1-orders", step, param, values, figures);
        }
    },
    laadhari_solids: Quoted::paper("laadhari-2").has(&[("tetrahedra_refined.l2_order", "2.94"), ("prisms_refined.l2_order", "3.22")]),
    laadhari_disk: l2_orders(&mut Quoted::paper("laadhari-3"), "laadhari-3", "refined", "k", &[1.0, 2.0, 3.0, 4.0], "1.96, 2.97, 3.99, 4.98"),
    laadhari_neumann: Quoted::paper("laadhari-4").has(&[("on_line.l2_order", "2.99"), ("on_square.l2_order", "2.91"), ("on_cube.l2_order", "2.87")]),
    slotted_disk: keeps_volume("zalesak", 0.0582207, "0.9"),
    slotted_sphere: keeps_volume("zalesak-3d", 0.0110141 / 2.0, "0.6"),
    yeast_paper: Quoted::paper("yeast-paper").has(&[("tied.w_mother", "2.5187"), ("tied.w_neck", "1.0466")]),
    wang_zhang: (1..=4).for_each(|table| {
        let mut run = Quoted::paper(&format!("wang-zhang-{table}"));
        let keys = ["discrete_l2_error", "discrete_gradient_error", "discrete_operator_error"];
        run.rows(&format!("7.{table} |")).iter().for_each(|row| run.has_beside(&format!("k{}_n{}", row[1], row[2]), &keys, &row[3..]));
    }),
    guan_zhao: {
        let mut run = Quoted::paper("guan-zhao-errors");
        for row in (1..=4).flat_map(|table| run.rows(&format!("{table} | 1/"))).collect::<Vec<_>>() {
            run.has_beside(&format!("table{}_h{}", row[0], &row[1][2..]), &["discrete_energy_error", "l2_error"], &row[2..]);
        }
    },
    fichera_with_layers: crate::layers::assert_fichera_converges_exponentially(1e-3, 2.5e5),
    nist_peak: nist("peak", &[]).has_nist_row("peak, mild", "mild").has_nist_row("peak, sharp", "sharp"),
    nist_battery: nist("battery", &[]).has_nist_row("battery", "battery"),
    nist_thick_layer: nist("boundary-layer", &[("epsilon", 0.1), ("tolerance", 1e-4)]).has_nist_row("boundary layer, `", "layer"),
    nist_thin_layer: nist("boundary-layer", &[]).has_nist_row("boundary layer, ε", "layer"),
    nist_wave_front: ["mild", "steep", "asymmetric", "well"]
        .into_iter()
        .fold(nist("wave-front", &[]), |run, case| run.has_nist_row(&format!("wave front, {case}"), case)),
    convergence_tutorial: {
        let mut run = Quoted::tutorial("tutorial-convergence", &[]);
        let keys = ["dofs", "estimate", "energy_error", "effectivity", "energy_order", "l2_order"];
        for (point, (column, key)) in (0..4).flat_map(|point| keys.into_iter().enumerate().map(move |key| (point, key))) {
            let row = run.rows(&format!("{} |", point + 1)).remove(0);
            // The program prints a bound rounded up.
            run.compare(key, run.results.history("table", key)[point], &row[1 + column], if key == "estimate" { 1e-3 } else { 0.0 });
        }
    },
    mesh_tutorial: Quoted::tutorial("tutorial-own-mesh", &[]).has(&[("tip.sensor", "70.54579"), ("field.loss", "455.55")]),
    fit_tutorial: Quoted::tutorial("tutorial-flip", &[])
        .has(&[("fit.w", "2.521"), ("fit.w_sd", "0.018"), ("fit.w_neck", "1.029"), ("fit.w_neck_sd", "0.012")]),
    // The default tests shorten these, and their own checks are all that the manual says of them.
    shortened_workflows: drop(["fichera", "guan-zhao-unknowns", "travelling-peak", "yeast-cell"].map(Quoted::paper)),
}

fn nist(name: &str, overrides: &[(&str, f64)]) -> Quoted {
    Quoted::workflow("performance", &format!("nist-{name}"), overrides)
}

/// The order of a `step` for each of the `values` of a `param`.
fn l2_orders(run: &mut Quoted, name: &str, step: &str, param: &str, values: &[f64], figures: &str) {
    for (&value, figure) in values.iter().zip(figures.split(", ")) {
        let results = run_part(&project(&format!("workflows/{name}.ron")), &[(param, value)], Some(step));
        run.compare(&format!("{step} at {value}"), results.value(step, "l2_order").unwrap(), figure, 0.0);
    }
}

fn keeps_volume(name: &str, volume: f64, per_cent: &str) {
    let mut run = Quoted::paper(name);
    let change = ["turn.volume_min", "turn.volume_max"].map(|result| (run.value(result) / volume - 1.0).abs());
    run.compare("the change of volume", (1e3 * change[0].max(change[1])).ceil() / 10.0, per_cent, 0.0);
}

fn trapezoid_jumps() {
    let mut run = Quoted::paper("di-pietro-ern-trapezoid");
    for (place, figure) in [("entry", "0.095"), ("exit", "0.00015")] {
        let jump = run.value(&format!("flow.before_{place}")) - run.value(&format!("flow.after_{place}"));
        run.compare(place, jump.abs(), figure, 0.0);
    }
}
