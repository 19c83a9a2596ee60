//! Numbers the vertices of a forest so that any two have the same order in every forest that has both.

use crate::algebra::jagged::Jagged;
use crate::algebra::vector::Point;
use crate::mesh::{Forest, NONE};
use crate::support::parallel;

/// The root's vertices keep their numbers. Any other comes one generation after the later end of the edge that it halves,
/// and within a generation those ends decide.
pub(super) fn renumber(forest: &mut Forest, points: &mut Vec<Point>) {
    let first_new = forest.root.vertices.len();
    let mut generations = vec![0; points.len()];
    for (middle, ends) in (first_new..).zip(&forest.parents) {
        generations[middle] = 1 + generations[ends[0] as usize].max(generations[ends[1] as usize]);
    }
    let count = generations.iter().max().map_or(0, |last| last + 1);
    let by_generation = Jagged::grouped(count, || (first_new..points.len()).map(|old| (generations[old], old as u32)));
    let mut numbers: Vec<u32> = (0..points.len() as u32).collect();
    let mut parents = Vec::with_capacity(forest.parents.len());
    let mut sorted_points = points[..first_new].to_vec();
    for generation in by_generation.iter() {
        let key = |&old: &u32| {
            let [a, b] = forest.parents[old as usize - first_new].map(|end| numbers[end as usize]);
            [a.max(b), a.min(b), old]
        };
        let mut keys: Vec<[u32; 3]> = generation.iter().map(key).collect();
        keys.sort_unstable();
        for [higher, lower, old] in keys {
            numbers[old as usize] = sorted_points.len() as u32;
            sorted_points.push(points[old as usize]);
            parents.push([lower, higher]);
        }
    }
    (forest.parents, *points) = (parents, sorted_points);
    let renumbered = |vertex: u32| if vertex == NONE { NONE } else { numbers[vertex as usize] };
    parallel::for_each(forest.nodes.chunks_mut(1 << 14), |nodes| {
        nodes.iter_mut().for_each(|node| node.vertices = node.vertices.map(renumbered));
    });
}
