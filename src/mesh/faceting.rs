//! Recognises a boundary or an interface that stands for a curved one: a run of flat patches at shallow angles.

use petgraph::unionfind::UnionFind;
use std::collections::BTreeMap;

use super::topology::face_key;
use super::{Face, Mesh};
use crate::algebra::vector::{self, Point};

/// In degrees. Faces that turn by less lie in one plane, also in a file with few digits.
const FLAT: f64 = 0.2;
/// Chamfers turn by 45 degrees. But so does a circle of seven edges, Gmsh's coarsest, whose patches are narrow.
const SHALLOW: f64 = 35.0;
const COARSE: f64 = 52.0;
/// A chamfer makes three patches with its two sides; a fillet of two edges makes four.
const LEAST_PATCHES: usize = 4;

/// Where just two faces of the surface meet.
struct Ridge {
    faces: [usize; 2],
    /// In degrees.
    turn: f64,
    at: Point,
}

/// A face at a ridge, and the direction in which it leaves it.
struct Wing {
    face: usize,
    direction: Point,
}

impl Mesh {
    /// Whether a face lies on the boundary or between two regions.
    pub(super) fn shapes_domain(&self, face: &Face) -> bool {
        face.second().is_none_or(|other| self.cell_label(other.cell) != self.cell_label(face.first().cell))
    }

    fn ridges(&self, faces: &[&Face]) -> Vec<Ridge> {
        let mut wings = BTreeMap::<[u32; 4], Vec<Wing>>::new();
        for (index, face) in faces.iter().enumerate() {
            let corners = self.face_vertices(face.first());
            for first in 0..corners.len() {
                let ends = &[corners[first], corners[(first + 1) % corners.len()]][..self.dimension - 1];
                let [from, to] = [ends[0], ends[ends.len() - 1]].map(|end| self.vertices[end as usize]);
                let along = vector::sub(to, from);
                let inward = vector::sub(self.centre_of(&corners), from);
                let share = vector::inner(inward, along) / vector::inner(along, along).max(f64::MIN_POSITIVE);
                wings
                    .entry(face_key(ends))
                    .or_default()
                    .push(Wing { face: index, direction: vector::add(inward, -share, along) });
            }
        }
        let ridge = |(key, wings): ([u32; 4], Vec<Wing>)| {
            let [first, second] = &wings[..] else { return None };
            let sine = vector::norm(vector::cross(first.direction, second.direction));
            let cosine = vector::inner(first.direction, second.direction);
            let at = self.centre_of(&key[..self.dimension - 1]);
            Some(Ridge { faces: [first.face, second.face], turn: sine.atan2(-cosine).to_degrees(), at })
        };
        wings.into_iter().filter_map(ridge).collect()
    }

    /// A place on such a surface, if the first mesh has one.
    pub(crate) fn faceted_curve(&self) -> Option<Point> {
        let root = self.forest().map_or(self, |forest| forest.root());
        let is_flat = |face: &&Face| root.face_pieces(face.first()).all(|piece| !piece.is_bent());
        let shaping = root.faces.iter().filter(|face| root.dimension > 1 && root.shapes_domain(face));
        let faces: Vec<&Face> = shaping.filter(is_flat).collect();
        let (flat, kinks): (Vec<Ridge>, Vec<Ridge>) =
            root.ridges(&faces).into_iter().partition(|ridge| ridge.turn < FLAT);
        let mut patches = UnionFind::new(faces.len());
        flat.iter().for_each(|ridge| _ = patches.union(ridge.faces[0], ridge.faces[1]));
        let patch_of = patches.into_labeling();
        let mut widths = vec![0; faces.len()];
        patch_of.iter().for_each(|&patch| widths[patch] += 1);
        let mut runs = UnionFind::new(faces.len());
        let mut counts = vec![1; faces.len()];
        for ridge in kinks {
            let patches = ridge.faces.map(|face| patch_of[face]);
            let is_narrow = patches.iter().all(|&patch| widths[patch] < root.dimension);
            let [first, second] = patches.map(|patch| runs.find_mut(patch));
            if ridge.turn < if is_narrow { COARSE } else { SHALLOW } && runs.union(first, second) {
                counts[runs.find_mut(first)] = counts[first] + counts[second];
                if counts[runs.find_mut(first)] >= LEAST_PATCHES {
                    return Some(ridge.at);
                }
            }
        }
        None
    }
}
