use super::*;
use crate::algebra::vector::Point;

pub fn parsed(text: &str) -> Result<Expr, FormulaError> {
    parse(text, &mut |name, span| Variable::named(name).map(Expr::from).ok_or(FormulaError::new(span, "unknown", "")))
}

fn value(expr: &Expr, point: Point) -> f64 {
    let mut values = Vec::new();
    Program::new(std::slice::from_ref(expr)).evaluate(Inputs::at(&[point]), &mut values);
    values[0]
}

const SAMPLES: [&str; 10] = [
    "sin(3*x) * cos(x*y) + tan(x/2)",
    "asin(x/2) - acos(y/2) * atan(5*x)",
    "sinh(x) / cosh(y) + tanh(4*x - y)",
    "exp(-x^2) * log(2 + y) + sqrt(3 + x)",
    "hypot(x, y)^(2/3) * atan2(y, x)",
    "(2 + x)^y + 2^x + x^3 - y^-2",
    "abs(x - y) + min(x, y^2, 0.3) * max(x, -y)",
    "if(x > y && x < 0.5 || !(y >= 0), x^2, 1/x)",
    "floor(3*x) + sign(y) * x^11",
    "(x > 0) > 0",
];

#[test]
fn precedence_follows_mathematics() {
    let cases = [
        ("2/3", 2.0 / 3.0),
        ("-2^2", -4.0),
        ("2^3^2", 512.0),
        ("2**-1 * 4", 2.0),
        ("1 - 2 - 3", -4.0),
        ("8 / 2 / 2", 2.0),
        ("1 + 1 < 3 && 2 != 2 || !0", 1.0),
        ("−2 × 1e−1", -0.2),
        ("if(1 > 2, log(-1), 7)", 7.0),
        ("atan2(-0, -1)", std::f64::consts::PI),
    ];
    for (text, expected) in cases {
        assert_eq!(parsed(text).unwrap().constant(), Some(expected), "{text}");
    }
}

#[test]
fn faults_name_their_place_and_remedy() {
    let cases = [
        ("2x", 1, "2*x"),
        ("0,5", 1, "point"),
        ("sine(x)", 0, "`sin`"),
        ("0 < x < 1", 6, "&&"),
        ("(1 + x", 6, "complete"),
        ("x = 1", 2, "=="),
        ("x(1 - x)", 0, "x*("),
    ];
    for (text, at, remedy) in cases {
        let error = parsed(text).unwrap_err();
        assert_eq!(error.span.start, at, "{text}");
        assert!(error.remedy.contains(remedy), "{text}: {}", error.remedy);
    }
    for text in ["(".repeat(5000), "x+".repeat(5000) + "x", "-".repeat(5000)] {
        assert!(parsed(&text).unwrap_err().message.contains("too deeply"));
    }
}

#[test]
fn derivatives_match_difference_quotients() {
    let mut rng = fastrand::Rng::with_seed(2);
    for text in SAMPLES {
        let expr = parsed(text).unwrap();
        for _ in 0..20 {
            let point = [rng.f64() * 2.0 - 1.0, rng.f64() * 2.0 - 1.0, 0.0];
            for (axis, derivative) in expr.gradient(2).iter().enumerate() {
                let mut above = point;
                let mut below = point;
                above[axis] += 1e-7;
                below[axis] -= 1e-7;
                let quotient = (value(&expr, above) - value(&expr, below)) / 2e-7;
                let tolerance = 1e-6 * (1.0 + quotient.abs() + value(&expr, point).abs());
                assert!((value(derivative, point) - quotient).abs() < tolerance, "{text} at {point:?}");
            }
        }
    }
}

#[test]
fn harmonic_parts_leave_no_terms_and_others_do() {
    let identity = [vec![Expr::from(1.0), 0.0.into()], vec![0.0.into(), 1.0.into()]];
    let laplacian = |text: &str| parsed(text).unwrap().diffused(&identity);
    for harmonic in [
        "hypot(x, y)^(2/3) * sin(2/3 * (3*pi/4 + atan2(-x - y, y - x)))",
        "(x^2 + y^2)^0.05 * cos(0.1 * atan2(y, x) + 1)",
        "log(hypot(x - 0.3, y)) + exp(2*x) * sin(2*y)",
        "if(x > 0, y / (x^2 + y^2), 3 * x * y)",
    ] {
        assert!(laplacian(harmonic).is_zero(), "{harmonic}");
    }
    let singular = "sqrt(hypot(x, y)) * sin(atan2(y, x) / 2)";
    for text in [
        "hypot(x, y)^0.667 * sin(2/3 * atan2(y, x))".to_owned(),
        "sqrt(x^2) * y^2 - x * y^2 + exp(x) * sin(1.000001 * y)".to_owned(),
        format!("(1 - x^2) * {singular} / 3 - x^3"),
    ] {
        let expr = parsed(&text).unwrap();
        let point = [-0.4, 0.7, 0.0];
        let plain: f64 = (0..2).map(|axis| value(&expr.gradient(2)[axis].gradient(2)[axis], point)).sum();
        assert!(plain.abs() > 1e-7 && (value(&laplacian(&text), point) - plain).abs() < 1e-13, "{text}");
    }
}
