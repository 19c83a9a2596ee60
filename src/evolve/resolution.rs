//! How finely a run is resolved, and where its observables ask for more. Their error is estimated from a second run of a
//! higher degree. A cell is blamed by the product of two *tails*, the terms beyond the first run's degree: that of the
//! solution, and that of the observable's dual.

use serde::{Deserialize, Serialize};
use std::sync::Arc;

use super::Operator;
use crate::adapt::{Marking, Marks, mark_among, refine};
use crate::algebra::dense::{add_scaled, dot};
use crate::algebra::vector;
use crate::mesh::Mesh;
use crate::method::Past;
use crate::observe::Observable;
use crate::problem::{Equation, Setting};
use crate::space::{Field, Space, StoredSpace, size};
use crate::study::Study;
use crate::support::checkpoint::{decode, encode};
use crate::support::error::Result;

/// The degrees that the second run has more, by dimension. Two see an error that symmetry hides from one.
const ENRICHMENT: [usize; 3] = [2, 2, 1];
/// The error is taken to fall like the degree to minus this power, as it does at a re-entrant edge.
const DEGREE_POWER: i32 = 3;
/// By dimension. Beyond it, cells are bisected.
const HIGHEST_DEGREE: [usize; 3] = [8, 8, 4];
/// The cells with this share of the blame are halved, unless they fill that share of the mesh: then the degree is raised.
const MARKED_SHARE: f64 = 0.8;
const SPREAD: f64 = 0.2;
/// The share of the blame that goes by the solution's tail alone, as one steady dual stands for all times.
const PRIMAL_SHARE: f64 = 0.1;
/// That dual is for one implicit step of the run's length over this number.
const DUAL_SHIFT: f64 = 3.0;
/// In one round.
const MOST_HALVINGS: f64 = 3.0;
/// Refinement is given up if so many rounds have not lowered the error by this factor.
const PATIENCE: usize = 6;
const PROGRESS: f64 = 1.5;

#[derive(Clone)]
pub(crate) struct Resolution {
    /// As in a [`Study`]. If ranks have refined it together, only the `part` is the refined one.
    whole: Arc<Mesh>,
    part: Option<Arc<Mesh>>,
    pub degree: usize,
    /// Of the steps in time.
    pub halvings: u32,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct StoredResolution {
    /// An encoded [`StoredSpace`].
    space: Vec<u8>,
    halvings: u32,
}

impl StoredResolution {
    pub fn restore(&self, study: &Study) -> Result<Resolution> {
        let stored = decode::<StoredSpace>(&self.space)?;
        let (degree, stored) = (stored.first_degree(), stored.into_mesh());
        let (whole, part) = match (study.sharing(), stored.twigs()) {
            (Some(sharing), Some(twigs)) => {
                stored.check_root(&study.mesh)?;
                (study.mesh.clone(), Some(study.mesh.shared_from(&twigs[sharing.team.share_of(twigs.len())], sharing)?))
            }
            (sharing, _) => {
                let whole = stored.restore_in_run(&study.mesh)?;
                (whole.clone(), sharing.map(|sharing| whole.shared(sharing)).transpose()?)
            }
        };
        Ok(Resolution { whole, part, degree, halvings: self.halvings })
    }
}

/// Given the error of each round so far.
pub(crate) fn has_stalled(errors: &[f64]) -> bool {
    let (earlier, later) = errors.split_at(errors.len().saturating_sub(PATIENCE));
    let least = |errors: &[f64]| errors.iter().copied().fold(f64::INFINITY, f64::min);
    !earlier.is_empty() && least(later) * PROGRESS >= least(earlier)
}

impl Resolution {
    /// As the user gave it.
    pub fn of(study: &Study) -> Self {
        Self { whole: study.mesh.clone(), part: study.part.clone(), degree: study.method.degree, halvings: 0 }
    }

    /// The one that this rank works on.
    pub fn mesh(&self) -> &Arc<Mesh> {
        self.part.as_ref().unwrap_or(&self.whole)
    }

    pub fn stored(&self) -> Result<StoredResolution> {
        let space = match &self.part {
            Some(part) => StoredSpace::of_shared(part, self.degree),
            None => StoredSpace::new(&*Space::uniform(&self.whole, self.degree)?),
        };
        Ok(StoredResolution { space: encode(&space), halvings: self.halvings })
    }

    pub fn study(&self, given: &Study) -> Study {
        Study {
            mesh: self.whole.clone(),
            part: self.part.clone(),
            method: given.method.with_degree(self.degree),
            ..given.clone()
        }
    }

    pub fn with_degree(self, degree: usize) -> Self {
        Self { degree, ..self }
    }

    pub fn enriched(&self) -> Self {
        Self { degree: self.degree + ENRICHMENT[self.whole.dimension() - 1], ..self.clone() }
    }

    pub fn halved(&self) -> Self {
        Self { halvings: self.halvings + 1, ..self.clone() }
    }

    /// The error in space for each unit by which the [enriched](Self::enriched) run differs.
    pub fn extrapolation(&self) -> f64 {
        (1.0 - (self.degree as f64 / self.enriched().degree as f64).powi(DEGREE_POWER)).recip()
    }

    /// With steps that lower an error of this `order` by the factor `excess`.
    pub fn with_shorter_steps(self, excess: f64, order: usize) -> Self {
        Self {
            halvings: self.halvings + (excess.log2() / order as f64).ceil().clamp(1.0, MOST_HALVINGS) as u32,
            ..self
        }
    }

    /// With a higher degree, if that is free and the `blame` is spread; or else with smaller cells.
    pub fn refined(self, blame: &[f64], has_free_degree: bool) -> Result<Self> {
        let mesh = self.mesh();
        let marked = mark_among(mesh.team(), blame, Marking::Dorfler(MARKED_SHARE)).bisections.unwrap_or_default();
        let measure = |cell: usize| mesh.simplex(cell).measure();
        let covered = mesh.sum_over_cells(|cell| if marked[cell] > 0 { measure(cell) } else { 0.0 });
        let is_spread = covered == 0.0 || covered > SPREAD * mesh.sum_over_cells(measure);
        if has_free_degree && (is_spread || self.degree < 2) && self.degree < HIGHEST_DEGREE[mesh.dimension() - 1] {
            return Ok(Self { degree: self.degree + 1, ..self });
        }
        let extent = mesh.extent();
        let halving = |cell: usize| marked[cell] * u8::from(mesh.can_bisect(cell, extent)) * mesh.dimension() as u8;
        let finer = refine(mesh, &Marks::new((0..marked.len()).map(halving).collect()))?;
        Ok(if finer.is_shared() { Self { part: Some(finer), ..self } } else { Self { whole: finer, ..self } })
    }
}

/// Of the solutions of an enriched run.
pub(crate) struct Tails {
    degree: usize,
    /// For each species and cell, the sum of the squared L2 norms.
    squares: Vec<f64>,
    latest: Option<Field>,
}

fn squared_tails(field: &Field, degree: usize) -> impl Iterator<Item = f64> {
    let first = size(field.mesh().dimension(), degree);
    let square = move |species: usize, cell: usize| {
        let tail = field.cell_of(species, cell).get(first..).unwrap_or_default();
        field.space.measures()[cell] * dot(tail, tail)
    };
    (0..field.species).flat_map(move |species| (0..field.mesh().cell_count()).map(move |cell| square(species, cell)))
}

/// The energy of a tail for each unit of its squared L2 norm, but for a constant. What does not move is stored until the `end`.
fn stiffness(setting: &Setting, cell: usize, end: f64) -> f64 {
    if setting.equation.species.is_still {
        return DUAL_SHIFT / end * setting.mean_capacity(cell);
    }
    let mean = &setting.coefficients(cell).mean;
    let length = setting.mesh().diameter(cell);
    let diffusion: f64 = (0..3).map(|axis| mean.diffusion[axis][axis]).sum();
    diffusion / (length * length) + vector::norm(mean.advection) / length + mean.reaction.abs()
}

/// Adds the `shares` of each species and cell to the `blame`, scaled to this `total`.
fn add_shares(mesh: &Mesh, blame: &mut [f64], total: f64, shares: &[f64]) {
    let count = mesh.cell_count();
    let shares = &Vec::from_iter((0..count).map(|cell| shares[cell..].iter().step_by(count).sum::<f64>()));
    let scale = total / mesh.sum_over_cells(|cell| shares[cell]);
    add_scaled(&mut blame[mesh.own_cells()], if scale.is_finite() { scale } else { 0.0 }, mesh.own_of(shares));
}

impl Tails {
    pub fn beyond(resolution: &Resolution) -> Self {
        Self { degree: resolution.degree, squares: Vec::new(), latest: None }
    }

    pub fn add(&mut self, field: &Field) {
        self.squares.resize(field.species * field.mesh().cell_count(), 0.0);
        self.squares.iter_mut().zip(squared_tails(field, self.degree)).for_each(|(sum, square)| *sum += square);
        self.latest = Some(field.clone());
    }

    /// Each cell's share of the errors of some observables, each of which comes with its weight. `study` is the enriched.
    pub fn blame(
        &self,
        study: &Study,
        equation: &Equation,
        end: f64,
        weighted: &[(f64, &Observable)],
    ) -> Result<Vec<f64>> {
        let space = study.first_space()?;
        let latest = self.latest.as_ref().map_or_else(|| equation.start(&space), |field| field.projected(&space))?;
        let cells = 0..space.mesh().cell_count();
        let mut operator = Operator::new(space, equation, study.method, end, &study.solver, weighted.len())?;
        let shift = DUAL_SHIFT / end;
        operator.prepare(shift)?;
        let transposed = operator.transposed_solver()?;
        if !equation.is_plain() {
            let history = Field::combination(&[(shift, &latest)]);
            operator.system.set_state(Past { shift, history: Some(&history) }, latest.clone())?;
        }
        let of_species = |setting| cells.clone().map(move |cell| stiffness(setting, cell, end));
        let stiffness: Vec<f64> = operator.system.settings().flat_map(of_species).collect();
        let primal: Vec<f64> =
            stiffness.iter().enumerate().map(|(at, own)| own * self.squares.get(at).unwrap_or(&0.0)).collect();
        let mut blame = vec![0.0; cells.len()];
        for &(weight, observable) in weighted {
            add_shares(
                latest.mesh(),
                &mut blame,
                if observable.is_of_field() { PRIMAL_SHARE * weight } else { weight },
                &primal,
            );
            if observable.is_of_field() {
                let (mut dual, density) = (vec![0.0; operator.system.len()], observable.derivative(&latest, end)?);
                // Only the tails of the dual count, for which species need not be transposed.
                match equation.is_plain() {
                    true => operator.solve_with(transposed.as_ref(), dual.clone(), &density, &mut dual)?,
                    false => operator.solve(dual.clone(), &density, &mut dual)?,
                }
                let dual = operator.system.polynomials(&dual)?;
                let products = squared_tails(&dual, self.degree).enumerate();
                let products: Vec<f64> =
                    products.map(|(cell, own)| (own * stiffness[cell] * primal[cell]).sqrt()).collect();
                add_shares(latest.mesh(), &mut blame, (1.0 - PRIMAL_SHARE) * weight, &products);
            }
        }
        Ok(blame)
    }
}
