//! The derivative of all species' equations as one matrix, factorised. It serves where a sweep over the species does not:
//! for fast exchange between species that diffuse, and for steady states with a strong gain.

use std::ops::Range;
use std::sync::Arc;

use super::System;
use super::blocks::transformed;
use crate::algebra::dense::{Matrix, add_scaled};
use crate::algebra::jagged::{self, Jagged};
use crate::linear::{BlockMatrix, BlockRows, Library, Solver, Structure, Tolerance};
use crate::ranks::Halo;
use crate::support::error::Result;
use crate::support::parallel;

pub(super) struct Whole {
    solver: Solver,
    unknowns: Order,
}

/// The place in the whole of each species' items: first all that are free, and then all that are fixed.
struct Order {
    /// For each species, where its free items and its fixed ones go.
    ranges: Vec<[Range<usize>; 2]>,
}

impl Order {
    /// Given how many each species has that are free, and in all.
    fn new(counts: &[[usize; 2]]) -> Self {
        let mut ends = [0, counts.iter().map(|[free, _]| free).sum()];
        let next = |&[free, all]: &[usize; 2]| {
            let starts = ends;
            ends = [starts[0] + free, starts[1] + all - free];
            [starts[0]..ends[0], starts[1]..ends[1]]
        };
        Self { ranges: counts.iter().map(next).collect() }
    }

    fn place(&self, species: usize, item: usize) -> usize {
        let [free, fixed] = &self.ranges[species];
        if item < free.len() { free.start + item } else { fixed.start + item - free.len() }
    }

    /// The place of each item, species after species.
    fn places(&self) -> impl Iterator<Item = usize> {
        self.ranges.iter().flatten().flat_map(Range::clone)
    }
}

struct Assembly<'a> {
    system: &'a System,
    blocks: Order,
    unknowns: Order,
}

impl Whole {
    pub fn new(system: &System) -> Result<Self> {
        let layouts = || system.members.iter().map(|member| &member.discretisation.layout);
        let blocks = Order::new(&Vec::from_iter(layouts().map(|layout| [layout.free_blocks, layout.owners.len()])));
        let unknowns = Order::new(&Vec::from_iter(system.members.iter().map(|own| [own.free(), own.load.len()])));
        let assembly = Assembly { system, blocks, unknowns };
        let mut matrix = assembly.pattern();
        let ranges: Vec<_> = assembly.blocks.ranges.iter().map(|[free, _]| free.clone()).collect();
        parallel::for_each(matrix.split_rows(&ranges).into_iter().enumerate(), |(species, rows)| {
            assembly.fill(species, rows)
        });
        let unknowns = assembly.unknowns;
        let halos: Option<Vec<&Halo>> = system.members.iter().map(|member| member.discretisation.halo()).collect();
        let joined = |halos: Vec<&Halo>| Halo::joined(&halos, |species, entry| unknowns.place(species, entry));
        let library = halos.map(|halos| Library { unknowns: Arc::new(joined(halos)), options: Arc::default() });
        Ok(Self { solver: Solver::new(Arc::new(matrix), &[], Structure::General, None, library)?, unknowns })
    }

    pub fn solve(&self, residual: &[f64]) -> Result<Vec<f64>> {
        let [mut load, mut solution] = [(); 2].map(|()| vec![0.0; residual.len()]);
        self.unknowns.places().zip(residual).for_each(|(place, entry)| load[place] = *entry);
        self.solver.solve(&load, &mut solution, Tolerance::ROUND_OFF)?;
        Ok(self.unknowns.places().map(|place| solution[place]).collect())
    }
}

impl Assembly<'_> {
    /// Those of the whole that make up a species' polynomial on a cell.
    fn blocks_of(&self, species: usize, cell: usize) -> Vec<u32> {
        let mut buffer = Matrix::default();
        let (own, _) = self.system.members[species].discretisation.own_blocks(cell, &mut buffer);
        own.iter().map(|&block| self.blocks.place(species, block as usize) as u32).collect()
    }

    fn pattern(&self) -> BlockMatrix {
        let System { members, .. } = self.system;
        let mut sizes = vec![0; self.blocks.places().count()];
        let of_members = members.iter().flat_map(|member| member.discretisation.layout.offsets.windows(2));
        self.blocks.places().zip(of_members).for_each(|(place, ends)| sizes[place] = (ends[1] - ends[0]) as usize);
        let pairs = || {
            (0..members.len()).flat_map(|own| (0..self.system.space().mesh().cell_count()).map(move |cell| (own, cell)))
        };
        let listed = |(species, cell): (usize, usize)| {
            self.blocks_of(species, cell).into_iter().map(move |block| (block as usize, cell as u32))
        };
        let cells_of: Jagged<u32> = Jagged::grouped(sizes.len(), || pairs().flat_map(listed));
        BlockMatrix::new(jagged::offsets(sizes), self.blocks.ranges[0][1].start, |row, coupled| {
            let species = self.blocks.ranges.partition_point(|[free, _]| free.end <= row);
            let own = members[species].assembled();
            let columns = own.columns(row - self.blocks.ranges[species][0].start).iter();
            coupled.extend(columns.map(|&column| self.blocks.place(species, own.block_of(column as usize)) as u32));
            for block in cells_of[row].iter().flat_map(|&cell| self.system.tangent().blocks(species, cell as usize)) {
                coupled.extend(self.blocks_of(block.species, block.cell));
            }
        })
    }

    fn fill(&self, species: usize, mut rows: BlockRows) {
        let members = &self.system.members;
        let own = members[species].assembled();
        for (block, row) in rows.blocks.clone().enumerate() {
            let height = own.range(block).len();
            let (columns, panel) = rows.panel(row);
            for (&column, entries) in own.columns(block).iter().zip(own.panel(block).chunks(height)) {
                let place = self.unknowns.place(species, column as usize) as u32;
                add_scaled(&mut panel[columns.partition_point(|&other| other < place) * height..], 1.0, entries);
            }
        }
        let space = self.system.space();
        let [mut terms, mut of_test, mut of_trial] = Default::default();
        let mut buffers = Default::default();
        for cell in 0..space.mesh().cell_count() {
            for block in self.system.tangent().blocks(species, cell) {
                Matrix::reset(&mut terms, space.range(cell).len(), space.range(block.cell).len());
                block.add_to(space.measures()[cell], &mut terms);
                let (_, test) = members[species].discretisation.own_blocks(cell, &mut of_test);
                let (_, trial) = members[block.species].discretisation.own_blocks(block.cell, &mut of_trial);
                let entries = transformed(&terms, [test, trial], &mut buffers);
                rows.add_local(&self.blocks_of(species, cell), &self.blocks_of(block.species, block.cell), entries);
            }
        }
    }
}
