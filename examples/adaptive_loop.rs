//! Refines a mesh until the error of a torsion problem is provably below a tolerance.

use estimark::{Estimator, Marking, Mesh, Method, Problem, Verdict, estimate, mark, refine, solve};

fn main() -> estimark::Result<()> {
    let problem = Problem::default().source("1")?.dirichlet("*", "0")?;
    let mut mesh = Mesh::grid(&[0.0, 0.0], &[1.0, 1.0], &[2, 2])?;
    loop {
        let solution = solve(&mesh, &problem, Method::swip(2))?;
        let error = estimate(&solution, Estimator::EquilibratedFlux)?;
        let Verdict::Bound(bound) = *error.verdict() else {
            panic!("this problem meets the theorem's assumptions, yet: {:?}", error.verdict());
        };
        println!("{:6} unknowns: the error is at most {bound:.3e}", solution.unknown_count());
        if bound < 1e-4 {
            let centre = solution.field().at(&[0.5, 0.5]).expect("the point is in the square");
            // The series solution has 0.0736713533 there.
            assert!((centre - 0.0736713533).abs() < 1e-5);
            return Ok(());
        }
        mesh = refine(&mesh, &mark(error.squared_indicators(), Marking::Dorfler(0.5)))?;
    }
}
