//! An observable made ready for many solutions in one space. A linear one becomes a dot product.

use std::borrow::Cow;
use std::sync::Arc;

use super::Observable;
use crate::space::{Field, Space};
use crate::support::error::{Error, Result};

pub(crate) struct Probe {
    observable: Observable,
    /// The density and the constant.
    linear: Option<(Field, f64)>,
}

impl Probe {
    /// For fields of so many `species`.
    pub fn new(observable: &Observable, space: &Arc<Space>, species: usize) -> Result<Self> {
        let linearise =
            |zero: Field| Ok::<_, Error>((observable.derivative(&zero, 0.0)?, observable.of_field(&zero, 0.0)?));
        let linear = (observable.is_linear() && !observable.uses_time())
            .then(|| linearise(Field::zeros(space, species)))
            .transpose()?;
        Ok(Self { observable: observable.clone(), linear })
    }

    pub fn of_field(&self, field: &Field, time: f64) -> Result<f64> {
        self.linear.as_ref().map_or_else(
            || self.observable.of_field(field, time),
            |(density, constant)| Ok(constant + density.inner(field)),
        )
    }

    /// The density and the constant, if they are the same at all times.
    pub fn linear(&self) -> Option<(&Field, f64)> {
        self.linear.as_ref().map(|(density, constant)| (density, *constant))
    }

    pub fn derivative(&self, field: &Field, time: f64) -> Result<Cow<'_, Field>> {
        self.linear.as_ref().map_or_else(
            || self.observable.derivative(field, time).map(Cow::Owned),
            |(density, _)| Ok(Cow::Borrowed(density)),
        )
    }
}
