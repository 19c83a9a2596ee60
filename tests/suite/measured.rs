//! Tables and the arrays of mesh files, in formulas.

use crate::support::*;

#[test]
fn a_curve_is_linear_between_its_points_and_constant_beyond() {
    let workflow = r#"Workflow(
        tables: {"k": Curve(points: [[0.2, 1], [0.6, 3]]), "read": Curve(file: "k.csv", x: "T", y: "k")},
        steps: {
            "mesh": Grid(cells: [3]),
            "problem": Problem(diffusion: "(k(x) + read(x)) / 2", boundary: {"xmin": Dirichlet(1), "xmax": Dirichlet(0)}),
            "run": Adapt(mesh: "mesh", problem: "problem", observe: {"j": Flux(boundary: "xmax")}, estimate: Goal(observable: "j"), until: (estimate: 1e-7)),
            "values": Check(["k(-5) == 1 && abs(k(0.3) - 1.5) < 1e-12 && read(9) == 3"]),
        },
    )"#;
    let folder = folder_with(workflow);
    std::fs::write(folder.path().join("k.csv"), "T [K];note;k\r\n0,2;a;1\r\n0,6;b;3\r\n").unwrap();
    let results = succeeded(run_file(&folder.path().join("test.ron"), &[]));
    assert_encloses(&results, 1.0 / (0.2 + 0.2 * 3f64.ln() + 0.4 / 3.0), "resistances in series");
    std::fs::write(folder.path().join("k.csv"), "T,k\n0.2,1\nn/a,2\n0.6,3\n").unwrap();
    let (status, _, message) = outcome(&mut estimark(folder.path(), &["check"]));
    assert!(status == 2 && message.contains("`T` has none"), "{message}");
}

/// The unit square with `side`² squares of two triangles, the cell array `permeability` and the node array `head`.
fn rock(side: usize, mut permeability: impl FnMut(usize, usize) -> f64) -> String {
    let nodes = (side + 1).pow(2);
    let position = |node: usize| [node % (side + 1), node / (side + 1)].map(|index| index as f64 / side as f64);
    let points: String = (0..nodes).map(position).map(|[x, y]| format!("{x} {y} 0\n")).collect();
    let heads: String = (0..nodes).map(position).map(|[x, y]| format!("{}\n", x + 2.0 * y)).collect();
    let [mut cells, mut values] = [String::new(), String::new()];
    for (column, row) in (0..side * side).map(|square| (square % side, square / side)) {
        let [low, high] = [row, row + 1].map(|row| row * (side + 1) + column);
        cells += &format!("3 {low} {} {}\n3 {low} {} {high}\n", low + 1, high + 1, high + 1);
        values += &format!("{0:e}\n{0:e}\n", permeability(column, row));
    }
    let count = 2 * side * side;
    format!(
        "# vtk DataFile Version 3.0\nsynthetic rock\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS {nodes} double\n{points}\
        CELLS {count} {}\n{cells}CELL_TYPES {count}\n{}\
        CELL_DATA {count}\nSCALARS permeability double\nLOOKUP_TABLE default\n{values}\
        POINT_DATA {nodes}\nSCALARS head double\nLOOKUP_TABLE default\n{heads}",
        4 * count,
        "5\n".repeat(count),
    )
}

fn on_rock(file: &str, steps: &str) -> estimark::Results {
    let folder = folder_with(&format!(
        r#"Workflow(steps: {{
            "rock": ReadMesh(file: "rock.vtk"), "mesh": Label(mesh: "rock", boundaries: {{"in": "nx < -0.5", "out": "nx > 0.5"}}),
            {steps}
        }})"#
    ));
    std::fs::write(folder.path().join("rock.vtk"), file).unwrap();
    succeeded(run_file(&folder.path().join("test.ron"), &[]))
}

const THROUGH: &str = r#""problem": Problem(
    diffusion: "rock.permeability", boundary: {"in": Dirichlet(1), "out": Dirichlet(0), "*": Neumann(0)},
),"#;

#[test]
fn a_checkerboard_array_conducts_with_the_geometric_mean() {
    let file = rock(4, |column, row| if (column + row) % 2 == 0 { 1.0 } else { 9.0 });
    for options in ["", "method: Swip(degree: 1),"] {
        let steps = format!(
            r#"{THROUGH} "run": Adapt(
                mesh: "mesh", problem: "problem", {options} observe: {{"j": Flux(boundary: "out")}}, estimate: Goal(observable: "j"), until: (estimate: 0.05),
            )"#
        );
        assert_encloses(&on_rock(&file, &steps), 3.0, &steps);
    }
}

/// A synthetic field of 13,448 cells, whose logarithm is a sum of random waves.
#[test]
fn a_field_with_a_contrast_of_a_million_gets_its_effective_value_to_a_per_cent() {
    const SIDE: usize = 82;
    let mut rng = fastrand::Rng::with_seed(3);
    let waves: Vec<[f64; 3]> = (0..60).map(|_| [rng.f64() - 0.5, rng.f64() - 0.5, 7.0 * rng.f64()]).collect();
    let height =
        |at: usize| waves.iter().map(|[a, b, c]| (a * (at % SIDE) as f64 + b * (at / SIDE) as f64 + c).sin()).sum();
    let heights: Vec<f64> = (0..SIDE * SIDE).map(height).collect();
    let [low, high] = [f64::min, f64::max].map(|extreme| heights.iter().copied().reduce(extreme).unwrap());
    let field: Vec<f64> = heights.iter().map(|height| 1e6f64.powf((height - low) / (high - low))).collect();
    let results = on_rock(
        &rock(SIDE, |column, row| field[row * SIDE + column]),
        &format!(
            r#"{THROUGH} "run": Adapt(
                mesh: "mesh", problem: "problem", observe: {{"j": Flux(boundary: "out")}}, estimate: Goal(observable: "j"),
                until: (relative: 0.01, dofs: 2e5), fields: Off,
            )"#
        ),
    );
    // Cutting the links between the rows lowers the conductivity, and shorting each column raises it.
    let in_series = |parts: &mut dyn Iterator<Item = f64>| SIDE as f64 / parts.map(f64::recip).sum::<f64>();
    let rows: f64 = field.chunks(SIDE).map(|row| in_series(&mut row.iter().copied())).sum::<f64>() / SIDE as f64;
    let columns =
        in_series(&mut (0..SIDE).map(|column| field[column..].iter().step_by(SIDE).sum::<f64>() / SIDE as f64));
    assert!(value(&results, "guaranteed") == 1.0 && value(&results, "estimate") <= 0.01 * value(&results, "j"));
    assert!(rows < value(&results, "j_lower") && value(&results, "j_upper") < columns);
}

#[test]
fn a_node_array_is_interpolated_and_differentiated_on_refined_cells() {
    let results = on_rock(
        &rock(3, |_, _| 1.0),
        r#""problem": Problem(
            diffusion: "1 + rock.head", exact: "sin(x + 2 * y)", source: "exact_source", boundary: {"*": Dirichlet("sin(rock.head)")},
        ),
        "run": Adapt(mesh: "mesh", problem: "problem", until: (estimate: 1e-4), observe: {"j": Integral(of: "rock.head^2")})"#,
    );
    assert_bound_holds(&results, "run", "node array");
    assert!((value(&results, "j") - 8.0 / 3.0).abs() < 1e-10);
}

#[test]
fn faults_of_tables_and_arrays_are_named() {
    let cases = [
        ("Curve(points: [[1, 1], [0, 2]])", "k(x)", "ascend"),
        ("Curve(points: [])", "k(x)", "no points"),
        (r#"Curve(file: "none.csv", x: "T", y: "k")"#, "k(x)", "none.csv"),
        ("Curve(points: [[0, 1]])", "k(x, y)", "argument"),
        ("Curve(points: [[0, 1]])", "mesh.porosity", "porosity"),
    ];
    for (table, formula, words) in cases {
        let message = refusal(&format!(
            r#"Workflow(tables: {{"k": {table}}}, steps: {{
                "mesh": ReadMesh(file: "MESHES/lshape.msh"), "problem": Problem(source: "{formula}", boundary: {{"*": Dirichlet(0)}}),
                "run": Solve(mesh: "mesh", problem: "problem"),
            }})"#
        ));
        assert!(message.contains(words) && message.contains("test.ron:"), "{table} {formula}: {message}");
    }
}
