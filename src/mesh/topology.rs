//! Finds the faces of a list of cells.

use std::sync::Arc;

use super::{Curves, Face, Mesh, NONE, Names, Shape, Side};
use crate::algebra::jagged::{self, Jagged};
use crate::algebra::vector::{self, Point};
use crate::support::error::{Error, Result};
use crate::support::parallel;

/// The cells whose faces one thread pairs at a time. Their table stays in the second-level cache.
const STRETCH: usize = 2048;
/// 2⁶⁴ over the golden ratio, which spreads consecutive numbers over a table.
const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// Cells that are ready to be joined: ordered, oriented, and without duplicates.
pub(super) struct Cells {
    pub dimension: usize,
    pub vertices: Vec<Point>,
    pub cells: Jagged<u32>,
    pub shapes: Vec<Shape>,
    pub labels: Vec<u32>,
    pub names: Arc<Names>,
}

/// The vertices of a face in ascending order, padded with [`NONE`].
#[inline]
pub(super) fn face_key(vertices: &[u32]) -> [u32; 4] {
    let mut key = std::array::from_fn(|i| vertices.get(i).copied().unwrap_or(NONE));
    if !key.is_sorted() {
        key.sort_unstable();
    }
    key
}

impl Cells {
    /// The mesh with these cells, straight and with unlabelled faces.
    pub fn connect(self) -> Result<Mesh> {
        let mut mesh = self.without_faces();
        let mut partners = vec![Partner::NONE; mesh.cell_faces.items().len()];
        mesh.pair_by_sorting(|| mesh.all_sides(), &mut partners)?;
        mesh.number_faces(&partners);
        Ok(mesh)
    }

    /// The same for simplices that are known to be conforming, and mostly lie near those of like numbers.
    pub fn connect_conforming(self) -> Result<Mesh> {
        let mut mesh = self.without_faces();
        let corners = mesh.dimension + 1;
        let mut partners = parallel::defaults::<Partner>(mesh.cell_faces.items().len());
        let stretches = partners.chunks_mut(STRETCH * corners).enumerate();
        let left = parallel::map(stretches, |(index, own)| mesh.pair_by_hashing(index * STRETCH, own)).concat();
        mesh.pair_by_sorting(|| left.iter().copied(), &mut partners)?;
        mesh.number_faces(&partners);
        Ok(mesh)
    }

    fn without_faces(self) -> Mesh {
        let Self { dimension, vertices, cells, shapes, labels, names } = self;
        let face_counts = cells.iter().zip(&shapes).map(|(cell, shape)| shape.face_count(cell.len()));
        let cell_faces = Jagged::filled(face_counts, 0);
        Mesh {
            dimension,
            vertices,
            cells,
            shapes,
            cell_labels: labels,
            cell_faces,
            faces: Vec::new(),
            names,
            curves: Curves::default(),
            curved: Vec::new(),
            pieces: Jagged::default(),
            forest: None,
            layered: None,
            share: None,
            cuts: Default::default(),
            beyond_cuts: Default::default(),
            glue: None,
            nodes: None,
            locals: None,
            atlas: None,
            chart_numbers: Vec::new(),
            notes: Vec::new(),
        }
    }
}

/// A side of a face, filed under its lowest vertex. Sorting brings the two sides of a face together.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct FiledSide {
    other_vertices: [u32; 3],
    cell: u32,
    local: u8,
}

impl FiledSide {
    fn side(self) -> Side {
        Side { cell: self.cell as usize, local: self.local.into() }
    }
}

/// The other side of a face.
#[derive(Clone, Copy)]
struct Partner {
    cell: u32,
    local: u8,
}

impl Partner {
    /// On the boundary. It comes after every cell.
    const NONE: Self = Self { cell: NONE, local: 0 };
}

impl Default for Partner {
    fn default() -> Self {
        Self::NONE
    }
}

impl Mesh {
    /// Files each of some `sides` under its lowest vertex, and sorts those.
    fn pair_by_sorting<I: Iterator<Item = Side>>(&self, sides: impl Fn() -> I, partners: &mut [Partner]) -> Result<()> {
        let filed = |side: Side| {
            let [lowest, other_vertices @ ..] = face_key(&self.face_vertices(side));
            (lowest as usize, FiledSide { other_vertices, cell: side.cell as u32, local: side.local as u8 })
        };
        let mut around: Jagged<FiledSide> = Jagged::grouped(self.vertices.len(), || sides().map(filed));
        around.fill(|(), _, sides| {
            sides.sort_unstable();
            let triple = sides.windows(3).find(|run| run[0].other_vertices == run[2].other_vertices);
            triple.map_or(Ok(()), |run| Err(self.overshared(run[0].side())))
        })?;
        let pairs = around.iter().flat_map(|sides| sides.windows(2));
        for pair in pairs.filter(|pair| pair[0].other_vertices == pair[1].other_vertices) {
            for [own, other] in [[pair[0], pair[1]], [pair[1], pair[0]]] {
                partners[self.side_index(own.side())] = Partner { cell: other.cell, local: other.local };
            }
        }
        Ok(())
    }

    /// Pairs the sides of the simplices from the `first` on with each other. Returns those that are left.
    fn pair_by_hashing(&self, first: usize, partners: &mut [Partner]) -> Vec<Side> {
        #[derive(Clone, Copy)]
        struct Slot {
            key: [u32; 3],
            cell: u16,
            local: u8,
        }
        let corners = self.dimension + 1;
        let bits = (2 * partners.len()).next_power_of_two().ilog2();
        let mut slots = vec![Slot { key: [NONE; 3], cell: 0, local: 0 }; 1 << bits];
        for cell in 0..partners.len() / corners {
            let vertices = self.cell(first + cell);
            for local in 0..corners {
                let key =
                    [0, 1, 2].map(|place| vertices.get(place + usize::from(place >= local)).copied().unwrap_or(0));
                let hash = key.iter().fold(0, |hash: u64, &vertex| (hash ^ u64::from(vertex)).wrapping_mul(GOLDEN));
                let mut place = (hash >> (u64::BITS - bits)) as usize;
                while slots[place].key[0] != NONE && slots[place].key != key {
                    place = (place + 1) & (slots.len() - 1);
                }
                let found = std::mem::replace(&mut slots[place], Slot { key, cell: cell as u16, local: local as u8 });
                if found.key[0] != NONE {
                    let other = usize::from(found.cell);
                    partners[cell * corners + local] = Partner { cell: (first + other) as u32, local: found.local };
                    partners[other * corners + usize::from(found.local)] =
                        Partner { cell: (first + cell) as u32, local: local as u8 };
                }
            }
        }
        let left = (0..partners.len()).filter(|&side| partners[side].cell == NONE);
        left.map(|side| Side { cell: first + side / corners, local: side % corners }).collect()
    }

    fn overshared(&self, side: Side) -> Error {
        let place = vector::describe(self.centre_of(&self.face_vertices(side)), self.dimension);
        Error::input(format!("the mesh is not conforming: three or more cells share the face at {place}"))
            .remedy("remove the overlapping cells; in Gmsh, join the parts with `BooleanFragments`")
    }

    /// In the order of their first cells.
    fn number_faces(&mut self, partners: &[Partner]) {
        let mut cell_faces = std::mem::take(&mut self.cell_faces);
        let offsets = cell_faces.offsets().to_vec();
        let of = |cell: usize| &partners[offsets[cell] as usize..offsets[cell + 1] as usize];
        let owned =
            |cell: usize, before: usize| of(cell)[..before].iter().filter(|other| other.cell as usize > cell).count();
        let count = self.cell_count();
        let firsts = jagged::offsets((0..count).map(|cell| owned(cell, of(cell).len())));
        self.faces = parallel::defaults(firsts[count] as usize);
        let ranges = parallel::ranges_of(count, STRETCH);
        let faces = parallel::split(&mut self.faces, &ranges, |cell| firsts[cell] as usize);
        let numbers = parallel::split(cell_faces.items_mut(), &ranges, |cell| offsets[cell] as usize);
        parallel::for_each(ranges.iter().zip(faces).zip(numbers), |((cells, faces), numbers)| {
            let mut next = 0;
            for cell in cells.clone() {
                for (local, other) in of(cell).iter().enumerate() {
                    numbers[(offsets[cell] - offsets[cells.start]) as usize + local] = if other.cell as usize > cell {
                        let cells = [cell as u32, other.cell];
                        faces[next] = Face { cells, locals: [local as u8, other.local], ..Face::default() };
                        next += 1;
                        firsts[cell] + owned(cell, local) as u32
                    } else {
                        firsts[other.cell as usize] + owned(other.cell as usize, other.local.into()) as u32
                    };
                }
            }
        });
        self.cell_faces = cell_faces;
    }
}
