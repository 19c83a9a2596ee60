//! Meshes as ASCII MSH 4.1, with one entity for each set of names and type of element. Curved meshes and polygons with more than four
//! corners are written as simplices.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::fmt::Write as _;
use std::io::{self, Write};

use crate::algebra::vector::{self, Point};
use crate::mesh::lattice::{Ordering, node_key};
use crate::mesh::{Groups, Mesh, Piece, Shape, element_code};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Entity {
    dimension: usize,
    label: usize,
    /// Of its elements' type.
    code: i64,
}

#[derive(Default)]
struct Block {
    count: usize,
    /// A line for each element.
    text: String,
}

struct Elements {
    nodes: Vec<Point>,
    order: usize,
    /// The nodes that curves add, by their place among the vertices.
    added: HashMap<[(u32, u8); 4], usize>,
    blocks: BTreeMap<Entity, Block>,
    count: usize,
}

impl Elements {
    fn add(&mut self, dimension: usize, label: usize, corners: usize, nodes: impl IntoIterator<Item = usize>) {
        let entity = Entity { dimension, label, code: element_code(dimension, corners, self.order) };
        let Block { count, text } = self.blocks.entry(entity).or_default();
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

/// The physical groups of the cells or of the faces.
struct Physicals<'a> {
    groups: &'a Groups,
    /// The tag and the name of each group and last, if it is needed, of the one for cells without a group.
    written: Vec<(i64, Option<String>)>,
}

impl<'a> Physicals<'a> {
    /// Gmsh takes a tag's sign for an orientation, and zero for no group. Such a tag becomes the group's name.
    fn new(groups: &'a Groups, has_rest: bool) -> Self {
        let taken: HashSet<i64> = groups.groups().iter().map(|group| group.tag).collect();
        let mut free = (1..).filter(|tag| !taken.contains(tag));
        let mut written = Vec::new();
        for group in groups.groups() {
            let is_fit = (1..=i64::from(i32::MAX)).contains(&group.tag);
            written.extend(match is_fit {
                true => Some((group.tag, group.name.clone())),
                false => free.next().map(|tag| (tag, Some(group.title()))),
            });
        }
        // Gmsh saves only the elements that are in a group.
        written.extend(free.next().filter(|_| has_rest).map(|tag| (tag, Some("*".to_owned()))));
        Self { groups, written }
    }

    /// Their count and their tags, as an entity lists them.
    fn of_label(&self, label: usize) -> String {
        let rest = [self.groups.groups().len()];
        let members = if label == 0 { &rest[..] } else { self.groups.members(label) };
        members.iter().fold(members.len().to_string(), |text, &group| format!("{text} {}", self.written[group].0))
    }

    fn name_lines(&self, dimension: usize) -> impl Iterator<Item = String> {
        let quotable = |name: &str| super::printable(name).replace(['"', '\n'], "'");
        self.written
            .iter()
            .filter_map(move |(tag, name)| Some(format!("{dimension} {tag} \"{}\"\n", quotable(name.as_ref()?))))
    }
}

fn write_entities(writer: &mut dyn Write, mesh: &Mesh, elements: &Elements) -> io::Result<()> {
    let top = mesh.dimension();
    let entities = || elements.blocks.keys();
    let regions = Physicals::new(&mesh.names().regions, entities().any(|entity| entity.label == 0));
    let boundaries = Physicals::new(&mesh.names().boundaries, false);
    let names: Vec<String> = boundaries.name_lines(top - 1).chain(regions.name_lines(top)).collect();
    writeln!(writer, "$PhysicalNames\n{}\n{}$EndPhysicalNames", names.len(), names.concat())?;

    let counts =
        [0, 1, 2, 3].map(|dimension| entities().filter(|entity| entity.dimension == dimension).count().to_string());
    writeln!(writer, "$Entities\n{}", counts.join(" "))?;
    let [low, high] =
        vector::bounding_box(elements.nodes.iter().copied()).map(|[x, y, z]| format!("{x:?} {y:?} {z:?}"));
    for (tag, entity) in (1..).zip(entities()) {
        let groups = if entity.dimension == top { &regions } else { &boundaries }.of_label(entity.label);
        match entity.dimension {
            0 => writeln!(writer, "{tag} {low} {groups}")?,
            _ => writeln!(writer, "{tag} {low} {high} {groups} 0")?,
        }
    }
    writeln!(writer, "$EndEntities")
}

/// meshio can save only entities that own a node. So each gets one, if need be a spare one, and the last all the rest.
fn write_nodes(writer: &mut dyn Write, elements: &Elements) -> io::Result<()> {
    let entities = elements.blocks.len();
    let count = elements.nodes.len().max(entities);
    writeln!(writer, "$Nodes\n{entities} {count} 1 {count}")?;
    for (tag, entity) in (1..).zip(elements.blocks.keys()) {
        let owned = tag - 1..if tag == entities { count } else { tag };
        writeln!(writer, "{} {tag} 0 {}", entity.dimension, owned.len())?;
        owned.clone().try_for_each(|node| writeln!(writer, "{}", node + 1))?;
        let mut points = owned.map(|node| elements.nodes.get(node).unwrap_or(&elements.nodes[0]));
        points.try_for_each(|[x, y, z]| writeln!(writer, "{x:?} {y:?} {z:?}"))?;
    }
    writeln!(writer, "$EndNodes")
}

/// The mesh must have no cuts.
pub(crate) fn write_msh(writer: &mut dyn Write, mesh: &Mesh) -> io::Result<()> {
    let elements = Elements::new(mesh);
    writeln!(writer, "$MeshFormat\n4.1 0 8\n$EndMeshFormat")?;
    write_entities(writer, mesh, &elements)?;
    write_nodes(writer, &elements)?;
    writeln!(writer, "$Elements\n{} {1} 1 {1}", elements.blocks.len(), elements.count)?;
    for (tag, (Entity { dimension, code, .. }, Block { count, text })) in (1..).zip(&elements.blocks) {
        write!(writer, "{dimension} {tag} {code} {count}\n{text}")?;
    }
    writeln!(writer, "$EndElements")
}
