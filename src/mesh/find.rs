//! Finds a point that a user has named.

use super::Mesh;
use super::boxes::{BoxTree, widened};
use crate::algebra::vector::{self, Point};
use crate::support::error::{Error, Result};

#[derive(Debug, Clone, Copy)]
pub(crate) struct Found {
    pub given: Point,
    pub cell: usize,
    /// The point of the straight cell whose image it is.
    pub inside: Point,
}

impl Mesh {
    pub(crate) fn point_from(&self, coordinates: &[f64]) -> Result<Point> {
        if coordinates.len() != self.dimension {
            let count = coordinates.len();
            let message = format!("the point has {count} coordinates, but the mesh has {} dimensions", self.dimension);
            return Err(Error::input(message));
        }
        Ok(std::array::from_fn(|axis| coordinates.get(axis).copied().unwrap_or(0.0)))
    }

    /// As [`Self::locate`] for many points, without a pass over the cells for each.
    pub(crate) fn locate_all(&self, points: &[Point]) -> Vec<Option<Found>> {
        let bounds = |cell: usize| {
            let corners = self.cell(cell).iter().map(|&vertex| self.vertices[vertex as usize]);
            widened(vector::bounding_box(corners), if self.is_curved(cell) { 1.0 } else { 1e-6 } * self.diameter(cell))
        };
        let tree = self.curved_root().is_none().then(|| BoxTree::new(self.cell_count(), bounds));
        let locate = |given: Point| match &tree {
            Some(tree) => tree.find(&[given; 2], &mut |cell| Some((self.cell_among(cell..cell + 1, given)?, given))),
            None => self.locate(given),
        };
        points.iter().map(|&given| locate(given).map(|(cell, inside)| Found { given, cell, inside })).collect()
    }

    /// Whether this rank is the one to take a value where it has `found` a point, as the cell is its own. If round-off
    /// leaves the point to no owner, a ghost serves. `None` where no rank has found it.
    pub(crate) fn answers_for(&self, found: &[Option<Found>]) -> Vec<Option<bool>> {
        let rank = self.team().rank();
        let claim = |found: &Option<Found>| found.map(|found| (!self.owns(found.cell), rank));
        let better = |a: Option<(bool, usize)>, b| a.into_iter().chain(b).min();
        let claims = found.iter().map(claim).collect::<Vec<_>>();
        let best =
            self.team().reduce(claims, |all, next| all.into_iter().zip(next).map(|(a, b)| better(a, b)).collect());
        best.into_iter().map(|best| best.map(|(_, owner)| owner == rank)).collect()
    }

    /// As [`Self::find`], on the one rank that answers for the point.
    pub(crate) fn find_own(&self, coordinates: &[f64]) -> Result<Option<Found>> {
        let found = self.find(coordinates);
        match self.answers_for(&[found.as_ref().ok().copied()])[0] {
            Some(is_own) => Ok(found.ok().filter(|_| is_own)),
            None => found.map(Some),
        }
    }

    pub(crate) fn find(&self, coordinates: &[f64]) -> Result<Found> {
        let given = self.point_from(coordinates)?;
        let outside = || {
            let describe = |point: Point| vector::describe(point, self.dimension);
            let [low, high] = vector::bounding_box(self.vertices.iter().copied()).map(describe);
            Error::input(format!("the point {} lies outside the mesh", describe(given)))
                .remedy(format!("the mesh reaches from {low} to {high}"))
        };
        self.locate(given).map(|(cell, inside)| Found { given, cell, inside }).ok_or_else(outside)
    }
}
