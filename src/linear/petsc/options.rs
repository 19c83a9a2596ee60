//! What PETSc is told. Of two values for one option it takes the later, so the user's come last.

use super::binding::CoarseSpace;
use crate::linear::Structure;
use crate::support::error::{Error, ErrorKind};

/// BoomerAMG's sparser coarsening and interpolation (De Sterck, Falgout, Nolting and Yang, *Distance-two interpolation
/// for parallel algebraic multigrid*, 2008). Its defaults fill the coarse levels in 3D.
const BOOMER_AMG: [&str; 5] = [
    "pc_type hypre",
    "pc_hypre_boomeramg_coarsen_type HMIS",
    "pc_hypre_boomeramg_interp_type ext+i",
    "pc_hypre_boomeramg_P_max 4",
    "pc_hypre_boomeramg_strong_threshold 0.25",
];
/// A symmetric sweep within each rank, before and after the correction among the continuous linear functions.
const TWO_LEVELS: &str = "-mg_coarse_ksp_type preonly \
    -mg_levels_ksp_type richardson -mg_levels_ksp_max_it 1 -mg_levels_pc_type sor";
/// Its natural norm is about that of the error's energy.
const CONJUGATE_GRADIENTS: &str = "-ksp_type cg -ksp_norm_type natural";
const GMRES: &str = "-ksp_type gmres -ksp_gmres_restart 40 -ksp_pc_side right";
const SCHWARZ: &str = "-pc_type asm -sub_pc_type ilu";

/// MUMPS gets this `margin` of work space, in per cent.
pub(super) fn direct(structure: Structure, margin: usize) -> String {
    let kind = if structure == Structure::Definite { "cholesky" } else { "lu" };
    format!("-ksp_type preonly -pc_type {kind} -pc_factor_mat_solver_type mumps -mat_mumps_icntl_14 {margin}")
}

pub(super) fn iterative(structure: Structure, coarse: Option<&CoarseSpace>, given: &str) -> String {
    let boomer_amg = |prefix: &str| BOOMER_AMG.map(|option| format!("-{prefix}{option}")).join(" ");
    let (method, preconditioner) = match (structure, coarse) {
        (Structure::Definite, Some(coarse)) => {
            let product = if coarse.matrix.is_some() { "" } else { "-pc_mg_galerkin both" };
            (CONJUGATE_GRADIENTS, format!("{TWO_LEVELS} {product} {}", boomer_amg("mg_coarse_")))
        }
        (Structure::Definite, None) => (CONJUGATE_GRADIENTS, boomer_amg("")),
        (Structure::General, _) => (GMRES, SCHWARZ.to_owned()),
    };
    format!("{} {preconditioner} {given}", if chooses_method(given) { "" } else { method })
}

/// Of the options in a text, without their dashes.
pub(super) fn names(text: &str) -> impl Iterator<Item = &str> {
    let words = text.split_whitespace().filter_map(|word| word.strip_prefix('-'));
    words.filter(|name| name.starts_with(char::is_alphabetic))
}

/// Whether an option is for a preconditioner of two levels.
pub(super) fn is_for_levels(name: &str) -> bool {
    ["mg_", "pc_mg_"].iter().any(|prefix| name.to_ascii_lowercase().starts_with(prefix))
}

pub(super) fn chooses_method(given: &str) -> bool {
    names(given).any(|name| name.eq_ignore_ascii_case("ksp_type"))
}

/// Files a failure of PETSc under the options, if any were `given`.
pub(super) fn blame(error: Error, given: &str) -> Error {
    if given.is_empty() || error.kind() != ErrorKind::Failed {
        return error;
    }
    Error::input(error.message()).remedy("check `options` against PETSc's manual, or leave them out").about("solver")
}
