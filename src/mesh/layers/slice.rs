//! A part of a cell of the base.

use smallvec::SmallVec;

use crate::mesh::NONE;

#[derive(Debug, Clone, Copy)]
pub(super) struct Slice {
    /// Ascending, and padded with [`NONE`].
    pub vertices: [u32; 4],
    /// For each vertex, one bit for each corner of the parent that it is a combination of.
    pub corners: [u8; 4],
    pub parent: u32,
    /// How far the singular parts of a solution have fallen off here, as a logarithm.
    pub fading: f32,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Vertex {
    pub number: u32,
    pub corners: u8,
}

impl Slice {
    pub fn list(&self) -> impl Iterator<Item = Vertex> + Clone {
        let all = self.vertices.into_iter().zip(self.corners).map(|(number, corners)| Vertex { number, corners });
        all.filter(|vertex| vertex.number != NONE)
    }

    /// `None` if a vertex is there twice.
    pub fn with(&self, vertices: impl Iterator<Item = Vertex>) -> Option<Self> {
        let mut sorted: SmallVec<[Vertex; 4]> = vertices.collect();
        sorted.sort_unstable();
        let mut slice = Self { vertices: [NONE; 4], ..*self };
        for (place, vertex) in sorted.iter().enumerate() {
            (slice.vertices[place], slice.corners[place]) = (vertex.number, vertex.corners);
        }
        sorted.windows(2).all(|pair| pair[0].number != pair[1].number).then_some(slice)
    }

    /// The two parts on either side of a new vertex on the edge between these `ends`.
    pub fn halves(self, ends: [Vertex; 2], number: u32) -> impl Iterator<Item = Self> {
        let middle = Vertex { number, corners: ends[0].corners | ends[1].corners };
        let without = move |end: Vertex| self.with(self.list().filter(|&vertex| vertex != end).chain([middle]));
        ends.into_iter().filter_map(without)
    }
}
