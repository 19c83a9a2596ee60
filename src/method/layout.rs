//! Numbers a scheme's unknowns in blocks, in the order of the cells, and says which blocks each cell couples.

use std::ops::Range;

use crate::algebra::jagged::{self, Jagged};
use crate::mesh::{NONE, Side};
use crate::problem::Setting;
use crate::space::{Continuous, size};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Unknowns {
    /// A polynomial on each cell.
    Cells,
    /// Also one on each face that has no Dirichlet data.
    CellsAndFaces,
    /// Also a flux of one degree less on each such face.
    CellsFacesAndFluxes,
    /// Continuous elements on the straight simplices, cells and faces elsewhere.
    ContinuousWherePlain,
}

/// What a block's unknowns belong to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Owner {
    Cell(u32),
    Face(u32),
    /// An entity of the continuous elements.
    Entity(u32),
}

pub(super) struct Layout {
    pub unknowns: Unknowns,
    pub offsets: Vec<u32>,
    pub owners: Vec<Owner>,
    /// The blocks after these are fixed by Dirichlet data.
    pub free_blocks: usize,
    /// For each free block, whether only one cell couples to it, so that it can be condensed.
    pub interior: Vec<bool>,
    /// The blocks of each cell's local matrix: its entities, or its own block and then those beyond each face.
    pub cells: Jagged<u32>,
    pub continuous: Option<Continuous>,
}

impl Layout {
    pub fn new(setting: &Setting, unknowns: Unknowns) -> Self {
        let (space, mesh) = (&setting.space, setting.mesh());
        let mut cells = Jagged::default();
        if unknowns == Unknowns::Cells {
            let count = mesh.cell_count();
            (0..count)
                .for_each(|cell| cells.push([cell].into_iter().chain(mesh.neighbours(cell)).map(|cell| cell as u32)));
            let (offsets, owners) = (
                (0..=count).map(|cell| space.offset(cell) as u32).collect(),
                (0..count as u32).map(Owner::Cell).collect(),
            );
            return Self {
                unknowns,
                offsets,
                owners,
                free_blocks: count,
                interior: Vec::new(),
                cells,
                continuous: None,
            };
        }
        let continuous =
            (unknowns == Unknowns::ContinuousWherePlain).then(|| Continuous::new(space, |cell| mesh.is_plain(cell)));
        let of_plain = |cell: usize| continuous.as_ref().filter(|continuous| continuous.takes_part(cell));
        let on_face = |side: Side| {
            let entities = of_plain(side.cell).into_iter().flat_map(move |continuous| continuous.entities(side.cell));
            entities
                .filter(move |(_, local, _)| !local.corners.contains(&side.local))
                .map(|(entity, ..)| Owner::Entity(entity as u32))
        };
        let mut numbering = Numbering {
            entities: vec![NONE; continuous.as_ref().map_or(0, Continuous::entity_count)],
            faces: vec![NONE; if continuous.is_some() && mesh.is_all_plain() { 0 } else { mesh.faces().len() }],
            ..Numbering::default()
        };
        // The fixed blocks are numbered first, and moved to the end afterwards.
        for (_, side, _) in setting.boundary_faces().filter(|(.., boundary)| boundary.is_essential()) {
            for owner in on_face(side) {
                numbering.block(owner, false);
            }
        }
        let fixed = numbering.owners.len();
        let mut blocks = Vec::new();
        for cell in 0..mesh.cell_count() {
            if let Some(continuous) = of_plain(cell) {
                let entities = continuous.entities(cell);
                blocks.extend(entities.map(|(entity, local, _)| {
                    numbering.block(Owner::Entity(entity as u32), local.corners.len() > mesh.dimension())
                }));
            } else {
                blocks.push(numbering.block(Owner::Cell(cell as u32), true));
                for (_, index, face) in mesh.sides(cell).filter(|(.., face)| !setting.is_dirichlet(face)) {
                    match face.across(cell).filter(|other| of_plain(other.cell).is_some()) {
                        Some(other) => blocks.extend(on_face(other).map(|owner| numbering.block(owner, false))),
                        None => blocks.push(numbering.block(Owner::Face(index as u32), false)),
                    }
                }
            }
            cells.push(blocks.drain(..));
        }
        let Numbering { mut owners, mut interior, .. } = numbering;
        let free_blocks = owners.len() - fixed;
        owners.rotate_left(fixed);
        interior.drain(..fixed);
        cells
            .items_mut()
            .iter_mut()
            .for_each(|block| *block = block.checked_sub(fixed as u32).unwrap_or(*block + free_blocks as u32));
        let offsets = jagged::offsets(owners.iter().map(|&owner| match owner {
            Owner::Cell(cell) => space.range(cell as usize).len(),
            Owner::Face(face) => {
                let (degree, parts) =
                    (space.face_degree(face as usize), 1 + usize::from(unknowns == Unknowns::CellsFacesAndFluxes));
                (0..parts).map(|lower| size(mesh.dimension() - 1, degree - lower)).sum()
            }
            Owner::Entity(entity) => {
                continuous.as_ref().map_or(0, |continuous| continuous.range(entity as usize).len())
            }
        }));
        Self { unknowns, offsets, owners, free_blocks, interior, cells, continuous }
    }

    pub fn len(&self) -> usize {
        self.offsets[self.owners.len()] as usize
    }

    #[inline]
    pub fn range(&self, block: u32) -> Range<usize> {
        self.offsets[block as usize] as usize..self.offsets[block as usize + 1] as usize
    }

    /// The unknowns of a cell's local matrix, in its order.
    #[inline]
    pub fn local_unknowns(&self, cell: usize) -> impl Iterator<Item = usize> {
        self.cells[cell].iter().flat_map(|&block| self.range(block))
    }

    #[inline]
    pub fn local_size(&self, cell: usize) -> usize {
        self.cells[cell].iter().map(|&block| self.range(block).len()).sum()
    }

    /// The continuous elements, if this cell is one of them.
    #[inline]
    pub fn continuous_on(&self, cell: usize) -> Option<&Continuous> {
        self.continuous.as_ref().filter(|continuous| continuous.takes_part(cell))
    }
}

#[derive(Default)]
struct Numbering {
    owners: Vec<Owner>,
    interior: Vec<bool>,
    entities: Vec<u32>,
    faces: Vec<u32>,
}

impl Numbering {
    #[inline]
    fn block(&mut self, owner: Owner, is_interior: bool) -> u32 {
        let mut own = NONE;
        let block = match owner {
            Owner::Cell(_) => &mut own,
            Owner::Face(face) => &mut self.faces[face as usize],
            Owner::Entity(entity) => &mut self.entities[entity as usize],
        };
        if *block == NONE {
            *block = self.owners.len() as u32;
            self.owners.push(owner);
            self.interior.push(is_interior);
        }
        *block
    }
}
