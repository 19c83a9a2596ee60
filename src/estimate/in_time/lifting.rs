//! Lifts the remainder `r` of the Dirichlet data in time into the cells.
//!
//! The cone over a vertex, an edge or a face `E` is `Λ r(π x)`, where `Λ` is the sum of its barycentric coordinates and `π`
//! projects onto it. In each cell, the lifting `W` adds the cones of all its Dirichlet entities, each times
//! `Σ (−1)^(|F| − |E|)` over those `F` that hold it. That is continuous, and has the trace `r`, if `r` is continuous.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use super::Weights;
use super::drift::{CellDrift, Drift, Prism, Scratch};
use crate::algebra::vector::{self, describe};
use crate::formula::{Expr, Extent, Interval, Motion, Variable};
use crate::mesh::{Mesh, NONE, Side};
use crate::problem::Setting;

/// Of the data's size. Two formulas that differ by less are one, but for round-off.
const ROUND_OFF: f64 = 1e-13;

/// A set of a cell's corners, one bit each.
type Corners = usize;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Entity {
    Face(usize),
    /// By its nodes.
    Lower([u32; 2]),
}

fn listed(corners: Corners) -> Vec<usize> {
    (0..4).filter(|corner| corners >> corner & 1 == 1).collect()
}

impl Entity {
    fn of(mesh: &Mesh, cell: usize, corners: Corners) -> Self {
        match listed(corners)[..] {
            ref own if own.len() == mesh.dimension() => {
                Self::Face(mesh.faces_of(cell)[corners.trailing_ones() as usize] as usize)
            }
            [a, b] => Self::Lower(mesh.edge_key(cell, [a, b])),
            _ => Self::Lower([mesh.nodes_of(cell)[corners.trailing_zeros() as usize], NONE]),
        }
    }
}

/// Those of a cell that are neither empty nor all of it.
fn entities(mesh: &Mesh) -> std::ops::Range<Corners> {
    1..(2 << mesh.dimension()) - 1
}

fn entities_on(mesh: &Mesh, side: Side) -> impl Iterator<Item = Corners> {
    entities(mesh).filter(move |corners| corners >> side.local & 1 == 0)
}

/// Bounds on `r`, on its derivative by time, and on its gradient.
#[derive(Clone, Copy, Default)]
struct Sizes {
    value: f64,
    rate: f64,
    slope: f64,
}

/// On each Dirichlet entity; empty if `r` is zero.
pub(super) struct Remainders(HashMap<Entity, Sizes>);

impl Remainders {
    pub fn new(drift: &mut Drift, setting: &Setting, time: Interval) -> Self {
        let mesh = setting.mesh();
        let mut scratch = Scratch::default();
        let mut all = HashMap::<Entity, Sizes>::new();
        let changes = setting.equation.boundaries().any(|own| own.is_essential() && own.value.uses_time());
        for (_, side, boundary) in
            setting.boundary_faces().take_while(|_| changes).filter(|(.., own)| own.is_essential())
        {
            let formula = &boundary.value.formulas()[0];
            let prism = Prism::over_side(mesh, side, time);
            let remainder = drift.remainder(formula, prism, &mut scratch);
            let slope = drift.slope_of_remainder(formula, prism, &mut scratch);
            for corners in entities_on(mesh, side) {
                let own = all.entry(Entity::of(mesh, side.cell, corners)).or_default();
                *own = Sizes {
                    value: own.value.max(remainder.size),
                    rate: own.rate.max(remainder.rate),
                    slope: own.slope.max(slope),
                };
            }
        }
        Self(all)
    }

    /// Of `W` in a cell. The gradient of a cone is `Σ (r + ∇r · (xᵢ − πx)) ∇λᵢ` over its corners.
    fn in_cell(&self, mesh: &Mesh, cell: usize) -> Sizes {
        let own: Vec<(Corners, &Sizes)> = entities(mesh)
            .filter_map(|corners| Some((corners, self.0.get(&Entity::of(mesh, cell, corners))?)))
            .collect();
        let mut sum = Sizes::default();
        for &(corners, sizes) in &own {
            let holding = own.iter().filter(|(other, _)| other & corners == corners);
            let count: i32 =
                holding.map(|(other, _)| if (other ^ corners).count_ones() % 2 == 0 { 1 } else { -1 }).sum();
            if count != 0 {
                let times = f64::from(count.abs());
                let gradients: Vec<_> =
                    listed(corners).into_iter().map(|corner| mesh.frame(cell).gradients[corner]).collect();
                let whole = vector::norm(gradients.iter().fold([0.0; 3], |sum, &own| vector::add(sum, 1.0, own)));
                let reach = mesh.simplex(cell).entity(&listed(corners)).diameter()
                    * gradients.into_iter().map(vector::norm).sum::<f64>();
                sum.value += times * sizes.value;
                sum.rate += times * sizes.rate;
                sum.slope += times * (sizes.value * whole + if reach > 0.0 { sizes.slope * reach } else { 0.0 });
            }
        }
        sum
    }

    /// `|||W|||` goes to `η`, and `‖W′‖` to `ρ`.
    pub fn add_lifting(&self, setting: &Setting, weights: &Weights, cells: &mut [CellDrift]) {
        if self.0.values().all(|sizes| sizes.value == 0.0 && sizes.rate == 0.0) {
            return;
        }
        let mesh = setting.mesh();
        // The square of a jump is at most twice the sum of its sides' squares.
        let mut on_faces = vec![0.0; cells.len()];
        weights.sides.iter().for_each(|own| {
            on_faces[own.side.cell] += (own.robin + 2.0 * own.contact) * mesh.simplex_face_measure(own.side)
        });
        let mut is_held = vec![false; mesh.node_count()];
        let held = setting.boundary_faces().filter(|(.., boundary)| boundary.is_essential());
        held.flat_map(|(_, side, _)| mesh.face_nodes(side)).for_each(|node| is_held[node as usize] = true);
        for cell in (0..cells.len()).filter(|&cell| mesh.nodes_of(cell).iter().any(|&node| is_held[node as usize])) {
            let Sizes { value, rate, slope } = self.in_cell(mesh, cell);
            let own = weights.cells[cell];
            let measure = setting.space.measures()[cell];
            let square = measure * (own.diffusion * slope * slope + own.reaction * value * value)
                + on_faces[cell] * value * value;
            cells[cell].energy += square.sqrt();
            cells[cell].rate += (own.capacity * measure).sqrt() * rate;
        }
    }
}

/// Why the Dirichlet data could not be shown to be continuous throughout a span of `time`, given that it is at the moments.
pub(super) fn discontinuity(setting: &Setting, time: Interval) -> Option<String> {
    let mesh = setting.mesh().root();
    let faces = mesh
        .faces()
        .iter()
        .filter(|face| face.is_boundary())
        .map(|face| (face.first(), setting.equation.boundary(mesh, face)));
    let held: Vec<_> =
        faces.filter(|(_, own)| own.is_essential()).map(|(side, own)| (side, &own.value.formulas()[0])).collect();
    let mut is_parabola = HashMap::new();
    let mut drifts =
        |formula: &Expr| !*is_parabola.entry(formula.fingerprint()).or_insert_with(|| formula.is_polynomial_in_time(3));
    let reason = |point: vector::Point| {
        format!(
            "the Dirichlet data could not be shown to be continuous at all times near {}",
            describe(point, mesh.dimension())
        )
    };
    let mut first = HashMap::<Entity, &Expr>::new();
    for &(side, formula) in held.iter().filter(|_| mesh.dimension() > 1) {
        if drifts(formula) && (formula.switches_in_space() || formula.uses_normal() || formula.uses_arrays()) {
            return Some(reason(mesh.simplex(side.cell).face(side.local).centre()));
        }
        for corners in entities_on(mesh, side) {
            let other = match first.entry(Entity::of(mesh, side.cell, corners)) {
                Entry::Occupied(known) => *known.get(),
                Entry::Vacant(place) => *place.insert(formula),
            };
            let prism = Prism {
                simplex: mesh.simplex(side.cell).entity(&listed(corners)),
                ..Prism::over_side(mesh, side, time)
            };
            if other != formula && (drifts(other) || drifts(formula)) && !drift_alike([formula, other], prism) {
                return Some(reason(prism.simplex.centre()));
            }
        }
    }
    (mesh.is_periodic() && held.iter().any(|(_, formula)| drifts(formula) && !formula.uses_only(Variable::Time)))
        .then(|| "the Dirichlet data could not be shown to be periodic at all times".to_owned())
}

/// Whether two formulas differ by a parabola in time at most, on a vertex or an edge.
fn drift_alike(formulas: [&Expr; 2], prism: Prism) -> bool {
    let is_straight = prism.simplex.dimension == 0 || prism.mesh.chart(prism.cell).is_none();
    let place = Extent::around(prism.simplex.vertices().iter().map(|&corner| prism.mesh.image(prism.cell, corner)));
    let axes = (0..3).filter(|&axis| is_straight && place.position[axis].width() == 0.0);
    let fixed: Vec<_> = axes.map(|axis| (Variable::POSITION[axis], Expr::from(place.position[axis].low))).collect();
    let [own, other] = formulas.map(|formula| formula.substitute_all(&fixed));
    let difference = own.clone() - other.clone();
    let mut scratch = Scratch::default();
    let mut size = |formula: &Expr, prism: Prism| prism.change(&Motion::new(formula, 1), &mut scratch).value.greatest();
    let in_cell = Prism { simplex: prism.mesh.simplex(prism.cell), ..prism };
    let scale =
        formulas.map(|formula| size(formula, in_cell)).into_iter().filter(|size| size.is_finite()).fold(0.0, f64::max);
    own == other || difference.is_polynomial_in_time(3) || size(&difference, prism) <= ROUND_OFF * scale
}
