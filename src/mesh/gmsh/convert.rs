//! Interprets an MSH file: the elements of the highest dimension are cells, those one below name faces.

use std::collections::{HashMap, HashSet};

use super::Content;
use super::elements::ElementType;
use crate::error::{Error, Result};
use crate::mesh::lattice::Ordering;
use crate::mesh::topology::face_key;
use crate::mesh::{Draft, Shape, Simplex};
use crate::vector::{self, cross, norm, sub};

impl Content {
    pub(super) fn into_draft(mut self) -> Result<Draft> {
        let dimension = self.elements.iter().map(|element| element.kind.dimension).max().unwrap_or(0);
        if dimension == 0 {
            return Err(Error::input("the file holds no cells")
                .remedy("mesh the geometry before saving; once there are physical groups, the cells need one too"));
        }
        let mut draft = Draft::new(dimension, std::mem::take(&mut self.nodes));
        let (mut labels, mut bent) = (HashMap::new(), HashSet::new());
        let (mut used, mut nodes) = (vec![false; draft.vertices.len()], Vec::new());
        for (element, numbers) in self.elements.iter().zip(self.element_nodes.iter()) {
            let kind = element.kind;
            if kind.dimension + 1 < dimension {
                continue;
            }
            nodes.clear();
            for number in numbers {
                nodes.push(*self.node_indices.get(number).ok_or_else(|| {
                    Error::input(format!("element {} uses node {number}, which the file does not list", element.number))
                        .remedy("the file is damaged; save it again")
                })?);
            }
            let label = *labels.entry((kind.dimension, element.owner)).or_insert_with(|| {
                let groups =
                    if kind.dimension == dimension { &mut draft.names.regions } else { &mut draft.names.boundaries };
                let tags = match self.is_version_4 {
                    true => self.entities.get(&(kind.dimension, element.owner)).map_or(&[][..], Vec::as_slice),
                    false => std::slice::from_ref(&element.owner),
                };
                // A minus sign only gives the group's orientation.
                let tags = tags.iter().map(|tag| tag.saturating_abs()).filter(|&tag| tag != 0);
                let members = tags
                    .map(|tag| groups.tagged(tag, self.names.get(&(kind.dimension, tag)).map(String::as_str)))
                    .collect();
                groups.label(members)
            });
            if kind.dimension == dimension {
                nodes.iter().for_each(|&node| used[node as usize] = true);
                draft.add_cell(kind.shape, &nodes[..kind.corners], label);
                draft.numbers.push(element.number);
                if kind.order > 1 && dimension > 1 {
                    bend(&mut draft, kind, &nodes, &mut bent);
                }
            } else if label != 0 {
                draft.add_face(&nodes[..kind.corners], label);
            }
        }
        match used.iter().filter(|&&used| !used).count() {
            0 => {}
            orphans => draft.notes.push(format!("dropped {orphans} nodes that no cell uses")),
        }
        if self.is_periodic {
            draft.notes.push("ignored $Periodic: the paired faces are ordinary boundaries".to_owned());
        }
        Ok(draft)
    }
}

/// Bends the edges and faces of a higher-order element that are not `done` yet. Nodes inside it do not matter.
fn bend(draft: &mut Draft, kind: ElementType, nodes: &[u32], done: &mut HashSet<[u32; 4]>) {
    let points = &draft.vertices;
    let (on_edges, inside) = nodes[kind.corners..].split_at(kind.edges().len() * (kind.order - 1));
    for (edge, inner) in kind.edges().iter().zip(on_edges.chunks(kind.order - 1)) {
        let ends = edge.map(|corner| nodes[corner]);
        if done.insert(face_key(&ends)) {
            let [from, to] = ends.map(|end| points[end as usize]);
            let sample = |(index, &node): (usize, &u32)| {
                let t = (index + 1) as f64 / kind.order as f64;
                (t, vector::add(sub(points[node as usize], from), -t, sub(to, from)))
            };
            let samples: Vec<_> = inner.iter().enumerate().map(sample).collect();
            let length = vector::distance(from, to);
            let noise = 1e-9 * length + 8.0 * f64::EPSILON * vector::magnitude(from);
            if samples.iter().any(|&(_, offset)| norm(cross(offset, sub(to, from))) > noise * length) {
                draft.curves.fit_edge(points, ends, &samples);
            }
        }
    }
    if kind.dimension == 3 && kind.shape == Shape::Simplex && kind.order > 2 {
        let lattice = Ordering::GMSH.points(2, kind.order).split_off(3 * kind.order);
        for (face, inner) in Ordering::GMSH.faces.iter().zip(inside.chunks(lattice.len())) {
            let corners = face.map(|corner| nodes[corner]);
            if done.insert(face_key(&corners)) {
                let flat = Simplex::of(points, &corners);
                let samples: Vec<_> = lattice
                    .iter()
                    .zip(inner)
                    .map(|(at, &node)| (*at, sub(points[node as usize], flat.point(at))))
                    .collect();
                draft.curves.fit_face(points, corners, &samples);
            }
        }
    }
    for (local, &centre) in inside.iter().enumerate().take(kind.shape.polyhedron_faces().len()) {
        draft.face_centres.insert(face_key(&kind.shape.face(nodes, local)), points[centre as usize]);
    }
}
