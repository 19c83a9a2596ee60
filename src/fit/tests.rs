use super::*;
use crate::formula::Variable;
use crate::mesh::Mesh;
use crate::method::{Method, MethodKind};
use crate::problem::{Data, Problem};
use crate::study::{Choices, EstimateChoice, MethodChoice, Needs};

/// One param each in the diffusion, the reaction, the source, the three kinds of boundary data and the initial value.
fn problem(params: &[f64], varies: bool, advects: bool) -> Result<Problem> {
    let [kappa, mu, source, dirichlet, robin, flux, initial] = params[..] else { unreachable!() };
    let time = if varies { "(1 + t)" } else { "1" };
    let problem = Problem::default()
        .diffusion(&format!("if(x < 0.5, {kappa}, 1) * (1 + y) * {time}"))?
        .reaction(&format!("{mu}^2 * x"))?
        .source(&format!("sin({source} * x) * {time}"))?
        .dirichlet("xmin", &format!("{dirichlet} * y * {time}"))?
        .robin("xmax", &format!("{robin}"), "1")?
        .neumann("*", &format!("{flux} * x"))?;
    let advection = advects.then(|| Data::List(vec![kappa.into(), 0.5.into()]));
    Ok(Problem { initial: Some(Data::parse(&format!("cos({initial} * x)"))?), advection, ..problem })
}

#[test]
fn the_adjoint_gradient_passes_a_taylor_test() {
    let mesh = Mesh::grid(&[0.0; 2], &[1.0; 2], &[2, 2]).unwrap();
    let data = Measurements::from_bytes(
        b"t,mean,square,probe\n0,1,1,1\n0.13,0.5,0.2,0.3\n0.3,0.4,,0.1\n0.5,0.2,0.1,0.4",
        &["mean", "square", "probe"].map(str::to_owned),
        0.5,
    )
    .unwrap();
    let u = || crate::formula::Expr::from(Variable::Solution);
    let integral = |of| Observable::Integral { of, region: "*".to_owned(), is_mean: true };
    let observables = vec![
        ("mean".to_owned(), integral(u())),
        ("square".to_owned(), integral(u() * u())),
        ("probe".to_owned(), Observable::Point(vec![0.2, 0.7])),
    ];
    let unknown = |(index, start): (usize, f64)| Unknown {
        name: index.to_string(),
        start,
        min: if index % 2 == 0 { 0.0 } else { -9.0 },
        max: 9.0,
        tikhonov: 1e-3,
    };
    let weak_gradient = Method::new(MethodKind::WeakGradient { gradient_degree: None, eta: None, delta: 1.0 }, 1);
    let cases = [
        (Method::swip(1), false, true),
        (Method::cg(2), false, false),
        (Method::cg(1), true, false),
        (weak_gradient, false, false),
        (Method::new(MethodKind::Hdg, 1), true, true),
    ];
    for (scheme, cost) in [Scheme::BackwardEuler, Scheme::Bdf2, Scheme::CrankNicolson]
        .into_iter()
        .flat_map(|scheme| [(scheme, Cost::TimeResolved), (scheme, Cost::TimeIntegrated)])
    {
        for (method, varies, advects) in cases {
            let unknowns: Vec<_> = [0.7, 1.1, 2.0, -0.6, 1.5, 0.8, 2.5].into_iter().enumerate().map(unknown).collect();
            let tie = Some(Tie { unknowns: vec![0, 4], weight: Some(0.01) });
            let plan = FitPlan { unknowns, tie, cost, optimiser: None, iterations: 0, replicates: 1 };
            let (variables, problem_of) =
                (Variables::new(&plan.unknowns, plan.tie.as_ref()), |params: &[f64]| problem(params, varies, advects));
            let point: Vec<f64> = variables.0.iter().map(|variable| variable.start).collect();
            let choices = Choices {
                method: MethodChoice::Given(method),
                estimate: EstimateChoice::Off,
                solver: None,
                observables: observables.clone(),
            };
            let study = Study::new(
                &mesh,
                &problem_of(&variables.params(&point)).unwrap(),
                &choices,
                Needs { is_transient: true, ..Needs::default() },
            )
            .unwrap();
            let schedule = Schedule { scheme, step: Some(0.1), end: 0.5, space_tolerance: None, time_tolerance: None };
            let model = Model::new(&study, &schedule, &data, &problem_of).unwrap();
            let objective =
                Objective { model: &model, misfit: &Misfit::new(&model, &data, &plan), variables: &variables };

            let (value, recorded) = objective.cost(&point).unwrap();
            let (gradient, linear) =
                (objective.gradient(&point, recorded).unwrap(), objective.linearise(&point).unwrap());
            for variable in 0..point.len() {
                let remainder = |step: f64| {
                    let mut moved = point.clone();
                    moved[variable] += step;
                    objective.cost(&moved).unwrap().0 - value - step * gradient[variable]
                };
                let (order, forward) = (
                    (remainder(4e-4) / remainder(1e-4)).log2() / 2.0,
                    crate::dense::dot(&linear.columns[variable], &linear.residuals),
                );
                assert!((order - 2.0).abs() < 0.05, "{scheme:?} {cost:?} {method}, param {variable}: order {order}");
                assert!((forward - gradient[variable]).abs() < 1e-9, "{scheme:?} {cost:?} {method}, param {variable}");
            }
        }
    }
}

fn read(bytes: &[u8]) -> Result<Vec<Vec<(f64, f64)>>> {
    let data = Measurements::from_bytes(bytes, &["mother".to_owned(), "bud".to_owned()], 100.0)?;
    Ok(data.curves.iter().map(|curve| curve.points.iter().map(|point| (point.time, point.value)).collect()).collect())
}

#[test]
fn tables_as_laboratories_save_them_give_the_same_curves() {
    let clean = "t,mother,bud\n1.5,0.875,0.25\n30,0.5,\n";
    let utf16: Vec<u8> = "\u{feff}Time\tMother\tBud\r\n1,5\t0,875\t0,25\r\n30\t0,5\t\r\n"
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let variants: [&[u8]; 7] = [
        b"\xef\xbb\xbft;mother;bud\r\n1,5;0,875;0,25\r\n30;0,5;\r\n",
        &utf16,
        b"Cell 7, 25 \xb0C, time course\n\nTime\tTime [s]\tMother (a.u.)\tBUD\tnote\n1\t-3\t1\t1\tbefore\n2\t1.5\t0.875\t0.25\t\n\t\t\t\t\n3\t30\t0.5\tNaN\n\0",
        b"sep=,\n\"t\",\"mother\",\"bud\"\n\"1,5\",\"0,875\",\"0,25\"\n\"30\",\"0,5\",\"\"\n",
        b"# t   bud   mother\n30  NA  5e-1\n1.5   0.25   0.875\n",
        b"t, mother, bud,\rs, a.u., a.u.,\r1.5, 0.875, 0.25,\r30, 0.5\r",
        b"time_s,mother,bud\n1.5,.875,+0.25\n30,0.5,-\n500,0.1,0.1\n",
    ];
    assert_eq!(read(clean.as_bytes()).unwrap(), [vec![(1.5, 0.875), (30.0, 0.5)], vec![(1.5, 0.25)]]);
    for variant in variants {
        assert_eq!(read(variant).unwrap(), read(clean.as_bytes()).unwrap(), "{}", String::from_utf8_lossy(variant));
    }
}

#[test]
fn a_spreadsheet_error_in_the_first_column_is_no_comment() {
    for error in ["#DIV/0!", "#NAME?", "#N/A", "#####"] {
        assert!(read(format!("t,mother,bud\n{error},0.9,0.3\n30,0.5,0.1\n").as_bytes()).is_err(), "{error}");
    }
    assert!(read(b"t,mother,bud\n#1.5,0.9,0.3\n#####\n30,0.5,0.1\n").is_ok());
}

#[test]
fn ambiguous_tables_are_refused_with_the_cause() {
    let cases = [
        ("t,mother\n1,5,0,875\n", "line 2: there are 4 cells"),
        ("t\tmother\n15\t1,250\n", "decimals or thousands"),
        ("t;mother\n1,5;0.5\n", "with a point"),
        ("t,mother,mother\n1,2,3\n", "could both be"),
        ("t,mohter\n1,2\n", "did you mean `mohter`"),
        ("t,mother\n1,2\n\n2,oops\n", "line 4: `oops`"),
        ("t,mother,mother_sd\n1,2,0\n", "not positive"),
        ("1,2\n3,4\n", "no header"),
    ];
    for (text, expected) in cases {
        let message = read(text.as_bytes()).unwrap_err().to_string();
        assert!(message.contains(expected), "{text}: {message}");
    }
}
