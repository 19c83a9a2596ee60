//! Where in the root a vertex lies.

use serde::{Deserialize, Serialize};

use crate::algebra::simplex::Simplex;
use crate::algebra::vector::{self, Point};
use crate::mesh::{Mesh, NONE};

/// A vertex, an edge, a face or a cell of the root, by its ascending vertices.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Support([u32; 4]);

impl Support {
    /// The `vertices` may repeat, but must be those of one cell.
    pub fn of(vertices: impl IntoIterator<Item = u32>) -> Self {
        let mut sorted = [NONE; 4];
        for vertex in vertices {
            if !sorted.contains(&vertex) {
                sorted[3] = vertex;
                sorted.sort_unstable();
            }
        }
        Self(sorted)
    }

    pub fn vertices(&self) -> &[u32] {
        &self.0[..self.0.partition_point(|&vertex| vertex != NONE)]
    }

    pub fn dimension(&self) -> usize {
        self.vertices().len() - 1
    }

    pub fn union(self, other: Self) -> Self {
        Self::of(self.0.into_iter().chain(other.0))
    }

    /// Itself, and all that bounds it.
    pub fn parts(self) -> impl Iterator<Item = Self> {
        let part = move |mask: u32| Self::of((0..4).filter(|place| mask >> place & 1 == 1).map(|place| self.0[place]));
        (1..1 << self.vertices().len()).map(part)
    }

    /// What a vector has across this vertex, edge or face, given the root's `points`.
    pub fn across(&self, points: &[Point], offset: Point) -> Point {
        let [first, second, _] = Simplex::of(points, self.vertices()).edges();
        let along = |axis: Point| vector::scale(vector::inner(offset, axis) / vector::inner(axis, axis), axis);
        match self.dimension() {
            0 => offset,
            1 => vector::sub(offset, along(first)),
            _ => along(vector::cross(first, second)),
        }
    }

    /// From the line or the plane through it.
    pub fn distance(&self, points: &[Point], point: Point) -> f64 {
        vector::norm(self.across(points, vector::sub(point, points[self.0[0] as usize])))
    }
}

impl Mesh {
    /// For each vertex.
    pub(crate) fn supports(&self) -> Vec<Support> {
        if let Some(layered) = &self.layered {
            return layered.supports.clone();
        }
        let mut supports: Vec<Support> =
            (0..self.root().vertices.len() as u32).map(|vertex| Support::of([vertex])).collect();
        for &[a, b] in self.forest().map_or(&[][..], |forest| forest.parents()) {
            supports.push(supports[a as usize].union(supports[b as usize]));
        }
        supports
    }
}
