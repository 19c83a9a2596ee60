//! The bound and the intervals hold with contacts, sheets, periodic sides, point sources, point goals and tables.

use std::f64::consts::PI;

use crate::random::*;
use crate::support::*;
use fastrand::Rng;

fn dimension_of(case: usize) -> usize {
    [2, 1, 2, 2, 3][case % 5]
}

fn method(rng: &mut Rng, dimension: usize, choices: &[&str]) -> String {
    let degree = rng.usize(1..=if dimension == 3 { 2 } else { 4 });
    let refine = if dimension < 3 && rng.usize(..3) == 0 { "Hp" } else { "Bisection" };
    format!("method: {}(degree: {degree}), refine: {refine}", rng.choice(choices).unwrap())
}

fn until(dimension: usize) -> &'static str {
    if dimension == 3 { "until: (cycles: 2), fields: Off" } else { "until: (cycles: 3), fields: Off" }
}

#[test]
fn the_bound_holds_across_contacts_and_sheets() {
    let folder = folder_with("");
    for (case, mut rng) in cases(21, 60) {
        let dimension = dimension_of(case);
        let materials = Materials::draw_joined(&mut rng);
        let left = condition(&mut rng, materials.size);
        let steps = format!(
            r#"{} {} "run": Adapt(mesh: "mesh", problem: "problem", {}, {})"#,
            halves(&folder, &mut rng, dimension, materials.size),
            materials.problem(&mut rng, &left),
            method(&mut rng, dimension, &["Cg", "Swip", "Sip"]),
            until(dimension),
        );
        assert_bound_holds(&run(&steps), "run", &steps);
    }
}

/// Inside a cell, or on the boundary, the joint or a corner.
fn point(rng: &mut Rng, dimension: usize, special: &[f64]) -> [f64; 3] {
    [0, 1, 2].map(|axis| match (axis < dimension, dimension < 3 && rng.bool()) {
        (false, _) => 0.0,
        (_, true) => *rng.choice(special).unwrap(),
        _ => 0.05 + 0.9 * rng.f64(),
    })
}

fn goal_at(point: &[f64]) -> String {
    format!(r#"observe: {{"j": Point({point:?})}}, estimate: Goal(observable: "j")"#)
}

#[test]
fn the_interval_of_a_point_holds_on_boundaries_corners_and_interfaces() {
    let folder = folder_with("");
    for (case, mut rng) in cases(22, 50) {
        let dimension = dimension_of(case);
        let materials = if rng.bool() { Materials::draw(&mut rng) } else { Materials::draw_joined(&mut rng) };
        let special: &[f64] = if materials.resistance > 0.0 { &[0.0, 1.0] } else { &[0.0, 0.5, 1.0] };
        let at = point(&mut rng, dimension, special).map(|share| share * materials.size);
        let steps = format!(
            r#"{} {} "run": Adapt(mesh: "mesh", problem: "problem", {}, {}, {})"#,
            halves(&folder, &mut rng, dimension, materials.size),
            materials.problem(&mut rng, r#"Dirichlet("exact")"#),
            method(&mut rng, dimension, &["Cg", "Swip"]),
            goal_at(&at[..dimension]),
            until(dimension),
        );
        assert_encloses(&run(&steps), materials.value(at), &steps);
    }
}

#[test]
fn the_bound_and_intervals_hold_between_periodic_sides() {
    for (case, mut rng) in cases(23, 25) {
        let dimension = dimension_of(case);
        let mesh = match dimension == 2 && rng.bool() {
            true => format!(
                r#"Polygon(points: [[0, 0], [1, 0], [1, 1], [0, 1]], lines: [[[0.3, 0.2], [0.9, {}]]], size: 0.6)"#,
                0.1 + 0.8 * rng.f64()
            ),
            false => format!("Grid(cells: {:?})", &[0; 3].map(|_| rng.usize(1..=3))[..dimension]),
        };
        let phases = [0; 3].map(|_| 6.0 * rng.f64());
        let glued = rng.usize(1..=dimension);
        let slopes = [0, 1, 2].map(|axis| f64::from(axis < dimension && rng.bool()) * (4.0 * rng.f64() - 2.0));
        let names = ["x", "y", "z"];
        let waves = [0, 1, 2].map(|axis| format!("sin(2 * pi * {} + {})", names[axis], phases[axis])).join(" * ");
        let [sx, sy, sz] = slopes;
        let sides = names[..dimension].iter().map(|x| format!(r#""{x}0": "n{x} < -0.9", "{x}1": "n{x} > 0.9","#));
        let mut conditions: String = (0..glued)
            .map(|axis| format!(r#""{0}1": Periodic(with: "{0}0", jump: {1}),"#, names[axis], slopes[axis]))
            .collect();
        if glued < dimension {
            conditions += &format!(r#""*": {}"#, condition(&mut rng, 1.0));
        }
        let at = point(&mut rng, dimension, &[0.0, 0.5, 1.0]);
        let options = format!("{}, {}", method(&mut rng, dimension, &["Cg", "Swip"]), until(dimension));
        let steps = format!(
            r#""box": {mesh}, "mesh": Label(mesh: "box", boundaries: {{{}}}),
            "problem": Problem(
                reaction: 3, exact: "{waves} + {sx} * x + {sy} * y + {sz} * z", source: "exact_source", boundary: {{{conditions}}},
            ),
            "energy": Adapt(mesh: "mesh", problem: "problem", {options}),
            "run": Adapt(mesh: "mesh", problem: "problem", {}, {options})"#,
            sides.collect::<String>(),
            goal_at(&at[..dimension]),
        );
        let results = run(&steps);
        assert_bound_holds(&results, "energy", &steps);
        let wave: f64 = (0..3).map(|axis| (2.0 * PI * at[axis] + phases[axis]).sin()).product();
        assert_encloses(&results, wave + sx * at[0] + sy * at[1] + sz * at[2], &steps);
    }
}

#[test]
fn the_bound_and_intervals_hold_beside_point_sources() {
    let folder = folder_with("");
    for (case, mut rng) in cases(24, 30) {
        let dimension = dimension_of(case);
        let well = point(&mut rng, dimension, &[0.5]);
        let at = point(&mut rng, dimension, &[0.0, 1.0]);
        let rate = 4.0 * rng.f64() - 2.0;
        let diffusion = 10f64.powf(2.0 * rng.f64() - 1.0);
        let r = format!("hypot(hypot(x - {}, y - {}), z - {})", well[0], well[1], well[2]);
        let green = [format!("-{r} / 2"), format!("-log({r}) / (2 * pi)"), format!("1 / (4 * pi * {r})")];
        let options = format!("{}, {}", method(&mut rng, dimension, &["Cg", "Swip"]), until(dimension));
        let steps = format!(
            r#"{} "problem": Problem(
                diffusion: {diffusion}, point_sources: [(at: {:?}, rate: {rate})], source: "9 * {diffusion} * sin(3 * x)",
                exact: "sin(3 * x) + {rate} / {diffusion} * ({})", boundary: {{"left": Dirichlet("exact"), "*": {}}},
            ),
            "energy": Adapt(mesh: "mesh", problem: "problem", {options}),
            "run": Adapt(mesh: "mesh", problem: "problem", {}, {options})"#,
            halves(&folder, &mut rng, dimension, 1.0),
            &well[..dimension],
            green[dimension - 1],
            condition(&mut rng, 1.0),
            goal_at(&at[..dimension]),
        );
        let results = run(&steps);
        assert_bound_holds(&results, "energy", &steps);
        let r = (0..3).map(|axis| (at[axis] - well[axis]).powi(2)).sum::<f64>().sqrt();
        let green = [-r / 2.0, -r.ln() / (2.0 * PI), 1.0 / (4.0 * PI * r)][dimension - 1];
        assert_encloses(&results, (3.0 * at[0]).sin() + rate / diffusion * green, &steps);
    }
}

#[test]
fn the_bound_holds_with_tables_in_any_datum() {
    let folder = folder_with("");
    for (case, mut rng) in cases(25, 30) {
        let dimension = dimension_of(case);
        let mut knots: Vec<f64> = (0..rng.usize(2..if dimension == 3 { 4 } else { 12 })).map(|_| rng.f64()).collect();
        knots.sort_by(f64::total_cmp);
        let points: Vec<[f64; 2]> = knots.iter().map(|&knot| [knot, 0.2 + 3.0 * rng.f64()]).collect();
        let argument = rng.choice(["x", "(x + y + z) / 2", "x^2"]).unwrap();
        let coefficient = rng.choice(["diffusion", "reaction"]).unwrap();
        let workflow = format!(
            r#"Workflow(tables: {{"k": Curve(points: {points:?})}}, steps: {{
                {} "problem": Problem(
                    {coefficient}: "k({argument})", exact: "sin(3 * x + 1) * exp(y - z)", source: "exact_source",
                    boundary: {{"left": Robin(coefficient: "k(y)", value: "exact_flux + k(y) * exact"), "*": {}}},
                ),
                "run": Adapt(mesh: "mesh", problem: "problem", {}, {}),
            }})"#,
            halves(&folder, &mut rng, dimension, 1.0),
            condition(&mut rng, 1.0),
            method(&mut rng, dimension, &["Cg", "Swip"]),
            until(dimension),
        );
        assert_bound_holds(&run_workflow(&workflow), "run", &workflow);
    }
}

/// With a source equal to the reaction `u = 1`, and a well's rate is all absorbed; both test the strength of the pole.
#[test]
fn a_pole_on_a_circle_has_the_right_strength_at_vertices_and_between_them() {
    for (case, mut rng) in cases(26, 12) {
        let angle = if case % 3 == 2 { 6.0 * rng.f64() } else { 0.0 };
        let at = [angle.cos(), angle.sin()];
        let is_hole = case % 2 == 0;
        let factor = 10f64.powf(2.0 * rng.f64() - 1.0);
        // Between vertices, a sheared pole cannot always be enclosed.
        let shear = if angle == 0.0 { rng.choice([0.0, 0.5]).unwrap() } else { 0.0 };
        let tensor = |factor: f64| format!("[[{factor}, {0}], [{0}, {1}]]", shear * factor, (1.0 + shear) * factor);
        let inside = if is_hole { String::new() } else { format!(r#""disk0": {},"#, tensor(factor)) };
        let medium =
            format!(r#"diffusion: {{{inside} "*": {}}}, reaction: 1, boundary: {{"*": Neumann(0)}}"#, tensor(1.0));
        let steps = |data: &str, goal: &str| {
            format!(
                r#""mesh": Polygon(points: [[-2, -2], [2, -2], [2, 2], [-2, 2]], circles: [(radius: 1, hole: {is_hole})], size: 1),
                "problem": Problem({medium}, {data}),
                "run": Adapt(mesh: "mesh", problem: "problem", {goal}, until: (cycles: 2), fields: Off)"#
            )
        };
        let well = format!("point_sources: [(at: {at:?}, rate: 1)]");
        for steps in [
            steps("source: 1", &goal_at(&at)),
            steps(&well, r#"observe: {"j": Integral}, estimate: Goal(observable: "j")"#),
        ] {
            assert_encloses(&run(&steps), 1.0, &steps);
        }
    }
}
