//! Some cells of a shared mesh with their polynomials, on their way to another rank or to a checkpoint.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Field, Space};
use crate::mesh::{Mesh, Twigs};
use crate::support::error::Result;

/// It is stored in checkpoints.
#[derive(Serialize, Deserialize)]
pub(crate) struct Sheet {
    pub twigs: Twigs,
    degrees: Vec<u8>,
    /// The coefficients of each species of each field.
    columns: Vec<Vec<f64>>,
}

impl Sheet {
    /// One for each of some `ranges` of cells, with these `fields` of the space.
    pub fn of(space: &Space, fields: &[&Field], ranges: &[Range<usize>]) -> Vec<Self> {
        let sheet = |(twigs, cells): (Twigs, &Range<usize>)| {
            let kept = space.offset(cells.start)..space.offset(cells.end);
            let species = fields.iter().flat_map(|field| (0..field.species).map(|species| field.of(species)));
            Self {
                twigs,
                degrees: space.degrees()[cells.clone()].to_vec(),
                columns: species.map(|all| all[kept.clone()].to_vec()).collect(),
            }
        };
        space.mesh().twigs_of(ranges).into_iter().zip(ranges).map(sheet).collect()
    }

    pub fn column_count(&self) -> usize {
        self.columns.len()
    }

    /// The space and so many fields of some sheets, which are in the order of their cells. `related` has the same root.
    pub fn open(sheets: Vec<Self>, related: &Arc<Mesh>, count: usize) -> Result<(Arc<Space>, Vec<Field>)> {
        let (mut twigs, mut degrees, mut columns) = (Vec::new(), Vec::new(), vec![Vec::new(); count]);
        for sheet in sheets {
            twigs.push(sheet.twigs);
            degrees.extend(sheet.degrees);
            columns.iter_mut().zip(sheet.columns).for_each(|(all, own)| all.extend(own));
        }
        let space = Space::new(&related.loose_part(&twigs)?, degrees)?;
        let fields = columns.into_iter().map(|coefficients| Field::new(space.clone(), coefficients)).collect();
        Ok((space, fields))
    }
}
