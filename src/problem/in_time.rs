//! An equation as it changes with time.

use std::collections::{BTreeMap, HashSet};

use super::equation::{Change, Rim, Zone};
use super::sources::Dirac;
use super::{Boundary, Datum, Equation, Material};
use crate::algebra::vector::Point;
use crate::formula::{Expr, Extent, Fork, Variable};
use crate::mesh::{Mesh, Side};

/// A formula that has the time in it.
#[derive(Debug, Clone)]
pub(crate) struct Timed {
    pub formula: Expr,
    /// A box around where it holds.
    pub place: Extent,
    /// The option that it comes from.
    pub subject: String,
}

struct OnBranch(f64);

impl Change for OnBranch {
    /// The exact solution may have switches that the data lacks.
    fn material(&self, Zone { material, .. }: &Zone) -> Material {
        let Material { exact, initial, .. } = material.clone();
        Material { exact, initial, ..material.map(|datum| datum.on_branch(self.0)) }
    }

    fn boundary(&self, _: &Zone, boundary: &Boundary, _: u32) -> Boundary {
        boundary.map(&|datum| datum.on_branch(self.0))
    }

    fn sheet(&self, sheet: &Datum) -> Option<Datum> {
        Some(sheet.on_branch(self.0))
    }
}

/// Changes the source by the first, and the boundary data by the second.
struct NewData<'a>(&'a dyn Fn(&Material) -> Datum, &'a dyn Fn(&Datum) -> Datum);

impl Change for NewData<'_> {
    fn material(&self, Zone { material, .. }: &Zone) -> Material {
        Material { source: self.0(material), ..material.clone() }
    }

    fn boundary(&self, _: &Zone, boundary: &Boundary, _: u32) -> Boundary {
        Boundary { value: self.1(&boundary.value), ..boundary.clone() }
    }

    fn sheet(&self, _: &Datum) -> Option<Datum> {
        None
    }
}

impl Material {
    /// Its first formula, at time zero.
    pub fn start(&self) -> &Datum {
        self.initial.as_ref().or(self.exact.as_ref()).unwrap_or(&self.source)
    }
}

impl Equation {
    /// With the branches that the switches and kinks in time of all species take at this `time`. So it is smooth up to the
    /// nearest two of them, and has its limits there.
    pub fn on_branch(&self, time: f64) -> Self {
        Self {
            jumps: self.jumps.iter().map(|(&label, jump)| (label, jump.on_branch(time))).collect(),
            diracs: self.diracs.iter().map(|dirac| Dirac { rate: dirac.rate.on_branch(time), ..*dirac }).collect(),
            others: self.others.iter().map(|other| other.on_branch(time).into()).collect(),
            ..self.changed(&OnBranch(time))
        }
    }

    /// With the first formula of another datum as its only load, so that a setting projects that with a proved error.
    pub fn with_source(&self, pick: fn(&Material) -> &Datum) -> Self {
        let source = |material: &Material| pick(material).changed(|formula| formula);
        Self { diracs: Vec::new(), ..self.changed(&NewData(&source, &|datum| datum.changed(|_| 0.0.into()))) }
    }

    /// With a sum of the boundary data at some `times`, each with its weight.
    pub fn with_combined_boundary(&self, weights: [f64; 3], times: [f64; 3]) -> Self {
        let combined = |datum: &Datum| {
            let at = |time: f64| datum.formulas()[0].substitute(Variable::Time, &time.into());
            datum.changed(|_| weights.into_iter().zip(times).map(|(weight, time)| Expr::from(weight) * at(time)).sum())
        };
        self.changed(&NewData(&|material| material.source.clone(), &combined))
    }

    /// The source on a side, if it has one.
    pub fn sheet(&self, mesh: &Mesh, side: Side) -> Option<&Datum> {
        let rim = Rim { zone: mesh.zone(side.cell), face_label: mesh.label_of(side) };
        self.sheets.get(&rim).filter(|_| rim.face_label != 0 && !mesh.is_on_axis(side))
    }

    /// Every coefficient and datum, with the label of its faces if it lies on some.
    fn data(&self) -> impl Iterator<Item = (&Datum, Option<u32>)> {
        let in_cells = self.materials().flat_map(|own| {
            [&own.medium.terms, &own.source, &own.capacity].into_iter().chain(own.law.as_ref().map(|law| &law.sample))
        });
        let of_points = self.diracs.iter().map(|dirac| &dirac.rate).chain(self.jumps.values());
        let on_boundary = self.boundaries.iter().flat_map(|(rim, own)| {
            let contact = own.contact.as_ref().map(|contact| &contact.robin);
            let law = own.law.as_ref().map(|law| &law.sample);
            [&own.value, &own.robin].into_iter().chain(contact).chain(law).map(|datum| (datum, Some(rim.face_label)))
        });
        let on_sheets = self.sheets.iter().map(|(rim, sheet)| (sheet, Some(rim.face_label)));
        let mut seen = HashSet::new();
        let all = in_cells.chain(of_points).map(|datum| (datum, None)).chain(on_boundary).chain(on_sheets);
        all.filter(move |(datum, label)| seen.insert((datum.identity(), *label)))
    }

    /// Of all species.
    pub fn timed_formulas(&self, mesh: &Mesh) -> Vec<Timed> {
        let mut corners = BTreeMap::<Option<u32>, Vec<Point>>::from([(None, mesh.vertices().to_vec())]);
        for side in mesh.all_sides().filter(|&side| mesh.face(side).is_boundary() || mesh.face(side).label != 0) {
            let points = mesh.face_vertices(side).into_iter().map(|vertex| mesh.vertices()[vertex as usize]);
            corners.entry(Some(mesh.face(side).label)).or_default().extend(points);
        }
        let places: BTreeMap<_, _> = corners.into_iter().map(|(label, own)| (label, Extent::around(own))).collect();
        let mut seen = HashSet::new();
        let mut timed = Vec::new();
        for (datum, label) in self.all().flat_map(Self::data).filter(|(datum, _)| datum.uses_time()) {
            let is_new = |formula: &&Expr| formula.uses(Variable::Time) && seen.insert((formula.fingerprint(), label));
            let place = *places.get(&label).unwrap_or(&places[&None]);
            let subject = datum.subject();
            let with_place = |formula: &Expr| Timed { formula: formula.clone(), place, subject: subject.clone() };
            timed.extend(datum.formulas().iter().filter(is_new).map(with_place));
        }
        timed
    }

    /// The switches and kinks of all species' formulas but the exact solutions.
    pub fn forks(&self) -> Vec<Fork> {
        let mut seen = HashSet::new();
        let starts =
            self.all().flat_map(Self::materials).map(Material::start).filter(|start| seen.insert(start.identity()));
        let of_data = self.all().flat_map(Self::data).flat_map(|(datum, _)| datum.formulas());
        of_data.chain(starts.map(|start| &start.formulas_now()[0])).flat_map(Expr::forks).collect()
    }
}
