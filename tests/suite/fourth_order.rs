//! Stabiliser-free weak Galerkin, and the coupled method's exactness on arcs.

use crate::support::*;

const CLAMPED: &str = r#"source: "exact_source", boundary: {"*": Clamped(value: "exact", flux: "exact_flux")}"#;

#[test]
fn polynomials_are_reproduced_with_boundary_data_on_every_shape() {
    let shapes = [
        ("[3]", "Interval"),
        ("[3, 2]", "Triangle"),
        ("[3, 2]", "Quad"),
        ("[2, 2]", "Zigzag"),
        ("[2, 1, 1]", "Tetrahedron"),
        ("[2, 1, 1]", "Prism"),
        ("[2, 1, 1]", "Hexahedron"),
    ];
    for (cells, shape) in shapes {
        let diffusion = ["2", "[[2, -1], [-1, 2]]", "[[2, -1, 0], [-1, 2, 0], [0, 0, 1]]"][cells.matches(',').count()];
        for degree in 2..=if cells.len() > 6 { 3 } else { 5 } {
            let results = run(&format!(
                r#""mesh": Grid(cells: {cells}, shape: {shape}),
                "problem": FourthOrder(diffusion: {diffusion}, reaction: 1.5, exact: "(0.5 + x - y + z/2)^{degree} + x*y", {CLAMPED}),
                "run": Solve(mesh: "mesh", problem: "problem", method: StabilizerFreeWg(degree: {degree}))"#
            ));
            assert!(
                value(&results, "energy_error") < 1e-7 && value(&results, "l2_error") < 1e-9,
                "{shape} {degree}: {}",
                value(&results, "energy_error")
            );
        }
    }
}

#[test]
fn the_energy_order_in_three_dimensions_is_one_below_the_degree() {
    for degree in [2, 3] {
        let error = |cells: usize| {
            let steps = format!(
                r#""mesh": Grid(cells: {:?}), "problem": FourthOrder(reaction: 1, exact: "sin(2*x + y) * exp(z)", {CLAMPED}),
                "run": Solve(mesh: "mesh", problem: "problem", method: StabilizerFreeWg(degree: {degree}))"#,
                [cells; 3]
            );
            value(&run(&steps), "energy_error")
        };
        let order = (error(3) / error(6)).log2();
        assert!(order > f64::from(degree) - 1.15, "{degree}: {order}");
    }
}

/// With κ = 1 and μ = 0 on the left, and κ = 2 and μ = 4 on the right, `u`, `κu'`, `w = μu − κu''` and `κw'` must be
/// continuous at zero. These cubics have the values 1, 2, −2 and −6 there.
#[test]
fn coefficients_may_jump_between_regions() {
    let results = run(&format!(
        r#""grid": Grid(from: [-1, 0], to: [1, 1], cells: [4, 2]), "mesh": Label(mesh: "grid", regions: {{"left": "x < 0"}}),
        "problem": FourthOrder(diffusion: {{"left": 1, "*": 2}}, reaction: {{"left": 0, "*": 4}},
            exact: {{"left": "1 + 2*x + x^2 + x^3", "*": "1 + x + 1.5*x^2 + 7/12*x^3"}}, {CLAMPED}),
        "run": Solve(mesh: "mesh", problem: "problem", method: StabilizerFreeWg(degree: 3))"#
    ));
    assert!(value(&results, "energy_error") < 1e-8, "{}", value(&results, "energy_error"));
}

#[test]
fn the_coupled_method_reproduces_polynomials_on_the_disk_and_adapts() {
    for (degree, layer) in (1..=4).flat_map(|degree| [(degree, true), (degree, false)]) {
        let results = run(&format!(
            r#""mesh": Disk(center: [1, 0], radius: 2, size: 0.7, layer: {layer}),
            "problem": Problem(exact: "(1 + x/3 - y/2)^{degree}", source: "exact_source", boundary: {{"circle": Dirichlet("exact")}}),
            "run": Solve(mesh: "mesh", problem: "problem", method: WgCg(degree: {degree}))"#
        ));
        assert!(
            value(&results, "energy_error") < 1e-10 && value(&results, "discrete_energy_error") < 1e-10,
            "{degree} {layer}"
        );
    }
    let results = run(
        r#""mesh": Disk(size: 0.3, layer: true), "problem": Problem(exact: "log(hypot(x - 1.02, y))", boundary: {"*": Dirichlet("exact")}),
        "run": Adapt(mesh: "mesh", problem: "problem", method: WgCg(degree: 2), until: (dofs: 2e4))"#,
    );
    assert!(value(&results, "energy_order") > 1.85 && value(&results, "energy_error") < 2e-3);
}
