//! Continuous piecewise polynomials on simplices: which entities the cells share, and averaging onto them.
//! An entity has the lowest degree of the cells around it.

use std::ops::Range;
use std::sync::Arc;

use super::hierarchy::{Entity, bubble_count, entity_corners};
use super::{Field, Hierarchy, Space};
use crate::algebra::dense::{Matrix, add_scaled, dot};
use crate::algebra::jagged::{self, Jagged};
use crate::mesh::NONE;
use crate::support::error::Result;

pub(crate) struct Continuous {
    pub space: Arc<Space>,
    /// The entities of each cell, in the order of [`Hierarchy::entities`]; none for a cell that does not take part.
    /// A node is the entity with its own number. Dimensions that have no functions at any degree are left out.
    cells: Jagged<u32>,
    offsets: Vec<u32>,
}

/// Gives each entity a number when it is first met.
struct Numbering {
    /// The shape functions of each.
    counts: Vec<u16>,
    faces: Vec<u32>,
    /// The edges of tetrahedra, as linked lists from the first entry of their key.
    latest: Vec<u32>,
    edges: Vec<Edge>,
}

struct Edge {
    /// The second entry of its key.
    key: u32,
    entity: u32,
    earlier: u32,
}

impl Numbering {
    /// Sets the cell's `entities`, which have these `corners`.
    #[inline(always)]
    fn add_cell(&mut self, space: &Space, cell: usize, corners: &[Vec<usize>], entities: &mut [u32]) {
        let mesh = space.mesh();
        let dimension = mesh.dimension();
        let degree = space.degree(cell);
        let (nodes, others) = entities.split_at_mut(dimension + 1);
        for (entity, &node) in nodes.iter_mut().zip(mesh.nodes_of(cell)) {
            *entity = node;
            self.counts[node as usize] = 1;
        }
        let mut faces = mesh.faces_of(cell).iter();
        for (entity, corners) in others.iter_mut().zip(&corners[dimension + 1..]) {
            let own = corners.len() - 1;
            let next = self.counts.len() as u32;
            *entity = if own == dimension {
                next
            } else if own + 1 == dimension {
                let known = &mut self.faces[faces.next().map_or(0, |&face| face as usize)];
                *known = next.min(*known);
                *known
            } else {
                self.edge(mesh.edge_key(cell, [corners[0], corners[1]]), next)
            };
            let count = bubble_count(own, degree) as u16;
            match self.counts.get_mut(*entity as usize) {
                Some(known) => *known = count.min(*known),
                None => self.counts.push(count),
            }
        }
    }

    /// The entity of an edge, which becomes the `next` if it has none.
    #[inline(always)]
    fn edge(&mut self, [vertex, key]: [u32; 2], next: u32) -> u32 {
        let mut place = self.latest[vertex as usize];
        while let Some(edge) = self.edges.get(place as usize) {
            if edge.key == key {
                return edge.entity;
            }
            place = edge.earlier;
        }
        let earlier = std::mem::replace(&mut self.latest[vertex as usize], self.edges.len() as u32);
        self.edges.push(Edge { key, entity: next, earlier });
        next
    }
}

impl Continuous {
    /// On the cells that `takes_part`, which must be straight simplices of degree 1 or more.
    pub fn new(space: &Arc<Space>, takes_part: impl Fn(usize) -> bool) -> Self {
        let mesh = space.mesh();
        let dimension = space.mesh().dimension();
        let highest = space.degrees().iter().copied().fold(1, u8::max);
        let mut corners = entity_corners(dimension);
        corners.retain(|corners| corners.len() <= highest.into());
        let has = |own: usize| own > 0 && own < highest.into();
        let mut numbering = Numbering {
            counts: vec![0; mesh.node_count()],
            faces: vec![NONE; if has(dimension - 1) { mesh.faces().len() } else { 0 }],
            latest: vec![NONE; if dimension == 3 && has(1) { mesh.vertices().len() } else { 0 }],
            edges: Vec::new(),
        };
        let mut cells =
            Jagged::filled((0..mesh.cell_count()).map(|cell| if takes_part(cell) { corners.len() } else { 0 }), NONE);
        for cell in (0..mesh.cell_count()).filter(|&cell| takes_part(cell)) {
            numbering.add_cell(space, cell, &corners, &mut cells[cell]);
        }
        Self { space: space.clone(), cells, offsets: jagged::offsets(numbering.counts.into_iter().map(usize::from)) }
    }

    /// Those of a cell, if all cells have one degree. Each then has functions.
    #[inline(always)]
    pub fn regular_entities(&self, cell: usize) -> Option<&[u32]> {
        self.space.has_one_degree().then(|| &self.cells[cell])
    }

    pub fn entity_count(&self) -> usize {
        self.offsets.len() - 1
    }

    /// The number of shape functions.
    pub fn len(&self) -> usize {
        self.offsets[self.entity_count()] as usize
    }

    /// The shape functions of an entity.
    #[inline]
    pub fn range(&self, entity: usize) -> Range<usize> {
        self.offsets[entity] as usize..self.offsets[entity + 1] as usize
    }

    #[inline]
    pub fn takes_part(&self, cell: usize) -> bool {
        !self.cells[cell].is_empty()
    }

    #[inline]
    pub fn hierarchy(&self, cell: usize) -> &'static Hierarchy {
        Hierarchy::get(self.space.mesh().dimension(), self.space.degree(cell).max(1))
    }

    /// Each entity of a cell that has shape functions: its number, its place in the cell, and those functions
    /// within the cell's [`Hierarchy`].
    #[inline]
    pub fn entities(&self, cell: usize) -> impl Iterator<Item = (usize, &'static Entity, Range<usize>)> + Clone {
        let all = self.cells[cell].iter().zip(&self.hierarchy(cell).entities).map(|(&entity, local)| {
            (entity as usize, local, local.functions.start..local.functions.start + self.range(entity as usize).len())
        });
        all.filter(|(.., functions)| !functions.is_empty())
    }

    /// Whether a cell has all the functions of its [`Hierarchy`].
    #[inline]
    pub fn is_whole(&self, cell: usize) -> bool {
        self.space.has_one_degree()
            || self.entities(cell).map(|(.., own)| own.len()).sum::<usize>() == self.space.range(cell).len()
    }

    /// The shape functions of a cell in its orthonormal basis, in the order of [`Self::entities`].
    #[inline]
    pub fn shapes<'a>(&self, cell: usize, buffer: &'a mut Matrix) -> &'a Matrix {
        let all = &self.hierarchy(cell).shapes;
        if self.is_whole(cell) {
            return all;
        }
        buffer.reset(all.rows(), self.entities(cell).map(|(.., functions)| functions.len()).sum());
        for (column, function) in self.entities(cell).flat_map(|(.., functions)| functions).enumerate() {
            buffer.column_mut(column).copy_from_slice(all.column(function));
        }
        buffer
    }

    /// [`Self::shapes`] and their transpose, which is stored as such where it can be, as products are faster then.
    #[inline]
    pub fn shapes_and_transpose<'a>(
        &self,
        cell: usize,
        buffer: &'a mut Matrix,
    ) -> (&'a Matrix, crate::algebra::dense::View<'a>) {
        let shapes = self.shapes(cell, buffer);
        (
            shapes,
            if shapes.columns() == shapes.rows() { self.hierarchy(cell).transposed_shapes.view() } else { shapes.t() },
        )
    }

    /// Adds `scale` times the shape functions of a cell's entities of these `dimensions` to its polynomial.
    #[inline]
    pub fn add_to_cell(
        &self,
        cell: usize,
        dimensions: Range<usize>,
        scale: f64,
        coefficients: &[f64],
        polynomial: &mut [f64],
    ) {
        let shapes = &self.hierarchy(cell).shapes;
        for (entity, _, functions) in
            self.entities(cell).filter(|(_, local, _)| dimensions.contains(&(local.corners.len() - 1)))
        {
            for (function, coefficient) in functions.zip(&coefficients[self.range(entity)]) {
                add_scaled(polynomial, scale * coefficient, shapes.column(function));
            }
        }
    }

    /// Writes the coefficients that an `entity` of a cell has in a continuous field.
    #[inline]
    pub fn coefficients_of(&self, field: &Field, cell: usize, entity: usize, coefficients: &mut [f64]) {
        let hierarchy = self.hierarchy(cell);
        let place = self.cells[cell].iter().position(|&own| own as usize == entity).expect("the cell has this entity");
        for (coefficient, function) in coefficients.iter_mut().zip(hierarchy.entities[place].functions.clone()) {
            *coefficient = dot(hierarchy.coefficients.column(function), field.cell(cell));
        }
    }

    /// Oswald averaging: entity by entity from the vertices up, the continuous function gets the weighted mean of the
    /// coefficients that the cells' polynomials have there. `fixed` overrules some coefficients.
    ///
    /// Returns the coefficients, and subtracts the continuous function from `field`.
    pub fn average(
        &self,
        field: &mut Field,
        weight: impl Fn(usize) -> f64,
        fixed: &[(usize, f64)],
    ) -> Result<Vec<f64>> {
        let mesh = self.space.mesh();
        let mut coefficients = vec![0.0; self.len()];
        let mut totals = vec![0.0; self.entity_count()];
        let highest = self.space.degrees().iter().max().map_or(0, |&degree| usize::from(degree));
        for dimension in 0..highest.min(mesh.dimension() + 1) {
            for cell in 0..mesh.cell_count() {
                let duals = Hierarchy::low_energy_duals(mesh.dimension(), self.space.degree(cell).max(1));
                let weight = weight(cell);
                let polynomial = field.cell(cell);
                for (entity, _, functions) in
                    self.entities(cell).filter(|(_, local, _)| local.corners.len() == dimension + 1)
                {
                    totals[entity] += weight;
                    let share = weight / totals[entity];
                    for (function, mean) in functions.zip(&mut coefficients[self.range(entity)]) {
                        *mean += share * (dot(duals.column(function), polynomial) - *mean);
                    }
                }
            }
            fixed.iter().for_each(|&(function, value)| coefficients[function] = value);
            self.space.fill(&mut field.coefficients, |(), cell, polynomial| {
                self.add_to_cell(cell, dimension..dimension + 1, -1.0, &coefficients, polynomial);
                Ok(())
            })?;
        }
        Ok(coefficients)
    }
}
