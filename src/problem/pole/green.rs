//! The singular function `S = φ G` of one point `p`, and what the equation makes of it.
//!
//! About `p` the diffusion is `t K₀`, with one tensor `K₀` and a factor `t` that may differ from sector to sector. With
//! `ρ² = (x − p)·K₀⁻¹(x − p)`, the function `G` is `−c ρ`, `−c log ρ` or `c/ρ` in `D` = 1, 2 or 3 dimensions. Its flux runs
//! along the rays from `p`, so none crosses a flat face through `p`, and `div K₀∇G = 0`. Both facts are built into the
//! formulas, as no enclosure would see their terms cancel.
//!
//! The smooth factor `φ` is 1 at `p`. Its slope there cancels the terms in `∇G` that a varying coefficient, the weight
//! of a body of revolution and the advection leave. In a periodic body it also falls to zero before the periodic sides.

use super::Peak;
use crate::algebra::vector::{self, Point, Tensor};
use crate::formula::{Expr, Variable};
use crate::mesh::{FaceCurve, Mesh};
use crate::problem::pull_back::PullBack;
use crate::problem::sources::own_diffusion;
use crate::problem::terms::Terms;

/// The cut-off is `(1 − ρ²/R²)` to this power. Higher ones are smoother at the rim, and steeper inside.
const CUT_OFF_POWER: i32 = 6;
/// Terms that cancel to this share of their size do so exactly.
const ROUND_OFF: f64 = 1e-13;
/// Normals whose inner product is above this are those of one face of a cell.
const SAME_NORMAL: f64 = 1.0 - 1e-6;

#[derive(Debug, Clone)]
pub(super) struct Green {
    pub at: Point,
    /// Of the mesh; and `D`, which is that of the body for a point on its axis.
    pub axes: usize,
    pub dimension: usize,
    /// `c` and `K₀`, whose first entry is 1.
    pub strength: f64,
    pub shape: Tensor,
    /// `∇φ` at the point, and the `ρ` from which `φ` is zero.
    pub slope: Point,
    pub reach: Option<f64>,
    /// A flat face within this distance passes through the point.
    pub tolerance: f64,
    /// For the faces through the point in each curved zone, `(x − p)·n / ρ²` on the straight face.
    pub views: Vec<View>,
}

#[derive(Debug, Clone)]
pub(super) struct View {
    zone: usize,
    normal: Point,
    formula: Expr,
}

fn inner(a: &[Expr], b: &[Expr]) -> Expr {
    a.iter().zip(b).map(|(a, b)| a.clone() * b.clone()).sum()
}

fn times(factor: &Expr, field: &[Expr]) -> Vec<Expr> {
    field.iter().map(|entry| factor.clone() * entry.clone()).collect()
}

fn plus(a: Vec<Expr>, b: Vec<Expr>) -> Vec<Expr> {
    a.into_iter().zip(b).map(|(a, b)| a + b).collect()
}

impl View {
    /// With `x − p = δ Q(δ)`, the two powers of `δ` cancel by hand: the view is `Q × Q′ / Q·K₀⁻¹Q` for each unit of `δ`.
    pub fn new(zone: usize, face: &FaceCurve, straight: Point, shape: &Tensor) -> Self {
        let FaceCurve { normal, edge, terms } = face;
        if terms.is_empty() {
            return Self { zone, normal: *normal, formula: 0.0.into() };
        }
        let along = |axis: usize| {
            let offset = Expr::from(Variable::Straight(axis as u8)) - straight[axis].into();
            Expr::from(edge[axis] / vector::inner(*edge, *edge)) * offset
        };
        let step = along(0) + along(1);
        let series = |terms: &mut dyn DoubleEndedIterator<Item = f64>| {
            terms.rev().fold(Expr::from(0.0), |sum, term| sum * step.clone() + term.into())
        };
        let chord = [0, 1].map(|axis| series(&mut terms.iter().map(|term| term[axis])));
        let turn =
            [0, 1].map(|axis| series(&mut terms.iter().enumerate().skip(1).map(|(k, term)| k as f64 * term[axis])));
        let inverse = vector::inverse(shape, 2);
        let square = inner(&chord, &[0, 1].map(|row| inner(&inverse[row].map(Expr::from), &chord)));
        let cross = chord[0].clone() * turn[1].clone() - chord[1].clone() * turn[0].clone();
        let orientation = (normal[0] * edge[1] - normal[1] * edge[0]).signum();
        Self { zone, normal: *normal, formula: Expr::from(orientation / vector::norm(*edge)) * cross / square }
    }
}

impl Green {
    pub fn scaled(&self, rate: f64) -> Self {
        Self { strength: rate * self.strength, ..self.clone() }
    }

    pub fn peak(&self) -> Option<Peak> {
        (self.dimension > 1).then_some(Peak { at: self.at, sign: self.strength.signum() })
    }

    pub fn curved_zones(&self) -> impl Iterator<Item = usize> {
        self.views.iter().map(|view| view.zone)
    }

    fn is_on_axis(&self) -> bool {
        self.dimension > self.axes
    }

    /// `x − p`
    fn offset(&self) -> Vec<Expr> {
        (0..self.axes).map(|axis| Expr::from(Variable::POSITION[axis]) - self.at[axis].into()).collect()
    }

    /// `L⁻¹ (x − p)`, for `K₀ = L Lᵀ`.
    fn coordinates(&self) -> Vec<Expr> {
        let mut lower: Tensor = [[0.0; 3]; 3];
        let mut coordinates: Vec<Expr> = Vec::new();
        for (row, offset) in self.offset().into_iter().enumerate() {
            for column in 0..=row {
                let rest = self.shape[row][column] - vector::inner(lower[row], lower[column]);
                lower[row][column] = if column == row { rest.sqrt() } else { rest / lower[column][column] };
            }
            let earlier = inner(&lower[row].map(Expr::from), &coordinates);
            coordinates.push((offset - earlier) / lower[row][row].into());
        }
        coordinates
    }

    /// `ρ`
    fn distance(&self) -> Expr {
        let coordinates = self.coordinates();
        match &coordinates[..] {
            [only] => only.clone().abs(),
            _ => coordinates.into_iter().reduce(Expr::hypot).unwrap_or(0.0.into()),
        }
    }

    /// `G`
    fn kernel(&self) -> Expr {
        let strength = Expr::from(self.strength);
        match self.dimension {
            1 => -strength * self.distance(),
            2 => -strength * (self.distance() / self.reach.unwrap_or(self.unit()).into()).log(),
            _ => strength / self.distance(),
        }
    }

    /// About the size of the mesh. It keeps the logarithm small in any units.
    fn unit(&self) -> f64 {
        self.tolerance / super::sectors::ON_FACE
    }

    /// `−c / ρᴰ`, which takes `x − p` to `K₀∇G`.
    fn decay(&self) -> Expr {
        Expr::from(-self.strength) / self.distance().powi(self.dimension as i32)
    }

    fn kernel_gradient(&self) -> Vec<Expr> {
        if self.dimension == 1 {
            return self.kernel().gradient(1);
        }
        let inverse = vector::inverse(&self.shape, self.axes);
        (0..self.axes).map(|row| inner(&inverse[row].map(Expr::from), &self.offset()) * self.decay()).collect()
    }

    /// The two factors of `φ`.
    fn tilt(&self) -> Expr {
        Expr::from(1.0) + inner(&self.slope.map(Expr::from), &self.offset())
    }

    fn cut_off(&self) -> Expr {
        let Some(reach) = self.reach else { return 1.0.into() };
        let square = inner(&self.coordinates(), &self.coordinates()) / (reach * reach).into();
        (Expr::from(1.0) - square).max(0.0.into()).powi(CUT_OFF_POWER)
    }

    pub fn formula(&self) -> Expr {
        self.tilt() * self.cut_off() * self.kernel()
    }

    fn apply(&self, tensor: &[[Expr; 3]; 3], field: &[Expr]) -> Vec<Expr> {
        tensor[..self.axes].iter().map(|row| inner(row, field)).collect()
    }

    /// `κ − t K₀`, with `t` the first entry of `κ`.
    pub fn deviation(&self, diffusion: &[[Expr; 3]; 3]) -> [[Expr; 3]; 3] {
        let entry = |row: usize, column: usize| {
            let rest = diffusion[row][column].clone() - diffusion[0][0].clone() * self.shape[row][column].into();
            let is_round_off = |(rest, size): (f64, f64)| rest.abs() <= ROUND_OFF * size;
            let vanishes = rest.constant().zip(diffusion[0][0].constant()).is_some_and(is_round_off) || rest.cancels();
            if vanishes || row.max(column) >= self.axes { 0.0.into() } else { rest }
        };
        [0, 1, 2].map(|row| [0, 1, 2].map(|column| entry(row, column)))
    }

    /// `div wκ − wβ` with the weight `w`: the factor of `∇G` in the equation. On the axis `G` allows for the weight.
    pub fn drift(&self, mesh: &Mesh, body: &Terms<Expr>) -> Vec<Expr> {
        let weighted = |entry: &Expr| mesh.symmetry().weighted(entry.clone());
        let of_row = |row: usize| {
            let entries = &body.diffusion[row][..self.axes];
            let spread = match self.is_on_axis() {
                true => weighted(&Expr::divergence(entries)),
                false => Expr::divergence(&entries.iter().map(weighted).collect::<Vec<_>>()),
            };
            spread - weighted(&body.advection[row])
        };
        (0..self.axes).map(of_row).collect()
    }

    /// The sum, less what round-off leaves of it at the point.
    fn cancelled(&self, first: Expr, second: Expr) -> Expr {
        let meanings = [0, 1, 2].map(|axis| (Variable::POSITION[axis], Expr::from(self.at[axis])));
        let at_point = |formula: &Expr| formula.substitute_all(&meanings).constant().unwrap_or(f64::NAN);
        let sum = first.clone() + second;
        let left = at_point(&sum);
        if left.abs() <= ROUND_OFF * at_point(&first).abs() { sum - left.into() } else { sum }
    }

    /// `div w(κ∇S − βS) − wμS` beside the point.
    pub fn residual(&self, mesh: &Mesh, body: &Terms<Expr>) -> Expr {
        let weight = mesh.symmetry().weighted(1.0.into());
        let [tilt, cut_off] = [self.tilt(), self.cut_off()];
        let factor = tilt.clone() * cut_off.clone();
        let flux_of = |smooth: &Expr| times(&weight, &self.apply(&body.diffusion, &smooth.gradient(self.axes)));
        let pairs = times(&tilt, &self.drift(mesh, body)).into_iter().zip(times(&2.0.into(), &flux_of(&tilt)));
        let tilted: Vec<Expr> = pairs.map(|(drift, flux)| self.cancelled(drift, flux)).collect();
        let along = plus(times(&cut_off, &tilted), times(&(Expr::from(2.0) * tilt), &flux_of(&cut_off)));
        let carried = times(&-(weight.clone() * factor.clone()), &body.advection[..self.axes]);
        let absorbed = weight.clone() * body.reaction.clone() * factor.clone();
        let smooth = Expr::divergence(&plus(flux_of(&factor), carried)) - absorbed;
        let gradient = self.kernel_gradient();
        let deviation = self.deviation(&body.diffusion);
        let of_row = |row: usize| inner(&deviation[row], &gradient[row].gradient(self.axes));
        let mut anisotropic = weight.clone() * (0..self.axes).map(of_row).sum::<Expr>();
        if self.is_on_axis() {
            anisotropic = anisotropic + weight.derivative(Variable::X) * inner(&deviation[0], &gradient);
        }
        inner(&along, &gradient) + smooth * self.kernel() + factor * anisotropic
    }

    /// `w (κ∇S − βS)·n` on the straight face. With the number of a `zone`, its faces through the point are heeded.
    pub fn inflow(&self, pull_back: PullBack, body: &Terms<Expr>, zone: Option<usize>) -> Expr {
        let weight = pull_back.mesh.symmetry().weighted(1.0.into());
        let factor = self.tilt() * self.cut_off();
        // A switch may lie along the face, where its formula could take the wrong side.
        let own = &body.diffusion[0][0];
        let level = if own.switches_in_space() { own_diffusion().formula(0) } else { own.clone() };
        let deviation = self.deviation(&body.diffusion);
        let slopes = factor.gradient(self.axes);
        let diffused = plus(
            times(&level, &self.apply(&self.shape.map(|row| row.map(Expr::from)), &slopes)),
            self.apply(&deviation, &slopes),
        );
        let smooth = plus(diffused, times(&-factor.clone(), &body.advection[..self.axes]));
        let rest =
            plus(times(&self.kernel(), &smooth), times(&factor, &self.apply(&deviation, &self.kernel_gradient())));
        weight * (level * factor * self.radial_flux(pull_back, zone) + pull_back.through_face(&rest))
    }

    /// `K₀∇G·n`
    fn radial_flux(&self, pull_back: PullBack, zone: Option<usize>) -> Expr {
        let height = pull_back.through_face(&self.offset());
        let flux = height.clone() * self.decay();
        if !pull_back.has_chart {
            return (height.abs() - self.tolerance.into()).if_positive(flux, 0.0.into());
        }
        let beyond_square = Expr::from(-self.strength) / self.distance().powi(self.dimension as i32 - 2);
        self.views.iter().filter(|view| Some(view.zone) == zone).fold(flux, |flux, view| {
            let alignment = inner(&view.normal.map(Expr::from), &Variable::NORMAL.map(Expr::from));
            (alignment - SAME_NORMAL.into()).if_positive(view.formula.clone() * beyond_square.clone(), flux)
        })
    }
}
