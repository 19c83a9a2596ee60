use std::sync::Arc;

use super::Sharing;
use crate::algebra::vector::Point;
use crate::mesh::Mesh;
use crate::ranks::mock::on_ranks;

fn grid(dimension: usize) -> Arc<Mesh> {
    Mesh::grid(&vec![0.0; dimension], &vec![1.0; dimension], &[2, 1, 1][..dimension]).unwrap()
}

/// A number below 1 that depends only on a cell's place, and on a `seed`.
fn draw(mesh: &Mesh, cell: usize, seed: u64) -> f64 {
    let centre = mesh.simplex(cell).centre().map(|coordinate| (coordinate * 1e9).round() as u64);
    fastrand::Rng::with_seed(seed ^ centre[0] ^ centre[1].rotate_left(21) ^ centre[2].rotate_left(42)).f64()
}

/// Refines near the origin and at random, or coarsens at random.
fn changed(mesh: &Arc<Mesh>, seed: u64) -> Arc<Mesh> {
    let cells = 0..mesh.cell_count();
    if seed % 3 == 2 {
        return mesh.coarsened(&Vec::from_iter(cells.map(|cell| draw(mesh, cell, seed) < 0.8))).unwrap();
    }
    let count = |cell: usize| 3 * u8::from(mesh.cell(cell).contains(&0)) + u8::from(draw(mesh, cell, seed) < 0.2);
    mesh.bisected(&Vec::from_iter(cells.map(count))).unwrap()
}

fn is_same(a: Point, b: Point) -> bool {
    crate::algebra::vector::distance(a, b) < 1e-14
}

fn check_part(part: &Mesh, whole: &Mesh, layers: u8) {
    assert_eq!(part.total_cells(), whole.cell_count());
    let own = part.own_cells();
    let mut numbers: Vec<usize> =
        (0..part.cell_count()).map(|cell| (part.tally().before + cell).wrapping_sub(own.start)).collect();
    part.update_ghosts(&mut numbers);
    assert!((0..numbers.len()).all(|cell| is_same(part.simplex(cell).centre(), whole.simplex(numbers[cell]).centre())));
    // Each rank that holds a cell lists its corners in the same order.
    for (cell, corners) in part.pass_to_ghosts(|cell, list| list.extend(part.simplex(cell).vertices())).iter() {
        assert!(corners.iter().zip(part.simplex(cell).vertices()).all(|(&a, &b)| is_same(a, b)));
    }
    let around = whole.vertex_cells();
    let mut expected: Vec<usize> = numbers[own.clone()].to_vec();
    for _ in 0..layers {
        let vertices = expected.iter().flat_map(|&cell| whole.cell(cell));
        expected = vertices.flat_map(|&vertex| &around[vertex as usize]).map(|&cell| cell as usize).collect();
        expected.sort_unstable();
        expected.dedup();
    }
    assert_eq!(numbers, if own.is_empty() { vec![0] } else { expected });
    assert!(own.flat_map(|cell| part.sides(cell)).all(|(.., face)| !face.is_fringe));
    let nodes =
        part.halo(part.node_count(), |node| node..node + 1, |cell| part.is_near(cell).then(|| part.nodes_of(cell)));
    assert_eq!(part.team().sum(nodes.own_count()), whole.vertices().len());
}

#[test]
fn the_parts_make_up_the_serial_mesh() {
    for (dimension, ranks, layers) in [(1, 3, 2), (2, 2, 2), (2, 5, 1), (3, 3, 1), (3, 7, 2)] {
        on_ranks(ranks, |team| {
            let mut whole = grid(dimension);
            let mut part = whole.shared(&Sharing { team: team.clone(), layers, is_weighted: false }).unwrap();
            for seed in 0..7 {
                check_part(&part, &whole, layers);
                (whole, part) = (changed(&whole, seed), changed(&part, seed));
            }
            let even = whole.cell_count() as f64 / ranks as f64;
            assert!(team.max(part.own_cells().len() as f64) <= 1.01 * even + 1.0);
            let ones = vec![1.0; part.cell_count()];
            assert_eq!(part.sums_under_nodes(&ones)[0], whole.forest().unwrap().first_cell(1) as f64);
            let all = team.gather(part.twigs_of(&[part.own_cells()])).concat();
            assert_eq!(part.whole_from(&all).unwrap().cell_count(), whole.cell_count());
        });
    }
}
