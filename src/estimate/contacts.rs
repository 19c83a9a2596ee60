//! Carries imbalances across contacts, from the parts that have no Dirichlet face towards those that do.
//!
//! An amount `Φ` that moves from a cell to the one beyond a contact does the work `Φ (mean_T v − mean_T′ v)`. That is the
//! mean of the jump on the face, which `∮ h [v]²` bounds, and on each side the difference between the means in the cell
//! and on the face, which is at most `h ‖∇v‖ / (d √|T|)`.

use std::collections::{BTreeMap, VecDeque};

use super::cell_flux::CellBound;
use crate::mesh::{Mesh, Parts, Side};
use crate::problem::Setting;

/// A face of a contact.
#[derive(Clone, Copy)]
struct Link {
    cells: [usize; 2],
    /// A lower bound on `∮ h`.
    conductance: f64,
}

/// For pairs of parts that touch, the conductance of all their links.
type Conductances = BTreeMap<[usize; 2], f64>;

/// Leaves each part without Dirichlet faces in balance, given that its body is. Returns what that adds to the bound;
/// `None` if a part hangs on contacts that are not proved to conduct.
pub(super) fn pass(setting: &Setting, cells: &[CellBound], imbalances: &mut [f64]) -> Option<f64> {
    let mesh = setting.mesh();
    if mesh.cuts().contacts.is_empty() {
        return Some(0.0);
    }
    let Parts { of_cells: parts, count } = mesh.connected_parts();
    let links = links(setting, cells, &parts);
    let conductances = conductances(mesh, &links);
    let mut totals = vec![0.0; count];
    mesh.own_cells().for_each(|cell| totals[parts[cell] as usize] += imbalances[cell]);
    let mut totals = mesh.team().sums(totals);
    let mut stored = 0.0;
    let mut moved = BTreeMap::<usize, f64>::new();
    for pair @ [part, towards] in tree(setting, &parts, count, &conductances)?.into_iter().rev() {
        let level = totals[part] / conductances[&pair];
        totals[towards] += totals[part];
        stored += level * level * conductances[&pair];
        for &Link { cells, conductance } in links.get(&pair).into_iter().flatten() {
            for (cell, sign) in cells.into_iter().zip([-1.0, 1.0]).filter(|&(cell, _)| mesh.owns(cell)) {
                imbalances[cell] += sign * level * conductance;
                *moved.entry(cell).or_default() += level.abs() * conductance;
            }
        }
    }
    let carried = |(cell, amount): (usize, f64)| {
        let conductance = setting.space.measures()[cell] * setting.coefficients(cell).least_diffusion;
        (amount * mesh.diameter(cell) / mesh.dimension() as f64).powi(2) / conductance
    };
    Some(stored.sqrt() + mesh.team().sum(moved.into_iter().map(carried).sum::<f64>()).sqrt())
}

/// Those that conduct, by the parts of their two cells.
fn links(setting: &Setting, cells: &[CellBound], parts: &[u32]) -> BTreeMap<[usize; 2], Vec<Link>> {
    let own = |side: Side| cells[side.cell].contacts.as_ref().map_or(0.0, |own| own[side.local]);
    let passed =
        setting.mesh().pass_to_ghosts(|cell, list| list.extend(cells[cell].contacts.iter().flat_map(|own| **own)));
    let of_ghosts: BTreeMap<usize, &[f64]> = passed.iter().filter(|(_, list)| !list.is_empty()).collect();
    let least = |side: Side| of_ghosts.get(&side.cell).map_or_else(|| own(side), |list| list[side.local]);
    let mut links = BTreeMap::<_, Vec<Link>>::new();
    for contact in setting.contacts() {
        let link = Link {
            cells: [contact.own.cell, contact.other.cell],
            conductance: least(contact.own).max(least(contact.other)),
        };
        let pair = link.cells.map(|cell| parts[cell] as usize);
        if pair[0] != pair[1] && link.conductance > 0.0 {
            links.entry(pair).or_default().push(link);
        }
    }
    links
}

/// Of all ranks' links. The owner of a link's first cell counts it.
fn conductances(mesh: &Mesh, links: &BTreeMap<[usize; 2], Vec<Link>>) -> Conductances {
    let sum = |links: &[Link]| links.iter().filter(|link| mesh.owns(link.cells[0])).map(|link| link.conductance).sum();
    let own: Vec<([usize; 2], f64)> = links.iter().map(|(&pair, links)| (pair, sum(links))).collect();
    let mut all = Conductances::new();
    for (pair, conductance) in mesh.team().gather(own).into_iter().flatten() {
        *all.entry(pair).or_default() += conductance;
    }
    all
}

/// Of `count` parts, each that must pass its imbalance on, with the part that takes it, after that one.
fn tree(setting: &Setting, parts: &[u32], count: usize, conductances: &Conductances) -> Option<Vec<[usize; 2]>> {
    let bodies = setting.bodies();
    let team = setting.mesh().team();
    let mut is_free = vec![true; count];
    let held = setting.boundary_faces().filter(|(.., boundary)| boundary.is_essential());
    held.for_each(|(_, side, _)| is_free[parts[side.cell] as usize] = false);
    let is_free = team.all_each(is_free);
    let own: BTreeMap<u32, u32> = parts.iter().copied().zip(bodies.of_cells).collect();
    let body_of: BTreeMap<u32, u32> = team.gather(own).into_iter().flatten().collect();
    let mut is_reached = vec![false; count];
    let mut has_sink = vec![false; bodies.count];
    let mut queue = VecDeque::new();
    for part in (0..count).filter(|&part| !is_free[part]).chain((0..count).filter(|&part| is_free[part])) {
        let is_first = !std::mem::replace(&mut has_sink[body_of[&(part as u32)] as usize], true);
        is_reached[part] = is_first || !is_free[part];
        queue.extend(is_reached[part].then_some(part));
    }
    let mut edges = Vec::new();
    while let Some(towards) = queue.pop_front() {
        let beyond = conductances.range([towards, 0]..[towards + 1, 0]).map(|(&[_, part], _)| part);
        for part in beyond.filter(|&part| !std::mem::replace(&mut is_reached[part], true)) {
            edges.push([part, towards]);
            queue.push_back(part);
        }
    }
    (!is_reached.contains(&false)).then_some(edges)
}
