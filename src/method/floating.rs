//! The constants that pure Neumann conditions leave free, and the balance that their data must have.

use super::Discretisation;
use super::transfer::ConstantBlock;
use crate::algebra::dense::{Matrix, add_scaled};
use crate::algebra::vector::brief;
use crate::linear::BlockMatrix;
use crate::mesh::Parts;
use crate::problem::Setting;
use crate::proof::Approximate;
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
}

/// What was added to the matrix's diagonal to fix a part's constant.
struct Pin {
    row: usize,
    stiffness: f64,
}

impl Floating {
    pub fn new(setting: &Setting) -> Self {
        let Parts { of_cells: parts, count } = setting.bodies();
        let mut is_floating = vec![true; count];
        for (_, side, boundary) in setting.boundary_faces() {
            is_floating[parts[side.cell] as usize] &= !boundary.is_essential() && boundary.robin.is_zero();
        }
        if setting.equation.has_advection {
            // Between a given total flux and an open boundary, the flow itself fixes the solution.
            let mut kinds = vec![[false; 2]; count];
            let faces = setting.boundary_faces().filter(|(_, side, _)| !setting.mesh().is_on_axis(*side));
            faces.for_each(|(_, side, own)| kinds[parts[side.cell] as usize][usize::from(own.is_open())] = true);
            is_floating.iter_mut().zip(kinds).for_each(|(floats, kinds)| *floats &= kinds != [true; 2]);
        }
        if is_floating.contains(&true) {
            for (cell, &part) in parts.iter().enumerate() {
                is_floating[part as usize] &= setting.coefficients(cell).mean.reaction == 0.0;
            }
        }
        Self { parts, is_floating, proved_imbalance: None, subtracted: Vec::new(), pins: Vec::new() }
    }

    /// Whether a cell is in such a part.
    pub fn floats(&self, cell: usize) -> bool {
        self.parts.get(cell).is_some_and(|&part| self.is_floating[part as usize])
    }

    pub fn any(&self) -> bool {
        self.is_floating.contains(&true)
    }

    /// For each floating part, the mean of a quantity with these integrals over the cells; zero for the others.
    pub fn means(&self, measures: &[f64], integral: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut totals = vec![0.0; self.is_floating.len()];
        let mut sizes = totals.clone();
        for cell in (0..self.parts.len()).filter(|&cell| self.floats(cell)) {
            totals[self.part_of(cell)] += integral(cell);
            sizes[self.part_of(cell)] += measures[cell];
        }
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
        let mut imbalances = vec![0.0; self.parts.len()];
        for anchor in &anchors {
            let row = discretisation.layout.range(anchor.block as u32).start;
            self.pins.push(Pin { row, stiffness: matrix.pin(anchor.block) });
            imbalances[anchor.cell] = anchor.imbalance;
        }
        let Some(sink) = sink else {
            let means = self.means(setting.space.measures(), |cell| imbalances[cell]);
            discretisation.add_cell_load(|cell| (-means[self.part_of(cell)], &[1.0]), load);
            return Ok(());
        };
        // The primal solution has mean zero over the body, so that is where its dual loses an even load.
        let means = self.means(setting.space.body_measures(), |cell| imbalances[cell]);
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
        let mut anchors: Vec<Option<Anchor>> = vec![None; self.is_floating.len()];
        for ConstantBlock { block, cell } in
            discretisation.constant_blocks().into_iter().filter(|own| self.floats(own.cell))
        {
            let anchor =
                anchors[self.part_of(cell)].get_or_insert(Anchor { block, cell, imbalance: 0.0, turnover: 0.0 });
            let entry = load[layout.range(block as u32).start];
            anchor.imbalance += entry;
            anchor.turnover += entry.abs();
            if strength(block) >= strength(anchor.block) {
                *anchor = Anchor { block, cell, ..*anchor };
            }
        }
        anchors.into_iter().flatten().collect()
    }

    /// Refuses a large imbalance, and notes a small one that is more than quadrature and round-off explain.
    fn check_balance(&mut self, setting: &Setting, anchors: &[Anchor]) -> Result<()> {
        let budgets = self.budgets(setting)?;
        for &Anchor { cell, imbalance, turnover, .. } in anchors {
            let mut budget = budgets[self.part_of(cell)];
            // The loads of a jump are large, and cancel but for round-off.
            budget.quadrature_error += if setting.equation.may_jump() { ROUND_OFF * turnover } else { 0.0 };
            if imbalance.abs() > budget.allowing(TOLERATED) {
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
        for (cell, measure) in setting.space.measures().iter().enumerate() {
            let source = setting.source(cell);
            let budget = &mut budgets[self.part_of(cell)];
            budget.size += measure * source.coefficients.iter().map(|value| value.abs()).sum::<f64>();
            budget.quadrature_error += source.quadrature_error().value();
        }
        for (side, source) in setting.all_side_sources() {
            let budget = &mut budgets[self.part_of(side.cell)];
            budget.size += mesh.face_measure(side) * source.coefficients.iter().map(|value| value.abs()).sum::<f64>();
            budget.quadrature_error += source.quadrature_error().value();
        }
        let mut samples = Samples::default();
        let mut buffer = Matrix::default();
        let mut values = Vec::new();
        for (face, side, boundary) in setting.boundary_faces() {
            samples.take(mesh, Place::Face(side), &setting.space.basis(side.cell), SIZE_EXACTNESS);
            setting.boundary_values(face, boundary, &samples, &mut buffer, &mut values)?;
            let budget = &mut budgets[self.part_of(side.cell)];
            budget.size += samples.integrate(|point| values[point].abs());
            budget.quadrature_error += match mesh.is_plain(side.cell) {
                true => setting.boundary_data(face, boundary).quadrature_error().value(),
                false => UNPROVED_SHARE * samples.integrate(|point| (values[point] - values[0]).abs()),
            };
        }
        Ok(budgets)
    }
}

/// The block that pins a part's constant.
#[derive(Clone, Copy)]
struct Anchor {
    block: usize,
    /// One that has the block.
    cell: usize,
    /// The part's `∫f + ∮g`, and the sum of the sizes of its terms.
    imbalance: f64,
    turnover: f64,
}

/// The data of a connected part.
#[derive(Clone, Copy, Default)]
struct Budget {
    size: f64,
    quadrature_error: f64,
}

impl Budget {
    fn allowing(&self, share: f64) -> f64 {
        self.quadrature_error + share * self.size
    }
}
