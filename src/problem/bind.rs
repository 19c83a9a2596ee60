//! Binds a problem to a mesh's names: every cell and boundary face must get exactly one value.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use super::binder::{Assignments, Binder, check_time};
use super::conditions::Conditions;
use super::equation::{Rim, Zone};
use super::material::BoundaryFormulas;
use super::pull_back::{PullBack, RegionFormulas};
use super::sources::Dirac;
use super::{Boundary, Condition, ConditionKind, Data, Datum, Equation, Problem, Species};
use crate::formula::{Expr, Program, Site};
use crate::mesh::Mesh;
use crate::support::error::Result;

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
        if problem.is_plain() {
            return Self::of_species(problem, Species::default(), mesh, is_transient);
        }
        let names: Arc<[String]> = problem.species().filter_map(|own| own.name.clone()).collect();
        let with = |typical: Arc<[f64]>| {
            let bind = |(index, own): (usize, &Problem)| {
                let species =
                    Species { index, given: 0, is_still: own.is_still, names: names.clone(), typical: typical.clone() };
                Self::of_species(problem, species, mesh, is_transient).map_err(|error| own.about(error))
            };
            problem.species().enumerate().map(bind).collect::<Result<Vec<Self>>>()
        };
        // The data that gives the typical values does not depend on them.
        let first = with(problem.species().map(|_| 0.0).collect())?;
        let mut all = with(first.iter().map(|own| own.typical_value(mesh)).collect())?;
        Ok(Self { others: all.drain(1..).map(Arc::new).collect(), ..all.swap_remove(0) })
    }

    fn of_species(whole: &Problem, species: Species, mesh: &Mesh, is_transient: bool) -> Result<Self> {
        let problem = species.index.checked_sub(1).map_or(whole, |other| &whole.others[other]);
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
            monotone: Default::default(),
            species: species.clone(),
            others: Vec::new(),
        };
        for source in &problem.point_sources {
            let dirac = check_time(&source.rate, is_transient).and_then(|()| Dirac::new(source, mesh));
            equation.diracs.push(dirac.map_err(|error| error.about("point_sources"))?);
        }
        let mut fields = Vec::new();
        for (label, zones) in zones_of(mesh) {
            let mut binder = Binder {
                mesh,
                label,
                assignments: &assignments,
                derived: Vec::new(),
                is_transient,
                whole,
                species: &species,
            };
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
        let material = pull_back.material(region, binder.species);
        let mut boundaries = HashMap::new();
        for &face_label in zones.iter().flat_map(|(_, zone)| &zone.face_labels) {
            if let Entry::Vacant(place) = boundaries.entry(face_label) {
                let (name, condition) = conditions.on(face_label)?;
                let (formulas, loss) = binder.boundary(condition).map_err(|error| error.about(name))?;
                let law = pull_back.law_on_faces(name, &loss, binder.species);
                place.insert(Boundary { law, ..pull_back.boundary(name, &formulas, &material.medium) });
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
