//! Binds a problem to a mesh's names: every cell and boundary face must get exactly one value.

use std::cell::RefCell;
use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::assign::Assignment;
use super::conditions::Conditions;
use super::equation::{Rim, Zone};
use super::material::BoundaryFormulas;
use super::operator::Operator;
use super::pull_back::{PullBack, RegionFormulas};
use super::sources::Dirac;
use super::{Boundary, Condition, ConditionKind, Data, Datum, Equation, Order, Problem};
use crate::formula::{Expr, Program, Site, Variable};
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
        check_time(&formula, self.is_transient).map(|()| formula)
    }

    fn cell_scalar(&self, data: &Data) -> Result<Expr> {
        let formula = self.scalar(data)?;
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

    fn operator(&self, problem: &Problem) -> Result<Operator> {
        let advection = problem.advection.as_ref().map(|data| self.vector(data, "a vector"));
        Ok(Operator {
            diffusion: self.tensor(&problem.diffusion).map_err(|error| error.about("diffusion"))?,
            advection: advection.transpose().map_err(|error| error.about("advection"))?.unwrap_or_default(),
            reaction: self.option("reaction", &problem.reaction)?,
            capacity: self.option("capacity", &problem.capacity)?,
        })
    }

    fn region(&mut self, problem: &Problem) -> Result<RegionFormulas> {
        let exact = problem.exact.as_ref().map(|exact| self.option("exact", exact)).transpose()?;
        self.derived.extend(exact.clone().map(|exact| (Variable::Exact, exact)));
        let operator = self.operator(problem)?;
        if let Some(u) = &exact {
            let source = match problem.order {
                Order::Second => operator.source_for(u, self.mesh.symmetry()),
                Order::Fourth => operator.apply(&operator.apply(u)),
            };
            self.derived.extend([(Variable::ExactSource, source), (Variable::ExactFlux, operator.normal_flux(u))]);
        }
        let of_fourth_order = exact.as_ref().filter(|_| problem.order == Order::Fourth);
        Ok(RegionFormulas {
            label: self.label,
            terms: operator.terms(),
            initial: problem.initial.as_ref().map(|initial| self.option("initial", initial)).transpose()?,
            source: self.option("source", &problem.source)?,
            exact_diffused: of_fourth_order.map(|u| u.diffused(&operator.diffusion)),
            capacity: operator.capacity,
            exact,
        })
    }

    fn boundary(&self, condition: &Condition) -> Result<BoundaryFormulas> {
        Ok(BoundaryFormulas {
            kind: condition.kind,
            value: self.scalar(&condition.value)?,
            robin: self.scalar(&condition.robin)?,
            clamped_flux: self.scalar(&condition.clamped_flux)?,
        })
    }
}

fn check_time(formula: &Expr, is_transient: bool) -> Result<()> {
    if formula.uses(Variable::Time) && !is_transient {
        return Err(Error::input("the data depends on `t`, but the problem is solved as a steady one")
            .remedy("use an `Evolve` step, or remove `t`"));
    }
    Ok(())
}

/// What a mesh has of one zone.
#[derive(Default)]
struct Presence {
    site: Site,
    /// Of its boundary faces, but for those on the axis.
    face_labels: BTreeSet<u32>,
    /// Of its named faces between cells.
    inner_labels: BTreeSet<u32>,
}

/// By label, the zones that have cells.
fn zones_of(mesh: &Mesh) -> BTreeMap<usize, BTreeMap<usize, Presence>> {
    let mut labels = BTreeMap::<usize, BTreeMap<usize, Presence>>::new();
    let mut last = None;
    for cell in 0..mesh.cell_count() {
        let sides = mesh.sides(cell).filter(|(.., face)| face.is_boundary() || face.label != 0 && !face.is_glued);
        let mut named = sides.filter(|(side, ..)| !mesh.is_on_axis(*side)).peekable();
        if last.replace(mesh.zone(cell)) != Some(mesh.zone(cell)) || named.peek().is_some() {
            let new = || Presence { site: mesh.site(cell), ..Presence::default() };
            let zone = labels.entry(mesh.cell_label(cell)).or_default().entry(mesh.zone(cell)).or_insert_with(new);
            for (.., face) in named {
                if face.is_boundary() { &mut zone.face_labels } else { &mut zone.inner_labels }.insert(face.label);
            }
        }
    }
    labels
}

/// By the labels of the sides that give them.
fn jumps(problem: &Problem, mesh: &Mesh, is_transient: bool) -> Result<BTreeMap<u32, Datum>> {
    let mut jumps = BTreeMap::new();
    for (name, condition) in problem.boundary.iter().filter(|(_, condition)| condition.partner.is_some()) {
        let Data::Formula(jump) = &condition.value else { continue };
        check_time(jump, is_transient).map_err(|error| error.about(name))?;
        let labels = mesh.names().boundaries.labels_of(name)?;
        jumps.extend(labels.iter().map(|&label| (label, Datum::scalar(&["boundary", name], jump.clone()))));
    }
    Ok(jumps)
}

impl Equation {
    /// The mesh must be [prepared](Problem::prepare) for the problem. A transient one is bound at time zero.
    pub fn bind(problem: &Problem, mesh: &Mesh, is_transient: bool) -> Result<Self> {
        let conditions = Conditions::new(problem, mesh).map_err(|error| error.about("boundary"))?;
        conditions.check_used().map_err(|error| error.about("boundary"))?;
        let assignments = Assignments::default();
        let mut equation = Self {
            order: problem.order,
            has_advection: false,
            has_smooth_advection: false,
            is_transient,
            is_proved_in_time: false,
            zones: Vec::new(),
            boundaries: BTreeMap::new(),
            axis: Boundary::new(&[], BoundaryFormulas::insulated(), 0.0.into()),
            sheets: BTreeMap::new(),
            jumps: jumps(problem, mesh, is_transient).map_err(|error| error.about("boundary"))?,
            counted: None,
            diracs: Vec::new(),
            subtracted: None,
            joints: Default::default(),
        };
        for source in &problem.point_sources {
            let dirac = check_time(&source.rate, is_transient).and_then(|()| Dirac::new(source, mesh));
            equation.diracs.push(dirac.map_err(|error| error.about("point_sources"))?);
        }
        let mut fields = Vec::new();
        for (label, zones) in zones_of(mesh) {
            let mut binder = Binder { mesh, label, assignments: &assignments, derived: Vec::new(), is_transient };
            let region = binder.region(problem)?;
            for has_chart in [false, true] {
                let alike: Vec<_> = zones.iter().filter(|(_, zone)| zone.site.chart.is_some() == has_chart).collect();
                equation.add_zones(&binder, &region, &conditions, &alike).map_err(|error| error.about("boundary"))?;
            }
            fields.push(region.terms.advection);
        }
        fields.dedup();
        equation.has_advection = fields.as_flattened().iter().any(|velocity| !velocity.is_zero());
        let is_smooth = |field: &[Expr]| !Program::new(field).has_seams() && !field.iter().any(Expr::uses_arrays);
        equation.has_smooth_advection = matches!(&fields[..], [field] if is_smooth(field));
        Ok(equation)
    }

    /// Adds zones of one region that all have a chart, or all have none. Their formulas are compiled once.
    fn add_zones(
        &mut self,
        binder: &Binder,
        region: &RegionFormulas,
        conditions: &Conditions,
        zones: &[(&usize, &Presence)],
    ) -> Result<()> {
        let Some((_, first)) = zones.first() else { return Ok(()) };
        let pull_back = PullBack { mesh: binder.mesh, has_chart: first.site.chart.is_some() };
        let material = pull_back.material(region);
        let mut boundaries = HashMap::new();
        for &face_label in zones.iter().flat_map(|(_, zone)| &zone.face_labels) {
            if let Entry::Vacant(place) = boundaries.entry(face_label) {
                let (name, condition) = conditions.on(face_label)?;
                let formulas = binder.boundary(condition).map_err(|error| error.about(name))?;
                place.insert(pull_back.boundary(name, &formulas, &material.medium));
            }
        }
        let mut sheets = HashMap::new();
        for &face_label in zones.iter().flat_map(|(_, zone)| &zone.inner_labels) {
            let is_sheet = |(_, condition): &&(String, Condition)| condition.kind == ConditionKind::Sheet;
            if let (Entry::Vacant(place), Some((name, sheet))) =
                (sheets.entry(face_label), conditions.within(face_label)?.filter(is_sheet))
            {
                let half = Expr::from(0.5) * binder.scalar(&sheet.value).map_err(|error| error.about(name))?;
                place.insert(Datum::scalar(&["boundary", name], pull_back.on_face(&half)));
            }
        }
        for &(&zone, Presence { site, face_labels, inner_labels }) in zones {
            let on_site = |datum: &Datum| datum.on(site);
            let rim = |face_label: u32| Rim { zone, face_label };
            self.zones.resize(self.zones.len().max(zone + 1), None);
            self.zones[zone] = Some(Zone { material: material.map(on_site), site: site.clone() });
            self.boundaries.extend(face_labels.iter().map(|&label| (rim(label), boundaries[&label].map(&on_site))));
            self.sheets
                .extend(inner_labels.iter().filter_map(|&label| Some((rim(label), on_site(sheets.get(&label)?)))));
        }
        Ok(())
    }
}
