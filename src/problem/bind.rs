//! Binds a problem to a mesh's names: every cell and boundary face must get exactly one value.

use std::cell::RefCell;
use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::assign::Assignment;
use super::conditions::Conditions;
use super::{Boundary, Condition, Data, Datum, Equation, Material, Order, Problem};
use crate::formula::{Expr, Variable};
use crate::mesh::Mesh;
use crate::support::error::{Error, Result};

/// The assignments of a problem's maps, each made when it is first needed. A map is known by its address.
type Assignments = RefCell<HashMap<usize, Assignment>>;

/// Resolves the data of a problem in one region.
struct Binder<'a> {
    mesh: &'a Mesh,
    label: usize,
    assignments: &'a Assignments,
    /// What `exact`, `exact_source` and `exact_flux` stand for, as far as they are known.
    derived: Vec<(Variable, Expr)>,
    is_transient: bool,
}

impl Binder<'_> {
    fn entry<'a>(&self, entries: &'a [(String, Data)]) -> Result<&'a (String, Data)> {
        let (regions, mut assignments) = (&self.mesh.names().regions, self.assignments.borrow_mut());
        let assignment = match assignments.entry(entries.as_ptr().addr()) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(place) => place.insert(Assignment::new(regions, entries, |_| true)?),
        };
        assignment.choose(regions, self.label as u32, entries, "value")
    }

    /// The value in this region, with no maps left in it.
    fn local(&self, data: &Data) -> Result<Data> {
        match data {
            Data::Formula(_) => Ok(data.clone()),
            Data::List(items) => items.iter().map(|item| self.local(item)).collect::<Result<_>>().map(Data::List),
            Data::ByRegion(entries) => {
                let (name, data) = self.entry(entries)?;
                self.local(data).map_err(|error| error.about(name))
            }
        }
    }

    fn scalar(&self, data: &Data) -> Result<Expr> {
        let Data::Formula(mut formula) = self.local(data)? else {
            return Err(Error::input("expected a number or a formula, found a list"));
        };
        self.mesh.check_axes(&formula)?;
        for (variable, meaning) in &self.derived {
            formula = formula.substitute(*variable, meaning);
        }
        let is_derived = |variable| matches!(variable, Variable::Exact | Variable::ExactSource | Variable::ExactFlux);
        if let Some((name, _)) =
            Variable::NAMED.into_iter().find(|&(_, variable)| is_derived(variable) && formula.uses(variable))
        {
            return Err(Error::input(format!("`{name}` is not known here"))
                .remedy("it needs the problem's `exact`, and cannot stand in what it is derived from"));
        }
        if formula.uses(Variable::Time) && !self.is_transient {
            return Err(Error::input("the data depends on `t`, but the problem is solved as a steady one")
                .remedy("use an `Evolve` step, or remove `t`"));
        }
        Ok(formula)
    }

    fn cell_scalar(&self, data: &Data) -> Result<Expr> {
        let formula = self.scalar(data)?;
        match Variable::NORMAL.iter().any(|&normal| formula.uses(normal)) {
            true => Err(Error::input("the normal, and with it `exact_flux`, is known only in boundary data")),
            false => Ok(formula),
        }
    }

    fn list(&self, data: &Data, shape: &str) -> Result<Vec<Data>> {
        let dimension = self.mesh.dimension();
        match self.local(data)? {
            Data::List(items) if items.len() == dimension => Ok(items),
            _ => Err(Error::input(format!(
                "the mesh has {dimension} dimensions, so {shape} needs {dimension} entries in [ ]"
            ))),
        }
    }

    fn vector(&self, data: &Data, shape: &str) -> Result<Vec<Expr>> {
        self.list(data, shape)?.iter().map(|entry| self.cell_scalar(entry)).collect()
    }

    fn tensor(&self, data: &Data) -> Result<Vec<Vec<Expr>>> {
        if let Data::List(_) = self.local(data)? {
            return self.list(data, "a tensor")?.iter().map(|row| self.vector(row, "each row of a tensor")).collect();
        }
        let (scalar, axes) = (self.cell_scalar(data)?, 0..self.mesh.dimension());
        Ok(axes
            .clone()
            .map(|row| axes.clone().map(|column| if row == column { scalar.clone() } else { 0.0.into() }).collect())
            .collect())
    }

    fn material(&mut self, problem: &Problem) -> Result<Material> {
        let dimension = self.mesh.dimension();
        let about = |key: &'static str| move |error: Error| error.about(key);
        let exact = problem.exact.as_ref().map(|exact| self.cell_scalar(exact)).transpose().map_err(about("exact"))?;
        self.derived.extend(exact.clone().map(|exact| (Variable::Exact, exact)));
        let diffusion = self.tensor(&problem.diffusion).map_err(about("diffusion"))?;
        let advection = problem
            .advection
            .as_ref()
            .map_or(Ok(Vec::new()), |data| self.vector(data, "a vector"))
            .map_err(about("advection"))?;
        let reaction = self.cell_scalar(&problem.reaction).map_err(about("reaction"))?;

        let apply = |u: &Expr| {
            let transport: Vec<Expr> = advection.iter().map(|velocity| velocity.clone() * u.clone()).collect();
            Expr::divergence(&transport) - u.diffused(&diffusion) + reaction.clone() * u.clone()
        };
        let mut exact_outputs = None;
        if let Some(u) = exact {
            let source = if problem.order == Order::Fourth {
                apply(&apply(&u))
            } else {
                u.derivative(Variable::Time) + apply(&u)
            };
            let normal_flux =
                u.flux(&diffusion).into_iter().zip(Variable::NORMAL).map(|(entry, normal)| entry * normal.into()).sum();
            self.derived.extend([(Variable::ExactSource, source), (Variable::ExactFlux, normal_flux)]);
            let second = (problem.order == Order::Fourth).then(|| u.diffused(&diffusion));
            exact_outputs = Some([u.clone()].into_iter().chain(u.gradient(dimension)).chain(second).collect());
        }
        let padded = |entries: Option<&Vec<Expr>>| {
            [0, 1, 2].map(|axis| entries.and_then(|entries| entries.get(axis).cloned()).unwrap_or(0.0.into()))
        };
        let mut operator: Vec<Expr> = (0..3).flat_map(|row| padded(diffusion.get(row))).collect();
        operator.extend(padded(Some(&advection)));
        operator.extend([reaction.clone(), reaction.clone() + Expr::from(0.5) * Expr::divergence(&advection)]);
        let initial =
            problem.initial.as_ref().map(|initial| self.cell_scalar(initial)).transpose().map_err(about("initial"))?;
        Ok(Material {
            operator: Datum::new(&[], operator, 0.0),
            source: Datum::new(&["source"], vec![self.cell_scalar(&problem.source).map_err(about("source"))?], 0.0),
            exact: exact_outputs.map(|outputs| Datum::new(&["exact"], outputs, 0.0)),
            initial: initial.map(|initial| Datum::new(&["initial"], vec![initial], 0.0)),
        })
    }

    fn boundary(&self, name: &str, condition: &Condition, operator: &Datum) -> Result<Boundary> {
        let data = [self.scalar(&condition.value)?, self.scalar(&condition.second)?];
        Ok(Boundary::new(&["boundary", name], condition.kind, data, operator))
    }
}

impl Equation {
    /// The mesh must be [cut](Problem::cut) for the problem. A transient one is bound at time zero.
    pub fn bind(problem: &Problem, mesh: &Mesh, is_transient: bool) -> Result<Self> {
        let names = mesh.names();
        let labels: BTreeSet<usize> = (0..mesh.cell_count()).map(|cell| mesh.cell_label(cell)).collect();
        let faces = mesh.faces().iter().filter(|face| face.is_boundary());
        let pairs: BTreeSet<(usize, u32)> =
            faces.map(|face| (mesh.cell_label(face.first().cell), face.label)).collect();
        let conditions = Conditions::new(problem, mesh).map_err(|error| error.about("boundary"))?;
        conditions.check_used().map_err(|error| error.about("boundary"))?;
        let assignments = Assignments::default();
        let mut equation = Self {
            order: problem.order,
            has_advection: false,
            is_transient,
            materials: vec![None; names.regions.label_count()],
            boundaries: BTreeMap::new(),
            joints: Default::default(),
        };
        for label in labels {
            let mut binder = Binder { mesh, label, assignments: &assignments, derived: Vec::new(), is_transient };
            let material = binder.material(problem)?;
            equation.has_advection |= material.operator.formulas()[9..12].iter().any(|velocity| !velocity.is_zero());
            for &(_, face_label) in pairs.range((label, 0)..(label + 1, 0)) {
                let boundary = conditions.on(face_label).and_then(|(name, condition)| {
                    binder.boundary(name, condition, &material.operator).map_err(|error| error.about(name))
                });
                equation.boundaries.insert((face_label, label), boundary.map_err(|error| error.about("boundary"))?);
            }
            equation.materials[label] = Some(material);
        }
        Ok(equation)
    }
}
