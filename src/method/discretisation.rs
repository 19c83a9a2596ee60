//! A method applied to a setting: its matrix and its load.

use std::collections::HashMap;
use std::sync::Arc;

use super::Method;
use super::flux::{FaceFlux, SideFluxes, join_sides};
use super::layout::{Context, Layout, Owner};
use super::local::Local;
use super::scheme::{OwnIndicator, Scheme};
use crate::algebra::jagged::Jagged;
use crate::linear::{BlockMatrix, BlockRows, Breakdown, Library, LinearFunctions, Solver, SolverKind, Structure};
use crate::mesh::Side;
use crate::problem::{Boundary, Equation, Setting, State};
use crate::ranks::Halo;
use crate::space::{Field, Place, Samples, Space};
use crate::support::error::{Error, Result};
use crate::support::record::Row;
use crate::support::{memory, parallel};

/// The bytes that a cell needs beside its matrix entries, and that an entry needs. A solver takes about as much again
/// as the matrix, and the estimate that follows takes less.
const BYTES_PER_CELL: f64 = 400.0;
const BYTES_PER_ENTRY: f64 = 16.0;
/// With so many rows in a range of the assembly, few of its cells lie in another one too.
const BLOCKS_PER_RANGE: usize = 20_000;
/// Enough points to see a negative Robin coefficient. They only choose the solver; the bound proves the sign.
const SIGN_EXACTNESS: usize = 6;

#[derive(Clone)]
pub(crate) struct Discretisation {
    pub setting: Setting,
    pub method: Method,
    pub(super) layout: Arc<Layout>,
    pub(super) scheme: Arc<dyn Scheme>,
    pub(super) has_own_rows_only: bool,
    /// If PETSc solves, as it does on a shared mesh.
    pub(super) library: Option<Library>,
    /// The unknowns of all ranks.
    total_len: usize,
}

impl Discretisation {
    /// With PETSc's `options`, if that is to solve in any case.
    pub fn with_petsc(setting: Setting, method: Method, options: Option<Arc<str>>) -> Result<Self> {
        let mesh = setting.mesh();
        method.check(mesh, &setting.equation)?;
        method.check_coefficients(&setting).map_err(|error| error.about("method"))?;
        let (layout, scheme) = parallel::join(|| Layout::new(&setting, method.unknowns()), || method.scheme(&setting));
        let scheme: Arc<dyn Scheme> = scheme?.into();
        let options = options.or_else(|| mesh.is_shared().then(Arc::default));
        let library = options.map(|options| Library { unknowns: Arc::new(layout.halo(mesh)), options });
        let total_len = library.as_ref().map_or(layout.len(), |own| mesh.team().sum(own.unknowns.own_count()));
        let has_own_rows_only = scheme.has_own_rows_only();
        Ok(Self { layout: Arc::new(layout), has_own_rows_only, scheme, setting, method, library, total_len })
    }

    /// One for each species. `previous` has their settings on an earlier mesh, or nothing.
    pub fn of_species(
        space: &Arc<Space>,
        equations: impl Iterator<Item = Arc<Equation>>,
        method: Method,
        options: &Option<Arc<str>>,
        previous: &[Setting],
    ) -> Result<Vec<Self>> {
        let of = |(index, equation): (usize, Arc<Equation>)| {
            let setting = Setting::new(space.clone(), equation.clone(), previous.get(index));
            let setting = setting.map_err(|error| equation.species.about(error).about("problem"))?;
            Self::with_petsc(setting, method.for_species(&equation), options.clone())
        };
        equations.enumerate().map(of).collect()
    }

    /// With a `state` in its setting, and so in its diffusion.
    pub fn with_state(&self, state: &Arc<State>) -> Result<Self> {
        let setting = self.setting.with_state(state.clone())?;
        let operator_changes = !setting.has_coefficients_of(&self.setting);
        self.with_setting(setting, operator_changes)
    }

    /// The same method and solvers for another setting.
    pub fn like(&self, setting: Setting) -> Result<Self> {
        Self::with_petsc(setting, self.method, self.library.as_ref().map(|library| library.options.clone()))
    }

    /// The same unknowns for other data, or the same data at another time.
    pub fn with_setting(&self, setting: Setting, operator_changes: bool) -> Result<Self> {
        let scheme = if operator_changes { self.method.scheme(&setting)?.into() } else { self.scheme.clone() };
        Ok(Self { setting, scheme, layout: self.layout.clone(), library: self.library.clone(), ..*self })
    }

    pub(super) fn context(&self) -> Context<'_> {
        Context { setting: &self.setting, layout: &self.layout, centred: self.method.centred }
    }

    /// All unknowns, the fixed ones too.
    pub fn len(&self) -> usize {
        self.layout.len()
    }

    /// Those of all ranks.
    pub fn total_len(&self) -> usize {
        self.total_len
    }

    /// Who owns each unknown, if PETSc solves.
    pub fn halo(&self) -> Option<&Halo> {
        self.library.as_ref().map(|library| &*library.unknowns)
    }

    /// Zeroes the entries of other ranks' unknowns.
    pub fn keep_own(&self, entries: &mut [f64]) {
        self.halo().inspect(|halo| halo.clear_copies(entries));
    }

    /// The blocks that a cell's local matrix has rows for.
    #[inline(always)]
    fn row_blocks(&self, cell: usize) -> &[u32] {
        if self.has_own_rows_only { &self.layout.cells[cell][..1] } else { &self.layout.cells[cell] }
    }

    /// Fails if the system would not fit. A hundred cells stand for all.
    fn reserve_memory(&self) -> Result<()> {
        let layout = &*self.layout;
        let rows = |cell: usize| self.row_blocks(cell).iter().map(|&block| layout.range(block).len()).sum::<usize>();
        let cells = (0..layout.cells.len()).step_by(layout.cells.len() / 100 + 1);
        let entries: usize = cells.clone().map(|cell| rows(cell) * layout.local_size(cell)).sum();
        let per_cell = BYTES_PER_CELL + BYTES_PER_ENTRY * entries as f64 / cells.len() as f64;
        memory::reserve(layout.cells.len() as f64 * per_cell, self.len(), "unknowns")
    }

    /// The operator plus `shift` times the mass matrix. Each thread owns a range of block rows, and visits the cells
    /// that touch them.
    pub fn matrix(&self, shift: f64) -> Result<BlockMatrix> {
        self.matrix_like(None, shift)
    }

    /// The same on the pattern of an `earlier` one, if there is any.
    pub fn matrix_like(&self, earlier: Option<&BlockMatrix>, shift: f64) -> Result<BlockMatrix> {
        self.reserve_memory()?;
        let layout = &*self.layout;
        let rows_of = |cell: usize| self.row_blocks(cell).iter().map(move |&block| (block as usize, cell as u32));
        let cells_of: Jagged<u32> = Jagged::grouped(layout.owners.len(), || (0..layout.cells.len()).flat_map(rows_of));
        let couplings = self.couplings()?;
        let mut in_contact = HashMap::<usize, Vec<u32>>::new();
        for coupling in &couplings {
            coupling.rows.iter().for_each(|&row| in_contact.entry(row as usize).or_default().extend(&coupling.columns));
        }
        let couple = |block: usize, coupled: &mut Vec<u32>| {
            cells_of[block].iter().for_each(|&cell| coupled.extend_from_slice(&layout.cells[cell as usize]));
            coupled.extend(in_contact.get(&block).into_iter().flatten());
        };
        let new = || BlockMatrix::new(layout.offsets.clone(), layout.free_blocks, couple);
        let mut matrix = earlier.map_or_else(new, BlockMatrix::zeros_like);
        // A cell whose rows lie in several ranges is worked on for each, so then the ranges are few.
        let few = (2 * rayon::current_num_threads()).max(layout.free_blocks / BLOCKS_PER_RANGE);
        let parts = if self.has_own_rows_only { few.max(32) } else { few };
        let ranges = parallel::ranges_of(layout.free_blocks, layout.free_blocks.div_ceil(parts).max(32));
        let assemble = |mut rows: BlockRows| {
            self.assemble(&mut rows, &cells_of, shift)?;
            couplings.iter().for_each(|own| rows.add_local(&own.rows, &own.columns, &own.entries));
            Ok(())
        };
        parallel::map(matrix.split_rows(&ranges), assemble).into_iter().collect::<Result<()>>()?;
        Ok(matrix)
    }

    /// Adds each cell at the first of its blocks among `rows`.
    fn assemble(&self, rows: &mut BlockRows, cells_of: &Jagged<u32>, shift: f64) -> Result<()> {
        let mut local = Local::default();
        for block in rows.blocks.clone() {
            let earlier = rows.blocks.start..block;
            for cell in cells_of[block].chunk_by(|a, b| a == b).map(|same| same[0] as usize) {
                if !self.row_blocks(cell).iter().any(|&other| earlier.contains(&(other as usize))) {
                    self.scheme.local_matrix(self.context(), cell, shift, &mut local)?;
                    rows.add_local(self.row_blocks(cell), &self.layout.cells[cell], &local.matrix.entries);
                }
            }
        }
        Ok(())
    }

    /// The load of the source and the boundary data; for a fixed unknown, its value.
    pub fn load(&self) -> Result<Vec<f64>> {
        let mut load = vec![0.0; self.len()];
        let equation = &self.setting.equation;
        if equation.has_diracs() || !equation.materials().all(|material| material.source.is_zero()) {
            self.add_cell_load(|cell| (1.0, self.setting.source(cell).coefficients), &mut load);
        }
        self.add_boundary_load(&mut load)?;
        self.add_seam_load(&mut load)?;
        self.set_fixed_values(&mut load)?;
        self.set_steps(&mut load);
        Ok(load)
    }

    /// Moves the data column of each local matrix to the right-hand side.
    fn add_boundary_load(&self, load: &mut [f64]) -> Result<()> {
        let has_data = |boundary: &Boundary| !boundary.value.is_zero() || !boundary.clamped_flux.is_zero();
        let faces = self.setting.boundary_faces().filter(|(.., boundary)| has_data(boundary));
        let mut cells: Vec<usize> = faces.map(|(_, side, _)| side.cell).collect();
        cells.dedup();
        let columns = parallel::map_items(cells.len(), |local: &mut Local, index| {
            self.scheme.local_matrix(self.context(), cells[index], 0.0, local)?;
            Ok(local.matrix.entries.column(local.matrix.data_column()).to_vec())
        })?;
        for (&cell, column) in cells.iter().zip(columns) {
            self.layout.local_unknowns(cell).zip(column).for_each(|(unknown, entry)| load[unknown] -= entry);
        }
        Ok(())
    }

    fn set_fixed_values(&self, load: &mut [f64]) -> Result<()> {
        let layout = &*self.layout;
        let has_fixed = layout.free_blocks < layout.owners.len();
        let Some(continuous) = layout.continuous.as_ref().filter(|_| has_fixed) else { return Ok(()) };
        let values: HashMap<usize, f64> = self.setting.dirichlet_interpolant(continuous)?.into_iter().collect();
        for (block, &owner) in layout.owners.iter().enumerate().skip(layout.free_blocks) {
            let Owner::Entity(entity) = owner else { continue };
            for (unknown, function) in layout.range(block as u32).zip(continuous.range(entity as usize)) {
                load[unknown] = values[&function];
            }
        }
        Ok(())
    }

    /// `None` for continuous elements, whose flux has to be equilibrated first.
    pub fn flux(&self, unknowns: &[f64]) -> Result<Option<FaceFlux>> {
        let parts = parallel::map_ranges(self.layout.cells.len(), |cells| {
            let mut local = Local::default();
            let mut fluxes = SideFluxes::default();
            for cell in cells {
                local.gather(&self.layout, cell, unknowns);
                if !self.scheme.side_fluxes(self.context(), cell, &mut local, &mut fluxes)? {
                    return Ok(None);
                }
            }
            Ok(Some(fluxes))
        })?;
        let Some(parts) = parts.into_iter().collect() else { return Ok(None) };
        let mut flux = join_sides(&self.setting.space, parts)?;
        self.add_seam_flux(unknowns, &mut flux).map(|()| Some(flux))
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
        let has_gain = setting.all_coefficients().any(|coefficients| coefficients.least_damping < 0.0)
            || setting.boundary_faces().any(|(_, side, boundary)| self.has_negative_robin(side, boundary))
            || setting.contacts().any(|contact| self.has_negative_robin(contact.own, contact.condition));
        let is_general = setting.equation.has_advection || !self.method.is_symmetric() || has_gain;
        if setting.mesh().team().any(is_general) { Structure::General } else { Structure::Definite }
    }

    fn has_negative_robin(&self, side: Side, boundary: &Boundary) -> bool {
        if boundary.is_essential() {
            return false;
        } else if let Some(robin) = boundary.robin.constant() {
            return robin < 0.0;
        }
        let mut samples = Samples::default();
        let mut values = Vec::new();
        samples.place(self.setting.mesh(), Place::Face(side), SIGN_EXACTNESS);
        boundary.robin.program.evaluate(samples.inputs(), &mut values);
        values.iter().any(|&robin| robin < 0.0)
    }

    pub fn solver(&self, matrix: Arc<BlockMatrix>, kind: SolverKind) -> Result<Solver> {
        let mesh = self.setting.mesh();
        // The forest knows the vertices, so nodes that differ from those are coarsened by aggregation alone.
        let parents = mesh.forest().filter(|_| !mesh.has_seams()).map_or(&[][..], |forest| forest.parents());
        let nodes = || match mesh.is_shared() {
            true => mesh.halo(mesh.node_count(), |node| node..node + 1, |cell| Some(mesh.nodes_of(cell))),
            false => Halo::of_whole(mesh.node_count()),
        };
        let functions = || LinearFunctions {
            embedding: self.linear_functions(),
            parents,
            nodes: self.library.is_some().then(nodes),
        };
        let linear = (kind == SolverKind::Iterative).then(functions);
        let structure = self.structure();
        // Cholesky's factorisation takes the bubbles of continuous elements first in any case, and sooner.
        let keeps_all = linear.is_none() && structure == Structure::Definite && self.method.is_continuous();
        let interior = if keeps_all && self.library.is_none() { &[][..] } else { &self.layout.interior };
        Solver::new(matrix, interior, structure, linear, self.library.clone())
            .map_err(|breakdown| self.explain(breakdown))
    }

    /// Says what is likely to have caused a breakdown.
    pub fn explain(&self, breakdown: Breakdown) -> Error {
        match (breakdown, self.method.given_penalty()) {
            (Breakdown::Library(error), _) => error,
            (breakdown @ Breakdown::OutOfMemory, _) => {
                Error::from(breakdown).remedy("use `solver: Iterative`, or fewer unknowns")
            }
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

    pub fn own_indicators(&self, unknowns: &[f64]) -> Result<Option<Vec<OwnIndicator>>> {
        self.scheme.own_indicators(self.context(), unknowns)
    }

    pub fn add_results(&self, unknowns: &[f64], row: &mut Row) -> Result<()> {
        self.scheme.add_results(self.context(), unknowns, row)
    }

    /// The solution to hand on: the cells' `polynomials`, which may be known, post-processed if the scheme does that.
    pub fn field(&self, unknowns: &[f64], polynomials: Option<&[f64]>) -> Result<Field> {
        let Some(mut field) = self.scheme.postprocess(self.context(), unknowns)? else {
            let copied = |known: &[f64]| Ok(Field::new(self.setting.space.clone(), known.to_vec()));
            return polynomials.map_or_else(|| self.polynomials(unknowns), copied);
        };
        field.update_ghosts();
        Ok(field)
    }
}
