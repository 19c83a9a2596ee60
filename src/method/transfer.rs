//! Between a scheme's unknowns and polynomials on the cells.

use super::Discretisation;
use super::layout::{Context, Owner, Unknowns};
use crate::algebra::dense::{Lu, Matrix, add_scaled, dot};
use crate::algebra::jagged::Jagged;
use crate::linear::{Corners, Embedding, Sparse};
use crate::mesh::NONE;
use crate::space::{Field, Reference};
use crate::support::error::Result;
use crate::support::parallel;

/// A weight below this is a zero, and is kept out of the sparse matrix.
const ROUND_OFF: f64 = 1e-13;

/// A block whose first unknown is 1, and whose others are 0, for the constant function 1.
pub(super) struct ConstantBlock {
    pub block: usize,
    /// One that has the block.
    pub cell: usize,
}

impl Discretisation {
    /// The polynomial on each cell, which is what the mass matrix acts on.
    pub fn polynomials(&self, unknowns: &[f64]) -> Result<Field> {
        let layout = &*self.layout;
        if layout.unknowns == Unknowns::Cells {
            return Ok(Field::new(self.setting.space.clone(), parallel::tabulate(unknowns.len(), |row| unknowns[row])));
        }
        let mut field =
            Field::build(&self.setting.space, |(buffer, own): &mut (Matrix, Vec<f64>), cell, polynomial| {
                match layout.continuous_on(cell) {
                    None => polynomial.copy_from_slice(&unknowns[layout.range(layout.cells[cell][0])]),
                    Some(continuous) => {
                        own.clear();
                        for &block in &layout.cells[cell] {
                            layout.range(block).for_each(|unknown| own.push(unknowns[unknown]));
                        }
                        layout.shapes(continuous, cell, buffer).view().apply(1.0, own, polynomial);
                    }
                }
                Ok(())
            })?;
        if self.setting.mesh().has_outer_ghosts() {
            field.update_ghosts();
        }
        Ok(field)
    }

    /// `load += ∫ f v`, where `f` on each cell is a factor times a polynomial. This reaches the fixed unknowns too.
    pub fn add_cell_load<'a>(&self, density: impl Fn(usize) -> (f64, &'a [f64]) + Sync, load: &mut [f64]) {
        let layout = &*self.layout;
        let space = &self.setting.space;
        let mut buffer = Matrix::default();
        let measures = space.measures();
        if layout.unknowns == Unknowns::Cells {
            let _ = space.fill(load, |(), cell, load| {
                let (factor, polynomial) = density(cell);
                add_scaled(load, factor * measures[cell], polynomial);
                Ok(())
            });
            return;
        }
        for (cell, measure) in measures.iter().enumerate() {
            let (factor, polynomial) = density(cell);
            match layout.continuous_on(cell) {
                None => add_scaled(&mut load[layout.range(layout.cells[cell][0])], factor * measure, polynomial),
                Some(continuous) => {
                    let shapes = layout.shapes(continuous, cell, &mut buffer);
                    layout.local_unknowns(cell).enumerate().for_each(|(shape, unknown)| {
                        load[unknown] += factor * measure * dot(shapes.column(shape), polynomial)
                    });
                }
            }
        }
    }

    /// The blocks that make up a cell's polynomial and, unless they are its coefficients, their functions in its basis.
    #[inline]
    pub(super) fn own_blocks<'a>(&'a self, cell: usize, buffer: &'a mut Matrix) -> (&'a [u32], Option<&'a Matrix>) {
        let layout = &*self.layout;
        match layout.continuous_on(cell) {
            Some(continuous) => (&layout.cells[cell], Some(layout.shapes(continuous, cell, buffer))),
            None => (&layout.cells[cell][..1], None),
        }
    }

    /// Unknowns close to `field`, from which an iteration can start.
    pub fn unknowns_near(&self, field: &Field) -> Result<Vec<f64>> {
        self.context().unknowns_of(field.projected(&self.setting.space)?)
    }

    /// The same for a field in its own space.
    pub fn unknowns_of(&self, field: Field) -> Result<Vec<f64>> {
        self.context().unknowns_of(field)
    }

    pub(super) fn constant_blocks(&self) -> Vec<ConstantBlock> {
        let layout = &*self.layout;
        let nodes = self.setting.mesh().node_count();
        let mut cells = vec![None; layout.owners.len()];
        for (cell, blocks) in layout.cells.iter().enumerate() {
            blocks.iter().for_each(|&block| cells[block as usize] = Some(cell));
        }
        let holds_constant =
            |block: usize| !matches!(layout.owners[block], Owner::Entity(entity) if entity as usize >= nodes);
        (0..layout.free_blocks)
            .filter(|&block| holds_constant(block))
            .filter_map(|block| Some(ConstantBlock { block, cell: cells[block]? }))
            .collect()
    }

    /// Each free unknown of a continuous piecewise linear function, from its values at the nodes.
    pub(super) fn linear_functions(&self) -> Embedding {
        let layout = &*self.layout;
        let mesh = self.setting.mesh();
        let is_ours = self.library.is_none() && mesh.is_all_plain();
        if layout.unknowns == Unknowns::Cells && is_ours && !self.setting.space.degrees().contains(&0) {
            return Embedding::Corners(Corners::new(
                mesh.cell_nodes().clone(),
                mesh.node_count(),
                &hats(mesh.dimension()),
            ));
        } else if layout.continuous.is_none() || !mesh.is_all_plain() {
            return Embedding::General(self.linear_combinations());
        }
        let mut vertices = vec![NONE; layout.offsets[layout.free_blocks] as usize];
        for (owner, &first) in layout.owners[..layout.free_blocks].iter().zip(&layout.offsets) {
            match *owner {
                Owner::Entity(node) if (node as usize) < mesh.node_count() => vertices[first as usize] = node,
                _ => {}
            }
        }
        Embedding::Hats { vertices, count: mesh.node_count() }
    }

    fn linear_combinations(&self) -> Sparse {
        let layout = &*self.layout;
        let mesh = self.setting.mesh();
        let of_cell = hats(mesh.dimension());
        let of_face = hats(mesh.dimension() - 1);
        let add_block = |block: usize, rows: &mut Jagged<_>| {
            let size = layout.range(block as u32).len();
            let mut add = |vertices: &[u32], weights: &Matrix| {
                for row in 0..size {
                    let entries = vertices.iter().enumerate().filter(|_| row < weights.rows());
                    let entries = entries.map(|(corner, &vertex)| (vertex, weights[(row, corner)]));
                    rows.push(entries.filter(|(_, weight)| weight.abs() > ROUND_OFF));
                }
            };
            match layout.owners[block] {
                Owner::Entity(entity) => {
                    (0..size).for_each(|_| rows.push(((entity as usize) < mesh.node_count()).then_some((entity, 1.0))))
                }
                Owner::Cell(cell) if mesh.is_plain(cell as usize) => add(mesh.nodes_of(cell as usize), &of_cell),
                Owner::Cell(cell) => add(mesh.nodes_of(cell as usize), &self.linear_fit(cell as usize)),
                Owner::Step(_) => unreachable!("a step is fixed"),
                Owner::Face(face) if mesh.has_seams() => {
                    add(&mesh.face_nodes(mesh.faces()[face as usize].first()).collect::<Vec<_>>(), &of_face);
                }
                Owner::Face(face) => match &mut mesh.face_vertices(mesh.faces()[face as usize].first())[..] {
                    // On a quadrilateral, only the mean of its corners.
                    corners if corners.len() > mesh.dimension() => add(corners, &Matrix::from_fn(1, 4, |_, _| 0.25)),
                    corners => {
                        corners.sort_unstable();
                        add(corners, &of_face);
                    }
                },
            }
        };
        let part = |blocks: std::ops::Range<usize>| {
            let mut rows = Jagged::default();
            blocks.for_each(|block| add_block(block, &mut rows));
            rows
        };
        let rows = Jagged::concat(parallel::map(parallel::shares(layout.free_blocks), part));
        Sparse { rows, columns: mesh.node_count() }
    }

    /// The least-squares fit of a linear function to values at a cell's vertices.
    fn linear_fit(&self, cell: usize) -> Matrix {
        let mesh = self.setting.mesh();
        let mut values = Matrix::default();
        let mut lu = Lu::default();
        let corners: Vec<_> = mesh.cell(cell).iter().map(|&vertex| mesh.vertices()[vertex as usize]).collect();
        self.setting.space.basis(cell).tabulate(&corners, &mut values);
        let mut fit = values.block(0..values.rows().min(mesh.dimension() + 1), 0..corners.len()).to_matrix();
        if lu.factorise(fit.rows(), Matrix::product(fit.view(), fit.t()).data()) {
            (0..corners.len()).for_each(|corner| lu.solve(fit.column_mut(corner)));
        }
        fit
    }
}

/// Row `i` has coefficient `i` of each corner's hat function.
fn hats(dimension: usize) -> Matrix {
    Matrix::from_fn(dimension + 1, dimension + 1, |i, corner| Reference::get(dimension, 0).hat(corner)[(i, 0)])
}

impl Context<'_> {
    /// The unknowns of a field in the scheme's space; where cells disagree, of one of them.
    pub(super) fn unknowns_of(&self, mut field: Field) -> Result<Vec<f64>> {
        let layout = self.layout;
        let space = &self.setting.space;
        let mesh = self.setting.mesh();
        if layout.unknowns == Unknowns::Cells {
            return Ok(field.coefficients);
        }
        layout.continuous.iter().for_each(|_| self.setting.steps().subtract_from(&mut field));
        let mut unknowns = parallel::defaults(layout.len());
        let offset = |block: usize| layout.offsets[block] as usize;
        parallel::fill_items(&mut unknowns, layout.owners.len(), offset, |(), block, target| {
            match (layout.owners[block], &layout.continuous) {
                (Owner::Entity(entity), Some(continuous)) => {
                    continuous.coefficients_of(&field, layout.first_cells[block] as usize, entity as usize, target);
                }
                (Owner::Step(step), _) => target[0] = self.setting.steps().heights[step as usize],
                (Owner::Cell(cell), _) => target.copy_from_slice(field.cell(cell as usize)),
                (Owner::Face(face), _) => {
                    let side = mesh.faces()[face as usize].first();
                    match mesh.is_plain(side.cell) {
                        true => Reference::get(mesh.dimension(), space.degree(side.cell)).traces[side.local]
                            .view()
                            .apply(1.0, field.cell(side.cell), target),
                        false => target[0] = field.cell(side.cell)[0],
                    }
                }
                _ => {}
            }
            Ok(())
        })?;
        Ok(unknowns)
    }
}
