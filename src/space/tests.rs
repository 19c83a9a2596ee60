use super::*;
use crate::dense::{Matrix, dot};
use crate::formula::{Expr, FormulaError, Program, Variable, parse};
use crate::mesh::{GridShape, Side, Simplex};

fn meshes() -> Vec<Arc<Mesh>> {
    let grid = |&(_, shape): &(&str, GridShape)| {
        (1..=3).find_map(|size| {
            Mesh::shaped_grid(&[0.0; 3][..size], &[1.0, 2.0, 0.7][..size], &[2, 1, 1][..size], Some(shape)).ok()
        })
    };
    GridShape::NAMED.iter().filter_map(grid).chain(Mesh::disk([0.0; 2], 1.0, 1.0, false)).collect()
}

#[test]
fn every_basis_is_orthonormal_and_obeys_the_divergence_theorem() {
    let (mut samples, mut weighted, mut slopes) = (Samples::default(), Matrix::default(), Matrix::default());
    for mesh in meshes() {
        for degree in [0, 1, 4, if mesh.dimension() == 3 { 5 } else { 10 }] {
            let basis = Basis::new(&mesh, 0, degree);
            samples.take(&mesh, Place::Cell(0), &basis, 2 * degree + 1);
            weighted.assign_scaled_columns(samples.values(), |point| samples.weights[point] / basis.measure());
            let mut gram = Matrix::product(weighted.view(), samples.values().t());
            gram.add_scaled(-1.0, &Matrix::identity(basis.len()));
            assert!(gram.data().iter().all(|entry| entry.abs() < 1e-10), "{:?} {degree}", mesh.shape(0));

            // ∫ ∂(φᵢ φⱼ) along a direction, less the boundary integral.
            let direction = [0.3, -0.8, 0.5];
            samples.differentiate(&basis);
            samples.derivatives(&basis, |_| direction, &mut slopes);
            let mut defect = Matrix::product(slopes.view(), weighted.t());
            defect.add_product(1.0, weighted.view(), slopes.t());
            for local in 0..mesh.faces_of(0).len() {
                samples.take(&mesh, Place::Face(Side { cell: 0, local }), &basis, 2 * degree);
                let flux =
                    |point: usize| samples.weights[point] * crate::vector::inner(direction, samples.normals[point]);
                weighted.assign_scaled_columns(samples.values(), flux);
                defect.add_product(-1.0 / basis.measure(), weighted.view(), samples.values().t());
            }
            assert!(defect.data().iter().all(|entry| entry.abs() < 1e-7), "{:?} {degree}", mesh.shape(0));
        }
    }
}

#[test]
fn averaging_gives_a_continuous_function_with_mixed_degrees() {
    let mut rng = fastrand::Rng::with_seed(7);
    for mesh in meshes().into_iter().filter(|mesh| mesh.is_all_plain()) {
        let space = Space::new(&mesh, (0..mesh.cell_count()).map(|_| rng.u8(1..7)).collect()).unwrap();
        let field = Field { space: space.clone(), coefficients: (0..space.len()).map(|_| rng.f64()).collect() };
        let (continuous, mut rest) = (Continuous::new(&space, |_| true), field.clone());
        continuous.average(&mut rest, |cell| 1.0 + cell as f64, &[]).unwrap();
        let mut smooth = Field::combination(&[(1.0, &field), (-1.0, &rest)]);
        let trace = |side: Side| {
            let (mut samples, mut values) = (Samples::default(), Vec::new());
            samples.take(&mesh, Place::Face(side), &space.basis(side.cell), 12);
            samples.evaluate(smooth.cell(side.cell), &mut values);
            values
        };
        for face in mesh.faces().iter().filter(|face| !face.is_boundary()) {
            assert!(trace(face.first()).iter().zip(trace(face.second().unwrap())).all(|(a, b)| (a - b).abs() < 1e-10));
        }
        continuous.average(&mut smooth, |_| 1.0, &[]).unwrap();
        assert!(dot(&smooth.coefficients, &smooth.coefficients) < 1e-20, "a continuous function is its own average");
    }
}

#[test]
fn refining_and_coarsening_returns_a_field_unchanged() {
    let mut rng = fastrand::Rng::with_seed(8);
    for mesh in meshes().into_iter().filter(|mesh| mesh.is_all_plain()) {
        let coarse = Space::uniform(&mesh, 3).unwrap();
        let field = Field { space: coarse.clone(), coefficients: (0..coarse.len()).map(|_| rng.f64()).collect() };
        let marks: Vec<u8> = (0..mesh.cell_count()).map(|_| rng.u8(0..4)).collect();
        let fine = field.projected(&Space::uniform(&mesh.bisected(&marks).unwrap(), 4).unwrap()).unwrap();
        let point = &[0.31, 0.47, 0.11][..mesh.dimension()];
        assert!((fine.at(point).unwrap() - field.at(point).unwrap()).abs() < 1e-11);
        let back = fine.projected(&coarse).unwrap();
        assert!(back.coefficients.iter().zip(&field.coefficients).all(|(a, b)| (a - b).abs() < 1e-12));
    }
}

fn integrate(text: &str, effort: Effort) -> (f64, Doubt) {
    let expr = parse::<FormulaError>(text, &mut |name, _| Ok(Expr::from(Variable::named(name).unwrap()))).unwrap();
    let (program, mut resolver, mut values) = (Program::new(&[expr]), Resolver::default(), Vec::new());
    let triangle = Simplex { dimension: 2, corners: [[0.0; 3], [1.0, 0.0, 0.0], [1.0, 1.0, 0.0], [0.0; 3]] };
    let (rule, doubt) = resolver.rule(&program, &triangle, [0.0; 3], 8, effort);
    let points: Vec<_> = rule.points.iter().map(|at| triangle.point(at)).collect();
    program.evaluate(crate::formula::Inputs::at(&points), &mut values);
    (dot(&values, &rule.weights) / 2.0, doubt)
}

#[test]
fn resolving_quadrature_finds_narrow_and_singular_data() {
    use std::f64::consts::PI;
    let certify = Effort::Certify { floor: 0.0 };
    // ∫₀¹ (1 + t²)^(-3/4) dt / 1.5, by the midpoint rule.
    let radial = (0..1000).map(|i| (1.0 + ((f64::from(i) + 0.5) / 1e3).powi(2)).powf(-0.75)).sum::<f64>() / 1500.0;
    let cases = [
        ("1e8 * exp(-1e8 * ((x - 0.67)^2 + (y - 0.31)^2))", PI, certify, 1e-5),
        ("if(hypot(x - 0.67, y - 0.31) < 1e-5, 1e10, 0)", PI, certify, 1e-2),
        ("x / hypot(x, y)^1.5", radial, certify, 1e-5),
        ("x^2.2 / hypot(x, y)^4", (PI / 8.0 + 0.25) / 0.2, Effort::MEASURE, 1e-5),
    ];
    for (text, exact, effort, tolerance) in cases {
        let (value, doubt) = integrate(text, effort);
        assert!((value / exact - 1.0).abs() < tolerance, "{text}: {value}");
        assert!(doubt.flaw.is_none() || matches!(effort, Effort::Measure { .. }), "{text}");
    }
    for text in ["1 / hypot(x, y)", "1 / hypot(x - 0.67, y - 0.31)"] {
        assert!(matches!(integrate(text, certify).1.flaw, Some(Flaw::NotSquareIntegrable(_))), "{text}");
    }
}
