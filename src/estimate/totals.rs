//! Adds the cells' terms up to the bound: `estimate² = (‖conforming‖ + algebraic)² + ‖nonconforming‖²`, with norms over
//! the cells.

use super::cell::storage;
use super::cell_flux::CellBound;
use super::dirichlet::Liftings;
use super::{Estimate, Estimator, Evidence, Parts, Verdict, algebraic, obstacles, reactive};
use crate::method::{FaceFlux, Solution};
use crate::proof::Upper;
use crate::ranks::Team;
use crate::space::Field;
use crate::support::parallel;

/// A bound on the dual norm of the residual.
struct Residual {
    total: Upper,
    flux: Upper,
    /// The oscillation, and what the errors of quadrature add.
    data: Upper,
    unresolved: Upper,
    algebraic: Upper,
    squared_indicators: Vec<f64>,
    /// Whether something is proved to take up the imbalance of each part without Dirichlet faces.
    is_anchored: bool,
}

/// What the cells' terms add up to.
#[derive(Clone, Copy, Default, serde::Serialize, serde::Deserialize)]
struct Totals {
    /// Sums of squares.
    conforming: Upper,
    flux: Upper,
    oscillation: Upper,
    nonconforming: Upper,
    potential: Upper,
    dirichlet: Upper,
    round_off: Upper,
    /// A plain sum.
    quadrature_error: Upper,
    has_unmet: bool,
}

impl Totals {
    fn of(cells: &[CellBound]) -> Self {
        let of_cell = |cell: &CellBound| Self {
            conforming: cell.conforming().squared(),
            flux: cell.flux.squared(),
            oscillation: cell.oscillation.squared(),
            nonconforming: cell.nonconforming().squared(),
            potential: cell.potential.squared(),
            dirichlet: cell.dirichlet.squared(),
            round_off: Upper::proved(cell.round_off).squared(),
            quadrature_error: cell.quadrature_error,
            has_unmet: cell.unmet_on_faces.is_some(),
        };
        let of_range =
            |range: std::ops::Range<usize>| cells[range].iter().map(of_cell).fold(Self::default(), Self::and);
        parallel::map(parallel::ranges(cells.len()), of_range).into_iter().fold(Self::default(), Self::and)
    }

    #[inline]
    fn and(self, other: Self) -> Self {
        Self {
            conforming: self.conforming + other.conforming,
            flux: self.flux + other.flux,
            oscillation: self.oscillation + other.oscillation,
            nonconforming: self.nonconforming + other.nonconforming,
            potential: self.potential + other.potential,
            dirichlet: self.dirichlet + other.dirichlet,
            round_off: self.round_off + other.round_off,
            quadrature_error: self.quadrature_error + other.quadrature_error,
            has_unmet: self.has_unmet || other.has_unmet,
        }
    }
}

impl Residual {
    fn equilibrated(solution: &Solution, cells: &[CellBound], totals: &Totals) -> Self {
        // In a bound in time, the capacity takes up the imbalances.
        let (algebraic, unresolved) = if solution.setting().equation.is_proved_in_time {
            (Some(Upper::ZERO), Some(Upper::ZERO))
        } else {
            solution.field.mesh().team().join(
                || algebraic::of_imbalances(solution, cells),
                || algebraic::of_quadrature(solution, cells, totals.quadrature_error),
            )
        };
        let is_anchored = algebraic.is_some() && unresolved.is_some();
        let algebraic = algebraic.unwrap_or_default();
        let unresolved = unresolved.unwrap_or_default();
        let quadrature_error = totals.quadrature_error.value();
        // The quadrature's part of the bound is shared among the indicators by each cell's error.
        let per_error = if quadrature_error > 0.0 { unresolved.value().powi(2) / quadrature_error } else { 0.0 };
        let square = |cell: &CellBound| cell.conforming().value().powi(2) + per_error * cell.quadrature_error.value();
        Self {
            total: totals.conforming.sqrt() + unresolved + algebraic,
            flux: totals.flux.sqrt(),
            data: totals.oscillation.sqrt() + unresolved,
            unresolved,
            algebraic,
            squared_indicators: parallel::tabulate(cells.len(), |cell| square(&cells[cell])),
            is_anchored,
        }
    }

    fn reactive(team: &Team, indicators: Vec<Upper>) -> Self {
        let total = team.sum(indicators.iter().map(|own| own.squared()).sum::<Upper>()).sqrt();
        let zero = Upper::ZERO;
        let squared_indicators = indicators.iter().map(|indicator| indicator.value().powi(2)).collect();
        Self {
            total,
            flux: total,
            data: zero,
            unresolved: zero,
            algebraic: zero,
            squared_indicators,
            is_anchored: true,
        }
    }
}

pub(super) fn add_up(
    solution: &Solution,
    estimator: Estimator,
    cells: &[CellBound],
    liftings: &Liftings,
    rest: Option<Field>,
    flux: FaceFlux,
) -> Estimate {
    let mesh = solution.field.mesh();
    let totals = mesh.team().reduce(Totals::of(mesh.own_of(cells)), Totals::and);
    let equilibrated = Residual::equilibrated(solution, cells, &totals);
    let is_anchored = equilibrated.is_anchored;
    let reactive = reactive::indicators(mesh, |cell| cells[cell].reactive.as_deref())
        .map(|own| Residual::reactive(mesh.team(), own));
    let residual =
        reactive.filter(|reactive| reactive.total.value() < equilibrated.total.value()).unwrap_or(equilibrated);
    let potential = totals.potential.sqrt();
    let dirichlet = totals.dirichlet.sqrt();
    let round_off = totals.round_off.sqrt() + algebraic::of_round_off(solution, cells);
    let total = (residual.total + round_off).hypot(totals.nonconforming.sqrt());
    let unanchored = "the reaction, Robin coefficient or contact that fixes the solution could not be shown to be positive on any cell or face";
    let with_unmet = if totals.has_unmet { cells } else { &[] };
    let obstacle =
        obstacles::to_bound(solution, liftings, with_unmet).or((!is_anchored).then(|| unanchored.to_owned()));
    let mut squared_indicators = residual.squared_indicators;
    if totals.nonconforming.value() > 0.0 {
        squared_indicators
            .iter_mut()
            .zip(cells)
            .for_each(|(square, cell)| *square += cell.nonconforming().value().powi(2));
    }
    let imbalance = |cell: usize| Upper::proved(cells[cell].imbalance.abs()) + cells[cell].quadrature_error;
    Estimate {
        verdict: Verdict::new(total, obstacle),
        squared_indicators,
        estimator,
        goals: Vec::new(),
        dominant: Vec::new(),
        parts: Parts {
            flux: residual.flux.value(),
            nonconforming: potential.value(),
            data: residual.data.hypot(dirichlet).value(),
            algebraic: (residual.algebraic + round_off).value(),
            round_off: round_off.value(),
        },
        evidence: Some(Evidence {
            distance: total + potential,
            unbalanced: residual.algebraic + residual.unresolved + round_off,
            imbalances: parallel::tabulate(cells.len(), imbalance),
            lifting: dirichlet,
            lifted_norms: liftings.norms().collect(),
            rest,
            flux,
            is_conservative: !(0..cells.len()).any(|cell| storage(solution, cell).is_some()),
        }),
    }
}
