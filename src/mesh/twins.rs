//! Keeps periodic sides alike under refinement. Vertices that stand for each other are *twins*. They are numbered one
//! after the other, so the two sides of a glued face list theirs in the same order, as those of any face do.

use std::collections::HashMap;

use super::topology::face_key;
use super::{Mesh, NONE, Side};
use crate::algebra::vector::{self, Point};

/// No period is at right angles to it. Among twins it gives an order that translations keep.
const SKEW: Point = [1.0, 0.618_033_988_749_895, 0.414_213_562_373_095];

/// A new numbering of the vertices from `first` on.
pub(super) struct Order {
    first: usize,
    old: Vec<u32>,
    new: Vec<u32>,
}

impl Order {
    /// Each set of `twins` takes the place of its lowest vertex.
    pub fn new(points: &[Point], first: usize, twins: impl Iterator<Item = [u32; 2]> + Clone) -> Self {
        let mut lowest: Vec<u32> = (first as u32..points.len() as u32).collect();
        let places = twins.map(|pair| pair.map(|vertex| vertex as usize - first));
        while places.clone().any(|[a, b]| lowest[a] != lowest[b]) {
            for [a, b] in places.clone() {
                let least = lowest[a].min(lowest[b]);
                (lowest[a], lowest[b]) = (least, least);
            }
        }
        let height = |vertex: u32| vector::inner(SKEW, points[vertex as usize]);
        let set = |vertex: u32| lowest[vertex as usize - first];
        let mut old: Vec<u32> = (first as u32..points.len() as u32).collect();
        old.sort_by(|&a, &b| set(a).cmp(&set(b)).then_with(|| height(a).total_cmp(&height(b))));
        let mut new = vec![NONE; old.len()];
        old.iter().zip(first as u32..).for_each(|(&vertex, number)| new[vertex as usize - first] = number);
        Self { first, old, new }
    }

    /// Leaves [`NONE`] as it is.
    pub fn new_number(&self, vertex: u32) -> u32 {
        (vertex as usize).checked_sub(self.first).and_then(|place| self.new.get(place)).copied().unwrap_or(vertex)
    }

    /// From a list whose last items belong to the renumbered vertices.
    pub fn arranged<T: Copy>(&self, items: &[T]) -> Vec<T> {
        let kept = items.len() - self.old.len();
        let moved = self.old.iter().map(|&vertex| items[kept + vertex as usize - self.first]);
        items[..kept].iter().copied().chain(moved).collect()
    }
}

/// The glued faces of a mesh that is being bisected.
#[derive(Default)]
pub(super) struct TwinFaces {
    /// By a face's key, each of its vertices with its twin.
    faces: HashMap<[u32; 4], Vec<[u32; 2]>>,
    /// Of the new vertices.
    pub twins: Vec<[u32; 2]>,
}

/// A glued face whose edge between two vertices is halved.
pub(super) struct Halved {
    /// The ends of that edge come first.
    vertices: Vec<[u32; 2]>,
}

impl Halved {
    pub fn twin_edge(&self) -> [u32; 2] {
        [self.vertices[0][1], self.vertices[1][1]]
    }
}

impl TwinFaces {
    pub fn new(mesh: &Mesh) -> Self {
        let mut all = Self::default();
        for [first, second] in mesh.glued_sides() {
            let pairs = mesh.face_vertices(first).into_iter().zip(mesh.face_vertices(second));
            all.insert(pairs.map(|(own, other)| [own, other]).collect());
        }
        all
    }

    fn insert(&mut self, vertices: Vec<[u32; 2]>) {
        let backward: Vec<[u32; 2]> = vertices.iter().map(|&[own, other]| [other, own]).collect();
        for pairs in [vertices, backward] {
            self.faces.insert(face_key(&pairs.iter().map(|pair| pair[0]).collect::<Vec<_>>()), pairs);
        }
    }

    /// The glued faces of a simplex that hold the edge between its first two `corners`.
    pub fn halved_with(&self, corners: &[u32]) -> Vec<Halved> {
        let without = |left_out: usize| {
            let face: Vec<u32> = (0..corners.len()).filter(|&at| at != left_out).map(|at| corners[at]).collect();
            let pairs = self.faces.get(&face_key(&face))?;
            let vertices = face.iter().filter_map(|&vertex| pairs.iter().find(|pair| pair[0] == vertex).copied());
            Some(Halved { vertices: vertices.collect() })
        };
        if self.faces.is_empty() { Vec::new() } else { (2..corners.len()).filter_map(without).collect() }
    }

    /// `middles` are those of the face's edge, and of its twin.
    pub fn halve(&mut self, face: &Halved, middles: [u32; 2]) {
        for end in [0, 1] {
            let mut half = face.vertices.clone();
            half[end] = middles;
            self.insert(half);
        }
        self.twins.push(middles);
    }
}

impl Mesh {
    /// Both sides of each glued face.
    pub(crate) fn glued_sides(&self) -> impl Iterator<Item = [Side; 2]> + Clone {
        let faces = self.glue.as_ref().map_or(&[][..], |_| &self.faces);
        faces.iter().filter(|face| face.is_glued).filter_map(|face| Some([face.first(), face.second()?]))
    }

    /// For each edge on a glued face of tetrahedra, the lowest of its twins, which may be itself.
    pub(super) fn lowest_twin_edges(&self) -> HashMap<[u32; 2], [u32; 2]> {
        let of_face = |sides: [Side; 2]| {
            let faces = sides.map(|side| self.face_vertices(side));
            [[0, 1], [0, 2], [1, 2]].map(|ends| faces.each_ref().map(|face| ends.map(|end| face[end])))
        };
        let pairs: Vec<[[u32; 2]; 2]> = self.glued_sides().filter(|_| self.dimension == 3).flat_map(of_face).collect();
        let mut lowest: HashMap<_, _> = pairs.iter().flatten().map(|&edge| (edge, edge)).collect();
        while pairs.iter().any(|[a, b]| lowest[a] != lowest[b]) {
            for &[a, b] in &pairs {
                let least = lowest[&a].min(lowest[&b]);
                lowest.extend([(a, least), (b, least)]);
            }
        }
        lowest
    }
}
