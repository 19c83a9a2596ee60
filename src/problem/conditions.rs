//! Which faces each condition holds on. A prescribed value also holds on the inner faces of its group, a contact and a
//! sheet only there; any other condition, and `"*"`, holds on outer faces only.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use super::assign::Assignment;
use super::{Condition, ConditionKind, Problem};
use crate::mesh::{Cuts, Mesh, Pairing};
use crate::support::error::{Error, Result, listed};

/// A problem's conditions, by the labels of a mesh's faces.
pub(super) struct Conditions<'a> {
    mesh: &'a Mesh,
    entries: &'a [(String, Condition)],
    all: Assignment,
    /// Those that hold on inner faces.
    inner: Assignment,
}

impl<'a> Conditions<'a> {
    pub fn new(problem: &'a Problem, mesh: &'a Mesh) -> Result<Self> {
        let groups = &mesh.names().boundaries;
        let entries = &problem.boundary[..];
        let all = Assignment::new(groups, entries, |_| true)?;
        let inner = Assignment::new(groups, entries, |own| own.kind.is_essential() || own.kind.is_inner())?;
        Ok(Self { mesh, entries, all, inner })
    }

    /// The name and the condition of the boundary faces with this label.
    pub fn on(&self, label: u32) -> Result<&'a (String, Condition)> {
        let assignment = if self.mesh.cuts().labels.binary_search(&label).is_ok() { &self.inner } else { &self.all };
        assignment.choose(&self.mesh.names().boundaries, label, self.entries, "condition")
    }

    /// The same for the inner faces with this label, if they have one.
    pub fn within(&self, label: u32) -> Result<Option<&'a (String, Condition)>> {
        let groups = &self.mesh.names().boundaries;
        self.inner.names(label).then(|| self.inner.choose(groups, label, self.entries, "condition")).transpose()
    }

    /// Refuses a named condition that would hold nowhere, or where it cannot.
    pub fn check_used(&self) -> Result<()> {
        let labels = boundary_labels(self.mesh);
        let inner = self.mesh.inner_labels();
        let outer: HashSet<u32> = outer_labels(self.mesh).collect();
        for (name, condition) in self.entries.iter().filter(|(name, _)| name != "*") {
            let own = self.mesh.names().boundaries.labels_of(name)?;
            let is_used = match condition.kind {
                ConditionKind::Periodic => true,
                kind if kind.is_inner() => own.iter().any(|label| inner.binary_search(label).is_ok()),
                kind => own.iter().any(|label| if kind.is_essential() { &labels } else { &outer }.contains(label)),
            };
            if condition.kind.is_inner() && (!is_used || own.iter().any(|label| outer.contains(label))) {
                let message =
                    format!("`{:?}` holds between cells, but `{name}` does not lie wholly there", condition.kind);
                let remedy = "name the inner faces by themselves; parts that touch must share their faces";
                return Err(Error::input(message).remedy(remedy).about(name));
            } else if !is_used {
                let error = Error::input(format!("`{name}` has no face on the boundary of the mesh"));
                let remedy = "`Neumann` and `Robin` hold on the outer boundary and on holes; inner faces take \
                              `Dirichlet`, `Contact` or `Sheet`";
                return Err(error.remedy(remedy).about(name));
            }
        }
        self.check_axis()
    }

    /// A line has no hold on a solution of finite energy, so a value on the axis alone would be ignored.
    fn check_axis(&self) -> Result<()> {
        let off_axis =
            self.mesh.faces().iter().filter(|face| face.is_boundary() && !self.mesh.is_on_axis(face.first()));
        let labels: HashSet<u32> = off_axis.map(|face| face.label).collect();
        for (name, condition) in self.entries.iter().filter(|(name, _)| name != "*") {
            let is_off_axis = self.mesh.names().boundaries.labels_of(name)?.iter().any(|label| labels.contains(label));
            if condition.kind.is_essential() && !is_off_axis {
                return Err(Error::input(format!("`{name}` lies on the axis, where no value can be prescribed"))
                    .remedy("the axis needs no condition; for a wire or a bore, let the mesh begin at its radius")
                    .about(name));
            }
        }
        Ok(())
    }
}

fn boundary_labels(mesh: &Mesh) -> HashSet<u32> {
    mesh.faces().iter().filter(|face| face.is_boundary()).map(|face| face.label).collect()
}

fn outer_labels(mesh: &Mesh) -> impl Iterator<Item = u32> {
    let on_boundary = mesh.faces().iter().filter(|face| face.is_boundary() && mesh.is_outer(face.first()));
    on_boundary.map(|face| face.label)
}

impl Problem {
    /// The mesh with this problem's cuts and symmetry. Periodic sides are glued last of all, by the run.
    pub(crate) fn prepare(&self, mesh: &Arc<Mesh>) -> Result<Arc<Mesh>> {
        let leading = self.leading();
        let about = |error: Error| leading.about(error.about("boundary"));
        let pairings = self.pairings();
        let mut mesh = mesh.without_atlas()?;
        if !pairings.is_empty() {
            mesh = mesh.joined()?.fit_for_pairing(&pairings).map_err(about)?;
        }
        let cuts = leading.cuts(&mesh).map_err(about)?;
        for other in self.species().filter(|own| !own.is_still && !std::ptr::eq(*own, leading)) {
            other.check_seams(leading, cuts.as_ref(), &mesh).map_err(|error| other.about(error.about("boundary")))?;
        }
        let cut = cuts.map_or_else(|| Ok(mesh.clone()), |cuts| mesh.cut_along(&cuts));
        cut.map_err(about)?.with_symmetry(self.symmetry)
    }

    /// The first species that moves.
    fn leading(&self) -> &Self {
        self.species().find(|own| !own.is_still).unwrap_or(self)
    }

    /// Species share one mesh, and so the `cuts` and the periodic sides of the `leading` one.
    fn check_seams(&self, leading: &Self, cuts: Option<&Cuts>, mesh: &Arc<Mesh>) -> Result<()> {
        let sides = |own: &Self| {
            let pairs = own.boundary.iter().filter_map(|(name, own)| Some([name.clone(), own.partner.clone()?]));
            pairs.map(BTreeSet::from).collect::<BTreeSet<_>>()
        };
        if self.cuts(mesh)?.as_ref() == cuts && sides(self) == sides(leading) {
            return Ok(());
        }
        let other = leading.name.as_deref().unwrap_or_default();
        Err(Error::input(format!(
            "its periodic sides, contacts or inner faces with a value are not those of `{other}`"
        ))
        .remedy("give each species that moves a condition of the same kind there; a large `Contact` lets one pass"))
    }

    pub(crate) fn pairings(&self) -> Vec<Pairing> {
        let pairing = |(name, own): &(String, Condition)| Some(Pairing { names: [name.clone(), own.partner.clone()?] });
        self.leading().boundary.iter().filter_map(pairing).collect()
    }

    pub(crate) fn has_condition(&self, kind: ConditionKind) -> bool {
        self.species().flat_map(|own| &own.boundary).any(|(_, condition)| condition.kind == kind)
    }

    /// Whether it has something that is offered only on simplices that are straight or pulled back.
    pub(crate) fn needs_simplices(&self) -> bool {
        use ConditionKind::{Contact, Periodic, Sheet};
        [Contact, Sheet, Periodic].into_iter().any(|kind| self.has_condition(kind)) || !self.is_plain()
    }

    /// The inner faces that have a prescribed value or a contact; `None` if no inner face has a name.
    fn cuts(&self, mesh: &Arc<Mesh>) -> Result<Option<Cuts>> {
        let labels = mesh.inner_labels();
        if labels.is_empty() {
            return Ok(None);
        }
        let whole = mesh.joined()?;
        let conditions = Conditions::new(self, &whole)?;
        let outer = boundary_labels(&whole);
        let mut cuts = Cuts::default();
        for label in labels {
            let kind = conditions.within(label)?.map(|(_, condition)| condition.kind);
            if kind.is_some() && outer.contains(&label) {
                // After the cut, a natural condition that competes for outer faces with this label would go unnoticed.
                conditions.on(label)?;
            }
            cuts.labels.extend(kind.filter(|&kind| kind != ConditionKind::Sheet).map(|_| label));
            cuts.contacts.extend(kind.filter(|&kind| kind == ConditionKind::Contact).map(|_| label));
        }
        Ok(Some(cuts))
    }

    /// What becomes of the named inner faces of a mesh that has been [prepared](Self::prepare).
    pub(crate) fn notes_on_inner_faces(&self, mesh: &Mesh) -> Vec<String> {
        let groups = &mesh.names().boundaries;
        let inner = mesh.inner_labels();
        let Some(conditions) = (!inner.is_empty()).then(|| Conditions::new(self.leading(), mesh).ok()).flatten() else {
            return Vec::new();
        };
        let [mut held, mut natural, mut free] = [const { BTreeSet::new() }; 3];
        for label in inner {
            match conditions.on(label).ok().filter(|_| conditions.all.names(label)) {
                Some((_, condition)) if condition.kind.is_inner() => {}
                Some((name, _)) if conditions.inner.names(label) => held.extend([name.clone()]),
                Some((name, _)) => natural.extend([name.clone()]),
                None => free.extend(groups.titles(label as usize)),
            }
        }
        let fates = [
            (held, "have the prescribed value too"),
            (natural, "have no condition: `Neumann` and `Robin` hold on outer faces only"),
            (free, "have no condition, and the solution is continuous across them"),
        ];
        let told = fates.into_iter().filter(|(names, _)| !names.is_empty());
        told.map(|(names, fate)| format!("the inner faces of {} {fate}", listed(names))).collect()
    }
}
