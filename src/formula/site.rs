//! What the formulas of a program stand for on one cell of the first mesh: its chart, and its part of each array.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use super::chart::Chart;
use super::expr::Expr;
use super::variable::Variable;
use crate::algebra::vector::Point;

#[derive(Debug, Clone, Default)]
pub(crate) struct Site {
    pub chart: Option<Chart>,
    pub locals: Option<Arc<[Local]>>,
}

/// Names an array in formulas.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct ArrayId(u64);

/// An array on one cell, where it is `value + gradient · (x − origin)`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Local {
    pub id: ArrayId,
    pub value: f64,
    pub gradient: Point,
    pub origin: Point,
}

impl ArrayId {
    pub fn named(name: &str) -> Self {
        let mut hasher = std::hash::DefaultHasher::new();
        name.hash(&mut hasher);
        Self(hasher.finish())
    }

    /// The array, which varies along so many axes within a cell.
    pub fn formula(self, axes: usize) -> Expr {
        let part = |part: usize| Expr::from(Variable::Array { id: self, part: part as u8 });
        let along = |axis: usize| part(1 + axis) * (Expr::from(Variable::POSITION[axis]) - part(4 + axis));
        part(0) + (0..axes).map(along).sum()
    }
}

impl Local {
    pub fn constant(id: ArrayId, value: f64) -> Self {
        Self { id, value, gradient: [0.0; 3], origin: [0.0; 3] }
    }
}

impl Site {
    pub fn of_chart(chart: &Chart) -> Self {
        Self { chart: Some(chart.clone()), locals: None }
    }

    /// With one more array.
    pub fn with(&self, local: Local) -> Self {
        let locals = self.locals.iter().flat_map(|locals| locals.iter().copied()).chain([local]);
        Self { chart: self.chart.clone(), locals: Some(locals.collect()) }
    }

    pub fn is_empty(&self) -> bool {
        self.chart.is_none() && self.locals.is_none()
    }

    pub(super) fn is_same(&self, other: &Self) -> bool {
        self.chart.as_ref().map(Arc::as_ptr) == other.chart.as_ref().map(Arc::as_ptr)
            && self.locals.as_ref().map(|own| own.as_ptr()) == other.locals.as_ref().map(|own| own.as_ptr())
    }

    /// Of a [`Variable::Array`]; NaN for an array that it lacks.
    #[inline]
    pub(super) fn number(&self, id: ArrayId, part: u8) -> f64 {
        let local = self.locals.as_deref().unwrap_or_default().iter().find(|local| local.id == id);
        local.map_or(f64::NAN, |local| match usize::from(part) {
            0 => local.value,
            part @ 1..4 => local.gradient[part - 1],
            part => local.origin[part - 4],
        })
    }
}
