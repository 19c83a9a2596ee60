use super::*;
use crate::algebra::dense::{Matrix, dot};
use crate::algebra::simplex::Simplex;
use crate::mesh::{GridShape, Side};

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
    let mut samples = Samples::default();
    let mut weighted = Matrix::default();
    let mut slopes = Matrix::default();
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
                let flux = |point: usize| {
                    samples.weights[point] * crate::algebra::vector::inner(direction, samples.normals[point])
                };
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
        let field = Field::new(space.clone(), (0..space.len()).map(|_| rng.f64()).collect());
        let continuous = Continuous::new(&space, |_| true);
        let mut rest = field.clone();
        continuous.average(&mut rest, |cell| 1.0 + cell as f64, &[]).unwrap();
        let mut smooth = Field::combination(&[(1.0, &field), (-1.0, &rest)]);
        let trace = |side: Side| {
            let mut samples = Samples::default();
            let mut values = Vec::new();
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
        let field = Field::new(coarse.clone(), (0..coarse.len()).map(|_| rng.f64()).collect());
        let marks: Vec<u8> = (0..mesh.cell_count()).map(|_| rng.u8(0..4)).collect();
        let fine = field.projected(&Space::uniform(&mesh.bisected(&marks).unwrap(), 4).unwrap()).unwrap();
        let point = &[0.31, 0.47, 0.11][..mesh.dimension()];
        assert!((fine.at(point).unwrap() - field.at(point).unwrap()).abs() < 1e-11);
        let back = fine.projected(&coarse).unwrap();
        assert!(back.coefficients.iter().zip(&field.coefficients).all(|(a, b)| (a - b).abs() < 1e-12));
    }
}

#[test]
fn a_spectrum_and_a_taylor_expansion_enclose_their_polynomial() {
    let mut rng = fastrand::Rng::with_seed(9);
    let mut values = Matrix::default();
    for mesh in meshes().into_iter().filter(|mesh| mesh.is_all_plain()) {
        for degree in 1..=6 {
            let basis = Basis::new(&mesh, 0, degree);
            let simplex = mesh.simplex(0);
            // The values of the basis at a vertex are the coefficients of the polynomial that peaks highest there.
            basis.tabulate(&simplex.vertices()[..1], &mut values);
            let polynomial: Vec<f64> = values.data().iter().map(|value| value * (1.0 + 0.1 * rng.f64())).collect();
            let peak: f64 = Spectrum::of(mesh.dimension(), [&polynomial[..]]).peaks().iter().sum();
            let part = Simplex {
                corners: simplex.corners.map(|corner| crate::algebra::vector::midpoint(corner, simplex.corners[0])),
                ..simplex
            };
            let taylor = Taylor::new(&basis, &polynomial, simplex.centre()).on(&part);
            basis.tabulate(&[part.vertices(), &[part.centre()]].concat(), &mut values);
            let at = |point: usize| dot(&polynomial, values.column(point));
            assert!((at(mesh.dimension() + 1) - taylor.value).abs() < 1e-10 * peak);
            for corner in 0..=mesh.dimension() {
                assert!(at(corner).abs() <= peak);
                assert!(
                    (at(corner) - taylor.corners[corner]).abs() <= taylor.higher.iter().sum::<f64>() + 1e-10 * peak
                );
            }
        }
    }
}
