//! Finds which vertex and which face of one periodic side stands for which of the other.

use std::collections::HashMap;
use std::sync::Arc;

use super::boxes::{BoxTree, widened};
use super::topology::face_key;
use super::{Draft, Mesh, Shape, Side};
use crate::algebra::vector::{self, Point, Tensor};
use crate::support::error::{Error, Result};

/// Vertices match within this share of their face's size, plus what a file with seven digits leaves of their place.
const CLOSE: f64 = 1e-6;
const DIGITS: f64 = 2e-7;
/// But never beyond this share of the face's size.
const FARTHEST: f64 = 1e-3;

/// Two boundaries that stand for each other.
#[derive(Debug, Clone)]
pub(crate) struct Pairing {
    pub names: [String; 2],
}

/// `x ↦ turn · x + shift`, where `turn` keeps lengths.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Motion {
    pub turn: Tensor,
    pub shift: Point,
}

impl Motion {
    fn translation(shift: Point) -> Self {
        Self { turn: [0, 1, 2].map(vector::unit), shift }
    }

    pub fn apply(&self, point: Point) -> Point {
        vector::add(vector::transform(&self.turn, point), 1.0, self.shift)
    }

    pub fn inverse(&self) -> Self {
        let turn = [0, 1, 2].map(|column| self.turn.map(|row| row[column]));
        Self { turn, shift: vector::scale(-1.0, vector::transform(&turn, self.shift)) }
    }

    pub fn is_translation(&self) -> bool {
        self.turn == [0, 1, 2].map(vector::unit)
    }

    /// Whether `turn` keeps lengths, but for round-off.
    pub(super) fn is_rigid(&self) -> bool {
        let defect = |a: usize, b: usize| (vector::inner(self.turn[a], self.turn[b]) - f64::from(a == b)).abs();
        (0..9).all(|entry| defect(entry / 3, entry % 3) < 1e-9)
    }
}

/// The first side of a pairing, moved onto the second.
pub(super) struct Match {
    pub motion: Motion,
    pub vertices: Vec<[u32; 2]>,
    pub sides: Vec<[Side; 2]>,
}

/// A vertex of a side, and how near another must be to match it.
#[derive(Clone, Copy)]
struct Stop {
    vertex: u32,
    tolerance: f64,
}

impl Pairing {
    pub(super) fn mismatch(&self, what: &str, at: Point, dimension: usize) -> Error {
        let [here, there] = &self.names;
        let place = vector::describe(at, dimension);
        Error::input(format!("`{here}` and `{there}` do not match: the {what} at {place} has no partner"))
            .remedy("periodic sides need the same shape and the same mesh; in Gmsh, use `Periodic Curve` or `Periodic Surface`")
            .about(here)
    }
}

impl Mesh {
    /// The outer faces of both boundaries.
    fn paired_sides(&self, pairing: &Pairing) -> Result<[Vec<Side>; 2]> {
        let of = |name: &String| {
            let chosen = self.names.boundaries.select(name)?;
            let faces = self.faces.iter().filter(|face| chosen[face.label as usize]);
            let sides: Vec<Side> = faces.map(|face| face.first()).collect();
            match sides.is_empty() || sides.iter().any(|&side| self.facing(side).is_some()) {
                true => {
                    Err(Error::input(format!("`{name}` does not lie on the outer boundary, so it cannot be periodic")))
                }
                false => Ok(sides),
            }
        };
        let about = |error: Error| error.about(&pairing.names[0]);
        Ok([of(&pairing.names[0]).map_err(about)?, of(&pairing.names[1]).map_err(about)?])
    }

    /// In ascending order.
    fn stops(&self, sides: &[Side]) -> Vec<Stop> {
        let of_side = |&side: &Side| {
            let vertices = self.face_vertices(side);
            let size = if self.dimension == 1 { self.diameter(side.cell) } else { self.diameter_of(&vertices) };
            let tolerance = (CLOSE * size + DIGITS * self.extent_from_origin(&vertices)).min(FARTHEST * size);
            vertices.into_iter().map(move |vertex| Stop { vertex, tolerance })
        };
        let mut stops: Vec<Stop> = sides.iter().flat_map(of_side).collect();
        stops.sort_by(|a, b| a.vertex.cmp(&b.vertex).then(a.tolerance.total_cmp(&b.tolerance)));
        stops.dedup_by_key(|stop| stop.vertex);
        stops
    }

    fn extent_from_origin(&self, vertices: &[u32]) -> f64 {
        vertices.iter().map(|&vertex| vector::magnitude(self.vertices[vertex as usize])).fold(0.0, f64::max)
    }

    /// From the lowest corner of one side's bounding box to that of the other.
    fn translation_between(&self, sides: &[Vec<Side>; 2]) -> Motion {
        let [from, to] = sides.each_ref().map(|sides| {
            let vertices = sides.iter().flat_map(|&side| self.face_vertices(side));
            vector::bounding_box(vertices.map(|vertex| self.vertices[vertex as usize]))[0]
        });
        Motion::translation(vector::sub(to, from))
    }

    /// By a motion that the mesh's file names, or else by a translation.
    pub(super) fn matched(&self, pairing: &Pairing) -> Result<Match> {
        let sides = self.paired_sides(pairing)?;
        let named = self.names.origin().motions.iter().flat_map(|motion| [*motion, motion.inverse()]);
        let mut turned = named.filter(|motion| !motion.is_translation());
        let found = turned.find_map(|motion| self.matched_by(pairing, &sides, motion).ok());
        found.map_or_else(|| self.matched_by(pairing, &sides, self.translation_between(&sides)), Ok)
    }

    /// For each of the `stops`, the one of the `targets` that it is moved onto.
    fn counterparts(&self, stops: &[Stop], motion: Motion, targets: &[Stop]) -> Vec<Option<u32>> {
        let position = |stop: &Stop| self.vertices[stop.vertex as usize];
        let mut targets = targets.to_vec();
        targets.sort_by(|a, b| position(a).partial_cmp(&position(b)).unwrap_or(std::cmp::Ordering::Equal));
        let tree =
            BoxTree::new(targets.len(), |index| widened([position(&targets[index]); 2], targets[index].tolerance));
        let partner = |stop: &Stop| {
            let moved = motion.apply(position(stop));
            let is_near =
                |target: &Stop| vector::distance(moved, position(target)) <= target.tolerance.max(stop.tolerance);
            tree.find(&widened([moved; 2], stop.tolerance), &mut |index| {
                is_near(&targets[index]).then_some(targets[index].vertex)
            })
        };
        stops.iter().map(partner).collect()
    }

    fn matched_by(&self, pairing: &Pairing, sides: &[Vec<Side>; 2], motion: Motion) -> Result<Match> {
        let [here, there] = sides.each_ref().map(|sides| self.stops(sides));
        let lone_vertex = |stop: &Stop| pairing.mismatch("vertex", self.vertices[stop.vertex as usize], self.dimension);
        let lone_face =
            |side: Side| pairing.mismatch("face", self.centre_of(&self.face_vertices(side)), self.dimension);
        let partners = here.iter().zip(self.counterparts(&here, motion, &there));
        let vertices = partners.map(|(stop, partner)| Ok([stop.vertex, partner.ok_or_else(|| lone_vertex(stop))?]));
        let vertices = vertices.collect::<Result<Vec<_>>>()?;
        let mut backward = there.iter().zip(self.counterparts(&there, motion.inverse(), &here));
        if let Some((stop, _)) = backward.find(|(_, partner)| partner.is_none()) {
            return Err(lone_vertex(stop));
        }
        let image = |vertex: &u32| vertices[vertices.partition_point(|pair| pair[0] < *vertex)][1];
        let mut open: HashMap<_, _> =
            sides[1].iter().map(|&side| (face_key(&self.face_vertices(side)), side)).collect();
        let mut pairs = Vec::new();
        for &side in &sides[0] {
            let key = face_key(&self.face_vertices(side).iter().map(image).collect::<Vec<_>>());
            let outward = vector::transform(&motion.turn, self.outward(side));
            let other = open.remove(&key).filter(|&other| vector::inner(outward, self.outward(other)) < 0.0);
            pairs.push([side, other.ok_or_else(|| lone_face(side))?]);
        }
        match open.into_values().min_by_key(|side| (side.cell, side.local)) {
            Some(side) => Err(lone_face(side)),
            None => Ok(Match { motion, vertices, sides: pairs }),
        }
    }

    fn outward(&self, side: Side) -> Point {
        let middle = std::array::from_fn(|corner| f64::from(corner < self.dimension) / self.dimension as f64);
        self.face_pieces(side).next().map_or([0.0; 3], |piece| piece.surface_sample(&middle).normal)
    }

    /// A mesh of simplices without a forest, whose sides match if the given one's shape allows it.
    pub(crate) fn fit_for_pairing(self: &Arc<Self>, pairings: &[Pairing]) -> Result<Arc<Self>> {
        let mut mesh = Arc::new(Self { forest: None, ..(**self).clone() });
        if mesh.dimension == 3 && !mesh.is_simplicial() && !mesh.has_curves() {
            mesh = mesh.with_twins_together(pairings)?;
        }
        mesh = mesh.to_simplices()?;
        for pairing in pairings.iter().filter(|_| self.names.origin().is_polygon) {
            mesh = mesh.with_all_stops(pairing)?;
        }
        Ok(mesh)
    }

    /// A quadrilateral face is split through its lowest vertex, so its twin then gets the same diagonal.
    fn with_twins_together(&self, pairings: &[Pairing]) -> Result<Arc<Self>> {
        let matches = pairings.iter().map(|pairing| self.matched(pairing)).collect::<Result<Vec<_>>>()?;
        let twins = matches.iter().flat_map(|found| found.vertices.iter().copied());
        let order = super::twins::Order::new(&self.vertices, 0, twins);
        let renumbered = |vertices: &[u32]| vertices.iter().map(|&vertex| order.new_number(vertex)).collect::<Vec<_>>();
        let mut draft = Draft::new(self.dimension, order.arranged(&self.vertices));
        draft.names = (*self.names).clone();
        for cell in 0..self.cell_count() {
            draft.add_cell(self.shapes[cell], &renumbered(self.cell(cell)), self.cell_labels[cell]);
        }
        for face in self.faces.iter().filter(|face| face.label != 0) {
            draft.add_face(&renumbered(&self.face_vertices(face.first())), face.label);
        }
        draft.finish()
    }

    /// Delaunay refinement splits each side of a polygon as it sees fit. This gives each the vertices of the other too.
    fn with_all_stops(self: &Arc<Self>, pairing: &Pairing) -> Result<Arc<Self>> {
        let mut mesh = self.clone();
        for from in [0, 1] {
            let sides = mesh.paired_sides(pairing)?;
            let forward = mesh.translation_between(&sides);
            let motion = if from == 0 { forward } else { forward.inverse() };
            let stops = mesh.stops(&sides[from]);
            let partners = mesh.counterparts(&stops, motion, &mesh.stops(&sides[1 - from]));
            let lone = stops.iter().zip(partners).filter(|(_, partner)| partner.is_none());
            let points: Vec<Point> = lone.map(|(stop, _)| motion.apply(mesh.vertices[stop.vertex as usize])).collect();
            if !points.is_empty() {
                mesh = mesh.with_points_on(&sides[1 - from], &points)?;
            }
        }
        Ok(mesh)
    }

    /// Splits the triangles at these straight `sides` where the `points` lie on them.
    fn with_points_on(&self, sides: &[Side], points: &[Point]) -> Result<Arc<Self>> {
        let mut draft = Draft::new(2, self.vertices.clone());
        (draft.names, draft.curves) = ((*self.names).clone(), self.curves.clone());
        let mut is_split = vec![false; self.cell_count()];
        for &side in sides.iter().filter(|&&side| self.face_pieces(side).all(|piece| !piece.is_bent())) {
            let ends = self.face_vertices(side);
            let [start, end] = [0, 1].map(|end| self.vertices[ends[end] as usize]);
            let length = vector::distance(start, end);
            let detour = |point: Point| vector::distance(start, point) + vector::distance(point, end) - length;
            let mut inside: Vec<Point> =
                points.iter().copied().filter(|&point| detour(point) < 1e-12 * length).collect();
            if inside.is_empty() || std::mem::replace(&mut is_split[side.cell], true) {
                continue;
            }
            inside.sort_by(|&a, &b| vector::distance(start, a).total_cmp(&vector::distance(start, b)));
            let new = draft.vertices.len() as u32..(draft.vertices.len() + inside.len()) as u32;
            let chain: Vec<u32> = [ends[0]].into_iter().chain(new).chain([ends[1]]).collect();
            draft.vertices.extend(inside);
            for edge in chain.windows(2) {
                let corners = [edge[0], edge[1], self.cell(side.cell)[side.local]];
                draft.add_cell(Shape::Simplex, &corners, self.cell_labels[side.cell]);
                draft.add_face(edge, self.face(side).label);
            }
        }
        for cell in (0..self.cell_count()).filter(|&cell| !is_split[cell]) {
            draft.add_cell(Shape::Simplex, self.cell(cell), self.cell_labels[cell]);
        }
        // The faces that were split match none any more, and the note on them is dropped.
        for face in self.faces.iter().filter(|face| face.label != 0) {
            draft.add_face(&self.face_vertices(face.first()), face.label);
        }
        Ok(Arc::new(Self { notes: Vec::new(), ..Arc::unwrap_or_clone(draft.finish()?) }))
    }
}
