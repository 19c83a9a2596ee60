//! Stands for the module `petsc` in a build without it, where none of its solvers can be made.

use std::sync::Arc;

use super::{BlockMatrix, Breakdown, Embedding, Library, Structure, Tolerance};
use crate::ranks::Halo;
use crate::support::error::{Error, Result};

fn not_built() -> Error {
    Error::input("this Estimark was built without PETSc")
        .remedy("build it with `--features mpi`, or use `Direct` or `Iterative`")
}

pub(crate) fn check_built() -> Result<()> {
    Err(not_built())
}

pub(crate) fn start() -> Result<()> {
    check_built()
}

pub(crate) fn finish() -> Result<()> {
    Ok(())
}

pub(super) enum Mumps {}

impl Mumps {
    pub fn new(_: &BlockMatrix, _: Structure, _: &Arc<Halo>) -> Result<Self, Breakdown> {
        Err(not_built().into())
    }

    pub fn solve(&self, _: &mut [f64]) -> Result<(), Breakdown> {
        match *self {}
    }
}

pub(super) enum Krylov {}

impl Krylov {
    pub fn new(_: &BlockMatrix, _: Structure, _: &Library, _: &Embedding, _: &Halo) -> Result<Self> {
        Err(not_built())
    }

    pub fn solve(&self, _: &BlockMatrix, _: &[f64], _: &mut [f64], _: Tolerance) -> Result<Option<usize>> {
        match *self {}
    }
}
