//! Every second-order method on every shape of cell.

use crate::support::*;

const METHODS: [&str; 7] = ["Swip", "Sip", "Ldg", "WeakGradient", "Wg", "Hdg", "Cg"];
const SHAPES: [(&str, usize); 7] =
    [("Interval", 1), ("Triangle", 2), ("Quad", 2), ("Zigzag", 2), ("Tetrahedron", 3), ("Prism", 3), ("Hexahedron", 3)];

fn grid(shape: &str, dimension: usize, cells: usize) -> String {
    format!("Grid(cells: {:?}, shape: {shape})", vec![cells; dimension])
}

fn tensor(dimension: usize) -> &'static str {
    ["[[2]]", "[[2, -1], [-1, 3]]", "[[2, -1, 0.5], [-1, 3, 0], [0.5, 0, 1]]"][dimension - 1]
}

const MIXED: &str = r#"{"xmin": Dirichlet("exact"), "xmax": Robin(coefficient: 3, value: "exact_flux + 3*exact"), "*": Neumann("exact_flux")}"#;

#[test]
fn every_method_on_every_shape_is_exact_conservative_convergent_and_bounded() {
    for ((shape, dimension), method) in SHAPES.into_iter().flat_map(|shape| METHODS.map(|method| (shape, method))) {
        for degree in 1..=if dimension == 3 { 2 } else { 3 } {
            // Linear functions on cubes are far from continuous, so the strongest penalty reaches its order late.
            let is_late = (shape, method, degree) == ("Hexahedron", "WeakGradient", 1);
            let cells = if dimension < 3 || is_late { 8 } else { 5 - degree as usize };
            let solve = |mesh: &str, problem: &str, rest: &str| {
                format!(
                    r#"Solve(mesh: "{mesh}", problem: "{problem}", method: {method}(degree: {degree}), fields: Off, {rest})"#
                )
            };
            let results = run(&format!(
                r#""tiny": {}, "coarse": {}, "fine": {},
                "polynomial": Problem(diffusion: {}, reaction: 2, exact: "(1 + x - 2*y + z/2)^{degree}", source: "exact_source", boundary: {MIXED}),
                "smooth": Problem(diffusion: {3}, reaction: 2, exact: "sin(1 + 2*x - y + z) + x*y", source: "exact_source", boundary: {MIXED}),
                "unit": Problem(diffusion: {3}, reaction: 2, source: "1 + x", boundary: {{"xmin": Dirichlet("y"), "*": Robin(coefficient: 1, value: "x")}}),
                "exact": {}, "first": {}, "second": {}, "balance": {}"#,
                grid(shape, dimension, 2),
                grid(shape, dimension, cells),
                grid(shape, dimension, 2 * cells),
                tensor(dimension),
                solve("tiny", "polynomial", ""),
                solve("coarse", "smooth", ""),
                solve("fine", "smooth", ""),
                solve("tiny", "unit", r#"observe: {"out": Flux, "net": Integral(of: "1 + x - 2*u")}"#),
            ));
            let case = format!("{method}({degree}) on {shape}");
            let of = |step, key| results.value(step, key).unwrap();
            assert!(of("exact", "energy_error") < 1e-9, "{case}: {}", of("exact", "energy_error"));
            assert!((of("balance", "out") - of("balance", "net")).abs() < 1e-11, "{case}");
            let order = |key| (of("first", key) / of("second", key)).log2() - degree as f64;
            assert!(
                order("energy_error") > -0.15 && order("l2_error") > 0.85,
                "{case}: {} {}",
                order("energy_error"),
                order("l2_error")
            );
            assert!(
                of("second", "l2_error") < (1.0 / cells as f64).powi(degree + 1),
                "{case}: {}",
                of("second", "l2_error")
            );
            if ["Interval", "Triangle", "Tetrahedron"].contains(&shape) || method == "Cg" {
                ["first", "second"].iter().for_each(|step| assert_bound_holds(&results, step, &case));
                // This part of the bound is the norm of a field that carries off each cell's imbalance.
                assert!(of("balance", "estimate_algebraic") < 1e-10, "{case}");
            } else {
                assert!(
                    results.text("second", "not_guaranteed_because").unwrap().contains("no bound is proved"),
                    "{case}"
                );
            }
        }
    }
}

#[test]
fn degree_ten_reproduces_its_polynomials() {
    for method in METHODS {
        let results = run(&format!(
            r#""mesh": Grid(cells: [2, 2]), "problem": Problem(exact: "(x - y/2)^10", source: "exact_source", boundary: {MIXED}),
            "run": Solve(mesh: "mesh", problem: "problem", method: {method}(degree: 10))"#
        ));
        assert!(
            value(&results, "energy_error") <= value(&results, "estimate") && value(&results, "estimate") < 1e-8,
            "{method}"
        );
    }
}

#[test]
fn post_processed_hdg_gains_an_order() {
    for (degree, l2_order) in [(0, 1.0), (1, 3.0), (2, 4.0)] {
        let results = run(&format!(
            r#""mesh": Grid(cells: [4, 4]), "problem": Problem(exact: "sin(3*x) * exp(y)", source: "exact_source", boundary: {{"*": Dirichlet("exact")}}),
            "run": Adapt(mesh: "mesh", problem: "problem", method: Hdg(degree: {degree}), mark: All, until: (cycles: 4))"#
        ));
        assert!(
            value(&results, "l2_order") > l2_order - 0.15 && value(&results, "energy_order") > degree as f64 + 0.85,
            "{degree}"
        );
        assert_bound_holds(&results, "run", "Hdg");
    }
}

#[test]
fn varying_coefficients_and_advection_keep_the_order_and_the_bound() {
    for method in METHODS {
        let advection = if method == "Cg" { "none" } else { r#"["1 + x*y", "x - 0.5"]"# };
        let results = run(&format!(
            r#""mesh": Grid(cells: [3, 3]),
            "problem": Problem(
                diffusion: [["1 + x^2", "sin(x*y)/2"], ["sin(x*y)/2", "exp(y)"]], advection: {advection}, reaction: "1 + cos(3*x)^2",
                exact: "sin(2*x + y^2)", source: "exact_source",
                boundary: {{"xmax": Robin(coefficient: "1 + y", value: "exact_flux + (1 + y) * exact"), "*": Dirichlet("exact")}},
            ),
            "run": Adapt(mesh: "mesh", problem: "problem", method: {method}(degree: 2), mark: All, until: (cycles: 4))"#
        ));
        assert!(value(&results, "energy_order") > 1.85 && value(&results, "effectivity") < 3.0, "{method}");
        assert_bound_holds(&results, "run", method);
    }
}

#[test]
fn a_switch_along_faces_is_a_jump_between_regions() {
    for method in METHODS {
        let results = run(&format!(
            r#""mesh": Grid(cells: [4, 4]),
            "problem": Problem(diffusion: "if(x > y, 1e6, 1)", exact: "if(x > y, (x - y) / 1e6, x - y)", boundary: {{"*": Dirichlet("exact")}}),
            "run": Solve(mesh: "mesh", problem: "problem", method: {method}(degree: 1))"#
        ));
        assert!(value(&results, "estimate") < 1e-8 && value(&results, "guaranteed") == 1.0, "{method}");
    }
}

#[test]
fn each_part_of_a_pure_neumann_problem_gets_mean_zero() {
    let folder = folder_with("");
    let mesh = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n8\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n5 2 0 0\n6 4 0 0\n7 4 1 0\n8 2 1 0\n$EndNodes\n\
        $Elements\n4\n1 2 1 1 1 2 3\n2 2 1 1 1 3 4\n3 2 1 2 5 6 7\n4 2 1 2 5 7 8\n$EndElements\n";
    std::fs::write(folder.path().join("two.msh"), mesh).unwrap();
    for method in METHODS {
        let results = run(&format!(
            r#""mesh": ReadMesh(file: {:?}), "problem": Problem(exact: "x^2 + y + 7", source: "exact_source", boundary: {{"*": Neumann("exact_flux")}}),
            "run": Solve(mesh: "mesh", problem: "problem", method: {method}(degree: 2), observe: {{"one": Mean(region: "1"), "two": Mean(region: 2)}})"#,
            folder.path().join("two.msh")
        ));
        assert!(
            ["one", "two", "l2_error", "estimate"].iter().all(|key| value(&results, key).abs() < 1e-10),
            "{method}"
        );
    }
}

#[test]
fn curved_cells_keep_the_order_for_every_method_and_the_bound_for_most() {
    for method in ["Cg", "Swip", "Ldg", "WeakGradient", "Wg", "Hdg", "WgCg"] {
        let results = run(&format!(
            r#""mesh": ReadMesh(file: "MESHES/annulus.msh"),
            "problem": Problem(exact: "exp(x) * sin(2*y)", source: "exact_source", boundary: {{"inner": Neumann("exact_flux"), "outer": Dirichlet("exact")}}),
            "run": Adapt(mesh: "mesh", problem: "problem", method: {method}(degree: 3), mark: All, until: (cycles: 3))"#
        ));
        // The first bisection changes the cells' shapes, so the order shows from the second on.
        let order = |key| (results.history("run", key)[1] / value(&results, key)).log2();
        assert!(order("energy_error") > 2.85 && order("l2_error") > 3.85, "{method}");
        match method {
            "WeakGradient" | "Wg" | "WgCg" => {
                assert!(results.text("run", "not_guaranteed_because").unwrap().contains("curved"))
            }
            _ => assert_bound_holds(&results, "run", method),
        }
    }
}

#[test]
fn observables_match_their_exact_values() {
    let results = run(
        r#""square": Grid(from: [-1, -1], to: [1, 1], cells: [8, 8]), "mesh": Label(mesh: "square", regions: {"right": "x > 0"}),
        "problem": Problem(exact: "x^2 + y^2", source: -4, boundary: {"*": Dirichlet("exact")}),
        "run": Solve(mesh: "mesh", problem: "problem", method: Swip(degree: 2), observe: {
            "point": Point([0.3, -0.4]), "mean": Mean(of: "u * x", region: "right"), "root": Integral(of: "exp(-u)"),
            "out": Flux(boundary: "xmax"), "disk": Volume(below: 0.5),
        }),
        "cube": Grid(from: [-1, -1, -1], to: [1, 1, 1], cells: [3, 3, 3], shape: Hexahedron),
        "bowl": Problem(exact: "x^2 + y^2 + z^2", source: -6, boundary: {"*": Dirichlet("exact")}),
        "solid": Solve(mesh: "cube", problem: "bowl", method: Swip(degree: 2), observe: {"ball": Volume(below: 0.81)})"#,
    );
    use std::f64::consts::PI;
    let expected = [
        ("point", 0.25, 1e-12),
        ("mean", 5.0 / 12.0, 1e-12),
        ("root", 1.493648265624854f64.powi(2), 1e-10),
        ("out", -4.0, 1e-11),
        ("disk", PI / 2.0, 1e-5),
    ];
    for (key, exact, tolerance) in expected {
        assert!((value(&results, key) - exact).abs() < tolerance, "{key}: {}", value(&results, key));
    }
    assert!((results.value("solid", "ball").unwrap() / (4.0 / 3.0 * PI * 0.729) - 1.0).abs() < 1e-4);
}
