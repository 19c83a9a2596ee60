//! The step that couples species.

use super::problem;
use crate::mesh::Symmetry;
use crate::problem::{MOST_SPECIES, Problem};
use crate::workflow::diagnostic::{Checked, Diagnostic};
use crate::workflow::load::check_name;
use crate::workflow::scope::Scope;
use crate::workflow::syntax::{Name, Node};

fn entries(node: &Node) -> Checked<&[(Name, Node)]> {
    let map = node.options(&["species"])?.need("species")?;
    match map.map()? {
        entries if (1..=MOST_SPECIES).contains(&entries.len()) => Ok(entries),
        _ => {
            Err(map.fault(format!("there must be from 1 to {MOST_SPECIES} species"), "write {\"name\": Problem(…), …}"))
        }
    }
}

/// Of a `Coupled` step. Its faults are reported when it is read itself.
pub(in crate::workflow) fn species_names(node: &Node) -> Vec<String> {
    entries(node).unwrap_or_default().iter().map(|(name, _)| name.text.clone()).collect()
}

pub(super) fn read(scope: &Scope, node: &Node) -> Checked<Problem> {
    let entries = entries(node)?;
    entries.iter().try_for_each(|(name, _)| check_species_name(scope, name))?;
    scope.species.replace(species_names(node));
    let mut all = Vec::new();
    for (name, node) in entries {
        let own = problem::read(scope, node.variant("problem", &["Problem"])?, node, true)?;
        if let Some((_, sources)) = node.child("point_sources").filter(|_| entries.len() > 1) {
            return Err(sources.fault("coupled species take no point sources", "give a `source` on a small region"));
        }
        all.push(Problem { name: Some(name.text.clone()), ..own });
    }
    let symmetry = all.iter().map(|own| own.symmetry).find(|&own| own != Symmetry::None).unwrap_or_default();
    for (own, (name, _)) in all.iter_mut().zip(entries) {
        if ![Symmetry::None, symmetry].contains(&std::mem::replace(&mut own.symmetry, symmetry)) {
            let remedy = "they share one body; give it to just one of them";
            return Err(Diagnostic::new(&name.span, "the species differ in their `symmetry`", remedy));
        }
    }
    Ok(Problem { others: all.split_off(1), ..all.swap_remove(0) })
}

/// A species may be called `u`, which then means that one in the formulas of all.
fn check_species_name(scope: &Scope, name: &Name) -> Checked<()> {
    let workflow = scope.workflow;
    let text = &name.text;
    if scope.params.contains_key(text)
        || workflow.define_ids.contains_key(text)
        || workflow.measured.table_names.contains(text)
    {
        let message = format!("`{text}` is both a species and a param, define or table");
        return Err(Diagnostic::new(&name.span, message, "rename one of them"));
    }
    if text == "u" { Ok(()) } else { check_name(name) }
}
