//! Meshes as ASCII MSH 4.1, with one entity for each set of names. Curved meshes and polygons with more than four
//! corners are written as simplices.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Write as _;
use std::io::{self, Write};

use crate::mesh::gmsh::elements::code;
use crate::mesh::lattice::{Ordering, node_key};
use crate::mesh::{Groups, Mesh, Piece, Shape};
use crate::vector::{self, Point};

struct Elements {
    nodes: Vec<Point>,
    order: usize,
    /// The nodes that curves add, by their place among the vertices.
    added: HashMap<[(u32, u8); 4], usize>,
    /// The node lists by dimension, label and element type.
    blocks: BTreeMap<(usize, usize, i64), (usize, String)>,
    count: usize,
}

impl Elements {
    fn add(&mut self, dimension: usize, label: usize, corners: usize, nodes: impl IntoIterator<Item = usize>) {
        let (count, text) = self.blocks.entry((dimension, label, code(dimension, corners, self.order))).or_default();
        (*count, self.count) = (*count + 1, self.count + 1);
        let _ = write!(text, "{}", self.count);
        let _ = nodes.into_iter().try_for_each(|node| write!(text, " {}", node + 1));
        text.push('\n');
    }

    fn add_piece(&mut self, piece: &Piece, label: usize, lattice: &[[usize; 4]]) {
        let mirror = usize::from(piece.is_mirrored() && piece.simplex.dimension > 0);
        let mut node = |mut index: [usize; 4]| {
            index.swap(0, mirror);
            if let Some(corner) = index.iter().position(|&part| part == self.order) {
                return piece.vertices[corner] as usize;
            }
            *self.added.entry(node_key(&piece.vertices, &index)).or_insert_with(|| {
                self.nodes.push(piece.point(&index.map(|part| part as f64 / self.order as f64)));
                self.nodes.len() - 1
            })
        };
        let nodes: smallvec::SmallVec<[usize; 10]> = lattice.iter().map(|&index| node(index)).collect();
        self.add(piece.simplex.dimension, label, piece.simplex.dimension + 1, nodes);
    }

    fn new(mesh: &Mesh) -> Self {
        let dimension = mesh.dimension();
        let orders = (0..mesh.cell_count())
            .filter(|&cell| mesh.is_curved(cell))
            .flat_map(|cell| mesh.cell_pieces(cell))
            .map(|piece| piece.order());
        let order = orders.max().unwrap_or(1).min(if dimension == 2 { 6 } else { 4 });
        let mut elements =
            Self { nodes: mesh.vertices().to_vec(), order, added: HashMap::new(), blocks: BTreeMap::new(), count: 0 };
        let lattices = [dimension, dimension - 1].map(|dimension| Ordering::GMSH.indices(dimension, order));
        let stays_whole = |corners: usize, shape: Shape| {
            order == 1 && shape != Shape::Simplex && (shape != Shape::Polygon || corners == 4)
        };
        for cell in 0..mesh.cell_count() {
            match mesh.cell(cell) {
                corners if stays_whole(corners.len(), mesh.shape(cell)) => elements.add(
                    dimension,
                    mesh.cell_label(cell),
                    corners.len(),
                    corners.iter().map(|&corner| corner as usize),
                ),
                _ => mesh
                    .cell_pieces(cell)
                    .for_each(|piece| elements.add_piece(&piece, mesh.cell_label(cell), &lattices[0])),
            }
        }
        for face in mesh.faces().iter().filter(|face| face.label != 0) {
            match mesh.face_vertices(face.first()) {
                corners if order == 1 && corners.len() == 4 => {
                    elements.add(2, face.label as usize, 4, corners.iter().map(|&corner| corner as usize))
                }
                _ => mesh
                    .face_pieces(face.first())
                    .for_each(|piece| elements.add_piece(&piece, face.label as usize, &lattices[1])),
            }
        }
        elements
    }
}

pub(crate) fn write_msh(writer: &mut dyn Write, mesh: &Mesh) -> io::Result<()> {
    let (elements, top) = (Elements::new(mesh), mesh.dimension());
    let groups_of = |dimension: usize| -> &Groups {
        if dimension == top { &mesh.names().regions } else { &mesh.names().boundaries }
    };
    let named = |dimension: usize| {
        groups_of(dimension).groups().iter().filter_map(move |group| Some((dimension, group.tag, group.name.as_ref()?)))
    };
    let names: Vec<_> = named(top - 1).chain(named(top)).collect();
    writeln!(writer, "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$PhysicalNames\n{}", names.len())?;
    for (dimension, tag, name) in names {
        writeln!(writer, "{dimension} {tag} \"{}\"", super::printable(name).replace(['"', '\n'], "'"))?;
    }

    let mut entities: Vec<(usize, usize)> =
        elements.blocks.keys().map(|&(dimension, label, _)| (dimension, label)).collect();
    entities.dedup();
    let counts =
        [0, 1, 2, 3].map(|dimension| entities.iter().filter(|entity| entity.0 == dimension).count().to_string());
    writeln!(writer, "$EndPhysicalNames\n$Entities\n{}", counts.join(" "))?;
    let [low, high] =
        vector::bounding_box(elements.nodes.iter().copied()).map(|[x, y, z]| format!("{x:?} {y:?} {z:?}"));
    for &(dimension, label) in &entities {
        let members = groups_of(dimension).members(label);
        let tags: String =
            members.iter().map(|&group| format!(" {}", groups_of(dimension).groups()[group].tag)).collect();
        match dimension {
            0 => writeln!(writer, "{} {low} {}{tags}", label + 1, members.len())?,
            _ => writeln!(writer, "{} {low} {high} {}{tags} 0", label + 1, members.len())?,
        }
    }

    let (count, owner) = (elements.nodes.len(), entities.last().map_or(0, |entity| entity.1) + 1);
    writeln!(writer, "$EndEntities\n$Nodes\n1 {count} 1 {count}\n{top} {owner} 0 {count}")?;
    (1..=count).try_for_each(|node| writeln!(writer, "{node}"))?;
    elements.nodes.iter().try_for_each(|[x, y, z]| writeln!(writer, "{x:?} {y:?} {z:?}"))?;
    writeln!(writer, "$EndNodes\n$Elements\n{} {1} 1 {1}", elements.blocks.len(), elements.count)?;
    for ((dimension, label, code), (count, text)) in &elements.blocks {
        write!(writer, "{dimension} {} {code} {count}\n{text}", label + 1)?;
    }
    writeln!(writer, "$EndElements")
}
