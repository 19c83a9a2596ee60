//! The constants that pure Neumann conditions leave free, and the balance that their data must have.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::Discretisation;
use super::transfer::ConstantBlock;
use crate::algebra::dense::{Matrix, add_scaled};
use crate::algebra::vector::brief;
use crate::linear::BlockMatrix;
use crate::mesh::Parts;
use crate::problem::Setting;
use crate::proof::Approximate;
use crate::ranks::Team;
use crate::space::{Field, Place, Samples};
use crate::support::error::{Error, Result};

/// The shares of the data's size by which a floating part may be out of balance: at all, as with constants that were
/// typed to six digits, and through round-off.
const TOLERATED: f64 = 1e-5;
const ROUND_OFF: f64 = 1e-11;
/// Off straight simplices nothing is guaranteed, and this share of its variation stands for the data's quadrature error.
const UNPROVED_SHARE: f64 = 1e-3;
/// Enough for the rough size of the boundary data.
const SIZE_EXACTNESS: usize = 4;

/// The connected parts on which the problem fixes the solution only up to a constant.
#[derive(Default)]
pub(crate) struct Floating {
    /// For each cell, its part.
    pub parts: Vec<u32>,
    pub is_floating: Vec<bool>,
    /// `∫f + ∮g` of a part, if that is small enough to be let pass, yet proved not to be zero.
    pub proved_imbalance: Option<f64>,
    /// For each cell, the integral of what point sources add to the solution; empty unless that is needed.
    pub subtracted: Vec<Approximate>,
    pins: Vec<Pin>,
    team: Team,
    own_cells: Range<usize>,
}

/// What was added to the matrix's diagonal to fix a part's constant.
struct Pin {
    row: usize,
    stiffness: f64,
}

impl Floating {
    pub fn new(setting: &Setting) -> Self {
        let Parts { of_cells: parts, count } = setting.bodies();
        let team = setting.mesh().team();
        let mut is_floating = vec![true; count];
        for (_, side, boundary) in setting.boundary_faces() {
            is_floating[parts[side.cell] as usize] &= !boundary.is_essential() && boundary.robin.is_zero();
        }
        if setting.equation.has_advection {
            // Between a given total flux and an open boundary, the flow itself fixes the solution.
            let mut lacks = vec![[true; 2]; count];
            let faces = setting.boundary_faces().filter(|(_, side, _)| !setting.mesh().is_on_axis(*side));
            faces.for_each(|(_, side, own)| lacks[parts[side.cell] as usize][usize::from(own.is_open())] = false);
            let lacks = team.all_each(lacks.into_flattened());
            is_floating.iter_mut().zip(lacks.chunks(2)).for_each(|(floats, lacks)| *floats &= lacks.contains(&true));
        }
        if is_floating.contains(&true) {
            for (cell, &part) in parts.iter().enumerate() {
                is_floating[part as usize] &= setting.coefficients(cell).mean.reaction == 0.0;
            }
        }
        let is_floating = team.all_each(is_floating);
        Self { parts, is_floating, team: team.clone(), own_cells: setting.mesh().own_cells(), ..Self::default() }
    }

    /// Whether a cell is in such a part.
    pub fn floats(&self, cell: usize) -> bool {
        self.parts.get(cell).is_some_and(|&part| self.is_floating[part as usize])
    }

    pub fn any(&self) -> bool {
        self.is_floating.contains(&true)
    }

    /// For each floating part, the sum of some terms over its cells; zero for the others.
    pub fn sums(&self, term: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; self.is_floating.len()];
        self.own_cells
            .clone()
            .filter(|&cell| self.floats(cell))
            .for_each(|cell| sums[self.part_of(cell)] += term(cell));
        if self.any() { self.team.sums(sums) } else { sums }
    }

    /// For each floating part, the mean of a quantity with these integrals over the cells; zero for the others.
    pub fn means(&self, measures: &[f64], integral: impl Fn(usize) -> f64) -> Vec<f64> {
        self.per_measure(measures, &self.sums(integral))
    }

    fn per_measure(&self, measures: &[f64], totals: &[f64]) -> Vec<f64> {
        let sizes = self.sums(|cell| measures[cell]);
        (0..totals.len()).map(|part| if self.is_floating[part] { totals[part] / sizes[part] } else { 0.0 }).collect()
    }

    fn part_of(&self, cell: usize) -> usize {
        self.parts[cell] as usize
    }

    /// Gives the solution mean zero on each floating part.
    pub(super) fn remove_means(&self, discretisation: &Discretisation, unknowns: &mut [f64]) -> Result<()> {
        let integrals = discretisation.polynomials(unknowns)?.body_integrals()?;
        let integral = |cell: usize| integrals[cell] + self.subtracted.get(cell).map_or(0.0, |rest| rest.value);
        let means = self.means(discretisation.setting.space.body_measures(), integral);
        for ConstantBlock { block, cell } in discretisation.constant_blocks() {
            unknowns[discretisation.layout.range(block as u32).start] -= means[self.part_of(cell)];
        }
        discretisation.halo().inspect(|halo| halo.update(unknowns));
        Ok(())
    }

    /// Takes the pins out of a residual. They pull on a solution once its means are removed.
    pub(super) fn unpin(&self, unknowns: &[f64], residual: &mut [f64]) {
        self.pins.iter().for_each(|pin| residual[pin.row] += pin.stiffness * unknowns[pin.row]);
    }

    /// Pins each part's constant, and spreads what is left of its imbalance evenly: over the `sink` if there is one,
    /// and else after checking that it is small.
    pub(super) fn anchor(
        &mut self,
        discretisation: &Discretisation,
        matrix: &mut BlockMatrix,
        load: &mut [f64],
        sink: Option<&mut Field>,
    ) -> Result<()> {
        let setting = &discretisation.setting;
        if setting.equation.has_advection {
            return Err(Error::input(
                "with advection, Neumann or `TotalFlux` conditions alone do not determine a steady solution",
            )
            .remedy("give a Dirichlet or Robin condition somewhere, or a reaction")
            .about("boundary"));
        }
        if let Some(subtracted) = &setting.equation.subtracted {
            self.subtracted = subtracted.pole.integrals(&setting.space)?;
        }
        let anchors = self.anchors(discretisation, matrix, load);
        if sink.is_none() {
            self.check_balance(setting, &anchors)?;
        }
        let mut imbalances = vec![0.0; self.is_floating.len()];
        for anchor in &anchors {
            imbalances[anchor.part] = anchor.imbalance;
            if anchor.rank == self.team.rank() {
                let row = discretisation.layout.range(anchor.block as u32).start;
                self.pins.push(Pin { row, stiffness: matrix.pin(anchor.block) });
            }
        }
        let Some(sink) = sink else {
            let means = self.per_measure(setting.space.measures(), &imbalances);
            discretisation.add_cell_load(|cell| (-means[self.part_of(cell)], &[1.0]), load);
            return Ok(());
        };
        // The primal solution has mean zero over the body, so that is where its dual loses an even load.
        let means = self.per_measure(setting.space.body_measures(), &imbalances);
        let density = Field::density(&setting.space)?;
        discretisation.add_cell_load(|cell| (-means[self.part_of(cell)], density.cell(cell)), load);
        setting.space.fill(&mut sink.coefficients, |(), cell, polynomial| {
            add_scaled(polynomial, means[self.part_of(cell)], density.cell(cell));
            Ok(())
        })
    }

    /// One for each floating part. It goes where the coupling is strongest, so that round-off elsewhere cannot drift
    /// against it.
    fn anchors(&self, discretisation: &Discretisation, matrix: &BlockMatrix, load: &[f64]) -> Vec<Anchor> {
        let layout = &discretisation.layout;
        let is_condensed = |block: usize| layout.interior.get(block) == Some(&true);
        let strength = |block: usize| (!is_condensed(block), matrix.diagonal_block(block)[0].abs());
        let first = |block: usize| layout.range(block as u32).start;
        let is_own = |block: usize| discretisation.halo().is_none_or(|halo| halo.is_own[first(block)]);
        let mut anchors: Vec<Option<Anchor>> = vec![None; self.is_floating.len()];
        let mut add = |next: Anchor| anchors[next.part] = Some(anchors[next.part].map_or(next, |own| own.and(next)));
        for ConstantBlock { block, cell } in discretisation.constant_blocks() {
            if self.floats(cell) && is_own(block) {
                let (part, rank, entry) = (self.part_of(cell), self.team.rank(), load[first(block)]);
                add(Anchor {
                    part,
                    rank,
                    block,
                    cell,
                    strength: strength(block),
                    imbalance: entry,
                    turnover: entry.abs(),
                });
            }
        }
        let join = |(own, next): (Option<Anchor>, Option<Anchor>)| own.into_iter().chain(next).reduce(Anchor::and);
        let anchors = self.team.reduce(anchors, |all, next| all.into_iter().zip(next).map(join).collect());
        anchors.into_iter().flatten().collect()
    }

    /// Refuses a large imbalance, and notes a small one that is more than quadrature and round-off explain.
    fn check_balance(&mut self, setting: &Setting, anchors: &[Anchor]) -> Result<()> {
        let budgets = self.budgets(setting)?;
        for &Anchor { part, rank, cell, imbalance, turnover, .. } in anchors {
            let mut budget = budgets[part];
            // The loads of a jump are large, and cancel but for round-off.
            budget.quadrature_error += if setting.equation.may_jump() { ROUND_OFF * turnover } else { 0.0 };
            if imbalance.abs() > budget.allowing(TOLERATED) && rank == self.team.rank() {
                let place = format!(" on the part that holds {}", setting.mesh().describe_cell(cell));
                let place = if budgets.len() > 1 { &place } else { "" };
                let total = brief(imbalance);
                let message =
                    format!("the pure Neumann problem has no solution: ∫f + ∮g = {total}{place}, but must be zero");
                return Err(Error::input(message)
                    .remedy(
                        "balance the source and the boundary flux, or give a Dirichlet or Robin condition somewhere",
                    )
                    .about("boundary"));
            } else if imbalance.abs() > budget.allowing(ROUND_OFF) {
                self.proved_imbalance = Some(imbalance);
            }
        }
        Ok(())
    }

    /// One for each part.
    fn budgets(&self, setting: &Setting) -> Result<Vec<Budget>> {
        let mesh = setting.mesh();
        let mut budgets = vec![Budget::default(); self.is_floating.len()];
        for cell in mesh.own_cells() {
            let (source, measure) = (setting.source(cell), setting.space.measures()[cell]);
            let budget = &mut budgets[self.part_of(cell)];
            budget.size += measure * source.coefficients.iter().map(|value| value.abs()).sum::<f64>();
            budget.quadrature_error += source.quadrature_error().value();
        }
        for (side, source) in setting.all_side_sources().filter(|(side, _)| mesh.owns(side.cell)) {
            let budget = &mut budgets[self.part_of(side.cell)];
            budget.size += mesh.face_measure(side) * source.coefficients.iter().map(|value| value.abs()).sum::<f64>();
            budget.quadrature_error += source.quadrature_error().value();
        }
        let mut samples = Samples::default();
        let mut buffer = Matrix::default();
        let mut values = Vec::new();
        for (face, side, boundary) in setting.boundary_faces().filter(|(_, side, _)| mesh.owns(side.cell)) {
            samples.take(mesh, Place::Face(side), &setting.space.basis(side.cell), SIZE_EXACTNESS);
            setting.boundary_values(face, boundary, &samples, &mut buffer, &mut values)?;
            let budget = &mut budgets[self.part_of(side.cell)];
            budget.size += samples.integrate(|point| values[point].abs());
            budget.quadrature_error += match mesh.is_plain(side.cell) {
                true => setting.boundary_data(face, boundary).quadrature_error().value(),
                false => UNPROVED_SHARE * samples.integrate(|point| (values[point] - values[0]).abs()),
            };
        }
        Ok(self.team.reduce(budgets, |all, next| all.into_iter().zip(next).map(|(all, next)| all.and(next)).collect()))
    }
}

/// The block that pins a part's constant.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Anchor {
    part: usize,
    /// Its owner, its number there, and a cell that has it.
    rank: usize,
    block: usize,
    cell: usize,
    /// Whether it is not condensed, and its first diagonal entry.
    strength: (bool, f64),
    /// The part's `∫f + ∮g`, and the sum of the sizes of its terms.
    imbalance: f64,
    turnover: f64,
}

impl Anchor {
    /// The stronger, with the sums of both.
    fn and(self, next: Self) -> Self {
        let stronger = if next.strength >= self.strength { next } else { self };
        Self { imbalance: self.imbalance + next.imbalance, turnover: self.turnover + next.turnover, ..stronger }
    }
}

/// The data of a connected part.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Budget {
    size: f64,
    quadrature_error: f64,
}

impl Budget {
    fn and(self, other: Self) -> Self {
        Self { size: self.size + other.size, quadrature_error: self.quadrature_error + other.quadrature_error }
    }

    fn allowing(&self, share: f64) -> f64 {
        self.quadrature_error + share * self.size
    }
}
