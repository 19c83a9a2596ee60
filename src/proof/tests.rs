use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use std::f64::consts::PI;

use super::*;
use crate::algebra::quadrature;
use crate::algebra::simplex::{Barycentric, Simplex};
use crate::formula::tests::parsed;
use crate::formula::{Approximation, Expansion, Inputs, Model, Program};

fn program(text: &str) -> Program {
    Program::new(&[parsed(text).unwrap()])
}

fn values(domain: &Domain, coordinates: &[Barycentric]) -> Vec<f64> {
    let mut values = Vec::new();
    domain.program.evaluate(Inputs::at(&domain.simplex.points(coordinates)), &mut values);
    values
}

/// `PROPTEST_CASES` asks for more.
fn config(cases: u32) -> Config {
    let cases = std::env::var("PROPTEST_CASES").map_or(cases, |text| text.parse().unwrap());
    Config {
        cases,
        rng_seed: RngSeed::Fixed(11),
        failure_persistence: None,
        max_global_rejects: u32::MAX,
        ..Config::default()
    }
}

/// Every function and operator of the language. Most arguments are kept within their function's domain.
fn formulas() -> impl Strategy<Value = String> {
    let leaf = prop_oneof![
        4 => prop::sample::select(vec!["x", "y", "z", "(x - 0.5)", "(x - y)"]).prop_map(str::to_owned),
        1 => (-8..=8).prop_map(|quarters| format!("({})", f64::from(quarters) / 4.0)),
        1 => (-3.0..3.0f64).prop_map(|power| format!("{:.3}", 10f64.powf(power))),
    ];
    let unary = "sin(A) cos(A) tan(A) atan(A) sinh(A) cosh(A) tanh(A) exp(A) abs(A) sign(A) floor(A) floor(3*A) (-A) (!A) \
        asin(A) acos(A) asin(sin(A)) acos(A/(1+abs(A))) log(A) log(abs(A)) log(1+A^2) sqrt(A) sqrt(abs(A)) sqrt(0.01+A^2) \
        (A^2) (A^3) (A^11) (A^-1) (A^-2) (A^1.5) (abs(A)^-0.3) (abs(A)^0.7) ((2+sin(A))^-7.5) (2^A) exp(-30*A^2) sin(9*A)";
    let binary = "(A+B) (A+B) (A-B) (A*B) (A*B) (A/B) (A/(0.1+B^2)) (A^B) (abs(A)^B) atan2(A,B) hypot(A,B) (hypot(A,B)^-0.4) \
        min(A,B) max(A,B) (A<B) (A<=B) (A>B) (A>=B) (A==B) (A!=B) (A&&B) (A||B) if(A,B,C) if(A>0,B,C) if(A<B,A,C)";
    let templates: Vec<&str> = unary.split_whitespace().chain(binary.split_whitespace().cycle().take(50)).collect();
    leaf.prop_recursive(4, 24, 2, move |inner| {
        (prop::sample::select(templates.clone()), [inner.clone(), inner.clone(), inner])
            .prop_map(|(template, [a, b, c])| template.replace('A', &a).replace('B', &b).replace('C', &c))
    })
}

/// Of all sizes; half have their corners on a lattice, and so on the zeros of the formulas.
fn simplices() -> impl Strategy<Value = Simplex> {
    let points = prop::array::uniform4(prop::array::uniform3(-1.0..1.0f64));
    let simplex = |(dimension, points, halvings, is_on_lattice): (usize, [[f64; 3]; 4], i32, bool)| {
        let snap = |value: f64| if is_on_lattice { (2.0 * value).round() / 2.0 } else { value };
        let corner = |corner: usize| {
            let offset =
                |axis: usize| if corner == 0 { 0.0 } else { snap(points[corner][axis]) * 0.5f64.powi(halvings) };
            std::array::from_fn(|axis| if corner <= dimension { snap(points[0][axis]) + offset(axis) } else { 0.0 })
        };
        Simplex { dimension, corners: std::array::from_fn(corner) }
    };
    (1..=3usize, points, 0..10, any::<bool>())
        .prop_map(simplex)
        .prop_filter("flat", |simplex| simplex.measure() > 1e-12)
}

struct Integral {
    mean: f64,
    error: f64,
    noise: f64,
    unmet: Option<UnmetAssumption>,
}

fn integrate(domain: &Domain, exactness: usize, accuracy: Accuracy, effort: Effort) -> Integral {
    let mut resolver = Resolver::<Approximation>::default();
    let mut quadrature = Quadrature::default();
    resolver.resolve(domain, &[], exactness, &accuracy, effort);
    quadrature.assemble(&resolver.parts, domain.simplex.dimension, exactness);
    let terms: Vec<f64> =
        values(domain, &quadrature.rule.points).iter().zip(&quadrature.rule.weights).map(|(a, b)| a * b).collect();
    let parts = || resolver.parts.iter().zip(&resolver.found);
    Integral {
        mean: terms.iter().sum(),
        error: parts().map(|(part, fit)| 2.0 * part.share() * fit.error(part.exactness(exactness))).sum(),
        noise: parts().map(|(part, fit)| part.share() * fit.noise).sum::<f64>()
            + 1e-12 * terms.iter().map(|term| term.abs()).sum::<f64>(),
        unmet: resolver.unmet,
    }
}

/// The mean by many small simplices of one size, which owes nothing to enclosures.
fn brute_mean(domain: &Domain, halvings: usize) -> f64 {
    let mut parts = vec![Part::whole(domain.simplex.dimension)];
    for _ in 0..halvings {
        let halves = |part: &Part| {
            let (a, b, _) = domain.simplex_of(part).longest_edge();
            part.split_edge([a, b], [0.5; 2]).parts
        };
        parts = parts.iter().flat_map(halves).collect();
    }
    let mut quadrature = Quadrature::default();
    quadrature.assemble(&parts, domain.simplex.dimension, 7);
    crate::algebra::dense::dot(&values(domain, &quadrature.rule.points), &quadrature.rule.weights)
}

/// False where round-off alone may throw a switch, so that a sample says nothing.
fn is_settled(domain: &Domain, at: &Barycentric) -> bool {
    let point = domain.simplex.point(at);
    let near = domain
        .simplex
        .corners
        .map(|corner| crate::algebra::vector::add(point, 1e-9, crate::algebra::vector::sub(corner, point)));
    !has(&Domain { simplex: Simplex { corners: near, ..domain.simplex }, ..*domain }, Model::may_jump)
}

fn has(domain: &Domain, property: fn(&Model) -> bool) -> bool {
    let mut expansion = Expansion::default();
    domain.expand(&Part::whole(domain.simplex.dimension), &mut expansion);
    property(expansion.output(0))
}

proptest! {
    #![proptest_config(config(20_000))]

    #[test]
    fn an_enclosure_holds_the_values(text in formulas(), simplex in simplices()) {
let program = program(&text);
let part = Part::whole(simplex.dimension);
let mut expansion = Expansion::default();
        let domain = Domain::new(&program, simplex, [0.0; 3]);
        let view = View::new(&domain, &part, 8, &mut expansion);
let range = view.range(0);
let model = view.model(0);
let least = view.lower_bound(0);
        // Enclosures hold almost everywhere, so the points are moved off all planes of symmetry.
        let skewed = |at: &Barycentric| {
            let weights: Barycentric = std::array::from_fn(|corner| at[corner].powi(2) * (corner as f64 + 0.3).sqrt());
            weights.map(|weight| weight / weights.iter().sum::<f64>())
        };
        let points: Vec<Barycentric> = quadrature::rule(simplex.dimension, 14).points.iter().map(skewed).collect();
        let values = values(&domain, &points);
        prop_assume!(values.iter().all(|value| value.is_finite()));
        let is_inside = |value: f64| range.low.max(least) <= value && value <= range.high;
        for (at, value) in points.iter().zip(values).filter(|(at, value)| is_inside(*value) || is_settled(&domain, at)) {
            // The enclosure is of the exact function, and the sample has round-off of its own.
            let noise = 8.0 * model.approximation().noise + 1e-12 * value.abs() + 1e-290;
            prop_assert!(range.low.max(least) - noise <= value && value <= range.high + noise, "{value} outside {range:?}, {least}");
            let affine = crate::algebra::dense::dot(at, &model.corners);
            prop_assert!((value - affine).abs() <= model.bend() + noise, "{value} far from {affine}: {}", model.bend());
        }
    }
}

proptest! {
    #![proptest_config(config(1500))]

    #[test]
    fn a_proved_quadrature_error_holds_the_real_one(
        text in formulas(), simplex in simplices(), exactness in 2..12usize, digits in 0..6,
    ) {
        let program = program(&text);
        let domain = Domain::new(&program, simplex, [0.0; 3]);
        let references = [6, 8, 9].map(|halvings| brute_mean(&domain, halvings));
        prop_assume!(references.iter().all(|mean| mean.is_finite()));
        let asking = |share: f64| Accuracy { mean: share * references[2].abs(), ..Accuracy::ANY };
        let rough = integrate(&domain, exactness, asking(10f64.powi(2 - digits)), Effort::Glance);
        let fine = integrate(&domain, 13, asking(1e-9), Effort::Search);
        prop_assume!(rough.unmet.or(fine.unmet).is_none() && (rough.mean + fine.mean).is_finite());
        let noise = 8.0 * (rough.noise + fine.noise) + 1e-290;
        let gap = (rough.mean - fine.mean).abs();
        prop_assert!(gap <= rough.error + fine.error + noise, "{} ± {}, {} ± {}", rough.mean, rough.error, fine.mean, fine.error);
        // Brute force is a witness where it has converged, and has missed no kink or narrow feature that subdivision found.
        let unsettled = (references[0] - references[2]).abs().max((references[1] - references[2]).abs());
        if !has(&domain, Model::is_broken) && unsettled <= 1e-9 * references[2].abs() && (fine.mean - references[2]).abs() < 1e-6 * fine.mean.abs() {
            prop_assert!((rough.mean - references[2]).abs() <= rough.error + 10.0 * unsettled + noise);
        }
    }
}

const TRIANGLE: Simplex = Simplex { dimension: 2, corners: [[0.0; 3], [1.0, 0.0, 0.0], [1.0, 1.0, 0.0], [0.0; 3]] };

#[test]
fn narrow_and_singular_integrands_get_their_closed_forms_within_a_small_proved_error() {
    for (text, integral) in [
        ("1e8 * exp(-1e8 * ((x - 0.67)^2 + (y - 0.31)^2))", PI),
        ("if(hypot(x - 0.67, y - 0.31) < 1e-5, 1e10, 0)", PI),
        ("x^1.5 / hypot(x, y)^2", PI / 6.0),
        ("y^-0.3", 1.0 / (0.7 * 1.7)),
        ("log(x)", -0.25),
        ("1 / (x + 1e-4)", 1.0 - 1e-4 * 10001f64.ln()),
        ("sin(20 * pi * x)^8 * (abs(x - 0.5) < 0.25)", 35.0 / 128.0 / 4.0),
    ] {
        let program = program(text);
        let accuracy = Accuracy { mean: 1e-3 * integral.abs(), ..Accuracy::ANY };
        let found = integrate(&Domain::new(&program, TRIANGLE, [0.0; 3]), 8, accuracy, Effort::Full);
        let miss = (found.mean / 2.0 - integral).abs();
        let error = found.error / 2.0;
        assert!(found.unmet.is_none() && miss <= error && error < 0.02 * integral.abs(), "{text}: {miss}, {error}");
    }
}

#[test]
fn a_measurement_grades_towards_a_corner_or_an_edge() {
    for (text, integral) in [("x^1.1 / hypot(x, y)^2", PI / 4.0 / 1.1), ("y^-0.3", 1.0 / (0.7 * 1.7))] {
        let program = program(text);
        let accuracy = Accuracy { mean: 1e-5, is_measurement: true, ..Accuracy::ANY };
        let found = integrate(&Domain::new(&program, TRIANGLE, [0.0; 3]), 8, accuracy, Effort::Full);
        assert!((found.mean / 2.0 / integral - 1.0).abs() < 1e-4, "{text}: {}", found.mean);
    }
}

#[test]
fn a_pole_that_is_not_square_integrable_is_proved_so_at_its_place() {
    for (text, at) in [("1 / hypot(x, y)", [0.0; 3]), ("1 / hypot(x - 0.67, y - 0.31) - 5", [0.67, 0.31, 0.0])] {
        let program = program(text);
        let unmet =
            integrate(&Domain::new(&program, TRIANGLE, [0.0; 3]), 8, Accuracy::ANY, Effort::Full).unmet.unwrap();
        assert!(unmet.is_certain && crate::algebra::vector::distance(unmet.at, at) < 1e-12, "{text}: {unmet:?}");
    }
}

#[test]
fn signs_are_proved_or_refuted() {
    let quantity =
        Quantity { lower_bound: &|view| view.lower_bound(0), value: &|values| values[0], must_be_positive: false };
    for (text, is_negative) in [
        ("x - x^2", false),
        ("sin(pi * x) * (y - 0.3)^2", false),
        ("(1 - x^2) * (1 - y^2) * cos(pi * y / 2)", false),
        ("x^2 - 1.2 * x + 0.3601", false),
        ("x^2 - 1.2 * x + 0.3599999", true),
        ("1 - 1.001 * exp(-1e10 * ((x - 0.67)^2 + (y - 0.31)^2))", true),
        ("if(abs(x - 0.31) < 1e-9, -1, 1)", true),
    ] {
        let program = program(text);
        let least = Search::default().least(&Domain::new(&program, TRIANGLE, [0.0; 3]), &quantity);
        assert_eq!(least.negative().map(|unmet| unmet.is_certain), is_negative.then_some(true), "{text}: {least:?}");
    }
}

#[test]
fn jumps_are_found_however_small_or_narrow_and_kinks_are_none() {
    let segment = Simplex { dimension: 1, ..TRIANGLE };
    for (text, simplex, height) in [
        ("if(x < 0.37, x - 0.37, sin(x - 0.37) / 10)", segment, None),
        ("if(x^2 < 0.3, 0.3 - x^2, 0) + abs(x - 0.2) + max(x^3, 0.1)", segment, None),
        ("if(x + y < 0.8, exp(y) * (x + y - 0.8), 0)", TRIANGLE, None),
        ("x + 1e-9 * (x > 0.37)", segment, Some(1e-9)),
        ("abs(x - 0.3) < 1e-10", segment, Some(1.0)),
        ("floor(x^2 + 0.5)", segment, Some(1.0)),
        ("atan2(x - 0.4, -1)", segment, Some(2.0 * PI)),
        ("2 * (hypot(x - 0.67, y - 0.31) < 1e-4)", TRIANGLE, Some(2.0)),
    ] {
        let program = program(text);
        let gap = Continuity::for_size(1.0).within(&Domain::new(&program, simplex, [0.0; 3]));
        let is_right = match (gap, height) {
            (Some(Gap { height: Some(found), .. }), Some(height)) => (found / height - 1.0).abs() < 1e-3,
            (gap, height) => gap.is_none() && height.is_none(),
        };
        assert!(is_right, "{text}: {gap:?}");
    }
}
