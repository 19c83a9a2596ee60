//! Resolves the data of one species in one region to formulas.

use std::cell::RefCell;
use std::collections::HashMap;
use std::collections::hash_map::Entry;

use super::assign::Assignment;
use super::law::{Division, Exchange, LawFormulas};
use super::material::BoundaryFormulas;
use super::operator::Operator;
use super::pull_back::RegionFormulas;
use super::{Condition, ConditionKind, Data, Order, Problem, Species};
use crate::formula::{Expr, Extent, Variable};
use crate::mesh::Mesh;
use crate::support::error::{Error, Result};

/// The assignments of a problem's maps, each made when it is first needed. A map is known by its address.
pub(super) type Assignments = RefCell<HashMap<usize, Assignment>>;

pub(super) struct Binder<'a> {
    pub mesh: &'a Mesh,
    pub label: usize,
    pub assignments: &'a Assignments,
    /// What `exact`, `exact_source` and `exact_flux` stand for, as far as they are known.
    pub derived: Vec<(Variable, Expr)>,
    pub is_transient: bool,
    /// With all its species.
    pub whole: &'a Problem,
    pub species: &'a Species,
}

impl Binder<'_> {
    fn entry<'a>(&self, entries: &'a [(String, Data)]) -> Result<&'a (String, Data)> {
        let regions = &self.mesh.names().regions;
        let mut assignments = self.assignments.borrow_mut();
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

    /// Of data that cannot depend on the solution.
    pub fn scalar(&self, data: &Data) -> Result<Expr> {
        self.with_state(data).and_then(without_state)
    }

    fn with_state(&self, data: &Data) -> Result<Expr> {
        let Data::Formula(mut formula) = self.local(data)? else {
            return Err(Error::input("expected a number or a formula, found a list"));
        };
        self.mesh.check_axes(&formula)?;
        formula = formula.substitute(Variable::Solution, &Variable::species(self.species.index).into());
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
        check_time(&formula, self.is_transient).map(|()| formula)
    }

    fn cell_scalar(&self, data: &Data) -> Result<Expr> {
        let formula = self.with_state(data)?;
        match formula.uses_normal() {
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
        let scalar = self.cell_scalar(data)?;
        let axes = 0..self.mesh.dimension();
        let entry = |row: usize, column: usize| if row == column { scalar.clone() } else { 0.0.into() };
        Ok(axes.clone().map(|row| axes.clone().map(|column| entry(row, column)).collect()).collect())
    }

    /// The scalar data under a key of the problem.
    fn option(&self, key: &str, data: &Data) -> Result<Expr> {
        self.cell_scalar(data).map_err(|error| error.about(key))
    }

    /// The same where it cannot depend on the solution.
    fn given(&self, key: &str, data: Option<&Data>) -> Result<Option<Expr>> {
        data.map(|data| self.cell_scalar(data).and_then(without_state).map_err(|error| error.about(key))).transpose()
    }

    fn operator(&self, problem: &Problem) -> Result<Operator> {
        let advection = problem.advection.as_ref().map(|data| self.vector(data, "a vector"));
        Ok(Operator {
            diffusion: self.tensor(&problem.diffusion).map_err(|error| error.about("diffusion"))?,
            advection: advection.transpose().map_err(|error| error.about("advection"))?.unwrap_or_default(),
            reaction: self.option("reaction", &problem.reaction)?,
            capacity: self.option("capacity", &problem.capacity)?,
        })
    }

    /// Finds out what `exact` and its data stand for. Returns the exact solution.
    fn derive(&mut self, problem: &Problem) -> Result<Option<Expr>> {
        let of_species = |own: &Problem| self.given("exact", own.exact.as_ref());
        let Some(u) = of_species(problem)? else { return Ok(None) };
        // Another species' fault is reported when that is bound.
        let all: Vec<Option<Expr>> = self.whole.species().map(|own| of_species(own).ok().flatten()).collect();
        self.derived.push((Variable::Exact, u.clone()));
        let value = |index: usize| all[index].clone().unwrap_or_else(|| Variable::species(index).into());
        let operator = self.operator(problem)?.at_state(value);
        let source = match problem.order {
            Order::Second => operator.source_for(&u, self.mesh.symmetry()),
            Order::Fourth => operator.apply(&operator.apply(&u)),
        };
        let data = [(Variable::ExactSource, source), (Variable::ExactFlux, operator.normal_flux(&u))];
        self.derived.extend(data.into_iter().filter(|(_, formula)| !formula.uses_state()));
        Ok(Some(u))
    }

    /// For a factor that may `couple` species.
    fn division(&self, couples: bool, supply: &Expr, factor: &Expr) -> Division {
        match () {
            () if couples && !self.whole.others.is_empty() => Division::WholeFactor,
            () if self.is_transient || !supply.uses_state() && !factor.uses_state() => Division::Least,
            () => Division::Increasing(Extent::around(self.mesh.vertices().iter().copied())),
        }
    }

    pub fn region(&mut self, problem: &Problem) -> Result<RegionFormulas> {
        let exact = self.derive(problem)?;
        let mut operator = self.operator(problem)?;
        let initial = self.given("initial", problem.initial.as_ref())?;
        let source = self.option("source", &problem.source)?;
        let keyed = [("source", &source), ("reaction", &operator.reaction), ("capacity", &operator.capacity)];
        let key = keyed.into_iter().find(|(_, formula)| formula.uses_state()).map_or("reaction", |(key, _)| key);
        let division = self.division(true, &source, &operator.reaction);
        let Exchange { factor, supply, mut loss } = Exchange::new(&operator.reaction, &source, self.species, division);
        operator.reaction = factor;
        let capacity = self.species.stand_in(&operator.capacity);
        let changing = Some(operator.capacity.clone()).filter(|own| own.uses_state() && self.is_transient);
        if let Some(changing) = &changing {
            loss = loss + (changing.clone() - capacity.clone()) * Variable::Rate.into();
        }
        let of_fourth_order = exact.as_ref().filter(|_| problem.order == Order::Fourth);
        Ok(RegionFormulas {
            label: self.label,
            terms: operator.terms(),
            initial,
            source: supply,
            exact_diffused: of_fourth_order.map(|u| u.diffused(&operator.diffusion)),
            capacity,
            exact,
            law: LawFormulas { key, loss, capacity: changing },
        })
    }

    /// The linear part of a condition, and the loss of its law.
    pub fn boundary(&self, condition: &Condition) -> Result<(BoundaryFormulas, Expr)> {
        let is_natural = matches!(condition.kind, ConditionKind::Robin | ConditionKind::TotalFlux);
        let read = |data: &Data| if is_natural { self.with_state(data) } else { self.scalar(data) };
        let [value, robin] = [read(&condition.value)?, read(&condition.robin)?];
        let division = self.division(is_natural && self.whole.has_laws_on_faces(), &value, &robin);
        let Exchange { factor, supply, loss } = Exchange::new(&robin, &value, self.species, division);
        let clamped_flux = self.scalar(&condition.clamped_flux)?;
        Ok((BoundaryFormulas { kind: condition.kind, value: supply, robin: factor, clamped_flux }, loss))
    }
}

fn without_state(formula: Expr) -> Result<Expr> {
    match formula.uses_state() {
        true => Err(Error::input("this cannot depend on the solution")
            .remedy("only `diffusion`, `capacity`, `reaction`, `source` and natural conditions can")),
        false => Ok(formula),
    }
}

pub(super) fn check_time(formula: &Expr, is_transient: bool) -> Result<()> {
    if formula.uses(Variable::Time) && !is_transient {
        return Err(Error::input("the data depends on `t`, but the problem is solved as a steady one")
            .remedy("use an `Evolve` step, or remove `t`"));
    }
    Ok(())
}
