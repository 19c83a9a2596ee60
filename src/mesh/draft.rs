//! Turns cells as a file or a generator lists them into a checked [`Mesh`].

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use super::pieces::{from_lowest, split_cell};
use super::precision::Precision;
use super::topology::{Cells, face_key};
use super::{Curves, MAX_CELLS, Mesh, NONE, Names, Shape, Simplex, VertexList};
use crate::algebra::jagged::Jagged;
use crate::algebra::vector::{self, Point};
use crate::support::error::{Error, Result, listed};
use crate::support::parallel;

/// Below this size a cell's measure underflows.
const LEAST_SIZE: f64 = 1e-80;
/// As a share of its diameter, a height below this is round-off; so is one below the spacing of the numbers there.
const LEAST_HEIGHT: f64 = 1e-13;

const MAX_POLYGON_VERTICES: usize = 64;
/// The most that drafting and connecting take, measured on hexahedra.
const BYTES_PER_CELL: f64 = 420.0;

pub(crate) struct Draft {
    dimension: usize,
    pub(super) vertices: Vec<Point>,
    cells: Jagged<u32>,
    shapes: Vec<Shape>,
    labels: Vec<u32>,
    /// The file's number for each cell; empty for a generated mesh.
    pub(super) numbers: Vec<u64>,
    face_labels: HashMap<[u32; 4], u32>,
    /// The centre nodes of quadrilateral faces of second order.
    pub(super) face_centres: HashMap<[u32; 4], Point>,
    pub(super) names: Names,
    pub(super) curves: Curves,
    pub(super) notes: Vec<String>,
    /// Of the file that it comes from. Cells from anywhere else are known not to overlap.
    pub(super) precision: Option<Precision>,
}

/// A mesh, with the place in its draft of each of its cells and vertices.
pub(super) struct Traced {
    pub mesh: Arc<Mesh>,
    pub cells: Vec<usize>,
    pub vertices: Vec<usize>,
}

/// Refuses more cells than the limit or the memory allows.
pub(super) fn check_cell_count(count: f64) -> Result<()> {
    if count <= MAX_CELLS as f64 {
        return crate::support::memory::reserve_for(
            BYTES_PER_CELL * count,
            &format!("a mesh of {} cells", vector::brief(count)),
        );
    }
    let message = format!("the mesh would have {} cells; the limit is {MAX_CELLS}", vector::brief(count));
    Err(Error::input(message).remedy("start from a coarser mesh, and let `Adapt` refine it"))
}

pub(super) fn check_finite(points: &[Point]) -> Result<()> {
    points.iter().find(|point| !point.iter().all(|value| value.abs() < 1e50)).map_or(Ok(()), |&point| {
        let message = format!("a node lies at {}", vector::describe(point, 3));
        Err(Error::input(message).remedy("coordinates must be numbers below 1e50"))
    })
}

impl Draft {
    pub fn new(dimension: usize, vertices: Vec<Point>) -> Self {
        Self {
            dimension,
            vertices,
            cells: Jagged::default(),
            shapes: Vec::new(),
            labels: Vec::new(),
            numbers: Vec::new(),
            face_labels: HashMap::new(),
            face_centres: HashMap::new(),
            names: Names::default(),
            curves: Curves::default(),
            notes: Vec::new(),
            precision: None,
        }
    }

    pub fn add_cell(&mut self, shape: Shape, vertices: &[u32], label: u32) {
        self.cells.push(vertices.iter().copied());
        self.shapes.push(if shape == Shape::Polygon && vertices.len() == 3 { Shape::Simplex } else { shape });
        self.labels.push(label);
    }

    pub fn add_face(&mut self, vertices: &[u32], label: u32) {
        let known = self.face_labels.entry(face_key(vertices)).or_default();
        *known = self.names.boundaries.union(*known, label);
    }

    pub fn finish(self) -> Result<Arc<Mesh>> {
        self.finish_traced().map(|traced| traced.mesh)
    }

    pub(super) fn finish_traced(mut self) -> Result<Traced> {
        check_cell_count(self.shapes.len() as f64)?;
        let mut order = self.distinct_cells();
        let vertices = self.drop_unused_vertices();
        check_finite(&self.vertices)?;
        order.iter().try_for_each(|&cell| self.orient(cell))?;
        self.sort_along_curve(&mut order);

        let mut cells = Jagged::default();
        order.iter().for_each(|&cell| cells.push(self.cells[cell].iter().copied()));
        let mut mesh = Cells {
            dimension: self.dimension,
            vertices: std::mem::take(&mut self.vertices),
            cells,
            shapes: order.iter().map(|&cell| self.shapes[cell]).collect(),
            labels: order.iter().map(|&cell| self.labels[cell]).collect(),
            names: Arc::new(self.names.clone()),
        }
        .connect()?;
        if mesh.shapes.iter().any(|&shape| shape != Shape::Simplex) {
            for (cell, &shape) in mesh.cells.iter().zip(&mesh.shapes) {
                mesh.pieces.push(split_cell(&mesh.vertices, shape, cell).iter().map(|piece| face_key(piece)));
            }
        }
        self.label_faces(&mut mesh);
        mesh.notes = std::mem::take(&mut self.notes);
        let number =
            |cell: usize| self.numbers.get(order[cell]).map_or(String::new(), |number| format!(" (element {number})"));
        mesh.check_unfolded(&number)?;
        mesh.bend(std::mem::take(&mut self.curves), &self.face_centres, self.precision.unwrap_or(Precision::EXACT));
        mesh.check_untangled(&number)?;
        if let Some(precision) = self.precision {
            let notes = mesh.check_parts(precision, &number)?;
            mesh.notes.extend(notes);
        }
        Ok(Traced { mesh: Arc::new(mesh), cells: order, vertices })
    }

    /// The first of each set of cells with the same vertices; it takes over the names of the others.
    fn distinct_cells(&mut self) -> Vec<usize> {
        let mut first = HashMap::with_capacity(self.shapes.len());
        let mut order = Vec::new();
        for (cell, vertices) in self.cells.iter().enumerate() {
            let mut key = VertexList::from_slice(vertices);
            key.sort_unstable();
            match first.entry(key) {
                Entry::Vacant(entry) => order.push(*entry.insert(cell)),
                Entry::Occupied(entry) => {
                    self.labels[*entry.get()] = self.names.regions.union(self.labels[*entry.get()], self.labels[cell]);
                }
            }
        }
        if order.len() < self.shapes.len() {
            self.notes.push(format!("merged {} cells that are listed twice", self.shapes.len() - order.len()));
        }
        order
    }

    /// Keeps the order of the other vertices, on which curves and the splitting of faces depend. Returns their old
    /// numbers.
    fn drop_unused_vertices(&mut self) -> Vec<usize> {
        let mut new = vec![NONE; self.vertices.len()];
        self.cells.items().iter().for_each(|&vertex| new[vertex as usize] = 0);
        let mut kept = Vec::new();
        for (index, &point) in new.iter_mut().zip(&self.vertices).filter(|(index, _)| **index == 0) {
            *index = kept.len() as u32;
            kept.push(point);
        }
        self.vertices = kept;
        self.cells.items_mut().iter_mut().for_each(|vertex| *vertex = new[*vertex as usize]);
        // A face with a dropped vertex gets a key that matches no face.
        let renumber =
            |key: [u32; 4]| key.map(|vertex| new.get(vertex as usize).map_or(NONE, |&new| new.min(NONE - 1)));
        self.face_labels = self.face_labels.drain().map(|(key, label)| (renumber(key), label)).collect();
        self.face_centres = self.face_centres.drain().map(|(key, centre)| (renumber(key), centre)).collect();
        self.curves.renumber(&new);
        (0..new.len()).filter(|&vertex| new[vertex] != NONE).collect()
    }

    /// Sorts the vertices of a simplex and gives any other cell a positive orientation. Refuses a degenerate cell.
    fn orient(&mut self, cell: usize) -> Result<()> {
        let shape = self.shapes[cell];
        let points = &self.vertices;
        let vertices = &mut self.cells[cell];
        let simplex = |corners: &[u32]| Simplex::of(points, corners);
        let fault = if vertices.len() > MAX_POLYGON_VERTICES {
            Some(format!("has more than {MAX_POLYGON_VERTICES} vertices"))
        } else if (1..vertices.len()).any(|corner| vertices[..corner].contains(&vertices[corner])) {
            Some("is degenerate: it lists a node twice".to_owned())
        } else {
            let orientation: f64 = match shape {
                Shape::Simplex => {
                    vertices.sort_unstable();
                    1.0
                }
                Shape::Polygon => {
                    vertices.windows(2).map(|edge| simplex(&[vertices[0], edge[0], edge[1]]).signed_measure()).sum()
                }
                _ => split_cell(points, shape, vertices).iter().map(|piece| simplex(piece).signed_measure()).sum(),
            };
            if orientation < 0.0 {
                shape.mirror(vertices);
            }
            let is_sound = |piece: &VertexList| {
                let piece = simplex(piece);
                let measure = if shape == Shape::Simplex { piece.measure() } else { piece.signed_measure() };
                let widest_face = (1..self.dimension).map(|_| piece.diameter()).product::<f64>();
                piece.diameter() > LEAST_SIZE
                    && measure
                        > (LEAST_HEIGHT * piece.diameter()).max(2.0 * f64::EPSILON * piece.magnitude()) * widest_face
            };
            let size = ["length", "area", "volume"][self.dimension - 1];
            let fault = if shape == Shape::Simplex {
                format!("is degenerate: it has no {size}")
            } else {
                "is degenerate or twisted".to_owned()
            };
            (!split_cell(points, shape, vertices).iter().all(is_sound)).then_some(fault)
        };
        fault.map_or(Ok(()), |fault| {
            let name = self.numbers.get(cell).map_or("the cell".to_owned(), |number| format!("element {number}"));
            let place = vector::describe(points[vertices[0] as usize], self.dimension);
            Err(Error::input(format!("{name}, with a corner at {place}, {fault}"))
                .remedy("mend the geometry there and mesh it again"))
        })
    }

    /// Orders the cells along a Morton curve, so that neighbours lie close in memory.
    fn sort_along_curve(&self, order: &mut [usize]) {
        let [low, high] = vector::bounding_box(self.vertices.iter().copied());
        let scale = f64::from(1 << 20) / vector::magnitude(vector::sub(high, low));
        order.sort_by_cached_key(|&cell| {
            let vertices = &self.cells[cell];
            let offset = |sum, &vertex: &u32| {
                vector::add(sum, scale / vertices.len() as f64, vector::sub(self.vertices[vertex as usize], low))
            };
            let centre = vertices.iter().fold([0.0; 3], offset).map(|coordinate| coordinate as u64);
            (0..63).fold(0u64, |code, bit| code | (centre[bit % 3] >> (bit / 3) & 1) << bit)
        });
    }

    fn label_faces(&mut self, mesh: &mut Mesh) {
        for face in 0..if self.face_labels.is_empty() { 0 } else { mesh.faces.len() } {
            let key = face_key(&mesh.face_vertices(mesh.faces[face].first()));
            mesh.faces[face].label = self.face_labels.remove(&key).unwrap_or(0);
        }
        let mut stray: Vec<u32> = self.face_labels.values().copied().collect();
        stray.sort_unstable();
        stray.dedup();
        let groups = stray.iter().flat_map(|&label| self.names.boundaries.titles(label as usize));
        if !stray.is_empty() {
            let groups = listed(groups.collect::<std::collections::BTreeSet<_>>());
            self.notes.push(format!("left out elements of the boundary {groups} that are not faces of any cell"));
        }
    }
}

impl Mesh {
    /// Takes over `curves`, and completes them on the faces that shape the domain and its regions.
    fn bend(&mut self, mut curves: Curves, centres: &HashMap<[u32; 4], Point>, precision: Precision) {
        let has_curves = !curves.is_empty();
        for cell in (0..self.cell_count()).filter(|&cell| has_curves && self.shapes[cell] == Shape::Polygon) {
            if let [a, b, c, d] = *self.cell(cell) {
                let through_first = self.piece_vertices(cell).all(|piece| piece.contains(&a));
                curves.bend_quad(
                    &self.vertices,
                    if through_first { [a, b, c, d] } else { [b, c, d, a] },
                    false,
                    None,
                    0.0,
                );
            }
        }
        if self.dimension == 3 && (has_curves || !self.is_simplicial()) {
            let mut pinned = Vec::new();
            for face in &self.faces {
                let own = face.first();
                let shapes_domain = face.label != 0 || self.shapes_domain(face);
                if let [a, b, c, d] = from_lowest(self.face_vertices(own))[..] {
                    let centre = centres.get(&face_key(&[a, b, c, d])).copied();
                    let blur = precision.blur(self.simplex_of(&[a, b, c, d]).magnitude());
                    curves.bend_quad(&self.vertices, [a, b, c, d], shapes_domain, centre, blur);
                }
                if shapes_domain {
                    pinned.extend(self.face_pieces(own).map(|piece| [0, 1, 2].map(|corner| piece.vertices[corner])));
                }
            }
            curves.pin_only(pinned);
        }
        self.set_curves(curves);
    }

    pub(super) fn set_curves(&mut self, curves: Curves) {
        if !curves.is_empty() {
            let is_bent = |cell| self.piece_vertices(cell).any(|piece| curves.piece(&self.vertices, piece).is_bent());
            let curved = parallel::tabulate(self.cell_count(), is_bent);
            (self.curved, self.curves) = if curved.contains(&true) { (curved, curves) } else { Default::default() };
        }
    }
}
