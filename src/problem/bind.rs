//! Binds a problem to a mesh's names: every cell and boundary face must get exactly one value.

use std::collections::{BTreeMap, BTreeSet};

use super::{Boundary, Condition, Data, Datum, Equation, Material, Order, Problem};
use crate::error::{Error, Result};
use crate::formula::{Expr, Variable};
use crate::mesh::{Groups, Mesh};

/// The entry that applies to `label`: the one that names it, or else `"*"`.
fn choose<'a, T: PartialEq>(
    groups: &Groups,
    label: usize,
    entries: &'a [(String, T)],
    what: &str,
) -> Result<&'a (String, T)> {
    let mut chosen: Option<&(String, T)> = None;
    for entry in entries.iter().filter(|(name, _)| name != "*") {
        if groups.select(&entry.0).map_err(|error| error.about(&entry.0))?[label] {
            if let Some(other) = chosen.filter(|other| other.1 != entry.1) {
                let message = format!("`{}` and `{}` overlap in the mesh, but their {what}s differ", other.0, entry.0);
                return Err(Error::input(message)
                    .remedy("name only one of them, and let \"*\" cover the rest")
                    .about(&entry.0));
            }
            chosen = Some(entry);
        }
    }
    chosen.or_else(|| entries.iter().find(|(name, _)| name == "*")).ok_or_else(|| {
        Error::input(format!("{} has no {what}", groups.describe(label)))
            .remedy(format!("give it one, or add an entry \"*\" for all the rest; {}", groups.listing()))
    })
}

/// Resolves the data of a problem in one region.
pub(super) struct Binder<'a> {
    mesh: &'a Mesh,
    label: usize,
    /// What `exact`, `exact_source` and `exact_flux` stand for, as far as they are known.
    derived: Vec<(Variable, Expr)>,
    is_transient: bool,
}

impl Data {
    /// The value in the region with this label, with no maps left in it.
    fn in_region(&self, mesh: &Mesh, label: usize) -> Result<Data> {
        match self {
            Self::Formula(_) => Ok(self.clone()),
            Self::List(items) => {
                items.iter().map(|item| item.in_region(mesh, label)).collect::<Result<_>>().map(Self::List)
            }
            Self::ByRegion(entries) => {
                let (name, data) = choose(&mesh.names().regions, label, entries, "value")?;
                data.in_region(mesh, label).map_err(|error| error.about(name))
            }
        }
    }
}

impl Binder<'_> {
    fn scalar(&self, data: &Data) -> Result<Expr> {
        let Data::Formula(mut formula) = data.in_region(self.mesh, self.label)? else {
            return Err(Error::input("expected a number or a formula, found a list"));
        };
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
        match data.in_region(self.mesh, self.label)? {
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
        if let Data::List(_) = data.in_region(self.mesh, self.label)? {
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
    /// A transient problem is bound at time zero.
    pub fn bind(problem: &Problem, mesh: &Mesh, is_transient: bool) -> Result<Self> {
        let names = mesh.names();
        let labels: BTreeSet<usize> = (0..mesh.cell_count()).map(|cell| mesh.cell_label(cell)).collect();
        let faces = mesh.faces().iter().filter(|face| face.is_boundary());
        let pairs: BTreeSet<(usize, u32)> =
            faces.map(|face| (mesh.cell_label(face.first().cell), face.label)).collect();
        for (name, _) in problem.boundary.iter().filter(|(name, _)| name != "*") {
            let about = |error: Error| error.about(name).about("boundary");
            let selected = names.boundaries.select(name).map_err(about)?;
            if !pairs.iter().any(|&(_, label)| selected[label as usize]) {
                return Err(about(Error::input(format!("`{name}` has no face on the boundary of the mesh")).remedy(
                    "conditions hold on the outer boundary and on holes; across inner faces the solution is continuous",
                )));
            }
        }
        let mut equation = Self {
            order: problem.order,
            has_advection: false,
            is_transient,
            materials: vec![None; names.regions.label_count()],
            boundaries: BTreeMap::new(),
            joints: Default::default(),
        };
        for label in labels {
            let mut binder = Binder { mesh, label, derived: Vec::new(), is_transient };
            let material = binder.material(problem)?;
            equation.has_advection |= material.operator.formulas()[9..12].iter().any(|velocity| !velocity.is_zero());
            for &(_, face_label) in pairs.range((label, 0)..(label + 1, 0)) {
                let chosen = choose(&names.boundaries, face_label as usize, &problem.boundary, "condition");
                let boundary = chosen.and_then(|(name, condition)| {
                    binder.boundary(name, condition, &material.operator).map_err(|error| error.about(name))
                });
                equation.boundaries.insert((face_label, label), boundary.map_err(|error| error.about("boundary"))?);
            }
            equation.materials[label] = Some(material);
        }
        Ok(equation)
    }
}
