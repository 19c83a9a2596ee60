//! Why an estimate is no bound. Each reason says whether an assumption fails, or only could not be shown to hold.

use super::cell_flux::{CellBound, UnmetOnFaces};
use super::dirichlet::Liftings;
use crate::algebra::vector::{self, brief};
use crate::mesh::Shape;
use crate::method::Solution;
use crate::problem::{Boundary, Projection, Setting};
use crate::proof::{Gap, UnmetAssumption};

/// `subject` is not, or could not be shown to be, `property`.
fn lacks(setting: &Setting, subject: &str, property: &str, unmet: UnmetAssumption) -> String {
    let verb = if unmet.is_certain { "is not" } else { "could not be shown to be" };
    format!("{subject} {verb} {property} near {}", vector::describe(unmet.at, setting.mesh().dimension()))
}

fn jumps(setting: &Setting, subject: &str, gap: Gap) -> String {
    match gap.height {
        Some(height) => {
            format!("{subject} jumps by {} at {}", brief(height), vector::describe(gap.at, setting.mesh().dimension()))
        }
        None => lacks(setting, subject, "continuous", UnmetAssumption { is_certain: false, at: gap.at }),
    }
}

fn incoercive(setting: &Setting, weight: &str, unmet: UnmetAssumption) -> String {
    let place = vector::describe(unmet.at, setting.mesh().dimension());
    match unmet.is_certain {
        true => format!("the problem is not coercive: {weight} is negative at {place}"),
        false => format!("the problem could not be shown to be coercive: {weight} may be negative near {place}"),
    }
}

/// Why no flux can be reconstructed at all.
pub(super) fn to_reconstruction(solution: &Solution) -> Option<String> {
    let setting = solution.setting();
    let method = &solution.discretisation.method;
    let mesh = setting.mesh();
    if mesh.has_curves() && method.can_pull_back(mesh) {
        return Some("the map of a curved cell could not be shown to be one-to-one".to_owned());
    } else if mesh.has_curves() && method.is_on_physical_cells() {
        let name = method.name();
        return Some(format!(
            "`{name}` works on the curved cells themselves, where no bound is proved; `Cg` and `Swip` have one"
        ));
    } else if let Some(cell) = (0..mesh.cell_count()).find(|&cell| mesh.shape(cell) != Shape::Simplex) {
        let shape = mesh.shape(cell).name(mesh.cell(cell).len());
        return Some(format!("no bound is proved on a {shape}; `Adapt` splits such cells into simplices"));
    }
    let vanishing = setting.unmet_by_coefficients(|unmet| unmet.vanishing_diffusion);
    let unbounded = || setting.unmet_by_coefficients(|unmet| unmet.unbounded);
    (vanishing.map(|unmet| lacks(setting, "the diffusion", "bounded away from zero", unmet)))
        .or_else(|| unbounded().map(|unmet| lacks(setting, "a coefficient", "bounded", unmet)))
}

/// Why the terms that were computed do not add up to a bound. Faults of the problem as a whole come first.
pub(super) fn to_bound(solution: &Solution, liftings: &Liftings, cells: &[CellBound]) -> Option<String> {
    solution.field.mesh().team().first(of_assumptions(solution, liftings, cells)).or_else(|| of_units(solution))
}

/// As far as this rank sees.
fn of_assumptions(solution: &Solution, liftings: &Liftings, cells: &[CellBound]) -> Option<String> {
    let setting = solution.setting();
    let joints = solution.setting().joints();
    let of_faces = |kind: fn(&UnmetOnFaces) -> Option<UnmetAssumption>| {
        UnmetAssumption::worst(cells.iter().filter_map(|cell| kind(cell.unmet_on_faces.as_ref()?)))
    };
    let negative_damping = || setting.unmet_by_coefficients(|unmet| unmet.negative_damping);
    let dirichlet = |gap: Gap| {
        jumps(setting, "the Dirichlet data", gap)
            + if gap.height.is_some() { ", so the solution has infinite energy" } else { "" }
    };
    let asymmetry = |gap: Gap| {
        lacks(setting, "the diffusion", "symmetric", UnmetAssumption { is_certain: gap.height.is_some(), at: gap.at })
    };
    let on_faces = match setting.equation.boundaries().all(Boundary::is_open) {
        true => "γ + ½ β·n",
        false => "γ + ½ β·n, a contact's h, or −½ β·n where the total flux is given,",
    };
    (joints.dirichlet.map(dirichlet))
        .or_else(|| joints.steps.map(|gap| jumps(setting, "a prescribed jump", gap)))
        .or_else(|| joints.advection.map(|gap| jumps(setting, "the normal component of the advection", gap)))
        .or_else(|| joints.symmetry.map(asymmetry))
        .or_else(|| setting.unmet_by_data().map(|(what, unmet)| lacks(setting, what, "square integrable", unmet)))
        .or_else(|| {
            liftings.unmet.map(|unmet| lacks(setting, "the gradient of the Dirichlet data", "square integrable", unmet))
        })
        .or_else(|| liftings.gap.map(dirichlet))
        .or_else(|| negative_damping().map(|unmet| incoercive(setting, "μ + ½ div β", unmet)))
        .or_else(|| of_faces(|unmet| unmet.negative).map(|unmet| incoercive(setting, on_faces, unmet)))
        .or_else(|| {
            of_faces(|unmet| unmet.unbounded).map(|unmet| lacks(setting, "Robin's coefficient", "bounded", unmet))
        })
        .or_else(|| of_floating_parts(solution))
}

/// The bound sums squares of data over diffusion. Within this factor of one, none that matters underflows.
const EXTREME: f64 = 1e60;

fn of_units(solution: &Solution) -> Option<String> {
    let setting = solution.setting();
    let remedy = "at which squares underflow; choose other units";
    let team = setting.mesh().team();
    let mut diffusions = setting.all_coefficients().map(|cell| cell.least_diffusion);
    if let Some(diffusion) = team.first(diffusions.find(|diffusion| !(EXTREME.recip()..=EXTREME).contains(diffusion))) {
        return Some(format!("the diffusion may be {}, {remedy}", brief(diffusion)));
    }
    let greatest = |values: &[f64]| values.iter().fold(0.0, |size: f64, value| size.max(value.abs()));
    let size_of = |data: Projection| greatest(data.coefficients).max(data.remainder.value());
    let sources = (0..setting.mesh().cell_count()).map(|cell| size_of(setting.source(cell)));
    let fluxes = setting.boundary_faces().map(|(face, _, boundary)| size_of(setting.boundary_data(face, boundary)));
    let mut size = team.max(greatest(solution.field.own_coefficients()));
    if size < EXTREME.recip() {
        let on_sides = setting.all_side_sources().map(|(_, source)| size_of(source));
        size = team.max(sources.chain(fluxes).chain(on_sides).fold(size, f64::max));
    }
    (size > 0.0 && size < EXTREME.recip()).then(|| format!("the data is of the size {}, {remedy}", brief(size)))
}

fn of_floating_parts(solution: &Solution) -> Option<String> {
    let setting = solution.setting();
    let floating = &solution.floating;
    if let Some(imbalance) = floating.proved_imbalance {
        let total = brief(imbalance);
        return Some(format!(
            "the pure Neumann problem has no exact solution, as ∫f + ∮g = {total}; that was taken from the source"
        ));
    }
    let mut cells = (0..setting.mesh().cell_count()).filter(|_| floating.any());
    let cell = cells.find(|&cell| floating.floats(cell) && setting.coefficients(cell).may_react)?;
    Some(format!(
        "the reaction was taken for zero, but could not be shown to be so in {}",
        setting.mesh().describe_cell(cell)
    ))
}
