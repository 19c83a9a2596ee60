//! Why an estimate is no bound. Each reason says whether an assumption fails, or only could not be shown to hold.

use super::cell_flux::{CellBound, FaceFlaws};
use super::dirichlet::Liftings;
use crate::algebra::vector::{self, brief};
use crate::method::Solution;
use crate::problem::{Projection, Setting};
use crate::proof::{Flaw, Gap};

/// `subject` is not, or could not be shown to be, `property`.
fn lacks(setting: &Setting, subject: &str, property: &str, flaw: Flaw) -> String {
    let verb = if flaw.is_certain { "is not" } else { "could not be shown to be" };
    format!("{subject} {verb} {property} near {}", vector::describe(flaw.at, setting.mesh().dimension()))
}

fn jumps(setting: &Setting, subject: &str, gap: Gap) -> String {
    match gap.height {
        Some(height) => {
            format!("{subject} jumps by {} at {}", brief(height), vector::describe(gap.at, setting.mesh().dimension()))
        }
        None => lacks(setting, subject, "continuous", Flaw { is_certain: false, at: gap.at }),
    }
}

fn incoercive(setting: &Setting, weight: &str, flaw: Flaw) -> String {
    let place = vector::describe(flaw.at, setting.mesh().dimension());
    match flaw.is_certain {
        true => format!("the problem is not coercive: {weight} is negative at {place}"),
        false => format!("the problem could not be shown to be coercive: {weight} may be negative near {place}"),
    }
}

/// Why no flux can be reconstructed at all.
pub(super) fn to_reconstruction(setting: &Setting) -> Option<String> {
    let mesh = setting.mesh();
    if mesh.has_curves() {
        return Some("no bound is proved on curved cells".to_owned());
    } else if let Some(cell) = (0..mesh.cell_count()).find(|&cell| !mesh.is_simplicial() && !mesh.is_plain(cell)) {
        let shape = mesh.shape(cell).name(mesh.cell(cell).len());
        return Some(format!("no bound is proved on a {shape}; `Adapt` splits such cells into simplices"));
    }
    let vanishing = setting.coefficient_flaw(|flaws| flaws.vanishing_diffusion);
    let unbounded = || setting.coefficient_flaw(|flaws| flaws.unbounded);
    (vanishing.map(|flaw| lacks(setting, "the diffusion", "bounded away from zero", flaw)))
        .or_else(|| unbounded().map(|flaw| lacks(setting, "a coefficient", "bounded", flaw)))
}

/// Why the terms that were computed do not add up to a bound. Faults of the problem as a whole come first.
pub(super) fn to_bound(solution: &Solution, liftings: &Liftings, cells: &[CellBound]) -> Option<String> {
    let (setting, joints) = (solution.setting(), solution.setting().joints());
    let of_faces = |kind: fn(&FaceFlaws) -> Option<Flaw>| {
        Flaw::worst(cells.iter().filter_map(|cell| kind(cell.face_flaws.as_ref()?)))
    };
    let negative_damping = || setting.coefficient_flaw(|flaws| flaws.negative_damping);
    let dirichlet = |gap: Gap| {
        jumps(setting, "the Dirichlet data", gap)
            + if gap.height.is_some() { ", so the solution has infinite energy" } else { "" }
    };
    let asymmetry =
        |gap: Gap| lacks(setting, "the diffusion", "symmetric", Flaw { is_certain: gap.height.is_some(), at: gap.at });
    (joints.dirichlet.map(dirichlet))
        .or_else(|| joints.advection.map(|gap| jumps(setting, "the normal component of the advection", gap)))
        .or_else(|| joints.symmetry.map(asymmetry))
        .or_else(|| setting.data_flaw().map(|(what, flaw)| lacks(setting, what, "square integrable", flaw)))
        .or_else(|| {
            liftings.flaw.map(|flaw| lacks(setting, "the gradient of the Dirichlet data", "square integrable", flaw))
        })
        .or_else(|| liftings.gap.map(dirichlet))
        .or_else(|| negative_damping().map(|flaw| incoercive(setting, "μ + ½ div β", flaw)))
        .or_else(|| of_faces(|flaws| flaws.negative).map(|flaw| incoercive(setting, "γ + ½ β·n", flaw)))
        .or_else(|| {
            of_faces(|flaws| flaws.unbounded).map(|flaw| lacks(setting, "Robin's coefficient", "bounded", flaw))
        })
        .or_else(|| of_floating_parts(solution))
        .or_else(|| of_units(solution))
}

/// The bound sums squares of data over diffusion. Within this factor of one, none that matters underflows.
const EXTREME: f64 = 1e60;

fn of_units(solution: &Solution) -> Option<String> {
    let setting = solution.setting();
    let remedy = "at which squares underflow; choose other units";
    let mut diffusions = setting.all_coefficients().map(|cell| cell.least_diffusion);
    if let Some(diffusion) = diffusions.find(|diffusion| !(EXTREME.recip()..=EXTREME).contains(diffusion)) {
        return Some(format!("the diffusion may be {}, {remedy}", brief(diffusion)));
    }
    let greatest = |values: &[f64]| values.iter().fold(0.0, |size: f64, value| size.max(value.abs()));
    let size_of = |data: Projection| greatest(data.coefficients).max(data.remainder.value());
    let sources = (0..setting.mesh().cell_count()).map(|cell| size_of(setting.source(cell)));
    let fluxes = setting.boundary_faces().map(|(face, _, boundary)| size_of(setting.boundary_data(face, boundary)));
    let mut size = greatest(&solution.field.coefficients);
    if size < EXTREME.recip() {
        size = sources.chain(fluxes).fold(size, f64::max);
    }
    (size > 0.0 && size < EXTREME.recip()).then(|| format!("the data is of the size {}, {remedy}", brief(size)))
}

fn of_floating_parts(solution: &Solution) -> Option<String> {
    let (setting, floating) = (solution.setting(), &solution.floating);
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
