//! Random problems whose answers owe nothing to our quadrature: two-point problems in closed form, also extruded to two
//! and three dimensions. `PROPTEST_CASES` asks for more of them.

use std::cell::Cell;

use estimark::{Estimator, Mesh, Method, Problem, Results, Verdict};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::support::*;

fn runner(cases: u32) -> TestRunner {
    let cases = std::env::var("PROPTEST_CASES").map_or(cases, |text| text.parse().unwrap());
    let rng_seed = RngSeed::Fixed(std::env::var("PROPTEST_RNG_SEED").map_or(11, |text| text.parse().unwrap()));
    TestRunner::new(Config { cases, rng_seed, failure_persistence: None, max_shrink_iters: 60, ..Config::default() })
}

/// A function of x, and its derivative and antiderivative in closed form.
#[derive(Debug, Clone, Copy)]
enum Shape {
    Parabola,
    Front { at: f64, width: f64 },
    Layer { width: f64 },
    Wave { frequency: f64 },
    Logarithm { offset: f64 },
    Cusp { at: f64, power: f64 },
}

impl Shape {
    fn formula(self) -> String {
        match self {
            Self::Parabola => "x^2".to_owned(),
            Self::Front { at, width } => format!("atan((x - {at}) / {width:e})"),
            Self::Layer { width } => format!("exp(-x / {width:e})"),
            Self::Wave { frequency } => format!("sin({frequency} * x)"),
            Self::Logarithm { offset } => format!("log(x + {offset:e})"),
            Self::Cusp { at, power } => format!("abs(x - {at})^{power}"),
        }
    }

    /// The antiderivative, the value and the derivative.
    fn at(self, x: f64) -> [f64; 3] {
        match self {
            Self::Parabola => [x.powi(3) / 3.0, x * x, 2.0 * x],
            Self::Front { at, width } => {
                let t = (x - at) / width;
                [width * (t * t.atan() - t.hypot(1.0).ln()), t.atan(), 1.0 / (width * (1.0 + t * t))]
            }
            Self::Layer { width } => [-width, 1.0, -1.0 / width].map(|factor| factor * (-x / width).exp()),
            Self::Wave { frequency: k } => [-(k * x).cos() / k, (k * x).sin(), k * (k * x).cos()],
            Self::Logarithm { offset } => [(x + offset) * (x + offset).ln() - x, (x + offset).ln(), 1.0 / (x + offset)],
            Self::Cusp { at, power } => {
                let sign = (x - at).signum();
                let size = (x - at).abs();
                [sign * size.powf(power + 1.0) / (power + 1.0), size.powf(power), sign * power * size.powf(power - 1.0)]
            }
        }
    }
}

#[derive(Debug, Clone, Copy)]
enum Diffusion {
    One,
    /// `x + offset`
    Well {
        offset: f64,
    },
    /// `(x − at)² + width²`
    Throat {
        at: f64,
        width: f64,
    },
    /// 1, and from `at` on `ratio`.
    Jump {
        at: f64,
        ratio: f64,
    },
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum End {
    Dirichlet,
    Neumann,
    Robin(f64),
}

/// `−(κu')' + μu = f` on (0, 1). The solution is the one without a source, plus `amplitude` times `shape`; beyond a
/// jump it is scaled so that the flux is continuous.
#[derive(Debug, Clone, Copy)]
struct TwoPoint {
    diffusion: Diffusion,
    shape: Shape,
    amplitude: f64,
    reaction: f64,
    ends: [End; 2],
}

impl TwoPoint {
    fn free_shape(&self) -> Shape {
        match self.diffusion {
            Diffusion::Well { offset } => Shape::Logarithm { offset },
            Diffusion::Throat { at, width } => Shape::Front { at, width },
            Diffusion::One | Diffusion::Jump { .. } => Shape::Parabola,
        }
    }

    fn unscaled(&self, x: f64) -> [f64; 3] {
        std::array::from_fn(|order| self.free_shape().at(x)[order] + self.amplitude * self.shape.at(x)[order])
    }

    fn diffusion_at(&self, x: f64) -> f64 {
        match self.diffusion {
            Diffusion::Well { offset } => x + offset,
            Diffusion::Throat { at, width } => (x - at).powi(2) + width * width,
            Diffusion::Jump { at, ratio } if x > at => ratio,
            _ => 1.0,
        }
    }

    fn solution(&self, x: f64) -> [f64; 3] {
        let [integral, value, slope] = self.unscaled(x);
        let Diffusion::Jump { at, .. } = self.diffusion else { return [integral, value, slope] };
        let [integral_there, value_there, _] = self.unscaled(at);
        [integral - integral_there - value_there * (x - at), value - value_there, slope]
            .map(|term| term / self.diffusion_at(x))
    }

    /// The diffusion and the solution.
    fn formulas(&self) -> [String; 2] {
        let sum = format!("{} + {} * {}", self.free_shape().formula(), self.amplitude, self.shape.formula());
        match self.diffusion {
            Diffusion::One => ["1".to_owned(), sum],
            Diffusion::Well { offset } => [format!("x + {offset:e}"), sum],
            Diffusion::Throat { at, width } => [format!("(x - {at})^2 + {width:e}^2"), sum],
            Diffusion::Jump { at, ratio } => {
                let diffusion = format!("if(x > {at}, {ratio:e}, 1)");
                [diffusion.clone(), format!("({sum} - ({:e})) / {diffusion}", self.unscaled(at)[1])]
            }
        }
    }

    fn floats(&self) -> bool {
        self.reaction == 0.0 && self.ends == [End::Neumann; 2]
    }

    fn step(&self) -> String {
        let [diffusion, exact] = self.formulas();
        let [left, right] = self.ends.map(|end| match end {
            End::Dirichlet => r#"Dirichlet("exact")"#.to_owned(),
            End::Neumann => r#"Neumann("exact_flux")"#.to_owned(),
            End::Robin(rate) => format!(r#"Robin(coefficient: {rate:e}, value: "exact_flux + {rate:e} * exact")"#),
        });
        format!(
            r#""problem": Problem(diffusion: "{diffusion}", reaction: {:e}, exact: "{exact}", source: "exact_source",
                boundary: {{"xmin": {left}, "xmax": {right}, "*": Neumann(0)}})"#,
            self.reaction
        )
    }

    /// The observable, its value, and the size of the terms of that.
    fn goal(&self, is_flux: bool) -> (&str, f64, f64) {
        let [before, ..] = self.solution(0.0);
        let [after, _, slope] = self.solution(1.0);
        match is_flux {
            true => (r#"Flux(boundary: "xmax")"#, -self.diffusion_at(1.0) * slope, 1.0 + self.unscaled(1.0)[2].abs()),
            false => ("Integral", if self.floats() { 0.0 } else { after - before }, 1.0 + before.abs() + after.abs()),
        }
    }
}

/// Powers of ten between these, to three digits.
fn decades(low: f64, high: f64) -> impl Strategy<Value = f64> + Clone {
    (low..high).prop_map(|power| format!("{:.2e}", 10f64.powf(power)).parse().unwrap())
}

fn places() -> impl Strategy<Value = f64> + Clone {
    (5..96).prop_map(|hundredths| f64::from(hundredths) / 100.0)
}

fn problems() -> impl Strategy<Value = TwoPoint> {
    let diffusion = prop_oneof![
        Just(Diffusion::One),
        decades(-6.0, 0.0).prop_map(|offset| Diffusion::Well { offset }),
        (places(), decades(-3.0, 0.0)).prop_map(|(at, width)| Diffusion::Throat { at, width }),
        (places(), decades(-4.0, 4.0)).prop_map(|(at, ratio)| Diffusion::Jump { at, ratio }),
    ];
    let shape = prop_oneof![
        Just(Shape::Parabola),
        (places(), decades(-3.0, 0.0)).prop_map(|(at, width)| Shape::Front { at, width }),
        decades(-3.0, 0.0).prop_map(|width| Shape::Layer { width }),
        decades(0.0, 2.0).prop_map(|frequency| Shape::Wave { frequency }),
        (places(), prop::sample::select(vec![1.75, 2.5, 3.0])).prop_map(|(at, power)| Shape::Cusp { at, power }),
    ];
    let reaction = prop_oneof![Just(0.0), decades(-8.0, -2.0), decades(-2.0, 4.0)];
    let end = || prop_oneof![Just(End::Dirichlet), Just(End::Neumann), decades(-4.0, 4.0).prop_map(End::Robin)];
    (diffusion, shape, prop::sample::select(vec![0.0, 0.01, 1.0]), reaction, [end(), end()]).prop_map(
        |(diffusion, shape, amplitude, reaction, ends)| TwoPoint { diffusion, shape, amplitude, reaction, ends },
    )
}

#[derive(Debug, Clone)]
struct Run {
    dimension: usize,
    cells: usize,
    method: &'static str,
    degree: usize,
    /// Of the energy error; the goal has its method's default.
    estimator: &'static str,
}

fn runs() -> impl Strategy<Value = Run> {
    let methods = vec!["Cg", "Cg", "Swip", "Sip", "Ldg", "WeakGradient", "Wg", "Hdg"];
    let estimators = vec!["PatchFlux", "EquilibratedFlux", "Ainsworth"];
    let dimensions = prop_oneof![12 => Just(1), 5 => Just(2), 1 => Just(3)];
    (dimensions, 1..9usize, prop::sample::select(methods), 1..5usize, prop::sample::select(estimators)).prop_map(
        |(dimension, cells, method, degree, estimator)| {
            let is_offered = method != "Cg" && (estimator != "Ainsworth" || degree == 1 && method != "Hdg");
            let (cells, degree) = if dimension == 3 { (cells.min(2), degree.min(2)) } else { (cells, degree) };
            Run { dimension, cells, method, degree, estimator: if is_offered { estimator } else { "PatchFlux" } }
        },
    )
}

impl Run {
    /// The steps `<name>_goal` and `<name>_energy`.
    fn steps(&self, name: &str, observable: &str) -> String {
        let Self { method, degree, estimator, .. } = self;
        let common = format!(r#"mesh: "{name}", problem: "problem", method: {method}(degree: {degree}), fields: Off"#);
        format!(
            r#""{name}": Grid(cells: {:?}),
            "{name}_goal": Adapt({common}, observe: {{"q": {observable}}}, estimate: Goal(observable: "q"), until: (cycles: {})),
            "{name}_energy": Adapt({common}, estimate: {estimator}, until: (cycles: 2))"#,
            &[self.cells, 1, 1][..self.dimension],
            5 - self.dimension,
        )
    }
}

/// The values of `key` in the rows that are guaranteed.
fn guaranteed(results: &Results, step: &str, key: &str) -> Vec<f64> {
    let rows = results.history(step, key).into_iter().zip(results.history(step, "guaranteed"));
    rows.filter(|&(_, flag)| flag == 1.0).map(|(value, _)| value).collect()
}

/// What all guaranteed intervals of these steps have in common.
fn common_interval(results: &Results, steps: &[&str]) -> [f64; 2] {
    let ends = |key: &'static str| steps.iter().flat_map(move |step| guaranteed(results, step, key));
    [ends("q_lower").fold(f64::NEG_INFINITY, f64::max), ends("q_upper").fold(f64::INFINITY, f64::min)]
}

#[derive(Default)]
struct Score {
    runs: Cell<u32>,
    guaranteed: Cell<u32>,
}

impl Score {
    fn count(&self, results: &Results, steps: &[&str]) {
        for step in steps {
            self.runs.set(self.runs.get() + 1);
            self.guaranteed.set(self.guaranteed.get() + u32::from(results.value(step, "guaranteed") == Some(1.0)));
            results.text(step, "not_guaranteed_because").inspect(|reason| println!("not guaranteed: {reason}"));
        }
    }

    fn assert_nine_in_ten(&self) {
        println!("{} of {} runs end guaranteed", self.guaranteed.get(), self.runs.get());
        assert!(10 * self.guaranteed.get() >= 9 * self.runs.get());
    }
}

#[test]
fn no_guaranteed_row_of_a_two_point_problem_is_wrong() {
    let score = Score::default();
    let outcome = runner(80).run(&(problems(), runs(), runs(), any::<bool>()), |(problem, first, second, is_flux)| {
        let (observable, truth, size) = problem.goal(is_flux);
        let steps = [problem.step(), first.steps("a", observable), second.steps("b", observable)].join(",\n");
        let results = try_run(&steps);
        prop_assert_eq!(results.errors().count(), 0, "{}\n{:?}", steps, results.errors().collect::<Vec<_>>());
        score.count(&results, &["a_goal", "b_goal", "a_energy", "b_energy"]);
        let [lower, upper] = common_interval(&results, &["a_goal", "b_goal"]);
        // The closed form has round-off of its own.
        let round_off = 1e-14 * size;
        prop_assert!(
            lower <= upper && lower - round_off <= truth && truth <= upper + round_off,
            "{truth} and [{lower}, {upper}]\n{steps}"
        );
        for step in ["a_goal", "b_goal", "a_energy", "b_energy"] {
            let effectivities = guaranteed(&results, step, "effectivity");
            // In one dimension the bound can be the error itself, which is measured to fewer digits.
            prop_assert!(effectivities.iter().all(|&ratio| ratio > 1.0 - 1e-4), "{step}: {effectivities:?}\n{steps}");
        }
        Ok(())
    });
    outcome.unwrap_or_else(|failure| panic!("{failure}"));
    score.assert_nine_in_ten();
}

/// The squared energy error on `cells` equal cells, by Simpson's rule on ever shorter pieces.
fn squared_error(problem: &TwoPoint, field: &estimark::Field, cells: usize, degree: usize) -> f64 {
    let mut total = 0.0;
    for cell in 0..cells {
        let place = |share: f64| (cell as f64 + share) / cells as f64;
        let nodes: Vec<f64> = (0..=degree).map(|node| place((node as f64 + 0.5) / (degree + 1) as f64)).collect();
        let mut newton: Vec<f64> = nodes.iter().map(|&x| field.at(&[x]).unwrap()).collect();
        for (order, node) in (1..=degree).flat_map(|order| (order..=degree).rev().map(move |node| (order, node))) {
            newton[node] = (newton[node] - newton[node - 1]) / (nodes[node] - nodes[node - order]);
        }
        let error = |x: f64| {
            let horner = |[value, slope]: [f64; 2], node: usize| {
                [newton[node] + (x - nodes[node]) * value, value + (x - nodes[node]) * slope]
            };
            let [value, slope] = (0..=degree).rev().fold([0.0; 2], horner);
            let [_, exact, exact_slope] = problem.solution(x);
            [exact - value, exact_slope - slope]
        };
        let density = |x: f64| problem.diffusion_at(x) * error(x)[1].powi(2) + problem.reaction * error(x)[0].powi(2);
        let pieces = (0..256).map(|piece| [piece, piece + 1].map(|end| place(f64::from(end) / 256.0)));
        total += pieces.map(|[from, to]| simpson(&density, from + 1e-14, to - 1e-14, 25)).sum::<f64>();
        for (end, x, is_here) in [(problem.ends[0], 0.0, cell == 0), (problem.ends[1], 1.0, cell + 1 == cells)] {
            total += if let (End::Robin(rate), true) = (end, is_here) { rate * error(x)[0].powi(2) } else { 0.0 };
        }
    }
    total
}

fn simpson(function: &dyn Fn(f64) -> f64, from: f64, to: f64, halvings: usize) -> f64 {
    let rule = |a: f64, b: f64| (b - a) * (function(a) + 4.0 * function((a + b) / 2.0) + function(b)) / 6.0;
    let middle = (from + to) / 2.0;
    let coarse = rule(from, to);
    let fine = rule(from, middle) + rule(middle, to);
    if halvings == 0 || (coarse - fine).abs() <= 1e-7 * fine + 1e-18 * (to - from) {
        return fine;
    }
    simpson(function, from, middle, halvings - 1) + simpson(function, middle, to, halvings - 1)
}

#[test]
fn the_bound_is_above_the_energy_error_by_another_quadrature() {
    let outcome = runner(150).run(
        &(problems(), 1..12usize, 1..5usize, any::<bool>()),
        |(two_point, cells, degree, is_continuous)| {
            let [diffusion, exact] = two_point.formulas();
            let mut problem = Problem::default().diffusion(&diffusion)?.exact(&exact)?.source("exact_source")?;
            problem = problem.reaction(&format!("{:e}", two_point.reaction))?;
            for (name, end) in ["xmin", "xmax"].into_iter().zip(two_point.ends) {
                problem = match end {
                    End::Dirichlet => problem.dirichlet(name, "exact"),
                    End::Neumann => problem.neumann(name, "exact_flux"),
                    End::Robin(rate) => {
                        problem.robin(name, &format!("{rate:e}"), &format!("exact_flux + {rate:e} * exact"))
                    }
                }?;
            }
            let method = if is_continuous { Method::cg(degree) } else { Method::swip(degree) };
            let solution = estimark::solve(&Mesh::grid(&[0.0], &[1.0], &[cells])?, &problem, method)?;
            let estimate = estimark::estimate(&solution, Estimator::PatchFlux)?;
            let error = squared_error(&two_point, solution.field(), cells, degree).sqrt();
            prop_assert!(
                matches!(estimate.verdict(), Verdict::Bound(bound) if bound + 1e-8 > (1.0 - 1e-6) * error),
                "{:?} for {error}",
                estimate.verdict()
            );
            Ok(())
        },
    );
    outcome.unwrap_or_else(|failure| panic!("{failure}"));
}

/// Two dimensions in earnest, with no answer known.
#[test]
fn the_guaranteed_intervals_for_one_quantity_overlap() {
    let features = || {
        let templates = vec![
            "(R < W)",
            "exp(-(R / W)^2)",
            "W^2 / (W^2 + R^2)",
            "(x + Y * y < X)",
            "sin(3 * R / W)^2",
            "min(1, R / W)",
            "sqrt(R)",
        ];
        (prop::sample::select(templates), places(), places(), decades(-1.5, -0.5)).prop_map(
            |(template, x, y, width)| {
                let radial = template.replace('R', "hypot(x - X, y - Y)");
                radial.replace('X', &x.to_string()).replace('Y', &y.to_string()).replace('W', &width.to_string())
            },
        )
    };
    let score = Score::default();
    let cases =
        ([features(), features(), features(), features()], decades(-2.0, 2.0), [runs(), runs(), runs()], 0..3usize);
    let outcome = runner(8).run(&cases, |([a, b, c, d], contrast, runs, goal)| {
        let observable = [format!(r#"Integral(of: "u * {d} + {a}")"#), r#"Flux(boundary: "xmin")"#.to_owned(), r#"Flux(boundary: "ymax")"#.to_owned()];
        let mut steps = format!(
            r#""problem": Problem(diffusion: "{contrast} + {a}", reaction: "{b}", source: "10 * {c}",
                boundary: {{"xmin": Dirichlet("sin(3 * y)"), "ymax": Robin(coefficient: "{d}", value: "{b}"), "*": Neumann("{c}")}})"#
        );
        for (name, Run { cells, method, degree, .. }) in ["a", "b", "c"].into_iter().zip(runs) {
            steps += &format!(
                r#", "{name}_mesh": Grid(cells: [{cells}, 3]), "{name}": Adapt(mesh: "{name}_mesh", problem: "problem", method: {method}(degree: {degree}),
                    observe: {{"q": {}}}, estimate: Goal(observable: "q"), until: (cycles: 3), fields: Off)"#,
                observable[goal]
            );
        }
        let results = try_run(&steps);
        prop_assert_eq!(results.errors().count(), 0, "{}\n{:?}", steps, results.errors().collect::<Vec<_>>());
        score.count(&results, &["a", "b", "c"]);
        let [lower, upper] = common_interval(&results, &["a", "b", "c"]);
        prop_assert!(lower <= upper, "[{lower}, {upper}]\n{steps}");
        Ok(())
    });
    outcome.unwrap_or_else(|failure| panic!("{failure}"));
    score.assert_nine_in_ten();
}
