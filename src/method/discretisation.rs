//! A method applied to a setting: its matrix and its load.

use std::sync::Arc;

use super::layout::Owner;
use super::{Context, Layout, Local, Method, Scheme};
use crate::algebra::jagged::Jagged;
use crate::linear::{BlockMatrix, BlockRows, Breakdown, LinearFunctions, Solver, SolverKind, Structure};
use crate::problem::Setting;
use crate::space::Field;
use crate::support::error::{Error, Result};
use crate::support::parallel;

#[derive(Clone)]
pub(crate) struct Discretisation {
    pub setting: Setting,
    pub method: Method,
    pub(super) layout: Arc<Layout>,
    pub(super) scheme: Arc<dyn Scheme>,
}

impl Local {
    pub(super) fn gather(&mut self, layout: &Layout, cell: usize, unknowns: &[f64]) {
        self.unknowns.clear();
        layout.cells[cell].iter().for_each(|&block| self.unknowns.extend_from_slice(&unknowns[layout.range(block)]));
        self.unknowns.push(1.0);
    }
}

impl Discretisation {
    pub fn new(setting: Setting, method: Method) -> Result<Self> {
        method.check(setting.mesh(), &setting.equation)?;
        method.check_coefficients(&setting).map_err(|error| error.about("method"))?;
        let (layout, scheme) = parallel::join(|| Layout::new(&setting, method.unknowns()), || method.scheme(&setting));
        Ok(Self { layout: Arc::new(layout), scheme: scheme?.into(), setting, method })
    }

    /// The same unknowns for other data, or the same data at another time.
    pub fn with_setting(&self, setting: Setting, operator_changes: bool) -> Result<Self> {
        let scheme = if operator_changes { self.method.scheme(&setting)?.into() } else { self.scheme.clone() };
        Ok(Self { setting, scheme, method: self.method, layout: self.layout.clone() })
    }

    pub(super) fn context(&self) -> Context<'_> {
        Context { setting: &self.setting, layout: &self.layout, centred: self.method.centred }
    }

    /// All unknowns, the fixed ones too.
    pub fn len(&self) -> usize {
        self.layout.len()
    }

    /// The blocks that a cell's local matrix has rows for.
    #[inline]
    fn row_blocks(&self, cell: usize) -> &[u32] {
        if self.scheme.has_own_rows_only() { &self.layout.cells[cell][..1] } else { &self.layout.cells[cell] }
    }

    /// The operator plus `shift` times the mass matrix. Each thread owns a range of block rows, and visits the cells
    /// that touch them.
    pub fn matrix(&self, shift: f64) -> Result<BlockMatrix> {
        let layout = &*self.layout;
        // A solver needs about as much again as the matrix, and the estimate that follows needs less.
        let entries = |cell: usize| {
            layout.local_size(cell)
                * self.row_blocks(cell).iter().map(|&block| layout.range(block).len()).sum::<usize>()
        };
        let sampled: Vec<usize> = (0..layout.cells.len()).step_by(layout.cells.len() / 100 + 1).map(entries).collect();
        crate::support::memory::reserve(
            layout.cells.len() as f64 * (400.0 + 16.0 * sampled.iter().sum::<usize>() as f64 / sampled.len() as f64),
            self.len(),
            "unknowns",
        )?;
        let cells_of: Jagged<u32> = Jagged::grouped(layout.owners.len(), || {
            (0..layout.cells.len())
                .flat_map(|cell| self.row_blocks(cell).iter().map(move |&block| (block as usize, cell as u32)))
        });
        let mut matrix = BlockMatrix::new(layout.offsets.clone(), layout.free_blocks, |block, coupled| {
            cells_of[block].iter().for_each(|&cell| coupled.extend_from_slice(&layout.cells[cell as usize]));
        });
        let assemble = |mut rows: BlockRows| {
            let (mut local, owned) = (Local::default(), rows.blocks.clone());
            rows.clear();
            for block in owned.clone() {
                for cell in cells_of[block].chunk_by(|a, b| a == b).map(|same| same[0] as usize) {
                    if !self.row_blocks(cell).iter().any(|&other| (owned.start..block).contains(&(other as usize))) {
                        self.scheme.local_matrix(self.context(), cell, shift, &mut local)?;
                        rows.add_local(self.row_blocks(cell), &layout.cells[cell], &local.matrix.entries);
                    }
                }
            }
            Ok(())
        };
        let parts = if self.scheme.has_own_rows_only() { 32 } else { 2 * rayon::current_num_threads() };
        let ranges = parallel::ranges_of(layout.free_blocks, layout.free_blocks.div_ceil(parts).max(32));
        parallel::map(matrix.split_rows(&ranges), assemble).into_iter().collect::<Result<()>>()?;
        Ok(matrix)
    }

    /// The load of the source and the boundary data; for a fixed unknown, its value.
    pub fn load(&self) -> Result<Vec<f64>> {
        let (setting, layout) = (&self.setting, &*self.layout);
        let mut load = vec![0.0; self.len()];
        if !setting.equation.materials().all(|material| material.source.is_zero()) {
            self.add_cell_load(|cell| (1.0, setting.source(cell).coefficients), &mut load);
        }
        let has_data = |boundary: &crate::problem::Boundary| {
            !boundary.value.is_zero() || boundary.is_essential() && !boundary.second.is_zero()
        };
        let mut cells: Vec<usize> = setting
            .boundary_faces()
            .filter(|(.., boundary)| has_data(boundary))
            .map(|(_, side, _)| side.cell)
            .collect();
        cells.dedup();
        let columns = parallel::map_items(cells.len(), |local: &mut Local, index| {
            self.scheme.local_matrix(self.context(), cells[index], 0.0, local)?;
            Ok(local.matrix.entries.column(local.matrix.data_column()).to_vec())
        })?;
        for (&cell, column) in cells.iter().zip(columns) {
            layout.local_unknowns(cell).zip(column).for_each(|(unknown, entry)| load[unknown] -= entry);
        }
        if let Some(continuous) = layout.continuous.as_ref().filter(|_| layout.free_blocks < layout.owners.len()) {
            let values: std::collections::HashMap<usize, f64> =
                setting.dirichlet_interpolant(continuous)?.into_iter().collect();
            for (block, &owner) in layout.owners.iter().enumerate().skip(layout.free_blocks) {
                if let Owner::Entity(entity) = owner {
                    layout
                        .range(block as u32)
                        .zip(continuous.range(entity as usize))
                        .for_each(|(unknown, function)| load[unknown] = values[&function]);
                }
            }
        }
        Ok(load)
    }

    /// The residual of a steady solution, if the scheme can form it more accurately than the matrix can.
    pub(super) fn accurate_residual(&self, unknowns: &[f64]) -> Result<Option<Vec<f64>>> {
        let product = |local: &mut Local, cell: usize| {
            local.gather(&self.layout, cell, unknowns);
            self.scheme.accurate_product(self.context(), cell, local)
        };
        if product(&mut Local::default(), 0)?.is_none() {
            return Ok(None);
        }
        let mut residual = vec![0.0; self.len()];
        self.add_cell_load(|cell| (1.0, self.setting.source(cell).coefficients), &mut residual);
        for (cell, entries) in parallel::map_items(self.layout.cells.len(), product)?.into_iter().enumerate() {
            self.layout
                .local_unknowns(cell)
                .zip(entries.unwrap_or_default())
                .for_each(|(unknown, entry)| residual[unknown] -= entry);
        }
        Ok(Some(residual))
    }

    pub fn structure(&self) -> Structure {
        let setting = &self.setting;
        let mut values = Vec::new();
        let mut has_negative_robin = |(_, side, boundary): (usize, crate::mesh::Side, &crate::problem::Boundary)| {
            let (mesh, mut samples) = (setting.mesh(), crate::space::Samples::default());
            boundary.second.constant().map_or_else(
                || {
                    samples.place(mesh, crate::space::Place::Face(side), 6);
                    boundary.second.program.evaluate(samples.inputs(), &mut values);
                    values.iter().any(|&robin| robin < 0.0)
                },
                |robin| robin < 0.0,
            )
        };
        let has_gain = setting.all_coefficients().any(|coefficients| coefficients.least_damping < 0.0)
            || setting.boundary_faces().any(|face| !face.2.is_essential() && has_negative_robin(face));
        if setting.equation.has_advection || !self.method.is_symmetric() || has_gain {
            Structure::General
        } else {
            Structure::Definite
        }
    }

    pub fn solver(&self, matrix: Arc<BlockMatrix>, kind: SolverKind) -> Result<Solver> {
        let parents = self.setting.mesh().forest().map_or(&[][..], |forest| forest.parents());
        let linear =
            (kind == SolverKind::Iterative).then(|| LinearFunctions { embedding: self.linear_functions(), parents });
        Solver::new(matrix, &self.layout.interior, self.structure(), linear)
            .map_err(|breakdown| self.explain(breakdown))
    }

    /// Says what is likely to have caused a breakdown.
    pub fn explain(&self, breakdown: Breakdown) -> Error {
        match (breakdown, self.method.given_penalty()) {
            (Breakdown::OutOfMemory, _) => breakdown.into(),
            (Breakdown::NotDefinite, Some(penalty)) => {
                Error::failed(format!("the penalty {penalty} is too small: the matrix is not positive definite"))
                    .remedy("raise `penalty`, or leave it out for a value that is provably enough")
                    .about("penalty")
                    .about("method")
            }
            _ => Error::failed("the matrix is singular, or nearly so: the problem does not determine its solution")
                .remedy(
                    "where the diffusion vanishes there must be advection or reaction, inflow needs Dirichlet data, \
                 and without any a reaction or Robin term must be more than round-off",
                ),
        }
    }

    pub fn own_indicators(&self, unknowns: &[f64]) -> Result<Option<Vec<[f64; 2]>>> {
        self.scheme.own_indicators(self.context(), unknowns)
    }

    pub fn add_results(&self, unknowns: &[f64], row: &mut crate::support::record::Row) -> Result<()> {
        self.scheme.add_results(self.context(), unknowns, row)
    }

    /// The solution to hand on: the cells' polynomials, post-processed if the scheme does that.
    pub fn field(&self, unknowns: &[f64]) -> Result<Field> {
        self.scheme.postprocess(self.context(), unknowns)?.map_or_else(|| self.polynomials(unknowns), Ok)
    }
}
