//! The coarse space of continuous elements. Their hat functions are unknowns, which the smoother has dealt with. So it
//! leaves out the vertices that are no parents, and gives each the mean of its own parents.

use super::{BlockMatrix, Sparse};
use crate::algebra::jagged::Jagged;
use crate::mesh::NONE;
use crate::support::parallel;

pub(super) struct Halving {
    links: Vec<Link>,
    /// The number of coarse vertices, and the parents of the last ones.
    pub count: usize,
    pub parents: Vec<[u32; 2]>,
}

/// The unknown of a vertex, as the mean of two coarse ones. They may be the same, and a fixed one is [`NONE`].
#[derive(Clone, Copy)]
struct Link {
    unknown: u32,
    ends: [u32; 2],
}

impl Halving {
    /// `vertices` has the vertex of each unknown, or [`NONE`]. The last of all `count` have these `parents`.
    pub fn new(vertices: &[u32], count: usize, parents: &[[u32; 2]]) -> Self {
        let root_size = count - parents.len();
        let mut is_kept = vec![false; count];
        is_kept[..root_size].fill(true);
        parents.as_flattened().iter().for_each(|&parent| is_kept[parent as usize] = true);
        let numbers = crate::algebra::jagged::offsets(is_kept.iter().map(|&is_kept| usize::from(is_kept)));
        let own = || vertices.iter().zip(0..).filter(|(vertex, _)| **vertex != NONE);
        let mut free_numbers = vec![NONE; count];
        own().for_each(|(&vertex, _)| free_numbers[vertex as usize] = numbers[vertex as usize]);
        let link = |(&vertex, unknown): (&u32, u32)| {
            let ends = if is_kept[vertex as usize] { [vertex; 2] } else { parents[vertex as usize - root_size] };
            Link { unknown, ends: ends.map(|end| free_numbers[end as usize]) }
        };
        let kept = parents.iter().zip(&is_kept[root_size..]).filter(|(_, is_kept)| **is_kept);
        Self {
            links: own().map(link).collect(),
            count: numbers[count] as usize,
            parents: kept.map(|(ends, _)| ends.map(|end| numbers[end as usize])).collect(),
        }
    }

    /// `Pᵀ A P`. The unknown of each vertex must be a block of its own.
    pub fn galerkin(&self, matrix: &BlockMatrix) -> Sparse {
        let descents = |link: &Link| {
            let Link { unknown, ends: [first, second] } = *link;
            let ends = [first, if second == first { NONE } else { second }];
            ends.into_iter().filter(|&end| end != NONE).map(move |end| (end as usize, unknown))
        };
        let ends = || {
            let mut ends = vec![[NONE; 2]; matrix.rows()];
            self.links.iter().for_each(|link| ends[link.unknown as usize] = link.ends);
            ends
        };
        let (children, ends) =
            parallel::join(|| Jagged::grouped(self.count, || self.links.iter().flat_map(descents)), ends);
        Sparse::from_sums(self.count, self.count, |vertex, sum| {
            for &child in &children[vertex] {
                let block = matrix.block_of(child as usize);
                let weight = if ends[child as usize][0] == ends[child as usize][1] { 0.5 } else { 0.25 };
                for (&column, &value) in matrix.columns(block).iter().zip(matrix.panel(block)) {
                    let Some(&[first, second]) = ends.get(column as usize) else { break };
                    if first != NONE {
                        sum.add(first, weight * value);
                    }
                    if second != NONE {
                        sum.add(second, weight * value);
                    }
                }
            }
        })
    }

    /// `coarse += Pᵀ fine`
    pub fn restrict(&self, fine: &[f64], coarse: &mut [f64]) {
        for link in &self.links {
            let half = 0.5 * fine[link.unknown as usize];
            for end in link.ends.into_iter().filter(|&end| end != NONE) {
                coarse[end as usize] += half;
            }
        }
    }

    /// `fine += P coarse`
    pub fn prolong(&self, coarse: &[f64], fine: &mut [f64]) {
        for link in &self.links {
            let [first, second] = link.ends.map(|end| coarse.get(end as usize).copied().unwrap_or(0.0));
            fine[link.unknown as usize] += 0.5 * (first + second);
        }
    }
}
