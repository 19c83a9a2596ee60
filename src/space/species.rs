//! A field of several species.

use std::borrow::Cow;
use std::sync::Arc;

use super::{Field, Space};
use crate::support::error::{Error, Result};
use crate::support::parallel;

impl Field {
    pub(crate) fn zeros(space: &Arc<Space>, species: usize) -> Self {
        Self { space: space.clone(), coefficients: parallel::defaults(species * space.len()), species }
    }

    /// From the coefficients in a checkpoint.
    pub(crate) fn stored(space: Arc<Space>, species: usize, coefficients: Vec<f64>) -> Result<Self> {
        if coefficients.len() != species * space.len() {
            return Err(Error::failed("the checkpoint's field does not fit its mesh"));
        }
        Ok(Self { space, coefficients, species })
    }

    /// With the species of all `fields`, which have one space.
    pub(crate) fn stacked(fields: impl IntoIterator<Item = Self>) -> Self {
        let append = |mut all: Self, next: Self| {
            all.coefficients.extend(next.coefficients);
            Self { species: all.species + next.species, ..all }
        };
        let mut fields = fields.into_iter();
        let mut first = fields.next().expect("there is a species");
        first.coefficients.reserve_exact(fields.size_hint().0 * first.space.len());
        fields.fold(first, append)
    }

    /// The field that `make` gives for each of so many `species`, all in one.
    pub(crate) fn of_each(species: usize, make: impl FnMut(usize) -> Result<Self>) -> Result<Self> {
        (0..species).map(make).collect::<Result<Vec<_>>>().map(Self::stacked)
    }

    /// The coefficients of one species.
    #[inline]
    pub(crate) fn of(&self, species: usize) -> &[f64] {
        &self.coefficients[species * self.space.len()..][..self.space.len()]
    }

    #[inline]
    pub(crate) fn of_mut(&mut self, species: usize) -> &mut [f64] {
        &mut self.coefficients[species * self.space.len()..][..self.space.len()]
    }

    #[inline]
    pub(crate) fn cell_of(&self, species: usize, cell: usize) -> &[f64] {
        &self.coefficients[species * self.space.len()..][self.space.range(cell)]
    }

    pub(crate) fn only(&self, species: usize) -> Cow<'_, Self> {
        match self.species {
            1 => Cow::Borrowed(self),
            _ => Cow::Owned(Self::new(self.space.clone(), self.of(species).to_vec())),
        }
    }

    /// For each species, its greatest coefficient on any rank.
    pub(crate) fn sizes(&self) -> Vec<f64> {
        let greatest = |species: usize| {
            self.of(species)[self.space.own_range()].iter().fold(0.0, |size: f64, value| size.max(value.abs()))
        };
        let greater = |all: Vec<f64>, next: Vec<f64>| all.into_iter().zip(next).map(|(a, b)| a.max(b)).collect();
        self.mesh().team().reduce((0..self.species).map(greatest).collect(), greater)
    }
}
