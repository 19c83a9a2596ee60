//! Subtracts the singularity of a point source. With `S` a function whose flux has a unit source at the point, `u − S`
//! solves the same equation with other data, which is square integrable. It serves the `point_sources` of a problem,
//! and the dual problem of a point value.
//!
//! [`sectors`] finds the strength of `S`, [`green`] its formulas, and [`moments`] its integrals in 3D.

mod green;
mod moments;
mod sectors;

use std::sync::Arc;

use super::equation::{Change, Zone};
use super::integrator::integrals;
use super::pull_back::PullBack;
use super::{Boundary, Datum, Equation, FACE_OUTPUT, Material, Projection, Setting};
use crate::algebra::vector::{self, Point};
use crate::formula::{Expr, Variable};
use crate::mesh::Mesh;
use crate::proof::Approximate;
use crate::space::{Space, degree_of};
use crate::support::error::{Error, Result};
use green::Green;
use moments::Expanded;
pub(crate) use sectors::Spot;

/// `S` for one point.
#[derive(Debug, Clone)]
pub(crate) struct Pole {
    /// One for each image of a point on periodic sides.
    parts: Vec<Green>,
    /// The source tests the solution's value at the point, plus this from the jumps between the images.
    pub rise: f64,
}

impl Pole {
    pub fn formula(&self) -> Expr {
        self.parts.iter().map(Green::formula).sum()
    }

    pub fn scaled(&self, rate: f64) -> Self {
        Self { parts: self.parts.iter().map(|part| part.scaled(rate)).collect(), rise: rate * self.rise }
    }

    /// `∫ f S` over a cell, if there is a shorter way to it than through the formulas.
    pub fn integral_with(&self, mesh: &Mesh, cell: usize, data: Projection) -> Option<Approximate> {
        let degree = degree_of(mesh.dimension(), data.coefficients.len().max(1) - 1);
        Some(self.expanded(mesh, cell, degree)?.integral_with(data, mesh.simplex(cell).measure()))
    }

    /// `None` unless the cell is a straight tetrahedron, and `S` is a sum of terms `c/ρ`.
    pub(super) fn expanded(&self, mesh: &Mesh, cell: usize, degree: usize) -> Option<Expanded> {
        let is_known = mesh.chart(cell).is_none() && self.parts.iter().all(Green::is_bare);
        self.parts.iter().filter(|_| is_known).map(|part| part.expanded(mesh, cell, degree)).reduce(Expanded::plus)
    }

    /// Over the part of the body that each cell stands for.
    pub fn integrals(&self, space: &Space) -> Result<Vec<Approximate>> {
        integrals(space, &self.formula(), |cell| self.integral_with(space.mesh(), cell, Projection::ONE))
    }
}

/// The part of a solution that its point sources give in closed form.
#[derive(Debug)]
pub(crate) struct Subtracted {
    pub formula: Expr,
    /// The same, with all sources as its parts.
    pub pole: Pole,
    /// Where it is infinite, and with which sign.
    pub peaks: Vec<Peak>,
}

impl Subtracted {
    /// A formula in the whole solution, as one in the rest.
    pub fn added_to(&self, formula: &Expr) -> Expr {
        let slope = |axis: usize| (Variable::SLOPE[axis], self.formula.derivative(Variable::POSITION[axis]));
        let parts = [(Variable::Solution, self.formula.clone()), slope(0), slope(1), slope(2)];
        formula.substitute_all(&parts.map(|(variable, part)| (variable, Expr::from(variable) + part)))
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Peak {
    pub at: Point,
    pub sign: f64,
}

struct Subtraction<'a> {
    mesh: &'a Mesh,
    pole: &'a Pole,
    formula: Expr,
}

impl Subtraction<'_> {
    fn pull_back(&self, zone: &Zone) -> PullBack<'_> {
        PullBack { mesh: self.mesh, has_chart: zone.site.chart.is_some() }
    }

    /// `−μ S`, if a uniform medium without a source leaves just that.
    fn absorbed(&self, material: &Material) -> Option<Arc<Pole>> {
        let body = &material.body;
        let is_solved = |part: &Green| part.deviation(&body.diffusion).as_flattened().iter().all(Expr::is_zero);
        let is_plain = material.source.is_zero()
            && body.diffusion.as_flattened().iter().all(|entry| entry.constant().is_some())
            && body.advection.iter().all(Expr::is_zero)
            && self.pole.parts.iter().all(|part| part.is_bare() && is_solved(part));
        body.reaction.constant().filter(|_| is_plain).map(|reaction| Arc::new(self.pole.scaled(-reaction)))
    }

    /// `number` is that of the zone, if its own faces are to be heeded.
    fn border(&self, zone: &Zone, number: Option<usize>) -> Datum {
        let inflow = |part: &Green| part.inflow(self.pull_back(zone), &zone.material.body, number);
        Datum::scalar(&["point_sources"], -self.pole.parts.iter().map(inflow).sum::<Expr>())
    }
}

impl Change for Subtraction<'_> {
    fn material(&self, zone: &Zone) -> Material {
        let Zone { material, .. } = zone;
        let pull_back = self.pull_back(zone);
        let residual: Expr = self.pole.parts.iter().map(|part| part.residual(self.mesh, &material.body)).sum();
        let exact = |exact: &Datum| pull_back.exact(&(exact.formulas_now()[0].clone() - self.formula.clone()), None);
        Material {
            source: material.source.changed(|source| source + pull_back.in_cell(residual)),
            singular_source: self.absorbed(material),
            border: Some(self.border(zone, None)),
            exact: material.exact.as_ref().map(exact),
            ..material.clone()
        }
    }

    fn boundary(&self, _: &Zone, boundary: &Boundary, _: u32) -> Boundary {
        let exchange = &boundary.exchange.formulas_now()[FACE_OUTPUT.total];
        let factor = if boundary.is_essential() { 1.0.into() } else { exchange.clone() };
        Boundary { value: boundary.value.changed(|value| value - factor * self.formula.clone()), ..boundary.clone() }
    }

    fn sheet(&self, sheet: &Datum) -> Option<Datum> {
        Some(sheet.clone())
    }
}

impl Equation {
    /// The equation of `u − S`, if this one with the point sources of `S` is that of `u`.
    pub fn less(&self, mesh: &Mesh, pole: &Pole) -> Self {
        let subtraction = Subtraction { mesh, formula: pole.formula(), pole };
        let mut equation = self.changed(&subtraction);
        for number in pole.parts.iter().flat_map(Green::curved_zones) {
            let Some(zone) = &mut equation.zones[number] else { continue };
            zone.material.border = Some(subtraction.border(zone, Some(number)).on(&zone.site));
        }
        equation
    }
}

impl Setting {
    /// Refuses a point source that could do nothing, or of which it is unclear on which side of a contact it lies.
    pub fn check_point_sources(&self) -> Result<()> {
        for dirac in self.equation.diracs.iter().filter(|_| self.mesh().is_all_plain()) {
            let place = vector::describe(dirac.at, self.mesh().dimension());
            let (fault, remedy) = match self.spot(dirac.at)? {
                Spot::Held(_) => ("has a prescribed value, which would take up the whole source", "move it inside"),
                Spot::OnContact => ("is on a contact, where the solution has two values", "move it to one side"),
                _ => continue,
            };
            return Err(Error::input(format!("the point {place} {fault}")).remedy(remedy).about("point_sources"));
        }
        Ok(())
    }

    /// The equation of the solution less the singularities of its point sources, or why there is none.
    pub fn without_point_sources(&self) -> Result<Result<Equation, String>> {
        let mut pole = Pole { parts: Vec::new(), rise: 0.0 };
        for dirac in &self.equation.diracs {
            match (self.spot(dirac.at)?, dirac.rate.constant()) {
                (Spot::Free(_), Some(0.0)) => {}
                (Spot::Free(own), Some(rate)) => pole.parts.extend(own.scaled(rate).parts),
                (Spot::Unknown(reason), _) => return Ok(Err(reason)),
                _ => return Err(Error::input("the rate is not a finite number").about("point_sources")),
            }
        }
        let equation = self.equation.less(self.mesh(), &pole);
        let peaks = pole.parts.iter().filter_map(Green::peak).collect();
        let subtracted = Subtracted { formula: pole.formula(), pole, peaks };
        Ok(Ok(Equation { diracs: Vec::new(), subtracted: Some(Arc::new(subtracted)), ..equation }))
    }
}
