//! The block preconditioner: a sweep of Gauss and Seidel over the species. Each has its own matrix, with what its law
//! absorbs of it. Species that do not move are solved for before and after the others, whose matrices allow for what they
//! give back; so binding at constant rates is solved exactly, however fast it is.

use std::sync::Arc;

use super::tangent::Kind;
use super::whole::Whole;
use super::{Member, System};
use crate::algebra::dense::{Matrix, add_scaled};
use crate::linear::{BlockMatrix, BlockRows, Solver, SolverKind, Tolerance};
use crate::method::Floating;
use crate::space::Field;
use crate::support::error::Result;
use crate::support::parallel;

/// Of the slowest rate of diffusion. So weak a loss keeps a matrix regular where nothing else holds the solution.
const LEAST_LOSS: f64 = 1e-8;

pub(super) struct Preconditioner {
    pub shift: f64,
    solvers: Solvers,
    /// For each row of a free unknown of this rank, one over the size of its entries; zero for the others.
    pub scales: Vec<f64>,
    /// Whether it was made from the latest tangent, and whether it is then the system's whole derivative.
    pub is_fresh: bool,
    pub is_complete: bool,
    /// The digits that an iteration gained when it was fresh, and how many iterations it has cost since by not being so.
    pub digits: f64,
    pub wear: f64,
}

enum Solvers {
    /// With the order of a sweep.
    Blocks(Vec<Solver>, Vec<usize>),
    Whole(Box<Whole>),
}

/// What a preconditioner makes of a residual.
pub(super) struct Direction {
    pub unknowns: Vec<f64>,
    pub fields: Field,
    pub iterations: usize,
}

impl Preconditioner {
    pub fn kind(&self) -> SolverKind {
        let iterates = |solvers: &[Solver]| solvers.iter().any(|solver| solver.kind() == SolverKind::Iterative);
        match &self.solvers {
            Solvers::Blocks(solvers, _) if iterates(solvers) => SolverKind::Iterative,
            _ => SolverKind::Direct,
        }
    }

    pub fn is_whole(&self) -> bool {
        matches!(self.solvers, Solvers::Whole(_))
    }

    /// The `residual` is zero for the fixed unknowns.
    pub fn apply(&self, system: &System, residual: &[f64], tolerance: Tolerance) -> Result<Direction> {
        let (solvers, order) = match &self.solvers {
            Solvers::Blocks(solvers, order) => (solvers, order),
            Solvers::Whole(whole) => {
                let unknowns = whole.solve(residual)?;
                return Ok(Direction { fields: system.polynomials(&unknowns)?, unknowns, iterations: 0 });
            }
        };
        let fields = Field::zeros(system.space(), solvers.len());
        let mut found = Direction { unknowns: vec![0.0; residual.len()], fields, iterations: 0 };
        let parts: Vec<_> = system.parts().collect();
        let mut is_known = vec![false; parts.len()];
        for &index in order {
            let (_, member, range) = parts[index].clone();
            let mut load = residual[range.clone()].to_vec();
            is_known[index] = false;
            if is_known.contains(&true) {
                let gain = system.tangent().gain(index, &found.fields, |other| is_known[other])?;
                member.add_density(&gain.coefficients, &mut load);
            }
            let own = &mut found.unknowns[range];
            found.iterations += member.solve(&solvers[index], &load, own, tolerance)?;
            found.fields.of_mut(index).copy_from_slice(&member.discretisation.polynomials(own)?.coefficients);
            is_known[index] = true;
        }
        Ok(found)
    }
}

/// Sets `result` to a matrix in a cell's basis, between the `test` and the `trial` functions if there are any.
#[inline]
pub(super) fn transformed<'a>(
    matrix: &'a Matrix,
    [test, trial]: [Option<&Matrix>; 2],
    [first, second]: &'a mut [Matrix; 2],
) -> &'a Matrix {
    let tested = test.map_or(matrix, |test| {
        first.set_product(1.0, test.t(), matrix.view());
        first
    });
    trial.map_or(tested, |trial| {
        second.set_product(1.0, tested.view(), trial.view());
        second
    })
}

impl System {
    /// For the latest tangent. If it `is_whole`, that is factorised as one matrix.
    pub(super) fn new_preconditioner(&self, is_whole: bool) -> Result<Preconditioner> {
        let mut scales = Vec::with_capacity(self.len());
        let mut solvers = Vec::new();
        let mut is_complete = self.members.len() == 1 && !self.tangent().has(0, |_, kind| kind != Kind::Definite);
        for (index, member, _) in self.parts() {
            let is_loose = self.shift == 0.0 && Floating::new(&member.discretisation.setting).any();
            is_complete &= !is_loose;
            let matrix = self.block(index, if is_loose { LEAST_LOSS * self.slowest_rate(member) } else { 0.0 });
            scales.extend(row_scales(member, &matrix));
            solvers.extend((!is_whole).then(|| member.solver_of(matrix, self.solving)).transpose()?);
        }
        let (still, moving): (Vec<usize>, Vec<usize>) =
            (0..self.members.len()).partition(|&own| self.members[own].is_still());
        let order = if moving.is_empty() { still } else { [&still[..], &moving, &still].concat() };
        Ok(Preconditioner {
            shift: self.shift,
            solvers: if is_whole {
                Solvers::Whole(Box::new(Whole::new(self)?))
            } else {
                Solvers::Blocks(solvers, order)
            },
            scales,
            is_fresh: true,
            is_complete: self.team().all(is_complete) || is_whole,
            digits: f64::INFINITY,
            wear: 0.0,
        })
    }

    /// About that at which a member's diffusion evens out the body.
    pub(super) fn slowest_rate(&self, member: &Member) -> f64 {
        let setting = &member.discretisation.setting;
        let greatest = setting.all_coefficients().map(|own| own.mean.diffusion[0][0]).fold(0.0, f64::max);
        self.team().max(greatest) / setting.mesh().extent().powi(2)
    }

    /// The share of what a moving species loses on a cell that the still ones do not give back.
    fn kept_share(&self, index: usize, cell: usize) -> f64 {
        let tangent = self.tangent();
        let still =
            self.members.iter().enumerate().filter(|(_, other)| other.is_still() && !self.members[index].is_still());
        let given_back = |(other, member): (usize, &Member)| {
            let own = self.shift * member.discretisation.setting.mean_capacity(cell) + tangent.mean(other, other, cell);
            tangent.mean(index, other, cell) * tangent.mean(other, index, cell) / own
        };
        match still.map(given_back).sum::<f64>() {
            back if back > 0.0 => (1.0 - back / tangent.mean(index, index, cell)).clamp(0.0, 1.0),
            _ => 1.0,
        }
    }

    /// A member's matrix, with what its law absorbs of it and with a `least` loss. A gain is left to the iteration.
    fn block(&self, index: usize, least: f64) -> Arc<BlockMatrix> {
        let member = &self.members[index];
        let is_own = move |species: usize, kind: Kind| species == index && kind != Kind::Drift;
        if least == 0.0 && !self.tangent().has(index, is_own) {
            return member.assembled().clone();
        }
        let space = self.space();
        let mut matrix = BlockMatrix::clone(member.assembled());
        let ranges = parallel::shares(matrix.block_count());
        parallel::for_each(matrix.split_rows(&ranges), |mut rows: BlockRows| {
            let (mut terms, mut buffer, mut buffers) = (Matrix::default(), Matrix::default(), Default::default());
            let layout = &member.discretisation.layout;
            for cell in 0..space.mesh().cell_count() {
                let mut own =
                    self.tangent().blocks(index, cell).filter(|block| is_own(block.species, block.kind)).peekable();
                if least == 0.0 && own.peek().is_none()
                    || !layout.cells[cell].iter().any(|&own| rows.blocks.contains(&(own as usize)))
                {
                    continue;
                }
                let (size, measure) = (space.range(cell).len(), space.measures()[cell]);
                let scale = measure * self.kept_share(index, cell);
                let mut even = measure * least;
                terms.reset(size, size);
                for block in own {
                    match block.kind {
                        Kind::Definite => block.add_to(scale, &mut terms),
                        _ => even += scale * block.entries[0].max(0.0),
                    }
                }
                (0..size).for_each(|row| add_scaled(&mut terms.column_mut(row)[row..], even, &[1.0]));
                let (blocks, shapes) = member.discretisation.own_blocks(cell, &mut buffer);
                rows.add_local(blocks, blocks, transformed(&terms, [shapes; 2], &mut buffers));
            }
        });
        Arc::new(matrix)
    }
}

fn row_scales(member: &Member, matrix: &BlockMatrix) -> Vec<f64> {
    let mut scales = vec![0.0; member.load.len()];
    matrix.for_row_ranges(&mut scales, |blocks, mut scales| {
        for block in blocks {
            let largest = matrix.panel(block).iter().fold(0.0, |largest: f64, entry| largest.max(entry.abs()));
            let own = scales.split_off_mut(..matrix.range(block).len()).unwrap_or_default();
            own.fill(if largest > 0.0 { largest.recip() } else { 1.0 });
        }
    });
    member.discretisation.keep_own(&mut scales);
    scales
}
