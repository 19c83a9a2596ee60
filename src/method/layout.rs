//! Numbers a scheme's unknowns in blocks, in the order of the cells, and says which blocks each cell couples.

use std::ops::Range;
use std::sync::Arc;

use crate::algebra::dense::Matrix;
use crate::algebra::jagged::{self, Jagged};
use crate::mesh::{Corner, Mesh, NONE, Side};
use crate::problem::{Setting, Steps};
use crate::ranks::Halo;
use crate::space::{Continuous, Reference, Space, size};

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
    /// What a prescribed jump adds to a node on one of its sides.
    Step(u32),
}

pub(super) struct Layout {
    pub unknowns: Unknowns,
    pub offsets: Vec<u32>,
    pub owners: Vec<Owner>,
    /// For each block of an entity, a continuous element that has it.
    pub first_cells: Vec<u32>,
    /// The blocks after these are fixed by Dirichlet data or by a jump.
    pub free_blocks: usize,
    /// For each free block, whether only one cell couples to it, so that it can be condensed.
    pub interior: Vec<bool>,
    /// The blocks of each cell's local matrix: its entities and steps, or its own block and then those beyond each face.
    pub cells: Jagged<u32>,
    pub continuous: Option<Continuous>,
    /// Their heights may be those of another time.
    steps: Arc<Steps>,
}

/// What a scheme works on.
#[derive(Clone, Copy)]
pub(super) struct Context<'a> {
    pub setting: &'a Setting,
    pub layout: &'a Layout,
    /// Whether advection takes the mean of both sides of a face, not the upwind value.
    pub centred: bool,
}

impl Layout {
    pub fn new(setting: &Setting, unknowns: Unknowns) -> Self {
        if unknowns == Unknowns::Cells {
            return Self::of_cells(&setting.space, setting.equation.species.is_still);
        }
        let mesh = setting.mesh();
        let is_continuous = unknowns == Unknowns::ContinuousWherePlain;
        let continuous = is_continuous.then(|| Continuous::new(&setting.space, |cell| mesh.is_plain(cell)));
        let mut numbering = Numbering::new(setting, continuous.as_ref());
        // The fixed blocks are numbered first, and moved to the end afterwards.
        numbering.add_fixed();
        let fixed = numbering.owners.len();
        let mut cells = Jagged::default();
        for cell in 0..mesh.cell_count() {
            cells.push_with(|blocks| numbering.add_cell(cell, blocks));
        }
        let Numbering { mut owners, mut first_cells, mut interior, .. } = numbering;
        let free_blocks = owners.len() - fixed;
        owners.rotate_left(fixed);
        first_cells.rotate_left(fixed);
        interior.drain(..fixed);
        for block in cells.items_mut() {
            *block = block.checked_sub(fixed as u32).unwrap_or(*block + free_blocks as u32);
        }
        let sizes = owners.iter().map(|owner| owner.size(&setting.space, unknowns, continuous.as_ref()));
        Self {
            unknowns,
            offsets: jagged::offsets(sizes),
            owners,
            first_cells,
            free_blocks,
            interior,
            cells,
            continuous,
            steps: setting.steps().clone(),
        }
    }

    /// Each cell is a block, and couples to its neighbours unless it `is_alone`.
    fn of_cells(space: &Space, is_alone: bool) -> Self {
        let count = space.mesh().cell_count();
        let mut cells = Jagged::default();
        for cell in 0..count {
            let neighbours = space.mesh().neighbours(cell).take_while(|_| !is_alone);
            cells.push([cell].into_iter().chain(neighbours).map(|cell| cell as u32));
        }
        Self {
            unknowns: Unknowns::Cells,
            offsets: (0..=count).map(|cell| space.offset(cell) as u32).collect(),
            owners: (0..count as u32).map(Owner::Cell).collect(),
            first_cells: Vec::new(),
            free_blocks: count,
            interior: vec![true; if is_alone { count } else { 0 }],
            cells,
            continuous: None,
            steps: Arc::default(),
        }
    }

    /// Who owns each unknown. Beyond the cells that are near, a rank may not see all that decides a shared block.
    pub fn halo(&self, mesh: &Mesh) -> Halo {
        let blocks_of = |cell: usize| match self.unknowns {
            Unknowns::Cells => Some(&self.cells[cell][..1]),
            _ => mesh.is_near(cell).then(|| &self.cells[cell]),
        };
        mesh.halo(self.owners.len(), |block| self.range(block as u32), blocks_of)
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

    /// The corners of a continuous element that have steps, each with its step.
    #[inline]
    pub fn raised_corners(&self, cell: usize) -> impl Iterator<Item = (usize, u32)> {
        raised_corners(&self.steps, cell)
    }

    /// The functions of a continuous element's blocks, in its orthonormal basis. A step's is the hat of its corner.
    #[inline]
    pub fn shapes<'a>(&self, continuous: &Continuous, cell: usize, buffer: &'a mut Matrix) -> &'a Matrix {
        if self.raised_corners(cell).next().is_none() {
            return continuous.shapes(cell, buffer);
        }
        buffer.assign(continuous.shapes(cell, &mut Matrix::default()));
        for (corner, _) in self.raised_corners(cell) {
            let hat = Reference::get(continuous.space.mesh().dimension(), 0).hat(corner).column(0);
            buffer.append_columns(1);
            buffer.column_mut(buffer.columns() - 1)[..hat.len()].copy_from_slice(hat);
        }
        buffer
    }

    /// The continuous elements, if this cell is one of them.
    #[inline]
    pub fn continuous_on(&self, cell: usize) -> Option<&Continuous> {
        self.continuous.as_ref().filter(|continuous| continuous.takes_part(cell))
    }
}

#[inline]
fn raised_corners(steps: &Steps, cell: usize) -> impl Iterator<Item = (usize, u32)> {
    (0..if steps.heights.is_empty() { 0 } else { 4 })
        .filter_map(move |local| Some((local, steps.of(Corner { cell, local })?)))
}

impl Owner {
    /// The number of unknowns of its block.
    #[inline]
    fn size(self, space: &Space, unknowns: Unknowns, continuous: Option<&Continuous>) -> usize {
        let on_face =
            |face: u32, lower: usize| size(space.mesh().dimension() - 1, space.face_degree(face as usize) - lower);
        match self {
            Self::Cell(cell) => space.range(cell as usize).len(),
            Self::Face(face) if unknowns == Unknowns::CellsFacesAndFluxes => on_face(face, 0) + on_face(face, 1),
            Self::Face(face) => on_face(face, 0),
            Self::Step(_) => 1,
            Self::Entity(entity) => continuous.map_or(0, |continuous| continuous.range(entity as usize).len()),
        }
    }
}

/// Gives each owner a block when it is first met.
struct Numbering<'a> {
    setting: &'a Setting,
    continuous: Option<&'a Continuous>,
    /// For each block.
    owners: Vec<Owner>,
    first_cells: Vec<u32>,
    interior: Vec<bool>,
    /// The block of each, or [`NONE`].
    entities: Vec<u32>,
    faces: Vec<u32>,
    steps: Vec<u32>,
}

impl<'a> Numbering<'a> {
    fn new(setting: &'a Setting, continuous: Option<&'a Continuous>) -> Self {
        let has_faces = continuous.is_none() || !setting.mesh().is_all_plain();
        Self {
            setting,
            continuous,
            owners: Vec::new(),
            first_cells: Vec::new(),
            interior: Vec::new(),
            steps: vec![NONE; continuous.map_or(0, |_| setting.steps().heights.len())],
            entities: vec![NONE; continuous.map_or(0, Continuous::entity_count)],
            faces: vec![NONE; if has_faces { setting.mesh().faces().len() } else { 0 }],
        }
    }

    #[inline]
    fn continuous_on(&self, cell: usize) -> Option<&'a Continuous> {
        self.continuous.filter(|continuous| continuous.takes_part(cell))
    }

    /// The entities of a continuous element that lie in one of its faces.
    fn entities_on(&self, side: Side) -> impl Iterator<Item = Owner> + use<'a> {
        let entities = self.continuous_on(side.cell).into_iter().flat_map(move |elements| elements.entities(side.cell));
        let on_face = entities.filter(move |(_, local, _)| !local.corners.contains(&side.local));
        on_face.map(|(entity, ..)| Owner::Entity(entity as u32))
    }

    /// Continuous elements hold their Dirichlet data in unknowns; other schemes have none on those faces.
    fn add_fixed(&mut self) {
        for step in 0..self.steps.len() as u32 {
            self.block(Owner::Step(step), 0, false);
        }
        for (_, side, _) in self.setting.boundary_faces().filter(|(.., boundary)| boundary.is_essential()) {
            for owner in self.entities_on(side) {
                self.block(owner, side.cell, false);
            }
        }
    }

    /// Appends the blocks of a cell's local matrix.
    #[inline]
    fn add_cell(&mut self, cell: usize, blocks: &mut Vec<u32>) {
        let setting = self.setting;
        let mesh = setting.mesh();
        if let Some(continuous) = self.continuous_on(cell) {
            if let Some(entities) = continuous.regular_entities(cell) {
                let shared = entities.len() - usize::from(setting.space.degree(cell) > mesh.dimension());
                let block = |(place, &entity)| self.block(Owner::Entity(entity), cell, place == shared);
                blocks.extend(entities.iter().enumerate().map(block));
            } else {
                for (entity, local, _) in continuous.entities(cell) {
                    blocks.push(self.block(Owner::Entity(entity as u32), cell, local.corners.len() > mesh.dimension()));
                }
            }
            for (_, step) in raised_corners(setting.steps(), cell) {
                blocks.push(self.block(Owner::Step(step), cell, false));
            }
            return;
        }
        blocks.push(self.block(Owner::Cell(cell as u32), cell, true));
        for (_, index, face) in mesh.sides(cell).filter(|(.., face)| !setting.is_dirichlet(face)) {
            match face.across(cell).filter(|other| self.continuous_on(other.cell).is_some()) {
                Some(other) => blocks.extend(self.entities_on(other).map(|owner| self.block(owner, other.cell, false))),
                None => blocks.push(self.block(Owner::Face(index as u32), cell, false)),
            }
        }
    }

    #[inline(always)]
    fn block(&mut self, owner: Owner, cell: usize, is_interior: bool) -> u32 {
        let mut own = NONE;
        let block = match owner {
            Owner::Cell(_) => &mut own,
            Owner::Face(face) => &mut self.faces[face as usize],
            Owner::Step(step) => &mut self.steps[step as usize],
            Owner::Entity(entity) => &mut self.entities[entity as usize],
        };
        if *block == NONE {
            *block = self.owners.len() as u32;
            self.owners.push(owner);
            self.first_cells.push(cell as u32);
            self.interior.push(is_interior);
        }
        *block
    }
}
