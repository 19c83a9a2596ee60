use super::misfit::Misfit;
use super::model::Model;
use super::optimise::Objective;
use super::variables::Variables;
use super::*;
use crate::evolve::Resolution;
use crate::formula::Variable;
use crate::mesh::Mesh;
use crate::method::{Method, MethodKind};
use crate::problem::{Data, Problem};
use crate::study::{Choices, EstimateChoice, MethodChoice, Needs};

#[derive(Debug, Clone, Copy)]
struct Case {
    method: Method,
    varies_in_time: bool,
    advects: bool,
    has_capacity: bool,
}

/// One param each in the diffusion, the reaction, the source, the three kinds of boundary data and the initial value.
/// A capacity shares the reaction's.
fn problem(params: &[f64], case: Case) -> Result<Problem> {
    let [kappa, mu, source, dirichlet, robin, flux, initial] = params[..] else { unreachable!() };
    let time = if case.varies_in_time { "(1 + t)" } else { "1" };
    let problem = Problem::default()
        .diffusion(&format!("if(x < 0.5, {kappa}, 1) * (1 + y) * {time}"))?
        .reaction(&format!("{mu}^2 * x"))?
        .source(&format!("sin({source} * x) * {time}"))?
        .dirichlet("xmin", &format!("{dirichlet} * y * {time}"))?
        .robin("xmax", &format!("{robin}"), "1")?
        .neumann("*", &format!("{flux} * x"))?;
    let varying = Data::parse(&format!("if(y < 0.5, {mu}^2, 2 + {mu} * x)"))?;
    let capacity = if case.has_capacity { varying } else { 1.0.into() };
    let advection = case.advects.then(|| Data::List(vec![kappa.into(), 0.5.into()]));
    Ok(Problem { initial: Some(Data::parse(&format!("cos({initial} * x)"))?), advection, capacity, ..problem })
}

fn observables() -> Vec<(String, Observable)> {
    let u = || crate::formula::Expr::from(Variable::Solution);
    let integral = |of| Observable::Integral { of, place: Default::default(), is_mean: true };
    vec![
        ("mean".to_owned(), integral(u())),
        ("square".to_owned(), integral(u() * u())),
        ("probe".to_owned(), Observable::Point { at: vec![0.2, 0.7], of: crate::formula::Variable::Solution.into() }),
    ]
}

fn plan(cost: Cost) -> FitPlan {
    let unknown = |(index, start): (usize, f64)| Unknown {
        name: index.to_string(),
        start,
        min: if index % 2 == 0 { 0.0 } else { -9.0 },
        max: 9.0,
        tikhonov: 1e-3,
    };
    let unknowns = [0.7, 1.1, 2.0, -0.6, 1.5, 0.8, 2.5].into_iter().enumerate().map(unknown).collect();
    let tie = Some(Tie { unknowns: vec![0, 4], weight: Some(0.01) });
    FitPlan { unknowns, tie, cost, optimiser: None, iterations: 0, replicates: 1, share_of_sd: None }
}

fn check_gradient(case: Case, scheme: Scheme, cost: Cost) {
    let mesh = Mesh::grid(&[0.0; 2], &[1.0; 2], &[2, 2]).unwrap();
    let table = b"t,mean,square,probe\n0,1,1,1\n0.13,0.5,0.2,0.3\n0.3,0.4,,0.1\n0.5,0.2,0.1,0.4";
    let data = Measurements::from_bytes(table, None, &["mean", "square", "probe"].map(str::to_owned), 0.5).unwrap();
    let plan = plan(cost);
    let variables = Variables::new(&plan.unknowns, plan.tie.as_ref());
    let problem_of = |params: &[f64]| problem(params, case);
    let point = variables.start();
    let method = MethodChoice::Given(case.method);
    let choices = Choices {
        method,
        estimate: EstimateChoice::Off,
        solver: Default::default(),
        observables: observables(),
        arrays: Vec::new(),
    };
    let needs = Needs { is_transient: true, ..Needs::default() };
    let study = Study::new(&mesh, &problem_of(&variables.params(&point)).unwrap(), &choices, needs).unwrap();
    let schedule = Schedule { scheme: Some(scheme), step: Some(0.1), end: 0.5, ..Schedule::default() };
    let fitting = Fitting { study: &study, schedule: &schedule, data: &data, precision: 0.0, problem_of: &problem_of };
    let model = Model::new(fitting, &Resolution::of(&study), fitting.timing(&variables, false).unwrap()).unwrap();
    let objective = Objective { model: &model, misfit: &Misfit::new(fitting, &plan), variables: &variables };

    let (value, recorded) = objective.cost(&point).unwrap();
    let gradient = objective.gradient(&point, recorded).unwrap();
    let linear = objective.linearise(&point).unwrap();
    for variable in 0..point.len() {
        let remainder = |step: f64| {
            let mut moved = point.clone();
            moved[variable] += step;
            objective.cost(&moved).unwrap().0 - value - step * gradient[variable]
        };
        let order = (remainder(4e-4) / remainder(1e-4)).log2() / 2.0;
        let forward = crate::algebra::dense::dot(&linear.columns[variable], &linear.residuals);
        assert!((order - 2.0).abs() < 0.05, "{scheme:?} {cost:?} {case:?}, param {variable}: order {order}");
        assert!((forward - gradient[variable]).abs() < 1e-9, "{scheme:?} {cost:?} {case:?}, param {variable}");
    }
}

#[test]
fn the_adjoint_gradient_passes_a_taylor_test() {
    let plain = |method| Case { method, varies_in_time: false, advects: false, has_capacity: false };
    let cases = [
        Case { advects: true, ..plain(Method::swip(1)) },
        plain(Method::cg(2)),
        Case { varies_in_time: true, ..plain(Method::cg(1)) },
        plain(Method::new(MethodKind::WeakGradient { gradient_degree: None, eta: None, delta: 1.0 }, 1)),
        Case { varies_in_time: true, advects: true, ..plain(Method::new(MethodKind::Hdg, 1)) },
        Case { has_capacity: true, ..plain(Method::swip(1)) },
        Case { has_capacity: true, varies_in_time: true, ..plain(Method::cg(2)) },
    ];
    for scheme in [Scheme::BackwardEuler, Scheme::Bdf2, Scheme::CrankNicolson] {
        for cost in [Cost::TimeResolved, Cost::TimeIntegrated] {
            cases.into_iter().for_each(|case| check_gradient(case, scheme, cost));
        }
    }
}
