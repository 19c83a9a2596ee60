//! The polynomials that the estimators take from one cell: its flux `κ∇u − βu`, its load `f − μu − ∂u/∂t`, and the
//! flux that a Neumann or Robin condition asks for. With uniform coefficients they need no quadrature.

use crate::dense::{Matrix, add_scaled, dot, zeroed};
use crate::error::Result;
use crate::formula::Enclosure;
use crate::mesh::Side;
use crate::method::Solution;
use crate::parallel;
use crate::problem::{Boundary, Sampled, Setting};
use crate::space::{Basis, Field, Place, Resolver, Samples, size};
use crate::vector::{self, Point, form, inner, transform};

#[derive(Default)]
pub(super) struct CellTerms {
    /// Sampled only if the coefficients vary.
    pub samples: Samples,
    pub coefficients: Sampled,
    pub resolver: Resolver,
    /// Column `a` has the coefficients of `covector(a) · (κ∇u − βs)`.
    pub flux: Matrix,
    /// `κ∇u − βs` at the samples.
    pub fluxes: Vec<Point>,
    pub load: Vec<f64>,
    /// The L2 norm of what `load` leaves out.
    pub remainder: f64,
    gradient: Matrix,
    gradients: Vec<Point>,
    values: Vec<f64>,
}

impl CellTerms {
    /// `basis` is the solution's on this cell or a richer one, and takes what does not fit a lower degree.
    /// `transported` is the `s` that the advection carries.
    pub fn take(
        &mut self,
        solution: &Solution,
        cell: usize,
        basis: &Basis,
        transported: &[f64],
        covector: impl Fn(usize) -> Point,
    ) -> Result<()> {
        let (setting, polynomial) = (solution.setting(), solution.field.cell(cell));
        let (coefficients, source, dimension) = (setting.coefficients(cell), setting.source(cell), basis.axes().len());
        let load = zeroed(&mut self.load, basis.len().max(source.coefficients.len()));
        add_scaled(load, 1.0, source.coefficients);
        solution.sink.iter().for_each(|sink| add_scaled(load, -1.0, sink.cell(cell)));
        self.remainder = source.remainder;
        self.flux.reset(basis.len(), dimension);
        let own = basis.truncated(solution.field.space.degree(cell));
        if coefficients.is_uniform {
            add_scaled(load, -coefficients.mean.reaction, polynomial);
            own.directional_derivatives(
                polynomial,
                |axis| transform(&coefficients.mean.diffusion, covector(axis)),
                &mut self.gradient,
            );
            for axis in 0..dimension {
                add_scaled(self.flux.column_mut(axis), 1.0, self.gradient.column(axis));
                if setting.equation.has_advection {
                    add_scaled(
                        self.flux.column_mut(axis),
                        -inner(covector(axis), coefficients.mean.advection),
                        transported,
                    );
                }
            }
            return Ok(());
        }
        // The rule is the assembly's, so that the load balances the scheme's flux to round-off.
        let (samples, sampled) = (&mut self.samples, &mut self.coefficients);
        setting.sample_cell(cell, basis, own.degree(), (samples, &mut self.resolver, sampled))?;
        own.gradient(polynomial, &mut self.gradient);
        samples.evaluate_vector(&self.gradient, &mut self.fluxes);
        samples.evaluate(transported, &mut self.values);
        for (point, flux) in self.fluxes.iter_mut().enumerate() {
            *flux = vector::add(
                transform(&sampled.at(point).diffusion, *flux),
                -self.values[point],
                sampled.at(point).advection,
            );
        }
        for axis in 0..dimension {
            samples.add_moments(
                basis.measure().recip(),
                |point| inner(covector(axis), self.fluxes[point]),
                self.flux.column_mut(axis),
            );
        }
        samples.evaluate(polynomial, &mut self.values);
        self.gradient.reset(basis.len(), 1);
        let reaction = |point: usize| sampled.at(point).reaction * self.values[point];
        samples.add_moments(basis.measure().recip(), reaction, self.gradient.data_mut());
        add_scaled(load, -1.0, self.gradient.data());
        self.remainder += samples
            .integrate(|point| (reaction(point) - dot(self.gradient.data(), samples.values().column(point))).powi(2))
            .max(0.0)
            .sqrt();
        Ok(())
    }

    /// `∫ κ∇v·∇v + (μ + ½ div β) v²`, where a negative weight counts as zero. Varying coefficients must be sampled.
    pub fn energy(&mut self, setting: &Setting, cell: usize, basis: &Basis, polynomial: &[f64]) -> f64 {
        let coefficients = setting.coefficients(cell);
        if coefficients.is_uniform {
            let mass = coefficients.mean.damping.max(0.0) * basis.measure() * dot(polynomial, polynomial);
            return basis.energy(&coefficients.mean.diffusion, polynomial, &mut self.gradient) + mass;
        }
        basis.gradient(polynomial, &mut self.gradient);
        self.samples.evaluate_vector(&self.gradient, &mut self.gradients);
        self.samples.evaluate(polynomial, &mut self.values);
        let density = |point: usize| {
            let (here, gradient) = (self.coefficients.at(point), self.gradients[point]);
            form(gradient, &here.diffusion, gradient) + here.damping.max(0.0) * self.values[point].powi(2)
        };
        self.samples.integrate(density).max(0.0)
    }
}

/// The energy norm of a field.
pub(crate) fn energy_norm(setting: &Setting, field: &Field) -> Result<f64> {
    let energies = parallel::map_items(setting.mesh().cell_count(), |terms: &mut CellTerms, cell| {
        let basis = field.space.basis(cell);
        if !setting.coefficients(cell).is_uniform {
            setting.sample_cell(
                cell,
                &basis,
                basis.degree(),
                (&mut terms.samples, &mut terms.resolver, &mut terms.coefficients),
            )?;
        }
        Ok(terms.energy(setting, cell, &basis, field.cell(cell)))
    })?;
    Ok(energies.iter().sum::<f64>().sqrt())
}

/// A face with a Neumann or Robin condition.
#[derive(Default)]
pub(super) struct NaturalFace {
    pub samples: Samples,
    pub coefficients: Sampled,
    pub robin: Vec<f64>,
    /// `g − (γ + β·n) u` at the samples.
    pub values: Vec<f64>,
    /// Its projection onto the face's basis.
    pub flux: Vec<f64>,
    /// The L2 norm of what that leaves out.
    pub remainder: f64,
    /// A bound on the error in its integral.
    pub doubt: f64,
    robin_range: Option<Enclosure>,
    buffer: Matrix,
}

impl NaturalFace {
    /// `basis` has at least the solution's degree; the flux gets `degree`.
    pub fn take(
        &mut self,
        solution: &Solution,
        (side, face, boundary): (Side, usize, &Boundary),
        basis: &Basis,
        degree: usize,
    ) -> Result<()> {
        let (setting, samples) = (solution.setting(), &mut self.samples);
        let mesh = setting.mesh();
        let exactness = setting
            .face_exactness(&mesh.faces()[face], setting.space.degree(side.cell))
            .max(2 * degree.max(basis.degree()) + 2);
        samples.take(mesh, Place::Face(side), basis, exactness);
        setting.sample_coefficients(side.cell, samples, &mut self.coefficients)?;
        setting.boundary_values(face, boundary, samples, &mut self.buffer, &mut self.values)?;
        boundary.second.evaluate(samples.inputs(), mesh.dimension(), &mut self.robin)?;
        for (point, value) in self.values.iter_mut().enumerate() {
            *value -= (self.robin[point] + self.coefficients.outflow(samples, point))
                * dot(solution.field.cell(side.cell), samples.values().column(point));
        }
        if mesh.is_plain(side.cell) {
            let (functions, measure) =
                (samples.face_basis(mesh.dimension(), degree, &mut self.buffer), samples.measure());
            let flux = zeroed(&mut self.flux, size(mesh.dimension() - 1, degree));
            (0..samples.len()).for_each(|point| {
                add_scaled(flux, samples.weights[point] / measure * self.values[point], functions.column(point))
            });
            let rest = samples.integrate(|point| (self.values[point] - dot(flux, functions.column(point))).powi(2));
            let norm = samples
                .integrate(|point| dot(solution.field.cell(side.cell), samples.values().column(point)).powi(2))
                .sqrt();
            self.robin_range = boundary.robin_range(&mesh.simplex(side.cell).face(side.local), samples.normals[0]);
            let unseen = Some(self.unseen_robin() * norm).filter(|unseen| unseen.is_finite()).unwrap_or(0.0);
            let data = setting.boundary_data(face, boundary);
            (self.remainder, self.doubt) =
                (rest.sqrt() + data.remainder + unseen, data.doubt + unseen * measure.sqrt());
        }
        Ok(())
    }

    /// `γ + ½ β·n`, the weight of `u²` on this face in the energy. Round-off in `β·n` along a wall counts as zero.
    pub fn damping(&self, point: usize) -> f64 {
        self.robin[point] + self.outflow(point) / 2.0
    }

    /// A proven lower bound on [`Self::damping`] over the face, where the flow does not enter.
    pub fn least_robin(&self) -> f64 {
        let enters = (0..self.samples.len()).any(|point| self.outflow(point) < 0.0);
        if enters { 0.0 } else { self.robin_range.map_or(self.robin[0], |range| range.low) }
    }

    /// How far Robin's coefficient may be from what its samples show.
    pub fn unseen_robin(&self) -> f64 {
        self.robin_range.map_or(0.0, |range| range.unseen())
    }

    pub fn outflow(&self, point: usize) -> f64 {
        let outflow = self.coefficients.outflow(&self.samples, point);
        if outflow.abs() < 1e-11 * vector::norm(self.coefficients.at(point).advection) { 0.0 } else { outflow }
    }
}
