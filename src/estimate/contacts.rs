//! Carries imbalances across contacts, from the parts that have no Dirichlet face towards those that do.
//!
//! An amount `Φ` that moves from a cell to the one beyond a contact does the work `Φ (mean_T v − mean_T′ v)`. That is the
//! mean of the jump on the face, which `∮ h [v]²` bounds, and on each side the difference between the means in the cell
//! and on the face, which is at most `h ‖∇v‖ / (d √|T|)`.

use std::collections::BTreeMap;

use super::cell_flux::CellBound;
use crate::mesh::{Parts, Side};
use crate::problem::Setting;

/// A face of a contact.
#[derive(Clone, Copy)]
struct Link {
    cells: [usize; 2],
    /// A lower bound on `∮ h`.
    conductance: f64,
}

/// Those of one part, by the part beyond.
type Links = BTreeMap<usize, Vec<Link>>;

/// Leaves each part without Dirichlet faces in balance, given that its body is. Returns what that adds to the bound;
/// `None` if a part hangs on contacts that are not proved to conduct.
pub(super) fn pass(setting: &Setting, cells: &[CellBound], imbalances: &mut [f64]) -> Option<f64> {
    let mesh = setting.mesh();
    if setting.contacts().next().is_none() {
        return Some(0.0);
    }
    let Parts { of_cells: parts, count } = mesh.connected_parts();
    let mut links = vec![Links::new(); count];
    for contact in setting.contacts() {
        let least = |side: Side| cells[side.cell].contacts.as_ref().map_or(0.0, |own| own[side.local]);
        let conductance = least(contact.own).max(least(contact.other));
        let [own, other] = [contact.own, contact.other].map(|side| parts[side.cell] as usize);
        if own != other && conductance > 0.0 {
            links[own]
                .entry(other)
                .or_default()
                .push(Link { cells: [contact.own.cell, contact.other.cell], conductance });
        }
    }
    let mut totals = vec![0.0; count];
    parts.iter().zip(&*imbalances).for_each(|(&part, imbalance)| totals[part as usize] += imbalance);
    let mut stored = 0.0;
    let mut moved = BTreeMap::<usize, f64>::new();
    for [part, towards] in tree(setting, &parts, &links)?.into_iter().rev() {
        let faces = &links[part][&towards];
        let level = totals[part] / faces.iter().map(|face| face.conductance).sum::<f64>();
        totals[towards] += totals[part];
        for &Link { cells: [own, other], conductance } in faces {
            imbalances[own] -= level * conductance;
            imbalances[other] += level * conductance;
            stored += level * level * conductance;
            [own, other].into_iter().for_each(|cell| *moved.entry(cell).or_default() += level.abs() * conductance);
        }
    }
    let carried = |(cell, amount): (usize, f64)| {
        let conductance = setting.space.measures()[cell] * setting.coefficients(cell).least_diffusion;
        (amount * mesh.diameter(cell) / mesh.dimension() as f64).powi(2) / conductance
    };
    Some(stored.sqrt() + moved.into_iter().map(carried).sum::<f64>().sqrt())
}

/// Each part that must pass its imbalance on, with the part that takes it, after that one.
fn tree(setting: &Setting, parts: &[u32], links: &[Links]) -> Option<Vec<[usize; 2]>> {
    let bodies = setting.bodies();
    let mut is_reached = vec![false; links.len()];
    let mut has_sink = vec![false; bodies.count];
    let mut queue = std::collections::VecDeque::new();
    let held = setting.boundary_faces().filter(|(.., boundary)| boundary.is_essential());
    for (cell, is_held) in held.map(|(_, side, _)| (side.cell, true)).chain((0..parts.len()).map(|cell| (cell, false)))
    {
        let is_first = !std::mem::replace(&mut has_sink[bodies.of_cells[cell] as usize], true);
        if (is_held || is_first) && !std::mem::replace(&mut is_reached[parts[cell] as usize], true) {
            queue.push_back(parts[cell] as usize);
        }
    }
    let mut edges = Vec::new();
    while let Some(towards) = queue.pop_front() {
        for &part in links[towards].keys().filter(|&&part| !std::mem::replace(&mut is_reached[part], true)) {
            edges.push([part, towards]);
            queue.push_back(part);
        }
    }
    (!is_reached.contains(&false)).then_some(edges)
}
