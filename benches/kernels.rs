//! The steps of one cycle, each timed by itself: `cargo bench`, or `cargo bench -- estimate` for some.

use std::fmt;
use std::sync::Arc;

use divan::Bencher;
use estimark::{Estimator, Marking, Mesh, Method, Problem, Solution};

fn main() {
    divan::main();
}

#[derive(Clone, Copy)]
enum Case {
    Triangles {
        degree: usize,
    },
    Tetrahedra,
    /// Smooth data, whose quadrature needs enclosures.
    Varying,
    Curved,
}

const CASES: [Case; 6] = [
    Case::Triangles { degree: 1 },
    Case::Triangles { degree: 2 },
    Case::Triangles { degree: 4 },
    Case::Tetrahedra,
    Case::Varying,
    Case::Curved,
];

impl fmt::Display for Case {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Triangles { degree } => write!(formatter, "triangles, degree {degree}"),
            Self::Tetrahedra => write!(formatter, "tetrahedra"),
            Self::Varying => write!(formatter, "varying data"),
            Self::Curved => write!(formatter, "curved tetrahedra"),
        }
    }
}

impl Case {
    fn degree(self) -> usize {
        if let Self::Triangles { degree } = self { degree } else { 2 }
    }

    fn mesh(self) -> Arc<Mesh> {
        match self {
            Self::Tetrahedra => Mesh::grid(&[0.0; 3], &[1.0; 3], &[8; 3]),
            Self::Curved => Mesh::read(concat!(env!("CARGO_MANIFEST_DIR"), "/meshes/drilled-block.msh")),
            _ => Mesh::grid(&[0.0; 2], &[1.0; 2], &[128 / self.degree(); 2]),
        }
        .expect("the mesh is sound")
    }

    fn problem(self) -> estimark::Result<Problem> {
        let problem = Problem::default().dirichlet("*", "0")?;
        match self {
            Self::Varying => problem.diffusion("2 + sin(3 * x * y)")?.source("exp(x - y)"),
            _ => problem.source("1"),
        }
    }

    fn solve(self, mesh: &Arc<Mesh>, method: fn(usize) -> Method) -> Solution {
        let solution = self.problem().and_then(|problem| estimark::solve(mesh, &problem, method(self.degree())));
        solution.expect("the problem is well posed")
    }
}

#[divan::bench(args = CASES, sample_count = 10)]
fn solve_continuous(bencher: Bencher, case: Case) {
    let mesh = case.mesh();
    bencher.bench_local(|| case.solve(&mesh, Method::cg));
}

#[divan::bench(args = CASES, sample_count = 10)]
fn solve_discontinuous(bencher: Bencher, case: Case) {
    let mesh = case.mesh();
    bencher.bench_local(|| case.solve(&mesh, Method::swip));
}

#[divan::bench(args = CASES, sample_count = 10)]
fn estimate_by_patches(bencher: Bencher, case: Case) {
    let solution = case.solve(&case.mesh(), Method::cg);
    bencher.bench_local(|| estimark::estimate(&solution, Estimator::PatchFlux).expect("it is offered"));
}

#[divan::bench(args = CASES, sample_count = 10)]
fn estimate_by_cells(bencher: Bencher, case: Case) {
    let solution = case.solve(&case.mesh(), Method::swip);
    bencher.bench_local(|| estimark::estimate(&solution, Estimator::EquilibratedFlux).expect("it is offered"));
}

#[divan::bench(args = [Case::Triangles { degree: 1 }, Case::Tetrahedra, Case::Curved], sample_count = 10)]
fn mark_and_refine(bencher: Bencher, case: Case) {
    let mesh = case.mesh();
    let estimate = estimark::estimate(&case.solve(&mesh, Method::cg), Estimator::PatchFlux).expect("it is offered");
    let marks = || estimark::mark(estimate.squared_indicators(), Marking::Dorfler(0.5));
    bencher.bench_local(|| estimark::refine(&mesh, &marks()).expect("the cells are large"));
}
