use super::*;
use crate::method::{Method, solve};
use crate::problem::Problem;

/// Both solve the same minimum problem, by other unknowns and in another numbering of the corners.
#[test]
fn rings_get_the_fluxes_that_patches_of_any_shape_get() {
    let mut rng = fastrand::Rng::with_seed(11);
    let problem = Problem::default().source("exp(x) * cos(3 * y)").unwrap().reaction("2").unwrap();
    let problem = problem.dirichlet("xmin", "y").unwrap().robin("*", "3", "x").unwrap();
    for degree in 1..=usize::from(ring::HIGHEST_DEGREE) {
        let root = Mesh::grid(&[0.0; 2], &[2.0, 0.7], &[4, 3]).unwrap();
        let mesh = root.bisected(&Vec::from_iter((0..root.cell_count()).map(|_| rng.u8(0..4)))).unwrap();
        let solution = solve(&mesh, &problem, Method::cg(degree)).unwrap();
        let degrees = Degrees::new(&solution.field.space);
        let patches = Patches::new(&degrees);
        let cells = Cells::new(Origin { solution: &solution, own: None, rest: None }, |_| degree).unwrap();
        let is_ring = |&&node: &&u32| Rings::default().take(&mesh, &cells, node, &patches.around[node as usize], 1);
        assert!(patches.vertices.iter().filter(is_ring).count() > 20);
        let mut general = FaceParts::default();
        Batch::default().solve_any(&patches, &cells, &patches.vertices, &mut general).unwrap();
        let [expected, found] =
            [general, Batch::default().solve(&patches, &cells, &patches.vertices).unwrap()].map(|parts| {
                let mut flux = degrees.zero_flux();
                parts.add_to(&mut flux);
                flux
            });
        let gap = expected.items().iter().zip(found.items()).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
        assert!(gap < 1e-11, "degree {degree}: {gap}");
    }
}
