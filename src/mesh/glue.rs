//! Periodic sides. Two outer faces that stand for each other are *glued* into one inner face, whose sides lie apart.
//! Whatever works side by side then needs no change.

use std::collections::HashMap;
use std::sync::Arc;

use super::pairing::Match;
use super::topology::{Cells, face_key};
use super::twins::Order;
use super::{Face, Mesh, Motion, Pairing, Side};
use crate::algebra::jagged::Jagged;
use crate::algebra::quadrature;
use crate::algebra::vector;
use crate::support::error::{Error, Result};

/// Two halvings of every edge leave no cell across a period, and a third none across a blunt sector.
const MOST_HALVINGS: usize = 3;
/// Curved faces match within this share of their size.
const SAME_CURVE: f64 = 1e-5;

#[derive(Debug, Clone)]
pub(super) struct Glue {
    source: Arc<Source>,
    /// For each glued face, the label of its second side.
    second_labels: HashMap<u32, u32>,
}

#[derive(Debug)]
struct Source {
    /// The root before it was renumbered and glued. It has the same cells in the same order.
    mesh: Arc<Mesh>,
    /// For each vertex of the glued root, its number there.
    originals: Vec<u32>,
    motions: Vec<Motion>,
}

impl Mesh {
    /// For straight simplices without a forest. It is refined until no cell meets itself across a period.
    pub(crate) fn glued(self: &Arc<Self>, pairings: &[Pairing]) -> Result<Arc<Self>> {
        let matches = pairings.iter().map(|pairing| self.matched(pairing)).collect::<Result<Vec<_>>>()?;
        let twins = matches.iter().flat_map(|found| found.vertices.iter().copied());
        let order = Order::new(&self.vertices, 0, twins);
        let mut root = self.renumbered(&order, &matches)?;
        let mut pairs = Vec::new();
        for (pairing, found) in pairings.iter().zip(&matches) {
            for sides in &found.sides {
                pairs.push(sides.map(|side| self.side_in(&root, &order, side)));
                root.check_twins(pairing, &found.motion, pairs[pairs.len() - 1])?;
            }
        }
        let source = Source {
            mesh: self.clone(),
            originals: order.arranged(&Vec::from_iter(0..self.vertices.len() as u32)),
            motions: matches.iter().map(|found| found.motion).collect(),
        };
        root.glue_sides(&pairs, Arc::new(source))?;
        root.number_nodes();
        Arc::new(root).wide_enough()
    }

    /// Each vertex of a second side is put exactly where its twin is moved to.
    fn renumbered(&self, order: &Order, matches: &[Match]) -> Result<Self> {
        let mut vertices = self.vertices.clone();
        for (found, pair) in matches.iter().flat_map(|found| found.vertices.iter().map(move |pair| (found, pair))) {
            let [from, to] = pair.map(|vertex| vertices[vertex as usize]);
            let moved = found.motion.apply(from);
            let round_off = 8.0 * f64::EPSILON * vector::magnitude(from).max(vector::magnitude(to));
            if vector::distance(moved, to) > round_off {
                vertices[pair[1] as usize] = moved;
            }
        }
        let mut cells = self.cells.items().iter().map(|&vertex| order.new_number(vertex)).collect::<Vec<_>>();
        cells.chunks_mut(self.dimension + 1).for_each(<[u32]>::sort_unstable);
        let mut mesh = Cells {
            dimension: self.dimension,
            vertices: order.arranged(&vertices),
            cells: Jagged::regular(cells, self.dimension + 1),
            shapes: self.shapes.clone(),
            labels: self.cell_labels.clone(),
            names: self.names.clone(),
        }
        .connect()?;
        for face in self.faces.iter().filter(|face| face.label != 0) {
            let index = mesh.face_index(self.side_in(&mesh, order, face.first()));
            mesh.faces[index].label = face.label;
        }
        mesh.cut(&self.cuts);
        Ok(Self {
            atlas: self.atlas.clone(),
            chart_numbers: self.chart_numbers.clone(),
            locals: self.locals.clone(),
            ..mesh
        })
    }

    fn side_in(&self, renumbered: &Self, order: &Order, side: Side) -> Side {
        let apex = order.new_number(self.cell(side.cell)[side.local]);
        Side { local: renumbered.cell(side.cell).partition_point(|&vertex| vertex < apex), ..side }
    }

    /// The difference of two polynomial maps is zero if its square's integral is.
    fn check_twins(&self, pairing: &Pairing, motion: &Motion, sides: [Side; 2]) -> Result<()> {
        let maps = sides.map(|side| self.map(side.cell));
        let faces = sides.map(|side| self.simplex(side.cell).face(side.local));
        let order = maps[0].order().max(maps[1].order());
        for (at, _) in quadrature::rule(self.dimension - 1, 2 * order).iter() {
            let [here, there] = [0, 1].map(|side| maps[side].image(faces[side].point(at)));
            let weights = [here, there].map(|point| self.symmetry().weight_at(point[0]));
            if vector::distance(motion.apply(here), there) > SAME_CURVE * self.diameter(sides[0].cell) {
                return Err(pairing.mismatch("curved face", here, self.dimension));
            } else if (weights[0] - weights[1]).abs() > SAME_CURVE * weights[0] {
                return Err(
                    Error::input("a body of revolution can be periodic only along its axis").about(&pairing.names[0])
                );
            }
        }
        Ok(())
    }

    fn glue_sides(&mut self, pairs: &[[Side; 2]], source: Arc<Source>) -> Result<()> {
        let mut faces = HashMap::new();
        let mut labels = Vec::new();
        for &[a, b] in pairs {
            let [first, second] = if (a.cell, a.local) < (b.cell, b.local) { [a, b] } else { [b, a] };
            let cells = [first, second].map(|side| side.cell as u32);
            let locals = [first, second].map(|side| side.local as u8);
            let face = Face { cells, locals, is_glued: true, is_fringe: false, label: self.face(first).label };
            if let Some(side) = [first, second].into_iter().find(|&side| faces.insert(side, face).is_some()) {
                let place = vector::describe(self.centre_of(&self.face_vertices(side)), self.dimension);
                return Err(Error::input(format!("the face at {place} is in two periodic pairs"))
                    .remedy("give `Periodic` to one side of each pair; the other needs no condition"));
            }
            labels.push((first, self.face(second).label));
        }
        self.replace_faces(|side, face| if face.is_boundary() { *faces.get(&side).unwrap_or(&face) } else { face });
        let second_labels = labels.into_iter().map(|(side, label)| (self.face_index(side) as u32, label)).collect();
        self.glue = Some(Glue { source, second_labels });
        Ok(())
    }

    /// For a refinement of `root`. `within` lists the sides that lie in a side of the root. As twins are numbered
    /// together, sorting brings those of both sides into one order.
    pub(super) fn glue_like(&mut self, root: &Self, within: impl Fn(&Self, Side) -> Vec<Side>) -> Result<()> {
        let Some(glue) = &root.glue else { return Ok(()) };
        let mut pairs = Vec::new();
        for sides in root.glued_sides() {
            let [first, second] = sides.map(|side| {
                let mut parts = within(self, side);
                parts.sort_by_key(|&part| face_key(&self.face_vertices(part)));
                parts
            });
            pairs.extend(first.into_iter().zip(second).map(<[Side; 2]>::from));
        }
        self.glue_sides(&pairs, glue.source.clone())
    }

    fn wide_enough(self: Arc<Self>) -> Result<Arc<Self>> {
        let mut mesh = self;
        let meets_itself = |nodes: &[u32]| (1..nodes.len()).any(|corner| nodes[..corner].contains(&nodes[corner]));
        for _ in 0..=MOST_HALVINGS {
            let bisections = |cell: usize| if meets_itself(mesh.nodes_of(cell)) { mesh.dimension as u8 } else { 0 };
            let bisections: Vec<u8> = (0..mesh.cell_count()).map(bisections).collect();
            if bisections.iter().all(|&count| count == 0) {
                return Ok(mesh);
            }
            mesh = mesh.graded(&bisections, &[], &[])?;
        }
        let cell = (0..mesh.cell_count()).find(|&cell| meets_itself(mesh.nodes_of(cell))).unwrap_or(0);
        Err(Error::input(format!("{} reaches from a periodic side to its partner", mesh.describe_cell(cell)))
            .remedy("use a finer mesh; at the tip of a sector, draw a line that parts the angle between two cells"))
    }

    /// The same refinement of the mesh that it was glued from.
    pub(super) fn unglued(self: &Arc<Self>) -> Result<Arc<Self>> {
        match (&self.glue, &self.forest) {
            (None, _) => Ok(self.clone()),
            (Some(glue), None) => Ok(glue.source.mesh.clone()),
            (Some(glue), Some(forest)) => glue.source.mesh.refined_like(forest, &glue.source.originals),
        }
    }

    pub(crate) fn is_periodic(&self) -> bool {
        self.glue.is_some()
    }

    /// For each pairing, from its first side to its second.
    pub(crate) fn motions(&self) -> &[Motion] {
        self.glue.as_ref().map_or(&[], |glue| &glue.source.motions)
    }

    /// That of its face, unless that is glued.
    #[inline]
    pub(crate) fn label_of(&self, side: Side) -> u32 {
        let face = self.face(side);
        match self.glue.as_ref().filter(|_| face.is_glued && face.first() != side) {
            Some(glue) => glue.second_labels[&(self.face_index(side) as u32)],
            None => face.label,
        }
    }

    /// Whether a side lies on the outside of the body, be it periodic or not.
    #[inline]
    pub(crate) fn is_outer(&self, side: Side) -> bool {
        self.face(side).is_glued || self.facing(side).is_none()
    }
}
