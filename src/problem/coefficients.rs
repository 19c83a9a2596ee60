//! Diffusion, advection and reaction on each cell: checked, averaged, and bounded from below.

use super::equation::not_finite;
use super::{Datum, Equation, Setting};
use crate::error::{Error, Result};
use crate::formula::{Enclosure, Inputs, Region};
use crate::mesh::{Mesh, Simplex};
use crate::parallel;
use crate::space::{Basis, Effort, Place, Resolver, Samples, Space};
use crate::vector::{self, Point, Tensor, brief};

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Pointwise {
    pub diffusion: Tensor,
    pub advection: Point,
    pub reaction: f64,
    /// `μ + ½ div β`, the weight of `u²` in the energy.
    pub damping: f64,
}

const OUTPUTS: usize = 14;

impl Pointwise {
    #[inline]
    fn from_outputs(output: impl Fn(usize) -> f64) -> Self {
        let triple = |first: usize| [output(first), output(first + 1), output(first + 2)];
        Self {
            diffusion: [triple(0), triple(3), triple(6)],
            advection: triple(9),
            reaction: output(12),
            damping: output(13),
        }
    }

    /// The least eigenvalue of a valid diffusion, with round-off about zero removed.
    fn check(&self, point: Point, dimension: usize) -> Result<f64> {
        let parts = [
            ("diffusion", self.diffusion.as_flattened()),
            ("advection", &self.advection),
            ("reaction", &[self.reaction]),
            ("advection", &[self.damping]),
        ];
        for (key, values) in parts {
            if let Some(&value) = values.iter().find(|value| !value.is_finite()) {
                return Err(not_finite(&format!("`{key}`"), value, point, dimension).about(key));
            }
        }
        let ((least, greatest), tensor) = (vector::eigenvalue_range(&self.diffusion, dimension), &self.diffusion);
        let place = || vector::describe(point, dimension);
        if (0..3).any(|a| (0..a).any(|b| (tensor[a][b] - tensor[b][a]).abs() > 1e-12 * greatest.abs())) {
            return Err(Error::input(format!("the diffusion tensor is not symmetric at {}", place()))
                .remedy("make entries (i, j) and (j, i) equal")
                .about("diffusion"));
        }
        if least < -1e-14 * greatest.abs() {
            let what = if least == greatest { "" } else { "least eigenvalue " };
            return Err(Error::input(format!("the diffusion is negative ({what}{}) at {}", brief(least), place()))
                .remedy("the equation is −div(κ∇u) = f with κ ≥ 0, so the minus sign is there already")
                .about("diffusion"));
        }
        Ok(if least < 1e-14 * greatest { 0.0 } else { least })
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct CellCoefficients {
    pub mean: Pointwise,
    /// Of the mean diffusion, where that is definite.
    pub inverse: Tensor,
    /// A lower bound on the eigenvalues of the diffusion.
    pub least_diffusion: f64,
    /// A lower bound on the damping; negative only if a sample of it is.
    pub least_damping: f64,
    /// Whether the mean is the value everywhere in the cell: for all coefficients, and for the diffusion.
    pub is_uniform: bool,
    pub has_uniform_diffusion: bool,
    /// Whether the advection may jump inside the cell.
    pub has_rough_advection: bool,
}

impl CellCoefficients {
    fn uniform(mean: Pointwise, point: Point, dimension: usize) -> Result<Self> {
        Ok(Self {
            least_diffusion: mean.check(point, dimension)?,
            inverse: vector::inverse(&mean.diffusion, dimension),
            least_damping: mean.damping,
            is_uniform: true,
            has_uniform_diffusion: true,
            has_rough_advection: false,
            mean,
        })
    }
}

pub(super) struct Coefficients {
    /// One for each label if all are constant, else one for each cell.
    entries: Vec<CellCoefficients>,
    by_label: bool,
}

#[derive(Default)]
struct Scratch {
    samples: Samples,
    resolver: Resolver,
    values: Vec<f64>,
    ranges: Vec<Enclosure>,
}

impl Coefficients {
    pub fn new(space: &Space, equation: &Equation) -> Result<Self> {
        let mesh = space.mesh();
        let by_label = equation.materials().all(|material| material.operator.constants().iter().all(Option::is_some));
        let of = |scratch: &mut Scratch, cell: usize| {
            scratch.survey(mesh, cell, &equation.material(mesh.cell_label(cell)).operator)
        };
        if !by_label {
            return Ok(Self { entries: parallel::map_items(mesh.cell_count(), of)?, by_label });
        }
        let (mut entries, mut scratch) =
            (vec![CellCoefficients::default(); equation.materials.len()], Scratch::default());
        for cell in 0..mesh.cell_count() {
            if !entries[mesh.cell_label(cell)].is_uniform {
                entries[mesh.cell_label(cell)] = of(&mut scratch, cell)?;
            }
        }
        Ok(Self { entries, by_label })
    }
}

impl Scratch {
    fn survey(&mut self, mesh: &Mesh, cell: usize, operator: &Datum) -> Result<CellCoefficients> {
        let (dimension, centre) = (mesh.dimension(), mesh.centre_of(mesh.cell(cell)));
        // A switch along the faces leaves a formula constant on the cell.
        let (mut fixed, mut has_rough_advection) = ([Some(f64::NAN); OUTPUTS], false);
        for piece in mesh.cell_pieces(cell) {
            operator
                .program
                .enclose(Region::Simplex { vertices: piece.simplex.vertices(), normal: [0.0; 3] }, &mut self.ranges);
            for (fixed, range) in fixed.iter_mut().zip(&self.ranges) {
                *fixed = fixed
                    .filter(|&known| range.width() == 0.0 && (known.is_nan() || known == range.low))
                    .map(|_| range.low);
            }
            has_rough_advection |=
                operator.program.has_switches() && self.ranges[9..12].iter().any(|range| range.roughness.is_infinite());
        }
        if fixed.iter().all(Option::is_some) {
            return CellCoefficients::uniform(
                Pointwise::from_outputs(|output| fixed[output].unwrap_or(0.0)),
                centre,
                dimension,
            );
        }
        let resolving = (&mut self.resolver, &operator.program, Effort::MEASURE);
        self.samples.take_resolving(mesh, Place::Cell(cell), &Basis::new(mesh, cell, 0), 4, resolving);
        operator.program.evaluate(self.samples.inputs(), &mut self.values);
        let (count, measure) = (self.samples.len(), self.samples.measure());
        let mut sampled = [f64::INFINITY; 2];
        for (point, &position) in self.samples.points.iter().enumerate() {
            let here = Pointwise::from_outputs(|output| self.values[output * count + point]);
            sampled = [sampled[0].min(here.check(position, dimension)?), sampled[1].min(here.damping)];
        }
        let average = |output: usize| self.samples.integrate(|point| self.values[output * count + point]) / measure;
        let mean = Pointwise::from_outputs(|output| fixed[output].unwrap_or_else(|| average(output)));
        let bounds =
            mesh.cell_pieces(cell).map(|piece| self.lower_bounds(operator, &piece.simplex, sampled, 3 * dimension));
        let [diffusion, damping] = bounds.fold(sampled, |[a, b], [c, d]| [a.min(c), b.min(d)]);
        Ok(CellCoefficients {
            inverse: vector::inverse(&mean.diffusion, dimension),
            least_diffusion: diffusion.max(0.0),
            least_damping: if sampled[1] < 0.0 { damping } else { damping.max(0.0) },
            is_uniform: false,
            has_uniform_diffusion: fixed[..9].iter().all(Option::is_some),
            has_rough_advection,
            mean,
        })
    }

    /// Proven lower bounds on the least eigenvalue and the damping, sharpened until they are near the `sampled` ones.
    fn lower_bounds(&mut self, operator: &Datum, simplex: &Simplex, sampled: [f64; 2], depth: usize) -> [f64; 2] {
        operator.program.enclose(Region::Simplex { vertices: simplex.vertices(), normal: [0.0; 3] }, &mut self.ranges);
        let bounds = [least_eigenvalue(&self.ranges, simplex.dimension), self.ranges[13].low];
        if depth == 0 || (0..2).all(|which| sampled[which] <= 0.0 || bounds[which] > 0.3 * sampled[which]) {
            return bounds;
        }
        let (a, b, _) = simplex.longest_edge();
        let [first, second] = [a, b].map(|replaced| {
            let mut half = *simplex;
            half.corners[replaced] = vector::midpoint(simplex.corners[a], simplex.corners[b]);
            self.lower_bounds(operator, &half, sampled, depth - 1)
        });
        [first[0].min(second[0]), first[1].min(second[1])]
    }
}

/// A lower bound on the eigenvalues of a diffusion with these `ranges`.
fn least_eigenvalue(ranges: &[Enclosure], dimension: usize) -> f64 {
    // Raising a diagonal entry lowers no eigenvalue; the other entries move them by at most their radii.
    let entry = |output: usize| {
        if output.is_multiple_of(4) { ranges[output].low } else { (ranges[output].low + ranges[output].high) / 2.0 }
    };
    let radius = |row: usize| {
        (0..3).filter(|&column| column != row).map(|column| ranges[3 * row + column].width() / 2.0).sum::<f64>()
    };
    let least = vector::eigenvalue_range(&Pointwise::from_outputs(entry).diffusion, dimension).0
        - (0..3).map(radius).fold(0.0, f64::max);
    if least.is_finite() { least } else { 0.0 }
}

/// How far the coefficients may be from their samples, on a part of a cell that quadrature has not resolved.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Spread {
    pub diffusion: f64,
    pub advection: f64,
    pub reaction: f64,
    pub damping: f64,
    pub least_diffusion: f64,
}

impl Setting {
    /// `None` if a coefficient may be unbounded there.
    pub fn spread(&self, cell: usize, part: &Simplex, ranges: &mut Vec<Enclosure>) -> Option<Spread> {
        self.material(cell)
            .operator
            .program
            .enclose(Region::Simplex { vertices: part.vertices(), normal: [0.0; 3] }, ranges);
        let sum = |first: usize| ranges[first..first + 3].iter().map(Enclosure::unseen).sum::<f64>();
        ranges.iter().all(|range| range.unseen().is_finite()).then(|| Spread {
            diffusion: [0, 3, 6].map(sum).into_iter().fold(0.0, f64::max),
            advection: sum(9),
            reaction: ranges[12].unseen(),
            damping: ranges[13].unseen(),
            least_diffusion: least_eigenvalue(ranges, part.dimension).max(self.coefficients(cell).least_diffusion),
        })
    }
}

/// The coefficients at the points of some [`Samples`].
#[derive(Default)]
pub(crate) struct Sampled {
    /// Just one if they are uniform.
    values: Vec<Pointwise>,
    outputs: Vec<f64>,
    inside: Vec<Point>,
}

impl Sampled {
    #[inline]
    pub fn at(&self, point: usize) -> &Pointwise {
        &self.values[point.min(self.values.len() - 1)]
    }

    /// `β·n`
    #[inline]
    pub fn outflow(&self, samples: &Samples, point: usize) -> f64 {
        vector::inner(self.at(point).advection, samples.normals[point])
    }

    /// `κn`
    #[inline]
    pub fn conormal(&self, samples: &Samples, point: usize) -> Point {
        vector::transform(&self.at(point).diffusion, samples.normals[point])
    }
}

impl Setting {
    #[inline]
    pub fn coefficients(&self, cell: usize) -> &CellCoefficients {
        &self.coefficients.entries[if self.coefficients.by_label { self.mesh().cell_label(cell) } else { cell }]
    }

    pub fn all_coefficients(&self) -> impl Iterator<Item = &CellCoefficients> {
        self.coefficients.entries.iter().filter(|entry| entry.is_uniform || !self.coefficients.by_label)
    }

    /// Evaluates a cell's coefficients at `samples`, in it or on one of its faces.
    #[inline]
    pub fn sample_coefficients(&self, cell: usize, samples: &Samples, result: &mut Sampled) -> Result<()> {
        result.values.clear();
        if self.coefficients(cell).is_uniform {
            result.values.push(self.coefficients(cell).mean);
            return Ok(());
        }
        let (program, count) = (&self.material(cell).operator.program, samples.len());
        result.inside.clone_from(&samples.points);
        if program.has_switches() && !samples.normals.is_empty() {
            let step = 1e-10 * self.mesh().diameter(cell) + 8.0 * f64::EPSILON * vector::magnitude(samples.points[0]);
            result
                .inside
                .iter_mut()
                .zip(&samples.normals)
                .for_each(|(point, &normal)| *point = vector::add(*point, -step, normal));
        }
        program.evaluate(Inputs::at(&result.inside), &mut result.outputs);
        result
            .values
            .extend((0..count).map(|point| Pointwise::from_outputs(|output| result.outputs[output * count + point])));
        match result.outputs.iter().position(|value| !value.is_finite()) {
            Some(at) => result.values[at % count].check(samples.points[at % count], self.mesh().dimension()).map(drop),
            None => Ok(()),
        }
    }

    /// Samples a basis and the coefficients in a cell, finely enough for products of polynomials of `degree`.
    pub fn sample_cell(
        &self,
        cell: usize,
        basis: &Basis,
        degree: usize,
        (samples, resolver, sampled): (&mut Samples, &mut Resolver, &mut Sampled),
    ) -> Result<()> {
        let (place, exactness) = (Place::Cell(cell), self.cell_exactness(cell, degree));
        if self.coefficients(cell).is_uniform {
            samples.take(self.mesh(), place, basis, exactness);
        } else {
            samples.take_resolving(
                self.mesh(),
                place,
                basis,
                exactness,
                (resolver, &self.material(cell).operator.program, Effort::MEASURE),
            );
        }
        self.sample_coefficients(cell, samples, sampled)
    }
}
