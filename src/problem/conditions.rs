//! Which faces each boundary condition holds on. A prescribed value also holds on the inner faces of its group, along
//! which the mesh is then cut; any other condition, and `"*"`, holds on outer faces only.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use super::assign::Assignment;
use super::{Condition, ConditionKind, Problem};
use crate::mesh::Mesh;
use crate::support::error::{Error, Result, listed};

/// A problem's conditions, by the labels of a mesh's faces.
pub(super) struct Conditions<'a> {
    mesh: &'a Mesh,
    entries: &'a [(String, Condition)],
    all: Assignment,
    essential: Assignment,
}

impl<'a> Conditions<'a> {
    pub fn new(problem: &'a Problem, mesh: &'a Mesh) -> Result<Self> {
        let groups = &mesh.names().boundaries;
        let entries = &problem.boundary[..];
        let all = Assignment::new(groups, entries, |_| true)?;
        let essential = Assignment::new(groups, entries, |condition| condition.kind != ConditionKind::Robin)?;
        Ok(Self { mesh, entries, all, essential })
    }

    /// The name and the condition of the boundary faces with this label.
    pub fn on(&self, label: u32) -> Result<&'a (String, Condition)> {
        let assignment = if self.mesh.cuts().binary_search(&label).is_ok() { &self.essential } else { &self.all };
        assignment.choose(&self.mesh.names().boundaries, label, self.entries, "condition")
    }

    /// Refuses a named condition that would hold nowhere.
    pub fn check_used(&self) -> Result<()> {
        let labels = boundary_labels(self.mesh);
        for (name, _) in self.entries.iter().filter(|(name, _)| name != "*") {
            if !self.mesh.names().boundaries.labels_of(name)?.iter().any(|label| labels.contains(label)) {
                let error = Error::input(format!("`{name}` has no face on the boundary of the mesh"));
                let remedy = "`Neumann` and `Robin` hold on the outer boundary and on holes; only `Dirichlet` also \
                              holds on inner faces";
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
            if condition.kind != ConditionKind::Robin && !is_off_axis {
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

impl Problem {
    /// The mesh with this problem's cuts and symmetry.
    pub(crate) fn prepare(&self, mesh: &Arc<Mesh>) -> Result<Arc<Mesh>> {
        self.cut(&mesh.without_atlas()?)?.with_symmetry(self.symmetry)
    }

    /// The mesh, cut along the inner faces on which a value is prescribed.
    fn cut(&self, mesh: &Arc<Mesh>) -> Result<Arc<Mesh>> {
        let mut labels = mesh.inner_labels();
        if labels.is_empty() {
            return Ok(mesh.clone());
        }
        let about = |error: Error| error.about("boundary");
        let whole = mesh.joined()?;
        let conditions = Conditions::new(self, &whole).map_err(about)?;
        let outer = boundary_labels(&whole);
        labels.retain(|&label| conditions.essential.names(label));
        // After the cut, a natural condition that competes for outer faces with these labels would go unnoticed.
        for &label in labels.iter().filter(|label| outer.contains(label)) {
            conditions.on(label).map_err(about)?;
        }
        mesh.cut_along(&labels)
    }

    /// What becomes of the named inner faces of a mesh that has been [prepared](Self::prepare).
    pub(crate) fn notes_on_inner_faces(&self, mesh: &Mesh) -> Vec<String> {
        let groups = &mesh.names().boundaries;
        let inner = mesh.inner_labels();
        let Some(conditions) = (!inner.is_empty()).then(|| Conditions::new(self, mesh).ok()).flatten() else {
            return Vec::new();
        };
        let [mut held, mut natural, mut free] = [const { BTreeSet::new() }; 3];
        for label in inner {
            match conditions.on(label).ok().filter(|_| conditions.all.names(label)) {
                Some((name, _)) if conditions.essential.names(label) => held.extend([name.clone()]),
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
