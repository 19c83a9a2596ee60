//! A face with a Neumann or Robin condition: the flux that it asks for, and what is proved of its terms in the bound.

use super::varying::{Missed, SampledPolynomial, Skew};
use crate::algebra::dense::{Matrix, add_scaled, dot, zeroed};
use crate::formula::Interval;
use crate::mesh::{Mesh, Side};
use crate::method::Solution;
use crate::problem::{Boundary, Coefficient, Contact, FACE_OUTPUT as OUTPUT, Sampled, Setting};
use crate::proof::{
    Approximate, Continuity, Demand, Domain, Effort, Least, Quantity, Resolver, Search, UnmetAssumption, Upper, View,
};
use crate::space::{Basis, PartSamples, Place, Request, Samples, size};
use crate::support::error::Result;

/// A face on the boundary, with its number and its condition.
#[derive(Clone, Copy)]
pub(crate) struct BoundaryFace<'a> {
    pub side: Side,
    pub index: usize,
    pub boundary: &'a Boundary,
}

#[derive(Default)]
pub(super) struct NaturalFace {
    pub samples: Samples,
    pub coefficients: Sampled,
    /// `g − (γ + β·n) u` at the samples.
    pub values: Vec<f64>,
    /// Its projection onto the face's basis.
    pub flux: Vec<f64>,
    robin: Vec<f64>,
    buffer: Matrix,
}

impl NaturalFace {
    /// `basis` has at least the solution's degree; the flux gets `degree`.
    pub fn take(&mut self, solution: &Solution, face: BoundaryFace, basis: &Basis, degree: usize) -> Result<()> {
        self.take_of(solution.setting(), face, basis, degree, solution.field.cell(face.side.cell))
    }

    /// The same with another `polynomial` for `u`, such as its jump at a contact.
    pub fn take_of(
        &mut self,
        setting: &Setting,
        face: BoundaryFace,
        basis: &Basis,
        degree: usize,
        polynomial: &[f64],
    ) -> Result<()> {
        let BoundaryFace { side, index, boundary } = face;
        let samples = &mut self.samples;
        let mesh = setting.mesh();
        let exactness = setting.face_exactness(&mesh.faces()[index], setting.space.degree(side.cell));
        samples.take(mesh, Place::Face(side), basis, exactness.max(2 * degree.max(basis.degree()) + 2));
        setting.sample_coefficients(side.cell, samples, &mut self.coefficients)?;
        setting.boundary_values(index, boundary, samples, &mut self.buffer, &mut self.values)?;
        boundary.robin.evaluate(samples.inputs(), mesh.dimension(), &mut self.robin)?;
        for (point, value) in self.values.iter_mut().enumerate() {
            let outflow = if boundary.is_open() { self.coefficients.outflow(samples, point) } else { 0.0 };
            *value -= (self.robin[point] + outflow) * dot(polynomial, samples.values().column(point));
        }
        if mesh.is_plain(side.cell) {
            let functions = samples.face_basis(mesh.dimension(), degree, &mut self.buffer);
            let measure = samples.measure();
            let flux = zeroed(&mut self.flux, size(mesh.dimension() - 1, degree));
            for (point, weight) in samples.weights.iter().enumerate() {
                add_scaled(flux, weight / measure * self.values[point], functions.column(point));
            }
        }
        Ok(())
    }
}

impl<'a> BoundaryFace<'a> {
    /// Its condition is on the jump.
    pub fn of_contact(mesh: &Mesh, contact: Contact<'a>) -> Self {
        Self { side: contact.own, index: mesh.face_index(contact.own), boundary: contact.condition }
    }
}

impl NaturalFace {
    /// Sets `flux` to what a side's contact and its sources add to its flux. False if it has neither.
    #[inline]
    pub fn take_extras(&mut self, solution: &Solution, side: Side, degree: usize) -> Result<bool> {
        let setting = solution.setting();
        let mesh = setting.mesh();
        if let Some(contact) = setting.contact(side) {
            let excess = contact.excess(&solution.field);
            let basis = Basis::new(mesh, side.cell, excess.degree);
            self.take_of(setting, BoundaryFace::of_contact(mesh, contact), &basis, degree, &excess.polynomial)?;
        } else if setting.side_sources(side).next().is_some() {
            zeroed(&mut self.flux, size(mesh.dimension() - 1, degree));
        } else {
            return Ok(false);
        }
        setting.side_sources(side).for_each(|source| add_scaled(&mut self.flux, 1.0, source.coefficients));
        Ok(true)
    }
}

/// Along a wall, `β·n` is round-off if it is below this share of the speed.
const WALL: f64 = 1e-12;

/// The relative error allowed in a face's coefficient, and so the share of the face that a cut may leave unresolved.
const TOLERANCE: f64 = 1e-3;
/// Beyond this ratio between its greatest and least value on a part, a coefficient is not resolved any further.
const CONTRAST: f64 = 100.0;

/// The demand on the coefficients of a face.
struct Resolution {
    degree: usize,
    /// `κ / h`, below which a coefficient matters little.
    conductance: f64,
    tolerance: f64,
}

impl Demand for Resolution {
    type Found = [Coefficient; 4];

    fn read(&self, view: &View) -> Self::Found {
        std::array::from_fn(|output| Coefficient { range: view.range(output), fit: view.approximation(output) })
    }

    fn excess(&self, found: &Self::Found, _: bool, exactness: usize) -> f64 {
        let Coefficient { range, fit } = found[OUTPUT.total];
        let size = self.conductance.max(range.least()).max(range.greatest() / CONTRAST);
        fit.excess(exactness / 2 - self.degree) / (self.tolerance * size)
    }

    fn unmet(&self, view: &View) -> Option<UnmetAssumption> {
        (!view.is_bounded())
            .then(|| UnmetAssumption { is_certain: view.is_surely_unbounded(OUTPUT.robin), at: view.pole() })
    }
}

/// What a natural face adds to the bound of its cell.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct NaturalTerms {
    /// Of `g − (γ + β·n) u_h` by the flux.
    pub missed: Missed,
    /// Of `γ + ½ β·n`, the weight of `u²` on this face in the energy.
    pub damping: Interval,
    pub greatest_outflow: f64,
    /// The squared energy of `u_h − s`.
    pub squared_rest: Upper,
    pub skew: Skew,
    pub negative: Option<UnmetAssumption>,
    pub unbounded: Option<UnmetAssumption>,
}

/// `γ` and `β·n` on a face of a straight simplex, sampled and enclosed.
#[derive(Default)]
pub(crate) struct Exchange {
    pub samples: Samples,
    /// If set, a stricter relative error for the coefficients.
    pub tolerance: Option<f64>,
    resolver: Resolver<[Coefficient; 4]>,
    search: Search,
    outputs: Vec<f64>,
    /// Whether `β·n` counts as zero.
    is_wall: bool,
    /// The two factors of a product; for the bound, `u_h` and `u_h − s`.
    polynomials: [SampledPolynomial; 2],
    residuals: Vec<f64>,
    buffer: Matrix,
}

impl Exchange {
    /// Samples `basis`, for products of polynomials of `degree`.
    pub fn take(&mut self, setting: &Setting, face: BoundaryFace, basis: &Basis, degree: usize) -> Result<()> {
        let mesh = setting.mesh();
        let place = Place::Face(face.side);
        let datum = &face.boundary.exchange;
        self.is_wall = false;
        if datum.constants().iter().all(Option::is_some) {
            let constant = |output: usize| Interval::point(datum.constants()[output].unwrap_or_default());
            self.resolver.clear();
            self.resolver
                .found
                .push(std::array::from_fn(|output| Coefficient { range: constant(output), ..Default::default() }));
            self.samples.take(mesh, place, basis, 2 * degree + 2);
        } else {
            let conductance = setting.coefficients(face.side.cell).least_diffusion / mesh.diameter(face.side.cell);
            let request = Request::new(mesh, place, basis, 2 * degree + 6, &datum.program);
            let tolerance = self.tolerance.map_or(TOLERANCE, |tolerance| tolerance.min(TOLERANCE));
            let demand = Resolution { degree, conductance, tolerance };
            self.samples.take_resolving(&request, &mut self.resolver, &demand, Effort::Full, false);
        }
        datum.evaluate(self.samples.inputs(), mesh.dimension(), &mut self.outputs)
    }

    /// On a wall, `γ` stands in for the outputs that have `β·n` in them.
    fn output(&self, output: usize) -> usize {
        if self.is_wall { OUTPUT.robin } else { output }
    }

    fn sample(&self, output: usize, point: usize) -> f64 {
        self.outputs[self.output(output) * self.samples.len() + point]
    }

    fn parts(&self) -> impl Iterator<Item = (PartSamples<'_>, &[Coefficient; 4])> {
        self.samples.parts().zip(&self.resolver.found)
    }

    fn range(&self, output: usize) -> Interval {
        self.resolver.found.iter().map(|found| found[output].range).reduce(Interval::hull).unwrap_or_default()
    }

    /// `∫ (γ + ½ β·n) a b` on each part, and a bound on its error.
    fn products(&self, [a, b]: [&SampledPolynomial; 2]) -> impl Iterator<Item = Approximate> {
        let spectrum = a.spectrum.times(&b.spectrum);
        self.parts().map(move |(part, found)| {
            let error =
                spectrum.error(&found[self.output(OUTPUT.damping)].fit, part.exactness, a.size(&part) * b.size(&part));
            let value = part.integrate(|point| self.sample(OUTPUT.damping, point) * a.values[point] * b.values[point]);
            Approximate { value, error: part.integral_error(error) }
        })
    }

    /// `∫ (γ + ½ β·n) a b` for two of the cell's polynomials.
    pub fn product(&mut self, dimension: usize, polynomials: [&[f64]; 2]) -> Approximate {
        for (sampled, polynomial) in self.polynomials.iter_mut().zip(polynomials) {
            sampled.take_values(&self.samples, dimension, polynomial);
        }
        self.products(self.polynomials.each_ref()).sum()
    }

    /// Decides whether the face is a wall, and bounds the damping from below.
    fn least_damping(&mut self, setting: &Setting, face: BoundaryFace, speed: f64) -> Least {
        let mesh = setting.mesh();
        let side = face.side;
        let simplex = mesh.simplex(side.cell).face(side.local);
        let on_face = |program| Domain::new(program, simplex, self.samples.normals[0]);
        let domain = on_face(&face.boundary.exchange.program);
        let outflow = on_face(face.boundary.half_outflow());
        let round_off = speed * (WALL + 8.0 * f64::EPSILON * simplex.magnitude() / mesh.diameter(side.cell));
        self.is_wall = self.range(OUTPUT.half_outflow).greatest() <= round_off
            || self.range(OUTPUT.damping).low < 0.0
                && Continuity::for_size(speed).differs_from_zero(&outflow, round_off / 64.0).is_none();
        let output = self.output(OUTPUT.damping);
        let at = simplex.centre();
        let seen =
            (0..self.samples.len()).map(|point| self.sample(OUTPUT.damping, point)).fold(f64::INFINITY, f64::min);
        let known = Least::known(self.range(output).low, seen, at);
        if Least::is_sharp(known.bound, known.seen) {
            return known;
        }
        let quantity = Quantity {
            lower_bound: &|view| view.lower_bound(output),
            value: &|values| values[output],
            must_be_positive: false,
        };
        let least = self.search.least(&domain, &quantity);
        Least { bound: least.bound.max(known.bound), ..least }
    }

    /// The terms for this `flux` of the face, where `u_h` is `polynomial`, `u_h − s` is `rest` and no advection
    /// is faster than `speed`.
    pub(super) fn terms(
        &mut self,
        setting: &Setting,
        face: BoundaryFace,
        flux: &[f64],
        [polynomial, rest]: [&[f64]; 2],
        speed: f64,
    ) -> NaturalTerms {
        let dimension = setting.mesh().dimension();
        let least = self.least_damping(setting, face, speed);
        let [own, jump] = &mut self.polynomials;
        own.take_values(&self.samples, dimension, polynomial);
        jump.take_values(&self.samples, dimension, rest);
        let jump = &self.polynomials[1];
        let mut skew = Skew::default();
        for (part, found) in self.parts().filter(|_| !self.is_wall) {
            let norm = part.norm(|point| jump.values[point].powi(2), 0.0);
            skew.add(
                found[OUTPUT.half_outflow].range,
                found[OUTPUT.robin].range,
                found[OUTPUT.damping].range.low.max(least.bound),
                norm,
            );
        }
        NaturalTerms {
            damping: Interval { low: least.bound, high: self.range(self.output(OUTPUT.damping)).high },
            greatest_outflow: if self.is_wall { 0.0 } else { 2.0 * self.range(OUTPUT.half_outflow).greatest() },
            squared_rest: self.products([jump; 2]).map(Approximate::upper).sum(),
            skew,
            negative: least.negative(),
            unbounded: self.resolver.unmet,
            missed: self.missed(setting, face, flux),
        }
    }

    /// What `flux` leaves out of `g − (γ + β·n) u_h`.
    fn missed(&mut self, setting: &Setting, face: BoundaryFace, flux: &[f64]) -> Missed {
        let data = setting.boundary_data(face.index, face.boundary);
        let dimension = setting.mesh().dimension();
        let of_data = Missed { remainder: data.remainder, quadrature_error: data.quadrature_error() };
        if self.range(self.output(OUTPUT.total)).width() == 0.0 && flux.len() >= data.coefficients.len() {
            return of_data;
        }
        let longest = flux.len().max(data.coefficients.len());
        let degree = (0..).find(|&degree| size(dimension - 1, degree) >= longest).unwrap_or(0);
        let functions = self.samples.face_basis(dimension, degree, &mut self.buffer);
        let residuals = zeroed(&mut self.residuals, self.samples.len());
        functions.t().apply(1.0, data.coefficients, residuals);
        functions.t().apply(-1.0, flux, residuals);
        let own = &self.polynomials[0];
        let residual = |point: usize| self.residuals[point] - self.sample(OUTPUT.total, point) * own.values[point];
        let mut square = Upper::ZERO;
        let mut quadrature_error = Upper::proved(self.samples.integrate(residual).abs());
        for (part, found) in self.parts() {
            let error =
                |degree: usize| own.spectrum.error(&found[self.output(OUTPUT.total)].fit, degree, own.size(&part));
            square += part.norm(|point| residual(point).powi(2), error(part.exactness / 2)).squared();
            quadrature_error += part.integral_error(error(part.exactness));
        }
        of_data.and(Missed { remainder: square.sqrt(), quadrature_error })
    }

    pub(super) fn subdivision(&self) -> &[crate::proof::Part] {
        &self.resolver.parts
    }
}
