use super::*;
use crate::algebra::vector::{self, Point};
use crate::mesh::{Draft, Mesh, Shape};
use crate::method::{Discretisation, Steady, SteadySystem};
use crate::problem::{Equation, Problem, Setting};
use crate::space::Space;

/// On one triangle, the general construction must give the closed form of Ainsworth's estimator.
#[test]
fn ainsworth_matches_its_closed_form() {
    let corners: [Point; 3] = [[0.1, 0.0, 0.0], [1.3, 0.2, 0.0], [0.4, 0.9, 0.0]];
    let mut draft = Draft::new(2, corners.to_vec());
    draft.add_cell(Shape::Simplex, &[0, 1, 2], 0);
    let mesh = draft.finish().unwrap();
    let problem = Problem::default().source("3").unwrap().dirichlet("*", "x*x - y").unwrap();
    let solution =
        crate::method::solve(&mesh, &problem, Method::new(MethodKind::Swip { penalty: Some(30.0) }, 1)).unwrap();
    let flux = solution.flux().unwrap().unwrap();
    let frame = mesh.frame(0);
    let mut gradient = Default::default();
    solution.field.space.basis(0).gradient(solution.field.cell(0), &mut gradient);

    let mut rho = [[0.0; 3]; 3];
    for (j, i) in (0..3).flat_map(|j| (0..3).map(move |i| (j, i))).filter(|(j, i)| j != i) {
        let normal = frame.face_normal(j);
        let length = frame.face_measure(j);
        let coefficients = &flux[mesh.faces_of(0)[j] as usize];
        let at_end = coefficients[0] + coefficients[1] * 3f64.sqrt() * if i > 3 - i - j { 1.0 } else { -1.0 };
        let defect = at_end - gradient[(0, 0)] * normal[0] - gradient[(0, 1)] * normal[1];
        rho[i] = vector::add(rho[i], length * defect / (2.0 * frame.measure), vector::sub(corners[i], corners[j]));
    }
    let sum = rho.iter().fold([0.0; 3], |sum, &value| vector::add(sum, 1.0, value));
    let square = frame.measure / 12.0
        * (rho.iter().map(|&value| vector::inner(value, value)).sum::<f64>() + vector::inner(sum, sum));
    let curl: f64 = (0..3).map(|i| vector::cross(frame.gradients[i], rho[i])[2]).sum();
    let perimeter: f64 = (0..3).map(|j| frame.face_measure(j).powi(2)).sum();
    let corrected = (square - frame.measure.powi(3) * curl * curl / (5.0 * perimeter)).sqrt();
    assert!(corrected < square.sqrt() - 1e-6, "the bubble must matter in this case");
    assert!((estimate(&solution, Estimator::Ainsworth).unwrap().parts.flux - corrected).abs() < 1e-12);
}

/// However early the solver stops, the bound holds; and it returns to its usual size as the solver converges.
#[test]
fn the_bound_survives_an_inexact_solve() {
    use crate::linear::{SolverKind, Tolerance};
    let sine = Problem::default().exact("sin(3*x + 1) * cos(2*y) * (1 + z)").unwrap().source("exact_source").unwrap();
    let conditions = [
        sine.clone().dirichlet("xmin", "exact").unwrap().neumann("*", "exact_flux").unwrap(),
        sine.clone().robin("*", "2", "exact_flux + 2*exact").unwrap(),
        sine.neumann("*", "exact_flux").unwrap(),
    ];
    let cases = [
        (Method::swip(2), Estimator::EquilibratedFlux),
        (Method::swip(2), Estimator::PatchFlux),
        (Method::cg(2), Estimator::PatchFlux),
    ];
    for (dimension, bisections) in [(2, 6), (3, 3)] {
        let root = Mesh::grid(&[0.0; 3][..dimension], &[1.0; 3][..dimension], &[2; 3][..dimension]).unwrap();
        let mesh = root.bisected(&vec![bisections; root.cell_count()]).unwrap();
        for (problem, (method, estimator)) in conditions.iter().flat_map(|problem| cases.map(|case| (problem, case))) {
            let equation = Equation::bind(problem, &mesh, false).unwrap().into();
            let setting = Setting::new(Space::uniform(&mesh, 2).unwrap(), equation, None).unwrap();
            let system =
                SteadySystem::new(Discretisation::with_petsc(setting, method, None).unwrap(), SolverKind::Iterative)
                    .unwrap();
            let effectivities = [0.5, 1e-2, 1e-3, 1e-9].map(|relative| {
                let solution = system.solve(None, Tolerance { absolute: 0.0, relative }).unwrap();
                let Verdict::Bound(bound) = estimate(&solution, estimator).unwrap().verdict else {
                    panic!("no guarantee")
                };
                assert_eq!(solution.solver, SolverKind::Iterative);
                bound / true_error(&solution).unwrap().unwrap().energy
            });
            assert!(
                effectivities.iter().all(|&effectivity| effectivity >= 1.0) && effectivities[3] < 2.0,
                "{method} {estimator:?}: {effectivities:?}"
            );
        }
    }
}

/// The bound has the nonlinear residual, so it holds for any iterate of Newton's method.
#[test]
fn the_bound_survives_newtons_method_being_stopped_early() {
    use crate::linear::{SolverKind, Tolerance};
    let mut rng = fastrand::Rng::with_seed(18);
    let mut has_stopped_early = 0;
    for case in 0..24 {
        let dimension = 1 + case % 3;
        let law = rng.choice(["u^3", "sinh(u)", "exp(u)", "(u + u * abs(u))"]).unwrap();
        let balance = format!("{} * ({} - {law})", 10f64.powf(2.0 * rng.f64() - 1.0), law.replace('u', "exact"));
        let problem = Problem::default().exact("1 + sin(3*x + 1) * cos(2*y) * (1 + z)").unwrap();
        let problem = problem.source(&format!("exact_source + {balance}")).unwrap();
        let problem = if rng.bool() { problem.dirichlet("xmin", "exact").unwrap() } else { problem };
        let problem = problem.neumann("*", &format!("exact_flux + {} * {balance}", rng.u8(0..2))).unwrap();
        let cells = [[16, 4, 2][dimension - 1]; 3];
        let mesh = Mesh::grid(&[0.0; 3][..dimension], &[1.0; 3][..dimension], &cells[..dimension]).unwrap();
        let method = rng.choice([Method::cg(2), Method::swip(2)]).unwrap();
        let equation = std::sync::Arc::new(Equation::bind(&problem, &mesh, false).unwrap());
        let space = Space::uniform(&mesh, 2).unwrap();
        let errors = [10.0, 0.3, 1e-2, 1e-12].map(|relative| {
            let all = Discretisation::of_species(&space, equation.shared().cloned(), method, &None, &[]).unwrap();
            let tolerance = Tolerance { absolute: 0.0, relative };
            let (_, solution) = Steady::solved(all, SolverKind::Direct, None, tolerance).unwrap();
            let error = true_error(&solution).unwrap().unwrap().energy;
            match estimate(&solution, Estimator::PatchFlux).unwrap().verdict {
                Verdict::Bound(bound) => assert!(bound >= error, "case {case}, {relative}: {bound} < {error}"),
                Verdict::Indicator(_, reason) => assert!(relative > 0.1, "case {case}, {relative}: {reason}"),
            }
            error
        });
        has_stopped_early += usize::from(errors[0] > 2.0 * errors[3]);
    }
    assert!(has_stopped_early >= 8, "{has_stopped_early}");
}
