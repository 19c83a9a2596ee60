//! Slices simplices into layers.
//!
//! A cell has *near* vertices, on what the layers follow, and *far* ones, and the edges between the two kinds are cut.
//! Towards a singularity, one level is peeled off after another, which makes the fewest cells. A boundary layer needs
//! slabs of one width.

use std::collections::HashMap;

use super::levels::Levels;
use super::slice::{Slice, Vertex};
use super::{Layer, Support};
use crate::algebra::vector::{self, Point};
use crate::mesh::{Mesh, NONE};

/// Of an edge, at this share of the way from its first end.
#[derive(Clone, Copy)]
struct Cut {
    ends: [Vertex; 2],
    share: f64,
}

/// The layers that each part of the root belongs to.
pub(super) type Closure<'a> = HashMap<Support, Vec<&'a Layer>>;

pub(super) struct Slicer {
    pub points: Vec<Point>,
    pub supports: Vec<Support>,
    pub slices: Vec<Slice>,
    /// The first of the vertices on each edge that the present step has cut.
    pub cuts: HashMap<[u32; 2], u32>,
}

impl Slicer {
    pub fn new(base: &Mesh) -> Self {
        let slice = |cell: usize| Slice {
            vertices: std::array::from_fn(|corner| base.cell(cell).get(corner).copied().unwrap_or(NONE)),
            corners: [1, 2, 4, 8],
            parent: cell as u32,
            fading: 0.0,
        };
        let slices = (0..base.cell_count()).map(slice).collect();
        Self { points: base.vertices.clone(), supports: base.supports(), slices, cuts: HashMap::new() }
    }

    /// For some `layers` of one dimension.
    pub fn slice<'a>(&mut self, layers: impl Iterator<Item = &'a Layer>) {
        let mut closure = Closure::new();
        layers.for_each(|layer| layer.along.parts().for_each(|part| closure.entry(part).or_default().push(layer)));
        if closure.is_empty() {
            return;
        }
        self.cuts.clear();
        for slice in std::mem::take(&mut self.slices) {
            self.halve_chords(slice, &closure);
        }
        let levels = self.levels(&closure);
        if levels.iter().all(|own| !own.is_near() || own.order > 0.0) {
            for level in 0..levels.iter().map(|own| own.distances.len()).fold(0, usize::max) {
                self.peel(&levels, level);
            }
            return;
        }
        self.cuts.clear();
        for slice in std::mem::take(&mut self.slices) {
            self.cut_slabs(slice, &levels, &closure);
        }
    }

    /// Cuts every edge that has one near end, the longest first.
    fn peel(&mut self, levels: &[Levels], level: usize) {
        let of = |vertex: Vertex| levels.get(vertex.number as usize).filter(|own| own.is_near());
        let ratio = |vertex: Vertex| of(vertex)?.ratio(level);
        self.cuts.clear();
        for slice in std::mem::take(&mut self.slices) {
            let far = slice.list().filter(|&vertex| of(vertex).is_none());
            let edges_at =
                |near: Vertex| far.clone().filter_map(move |far| Some(Cut { ends: [near, far], share: ratio(near)? }));
            let mut cuts: Vec<Cut> = slice.list().flat_map(edges_at).collect();
            let numbers = |cut: &Cut| cut.ends.map(|end| end.number as usize);
            let length = |cut: &Cut| vector::distance(self.points[numbers(cut)[0]], self.points[numbers(cut)[1]]);
            cuts.sort_by(|a, b| length(b).total_cmp(&length(a)).then(numbers(a).cmp(&numbers(b))));
            let first = self.slices.len();
            self.split(slice, &cuts);
            for part in &mut self.slices[first..] {
                let fadings =
                    part.list().filter_map(|vertex| Some(-of(vertex)?.order * ratio(vertex).unwrap_or(1.0).ln()));
                part.fading += fadings.reduce(f64::min).unwrap_or(0.0) as f32;
            }
        }
    }

    /// Makes those of the `cuts` whose edges a slice has, in their order.
    fn split(&mut self, slice: Slice, cuts: &[Cut]) {
        let has_edge = |cut: &Cut| cut.ends.iter().all(|end| slice.vertices.contains(&end.number));
        let Some(place) = cuts.iter().position(has_edge) else { return self.slices.push(slice) };
        for half in self.halves(slice, cuts[place]) {
            self.split(half, &cuts[place + 1..]);
        }
    }

    /// Adds the vertex, unless a neighbour has.
    fn halves(&mut self, slice: Slice, cut: Cut) -> impl Iterator<Item = Slice> + use<> {
        let edge = cut.ends.map(|end| end.number);
        let number = *self.cuts.entry(edge).or_insert(self.points.len() as u32);
        if number as usize == self.points.len() {
            self.add_point(edge, cut.share);
        }
        slice.halves(cut.ends, number)
    }

    pub fn add_point(&mut self, [from, to]: [u32; 2], share: f64) {
        let [start, end] = [from, to].map(|vertex| self.points[vertex as usize]);
        self.points.push(vector::add(start, share, vector::sub(end, start)));
        self.supports.push(self.supports[from as usize].union(self.supports[to as usize]));
    }

    /// A *chord* joins two near vertices through the inside, so the layers would follow it too. All cells halve theirs
    /// in the same order.
    fn halve_chords(&mut self, slice: Slice, closure: &Closure) {
        let support = |vertex: Vertex| self.supports[vertex.number as usize];
        let near = slice.list().filter(|&vertex| closure.contains_key(&support(vertex)));
        let edges = near.clone().flat_map(|a| near.clone().filter(move |&b| a < b).map(move |b| [a, b]));
        let chord = edges.into_iter().find(|&[a, b]| !closure.contains_key(&support(a).union(support(b))));
        let Some(ends) = chord else { return self.slices.push(slice) };
        for half in self.halves(slice, Cut { ends, share: 0.5 }) {
            self.halve_chords(half, closure);
        }
    }

    /// Of a vertex from the layers at a near one.
    pub fn distance(&self, layers: &[&Layer], vertex: u32) -> f64 {
        let distances = layers.iter().map(|layer| layer.along.distance(&self.points, self.points[vertex as usize]));
        distances.fold(f64::INFINITY, f64::min)
    }

    /// For each vertex; a far one has none.
    fn levels(&self, closure: &Closure) -> Vec<Levels> {
        let layers: Vec<Option<&Vec<&Layer>>> = self.supports.iter().map(|support| closure.get(support)).collect();
        let mut reaches = vec![0.0; self.points.len()];
        for slice in &self.slices {
            for near in slice.list().map(|vertex| vertex.number as usize) {
                let Some(own) = layers[near] else { continue };
                reaches[near] =
                    slice.list().map(|other| self.distance(own, other.number)).fold(reaches[near], f64::max);
            }
        }
        let of_vertex = |vertex: usize| {
            let thinnest = layers[vertex]?.iter().min_by(|a, b| a.thickness.total_cmp(&b.thickness))?;
            Some(Levels::new(thinnest, reaches[vertex], vector::magnitude(self.points[vertex])))
        };
        (0..self.points.len()).map(|vertex| of_vertex(vertex).unwrap_or_default()).collect()
    }
}
