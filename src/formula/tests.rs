use super::*;
use crate::vector::Point;

fn parsed(text: &str) -> Result<Expr, FormulaError> {
    parse(text, &mut |name, span| Variable::named(name).map(Expr::from).ok_or(FormulaError::new(span, "unknown", "")))
}

fn value(expr: &Expr, point: Point) -> f64 {
    let mut values = Vec::new();
    Program::new(std::slice::from_ref(expr)).evaluate(Inputs::at(&[point]), &mut values);
    values[0]
}

fn enclosure(text: &str, vertices: &[Point]) -> Enclosure {
    let mut outputs = Vec::new();
    Program::new(&[parsed(text).unwrap()]).enclose(Region::Simplex { vertices, normal: [0.0; 3] }, &mut outputs);
    outputs[0]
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
                let (mut above, mut below) = (point, point);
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
fn enclosures_hold_every_sample() {
    let mut rng = fastrand::Rng::with_seed(3);
    for text in SAMPLES {
        let expr = parsed(text).unwrap();
        for _ in 0..200 {
            let (centre, size) = ([rng.f64() - 0.5, rng.f64() - 0.5], 0.01f64.powf(rng.f64()));
            let mut vertex = || [centre[0] + size * (rng.f64() - 0.5), centre[1] + size * (rng.f64() - 0.5), 0.0];
            let vertices = [vertex(), vertex(), vertex()];
            let range = enclosure(text, &vertices);
            let weights = [rng.f64(), rng.f64(), rng.f64()];
            let total: f64 = weights.iter().sum();
            let point = std::array::from_fn(|axis| (0..3).map(|i| weights[i] * vertices[i][axis]).sum::<f64>() / total);
            let sample = value(&expr, point);
            let slack = 1e-12 * (1.0 + sample.abs());
            assert!(range.low - slack <= sample && sample <= range.high + slack, "{text}: {sample} outside {range:?}");
        }
    }
}

#[test]
fn roughness_tells_hidden_features_from_smooth_data() {
    let triangle = [[0.0, 0.0, 0.0], [0.5, 0.0, 0.0], [0.5, 0.5, 0.0]];
    for smooth in [
        "sin(x + y)",
        "x * 0.1 * 3 > y * 0.3",
        "(x - 0.1 - 0.4) * y < 0",
        "floor(2 * x)",
        "if(x > y, 1, 100)",
        "abs(x - 0.5)",
        "exp(-1e8 * (x + 1)^2)",
    ] {
        assert!(enclosure(smooth, &triangle).roughness <= 1.0, "{smooth}");
    }
    for rough in [
        "((x - 0.3)^2 + (y - 0.1)^2) / 1e-20 < 1",
        "max(0, 1 - 1e12 * x)",
        "exp(-1e8 * ((x - 0.3)^2 + (y - 0.1)^2))",
        "hypot(x - 0.3, y - 0.1) < 1e-6",
        "hypot(x, y)^0.5",
    ] {
        assert!(enclosure(rough, &triangle).roughness > 100.0, "{rough}");
    }
}
