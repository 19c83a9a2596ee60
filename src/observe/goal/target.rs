//! An observable that a run refines for: its dual problem, and the part of its value that is known without solving.

use std::collections::HashMap;
use std::sync::Arc;

use crate::algebra::vector;
use crate::formula::{Expr, Variable};
use crate::mesh::{Found, Selection, Side};
use crate::method::{Floating, Method};
use crate::observe::integral::{self, Integrand};
use crate::observe::{Names, Observable, at_rest, flux, point};
use crate::problem::{Datum, Equation, Functional, Integrator, Pole, Setting, Spot};
use crate::proof::{Approximate, Continuity, Domain, Upper};
use crate::space::{Field, Place};
use crate::support::error::Result;
use crate::support::parallel;

/// What is found on the first mesh serves every refinement.
#[derive(Clone)]
pub(crate) struct Target {
    /// Among the run's observables.
    pub index: usize,
    pub(super) observable: Observable,
    pub(super) dual: Arc<Equation>,
    pub(super) form: Form,
}

#[derive(Clone)]
pub(super) enum Form {
    /// `measure` is what a mean was divided by.
    Integral {
        rest: Expr,
        place: Names,
        measure: Approximate,
    },
    Flux(Selection),
    /// `offset + factor · u(p)`. `singular` is the factor times `S`.
    Point {
        offset: f64,
        singular: Pole,
    },
    /// The data gives the value.
    Prescribed(Approximate),
    /// For this reason, the dual's load is only the derivative at the computed solution.
    Linearised(String),
}

/// A dual problem with the form of its observable, or why there is none.
type Posed = Result<(Equation, Form), String>;

impl Target {
    /// `setting` has the run's equation on its first mesh.
    pub fn new(index: usize, observable: &Observable, setting: &Setting, method: &Method) -> Result<Self> {
        if !setting.equation.is_plain() {
            return Self::for_general(index, observable, setting);
        }
        let posed = match observable {
            Observable::Flux(place) => {
                let selection = place.select(setting.mesh())?;
                Ok((dual(setting, &Functional::Flux(selection.clone())), Form::Flux(selection)))
            }
            Observable::Integral { of, place, is_mean } if observable.is_linear() => {
                of_integral(of, place, *is_mean, setting, method)?
            }
            Observable::Point { at, of } if observable.is_linear() => {
                of_point(of, setting.mesh().find(at)?, setting, method)?
            }
            _ => Err("the observable is not linear in the solution".to_owned()),
        };
        let (dual, form) = posed.unwrap_or_else(|reason| (dual(setting, &Functional::Zero), Form::Linearised(reason)));
        Ok(Self { index, observable: observable.clone(), dual: Arc::new(dual), form })
    }

    /// The same observable with the plain dual problem, which bounds nothing.
    pub(super) fn linearised(&self, setting: &Setting, reason: String) -> Self {
        Self { dual: Arc::new(dual(setting, &Functional::Zero)), form: Form::Linearised(reason), ..self.clone() }
    }

    /// Whether the dual solution has a finite energy, as hp-refinement needs.
    pub fn has_dual_energy(&self) -> bool {
        !matches!(self.form, Form::Linearised(_)) || matches!(self.observable, Observable::Integral { .. })
    }

    /// Whether it is a value at a point, whose singularity is subtracted.
    pub fn is_subtracted(&self) -> bool {
        matches!(self.form, Form::Point { .. })
    }

    /// Whether the dual solution jumps across inner faces.
    pub fn needs_seams(&self, setting: &Setting) -> bool {
        let mesh = setting.mesh();
        matches!(self.form, Form::Flux(_))
            && self
                .dual
                .all()
                .any(|dual| mesh.all_sides().any(|side| dual.jump(mesh, side).is_some_and(|jump| jump != 0.0)))
    }

    /// For each cell, its share of what the observable has beside the dual's load applied to the solution.
    pub(super) fn known(&self, primal: &Setting, dual: &Setting) -> Result<Vec<Approximate>> {
        let mut parts = match &self.form {
            Form::Flux(selection) => return flux::of_subtracted(selection, primal),
            Form::Integral { rest, place, .. } => {
                Integrand::new(rest, place, false, &Field::zero(&primal.space), 0.0)?.tightening().by_cell()?
            }
            Form::Point { singular, .. } => load_on(singular, primal)?,
            Form::Prescribed(_) | Form::Linearised(_) => return Ok(Vec::new()),
        };
        let mesh = primal.mesh();
        if let Form::Point { offset, .. } = self.form
            && mesh.tally().before == 0
            && !mesh.own_cells().is_empty()
        {
            parts[mesh.own_cells().start].value += offset;
        }
        // Where the solution is prescribed, so is what the dual's sources make of it.
        let mut products = Products::default();
        let held =
            primal.boundary_faces().filter(|(.., boundary)| boundary.is_essential() && !boundary.value.is_zero());
        for (_, side, boundary) in held.filter(|_| dual.equation.has_side_sources()) {
            for source in dual.formulas_on(side) {
                let product = products.integrate(primal, Place::Face(side), &source, &boundary.value)?;
                parts[side.cell] = [parts[side.cell], product].into_iter().sum();
            }
        }
        Ok(parts)
    }
}

fn dual(setting: &Setting, functional: &Functional) -> Equation {
    setting.equation.dual(setting.mesh(), functional).expect("only a functional on faces can weigh them unevenly")
}

fn unoffered(method: &Method, setting: &Setting, what: &str) -> Option<String> {
    match (method.takes_seams(), setting.mesh().is_all_plain()) {
        (true, true) => None,
        (true, false) => Some(format!("{what} is bounded only on simplices")),
        (false, _) => Some(format!("{what} is bounded with `Cg`, `Swip` and `Sip`, but not with `{}`", method.name())),
    }
}

fn of_integral(of: &Expr, place: &Names, is_mean: bool, setting: &Setting, method: &Method) -> Result<Posed> {
    let mesh = setting.mesh();
    let measure = match is_mean {
        true => integral::measure(&setting.space, place)?,
        false => Approximate { value: 1.0, error: Upper::ZERO },
    };
    let factor = |variable: Variable| of.derivative(variable) / measure.value.into();
    let selection = place.select(mesh)?;
    let density = factor(Variable::Solution);
    let field: Vec<Expr> = Variable::SLOPE[..mesh.dimension()].iter().map(|&slope| factor(slope)).collect();
    let has_field = field.iter().any(|entry| !entry.is_zero());
    let is_on_faces = place.boundaries.is_some();
    let obstacle = match (is_on_faces, has_field) {
        (true, true) => Some("a gradient on a face is not bounded by the energy norm; `Flux` is".to_owned()),
        (false, true) if field.iter().any(Expr::switches_in_space) => {
            Some("the factor of the gradient has a switch; observe each region by itself".to_owned())
        }
        (false, true) => unoffered(method, setting, "the integral of a gradient"),
        (true, false) => unoffered(method, setting, "an integral over faces"),
        (false, false) => None,
    };
    let functional = match is_on_faces {
        true => Functional::OnFaces { selection, density },
        false => Functional::InCells { selection, density, field },
    };
    let form = Form::Integral { rest: at_rest(of) / measure.value.into(), place: place.clone(), measure };
    let uneven = || "some of its faces have cells of its regions on one side, and others on both".to_owned();
    Ok(obstacle.map_or_else(|| Ok((setting.equation.dual(mesh, &functional).ok_or_else(uneven)?, form)), Err))
}

fn of_point(of: &Expr, place: Found, setting: &Setting, method: &Method) -> Result<Posed> {
    let obstacle = match of.uses_slopes() {
        true => Some("a gradient at a point is not bounded by the energy norm".to_owned()),
        false if setting.equation.has_advection => Some(super::UNSYMMETRIC.to_owned()),
        false if setting.mesh().has_atlas() && Floating::new(setting).any() => Some(super::FREE_CONSTANT.to_owned()),
        false => unoffered(method, setting, "a point value"),
    };
    if let Some(reason) = obstacle {
        return Ok(Err(reason));
    }
    let zero = Field::zero(&setting.space);
    let offset = point::value(of, Some(place), &zero, 0.0)?;
    let factor = point::value(&of.derivative(Variable::Solution), Some(place), &zero, 0.0)?;
    let base = dual(setting, &Functional::Zero);
    Ok(match setting.spot(place.given)? {
        Spot::Free(pole) => {
            let singular = pole.scaled(factor);
            Ok((base.less(setting.mesh(), &singular), Form::Point { offset: offset - singular.rise, singular }))
        }
        Spot::Held(side) => prescribed(setting, side, place).map(|data| {
            let terms = offset.abs() + (factor * data.value).abs();
            let error = data.scaled(factor).error + Upper::proved(4.0 * f64::EPSILON * terms);
            (base, Form::Prescribed(Approximate { value: offset + factor * data.value, error }))
        }),
        Spot::OnContact => Err("the point is on a contact, where the solution has two values".to_owned()),
        Spot::Unknown(reason) => Err(reason),
    })
}

/// The Dirichlet data of a side at a point of it.
fn prescribed(setting: &Setting, side: Side, place: Found) -> Result<Approximate, String> {
    let mesh = setting.mesh();
    let program = &setting.equation.boundary(mesh, mesh.face(side)).value.program;
    let mut face = mesh.simplex(side.cell).face(side.local);
    let at = mesh.simplex(side.cell).locate(&mesh.frame(side.cell), place.inside);
    if at.iter().any(|&weight| weight < -1e-6) {
        return Err("the point is prescribed only at its image on another periodic side".to_owned());
    }
    // The limit is taken from within the face, so the corner that is nearest gives way to the point.
    let distance = |corner: &usize| vector::distance(face.corners[*corner], place.inside);
    let nearest = (0..=face.dimension).min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(0);
    face.corners[nearest] = place.inside;
    let normal = mesh.frame(side.cell).face_normal(side.local);
    let value = Continuity::default().limit(&Domain::new(program, face, normal), nearest);
    let error = Upper::proved(4.0 * program.round_off(place.inside, normal));
    value
        .map(|value| Approximate { value, error })
        .ok_or_else(|| "the Dirichlet data has no limit at the point".to_owned())
}

/// Integrates products of two data, each compiled once.
#[derive(Default)]
struct Products {
    integrator: Integrator,
    compiled: HashMap<[usize; 2], Datum>,
}

impl Products {
    /// At the site of the `first` or, if that needs none, at the cell's own.
    fn integrate(&mut self, setting: &Setting, place: Place, first: &Datum, second: &Datum) -> Result<Approximate> {
        if first.is_zero() {
            return Ok(Approximate::default());
        }
        let new = || first.changed(|first| first * second.formulas_now()[0].clone());
        let product = self.compiled.entry([first.identity(), second.identity()]).or_insert_with(new);
        let own = first.program.site();
        let product = if own.is_empty() { product.on(&setting.mesh().site(place.cell())) } else { product.on(own) };
        self.integrator.integrate(&setting.space, place, &product)
    }
}

/// For each cell, its share of the load that is applied to `S`.
fn load_on(singular: &Pole, setting: &Setting) -> Result<Vec<Approximate>> {
    let mesh = setting.mesh();
    let function = Datum::scalar(&[], singular.formula());
    parallel::map_items(mesh.cell_count(), |products: &mut Products, cell| {
        let source = &setting.material(cell).source;
        let known = if source.is_zero() { None } else { singular.integral_with(mesh, cell, setting.source(cell)) };
        let mut data = Vec::from_iter(known.is_none().then(|| (Place::Cell(cell), source.clone())));
        for (side, _, face) in mesh.sides(cell).filter(|(.., face)| !setting.is_dirichlet(face)) {
            let on_side = setting.boundary(face).map(|boundary| boundary.value.clone()).into_iter();
            data.extend(on_side.chain(setting.formulas_on(side)).map(|datum| (Place::Face(side), datum)));
        }
        data.iter()
            .map(|(place, datum)| products.integrate(setting, *place, datum, &function))
            .chain(known.map(Ok))
            .sum()
    })
}
